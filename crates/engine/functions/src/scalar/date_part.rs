//! The fields of dates, times and intervals.

use fuselane_types::InlineForm::{self, Instruction, Time};
use fuselane_types::TimeForm::{Clock, Count, Multiple};
use fuselane_types::calendar::{MICROS_PER_DAY, MICROS_PER_HOUR, MICROS_PER_SECOND, MONTH_NAMES};
use fuselane_types::text::quoted;
use fuselane_types::{DataType, Datum, Error, Interval, Result, decimal};

use super::part::{DAY_NAMES, JULIAN_EPOCH, Part};
use super::quick_times::{self, micros_of};
use crate::definition::{Definition, scalar};
use crate::kernel::{Call, Temporal};
use crate::lanes::{Moment, divide, lanes, multiply, quick};
use crate::overload::{Preparation, Site, partial, preparation, share, total};
use crate::signature::Argument;
use crate::zone::Zone;

/// Keeps the name, for an error to quote.
const PART: Preparation =
    preparation(&[0], |texts| share(Part::new(texts[0]).map(|part| (part, quoted(texts[0])))));

pub(super) const fn zone(positions: &'static [usize]) -> Preparation {
    preparation(positions, |texts| share(Zone::new(texts[0])))
}

/// The overload of a function that gives one field, which generated code mostly computes itself.
macro_rules! plain_field {
    ($signature:expr, $part:ident) => {
        total!($signature, |_, value: Temporal| Part::$part.of_value(value))
            .ranged(|site| Part::$part.range(site.types[0], site.range(0)?))
            .inline_if(|site| field_form(site, 0, Part::$part))
            .stepped(|_| Some(Part::$part.time_step()))
    };
}

/// The same for a field that needs the calendar.
macro_rules! field {
    ($signature:expr, $part:ident) => {
        plain_field!($signature, $part)
            .quick(|c, results| quick_times::field(c, results, Part::$part))
    };
}

const OF_DATE: &str = "DATE|TIMESTAMP|TIMESTAMPTZ -> BIGINT";
const OF_DATE_OR_SPAN: &str = "DATE|TIMESTAMP|TIMESTAMPTZ|INTERVAL -> BIGINT";
const OF_ANY: &str = "DATE|TIMESTAMP|TIMESTAMPTZ|TIME|INTERVAL -> BIGINT";

