//! Numbers whose digits nobody chose: columns that widen, and casts to a bare `NUMERIC`.

use std::sync::Arc;

use fuselane_functions::{cast, cast_can_fail, lossless_cast_function};
use fuselane_plan::{Expr, ExprKind, Query};
use fuselane_types::text::value_to_string;
use fuselane_types::{
    Arena, ColumnDefinition, DataType, Datum, Digits, MAX_DECIMAL_PRECISION, Result, ScalarId,
    Table, TableDefinition,
};

use super::data_type::integer_digits;
use super::typed::{self, Typed, folded};
use super::{Binder, Rows};
use crate::{Catalog, DatabaseId};

/// Any number of so many significant digits comes back from a double.
const EXACT_DOUBLE_DIGITS: usize = 15;
/// Programs print a double with up to so many, so a fraction that has no more is taken for one.
const PRINTED_DOUBLE_DIGITS: usize = 17;
/// The decimal places of a float that is cast to `NUMERIC`, which leave 18 whole digits.
const FLOAT_SCALE: u8 = 20;
/// The decimal places of text that is cast to `NUMERIC`, which leave room for any 64-bit integer.
const TEXT_SCALE: u8 = 18;

/// Whether a column of type `target` need not widen for `value`. That includes what is no number
/// at all, which the cast refuses.
pub fn holds(target: DataType, value: Datum<'_>, from: DataType) -> bool {
    if from == target || value.is_null() || target.is_float() && from.is_float() {
        return true;
    }
    if !from.is_numeric() && from != DataType::Text {
        return true;
    }
    let Ok(digits) = Digits::of(value, from) else { return from == DataType::Text };
    let arena = Arena::new();
    let Ok(stored) = cast(value, from, target, &arena) else { return false };
    if target.is_exact() {
        return digits.fraction <= target.scale().into();
    }
    let text = value_to_string(value, from);
    let mantissa = text.split(['e', 'E']).next().unwrap_or_default().replace('.', "");
    let significant = mantissa.trim_matches(|c| !('1'..='9').contains(&c)).len();
    let comes_back = |exact| {
        let scaled = |value, from| cast(value, from, exact, &arena).map(|exact| exact.to_value());
        scaled(value, from) == scaled(stored, target)
    };
    significant <= if digits.fraction > 0 { PRINTED_DOUBLE_DIGITS } else { EXACT_DOUBLE_DIGITS }
        || digits.decimal().is_some_and(comes_back)
}

/// Casts a value to the type of `column`, unless the column may have to widen for it.
pub fn cast_unless_wider(value: Typed, column: &ColumnDefinition) -> Result<Expr> {
    let value = if column.widens { value.with_label_as_text()? } else { value };
    let (from, target) = (value.data_type(), column.data_type);
    let is_held = match value.expr.as_literal() {
        _ if !column.widens || target.is_float() && value.rounded => true,
        Some(constant) => holds(target, constant.as_datum(), from),
        None if from.is_float() => target.is_float(),
        None if from.is_exact() => {
            target.is_exact() && from.scale() <= target.scale() && !cast_can_fail(from, target)
        }
        None => from != DataType::Text,
    };
    if is_held { value.cast(target) } else { Ok(value.expr) }
}

/// Gives the values for one column one type: a decimal if one holds them all, and else text, which
/// keeps the digits of any mix.
pub fn as_one_type(values: Vec<Typed>) -> Result<Vec<Typed>> {
    if values.iter().all(|value| value.data_type() == values[0].data_type()) {
        return Ok(values);
    }
    let digits = values.iter().try_fold(Digits { whole: 0, fraction: 0 }, |all, value| {
        let own = Some(value.data_type()).filter(|own| own.is_exact())?;
        Some(all.max(match value.expr.as_literal() {
            Some(constant) => Digits::of(constant.as_datum(), own).ok()?,
            None => Digits { whole: integer_digits(own).into(), fraction: own.scale().into() },
        }))
    });
    let target = digits.and_then(Digits::decimal).unwrap_or(DataType::Text);
    values.into_iter().map(|value| Ok(value.cast(target)?.into())).collect()
}

/// The rows of `source` in the types of `table`, which hold them, with its CHECKs enforced.
pub fn convert_rows(
    source: Arc<dyn Table>,
    database: DatabaseId,
    table: &TableDefinition,
    catalog: &dyn Catalog,
) -> Result<Query> {
    let mut binder = Binder::new(catalog);
    binder.enter_table(database, table);
    let Rows { plan, outputs } = binder.scan(source, None, None);
    let values = outputs.iter().zip(&table.columns).map(|(output, column)| {
        let mut value = Expr::column(output.column);
        // A cast of text to an integer takes digits only, and would refuse `3.0`.
        if value.data_type == DataType::Text && column.data_type.is_integer() {
            value = typed::cast(value, DataType::decimal(MAX_DECIMAL_PRECISION, 0)?)?;
        }
        typed::cast(value, column.data_type)
    });
    let rows = binder.checked_rows(plan, values.collect::<Result<_>>()?, table)?;
    Ok(binder.finish(rows))
}

/// The type in which a cast to a bare `NUMERIC` puts text or a float.
pub fn numeric_type(value: &Expr) -> DataType {
    let digits =
        |constant: &fuselane_types::Value| Digits::of(constant.as_datum(), value.data_type);
    let scale = if value.data_type.is_float() { FLOAT_SCALE } else { TEXT_SCALE };
    (value.as_literal().and_then(|constant| digits(constant).ok()?.decimal()))
        .unwrap_or(DataType::Decimal { precision: MAX_DECIMAL_PRECISION, scale })
}

pub fn lossless_cast(value: Expr, target: DataType, or_null: bool) -> Expr {
    let function = lossless_cast_function(value.data_type, target, or_null);
    folded(Expr::new(ExprKind::Call(function, vec![value]), target))
}

/// The expression with an ordinary cast for each `lossless_cast`, if it has any.
pub fn with_rounding_casts(expr: &Expr) -> Option<Expr> {
    let mut twin = expr.clone();
    twin.visit_mut(&mut |part| {
        if let ExprKind::Call(function, operands) = &mut part.kind
            && function.id() == ScalarId::LosslessCast
        {
            part.kind = ExprKind::Cast(operands.remove(0).into());
        }
    });
    (twin != *expr).then_some(twin)
}
