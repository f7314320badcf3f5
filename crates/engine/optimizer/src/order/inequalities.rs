//! What a condition implies about the order of a value of the left side and one of the right.
//!
//! # Rules
//! - An inequality of exact sums has its terms moved to their sides, in 38 digits.
//! - `abs(x) < c` is `x < c` and `-x < c`.
//! - A difference of doubles gives a bound only from above, a rounding step wider. From below, NaN
//!   would pass the condition and not the bound.
//! - An operand that can fail is attempted. Where it fails, its row meets every other, so that the
//!   condition itself raises the error if that pair is not excluded.
//!
//! # Example
//! ```text
//! abs(a.t - b.t) <= 5  =>  a.t - 5 <= b.t, a.t + 5 >= b.t
//! ```

use fuselane_functions::attempt;
use fuselane_plan::*;
use fuselane_types::{DataType, InlineForm, InstructionForm, NumberForm, TimeForm, Value};

use crate::context::Context;
use crate::exprs::*;
use crate::nulls::strict_columns;

/// The columns of a join's left side and of its right.
pub type Sides = [ColumnSet; 2];

/// An operand, and whether it is subtracted.
type Term<'a> = (&'a Expr, bool);

fn side_of(expr: &Expr, sides: &Sides) -> Option<usize> {
    sides.iter().position(|side| expr.uses_only(side))
}

pub fn is_inequality(condition: &Expr) -> bool {
    matches!(condition.kind, ExprKind::Compare(comparison, ..) if comparison.is_inequality())
        && !condition.is_volatile()
}

pub fn implied_bounds(context: &Context, condition: &Expr, sides: &Sides) -> Vec<JoinBound> {
    let ExprKind::Compare(comparison, a, b) = &condition.kind else { return Vec::new() };
    let bounds = match (side_of(a, sides), side_of(b, sides)) {
        _ if a.is_constant() || side_of(condition, sides).is_some() => Vec::new(),
        (Some(0), Some(1)) => vec![bound(a, *comparison, b)],
        (Some(1), Some(0)) => vec![bound(b, comparison.mirrored(), a)],
        _ if matches!(comparison, Comparison::Less | Comparison::LessOrEqual) => {
            below(a, *comparison, b, sides)
        }
        _ => below(b, comparison.mirrored(), a, sides),
    };
    bounds.into_iter().filter_map(|bound| without_failure(context, bound)).collect()
}

fn bound(left: &Expr, comparison: Comparison, right: &Expr) -> JoinBound {
    JoinBound { left: left.clone(), comparison, right: right.clone() }
}

/// For `small < large` or `small <= large`.
fn below(small: &Expr, comparison: Comparison, large: &Expr, sides: &Sides) -> Vec<JoinBound> {
    let (small, signs) = match small.inline_form() {
        Some((
            InlineForm::Number(NumberForm::Abs)
            | InlineForm::Instruction(InstructionForm::AbsFloat),
            [inner],
        )) => (inner, &[false, true][..]),
        _ => (small, &[false][..]),
    };
    let implied = |negated: &bool| match small.data_type {
        DataType::Double => float_difference(small, *negated, large, sides),
        _ => exact_sum([(small, *negated), (large, true)], comparison, sides),
    };
    signs.iter().filter_map(implied).collect()
}

fn float_difference(
    difference: &Expr,
    negated: bool,
    most: &Expr,
    sides: &Sides,
) -> Option<JoinBound> {
    let (ExprKind::Arithmetic(Arithmetic::Subtract, a, b), Some(Value::Float(most))) =
        (&difference.kind, most.as_literal())
    else {
        return None;
    };
    let width = Some(most.next_up()).filter(|width| width.is_finite())?;
    let moved = |operation, from: &Expr| {
        let width = Expr::literal(Value::Float(width), DataType::Double);
        Expr::new(
            ExprKind::Arithmetic(operation, from.clone().into(), width.into()),
            DataType::Double,
        )
    };
    let (a, b) = if negated { (b, a) } else { (a, b) };
    match (side_of(a, sides)?, side_of(b, sides)?) {
        (0, 1) => Some(bound(&moved(Arithmetic::Subtract, a), Comparison::LessOrEqual, b)),
        (1, 0) => Some(bound(&moved(Arithmetic::Add, b), Comparison::GreaterOrEqual, a)),
        _ => None,
    }
}

