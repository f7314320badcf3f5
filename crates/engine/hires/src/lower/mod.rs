//! Lowers a fused plan to LoRes: a pipeline for each outer clique, a kernel for each inner one.
//!
//! # Rules
//! - A `Loop` writes one kernel at a time. A `collect` ends it with a buffer, and starts the next.
//! - Every value is computed under a guard, which says for which rows it may read memory or fail.
//! - An integer's range picks its register, and leaves out each check that cannot fail.
//! - A pipeline's result is a `Material`, which says how later pipelines read it.
//!
//! # Example
//! `scan |> mask(a < 5) |> collect([b]) |> reduce([], [sum(b)])` is one pipeline of two kernels. The
//! first loads `a` and `b`, and appends `b` to a buffer where `a < 5`. The second adds the buffer up.

mod aggregation;
mod arrays;
mod expressions;
mod joins;
mod recursion;
mod refill;
mod scans;
mod stage;
mod unions;
mod unnest;

use std::borrow::Cow;

use fuselane_lores::{
    Compare, Object, Pipeline, Program, ReadColumn, Sink, Source, Step, Type, ValueColumns,
};
use fuselane_runtime::{Origin, Storage};
use fuselane_store::Strings;
use fuselane_types::arrow::build_array;
use fuselane_types::{DataType, Datum, Error, Result, Table};
use rustc_hash::{FxHashMap, FxHashSet};

pub(crate) use aggregation::packing::key_bits;
pub use expressions::inline::MAX_AS_FLOAT;
pub use joins::exchange::can_divide;
pub use scans::fetching::fetch_columns;

use crate::lower::aggregation::reduce;
use crate::lower::expressions::buffer_calls;
use crate::lower::scans::columns::Array;
use crate::lower::scans::simple_masks;
use crate::lower::stage::{Columns, Frame, Loop};
use crate::{ArrayOp, Delivery, FieldId, Kind, NodeId, Op, Plan, fusion, verify};

/// Verifies, fuses and lowers a plan.
pub fn lower(plan: &Plan) -> Result<Program> {
    lower_divided(plan, &[])
}

/// As `lower`, with an exchange before each probe of these tables. See [`can_divide`].
pub fn lower_divided(plan: &Plan, divided: &[NodeId]) -> Result<Program> {
    verify(plan)?;
    if let Some(Op::Output { input, columns, delivery: Delivery::AsRead }) =
        plan.nodes().last().map(|node| &node.op)
        && let Some((table, columns)) = plan.columns_as_read(*input, columns)
    {
        let steps = vec![Step::Load { table: table.clone(), columns }];
        return Ok(Program { steps, ..Program::default() });
    }
    let mut lowering = Lowering {
        plan,
        divided,
        program: Program::default(),
        materials: FxHashMap::default(),
        arrays: FxHashMap::default(),
        split: FxHashSet::default(),
        opened: FxHashMap::default(),
        gathered_by_own_row: FxHashSet::default(),
        objects: 0,
        own_fields: 0,
    };
    let pipelines = fusion::fuse(plan);
    lowering.split = pipelines.iter().filter_map(|loops| plan.op(loops[0][0]).input()).collect();
    for loops in &pipelines {
        let pipeline = lowering.pipeline(loops)?;
        for stage in &pipeline.stages {
            fuselane_lores::verify(&stage.kernel, stage.bindings.len())?;
        }
        lowering.program.steps.push(Step::Pipeline(Box::new(pipeline)));
    }
    lowering.stop_recursions_early();
    Ok(Program { steps: unions::stream_unions(lowering.program.steps), ..lowering.program })
}

/// How a finished pipeline's result is read.
#[derive(Clone)]
enum Material {
    Rows(Object, Vec<(FieldId, Columns)>),
    Groups(Object, reduce::Decoding),
    Table(joins::Table),
    Array(arrays::Records),
    Histogram(Object),
}

