//! Time zones. The database of rules is compiled in, so results do not depend on the machine.

use std::collections::BTreeMap;
use std::sync::{PoisonError, RwLock};

use fuselane_types::calendar::{MICROS_PER_SECOND, join_timestamp};
use fuselane_types::text::{parse_datetime, parse_offset, parse_value, quoted};
use fuselane_types::zone::{Period, Rules, SessionZone, offset_text};
use fuselane_types::{DataType, Error, Result, Value};
use jiff::Timestamp;
use jiff::tz::{Offset, TimeZone};

use crate::arithmetic::overflow;

/// Abbreviations that the database lacks or gives daylight saving to, in hours east of UTC.
const ABBREVIATIONS: [(&str, i64); 17] = [
    ("PST", -8),
    ("PDT", -7),
    ("MST", -7),
    ("MDT", -6),
    ("CST", -6),
    ("CDT", -5),
    ("EST", -5),
    ("EDT", -4),
    ("WET", 0),
    ("BST", 1),
    ("CET", 1),
    ("CEST", 2),
    ("EET", 2),
    ("EEST", 3),
    ("JST", 9),
    ("AEST", 10),
    ("AEDT", 11),
];

/// No zone is further from UTC.
pub(crate) const LARGEST_OFFSET: i64 = 26 * 3600 * MICROS_PER_SECOND;

#[derive(Clone, Copy)]
pub(crate) enum Zone {
    /// Seconds east of UTC.
    Fixed(i64),
    Named(&'static Rules),
}

/// A zone's table is made once, and kept. There are only some hundreds.
fn rules_of(name: &str, zone: &TimeZone) -> &'static Rules {
    static KNOWN: RwLock<BTreeMap<&str, &Rules>> = RwLock::new(BTreeMap::new());
    if let Some(rules) = KNOWN.read().unwrap_or_else(PoisonError::into_inner).get(name) {
        return rules;
    }
    let period = |start: Timestamp, offset: Offset, abbreviation: &str| Period {
        start: start.as_microsecond(),
        offset: i64::from(offset.seconds()) * MICROS_PER_SECOND,
        abbreviation: abbreviation.into(),
    };
    let first = zone.to_offset_info(Timestamp::MIN);
    let changes = zone
        .following(Timestamp::MIN)
        .map(|next| period(next.timestamp(), next.offset(), next.abbreviation()));
    let periods =
        [period(Timestamp::MIN, first.offset(), first.abbreviation())].into_iter().chain(changes);
    let periods = periods.take_while(|period| period.start < Rules::END + LARGEST_OFFSET).collect();
    let rules: &Rules = Box::leak(Box::new(Rules::new(name, periods)));
    KNOWN.write().unwrap_or_else(PoisonError::into_inner).entry(&rules.name).or_insert(rules)
}

fn from_database(name: &str) -> Option<&'static Rules> {
    let zone = TimeZone::get(name.trim()).ok()?;
    Some(rules_of(zone.iana_name()?, &zone))
}

/// The zone for `SET timezone`. As in PostgreSQL, a bare number counts hours east of UTC, and a name
/// such as `CET` has daylight saving.
pub fn session_zone_named(name: &str) -> Result<SessionZone> {
    let zone = match (name.parse::<f64>(), from_database(name)) {
        _ if name.eq_ignore_ascii_case("local") => Zone::Fixed(0),
        (Ok(hours @ -15.0..=15.0), _) => Zone::Fixed((hours * 60.0).round() as i64 * 60),
        (_, Some(rules)) => Zone::Named(rules),
        _ => Zone::new(name)?,
    };
    Ok(match zone {
        Zone::Fixed(0) => None,
        Zone::Named(rules) if ["UTC", "Etc/UTC", "GMT", "Etc/GMT"].contains(&&*rules.name) => None,
        Zone::Named(rules) => Some(rules),
        Zone::Fixed(east) => {
            let offset = Offset::from_seconds(east as i32).map_err(Error::internal)?;
            let name = format!("UTC{}", offset_text(-east * MICROS_PER_SECOND));
            Some(rules_of(&name, &TimeZone::fixed(offset)))
        }
    })
}

impl Zone {
    /// As in POSIX and PostgreSQL, an offset given as a zone's name counts west of UTC.
    pub fn new(name: &str) -> Result<Self> {
        let upper = name.trim().to_ascii_uppercase();
        if let Some((_, hours)) = ABBREVIATIONS.iter().find(|(short, _)| *short == upper) {
            return Ok(Self::Fixed(hours * 3600));
        }
        let offset = ["UTC", "GMT"].iter().find_map(|utc| upper.strip_prefix(utc));
        if let Some(west) = parse_offset(&upper).or_else(|| parse_offset(offset?)) {
            return Ok(Self::Fixed(-west));
        }
        let name = name.strip_prefix(':').unwrap_or(name);
        from_database(name).map(Self::Named).ok_or_else(|| {
            Error::data(format!(
                "unknown time zone {}: expected a name such as 'Europe/Berlin'",
                quoted(name)
            ))
        })
    }

