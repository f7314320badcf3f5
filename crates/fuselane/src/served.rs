//! The settings of a server's client: limits that it cannot raise, and `statement_timeout`.

use std::time::Duration;

use fuselane_types::{Error, Result};

use crate::settings::Settings;

const TIME_LIMIT: &str = "statement_timeout";
/// They name files of the server's, or bound what all clients share.
const FIXED: [&str; 3] = ["machine_profile", "max_temp_directory_size", "temp_directory"];
const MILLISECONDS: [(&str, f64); 7] =
    [("", 1.0), ("us", 1e-3), ("ms", 1.0), ("s", 1e3), ("min", 6e4), ("h", 3.6e6), ("d", 8.64e7)];

#[derive(Clone)]
pub struct Served {
    /// What the server has set, to which `RESET` returns.
    first: Box<Settings>,
    pub time_limit: Option<Duration>,
}

fn parse_time_limit(text: &str) -> Option<Duration> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let (_, milliseconds) = MILLISECONDS.iter().find(|(name, _)| *name == unit)?;
    Duration::try_from_secs_f64(number.trim().parse::<f64>().ok()? * milliseconds / 1e3).ok()
}

impl Served {
    pub fn get(&self, name: &str) -> Option<String> {
        match name {
            TIME_LIMIT => {
                Some(self.time_limit.map_or("0".into(), |limit| match limit.subsec_nanos() {
                    0 => format!("{}s", limit.as_secs()),
                    _ => format!("{}ms", limit.as_millis()),
                }))
            }
            "transaction_isolation" | "default_transaction_isolation" => {
                Some("read committed".into())
            }
            _ => None,
        }
    }
}

impl Settings {
    pub fn serve(&mut self) {
        self.served = Some(Served { first: self.clone().into(), time_limit: None });
    }

    /// What `RESET` returns to.
    pub fn defaults(&self) -> Self {
        let Some(served) = &self.served else { return Self::default() };
        let mut first = (*served.first).clone();
        first.served = Some(Served { time_limit: None, ..served.clone() });
        first
    }

    /// `auto` gives every setting its default back.
    pub fn set(&mut self, name: &str, value: &str) -> Result<()> {
        let Some(served) = &mut self.served else { return self.set_freely(name, value) };
        let text = value.trim().to_lowercase();
        if name == TIME_LIMIT {
            let wrong = || {
                Error::binding(format!("{name} must be a time such as '30s', or 0, not '{value}'"))
            };
            let limit = if matches!(&text[..], "auto" | "default") {
                Duration::ZERO
            } else {
                parse_time_limit(&text).ok_or_else(wrong)?
            };
            served.time_limit = Some(limit).filter(|limit| !limit.is_zero());
            return Ok(());
        }
        let refused = |why| Err(Error::binding(format!("permission denied to set {name}: {why}")));
        if FIXED.contains(&name) {
            return refused("it is the server's");
        }
        let (threads, memory) =
            (served.first.threads, served.first.memory_limit.unwrap_or(usize::MAX));
        let mut changed = self.clone();
        changed.set_freely(name, value)?;
        if changed.threads > threads || changed.memory_limit.unwrap_or(usize::MAX) > memory {
            return refused("a client can only lower the server's limits");
        }
        *self = changed;
        Ok(())
    }
}
