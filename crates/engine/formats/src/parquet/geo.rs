//! GeoParquet's metadata, which says that a column of bytes holds geometries.

use arrow_schema::{DataType as Arrow, FieldRef};
use fuselane_types::arrow::WKB_EXTENSION;
use fuselane_types::{DataType, Field};
use parquet::file::metadata::{FileMetaData, KeyValue};
use serde_json::{Map, Value as Json, json};

const KEY: &str = "geo";

pub fn describe(fields: &[Field]) -> Option<Vec<KeyValue>> {
    let geometries = fields.iter().filter(|field| field.data_type == DataType::Geometry);
    let primary = &geometries.clone().next()?.name;
    // A geometry does not know its coordinate system. No `crs` would mean longitude and latitude.
    let column = json!({ "encoding": "WKB", "geometry_types": [], "crs": null });
    let columns: Map<_, _> = geometries.map(|field| (field.name.clone(), column.clone())).collect();
    let text = json!({ "version": "1.0.0", "primary_column": primary, "columns": columns });
    Some(vec![KeyValue::new(KEY.into(), text.to_string())])
}

/// Marks the columns that the file calls geometries. Unreadable metadata leaves them bytes.
pub fn mark(fields: &mut [FieldRef], file: &FileMetaData) {
    let entry = file.key_value_metadata().into_iter().flatten().find(|entry| entry.key == KEY);
    let text = entry.and_then(|entry| entry.value.as_deref()).unwrap_or_default();
    let described: Json = serde_json::from_str(text).unwrap_or_default();
    for field in fields.iter_mut().filter(|field| *field.data_type() == Arrow::Binary) {
        if described["columns"][field.name()]["encoding"] == "WKB" {
            *field = super::footer::marked(field, WKB_EXTENSION);
        }
    }
}
