//! Runs a query on many machines. A [`Cluster`] schedules tasks, moves bytes and retries.
//!
//! `stages` cuts the optimized plan at exchanges, from the leaves up. A *stage* is a fragment of the
//! plan, which its *tasks* run side by side, each on its share of the input. A stage waits until its
//! size is wanted or its rows are, so a join can still send a filter into it, and later stages are
//! planned for real sizes. What is left at the top is a plan for the *driver*, the user's process.
//!
//! A task (`tasks`) arrives as bytes (`wire`), and runs through the one path. It sorts its rows into
//! *buckets*, and packs each bucket as one *piece* (`rows`).
//!
//! # Retries
//! A cluster makes a lost piece again by running its task again, and `random()` or a `LIMIT` may
//! then choose other rows. So a piece carries a *stamp*, which is a hash of its rows, and whoever
//! reads it expects the stamp that the task first reported. After another, the query starts again.
//!
//! Internal to Fuselane: nothing here is a stable interface.

#![forbid(unsafe_code)]

mod network;
mod rows;
mod stages;
mod tasks;
mod wire;

use std::any::Any;
use std::sync::Arc;

pub use arrow_buffer::Buffer;
use fuselane_formats::Writer;
use fuselane_plan::Query;
use fuselane_types::{BatchSink, Cancellation, Result};

pub use crate::network::Shape;
pub use crate::stages::{Divided, divide, explain};
pub use crate::tasks::Task;

/// Bytes that a cluster holds, or will hold when a task ends.
pub type Held = Arc<dyn Any + Send + Sync>;

pub trait Cluster: Send + Sync {
    /// Asked for each query, since machines come and go.
    fn shape(&self) -> Result<Shape>;

    fn put(&self, bytes: Buffer) -> Result<Held>;

    /// Starts [`Task::run`] somewhere, and gives its `outputs`.
    fn submit(&self, task: Buffer, inputs: &[Held], outputs: usize) -> Result<Vec<Held>>;

    /// Waits a moment for all of them, and gives the bytes of those that are there.
    fn fetch(&self, held: &[Held]) -> Result<Vec<Option<Buffer>>>;

    /// Stops the tasks that would give these.
    fn cancel(&self, held: &[Held]);

    /// Says how far a stage has come.
    fn show(&self, _stage: usize, _done: usize, _tasks: usize) {}
}

/// The engine of the process at hand.
pub trait Engine {
    /// Runs a plan that has been optimized.
    fn run(&self, query: Query, sink: &dyn BatchSink) -> Result<()>;

    /// The seconds that one thread would take for it.
    fn predict(&self, query: Query) -> Result<f64>;
}

/// How a join's keys filter its other side before that is sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Filters {
    Auto,
    None,
    Bloom,
}

/// What a statement brings.
pub struct Driver<'a> {
    pub cluster: Arc<dyn Cluster>,
    pub engine: &'a dyn Engine,
    pub cancellation: Cancellation,
    /// For the workers' connections. They may hold credentials, so no plan has them.
    pub settings: Vec<(String, String)>,
    pub filters: Filters,
    /// The most that is fetched before the driver's own plan starts.
    pub spare_bytes: usize,
    /// Where the rows go, if that is files.
    pub writer: Option<&'a Writer>,
    /// Whether the stages are to be described.
    pub is_analyzed: bool,
}
