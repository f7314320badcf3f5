//! Runs a plan's steps in order, and changes to a new plan when a pipeline's rows are far from
//! their estimate. The new plan begins as the old one did, so what has been made is kept.
//!
//! Between steps it also sees to memory: relations that wait for their readers give theirs back, and
//! the later steps are lowered again when a join table turns out not to fit.

mod progress;

use std::borrow::Cow;
use std::ops::Range;

use fuselane_hires::{NodeId, Plan};
use fuselane_lores::{Object, Pipeline, Program, Step};
use fuselane_runtime::Workers;
use fuselane_tuning::FastPath;
use fuselane_tuning::sizes::REPLANNED_ROWS;
use fuselane_types::Result;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::objects::Objects;
use crate::profile::Profile;
use crate::query::Query;
use crate::steps;

/// Real rows are far from their estimate beyond this factor, once both have a few added.
const FAR: f64 = 4.0;
/// Those few, so that one row in place of ten is no surprise.
const FEW_ROWS: f64 = 8.0;
/// Each attempt plans the whole query again, so poor estimates must not cause one at every step.
const MAX_ATTEMPTS: usize = 4;
/// Even when it is forced, planning again after each of very many pipelines would take quadratic
/// time.
const MAX_FORCED_ATTEMPTS: usize = 64;

/// When the rest of a query is planned again.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Replanning {
    #[default]
    Auto,
    Always,
    Never,
}

/// The rows that a pipeline made.
#[derive(Clone, Copy, Debug)]
pub struct Surprise {
    /// Its last operator.
    pub node: NodeId,
    pub estimated: f64,
    pub real: f64,
}

pub trait Replanner {
    /// A plan that has the same operators up to the surprising one, and knows its rows after that.
    fn replan(&mut self, surprise: Surprise) -> Option<Plan>;
    /// Says that this plan, the last that `replan` made, is about to run.
    fn adopted(&mut self, surprise: Surprise, plan: &Plan) -> Result<()>;
}

pub(crate) struct Schedule<'a> {
    plan: Cow<'a, Plan>,
    program: Program,
    /// The steps that are still to run, the next one last.
    pending: Vec<usize>,
    last_uses: FxHashMap<Object, usize>,
    /// Each step's part of the progress bar.
    shares: Vec<Range<f64>>,
    finished: FxHashSet<u32>,
    /// Rows may point to the constants of the program that made them.
    retired: Vec<Program>,
    attempts: usize,
    /// The tables that are probed through exchanges.
    divided: Vec<NodeId>,
}

fn last_uses(program: &Program, pending: &[usize]) -> FxHashMap<Object, usize> {
    let uses = |index: &usize| {
        let index = *index;
        program.steps[index].inputs().into_iter().map(move |input| (input, index))
    };
    pending.iter().rev().flat_map(uses).collect()
}

fn as_pipeline(step: &Step) -> Option<&Pipeline> {
    if let Step::Pipeline(pipeline) = step { Some(pipeline) } else { None }
}

fn same_loops(a: &Pipeline, b: &Pipeline) -> bool {
    let (first, second) = (a.stages.iter(), b.stages.iter());
    a.operators == b.operators
        && first.map(|it| (&it.kernel, &it.output)).eq(second.map(|it| (&it.kernel, &it.output)))
}

impl<'a> Schedule<'a> {
    pub fn new(plan: &'a Plan, program: Program) -> Self {
        let pending: Vec<usize> = (0..program.steps.len()).rev().collect();
        Self {
            plan: Cow::Borrowed(plan),
            last_uses: last_uses(&program, &pending),
            shares: progress::shares(&program.steps),
            program,
            pending,
            finished: FxHashSet::default(),
            retired: Vec::new(),
            attempts: 0,
            divided: Vec::new(),
        }
    }

    pub fn run(
        &mut self,
        query: &Query,
        when: Replanning,
        mut replanner: Option<&mut dyn Replanner>,
        profile: &mut Profile,
    ) -> Result<()> {
        let mut objects = Objects::default();
        while let Some(index) = self.pending.pop() {
            query.workers.cancellation.check()?;
            query.workers.cancellation.progress().begin_step(self.shares[index].clone());
            let step = &self.program.steps[index];
            steps::run(query, step, &mut objects, profile)?;
            let (inputs, id) = (step.inputs(), as_pipeline(step).map(Pipeline::id));
            self.finished.extend(id);
            // Spilled groups are not counted, and a new plan would have no exchanges.
            let has_spilled = || {
                let mut relations = objects.relations.values();
                objects.overflow.is_some()
                    || !self.divided.is_empty()
                    || relations.any(|it| it.as_resident().is_none())
            };
            if let Some(replanner) = replanner.as_deref_mut()
                && let Some(surprise) = id.and_then(|id| self.surprise(id, when, profile))
                && !has_spilled()
            {
                self.attempts += 1;
                let plan = replanner.replan(surprise);
                if plan.and_then(|plan| self.adopt(plan, surprise.node, &mut objects)).is_some() {
                    replanner.adopted(surprise, &self.plan)?;
                    continue;
                }
            }
            objects.table_input = None;
            for input in inputs.into_iter().filter(|input| self.last_uses[input] == index) {
                objects.remove(&input);
            }
            if let Some(id) = id.filter(|_| objects.overflow.is_some()) {
                self.settle_overflow(NodeId(id), &mut objects, query.workers)?;
            }
            self.relieve(&mut objects, query.workers)?;
        }
        Ok(())
    }

