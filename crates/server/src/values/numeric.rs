//! PostgreSQL's `numeric`, whose binary form has digits in base 10,000.

use bytes::{Buf, BufMut, BytesMut};
use fuselane_types::text::parse_value;
use fuselane_types::{DataType, MAX_DECIMAL_PRECISION, Value};

use super::binary::malformed;
use crate::errors::{Failure, Result};

const NEGATIVE: u16 = 0x4000;

pub fn write(out: &mut BytesMut, value: i128, scale: u8) {
    // From the least digit up. The first is filled up with zeros to four places.
    let (mut digits, mut count, mut rest) = ([0u16; 12], 0, value.unsigned_abs());
    let mut base = [10_000, 10, 100, 1000][usize::from(scale % 4)];
    while rest > 0 {
        let (quotient, digit) = match u64::try_from(rest) {
            Ok(short) => ((short / base).into(), short % base),
            Err(_) => (rest / u128::from(base), (rest % u128::from(base)) as u64),
        };
        (digits[count], count, rest, base) =
            ((digit * (10_000 / base)) as u16, count + 1, quotient, 10_000);
    }
    let zeros = digits[..count].iter().take_while(|digit| **digit == 0).count();
    out.put_i16((count - zeros) as i16);
    out.put_i16(if count == 0 { 0 } else { count as i16 - 1 - i16::from(scale.div_ceil(4)) });
    out.put_u16(if value < 0 { NEGATIVE } else { 0 });
    out.put_u16(scale.into());
    digits[zeros..count].iter().rev().for_each(|digit| out.put_u16(*digit));
}

pub fn read(mut bytes: &[u8]) -> Result<(Value, DataType)> {
    let mut next = || bytes.try_get_u16().map_err(|_| malformed());
    let (count, weight, sign, scale) = (next()?, next()?.cast_signed(), next()?, next()?);
    if sign & !NEGATIVE != 0 {
        return Err(Failure::new("22003", "a DECIMAL cannot be NaN or infinite"));
    }
    let mut text = String::from(if sign == NEGATIVE { "-0" } else { "0" });
    for _ in 0..count {
        text +=
            &format!("{:04}", Some(next()?).filter(|digit| *digit < 10_000).ok_or_else(malformed)?);
    }
    exact(&format!("{text}e{}", 4 * (i32::from(weight) + 1 - i32::from(count))), scale.into())
}

/// A number with just the digits that its text has.
pub fn parse(text: &str) -> Result<(Value, DataType)> {
    let (digits, exponent) = text.trim().split_once(['e', 'E']).unwrap_or((text.trim(), "0"));
    let places = digits.split_once('.').map_or(0, |(_, fraction)| fraction.len() as i64);
    exact(text, places.saturating_sub(exponent.parse().unwrap_or(0)).max(0))
}

fn exact(text: &str, scale: i64) -> Result<(Value, DataType)> {
    let too_long =
        || Failure::new("22003", format!("a DECIMAL has at most {MAX_DECIMAL_PRECISION} digits"));
    let scale = u8::try_from(scale)
        .ok()
        .filter(|scale| *scale <= MAX_DECIMAL_PRECISION)
        .ok_or_else(too_long)?;
    let value = parse_value(text, DataType::decimal(MAX_DECIMAL_PRECISION, scale)?)?;
    let Value::Int(digits) = value else { return Err(malformed()) };
    let length = digits.unsigned_abs().checked_ilog10().unwrap_or(0) as u8 + 1;
    Ok((value, DataType::decimal(length.max(scale), scale)?))
}
