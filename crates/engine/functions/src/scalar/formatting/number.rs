//! PostgreSQL's templates for numbers.

use fuselane_types::text::{parse_value, quoted, value_to_string};
use fuselane_types::{DataType, Datum, Error, Result, Value, decimal};

use super::time_format::{Case, strip_pattern, take_literal};
use super::time_write::ordinal;
use crate::datums::{float_of, require};
use crate::signature::Argument;

#[derive(Clone, Copy)]
enum Token {
    /// Whether a leading zero shows.
    Digit(bool),
    Point,
    Comma,
    /// What shows for a number that is not negative, and for one that is.
    Sign(char, char),
    Ordinal(Case),
    Roman(Case),
    Literal(char),
}

/// A keyword comes before those that it starts with. B, C and SP mean nothing, as in PostgreSQL.
const KEYWORDS: [&str; 20] = [
    "9", "0", ".", ",", "D", "G", "L", "FM", "MI", "PL", "PR", "SG", "SP", "S", "V", "RN", "TH",
    "EEEE", "B", "C",
];

#[derive(Default)]
pub(super) struct NumberFormat {
    /// For errors to quote.
    source: String,
    tokens: Vec<Token>,
    /// The signs that stand right before the first digit shown, and right after the last.
    leading_sign: Option<(char, char)>,
    trailing_sign: Option<(char, char)>,
    unpadded: bool,
    has_point: bool,
    is_scientific: bool,
    whole: usize,
    fraction: usize,
    /// The digits after a V, which count as whole.
    shift: Option<usize>,
}

/// The digits of a finite number's size, before and after the point, rounded to `places`.
pub(super) fn fixed_digits(
    value: Datum<'_>,
    data_type: DataType,
    places: usize,
) -> (String, String) {
    let text = match value {
        Datum::Int(int) => {
            let scale = usize::from(data_type.scale()).min(places) as u8;
            let rounded = decimal::rescale(int.abs(), data_type.scale(), scale).unwrap_or_default();
            value_to_string(Datum::Int(rounded), DataType::Decimal { precision: 38, scale })
        }
        _ => format!("{:.places$}", float_of(value).abs()),
    };
    let (whole, fraction) = text.split_once('.').unwrap_or((&text, ""));
    (whole.to_owned(), format!("{fraction:0<places$}"))
}

fn push_in_case(out: &mut String, letters: &str, case: Case) {
    out.extend(letters.bytes().map(|letter| char::from(case.of(letter))));
}

fn push_ordinal(out: &mut String, number: u64, case: Case) {
    push_in_case(out, ordinal(number), case);
}

pub(super) fn is_negative(value: Datum<'_>) -> bool {
    matches!(value, Datum::Int(..0) | Datum::Float(..0.0))
}

impl NumberFormat {
    pub fn new(mut template: &str) -> Result<Self> {
        require(template.len() <= 1000, "a number's template can have at most 1000 characters")?;
        let (mut format, mut signs) =
            (Self { source: template.into(), ..Self::default() }, Vec::new());
        while !template.is_empty() {
            let found =
                KEYWORDS.into_iter().find_map(|name| Some((name, strip_pattern(template, name)?)));
            let Some((keyword, (rest, case))) = found else {
                template = take_literal(template, |character| {
                    format.tokens.push(Token::Literal(character))
                });
                continue;
            };
            require(!format.is_scientific, "EEEE must be the last pattern of a number's template")?;
            if matches!(keyword, "S" | "PR" | "MI" | "PL" | "SG") {
                signs.push((keyword, format.whole, format.has_point));
            }
            format.add(keyword, case)?;
            template = rest;
        }
        let has = |wanted: &[&str]| signs.iter().any(|(keyword, ..)| wanted.contains(keyword));
        require(
            signs.len() < 2 || !has(&["S", "PR"]),
            "S and PR cannot share a number's template with another sign",
        )?;
        require(
            !format.has_point || format.shift.is_none(),
            "V cannot share a number's template with a point",
        )?;
        require(
            !format.is_scientific || signs.is_empty() && !format.unpadded && format.shift.is_none(),
            "EEEE can share a number's template only with digits and a point",
        )?;
        (format.leading_sign, format.trailing_sign) = match signs[..] {
            [("S", before, false)] if before < format.whole => (Some(('+', '-')), None),
            [("S", ..)] => (None, Some(('+', '-'))),
            [("PR", ..)] => (Some((' ', '<')), Some((' ', '>'))),
            _ if has(&["MI", "SG"]) => (None, None),
            _ => (Some((' ', '-')), None),
        };
        Ok(format)
    }

