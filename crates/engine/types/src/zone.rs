//! A time zone's offsets as a table, and the zone in which a thread reads and writes instants.
//!
//! The session's zone decides what text means, in casts, nested values, JSON and files alike. So it
//! is known to each thread that works for a statement, and is not passed through all of those.

use std::cell::Cell;

use crate::calendar::{MICROS_PER_DAY, MICROS_PER_SECOND};

/// The calendar, and so every rule, repeats after 400 years.
const ERA: i64 = 146_097 * MICROS_PER_DAY;
/// About 1900. Few zones change before it, so one slot serves all that time.
const INDEX_START: i64 = -25_567 * MICROS_PER_DAY;
/// A slot of the index covers about a hundred days.
const SLOT_BITS: u32 = 43;

/// A time in which a zone's offset stays the same.
#[derive(Debug)]
pub struct Period {
    pub start: i64,
    /// Microseconds east of UTC.
    pub offset: i64,
    pub abbreviation: Box<str>,
}

#[derive(Debug)]
pub struct Rules {
    pub name: Box<str>,
    periods: Vec<Period>,
    /// For each slot, a period that starts well before it.
    index: Vec<u32>,
}

impl PartialEq for Rules {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Eq for Rules {}

impl Rules {
    /// About 2500, by when each zone's last rule has run for an era.
    pub const END: i64 = INDEX_START + ERA + ERA / 2;

    /// The periods are in order, and reach to [`Self::END`]. The first is taken to have no start.
    pub fn new(name: &str, periods: Vec<Period>) -> Self {
        let slots = if periods.len() > 1 { (Self::END - INDEX_START) >> SLOT_BITS } else { 0 };
        let period_before = |slot: i64| {
            let early = INDEX_START + (slot << SLOT_BITS) - 2 * MICROS_PER_DAY;
            let later = periods.partition_point(|period| period.start <= early);
            if slot == 0 { 0 } else { later.saturating_sub(1) as u32 }
        };
        Self { name: name.into(), index: (0..=slots).map(period_before).collect(), periods }
    }

    #[inline]
    fn find(&self, time: i64, start_of: impl Fn(&Period) -> i64) -> &Period {
        let time = if time < Self::END { time } else { Self::END - ERA + (time - Self::END) % ERA };
        let slot = ((time.max(INDEX_START) - INDEX_START) >> SLOT_BITS) as usize;
        let mut at = self.index.get(slot).map_or(0, |at| *at as usize);
        while self.periods.get(at + 1).is_some_and(|next| start_of(next) <= time) {
            at += 1;
        }
        &self.periods[at]
    }

    #[inline]
    pub fn at_instant(&self, instant: i64) -> &Period {
        self.find(instant, |period| period.start)
    }

    /// The period in which the clocks show `local`. If they skip or repeat it, it is the one that
    /// makes the later instant.
    #[inline]
    pub fn at_local(&self, local: i64) -> &Period {
        self.find(local, |period| period.start + period.offset)
    }
}

/// An offset as `+01`, `-03:30` or `+00:53:28`.
pub fn offset_text(micros: i64) -> String {
    let seconds = micros.abs() / MICROS_PER_SECOND;
    let (sign, hours) = (if micros < 0 { '-' } else { '+' }, seconds / 3600);
    match (seconds / 60 % 60, seconds % 60) {
        (0, 0) => format!("{sign}{hours:02}"),
        (minutes, 0) => format!("{sign}{hours:02}:{minutes:02}"),
        (minutes, seconds) => format!("{sign}{hours:02}:{minutes:02}:{seconds:02}"),
    }
}

/// `None` is UTC.
pub type SessionZone = Option<&'static Rules>;

thread_local! {
    static SESSION: Cell<SessionZone> = const { Cell::new(None) };
}

/// The zone of the statement that this thread works for.
#[inline]
pub fn session_zone() -> SessionZone {
    SESSION.get()
}

pub fn in_zone<T>(zone: SessionZone, work: impl FnOnce() -> T) -> T {
    struct Restore(SessionZone);
    impl Drop for Restore {
        fn drop(&mut self) {
            SESSION.set(self.0);
        }
    }
    let _restore = Restore(SESSION.replace(zone));
    work()
}
