//! NEON: four lanes. Every ARM64 CPU has it, which is all that the intrinsics without pointers need.

use std::arch::aarch64::*;
use std::ops::{Add, BitAnd, BitOr, BitXor, Mul, Shl, Shr, Sub};

use crate::vector::last_index;
use crate::{Simd, Vector};

const LANES: usize = 4;
/// The bit that each byte stands for in a mask.
const BYTE_BITS: [u8; 16] = [1, 2, 4, 8, 16, 32, 64, 128, 1, 2, 4, 8, 16, 32, 64, 128];

#[derive(Clone, Copy)]
pub(crate) struct Neon;

#[derive(Clone, Copy)]
pub(crate) struct Lanes(uint32x4_t);

/// For intrinsics that take and give only registers.
macro_rules! neon {
    ($work:expr) => {
        // SAFETY: this file is compiled only for ARM64, where NEON is always there.
        unsafe { $work }
    };
}

/// Reads a register from an array of its size.
macro_rules! load {
    ($intrinsic:ident, $array:expr, $type:ty) => {{
        let array: &$type = $array;
        // SAFETY: NEON is always there, and the array has the 16 bytes or fewer that are read.
        unsafe { $intrinsic(array.as_ptr()) }
    }};
}

macro_rules! operators {
    ($($trait:ident $method:ident $intrinsic:ident),*) => {$(
        impl $trait for Lanes {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self(neon!($intrinsic(self.0, other.0)))
            }
        }
    )*};
}

operators!(Add add vaddq_u32, Sub sub vsubq_u32, Mul mul vmulq_u32, BitAnd bitand vandq_u32,
    BitOr bitor vorrq_u32, BitXor bitxor veorq_u32);

impl Shl<u32> for Lanes {
    type Output = Self;
    #[inline(always)]
    fn shl(self, count: u32) -> Self {
        Self(neon!(vshlq_u32(self.0, vdupq_n_s32(count as i32))))
    }
}

impl Shr<u32> for Lanes {
    type Output = Self;
    #[inline(always)]
    fn shr(self, count: u32) -> Self {
        self.bring_down(Neon.splat(count))
    }
}

/// For each set of lanes, their numbers at the front.
static PACKED_LANES: [[u32; LANES]; 16] = {
    let (mut table, mut lanes) = ([[0; LANES]; 16], 1usize);
    while lanes < 16 {
        let [a, b, c, _] = table[lanes & (lanes - 1)];
        table[lanes] = [lanes.trailing_zeros(), a, b, c];
        lanes += 1;
    }
    table
};

#[inline(always)]
fn first<T, const N: usize>(values: &[T]) -> &[T; N] {
    values.first_chunk().expect("the slice holds a vector")
}

/// A bit for each lane, whose own bits are all set or all clear.
#[inline(always)]
fn lane_bits(lanes: uint32x4_t) -> u32 {
    let weights = Neon.load(&[1, 2, 4, 8]);
    neon!(vaddvq_u32(vandq_u32(lanes, weights.0)))
}

/// The same for 64 bytes. NEON has no instruction for it, so neighbours are added three times.
#[inline(always)]
fn byte_bits([a, b, c, d]: [uint8x16_t; 4]) -> u64 {
    let weights = load!(vld1q_u8, &BYTE_BITS, [u8; 16]);
    neon!({
        let low = vpaddq_u8(vandq_u8(a, weights), vandq_u8(b, weights));
        let all = vpaddq_u8(low, vpaddq_u8(vandq_u8(c, weights), vandq_u8(d, weights)));
        vgetq_lane_u64::<0>(vreinterpretq_u64_u8(vpaddq_u8(all, all)))
    })
}

/// A bit for each of the bytes that is `sought`.
#[inline(always)]
pub(crate) fn equal_bits(bytes: &[u8; 16], sought: u8) -> u64 {
    let bytes = load!(vld1q_u8, bytes, [u8; 16]);
    let [equal, none] = neon!([vceqq_u8(bytes, vdupq_n_u8(sought)), vdupq_n_u8(0)]);
    byte_bits([equal, none, none, none])
}

