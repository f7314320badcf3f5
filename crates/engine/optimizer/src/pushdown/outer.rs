//! Outer, semi, anti, mark and single joins: making them stricter, and filtering their inputs.

use fuselane_plan::*;
use rustc_hash::FxHashMap;

use super::implied::{implied_by_or, tested_column, transferred};
use super::{Pushdown, is_false, simplified};
use crate::dependencies::matches_at_most_once;
use crate::exprs::*;
use crate::nulls::rejected_columns;
use crate::plans::{self, PlanExt};

/// More conditions than this are not carried through a chain of joins one join at a time.
const MAX_CARRIED: usize = 16;

fn nulls_for(columns: Vec<Column>) -> Vec<(Column, Expr)> {
    columns.into_iter().map(|column| (column, null(column.data_type))).collect()
}

impl Pushdown<'_, '_> {
    /// Drops the padding of an outer join where the padded rows are dropped further up.
    pub(super) fn strengthen(&self, join: &mut Join) {
        let rejects = |side: &Plan| !self.rejected.is_empty() && side.has_any_of(&self.rejected);
        join.kind = match join.kind {
            JoinKind::Left if rejects(&join.right) => JoinKind::Inner,
            JoinKind::Full => match (rejects(&join.left), rejects(&join.right)) {
                (true, true) => JoinKind::Inner,
                (true, false) => JoinKind::Left,
                (false, true) => {
                    std::mem::swap(&mut join.left, &mut join.right);
                    JoinKind::Left
                }
                (false, false) => JoinKind::Full,
            },
            kind => kind,
        };
    }

    pub(super) fn push_into_outer_join(
        &mut self,
        mut plan: Plan,
        mut conditions: Vec<Expr>,
    ) -> Plan {
        if conditions.len() > MAX_CARRIED {
            conditions = self.deliver_along_chain(&mut plan, conditions);
        }
        let Operator::Join(join) = &mut *plan.operator else { return plan };
        if join.kind == JoinKind::Full {
            join.left = self.push(join.left.take(), Vec::new());
            join.right = self.push(join.right.take(), Vec::new());
            self.context.pinned_last(&mut conditions);
            return plan.filter(conditions);
        }
        let constants = self.turn_into_filter(join, &mut conditions);
        let right = join.right.column_set();
        if is_false(&conditions) {
            return plans::empty(plan.map(constants).columns());
        }
        let unpinned = !join.conditions.iter().any(|condition| self.context.is_pinned(condition));
        if join.kind == JoinKind::Semi
            && unpinned
            && matches_at_most_once(&join.right, &join.conditions)
        {
            join.kind = JoinKind::Inner;
            return self.push(plan, conditions).map(constants);
        }

        let mut added = right.clone();
        added.extend(if let JoinKind::Mark(mark) = join.kind { Some(mark.id) } else { None });
        let keeps_rows = !matches!(join.kind, JoinKind::Semi | JoinKind::Anti);
        let (mut on_left, above) = self.split(conditions, keeps_rows, |condition| {
            (!condition.uses(&added)).then(|| condition.clone())
        });
        let is_left = |term: &Expr| !term.uses(&added) && !self.context.is_pinned(term);
        on_left.extend(above.iter().filter_map(|condition| implied_by_or(condition, &is_left)));
        let mut on_right = Vec::new();
        for condition in std::mem::take(&mut join.conditions) {
            let is_right = |term: &Expr| term.uses_only(&right) && !self.context.is_pinned(term);
            if is_right(&condition) {
                on_right.push(condition);
            } else if join.kind == JoinKind::Semi && is_left(&condition) {
                on_left.push(condition);
            } else {
                on_right.extend(implied_by_or(&condition, &is_right));
                join.conditions.push(condition);
            }
        }
        self.context.pinned_last(&mut join.conditions);
        for (a, b) in join.conditions.iter().filter_map(Expr::as_equal_columns) {
            for (from, to) in [(a, b), (b, a)].into_iter().filter(|pair| right.contains(&pair.1.id))
            {
                let tests = on_left.iter().filter(|test| tested_column(test) == Some(from.id));
                on_right.extend(tests.filter_map(|test| transferred(test, to)));
            }
        }
        let unmatchable = join.conditions.iter().flat_map(rejected_columns);
        self.rejected
            .extend(unmatchable.filter(|id| join.kind == JoinKind::Semi || right.contains(id)));

        join.left = self.push(join.left.take(), on_left);
        join.right = match join.kind {
            // A row that is dropped further up still hides the rows beyond it.
            JoinKind::Nearest => self.push_behind_barrier(join.right.take(), on_right),
            _ => self.push(join.right.take(), on_right),
        };
        without_trivial_join(plan).filter(above).map(constants)
    }

