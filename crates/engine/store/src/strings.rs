//! Arrays of strings: offsets into one run of bytes.

use std::ops::Range;

use fuselane_resources::touched;
use fuselane_types::{Datum, Result};

use crate::buffer::{Buffer, BufferMut};
use crate::codes::{CodeArray, Codes, Integer, Width, with_width};
use crate::hash::{RowIndex, hash_datum};

#[derive(Clone, Copy, Debug)]
pub struct Strings<'a> {
    /// `U32` or `I64`, one more than there are strings.
    pub offsets: Codes<'a>,
    /// Where each string ends, if that is not always where the next starts. They have the offsets' width.
    pub ends: Option<Codes<'a>>,
    pub bytes: &'a [u8],
    pub max_length: usize,
}

impl<'a> Strings<'a> {
    pub fn len(&self) -> usize {
        self.offsets.len() - 1
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    #[inline]
    pub fn get(&self, index: usize) -> &'a [u8] {
        &self.bytes[self.span(index)]
    }

    #[inline(always)]
    pub(crate) fn span(&self, index: usize) -> Range<usize> {
        match (self.offsets, self.ends) {
            (Codes::U32(offsets), None) => offsets[index] as usize..offsets[index + 1] as usize,
            (offsets, None) => offsets.get(index) as usize..offsets.get(index + 1) as usize,
            (offsets, Some(ends)) => offsets.get(index) as usize..ends.get(index) as usize,
        }
    }

    /// The end of the run of strings from `rows.start` on that lie one after the other.
    pub fn run_end(&self, rows: Range<usize>) -> usize {
        let Some(ends) = self.ends else { return rows.end };
        let (ends, next) =
            (ends.slice(rows.start..rows.end - 1), self.offsets.slice(rows.start + 1..rows.end));
        let mut chunks = ends.bytes().chunks(256).zip(next.bytes().chunks(256));
        let equal = chunks
            .position(|(a, b)| a != b)
            .map_or(ends.len(), |chunks| chunks * 256 / ends.width());
        rows.start
            + 1
            + (equal..ends.len()).find(|at| ends.get(*at) != next.get(*at)).unwrap_or(ends.len())
    }

    pub(crate) fn slice(self, rows: Range<usize>) -> Self {
        let ends = self.ends.map(|ends| ends.slice(rows.clone()));
        Self { offsets: self.offsets.slice(rows.start..rows.end + 1), ends, ..self }
    }

    /// Whether no two are equal and, if they are said to be `sorted`, each is less than the next.
    pub(crate) fn are_distinct(self, sorted: bool) -> bool {
        if sorted {
            return (1..self.len()).all(|code| self.get(code - 1) < self.get(code));
        }
        let mut index = RowIndex::with_capacity(self.len());
        (0..self.len()).all(|code| {
            let is_equal = |other| self.get(other) == self.get(code);
            index.find_or_insert(hash_datum(Datum::Bytes(self.get(code))), code, is_equal).is_none()
        })
    }
}

pub(crate) const STRINGS_AHEAD: usize = 32;

pub(crate) struct StringArray {
    pub offsets: CodeArray,
    pub bytes: Buffer,
    pub max_length: usize,
}

/// The width of the offsets into so many bytes.
pub(crate) fn offset_width(bytes: usize) -> Width {
    if u32::try_from(bytes).is_ok() { Width::U32 } else { Width::I64 }
}

impl StringArray {
    pub fn new(strings: &[&[u8]], zeroed: fn(usize) -> Result<BufferMut>) -> Result<Self> {
        let total = strings.iter().map(|string| string.len()).sum();
        let width = offset_width(total);
        let mut offsets = zeroed((strings.len() + 1) * width.bytes())?;
        let mut bytes = zeroed(total)?;
        with_width!(width, |Offset| {
            let ends = &mut offsets.values_mut::<Offset>()[1..];
            // A dictionary's strings lie all over its column.
            let fetched = strings.iter().enumerate().map(|(at, string)| {
                strings.get(at + STRINGS_AHEAD).inspect(|later| fuselane_simd::prefetch(later, 0));
                *string
            });
            write_strings(fetched, 0, touched(ends), touched(bytes.values_mut()));
        });
        Ok(Self {
            offsets: CodeArray { width, buffer: offsets.freeze() },
            bytes: bytes.freeze(),
            max_length: strings.iter().map(|string| string.len()).max().unwrap_or(0),
        })
    }

    #[inline]
    pub fn view(&self) -> Strings<'_> {
        let (offsets, bytes) = (self.offsets.view(), self.bytes.bytes());
        Strings { offsets, ends: None, bytes, max_length: self.max_length }
    }

    /// This array followed by `strings`, whose bytes are `text`, unless the offsets are too narrow for that.
    pub fn extended(&self, strings: Strings<'_>, text: &[u8]) -> Result<Option<Self>> {
        let used = self.bytes.bytes().len();
        if offset_width(used + text.len()).bytes() > self.offsets.width.bytes() {
            return Ok(None);
        }
        let shift = used as i128 - strings.offsets.get(0);
        let offsets =
            self.offsets.extended((1..=strings.len()).map(|at| strings.offsets.get(at) + shift))?;
        let max_length = self.max_length.max(strings.max_length);
        Ok(Some(Self { offsets, bytes: self.bytes.extended(text)?, max_length }))
    }
}

/// Copies `strings` into `bytes`, which lie at offset `start`, and writes where each one ends.
pub(crate) fn write_strings<'a, Offset: Integer>(
    strings: impl Iterator<Item = &'a [u8]>,
    start: usize,
    ends: &mut [Offset],
    bytes: &mut [u8],
) {
    let mut used = 0;
    for (string, end) in strings.zip(ends) {
        fuselane_simd::copy_short(&mut bytes[used..], string);
        used += string.len();
        *end = Offset::truncate((start + used) as i128);
    }
}
