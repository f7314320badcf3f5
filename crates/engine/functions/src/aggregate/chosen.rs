//! Aggregates that keep one row of each group, and give its first column.

use std::ops::Range;

use fuselane_types::aggregate::{Column, Overlap, Partial, Pick, Results, States};
use fuselane_types::{DataType, Datum, Result};

use super::row_order::{Criterion, compare};
use super::{Shape, columns_of, lanes_of, replay};

/// Which row is kept.
#[derive(Clone, Debug, Default)]
pub(super) struct Choice {
    /// The first row in this order wins.
    pub order: Vec<Criterion>,
    /// Whether the later of two equal rows wins.
    pub takes_last: bool,
    /// Rows with a NULL in one of these columns are skipped.
    pub required: Range<usize>,
}

struct Chosen {
    choice: Choice,
    types: Vec<DataType>,
    /// A row for each group, which counts only if the group `has_row`.
    rows: Vec<Column<'static>>,
    has_row: Vec<bool>,
}

pub(super) fn chosen(types: &[DataType], choice: Choice) -> Box<dyn States> {
    Box::new(Chosen { choice, types: types.to_vec(), rows: columns_of(types), has_row: Vec::new() })
}

/// `first` or `last`.
pub(super) fn end<const LAST: bool>(shape: Shape) -> Box<dyn States> {
    chosen(shape.arguments(), Choice { takes_last: LAST, ..Choice::default() })
}

/// `arg_min` and its kin.
pub(super) fn by_key<const GREATEST: bool, const NULLS: bool>(shape: Shape) -> Box<dyn States> {
    let key = Criterion { descending: GREATEST, ..Criterion::key(1, shape.types[1]) };
    let (order, required) = (vec![key, Criterion::ascending(0)], usize::from(NULLS)..2);
    chosen(shape.arguments(), Choice { order, required, takes_last: false })
}

/// `min` or `max`.
pub(super) fn extreme<const GREATEST: bool>(shape: Shape) -> Box<dyn States> {
    let order = vec![Criterion { descending: GREATEST, ..Criterion::key(0, shape.types[0]) }];
    chosen(shape.arguments(), Choice { order, required: 0..1, takes_last: false })
}

impl States for Chosen {
    fn grow(&mut self, groups: usize) {
        self.rows.iter_mut().for_each(|column| column.grow(groups));
        self.has_row.resize(groups.max(self.has_row.len()), false);
    }

    fn clear(&mut self) {
        self.rows.iter_mut().for_each(Column::clear);
        self.has_row.clear();
    }

    fn update(&mut self, picks: &[Pick], arguments: &[Column]) -> Result<()> {
        let Choice { order, takes_last, required } = &self.choice;
        let required = &arguments[required.clone()];
        let has_nulls = required.iter().any(|column| !column.nulls.is_empty());
        for (row, group) in picks.iter().map(|pick| pick.get()) {
            if has_nulls && required.iter().any(|column| column.is_null(row)) {
                continue;
            }
            if std::mem::replace(&mut self.has_row[group], true) {
                let place = compare(order, (arguments, row), (&self.rows, group));
                if place.is_gt() || place.is_eq() && !takes_last {
                    continue;
                }
            }
            for (kept, given) in self.rows.iter_mut().zip(arguments) {
                kept.set(group, given, row);
            }
        }
        Ok(())
    }

    fn partial(&self) -> Partial {
        Partial::new(&[], &lanes_of(&self.types))
    }

    fn export(&self, groups: &[u32], partial: &mut Partial) {
        let groups = groups.iter().map(|group| *group as usize);
        groups.clone().for_each(|group| partial.end_state(self.has_row[group].into()));
        for (items, kept) in partial.items.iter_mut().zip(&self.rows) {
            items.extend(kept, groups.clone().filter(|group| self.has_row[*group]));
        }
    }

    fn merge(&mut self, picks: &[Pick], partial: &Partial) -> Result<()> {
        replay(picks, partial, |picks| self.update(picks, &partial.items))
    }

    fn finish(&mut self, mut groups: Range<usize>, results: &mut Results) -> Result<()> {
        groups.try_for_each(|group| match self.has_row[group] {
            true => results(self.rows[0].datum(group, self.types[0])),
            false => results(Datum::Null),
        })
    }

    fn overlap(&self) -> Overlap {
        Overlap::SmallStates
    }

    fn bytes(&self) -> usize {
        self.rows.iter().map(Column::heap_bytes).sum::<usize>() + self.has_row.capacity()
    }
}
