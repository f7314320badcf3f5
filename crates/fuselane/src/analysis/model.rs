//! Asks the cost model about a plan before it runs, and again with its real rows.

use std::collections::HashMap;

use fuselane_costmodel::{Machine, Origin};
use fuselane_exec::{Backend, Engine, Options, PipelineProfile, Profile, Surprise};
use fuselane_hires::{NodeId, Plan};
use fuselane_lores::{Program, Stage};
use fuselane_predict::{
    Conditions, Observed, ObservedKernel, PipelineCost, Spilling, Tier, predict,
};
use fuselane_types::Result;

use super::operators::{self, Step};
use super::{Pipeline, Report, Times};
use crate::machine_profile::MachineProfile;
use fuselane_types::units::count;

/// A list of constants can be megabytes long.
const MAX_OPERATOR_CHARACTERS: usize = 600;

pub struct Analyst {
    profile: MachineProfile,
    /// `None` for a load that needs no plan.
    latest: Option<(Plan, Program)>,
    predicted: Vec<PipelineCost>,
    first_totals: Option<(f64, f64)>,
    operators: HashMap<NodeId, String>,
    notes: Vec<String>,
    steps: Vec<Step>,
}

fn tier(backend: Backend) -> Tier {
    match backend {
        Backend::Llvm => Tier::Llvm,
        Backend::Cranelift => Tier::Cranelift,
        Backend::Interpreter | Backend::Auto => Tier::Interpreter,
    }
}

fn observe(ran: &PipelineProfile) -> Observed {
    let kernels = ran.kernels.iter().map(|kernel| ObservedKernel {
        rows_in: kernel.rows_in as f64,
        rows_out: kernel.rows_out.map(|rows| rows as f64),
        tier: tier(kernel.backend),
    });
    Observed { kernels: kernels.collect(), rows_out: ran.rows_out as f64 }
}

fn operator_texts(plan: &Plan) -> HashMap<NodeId, String> {
    let nodes = (0..).map(NodeId).zip(plan.reachable()).filter(|(_, reachable)| *reachable);
    let shorten = |line: &str| match line.char_indices().nth(MAX_OPERATOR_CHARACTERS) {
        Some((end, _)) => format!("{} …", &line[..end]),
        None => line.to_owned(),
    };
    let text = plan.to_string();
    let lines = text.lines().filter(|line| line.starts_with('%'));
    nodes.map(|(node, _)| node).zip(lines.map(shorten)).collect()
}

impl Analyst {
    pub fn new(profile: MachineProfile) -> Self {
        Self {
            profile,
            latest: None,
            predicted: Vec::new(),
            first_totals: None,
            operators: HashMap::new(),
            notes: Vec::new(),
            steps: Vec::new(),
        }
    }

    fn cost(
        &self,
        engine: &Engine,
        options: &Options,
        ran: &[PipelineProfile],
    ) -> Result<Vec<PipelineCost>> {
        let Some((plan, program)) = &self.latest else { return Ok(Vec::new()) };
        let level = options.level()?;
        let outlook = |stage: &Stage, rows, seconds: f64| {
            let outlook = engine.outlook(stage, level, options.backend, rows, seconds * 1e9);
            (tier(outlook.backend), outlook.compile_nanos as f64 / 1e9)
        };
        let memory = options.share.memory();
        let (task_bytes, staging_bytes) = (memory.task_bytes(), memory.staging_bytes());
        let conditions = Conditions {
            machine: self.profile.machine(),
            threads: self.profile.threads(options.share.threads()),
            level,
            idle_bytes: memory.idle_bytes() as f64,
            spilling: memory.room_in_memory().map(|room_bytes| Spilling {
                room_bytes,
                task_bytes,
                staging_bytes,
            }),
            tier: &outlook,
        };
        let ran: HashMap<u32, &PipelineProfile> = ran.iter().map(|ran| (ran.id, ran)).collect();
        predict(plan, program, &conditions, &|id| ran.get(&id).copied().map(observe))
    }

    /// Says what the plans that follow are made from.
    pub fn follow(&mut self, optimized: &fuselane_plan::Query) {
        self.steps = operators::steps(optimized);
    }

