//! A subquery that only looks for an element of a list becomes a lambda, so that it needs no join.
//!
//! # Example
//! ```text
//! EXISTS (FROM unnest(l) t(x) WHERE x > y)   =>   coalesce(list_any(l, x -> x > y), false)
//! ```

use fuselane_functions::{Lambda, LambdaKind, can_fail};
use fuselane_plan::*;
use fuselane_types::{DataType, ScalarId, Value};

use crate::exprs::{ExprExt, and, coalesce};
use crate::plans::{bottom_up, deeper};
use crate::shred::as_call;

/// A larger condition is left to a join, since writing out its columns could blow it up.
const LARGEST_CONDITION: usize = 1000;

pub fn test_in_place(plan: &mut Plan) {
    let rewrite = &mut |part: &mut Expr| {
        if let ExprKind::Subquery(subquery) = &part.kind
            && matches!(subquery.kind, SubqueryKind::Exists)
            && let Some(test) = as_lambda(&subquery.plan, &mut Vec::new())
        {
            *part = test;
        }
    };
    bottom_up(plan, &mut |plan| {
        plan.expressions_mut().into_iter().for_each(|it| it.visit_mut(rewrite))
    });
}

/// Replaces these columns by their definitions.
fn write_out(exprs: &mut [Expr], definitions: &[(Column, Expr)]) -> Option<()> {
    for (column, definition) in definitions.iter().rev() {
        exprs.iter_mut().for_each(|expr| expr.replace_column(column.id, definition));
        let size: usize = exprs.iter().map(ExprExt::size).sum();
        (size <= LARGEST_CONDITION && !definition.is_volatile()).then_some(())?;
    }
    Some(())
}

/// Whether a row of `plan` meets `tests`, which come last first.
fn as_lambda(plan: &Plan, tests: &mut Vec<Expr>) -> Option<Expr> {
    deeper(|| match &*plan.operator {
        Operator::Filter { input, conditions } => {
            tests.extend(conditions.iter().rev().cloned());
            as_lambda(input, tests)
        }
        Operator::Map { input, columns } => match (&*input.operator, &columns[..]) {
            (Operator::Repeat { input, count, index }, [(position, _), (element, value)]) => {
                let (ScalarId::ListLength, [list]) = as_call(count)? else { return None };
                let (ScalarId::ListElement, [same, at]) = as_call(value)? else { return None };
                let next = Expr::new(
                    ExprKind::Arithmetic(
                        Arithmetic::Add,
                        Expr::column(*index).into(),
                        crate::exprs::bigint(1).into(),
                    ),
                    DataType::BigInt,
                );
                (same == list && at.as_column() == Some(position.id) && columns[0].1 == next)
                    .then_some(())?;
                let mut both = [list.clone(), and(tests.drain(..).rev().collect())];
                let mut source = input;
                while let Operator::Map { input, columns } = &*source.operator {
                    write_out(&mut both, columns)?;
                    source = input;
                }
                // A lambda runs on every element, also after a match.
                let is_plain = |it: &Expr| !it.has_subquery() && !it.is_volatile() && !can_fail(it);
                let is_one_row = matches!(&*source.operator,
                    Operator::Values { columns, rows } if columns.is_empty() && rows.len() == 1);
                let uses_index = both[1].column_ids().contains(&index.id);
                (is_one_row && !uses_index && both.iter().all(is_plain)).then_some(())?;
                let [list, test] = both;
                let any =
                    Lambda::call(LambdaKind::Any, vec![(element.id, list)], position.id, test);
                let otherwise = Expr::new(ExprKind::Literal(Value::Bool(false)), DataType::Boolean);
                Some(coalesce(any.ok()?, otherwise))
            }
            _ => write_out(tests, columns).and_then(|()| as_lambda(input, tests)),
        },
        _ => None,
    })
}
