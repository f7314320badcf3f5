//! The one Arrow type of each SQL type, and single values in and out of arrays.

pub mod nested;
pub mod packing;

use std::collections::HashMap;
use std::sync::Arc;

use arrow_array::builder::{FixedSizeBinaryBuilder, PrimitiveBuilder};
use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_array::{Array, ArrayRef, BooleanArray, GenericByteArray, NullArray, StringArray};
use arrow_buffer::{Buffer, NullBuffer, OffsetBuffer};
use arrow_schema::{ArrowError, DataType as Arrow, IntervalUnit, Schema, SchemaRef, TimeUnit};

use crate::Arena;
use crate::column::{self, Column};
use crate::{DataType, Datum, Error, Field, Interval, Result, nested_types, time_types};

/// The field metadata that tells HUGEINT from DECIMAL(38,0), and a packed value from a BLOB.
const TYPE_KEY: &str = "fuselane.type";
const EXTENSION_KEY: &str = "ARROW:extension:name";
pub const JSON_EXTENSION: &str = "arrow.json";
pub const WKB_EXTENSION: &str = "geoarrow.wkb";

pub fn arrow_type(data_type: DataType) -> Arrow {
    match data_type {
        DataType::Null => Arrow::Null,
        DataType::Boolean => Arrow::Boolean,
        DataType::TinyInt => Arrow::Int8,
        DataType::SmallInt => Arrow::Int16,
        DataType::Integer => Arrow::Int32,
        DataType::BigInt => Arrow::Int64,
        DataType::HugeInt => Arrow::Decimal128(38, 0),
        DataType::UTinyInt => Arrow::UInt8,
        DataType::USmallInt => Arrow::UInt16,
        DataType::UInteger => Arrow::UInt32,
        DataType::UBigInt => Arrow::UInt64,
        DataType::Real => Arrow::Float32,
        DataType::Double => Arrow::Float64,
        DataType::Decimal { precision, scale } => Arrow::Decimal128(precision, scale as i8),
        DataType::Text | DataType::Json => Arrow::Utf8,
        DataType::Blob | DataType::Geometry | nested_types!() => Arrow::Binary,
        DataType::Date => Arrow::Date32,
        DataType::Time => Arrow::Time64(TimeUnit::Microsecond),
        DataType::Timestamp => Arrow::Timestamp(TimeUnit::Microsecond, None),
        DataType::TimestampTz => Arrow::Timestamp(TimeUnit::Microsecond, Some("UTC".into())),
        DataType::TimestampNs => Arrow::Timestamp(TimeUnit::Nanosecond, None),
        DataType::Interval => Arrow::Interval(IntervalUnit::MonthDayNano),
        DataType::Uuid => Arrow::FixedSizeBinary(16),
        DataType::Enum(_) => Arrow::Dictionary(Arrow::Int32.into(), Arrow::Utf8.into()),
    }
}

/// Every field is nullable.
pub fn arrow_schema(fields: &[Field]) -> SchemaRef {
    let fields = fields.iter().map(|field| arrow_field(&field.name, field.data_type));
    Arc::new(Schema::new(fields.collect::<Vec<_>>()))
}

fn arrow_field(name: &str, data_type: DataType) -> arrow_schema::Field {
    let metadata = match data_type {
        DataType::HugeInt | nested_types!() => {
            HashMap::from([(TYPE_KEY.to_owned(), data_type.to_string())])
        }
        DataType::Uuid => HashMap::from([(EXTENSION_KEY.to_owned(), "arrow.uuid".to_owned())]),
        DataType::Geometry => HashMap::from([(EXTENSION_KEY.to_owned(), WKB_EXTENSION.to_owned())]),
        DataType::Json => HashMap::from([(EXTENSION_KEY.to_owned(), JSON_EXTENSION.to_owned())]),
        time_types!()
        | DataType::Null
        | DataType::Boolean
        | DataType::TinyInt
        | DataType::SmallInt
        | DataType::Integer
        | DataType::BigInt
        | DataType::UTinyInt
        | DataType::USmallInt
        | DataType::UInteger
        | DataType::UBigInt
        | DataType::Real
        | DataType::Double
        | DataType::Decimal { .. }
        | DataType::Text
        | DataType::Blob
        | DataType::Enum(_)
        | DataType::Interval => HashMap::new(),
    };
    arrow_schema::Field::new(name, arrow_type(data_type), true)
        .with_dict_is_ordered(data_type.is_enum())
        .with_metadata(metadata)
}

