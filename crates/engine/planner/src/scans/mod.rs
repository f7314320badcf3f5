//! The operators that start a pipeline from data.

pub mod claims;
mod glimpses;
pub mod hints;
pub mod indexes;
pub mod selection;
pub mod unnested;

use std::any::Any;
use std::sync::Arc;

use fuselane_hires::{Comparison, Expr, FieldId, Kind, Op, ScalarType};
use fuselane_plan::Column;
use fuselane_store::{DELETED, StoredTable, Streamed};
use fuselane_tuning::sizes::CODED_FILE_ROWS;
use fuselane_types::{BatchSource, DataType, Declared, Error, Result, Table, Value};
use rustc_hash::FxHashMap;

use crate::builder::Builder;
use crate::expressions::dictionaries::Dictionary;
use crate::scans::indexes::scan_searched;
use crate::streams::bindings::Bindings;
use crate::streams::{Scan, Stream};

fn declared_type(data_type: DataType, declared: Declared) -> ScalarType {
    let kind = match declared.range.zip(data_type.int_range()) {
        Some(((min, max), (low, high))) if low <= min && max <= high => Kind::Int { min, max },
        _ => Kind::of(data_type),
    };
    ScalarType::new(kind, !declared.never_null)
}

pub fn scan(
    builder: &mut Builder,
    table: &Arc<dyn Table>,
    columns: &[(usize, Column)],
    row_id: Option<Column>,
) -> Result<Stream> {
    if let Some(stored) = (&**table as &dyn Any).downcast_ref::<StoredTable>() {
        return match stored.addressed(columns.iter().map(|(position, _)| *position)) {
            Some(_) => scan_stored(builder, stored, columns, row_id),
            None => stream_stored(builder, stored, columns, row_id),
        };
    }
    if let Some(stream) = scan_searched(builder, &**table, columns, row_id)? {
        return Ok(stream);
    }
    let Some(source) = table.as_batch_source().filter(|_| row_id.is_none()) else {
        return Err(Error::internal(format!("{} cannot be scanned in this way", table.name())));
    };
    read(builder, table, columns, |builder, column, position| {
        builder.columns.claims.of(column.id, source, position)
    })
}

/// For a table that has several partitions, or whose columns would not fit in memory.
fn stream_stored(
    builder: &mut Builder,
    table: &StoredTable,
    columns: &[(usize, Column)],
    row_id: Option<Column>,
) -> Result<Stream> {
    let columns =
        [columns, row_id.map(|row_id| (table.fields().len(), row_id)).as_slice()].concat();
    let streamed = Arc::new(Streamed::new(table));
    read(builder, &(streamed.clone() as _), &columns, |_, _, position| streamed.declared(position))
}

fn read(
    builder: &mut Builder,
    table: &Arc<dyn Table>,
    columns: &[(usize, Column)],
    declared: impl Fn(&Builder, &Column, usize) -> Declared,
) -> Result<Stream> {
    let source = table.as_batch_source();
    let mut dictionaries = FxHashMap::default();
    for (position, column) in
        columns.iter().filter(|_| table.estimated_rows() >= CODED_FILE_ROWS.float())
    {
        let is_worth_it =
            column.data_type == DataType::Text && builder.columns.claims.may_use(column.id);
        dictionaries.extend(
            source.filter(|_| is_worth_it).and_then(|it| Some((*position, it.entries(*position)?))),
        );
    }
    let coded = (!dictionaries.is_empty())
        .then(|| source?.with_codes(&Vec::from_iter(dictionaries.keys().copied())));
    let coded = coded.flatten();
    let (mut fields, mut bindings) = (Vec::<(FieldId, usize)>::new(), Bindings::new());
    let mut known = FxHashMap::default();
    for (position, column) in columns {
        if !known.contains_key(position) {
            let entries = dictionaries.remove(position).filter(|_| coded.is_some());
            let declared = declared(builder, column, *position);
            let of = match &entries {
                Some(entries) => declared_type(
                    DataType::Integer,
                    Declared { range: Some((0, entries.len() as i128 - 1)), ..declared },
                ),
                None => declared_type(column.data_type, declared),
            };
            let field = builder.plan.declare(&table.fields()[*position].name, of);
            fields.push((field, *position));
            let value = builder.plan.field(field);
            known.insert(
                position,
                entries.map_or(Ok(value.clone()), |it| entry_at(builder, it, value))?,
            );
        }
        bindings.insert(column.id, known[position].clone());
    }
    let vector =
        builder.plan.add(Op::Read { table: coded.unwrap_or(table.clone()), columns: fields })?;
    builder.plan.set_hints(vector, builder.columns.hints.of(columns));
    builder.split(vector, bindings, table.estimated_rows())
}