    /// Must come before the plan runs, since running fills the caches of code and memory.
    pub fn predict(&mut self, plan: &Plan, engine: &Engine, options: &Options) -> Result<()> {
        self.latest = Some((plan.clone(), fuselane_hires::lower(plan)?));
        self.operators.extend(operator_texts(plan));
        self.predicted = self.cost(engine, options, &[])?;
        let add =
            |(seconds, bytes), cost: &PipelineCost| (seconds + cost.seconds, bytes + cost.bytes);
        self.first_totals.get_or_insert(self.predicted.iter().fold((0.0, 0.0), add));
        Ok(())
    }

    /// What the plan would take one thread that has run it before.
    pub fn warm_thread_seconds(&self, options: &Options) -> f64 {
        let seconds = self.predicted.iter().map(|cost| cost.seconds - cost.first_run_seconds);
        seconds.sum::<f64>() * self.profile.threads(options.share.threads()) as f64
    }

    /// The pipelines that have run keep what was predicted of them.
    pub fn replanned(
        &mut self,
        surprise: Surprise,
        plan: &Plan,
        engine: &Engine,
        options: &Options,
    ) -> Result<()> {
        let mut ran = std::mem::take(&mut self.predicted);
        ran.truncate(
            ran.iter().position(|cost| cost.id == surprise.node.0).map_or(0, |last| last + 1),
        );
        self.notes.push(format!(
            "The rest was planned again after pipeline {}, which made {} rows where {} were estimated.",
            ran.len(),
            count(surprise.real),
            count(surprise.estimated)
        ));
        self.predict(plan, engine, options)?;
        self.predicted.retain(|cost| ran.iter().all(|earlier| earlier.id != cost.id));
        self.predicted.splice(..0, ran);
        Ok(())
    }

    pub fn cost_text(mut self, plan: &Plan, engine: &Engine, options: &Options) -> Result<String> {
        self.predict(plan, engine, options)?;
        let text = super::text::render(&self.report(String::new(), None, engine, options)?);
        Ok(format!("{}\n", text.trim_start()))
    }

    pub fn report(
        mut self,
        plan: String,
        ran: Option<(&Profile, Times)>,
        engine: &Engine,
        options: &Options,
    ) -> Result<Report> {
        let (mut real, mut times) = (HashMap::new(), None);
        if let Some((profile, measured)) = ran {
            let costs = self.cost(engine, options, &profile.pipelines)?;
            let mut costs: HashMap<_, _> = costs.into_iter().map(|cost| (cost.id, cost)).collect();
            for ran in &profile.pipelines {
                // A new plan may have had no use for a pipeline that had run.
                let predicted = || self.predicted.iter().find(|cost| cost.id == ran.id).cloned();
                let cost = costs.remove(&ran.id).or_else(predicted);
                real.extend(cost.map(|cost| (ran.id, (ran.clone(), cost))));
            }
            times = Some(measured);
        }
        let machine = Machine::clone(self.profile.machine());
        self.notes
            .extend(self.profile.ignored().map(|why| format!("A profile was ignored: {why}")));
        if machine.origin() == Origin::Defaults {
            self.notes.push(
                "The rates are those of a typical server. `fuselane calibrate` measures this one."
                    .into(),
            );
        }
        let pair =
            |predicted: PipelineCost| Pipeline { real: real.remove(&predicted.id), predicted };
        let (predicted_seconds, predicted_bytes) = self.first_totals.unwrap_or_default();
        let mut report = Report {
            plan,
            machine,
            threads: self.profile.threads(options.share.threads()),
            notes: self.notes,
            predicted_seconds,
            predicted_bytes,
            pipelines: self.predicted.into_iter().map(pair).collect(),
            operators: self.operators,
            steps: self.steps,
            times,
        };
        if let (Some((plan, _)), false) = (&self.latest, report.steps.is_empty()) {
            operators::measure(&mut report.steps, plan, &report.pipelines);
        }
        if report.times.is_some()
            && report.bound_seconds(report.modelled_bytes()) > report.seconds()
        {
            report.notes.push("The query beat the bound: its data was cached, or the profile's memory is too slow.".into());
        }
        Ok(report)
    }
}
