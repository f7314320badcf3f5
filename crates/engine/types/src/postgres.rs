//! Which PostgreSQL type stands for each of ours, in its protocol and in its catalog.

use crate::{DataType, nested_types};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PostgresType {
    pub oid: u32,
    /// As `pg_type` has it, and as `format_type` writes it.
    pub name: &'static str,
    pub sql_name: &'static str,
    /// In bytes, or -1 if it varies.
    pub length: i16,
    /// The letter of its category in `pg_type`.
    pub category: char,
    pub array_oid: u32,
    /// What a value of it is to us.
    pub data_type: DataType,
}

pub const JSONB: u32 = 3802;

/// The first with some `data_type` stands for that type.
pub const TYPES: [PostgresType; 23] = {
    use DataType::*;
    const fn of(
        (oid, array_oid): (u32, u32),
        name: &'static str,
        sql_name: &'static str,
        length: i16,
        category: char,
        data_type: DataType,
    ) -> PostgresType {
        PostgresType { oid, name, sql_name, length, category, array_oid, data_type }
    }
    [
        of((16, 1000), "bool", "boolean", 1, 'B', Boolean),
        of((17, 1001), "bytea", "bytea", -1, 'U', Blob),
        of((20, 1016), "int8", "bigint", 8, 'N', BigInt),
        of((21, 1005), "int2", "smallint", 2, 'N', SmallInt),
        of((23, 1007), "int4", "integer", 4, 'N', Integer),
        of((25, 1009), "text", "text", -1, 'S', Text),
        of((114, 199), "json", "json", -1, 'U', Json),
        of((700, 1021), "float4", "real", 4, 'N', Real),
        of((701, 1022), "float8", "double precision", 8, 'N', Double),
        of((1082, 1182), "date", "date", 4, 'D', Date),
        of((1083, 1183), "time", "time without time zone", 8, 'D', Time),
        of((1114, 1115), "timestamp", "timestamp without time zone", 8, 'D', Timestamp),
        of((1184, 1185), "timestamptz", "timestamp with time zone", 8, 'D', TimestampTz),
        of((1186, 1187), "interval", "interval", 16, 'T', Interval),
        of((1700, 1231), "numeric", "numeric", -1, 'N', NUMERIC),
        of((2950, 2951), "uuid", "uuid", 16, 'U', Uuid),
        of((18, 1002), "char", "\"char\"", 1, 'Z', Text),
        of((19, 1003), "name", "name", 64, 'S', Text),
        of((26, 1028), "oid", "oid", 4, 'N', UInteger),
        of((1042, 1014), "bpchar", "character", -1, 'S', Text),
        of((1043, 1015), "varchar", "character varying", -1, 'S', Text),
        of((2205, 2210), "regclass", "regclass", 4, 'N', UInteger),
        of((JSONB, 3807), "jsonb", "jsonb", -1, 'U', Json),
    ]
};

/// A value that is sent brings its own digits.
const NUMERIC: DataType = DataType::Decimal { precision: 18, scale: 3 };

/// The element type, if the type is an array to PostgreSQL. Its arrays cannot be ragged, and its
/// clients cannot read a record without a named type, so other nested values are JSON.
pub fn array_element(of: DataType) -> Option<DataType> {
    of.element().filter(|element| !element.is_nested())
}

/// The least of PostgreSQL's types that holds every value of `of`, as our type.
fn nearest(of: DataType) -> DataType {
    use DataType::*;
    match of {
        TinyInt | UTinyInt => SmallInt,
        USmallInt => Integer,
        UInteger => BigInt,
        UBigInt | HugeInt | Decimal { .. } => NUMERIC,
        TimestampNs => Timestamp,
        Null | Enum(_) | Geometry => Text,
        Text | Blob | Json => of,
        nested_types!() => Json,
        Boolean | SmallInt | Integer | BigInt | Real | Double | Date | Time | Timestamp
        | TimestampTz | Interval | Uuid => of,
    }
}

pub fn wire_type(of: DataType) -> PostgresType {
    if let Some(element) = array_element(of).map(element_type) {
        return PostgresType {
            oid: element.array_oid,
            length: -1,
            category: 'A',
            array_oid: 0,
            ..element
        };
    }
    standing_for(nearest(of))
}

/// Clients read the catalog before they know any array but those of `oid` and `text`.
pub fn element_type(of: DataType) -> PostgresType {
    standing_for(if of == DataType::UInteger { of } else { nearest(of) })
}

fn standing_for(of: DataType) -> PostgresType {
    TYPES.into_iter().find(|own| own.data_type == of).unwrap_or(TYPES[0])
}

/// What the values of a PostgreSQL type are to us.
pub fn data_type(oid: u32) -> Option<DataType> {
    let own = TYPES.iter().find(|own| own.oid == oid || own.array_oid == oid)?;
    if own.oid == oid { Some(own.data_type) } else { DataType::list(own.data_type).ok() }
}

/// The type that a parameter has when it arrives, if its place wants `of`.
pub fn as_sent(of: DataType) -> DataType {
    match of.is_nested() && array_element(of).is_none() {
        true => of,
        false => data_type(wire_type(of).oid).unwrap_or(of),
    }
}

/// A decimal's precision and scale, packed as PostgreSQL does, and otherwise -1.
pub fn type_modifier(of: DataType) -> i32 {
    let DataType::Decimal { precision, scale } = array_element(of).unwrap_or(of) else { return -1 };
    (i32::from(precision) << 16 | i32::from(scale)) + 4
}

/// PostgreSQL has no nanoseconds, so they are rounded.
pub fn nanos_as_micros(nanos: i128) -> i128 {
    if DataType::TimestampNs.is_infinite(nanos) { nanos } else { (nanos + 500).div_euclid(1000) }
}
