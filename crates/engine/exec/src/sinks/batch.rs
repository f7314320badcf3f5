//! Gathers a result's rows from blocks into Arrow batches, writing each value once.

use std::mem::take;
use std::sync::Arc;

use arrow_array::types::*;
use arrow_array::{ArrayRef, PrimitiveArray, RecordBatch, RecordBatchOptions, StringArray};
use arrow_buffer::{BooleanBuffer, NullBuffer, NullBufferBuilder, OffsetBuffer};
use arrow_schema::SchemaRef;
use arrow_select::concat::concat;
use bytemuck::Pod;
use fuselane_lores::ValueColumns;
use fuselane_runtime::Block;
use fuselane_simd::vectorized;
use fuselane_types::arrow::{arrow_type, build_array};
use fuselane_types::{DataType, Datum, Error, ErrorKind, Representation, Result};

/// Whoever takes a batch pays for each, so rows are gathered up to this size.
const BATCH_BYTES: usize = 512 << 10;

pub struct BatchWriter<'a> {
    schema: SchemaRef,
    columns: Vec<Column<'a>>,
    rows: usize,
    bytes: usize,
}

struct Column<'a> {
    place: &'a ValueColumns,
    valid: NullBufferBuilder,
    values: Values,
}

enum Values {
    Int32(Growing<i32>),
    Int64(Growing<i64>),
    Int128(Growing<i128>),
    Double(Growing<f64>),
    Text {
        ends: Growing<i32>,
        bytes: Growing<u8>,
    },
    /// The rarer types go a value at a time, into an array for each block.
    Other(Vec<ArrayRef>),
}

/// A vector that starts as large as its forerunners became.
#[derive(Default)]
struct Growing<T> {
    values: Vec<T>,
    longest: usize,
}

impl<T> Growing<T> {
    fn open(&mut self) -> &mut Vec<T> {
        if self.values.capacity() == 0 {
            self.values.reserve_exact(self.longest);
        }
        &mut self.values
    }

    fn finish(&mut self) -> Vec<T> {
        self.longest = self.longest.max(self.values.len()).min(2 * BATCH_BYTES / size_of::<T>());
        self.values.shrink_to_fit();
        take(&mut self.values)
    }

    /// Returns the bytes that it added.
    fn append<U: Pod>(&mut self, values: &[U], convert: impl Fn(U) -> T) -> usize {
        let target = self.open();
        vectorized(
            #[inline(always)]
            || target.extend(values.iter().map(|value| convert(*value))),
        );
        values.len() * size_of::<T>()
    }
}

impl<'a> BatchWriter<'a> {
    pub fn new(schema: SchemaRef, places: &'a [ValueColumns]) -> Self {
        Self { schema, columns: places.iter().map(Column::new).collect(), rows: 0, bytes: 0 }
    }

    /// Returns whether it is time to take the batch.
    pub fn append(&mut self, block: &Block) -> Result<bool> {
        for column in &mut self.columns {
            self.bytes += column.append(block)?;
        }
        self.rows += block.len();
        Ok(self.bytes.max(self.rows) >= BATCH_BYTES)
    }

    pub fn take(&mut self) -> Result<Option<RecordBatch>> {
        if self.rows == 0 {
            return Ok(None);
        }
        let options = RecordBatchOptions::new().with_row_count(Some(take(&mut self.rows)));
        self.bytes = 0;
        let arrays = self.columns.iter_mut().map(Column::finish).collect::<Result<_>>()?;
        let batch = RecordBatch::try_new_with_options(self.schema.clone(), arrays, &options);
        batch.map(Some).map_err(Error::internal)
    }
}

impl<'a> Column<'a> {
    fn new(place: &'a ValueColumns) -> Self {
        use DataType::*;
        let values = match place.data_type {
            Integer | Date | Enum(_) => Values::Int32(Growing::default()),
            BigInt | Timestamp | TimestampTz | TimestampNs => Values::Int64(Growing::default()),
            Decimal { .. } | HugeInt => Values::Int128(Growing::default()),
            Double => Values::Double(Growing::default()),
            Text | Json => Values::Text { ends: Growing::default(), bytes: Growing::default() },
            Null
            | Boolean
            | TinyInt
            | SmallInt
            | UTinyInt
            | USmallInt
            | UInteger
            | UBigInt
            | Real
            | Blob
            | Time
            | Interval
            | Uuid
            | Geometry
            | fuselane_types::nested_types!() => Values::Other(Vec::new()),
        };
        Self { place, valid: NullBufferBuilder::new(0), values }
    }

