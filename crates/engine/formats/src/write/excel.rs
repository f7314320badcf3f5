//! Rows as one sheet of a workbook.
//!
//! Text is written as a string cell, so it never becomes a formula. A value that Excel's numbers
//! cannot hold exactly is written as text.

use std::io;

use arrow_array::RecordBatch;
use fuselane_types::arrow::datum_at;
use fuselane_types::calendar::MICROS_PER_DAY;
use fuselane_types::text::value_to_string;
use fuselane_types::{DataType, Datum, Field, Result, decimal};
use rust_xlsxwriter::{Format, Workbook, XlsxError};

use super::destination::Output;
use crate::options::Options;
use crate::spool::temporary_folder;
use crate::text::shape::SAFE_DIGITS;

const MAX_ROWS: u32 = 1 << 20;
const MAX_COLUMNS: usize = 1 << 14;
/// Excel's number for 1970-01-01.
const EPOCH_DAY: f64 = 25_569.0;
/// From 1900-03-01, before which Excel counts a day that never was, to the end of 9999.
const DAYS: std::ops::Range<f64> = 61.0..2_958_466.0;

pub struct Sheet {
    name: String,
    header: bool,
}

pub fn sheet_options(options: &mut Options) -> Result<Sheet> {
    let name = options.text(&["sheet"])?.unwrap_or("Sheet1".into());
    Ok(Sheet { name, header: options.flag(&["header"])?.unwrap_or(true) })
}

pub struct ExcelFile {
    out: Output,
    workbook: Workbook,
    columns: Vec<(Field, Format)>,
    row: u32,
}

/// The number that stands for a value, if it does so exactly. Excel's times have milliseconds.
fn number(value: Datum<'_>, data_type: DataType) -> Option<f64> {
    let days = |micros: i128| (micros % 1000 == 0).then(|| micros as f64 / MICROS_PER_DAY as f64);
    let dated = |days: f64| Some(days + EPOCH_DAY).filter(|day| DAYS.contains(day));
    match value {
        Datum::Float(_) if data_type == DataType::Real => {
            value_to_string(value, data_type).parse().ok()
        }
        Datum::Float(float) => Some(float),
        Datum::Int(scaled) if data_type.is_numeric() => {
            let (scale, mut digits) = (data_type.scale(), scaled.unsigned_abs());
            (0..scale).for_each(|_| digits /= if digits % 10 == 0 { 10 } else { 1 });
            (digits < 10u128.pow(SAFE_DIGITS)).then(|| decimal::to_f64(scaled, scale))
        }
        Datum::Int(day) if data_type == DataType::Date => dated(day as f64),
        Datum::Int(micros) if data_type == DataType::Timestamp => dated(days(micros)?),
        Datum::Int(micros) if data_type == DataType::Time => days(micros).filter(|it| *it < 1.0),
        _ => None,
    }
    .filter(|number| number.is_finite())
}

impl ExcelFile {
    pub fn new(out: Output, fields: &[Field], sheet: &Sheet) -> io::Result<Self> {
        if fields.len() > MAX_COLUMNS {
            return Err(io::Error::other(format!("a sheet holds only {MAX_COLUMNS} columns")));
        }
        let (mut workbook, mut columns) = (Workbook::new(), Vec::new());
        let mut begin = || {
            workbook.set_tempdir(temporary_folder())?;
            let cells = workbook.add_worksheet_with_constant_memory()?.set_name(&sheet.name)?;
            for (column, field) in (0..).zip(fields) {
                let patterns = [
                    (DataType::Date, "yyyy-mm-dd".to_owned()),
                    (DataType::Timestamp, "yyyy-mm-dd hh:mm:ss".to_owned()),
                    (DataType::Time, "hh:mm:ss".to_owned()),
                ];
                let pattern = patterns.into_iter().find(|(own, _)| *own == field.data_type);
                let pattern = match (pattern, usize::from(field.data_type.scale())) {
                    (Some((_, pattern)), _) => pattern,
                    (_, scale @ 1..=15) => format!("0.{}", "0".repeat(scale)),
                    _ => "General".into(),
                };
                // A date in a narrow column shows as ####.
                let width = pattern.len().max(field.name.chars().count()).clamp(9, 40) + 2;
                cells.set_column_width(column, width as f64)?;
                if sheet.header {
                    cells.write_string_with_format(
                        0,
                        column,
                        &field.name,
                        &Format::new().set_bold(),
                    )?;
                }
                columns.push((field.clone(), Format::new().set_num_format(pattern)));
            }
            Ok::<_, XlsxError>(())
        };
        begin().map_err(io::Error::other)?;
        Ok(Self { out, workbook, columns, row: sheet.header.into() })
    }

    pub fn append(&mut self, batches: &[RecordBatch]) -> io::Result<&mut Output> {
        let cells = self.workbook.worksheet_from_index(0).map_err(io::Error::other)?;
        // A cell that is formatted as text stays text when someone edits it.
        let as_text = Format::new().set_num_format("@");
        for (batch, row) in
            batches.iter().flat_map(|it| (0..it.num_rows()).map(move |row| (it, row)))
        {
            if self.row == MAX_ROWS {
                return Err(io::Error::other(format!("a sheet holds only {MAX_ROWS} rows")));
            }
            for ((column, array), (field, format)) in (0..).zip(batch.columns()).zip(&self.columns)
            {
                let value = datum_at(array, field.data_type, row);
                let written = match (value, number(value, field.data_type)) {
                    (Datum::Null, _) => continue,
                    (Datum::Bool(truth), _) => cells.write_boolean(self.row, column, truth),
                    (_, Some(number)) => {
                        cells.write_number_with_format(self.row, column, number, format)
                    }
                    _ => cells.write_string_with_format(
                        self.row,
                        column,
                        value_to_string(value, field.data_type),
                        &as_text,
                    ),
                };
                written
                    .map_err(|why| io::Error::other(format!("column \"{}\": {why}", field.name)))?;
            }
            self.row += 1;
        }
        Ok(&mut self.out)
    }

    pub fn close(mut self) -> io::Result<Output> {
        self.workbook.save_to_writer(&mut self.out).map_err(io::Error::other)?;
        Ok(self.out)
    }
}
