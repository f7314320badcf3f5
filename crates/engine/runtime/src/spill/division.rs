//! Which bucket a row belongs to, and how buckets get a size that one thread can work on.

use std::ops::Range;
use std::sync::{Arc, Mutex};

use fuselane_resources::{lock, parallel};
use fuselane_tuning::{FastPath, disk, spilling};
use fuselane_types::Result;

use super::pieces::{Packer, Piece, Segment, Sequenced};
use super::{Bucket, Spooled};
use crate::sort::{Sample, SortWord, Splitters};
use crate::{Memory, Relation, Run, Storage, Workers, hash};

const FORCED_FAN_OUT: usize = 5;
/// Buckets are joined up to this cost, at which they still stay in the caches.
const JOINED_BYTES: usize = 4 << 20;
/// A bucket is divided into parts of about a task's memory over this, so that uneven ones fit too.
const PARTS_PER_TASK: usize = 4;

/// How the rows of one operator are divided among buckets. Its threads share it.
pub struct Division {
    by: By,
    first: Mutex<Option<Arc<Rule>>>,
}

enum By {
    /// Of these bits of these columns.
    Hash(Vec<(usize, u64)>),
    /// Ranges of the first column, which has four bytes and so many values.
    Offset(u32),
    Order(Vec<SortWord>),
}

pub(super) enum Rule {
    Hash { columns: Vec<(usize, u64)>, seed: u64, buckets: usize },
    Offset { keys: Range<u32>, shift: u32 },
    Order(Box<Splitters>),
}

/// The buckets of `N` inputs that have the same keys.
pub(crate) struct Share<const N: usize> {
    pub sides: [Bucket; N],
    /// Under a division by offset, those of the first column.
    pub keys: Range<u32>,
}

/// The memory that a thread needs for a share.
type Cost<'a, const N: usize> = &'a dyn Fn(&Share<N>) -> usize;

/// All that an operator's threads have collected.
pub(crate) enum Collected {
    Resident(Relation),
    Divided(Vec<Bucket>),
}

fn fan_out(memory: &Memory) -> usize {
    match spilling::is_forced() {
        true => FORCED_FAN_OUT,
        false => disk::fan_out(memory.staging_bytes()),
    }
}

impl Division {
    fn new(by: By) -> Self {
        Self { by, first: Mutex::default() }
    }

    pub(crate) fn by_hash(columns: impl IntoIterator<Item = (usize, u64)>) -> Self {
        Self::new(By::Hash(columns.into_iter().collect()))
    }

    pub(crate) fn by_offset(values: u32) -> Self {
        Self::new(By::Offset(values))
    }

    /// The buckets follow each other in the order of these keys, which are the first columns.
    pub fn by_order(keys: &[SortWord]) -> Self {
        Self::new(By::Order(keys.to_vec()))
    }

    fn all_keys(&self) -> Range<u32> {
        0..if let By::Offset(values) = self.by { values } else { 0 }
    }

    /// The rule for the input. The first thread to spill makes it, from the rows that it has.
    pub(super) fn rule(
        &self,
        runs: &[Sequenced],
        layout: &[Storage],
        memory: &Memory,
    ) -> Result<Arc<Rule>> {
        let mut first = lock(&self.first);
        if let Some(rule) = &*first {
            return Ok(rule.clone());
        }
        let rows = runs.iter().map(|(_, run)| run.rows.len()).sum();
        let place = (self.all_keys(), 0, fan_out(memory));
        let rule = self.new_rule(place, (layout, rows), |sample| sample.add(runs), memory)?;
        Ok(first.insert(rule.into()).clone())
    }

    /// `fill` shows the rows to a sample, if the rule needs one.
    fn new_rule(
        &self,
        (keys, depth, buckets): (Range<u32>, u64, usize),
        (layout, rows): (&[Storage], usize),
        fill: impl FnOnce(&mut Sample) -> Result<()>,
        memory: &Memory,
    ) -> Result<Rule> {
        Ok(match &self.by {
            // The tables that are made of a bucket hash from zero.
            By::Hash(columns) => {
                Rule::Hash { columns: columns.clone(), seed: hash::mix(1, depth), buckets }
            }
            By::Offset(_) => Rule::Offset {
                shift: keys.len().div_ceil(buckets).next_power_of_two().ilog2(),
                keys,
            },
            By::Order(words) => {
                let mut sample = Sample::new(words, layout, (rows, buckets), memory)?;
                fill(&mut sample)?;
                Rule::Order(sample.splitters().into())
            }
        })
    }

