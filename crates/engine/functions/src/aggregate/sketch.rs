//! The states of `approx_count_distinct`: a list of hashes while they are few, and then HyperLogLog.

use std::ops::Range;

use fuselane_types::aggregate::{Column, Lane, Lists, Number, Partial, Pick, Results, States};
use fuselane_types::{DataType, Datum, Result};

use super::{Shape, for_each_hash};

const INDEX_BITS: u32 = 14;
const REGISTERS: usize = 1 << INDEX_BITS;
const MOST_COUNTED: u16 = 1024;
/// In place of the count of a group that has registers.
const ESTIMATED: u16 = u16::MAX;
/// A list gets at least so long before its repeats are taken out.
const LEAST_LISTED: usize = 32;

struct Sketches {
    data_type: DataType,
    /// For each group, its registers, or else hashes that may repeat. Adding to a list touches one
    /// cache line of a group, where a set would touch all. The longest is as large as the registers.
    words: Lists<u64>,
    /// How many of each list's first hashes are known to differ.
    counts: Vec<u16>,
    spare: Vec<u64>,
}

pub(super) fn sketches(shape: Shape) -> Box<dyn States> {
    let (words, counts, spare) = Default::default();
    Box::new(Sketches { data_type: shape.types[0], words, counts, spare })
}

/// The slot that has the hash, or the free one where it belongs.
#[inline(always)]
fn slot_of(slots: &mut [u64], hash: u64) -> &mut u64 {
    let mask = slots.len() - 1;
    let mut at = hash as usize & mask;
    while slots[at] != hash && slots[at] != 0 {
        at = (at + 1) & mask;
    }
    &mut slots[at]
}

#[inline(always)]
fn note(registers: &mut [u64], hash: u64) {
    let register = &mut bytemuck::cast_slice_mut::<u64, u8>(registers)[hash as usize % REGISTERS];
    *register = (*register).max(hash.leading_zeros().min(64 - INDEX_BITS) as u8 + 1);
}

/// Ertl's estimator, which needs no table of biases: empty registers get a series of their own.
fn estimate(registers: &[u8]) -> u64 {
    let mut by_rank = [0u32; 64];
    registers.iter().for_each(|rank| by_rank[usize::from(*rank)] += 1);
    let size = REGISTERS as f64;
    let filled = (1..64).rev().map(|rank| f64::from(by_rank[rank]) / (1u64 << rank) as f64);
    let mut empty = f64::from(by_rank[0]) / size;
    let mut sum = size * empty + filled.sum::<f64>();
    for doubling in 0..32 {
        empty *= empty;
        sum += size * empty * (1u64 << doubling) as f64;
    }
    (size * size / (2.0 * std::f64::consts::LN_2 * sum)).round() as u64
}

impl Sketches {
    #[inline(always)]
    fn insert(&mut self, group: usize, hash: u64) {
        let count = self.counts[group];
        if count == ESTIMATED {
            return note(self.words.get_mut(group), hash);
        }
        self.words.push(group, hash);
        let most = (8 * usize::from(count)).clamp(LEAST_LISTED, 2 * usize::from(MOST_COUNTED));
        if self.words.get(group).len() >= most {
            self.count(group);
        }
    }

    /// Takes the repeats out of a group's list, and turns to registers if too many hashes are left.
    #[inline(never)]
    fn count(&mut self, group: usize) {
        let (hashes, count) = (self.words.get_mut(group), &mut self.counts[group]);
        if *count == ESTIMATED || usize::from(*count) == hashes.len() {
            return;
        }
        self.spare.clear();
        self.spare.resize((4 * hashes.len()).next_power_of_two(), 0);
        let mut distinct = 0;
        for at in 0..hashes.len() {
            let hash = hashes[at];
            hashes[distinct] = hash;
            distinct += usize::from(std::mem::replace(slot_of(&mut self.spare, hash), hash) == 0);
        }
        self.words.truncate(group, distinct);
        match distinct > MOST_COUNTED.into() {
            true => self.use_registers(group),
            false => *count = distinct as u16,
        }
    }

    fn use_registers(&mut self, group: usize) {
        if std::mem::replace(&mut self.counts[group], ESTIMATED) != ESTIMATED {
            self.spare.clear();
            self.spare.resize(REGISTERS / size_of::<u64>(), 0);
            self.words.get(group).iter().for_each(|hash| note(&mut self.spare, *hash));
            self.words.set(group, &self.spare);
        }
    }
}

impl States for Sketches {
    fn grow(&mut self, groups: usize) {
        self.words.grow(groups);
        self.counts.resize(self.words.len(), 0);
    }

    fn clear(&mut self) {
        self.words.clear();
        self.counts.clear();
    }

    fn update(&mut self, picks: &[Pick], arguments: &[Column]) -> Result<()> {
        let present = arguments[0].present(picks).map(|(row, group)| Pick::new(row, group));
        for_each_hash(&arguments[0], self.data_type, present, |hash, pick| {
            self.insert(pick.group as usize, hash.max(1));
            Ok(())
        })
    }

    /// A state has registers, or no bytes there and its hashes as items.
    fn partial(&self) -> Partial {
        Partial::new(&[Lane::Bytes], &[Lane::Int])
    }

    fn export(&self, groups: &[u32], partial: &mut Partial) {
        for group in groups.iter().map(|group| *group as usize) {
            let (registers, hashes) = match self.counts[group] {
                ESTIMATED => (self.words.get(group), &[][..]),
                _ => (&[][..], self.words.get(group)),
            };
            partial.fields[0].push(Datum::Bytes(bytemuck::cast_slice(registers)));
            i64::vector(&mut partial.items[0]).extend_from_slice(bytemuck::cast_slice(hashes));
            partial.end_state(hashes.len());
        }
    }

    fn merge(&mut self, picks: &[Pick], partial: &Partial) -> Result<()> {
        let all: &[u64] = bytemuck::cast_slice(i64::slice(&partial.items[0]));
        for (state, group) in picks.iter().map(|pick| pick.get()) {
            let hashes = &all[partial.items_of(state)];
            if self.words.get(group).len() + hashes.len() <= MOST_COUNTED.into() {
                self.words.extend(group, hashes);
            } else {
                hashes.iter().for_each(|hash| self.insert(group, *hash));
            }
            let registers = partial.fields[0].bytes(state);
            if !registers.is_empty() {
                self.use_registers(group);
                let own = bytemuck::cast_slice_mut::<u64, u8>(self.words.get_mut(group));
                own.iter_mut().zip(registers).for_each(|(own, other)| *own = (*own).max(*other));
            }
        }
        Ok(())
    }

    fn finish(&mut self, mut groups: Range<usize>, results: &mut Results) -> Result<()> {
        groups.try_for_each(|group| {
            self.count(group);
            results(Datum::Int(match self.counts[group] {
                ESTIMATED => estimate(bytemuck::cast_slice(self.words.get(group))).into(),
                count => count.into(),
            }))
        })
    }

    fn bytes(&self) -> usize {
        self.words.bytes() + self.counts.capacity() * size_of::<u16>()
    }
}
