//! The traits that kernels are written against.

use std::ops::{Add, BitAnd, BitOr, BitXor, Mul, Shl, Shr, Sub};

use crate::{Level, Scalar};

/// The most lanes that any [`Vector`] has.
pub const MAX_LANES: usize = 16;

/// Lanes of `u32`. Arithmetic wraps, and the count of `<<` and `>>` must be below 32.
///
/// Comparisons return one bit a lane, with lane 0 in bit 0.
pub trait Vector:
    Copy
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + BitAnd<Output = Self>
    + BitOr<Output = Self>
    + BitXor<Output = Self>
    + Shl<u32, Output = Self>
    + Shr<u32, Output = Self>
{
    /// `self & !other`.
    fn and_not(self, other: Self) -> Self;
    /// The unsigned minimum.
    fn min(self, other: Self) -> Self;
    /// The unsigned maximum.
    fn max(self, other: Self) -> Self;
    /// The upper half of each 64-bit product.
    fn mul_high(self, other: Self) -> Self;
    /// Shifts each lane right by its own count, modulo 32. What enters at the top is unspecified,
    /// so that a rotation may serve.
    fn bring_down(self, counts: Self) -> Self;
    /// [`Vector::bring_down`] for the 64 bits `high:self`, with counts modulo 64. Only the lowest
    /// bit of the result is specified.
    fn bring_down_wide(self, high: Self, counts: Self) -> Self;
    /// The lanes that are equal.
    fn equal(self, other: Self) -> u32;
    /// The lanes whose lowest bit is set.
    fn odd(self) -> u32;
    /// Writes the lanes to the start of `out`. Panics if it is too short.
    fn store(self, out: &mut [u32]);
}

/// An instruction set. Holding a value, or one of its vectors, proves that the CPU runs it.
///
/// Loads read one vector from the start of a slice, and panic if it is too short.
pub trait Simd: Copy {
    type Vector: Vector;
    const LANES: usize;

    fn splat(self, value: u32) -> Self::Vector;
    fn load(self, values: &[u32]) -> Self::Vector;
    fn load_u16(self, values: &[u16]) -> Self::Vector;
    /// The low halves and the high halves.
    fn load_u64(self, values: &[u64]) -> (Self::Vector, Self::Vector);

    /// `table[index]` in each lane. An index past the end, or past `i32::MAX`, reads the last
    /// entry within those bounds. Panics if the table is empty.
    fn gather(self, table: &[u32], indexes: Self::Vector) -> Self::Vector;
    /// `table[index]` for one vector of `indexes`, by plain loads. [`crate::Fetcher`] is the safe way.
    ///
    /// # Safety
    /// Each index must be inside `table`.
    unsafe fn fetch(self, table: &[u32], indexes: &[u32]) -> Self::Vector;
    /// Like [`Simd::fetch`], with `table[index + 1]` as the second result.
    ///
    /// # Safety
    /// Each index, plus one, must be inside `table`.
    unsafe fn fetch_pairs(self, table: &[u32], indexes: &[u32]) -> (Self::Vector, Self::Vector);
    /// Looks up a table that is held in two vectors. Indexes count modulo `2 * LANES`.
    fn permute(self, table: [Self::Vector; 2], indexes: Self::Vector) -> Self::Vector;
    /// Writes `first + lane` for each set bit of `lanes`, packed at the start of `out`. It may
    /// overwrite `LANES` entries, and panics if there are fewer.
    fn store_positions(self, lanes: u32, first: u32, out: &mut [u32]);

    /// Bit `i` says whether `values[i].wrapping_sub(low) <= span`.
    fn within_u8(self, values: &[u8; 64], low: u8, span: u8) -> u64;
    fn within_u16(self, values: &[u16; 64], low: u16, span: u16) -> u64;
    fn within_u32(self, values: &[u32; 64], low: u32, span: u32) -> u64;
    fn within_u64(self, values: &[u64; 64], low: u64, span: u64) -> u64;
    /// Bit `i` is bit `values[i]` of `set`.
    fn members_u8(self, values: &[u8; 64], set: &[u32; 8]) -> u64;
}

/// An algorithm for any instruction set.
///
/// Mark `run`, and every function that it passes a vector to, `#[inline(always)]`, and keep vectors
/// out of closures: only code that is inlined into [`dispatch`] is compiled for the instruction set.
pub trait Kernel {
    type Output;
    fn run<S: Simd>(self, simd: S) -> Self::Output;
}

/// Runs `kernel` at `level`, or at the CPU's best level if that is lower.
#[inline]
pub fn dispatch<K: Kernel>(level: Level, kernel: K) -> K::Output {
    match level.min(Level::detected()) {
        // SAFETY: the level is at most `Level::detected()`, which checked these features.
        #[cfg(target_arch = "x86_64")]
        Level::Avx512 => unsafe { crate::avx512::run(kernel) },
        // SAFETY: `min` keeps the level at most `Level::detected()`, which checked for AVX2.
        #[cfg(target_arch = "x86_64")]
        Level::Avx2 => unsafe { crate::avx2::run(kernel) },
        #[cfg(target_arch = "aarch64")]
        Level::Neon => kernel.run(crate::neon::Neon),
        _ => kernel.run(Scalar),
    }
}

/// Runs plain loops compiled for [`Level::usual`], as far as `work` is `#[inline(always)]`.
#[inline]
pub fn vectorized<R>(work: impl FnOnce() -> R) -> R {
    struct Plain<F>(F);
    impl<R, F: FnOnce() -> R> Kernel for Plain<F> {
        type Output = R;
        #[inline(always)]
        fn run<S: Simd>(self, _: S) -> R {
            self.0()
        }
    }
    dispatch(Level::usual(), Plain(work))
}

/// The highest index that a gather instruction may use in a table of `entries`.
#[inline(always)]
pub(crate) fn last_index(entries: usize) -> u32 {
    assert!(entries > 0, "gather from an empty table");
    (entries - 1).min(i32::MAX as usize) as u32
}

/// Implements the operators of a vector type whose existence proves CPU support.
#[cfg(target_arch = "x86_64")]
macro_rules! operators {
    ($vector:ident, $splat:ident; $($trait:ident $method:ident $binary:ident),*;
     $($shift_trait:ident $shift_method:ident $shift:ident),*) => {
        $(impl std::ops::$trait for $vector {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                // SAFETY: `self` proves CPU support.
                Self(unsafe { $binary(self.0, other.0) })
            }
        })*
        $(impl std::ops::$shift_trait<u32> for $vector {
            type Output = Self;
            #[inline(always)]
            fn $shift_method(self, count: u32) -> Self {
                // SAFETY: `self` proves CPU support.
                Self(unsafe { $shift(self.0, $splat(count as i32)) })
            }
        })*
    };
}
#[cfg(target_arch = "x86_64")]
pub(crate) use operators;
