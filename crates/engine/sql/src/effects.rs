//! What functions such as `nextval` and `set_config` tell their session, and what it remembers for them.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use fuselane_types::{Position, SequenceDefinition};

use crate::Address;

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The number that a connection drew last.
#[derive(Default)]
pub(crate) struct Last(Mutex<Option<i64>>);

impl Last {
    pub fn get(&self) -> Option<i64> {
        *lock(&self.0)
    }

    pub fn set(&self, value: i64) {
        *lock(&self.0) = Some(value);
    }
}

type Counter = Weak<Mutex<Position>>;

/// One for each connection.
#[derive(Default)]
pub struct Effects {
    pub(crate) last: Last,
    last_of_each: Mutex<Vec<(Counter, Arc<Last>)>>,
    has_calls: AtomicBool,
    sequences: Mutex<Vec<Address>>,
    settings: Mutex<Vec<[String; 2]>>,
}

impl Effects {
    /// What was bound since the last call: `None` if it has no effects, and otherwise the sequences
    /// that it may move.
    pub fn take_expected(&self) -> Option<Vec<Address>> {
        self.has_calls
            .swap(false, Ordering::Relaxed)
            .then(|| std::mem::take(&mut *lock(&self.sequences)))
    }

    /// The names and values that `set_config` has been called with.
    pub fn take_settings(&self) -> Vec<[String; 2]> {
        std::mem::take(&mut *lock(&self.settings))
    }

    pub(crate) fn expect_call(&self) {
        self.has_calls.store(true, Ordering::Relaxed);
    }

    pub(crate) fn expect_draw(&self, sequence: Address) {
        let mut sequences = lock(&self.sequences);
        if !sequences.contains(&sequence) {
            sequences.push(sequence);
        }
    }

    pub(crate) fn ask_for_setting(&self, setting: [String; 2]) {
        let mut settings = lock(&self.settings);
        settings.retain(|earlier| earlier[0] != setting[0]);
        settings.push(setting);
    }

    pub(crate) fn last_of(&self, sequence: &SequenceDefinition) -> Arc<Last> {
        let (mut all, counter) = (lock(&self.last_of_each), Arc::downgrade(&sequence.counter));
        all.retain(|(known, _)| known.strong_count() > 0);
        if let Some((_, last)) = all.iter().find(|(known, _)| known.ptr_eq(&counter)) {
            return last.clone();
        }
        let last = Arc::<Last>::default();
        all.push((counter, last.clone()));
        last
    }
}
