//! Casts as functions.

use std::sync::Arc;

use fuselane_types::InlineForm::Instruction;
use fuselane_types::InstructionForm::{ExactToFloat, FloatToInteger};
use fuselane_types::text::value_to_string;
use fuselane_types::{
    DataType, Datum, Digits, Error, ErrorKind, Result, ScalarFunction, ScalarId, decimal,
};

use crate::cast::{can_cast, cast, cast_can_fail, exact_text, no_cast};
use crate::datums::int_of;
use crate::kernel::{Call, Dynamic};
use crate::nested::cast::{cast_nested, has_parts};
use crate::overload::{Scalar, partial, total};
use crate::resolved::{ResolvedScalar, pinned_name};

/// With so many fractional digits, most values have more digits in all than the inline form covers.
const QUOTIENT_DIGITS: u8 = 14;

static EXACT_TO_DOUBLE: Scalar =
    total!("exact -> DOUBLE", |c, digits: i128| decimal::to_f64(digits, c.types[0].scale()))
        .inline_if(|site| {
            (site.types[0].scale() < QUOTIENT_DIGITS).then_some(Instruction(ExactToFloat))
        });

static EXACT_TO_TEXT: Scalar = total!("exact -> VARCHAR", |c, digits: i128| {
    exact_text(digits, c.types[0].scale().into(), c.arena)
});

static ANY: Scalar =
    total!("any -> any", |c, x: Dynamic| cast(x.value, x.data_type, c.result, c.arena)).inline_if(
        |site| {
            let is_signed =
                matches!(site.result, DataType::SmallInt | DataType::Integer | DataType::BigInt);
            (site.types[0].is_float() && is_signed).then_some(Instruction(FloatToInteger))
        },
    );

static ANY_OR_NULL: Scalar =
    total!("any -> any", |c, x: Dynamic| or_null(cast(x.value, x.data_type, c.result, c.arena)))
        .nullable();

static PARTS_OR_NULL: Scalar = total!("any -> any", |c, bytes: &[u8]| {
    or_null(cast_nested(bytes, (c.types[0], c.result), true, c.arena).map(Datum::Bytes))
})
.nullable();
static LOSSLESS: Scalar = partial!("any -> exact", |c, x: Dynamic| lossless(c, x));

static LOSSLESS_OR_NULL: Scalar =
    total!("any -> exact", |c, x: Dynamic| or_null(lossless(c, x))).nullable();

fn or_null(result: Result<Datum<'_>>) -> Result<Datum<'_>> {
    match result {
        Err(error) if !matches!(error.kind(), ErrorKind::Limit | ErrorKind::Cancelled) => {
            Ok(Datum::Null)
        }
        other => other,
    }
}

fn lossless<'a>(call: &Call<'_, 'a>, given: Dynamic<'a>) -> Result<Datum<'a>> {
    let scaled = cast(given.value, given.data_type, call.result, call.arena)?;
    check_digits(given.value, given.data_type, int_of(scaled), call.result.scale()).map(|()| scaled)
}

/// As in PostgreSQL, only the first 15 digits of a DOUBLE count, and the first 6 of a REAL.
fn check_digits(given: Datum<'_>, from: DataType, scaled: i128, scale: u8) -> Result<()> {
    let is_kept = match given {
        Datum::Float(float) => {
            let tolerance = if from == DataType::Real { 1e-6 } else { 1e-14 };
            (decimal::to_f64(scaled, scale) - float).abs() <= float.abs() * tolerance
        }
        _ => Digits::of(given, from)?.fraction <= scale.into(),
    };
    if is_kept {
        return Ok(());
    }
    Err(Error::data(format!(
        "{} has digits beyond the {scale} decimal places of a cast to NUMERIC; \
         round it, or choose the places with DECIMAL(38, s)",
        value_to_string(given, from)
    )))
}

/// A cast as a function, or an error if there is no such cast. `or_null` makes it TRY_CAST.
pub fn cast_function(
    from: DataType,
    to: DataType,
    or_null: bool,
) -> Result<Arc<dyn ScalarFunction>> {
    if !can_cast(from, to) {
        return Err(no_cast(from, to));
    }
    let can_fail = cast_can_fail(from, to);
    let overload = match to {
        _ if or_null && can_fail && has_parts(from, to) => &PARTS_OR_NULL,
        _ if or_null && can_fail => &ANY_OR_NULL,
        DataType::Double if from.is_exact() => &EXACT_TO_DOUBLE,
        DataType::Text if from.is_exact() => &EXACT_TO_TEXT,
        _ => &ANY,
    };
    let (id, name) =
        if or_null { (ScalarId::TryCast, "try_cast") } else { (ScalarId::Cast, "cast") };
    let mut function = ResolvedScalar::new(id, pinned_name(name, to), overload, &[from.into()], to);
    function.can_fail = can_fail && !or_null;
    Ok(Arc::new(function))
}

/// A cast of text or a float to a decimal that fails where `cast_function`'s would drop digits.
pub fn lossless_cast_function(
    from: DataType,
    to: DataType,
    or_null: bool,
) -> Arc<dyn ScalarFunction> {
    let (id, name, overload) = match or_null {
        true => (ScalarId::TryLosslessCast, "try_lossless_cast", &LOSSLESS_OR_NULL),
        false => (ScalarId::LosslessCast, "lossless_cast", &LOSSLESS),
    };
    Arc::new(ResolvedScalar::new(id, pinned_name(name, to), overload, &[from.into()], to))
}
