//! How the parts of two nested types correspond.

use super::StructType;
use crate::DataType::{self, Array};

/// For each field of `to`, the position of the field of `from` that it stands for: the one at the
/// same position if either has no names, and otherwise the one of the same name.
pub fn field_sources<'t>(
    from: &'t StructType,
    to: &'t StructType,
) -> impl Iterator<Item = Option<usize>> + 't {
    let by_position = from.is_unnamed() || to.is_unnamed();
    to.fields().iter().enumerate().map(move |(at, field)| {
        let is_same =
            from.fields().get(at).is_some_and(|own| by_position || own.name == field.name);
        if is_same { Some(at) } else { from.position(&field.name) }
    })
}

/// The type in which two nested types meet, if their parts meet as `common` says. Structs with
/// different names meet in one that has the fields of both.
pub fn common_shape(
    a: DataType,
    b: DataType,
    common: fn(DataType, DataType) -> Option<DataType>,
) -> Option<DataType> {
    if let (Some(a), Some(b)) = (a.struct_type(), b.struct_type()) {
        let (a, b) = if a.is_unnamed() { (b, a) } else { (a, b) };
        if b.is_unnamed() && a.fields().len() != b.fields().len() {
            return None;
        }
        let mut fields = a.fields().to_vec();
        for (source, field) in field_sources(a, b).zip(b.fields()) {
            match source.map(|at| &mut fields[at].data_type) {
                Some(own) => *own = common(*own, field.data_type)?,
                None => fields.push(field.clone()),
            }
        }
        return DataType::structure(fields).ok();
    }
    if let (Some(a), Some(b)) = (a.map_types(), b.map_types()) {
        return DataType::map(common(a.0, b.0)?, common(a.1, b.1)?).ok();
    }
    let element = common(a.element()?, b.element()?).filter(|_| a.is_list() && b.is_list())?;
    match (a, b) {
        (Array(_, first), Array(_, second)) if first == second => DataType::array(element, first),
        _ => DataType::list(element),
    }
    .ok()
}
