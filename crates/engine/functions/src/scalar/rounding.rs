//! Functions that are exact on integers and decimals.

use fuselane_plan::Arithmetic;
use fuselane_types::InlineForm::{self, Instruction, Number};
use fuselane_types::InstructionForm::{AbsFloat, Ceiling, Floor, Nearest, RoundFloat, Truncate};
use fuselane_types::NumberForm::{Abs, Round};
use fuselane_types::decimal::{POWERS_OF_TEN, divide_rounded, rescale};
use fuselane_types::{DataType, Datum, Result, Rounding};

use super::number_casts;
use super::wide::float_remainder;
use crate::arithmetic::arithmetic;
use crate::datums::require;
use crate::definition::{Definition, scalar};
use crate::kernel::{Call, Dynamic};
use crate::lanes::{plain, quick, truncate};
use crate::overload::{Site, partial, total};
use crate::signature::Argument;
use crate::type_rules::{capped_decimal, whole_digits};

pub(crate) static FUNCTIONS: &[Definition] = &[
    scalar(
        "abs",
        "The size without the sign.",
        ("abs(-1.50)", "1.50"),
        &[total!("exact -> same", |_, x: i128| x.abs()).failing_if(has_unpaired_minimum).inline(Number(Abs)), total!("DOUBLE|REAL -> same", |_, x: f64| x.abs()).inline(Instruction(AbsFloat))]),
    scalar(
        "sign",
        "-1, 0 or 1.",
        ("sign(-2.5)", "-1"),
        &[total!("exact -> INTEGER", |_, x: i128| x.signum()).quick(quick!(|x: i64| Some(x.signum()))).ranged(|_| Some((-1, 1))), plain!("DOUBLE -> INTEGER", |x: f64| i64::from(x > 0.0) - i64::from(x < 0.0)).ranged(|_| Some((-1, 1)))]),
    scalar(
        "ceil ceiling",
        "Rounded up to a whole number.",
        ("ceil(-1.5)", "-1"),
        &[total!("exact -> exact", |c, x: i128| round_exact(c, x, None, |value, unit| Some(-(-value).div_euclid(unit)))).typed(rounded_type).inline(Number(Round(Rounding::Up))), total!("DOUBLE|REAL -> same", |_, x: f64| x.ceil()).inline(Instruction(Ceiling))]).dropping_digits(),
    scalar(
        "floor",
        "Rounded down to a whole number.",
        ("floor(-1.5)", "-2"),
        &[total!("exact -> exact", |c, x: i128| round_exact(c, x, None, i128::checked_div_euclid)).typed(rounded_type).inline(Number(Round(Rounding::Down))), total!("DOUBLE|REAL -> same", |_, x: f64| x.floor()).inline(Instruction(Floor))]).dropping_digits(),
    scalar(
        "round",
        "Rounded to so many fractional digits, or none. A half goes away from zero, but to even for a float without `digits`.",
        ("round(2.675, 2)", "2.68"),
        &[total!("value exact, digits BIGINT? -> exact", |c, x: i128, digits: Option<i64>| round_exact(c, x, digits, half_away)).quick(|c, r| number_casts::round_exact(c, r, false)).typed(rounded_type).failing_if(may_carry_out).inline(Number(Round(Rounding::HalfAway))), total!("DOUBLE|REAL -> same", |_, x: f64| x.round_ties_even()).inline(Instruction(Nearest)), total!("value DOUBLE|REAL, digits BIGINT -> same", |c, x: f64, digits: i64| round_float(c, x, digits, f64::round)).quick(|c, r| number_casts::round_float(c, r, false)).failing_if(may_round_whole_digits).inline_if(to_constant_digits)]).dropping_digits(),
    scalar(
        "round_even roundbankers",
        "Rounded, with a half going to the even digit.",
        ("round_even(2.665, 2)", "2.66"),
        &[total!("value exact, digits BIGINT? -> exact", |c, x: i128, digits: Option<i64>| round_exact(c, x, digits, half_to_even)).quick(|c, r| number_casts::round_exact(c, r, true)).typed(rounded_type).failing_if(may_carry_out), total!("value DOUBLE|REAL, digits BIGINT? -> same", |c, x: f64, digits: Option<i64>| round_float(c, x, digits.unwrap_or(0), f64::round_ties_even)).quick(|c, r| number_casts::round_float(c, r, false)).failing_if(may_round_whole_digits)]).dropping_digits(),
    scalar(
        "trunc truncate",
        "Cut to so many fractional digits, or none.",
        ("trunc(-2.679, 2)", "-2.67"),
        &[total!("value exact, digits BIGINT? -> exact", |c, x: i128, digits: Option<i64>| round_exact(c, x, digits, i128::checked_div)).typed(rounded_type).inline(Number(Round(Rounding::ToZero))), total!("value DOUBLE|REAL, digits BIGINT? -> same", |c, x: f64, digits: Option<i64>| round_float(c, x, digits.unwrap_or(0), f64::trunc)).quick(|c, r| number_casts::round_float(c, r, true)).inline_if(|site| (site.types.len() == 1).then_some(Instruction(Truncate)))]).dropping_digits(),
    scalar(
        "mod",
        "The remainder, with the sign of the dividend; the operator `%`.",
        ("mod(-7.5, 2)", "-1.5"),
        &[partial!("number, number -> same", |c, a: Dynamic, b: Dynamic| operate(c, Arithmetic::Remainder, a, b)).quick(quick!(|a: f64, b: f64| float_remainder(a, b)))]),
    scalar(
        "div",
        "The quotient, cut to a whole number.",
        ("div(-7.5, 2)", "-3"),
        &[partial!("integer, integer -> same", |c, a: Dynamic, b: Dynamic| operate(c, Arithmetic::Divide, a, b)).quick(quick!(|a: i64, b: i64| Some(truncate(a, b.checked_abs()?)?.0 * b.signum()))), partial!("exact, exact -> HUGEINT", |c, a: Dynamic, b: Dynamic| operate(c, Arithmetic::Divide, a, b))]),
    scalar(
        "gcd greatest_common_divisor",
        "The greatest common divisor.",
        ("gcd(12, -18)", "6"),
        &[partial!("integer, integer -> same", |_, a: i128, b: i128| gcd(a, b))]),
    scalar(
        "lcm least_common_multiple",
        "The least common multiple.",
        ("lcm(4, 6)", "12"),
        &[partial!("a BIGINT|HUGEINT, b BIGINT|HUGEINT -> HUGEINT", |c, a: i128, b: i128| c.checked((a / gcd(a, b).max(1)).abs().checked_mul(b.abs())))]),
    scalar(
        "factorial",
        "The product of 1 to `n`.",
        ("factorial(20)", "2432902008176640000"),
        &[partial!("n BIGINT -> HUGEINT", |c, n: i128| { require(n >= 0, "a negative number has no factorial")?; c.checked((1..=n).try_fold(1, i128::checked_mul)) })]),
];

