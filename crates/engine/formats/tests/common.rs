use std::path::PathBuf;
use std::sync::Arc;

use arrow_array::RecordBatch;
use fuselane_formats::{Files, Format, NamedOption, Writer};
use fuselane_types::arrow::{arrow_schema, build_array, datum_at};
use fuselane_types::text::{parse_value, value_to_string};
use fuselane_types::{BatchSink, ColumnBound, DataType, Field, Result, Table, Value};

pub type Pairs<'a> = &'a [(&'a str, &'a str)];

pub struct Folder(tempfile::TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> String {
        self.0.path().join(name).display().to_string()
    }

    pub fn file(&self, name: &str, bytes: impl AsRef<[u8]>) -> String {
        let path = PathBuf::from(self.path(name));
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(&path, bytes).unwrap();
        self.path(name)
    }
}

pub fn options(pairs: Pairs) -> Vec<NamedOption> {
    pairs.iter().map(|&(name, value)| (name.into(), Value::text(value), DataType::Text)).collect()
}

pub fn fields(pairs: Pairs) -> Vec<Field> {
    let field = |&(name, kind): &(&str, &str)| Field {
        name: name.into(),
        data_type: kind.parse().unwrap(),
    };
    pairs.iter().map(field).collect()
}

pub fn open_all(
    paths: &[String],
    format: Option<Format>,
    options: &[NamedOption],
) -> Result<Arc<dyn Table>> {
    Files::default().open(paths, format, options, None)
}

pub fn open_as(
    paths: &[String],
    format: Option<Format>,
    options: &[NamedOption],
    target: &[Field],
) -> Result<Arc<dyn Table>> {
    Files::default().open(paths, format, options, Some(target))
}

pub fn open(path: &str, pairs: Pairs) -> Result<Arc<dyn Table>> {
    open_all(&[path.to_owned()], None, &options(pairs))
}

/// The rows as text, with `∅` for NULL.
pub fn scan(
    table: &dyn Table,
    columns: &[usize],
    bounds: &[ColumnBound],
) -> Result<Vec<Vec<String>>> {
    let (source, mut rows) = (table.as_batch_source().unwrap(), Vec::new());
    let fields: Vec<_> = columns.iter().map(|&column| table.fields()[column].clone()).collect();
    for part in 0..source.part_count() {
        for batch in source.read(part, columns, bounds)? {
            let batch = batch?;
            assert_eq!(batch.schema(), arrow_schema(&fields));
            assert!(batch.num_rows() <= 16_384);
            batch.columns().iter().for_each(|array| array.to_data().validate_full().unwrap());
            rows.extend((0..batch.num_rows()).map(|row| {
                let cells =
                    batch.columns().iter().zip(&fields).map(|(array, field)| {
                        match datum_at(array, field.data_type, row) {
                            value if value.is_null() => "∅".to_owned(),
                            value => value_to_string(value, field.data_type),
                        }
                    });
                cells.collect()
            }));
        }
    }
    Ok(rows)
}

pub fn rows(table: &dyn Table) -> Result<Vec<Vec<String>>> {
    scan(table, &(0..table.fields().len()).collect::<Vec<_>>(), &[])
}

/// `a BIGINT, b VARCHAR: 1|x; 2|y`, or the error.
pub fn show(table: Result<Arc<dyn Table>>) -> String {
    let shown = table.and_then(|table| {
        let fields: Vec<_> =
            table.fields().iter().map(|f| format!("{} {}", f.name, f.data_type)).collect();
        let rows: Vec<_> = rows(&*table)?.iter().map(|row| row.join("|")).collect();
        Ok(format!("{}: {}", fields.join(", "), rows.join("; ")))
    });
    shown.unwrap_or_else(|error| format!("error: {error}"))
}

pub fn read(name: &str, bytes: impl AsRef<[u8]>, pairs: Pairs) -> String {
    show(open(&Folder::new().file(name, bytes), pairs))
}

#[track_caller]
pub fn assert_error(shown: String, words: &[&str]) {
    assert!(shown.starts_with("error") && words.iter().all(|word| shown.contains(word)), "{shown}");
}

pub fn batch(fields: &[Field], rows: &[Vec<String>]) -> RecordBatch {
    let arrays = fields.iter().enumerate().map(|(column, field)| {
        let value = |row: &Vec<String>| match &*row[column] {
            "∅" => Value::Null,
            text => parse_value(text, field.data_type).unwrap(),
        };
        let values: Vec<_> = rows.iter().map(value).collect();
        build_array(field.data_type, values.iter().map(Value::as_datum)).unwrap()
    });
    RecordBatch::try_new(arrow_schema(fields), arrays.collect()).unwrap()
}

pub fn write(path: &str, pairs: Pairs, fields: &[Field], rows: &[Vec<String>]) -> Result<u64> {
    let writer = Writer::create(&Default::default(), path, &options(pairs), fields)?;
    writer.push((0, 0), batch(fields, rows))?;
    writer.finish(&Default::default())
}

/// A column of every type, with its extremes and a row of NULLs.
pub fn every_type() -> (Vec<Field>, Vec<Vec<String>>) {
    let columns = [
        ("BOOLEAN", "true", "false"),
        ("TINYINT", "-128", "127"),
        ("SMALLINT", "-32768", "32767"),
        ("INTEGER", "-2147483648", "2147483647"),
        ("BIGINT", "-9223372036854775808", "9223372036854775807"),
        ("UTINYINT", "0", "255"),
        ("USMALLINT", "0", "65535"),
        ("UINTEGER", "0", "4294967295"),
        ("UBIGINT", "0", "18446744073709551615"),
        ("REAL", "0.1", "NaN"),
        ("DOUBLE", "1e300", "-Infinity"),
        ("DECIMAL(4,2)", "-99.99", "0.05"),
        ("DECIMAL(15,3)", "-1.234", "999999999999.999"),
        ("DECIMAL(38,10)", "-9999999999999999999999999999.9999999999", "0.0000000001"),
        ("VARCHAR", "", " a,\"b\"\r\n\\é\u{1} "),
        ("BLOB", "", "\\x00\\xFFa"),
        ("DATE", "0001-01-01", "9999-12-31"),
        ("TIME", "00:00:00", "23:59:59.999999"),
        ("TIMESTAMP", "1969-12-31 23:59:59.5", "2262-05-01 00:00:00"),
        ("TIMESTAMPTZ", "2024-01-01 10:00:00+02", "1900-01-01 00:00:00+00"),
        ("INTERVAL", "1 year 2 months 3 days 00:00:04.5", "0 days"),
        ("UUID", "00000000-0000-0000-0000-000000000001", "ffffffff-0000-4000-8000-0123456789ab"),
    ];
    let field = |(index, column): (usize, &(&str, _, _))| Field {
        name: format!("c{index}"),
        data_type: column.0.parse().unwrap(),
    };
    let fields: Vec<_> = columns.iter().enumerate().map(field).collect();
    let canonical = |text: &str, field: &Field| {
        value_to_string(parse_value(text, field.data_type).unwrap().as_datum(), field.data_type)
    };
    let first =
        columns.iter().zip(&fields).map(|(column, field)| canonical(column.1, field)).collect();
    let last =
        columns.iter().zip(&fields).map(|(column, field)| canonical(column.2, field)).collect();
    (fields, vec![first, vec!["∅".to_owned(); columns.len()], last])
}

/// Seeded, so that every run is the same.
pub struct Random(pub u64);

impl Random {
    pub fn below(&mut self, limit: usize) -> usize {
        self.0 =
            self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (self.0 >> 33) as usize % limit
    }
}
