//! Removing the columns that nothing uses, and the operators that only made those.

use fuselane_plan::*;
use rustc_hash::FxHashSet;

use crate::dependencies::matches_at_most_once;
use crate::exprs::ColumnSet;
use crate::plans::{self, PlanExt, deeper};

/// Joins may only be removed while their keys are still among their conditions.
pub fn prune(query: &mut Query, remove_joins: bool) {
    let needed = query.outputs.iter().map(|output| output.1.id).collect();
    Pruner { needed, scanned: FxHashSet::default(), remove_joins }.prune(&mut query.plan);
}

/// Ids are unique, so one set serves the whole plan, filled on the way down.
struct Pruner {
    needed: ColumnSet,
    scanned: FxHashSet<SharedId>,
    remove_joins: bool,
}

fn keep_marked<T>(items: &mut Vec<T>, marks: &[bool]) {
    let mut marks = marks.iter();
    items.retain(|_| marks.next() == Some(&true));
}

impl Pruner {
    fn need(&mut self, expr: &Expr) {
        expr.visit_columns(&mut |column| _ = self.needed.insert(column.id));
    }

    fn prune(&mut self, plan: &mut Plan) {
        while let Some(replacement) = self.trim(plan) {
            *plan = replacement;
        }
        plan.expressions().into_iter().for_each(|expr| self.need(expr));
        deeper(|| match &mut *plan.operator {
            Operator::With { id, definition, body } => {
                self.prune(body);
                if self.scanned.contains(id) {
                    self.prune(definition);
                } else {
                    *plan = body.take();
                }
            }
            _ => plan.inputs_mut().into_iter().for_each(|input| self.prune(input)),
        });
    }

    /// Trims one operator, and gives what replaces it if nothing is left of it.
    fn trim(&mut self, plan: &mut Plan) -> Option<Plan> {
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
            Operator::Join(join) if self.remove_joins => {
                let idle = match join.kind {
                    JoinKind::Mark(mark) => !needed(&mark),
                    JoinKind::Left => {
                        !join.right.columns().iter().any(needed)
                            && matches_at_most_once(&join.right, &join.conditions)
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
                self.scanned.insert(*id);
            }
            Operator::Recursive { seed, step, .. } => {
                self.needed.extend(seed.1.iter().chain(&step.1))
            }
            _ => {}
        }
        None
    }
}
