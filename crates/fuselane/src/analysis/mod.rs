//! `EXPLAIN (COST)` and `EXPLAIN (ANALYZE)`: what the cost model says of a plan, beside what it did.

mod charts;
mod diagnosis;
pub mod html;
pub mod json;
mod model;
mod operators;
pub mod text;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use fuselane_costmodel::{Limit, Machine, Origin};
use fuselane_exec::PipelineProfile;
use fuselane_hires::NodeId;
use fuselane_predict::{PipelineCost, Tier};
use fuselane_resources::Spreading;
use fuselane_types::{Table, units};

pub use self::model::Analyst;

pub struct Report {
    /// The text of the stage that was asked for.
    pub plan: String,
    pub machine: Machine,
    pub threads: usize,
    pub notes: Vec<String>,
    /// Of the first plan, from its estimates, before anything ran.
    pub predicted_seconds: f64,
    pub predicted_bytes: f64,
    pub times: Option<Times>,
    pub pipelines: Vec<Pipeline>,
    /// The relational plan, if it has run.
    steps: Vec<operators::Step>,
    /// The HiRes text of each operator.
    operators: HashMap<NodeId, String>,
}

pub struct Times {
    pub plan: Duration,
    /// The part of `plan` that made HiRes of the relational plan.
    pub machine_plan: Duration,
    pub compile: Duration,
    pub execute: Duration,
    /// The tables of files, each with the part of `plan` that opened it.
    pub opening: Vec<(Arc<dyn Table>, Duration)>,
    /// What a cluster took before the last plan ran.
    pub stages: Duration,
    pub spreading: Spreading,
}

pub struct Pipeline {
    pub predicted: PipelineCost,
    /// What it did, and the model's answer for those rows.
    pub real: Option<(PipelineProfile, PipelineCost)>,
}

impl Pipeline {
    /// For the real rows, if it ran.
    fn modelled(&self) -> &PipelineCost {
        self.real.as_ref().map_or(&self.predicted, |(_, cost)| cost)
    }

    fn ran(&self) -> Option<&PipelineProfile> {
        self.real.as_ref().map(|(ran, _)| ran)
    }

    /// As measured, if it ran.
    fn seconds(&self) -> f64 {
        self.ran().map_or(self.predicted.seconds, |ran| ran.time.as_secs_f64())
    }

    /// The size of what it wrote to the disk, if it wrote anything.
    fn spilled(&self) -> Option<String> {
        let bytes = self.ran().map(|ran| ran.spilled_bytes).filter(|bytes| *bytes > 0)?;
        Some(units::bytes(bytes as f64))
    }

    /// What each join filter did, in words.
    fn filters(&self) -> impl Iterator<Item = String> {
        self.ran().into_iter().flat_map(|ran| &ran.filters).map(|filter| {
            let (removed, tested) = (filter.removed as f64, filter.tested as f64);
            format!(
                "{} removed {} of {} rows ({}){}",
                filter.kind,
                units::count(removed),
                units::count(tested),
                units::percent(removed / tested.max(1.0)),
                if filter.switched_off { ", and was switched off" } else { "" }
            )
        })
    }

    fn backend(&self) -> &'static str {
        let kernels = self.modelled().kernels.iter();
        tier_name(kernels.map(|kernel| kernel.tier).max().unwrap_or(Tier::Interpreter))
    }

    /// A kernel's share of the pipeline's measured time.
    fn kernel_seconds(&self, index: usize) -> Option<f64> {
        let ran = self.ran()?;
        Some(ran.kernels.get(index)?.time.as_secs_f64() / ran.threads as f64)
    }
}

fn tier_name(tier: Tier) -> &'static str {
    ["interpreter", "cranelift", "llvm"][tier as usize]
}

impl Report {
    /// The relational plan with its real rows and times, unless it needed no loops.
    pub fn measured_plan(&self) -> Option<String> {
        (!self.pipelines.is_empty() && !self.steps.is_empty()).then(|| operators::tree(&self.steps))
    }

    fn diagnosis(&self) -> Option<String> {
        self.times.as_ref().map(|times| diagnosis::diagnose(self, times))
    }

    /// The bytes a second that the query's threads can read from memory.
    fn bandwidth(&self) -> f64 {
        self.machine.memory().sequential_read.with(self.threads)
    }

    /// The least time in which so many bytes can move.
    fn bound_seconds(&self, bytes: f64) -> f64 {
        bytes / self.bandwidth()
    }

    fn fraction(&self, bytes: f64, seconds: f64) -> f64 {
        (self.bound_seconds(bytes) / seconds.max(1e-9)).min(1.0)
    }

    fn pipeline_fraction(&self, pipeline: &Pipeline) -> f64 {
        self.fraction(pipeline.modelled().bytes, pipeline.seconds())
    }

    fn modelled_bytes(&self) -> f64 {
        self.pipelines.iter().fold(0.0, |sum, pipeline| sum + pipeline.modelled().bytes)
    }

    /// As measured, if the query ran.
    fn seconds(&self) -> f64 {
        self.times.as_ref().map_or(self.predicted_seconds, |times| times.execute.as_secs_f64())
    }

    fn roofline_fraction(&self) -> f64 {
        self.fraction(self.modelled_bytes(), self.seconds())
    }

    fn limit(&self, pipeline: &Pipeline) -> String {
        let cost = pipeline.modelled();
        match cost.limit {
            _ if pipeline.spilled().is_some() => "spilling".into(),
            _ if pipeline.ran().is_some_and(|ran| ran.compile * 2 > ran.time) => "compiling".into(),
            Limit::Memory if cost.random_bytes > cost.bytes / 2.0 => "cache misses".into(),
            Limit::Memory => "memory bandwidth".into(),
            Limit::Cache(level) => format!("{} bandwidth", self.machine.caches()[level].name),
            Limit::RandomAccess => "cache misses".into(),
            _ => "computing".into(),
        }
    }

    fn origin(&self) -> &'static str {
        match self.machine.origin() {
            Origin::Measured => "measured",
            Origin::Hypothetical => "hypothetical",
            _ => "defaults",
        }
    }

    fn machine_line(&self) -> String {
        let name = Some(self.machine.name()).filter(|name| !name.is_empty()).unwrap_or("unnamed");
        let threads = if self.threads == 1 {
            "1 thread reads"
        } else {
            &format!("{} threads read", self.threads)
        };
        format!("{name} ({}): {threads} {}/s", self.origin(), units::bytes(self.bandwidth()))
    }

    fn verdict(&self) -> String {
        let (bytes, share) =
            (units::bytes(self.modelled_bytes()), units::percent(self.roofline_fraction()));
        match self.times {
            Some(_) => format!(
                "The query had to move {bytes} (modelled), and ran at {share} of what memory allows."
            ),
            None => format!(
                "The query has to move {bytes} (modelled), and should run at {share} of what memory allows."
            ),
        }
    }

    fn operator(&self, node: NodeId) -> &str {
        self.operators.get(&node).map_or("", String::as_str)
    }
}
