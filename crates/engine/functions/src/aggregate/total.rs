//! Sums and means of intervals, and means of times. Generated code computes those of numbers.

use fuselane_types::aggregate::{Column, Pick, States};
use fuselane_types::calendar::MICROS_PER_DAY;
use fuselane_types::decimal::divide_rounded;
use fuselane_types::{DataType, Datum, Interval, Result};

use super::Shape;
use super::fixed::{Fold, fixed, state};
use crate::arithmetic::overflow;
use crate::definition::{Definition, aggregate, over};
use crate::scalar::operator::parts;

pub(crate) static FUNCTIONS: &[Definition] = &[
    aggregate(
        "sum",
        "The sum; of numbers, in a wider type.",
        ("sum(x) FROM (VALUES (INTERVAL '1 day'), (INTERVAL '2 hours')) t(x)", "1 day 02:00:00"),
        &[over("INTERVAL -> INTERVAL", |shape| {
            fixed(shape, |total: &Total, _| total.divided_by(1))
        })],
    )
    .also_bound(&["number -> number"]),
    aggregate(
        "avg mean",
        "The mean, correctly rounded for exact numbers.",
        ("avg(x) FROM (VALUES (INTERVAL '1 day'), (INTERVAL '2 hours')) t(x)", "13:00:00"),
        &[
            over("INTERVAL -> INTERVAL", |shape| {
                fixed(shape, |total: &Total, _| total.divided_by(total.count.into()))
            }),
            over("TIMESTAMP|TIMESTAMPTZ|TIME -> same", |shape| {
                fixed(shape, |total: &Moments, _| {
                    Ok(divide_rounded(total.micros, total.count.into(), 0)
                        .map_or(Datum::Null, Datum::Int))
                })
            }),
        ],
    )
    .also_bound(&["exact -> DECIMAL", "DOUBLE -> DOUBLE"]),
];

state! {
    struct Total {
        count: i64,
        months: i128,
        days: i128,
        micros: i128,
    }
}

impl Total {
    /// What is left of the months becomes days, and what is left of the days becomes time.
    fn divided_by<'a>(&self, divisor: i128) -> Result<Datum<'a>> {
        if self.count == 0 {
            return Ok(Datum::Null);
        }
        let Self { months, days, micros, .. } = *self;
        let days = days + months % divisor * 30;
        divide_rounded(micros + days % divisor * i128::from(MICROS_PER_DAY), divisor, 0)
            .and_then(|micros| Interval::checked(months / divisor, days / divisor, micros))
            .map(|interval| Datum::Int(interval.pack()))
            .ok_or_else(|| overflow(DataType::Interval))
    }
}

impl Fold for Total {
    fn update(states: &mut [Self], picks: &[Pick], arguments: &[Column], _: Shape) -> Result<()> {
        for (bits, group) in arguments[0].numbers(picks) {
            let [months, days, micros] = parts(Interval::unpack(bits));
            states[group].merge(&Self { count: 1, months, days, micros });
        }
        Ok(())
    }

    fn merge(&mut self, later: &Self) {
        self.count += later.count;
        self.months += later.months;
        self.days += later.days;
        self.micros += later.micros;
    }
}

state! {
    struct Moments {
        count: i64,
        micros: i128,
    }
}

impl Fold for Moments {
    fn update(states: &mut [Self], picks: &[Pick], arguments: &[Column], _: Shape) -> Result<()> {
        for (micros, group) in arguments[0].numbers::<i64>(picks) {
            states[group].merge(&Self { count: 1, micros: micros.into() });
        }
        Ok(())
    }

    fn merge(&mut self, later: &Self) {
        self.count += later.count;
        self.micros += later.micros;
    }
}

state! {
    struct FloatSum {
        count: i64,
        sum: f64,
    }
}

pub(super) fn float_sum(shape: Shape) -> Box<dyn States> {
    fixed(shape, |total: &FloatSum, _| {
        Ok(if total.count == 0 { Datum::Null } else { Datum::Float(total.sum) })
    })
}

impl Fold for FloatSum {
    fn update(states: &mut [Self], picks: &[Pick], arguments: &[Column], _: Shape) -> Result<()> {
        arguments[0]
            .numbers(picks)
            .for_each(|(sum, group)| states[group].merge(&Self { count: 1, sum }));
        Ok(())
    }

    fn merge(&mut self, later: &Self) {
        self.count += later.count;
        self.sum += later.sum;
    }
}
