//! The pages of a flat column, left in a form from which single rows can be taken.

use std::cell::OnceCell;
use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use arrow_array::{ArrayRef, StringArray};
use arrow_schema::{DataType as Arrow, TimeUnit};
use bytes::Bytes;
use fuselane_simd::vectorized;
use fuselane_types::{DataType, Error, Result};
use parquet::basic::{Compression, Encoding, Type as Physical};
use parquet::column::page::{Page as RawPage, PageReader};
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::serialized_reader::SerializedPageReader;

use super::{hybrid, snappy};
use crate::guard::damaged;
use crate::source::Source;

/// The code of a NULL.
pub const NULL: u32 = u32::MAX;
/// Texts up to this long are copied by reading this many bytes.
pub const SHORT: usize = 32;

/// How the values lie in the file.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Storage {
    /// Little-endian, in 4 or 8 bytes.
    Fixed(usize),
    /// A big-endian integer of this many bytes.
    BigEndian(usize),
    Text,
}

impl Storage {
    /// `None` for the types and encodings that are left to the library.
    pub fn of(chunk: &ColumnChunkMetaData, read_as: &Arrow, data_type: DataType) -> Option<Self> {
        use Encoding::{PLAIN, PLAIN_DICTIONARY, RLE, RLE_DICTIONARY};
        let column = chunk.column_descr();
        // Some writers list this old encoding for levels that a flat column does not have.
        #[expect(deprecated)]
        let is_unused =
            |encoding| encoding == Encoding::BIT_PACKED && chunk.encodings().any(|e| e == RLE);
        let is_known =
            |encoding| matches!(encoding, PLAIN | PLAIN_DICTIONARY | RLE | RLE_DICTIONARY);
        if !chunk.encodings().all(|e| is_known(e) || is_unused(e))
            || chunk.encodings().next().is_none()
        {
            return None;
        }
        let is_decimal = matches!(data_type, DataType::Decimal { scale, .. } if i32::from(scale) == column.type_scale());
        Some(match (column.physical_type(), read_as) {
            (Physical::INT32, Arrow::Int32 | Arrow::Date32) | (Physical::FLOAT, Arrow::Float32) => {
                Self::Fixed(4)
            }
            (Physical::INT64, Arrow::Int64 | Arrow::Timestamp(TimeUnit::Microsecond, _))
            | (Physical::DOUBLE, Arrow::Float64) => Self::Fixed(8),
            (Physical::INT32, Arrow::Decimal128(..)) if is_decimal => Self::Fixed(4),
            (Physical::INT64, Arrow::Decimal128(..)) if is_decimal => Self::Fixed(8),
            (Physical::FIXED_LEN_BYTE_ARRAY, Arrow::Decimal128(..)) if is_decimal => {
                Self::BigEndian(
                    usize::try_from(column.type_length())
                        .ok()
                        .filter(|len| (1..=16).contains(len))?,
                )
            }
            (Physical::BYTE_ARRAY, Arrow::Utf8) => Self::Text,
            _ => return None,
        })
    }

    /// The bytes of each value in a [`Pool`].
    pub fn width(self) -> usize {
        match self {
            Self::Fixed(width) => width,
            Self::BigEndian(..=8) => 8,
            Self::BigEndian(_) | Self::Text => 16,
        }
    }
}

/// A dictionary, or the values of a page without one.
pub struct Pool {
    /// Little-endian numbers, or the texts.
    pub bytes: Bytes,
    /// Where each text starts, and its length.
    pub spans: Vec<(u32, u32)>,
    pub len: usize,
    texts: OnceCell<Option<ArrayRef>>,
}

impl Pool {
    pub fn numbers<const WIDTH: usize>(&self) -> &[[u8; WIDTH]] {
        self.bytes.as_chunks().0
    }

    pub fn text(&self, place: usize) -> Option<&[u8]> {
        self.spans.get(place).map(|&(start, len)| &self.bytes[start as usize..][..len as usize])
    }

    /// The texts as an array, unless one of them is not UTF-8.
    pub fn texts(&self) -> Option<&ArrayRef> {
        let text = |place| std::str::from_utf8(self.text(place)?).ok();
        let build = || {
            let texts: Vec<&str> = (0..self.len).map(text).collect::<Option<_>>()?;
            Some(Arc::new(StringArray::from(texts)) as ArrayRef)
        };
        self.texts.get_or_init(build).as_ref()
    }
}

pub struct Page {
    /// Counted within the row group.
    pub rows: Range<u32>,
    pub pool: Rc<Pool>,
    /// Each row's place in the pool. Without them, the pool has just the rows in their order.
    pub codes: Option<Vec<u32>>,
    pub has_nulls: bool,
}

