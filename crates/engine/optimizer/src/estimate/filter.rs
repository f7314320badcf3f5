//! Ordering the conditions of a filter, and estimating the rows after each.

use fuselane_plan::*;
use fuselane_types::Representation;

use super::Estimator;
use super::sample::Rows;
use crate::exprs::*;
use crate::nulls::rejected_columns;
use crate::plans::PlanExt;

/// Past this many conditions the rest share one operator, which keeps the plan shallow.
const MAX_STACKED: usize = 32;
/// A longer `IN` list is not compared value by value, so it costs no more than this.
const MOST_LIST_COST: f64 = 4.0;

/// One condition, or both bounds of a range.
struct Step {
    condition: Expr,
    selectivity: f64,
    /// The sample that it was run on, and the rows that passed.
    passed: Option<(usize, Rows)>,
}

/// The work for one row, in comparisons of integers.
fn cost(expr: &Expr) -> f64 {
    let mut cost = 0.0;
    expr.visit(&mut |part| {
        cost += match &part.kind {
            ExprKind::Literal(_) | ExprKind::Not(_) | ExprKind::And(_) | ExprKind::Or(_) => 0.0,
            ExprKind::Column(_) if part.data_type.representation() == Representation::Bytes => 1.0,
            ExprKind::Column(_) => 0.0,
            ExprKind::InList(_, values) => (values.len() as f64).min(MOST_LIST_COST),
            ExprKind::Arithmetic(Arithmetic::Divide | Arithmetic::Remainder, ..) => 10.0,
            ExprKind::Call(..) => 30.0,
            _ => 1.0,
        };
    });
    f64::max(cost, 1.0)
}

fn pair_bounds(conditions: Vec<Expr>) -> Vec<Expr> {
    let ranged = |condition: &Expr| {
        let (column, comparison, _) = condition.as_bound()?;
        (!matches!(comparison, Comparison::Equal | Comparison::NotEqual)).then_some(column)
    };
    let mut paired: Vec<Expr> = Vec::new();
    for condition in conditions {
        match paired.last_mut() {
            Some(last) if ranged(&condition).is_some() && ranged(last) == ranged(&condition) => {
                *last = and(vec![last.take(), condition]);
            }
            _ => paired.push(condition),
        }
    }
    paired
}

impl Estimator {
    /// Stacks filters on `input`: the `movable` conditions in the best order, then the `pinned` in theirs.
    pub fn filter(&mut self, mut input: Plan, movable: Vec<Expr>, pinned: Vec<Expr>) -> Plan {
        let mut steps: Vec<Step> =
            pair_bounds(movable).into_iter().map(|part| self.measure(part)).collect();
        // Both bounds of a range are tested with one comparison.
        let rank = |step: &Step| (step.selectivity - 1.0) / cost(&step.condition.conjuncts()[0]);
        steps.sort_by(|a, b| rank(a).total_cmp(&rank(b)));
        steps.extend(pinned.into_iter().map(|condition| self.measure(condition)));
        let is_table = !matches!(*input.operator, Operator::Join(_) | Operator::Map { .. });
        let columns = if is_table { input.defined_columns() } else { Vec::new() };
        let rows_before = input.rows;
        for (number, step) in steps.into_iter().enumerate() {
            let selectivity = self.apply(&step);
            let rows = (input.rows * selectivity).max(input.rows.min(1.0));
            let conditions = step.condition.into_conjuncts();
            match &mut *input.operator {
                Operator::Filter { conditions: last, .. } if number >= MAX_STACKED => {
                    last.extend(conditions)
                }
                _ => input = input.filter(conditions),
            }
            input.rows = rows;
        }
        self.thin(&columns, rows_before, input.rows);
        input
    }

    fn measure(&self, condition: Expr) -> Step {
        if let Some((Column { id, .. }, Comparison::Equal, _)) = condition.as_bound()
            && let column = self.column(id)
            && column.counted
            && column.domain >= column.table_rows
        {
            // A sample says nothing more of one value of a key.
            return Step { selectivity: self.expected(&condition), condition, passed: None };
        }
        let Some(sampled) = self.sampled(&condition) else {
            return Step { selectivity: self.selectivity(&condition), condition, passed: None };
        };
        let mut rows = sampled.alive();
        let tried = rows.len();
        sampled.keep(&condition, &mut rows);
        let selectivity = sampled.share(rows.len(), tried, self.expected(&condition));
        Step { selectivity, passed: Some((sampled.sample, rows)), condition }
    }

    /// Gives the selectivity of `step` after the steps before it, with which it may be correlated.
    fn apply(&mut self, step: &Step) -> f64 {
        let mut selectivity = step.selectivity;
        if let Some(((sample, passed), sampled)) =
            step.passed.as_ref().zip(self.sampled(&step.condition))
        {
            let mut alive = sampled.alive();
            let tried = alive.len();
            let mut passed = passed.iter().peekable();
            alive.retain(|row| {
                while passed.next_if(|other| *other < row).is_some() {}
                passed.peek() == Some(&row)
            });
            if self.samples[*sample].alive.is_some() {
                selectivity = sampled.share(alive.len(), tried, selectivity.max(f64::MIN_POSITIVE));
            }
            let sample = &mut self.samples[*sample];
            (sample.alive, sample.rows_left) =
                (Some(alive), (sample.rows_left * selectivity).max(1.0));
        }
        if let [id] = step.condition.column_ids()[..] {
            self.restrict(id, step);
        }
        selectivity
    }

    fn restrict(&mut self, id: ColumnId, step: &Step) {
        let mut column = self.column(id);
        let listed = match &step.condition.kind {
            ExprKind::InList(operand, values) if operand.as_column().is_some() => {
                Some(values.len() as f64)
            }
            _ => {
                step.condition.as_bound().filter(|bound| bound.1 == Comparison::Equal).map(|_| 1.0)
            }
        };
        let share =
            step.selectivity / (1.0 - column.nulls).max(step.selectivity).max(f64::MIN_POSITIVE);
        column.domain = listed.unwrap_or(column.domain * share).clamp(1.0, column.domain.max(1.0));
        column.distinct = column.distinct.min(column.domain);
        column.counted |= listed.is_some();
        column.range = self.narrowed(step.condition.conjuncts()).or(column.range);
        if rejected_columns(&step.condition).contains(&id) {
            column.nulls = 0.0;
        }
        self.columns.insert(id, column);
    }

    /// A value survives a filter on other columns if any of its rows does.
    fn thin(&mut self, columns: &[Column], before: f64, after: f64) {
        for column in columns {
            if let Some(column) = self.columns.get_mut(&column.id)
                && before > 0.0
            {
                let lost = (1.0 - after / before).powf((before / column.distinct).max(1.0));
                column.distinct = (column.distinct * (1.0 - lost)).max(1.0);
            }
        }
    }
}
