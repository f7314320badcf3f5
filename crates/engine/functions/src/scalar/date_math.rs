//! Building, truncating and subtracting dates, times and intervals.

use fuselane_types::InlineForm::{self, Time};
use fuselane_types::TimeForm::{Boundaries, Bucket, Count, Elapsed, MonthBoundaries, Multiple};
use fuselane_types::calendar::{
    MICROS_PER_DAY, MICROS_PER_HOUR, MICROS_PER_MINUTE, MICROS_PER_SECOND, checked_date,
    civil_from_days, days_from_civil, days_in_month, join_timestamp, split_timestamp,
};
use fuselane_types::column::Results;
use fuselane_types::text::{iso_date, quoted};
use fuselane_types::{DataType, Datum, Error, Interval, Result};

use super::date_part::{named_part, zone};
use super::operator::{DAY, interval, parts, scale, scaled_form, times, years_and_month};
use super::part::{Part, first_iso_monday};
use super::quick_times;
use crate::cast::cast;
use crate::datums::{int_of, require};
use crate::definition::{Definition, scalar};
use crate::kernel::{Call, Dynamic, Temporal};
use crate::lanes::{Moment, divide, lanes, multiply, quick, truncate};
use crate::overload::{Preparation, Site, partial, preparation, share, total};
use crate::zone::Zone;

const UNIT: Preparation = preparation(&[0], |texts| share(Unit::new(texts[0])));
const UNIT_AND_ZONE: Preparation =
    preparation(&[0, 2], |texts| share(Ok((Unit::new(texts[0])?, Zone::new(texts[1])?))));
const BETWEEN: &str =
    "unit VARCHAR, start DATE|TIMESTAMP|TIMESTAMPTZ, end DATE|TIMESTAMP|TIMESTAMPTZ -> BIGINT";
const BETWEEN_TIMES: &str = "unit VARCHAR, start TIME, end TIME -> BIGINT";
const WHOLE: &str = "BIGINT -> INTERVAL";

const fn span(months: i32, days: i32, micros: i64) -> Interval {
    Interval { months, days, micros }
}

/// The overload of a function that multiplies an interval.
macro_rules! so_many {
    ($unit:expr) => {
        partial!(WHOLE, |_, count: i128| times($unit, count))
            .quick(quick!(|count: i64| quick_times::times($unit, count)))
            .inline_if(|_| scaled_form($unit, 0))
    };
}

/// The same for a unit that can have a fraction.
macro_rules! so_many_micros {
    ($micros:expr) => {
        partial!("BIGINT|DOUBLE -> INTERVAL", |_, count: Dynamic| so_many_micros(count, $micros))
            .quick(|c, results| match c.types[0].is_float() {
                true => lanes!(c, results, |count: f64| quick_times::interval(
                    0,
                    0,
                    quick_times::micros_in(count, $micros)?
                )),
                false => lanes!(c, results, |count: i64| quick_times::interval(
                    0,
                    0,
                    multiply(count, $micros)?
                )),
            })
            .inline_if(|site| {
                scaled_form(span(0, 0, $micros), 0).filter(|_| site.types[0].is_integer())
            })
    };
}

