//! A full join whose condition has a subquery on both of its sides.
//!
//! An inner join finds the numbers of the rows that match, and the sides are then joined by those.

use fuselane_plan::*;
use fuselane_types::{DataType, Result};
use rustc_hash::FxHashMap;

use super::unnest;
use crate::context::Context;
use crate::plans::{self, PlanExt};

/// One side, numbered and computed once.
struct Side {
    id: SharedId,
    definition: Plan,
    /// Gives the side's own columns.
    rows: Plan,
    number: Column,
    /// Gives other columns, for the search for pairs.
    copy: Plan,
    copy_number: Column,
}

fn side(
    context: &mut Context,
    mut plan: Plan,
    copies: &mut FxHashMap<ColumnId, ColumnId>,
) -> Result<Side> {
    unnest(context, &mut plan)?;
    let (id, number) = (context.shared_id(), context.column(DataType::BigInt));
    let plan = plans::number_rows(plan, Vec::new(), Vec::new(), number);
    let (definition, shared) = context.duplicate(&plan);
    let (copy, copied) = context.reader(&definition, Some(id));
    let columns: Vec<_> = plan.columns().into_iter().map(|own| (shared[&own.id].id, own)).collect();
    copies.extend(columns.iter().map(|(shared, own)| (own.id, copied[shared].id)));
    let (rows, copy_number) =
        (Operator::SharedScan { id, columns }.into(), copied[&shared[&number.id].id]);
    Ok(Side { id, definition, rows, number, copy, copy_number })
}

/// Also inside subqueries.
fn rename(expr: &mut Expr, copies: &FxHashMap<ColumnId, ColumnId>) {
    match &mut expr.kind {
        ExprKind::Column(id) => *id = *copies.get(id).unwrap_or(id),
        ExprKind::Subquery(subquery) => {
            plans::bottom_up(&mut subquery.plan, &mut |plan| {
                plan.expressions_mut().into_iter().for_each(|inner| rename(inner, copies));
            });
            if let SubqueryKind::Any(condition) = &mut subquery.kind {
                rename(condition, copies);
            }
        }
        _ => expr.for_each_operand_mut(|operand| rename(operand, copies)),
    }
}

pub fn through_pairs(context: &mut Context, join: &mut Join) -> Result<Plan> {
    let mut copies = FxHashMap::default();
    let left = side(context, join.left.take(), &mut copies)?;
    let right = side(context, join.right.take(), &mut copies)?;
    let mut conditions = std::mem::take(&mut join.conditions);
    conditions.iter_mut().for_each(|condition| rename(condition, &copies));
    let equal = |a, b| vec![Expr::compare(Comparison::Equal, Expr::column(a), Expr::column(b))];
    let pairs = plans::join(JoinKind::Inner, left.copy, right.copy, conditions);
    let matched =
        plans::join(JoinKind::Left, left.rows, pairs, equal(left.number, left.copy_number));
    let body =
        plans::join(JoinKind::Full, matched, right.rows, equal(right.copy_number, right.number));
    let body = Operator::With { id: right.id, definition: right.definition, body }.into();
    Ok(Operator::With { id: left.id, definition: left.definition, body }.into())
}