    fn add(&mut self, keyword: &str, case: Case) -> Result<()> {
        match keyword {
            "9" | "0" => {
                *(if self.has_point { &mut self.fraction } else { &mut self.whole }) += 1;
                self.shift = self.shift.map(|digits| digits + 1);
                self.tokens.push(Token::Digit(keyword == "0"));
            }
            "." | "D" => {
                require(!self.has_point, "a number's template can have only one point")?;
                self.has_point = true;
                self.tokens.push(Token::Point);
            }
            "," | "G" => self.tokens.push(Token::Comma),
            "L" => self.tokens.push(Token::Literal('$')),
            "MI" => self.tokens.push(Token::Sign(' ', '-')),
            "PL" => self.tokens.push(Token::Sign('+', ' ')),
            "SG" => self.tokens.push(Token::Sign('+', '-')),
            "TH" => self.tokens.push(Token::Ordinal(case)),
            "RN" => self.tokens.push(Token::Roman(case)),
            "FM" => self.unpadded = true,
            "V" => self.shift = self.shift.or(Some(0)),
            "EEEE" => self.is_scientific = true,
            _ => {}
        }
        Ok(())
    }

    pub fn read(&self, text: &str, result: DataType) -> Result<Datum<'static>> {
        if self.is_scientific || self.shift.is_some() || self.is_roman() {
            return Err(Error::unsupported(
                "EEEE, V and RN in the template of to_number are not supported",
            ));
        }
        if let Some((digits, places)) = decimal::parse_short(text.as_bytes())
            && let places = places.unwrap_or(0)
            && result.is_exact()
            && places <= self.fraction
            && text.len() - places - usize::from(places > 0) <= self.whole
            && let Some(scaled) = decimal::rescale(digits.into(), places as u8, result.scale())
        {
            return Ok(Datum::Int(scaled));
        }
        let kept: String =
            text.chars().filter(|character| matches!(character, '0'..='9' | '.')).collect();
        let (whole, fraction) = kept.split_once('.').unwrap_or((&kept, ""));
        if whole.trim_start_matches('0').len() > self.whole || whole.len() + fraction.len() == 0 {
            return Err(Error::data(format!(
                "cannot read {} as {}",
                quoted(text),
                quoted(&self.source)
            )));
        }
        let sign = if text.contains(['-', '<']) { "-" } else { "" };
        let number = format!("{sign}0{whole}.{}", &fraction[..fraction.len().min(self.fraction)]);
        Ok(match parse_value(&number, result)? {
            Value::Int(int) => Datum::Int(int),
            Value::Float(float) => Datum::Float(float),
            _ => Datum::Null,
        })
    }

    fn is_roman(&self) -> bool {
        self.tokens.iter().any(|token| matches!(token, Token::Roman(_)))
    }

    /// One character for each digit of the template, all `#` if the number does not fit.
    fn digits(&self, value: Datum<'_>, data_type: DataType) -> Vec<char> {
        let shift = self.shift.unwrap_or(0);
        let (whole, fraction) = fixed_digits(value, data_type, self.fraction + shift);
        let all = whole + &fraction;
        let (all, count) = (all.trim_start_matches('0'), self.whole + self.fraction);
        if all.len() > count || !float_of(value).is_finite() {
            return vec!['#'; count];
        }
        format!("{all:0>count$}").chars().collect()
    }

    /// One digit, the template's fraction, and an exponent.
    fn scientific(&self, value: Datum<'_>, data_type: DataType) -> String {
        let sign = if is_negative(value) { '-' } else { ' ' };
        let (digits, exponent) = match value {
            Datum::Int(int) if int != 0 => {
                // Rounded as a decimal, so that halves go away from zero.
                let scale = int.unsigned_abs().ilog10() as u8;
                let (whole, fraction) =
                    fixed_digits(value, DataType::Decimal { precision: 38, scale }, self.fraction);
                let exponent =
                    i32::from(scale) - i32::from(data_type.scale()) + i32::from(whole.len() > 1);
                (format!("{}.{fraction}", &whole[..1]).trim_end_matches('.').to_owned(), exponent)
            }
            _ if float_of(value).is_finite() => scientific(float_of(value).abs(), self.fraction),
            _ => return format!(" {}.{}", "#".repeat(self.whole), "#".repeat(self.fraction + 4)),
        };
        format!("{sign}{digits}e{exponent:+03}")
    }

    pub fn write(&self, value: Datum<'_>, data_type: DataType) -> String {
        if self.is_scientific {
            return self.scientific(value, data_type);
        }
        let digits = self.digits(value, data_type);
        let negative = is_negative(value) && digits.iter().any(|digit| *digit != '0');
        let forced = self.tokens.iter().filter_map(|token| {
            if let Token::Digit(forced) = token { Some(*forced) } else { None }
        });
        let matters: Vec<_> =
            forced.zip(&digits).map(|(forced, digit)| forced || *digit != '0').collect();
        let end_shown =
            matters.iter().rposition(|matters| *matters).map_or(0, |last| last + 1).max(self.whole);
        // A zero before the point shows only where no digit follows.
        let has_fraction = self.fraction > 0 && (!self.unpadded || end_shown > self.whole);
        let for_zero = if has_fraction { self.whole } else { self.whole.saturating_sub(1) };
        let first_shown =
            matters[..self.whole].iter().position(|matters| *matters).unwrap_or(for_zero);

        let mut out = String::new();
        let pad = |out: &mut String, character: char| {
            out.extend((character != ' ' || !self.unpadded).then_some(character))
        };
        let choose = |(plus, minus)| if negative { minus } else { plus };
        let (mut next, mut sign) = (0, self.leading_sign);
        let last_digit =
            self.tokens.iter().rposition(|token| matches!(token, Token::Digit(_) | Token::Point));
        for (position, token) in self.tokens.iter().enumerate() {
            let starts = matches!(token, Token::Point)
                || matches!(token, Token::Digit(_)) && next >= first_shown;
            if let Some(sign) = sign.take_if(|_| starts) {
                pad(&mut out, choose(sign));
            }
            match *token {
                Token::Digit(_) => {
                    let hidden = next < first_shown || self.unpadded && next >= end_shown;
                    pad(&mut out, if hidden { ' ' } else { digits[next] });
                    next += 1;
                }
                Token::Point if self.fraction == 0 && !digits.contains(&'#') => {}
                Token::Point => out.push('.'),
                Token::Comma => pad(&mut out, if next > first_shown { ',' } else { ' ' }),
                Token::Sign(plus, minus) => pad(&mut out, choose((plus, minus))),
                Token::Ordinal(_) if negative || self.has_point => {}
                Token::Ordinal(case) => {
                    let last_two = String::from_iter(&digits[digits.len().saturating_sub(2)..]);
                    last_two
                        .parse()
                        .into_iter()
                        .for_each(|number| push_ordinal(&mut out, number, case));
                }
                Token::Roman(case) => {
                    let numeral =
                        roman(value, data_type).unwrap_or_else(|| "#".repeat(ROMAN_WIDTH));
                    (numeral.len()..ROMAN_WIDTH).for_each(|_| pad(&mut out, ' '));
                    push_in_case(&mut out, &numeral, case);
                }
                Token::Literal(character) => out.push(character),
            }
            if let Some(sign) = self.trailing_sign.filter(|_| last_digit == Some(position)) {
                pad(&mut out, choose(sign));
            }
        }
        out
    }
}

