//! The instructions that this CPU offers, and portable twins for them.

use std::sync::OnceLock;

use fuselane_simd::Level;

/// A flag is set only if the CPU has been seen to run those instructions.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Isa {
    bmi2: bool,
    vbmi2: bool,
}

impl Isa {
    pub fn current() -> Isa {
        static CURRENT: OnceLock<Isa> = OnceLock::new();
        *CURRENT.get_or_init(|| Isa::at(Level::current().unwrap_or(Level::detected())))
    }

    pub fn at(level: Level) -> Isa {
        let level = level.min(Level::detected());
        #[cfg(target_arch = "x86_64")]
        let vbmi2 = level == Level::Avx512 && std::arch::is_x86_feature_detected!("avx512vbmi2");
        #[cfg(not(target_arch = "x86_64"))]
        let vbmi2 = false;
        Isa { bmi2: level >= Level::Avx2, vbmi2 }
    }

    /// Whether the CPU has AVX-512 F, BW and VBMI2, with BMI2 and POPCNT.
    pub fn has_vbmi2(self) -> bool {
        self.vbmi2
    }

    /// Runs `work` compiled for the CPU's bit instructions, as far as it is `#[inline(always)]`.
    #[inline(always)]
    pub fn run<R>(self, work: impl FnOnce(Isa) -> R) -> R {
        #[cfg(target_arch = "x86_64")]
        if self.bmi2 {
            #[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,popcnt")]
            fn with_bmi2<R>(vbmi2: bool, work: impl FnOnce(Isa) -> R) -> R {
                work(Isa { bmi2: true, vbmi2 })
            }
            // SAFETY: `at` sets `bmi2` only from `Level::Avx2` up, which has these features.
            return unsafe { with_bmi2(self.vbmi2, work) };
        }
        work(self)
    }

    /// Spreads the low bits of `bits` over the set bits of `mask`.
    #[inline(always)]
    pub fn deposit(self, mut bits: u64, mut mask: u64) -> u64 {
        #[cfg(target_arch = "x86_64")]
        if self.bmi2 {
            // SAFETY: the flag proves BMI2.
            return unsafe { std::arch::x86_64::_pdep_u64(bits, mask) };
        }
        let mut spread = 0;
        while mask != 0 && bits != 0 {
            spread |= mask & mask.wrapping_neg() & (bits & 1).wrapping_neg();
            mask &= mask - 1;
            bits >>= 1;
        }
        spread
    }

    /// The inverse of [`Isa::deposit`].
    #[inline(always)]
    pub fn extract(self, bits: u64, mask: u64) -> u64 {
        #[cfg(target_arch = "x86_64")]
        if self.bmi2 {
            // SAFETY: the flag proves BMI2.
            return unsafe { std::arch::x86_64::_pext_u64(bits, mask) };
        }
        crate::bits::ones(bits & mask)
            .fold(0, |packed, bit| packed | 1 << (mask & ((1 << bit) - 1)).count_ones())
    }
}
