//! Formats of dates and times. The `%` style and PostgreSQL's templates compile to the same tokens.

use fuselane_types::calendar::{MICROS_PER_DAY, MICROS_PER_HOUR};
use fuselane_types::{Error, Result};

use super::time_layout::Layout;
use crate::scalar::part::Part;

/// A number that a format shows.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Field {
    Part(Part),
    /// A year or an ISO year, counted backwards before Christ, or so many of its last digits.
    Year(Part, Option<u32>),
    /// The year with a comma.
    Thousands,
    IsoDayOfYear,
    OffsetMinutes,
    Hour12,
    /// So many digits of the second's fraction.
    Fraction(u32),
    SecondOfDay,
    /// From Sunday as 1.
    WeekdayFromOne,
    /// Weeks that start on this weekday; the days before the first are week 0.
    WeekFrom(i64),
    /// Sevens of days of the year or the month, from 1.
    Sevens(Part),
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Word {
    Month,
    Weekday,
    RomanMonth,
    /// These two have points unless they are short.
    Meridiem,
    Era,
    Zone,
}

#[derive(Clone, Copy)]
pub(super) enum Case {
    Upper,
    Lower,
    Title,
}

#[derive(Clone, Copy)]
pub(super) enum Token {
    Literal(char),
    Number {
        field: Field,
        width: usize,
        fill: Option<char>,
    },
    Word {
        word: Word,
        short: bool,
        case: Case,
        padded: bool,
    },
    Offset {
        padded: bool,
    },
    OffsetHours,
    /// The "st" or "th" of the number before it.
    Ordinal(Case),
}

pub(super) struct TimeFormat {
    pub tokens: Vec<Token>,
    /// A template reads texts loosely, as PostgreSQL does.
    pub is_template: bool,
    /// What it was compiled from, for errors to quote.
    pub source: String,
    pub layout: Option<Layout>,
}

const fn number(field: Field, width: usize) -> Token {
    Token::Number { field, width, fill: Some('0') }
}

const fn part(part: Part, width: usize) -> Token {
    number(Field::Part(part), width)
}

const fn word(word: Word, short: bool) -> Token {
    Token::Word { word, short, case: Case::Title, padded: false }
}

/// A keyword comes before those that it starts with. It is written in capitals or in lower case,
/// and the name of a month or a day may have just its first letter as a capital.
const KEYWORDS: &[(&str, Token)] = &[
    ("Y,YYY", number(Field::Thousands, 1)),
    ("YYYY", number(Field::Year(Part::Year, None), 4)),
    ("YYY", number(Field::Year(Part::Year, Some(3)), 3)),
    ("YY", number(Field::Year(Part::Year, Some(2)), 2)),
    ("Y", number(Field::Year(Part::Year, Some(1)), 1)),
    ("IYYY", number(Field::Year(Part::IsoYear, None), 4)),
    ("IYY", number(Field::Year(Part::IsoYear, Some(3)), 3)),
    ("IY", number(Field::Year(Part::IsoYear, Some(2)), 2)),
    ("IW", part(Part::Week, 2)),
    ("IDDD", number(Field::IsoDayOfYear, 3)),
    ("ID", part(Part::IsoDayOfWeek, 1)),
    ("I", number(Field::Year(Part::IsoYear, Some(1)), 1)),
    ("BC", word(Word::Era, true)),
    ("AD", word(Word::Era, true)),
    ("B.C.", word(Word::Era, false)),
    ("A.D.", word(Word::Era, false)),
    ("CC", part(Part::Century, 2)),
    ("Q", part(Part::Quarter, 1)),
    ("MONTH", word(Word::Month, false)),
    ("MON", word(Word::Month, true)),
    ("MM", part(Part::Month, 2)),
    ("RM", word(Word::RomanMonth, false)),
    ("WW", number(Field::Sevens(Part::DayOfYear), 2)),
    ("W", number(Field::Sevens(Part::Day), 1)),
    ("DAY", word(Word::Weekday, false)),
    ("DY", word(Word::Weekday, true)),
    ("DDD", part(Part::DayOfYear, 3)),
    ("DD", part(Part::Day, 2)),
    ("D", number(Field::WeekdayFromOne, 1)),
    ("J", Token::Number { field: Field::Part(Part::Julian), width: 7, fill: None }),
    ("HH24", part(Part::Hour, 2)),
    ("HH12", number(Field::Hour12, 2)),
    ("HH", number(Field::Hour12, 2)),
    ("MI", part(Part::Minute, 2)),
    ("SSSSS", Token::Number { field: Field::SecondOfDay, width: 5, fill: None }),
    ("SSSS", Token::Number { field: Field::SecondOfDay, width: 5, fill: None }),
    ("SS", part(Part::Second, 2)),
    ("MS", number(Field::Fraction(3), 3)),
    ("US", number(Field::Fraction(6), 6)),
    ("FF1", number(Field::Fraction(1), 1)),
    ("FF2", number(Field::Fraction(2), 2)),
    ("FF3", number(Field::Fraction(3), 3)),
    ("FF4", number(Field::Fraction(4), 4)),
    ("FF5", number(Field::Fraction(5), 5)),
    ("FF6", number(Field::Fraction(6), 6)),
    ("AM", word(Word::Meridiem, true)),
    ("PM", word(Word::Meridiem, true)),
    ("A.M.", word(Word::Meridiem, false)),
    ("P.M.", word(Word::Meridiem, false)),
    ("TZH", Token::OffsetHours),
    ("TZM", number(Field::OffsetMinutes, 2)),
    ("TZ", word(Word::Zone, true)),
    ("OF", Token::Offset { padded: true }),
];

