//! The state that `setseed` starts.

use std::sync::{Arc, Mutex};

use fuselane_resources::lock;

/// Binding draws from it, and has only a shared reference to the settings.
#[derive(Clone, Default)]
pub struct Seed(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    next: Option<i64>,
    was_drawn: bool,
}

impl Seed {
    pub fn set(&self, seed: f64) {
        lock(&self.0).next = Some(seed.to_bits() as i64);
    }

    /// A seed for one use of random numbers, which mixes its bits.
    pub fn draw(&self) -> Option<i64> {
        let mut state = lock(&self.0);
        let seed = state.next?;
        *state = State { next: Some(seed.wrapping_add(1)), was_drawn: true };
        Some(seed)
    }

    /// Whether a seed has been drawn since the last call. Its numbers repeat only on one thread.
    pub fn take_drawn(&self) -> bool {
        std::mem::take(&mut lock(&self.0).was_drawn)
    }
}
