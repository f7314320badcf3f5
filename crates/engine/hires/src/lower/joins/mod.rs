//! Lowers the building and probing of tables. `fuselane_runtime::join` describes their layouts.

pub mod exchange;
mod filters;
mod ordered;
mod polygons;

use fuselane_lores::{
    Address, Binary, Binding, Compare, Element, Object, Sink, Strategy, Type, Unary, Value,
};
use fuselane_routines::words as routines;
use fuselane_runtime::join::{Layout, Part};
use fuselane_runtime::{Storage, hash};
use fuselane_types::{Error, Result};

use crate::lower::Material;
use crate::lower::joins::filters::Hash;
use crate::lower::joins::ordered::Searched;
use crate::lower::stage::{Columns, Frame, Loop, Scalar};
use crate::{
    Comparison, Expr, ExprKind, FieldId, HashJoin, HashTable, JoinKind, Kind, NodeId, ScalarType,
    TableLayout,
};

#[derive(Clone)]
pub struct Table {
    pub object: Object,
    /// The relation of its records, if a pipeline reads them.
    pub rows: Option<Object>,
    pub layout: TableLayout,
    pub key_types: Vec<ScalarType>,
    pub fields: Vec<(FieldId, Columns)>,
    /// The keys, where entries must be compared with them.
    keys: Vec<Columns>,
    searched: Option<Searched>,
    /// The first column is not part of an entry.
    columns: Vec<Storage>,
}

impl Table {
    /// The least and the greatest key that a direct layout has a bit for.
    pub fn direct_range(&self) -> Option<(i128, i128)> {
        self.key_types[0].range().filter(|_| self.layout.is_direct())
    }

    fn stride(&self) -> u32 {
        self.columns[1..].iter().map(|storage| storage.width() as u32).sum()
    }
}

/// The entries `start..end`, and any chunks after them, among which are all of a record's matches.
pub struct Candidates {
    pub any: Value,
    pub start: Value,
    pub end: Value,
}

/// A probe's keys, and the guard where none is NULL.
struct Probe {
    keys: Vec<(Value, ScalarType)>,
    /// The keys that an ordered table does not compare for equality.
    bounds: Vec<(Value, ScalarType)>,
    guard: Value,
}

impl Loop<'_, '_> {
    pub fn table(&mut self, node: NodeId) -> Result<Table> {
        match self.lowering.material(node)? {
            Material::Table(table) => Ok(table),
            _ => Err(Error::internal("only a table can be probed")),
        }
    }

    fn probe(&mut self, keys: &[Expr], guard: Value) -> Result<(Probe, Vec<Scalar>)> {
        let scalars = keys.iter().map(|key| self.expr(key, guard)).collect::<Result<Vec<_>>>()?;
        let guard = scalars.iter().fold(guard, |guard, key| self.present(*key, guard));
        let keys = scalars
            .iter()
            .zip(keys)
            .map(|(scalar, key)| (scalar.value, key.scalar_type()))
            .collect();
        Ok((Probe { keys, bounds: Vec::new(), guard }, scalars))
    }

    /// Two words of 32 bits, which vectors multiply far faster than one of 64: the top bits of the
    /// first choose a bucket, and the second gives its tag. An integer hashes by as many of its
    /// bits as the stored key has, so that the two sides may differ in width.
    fn hash(&mut self, probe: &Probe, stored: &[ScalarType]) -> Hash {
        let mut parts = Vec::new();
        for ((key, of), stored) in probe.keys.iter().zip(stored) {
            let words = match of.kind {
                Kind::Text => self.call(routines::hash_text(), vec![*key], 1, probe.guard),
                Kind::Float => vec![self.ordered_bits(*key)],
                _ if stored.register() <= Type::I32 => {
                    parts.push(self.convert(*key, Type::I32));
                    continue;
                }
                _ => {
                    let key = self.convert(*key, stored.register());
                    self.words(key)
                }
            };
            for word in words {
                let high = self.b.with_constant(Binary::ShiftRight, word, 32);
                parts.extend([word, high].map(|half| self.b.resize(half, Type::I32)));
            }
        }
        self.hash_of_parts(&parts)
    }