/// The length of the longest numeral.
const ROMAN_WIDTH: usize = 15;

/// `None` outside 1 to 3999.
fn roman(value: Datum<'_>, data_type: DataType) -> Option<String> {
    const NUMERALS: [(&str, usize); 13] = [
        ("M", 1000),
        ("CM", 900),
        ("D", 500),
        ("CD", 400),
        ("C", 100),
        ("XC", 90),
        ("L", 50),
        ("XL", 40),
        ("X", 10),
        ("IX", 9),
        ("V", 5),
        ("IV", 4),
        ("I", 1),
    ];
    let size: usize = fixed_digits(value, data_type, 0).0.parse().ok()?;
    let mut rest = Some(size).filter(|size| (1..4000).contains(size) && !is_negative(value))?;
    let mut numeral = String::new();
    for (letters, worth) in NUMERALS {
        numeral += &letters.repeat(rest / worth);
        rest %= worth;
    }
    Some(numeral)
}

/// The digits of a finite size, with one before the point, and the exponent.
pub(super) fn scientific(size: f64, places: usize) -> (String, i32) {
    let text = format!("{size:.places$e}");
    let (digits, exponent) = text.split_once('e').unwrap_or((&text, "0"));
    (digits.to_owned(), exponent.parse().unwrap_or(0))
}

pub(super) fn read_type(arguments: &[Argument]) -> DataType {
    let format = arguments[1].text().and_then(|template| NumberFormat::new(template).ok());
    format.map_or(DataType::Double, |format| DataType::Decimal {
        precision: 38,
        scale: format.fraction.min(38) as u8,
    })
}
