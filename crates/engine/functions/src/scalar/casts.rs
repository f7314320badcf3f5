//! Casts as functions.

use std::sync::Arc;

use fuselane_types::InlineForm::Instruction;
use fuselane_types::InstructionForm::{ExactToFloat, FloatToInteger};
use fuselane_types::json::Token;
use fuselane_types::text::{iso_date, parse_number, value_to_string, write_exact, write_value};
use fuselane_types::{
    DataType, Datum, Digits, Error, ErrorKind, Representation, Result, ScalarFunction, ScalarId,
    Value, decimal, fits,
};

use super::number_casts;
use crate::cast::{can_cast, cast, cast_can_fail, no_cast};
use crate::datums::int_of;
use crate::json::convert::{Misfit, from_json};
use crate::kernel::{Call, Dynamic};
use crate::nested::cast::{cast_nested, has_parts};
use crate::overload::{Scalar, partial, total};
use crate::resolved::{ResolvedScalar, pinned_name};
use crate::utf8::as_text;
use crate::zone::parse_zoned;

/// With so many fractional digits, most values have more digits in all than the inline form covers.
const QUOTIENT_DIGITS: u8 = 14;

static EXACT_TO_DOUBLE: Scalar =
    total!("exact -> DOUBLE", |c, digits: i128| decimal::to_f64(digits, c.types[0].scale()))
        .quick(number_casts::cast)
        .inline_if(|site| {
            // The inline form would leave each of these to a call of its own.
            let is_huge = site.types[0] == DataType::HugeInt && site.range(0)?.1 > i64::MAX.into();
            (site.types[0].scale() < QUOTIENT_DIGITS && !is_huge)
                .then_some(Instruction(ExactToFloat))
        });

static EXACT_TO_TEXT: Scalar = total!("exact -> VARCHAR", |c, out: &mut String, digits: i128| {
    write_exact(out, digits, c.types[0].scale().into())
});

static WRITTEN_AS_TEXT: Scalar = total!("any -> VARCHAR", |_, out: &mut String, x: Dynamic| {
    write_value(out, x.value, x.data_type)
});

/// The overloads of CAST and of TRY_CAST. The first closure gives the usual results.
macro_rules! from_text {
    (|$call:ident, $text:ident: $type:ty| $usual:expr) => {
        [
            total!("VARCHAR -> any", |$call, $text: $type| match $usual {
                Some(value) => value,
                None => from_any_text($call, $text.as_ref())?,
            }),
            total!("VARCHAR -> any", |$call, $text: $type| match $usual {
                Some(value) => value,
                None => from_any_text_or_null($call, $text.as_ref())?,
            })
            .nullable(),
        ]
    };
}

static TEXT_TO_EXACT: [Scalar; 2] = from_text!(|c, text: &[u8]| short_exact(text, c.result));
static TEXT_TO_DOUBLE: [Scalar; 2] = from_text!(|c, text: &[u8]| short_double(text));
static TEXT_TO_DATE: [Scalar; 2] =
    from_text!(|c, text: &[u8]| iso_date(text).map(|days| Datum::Int(days.into())));
static TEXT_TO_NUMBER: [Scalar; 2] = from_text!(|c, text: &[u8]| None::<Datum>);

static ANY: Scalar =
    total!("any -> any", |c, x: Dynamic| cast(x.value, x.data_type, c.result, c.arena));

static BETWEEN_NUMBERS: Scalar = ANY.quick(number_casts::cast).inline_if(|site| {
    let is_signed =
        matches!(site.result, DataType::SmallInt | DataType::Integer | DataType::BigInt);
    (site.types[0].is_float() && is_signed).then_some(Instruction(FloatToInteger))
});

static ANY_OR_NULL: Scalar =
    total!("any -> any", |c, x: Dynamic| or_null(cast(x.value, x.data_type, c.result, c.arena)))
        .nullable();

static PARTS_OR_NULL: Scalar = total!("any -> any", |c, bytes: &[u8]| {
    or_null(cast_nested(bytes, (c.types[0], c.result), true, c.arena).map(Datum::Bytes))
})
.nullable();

