//! Single values, as parameters and in results.

use std::fmt;

use fuselane_types::text::value_to_string;
use fuselane_types::{
    Arena, DataType, Datum, Error, Interval, MAX_DECIMAL_PRECISION, Result, byte_types,
    integer_types,
};

use crate::nested_value::{packed, unpacked};

/// One SQL value. It prints as a cast to text gives it in UTC.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Value {
    /// NULL, of any type.
    Null,
    /// A BOOLEAN.
    Boolean(bool),
    /// Any integer type. As a parameter it is typed as a literal would be.
    Integer(i128),
    /// A REAL.
    Real(f32),
    /// A DOUBLE.
    Double(f64),
    /// A DECIMAL: `digits / 10^scale`.
    Decimal {
        /// The number without its decimal point.
        digits: i128,
        /// How many of the digits are fractional.
        scale: u8,
    },
    /// A VARCHAR, JSON text, the label of an ENUM, or a GEOMETRY as well-known text.
    Text(String),
    /// A BLOB.
    Blob(Vec<u8>),
    /// Days since 1970-01-01.
    Date(i32),
    /// Microseconds since midnight.
    Time(i64),
    /// Microseconds since 1970-01-01 00:00.
    Timestamp(i64),
    /// Microseconds since 1970-01-01 00:00 UTC.
    TimestampTz(i64),
    /// Nanoseconds since 1970-01-01 00:00.
    TimestampNs(i64),
    /// An INTERVAL.
    Interval {
        /// Whole months.
        months: i32,
        /// Whole days.
        days: i32,
        /// Microseconds.
        micros: i64,
    },
    /// A UUID's bytes, in the order of its text.
    Uuid([u8; 16]),
    /// A list or an array. As a parameter, its elements are brought to one type.
    List(Vec<Value>),
    /// A struct's fields with their names, which are empty in a row such as `(1, 2)`.
    Struct(Vec<(String, Value)>),
    /// A map's keys and values, in their order.
    Map(Vec<(Value, Value)>),
}

impl Value {
    pub(crate) fn from_datum(datum: Datum<'_>, data_type: DataType) -> Self {
        match datum {
            Datum::Null => Self::Null,
            Datum::Bool(value) => Self::Boolean(value),
            Datum::Float(value) if data_type == DataType::Real => Self::Real(value as f32),
            Datum::Float(value) => Self::Double(value),
            Datum::Bytes(bytes) if data_type.is_nested() => unpacked(bytes, data_type),
            Datum::Bytes(bytes) if data_type == DataType::Blob => Self::Blob(bytes.to_vec()),
            Datum::Bytes(_) if data_type == DataType::Geometry => {
                Self::Text(value_to_string(datum, data_type))
            }
            Datum::Bytes(bytes) => Self::Text(String::from_utf8_lossy(bytes).into_owned()),
            Datum::Int(value) => Self::from_int(value, data_type),
        }
    }

    fn from_int(value: i128, data_type: DataType) -> Self {
        use DataType::*;
        match data_type {
            integer_types!() => Self::Integer(value),
            Decimal { scale, .. } => Self::Decimal { digits: value, scale },
            Date => Self::Date(value as i32),
            Time => Self::Time(value as i64),
            Timestamp => Self::Timestamp(value as i64),
            TimestampTz => Self::TimestampTz(value as i64),
            TimestampNs => Self::TimestampNs(value as i64),
            Interval => {
                let fuselane_types::Interval { months, days, micros } =
                    fuselane_types::Interval::unpack(value);
                Self::Interval { months, days, micros }
            }
            Uuid => Self::Uuid((value ^ i128::MIN).to_be_bytes()),
            Enum(labels) => Self::Text(labels.label(value).into()),
            // These are never held as integers.
            Null | Boolean | Real | Double | byte_types!() => Self::Integer(value),
        }
    }

    /// Fails on a value that no SQL type holds, such as a decimal of 39 digits.
    pub(crate) fn to_datum<'a>(&'a self, arena: &'a Arena) -> Result<(Datum<'a>, DataType)> {
        let (number, data_type) = match *self {
            Self::Null => return Ok((Datum::Null, DataType::Null)),
            Self::Boolean(value) => return Ok((Datum::Bool(value), DataType::Boolean)),
            Self::Real(value) => return Ok((Datum::Float(value.into()), DataType::Real)),
            Self::Double(value) => return Ok((Datum::Float(value), DataType::Double)),
            Self::Text(ref text) => return Ok((Datum::Bytes(text.as_bytes()), DataType::Text)),
            Self::Blob(ref bytes) => return Ok((Datum::Bytes(bytes), DataType::Blob)),
            Self::List(_) | Self::Struct(_) | Self::Map(_) => return packed(self, 0, arena),
            Self::Integer(value) if i32::try_from(value).is_ok() => (value, DataType::Integer),
            Self::Integer(value) if i64::try_from(value).is_ok() => (value, DataType::BigInt),
            Self::Integer(value) => (value, DataType::HugeInt),
            Self::Decimal { digits, scale } => {
                let length = digits.unsigned_abs().checked_ilog10().unwrap_or(0) as u8 + 1;
                (digits, DataType::decimal(length.max(scale).min(MAX_DECIMAL_PRECISION), scale)?)
            }
            Self::Date(days) => (days.into(), DataType::Date),
            Self::Time(micros) => (micros.into(), DataType::Time),
            Self::Timestamp(micros) => (micros.into(), DataType::Timestamp),
            Self::TimestampTz(micros) => (micros.into(), DataType::TimestampTz),
            Self::TimestampNs(nanos) => (nanos.into(), DataType::TimestampNs),
            Self::Interval { months, days, micros } => {
                (Interval { months, days, micros }.pack(), DataType::Interval)
            }
            Self::Uuid(bytes) => (i128::from_be_bytes(bytes) ^ i128::MIN, DataType::Uuid),
        };
        if data_type.int_range().is_some_and(|(min, max)| number < min || number > max) {
            return Err(Error::data(format!("overflow: {self:?} does not fit {data_type}")));
        }
        Ok((Datum::Int(number), data_type))
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.to_datum(&Arena::new()) {
            Ok((datum, data_type)) => f.pad(&value_to_string(datum, data_type)),
            Err(_) => write!(f, "{self:?}"),
        }
    }
}

macro_rules! conversions {
    ($($variant:ident: $($from:ty),+;)+) => {
        $($(impl From<$from> for Value {
            fn from(value: $from) -> Self {
                Self::$variant(value.into())
            }
        })+)+
    };
}

conversions! {
    Boolean: bool;
    Integer: i8, i16, i32, i64, i128, u8, u16, u32, u64;
    Real: f32;
    Double: f64;
    Text: &str, String;
    Blob: &[u8], Vec<u8>;
}

impl<T: Into<Value>> From<Option<T>> for Value {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, Into::into)
    }
}