/// The nested type of a field of [`arrow_schema`]. Only the engine's own batches are asked.
fn packed_type(field: &arrow_schema::Field) -> Option<DataType> {
    let text = field.metadata().get(TYPE_KEY).filter(|_| *field.data_type() == Arrow::Binary)?;
    text.parse().ok().filter(|own: &DataType| own.is_nested())
}

/// The inverse of [`arrow_schema`]. Any other Arrow type is an error, and so is an ENUM's, whose
/// labels are not in the schema. Packed values are blobs, since anyone can write the metadata.
pub fn fields_of(schema: &Schema) -> Result<Vec<Field>> {
    let fields = schema.fields().iter();
    fields
        .map(|field| Ok(Field { name: field.name().clone(), data_type: type_of(field)? }))
        .collect()
}

fn type_of(field: &arrow_schema::Field) -> Result<DataType> {
    use DataType::*;
    let found = match *field.data_type() {
        Arrow::Decimal128(38, 0) if field.metadata().get(TYPE_KEY).is_some() => Some(HugeInt),
        Arrow::Binary
            if field.metadata().get(EXTENSION_KEY).is_some_and(|name| name == WKB_EXTENSION) =>
        {
            Some(Geometry)
        }
        Arrow::Utf8 if field.extension_type_name() == Some(JSON_EXTENSION) => Some(Json),
        Arrow::Decimal128(precision, scale) => {
            u8::try_from(scale).ok().and_then(|scale| DataType::decimal(precision, scale).ok())
        }
        ref other => [
            Null,
            Boolean,
            TinyInt,
            SmallInt,
            Integer,
            BigInt,
            UTinyInt,
            USmallInt,
            UInteger,
            UBigInt,
            Real,
            Double,
            Text,
            Blob,
            Date,
            Time,
            Timestamp,
            TimestampTz,
            TimestampNs,
            Interval,
            Uuid,
        ]
        .into_iter()
        .find(|data_type| arrow_type(*data_type) == *other),
    };
    found.ok_or_else(|| {
        let (name, data_type) = (field.name(), field.data_type());
        Error::unsupported(format!("column \"{name}\" has the unsupported Arrow type {data_type}"))
    })
}

/// Calls `$with!` on the Arrow type of a type held as a plain integer.
macro_rules! by_integer_type {
    ($data_type:expr, $with:ident, { $($rest:tt)* }) => {
        match $data_type {
            DataType::TinyInt => $with!(Int8Type),
            DataType::SmallInt => $with!(Int16Type),
            DataType::Integer => $with!(Int32Type),
            DataType::BigInt => $with!(Int64Type),
            DataType::UTinyInt => $with!(UInt8Type),
            DataType::USmallInt => $with!(UInt16Type),
            DataType::UInteger => $with!(UInt32Type),
            DataType::UBigInt => $with!(UInt64Type),
            DataType::HugeInt | DataType::Decimal { .. } => $with!(Decimal128Type),
            DataType::Date => $with!(Date32Type),
            DataType::Time => $with!(Time64MicrosecondType),
            DataType::Timestamp | DataType::TimestampTz => $with!(TimestampMicrosecondType),
            DataType::TimestampNs => $with!(TimestampNanosecondType),
            $($rest)*
        }
    };
}

