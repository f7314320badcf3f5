//! Columns that widen: a type that we guessed, or a bare `NUMERIC`, never rounds a later value.
//!
//! The binder leaves a value in its own type where such a column may not hold it, and the rows are
//! loaded like that. Here the digits that they really have decide the column's type. A second
//! query then converts just those columns and enforces the CHECKs, so the statement's own query
//! runs once.

use std::sync::Arc;

use fuselane_sql::{DatabaseId, convert_rows, holds};
use fuselane_store::{BLOCK_ROWS, ColumnData, StoredColumn, StoredTable};
use fuselane_types::{
    Cancellation, DataType, Datum, Digits, Error, Field, MAX_DECIMAL_PRECISION, Result, Table,
    TableDefinition, decimal,
};

use super::write::Writing;

/// The most digits of a decimal that 64 bits hold.
const SHORT_PRECISION: u32 = 18;
/// A double holds every number of so many digits.
const DOUBLE_DIGITS: u32 = 15;

/// Whether the values for `columns` of `table` were left in their own types.
fn may_widen(table: &StoredTable, columns: &[usize], given: &[Field]) -> bool {
    columns.iter().zip(given).any(|(&at, given)| table.fields()[at].data_type != given.data_type)
}

impl Writing<'_, '_> {
    /// `table` and `rows` in types that hold both. `rows` has `columns` of the table, which are all
    /// of them if they are still `unchecked`.
    pub(super) fn widen(
        &mut self,
        database: DatabaseId,
        mut table: StoredTable,
        rows: StoredTable,
        columns: &[usize],
        unchecked: bool,
    ) -> Result<(StoredTable, StoredTable)> {
        if !unchecked && !may_widen(&table, columns, rows.fields()) {
            return Ok((table, rows));
        }
        let mut wider = table.definition().clone();
        let (mut widened, mut converted) = (Vec::new(), Vec::new());
        for (place, &at) in columns.iter().enumerate() {
            let column = &mut wider.columns[at];
            if column.data_type == rows.fields()[place].data_type {
                continue;
            }
            converted.push(place);
            let (old, new) = (|| table.column(at), rows.column(place)?);
            let in_column = |error: Error| {
                let (name, table) = (&column.name, table.name());
                Error::new(error.kind(), format!("column \"{name}\" of table \"{table}\": {error}"))
            };
            let needed =
                type_for((column.data_type, &old), &new, self.runner.options.share.cancellation())
                    .map_err(in_column)?;
            if needed != column.data_type {
                column.data_type = needed;
                widened.push(at);
            }
        }
        let own_columns = columns.iter().map(|&at| wider.columns[at].clone()).collect();
        let part = TableDefinition {
            columns: own_columns,
            keys: Vec::new(),
            indexes: Vec::new(),
            foreign_keys: Vec::new(),
            ..wider.clone()
        };
        if converted.is_empty() {
            // The query that checks the rows needs an output.
            converted.push(0);
        }
        let rows = self.convert(database, &rows, part, &converted)?;
        if !widened.is_empty() {
            table = self.convert(database, &table, wider, &widened)?;
        }
        Ok((table, rows))
    }

    /// `table` under a definition that gives `columns` other types.
    fn convert(
        &mut self,
        database: DatabaseId,
        table: &StoredTable,
        definition: TableDefinition,
        columns: &[usize],
    ) -> Result<StoredTable> {
        let source = Arc::new(table.clone());
        let mut query = convert_rows(source, database, &definition, self.catalog)?;
        query.outputs = columns.iter().map(|&at| query.outputs[at].clone()).collect();
        let values = self.aside(|writing| writing.load(table.name(), query));
        table.replace_columns(definition, columns, &values?, &self.options)
    }
}

