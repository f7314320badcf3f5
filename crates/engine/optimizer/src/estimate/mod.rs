//! Estimates rows and distinct values, from the leaves up.
//!
//! # Rules
//! - An estimate only chooses among plans that are all right. No result depends on one.
//! - A condition's share of the rows comes from distinct counts and ranges. It is also run on the
//!   table's sample, which wins where the two disagree by more than chance.
//! - An equality keeps one pair of rows in as many as the larger *domain* of its sides has values.
//!   A column's domain is its distinct values before any filter on other columns.
//! - Several equalities between two tables count as one composite key.
//! - A grouping gives the product of its keys' distinct values, but no more than its input's rows.
//!
//! # Example
//! ```text
//! sales:  1,000,000 rows, with 100 values of shop
//! shops:  100 rows with unique ids, of which a filter on city keeps 5
//! joined: 1,000,000 * 5 / 100 = 50,000 rows
//! ```

mod filter;
mod join;
mod sample;
mod selectivity;

use fuselane_plan::*;
use fuselane_types::{Table, Value};
pub use join::{CompositeKey, join_domains};
use rustc_hash::{FxHashMap, FxHashSet};

use self::sample::Sample;
use crate::exprs::ExprExt;

/// Far above any real result, and far enough below infinity to multiply.
pub const MAX_ROWS: f64 = 1e100;
/// A key without a distinct count is taken to repeat, since the query groups by it.
const ROWS_PER_UNKNOWN_GROUP: f64 = 10.0;
/// How many standard deviations the counts of groups spread over.
const DEVIATIONS_SEEN: f64 = 8.0;
/// A guess for a column of which nothing is known: neither a constant nor a huge key.
const UNKNOWN_ROWS: f64 = 1000.0;
/// A guess for a series whose length is computed, and so is not known before it runs.
const UNKNOWN_REPEATS: f64 = 10.0;
const USUAL_LIST_LENGTH: f64 = 5.0;
/// A guess for a recursion, whose depth no statistic tells.
const UNKNOWN_ROUNDS: f64 = 10.0;
/// A union's input with so few values is taken to be a label, which the other inputs lack.
const CONSTANT_VALUES: f64 = 2.0;

#[derive(Clone, Copy, Debug)]
pub struct ColumnEstimate {
    /// The number of values that the column's are drawn from. Filters on other columns leave it alone.
    pub domain: f64,
    /// How many of them are left.
    pub distinct: f64,
    /// False if the two counts are only upper bounds.
    pub counted: bool,
    pub nulls: f64,
    pub range: Option<(f64, f64)>,
    /// The mean and the standard deviation, for sums and counts.
    pub bell: Option<(f64, f64)>,
    /// The rows of the column's table, before any filter.
    pub table_rows: f64,
    /// The sample that has the column, and the column's position in its table.
    sample: Option<(usize, usize)>,
}

impl ColumnEstimate {
    fn unknown(rows: f64) -> Self {
        let rows = rows.max(1.0);
        Self {
            domain: rows,
            distinct: rows,
            counted: false,
            nulls: 0.0,
            range: None,
            bell: None,
            table_rows: rows,
            sample: None,
        }
    }

    fn with_values(distinct: f64, rows: f64) -> Self {
        let distinct = distinct.max(1.0);
        Self { domain: distinct, distinct, counted: true, ..Self::unknown(rows) }
    }
}

fn as_number(value: &Value) -> Option<f64> {
    match value {
        Value::Int(value) => Some(*value as f64),
        Value::Float(value) if value.is_finite() => Some(*value),
        _ => None,
    }
}

#[derive(Default)]
pub struct Estimator {
    columns: FxHashMap<ColumnId, ColumnEstimate>,
    /// The sample and position of each column of a file, whose statistics are read only if asked for.
    unread: FxHashMap<ColumnId, (usize, usize)>,
    samples: Vec<Sample>,
    shared_rows: FxHashMap<SharedId, f64>,
}