/// One value of an array whose type is `arrow_type(data_type)`.
pub fn datum_at(array: &dyn Array, data_type: DataType, row: usize) -> Datum<'_> {
    if array.is_null(row) {
        return Datum::Null;
    }
    macro_rules! read {
        ($arrow:ty) => {
            Datum::Int(array.as_primitive::<$arrow>().value(row).into())
        };
    }
    by_integer_type!(data_type, read, {
        DataType::Null => Datum::Null,
        DataType::Enum(_) => Datum::Int(array.as_dictionary::<Int32Type>().keys().value(row).into()),
        DataType::Boolean => Datum::Bool(array.as_boolean().value(row)),
        DataType::Real => Datum::Float(array.as_primitive::<Float32Type>().value(row).into()),
        DataType::Double => Datum::Float(array.as_primitive::<Float64Type>().value(row)),
        DataType::Text | DataType::Json => Datum::Bytes(array.as_string::<i32>().value(row).as_bytes()),
        DataType::Blob | DataType::Geometry | nested_types!() => Datum::Bytes(array.as_binary::<i32>().value(row)),
        DataType::Interval => {
            let IntervalMonthDayNano { months, days, nanoseconds } =
                array.as_primitive::<IntervalMonthDayNanoType>().value(row);
            Datum::Int(Interval { months, days, micros: nanoseconds / 1000 }.pack())
        }
        DataType::Uuid => {
            let bytes = array.as_fixed_size_binary().value(row).iter();
            Datum::Int(bytes.fold(0, |bits, byte| bits << 8 | i128::from(*byte)) ^ i128::MIN)
        }
    })
}

/// An array of [`arrow_type`], as functions take their arguments.
pub fn column_of<'a>(
    array: &'a dyn Array,
    data_type: DataType,
    scratch: &'a Arena,
) -> Column<'a, 'a> {
    use column::Values::{Bytes, Float, Int, Wide};
    macro_rules! integers {
        ($arrow:ty) => {{
            let all = array.as_primitive::<$arrow>().values().iter().map(|int| i128::from(*int));
            match column::is_wide(data_type) {
                true => Wide(scratch.alloc_slice_fill_iter(all)),
                false => Int(scratch.alloc_slice_fill_iter(all.map(|int| int as i64))),
            }
        }};
    }
    let values = by_integer_type!(data_type, integers, {
        DataType::Double => Float(array.as_primitive::<Float64Type>().values()),
        DataType::Text | DataType::Json => {
            let texts = array.as_string::<i32>();
            Bytes(scratch.alloc_slice_fill_with(array.len(), |row| texts.value(row).as_bytes()))
        }
        DataType::Null | DataType::Enum(_) | DataType::Boolean | DataType::Real | DataType::Blob | DataType::Geometry
        | DataType::Interval | DataType::Uuid | nested_types!() => {
            let values: Vec<_> = (0..array.len()).map(|row| datum_at(array, data_type, row)).collect();
            return Column::of(&values, data_type, scratch);
        }
    });
    let is_null = (0..array.len()).map(|row| array.is_null(row));
    Column {
        values,
        nulls: (array.null_count() > 0).then(|| &*scratch.alloc_slice_fill_iter(is_null)),
    }
}

/// An array of `arrow_type(data_type)`.
pub fn build_array<'a>(
    data_type: DataType,
    values: impl Iterator<Item = Datum<'a>>,
) -> Result<ArrayRef> {
    build(data_type, &mut { values })
}

/// The integers that hold an array's intervals.
pub fn packed_intervals(array: &dyn Array) -> Vec<i128> {
    let spans = array.as_primitive::<IntervalMonthDayNanoType>().values().iter();
    spans
        .map(|it| {
            Interval { months: it.months, days: it.days, micros: it.nanoseconds / 1000 }.pack()
        })
        .collect()
}

/// The integers that hold an array's UUIDs.
pub fn packed_uuids(array: &dyn Array) -> Vec<i128> {
    let uuids = array.as_fixed_size_binary().value_data().as_chunks().0.iter().take(array.len());
    uuids.map(|&uuid| i128::from_be_bytes(uuid) ^ i128::MIN).collect()
}

