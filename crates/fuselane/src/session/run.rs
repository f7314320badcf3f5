//! The one path of every query: optimize, plan, run.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use arrow_array::RecordBatch;
use fuselane_cluster::Divided;
use fuselane_exec::{Backend, Engine, Options, Replanner};
use fuselane_formats::{Access, Writer, Written};
use fuselane_plan::{Column, Operator, Query};
use fuselane_resources::{Memory, Share, Spreading};
use fuselane_simd::Level;
use fuselane_store::{Overflow, TableBuilder};
use fuselane_types::arrow::datum_at;
use fuselane_types::arrow::nested::export_batch;
use fuselane_types::zone::in_zone;
use fuselane_types::{BatchOrder, BatchSink, Cancellation, Field, Result, Value};

use super::cluster::{Driving, Here};
use super::guesses::Guesses;
use super::replan::Feedback;
use crate::analysis::Analyst;
use crate::machine_profile::MachineProfile;
use crate::settings::Settings;
use crate::sink::InOrder;
use crate::{Profile, QueryResult};

/// Runs the query of one statement, and keeps its figures.
pub struct Runner {
    pub engine: Arc<Engine>,
    pub options: Options,
    optimizer: fuselane_optimizer::Options,
    planner: fuselane_planner::Options,
    /// What the last HiRes plan was made from.
    optimized: Option<Query>,
    pub started: Instant,
    pub plan_time: Duration,
    pub machine_plan_time: Duration,
    pub stage_time: Duration,
    pub spreading: Spreading,
    pub ran: Option<fuselane_exec::Profile>,
    pub machine: MachineProfile,
    /// Is shown the plan before it runs.
    pub analyst: Option<Analyst>,
    pub access: Access,
    /// Files whose types are guesses, which a run confirms before it ends.
    pub guesses: Option<Guesses>,
    /// Where the rows go that are gathered for a table and do not fit in memory.
    pub overflow: Option<Overflow>,
    pub driving: Option<Box<Driving>>,
    /// The stages that a cluster has run, for an analyst.
    pub stages: Option<String>,
}

pub struct Planned {
    pub fields: Vec<Field>,
    pub plan: fuselane_hires::Plan,
    pub runner: Runner,
}

pub fn output_fields(query: &Query) -> Vec<Field> {
    let field = |(name, column): &(String, Column)| Field {
        name: name.clone(),
        data_type: column.data_type,
    };
    query.outputs.iter().map(field).collect()
}

/// Lets the files of a query with several scans fetch what they can, before their turn.
fn announce_scans(query: &Query) {
    let mut scans = Vec::new();
    for plan in query.plan.walk() {
        if let Operator::Scan { table, columns, .. } = &*plan.operator {
            scans.extend(table.as_batch_source().map(|source| (source, columns)));
        }
    }
    for (source, columns) in scans.iter().filter(|_| scans.len() > 1) {
        source.expect(&Vec::from_iter(columns.iter().map(|(position, _)| *position)));
    }
}

impl Runner {
    pub fn new(
        engine: Arc<Engine>,
        settings: &Settings,
        share: &Share,
        started: Instant,
    ) -> Result<Self> {
        let options = Options {
            share: share.clone(),
            backend: settings.backend,
            simd: Some(settings.simd()?),
            timed: false,
            replanning: settings.replanning,
        };
        let mut optimizer = settings.optimizer.clone();
        optimizer.cancellation = share.cancellation().clone();
        optimizer.memory_limit = settings.memory_limit;
        let drive = |cluster| Driving { cluster, here: Here::new(engine.clone(), settings, share) };
        Ok(Self {
            driving: settings.cluster.clone().map(drive).map(Box::new),
            stages: None,
            engine,
            options,
            optimizer,
            planner: fuselane_planner::Options {
                threads: settings.threads as u32,
                target: fuselane_predict::Target {
                    packs_slowly: matches!(settings.simd()?, Level::Avx2 | Level::Neon),
                    machine: Some(settings.machine_profile.machine().clone()),
                    threads: settings.machine_profile.threads(settings.threads),
                },
                spare_bytes: settings.spare_bytes() as f64,
                ..settings.planner.clone()
            },
            optimized: None,
            started,
            plan_time: Duration::ZERO,
            machine_plan_time: Duration::ZERO,
            stage_time: Duration::ZERO,
            spreading: Spreading::default(),
            ran: None,
            machine: settings.machine_profile.clone(),
            analyst: None,
            access: settings.access.clone(),
            guesses: None,
            overflow: None,
        })
    }

