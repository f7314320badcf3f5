//! Typed columns, which hold an aggregate's arguments and its exported states.

use std::borrow::Cow;

use super::{Lists, Pick};
use crate::column::is_wide;
use crate::{DataType, Datum, Representation};

/// How a column holds the values of a SQL type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lane {
    /// Booleans, and the types whose integers fit 64 bits.
    Int,
    Wide,
    Float,
    Bytes,
}

impl Lane {
    pub fn of(data_type: DataType) -> Self {
        match data_type.representation() {
            Representation::Int if is_wide(data_type) => Self::Wide,
            Representation::Int | Representation::Bool => Self::Int,
            Representation::Float => Self::Float,
            Representation::Bytes => Self::Bytes,
        }
    }
}

#[derive(Clone, Debug)]
pub enum Values<'a> {
    Int(Cow<'a, [i64]>),
    Wide(Cow<'a, [i128]>),
    Float(Cow<'a, [f64]>),
    /// Strings that lie elsewhere. Such a column cannot be changed.
    Slices(Vec<&'a [u8]>),
    Bytes(Lists<u8>),
}

/// A function knows the lanes of its columns, so asking for another is a bug, and panics.
#[derive(Clone, Debug)]
pub struct Column<'a> {
    /// Under a NULL is any value.
    pub values: Values<'a>,
    /// No row past its end is NULL, so most columns have no flags.
    pub nulls: Vec<bool>,
}

/// The value of a lane that is not [`Lane::Bytes`].
pub trait Number: bytemuck::Pod + Default + Send + Sync {
    const LANE: Lane;

    fn slice<'c>(column: &'c Column) -> &'c [Self];
    fn vector<'c>(column: &'c mut Column) -> &'c mut Vec<Self>;
}

#[cold]
fn wrong_lane() -> ! {
    unreachable!("a column has another lane than its function declared")
}

macro_rules! numbers {
    ($($number:ty: $lane:ident),*) => {$(
        impl Number for $number {
            const LANE: Lane = Lane::$lane;

            #[inline(always)]
            fn slice<'c>(column: &'c Column) -> &'c [Self] {
                if let Values::$lane(values) = &column.values { values } else { wrong_lane() }
            }

            #[inline(always)]
            fn vector<'c>(column: &'c mut Column) -> &'c mut Vec<Self> {
                let Values::$lane(values) = &mut column.values else { wrong_lane() };
                values.to_mut()
            }
        }
    )*};
}

numbers!(i64: Int, i128: Wide, f64: Float);

/// Runs `$numbers` with the vector of a column of numbers, or `$strings` with its lists.
macro_rules! change {
    ($column:expr, $vector:ident => $numbers:expr, $lists:ident => $strings:expr) => {
        match &mut $column.values {
            Values::Int(values) => {
                let $vector = values.to_mut();
                $numbers
            }
            Values::Wide(values) => {
                let $vector = values.to_mut();
                $numbers
            }
            Values::Float(values) => {
                let $vector = values.to_mut();
                $numbers
            }
            Values::Bytes($lists) => $strings,
            Values::Slices(_) => wrong_lane(),
        }
    };
}

#[inline(always)]
fn like<'c, T: Number>(_: &[T], column: &'c Column) -> &'c [T] {
    T::slice(column)
}

