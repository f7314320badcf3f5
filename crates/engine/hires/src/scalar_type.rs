//! The types of single values.

use std::fmt;

use fuselane_lores::Type;
use fuselane_store::{StoredTable, TableId};
use fuselane_types::{DataType, Representation, Value};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Kind {
    Bool,
    /// An exact integer within inclusive bounds. Decimals, dates and dictionary codes are these.
    Int {
        min: i128,
        max: i128,
    },
    Float,
    /// Any bytes.
    Text,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ScalarType {
    pub kind: Kind,
    pub nullable: bool,
    /// The stored table whose rows this integer numbers. Arithmetic gives a plain integer.
    pub row_of: Option<TableId>,
}

impl Kind {
    pub fn of(data_type: DataType) -> Self {
        match (data_type.representation(), data_type.int_range()) {
            (_, Some((min, max))) => Self::Int { min, max },
            (Representation::Bool, _) => Self::Bool,
            (Representation::Float, _) => Self::Float,
            _ => Self::Text,
        }
    }

    /// NULL counts as an integer.
    pub fn of_value(value: &Value) -> Self {
        match *value {
            Value::Null => Self::Int { min: 0, max: 0 },
            Value::Int(only) => Self::Int { min: only, max: only },
            Value::Bool(_) => Self::Bool,
            Value::Float(_) => Self::Float,
            Value::Bytes(_) => Self::Text,
        }
    }

    pub fn is_like(self, other: Self) -> bool {
        std::mem::discriminant(&self) == std::mem::discriminant(&other)
    }
}

impl ScalarType {
    pub const BOOL: Self = Self::new(Kind::Bool, false);

    pub const fn new(kind: Kind, nullable: bool) -> Self {
        Self { kind, nullable, row_of: None }
    }

    pub fn int(min: i128, max: i128) -> Self {
        Self::new(Kind::Int { min, max }, false)
    }

    /// The index of one of so many records.
    pub fn position(records: u64) -> Self {
        Self::int(0, i128::from(records.max(1)) - 1)
    }

    /// A row number, with which no other stored table can be gathered from.
    pub fn row(table: &StoredTable) -> Self {
        Self {
            row_of: Some(table.id()),
            ..Self::position(table.partitions()[0].row_count() as u64)
        }
    }

    /// The same values, as numbers that stand for no row.
    pub fn plain(self) -> Self {
        Self { row_of: None, ..self }
    }

    /// The narrowest type of some values of one kind.
    pub fn of_values<'a>(kind: Kind, values: impl IntoIterator<Item = &'a Value>) -> Self {
        let (mut nullable, mut range) = (false, None);
        for value in values {
            nullable |= value.is_null();
            if let Value::Int(int) = *value {
                range =
                    Some(range.map_or((int, int), |(min, max): (i128, i128)| {
                        (min.min(int), max.max(int))
                    }));
            }
        }
        let (min, max) = range.unwrap_or((0, 0));
        Self::new(if let Kind::Int { .. } = kind { Kind::Int { min, max } } else { kind }, nullable)
    }

    pub fn or_null(self, nullable: bool) -> Self {
        Self { nullable: self.nullable || nullable, ..self }
    }

    pub fn range(self) -> Option<(i128, i128)> {
        match self.kind {
            Kind::Int { min, max } => Some((min, max)),
            _ => None,
        }
    }

    /// How many integers lie between the bounds, if that is a sane number.
    pub fn span(self) -> Option<u64> {
        let (min, max) = self.range()?;
        u64::try_from(max.abs_diff(min)).ok()?.checked_add(1)
    }

    /// The narrowest type with the values of both.
    pub fn union(self, other: Self) -> Self {
        match self.range().zip(other.range()) {
            Some((a, b)) => Self {
                row_of: self.row_of.filter(|_| self.row_of == other.row_of),
                ..Self::int(a.0.min(b.0), a.1.max(b.1))
            },
            None => Self { nullable: false, ..self },
        }
        .or_null(self.nullable || other.nullable)
    }

    /// The SQL type that a text means where it names none.
    pub fn sql_type(self) -> DataType {
        match self.kind {
            Kind::Bool => DataType::Boolean,
            Kind::Int { .. } if self.register() == Type::I128 => DataType::HugeInt,
            Kind::Int { .. } => DataType::BigInt,
            Kind::Float => DataType::Double,
            Kind::Text => DataType::Text,
        }
    }

    pub fn register(self) -> Type {
        match self.kind {
            Kind::Bool => Type::Bool,
            Kind::Int { min, max } => Type::holding(min, max),
            Kind::Float => Type::F64,
            Kind::Text => Type::I64,
        }
    }
}

impl fmt::Display for ScalarType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.kind {
            Kind::Bool => f.write_str("bool")?,
            Kind::Int { min, max } if self.row_of.is_some() => write!(f, "row[{min}..{max}]")?,
            Kind::Int { min, max } => write!(f, "int[{min}..{max}]")?,
            Kind::Float => f.write_str("float")?,
            Kind::Text => f.write_str("text")?,
        }
        f.write_str(if self.nullable { "?" } else { "" })
    }
}
