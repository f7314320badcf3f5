//! The disk as a level below memory. It prices spilling in a plan, and picks how finely rows are
//! divided. The rates are those of a solid-state disk behind the system's file cache.

/// What it takes to pack and write a byte, and to read and unpack it.
const SECONDS_PER_BYTE: f64 = 2.5e-9;
/// What it takes to find a piece, with several reads on their way.
const SECONDS_PER_PIECE: f64 = 15e-6;
/// A byte numbers the buckets.
pub const MOST_BUCKETS: usize = 256;
const LEAST_BUCKETS: usize = 16;

/// The time for each byte that is divided among so many buckets, `batch_bytes` at a time.
fn pass_seconds(buckets: usize, batch_bytes: usize) -> f64 {
    SECONDS_PER_BYTE + SECONDS_PER_PIECE * buckets as f64 / batch_bytes as f64
}

/// More buckets need fewer passes, but have smaller pieces. This halves a bucket at the least cost.
pub fn fan_out(batch_bytes: usize) -> usize {
    let cost = |bits: &u32| pass_seconds(1 << bits, batch_bytes) / f64::from(*bits);
    let bits = LEAST_BUCKETS.ilog2()..=MOST_BUCKETS.ilog2();
    bits.min_by(|a, b| cost(a).total_cmp(&cost(b))).map_or(LEAST_BUCKETS, |bits| 1 << bits)
}

/// The bytes that are written, and one thread's seconds, to cut `bytes` into parts of `part_bytes`.
pub fn dividing(bytes: f64, part_bytes: usize, batch_bytes: usize) -> (f64, f64) {
    let buckets = fan_out(batch_bytes);
    let passes = (bytes / part_bytes.max(1) as f64).log(buckets as f64).ceil().max(1.0);
    (passes * bytes, passes * bytes * pass_seconds(buckets, batch_bytes))
}