    fn hash_word(&mut self, probe: &Probe, stored: &[ScalarType]) -> Value {
        let Hash { place, pattern } = self.hash(probe, stored);
        let [high, low] = [place, pattern].map(|half| self.b.zero_extend(half, Type::I64));
        let high = self.b.with_constant(Binary::ShiftLeft, high, 32);
        self.b.or(high, low)
    }

    /// What a filter holds for a key. Its own hash is cheap, so it takes one narrow integer as it is.
    fn filter_key(&mut self, probe: &Probe, stored: &[ScalarType]) -> Value {
        match (&probe.keys[..], stored) {
            ([(key, _)], [ScalarType { kind: Kind::Int { .. }, .. }]) => {
                let register = stored[0].register().min(Type::I64);
                let low_bits = self.b.resize(*key, register);
                self.b.zero_extend(low_bits, Type::I64)
            }
            _ => self.hash_word(probe, stored),
        }
    }

    pub fn hash_bits(&mut self, bits: u32, keys: &[Expr], guard: Value) -> Result<Value> {
        let (probe, _) = self.probe(keys, guard)?;
        // Equal values hash alike whatever their ranges.
        let word = ScalarType::int(i64::MIN.into(), i64::MAX.into());
        let hash = self.hash(&probe, &vec![word; keys.len()]);
        let top = self.b.with_constant(Binary::ShiftRight, hash.place, (32 - bits).into());
        Ok(if probe.guard == guard { top } else { self.b.select_or(probe.guard, top, 0) })
    }

    /// A key's distance from the least key of a direct table, and the guard where it is in range.
    fn direct_offset(&mut self, probe: &Probe, stored: ScalarType) -> (Value, Value) {
        let ((key, of), (min, max)) = (probe.keys[0], stored.range().unwrap_or_default());
        let (inside, low_bits) = (self.within(key, of, min, max), self.b.resize(key, Type::I32));
        (self.b.with_constant(Binary::Subtract, low_bits, min), self.b.and(probe.guard, inside))
    }

