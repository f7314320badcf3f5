//! The functions on structs whose types no signature can say, so that their callers give them.

use std::ops::Range;
use std::sync::Arc;

use fuselane_types::column::{Column, Results, ValuesMut};
use fuselane_types::nested::{Struct, assembled, pack_columns, piece_types};
use fuselane_types::{DataType, Datum, Error, Result, ScalarFunction, ScalarId, Value};

use crate::kernel::Call;
use crate::overload::{Scalar, total};
use crate::resolved::ResolvedScalar;
use crate::signature::Argument;

type Function = Arc<dyn ScalarFunction>;

static PACK: Scalar = Scalar::new("any... -> struct", pack_arguments).taking_nulls();

static FIELD: Scalar = total!("struct, BIGINT -> any", |_, row: Struct, position: i64| row
    .get(position as usize))
.nullable();

static ASSEMBLE: Scalar = Scalar::new("any... -> any", assemble_pieces).taking_nulls().nullable();

/// Makes a struct or a list with a part from each argument.
pub(super) fn pack_arguments<'a>(
    call: &Call<'_, 'a>,
    rows: Range<usize>,
    results: &mut Results<'_, 'a>,
) -> Result<()> {
    pack(call.arguments, call, rows, results)
}

fn pack<'a>(
    parts: &[Column],
    call: &Call<'_, 'a>,
    rows: Range<usize>,
    results: &mut Results<'_, 'a>,
) -> Result<()> {
    let ValuesMut::Bytes(out) = &mut results.values else {
        return Err(Error::internal("a nested result has another type"));
    };
    call.arena.check_cancelled()?;
    pack_columns(call.result, parts, rows, out, call.arena)
}

fn assemble_pieces<'a>(
    call: &Call<'_, 'a>,
    mut rows: Range<usize>,
    results: &mut Results<'_, 'a>,
) -> Result<()> {
    if let [mark, fields @ ..] = call.arguments
        && call.result.struct_type().is_some_and(|of| of.fields().len() == fields.len())
    {
        pack(fields, call, rows.clone(), results)?;
        rows.filter(|row| mark.is_null(*row)).for_each(|row| results.set(row, Datum::Null));
        return Ok(());
    }
    let mut pieces = Vec::new();
    rows.try_for_each(|row| {
        call.arena.check_cancelled()?;
        pieces.clear();
        pieces.extend(call.arguments.iter().map(|piece| piece.get(row)));
        assembled(call.result, &pieces, call.arena).map(|whole| results.set(row, whole))
    })
}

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
