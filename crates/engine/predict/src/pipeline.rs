//! Puts a pipeline's patterns together, and costs them from the caches that the last one left.

use fuselane_costmodel::Operation::{FreshByte, Scalar};
use fuselane_costmodel::{CacheState, Cost, Limit, Machine, Model, Pattern, TimeModel};
use fuselane_hires::{Expr, GroupLayout, NodeId, Op, Plan};
use fuselane_lores::{Pipeline, Sink, Source, Stage};
use fuselane_tuning::disk;
use fuselane_tuning::sizes::ROWS_PER_THREAD;
use fuselane_types::{Error, Result};
use rustc_hash::FxHashMap;

use crate::accesses::Accesses;
use crate::flow::{Flow, flows};
use crate::groups::Grouping;
use crate::instructions::{InnerLoop, instructions, lanes};
use crate::patterns::{Array, Sinking, work};
use crate::tables::Table;
use crate::{Conditions, KernelCost, Observed, PipelineCost, Tier, choices, estimates, rows};

/// The operations of setting a kernel up on a thread.
const STARTING: f64 = 30_000.0;
/// The operations of decoding one value of a text file, one of a columnar file, and one byte that a
/// codec makes.
const PARSING: f64 = 40.0;
const DECODING: f64 = 4.0;
const INFLATING: f64 = 3.0;

pub fn threads_for(rows: f64, threads: usize, machine: &Machine) -> usize {
    ((rows / ROWS_PER_THREAD.float()) as usize).clamp(1, threads.clamp(1, machine.cores()))
}

pub struct Predictor<'a> {
    plan: &'a Plan,
    conditions: &'a Conditions<'a>,
    estimates: Vec<f64>,
    accesses: Accesses<'a>,
    /// What earlier pipelines wrote.
    vectors: FxHashMap<NodeId, Array>,
    caches: CacheState,
    idle_bytes: f64,
}

fn cost(model: Model, caches: &mut CacheState, pattern: &Pattern) -> Result<Cost> {
    model.cost_from(caches, pattern).map_err(|error| Error::internal(error.to_string()))
}

fn seconds(cost: &Cost) -> f64 {
    cost.seconds(TimeModel::Stalling)
}

fn row_bytes(stage: &Stage) -> f64 {
    stage.output.iter().map(|storage| storage.width() as f64).sum()
}

impl<'a> Predictor<'a> {
    pub fn new(plan: &'a Plan, conditions: &'a Conditions<'a>) -> Self {
        Self {
            plan,
            conditions,
            estimates: estimates(plan),
            accesses: Accesses::new(plan),
            vectors: FxHashMap::default(),
            caches: CacheState::default(),
            idle_bytes: conditions.idle_bytes,
        }
    }

