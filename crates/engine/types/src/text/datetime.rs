//! Reading dates and times. Casts, literals and the readers of text files all come here.
//!
//! A cast has been told that its text is a date, and a file's reader has to find that out. So the
//! one grammar reads every spelling, and marks those that are as often something else: `20240131`
//! is a date to a cast, and a number in a file.

use std::ops::RangeInclusive;

use super::usual_times::{self, iso_date};
use crate::calendar::{
    MICROS_PER_DAY, MICROS_PER_SECOND, MONTH_NAMES, checked_date, join_timestamp,
};

const WEEKDAYS: [&str; 7] =
    ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"];

/// The parts of a timestamp that a text gave.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DateTime {
    pub days: i32,
    /// Since midnight.
    pub micros: Option<i64>,
    /// East of UTC.
    pub offset_seconds: Option<i64>,
}

impl DateTime {
    /// Microseconds since 1970 on the clock that is written, whatever its offset.
    #[inline]
    pub fn local_micros(self) -> Option<i64> {
        join_timestamp(self.days.into(), self.micros.unwrap_or(0))
    }

    /// Microseconds since 1970 in UTC. A text without an offset is in the session's zone.
    #[inline]
    pub fn utc_micros(self) -> Option<i64> {
        let offset = match (self.offset_seconds, crate::zone::session_zone()) {
            (None, Some(zone)) => zone.at_local(self.local_micros()?).offset,
            (seconds, _) => seconds.unwrap_or(0) * MICROS_PER_SECOND,
        };
        join_timestamp(self.days.into(), self.micros.unwrap_or(0) - offset)
    }
}

/// Which of three numbers comes first, when the year's length does not tell.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum DateOrder {
    #[default]
    Day,
    Month,
    Year,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Date {
    Certain(i32),
    Numbers { parts: [i64; 3], short_year: bool, separator: u8 },
}

/// A date, and perhaps a time, whose day and month may still be open, as in `01/02/2024`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct SpelledDate {
    pub(super) date: Date,
    pub micros: Option<i64>,
    pub offset_seconds: Option<i64>,
    pub(super) is_doubtful: bool,
}

impl SpelledDate {
    /// Reads a text that is known to be a date or a timestamp.
    #[inline(always)]
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        usual_times::date_and_time(bytes).or_else(|| Self::by_grammar(bytes))
    }

    #[inline(never)]
    pub(super) fn by_grammar(bytes: &[u8]) -> Option<Self> {
        let mut cursor = Cursor::new(bytes);
        let spelled = cursor.date_and_time()?;
        cursor.rest.is_empty().then_some(spelled)
    }

    /// Reads a text only if its spelling shows it to be a date or a timestamp.
    #[inline(always)]
    pub fn recognise(bytes: &[u8]) -> Option<Self> {
        Self::parse(bytes).filter(|spelled| !spelled.is_doubtful)
    }

    /// What stands between three numbers whose order is open.
    #[inline]
    pub fn open_separator(&self) -> Option<u8> {
        match self.date {
            Date::Certain(_) => None,
            Date::Numbers { separator, .. } => Some(separator),
        }
    }

    #[inline(always)]
    pub fn in_order(&self, order: DateOrder) -> Option<DateTime> {
        let days = match self.date {
            Date::Certain(days) => days,
            Date::Numbers { parts, short_year, .. } => {
                let (year, month, day) = match (order, parts) {
                    (DateOrder::Day, [day, month, year])
                    | (DateOrder::Month, [month, day, year]) => (year, month, day),
                    (DateOrder::Year, [year, month, day]) if short_year => (year, month, day),
                    (DateOrder::Year, _) => return None,
                };
                checked_date(if short_year { full_year(year) } else { year }, month, day)?
            }
        };
        Some(DateTime { days, micros: self.micros, offset_seconds: self.offset_seconds })
    }
}

/// Reads a date whose order is certain, then perhaps a time of day and an offset from UTC.
pub fn parse_datetime(text: &str) -> Option<DateTime> {
    let spelled = SpelledDate::parse(text.as_bytes())?;
    spelled.in_order(DateOrder::Year).filter(|_| spelled.open_separator().is_none())
}

/// Reads a timestamp as nanoseconds since 1970 on the clock that is written.
pub(super) fn parse_nanos(text: &str) -> Option<i128> {
    let mut cursor = Cursor::new(text.as_bytes());
    let spelled = cursor.date_and_time().filter(|spelled| spelled.open_separator().is_none())?;
    let micros = spelled.in_order(DateOrder::Year)?.local_micros()?;
    cursor.rest.is_empty().then_some(i128::from(micros) * 1000 + i128::from(cursor.nanos_left))
}

