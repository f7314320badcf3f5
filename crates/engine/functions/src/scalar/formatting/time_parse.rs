//! Reading a timestamp by a format.

use fuselane_types::calendar::{
    MICROS_PER_SECOND, MONTH_NAMES, checked_date, civil_from_days, join_timestamp,
};
use fuselane_types::text::{parse_offset, quoted};
use fuselane_types::{Error, Result};

use super::time_format::{Field, ROMAN_MONTHS, TimeFormat, Token, Word, strip_keyword};
use crate::scalar::part::{DAY_NAMES, JULIAN_EPOCH, Part, first_iso_monday};
use crate::utf8::as_text;
use crate::zone::Zone;

/// What a text gave.
#[derive(Default)]
struct Fields {
    numbers: Numbers,
    micros: i64,
    afternoon: Option<bool>,
    before_christ: bool,
    has_short_year: bool,
    /// Whether an offset given in hours and minutes lies west of UTC, and its hours.
    offset_hours: Option<(bool, i64)>,
    zone: Option<Zone>,
}

/// Why a text does not fit. Only a caller that raises the error pays for its message.
pub(super) enum Misfit<'t> {
    StopsAt(&'t str),
    LeftOver(&'t str),
    OutOfRange(&'static str),
    Other(Error),
}

impl Misfit<'_> {
    #[cold]
    pub fn error(self, format: &TimeFormat, text: &[u8]) -> Error {
        let reason = match self {
            Self::StopsAt("") => "the text ends too soon".to_owned(),
            Self::StopsAt(rest) => format!("it stops fitting at {}", quoted(rest)),
            Self::LeftOver(rest) => format!("{} is left over", quoted(rest)),
            Self::OutOfRange(what) => format!("{what} is out of range"),
            Self::Other(error) => return error,
        };
        let (text, format) = (quoted(as_text(text)), quoted(&format.source));
        Error::data(format!("cannot read {text} as {format}: {reason}"))
    }
}

/// The last number that each field was given.
struct Numbers {
    values: [i32; Self::SLOTS],
    given: u64,
}

impl Default for Numbers {
    fn default() -> Self {
        Self { values: [0; Self::SLOTS], given: 0 }
    }
}

impl Numbers {
    const OTHERS: usize = Part::Offset as usize + 1;
    const SLOTS: usize = Self::OTHERS + 10;

    #[inline(always)]
    fn slot(field: Field) -> usize {
        let other = match field {
            Field::Part(part) => return part as usize,
            Field::IsoDayOfYear => 0,
            Field::OffsetMinutes => 1,
            Field::Hour12 => 2,
            Field::SecondOfDay => 3,
            Field::WeekdayFromOne => 4,
            Field::WeekFrom(first) => 5 + first as usize,
            Field::Sevens(days) => 7 + usize::from(days == Part::Day),
            // These are never asked for.
            Field::Year(..) | Field::Thousands | Field::Fraction(_) => 9,
        };
        Self::OTHERS + other
    }

    /// The value has at most nine digits.
    #[inline(always)]
    fn set(&mut self, field: Field, value: i64) {
        self.values[Self::slot(field)] = value as i32;
        self.given |= 1 << Self::slot(field);
    }
}

#[inline]
pub(super) fn read<'t>(format: &TimeFormat, text: &'t [u8]) -> Result<i64, Misfit<'t>> {
    let laid_out = format.layout.as_ref().and_then(|layout| layout.read(text));
    laid_out.map_or_else(|| read_tokens(format, as_text(text)), Ok)
}

