//! Sizes for people to read: bars, and numbers of bytes.

use fuselane_types::text::{quoted, write_exact};
use fuselane_types::{Error, Result};

use crate::datums::require;
use crate::definition::{Definition, scalar};
use crate::overload::{partial, total};

pub(crate) static FUNCTIONS: &[Definition] = &[
    scalar(
        "bar",
        "A bar that is empty at `min` and full at `max`, padded to its width, which is 80 unless given and at most 1000.",
        ("bar(9.5, 0, 10, 4)", "███▊"),
        &[partial!(
            "x DOUBLE, min DOUBLE, max DOUBLE, width DOUBLE? -> VARCHAR",
            |_, x: f64, min: f64, max: f64, width: Option<f64>| {
                bar(x, min, max, width.unwrap_or(80.0))
            }
        )],
    ),
    scalar(
        "formatreadabledecimalsize",
        "A number of bytes in units of a thousand.",
        ("formatReadableDecimalSize(1500000)", "1.5 MB"),
        &[total!("BIGINT -> VARCHAR", |_, out: &mut String, bytes: i64| decimal_size(out, bytes))],
    ),
    scalar(
        "pg_size_pretty",
        "A number of bytes in the largest binary unit of which it has at least ten, as PostgreSQL shows it.",
        ("pg_size_pretty(16000)", "16 kB"),
        &[total!("BIGINT -> VARCHAR", |_, bytes: i64| rounded_size(bytes))],
    ),
    scalar(
        "parse_formatted_bytes",
        "The bytes that a number and a unit stand for. `KB` to `PB` count in thousands, and `KiB` to `PiB` in 1024s.",
        ("parse_formatted_bytes('1.5 KiB')", "1536"),
        &[partial!("VARCHAR -> UBIGINT", |_, text: &str| {
            bytes_in(text).ok_or_else(|| {
                Error::data(format!("{} is not a size such as '1.5 GB'", quoted(text)))
            })
        })],
    ),
];

fn bar(x: f64, min: f64, max: f64, width: f64) -> Result<String> {
    const EIGHTHS: [&str; 8] = ["", "▏", "▎", "▍", "▌", "▋", "▊", "▉"];
    require((1.0..=1000.0).contains(&width), "a bar's width must be from 1 to 1000")?;
    let share = if x <= min {
        0.0
    } else if x >= max {
        1.0
    } else {
        (x - min) / (max - min)
    };
    let eighths = (share * width * 8.0) as usize;
    let padding = (width as usize).saturating_sub(eighths.div_ceil(8));
    Ok("█".repeat(eighths / 8) + EIGHTHS[eighths % 8] + &" ".repeat(padding))
}

fn decimal_size(out: &mut String, bytes: i64) {
    let power = (bytes.unsigned_abs().max(1).ilog10() / 3).min(5);
    match power {
        0 => write_exact(out, bytes.into(), 0),
        _ => write_exact(out, (bytes / (1000i64.pow(power) / 10)).into(), 1),
    }
    let unit = [" bytes", " kB", " MB", " GB", " TB", " PB"][power as usize];
    out.push_str(if bytes.unsigned_abs() == 1 { " byte" } else { unit });
}

fn rounded_size(bytes: i64) -> String {
    let in_unit =
        |power: usize| (i128::from(bytes).abs() + (1 << (10 * power) >> 1)) >> (10 * power);
    let power = (0..5).find(|&power| in_unit(power) < 10 * 1024).unwrap_or(5);
    let unit = ["bytes", "kB", "MB", "GB", "TB", "PB"][power];
    format!("{} {unit}", in_unit(power) * i128::from(bytes.signum()))
}

fn bytes_in(text: &str) -> Option<u64> {
    let text = text.trim().to_ascii_lowercase();
    let number = text.trim_end_matches(|last: char| last.is_ascii_alphabetic());
    let unit = &text[number.len()..];
    let size: f64 = match unit.strip_suffix('s').unwrap_or(unit) {
        "b" | "byte" => 1.0,
        unit => {
            let (prefix, rest) = unit.split_at_checked(1)?;
            let is_decimal =
                matches!(rest, "" | "b" | "ilobyte" | "egabyte" | "igabyte" | "erabyte");
            let base: f64 = if is_decimal { 1000.0 } else { (rest == "ib").then_some(1024.0)? };
            base.powi("kmgtp".find(prefix)? as i32 + 1)
        }
    };
    let bytes = number.trim_end().parse::<f64>().ok()? * size;
    (0.0..u64::MAX as f64).contains(&bytes).then_some(bytes.round() as u64)
}
