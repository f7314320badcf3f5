//! Sorting on keys that generated code has normalized.

mod prefix;
mod spilled;
mod splitters;
mod top_k;

use std::cmp::Ordering;
use std::ops::Range;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use bytemuck::{Pod, Zeroable};
use fuselane_tuning::FastPath;
use fuselane_tuning::sizes::{MOST_SORT_BUCKETS, SORT_BUCKET_ROWS, SORT_TASK_ROWS};
use fuselane_types::Result;

use self::prefix::{Prefix, first_bytes, shared_length};
pub use self::spilled::sort_collected;
pub(crate) use self::spilled::{sort_ranges, working_bytes};
pub(crate) use self::splitters::{Sample, Splitters};
pub use self::top_k::TopK;
use crate::block::with_width;
use crate::scatter::Scatter;
use crate::{Block, Relation, Storage, Text, Texts, Workers};

const OPERATOR: &str = "a sort";
/// Far more cells than buckets, so that most rows find their bucket without a search.
const CELLS: u64 = 4096;
/// A counting sort needs a copy of its entries, which the memory limit does not see.
const MOST_COUNTED_ENTRIES: usize = 1 << 17;
/// So many rows with one prefix are compared as they are, and so are any after so many new prefixes.
const FEW_TIES: usize = 6;
const TIE_ROUNDS: usize = 6;
/// Enough to make the buckets roughly equal, while the sample is still quick to sort.
const SAMPLES_PER_BUCKET: usize = 16;

/// The keys are the first columns of the rows, eight bytes each.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SortWord {
    /// Ascending as an unsigned number.
    Plain,
    Text {
        descending: bool,
    },
}

/// A row, with a word that orders it as far as one word can.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Entry {
    prefix: u64,
    row: u64,
}

impl Entry {
    #[inline]
    fn word(&self) -> u128 {
        u128::from(self.prefix) << 64 | u128::from(self.row)
    }
}

/// A key's words, and its strings if it has any.
#[derive(Clone, Copy)]
enum Key<'a> {
    Plain(&'a [u64]),
    Text { texts: Texts<'a>, descending: bool },
}

/// Rows of two blocks.
#[inline]
fn compare(a: &[Key], a_row: usize, b: &[Key], b_row: usize) -> Ordering {
    let by_key = |pair: (&Key, &Key)| match pair {
        (Key::Plain(a), Key::Plain(b)) => a[a_row].cmp(&b[b_row]),
        (Key::Text { texts: a, descending }, Key::Text { texts: b, .. }) => {
            let order = a.get(a_row).cmp(b.get(b_row));
            if *descending { order.reverse() } else { order }
        }
        _ => unreachable!("both blocks have the same keys"),
    };
    a.iter().zip(b).map(by_key).find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
}

struct Order<'a> {
    keys: Vec<Key<'a>>,
    prefix: Prefix,
}

impl<'a> Order<'a> {
    fn new(keys: &[SortWord], block: &'a Block) -> Self {
        let key = |(column, key): (usize, &SortWord)| match *key {
            SortWord::Plain => Key::Plain(block.column(column)),
            SortWord::Text { descending } => Key::Text { texts: block.texts(column), descending },
        };
        Self {
            keys: keys.iter().enumerate().map(key).collect(),
            prefix: Prefix::of_first_key(keys),
        }
    }

    fn fitted(self) -> Self {
        Self { prefix: Prefix::fit(&self), ..self }
    }

    fn entries(&self, rows: Range<usize>) -> impl Iterator<Item = Entry> + use<> {
        let mut prefixes = vec![0; rows.len()];
        self.prefix.fill(self, rows.start, &mut prefixes);
        prefixes.into_iter().zip(rows).map(|(prefix, row)| Entry { prefix, row: row as u64 })
    }

    /// Whether the rows are in this order already. Most that are not show it at once.
    fn holds(&self, count: usize, workers: &Workers) -> Result<bool> {
        let (is_broken, step) = (AtomicBool::new(false), SORT_TASK_ROWS.get());
        let check = |_: &mut (), task: usize| {
            let rows = task * step..count.min((task + 1) * step + 1);
            let holds = match self.keys[..] {
                [Key::Plain(words)] => words[rows].is_sorted(),
                _ => (rows.start + 1..rows.end).all(|row| self.compare_rest(row - 1, row).is_lt()),
            };
            is_broken.fetch_or(!holds, Relaxed);
            Ok(holds)
        };
        if check(&mut (), 0)? {
            workers.share(workers.count_for(count), count.div_ceil(step), || Ok(()), check, Ok)?;
        }
        Ok(!is_broken.into_inner())
    }

    /// Ties keep the order of their rows.
    #[inline]
    fn compare(&self, a: &Entry, b: &Entry) -> Ordering {
        a.prefix.cmp(&b.prefix).then_with(|| self.compare_rest(a.row as usize, b.row as usize))
    }

