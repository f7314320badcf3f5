//! Lets a file give the elements of its lists as rows, so that no list is made only to be taken apart.
//!
//! # Rules
//! - A repeat by the length of a list must stand on the scan, or on filters that the reader can apply.
//! - Its index may serve only to take the elements of lists, and those lists may serve nothing else.
//!
//! # Example
//! ```text
//! tags[i + 1] over Repeat len(tags) times as i over Scan (tags)  =>  tags over Scan of the elements
//! ```

use std::collections::BTreeSet;

use fuselane_functions::value_test;
use fuselane_plan::{Arithmetic, Column, ColumnId, Expr, ExprKind, Operator, Plan, Query};
use fuselane_tuning::FastPath;
use fuselane_types::{ScalarId, Value};
use rustc_hash::FxHashSet;

pub fn unnest_in_readers(query: &mut Query) {
    let repeats = query.plan.walk().into_iter().filter_map(Unnest::of).collect::<Vec<_>>();
    repeats.into_iter().for_each(|unnest| _ = unnest.apply(query));
}

struct Unnest {
    index: ColumnId,
    measured: ColumnId,
    /// The columns that are one more than the index.
    positions: FxHashSet<ColumnId>,
}

fn operands_of(expr: &Expr, id: ScalarId) -> Option<&[Expr]> {
    let ExprKind::Call(function, operands) = &expr.kind else { return None };
    (function.id() == id).then_some(operands)
}

impl Unnest {
    fn of(plan: &Plan) -> Option<Self> {
        let Operator::Repeat { input, count, index } = &*plan.operator else { return None };
        let ([list], (scan, conditions)) =
            (operands_of(count, ScalarId::ListLength)?, input.under_filters())
        else {
            return None;
        };
        let Operator::Scan { table, .. } = &*scan.operator else { return None };
        let is_plain = conditions.iter().all(|condition| value_test(condition).is_some());
        (table.as_batch_source()?.is_columnar() && is_plain).then_some(())?;
        Some(Self { index: index.id, measured: list.as_column()?, positions: FxHashSet::default() })
    }

    fn is_position(&self, expr: &Expr) -> bool {
        match &expr.kind {
            ExprKind::Column(id) => self.positions.contains(id),
            ExprKind::Arithmetic(Arithmetic::Add, index, one) => {
                index.as_column() == Some(self.index) && one.as_literal() == Some(&Value::Int(1))
            }
            _ => false,
        }
    }

    /// The list of which this is the current element.
    fn list_of(&self, expr: &Expr) -> Option<ColumnId> {
        let [list, position] = operands_of(expr, ScalarId::ListElement)? else { return None };
        list.as_column().filter(|_| self.is_position(position))
    }

    fn is_repeat(&self, plan: &Plan) -> bool {
        matches!(&*plan.operator, Operator::Repeat { index, .. } if index.id == self.index)
    }

    /// The lists whose elements are taken, unless they or the index are needed otherwise.
    fn lists(&mut self, query: &Query) -> Option<BTreeSet<ColumnId>> {
        let (mut pending, mut lists) = (Vec::new(), BTreeSet::from([self.measured]));
        let mut others = FxHashSet::from_iter(query.columns_passed_on());
        for plan in query.plan.walk().into_iter().rev() {
            match &*plan.operator {
                Operator::Map { columns, .. } => {
                    for (column, value) in columns {
                        match self.is_position(value) {
                            true => _ = self.positions.insert(column.id),
                            false => pending.push(value),
                        }
                    }
                }
                _ if self.is_repeat(plan) => {}
                _ => pending.extend(plan.expressions()),
            }
        }
        while let Some(expr) = pending.pop() {
            match self.list_of(expr) {
                Some(list) => _ = lists.insert(list),
                None => {
                    others.extend(expr.as_column());
                    expr.for_each_operand(|operand| pending.push(operand));
                }
            }
        }
        let is_needed = |column: &ColumnId| others.contains(column);
        let is_free = !lists.iter().chain(&self.positions).chain([&self.index]).any(is_needed);
        is_free.then_some(lists)
    }

    fn apply(mut self, query: &mut Query) -> Option<()> {
        let lists = self.lists(query)?;
        let repeat = query.plan.walk().into_iter().find(|plan| self.is_repeat(plan))?;
        let (scan, growth) =
            (repeat.inputs()[0].under_filters().0, repeat.rows / repeat.inputs()[0].rows.max(1.0));
        let Operator::Scan { table, columns, .. } = &*scan.operator else { return None };
        let place = |list: &ColumnId| Some(columns.iter().find(|it| it.1.id == *list)?.0);
        let places = lists.iter().map(place).collect::<Option<Vec<_>>>()?;
        let are_alone = columns.iter().filter(|it| places.contains(&it.0)).count() == places.len();
        let source = table.as_batch_source().filter(|_| are_alone)?;
        let unnested = source.unnested(&places).filter(|_| FastPath::UnnestedInReader.take())?;
        // Each operator is paired with whether it lies under the repeat.
        let mut pending = vec![(&mut query.plan, false)];
        while let Some((plan, mut is_under)) = pending.pop() {
            if let Operator::Repeat { input, index, .. } = &mut *plan.operator
                && index.id == self.index
            {
                (*plan, is_under) = (std::mem::replace(input, Plan::nothing()), true);
            }
            plan.rows *= if is_under { growth } else { 1.0 };
            match &mut *plan.operator {
                Operator::Scan { table, columns, .. } if is_under => {
                    columns
                        .iter_mut()
                        .for_each(|(at, it)| it.data_type = unnested.fields()[*at].data_type);
                    *table = unnested.clone();
                }
                Operator::Map { columns, .. } => {
                    columns.retain(|it| !self.positions.contains(&it.0.id))
                }
                _ => {}
            }
            for expr in plan.expressions_mut() {
                expr.visit_mut(&mut |part| {
                    if let Some(id) = self.list_of(part) {
                        *part = Expr::column(Column { id, data_type: part.data_type });
                    }
                });
            }
            pending.extend(plan.inputs_mut().into_iter().map(|input| (input, is_under)));
        }
        Some(())
    }
}
