//! Replaces subqueries and lateral references with joins, innermost first. This follows Neumann and
//! Kemper, "Unnesting Arbitrary Queries" (2015).
//!
//! # Rules
//! - `EXISTS` and `IN` become mark joins, which add a column that says whether a row has a match.
//!   `quantified` adds the tests for NULL, and turns `< ALL` and the like into a minimum or maximum.
//! - A scalar subquery becomes a single join, which fails on a second match. Where there can be no
//!   second match, it is a left or an inner join.
//! - A correlated equality becomes a condition of the join, and a key of each grouping or window that
//!   it passes. Where that is not enough, the subquery is joined with the distinct outer values.
//! - An outer row without inner rows gets the aggregates of no rows, such as a count of zero.
//! - A subquery under `CASE`, `AND`, `OR` or `coalesce` can fail only if some row reaches it.
//! - A volatile call in a correlated subquery is made for each outer row, even for equal ones.
//!
//! # Example
//! ```text
//! SELECT (SELECT count(*) FROM sales WHERE shop = id) FROM shops
//! =>  SELECT coalesce(n, 0)
//!     FROM shops LEFT JOIN (SELECT shop, count(*) AS n FROM sales GROUP BY shop) ON shop = id
//! ```

mod decorrelate;
mod domain;
mod full_join;
mod quantified;
mod subquery;

use fuselane_plan::*;
use fuselane_types::{Error, Result};

use self::subquery::Host;
use crate::context::Context;
use crate::exprs::{ColumnSet, ExprExt};
use crate::plans::{self, PlanExt, deeper};
use crate::simplify::Need;

pub fn unnest(context: &mut Context, plan: &mut Plan) -> Result<()> {
    context.allowance.check()?;
    deeper(|| unnest_operator(context, plan))
}

fn unnest_operator(context: &mut Context, plan: &mut Plan) -> Result<()> {
    if let Operator::Filter { input, conditions } = &mut *plan.operator {
        *conditions = conditions.drain(..).flat_map(Expr::into_conjuncts).collect();
        sink_below_lateral_joins(context, input, conditions);
    }
    let has_subquery = plan.expressions().into_iter().any(Expr::has_subquery);
    if let Operator::Join(join) = &mut *plan.operator
        && has_subquery
    {
        join.conditions = join.conditions.drain(..).flat_map(Expr::into_conjuncts).collect();
        if join.kind == JoinKind::Inner {
            let conditions = std::mem::take(&mut join.conditions);
            *plan = plan.take().filter(conditions);
        } else if !move_subqueries_to_inputs(context, join)? {
            *plan = full_join::through_pairs(context, join)?;
        }
        return unnest(context, plan);
    }
    for input in plan.inputs_mut() {
        unnest(context, input)?;
    }
    match &mut *plan.operator {
        // The right side of a nearest join can only use columns of an outer query.
        Operator::Join(join)
            if join.kind != JoinKind::Nearest && !join.right.free_columns().is_empty() =>
        {
            let conditions = std::mem::take(&mut join.conditions);
            *plan =
                lateral_join(context, join.kind, join.left.take(), join.right.take(), conditions)?;
        }
        _ if !has_subquery => {}
        Operator::Filter { input, conditions } => {
            let plain =
                |condition: &Expr| !condition.has_subquery() && !context.is_pinned(condition);
            let (first, rest): (Vec<_>, Vec<_>) = conditions.drain(..).partition(plain);
            let mut host = Host::new(context, input.take().filter(first));
            rest.into_iter().try_for_each(|condition| host.filter(condition))?;
            *plan = host.plan;
        }
        Operator::Map { input, columns } => {
            let mut host = Host::new(context, input.take());
            let mut ready = Vec::new();
            for (column, mut expr) in columns.drain(..) {
                if expr.has_subquery() {
                    host.plan = host.plan.take().map(std::mem::take(&mut ready));
                    host.lift(&mut expr, Need::Value)?;
                }
                ready.push((column, expr));
            }
            *plan = host.plan.map(ready);
        }
        _ => {
            let mut host = Host::new(context, plan.inputs_mut()[0].take());
            if let Operator::Aggregate { aggregates, .. } = &mut *plan.operator {
                aggregates.iter_mut().try_for_each(|(_, call)| host.lift_aggregate(call))?;
            }
            plan.expressions_mut().into_iter().try_for_each(|expr| host.lift(expr, Need::Value))?;
            *plan.inputs_mut()[0] = host.plan;
        }
    }
    Ok(())
}

