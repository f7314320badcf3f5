//! Runs a plan: each pipeline morsel by morsel on every thread, each kernel on the fastest back end
//! that pays for itself.
//!
//! # Phases
//! 1. The plan is lowered to a program of steps. `schedule` takes them in turn, and may have the
//!    rest planned again when a pipeline makes far more or fewer rows than expected.
//! 2. `steps` runs one. For a pipeline, `scans` cuts its source into morsels for the threads.
//! 3. On each thread, `kernels` takes a morsel through the loops, whose code comes from `backends`.
//! 4. `sinks` collects what the last loop gives, and leaves it in `objects` for later steps.
//!
//! Internal to Fuselane: nothing here is a stable interface.

mod arrays;
mod backends;
mod kernels;
mod objects;
mod profile;
mod query;
mod scans;
mod schedule;
mod sinks;
mod steps;

use std::fmt::Write;
use std::time::Instant;

pub use fuselane_codegen::llvm::LlvmInfo;
use fuselane_codegen::llvm::{self, Llvm};
use fuselane_hires::Plan;
use fuselane_lores::{Kernel, Stage, Step};
use fuselane_resources::Share;
use fuselane_runtime::Workers;
use fuselane_simd::Level;
use fuselane_types::{BatchSink, Error, Result};

use crate::backends::cache::{Cache, Compiled};
pub use crate::backends::choice::Backend;
pub use crate::backends::tier::Outlook;
pub use crate::profile::{FilterProfile, FunctionTimes, KernelProfile, PipelineProfile, Profile};
use crate::query::Query;
use crate::schedule::Schedule;
pub use crate::schedule::{Replanner, Replanning, Surprise};
use crate::sinks::output::Output;

#[derive(Clone, Debug)]
pub struct Options {
    pub share: Share,
    pub backend: Backend,
    /// Caps the instruction set, in place of `FUSELANE_SIMD`.
    pub simd: Option<Level>,
    /// Whether each kernel is timed, which reads the clock twice for each buffer of rows.
    pub timed: bool,
    pub replanning: Replanning,
}

impl Options {
    pub fn level(&self) -> Result<Level> {
        match self.simd {
            Some(level) => Ok(level.min(Level::detected())),
            None => Level::current().map_err(|error| Error::unsupported(error.to_string())),
        }
    }
}

/// The LLVM in use. The error says where it was sought, and how to get one.
pub fn llvm_status() -> Result<LlvmInfo> {
    Llvm::get().map(|llvm| llvm.info.clone())
}

/// The compiled code that queries share.
#[derive(Default)]
pub struct Engine {
    cache: Cache,
}

impl Engine {
    pub fn new() -> Self {
        Self::default()
    }

    pub fn run(&self, plan: &Plan, options: &Options, sink: &dyn BatchSink) -> Result<Profile> {
        self.run_with(plan, options, sink, None)
    }

    /// As `run`, but what is left of the plan may be replaced at the end of a pipeline.
    pub fn run_with(
        &self,
        plan: &Plan,
        options: &Options,
        sink: &dyn BatchSink,
        replanner: Option<&mut dyn Replanner>,
    ) -> Result<Profile> {
        let (start, level) = (Instant::now(), options.level()?);
        let program = fuselane_hires::lower(plan)?;
        if options.backend == Backend::Llvm {
            Llvm::get()?;
        }
        let mut schedule = Schedule::new(plan, program);
        let mut profile = Profile { compile: start.elapsed(), ..Profile::default() };

        let start = Instant::now();
        let workers = Workers::new(&options.share);
        let query = Query {
            workers: &workers,
            cache: &self.cache,
            backend: options.backend,
            level,
            output: Output::new(sink),
            start,
            timed: options.timed,
        };
        schedule.run(&query, options.replanning, replanner, &mut profile)?;
        profile.execute = start.elapsed();
        Ok(profile)
    }

    /// What would become of a kernel that ran now. Nothing is compiled.
    pub fn outlook(
        &self,
        stage: &Stage,
        level: Level,
        wanted: Backend,
        rows: f64,
        scalar_nanos: f64,
    ) -> Outlook {
        Outlook::of(&self.cache.get(stage, level), wanted, rows, scalar_nanos)
    }

    pub fn explain_lores(&self, plan: &Plan, _options: &Options) -> Result<String> {
        Ok(fuselane_hires::lower(plan)?.to_string())
    }

    pub fn explain_cpp(&self, plan: &Plan) -> Result<String> {
        let _columns = fuselane_hires::fetch_columns(plan)?;
        fuselane_codegen::cpp::source(&fuselane_hires::lower(plan)?)
    }

    /// The LLVM IR of each kernel. It needs no LLVM.
    pub fn explain_llvm(&self, plan: &Plan, options: &Options) -> Result<String> {
        explain_kernels(plan, options, |kernel, level| Ok(llvm::ir_text(kernel, level, "kernel")))
    }

    /// The machine code that LLVM makes of each kernel.
    pub fn explain_assembly(&self, plan: &Plan, options: &Options) -> Result<String> {
        explain_kernels(plan, options, |kernel, level| Llvm::get()?.assembly(kernel, level))
    }
}

fn explain_kernels(
    plan: &Plan,
    options: &Options,
    show: impl Fn(&Kernel, Level) -> Result<String>,
) -> Result<String> {
    let (level, mut text) = (options.level()?, String::new());
    for pipeline in fuselane_hires::lower(plan)?.steps.iter().flat_map(Step::pipelines) {
        for (index, stage) in pipeline.stages.iter().enumerate() {
            let code = show(Compiled::new(stage, level).llvm_kernel(), level)?;
            let _ = writeln!(text, "; {:?}, loop {}\n{code}", pipeline.description, index + 1);
        }
    }
    Ok(text)
}