struct Lowering<'a> {
    plan: &'a Plan,
    divided: &'a [NodeId],
    program: Program,
    materials: FxHashMap<NodeId, Material>,
    arrays: FxHashMap<FieldId, Array>,
    opened: FxHashMap<FieldId, std::sync::Arc<fuselane_store::StoredColumn>>,
    /// The columns that the current pipeline gathers by the numbers of the rows that it scans.
    gathered_by_own_row: FxHashSet<FieldId>,
    /// The nodes that some pipeline starts from.
    split: FxHashSet<NodeId>,
    objects: u32,
    /// How many fields lowering has added to those of the plan.
    own_fields: u32,
}

impl Lowering<'_> {
    fn object(&mut self) -> Object {
        self.objects += 1;
        Object(self.objects - 1)
    }

    fn material(&mut self, node: NodeId) -> Result<Material> {
        self.prepare_recursion(node)?;
        if let Op::Concat { inputs, fields } = self.plan.op(node)
            && !self.materials.contains_key(&node)
        {
            let (mut objects, mut places) = (Vec::new(), Vec::<(FieldId, Columns)>::new());
            for input in inputs {
                if let Material::Rows(object, columns) = self.material(*input)? {
                    objects.push(object);
                    let mut columns: Vec<_> = fields
                        .iter()
                        .copied()
                        .zip(columns.into_iter().map(|(_, columns)| columns))
                        .collect();
                    for ((_, own), (_, earlier)) in columns.iter_mut().zip(&places) {
                        own.text = own.text.max(earlier.text);
                    }
                    places = columns;
                }
            }
            let output = self.object();
            self.program.steps.push(Step::Concat { inputs: objects, output });
            self.materials.insert(node, Material::Rows(output, places));
        }
        self.materials
            .get(&node)
            .cloned()
            .ok_or_else(|| Error::internal(format!("{node} is read before it is made")))
    }

    fn pipeline(&mut self, loops: &fusion::Pipeline) -> Result<Pipeline> {
        let plan = self.plan;
        let nodes = loops.concat();
        let origin = plan
            .op(nodes[0])
            .input()
            .ok_or_else(|| Error::internal("a pipeline starts with a split"))?;
        let mut current = Loop::new(self);
        current.keeps_order = refill::order_matters(plan, origin, nodes[nodes.len() - 1]);
        let (source, absorbed) = current.open(origin, &loops[0][1..], &nodes[1..])?;
        let block_keys = std::mem::take(&mut current.block_keys);
        let mut operators = vec![(nodes[0].0, 0)];
        operators.extend(absorbed.iter().map(|node| (node.0, 0)));
        let remaining = nodes[1..].iter().filter(|node| !absorbed.contains(node));
        let mut steps: Vec<_> =
            remaining.flat_map(|node| buffer_calls::steps(*node, plan.op(*node))).collect();
        let mut places = 0..steps.len();
        let (last, op) = loop {
            let at = places.next().ok_or_else(|| Error::internal("a pipeline has no end"))?;
            let rest = &steps[at..];
            current.expected_rows = scans::fetching::rows_before(plan, rest[0].0);
            let (node, mut op) = (rest[0].0, current.call_ahead(rest)?);
            if let Op::HashJoin(join) = &*op
                && current.lowering.divided.contains(&join.table)
            {
                op = Cow::Owned(current.exchange(join, rest)?);
            }
            if operators.last().is_none_or(|(before, _)| *before != node.0) {
                operators.push((node.0, current.stages.len()));
            }
            if rest.len() == 1 {
                break (node, op);
            }
            if current.unnests(&op, rest) {
                let op = op.into_owned();
                current.unnest(&op, &mut steps[at + 1..])?;
            } else {
                current.operator(&op)?;
            }
        };
        operators.sort_unstable();
        let exchanges = std::mem::take(&mut current.exchanges);
        let sink = current.close(last, &op)?;
        let Loop { mut stages, block_firsts, .. } = current;
        self.fetch_scanned(origin, &mut stages)?;
        let from = match plan.op(origin) {
            Op::Scan { table, .. } => table.name().to_owned(),
            Op::Read { table, .. } => table.name().to_owned(),
            _ => origin.to_string(),
        };
        let into = match plan.op(last) {
            Op::HashTable(table) => format!("{} table {last}", table.layout),
            Op::Reduce(_) => format!("groups {last}"),
            Op::Sort { .. } => format!("sort {last}"),
            Op::Window(_) => format!("window {last}"),
            Op::Array(ArrayOp::Histogram { .. }) => format!("histogram {last}"),
            Op::Array(ArrayOp::Partition { .. }) => format!("partitions {last}"),
            Op::Output { .. } => "output".into(),
            _ => format!("rows {last}"),
        };
        Ok(Pipeline {
            description: format!("{from} into {into}"),
            source,
            block_keys,
            block_firsts,
            cut: arrays::cut(plan, nodes[0]),
            stages,
            exchanges,
            sink,
            operators,
        })
    }
}