pub(super) fn has_unpaired_minimum(arguments: &[Argument]) -> bool {
    arguments[0].data_type.int_range().is_some_and(|(min, max)| min < -max)
}

pub(super) fn operate(
    call: &Call,
    operator: Arithmetic,
    a: Dynamic,
    b: Dynamic,
) -> Result<Datum<'static>> {
    arithmetic(operator, (a.value, a.data_type), (b.value, b.data_type), call.result)
}

/// Up to 18 digits, a power of ten is an exact double.
fn to_constant_digits(site: &Site) -> Option<InlineForm> {
    let digits = site.int(1).filter(|digits| (0..=18).contains(digits))? as u32;
    (site.result == DataType::Double).then_some(Instruction(RoundFloat { digits }))
}

fn gcd(mut a: i128, mut b: i128) -> i128 {
    loop {
        match [a, b].map(|int| u64::try_from(int.unsigned_abs())) {
            _ if a == 0 || b == 0 => return (a | b).abs(),
            [Ok(a), Ok(b)] => return short_gcd(a, b).into(),
            _ => (a, b) = (b, a % b),
        }
    }
}

/// Stein's method, which does not divide. Neither number is zero.
fn short_gcd(a: u64, b: u64) -> u64 {
    let twos = (a | b).trailing_zeros();
    let (mut a, mut b) = (a >> a.trailing_zeros(), b >> b.trailing_zeros());
    while a != b {
        (a, b) = (a.min(b), a.abs_diff(b) >> a.wrapping_sub(b).trailing_zeros());
    }
    a << twos
}

