//! How a type that holds structs is shredded into *pieces* that hold none.
//!
//! A struct's first piece is a BOOLEAN that is NULL where the struct is, and otherwise true. The
//! pieces of its fields follow. A list of something with several pieces is a list of each piece, and
//! those lists are equally long. Every other type is its own only piece.
//!
//! ```text
//! STRUCT(id INT, items STRUCT(sku TEXT, n INT)[])  =>  BOOLEAN, INT, BOOLEAN[], TEXT[], INT[]
//! ```

use std::ops::Range;

use super::StructType;
use crate::{DataType, Result};

pub fn piece_count(data_type: DataType) -> usize {
    match data_type.struct_type() {
        Some(of) => of.piece_count(),
        None => data_type.element().map_or(1, piece_count),
    }
}

pub fn piece_types(data_type: DataType) -> Result<Vec<DataType>> {
    if let Some(of) = data_type.struct_type() {
        let mut pieces = vec![DataType::Boolean];
        for field in of.fields() {
            pieces.extend(piece_types(field.data_type)?);
        }
        return Ok(pieces);
    }
    match data_type.element().filter(|element| piece_count(*element) > 1) {
        Some(element) => piece_types(element)?.into_iter().map(DataType::list).collect(),
        None => Ok(vec![data_type]),
    }
}

/// Which of a struct's pieces each of its fields has.
pub fn field_pieces(of: &StructType) -> impl Iterator<Item = Range<usize>> + Clone + '_ {
    of.fields().iter().scan(1, |end, field| {
        let start = std::mem::replace(end, *end + piece_count(field.data_type));
        Some(start..*end)
    })
}
