//! The elements of many lists as columns.
//!
//! A loop over one list's elements is mispredicted at its end. So the elements are first numbered
//! through, and each column is then one loop over all of them.

use std::ops::Range;

use super::packing::chunk;
use super::{List, Packing, WORD};
use crate::column::{Column, Values};
use crate::{Arena, DataType, Result};

/// So many elements' columns stay in the first cache.
pub const FLAT_ELEMENTS: usize = 1024;
/// Most lists are no longer, and take a single step.
const STEP: usize = 12;

/// Some adjacent elements of one row's list.
pub struct Run {
    pub row: usize,
    pub elements: Range<usize>,
    pub is_last: bool,
}

#[derive(Default)]
pub struct Flat {
    pub runs: Vec<Run>,
    /// For each element, with room after them.
    rows: Vec<u32>,
    positions: Vec<u32>,
    count: usize,
}

impl Flat {
    pub fn count(&self) -> usize {
        self.count
    }

    /// The row of each element.
    pub fn rows(&self) -> &[u32] {
        &self.rows[..self.count]
    }

    /// Each element's place in its list, from zero.
    pub fn positions(&self) -> &[u32] {
        &self.positions[..self.count]
    }

    pub fn clear(&mut self) {
        self.runs.clear();
        self.count = 0;
    }

    #[inline(always)]
    pub fn push(&mut self, run: Run) {
        let (mut at, mut position) = (self.count, run.elements.start as u32);
        self.count += run.elements.len();
        if self.rows.len() < self.count + STEP {
            self.rows.resize(2 * self.count + STEP, 0);
            self.positions.resize(self.rows.len(), 0);
        }
        loop {
            self.rows[at..][..STEP].fill(run.row as u32);
            let positions: [u32; STEP] = std::array::from_fn(|step| position + step as u32);
            self.positions[at..][..STEP].copy_from_slice(&positions);
            (at, position) = (at + STEP, position + STEP as u32);
            if at >= self.count {
                return self.runs.push(run);
            }
        }
    }

    /// Goes on to the elements after those that it has, in so many rows with these lengths. Says
    /// whether any row was left. Only a list that is longer than [`FLAT_ELEMENTS`] is cut.
    #[inline]
    pub fn advance(&mut self, rows: usize, length: impl Fn(usize) -> usize) -> bool {
        let (first, mut done) = match self.runs.last() {
            None => (0, 0),
            Some(run) if run.is_last => (run.row + 1, 0),
            Some(run) => (run.row, run.elements.end),
        };
        self.clear();
        for row in first..rows {
            let (start, length) = (std::mem::take(&mut done), length(row));
            let end = length.min(start + FLAT_ELEMENTS);
            if self.count + end - start > FLAT_ELEMENTS {
                break;
            }
            self.push(Run { row, elements: start..end, is_last: end == length });
            if end < length {
                break;
            }
        }
        !self.runs.is_empty()
    }

