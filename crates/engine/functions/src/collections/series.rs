//! Lists of evenly spaced values.

use fuselane_types::calendar::{MICROS_PER_DAY, split_timestamp};
use fuselane_types::nested::ListBuilder;
use fuselane_types::{Datum, Interval, Result};

use super::{checked_length, element_of, listed};
use crate::datums::require;
use crate::definition::{Definition, scalar};
use crate::kernel::Call;
use crate::overload::partial;
use crate::scalar::operator::add_months;

macro_rules! overloads {
    ($includes_end:literal) => {
        &[
            partial!("stop BIGINT -> BIGINT[]", |c, stop: i128| spaced(
                c,
                [0, stop, 1],
                $includes_end
            )),
            partial!("start BIGINT, stop BIGINT, step BIGINT? -> BIGINT[]", |c,
                                                                             start: i128,
                                                                             stop: i128,
                                                                             step: Option<
                i128,
            >| {
                spaced(c, [start, stop, step.unwrap_or(1)], $includes_end)
            }),
            partial!(
                "start TIMESTAMP, stop TIMESTAMP, step INTERVAL -> TIMESTAMP[]",
                |c, start: i64, stop: i64, step: Interval| {
                    instants(c, [start, stop], step, $includes_end)
                }
            ),
            partial!(
                "start TIMESTAMPTZ, stop TIMESTAMPTZ, step INTERVAL -> TIMESTAMPTZ[]",
                |c, start: i64, stop: i64, step: Interval| {
                    instants(c, [start, stop], step, $includes_end)
                }
            ),
        ]
    };
}

#[rustfmt::skip]
pub(crate) static FUNCTIONS: &[Definition] = &[
    scalar("list_range", "The values from `start`, or 0, up to but not including `stop`. It is what `range` means outside `FROM`.", ("list_range(1, 7, 3)", "[1, 4]"), overloads!(false)),
    scalar("list_series", "The same, including `stop`. It is what `generate_series` means where a list is needed.", ("list_series(1, 7, 3)", "[1, 4, 7]"), overloads!(true)),
];

fn count([start, stop, step]: [i128; 3], includes_end: bool) -> Result<i128> {
    require(step != 0, "the step of a series must not be zero")?;
    let span = (stop - start) * step.signum() - i128::from(!includes_end);
    Ok(span.div_euclid(step.abs()) + 1)
}

fn spaced<'a>(call: &Call<'_, 'a>, series: [i128; 3], includes_end: bool) -> Result<&'a [u8]> {
    let length = checked_length(count(series, includes_end)? * 8, call.arena)? / 8;
    listed(call, (0..length).map(|index| Datum::Int(series[0] + index as i128 * series[2])))
}

fn instants<'a>(
    call: &Call<'_, 'a>,
    ends: [i64; 2],
    step: Interval,
    includes_end: bool,
) -> Result<&'a [u8]> {
    require(
        ends.iter().all(|end| end.unsigned_abs() < i64::MAX as u64),
        "a series must have finite ends",
    )?;
    let ([start, stop], months) = (ends.map(i128::from), i128::from(step.months));
    let rest = i128::from(step.days) * i128::from(MICROS_PER_DAY) + i128::from(step.micros);
    require(
        months.signum() * rest.signum() >= 0,
        "the step of a series must not mix positive and negative parts",
    )?;
    if months == 0 {
        return spaced(call, [start, stop, rest], includes_end);
    }
    let least_step = months * 28 * i128::from(MICROS_PER_DAY) + rest;
    checked_length(count([start, stop, least_step], true)? * 8, call.arena)?;
    let mut list = ListBuilder::new(element_of(call.result));
    let (day, time) = split_timestamp(ends[0]);
    for index in 0.. {
        let midnight =
            i128::from(add_months(day, (months * index) as i64)) * i128::from(MICROS_PER_DAY);
        let instant = midnight + i128::from(time) + rest * index;
        if (stop - instant) * months.signum() < i128::from(!includes_end) {
            break;
        }
        list.push(Datum::Int(instant));
    }
    list.finish(call.arena)
}
