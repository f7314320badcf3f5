//! Aggregates that keep one row of each group, and give its first column.

use std::ops::Range;

use fuselane_simd::same_bytes;
use fuselane_types::aggregate::{Column, Overlap, Partial, Pick, Results, States, Values};
use fuselane_types::order::compare_bytes;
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
    /// The prefix of each group's row in the order, which rules out most others. Without an order, the
    /// number of the batch that the row came in.
    marks: Vec<i64>,
    batches: i64,
}

pub(super) fn chosen(types: &[DataType], choice: Choice) -> Box<dyn States> {
    let (rows, has_row, marks) = (columns_of(types), Vec::new(), Vec::new());
    Box::new(Chosen { choice, types: types.to_vec(), rows, has_row, marks, batches: 0 })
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

impl Chosen {
    /// Settles without a call the usual ties of `min` and `max`: texts that start alike, and large numbers.
    #[inline(always)]
    fn is_surely_beaten(&self, pick: Pick, arguments: &[Column]) -> bool {
        let ((row, group), [given], [kept]) = (pick.get(), arguments, &self.rows[..]) else {
            return false;
        };
        let (order, is_comparable) = (self.choice.order[0], self.has_row[group]);
        match (&given.values, &kept.values) {
            _ if !is_comparable || given.is_null(row) || kept.is_null(group) => false,
            (Values::Slices(texts), _) if same_bytes(texts[row], kept.bytes(group)) => true,
            (Values::Slices(texts), _) => {
                let place = compare_bytes(texts[row], kept.bytes(group));
                if order.descending { place.is_le() } else { place.is_ge() }
            }
            (Values::Wide(given), Values::Wide(kept)) => {
                let [given, kept] = [given[row], kept[group]].map(|it| order.rank_of_wide(it));
                if order.descending { given < kept } else { given > kept }
            }
            _ => false,
        }
    }

    /// Keeps the row if it wins, and gives its group this mark then.
    #[inline(never)]
    fn offer(&mut self, pick: Pick, arguments: &[Column], mark: i64) {
        let (Choice { order, takes_last, required }, (row, group)) = (&self.choice, pick.get());
        if arguments[required.clone()].iter().any(|column| column.is_null(row)) {
            return;
        }
        if std::mem::replace(&mut self.has_row[group], true) {
            let place = compare(order, (arguments, row), (&self.rows, group));
            if place.is_gt() || place.is_eq() && !takes_last {
                return;
            }
        }
        self.rows.iter_mut().zip(arguments).for_each(|(kept, given)| kept.set(group, given, row));
        self.marks[group] = mark;
    }
}

impl States for Chosen {
    fn grow(&mut self, groups: usize) {
        self.rows.iter_mut().for_each(|column| column.grow(groups));
        self.has_row.resize(groups.max(self.has_row.len()), false);
        self.marks.resize(self.has_row.len(), i64::MAX);
    }

    fn clear(&mut self) {
        self.rows.iter_mut().for_each(Column::clear);
        self.has_row.clear();
        self.marks.clear();
    }

    fn update(&mut self, picks: &[Pick], arguments: &[Column]) -> Result<()> {
        self.batches += 1;
        match (self.choice.order.first().copied(), self.choice.takes_last) {
            (Some(first), _) => first.for_each_prefix(
                arguments,
                picks,
                #[inline(always)]
                |prefix, pick| {
                    let mark = self.marks[pick.group as usize];
                    if prefix < mark || prefix == mark && !self.is_surely_beaten(pick, arguments) {
                        self.offer(pick, arguments, prefix);
                    }
                },
            ),
            (None, false) => {
                for pick in picks {
                    if !self.has_row[pick.group as usize] {
                        self.offer(*pick, arguments, 0);
                    }
                }
            }
            (None, true) => {
                for pick in picks.iter().rev() {
                    if self.marks[pick.group as usize] != self.batches {
                        self.offer(*pick, arguments, self.batches);
                    }
                }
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
        self.rows.iter().map(Column::heap_bytes).sum::<usize>()
            + self.has_row.capacity()
            + self.marks.capacity() * size_of::<i64>()
    }
}
