//! How a type that holds structs is shredded into *pieces* that hold none.
//!
//! A struct's first piece is a BOOLEAN that is NULL where the struct is, and otherwise true. The
//! pieces of its fields follow. A list of something with several pieces is a list of each piece, and
//! those lists are equally long. Every other type is its own only piece, also a map, whose entries are
//! read together, and a struct without fields.
//!
//! ```text
//! STRUCT(id INT, items STRUCT(sku TEXT, n INT)[])  =>  BOOLEAN, INT, BOOLEAN[], TEXT[], INT[]
//! ```

use std::ops::Range;

use super::StructType;
use crate::{DataType, Field, Result};

pub fn piece_count(data_type: DataType) -> usize {
    match data_type.struct_type() {
        Some(of) => of.piece_count(),
        None => data_type.element().filter(|_| data_type.is_list()).map_or(1, piece_count),
    }
}

pub fn piece_types(data_type: DataType) -> Result<Vec<DataType>> {
    if piece_count(data_type) == 1 {
        return Ok(vec![data_type]);
    }
    if let Some(of) = data_type.struct_type() {
        let mut pieces = vec![DataType::Boolean];
        for field in of.fields() {
            pieces.extend(piece_types(field.data_type)?);
        }
        return Ok(pieces);
    }
    piece_types(data_type.element().unwrap_or(data_type))?.into_iter().map(DataType::list).collect()
}

/// A column for each piece of a column, named by the fields that lead to it.
pub fn piece_fields(whole: &Field) -> Result<Vec<Field>> {
    fn add_names(name: String, data_type: DataType, names: &mut Vec<String>) {
        match (data_type.struct_type(), data_type.element()) {
            _ if piece_count(data_type) == 1 => names.push(name),
            (Some(of), _) => {
                names.push(format!("{name}?"));
                for (position, own) in of.types().enumerate() {
                    add_names(format!("{name}.{}", of.name_of(position)), own, names);
                }
            }
            (_, element) => add_names(name, element.unwrap_or(DataType::Null), names),
        }
    }
    let mut names = Vec::new();
    add_names(whole.name.clone(), whole.data_type, &mut names);
    let pieces = names.into_iter().zip(piece_types(whole.data_type)?);
    Ok(pieces.map(|(name, data_type)| Field { name, data_type }).collect())
}

/// Which of a struct's pieces each of its fields has.
pub fn field_pieces(of: &StructType) -> impl Iterator<Item = Range<usize>> + Clone + '_ {
    of.fields().iter().scan(1, |end, field| {
        let start = std::mem::replace(end, *end + piece_count(field.data_type));
        Some(start..*end)
    })
}
