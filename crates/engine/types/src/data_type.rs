//! The SQL types and how their values are held.

use std::fmt;
use std::str::FromStr;

use crate::decimal::POWERS_OF_TEN;
use crate::nested::{StructType, parse_type, write_type};
use crate::{Error, Interned, Labels, Result};

pub const MAX_DECIMAL_PRECISION: u8 = 38;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum DataType {
    /// The type of a bare `NULL`.
    Null,
    Boolean,
    TinyInt,
    SmallInt,
    Integer,
    BigInt,
    /// 38 digits, so that it always fits a decimal and an Arrow column.
    HugeInt,
    UTinyInt,
    USmallInt,
    UInteger,
    UBigInt,
    /// Held as a double that is exactly some single-precision number.
    Real,
    Double,
    /// Held as the value times `10^scale`.
    Decimal {
        precision: u8,
        scale: u8,
    },
    /// Always valid UTF-8.
    Text,
    /// Text that is one JSON value, as it was written.
    Json,
    Blob,
    /// Days since 1970-01-01.
    Date,
    /// Microseconds since midnight.
    Time,
    /// Microseconds since 1970-01-01 00:00.
    Timestamp,
    /// Microseconds since 1970-01-01 00:00 UTC.
    TimestampTz,
    /// Nanoseconds since 1970-01-01 00:00.
    TimestampNs,
    /// Months in bits 96 to 127, days in bits 64 to 95 and microseconds in bits 0 to 63, each signed.
    Interval,
    /// The 128 bits, big-endian, with the top one flipped so that signed order is byte order.
    Uuid,
    /// Well-known binary.
    Geometry,
    /// The position of a label. Enums with the same labels in the same order are one type.
    Enum(Interned<Labels>),
    /// This and the next three are packed into bytes, as [`crate::nested`] describes.
    List(Interned<DataType>),
    /// A list that has exactly so many elements.
    Array(Interned<DataType>, u32),
    Struct(Interned<StructType>),
    /// It holds the type of its entries, which are structs of a key and a value.
    Map(Interned<DataType>),
}

/// A pattern for the integer types.
///
/// A match that sorts types lists them all, so that a new type cannot fall into a wildcard arm
/// unnoticed. `.ci/type_matches.py` checks that, and these patterns keep such lists short.
#[macro_export]
macro_rules! integer_types {
    () => {
        $crate::DataType::TinyInt
            | $crate::DataType::SmallInt
            | $crate::DataType::Integer
            | $crate::DataType::BigInt
            | $crate::DataType::HugeInt
            | $crate::DataType::UTinyInt
            | $crate::DataType::USmallInt
            | $crate::DataType::UInteger
            | $crate::DataType::UBigInt
    };
}

/// A pattern for the integers, the decimals and the floats.
#[macro_export]
macro_rules! number_types {
    () => {
        $crate::integer_types!()
            | $crate::DataType::Decimal { .. }
            | $crate::DataType::Real
            | $crate::DataType::Double
    };
}

/// A pattern for the types that are a day, a time of day or both.
#[macro_export]
macro_rules! time_types {
    () => {
        $crate::DataType::Date
            | $crate::DataType::Time
            | $crate::DataType::Timestamp
            | $crate::DataType::TimestampTz
            | $crate::DataType::TimestampNs
    };
}

/// A pattern for the lists, arrays, structs and maps.
#[macro_export]
macro_rules! nested_types {
    () => {
        $crate::DataType::List(_)
            | $crate::DataType::Array(..)
            | $crate::DataType::Struct(_)
            | $crate::DataType::Map(_)
    };
}

/// A pattern for the types that are held as bytes.
#[macro_export]
macro_rules! byte_types {
    () => {
        $crate::DataType::Text
            | $crate::DataType::Json
            | $crate::DataType::Blob
            | $crate::DataType::Geometry
            | $crate::nested_types!()
    };
}

/// Whether an integer lies within [`DataType::int_range`].
#[inline]
pub fn fits(value: i128, data_type: DataType) -> bool {
    data_type.int_range().is_some_and(|(min, max)| (min..=max).contains(&value))
}

#[cold]
pub fn overflow(data_type: DataType) -> Error {
    Error::data(format!("overflow: the result is out of range for {data_type}"))
}

/// Which variant of [`crate::Value`] holds a type.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Representation {
    Bool,
    Int,
    Float,
    Bytes,
}

