//! Comparisons: constants go right, and casts come off columns so that scans can use their codes.

use fuselane_plan::{Comparison, Expr, ExprKind};
use fuselane_types::{DataType, MAX_DECIMAL_PRECISION, Value};

use super::{Need, simplify, unless_null};
use crate::exprs::*;
use crate::nulls::Nullability;
use crate::ranges::DAY_IN_MICROSECONDS;

pub fn simplify_comparison(expr: &mut Expr, need: Need, nulls: &Nullability) {
    use Comparison::*;
    let ExprKind::Compare(comparison, left, right) = &mut expr.kind else { return };
    if left.as_literal().is_some() {
        std::mem::swap(left, right);
        *comparison = comparison.mirrored();
    }
    strip_common_casts(left, right);
    if matches!(comparison, Distinct | NotDistinct) {
        let equal = *comparison == NotDistinct;
        if right.is_null_literal() {
            let test = is_null(left.take());
            *expr = if equal { test } else { not(test) };
            return simplify(expr, need, nulls);
        }
        let sure = [&left, &right].into_iter().filter(|side| nulls.never_null(side)).count();
        let null_is_unequal = need == if equal { Need::IsTrue } else { Need::IsFalse };
        if sure < 2 && !(sure == 1 && null_is_unequal) {
            return;
        }
        *comparison = if equal { Equal } else { NotEqual };
    }
    let comparison = *comparison;
    if left == right && left.as_column().is_some() {
        *expr = unless_null(left.take(), holds(comparison, std::cmp::Ordering::Equal), need, nulls);
    } else if let (Some(value), Equal | NotEqual) = (right.as_bool(), comparison) {
        *expr = if value == (comparison == Equal) { left.take() } else { not(left.take()) };
        simplify(expr, need, nulls);
    } else if let Some(constant) = right.as_literal() {
        // `coalesce(x, 0) > 0` drops the same rows as `x > 0`, which turns outer joins into inner.
        if let ExprKind::Coalesce(operands) = &mut left.kind
            && let ([value, fallback], Need::IsTrue) = (operands.as_mut_slice(), need)
            && let Some(fallback) = fallback.as_literal()
            && !holds(comparison, fallback.as_datum().compare(constant.as_datum()))
        {
            **left = value.take();
        }
        if let Some(position) = locate(left, constant) {
            *expr = compare_bare(comparison, position, need, nulls);
        }
    }
}

pub fn simplify_list(expr: &mut Expr, need: Need, nulls: &Nullability) {
    let ExprKind::InList(operand, values) = &mut expr.kind else { return };
    if let Some(bare) = values.first().and_then(|value| locate(operand, value))
        && bare.operand != &**operand
    {
        let bare = bare.operand.clone();
        let located: Option<Vec<_>> = values.iter().map(|value| locate(operand, value)).collect();
        if let Some(located) = located {
            let possible = located.iter().filter(|position| position.is_possible());
            *values = possible.map(|position| Value::Int(position.floor)).collect();
            **operand = bare;
        }
    }
    match &**values {
        [] => *expr = unless_null(operand.take(), false, need, nulls),
        [value] => {
            let constant = Expr::literal(value.clone(), operand.data_type);
            *expr = Expr::compare(Comparison::Equal, operand.take(), constant);
        }
        _ => {}
    }
}

/// The operand of a cast that loses nothing, and the factor by which it multiplies its integer.
fn lossless_cast(expr: &Expr) -> Option<(&Expr, i128)> {
    let ExprKind::Cast(operand) = &expr.kind else { return None };
    let (from, to) = (operand.data_type, expr.data_type);
    if (from, to) == (DataType::Date, DataType::Timestamp) {
        return Some((operand, DAY_IN_MICROSECONDS));
    }
    if !from.is_exact() || !to.is_exact() {
        return None;
    }
    let factor = 10i128.pow(to.scale().checked_sub(from.scale())?.into());
    let ((min, max), (least, most)) = from.int_range().zip(to.int_range())?;
    let fits = min.saturating_mul(factor) >= least && max.saturating_mul(factor) <= most;
    // The widest decimal is where a comparison ends up when no type holds both sides.
    let widest = matches!(to, DataType::Decimal { precision: MAX_DECIMAL_PRECISION, .. });
    (fits || widest).then_some((operand, factor))
}

fn strip_common_casts(left: &mut Expr, right: &mut Expr) {
    if let Some(((a, a_factor), (b, b_factor))) = lossless_cast(left).zip(lossless_cast(right))
        && a_factor == b_factor
    {
        (*left, *right) = (a.clone(), b.clone());
    }
    for side in [left, right] {
        while let Some((bare, 1)) = lossless_cast(side) {
            *side = bare.clone();
        }
    }
}

/// Where a constant lies among the values of an operand that is held as an integer.
struct Position<'a> {
    operand: &'a Expr,
    floor: i128,
    exact: bool,
    limits: (i128, i128),
}

impl Position<'_> {
    fn is_possible(&self) -> bool {
        self.exact && (self.limits.0..=self.limits.1).contains(&self.floor)
    }
}

fn locate<'a>(mut operand: &'a Expr, constant: &Value) -> Option<Position<'a>> {
    let (mut floor, mut exact) = match (constant, &operand.kind) {
        (Value::Int(value), _) => (*value, true),
        (Value::Float(value), ExprKind::Cast(bare))
            if operand.data_type == DataType::Double
                && value.is_finite()
                && bare.data_type.is_integer()
                && bare.data_type.int_range()?.1 < 1 << f64::MANTISSA_DIGITS =>
        {
            operand = bare;
            (value.floor() as i128, value.fract() == 0.0)
        }
        _ => return None,
    };
    while let Some((bare, factor)) = lossless_cast(operand) {
        exact &= floor % factor == 0;
        floor = floor.div_euclid(factor);
        operand = bare;
    }
    Some(Position { operand, floor, exact, limits: operand.data_type.int_range()? })
}

fn compare_bare(
    comparison: Comparison,
    position: Position,
    need: Need,
    nulls: &Nullability,
) -> Expr {
    use Comparison::*;
    use std::cmp::Ordering;
    let Position { operand, floor, exact, limits: (least, most) } = position;
    let settled = match comparison {
        _ if floor < least => Some(holds(comparison, Ordering::Greater)),
        _ if floor > most => Some(holds(comparison, Ordering::Less)),
        Equal | NotEqual if !exact => Some(comparison == NotEqual),
        _ => None,
    };
    if let Some(value) = settled {
        return unless_null(operand.clone(), value, need, nulls);
    }
    let comparison = match comparison {
        Less if !exact => LessOrEqual,
        GreaterOrEqual if !exact => Greater,
        unchanged => unchanged,
    };
    Expr::compare(comparison, operand.clone(), Expr::literal(Value::Int(floor), operand.data_type))
}