pub(crate) static FUNCTIONS: &[Definition] = &[
    scalar("date_trunc datetrunc", "The start of the unit that holds the value, in the session's zone or a given one. Weeks start on Monday.", ("date_trunc('quarter', TIMESTAMP '2024-05-17 10:30')", "2024-04-01 00:00:00"), &[
        partial!("unit VARCHAR, DATE|TIMESTAMP -> TIMESTAMP", |_, unit: &Unit, value: Temporal| unit.start(value.micros())).quick(quick_start).prepared(UNIT).inline_if(truncation_form).stepped(unit_step),
        partial!("unit VARCHAR, TIMESTAMPTZ -> TIMESTAMPTZ", |_, unit: &Unit, instant: i128| unit.start(instant)).quick(quick_start).prepared(UNIT).inline_if(truncation_form).stepped(unit_step),
        partial!("unit VARCHAR, TIMESTAMPTZ, zone VARCHAR -> TIMESTAMPTZ", |c, both: &(Unit, Zone), instant: i64| truncate_in_zone(c, both, instant)).prepared(UNIT_AND_ZONE),
        total!("unit VARCHAR, INTERVAL -> INTERVAL", |_, unit: &Unit, span: Interval| unit.truncate_interval(span)).prepared(UNIT),
    ]),
    scalar("date_diff datediff", "How many boundaries of the unit lie between two values. As in DuckDB, weeks are whole sevens of days, and centuries start in years such as 2000.", ("date_diff('month', DATE '2024-01-31', DATE '2024-02-01')", "1"), &[
        partial!(BETWEEN, |_, unit: &Unit, start: Temporal, end: Temporal| unit.boundaries(start.micros(), end.micros())).quick(quick_boundaries)
            .prepared(UNIT).inline_if(boundaries_form).stepped(|site| site.constant(1).and(unit_step(site))),
        partial!(BETWEEN_TIMES, |_, unit: &Unit, start: i128, end: i128| unit.boundaries(start, end)).prepared(UNIT).inline_if(boundaries_form),
    ]),
    scalar("date_sub datesub", "How many whole units lie between two values.", ("date_sub('month', DATE '2024-01-31', DATE '2024-02-01')", "0"), &[
        partial!(BETWEEN, |_, unit: &Unit, start: Temporal, end: Temporal| unit.whole_units(start.micros(), end.micros())).quick(quick_whole_units).prepared(UNIT).inline_if(elapsed_form),
        partial!(BETWEEN_TIMES, |_, unit: &Unit, start: i128, end: i128| unit.whole_units(start, end)).prepared(UNIT).inline_if(elapsed_form),
    ]),
    scalar("age", "`end - start` in years, months, days and time. `age(start)` ends today.", ("age(TIMESTAMP '2001-04-10', TIMESTAMP '1957-06-13')", "43 years 9 months 27 days"), &[total!("end DATE|TIMESTAMP|TIMESTAMPTZ, start DATE|TIMESTAMP|TIMESTAMPTZ -> INTERVAL", |_, end: Temporal, start: Temporal| age(end.day_and_time(), start.day_and_time())).quick(quick!(|end: Moment, start: Moment| Some(age((end.days, end.time), (start.days, start.time)))))]),
    scalar("time_bucket date_bin", "The start of the value's bucket. Buckets are laid from `origin`, or from Monday 2000-01-03 (2000-01-01 for months) plus `offset`.", ("time_bucket(INTERVAL '15 minutes', TIMESTAMP '2024-05-17 10:38')", "2024-05-17 10:30:00"), &[
        partial!("width INTERVAL, DATE, origin DATE? -> DATE", |_, width: Interval, value: Temporal, placing: Option<Temporal>| bucket(width, value, placing)?.div_euclid(DAY)).quick(quick_bucket_of_days),
        partial!("width INTERVAL, TIMESTAMP, origin TIMESTAMP? -> TIMESTAMP", |_, width: Interval, value: Temporal, placing: Option<Temporal>| bucket(width, value, placing)).inline_if(bucket_form),
        partial!("width INTERVAL, TIMESTAMPTZ, origin TIMESTAMPTZ? -> TIMESTAMPTZ", |_, width: Interval, value: Temporal, placing: Option<Temporal>| bucket(width, value, placing)).inline_if(bucket_form),
        partial!("width INTERVAL, TIMESTAMP, offset INTERVAL -> TIMESTAMP", |_, width: Interval, value: Temporal, placing: Option<Temporal>| bucket(width, value, placing)),
        partial!("width INTERVAL, TIMESTAMPTZ, offset INTERVAL -> TIMESTAMPTZ", |_, width: Interval, value: Temporal, placing: Option<Temporal>| bucket(width, value, placing)),
        partial!("width INTERVAL, TIME, origin_or_offset TIME|INTERVAL? -> TIME", |_, width: Interval, value: Temporal, placing: Option<Temporal>| bucket(width, value, placing.or((width.months == 0).then_some(Temporal { bits: 0, ..value }))).map(time_of_day)),
    ]).also_bound(&["width INTERVAL, TIMESTAMPTZ, zone VARCHAR -> TIMESTAMPTZ"]),
    scalar("last_day", "The last day of the month.", ("last_day(DATE '2024-02-10')", "2024-02-29"), &[
        partial!("DATE|TIMESTAMP|TIMESTAMPTZ -> DATE", |_, value: Temporal| last_day(value.day_and_time().0)).quick(quick!(|at: Moment| Some(last_day(at.days)))).stepped(|_| Some(MICROS_PER_DAY)),
    ]),
    scalar("date", "The value cast to DATE.", ("date(TIMESTAMP '2024-02-10 23:00')", "2024-02-10"), &[
        total!("DATE|TIMESTAMP|TIMESTAMPTZ -> DATE", |_, value: Temporal| value.day_and_time().0)
            .inline_if(|site| site.is_timestamp(0).then_some(Time(Count { unit: DAY }))).stepped(|_| Some(MICROS_PER_DAY)),
        partial!("VARCHAR -> DATE", |c, text: &[u8]| match iso_date(text) { Some(days) => Datum::Int(days.into()), None => cast(Datum::Bytes(text), DataType::Text, DataType::Date, c.arena)? }),
    ]),
    scalar("make_date", "The date with these fields.", ("make_date(2024, 2, 29)", "2024-02-29"), &[partial!("year BIGINT, month BIGINT, day BIGINT -> DATE", |_, year: i64, month: i64, day: i64| date(year, month, day)).quick(quick!(|year: i64, month: i64, day: i64| quick_times::date(year, month, day)))]),
    scalar("make_time", "The time with these fields.", ("make_time(13, 5, 7.25)", "13:05:07.25"), &[partial!("hour BIGINT, minute BIGINT, second DOUBLE -> TIME", |_, hour: i64, minute: i64, second: f64| time(hour, minute, second)).quick(quick!(|hour: i64, minute: i64, second: f64| quick_times::time(hour, minute, second)))]),
    scalar("make_timestamp", "The timestamp with these fields, or so many microseconds after 1970.", ("make_timestamp(2024, 2, 29, 13, 5, 7)", "2024-02-29 13:05:07"), &[
        partial!("year BIGINT, month BIGINT, day BIGINT, hour BIGINT, minute BIGINT, second DOUBLE -> TIMESTAMP", |c, year: i64, month: i64, day: i64, hour: i64, minute: i64, second: f64| timestamp(c, [year, month, day, hour, minute], second)).quick(quick_timestamp),
        total!("microseconds BIGINT -> TIMESTAMP", |_, micros: i64| micros).inline(Time(Multiple(1))),
    ]),
    scalar("make_timestamptz", "The instant at which the clocks of a zone, or of the session's, show these fields.", ("make_timestamptz(2024, 7, 1, 12, 0, 0, 'Asia/Tokyo')", "2024-07-01 03:00:00+00"), &[
        partial!("year BIGINT, month BIGINT, day BIGINT, hour BIGINT, minute BIGINT, second DOUBLE -> TIMESTAMPTZ", |c, year: i64, month: i64, day: i64, hour: i64, minute: i64, second: f64| timestamp(c, [year, month, day, hour, minute], second)).quick(quick_timestamp),
        partial!("year BIGINT, month BIGINT, day BIGINT, hour BIGINT, minute BIGINT, second DOUBLE, zone VARCHAR -> TIMESTAMPTZ", |c, year: i64, month: i64, day: i64, hour: i64, minute: i64, second: f64, zone: &Zone| {
            zone.to_instant(timestamp(c, [year, month, day, hour, minute], second)?)
        }).prepared(zone(&[6])),
    ]),
    scalar("make_interval", "The interval with these fields; those left out are zero.", ("make_interval(1, 2, 0, 3)", "1 year 2 months 3 days"), &[partial!("years BIGINT?, months BIGINT?, weeks BIGINT?, days BIGINT?, hours BIGINT?, minutes BIGINT?, seconds DOUBLE? -> INTERVAL", |_, years: Option<i128>, months: Option<i128>, weeks: Option<i128>, days: Option<i128>, hours: Option<i128>, minutes: Option<i128>, seconds: Option<f64>| make_interval([years, months, weeks, days, hours, minutes], seconds.unwrap_or(0.0)))]),
    scalar("to_millennia", "So many millennia.", ("to_millennia(2)", "2000 years"), &[so_many!(span(12000, 0, 0))]),
    scalar("to_centuries", "So many centuries.", ("to_centuries(2)", "200 years"), &[so_many!(span(1200, 0, 0))]),
    scalar("to_decades", "So many decades.", ("to_decades(2)", "20 years"), &[so_many!(span(120, 0, 0))]),
    scalar("to_years", "So many years.", ("to_years(2)", "2 years"), &[so_many!(span(12, 0, 0))]),
    scalar("to_quarters", "So many quarters.", ("to_quarters(2)", "6 months"), &[so_many!(span(3, 0, 0))]),
    scalar("to_months", "So many months.", ("to_months(14)", "1 year 2 months"), &[so_many!(span(1, 0, 0))]),
    scalar("to_weeks", "So many weeks.", ("to_weeks(2)", "14 days"), &[so_many!(span(0, 7, 0))]),
    scalar("to_days", "So many days.", ("to_days(2)", "2 days"), &[so_many!(span(0, 1, 0))]),
    scalar("to_hours", "So many hours.", ("to_hours(36)", "36:00:00"), &[so_many!(span(0, 0, MICROS_PER_HOUR))]),
    scalar("to_minutes", "So many minutes.", ("to_minutes(90)", "01:30:00"), &[so_many!(span(0, 0, MICROS_PER_MINUTE))]),
    scalar("to_seconds", "So many seconds.", ("to_seconds(1.5)", "00:00:01.5"), &[so_many_micros!(MICROS_PER_SECOND)]),
    scalar("to_milliseconds", "So many milliseconds.", ("to_milliseconds(1500)", "00:00:01.5"), &[so_many_micros!(1000)]),
    scalar("to_microseconds", "So many microseconds.", ("to_microseconds(15)", "00:00:00.000015"), &[so_many!(span(0, 0, 1))]),
    scalar("justify_hours", "With every 24 hours as a day.", ("justify_hours(INTERVAL '50 hours')", "2 days 02:00:00"), &[
        partial!("INTERVAL -> INTERVAL", |_, span: Interval| {
            let [months, days, micros] = parts(span);
            interval(months, (days * DAY + micros) / DAY, (days * DAY + micros) % DAY)
        }),
    ]),
    scalar("justify_days", "With every 30 days as a month.", ("justify_days(INTERVAL '65 days')", "2 months 5 days"), &[
        partial!("INTERVAL -> INTERVAL", |_, span: Interval| {
            let [months, days, micros] = parts(span);
            interval((months * 30 + days) / 30, (months * 30 + days) % 30, micros)
        }),
    ]),
    scalar("justify_interval", "With both, and one sign for all parts.", ("justify_interval(INTERVAL '1 month -1 hour')", "29 days 23:00:00"), &[
        partial!("INTERVAL -> INTERVAL", |_, span: Interval| {
            let micros = span.total_micros();
            interval(micros / DAY / 30, micros / DAY % 30, micros % DAY)
        }),
    ]),
];

