//! What a query did: the rows and the time of each pipeline and each kernel.

use std::time::Duration;

use fuselane_lores::Object;

use crate::backends::choice::Backend;

#[derive(Clone, Debug, Default)]
pub struct Profile {
    /// Lowering, and the time that threads spent generating code.
    pub compile: Duration,
    /// From the first pipeline to the last row. Code is generated along the way, so that counts too.
    pub execute: Duration,
    pub pipelines: Vec<PipelineProfile>,
}

/// A pipeline in a recursion has the sum of its rounds.
#[derive(Clone, Debug, Default)]
pub struct PipelineProfile {
    /// As `Pipeline::id`.
    pub id: u32,
    pub description: String,
    pub rows_in: u64,
    pub rows_out: u64,
    /// Since the query began to execute.
    pub start: Duration,
    pub time: Duration,
    /// The part of `time` after the last morsel: building the table, merging groups or sorting.
    pub finish: Duration,
    /// Summed over the threads, as is the time that the sink took rows or found groups in.
    pub compile: Duration,
    pub sink: Duration,
    /// The same for getting the rows, such as decoding a file, and for each function that was called.
    pub source: Duration,
    pub functions: FunctionTimes,
    pub threads: usize,
    /// What went into temporary files while it ran.
    pub spilled_bytes: u64,
    /// The best back end that any of its kernels reached.
    pub backend: Backend,
    pub kernels: Vec<KernelProfile>,
    pub filters: Vec<FilterProfile>,
}

#[derive(Clone, Debug)]
pub struct KernelProfile {
    pub rows_in: u64,
    /// Unknown for a kernel that updates groups, unless the query is timed.
    pub rows_out: Option<u64>,
    /// Summed over the threads. It is zero unless the query is timed.
    pub time: Duration,
    pub backend: Backend,
}

#[derive(Clone, Debug, Default)]
pub struct FunctionTimes(pub Vec<(String, Duration)>);

impl FunctionTimes {
    pub(crate) fn add(&mut self, name: &str, time: Duration) {
        match self.0.iter_mut().find(|(known, _)| known == name) {
            Some((_, all)) => *all += time,
            None => self.0.push((name.into(), time)),
        }
    }
}

/// What a join's filter did in one pipeline.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FilterProfile {
    pub table: Object,
    /// Its layout, such as `bitmap` or `bloom`.
    pub kind: String,
    pub tested: u64,
    pub removed: u64,
    /// Whether it was found not to pay, and left out for some morsels.
    pub switched_off: bool,
}

impl Profile {
    /// The back ends that ran, best first.
    pub fn backends(&self) -> String {
        let used =
            |backend: &Backend| self.pipelines.iter().any(|pipeline| pipeline.backend == *backend);
        let backends =
            [Backend::Llvm, Backend::Cranelift, Backend::Interpreter].into_iter().filter(used);
        backends.map(|backend| backend.to_string()).collect::<Vec<_>>().join("+")
    }
}

impl PipelineProfile {
    /// Adds another thread's or another round's run of the same pipeline.
    pub(crate) fn add(&mut self, other: &Self) {
        self.rows_in += other.rows_in;
        self.rows_out += other.rows_out;
        self.time += other.time;
        self.finish += other.finish;
        self.compile += other.compile;
        self.sink += other.sink;
        self.source += other.source;
        other.functions.0.iter().for_each(|(name, time)| self.functions.add(name, *time));
        self.spilled_bytes += other.spilled_bytes;
        self.threads = self.threads.max(other.threads);
        self.backend = self.backend.max(other.backend);
        for (filter, other) in self.filters.iter_mut().zip(&other.filters) {
            filter.tested += other.tested;
            filter.removed += other.removed;
            filter.switched_off |= other.switched_off;
        }
        for (kernel, other) in self.kernels.iter_mut().zip(&other.kernels) {
            kernel.rows_in += other.rows_in;
            kernel.rows_out = kernel.rows_out.zip(other.rows_out).map(|(own, other)| own + other);
            kernel.time += other.time;
            kernel.backend = kernel.backend.max(other.backend);
        }
    }
}
