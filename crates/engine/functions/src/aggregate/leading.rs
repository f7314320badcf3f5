//! The states of `min(x, n)`, `arg_max(x, key, n)` and their kin: each group's first rows by a key.

use std::ops::Range;

use fuselane_types::aggregate::{Column, Lane, Lists, Number, Partial, Pick, Results, States};
use fuselane_types::nested::{Packing, append_list, check_size, write_key};
use fuselane_types::{Datum, Result};

use super::collected::{pack, unpack};
use super::{Shape, without_nulls};
use crate::datums::{bytes_of, require};
use crate::definition::{Definition, aggregate, over};

#[rustfmt::skip]
pub(crate) static FUNCTIONS: &[Definition] = &[
    aggregate("min_n", "The values of the `n` rows with the least keys, as a list. `min(x, n)` and `arg_min(x, key, n)` mean it.", ("min_n(x, x, 2) FROM (VALUES (3), (1), (2)) t(x)", "[1, 2]"),
        &[over("value any, key any, n BIGINT -> same[]", leading::<false>)]),
    aggregate("max_n", "The same for the greatest keys. `max(x, n)` and `arg_max(x, key, n)` mean it.", ("max_n(x, -x, 1) FROM (VALUES (3), (1)) t(x)", "[1]"),
        &[over("value any, key any, n BIGINT -> same[]", leading::<true>)]),
];

/// A group gathers up to twice its `n` entries, and is then cut back to the first `n`.
#[derive(Clone, Copy, Default)]
struct Group {
    /// Zero before the first row.
    n: usize,
    count: usize,
}

struct Leading {
    shape: Shape,
    is_greatest: bool,
    groups: Vec<Group>,
    /// For each group, its entries as strings: bytes that order as the key does, and then the value.
    entries: Lists<u8>,
    /// For each group that has been cut, the last entry that was kept.
    thresholds: Lists<u8>,
}

fn leading<const GREATEST: bool>(shape: Shape) -> Box<dyn States> {
    let (groups, entries, thresholds) = Default::default();
    Box::new(Leading { shape, is_greatest: GREATEST, groups, entries, thresholds })
}

/// The length of the value, which ends an entry.
const TAIL: usize = size_of::<u32>();

impl Leading {
    fn sorted(&self, group: usize) -> Vec<&[u8]> {
        let mut all: Vec<_> =
            unpack(self.entries.get(group), Packing::Bytes).map(bytes_of).collect();
        all.sort_unstable();
        all.truncate(self.groups[group].n);
        all
    }

    #[inline]
    fn is_beaten(&self, group: usize, entry: &[u8]) -> bool {
        let threshold = self.thresholds.get(group);
        !threshold.is_empty() && entry > threshold
    }

    #[inline]
    fn set_n(&mut self, group: usize, n: i64) -> Result<()> {
        let known = &mut self.groups[group].n;
        require(n > 0, "the number of values to keep must be at least 1")?;
        require(
            [0, n as usize].contains(known),
            "the number of values to keep must be the same in every row",
        )?;
        *known = n as usize;
        Ok(())
    }

    fn add(&mut self, group: usize, entry: &[u8], scratch: &mut Vec<u8>) -> Result<()> {
        scratch.clear();
        pack(scratch, Datum::Bytes(entry), Packing::Bytes);
        self.entries.extend(group, scratch);
        self.groups[group].count += 1;
        if self.groups[group].count / 2 >= self.groups[group].n {
            let first = self.sorted(group);
            scratch.clear();
            first.iter().for_each(|entry| pack(scratch, Datum::Bytes(entry), Packing::Bytes));
            let (count, last) = (first.len(), first.last().map_or(0, |last| last.len()));
            self.groups[group].count = count;
            self.entries.set(group, scratch);
            self.thresholds.set(group, &scratch[scratch.len() - last..]);
        }
        check_size(self.entries.get(group).len())
    }
}

impl States for Leading {
    fn grow(&mut self, groups: usize) {
        self.entries.grow(groups);
        self.thresholds.grow(groups);
        self.groups.resize(self.entries.len(), Group::default());
    }

    fn clear(&mut self) {
        self.entries.clear();
        self.thresholds.clear();
        self.groups.clear();
    }

    fn update(&mut self, picks: &[Pick], arguments: &[Column]) -> Result<()> {
        let ([values, keys], mut entry, mut scratch) = (self.shape.types, Vec::new(), Vec::new());
        let flip = if self.is_greatest { u8::MAX } else { 0 };
        for (row, group) in without_nulls(picks, arguments).iter().map(|pick| pick.get()) {
            self.set_n(group, i64::slice(&arguments[2])[row])?;
            entry.clear();
            write_key(&mut entry, arguments[1].datum(row, keys), keys);
            entry.iter_mut().for_each(|byte| *byte ^= flip);
            if !self.is_beaten(group, &entry) {
                let start = entry.len();
                pack(&mut entry, arguments[0].datum(row, values), Packing::of(values));
                entry.extend(((entry.len() - start) as u32).to_le_bytes());
                self.add(group, &entry, &mut scratch)?;
            }
        }
        Ok(())
    }

    fn partial(&self) -> Partial {
        Partial::new(&[Lane::Bytes, Lane::Int], &[])
    }

    fn export(&self, groups: &[u32], partial: &mut Partial) {
        for group in groups.iter().map(|group| *group as usize) {
            partial.fields[0].push(Datum::Bytes(self.entries.get(group)));
            partial.fields[1].push(Datum::Int(self.groups[group].n as i128));
        }
    }

    fn merge(&mut self, picks: &[Pick], partial: &Partial) -> Result<()> {
        let mut scratch = Vec::new();
        for (row, group) in picks.iter().map(|pick| pick.get()) {
            for entry in unpack(partial.fields[0].bytes(row), Packing::Bytes).map(bytes_of) {
                self.set_n(group, i64::slice(&partial.fields[1])[row])?;
                if !self.is_beaten(group, entry) {
                    self.add(group, entry, &mut scratch)?;
                }
            }
        }
        Ok(())
    }

    fn finish(&mut self, mut groups: Range<usize>, results: &mut Results) -> Result<()> {
        let (element, mut out) = (self.shape.types[0], Vec::new());
        groups.try_for_each(|group| {
            let first = self.sorted(group);
            let values = first.iter().filter_map(|entry| {
                let (rest, length) = entry.split_last_chunk::<TAIL>()?;
                unpack(
                    &rest[rest.len() - u32::from_le_bytes(*length) as usize..],
                    Packing::of(element),
                )
                .next()
            });
            out.clear();
            append_list(element, values, &mut out)?;
            results(if first.is_empty() { Datum::Null } else { Datum::Bytes(&out) })
        })
    }

    fn bytes(&self) -> usize {
        self.entries.bytes() + self.thresholds.bytes() + self.groups.capacity() * size_of::<Group>()
    }
}
