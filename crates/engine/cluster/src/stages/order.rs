//! Sorts and limits. The order of a divided fragment is that of its tasks.

use std::sync::Arc;

use fuselane_plan::{Operator, Plan};
use fuselane_types::{Result, Value};

use super::inputs::Deal;
use super::{Columns, Fragment, Spread, Stages, over, take, with_uses};
use crate::rows::{Order, Scheme};
use crate::tasks::Output;

const SAMPLES_PER_TASK: usize = 256;
/// Ranges take a further stage, which pays only for the input of so many tasks.
const LEAST_RANGED_TASKS: f64 = 8.0;

/// The keys that cut a weighted sample into so many even ranges.
fn bounds(mut sample: Vec<(Vec<Value>, f64)>, orders: &[Order], ranges: usize) -> Vec<Vec<Value>> {
    sample.sort_by(|(a, _), (b, _)| Order::compare(orders, |key| a[key].as_datum(), b));
    let each = sample.iter().map(|(_, weight)| weight).sum::<f64>() / ranges as f64;
    let (mut bounds, mut before) = (Vec::new(), 0.0);
    for (keys, weight) in sample {
        if before >= each * (bounds.len() + 1) as f64 && bounds.last() != Some(&keys) {
            bounds.push(keys);
        }
        before += weight;
    }
    bounds
}

impl Stages<'_> {
    /// The rows are packed once to be sampled, and again in ranges, which tasks then sort.
    pub(super) fn sort(&mut self, mut plan: Plan, needed: &Columns) -> Result<Fragment> {
        let below = &with_uses(needed, &plan);
        let Operator::Sort { input, keys } = &mut *plan.operator else { unreachable!() };
        let (expected, mut input) = (input.rows, self.divide(take(input), below)?);
        if !self.reads_files(&input.plan) {
            self.run_inputs(&input.plan)?;
        }
        self.shrink(&mut input);
        if !input.spread.is_divided() {
            return Ok(input.under(plan, expected));
        }
        let columns = self.as_columns(&mut input, keys.iter_mut().map(|key| &mut key.expr));
        let orders = keys
            .iter()
            .map(|key| Order { descending: key.descending, nulls_first: key.nulls_first });
        let (orders, needed) = (Vec::from_iter(orders), &with_uses(needed, &plan));
        let stage = self.exchange(input, needed, &Scheme::WHOLE, &columns);
        if let Output::Rows { samples, .. } = &mut self.stages[stage].output {
            *samples = SAMPLES_PER_TASK;
        }
        let sample = self.run(stage)?.sample.clone();
        let mut rows = match self.stages[stage].bytes()
            > LEAST_RANGED_TASKS * self.shape.least_task_bytes
        {
            true => Fragment::new(self.read(stage, Deal::Freely), Spread::Any(None)),
            false => {
                Fragment::new(self.read(stage, Deal::Whole), Spread::One("it sorts little".into()))
            }
        };
        if rows.spread.is_divided() {
            let ranges = self.shape.tasks(self.stages[stage].bytes());
            let bounds = if self.only_plans {
                vec![Vec::new(); ranges - 1]
            } else {
                bounds(sample, &orders, ranges)
            };
            let ranged =
                self.shuffle(rows, needed, &Arc::new(Scheme::Range { orders, bounds }), &columns);
            rows = Fragment::new(ranged.plan, Spread::Any(None));
        }
        Ok(rows.under(plan, expected))
    }

    /// Each task gives only the rows that could be wanted.
    pub(super) fn limit(&mut self, mut plan: Plan, needed: &Columns) -> Result<Fragment> {
        const WHY: &str = "a LIMIT or an OFFSET counts all rows";
        let Operator::Limit { input, limit, offset } = &mut *plan.operator else { unreachable!() };
        let (most, mut input) = (limit.map(|limit| limit.saturating_add(*offset)), take(input));
        let is_top = most.is_some()
            && matches!(*input.operator, Operator::Sort { .. })
            && crate::wire::stranger(&input).is_none();
        let (mut sort, below) = (None, &with_uses(needed, &input));
        let mut rows = match is_top {
            true => self.divide(take(sort.insert(take(&mut input)).inputs_mut()[0]), below)?,
            false => self.divide(input, needed)?,
        };
        self.shrink(&mut rows);
        let sorted = |rows: Fragment, sort: &Option<Plan>| match sort {
            Some(sort) => {
                let count = rows.plan.rows;
                rows.under(Plan { rows: count, ..sort.clone() }, count)
            }
            None => rows,
        };
        if let (Some(most), true) = (most, rows.spread.is_divided()) {
            if let Some(Operator::Sort { keys, .. }) = sort.as_mut().map(|sort| &mut *sort.operator)
            {
                self.as_columns(&mut rows, keys.iter_mut().map(|key| &mut key.expr));
            }
            let needed = &sort.as_ref().map_or(needed.clone(), |sort| with_uses(needed, sort));
            rows = sorted(rows, &sort);
            let kept = rows.plan.rows.min(most as f64 * self.tasks_for(&rows.plan) as f64);
            rows.plan =
                over(Operator::Limit { input: rows.plan, limit: Some(most), offset: 0 }, kept);
            let stage = self.exchange(rows, needed, &Scheme::WHOLE, &[]);
            self.stages[stage].enough = sort.is_none().then_some(most);
            rows = Fragment::new(self.read(stage, Deal::Whole), Spread::One(WHY.into()));
        }
        let rows = sorted(self.gather(rows, needed, WHY)?, &sort);
        let expected = rows.plan.rows;
        Ok(rows.under(plan, expected))
    }
}
