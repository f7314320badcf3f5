//! States that keep rows: all of a group's, or one for each of its values.

use std::ops::Range;

use fuselane_tuning::sizes::INDEXED_UNIQUE_ROWS;
use fuselane_types::aggregate::{
    Column, Lists, PICKS_AT_ONCE, Partial, Pick, Results, States, Values,
};
use fuselane_types::{DataType, Result};
use hashbrown::HashTable;

use super::row_order::{Criterion, compare};
use super::{check_row_count, columns_of, for_each_hash};
use crate::scalar::encoding::hash;

/// The rows of all groups in the order in which they came, and each group's row numbers.
pub(super) struct Rows {
    pub columns: Vec<Column<'static>>,
    pub members: Lists<u32>,
}

impl Rows {
    pub fn new(types: &[DataType]) -> Self {
        Self { columns: columns_of(types), members: Lists::default() }
    }

    pub fn len(&self) -> usize {
        self.columns[0].len()
    }

    pub fn clear(&mut self) {
        self.columns.iter_mut().for_each(Column::clear);
        self.members.clear();
    }

    #[inline]
    pub fn add(&mut self, picks: &[Pick], from: &[Column]) -> Result<()> {
        check_row_count(self.len() + picks.len())?;
        for (number, pick) in (self.len()..).zip(picks) {
            self.members.push(pick.group as usize, number as u32);
        }
        for (column, from) in self.columns.iter_mut().zip(from) {
            column.extend(from, picks.iter().map(|pick| pick.row as usize));
        }
        Ok(())
    }

    /// The row numbers of one group after another.
    pub fn of_groups(&self, groups: &[u32]) -> impl Iterator<Item = usize> + Clone {
        groups.iter().flat_map(|group| self.members.get(*group as usize)).map(|row| *row as usize)
    }

    /// Fills the first columns of the items.
    pub fn export(&self, groups: &[u32], partial: &mut Partial) {
        groups.iter().for_each(|group| partial.end_state(self.members.get(*group as usize).len()));
        let rows: Vec<usize> = self.of_groups(groups).collect();
        for (items, column) in partial.items.iter_mut().zip(&self.columns) {
            items.extend(column, rows.iter().copied());
        }
    }

    /// Gives the results of `inner` over each group's rows, in an order. Equal rows keep theirs.
    pub fn finish_in_order(
        &self,
        groups: Range<usize>,
        order: &[Criterion],
        (inner, arguments): (&mut dyn States, usize),
        results: &mut Results,
    ) -> Result<()> {
        let (mut sorted, mut picks, mut pending) = (Vec::new(), Vec::new(), 0);
        for group in groups.clone() {
            let row = |number: u32| (&self.columns[..], number as usize);
            sorted.clear();
            sorted
                .extend(self.members.get(group).iter().map(|at| (order[0].prefix(row(*at)), *at)));
            sorted.sort_unstable();
            for ties in sorted.chunk_by_mut(|a, b| a.0 == b.0) {
                ties.sort_by(|a, b| compare(order, row(a.1), row(b.1)));
            }
            picks.extend(sorted.iter().map(|(_, row)| Pick { row: *row, group: pending }));
            pending += 1;
            if picks.len().max(pending as usize) >= PICKS_AT_ONCE || group + 1 == groups.end {
                let count = std::mem::take(&mut pending) as usize;
                inner.clear();
                inner.grow(count);
                inner.update(&picks, &self.columns[..arguments])?;
                inner.finish(0..count, results)?;
                picks.clear();
            }
        }
        Ok(())
    }

    pub fn bytes(&self) -> usize {
        self.columns.iter().map(Column::heap_bytes).sum::<usize>() + self.members.bytes()
    }
}

/// Repeats are not worth freeing before there are so many times the indexed rows.
const SETTLED_FROM: usize = 8;
/// Odd, so that no two numbers have the same product with it.
const SPREAD: u64 = 0x9E37_79B9_7F4A_7C15;

/// A row of some group, in the one index of all groups.
#[derive(Clone, Copy)]
struct Entry {
    /// Of the key and the group.
    hash: u64,
    group: u32,
    row: u32,
}