/// A way to cut time into buckets: a width, and where one of them starts.
#[derive(Clone, Copy)]
enum Unit {
    /// Counted from January of the year 0.
    Months {
        width: i64,
        origin: i64,
    },
    Micros {
        width: i128,
        origin: i128,
    },
    IsoYear,
}

fn split(micros: i128) -> (i64, i64) {
    match i64::try_from(micros) {
        Ok(short) => split_timestamp(short),
        Err(_) => (micros.div_euclid(DAY) as i64, micros.rem_euclid(DAY) as i64),
    }
}

#[inline(always)]
fn month_number(days: i64) -> i64 {
    let (year, month, _) = civil_from_days(days);
    i64::from(year) * 12 + i64::from(month) - 1
}

#[inline(always)]
fn first_day(month_number: i64) -> i64 {
    let (year, month) = years_and_month(month_number);
    days_from_civil(year, month, 1)
}

#[inline(always)]
fn last_day(days: i64) -> i64 {
    let (year, month, day) = civil_from_days(days);
    days + i64::from(days_in_month(year, month)) - i64::from(day)
}

/// A day, and the microseconds since its midnight.
type DayAndTime = (i64, i64);

#[inline(always)]
fn is_after(a: DayAndTime, b: DayAndTime) -> bool {
    (a.0 > b.0) | (a.0 == b.0) & (a.1 > b.1)
}

