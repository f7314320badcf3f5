//! The quick kernels of casts between numbers, and of rounding.

use fuselane_types::DataType;
use fuselane_types::column::Results;
use fuselane_types::decimal::POWERS_OF_TEN;

use crate::kernel::Call;
use crate::lanes::pair::Pair;
use crate::lanes::{Halves, MAX_NEAREST, WHOLE_FROM, divide, lanes, multiply, nearest};

/// `10^digits`, where a word holds it with room to spare, and so does a double exactly.
pub(super) fn short_power(digits: i64) -> Option<i64> {
    (0..=18).contains(&digits).then(|| POWERS_OF_TEN[digits as usize] as i64)
}

fn long_power(digits: u8) -> Option<Pair> {
    let power = *POWERS_OF_TEN.get(usize::from(digits))?;
    Some(Pair(power as f64, (power - power as f64 as i128) as f64))
}

/// The nearest number of the type, if it is finite.
#[inline(always)]
pub(super) fn as_float(float: f64, is_single: bool) -> Option<f64> {
    Some(if is_single { f64::from(float as f32) } else { float }).filter(|float| float.is_finite())
}

pub(super) fn cast(call: &Call, results: &mut Results) -> Option<()> {
    let (from, to) = (call.types[0], call.result);
    let is_single = to == DataType::Real;
    if from.is_exact() && to.is_float() {
        let inverse = Pair::from(1.0) / long_power(from.scale())?;
        return lanes!(call, results, |x: Halves| as_float(scaled(x, inverse)?, is_single));
    }
    let (min, max) = to.int_range().filter(|_| to.is_exact())?;
    let range = min.max(i64::MIN.into()) as i64..=max.min(i64::MAX.into()) as i64;
    let (min, max) = range.into_inner();
    let fitting = |int: i64| ((min <= int) & (int <= max)).then_some(int);
    if from.is_float() {
        let unit = short_power(to.scale().into())? as f64;
        // A decimal rounds the digits that the float prints as, which lie within this share of it.
        let share = match from == DataType::Real {
            _ if to.is_integer() => 0.0,
            true => f64::from(f32::EPSILON),
            false => 4.0 * f64::EPSILON,
        };
        return lanes!(call, results, |x: f64| {
            let (size, (whole, int)) = ((x * unit).abs(), nearest(x * unit));
            let is_clear = (x * unit - whole).abs() + size * share < 0.5;
            fitting((is_clear & (size < MAX_NEAREST)).then_some(int)?)
        });
    }
    let gained = i64::from(to.scale()) - i64::from(from.scale());
    let unit = short_power(gained.abs()).filter(|_| from.is_exact())?;
    match gained >= 0 {
        true => lanes!(call, results, |x: i64| fitting(multiply(x, unit)?)),
        false => lanes!(call, results, |x: i64| fitting(whole_units(x, unit, false)?)),
    }
}

/// The quotient of two exact numbers, rounded to a decimal of type `of`, and then to a double.
pub(super) fn quotient(call: &Call, results: &mut Results, of: DataType) -> Option<()> {
    let DataType::Decimal { precision, scale } = of else { return None };
    let shift = long_power((scale + call.types[1].scale()).checked_sub(call.types[0].scale())?)?;
    let inverse = Pair::from(1.0) / long_power(scale)?;
    // Below this, a pair has ten bits to spare for the fraction.
    let limit = (long_power(precision)?.0 / 2.0).min(2f64.powi(90));
    lanes!(call, results, |a: i64, b: i64| {
        let (a, b) = (a as f64, b as f64);
        let Pair(rough, rest) = Pair::from(a) / b.into() * shift;
        let whole = rough.round_ties_even();
        let rest = rough - whole + rest;
        let more = rest.round_ties_even();
        let is_exact = (a.abs().max(b.abs()) < WHOLE_FROM) & (rough.abs() < limit);
        let digits =
            (is_exact & ((rest - more).abs() < 0.498)).then_some(Pair::sum(whole, more))?;
        Some(nearest_double(digits * inverse)? + 0.0)
    })
}

#[inline(always)]
fn scaled(Halves { low, high }: Halves, factor: Pair) -> Option<f64> {
    // Each of the three pieces is an exact double.
    const PIECE: u64 = (1 << 43) - 1;
    let middle = (low >> 43 | (high as u64) << 21) & PIECE;
    let top = Pair::sum((high >> 22) as f64 * 2f64.powi(86), middle as i64 as f64 * 2f64.powi(43));
    nearest_double((top + ((low & PIECE) as i64 as f64).into()) * factor)
}

/// `None` for a number that lies too near the middle between two doubles.
#[inline(always)]
fn nearest_double(Pair(rough, rest): Pair) -> Option<f64> {
    let error = rough * 2f64.powi(-95);
    (rough + (rest - error) == rough + (rest + error)).then_some(rough + rest)
}

/// The nearest number of units. A half goes away from zero, or else to even.
#[inline(always)]
pub(super) fn whole_units(value: i64, unit: i64, to_even: bool) -> Option<i64> {
    let (below, rest) = divide(value, unit)?;
    let half_goes_up = if to_even { below & 1 != 0 } else { value >= 0 };
    Some(below + i64::from(2 * rest + i64::from(half_goes_up) > unit))
}

/// `round` or `round_even` of an exact number to constant digits.
pub(super) fn round_exact(call: &Call, results: &mut Results, to_even: bool) -> Option<()> {
    let kept = call.constant_or(1, 0)?.clamp(-99, call.types[0].scale().into());
    let unit = short_power(i64::from(call.types[0].scale()) - kept)?;
    let factor = short_power(i64::from(call.result.scale()) - kept)?;
    lanes!(call, results, |x: i64| multiply(whole_units(x, unit, to_even)?, factor))
}

/// The same for a float, or `trunc`. Halves are left to the kernel.
pub(super) fn round_float(call: &Call, results: &mut Results, cuts: bool) -> Option<()> {
    let unit = short_power(call.constant_or(1, 0)?)? as f64;
    let is_single = call.result == DataType::Real;
    lanes!(call, results, |x: f64| {
        let product = x * unit;
        let whole = if cuts { product.trunc() } else { product.round_ties_even() };
        let is_clear = (product.abs() < WHOLE_FROM) & (cuts | ((product - whole).abs() < 0.5));
        as_float(is_clear.then_some(whole / unit)?, is_single)
    })
}
