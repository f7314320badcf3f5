//! Reading intervals: counts with units, `HH:MM:SS`, `years-months`, and ISO 8601 durations.

use std::borrow::Cow;

use super::ParseError::{self, Malformed, Overflow};
use crate::Interval;
use crate::calendar::{MICROS_PER_DAY, MICROS_PER_HOUR, MICROS_PER_MINUTE, MICROS_PER_SECOND};
use crate::decimal::{self, POWERS_OF_TEN, divide_rounded, split_sign};

/// Counts are read with this many fractional digits.
const SCALE: u8 = 12;
const ONE: i128 = POWERS_OF_TEN[SCALE as usize];

/// One of the unit that `name` spells, in any case, singular, plural or short.
pub fn interval_unit(name: &str) -> Option<Interval> {
    let lower = match name.bytes().any(|byte| byte.is_ascii_uppercase()) {
        true => Cow::Owned(name.to_ascii_lowercase()),
        false => Cow::Borrowed(name),
    };
    let (months, days, micros) = match &*lower {
        "millennium" | "millennia" | "millenniums" | "mil" | "mils" => (12_000, 0, 0),
        "century" | "centuries" | "cent" | "c" => (1200, 0, 0),
        "decade" | "decades" | "dec" | "decs" => (120, 0, 0),
        "year" | "years" | "yr" | "yrs" | "y" => (12, 0, 0),
        "quarter" | "quarters" | "qtr" => (3, 0, 0),
        "month" | "months" | "mon" | "mons" => (1, 0, 0),
        "week" | "weeks" | "w" => (0, 7, 0),
        "day" | "days" | "d" => (0, 1, 0),
        "hour" | "hours" | "hr" | "hrs" | "h" => (0, 0, MICROS_PER_HOUR),
        "minute" | "minutes" | "min" | "mins" | "m" => (0, 0, MICROS_PER_MINUTE),
        "second" | "seconds" | "sec" | "secs" | "s" => (0, 0, MICROS_PER_SECOND),
        "millisecond" | "milliseconds" | "msec" | "msecs" | "msecond" | "mseconds" | "ms" => {
            (0, 0, 1000)
        }
        "microsecond" | "microseconds" | "usec" | "usecs" | "usecond" | "useconds" | "us" => {
            (0, 0, 1)
        }
        _ => return None,
    };
    Some(Interval { months, days, micros })
}

#[derive(Default)]
struct Total {
    months: i128,
    days: i128,
    micros: i128,
}

impl Total {
    /// A fraction of a month becomes days, and a fraction of a day becomes time.
    fn add(&mut self, count: &str, unit: &str, negative: bool) -> Result<(), ParseError> {
        let unit = interval_unit(unit).ok_or(Malformed)?;
        // Where no fraction passes on to a smaller unit, there is nothing to divide.
        if let Some((digits, places)) = decimal::parse_short(count.as_bytes())
            && places.is_none_or(|places| places <= 6 && unit.micros == MICROS_PER_SECOND)
        {
            let count = i128::from(if negative { -digits } else { digits });
            self.months += count * i128::from(unit.months);
            self.days += count * i128::from(unit.days);
            self.micros += count * i128::from(unit.micros / 10i64.pow(places.unwrap_or(0) as u32));
            return Ok(());
        }
        let count = decimal::parse(count, SCALE)? * if negative { -1 } else { 1 };
        let times = |size: i64| count.checked_mul(size.into()).ok_or(Overflow);
        let months = times(unit.months.into())?;
        let spilled_days = if unit.months < 12 { months % ONE * 30 } else { 0 };
        let days = times(unit.days.into())? + spilled_days;
        let micros = times(unit.micros)? + days % ONE * i128::from(MICROS_PER_DAY);
        let rounded = |value| divide_rounded(value, ONE, 0).ok_or(Overflow);
        self.months += if unit.months < 12 { months / ONE } else { rounded(months)? };
        self.days += days / ONE;
        self.micros += rounded(micros)?;
        Ok(())
    }

    /// Adds fields that share one sign, as in `-1:30:00`.
    fn add_fields(
        &mut self,
        text: &str,
        separator: char,
        units: &[&str],
    ) -> Result<(), ParseError> {
        let (negative, text) = split_sign(text);
        for (index, count) in text.split(separator).enumerate() {
            if !count.starts_with(|first: char| first.is_ascii_digit()) {
                return Err(Malformed);
            }
            self.add(count, units.get(index).ok_or(Malformed)?, negative)?;
        }
        Ok(())
    }

    fn add_duration(&mut self, text: &str) -> Result<(), ParseError> {
        let (date, time) = text.split_once(['T', 't']).unwrap_or((text, ""));
        for (part, meaning_of_m) in [(date, "month"), (time, "minute")] {
            for field in part.split_inclusive(|c: char| c.is_ascii_alphabetic()) {
                let (count, unit) = field.split_at_checked(field.len() - 1).ok_or(Malformed)?;
                let unit = if unit.eq_ignore_ascii_case("m") { meaning_of_m } else { unit };
                self.add(count, unit, false)?;
            }
        }
        Ok(())
    }

    fn add_words(&mut self, mut text: &str) -> Result<(), ParseError> {
        while !text.is_empty() {
            let (count, rest) =
                split_while(text, |c| matches!(c, '0'..='9' | '+' | '-' | '.' | ':'));
            let (unit, rest) = split_while(rest, |c| c.is_ascii_alphabetic());
            text = rest;
            match unit {
                "" if count.contains(':') => self.add_fields(count, ':', &["h", "min", "s"])?,
                "" if split_sign(count).1.contains('-') => {
                    self.add_fields(count, '-', &["y", "mon"])?
                }
                "" if rest.contains(':') => self.add(count, "day", false)?,
                "" if rest.is_empty() => self.add(count, "second", false)?,
                _ => self.add(count, unit, false)?,
            }
        }
        Ok(())
    }
}

fn split_while(text: &str, wanted: impl Fn(char) -> bool) -> (&str, &str) {
    let (taken, rest) = text.split_at(text.find(|c| !wanted(c)).unwrap_or(text.len()));
    (taken, rest.trim_start_matches([' ', '\t', '\n', ',']))
}

pub(super) fn parse_interval(text: &str) -> Result<Interval, ParseError> {
    let text = text.strip_prefix('@').unwrap_or(text);
    let (text, sign) = match text.split_at_checked(text.len().saturating_sub(4)) {
        Some((start, end)) if end.eq_ignore_ascii_case(" ago") => (start.trim_ascii(), -1),
        _ => (text.trim_ascii(), 1),
    };
    let mut total = Total::default();
    match text.strip_prefix(['P', 'p']) {
        Some("") => return Err(Malformed),
        Some(duration) => total.add_duration(duration)?,
        None if text.is_empty() => return Err(Malformed),
        None => total.add_words(text)?,
    }
    Interval::checked(sign * total.months, sign * total.days, sign * total.micros).ok_or(Overflow)
}
