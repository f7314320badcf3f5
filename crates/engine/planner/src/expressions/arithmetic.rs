//! Arithmetic on SQL numbers: decimals become integers at a known scale.

use fuselane_functions::{arithmetic_type, wide_arithmetic};
use fuselane_hires::{Arithmetic, Expr};
use fuselane_plan as sql;
use fuselane_types::DataType;
use fuselane_types::column::is_wide;

use super::infinity::unless_infinite;
use super::intrinsics::rounded_quotient;

/// The value times a power of ten, unless that might not fit 128 bits.
pub fn scaled(value: Expr, digits: u8) -> Option<Expr> {
    Expr::arithmetic(Arithmetic::Multiply, value, Expr::int(10i128.checked_pow(digits.into())?))
}

pub fn arithmetic(
    op: sql::Arithmetic,
    a: (Expr, DataType),
    b: (Expr, DataType),
    result: DataType,
) -> Expr {
    // Days can be added to an infinite date.
    let with_infinity = |finite| match result.infinity() {
        Some(_) => unless_infinite(&[a.0.clone(), b.0.clone()], &[a.1, b.1], result, finite),
        None => Some(finite),
    };
    native(op, a.clone(), b.clone(), result)
        .and_then(with_infinity)
        .unwrap_or_else(|| Expr::call(wide_arithmetic(op, [a.1, b.1], result), vec![a.0, b.0]))
}

/// The dividend and the divisor, if this casts a decimal quotient with its usual type to DOUBLE. One
/// function does both in vectors, where the quotient alone would need 128 bits.
pub fn quotient_as_double(expr: &sql::Expr) -> Option<[&sql::Expr; 2]> {
    let (sql::ExprKind::Cast(quotient), DataType::Double) = (&expr.kind, expr.data_type) else {
        return None;
    };
    let sql::ExprKind::Arithmetic(op @ sql::Arithmetic::Divide, a, b) = &quotient.kind else {
        return None;
    };
    let is_usual = arithmetic_type(*op, a.data_type, b.data_type).ok() == Some(quotient.data_type);
    (is_usual && is_wide(quotient.data_type) && quotient.data_type.scale() > 0).then_some([a, b])
}

fn native(
    op: sql::Arithmetic,
    (a, a_type): (Expr, DataType),
    (b, b_type): (Expr, DataType),
    result: DataType,
) -> Option<Expr> {
    let op = match op {
        sql::Arithmetic::Add => Arithmetic::Add,
        sql::Arithmetic::Subtract => Arithmetic::Subtract,
        sql::Arithmetic::Multiply => Arithmetic::Multiply,
        sql::Arithmetic::Divide => Arithmetic::Divide,
        sql::Arithmetic::Remainder => Arithmetic::Remainder,
    };
    if result.is_float() {
        return Some(Expr::arithmetic(op, a, b)?.fit(result));
    }
    let (a_scale, b_scale) = (a_type.scale(), b_type.scale());
    let common = a_scale.max(b_scale);
    let (exact, scale) = match op {
        Arithmetic::Multiply => (Expr::arithmetic(op, a, b)?, a_scale + b_scale),
        Arithmetic::Divide if matches!(result, DataType::Decimal { .. }) => {
            let digits = (result.scale() + b_scale).checked_sub(a_scale)?;
            // A divisor of a power of ten leaves nothing to round.
            let factor =
                10i128.checked_pow(digits.into()).zip(b.as_int()).and_then(|(power, divisor)| {
                    power.checked_div(divisor).filter(|factor| factor * divisor == power)
                });
            let quotient = match factor {
                Some(factor) => Expr::arithmetic(Arithmetic::Multiply, a, Expr::int(factor)),
                None => rounded_quotient(a, b, digits),
            };
            (quotient?, result.scale())
        }
        _ => {
            let aligned =
                Expr::arithmetic(op, scaled(a, common - a_scale)?, scaled(b, common - b_scale)?)?;
            (aligned, if op == Arithmetic::Divide { 0 } else { common })
        }
    };
    Some(scaled(exact, result.scale().checked_sub(scale)?)?.fit(result))
}