    /// The rows stay in memory if none have been spilled, and there is room for the bytes that
    /// `needs` says the operator takes for so many.
    pub(crate) fn collect(
        &self,
        parts: Vec<Spooled>,
        needs: impl FnOnce(usize) -> usize,
        workers: &Workers,
    ) -> Result<Collected> {
        let rows = parts.iter().flat_map(|part| &part.runs).map(|(_, run)| run.rows.len()).sum();
        let fits =
            || rows == 0 || rows < i32::MAX as usize && workers.memory.has_room_for(needs(rows));
        if !parts.iter().any(Spooled::has_spilled) && (!workers.memory.can_spill() || fits()) {
            let runs = parts.into_iter().map(Spooled::into_runs);
            return Ok(Collected::Resident(Relation::merge(runs)));
        }
        self.buckets(parts, workers).map(Collected::Divided)
    }

    /// Spills what is left in the parts, of which there must be one.
    pub(crate) fn buckets(&self, parts: Vec<Spooled>, workers: &Workers) -> Result<Vec<Bucket>> {
        let empty = Bucket::new(&parts[0].layout);
        let spill = |mut part: Spooled| part.spill(Some(self), &workers.memory).map(|()| part);
        let parts = parallel::try_map(workers.count_for(usize::MAX), parts, spill)?;
        let mut buckets = vec![empty; lock(&self.first).as_ref().map_or(1, |rule| rule.buckets())];
        for ((bucket, _), piece) in parts.into_iter().flat_map(|part| part.pieces) {
            buckets[bucket as usize].pieces.push(piece);
        }
        Ok(buckets)
    }

    /// Makes shares of the buckets of each input, in order. A share is larger than a task's memory
    /// only if its first side has hardly any other key than one.
    pub(crate) fn shares<const N: usize>(
        &self,
        sides: [Vec<Bucket>; N],
        cost: Cost<N>,
        workers: &Workers,
    ) -> Result<Vec<Share<N>>> {
        let rule = lock(&self.first).clone();
        let keys = |bucket| rule.as_ref().map_or(self.all_keys(), |rule| rule.keys(bucket));
        let (mut fitted, most) = (Vec::new(), workers.memory.task_bytes());
        for share in Share::zip(sides, keys) {
            self.fit(share, (cost, most, 1), &mut fitted, workers)?;
        }
        let (mut joined, mut last_cost) = (Vec::<Share<N>>::new(), 0);
        for share in fitted {
            let own = cost(&share);
            match joined.last_mut() {
                Some(last) if last_cost + own <= most.min(JOINED_BYTES) && !spilling::strikes() => {
                    let pairs = last.sides.iter_mut().zip(share.sides);
                    pairs.for_each(|(side, more)| side.pieces.extend(more.pieces));
                    (last.keys.end, last_cost) = (share.keys.end, last_cost + own);
                }
                _ => {
                    joined.push(share);
                    last_cost = own;
                }
            }
        }
        Ok(joined)
    }

    fn fit<const N: usize>(
        &self,
        share: Share<N>,
        (cost, most, depth): (Cost<N>, usize, u64),
        fitted: &mut Vec<Share<N>>,
        workers: &Workers,
    ) -> Result<()> {
        let (memory, own, first) = (&workers.memory, cost(&share), &share.sides[0]);
        let is_large = own > most || depth == 1 && spilling::strikes();
        if !(is_large && first.row_count() > 1 && FastPath::DividedAgain.take()) {
            fitted.push(share);
            return Ok(());
        }
        let buckets = own.div_ceil(most.div_ceil(PARTS_PER_TASK)).clamp(2, fan_out(memory));
        let (rows, values) = (first.row_count(), share.keys.len());
        let fill = |sample: &mut Sample| {
            let parts = first.cut(memory.staging_bytes());
            parts.iter().try_for_each(|part| sample.add(&part.load(memory)?.runs()))
        };
        let place = (share.keys.clone(), depth, buckets);
        let rule = self.new_rule(place, (first.layout(), rows), fill, memory)?;
        let mut sides = std::array::from_fn(|_| Vec::new());
        for (divided, side) in sides.iter_mut().zip(share.sides) {
            *divided = rule.divide(&side, workers)?;
        }
        for part in Share::zip(sides, |bucket| rule.keys(bucket)) {
            let has_shrunk =
                part.sides[0].row_count() < rows - rows / 8 || part.keys.len() < values;
            match has_shrunk {
                true => self.fit(part, (cost, most, depth + 1), fitted, workers)?,
                false => fitted.push(part),
            }
        }
        Ok(())
    }
}

impl<const N: usize> Share<N> {
    fn zip(sides: [Vec<Bucket>; N], keys: impl Fn(usize) -> Range<u32>) -> Vec<Self> {
        let (count, mut sides) = (sides[0].len(), sides.map(Vec::into_iter));
        let next = |side: &mut std::vec::IntoIter<_>| side.next().expect("the sides have one rule");
        (0..count).map(|at| Self { sides: sides.each_mut().map(next), keys: keys(at) }).collect()
    }
}