    /// The microseconds by which the zone is east of UTC at an instant.
    #[inline]
    pub fn offset_at(&self, instant: i64) -> i64 {
        match self {
            Self::Fixed(seconds) => seconds * MICROS_PER_SECOND,
            Self::Named(rules) => rules.at_instant(instant).offset,
        }
    }

    /// What the zone's clocks show at an instant.
    #[inline]
    pub fn to_local(self, instant: i64) -> Result<i64> {
        shifted(instant, self.offset_at(instant)).ok_or_else(|| overflow(DataType::Timestamp))
    }

    /// When the zone's clocks show `local`; the later reading if they skip or repeat it.
    #[inline]
    pub fn to_instant(self, local: i64) -> Result<i64> {
        let offset = match self {
            Self::Fixed(seconds) => seconds * MICROS_PER_SECOND,
            Self::Named(rules) => rules.at_local(local).offset,
        };
        shifted(local, -offset).ok_or_else(|| overflow(DataType::TimestampTz))
    }
}

/// The ends of time are the same in every zone.
#[inline]
fn shifted(micros: i64, by: i64) -> Option<i64> {
    if micros.unsigned_abs() == i64::MAX as u64 { Some(micros) } else { micros.checked_add(by) }
}

/// The text from which [`Zone::new`] makes exactly this zone. As in POSIX, a colon marks a name of
/// the database.
pub fn zone_argument(rules: &Rules) -> String {
    match ABBREVIATIONS.iter().any(|(short, _)| *short == &*rules.name) {
        true => format!(":{}", rules.name),
        false => rules.name.to_string(),
    }
}

/// Reads a timestamp that ends in the name of a zone. Only TIMESTAMPTZ heeds the zone.
pub(crate) fn parse_zoned(text: &str, to: DataType) -> Option<Value> {
    if !matches!(to, DataType::Date | DataType::Time | DataType::Timestamp | DataType::TimestampTz)
    {
        return None;
    }
    let (clock, name) = text.trim().rsplit_once(' ')?;
    let parsed = parse_datetime(clock).filter(|parsed| parsed.offset_seconds.is_none())?;
    let zone = Zone::new(name).ok()?;
    if to != DataType::TimestampTz {
        return parse_value(clock, to).ok();
    }
    let local = join_timestamp(parsed.days.into(), parsed.micros.unwrap_or(0))?;
    Some(Value::Int(zone.to_instant(local).ok()?.into()))
}

#[cfg(test)]
mod tests {
    use jiff::tz::AmbiguousOffset::{Fold, Gap, Unambiguous};

    use super::*;

    #[test]
    fn tables_agree_with_the_database() {
        let mut random = fastrand::Rng::with_seed(1);
        for name in [
            "America/New_York",
            "Australia/Lord_Howe",
            "Pacific/Apia",
            "Africa/Casablanca",
            "Asia/Kolkata",
        ] {
            let (zone, oracle) = (Zone::new(name).unwrap(), TimeZone::get(name).unwrap());
            let changes = oracle
                .following(Timestamp::MIN)
                .take(1500)
                .map(|next| next.timestamp().as_second());
            let anywhere: Vec<_> =
                (0..500).map(|_| random.i64(-10_000_000_000..90_000_000_000)).collect();
            for near in changes.chain(anywhere) {
                for seconds in [near - 1, near, near + random.i64(-28..28) * 1800] {
                    let (at, micros) =
                        (Timestamp::from_second(seconds).unwrap(), seconds * MICROS_PER_SECOND);
                    let east = |offset: Offset| i64::from(offset.seconds()) * MICROS_PER_SECOND;
                    assert_eq!(
                        zone.offset_at(micros),
                        east(oracle.to_offset(at)),
                        "{name} at {at}"
                    );
                    let (Unambiguous { offset }
                    | Gap { before: offset, .. }
                    | Fold { after: offset, .. }) =
                        oracle.to_ambiguous_timestamp(TimeZone::UTC.to_datetime(at)).offset();
                    assert_eq!(
                        zone.to_instant(micros).unwrap(),
                        micros - east(offset),
                        "{name} shows {at}"
                    );
                }
            }
        }
    }
}