/// A decimal loses the fractional digits that a constant rounds away, and gains room for a carry.
fn rounded_type(arguments: &[Argument]) -> DataType {
    let input = arguments[0].data_type;
    if input.is_integer() {
        return input;
    }
    let digits = arguments.get(1).map_or(Some(0), Argument::integer);
    let scale = digits.map_or(input.scale(), |digits| digits.clamp(0, input.scale().into()) as u8);
    capped_decimal(whole_digits(input) + 1, scale)
}

fn may_round_whole_digits(arguments: &[Argument]) -> bool {
    arguments.get(1).is_some_and(|digits| digits.integer().is_none_or(|digits| digits < 0))
}

fn may_carry_out(arguments: &[Argument]) -> bool {
    (may_round_whole_digits(arguments) || arguments[0].data_type.scale() > 0)
        && whole_digits(rounded_type(arguments)) == whole_digits(arguments[0].data_type)
}

fn half_away(value: i128, unit: i128) -> Option<i128> {
    divide_rounded(value, unit, 0)
}

fn half_to_even(value: i128, unit: i128) -> Option<i128> {
    let (below, rest) = (value.div_euclid(unit), value.rem_euclid(unit));
    Some(below + i128::from(rest > unit - rest || rest == unit - rest && below % 2 != 0))
}

/// `units` says how many whole units the value rounds to.
#[inline]
fn round_exact(
    call: &Call,
    value: i128,
    digits: Option<i64>,
    units: impl Fn(i128, i128) -> Option<i128>,
) -> Result<i128> {
    let scale = call.types[0].scale();
    let dropped = i64::from(scale).saturating_sub(digits.unwrap_or(0)).max(0);
    let Some(&unit) = POWERS_OF_TEN.get(dropped as usize) else { return Ok(0) };
    let rounded = units(value, unit).and_then(|units| units.checked_mul(unit));
    call.checked(rounded.and_then(|rounded| rescale(rounded, scale, call.result.scale())))
}

/// The product, moved off a half that only its own rounding made.
fn product_off_ties(value: f64, unit: f64) -> f64 {
    let product = value * unit;
    if product.fract().abs() != 0.5 {
        return product;
    }
    match value.mul_add(unit, -product) {
        0.0 => product,
        ..0.0 => product.next_down(),
        _ => product.next_up(),
    }
}

#[inline]
fn round_float(call: &Call, value: f64, digits: i64, to_whole: impl Fn(f64) -> f64) -> Result<f64> {
    let unit = match digits.unsigned_abs() {
        exact @ ..=18 => POWERS_OF_TEN[exact as usize] as i64 as f64,
        many => 10f64.powf(many as f64),
    };
    let rounded = match digits {
        _ if !value.is_finite() => value,
        0.. if (value * unit).abs() < 2f64.powi(53) => {
            to_whole(product_off_ties(value, unit)) / unit
        }
        0.. => value,
        _ if unit.is_infinite() => 0.0,
        _ => to_whole(value / unit) * unit,
    };
    call.finite(
        if call.result == DataType::Real { f64::from(rounded as f32) } else { rounded },
        &[value],
    )
}