    /// Orders rows with one prefix. Those of a text get the next bytes in which they differ, so that
    /// each string is read once, and not in every comparison.
    fn sort_ties(&self, ties: &mut [Entry], rounds: usize) {
        let by_rest = |a: &Entry, b: &Entry| self.compare_rest(a.row as usize, b.row as usize);
        let Key::Text { texts, descending } = self.keys[self.prefix.decided] else {
            return ties.sort_unstable_by(by_rest);
        };
        ties.iter().for_each(|entry| Text(texts.words()[entry.row as usize]).prefetch());
        if ties.len() <= FEW_TIES || rounds == 0 {
            return ties.sort_unstable_by(by_rest);
        }
        let shared = shared_length(ties.iter().map(|entry| texts.get(entry.row as usize)));
        for entry in &mut *ties {
            entry.prefix = first_bytes(&texts.get(entry.row as usize)[shared..], descending);
        }
        ties.sort_unstable_by_key(Entry::word);
        let count = ties.len();
        for equal in ties.chunk_by_mut(|a, b| a.prefix == b.prefix).filter(|equal| equal.len() > 1)
        {
            self.sort_ties(equal, if equal.len() < count { rounds - 1 } else { 0 });
        }
    }

    fn compare_rest(&self, a: usize, b: usize) -> Ordering {
        let by_key = |key: &Key| match *key {
            Key::Plain(words) => words[a].cmp(&words[b]),
            Key::Text { texts, descending: false } => texts.get(a).cmp(texts.get(b)),
            Key::Text { texts, descending: true } => texts.get(b).cmp(texts.get(a)),
        };
        self.keys[self.prefix.decided..]
            .iter()
            .map(by_key)
            .find(|order| order.is_ne())
            .unwrap_or(a.cmp(&b))
    }
}

/// A stable, parallel sample sort. It keeps the first `limit` rows.
pub fn sort(
    rows: Relation,
    layout: &[Storage],
    keys: &[SortWord],
    limit: usize,
    workers: &Workers,
) -> Result<Block> {
    let input = rows.flatten(layout, workers, OPERATOR)?;
    drop(rows);
    let count = input.len();
    if count <= limit
        && Order::new(keys, &input).holds(count, workers)?
        && FastPath::SortedAlready.take()
    {
        return Ok(input);
    }
    let order = Order::new(keys, &input).fitted();
    let mut entries = workers.memory.allocate(count * size_of::<Entry>(), OPERATOR)?;
    let entries = Scatter::new(entries.as_mut_slice::<Entry>());
    let (parted, bounds) = distribute(&order, &input, &entries, workers)?;
    let order = Order { prefix: order.prefix, ..Order::new(keys, &parted) };
    drop(input);

    let kept = count.min(limit);
    let mut output = room_for(&parted, kept, workers)?;
    // SAFETY: the buckets fill all rows with rows of `parted`, whose layout and heaps the block has.
    let columns: Vec<_> =
        unsafe { output.split_columns(kept) }.into_iter().map(Scatter::new).collect();
    workers.for_each(count, bounds.partition_point(|start| *start < kept), |bucket| {
        let (start, end) = (bounds[bucket], bounds[bucket + 1]);
        // SAFETY: the bounds are running totals, so no two buckets overlap.
        let entries = unsafe { entries.part(start, end - start) };
        sort_by_prefix(entries);
        if order.prefix.decided < keys.len() {
            for ties in entries.chunk_by_mut(|a, b| a.prefix == b.prefix).filter(|it| it.len() > 1) {
                order.sort_ties(ties, TIE_ROUNDS);
            }
        }
        for (index, column) in columns.iter().enumerate() {
            with_width!(layout[index], T => {
                let source = parted.column::<T>(index);
                // SAFETY: these are the positions of the bucket's entries, which no other has.
                let target = unsafe { column.part(start * size_of::<T>(), (end.min(kept) - start) * size_of::<T>()) };
                for (target, entry) in bytemuck::cast_slice_mut::<u8, T>(target).iter_mut().zip(&*entries) {
                    *target = source[entry.row as usize];
                }
            });
        }
        Ok(())
    })?;
    Ok(output)
}

/// An empty block for so many of these rows.
fn room_for(rows: &Block, count: usize, workers: &Workers) -> Result<Block> {
    let mut block = Block::new(&Vec::from_iter(rows.layout()), count, &workers.memory, OPERATOR)?;
    block.hold(&rows.heaps());
    Ok(block)
}

