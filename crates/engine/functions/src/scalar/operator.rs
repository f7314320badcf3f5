//! The arithmetic operators as functions, which is how dates, times and intervals have them.

use fuselane_plan::Arithmetic;
use fuselane_types::InlineForm::{self, Time};
use fuselane_types::TimeForm::{Count, Difference, Scaled, Shift};
use fuselane_types::calendar::{
    MICROS_PER_DAY, civil_from_days, days_from_civil, days_in_month, join_timestamp,
    split_timestamp, without_most_periods,
};
use fuselane_types::{DataType, Interval, Result, ScalarId};

use super::quick_times::{self, small};
use super::rounding::{has_unpaired_minimum, operate};
use crate::arithmetic::{division_by_zero, overflow};
use crate::definition::{Definition, scalar};
use crate::kernel::{Call, Dynamic, Temporal};
use crate::lanes::{MAX_NEAREST, Moment, nearest, plain, quick};
use crate::overload::{partial, total};
use crate::signature::Argument;
use crate::type_rules::arithmetic_type;

pub(super) const DAY: i128 = MICROS_PER_DAY as i128;

pub(crate) static FUNCTIONS: &[Definition] = &[
    scalar(
        "add date_add",
        "The operator `+`. Months are added first, keeping to the month's last day; then days; then time.",
        ("add(DATE '2024-01-31', INTERVAL '1 month')", "2024-02-29 00:00:00"),
        &[
            partial!("number, number -> number", |c, a: Dynamic, b: Dynamic| {
                operate(c, Arithmetic::Add, a, b)
            })
            .typed(|a| number_type(Arithmetic::Add, a)),
            partial!("DATE, days BIGINT -> DATE", |_, date: i128, days: i128| date + days)
                .quick(quick!(|date: i64, days: i64| Some(date + small(days)?))),
            partial!("days BIGINT, DATE -> DATE", |_, days: i128, date: i128| date + days)
                .quick(quick!(|days: i64, date: i64| Some(date + small(days)?))),
            partial!("INTERVAL, INTERVAL -> INTERVAL", |_, a: Interval, b: Interval| {
                combine(a, b, 1)
            })
            .quick(quick!(|a: Interval, b: Interval| quick_times::combine(a, b, 1))),
            partial!("DATE|TIMESTAMP, INTERVAL -> TIMESTAMP", |c, at: Temporal, span: Interval| {
                shift(c, at, span, 1)
            })
            .quick(quick_times::shift::<1>)
            .inline(Time(Shift { forward: true })),
            partial!("INTERVAL, DATE|TIMESTAMP -> TIMESTAMP", |c, span: Interval, at: Temporal| {
                shift(c, at, span, 1)
            })
            .quick(quick_times::shift::<1>),
            partial!("TIMESTAMPTZ, INTERVAL -> TIMESTAMPTZ", |c, at: Temporal, span: Interval| {
                shift(c, at, span, 1)
            })
            .quick(quick_times::shift::<1>)
            .inline(Time(Shift { forward: true })),
            partial!("INTERVAL, TIMESTAMPTZ -> TIMESTAMPTZ", |c, span: Interval, at: Temporal| {
                shift(c, at, span, 1)
            })
            .quick(quick_times::shift::<1>),
            partial!(
                "TIMESTAMP_NS, INTERVAL -> TIMESTAMP_NS",
                |c, at: Temporal, span: Interval| shift_nanos(c, at, span, 1)
            ),
            partial!(
                "INTERVAL, TIMESTAMP_NS -> TIMESTAMP_NS",
                |c, span: Interval, at: Temporal| shift_nanos(c, at, span, 1)
            ),
            total!("TIME, INTERVAL -> TIME", |_, time: i128, span: Interval| {
                wrap(time + i128::from(span.micros))
            })
            .quick(quick!(|time: i64, span: Interval| quick_times::wrap(time, span, 1))),
            total!("INTERVAL, TIME -> TIME", |_, span: Interval, time: i128| {
                wrap(time + i128::from(span.micros))
            })
            .quick(quick!(|span: Interval, time: i64| quick_times::wrap(time, span, 1))),
            partial!("DATE, TIME -> TIMESTAMP", |_, date: i128, time: i128| date * DAY + time)
                .quick(quick!(|date: i64, time: i64| Some(Moment::new(date, time)?.micros()))),
            partial!("TIME, DATE -> TIMESTAMP", |_, time: i128, date: i128| date * DAY + time)
                .quick(quick!(|time: i64, date: i64| Some(Moment::new(date, time)?.micros()))),
        ],
    ),
    scalar(
        "subtract",
        "The operator `-`.",
        ("subtract(TIMESTAMP '2024-03-01 12:00', TIMESTAMP '2024-02-28 00:00')", "2 days 12:00:00"),
        &[
            partial!("number, number -> number", |c, a: Dynamic, b: Dynamic| {
                operate(c, Arithmetic::Subtract, a, b)
            })
            .typed(|a| number_type(Arithmetic::Subtract, a)),
            plain!("DATE, DATE -> BIGINT", |end: i64, start: i64| end - start),
            partial!("DATE, days BIGINT -> DATE", |_, date: i128, days: i128| date - days)
                .quick(quick!(|date: i64, days: i64| Some(date - small(days)?))),
            partial!("INTERVAL, INTERVAL -> INTERVAL", |_, a: Interval, b: Interval| {
                combine(a, b, -1)
            })
            .quick(quick!(|a: Interval, b: Interval| quick_times::combine(a, b, -1))),
            partial!("DATE|TIMESTAMP, INTERVAL -> TIMESTAMP", |c, at: Temporal, span: Interval| {
                shift(c, at, span, -1)
            })
            .quick(quick_times::shift::<-1>)
            .inline(Time(Shift { forward: false })),
            partial!("TIMESTAMPTZ, INTERVAL -> TIMESTAMPTZ", |c, at: Temporal, span: Interval| {
                shift(c, at, span, -1)
            })
            .quick(quick_times::shift::<-1>)
            .inline(Time(Shift { forward: false })),
            total!(
                "TIMESTAMP|TIMESTAMPTZ, TIMESTAMP|TIMESTAMPTZ -> INTERVAL",
                |_, end: i128, start: i128| interval(0, (end - start) / DAY, (end - start) % DAY)
            )
            .quick(quick!(|end: i64, start: i64| quick_times::difference(end, start)))
            .inline(Time(Difference)),
            total!("TIME, TIME -> INTERVAL", |_, end: i128, start: i128| {
                interval(0, 0, end - start)
            }),
            partial!(
                "TIMESTAMP_NS, INTERVAL -> TIMESTAMP_NS",
                |c, at: Temporal, span: Interval| shift_nanos(c, at, span, -1)
            ),
            total!("TIME, INTERVAL -> TIME", |_, time: i128, span: Interval| {
                wrap(time - i128::from(span.micros))
            })
            .quick(quick!(|time: i64, span: Interval| quick_times::wrap(time, span, -1))),
        ],
    ),
    scalar(
        "multiply",
        "The operator `*`. A fraction of a month becomes days, and a fraction of a day becomes time.",
        ("multiply(INTERVAL '1 month 1 day', 1.5)", "1 month 16 days 12:00:00"),
        &[
            partial!("number, number -> number", |c, a: Dynamic, b: Dynamic| {
                operate(c, Arithmetic::Multiply, a, b)
            })
            .typed(|a| number_type(Arithmetic::Multiply, a)),
            partial!("INTERVAL, BIGINT -> INTERVAL", |_, span: Interval, factor: i128| {
                times(span, factor)
            })
            .quick(quick!(|span: Interval, factor: i64| quick_times::times(span, factor)))
            .inline_if(|site| scaled_form(Interval::unpack(site.int(0)?), 1)),
            partial!("BIGINT, INTERVAL -> INTERVAL", |_, factor: i128, span: Interval| {
                times(span, factor)
            })
            .quick(quick!(|factor: i64, span: Interval| quick_times::times(span, factor)))
            .inline_if(|site| scaled_form(Interval::unpack(site.int(1)?), 0)),
            partial!("INTERVAL, DOUBLE -> INTERVAL", |_, span: Interval, factor: f64| {
                scale(span, |part| part * factor)
            })
            .quick(quick!(|span: Interval, factor: f64| scale_quickly(span, |part| part * factor))),
            partial!("DOUBLE, INTERVAL -> INTERVAL", |_, factor: f64, span: Interval| {
                scale(span, |part| part * factor)
            })
            .quick(quick!(|factor: f64, span: Interval| scale_quickly(span, |part| part * factor))),
        ],
    ),
    scalar(
        "divide",
        "The operator `/`.",
        ("divide(INTERVAL '1 day', 4)", "06:00:00"),
        &[
            partial!("number, number -> number", |c, a: Dynamic, b: Dynamic| {
                operate(c, Arithmetic::Divide, a, b)
            })
            .typed(|a| number_type(Arithmetic::Divide, a)),
            partial!(
                "INTERVAL, DOUBLE -> INTERVAL",
                |_, span: Interval, divisor: f64| match divisor {
                    0.0 => Err(division_by_zero()),
                    _ => scale(span, |part| part / divisor),
                }
            )
            .quick(quick!(
                |span: Interval, divisor: f64| scale_quickly(span, |part| part / divisor)
            )),
        ],
    ),
    scalar(
        "negate",
        "The operator `-` before a value.",
        ("negate(INTERVAL '1 day')", "-1 day"),
        &[
            total!("exact -> same", |_, x: i128| -x).failing_if(|a| {
                has_unpaired_minimum(a)
                    || a[0].data_type.int_range().is_some_and(|(min, _)| min == 0)
            }),
            plain!("DOUBLE|REAL -> same", |x: f64| -x),
            partial!("INTERVAL -> INTERVAL", |_, span: Interval| times(span, -1))
                .quick(quick!(|span: Interval| quick_times::times(span, -1))),
        ],
    ),
    scalar(
        "interval_key",
        "The microseconds by which an interval compares, with 30 days to a month.",
        ("interval_key(INTERVAL '1 day')", "86400000000"),
        &[total!("INTERVAL -> HUGEINT", |_, span: Interval| span.total_micros())
            .quick(quick!(|span: Interval| quick_times::micros_of(span)))
            .inline(Time(Count { unit: 1 }))],
    )
    .known_as(ScalarId::IntervalKey),
];

