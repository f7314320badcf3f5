//! Runs a stage: on the driver, or as tasks that the cluster schedules.

use std::sync::Arc;
use std::time::Instant;

use arrow_buffer::Buffer;
use fuselane_formats::{Access, Recipe, Written, portions, rows_of_parts};
use fuselane_plan::{Operator, Plan, Query};
use fuselane_resources::blocking;
use fuselane_types::{Cancellation, Declared, Error, Result, Table, Value};

use super::deal::Hand;
use super::inputs::{Leaf, Rows, source};
use super::{Spread, Stage, Stages, take};
use crate::rows::{Fetch, Known, Packed, Piece, Received, check_stamp};
use crate::tasks::{Feed, Output, Report, Source, Task};
use crate::wire::{In, Out, deeper};
use crate::{Cluster, Held};

/// The driver merges the filters of all tasks.
const MAX_FILTER_TASKS: usize = 8;
/// Under a limit, each wave of tasks is so many times the last.
const WAVE_GROWTH: usize = 4;

#[derive(Default)]
pub struct Done {
    /// For each task and bucket. Nothing is held if the stage was only planned.
    pub tasks: Vec<Vec<(Piece, Option<Held>)>>,
    pub declared: Option<Vec<Declared>>,
    /// Each with the rows that it stands for.
    pub sample: Vec<(Vec<Value>, f64)>,
    pub written: Vec<Written>,
    pub splits: usize,
    pub seconds: f64,
    pub slowest_seconds: f64,
    pub filtered: (u64, u64),
    /// A task that runs again needs it.
    program: Option<Held>,
}

impl Done {
    pub fn total(&self, of: impl Fn(&Piece) -> u64) -> f64 {
        self.tasks.iter().flatten().map(|(piece, _)| of(piece) as f64).sum()
    }

    pub fn held(&self) -> impl Iterator<Item = Held> + '_ {
        self.tasks.iter().flatten().filter_map(|(_, held)| held.clone())
    }

    fn add(&mut self, report: Report, pieces: Vec<Held>) {
        let Report { packed, written, seconds, filtered, .. } = report;
        packed.declared.iter().for_each(|more| Packed::declare(&mut self.declared, more));
        let rows: u64 = packed.pieces.iter().map(|piece| piece.rows).sum();
        let weight = rows as f64 / packed.sample.len() as f64;
        self.sample.extend(packed.sample.into_iter().map(|keys| (keys, weight)));
        self.tasks.push(packed.pieces.into_iter().zip(pieces.into_iter().map(Some)).collect());
        self.written.extend(written);
        self.slowest_seconds = self.slowest_seconds.max(seconds);
        self.filtered = (self.filtered.0 + filtered.0, self.filtered.1 + filtered.1);
    }
}

/// Waits for all of `held`, and hands each to `arrived` with its position. `show` is told how many are left.
fn await_each(
    cluster: &dyn Cluster,
    cancellation: &Cancellation,
    held: &[Held],
    show: impl Fn(usize),
    mut arrived: impl FnMut(usize, Buffer) -> Result<()>,
) -> Result<()> {
    let mut waiting: Vec<_> = (0..held.len()).collect();
    while !waiting.is_empty() {
        cancellation.check()?;
        show(waiting.len());
        let asked: Vec<_> = waiting.iter().map(|at| held[*at].clone()).collect();
        for (at, bytes) in
            std::mem::take(&mut waiting).into_iter().zip(blocking(|| cluster.fetch(&asked))?)
        {
            match bytes {
                Some(bytes) => arrived(at, bytes)?,
                None => waiting.push(at),
            }
        }
    }
    Ok(())
}

fn fetch(cluster: &dyn Cluster, cancellation: &Cancellation, held: &[Held]) -> Result<Vec<Buffer>> {
    let mut all = vec![Buffer::default(); held.len()];
    await_each(cluster, cancellation, held, drop, |at, bytes| {
        all[at] = bytes;
        Ok(())
    })?;
    Ok(all)
}