/// The column's `own` type if that holds the values of `new`, and otherwise one that holds both.
fn type_for(
    (own, old): (DataType, &dyn Fn() -> Result<Arc<StoredColumn>>),
    new: &StoredColumn,
    cancellation: &Cancellation,
) -> Result<DataType> {
    if own.is_float() && all_are_doubles(new, cancellation)? {
        return Ok(own);
    }
    let added = digits_of(new, own.scale(), cancellation)?;
    if own.is_exact() && added.fraction <= own.scale().into() && is_in_range(new, added, own) {
        return Ok(own);
    }
    let old = &old()?;
    let mut needed = added.max(digits_of(old, own.scale(), cancellation)?);
    if needed.decimal().is_none() {
        // Places that hold only zeros give way to whole digits.
        needed = digits_of(new, 0, cancellation)?.max(digits_of(old, 0, cancellation)?);
    }
    let Digits { whole, fraction } = needed;
    let is_short = needed.total() <= SHORT_PRECISION;
    match (needed.decimal(), own) {
        (None, _) => Err(Error::data(format!(
            "its values would need {whole} digits before the point and {fraction} after it, and \
             {MAX_DECIMAL_PRECISION} digits are the most; round them, or choose a type with ALTER TABLE"
        ))),
        _ if own.is_integer() && fraction == 0 => {
            Ok(if is_short { DataType::BigInt } else { DataType::HugeInt })
        }
        (_, DataType::Decimal { precision: MAX_DECIMAL_PRECISION, .. }) => {
            DataType::decimal(MAX_DECIMAL_PRECISION, fraction as u8)
        }
        _ if is_short => DataType::decimal(SHORT_PRECISION as u8, fraction as u8),
        _ => DataType::decimal(MAX_DECIMAL_PRECISION, fraction as u8),
    }
}

fn all_are_doubles(column: &StoredColumn, cancellation: &Cancellation) -> Result<bool> {
    let from = column.data_type();
    if from.is_exact() && digits_of(column, 0, cancellation)?.total() <= DOUBLE_DIGITS {
        return Ok(true);
    }
    let mut all = true;
    for_each_value(column, cancellation, |value| {
        all = all && holds(DataType::Double, value, from);
        Ok(())
    })?;
    Ok(all)
}

/// Whether the whole parts of a column with these digits fit an exact type.
fn is_in_range(column: &StoredColumn, digits: Digits, target: DataType) -> bool {
    let (least, greatest) = target.int_range().unwrap_or_default();
    let fits = |value, scale| {
        decimal::rescale(value, scale, target.scale()).is_some_and(|v| least <= v && v <= greatest)
    };
    match column.data() {
        ColumnData::Int { min, max, .. } => {
            [min, max].into_iter().all(|value| fits(value, column.data_type().scale()))
        }
        _ => least < 0 && digits.whole + u32::from(target.scale()) <= (greatest + 1).ilog10(),
    }
}

/// The digits that a column's values have, with no fewer than `places` after the point.
fn digits_of(column: &StoredColumn, places: u8, cancellation: &Cancellation) -> Result<Digits> {
    let from = column.data_type();
    let mut digits = Digits { whole: 0, fraction: places.into() };
    if let ColumnData::Int { min, max, .. } = column.data() {
        digits = digits.max(Digits::of(Datum::Int(min), from)?);
        digits = digits.max(Digits::of(Datum::Int(max), from)?);
        if from.scale() <= places {
            return Ok(digits);
        }
    }
    for_each_value(column, cancellation, |value| {
        if !is_within(value, from, digits) {
            digits = digits.max(Digits::of(value, from)?);
        }
        Ok(())
    })?;
    Ok(digits)
}

/// A quick proof that counting a value's digits would add nothing to `digits`.
fn is_within(value: Datum<'_>, from: DataType, digits: Digits) -> bool {
    let Some(DataType::Decimal { precision, scale }) = digits.decimal() else { return false };
    let power = |exponent: u8| decimal::POWERS_OF_TEN[usize::from(exponent)];
    match value {
        Datum::Int(scaled) => scaled % power(from.scale().saturating_sub(scale)) == 0,
        Datum::Float(float) if from == DataType::Double && digits.total() > 0 => {
            decimal::from_f64(float, scale).is_some_and(|scaled| {
                scaled.abs() < power(precision) && decimal::to_f64(scaled, scale) == float
            })
        }
        _ => false,
    }
}

fn for_each_value(
    column: &StoredColumn,
    cancellation: &Cancellation,
    mut visit: impl FnMut(Datum<'_>) -> Result<()>,
) -> Result<()> {
    for start in (0..column.row_count()).step_by(BLOCK_ROWS) {
        cancellation.check()?;
        let rows = start..column.row_count().min(start + BLOCK_ROWS);
        rows.map(|row| column.datum(row)).try_for_each(&mut visit)?;
    }
    Ok(())
}
