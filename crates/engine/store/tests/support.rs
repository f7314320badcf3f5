//! A model of a table as plain values, and a check of a stored table against it.

use std::sync::Arc;
use std::time::Duration;

use arrow_array::RecordBatch;
use fuselane_store::{
    BLOCK_ROWS, Catalog, ChangeOptions, Codes, Column, ColumnData, Database, StoredColumn,
    StoredTable, Strings, TableBuilder,
};
use fuselane_types::arrow::{arrow_schema, build_array};
use fuselane_types::{BatchSink, DataType, Field, Interval, Representation, Result, Table, Value};

/// A column's type and values.
pub type Model = (DataType, Vec<Value>);

pub const TYPES: [DataType; 22] = {
    use DataType::*;
    [
        Null,
        Boolean,
        TinyInt,
        SmallInt,
        Integer,
        BigInt,
        HugeInt,
        UTinyInt,
        USmallInt,
        UInteger,
        UBigInt,
        Real,
        Double,
        Decimal { precision: 15, scale: 2 },
        Text,
        Blob,
        Date,
        Time,
        Timestamp,
        TimestampTz,
        Interval,
        Uuid,
    ]
};

/// SplitMix64.
pub struct Random(pub u64);

impl Random {
    pub fn next(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let z = (self.0 ^ self.0 >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let z = (z ^ z >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        z ^ z >> 31
    }

    pub fn below(&mut self, limit: usize) -> usize {
        (self.next() % limit as u64) as usize
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())]
    }

    /// Values of a random shape: narrow or wide, rising or not, at the type's ends or near zero.
    pub fn values(&mut self, data_type: DataType, rows: usize) -> Vec<Value> {
        let null_percent = self.pick(&[0, 0, 0, 10, 100]);
        let bits = self.pick(&[0, 2, 8, 9, 16, 17, 32, 33, 64, 127]);
        let (least, greatest) = data_type.int_range().unwrap_or((i128::MIN, i128::MAX));
        let start = self.pick(&[0, 0, -100, 1000, least, greatest - 300]);
        let rises = self.below(4) == 0;
        let value = |row: usize| {
            if data_type == DataType::Null || self.below(100) < null_percent {
                return Value::Null;
            }
            let noise = (u128::from(self.next()) << 64 | u128::from(self.next())) % (1 << bits);
            let step = if rises { row as i128 } else { noise as i128 };
            let number = start.saturating_add(step).clamp(least, greatest);
            match data_type.representation() {
                Representation::Int if data_type == DataType::Interval => {
                    let (months, days) = (number as i8 as i32 % 2, (number >> 1) as i8 as i32);
                    Value::Int(
                        Interval { months, days, micros: (number >> 9) as i32 as i64 }.pack(),
                    )
                }
                Representation::Int => Value::Int(number),
                Representation::Bool => Value::Bool(number % 2 == 0),
                Representation::Float => Value::Float(match step % 11 {
                    7 if !rises => f64::NAN,
                    8 if !rises => -0.0,
                    _ => f64::from(step as f32 / 4.0),
                }),
                Representation::Bytes if step == 0 => Value::text(""),
                Representation::Bytes => {
                    Value::text(&format!("é{step:0width$}", width = bits % 23))
                }
            }
        };
        (0..rows).map(value).collect()
    }
}

pub fn ints(values: impl IntoIterator<Item = i128>) -> Model {
    (DataType::BigInt, values.into_iter().map(Value::Int).collect())
}

pub fn texts(values: impl IntoIterator<Item = impl AsRef<str>>) -> Model {
    (DataType::Text, values.into_iter().map(|text| Value::text(text.as_ref())).collect())
}

pub fn fields(columns: &[Model]) -> Vec<Field> {
    let field =
        |(index, column): (usize, &Model)| Field { name: format!("c{index}"), data_type: column.0 };
    columns.iter().enumerate().map(field).collect()
}

pub fn batch(columns: &[Model]) -> RecordBatch {
    let array = |(data_type, values): &Model| {
        build_array(*data_type, values.iter().map(Value::as_datum)).unwrap()
    };
    RecordBatch::try_new(arrow_schema(&fields(columns)), columns.iter().map(array).collect())
        .unwrap()
}

/// Pushes slices of one batch, last first.
pub fn build_in_batches(name: &str, columns: &[Model], batch_rows: usize) -> StoredTable {
    let builder = TableBuilder::new(name, &fields(columns));
    let all = batch(columns);
    for start in (0..all.num_rows()).step_by(batch_rows).rev() {
        let slice = all.slice(start, batch_rows.min(all.num_rows() - start));
        builder.push((start as u64, 0), slice).unwrap();
    }
    builder.finish(2).unwrap()
}

pub fn build(name: &str, columns: &[Model]) -> StoredTable {
    build_in_batches(name, columns, 3000)
}

/// Every collation ignores ASCII case.
pub fn options() -> ChangeOptions {
    let collation_key = Arc::new(|_: &str, text: &[u8]| Ok(text.to_ascii_lowercase()));
    ChangeOptions { threads: 2, collation_key: Some(collation_key) }
}

pub fn commit(database: &Database, change: impl FnOnce(&mut Catalog) -> Result<()>) -> Result<()> {
    let mut transaction = database.begin(Duration::ZERO)?;
    change(transaction.catalog_mut())?;
    transaction.commit()
}

