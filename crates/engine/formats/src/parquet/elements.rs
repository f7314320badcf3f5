//! A file as a row for each element of some lists. Their leaves are flat columns already, so no list is
//! made, and the other columns are repeated.

use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, RecordBatch, UInt32Array};
use arrow_buffer::OffsetBuffer;
use arrow_schema::SchemaRef;
use fuselane_types::{Error, Field, Result};
use parquet::file::metadata::ColumnChunkMetaData;

use super::ParquetScan;
use super::nested::Chunks;
use crate::BATCH_ROWS;
use crate::guard::damaged;
use crate::table::compact_batch;

/// About the most that repeating a long value may take at once.
const MOST_REPEATED_BYTES: usize = 16 << 20;

#[derive(Clone)]
pub struct Elements {
    pub lists: Vec<usize>,
    /// The file's, with the elements in the places of the lists.
    pub columns: Vec<Field>,
    /// An estimate, since it counts lists without elements too.
    pub rows: u64,
}

impl Elements {
    /// `None` unless they are pieces of one list, and no row group leaves any to the library.
    pub fn of(scan: &ParquetScan, lists: &[usize]) -> Option<Self> {
        let (footer, mut columns) = (&*scan.footer, scan.footer.columns().to_vec());
        let list_of = |column: &usize| footer.pieces_of(*column).next().map(|it| it.levels.list);
        let (first, groups) =
            (list_of(lists.first()?)?, footer.metadata.metadata().num_row_groups());
        for list in lists {
            let data_type = footer.columns()[*list].data_type;
            let is_readable = |group| {
                let chunks = Chunks { source: &scan.source, file: &footer.metadata, group };
                chunks.column(data_type, &mut footer.pieces_of(*list), (false, None)).is_some()
            };
            (data_type.is_list() && list_of(list)? == first && (0..groups).all(is_readable))
                .then_some(())?;
            columns[*list].data_type = data_type.element()?;
        }
        let entries =
            |group| scan.chunks(group, lists[0]).first().map(ColumnChunkMetaData::num_values);
        let rows = (0..groups).filter_map(entries).map(|count| count.max(0) as u64).sum();
        Some(Self { lists: lists.into(), columns, rows })
    }
}

/// The elements of some rows, which are given a batch at a time.
pub struct Unnesting {
    /// Each with whether it has a value for each element, and not for each row.
    arrays: Vec<(ArrayRef, bool)>,
    /// Where each row's elements start, and then the end.
    starts: OffsetBuffer<i32>,
    rest: Range<usize>,
    most_at_once: usize,
}

impl Unnesting {
    /// Those of `arrays` that are Arrow's lists are unnested. There is at least one.
    pub fn new(arrays: &[ArrayRef]) -> Result<Self> {
        let mut all_starts =
            arrays.iter().filter_map(|it| Some(it.as_list_opt::<i32>()?.offsets()));
        let starts = all_starts.next().ok_or_else(|| Error::internal("there is no list"))?.clone();
        if all_starts.any(|other| other[..] != starts[..]) {
            return Err(damaged("the fields in a list differ in their lengths"));
        }
        let longest = |array: &ArrayRef| {
            let texts = array.as_string_opt::<i32>().map(|it| it.offsets());
            texts.or(array.as_binary_opt::<i32>().map(|it| it.offsets()))?.lengths().max()
        };
        let longest = arrays.iter().filter_map(longest).max().unwrap_or(0);
        let open = |array: &ArrayRef| match array.as_list_opt::<i32>() {
            Some(lists) => (lists.values().clone(), true),
            None => (array.clone(), false),
        };
        Ok(Self {
            arrays: arrays.iter().map(open).collect(),
            rest: 0..starts[starts.len() - 1] as usize,
            starts,
            most_at_once: (MOST_REPEATED_BYTES / longest.max(1)).clamp(1, BATCH_ROWS),
        })
    }

    /// It has as many of the first columns as the schema has.
    pub fn next_batch(&mut self, schema: &SchemaRef) -> Result<Option<RecordBatch>> {
        if self.rest.is_empty() {
            return Ok(None);
        }
        let count = self.rest.len().div_ceil(self.rest.len().div_ceil(self.most_at_once));
        let (first, mut rows) = (self.rest.start, None);
        self.rest.start += count;
        let column = |(array, is_elements): &(ArrayRef, bool)| match is_elements {
            true => Ok(array.slice(first, count)),
            false => {
                let rows = rows.get_or_insert_with(|| rows_of(&self.starts, first..first + count));
                arrow_select::take::take(array, rows, None).map_err(Error::internal)
            }
        };
        let arrays = self.arrays[..schema.fields().len()].iter().map(column);
        compact_batch(schema, arrays.collect::<Result<_>>()?, count).map(Some)
    }
}

/// The row of each of some elements. A loop over each row's elements would be mispredicted.
fn rows_of(starts: &[i32], elements: Range<usize>) -> UInt32Array {
    let [first, last] = [elements.start, elements.end - 1]
        .map(|element| starts.partition_point(|start| *start as usize <= element) - 1);
    let mut steps = vec![0; elements.len()];
    starts[first + 1..=last].iter().for_each(|start| steps[*start as usize - elements.start] += 1);
    let mut row = first as u32;
    steps.iter_mut().for_each(|step| (row, *step) = (row + *step, row + *step));
    steps.into()
}
