//! Values to text and back by a format.

use fuselane_types::InlineForm::Time;
use fuselane_types::TimeForm::Multiple;
use fuselane_types::calendar::split_timestamp;
use fuselane_types::text::write_exact;
use fuselane_types::{DataType, Interval, Result};

use self::number::NumberFormat;
use self::printf::Places;
use self::time_format::TimeFormat;
use self::time_write::Moment;
use crate::definition::{Definition, scalar};
use crate::kernel::{Dynamic, Out, Rest, Temporal};
use crate::lanes::quick;
use crate::overload::{Preparation, partial, preparation, share, total};
use crate::scalar::quick_times::micros_in;
use crate::signature::Argument;

mod number;
mod printf;
mod time_format;
mod time_layout;
mod time_parse;
mod time_write;

const PERCENT: Preparation = preparation(&[1], |texts| share(TimeFormat::from_percent(texts[0])));
const TEMPLATE: Preparation = preparation(&[1], |texts| share(TimeFormat::from_template(texts[0])));
const PRINTF: Preparation = preparation(&[0], |texts| share(Places::new(texts[0], false)));
const FORMAT: Preparation = preparation(&[0], |texts| share(Places::of_either_kind(texts[0])));
const NUMBER: Preparation = preparation(&[1], |texts| share(NumberFormat::new(texts[0])));

pub(crate) static FUNCTIONS: &[Definition] = &[
    scalar(
        "strftime",
        "The value by a format of `%Y %y %m %d %e %j %H %I %M %S %f %g %n %p %a %A %b %B %u %w %U %W %V %G %z %Z %F %T %c %x %X`. A `-` after the `%` drops the padding.",
        ("strftime(DATE '2024-03-05', '%a, %-d %B %Y')", "Tue, 5 March 2024"),
        &[total!("DATE|TIMESTAMP|TIMESTAMPTZ|TIMESTAMP_NS|TIME, format VARCHAR -> VARCHAR", |_, out: &mut Out, value: Temporal, format: &TimeFormat| write_time(out, format, value)).prepared(PERCENT).stepped(|site| TimeFormat::from_percent(site.text(1)?).ok()?.time_step()), total!("format VARCHAR, DATE|TIMESTAMP|TIMESTAMPTZ|TIMESTAMP_NS|TIME -> VARCHAR", |_, out: &mut Out, format: &TimeFormat, value: Temporal| write_time(out, format, value)).prepared(Preparation { positions: &[0], ..PERCENT }).stepped(|site| TimeFormat::from_percent(site.text(0)?).ok()?.time_step())]),
    scalar(
        "strptime",
        "The timestamp that a text gives by a `strftime` format. It is a TIMESTAMPTZ if the format is a constant with `%z` or `%Z`.",
        ("strptime('05/03/2024 1:07 PM', '%d/%m/%Y %I:%M %p')", "2024-03-05 13:07:00"),
        &[partial!("text VARCHAR, format VARCHAR -> TIMESTAMP", |_, text: &[u8], format: &TimeFormat| read(format, text)).prepared(PERCENT).typed(parsed_type)]),
    scalar(
        "try_strptime",
        "`strptime` that gives NULL for a text that does not fit.",
        ("try_strptime('2023-02-29', '%Y-%m-%d')", "NULL"),
        &[total!("text VARCHAR, format VARCHAR -> TIMESTAMP", |_, text: &[u8], format: &TimeFormat| time_parse::read(format, text).ok()).prepared(PERCENT).typed(parsed_type).nullable()]),
    scalar(
        "to_char",
        "The value by a PostgreSQL template. For times: `YYYY YYY YY Y Y,YYY IYYY IYY IY I BC B.C. CC Q MM Mon Month RM WW IW W DDD IDDD DD D ID Dy Day J HH24 HH12 HH MI SS MS US FF1`–`FF6 SSSS AM A.M. TZ TZH TZM OF`, with `FM`, `TM` and `th`. For numbers: `9 0 . , D G L S MI PL SG PR V RN EEEE FM th`. Text in double quotes is copied.",
        ("to_char(DATE '2024-03-02', 'FMDay, FMDDth Mon YYYY')", "Saturday, 2nd Mar 2024"),
        &[total!("DATE|TIMESTAMP|TIMESTAMPTZ|TIME|INTERVAL, template VARCHAR -> VARCHAR", |_, out: &mut Out, value: Temporal, format: &TimeFormat| write_time(out, format, value)).failing_if(|a| matches!(a[0].data_type, DataType::Time | DataType::Interval)).prepared(TEMPLATE).stepped(|site| TimeFormat::from_template(site.text(1)?).ok()?.time_step()), total!("number, template VARCHAR -> VARCHAR", |_, x: Dynamic, format: &NumberFormat| format.write(x.value, x.data_type)).prepared(NUMBER)]).dropping_digits(),
    scalar(
        "to_date",
        "The date that a text gives by a `to_char` template.",
        ("to_date('05 Dec 2000', 'DD Mon YYYY')", "2000-12-05"),
        &[partial!("text VARCHAR, template VARCHAR -> DATE", |_, text: &[u8], format: &TimeFormat| split_timestamp(read(format, text)?).0).prepared(TEMPLATE)]),
    scalar(
        "to_timestamp",
        "The instant so many seconds after 1970, or that a text gives by a `to_char` template.",
        ("to_timestamp(86400.5)", "1970-01-02 00:00:00.5+00"),
        &[partial!("seconds BIGINT -> TIMESTAMPTZ", |_, seconds: i128| seconds * 1_000_000).inline(Time(Multiple(1_000_000))), partial!("seconds DOUBLE -> TIMESTAMPTZ", |c, seconds: f64| c.checked(seconds.is_finite().then(|| (seconds * 1e6).round() as i128))).quick(quick!(|seconds: f64| micros_in(seconds, 1_000_000))), partial!("text VARCHAR, template VARCHAR -> TIMESTAMPTZ", |_, text: &[u8], format: &TimeFormat| read(format, text)).prepared(TEMPLATE)]),
    scalar(
        "to_number",
        "The number that a text gives by a `to_char` template; a DOUBLE unless the template is constant.",
        ("to_number('12,454.8-', '99G999D9S')", "-12454.8"),
        &[partial!("text VARCHAR, template VARCHAR -> DECIMAL", |c, text: &str, format: &NumberFormat| format.read(text, c.result)).prepared(NUMBER).typed(number::read_type)]),
    scalar(
        "printf",
        "The values by a format of `%s %d %f %e %g %x %o %b %c`, with C's flags, width and precision, and `,` for thousands.",
        ("printf('%-3s|%06.2f', 'a', 3.14159)", "a  |003.14"),
        &[partial!("format VARCHAR, any... -> VARCHAR", |c, out: &mut String, format: &Places, values: Rest| format.fill_in(out, values, c.arena)).prepared(PRINTF), partial!("format VARCHAR -> VARCHAR", |c, out: &mut String, format: &Places, values: Rest| format.fill_in(out, values, c.arena)).prepared(PRINTF)]),
    scalar(
        "format",
        "The values by a format of `{}`, `{0}` and `{:>8,.2f}`, or else by PostgreSQL's `%s`, `%I` and `%L`, which take NULLs.",
        ("format('{} costs {:,.1f}', 'it', 1234.56)", "it costs 1,234.6"),
        &[partial!("format VARCHAR, any... -> VARCHAR", |c, out: &mut String, format: Option<&Places>, values: Rest| format.map_or(Ok(false), |format| format.fill_in(out, values, c.arena))).prepared(FORMAT).taking_nulls(), partial!("format VARCHAR -> VARCHAR", |c, out: &mut String, format: &Places, values: Rest| format.fill_in(out, values, c.arena)).prepared(FORMAT)]),
    scalar(
        "format_bytes formatreadablesize",
        "A number of bytes in binary units.",
        ("format_bytes(16000)", "15.6 KiB"),
        &[total!("BIGINT -> VARCHAR", |_, out: &mut String, bytes: i128| format_bytes(out, bytes))]),
];

