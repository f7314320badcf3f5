//! The aggregates of a table that generated code does not keep in the groups' rows. Their states lie
//! beside the table, under the same group numbers.

use std::ops::Range;
use std::sync::Arc;

use fuselane_types::aggregate::{Pick, read_state, write_state};
use fuselane_types::{AggregateFunction, Datum, Result};

use super::OPERATOR;
use crate::operand::Column;
use crate::states::{Arguments, ChargedStates, Exported};
use crate::{Block, Memory, Operand, Storage};

/// Its operands are in the buffer that the last loop of the pipeline reads.
#[derive(Clone, Debug)]
pub struct Called {
    pub function: Arc<dyn AggregateFunction>,
    pub arguments: Vec<Operand>,
    pub filter: Operand,
    /// Of the results. Their NULL flags are in the next column.
    pub storage: Storage,
}

/// The states of each call.
pub(super) struct CalledStates {
    each: Vec<ChargedStates>,
    picks: Vec<Pick>,
}

/// The same groups' states of each call.
pub(super) struct Exports(Vec<Exported>);

impl Exports {
    pub fn bytes(&self) -> usize {
        self.0.iter().map(Exported::bytes).sum()
    }

    pub fn clear(&mut self) {
        self.0.iter_mut().for_each(Exported::clear);
    }

    /// Writes some states to the last rows of a block, from a column on.
    pub fn write_as_strings(
        &self,
        states: Range<usize>,
        block: &mut Block,
        first_column: usize,
    ) -> Result<()> {
        let mut bytes = Vec::new();
        for (exported, column) in self.0.iter().zip(first_column..) {
            for (state, row) in states.clone().zip(block.len() - states.len()..) {
                bytes.clear();
                write_state(exported.partial(), state, &mut bytes);
                block.set(column, row, Datum::Bytes(&bytes))?;
            }
        }
        Ok(())
    }

    /// Replaces its states by those that `write_as_strings` has put in these rows.
    pub fn read_strings(&mut self, block: &Block, rows: Range<usize>, first_column: usize) {
        for (exported, column) in self.0.iter_mut().zip(first_column..) {
            let states = block.texts(column).rows(rows.clone());
            exported.refill(rows.len(), |all| states.iter().for_each(|it| read_state(it, all)));
        }
    }
}

impl CalledStates {
    pub fn new(calls: &[Called], memory: &Memory) -> Self {
        let start = |call: &Called| ChargedStates::new(&*call.function, memory, OPERATOR);
        Self { each: calls.iter().map(start).collect(), picks: Vec::new() }
    }

    pub fn has_calls(&self) -> bool {
        !self.each.is_empty()
    }

    pub fn bytes(&self) -> usize {
        self.each.iter().map(ChargedStates::bytes).sum()
    }

    pub fn grow(&mut self, groups: usize) -> Result<()> {
        self.each.iter_mut().try_for_each(|states| states.grow(groups))
    }

    pub fn clear(&mut self) {
        self.each.iter_mut().for_each(ChargedStates::clear);
    }

    /// Adds each row of `frame` to its group.
    pub fn update(&mut self, calls: &[Called], frame: &Block, groups: &[u32]) -> Result<()> {
        let read = |operand: &Operand| Column::new(operand, frame, 0..frame.len());
        for (call, states) in calls.iter().zip(&mut self.each) {
            let (filter, picks) = (read(&call.filter), &mut self.picks);
            picks.clear();
            picks.extend(
                groups.iter().enumerate().map(|(row, group)| Pick::new(row, *group as usize)),
            );
            if filter.is_nullable() {
                let mut kept = 0;
                for row in 0..picks.len() {
                    picks[kept] = picks[row];
                    kept += usize::from(filter.get(row).is_some());
                }
                picks.truncate(kept);
            }
            states
                .update(picks, &Arguments::new(&*call.function, call.arguments.iter().map(read)))?;
        }
        Ok(())
    }

    pub fn nothing_exported(&self) -> Exports {
        Exports(self.each.iter().map(ChargedStates::nothing_exported).collect())
    }

    pub fn export(&self, groups: &[u32], target: &mut Exports) -> Result<()> {
        let mut pairs = self.each.iter().zip(&mut target.0);
        pairs.try_for_each(|(states, exported)| states.export(groups, exported))
    }

    /// Each pair is the number of an exported state, and the group that takes it.
    pub fn merge(
        &mut self,
        pairs: impl Iterator<Item = (u32, u32)>,
        exports: &Exports,
    ) -> Result<()> {
        if self.each.is_empty() {
            return Ok(());
        }
        self.picks.clear();
        self.picks.extend(pairs.map(|(row, group)| Pick { row, group }));
        let mut pairs = self.each.iter_mut().zip(&exports.0);
        pairs.try_for_each(|(states, exported)| states.merge(&self.picks, exported))
    }

    /// Writes the results of some groups to the last rows of a block, from a column on.
    pub fn finish(
        &mut self,
        groups: Range<usize>,
        block: &mut Block,
        first_column: usize,
    ) -> Result<()> {
        for (states, column) in self.each.iter_mut().zip((first_column..).step_by(2)) {
            let mut row = block.len() - groups.len();
            states.finish(groups.clone(), |value| {
                block.set(column, row, value)?;
                block.column_mut::<u32>(column + 1)[row] = value.is_null().into();
                row += 1;
                Ok(())
            })?;
        }
        Ok(())
    }
}
