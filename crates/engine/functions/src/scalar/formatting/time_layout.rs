//! Formats whose every field has a fixed place, such as `%d/%m/%Y %H:%M`. Most are so, and they are
//! read and written without looking at their tokens.

use fuselane_types::calendar::{MICROS_PER_SECOND, checked_date, civil_from_days, join_timestamp};
use fuselane_types::text::two_digits;

use super::time_format::{Field, Token};
use crate::kernel::Out;
use crate::scalar::part::Part;

/// The pairs of digits that there are: two of the year, one each of the month, day, hour, minute and
/// second, and three of the second's fraction.
const PAIRS: usize = 10;

pub(super) struct Layout {
    /// The literals, with zeros in the fields' places.
    text: Vec<u8>,
    /// Where each pair of digits stands, and which it is.
    pairs: Vec<(usize, usize)>,
    literals: Vec<usize>,
}

impl Layout {
    /// A format without a year, or with white space at an end, has rules of its own for reading.
    pub fn of(tokens: &[Token]) -> Option<Self> {
        let mut layout = Self { text: Vec::new(), pairs: Vec::new(), literals: Vec::new() };
        for token in tokens {
            let pairs = match *token {
                Token::Literal(literal) if literal.is_ascii() && !literal.is_ascii_digit() => {
                    layout.literals.push(layout.text.len());
                    layout.text.push(literal as u8);
                    continue;
                }
                Token::Number { field, fill: Some('0'), .. } => match field {
                    Field::Part(Part::Year) | Field::Year(Part::Year, None) => 0..2,
                    Field::Part(Part::Month) => 2..3,
                    Field::Part(Part::Day) => 3..4,
                    Field::Part(Part::Hour) => 4..5,
                    Field::Part(Part::Minute) => 5..6,
                    Field::Part(Part::Second) => 6..7,
                    Field::Fraction(6) => 7..10,
                    _ => return None,
                },
                _ => return None,
            };
            for pair in pairs {
                layout.pairs.push((layout.text.len(), pair));
                layout.text.extend(b"00");
            }
        }
        let is_bare = layout.text.trim_ascii() == layout.text;
        (is_bare && layout.pairs.iter().any(|(_, pair)| *pair == 0)).then_some(layout)
    }

    /// `None`, with nothing written, for a year that does not have four digits.
    #[inline]
    pub fn write(&self, out: &mut Out, days: i64, time: i64) -> Option<()> {
        let (year, month, day) = civil_from_days(days);
        let year = (1..=9999).contains(&year).then_some(year as u32)?;
        let (seconds, micros) =
            ((time / MICROS_PER_SECOND) as u32, (time % MICROS_PER_SECOND) as u32);
        let (hour, minute, second) = (seconds / 3600, seconds / 60 % 60, seconds % 60);
        let (first, middle, last) = (micros / 10_000, micros / 100 % 100, micros % 100);
        let numbers =
            [year / 100, year % 100, month, day, hour, minute, second, first, middle, last];
        let text = out.push(&self.text);
        for &(at, pair) in &self.pairs {
            text[at..at + 2].copy_from_slice(&two_digits(numbers[pair]));
        }
        Some(())
    }

    /// `None` unless the text is spelled just so, and is a valid time.
    #[inline]
    pub fn read(&self, text: &[u8]) -> Option<i64> {
        let text = Some(text).filter(|text| text.len() == self.text.len())?;
        let mut fits =
            self.literals.iter().fold(true, |all, at| all & (text[*at] == self.text[*at]));
        let mut numbers: [i64; PAIRS] = [0, 0, 1, 1, 0, 0, 0, 0, 0, 0];
        for &(at, pair) in &self.pairs {
            let [tens, ones] = [text[at], text[at + 1]].map(|byte| byte.wrapping_sub(b'0'));
            fits &= tens.max(ones) < 10;
            numbers[pair] = i64::from(tens) * 10 + i64::from(ones);
        }
        let [century, year, month, day, hour, minute, second, first, middle, last] = numbers;
        let seconds = (hour * 60 + minute) * 60 + second;
        let micros = seconds * MICROS_PER_SECOND + (first * 100 + middle) * 100 + last;
        (fits & (hour < 24) & (minute < 60) & (second < 60)).then_some(())?;
        join_timestamp(checked_date(century * 100 + year, month, day)?.into(), micros)
    }
}

#[cfg(test)]
mod tests {
    use super::super::time_format::TimeFormat;
    use super::super::time_parse::read;
    use super::super::time_write::{Moment, write};
    use super::*;

    #[test]
    fn a_layout_gives_what_its_tokens_give() {
        let mut random = fastrand::Rng::with_seed(1);
        let percents = ["%d/%m/%Y %H:%M:%S", "%Y%m%d", "%Y-%m", "%FT%T.%fZ", "%Y  %H %Y"];
        let templates = ["YYYY-MM-DD HH24:MI:SS.US", "DDMMYYYY", "YYYY\"T\"MM"];
        for compile in (percents
            .map(|text| (text, false))
            .into_iter()
            .chain(templates.map(|text| (text, true))))
        .map(|(text, is_template)| {
            move || match is_template {
                true => TimeFormat::from_template(text).unwrap(),
                false => TimeFormat::from_percent(text).unwrap(),
            }
        }) {
            let (quick, slow) = (compile(), TimeFormat { layout: None, ..compile() });
            assert!(quick.layout.is_some(), "{}", quick.source);
            for _ in 0..1000 {
                let (days, time) = (random.i64(-800_000..3_000_000), random.i64(0..86_400_000_000));
                let [mut text, expected] = [&quick, &slow].map(|format| {
                    let mut out = Out::default();
                    write(&mut out, format, Moment::At { days, time, nanos: 0, zoned: false })
                        .unwrap();
                    out.as_ref().to_vec()
                });
                assert_eq!(text, expected);
                let at = random.usize(..text.len());
                text[at] = random.choice([text[at], b'0', b'3', b'6', b' ', b'-', b'x']).unwrap();
                let text = String::from_utf8(text).unwrap();
                let [found, expected] =
                    [&quick, &slow].map(|format| read(format, text.as_bytes()).ok());
                assert_eq!(found, expected, "{text} as {}", quick.source);
            }
        }
    }
}
