//! Joins: the layout of the build side, and the probe.

use std::any::Any;

use fuselane_hires::{
    self as hires, Comparison, Expr, ExprKind, HashJoin, HashTable, Kind, NodeId, Op, ScalarType,
    TableLayout,
};
use fuselane_plan::{self as sql, ColumnId, Join, JoinKey, JoinKind, Operator, Plan};
use fuselane_store::StoredTable;
use fuselane_types::{Error, Result, Value};

use crate::Planner;
use crate::carry::{Fetch, core, gathers};
use crate::key_filter::{KeyFilter, KeySet, KeySource, is_direct};
use crate::stream::{Bindings, Stream};

/// Keeps kernels short, since compile time grows faster than their length.
const MAX_JOINS_PER_LOOP: usize = 6;
const MAX_GATHER_DEPTH: usize = 3;

/// A join, apart from its inputs.
#[derive(Clone)]
pub struct Condition {
    pub kind: JoinKind,
    pub keys: Vec<JoinKey>,
    pub rest: Vec<sql::Expr>,
}

/// The build side, ready to be probed.
pub struct Built {
    condition: Condition,
    access: Access,
    /// Only its columns and what is known of them are of further use.
    stream: Stream,
    /// Whether a probe has at most one match.
    unique: bool,
    pub filters: Vec<KeyFilter>,
}

enum Access {
    /// A key is `first` plus a row number of a stored table, whose columns are gathered in place.
    /// `present` has the keys of the rows that count, unless all do.
    InPlace {
        first: i128,
        last: i128,
        present: Option<NodeId>,
    },
    Bitmap(NodeId),
    Table(NodeId),
}

pub fn column_pairs(keys: &[JoinKey]) -> impl Iterator<Item = (ColumnId, ColumnId)> + Clone {
    keys.iter()
        .filter(|key| !key.nulls_match)
        .filter_map(|key| key.left.as_column().zip(key.right.as_column()))
}

/// Whether a plan is a whole stored table in which one of the keys is the row number plus a constant.
fn is_addressable<'a>(plan: &Plan, mut keys: impl Iterator<Item = &'a sql::Expr>) -> bool {
    let Operator::Scan { table, columns, .. } = &*plan.operator else { return false };
    let Some(table) = (&**table as &dyn Any).downcast_ref::<StoredTable>() else { return false };
    let is_sequence = |position| table.column(position).is_ok_and(|column| column.is_sequence());
    keys.any(|key| {
        columns
            .iter()
            .any(|(position, column)| key.as_column() == Some(column.id) && is_sequence(*position))
    })
}

impl Condition {
    pub fn flipped(&self, kind: JoinKind) -> Self {
        let flip = |key: &JoinKey| JoinKey {
            left: key.right.clone(),
            right: key.left.clone(),
            nulls_match: key.nulls_match,
        };
        Self { kind, keys: self.keys.iter().map(flip).collect(), rest: self.rest.clone() }
    }

    /// Where one key finds at most one record, the others are only compared afterwards.
    fn narrow_to_unique_key(&mut self, right: &Stream) {
        let is_unique = |key: &JoinKey| {
            !key.nulls_match
                && key.right.as_column().is_some_and(|column| right.is_unique_on(&[column]))
        };
        let Some(kept) = self.keys.iter().position(is_unique) else { return };
        self.keys.swap(0, kept);
        let compare = |key: JoinKey| {
            sql::Expr::compare(
                if key.nulls_match { sql::Comparison::NotDistinct } else { sql::Comparison::Equal },
                key.left,
                key.right,
            )
        };
        self.rest.splice(..0, self.keys.drain(1..).map(compare));
    }
}

