//! Aggregation tables. Each thread has its own, generated code updates the states in it, and the
//! tables are merged into a relation with a column for each key word and each state.

mod direct;
mod hashed;
mod index;
mod repeats;

use std::fmt;

use fuselane_types::{Accumulator, BatchOrder, Result};

pub use direct::DirectGroups;
pub use hashed::{HashedGroups, PartialGroups};

use crate::{RelationWriter, Storage};

const OPERATOR: &str = "an aggregation";

/// How a state takes in a value, and how two states merge.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Combine {
    Add,
    AddFloat,
    Min,
    Max,
    /// The wide states have 128 bits.
    AddWide,
    MinWide,
    MaxWide,
    /// The address of a `Box<dyn Accumulator>`, or zero.
    Accumulator,
}

impl Combine {
    pub fn words(self) -> usize {
        if matches!(self, Self::AddWide | Self::MinWide | Self::MaxWide) { 2 } else { 1 }
    }

    /// The bits of a state that has taken in nothing.
    pub fn identity(self) -> i128 {
        match self {
            Self::Add | Self::AddFloat | Self::AddWide | Self::Accumulator => 0,
            Self::Min => i64::MAX.into(),
            Self::Max => i64::MIN.into(),
            Self::MinWide => i128::MAX,
            Self::MaxWide => i128::MIN,
        }
    }

    /// Combines the bits of two plain states.
    #[inline]
    pub fn apply(self, a: i128, b: i128) -> i128 {
        match self {
            Self::Add | Self::AddWide => a.wrapping_add(b),
            Self::AddFloat => {
                (f64::from_bits(a as u64) + f64::from_bits(b as u64)).to_bits().into()
            }
            Self::Min | Self::MinWide => a.min(b),
            Self::Max | Self::MaxWide | Self::Accumulator => a.max(b),
        }
    }
}

impl fmt::Display for Combine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Add => "add",
            Self::AddFloat => "fadd",
            Self::Min => "min",
            Self::Max => "max",
            Self::AddWide => "add128",
            Self::MinWide => "min128",
            Self::MaxWide => "max128",
            Self::Accumulator => "accumulator",
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeyWord {
    Plain,
    Text,
    TransientText,
}

/// A group's row: its key words, then its states.
#[derive(Clone, Debug)]
pub struct GroupLayout {
    pub keys: Vec<KeyWord>,
    pub states: Vec<Combine>,
}

impl GroupLayout {
    pub fn row_words(&self) -> usize {
        self.keys.len() + self.states.iter().map(|state| state.words()).sum::<usize>()
    }

    fn initial_row(&self) -> Vec<u64> {
        let words = |state: &Combine| {
            [state.identity() as u64, (state.identity() >> 64) as u64]
                .into_iter()
                .take(state.words())
        };
        self.keys.iter().map(|_| 0).chain(self.states.iter().flat_map(words)).collect()
    }

    fn columns(&self) -> Vec<Storage> {
        let storage =
            |state: &Combine| if state.words() == 2 { Storage::Bytes16 } else { Storage::Bytes8 };
        self.keys.iter().map(|_| Storage::Bytes8).chain(self.states.iter().map(storage)).collect()
    }

    /// # Safety
    /// The accumulators of both rows must be live, and in no other thread's use.
    #[inline]
    unsafe fn merge(&self, target: &mut [u64], source: &[u64]) -> Result<()> {
        let mut at = self.keys.len();
        for state in &self.states {
            if state.words() == 2 {
                let read = |row: &[u64]| i128::from(row[at]) | i128::from(row[at + 1]) << 64;
                let merged = state.apply(read(target), read(source));
                (target[at], target[at + 1]) = (merged as u64, (merged >> 64) as u64);
            } else if *state == Combine::Accumulator && target[at] != 0 && source[at] != 0 {
                let boxed = |word: u64| {
                    std::ptr::with_exposed_provenance_mut::<Box<dyn Accumulator>>(word as usize)
                };
                // SAFETY: live and exclusive by the caller's promise; no two rows share one.
                unsafe { (*boxed(target[at])).merge(&**boxed(source[at]))? };
            } else {
                target[at] =
                    state.apply((target[at] as i64).into(), (source[at] as i64).into()) as u64;
            }
            at += state.words();
        }
        Ok(())
    }

    /// Turns finished rows into columns.
    fn write_rows(
        &self,
        rows: &[u64],
        order: BatchOrder,
        output: &mut RelationWriter,
    ) -> Result<()> {
        let (stride, columns) = (self.row_words(), self.columns());
        for rows in rows.chunks(1024 * stride) {
            let count = rows.len() / stride;
            let block = output.extend(order, count)?;
            let (start, mut at) = (block.len() - count, 0);
            for (index, storage) in columns.iter().enumerate() {
                let words = storage.width() / 8;
                let target = &mut block.column_mut::<u64>(index)[start * words..];
                if words == 1 {
                    target
                        .iter_mut()
                        .zip(rows.chunks_exact(stride))
                        .for_each(|(word, row)| *word = row[at]);
                } else {
                    for (pair, row) in target.chunks_exact_mut(2).zip(rows.chunks_exact(stride)) {
                        pair.copy_from_slice(&row[at..at + 2]);
                    }
                }
                at += words;
            }
        }
        Ok(())
    }
}
