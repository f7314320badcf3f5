//! Arrays of whole-byte integer codes.

use bytemuck::Pod;
use fuselane_simd::vectorized;
use fuselane_types::Result;

use crate::buffer::Buffer;

#[derive(Clone, Copy, Debug)]
pub enum Codes<'a> {
    U8(&'a [u8]),
    U16(&'a [u16]),
    U32(&'a [u32]),
    I64(&'a [i64]),
    I128(&'a [i128]),
}

/// Evaluates `$body` with `$slice` bound to the codes in their own type.
macro_rules! with_codes {
    ($codes:expr, |$slice:ident| $body:expr) => {
        match $codes {
            $crate::Codes::U8($slice) => $body,
            $crate::Codes::U16($slice) => $body,
            $crate::Codes::U32($slice) => $body,
            $crate::Codes::I64($slice) => $body,
            $crate::Codes::I128($slice) => $body,
        }
    };
}

/// Evaluates `$body` with `$code` naming the type of a width.
macro_rules! with_width {
    ($width:expr, |$code:ident| $body:expr) => {
        with_width!($width, $code, $body, U8 u8, U16 u16, U32 u32, I64 i64, I128 i128)
    };
    ($width:expr, $code:ident, $body:expr, $($variant:ident $type:ty),*) => {
        match $width {
            $($crate::codes::Width::$variant => {
                type $code = $type;
                $body
            })*
        }
    };
}

pub(crate) use {with_codes, with_width};

impl<'a> Codes<'a> {
    pub(crate) fn slice(self, rows: std::ops::Range<usize>) -> Self {
        match self {
            Self::U8(codes) => Self::U8(&codes[rows]),
            Self::U16(codes) => Self::U16(&codes[rows]),
            Self::U32(codes) => Self::U32(&codes[rows]),
            Self::I64(codes) => Self::I64(&codes[rows]),
            Self::I128(codes) => Self::I128(&codes[rows]),
        }
    }

    #[inline]
    pub(crate) fn bytes(self) -> &'a [u8] {
        with_codes!(self, |codes| bytemuck::cast_slice(codes))
    }

    pub fn len(&self) -> usize {
        with_codes!(self, |codes| codes.len())
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    #[inline(always)]
    pub fn get(&self, index: usize) -> i128 {
        with_codes!(self, |codes| codes[index].widen())
    }

    pub fn as_ptr(&self) -> *const u8 {
        with_codes!(self, |codes| codes.as_ptr().cast())
    }

    /// The bytes of one code.
    pub fn width(&self) -> usize {
        match self {
            Self::U8(_) => 1,
            Self::U16(_) => 2,
            Self::U32(_) => 4,
            Self::I64(_) => 8,
            Self::I128(_) => 16,
        }
    }
}

pub(crate) trait Integer: Pod + Ord + Send + Sync {
    const LEAST: Self;
    const GREATEST: Self;
    fn widen(self) -> i128;
    /// The low bits of `value`.
    fn truncate(value: i128) -> Self;

    #[inline(always)]
    fn index(self) -> usize {
        self.widen() as usize
    }
}

macro_rules! integers {
    ($($type:ty),*) => {$(
        impl Integer for $type {
            const LEAST: Self = Self::MIN;
            const GREATEST: Self = Self::MAX;

            #[inline(always)]
            fn widen(self) -> i128 {
                self as i128
            }

            #[inline(always)]
            fn truncate(value: i128) -> Self {
                value as Self
            }
        }
    )*};
}

integers!(u8, u16, u32, u64, i8, i16, i32, i64, i128);

/// The least and greatest of the values that are not NULL.
pub(crate) fn bounds<T: Integer>(values: &[T], nulls: Option<&[u8]>) -> Option<(i128, i128)> {
    let empty = (T::GREATEST, T::LEAST);
    let (min, max) = vectorized(
        #[inline(always)]
        || match nulls {
            None => {
                values.iter().fold(empty, |(min, max), &value| (min.min(value), max.max(value)))
            }
            Some(nulls) => values.iter().zip(nulls).fold(empty, |(min, max), (&value, &null)| {
                let (low, high) = if null == 0 { (value, value) } else { empty };
                (min.min(low), max.max(high))
            }),
        },
    );
    (min <= max).then(|| (min.widen(), max.widen()))
}

pub(crate) fn union(ranges: impl Iterator<Item = (i128, i128)>) -> Option<(i128, i128)> {
    ranges.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
}

/// Writes each value plus `shift`. The caller knows that the sums fit.
pub(crate) fn shift_into<T: Integer, U: Integer>(values: &[T], shift: i128, out: &mut [U]) {
    vectorized(
        #[inline(always)]
        move || {
            for (out, value) in out.iter_mut().zip(values) {
                *out = U::truncate(value.widen().wrapping_add(shift));
            }
        },
    );
}

/// Writes the entry of `table` for each code.
pub(crate) fn translate<T: Integer>(codes: Codes<'_>, table: &[u32], out: &mut [T]) {
    with_codes!(codes, |codes| {
        for (out, code) in out.iter_mut().zip(codes) {
            *out = T::truncate(table[code.index()].into());
        }
    });
}

pub(crate) fn fill_nulls<T: Copy>(values: &mut [T], nulls: Option<&[u8]>, filler: T) {
    for (value, &null) in values.iter_mut().zip(nulls.unwrap_or_default()) {
        *value = if null == 0 { *value } else { filler };
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Width {
    U8 = 1,
    U16 = 2,
    U32 = 4,
    I64 = 8,
    I128 = 16,
}

impl Width {
    pub const ALL: [Self; 5] = [Self::U8, Self::U16, Self::U32, Self::I64, Self::I128];

    pub fn bytes(self) -> usize {
        self as usize
    }

    /// The narrowest width for the codes of `count` dictionary entries.
    pub fn for_entries(count: usize) -> Self {
        Frame::tight(0, count.saturating_sub(1) as i128).width
    }

    pub fn view(self, bytes: &[u8]) -> Codes<'_> {
        match self {
            Self::U8 => Codes::U8(bytes),
            Self::U16 => Codes::U16(bytemuck::cast_slice(bytes)),
            Self::U32 => Codes::U32(bytemuck::cast_slice(bytes)),
            Self::I64 => Codes::I64(bytemuck::cast_slice(bytes)),
            Self::I128 => Codes::I128(bytemuck::cast_slice(bytes)),
        }
    }

    pub fn is_unsigned(self) -> bool {
        self.bytes() < 8
    }

    fn range(self) -> (i128, i128) {
        with_width!(self, |Code| (Code::LEAST.widen(), Code::GREATEST.widen()))
    }
}

/// A frame of reference: value = base + code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Frame {
    pub width: Width,
    pub base: i128,
}

impl Frame {
    /// The narrowest frame, with base 0 where that costs no width.
    pub fn tight(min: i128, max: i128) -> Self {
        let frames = |width: Width| {
            [0, if width.is_unsigned() { min } else { 0 }].map(|base| Self { width, base })
        };
        let mut frames = Width::ALL.into_iter().flat_map(frames);
        frames.find(|frame| frame.holds(min, max)).unwrap_or(Self { width: Width::I128, base: 0 })
    }

    /// A frame for a column that has outgrown its own, with room on both sides so that the range
    /// must grow by half before that happens again. The base stays at or above `floor`.
    pub fn roomy(min: i128, max: i128, floor: i128) -> Self {
        let slack = (max.saturating_sub(min) / 2).max(64);
        let low = min.saturating_sub(slack).max(if min >= 0 { 0 } else { floor });
        match Self::tight(low, max.saturating_add(slack)) {
            Self { width: Width::I128, .. }
                if i64::try_from(min).and(i64::try_from(max)).is_ok() =>
            {
                Self { width: Width::I64, base: 0 }
            }
            frame => frame,
        }
    }

    pub fn holds(self, min: i128, max: i128) -> bool {
        let (least, greatest) = self.width.range();
        min.checked_sub(self.base).is_some_and(|code| code >= least)
            && max.checked_sub(self.base).is_some_and(|code| code <= greatest)
    }
}

pub(crate) struct CodeArray {
    pub width: Width,
    pub buffer: Buffer,
}

impl CodeArray {
    #[inline]
    pub fn view(&self) -> Codes<'_> {
        self.width.view(self.buffer.bytes())
    }

    /// This array followed by `codes`, which fit its width.
    pub fn extended(&self, codes: impl Iterator<Item = i128>) -> Result<Self> {
        let buffer = with_width!(self.width, |Code| {
            self.buffer.extended(&codes.map(Code::truncate).collect::<Vec<_>>())?
        });
        Ok(Self { width: self.width, buffer })
    }
}
