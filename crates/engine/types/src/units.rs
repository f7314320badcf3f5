//! Figures as people read them.

/// With about three digits.
pub fn digits(number: f64) -> String {
    match number {
        ..9.995 => format!("{number:.2}"),
        ..99.95 => format!("{number:.1}"),
        _ => format!("{number:.0}"),
    }
}

pub fn time(seconds: f64) -> String {
    match seconds {
        ..0.001 => format!("{:.3} ms", seconds * 1e3),
        ..10.0 => format!("{} ms", digits(seconds * 1e3)),
        _ => format!("{} s", digits(seconds)),
    }
}

pub fn bytes(bytes: f64) -> String {
    let units = [(1e12, "TB"), (1e9, "GB"), (1e6, "MB"), (1e3, "kB")];
    match units.into_iter().find(|(size, _)| bytes >= size * 0.9995) {
        Some((size, unit)) => format!("{} {unit}", digits(bytes / size)),
        None => format!("{bytes:.0} B"),
    }
}

pub fn percent(fraction: f64) -> String {
    match fraction * 100.0 {
        small @ ..9.95 => format!("{small:.1}%"),
        percent => format!("{percent:.0}%"),
    }
}

/// With commas between the thousands.
pub fn count(rows: f64) -> String {
    let digits = format!("{rows:.0}");
    let mut text = String::new();
    for (index, digit) in digits.chars().enumerate() {
        text.extend((index > 0 && (digits.len() - index) % 3 == 0).then_some(','));
        text.push(digit);
    }
    text
}

pub fn flow(rows_in: f64, rows_out: f64) -> String {
    format!("{} → {}", count(rows_in), count(rows_out))
}