impl Loop<'_, '_> {
    /// Reads the fields of `origin`. Also returns those of the `following` masks that the source applies.
    /// They are the rest of the first loop, and `rest` is that of the pipeline.
    fn open(
        &mut self,
        origin: NodeId,
        following: &[NodeId],
        rest: &[NodeId],
    ) -> Result<(Source, Vec<NodeId>)> {
        let plan = self.plan();
        let source = match plan.op(origin) {
            Op::Scan { .. } | Op::Dictionary { .. } | Op::Values { .. } => {
                let row = self.b.row();
                for field in &plan.vector_type(origin).fields {
                    let scalar = self.element(origin, *field, row, self.mask)?;
                    self.fields.insert(*field, scalar);
                }
                self.scanned = Some(origin);
                return self.prefilter(origin, following);
            }
            Op::Array(_) => self.open_array(origin)?,
            Op::Read { table, columns } => {
                self.is_lookup = (&**table as &dyn std::any::Any).is::<fuselane_store::Found>();
                let (mut frame, mut wanted) = (Frame::default(), Vec::new());
                for (field, column) in columns {
                    let of = plan.field_type(*field);
                    let (register, text) =
                        (of.register(), (of.kind == Kind::Text).then_some(Origin::Transient));
                    let values =
                        frame.push(None, text.map_or(stage::storage(register), Storage::Text));
                    let nulls = of.nullable.then(|| frame.push(None, Storage::Bytes4));
                    self.read_fields(&[(*field, Columns { values, nulls, register, text })], true);
                    let place = ValueColumns {
                        data_type: table.fields()[*column].data_type,
                        values,
                        nulls,
                    };
                    wanted.push(ReadColumn {
                        column: *column,
                        place,
                        range: of.range().unwrap_or_default(),
                    });
                }
                let only_drops = |node: &&NodeId| {
                    matches!(
                        plan.op(**node),
                        Op::Mask { .. } | Op::Eval { .. } | Op::Collect { .. } | Op::Refill { .. }
                    )
                };
                let masks =
                    &rest[..rest.iter().take_while(only_drops).count().max(following.len())];
                Source::Batches {
                    table: table.clone(),
                    columns: wanted,
                    bounds: simple_masks::bounds(plan, columns, masks),
                    keys: self.column_keys(columns, masks)?,
                    hints: plan.hints(origin).clone(),
                    layout: frame.layout,
                }
            }
            _ => Source::Relation(match self.lowering.material(origin)? {
                Material::Rows(object, columns) => {
                    self.read_fields(&columns, false);
                    object
                }
                Material::Groups(object, decoding) => {
                    self.read_groups(&decoding);
                    object
                }
                Material::Array(_) | Material::Histogram(_) => {
                    return Err(Error::internal("an array is no relation"));
                }
                Material::Table(table) => {
                    self.read_fields(&table.fields, false);
                    table.rows.ok_or_else(|| Error::internal("a table's records were not kept"))?
                }
            }),
        };
        Ok((source, Vec::new()))
    }