impl Estimator {
    pub fn column(&self, id: ColumnId) -> ColumnEstimate {
        let unread = || {
            let &(sample, position) = self.unread.get(&id)?;
            let source = &self.samples[sample];
            let estimate = table_column(&*source.table, position, sample);
            Some(ColumnEstimate { distinct: estimate.distinct.min(source.rows_left), ..estimate })
        };
        self.columns
            .get(&id)
            .copied()
            .or_else(unread)
            .unwrap_or(ColumnEstimate::unknown(UNKNOWN_ROWS))
    }

    pub fn share(&mut self, id: SharedId, rows: f64) {
        self.shared_rows.insert(id, rows);
    }

    /// Makes `column` a copy of `source` in another table, of `rows` rows.
    pub fn copy(&mut self, source: ColumnId, column: ColumnId, rows: f64) {
        let source = self.column(source);
        let distinct = source.distinct.min(rows).max(1.0);
        self.columns.insert(column, ColumnEstimate { distinct, sample: None, ..source });
    }

    /// Notes that `columns` are down to `rows` rows.
    pub fn cap(&mut self, columns: &[Column], rows: f64) {
        for column in columns {
            if let Some(estimate) = self.columns.get_mut(&column.id) {
                estimate.distinct = estimate.distinct.min(rows).max(1.0);
            }
        }
    }

    /// Estimates an operator, other than a filter or a join, whose inputs have been estimated.
    pub fn estimate(&mut self, plan: &mut Plan) {
        let input_rows = plan.inputs().last().map_or(0.0, |input| input.rows);
        let rows = match &*plan.operator {
            Operator::Scan { table, columns, .. } => {
                self.samples.push(Sample::new(table.clone()));
                for (position, column) in columns {
                    let sample = self.samples.len() - 1;
                    if table.as_batch_source().is_some() {
                        self.unread.insert(column.id, (sample, *position));
                    } else {
                        self.columns.insert(column.id, table_column(&**table, *position, sample));
                    }
                }
                table.estimated_rows()
            }
            Operator::Values { columns, rows } => {
                for (position, column) in columns.iter().enumerate() {
                    let values: FxHashSet<&Value> = rows.iter().map(|row| &row[position]).collect();
                    let estimate =
                        ColumnEstimate::with_values(values.len() as f64, rows.len() as f64);
                    self.columns.insert(column.id, estimate);
                }
                rows.len() as f64
            }
            Operator::Map { columns, .. } => {
                for (column, expr) in columns {
                    self.columns.insert(column.id, self.value(expr, input_rows));
                }
                input_rows
            }
            Operator::Repeat { count, .. } => {
                let is_list =
                    matches!(count.inline_form(), Some((fuselane_types::InlineForm::List(_), _)));
                let unknown = if is_list { USUAL_LIST_LENGTH } else { UNKNOWN_REPEATS };
                input_rows * count.as_literal().and_then(as_number).unwrap_or(unknown).max(0.0)
            }
            Operator::Aggregate { keys, aggregates, .. } => {
                self.aggregate(keys, aggregates, input_rows)
            }
            Operator::Limit { limit, offset, .. } => (input_rows - *offset as f64)
                .max(1.0)
                .min(limit.map_or(MAX_ROWS, |limit| limit as f64)),
            Operator::Window(window) => {
                let size = (input_rows / self.groups(&window.partition, input_rows)).max(1.0);
                let rank = ColumnEstimate {
                    range: Some((1.0, size + 1.0)),
                    ..ColumnEstimate::with_values(size, input_rows)
                };
                use WindowFunction::{DenseRank, Rank, RowNumber};
                let ranks = window
                    .calls
                    .iter()
                    .filter(|(_, call)| matches!(call.function, RowNumber | Rank | DenseRank));
                self.columns.extend(ranks.map(|(column, _)| (column.id, rank)));
                input_rows
            }
            Operator::UnionAll { inputs, columns } => {
                let rows = inputs.iter().map(|input| input.0.rows).sum();
                for (position, column) in columns.iter().enumerate() {
                    let parts = inputs.iter().map(|input| self.column(input.1[position]));
                    let estimate = parts.reduce(unite).unwrap_or(ColumnEstimate::unknown(rows));
                    self.columns.insert(column.id, estimate);
                }
                rows
            }
            Operator::SharedScan { id, columns } => {
                let rows = self.shared_rows.get(id).copied().unwrap_or(1.0);
                columns.iter().for_each(|(source, column)| self.copy(*source, column.id, rows));
                rows
            }
            Operator::Recursive { seed, step, columns, .. } => {
                let rows = seed.0.rows + UNKNOWN_ROUNDS * step.0.rows;
                self.columns.extend(
                    columns.iter().map(|column| (column.id, ColumnEstimate::unknown(rows))),
                );
                rows
            }
            _ => input_rows,
        };
        plan.rows = rows.min(MAX_ROWS);
        for column in
            plan.defined_columns().iter().filter(|column| !self.unread.contains_key(&column.id))
        {
            self.columns.entry(column.id).or_insert(ColumnEstimate::unknown(plan.rows));
        }
    }

