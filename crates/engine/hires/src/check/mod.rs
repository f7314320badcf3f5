//! The type checker. What it accepts lowers to code that stays inside its buffers, so memory safety
//! rests on it. `Plan::add` checks each operator, and [`verify`] checks the whole plan.
//!
//! # Rules
//! The plan:
//! - An input comes before its use, and the last operator is the output.
//! - Morsels have one consumer. Only a finished vector or table can be read twice.
//! - A round belongs to one `recurse`, and only that one's step reads it.
//!
//! Fields:
//! - A source's field has the type of its column, with the range that the data really has.
//! - A new field has the type that its definition infers, and a record has each field once.
//! - An expression reads only fields that are in scope, and its operands are of the kinds that its
//!   operator or function takes. A conversion loses nothing.
//!
//! Addresses:
//! - Only an indexed vector is gathered from, and by an integer. Where the index's range does not
//!   prove it to be inside the vector, lowering adds a check.
//! - A row number gathers only from the stored table that it numbers.
//! - `position` needs records that still have their places in the vector that was split.
//! - A direct table has one integer key of at most 2³⁰ values, and direct groups have at most 2³⁰
//!   combinations of keys. A probe has the table's number of keys, and their kinds.
//! - A filter has no fields, and a join needs a table with records.
//!
//! `arrays.rs` has the rules of splits, histograms and partitions. The promises `unique`, `full` and
//! `clustered` are not checked here: for a plan from outside, they are proved or checked as it runs.
//!
//! # Example
//! The last line is refused, because `row` numbers the rows of `a`:
//!
//! ```text
//! %a = scan("a", [k])
//! %b = scan("b", [x])
//! %a |> split_par() |> position(row, of_table) |> output([x = %b.x[row]])
//! ```

mod expressions;

use fuselane_store::{Shape as Stored, StoredTable};
use fuselane_types::{DataType, Error, Result, Value};
use rustc_hash::FxHashSet;

use crate::Delivery;
use crate::lower::key_bits;
use crate::*;

/// Counts fit a signed 64-bit integer.
const MAX_ROWS: u64 = i64::MAX as u64;
/// The widest range that a direct layout may cover.
pub const MAX_DIRECT_SPAN: u64 = 1 << 30;
/// The five-bit fields of one hash.
pub const MAX_BLOOM_BITS: u8 = 6;

/// In a plan from the planner, a broken rule is a fault of ours: see `Plan::blame`.
pub(crate) fn broken(rule: &str) -> Error {
    Error::binding(format!("this breaks a rule of HiRes: {rule}"))
}

pub(crate) fn require(holds: bool, rule: &str) -> Result<()> {
    if holds { Ok(()) } else { Err(broken(rule)) }
}

/// Checks the rules that concern a whole plan; `Plan::add` has checked each operator.
pub fn verify(plan: &Plan) -> Result<()> {
    whole_plan(plan).map_err(|error| plan.blame(error))
}

fn whole_plan(plan: &Plan) -> Result<()> {
    let last = plan.nodes().last().map(|node| node.vector_type.shape);
    require(last == Some(Shape::Result), "a plan ends with its output")?;
    let mut consumed = FxHashSet::default();
    for (node, _) in plan.nodes().iter().zip(plan.reachable()).filter(|(_, reachable)| *reachable) {
        let morsels = node
            .op
            .input()
            .filter(|input| matches!(plan.vector_type(*input).shape, Shape::Morsels { .. }));
        require(
            morsels.is_none_or(|input| consumed.insert(input)),
            "morsels have one consumer; flatten them to share them",
        )?;
    }
    // The rounds that each node depends on, and that no `recurse` on the way has closed.
    let mut open: Vec<FxHashSet<NodeId>> = Vec::new();
    for (index, node) in (0..).zip(plan.nodes()) {
        let inputs = node.op.dependencies();
        let mut rounds: FxHashSet<_> =
            inputs.iter().flat_map(|input| &open[input.0 as usize]).copied().collect();
        match node.op {
            Op::Round { .. } => _ = rounds.insert(NodeId(index)),
            Op::Recurse { round, .. } => {
                require(consumed.insert(round), "a round belongs to one recurse")?;
                rounds.remove(&round);
            }
            _ => {}
        }
        open.push(rounds);
    }
    require(open.last().is_none_or(FxHashSet::is_empty), "only its recurse's step reads a round")?;
    Ok(())
}