#[inline]
fn read(format: &TimeFormat, text: &[u8]) -> Result<i64> {
    time_parse::read(format, text).map_err(|misfit| misfit.error(format, text))
}

#[inline]
fn write_time(out: &mut Out, format: &TimeFormat, value: Temporal) -> Result<()> {
    let ((days, time), data_type) = (value.day_and_time(), value.data_type);
    let moment = match value.interval() {
        Some(interval) => Moment::Span(interval),
        // To PostgreSQL's templates, a time of day is an interval and a date is an instant.
        None if format.is_template && data_type == DataType::Time => {
            Moment::Span(Interval { micros: time, ..Interval::default() })
        }
        None => {
            let zoned = data_type == DataType::TimestampTz
                || data_type == DataType::Date && format.is_template;
            let nanos = if data_type == DataType::TimestampNs {
                (value.bits as i64).rem_euclid(1000)
            } else {
                0
            };
            Moment::At { days, time, nanos, zoned }
        }
    };
    time_write::write(out, format, moment)
}

fn parsed_type(arguments: &[Argument]) -> DataType {
    let format = arguments[1].text().and_then(|format| TimeFormat::from_percent(format).ok());
    if format.is_some_and(|format| format.has_zone()) {
        DataType::TimestampTz
    } else {
        DataType::Timestamp
    }
}

fn format_bytes(out: &mut String, bytes: i128) {
    let power = (bytes.unsigned_abs().max(1).ilog2() as usize / 10).min(5);
    match power {
        0 => write_exact(out, bytes, 0),
        _ => write_exact(out, bytes.signum() * ((bytes.abs() * 10) >> (10 * power)), 1),
    }
    let units = [" bytes", " KiB", " MiB", " GiB", " TiB", " PiB"];
    out.push_str(if bytes.abs() == 1 { " byte" } else { units[power] });
}
