//! Type names, collation names and explicit casts.

use fuselane_functions::{attempt, cast_function, check_collation};
use fuselane_plan::{Arithmetic, Expr, ExprKind};
use fuselane_types::{DataType, Error, MAX_DECIMAL_PRECISION, Result};

use super::arithmetic::arithmetic;
use super::typed::{Typed, call, folded};
use super::widening::{lossless_cast, numeric_type};
use super::zoned::casts_by_zone;
use super::{build, same_name, unknown};
use crate::syntax::place::{At, Located};
use crate::syntax::tree::{QualifiedName, TypeName};

/// `DECIMAL` without a precision.
const PLAIN_DECIMAL: DataType = DataType::Decimal { precision: MAX_DECIMAL_PRECISION, scale: 10 };

const DECIMAL_NAMES: [&str; 3] = ["DECIMAL", "NUMERIC", "DEC"];

fn decimal(precision: i64, scale: i64) -> Result<DataType> {
    if !(1..=MAX_DECIMAL_PRECISION.into()).contains(&precision) || !(0..=precision).contains(&scale)
    {
        return Err(Error::binding(format!(
            "DECIMAL({precision},{scale}) is out of range: the precision is 1 to 38, and the scale 0 to the precision"
        )));
    }
    Ok(DataType::Decimal { precision: precision as u8, scale: scale as u8 })
}

/// Types that other engines have, which are not misspellings of ours.
const FOREIGN_NAMES: &[&str] = &["TIMETZ", "BIT", "VARBIT", "XML", "SERIAL", "BIGSERIAL"];

fn named_type(syntax: &TypeName) -> Option<DataType> {
    DECIMAL_NAMES
        .contains(&&*syntax.name)
        .then_some(PLAIN_DECIMAL)
        .or(DataType::named(&syntax.name))
        .or((syntax.name == "NULL").then_some(DataType::Null))
}

/// The numbers in a type's brackets, unless it has something else there.
fn sizes(syntax: &TypeName) -> Option<Vec<i64>> {
    syntax.arguments.iter().map(|size| size.parse().ok()).collect()
}

/// Whether a name, in capitals, means a type of ours or one that we refuse.
pub fn is_reserved(name: &str) -> bool {
    const COMPOUND_NAMES: [&str; 7] = ["ENUM", "STRUCT", "ROW", "MAP", "LIST", "ARRAY", "UNION"];
    DataType::named(name).is_some()
        || [&DECIMAL_NAMES, FOREIGN_NAMES, &COMPOUND_NAMES]
            .iter()
            .any(|names| names.contains(&name))
}

pub fn built_in_type(syntax: &TypeName) -> Result<DataType> {
    use DataType::*;
    if let Some(labels) = &syntax.labels {
        return DataType::enumeration(labels).at(syntax);
    }
    match (named_type(syntax), sizes(syntax).as_deref()) {
        (Some(found), Some([])) | (Some(found @ (Text | Blob | Geometry)), _) => Ok(found),
        (Some(Decimal { .. }), Some(&[precision])) => decimal(precision, 0).at(syntax),
        (Some(Decimal { .. }), Some(&[precision, scale])) => decimal(precision, scale).at(syntax),
        (Some(Double), Some([1..=24])) if syntax.name == "FLOAT" => Ok(Real),
        (Some(Double), Some([25..=53])) if syntax.name == "FLOAT" => Ok(Double),
        (Some(found @ (Time | Timestamp | TimestampTz)), Some([0..=6])) => Ok(found),
        (Some(Timestamp), Some([7..=9])) => Ok(TimestampNs),
        (None, _) if !syntax.name.contains(' ') && !FOREIGN_NAMES.contains(&&*syntax.name) => {
            let known = DataType::names().chain(DECIMAL_NAMES);
            Err(syntax.blame(unknown("type", &syntax.name, known)))
        }
        _ => syntax.refuse(format!("the type {syntax}")),
    }
}