    pub fn optimize(&self, query: Query) -> Result<Query> {
        fuselane_optimizer::optimize(query, &self.optimizer)
    }

    /// A plan that is only shown neither makes nor names the codes of keys, so that it can be run
    /// anywhere. Gives the earlier choice.
    pub fn set_key_codes(&mut self, choice: Option<bool>) -> Option<bool> {
        std::mem::replace(&mut self.planner.key_codes, choice)
    }

    /// With the indexes that this process would use.
    pub fn with_access(&self, mut optimized: Query) -> Result<Query> {
        fuselane_planner::choose_access(&mut optimized, &self.planner).map(|()| optimized)
    }

    pub fn hires(&mut self, query: Query) -> Result<fuselane_hires::Plan> {
        let (rest, _) = self.run_stages(query, None)?;
        self.machine_plan(rest)
    }

    /// Optimizes the query, and gives what a cluster leaves of it, with what that has written.
    fn run_stages(
        &mut self,
        query: Query,
        writer: Option<&Writer>,
    ) -> Result<(Query, Vec<Written>)> {
        let optimized = self.optimize(query)?;
        let Some(driving) = &self.driving else { return Ok((optimized, Vec::new())) };
        let started = Instant::now();
        let Divided { query, written, text } =
            driving.divide(&optimized, writer, self.analyst.is_some())?;
        (self.stages, self.stage_time) = (Some(text), started.elapsed());
        Ok((query, written))
    }

    pub fn machine_plan(&mut self, optimized: Query) -> Result<fuselane_hires::Plan> {
        self.lower(self.with_access(optimized)?)
    }

    fn lower(&mut self, optimized: Query) -> Result<fuselane_hires::Plan> {
        let start = Instant::now();
        let plan = fuselane_planner::plan(&optimized, &self.planner)?;
        self.optimized = Some(optimized);
        self.machine_plan_time = start.elapsed();
        self.plan_time = self.started.elapsed().saturating_sub(self.stage_time);
        Ok(plan)
    }

    pub fn run_optimized(&mut self, optimized: Query, sink: &dyn BatchSink) -> Result<()> {
        let plan = self.machine_plan(optimized)?;
        self.run_plan(&plan, sink)
    }

    /// Writes the query's rows to files, and gives their number.
    pub fn write(&mut self, query: Query, writer: Writer) -> Result<u64> {
        let (rest, shares) = self.run_stages(query, Some(&writer))?;
        self.run_optimized(rest, &writer)?;
        writer.finish_shares(&shares, self.options.share.cancellation())
    }

    pub fn plan(mut self, query: Query) -> Result<Planned> {
        Ok(Planned { fields: output_fields(&query), plan: self.hires(query)?, runner: self })
    }

    pub fn run(&mut self, query: Query, sink: &dyn BatchSink) -> Result<()> {
        let plan = self.hires(query)?;
        self.run_plan(&plan, sink)
    }

    /// The few rows of a query.
    pub fn values(&mut self, query: Query) -> Result<Vec<Vec<Value>>> {
        let (fields, mut rows) = (output_fields(&query), Vec::new());
        let sink = InOrder::new(|_, batch: RecordBatch| {
            let values = |row| {
                let columns = batch.columns().iter().zip(&fields);
                columns
                    .map(|(array, field)| datum_at(array, field.data_type, row).to_value())
                    .collect()
            };
            rows.extend((0..batch.num_rows()).map(values));
            Ok(())
        });
        self.run(query, &sink)?;
        sink.finish().map(|()| rows)
    }

    /// Says that the rows of this statement's query go into a table. The interpreter runs a loop for
    /// them all the same, so that tests can compare a plain load with one.
    pub fn plan_for_table(&mut self) {
        self.planner.is_for_table = self.options.backend != Backend::Interpreter;
    }

    /// Gathers the query's rows for a table.
    pub fn load(&mut self, table: &str, query: Query) -> Result<TableBuilder> {
        self.plan_for_table();
        let (fields, plan) = (output_fields(&query), self.hires(query));
        self.planner.is_for_table = false;
        let plan = plan?;
        let load = |runner: &mut Self, plan: &_, optimized: Option<&_>| {
            let builder = TableBuilder::new(table, &fields).overflowing_to(runner.overflow.clone());
            runner.attempt(plan, optimized, &builder).map(|()| builder)
        };
        self.restarting(&plan, load, || true)
    }

