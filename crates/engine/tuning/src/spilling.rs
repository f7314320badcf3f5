//! Spilling at random points, so that queries on small tables take every path to the disk.
//!
//! `FUSELANE_FORCE_SPILLING` holds a seed, and switches it on for any program.

use std::sync::LazyLock;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crate::FastPath;

/// A seed picks one of these: one question in so many is answered with a yes.
const ODDS: [u64; 3] = [2, 4, 16];

/// Zero while nothing is forced.
static ONE_IN: LazyLock<AtomicU64> = LazyLock::new(|| {
    let seed = std::env::var("FUSELANE_FORCE_SPILLING").ok().and_then(|seed| seed.parse().ok());
    start(seed).into()
});
static STATE: AtomicU64 = AtomicU64::new(0);

fn start(seed: Option<u64>) -> u64 {
    STATE.store(seed.unwrap_or(0), Relaxed);
    seed.map_or(0, |seed| ODDS[seed as usize % ODDS.len()])
}

/// For tests: forces spilling from now on, or without a seed no longer.
pub fn force(seed: Option<u64>) {
    ONE_IN.store(start(seed), Relaxed);
}

#[inline]
pub fn is_forced() -> bool {
    ONE_IN.load(Relaxed) != 0
}

/// Whether to act as if memory had run out at this moment.
#[inline]
pub fn strikes() -> bool {
    const GOLDEN: u64 = 0x9E37_79B9_7F4A_7C15;
    let one_in = ONE_IN.load(Relaxed);
    one_in != 0 && {
        let state = STATE.fetch_add(GOLDEN, Relaxed);
        let random = (state ^ state >> 31).wrapping_mul(GOLDEN) >> 40;
        random.is_multiple_of(one_in) && FastPath::ForcedSpill.take()
    }
}