    /// The elements of the rows' `lists`. Those past a list's end are NULL.
    #[inline]
    pub fn column<'c, 'a>(
        &self,
        lists: impl Fn(usize) -> &'a [u8],
        element: DataType,
        scratch: &'c Arena,
    ) -> Column<'c, 'a> {
        let (empty, first) = (List::new(&[], element), self.runs.first().map_or(0, |run| run.row));
        let rows = first..self.runs.last().map_or(0, |run| run.row + 1);
        let opened = &*scratch.alloc_slice_fill_iter(rows.map(|row| empty.with_bytes(lists(row))));
        let pairs = self.rows().iter().zip(self.positions());
        let places =
            pairs.map(|(row, position)| (&opened[*row as usize - first], *position as usize));
        let (mut has_nulls, mut is_short) = (false, false);
        for run in &self.runs {
            has_nulls |= opened[run.row - first].has_nulls();
            is_short |= opened[run.row - first].len() < run.elements.end;
        }
        if is_short {
            return Column::of(
                &Vec::from_iter(places.map(|(list, at)| list.get(at))),
                element,
                scratch,
            );
        }
        macro_rules! all {
            (|$list:ident, $at:ident| $value:expr) => {{
                let all = scratch.alloc_slice_fill_copy(self.count, Default::default());
                for (place, ($list, $at)) in all.iter_mut().zip(places.clone()) {
                    *place = $value;
                }
                &*all
            }};
        }
        macro_rules! numbers {
            ($type:ty) => {
                all!(|list, at| <$type>::from_le_bytes(chunk(
                    list.bytes,
                    WORD + at * size_of::<$type>()
                ))
                .into())
            };
        }
        let values = match empty.packing {
            Packing::Bytes => Values::Bytes(all!(|list, at| list.bytes_at(at))),
            Packing::Bool => Values::Bool(all!(|list, at| chunk(list.bytes, WORD + at) != [0])),
            Packing::F32 => Values::Float(numbers!(f32)),
            Packing::F64 => Values::Float(numbers!(f64)),
            Packing::U8 => Values::Int(numbers!(u8)),
            Packing::I8 => Values::Int(numbers!(i8)),
            Packing::U16 => Values::Int(numbers!(u16)),
            Packing::I16 => Values::Int(numbers!(i16)),
            Packing::U32 => Values::Int(numbers!(u32)),
            Packing::I32 => Values::Int(numbers!(i32)),
            Packing::I64 => Values::Int(numbers!(i64)),
            Packing::I128 => Values::Wide(numbers!(i128)),
        };
        Column { values, nulls: has_nulls.then(|| all!(|list, at| list.is_null(at))) }
    }

    /// The inverse: a list for each run's row, in `lists`. Says whether it has done that, which it does
    /// only for whole lists of numbers without NULLs.
    pub fn pack<'a>(
        &self,
        (elements, packing): (&Column, Packing),
        lists: &mut [&'a [u8]],
        arena: &'a Arena,
    ) -> Result<bool> {
        let ends = self.runs.first().zip(self.runs.last());
        let are_whole = ends.is_some_and(|(first, last)| first.elements.start == 0 && last.is_last);
        if elements.nulls.is_some() || !are_whole {
            return Ok(false);
        }
        macro_rules! packed {
            ($values:ident, $type:ty) => {
                self.pack_as($values, |value| (value as $type).to_le_bytes(), lists, arena)
            };
        }
        match (elements.values, packing) {
            (Values::Int(all), Packing::I32) => packed!(all, i32),
            (Values::Int(all), Packing::I64) => packed!(all, i64),
            (Values::Int(all), Packing::I128) => packed!(all, i128),
            (Values::Float(all), Packing::F32) => packed!(all, f32),
            (Values::Float(all), Packing::F64) => packed!(all, f64),
            _ => Ok(false),
        }
    }

    fn pack_as<'a, T: Copy, const WIDTH: usize>(
        &self,
        values: &[T],
        slot: impl Fn(T) -> [u8; WIDTH],
        lists: &mut [&'a [u8]],
        arena: &'a Arena,
    ) -> Result<bool> {
        if values.len() != self.count {
            return Ok(false);
        }
        let (bytes, first) =
            (arena.allocate(WORD * self.runs.len() + WIDTH * self.count)?, self.runs[0].row);
        for (at, (row, value)) in self.rows().iter().zip(values).enumerate() {
            let headers = WORD * (*row as usize - first + 1);
            bytes[headers + WIDTH * at..][..WIDTH].copy_from_slice(&slot(*value));
        }
        let mut rest = bytes;
        for run in &self.runs {
            let list;
            (list, rest) = rest.split_at_mut(WORD + WIDTH * run.elements.len());
            list[..WORD].copy_from_slice(&(run.elements.len() as u32).to_le_bytes());
            lists[run.row] = list;
        }
        Ok(true)
    }
}
