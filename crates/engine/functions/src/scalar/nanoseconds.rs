//! Functions of TIMESTAMP_NS. Those of TIMESTAMP take it too, rounded down to microseconds.

use fuselane_types::DataType;

use crate::definition::{Definition, scalar};
use crate::kernel::Temporal;
use crate::overload::total;

#[rustfmt::skip]
pub(crate) static FUNCTIONS: &[Definition] = &[
    scalar("nanosecond", "The nanoseconds of the minute.", ("nanosecond(TIMESTAMP_NS '2024-03-05 13:45:30.000000007')", "30000000007"), &[
        total!("TIMESTAMP_NS|DATE|TIMESTAMP|TIMESTAMPTZ|TIME -> BIGINT", |_, value: Temporal| of_minute(value)),
    ]),
    scalar("make_timestamp_ns", "The timestamp so many nanoseconds after 1970.", ("make_timestamp_ns(7)", "1970-01-01 00:00:00.000000007"),
        &[total!("nanoseconds BIGINT -> TIMESTAMP_NS", |_, nanos: i64| nanos)]),
    scalar("nanosecond_key", "What a TIMESTAMP_NS is compared with in place of a value, which may lie outside its years.", ("nanosecond_key(DATE '9999-12-31')", "2262-04-11 23:47:16.854775806"),
        &[total!("DATE|TIMESTAMP -> TIMESTAMP_NS", |_, value: Temporal| value.nanos().clamp((1 - i64::MAX).into(), (i64::MAX - 1).into()))]),
];

#[inline(always)]
fn of_minute(value: Temporal) -> i64 {
    match value.data_type == DataType::TimestampNs {
        true => (value.bits as i64).rem_euclid(60_000_000_000),
        false => value.day_and_time().1 % 60_000_000 * 1000,
    }
}