    pub fn build(&mut self, node: NodeId, table: &HashTable) -> Result<Sink> {
        let bounds = table.layout.bounds();
        let key_types: Vec<_> = table.keys[bounds..].iter().map(Expr::scalar_type).collect();
        let (mut probe, scalars) = self.probe(&table.keys, self.mask)?;
        self.split_bounds(&mut probe, bounds);
        self.mask = probe.guard;
        let mut frame = Frame::default();
        if table.layout.is_direct() {
            frame.push(Some(self.direct_offset(&probe, key_types[0]).0), Storage::Bytes4);
        } else if table.layout.is_approximate() {
            frame.push(Some(self.filter_key(&probe, &key_types)), Storage::Bytes8);
        } else if let TableLayout::Polygons(_) = table.layout {
            // One bucket holds all entries.
            frame.push(Some(self.b.constant(0, Type::I64)), Storage::Bytes8);
            let null = self.b.boolean(false);
            self.write(&mut frame, Scalar { null, ..scalars[0] }, true);
        } else if bounds > 0 && key_types.is_empty() {
            frame.push(Some(self.b.constant(0, Type::I64)), Storage::Bytes8);
        } else {
            frame.push(Some(self.hash_word(&probe, &key_types)), Storage::Bytes8);
        }
        let (mut keys, mut searched) = (Vec::new(), None);
        if let TableLayout::Ordered { first, second, .. } = table.layout {
            searched = Some(self.write_searched(&mut frame, table, &scalars, (first, second)));
        }
        if bounds > 0
            || matches!(table.layout, TableLayout::Unchained { .. } | TableLayout::Chunked { .. })
        {
            let null = self.b.boolean(false);
            let write = |key: &Scalar| self.write(&mut frame, Scalar { null, ..*key }, true);
            keys.extend(scalars[bounds..].iter().map(write));
        }
        let fields = self.write_fields(&mut frame, &table.fields, true);
        if matches!(table.layout, TableLayout::Chunked { .. })
            && frame.layout[1..] == [Storage::Bytes4]
        {
            // A header takes the place of an entry, and needs two words.
            frame.push(Some(self.b.constant(0, Type::I32)), Storage::Bytes4);
        }
        let bits = key_types.first().and_then(|key| key.span()).unwrap_or(0) as u32;
        let layout = match table.layout {
            TableLayout::Bitmap => Layout::Bitmap { bits },
            TableLayout::Ranked { unique } => Layout::Ranked { bits, unique },
            TableLayout::Bloom { k, bits_per_key } => Layout::Bloom { k, bits_per_key },
            TableLayout::Cuckoo => Layout::Cuckoo,
            TableLayout::Dense { full } => Layout::Dense { bits, full },
            TableLayout::Polygons(options) => Layout::Polygons(options),
            TableLayout::Unchained { .. } | TableLayout::Ordered { .. } => searched
                .map_or(Layout::Unchained, |searched| {
                    Layout::Ordered(searched.order(!keys.is_empty()))
                }),
            TableLayout::Chunked { slots, buckets, .. } => {
                Layout::Chunked { chunk: slots + 1, bucket_bits: buckets.map(u32::ilog2) }
            }
        };
        let object = self.lowering.object();
        let rows = self.lowering.split.contains(&node).then(|| self.lowering.object());
        let columns = frame.layout.clone();
        self.lowering.materials.insert(
            node,
            Material::Table(Table {
                object,
                rows,
                layout: table.layout,
                key_types,
                fields,
                keys,
                searched,
                columns,
            }),
        );
        self.emit(frame);
        Ok(Sink::JoinTable { output: object, layout, rows })
    }

    pub fn contains(&mut self, table: NodeId, keys: &[Expr], guard: Value) -> Result<Value> {
        let (table, (mut probe, _)) = (self.table(table)?, self.probe(keys, guard)?);
        self.split_bounds(&mut probe, table.layout.bounds());
        if table.layout.is_approximate() {
            let key = self.filter_key(&probe, &table.key_types);
            return Ok(self.filter_passes(table.object, table.layout, key, probe.guard));
        }
        let found = self.candidates(&table, &probe, None).any;
        self.tally(table.object, probe.guard, found);
        Ok(found)
    }

    fn part(
        &mut self,
        table: &Table,
        part: Part,
        element: Element,
        index: Value,
        (stride, offset): (u32, u32),
        guard: Value,
    ) -> Value {
        let base = self.bind(Binding::Table(table.object, part));
        self.b.load(element, Address { base, index, stride, offset }, guard)
    }

    /// Whatever of this a caller does not use is removed as dead code. With `waiting`, the rows
    /// where it holds wait for their buckets to be prefetched, and the others are dropped.
    fn candidates(&mut self, table: &Table, probe: &Probe, waiting: Option<Value>) -> Candidates {
        let Some(searched) = table.searched else { return self.bucket(table, probe, waiting) };
        let bucket = match probe.keys.is_empty() {
            true => self.only_bucket(table, probe),
            false => self.bucket(table, probe, None),
        };
        self.search_bucket((table, searched), probe, bucket)
    }

