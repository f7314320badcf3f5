//! The arithmetic that no instruction does: it rounds, or needs more than 128 bits on the way.

use std::sync::Arc;

use fuselane_plan::Arithmetic::{self, *};
use fuselane_types::{DataType, Result, ScalarFunction, ScalarId};

use super::rounding::operate;
use crate::arithmetic::{division_by_zero, exact};
use crate::kernel::{Call, Dynamic};
use crate::lanes::{MAX_NEAREST, quick};
use crate::overload::{Scalar, partial};
use crate::resolved::ResolvedScalar;

/// An operator's name, and its overloads for exact numbers and for floats.
macro_rules! operator {
    ($operator:ident, $name:literal $(, $quick:expr)?) => {
        (
            $operator,
            $name,
            [
                partial!("exact, exact -> exact", |c, a: i128, b: i128| {
                    of_exact(c, $operator, a, b)
                }),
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
    if let (Add | Subtract, true) =
        (operator, call.types.iter().all(|of| of.scale() == call.result.scale()))
    {
        return call.checked(if operator == Add { a.checked_add(b) } else { a.checked_sub(b) });
    }
    let scale = |position: usize| call.types[position].scale().into();
    call.checked(exact(operator, (a, scale(0)), (b, scale(1)), call.result))
}

/// The quotient is right or one too large, and what either leaves is an exact double.
#[inline(always)]
pub(super) fn float_remainder(a: f64, b: f64) -> Option<f64> {
    let (size, unit) = (a.abs(), b.abs());
    let quotient = (size / unit).trunc();
    let rest = quotient.mul_add(-unit, size);
    let rest = if rest < 0.0 { rest + unit } else { rest };
    ((quotient < MAX_NEAREST) & unit.is_finite()).then_some(rest.copysign(a))
}

/// `ExprKind::Arithmetic` as a function.
pub fn wide_arithmetic(
    operator: Arithmetic,
    operands: [DataType; 2],
    result: DataType,
) -> Arc<dyn ScalarFunction> {
    let (_, name, overloads) = &OPERATORS[operator as usize];
    let (id, overload) =
        (ScalarId::Wide(operator as u8), &overloads[usize::from(result.is_float())]);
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
    operands
        .iter()
        .chain([&result])
        .all(takes)
        .then(|| wide_arithmetic(*operator, operands, result))
}