static BETWEEN_NUMBERS_OR_NULL: Scalar = ANY_OR_NULL.quick(number_casts::cast);

static FROM_JSON: Scalar =
    total!("JSON -> any", |c, x: Dynamic| cast(x.value, x.data_type, c.result, c.arena)).nullable();

static FROM_JSON_OR_NULL: Scalar = total!("JSON -> any", |c, json: &[u8]| {
    or_null(Token::parse(json).and_then(|json| from_json(json, c.result, Misfit::IsNull, c.arena)))
})
.nullable();

static LOSSLESS: Scalar = partial!("any -> exact", |c, x: Dynamic| lossless(c, x));

static LOSSLESS_OR_NULL: Scalar =
    total!("any -> exact", |c, x: Dynamic| or_null(lossless(c, x))).nullable();

#[inline(always)]
fn short_exact(text: &[u8], to: DataType) -> Option<Datum<'static>> {
    let (digits, places) = decimal::parse_short(text)?;
    let value = match places {
        Some(_) if to.is_integer() => return None,
        _ => decimal::rescale(digits.into(), places.unwrap_or(0) as u8, to.scale())?,
    };
    fits(value, to).then_some(Datum::Int(value))
}

#[inline(always)]
fn short_double(text: &[u8]) -> Option<Datum<'static>> {
    let (digits, places) = decimal::parse_short(text).filter(|(digits, _)| *digits != 0)?;
    Some(Datum::Float(decimal::to_f64(digits.into(), places.unwrap_or(0) as u8)))
}

fn from_any_text<'a>(call: &Call<'_, 'a>, text: &'a [u8]) -> Result<Datum<'a>> {
    parse_number(as_text(text), call.result)
        .map_or_else(|| cast(Datum::Bytes(text), DataType::Text, call.result, call.arena), Ok)
}

/// A text that does not fit costs no message.
fn from_any_text_or_null<'a>(call: &Call<'_, 'a>, text: &'a [u8]) -> Result<Datum<'a>> {
    call.arena.check_cancelled()?;
    let (text, to) = (as_text(text), call.result);
    let zoned =
        || if let Value::Int(int) = parse_zoned(text, to)? { Some(Datum::Int(int)) } else { None };
    let spelled = || crate::cast::parse_as_in_source(text, to);
    Ok(parse_number(text, to).or_else(zoned).or_else(spelled).unwrap_or(Datum::Null))
}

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

pub(crate) fn overload_of_cast(from: DataType, to: DataType, or_null: bool) -> &'static Scalar {
    let is_number = |of: DataType| of.representation() != Representation::Bytes;
    if from == DataType::Text && is_number(to) && !to.is_enum() {
        let overloads = match to {
            DataType::Double => &TEXT_TO_DOUBLE,
            DataType::Date => &TEXT_TO_DATE,
            _ if to.is_exact() => &TEXT_TO_EXACT,
            _ => &TEXT_TO_NUMBER,
        };
        return &overloads[usize::from(or_null)];
    }
    let are_numeric = from.is_numeric() && to.is_numeric();
    match to {
        _ if or_null && has_parts(from, to) => &PARTS_OR_NULL,
        _ if or_null && are_numeric => &BETWEEN_NUMBERS_OR_NULL,
        _ if or_null => &ANY_OR_NULL,
        DataType::Double if from.is_exact() => &EXACT_TO_DOUBLE,
        DataType::Text if from.is_exact() => &EXACT_TO_TEXT,
        DataType::Text if from == DataType::Blob || is_number(from) && !from.is_enum() => {
            &WRITTEN_AS_TEXT
        }
        _ if are_numeric => &BETWEEN_NUMBERS,
        _ => &ANY,
    }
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
    let overload = match (from == DataType::Json && can_fail, or_null) {
        (true, true) => &FROM_JSON_OR_NULL,
        (true, false) => &FROM_JSON,
        _ => overload_of_cast(from, to, or_null && can_fail),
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
