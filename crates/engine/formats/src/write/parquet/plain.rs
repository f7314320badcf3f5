//! The values of each physical type: their order, their plain encoding and their statistics.

use std::cmp::Ordering;
use std::hash::{Hash, Hasher};

use fuselane_types::order::ordered_bits;
use parquet::file::statistics::{Statistics, ValueStatistics};

/// Statistics keep so much of a text.
const END_BYTES: usize = 64;

pub trait Plain: Copy + Ord + Hash {
    fn size(self) -> usize {
        size_of::<Self>()
    }

    fn write(values: &[Self], out: &mut Vec<u8>);

    /// For a type whose values can address an array.
    fn as_integer(self) -> Option<i64> {
        None
    }

    /// The bytes of a minimum or a maximum.
    fn bound(self, _is_upper: bool) -> Vec<u8> {
        let mut out = Vec::new();
        Self::write(&[self], &mut out);
        out
    }

    fn statistics(ends: Option<[Self; 2]>, nulls: u64) -> Statistics;
}

/// A float, as an integer in the same order. No NaN comes here.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Ordered<T>(pub T);

macro_rules! numbers {
    ($($own:ty, $variant:ident, $stored:expr, $integer:expr, $nans:expr, $is_signed:expr;)*) => {$(
        impl Plain for $own {
            fn write(values: &[Self], out: &mut Vec<u8>) {
                out.extend(values.iter().flat_map(|value| $stored(*value).to_le_bytes()));
            }

            fn as_integer(self) -> Option<i64> {
                $integer(self)
            }

            fn statistics(ends: Option<[Self; 2]>, nulls: u64) -> Statistics {
                let [min, max] = [0, 1].map(|end| ends.map(|ends| $stored(ends[end])));
                let statistics = ValueStatistics::new(min, max, None, Some(nulls), false);
                Statistics::$variant(statistics.with_nan_count($nans).with_backwards_compatible_min_max($is_signed))
            }
        }
    )*};
}

numbers! {
    i32, Int32, i32::from, |it: i32| Some(it.into()), None, true;
    i64, Int64, i64::from, Some, None, true;
    u32, Int32, u32::cast_signed, |it: u32| Some(it.into()), None, false;
    u64, Int64, u64::cast_signed, |it: u64| Some(it.cast_signed() ^ i64::MIN), None, false;
    Ordered<i32>, Float, |it: Self| f32::from_bits(ordered_single(it.0) as u32), |_| None, Some(0), true;
    Ordered<i64>, Double, |it: Self| f64::from_bits(ordered_bits(it.0) as u64), |_| None, Some(0), true;
}

/// As `ordered_bits`, for a float of 32 bits.
#[inline(always)]
pub fn ordered_single(bits: i32) -> i32 {
    (ordered_bits(i64::from(bits) << 32) >> 32) as i32
}

macro_rules! big_endian {
    ($($own:ty),*) => {$(
        impl Plain for $own {
            fn write(values: &[Self], out: &mut Vec<u8>) {
                out.extend(values.iter().flat_map(|value| value.to_be_bytes()));
            }

            fn statistics(ends: Option<[Self; 2]>, nulls: u64) -> Statistics {
                let [min, max] = [0, 1].map(|end| ends.map(|ends| ends[end].bound(end == 1).into()));
                Statistics::FixedLenByteArray(ValueStatistics::new(min, max, None, Some(nulls), false))
            }
        }
    )*};
}

// A UUID, and a decimal of 16 bytes.
big_endian!(u128, i128);

/// Short texts are told apart by their ends, without a call.
#[derive(Clone, Copy, Eq)]
pub struct Text<'a>(pub &'a [u8]);

impl Text<'_> {
    #[inline(always)]
    fn ends(self) -> [u64; 2] {
        match (
            self.0,
            self.0.first_chunk().zip(self.0.last_chunk()),
            self.0.first_chunk().zip(self.0.last_chunk()),
        ) {
            (_, Some((first, last)), _) => [*first, *last].map(u64::from_le_bytes),
            (_, _, Some((first, last))) => [*first, *last].map(|it| u32::from_le_bytes(it).into()),
            ([], ..) => [0; 2],
            (bytes, ..) => [
                u16::from_le_bytes([bytes[0], bytes[bytes.len() / 2]]).into(),
                bytes[bytes.len() - 1].into(),
            ],
        }
    }
}

impl PartialEq for Text<'_> {
    #[inline(always)]
    fn eq(&self, other: &Self) -> bool {
        self.0.len() == other.0.len()
            && if self.0.len() <= 16 { self.ends() == other.ends() } else { self.0 == other.0 }
    }
}

impl Hash for Text<'_> {
    #[inline(always)]
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write(self.0);
    }
}

impl Ord for Text<'_> {
    #[inline(always)]
    fn cmp(&self, other: &Self) -> Ordering {
        let head = |text: &Self| text.0.first_chunk().copied().map(u64::from_be_bytes);
        match head(self).zip(head(other)) {
            Some((own, other)) if own != other => own.cmp(&other),
            _ => self.0.cmp(other.0),
        }
    }
}

impl PartialOrd for Text<'_> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Plain for Text<'_> {
    fn size(self) -> usize {
        4 + self.0.len()
    }

    fn write(values: &[Self], out: &mut Vec<u8>) {
        for Text(bytes) in values {
            out.extend_from_slice(&(bytes.len() as u32).to_le_bytes());
            out.extend_from_slice(bytes);
        }
    }

    /// A long text is cut after an ASCII byte, which an upper bound raises. So it stays UTF-8.
    fn bound(self, is_upper: bool) -> Vec<u8> {
        let cut = (self.0.len() > END_BYTES)
            .then(|| self.0[..END_BYTES].iter().rposition(|byte| *byte < 0x7f));
        match cut.flatten() {
            Some(last) => [&self.0[..last], &[self.0[last] + u8::from(is_upper)]].concat(),
            None => self.0.to_vec(),
        }
    }

    fn statistics(ends: Option<[Self; 2]>, nulls: u64) -> Statistics {
        let [min, max] = [0, 1].map(|end| ends.map(|ends| ends[end].bound(end == 1).into()));
        let is_exact =
            |end: usize| ends.is_some_and(|ends| ends[end].bound(end == 1) == ends[end].0);
        let statistics = ValueStatistics::new(min, max, None, Some(nulls), false);
        Statistics::ByteArray(
            statistics.with_min_is_exact(is_exact(0)).with_max_is_exact(is_exact(1)),
        )
    }
}
