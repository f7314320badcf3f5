//! `ASOF JOIN`: each left row takes the nearest of its matches, by the first inequality.

use fuselane_plan::*;
use fuselane_types::{DataType, Error, Result};
use rustc_hash::{FxHashMap, FxHashSet};

use super::renumber::{each_part_mut, find_column};
use super::window::PendingWindow;
use super::{Binder, build};

type Renamed = FxHashMap<ColumnId, Column>;

fn rename(expr: &mut Expr, renamed: &Renamed) {
    match expr.as_column().and_then(|id| renamed.get(&id)) {
        Some(column) => *expr = Expr::column(*column),
        None => each_part_mut(expr, &mut |part| rename(part, renamed)),
    }
}

impl Binder<'_> {
    /// `kind` is that of a plain join with the same words, which `swapped` makes a RIGHT one.
    pub(super) fn asof_join(
        &mut self,
        (kind, swapped): (JoinKind, bool),
        [left, right]: [Plan; 2],
        mut conditions: Vec<Expr>,
    ) -> Result<(Plan, Renamed)> {
        let ([left, right], bound) = self.take_order([left, right], &mut conditions)?;
        let is_matched = build::not(build::is_null(bound.right.clone()));
        let nearest = |left, right, conditions, bound| -> Plan {
            let join = Join::new(JoinKind::Nearest, left, right, conditions);
            Operator::Join(Join { bounds: vec![bound], ..join }).into()
        };
        let plan = match (kind, swapped) {
            (JoinKind::Inner, _) => {
                build::filter(nearest(left, right, conditions, bound), vec![is_matched])
            }
            (JoinKind::Left, false) => nearest(left, right, conditions, bound),
            // There is a nearest match wherever there is any.
            (JoinKind::Semi | JoinKind::Anti, false) => build::join(kind, left, right, conditions),
            (JoinKind::Left | JoinKind::Full, _) => {
                let join = |right| nearest(left, right, conditions, bound);
                return self.keeping_right_rows(kind, right, join);
            }
            _ => {
                return Err(Error::unsupported("ASOF RIGHT SEMI and ANTI joins are not supported"));
            }
        };
        Ok((plan, Renamed::default()))
    }

    /// Finds the inequality that orders the matches, and gives each side a column for its operand.
    fn take_order(
        &mut self,
        [left, right]: [Plan; 2],
        conditions: &mut [Expr],
    ) -> Result<([Plan; 2], JoinBound)> {
        let sides: [FxHashSet<_>; 2] =
            [&left, &right].map(|side| side.columns().iter().map(|column| column.id).collect());
        let uses = |expr: &Expr| {
            sides.each_ref().map(|side| find_column(expr, |id| side.contains(&id)).is_some())
        };
        for condition in conditions {
            let ExprKind::Compare(comparison, a, b) = &mut condition.kind else { continue };
            let (comparison, [on_left, on_right]) = match (uses(a), uses(b)) {
                _ if !comparison.is_inequality() => continue,
                ([true, false], [false, true]) => (*comparison, [a, b]),
                ([false, true], [true, false]) => (comparison.mirrored(), [b, a]),
                _ => continue,
            };
            let [(left, first), (right, second)] =
                [(left, &mut **on_left), (right, &mut **on_right)].map(|(side, operand)| {
                    let mut computed = Vec::new();
                    *operand = Expr::column(self.define(&mut computed, operand.clone()));
                    (build::map(side, computed), operand.clone())
                });
            return Ok(([left, right], JoinBound { left: first, comparison, right: second }));
        }
        Err(Error::binding(
            "an ASOF join needs an inequality between its sides, such as a.t >= b.t",
        ))
    }

    /// Numbers the right rows, finds the number of each left row's match, and joins on that. Also
    /// gives the new column of each right column.
    fn keeping_right_rows(
        &mut self,
        kind: JoinKind,
        right: Plan,
        nearest: impl FnOnce(Plan) -> Plan,
    ) -> Result<(Plan, Renamed)> {
        let number = self.new_column(DataType::BigInt);
        let calls = vec![(number, build::window_call(WindowFunction::RowNumber, FrameUnit::Rows))];
        let definition =
            PendingWindow { partition: Vec::new(), order: Vec::new(), calls }.over(right);
        let (id, own) = (SharedId(self.new_id()), definition.columns());
        self.count_parts(2 * own.len())?;
        let [searched, kept] = [(); 2].map(|()| {
            build::ids(&own).into_iter().zip(self.new_columns_like(&own)).collect::<Vec<_>>()
        });
        let scan = |columns: &[_]| Operator::SharedScan { id, columns: columns.to_vec() }.into();
        let mut matches = nearest(scan(&searched));
        let renamed: Renamed = searched.iter().copied().collect();
        matches.expressions_mut().into_iter().for_each(|expr| rename(expr, &renamed));
        let [found, numbered] =
            [&searched, &kept].map(|columns| Expr::column(columns[own.len() - 1].1));
        let same_row = vec![Expr::compare(Comparison::Equal, found, numbered)];
        let body = build::join(kind, scan(&kept), matches, same_row);
        Ok((Operator::With { id, definition, body }.into(), kept.into_iter().collect()))
    }
}