    fn bucket(&mut self, table: &Table, probe: &Probe, waiting: Option<Value>) -> Candidates {
        if table.layout.is_direct() {
            return self.ranked_candidates(table, probe);
        }
        if probe.keys.is_empty() {
            let (start, end) = (
                self.b.constant(0, Type::I32),
                self.word(Binding::Table(table.object, Part::Count), Type::I32),
            );
            let some = self.b.compare(Compare::Less, start, end);
            return Candidates { any: self.b.and(probe.guard, some), start, end };
        }
        let Hash { place, pattern } = self.hash(probe, &table.key_types);
        let shift = self.word(Binding::Table(table.object, Part::Shift), Type::I32);
        let bucket = self.b.binary(Binary::ShiftRight, place, shift);
        if let TableLayout::Chunked { slots, .. } = table.layout {
            let first = self.b.with_constant(Binary::Multiply, bucket, (slots + 1).into());
            let end = self.b.with_constant(Binary::Add, first, slots.into());
            let count = self.part(
                table,
                Part::Entries,
                Element::I32,
                end,
                (table.stride(), 0),
                probe.guard,
            );
            let some = self.b.compare_constant(Compare::NotEqual, count, 0);
            return Candidates {
                any: self.b.and(probe.guard, some),
                start: self.b.subtract(end, count),
                end,
            };
        }
        if let Some(goes_on) = waiting {
            self.await_load(goes_on);
        }
        let (mut tag, one) = (self.b.constant(0, Type::I32), self.b.constant(1, Type::I32));
        for shift in hash::TAG_SHIFTS {
            let position = self.b.with_constant(Binary::ShiftRight, pattern, shift.into());
            let bit = self.b.binary(Binary::ShiftLeft, one, position);
            tag = self.b.or(tag, bit);
        }
        let tags = self.part(table, Part::Directory, Element::I32, bucket, (8, 4), probe.guard);
        let shared = self.b.and(tags, tag);
        let tagged = self.b.compare(Compare::Equal, shared, tag);
        let any = self.b.and(probe.guard, tagged);
        let [start, end] = [0, 8].map(|offset| {
            self.part(table, Part::Directory, Element::I32, bucket, (8, offset), any)
        });
        Candidates { any, start, end }
    }

    /// The candidate after `entry`, and whether there is one.
    fn successor(
        &mut self,
        table: &Table,
        probe: &Probe,
        (entry, end): (Value, Value),
        guard: Value,
    ) -> (Value, Value) {
        if let Some(searched) = table.searched {
            return self.earlier_entry((table, searched), probe, (entry, end), guard);
        }
        let next = self.b.with_constant(Binary::Add, entry, 1);
        let TableLayout::Chunked { slots, .. } = table.layout else {
            return (next, self.b.compare(Compare::Less, next, end));
        };
        let in_chunk = self.b.with_constant(Binary::And, next, slots.into());
        let is_header = self.b.compare_constant(Compare::Equal, in_chunk, slots.into());
        let guard = self.b.and(guard, is_header);
        let link = self.part(table, Part::Entries, Element::I32, next, (table.stride(), 4), guard);
        let next = self.b.select(is_header, link, next);
        (next, self.b.compare_constant(Compare::NotEqual, next, 0))
    }

    fn ranked_candidates(&mut self, table: &Table, probe: &Probe) -> Candidates {
        let (mut bit, guard) = self.direct_offset(probe, table.key_types[0]);
        if table.object == Object::SHARE {
            let first = self.word(Binding::Table(table.object, Part::First), Type::I32);
            bit = self.b.subtract(bit, first);
        }
        let words = self.bind(Binding::Table(table.object, Part::Bits));
        let (word, any) = self.b.test_bit(words, bit, guard);
        if let TableLayout::Dense { full } = table.layout {
            let end = self.b.with_constant(Binary::Add, bit, 1);
            return Candidates { any: if full { guard } else { any }, start: bit, end };
        }
        let (one, index) =
            (self.b.constant(1, Type::I32), self.b.with_constant(Binary::ShiftRight, bit, 5));
        let own_bit = self.b.binary(Binary::ShiftLeft, one, bit);
        let lower_bits = self.b.subtract(own_bit, one);
        let earlier = self.b.and(word, lower_bits);
        let in_word = self.b.unary(Unary::CountOnes, earlier, Type::I32);
        let before = self.part(table, Part::Ranks, Element::I32, index, (4, 0), any);
        let rank = self.b.add(before, in_word);
        if table.layout.is_unique() {
            return Candidates { any, start: rank, end: self.b.add(rank, one) };
        }
        let [start, end] = [0, 4]
            .map(|offset| self.part(table, Part::Directory, Element::I32, rank, (4, offset), any));
        Candidates { any, start, end }
    }