pub fn append(catalog: &mut Catalog, name: &str, rows: &[Model]) -> Result<()> {
    let table = catalog.table(&name.into()).unwrap().append(&build("new", rows), &options())?;
    catalog.replace_table(&name.into(), table)
}

pub fn values_of(column: &StoredColumn) -> Vec<Value> {
    (0..column.row_count()).map(|row| column.datum(row).to_value()).collect()
}

pub fn read(table: &StoredTable) -> Result<Vec<Model>> {
    let model = |index| table.column(index).map(|column| (column.data_type(), values_of(&column)));
    (0..table.fields().len()).map(model).collect()
}

pub fn is_sequence(table: &StoredTable, index: usize) -> bool {
    table.sole().unwrap().column(index).unwrap().is_sequence()
}

/// The ids of the rows at these places in the table's order.
pub fn ids_at(table: &StoredTable, places: &[usize]) -> Vec<u64> {
    let ids = table.row_ids().unwrap();
    places.iter().map(|place| ids[*place]).collect()
}

/// Asserts that the table has these values, and keeps every promise of the read interface.
pub fn check(table: &StoredTable, columns: &[Model]) {
    assert_eq!(table.fields().len(), columns.len());
    for (index, (data_type, values)) in columns.iter().enumerate() {
        let column = table.column(index).unwrap();
        assert_eq!((column.data_type(), table.row_count()), (*data_type, values.len()));
        assert!(values_of(&column) == *values, "column {index} of type {data_type} differs");
        check_layout(
            &column,
            table.dense().unwrap().sole().unwrap().column(index).unwrap(),
            values,
        );
        check_statistics(table, index, values);
    }
}

fn check_strings(strings: Strings<'_>) {
    assert!(matches!(strings.offsets, Codes::U32(_) | Codes::I64(_)));
    assert_eq!(strings.offsets.as_ptr().addr() % 64 + strings.bytes.as_ptr().addr() % 64, 0);
    let longest = (0..strings.len()).map(|index| strings.get(index).len()).max();
    assert!(strings.max_length >= longest.unwrap_or(0));
}

fn check_layout(column: &StoredColumn, described: &Column, values: &[Value]) {
    let rows = 0..values.len();
    assert!(column.nulls().is_some() || !values.iter().any(Value::is_null));
    let mut null_rows = rows.clone().filter(|&row| values[row].is_null());
    let codes = match column.data() {
        ColumnData::Int { codes, base, min, max } => {
            assert!(base == 0 || codes.width() < 8);
            assert!(rows.clone().all(|row| (min..=max).contains(&(base + codes.get(row)))));
            let counts_up = |row| (base + codes.get(row)).checked_sub(min) == Some(row as i128);
            assert!(
                !described.is_sequence() || column.nulls().is_none() && rows.clone().all(counts_up)
            );
            Some(codes)
        }
        ColumnData::Float(floats) => {
            assert!(null_rows.all(|row| floats[row] == 0.0));
            None
        }
        ColumnData::Dictionary { codes, entries, sorted } => {
            check_strings(entries);
            assert!(rows.clone().all(|row| (codes.get(row) as usize) < entries.len()));
            let mut all: Vec<_> = (0..entries.len()).map(|code| entries.get(code)).collect();
            assert!(!all.is_empty() && (!sorted || all.is_sorted()));
            all.sort();
            assert!(all.is_sorted_by(|a, b| a < b));
            Some(codes)
        }
        ColumnData::Strings(strings) => {
            check_strings(strings);
            assert!(null_rows.all(|row| strings.get(row).is_empty()));
            None
        }
    };
    let bounds = described.block_bounds().unwrap();
    match codes.filter(|codes| codes.width() <= 8) {
        Some(codes) => {
            assert_eq!(
                (codes.as_ptr().addr() % 64, bounds.len()),
                (0, rows.len().div_ceil(BLOCK_ROWS))
            );
            let range = |row: usize| bounds[row / BLOCK_ROWS].0..=bounds[row / BLOCK_ROWS].1;
            assert!(rows.into_iter().all(|row| range(row).contains(&(codes.get(row) as i64))));
        }
        None => assert!(bounds.is_empty()),
    }
}

fn check_statistics(table: &StoredTable, index: usize, values: &[Value]) {
    let statistics = table.statistics(index);
    let comparable = |value: &Value| match value {
        Value::Int(bits) if table.fields()[index].data_type == DataType::Interval => {
            Value::Int(Interval::unpack(*bits).total_micros())
        }
        value => value.clone(),
    };
    let order = |a: &Value, b: &Value| a.as_datum().compare(b.as_datum());
    let mut present: Vec<_> = values.iter().filter(|v| !v.is_null()).map(comparable).collect();
    assert!(!statistics.never_null || present.len() == values.len());
    let is_sorted = statistics.never_null && present.is_sorted_by(|a, b| order(a, b).is_le());
    assert!(!statistics.sorted || is_sorted);
    present.sort_by(order);
    assert!(!statistics.unique || present.is_sorted_by(|a, b| order(a, b).is_lt()));
    assert!(
        statistics.min.zip(present.first()).is_none_or(|(min, first)| order(&min, first).is_le())
    );
    assert!(statistics.max.zip(present.last()).is_none_or(|(max, last)| order(last, &max).is_le()));
    assert!(statistics.distinct.unwrap() <= values.len() as f64);
    assert!((values.len().min(700)..1500).contains(&table.sample(index).unwrap().len()));
}
