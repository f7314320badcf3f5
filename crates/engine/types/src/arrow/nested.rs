//! Between packed values, which the engine's batches hold as binary strings, and Arrow's own lists,
//! structs and maps, which users' batches hold.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{
    Array, ArrayRef, BinaryArray, FixedSizeListArray, ListArray, MapArray, RecordBatch,
    RecordBatchOptions, StructArray,
};
use arrow_buffer::{Buffer, NullBuffer, NullBufferBuilder, OffsetBuffer};
use arrow_schema::{DataType as Arrow, Field as ArrowField, Fields, Schema, SchemaRef};

use super::{arrow_field, build_array, datum_at, packed_type};
use crate::nested::{
    List, Packing, Struct, StructType, WORD, append_list, append_struct, check_size,
};
use crate::{DataType, Datum, Error, ErrorKind, Field, Result, Value};

fn too_large() -> Error {
    Error::new(ErrorKind::Limit, "one batch holds over 2 GiB of strings or nested values")
}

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

/// Collects packed values, one for each row.
pub struct Packer {
    /// The next value is appended here.
    pub bytes: Vec<u8>,
    ends: Vec<i32>,
    valid: NullBufferBuilder,
}

impl Packer {
    pub fn new(rows: usize, bytes: usize) -> Self {
        let mut ends = Vec::with_capacity(rows + 1);
        ends.push(0);
        Self { bytes: Vec::with_capacity(bytes), ends, valid: NullBufferBuilder::new(rows) }
    }

    #[inline(always)]
    pub fn end_row(&mut self, is_valid: bool) -> Result<()> {
        self.ends.push(i32::try_from(self.bytes.len()).map_err(|_| too_large())?);
        self.valid.append(is_valid);
        Ok(())
    }

    pub fn finish(mut self) -> ArrayRef {
        let offsets = OffsetBuffer::new(self.ends.into());
        Arc::new(BinaryArray::new(offsets, self.bytes.into(), self.valid.finish()))
    }
}

/// Structs from an array of [`super::arrow_type`] for each field.
pub fn pack_structs(
    columns: &[ArrayRef],
    of: &StructType,
    rows: usize,
    valid: Option<&NullBuffer>,
) -> Result<ArrayRef> {
    let is_valid = |row: &usize| valid.is_none_or(|valid| valid.is_valid(*row));
    let present: Vec<usize> = (0..rows).filter(is_valid).collect();
    let nulls: Vec<_> = columns.iter().map(|column| column.logical_nulls()).collect();
    let is_null = |field: usize, row| nulls[field].as_ref().is_some_and(|all| all.is_null(row));
    let string = |field: usize, (ends, _): (&[i32], _), row: usize| match is_null(field, row) {
        true => 0..0,
        false => ends[row] as usize..ends[row + 1] as usize,
    };
    let mut sizes = vec![0; rows];
    present.iter().for_each(|&row| sizes[row] = of.fixed_bytes());
    for (field, all) in columns.iter().map(strings).enumerate() {
        let Some(all) = all else { continue };
        present.iter().for_each(|&row| sizes[row] += string(field, all, row).len());
    }
    check_size(sizes.iter().copied().max().unwrap_or(0))?;
    let total = i32::try_from(sizes.iter().sum::<usize>()).map_err(|_| too_large())?;
    let starts = OffsetBuffer::<i32>::from_lengths(sizes);
    // The fields are filled in one after another, each for all rows.
    let (mut bytes, mut used) = (vec![0; total as usize], vec![0; rows]);
    for (field, (slot, own)) in of.slots().iter().zip(of.types()).enumerate() {
        let (texts, width) = (strings(&columns[field]), slot.packing.width());
        let slots = slots(&columns[field], own, slot.packing);
        for &row in &present {
            let (out, is_null) = (&mut bytes[starts[row] as usize..], is_null(field, row));
            out[field / 8] |= u8::from(is_null) << (field % 8);
            if let Some(slots) = &slots {
                if !is_null {
                    out[slot.at..][..width].copy_from_slice(&slots[row * width..][..width]);
                }
                continue;
            }
            let text = texts.map_or(&[][..], |all| &all.1[string(field, all, row)]);
            out[of.fixed_bytes() + used[row]..][..text.len()].copy_from_slice(text);
            used[row] += text.len();
            out[slot.at..][..WORD].copy_from_slice(&(used[row] as u32).to_le_bytes());
        }
    }
    Ok(Arc::new(BinaryArray::new(starts, bytes.into(), valid.cloned())))
}

/// The offsets and the bytes of an array of strings or of packed values.
fn strings(items: &ArrayRef) -> Option<(&[i32], &[u8])> {
    match items.as_string_opt::<i32>() {
        Some(texts) => Some((texts.value_offsets(), texts.value_data())),
        None => items.as_binary_opt::<i32>().map(|it| (it.value_offsets(), it.value_data())),
    }
}

/// The slots of all the items of an array, if their width is fixed.
fn slots(items: &ArrayRef, element: DataType, packing: Packing) -> Option<Buffer> {
    let width = packing.width();
    if packing == Packing::Bytes {
        return None;
    }
    if items.data_type().primitive_width() == Some(width) && element != DataType::Interval {
        let data = items.to_data();
        return Some(
            data.buffers()[0].slice_with_length(data.offset() * width, data.len() * width),
        );
    }
    let mut slots = vec![0; items.len() * width];
    (0..items.len())
        .for_each(|at| packing.write(datum_at(items, element, at), &mut slots, at * width));
    Some(slots.into())
}

/// Lists from an array of [`super::arrow_type`]: for each row, the range of its items, or `None`.
/// The ranges are checked here, whoever made them.
pub fn pack_lists(
    items: &ArrayRef,
    element: DataType,
    rows: impl ExactSizeIterator<Item = Option<Range<usize>>>,
) -> Result<ArrayRef> {
    let (packing, nulls) = (Packing::of(element), items.logical_nulls());
    let nulls = nulls.filter(|nulls| nulls.null_count() > 0);
    let slots = slots(items, element, packing);
    let strings = strings(items);
    let string_bytes = strings.map_or(0, |(ends, _)| (ends[items.len()] - ends[0]) as usize);
    let bytes = WORD * rows.len() + packing.width() * items.len() + string_bytes;
    let mut packer = Packer::new(rows.len(), bytes);
    for row in rows {
        let Some(range) = row else {
            packer.end_row(false)?;
            continue;
        };
        if range.start > range.end || range.end > items.len() {
            return Err(Error::data("a list's offsets lie outside its items"));
        }
        let (out, before) = (&mut packer.bytes, packer.ends[packer.ends.len() - 1] as usize);
        let has_nulls = nulls.as_ref().is_some_and(|it| range.clone().any(|at| it.is_null(at)));
        let header = (range.len() as u32).to_le_bytes();
        match (&slots, strings) {
            (Some(slots), _) if !has_nulls => {
                out.extend_from_slice(&header);
                let width = packing.width();
                out.extend_from_slice(&slots[range.start * width..range.end * width]);
            }
            (_, Some((ends, bytes))) if !has_nulls => {
                let first = ends[range.start];
                out.extend_from_slice(&header);
                for end in &ends[range.start + 1..=range.end] {
                    out.extend_from_slice(&(end - first).to_le_bytes());
                }
                out.extend_from_slice(&bytes[first as usize..ends[range.end] as usize]);
            }
            _ => append_list(element, range.map(|at| datum_at(items, element, at)), out)?,
        }
        check_size(out.len() - before)?;
        packer.end_row(true)?;
    }
    Ok(packer.finish())
}
