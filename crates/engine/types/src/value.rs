//! Single values. A value does not know its SQL type: [`crate::DataType`] says how to read it.

use std::cmp::Ordering;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

/// A borrowed value, as functions take and return it.
#[derive(Clone, Copy, Debug)]
pub enum Datum<'a> {
    Null,
    Bool(bool),
    Int(i128),
    Float(f64),
    Bytes(&'a [u8]),
}

/// An owned value. Equality is identity: NULL equals NULL, and floats compare by their bits.
#[derive(Clone, Debug)]
pub enum Value {
    Null,
    Bool(bool),
    Int(i128),
    Float(f64),
    Bytes(Arc<[u8]>),
}

impl Datum<'_> {
    #[inline]
    pub fn is_null(self) -> bool {
        matches!(self, Self::Null)
    }

    #[inline]
    pub fn to_value(self) -> Value {
        match self {
            Self::Null => Value::Null,
            Self::Bool(value) => Value::Bool(value),
            Self::Int(value) => Value::Int(value),
            Self::Float(value) => Value::Float(value),
            Self::Bytes(value) => Value::Bytes(value.into()),
        }
    }

    /// SQL order of two values of one type: NaN above every number, the zeros equal, NULL last.
    #[inline]
    pub fn compare(self, other: Datum<'_>) -> Ordering {
        match (self, other) {
            (Self::Bool(a), Datum::Bool(b)) => a.cmp(&b),
            (Self::Int(a), Datum::Int(b)) => a.cmp(&b),
            (Self::Float(a), Datum::Float(b)) => {
                a.partial_cmp(&b).unwrap_or_else(|| a.is_nan().cmp(&b.is_nan()))
            }
            (Self::Bytes(a), Datum::Bytes(b)) => crate::order::compare_bytes(a, b),
            _ => self.is_null().cmp(&other.is_null()),
        }
    }
}

impl Value {
    pub fn text(text: &str) -> Self {
        Self::Bytes(text.as_bytes().into())
    }

    #[inline]
    pub fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }

    #[inline]
    pub fn as_datum(&self) -> Datum<'_> {
        match self {
            Self::Null => Datum::Null,
            Self::Bool(value) => Datum::Bool(*value),
            Self::Int(value) => Datum::Int(*value),
            Self::Float(value) => Datum::Float(*value),
            Self::Bytes(value) => Datum::Bytes(value),
        }
    }
}

impl PartialEq for Value {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Null, Self::Null) => true,
            (Self::Bool(a), Self::Bool(b)) => a == b,
            (Self::Int(a), Self::Int(b)) => a == b,
            (Self::Float(a), Self::Float(b)) => a.to_bits() == b.to_bits(),
            (Self::Bytes(a), Self::Bytes(b)) => a == b,
            _ => false,
        }
    }
}

impl Eq for Value {}

impl Hash for Value {
    fn hash<H: Hasher>(&self, state: &mut H) {
        match self {
            Self::Null => state.write_u8(2),
            Self::Bool(value) => value.hash(state),
            Self::Int(value) => value.hash(state),
            Self::Float(value) => value.to_bits().hash(state),
            Self::Bytes(value) => value.hash(state),
        }
    }
}
