//! Functions of doubles.

use std::f64::consts::PI;

use arrow_buffer::i256;
use fuselane_types::InlineForm::Instruction;
use fuselane_types::InstructionForm::{IsFinite, IsInfinite, IsNan, Square, SquareRoot};
use fuselane_types::{Datum, Result, ScalarId, Value};

use crate::arithmetic::division_by_zero;
use crate::datums::{float_of, int_of, require};
use crate::definition::{Definition, scalar};
use crate::kernel::{Call, Dynamic};
use crate::lanes::{elementary, plain, quick};
use crate::overload::{partial, total};

const ONE: &str = "DOUBLE -> DOUBLE";

pub(crate) static FUNCTIONS: &[Definition] = &[
    scalar(
        "sqrt",
        "The square root.",
        ("sqrt(6.25)", "2.5"),
        &[partial!(ONE, |_, x: f64| {
            unless(x < 0.0, "a negative number has no square root", x.sqrt())
        })
        .inline(Instruction(SquareRoot))],
    )
    .known_as(ScalarId::SquareRoot),
    scalar(
        "cbrt",
        "The cube root.",
        ("cbrt(-8)", "-2.0"),
        &[total!(ONE, |_, x: f64| libm::cbrt(x)).quick(quick!(|x: f64| elementary::cbrt(x)))],
    ),
    scalar(
        "power pow",
        "`base` to the power `exponent`; the operator `^`.",
        ("power(2, 10)", "1024.0"),
        &[partial!("base DOUBLE, exponent DOUBLE -> DOUBLE", |c, base: f64, exponent: f64| {
            power(c, base, exponent)
        })
        .quick(quick!(|base: f64, exponent: f64| elementary::pow(base, exponent)))
        .inline_if(|site| {
            (site.constant(1) == Some(&Value::Float(2.0))).then_some(Instruction(Square))
        })],
    ),
    scalar(
        "exp",
        "e to a power.",
        ("exp(0)", "1.0"),
        &[partial!(ONE, |c, x: f64| c.finite(x.exp(), &[x]))
            .quick(quick!(|x: f64| elementary::exp(x)))],
    ),
    scalar(
        "ln",
        "The natural logarithm.",
        ("ln(1)", "0.0"),
        &[partial!(ONE, |_, x: f64| positive(x)?.ln()).quick(quick!(|x: f64| elementary::ln(x)))],
    ),
    scalar(
        "log",
        "The logarithm to a base, or to 10.",
        ("log(2, 8)", "3.0"),
        &[
            partial!(ONE, |_, x: f64| positive(x)?.log10())
                .quick(quick!(|x: f64| elementary::log10(x))),
            partial!("base DOUBLE, DOUBLE -> DOUBLE", |_, base: f64, x: f64| {
                logarithm(positive(base)?, positive(x)?)
            })
            .quick(quick!(|base: f64, x: f64| inexact_logarithm(base, x))),
        ],
    ),
    scalar(
        "log10",
        "The logarithm to the base 10.",
        ("log10(1000)", "3.0"),
        &[partial!(ONE, |_, x: f64| positive(x)?.log10())
            .quick(quick!(|x: f64| elementary::log10(x)))],
    ),
    scalar(
        "log2",
        "The logarithm to the base 2.",
        ("log2(8)", "3.0"),
        &[partial!(ONE, |_, x: f64| positive(x)?.log2())
            .quick(quick!(|x: f64| elementary::log2(x)))],
    ),
    scalar("pi", "π.", ("pi()", "3.141592653589793"), &[total!("-> DOUBLE", |_| PI)]),
    scalar(
        "degrees",
        "Radians as degrees.",
        ("degrees(3.141592653589793)", "180.0"),
        &[partial!(ONE, |c, x: f64| c.finite(x.to_degrees(), &[x]))
            .quick(quick!(|x: f64| Some(x.to_degrees()).filter(|x| x.is_finite())))],
    ),
    scalar(
        "radians",
        "Degrees as radians.",
        ("radians(180)", "3.141592653589793"),
        &[plain!(ONE, |x: f64| x.to_radians())],
    ),
    scalar(
        "sin",
        "The sine of radians.",
        ("sin(0)", "0.0"),
        &[partial!(ONE, |_, x: f64| angle(x)?.sin()).quick(quick!(|x: f64| elementary::sin(x)))],
    ),
    scalar(
        "cos",
        "The cosine of radians.",
        ("cos(0)", "1.0"),
        &[partial!(ONE, |_, x: f64| angle(x)?.cos()).quick(quick!(|x: f64| elementary::cos(x)))],
    ),
    scalar(
        "tan",
        "The tangent of radians.",
        ("tan(0)", "0.0"),
        &[partial!(ONE, |_, x: f64| angle(x)?.tan()).quick(quick!(|x: f64| elementary::tan(x)))],
    ),
    scalar(
        "cot",
        "The cotangent of radians.",
        ("cot(0.000000001)", "999999999.9999999"),
        &[partial!(ONE, |_, x: f64| 1.0 / angle(x)?.tan())
            .quick(quick!(|x: f64| Some(1.0 / elementary::tan(x)?)))],
    ),
    scalar(
        "asin",
        "The inverse sine.",
        ("asin(1)", "1.5707963267948966"),
        &[partial!(ONE, |_, x: f64| {
            unless(x.abs() > 1.0, "asin needs a number from -1 to 1", x.asin())
        })
        .quick(quick!(|x: f64| elementary::asin(x)))],
    ),
    scalar(
        "acos",
        "The inverse cosine.",
        ("acos(1)", "0.0"),
        &[partial!(ONE, |_, x: f64| {
            unless(x.abs() > 1.0, "acos needs a number from -1 to 1", x.acos())
        })
        .quick(quick!(|x: f64| elementary::acos(x)))],
    ),
    scalar(
        "atan",
        "The inverse tangent.",
        ("atan(1)", "0.7853981633974483"),
        &[total!(ONE, |_, x: f64| x.atan()).quick(quick!(|x: f64| elementary::atan2(x, 1.0)))],
    ),
    scalar(
        "atan2",
        "The angle of the point (`x`, `y`).",
        ("atan2(1, 0)", "1.5707963267948966"),
        &[total!("y DOUBLE, x DOUBLE -> DOUBLE", |_, y: f64, x: f64| y.atan2(x))
            .quick(quick!(|y: f64, x: f64| elementary::atan2(y, x)))],
    ),
    scalar(
        "sinh",
        "The hyperbolic sine.",
        ("sinh(0)", "0.0"),
        &[partial!(ONE, |c, x: f64| c.finite(x.sinh(), &[x]))
            .quick(quick!(|x: f64| elementary::sinh(x)))],
    ),
    scalar(
        "cosh",
        "The hyperbolic cosine.",
        ("cosh(0)", "1.0"),
        &[partial!(ONE, |c, x: f64| c.finite(x.cosh(), &[x]))
            .quick(quick!(|x: f64| elementary::cosh(x)))],
    ),
    scalar(
        "tanh",
        "The hyperbolic tangent.",
        ("tanh(0)", "0.0"),
        &[total!(ONE, |_, x: f64| x.tanh()).quick(quick!(|x: f64| elementary::tanh(x)))],
    ),
    scalar(
        "asinh",
        "The inverse hyperbolic sine.",
        ("asinh(0)", "0.0"),
        &[total!(ONE, |_, x: f64| libm::asinh(x)).quick(quick!(|x: f64| elementary::asinh(x)))],
    ),
    scalar(
        "acosh",
        "The inverse hyperbolic cosine.",
        ("acosh(1)", "0.0"),
        &[partial!(ONE, |_, x: f64| {
            unless(x < 1.0, "acosh needs a number of at least 1", libm::acosh(x))
        })
        .quick(quick!(|x: f64| elementary::acosh(x)))],
    ),
    scalar(
        "atanh",
        "The inverse hyperbolic tangent.",
        ("atanh(0)", "0.0"),
        &[partial!(ONE, |_, x: f64| {
            unless(x.abs() > 1.0, "atanh needs a number from -1 to 1", libm::atanh(x))
        })
        .quick(quick!(|x: f64| elementary::atanh(x)))],
    ),
    scalar(
        "gamma",
        "The gamma function.",
        ("gamma(5)", "24.0"),
        &[partial!(ONE, |c, x: f64| c.finite(libm::tgamma(x), &[x]))],
    ),
    scalar(
        "lgamma",
        "The logarithm of the gamma function's size.",
        ("lgamma(2)", "0.0"),
        &[partial!(ONE, |c, x: f64| c.finite(libm::lgamma(x), &[x]))],
    ),
    scalar(
        "erf",
        "The error function.",
        ("erf(0)", "0.0"),
        &[total!(ONE, |_, x: f64| libm::erf(x))],
    ),
    scalar(
        "erfc",
        "One minus the error function.",
        ("erfc(0)", "1.0"),
        &[total!(ONE, |_, x: f64| libm::erfc(x))],
    ),
    scalar(
        "even",
        "Rounded away from zero to an even number.",
        ("even(2.1)", "4.0"),
        &[plain!(ONE, |x: f64| ((x.abs().ceil() / 2.0).ceil() * 2.0).copysign(x))],
    ),
    scalar(
        "nextafter",
        "The next double in the direction of `towards`.",
        ("nextafter(1, 2)", "1.0000000000000002"),
        &[total!("DOUBLE, towards DOUBLE -> DOUBLE", |_, x: f64, towards: f64| {
            libm::nextafter(x, towards)
        })
        .quick(quick!(|x: f64, towards: f64| next_after(x, towards)))],
    ),
    scalar(
        "signbit",
        "Whether the sign bit is set, as it is in -0.0.",
        ("signbit(-1)", "true"),
        &[plain!("DOUBLE -> BOOLEAN", |x: f64| x.is_sign_negative())],
    ),
    scalar(
        "isnan",
        "Whether it is NaN.",
        ("isnan(DOUBLE 'NaN')", "true"),
        &[total!("DOUBLE -> BOOLEAN", |_, x: f64| x.is_nan()).inline(Instruction(IsNan))],
    ),
    scalar(
        "isinf",
        "Whether it is infinite.",
        ("isinf(DOUBLE '-Infinity')", "true"),
        &[total!("DOUBLE|DATE|TIMESTAMP|TIMESTAMPTZ -> BOOLEAN", |_, x: Dynamic| {
            float_of(x.value).is_infinite() || x.data_type.is_infinite(int_of(x.value))
        })
        .inline_if(|site| site.types[0].is_float().then_some(Instruction(IsInfinite)))],
    ),
    scalar(
        "isfinite",
        "Whether it is neither infinite nor NaN.",
        ("isfinite(1)", "true"),
        &[total!("DOUBLE|DATE|TIMESTAMP|TIMESTAMPTZ -> BOOLEAN", |_, x: Dynamic| {
            float_of(x.value).is_finite() && !x.data_type.is_infinite(int_of(x.value))
        })
        .inline_if(|site| site.types[0].is_float().then_some(Instruction(IsFinite)))],
    ),
    scalar(
        "width_bucket",
        "Which of so many equal parts of `from` to `to` holds the value: 0 before the first, and `parts + 1` after the last.",
        ("width_bucket(5.35, 0, 10, 5)", "3"),
        &[
            partial!(
                "value exact, from exact, to exact, parts INTEGER -> BIGINT",
                |_, x: i128, from: i128, to: i128, parts: i64| width_bucket(
                    [x, from, to].map(Datum::Int),
                    parts
                )
            ),
            partial!(
                "value DOUBLE, from DOUBLE, to DOUBLE, parts INTEGER -> BIGINT",
                |_, x: f64, from: f64, to: f64, parts: i64| width_bucket(
                    [x, from, to].map(Datum::Float),
                    parts
                )
            ),
        ],
    ),
    scalar(
        "random",
        "A random number from 0 up to, but not including, 1.",
        ("random() < 1", "true"),
        &[total!("-> DOUBLE", |_| fastrand::f64()).volatile()],
    ),
];