pub struct Pages {
    reader: SerializedPageReader<Source>,
    pub storage: Storage,
    pub data_type: DataType,
    is_optional: bool,
    /// Whether the reader hands over pages that are still compressed with Snappy.
    is_snappy: bool,
    /// The codes of a page that is no longer needed, whose room the next one takes.
    pub spare_codes: Vec<u32>,
    pub dictionary: Option<Rc<Pool>>,
    next_row: u32,
    group_rows: u32,
}

#[inline(always)]
pub fn signed<const WIDTH: usize>(bytes: [u8; WIDTH]) -> i128 {
    let mut wide = [0; 16];
    wide[16 - WIDTH..].copy_from_slice(&bytes);
    i128::from_le_bytes(wide) >> (128 - 8 * WIDTH)
}

fn cut_short() -> Error {
    damaged("a page has fewer values than it states")
}

impl Pages {
    pub fn new(
        source: &Source,
        chunk: &ColumnChunkMetaData,
        rows: u32,
        storage: Storage,
        data_type: DataType,
    ) -> Result<Self> {
        let is_snappy = chunk.compression() == Compression::SNAPPY;
        let codec = if is_snappy { Compression::UNCOMPRESSED } else { chunk.compression() };
        let chunk = chunk.clone().into_builder().set_compression(codec).build().map_err(damaged)?;
        let reader = SerializedPageReader::new(source.clone().into(), &chunk, rows as usize, None);
        Ok(Self {
            reader: reader.map_err(damaged)?,
            storage,
            data_type,
            is_optional: chunk.column_descr().max_def_level() > 0,
            is_snappy,
            spare_codes: Vec::new(),
            dictionary: None,
            next_row: 0,
            group_rows: rows,
        })
    }

    /// The next page that reaches `row`. Those before it are not decompressed.
    pub fn next(&mut self, row: u32) -> Result<Page> {
        loop {
            let header = self.reader.peek_next_page().map_err(damaged)?;
            let count = header.and_then(|header| header.num_levels.filter(|_| !header.is_dict));
            if let Some(count) =
                count.filter(|&count| count <= row.saturating_sub(self.next_row) as usize)
            {
                self.reader.skip_next_page().map_err(damaged)?;
                self.next_row += count as u32;
                continue;
            }
            let page = self.reader.get_next_page().map_err(damaged)?;
            match page.ok_or_else(|| damaged("a column has fewer rows than its row group"))? {
                RawPage::DictionaryPage { buf, num_values, .. } => {
                    let buf = self.decompressed(buf)?;
                    // The last words of a small dictionary are used often, so they too get room.
                    let is_padded = self.storage == Storage::Text && buf.len() < 4096;
                    let buf =
                        if is_padded { [&buf[..], &[0xff; SHORT]].concat().into() } else { buf };
                    self.dictionary = Some(self.pool(buf, num_values as usize)?);
                }
                RawPage::DataPage { buf, num_values, encoding, def_level_encoding, .. } => {
                    let (mut buf, mut levels) = (self.decompressed(buf)?, Bytes::new());
                    if self.is_optional {
                        let len = buf.first_chunk().map(|len| u32::from_le_bytes(*len) as usize);
                        let len = len.filter(|len| {
                            len + 4 <= buf.len() && def_level_encoding == Encoding::RLE
                        });
                        levels = buf.split_to(len.ok_or_else(cut_short)? + 4).slice(4..);
                    }
                    return self.page(&levels, buf, num_values, encoding);
                }
                RawPage::DataPageV2 {
                    mut buf,
                    num_values,
                    encoding,
                    def_levels_byte_len,
                    rep_levels_byte_len,
                    is_compressed,
                    ..
                } => {
                    let start = rep_levels_byte_len as usize;
                    let end =
                        Some(start + def_levels_byte_len as usize).filter(|&end| end <= buf.len());
                    let levels = buf.split_to(end.ok_or_else(cut_short)?);
                    let buf = if is_compressed { self.decompressed(buf)? } else { buf };
                    return self.page(&levels[start..], buf, num_values, encoding);
                }
            }
        }
    }

    fn decompressed(&self, bytes: Bytes) -> Result<Bytes> {
        if !self.is_snappy || bytes.is_empty() {
            return Ok(bytes);
        }
        snappy::decompress(fuselane_simd::Level::usual(), &bytes)
            .ok_or_else(|| damaged("a page is not valid Snappy data"))
    }