/// The entries are in the order of their rows. A counting sort on the top bits of their prefixes
/// leaves only a few in each cell, or ties, which it keeps in order.
fn sort_by_prefix(entries: &mut [Entry]) {
    if entries.len() > MOST_COUNTED_ENTRIES || entries.is_sorted_by_key(|entry| entry.prefix) {
        return entries.sort_unstable_by_key(Entry::word);
    }
    let prefixes = entries.iter().map(|entry| entry.prefix);
    let (least, most) =
        prefixes.fold((u64::MAX, 0), |(low, high), own| (low.min(own), high.max(own)));
    let shift = (most - least).ilog2().saturating_sub(entries.len().ilog2());
    let cell = |entry: &Entry| ((entry.prefix - least) >> shift) as usize;
    let mut ends = vec![0u32; ((most - least) >> shift) as usize + 2];
    entries.iter().for_each(|entry| ends[cell(entry) + 1] += 1);
    let mut total = 0;
    for start in &mut ends {
        total += *start;
        *start = total;
    }
    let unordered = entries.to_vec();
    for entry in unordered {
        let place = &mut ends[cell(&entry)];
        entries[*place as usize] = entry;
        *place += 1;
    }
    if shift > 0 {
        let mut start = 0;
        for end in ends.into_iter().map(|end| end as usize) {
            if end - start > 1 {
                entries[start..end].sort_unstable_by_key(Entry::word);
            }
            start = end;
        }
    }
}

/// Moves the rows into buckets between sampled splitters, so that each bucket is then sorted within the
/// cache. Fills in their `entries`, and also returns the buckets' bounds.
fn distribute(
    order: &Order,
    input: &Block,
    entries: &Scatter<Entry>,
    workers: &Workers,
) -> Result<(Block, Vec<usize>)> {
    let count = input.len();
    let buckets = (count / SORT_BUCKET_ROWS.get()).clamp(1, MOST_SORT_BUCKETS);
    let samples = (buckets - 1) * SAMPLES_PER_BUCKET;
    let sampled_row = |index: usize| (crate::hash::mix(0, index as u64) % count as u64) as usize;
    let mut sample: Vec<Entry> =
        (0..samples).map(sampled_row).flat_map(|row| order.entries(row..row + 1)).collect();
    sample.sort_unstable_by(|a, b| order.compare(a, b));
    let splitters: Vec<Entry> =
        sample.into_iter().skip(SAMPLES_PER_BUCKET / 2).step_by(SAMPLES_PER_BUCKET).collect();
    // The top bits of a prefix name a cell, and most cells have no splitter to search.
    let greatest = splitters.last().map_or(0, |last| last.prefix);
    let shift = (u64::BITS - greatest.leading_zeros()).saturating_sub(CELLS.ilog2());
    let first = |cell| splitters.partition_point(|splitter| splitter.prefix >> shift < cell);
    let firsts: Vec<usize> = (0..=(greatest >> shift) + 1).map(first).collect();

    let rows_of =
        |task: usize| task * SORT_TASK_ROWS.get()..count.min((task + 1) * SORT_TASK_ROWS.get());
    let mut tasks = workers.map(count, count.div_ceil(SORT_TASK_ROWS.get()), |task| {
        let mut histogram = vec![0; buckets];
        let classify = |entry: Entry| {
            let cell = (entry.prefix >> shift).min(greatest >> shift) as usize;
            let near = &splitters[firsts[cell]..firsts[cell + 1]];
            let bucket = firsts[cell]
                + match order.prefix.decided == order.keys.len() {
                    true => near.partition_point(|splitter| splitter.word() < entry.word()),
                    false => {
                        near.partition_point(|splitter| order.compare(splitter, &entry).is_lt())
                    }
                };
            histogram[bucket] += 1;
            bucket as u8
        };
        let classes: Vec<u8> = order.entries(rows_of(task)).map(classify).collect();
        Ok((histogram, classes))
    })?;
    let (mut bounds, mut total) = (vec![0], 0);
    for bucket in 0..buckets {
        for (histogram, _) in &mut tasks {
            total += std::mem::replace(&mut histogram[bucket], total);
        }
        bounds.push(total);
    }
    let mut parted = room_for(input, count, workers)?;
    // SAFETY: the tasks fill all rows with rows of `input`, whose layout and heaps the block has.
    let columns =
        Vec::from_iter(unsafe { parted.split_columns(count) }.into_iter().map(Scatter::new));
    workers.for_each(count, tasks.len(), |task| {
        let (mut cursors, rows) = (tasks[task].0.clone(), rows_of(task));
        let place = |bucket: &u8| {
            let cursor = &mut cursors[usize::from(*bucket)];
            std::mem::replace(cursor, *cursor + 1)
        };
        let places = Vec::from_iter(tasks[task].1.iter().map(place));
        for (entry, &place) in order.entries(rows.clone()).zip(&places) {
            // SAFETY: the histograms gave this task its own places in each bucket.
            let target = unsafe { entries.part(place, 1) };
            target[0] = Entry { row: place as u64, ..entry };
        }
        for ((index, storage), column) in input.layout().enumerate().zip(&columns) {
            with_width!(storage, T => {
                for (value, place) in input.column::<T>(index)[rows.clone()].iter().zip(&places) {
                    // SAFETY: these are the bytes of the same places, which no other task has.
                    let target = unsafe { column.part(place * size_of::<T>(), size_of::<T>()) };
                    target.copy_from_slice(bytemuck::bytes_of(value));
                }
            });
        }
        Ok(())
    })?;
    drop(columns);
    Ok((parted, bounds))
}
