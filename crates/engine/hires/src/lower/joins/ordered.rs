//! Lowers the building and probing of an ordered table. `fuselane_runtime::join` has its method.

use fuselane_lores::{Binary, Binding, Compare, Element, Type, Value};
use fuselane_runtime::join::{Order, OrderedKey, Part};

use crate::lower::joins::{Candidates, Probe, Table};
use crate::lower::stage::{Columns, Frame, Loop, Scalar};
use crate::{Comparison, HashTable, KeyBound, Kind, ScalarType};

/// The columns by which the entries are searched. Floats are there as integers that order alike.
#[derive(Clone, Copy)]
pub struct Searched {
    sorted: (Columns, KeyBound),
    second: Option<(Columns, KeyBound)>,
    /// The best second key of an entry's block, and of the entries before it. A second bound on the
    /// other end of the sorted key needs neither.
    best: Option<[Columns; 2]>,
}

impl Searched {
    pub fn order(&self, is_hashed: bool) -> Order {
        // The first column of the rows is not in the entries.
        let key = |(columns, bound): (Columns, KeyBound)| OrderedKey {
            column: columns.values - 1,
            wants_greater: bound.greater,
        };
        Order { is_hashed, sorted: key(self.sorted), indexed: self.best.and(self.second).map(key) }
    }
}

impl Loop<'_, '_> {
    fn comparable(&mut self, value: Value, of: ScalarType) -> Value {
        if of.kind == Kind::Float { self.ordered_bits(value) } else { value }
    }

    pub(super) fn write_searched(
        &mut self,
        frame: &mut Frame,
        table: &HashTable,
        keys: &[Scalar],
        (first, second): (KeyBound, Option<KeyBound>),
    ) -> Searched {
        let mut write = |key: usize, share| {
            let value = self.comparable(keys[key].value, table.keys[key].scalar_type());
            let null = self.b.boolean(false);
            self.write(frame, Scalar { value, null, ..keys[key] }, share)
        };
        let sorted = (write(0, true), first);
        let Some(second) = second else { return Searched { sorted, second: None, best: None } };
        if table.keys[0] == table.keys[1] && first.greater != second.greater {
            return Searched { sorted, second: Some((sorted.0, second)), best: None };
        }
        let [own, block, before] = [(); 3].map(|()| write(1, false));
        Searched { sorted, second: Some((own, second)), best: Some([block, before]) }
    }

    /// The guard, where the entry's value in `columns` meets its bound against a key of the probe.
    fn meets(
        &mut self,
        (table, entry): (&Table, Value),
        (columns, bound): (Columns, KeyBound),
        (key, of): (Value, ScalarType),
        guard: Value,
    ) -> Value {
        let stored = self.entry_value(table, columns, entry, guard).value;
        let comparison = if bound.or_equal { Comparison::LessOrEqual } else { Comparison::Less };
        let (less, greater) = if bound.greater { (key, stored) } else { (stored, key) };
        let holds = self.compare(comparison, less, greater, of.kind, guard);
        self.b.and(guard, holds)
    }

    /// Moves the keys that are bounds out of a probe.
    pub(super) fn split_bounds(&mut self, probe: &mut Probe, count: usize) {
        for (key, of) in probe.keys.drain(..count) {
            let as_bits = ScalarType::int(i64::MIN.into(), i64::MAX.into());
            let key = self.comparable(key, of);
            probe.bounds.push((key, if of.kind == Kind::Float { as_bits } else { of }));
        }
    }

    /// The one bucket of a table that has no keys to hash.
    pub(super) fn only_bucket(&mut self, table: &Table, probe: &Probe) -> Candidates {
        let (start, any) = (self.b.constant(0, Type::I32), probe.guard);
        let end = self.part(table, Part::Directory, Element::I32, start, (8, 8), any);
        Candidates { any, start, end }
    }

    /// The candidates start at the last entry that meets the first bound, and end at the bucket's
    /// first entry.
    pub(super) fn search_bucket(
        &mut self,
        (table, searched): (&Table, Searched),
        probe: &Probe,
        bucket: Candidates,
    ) -> Candidates {
        self.bind(Binding::Table(table.object, Part::Rounds));
        let (always, some) =
            (self.b.boolean(true), self.b.compare(Compare::Less, bucket.start, bucket.end));
        let enters = self.b.and(bucket.any, some);
        let carried = self.b.begin_while(&[enters, bucket.start, bucket.end]);
        let (low, high) = (carried[1], carried[2]);
        let sum = self.b.add(low, high);
        let middle = self.b.with_constant(Binary::ShiftRight, sum, 1);
        let meets = self.meets((table, middle), searched.sorted, probe.bounds[0], always);
        let after = self.b.with_constant(Binary::Add, middle, 1);
        let next = [self.b.select(meets, after, low), self.b.select(meets, high, middle)];
        let goes_on = self.b.compare(Compare::Less, next[0], next[1]);
        self.b.end_while(&[goes_on, next[0], next[1]]);
        let some = self.b.compare(Compare::Less, bucket.start, low);
        let last = self.b.with_constant(Binary::Subtract, low, 1);
        Candidates { any: self.b.and(enters, some), start: last, end: bucket.start }
    }

    /// The guard, where a candidate meets the second bound.
    pub(super) fn meets_second(
        &mut self,
        table: &Table,
        probe: &Probe,
        entry: Value,
        guard: Value,
    ) -> Value {
        match table.searched.and_then(|searched| searched.second) {
            Some(second) => self.meets((table, entry), second, probe.bounds[1], guard),
            None => guard,
        }
    }

    /// The candidate to visit after `entry`, and whether there is one.
    pub(super) fn earlier_entry(
        &mut self,
        (table, searched): (&Table, Searched),
        probe: &Probe,
        (entry, first): (Value, Value),
        guard: Value,
    ) -> (Value, Value) {
        let mut next = self.b.with_constant(Binary::Subtract, entry, 1);
        let mut more = self.b.compare(Compare::Less, first, entry);
        if let Some((own, bound)) = searched.second {
            let mut meets =
                |columns| self.meets((table, entry), (columns, bound), probe.bounds[1], guard);
            let remains = meets(searched.best.map_or(own, |[_, before]| before));
            if let Some(in_block) = searched.best.map(|[block, _]| meets(block)) {
                // Clearing the lowest set bit of `entry + 1` gives the block's first entry.
                let number = self.b.with_constant(Binary::Add, entry, 1);
                let start = self.b.and(number, entry);
                let before_block = self.b.with_constant(Binary::Subtract, start, 1);
                next = self.b.select(in_block, next, before_block);
                more = self.b.compare(Compare::LessOrEqual, first, next);
            }
            more = self.b.and(more, remains);
        }
        (next, more)
    }
}
