//! Keeps infinite dates and timestamps out of plain arithmetic. Where ranges exclude them, as those
//! of nearly every stored column do, that takes no code.

use fuselane_hires::{Comparison, Expr, Kind};
use fuselane_types::{DataType, InlineForm, TimeForm};

use super::intrinsics::is_repeatable;

pub fn may_be_infinite(value: &Expr, of: DataType) -> bool {
    of.may_be_infinite(value.scalar_type().range())
}

/// `finite`, but for the rows in which an operand is infinite. `None` if that would evaluate a large
/// operand again.
pub fn unless_infinite(
    operands: &[Expr],
    types: &[DataType],
    result: DataType,
    finite: Expr,
) -> Option<Expr> {
    let mut times = Vec::new();
    for (operand, &of) in operands.iter().zip(types) {
        match operand.inline_form() {
            // An inline form looks into a difference of timestamps.
            Some(InlineForm::Time(TimeForm::Difference)) => times.extend(
                operand
                    .operands()
                    .into_iter()
                    .map(|own| (own, DataType::Timestamp, DataType::Null)),
            ),
            _ => times.push((operand, of, result)),
        }
    }
    let mut branches = Vec::new();
    for (time, of, gives) in times.into_iter().filter(|(time, of, _)| may_be_infinite(time, *of)) {
        let (infinity, (min, max)) = (of.infinity()?, time.scalar_type().range()?);
        let value = |sign| Expr::constant(gives.of_infinite(sign).to_value(), Kind::of(result));
        let at_most = |a: Expr, b: Expr| Expr::compare(Comparison::LessOrEqual, a, b);
        branches.extend(
            (max >= infinity).then(|| (at_most(Expr::int(infinity), time.clone()), value(1))),
        );
        branches.extend(
            (min <= -infinity).then(|| (at_most(time.clone(), Expr::int(-infinity)), value(-1))),
        );
        is_repeatable(time).then_some(())?;
    }
    if branches.is_empty() {
        return Some(finite);
    }
    // A NULL beside an infinity still gives NULL.
    let parts = operands.iter().flat_map(|own| match own.inline_form() {
        Some(_) => Vec::from_iter(own.operands()),
        None => vec![own],
    });
    for other in parts.filter(|own| own.nullable() && operands.len() > 1) {
        let null = Expr::constant(fuselane_types::Value::Null, Kind::of(result));
        branches.insert(0, (is_repeatable(other).then(|| other.clone().is_null())?, null));
    }
    Some(Expr::case(branches, finite))
}