/// One row for each key of each group. The least row stands for those with its key, so that the
/// result does not depend on how they arrive.
///
/// An index of all rows would leave the cache. So only the first are indexed, and the later ones may
/// repeat until they have trebled, or until a group is finished.
pub(super) struct UniqueRows {
    pub rows: Rows,
    /// For each row, how many it stands for.
    pub counts: Vec<i64>,
    pub key: Criterion,
    types: Vec<DataType>,
    /// The columns in which rows with equal keys can differ.
    variants: Vec<Criterion>,
    index: HashTable<Entry>,
    most_indexed: usize,
    /// About how many rows there were when none repeated, once the index is full.
    settled: Option<usize>,
}

impl UniqueRows {
    /// The key is the last column.
    pub fn new(types: &[DataType]) -> Self {
        let last = types.len() - 1;
        let key = Criterion { nulls_first: true, ..Criterion::key(last, types[last]) };
        Self {
            rows: Rows::new(types),
            counts: Vec::new(),
            key,
            types: types.to_vec(),
            variants: (0..last + usize::from(key.by_length)).map(Criterion::ascending).collect(),
            index: HashTable::new(),
            most_indexed: INDEXED_UNIQUE_ROWS.get(),
            settled: None,
        }
    }

    pub fn clear(&mut self) {
        self.rows.clear();
        self.counts.clear();
        self.index.clear();
        self.settled = None;
    }

    /// `times` says how many rows each of `from` stands for.
    pub fn add(
        &mut self,
        picks: &[Pick],
        from: &[Column],
        times: impl Fn(usize) -> i64,
    ) -> Result<()> {
        let (mut unindexed, key, keys) = (Vec::new(), self.key, &from[self.key.column]);
        if let Values::Int(_) | Values::Float(_) = keys.values {
            let mut outcome = Ok(());
            key.for_each_prefix(
                from,
                picks,
                #[inline(always)]
                |prefix, pick| {
                    // A number is its own prefix, but for that of NULL, and no two have the same hash.
                    let product = (prefix as u64 ^ prefix as u64 >> 32).wrapping_mul(SPREAD);
                    let hash = (product ^ product >> 32, prefix != i64::MIN);
                    if let Err(error) =
                        self.add_one(hash, pick, from, times(pick.row as usize), &mut unindexed)
                    {
                        outcome = Err(error);
                    }
                },
            );
            outcome?;
        } else {
            for_each_hash(keys, self.types[key.column], picks.iter().copied(), |hash, pick| {
                self.add_one((hash, false), pick, from, times(pick.row as usize), &mut unindexed)
            })?;
        }
        if !unindexed.is_empty() {
            let settled = *self.settled.get_or_insert(self.rows.len() * SETTLED_FROM);
            self.rows.add(&unindexed, from)?;
            self.counts.extend(unindexed.iter().map(|pick| times(pick.row as usize)));
            if self.rows.len() >= 3 * settled.max(self.rows.members.len()) {
                self.settle()?;
            }
        }
        Ok(())
    }

    /// `is_unique` says that no other key has this hash.
    #[inline(always)]
    fn add_one(
        &mut self,
        (hash, is_unique): (u64, bool),
        pick: Pick,
        from: &[Column],
        times: i64,
        unindexed: &mut Vec<Pick>,
    ) -> Result<()> {
        let ((row, group), kept) = (pick.get(), &mut self.rows.columns);
        let hash = hash ^ (group as u64).wrapping_mul(SPREAD);
        let found = self.index.find(hash, |entry| {
            (entry.hash, entry.group) == (hash, pick.group)
                && (is_unique || self.key.compare((from, row), (kept, entry.row as usize)).is_eq())
        });
        match found.map(|entry| entry.row as usize) {
            Some(at) => {
                self.counts[at] += times;
                if compare(&self.variants, (from, row), (kept, at)).is_lt() {
                    kept.iter_mut().zip(from).for_each(|(kept, given)| kept.set(at, given, row));
                }
            }
            None if self.index.len() >= self.most_indexed => unindexed.push(pick),
            None => {
                let entry = Entry { hash, group: pick.group, row: self.rows.len() as u32 };
                self.rows.add(&[pick], from)?;
                self.index.insert_unique(hash, entry, |entry| entry.hash);
                self.counts.push(times);
            }
        }
        Ok(())
    }

