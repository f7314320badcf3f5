//! Calendar arithmetic in a time zone, and how each function of an instant depends on the session's.

use fuselane_types::calendar::{MICROS_PER_HOUR, MICROS_PER_MINUTE, MICROS_PER_SECOND};
use fuselane_types::zone::offset_text;
use fuselane_types::{DataType, Interval, Result, decimal};

use super::date_math::bucket;
use super::date_part::zone;
use super::operator::{DAY, add_months};
use super::part::{JULIAN_EPOCH, Part};
use crate::definition::{Definition, scalar};
use crate::kernel::{Call, Temporal};
use crate::overload::{partial, preparation, share};
use crate::resolve::BY_NAME;
use crate::zone::Zone;

/// What the binder does to a call that takes or gives a TIMESTAMPTZ, outside UTC.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ZoneUse {
    /// It gets what the zone's clocks show.
    Clock,
    /// The same, unless its unit is shorter than a day.
    Between,
    /// It gets the zone as a further argument.
    Argument,
    Field,
    Add,
    Subtract,
    Bucket,
    /// `strftime`, or with the flag `to_char`.
    Write {
        by_template: bool,
    },
    /// `to_timestamp` of text.
    Read,
}

/// How a function depends on the session's zone, if it does other than through text.
pub fn zone_use(name: &str) -> Option<ZoneUse> {
    Some(match BY_NAME.get(name)?.name() {
        // PostgreSQL's function knows no zone.
        _ if name == "date_bin" => return None,
        "year" | "quarter" | "month" | "week" | "day" | "hour" | "minute" | "second"
        | "millisecond" | "microsecond" | "dayofweek" | "isodow" | "dayofyear" | "isoyear"
        | "yearweek" | "decade" | "century" | "millennium" | "era" | "julian" | "dayname"
        | "monthname" | "last_day" | "date" | "age" => ZoneUse::Clock,
        "date_diff" | "date_sub" => ZoneUse::Between,
        "date_trunc" | "make_timestamptz" => ZoneUse::Argument,
        "date_part" => ZoneUse::Field,
        "add" => ZoneUse::Add,
        "subtract" => ZoneUse::Subtract,
        "time_bucket" => ZoneUse::Bucket,
        "strftime" => ZoneUse::Write { by_template: false },
        "to_char" => ZoneUse::Write { by_template: true },
        "to_timestamp" => ZoneUse::Read,
        _ => return None,
    })
}

pub(crate) static FUNCTIONS: &[Definition] = &[
    scalar(
        "add_in_zone",
        "`+` in a zone: months and days move the date and keep the time on the zone's clocks, and the rest is time that passes.",
        ("add_in_zone(TIMESTAMPTZ '2024-03-30 12:00+01', INTERVAL '1 day', 'Europe/Berlin')", "2024-03-31 10:00:00+00"),
        &[partial!("TIMESTAMPTZ, INTERVAL, zone VARCHAR -> TIMESTAMPTZ", |c, instant: i64, span: Interval, zone: &Zone| {
            add(c, instant, span, *zone)
        })
        .prepared(zone(&[2]))],
    ),
    scalar(
        "time_bucket_in_zone",
        "`time_bucket(width, value, zone)`. Buckets of whole days or months start at the zone's midnight, and shorter ones follow one another from its midnight on 2000-01-03.",
        ("time_bucket_in_zone(INTERVAL '1 day', TIMESTAMPTZ '2024-03-31 23:30+00', 'Europe/Berlin')", "2024-03-31 22:00:00+00"),
        &[partial!(
            "width INTERVAL, TIMESTAMPTZ, zone VARCHAR, origin_or_offset TIMESTAMPTZ|INTERVAL? -> TIMESTAMPTZ",
            |c, width: Interval, instant: i64, zone: &Zone, placing: Option<Temporal>| bucket_in(c, width, instant, *zone, placing)
        )
        .prepared(zone(&[2]))],
    ),
    scalar(
        "date_part_in_zone",
        "`date_part` of an instant in a zone, which also has the parts `timezone`, `timezone_hour` and `timezone_minute`.",
        ("date_part_in_zone('timezone_minute', TIMESTAMPTZ '2024-01-01 00:00+00', 'Asia/Kolkata')", "30.0"),
        &[partial!("part VARCHAR, TIMESTAMPTZ, zone VARCHAR -> DOUBLE", |_, field: &(Field, Zone), instant: i64| {
            field.0.of(instant, field.1)
        })
        .prepared(preparation(&[0, 2], |texts| share(Ok((Field::new(texts[0])?, Zone::new(texts[1])?)))))],
    ),
    scalar(
        "format_in_zone",
        "A format of `strftime`, or a template of `to_char`, in which a zone's offset and name at an instant are filled in.",
        ("format_in_zone('%H %z %Z', TIMESTAMPTZ '2024-07-01 00:00+00', 'Europe/Berlin', 0)", "%H +02 Europe/Berlin"),
        &[partial!(
            "format VARCHAR, TIMESTAMPTZ, zone VARCHAR, is_template BIGINT -> VARCHAR",
            |_, format: &str, instant: i64, zone: &Zone, is_template: i64| filled_in(format, instant, *zone, is_template != 0)
        )
        .prepared(zone(&[2]))],
    ),
];