impl Planner {
    pub fn join(&mut self, join: &Join, rows: f64, filters: &[KeyFilter]) -> Result<Stream> {
        let mut condition =
            Condition { kind: join.kind, keys: join.keys.clone(), rest: join.conditions.clone() };
        let (mut left, mut right) = (&join.left, &join.right);
        let mut right_in_place = is_addressable(right, join.keys.iter().map(|key| &key.right));
        match join.kind {
            JoinKind::Full => return self.full_join(left, right, condition, rows),
            JoinKind::Inner if self.only_one_reads_round(right, left) => {
                right_in_place = is_addressable(left, join.keys.iter().map(|key| &key.left));
                (left, right, condition) = (right, left, condition.flipped(JoinKind::Inner));
            }
            _ if self.only_one_reads_round(left, right) => {}
            JoinKind::Inner
                if !right_in_place
                    && rows < left.rows
                    && is_addressable(left, join.keys.iter().map(|key| &key.left)) =>
            {
                (left, right, condition, right_in_place) =
                    (right, left, condition.flipped(JoinKind::Inner), true);
            }
            JoinKind::Inner => {}
            _ if !right_in_place
                && left.rows * 2.0 < right.rows
                && right.rows > 4096.0
                && column_pairs(&join.keys).next().is_some() =>
            {
                return self.join_reducing_right(left, right, condition, rows, filters);
            }
            _ => {}
        }
        let pairs = column_pairs(&condition.keys).collect::<Vec<_>>().into_iter();
        let (mut for_left, mut for_right) = (filters.to_vec(), Vec::new());
        if matches!(join.kind, JoinKind::Inner | JoinKind::Semi) {
            for_left.extend(KeyFilter::renamed(
                filters,
                pairs.clone().map(|(left, right)| (right, left)),
            ));
            // Filtering a table that is read in place would cost a scan that is otherwise spared.
            if !right_in_place || right.rows < left.rows / 2.0 {
                for_right = [filters, &KeyFilter::renamed(filters, pairs)].concat();
            }
        }
        let right = self.stream(right, &KeyFilter::nearest(for_right))?;
        let built = self.build(condition, right, left.rows)?;
        for_left.extend(&built.filters);
        let stream = self.stream(left, &KeyFilter::nearest(for_left))?;
        self.probe(stream, built, rows)
    }

    /// The keys of one side. A key under which NULLs match becomes two that are never NULL.
    fn keys(
        &mut self,
        stream: &mut Stream,
        keys: &[JoinKey],
        side: fn(&JoinKey) -> &sql::Expr,
    ) -> Result<Vec<Expr>> {
        let values = self.translate_all(stream, &keys.iter().map(side).collect::<Vec<_>>())?;
        let expand = |(value, key): (Expr, &JoinKey)| {
            if !key.nulls_match {
                return vec![value];
            }
            let kind = value.scalar_type().kind;
            let filler = match kind {
                Kind::Bool => Value::Bool(false),
                Kind::Int { .. } => Value::Int(0),
                Kind::Float => Value::Float(0.0),
                Kind::Text => Value::text(""),
            };
            vec![value.clone().is_null(), Expr::coalesce(vec![value, Expr::constant(filler, kind)])]
        };
        Ok(values.into_iter().zip(keys).flat_map(expand).collect())
    }