impl Rule {
    fn buckets(&self) -> usize {
        match self {
            Self::Hash { buckets, .. } => *buckets,
            Self::Offset { keys, shift } => keys.len().div_ceil(1 << shift).max(1),
            Self::Order(splitters) => splitters.buckets(),
        }
    }

    fn keys(&self, bucket: usize) -> Range<u32> {
        let Self::Offset { keys, shift } = self else { return 0..0 };
        let bound = |bucket: usize| keys.start + (bucket << shift).min(keys.len()) as u32;
        bound(bucket)..bound(bucket + 1)
    }

    fn classify(&self, (sequence, run): &Sequenced, hashes: &mut Vec<u64>, classes: &mut Vec<u8>) {
        let Run { block, rows } = run;
        match self {
            Self::Hash { columns, seed, buckets } => {
                hashes.clear();
                hashes.resize(rows.len(), *seed);
                for (column, mask) in columns {
                    if block.storage(*column).is_text() {
                        let texts = block.texts(*column).rows(rows.clone()).iter();
                        let add =
                            |(sum, text): (&mut _, _)| *sum = hash::mix(*sum, hash::of_bytes(text));
                        hashes.iter_mut().zip(texts).for_each(add);
                    } else {
                        let words = &block.column::<u64>(*column)[rows.clone()];
                        let add = |(sum, word): (&mut _, &u64)| *sum = hash::mix(*sum, word & mask);
                        hashes.iter_mut().zip(words).for_each(add);
                    }
                }
                // Mixed once more, so that a bucket says nothing of the bits that a table uses.
                let class =
                    |sum: &u64| (((hash::mix(*seed, *sum) >> 32) * *buckets as u64) >> 32) as u8;
                classes.extend(hashes.iter().map(class));
            }
            Self::Offset { keys, shift } => {
                let last = self.buckets() as u32 - 1;
                let class = |key: &u32| (key.saturating_sub(keys.start) >> shift).min(last) as u8;
                classes.extend(block.column::<u32>(0)[rows.clone()].iter().map(class));
            }
            Self::Order(splitters) => splitters.classify(*sequence, run, classes),
        }
    }

    /// Makes one parcel, with a piece for each bucket that gets rows.
    pub fn scatter(
        &self,
        runs: &[Sequenced],
        layout: &[Storage],
        memory: &Memory,
    ) -> Result<Vec<(usize, Piece)>> {
        let (buckets, mut hashes, mut classes) = (self.buckets(), Vec::new(), Vec::new());
        let mut sorted = vec![0u32; runs.iter().map(|(_, run)| run.rows.len()).sum()];
        let mut segments: Vec<Vec<Segment>> = (0..buckets).map(|_| Vec::new()).collect();
        let mut rest = &mut sorted[..];
        for sequenced @ (sequence, Run { block, rows }) in runs {
            classes.clear();
            self.classify(sequenced, &mut hashes, &mut classes);
            let (mut ends, mut total) = ([0u32; disk::MOST_BUCKETS], 0);
            classes.iter().for_each(|class| ends[usize::from(*class)] += 1);
            ends[..buckets].iter_mut().for_each(|count| total += std::mem::replace(count, total));
            let own;
            (own, rest) = rest.split_at_mut(rows.len());
            for (row, class) in rows.clone().zip(&classes) {
                let end = &mut ends[usize::from(*class)];
                own[*end as usize] = row as u32;
                *end += 1;
            }
            let (own, mut start) = (&*own, 0);
            for (segments, end) in segments.iter_mut().zip(ends) {
                let rows = &own[std::mem::replace(&mut start, end as usize)..end as usize];
                segments.extend((!rows.is_empty()).then(|| Segment {
                    sequence: *sequence,
                    block,
                    rows,
                }));
            }
        }
        let mut packer = Packer::new(layout, (runs, buckets), memory)?;
        let used: Vec<usize> = (0..buckets).filter(|at| !segments[*at].is_empty()).collect();
        used.iter().for_each(|bucket| packer.add_piece(&segments[*bucket]));
        Ok(used.into_iter().zip(packer.finish()?).collect())
    }

    fn divide(&self, bucket: &Bucket, workers: &Workers) -> Result<Vec<Bucket>> {
        let (memory, parts) = (&workers.memory, bucket.cut(workers.memory.staging_bytes()));
        let scattered = workers.map(usize::MAX, parts.len(), |task| {
            self.scatter(&parts[task].load(memory)?.runs(), bucket.layout(), memory)
        })?;
        let mut buckets = vec![Bucket::new(&bucket.layout); self.buckets()];
        scattered.into_iter().flatten().for_each(|(at, piece)| buckets[at].pieces.push(piece));
        Ok(buckets)
    }
}