/// Other systems' patterns, which would otherwise come out as a jumble of shorter ones.
const FOREIGN_KEYWORDS: [&str; 7] = ["FF7", "FF8", "FF9", "FF", "RRRR", "TZR", "TZD"];

pub(super) const ROMAN_MONTHS: [&str; 12] =
    ["I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X", "XI", "XII"];

/// What follows a keyword of a template, and how it is written.
pub(super) fn strip_pattern<'t>(text: &'t str, keyword: &str) -> Option<(&'t str, Case)> {
    let rest = strip_keyword(text, keyword)?;
    let has =
        |from: usize, test: fn(&u8) -> bool| text.as_bytes()[from..keyword.len()].iter().any(test);
    match (has(0, u8::is_ascii_lowercase), has(0, u8::is_ascii_uppercase)) {
        (false, _) => Some((rest, Case::Upper)),
        (_, false) => Some((rest, Case::Lower)),
        _ => (!has(1, u8::is_ascii_uppercase) && matches!(keyword, "MONTH" | "MON" | "DAY" | "DY"))
            .then_some((rest, Case::Title)),
    }
}

pub(super) fn strip_keyword<'t>(text: &'t str, keyword: &str) -> Option<&'t str> {
    let (start, rest) = text.split_at_checked(keyword.len())?;
    start.eq_ignore_ascii_case(keyword).then_some(rest)
}

fn percent_token(specifier: char) -> Option<Token> {
    Some(match specifier {
        'Y' => part(Part::Year, 4),
        'y' => number(Field::Year(Part::Year, Some(2)), 2),
        'G' => part(Part::IsoYear, 4),
        'm' => part(Part::Month, 2),
        'V' => part(Part::Week, 2),
        'U' => number(Field::WeekFrom(0), 2),
        'W' => number(Field::WeekFrom(1), 2),
        'd' => part(Part::Day, 2),
        'e' => Token::Number { field: Field::Part(Part::Day), width: 2, fill: Some(' ') },
        'j' => part(Part::DayOfYear, 3),
        'u' => part(Part::IsoDayOfWeek, 1),
        'w' => part(Part::DayOfWeek, 1),
        'H' => part(Part::Hour, 2),
        'I' => number(Field::Hour12, 2),
        'M' => part(Part::Minute, 2),
        'S' => part(Part::Second, 2),
        'g' => number(Field::Fraction(3), 3),
        'f' => number(Field::Fraction(6), 6),
        'n' => number(Field::Fraction(9), 9),
        'a' | 'A' => word(Word::Weekday, specifier == 'a'),
        'b' | 'h' | 'B' => word(Word::Month, specifier != 'B'),
        'p' => word(Word::Meridiem, true),
        'Z' => word(Word::Zone, true),
        'z' => Token::Offset { padded: true },
        '%' => Token::Literal('%'),
        _ => return None,
    })
}

