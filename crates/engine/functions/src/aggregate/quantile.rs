//! Medians and quantiles. All are exact, and keep every value.

use fuselane_plan::Arithmetic;
use fuselane_types::aggregate::States;
use fuselane_types::calendar::MICROS_PER_DAY;
use fuselane_types::decimal::to_f64;
use fuselane_types::{DataType, Datum, Interval, Result};

use super::Shape;
use super::row_order::float_rank;
use super::samples::{Sample, float_of_rank, samples, select};
use crate::arithmetic::{exact, fits, overflow};
use crate::datums::{float_of, int_of};
use crate::definition::{Definition, aggregate, over};
use crate::kernel::Temporal;
use crate::type_rules::{capped_decimal, whole_digits};

pub(crate) static FUNCTIONS: &[Definition] = &[
    aggregate(
        "median",
        "The middle value, or halfway between the two in the middle; the lower of them for a type that has no halfway.",
        ("median(x) FROM (VALUES (1), (2), (4), (9)) t(x)", "3.0"),
        &[
            over("exact -> DECIMAL", |shape| samples(shape, exact_median))
                .typed(|input| capped_decimal(whole_digits(input), (input.scale() + 1).min(38))),
            over("DOUBLE|REAL -> DOUBLE", continuous),
            over("DATE|TIMESTAMP -> TIMESTAMP", continuous),
            over("TIMESTAMPTZ|TIME|INTERVAL -> same", continuous),
            over("any -> same", discrete),
        ],
    ).on_ranks("quantile_disc"),
    aggregate(
        "quantile_cont percentile_cont",
        "The value at a fraction, 0 to 1, of the way through the sorted values, interpolated. A negative fraction counts from the greatest.",
        ("quantile_cont(x, 0.25) FROM (VALUES (1), (2), (4), (9)) t(x)", "1.75"),
        &[
            over("value number, fraction DOUBLE -> DOUBLE", continuous),
            over("value DATE|TIMESTAMP, fraction DOUBLE -> TIMESTAMP", continuous),
            over("value TIMESTAMPTZ|TIME|INTERVAL, fraction DOUBLE -> same", continuous),
            over("value number, fractions DOUBLE[] -> DOUBLE[]", continuous),
            over("value DATE|TIMESTAMP, fractions DOUBLE[] -> TIMESTAMP[]", continuous),
            over("value TIMESTAMPTZ|TIME|INTERVAL, fractions DOUBLE[] -> same[]", continuous),
        ],
    ),
    aggregate(
        "quantile_disc quantile percentile_disc approx_quantile",
        "The first of the sorted values that reaches a fraction of them, or half.",
        ("quantile_disc(x, 0.75) FROM (VALUES (1), (2), (4), (9)) t(x)", "4"),
        &[
            over("value any, fraction DOUBLE? -> same", discrete),
            over("value any, fractions DOUBLE[] -> same[]", discrete),
        ],
    ).only_comparing(),
    aggregate(
        "mad",
        "The median distance from the median.",
        ("mad(x) FROM (VALUES (1), (2), (4), (9)) t(x)", "1.5"),
        &[over("DOUBLE -> DOUBLE", |shape| samples(shape, median_distance))],
    ),
];

/// The ranks of the two values around a quantile, and how far it lies from the first to the second.
fn neighbours(len: usize, fraction: f64) -> ([usize; 2], f64) {
    let fraction = if fraction.is_sign_negative() { 1.0 + fraction } else { fraction };
    let position = fraction * (len - 1) as f64;
    ([position as usize, position.ceil() as usize], position.fract())
}

fn between([low, high]: [f64; 2], share: f64) -> f64 {
    match high - low {
        _ if share == 0.0 || low == high => low,
        gap if gap.is_finite() => low + gap * share,
        _ => low * (1.0 - share) + high * share,
    }
}

fn discrete(shape: Shape) -> Box<dyn States> {
    samples(shape, |sample, _| {
        let Sample { len, fraction, .. } = sample;
        // 0.07 of 100 values is 7 of them, although the nearest double is a little more than 0.07.
        let reached =
            ((fraction.abs() * len as f64 * (1.0 - 2.0 * f64::EPSILON)).ceil() as usize).max(1);
        let rank = if fraction.is_sign_negative() { len - reached } else { reached - 1 };
        Ok(sample.pick([rank, rank])[0])
    })
}

fn continuous(shape: Shape) -> Box<dyn States> {
    samples(shape, interpolate)
}

fn interpolate(sample: Sample<'_>, shape: Shape) -> Result<Datum<'_>> {
    let (input, (ranks, share)) = (shape.types[0], neighbours(sample.len, sample.fraction));
    let values = sample.pick(ranks);
    if shape.result == DataType::Double {
        let floats = values.map(|value| match value {
            Datum::Int(value) => to_f64(value, input.scale()),
            _ => float_of(value),
        });
        return Ok(Datum::Float(between(floats, share)));
    }
    let day = i128::from(MICROS_PER_DAY);
    let [low, high] = values.map(int_of).map(|bits| Temporal { bits, data_type: input }.micros());
    let micros = low + (((high - low) as f64 * share).round() as i128).min(high - low);
    let value = match input {
        DataType::Interval if micros == low => Some(int_of(values[0])),
        DataType::Interval => Interval::checked(0, micros / day, micros % day).map(Interval::pack),
        _ => Some(micros).filter(|micros| fits(*micros, shape.result)),
    };
    value.map(Datum::Int).ok_or_else(|| overflow(shape.result))
}

fn exact_median(sample: Sample<'_>, shape: Shape) -> Result<Datum<'_>> {
    let (ranks, _) = neighbours(sample.len, 0.5);
    // Half a value is five times it, with one more fractional digit.
    let [low, high] = sample
        .pick(ranks)
        .map(|value| Some((int_of(value).checked_mul(5)?, u32::from(shape.types[0].scale()) + 1)));
    let median =
        low.zip(high).and_then(|(low, high)| exact(Arithmetic::Add, low, high, shape.result));
    median
        .filter(|median| fits(*median, shape.result))
        .map(Datum::Int)
        .ok_or_else(|| overflow(shape.result))
}

fn median_distance(sample: Sample<'_>, shape: Shape) -> Result<Datum<'_>> {
    let (values, (ranks, share)) = (sample.floats(), neighbours(sample.len, 0.5));
    let median = float_of(interpolate(sample, shape)?);
    let mut distances: Vec<_> =
        values.into_iter().map(|value| float_rank((value - median).abs())).collect();
    let middle = select(&mut distances, ranks, i64::cmp);
    Ok(Datum::Float(between(middle.map(float_of_rank), share)))
}