    pub fn pipeline(
        &mut self,
        pipeline: &Pipeline,
        observed: Option<Observed>,
    ) -> Result<PipelineCost> {
        let Conditions { machine, level, .. } = *self.conditions;
        let flows = flows(self.plan, &self.estimates, pipeline, observed.as_ref());
        let (rows_in, last) =
            (flows.first().map_or(0.0, |flow| flow.rows_in), NodeId(pipeline.id()));
        let rows_out =
            observed.as_ref().map_or(self.estimates[last.0 as usize], |real| real.rows_out);
        let most_rows = flows.iter().map(|flow| flow.rows_out).fold(rows_in, f64::max);
        let threads = threads_for(most_rows, self.conditions.threads, machine);
        let model = Model::new(machine).threads(threads);

        let mut source = self.source(pipeline, rows_in)?;
        let (mut whole, mut kernels, mut sinking) =
            (Pattern::default(), Vec::new(), Sinking::default());
        let (mut compile_seconds, mut longest) = (0.0, (0.0, Limit::Operations));
        for (index, (stage, flow)) in pipeline.stages.iter().zip(flows).enumerate() {
            let mut pattern = std::mem::take(&mut source);
            for (node, rows, after) in &flow.operators {
                self.accesses.operator(*node, *rows, *after)?;
                if *node == last {
                    sinking = self.sink(pipeline, (flow.rows_out, rows_out), threads as f64)?;
                    pattern = pattern.and(std::mem::take(&mut sinking.during));
                }
            }
            let (accesses, loops) = self.accesses.end_loop();
            let pattern = pattern.and(accesses).and(work(threads as f64, &[(Scalar, STARTING)]));
            let runs = index + 1 < pipeline.stages.len() || !pipeline.sink.does_last_stage();
            let with = |tier| match runs {
                true => pattern.clone().and(self.instructions(stage, &flow, &loops, tier)),
                false => pattern.clone(),
            };
            let alone = |pattern: &Pattern| cost(model, &mut self.caches.clone(), pattern);
            let (tier, compiling) = match observed.as_ref().and_then(|real| real.kernels.get(index))
            {
                Some(real) => (real.tier, 0.0),
                None => {
                    let scalar = seconds(&alone(&with(Tier::Cranelift))?) * threads as f64;
                    (self.conditions.tier)(stage, flow.rows_in, scalar)
                }
            };
            let (pattern, lanes) = (with(tier), lanes(&stage.kernel, tier, level));
            let own = alone(&pattern)?;
            if seconds(&own) > longest.0 {
                longest = (seconds(&own), own.limit(TimeModel::Stalling));
            }
            // The other threads go on while one compiles.
            compile_seconds += compiling / threads as f64;
            whole = whole.and(pattern);
            let Flow { operators, rows_in, rows_out } = flow;
            kernels.push(KernelCost {
                operators,
                rows_in,
                rows_out,
                tier,
                lanes,
                seconds: seconds(&own),
            });
        }

        // Kernels share the caches, but take turns on the core: one's misses hide no other's work.
        let running = cost(model, &mut self.caches, &whole)?;
        let in_turn: f64 = kernels.iter().map(|kernel| kernel.seconds).sum();
        let finishing = cost(model, &mut self.caches, &sinking.after)?;
        if seconds(&finishing) > longest.0 {
            longest.1 = finishing.limit(TimeModel::Stalling);
        }
        let needed = sinking.temporary_bytes + sinking.kept_bytes;
        let spilling = self.conditions.spilling.filter(|sizes| needed > sizes.room_bytes as f64);
        let (spilled_bytes, disk_seconds) = spilling.map_or((0.0, 0.0), |sizes| {
            disk::dividing(sinking.kept_bytes, sizes.task_bytes, sizes.staging_bytes)
        });
        let fresh = (sinking.temporary_bytes + sinking.kept_bytes - self.idle_bytes).max(0.0);
        self.idle_bytes += fresh - sinking.kept_bytes;
        let first_run_seconds = compile_seconds + fresh / machine.rate(FreshByte).with(threads);
        let traffic = [&running, &finishing].map(Cost::memory_traffic);
        Ok(PipelineCost {
            id: pipeline.id(),
            description: pipeline.description.clone(),
            choices: choices::describe(self.plan, pipeline),
            kernels,
            rows_out,
            threads,
            bytes: traffic.iter().map(|it| it.bytes()).sum(),
            random_bytes: traffic.iter().map(|it| it.random_reads + it.random_writes).sum(),
            spilled_bytes,
            operations: running.operations() + finishing.operations(),
            seconds: seconds(&running).max(in_turn)
                + seconds(&finishing)
                + disk_seconds / threads as f64
                + first_run_seconds,
            finish_seconds: seconds(&finishing),
            first_run_seconds,
            limit: longest.1,
        })
    }

