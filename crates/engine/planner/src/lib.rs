//! Turns an optimized relational plan into HiRes. This is where the machine-level choices are made:
//! table layouts, where lanes are refilled, which filters go where, and when a column is fetched.
//!
//! # Phases
//! 1. [`choose_access`] marks the scans that use an index, and the joins that use a polygon tree, and
//!    puts `key_codes` in the place of sparse keys.
//! 2. [`plan`] walks the relational plan. Each operator plans its inputs, and returns a `Stream`:
//!    an open pipeline, with an expression over its fields for each SQL column.
//!
//! A filter or a probe extends its input's pipeline. A sort, a grouping or a join's build side ends
//! it, and what follows starts a new one. For `SELECT k, count(*) FROM t WHERE a < 5 GROUP BY k`,
//! the scan opens `split_par(scan(t))`, the filter adds `mask(a < 5)`, and the aggregation adds
//! `reduce` and opens a second pipeline over the groups.
//!
//! # Layout
//! `scans`, `filters`, `projections`, `joins`, `aggregation`, `windows`, `ordering`, `unions`,
//! `common_tables` and `recursion` each plan one kind of operator. They are written with `streams`,
//! which moves records between loops, and `expressions`, which translates SQL expressions. Those two
//! see only the `Builder`, and so cannot plan an operator.
//!
//! Internal to Fuselane: nothing here is a stable interface.

#![forbid(unsafe_code)]

mod access;
mod aggregation;
mod builder;
mod columns;
mod common_tables;
mod expressions;
mod filters;
mod joins;
mod key_codes;
mod options;
mod ordering;
mod projections;
mod recursion;
mod scans;
mod streams;
pub mod transform;
mod unions;
mod windows;

use fuselane_hires::{self as hires, Delivery, Op};
use fuselane_plan::{Operator, Plan, Query, SharedId};
use fuselane_tuning::FastPath;
use fuselane_types::Result;
use rustc_hash::FxHashMap;

pub use crate::access::choose_access;
use crate::builder::Builder;
use crate::expressions::translate_all;
use crate::joins::key_filters::{KeyFilter, KeySet, apply_key_filters};
pub use crate::options::{JoinFilter, Options};
use crate::scans::selection::{Selection, reuse_selection};
use crate::streams::Stream;
pub use crate::streams::partition::MAX_RADIX_BITS;
use crate::streams::sharing::Shared;

/// The query must have been optimized.
pub fn plan(query: &Query, options: &Options) -> Result<hires::Plan> {
    let mut planner = Planner {
        builder: Builder::new(query, options),
        key_sets: Vec::new(),
        selections: Vec::new(),
        shared: FxHashMap::default(),
    };
    let mut stream = planner.stream(&query.plan, &[])?;
    let mut builder = planner.builder;
    let outputs: Vec<_> =
        query.outputs.iter().map(|(_, column)| fuselane_plan::Expr::column(*column)).collect();
    let values = translate_all(&mut builder, &mut stream, &outputs.iter().collect::<Vec<_>>())?;
    let named = query.outputs.iter().zip(values);
    let columns: Vec<_> =
        named.map(|((name, column), value)| (name.clone(), column.data_type, value)).collect();
    let (plan, input) = (&mut builder.plan, stream.node);
    let is_coded = |column| plan.coded_output(input, column).is_some();
    let delivery = match options.is_for_table {
        true if plan.columns_as_read(input, &columns).is_some() && FastPath::PlainLoad.take() => {
            Delivery::AsRead
        }
        true if columns.iter().any(is_coded) && FastPath::CodedLoad.take() => Delivery::Coded,
        _ => Delivery::Plain,
    };
    plan.add(Op::Output { input, columns, delivery })?;
    Ok(builder.plan)
}

/// The plan under construction, and what one operator leaves for another that is planned later.
struct Planner {
    builder: Builder,
    /// The keys of the joins' build sides, by which other inputs can be filtered.
    key_sets: Vec<KeySet>,
    selections: Vec<Selection>,
    shared: FxHashMap<SharedId, Shared>,
}

impl Planner {
    /// Plans an operator. Joins above it will drop the rows that fail `filters`, so it may too.
    fn stream(&mut self, plan: &Plan, filters: &[KeyFilter]) -> Result<Stream> {
        let mut stream = self.unfiltered(plan, filters)?;
        self.builder.plan.set_estimate(stream.node, stream.rows);
        apply_key_filters(self, &mut stream, filters)?;
        Ok(stream)
    }

    /// As `stream`, but leaves to its caller the filters that it cannot pass further down.
    fn unfiltered(&mut self, plan: &Plan, filters: &[KeyFilter]) -> Result<Stream> {
        self.as_operator(plan, |planner| planner.operator(plan, filters))
    }

    /// Notes that what `work` adds belongs to `plan`.
    fn as_operator(
        &mut self,
        plan: &Plan,
        work: impl FnOnce(&mut Self) -> Result<Stream>,
    ) -> Result<Stream> {
        let outer = std::mem::replace(&mut self.builder.plan.origin, plan.address());
        let stream = work(self)?;
        self.builder.plan.origin = outer;
        self.builder.plan.results.push((plan.address(), stream.node));
        Ok(stream)
    }

    fn operator(&mut self, plan: &Plan, filters: &[KeyFilter]) -> Result<Stream> {
        match &*plan.operator {
            Operator::Scan { table, columns, row_id } => {
                self.builder.columns.begin_scan(columns);
                let scan = scans::scan(&mut self.builder, table, columns, *row_id)?;
                reuse_selection(self, scan, filters)
            }
            Operator::Values { columns, rows } => scans::values(&mut self.builder, columns, rows),
            Operator::Filter { input, conditions } => {
                filters::filter(self, input, conditions, plan.rows / input.rows.max(1e-9), filters)
            }
            Operator::Map { input, columns } => projections::map(self, input, columns, filters),
            Operator::Repeat { input, count, index } => {
                projections::repeat(self, input, count, *index, plan.rows, filters)
            }
            Operator::Join(join) => joins::join(self, join, plan.rows, filters),
            Operator::Aggregate { input, keys, aggregates }
                if let Some(row) =
                    keys.is_empty().then(|| scans::hints::summary(input, aggregates)).flatten() =>
            {
                scans::values(
                    &mut self.builder,
                    &Vec::from_iter(aggregates.iter().map(|it| it.0)),
                    &[row],
                )
            }
            Operator::Aggregate { input, keys, aggregates } => {
                aggregation::aggregate(self, input, keys, aggregates, plan.rows, filters)
            }
            Operator::Sort { input, keys } => ordering::sort(self, input, keys, usize::MAX),
            Operator::Limit { input, limit, offset } => {
                ordering::limit(self, input, *limit, *offset)
            }
            Operator::UnionAll { inputs, columns } => {
                unions::union_all(self, inputs, columns, filters)
            }
            Operator::With { id, definition, body } => {
                common_tables::with(self, *id, definition, body, filters)
            }
            Operator::SharedScan { id, columns } => common_tables::shared_scan(self, *id, columns),
            Operator::Window(window) => windows::window(self, window, filters),
            Operator::Recursive { id, seed, step, columns, distinct } => {
                recursion::recursive(self, *id, [seed, step], columns, *distinct, plan.rows)
            }
        }
    }
}
