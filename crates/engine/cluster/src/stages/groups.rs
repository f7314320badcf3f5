//! Groups and windows, whose rows with equal keys have to meet.

use std::sync::Arc;

use fuselane_plan::{Aggregate, AggregateKind, Column, ColumnId, Expr, ExprKind, Operator, Plan};
use fuselane_types::{DataType, Result, Value};

use super::{Columns, Fragment, Spread, Stages, over, take, with_uses};
use crate::rows::{Half, Scheme};

/// Tasks group their own rows first if that leaves at most this share of them.
const MAX_PARTIAL_SHARE: f64 = 0.6;
/// With fewer groups than this share of the rows, those are too few to be worth an alignment.
const FEW_GROUPS: f64 = 0.01;

/// How many of `groups` turn up among so many rows.
fn groups_among(rows: f64, groups: f64) -> f64 {
    -groups * (-rows / groups.max(1.0)).exp_m1()
}

impl Stages<'_> {
    pub(super) fn aggregate(&mut self, mut plan: Plan) -> Result<Fragment> {
        let below = &with_uses(&Columns::default(), &plan);
        let Operator::Aggregate { input, keys, .. } = &mut *plan.operator else { unreachable!() };
        let (expected, mut input) = (input.rows, self.divide(take(input), below)?);
        self.shrink(&mut input);
        let plain = keys.iter().filter_map(|(key, expr)| Some((key.id, expr.as_column()?)));
        let (copies, columns): (Vec<_>, Vec<_>) = plain.unzip();
        for (copy, column) in copies.iter().zip(&columns) {
            self.copy_origin(*column, *copy);
            self.make_twins(*column, *copy);
        }
        let (tasks, rows) = (self.tasks_for(&input.plan) as f64, input.plan.rows);
        let partial_rows = tasks * groups_among(rows / tasks, plan.rows).max(1.0);
        let are_few = partial_rows < FEW_GROUPS * rows;
        if !input.spread.is_divided() || self.keep_together(&mut input, &columns, are_few)? {
            return Ok(input.under(plan, expected));
        }
        if keys.is_empty() || partial_rows <= MAX_PARTIAL_SHARE * rows {
            return self.in_two_levels(plan, input, partial_rows);
        }
        let columns = self.as_columns(&mut input, keys.iter_mut().map(|key| &mut key.1));
        keys.iter().zip(&columns).for_each(|(key, column)| self.make_twins(key.0.id, *column));
        let input = self.hashed(input, &with_uses(&Columns::default(), &plan), &columns);
        Ok(input.under(plan, expected))
    }

    pub(super) fn window(&mut self, mut plan: Plan, needed: &Columns) -> Result<Fragment> {
        let below = &with_uses(needed, &plan);
        let Operator::Window(window) = &mut *plan.operator else { unreachable!() };
        let (expected, mut input) =
            (window.input.rows, self.divide(take(&mut window.input), below)?);
        self.shrink(&mut input);
        if window.partition.is_empty() {
            input = self.gather(input, below, "a window has no PARTITION BY")?;
        } else if input.spread.is_divided() {
            let columns = self.as_columns(&mut input, &mut window.partition);
            if !self.keep_together(&mut input, &columns, false)? {
                input = self.hashed(input, &with_uses(needed, &plan), &columns);
            }
        }
        Ok(input.under(plan, expected))
    }

    /// Says whether the rows with equal `columns` are each in one task, and makes that hold.
    fn keep_together(
        &mut self,
        input: &mut Fragment,
        columns: &[ColumnId],
        are_few: bool,
    ) -> Result<bool> {
        let found = self.alignment(input, columns).filter(|found| !(are_few && found.is_claim()));
        let Some(found) = found else { return Ok(false) };
        // A join with a heavy key gains more from sharing that key among tasks.
        if !input.loose.is_empty() && self.is_skewed(input)? {
            return Ok(false);
        }
        self.settle(input, &found, &found.scheme, columns);
        input.loose.clear();
        Ok(true)
    }

    fn hashed(&mut self, input: Fragment, needed: &Columns, columns: &[ColumnId]) -> Fragment {
        let scheme = Arc::new(Scheme::Hash(self.shape.buckets(input.bytes(needed))));
        Fragment { loose: Vec::new(), ..self.shuffle(input, needed, &scheme, columns) }
    }

    /// Each task groups its own rows, and those groups are sent and merged.
    fn in_two_levels(
        &mut self,
        plan: Plan,
        input: Fragment,
        partial_rows: f64,
    ) -> Result<Fragment> {
        let Operator::Aggregate { keys, aggregates, .. } = *plan.operator else { unreachable!() };
        let (mut lower_keys, mut upper_keys) = (Vec::new(), Vec::new());
        for (key, expr) in keys {
            let partial = self.column_like(key.data_type);
            self.copy_origin(key.id, partial.id);
            self.make_twins(key.id, partial.id);
            lower_keys.push((partial, expr));
            upper_keys.push((key, Expr::column(partial)));
        }
        let (mut lower, mut upper, mut counts) = (Vec::new(), Vec::new(), Vec::new());
        for (mut column, mut call) in aggregates {
            let (mut kind, mut partial) = (call.kind.clone(), self.column_like(column.data_type));
            match &call.kind {
                AggregateKind::CountRows | AggregateKind::Count => {
                    let (total, zero) = (self.column_like(column.data_type), Value::Int(0));
                    let either = vec![Expr::column(total), Expr::literal(zero, column.data_type)];
                    counts.push((column, Expr::new(ExprKind::Coalesce(either), column.data_type)));
                    (column, kind) = (total, AggregateKind::Sum);
                }
                AggregateKind::General(whole) => {
                    let half = |is_first| AggregateKind::General(Half::of(whole.clone(), is_first));
                    (call.kind, kind, partial.data_type) =
                        (half(true), half(false), DataType::Blob);
                }
                AggregateKind::Sum
                | AggregateKind::Min
                | AggregateKind::Max
                | AggregateKind::Any => {}
            }
            lower.push((partial, call));
            let arguments = vec![Expr::column(partial)];
            upper.push((column, Aggregate { kind, arguments, filter: None, distinct: false }));
        }
        let ids: Vec<_> = lower_keys.iter().map(|(key, _): &(Column, _)| key.id).collect();
        let first = Operator::Aggregate { input: input.plan, keys: lower_keys, aggregates: lower };
        let first = Fragment {
            plan: over(first, partial_rows),
            spread: Spread::Any(None),
            loose: input.loose,
        };
        let all = &first.plan.columns().into_iter().map(|column| column.id).collect();
        let mut sent = match ids.is_empty() {
            true => Fragment::new(
                self.send_whole(first, all),
                Spread::One("all rows make one group".into()),
            ),
            false => self.hashed(first, all, &ids),
        };
        let rows = plan.rows.min(partial_rows);
        sent.plan = over(
            Operator::Aggregate { input: sent.plan, keys: upper_keys, aggregates: upper },
            rows,
        );
        if !counts.is_empty() {
            sent.plan = over(Operator::Map { input: sent.plan, columns: counts }, rows);
        }
        Ok(sent)
    }
}