/// The size of the array that groups by keys of these types, if there can be one.
pub fn direct_domain(keys: impl IntoIterator<Item = ScalarType>) -> Option<u64> {
    let mut domain: Option<u64> = None;
    for key in keys {
        let values = if key.kind == Kind::Bool { 2 } else { key.span()? };
        let bits = key_bits(values.into()) + u32::from(key.nullable);
        let all = 1u64.checked_shl(bits)?;
        // Only the first key need not be rounded up to whole bits.
        domain = Some(domain.map_or(Some(if key.nullable { all } else { values }), |domain| {
            domain.checked_mul(all)
        })?);
    }
    Some(domain.unwrap_or(1)).filter(|domain| *domain <= MAX_DIRECT_SPAN)
}

impl ScalarType {
    /// The type of the field that scans a stored column.
    pub fn of_stored(table: &StoredTable, column: usize) -> Result<Self> {
        let column = table.sole()?.column(column)?;
        let kind = match column.shape() {
            Stored::Int { .. } if column.data_type() == DataType::Boolean => Kind::Bool,
            Stored::Int { min, max, .. } => Kind::Int { min, max: max.max(min) },
            Stored::Float => Kind::Float,
            Stored::Dictionary { entries, .. } => Kind::Int { min: 0, max: entries as i128 - 1 },
            Stored::Strings { .. } => Kind::Text,
        };
        Ok(Self::new(kind, column.may_be_null()))
    }

    /// Whether every value of `other` is one of this type.
    pub(crate) fn admits(self, other: Self) -> bool {
        self.kind.is_like(other.kind) && self.union(other) == self
    }
}

impl Aggregate {
    /// The type of the result, in a reduction over at most `max_rows` records.
    pub fn result_type(&self, max_rows: u64, has_keys: bool) -> ScalarType {
        let argument = self.arguments.first().map_or(ScalarType::BOOL, Expr::scalar_type);
        let can_be_empty = !has_keys || self.filter.as_constant() != Some(&Value::Bool(true));
        match (&self.function, argument.range()) {
            (Reduction::Count, _) => ScalarType::int(0, max_rows.into()),
            (Reduction::Sum, Some((min, max))) => {
                let total = |bound: i128| bound.saturating_mul(max_rows.max(1).into());
                ScalarType::int(total(min.min(0)), total(max.max(0)))
                    .or_null(argument.nullable || can_be_empty)
            }
            (Reduction::General(function), _) => {
                ScalarType::new(Kind::of(function.return_type()), true)
            }
            _ => argument.or_null(can_be_empty),
        }
    }
}

pub(crate) fn infer(plan: &Plan, op: &Op) -> Result<VectorType> {
    require(
        op.dependencies().iter().all(|node| (node.0 as usize) < plan.nodes().len()),
        "an input comes before its use",
    )?;
    if let Op::Array(
        op @ (ArrayOp::Split { .. } | ArrayOp::Bounds { .. } | ArrayOp::Offsets { .. }),
    ) = op
    {
        return arrays::at_depth_zero(plan, op);
    }
    let Some(input) = op.input() else { return source(plan, op) };
    let VectorType { shape, fields, max_rows } = plan.vector_type(input).clone();
    let Shape::Morsels { masked, of } = shape else {
        require(matches!(op, Op::SplitPar { .. }), "only split_par takes a vector at depth 0")?;
        let has_records = match shape {
            Shape::Table(layout) => layout.has_records(),
            _ => !matches!(shape, Shape::Result | Shape::Histogram),
        };
        require(has_records, "split_par needs records")?;
        let of = (shape == Shape::Vector { indexed: true }).then_some(input);
        return Ok(VectorType { shape: Shape::Morsels { masked: false, of }, fields, max_rows });
    };
    let mut scope =
        Scope { plan, visible: fields.iter().copied().collect(), fields, max_rows, masked, of };
    scope.operator(op)
}

