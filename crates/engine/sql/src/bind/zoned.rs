//! The session's time zone, written out in the plan.
//!
//! Casts and functions of an instant mean UTC to the optimizer and to generated code. In another zone
//! they become calls that name it, so a session in UTC pays nothing.

use fuselane_functions::{ZoneUse, session_zone_named, zone_argument, zone_use};
use fuselane_plan::Expr;
use fuselane_types::DataType::{
    self, Date, Interval, Text, Time, Timestamp, TimestampNs, TimestampTz,
};
use fuselane_types::text::interval_unit;
use fuselane_types::zone::session_zone;
use fuselane_types::{Result, Value};

use super::build;
use super::typed::{Typed, cast, folded, plain_call};

fn zone() -> Option<Typed> {
    session_zone().map(|rules| build::text(&zone_argument(rules)).into())
}

/// Turns an instant into what the zone's clocks show, or that into the instant.
fn shifted(value: Expr, zone: &Typed) -> Result<Typed> {
    plain_call("timezone", vec![zone.clone(), value.into()])
}

/// Whether a cast between these types depends on the session's zone, other than through text.
pub fn casts_by_zone(from: DataType, to: DataType) -> bool {
    matches!(
        (from, to),
        (TimestampTz, Date | Time | Timestamp | TimestampNs)
            | (Date | Timestamp | TimestampNs, TimestampTz)
    ) && session_zone().is_some()
}

/// A cast for which [`casts_by_zone`] holds.
pub fn zoned_cast(value: Expr, target: DataType) -> Result<Expr> {
    let zone = zone().unwrap_or_else(|| build::text("UTC").into());
    let value = if value.data_type == TimestampTz { value } else { cast(value, Timestamp)? };
    cast(shifted(value, &zone)?.expr, target)
}

/// Whether a span is the same time whatever the clocks do.
pub fn has_fixed_length(span: &Expr) -> bool {
    let Some(&Value::Int(bits)) = span.as_literal() else { return false };
    let span = fuselane_types::Interval::unpack(bits);
    span.months == 0 && span.days == 0
}

/// Whether this is `time_bucket(width, value, zone)`, whose third argument could also be an origin.
pub fn names_its_zone(name: &str, arguments: &[Typed]) -> bool {
    let [_, _, third] = arguments else { return false };
    third.data_type() == Text
        && zone_use(name) == Some(ZoneUse::Bucket)
        && third.as_text().is_none_or(|text| {
            session_zone_named(text).is_ok()
                || [TimestampTz, Time, Interval]
                    .iter()
                    .all(|&other| third.clone().cast(other).is_err())
        })
}

/// Whether a format has `%z`, or a template has `TZ` or `OF` outside its quotes.
fn may_name_zone(format: &Typed) -> Result<Expr> {
    let pattern = Typed::string(r#"%[zZ]|^([^"]|"[^"]*")*(TZ|tz|OF|of)"#);
    Ok(plain_call("regexp_matches", vec![format.clone(), pattern])?.expr)
}

/// The call in the session's zone, if it has another meaning there. Its arguments have their types.
pub fn zoned_call(name: &str, operands: &[Expr], result: DataType) -> Result<Option<Typed>> {
    let is_instant = |operand: &Expr| operand.data_type == TimestampTz;
    let (Some(zone), true) = (zone(), result == TimestampTz || operands.iter().any(is_instant))
    else {
        return Ok(None);
    };
    let Some(usage) = zone_use(name) else { return Ok(None) };
    let as_given = || operands.iter().cloned().map(Typed::from);
    let with_zone =
        |name, first: Vec<Typed>| plain_call(name, [first, vec![zone.clone()]].concat());
    let on_clocks = || {
        let local = |own: &Expr| {
            if is_instant(own) { shifted(own.clone(), &zone) } else { Ok(own.clone().into()) }
        };
        plain_call(name, operands.iter().map(local).collect::<Result<_>>()?)
    };
    let as_instants = || {
        let is_local = |own: &Expr| matches!(own.data_type, Date | Timestamp);
        let instant = |own: &Expr| {
            if is_local(own) { cast(own.clone(), TimestampTz) } else { Ok(own.clone()) }
        };
        plain_call(
            name,
            operands.iter().map(|own| instant(own).map(Typed::from)).collect::<Result<_>>()?,
        )
    };
    let unit = as_given().next().and_then(|first| first.as_text().map(str::to_lowercase));
    let call = match (usage, operands) {
        (ZoneUse::Between, _)
            if unit.as_deref().and_then(interval_unit).is_some_and(|unit| unit.micros > 0) =>
        {
            as_instants()
        }
        (ZoneUse::Clock | ZoneUse::Between, _) => on_clocks(),
        (ZoneUse::Argument, [.., last]) if last.data_type != Text => {
            with_zone(name, as_given().collect())
        }
        (ZoneUse::Field, _) => match unit.as_deref() {
            Some("epoch") => return Ok(None),
            Some(part) if !part.starts_with("timezone") => on_clocks(),
            _ => Ok(with_zone("date_part_in_zone", as_given().collect())?.cast(result)?.into()),
        },
        (ZoneUse::Subtract, _) if result == Interval => as_instants(),
        (ZoneUse::Add | ZoneUse::Subtract, [a, b]) => {
            let (instant, span) = if is_instant(a) { (a, b) } else { (b, a) };
            if has_fixed_length(span) {
                return Ok(None);
            }
            let span = Typed::from(span.clone());
            let span = if usage == ZoneUse::Add { span } else { plain_call("negate", vec![span])? };
            with_zone("add_in_zone", vec![instant.clone().into(), span])
        }
        (ZoneUse::Bucket, _) => {
            let mut arguments: Vec<_> = as_given().collect();
            arguments.insert(2, zone.clone());
            plain_call("time_bucket_in_zone", arguments)
        }
        (ZoneUse::Write { by_template }, [a, b]) => {
            let (instant, format) = if is_instant(a) { (a, b) } else { (b, a) };
            let mut format = Typed::from(format.clone());
            if may_name_zone(&format)?.as_literal() != Some(&Value::Bool(false)) {
                let flag = build::bigint(by_template.into()).into();
                format = plain_call(
                    "format_in_zone",
                    vec![format, instant.clone().into(), zone.clone(), flag],
                )?;
            }
            plain_call(name, vec![shifted(instant.clone(), &zone)?, format])
        }
        (ZoneUse::Read, [_, template]) => {
            let in_utc = plain_call(name, as_given().collect())?.expr;
            let local = shifted(shifted(in_utc.clone(), &Typed::string("UTC"))?.expr, &zone)?.expr;
            Ok(folded(build::case(vec![(may_name_zone(&template.clone().into())?, in_utc)], local))
                .into())
        }
        _ => return Ok(None),
    };
    call.map(Some)
}
