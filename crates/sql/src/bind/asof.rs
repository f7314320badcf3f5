//! `ASOF JOIN`, as a sort of both sides together.
//!
//! In that order each right row starts a run, and the left rows in the run match it. Two windows
//! number the runs and hand out the right row's values, so the work is that of sorting.

use fuselane_plan::*;
use fuselane_types::{DataType, Error, Result};
use rustc_hash::{FxHashMap, FxHashSet};

use super::compare::mirrored;
use super::renumber::find_column;
use super::scope::Scope;
use super::typed::unify;
use super::window::PendingWindow;
use super::{Binder, build};

/// The left and right operands of the equalities and then of the one inequality, which is also
/// given as `left comparison right`.
fn split(conditions: Vec<Expr>, sides: &[Vec<Column>; 2]) -> Result<(Vec<Vec<Expr>>, Comparison)> {
    use Comparison::*;
    let wrong = || {
        Error::binding(
            "an ASOF join needs one inequality between its sides, and otherwise only equalities",
        )
    };
    let ids: [FxHashSet<_>; 2] =
        sides.each_ref().map(|columns| columns.iter().map(|column| column.id).collect());
    let uses = |expr: &Expr| {
        ids.each_ref().map(|side| find_column(expr, |id| side.contains(&id)).is_some())
    };
    let (mut pairs, mut inequality) = (Vec::new(), None);
    for condition in conditions {
        let ExprKind::Compare(comparison, a, b) = condition.kind else { return Err(wrong()) };
        let (comparison, left, right) = match (uses(&a), uses(&b)) {
            ([true, false], [false, true]) => (comparison, *a, *b),
            ([false, true], [true, false]) => (mirrored(comparison), *b, *a),
            _ => return Err(wrong()),
        };
        let pair = unify(vec![left.into(), right.into()], "an ASOF join")?.0;
        match comparison {
            Equal => pairs.push(pair),
            Less | LessOrEqual | Greater | GreaterOrEqual if inequality.is_none() => {
                inequality = Some((pair, comparison))
            }
            _ => return Err(wrong()),
        }
    }
    let (pair, comparison) = inequality.ok_or_else(wrong)?;
    pairs.push(pair);
    Ok((pairs, comparison))
}

impl Binder<'_> {
    /// The first `left_width` entries of `scope` are the left side's. Gives the new column of each.
    pub(super) fn asof_join(
        &mut self,
        kind: JoinKind,
        plans: [Plan; 2],
        scope: &Scope,
        left_width: usize,
        conditions: Vec<Expr>,
    ) -> Result<(Plan, FxHashMap<ColumnId, Column>)> {
        let (left, right) = scope.entries.split_at(left_width);
        let mut seen = FxHashSet::default();
        let sides = [left, right].map(|entries| {
            entries
                .iter()
                .map(|entry| entry.output.column)
                .filter(|column| seen.insert(column.id))
                .collect::<Vec<_>>()
        });
        let (pairs, comparison) = split(conditions, &sides)?;

        // Each side gives: whether it is the right, its keys, the left columns, the right columns.
        let (mut inputs, mut columns) = (Vec::new(), Vec::new());
        for (side, plan) in plans.into_iter().enumerate() {
            let mut computed = Vec::new();
            let mut own = vec![self.define(&mut computed, Expr::boolean(side == 1))];
            own.extend(pairs.iter().map(|pair| self.define(&mut computed, pair[side].clone())));
            // A right row with a NULL key matches nothing.
            let keys = own[1..].iter().filter(|_| side == 1);
            let has_keys = keys.map(|&key| build::not(build::is_null(Expr::column(key)))).collect();
            for (owner, column) in
                (0..2).flat_map(|owner| sides[owner].iter().map(move |&column| (owner, column)))
            {
                own.push(if owner == side {
                    column
                } else {
                    self.define(&mut computed, build::null(column.data_type))
                });
            }
            inputs.push((build::filter(build::map(plan, computed), has_keys), build::ids(&own)));
            columns = own;
        }
        let columns = self.new_columns_like(&columns);
        let is_right = Expr::column(columns[0]);
        let (keys, values) = columns[1..].split_at(pairs.len());
        let (left_values, right_values) = values.split_at(sides[0].len());
        let mut partition: Vec<_> = keys.iter().map(|&key| Expr::column(key)).collect();
        let time = partition.remove(keys.len() - 1);
        let plan = Operator::UnionAll { inputs, columns: columns.clone() }.into();

        let looks_ahead = matches!(comparison, Comparison::Less | Comparison::LessOrEqual);
        let matches_ties =
            matches!(comparison, Comparison::LessOrEqual | Comparison::GreaterOrEqual);
        let order = vec![
            SortKey { descending: looks_ahead, ..build::ascending(time) },
            SortKey { descending: matches_ties, ..build::ascending(is_right.clone()) },
        ];
        let run = self.new_column(DataType::BigInt);
        let right_rows = build::aggregate(
            AggregateKind::Count,
            vec![build::only_if(is_right.clone(), is_right.clone())],
        );
        let calls =
            vec![(run, build::window_call(WindowFunction::Aggregate(right_rows), FrameUnit::Rows))];
        let plan = PendingWindow { partition: partition.clone(), order, calls }.over(plan);

        partition.push(Expr::column(run));
        let order = vec![SortKey { descending: true, ..build::ascending(is_right.clone()) }];
        let matched = self.new_columns_like(right_values);
        let first = |&value| {
            build::window_call(WindowFunction::FirstValue(Expr::column(value)), FrameUnit::Rows)
        };
        let calls = matched.iter().copied().zip(right_values.iter().map(first)).collect();
        let plan = PendingWindow { partition, order, calls }.over(plan);

        let mut conditions = vec![build::not(is_right)];
        conditions.extend(
            (kind == JoinKind::Inner).then(|| build::compare_count(run, Comparison::Greater, 0)),
        );
        let new_columns = left_values.iter().copied().chain(matched);
        Ok((
            build::filter(plan, conditions),
            sides.iter().flatten().map(|column| column.id).zip(new_columns).collect(),
        ))
    }
}
