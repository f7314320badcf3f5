//! Counts the rows that enter each kernel on one thread, and the time that it spends there.

use std::time::{Duration, Instant};

/// What a thread is busy with.
#[derive(Clone, Copy, Default)]
pub struct Place(usize);

impl Place {
    pub const SOURCE: Self = Self(0);
    pub const SINK: Self = Self(1);

    /// The kernel that has so many after it.
    pub fn kernel(following: usize) -> Self {
        Self(2 + following)
    }
}

#[derive(Default)]
pub struct Meter {
    places: Vec<(u64, Duration)>,
    current: Place,
    /// `None` if only rows are counted.
    since: Option<Instant>,
}

impl Meter {
    pub fn new(kernels: usize, timed: bool) -> Self {
        let places = vec![(0, Duration::ZERO); Place::kernel(kernels).0];
        Self { places, current: Place::SOURCE, since: timed.then(Instant::now) }
    }

    /// Returns the place that was left.
    #[inline]
    pub fn enter(&mut self, place: Place, rows: usize) -> Place {
        self.places[place.0].0 += rows as u64;
        if let Some(since) = &mut self.since {
            let now = Instant::now();
            self.places[self.current.0].1 += now - std::mem::replace(since, now);
        }
        std::mem::replace(&mut self.current, place)
    }

    pub fn rows(&self, place: Place) -> u64 {
        self.places[place.0].0
    }

    pub fn time(&self, place: Place) -> Duration {
        self.places[place.0].1
    }
}