    /// Leaves each of these groups one member for each key.
    pub fn merge_repeats(&mut self, groups: Range<usize>) {
        let (Rows { columns, members }, key) = (&mut self.rows, self.key);
        let (key_type, mut seen) = (self.types[key.column], HashTable::<(u64, usize)>::new());
        for group in groups.filter(|_| self.settled.is_some()) {
            let (rows, mut kept) = (members.get_mut(group), 0);
            seen.clear();
            seen.shrink_to(4 * rows.len(), |(hash, _)| *hash);
            for at in 0..rows.len() {
                let row = rows[at] as usize;
                let hash = hash(columns[key.column].datum(row, key_type), key_type, 0);
                let is_same = |(own, place): &(u64, usize)| {
                    *own == hash
                        && key.compare((columns, row), (columns, rows[*place] as usize)).is_eq()
                };
                let Some(&(_, place)) = seen.find(hash, is_same) else {
                    seen.insert_unique(hash, (hash, kept), |(hash, _)| *hash);
                    (rows[kept], kept) = (row as u32, kept + 1);
                    continue;
                };
                let other = rows[place] as usize;
                if compare(&self.variants, (columns, row), (columns, other)).is_lt() {
                    rows[place] = row as u32;
                }
                self.counts[rows[place] as usize] = self.counts[row] + self.counts[other];
            }
            members.truncate(group, kept);
        }
    }

    /// Frees the rows that repeat. The indexed ones never do, and so keep their numbers.
    fn settle(&mut self) -> Result<()> {
        let (groups, indexed) = (self.rows.members.len(), self.index.len());
        self.merge_repeats(0..groups);
        let mut picks = vec![Pick::new(0, 0); indexed];
        for group in 0..groups {
            for row in self.rows.members.get(group).iter().map(|row| *row as usize) {
                match row < indexed {
                    true => picks[row] = Pick::new(row, group),
                    false => picks.push(Pick::new(row, group)),
                }
            }
            self.rows.members.truncate(group, 0);
        }
        let old = std::mem::replace(&mut self.rows.columns, columns_of(&self.types));
        self.counts = picks.iter().map(|pick| self.counts[pick.row as usize]).collect();
        self.settled = Some(picks.len().max(indexed * SETTLED_FROM));
        self.rows.add(&picks, &old)
    }

    pub fn bytes(&self) -> usize {
        self.rows.bytes() + self.counts.capacity() * size_of::<i64>() + self.index.allocation_size()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use fuselane_types::Datum;
    use fuselane_types::aggregate::Number;

    use super::*;

    #[test]
    fn rows_beyond_the_index_are_counted_and_freed() {
        let (mut random, types) = (fastrand::Rng::with_seed(1), [DataType::BigInt; 2]);
        let mut unique = UniqueRows { most_indexed: 3, ..UniqueRows::new(&types) };
        let mut expected = BTreeMap::new();
        unique.rows.members.grow(4);
        for batch in 0..300 {
            let (mut columns, mut picks) = (columns_of(&types), Vec::new());
            for row in 0..10 {
                let (group, value, key) =
                    (random.usize(..4), random.i64(0..1000), random.i64(0..9));
                columns[0].push(Datum::Int(value.into()));
                columns[1].push(Datum::Int(key.into()));
                picks.push(Pick::new(row, group));
                let (least, count) = expected.entry((group, key)).or_insert((value, 0));
                (*least, *count) = (value.min(*least), *count + 2);
            }
            unique.add(&picks, &columns, |_| 2).unwrap();
            assert!(unique.rows.len() < 150);
            unique.merge_repeats(0..batch % 3);
        }
        unique.merge_repeats(0..4);
        let [values, keys] = [0, 1].map(|at| i64::slice(&unique.rows.columns[at]));
        let mut found = Vec::new();
        for group in 0..4 {
            let rows = unique.rows.of_groups(&[group as u32]).collect::<Vec<_>>();
            found.extend(
                rows.iter().map(|&row| ((group, keys[row]), (values[row], unique.counts[row]))),
            );
        }
        found.sort_unstable();
        assert_eq!(found, Vec::from_iter(expected));
    }
}
