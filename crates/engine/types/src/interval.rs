//! Spans of time.

use crate::calendar::MICROS_PER_DAY;

/// Months and days vary in length, so each is kept apart from the fixed part.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Interval {
    pub months: i32,
    pub days: i32,
    pub micros: i64,
}

impl Interval {
    /// The integer that holds this value as a [`crate::DataType::Interval`].
    #[inline]
    pub fn pack(self) -> i128 {
        i128::from(self.months) << 96
            | i128::from(self.days as u32) << 64
            | i128::from(self.micros as u64)
    }

    #[inline]
    pub fn unpack(bits: i128) -> Self {
        Self { months: (bits >> 96) as i32, days: (bits >> 64) as i32, micros: bits as i64 }
    }

    /// The length by which intervals compare: a month is 30 days, and a day 24 hours.
    #[inline]
    pub fn total_micros(self) -> i128 {
        (i128::from(self.months) * 30 + i128::from(self.days)) * i128::from(MICROS_PER_DAY)
            + i128::from(self.micros)
    }

    /// The interval with these parts, if each fits.
    #[inline]
    pub fn checked(months: i128, days: i128, micros: i128) -> Option<Self> {
        Some(Self {
            months: months.try_into().ok()?,
            days: days.try_into().ok()?,
            micros: micros.try_into().ok()?,
        })
    }
}