#[inline(always)]
fn unless(is_outside: bool, message: &str, result: f64) -> Result<f64> {
    require(!is_outside, message).map(|()| result)
}

#[inline(always)]
fn angle(radians: f64) -> Result<f64> {
    unless(radians.is_infinite(), "an angle cannot be infinite", radians)
}

#[inline]
pub(crate) fn positive(value: f64) -> Result<f64> {
    require(value != 0.0, "cannot take the logarithm of zero")?;
    require(value > 0.0 || value.is_nan(), "cannot take the logarithm of a negative number")?;
    Ok(value)
}

fn logarithm(base: f64, value: f64) -> Result<f64> {
    if base == 1.0 {
        return Err(division_by_zero());
    }
    // The quotient can miss an exact power by a rounding.
    let quotient = value.log10() / base.log10();
    Ok(if base.powf(quotient.round()) == value { quotient.round() } else { quotient })
}

/// A logarithm that is clearly not whole.
#[inline(always)]
fn inexact_logarithm(base: f64, value: f64) -> Option<f64> {
    let quotient = elementary::log10(value)? / elementary::log10(base)?;
    ((quotient - quotient.round_ties_even()).abs() > 1e-9).then_some(quotient)
}

#[inline(always)]
fn next_after(value: f64, towards: f64) -> Option<f64> {
    let step = if (towards > value) == (value > 0.0) { 1 } else { -1 };
    let is_usual = value.is_normal() & ((towards - value).abs() > 0.0);
    is_usual.then_some(f64::from_bits(value.to_bits().wrapping_add_signed(step)))
}

