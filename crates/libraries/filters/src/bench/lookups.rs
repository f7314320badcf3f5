//! Cycles a key in the first-level cache.

use std::hint::black_box;
use std::io::{self, Write};

use fuselane_simd::{Kernel, Level, Simd, Vector, dispatch};

use super::{Effort, core_gigahertz, random_keys, scramble};
use crate::timing::time_lookups;
use crate::{BloomShape, CuckooShape, Filter, Key, Result, Shape};

const KEYS: u64 = 4000;
const BITS: u64 = 20 * KEYS;
/// Rounds in a row for one filter. The first ones after scalar code run slowly with AVX-512.
const ROUNDS_PER_VISIT: usize = 8;

fn shapes() -> Result<Vec<Shape>> {
    Ok(vec![
        BloomShape::register_blocked(32, 2)?.into(),
        BloomShape::register_blocked(32, 3)?.into(),
        BloomShape::register_blocked(32, 4)?.into(),
        BloomShape::register_blocked(32, 5)?.into(),
        BloomShape::register_blocked(32, 6)?.into(),
        BloomShape::register_blocked(64, 3)?.into(),
        BloomShape::register_blocked(64, 4)?.into(),
        BloomShape::register_blocked(64, 5)?.into(),
        BloomShape::sectorized(64, 32, 6)?.into(),
        BloomShape::sectorized(256, 32, 8)?.into(),
        BloomShape::cache_sectorized(512, 32, 2, 8)?.into(),
        BloomShape::blocked(512, 11)?.into(),
        BloomShape::classic(8)?.into(),
        CuckooShape::new(8, 4)?.into(),
        CuckooShape::new(16, 2)?.into(),
    ])
}

/// Nanoseconds a key with 32-bit keys, and with 64-bit keys.
fn time(filter: &Filter, visit: Effort) -> [f64; 2] {
    fn time_keys<K: Key + Default>(filter: &Filter, visit: Effort, narrow: fn(u64) -> K) -> f64 {
        let mut next_key = random_keys(KEYS);
        time_lookups(
            visit.rounds,
            visit.batches,
            || narrow(next_key()),
            |keys, selection| filter.select(keys, selection).map_or(0, <[u32]>::len),
        )
    }
    [time_keys(filter, visit, |key| key as u32), time_keys(filter, visit, |key| key)]
}

pub(super) fn report(effort: Effort, mut gigahertz: f64, out: &mut dyn Write) -> io::Result<()> {
    let Effort { rounds, batches } = effort;
    let best = Level::current().map_err(io::Error::other)?;
    let levels: Vec<Level> =
        Level::ALL.into_iter().rev().filter(|level| best.at_most(*level) == *level).collect();
    let keys: Vec<u64> = (0..KEYS).map(scramble).collect();
    let build =
        |shape| Ok((Filter::build(shape, BITS, &keys, 1)?, vec![[f64::INFINITY; 2]; levels.len()]));
    let rows: Result<Vec<_>> = shapes().and_then(|shapes| shapes.into_iter().map(build).collect());
    let mut rows = rows.map_err(io::Error::other)?;

    // The filters take turns, so that a busy moment does not spoil all samples of one.
    let visit = Effort { rounds: rounds.min(ROUNDS_PER_VISIT), batches };
    for _ in 0..rounds.div_ceil(4) {
        // The best times come from the moments with the highest clock.
        gigahertz = gigahertz.max(core_gigahertz());
        for (filter, times) in &mut rows {
            for (level, least) in levels.iter().zip(times) {
                filter.set_level(*level);
                let [narrow, wide] = time(filter, visit);
                *least = [least[0].min(narrow), least[1].min(wide)];
            }
        }
    }

    writeln!(
        out,
        "\nCycles a key at {gigahertz:.2} GHz, for {KEYS} keys in {} bytes; 32-bit keys, then 64-bit:\n",
        BITS / 8
    )?;
    write!(out, "| {:<40} | false positives |", "filter")?;
    levels.iter().try_for_each(|level| write!(out, " {level:>13} |"))?;
    writeln!(out, "\n|{:-<42}|{:->17}|{}", "", ":", format!("{:->15}|", ":").repeat(levels.len()))?;
    for (filter, times) in rows {
        let rate = 100.0 * filter.shape().false_positive_rate(filter.bits(), KEYS);
        write!(out, "| {:<40} | {rate:>14.3}% |", filter.shape())?;
        for [narrow, wide] in times {
            write!(
                out,
                " {:>13} |",
                format!("{:.2}, {:.2}", narrow * gigahertz, wide * gigahertz)
            )?;
        }
        writeln!(out)?;
    }

    let mut next_key = random_keys(0);
    let [shift, magic] = [false, true].map(|magic| {
        let reduce =
            |hashes: &[u32], out: &mut [u32]| dispatch(best, Reduce { hashes, out, magic });
        gigahertz * time_lookups(rounds, batches, || next_key() as u32, reduce)
    });
    writeln!(
        out,
        "\nRange reduction, in cycles a key: multiply and shift {shift:.2}, magic modulo {magic:.2}"
    )
}

/// Maps hashes to one of 641 blocks, a divisor whose magic number needs no final addition.
struct Reduce<'a> {
    hashes: &'a [u32],
    out: &'a mut [u32],
    magic: bool,
}

impl Kernel for Reduce<'_> {
    type Output = usize;

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) -> usize {
        let (blocks, magic_number, shift) = black_box((641, 6_700_417, 0));
        let (blocks, magic_number) = (simd.splat(blocks), simd.splat(magic_number));
        for (hashes, out) in
            self.hashes.chunks_exact(S::LANES).zip(self.out.chunks_exact_mut(S::LANES))
        {
            let hash = simd.load(hashes);
            match self.magic {
                true => (hash - (hash.mul_high(magic_number) >> shift) * blocks).store(out),
                false => hash.mul_high(blocks).store(out),
            }
        }
        self.hashes.len()
    }
}