/// Reads an offset such as `+05:30` or `Z`, in seconds east of UTC.
pub fn parse_offset(text: &str) -> Option<i64> {
    let mut cursor = Cursor::new(text.as_bytes());
    cursor.spaces();
    let offset = if cursor.utc() { 0 } else { cursor.signed_offset()? };
    cursor.rest.is_empty().then_some(offset)
}

/// Reads a time of day, or takes it from a timestamp. An offset is ignored.
pub(super) fn parse_time(text: &str) -> Option<i64> {
    let mut cursor = Cursor::new(text.as_bytes());
    match cursor.time() {
        Some(micros) => cursor.offset().and(cursor.rest.is_empty().then_some(micros)),
        None => parse_datetime(text)?.micros,
    }
}

/// Reads a text only if its spelling shows it to be a time of day. `1:30` may be a score.
pub fn recognise_time(bytes: &[u8]) -> Option<i64> {
    if let Some((micros, 5..)) = usual_times::time(bytes, 0).filter(|it| it.1 == bytes.len()) {
        return Some(micros);
    }
    let mut cursor = Cursor::new(bytes);
    let micros = cursor.time()?;
    (cursor.rest.is_empty() && !cursor.is_doubtful && bytes.len() >= 5).then_some(micros)
}

fn full_year(short: i64) -> i64 {
    short + if short < 69 { 2000 } else { 1900 }
}

fn number(digits: &[u8]) -> i64 {
    digits.iter().fold(0, |value, digit| value * 10 + i64::from(digit - b'0'))
}

/// A date as far as it has been read. An era at the very end can still change its year.
enum Fields {
    Ready(Date),
    Civil(i64, i64, i64),
    /// The year follows the time, as in `Jul 1 12:00:00 2024`.
    MonthAndDay(i64, i64),
}

#[derive(Clone, Copy)]
struct Cursor<'a> {
    rest: &'a [u8],
    /// What has been read is no proof of a date or a time.
    is_doubtful: bool,
    /// What rounding a second's fraction to microseconds has left out, from -500 to 499.
    nanos_left: i16,
}

impl<'a> Cursor<'a> {
    fn new(rest: &'a [u8]) -> Self {
        Self { rest, is_doubtful: false, nanos_left: 0 }
    }

