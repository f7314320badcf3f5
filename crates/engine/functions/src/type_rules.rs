//! Which types mix, and what type their result has.

use fuselane_plan::Arithmetic;
use fuselane_types::DataType::{self, *};
use fuselane_types::nested::common_shape;
use fuselane_types::{Error, MAX_DECIMAL_PRECISION, Result};

/// Narrowest first.
pub(crate) const INTEGERS: [DataType; 9] =
    [TinyInt, UTinyInt, SmallInt, USmallInt, Integer, UInteger, BigInt, UBigInt, HugeInt];

/// The fractional digits of a quotient that has room for them.
const QUOTIENT_SCALE: u8 = 16;
/// The fewest fractional digits of a quotient.
const LEAST_QUOTIENT_SCALE: u8 = 10;
/// The fractional digits of a quotient whose type is too wide to promise that it fits.
const CHECKED_QUOTIENT_SCALE: u8 = 12;
/// A product is never rounded to fewer fractional digits than this.
const LEAST_ROUNDED_PRODUCT_SCALE: u8 = 20;
/// The fractional digits of what is computed from a quotient or an average.
const INEXACT_SCALES: std::ops::RangeInclusive<u8> = CHECKED_QUOTIENT_SCALE..=20;

/// An integer, or a decimal without a fraction, which serves wherever an integer is wanted.
pub fn is_whole(data_type: DataType) -> bool {
    data_type.is_exact() && data_type.scale() == 0
}

/// The digits before the point of an exact type.
pub(crate) fn whole_digits(data_type: DataType) -> u8 {
    match data_type {
        Decimal { precision, scale } => precision - scale,
        _ => data_type.int_range().map_or(0, |(_, max)| max.max(1).ilog10() as u8 + 1),
    }
}

/// A decimal type with these digits, giving up whole digits beyond 38 in all.
pub(crate) fn capped_decimal(whole: u8, scale: u8) -> DataType {
    Decimal { precision: (whole + scale).clamp(1, MAX_DECIMAL_PRECISION), scale }
}

pub(crate) fn holds(wide: DataType, narrow: DataType) -> bool {
    matches!((wide.int_range(), narrow.int_range()), (Some(w), Some(n)) if w.0 <= n.0 && n.1 <= w.1)
}

/// The type in which values of `a` and `b` meet in a comparison, a CASE or a UNION.
///
/// Exact numbers keep every fractional digit, so past 38 digits the cast is checked rather than
/// rounded. A float with any other numeric type gives DOUBLE. An ENUM meets text, or another ENUM, as text.
pub fn common_type(a: DataType, b: DataType) -> Option<DataType> {
    match (a, b) {
        _ if a == b => Some(a),
        (Null, other) | (other, Null) => Some(other),
        _ if a.is_nested() && b.is_nested() => common_shape(a, b, common_type),
        _ if a.is_integer() && b.is_integer() => {
            INTEGERS.into_iter().find(|wide| holds(*wide, a) && holds(*wide, b))
        }
        _ if a.is_exact() && b.is_exact() => {
            Some(capped_decimal(whole_digits(a).max(whole_digits(b)), a.scale().max(b.scale())))
        }
        _ if a.is_numeric() && b.is_numeric() => Some(Double),
        (Enum(_) | Text | Json, Enum(_) | Text | Json) => Some(Text),
        (Date, Timestamp) | (Timestamp, Date) => Some(Timestamp),
        (Date | Timestamp, TimestampNs) | (TimestampNs, Date | Timestamp) => Some(TimestampNs),
        (Date | Timestamp | TimestampNs, TimestampTz)
        | (TimestampTz, Date | Timestamp | TimestampNs) => Some(TimestampTz),
        _ => None,
    }
}

/// Whether `to` widens `from`, so that SQL converts without being asked.
pub fn can_cast_implicitly(from: DataType, to: DataType) -> bool {
    common_type(from, to) == Some(to) || (from.is_exact() && to == Real)
}

/// The result type of an operator on numbers. A bare NULL takes the other operand's type.
///
/// Integers give their common type, and a float makes it a float. For decimals with `w` whole and
/// `s` fractional digits, capped at 38 in all by giving up whole digits:
///
/// | | whole digits | fractional digits |
/// |---|---|---|
/// | `+`, `-` | `max(w1, w2) + 1` | `max(s1, s2)` |
/// | `*` | `w1 + w2` | `s1 + s2`; where that does not fit, no fewer than 20, `s1` or `s2` |
/// | `/` | `w1 + s2` | what is left, from 10 to 16, or else 12; no fewer than `s1` |
/// | `%` | `min(w1, w2)` | `max(s1, s2)` |
pub fn arithmetic_type(operator: Arithmetic, left: DataType, right: DataType) -> Result<DataType> {
    let common = match common_type(left, right) {
        Some(Null) => return Ok(Integer),
        Some(common) if common.is_numeric() => common,
        _ => {
            let symbol = crate::arithmetic::symbol(operator);
            return Err(Error::binding(format!("there is no operator {left} {symbol} {right}")));
        }
    };
    if !matches!(common, Decimal { .. }) {
        return Ok(common);
    }
    let (w1, s1, w2, s2) = (whole_digits(left), left.scale(), whole_digits(right), right.scale());
    Ok(match operator {
        Arithmetic::Add | Arithmetic::Subtract => capped_decimal(w1.max(w2) + 1, s1.max(s2)),
        Arithmetic::Multiply => {
            let room = MAX_DECIMAL_PRECISION.saturating_sub(w1 + w2);
            let most = room.max(LEAST_ROUNDED_PRODUCT_SCALE).max(s1).max(s2);
            capped_decimal(w1 + w2, (s1 + s2).min(most))
        }
        Arithmetic::Divide => capped_decimal(w1 + s2, quotient_scale(w1 + s2).max(s1)),
        Arithmetic::Remainder => capped_decimal(w1.min(w2), s1.max(s2)),
    })
}

/// As [`arithmetic_type`], for exact types, each with whether its values are already rounded.
///
/// Their last digits mean little, so they give way to whole digits rather than cause an overflow.
/// An operand that is not rounded still keeps all its fractional digits.
pub fn rounded_arithmetic_type(
    operator: Arithmetic,
    left: (DataType, bool),
    right: (DataType, bool),
) -> Result<DataType> {
    let usual = arithmetic_type(operator, left.0, right.0)?;
    let (w1, w2) = (whole_digits(left.0), whole_digits(right.0));
    let whole = match operator {
        _ if !matches!(usual, Decimal { .. }) => return Ok(usual),
        Arithmetic::Remainder => return Ok(usual),
        Arithmetic::Add | Arithmetic::Subtract => w1.max(w2) + 1,
        Arithmetic::Multiply => w1 + w2,
        Arithmetic::Divide => w1 + right.0.scale(),
    };
    let exact_scale = |(own, rounded): (DataType, bool)| if rounded { 0 } else { own.scale() };
    let room = MAX_DECIMAL_PRECISION.saturating_sub(whole);
    let wanted = room.clamp(*INEXACT_SCALES.start(), *INEXACT_SCALES.end());
    let scale = usual.scale().min(wanted.max(exact_scale(left)).max(exact_scale(right)));
    Ok(capped_decimal(whole, scale))
}

fn quotient_scale(whole: u8) -> u8 {
    match MAX_DECIMAL_PRECISION.saturating_sub(whole) {
        room @ LEAST_QUOTIENT_SCALE.. => room.min(QUOTIENT_SCALE),
        _ => CHECKED_QUOTIENT_SCALE,
    }
}
