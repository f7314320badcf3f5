//! The functions on structs whose types no signature can say, so that their callers give them.

use std::sync::Arc;

use fuselane_types::nested::{Struct, assembled, build_struct, piece_types};
use fuselane_types::{DataType, Error, Result, ScalarFunction, ScalarId, Value};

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