/// One byte of each lane of two registers of 16-bit masks.
#[inline(always)]
fn halved(a: uint16x8_t, b: uint16x8_t) -> uint8x16_t {
    neon!(vuzp1q_u8(vreinterpretq_u8_u16(a), vreinterpretq_u8_u16(b)))
}

#[inline(always)]
fn quartered([a, b, c, d]: [uint32x4_t; 4]) -> uint8x16_t {
    let pair = |a, b| neon!(vuzp1q_u16(vreinterpretq_u16_u32(a), vreinterpretq_u16_u32(b)));
    halved(pair(a, b), pair(c, d))
}

/// The bits of 64 values, from the masks of each 16.
#[inline(always)]
fn of_sixteens<T>(values: &[T; 64], masks: impl Fn(&[T; 16]) -> uint8x16_t) -> u64 {
    byte_bits(std::array::from_fn(|at| masks(first(&values[16 * at..]))))
}

impl Vector for Lanes {
    #[inline(always)]
    fn and_not(self, other: Self) -> Self {
        Self(neon!(vbicq_u32(self.0, other.0)))
    }
    #[inline(always)]
    fn min(self, other: Self) -> Self {
        Self(neon!(vminq_u32(self.0, other.0)))
    }
    #[inline(always)]
    fn max(self, other: Self) -> Self {
        Self(neon!(vmaxq_u32(self.0, other.0)))
    }
    #[inline(always)]
    fn mul_high(self, other: Self) -> Self {
        let low =
            neon!(vreinterpretq_u32_u64(vmull_u32(vget_low_u32(self.0), vget_low_u32(other.0))));
        Self(neon!(vuzp2q_u32(low, vreinterpretq_u32_u64(vmull_high_u32(self.0, other.0)))))
    }
    #[inline(always)]
    fn bring_down(self, counts: Self) -> Self {
        let counts = (counts & Neon.splat(31)).0;
        Self(neon!(vshlq_u32(self.0, vnegq_s32(vreinterpretq_s32_u32(counts)))))
    }
    #[inline(always)]
    fn bring_down_wide(self, high: Self, counts: Self) -> Self {
        let upper = Neon.splat(32).0;
        Self(neon!(vbslq_u32(vtstq_u32(counts.0, upper), high.0, self.0))).bring_down(counts)
    }
    #[inline(always)]
    fn equal(self, other: Self) -> u32 {
        lane_bits(neon!(vceqq_u32(self.0, other.0)))
    }
    #[inline(always)]
    fn odd(self) -> u32 {
        lane_bits(neon!(vtstq_u32(self.0, vdupq_n_u32(1))))
    }
    #[inline(always)]
    fn store(self, out: &mut [u32]) {
        let out = &mut out[..LANES];
        // SAFETY: NEON is always there, and the slice holds a vector.
        unsafe { vst1q_u32(out.as_mut_ptr(), self.0) }
    }
}

impl Simd for Neon {
    type Vector = Lanes;
    const LANES: usize = LANES;