    fn instructions(&self, stage: &Stage, flow: &Flow, loops: &[InnerLoop], tier: Tier) -> Pattern {
        let is_mask =
            |(node, ..): &&(NodeId, f64, f64)| matches!(self.plan.op(*node), Op::Mask { .. });
        let tested = flow.operators.iter().filter(is_mask).take(stage.kernel.prefilters.len());
        let selected = tested.last().map_or(flow.rows_in, |(.., rows)| *rows);
        instructions(&stage.kernel, (tier, self.conditions.level), (flow.rows_in, selected), loops)
    }

    fn source(&mut self, pipeline: &Pipeline, rows: f64) -> Result<Pattern> {
        let first = pipeline.operators.first().map(|(first, _)| self.plan.op(NodeId(*first)));
        let Some(origin) = first.and_then(Op::input) else { return Ok(Pattern::default()) };
        self.accesses.open(origin, rows)?;
        let fields = &self.plan.vector_type(origin).fields;
        let bytes =
            |field: &_| f64::from(self.plan.field_type(*field).register().bits().max(32) / 8);
        let unknown = || Array::new(rows, fields.iter().map(bytes).sum());
        Ok(match &pipeline.source {
            Source::Rows(_) | Source::Union { .. } => Pattern::default(),
            Source::Batches { table, columns, .. } => {
                let operations = columns.iter().map(|read| {
                    match table.as_batch_source().and_then(|source| source.decoding(read.column)) {
                        Some(it) => {
                            rows * DECODING
                                + it.inflated_bytes as f64 * INFLATING
                                + it.stored_bytes as f64 / 4.0
                        }
                        None => rows * PARSING,
                    }
                });
                work(operations.sum(), &[(Scalar, 1.0)]).and(unknown().scan())
            }
            _ => self.vectors.get(&origin).copied().unwrap_or_else(unknown).scan_some(rows).into(),
        })
    }

    /// So many `rows` reach the sink, which makes `rows_out` of them.
    fn sink(
        &mut self,
        pipeline: &Pipeline,
        (rows, rows_out): (f64, f64),
        threads: f64,
    ) -> Result<Sinking> {
        let (node, width) = (NodeId(pipeline.id()), pipeline.stages.last().map_or(0.0, row_bytes));
        let mut output = Array::new(rows_out, width);
        let sinking = match (self.plan.op(node), &pipeline.sink) {
            (Op::HashTable(table), _) => {
                let ascending =
                    self.accesses.keys(&table.keys.iter().collect::<Vec<&Expr>>(), rows)?;
                let span = table.keys.first().and_then(|key| key.scalar_type().span()).unwrap_or(0);
                let entry_bytes =
                    (width - if table.layout.is_direct() { 4.0 } else { 8.0 }).max(0.0);
                let table = Table::new(table.layout, rows, span as f64, entry_bytes);
                self.accesses.tables.insert(node, table);
                table.build(ascending, threads)
            }
            (
                Op::Reduce(reduce),
                Sink::DirectGroups { layout, .. } | Sink::HashedGroups { layout, .. },
            ) => {
                let keys: Vec<&Expr> = reduce.keys.iter().map(|(_, key)| key).collect();
                let domain =
                    fuselane_hires::direct_domain(keys.iter().map(|key| key.scalar_type()));
                let grouping = Grouping {
                    layout: reduce.layout,
                    rows,
                    groups: rows_out.max(1.0),
                    domain: domain.unwrap_or(1) as f64,
                    key_words: layout.keys.len().max(1) as f64,
                    state_words: (layout.row_words() - layout.keys.len()) as f64,
                    ascending: reduce.layout == GroupLayout::Clustered
                        || self.accesses.keys(&keys, rows)?,
                    threads,
                };
                output = grouping.output();
                grouping.sinking(output)
            }
            (Op::Sort { .. }, _) => rows::sort(rows, output),
            (Op::Window(window), _) => rows::window(output, window.calls.len()),
            (Op::Output { columns, .. }, _) => rows::result(rows, columns.len()),
            (_, Sink::Onward { .. }) => Sinking::default(),
            _ => rows::keep(output),
        };
        self.vectors.insert(node, output);
        Ok(sinking)
    }
}