    pub fn build(
        &mut self,
        mut condition: Condition,
        mut stream: Stream,
        probes: f64,
    ) -> Result<Built> {
        condition.narrow_to_unique_key(&stream);
        let strict = condition.keys.iter().filter(|key| !key.nulls_match);
        let unique = stream
            .is_unique_on(&strict.filter_map(|key| key.right.as_column()).collect::<Vec<_>>());
        let keys = self.keys(&mut stream, &condition.keys, |key| &key.right)?;
        stream.columns.retain(|column, _| self.columns.is_live(*column));
        let direct = matches!(&keys[..], [key] if is_direct(key, stream.rows + probes));
        let table = |input, fields, layout| {
            Op::HashTable(HashTable { input, keys: keys.clone(), fields, layout })
        };
        let only_tests =
            matches!(condition.kind, JoinKind::Semi | JoinKind::Anti | JoinKind::Mark(_))
                && condition.rest.is_empty();

        let mut sources = Vec::new();
        let access = if let Some((first, last)) =
            self.in_place(&mut stream, &keys, &condition, unique, direct)?
        {
            let present = if stream.whole {
                None
            } else {
                Some(self.plan.add(table(stream.node, Vec::new(), TableLayout::Bitmap))?)
            };
            sources.extend(present.map(KeySource::Table));
            Access::InPlace { first, last, present }
        } else if direct
            && (only_tests
                || (unique && stream.columns.is_empty() && condition.kind == JoinKind::Inner))
        {
            let bitmap = self.plan.add(table(stream.node, Vec::new(), TableLayout::Bitmap))?;
            sources.push(KeySource::Table(bitmap));
            Access::Bitmap(bitmap)
        } else if direct {
            let fields = self.carry_payload(&mut stream, &condition)?;
            let ranked =
                self.plan.add(table(stream.node, fields, TableLayout::Ranked { unique }))?;
            sources.push(KeySource::Table(ranked));
            Access::Table(ranked)
        } else {
            // The keys are in the entries anyway. As fields, filters can be built from them.
            let mut fields = self.carry_payload(&mut stream, &condition)?;
            let named: Vec<_> = keys
                .iter()
                .map(|key| (self.plan.declare("key", key.scalar_type()), key.clone()))
                .collect();
            let keys: Vec<Expr> = named.iter().map(|(field, _)| self.plan.field(*field)).collect();
            fields.extend(named.iter().map(|(field, _)| *field));
            self.eval(&mut stream, named)?;
            let layout = TableLayout::Unchained { unique };
            let unchained = self.plan.add(Op::HashTable(HashTable {
                input: stream.node,
                keys: keys.clone(),
                fields,
                layout,
            }))?;
            sources.extend(keys.into_iter().map(|key| KeySource::Records(unchained, key)));
            Access::Table(unchained)
        };
        let mut filters = Vec::new();
        if matches!(condition.kind, JoinKind::Inner | JoinKind::Semi)
            && condition.keys.iter().all(|key| !key.nulls_match)
        {
            for (key, source) in condition.keys.iter().zip(sources) {
                let domain = key.right.as_column().and_then(|column| self.columns.distinct(column));
                filters.extend(key.left.as_column().map(|column| {
                    self.key_filter(KeySet { source, rows: stream.rows, domain }, column)
                }));
            }
        }
        Ok(Built { condition, access, stream, unique, filters })
    }

    fn carry_payload(
        &mut self,
        stream: &mut Stream,
        condition: &Condition,
    ) -> Result<Vec<hires::FieldId>> {
        let is_outer = matches!(condition.kind, JoinKind::Left | JoinKind::Single);
        self.carry(stream, if is_outer { Fetch::Nullable } else { Fetch::Early })
    }

    /// The range of the key, if it is a row number plus a constant and all that is needed of the
    /// records can be gathered with that row number. The columns are then rebound to it.
    fn in_place(
        &mut self,
        stream: &mut Stream,
        keys: &[Expr],
        condition: &Condition,
        unique: bool,
        direct: bool,
    ) -> Result<Option<(i128, i128)>> {
        let can_test_later =
            matches!(condition.kind, JoinKind::Inner | JoinKind::Semi) || condition.rest.is_empty();
        let ([key], true) = (keys, unique && can_test_later && (direct || stream.whole)) else {
            return Ok(None);
        };
        let key = self.by_position(key, stream.scan)?;
        let root = core(&key);
        let is_position = stream.scan.is_some_and(|scan| root.as_field() == Some(scan.position));
        if gathers(&key) > 0
            || root.as_field().is_none()
            || root.nullable()
            || !(is_position || !stream.whole)
        {
            return Ok(None);
        }
        let columns = stream
            .columns
            .iter()
            .map(|(column, binding)| Ok((*column, self.by_position(binding, stream.scan)?)));
        let columns = columns.collect::<Result<Bindings>>()?;
        let (Some((low, _)), Some(range)) = (root.scalar_type().range(), key.scalar_type().range())
        else {
            return Ok(None);
        };
        if low != 0 || columns.values().any(|binding| core(binding) != root) {
            return Ok(None);
        }
        stream.columns = columns;
        Ok(Some(range))
    }

