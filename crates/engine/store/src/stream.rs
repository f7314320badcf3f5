//! A table read batch by batch, as a file is: one with several partitions, or too large for memory.
//!
//! Nothing that it decodes is kept. The price is that a query sees values and not codes, and cannot
//! fetch a column later by its row number.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use arrow_array::{
    ArrayRef, ArrowPrimitiveType, BooleanArray, Int64Array, PrimitiveArray, RecordBatch,
    RecordBatchOptions, types,
};
use arrow_buffer::{BooleanBuffer, NullBuffer};
use arrow_schema::{DataType as Arrow, TimeUnit};
use fuselane_tuning::sizes::{BOUNDED_BLOCK_ROWS, SEGMENT_ROWS};
use fuselane_types::arrow::{arrow_schema, arrow_type, build_array};
use fuselane_types::{
    BatchReader, BatchSource, ColumnBound, ColumnStatistics, DataType, Declared, Error, Field,
    Result, Table, Value,
};

use crate::array::blocks;
use crate::codes::{Integer, shift_into, with_codes};
use crate::partition::Partition;
use crate::table::row_id;
use crate::{ColumnData, Shape, StoredColumn, StoredTable, ValueRange, memory};

/// The table's columns, and after them its row ids.
pub struct Streamed {
    table: StoredTable,
    fields: Vec<Field>,
    /// Each is a partition and a segment's rows.
    parts: Vec<(usize, Range<usize>)>,
}

impl StoredTable {
    /// The only partition, unless a scan of these columns must be streamed.
    pub fn addressed(&self, columns: impl Iterator<Item = usize>) -> Option<&Partition> {
        let sole = self.sole().ok()?;
        let size = |index| sole.column(index).map_or(0, |column| column.decoded_size());
        (self.is_format_1() || columns.map(size).sum::<usize>() <= memory::decoded_budget())
            .then_some(sole)
    }
}

impl Streamed {
    pub fn new(table: &StoredTable) -> Self {
        let row = Field { name: "#row".into(), data_type: DataType::BigInt };
        let parts = table.partitions().iter().enumerate().flat_map(|(number, partition)| {
            let (rows, size) = (partition.rows, SEGMENT_ROWS.get());
            (0..rows).step_by(size).map(move |start| (number, start..rows.min(start + size)))
        });
        Self {
            table: table.clone(),
            fields: [table.fields(), &[row]].concat(),
            parts: parts.collect(),
        }
    }

    fn batch(&self, number: usize, rows: Range<usize>, columns: &[usize]) -> Result<RecordBatch> {
        let partition = &self.table.partitions()[number];
        let marks = partition.marks(rows.clone())?;
        let live: Option<Vec<usize>> =
            marks.map(|marks| (0..marks.len()).filter(|row| !marks[*row]).collect());
        let array = |&index: &usize| -> Result<ArrayRef> {
            if index < partition.columns.len() {
                return to_arrow(
                    &partition.column(index)?.slice(rows.clone())?.read()?,
                    live.as_deref(),
                );
            }
            let id = |place: usize| row_id(number, rows.start + place) as i64;
            Ok(Arc::new(match &live {
                Some(live) => Int64Array::from_iter_values(live.iter().copied().map(id)),
                None => Int64Array::from_iter_values((0..rows.len()).map(id)),
            }))
        };
        let fields: Vec<_> = columns.iter().map(|index| self.fields[*index].clone()).collect();
        let count = RecordBatchOptions::new()
            .with_row_count(Some(live.as_ref().map_or(rows.len(), Vec::len)));
        let arrays = columns.iter().map(array).collect::<Result<_>>()?;
        RecordBatch::try_new_with_options(arrow_schema(&fields), arrays, &count)
            .map_err(Error::internal)
    }
}

/// The stretches among `rows` that may have rows within the bounds, by block bounds and B-trees.
fn wanted(
    partition: &Partition,
    rows: Range<usize>,
    bounds: &[ColumnBound],
) -> Result<Vec<Range<usize>>> {
    let (mut wanted, size): (Vec<_>, _) = (blocks(rows).collect(), BOUNDED_BLOCK_ROWS.get());
    for bound in bounds.iter().filter(|bound| bound.column < partition.columns.len()) {
        let column = partition.column(bound.column)?;
        if let (Shape::Int { base, .. }, all @ [_, ..]) = (column.shape(), column.block_bounds()?) {
            let or = |end: &Option<Value>, open| {
                if let Some(Value::Int(int)) = end { *int } else { open }
            };
            let (min, max) = (or(&bound.min, i128::MIN), or(&bound.max, i128::MAX));
            let overlaps = |(low, high): (i64, i64)| {
                base + i128::from(low) <= max && min <= base + i128::from(high)
            };
            wanted.retain(|rows| overlaps(all[rows.start / size]));
        }
        let range = bound
            .min
            .clone()
            .zip(bound.max.clone())
            .map(|(min, max)| ValueRange::Between(min, max));
        let tree = partition.indexes.iter().find(|index| {
            index.definition().columns[0] == bound.column && index.covered_rows() > 0
        });
        if let (Some(ValueRange::Between(value, _)), Some(tree), false) =
            (range.filter(ValueRange::is_point), tree, wanted.is_empty())
            && tree
                .count(partition, &[vec![ValueRange::only(value.clone())]])?
                .is_some_and(|count| count < size)
            && let Some(found) = tree.candidates(partition, [vec![value.as_datum()]].into_iter())?
        {
            wanted.retain(|rows| !crate::index::within(&found, rows).is_empty());
        }
    }
    Ok(wanted)
}

