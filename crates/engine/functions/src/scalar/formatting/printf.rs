//! Formats with places for values: C's `%5.2f`, and `{:5.2f}`.

use std::borrow::Cow;

use fuselane_types::text::{quoted, value_to_string, write_exact, write_value};
use fuselane_types::{Arena, DataType, Datum, Error, Result, decimal};

use super::number::{fixed_digits, is_negative, scientific};
use crate::datums::{float_of, require};
use crate::kernel::Rest;
use crate::lanes::{MAX_NEAREST, nearest};
use crate::scalar::text::identifier;
use crate::utf8::{as_text, char_count};

/// The most that a width or a precision can be.
const MAX_WIDTH: usize = 10_000;
const SPACES: &str = "                                ";

/// How to show one value.
#[derive(Default)]
struct Place {
    argument: Option<usize>,
    fill: Option<char>,
    /// `<`, `^` or `>`.
    align: Option<char>,
    /// What stands before a number that is not negative.
    plus: Option<char>,
    zeros: bool,
    thousands: bool,
    /// Whether `0x` or the like shows the base.
    shows_base: bool,
    width: usize,
    precision: Option<usize>,
    conversion: Option<char>,
}

fn take_char(text: &mut &str, among: &str) -> Option<char> {
    let character = text.chars().next().filter(|character| among.contains(*character))?;
    *text = &text[character.len_utf8()..];
    Some(character)
}

fn take_number(text: &mut &str) -> Result<Option<usize>> {
    let digits;
    (digits, *text) = text.split_at(text.bytes().take_while(u8::is_ascii_digit).count());
    let number = (!digits.is_empty()).then(|| digits.parse().unwrap_or(usize::MAX));
    require(
        number.is_none_or(|number| number <= MAX_WIDTH),
        "a width or a precision can be at most 10000",
    )?;
    Ok(number)
}

impl Place {
    fn take_details(&mut self, text: &mut &str) -> Result<()> {
        while let Some(flag) = take_char(text, "-+ 0,#") {
            match flag {
                '-' => self.align = Some('<'),
                '0' => self.zeros = true,
                ',' => self.thousands = true,
                '#' => self.shows_base = true,
                _ => self.plus = Some(flag),
            }
        }
        self.width = take_number(text)?.unwrap_or(0);
        self.thousands |= take_char(text, ",").is_some();
        if take_char(text, ".").is_some() {
            self.precision = take_number(text)?.or(Some(0));
        }
        while take_char(text, "lh").is_some() {}
        self.conversion = take_char(text, "sdiufFeEgGxXobcIL");
        Ok(())
    }

    /// Reads what follows a `%`.
    fn from_percent(text: &mut &str) -> Result<Option<Self>> {
        let mut place = Self { align: Some('>'), ..Self::default() };
        let mut ahead = *text;
        if let (Some(position @ 1..), Some(_)) =
            (take_number(&mut ahead)?, take_char(&mut ahead, "$"))
        {
            (place.argument, *text) = (Some(position - 1), ahead);
        }
        place.take_details(text)?;
        Ok(place.conversion.is_some().then_some(place))
    }

    /// Reads what follows a `{`.
    fn from_brace(text: &mut &str) -> Result<Option<Self>> {
        let mut place = Self { argument: take_number(text)?, ..Self::default() };
        if take_char(text, ":").is_some() {
            let mut ahead = text.chars();
            if let (Some(fill), true) = (
                ahead.next().filter(|fill| *fill != '}'),
                ahead.as_str().starts_with(['<', '^', '>']),
            ) {
                (place.fill, *text) = (Some(fill), ahead.as_str());
            }
            place.align = take_char(text, "<^>");
            place.take_details(text)?;
        }
        Ok(take_char(text, "}").map(|_| place))
    }