    fn entry_value(
        &mut self,
        table: &Table,
        columns: Columns,
        entry: Value,
        guard: Value,
    ) -> Scalar {
        let bytes_before = |column: usize| {
            table.columns[1..column].iter().map(|storage| storage.width() as u32).sum()
        };
        self.read(columns, |this, column, element| {
            this.part(
                table,
                Part::Entries,
                element,
                entry,
                (bytes_before(table.columns.len()), bytes_before(column)),
                guard,
            )
        })
    }

    fn read_entry(&mut self, table: &Table, entry: Value, guard: Value) {
        let is_matched = matches!(table.layout, TableLayout::Polygons(_));
        let entry = if is_matched { self.matched_entry(entry, guard) } else { entry };
        for (field, columns) in &table.fields {
            let scalar = self.entry_value(table, *columns, entry, guard);
            self.fields.insert(*field, scalar);
        }
    }

    /// The guard, where the entry is a match. It leaves the entry's fields in scope.
    fn matches(
        &mut self,
        table: &Table,
        probe: &Probe,
        condition: &Expr,
        entry: Value,
        guard: Value,
    ) -> Result<Value> {
        let mut equal = self.meets_second(table, probe, entry, guard);
        for (columns, (key, of)) in table.keys.iter().zip(&probe.keys) {
            let stored = self.entry_value(table, *columns, entry, guard).value;
            let same = self.compare(Comparison::Equal, *key, stored, of.kind, equal);
            equal = self.b.and(equal, same);
        }
        self.read_entry(table, entry, equal);
        self.in_join_condition = true;
        let holds = self.holds(condition, equal);
        self.in_join_condition = false;
        holds
    }

    /// The guard, where the parts of a condition hold that need no entry, so that the other rows
    /// look at none.
    fn may_match(&mut self, table: &Table, condition: &Expr, guard: Value) -> Result<Value> {
        let needs_entry = |part: &Expr| match part.kind() {
            ExprKind::Field(field) => table.fields.iter().any(|(stored, _)| stored == field),
            ExprKind::Call(function, _) => function.is_volatile(),
            _ => false,
        };
        let parts = match condition.kind() {
            ExprKind::And(parts) => parts,
            _ => std::slice::from_ref(condition),
        };
        let mut early = parts.iter().filter(|part| !part.any(&needs_entry) && !part.can_fail());
        self.in_join_condition = true;
        let guard = early.try_fold(guard, |guard, part| self.holds(part, guard));
        self.in_join_condition = false;
        guard
    }

