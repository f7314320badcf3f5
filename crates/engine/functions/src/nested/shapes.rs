//! The functions on structs whose types no signature can say, so that their callers give them.

use std::sync::Arc;

use fuselane_types::nested::{
    List, Struct, build_list, build_struct, field_pieces, piece_count, piece_types,
};
use fuselane_types::{Arena, DataType, Datum, Error, Result, ScalarFunction, ScalarId, Value};

use crate::datums::bytes_of;
use crate::kernel::Rest;
use crate::overload::{Scalar, total};
use crate::resolved::ResolvedScalar;
use crate::signature::Argument;

type Function = Arc<dyn ScalarFunction>;

static PACK: Scalar = total!("any... -> struct", |c, fields: Rest| {
    let of = c.result.struct_type().ok_or_else(|| Error::internal("this is no struct"))?;
    build_struct(of, fields.iter().map(|field| field.value), c.arena)
})
.taking_nulls();

static FIELD: Scalar = total!("struct, BIGINT -> any", |_, row: Struct, position: i64| row
    .get(position as usize))
.nullable();

static ASSEMBLE: Scalar = total!("any... -> any", |c, pieces: Rest| {
    assembled(c.result, &Vec::from_iter(pieces.iter().map(|piece| piece.value)), c.arena)
})
.taking_nulls()
.nullable();

fn function(
    (id, name, overload): (ScalarId, &str, &'static Scalar),
    types: impl IntoIterator<Item = DataType>,
    result: DataType,
) -> Function {
    let arguments: Vec<Argument> = types.into_iter().map(Into::into).collect();
    Arc::new(ResolvedScalar::new(id, name.into(), overload, &arguments, result))
}

/// Makes a struct of this type from a value for each field.
pub fn pack_struct(result: DataType) -> Function {
    let types = result.struct_type().into_iter().flat_map(|of| of.types());
    function((ScalarId::PackStruct, "pack_struct", &PACK), types, result)
}

/// Takes one field of a struct. Its second argument is the constant that comes with it.
pub fn field_of(whole: DataType, position: usize) -> Option<(Function, Value)> {
    let result = whole.struct_type()?.fields().get(position)?.data_type;
    let types = [whole, DataType::BigInt];
    Some((
        function((ScalarId::Field, "field", &FIELD), types, result),
        Value::Int(position as i128),
    ))
}

/// Makes a value of this type from its pieces.
pub fn assemble(result: DataType) -> Result<Function> {
    Ok(function((ScalarId::Assemble, "assemble", &ASSEMBLE), piece_types(result)?, result))
}

/// One of these functions, by its name, its arguments and its result.
pub fn resolve_shape(name: &str, arguments: &[Argument], result: DataType) -> Option<Function> {
    let found = match (name, arguments) {
        ("pack_struct", _) if result.struct_type().is_some() => pack_struct(result),
        ("assemble", _) => assemble(result).ok()?,
        ("field", [whole, position]) => {
            field_of(whole.data_type, position.integer()?.try_into().ok()?)?.0
        }
        _ => return None,
    };
    let types = arguments.iter().map(|argument| &argument.data_type);
    (found.return_type() == result && types.eq(found.argument_types())).then_some(found)
}

fn assembled<'a>(data_type: DataType, pieces: &[Datum<'a>], arena: &'a Arena) -> Result<Datum<'a>> {
    if pieces[0].is_null() || piece_count(data_type) == 1 {
        return Ok(pieces[0]);
    }
    if let Some(of) = data_type.struct_type() {
        if pieces.len() == 1 + of.fields().len() {
            return build_struct(of, pieces[1..].iter().copied(), arena).map(Datum::Bytes);
        }
        let fields = of.types().zip(field_pieces(of));
        let values = fields.map(|(own, range)| assembled(own, &pieces[range], arena));
        let values = values.collect::<Result<Vec<_>>>()?;
        return build_struct(of, values.iter().copied(), arena).map(Datum::Bytes);
    }
    let element = data_type.element().unwrap_or(data_type);
    let mut lists = Vec::with_capacity(pieces.len());
    each_piece_element(element, &mut |own| {
        lists.push(List::new(bytes_of(pieces[lists.len()]), own))
    });
    let (mut values, mut parts) = (Vec::with_capacity(lists[0].len()), Vec::new());
    for position in 0..lists[0].len() {
        parts.clear();
        parts.extend(lists.iter().map(|list| list.get(position)));
        values.push(assembled(element, &parts, arena)?);
    }
    build_list(element, values.iter().copied(), arena).map(Datum::Bytes)
}

/// A type that is packed as each piece is. Finding the pieces' own types would take a lookup each.
fn each_piece_element(data_type: DataType, visit: &mut impl FnMut(DataType)) {
    match data_type.struct_type().filter(|of| !of.fields().is_empty()) {
        Some(of) => {
            visit(DataType::Boolean);
            of.types().for_each(|own| each_piece_element(own, visit));
        }
        None => (0..piece_count(data_type)).for_each(|_| visit(data_type)),
    }
}
