//! The network as a level of the cost model. Every cost is in seconds that the query waits.

use fuselane_types::{DataType, Representation};

/// What one core takes for a byte that it packs and another unpacks.
const PACKING_SECONDS: f64 = 2.5e-9;
const UNPACKING_SECONDS: f64 = 0.7e-9;
/// For a row that goes into a join's table, and for one that is tested against a filter.
const BUILD_SECONDS: f64 = 12e-9;
const PROBE_SECONDS: f64 = 3e-9;
/// What the driver takes to start a stage, each of its tasks, and each piece that they give.
pub const STAGE_SECONDS: f64 = 4e-3;
const TASK_SECONDS: f64 = 0.3e-3;
const PIECE_SECONDS: f64 = 0.03e-3;
/// The pieces of so many tasks cost next to nothing.
const FEW_TASKS: usize = 12;
const MAX_BUCKETS: usize = 1024;

#[derive(Clone, Copy, Debug)]
pub struct Shape {
    pub nodes: usize,
    /// How many tasks run at once.
    pub slots: usize,
    /// The threads of each.
    pub threads: usize,
    /// What each node can receive.
    pub bytes_per_second: f64,
    /// A task gets about this much input at most, and so does a broadcast.
    pub task_bytes: f64,
    /// Less input is not worth a task of its own.
    pub least_task_bytes: f64,
    /// Spreads the driver's own tables over the workers too, so that any SQL can test the stages.
    pub scatters: bool,
}

impl Shape {
    fn cores(&self) -> f64 {
        (self.slots * self.threads) as f64
    }

    fn waves(&self, tasks: usize) -> f64 {
        tasks.div_ceil(self.slots) as f64
    }

    /// Few tasks repeat a broadcast least often, so there are only as many waves as memory asks for.
    pub(crate) fn tasks(&self, bytes: f64) -> usize {
        let waves = (bytes / self.task_bytes / self.slots as f64).ceil().clamp(1.0, 1e6) as usize;
        let most = if waves > 1 { waves * self.slots } else { self.worthwhile_tasks(bytes) };
        ((bytes / self.least_task_bytes).ceil() as usize).clamp(1, most)
    }

    /// The pieces of a shuffle grow with the square of its tasks, so a small input leaves a large
    /// cluster's slots idle.
    fn worthwhile_tasks(&self, bytes: f64) -> usize {
        let work = bytes * (PACKING_SECONDS + UNPACKING_SECONDS) / self.threads as f64;
        let best = (work / (2.0 * PIECE_SECONDS)).cbrt().max(bytes / self.task_bytes);
        (best.ceil() as usize).max(FEW_TASKS).min(self.slots)
    }

    /// There are more than the estimate needs, since it may be low and small ones can share a task.
    pub(crate) fn buckets(&self, bytes: f64) -> usize {
        let tasks = self.tasks(8.0 * bytes).min(4 * self.tasks(bytes).max(self.slots));
        tasks.clamp(self.slots.min(4), MAX_BUCKETS)
    }

    fn sending(&self, bytes: f64) -> f64 {
        let nodes = self.nodes as f64;
        bytes * (nodes - 1.0) / nodes / self.bytes_per_second
    }

    /// Of sending each byte to one task.
    pub(crate) fn shuffle(&self, bytes: f64) -> f64 {
        bytes * PACKING_SECONDS / self.cores() + self.sending(bytes) / self.nodes as f64
    }

    /// What it adds to that to send each byte to all `tasks`, which each build a table of the rows.
    pub(crate) fn broadcast(&self, bytes: f64, rows: f64, tasks: usize) -> f64 {
        let fits = bytes <= self.task_bytes || tasks == 1;
        if fits { self.repeating(bytes, rows, tasks) } else { f64::INFINITY }
    }

    /// As `broadcast`, for one that has to be, whatever its size.
    pub(crate) fn repeating(&self, bytes: f64, rows: f64, tasks: usize) -> f64 {
        let repeats = self.waves(tasks) / self.threads as f64 - 1.0 / self.cores();
        self.sending(bytes) + repeats * (bytes * UNPACKING_SECONDS + rows * BUILD_SECONDS)
    }

    pub(crate) fn probes(&self, rows: f64) -> f64 {
        rows * PROBE_SECONDS / self.cores()
    }

    /// Of a stage that takes one thread `work` seconds, and gives `bytes` in so many `buckets`.
    pub(crate) fn stage(&self, work: f64, tasks: usize, buckets: usize, bytes: f64) -> f64 {
        let working = (work + bytes * PACKING_SECONDS) / (tasks * self.threads) as f64;
        let starting = tasks as f64 * (TASK_SECONDS + buckets as f64 * PIECE_SECONDS);
        let receivers = self.nodes.min(buckets) as f64;
        STAGE_SECONDS + starting + working * self.waves(tasks) + self.sending(bytes) / receivers
    }
}

/// About what a value takes in a piece.
pub(crate) fn width(data_type: DataType) -> f64 {
    match data_type.representation() {
        Representation::Bool => 0.25,
        Representation::Int => 4.0,
        Representation::Float => 8.0,
        Representation::Bytes if data_type.is_text() => 24.0,
        Representation::Bytes => 48.0,
    }
}
