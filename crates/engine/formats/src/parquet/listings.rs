//! A footer's contents as rows, with DuckDB's names for the columns.

use std::fmt::Display;

use fuselane_types::DataType::{BigInt, Blob, Boolean, Text};
use fuselane_types::text::value_to_string;
use fuselane_types::{Result, Value};
use parquet::basic::{CompressionCodec, ConvertedType};
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::schema::types::Type;

use super::footer::Footer;
use super::zones;
use crate::listings::{Columns, Row};
use crate::source::Source;

fn text(value: impl Display) -> Value {
    Value::text(&value.to_string())
}

fn int<T: TryInto<i64>>(value: impl Into<Option<T>>) -> Value {
    value
        .into()
        .and_then(|it| it.try_into().ok())
        .map_or(Value::Null, |it: i64| Value::Int(it.into()))
}

pub const SCHEMA: Columns = &[
    ("file_name", Text),
    ("name", Text),
    ("type", Text),
    ("type_length", Text),
    ("repetition_type", Text),
    ("num_children", BigInt),
    ("converted_type", Text),
    ("scale", BigInt),
    ("precision", BigInt),
    ("field_id", BigInt),
    ("logical_type", Text),
];

pub fn schema(source: &Source) -> Result<Vec<Row>> {
    let (footer, mut rows) = (Footer::of(source, false)?, Vec::new());
    let mut pending = vec![footer.metadata.parquet_schema().root_schema()];
    while let Some(node) = pending.pop() {
        let info = node.get_basic_info();
        let (physical, length, children, digits) = match node {
            Type::PrimitiveType { physical_type, type_length, scale, precision, .. } => {
                let digits = (*precision > 0).then_some((*scale, *precision));
                (text(physical_type), (*type_length > 0).then(|| text(type_length)), None, digits)
            }
            Type::GroupType { fields, .. } => {
                pending.extend(fields.iter().rev().map(|field| &**field));
                (Value::Null, None, Some(fields.len()), None)
            }
        };
        let converted = Some(info.converted_type()).filter(|it| *it != ConvertedType::NONE);
        rows.push(vec![
            text(source.name()),
            text(info.name()),
            physical,
            length.unwrap_or(Value::Null),
            if info.has_repetition() { text(info.repetition()) } else { text("REQUIRED") },
            int::<usize>(children),
            converted.map_or(Value::Null, text),
            int::<i32>(digits.map(|it| it.0)),
            int::<i32>(digits.map(|it| it.1)),
            int::<i32>(info.has_id().then(|| info.id())),
            info.logical_type_ref().map_or(Value::Null, |it| text(format!("{it:?}"))),
        ]);
    }
    Ok(rows)
}

pub const CHUNKS: Columns = &[
    ("file_name", Text),
    ("row_group_id", BigInt),
    ("row_group_num_rows", BigInt),
    ("row_group_num_columns", BigInt),
    ("row_group_bytes", BigInt),
    ("column_id", BigInt),
    ("file_offset", BigInt),
    ("num_values", BigInt),
    ("path_in_schema", Text),
    ("type", Text),
    ("stats_min", Text),
    ("stats_max", Text),
    ("stats_null_count", BigInt),
    ("stats_distinct_count", BigInt),
    ("stats_min_value", Text),
    ("stats_max_value", Text),
    ("compression", Text),
    ("encodings", Text),
    ("index_page_offset", BigInt),
    ("dictionary_page_offset", BigInt),
    ("data_page_offset", BigInt),
    ("total_compressed_size", BigInt),
    ("total_uncompressed_size", BigInt),
    ("bloom_filter_offset", BigInt),
    ("bloom_filter_length", BigInt),
    ("min_is_exact", Boolean),
    ("max_is_exact", Boolean),
    ("row_group_compressed_bytes", BigInt),
];

pub fn chunks(source: &Source) -> Result<Vec<Row>> {
    let (footer, mut rows) = (Footer::of(source, false)?, Vec::new());
    let stated = |leaf| zones::stated_ends(&footer, leaf);
    let ends: Vec<_> = (0..footer.metadata.parquet_schema().num_columns()).map(stated).collect();
    for (number, group) in footer.metadata.metadata().row_groups().iter().enumerate() {
        let row = |(leaf, chunk): (usize, &ColumnChunkMetaData)| {
            let [min, max] = [0, 1].map(|end| {
                let Some((arrays, data_type)) = &ends[leaf] else { return Value::Null };
                let value = fuselane_types::arrow::datum_at(&arrays[end], *data_type, number);
                if value.is_null() { Value::Null } else { text(value_to_string(value, *data_type)) }
            });
            let (statistics, codec) =
                (chunk.statistics(), CompressionCodec::from(chunk.compression()));
            let encodings: Vec<_> = chunk.encodings().map(|it| it.to_string()).collect();
            vec![
                text(source.name()),
                int::<usize>(number),
                int::<i64>(group.num_rows()),
                int::<usize>(group.num_columns()),
                int::<i64>(group.total_byte_size()),
                int::<usize>(leaf),
                int::<i64>(chunk.file_offset()),
                int::<i64>(chunk.num_values()),
                text(chunk.column_path().parts().join(", ")),
                text(chunk.column_type()),
                min.clone(),
                max.clone(),
                int::<u64>(statistics.and_then(|it| it.null_count_opt())),
                int::<u64>(statistics.and_then(|it| it.distinct_count_opt())),
                min,
                max,
                text(format!("{codec:?}")),
                text(encodings.join(", ")),
                int::<i64>(chunk.index_page_offset()),
                int::<i64>(chunk.dictionary_page_offset()),
                int::<i64>(chunk.data_page_offset()),
                int::<i64>(chunk.compressed_size()),
                int::<i64>(chunk.uncompressed_size()),
                int::<i64>(chunk.bloom_filter_offset()),
                int::<i32>(chunk.bloom_filter_length()),
                statistics.map_or(Value::Null, |it| Value::Bool(it.min_is_exact())),
                statistics.map_or(Value::Null, |it| Value::Bool(it.max_is_exact())),
                int::<i64>(group.compressed_size()),
            ]
        };
        rows.extend(group.columns().iter().enumerate().map(row));
    }
    Ok(rows)
}

pub const FILE: Columns = &[
    ("file_name", Text),
    ("created_by", Text),
    ("num_rows", BigInt),
    ("num_row_groups", BigInt),
    ("format_version", BigInt),
    ("encryption_algorithm", Text),
    ("footer_signing_key_metadata", Text),
    ("file_size_bytes", BigInt),
    ("footer_size", BigInt),
];

pub fn file(source: &Source) -> Result<Vec<Row>> {
    let footer = Footer::of(source, false)?;
    let (all, file) = (footer.metadata.metadata(), footer.metadata.metadata().file_metadata());
    Ok(vec![vec![
        text(source.name()),
        file.created_by().map_or(Value::Null, text),
        int::<i64>(file.num_rows()),
        int::<usize>(all.num_row_groups()),
        int::<i32>(file.version()),
        Value::Null,
        Value::Null,
        int::<u64>(source.len()),
        int::<usize>(footer.size),
    ]])
}

pub const PAIRS: Columns = &[("file_name", Text), ("key", Blob), ("value", Blob)];

pub fn pairs(source: &Source) -> Result<Vec<Row>> {
    let footer = Footer::of(source, false)?;
    let pairs =
        footer.metadata.metadata().file_metadata().key_value_metadata().into_iter().flatten();
    Ok(pairs
        .map(|it| {
            vec![text(source.name()), text(&it.key), it.value.as_ref().map_or(Value::Null, text)]
        })
        .collect())
}
