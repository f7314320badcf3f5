//! The aggregates that generated code does not compute itself.
//!
//! `moments`, `fold`, `total`, `quantile` and `frequency` define them. Each names the kind of
//! [`States`] that it keeps: `fixed` for a few numbers, `chosen` for one row, `samples` and `rows` for
//! many, or one of its own. A new aggregate of the first kind is a struct, and how it takes in rows.

use std::borrow::Cow;
use std::sync::Arc;

use fuselane_types::aggregate::{Column, Lane, PICKS_AT_ONCE, Partial, Pick, States, Values};
use fuselane_types::{AggregateFunction, AggregateId, DataType, Datum, Error, ErrorKind, Result};

use crate::definition::Shape;
use crate::scalar::encoding::hash;

mod chosen;
pub(crate) mod collected;
pub(crate) mod compensated;
mod cutoff;
mod distinct;
mod fixed;
pub(crate) mod fold;
pub(crate) mod frequency;
pub(crate) mod histogram;
mod joined;
pub(crate) mod leading;
pub(crate) mod moments;
mod ordered;
pub(crate) mod quantile;
mod row_order;
mod rows;
mod samples;
mod setting;
mod sketch;
pub(crate) mod total;

pub use cutoff::cutoff;
pub use distinct::distinct_aggregate;
pub(crate) use distinct::resolve_distinct;
pub use ordered::ordered_aggregate;
pub(crate) use ordered::resolve_ordered;

#[derive(Debug)]
pub(crate) struct ResolvedAggregate {
    pub id: AggregateId,
    pub name: &'static str,
    pub types: Vec<DataType>,
    pub result: DataType,
    pub start: fn(Shape) -> Box<dyn States>,
}

impl AggregateFunction for ResolvedAggregate {
    fn id(&self) -> AggregateId {
        self.id
    }

    fn name(&self) -> &str {
        self.name
    }

    fn argument_types(&self) -> &[DataType] {
        &self.types
    }

    fn return_type(&self) -> DataType {
        self.result
    }

    fn start(&self) -> Box<dyn States> {
        let types = [0, 1].map(|index| self.types.get(index).copied().unwrap_or(DataType::Null));
        (self.start)(Shape { types, result: self.result, count: self.types.len() })
    }
}

/// A function of one argument that gives its type. Plans have an operator of their own for it.
fn unlisted(
    name: &'static str,
    of: DataType,
    start: fn(Shape) -> Box<dyn States>,
) -> Arc<dyn AggregateFunction> {
    Arc::new(ResolvedAggregate {
        id: AggregateId::Wrapped,
        name,
        types: vec![of],
        result: of,
        start,
    })
}

/// `min` or `max` of strings that must be copied to be kept.
pub fn extreme_string(greatest: bool) -> Arc<dyn AggregateFunction> {
    match greatest {
        true => unlisted("max", DataType::Blob, chosen::extreme::<true>),
        false => unlisted("min", DataType::Blob, chosen::extreme::<false>),
    }
}

/// `sum` of floats, for a window that cannot take a value out of a sum again.
pub fn float_sum() -> Arc<dyn AggregateFunction> {
    unlisted("sum", DataType::Double, total::float_sum)
}

fn lanes_of(types: &[DataType]) -> Vec<Lane> {
    types.iter().map(|data_type| Lane::of(*data_type)).collect()
}

fn columns_of(types: &[DataType]) -> Vec<Column<'static>> {
    lanes_of(types).into_iter().map(Column::new).collect()
}

fn without_nulls<'a>(picks: &'a [Pick], columns: &[Column]) -> Cow<'a, [Pick]> {
    if columns.iter().all(|column| column.nulls.is_empty()) {
        return Cow::Borrowed(picks);
    }
    let mut whole = picks.to_vec();
    for column in columns.iter().filter(|column| !column.nulls.is_empty()) {
        let (all, mut kept) = (&mut whole[..], 0);
        for at in 0..all.len() {
            all[kept] = all[at];
            kept += usize::from(!column.is_null(all[at].row as usize));
        }
        whole.truncate(kept);
    }
    Cow::Owned(whole)
}

/// A pick numbers its row with 32 bits.
#[inline]
fn check_row_count(rows: usize) -> Result<()> {
    if rows > u32::MAX as usize {
        let message = format!("an aggregate keeps at most {} rows on each thread", u32::MAX);
        return Err(Error::new(ErrorKind::Limit, message));
    }
    Ok(())
}

/// Gives `add` the items of the picked states, for states that export the rows that they have kept.
fn replay(
    picks: &[Pick],
    partial: &Partial,
    mut add: impl FnMut(&[Pick]) -> Result<()>,
) -> Result<()> {
    check_row_count(partial.items[0].len())?;
    let mut items = Vec::with_capacity(picks.len().min(PICKS_AT_ONCE));
    for (state, group) in picks.iter().map(|pick| pick.get()) {
        for row in partial.items_of(state) {
            items.push(Pick::new(row, group));
            if items.len() == PICKS_AT_ONCE {
                add(&items)?;
                items.clear();
            }
        }
    }
    add(&items)
}

/// Visits each pick with the hash that SQL's `hash` gives its value.
#[inline(always)]
fn for_each_hash(
    column: &Column,
    data_type: DataType,
    mut picks: impl Iterator<Item = Pick>,
    mut visit: impl FnMut(u64, Pick) -> Result<()>,
) -> Result<()> {
    // The commonest values get a loop that decides nothing for each row.
    if let (Values::Int(values), true) = (&column.values, column.nulls.is_empty()) {
        let of = |row: u32| hash(Datum::Int(values[row as usize].into()), DataType::BigInt, 0);
        return picks.try_for_each(|pick| visit(of(pick.row), pick));
    }
    picks.try_for_each(|pick| {
        visit(hash(column.datum(pick.row as usize, data_type), data_type, 0), pick)
    })
}
