//! Where the rows of a leaf in a list start. With that, the leaf is a flat column of elements.

use std::ops::Range;

use fuselane_simd::{Level, Ranks, mask_of, positions};
use fuselane_types::Result;

use super::hybrid;
use super::pool::cut_short;
use crate::guard::damaged;

/// The rows that start in the pages that have been read, from `first_row` on.
pub struct Outline {
    /// At this definition level a list is empty, and below it NULL.
    empty: u32,
    first_row: u32,
    /// Each row's first element, and then the number of all elements so far.
    starts: Vec<u32>,
    is_null: Vec<bool>,
}

impl Outline {
    pub fn new(empty: u32) -> Self {
        Self { empty, first_row: 0, starts: vec![0], is_null: Vec::new() }
    }

    /// One past the last row, which may go on in the next page.
    pub fn end_row(&self) -> u32 {
        self.first_row + self.is_null.len() as u32
    }

    /// For a row that is still to come, the least that this can be.
    pub fn start(&self, row: u32) -> u32 {
        self.starts[(row.min(self.end_row()) - self.first_row) as usize]
    }

    /// The first element of each of these rows and then the end, and which of them are NULL.
    pub fn rows(&self, rows: Range<u32>) -> (&[u32], &[bool]) {
        let [start, end] = [rows.start, rows.end].map(|row| (row - self.first_row) as usize);
        (&self.starts[start..=end], &self.is_null[start..end])
    }

    pub fn forget_before(&mut self, row: u32) {
        let count = (row.min(self.end_row()) - self.first_row) as usize;
        self.starts.drain(..count);
        self.is_null.drain(..count);
        self.first_row += count as u32;
    }

    /// Takes in a page with so many entries, and counts those that are elements. Without definition
    /// `levels` they all are.
    pub fn add(&mut self, repetitions: &[u8], levels: Option<&[u32]>, entries: u32) -> Result<u32> {
        let firsts = hybrid::zeros(repetitions, entries as usize).ok_or_else(cut_short)?;
        if self.end_row() == 0 && entries > 0 && firsts[0] & 1 == 0 {
            return Err(damaged("a column starts in the middle of a list"));
        }
        let (known, earlier) = (self.is_null.len(), self.start(u32::MAX));
        let rows: usize = firsts.iter().map(|word| word.count_ones() as usize).sum();
        self.starts.try_reserve(rows).map_err(damaged)?;
        self.starts.resize(known + rows + 1, 0);
        let starts = &mut self.starts[known..];
        positions(Level::usual(), &firsts, 0, starts);
        starts[rows] = entries;
        match levels {
            None => self.is_null.resize(known + rows, false),
            Some(levels) => {
                let is_null = |entry: &u32| levels[*entry as usize] < self.empty;
                self.is_null.extend(starts[..rows].iter().map(is_null));
                let ranks = Ranks::new(mask_of(Level::usual(), levels, |it| it > self.empty));
                fuselane_simd::vectorized(
                    #[inline(always)]
                    || starts.iter_mut().for_each(|start| *start = ranks.before(*start)),
                );
            }
        }
        starts.iter_mut().for_each(|start| *start += earlier);
        Ok(starts[rows] - earlier)
    }

    /// Leaves only the definition levels of elements.
    pub fn keep_elements(&self, levels: &mut Vec<u32>) {
        let (all, mut kept) = (&mut levels[..], 0);
        for entry in 0..all.len() {
            let level = all[entry];
            all[kept] = level;
            kept += usize::from(level > self.empty);
        }
        levels.truncate(kept);
    }
}