fn read_tokens<'t>(format: &TimeFormat, text: &'t str) -> Result<i64, Misfit<'t>> {
    let mut fields = Fields::default();
    let mut rest = text.trim();
    for (position, token) in format.tokens.iter().enumerate() {
        if format.is_template && rest.is_empty() {
            break;
        }
        let later = &format.tokens[position + 1..];
        let crowded = matches!(later.first(), Some(Token::Number { .. }));
        if format.is_template && leaves_sign(*token, later, rest) {
            continue;
        }
        rest =
            fields.take(*token, rest, format.is_template, crowded).ok_or(Misfit::StopsAt(rest))?;
    }
    if !rest.is_empty() && !format.is_template {
        return Err(Misfit::LeftOver(rest));
    }
    let local = fields.timestamp(format.is_template).ok_or(Misfit::OutOfRange("a field"))?;
    let (is_west, hours) = fields.offset_hours.unwrap_or_default();
    let minutes = fields.get(Field::OffsetMinutes).unwrap_or(0);
    if hours > 15 || minutes > 59 {
        return Err(Misfit::OutOfRange("the offset"));
    }
    let offset = (hours * 60 + minutes) * if is_west { -60 } else { 60 };
    fields.zone.unwrap_or(Zone::Fixed(offset)).to_instant(local).map_err(Misfit::Other)
}

/// A separator in a template stands for any other, but not for the sign of the offset after it.
fn leaves_sign(token: Token, later: &[Token], text: &str) -> bool {
    let is_separator =
        |token: &&Token| matches!(token, Token::Literal(own) if !own.is_alphanumeric());
    let Token::Literal(wanted) = token else { return false };
    text.starts_with(['+', '-'])
        && !text.starts_with(wanted)
        && matches!(
            later.iter().find(|token| !is_separator(token)),
            Some(Token::Offset { .. } | Token::OffsetHours | Token::Word { word: Word::Zone, .. })
        )
}

/// An offset such as `Z`, `-7` or `+05:30`, in seconds east of UTC, and what follows it.
fn take_offset(text: &str) -> Option<(i64, &str)> {
    let (sign, after) = text.split_at_checked(1)?;
    let (digits, rest) = split_while(after, 8, |byte| byte.is_ascii_digit() || byte == b':');
    let hour_digits = digits.find(':').unwrap_or(digits.len());
    let padding = if hour_digits % 2 == 1 { "0" } else { "" };
    Some((parse_offset(&format!("{sign}{padding}{digits}"))?, rest))
}

/// The year around the present that ends in these digits.
fn nearest_year(digits: i64, loose: bool) -> i64 {
    let first_of_1900s = if loose { 70 } else { 69 };
    digits
        + match digits {
            _ if digits < first_of_1900s => 2000,
            ..100 => 1900,
            100..520 => 2000,
            _ => 1000,
        }
}

fn split_while(text: &str, most: usize, wanted: impl Fn(u8) -> bool) -> (&str, &str) {
    text.split_at(
        text.bytes().take(most).take_while(|byte| byte.is_ascii() && wanted(*byte)).count(),
    )
}

/// The position of the name that starts `text`, whole or as three letters, and what follows it.
fn take_name<'t>(text: &'t str, names: &[&str]) -> Option<(i64, &'t str)> {
    (0..).zip(names).find_map(|(position, name)| {
        let rest = strip_keyword(text, name).or_else(|| strip_keyword(text, name.get(..3)?))?;
        Some((position, rest))
    })
}

