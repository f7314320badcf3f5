//! Functions that give wide whole numbers.

use sha2::Digest;

use crate::datums::require;
use crate::definition::{Definition, scalar};
use crate::overload::{partial, total};

pub(crate) static FUNCTIONS: &[Definition] = &[
    scalar(
        "binom",
        "In how many ways `k` things can be chosen from `n`.",
        ("binom(49, 6)", "13983816"),
        &[partial!("n BIGINT, k BIGINT -> HUGEINT", |c, n: i128, k: i128| {
            require(n >= 0 && k >= 0, "binom takes no negative number")?;
            c.checked(choices(n, k))
        })],
    ),
    scalar(
        "require_unsigned",
        "The value, which must not be negative. A cast to `UHUGEINT` calls it.",
        ("require_unsigned(1)", "1"),
        &[partial!("HUGEINT -> HUGEINT", |_, value: i128| {
            require(value >= 0, "overflow: a negative number is out of range for UHUGEINT")
                .map(|()| value)
        })],
    ),
];

pub(crate) static HASHES: &[Definition] = &[
    scalar(
        "md5_number_upper",
        "The first half of the MD5 digest, as a little-endian number.",
        ("md5_number_upper('abc')", "12704604231530709392"),
        &[total!("VARCHAR|BLOB -> UBIGINT", |_, bytes: &[u8]| md5_number(bytes) as u64)],
    ),
    scalar(
        "md5_number_lower",
        "The second half.",
        ("md5_number_lower('abc')", "8250560606382298838"),
        &[total!("VARCHAR|BLOB -> UBIGINT", |_, bytes: &[u8]| (md5_number(bytes) >> 64) as u64)],
    ),
];

fn md5_number(bytes: &[u8]) -> u128 {
    u128::from_le_bytes(md5::Md5::digest(bytes).into())
}

fn choices(n: i128, k: i128) -> Option<i128> {
    // Each step gives a whole number. Dividing first keeps its product from overflowing early.
    (1..=k.min(n - k)).try_fold(i128::from(k <= n), |ways, taken| {
        let factor = n - taken + 1;
        (ways / taken).checked_mul(factor)?.checked_add(ways % taken * factor / taken)
    })
}
