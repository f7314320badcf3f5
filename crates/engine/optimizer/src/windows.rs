//! Spares a window the sort of its rows, where one summary of each partition says enough.
//!
//! # Rules
//! - If every call is an aggregate over its whole partition that needs no order, the window becomes a
//!   grouping that is joined back to the rows, with NULL equal to NULL.
//! - If every call is a rank or a row number, and the filter above keeps only the first few, the window
//!   gets just the rows whose first order key is among their partition's best. It still ranks those.
//! - Both need many rows, and several in each partition.
//!
//! # Example
//! ```text
//! SELECT x, sum(x) OVER (PARTITION BY k) FROM t
//! =>  SELECT x, s FROM t JOIN (SELECT k, sum(x) AS s FROM t GROUP BY k) g
//!     ON t.k IS NOT DISTINCT FROM g.k
//! ```

use fuselane_functions::cutoff;
use fuselane_plan::*;
use fuselane_tuning::FastPath;
use fuselane_tuning::sizes::SUMMARIZED_WINDOW_ROWS;
use fuselane_types::{DataType, Representation, Result, Value};

use crate::aggregate::{is_decomposable, rename_calls};
use crate::context::Context;
use crate::exprs::{ExprExt, is_null, or, same};
use crate::order::estimate_groups;
use crate::plans::{self, PlanExt, deeper};

/// With smaller partitions, grouping and joining cost as much as the sort.
const MIN_PARTITION_ROWS: f64 = 3.0;
/// Each row that is among the best so far moves up to so many others.
const MAX_WANTED_RANKS: i128 = 128;

pub fn summarize_partitions(context: &mut Context, plan: &mut Plan) -> Result<()> {
    let mut inputs = plan.inputs_mut().into_iter();
    deeper(|| inputs.try_for_each(|input| summarize_partitions(context, input)))?;
    match &mut *plan.operator {
        Operator::Window(window) => {
            if let Some(aggregates) = whole_partition_aggregates(window)
                && gains(context, window, rows_worth_a_state(&aggregates))?
                && FastPath::WindowAsGroups.take()
            {
                *plan = join_summary(context, window, aggregates, Vec::new());
            }
        }
        Operator::Filter { input, conditions } => {
            if let Operator::Window(window) = &mut *input.operator
                && let Some(ranks) = wanted_ranks(window, conditions)
                && let Some(last_wanted) = last_wanted(&window.order[0], ranks)
                && gains(context, window, ranks)?
                && if ranks == 1 { FastPath::BestOfPartition } else { FastPath::TopOfPartition }
                    .take()
            {
                drop_all_but_best(context, window, last_wanted);
            }
        }
        _ => {}
    }
    Ok(())
}

/// The calls, if each is an aggregate whose frame is its whole partition.
fn whole_partition_aggregates(window: &Window) -> Option<Vec<(Column, Aggregate)>> {
    let is_ordered = !window.order.is_empty();
    let as_aggregate = |(column, call): &(Column, WindowCall)| {
        let WindowFunction::Aggregate(aggregate) = &call.function else { return None };
        let Frame { unit, start, end, exclusion } = &call.frame;
        // Without an order, all rows of a partition are peers.
        let reaches_the_edge = |bound: &FrameBound| match bound {
            FrameBound::Unbounded => true,
            FrameBound::CurrentRow => !is_ordered && *unit != FrameUnit::Rows,
            _ => false,
        };
        let is_whole = reaches_the_edge(start)
            && reaches_the_edge(end)
            && *exclusion == FrameExclusion::NoOthers;
        // The others may see the window's order, as `string_agg` does.
        let needs_no_order = is_decomposable(aggregate) || !is_ordered && !aggregate.distinct;
        (is_whole && needs_no_order).then(|| (*column, aggregate.clone()))
    };
    window.calls.iter().map(as_aggregate).collect()
}

/// A state that generated code does not keep costs as much as sorting several rows.
fn rows_worth_a_state(aggregates: &[(Column, Aggregate)]) -> usize {
    if aggregates.iter().all(|(_, aggregate)| is_decomposable(aggregate)) { 1 } else { 4 }
}

/// How many of the first ranks pass, if no call looks at later ones.
fn wanted_ranks(window: &Window, conditions: &[Expr]) -> Option<usize> {
    use WindowFunction::{DenseRank, Rank, RowNumber};
    let ranks = |condition: &Expr| {
        let (column, comparison, &Value::Int(bound)) = condition.as_bound()? else { return None };
        let (_, call) = window.calls.iter().find(|(own, _)| *own == column)?;
        let ranks = match comparison {
            Comparison::Equal | Comparison::LessOrEqual => bound,
            Comparison::Less => bound - 1,
            _ => return None,
        };
        // Dense ranks count values, and not rows.
        let most = if call.function == DenseRank { 1 } else { MAX_WANTED_RANKS };
        (1..=most).contains(&ranks).then_some(ranks as usize)
    };
    let only_ranks =
        window.calls.iter().all(|(_, call)| matches!(call.function, RowNumber | Rank | DenseRank));
    conditions.iter().filter_map(ranks).min().filter(|_| only_ranks && !window.order.is_empty())
}