    /// A number without its sign, or `None` if the conversion does not suit it.
    fn magnitude(&self, value: Datum<'_>, data_type: DataType) -> Option<String> {
        let size = match value {
            Datum::Int(int) => decimal::to_f64(int, data_type.scale()).abs(),
            _ => float_of(value).abs(),
        };
        let precision = self.precision.unwrap_or(6);
        let whole = if let (Datum::Int(int), 0) = (value, data_type.scale()) {
            Some(int.abs())
        } else {
            None
        };
        let text = match self.conversion.map(|conversion| conversion.to_ascii_lowercase()) {
            _ if !size.is_finite() => value_to_string(Datum::Float(size), data_type),
            Some('f') => match fixed_digits(value, data_type, precision) {
                (whole, fraction) if fraction.is_empty() => whole,
                (whole, fraction) => format!("{whole}.{fraction}"),
            },
            Some('e') => {
                let (digits, exponent) = scientific(size, precision);
                format!("{digits}e{exponent:+03}")
            }
            Some('g') => general(size, precision),
            None if self.precision.is_some() => general(size, precision),
            None => value_to_string(value, data_type).trim_start_matches('-').to_owned(),
            Some('x') => format!("{:x}", whole?),
            Some('o') => format!("{:o}", whole?),
            Some('b') => format!("{:b}", whole?),
            Some('c') => char::from_u32(whole?.try_into().ok()?)?.to_string(),
            Some(_) => format!("{:01$}", whole?, self.precision.unwrap_or(0)),
        };
        Some(if matches!(self.conversion, Some('X' | 'E' | 'G')) {
            text.to_ascii_uppercase()
        } else {
            text
        })
    }

    /// Writes the value without its padding. `None`, with nothing written, for the rarer kinds.
    #[inline]
    fn write_usual(&self, out: &mut String, value: Datum<'_>, data_type: DataType) -> Option<()> {
        (!self.thousands && !self.zeros && self.plus.is_none()).then_some(())?;
        match (self.conversion, self.precision, value) {
            (None | Some('s'), None, Datum::Bytes(text)) if data_type.is_text() => {
                out.push_str(as_text(text))
            }
            (None | Some('s'), None, Datum::Int(_)) => write_value(out, value, data_type),
            (Some('d' | 'i'), None, Datum::Int(int)) if data_type.is_integer() => {
                write_exact(out, int, 0)
            }
            (Some('f'), places @ (None | Some(..=15)), Datum::Float(float)) => {
                let places = places.unwrap_or(6);
                let product = float * decimal::POWERS_OF_TEN[places] as i64 as f64;
                let (whole, digits) = nearest(product);
                // A half may owe that to the product's rounding, and a zero would lose its sign.
                let is_clear = (product - whole).abs() < 0.5 && (digits != 0 || float >= 0.0);
                (is_clear && product.abs() < MAX_NEAREST)
                    .then(|| write_exact(out, digits.into(), places))?
            }
            _ => return None,
        }
        Some(())
    }

    #[inline]
    fn write(&self, out: &mut String, value: Datum<'_>, data_type: DataType) -> Result<()> {
        let start = out.len();
        if self.write_usual(out, value, data_type).is_none() {
            out.push_str(&self.text(value, data_type)?);
        }
        if self.width == 0 {
            return Ok(());
        }
        let missing = self.width.saturating_sub(char_count(&out.as_bytes()[start..]));
        let before = match self.align.unwrap_or(if data_type.is_numeric() { '>' } else { '<' }) {
            '<' => 0,
            '^' => missing / 2,
            _ => missing,
        };
        let padding = |count: usize| match (self.fill, SPACES.get(..count)) {
            (None, Some(spaces)) => Cow::Borrowed(spaces),
            (fill, _) => std::iter::repeat_n(fill.unwrap_or(' '), count).collect(),
        };
        out.insert_str(start, &padding(before));
        out.push_str(&padding(missing - before));
        Ok(())
    }