    pub fn join(&mut self, join: &HashJoin) -> Result<()> {
        let table = self.probed_table(join.table)?;
        let (candidates, probe) = if let TableLayout::Polygons(_) = table.layout {
            (self.locate_points(join, table.object)?, self.probe(&[], self.mask)?.0)
        } else {
            let (mut probe, _) = self.probe(&join.keys, self.mask)?;
            self.split_bounds(&mut probe, table.layout.bounds());
            probe.guard = self.may_match(&table, &join.condition, probe.guard)?;
            let goes_on =
                if matches!(join.kind, JoinKind::Inner) { probe.guard } else { self.mask };
            let waiting = (join.refill == Strategy::Materialized).then_some(goes_on);
            (self.candidates(&table, &probe, waiting), probe)
        };
        let single = match join.kind {
            JoinKind::Mark(_) => false,
            _ if table.layout.is_unique() && table.searched.is_some() => false,
            _ if table.layout.is_unique() => !self.plan().is_trusted(),
            JoinKind::Left { single, .. } => single,
            JoinKind::Inner => false,
        };
        let found = if table.layout.is_direct() && table.layout.is_unique() {
            self.matches(&table, &probe, &join.condition, candidates.start, candidates.any)?
        } else if single || table.layout.is_unique() || matches!(join.kind, JoinKind::Mark(_)) {
            self.search(&table, &probe, join, &candidates, single)?
        } else {
            self.expand(&table, &probe, join, &candidates)?
        };
        match &join.kind {
            JoinKind::Inner => self.mask = found,
            JoinKind::Mark(mark) => {
                let found = self.never_null(found);
                self.fields.insert(*mark, found);
            }
            JoinKind::Left { fields, .. } => {
                let missing = self.b.not(found);
                for (field, (stored, _)) in fields.iter().zip(&table.fields) {
                    let scalar = self.fields[stored];
                    self.fields
                        .insert(*field, Scalar { null: self.b.or(scalar.null, missing), ..scalar });
                }
            }
        }
        Ok(())
    }

    /// Looks for one match, or with `single` for a second one too. Returns whether there is one.
    fn search(
        &mut self,
        table: &Table,
        probe: &Probe,
        join: &HashJoin,
        candidates: &Candidates,
        single: bool,
    ) -> Result<Value> {
        let (always, none) = (self.b.boolean(true), self.b.constant(-1, Type::I32));
        let goes_on = if matches!(join.kind, JoinKind::Inner) { candidates.any } else { self.mask };
        let initial = [candidates.any, candidates.start, none];
        let carried = self.begin_refilled_while(&initial, join.refill, goes_on);
        let (entry, matched) = (carried[1], carried[2]);
        let hit = self.matches(table, probe, &join.condition, entry, always)?;
        let (next, mut more) = self.successor(table, probe, (entry, candidates.end), always);
        if single {
            let seen = self.b.compare(Compare::NotEqual, matched, none);
            let message = match table.layout.is_unique() {
                true => "a table that was declared unique has the same key twice",
                false => "a subquery used as a value gave more than one row",
            };
            self.fail_if(seen, hit, Error::data(message));
        } else {
            more = self.b.and_not(more, hit);
        }
        let chosen = self.b.select(hit, entry, matched);
        self.b.end_while(&[more, next, chosen]);
        let found = self.b.compare(Compare::NotEqual, matched, none);
        self.read_entry(table, matched, found);
        Ok(found)
    }

    /// Opens a loop over the candidates, which the rest of the kernel is inside of. A left join
    /// makes at least one round, and its last round stands for no match if there was none.
    fn expand(
        &mut self,
        table: &Table,
        probe: &Probe,
        join: &HashJoin,
        candidates: &Candidates,
    ) -> Result<Value> {
        let (always, never) = (self.b.boolean(true), self.b.boolean(false));
        let is_inner = matches!(join.kind, JoinKind::Inner);
        let (enters, has_entry) =
            if is_inner { (candidates.any, always) } else { (self.mask, candidates.any) };
        let initial = &[enters, candidates.start, never][..if is_inner { 2 } else { 3 }];
        let carried = self.begin_refilled_while(initial, join.refill, enters);
        let hit = self.matches(table, probe, &join.condition, carried[1], has_entry)?;
        let (next, remains) = self.successor(table, probe, (carried[1], candidates.end), has_entry);
        let more = self.b.and(has_entry, remains);
        if is_inner {
            self.open_loops.push(vec![more, next]);
            return Ok(hit);
        }
        let found = self.b.or(carried[2], hit);
        let goes_on = self.b.or(more, found);
        let unmatched = self.b.not(goes_on);
        self.mask = self.b.or(hit, unmatched);
        self.open_loops.push(vec![more, next, found]);
        Ok(hit)
    }
}
