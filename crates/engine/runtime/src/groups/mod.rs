//! Aggregation tables. Each thread has its own, and they are merged into a relation.
//!
//! A group has a row, with its key words and the states that generated code updates. The states of
//! other aggregates lie beside the table (see `called`), and take a buffer of rows at a time. They
//! are exported whenever rows leave the table, and merged wherever those rows are.
//!
//! The relation has a column for each key word, for each state of the row, and then for each called
//! aggregate its results and their NULL flags.

mod aside;
mod called;
mod counts;
mod direct;
mod hashed;
mod index;
mod keys;
mod merge;
mod output;
mod partitions;
mod repeats;
mod runs;
mod spilled;

use std::fmt;

use fuselane_simd::prefetch_near;
use fuselane_types::Result;
use fuselane_types::order::compare_bytes;

pub use called::Called;
pub use counts::ByteCounts;
pub use direct::DirectGroups;
pub use hashed::HashedGroups;
pub use merge::PartialGroups;
pub use runs::{Addend, PartialRuns, RunGroups};

use crate::operand::Column;
use crate::{Block, Operand, Origin, Place, Storage, Text, TextHeap};

const OPERATOR: &str = "an aggregation";
/// The string that a group has so far is prefetched so many rows before it is compared.
const TEXTS_AHEAD: usize = 16;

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
    /// The word of a string that is not transient, or zero before the first. An empty one is 1.
    MinText,
    MaxText,
    AnyText,
}

impl Combine {
    pub fn words(self) -> usize {
        if matches!(self, Self::AddWide | Self::MinWide | Self::MaxWide) { 2 } else { 1 }
    }

    /// Whether it is a string, which the runtime takes in, and not generated code.
    pub fn is_text(self) -> bool {
        matches!(self, Self::MinText | Self::MaxText | Self::AnyText)
    }

    /// Combines two states that are strings.
    ///
    /// # Safety
    /// Both must be live.
    #[inline(always)]
    unsafe fn better_text(self, a: u64, b: u64) -> u64 {
        if self == Self::AnyText {
            return if a == 0 { b } else { a };
        }
        // SAFETY: the caller promises that both are live.
        let order = unsafe { compare_bytes(Text(b).bytes(), Text(a).bytes()) };
        let wins = if self == Self::MinText { order.is_lt() } else { order.is_gt() };
        if a == 0 || b != 0 && wins { b } else { a }
    }

    /// The bits of a state that has taken in nothing.
    pub fn identity(self) -> i128 {
        match self {
            Self::Add | Self::AddFloat | Self::AddWide => 0,
            Self::MinText | Self::MaxText | Self::AnyText => 0,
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
            _ => a.max(b),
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
            Self::MinText => "min_text",
            Self::MaxText => "max_text",
            Self::AnyText => "any_text",
        })
    }
}

/// A group's row is its key words, then its states.
#[derive(Clone, Debug, Default)]
pub struct GroupLayout {
    /// Each has eight bytes.
    pub keys: Vec<Storage>,
    pub states: Vec<Combine>,
    /// What each state that is a string takes in, from the buffer that the last loop reads.
    pub texts: Vec<Operand>,
    pub calls: Vec<Called>,
}

impl GroupLayout {
    pub fn row_words(&self) -> usize {
        self.keys.len() + self.states.iter().map(|state| state.words()).sum::<usize>()
    }

    /// The columns that a row's words make.
    fn row_columns(&self) -> usize {
        self.keys.len() + self.states.len()
    }

    /// Whether generated code keeps all states itself.
    pub fn is_generated(&self) -> bool {
        self.texts.is_empty() && self.calls.is_empty()
    }

    fn has_text(&self) -> bool {
        self.keys.iter().any(|key| key.is_text())
    }