/// A lateral join may share its left side, which no later pass can then filter.
fn sink_below_lateral_joins(context: &Context, input: &mut Plan, conditions: &mut Vec<Expr>) {
    let mut spine = &*input;
    loop {
        let Operator::Join(join) = &*spine.operator else { return };
        if !join.right.free_columns().is_empty() {
            break;
        }
        spine = &join.left;
    }
    let Operator::Join(join @ Join { kind: JoinKind::Inner | JoinKind::Left, .. }) =
        &mut *input.operator
    else {
        return;
    };
    let right = join.right.column_set();
    let sinks = |condition: &mut Expr| {
        !condition.has_subquery() && !condition.uses(&right) && !context.is_pinned(condition)
    };
    join.left = join.left.take().filter(conditions.extract_if(.., sinks).collect());
}

/// Leaves the conditions of a join other than an inner one without subqueries, and says whether it
/// could. That fails only for a full join.
fn move_subqueries_to_inputs(context: &mut Context, join: &mut Join) -> Result<bool> {
    let (left, right) = (join.left.column_set(), join.right.column_set());
    let uses = |expr: &Expr, side: &ColumnSet| {
        !plans::one_row().filter(vec![expr.clone()]).free_columns().is_disjoint(side)
    };
    let mut both_sides = false;
    let has_no_lateral_form = matches!(join.kind, JoinKind::Full | JoinKind::Nearest);
    for condition in &mut join.conditions {
        condition.visit_mut(&mut |part| {
            if !matches!(part.kind, ExprKind::Subquery(_)) {
                return;
            }
            let (on_left, on_right) = (uses(part, &left), uses(part, &right));
            // Computed for every row of a side, a subquery could fail on one that has no partner.
            let movable = has_no_lateral_form || subquery::never_fails(context, part);
            if (on_left && on_right) || !movable {
                both_sides = true;
                return;
            }
            let column = context.column(part.data_type);
            let side = if on_left { &mut join.left } else { &mut join.right };
            *side = side.take().map(vec![(column, std::mem::replace(part, Expr::column(column)))]);
        });
    }
    if both_sides {
        if join.kind == JoinKind::Full {
            return Ok(false);
        }
        if has_no_lateral_form {
            return Err(Error::unsupported(
                "a subquery in the condition of an ASOF JOIN cannot use columns of both sides",
            ));
        }
        join.right = join.right.take().filter(std::mem::take(&mut join.conditions));
    }
    Ok(true)
}

fn lateral_join(
    context: &mut Context,
    kind: JoinKind,
    left: Plan,
    mut right: Plan,
    conditions: Vec<Expr>,
) -> Result<Plan> {
    if kind == JoinKind::Inner
        && let Some(start) = start_of_row_wise_chain(&mut right)
    {
        *start = left;
        return Ok(right.filter(conditions));
    }
    decorrelate::dependent_join(context, kind, left, right, conditions, None)
}

/// The single row without columns from which `plan` computes, filters, repeats and joins.
fn start_of_row_wise_chain(mut plan: &mut Plan) -> Option<&mut Plan> {
    loop {
        match &*plan.operator {
            Operator::Values { columns, rows } if columns.is_empty() && rows.len() == 1 => {
                return Some(plan);
            }
            Operator::Map { .. } | Operator::Filter { .. } | Operator::Repeat { .. } => {
                plan = plan.inputs_mut().pop()?;
            }
            Operator::Join(Join { kind, right, .. })
                if *kind != JoinKind::Full
                    && right.free_columns().is_empty()
                    && !right.is_volatile() =>
            {
                plan = plan.inputs_mut().swap_remove(0);
            }
            _ => return None,
        }
    }
}
