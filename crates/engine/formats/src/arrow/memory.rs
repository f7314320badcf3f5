//! A table over Arrow batches in memory.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, DictionaryArray, RecordBatch};
use arrow_schema::{Schema, SchemaRef};
use fuselane_types::nested::with_pieces;
use fuselane_types::{
    BatchReader, BatchSource, ColumnBound, DataType, Error, Field, Forms, Result, RowFilter, Table,
};

use super::categories::{codes, labels, ordered_labels};
use super::nested::{Fields, pack_piece};
use super::normalise::{normalise, sql_fields};
use crate::BATCH_ROWS;
use crate::table::{Combination, MAX_ENTRIES, Pieces, Scan, compact_batch, projected_schema};

const PART_ROWS: usize = 8 * BATCH_ROWS;

/// A table over `batches` of any Arrow types. Nothing is copied now: a scan converts the columns
/// that it reads, where their types are not the canonical ones.
pub fn memory_table(
    name: &str,
    schema: SchemaRef,
    batches: Vec<RecordBatch>,
) -> Result<Arc<dyn Table>> {
    let types = |schema: &Schema| -> Vec<_> {
        schema.fields().iter().map(|field| field.data_type().clone()).collect()
    };
    if batches.iter().any(|batch| types(batch.schema_ref()) != types(&schema)) {
        return Err(Error::data(format!("a batch of '{name}' does not have the table's schema")));
    }
    let scan = memory_scan(schema, &batches, false);
    let no_path = vec![String::new()];
    Ok(Arc::new(Combination::default().combine(name.to_owned(), no_path, vec![scan])?))
}

pub fn memory_scan(schema: SchemaRef, batches: &[RecordBatch], is_guessed: bool) -> Box<dyn Scan> {
    let parts = batches.iter().flat_map(|batch| {
        stretches(batch.num_rows(), PART_ROWS).map(|rows| batch.slice(rows.start, rows.len()))
    });
    let mut fields = sql_fields(&schema);
    for (column, field) in fields.iter_mut().enumerate() {
        let arrays = batches.iter().map(|batch| batch.column(column));
        field.data_type = ordered_labels(schema.field(column), arrays).unwrap_or(field.data_type);
    }
    let pieces = with_pieces(&fields, |_| true);
    Box::new(MemoryScan { fields, pieces, parts: parts.collect(), schema, is_guessed })
}

pub fn stretches(len: usize, each: usize) -> impl Iterator<Item = Range<usize>> {
    (0..len).step_by(each).map(move |start| start..len.min(start + each))
}

struct MemoryScan {
    schema: SchemaRef,
    fields: Vec<Field>,
    pieces: Option<Pieces>,
    parts: Vec<RecordBatch>,
    is_guessed: bool,
}

impl MemoryScan {
    fn short_dictionary(&self, part: &RecordBatch, column: usize) -> Option<ArrayRef> {
        let entries = part.columns().get(column)?.as_any_dictionary_opt()?.values();
        let is_short = (1..=MAX_ENTRIES).contains(&entries.len());
        (is_short && self.fields[column].data_type == DataType::Text).then(|| labels(entries))?
    }
}

impl Scan for MemoryScan {
    fn fields(&self) -> &[Field] {
        &self.fields
    }

    fn pieces(&self) -> Option<&Pieces> {
        self.pieces.as_ref()
    }

    fn is_guessed(&self, _: usize) -> bool {
        self.is_guessed
    }

    fn rows(&self) -> u64 {
        self.parts.iter().map(|part| part.num_rows() as u64).sum()
    }

    fn is_believed(&self) -> bool {
        true
    }

    fn texts(&self, column: usize) -> Option<Arc<BTreeSet<Vec<u8>>>> {
        let (mut all, mut last) = (BTreeSet::new(), None);
        for part in &self.parts {
            let entries = part.columns().get(column)?.as_any_dictionary_opt()?.values();
            if !last.replace(entries).is_some_and(|last| Arc::ptr_eq(last, entries)) {
                let own = self.short_dictionary(part, column)?;
                all.extend(own.as_string::<i32>().iter().flatten().map(Vec::from));
                (all.len() <= MAX_ENTRIES).then_some(())?;
            }
        }
        Some(all.into())
    }
}

impl BatchSource for MemoryScan {
    fn part_count(&self) -> usize {
        self.parts.len()
    }

    fn read(&self, part: usize, columns: &[usize], _: &[ColumnBound]) -> Result<BatchReader<'_>> {
        self.read_compact(part, columns, &RowFilter::default())
    }

    fn read_compact<'a>(
        &'a self,
        part: usize,
        columns: &[usize],
        filter: &RowFilter<'a>,
    ) -> Result<BatchReader<'a>> {
        let (part, columns, forms) = (&self.parts[part], columns.to_vec(), filter.forms);
        let dictionary = |column: &usize| {
            (forms >= Forms::Compact).then(|| self.short_dictionary(part, *column))?
        };
        let dictionaries = Vec::from_iter(columns.iter().map(dictionary));
        let schema = projected_schema(self.columns(), &columns);
        let places = self.pieces.iter().flat_map(|(_, places)| places.iter().enumerate());
        let pieces: Vec<_> = places
            .flat_map(|(whole, (_, own))| (0..own.len()).map(move |piece| (whole, piece)))
            .collect();
        Ok(Box::new(stretches(part.num_rows(), BATCH_ROWS).map(move |rows| {
            let arrays = columns.iter().zip(&dictionaries).map(|(&column, entries)| {
                if let Some(own) = column.checked_sub(part.num_columns()) {
                    let (whole, piece) = pieces[own];
                    let array = part.column(whole).slice(rows.start, rows.len());
                    return pack_piece(&array, self.schema.field(whole), piece, Fields::All);
                }
                let array = part.column(column).slice(rows.start, rows.len());
                match (self.fields[column].data_type, entries) {
                    (DataType::Enum(labels), _) => {
                        labels.array(codes(&array, labels.count())?.unary(u32::cast_signed))
                    }
                    (_, Some(entries)) => {
                        let coded = DictionaryArray::try_new(
                            codes(&array, entries.len())?,
                            entries.clone(),
                        );
                        coded.map(|it| Arc::new(it) as _).map_err(Error::internal)
                    }
                    (DataType::Text, _)
                        if forms == Forms::Spans && array.as_string_view_opt().is_some() =>
                    {
                        Ok(array)
                    }
                    _ => normalise(&array, self.schema.field(column)),
                }
            });
            compact_batch(&schema, arrays.collect::<Result<_>>()?, rows.len())
        })))
    }
}
