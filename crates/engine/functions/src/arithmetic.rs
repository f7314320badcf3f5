//! The five arithmetic operators.

use arrow_buffer::i256;
use fuselane_plan::Arithmetic::{self, *};
use fuselane_types::decimal::{wide_power, wide_quotient};
use fuselane_types::{DataType, Datum, Error, Result};
pub(crate) use fuselane_types::{fits, overflow};

pub(crate) fn symbol(operator: Arithmetic) -> char {
    match operator {
        Add => '+',
        Subtract => '-',
        Multiply => '*',
        Divide => '/',
        Remainder => '%',
    }
}

pub(crate) fn division_by_zero() -> Error {
    Error::data("division by zero")
}

/// The meaning of `ExprKind::Arithmetic`. A NULL operand gives NULL, and never an error.
///
/// A zero divisor of `/` or `%` is an error for every type, whatever the dividend.
///
/// **Exact operands.** The result is computed without loss, each operand at its own scale, then
/// brought to the scale of `result`, half away from zero; only a quotient whose type is not a
/// decimal is truncated instead. It is an overflow unless that lies in `result.int_range()`. No
/// intermediate can overflow. `%` takes the sign of the dividend, so `MIN % -1` is 0.
///
/// **Floats.** IEEE 754 in double precision, then rounded to single precision for a REAL; `%` is
/// C's `fmod`. It is an overflow if the result is infinite and both operands are finite.
/// Underflow and NaN are not errors.
pub fn arithmetic(
    operator: Arithmetic,
    left: (Datum<'_>, DataType),
    right: (Datum<'_>, DataType),
    result: DataType,
) -> Result<Datum<'static>> {
    let divides = matches!(operator, Divide | Remainder);
    match (left.0, right.0) {
        (Datum::Null, _) | (_, Datum::Null) => Ok(Datum::Null),
        (_, Datum::Int(0) | Datum::Float(0.0)) if divides => Err(division_by_zero()),
        (Datum::Int(day), _) if left.1 == result && result.is_infinite(day) => Ok(Datum::Int(day)),
        (_, Datum::Int(day)) if right.1 == result && result.is_infinite(day) => Ok(Datum::Int(day)),
        (Datum::Int(a), Datum::Int(b)) => {
            exact(operator, (a, left.1.scale().into()), (b, right.1.scale().into()), result)
                .filter(|value| fits(*value, result))
                .map(Datum::Int)
                .ok_or_else(|| overflow(result))
        }
        (Datum::Float(a), Datum::Float(b)) => {
            let value = match operator {
                Add => a + b,
                Subtract => a - b,
                Multiply => a * b,
                Divide => a / b,
                Remainder => a % b,
            };
            let value = if result == DataType::Real { f64::from(value as f32) } else { value };
            if value.is_infinite() && a.is_finite() && b.is_finite() {
                return Err(overflow(result));
            }
            Ok(Datum::Float(value))
        }
        _ => Err(Error::internal(format_args!("arithmetic on {} and {}", left.1, right.1))),
    }
}

fn shifted(value: i256, digits: u32) -> Option<i256> {
    if digits == 0 { Some(value) } else { value.checked_mul(wide_power(digits)?) }
}

/// 256 bits hold any 38 digits shifted by 38 more, so `None` means that the result is too large.
pub(crate) fn exact(
    operator: Arithmetic,
    (a, a_scale): (i128, u32),
    (b, b_scale): (i128, u32),
    result: DataType,
) -> Option<i128> {
    let wanted = u32::from(result.scale());
    if let (Divide, DataType::Decimal { .. }, Some(shift)) =
        (operator, result, (wanted + b_scale).checked_sub(a_scale))
    {
        return fuselane_types::decimal::divide_rounded(a, b, shift);
    }
    if operator == Remainder && [a_scale, b_scale] == [wanted; 2] && b > 0 {
        return Some(a % b);
    }
    let (a, b) = (i256::from_i128(a), i256::from_i128(b));
    let scale = a_scale.max(b_scale);
    let aligned = || shifted(a, scale - a_scale).zip(shifted(b, scale - b_scale));
    let (value, scale) = match operator {
        Add => (aligned().and_then(|(a, b)| a.checked_add(b))?, scale),
        Subtract => (aligned().and_then(|(a, b)| a.checked_sub(b))?, scale),
        Remainder => (aligned().and_then(|(a, b)| a.checked_rem(b))?, scale),
        Multiply => (a.checked_mul(b)?, a_scale + b_scale),
        Divide => {
            let a = shifted(a, (wanted + b_scale).saturating_sub(a_scale))?;
            let b = shifted(b, a_scale.saturating_sub(wanted + b_scale))?;
            return match result {
                DataType::Decimal { .. } => wide_quotient(a, b),
                _ => a.checked_div(b)?.to_i128(),
            };
        }
    };
    match wanted.checked_sub(scale) {
        Some(digits) => shifted(value, digits)?.to_i128(),
        None => wide_quotient(value, wide_power(scale - wanted)?),
    }
}