fn number_type(operator: Arithmetic, arguments: &[Argument]) -> DataType {
    let common = arguments[0].data_type;
    arithmetic_type(operator, common, common).unwrap_or(common)
}

/// The form of `unit` times the operand at `factor`.
pub(super) fn scaled_form(unit: Interval, factor: usize) -> Option<InlineForm> {
    (unit.months == 0).then_some(Time(Scaled { unit, factor }))
}

pub(super) fn interval(months: i128, days: i128, micros: i128) -> Result<Interval> {
    Interval::checked(months, days, micros).ok_or_else(|| overflow(DataType::Interval))
}

pub(crate) fn parts(interval: Interval) -> [i128; 3] {
    [interval.months.into(), interval.days.into(), interval.micros.into()]
}

fn wrap(micros: i128) -> i128 {
    micros.rem_euclid(DAY)
}

fn combine(a: Interval, b: Interval, sign: i128) -> Result<Interval> {
    let (a, b) = (parts(a), parts(b));
    interval(a[0] + sign * b[0], a[1] + sign * b[1], a[2] + sign * b[2])
}

pub(super) fn times(span: Interval, factor: i128) -> Result<Interval> {
    let [months, days, micros] = parts(span).map(|part| part * factor);
    interval(months, days, micros)
}

pub(super) fn scale(span: Interval, apply: impl Fn(f64) -> f64) -> Result<Interval> {
    let (months, days, micros) = scaled_parts(span, apply);
    if !(months + days + micros).is_finite() {
        return Err(overflow(DataType::Interval));
    }
    interval(months as i128, days as i128, micros as i128)
}

