//! The results of a call on one segment. Each is an `i128`, as the values of operands are.

use fuselane_types::{Datum, Result};

use crate::operand::word_of;
use crate::{Storage, TextHeap};

enum Slots<'a> {
    Narrow(&'a mut [i32]),
    Medium(&'a mut [i64]),
    Wide(&'a mut [i128]),
}

pub struct Results<'a> {
    values: Slots<'a>,
    /// Empty if no result can be NULL.
    nulls: &'a mut [u32],
    /// The row of the first slot. The results of rows without a slot are dropped.
    first: usize,
}

impl<'a> Results<'a> {
    pub fn new(
        storage: Storage,
        values: &'a mut [u8],
        nulls: Option<&'a mut [u8]>,
        first: usize,
    ) -> Self {
        let values = match storage {
            Storage::Bytes4 => Slots::Narrow(bytemuck::cast_slice_mut(values)),
            Storage::Bytes16 => Slots::Wide(bytemuck::cast_slice_mut(values)),
            _ => Slots::Medium(bytemuck::cast_slice_mut(values)),
        };
        Self { values, nulls: nulls.map_or(&mut [], bytemuck::cast_slice_mut), first }
    }

    #[inline(always)]
    pub fn set(&mut self, row: usize, value: Option<i128>) {
        let row = row.wrapping_sub(self.first);
        if let Some(null) = self.nulls.get_mut(row) {
            *null = value.is_none().into();
        }
        let word = value.unwrap_or(0);
        match &mut self.values {
            Slots::Narrow(words) => _ = words.get_mut(row).map(|slot| *slot = word as i32),
            Slots::Medium(words) => _ = words.get_mut(row).map(|slot| *slot = word as i64),
            Slots::Wide(words) => _ = words.get_mut(row).map(|slot| *slot = word),
        }
    }
}

/// A string is copied to the heap.
#[inline(always)]
pub fn as_word(value: Datum<'_>, heap: &mut TextHeap) -> Result<Option<i128>> {
    Ok(match value {
        Datum::Null => None,
        Datum::Bool(truth) => Some(truth.into()),
        Datum::Int(int) => Some(int),
        Datum::Float(float) => Some(word_of(float)),
        Datum::Bytes(bytes) => Some(heap.copy(bytes)?.0.into()),
    })
}
