//! A table whose buckets are sorted by one key, and indexed by a second.
//!
//! A probe finds by binary search the last entry of its bucket that meets the first bound, and walks
//! back from there. For the second bound each entry has two more keys:
//!
//! - the best of its *block*, as in a Fenwick tree: entry `e` ends a block as long as the lowest set
//!   bit of `e + 1`. If that key fails, the walk skips the block;
//! - the best of the entries before it. If that key fails, the walk ends.
//!
//! So a match costs at most a squared logarithm of steps, and usually one or two.

use std::cmp::Ordering;

use fuselane_tuning::sizes::TABLE_PARTITION_ROWS;
use fuselane_types::Result;

use super::{OPERATOR, entry_words};
use crate::scatter::Scatter;
use crate::{Storage, Text, Workers};

/// A column of the entries that holds a signed integer or a string.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OrderedKey {
    pub column: usize,
    /// Whether a probe wants the greater values.
    pub wants_greater: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Order {
    /// Without keys to hash, one bucket holds all entries.
    pub is_hashed: bool,
    /// The rows should come with the values that a probe wants first.
    pub sorted: OrderedKey,
    /// Two copies of it follow its column, which become the best of the block and of those before.
    pub indexed: Option<OrderedKey>,
}

#[derive(Clone, Copy)]
struct Place {
    offset: usize,
    storage: Storage,
    wanted: Ordering,
}

impl Place {
    fn new(key: OrderedKey, payload: &[Storage]) -> Self {
        let wanted = if key.wants_greater { Ordering::Greater } else { Ordering::Less };
        Self { offset: entry_words(&payload[..key.column]), storage: payload[key.column], wanted }
    }

    fn words(self) -> usize {
        self.storage.width() / 4
    }

    /// Whether the key at word `a` is strictly better than that at word `b`.
    #[inline(always)]
    fn beats(self, words: &[u32], a: usize, b: usize) -> bool {
        let double = |at: usize| u64::from(words[at]) | u64::from(words[at + 1]) << 32;
        let wide = |at: usize| i128::from(double(at + 2)) << 64 | i128::from(double(at));
        // SAFETY: the callers pass only positions of this column or of its copies, whose storage
        // `index` has checked, and the table holds the heaps of its rows.
        let text = |at: usize| unsafe { Text(double(at)).bytes() };
        self.wanted
            == match self.storage {
                Storage::Bytes4 => words[a].cast_signed().cmp(&words[b].cast_signed()),
                Storage::Bytes8 => double(a).cast_signed().cmp(&double(b).cast_signed()),
                Storage::Bytes16 => wide(a).cmp(&wide(b)),
                Storage::Text(_) => text(a).cmp(text(b)),
            }
    }

    #[inline(always)]
    fn copy(self, words: &mut [u32], from: usize, to: usize) {
        (0..self.words()).for_each(|word| words[to + word] = words[from + word]);
    }
}

/// Sees to the order of each bucket, and fills in the best keys. Returns the size of the largest.
pub(super) fn index(
    order: Order,
    directory: &[[u32; 2]],
    (entries, payload): (&mut [u32], &[Storage]),
    workers: &Workers,
) -> Result<usize> {
    let (stride, sorted) = (entry_words(payload), Place::new(order.sorted, payload));
    let indexed = order.indexed.map(|key| {
        assert!(payload[key.column..][..3].iter().all(|copy| *copy == payload[key.column]));
        Place::new(key, payload)
    });
    let (buckets, step) = (directory.len() - 1, TABLE_PARTITION_ROWS.get());
    let entries = Scatter::new(entries);
    let largest = workers.map(directory[buckets][0] as usize, buckets.div_ceil(step), |task| {
        let mut largest = 0;
        for [[start, _], [end, _]] in
            directory[task * step..=buckets.min((task + 1) * step)].array_windows()
        {
            let (start, count) = (*start as usize, (end - start) as usize);
            largest = largest.max(count);
            if count < 2 {
                continue;
            }
            // SAFETY: the directory has running totals, and each bucket belongs to one task.
            let words = unsafe { entries.part(start * stride, count * stride) };
            let key = |entry: usize| entry * stride + sorted.offset;
            if (1..count).any(|entry| sorted.beats(words, key(entry), key(entry - 1))) {
                restore_order(sorted, words, stride, workers)?;
            }
            indexed.inspect(|key| find_best(*key, words, start, stride));
        }
        Ok(largest)
    })?;
    Ok(largest.into_iter().max().unwrap_or(0))
}

/// Spilling keeps only the rows of one key in order, and a bucket may have several keys.
#[cold]
fn restore_order(key: Place, words: &mut [u32], stride: usize, workers: &Workers) -> Result<()> {
    let mut copy = workers.memory.allocate(size_of_val(words), OPERATOR)?;
    let copy = &mut copy.as_mut_slice::<u32>()[..words.len()];
    copy.copy_from_slice(words);
    let beats = |a: &u32, b: &u32| {
        key.beats(copy, *a as usize * stride + key.offset, *b as usize * stride + key.offset)
    };
    let mut entries: Vec<u32> = (0..(words.len() / stride) as u32).collect();
    entries.sort_by(|a, b| beats(b, a).cmp(&beats(a, b)));
    for (target, entry) in words.chunks_exact_mut(stride).zip(entries) {
        target.copy_from_slice(&copy[entry as usize * stride..][..stride]);
    }
    Ok(())
}

/// `words` is a bucket, which starts at entry `first` of its table.
fn find_best(key: Place, words: &mut [u32], first: usize, stride: usize) {
    let count = words.len() / stride;
    let [own, block, before] =
        [0, 1, 2].map(|copy| move |entry: usize| entry * stride + key.offset + copy * key.words());
    let mut best = 0;
    for entry in 0..count {
        key.copy(words, own(best), before(entry));
        if key.beats(words, own(entry), own(best)) {
            best = entry;
        }
        let parent = entry + (1 << (first + entry + 1).trailing_zeros());
        if parent < count && key.beats(words, block(entry), block(parent)) {
            key.copy(words, block(entry), block(parent));
        }
    }
}
