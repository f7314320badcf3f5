//! The arithmetic that no instruction does: it rounds, or needs more than 128 bits on the way.

use std::sync::Arc;

use fuselane_plan::Arithmetic::{self, *};
use fuselane_types::decimal::to_f64;
use fuselane_types::{
    DataType, InlineForm, InstructionForm, Result, ScalarFunction, ScalarId, fits, overflow,
};

use super::number_casts;
use super::rounding::operate;
use crate::arithmetic::{division_by_zero, exact};
use crate::kernel::{Call, Dynamic};
use crate::lanes::{MAX_NEAREST, quick};
use crate::overload::{Scalar, Site, partial};
use crate::resolved::ResolvedScalar;
use crate::type_rules::arithmetic_type;

/// An operator's name, and its overloads for exact numbers and for floats.
macro_rules! operator {
    ($operator:ident, $name:literal $(, $quick:expr)?) => {
        (
            $operator,
            $name,
            [
                partial!("exact, exact -> exact", |c, a: i128, b: i128| {
                    of_exact(c, $operator, a, b)
                })
                .ranged(|site| remainder_range(site).filter(|_| $operator == Remainder))
                .inline_if(|site| remainder_form(site).filter(|_| $operator == Remainder)),
                partial!("DOUBLE, DOUBLE -> DOUBLE", |c, a: Dynamic, b: Dynamic| {
                    operate(c, $operator, a, b)
                })$(.quick($quick))?,
            ],
        )
    };
}

/// In the order of `Arithmetic`.
static OPERATORS: [(Arithmetic, &str, [Scalar; 2]); 5] = [
    operator!(Add, "wide_add"),
    operator!(Subtract, "wide_subtract"),
    operator!(Multiply, "wide_multiply"),
    operator!(Divide, "wide_divide"),
    operator!(Remainder, "wide_remainder", quick!(|a: f64, b: f64| float_remainder(a, b))),
];

#[inline(always)]
fn of_exact(call: &Call, operator: Arithmetic, a: i128, b: i128) -> Result<i128> {
    if b == 0 && matches!(operator, Divide | Remainder) {
        return Err(division_by_zero());
    }
    let is_infinite_date =
        |&(value, of): &(i128, &DataType)| *of == call.result && of.is_infinite(value);
    if let Some((infinity, _)) = [a, b].into_iter().zip(call.types).find(is_infinite_date) {
        return Ok(infinity);
    }
    if call.types[0].scale() == call.result.scale() && call.types[1].scale() == call.result.scale()
    {
        match (operator, u64::try_from(a), u64::try_from(b)) {
            (Add, ..) => return call.checked(a.checked_add(b)),
            (Subtract, ..) => return call.checked(a.checked_sub(b)),
            (Remainder, Ok(a), Ok(b)) => return Ok((a % b).into()),
            _ => {}
        }
    }
    let scale = |position: usize| call.types[position].scale().into();
    call.checked(exact(operator, (a, scale(0)), (b, scale(1)), call.result))
}

fn remainder_form(site: &Site) -> Option<InlineForm> {
    let ((least, most), (low, high)) = (site.range(0)?, site.range(1)?);
    let fits = least >= 0 && most <= u64::MAX.into() && low > 0 && high <= u32::MAX.into();
    let is_whole = site.types.iter().all(|of| of.is_integer());
    (fits && is_whole).then_some(InlineForm::Instruction(InstructionForm::WordRemainder))
}

/// A remainder is smaller than its divisor, and so mostly fits a word.
fn remainder_range(site: &Site) -> Option<(i128, i128)> {
    let ((least, _), (low, high)) = (site.range(0)?, site.range(1)?);
    let most = (high.max(low.checked_neg()?) - 1).max(0);
    (site.types[1].scale() == site.result.scale())
        .then_some((if least < 0 { -most } else { 0 }, most))
}

/// A decimal quotient of its usual type, cast to DOUBLE.
pub(crate) static QUOTIENT_AS_DOUBLE: Scalar =
    partial!("exact, exact -> DOUBLE", |c, a: i128, b: i128| {
        let quotient = arithmetic_type(Divide, c.types[0], c.types[1])?;
        let digits = of_exact(&Call { result: quotient, ..*c }, Divide, a, b)?;
        fits(digits, quotient)
            .then(|| to_f64(digits, quotient.scale()))
            .ok_or_else(|| overflow(quotient))
    })
    .quick(|c, results| {
        number_casts::quotient(c, results, arithmetic_type(Divide, c.types[0], c.types[1]).ok()?)
    });

/// The quotient is right or one too large, and what either leaves is an exact double.
#[inline(always)]
pub(super) fn float_remainder(a: f64, b: f64) -> Option<f64> {
    let (size, unit) = (a.abs(), b.abs());
    let quotient = (size / unit).trunc();
    let rest = quotient.mul_add(-unit, size);
    let rest = if rest < 0.0 { rest + unit } else { rest };
    ((quotient < MAX_NEAREST) & unit.is_finite()).then_some(rest.copysign(a))
}

/// `ExprKind::Arithmetic` as a function. A decimal quotient may be cast to DOUBLE in the same step.
pub fn wide_arithmetic(
    operator: Arithmetic,
    operands: [DataType; 2],
    result: DataType,
) -> Arc<dyn ScalarFunction> {
    let (_, name, overloads) = &OPERATORS[operator as usize];
    let overload = match result.is_float() {
        true if operands[0].is_exact() => &QUOTIENT_AS_DOUBLE,
        is_float => &overloads[usize::from(is_float)],
    };
    let id = ScalarId::Wide(operator as u8);
    Arc::new(ResolvedScalar::new(id, (*name).into(), overload, &operands.map(Into::into), result))
}

/// The inverse of such a function's name.
pub fn resolve_wide(
    name: &str,
    operands: &[DataType],
    result: DataType,
) -> Option<Arc<dyn ScalarFunction>> {
    let (operator, ..) = OPERATORS.iter().find(|(_, own, _)| *own == name)?;
    let takes = |of: &DataType| of.is_numeric() && of.is_float() == result.is_float();
    let operands: [DataType; 2] = operands.try_into().ok()?;
    let is_quotient = (*operator, result) == (Divide, DataType::Double)
        && operands.iter().all(|of| of.is_exact());
    let counts_days = matches!(operator, Add | Subtract)
        && operands.iter().chain([&result]).all(|of| of.is_integer() || *of == DataType::Date);
    let fits = is_quotient || counts_days || operands.iter().chain([&result]).all(takes);
    fits.then(|| wide_arithmetic(*operator, operands, result))
}
