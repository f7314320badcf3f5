//! Compares rows of typed columns.

use std::cmp::Ordering;

use fuselane_types::aggregate::{Column, Pick, Values};
use fuselane_types::calendar::MICROS_PER_DAY;
use fuselane_types::order::{compare_bytes, leading_word, ordered_bits};
use fuselane_types::{DataType, Interval};

use crate::scalar::encoding::canonical;

/// A row of some columns.
pub(super) type Row<'a> = (&'a [Column<'a>], usize);

/// One step of an order.
#[derive(Clone, Copy, Debug)]
pub(super) struct Criterion {
    pub column: usize,
    pub descending: bool,
    pub nulls_first: bool,
    /// Intervals are ordered by how long they are, and not by their bits.
    pub by_length: bool,
}

/// An integer that orders as the float does in SQL.
#[inline]
pub(super) fn float_rank(value: f64) -> i64 {
    ordered_bits(canonical(value).to_bits() as i64)
}

#[inline(always)]
fn text_prefix(text: &[u8]) -> i64 {
    leading_word(text) as i64 ^ i64::MIN
}

impl Criterion {
    /// Breaks ties between values that SQL takes as equal too.
    pub fn ascending(column: usize) -> Self {
        Self { column, descending: false, nulls_first: false, by_length: false }
    }

    /// SQL's ascending order.
    pub fn key(column: usize, data_type: DataType) -> Self {
        Self { by_length: data_type == DataType::Interval, ..Self::ascending(column) }
    }

    pub fn reversed(self) -> Self {
        Self { descending: !self.descending, nulls_first: !self.nulls_first, ..self }
    }

    #[inline(always)]
    pub fn rank_of_wide(self, value: i128) -> i128 {
        if self.by_length { Interval::unpack(value).total_micros() } else { value }
    }

    /// Intervals count in about milliseconds, so that the longest differ too.
    #[inline(always)]
    fn prefix_of_wide(self, value: i128) -> i64 {
        if self.by_length {
            let Interval { months, days, micros } = Interval::unpack(value);
            let days = i64::from(months) * 30 + i64::from(days);
            return days * (MICROS_PER_DAY >> 10) + (micros >> 10);
        }
        value.clamp(i64::MIN.into(), i64::MAX.into()) as i64
    }

    #[inline(always)]
    pub fn compare(self, (a, a_row): Row, (b, b_row): Row) -> Ordering {
        let (a, b) = (&a[self.column], &b[self.column]);
        let nulls = (a.is_null(a_row), b.is_null(b_row));
        if nulls != (false, false) {
            return if self.nulls_first { nulls.1.cmp(&nulls.0) } else { nulls.0.cmp(&nulls.1) };
        }
        let order = match (&a.values, &b.values) {
            (Values::Int(a), Values::Int(b)) => a[a_row].cmp(&b[b_row]),
            (Values::Float(a), Values::Float(b)) => float_rank(a[a_row]).cmp(&float_rank(b[b_row])),
            (Values::Wide(a), Values::Wide(b)) => {
                self.rank_of_wide(a[a_row]).cmp(&self.rank_of_wide(b[b_row]))
            }
            _ => compare_bytes(a.bytes(a_row), b.bytes(b_row)),
        };
        if self.descending { order.reverse() } else { order }
    }

    /// Orders rows as far as one integer can: of two rows, the earlier never has the greater one.
    #[inline(always)]
    pub fn prefix(self, (columns, row): Row) -> i64 {
        let column = &columns[self.column];
        let prefix = match &column.values {
            _ if column.is_null(row) => return if self.nulls_first { i64::MIN } else { i64::MAX },
            Values::Int(values) => values[row],
            Values::Float(values) => float_rank(values[row]),
            Values::Wide(values) => self.prefix_of_wide(values[row]),
            Values::Slices(_) | Values::Bytes(_) => text_prefix(column.bytes(row)),
        };
        if self.descending { !prefix } else { prefix }
    }

    /// Visits each pick with its `prefix`. The usual columns get a loop that decides little for each row.
    #[inline(always)]
    pub fn for_each_prefix(
        self,
        columns: &[Column],
        picks: &[Pick],
        mut visit: impl FnMut(i64, Pick),
    ) {
        let (column, flip) = (&columns[self.column], -i64::from(self.descending));
        let of_null = if self.nulls_first { i64::MIN } else { i64::MAX };
        macro_rules! each {
            ($values:expr, $rank:expr) => {
                for pick in picks {
                    let prefix = $rank($values[pick.row as usize]) ^ flip;
                    visit(if column.is_null(pick.row as usize) { of_null } else { prefix }, *pick);
                }
            };
        }
        match &column.values {
            Values::Int(values) => each!(values, std::convert::identity::<i64>),
            Values::Float(values) => each!(values, float_rank),
            Values::Wide(values) => each!(values, |value| self.prefix_of_wide(value)),
            Values::Slices(values) => each!(values, text_prefix),
            _ => picks
                .iter()
                .for_each(|pick| visit(self.prefix((columns, pick.row as usize)), *pick)),
        }
    }
}

#[inline(always)]
pub(super) fn compare(criteria: &[Criterion], a: Row, b: Row) -> Ordering {
    for criterion in criteria {
        let order = criterion.compare(a, b);
        if order.is_ne() {
            return order;
        }
    }
    Ordering::Equal
}
