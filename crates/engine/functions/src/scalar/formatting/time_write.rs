//! Writing a time or an interval by a format.

use fuselane_types::calendar::{MICROS_PER_SECOND, MONTH_NAMES};
use fuselane_types::text::two_digits;
use fuselane_types::{Error, Interval, Result};

use super::time_format::{Case, Field, ROMAN_MONTHS, TimeFormat, Token, Word};
use crate::kernel::Out;
use crate::scalar::part::{DAY_NAMES, Part};

#[derive(Clone, Copy)]
pub(super) enum Moment {
    /// `nanos` are those beyond the microseconds of `time`.
    At {
        days: i64,
        time: i64,
        nanos: i64,
        zoned: bool,
    },
    Span(Interval),
}

#[inline]
pub(super) fn write(out: &mut Out, format: &TimeFormat, moment: Moment) -> Result<()> {
    if let (Some(layout), Moment::At { days, time, .. }) = (&format.layout, moment)
        && layout.write(out, days, time).is_some()
    {
        return Ok(());
    }
    write_tokens(out, format, moment)
}

fn write_tokens(out: &mut Out, format: &TimeFormat, moment: Moment) -> Result<()> {
    let mut last_number = 0;
    for token in &format.tokens {
        match *token {
            Token::Literal(character) => out.push_char(character),
            Token::Number { field, width, fill } => {
                last_number = moment.field(field).ok_or_else(needs_a_date)?;
                if field == Field::Thousands {
                    out.push(
                        format!("{},{:03}", last_number / 1000, last_number % 1000).as_bytes(),
                    );
                    continue;
                }
                if let (0..100, 2, Some('0')) = (last_number, width, fill) {
                    out.push(&two_digits(last_number as u32));
                    continue;
                }
                let mut buffer = itoa::Buffer::new();
                let digits = buffer.format(last_number.unsigned_abs());
                let sign = (last_number < 0).then_some('-');
                let padding = (digits.len()..width).filter_map(|_| fill);
                sign.into_iter().chain(padding).for_each(|character| out.push_char(character));
                out.push(digits.as_bytes());
            }
            Token::Word { word, short, case, padded } => {
                let name = moment.word(word, short).ok_or_else(needs_a_date)?;
                out.push_changed(name.as_bytes(), |byte| case.of(byte));
                let longest = match word {
                    Word::Month | Word::Weekday if padded && !short => "September",
                    Word::RomanMonth if padded && !name.is_empty() => "VIII",
                    _ => "",
                };
                (name.len()..longest.len()).for_each(|_| out.push_char(' '));
            }
            Token::Offset { .. } | Token::OffsetHours if matches!(moment, Moment::Span(_)) => {
                return Err(needs_a_date());
            }
            Token::Offset { padded: false } => _ = out.push(b"+0"),
            Token::Offset { .. } | Token::OffsetHours => _ = out.push(b"+00"),
            Token::Ordinal(case) => {
                _ = out.push_changed(ordinal(last_number.unsigned_abs()).as_bytes(), |byte| {
                    case.of(byte)
                })
            }
        }
    }
    Ok(())
}

fn needs_a_date() -> Error {
    Error::data(
        "an interval or a time of day has no weekday, ISO week, Julian day, era, month's name or zone for the template to show",
    )
}

/// The "st" or "th" of a number.
pub(super) fn ordinal(number: u64) -> &'static str {
    match (number % 100 / 10, number % 10) {
        (1, _) => "th",
        (_, 1) => "st",
        (_, 2) => "nd",
        (_, 3) => "rd",
        _ => "th",
    }
}

impl Case {
    pub fn of(self, letter: u8) -> u8 {
        match self {
            Self::Upper => letter.to_ascii_uppercase(),
            Self::Lower => letter.to_ascii_lowercase(),
            Self::Title => letter,
        }
    }
}

impl Moment {
    /// `None` for what an interval does not have.
    fn part(self, part: Part) -> Option<i64> {
        match (self, part) {
            (Self::At { days, time, .. }, _) => Some(part.of(days, time)),
            (Self::Span(span), Part::DayOfYear) => {
                Some(i64::from(span.months) * 30 + i64::from(span.days))
            }
            (Self::Span(span), Part::Quarter) => Some(i64::from(span.months % 12 - 1) / 3 + 1),
            (Self::Span(_), Part::Week) => None,
            (Self::Span(span), _) => part.of_interval(span),
        }
    }

    fn field(self, field: Field) -> Option<i64> {
        let (part, is_date) = (|part| self.part(part), matches!(self, Self::At { .. }));
        Some(match field {
            Field::Part(whole) => part(whole)?,
            Field::Year(kind, digits) => {
                let year = part(kind)?;
                let year = if is_date && year <= 0 { 1 - year } else { year };
                digits.map_or(year, |digits| year % 10i64.pow(digits))
            }
            Field::Thousands => self.field(Field::Year(Part::Year, None))?,
            Field::IsoDayOfYear => (part(Part::Week)? - 1) * 7 + part(Part::IsoDayOfWeek)?,
            Field::OffsetMinutes => part(Part::Offset)?,
            Field::Hour12 => Some(part(Part::Hour)? % 12).filter(|hour| *hour != 0).unwrap_or(12),
            Field::Fraction(digits) => {
                let nanos = if let Self::At { nanos, .. } = self { nanos } else { 0 };
                (part(Part::Microsecond)? % MICROS_PER_SECOND * 1000 + nanos)
                    / 10i64.pow(9 - digits)
            }
            Field::SecondOfDay => {
                (part(Part::Hour)? * 60 + part(Part::Minute)?) * 60 + part(Part::Second)?
            }
            Field::WeekdayFromOne => part(Part::DayOfWeek)? + 1,
            Field::WeekFrom(first) => {
                (part(Part::DayOfYear)? + 6 - (part(Part::DayOfWeek)? - first).rem_euclid(7)) / 7
            }
            Field::Sevens(days) => (part(days)? - 1) / 7 + 1,
        })
    }

    fn word(self, word: Word, short: bool) -> Option<&'static str> {
        let cut = |name: &'static str| if short { &name[..3] } else { name };
        let spelt = |names: [&'static str; 4], second: bool| {
            names[2 * usize::from(second) + usize::from(short)]
        };
        Some(match (word, self) {
            (Word::Meridiem, _) => {
                spelt(["A.M.", "AM", "P.M.", "PM"], self.part(Part::Hour)? % 24 >= 12)
            }
            (Word::RomanMonth, Self::Span(Interval { months: 0, .. })) => "",
            (Word::RomanMonth, _) => {
                ROMAN_MONTHS[(self.part(Part::Month)? - 1).rem_euclid(12) as usize]
            }
            (_, Self::Span(_)) => return None,
            (Word::Era, _) => spelt(["B.C.", "BC", "A.D.", "AD"], self.part(Part::Year)? > 0),
            (Word::Month, _) => cut(MONTH_NAMES[self.part(Part::Month)? as usize - 1]),
            (Word::Weekday, _) => cut(DAY_NAMES[self.part(Part::DayOfWeek)? as usize]),
            (Word::Zone, Self::At { zoned, .. }) => {
                if zoned {
                    "UTC"
                } else {
                    ""
                }
            }
        })
    }
}