    fn settle_overflow(
        &mut self,
        table: NodeId,
        objects: &mut Objects,
        workers: &Workers,
    ) -> Result<()> {
        if !fuselane_hires::can_divide(&self.plan, table) {
            return objects.make_overflow_whole(workers);
        }
        // The new program has the same steps and objects, and differs only after this one.
        self.divided.push(table);
        let program = fuselane_hires::lower_divided(&self.plan, &self.divided)?;
        self.last_uses = last_uses(&program, &self.pending);
        self.retired.push(std::mem::replace(&mut self.program, program));
        objects.keep_overflow_divided(workers)
    }

    /// A relation that ends with the next step would be read back at once.
    fn relieve(&self, objects: &mut Objects, workers: &Workers) -> Result<()> {
        if !workers.memory.is_short(|| usize::MAX) {
            return Ok(());
        }
        let mut waiting = objects
            .relations
            .iter_mut()
            .filter(|(object, _)| self.last_uses.get(object) != self.pending.last());
        waiting.try_for_each(|(_, rows)| rows.relieve(&workers.memory))
    }

    fn surprise(&self, id: u32, when: Replanning, profile: &Profile) -> Option<Surprise> {
        let estimated = self.plan.nodes().get(id as usize)?.estimate?;
        let real = profile.pipelines.last()?.rows_out as f64;
        let rows = |index: &usize| as_pipeline(&self.program.steps[*index])?.scanned_rows();
        let is_due = match when {
            Replanning::Auto => {
                self.attempts < MAX_ATTEMPTS
                    && !(1.0 / FAR..FAR).contains(&((real + FEW_ROWS) / (estimated + FEW_ROWS)))
                    && real + self.pending.iter().filter_map(rows).sum::<f64>()
                        >= REPLANNED_ROWS.float()
            }
            Replanning::Always => self.attempts < MAX_FORCED_ATTEMPTS,
            Replanning::Never => false,
        };
        let recurses = || self.program.steps.iter().any(|step| matches!(step, Step::Recursion(_)));
        // A new plan keeps only the operators up to this one.
        let is_latest = || self.finished.iter().all(|finished| *finished <= id);
        let is_possible = || !self.pending.is_empty() && is_latest() && !recurses();
        (is_due && is_possible() && FastPath::Replanned.take()).then_some(Surprise {
            node: NodeId(id),
            estimated,
            real,
        })
    }

    /// Changes nothing if the new plan needs something that is gone. No pipeline runs twice.
    fn adopt(&mut self, plan: Plan, last: NodeId, objects: &mut Objects) -> Option<()> {
        let program = fuselane_hires::lower(&plan).ok()?;
        let old =
            self.program.steps.iter().filter_map(|step| Some((as_pipeline(step)?.id(), step)));
        let old: FxHashMap<u32, &Step> = old.collect();
        let (mut pending, mut needed) = (Vec::new(), FxHashSet::default());
        let (mut relations, mut tables) = (FxHashMap::default(), Vec::new());
        for (index, step) in program.steps.iter().enumerate().rev() {
            let (outputs, pipeline) = (step.outputs(), as_pipeline(step));
            let is_needed = outputs.is_empty() || outputs.iter().any(|it| needed.contains(it));
            let Some(done) = pipeline.filter(|it| self.finished.contains(&it.id())) else {
                if is_needed {
                    pending.push(index);
                    needed.extend(step.inputs());
                }
                continue;
            };
            if !is_needed {
                continue;
            }
            let twin = old.get(&done.id())?;
            same_loops(done, as_pipeline(twin)?).then_some(())?;
            // A table comes after the records that are kept of it, if any are.
            let made = twin.outputs().into_iter().rev().map(Some).chain([None]);
            for (new, made) in outputs.into_iter().rev().zip(made) {
                match made {
                    _ if !needed.contains(&new) => {}
                    Some(made) if objects.tables.contains_key(&made) => tables.push((new, made)),
                    Some(made) => _ = relations.insert(new, objects.relations.get(&made)?.clone()),
                    None => {
                        let input = objects.table_input.clone().filter(|_| done.id() == last.0);
                        relations.insert(new, input?);
                    }
                }
            }
        }
        let moved = |(new, made)| Some((new, objects.tables.remove(&made)?));
        let tables = tables.into_iter().filter_map(moved).collect();
        *objects = Objects::with(relations, tables);
        (self.last_uses, self.pending) = (last_uses(&program, &pending), pending);
        self.shares = progress::shares(&program.steps);
        self.retired.push(std::mem::replace(&mut self.program, program));
        self.plan = Cow::Owned(plan);
        Some(())
    }
}
