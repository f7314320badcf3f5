//! Orders joins and conditions, picks join keys, and estimates rows. It works from the leaves up.
//!
//! # Rules
//! - A *region* is a tree of joins, with the filters between them, that the join order library
//!   orders as a whole. A full join, a nearest join or a pinned condition ends it.
//!   The right side of a join other
//!   than an inner one is ordered on its own, and counts as one relation.
//! - An equality between the two sides of a join becomes a key. A pinned one does so only if the
//!   join has no other key.
//! - Where the keys leave many rows to test, up to two inequalities become the join's bounds.
//! - A join with neither, on an `OR` of equalities, becomes a join for each alternative.
//! - An inner join builds on its right. That is the side with fewer rows, unless just one side is a
//!   stored table that can be probed in place.
//! - Conditions run in order of the rows that they drop for their cost. Pinned ones come last, in
//!   the order in which they were written.
//! - Once the joins below a grouping are ordered, part of it may move below them.
//!
//! # Example
//! ```text
//! FROM shops, sales WHERE id = shop AND city = 'Ayr'
//! =>  Inner join ON shop = id
//!       Scan sales
//!       Filter city = 'Ayr'
//!         Scan shops
//! ```

mod alternatives;
mod bounds;
mod inequalities;
mod keys;
mod region;

use fuselane_plan::*;
use fuselane_types::Result;
pub use keys::choose_build_side;

use crate::aggregate::aggregate_before_join;
use crate::context::Context;
use crate::estimate::Estimator;
use crate::exprs::{ExprExt, as_substitution};
use crate::plans::{PlanExt, bottom_up, deeper};

pub fn arrange(context: &mut Context, plan: &mut Plan) -> Result<()> {
    let mut arranger = Arranger { context, estimator: Estimator::default() };
    arranger.arrange(plan)?;
    if arranger.context.options.rewrite {
        bottom_up(plan, &mut |plan| arranger.join_alternatives(plan));
    }
    Ok(())
}

/// The rows of a plan that is yet to be arranged, and the groups that `keys` make of them.
pub fn estimate_groups(context: &mut Context, plan: &Plan, keys: &[Expr]) -> Result<(f64, f64)> {
    let (mut copy, renaming) = context.duplicate(plan);
    let (mut keys, substitution) = (keys.to_vec(), as_substitution(&renaming));
    keys.iter_mut().for_each(|key| key.substitute(&substitution));
    let mut arranger = Arranger { context, estimator: Estimator::default() };
    arranger.arrange(&mut copy)?;
    Ok((copy.rows, arranger.estimator.groups(&keys, copy.rows)))
}

struct Arranger<'a, 'b> {
    context: &'a mut Context<'b>,
    estimator: Estimator,
}

impl Arranger<'_, '_> {
    fn arrange(&mut self, plan: &mut Plan) -> Result<()> {
        self.context.allowance.check()?;
        deeper(|| self.arrange_operator(plan))
    }

    fn arrange_operator(&mut self, plan: &mut Plan) -> Result<()> {
        if self.is_reorderable(plan) {
            *plan = self.order_region(plan.take())?;
            return Ok(());
        }
        match &mut *plan.operator {
            Operator::With { id, definition, body } => {
                self.arrange(definition)?;
                self.estimator.share(*id, definition.rows);
                self.arrange(body)?;
            }
            Operator::Recursive { id, seed, step, columns, .. } => {
                self.arrange(&mut seed.0)?;
                self.estimator.share(*id, seed.0.rows);
                for (source, column) in seed.1.iter().zip(columns) {
                    self.estimator.copy(*source, column.id, seed.0.rows);
                }
                self.arrange(&mut step.0)?;
            }
            _ => plan.inputs_mut().into_iter().try_for_each(|input| self.arrange(input))?,
        }
        match &mut *plan.operator {
            Operator::Filter { input, conditions } => {
                if self.context.options.rewrite {
                    self.offer_bounds(input, conditions);
                }
                *plan = self.filter(input.take(), std::mem::take(conditions));
            }
            Operator::Join(join) => {
                let right = join.right.column_set();
                let matching =
                    self.estimator.matching(join.kind, &join.conditions, &right, join.right.rows);
                plan.rows = matching.rows(join.kind, join.left.rows, join.right.rows);
                self.finish_join(join, plan.rows, &|id| right.contains(&id));
            }
            _ => {
                self.estimator.estimate(plan);
                if self.context.options.rewrite
                    && matches!(*plan.operator, Operator::Aggregate { .. })
                {
                    aggregate_before_join(self.context, &mut self.estimator, plan);
                }
            }
        }
        Ok(())
    }

    fn filter(&mut self, input: Plan, conditions: Vec<Expr>) -> Plan {
        if conditions.is_empty() {
            return input;
        }
        let stays =
            |condition: &Expr| !self.context.options.rewrite || self.context.is_pinned(condition);
        let (pinned, movable) = conditions.into_iter().partition(stays);
        self.estimator.filter(input, movable, pinned)
    }
}
