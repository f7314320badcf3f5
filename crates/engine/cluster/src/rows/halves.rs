//! Any aggregate in two halves: the first gives each group's state as a BLOB, and the second merges those.

use std::ops::Range;
use std::sync::Arc;

use fuselane_types::aggregate::{Column, Partial, Pick, Results, States, read_state, write_state};
use fuselane_types::{AggregateFunction, AggregateId, DataType, Datum, Result};

/// So many states are exported at a time.
const STATES_AT_ONCE: usize = 256;

#[derive(Debug)]
pub struct Half {
    pub whole: Arc<dyn AggregateFunction>,
    pub is_first: bool,
    name: String,
}

impl Half {
    pub fn of(whole: Arc<dyn AggregateFunction>, is_first: bool) -> Arc<dyn AggregateFunction> {
        let name = format!("{}__{}", whole.name(), if is_first { "state" } else { "merged" });
        Arc::new(Self { whole, is_first, name })
    }
}

impl AggregateFunction for Half {
    fn id(&self) -> AggregateId {
        AggregateId::Wrapped
    }

    fn name(&self) -> &str {
        &self.name
    }

    fn argument_types(&self) -> &[DataType] {
        if self.is_first { self.whole.argument_types() } else { &[DataType::Blob] }
    }

    fn return_type(&self) -> DataType {
        if self.is_first { DataType::Blob } else { self.whole.return_type() }
    }

    fn start(&self) -> Box<dyn States> {
        Box::new(HalfStates { whole: self.whole.start(), is_first: self.is_first })
    }
}

struct HalfStates {
    whole: Box<dyn States>,
    is_first: bool,
}

impl States for HalfStates {
    fn grow(&mut self, groups: usize) {
        self.whole.grow(groups);
    }

    fn clear(&mut self) {
        self.whole.clear();
    }

    fn update(&mut self, picks: &[Pick], arguments: &[Column]) -> Result<()> {
        if self.is_first {
            return self.whole.update(picks, arguments);
        }
        let (mut partial, mut states) = (self.whole.partial(), Vec::with_capacity(picks.len()));
        for (row, group) in arguments[0].present(picks) {
            read_state(arguments[0].bytes(row), &mut partial);
            states.push(Pick::new(states.len(), group));
        }
        self.whole.merge(&states, &partial)
    }

    fn partial(&self) -> Partial {
        self.whole.partial()
    }

    fn export(&self, groups: &[u32], partial: &mut Partial) {
        self.whole.export(groups, partial);
    }

    fn merge(&mut self, picks: &[Pick], partial: &Partial) -> Result<()> {
        self.whole.merge(picks, partial)
    }

    fn finish(&mut self, groups: Range<usize>, results: &mut Results) -> Result<()> {
        if !self.is_first {
            return self.whole.finish(groups, results);
        }
        let (mut partial, mut bytes) = (self.whole.partial(), Vec::new());
        for groups in Vec::from_iter(groups.map(|group| group as u32)).chunks(STATES_AT_ONCE) {
            partial.clear();
            self.whole.export(groups, &mut partial);
            for state in 0..groups.len() {
                bytes.clear();
                write_state(&partial, state, &mut bytes);
                results(Datum::Bytes(&bytes))?;
            }
        }
        Ok(())
    }

    fn bytes(&self) -> usize {
        self.whole.bytes()
    }
}
