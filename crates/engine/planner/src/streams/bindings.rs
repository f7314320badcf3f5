//! How a SQL column is expressed in a stream's fields.
//!
//! A binding is a *core*, which is a field or a constant, under any number of gathers and constant
//! offsets. A string of a dictionary that is fetched late is `%dictionary.text[%scan.code[row]]`, and
//! its core is `row`. Only cores travel through buffers and tables.

use std::collections::BTreeMap;

use fuselane_hires::{self as hires, Arithmetic, Expr, ExprKind, Op};
use fuselane_plan::ColumnId;
use fuselane_types::{Error, Result};

use crate::streams::Scan;

/// What each column is, in terms of the stream's fields: a field or a constant, under any gathers
/// and constant offsets. So a column stays a dictionary code or a row number until it is needed.
pub type Bindings = BTreeMap<ColumnId, Expr>;

/// What is under a binding's gathers and offsets.
pub fn core(expr: &Expr) -> &Expr {
    match expr.kind() {
        ExprKind::Gather { index, .. } => core(index),
        ExprKind::Arithmetic(Arithmetic::Add, inner, offset) if offset.as_int().is_some() => {
            core(inner)
        }
        _ => expr,
    }
}

pub fn offset(expr: Expr, by: &Expr) -> Result<Expr> {
    by.as_int().and_then(|by| expr.offset(by)).ok_or_else(|| Error::internal("an offset overflows"))
}

/// The binding with another core.
pub fn with_core(plan: &hires::Plan, expr: &Expr, core: Expr) -> Result<Expr> {
    match expr.kind() {
        ExprKind::Gather { vector, field, index } => {
            Ok(plan.gather(*vector, *field, with_core(plan, index, core)?))
        }
        ExprKind::Arithmetic(Arithmetic::Add, inner, by) if by.as_int().is_some() => {
            offset(with_core(plan, inner, core)?, by)
        }
        _ => match expr.scalar_type().row_of.zip(core.scalar_type().row_of) {
            // A column that counts up is no gather, so the checker would not see this.
            Some((old, new)) if old != new => {
                Err(Error::internal("a row number is another table's"))
            }
            _ => Ok(core),
        },
    }
}

/// The binding in terms of the row number, if its core is a column of the scan.
pub fn by_position(plan: &hires::Plan, expr: &Expr, scan: Option<Scan>) -> Result<Expr> {
    let Some((scan, field)) = scan.zip(core(expr).as_field()) else { return Ok(expr.clone()) };
    let Op::Scan { table, columns } = plan.op(scan.vector) else {
        return Ok(expr.clone());
    };
    let Some((_, column)) = columns.iter().find(|(own, _)| *own == field) else {
        return Ok(expr.clone());
    };
    let (position, column) = (plan.field(scan.position), table.sole()?.column(*column)?);
    let fetched = match plan.field_type(field).range() {
        Some((first, _)) if column.is_sequence() => offset(position, &Expr::int(first))?,
        _ => plan.gather(scan.vector, field, position),
    };
    with_core(plan, expr, fetched)
}

/// The number of gathers over a binding's core.
pub fn gathers(expr: &Expr) -> usize {
    match expr.kind() {
        ExprKind::Gather { index, .. } => 1 + gathers(index),
        ExprKind::Arithmetic(Arithmetic::Add, inner, _) => gathers(inner),
        _ => 0,
    }
}