    fn aggregate(
        &mut self,
        keys: &[(Column, Expr)],
        calls: &[(Column, Aggregate)],
        rows: f64,
    ) -> f64 {
        let values: Vec<_> = keys.iter().map(|key| self.value(&key.1, rows)).collect();
        let groups = self.combinations(&values, rows);
        let results: Vec<_> =
            calls.iter().map(|(column, call)| (*column, self.result(call, rows, groups))).collect();
        for (column, value) in keys.iter().map(|key| key.0).zip(values).chain(results) {
            let distinct = value.distinct.min(groups);
            self.columns.insert(column.id, ColumnEstimate { distinct, sample: None, ..value });
        }
        groups
    }

    fn result(&self, call: &Aggregate, rows: f64, groups: f64) -> ColumnEstimate {
        // Group sizes are taken to follow a Poisson distribution, and values to be uniform.
        let size = (rows / groups).max(1.0);
        let total = |distinct: f64, range: Option<(f64, f64)>| {
            let bell = range.filter(|_| call.filter.is_none()).map(|(min, max)| {
                let (mean, variance) = ((min + max) / 2.0, (max - min).powi(2) / 12.0);
                (size * mean, (size * (variance + mean * mean)).sqrt())
            });
            ColumnEstimate { bell, ..ColumnEstimate::with_values(distinct, groups) }
        };
        match call.kind {
            AggregateKind::Any | AggregateKind::Min | AggregateKind::Max => {
                self.value(&call.arguments[0], rows)
            }
            AggregateKind::CountRows | AggregateKind::Count => {
                total(DEVIATIONS_SEEN * size.sqrt(), Some((1.0, 1.0)))
            }
            AggregateKind::Sum => {
                total(groups, call.arguments[0].as_column().and_then(|id| self.column(id).range))
            }
            AggregateKind::General(_) => ColumnEstimate::with_values(groups, groups),
        }
    }

    /// The number of groups that `keys` make of `rows` rows.
    pub fn groups(&self, keys: &[Expr], rows: f64) -> f64 {
        self.combinations(&keys.iter().map(|key| self.value(key, rows)).collect::<Vec<_>>(), rows)
    }

    fn combinations(&self, values: &[ColumnEstimate], rows: f64) -> f64 {
        let mut groups = 1.0;
        // The columns of one table have no more combinations than it has rows.
        let mut by_table: Vec<(usize, f64)> = Vec::new();
        for value in values {
            let bound = if value.counted { rows } else { rows / ROWS_PER_UNKNOWN_GROUP };
            let distinct = value.distinct.min(bound).max(1.0);
            match value.sample.map(|(sample, _)| sample) {
                None => groups *= distinct,
                Some(sample) => match by_table.iter_mut().find(|table| table.0 == sample) {
                    Some(table) => {
                        table.1 = (table.1 * distinct).min(self.samples[sample].rows_left)
                    }
                    None => by_table.push((sample, distinct)),
                },
            }
        }
        by_table.iter().fold(groups, |groups, table| groups * table.1).min(rows).max(1.0)
    }