    /// A row that is set aside takes its hash along, if that is of strings.
    fn record_words(&self) -> usize {
        self.row_words() + usize::from(self.has_text())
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
        let state = |state: &Combine| match state.words() {
            2 => Storage::Bytes16,
            _ if state.is_text() => Storage::Text(Origin::Shared),
            _ => Storage::Bytes8,
        };
        let keys = self.keys.iter().map(|key| key.shared());
        let results = self.calls.iter().flat_map(|call| [call.storage, Storage::Bytes4]);
        keys.chain(self.states.iter().map(state)).chain(results).collect()
    }

    /// Offers each row's strings to the states of its group. Transient ones that are taken are
    /// copied to `heap`, and the frame's shared heaps keep the others alive.
    ///
    /// # Safety
    /// The states in `rows` that are strings must be live.
    unsafe fn offer_texts(
        &self,
        rows: &mut [u64],
        (frame, groups): (&Block, &[u32]),
        heap: &mut TextHeap,
    ) -> Result<()> {
        let (stride, mut at, mut operands) = (self.row_words(), self.keys.len(), self.texts.iter());
        for state in &self.states {
            if let Some(operand) = state.is_text().then(|| operands.next()).flatten()
                && let Place::Column(column) = operand.values
            {
                let Storage::Text(origin) = frame.storage(column) else { unreachable!("a string") };
                let texts = Column::new(operand, frame, 0..frame.len());
                let place = |group: &u32| *group as usize * stride + at;
                for (row, group) in groups.iter().enumerate() {
                    if let Some(later) = groups.get(row + TEXTS_AHEAD) {
                        prefetch_near(Text(rows[place(later)]).address());
                    }
                    if let Some(text) = texts.get(row) {
                        let best = &mut rows[place(group)];
                        // SAFETY: the one is a string of the frame, and the caller promises the other.
                        let better = unsafe { state.better_text(*best, (text as u64).max(1)) };
                        *best = match origin > Origin::Shared && better != *best {
                            // SAFETY: it is the frame's.
                            true => heap.copy(unsafe { Text(better).bytes() })?.0.max(1),
                            false => better,
                        };
                    }
                }
            }
            at += state.words();
        }
        Ok(())
    }

    /// Merges records of `width` words, which start with a row, into the `groups` of `rows`.
    ///
    /// # Safety
    /// The states of both that are strings must be live.
    #[inline]
    unsafe fn merge(
        &self,
        rows: &mut [u64],
        groups: impl Iterator<Item = usize> + Clone,
        (records, width): (&[u64], usize),
    ) {
        let (stride, mut at) = (self.row_words(), self.keys.len());
        for state in &self.states {
            let pairs = groups.clone().zip(records.chunks_exact(width));
            let pairs = pairs.map(|(group, record)| (group * stride + at, &record[at..]));
            let narrow = |state: Combine, rows: &mut [u64], (place, source): (usize, &[u64])| {
                let [a, b] = [rows[place], source[0]].map(|word| i128::from(word as i64));
                rows[place] = state.apply(a, b) as u64;
            };
            // A loop for each kind, so that none decides anything for each row.
            match state {
                Combine::Add => pairs.for_each(|pair| narrow(Combine::Add, rows, pair)),
                Combine::AddFloat => pairs.for_each(|pair| narrow(Combine::AddFloat, rows, pair)),
                Combine::Min => pairs.for_each(|pair| narrow(Combine::Min, rows, pair)),
                Combine::Max => pairs.for_each(|pair| narrow(Combine::Max, rows, pair)),
                Combine::MinText | Combine::MaxText | Combine::AnyText => {
                    pairs.for_each(|(place, source)| {
                        // SAFETY: the caller promises that both are live.
                        rows[place] = unsafe { state.better_text(rows[place], source[0]) }
                    })
                }
                _ => pairs.for_each(|(place, source)| {
                    let read = |words: &[u64]| i128::from(words[0]) | i128::from(words[1]) << 64;
                    let merged = state.apply(read(&rows[place..]), read(source));
                    (rows[place], rows[place + 1]) = (merged as u64, (merged >> 64) as u64);
                }),
            }
            at += state.words();
        }
    }
}
