//! Finding and sorting distinct strings.

use fuselane_resources::touched;
use fuselane_simd::prefetch;
use fuselane_types::Result;

use crate::hash::{PREFIX_BYTES, StringKey};
use crate::parallel::{STRETCH_ROWS, checkpoint, try_map};
use crate::sort::sort_by_key;

/// How many lookups ahead each step of a lookup's memory is fetched.
const PREFETCH_DISTANCE: usize = 8;
const CACHED_SLOTS: usize = 1 << 16;

/// Copies of distinct strings, side by side. The originals lie all over their column.
pub(super) struct Entries {
    offsets: Vec<usize>,
    /// Followed by zeros, so that every string's first bytes can be read at once.
    bytes: Vec<u8>,
}

impl Entries {
    pub fn len(&self) -> usize {
        self.offsets.len() - 1
    }

    #[inline(always)]
    fn get(&self, id: usize) -> StringKey<'_> {
        StringKey::new(&self.bytes, self.offsets[id]..self.offsets[id + 1])
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = StringKey<'_>> + Clone {
        (0..self.len()).map(|id| self.get(id))
    }

    fn push(&mut self, string: &[u8]) {
        self.bytes.truncate(self.offsets[self.len()]);
        self.bytes.extend_from_slice(string);
        self.offsets.push(self.bytes.len());
        self.bytes.extend([0; PREFIX_BYTES]);
    }
}

/// Numbers distinct strings in the order of their arrival. It has a table of its own because a
/// large dictionary is only fast when lookups can fetch ahead.
pub(super) struct Interner {
    /// A hash and one more than an id, or zeros. Probed linearly, and at most half full.
    slots: Vec<(u32, u32)>,
    pub entries: Entries,
}

impl Interner {
    pub fn with_capacity(entries: usize) -> Self {
        // A table that stays in the cache is kept nearly empty, so that few lookups take a second step.
        let roomy = (8 * entries).clamp(1024, CACHED_SLOTS);
        let slots = vec![(0, 0); (2 * entries).max(roomy).next_power_of_two()];
        Self { slots, entries: Entries { offsets: vec![0], bytes: Vec::new() } }
    }

    #[inline(always)]
    pub fn intern(&mut self, key: StringKey<'_>, hash: u32) -> u32 {
        let mask = self.slots.len() - 1;
        let mut place = hash as usize & mask;
        loop {
            match self.slots[place] {
                (_, 0) => return self.insert(key, hash, place),
                (other, id) if other == hash && self.entries.get(id as usize - 1).equals(&key) => {
                    return id - 1;
                }
                _ => place = (place + 1) & mask,
            }
        }
    }

    /// Interns strings, each with its hash.
    pub fn intern_all(&mut self, keys: &[(StringKey<'_>, u32)]) -> Vec<u32> {
        let intern = |index: usize| {
            let place = |steps: usize| {
                let ahead = keys.get(index + steps * PREFETCH_DISTANCE);
                ahead.map_or(0, |key| key.1 as usize & (self.slots.len() - 1))
            };
            let id = |steps| self.slots[place(steps)].1.saturating_sub(1) as usize;
            prefetch(&self.slots, place(3));
            let Entries { offsets, bytes } = &self.entries;
            prefetch(offsets, id(2));
            offsets[id(1)..].iter().take(2).for_each(|offset| prefetch(bytes, *offset));
            self.intern(keys[index].0, keys[index].1)
        };
        (0..keys.len()).map(intern).collect()
    }

    fn insert(&mut self, key: StringKey<'_>, hash: u32, place: usize) -> u32 {
        self.entries.push(key.bytes);
        self.slots[place] = (hash, self.entries.len() as u32);
        if 2 * self.entries.len() > self.slots.len() {
            let mut slots = vec![(0, 0); 2 * self.slots.len()];
            let mask = slots.len() - 1;
            for &slot in self.slots.iter().filter(|slot| slot.1 != 0) {
                let mut place = slot.0 as usize & mask;
                while slots[place].1 != 0 {
                    place = (place + 1) & mask;
                }
                slots[place] = slot;
            }
            self.slots = slots;
        }
        self.entries.len() as u32 - 1
    }
}

/// A distinct string and its id, as it is sorted.
#[derive(Clone, Copy)]
pub(super) struct Ranked<'a> {
    /// The bytes that are being compared, as a number that orders them.
    head: u64,
    pub bytes: &'a [u8],
    pub id: u32,
}

const TASKS_PER_THREAD: usize = 16;
const WORD: usize = size_of::<u64>();

fn word_at(bytes: &[u8], start: usize) -> u64 {
    let rest = bytes.get(start..).unwrap_or_default();
    let padded = || std::array::from_fn(|index| rest.get(index).copied().unwrap_or(0));
    u64::from_be_bytes(rest.first_chunk().copied().unwrap_or_else(padded))
}

/// Sorts a word at a time, so that strings with a long common start, as URLs have, are fetched
/// once for each word and not once for each comparison. Ids count through all the `shares`.
pub(super) fn sort(shares: &[Entries], threads: usize) -> Result<Vec<Ranked<'_>>> {
    let mut ranked = Vec::with_capacity(shares.iter().map(Entries::len).sum());
    touched(ranked.spare_capacity_mut());
    let entries = shares.iter().flat_map(Entries::iter).zip(0..);
    ranked.extend(entries.map(|(key, id)| Ranked { head: 0, bytes: key.bytes, id }));
    // The threads share each long run, and then take whole short ones.
    let (mut runs, mut short) = (vec![(&mut ranked[..], 0)], Vec::new());
    while let Some((run, depth)) = runs.pop() {
        match run.len() > STRETCH_ROWS {
            true => refine((run, depth), threads, &mut runs)?,
            false => short.push((run, depth)),
        }
    }
    let each = short.len().div_ceil(TASKS_PER_THREAD * threads).max(1);
    try_map(threads, short.chunks_mut(each), |own| {
        let mut runs: Vec<_> = own.iter_mut().map(|(run, depth)| (&mut **run, *depth)).collect();
        while let Some(run) = runs.pop() {
            refine(run, 1, &mut runs)?;
        }
        Ok(())
    })?;
    Ok(ranked)
}

/// Strings that are equal in so many first bytes.
type Run<'r, 'a> = (&'r mut [Ranked<'a>], usize);

/// Orders a run by its next word, and adds the parts that are still tied to `runs`.
fn refine<'r, 'a>(
    (run, depth): Run<'r, 'a>,
    threads: usize,
    runs: &mut Vec<Run<'r, 'a>>,
) -> Result<()> {
    const SHORT_RUN: usize = 8;
    if run.len() <= SHORT_RUN || run.iter().all(|entry| entry.bytes.len() <= depth) {
        run.iter().for_each(|entry| prefetch(entry.bytes, depth));
        run.sort_unstable_by_key(|entry| entry.bytes);
        return Ok(());
    }
    try_map(threads, run.chunks_mut(STRETCH_ROWS), |part| {
        for at in 0..part.len() {
            part.get(at + 2 * PREFETCH_DISTANCE).inspect(|later| prefetch(later.bytes, depth));
            part[at].head = word_at(part[at].bytes, depth);
        }
        checkpoint()
    })?;
    sort_by_key(run, threads, |entry| entry.head)?;
    let ties = run.chunk_by_mut(|a, b| a.head == b.head).filter(|equal| equal.len() > 1);
    runs.extend(ties.map(|equal| (equal, depth + WORD)));
    Ok(())
}