impl TimeFormat {
    pub fn from_percent(format: &str) -> Result<Self> {
        let mut tokens = Vec::new();
        let mut characters = format.chars().peekable();
        while let Some(character) = characters.next() {
            if character != '%' {
                tokens.push(Token::Literal(character));
                continue;
            }
            let unpadded = characters.next_if_eq(&'-').is_some();
            let specifier =
                characters.next().ok_or_else(|| Error::data("the format ends in a %"))?;
            match (specifier, percent_token(specifier)) {
                (_, Some(Token::Number { field, width, .. })) if unpadded => {
                    tokens.push(Token::Number { field, width, fill: None })
                }
                (_, Some(token)) => tokens.push(token),
                ('F' | 'x', _) => tokens.extend(Self::from_percent("%Y-%m-%d")?.tokens),
                ('T' | 'X', _) => tokens.extend(Self::from_percent("%H:%M:%S")?.tokens),
                ('c', _) => tokens.extend(Self::from_percent("%F %T")?.tokens),
                _ => {
                    return Err(Error::data(format!(
                        "unknown specifier %{specifier} in the format"
                    )));
                }
            }
        }
        Ok(Self { layout: Layout::of(&tokens), tokens, is_template: false, source: format.into() })
    }

    pub fn from_template(source: &str) -> Result<Self> {
        let (mut template, mut tokens) = (source, Vec::new());
        while !template.is_empty() {
            let skip = |keyword| strip_pattern(template, keyword).map(|(rest, _)| rest);
            // TM asks for the locale's names, which are English, and FX for a strict reading.
            let (unpadded, translated) = (skip("FM"), skip("TM"));
            if let Some(rest) = skip("FX") {
                template = rest;
                continue;
            }
            let spelling = unpadded.or(translated).unwrap_or(template);
            let keyword = KEYWORDS
                .iter()
                .find_map(|(name, token)| Some((*name, *token, strip_pattern(spelling, name)?)));
            if let Some(foreign) = FOREIGN_KEYWORDS.iter().find(|foreign| {
                spelling.starts_with(**foreign)
                    && keyword.is_none_or(|(name, ..)| name.len() < foreign.len())
            }) {
                return Err(Error::unsupported(format!(
                    "{foreign} in a time's template is not supported"
                )));
            }
            let Some((_, mut token, (rest, written))) = keyword else {
                template =
                    take_literal(spelling, |character| tokens.push(Token::Literal(character)));
                continue;
            };
            match &mut token {
                Token::Number { field: Field::Fraction(_) | Field::OffsetMinutes, .. } => {}
                Token::Number { fill, .. } if unpadded.is_some() => *fill = None,
                Token::Word { word, case, padded, .. } => {
                    let is_translated = translated.is_some() && *word != Word::RomanMonth;
                    (*case, *padded) = (written, unpadded.is_none() && !is_translated)
                }
                Token::Offset { padded } => *padded = unpadded.is_none(),
                _ => {}
            }
            tokens.push(token);
            let ordinal = strip_pattern(rest, "TH");
            if let (Token::Number { .. }, Some((_, case))) = (token, ordinal) {
                tokens.push(Token::Ordinal(case));
            }
            template = ordinal.map(|(rest, _)| rest).or(rest.strip_prefix("SP")).unwrap_or(rest);
        }
        Ok(Self { layout: Layout::of(&tokens), tokens, is_template: true, source: source.into() })
    }

    /// The microseconds within which what it writes stays the same.
    pub fn time_step(&self) -> Option<i64> {
        let step = |token: &Token| match token {
            Token::Number { field: Field::Part(Part::Julian), .. } => MICROS_PER_DAY,
            Token::Number { field: Field::Part(part), .. } => part.time_step(),
            Token::Number { field: Field::Fraction(_) | Field::SecondOfDay, .. } => 1,
            Token::Number { field: Field::Hour12, .. }
            | Token::Word { word: Word::Meridiem, .. } => MICROS_PER_HOUR,
            _ => MICROS_PER_DAY,
        };
        self.tokens.iter().map(step).min()
    }

    /// Whether the texts that it reads say where their clocks were.
    pub fn has_zone(&self) -> bool {
        let is_zone = |token: &Token| {
            matches!(token, Token::Offset { .. } | Token::Word { word: Word::Zone, .. })
        };
        self.tokens.iter().any(is_zone)
    }
}

/// Takes one character of a template, or those in double quotes, and gives the rest.
pub(super) fn take_literal(template: &str, mut push: impl FnMut(char)) -> &str {
    let mut characters = template.chars();
    match characters.next() {
        Some('"') => {
            while let Some(character) = characters.next().filter(|character| *character != '"') {
                push(if character == '\\' { characters.next().unwrap_or('\\') } else { character });
            }
        }
        Some('\\') if characters.as_str().starts_with('"') => {
            characters.next().into_iter().for_each(push)
        }
        other => other.into_iter().for_each(push),
    }
    characters.as_str()
}