impl Fields {
    /// Reads one token, and gives the rest. `crowded` says that another number follows at once.
    #[inline(always)]
    fn take<'t>(
        &mut self,
        token: Token,
        text: &'t str,
        loose: bool,
        crowded: bool,
    ) -> Option<&'t str> {
        let trimmed = if text.as_bytes().first().is_some_and(u8::is_ascii_graphic) {
            text
        } else {
            text.trim_start()
        };
        match token {
            Token::Literal(wanted) if loose => {
                let fits = |found: char| {
                    if wanted.is_alphanumeric() {
                        !found.is_ascii_digit()
                    } else {
                        !found.is_alphanumeric()
                    }
                };
                Some(text.strip_prefix(fits).unwrap_or(text))
            }
            Token::Literal(wanted) if wanted.is_whitespace() => Some(trimmed),
            Token::Literal(wanted) => text.strip_prefix(wanted),
            Token::Number { field: Field::Thousands, .. } => {
                let (thousands, rest) = trimmed.split_once(',')?;
                let (units, rest) = rest.split_at_checked(3)?;
                let year = i64::from(thousands.parse::<u16>().ok()?) * 1000
                    + i64::from(units.parse::<u16>().ok()?);
                self.numbers.set(Field::Part(Part::Year), year);
                Some(rest)
            }
            Token::Number { mut field, width, .. } => {
                let is_fraction = matches!(field, Field::Fraction(_));
                let most = if loose && !crowded { 9 } else { width };
                let (digits, rest) = split_while(trimmed, most, |byte| byte.is_ascii_digit());
                let mut value: i64 = digits.parse().ok()?;
                if let Field::Year(kind, shown) = field {
                    field = Field::Part(kind);
                    if shown.is_some() && digits.len() < 4 {
                        self.has_short_year = true;
                        value = nearest_year(value, loose);
                    }
                }
                if is_fraction {
                    let (nanos, unit) = (
                        value * 10i64.pow(9 - digits.len() as u32),
                        10i64.pow(9 - width.min(6) as u32),
                    );
                    self.micros = (nanos + unit / 2) / unit * unit / 1000;
                }
                self.numbers.set(field, value);
                Some(rest)
            }
            Token::Word { word: Word::Month, .. } => {
                let (position, rest) = take_name(trimmed, &MONTH_NAMES)?;
                self.numbers.set(Field::Part(Part::Month), position + 1);
                Some(rest)
            }
            Token::Word { word: Word::Weekday, .. } => {
                let (position, rest) = take_name(trimmed, &DAY_NAMES)?;
                self.numbers.set(Field::Part(Part::DayOfWeek), position);
                Some(rest)
            }
            Token::Word { word: Word::Meridiem, .. } => {
                let (position, rest) = take_name(trimmed, &["AM", "PM", "A.M.", "P.M."])?;
                self.afternoon = Some(position % 2 == 1);
                Some(rest)
            }
            Token::Word { word: Word::Era, .. } => {
                let (position, rest) = take_name(trimmed, &["AD", "BC", "A.D.", "B.C."])?;
                self.before_christ = position % 2 == 1;
                Some(rest)
            }
            Token::Word { word: Word::RomanMonth, .. } => {
                let found = (1..)
                    .zip(ROMAN_MONTHS)
                    .filter_map(|(month, name)| Some((month, strip_keyword(trimmed, name)?)));
                let (month, rest) = found.min_by_key(|(_, rest)| rest.len())?;
                self.numbers.set(Field::Part(Part::Month), month);
                Some(rest)
            }
            Token::Word { word: Word::Zone, .. } | Token::Offset { .. }
                if !trimmed.starts_with(char::is_alphabetic) =>
            {
                let (offset, rest) = take_offset(trimmed)?;
                self.zone = Some(Zone::Fixed(offset));
                Some(rest)
            }
            Token::Word { word: Word::Zone, .. } => {
                let (name, rest) = split_while(trimmed, 64, |byte| {
                    byte.is_ascii_alphanumeric() || b"/_+-".contains(&byte)
                });
                self.zone = Some(Zone::new(name).ok()?);
                Some(rest)
            }
            Token::Offset { .. } => trimmed
                .strip_prefix(['Z', 'z'])
                .or_else(|| take_name(trimmed, &["UTC", "GMT"]).map(|(_, rest)| rest))
                .filter(|rest| !rest.starts_with(['+', '-'])),
            Token::OffsetHours if let Some(rest) = trimmed.strip_prefix('Z') => Some(rest),
            Token::OffsetHours => {
                let unsigned = trimmed.strip_prefix(['+', '-']).unwrap_or(trimmed);
                let (digits, rest) = split_while(unsigned, if crowded { 2 } else { 9 }, |byte| {
                    byte.is_ascii_digit()
                });
                self.offset_hours = Some((trimmed.starts_with('-'), digits.parse().ok()?));
                Some(rest)
            }
            Token::Ordinal(_) => take_name(text, &["st", "nd", "rd", "th"]).map(|(_, rest)| rest),
        }
    }

    #[inline(always)]
    fn get(&self, field: Field) -> Option<i64> {
        let slot = Numbers::slot(field);
        (self.numbers.given >> slot & 1 != 0).then(|| self.numbers.values[slot].into())
    }

    #[inline(always)]
    fn part(&self, part: Part) -> Option<i64> {
        self.get(Field::Part(part))
    }

    /// A century stands for its first year, or completes a year's last digits.
    fn year(&self, kind: Part) -> Option<i64> {
        let year = match (self.part(kind), self.part(Part::Century).filter(|_| kind == Part::Year))
        {
            (Some(year), Some(century)) if self.has_short_year => {
                (century - 1) * 100 + (year + 99) % 100 + 1
            }
            (None, Some(century)) => (century - 1) * 100 + if self.before_christ { 100 } else { 1 },
            (year, _) => year?,
        };
        Some(if self.before_christ { 1 - year } else { year })
    }

    fn days(&self, loose: bool) -> Option<i64> {
        let year = self.year(Part::Year).unwrap_or(if loose { 0 } else { 1900 });
        let weekday = self.part(Part::DayOfWeek).or(self.part(Part::IsoDayOfWeek));
        let weekday = weekday.or(self.get(Field::WeekdayFromOne).map(|day| day - 1));
        let days_since = |first: i64| weekday.map_or(0, |weekday| (weekday - first).rem_euclid(7));
        let new_year = i64::from(checked_date(year, 1, 1)?);

        if let Some(julian) = self.part(Part::Julian) {
            return Some(julian - JULIAN_EPOCH);
        }
        if self.part(Part::Day).is_none() {
            if let Some(day) = self.part(Part::DayOfYear) {
                return Some(new_year + day - 1)
                    .filter(|days| i64::from(civil_from_days(*days).0) == year);
            }
            if self.part(Part::Week).or(self.part(Part::IsoYear)).is_some() {
                let monday = first_iso_monday(self.year(Part::IsoYear).unwrap_or(year) as i32);
                if let Some(day) = self.get(Field::IsoDayOfYear) {
                    return (1..=371).contains(&day).then(|| monday + day - 1);
                }
                let week = self.part(Part::Week).unwrap_or(1);
                return (1..=53).contains(&week).then(|| monday + 7 * (week - 1) + days_since(1));
            }
            if let Some(week) = self.get(Field::Sevens(Part::DayOfYear)) {
                return (1..=53).contains(&week).then(|| new_year + 7 * (week - 1));
            }
            for first in [0, 1] {
                if let Some(week) = self.get(Field::WeekFrom(first)) {
                    let start = new_year + (first - Part::DayOfWeek.of(new_year, 0)).rem_euclid(7);
                    return (week <= 53).then(|| start + 7 * (week - 1) + days_since(first));
                }
            }
        }
        let week_start = self.get(Field::Sevens(Part::Day)).map(|week| 7 * (week - 1) + 1);
        checked_date(
            year,
            self.part(Part::Month).unwrap_or(1),
            self.part(Part::Day).or(week_start).unwrap_or(1),
        )
        .map(i64::from)
    }

    fn timestamp(&self, loose: bool) -> Option<i64> {
        let hour = match (self.get(Field::Hour12), self.part(Part::Hour), self.afternoon) {
            (Some(hour), ..) | (_, Some(hour), Some(_)) => (1..=12)
                .contains(&hour)
                .then(|| hour % 12 + if self.afternoon == Some(true) { 12 } else { 0 })?,
            (_, hour, _) => hour.unwrap_or(0),
        };
        let (minute, second) =
            (self.part(Part::Minute).unwrap_or(0), self.part(Part::Second).unwrap_or(0));
        let seconds = self.get(Field::SecondOfDay).unwrap_or((hour * 60 + minute) * 60 + second);
        if minute > 59 || second > 59 || seconds >= 86_400 {
            return None;
        }
        join_timestamp(self.days(loose)?, seconds * MICROS_PER_SECOND + self.micros)
    }
}
