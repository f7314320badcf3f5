//! Turns a long chain of comparisons with constants into a search of a table.

use fuselane_functions::{ConstantRow, can_fail, is_among, look_up};
use fuselane_plan::{Comparison, Expr, ExprKind};
use fuselane_tuning::FastPath;
use fuselane_tuning::sizes::COMPARISONS_WORTH_A_TABLE;
use fuselane_types::{DataType, Value};

use super::Need;
use crate::exprs::*;

/// The values that a condition allows some keys, if it says nothing else.
struct Allowed<'a> {
    keys: Vec<&'a Expr>,
    rows: Vec<Vec<Value>>,
}

fn allowed(condition: &Expr) -> Option<Allowed<'_>> {
    let equality = |part| {
        let part: &Expr = part;
        let ExprKind::Compare(Comparison::Equal, key, constant) = &part.kind else { return None };
        Some((&**key, constant.as_literal().filter(|constant| !constant.is_null())?.clone()))
    };
    let (keys, rows) = match &condition.kind {
        ExprKind::InList(key, values) => {
            (vec![&**key], values.iter().map(|value| vec![value.clone()]).collect())
        }
        _ => {
            let (keys, row) =
                condition.conjuncts().iter().map(equality).collect::<Option<(Vec<_>, _)>>()?;
            (keys, vec![row])
        }
    };
    // All keys are computed at once, so only the first may fail.
    let fits = |(at, key): (usize, &&Expr)| {
        !key.data_type.is_float() && !key.is_volatile() && (at == 0 || !can_fail(key))
    };
    keys.iter().enumerate().all(fits).then_some(Allowed { keys, rows })
}

/// The keys of the first of some branches, and the rows of all that follow it with those keys.
/// Also gives the number of those branches.
fn leading_table<'a>(
    branches: impl Iterator<Item = (&'a Expr, Option<&'a Value>)>,
) -> (Vec<Expr>, Vec<ConstantRow>, usize) {
    let (mut keys, mut table, mut count) = (Vec::new(), Vec::new(), 0);
    for (condition, result) in branches {
        let Some((own, result)) = allowed(condition).zip(result) else { break };
        if count > 0 && own.keys != keys {
            break;
        }
        table.extend(own.rows.into_iter().map(|row| (row, result.clone())));
        (keys, count) = (own.keys, count + 1);
    }
    (keys.into_iter().cloned().collect(), table, count)
}

fn is_long(comparisons: usize) -> bool {
    comparisons >= COMPARISONS_WORTH_A_TABLE.get()
}

/// An `OR` of rows of equalities, perhaps negated, as `(a, b) IN (…)` is. It must come before `NOT`
/// moves inwards.
pub fn rows_as_table(expr: &mut Expr, need: Need) {
    let operands = match &mut expr.kind {
        ExprKind::Not(operand) => return rows_as_table(operand, need.negated()),
        ExprKind::Or(operands) if is_long(operands.len()) => operands,
        _ => return,
    };
    let truth = Value::Bool(true);
    let (keys, rows, count) = leading_table(operands.iter().map(|operand| (operand, Some(&truth))));
    // A list for one key is a set already.
    if keys.len() > 1
        && is_long(count)
        && FastPath::ConstantTable.take()
        && let Some(found) = match need {
            Need::IsTrue => look_up(keys, &rows, expr.data_type),
            _ => is_among(keys, &rows),
        }
    {
        operands.splice(..count, [found]);
        *expr = or(std::mem::take(operands));
    }
}

/// The first long run of branches that give constants for constants.
pub fn branches_as_table(expr: &mut Expr) {
    let ExprKind::Case(branches, otherwise) = &mut expr.kind else { return };
    let mut start = 0;
    while is_long(branches.len().saturating_sub(start)) {
        let rest =
            branches[start..].iter().map(|(condition, result)| (condition, result.as_literal()));
        let (keys, rows, count) = leading_table(rest);
        // A NULL that is found must not be taken for a miss.
        let nulls = rows.iter().filter(|(_, result)| result.is_null());
        let nulls: Vec<_> = nulls.map(|(key, _)| (key.clone(), Value::Bool(true))).collect();
        if is_long(count)
            && FastPath::ConstantTable.take()
            && let Some(gives_null) = look_up(keys.clone(), &nulls, DataType::Boolean)
            && let Some(found) = look_up(keys, &rows, expr.data_type)
        {
            let mut later = branches.split_off(start + count);
            branches.truncate(start);
            later.splice(..0, (!nulls.is_empty()).then(|| (gives_null, null(expr.data_type))));
            let missed = case_unless_empty(later, otherwise.take());
            let missed = if missed.is_null_literal() { found } else { coalesce(found, missed) };
            *expr = case_unless_empty(std::mem::take(branches), missed);
            return;
        }
        start += count.max(1);
    }
}

fn case_unless_empty(branches: Vec<(Expr, Expr)>, otherwise: Expr) -> Expr {
    if branches.is_empty() { otherwise } else { case(branches, otherwise) }
}
