//! The quick kernels of fields of times, of intervals, and of their arithmetic.

use fuselane_types::calendar::{
    MICROS_PER_DAY, MICROS_PER_HOUR, MICROS_PER_MINUTE, MICROS_PER_SECOND, days_from_civil,
    days_in_month,
};
use fuselane_types::column::Results;
use fuselane_types::{DataType, Interval};

use super::operator::add_months;
use super::part::Part;
use crate::kernel::Call;
use crate::lanes::{Lane, Moment, divide, lanes, multiply, nearest, truncate};

/// A whole field of the call's last argument, which may follow the field's name.
pub(super) fn field(call: &Call, results: &mut Results, part: Part) -> Option<()> {
    let last = call.types.len() - 1;
    let call = &Call { arguments: &call.arguments[last..], types: &call.types[last..], ..*call };
    if call.types[0] == DataType::Interval {
        // The other fields have an inline form.
        (part == Part::Quarter).then_some(())?;
        return lanes!(call, results, |span: Interval| Part::Quarter.of_interval(span));
    }
    // Each field has a loop of its own, in which it is a constant.
    macro_rules! one_of {
        ($($name:ident)*) => {
            match part {
                $(Part::$name => lanes!(call, results, |at: Moment| Some(Part::$name.of(at.days, 0))),)*
                _ => None,
            }
        };
    }
    one_of!(Era Millennium Century Decade Year Quarter Month Week Day DayOfWeek IsoDayOfWeek DayOfYear IsoYear YearWeek)
}

#[inline(always)]
pub(super) fn interval(months: i64, days: i64, micros: i64) -> Option<Interval> {
    Some(Interval { months: months.try_into().ok()?, days: days.try_into().ok()?, micros })
}

/// With 30 days to a month.
#[inline(always)]
pub(super) fn micros_of(span: Interval) -> Option<i64> {
    let days = multiply(i64::from(span.months) * 30 + i64::from(span.days), MICROS_PER_DAY)?;
    Some(days + small(span.micros)?)
}

/// A number to which another such can be added.
#[inline(always)]
pub(super) fn small(int: i64) -> Option<i64> {
    (-(1 << 62) + 1..1 << 62).contains(&int).then_some(int)
}

#[inline(always)]
pub(super) fn combine(a: Interval, b: Interval, sign: i64) -> Option<Interval> {
    let of = |a: i32, b: i32| i64::from(a) + sign * i64::from(b);
    interval(of(a.months, b.months), of(a.days, b.days), small(a.micros)? + sign * small(b.micros)?)
}

#[inline(always)]
pub(super) fn times(span: Interval, factor: i64) -> Option<Interval> {
    let factor = i64::from(i32::try_from(factor).ok()?);
    let of = |part: i32| i64::from(part) * factor;
    interval(of(span.months), of(span.days), multiply(span.micros, factor)?)
}

#[inline(always)]
pub(super) fn difference(end: i64, start: i64) -> Option<Interval> {
    let (days, micros) = truncate(small(end)? - small(start)?, MICROS_PER_DAY)?;
    interval(0, days, micros)
}

/// A time and an interval, in either order. Without months, the calendar is not needed.
pub(super) fn shift<const SIGN: i64>(call: &Call, results: &mut Results) -> Option<()> {
    let [at, span] = if call.types[0] == DataType::Interval { [1, 0] } else { [0, 1] };
    let arguments = &[call.arguments[at], call.arguments[span]];
    let call = &Call { arguments, types: &[call.types[at], call.types[span]], ..*call };
    let spans = Interval::column(arguments[1].values, DataType::Interval)?;
    if spans.iter().fold(0, |months, [_, high]| months | high >> 32) == 0 {
        return lanes!(call, results, |at: Moment, span: Interval| later::<SIGN>(
            at.days, at, span
        ));
    }
    lanes!(call, results, |at: Moment, span: Interval| {
        let months = (-1_000_000..1_000_000).contains(&span.months).then_some(span.months)?;
        later::<SIGN>(add_months(at.days, SIGN * i64::from(months)), at, span)
    })
}

/// `days` has the interval's months already.
#[inline(always)]
fn later<const SIGN: i64>(days: i64, at: Moment, span: Interval) -> Option<i64> {
    let days = days + SIGN * i64::from(span.days);
    Some(Moment::new(days, at.time)?.micros() + SIGN * small(span.micros)?)
}

/// The time of day so many microseconds later.
#[inline(always)]
pub(super) fn wrap(time: i64, span: Interval, sign: i64) -> Option<i64> {
    Some(divide(small(time)? + sign * small(span.micros)?, MICROS_PER_DAY)?.1)
}

#[inline(always)]
pub(super) fn date(year: i64, month: i64, day: i64) -> Option<i64> {
    let is_usual =
        (0..100_000).contains(&year) & (1..=12).contains(&month) & (1..=31).contains(&day);
    let (year, month, day) = is_usual.then_some((year as i32, month as u32, day as u32))?;
    (day <= days_in_month(year, month)).then_some(days_from_civil(year, month, day))
}

/// The microseconds in so many units, unless they end in a half.
#[inline(always)]
pub(super) fn micros_in(count: f64, unit: i64) -> Option<i64> {
    let micros = count * unit as f64;
    let (whole, int) = nearest(micros);
    ((micros.abs() < 2f64.powi(51)) & ((micros - whole).abs() < 0.5)).then_some(int)
}

#[inline(always)]
pub(super) fn time(hour: i64, minute: i64, second: f64) -> Option<i64> {
    let is_usual =
        (0..24).contains(&hour) & (0..60).contains(&minute) & (0.0..60.0).contains(&second);
    let micros = is_usual.then_some(micros_in(second, MICROS_PER_SECOND)?)?;
    Some(hour * MICROS_PER_HOUR + minute * MICROS_PER_MINUTE + micros)
}