    pub fn probe(&mut self, mut stream: Stream, built: Built, rows: f64) -> Result<Stream> {
        let Built { condition, access, stream: right, unique, filters } = built;
        let is_tested = filters
            .first()
            .is_some_and(|filter| stream.applied.iter().any(|applied| applied.filter == *filter));
        let is_free = match access {
            Access::InPlace { present, .. } => present.is_none() || is_tested,
            Access::Bitmap(_) => is_tested,
            Access::Table(_) => false,
        };
        stream.joins += 1;
        if stream.joins > MAX_JOINS_PER_LOOP {
            self.collect(&mut stream)?;
        } else if !is_free {
            self.refill_if_sparse(&mut stream)?;
        }
        let left_columns: Vec<ColumnId> = condition
            .keys
            .iter()
            .filter(|key| !key.nulls_match)
            .filter_map(|key| key.left.as_column())
            .collect();
        let keeps_right_unique =
            condition.kind == JoinKind::Inner && stream.is_unique_on(&left_columns);
        let keys = self.keys(&mut stream, &condition.keys, |key| &key.left)?;

        stream.applied.retain(|applied| filters.iter().all(|own| own.set != applied.filter.set));
        if matches!(condition.kind, JoinKind::Inner | JoinKind::Semi) {
            let is_new = |new: &&crate::key_filter::Applied| {
                stream.applied.iter().all(|known| known.filter.set != new.filter.set)
            };
            stream.applied.extend(right.applied.iter().filter(is_new).collect::<Vec<_>>());
        }
        let (rows, before) = (rows * stream.reduction(), stream.rows.max(1e-9));
        let mut rest = &condition.rest[..];
        let found = match access {
            Access::Bitmap(_) if is_tested => Expr::boolean(true),
            Access::Bitmap(bitmap) => Expr::contains(bitmap, keys),
            Access::InPlace { first, last, present } => {
                let key = self.bind_key(&mut stream, keys[0].clone())?;
                let found = match present {
                    _ if is_tested => Expr::boolean(true),
                    Some(bitmap) => Expr::contains(bitmap, vec![key.clone()]),
                    None if self.plan.vector_type(right.node).max_rows == 0 => Expr::boolean(false),
                    None => Expr::and(vec![
                        key.clone().is_null().negated(),
                        Expr::compare(Comparison::LessOrEqual, Expr::int(first), key.clone()),
                        Expr::compare(Comparison::LessOrEqual, key.clone(), Expr::int(last)),
                    ]),
                };
                self.bind_in_place(
                    &mut stream,
                    right.columns,
                    (key, first, last),
                    &found,
                    condition.kind,
                )?;
                found
            }
            Access::Table(table) => {
                let found = self.hash_join(&mut stream, table, keys, &condition, right.columns)?;
                if condition.kind != JoinKind::Inner {
                    rest = &[];
                }
                if !unique && matches!(condition.kind, JoinKind::Inner | JoinKind::Left) {
                    stream.unique.clear();
                    stream.expanded(before);
                }
                stream.whole = false;
                found
            }
        };
        // Without an estimate of their own, further conditions take half of what the join drops.
        let selectivity = if rest.is_empty() { rows / before } else { (rows / before).sqrt() };
        match condition.kind {
            JoinKind::Inner | JoinKind::Semi => self.mask(
                &mut stream,
                found,
                if is_free && !rest.is_empty() { 1.0 } else { selectivity },
            )?,
            JoinKind::Anti => self.mask(&mut stream, found.negated(), selectivity)?,
            JoinKind::Mark(mark) => {
                let found = self.bind(&mut stream, "found", found)?;
                stream.columns.insert(mark.id, found);
            }
            _ => {}
        }
        let left_over = rows / stream.rows.max(1e-9);
        self.restrict(&mut stream, rest, left_over)?;
        stream.add_unique(right.unique.into_iter().filter(|_| keeps_right_unique));
        (stream.rows, stream.lanes) = (rows, stream.lanes.max(rows));
        Ok(stream)
    }

