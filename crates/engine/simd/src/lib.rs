//! CPU detection, the vector trait that kernels are written against, and the scan kernels.
//!
//! An algorithm implements [`Kernel`] once, for any [`Simd`], and [`dispatch`] runs it compiled for
//! the instruction set of a [`Level`].
//!
//! Internal to Fuselane: nothing here is a stable interface.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod bytes;
mod code;
mod fetch;
mod json;
mod level;
#[cfg(target_arch = "aarch64")]
mod neon;
mod prefetch;
mod ranks;
mod scalar;
mod scan;
mod short;
mod unpack;
mod vector;

pub use bytes::Fingerprint;
pub use code::Code;
pub use fetch::Fetcher;
pub use json::JsonParts;
pub use level::{Level, ParseLevelError};
pub use prefetch::{prefetch, prefetch_at, prefetch_near, prefetch_once};
pub use ranks::Ranks;
pub use scalar::Scalar;
pub use scan::{and_bitmap, and_difference, and_range, mask_of, positions};
pub use short::{
    SHORT_BYTES, copy_changed, copy_short, copy_with_excess, places_of, same_bytes, short_words,
};
pub use unpack::unpack;
pub use vector::{Kernel, MAX_LANES, Simd, Vector, dispatch, vectorized};
