//! Quick kernels: loops without branches, which the compiler turns into vector code.
//!
//! ```text
//! partial!(ONE, |_, x: f64| angle(x)?.sin()).quick(quick!(|x: f64| elementary::sin(x)))
//! ```
//!
//! The closure gives `Some` result for the usual arguments, and `None` for all others, which then go
//! to the overload's own kernel. So errors, infinities and the ends of a type's range are dealt with
//! in one place. Whatever the closure calls must be inlined, and neither panic nor allocate.

pub(crate) mod elementary;
pub(crate) mod pair;
#[cfg(test)]
mod tests;

use std::borrow::Cow;

use fuselane_types::calendar::MICROS_PER_DAY;
use fuselane_types::column::{Results, Values, ValuesMut};
use fuselane_types::{DataType, Interval};

use crate::kernel::Call;

/// Marks as NULL the rows that it leaves to the kernel. `None` leaves it all of them.
pub(crate) type Quick = for<'c, 'a> fn(&Call<'c, 'a>, &mut Results<'_, 'a>) -> Option<()>;

/// From here on every double is whole.
pub(crate) const WHOLE_FROM: f64 = (1u64 << 52) as f64;
/// [`nearest`] is right below this size.
pub(crate) const MAX_NEAREST: f64 = WHOLE_FROM / 4.0;

/// The nearest whole number, with a half to even. A cast with `as` would test for overflow.
#[inline(always)]
pub(crate) fn nearest(float: f64) -> (f64, i64) {
    const BASE: f64 = 1.5 * WHOLE_FROM;
    let shifted = float + BASE;
    (shifted - BASE, shifted.to_bits().wrapping_sub(BASE.to_bits()) as i64)
}

/// The quotient by a positive number, rounded down, and the remainder. Vectors divide only floats.
#[inline(always)]
pub(crate) fn divide(dividend: i64, divisor: i64) -> Option<(i64, i64)> {
    let estimate = dividend as f64 * (1.0 / divisor as f64);
    let quotient = nearest(estimate).1;
    let rest = dividend.wrapping_sub(quotient.wrapping_mul(divisor));
    let borrow = rest >> 63;
    let both = (quotient.wrapping_add(borrow), rest.wrapping_add(borrow & divisor));
    (estimate.abs() < MAX_NEAREST).then_some(both)
}

/// The same, towards zero.
#[inline(always)]
pub(crate) fn truncate(dividend: i64, divisor: i64) -> Option<(i64, i64)> {
    let (quotient, rest) = divide(dividend, divisor)?;
    let is_low = (dividend < 0) & (rest != 0);
    Some((quotient + i64::from(is_low), if is_low { rest - divisor } else { rest }))
}

/// The product, if it has at most 62 bits.
#[inline(always)]
pub(crate) fn multiply(a: i64, b: i64) -> Option<i64> {
    ((a as f64 * b as f64).abs() < (1u64 << 62) as f64).then_some(a.wrapping_mul(b))
}

/// A Rust type as which a quick kernel takes an argument.
pub(crate) trait Lane: Sized {
    type Held: Copy;

    /// One value for each row, or one for all. `None` if the column cannot be read so.
    fn column<'c>(values: Values<'c, '_>, of: DataType) -> Option<Cow<'c, [Self::Held]>>;
    fn read(held: Self::Held, of: DataType) -> Option<Self>;
}

/// An argument that is not read, such as the name of a unit.
impl Lane for () {
    type Held = ();

    fn column<'c>(_: Values<'c, '_>, _: DataType) -> Option<Cow<'c, [()]>> {
        Some(Cow::Borrowed(&[()]))
    }

    #[inline(always)]
    fn read((): (), _: DataType) -> Option<Self> {
        Some(())
    }
}

impl Lane for f64 {
    type Held = Self;

    fn column<'c>(values: Values<'c, '_>, _: DataType) -> Option<Cow<'c, [Self]>> {
        if let Values::Float(floats) = values { Some(floats.into()) } else { None }
    }

    #[inline(always)]
    fn read(held: Self, _: DataType) -> Option<Self> {
        Some(held)
    }
}

impl Lane for i64 {
    type Held = Self;

    fn column<'c>(values: Values<'c, '_>, _: DataType) -> Option<Cow<'c, [Self]>> {
        match values {
            Values::Int(ints) => Some(ints.into()),
            Values::Wide(ints) => ints.iter().map(|int| Self::try_from(*int).ok()).collect(),
            _ => None,
        }
    }

    #[inline(always)]
    fn read(held: Self, _: DataType) -> Option<Self> {
        Some(held)
    }
}

/// An integer of 128 bits, for which vectors have no lanes.
#[derive(Clone, Copy)]
pub(crate) struct Halves {
    pub low: u64,
    pub high: i64,
}

const _: () = assert!(cfg!(target_endian = "little"), "the low half comes first");

impl Lane for Halves {
    type Held = [u64; 2];

    fn column<'c>(values: Values<'c, '_>, _: DataType) -> Option<Cow<'c, [[u64; 2]]>> {
        match values {
            Values::Int(ints) => Some(ints.iter().map(|x| [*x as u64, (x >> 63) as u64]).collect()),
            Values::Wide(ints) => Some(bytemuck::cast_slice(ints).into()),
            _ => None,
        }
    }

    #[inline(always)]
    fn read([low, high]: [u64; 2], _: DataType) -> Option<Self> {
        Some(Self { low, high: high as i64 })
    }
}

impl Lane for Interval {
    type Held = [u64; 2];

    fn column<'c>(values: Values<'c, '_>, of: DataType) -> Option<Cow<'c, [[u64; 2]]>> {
        Halves::column(values, of).filter(|_| of == DataType::Interval)
    }