fn source(plan: &Plan, op: &Op) -> Result<VectorType> {
    let typed = |field: FieldId, of: ScalarType| {
        require(plan.field_type(field) == of, "a source's field has its column's type")
    };
    let (indexed, fields, max_rows): (_, Vec<FieldId>, _) = match op {
        Op::Scan { table, columns } => {
            columns.iter().try_for_each(|(field, column)| {
                typed(*field, ScalarType::of_stored(table, *column)?)
            })?;
            (
                true,
                columns.iter().map(|(field, _)| *field).collect(),
                table.sole()?.row_count() as u64,
            )
        }
        Op::Dictionary { table, column, field } => {
            typed(*field, ScalarType::new(Kind::Text, false))?;
            require(
                matches!(table.sole()?.column(*column)?.shape(), Stored::Dictionary { .. }),
                "the column has a dictionary",
            )?;
            (true, vec![*field], ScalarType::of_stored(table, *column)?.span().unwrap_or(0))
        }
        Op::Read { table, columns } => {
            let of =
                |column: usize| ScalarType::new(Kind::of(table.fields()[column].data_type), true);
            require(
                columns.iter().all(|(_, column)| *column < table.fields().len()),
                "the column exists",
            )?;
            let found = (&**table as &dyn std::any::Any).downcast_ref::<fuselane_store::Found>();
            let fits = |(field, column): &(FieldId, usize)| match found {
                Some(found) => plan.field_type(*field) == ScalarType::row(&found.table),
                None => {
                    of(*column).admits(plan.field_type(*field))
                        && plan.field_type(*field).row_of.is_none()
                }
            };
            require(columns.iter().all(fits), "a field's type is within its column's")?;
            let max_rows =
                found.map_or(MAX_ROWS, |found| ScalarType::row(&found.table).span().unwrap_or(0));
            (false, columns.iter().map(|(field, _)| *field).collect(), max_rows)
        }
        Op::Values { rows, columns } => {
            require(*rows <= i32::MAX as usize, "a vector's positions fit 31 bits")?;
            for (field, values) in columns {
                require(values.len() == *rows, "the columns of a vector have one length")?;
                let kind = plan.field_type(*field).kind;
                let fits = |value: &Value| value.is_null() || Kind::of_value(value).is_like(kind);
                require(values.iter().all(fits), "a column has values of one kind")?;
                typed(*field, ScalarType::of_values(kind, values))?;
            }
            (true, columns.iter().map(|(field, _)| *field).collect(), *rows as u64)
        }
        Op::Concat { inputs, fields } => {
            let types = |fields: &[FieldId]| {
                fields.iter().map(|field| plan.field_type(*field)).collect::<Vec<_>>()
            };
            for input in inputs {
                require(
                    matches!(plan.op(*input), Op::Flatten { .. }),
                    "concat takes flattened vectors",
                )?;
                require(
                    types(&plan.vector_type(*input).fields) == types(fields),
                    "concatenated vectors have one type",
                )?;
            }
            let rows = inputs
                .iter()
                .fold(0u64, |rows, input| rows.saturating_add(plan.vector_type(*input).max_rows));
            (false, fields.clone(), rows.min(MAX_ROWS))
        }
        Op::Round { seed, fields } => rounds(plan, &[*seed], fields)?,
        Op::Recurse { round, step, fields, .. } => {
            let Op::Round { seed, .. } = plan.op(*round) else {
                return Err(broken("recurse takes a round"));
            };
            rounds(plan, &[*seed, *step], fields)?
        }
        _ => return Err(Error::internal("an operator with an input is no source")),
    };
    Ok(VectorType { shape: Shape::Vector { indexed }, fields, max_rows })
}

