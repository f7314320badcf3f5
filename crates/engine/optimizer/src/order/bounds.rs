//! Picks the inequalities by which a join searches its right side.

use fuselane_plan::*;
use fuselane_tuning::FastPath;
use fuselane_tuning::sizes::ROWS_WORTH_SEARCHING;

use super::Arranger;
use super::inequalities::{implied_bounds, is_inequality};
use crate::plans::{PlanExt, deeper};

/// Every pair of these is rated.
const MAX_COMPARED_BOUNDS: usize = 16;

/// How well `second` narrows what `first` leaves. Both ends of one value need the least searching,
/// and opposite bounds usually describe an interval.
fn merit(first: &JoinBound, second: &JoinBound) -> u8 {
    match (first.is_lower() != second.is_lower(), first.right == second.right) {
        (true, true) => 3,
        (true, false) => 2,
        (false, false) => 1,
        (false, true) => 0,
    }
}

impl Arranger<'_, '_> {
    /// Lets the inner joins below a filter search by its inequalities.
    pub(super) fn offer_bounds(&mut self, plan: &mut Plan, conditions: &[Expr]) {
        let inputs = match &mut *plan.operator {
            _ if !conditions.iter().any(is_inequality) => return,
            Operator::Join(join) if join.kind == JoinKind::Inner => {
                self.choose_bounds(join, conditions);
                plan.inputs_mut()
            }
            Operator::Join(join) if join.kind != JoinKind::Full => vec![&mut join.left],
            Operator::Filter { input, .. } | Operator::Map { input, .. } => vec![input],
            _ => return,
        };
        deeper(|| inputs.into_iter().for_each(|input| self.offer_bounds(input, conditions)));
    }

    /// The join has its keys and its build side. Rows that fail `later` are dropped further up.
    pub(super) fn choose_bounds(&mut self, join: &mut Join, later: &[Expr]) {
        let mut inequalities =
            join.conditions.iter().chain(later).filter(|part| is_inequality(part)).peekable();
        if inequalities.peek().is_none() || !self.is_worth_searching(join) {
            return;
        }
        let sides = [join.left.column_set(), join.right.column_set()];
        let implied =
            inequalities.flat_map(|condition| implied_bounds(self.context, condition, &sides));
        let found: Vec<_> = implied.take(MAX_COMPARED_BOUNDS).collect();
        if found.is_empty() || !FastPath::BoundedJoin.take() {
            return;
        }
        let firsts = if join.kind == JoinKind::Nearest { &join.bounds[..1] } else { &found };
        let pairs = firsts.iter().flat_map(|first| found.iter().map(move |second| (first, second)));
        join.bounds = match pairs.rev().max_by_key(|(first, second)| merit(first, second)) {
            Some((first, second)) if merit(first, second) > 0 => {
                vec![first.clone(), second.clone()]
            }
            _ => vec![firsts[0].clone()],
        };
    }

    /// Sorting a row costs as much as testing some dozens of pairs.
    fn is_worth_searching(&self, join: &Join) -> bool {
        let keys: Vec<_> = join.keys.iter().map(|key| key.right.clone()).collect();
        let groups =
            if keys.is_empty() { 1.0 } else { self.estimator.groups(&keys, join.right.rows) };
        join.kind == JoinKind::Nearest
            || join.left.rows.min(join.right.rows) >= ROWS_WORTH_SEARCHING.float() * groups
    }
}