    fn text(&self, value: Datum<'_>, data_type: DataType) -> Result<String> {
        let printed = || value_to_string(value, data_type);
        let unsuited = || {
            Error::data(format!(
                "the format's '{}' does not suit the {data_type} {}",
                self.conversion.unwrap_or('s'),
                quoted(&printed())
            ))
        };
        Ok(match self.conversion {
            Some('L') if value.is_null() => "NULL".to_owned(),
            Some('L') => format!("'{}'", printed().replace('\'', "''")),
            Some('I') if value.is_null() => return Err(unsuited()),
            Some('I') => identifier(&printed()),
            _ if value.is_null() => String::new(),
            conversion if data_type.is_numeric() && conversion != Some('s') => {
                let is_pattern = matches!(conversion, Some('x' | 'X' | 'o' | 'b'));
                let value = match value {
                    // As in C, a negative number's bits are its two's complement.
                    Datum::Int(int @ ..0) if is_pattern && int >= i64::MIN.into() => {
                        Datum::Int((int as u64).into())
                    }
                    _ => value,
                };
                let sign = if is_negative(value) { Some('-') } else { self.plus };
                let size = self.magnitude(value, data_type).ok_or_else(unsuited)?;
                let size = if self.thousands { with_thousands(&size) } else { size };
                let base = match conversion.filter(|_| self.shows_base && is_pattern) {
                    Some('o') => "0".into(),
                    letter => letter.map_or(String::new(), |letter| format!("0{letter}")),
                };
                let start = String::from_iter(sign) + &base;
                let zeros = self.zeros && self.align != Some('<');
                let width = if zeros { self.width.saturating_sub(start.len()) } else { 0 };
                format!("{start}{size:0>width$}")
            }
            Some('d' | 'i') if let Datum::Bool(truth) = value => u8::from(truth).to_string(),
            None | Some('s') => {
                printed().chars().take(self.precision.unwrap_or(usize::MAX)).collect()
            }
            Some(_) => return Err(unsuited()),
        })
    }
}

/// C's `%g`: so many significant digits, without trailing zeros.
fn general(size: f64, significant: usize) -> String {
    let trimmed = |text: String| {
        if text.contains('.') {
            text.trim_end_matches('0').trim_end_matches('.').to_owned()
        } else {
            text
        }
    };
    let places = significant.max(1) - 1;
    match scientific(size, places) {
        (_, exponent) if (-4..=places as i32).contains(&exponent) => {
            trimmed(format!("{size:.0$}", (places as i32 - exponent) as usize))
        }
        (digits, exponent) => format!("{}e{exponent:+03}", trimmed(digits)),
    }
}

fn with_thousands(size: &str) -> String {
    let whole = size.bytes().take_while(u8::is_ascii_digit).count();
    let mut grouped = String::new();
    for (position, character) in size.char_indices() {
        grouped.extend(
            (0 < position && position < whole && (whole - position).is_multiple_of(3))
                .then_some(','),
        );
        grouped.push(character);
    }
    grouped
}

/// A format that has been read.
pub(super) struct Places {
    source: String,
    has_braces: bool,
    /// Each with the text before it, and the position of its value.
    places: Vec<(String, Place, usize)>,
    end: String,
}

fn invalid(format: &str, reason: &str) -> Error {
    Error::data(format!("the format {} {reason}", quoted(format)))
}

impl Places {
    pub fn of_either_kind(format: &str) -> Result<Self> {
        let is_place =
            |after: &str| after.starts_with(|next| matches!(next, '}' | ':' | '0'..='9'));
        Self::new(format, format.split('{').skip(1).any(is_place))
    }

    pub fn new(format: &str, has_braces: bool) -> Result<Self> {
        let markers: &[char] = if has_braces { &['{', '}'] } else { &['%'] };
        let (mut places, mut literal, mut rest, mut next) = (Vec::new(), String::new(), format, 0);
        while let Some(at) = rest.find(markers) {
            let marker = &rest[at..=at];
            literal.push_str(&rest[..at]);
            rest = &rest[at + 1..];
            if take_char(&mut rest, marker).is_some() {
                literal.push_str(marker);
                continue;
            }
            let place = match marker {
                "%" => Place::from_percent(&mut rest)?,
                "{" => Place::from_brace(&mut rest)?,
                _ => None,
            };
            let place = place.ok_or_else(|| {
                invalid(
                    format,
                    &format!("has a stray {marker}; write {marker}{marker} for the character"),
                )
            })?;
            next = place.argument.unwrap_or(next) + 1;
            places.push((std::mem::take(&mut literal), place, next - 1));
        }
        Ok(Self { source: format.into(), has_braces, places, end: literal + rest })
    }

    /// False for NULL, which a format with braces gives if any value is.
    #[inline]
    pub fn fill_in(&self, out: &mut String, values: Rest, arena: &Arena) -> Result<bool> {
        if self.has_braces && values.iter().any(|given| given.value.is_null()) {
            return Ok(false);
        }
        for (literal, place, position) in &self.places {
            let given =
                values.get(*position).ok_or_else(|| invalid(&self.source, "needs more values"))?;
            out.push_str(literal);
            place.write(out, given.value, given.data_type)?;
            arena.make_room(out.len())?;
        }
        out.push_str(&self.end);
        Ok(true)
    }
}