/// A column's values, or those of the rows `kept`.
fn to_arrow(column: &StoredColumn, kept: Option<&[usize]>) -> Result<ArrayRef> {
    fn keep<T: Copy>(all: Vec<T>, kept: Option<&[usize]>) -> Vec<T> {
        kept.map(|kept| kept.iter().map(|row| all[*row]).collect()).unwrap_or(all)
    }
    fn ints<T: ArrowPrimitiveType<Native: Integer>>(
        column: &StoredColumn,
        kept: Option<&[usize]>,
        nulls: Option<NullBuffer>,
    ) -> ArrayRef {
        let mut values = vec![T::Native::default(); column.rows];
        if let ColumnData::Int { codes, base, .. } = column.data() {
            with_codes!(codes, |codes| shift_into(codes, base, &mut values));
        }
        Arc::new(
            PrimitiveArray::<T>::new(keep(values, kept).into(), nulls)
                .with_data_type(arrow_type(column.data_type)),
        )
    }
    let count = kept.map_or(column.rows, <[usize]>::len);
    let row = |place: usize| kept.map_or(place, |kept| kept[place]);
    let nulls = column
        .nulls()
        .map(|flags| BooleanBuffer::collect_bool(count, |place| flags[row(place)] == 0).into());
    Ok(match (arrow_type(column.data_type), column.data()) {
        (Arrow::Int16, _) => ints::<types::Int16Type>(column, kept, nulls),
        (Arrow::Int32, _) => ints::<types::Int32Type>(column, kept, nulls),
        (Arrow::Int64, _) => ints::<types::Int64Type>(column, kept, nulls),
        (Arrow::Int8, _) => ints::<types::Int8Type>(column, kept, nulls),
        (Arrow::UInt8, _) => ints::<types::UInt8Type>(column, kept, nulls),
        (Arrow::Date32, _) => ints::<types::Date32Type>(column, kept, nulls),
        (Arrow::Decimal128(..), _) => ints::<types::Decimal128Type>(column, kept, nulls),
        (Arrow::Timestamp(TimeUnit::Microsecond, _), _) => {
            ints::<types::TimestampMicrosecondType>(column, kept, nulls)
        }
        (Arrow::Boolean, ColumnData::Int { codes, base, .. }) => Arc::new(BooleanArray::new(
            BooleanBuffer::collect_bool(count, |place| base + codes.get(row(place)) != 0),
            nulls,
        )),
        (Arrow::Float64, ColumnData::Float(values)) => {
            Arc::new(arrow_array::Float64Array::new(keep(values.to_vec(), kept).into(), nulls))
        }
        _ => {
            let mut values = Vec::with_capacity(column.rows);
            column.read(0..column.rows, &mut values);
            build_array(column.data_type, keep(values, kept).into_iter())?
        }
    })
}

impl BatchSource for Streamed {
    fn part_count(&self) -> usize {
        self.parts.len()
    }

    fn declared(&self, column: usize) -> Declared {
        let of = |partition: &Partition| match partition.columns.get(column).map(|slot| slot.get())
        {
            Some(Ok(own)) => {
                let range = if let Shape::Int { min, max, .. } = own.shape() {
                    Some((min, max))
                } else {
                    None
                };
                Declared { range, never_null: !own.may_be_null() }
            }
            _ => Declared::default(),
        };
        self.table.partitions().iter().map(of).reduce(Declared::union).unwrap_or_default()
    }

    fn is_columnar(&self) -> bool {
        true
    }

    fn read(
        &self,
        part: usize,
        columns: &[usize],
        bounds: &[ColumnBound],
    ) -> Result<BatchReader<'_>> {
        let ((number, rows), columns) = (self.parts[part].clone(), columns.to_vec());
        let wanted = wanted(&self.table.partitions()[number], rows, bounds)?;
        Ok(Box::new(wanted.into_iter().map(move |rows| self.batch(number, rows, &columns))))
    }
}

impl Table for Streamed {
    fn name(&self) -> &str {
        self.table.name()
    }

    fn fields(&self) -> &[Field] {
        &self.fields
    }

    fn estimated_rows(&self) -> f64 {
        self.table.estimated_rows()
    }

    fn statistics(&self, column: usize) -> ColumnStatistics {
        self.table.statistics(column)
    }

    fn as_batch_source(&self) -> Option<&dyn BatchSource> {
        Some(self)
    }
}

impl fmt::Debug for Streamed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Streamed({})", self.name())
    }
}
