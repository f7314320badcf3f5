//! The domain of a dependent join: each combination of outer values that its right side uses.

use fuselane_plan::*;
use fuselane_types::DataType;

use crate::context::{Context, Renaming};
use crate::exprs::{ColumnSet, ExprExt, is_null, not};
use crate::plans::{self, PlanExt, bottom_up};

pub struct Domain {
    left: Plan,
    pub columns: Vec<Column>,
    /// A column of the left side that is true for the rows that need the right side at all.
    guard: Option<Column>,
    shared: Option<Shared>,
}

struct Shared {
    id: SharedId,
    definition: Plan,
    renaming: Renaming,
}

impl Domain {
    pub fn new(
        context: &mut Context,
        mut left: Plan,
        right: &mut Plan,
        guard: Option<Column>,
    ) -> Self {
        let free = right.free_columns();
        let mut columns = if free.is_empty() { Vec::new() } else { left.columns() };
        columns.retain(|column| free.contains(&column.id));
        if columns.iter().any(|column| Some(*column) != guard) && right.is_volatile() {
            let number = context.column(DataType::BigInt);
            left = plans::number_rows(left, Vec::new(), Vec::new(), number);
            depend_on_each_row(right, number);
            columns.push(number);
        }
        Self { left, columns, guard, shared: None }
    }

    /// A new plan for the domain, and its columns in the order of `columns`.
    pub fn instance(&mut self, context: &mut Context) -> (Plan, Vec<Column>) {
        let mut needed = self.columns.clone();
        needed.extend(self.guard.filter(|guard| !self.columns.contains(guard)));
        let source = without_added_columns(&self.left, &needed);
        let repeats = source.simple_source().is_some() && context.may_copy(source.heap_bytes(), 1);
        let (mut plan, renaming) = if repeats {
            context.duplicate(source)
        } else {
            let shared = self.shared.get_or_insert_with(|| {
                let (definition, renaming) = context.duplicate(&self.left);
                Shared { id: context.shared_id(), definition, renaming }
            });
            let renaming: Renaming =
                needed.iter().map(|column| (column.id, context.column_like(*column))).collect();
            (shared.scan(needed.iter().map(|column| (column.id, renaming[&column.id]))), renaming)
        };
        let renamed = |column: &Column| Expr::column(renaming[&column.id]);
        plan = plan.filter(self.guard.iter().map(renamed).collect());
        let keys: Vec<_> =
            self.columns.iter().map(|column| context.define(renamed(column))).collect();
        let columns = keys.iter().map(|key| key.0).collect();
        (plan.aggregate(keys, Vec::new()), columns)
    }

    /// Gives the left side to `join`, and computes it once if instances of the domain read it too.
    pub fn finish(self, join: impl FnOnce(Plan) -> Plan) -> Plan {
        let Some(shared) = self.shared else { return join(self.left) };
        let body =
            join(shared.scan(self.left.columns().into_iter().map(|column| (column.id, column))));
        Operator::With { id: shared.id, definition: shared.definition, body }.into()
    }
}

impl Shared {
    fn scan(&self, columns: impl Iterator<Item = (ColumnId, Column)>) -> Plan {
        let columns = columns.map(|(id, column)| (self.renaming[&id].id, column)).collect();
        Operator::SharedScan { id: self.id, columns }.into()
    }
}

/// Equal outer rows would share the results of a volatile call, so each operator that has one is
/// made to depend on the outer row's number.
fn depend_on_each_row(right: &mut Plan, number: Column) {
    bottom_up(right, &mut |plan| {
        if plan.expressions().into_iter().any(Expr::is_volatile) {
            let input = plan.inputs_mut().swap_remove(0);
            *input = input.take().filter(vec![not(is_null(Expr::column(number)))]);
        }
    });
}

/// Skips the operators that drop no row and add none of the `needed` columns.
fn without_added_columns<'a>(mut plan: &'a Plan, needed: &[Column]) -> &'a Plan {
    let needed: ColumnSet = needed.iter().map(|column| column.id).collect();
    loop {
        let (input, added) = match &*plan.operator {
            Operator::Map { input, .. }
            | Operator::Sort { input, .. }
            | Operator::Window(Window { input, .. })
            | Operator::Join(Join { kind: JoinKind::Mark(_), left: input, .. }) => {
                (input, plan.defined_columns())
            }
            Operator::Join(Join {
                kind: JoinKind::Left | JoinKind::Single | JoinKind::Nearest,
                left,
                right,
                ..
            }) => (left, right.columns()),
            _ => return plan,
        };
        if added.iter().any(|column| needed.contains(&column.id)) {
            return plan;
        }
        plan = input;
    }
}