/// Rounds are typed as any number of their vectors, one after the other.
fn rounds(plan: &Plan, inputs: &[NodeId], fields: &[FieldId]) -> Result<(bool, Vec<FieldId>, u64)> {
    let concatenated =
        source(plan, &Op::Concat { inputs: inputs.to_vec(), fields: fields.to_vec() })?;
    Ok((false, concatenated.fields, i32::MAX as u64))
}

/// The morsels that an operator works on.
struct Scope<'a> {
    plan: &'a Plan,
    fields: Vec<FieldId>,
    visible: FxHashSet<FieldId>,
    max_rows: u64,
    masked: bool,
    of: Option<NodeId>,
}

impl Scope<'_> {
    fn operator(&mut self, op: &Op) -> Result<VectorType> {
        let vector = Shape::Vector { indexed: false };
        match op {
            Op::Position { field, .. } => {
                require(self.of.is_some(), "position needs records that have not moved")?;
                let is_row = self.plan.field_type(*field).row_of.is_some();
                let row = self.of.and_then(|of| self.plan.stored_table(of)).filter(|_| is_row);
                self.add(*field, row.map_or(ScalarType::position(self.max_rows), ScalarType::row))?;
            }
            Op::Eval { fields, .. } => {
                fields.iter().try_for_each(|(field, expr)| {
                    self.expr(expr).and_then(|of| self.add(*field, of))
                })?;
            }
            Op::Mask { predicate, .. } => {
                self.predicate(predicate)?;
                self.masked = true;
            }
            Op::Collect { fields, .. } => {
                self.project(fields)?;
                (self.masked, self.of) = (false, None);
            }
            Op::Refill { .. } => self.masked = false,
            Op::Repeat { count, index, .. } => {
                let most =
                    self.expr(count)?.range().and_then(|(_, max)| i64::try_from(max.max(1)).ok());
                require(most.is_some(), "a count is an integer of at most 64 bits")?;
                self.multiply(most.unwrap_or(1) as u64);
                self.add(*index, ScalarType::int(0, i128::from(most.unwrap_or(1)) - 1))?;
            }
            Op::HashJoin(join) => self.join(join)?,
            Op::Flatten { fields, take: limit, .. } | Op::Sort { fields, limit, .. } => {
                op.expressions().into_iter().try_for_each(|key| self.expr(key).map(drop))?;
                self.project(fields)?;
                self.max_rows = self.max_rows.min(*limit as u64);
                return Ok(self.typed(vector));
            }
            Op::Window(window) => return self.window(window).map(|()| self.typed(vector)),
            Op::Array(op) => {
                arrays::on_morsels(self.plan, op)?;
                op.key().map(|key| self.expr(key)).transpose()?;
                match op {
                    ArrayOp::Locate { input, field, place } => {
                        self.add(*field, self.plan.place_type(*input, *place))?
                    }
                    ArrayOp::Compact { groups, .. } | ArrayOp::Partition { groups, .. } => {
                        require(
                            groups.iter().all(|group| !group.is_empty()),
                            "a group has a field",
                        )?;
                        self.project(&groups.concat())?;
                        self.max_rows = self.max_rows.min(arrays::MAX_ARRAY_ROWS);
                        return Ok(self.typed(Shape::Vector { indexed: true }));
                    }
                    _ => return self.project(&[]).map(|()| self.typed(Shape::Histogram)),
                }
            }
            Op::HashTable(table) => return self.table(table),
            Op::Reduce(reduce) => return self.reduce(reduce).map(|()| self.typed(vector)),
            Op::Output { input, columns, delivery } => {
                require(
                    *delivery != Delivery::AsRead
                        || self.plan.columns_as_read(*input, columns).is_some(),
                    "an output as read has only columns of a file",
                )?;
                for (_, data_type, expr) in columns {
                    require(
                        self.expr(expr)?.kind.is_like(Kind::of(*data_type)),
                        "an output holds its SQL type",
                    )?;
                }
                return Ok(self.typed(Shape::Result));
            }
            _ => require(false, "morsels cannot be split again")?,
        }
        Ok(self.typed(Shape::Morsels { masked: self.masked, of: self.of }))
    }

    fn typed(&mut self, shape: Shape) -> VectorType {
        VectorType { shape, fields: std::mem::take(&mut self.fields), max_rows: self.max_rows }
    }

    fn add(&mut self, field: FieldId, of: ScalarType) -> Result<()> {
        require(self.plan.field_type(field) == of, "a field has the type of its definition")?;
        self.fields.push(field);
        require(self.visible.insert(field), "a record has each field once")
    }

    fn project(&mut self, fields: &[FieldId]) -> Result<()> {
        self.fields = fields.to_vec();
        require(
            fields.iter().all(|field| self.visible.remove(field)),
            "a kept field is in the input, once",
        )
    }

    /// Each record becomes up to `factor` records.
    fn multiply(&mut self, factor: u64) {
        self.max_rows = self.max_rows.saturating_mul(factor.max(1)).min(MAX_ROWS);
        (self.masked, self.of) = (true, None);
    }

    fn table(&mut self, table: &HashTable) -> Result<VectorType> {
        let keys = table.keys.iter().map(|key| self.expr(key)).collect::<Result<Vec<_>>>()?;
        let is_dense =
            matches!(keys[..], [key] if key.span().is_some_and(|span| span <= MAX_DIRECT_SPAN));
        require(
            is_dense || !table.layout.is_direct(),
            "a direct table has one integer key of a small range",
        )?;
        require(table.fields.is_empty() || table.layout.has_records(), "a filter has no fields")?;
        let is_geometry = matches!(keys[..], [key] if key.kind == Kind::Text);
        require(
            is_geometry || !matches!(table.layout, TableLayout::Polygons(_)),
            "polygons have one key, a geometry",
        )?;
        require(keys.len() >= table.layout.bounds(), "an ordered table has a key for each bound")?;
        if let TableLayout::Bloom { k, .. } = table.layout {
            require(
                (1..=MAX_BLOOM_BITS).contains(&k),
                "a key sets from 1 to 6 bits of a Bloom filter",
            )?;
        }
        if let TableLayout::Chunked { slots, buckets, .. } = table.layout {
            require(!keys.is_empty(), "a chunked table has a key")?;
            require(
                (1..256).contains(&slots) && (slots + 1).is_power_of_two(),
                "a chunk has 1, 3, 7 and so on up to 255 slots",
            )?;
            require(
                buckets.is_none_or(|count| count > 1 && count.is_power_of_two()),
                "the buckets are a power of two, from 2",
            )?;
        }
        self.project(&table.fields)?;
        Ok(self.typed(Shape::Table(table.layout)))
    }

    fn probe(&self, table: NodeId, keys: &[Expr]) -> Result<TableLayout> {
        let Op::HashTable(table) = self.plan.op(table) else {
            return Err(broken("only a table can be probed"));
        };
        require(!matches!(table.layout, TableLayout::Polygons(_)), "only a join probes polygons")?;
        require(keys.len() == table.keys.len(), "a probe has the table's number of keys")?;
        for (key, stored) in keys.iter().zip(&table.keys) {
            require(
                self.expr(key)?.kind.is_like(stored.scalar_type().kind),
                "a probe's key is of the table's kind",
            )?;
        }
        Ok(table.layout)
    }

    fn join(&mut self, join: &HashJoin) -> Result<()> {
        let layout = match self.plan.vector_type(join.table).shape {
            Shape::Table(layout @ TableLayout::Polygons(_)) => {
                let kinds = join
                    .keys
                    .iter()
                    .map(|key| Ok(self.expr(key)?.kind))
                    .collect::<Result<Vec<_>>>()?;
                let is_point = matches!(kinds[..], [Kind::Text] | [Kind::Float, Kind::Float]);
                require(is_point, "polygons are probed with a geometry or two floats")?;
                self.of = None;
                layout
            }
            _ => self.probe(join.table, &join.keys)?,
        };
        require(layout.has_records(), "a join needs a table with records")?;
        let (table, own) = (self.plan.vector_type(join.table), self.fields.len());
        table.fields.iter().try_for_each(|field| self.add(*field, self.plan.field_type(*field)))?;
        self.predicate(&join.condition)?;
        let mut expands = !layout.is_unique();
        match &join.kind {
            JoinKind::Inner => self.masked = true,
            JoinKind::Left { fields, single } => {
                self.fields.truncate(own);
                require(
                    fields.len() == table.fields.len(),
                    "a left join renames each field of its table",
                )?;
                for (field, stored) in fields.iter().zip(&table.fields) {
                    self.add(*field, self.plan.field_type(*stored).or_null(true))?;
                }
                expands &= !single;
            }
            JoinKind::Mark(mark) => {
                self.fields.truncate(own);
                self.add(*mark, ScalarType::BOOL)?;
                expands = false;
            }
        }
        if expands {
            self.multiply(table.max_rows);
        }
        Ok(())
    }

    fn reduce(&mut self, reduce: &Reduce) -> Result<()> {
        let keys = reduce.keys.iter().map(|(_, key)| self.expr(key)).collect::<Result<Vec<_>>>()?;
        let domain = direct_domain(keys.iter().copied());
        match reduce.layout {
            GroupLayout::Direct => {
                require(domain.is_some(), "direct groups have keys of a small range")?
            }
            _ => require(!keys.is_empty(), "hashed groups have a key")?,
        }
        for (_, aggregate) in &reduce.aggregates {
            self.predicate(&aggregate.filter)?;
            let kinds = aggregate
                .arguments
                .iter()
                .map(|argument| Ok(self.expr(argument)?.kind))
                .collect::<Result<Vec<_>>>()?;
            let fits = match &aggregate.function {
                Reduction::Count => true,
                Reduction::Sum => matches!(kinds[..], [Kind::Int { .. } | Kind::Float]),
                Reduction::General(function) => {
                    takes(function.argument_types(), &aggregate.arguments)
                }
                _ => kinds.len() == 1,
            };
            require(fits, "an aggregate's arguments fit its function")?;
        }
        self.fields.clear();
        self.visible.clear();
        reduce.keys.iter().zip(&keys).try_for_each(|((field, _), of)| self.add(*field, *of))?;
        for (field, aggregate) in &reduce.aggregates {
            self.add(*field, aggregate.result_type(self.max_rows, !keys.is_empty()))?;
        }
        self.max_rows = self.max_rows.min(domain.unwrap_or(MAX_ROWS)).max(1);
        Ok(())
    }

    fn window(&mut self, window: &window::Window) -> Result<()> {
        window.expressions().into_iter().try_for_each(|expr| self.expr(expr).map(drop))?;
        self.project(&window.fields)?;
        window.calls.iter().try_for_each(|(field, call)| {
            require(window.accepts(call), "a window's operands fit their function")?;
            self.add(*field, window::result_type(call, self.max_rows))
        })
    }
}

pub(crate) fn takes(parameters: &[DataType], arguments: &[Expr]) -> bool {
    let fits = |(parameter, argument): (&DataType, &Expr)| {
        Kind::of(*parameter).is_like(argument.scalar_type().kind)
    };
    parameters.len() == arguments.len() && parameters.iter().zip(arguments).all(fits)
}