    fn run_plan(&mut self, plan: &fuselane_hires::Plan, sink: &dyn BatchSink) -> Result<()> {
        let share = self.options.share.clone();
        let sink = Irrevocable { sink, memory: share.memory(), has_rows: AtomicBool::new(false) };
        let run = |runner: &mut Self, plan: &_, optimized: Option<&_>| {
            runner.attempt(plan, optimized, &sink)
        };
        share.enter(|| self.restarting(plan, run, || !sink.has_rows.load(Ordering::SeqCst)))
    }

    /// Runs again after making room for other statements, and with a new plan if a file's statistics
    /// prove false. The planner relies on none where rows could have left by then.
    fn restarting<T>(
        &mut self,
        plan: &fuselane_hires::Plan,
        run: impl Fn(&mut Self, &fuselane_hires::Plan, Option<&Query>) -> Result<T>,
        is_revocable: impl Fn() -> bool,
    ) -> Result<T> {
        let (memory, optimized) = (self.options.share.memory(), self.optimized.take());
        match (memory.restarting(|| run(self, plan, optimized.as_ref())), optimized) {
            (Err(error), Some(query)) if error.is_refutation() && is_revocable() => {
                query.distrust_statistics();
                let (plan, optimized) = (self.lower(query)?, self.optimized.take());
                memory.restarting(|| run(self, &plan, optimized.as_ref()))
            }
            (outcome, _) => outcome,
        }
    }

    fn attempt(
        &mut self,
        plan: &fuselane_hires::Plan,
        optimized: Option<&Query>,
        sink: &dyn BatchSink,
    ) -> Result<()> {
        if let Some(analyst) = &mut self.analyst {
            optimized.inspect(|optimized| analyst.follow(optimized));
            analyst.predict(plan, &self.engine, &self.options)?;
        }
        optimized.into_iter().for_each(announce_scans);
        let mut feedback = optimized.map(|optimized| Feedback {
            optimized,
            planner: self.planner.clone(),
            analyst: self.analyst.as_mut(),
            engine: &self.engine,
            options: &self.options,
        });
        let replanner = feedback.as_mut().map(|feedback| feedback as &mut dyn Replanner);
        let (engine, options) = (&self.engine, &self.options);
        let run = || engine.run_with(plan, options, sink, replanner);
        let (ran, spreading) = if options.timed {
            options.share.recording(run)
        } else {
            (run(), Spreading::default())
        };
        (self.ran, self.spreading) = (Some(ran?), spreading);
        self.guesses.as_ref().map_or(Ok(()), |(files, extent)| files.confirm(*extent))
    }

    pub fn profile(&self) -> Profile {
        let Some(ran) = &self.ran else { return Profile::default() };
        let (compile, execute) = (ran.compile, ran.execute + self.stage_time);
        Profile { plan: self.plan_time, compile, execute, backends: ran.backends() }
    }
}

/// A query may be started again, but only until its first rows leave.
struct Irrevocable<'a> {
    sink: &'a dyn BatchSink,
    memory: Memory,
    has_rows: AtomicBool,
}

impl BatchSink for Irrevocable<'_> {
    fn push(&self, order: BatchOrder, batch: RecordBatch) -> Result<()> {
        if !self.has_rows.swap(true, Ordering::SeqCst) {
            self.memory.forgo_restart();
        }
        self.sink.push(order, batch)
    }

    fn complete_before(&self, order: BatchOrder) -> Result<()> {
        if self.has_rows.load(Ordering::SeqCst) { self.sink.complete_before(order) } else { Ok(()) }
    }
}

impl Planned {
    /// The result without its rows.
    pub fn head(&self) -> QueryResult {
        in_zone(self.runner.options.share.zone(), || {
            QueryResult::new(self.fields.clone(), Vec::new())
        })
    }

    pub fn cancellation(&self) -> Cancellation {
        self.runner.options.share.cancellation().clone()
    }

    /// Runs the query, and hands over its batches in order.
    pub fn deliver(
        mut self,
        mut deliver: impl FnMut(RecordBatch) -> Result<()> + Send,
    ) -> Result<QueryResult> {
        let head = self.head();
        let sink = InOrder::new(|_, batch| deliver(export_batch(&batch)?));
        self.runner.run_plan(&self.plan, &sink)?;
        sink.finish()?;
        Ok(QueryResult { profile: self.runner.profile(), ..head })
    }

    pub fn collect(self) -> Result<QueryResult> {
        let mut batches = Vec::new();
        let result = self.deliver(|batch| {
            batches.push(batch);
            Ok(())
        })?;
        Ok(QueryResult { batches, ..result })
    }
}