/// The earlier, the later, and -1 if the end is the earlier or else 1.
#[inline(always)]
fn in_order(start: DayAndTime, end: DayAndTime) -> (DayAndTime, DayAndTime, i64) {
    let is_back = is_after(start, end);
    let earlier = (start.0.min(end.0), if is_back { end.1 } else { start.1 });
    let later = (start.0.max(end.0), if is_back { start.1 } else { end.1 });
    (earlier, later, 1 - 2 * i64::from(is_back))
}

#[inline(always)]
fn whole_months(start: DayAndTime, end: DayAndTime) -> i64 {
    let (earlier, later, sign) = in_order(start, end);
    let months = month_number(later.0) - month_number(earlier.0);
    let ((year, month, day), (_, _, first_day)) =
        (civil_from_days(later.0), civil_from_days(earlier.0));
    let reached = first_day.min(days_in_month(year, month));
    sign * (months - i64::from(is_after((reached.into(), earlier.1), (day.into(), later.1))))
}

impl Unit {
    fn new(name: &str) -> Result<Self> {
        let months = |width, origin| Self::Months { width, origin };
        let micros = |width: i64| Self::Micros { width: width.into(), origin: 0 };
        Ok(match Part::new(name)? {
            Part::Millennium => months(12_000, 12),
            Part::Century => months(1200, 12),
            Part::Decade => months(120, 0),
            Part::Year => months(12, 0),
            Part::Quarter => months(3, 0),
            Part::Month => months(1, 0),
            Part::IsoYear => Self::IsoYear,
            // 1970-01-05 was a Monday.
            Part::Week | Part::YearWeek => Self::Micros { width: 7 * DAY, origin: 4 * DAY },
            Part::Day | Part::DayOfWeek | Part::IsoDayOfWeek | Part::DayOfYear | Part::Julian => {
                micros(MICROS_PER_DAY)
            }
            Part::Hour => micros(MICROS_PER_HOUR),
            Part::Minute => micros(MICROS_PER_MINUTE),
            Part::Second | Part::Epoch => micros(1_000_000),
            Part::Millisecond => micros(1000),
            Part::Microsecond => micros(1),
            Part::Era | Part::Offset => {
                return Err(Error::data(format!("{} is not a unit of time", quoted(name))));
            }
        })
    }

