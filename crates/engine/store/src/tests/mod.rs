//! Tests with tiny blocks, segments and partitions, so that a few hundred rows meet all of them.

mod faults;
mod forged;
mod model;

use std::sync::Arc;
use std::time::Duration;

use arrow_array::RecordBatch;
use fuselane_types::arrow::{arrow_schema, build_array};
use fuselane_types::{BatchSink, DataType, Field, Result, Table, Value};

use crate::{Catalog, Database, Overflow, StoredTable, TableBuilder};

type Row = Vec<Value>;

/// Every test makes a table before anything else, and so scales the sizes down first.
fn table_in(
    overflow: Option<Overflow>,
    name: &str,
    types: &[DataType],
    rows: &[Row],
) -> Result<StoredTable> {
    fuselane_tuning::sizes::scale_down();
    let field = |(index, data_type): (usize, &DataType)| Field {
        name: format!("c{index}"),
        data_type: *data_type,
    };
    let fields: Vec<_> = types.iter().enumerate().map(field).collect();
    let builder = TableBuilder::new(name, &fields).overflowing_to(overflow);
    for (rows, order) in rows.chunks(200).zip(0..) {
        let array = |(index, data_type): (usize, &DataType)| {
            build_array(*data_type, rows.iter().map(|row| row[index].as_datum()))
        };
        let arrays = types.iter().enumerate().map(array).collect::<Result<_>>()?;
        builder.push((order, 0), RecordBatch::try_new(arrow_schema(&fields), arrays).unwrap())?;
        builder.complete_before((order + 1, 0))?;
    }
    builder.finish(1)
}

fn table_of(name: &str, types: &[DataType], rows: &[Row]) -> StoredTable {
    table_in(None, name, types, rows).unwrap()
}

/// The live rows, read in place.
fn rows_of(table: &StoredTable) -> Result<Vec<Row>> {
    let mut rows = Vec::new();
    for partition in table.partitions() {
        let columns = (0..table.fields().len()).map(|index| partition.column(index)?.read());
        let (columns, live) = (columns.collect::<Result<Vec<_>>>()?, partition.liveness()?);
        for row in 0..partition.rows {
            rows.extend(
                live.has(row)?
                    .then(|| columns.iter().map(|own| own.datum(row).to_value()).collect()),
            );
        }
    }
    Ok(rows)
}

fn commit(database: &Database, change: impl FnOnce(&mut Catalog) -> Result<()>) -> Result<()> {
    let mut transaction = database.begin(Duration::from_secs(600))?;
    change(transaction.catalog_mut())?;
    transaction.commit()
}

/// Runs `work` as a statement with so low a limit that it takes the smallest chunks.
fn with_little_memory<T>(work: impl FnOnce() -> T) -> T {
    let limits = fuselane_resources::Limits { threads: 2, memory: Some(24 << 20) };
    Arc::new(fuselane_resources::Resources::new()).share(limits, Default::default()).enter(work)
}