impl Stages<'_> {
    pub(super) fn fetch(&self, held: &[Held]) -> Result<Vec<Buffer>> {
        fetch(&*self.driver.cluster, &self.driver.cancellation, held)
    }

    pub(super) fn run_inputs(&mut self, plan: &Plan) -> Result<()> {
        let stages: Vec<_> =
            self.inputs_of(plan).into_iter().filter_map(|it| self.stage_number(it)).collect();
        stages.into_iter().try_for_each(|stage| deeper(|| self.run(stage).map(drop)))
    }

    pub(super) fn run(&mut self, number: usize) -> Result<&Done> {
        if self.stages[number].is_waiting() {
            let plan = take(&mut self.stages[number].plan);
            self.run_inputs(&plan)?;
            self.stages[number].plan = plan;
            self.history.push(number);
            let (started, stage) = (Instant::now(), &self.stages[number]);
            let done = match stage.spread {
                _ if self.only_plans => self.imagine(stage)?,
                Spread::Driver(_) => self.run_here(stage)?,
                _ => self.run_tasks(stage)?,
            };
            self.stages[number].done =
                Some(Done { seconds: started.elapsed().as_secs_f64(), ..done });
        }
        self.stages[number].done.as_ref().ok_or_else(|| Error::internal("a stage has not run"))
    }

    fn task_count(&self, stage: &Stage) -> usize {
        match stage.output {
            _ if !stage.spread.is_divided() => 1,
            Output::Filter(_) => self.tasks_for(&stage.plan).min(MAX_FILTER_TASKS),
            _ => self.tasks_for(&stage.plan).max(self.shape.tasks(stage.bytes())),
        }
    }

    fn imagine(&self, stage: &Stage) -> Result<Done> {
        let tasks = self.deal(&stage.plan, &[], self.task_count(stage))?.tasks.len();
        let each = |all: f64| (all / (tasks * stage.output.pieces().max(1)) as f64).ceil() as u64;
        let piece = Piece { rows: each(stage.rows()), bytes: each(stage.bytes()), stamp: 0 };
        Ok(Done {
            tasks: vec![vec![(piece, None); stage.output.pieces()]; tasks],
            ..Done::default()
        })
    }

    fn query(&self, stage: &Stage, plan: Plan) -> Query {
        Query { plan, outputs: stage.outputs.clone(), next_id: self.next_id }
    }

    fn run_here(&self, stage: &Stage) -> Result<Done> {
        let query = self.query(stage, self.for_driver(stage.plan.clone())?);
        let (report, pieces) = stage.output.run(query, self.driver.engine, &Access::default())?;
        let pieces = pieces.into_iter().map(|piece| self.driver.cluster.put(piece));
        let mut done = Done::default();
        done.add(report, pieces.collect::<Result<_>>()?);
        Ok(done)
    }

    /// The plan with a table in the place of each leaf.
    pub(super) fn with_tables(
        &self,
        mut plan: Plan,
        table: impl Fn(usize) -> Result<Arc<dyn Table>>,
    ) -> Result<Plan> {
        let mut pending = vec![&mut plan];
        while let Some(plan) = pending.pop() {
            if let (Some(input), Operator::Scan { table: leaf, .. }) =
                (Leaf::at(plan), &mut *plan.operator)
            {
                *leaf = table(input)?;
            }
            pending.extend(plan.inputs_mut());
        }
        Ok(plan)
    }

    pub(super) fn for_driver(&self, plan: Plan) -> Result<Plan> {
        self.with_tables(plan, |input| self.table_here(input, !self.only_plans))
    }

    pub(super) fn table_here(&self, input: usize, has_rows: bool) -> Result<Arc<dyn Table>> {
        let (number, stage) = match &self.inputs[input].rows {
            Rows::Files { table, .. } => return Ok(table.clone()),
            Rows::Stage(number) => (*number, &self.stages[*number]),
        };
        let all =
            stage.done.iter().flat_map(|done| done.tasks.iter().flatten()).filter(|_| has_rows);
        let all = all
            .filter_map(|(piece, held)| Some((*piece, held.clone().filter(|_| piece.rows > 0)?)));
        let (pieces, held): (Vec<_>, Vec<_>) = all.unzip();
        // What has been fetched before the first row leaves can no longer change.
        let is_fetched = stage.bytes() <= self.driver.spare_bytes as f64;
        let fetch: Fetch = if is_fetched {
            let bytes = self.fetch(&held)?;
            pieces.iter().zip(&bytes).try_for_each(|(piece, bytes)| check_stamp(piece, bytes))?;
            Box::new(move |at| Ok(bytes[at].clone()))
        } else {
            let (cluster, cancellation) =
                (self.driver.cluster.clone(), self.driver.cancellation.clone());
            let all = self.stages.iter().flat_map(|stage| &stage.done);
            let sources: Vec<_> =
                all.flat_map(|done| done.held().chain(done.program.clone())).collect();
            Box::new(move |at| {
                // A lost piece is made again from these.
                let _ = &sources;
                Ok(fetch(&*cluster, &cancellation, &held[at..=at])?.remove(0))
            })
        };
        let columns = (stage.fields(), self.known(stage));
        let mut table = Received::new(self.stage_name(number), columns, pieces, is_fetched, fetch);
        table.estimated_rows = stage.rows();
        Ok(Arc::new(table))
    }

    fn source(&self, input: usize) -> Result<Source> {
        Ok(match &self.inputs[input].rows {
            Rows::Files { table, columns, .. } => {
                let known = |(at, column): &(usize, fuselane_plan::Column)| {
                    let statistics = self.statistics(column.id, f64::INFINITY);
                    (*at, Known { declared: source(&**table).declared(*at), statistics })
                };
                Source::Files {
                    recipe: Recipe::of(&**table)?,
                    known: columns.iter().map(known).collect(),
                }
            }
            Rows::Stage(number) => {
                let stage = &self.stages[*number];
                Source::Stage {
                    name: self.stage_name(*number),
                    fields: stage.fields(),
                    known: self.known(stage),
                }
            }
        })
    }

    /// Makes the estimates those of one of so many tasks, and says whether the plan is divided.
    fn scale(&self, plan: &mut Plan, tasks: usize) -> bool {
        let own = Leaf::at(plan).is_some_and(|input| self.is_divided(input));
        let inputs = plan.inputs_mut().into_iter();
        let is_divided = inputs.fold(own, |any, input| deeper(|| self.scale(input, tasks)) | any);
        if is_divided {
            plan.rows = (plan.rows / tasks as f64).max(plan.rows.min(1.0));
        }
        is_divided
    }

    fn submit(
        &self,
        stage: &Stage,
        program: &Held,
        hands: Vec<Hand>,
        inputs: &[(usize, Vec<f64>)],
    ) -> Result<Vec<Held>> {
        let mut held = vec![program.clone()];
        let feed = |(hand, (input, part_rows)): (Hand, &(usize, Vec<f64>))| match (
            hand,
            &self.inputs[*input].rows,
        ) {
            (Hand::Parts(parts, within), Rows::Files { table, .. }) => {
                let rows = parts.iter().map(|part| part_rows[*part]).sum();
                Ok(Feed::Files { portions: portions(&**table, &parts)?, within, rows })
            }
            (Hand::Pieces(pieces), Rows::Stage(number)) => {
                let tasks = self.stages[*number].done.as_ref().map_or(&[][..], |done| &done.tasks);
                let piece = |(task, bucket): (usize, usize)| {
                    let (piece, own) = &tasks[task][bucket];
                    held.extend(own.clone());
                    (held.len() - 1, *piece)
                };
                Ok(Feed::Pieces(pieces.into_iter().map(piece).collect()))
            }
            _ => Err(Error::internal("an input was dealt as another kind")),
        };
        let feeds = hands.into_iter().zip(inputs).map(feed).collect::<Result<_>>()?;
        let task = Task { settings: self.driver.settings.clone(), feeds };
        self.driver.cluster.submit(task.to_bytes()?, &held, 1 + stage.output.pieces())
    }

    fn run_tasks(&self, stage: &Stage) -> Result<Done> {
        let (cluster, inputs) = (&*self.driver.cluster, self.inputs_of(&stage.plan));
        let dealt = self.deal(&stage.plan, &stage.loose, self.task_count(stage))?;
        let (count, mut plan) = (dealt.tasks.len(), stage.plan.clone());
        self.scale(&mut plan, count);
        let sources = inputs.iter().map(|input| Ok((*input, self.source(*input)?)));
        let sources = sources.collect::<Result<Vec<_>>>()?;
        let program = Out::of(&((sources, stage.output.clone()), self.query(stage, plan)))?;
        let program = cluster.put(Buffer::from_vec(program))?;
        let with_rows = |input: usize| match &self.inputs[input].rows {
            Rows::Files { table, .. } => (input, rows_of_parts(&**table)),
            Rows::Stage(_) => (input, Vec::new()),
        };
        let inputs: Vec<_> = inputs.into_iter().map(with_rows).collect();

        let mut done =
            Done { splits: dealt.splits, program: Some(program.clone()), ..Done::default() };
        let (mut tasks, mut wave) =
            (dealt.tasks.into_iter(), if stage.enough.is_some() { 1 } else { count });
        while tasks.len() > 0
            && stage.enough.is_none_or(|rows| done.total(|it| it.rows) < rows as f64)
        {
            let (mut reports, mut pieces) = (Vec::new(), Vec::new());
            let outcome = tasks.by_ref().take(wave).try_for_each(|hands| {
                self.driver.cancellation.check()?;
                let mut outputs = self.submit(stage, &program, hands, &inputs)?;
                pieces.push(outputs.split_off(1));
                reports.append(&mut outputs);
                Ok(())
            });
            let outcome =
                outcome.and_then(|()| self.await_reports(&reports, done.tasks.len(), count));
            let reports = outcome.inspect_err(|_| cluster.cancel(&reports))?;
            reports.into_iter().zip(pieces).for_each(|(report, pieces)| done.add(report, pieces));
            wave *= WAVE_GROWTH;
        }
        cluster.show(self.history.len(), count, count);
        Ok(done)
    }

    fn await_reports(&self, held: &[Held], ended: usize, count: usize) -> Result<Vec<Report>> {
        let (cluster, mut reports) = (&*self.driver.cluster, vec![Report::default(); held.len()]);
        let show = |waiting| cluster.show(self.history.len(), ended + held.len() - waiting, count);
        await_each(cluster, &self.driver.cancellation, held, show, |at, bytes| {
            reports[at] = In::new(&bytes).take()?;
            reports[at].error.take().map_or(Ok(()), Err)
        })?;
        Ok(reports)
    }
}