/// As `StringArray::try_new`, which checks text that is not ASCII several times as slowly.
pub fn text_array(
    offsets: OffsetBuffer<i32>,
    bytes: Buffer,
    nulls: Option<NullBuffer>,
) -> Result<StringArray, ArrowError> {
    let is_cut_well = |text: &str| offsets.iter().all(|at| text.is_char_boundary(*at as usize));
    let is_whole = offsets[offsets.len() - 1] as usize <= bytes.len()
        && nulls.as_ref().is_none_or(|nulls| nulls.len() + 1 == offsets.len());
    if is_whole && (bytes.is_ascii() || simdutf8::basic::from_utf8(&bytes).is_ok_and(is_cut_well)) {
        // SAFETY: the bytes are UTF-8, each offset is at a character's start or the end, and the NULLs
        // are as many as the strings.
        return Ok(unsafe { StringArray::new_unchecked(offsets, bytes, nulls) });
    }
    StringArray::try_new(offsets, bytes, nulls)
}

type Values<'v, 'a> = &'v mut dyn Iterator<Item = Datum<'a>>;

fn build(data_type: DataType, values: Values<'_, '_>) -> Result<ArrayRef> {
    let int = |value: Datum<'_>| if let Datum::Int(value) = value { Some(value) } else { None };
    let float = |value: Datum<'_>| if let Datum::Float(value) = value { Some(value) } else { None };
    macro_rules! integers {
        ($arrow:ty) => {
            primitives::<$arrow>(data_type, values, |value| int(value)?.try_into().ok())
        };
    }
    by_integer_type!(data_type, integers, {
        DataType::Null => Ok(Arc::new(NullArray::new(values.count()))),
        DataType::Enum(labels) => labels.array(values.map(|code| Some(int(code)? as i32)).collect()),
        DataType::Boolean => {
            let values = values.map(|value| match value {
                Datum::Null => Ok(None),
                Datum::Bool(value) => Ok(Some(value)),
                _ => Err(misfit(data_type)),
            });
            Ok(Arc::new(values.collect::<Result<BooleanArray>>()?))
        }
        DataType::Real => primitives::<Float32Type>(data_type, values, |v| Some(float(v)? as f32)),
        DataType::Double => primitives::<Float64Type>(data_type, values, float),
        DataType::Text | DataType::Json => strings::<Utf8Type>(data_type, values),
        DataType::Blob | DataType::Geometry | nested_types!() => strings::<BinaryType>(data_type, values),
        DataType::Interval => primitives::<IntervalMonthDayNanoType>(data_type, values, |value| {
            let Interval { months, days, micros } = Interval::unpack(int(value)?);
            Some(IntervalMonthDayNano::new(months, days, micros.checked_mul(1000)?))
        }),
        DataType::Uuid => {
            let mut builder = FixedSizeBinaryBuilder::new(16);
            for value in values {
                match int(value) {
                    Some(bits) => builder
                        .append_value((bits ^ i128::MIN).to_be_bytes())
                        .map_err(Error::internal)?,
                    None => builder.append_null(),
                }
            }
            Ok(Arc::new(builder.finish()))
        }
    })
}

fn misfit(data_type: DataType) -> Error {
    Error::data(format!("overflow: a value does not fit Arrow's form of {data_type}"))
}

fn primitives<T: ArrowPrimitiveType>(
    data_type: DataType,
    values: Values<'_, '_>,
    convert: impl Fn(Datum<'_>) -> Option<T::Native>,
) -> Result<ArrayRef> {
    let mut builder = PrimitiveBuilder::<T>::with_capacity(values.size_hint().0);
    for value in values {
        match value {
            Datum::Null => builder.append_null(),
            _ => builder.append_value(convert(value).ok_or_else(|| misfit(data_type))?),
        }
    }
    Ok(Arc::new(builder.finish().with_data_type(arrow_type(data_type))))
}

fn strings<T: ByteArrayType<Offset = i32>>(
    data_type: DataType,
    values: Values<'_, '_>,
) -> Result<ArrayRef> {
    let mut packer = packing::Packer::new(values.size_hint().0, 0);
    for value in values {
        match value {
            Datum::Null => {}
            Datum::Bytes(bytes) => packer.bytes.extend_from_slice(bytes),
            _ => return Err(misfit(data_type)),
        }
        packer.end_row(!value.is_null())?;
    }
    let (ends, bytes, valid) = packer.finish().as_binary::<i32>().clone().into_parts();
    Ok(Arc::new(GenericByteArray::<T>::try_new(ends, bytes, valid).map_err(|_| misfit(data_type))?))
}