    /// The number of the bucket that holds an instant.
    fn bucket(self, micros: i128) -> i128 {
        match self {
            Self::Months { width, origin } => {
                (month_number(split(micros).0) - origin).div_euclid(width).into()
            }
            Self::Micros { width, origin } => {
                match (i64::try_from(micros - origin), i64::try_from(width)) {
                    (Ok(since), Ok(width)) => since.div_euclid(width).into(),
                    _ => (micros - origin).div_euclid(width),
                }
            }
            Self::IsoYear => Part::IsoYear.of(split(micros).0, 0).into(),
        }
    }

    /// The start of the bucket that holds an instant.
    fn start(self, micros: i128) -> i128 {
        let bucket = self.bucket(micros);
        let days = match self {
            Self::Micros { width, origin } => return origin + bucket * width,
            Self::Months { width, origin } => first_day(origin + bucket as i64 * width),
            Self::IsoYear => first_iso_monday(bucket as i32),
        };
        i128::from(days) * DAY
    }

    fn truncate_interval(self, span: Interval) -> Result<Interval> {
        let [months, days, micros] = parts(span);
        match self {
            Self::IsoYear => interval(months - months % 12, 0, 0),
            Self::Months { width, .. } => interval(months - months % i128::from(width), 0, 0),
            Self::Micros { width: width @ DAY.., .. } => {
                interval(months, days - days % (width / DAY), 0)
            }
            Self::Micros { width, .. } => interval(months, days, micros - micros % width),
        }
    }