    fn operator(&mut self, op: &Op) -> Result<()> {
        match op {
            Op::Position { field, .. } => {
                let row = self.b.row();
                let position = self.never_null(row);
                self.fields.insert(*field, position);
                self.position = self.position.or(self.scanned.map(|vector| (vector, *field)));
            }
            Op::Eval { fields, .. } => {
                for (field, expr) in fields {
                    let scalar = self.expr(expr, self.mask)?;
                    self.fields.insert(*field, scalar);
                }
            }
            Op::Mask { predicate, .. } => {
                self.mask = self.holds(predicate, self.mask)?;
                self.first_masked.get_or_insert(self.b.next_value());
            }
            Op::Collect { fields, .. } => {
                let mut frame = Frame::default();
                let columns = self.write_fields(&mut frame, fields, true);
                self.emit(frame);
                self.read_fields(&columns, true);
            }
            Op::Refill { strategy, .. } => self.refill_selection(*strategy),
            Op::Repeat { count, index, .. } => {
                self.is_scalar |= self.keeps_order;
                let count = self.expr(count, self.mask)?;
                let of = self.b.type_of(count.value).min(Type::I64);
                let (zero, counted) = (
                    self.b.constant(0, self.b.type_of(count.value)),
                    self.present(count, self.mask),
                );
                let positive = self.b.compare(Compare::Less, zero, count.value);
                let initial = [self.b.and(counted, positive), self.b.constant(0, of)];
                let (end, number) =
                    (self.b.resize(count.value, of), self.b.begin_while(&initial)[1]);
                let next = self.b.with_constant(fuselane_lores::Binary::Add, number, 1);
                let more = self.b.compare(Compare::Less, next, end);
                self.open_loops.push(vec![more, next]);
                self.mask = self.b.boolean(true);
                let number = self.b.resize(number, self.plan().field_type(*index).register());
                let number = self.never_null(number);
                self.fields.insert(*index, number);
            }
            Op::HashJoin(join) => self.join(join)?,
            Op::Array(ArrayOp::Locate { field, place, .. }) => self.locate(*field, *place),
            _ => return Err(Error::internal("an operator that ends a pipeline is inside one")),
        }
        Ok(())
    }

    fn close(&mut self, node: NodeId, op: &Op) -> Result<Sink> {
        let mut frame = Frame::default();
        Ok(match op {
            Op::HashTable(table) => self.build(node, table)?,
            Op::Reduce(reduce) => self.reduce(node, reduce)?,
            Op::Array(op) => self.close_array(node, op)?,
            Op::Window(window) => self.window(node, window)?,
            Op::Flatten { fields, skip, take, .. } => {
                let output = self.materialize(node, frame, fields, false);
                Sink::Rows { output, skip: *skip, take: *take }
            }
            Op::Sort { keys, fields, limit, .. } => {
                let scalars = keys.iter().map(|key| self.expr(&key.expr, self.mask));
                let scalars = scalars.collect::<Result<Vec<_>>>()?;
                let packed = self.pack(keys, &scalars);
                if let Some(first) = keys.first() {
                    self.block_firsts = self.block_firsts(node, (first, &packed), *limit)?;
                }
                let keys =
                    packed.words.iter().map(|word| self.write_key_word(&mut frame, word)).collect();
                Sink::Sort {
                    output: self.materialize(node, frame, fields, true),
                    keys,
                    limit: *limit,
                }
            }
            Op::Output { input, columns, delivery } => {
                let (mut places, mut dictionaries) = (Vec::new(), Vec::new());
                for column @ (_, data_type, expr) in columns {
                    let coded = (*delivery == Delivery::Coded)
                        .then(|| self.plan().coded_output(*input, column));
                    let (entries, code) = coded.flatten().unzip();
                    let scalar = self.expr(code.unwrap_or(expr), self.mask)?;
                    let Columns { values, nulls, .. } = self.write(&mut frame, scalar, true);
                    let array = |all: Strings| {
                        build_array(*data_type, (0..all.len()).map(|at| Datum::Bytes(all.get(at))))
                    };
                    dictionaries.push(entries.map(array).transpose()?);
                    let data_type = code.map_or(*data_type, |_| DataType::UInteger);
                    places.push(ValueColumns { data_type, values, nulls });
                }
                self.emit(frame);
                let names = columns.iter().map(|(name, ..)| name.clone()).collect();
                Sink::Output { names, columns: places, dictionaries }
            }
            _ => return Err(Error::internal("a pipeline has no end")),
        })
    }

    fn materialize(
        &mut self,
        node: NodeId,
        mut frame: Frame,
        fields: &[FieldId],
        share: bool,
    ) -> Object {
        let columns = self.write_fields(&mut frame, fields, share);
        self.emit(frame);
        let output = self.lowering.object();
        self.lowering.materials.insert(node, Material::Rows(output, columns));
        output
    }
}