impl Column<'_> {
    pub fn new(lane: Lane) -> Self {
        let values = match lane {
            Lane::Int => Values::Int(Cow::default()),
            Lane::Wide => Values::Wide(Cow::default()),
            Lane::Float => Values::Float(Cow::default()),
            Lane::Bytes => Values::Bytes(Lists::default()),
        };
        Self { values, nulls: Vec::new() }
    }

    #[inline]
    pub fn len(&self) -> usize {
        match &self.values {
            Values::Int(values) => values.len(),
            Values::Wide(values) => values.len(),
            Values::Float(values) => values.len(),
            Values::Slices(values) => values.len(),
            Values::Bytes(values) => values.len(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    #[inline(always)]
    pub fn is_null(&self, row: usize) -> bool {
        self.nulls.get(row).is_some_and(|null| *null)
    }

    #[inline(always)]
    pub fn bytes(&self, row: usize) -> &[u8] {
        match &self.values {
            Values::Slices(values) => values[row],
            Values::Bytes(values) => values.get(row),
            _ => wrong_lane(),
        }
    }

    /// The row and the group of each pick whose value is not NULL.
    #[inline(always)]
    pub fn present(&self, picks: &[Pick]) -> impl Iterator<Item = (usize, usize)> {
        let nulls = &self.nulls[..];
        picks.iter().map(|pick| pick.get()).filter(|(row, _)| nulls.get(*row) != Some(&true))
    }

    /// The value and the group of each pick whose value is not NULL.
    #[inline(always)]
    pub fn numbers<T: Number>(&self, picks: &[Pick]) -> impl Iterator<Item = (T, usize)> {
        let values = T::slice(self);
        self.present(picks).map(|(row, group)| (values[row], group))
    }

    #[inline(always)]
    pub fn datum(&self, row: usize, data_type: DataType) -> Datum<'_> {
        match &self.values {
            _ if self.is_null(row) => Datum::Null,
            Values::Int(values) if data_type == DataType::Boolean => Datum::Bool(values[row] != 0),
            Values::Int(values) => Datum::Int(values[row].into()),
            Values::Wide(values) => Datum::Int(values[row]),
            Values::Float(values) => Datum::Float(values[row]),
            Values::Slices(_) | Values::Bytes(_) => Datum::Bytes(self.bytes(row)),
        }
    }

    /// Adds zeros or empty strings, until there are so many rows.
    pub fn grow(&mut self, rows: usize) {
        change!(self, vector => vector.resize(rows.max(vector.len()), Default::default()), lists => lists.grow(rows));
    }

    pub fn clear(&mut self) {
        change!(self, vector => vector.clear(), lists => lists.clear());
        self.nulls.clear();
    }

    #[inline(always)]
    fn set_null(&mut self, row: usize, is_null: bool) {
        if let Some(null) = self.nulls.get_mut(row) {
            *null = is_null;
        } else if is_null {
            self.nulls.resize(row, false);
            self.nulls.push(true);
        }
    }

    #[inline(always)]
    pub fn set(&mut self, at: usize, from: &Column, row: usize) {
        change!(self, vector => vector[at] = like(vector, from)[row], lists => lists.set(at, from.bytes(row)));
        self.set_null(at, from.is_null(row));
    }

    #[inline]
    pub fn extend(&mut self, from: &Column, rows: impl Iterator<Item = usize> + Clone) {
        if !from.nulls.is_empty() {
            (self.len()..)
                .zip(rows.clone())
                .for_each(|(at, row)| self.set_null(at, from.is_null(row)));
        }
        change!(
            self,
            vector => {
                let values = like(vector, from);
                vector.extend(rows.map(|row| values[row]))
            },
            lists => rows.for_each(|row| lists.add(from.bytes(row)))
        );
    }

    #[inline]
    pub fn push(&mut self, value: Datum<'_>) {
        let row = self.len();
        match (&mut self.values, value) {
            (_, Datum::Null) => {
                self.grow(row + 1);
                self.set_null(row, true);
            }
            (Values::Int(values), Datum::Bool(truth)) => values.to_mut().push(truth.into()),
            (Values::Int(values), Datum::Int(int)) => values.to_mut().push(int as i64),
            (Values::Wide(values), Datum::Int(int)) => values.to_mut().push(int),
            (Values::Float(values), Datum::Float(float)) => values.to_mut().push(float),
            (Values::Bytes(values), Datum::Bytes(bytes)) => values.add(bytes),
            _ => wrong_lane(),
        }
    }

    /// The memory that it owns.
    pub fn heap_bytes(&self) -> usize {
        let values = match &self.values {
            Values::Int(Cow::Owned(values)) => values.capacity() * size_of::<i64>(),
            Values::Wide(Cow::Owned(values)) => values.capacity() * size_of::<i128>(),
            Values::Float(Cow::Owned(values)) => values.capacity() * size_of::<f64>(),
            Values::Int(_) | Values::Wide(_) | Values::Float(_) => 0,
            Values::Slices(values) => values.capacity() * size_of::<&[u8]>(),
            Values::Bytes(values) => values.bytes(),
        };
        values + self.nulls.capacity()
    }
}
