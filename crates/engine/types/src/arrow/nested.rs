//! Between packed values, which the engine's batches hold as binary strings, and Arrow's own lists,
//! structs and maps, which users' batches hold.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{
    Array, ArrayRef, FixedSizeListArray, ListArray, MapArray, RecordBatch, RecordBatchOptions,
    StructArray,
};
use arrow_buffer::{NullBuffer, OffsetBuffer};
use arrow_schema::{DataType as Arrow, Field as ArrowField, Fields, Schema, SchemaRef};

use super::packing::too_large;
use super::{arrow_field, build_array, datum_at, packed_type};
use crate::nested::{List, Struct, StructType, append_list, append_struct};
use crate::{DataType, Datum, Error, Field, Result, Value};

/// The schema that users see.
pub fn export_schema(fields: &[Field]) -> SchemaRef {
    let fields = fields.iter().map(|field| export_field(&field.name, field.data_type));
    Arc::new(Schema::new(fields.collect::<Vec<_>>()))
}

pub fn export_field(name: &str, data_type: DataType) -> ArrowField {
    let item = |element| Arc::new(export_field("item", element));
    let exported = match (data_type.struct_type(), data_type.element()) {
        (Some(of), _) => Arrow::Struct(struct_fields(of)),
        (_, Some(element)) => match (data_type, data_type.map_types()) {
            (_, Some((key, value))) => {
                let pair =
                    [export_field("key", key).with_nullable(false), export_field("value", value)];
                let entry = Arrow::Struct(Vec::from(pair).into());
                Arrow::Map(ArrowField::new("entries", entry, false).into(), false)
            }
            (DataType::Array(_, length), _) => Arrow::FixedSizeList(item(element), length as i32),
            _ => Arrow::List(item(element)),
        },
        _ => return arrow_field(name, data_type),
    };
    ArrowField::new(name, exported, true)
}

fn struct_fields(of: &StructType) -> Fields {
    of.types().enumerate().map(|(at, own)| export_field(&of.name_of(at), own)).collect()
}

/// A batch of [`super::arrow_schema`], as one of [`export_schema`]. Any other stays as it is.
pub fn export_batch(batch: &RecordBatch) -> Result<RecordBatch> {
    let (mut fields, mut arrays) = (batch.schema_ref().fields().to_vec(), batch.columns().to_vec());
    let mut has_nested = false;
    for (field, array) in fields.iter_mut().zip(&mut arrays) {
        if let Some(data_type) = packed_type(field) {
            *array = export_array(array, data_type)?;
            *field = export_field(field.name(), data_type).into();
            has_nested = true;
        }
    }
    if !has_nested {
        return Ok(batch.clone());
    }
    let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
    RecordBatch::try_new_with_options(Schema::new(fields).into(), arrays, &options)
        .map_err(Error::internal)
}

/// An array of [`super::arrow_type`], as one of [`export_field`].
pub fn export_array(array: &ArrayRef, data_type: DataType) -> Result<ArrayRef> {
    let Some(packed) = array.as_binary_opt::<i32>().filter(|_| data_type.is_nested()) else {
        return Ok(array.clone());
    };
    unpack(&packed.iter().collect::<Vec<_>>(), &export_field("", data_type), data_type)
}

fn unpack_parts<'a>(
    values: impl Iterator<Item = Datum<'a>>,
    field: &ArrowField,
    data_type: DataType,
) -> Result<ArrayRef> {
    if !data_type.is_nested() {
        return build_array(data_type, values);
    }
    let bytes = |value| if let Datum::Bytes(bytes) = value { Some(bytes) } else { None };
    unpack(&values.map(bytes).collect::<Vec<_>>(), field, data_type)
}

