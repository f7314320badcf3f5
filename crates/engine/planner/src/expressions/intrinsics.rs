//! Functions that are written out as plain operators, so that they run in vectors and their
//! results keep tight ranges.

use fuselane_hires::{Arithmetic, Comparison, Expr, ExprKind, MAX_AS_FLOAT};
use fuselane_types::{InlineForm, NumberForm, Rounding, ScalarFunction};

use super::arithmetic::scaled;
use super::times;

/// Writing a function out repeats its operands, so they must be small.
const MAX_OPERAND_PARTS: usize = 24;
/// With more, a call is as quick.
const MAX_DIVISION_STEPS: usize = 4;

/// Whether evaluating it twice costs little, and gives the same value.
pub fn is_repeatable(expr: &Expr) -> bool {
    let (mut parts, mut calls) = (0, false);
    expr.visit(&mut |part| {
        parts += 1;
        calls |= matches!(part.kind(), ExprKind::Call(..));
    });
    parts <= MAX_OPERAND_PARTS && !calls
}

fn less(a: &Expr, b: &Expr) -> Expr {
    Expr::compare(Comparison::Less, a.clone(), b.clone())
}

/// `negative` where the value is below zero, and otherwise `other`.
fn by_sign(value: &Expr, negative: Expr, other: Expr) -> Expr {
    match value.scalar_type().range() {
        Some((0.., _)) => other,
        _ if negative == other => other,
        _ => Expr::case(vec![(less(value, &Expr::int(0)), negative)], other),
    }
}

/// An integer without so many of its last digits.
pub fn rounded(mut value: Expr, digits: u8, rounding: Rounding) -> Option<Expr> {
    let mut unit = 10i128.checked_pow(digits.into())?;
    // A quotient by a power of ten has many more digits than it needs.
    if let ExprKind::Arithmetic(Arithmetic::Multiply, inner, factor) = value.kind()
        && let Some(factor) = factor.as_int().filter(|factor| *factor > 0 && unit % factor == 0)
    {
        (value, unit) = (inner.clone(), unit / factor);
    }
    while !matches!(rounding, Rounding::Up)
        && unit % 2 == 0
        && let Some(shorter) = without_last_step(&value, unit)
    {
        (value, unit) = shorter;
    }
    let (below, above) = match rounding {
        Rounding::Down => (1 - unit, 0),
        Rounding::Up => (0, unit - 1),
        Rounding::HalfAway => (-unit / 2, unit / 2),
        Rounding::ToZero => (0, 0),
    };
    let bias = by_sign(&value, Expr::int(below), Expr::int(above));
    if bias.as_int().is_none() && !is_repeatable(&value) {
        return None;
    }
    let biased = Expr::arithmetic(Arithmetic::Add, value, bias)?;
    Expr::arithmetic(Arithmetic::Divide, biased, Expr::int(unit))
}

/// A long division gives `low + high · factor`. Where the factor divides half of `unit`, the digits
/// below it cannot change a rounding, so this gives the value and the unit without them.
fn without_last_step(value: &Expr, unit: i128) -> Option<(Expr, i128)> {
    let ExprKind::Arithmetic(Arithmetic::Add, low, shifted) = value.kind() else { return None };
    let ExprKind::Arithmetic(Arithmetic::Multiply, high, factor) = shifted.kind() else {
        return None;
    };
    let by = factor.as_int().filter(|by| *by > 0 && unit / 2 % by == 0)?;
    let is_wide = value.scalar_type().register().bits() > 64;
    if !is_wide || low.scalar_type().range()?.0 < 0 || high.scalar_type().range()?.0 < 0 {
        return None;
    }
    let carry = Expr::arithmetic(Arithmetic::Divide, low.clone(), factor.clone())?;
    let add = |a: &Expr, b: &Expr| Expr::arithmetic(Arithmetic::Add, a.clone(), b.clone());
    let shorter = match high.kind() {
        ExprKind::Arithmetic(Arithmetic::Add, low, shifted) => add(&add(low, &carry)?, shifted),
        _ => add(high, &carry),
    };
    Some((shorter?, unit / by))
}