fn power(call: &Call, base: f64, exponent: f64) -> Result<f64> {
    require(!(base == 0.0 && exponent < 0.0), "zero cannot be raised to a negative power")?;
    require(
        !(base < 0.0 && exponent.fract().abs() > 0.0),
        "a negative number cannot be raised to a fractional power",
    )?;
    call.finite(if exponent == 2.0 { base * base } else { base.powf(exponent) }, &[base, exponent])
}

fn width_bucket([value, from, to]: [Datum; 3], parts: i64) -> Result<i64> {
    require(parts > 0, "width_bucket needs at least one part")?;
    let finite =
        !float_of(value).is_nan() && float_of(from).is_finite() && float_of(to).is_finite();
    require(finite, "width_bucket needs finite bounds and a value that is not NaN")?;
    let direction = from.compare(to);
    require(direction.is_ne(), "width_bucket needs two different bounds")?;
    if value.compare(from) == direction {
        return Ok(0);
    }
    if value.compare(to) != direction {
        return Ok(parts + 1);
    }
    let before = if let [Datum::Int(value), Datum::Int(from), Datum::Int(to)] = [value, from, to] {
        let [value, from, to] = [value, from, to].map(i256::from_i128);
        ((value - from) * i256::from(parts) / (to - from)).as_i128() as i64
    } else {
        // Halves, so that the differences stay finite.
        let [value, from, to] = [value, from, to].map(|float| float_of(float) / 2.0);
        ((value - from) / (to - from) * parts as f64) as i64
    };
    Ok(before.min(parts - 1) + 1)
}