    fn boundaries(self, start: i128, end: i128) -> i128 {
        let crossed = |unit: Self| unit.bucket(end) - unit.bucket(start);
        match self {
            Self::Months { width, .. } => crossed(Self::Months { width, origin: 0 }),
            Self::Micros { width: width @ DAY.., .. } => {
                crossed(Self::Micros { width: DAY, origin: 0 }) / (width / DAY)
            }
            _ => crossed(self),
        }
    }

    fn whole_units(self, start: i128, end: i128) -> i128 {
        let width = match self {
            Self::Micros { width, .. } => return (end - start) / width,
            Self::Months { width, .. } => width,
            Self::IsoYear => 12,
        };
        (whole_months(split(start), split(end)) / width).into()
    }
}

fn quick_start(call: &Call, results: &mut Results) -> Option<()> {
    match *call.preparation()? {
        Unit::Months { width, origin } => lanes!(call, results, |_unit: (), at: Moment| {
            let month = month_number(at.days);
            Some(first_day(month - divide(month - origin, width)?.1) * MICROS_PER_DAY)
        }),
        Unit::Micros { width, origin } => lanes!(call, results, |_unit: (), at: Moment| {
            Some(at.micros() - divide(at.micros() - origin as i64, width as i64)?.1)
        }),
        Unit::IsoYear => None,
    }
}

fn quick_boundaries(call: &Call, results: &mut Results) -> Option<()> {
    let Unit::Months { width, .. } = *call.preparation()? else { return None };
    lanes!(call, results, |_unit: (), start: Moment, end: Moment| {
        Some(divide(month_number(end.days), width)?.0 - divide(month_number(start.days), width)?.0)
    })
}

fn quick_whole_units(call: &Call, results: &mut Results) -> Option<()> {
    let Unit::Months { width, .. } = *call.preparation()? else { return None };
    lanes!(call, results, |_unit: (), start: Moment, end: Moment| {
        Some(truncate(whole_months((start.days, start.time), (end.days, end.time)), width)?.0)
    })
}

fn quick_bucket_of_days(call: &Call, results: &mut Results) -> Option<()> {
    let origin = split(usual_origin(Interval::default())).0;
    (call.types.len() == 2).then_some(())?;
    lanes!(call, results, |width: Interval, date: i64| {
        let is_days = (width.months == 0) & (width.days > 0) & (width.micros == 0);
        let date = Moment::new(date, 0)?.days;
        Some(date - divide(date - origin, is_days.then_some(width.days)?.into())?.1)
    })
}

fn quick_timestamp(call: &Call, results: &mut Results) -> Option<()> {
    lanes!(call, results, |year: i64, month: i64, day: i64, hour: i64, minute: i64, second: f64| {
        let time = quick_times::time(hour, minute, second)?;
        Some(Moment::new(quick_times::date(year, month, day)?, time)?.micros())
    })
}

fn truncation_form(site: &Site) -> Option<InlineForm> {
    let Unit::Micros { width, origin } = Unit::new(site.text(0)?).ok()? else { return None };
    site.is_timestamp(1).then_some(Time(Bucket { width, origin }))
}

fn boundaries_form(site: &Site) -> Option<InlineForm> {
    Some(Time(match Unit::new(site.text(0)?).ok()? {
        Unit::Micros { width, .. } => Boundaries { unit: width },
        _ => MonthBoundaries,
    }))
}

fn elapsed_form(site: &Site) -> Option<InlineForm> {
    let Unit::Micros { width, .. } = Unit::new(site.text(0)?).ok()? else { return None };
    Some(Time(Elapsed { unit: width }))
}

fn bucket_form(site: &Site) -> Option<InlineForm> {
    let span = Interval::unpack(site.int(0)?);
    let (width, origin) = (span.total_micros(), usual_origin(span));
    (site.types.len() == 2 && span.months == 0 && width > 0)
        .then_some(Time(Bucket { width, origin }))
}

fn unit_step(site: &Site) -> Option<i64> {
    named_part(site).map(Part::time_step)
}

fn truncate_in_zone(call: &Call, (unit, zone): &(Unit, Zone), instant: i64) -> Result<i128> {
    let local = i128::from(zone.to_local(instant)?);
    let start = unit.start(local);
    // Within a day the offset stays, so that an hour which the clocks repeat is two buckets.
    if matches!(unit, Unit::Micros { width, .. } if *width < DAY) {
        return Ok(i128::from(instant) - (local - start));
    }
    zone.to_instant(call.checked(start.try_into().ok())?).map(Into::into)
}