/// What SQL calls the types that take no digits.
const NAMES: &[(DataType, &[&str])] = &[
    (DataType::Boolean, &["BOOLEAN", "BOOL", "LOGICAL"]),
    (DataType::TinyInt, &["TINYINT", "INT1"]),
    (DataType::SmallInt, &["SMALLINT", "INT2", "INT16", "SHORT"]),
    (DataType::Integer, &["INTEGER", "INT", "INT4", "INT32", "SIGNED"]),
    (DataType::BigInt, &["BIGINT", "INT8", "INT64", "LONG"]),
    (DataType::HugeInt, &["HUGEINT", "INT128", "UHUGEINT", "UINT128", "BIGNUM", "VARINT"]),
    (DataType::UTinyInt, &["UTINYINT", "UINT8", "TINYINT UNSIGNED"]),
    (DataType::USmallInt, &["USMALLINT", "UINT16", "SMALLINT UNSIGNED"]),
    (DataType::UInteger, &["UINTEGER", "UINT32", "INT UNSIGNED", "INTEGER UNSIGNED", "OID"]),
    (DataType::UBigInt, &["UBIGINT", "UINT64", "BIGINT UNSIGNED"]),
    (DataType::Real, &["REAL", "FLOAT4", "FLOAT32"]),
    (DataType::Double, &["DOUBLE", "DOUBLE PRECISION", "FLOAT", "FLOAT8", "FLOAT64"]),
    (DataType::Text, &["VARCHAR", "TEXT", "STRING", "CHAR", "CHARACTER", "BPCHAR", "NVARCHAR"]),
    (DataType::Text, &["CHARACTER VARYING", "CHAR VARYING", "CLOB"]),
    (DataType::Json, &["JSON", "JSONB"]),
    (DataType::Blob, &["BLOB", "BYTEA", "BINARY", "VARBINARY", "BYTES"]),
    (DataType::Date, &["DATE"]),
    (DataType::Time, &["TIME", "TIME WITHOUT TIME ZONE"]),
    (DataType::Timestamp, &["TIMESTAMP", "DATETIME", "TIMESTAMP WITHOUT TIME ZONE"]),
    (DataType::Timestamp, &["TIMESTAMP_S", "TIMESTAMP_MS", "TIMESTAMP_US"]),
    (DataType::TimestampTz, &["TIMESTAMPTZ", "TIMESTAMP WITH TIME ZONE"]),
    (DataType::TimestampNs, &["TIMESTAMP_NS"]),
    (DataType::Interval, &["INTERVAL"]),
    (DataType::Uuid, &["UUID"]),
    (DataType::Geometry, &["GEOMETRY"]),
];

impl DataType {
    /// The type with this name, which is in capitals.
    pub fn named(name: &str) -> Option<Self> {
        NAMES.iter().find(|(_, names)| names.contains(&name)).map(|entry| entry.0)
    }