pub(crate) static FUNCTIONS: &[Definition] = &[
    scalar(
        "date_part datepart",
        "A field by its name, as `EXTRACT(part FROM value)` gives it. It is a whole DECIMAL, so that dividing it gives a fraction, but a DOUBLE with its own fraction for `second`, `millisecond`, `epoch`, `julian` and a name that is not constant.",
        ("date_part('doy', DATE '2024-03-01')", "61"),
        &[total!(
            "part VARCHAR, DATE|TIMESTAMP|TIMESTAMPTZ|TIME|INTERVAL -> DECIMAL",
            |c, part: &(Part, String), value: Temporal| date_part(c, part, value)
        )
        .quick(|c, results| {
            let (part, _) = c.preparation::<(Part, String)>()?;
            quick_times::field(c, results, Some(*part).filter(|_| !c.result.is_float())?)
        })
        .prepared(PART)
        .typed(part_type)
        .failing_if(|a| !constant_part(a).is_some_and(|part| part.applies_to(a[1].data_type)))
        .ranged(|site| named_part(site)?.range(site.types[1], site.range(1)?))
        .inline_if(|site| field_form(site, 1, named_part(site)?))
        .stepped(|site| named_part(site).map(Part::time_step))],
    ),
    scalar(
        "year",
        "The year; 1 BC is 0.",
        ("year(DATE '2024-03-05')", "2024"),
        &[field!(OF_DATE_OR_SPAN, Year)],
    ),
    scalar(
        "quarter",
        "The quarter, 1 to 4.",
        ("quarter(DATE '2024-05-05')", "2"),
        &[field!(OF_DATE_OR_SPAN, Quarter)],
    ),
    scalar(
        "month",
        "The month, 1 to 12.",
        ("month(DATE '2024-03-05')", "3"),
        &[field!(OF_DATE_OR_SPAN, Month)],
    ),
    scalar(
        "week weekofyear",
        "The ISO 8601 week, 1 to 53.",
        ("week(DATE '2021-01-03')", "53"),
        &[field!(OF_DATE_OR_SPAN, Week)],
    ),
    scalar(
        "day dayofmonth",
        "The day of the month.",
        ("day(DATE '2024-03-05')", "5"),
        &[field!(OF_DATE_OR_SPAN, Day)],
    ),
    scalar("hour", "The hour.", ("hour(TIME '13:45:30.25')", "13"), &[plain_field!(OF_ANY, Hour)]),
    scalar(
        "minute",
        "The minute.",
        ("minute(TIME '13:45:30.25')", "45"),
        &[plain_field!(OF_ANY, Minute)],
    ),
    scalar(
        "second",
        "The whole seconds of the minute.",
        ("second(TIME '13:45:30.25')", "30"),
        &[plain_field!(OF_ANY, Second)],
    ),
    scalar(
        "millisecond",
        "The whole milliseconds of the minute.",
        ("millisecond(TIME '13:45:30.25')", "30250"),
        &[plain_field!(OF_ANY, Millisecond)],
    ),
    scalar(
        "microsecond",
        "The microseconds of the minute.",
        ("microsecond(TIME '13:45:30.25')", "30250000"),
        &[plain_field!(OF_ANY, Microsecond)],
    ),
    scalar(
        "dayofweek weekday",
        "The day of the week, from Sunday as 0.",
        ("dayofweek(DATE '2024-03-03')", "0"),
        &[field!(OF_DATE, DayOfWeek)],
    ),
    scalar(
        "isodow",
        "The day of the week, from Monday as 1.",
        ("isodow(DATE '2024-03-03')", "7"),
        &[field!(OF_DATE, IsoDayOfWeek)],
    ),
    scalar(
        "dayofyear",
        "The day of the year, from 1.",
        ("dayofyear(DATE '2024-03-01')", "61"),
        &[field!(OF_DATE, DayOfYear)],
    ),
    scalar(
        "isoyear",
        "The year of the ISO 8601 week.",
        ("isoyear(DATE '2021-01-03')", "2020"),
        &[field!(OF_DATE, IsoYear)],
    ),
    scalar(
        "yearweek",
        "The ISO 8601 year times 100, plus the week.",
        ("yearweek(DATE '2021-01-03')", "202053"),
        &[field!(OF_DATE, YearWeek)],
    ),
    scalar(
        "decade",
        "The year divided by 10.",
        ("decade(DATE '2024-03-05')", "202"),
        &[field!(OF_DATE_OR_SPAN, Decade)],
    ),
    scalar(
        "century",
        "The century; the 21st began in 2001.",
        ("century(DATE '2000-03-05')", "20"),
        &[field!(OF_DATE_OR_SPAN, Century)],
    ),
    scalar(
        "millennium",
        "The millennium; the third began in 2001.",
        ("millennium(DATE '2024-03-05')", "3"),
        &[field!(OF_DATE_OR_SPAN, Millennium)],
    ),
    scalar(
        "era",
        "1 from the year 1, and 0 before it.",
        ("era(DATE '2024-03-05')", "1"),
        &[field!(OF_DATE, Era)],
    ),
    scalar(
        "julian",
        "The Julian day, with days that start at midnight.",
        ("julian(DATE '1970-01-01')", "2440588.0"),
        &[total!("DATE|TIMESTAMP|TIMESTAMPTZ -> DOUBLE", |_, value: Temporal| julian(value))
            .quick(quick!(|at: Moment| Some(julian_of(at.days, at.time))))],
    ),
    scalar(
        "epoch",
        "The seconds since 1970, or in an interval, with 365.25 days to a year.",
        ("epoch(TIMESTAMP '1970-01-02 00:00:00.5')", "86400.5"),
        &[total!(
            "DATE|TIMESTAMP|TIMESTAMPTZ|TIME|INTERVAL -> DOUBLE",
            |_, value: Temporal| epoch(value)
        )
        .quick(quick!(|span: Interval| {
            let micros =
                micros_of(span).filter(|micros| (span.months / 12 == 0) & (micros.abs() < 1 << 53));
            Some(micros? as f64 / 1e6)
        }))
        .inline_if(|site| field_form(site, 0, Part::Epoch))],
    ),
    scalar(
        "epoch_ms",
        "The milliseconds since 1970, or the timestamp that they name.",
        ("epoch_ms(86400500)", "1970-01-02 00:00:00.5"),
        &[
            total!(OF_ANY, |_, value: Temporal| value.micros().div_euclid(1000))
                .quick(quick!(|span: Interval| Some(divide(micros_of(span)?, 1000)?.0)))
                .failing_if(|a| a[0].data_type == DataType::Interval)
                .inline(Time(Count { unit: 1000 })),
            partial!("BIGINT -> TIMESTAMP", |_, millis: i128| millis * 1000)
                .inline(Time(Multiple(1000))),
        ],
    ),
    scalar(
        "epoch_us",
        "The microseconds since 1970.",
        ("epoch_us(DATE '1970-01-02')", "86400000000"),
        &[partial!(OF_ANY, |_, value: Temporal| value.micros())
            .quick(quick!(|span: Interval| micros_of(span)))
            .inline(Time(Count { unit: 1 }))],
    ),
    scalar(
        "epoch_ns",
        "The nanoseconds since 1970.",
        ("epoch_ns(DATE '1970-01-02')", "86400000000000"),
        &[
            total!("TIMESTAMP_NS -> BIGINT", |_, nanos: i64| nanos),
            partial!(OF_ANY, |_, value: Temporal| value.nanos()).quick(|c, results| {
                let unit = if c.types[0] == DataType::Date { 1000 * MICROS_PER_DAY } else { 1000 };
                match c.types[0] == DataType::Interval {
                    true => lanes!(c, results, |span: Interval| multiply(micros_of(span)?, 1000)),
                    false => lanes!(c, results, |count: i64| multiply(count, unit)),
                }
            }),
        ],
    ),
    scalar(
        "dayname",
        "The weekday's English name.",
        ("dayname(DATE '2024-03-05')", "Tuesday"),
        &[total!("DATE|TIMESTAMP|TIMESTAMPTZ -> VARCHAR", |_, value: Temporal| {
            DAY_NAMES[Part::DayOfWeek.of_value(value) as usize]
        })
        .stepped(|_| Some(MICROS_PER_DAY))],
    ),
    scalar(
        "monthname",
        "The month's English name.",
        ("monthname(DATE '2024-03-05')", "March"),
        &[total!("DATE|TIMESTAMP|TIMESTAMPTZ -> VARCHAR", |_, value: Temporal| {
            MONTH_NAMES[Part::Month.of_value(value) as usize - 1]
        })
        .stepped(|_| Some(MICROS_PER_DAY))],
    ),
    scalar(
        "timezone",
        "`value AT TIME ZONE zone`: the zone's clock at an instant, or the instant at which its clock shows a time. As in POSIX, a zone such as `'UTC+3'` lies west of UTC.",
        ("timezone('Europe/Berlin', TIMESTAMPTZ '2024-07-01 12:00+00')", "2024-07-01 14:00:00"),
        &[
            partial!("zone VARCHAR, TIMESTAMP -> TIMESTAMPTZ", |_, zone: &Zone, local: i64| {
                zone.to_instant(local)
            })
            .prepared(zone(&[0])),
            partial!("zone VARCHAR, TIMESTAMPTZ -> TIMESTAMP", |_, zone: &Zone, instant: i64| {
                zone.to_local(instant)
            })
            .prepared(zone(&[0])),
            partial!(
                "east INTERVAL, TIMESTAMP -> TIMESTAMPTZ",
                |_, east: Interval, local: i128| local - east.total_micros()
            ),
            partial!(
                "east INTERVAL, TIMESTAMPTZ -> TIMESTAMP",
                |_, east: Interval, instant: i128| instant + east.total_micros()
            ),
        ],
    ),
];

