//! How far a running statement has come.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// Shares of the whole, in millionths. It is only shown, so a stale value does no harm.
#[derive(Debug, Default)]
pub struct Progress {
    step_start: AtomicU64,
    step_length: AtomicU64,
    done: AtomicU64,
    spilled_bytes: AtomicU64,
}

const WHOLE: f64 = 1e6;

impl Progress {
    /// Starts the step that takes this part of the way from 0 to 1.
    pub fn begin_step(&self, share: Range<f64>) {
        self.step_start.store((share.start * WHOLE) as u64, Relaxed);
        self.step_length.store(((share.end - share.start) * WHOLE) as u64, Relaxed);
        self.done.store((share.start * WHOLE) as u64, Relaxed);
    }

    /// Says that the step has reached this one of its tasks.
    pub fn reach(&self, task: usize, tasks: usize) {
        let within = self.step_length.load(Relaxed) * task as u64 / tasks.max(1) as u64;
        self.done.fetch_max(self.step_start.load(Relaxed) + within, Relaxed);
    }

    pub fn add_spilled(&self, bytes: usize) {
        self.spilled_bytes.fetch_add(bytes as u64, Relaxed);
    }

    /// All that has gone into temporary files so far.
    pub fn spilled_bytes(&self) -> u64 {
        self.spilled_bytes.load(Relaxed)
    }

    /// Nothing until some work has been counted.
    pub fn fraction(&self) -> Option<f64> {
        Some(self.done.load(Relaxed) as f64 / WHOLE).filter(|done| *done > 0.0)
    }
}