    /// All that [`named`](Self::named) knows.
    pub fn names() -> impl Iterator<Item = &'static str> {
        NAMES.iter().flat_map(|entry| entry.1).copied()
    }

    /// The decimal type with these digits, if there is one.
    pub fn decimal(precision: u8, scale: u8) -> Result<Self> {
        if !(1..=MAX_DECIMAL_PRECISION).contains(&precision) || scale > precision {
            return Err(Error::binding(format!(
                "DECIMAL({precision},{scale}) needs a precision from 1 to 38 and a scale no greater"
            )));
        }
        Ok(Self::Decimal { precision, scale })
    }

    /// The ENUM with these labels, if they are distinct and not too many.
    pub fn enumeration(labels: &[impl AsRef<str>]) -> Result<Self> {
        Labels::intern(labels).map(Self::Enum)
    }

    #[inline]
    pub fn representation(self) -> Representation {
        match self {
            Self::Boolean => Representation::Bool,
            Self::Real | Self::Double => Representation::Float,
            byte_types!() => Representation::Bytes,
            integer_types!()
            | time_types!()
            | Self::Null
            | Self::Decimal { .. }
            | Self::Interval
            | Self::Uuid
            | Self::Enum(_) => Representation::Int,
        }
    }

    /// The least and greatest integer that a type held as [`Representation::Int`] can have.
    #[inline]
    pub fn int_range(self) -> Option<(i128, i128)> {
        let signed = |bits: u32| (-(1i128 << (bits - 1)), (1i128 << (bits - 1)) - 1);
        let unsigned = |bits: u32| (0, (1i128 << bits) - 1);
        let digits =
            |count: u8| (1 - POWERS_OF_TEN[count as usize], POWERS_OF_TEN[count as usize] - 1);
        Some(match self {
            Self::Null => (0, 0),
            Self::TinyInt => signed(8),
            Self::SmallInt => signed(16),
            Self::Integer | Self::Date => signed(32),
            Self::BigInt | Self::Timestamp | Self::TimestampTz | Self::TimestampNs => signed(64),
            Self::UTinyInt => unsigned(8),
            Self::USmallInt => unsigned(16),
            Self::UInteger => unsigned(32),
            Self::UBigInt => unsigned(64),
            Self::HugeInt => digits(MAX_DECIMAL_PRECISION),
            Self::Decimal { precision, .. } => digits(precision),
            Self::Enum(labels) => (0, labels.count() as i128 - 1),
            Self::Time => (0, 86_400_000_000),
            Self::Interval | Self::Uuid => (i128::MIN, i128::MAX),
            Self::Boolean | Self::Real | Self::Double | byte_types!() => return None,
        })
    }

    #[inline]
    pub fn is_integer(self) -> bool {
        matches!(self, integer_types!())
    }

    /// An integer or a decimal.
    #[inline]
    pub fn is_exact(self) -> bool {
        self.is_integer() || matches!(self, Self::Decimal { .. })
    }

    #[inline]
    pub fn is_float(self) -> bool {
        matches!(self, Self::Real | Self::Double)
    }

    #[inline]
    pub fn is_numeric(self) -> bool {
        self.is_exact() || self.is_float()
    }

    /// Whether the values are UTF-8, and are their own text.
    #[inline]
    pub fn is_text(self) -> bool {
        matches!(self, Self::Text | Self::Json)
    }

    #[inline]
    pub fn is_enum(self) -> bool {
        matches!(self, Self::Enum(_))
    }

    /// Fractional digits: zero for all but decimals.
    #[inline]
    pub fn scale(self) -> u8 {
        match self {
            Self::Decimal { scale, .. } => scale,
            _ => 0,
        }
    }
}

impl fmt::Display for DataType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Decimal { precision, scale } => return write!(f, "DECIMAL({precision},{scale})"),
            Self::Enum(labels) => return write!(f, "ENUM({})", labels.get()),
            nested_types!() => return write_type(f, *self),
            Self::Null => "NULL",
            Self::Boolean => "BOOLEAN",
            Self::TinyInt => "TINYINT",
            Self::SmallInt => "SMALLINT",
            Self::Integer => "INTEGER",
            Self::BigInt => "BIGINT",
            Self::HugeInt => "HUGEINT",
            Self::UTinyInt => "UTINYINT",
            Self::USmallInt => "USMALLINT",
            Self::UInteger => "UINTEGER",
            Self::UBigInt => "UBIGINT",
            Self::Real => "REAL",
            Self::Double => "DOUBLE",
            Self::Text => "VARCHAR",
            Self::Json => "JSON",
            Self::Blob => "BLOB",
            Self::Date => "DATE",
            Self::Time => "TIME",
            Self::Timestamp => "TIMESTAMP",
            Self::TimestampTz => "TIMESTAMPTZ",
            Self::TimestampNs => "TIMESTAMP_NS",
            Self::Interval => "INTERVAL",
            Self::Uuid => "UUID",
            Self::Geometry => "GEOMETRY",
        })
    }
}

/// Reads what `Display` writes, in any case, and the usual other names of each type.
impl FromStr for DataType {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let unknown = || Error::binding(format!("unknown type {}", crate::text::quoted(text)));
        if let Some(nested) = parse_type(text) {
            return nested;
        }
        if let Some((name, list)) = text.trim().strip_suffix(')').and_then(|it| it.split_once('('))
            && name.trim_end().eq_ignore_ascii_case("ENUM")
        {
            return Self::enumeration(&Labels::parse(list).ok_or_else(unknown)?);
        }
        let name = text.trim().to_ascii_uppercase();
        if let Some((name, digits)) = name.strip_suffix(')').and_then(|rest| rest.split_once('(')) {
            let (precision, scale) = digits.split_once(',').unwrap_or((digits, "0"));
            return match (name.trim_end(), precision.trim().parse(), scale.trim().parse()) {
                ("DECIMAL" | "NUMERIC", Ok(precision), Ok(scale)) => {
                    Self::decimal(precision, scale)
                }
                ("VARCHAR" | "CHAR", ..) if digits.trim().parse::<u32>().is_ok() => Ok(Self::Text),
                _ => Err(unknown()),
            };
        }
        Self::named(&name).or((name == "NULL").then_some(Self::Null)).ok_or_else(unknown)
    }
}