/// The text for a code of a file's sorted dictionary.
fn entry_at(builder: &mut Builder, entries: Arc<[Value]>, code: Expr) -> Result<Expr> {
    let text = builder.plan.declare("text", ScalarType::new(Kind::Text, false));
    let vector = builder
        .plan
        .add(Op::Values { rows: entries.len(), columns: vec![(text, entries.to_vec())] })?;
    builder.dictionaries.insert(vector, Dictionary::Computed(entries));
    Ok(builder.plan.gather(vector, text, code))
}

fn scan_stored(
    builder: &mut Builder,
    table: &StoredTable,
    columns: &[(usize, Column)],
    row_id: Option<Column>,
) -> Result<Stream> {
    let (mut fields, mut bindings, mut unique, mut clustered) =
        (Vec::new(), Bindings::new(), Vec::new(), Vec::new());
    let partition = table.sole()?;
    for (position, column) in columns {
        let (name, stored) = (&table.fields()[*position].name, partition.column(*position)?);
        let field = builder.plan.declare(name, ScalarType::of_stored(table, *position)?);
        fields.push((field, *position));
        let mut binding = builder.plan.field(field);
        if stored.entries()?.is_some() {
            let text = builder.plan.declare("text", ScalarType::new(Kind::Text, false));
            let dictionary = builder.plan.add(Op::Dictionary {
                table: table.clone(),
                column: *position,
                field: text,
            })?;
            builder.dictionaries.insert(dictionary, Dictionary::Stored(stored.clone()));
            binding = builder.plan.gather(dictionary, text, binding);
        }
        bindings.insert(column.id, binding);
        let statistics = table.statistics(*position);
        unique.extend(statistics.unique.then(|| vec![column.id]));
        clustered.extend(statistics.sorted.then_some(column.id));
    }
    let mut deleted = None;
    if let Some(position) = partition.deleted_column() {
        let field = builder.plan.declare(&DELETED.0[1..], ScalarType::of_stored(table, position)?);
        deleted = Some(fields.push_mut((field, position)).0);
    }
    let (vector, rows) = (
        builder.plan.add(Op::Scan { table: table.clone(), columns: fields })?,
        partition.row_count() as f64,
    );
    let mut stream = builder.split(vector, bindings, rows)?;
    let position = number_rows(builder, &mut stream, ScalarType::row(table))?;
    builder.columns.set_scan(columns, vector);
    stream.columns.extend(row_id.map(|row_id| (row_id.id, builder.plan.field(position))));
    unique.extend(row_id.map(|row_id| vec![row_id.id]));
    let scan = Some(Scan { vector, position, rows });
    let mut stream = Stream { scan, whole: true, unique, clustered, ..stream };
    if let Some(deleted) = deleted {
        let is_live = Expr::compare(Comparison::Equal, builder.plan.field(deleted), Expr::int(0));
        builder.mask(&mut stream, is_live, table.row_count() as f64 / rows)?;
    }
    Ok(stream)
}

fn number_rows(builder: &mut Builder, stream: &mut Stream, of: ScalarType) -> Result<FieldId> {
    let field = builder.plan.declare("row", of);
    stream.node = builder.plan.add(Op::Position { input: stream.node, field })?;
    Ok(field)
}

pub fn values(builder: &mut Builder, columns: &[Column], rows: &[Vec<Value>]) -> Result<Stream> {
    let (mut fields, mut bindings) = (Vec::new(), Bindings::new());
    for (index, column) in columns.iter().enumerate() {
        let values: Vec<Value> = rows.iter().map(|row| row[index].clone()).collect();
        let field = builder.plan.declare(
            builder.columns.name(column.id),
            ScalarType::of_values(Kind::of(column.data_type), &values),
        );
        bindings.insert(column.id, builder.plan.field(field));
        fields.push((field, values));
    }
    let vector = builder.plan.add(Op::Values { rows: rows.len(), columns: fields })?;
    let mut stream = builder.split(vector, bindings, rows.len() as f64)?;
    stream.add_unique((rows.len() <= 1).then(Vec::new));
    Ok(stream)
}

/// One row, `count` times: the positions of a vector without fields, which threads can share.
pub fn series(
    builder: &mut Builder,
    columns: &[Column],
    row: &[Value],
    count: usize,
    index: Column,
) -> Result<Stream> {
    let constant = |(column, value): (&Column, &Value)| {
        (column.id, Expr::constant(value.clone(), Kind::of(column.data_type)))
    };
    let vector = builder.plan.add(Op::Values { rows: count, columns: Vec::new() })?;
    let mut stream =
        builder.split(vector, columns.iter().zip(row).map(constant).collect(), count as f64)?;
    let position = number_rows(builder, &mut stream, ScalarType::position(count as u64))?;
    stream.columns.insert(index.id, builder.plan.field(position));
    stream.add_unique([vec![index.id]]);
    Ok(stream)
}
