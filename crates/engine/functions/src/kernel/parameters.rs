//! The Rust types as which a function can take its arguments.

use std::any::Any;

use fuselane_types::calendar::{MICROS_PER_DAY, split_timestamp};
use fuselane_types::column::{Column, Values, of_row};
use fuselane_types::nested::{List, Struct};
use fuselane_types::{Arena, DataType, Datum, Error, Interval, Result, byte_types, number_types};

use crate::arithmetic::overflow;
use crate::utf8::as_text;

/// What a kernel works on. The arguments have the types that the signature names.
#[derive(Clone, Copy)]
pub(crate) struct Call<'c, 'a> {
    pub arguments: &'c [Column<'c, 'a>],
    pub types: &'c [DataType],
    pub result: DataType,
    pub arena: &'a Arena,
    pub prepared: Option<&'c (dyn Any + Send + Sync)>,
}

impl<'c, 'a> Call<'c, 'a> {
    /// `None` is an overflow.
    #[inline]
    pub fn checked<T>(&self, value: Option<T>) -> Result<T> {
        value.ok_or_else(|| overflow(self.result))
    }

    /// An infinity from finite arguments is an overflow.
    #[inline]
    pub fn finite(&self, value: f64, arguments: &[f64]) -> Result<f64> {
        let overflows = value.is_infinite() && arguments.iter().all(|given| given.is_finite());
        self.checked((!overflows).then_some(value))
    }

    /// An integer that is the same in all rows, or `default` if the argument is left out.
    pub fn constant_or(&self, position: usize, default: i64) -> Option<i64> {
        match self.arguments.get(position).map(|argument| argument.values) {
            None => Some(default),
            Some(Values::Int(&[int])) => Some(int),
            Some(_) => None,
        }
    }

    /// What the overload's preparation made.
    pub fn preparation<T: Any>(&self) -> Option<&'c T> {
        self.prepared?.downcast_ref()
    }

    fn column(&self, position: usize) -> Result<Column<'c, 'a>> {
        self.arguments.get(position).copied().ok_or_else(mismatch)
    }
}

#[cold]
fn mismatch() -> Error {
    Error::internal("a kernel's parameters do not fit its signature")
}

pub(crate) trait Parameter<'c, 'a>: Sized {
    /// Whether one value can be so large that each row should look for a cancellation.
    const CAN_BE_LONG: bool = false;

    /// What gives each row's value of the argument at `position`.
    fn reader(call: &Call<'c, 'a>, position: usize) -> Result<impl Fn(usize) -> Self>;
}

macro_rules! held_as_it_is {
    ($($type:ty: $variant:ident, $long:literal;)*) => {$(
        impl<'c, 'a> Parameter<'c, 'a> for $type {
            const CAN_BE_LONG: bool = $long;

            #[inline]
            fn reader(call: &Call<'c, 'a>, position: usize) -> Result<impl Fn(usize) -> Self> {
                let Values::$variant(values) = call.column(position)?.values else { return Err(mismatch()) };
                Ok(move |row| of_row(values, row))
            }
        }
    )*};
}

held_as_it_is! {
    bool: Bool, false;
    i64: Int, false;
    f64: Float, false;
    &'a [u8]: Bytes, true;
}

/// An integer or a decimal's digits, of any width.
impl<'c, 'a> Parameter<'c, 'a> for i128 {
    #[inline]
    fn reader(call: &Call<'c, 'a>, position: usize) -> Result<impl Fn(usize) -> Self> {
        let (narrow, wide): (&[i64], _) = match call.column(position)?.values {
            Values::Int(values) => (values, None),
            Values::Wide(values) => (&[], Some(values)),
            _ => return Err(mismatch()),
        };
        Ok(move |row| wide.map_or_else(|| of_row(narrow, row).into(), |wide| of_row(wide, row)))
    }
}

impl<'c, 'a> Parameter<'c, 'a> for &'a str {
    const CAN_BE_LONG: bool = true;

    #[inline]
    fn reader(call: &Call<'c, 'a>, position: usize) -> Result<impl Fn(usize) -> Self> {
        <&[u8]>::reader(call, position).map(|bytes| move |row| as_text(bytes(row)))
    }
}

/// A list, an array or a map.
impl<'c, 'a> Parameter<'c, 'a> for List<'a> {
    const CAN_BE_LONG: bool = true;

    #[inline]
    fn reader(call: &Call<'c, 'a>, position: usize) -> Result<impl Fn(usize) -> Self> {
        let bytes = <&[u8]>::reader(call, position)?;
        let empty = List::new(&[], call.types[position].element().ok_or_else(mismatch)?);
        Ok(
            #[inline(always)]
            move |row| empty.with_bytes(bytes(row)),
        )
    }
}

impl<'c, 'a> Parameter<'c, 'a> for Struct<'a> {
    #[inline]
    fn reader(call: &Call<'c, 'a>, position: usize) -> Result<impl Fn(usize) -> Self> {
        let bytes = <&[u8]>::reader(call, position)?;
        let of = call.types[position].struct_type().ok_or_else(mismatch)?;
        Ok(move |row| Struct::new(bytes(row), of))
    }
}

impl<'c, 'a> Parameter<'c, 'a> for Interval {
    #[inline]
    fn reader(call: &Call<'c, 'a>, position: usize) -> Result<impl Fn(usize) -> Self> {
        i128::reader(call, position).map(|bits| move |row| Self::unpack(bits(row)))
    }
}

