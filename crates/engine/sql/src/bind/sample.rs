//! Samples, and the other clauses that number rows: `WITH ORDINALITY`, `POSITIONAL JOIN` and a `LIMIT`
//! in percent.
//!
//! Each row of a sample draws a number from 0 to 1. With a seed, the draw is a hash of the seed and of
//! what tells the row from all others, so the sample does not depend on threads or on the plan.

use fuselane_plan::*;
use fuselane_types::{DataType, Error, Result, Value};

use super::typed::call;
use super::window::PendingWindow;
use super::{Binder, Output, Rows, build};
use crate::syntax::place::{At, Located};
use crate::syntax::tree::{self, SampleUnit};

/// Whether the rows come in one order on every run.
fn keeps_order(mut plan: &Plan) -> bool {
    loop {
        plan = match &*plan.operator {
            Operator::Scan { .. } | Operator::Values { .. } => return true,
            Operator::Filter { input, .. }
            | Operator::Map { input, .. }
            | Operator::Limit { input, .. }
            | Operator::Repeat { input, .. } => input,
            _ => return false,
        };
    }
}

impl Binder<'_> {
    pub(super) fn sample(&mut self, plan: Plan, syntax: &tree::Sample) -> Result<Plan> {
        let seed = match &syntax.seed {
            Some(seed) => Some(self.number_now(seed, "the seed of a sample")?.to_bits() as i64),
            None => self.catalog.next_seed(),
        };
        let limit = match syntax.unit {
            SampleUnit::Chance => None,
            SampleUnit::Rows => {
                Some(self.row_count(Some(&syntax.size), "the size of a sample")?.unwrap_or(0))
            }
            SampleUnit::Percent => Some(self.share_of_rows(&plan, &syntax.size)?),
        };
        let (plan, draw) = match seed {
            Some(seed) => self.seeded_draw(plan, seed)?,
            None => (plan, call("random", Vec::new())?.expr),
        };
        let mut computed = Vec::new();
        let draw = Expr::column(self.define(&mut computed, draw));
        let input = build::map(plan, computed);
        if limit.is_some() {
            let input = Operator::Sort { input, keys: vec![build::ascending(draw)] }.into();
            return Ok(Operator::Limit { input, limit, offset: 0 }.into());
        }
        let chance =
            Expr::literal(Value::Float(self.percentage(&syntax.size)? / 100.0), DataType::Double);
        Ok(build::filter(input, vec![Expr::compare(Comparison::Less, draw, chance)]))
    }

    fn seeded_draw(&mut self, mut plan: Plan, seed: i64) -> Result<(Plan, Expr)> {
        let fresh = self.new_column(DataType::BigInt);
        let position = match &mut *plan.operator {
            Operator::Scan { table, row_id, .. } if table.as_batch_source().is_none() => {
                Expr::column(*row_id.get_or_insert(fresh))
            }
            _ => {
                // Rows in no order are told apart by their values, and equal ones by a count.
                let columns = if keeps_order(&plan) { Vec::new() } else { plan.columns() };
                let values: Vec<_> = columns.into_iter().map(Expr::column).collect();
                let number;
                (plan, number) = self.numbered(plan, values.clone());
                let parts = values.into_iter().chain([Expr::column(number)]).map(Into::into);
                call("hash", parts.collect())?.expr
            }
        };
        Ok((plan, call("sample_draw", vec![build::bigint(seed).into(), position.into()])?.expr))
    }

    /// Numbers the rows of each partition from 1, in the order in which they come.
    pub(super) fn numbered(&mut self, plan: Plan, partition: Vec<Expr>) -> (Plan, Column) {
        let number = self.new_column(DataType::BigInt);
        let calls = vec![(number, build::window_call(WindowFunction::RowNumber, FrameUnit::Range))];
        (PendingWindow { partition, order: Vec::new(), calls }.over(plan), number)
    }

    pub(super) fn with_ordinality(&mut self, Rows { plan, mut outputs }: Rows) -> Rows {
        let (plan, number) = self.numbered(plan, Vec::new());
        outputs.push(Output::new("ordinality", number));
        Rows { plan, outputs }
    }

    pub(super) fn positional_join(&mut self, left: Plan, right: Plan) -> Plan {
        let [(left, a), (right, b)] = [left, right].map(|side| self.numbered(side, Vec::new()));
        let (a, b) = (Expr::column(a), Expr::column(b));
        let same = Expr::compare(Comparison::Equal, a.clone(), b.clone());
        let input = build::join(JoinKind::Full, left, right, vec![same]);
        Operator::Sort { input, keys: vec![build::ascending(build::coalesce(a, b))] }.into()
    }

    /// So many percent of the plan's rows, rounded down.
    pub(super) fn share_of_rows(&mut self, plan: &Plan, percent: &tree::Expr) -> Result<u64> {
        let share = self.percentage(percent)?;
        if self.lacks_values {
            return Ok(0);
        }
        let count = self.new_column(DataType::BigInt);
        let aggregates = vec![(count, build::aggregate(AggregateKind::CountRows, Vec::new()))];
        let plan = Operator::Aggregate { input: plan.clone(), keys: Vec::new(), aggregates }.into();
        let rows = self.evaluate_now(Rows { plan, outputs: vec![Output::new("count", count)] })?;
        match rows.as_ref().and_then(|rows| rows.first()?.first()) {
            Some(&Value::Int(count)) => Ok((count as f64 * share / 100.0) as u64),
            _ => percent.refuse("a percentage of rows that depend on an outer or recursive query"),
        }
    }

    fn percentage(&mut self, syntax: &tree::Expr) -> Result<f64> {
        match self.number_now(syntax, "a percentage")? {
            percent @ 0.0..=100.0 => Ok(percent),
            _ => Err(syntax.blame(Error::data("a percentage must be from 0 to 100"))),
        }
    }

    fn number_now(&mut self, syntax: &tree::Expr, context: &str) -> Result<f64> {
        let value = self.standalone(syntax, context)?.cast(DataType::Double);
        match value.and_then(|value| self.value_now(value, context)).at(syntax)? {
            Value::Float(number) => Ok(number),
            _ if self.lacks_values => Ok(0.0),
            _ => syntax.error(format!("{context} must not be NULL")),
        }
    }
}
