//! Derives the access patterns of a fused HiRes plan, and costs them on a machine.
//!
//! What a loop touches comes from its HiRes operators, and what it computes from its LoRes
//! statements. The runtime's tables, groups and sorts have patterns of their own, which the planner
//! also compares when it makes a choice.
//!
//! Internal to Fuselane: nothing here is a stable interface.

#![forbid(unsafe_code)]

mod accesses;
mod advice;
mod choices;
mod estimate;
mod flow;
mod groups;
mod instructions;
mod patterns;
mod pipeline;
mod rows;
mod tables;

use fuselane_costmodel::{Limit, Machine};
use fuselane_hires::{NodeId, Plan};
use fuselane_lores::{Program, Stage, Step};
use fuselane_simd::Level;
use fuselane_types::Result;

pub use crate::advice::{Join, Target};
pub use crate::estimate::estimates;
pub use crate::groups::Grouping;

/// What a plan would run on.
pub struct Conditions<'a> {
    pub machine: &'a Machine,
    pub threads: usize,
    pub level: Level,
    /// Memory that has been touched before, and so costs nothing to get.
    pub idle_bytes: f64,
    pub spilling: Option<Spilling>,
    /// The back end that a kernel would reach, and the seconds of compiling on the way. It is told
    /// the kernel's rows, and their seconds in a scalar loop.
    pub tier: &'a dyn Fn(&Stage, f64, f64) -> (Tier, f64),
}

/// The sizes by which a statement would spill.
#[derive(Clone, Copy)]
pub struct Spilling {
    /// A sink that takes more is divided.
    pub room_bytes: usize,
    pub task_bytes: usize,
    pub staging_bytes: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Tier {
    Interpreter,
    Cranelift,
    Llvm,
}

/// What a pipeline really did, to be costed in place of the estimates.
pub struct Observed {
    pub kernels: Vec<ObservedKernel>,
    pub rows_out: f64,
}

pub struct ObservedKernel {
    pub rows_in: f64,
    pub rows_out: Option<f64>,
    pub tier: Tier,
}

#[derive(Clone, Debug)]
pub struct PipelineCost {
    /// As `Pipeline::id`.
    pub id: u32,
    pub description: String,
    pub choices: Vec<String>,
    pub kernels: Vec<KernelCost>,
    pub rows_out: f64,
    pub threads: usize,
    /// Between the last cache and memory.
    pub bytes: f64,
    pub random_bytes: f64,
    /// To the disk, and back.
    pub spilled_bytes: f64,
    pub operations: f64,
    /// All of it, with the kernels and the next two.
    pub seconds: f64,
    /// After the last morsel.
    pub finish_seconds: f64,
    /// Compiling, and touching memory for the first time. A repeated query is spared both.
    pub first_run_seconds: f64,
    pub limit: Limit,
}

#[derive(Clone, Debug)]
pub struct KernelCost {
    /// Each with the valid records that enter and leave it.
    pub operators: Vec<(NodeId, f64, f64)>,
    pub rows_in: f64,
    pub rows_out: f64,
    pub tier: Tier,
    pub lanes: u32,
    /// With the sink's share of the rows that it passes on.
    pub seconds: f64,
}

/// The cost of each pipeline of `program`, which `plan` was lowered to. `observed` is asked about
/// each by its id.
pub fn predict(
    plan: &Plan,
    program: &Program,
    conditions: &Conditions,
    observed: &dyn Fn(u32) -> Option<Observed>,
) -> Result<Vec<PipelineCost>> {
    let mut predictor = pipeline::Predictor::new(plan, conditions);
    let pipelines = program.steps.iter().flat_map(Step::pipelines);
    pipelines.map(|pipeline| predictor.pipeline(pipeline, observed(pipeline.id()))).collect()
}