#[inline(always)]
fn age(end: DayAndTime, start: DayAndTime) -> Interval {
    let (earlier, later, sign) = in_order(start, end);
    let ((year, month, first_day), time) = (civil_from_days(earlier.0), later.1 - earlier.1);
    let days = civil_from_days(later.0).2 as i32 - first_day as i32 - i32::from(time < 0);
    let months = (month_number(later.0) - month_number(earlier.0)) as i32 - i32::from(days < 0);
    let days = days + if days < 0 { days_in_month(year, month) as i32 } else { 0 };
    let micros = time + if time < 0 { MICROS_PER_DAY } else { 0 };
    Interval { months: sign as i32 * months, days: sign as i32 * days, micros: sign * micros }
}

#[inline(always)]
fn time_of_day(micros: i128) -> i128 {
    if (0..DAY).contains(&micros) { micros } else { micros.rem_euclid(DAY) }
}

fn usual_origin(width: Interval) -> i128 {
    i128::from(days_from_civil(2000, 1, if width.months == 0 { 3 } else { 1 })) * DAY
}

/// `placing` is an origin or an offset.
pub(super) fn bucket(width: Interval, value: Temporal, placing: Option<Temporal>) -> Result<i128> {
    require(width.total_micros() > 0, "a bucket needs a positive width")?;
    require(
        width.months == 0 || width.days == 0 && width.micros == 0,
        "a bucket's width cannot mix months with days or time",
    )?;
    let (origin, offset) = match placing {
        Some(origin) if origin.interval().is_none() => (origin.micros(), Interval::default()),
        _ => (usual_origin(width), placing.and_then(Temporal::interval).unwrap_or_default()),
    };
    let fixed_offset = Interval { months: 0, ..offset }.total_micros();
    let unit = match width.months {
        0 => Unit::Micros {
            width: width.total_micros(),
            origin: origin + i128::from(offset.months) * 30 * DAY,
        },
        months => Unit::Months {
            width: months.into(),
            origin: month_number(split(origin).0) + i64::from(offset.months),
        },
    };
    Ok(unit.start(value.micros() - fixed_offset) + fixed_offset)
}

fn date(year: i64, month: i64, day: i64) -> Result<i32> {
    checked_date(year, month, day)
        .ok_or_else(|| Error::data(format!("the date {year}-{month:02}-{day:02} is out of range")))
}

fn time(hour: i64, minute: i64, second: f64) -> Result<i64> {
    let in_range =
        (0..=24).contains(&hour) && (0..60).contains(&minute) && (0.0..=60.0).contains(&second);
    in_range
        .then(|| {
            hour * MICROS_PER_HOUR + minute * MICROS_PER_MINUTE + (second * 1e6).round() as i64
        })
        .filter(|micros| *micros <= MICROS_PER_DAY)
        .ok_or_else(|| {
            Error::data(format!("the time {hour}:{minute:02}:{second:02} is out of range"))
        })
}

fn timestamp(call: &Call, [year, month, day, hour, minute]: [i64; 5], second: f64) -> Result<i64> {
    call.checked(join_timestamp(date(year, month, day)?.into(), time(hour, minute, second)?))
}

#[inline(always)]
fn make_interval(fields: [Option<i128>; 6], seconds: f64) -> Result<Interval> {
    let [years, months, weeks, days, hours, minutes] = fields.map(Option::unwrap_or_default);
    require(seconds.abs() < 1e20, "overflow: the seconds are out of range for INTERVAL")?;
    let micros = (hours * 60 + minutes) * i128::from(MICROS_PER_MINUTE)
        + if seconds == 0.0 { 0 } else { (seconds * 1e6).round() as i128 };
    interval(years * 12 + months, weeks * 7 + days, micros)
}

fn so_many_micros(count: Dynamic, micros: i64) -> Result<Interval> {
    match count.value {
        Datum::Float(factor) => scale(span(0, 0, micros), |part| part * factor),
        whole => times(span(0, 0, micros), int_of(whole)),
    }
}