    #[inline(always)]
    fn read([low, high]: [u64; 2], _: DataType) -> Option<Self> {
        Some(Self { months: (high >> 32) as i32, days: high as i32, micros: low as i64 })
    }
}

/// A date or a timestamp that is so near 1970 that the microseconds between two fit 64 bits.
#[derive(Clone, Copy)]
pub(crate) struct Moment {
    pub days: i64,
    /// The microseconds since midnight.
    pub time: i64,
}

impl Moment {
    #[inline(always)]
    pub fn new(days: i64, time: i64) -> Option<Self> {
        (-50_000_000..50_000_000).contains(&days).then_some(Self { days, time })
    }

    #[inline(always)]
    pub fn micros(self) -> i64 {
        self.days * MICROS_PER_DAY + self.time
    }
}

impl Lane for Moment {
    type Held = i64;

    fn column<'c>(values: Values<'c, '_>, of: DataType) -> Option<Cow<'c, [i64]>> {
        let is_taken = [DataType::Date, DataType::Timestamp, DataType::TimestampTz].contains(&of);
        i64::column(values, of).filter(|_| is_taken)
    }

    #[inline(always)]
    fn read(held: i64, of: DataType) -> Option<Self> {
        let (days, time) = divide(held, MICROS_PER_DAY)?;
        let is_date = matches!(of, DataType::Date);
        Self::new(if is_date { held } else { days }, if is_date { 0 } else { time })
    }
}

/// The argument at `position`, with a value for each row.
pub(crate) fn column<'c, T: Lane>(
    call: &Call<'c, '_>,
    position: usize,
    rows: usize,
) -> Option<Cow<'c, [T::Held]>> {
    let argument = call.arguments.get(position).filter(|argument| argument.nulls.is_none())?;
    let held = T::column(argument.values, call.types[position])?;
    Some(if held.len() == rows { held } else { vec![*held.first()?; rows].into() })
}

/// A Rust type as which a quick kernel gives its result.
pub(crate) trait Output: Default {
    type Held: Copy + Default;

    fn held(self) -> Self::Held;
    fn places<'v>(values: &'v mut ValuesMut) -> Option<&'v mut [Self::Held]>;

    /// For results that have no `places` of this kind.
    fn convert(_: &[Self::Held], _: &mut ValuesMut) -> Option<()> {
        None
    }
}

macro_rules! output {
    ($type:ty: $variant:ident $(, $convert:item)?) => {
        impl Output for $type {
            type Held = Self;

            #[inline(always)]
            fn held(self) -> Self {
                self
            }

            fn places<'v>(values: &'v mut ValuesMut) -> Option<&'v mut [Self]> {
                if let ValuesMut::$variant(places) = values { Some(places) } else { None }
            }

            $($convert)?
        }
    };
}

output!(bool: Bool);
output!(f64: Float);
output!(i64: Int, fn convert(ints: &[i64], values: &mut ValuesMut) -> Option<()> {
    let ValuesMut::Wide(places) = values else { return None };
    places.iter_mut().zip(ints).for_each(|(place, int)| *place = (*int).into());
    Some(())
});

impl Output for Interval {
    type Held = [u64; 2];

    #[inline(always)]
    fn held(self) -> [u64; 2] {
        [self.micros as u64, (self.months as u64) << 32 | u64::from(self.days as u32)]
    }

    fn places<'v>(values: &'v mut ValuesMut) -> Option<&'v mut [[u64; 2]]> {
        if let ValuesMut::Wide(places) = values {
            Some(bytemuck::cast_slice_mut(places))
        } else {
            None
        }
    }
}

/// `make_reader` is given the number of rows, so that the loop need not check its indexes.
#[inline(always)]
pub(crate) fn fill<T: Output, F: Fn(usize) -> Option<T>>(
    results: &mut Results,
    make_reader: impl FnOnce(usize) -> F,
) -> Option<()> {
    let (Results { values, nulls }, mut spare) = (results, Vec::new());
    let places = T::places(values).unwrap_or_else(|| {
        spare.resize(nulls.len(), T::Held::default());
        &mut spare
    });
    fuselane_simd::vectorized(
        #[inline(always)]
        || {
            let rows = nulls.len();
            let (places, missed, of_row) =
                (&mut places[..rows], &mut nulls[..rows], make_reader(rows));
            for row in 0..rows {
                let result = of_row(row);
                missed[row] = result.is_none();
                places[row] = result.unwrap_or_default().held();
            }
        },
    );
    if spare.is_empty() { Some(()) } else { T::convert(&spare, values) }
}

/// The loop of a closure over a call's first arguments.
macro_rules! lanes {
    ($call:expr, $results:expr, |$($name:ident: $type:ty),+| $body:expr) => {{
        let mut _position = 0;
        $(
            let $name = (
                $crate::lanes::column::<$type>($call, _position, $results.rows())?,
                $call.types[_position],
            );
            _position += 1;
        )+
        $crate::lanes::fill($results, #[inline(always)] |rows| {
            $(let $name = (&$name.0[..rows], $name.1);)+
            #[inline(always)]
            move |row| {
                $(let $name = <$type as $crate::lanes::Lane>::read($name.0[row], $name.1)?;)+
                $body
            }
        })
    }};
}

/// A quick kernel that is only such a loop.
macro_rules! quick {
    ($($closure:tt)+) => {
        |call, results| $crate::lanes::lanes!(call, results, $($closure)+)
    };
}

/// An overload whose one closure, which always has a result, serves as both of its kernels.
macro_rules! plain {
    ($signature:expr, |$($name:ident: $type:ty),+| $body:expr) => {
        $crate::overload::total!($signature, |_, $($name: $type),+| $body)
            .quick($crate::lanes::quick!(|$($name: $type),+| Some($body)))
    };
}
pub(crate) use {lanes, plain, quick};
