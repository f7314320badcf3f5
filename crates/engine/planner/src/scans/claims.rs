//! Which of a file's statistics become types.
//!
//! They may be false. Each value is checked as it is read, and at the first that contradicts them
//! the query starts again without them. So a claim is used only where that check comes in time.

use std::any::Any;

use fuselane_plan::{ColumnId, Expr, ExprKind, JoinKind, Operator, Plan, Query};
use fuselane_store::StoredTable;
use fuselane_types::{BatchSource, Declared, Value};
use rustc_hash::{FxHashMap, FxHashSet};

#[derive(Default)]
pub struct Claims {
    /// The columns that some expression reads. A plain copy gains nothing from a claim.
    computed_on: FxHashSet<ColumnId>,
    /// Those of the scans that feed the result as they go. Rows that are out cannot be called back.
    streamed: FxHashSet<ColumnId>,
    /// A reader drops rows unchecked, so a claim must not narrow the test by which it drops them.
    /// These columns decide between alternatives, as in `a IS NULL OR b > 5`.
    deciding: FxHashSet<ColumnId>,
    /// For the same reason: the least and the greatest constant of the column's `IN` lists.
    listed: FxHashMap<ColumnId, (i128, i128)>,
}

impl Claims {
    pub fn new(query: &Query) -> Self {
        let mut claims = Self::default();
        let mut pending = vec![(&query.plan, true)];
        while let Some((plan, is_streamed)) = pending.pop() {
            let streams = |input| is_streamed && may_stream(plan, input);
            pending.extend(plan.inputs().into_iter().map(|input| (input, streams(input))));
            if let (Operator::Scan { columns, .. }, true) = (&*plan.operator, is_streamed) {
                claims.streamed.extend(columns.iter().map(|(_, column)| column.id));
            }
            let drops_rows = matches!(
                *plan.operator,
                Operator::Filter { .. } | Operator::Join(_) | Operator::Sort { .. }
            );
            for expr in plan.expressions() {
                expr.visit_columns(&mut |column| claims.computed_on.extend([column.id]));
                if drops_rows {
                    expr.visit(&mut |part| claims.note_test(part));
                }
            }
        }
        claims
    }

    fn note_test(&mut self, test: &Expr) {
        match &test.kind {
            ExprKind::Or(_) | ExprKind::Case(..) | ExprKind::Coalesce(_) => {
                test.visit_columns(&mut |column| self.deciding.extend([column.id]));
            }
            ExprKind::InList(operand, constants) => operand.visit_columns(&mut |column| {
                for constant in constants.iter() {
                    let Value::Int(int) = *constant else { continue };
                    let (least, greatest) = self.listed.entry(column.id).or_insert((int, int));
                    (*least, *greatest) = (int.min(*least), int.max(*greatest));
                }
            }),
            _ => {}
        }
    }

    /// Whether a claim about `column` gains something, and is checked in time.
    pub fn may_use(&self, column: ColumnId) -> bool {
        self.computed_on.contains(&column) && !self.streamed.contains(&column)
    }

    /// What may be assumed of `column`, which is at `position` in `source`.
    pub fn of(&self, column: ColumnId, source: &dyn BatchSource, position: usize) -> Declared {
        if !self.may_use(column) {
            return Declared::default();
        }
        let Declared { range, never_null } = source.declared(position);
        let holds_lists = |(min, max): &(i128, i128)| {
            self.listed.get(&column).is_none_or(|(least, greatest)| min <= least && greatest <= max)
        };
        // A range alone settles no comparison of a column that may be NULL.
        let never_null = never_null && !self.deciding.contains(&column);
        Declared { range: range.filter(holds_lists), never_null }
    }
}

/// Whether `plan` may give rows before it has seen all those of `input`.
fn may_stream(plan: &Plan, input: &Plan) -> bool {
    let is_stored = |side: &Plan| match &*side.operator {
        Operator::Scan { table, .. } => (&**table as &dyn Any).is::<StoredTable>(),
        _ => false,
    };
    match &*plan.operator {
        Operator::Aggregate { .. }
        | Operator::Sort { .. }
        | Operator::Window(_)
        | Operator::Recursive { .. } => false,
        Operator::With { body, .. } => std::ptr::eq(input, body),
        // The right side is built first, unless the left one is read in place.
        Operator::Join(join) => {
            std::ptr::eq(input, &join.left) || join.kind == JoinKind::Inner && is_stored(&join.left)
        }
        _ => true,
    }
}
