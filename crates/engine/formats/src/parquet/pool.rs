//! The values of a dictionary or of a plain page, in a form from which single ones can be taken.

use std::cell::OnceCell;
use std::sync::Arc;

use arrow_array::{ArrayRef, StringArray};
use bytes::{Bytes, BytesMut};
use fuselane_simd::vectorized;
use fuselane_types::column::{Column, Values, is_wide};
use fuselane_types::{Arena, DataType, Error, Result};

use super::page::Storage;
use crate::guard::damaged;

pub struct Pool {
    /// Little-endian numbers, or the texts with four ASCII bytes before each.
    pub bytes: Bytes,
    /// Where each text starts, and its length.
    pub spans: Vec<(u32, u32)>,
    pub len: usize,
    is_utf8: OnceCell<bool>,
    texts: OnceCell<Option<ArrayRef>>,
}

pub fn cut_short() -> Error {
    damaged("a page has fewer values than it states")
}

#[inline(always)]
pub fn signed<const WIDTH: usize>(bytes: [u8; WIDTH]) -> i128 {
    let mut wide = [0; 16];
    wide[16 - WIDTH..].copy_from_slice(&bytes);
    i128::from_le_bytes(wide) >> (128 - 8 * WIDTH)
}

impl Pool {
    /// `len` values in the plain encoding.
    pub fn new(
        mut bytes: Bytes,
        len: usize,
        storage: Storage,
        data_type: DataType,
    ) -> Result<Self> {
        let stored_width = match storage {
            Storage::Fixed(width) | Storage::BigEndian(width) => width,
            Storage::Millis => 8,
            Storage::Text => 4,
            Storage::Marks(_) => 0,
        };
        if bytes.len() < len * stored_width {
            return Err(cut_short());
        }
        let (numbers, mut spans) = (&bytes[..len * stored_width], Vec::new());
        match storage {
            Storage::Fixed(width) => bytes.truncate(len * width),
            Storage::Millis => {
                let micros =
                    |it: &[u8; 8]| Some(i64::from_le_bytes(*it).checked_mul(1000)?.to_le_bytes());
                let micros: Option<Vec<_>> = numbers.as_chunks().0.iter().map(micros).collect();
                bytes = micros
                    .ok_or_else(|| Error::data("a timestamp is out of range"))?
                    .into_flattened()
                    .into();
            }
            Storage::BigEndian(width @ ..=8) => {
                bytes = little_endian(numbers, width, |top| {
                    (i64::from_be_bytes(top) >> (64 - 8 * width)).to_le_bytes()
                })
            }
            Storage::BigEndian(width) => {
                bytes = little_endian(numbers, width, |top| {
                    (i128::from_be_bytes(top) >> (128 - 8 * width)).to_le_bytes()
                })
            }
            Storage::Marks(_) => {}
            Storage::Text => (bytes, spans) = texts(bytes, len).ok_or_else(cut_short)?,
        }
        // Generated code drops overflow checks by a type's range, so a file must not exceed it.
        let is_decimal = matches!(data_type, DataType::Decimal { .. });
        let is_narrow = |range: &(i128, i128)| {
            is_decimal
                || data_type == DataType::Time
                || data_type.is_integer() && range.1 <= u16::MAX.into()
        };
        let fits =
            data_type.int_range().filter(is_narrow).is_none_or(|range| match storage.width() {
                4 => all_within::<4>(&bytes, range),
                8 => all_within::<8>(&bytes, range),
                _ => all_within::<16>(&bytes, range),
            });
        if !fits {
            return Err(damaged(format!("a value does not fit its type {data_type}")));
        }
        Ok(Self { bytes, spans, len, is_utf8: OnceCell::new(), texts: OnceCell::new() })
    }

    pub fn numbers<const WIDTH: usize>(&self) -> &[[u8; WIDTH]] {
        self.bytes.as_chunks().0
    }

    #[inline(always)]
    fn text(&self, place: usize) -> &[u8] {
        let (start, len) = self.spans[place];
        &self.bytes[start as usize..][..len as usize]
    }

    /// Whether every text is. ASCII stands between them, so one look at all bytes tells.
    pub fn is_utf8(&self) -> bool {
        let end = self.spans.last().map_or(0, |(start, len)| *start as usize + *len as usize);
        *self.is_utf8.get_or_init(|| simdutf8::basic::from_utf8(&self.bytes[..end]).is_ok())
    }