    fn page(
        &mut self,
        levels: &[u8],
        values: Bytes,
        rows: u32,
        encoding: Encoding,
    ) -> Result<Page> {
        if rows > self.group_rows - self.next_row {
            return Err(damaged("a column has more rows than its row group"));
        }
        let first = self.next_row;
        self.next_row += rows;
        let (rows, mut count, mut present) = (rows as usize, rows as usize, None);
        if self.is_optional && !hybrid::is_run_of_ones(levels, rows) {
            let levels = hybrid::decode(levels, 1, rows, Vec::new()).ok_or_else(cut_short)?;
            count = levels.iter().filter(|&&level| level != 0).count();
            present = (count < rows).then_some(levels);
        }
        let (pool, mut codes) = match encoding {
            _ if count == 0 => (self.pool(Bytes::new(), 0)?, None),
            Encoding::PLAIN => (self.pool(values, count)?, None),
            Encoding::RLE_DICTIONARY | Encoding::PLAIN_DICTIONARY => {
                let pool =
                    self.dictionary.clone().ok_or_else(|| damaged("a dictionary is missing"))?;
                let (&width, bytes) = values.split_first().ok_or_else(cut_short)?;
                let room = std::mem::take(&mut self.spare_codes);
                let codes =
                    hybrid::decode(bytes, width.into(), count, room).ok_or_else(cut_short)?;
                let greatest = vectorized(
                    #[inline(always)]
                    || codes.iter().fold(0, |greatest, &code| code.max(greatest)),
                );
                if greatest as usize >= pool.len {
                    return Err(damaged("a code lies beyond its dictionary"));
                }
                (pool, Some(codes))
            }
            other => return Err(damaged(format!("a page has the unlisted encoding {other}"))),
        };
        let has_nulls = present.is_some();
        if let Some(mut levels) = present {
            let mut next = 0;
            for level in &mut levels {
                let code = codes.as_ref().map_or(next as u32, |codes| codes[next.min(count - 1)]);
                next += usize::from(*level != 0);
                *level = if *level != 0 { code } else { NULL };
            }
            codes = Some(levels);
        }
        Ok(Page { rows: first..self.next_row, pool, codes, has_nulls })
    }

    /// `len` values in the plain encoding.
    fn pool(&self, mut bytes: Bytes, len: usize) -> Result<Rc<Pool>> {
        let stored_width = match self.storage {
            Storage::Fixed(width) | Storage::BigEndian(width) => width,
            Storage::Text => 4,
        };
        if bytes.len() < len * stored_width {
            return Err(cut_short());
        }
        let mut spans = Vec::new();
        match self.storage {
            Storage::Fixed(width) => bytes.truncate(len * width),
            Storage::BigEndian(width @ ..=8) => {
                bytes = little_endian::<8>(&bytes[..len * width], width)
            }
            Storage::BigEndian(width) => bytes = little_endian::<16>(&bytes[..len * width], width),
            Storage::Text => spans = text_spans(&bytes, len).ok_or_else(cut_short)?,
        }
        // Generated code drops overflow checks by the precision, so a file must not exceed it.
        if let (DataType::Decimal { .. }, Some((_, greatest))) =
            (self.data_type, self.data_type.int_range())
        {
            let fits = match self.storage.width() {
                4 => all_within::<4>(&bytes, greatest),
                8 => all_within::<8>(&bytes, greatest),
                _ => all_within::<16>(&bytes, greatest),
            };
            if !fits {
                return Err(damaged(format!("a value does not fit its type {}", self.data_type)));
            }
        }
        Ok(Rc::new(Pool { bytes, spans, len, texts: OnceCell::new() }))
    }
}

fn all_within<const WIDTH: usize>(bytes: &[u8], greatest: i128) -> bool {
    let values = bytes.as_chunks::<WIDTH>().0.iter().map(|&value| signed(value));
    match i64::try_from(greatest) {
        // Without an early exit and in one word, this runs in vector registers.
        Ok(greatest) if WIDTH <= 8 => {
            let outside = |value: i64| greatest.wrapping_sub(value) | greatest.wrapping_add(value);
            values.fold(0, |signs, value| signs | outside(value as i64)) >= 0
        }
        _ => values.into_iter().all(|value| (-greatest..=greatest).contains(&value)),
    }
}

fn little_endian<const WIDTH: usize>(bytes: &[u8], width: usize) -> Bytes {
    let values = (0..bytes.len()).step_by(width).map(|start| {
        let top = bytes[start..].first_chunk::<16>().copied().unwrap_or_else(|| {
            std::array::from_fn(|index| bytes.get(start + index).copied().unwrap_or(0))
        });
        (i128::from_be_bytes(top) >> (128 - 8 * width)).to_le_bytes().as_chunks::<WIDTH>().0[0]
    });
    values.collect::<Vec<_>>().into_flattened().into()
}

fn text_spans(bytes: &[u8], count: usize) -> Option<Vec<(u32, u32)>> {
    let (mut spans, mut at) = (Vec::with_capacity(count), 0);
    for _ in 0..count {
        let len = u32::from_le_bytes(*bytes.get(at..)?.first_chunk()?);
        spans.push((at as u32 + 4, len));
        at += 4 + len as usize;
    }
    (at <= bytes.len()).then_some(spans)
}
