//! Simplifies expressions, without changing a result for any row, NULLs included.
//!
//! # Rules
//! - NULL may be taken for false, or for true, only where the expression's `Need` says so.
//! - An operation on constants is computed, unless it is volatile. One that fails stays as it is,
//!   because no row may ever reach it.
//! - `logic` moves `NOT` inwards, takes common terms out of an `OR`, and gathers `IN` lists. A term
//!   that can fail never moves ahead of the terms that guard it.
//! - `compare` puts constants on the right, and takes casts that lose nothing off columns.
//! - `bounds` merges what several conditions say about one column, and finds contradictions.
//! - `pattern` turns `lower(x) LIKE` into `ILIKE` where they agree.
//! - `tables` turns a long `CASE`, or a long list of rows, into a search of its constants.
//!
//! # Example
//! ```text
//! (x = 1 AND y > 5) OR (x = 2 AND y > 5)  =>  y > 5 AND x IN (1, 2)
//! ```

mod bounds;
mod compare;
mod logic;
mod pattern;
mod tables;

use fuselane_functions::{Argument, can_fail, evaluate_constant, prepare_again};
use fuselane_plan::{Comparison, Expr, ExprKind};
use fuselane_types::DataType;

use crate::exprs::*;
use crate::nulls::Nullability;
use crate::plans::deeper;

/// How much of a condition's three-valued result its place can tell.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Need {
    Value,
    /// NULL counts as false.
    IsTrue,
    /// NULL counts as true.
    IsFalse,
}

impl Need {
    pub fn negated(self) -> Self {
        match self {
            Self::Value => Self::Value,
            Self::IsTrue => Self::IsFalse,
            Self::IsFalse => Self::IsTrue,
        }
    }
}

/// Folds the constant parts and does nothing else.
pub fn fold_constants(expr: &mut Expr) {
    deeper(|| with_operands(expr, fold_constants));
    fold(expr);
}

/// The conjuncts of conditions that must all be true. A contradiction leaves only `false`.
pub fn simplify_conditions(conditions: Vec<Expr>, nulls: &Nullability) -> Vec<Expr> {
    let mut all = and(conditions);
    simplify(&mut all, Need::IsTrue, nulls);
    all.into_conjuncts()
}

pub fn simplify(expr: &mut Expr, need: Need, nulls: &Nullability) {
    if !matches!(expr.kind, ExprKind::Column(_) | ExprKind::Literal(_)) {
        deeper(|| simplify_operation(expr, need, nulls));
    }
    if need != Need::Value && expr.is_null_literal() {
        *expr = Expr::boolean(need == Need::IsFalse);
    }
}

fn simplify_operation(expr: &mut Expr, need: Need, nulls: &Nullability) {
    tables::rows_as_table(expr, need);
    logic::push_negation(expr);
    match &mut expr.kind {
        ExprKind::And(operands) | ExprKind::Or(operands) => {
            operands.iter_mut().for_each(|operand| simplify(operand, need, nulls));
        }
        ExprKind::Not(operand) => simplify(operand, need.negated(), nulls),
        ExprKind::Case(branches, otherwise) => {
            for (condition, result) in branches {
                simplify(condition, Need::IsTrue, nulls);
                simplify(result, need, nulls);
            }
            simplify(otherwise, need, nulls);
        }
        _ => with_operands(expr, |operand| simplify(operand, Need::Value, nulls)),
    }
    if fold(expr) {
        return;
    }
    if is_strict(expr) && expr.operands().into_iter().any(Expr::is_null_literal) {
        *expr = null(expr.data_type);
        return;
    }
    let data_type = expr.data_type;
    match &mut expr.kind {
        ExprKind::Compare(..) => compare::simplify_comparison(expr, need, nulls),
        ExprKind::Call(..) => pattern::ignore_case(expr),
        ExprKind::InList(..) => compare::simplify_list(expr, need, nulls),
        ExprKind::And(operands) => *expr = logic::conjunction(std::mem::take(operands), need),
        ExprKind::Or(operands) => *expr = logic::disjunction(std::mem::take(operands), need),
        ExprKind::IsNull(operand) if nulls.never_null(operand) && !can_fail(operand) => {
            *expr = Expr::boolean(false);
        }
        ExprKind::Cast(operand) if operand.data_type == data_type => *expr = operand.take(),
        ExprKind::Case(branches, otherwise) => {
            branches.retain(|branch| branch.0.as_bool() != Some(false));
            if let Some(last) = branches.iter().position(|branch| branch.0.as_bool() == Some(true))
            {
                **otherwise = branches[last].1.take();
                branches.truncate(last);
            }
            if branches.is_empty() {
                *expr = otherwise.take();
            }
            tables::branches_as_table(expr);
        }
        ExprKind::Coalesce(operands) => {
            operands.retain(|operand| !operand.is_null_literal());
            if let Some(last) = operands.iter().position(|operand| nulls.never_null(operand)) {
                operands.truncate(last + 1);
            }
            if operands.len() <= 1 {
                *expr = operands.pop().unwrap_or_else(|| null(data_type));
            }
        }
        _ => {}
    }
}

fn is_strict(expr: &Expr) -> bool {
    match &expr.kind {
        ExprKind::Compare(Comparison::Distinct | Comparison::NotDistinct, ..) => false,
        ExprKind::Arithmetic(..) | ExprKind::Compare(..) => true,
        ExprKind::Call(function, _) => function.is_strict(),
        _ => false,
    }
}

/// Rewrites each operand, and lets a function prepare itself for those that became constants.
fn with_operands(expr: &mut Expr, mut rewrite: impl FnMut(&mut Expr)) {
    let mut new_constant = false;
    expr.for_each_operand_mut(|operand| {
        let was_constant = operand.as_literal().is_some();
        rewrite(operand);
        new_constant |= !was_constant && operand.as_literal().is_some();
    });
    if let ExprKind::Call(function, operands) = &mut expr.kind
        && new_constant
        && !operands.iter().all(|operand| operand.as_literal().is_some())
        && let Some(prepared) = prepare_again(function, &arguments(operands))
    {
        *function = prepared;
    }
}

fn arguments(operands: &[Expr]) -> Vec<Argument> {
    let argument = |operand: &Expr| Argument {
        data_type: operand.data_type,
        constant: operand.as_literal().cloned(),
    };
    operands.iter().map(argument).collect()
}

/// Computes an operation on literals. One that fails stays, since no row may ever reach it.
fn fold(expr: &mut Expr) -> bool {
    let mut foldable = match &expr.kind {
        ExprKind::Column(_) | ExprKind::Literal(_) | ExprKind::Subquery(_) => false,
        ExprKind::Call(function, _) => !function.is_volatile(),
        _ => true,
    };
    expr.for_each_operand(|operand| foldable &= operand.as_literal().is_some());
    if !foldable {
        return false;
    }
    let Ok(value) = evaluate_constant(expr) else { return false };
    expr.kind = ExprKind::Literal(value);
    true
}

/// A condition that is `value` wherever `operand` is not NULL, and NULL elsewhere.
fn unless_null(operand: Expr, value: bool, need: Need, nulls: &Nullability) -> Expr {
    match (need, value) {
        (Need::IsTrue, false) | (Need::IsFalse, true) => Expr::boolean(value),
        _ if nulls.never_null(&operand) && !can_fail(&operand) => Expr::boolean(value),
        (Need::IsTrue, true) => not(is_null(operand)),
        (Need::IsFalse, false) => is_null(operand),
        (Need::Value, _) => {
            case(vec![(is_null(operand), null(DataType::Boolean))], Expr::boolean(value))
        }
    }
}
