//! Picking the keys of a join, and the side that builds.

use fuselane_plan::*;
use fuselane_types::{ScalarId, Value};

use super::Arranger;
use crate::exprs::*;
use crate::plans::{PlanExt, proven};

/// With fewer pairs for each row of a side, computing a value ahead saves less than carrying it
/// costs.
const PAIRS_PER_HOISTED_ROW: f64 = 2.0;

/// Holding more texts than this costs too much memory for what it saves.
const MOST_ROWS_BUILT_FOR_PATTERNS: f64 = 1e7;

/// Whether an expression with columns reads only the right side (true) or only the left.
fn side_of(expr: &Expr, on_right: &dyn Fn(ColumnId) -> bool) -> Option<bool> {
    let mut sides = expr.column_ids().into_iter().map(on_right);
    let first = sides.next()?;
    sides.all(|side| side == first).then_some(first)
}

pub(super) fn as_key(condition: &Expr, on_right: &dyn Fn(ColumnId) -> bool) -> Option<JoinKey> {
    let equality = condition.as_equality().filter(|_| !condition.is_volatile())?;
    let spans = |(left, right): &(&Expr, &Expr)| {
        side_of(left, on_right) == Some(false) && side_of(right, on_right) == Some(true)
    };
    let (left, right) = equality.both_ways().into_iter().find(spans)?;
    Some(JoinKey { left: left.clone(), right: right.clone(), nulls_match: equality.nulls_match })
}

impl Arranger<'_, '_> {
    /// `pairs` estimates the pairs of rows that the join tests its conditions on.
    pub(super) fn finish_join(
        &mut self,
        join: &mut Join,
        pairs: f64,
        on_right: &dyn Fn(ColumnId) -> bool,
    ) {
        self.context.pinned_last(&mut join.conditions);
        for condition in std::mem::take(&mut join.conditions) {
            match as_key(&condition, on_right) {
                Some(key) if !self.context.is_pinned(&condition) => join.keys.push(key),
                Some(mut key) if join.keys.is_empty() && !key.nulls_match => {
                    // A key is computed before the conditions, so it takes along those of its side.
                    for (expr, right) in [(&mut key.left, false), (&mut key.right, true)] {
                        let guards = join
                            .conditions
                            .iter()
                            .filter(|guard| side_of(guard, on_right) == Some(right));
                        for guard in guards.rev().filter(|guard| !guard.is_volatile()) {
                            *expr = only_if(guard.clone(), expr.take());
                        }
                    }
                    join.keys.push(key);
                }
                Some(key) if join.keys.is_empty() && join.conditions.is_empty() => {
                    join.keys.push(key)
                }
                _ => join.conditions.push(condition),
            }
        }
        if self.context.options.rewrite {
            let pairs = if join.keys.is_empty() { join.left.rows * join.right.rows } else { pairs };
            let mut computed = [Vec::new(), Vec::new()];
            let worthwhile =
                [&join.left, &join.right].map(|side| PAIRS_PER_HOISTED_ROW * side.rows < pairs);
            for condition in &mut join.conditions {
                self.hoist(condition, on_right, worthwhile, &mut computed);
            }
            for (side, columns) in [&mut join.left, &mut join.right].into_iter().zip(computed) {
                *side = side.take().map(columns);
            }
            choose_build_side(join);
            self.choose_bounds(join, &[]);
        }
    }

    /// Takes out of a condition the parts that one side can compute once for each of its rows.
    fn hoist(
        &mut self,
        expr: &mut Expr,
        on_right: &dyn Fn(ColumnId) -> bool,
        worthwhile: [bool; 2],
        computed: &mut [Vec<(Column, Expr)>; 2],
    ) {
        let is_costly =
            |part: &Expr| matches!(part.kind, ExprKind::Arithmetic(..) | ExprKind::Call(..));
        match side_of(expr, on_right).map(usize::from) {
            Some(side)
                if worthwhile[side] && expr.any(&is_costly) && !self.context.is_pinned(expr) =>
            {
                let entry = computed[side].push_mut(self.context.define(expr.take()));
                *expr = Expr::column(entry.0);
            }
            _ => expr.for_each_operand_mut(|operand| {
                self.hoist(operand, on_right, worthwhile, computed)
            }),
        }
    }
}

/// Turns an inner join so that its right side is the one that is cheaper to build.
pub fn choose_build_side(join: &mut Join) {
    let left_is_free = join.keys.iter().any(|key| needs_no_build(&join.left, &key.left));
    let right_is_free = join.keys.iter().any(|key| needs_no_build(&join.right, &key.right));
    let turn = match has_patterns_on_right(join) {
        Some(on_right) => on_right,
        None if left_is_free == right_is_free => join.left.rows < join.right.rows,
        None => left_is_free,
    };
    if turn && matches!(join.kind, JoinKind::Inner | JoinKind::Full) {
        join.swap_sides();
    }
}

/// A join without keys visits all of its right side for each left row. With the patterns of a `LIKE`
/// on the left, each is compiled once for a long run of texts.
fn has_patterns_on_right(join: &Join) -> Option<bool> {
    let patterns = |condition: &Expr| {
        let ExprKind::Call(function, operands) = &condition.kind else { return None };
        let pattern = operands
            .get(1)
            .filter(|_| matches!(function.id(), ScalarId::Like | ScalarId::LikeIgnoringCase))?;
        let right = join.right.column_set();
        side_of(pattern, &|id| right.contains(&id))
    };
    let fits =
        join.keys.is_empty() && join.left.rows.max(join.right.rows) <= MOST_ROWS_BUILT_FOR_PATTERNS;
    join.conditions.iter().filter(|_| fits).find_map(patterns)
}

/// A whole stored table whose key is its row number, give or take an offset, is probed in place.
fn needs_no_build(side: &Plan, key: &Expr) -> bool {
    let Operator::Scan { table, columns, .. } = &*side.operator else { return false };
    let Some((position, _)) = columns.iter().find(|pair| Some(pair.1.id) == key.as_column()) else {
        return false;
    };
    let statistics = proven(&**table, *position);
    let (Some(Value::Int(min)), Some(Value::Int(max))) = (statistics.min, statistics.max) else {
        return false;
    };
    let dense = max.abs_diff(min) as f64 + 1.0 == table.estimated_rows();
    statistics.unique && statistics.sorted && dense
}
