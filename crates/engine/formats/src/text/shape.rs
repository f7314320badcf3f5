//! What the numbers of a column look like, and the type that keeps all their digits.

use fuselane_types::text::Plain;
use fuselane_types::{DataType, Digits, MAX_DECIMAL_PRECISION};

use super::number::Number;

/// Programs print a double with up to this many digits.
const DOUBLE_DIGITS: u32 = 17;
/// A double keeps every number of this many digits.
pub const SAFE_DIGITS: u32 = 15;
/// More digits than any decimal has.
const ENDLESS: i32 = 1000;
/// With an exponent of two digits, a double neither overflows nor vanishes for so many.
const ALWAYS_FINITE_DIGITS: u32 = 200;

/// How sure it is that values such as `3,17` are decimals, and not lists of two numbers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Certainty {
    #[default]
    Open,
    Likely,
    Firm,
}

/// The numbers of a column under one decimal mark.
#[derive(Clone, Copy, Debug, Default)]
pub struct Shape {
    /// These two count the digits as they would stand without an exponent.
    whole_digits: u32,
    scale: u32,
    /// Not counted for plain numbers, which have fewer than 18.
    significant_digits: u32,
    finite: bool,
    float: bool,
    beyond_bigint: bool,
    /// A double would change some value.
    beyond_double: bool,
    accounting: bool,
    /// The digit count of the values that look like identifiers, and whether anything else occurs.
    identifier_digits: Option<u32>,
    like_amounts: bool,
    /// Some value is like `4512E23`, which no program prints for a number.
    like_codes: bool,
    /// Some value has a fraction or a sign, which no such code has.
    unlike_codes: bool,
    unlike_lists: Certainty,
    /// Some value does not have just two decimals.
    unlike_cents: bool,
}

impl Shape {
    /// Of numbers with no more than a minus and a point.
    pub fn plain(whole_digits: u32, scale: u32, beyond_double: bool) -> Self {
        let any = whole_digits > 0;
        Self {
            whole_digits,
            scale,
            beyond_double,
            finite: any,
            like_amounts: any,
            unlike_codes: scale > 0,
            unlike_cents: any,
            ..Self::default()
        }
    }

    /// Takes in NaN or an infinity.
    pub fn add_special(&mut self) {
        (self.float, self.unlike_codes, self.whole_digits) = (true, true, ENDLESS as u32);
    }

    /// Takes a number in, unless it is beyond every numeric type, as the code 12E999 is.
    pub fn add(&mut self, number: &Number<'_>, may_be_code: bool) -> bool {
        let (significant_digits, scale) = (number.significant_digits(), number.fraction.len());
        let float = !number.exponent.is_empty();
        let is_long = number.whole_digits > SAFE_DIGITS || significant_digits > DOUBLE_DIGITS;
        let may_change = is_long && !float && !self.beyond_double;
        let (mut beyond_bigint, mut beyond_double) = (false, false);
        if number.whole_digits > 18 || number.exponent.len() > 3 || may_change {
            let mut text = String::new();
            number.write(&mut text);
            let is_held = |n: &f64| n.is_finite() && (*n != 0.0 || significant_digits == 0);
            let Some(value) = text.parse().ok().filter(is_held) else { return false };
            beyond_bigint = number.whole_digits > 18 && text.parse::<i64>().is_err();
            beyond_double = may_change && !is_printed(value, &text, scale);
        }
        let exponent = number.exponent.get(1..).and_then(|digits| str::from_utf8(digits).ok());
        let exponent = exponent.map_or(0, |digits| digits.parse().unwrap_or(ENDLESS));
        let has_sign = number.negative || number.exponent.iter().any(|byte| b"+-".contains(byte));
        let unlike_lists = match number.fraction {
            _ if number.negative || number.is_grouped() || float => Certainty::Firm,
            [] => Certainty::Open,
            [b'0', _, ..] => Certainty::Firm,
            [b'0'] => Certainty::Likely,
            _ if number.is_fraction() || number.whole_digits as usize >= scale + 2 => {
                Certainty::Likely
            }
            _ => Certainty::Open,
        };
        self.merge(&Self {
            whole_digits: number.whole_digits.saturating_add_signed(exponent),
            scale: (scale as u32).saturating_add_signed(exponent.saturating_neg()),
            significant_digits,
            finite: true,
            float,
            beyond_bigint,
            beyond_double,
            accounting: number.accounting,
            identifier_digits: number.like_identifier.then_some(number.whole_digits),
            like_amounts: !number.like_identifier,
            // People do type 1e6.
            like_codes: may_be_code
                && float
                && (number.whole_digits > 1 || number.exponent[0] == b'E'),
            unlike_codes: has_sign || scale > 0,
            unlike_lists,
            unlike_cents: scale != 2,
        });
        true
    }

    /// Whether `add` would change nothing that matters for this number. `bytes` spell its mantissa.
    #[inline(always)]
    pub fn holds(&self, number: Plain, bytes: &[u8], exponent: Option<i32>) -> bool {
        let (Plain { whole_digits, scale, value, .. }, shift) = (number, exponent.unwrap_or(0));
        let mut significant = whole_digits + scale;
        if significant > self.significant_digits {
            let leading = bytes.iter().take_while(|byte| **byte <= b'0');
            significant -= leading.filter(|byte| **byte == b'0').count() as u32;
        }
        let is_long = (whole_digits > SAFE_DIGITS) | (significant > DOUBLE_DIGITS);
        let has_sign = (bytes[0] == b'-') | exponent.is_some();
        (whole_digits.max(scale) <= ALWAYS_FINITE_DIGITS)
            & (whole_digits.saturating_add_signed(shift) <= self.whole_digits)
            & (scale.saturating_add_signed(-shift) <= self.scale)
            & (significant <= self.significant_digits)
            & if exponent.is_some() { self.float } else { !is_long | self.beyond_double }
            & ((whole_digits <= 18)
                | value.is_some() & (scale == 0) & exponent.is_none()
                | self.beyond_bigint)
            & (!has_sign | (self.unlike_lists == Certainty::Firm))
            & (!has_sign & (scale == 0) | self.unlike_codes)
            & ((scale == 2) | self.unlike_cents)
            & self.like_amounts
    }