    /// Puts each movable condition right above the last join of the chain that it needs, in one walk.
    /// Gives the conditions that stay on top.
    fn deliver_along_chain(&self, plan: &mut Plan, conditions: Vec<Expr>) -> Vec<Expr> {
        let mut depths = FxHashMap::default();
        let (mut link, mut length) = (&*plan, 0);
        while let Operator::Join(join) = &*link.operator
            && join.kind != JoinKind::Full
        {
            let added = join.right.columns().into_iter().chain(link.defined_columns());
            depths.extend(added.map(|column| (column.id, length)));
            (link, length) = (&join.left, length + 1);
        }
        if length < MAX_CARRIED {
            return conditions;
        }
        let mut deliveries = vec![Vec::new(); length + 1];
        for condition in conditions {
            let needed =
                condition.column_ids().iter().filter_map(|id| depths.get(id).copied()).min();
            let depth =
                if self.context.is_pinned(&condition) { 0 } else { needed.unwrap_or(length) };
            deliveries[depth].push(condition);
        }
        let mut link = plan;
        for conditions in deliveries.drain(1..) {
            link = link.inputs_mut().swap_remove(0);
            if !conditions.is_empty() {
                *link = link.take().filter(conditions);
                link = link.inputs_mut().swap_remove(0);
            }
        }
        deliveries.swap_remove(0)
    }

    /// Makes a semi or an anti join of one whose result is only tested for a match. Gives the
    /// constant values of the columns that it then no longer has.
    fn turn_into_filter(
        &mut self,
        join: &mut Join,
        conditions: &mut Vec<Expr>,
    ) -> Vec<(Column, Expr)> {
        let constants = match join.kind {
            JoinKind::Mark(mark) => {
                let (matched, unmatched) = (Expr::column(mark), not(Expr::column(mark)));
                let Some(test) =
                    conditions.iter().find(|test| **test == matched || **test == unmatched)
                else {
                    return Vec::new();
                };
                join.kind = if *test == matched { JoinKind::Semi } else { JoinKind::Anti };
                vec![(mark, Expr::boolean(*test == matched))]
            }
            JoinKind::Left => {
                let right = join.right.column_set();
                let tests_padding = |condition: &Expr| match &condition.kind {
                    ExprKind::IsNull(operand) => operand.as_column().is_some_and(|id| {
                        right.contains(&id)
                            && join.conditions.iter().any(|own| rejected_columns(own).contains(&id))
                    }),
                    _ => false,
                };
                if !conditions.iter().any(tests_padding) {
                    return Vec::new();
                }
                join.kind = JoinKind::Anti;
                // The padding takes over the ids of the right side.
                let padding = nulls_for(join.right.columns());
                let renaming;
                (join.right, renaming) = self.context.duplicate(&join.right);
                let renamed = as_substitution(&renaming);
                join.conditions.iter_mut().for_each(|condition| condition.substitute(&renamed));
                padding
            }
            _ => return Vec::new(),
        };
        let substitution =
            constants.iter().map(|(column, value)| (column.id, value.clone())).collect();
        conditions.iter_mut().for_each(|condition| condition.substitute(&substitution));
        *conditions = simplified(std::mem::take(conditions));
        constants
    }
}

/// Simplifies a join with an empty input, or one that only asks whether its right side is empty.
fn without_trivial_join(mut plan: Plan) -> Plan {
    let Operator::Join(join) = &mut *plan.operator else { return plan };
    if join.left.is_empty() || (join.right.is_empty() && join.kind == JoinKind::Semi) {
        return plans::empty(plan.columns());
    }
    match join.kind {
        JoinKind::Anti if join.right.is_empty() => join.left.take(),
        JoinKind::Mark(mark) if join.right.is_empty() => {
            join.left.take().map(vec![(mark, Expr::boolean(false))])
        }
        _ if join.right.is_empty() => join.left.take().map(nulls_for(join.right.columns())),
        JoinKind::Semi | JoinKind::Anti | JoinKind::Mark(_) if join.conditions.is_empty() => {
            join.right =
                Operator::Limit { input: join.right.take(), limit: Some(1), offset: 0 }.into();
            plan
        }
        _ => plan,
    }
}
