//! Single values whose type is known only as a query runs.

pub(crate) use fuselane_types::nested::compare as order;
use fuselane_types::{Datum, Error, Result};

pub(crate) fn int_of(value: Datum<'_>) -> i128 {
    if let Datum::Int(value) = value { value } else { 0 }
}

pub(crate) fn float_of(value: Datum<'_>) -> f64 {
    if let Datum::Float(value) = value { value } else { 0.0 }
}

pub(crate) fn bytes_of(value: Datum<'_>) -> &[u8] {
    if let Datum::Bytes(value) = value { value } else { &[] }
}

pub(crate) fn int<'a>(value: impl Into<i128>) -> Result<Datum<'a>> {
    Ok(Datum::Int(value.into()))
}

pub(crate) fn require(condition: bool, message: &str) -> Result<()> {
    if condition { Ok(()) } else { Err(Error::data(message)) }
}
