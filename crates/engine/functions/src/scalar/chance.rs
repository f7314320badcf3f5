//! Random numbers that a seed repeats, and what the binder reads from the session.

use std::sync::atomic::{AtomicU64, Ordering};

use fuselane_types::Error;

use crate::definition::{Definition, bound, scalar};
use crate::overload::{preparation, share, total};

pub(crate) static FUNCTIONS: &[Definition] = &[
    bound(
        "getvariable",
        "The value that `SET VARIABLE` gave a name, or NULL.",
        ("getvariable('nothing')", "NULL"),
        &["name VARCHAR -> any"],
    ),
    bound(
        "current_setting",
        "The value of a setting. With `missing_ok`, an unknown name gives NULL.",
        ("current_setting('timezone')", "UTC"),
        &["name VARCHAR, missing_ok BOOLEAN? -> VARCHAR"],
    ),
    bound(
        "setseed",
        "Makes the session's later `random()` calls and samples repeatable. The seed is from -1 to 1. Statements that use it run on one thread.",
        ("setseed(0.5)", "NULL"),
        &["seed DOUBLE -> NULL"],
    ),
    scalar(
        "seeded_random",
        "The next number of the sequence that a seed starts. After `setseed`, `random()` calls it.",
        ("seeded_random('7') < 1", "true"),
        &[total!("seed VARCHAR -> DOUBLE", |_, state: &AtomicU64| {
            fraction(state.fetch_add(STEP, Ordering::Relaxed))
        })
        .prepared(preparation(&[0], |texts| {
            let seed = texts[0].parse::<i64>().map_err(|_| Error::data("a seed is a whole number"));
            share(seed.map(|seed| AtomicU64::new(mixed(seed as u64))))
        }))
        .volatile()],
    ),
    scalar(
        "sample_draw",
        "The number at a position of the sequence that a seed starts. A sample with a seed draws its rows by it.",
        ("sample_draw(7, 1) = sample_draw(7, 1)", "true"),
        &[total!(
            "seed BIGINT, position BIGINT|UBIGINT -> DOUBLE",
            |_, seed: i64, position: i128| {
                fraction(mixed(seed as u64).wrapping_add(STEP.wrapping_mul(position as u64)))
            }
        )],
    ),
];

/// The generator is SplitMix64: a counter with this step, and a mix of its bits.
const STEP: u64 = 0x9e37_79b9_7f4a_7c15;

#[inline]
fn mixed(state: u64) -> u64 {
    let bits = (state ^ state >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let bits = (bits ^ bits >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ bits >> 31
}

#[inline]
fn fraction(state: u64) -> f64 {
    (mixed(state.wrapping_add(STEP)) >> 11) as f64 / (1u64 << 53) as f64
}