pub fn collation_name(syntax: &QualifiedName) -> Result<String> {
    let parts = syntax.parts.iter().map(|part| part.value.as_str());
    let parts: Vec<_> = parts.skip_while(|part| same_name(part, "pg_catalog")).collect();
    let name = parts.join(".");
    check_collation(&name).at(syntax)?;
    Ok(name)
}

pub fn is_bare_numeric(syntax: &TypeName) -> bool {
    syntax.arguments.is_empty() && named_type(syntax) == Some(PLAIN_DECIMAL)
}

/// `CAST`, or with `or_null` `TRY_CAST`, to the `target` that `syntax` names. A bare `NUMERIC` keeps
/// every digit or fails, as PostgreSQL's does, unless the result `is_rounded_later`.
pub fn explicit_cast(
    mut value: Typed,
    syntax: &TypeName,
    mut target: DataType,
    or_null: bool,
    is_rounded_later: bool,
) -> Result<Typed> {
    let guessed = is_bare_numeric(syntax);
    if guessed {
        value = value.with_label_as_text()?;
        let number = value.clone().beside(target).ok();
        value = number.filter(|number| number.data_type().is_exact()).unwrap_or(value);
        let own = value.data_type();
        if own.is_exact() {
            let scale = own.scale();
            target = DataType::Decimal { precision: integer_digits(own) + scale, scale };
        } else if own.is_float() || own == DataType::Text {
            target = numeric_type(&value.expr);
            if !is_rounded_later {
                return Ok(Typed { guessed, ..lossless_cast(value.expr, target, or_null).into() });
            }
        }
    }
    let collation = value.collation.clone();
    let converted =
        if !or_null || value.data_type() == target || casts_by_zone(value.data_type(), target) {
            Typed::collated(value.cast(target)?, collation)
        } else {
            let function = cast_function(value.data_type(), target, true)?;
            folded(Expr::new(ExprKind::Call(function, vec![value.expr]), target)).into()
        };
    let size = match syntax.name.as_str() {
        "TIMESTAMP_S" => Some(0),
        "TIMESTAMP_MS" => Some(3),
        _ => sizes(syntax).and_then(|sizes| sizes.first().copied()),
    };
    match (target, size) {
        (DataType::HugeInt, _) if syntax.name.starts_with('U') => unsigned(converted.expr, or_null),
        (DataType::Text, Some(..=0)) => {
            syntax.error("the length of a text type must be at least 1")
        }
        (DataType::Text, Some(length)) => {
            call("left", vec![converted, build::bigint(length).into()])
        }
        (DataType::Time | DataType::Timestamp | DataType::TimestampTz, Some(digits @ 0..6)) => {
            rounded_time(converted, 10i64.pow(6 - digits as u32))
        }
        _ => Ok(Typed { guessed, ..converted }),
    }
}

/// `UHUGEINT` is a HUGEINT to which nothing negative can be cast.
fn unsigned(value: Expr, or_null: bool) -> Result<Typed> {
    let checked = call("require_unsigned", vec![value.into()])?.expr;
    Ok(if or_null { folded(attempt(checked)) } else { checked }.into())
}

/// The nearest multiple of `step` microseconds.
fn rounded_time(value: Typed, step: i64) -> Result<Typed> {
    let micros = |count: i64| call("to_microseconds", vec![build::bigint(count).into()]);
    let own = value.data_type();
    let moment = match own {
        DataType::Time => arithmetic(Arithmetic::Add, build::first_day().into(), value)?,
        _ => value,
    };
    let later = arithmetic(Arithmetic::Add, moment, micros(step / 2)?)?;
    Ok(call("time_bucket", vec![micros(step)?, later])?.cast(own)?.into())
}

/// The digits before the point in the largest value of an exact type.
pub fn integer_digits(data_type: DataType) -> u8 {
    let largest = data_type.int_range().map_or(0, |range| range.1);
    digits(largest).saturating_sub(data_type.scale())
}

pub fn digits(value: i128) -> u8 {
    value.unsigned_abs().checked_ilog10().map_or(0, |log| log as u8 + 1)
}