/// `None` where an optional argument is left out, or is NULL for a function that takes NULLs.
impl<'c, 'a, T: Parameter<'c, 'a>> Parameter<'c, 'a> for Option<T> {
    const CAN_BE_LONG: bool = T::CAN_BE_LONG;

    #[inline]
    fn reader(call: &Call<'c, 'a>, position: usize) -> Result<impl Fn(usize) -> Self> {
        let given = match call.arguments.get(position) {
            Some(column) => Some((column, T::reader(call, position)?)),
            None => None,
        };
        Ok(move |row| {
            given.as_ref().and_then(|(column, read)| (!column.is_null(row)).then(|| read(row)))
        })
    }
}

/// What the overload's preparation made, in the place of an argument that it was made from.
impl<'c, 'a, T: Any> Parameter<'c, 'a> for &'c T {
    #[inline]
    fn reader(call: &Call<'c, 'a>, _: usize) -> Result<impl Fn(usize) -> Self> {
        let prepared: &T = call.preparation().ok_or_else(mismatch)?;
        Ok(move |_| prepared)
    }
}

/// A date, a time, a timestamp or an interval.
#[derive(Clone, Copy)]
pub(crate) struct Temporal {
    pub bits: i128,
    pub data_type: DataType,
}

impl Temporal {
    #[inline]
    pub fn interval(self) -> Option<Interval> {
        (self.data_type == DataType::Interval).then(|| Interval::unpack(self.bits))
    }

    /// Since 1970, since midnight, or in an interval with 30 days to a month.
    #[inline]
    pub fn micros(self) -> i128 {
        match self.data_type {
            DataType::Date => self.bits * i128::from(MICROS_PER_DAY),
            DataType::TimestampNs => self.bits.div_euclid(1000),
            DataType::Interval => Interval::unpack(self.bits).total_micros(),
            number_types!()
            | byte_types!()
            | DataType::Null
            | DataType::Boolean
            | DataType::Time
            | DataType::Timestamp
            | DataType::TimestampTz
            | DataType::Enum(_)
            | DataType::Uuid => self.bits,
        }
    }

    #[inline]
    pub fn nanos(self) -> i128 {
        if self.data_type == DataType::TimestampNs { self.bits } else { self.micros() * 1000 }
    }

    /// The days since 1970, and the microseconds since midnight.
    #[inline]
    pub fn day_and_time(self) -> (i64, i64) {
        match self.data_type {
            DataType::Date => (self.bits as i64, 0),
            DataType::Time => (0, self.bits as i64),
            DataType::TimestampNs => split_timestamp(self.micros() as i64),
            number_types!()
            | byte_types!()
            | DataType::Null
            | DataType::Boolean
            | DataType::Timestamp
            | DataType::TimestampTz
            | DataType::Interval
            | DataType::Enum(_)
            | DataType::Uuid => split_timestamp(self.bits as i64),
        }
    }
}

impl<'c, 'a> Parameter<'c, 'a> for Temporal {
    #[inline]
    fn reader(call: &Call<'c, 'a>, position: usize) -> Result<impl Fn(usize) -> Self> {
        let (bits, data_type) = (i128::reader(call, position)?, call.types[position]);
        Ok(move |row| Self { bits: bits(row), data_type })
    }
}

/// A value of any type, for the few functions that take any.
#[derive(Clone, Copy)]
pub(crate) struct Dynamic<'a> {
    pub value: Datum<'a>,
    pub data_type: DataType,
}

impl<'c, 'a> Parameter<'c, 'a> for Dynamic<'a> {
    const CAN_BE_LONG: bool = true;

    #[inline]
    fn reader(call: &Call<'c, 'a>, position: usize) -> Result<impl Fn(usize) -> Self> {
        let (column, data_type) = (call.column(position)?, call.types[position]);
        Ok(
            #[inline(always)]
            move |row| Self { value: column.get(row), data_type },
        )
    }
}

/// The arguments from one position on.
#[derive(Clone, Copy)]
pub(crate) struct Rest<'c, 'a> {
    columns: &'c [Column<'c, 'a>],
    types: &'c [DataType],
    row: usize,
}

impl<'a> Rest<'_, 'a> {
    #[inline]
    pub fn iter(self) -> impl Iterator<Item = Dynamic<'a>> + Clone {
        let pairs = self.columns.iter().zip(self.types);
        pairs.map(
            #[inline(always)]
            move |(column, &data_type)| Dynamic { value: column.get(self.row), data_type },
        )
    }

    #[inline]
    pub fn get(self, position: usize) -> Option<Dynamic<'a>> {
        Some(Dynamic {
            value: self.columns.get(position)?.get(self.row),
            data_type: self.types[position],
        })
    }

    /// The strings that are not NULL.
    #[inline(always)]
    pub fn strings(self) -> impl Iterator<Item = &'a [u8]> + Clone {
        self.columns.iter().filter_map(
            #[inline(always)]
            move |column| match column.values {
                Values::Bytes(values) if !column.is_null(self.row) => {
                    Some(of_row(values, self.row))
                }
                _ => None,
            },
        )
    }
}

impl<'c, 'a> Parameter<'c, 'a> for Rest<'c, 'a> {
    const CAN_BE_LONG: bool = true;

    #[inline]
    fn reader(call: &Call<'c, 'a>, position: usize) -> Result<impl Fn(usize) -> Self> {
        let (columns, types) =
            call.arguments.get(position..).zip(call.types.get(position..)).ok_or_else(mismatch)?;
        Ok(move |row| Self { columns, types, row })
    }
}
