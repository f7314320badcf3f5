//! Removes the columns that nothing uses, and the operators that only made those. It works from the
//! root down.
//!
//! # Rules
//! - A column is needed if the result has it, or an operator that stays reads it. A grouping keeps
//!   all its keys, and a recursion all its columns.
//! - A map or a window without a needed column goes, and so does a shared plan that nothing reads.
//! - With `Also::IdleJoins`, a mark join goes if its mark is unused. A left join goes if its right
//!   columns are unused, and it either repeats no row or nothing counts the repeats.
//! - With `Also::Repeats`, an inner join with an unused side that only repeats rows becomes a semi
//!   join, if nothing counts the repeats. `min`, `max` and a grouping without aggregates do not.
//!
//! # Example
//! Where `shops.id` is unique:
//!
//! ```text
//! SELECT amount FROM sales LEFT JOIN shops ON shop = id  =>  SELECT amount FROM sales
//! ```

use fuselane_plan::*;
use rustc_hash::FxHashMap;

use crate::aggregate::ignores_repeats;
use crate::dependencies::matches_at_most_once;
use crate::exprs::{ColumnSet, ExprExt};
use crate::plans::{self, PlanExt, deeper, key_condition};

/// What is removed besides.
#[derive(Clone, Copy, PartialEq)]
pub enum Also {
    Nothing,
    /// Joins that add no column and no row. Their keys must still be among their conditions.
    IdleJoins,
    /// The repeats that an inner join makes, where nothing counts them. It must have its keys.
    Repeats,
}

pub fn prune(query: &mut Query, also: Also) {
    let needed = query.outputs.iter().map(|output| output.1.id).collect();
    Pruner { needed, scanned: FxHashMap::default(), also }.prune(&mut query.plan, true);
}

/// Ids are unique, so one set serves the whole plan, filled on the way down.
struct Pruner {
    needed: ColumnSet,
    /// The shared plans that are read, and whether any reader counts repeated rows.
    scanned: FxHashMap<SharedId, bool>,
    also: Also,
}

fn keep_marked<T>(items: &mut Vec<T>, marks: &[bool]) {
    let mut marks = marks.iter();
    items.retain(|_| marks.next() == Some(&true));
}

impl Pruner {
    fn need(&mut self, expr: &Expr) {
        expr.visit_columns(&mut |column| _ = self.needed.insert(column.id));
    }

    /// `counted` is false where the result depends only on which rows come out, not on how often.
    fn prune(&mut self, plan: &mut Plan, counted: bool) {
        while let Some(replacement) = self.trim(plan, counted) {
            *plan = replacement;
        }
        let exprs = plan.expressions();
        let volatile = exprs.iter().any(|expr| expr.is_volatile());
        exprs.into_iter().for_each(|expr| self.need(expr));
        let counted = counted || volatile;
        deeper(|| match &mut *plan.operator {
            Operator::With { id, definition, body } => {
                self.prune(body, counted);
                match self.scanned.get(id) {
                    Some(counted) => self.prune(definition, *counted),
                    None => *plan = body.take(),
                }
            }
            Operator::Join(join) => {
                self.prune(&mut join.left, counted);
                let right_counted = match join.kind {
                    JoinKind::Semi | JoinKind::Anti | JoinKind::Mark(_) => volatile,
                    JoinKind::Single => true,
                    _ => counted,
                };
                self.prune(&mut join.right, right_counted);
            }
            Operator::Aggregate { input, aggregates, .. } => {
                self.prune(
                    input,
                    volatile || !aggregates.iter().all(|(_, call)| ignores_repeats(call)),
                );
            }
            Operator::Window(_) | Operator::Limit { .. } | Operator::Recursive { .. } => {
                plan.inputs_mut().into_iter().for_each(|input| self.prune(input, true));
            }
            _ => plan.inputs_mut().into_iter().for_each(|input| self.prune(input, counted)),
        });
    }

    /// Makes a semi join of an inner join that has a side which only repeats the other's rows.
    fn drop_repeats(&self, join: &mut Join) {
        let repeats = |side: &Plan| {
            let equalities: Vec<Expr> = join.keys.iter().cloned().map(key_condition).collect();
            !side.has_any_of(&self.needed) && !matches_at_most_once(side, &equalities)
        };
        if repeats(&join.right) {
            join.kind = JoinKind::Semi;
        } else if join.conditions.is_empty() && repeats(&join.left) {
            join.swap_sides();
            join.kind = JoinKind::Semi;
        }
    }

    /// Trims one operator, and gives what replaces it if nothing is left of it.
    fn trim(&mut self, plan: &mut Plan, counted: bool) -> Option<Plan> {
        let needed = |column: &Column| self.needed.contains(&column.id);
        match &mut *plan.operator {
            Operator::Scan { columns, row_id, .. } => {
                columns.retain(|(_, column)| needed(column));
                row_id.take_if(|column| !needed(column));
            }
            Operator::Values { columns, rows } => {
                let marks: Vec<bool> = columns.iter().map(needed).collect();
                if marks.contains(&false) {
                    keep_marked(columns, &marks);
                    rows.iter_mut().for_each(|row| keep_marked(row, &marks));
                }
            }
            Operator::Map { input, columns } => {
                for (column, expr) in columns.iter().rev() {
                    if self.needed.contains(&column.id) {
                        self.need(expr);
                    }
                }
                columns.retain(|(column, _)| self.needed.contains(&column.id));
                return columns.is_empty().then(|| input.take());
            }
            Operator::Aggregate { keys, aggregates, .. } => {
                aggregates.retain(|(column, _)| needed(column));
                return (keys.is_empty() && aggregates.is_empty()).then(plans::one_row);
            }
            Operator::Window(window) => {
                window.calls.retain(|(column, _)| needed(column));
                return window.calls.is_empty().then(|| window.input.take());
            }
            Operator::Join(join @ Join { kind: JoinKind::Inner, .. })
                if self.also == Also::Repeats && !counted && !join.keys.is_empty() =>
            {
                self.drop_repeats(join);
                if join.kind == JoinKind::Semi {
                    plan.rows = plan.rows.min(join.left.rows);
                }
            }
            Operator::Join(join) if self.also == Also::IdleJoins => {
                let idle = match join.kind {
                    JoinKind::Mark(mark) => !needed(&mark),
                    JoinKind::Nearest => !join.right.has_any_of(&self.needed),
                    JoinKind::Left => {
                        !join.right.has_any_of(&self.needed)
                            && (!counted || matches_at_most_once(&join.right, &join.conditions))
                    }
                    _ => false,
                };
                return idle.then(|| join.left.take());
            }
            Operator::UnionAll { inputs, columns } => {
                let marks: Vec<bool> = columns.iter().map(needed).collect();
                keep_marked(columns, &marks);
                for (_, sources) in inputs {
                    keep_marked(sources, &marks);
                    self.needed.extend(&*sources);
                }
            }
            Operator::SharedScan { id, columns } => {
                columns.retain(|(_, column)| needed(column));
                self.needed.extend(columns.iter().map(|pair| pair.0));
                *self.scanned.entry(*id).or_default() |= counted;
            }
            Operator::Recursive { seed, step, .. } => {
                self.needed.extend(seed.1.iter().chain(&step.1))
            }
            _ => {}
        }
        None
    }
}