    fn bind_key(&mut self, stream: &mut Stream, key: Expr) -> Result<Expr> {
        if gathers(&key) >= MAX_GATHER_DEPTH {
            self.eval_one(stream, "key", key)
        } else {
            self.bind(stream, "key", key)
        }
    }

    fn bind_in_place(
        &mut self,
        stream: &mut Stream,
        columns: Bindings,
        (key, first, last): (Expr, i128, i128),
        found: &Expr,
        kind: JoinKind,
    ) -> Result<()> {
        if columns.is_empty() {
            return Ok(());
        }
        let is_outer = matches!(kind, JoinKind::Left | JoinKind::Single);
        let is_wide = key.scalar_type().register().bits() > 64;
        let mut row = key.clone().offset(-first).filter(|_| !is_wide);
        if row.is_none() || is_outer {
            // Only the keys that are found must be of use as row numbers.
            let narrow = if is_wide {
                key.fit(fuselane_types::DataType::Decimal { precision: 38, scale: 0 })
            } else {
                key
            };
            let number =
                narrow.offset(-first).ok_or_else(|| Error::internal("a row number overflows"))?;
            let none = Expr::constant(Value::Null, ScalarType::int(0, last - first).kind);
            row = Some(self.eval_one(
                stream,
                "row",
                Expr::case(
                    vec![(found.clone(), number.fit(fuselane_types::DataType::Integer))],
                    none,
                ),
            )?);
        }
        for (column, binding) in columns {
            stream.columns.extend(
                row.clone()
                    .map(|row| self.with_core(&binding, row))
                    .transpose()?
                    .map(|binding| (column, binding)),
            );
        }
        Ok(())
    }

    /// Returns whether a record has a match, where the kind of join leaves that to be acted on.
    fn hash_join(
        &mut self,
        stream: &mut Stream,
        table: NodeId,
        keys: Vec<Expr>,
        join: &Condition,
        mut right: Bindings,
    ) -> Result<Expr> {
        let mut condition = Expr::boolean(true);
        if join.kind != JoinKind::Inner && !join.rest.is_empty() {
            let both: Bindings = stream
                .columns
                .iter()
                .chain(&right)
                .map(|(column, binding)| (*column, binding.clone()))
                .collect();
            condition = Expr::and(
                join.rest
                    .iter()
                    .map(|expr| self.translate(expr, &both, stream.rows))
                    .collect::<Result<_>>()?,
            );
            join.rest.iter().for_each(|expr| self.columns.release(expr));
        }
        let (kind, found) = match join.kind {
            JoinKind::Inner => (hires::JoinKind::Inner, Expr::boolean(true)),
            JoinKind::Left | JoinKind::Single => {
                let stored = self.plan.vector_type(table).fields.clone();
                let nullable = |field: &hires::FieldId| {
                    self.plan.declare(
                        &self.plan.field_name(*field).to_owned(),
                        self.plan.field_type(*field).or_null(true),
                    )
                };
                let fields: Vec<_> = stored.iter().map(nullable).collect();
                for binding in right.values_mut() {
                    let at = stored
                        .iter()
                        .position(|field| *core(binding).kind() == ExprKind::Field(*field));
                    let at = at.ok_or_else(|| {
                        Error::internal("a column of an outer join is not in its table")
                    })?;
                    *binding = self.with_core(binding, self.plan.field(fields[at]))?;
                }
                (
                    hires::JoinKind::Left { fields, single: join.kind == JoinKind::Single },
                    Expr::boolean(true),
                )
            }
            _ => {
                right.clear();
                let mark = self.plan.declare("found", ScalarType::BOOL);
                (hires::JoinKind::Mark(mark), self.plan.field(mark))
            }
        };
        stream.node = self.plan.add(Op::HashJoin(HashJoin {
            input: stream.node,
            table,
            keys,
            condition,
            kind,
        }))?;
        stream.columns.append(&mut right);
        Ok(found)
    }
}