fn round(function: &dyn ScalarFunction, operands: &[Expr], rounding: Rounding) -> Option<Expr> {
    let (from, to) = (function.argument_types()[0].scale(), function.return_type());
    let kept = operands.get(1).map_or(Some(0), Expr::as_int)?.clamp(-38, from.into());
    let units = rounded(operands[0].clone(), (i128::from(from) - kept) as u8, rounding)?;
    Some(scaled(units, (i128::from(to.scale()) - kept).try_into().ok()?)?.fit(to))
}

/// The first of the greatest or of the least, skipping NULLs.
fn extreme(operands: &[Expr], greatest: bool) -> Option<Expr> {
    let (first, rest) = operands.split_first()?;
    rest.iter().try_fold(first.clone(), |best, next| {
        let beats = if greatest { less(&best, next) } else { less(next, &best) };
        let replaces = Expr::or(vec![best.clone().is_null(), beats]);
        is_repeatable(&best).then(|| Expr::case(vec![(replaces, next.clone())], best))
    })
}

/// `a / b` with so many more digits, rounded, unless the operands are wide.
pub fn rounded_quotient(a: Expr, b: Expr, digits: u8) -> Option<Expr> {
    if !is_repeatable(&a) || !is_repeatable(&b) {
        return None;
    }
    let half = |by| Expr::arithmetic(Arithmetic::Divide, b.clone(), Expr::int(by));
    let bias = by_sign(&a, by_sign(&b, half(2)?, half(-2)?), by_sign(&b, half(-2)?, half(2)?));
    long_division(&a, &b, digits, &bias).or_else(|| {
        let dividend = Expr::arithmetic(Arithmetic::Add, scaled(a, digits)?, bias)?;
        Expr::arithmetic(Arithmetic::Divide, dividend, b)
    })
}

/// `(a · 10^digits + bias) / b`, in steps of as many digits as vectors can divide.
fn long_division(a: &Expr, b: &Expr, mut digits: u8, bias: &Expr) -> Option<Expr> {
    let magnitude =
        |of: &Expr| of.scalar_type().range().map(|(min, max)| max.max(min.saturating_neg()).max(1));
    let room = MAX_AS_FLOAT - magnitude(bias)?;
    let (mut rest, mut quotient) = (a.clone(), Expr::int(0));
    for _ in 0..MAX_DIVISION_STEPS {
        let step = digits.min((room / magnitude(&rest)?).checked_ilog10()? as u8);
        digits -= step;
        let own_bias = if digits == 0 { bias.clone() } else { Expr::int(0) };
        let dividend = Expr::arithmetic(Arithmetic::Add, scaled(rest, step)?, own_bias)?;
        let part = Expr::arithmetic(Arithmetic::Divide, dividend.clone(), b.clone())?;
        quotient = Expr::arithmetic(Arithmetic::Add, part, scaled(quotient, step)?)?;
        if digits == 0 {
            return Some(quotient);
        }
        rest = Expr::arithmetic(Arithmetic::Remainder, dividend, b.clone())?;
    }
    None
}

/// A call as plain operators, if its inline form and its operands' ranges allow that.
pub fn written_out(call: &Expr) -> Option<Expr> {
    let ExprKind::Call(function, operands) = call.kind() else { return None };
    match call.inline_form()? {
        InlineForm::Time(form) => times::written_out(form, &**function, operands),
        InlineForm::Number(NumberForm::Round(rounding)) => round(&**function, operands, rounding),
        InlineForm::Number(_) if !operands.iter().all(is_repeatable) => None,
        InlineForm::Number(NumberForm::Greatest) => extreme(operands, true),
        InlineForm::Number(NumberForm::Least) => extreme(operands, false),
        InlineForm::Number(NumberForm::Abs) => {
            let value = operands.first()?;
            let negated = Expr::arithmetic(Arithmetic::Subtract, Expr::int(0), value.clone())?;
            Some(by_sign(value, negated, value.clone()).fit(function.return_type()))
        }
        InlineForm::Instruction(_) | InlineForm::Text(_) | InlineForm::List(_) => None,
    }
}