    #[inline(always)]
    fn splat(self, value: u32) -> Lanes {
        Lanes(neon!(vdupq_n_u32(value)))
    }
    #[inline(always)]
    fn load(self, values: &[u32]) -> Lanes {
        Lanes(load!(vld1q_u32, first(values), [u32; 4]))
    }
    #[inline(always)]
    fn load_u16(self, values: &[u16]) -> Lanes {
        let narrow = load!(vld1_u16, first(values), [u16; 4]);
        Lanes(neon!(vmovl_u16(narrow)))
    }
    #[inline(always)]
    fn load_u64(self, values: &[u64]) -> (Lanes, Lanes) {
        let [a, b] = [0, 2].map(|at| load!(vld1q_u64, first(&values[at..]), [u64; 2]));
        let [a, b] = neon!([vreinterpretq_u32_u64(a), vreinterpretq_u32_u64(b)]);
        neon!((Lanes(vuzp1q_u32(a, b)), Lanes(vuzp2q_u32(a, b))))
    }
    #[inline(always)]
    fn gather(self, table: &[u32], indexes: Lanes) -> Lanes {
        let mut places = [0; LANES];
        indexes.min(self.splat(last_index(table.len()))).store(&mut places);
        // SAFETY: the indexes have just been clamped to the table.
        unsafe { self.fetch(table, &places) }
    }
    #[inline(always)]
    unsafe fn fetch(self, table: &[u32], indexes: &[u32]) -> Lanes {
        // SAFETY: the caller promises that the indexes are in bounds.
        self.load(
            &first::<_, LANES>(indexes).map(|at| unsafe { *table.get_unchecked(at as usize) }),
        )
    }
    #[inline(always)]
    unsafe fn fetch_pairs(self, table: &[u32], indexes: &[u32]) -> (Lanes, Lanes) {
        // SAFETY: the caller promises that each index and the one after it are in bounds.
        let pair =
            |at: u32| unsafe { table.as_ptr().add(at as usize).cast::<u64>().read_unaligned() };
        self.load_u64(&first::<_, LANES>(indexes).map(pair))
    }
    #[inline(always)]
    fn permute(self, [a, b]: [Lanes; 2], indexes: Lanes) -> Lanes {
        let bytes = (indexes & self.splat(7)) * self.splat(0x0404_0404) + self.splat(0x0302_0100);
        Lanes(neon!({
            let table = uint8x16x2_t(vreinterpretq_u8_u32(a.0), vreinterpretq_u8_u32(b.0));
            vreinterpretq_u32_u8(vqtbl2q_u8(table, vreinterpretq_u8_u32(bytes.0)))
        }))
    }
    #[inline(always)]
    fn store_positions(self, lanes: u32, first: u32, out: &mut [u32]) {
        (self.load(&PACKED_LANES[lanes as usize % 16]) + self.splat(first)).store(out);
    }
    #[inline(always)]
    fn within_u8(self, values: &[u8; 64], low: u8, span: u8) -> u64 {
        of_sixteens(values, |values| {
            let values = load!(vld1q_u8, values, [u8; 16]);
            neon!(vcleq_u8(vsubq_u8(values, vdupq_n_u8(low)), vdupq_n_u8(span)))
        })
    }
    #[inline(always)]
    fn within_u16(self, values: &[u16; 64], low: u16, span: u16) -> u64 {
        let inside = |values: &[u16]| {
            let values = load!(vld1q_u16, first(values), [u16; 8]);
            neon!(vcleq_u16(vsubq_u16(values, vdupq_n_u16(low)), vdupq_n_u16(span)))
        };
        of_sixteens(values, |values| halved(inside(values), inside(&values[8..])))
    }
    #[inline(always)]
    fn within_u32(self, values: &[u32; 64], low: u32, span: u32) -> u64 {
        let inside = |values: &[u32]| {
            let offsets = self.load(values) - self.splat(low);
            neon!(vcleq_u32(offsets.0, vdupq_n_u32(span)))
        };
        of_sixteens(values, |values| quartered([0, 4, 8, 12].map(|at| inside(&values[at..]))))
    }
    #[inline(always)]
    fn within_u64(self, values: &[u64; 64], low: u64, span: u64) -> u64 {
        let two = |values: &[u64]| {
            let values = load!(vld1q_u64, first(values), [u64; 2]);
            neon!(vreinterpretq_u32_u64(vcleq_u64(
                vsubq_u64(values, vdupq_n_u64(low)),
                vdupq_n_u64(span)
            )))
        };
        let four = |values: &[u64]| {
            let (a, b) = (two(values), two(&values[2..]));
            neon!(vuzp1q_u32(a, b))
        };
        of_sixteens(values, |values| quartered([0, 4, 8, 12].map(|at| four(&values[at..]))))
    }
    #[inline(always)]
    fn members_u8(self, values: &[u8; 64], set: &[u32; 8]) -> u64 {
        let (a, b) = (self.load(set).0, self.load(&set[4..]).0);
        let bits = load!(vld1q_u8, &BYTE_BITS, [u8; 16]);
        of_sixteens(values, |values| {
            let values = load!(vld1q_u8, values, [u8; 16]);
            neon!({
                let set = uint8x16x2_t(vreinterpretq_u8_u32(a), vreinterpretq_u8_u32(b));
                let bit = vqtbl1q_u8(bits, vandq_u8(values, vdupq_n_u8(7)));
                vtstq_u8(vqtbl2q_u8(set, vshrq_n_u8::<3>(values)), bit)
            })
        })
    }
}
