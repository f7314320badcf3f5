//! Sums of floats that keep what rounding would lose.

use fuselane_types::aggregate::{Column, Pick};
use fuselane_types::{Datum, Result};

use super::Shape;
use super::fixed::{Fold, fixed, state};
use crate::definition::{Definition, aggregate, over};

pub(crate) static FUNCTIONS: &[Definition] = &[
    aggregate(
        "fsum kahan_sum sumkahan",
        "The sum, in which small values are not lost beside large ones.",
        ("fsum(x) FROM (VALUES (1e20), (1e0), (-1e20)) t(x)", "1.0"),
        &[over("DOUBLE -> DOUBLE", |shape| {
            fixed(shape, |total: &Total, _| Ok(total.divided_by(1)))
        })],
    ),
    aggregate(
        "favg",
        "The mean, from such a sum.",
        ("favg(x) FROM (VALUES (1e20), (3e0), (-1e20)) t(x)", "1.0"),
        &[over("DOUBLE -> DOUBLE", |shape| {
            fixed(shape, |total: &Total, _| Ok(total.divided_by(total.count)))
        })],
    ),
];

state! {
    struct Total {
        count: i64,
        sum: f64,
        lost: f64,
    }
}

impl Total {
    fn divided_by(&self, divisor: i64) -> Datum<'static> {
        let sum = if self.sum.is_finite() { self.sum + self.lost } else { self.sum };
        if self.count == 0 { Datum::Null } else { Datum::Float(sum / divisor as f64) }
    }
}

impl Fold for Total {
    fn update(states: &mut [Self], picks: &[Pick], arguments: &[Column], _: Shape) -> Result<()> {
        for (sum, group) in arguments[0].numbers(picks) {
            states[group].merge(&Self { count: 1, sum, lost: 0.0 });
        }
        Ok(())
    }

    /// Knuth's two-sum gives the exact error of an addition, without a branch.
    #[inline]
    fn merge(&mut self, later: &Self) {
        let sum = self.sum + later.sum;
        let added = sum - self.sum;
        self.lost += later.lost + ((self.sum - (sum - added)) + (later.sum - added));
        (self.sum, self.count) = (sum, self.count + later.count);
    }
}