    /// What is known of the values of `expr` over `rows` rows.
    pub fn value(&self, expr: &Expr, rows: f64) -> ColumnEstimate {
        let mut estimate = self.value_of_any_step(expr, rows);
        if !expr.is_volatile()
            && let (step @ 2.., [time]) =
                (time_step(expr), &expr.column_ids().into_iter().collect::<Vec<_>>()[..])
            && let Some((first, last)) = self.column(*time).range
        {
            let steps = ((last - first) / step as f64).ceil() + 1.0;
            if steps < estimate.distinct {
                estimate = ColumnEstimate::with_values(steps, rows);
            }
        }
        estimate
    }

    fn value_of_any_step(&self, expr: &Expr, rows: f64) -> ColumnEstimate {
        match &expr.kind {
            ExprKind::Column(id) => return self.column(*id),
            ExprKind::Cast(operand) => {
                return ColumnEstimate {
                    range: None,
                    bell: None,
                    sample: None,
                    ..self.value(operand, rows)
                };
            }
            _ if expr.is_volatile() => return ColumnEstimate::unknown(rows),
            _ if expr.data_type == fuselane_types::DataType::Boolean && !expr.is_constant() => {
                return ColumnEstimate::with_values(2.0, rows);
            }
            _ => {}
        }
        let mut estimate = ColumnEstimate::with_values(1.0, rows);
        for column in expr.column_ids().into_iter().map(|id| self.column(id)) {
            estimate.domain = (estimate.domain * column.domain).min(column.domain.max(rows));
            estimate.distinct = (estimate.distinct * column.distinct).min(rows).max(1.0);
            estimate.counted &= column.counted;
        }
        if let ExprKind::Arithmetic(fuselane_plan::Arithmetic::Remainder, _, divisor) = &expr.kind
            && let Some(Value::Int(divisor)) = divisor.as_literal()
            && expr.data_type.is_integer()
            && (1.0..estimate.domain).contains(&(*divisor as f64))
        {
            estimate = ColumnEstimate::with_values(*divisor as f64, rows);
        }
        match self.few_sampled_values(expr) {
            Some(count) if count < estimate.distinct => ColumnEstimate::with_values(count, rows),
            _ => estimate,
        }
    }
}

fn table_column(table: &dyn Table, position: usize, sample: usize) -> ColumnEstimate {
    let (statistics, rows) = (table.statistics(position), table.estimated_rows().max(1.0));
    let range = statistics
        .min
        .as_ref()
        .and_then(as_number)
        .zip(statistics.max.as_ref().and_then(as_number));
    let integers = range.filter(|_| matches!(statistics.min, Some(Value::Int(_))));
    let span = integers.map_or(rows, |(min, max)| max - min + 1.0);
    let counted = if statistics.unique {
        Some(rows * (1.0 - statistics.null_fraction))
    } else {
        statistics.distinct
    };
    let distinct = counted.unwrap_or(rows).min(span).min(rows).max(1.0);
    ColumnEstimate {
        domain: distinct,
        distinct,
        counted: counted.is_some() || span < rows,
        nulls: statistics.null_fraction,
        range,
        bell: None,
        table_rows: rows,
        sample: Some((sample, position)),
    }
}

/// The inputs of a union mostly draw on the same values, unless each has only a constant or two.
fn unite(a: ColumnEstimate, b: ColumnEstimate) -> ColumnEstimate {
    let domain = if a.domain.min(b.domain) <= CONSTANT_VALUES {
        a.domain + b.domain
    } else {
        a.domain.max(b.domain)
    };
    ColumnEstimate {
        domain,
        distinct: (a.distinct + b.distinct).min(domain),
        counted: a.counted && b.counted,
        nulls: a.nulls.max(b.nulls),
        range: a.range.zip(b.range).map(|(a, b)| (a.0.min(b.0), a.1.max(b.1))),
        bell: None,
        table_rows: a.table_rows + b.table_rows,
        sample: None,
    }
}