    /// The texts as an array, unless one of them is not UTF-8.
    pub fn texts(&self) -> Option<&ArrayRef> {
        let build = || {
            let texts: Vec<&str> = (0..self.len)
                .map(|it| str::from_utf8(self.text(it)).ok())
                .collect::<Option<_>>()?;
            Some(Arc::new(StringArray::from(texts)) as ArrayRef)
        };
        self.texts.get_or_init(build).as_ref()
    }

    /// The values at `places`, as functions take them. `None` if some text is not UTF-8.
    pub fn column<'a>(
        &'a self,
        places: &[u32],
        data_type: DataType,
        scratch: &'a Arena,
    ) -> Option<Column<'a, 'a>> {
        let places = places.iter().map(|place| *place as usize);
        let width = self.bytes.len().checked_div(self.len)?;
        let integer = |place: usize| match width {
            4 => signed(self.numbers::<4>()[place]),
            8 => signed(self.numbers::<8>()[place]),
            _ => signed(self.numbers::<16>()[place]),
        };
        let values = if !self.spans.is_empty() {
            self.is_utf8().then_some(())?;
            Values::Bytes(scratch.alloc_slice_fill_iter(places.map(|place| self.text(place))))
        } else if data_type.is_float() {
            let float = |bits| {
                if width == 4 {
                    f32::from_bits(bits as u32).into()
                } else {
                    f64::from_bits(bits as u64)
                }
            };
            Values::Float(scratch.alloc_slice_fill_iter(places.map(integer).map(float)))
        } else if is_wide(data_type) {
            Values::Wide(scratch.alloc_slice_fill_iter(places.map(integer)))
        } else {
            Values::Int(scratch.alloc_slice_fill_iter(places.map(|place| integer(place) as i64)))
        };
        Some(Column { values, nulls: None })
    }
}

fn all_within<const WIDTH: usize>(bytes: &[u8], (least, greatest): (i128, i128)) -> bool {
    let mut values = bytes.as_chunks::<WIDTH>().0.iter().map(|&value| signed(value));
    match (i64::try_from(least), i64::try_from(greatest)) {
        // Without an early exit and in one word, this runs in vector registers.
        (Ok(least), Ok(greatest)) if WIDTH <= 8 => vectorized(
            #[inline(always)]
            || {
                let mut signs = 0;
                for value in values {
                    signs |=
                        greatest.wrapping_sub(value as i64) | (value as i64).wrapping_sub(least);
                }
                signs >= 0
            },
        ),
        _ => values.all(|value| (least..=greatest).contains(&value)),
    }
}

/// `convert` is given a value of `width` bytes at the start of its array.
fn little_endian<const WIDTH: usize>(
    bytes: &[u8],
    width: usize,
    convert: impl Fn([u8; WIDTH]) -> [u8; WIDTH],
) -> Bytes {
    let values = (0..bytes.len() / width).map(|index| {
        let rest = &bytes[index * width..];
        convert(
            rest.first_chunk()
                .copied()
                .unwrap_or_else(|| std::array::from_fn(|at| rest.get(at).copied().unwrap_or(0))),
        )
    });
    values.collect::<Vec<_>>().into_flattened().into()
}

/// Finds the texts, and clears the lengths between them unless those are ASCII.
fn texts(bytes: Bytes, count: usize) -> Option<(Bytes, Vec<(u32, u32)>)> {
    let (mut spans, mut at, mut all_lengths) = (Vec::with_capacity(count), 0, 0);
    for _ in 0..count {
        let len = u32::from_le_bytes(*bytes.get(at..)?.first_chunk()?);
        spans.push((at as u32 + 4, len));
        (at, all_lengths) = (at + 4 + len as usize, all_lengths | len);
    }
    (at <= bytes.len().min(i32::MAX as usize)).then_some(())?;
    if all_lengths.to_le_bytes().is_ascii() {
        return Some((bytes, spans));
    }
    let mut bytes = BytesMut::from(bytes);
    spans.iter().for_each(|&(start, _)| bytes[start as usize - 4..][..4].fill(0));
    Some((bytes.freeze(), spans))
}
