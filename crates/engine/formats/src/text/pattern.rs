//! The `strftime` patterns of the options `dateformat` and `timestampformat`.

use chrono::format::{Item, Parsed, StrftimeItems};
use fuselane_types::text::{DateOrder, DateTime};

#[derive(Clone, Debug)]
pub struct Pattern {
    text: String,
    items: Vec<Item<'static>>,
}

impl Pattern {
    pub fn new(text: &str) -> Option<Self> {
        let pattern = text.replace(".%f", "%.f").replace(".%g", "%.f").replace("%z", "%#z");
        let items = StrftimeItems::new(&pattern).parse_to_owned().ok()?;
        pattern.contains('%').then_some(Self { text: pattern, items })
    }

    pub fn read(&self, bytes: &[u8]) -> Option<DateTime> {
        let mut parsed = Parsed::new();
        let text = std::str::from_utf8(bytes).ok()?;
        chrono::format::parse(&mut parsed, text, self.items.iter()).ok()?;
        // `%Y` would take the 24 of 31/01/24 for a year of the first century.
        if parsed.year().is_some_and(|year| year < 100) {
            return None;
        }
        let days = parsed.to_naive_date().ok()?.to_epoch_days();
        let nanos = match parsed.hour_mod_12() {
            Some(_) => (parsed.to_naive_time().ok()? - chrono::NaiveTime::MIN).num_nanoseconds(),
            None => None,
        };
        let micros = nanos.map(|nanos| (nanos + 500) / 1000);
        Some(DateTime { days, micros, offset_seconds: parsed.offset().map(i64::from) })
    }

    /// Which of day, month and year comes first.
    pub fn order(&self) -> Option<DateOrder> {
        self.text.split('%').skip(1).find_map(|field| {
            match field.trim_start_matches('-').bytes().next()? {
                b'd' | b'e' => Some(DateOrder::Day),
                b'm' => Some(DateOrder::Month),
                b'y' => Some(DateOrder::Year),
                _ => None,
            }
        })
    }
}