    #[inline(always)]
    fn take_while(&mut self, wanted: impl Fn(&u8) -> bool) -> &'a [u8] {
        let taken;
        (taken, self.rest) = self.rest.split_at(self.rest.iter().take_while(|b| wanted(b)).count());
        taken
    }

    #[inline(always)]
    fn eat(&mut self, word: &str) -> bool {
        match self.rest.split_at_checked(word.len()) {
            Some((start, rest)) if start.eq_ignore_ascii_case(word.as_bytes()) => self.rest = rest,
            _ => return false,
        }
        true
    }

    #[inline(always)]
    fn spaces(&mut self) {
        while let [b' ' | b'\t' | b'\n' | b'\r', rest @ ..]
        | [0xc2, 0xa0, rest @ ..]
        | [0xe2, 0x80, 0xaf, rest @ ..] = self.rest
        {
            self.rest = rest;
        }
    }

    fn at_digit(&self) -> bool {
        self.rest.first().is_some_and(u8::is_ascii_digit)
    }

    #[inline(always)]
    fn digits(&mut self, lengths: RangeInclusive<usize>) -> Option<i64> {
        let digits = self.take_while(u8::is_ascii_digit);
        lengths.contains(&digits.len()).then(|| number(digits))
    }

    /// The place in `names`, from 1, of the name whose first three or more letters come next.
    fn name(&mut self, names: &[&str]) -> Option<i64> {
        let mut ahead = *self;
        let word = ahead.take_while(u8::is_ascii_alphabetic);
        let starts = |name: &&str| {
            name.as_bytes().get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word))
        };
        let index = (word.len() >= 3).then(|| names.iter().position(starts))??;
        *self = ahead;
        Some(index as i64 + 1)
    }

    fn ordinal(&mut self) {
        ["st", "nd", "rd", "th"].iter().any(|ending| self.eat(ending));
    }

    fn separator(&mut self) -> Option<&'a [u8]> {
        Some(self.take_while(|byte| b"-/., ".contains(byte))).filter(|s| (1..=2).contains(&s.len()))
    }

    /// The year after a month's name and a day.
    fn year(&mut self) -> Option<i64> {
        let digits = self.take_while(u8::is_ascii_digit);
        self.is_doubtful |= digits.len() > 4;
        match digits.len() {
            2 => Some(full_year(number(digits))),
            4..=7 => Some(number(digits)),
            _ => None,
        }
    }

    fn date(&mut self) -> Option<Fields> {
        if self.name(&WEEKDAYS).is_some() {
            self.separator()?;
        }
        if let Some(month) = self.name(&MONTH_NAMES) {
            self.separator();
            let day = self.digits(1..=2)?;
            self.ordinal();
            self.separator()?;
            if { *self }.time().is_some() {
                return Some(Fields::MonthAndDay(month, day));
            }
            // "May 10, 12" may be two days.
            self.is_doubtful |= { *self }.take_while(u8::is_ascii_digit).len() == 2;
            return Some(Fields::Civil(self.year()?, month, day));
        }
        let sign = if self.eat("-") { -1 } else { 1 };
        let first = self.take_while(u8::is_ascii_digit);
        match first.len() {
            1 | 2 if sign > 0 => self.date_after_short_number(first),
            3..=7 => {
                let before = self.separator()?;
                let named = self.name(&MONTH_NAMES);
                let month = named.or_else(|| self.digits(1..=2))?;
                let after = self.separator()?;
                let is_usual = before == after && matches!(before, b"-" | b"/" | b".");
                self.is_doubtful |= sign < 0 || first.len() != 4 || !(is_usual || named.is_some());
                Some(Fields::Civil(sign * number(first), month, self.digits(1..=2)?))
            }
            8 => {
                self.is_doubtful |= sign < 0 || !self.rest.starts_with(b"T");
                let [year, month, day] = [&first[..4], &first[4..6], &first[6..]].map(number);
                Some(Fields::Civil(sign * year, month, day))
            }
            _ => None,
        }
    }

    fn date_after_short_number(&mut self, first: &[u8]) -> Option<Fields> {
        self.ordinal();
        let before = self.separator()?;
        if let Some(month) = self.name(&MONTH_NAMES) {
            self.separator()?;
            return Some(Fields::Civil(self.year()?, month, number(first)));
        }
        let &[separator @ (b'-' | b'/' | b'.')] = before else { return None };
        let second = self.take_while(u8::is_ascii_digit);
        self.rest = self.rest.strip_prefix(before)?;
        let third = self.take_while(u8::is_ascii_digit);
        let short_year = third.len() == 2;
        if !(1..=2).contains(&second.len()) || !matches!(third, [_, _] | [b'1'..=b'9', _, _, _]) {
            return None;
        }
        // 1.2.10 is a version number.
        self.is_doubtful |= short_year && separator != b'/' && first.len() + second.len() < 4;
        let parts = [first, second, third].map(number);
        Some(Fields::Ready(Date::Numbers { parts, short_year, separator }))
    }

    fn date_and_time(&mut self) -> Option<SpelledDate> {
        let quick = self.rest.split_at_checked(10).and_then(|(date, rest)| {
            let is_plain = matches!(rest, [] | [b'T' | b' ', b'0'..=b'9', ..])
                && !matches!(rest.last(), Some(b'c' | b'C' | b')'));
            iso_date(date).filter(|_| is_plain).map(|days| (days, rest))
        });
        let mut before_era = false;
        let fields = if let Some((days, rest)) = quick {
            self.rest = rest;
            Fields::Ready(Date::Certain(days))
        } else if self.eat("epoch") {
            self.is_doubtful = true;
            Fields::Ready(Date::Certain(0))
        } else {
            let fields = self.date()?;
            before_era = self.era();
            fields
        };
        let is_iso = self.eat("t");
        // A web server's log has a colon here.
        let is_timed = is_iso || self.eat(",") || self.eat(":");
        self.spaces();
        let micros = match is_timed || self.at_digit() {
            true if is_iso && matches!(self.rest, [_, b'0'..=b'9', b'0'..=b'9', ..]) => {
                Some(self.basic_time()?)
            }
            true => Some(self.time()?),
            false => None,
        };
        let mut offset_seconds = self.offset()?;
        self.is_doubtful |= micros.is_none() && offset_seconds.is_some();
        let fields = match fields {
            Fields::MonthAndDay(month, day) => {
                self.spaces();
                let year = self.digits(4..=4)?;
                if offset_seconds.is_none() {
                    offset_seconds = self.offset()?;
                }
                Fields::Civil(year, month, day)
            }
            other => other,
        };
        before_era |= !self.rest.is_empty() && self.era();
        let date = match fields {
            Fields::Ready(date) if !before_era => date,
            Fields::Civil(year, month, day) => {
                Date::Certain(checked_date(if before_era { 1 - year } else { year }, month, day)?)
            }
            _ => return None,
        };
        Some(SpelledDate { date, micros, offset_seconds, is_doubtful: self.is_doubtful })
    }

    /// A time without colons, as in `20240131T120000`.
    fn basic_time(&mut self) -> Option<i64> {
        let digits = self.take_while(u8::is_ascii_digit);
        let part = |at: usize| number(&digits[at..at + 2]);
        match digits.len() {
            4 => self.clock(part(0), part(2), 0, 0),
            6 => self.time_from(part(0), part(2), part(4)),
            _ => None,
        }
    }

    #[inline(always)]
    fn time(&mut self) -> Option<i64> {
        let hour = self.digits(1..=2)?;
        let minute = self.eat(":").then(|| self.sixtieths())??;
        if !self.eat(":") {
            return self.clock(hour, minute, 0, 0);
        }
        let second = self.sixtieths()?;
        self.time_from(hour, minute, second)
    }

    #[inline(always)]
    fn sixtieths(&mut self) -> Option<i64> {
        let digits = self.take_while(u8::is_ascii_digit);
        self.is_doubtful |= digits.len() == 1;
        (1..=2).contains(&digits.len()).then(|| number(digits))
    }

    /// Reads what follows the seconds. Their fraction is rounded to microseconds.
    #[inline(always)]
    fn time_from(&mut self, hour: i64, minute: i64, second: i64) -> Option<i64> {
        let mut fraction = 0;
        if self.eat(".") || self.eat(",") {
            let digits = self.take_while(u8::is_ascii_digit);
            self.is_doubtful |= digits.is_empty();
            let kept = &digits[..digits.len().min(9)];
            let nanos = number(kept) * 10i64.pow(9 - kept.len() as u32);
            fraction = (nanos + 500) / 1000;
            self.nanos_left = (nanos - fraction * 1000) as i16;
        }
        self.clock(hour, minute, second, fraction)
    }

    #[inline(always)]
    fn clock(&mut self, mut hour: i64, minute: i64, second: i64, fraction: i64) -> Option<i64> {
        self.spaces();
        let afternoon = self.eat("pm");
        if afternoon || self.eat("am") {
            self.is_doubtful |= hour == 0;
            hour = (hour <= 12).then_some(hour % 12 + 12 * i64::from(afternoon))?;
        }
        // Only the last minute of an hour has a leap second.
        self.is_doubtful |= second == 60 && minute != 59;
        let micros = ((hour * 60 + minute) * 60 + second) * MICROS_PER_SECOND + fraction;
        (minute < 60 && second <= 60 && micros <= MICROS_PER_DAY).then_some(micros)
    }

    fn utc(&mut self) -> bool {
        self.eat("z") || self.eat("utc") || self.eat("gmt")
    }

    /// The outer `None` is a malformed offset, the inner one a missing offset.
    #[inline(always)]
    fn offset(&mut self) -> Option<Option<i64>> {
        if self.rest.is_empty() {
            return Some(None);
        }
        self.spaces();
        let is_utc = self.utc();
        match self.rest.first() {
            Some(b'+' | b'-') => self.signed_offset().map(Some),
            _ => Some(is_utc.then_some(0)),
        }
    }

    fn signed_offset(&mut self) -> Option<i64> {
        let sign = if self.eat("-") { -1 } else { self.eat("+").then_some(1)? };
        let digits = self.take_while(u8::is_ascii_digit);
        let mut part = || if self.eat(":") { self.digits(2..=2) } else { Some(0) };
        let (hours, minutes, seconds) = match digits.len() {
            1 | 2 => (number(digits), part()?, part()?),
            4 => (number(&digits[..2]), number(&digits[2..]), 0),
            _ => return None,
        };
        // No zone is so far from UTC: "09:00-17:00" is a span of hours.
        self.is_doubtful |= hours >= 16;
        let total = (hours * 60 + minutes) * 60 + seconds;
        (hours < 24 && minutes < 60 && seconds < 60).then_some(sign * total)
    }

    fn era(&mut self) -> bool {
        self.spaces();
        let before = self.eat("(bc)") || self.eat("bc");
        self.spaces();
        before
    }
}