fn unpack(values: &[Option<&[u8]>], field: &ArrowField, data_type: DataType) -> Result<ArrayRef> {
    let valid = NullBuffer::from_iter(values.iter().map(Option::is_some));
    let valid = Some(valid).filter(|valid| valid.null_count() > 0);
    if let (Some(of), Arrow::Struct(fields)) = (data_type.struct_type(), field.data_type()) {
        let columns = of.types().zip(fields).enumerate().map(|(at, (own, field))| {
            let part = |row: &Option<_>| row.map_or(Datum::Null, |it| Struct::new(it, of).get(at));
            unpack_parts(values.iter().map(part), field, own)
        });
        let columns = columns.collect::<Result<_>>()?;
        let array = StructArray::try_new_with_length(fields.clone(), columns, valid, values.len());
        return Ok(Arc::new(array.map_err(Error::internal)?));
    }
    let (Some(element), Arrow::List(item) | Arrow::FixedSizeList(item, _) | Arrow::Map(item, _)) =
        (data_type.element(), field.data_type())
    else {
        return Err(Error::internal(format_args!("{data_type} is not nested")));
    };
    let empty = List::new(&[], element);
    let lists = values.iter().map(|bytes| empty.with_bytes(bytes.unwrap_or_default()));
    // A NULL array has its elements all the same.
    let fixed =
        if let DataType::Array(_, length) = data_type { Some(length as usize) } else { None };
    let length = move |list: &List| fixed.unwrap_or(list.len());
    let count: usize = lists.clone().map(|list| length(&list)).sum();
    if count > i32::MAX as usize {
        return Err(too_large());
    }
    let is_plain = item.data_type().primitive_width() == Some(empty.packing.width())
        && element != DataType::Interval
        && lists.clone().all(|list| !list.has_nulls() && list.len() == length(&list));
    let items = if is_plain {
        let mut bytes = arrow_buffer::MutableBuffer::new(count * empty.packing.width());
        lists.clone().for_each(|list| bytes.extend_from_slice(list.fixed_values()));
        let data = arrow_array::new_empty_array(item.data_type()).into_data().into_builder();
        let data = data.len(bytes.len() / empty.packing.width()).buffers(vec![bytes.into()]);
        arrow_array::make_array(data.build().map_err(Error::internal)?)
    } else {
        let mut items = Vec::with_capacity(count);
        lists.clone().for_each(|list| items.extend((0..length(&list)).map(|at| list.get(at))));
        unpack_parts(items.into_iter(), item, element)?
    };
    let (item, offsets) = (item.clone(), OffsetBuffer::from_lengths(lists.map(|it| length(&it))));
    let array = match fixed {
        Some(length) => FixedSizeListArray::try_new(item, length as i32, items, valid)
            .map(|array| Arc::new(array) as ArrayRef),
        None if data_type.is_list() => {
            ListArray::try_new(item, offsets, items, valid).map(|array| Arc::new(array) as _)
        }
        None => MapArray::try_new(item, offsets, items.as_struct().clone(), valid, false)
            .map(|array| Arc::new(array) as _),
    };
    array.map_err(Error::internal)
}

/// One value of an array of [`export_field`], or of [`super::arrow_type`].
pub fn exported_value(array: &dyn Array, data_type: DataType, row: usize) -> Result<Value> {
    let mut out = Vec::new();
    let items = match array.data_type() {
        _ if array.is_null(row) => return Ok(Value::Null),
        Arrow::Struct(_) if let Some(of) = data_type.struct_type() => {
            let columns = array.as_struct().columns().iter().zip(of.types());
            let values = columns.map(|(column, own)| exported_value(column, own, row));
            let values = values.collect::<Result<Vec<_>>>()?;
            append_struct(of, values.iter().map(Value::as_datum), &mut out)?;
            return Ok(Value::Bytes(out.into()));
        }
        Arrow::List(_) => array.as_list::<i32>().value(row),
        Arrow::FixedSizeList(..) => array.as_fixed_size_list().value(row),
        Arrow::Map(..) => Arc::new(array.as_map().value(row)),
        _ => return Ok(datum_at(array, data_type, row).to_value()),
    };
    let element = data_type.element().ok_or_else(|| Error::internal("a list has no list type"))?;
    let values = (0..items.len()).map(|at| exported_value(&items, element, at));
    let values = values.collect::<Result<Vec<_>>>()?;
    append_list(element, values.iter().map(Value::as_datum), &mut out)?;
    Ok(Value::Bytes(out.into()))
}