    pub fn merge(&mut self, other: &Self) {
        self.whole_digits = self.whole_digits.max(other.whole_digits);
        self.scale = self.scale.max(other.scale);
        self.significant_digits = self.significant_digits.max(other.significant_digits);
        self.finite |= other.finite;
        self.float |= other.float;
        self.beyond_bigint |= other.beyond_bigint;
        self.beyond_double |= other.beyond_double;
        self.accounting |= other.accounting;
        let lengths = self.identifier_digits.zip(other.identifier_digits);
        self.like_amounts |= other.like_amounts || lengths.is_some_and(|(a, b)| a != b);
        self.identifier_digits = self.identifier_digits.or(other.identifier_digits);
        self.like_codes |= other.like_codes;
        self.unlike_codes |= other.unlike_codes;
        self.unlike_lists = self.unlike_lists.max(other.unlike_lists);
        self.unlike_cents |= other.unlike_cents;
    }

    pub fn unlike_lists(&self) -> Certainty {
        self.unlike_lists.max(if self.unlike_cents { Certainty::Open } else { Certainty::Likely })
    }

    fn digits(&self) -> Digits {
        let most = ENDLESS as u32;
        Digits { whole: self.whole_digits.min(most), fraction: self.scale.min(most) }
    }

    pub fn has_too_many_digits(&self) -> bool {
        self.digits().decimal().is_none() && self.data_type() == DataType::Text
    }

    fn fits_double(&self) -> bool {
        self.significant_digits <= DOUBLE_DIGITS && !self.beyond_double
    }

    /// For a column that is known to hold numbers. Text carries those that no numeric type does.
    pub fn lossless_type(&self) -> DataType {
        match self.digits().decimal() {
            Some(_) if !self.float && self.scale == 0 && !self.beyond_bigint => DataType::BigInt,
            Some(decimal) if !self.float => decimal,
            _ if self.fits_double() => DataType::Double,
            _ => DataType::Text,
        }
    }

    /// The type that suits the values. Text if they may not be numbers, or none keeps their digits.
    pub fn data_type(&self) -> DataType {
        let digits = self.digits().total();
        match self.scale {
            _ if !self.finite || !self.like_amounts => DataType::Text,
            _ if self.like_codes && !self.unlike_codes => DataType::Text,
            0 if self.accounting => DataType::Text,
            _ if self.float && !self.beyond_double => DataType::Double,
            // Amounts have no such long fractions.
            13.. if self.fits_double() => DataType::Double,
            _ if digits > MAX_DECIMAL_PRECISION.into() => DataType::Text,
            0 if self.beyond_bigint && !self.float => DataType::HugeInt,
            0 if !self.float => DataType::BigInt,
            scale => {
                let precision = if digits <= 18 { 18 } else { MAX_DECIMAL_PRECISION };
                DataType::Decimal { precision, scale: scale as u8 }
            }
        }
    }
}

/// Whether `text` is how a program prints `value`: in its shortest digits, or to `scale` decimals.
fn is_printed(value: f64, text: &str, scale: usize) -> bool {
    let digits = |text: &str| {
        let mantissa = text.split('e').next().unwrap_or_default();
        mantissa.replace(['-', '.'], "").trim_matches('0').to_owned()
    };
    let fixed = format!("{value:.*}", scale.min(ENDLESS as usize));
    [format!("{value:e}"), fixed].iter().any(|printed| digits(printed) == digits(text))
}

#[cfg(test)]
mod tests {
    use fuselane_types::text::plain_number;

    use super::*;
    use crate::text::number::{Mark, split_exponent};

    #[test]
    fn a_number_that_is_held_changes_nothing() {
        let (mut random, mut held) = (fastrand::Rng::with_seed(1), 0);
        for _ in 0..2000 {
            let (mut shape, kind, bits) = (Shape::default(), random.u8(..4), random.u8(55..80));
            for _ in 0..20 {
                let text = match kind {
                    0 => (random.i128(..) >> bits).to_string(),
                    1 => ((random.f64() - 0.2) * 10f64.powi(random.i32(-4..18))).to_string(),
                    2 => format!("{}e{:+03}", random.f32() * 20.0 - 1.0, random.i8(-30..30)),
                    _ => format!("{}.{}", random.i128(..) >> bits, random.u8(..)),
                };
                let (before, (mantissa, exponent)) = (shape, split_exponent(text.as_bytes()));
                assert!(shape.add(&Number::parse(text.as_bytes(), Mark::Point).unwrap(), false));
                if before.holds(plain_number(mantissa, b'.').unwrap(), mantissa, exponent) {
                    // How likely lists are matters only for a decimal comma.
                    let after = Shape { unlike_lists: before.unlike_lists, ..shape };
                    assert_eq!(format!("{after:?}"), format!("{before:?}"), "{text}");
                    held += 1;
                }
            }
        }
        assert!(held > 20_000, "{held}");
    }
}
