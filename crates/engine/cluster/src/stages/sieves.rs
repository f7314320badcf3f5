//! Sends the keys of a join's first side to the scans of its other side, if that saves an exchange
//! more than it costs. Within a task, the join filters its scans by itself.
//!
//! Few keys are broadcast, for a semi join. Many go into a Bloom filter, which a stage builds.

use std::sync::Arc;

use fuselane_filters::BloomFilter;
use fuselane_plan::{Column, ColumnId, Expr, ExprKind, Join, JoinKey, JoinKind, Operator, Plan};
use fuselane_types::{DataType, Error, Result};

use super::inputs::{Deal, Leaf};
use super::{Fragment, Spread, Stages, over, take};
use crate::Filters;
use crate::network::STAGE_SECONDS;
use crate::rows::{MightJoin, changed, filter_for};
use crate::tasks::Output;
use crate::wire::deeper;

const BLOOM_BYTES_PER_KEY: f64 = 1.5;
const BLOOM_STRANGERS: f64 = 0.01;

struct Sieve {
    /// The stage that has the keys, and those.
    stage: usize,
    keys: Vec<Column>,
    passing: f64,
    bloom: Option<BloomFilter>,
}

fn has_all(plan: &Plan, wanted: &[ColumnId]) -> bool {
    let columns = plan.columns();
    wanted.iter().all(|id| columns.iter().any(|column| column.id == *id))
}

/// What each of `columns` equals, by pairs of a column and an expression.
fn translated<'e>(
    columns: &[ColumnId],
    pairs: impl Iterator<Item = (Option<ColumnId>, &'e Expr)> + Clone,
) -> Option<Vec<ColumnId>> {
    let equal = |id: &ColumnId| pairs.clone().find(|pair| pair.0 == Some(*id))?.1.as_column();
    columns.iter().map(equal).collect()
}

