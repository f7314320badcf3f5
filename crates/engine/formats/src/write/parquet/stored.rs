//! The forms in which Parquet stores each type, at any depth.

use std::io;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::IntervalMonthDayNanoType;
use arrow_array::{Array, ArrayRef, FixedSizeBinaryArray, make_array};
use arrow_schema::{DataType as Arrow, Field as ArrowField, FieldRef, Schema};
use fuselane_types::arrow::nested::export_field;
use fuselane_types::{DataType, Field};
use parquet::arrow::ArrowSchemaConverter;
use parquet::basic::{ConvertedType, LogicalType, Type as Physical};
use parquet::schema::types::{Type, TypePtr};

const MILLIS_PER_DAY: i128 = 86_400_000;

/// The types of a column's Parquet columns, in their order.
pub fn leaf_types(data_type: DataType) -> Vec<DataType> {
    match (data_type.struct_type(), data_type.element()) {
        (Some(of), _) => of.types().flat_map(leaf_types).collect(),
        (_, Some(element)) => leaf_types(element),
        _ => vec![data_type],
    }
}

/// The schema of the arrays that [`storable`] gives.
pub fn stored_schema(fields: &[Field]) -> Schema {
    Schema::new(Vec::from_iter(
        fields.iter().map(|it| stored(&export_field(&it.name, it.data_type))),
    ))
}

fn stored(field: &ArrowField) -> FieldRef {
    let data_type = match field.data_type() {
        Arrow::Interval(_) => Arrow::FixedSizeBinary(12),
        Arrow::List(item) => Arrow::List(stored(item)),
        Arrow::FixedSizeList(item, length) => Arrow::FixedSizeList(stored(item), *length),
        Arrow::Map(entries, sorted) => Arrow::Map(stored(entries), *sorted),
        Arrow::Struct(fields) => Arrow::Struct(fields.iter().map(|field| stored(field)).collect()),
        other => other.clone(),
    };
    ArrowField::new(field.name(), data_type, field.is_nullable()).into()
}

/// The library's schema, with the annotations that it lacks for UUID, INTERVAL and JSON.
pub fn parquet_schema(schema: &Schema, fields: &[Field]) -> io::Result<TypePtr> {
    let plain = ArrowSchemaConverter::new().with_coerce_types(true).schema_root("schema");
    let mut leaves = fields.iter().flat_map(|field| leaf_types(field.data_type));
    annotated(&plain.convert(schema)?.root_schema_ptr(), &mut leaves)
}

fn annotated(node: &TypePtr, leaves: &mut dyn Iterator<Item = DataType>) -> io::Result<TypePtr> {
    if let Type::GroupType { basic_info, fields } = &**node {
        let fields = fields.iter().map(|it| annotated(it, leaves)).collect::<io::Result<_>>()?;
        return Ok(Type::GroupType { basic_info: basic_info.clone(), fields }.into());
    }
    let leaf = Type::primitive_type_builder(node.name(), node.get_physical_type())
        .with_repetition(node.get_basic_info().repetition());
    let is_fixed = node.get_physical_type() == Physical::FIXED_LEN_BYTE_ARRAY;
    let leaf = match leaves.next() {
        Some(DataType::Uuid) if is_fixed => {
            leaf.with_length(16).with_logical_type(Some(LogicalType::Uuid))
        }
        Some(DataType::Interval) => {
            leaf.with_length(12).with_converted_type(ConvertedType::INTERVAL)
        }
        Some(DataType::Json) => leaf.with_logical_type(Some(LogicalType::Json)),
        _ => return Ok(node.clone()),
    };
    Ok(leaf.build()?.into())
}

/// An exported array, as one of this field of [`stored_schema`].
pub fn storable(array: &ArrayRef, field: &ArrowField) -> io::Result<ArrayRef> {
    let parts: &[FieldRef] = match field.data_type() {
        same if same == array.data_type() => return Ok(array.clone()),
        Arrow::List(part) | Arrow::FixedSizeList(part, _) | Arrow::Map(part, _) => {
            std::slice::from_ref(part)
        }
        Arrow::Struct(fields) => fields,
        _ => return intervals(array, field.name()),
    };
    let data = array.to_data();
    let children = data.child_data().iter().zip(parts);
    let children =
        children.map(|(child, part)| Ok(storable(&make_array(child.clone()), part)?.to_data()));
    let children = children.collect::<io::Result<_>>()?;
    let data = data.into_builder().data_type(field.data_type().clone()).child_data(children);
    Ok(make_array(data.build().map_err(io::Error::other)?))
}

fn intervals(array: &ArrayRef, column: &str) -> io::Result<ArrayRef> {
    let values = array.as_primitive::<IntervalMonthDayNanoType>().iter().map(|interval| {
        let Some(interval) = interval else { return Some(None) };
        let (days, millis) =
            (i128::from(interval.days), i128::from(interval.nanoseconds / 1_000_000));
        // Hours that do not fit become days, which compare as equal.
        let all = days * MILLIS_PER_DAY + millis;
        let fits = days >= 0 && u32::try_from(millis).is_ok();
        let [days, millis] =
            if fits { [days, millis] } else { [all / MILLIS_PER_DAY, all % MILLIS_PER_DAY] };
        let days = i32::try_from(days).ok().filter(|_| interval.nanoseconds % 1_000_000 == 0)?;
        let parts =
            [interval.months.try_into().ok()?, days.try_into().ok()?, millis.try_into().ok()?];
        Some(parts.map(u32::to_le_bytes).as_flattened().first_chunk::<12>().copied())
    });
    let values: Vec<_> = values.collect::<Option<_>>().ok_or_else(|| {
        io::Error::other(format!(
            "Parquet holds only intervals of whole milliseconds that are not negative, and column \
             \"{column}\" has another; cast it to VARCHAR"
        ))
    })?;
    let array = FixedSizeBinaryArray::try_from_sparse_iter_with_size(values.into_iter(), 12);
    Ok(Arc::new(array.map_err(io::Error::other)?))
}
