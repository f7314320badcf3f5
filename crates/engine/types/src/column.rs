//! The typed columns that functions take and give.

use std::convert::identity;

use crate::{Arena, DataType, Datum, Representation, Result, overflow};

/// The slices live for `'c`, and the strings in them for `'a`.
#[derive(Clone, Copy, Debug)]
pub enum Values<'c, 'a> {
    Bool(&'c [bool]),
    Int(&'c [i64]),
    /// Only for a type whose range exceeds 64 bits, which may still come as `Int`.
    Wide(&'c [i128]),
    Float(&'c [f64]),
    Bytes(&'c [&'a [u8]]),
}

/// One argument of a call, for all its rows. A single value stands for every row.
#[derive(Clone, Copy, Debug)]
pub struct Column<'c, 'a> {
    pub values: Values<'c, 'a>,
    pub nulls: Option<&'c [bool]>,
}

#[derive(Debug)]
pub enum ValuesMut<'c, 'a> {
    Bool(&'c mut [bool]),
    Int(&'c mut [i64]),
    Wide(&'c mut [i128]),
    Float(&'c mut [f64]),
    Bytes(&'c mut [&'a [u8]]),
}

/// The places for a call's results. They start as zeros that are not NULL.
#[derive(Debug)]
pub struct Results<'c, 'a> {
    pub values: ValuesMut<'c, 'a>,
    pub nulls: &'c mut [bool],
}

/// A row's value, in a slice that has one for each row or one for all.
#[inline(always)]
pub fn of_row<T: Copy>(values: &[T], row: usize) -> T {
    values[row.min(values.len().wrapping_sub(1))]
}

/// Whether a type's integers can need more than 64 bits.
pub fn is_wide(data_type: DataType) -> bool {
    data_type.int_range().is_some_and(|(min, max)| min < i64::MIN.into() || max > i64::MAX.into())
}

impl<'c, 'a> Column<'c, 'a> {
    /// The same value in every row.
    pub fn constant(value: Datum<'a>, data_type: DataType, scratch: &'c Arena) -> Self {
        Self::of(&[value], data_type, scratch)
    }

    /// A column of these values, which have the type or are NULL.
    pub fn of(all: &[Datum<'a>], data_type: DataType, scratch: &'c Arena) -> Self {
        macro_rules! held {
            ($variant:ident, $convert:expr) => {
                scratch.alloc_slice_fill_iter(all.iter().map(|value| match *value {
                    Datum::$variant(held) => $convert(held),
                    _ => Default::default(),
                }))
            };
        }
        let values = match data_type.representation() {
            Representation::Bool => Values::Bool(held!(Bool, identity)),
            Representation::Int if is_wide(data_type) => Values::Wide(held!(Int, identity)),
            Representation::Int => Values::Int(held!(Int, |int| int as i64)),
            Representation::Float => Values::Float(held!(Float, identity)),
            Representation::Bytes => Values::Bytes(held!(Bytes, identity)),
        };
        let nulls = all.iter().map(|value| value.is_null());
        Self {
            values,
            nulls: nulls.clone().any(identity).then(|| &*scratch.alloc_slice_fill_iter(nulls)),
        }
    }

    #[inline(always)]
    pub fn is_null(&self, row: usize) -> bool {
        self.nulls.is_some_and(|nulls| of_row(nulls, row))
    }

    #[inline(always)]
    pub fn get(&self, row: usize) -> Datum<'a> {
        match self.values {
            _ if self.is_null(row) => Datum::Null,
            Values::Bool(values) => Datum::Bool(of_row(values, row)),
            Values::Int(values) => Datum::Int(of_row(values, row).into()),
            Values::Wide(values) => Datum::Int(of_row(values, row)),
            Values::Float(values) => Datum::Float(of_row(values, row)),
            Values::Bytes(values) => Datum::Bytes(of_row(values, row)),
        }
    }
}

impl<'c, 'a> Results<'c, 'a> {
    pub fn new(data_type: DataType, rows: usize, scratch: &'c Arena) -> Self {
        let values = match data_type.representation() {
            Representation::Bool => ValuesMut::Bool(scratch.alloc_slice_fill_copy(rows, false)),
            Representation::Int if is_wide(data_type) => {
                ValuesMut::Wide(scratch.alloc_slice_fill_copy(rows, 0))
            }
            Representation::Int => ValuesMut::Int(scratch.alloc_slice_fill_copy(rows, 0)),
            Representation::Float => ValuesMut::Float(scratch.alloc_slice_fill_copy(rows, 0.0)),
            Representation::Bytes => ValuesMut::Bytes(scratch.alloc_slice_fill_copy(rows, &[][..])),
        };
        Self { values, nulls: scratch.alloc_slice_fill_copy(rows, false) }
    }

    pub fn rows(&self) -> usize {
        self.nulls.len()
    }

    /// `value` has the results' type, or is NULL.
    #[inline]
    pub fn set(&mut self, row: usize, value: Datum<'a>) {
        self.nulls[row] = value.is_null();
        match (&mut self.values, value) {
            (ValuesMut::Bool(values), Datum::Bool(truth)) => values[row] = truth,
            (ValuesMut::Int(values), Datum::Int(int)) => values[row] = int as i64,
            (ValuesMut::Wide(values), Datum::Int(int)) => values[row] = int,
            (ValuesMut::Float(values), Datum::Float(float)) => values[row] = float,
            (ValuesMut::Bytes(values), Datum::Bytes(bytes)) => values[row] = bytes,
            _ => {}
        }
    }

    pub fn as_column(&self) -> Column<'_, 'a> {
        let values = match &self.values {
            ValuesMut::Bool(values) => Values::Bool(values),
            ValuesMut::Int(values) => Values::Int(values),
            ValuesMut::Wide(values) => Values::Wide(values),
            ValuesMut::Float(values) => Values::Float(values),
            ValuesMut::Bytes(values) => Values::Bytes(values),
        };
        Column { values, nulls: Some(self.nulls) }
    }

    /// An integer outside the type's range is an overflow.
    pub fn check_fit(&self, data_type: DataType) -> Result<()> {
        let fits = data_type.int_range().is_none_or(|range| self.lie_within(range));
        if fits { Ok(()) } else { Err(overflow(data_type)) }
    }

    /// Whether every integer that is not NULL lies within inclusive bounds.
    #[inline(always)]
    pub fn lie_within(&self, (min, max): (i128, i128)) -> bool {
        #[inline(always)]
        fn all<T: PartialOrd + Copy>(values: &[T], nulls: &[bool], min: T, max: T) -> bool {
            let mut all = true;
            for (value, null) in values.iter().zip(nulls) {
                all &= null | (min <= *value) & (*value <= max);
            }
            all
        }
        let narrow = |bound: i128| bound.clamp(i64::MIN.into(), i64::MAX.into()) as i64;
        match &self.values {
            ValuesMut::Int(values) => all(values, self.nulls, narrow(min), narrow(max)),
            ValuesMut::Wide(_) if (min, max) == (i128::MIN, i128::MAX) => true,
            ValuesMut::Wide(values) => all(values, self.nulls, min, max),
            _ => true,
        }
    }
}
