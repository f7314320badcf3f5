//! Conditions that a file's reader can test, once for each entry of a dictionary.

use std::sync::Arc;

use fuselane_plan::{ColumnId, Comparison, Expr, ExprKind};
use fuselane_types::column::Column;
use fuselane_types::{Arena, InlineForm, Result, TextForm, Value, ValueTest};

use crate::nested::columns::{Rows, is_true};
use crate::{can_fail, evaluate_constant, is_volatile};

/// A search for fewer bytes stops too often.
const SHORTEST_NEEDLE: usize = 3;

#[derive(Debug)]
struct Condition {
    /// Its column has the number 0.
    expr: Expr,
    keeps_null: bool,
}

/// The one column that `condition` reads, and its test, if it may run on any value of that column.
pub fn value_test(condition: &Expr) -> Option<(ColumnId, Arc<dyn ValueTest>)> {
    let mut columns = Vec::new();
    condition.visit_columns(&mut |column| columns.push(column));
    let only = columns.pop().filter(|last| columns.iter().all(|other| other.id == last.id))?;
    if only.data_type.is_nested() || can_fail(condition) || is_volatile(condition) {
        return None;
    }
    let mut expr = condition.clone();
    expr.visit_mut(&mut |part| {
        if let ExprKind::Column(id) = &mut part.kind {
            *id = ColumnId(0);
        }
    });
    let keeps_null = evaluate_constant(&expr).ok()? == Value::Bool(true);
    Some((only.id, Arc::new(Condition { expr, keeps_null })))
}

impl ValueTest for Condition {
    fn passes(&self, values: Column<'_, '_>, count: usize, scratch: &Arena) -> Result<Vec<bool>> {
        let inputs = [values];
        let truths =
            Rows { inputs: &inputs, count, scratch, arena: scratch }.evaluate(&self.expr)?;
        Ok((0..count).map(|row| is_true(&truths, row)).collect())
    }

    fn keeps_null(&self) -> bool {
        self.keeps_null
    }

    fn needle(&self) -> Option<&[u8]> {
        let (InlineForm::Text(form), [text, sought]) = self.expr.inline_form()? else {
            return None;
        };
        let Value::Bytes(sought) = text.as_column().and(sought.as_literal())? else { return None };
        let needle = match form {
            TextForm::Search { .. } => &sought[..],
            TextForm::Like { ignores_case: false } => {
                sought.split(|byte| b"%_\\".contains(byte)).max_by_key(|piece| piece.len())?
            }
            _ => return None,
        };
        (needle.len() >= SHORTEST_NEEDLE).then_some(needle)
    }

    fn is_bound(&self) -> bool {
        use Comparison::*;
        let ExprKind::Compare(Equal | Less | LessOrEqual | Greater | GreaterOrEqual, left, right) =
            &self.expr.kind
        else {
            return false;
        };
        left.as_column().is_some()
            && matches!(right.as_literal(), Some(Value::Int(_) | Value::Float(_)))
    }
}
