//! Exact arithmetic on scaled integers. All rounding is half away from zero.
//!
//! `None` means that the result does not fit an `i128`; callers check their own type's range.

use crate::text::plain_number;

use arrow_buffer::i256;

/// `10^0` to `10^38`.
pub const POWERS_OF_TEN: [i128; 39] = {
    let mut powers = [1; 39];
    let mut index = 1;
    while index < powers.len() {
        powers[index] = powers[index - 1] * 10;
        index += 1;
    }
    powers
};

/// Those that a double holds exactly.
const DOUBLE_POWERS: [f64; 23] = {
    let (mut powers, mut index) = ([1.0; 23], 1);
    while index < powers.len() {
        powers[index] = powers[index - 1] * 10.0;
        index += 1;
    }
    powers
};

/// This times `10^19` fits 127 bits with room to spare.
const MAX_SHORT: u64 = i64::MAX as u64;

/// `10^exponent`, up to `10^76`.
pub fn wide_power(exponent: u32) -> Option<i256> {
    i256::from_i128(10).checked_pow(exponent)
}

/// The rounded quotient. Also `None` when `divisor` is zero.
pub fn wide_quotient(dividend: i256, divisor: i256) -> Option<i128> {
    let quotient = dividend.checked_div(divisor)?;
    let remainder = dividend.wrapping_sub(quotient.wrapping_mul(divisor)).wrapping_abs();
    if remainder < divisor.checked_abs()?.wrapping_sub(remainder) {
        return quotient.to_i128();
    }
    let negative = dividend.is_negative() != divisor.is_negative();
    quotient.to_i128()?.checked_add(if negative { -1 } else { 1 })
}

/// `a · 10^shift / b`, rounded. Also `None` when `b` is zero.
#[inline]
pub fn divide_rounded(a: i128, b: i128, shift: u32) -> Option<i128> {
    // Most operands are short and positive, and then need no checks.
    if let (Ok(a @ ..=MAX_SHORT), Ok(b @ 1..), 0..=19) = (u64::try_from(a), u64::try_from(b), shift)
    {
        let dividend =
            u128::from(a) * u128::from(POWERS_OF_TEN[shift as usize] as u64) + u128::from(b / 2);
        return Some(match u64::try_from(dividend) {
            Ok(short) => (short / b).into(),
            Err(_) => (dividend / u128::from(b)) as i128,
        });
    }
    let Some(dividend) = POWERS_OF_TEN.get(shift as usize).and_then(|power| a.checked_mul(*power))
    else {
        let dividend = i256::from_i128(a).checked_mul(wide_power(shift)?)?;
        return wide_quotient(dividend, i256::from_i128(b));
    };
    let quotient = dividend.checked_div(b)?;
    let remainder = (dividend - quotient * b).unsigned_abs();
    let away = remainder >= b.unsigned_abs() - remainder;
    Some(if away { quotient + dividend.signum() * b.signum() } else { quotient })
}

/// `a · b / 10^shift`, rounded.
pub fn multiply_rounded(a: i128, b: i128, shift: u32) -> Option<i128> {
    match (a.checked_mul(b), POWERS_OF_TEN.get(shift as usize)) {
        (Some(product), Some(&power)) => divide_rounded(product, power, 0),
        _ => wide_quotient(i256::from_i128(a).wrapping_mul(i256::from_i128(b)), wide_power(shift)?),
    }
}

/// The same number with `to` fractional digits in place of `from`, rounded.
#[inline]
pub fn rescale(value: i128, from: u8, to: u8) -> Option<i128> {
    let power = *POWERS_OF_TEN.get(usize::from(from.abs_diff(to)))?;
    match (to >= from, i64::try_from(value), i64::try_from(power)) {
        (true, Ok(value), Ok(power)) => Some(i128::from(value) * i128::from(power)),
        (true, ..) => value.checked_mul(power),
        (false, ..) => divide_rounded(value, power, 0),
    }
}

/// The double nearest to `value / 10^scale`.
#[inline]
pub fn to_f64(value: i128, scale: u8) -> f64 {
    // Both operands are exact here, so the division rounds once.
    if value.unsigned_abs() <= 1 << 53 && scale <= 22 {
        return value as i64 as f64 / DOUBLE_POWERS[usize::from(scale)];
    }
    long_to_f64(value, scale)
}