fn constant_part(arguments: &[Argument]) -> Option<Part> {
    Part::new(arguments[0].text()?).ok()
}

fn part_type(arguments: &[Argument]) -> DataType {
    match constant_part(arguments) {
        None | Some(Part::Second | Part::Millisecond | Part::Epoch | Part::Julian) => {
            DataType::Double
        }
        // The longest field is the hours of an interval.
        Some(_) => DataType::Decimal { precision: 10, scale: 0 },
    }
}

/// The part that a call's first operand names.
pub(super) fn named_part(site: &Site) -> Option<Part> {
    Part::new(site.text(0)?).ok()
}

/// The fields that need no calendar, of the operand at `position`.
fn field_form(site: &Site, position: usize, part: Part) -> Option<InlineForm> {
    if part == Part::Epoch {
        return Some(Time(Count { unit: MICROS_PER_SECOND.into() }));
    }
    if site.types[position] == DataType::Interval {
        return part.interval_form().filter(|_| !site.result.is_float()).map(Instruction);
    }
    let has_clock = site.is_timestamp(position) || site.types[position] == DataType::Time;
    part.clock_unit().filter(|_| has_clock).map(|unit| Time(Clock { unit: unit.into() }))
}

fn epoch(value: Temporal) -> f64 {
    let years = value.interval().map_or(0, |interval| interval.months / 12);
    // A year is 5.25 days longer than twelve months of 30.
    decimal::to_f64(value.micros() + i128::from(years) * i128::from(126 * MICROS_PER_HOUR), 6)
}

fn julian(value: Temporal) -> f64 {
    let (days, time) = value.day_and_time();
    julian_of(days, time)
}

#[inline(always)]
fn julian_of(days: i64, time: i64) -> f64 {
    (days + JULIAN_EPOCH) as f64 + time as f64 / MICROS_PER_DAY as f64
}

#[inline]
fn date_part(
    call: &Call,
    (part, name): &(Part, String),
    value: Temporal,
) -> Result<Datum<'static>> {
    if !part.applies_to(value.data_type) {
        return Err(Error::data(format!("{} has no part {name}", value.data_type)));
    }
    if !call.result.is_float() {
        return Ok(Datum::Int(part.of_value(value).into()));
    }
    Ok(Datum::Float(match part {
        Part::Epoch => epoch(value),
        Part::Julian => julian(value),
        Part::Second => Part::Microsecond.of_value(value) as f64 / 1e6,
        Part::Millisecond => Part::Microsecond.of_value(value) as f64 / 1e3,
        _ => part.of_value(value) as f64,
    }))
}