#[inline(always)]
fn scale_quickly(span: Interval, apply: impl Fn(f64) -> f64) -> Option<Interval> {
    let (months, days, micros) = scaled_parts(span, apply);
    (months.abs() + days.abs() + micros.abs() < MAX_NEAREST).then_some(())?;
    quick_times::interval(nearest(months).1, nearest(days).1, nearest(micros).1)
}

/// Whole months, days and microseconds.
#[inline(always)]
fn scaled_parts(span: Interval, apply: impl Fn(f64) -> f64) -> (f64, f64, f64) {
    const DAY: f64 = MICROS_PER_DAY as f64;
    let (months, days) = (apply(span.months.into()), apply(span.days.into()));
    // As in PostgreSQL, rounding keeps a third of a month from being 9.999… days.
    let spilled_days = (months.fract() * 30e6).round() / 1e6;
    let spilled_micros = ((days.fract() + spilled_days.fract()) * DAY).round();
    let carried_days = (spilled_micros / DAY).trunc();
    let micros = apply(span.micros as f64) + (spilled_micros - carried_days * DAY);
    (months.trunc(), days.trunc() + spilled_days.trunc() + carried_days, micros.round_ties_even())
}

/// The same day of the month so many months later, or that month's last day.
#[inline(always)]
pub(crate) fn add_months(days: i64, months: i64) -> i64 {
    let (year, month, day) = civil_from_days(days);
    let (years, month) = years_and_month(i64::from(month) - 1 + months);
    days_from_civil(year + years, month, day.min(days_in_month(year + years, month)))
}

/// The whole years in so many months from a January, and the month that is reached, from 1.
#[inline(always)]
pub(super) fn years_and_month(months: i64) -> (i32, u32) {
    const ADDED_YEARS: i64 = 256;
    let (years, rest) = without_most_periods(months, 12);
    let rest = (rest + 12 * ADDED_YEARS) as u32;
    ((years - ADDED_YEARS + i64::from(rest / 12)) as i32, rest % 12 + 1)
}

#[inline]
fn shift(call: &Call, at: Temporal, span: Interval, sign: i64) -> Result<i64> {
    let (days, time) = at.day_and_time();
    let (span_days, span_time) = split_timestamp(span.micros);
    let days =
        add_months(days, sign * i64::from(span.months)) + sign * (i64::from(span.days) + span_days);
    call.checked(join_timestamp(days, time + sign * span_time))
}

fn shift_nanos(call: &Call, at: Temporal, span: Interval, sign: i64) -> Result<i128> {
    Ok(i128::from(shift(call, at, span, sign)?) * 1000 + at.bits.rem_euclid(1000))
}
