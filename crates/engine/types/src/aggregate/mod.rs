//! The states of an aggregate that generated code does not compute itself.
//!
//! One [`States`] holds the states of all groups of one table, by group number. It takes rows a batch
//! at a time, as typed [`Column`]s. States never meet each other directly: one side exports them as a
//! [`Partial`], which is plain columns with no addresses, and the other merges that. Threads, the
//! partitions of a hash aggregation and the trees of windows all combine their work in this way.

mod column;
mod lists;
mod state_bytes;

use std::ops::Range;

pub use self::column::{Column, Lane, Number, Values};
pub use self::lists::Lists;
pub use self::state_bytes::{read_state, write_state};
use crate::{AggregateFunction, Datum, Result, Value};

/// So many picks, with what they refer to, stay in the first cache.
pub const PICKS_AT_ONCE: usize = 1024;

/// A row of some columns, or a state of a [`Partial`], and the group that takes it.
#[derive(Clone, Copy, Debug)]
pub struct Pick {
    pub row: u32,
    pub group: u32,
}

impl Pick {
    #[inline(always)]
    pub fn new(row: usize, group: usize) -> Self {
        Self { row: row as u32, group: group as u32 }
    }

    /// The row and the group.
    #[inline(always)]
    pub fn get(self) -> (usize, usize) {
        (self.row as usize, self.group as usize)
    }
}

/// Takes one group's result after another.
pub type Results<'a> = dyn FnMut(Datum<'_>) -> Result<()> + 'a;

/// Gives the result for so many values and a fraction, from the value of each rank that it asks for.
pub type ByRank =
    Box<dyn for<'a> Fn(usize, f64, &'a dyn Fn(usize) -> Datum<'a>) -> Result<Datum<'a>>>;

/// What lets a window compute an aggregate over frames that overlap.
pub enum Overlap {
    /// Nothing: a state grows with its rows.
    None,
    /// A state stays small, so those of a frame's parts are quick to merge.
    SmallStates,
    /// The result follows from the order of the first argument's values. A second is a fraction.
    Ranks(ByRank),
}

/// It owns copies of what it keeps. Within a group, rows count in the order in which they are given.
pub trait States: Send + Sync {
    /// Adds groups without rows, until there are so many.
    fn grow(&mut self, groups: usize);
    /// Removes all groups.
    fn clear(&mut self);
    /// Adds rows of the function's arguments, which may be NULL.
    fn update(&mut self, picks: &[Pick], arguments: &[Column]) -> Result<()>;
    /// Columns of the right lanes for `export`, with no rows.
    fn partial(&self) -> Partial;
    /// Appends the states of these groups.
    fn export(&self, groups: &[u32], partial: &mut Partial);
    /// Adds states that the same function has exported, as if their rows came now.
    fn merge(&mut self, picks: &[Pick], partial: &Partial) -> Result<()>;
    /// Gives the results so far. More rows may follow, as they do in a window.
    fn finish(&mut self, groups: Range<usize>, results: &mut Results) -> Result<()>;
    /// The memory that it holds. The time does not depend on the number of groups.
    fn bytes(&self) -> usize;

    fn overlap(&self) -> Overlap {
        Overlap::None
    }
}

/// Exported states. Each is a row of `fields`, and a list of rows of `items`; either may have no column.
#[derive(Clone, Debug, Default)]
pub struct Partial {
    pub fields: Vec<Column<'static>>,
    pub items: Vec<Column<'static>>,
    /// Where each state's items end.
    pub ends: Vec<usize>,
}

impl Partial {
    pub fn new(fields: &[Lane], items: &[Lane]) -> Self {
        let columns = |lanes: &[Lane]| lanes.iter().map(|lane| Column::new(*lane)).collect();
        Self { fields: columns(fields), items: columns(items), ends: Vec::new() }
    }

    #[inline]
    pub fn items_of(&self, state: usize) -> Range<usize> {
        state.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[state]
    }

    /// Ends the next state, which has so many items.
    #[inline]
    pub fn end_state(&mut self, items: usize) {
        self.ends.push(self.ends.last().unwrap_or(&0) + items);
    }

    pub fn clear(&mut self) {
        self.fields.iter_mut().chain(&mut self.items).for_each(Column::clear);
        self.ends.clear();
    }

    pub fn bytes(&self) -> usize {
        let columns = self.fields.iter().chain(&self.items).map(Column::heap_bytes);
        columns.sum::<usize>() + self.ends.capacity() * size_of::<usize>()
    }
}

impl dyn AggregateFunction + '_ {
    /// The arguments of some rows, as columns.
    pub fn columns(&self, rows: &[Vec<Value>]) -> Vec<Column<'static>> {
        let column = |(index, data_type): (usize, &_)| {
            let mut column = Column::new(Lane::of(*data_type));
            rows.iter().for_each(|row| column.push(row[index].as_datum()));
            column
        };
        self.argument_types().iter().enumerate().map(column).collect()
    }

    /// The result for one group, which has these rows.
    pub fn of_rows(&self, rows: &[Vec<Value>]) -> Result<Value> {
        let (mut states, mut result) = (self.start(), Value::Null);
        let picks: Vec<_> = (0..rows.len()).map(|row| Pick::new(row, 0)).collect();
        states.grow(1);
        states.update(&picks, &self.columns(rows))?;
        states.finish(0..1, &mut |value| {
            result = value.to_value();
            Ok(())
        })?;
        Ok(result)
    }
}