    /// Returns the bytes that it added.
    fn append(&mut self, block: &Block) -> Result<usize> {
        let (at, nulls) = (self.place.values, self.place.nulls.map(|at| block.column::<i32>(at)));
        // The values lie in their type's range, so narrowing loses nothing but what a NULL hides.
        macro_rules! integers {
            ($target:ident) => {
                match block.storage(at).width() {
                    4 => $target.append(block.column(at), |int: i32| int as _),
                    8 => $target.append(block.column(at), |int: i64| int as _),
                    _ => $target.append(block.column(at), |int: i128| int as _),
                }
            };
        }
        let added = match &mut self.values {
            Values::Int32(target) => integers!(target),
            Values::Int64(target) => integers!(target),
            Values::Int128(target) => integers!(target),
            Values::Double(target) => target.append(block.column(at), |float: f64| float),
            Values::Text { ends, bytes } => {
                let (ends, bytes) = (ends.open(), bytes.open());
                let before = bytes.len();
                ends.extend(ends.is_empty().then_some(0));
                for text in block.texts(at).iter() {
                    bytes.extend_from_slice(text);
                    ends.push(i32::try_from(bytes.len()).map_err(|_| too_long())?);
                }
                bytes.len() - before + 4 * block.len()
            }
            Values::Other(arrays) => {
                let array = arrays.push_mut(value_by_value(block, self.place)?);
                return Ok(array.get_buffer_memory_size());
            }
        };
        match nulls.filter(|nulls| nulls.iter().fold(0, |any, null| any | null) != 0) {
            None => self.valid.append_n_non_nulls(block.len()),
            Some(nulls) => {
                let valid = BooleanBuffer::collect_bool(nulls.len(), |row| nulls[row] == 0);
                self.valid.append_buffer(&NullBuffer::new(valid));
            }
        }
        Ok(added)
    }

    fn finish(&mut self) -> Result<ArrayRef> {
        let (data_type, valid) = (self.place.data_type, self.valid.finish());
        macro_rules! primitive {
            ($arrow:ty, $values:ident) => {{
                let array = PrimitiveArray::<$arrow>::new($values.finish().into(), valid);
                Arc::new(array.with_data_type(arrow_type(data_type)))
            }};
        }
        Ok(match (&mut self.values, data_type) {
            (Values::Int32(values), DataType::Date) => primitive!(Date32Type, values),
            (Values::Int32(codes), DataType::Enum(labels)) => {
                labels.array(PrimitiveArray::new(codes.finish().into(), valid))?
            }
            (Values::Int32(values), _) => primitive!(Int32Type, values),
            (Values::Int64(values), DataType::BigInt) => primitive!(Int64Type, values),
            (Values::Int64(values), DataType::TimestampNs) => {
                primitive!(TimestampNanosecondType, values)
            }
            (Values::Int64(values), _) => primitive!(TimestampMicrosecondType, values),
            (Values::Int128(values), _) => primitive!(Decimal128Type, values),
            (Values::Double(values), _) => primitive!(Float64Type, values),
            (Values::Text { ends, bytes }, _) => {
                let offsets = OffsetBuffer::new(ends.finish().into());
                let array = StringArray::try_new(offsets, bytes.finish().into(), valid);
                Arc::new(array.map_err(Error::internal)?)
            }
            (Values::Other(arrays), _) => {
                let arrays = take(arrays);
                let parts: Vec<_> = arrays.iter().map(AsRef::as_ref).collect();
                concat(&parts).map_err(|_| too_long())?
            }
        })
    }
}

fn too_long() -> Error {
    Error::new(ErrorKind::Limit, "one batch holds over 2 GiB of strings")
}

fn value_by_value(block: &Block, place: &ValueColumns) -> Result<ArrayRef> {
    match (place.data_type.representation(), block.storage(place.values).width()) {
        (Representation::Bool, _) => collect(block, place, |truth: i32| Datum::Bool(truth != 0)),
        (Representation::Float, _) => collect(block, place, Datum::Float),
        (Representation::Bytes, _) => {
            build(block, place, block.texts(place.values).iter().map(Datum::Bytes))
        }
        (Representation::Int, 4) => collect(block, place, |int: i32| Datum::Int(int.into())),
        (Representation::Int, 8) => collect(block, place, |int: i64| Datum::Int(int.into())),
        (Representation::Int, _) => collect(block, place, Datum::Int),
    }
}

fn collect<'a, T: Pod>(
    block: &Block,
    place: &ValueColumns,
    datum: impl Fn(T) -> Datum<'a>,
) -> Result<ArrayRef> {
    build(block, place, block.column::<T>(place.values).iter().map(|value| datum(*value)))
}

fn build<'a>(
    block: &Block,
    place: &ValueColumns,
    values: impl Iterator<Item = Datum<'a>>,
) -> Result<ArrayRef> {
    let Some(nulls) = place.nulls else { return build_array(place.data_type, values) };
    let flagged = values.zip(block.column::<i32>(nulls));
    build_array(
        place.data_type,
        flagged.map(|(value, null)| if *null == 0 { value } else { Datum::Null }),
    )
}
