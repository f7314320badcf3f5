//! Sequences.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::{DataType, Error, Result};

#[derive(Clone, Debug)]
pub struct SequenceDefinition {
    pub data_type: DataType,
    pub start: i64,
    pub increment: i64,
    pub least: i64,
    pub greatest: i64,
    pub cycles: bool,
    /// The sequence is dropped with this column.
    pub owner: Option<SequenceOwner>,
    /// Every snapshot of the sequence shares it, so that no rollback gives a number out twice.
    pub counter: Arc<Mutex<Position>>,
}

/// A column of a table in the sequence's own schema.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SequenceOwner {
    pub table: String,
    pub column: String,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Position {
    pub value: i64,
    /// Whether `value` has been given out, or is the next to be.
    pub is_used: bool,
}

impl SequenceDefinition {
    pub fn position(&self) -> MutexGuard<'_, Position> {
        self.counter.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Counts on from `position`, by itself. A rollback goes back to the old counter.
    pub fn restart(&mut self, position: Position) {
        self.counter = Arc::new(position.into());
    }

    pub fn includes(&self, value: i64) -> bool {
        (self.least..=self.greatest).contains(&value)
    }

    /// The number that follows `position`, unless the sequence has ended.
    pub fn after(&self, position: Position) -> Option<i64> {
        if !position.is_used {
            return Some(position.value);
        }
        let first = if self.increment > 0 { self.least } else { self.greatest };
        let next = position.value.checked_add(self.increment);
        next.filter(|&next| self.includes(next)).or(self.cycles.then_some(first))
    }

    pub fn validate(&self) -> Result<()> {
        let Self { data_type, start, least, greatest, .. } = *self;
        let fits = |(low, high): (i128, i128)| low <= least.into() && high >= greatest.into();
        let outside = [start, self.position().value].into_iter().find(|&n| !self.includes(n));
        let problem = if self.increment == 0 {
            "a sequence's INCREMENT cannot be zero".into()
        } else if !data_type.is_integer() || !data_type.int_range().is_some_and(fits) {
            format!("a sequence of type {data_type} cannot count from {least} to {greatest}")
        } else if least >= greatest {
            format!("MINVALUE ({least}) must be less than MAXVALUE ({greatest})")
        } else if let Some(value) = outside {
            format!("a sequence from {least} to {greatest} cannot start at {value}")
        } else {
            return Ok(());
        };
        Err(Error::binding(problem))
    }
}