/// The aggregate that finds the key of the last wanted row, or gives NULL if all may be wanted.
fn last_wanted(key: &SortKey, ranks: usize) -> Option<AggregateKind> {
    let data_type = key.expr.data_type;
    // The least of other types is not found in generated code.
    let has_quick_minimum = data_type.representation() != Representation::Bytes
        && !matches!(data_type, DataType::Interval | DataType::Null);
    match ranks {
        _ if !has_quick_minimum => None,
        1 => Some(if key.descending { AggregateKind::Max } else { AggregateKind::Min }),
        _ => cutoff(data_type, ranks, key.descending).map(AggregateKind::General),
    }
}

fn gains(context: &mut Context, window: &Window, kept_rows: usize) -> Result<bool> {
    let mut source = &window.input;
    while let Operator::Map { input, .. }
    | Operator::Filter { input, .. }
    | Operator::Window(Window { input, .. }) = &*source.operator
    {
        source = input;
    }
    let is_large = |plan: &Plan| matches!(&*plan.operator, Operator::Scan { table, .. } if table.estimated_rows() >= SUMMARIZED_WINDOW_ROWS.float());
    // An estimate plans the input twice, which is wasted on small tables and on most groups.
    if matches!(*source.operator, Operator::Aggregate { .. })
        || !source.operators().into_iter().any(is_large)
    {
        return Ok(false);
    }
    let (rows, partitions) = estimate_groups(context, &window.input, &window.partition)?;
    Ok(rows >= SUMMARIZED_WINDOW_ROWS.float()
        && rows >= MIN_PARTITION_ROWS * kept_rows as f64 * partitions)
}

/// Leaves the window only the rows whose first order key is among their partition's best.
fn drop_all_but_best(context: &mut Context, window: &mut Window, kind: AggregateKind) {
    let SortKey { expr, descending, nulls_first } = &mut window.order[0];
    let key = compute_once(context, &mut window.input, expr);
    let best = context.column_like(key);
    let reaches = if *descending { Comparison::GreaterOrEqual } else { Comparison::LessOrEqual };
    let mut is_best = match kind {
        AggregateKind::General(_) => {
            vec![
                Expr::compare(reaches, Expr::column(key), Expr::column(best)),
                is_null(Expr::column(best)),
            ]
        }
        _ => vec![same(key, best)],
    };
    is_best.extend(nulls_first.then(|| is_null(Expr::column(key))));
    let aggregates = vec![(best, plans::call(kind, vec![Expr::column(key)]))];
    window.input = join_summary(context, window, aggregates, vec![or(is_best)]);
}

/// Puts a column of `input` in the place of `expr`.
fn compute_once(context: &mut Context, input: &mut Plan, expr: &mut Expr) -> Column {
    let (column, definition) = context.define(expr.take());
    *input = input.take().map(vec![(column, definition)]);
    *expr = Expr::column(column);
    column
}

/// Takes the window's input, and gives each of its rows with its partition's `aggregates`.
fn join_summary(
    context: &mut Context,
    Window { input, partition, .. }: &mut Window,
    mut aggregates: Vec<(Column, Aggregate)>,
    mut conditions: Vec<Expr>,
) -> Plan {
    let partition: Vec<Column> =
        partition.iter_mut().map(|key| compute_once(context, input, key)).collect();
    let input = input.take();
    let (copy, copied) = context.duplicate(&input);
    let (rows, grouped, renaming, shared) = if input.is_cheap_to_repeat() {
        (input, copy, copied, None)
    } else {
        let id = context.shared_id();
        let columns = input.columns().into_iter().map(|own| (copied[&own.id].id, own)).collect();
        let (grouped, read) = context.reader(&copy, Some(id));
        let renaming = input.columns().into_iter().map(|own| (own.id, read[&copied[&own.id].id]));
        (Operator::SharedScan { id, columns }.into(), grouped, renaming.collect(), Some((id, copy)))
    };
    rename_calls(&mut aggregates, &renaming);
    let keys: Vec<_> =
        partition.iter().map(|key| context.define(Expr::column(renaming[&key.id]))).collect();
    conditions.extend(partition.iter().zip(&keys).map(|(own, key)| same(*own, key.0)));
    let body = plans::join(JoinKind::Inner, rows, grouped.aggregate(keys, aggregates), conditions);
    match shared {
        Some((id, definition)) => Operator::With { id, definition, body }.into(),
        None => body,
    }
}
