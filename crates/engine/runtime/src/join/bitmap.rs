//! Bitmaps. Each thread sets bits in its own copy, which needs no atomics.

use fuselane_tuning::sizes::BITMAP_TASK_WORDS;
use fuselane_types::{Error, Result};

use super::OPERATOR;
use crate::scatter::Scatter;
use crate::{Buffer, Relation, Run, Workers};

/// Another thread's copy must be cleared and merged, which costs about a key for eight words. With a
/// key for so many words, that is at most half of the thread's work.
const WORDS_PER_KEY: usize = 4;

pub struct BitmapWriter(Buffer);

impl BitmapWriter {
    pub fn new(bits: u32, workers: &Workers) -> Result<Self> {
        Self::with_words(bits as usize / 32 + 1, workers)
    }

    fn with_words(words: usize, workers: &Workers) -> Result<Self> {
        workers.memory.zeroed(words * 4, OPERATOR).map(Self)
    }

    pub fn insert(&mut self, keys: &[u32]) {
        let words = self.0.as_mut_slice::<u32>();
        for key in keys {
            words[*key as usize / 32] |= 1 << (key % 32);
        }
    }
}

/// The bits from the first that is set to the last.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Hull {
    pub first: u32,
    pub last: u32,
    /// Whether all of them are set, as for a stretch of a calendar.
    pub is_solid: bool,
}

impl Hull {
    /// `None` if no bit is set.
    pub(super) fn of(words: &[u32]) -> Option<Self> {
        let head = words.iter().position(|word| *word != 0)?;
        let tail = words.iter().rposition(|word| *word != 0)?;
        let (before, after) = (words[head].trailing_zeros(), words[tail].leading_zeros());
        let is_full = |at: usize| {
            let from = if at == head { u32::MAX << before } else { u32::MAX };
            words[at] == if at == tail { from & u32::MAX >> after } else { from }
        };
        let (first, last) = (head as u32 * 32 + before, tail as u32 * 32 + 31 - after);
        Some(Self { first, last, is_solid: (head..=tail).all(is_full) })
    }
}

pub(super) fn of_keys(bits: u32, rows: &Relation, workers: &Workers) -> Result<Buffer> {
    fill(bits as usize / 32 + 1, rows, workers, |writer, run| {
        writer.insert(&run.block.column(0)[run.rows.clone()]);
    })
}

fn fill(
    words: usize,
    rows: &Relation,
    workers: &Workers,
    insert: impl Fn(&mut BitmapWriter, &Run) + Sync,
) -> Result<Buffer> {
    let count = rows.row_count();
    let threads = workers.count_for(count).min(1 + WORDS_PER_KEY * count / words);
    let work = |writer: &mut BitmapWriter, task: usize| {
        insert(writer, &rows.runs[task]);
        Ok(true)
    };
    let start = || BitmapWriter::with_words(words, workers);
    union(workers.share(threads, rows.runs.len(), start, work, Ok)?, workers)
}

pub(super) fn union(mut writers: Vec<BitmapWriter>, workers: &Workers) -> Result<Buffer> {
    let BitmapWriter(mut result) =
        writers.pop().ok_or_else(|| Error::internal("no bitmap to merge"))?;
    let words = result.as_slice::<u32>().len();
    let target = Scatter::new(result.as_mut_slice::<u32>());
    workers.for_each(
        words * writers.len() / 8,
        words.div_ceil(BITMAP_TASK_WORDS.get()),
        |task| {
            let start = task * BITMAP_TASK_WORDS.get();
            // SAFETY: the words are the task's own multiple of the task size.
            let target = unsafe { target.part(start, BITMAP_TASK_WORDS.get().min(words - start)) };
            for BitmapWriter(other) in &writers {
                target
                    .iter_mut()
                    .zip(&other.as_slice::<u32>()[start..])
                    .for_each(|(word, other)| *word |= other);
            }
            Ok(())
        },
    )?;
    Ok(result)
}

/// Defines a function that counts bits with the CPU's instruction where there is one.
macro_rules! counting_bits {
    ($(#[$doc:meta])* fn $name:ident($($argument:ident: $type:ty),*) $(-> $result:ty)? $body:block) => {
        $(#[$doc])*
        pub(super) fn $name($($argument: $type),*) $(-> $result)? {
            #[cfg(target_arch = "x86_64")]
            if is_x86_feature_detected!("popcnt") {
                #[target_feature(enable = "popcnt")]
                fn native($($argument: $type),*) $(-> $result)? $body
                // SAFETY: the feature was just detected.
                return unsafe { native($($argument),*) };
            }
            $body
        }
    };
}

counting_bits! {
    /// Writes the number of set bits before each word, and returns their total.
    fn fill_ranks(words: &[u32], ranks: &mut [u32]) -> usize {
        let mut total = 0;
        for (word, rank) in words.iter().zip(ranks) {
            *rank = total;
            total += word.count_ones();
        }
        total as usize
    }
}

counting_bits! {
    fn rank_keys(words: &[u32], ranks: &[u32], keys: &[u32], places: &mut Vec<[u32; 2]>) {
        places.extend(keys.iter().map(|key| {
            let word = *key as usize / 32;
            [ranks[word] + (words[word] & ((1 << (key % 32)) - 1)).count_ones(), 0]
        }));
    }
}

counting_bits! {
    fn count(words: &[u32]) -> usize {
        words.iter().map(|word| word.count_ones() as usize).sum()
    }
}