impl Stages<'_> {
    /// The rows of `plan` are only wanted if their `columns` equal the `keys` of a row of `stage`.
    pub(super) fn send_filter(
        &mut self,
        stage: usize,
        keys: &[ColumnId],
        passing: f64,
        plan: &mut Plan,
        columns: &[ColumnId],
    ) -> Result<()> {
        if self.driver.filters != Filters::None {
            let outputs = &self.stages[stage].outputs;
            let column = |key: &ColumnId| outputs.iter().map(|it| it.1).find(|it| it.id == *key);
            let keys = keys.iter().filter_map(column).collect();
            self.sift(plan, columns, 0.0, &mut Sieve { stage, keys, passing, bloom: None })?;
        }
        Ok(())
    }

    /// Filters as far down as it can, and says whether it did. `sent` are the bytes that exchanges
    /// above `plan` would send without that.
    fn sift(
        &mut self,
        plan: &mut Plan,
        columns: &[ColumnId],
        sent: f64,
        sieve: &mut Sieve,
    ) -> Result<bool> {
        let is_placed = deeper(|| self.sift_below(plan, columns, sent, sieve))?;
        if is_placed {
            plan.rows *= sieve.passing;
        }
        Ok(is_placed || sent > 0.0 && self.place(plan, columns, sent, sieve)?)
    }

    fn sift_below(
        &mut self,
        plan: &mut Plan,
        columns: &[ColumnId],
        sent: f64,
        sieve: &mut Sieve,
    ) -> Result<bool> {
        if let Some(stage) = Leaf::at(plan).and_then(|input| self.stage_number(input)) {
            let own = &mut self.stages[stage];
            if !own.is_waiting() || own.is_shared || own.enough.is_some() {
                return Ok(false);
            }
            let (sent, mut inner) = (sent + own.bytes(), take(&mut own.plan));
            let is_placed = self.sift(&mut inner, columns, sent, sieve);
            self.stages[stage].plan = inner;
            return is_placed;
        }
        match &mut *plan.operator {
            Operator::Filter { input, .. }
                if Leaf::at(input).is_some_and(|it| self.stage_number(it).is_none()) =>
            {
                Ok(false)
            }
            Operator::Filter { input, .. }
            | Operator::Map { input, .. }
            | Operator::Repeat { input, .. }
            | Operator::Sort { input, .. } => {
                Ok(has_all(input, columns) && self.sift(input, columns, sent, sieve)?)
            }
            Operator::Aggregate { input, keys, .. } => {
                let below =
                    translated(columns, keys.iter().map(|(key, expr)| (Some(key.id), expr)));
                below.map_or(Ok(false), |below| self.sift(input, &below, sent, sieve))
            }
            Operator::Window(window) => {
                let is_key =
                    |id: &ColumnId| window.partition.iter().any(|it| it.as_column() == Some(*id));
                Ok(columns.iter().all(is_key)
                    && self.sift(&mut window.input, columns, sent, sieve)?)
            }
            Operator::UnionAll { inputs, columns: own } => {
                let place = |id: &ColumnId| own.iter().position(|column| column.id == *id);
                let places: Vec<_> = columns.iter().filter_map(place).collect();
                inputs.iter_mut().try_fold(false, |any, (input, ids)| {
                    let below: Vec<_> = places.iter().map(|place| ids[*place]).collect();
                    Ok(self.sift(input, &below, sent, sieve)? | any)
                })
            }
            Operator::Join(join) if join.kind != JoinKind::Full => {
                let Join { left, right, keys, kind, .. } = join;
                let (own, other, equal) = if has_all(left, columns) {
                    let pairs = keys.iter().map(|key| (key.left.as_column(), &key.right));
                    (left, right, translated(columns, pairs))
                } else if *kind == JoinKind::Inner && has_all(right, columns) {
                    let pairs = keys.iter().map(|key| (key.right.as_column(), &key.left));
                    (right, left, translated(columns, pairs))
                } else {
                    return Ok(false);
                };
                // The join itself drops the other side's rows, so only its own exchanges can gain.
                equal.map(|equal| self.sift(other, &equal, 0.0, sieve)).transpose()?;
                self.sift(own, columns, sent, sieve)
            }
            _ => Ok(false),
        }
    }

    fn place(
        &mut self,
        plan: &mut Plan,
        columns: &[ColumnId],
        sent: f64,
        sieve: &mut Sieve,
    ) -> Result<bool> {
        let (shape, keys, tasks) = (self.shape, &self.stages[sieve.stage], self.tasks_for(plan));
        let exact = shape.broadcast(keys.bytes(), keys.rows(), tasks);
        let bloom = STAGE_SECONDS
            + shape.shuffle(keys.bytes() + sent * BLOOM_STRANGERS)
            + shape.broadcast(keys.rows() * BLOOM_BYTES_PER_KEY, 0.0, tasks)
            + shape.probes(plan.rows);
        let is_forced = self.driver.filters == Filters::Bloom;
        if !is_forced && exact.min(bloom) >= shape.shuffle(sent * (1.0 - sieve.passing)) {
            return Ok(false);
        }
        let all = plan.columns();
        let tested = columns.iter().filter_map(|id| all.iter().find(|column| column.id == *id));
        let tested: Vec<_> = tested.copied().map(Expr::column).collect();
        let (rows, input) = (plan.rows * sieve.passing, take(plan));
        let operator = if is_forced || bloom < exact {
            let types = tested.iter().map(|column| column.data_type).collect();
            let test = ExprKind::Call(Arc::new(MightJoin::new(self.bloom(sieve)?, types)), tested);
            Operator::Filter { input, conditions: vec![Expr::new(test, DataType::Boolean)] }
        } else {
            let (keys, copies) = self.read_keys(sieve, Deal::Whole);
            let key =
                |(left, right)| JoinKey { left, right: Expr::column(right), nulls_match: true };
            let mut join = Join::new(JoinKind::Semi, input, keys, Vec::new());
            join.keys = tested.into_iter().zip(copies).map(key).collect();
            // Only a NULL among the keys needs the slower comparison.
            let known = self.known(&self.stages[sieve.stage]);
            for (key, own) in join.keys.iter_mut().zip(&sieve.keys) {
                let at = self.stages[sieve.stage].outputs.iter().position(|it| it.1 == *own);
                key.nulls_match = !at.is_some_and(|at| known[at].declared.never_null);
            }
            Operator::Join(join)
        };
        *plan = over(operator, rows);
        Ok(true)
    }

    fn read_keys(&mut self, sieve: &Sieve, deal: Deal) -> (Plan, Vec<Column>) {
        let copies: Vec<_> =
            sieve.keys.iter().map(|key| (key.id, self.column_like(key.data_type))).collect();
        (self.read_as(sieve.stage, deal, &copies), copies.into_iter().map(|copy| copy.1).collect())
    }

    fn bloom(&mut self, sieve: &mut Sieve) -> Result<BloomFilter> {
        if let Some(known) = &sieve.bloom {
            return Ok(known.clone());
        }
        let (keys, columns) = self.read_keys(sieve, Deal::Freely);
        let count = keys.rows as u64;
        let outputs = columns.into_iter().map(|column| (self.name_of(column.id), column)).collect();
        let stage =
            self.add_stage(Fragment::new(keys, Spread::Any(None)), outputs, Output::Filter(count));
        let parts: Vec<_> = self.run(stage)?.held().collect();
        let mut all = filter_for(if self.only_plans { 0 } else { count })?;
        for bytes in self.fetch(&parts)? {
            all.merge(&BloomFilter::from_bytes(&bytes).map_err(|_| changed())?)
                .map_err(Error::internal)?;
        }
        Ok(sieve.bloom.insert(all).clone())
    }
}
