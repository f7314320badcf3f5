//! Gathers a result's rows from blocks into Arrow batches, writing each value once.

use std::mem::take;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::UInt32Type;
use arrow_array::{
    ArrayRef, BinaryArray, BooleanArray, DictionaryArray, NullArray, PrimitiveArray, RecordBatch,
    RecordBatchOptions, make_array, new_empty_array,
};
use arrow_buffer::{BooleanBuffer, Buffer, NullBuffer, NullBufferBuilder, OffsetBuffer};
use arrow_schema::{DataType as Arrow, Schema, SchemaRef};
use bytemuck::Pod;
use fuselane_lores::ValueColumns;
use fuselane_runtime::Block;
use fuselane_simd::{copy_changed, vectorized};
use fuselane_types::arrow::{arrow_schema, arrow_type, build_array, text_array};
use fuselane_types::{DataType, Datum, Error, ErrorKind, Field, Result, nested_types};

/// Whoever takes a batch pays for each, so rows are gathered up to this size.
const BATCH_BYTES: usize = 512 << 10;

pub struct BatchWriter<'a> {
    schema: SchemaRef,
    columns: Vec<Column<'a>>,
    dictionaries: &'a [Option<ArrayRef>],
    rows: usize,
    bytes: usize,
}

struct Column<'a> {
    place: &'a ValueColumns,
    valid: NullBufferBuilder,
    values: Values,
}

/// By the width of Arrow's values. Floats are held as their bits.
enum Values {
    None,
    Int8(Growing<i8>),
    Int16(Growing<i16>),
    Int32(Growing<i32>),
    Int64(Growing<i64>),
    Int128(Growing<i128>),
    Strings { ends: Growing<i32>, bytes: Growing<u8> },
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
    pub fn new(
        names: &[String],
        places: &'a [ValueColumns],
        dictionaries: &'a [Option<ArrayRef>],
    ) -> Self {
        let field = |(name, place): (&String, &ValueColumns)| Field {
            name: name.clone(),
            data_type: place.data_type,
        };
        let plain = arrow_schema(&Vec::from_iter(names.iter().zip(places).map(field)));
        let fields = plain.fields().iter().zip(dictionaries).map(|(field, entries)| {
            let Some(entries) = entries else { return field.clone() };
            let [codes, entries] =
                [field.data_type(), entries.data_type()].map(|of| of.clone().into());
            field.as_ref().clone().with_data_type(Arrow::Dictionary(codes, entries)).into()
        });
        let schema = Schema::new(Vec::from_iter(fields)).into();
        Self {
            schema,
            columns: places.iter().map(Column::new).collect(),
            dictionaries,
            rows: 0,
            bytes: 0,
        }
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
        let array = |(column, entries): (&mut Column, &Option<ArrayRef>)| {
            let values = column.finish()?;
            let Some(entries) = entries.clone() else { return Ok(values) };
            let coded =
                DictionaryArray::try_new(values.as_primitive::<UInt32Type>().clone(), entries);
            coded.map(|it| Arc::new(it) as _).map_err(Error::internal)
        };
        let arrays =
            self.columns.iter_mut().zip(self.dictionaries).map(array).collect::<Result<_>>()?;
        let batch = RecordBatch::try_new_with_options(self.schema.clone(), arrays, &options);
        batch.map(Some).map_err(Error::internal)
    }
}

impl<'a> Column<'a> {
    fn new(place: &'a ValueColumns) -> Self {
        use DataType::*;
        let values = match place.data_type {
            Null => Values::None,
            Boolean | TinyInt | UTinyInt => Values::Int8(Growing::default()),
            SmallInt | USmallInt => Values::Int16(Growing::default()),
            Integer | UInteger | Real | Date | Enum(_) => Values::Int32(Growing::default()),
            BigInt | UBigInt | Double | Time | Timestamp | TimestampTz | TimestampNs => {
                Values::Int64(Growing::default())
            }
            Decimal { .. } | HugeInt | Interval | Uuid => Values::Int128(Growing::default()),
            Text | Json | Blob | Geometry | nested_types!() => {
                Values::Strings { ends: Growing::default(), bytes: Growing::default() }
            }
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
        let added = match (&mut self.values, self.place.data_type) {
            (Values::None, _) => 0,
            (Values::Int8(target), DataType::Boolean) => {
                target.append(block.column(at), |truth: i32| (truth != 0).into())
            }
            (Values::Int32(target), DataType::Real) => {
                target.append(block.column(at), |float: f64| (float as f32).to_bits() as i32)
            }
            (Values::Int8(target), _) => integers!(target),
            (Values::Int16(target), _) => integers!(target),
            (Values::Int32(target), _) => integers!(target),
            (Values::Int64(target), _) => integers!(target),
            (Values::Int128(target), _) => integers!(target),
            (Values::Strings { ends, bytes }, _) => {
                let (ends, bytes, texts) = (ends.open(), bytes.open(), block.texts(at));
                let (mut end, added) = (bytes.len(), texts.iter().map(<[u8]>::len).sum::<usize>());
                i32::try_from(end + added).map_err(|_| too_long())?;
                bytes.resize(end + added, 0);
                ends.extend(ends.is_empty().then_some(0));
                ends.extend(texts.iter().map(|text| {
                    copy_changed(&mut bytes[end..], text, |byte| byte);
                    end += text.len();
                    end as i32
                }));
                added + 4 * block.len()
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
        let (data_type, rows, valid) =
            (self.place.data_type, self.valid.len(), self.valid.finish());
        let values = match (&mut self.values, data_type) {
            (Values::None, _) => return Ok(Arc::new(NullArray::new(rows))),
            (Values::Strings { ends, bytes }, _) => {
                let (ends, bytes) =
                    (OffsetBuffer::new(ends.finish().into()), bytes.finish().into());
                let array = match data_type.is_text() {
                    true => text_array(ends, bytes, valid).map(|it| Arc::new(it) as _),
                    false => BinaryArray::try_new(ends, bytes, valid).map(|it| Arc::new(it) as _),
                };
                return array.map_err(Error::internal);
            }
            (Values::Int8(truths), DataType::Boolean) => {
                let truths = truths.finish();
                let bits = BooleanBuffer::collect_bool(rows, |row| truths[row] != 0);
                return Ok(Arc::new(BooleanArray::new(bits, valid)));
            }
            (Values::Int32(codes), DataType::Enum(labels)) => {
                return labels.array(PrimitiveArray::new(codes.finish().into(), valid));
            }
            (Values::Int128(spans), DataType::Interval) => {
                let is_null = |row| valid.as_ref().is_some_and(|valid| valid.is_null(row));
                let datum = |(row, span)| if is_null(row) { Datum::Null } else { Datum::Int(span) };
                return build_array(data_type, spans.finish().into_iter().enumerate().map(datum));
            }
            (Values::Int128(uuids), DataType::Uuid) => Buffer::from_vec(Vec::from_iter(
                uuids.finish().into_iter().map(|bits| (bits ^ i128::MIN).to_be()),
            )),
            (Values::Int8(values), _) => values.finish().into(),
            (Values::Int16(values), _) => values.finish().into(),
            (Values::Int32(values), _) => values.finish().into(),
            (Values::Int64(values), _) => values.finish().into(),
            (Values::Int128(values), _) => values.finish().into(),
        };
        let data = new_empty_array(&arrow_type(data_type)).to_data().into_builder();
        let data = data.len(rows).buffers(vec![values]).nulls(valid).build();
        data.map(make_array).map_err(Error::internal)
    }
}

fn too_long() -> Error {
    Error::new(ErrorKind::Limit, "one batch holds over 2 GiB of strings")
}