fn long_to_f64(value: i128, scale: u8) -> f64 {
    if scale == 0 {
        return value as f64;
    }
    if scale <= 31 && value != 0 {
        // The quotient has over 55 bits, so its last can stand for the remainder when it is rounded.
        let (size, fives) =
            (value.unsigned_abs(), POWERS_OF_TEN[usize::from(scale)] as u128 >> scale);
        let shift = (56 + fives.ilog2()).saturating_sub(size.ilog2());
        let quotient = (size << shift) / fives;
        let quotient = quotient | u128::from(quotient * fives != size << shift);
        let rounded =
            i64::try_from(quotient).map_or_else(|_| quotient as f64, |short| short as f64);
        let magnitude = rounded * f64::from_bits(u64::from(1023 - shift - u32::from(scale)) << 52);
        return if value < 0 { -magnitude } else { magnitude };
    }
    format!("{value}e-{scale}").parse().unwrap_or(f64::NAN)
}

/// The shortest digits that name `value`, rounded to `scale`. Also `None` unless it is finite.
pub fn from_f64(value: f64, scale: u8) -> Option<i128> {
    if scale <= 18 {
        // The product and those digits differ by two roundings, which matter only next to a half.
        let size = value.abs() * POWERS_OF_TEN[usize::from(scale)] as i64 as f64;
        let (whole, error) = (size as i64, size * 4.0 * f64::EPSILON);
        let beyond_half = size - whole as f64 - 0.5;
        if error < 0.25 && beyond_half.abs() > error {
            let rounded = i128::from(whole + i64::from(beyond_half > 0.0));
            return Some(if value < 0.0 { -rounded } else { rounded });
        }
    }
    parse(zmij::Buffer::new().format(value), scale).ok()
}

/// As [`from_f64`], by the shortest digits that name a single-precision number.
pub fn from_f32(value: f32, scale: u8) -> Option<i128> {
    parse(zmij::Buffer::new().format(value), scale).ok()
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ParseError {
    Malformed,
    Overflow,
}

/// Reads up to 18 digits with perhaps a minus and a point. Gives them as an integer, and how many
/// follow the point if there is one.
#[inline(always)]
pub fn parse_short(text: &[u8]) -> Option<(i64, Option<usize>)> {
    let plain = plain_number(text, b'.').filter(|plain| plain.whole_digits + plain.scale <= 18)?;
    Some((plain.value?, (plain.scale > 0).then_some(plain.scale as usize)))
}

/// Reads a number such as `-1.25` or `3e-2`, of any length, rounded to `scale`.
#[inline]
pub fn parse(text: &str, scale: u8) -> Result<i128, ParseError> {
    match parse_short(text.as_bytes()) {
        Some((digits, places)) => {
            rescale(digits.into(), places.unwrap_or(0) as u8, scale).ok_or(ParseError::Overflow)
        }
        None => parse_any(text, scale),
    }
}

fn parse_any(text: &str, scale: u8) -> Result<i128, ParseError> {
    let all_digits = |part: &str| part.bytes().all(|byte| byte.is_ascii_digit());
    let (negative, text) = split_sign(text);
    let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let (small, exponent) = split_sign(exponent);
    if whole.len() + fraction.len() == 0
        || exponent.is_empty()
        || ![whole, fraction, exponent].into_iter().all(all_digits)
    {
        return Err(ParseError::Malformed);
    }
    let exponent = i64::from(exponent.parse().unwrap_or(i32::MAX)) * if small { -1 } else { 1 };

    let mut wanted = whole.len() as i64 + exponent + i64::from(scale);
    let mut value = 0i128;
    for digit in whole.bytes().chain(fraction.bytes()).map(|byte| i128::from(byte - b'0')) {
        if wanted <= 0 {
            let carry = i128::from(wanted == 0 && digit >= 5);
            value = value.checked_add(carry).ok_or(ParseError::Overflow)?;
            break;
        }
        let next = value.checked_mul(10).and_then(|value| value.checked_add(digit));
        value = next.ok_or(ParseError::Overflow)?;
        wanted -= 1;
    }
    if wanted > 0 && value != 0 {
        let power = POWERS_OF_TEN.get(wanted as usize);
        value = power.and_then(|power| value.checked_mul(*power)).ok_or(ParseError::Overflow)?;
    }
    Ok(if negative { -value } else { value })
}

/// Whether `text` starts with a minus, and what follows its sign.
pub(crate) fn split_sign(text: &str) -> (bool, &str) {
    (text.starts_with('-'), text.strip_prefix(['-', '+']).unwrap_or(text))
}