fn filled_in(mut format: &str, instant: i64, zone: Zone, is_template: bool) -> String {
    let offset = offset_text(zone.offset_at(instant));
    let (name, abbreviation) = match zone {
        Zone::Named(rules) => (&*rules.name, &*rules.at_instant(instant).abbreviation),
        Zone::Fixed(_) => (offset.as_str(), offset.as_str()),
    };
    let (minutes, small) = (offset.get(4..6).unwrap_or("00"), abbreviation.to_lowercase());
    let fillings: &[(&str, &str)] = match is_template {
        false => &[("%%", "%%"), ("%z", &offset), ("%Z", name)],
        true => &[
            ("TZH", &offset[..3]),
            ("tzh", &offset[..3]),
            ("TZM", minutes),
            ("tzm", minutes),
            ("TZ", abbreviation),
            ("tz", &small),
            ("OF", &offset),
            ("of", &offset),
        ],
    };
    let (mut filled, mut is_quoted) = (String::new(), false);
    let quote = if is_template { "\"" } else { "" };
    while let Some(next) = format.chars().next() {
        let found = fillings.iter().find(|(token, _)| !is_quoted && format.starts_with(token));
        let length = found.map_or(next.len_utf8(), |(token, _)| token.len());
        filled.extend(found.map_or(["", &format[..length], ""], |(_, text)| [quote, text, quote]));
        is_quoted ^= is_template && next == '"';
        format = &format[length..];
    }
    filled
}

fn timestamp(micros: i64) -> Temporal {
    Temporal { bits: micros.into(), data_type: DataType::Timestamp }
}

#[inline]
fn add(call: &Call, mut instant: i64, span: Interval, zone: Zone) -> Result<i64> {
    if instant.unsigned_abs() == i64::MAX as u64 {
        return Ok(instant);
    }
    if span.months != 0 || span.days != 0 {
        let (day, time) = timestamp(zone.to_local(instant)?).day_and_time();
        let day = add_months(day, span.months.into()) + i64::from(span.days);
        let local = i128::from(day) * DAY + i128::from(time);
        instant = zone.to_instant(call.checked(local.try_into().ok())?)?;
    }
    call.checked(instant.checked_add(span.micros))
}

fn bucket_in(
    call: &Call,
    width: Interval,
    instant: i64,
    zone: Zone,
    placing: Option<Temporal>,
) -> Result<i128> {
    const FIRST_MONDAY_OF_2000: i64 = 10_959 * DAY as i64;
    let origin = placing.filter(|placing| placing.interval().is_none());
    if width.micros != 0 {
        // An hour that the clocks repeat is two buckets.
        let offset = placing.filter(|_| origin.is_none()).map_or(0, Temporal::micros);
        let usual = i128::from(zone.to_instant(FIRST_MONDAY_OF_2000)?) + offset;
        let origin = origin.unwrap_or(Temporal { bits: usual, data_type: DataType::Timestamp });
        return bucket(width, timestamp(instant), Some(origin));
    }
    let origin =
        origin.map(|origin| zone.to_local(origin.bits as i64).map(timestamp)).transpose()?;
    let start = bucket(width, timestamp(zone.to_local(instant)?), origin.or(placing))?;
    zone.to_instant(call.checked(start.try_into().ok())?).map(Into::into)
}

enum Field {
    Of(Part),
    OffsetHours,
    OffsetMinutes,
}

impl Field {
    fn new(name: &str) -> Result<Self> {
        Ok(match name.to_ascii_lowercase().as_str() {
            "timezone_hour" => Self::OffsetHours,
            "timezone_minute" => Self::OffsetMinutes,
            _ => Self::Of(Part::new(name)?),
        })
    }

    fn of(&self, instant: i64, zone: Zone) -> Result<f64> {
        let (offset, local) = (zone.offset_at(instant), timestamp(zone.to_local(instant)?));
        Ok(match self {
            Self::OffsetHours => (offset / MICROS_PER_HOUR) as f64,
            Self::OffsetMinutes => (offset % MICROS_PER_HOUR / MICROS_PER_MINUTE) as f64,
            Self::Of(Part::Offset) => (offset / MICROS_PER_SECOND) as f64,
            Self::Of(Part::Epoch) => decimal::to_f64(instant.into(), 6),
            Self::Of(Part::Julian) => JULIAN_EPOCH as f64 + local.bits as f64 / DAY as f64,
            Self::Of(Part::Second) => Part::Microsecond.of_value(local) as f64 / 1e6,
            Self::Of(Part::Millisecond) => Part::Microsecond.of_value(local) as f64 / 1e3,
            Self::Of(part) => part.of_value(local) as f64,
        })
    }
}