/// Adds the terms of a sum to those of their sides. Constants go to the left.
fn sort_terms<'a>(
    (expr, minus): Term<'a>,
    sides: &Sides,
    terms: &mut [Vec<Term<'a>>; 2],
) -> Option<()> {
    if let Some(side) = side_of(expr, sides) {
        let is_number =
            expr.data_type.int_range().is_some() && expr.data_type != DataType::Interval;
        return is_number.then(|| terms[side].push((expr, minus)));
    }
    let keeps_digits = |operand: &Expr| operand.data_type.scale() <= expr.data_type.scale();
    let parts = match (&expr.kind, expr.inline_form()) {
        (ExprKind::Arithmetic(operation @ (Arithmetic::Add | Arithmetic::Subtract), a, b), _)
            if keeps_digits(a) && keeps_digits(b) =>
        {
            vec![(&**a, minus), (&**b, minus != (*operation == Arithmetic::Subtract))]
        }
        (ExprKind::Cast(inner), _)
            if inner.data_type.is_exact() && expr.data_type.is_exact() && keeps_digits(inner) =>
        {
            vec![(&**inner, minus)]
        }
        // The microseconds of a difference of timestamps.
        (_, Some((InlineForm::Time(TimeForm::Count { unit: 1 }), [span]))) => {
            let (InlineForm::Time(TimeForm::Difference), [end, start]) = span.inline_form()? else {
                return None;
            };
            let is_micros =
                |time: &Expr| matches!(time.data_type, DataType::Timestamp | DataType::TimestampTz);
            (is_micros(end) && is_micros(start)).then(|| vec![(end, minus), (start, !minus)])?
        }
        _ => return None,
    };
    parts.into_iter().try_for_each(|part| sort_terms(part, sides, terms))
}

/// For `sum comparison 0`.
fn exact_sum(sum: [Term; 2], comparison: Comparison, sides: &Sides) -> Option<JoinBound> {
    let mut terms = [Vec::new(), Vec::new()];
    sum.into_iter().try_for_each(|term| sort_terms(term, sides, &mut terms))?;
    let scale = terms.iter().flatten().map(|(term, _)| term.data_type.scale()).max()?;
    let wide = DataType::Decimal { precision: 38, scale };
    let total = |terms: &[Term], negated: bool| match terms {
        [(only, minus)] if *minus == negated && only.data_type.scale() == scale => (*only).clone(),
        _ => terms.iter().fold(Expr::literal(Value::Int(0), wide), |sum, (term, minus)| {
            let operation = if *minus == negated { Arithmetic::Add } else { Arithmetic::Subtract };
            Expr::new(ExprKind::Arithmetic(operation, sum.into(), (*term).clone().into()), wide)
        }),
    };
    // With the right side's first term positive, both ends of a band name the same value.
    let minus = terms[1].first()?.1;
    let comparison = if minus { comparison } else { comparison.mirrored() };
    Some(JoinBound { left: total(&terms[0], !minus), comparison, right: total(&terms[1], minus) })
}

fn without_failure(context: &Context, mut bound: JoinBound) -> Option<JoinBound> {
    let is_lower = bound.is_lower();
    for (operand, is_less) in [(&mut bound.left, is_lower), (&mut bound.right, !is_lower)] {
        if !context.is_pinned(operand) {
            continue;
        }
        let data_type = operand.data_type;
        let extreme = match data_type.int_range() {
            Some((least, most)) => Value::Int(if is_less { least } else { most }),
            None if data_type.is_float() => {
                Value::Float(if is_less { f64::NEG_INFINITY } else { f64::NAN })
            }
            None => return None,
        };
        let (strict, mut is_null_anyway) = (strict_columns(operand), Vec::new());
        operand.visit_columns(&mut |column| {
            is_null_anyway
                .extend(strict.contains(&column.id).then(|| is_null(Expr::column(column))));
        });
        let failed = only_if(not(or(is_null_anyway)), Expr::literal(extreme, data_type));
        *operand = coalesce(attempt(operand.take()), failed);
        bound.comparison =
            if is_lower { Comparison::LessOrEqual } else { Comparison::GreaterOrEqual };
    }
    Some(bound)
}
