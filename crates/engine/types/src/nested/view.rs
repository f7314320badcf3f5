//! Reading nested values in place. Bytes that are no such value read as some value, and never panic.

use super::packing::chunk;
use super::{HAS_NULLS, Packing, StructType, WORD};
use crate::{DataType, Datum};

#[inline(always)]
fn word(bytes: &[u8], at: usize) -> usize {
    u32::from_le_bytes(chunk(bytes, at)) as usize
}

#[inline(always)]
fn is_set(bits: &[u8], position: usize) -> bool {
    // Whether a list has NULLs cannot be predicted.
    let byte =
        std::hint::select_unpredictable(position / 8 < bits.len(), (bits, position / 8), (&[0], 0));
    byte.0[byte.1] >> (position % 8) & 1 == 1
}

/// A list, an array, or the entries of a map.
#[derive(Clone, Copy, Debug)]
pub struct List<'a> {
    pub bytes: &'a [u8],
    pub element: DataType,
    pub packing: Packing,
    count: usize,
    /// Empty unless some element is NULL.
    nulls: &'a [u8],
}

impl<'a> List<'a> {
    #[inline]
    pub fn new(bytes: &'a [u8], element: DataType) -> Self {
        let packing = Packing::of(element);
        Self { bytes, element, packing, count: 0, nulls: &[] }.with_bytes(bytes)
    }

    /// Another list of the same type.
    #[inline(always)]
    pub fn with_bytes<'b>(self, bytes: &'b [u8]) -> List<'b> {
        let header = u32::from_le_bytes(chunk(bytes, 0));
        let count = ((header & !HAS_NULLS) as usize).min(bytes.len());
        let null_bytes = if header & HAS_NULLS == 0 { 0 } else { count.div_ceil(8) };
        let nulls = &bytes[bytes.len() - null_bytes..];
        List { bytes, element: self.element, packing: self.packing, count, nulls }
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.count
    }

    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.count == 0
    }

    #[inline(always)]
    pub fn has_nulls(&self) -> bool {
        !self.nulls.is_empty()
    }

    #[inline(always)]
    pub fn is_null(&self, position: usize) -> bool {
        is_set(self.nulls, position)
    }

    /// The slots side by side: the values if their width is fixed, with zeros for NULLs.
    #[inline(always)]
    pub fn fixed_values(&self) -> &'a [u8] {
        self.bytes.get(WORD..WORD + self.count * self.packing.width()).unwrap_or_default()
    }

    /// An element of a list of strings or nested values, which is empty for a NULL.
    #[inline(always)]
    pub fn bytes_at(&self, position: usize) -> &'a [u8] {
        let first = WORD + WORD * self.count;
        // The end before the first is the header.
        let ends = u64::from_le_bytes(chunk(self.bytes, WORD * position));
        let start = std::hint::select_unpredictable(position == 0, 0, ends as u32 as usize);
        let end = (ends >> 32) as usize;
        self.bytes.get(first + start..first + end).unwrap_or_default()
    }

    /// An element of fixed width, or zero for a NULL. A loop gives its `packing` as a constant.
    #[inline(always)]
    pub fn slot(&self, packing: Packing, position: usize) -> Datum<'static> {
        packing.read(self.bytes, WORD + position * packing.width())
    }

    /// Positions count from zero. Past the end is NULL.
    #[inline(always)]
    pub fn get(&self, position: usize) -> Datum<'a> {
        match self.packing {
            _ if position >= self.count || self.is_null(position) => Datum::Null,
            Packing::Bytes => Datum::Bytes(self.bytes_at(position)),
            fixed => self.slot(fixed, position),
        }
    }

    #[inline(always)]
    pub fn iter(
        &self,
    ) -> impl DoubleEndedIterator<Item = Datum<'a>> + ExactSizeIterator + Clone + use<'a> {
        let list = *self;
        (0..self.count).map(
            #[inline(always)]
            move |position| list.get(position),
        )
    }

    /// Folds the elements that are not NULL. The usual packings have loops of their own.
    #[inline(always)]
    pub fn fold_present<T>(&self, start: T, step: impl FnMut(T, Datum<'a>) -> T) -> T {
        macro_rules! slots {
            ($width:literal, $read:expr) => {
                self.fixed_values().as_chunks::<$width>().0.iter().map($read).fold(start, step)
            };
        }
        match (self.packing, self.has_nulls()) {
            (Packing::I32, false) => slots!(4, |it| Datum::Int(i32::from_le_bytes(*it).into())),
            (Packing::I64, false) => slots!(8, |it| Datum::Int(i64::from_le_bytes(*it).into())),
            (Packing::F32, false) => slots!(4, |it| Datum::Float(f32::from_le_bytes(*it).into())),
            (Packing::F64, false) => slots!(8, |it| Datum::Float(f64::from_le_bytes(*it))),
            _ => self.iter().filter(|value| !value.is_null()).fold(start, step),
        }
    }

    /// The keys and values of a map.
    #[inline]
    pub fn entries(
        &self,
    ) -> impl DoubleEndedIterator<Item = (Datum<'a>, Datum<'a>)> + ExactSizeIterator + Clone + use<'a>
    {
        let of = self.element.struct_type();
        self.iter().map(
            #[inline(always)]
            move |entry| match (entry, of) {
                (Datum::Bytes(bytes), Some(of)) => {
                    let entry = Struct::new(bytes, of);
                    (entry.get(0), entry.get(1))
                }
                _ => (Datum::Null, Datum::Null),
            },
        )
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Struct<'a> {
    pub bytes: &'a [u8],
    pub of: &'static StructType,
}

impl<'a> Struct<'a> {
    #[inline(always)]
    pub fn new(bytes: &'a [u8], of: &'static StructType) -> Self {
        Self { bytes, of }
    }

    /// The first field, which must be a string that is not NULL, as the key of a map can be.
    #[inline(always)]
    pub fn first_string(&self) -> &'a [u8] {
        let (first, end) = (self.of.fixed_bytes(), self.of.slots().first().map_or(0, |it| it.at));
        self.bytes.get(first..first + word(self.bytes, end)).unwrap_or_default()
    }

    /// Positions count from zero. Past the end is NULL.
    #[inline(always)]
    pub fn get(&self, position: usize) -> Datum<'a> {
        match self.of.slots().get(position).filter(|_| !is_set(self.bytes, position)) {
            None => Datum::Null,
            Some(slot) if slot.packing == Packing::Bytes => {
                let first = self.of.fixed_bytes();
                let start = slot.previous_end.map_or(0, |at| word(self.bytes, at));
                let end = word(self.bytes, slot.at);
                Datum::Bytes(self.bytes.get(first + start..first + end).unwrap_or_default())
            }
            Some(slot) => slot.packing.read(self.bytes, slot.at),
        }
    }

    #[inline]
    pub fn iter(
        &self,
    ) -> impl DoubleEndedIterator<Item = Datum<'a>> + ExactSizeIterator + Clone + use<'a> {
        let row = *self;
        (0..self.of.slots().len()).map(move |position| row.get(position))
    }
}
