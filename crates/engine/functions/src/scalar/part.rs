//! The named fields of dates, times and intervals.

use fuselane_types::IntervalPart::{Days, Micros, Months};
use fuselane_types::calendar::{
    MICROS_PER_DAY, MICROS_PER_HOUR, MICROS_PER_MINUTE, MICROS_PER_SECOND, civil_from_days,
    days_from_civil, without_most_periods,
};
use fuselane_types::text::{interval_unit, quoted};
use fuselane_types::{
    DataType, Error, InstructionForm, Interval, Result, byte_types, number_types,
};

use crate::kernel::Temporal;

pub(super) const DAY_NAMES: [&str; 7] =
    ["Sunday", "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday"];

/// The Julian day number of 1970-01-01.
pub(super) const JULIAN_EPOCH: i64 = 2_440_588;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Part {
    Millennium,
    Century,
    Decade,
    Year,
    Quarter,
    Month,
    Week,
    Day,
    Hour,
    Minute,
    Second,
    Millisecond,
    Microsecond,
    DayOfWeek,
    IsoDayOfWeek,
    DayOfYear,
    IsoYear,
    YearWeek,
    Era,
    Epoch,
    Julian,
    Offset,
}

impl Part {
    pub fn new(name: &str) -> Result<Self> {
        Ok(match (interval_unit(name), name.to_ascii_lowercase().as_str()) {
            (Some(Interval { months, days, micros }), _) => match (months, days, micros) {
                (12_000, ..) => Self::Millennium,
                (1200, ..) => Self::Century,
                (120, ..) => Self::Decade,
                (12, ..) => Self::Year,
                (3, ..) => Self::Quarter,
                (1, ..) => Self::Month,
                (_, 7, _) => Self::Week,
                (_, 1, _) => Self::Day,
                (.., MICROS_PER_HOUR) => Self::Hour,
                (.., MICROS_PER_MINUTE) => Self::Minute,
                (.., MICROS_PER_SECOND) => Self::Second,
                (.., 1000) => Self::Millisecond,
                _ => Self::Microsecond,
            },
            (_, "dayofmonth") => Self::Day,
            (_, "weekofyear" | "isoweek") => Self::Week,
            (_, "dow" | "dayofweek" | "weekday") => Self::DayOfWeek,
            (_, "isodow") => Self::IsoDayOfWeek,
            (_, "doy" | "dayofyear") => Self::DayOfYear,
            (_, "isoyear") => Self::IsoYear,
            (_, "yearweek") => Self::YearWeek,
            (_, "era") => Self::Era,
            (_, "epoch") => Self::Epoch,
            (_, "julian") => Self::Julian,
            (_, "timezone" | "timezone_hour" | "timezone_minute") => Self::Offset,
            _ => {
                return Err(Error::data(format!(
                    "unknown date part {}: expected one such as 'year', 'month', 'day' or 'hour'",
                    quoted(name)
                )));
            }
        })
    }

    fn is_of_clock(self) -> bool {
        use Part::*;
        matches!(self, Hour | Minute | Second | Millisecond | Microsecond | Epoch)
    }

    /// This field of a day and the microseconds since its midnight, without a fraction.
    #[inline(always)]
    pub fn of(self, days: i64, time: i64) -> i64 {
        // The compiler drops what a field does not need.
        let (year, month, day) = civil_from_days(days);
        let year = i64::from(year);
        // There is no century 0: the years 1 to 100 are the first, and 100 BC to 1 BC are -1.
        let ordinal = |size: i64| if year > 0 { (year - 1) / size + 1 } else { year / size - 1 };
        match self {
            Self::Millennium => ordinal(1000),
            Self::Century => ordinal(100),
            Self::Decade => year.div_euclid(10),
            Self::Year => year,
            Self::Quarter => month.div_ceil(3).into(),
            Self::Month => month.into(),
            Self::Week => iso_week(days).1,
            Self::Day => day.into(),
            Self::Hour => time / MICROS_PER_HOUR,
            Self::Minute => time % MICROS_PER_HOUR / MICROS_PER_MINUTE,
            Self::Second => time % MICROS_PER_MINUTE / MICROS_PER_SECOND,
            Self::Millisecond => time % MICROS_PER_MINUTE / 1000,
            Self::Microsecond => time % MICROS_PER_MINUTE,
            Self::DayOfWeek => weekday(days, 4),
            Self::IsoDayOfWeek => weekday(days, 3) + 1,
            Self::DayOfYear => days - days_from_civil(year as i32, 1, 1) + 1,
            Self::IsoYear => iso_week(days).0,
            Self::YearWeek => iso_week(days).0 * 100 + iso_week(days).1,
            Self::Era => i64::from(year > 0),
            Self::Epoch => days * 86_400 + time / MICROS_PER_SECOND,
            Self::Julian => days + JULIAN_EPOCH,
            Self::Offset => 0,
        }
    }

    #[inline(always)]
    pub fn of_interval(self, interval: Interval) -> Option<i64> {
        let months = i64::from(interval.months);
        Some(match self {
            Self::Millennium => months / 12_000,
            Self::Century => months / 1200,
            Self::Decade => months / 120,
            Self::Year => months / 12,
            Self::Quarter => months % 12 / 3 + 1,
            Self::Month => months % 12,
            Self::Week => (interval.days / 7).into(),
            Self::Day => interval.days.into(),
            _ => self.is_of_clock().then(|| self.of(0, interval.micros))?,
        })
    }

    /// The same as instructions.
    pub fn interval_form(self) -> Option<InstructionForm> {
        let (part, period, unit) = match self {
            Self::Millennium => (Months, None, 12_000),
            Self::Century => (Months, None, 1200),
            Self::Decade => (Months, None, 120),
            Self::Year => (Months, None, 12),
            Self::Month => (Months, Some(12), 1),
            Self::Week => (Days, None, 7),
            Self::Day => (Days, None, 1),
            Self::Hour => (Micros, None, MICROS_PER_HOUR),
            Self::Minute => (Micros, Some(MICROS_PER_HOUR), MICROS_PER_MINUTE),
            _ => (Micros, Some(MICROS_PER_MINUTE), self.clock_unit()?),
        };
        Some(InstructionForm::IntervalField { part, period, unit })
    }

    /// The field of a value that has it, without a fraction.
    #[inline(always)]
    pub fn of_value(self, value: Temporal) -> i64 {
        if let Some(interval) = value.interval() {
            return self.of_interval(interval).unwrap_or_default();
        }
        let (days, time) = value.day_and_time();
        self.of(days, time)
    }

    /// The microseconds of a field that counts on the clock.
    pub fn clock_unit(self) -> Option<i64> {
        Some(match self {
            Self::Hour => MICROS_PER_HOUR,
            Self::Minute => MICROS_PER_MINUTE,
            Self::Second => MICROS_PER_SECOND,
            Self::Millisecond => 1000,
            Self::Microsecond => 1,
            _ => return None,
        })
    }

    /// The microseconds within which the field stays the same, even with its fraction.
    pub fn time_step(self) -> i64 {
        match self {
            Self::Hour => MICROS_PER_HOUR,
            Self::Minute => MICROS_PER_MINUTE,
            _ if self.is_of_clock() || self == Self::Julian => 1,
            _ => MICROS_PER_DAY,
        }
    }

    /// Bounds of the field, for the values of a type that lie within bounds.
    pub fn range(self, data_type: DataType, (min, max): (i128, i128)) -> Option<(i128, i128)> {
        let at = |bits| self.of_value(Temporal { bits, data_type }).into();
        Some(match self {
            _ if data_type == DataType::Interval => return None,
            Self::Millennium | Self::Century | Self::Decade | Self::Year | Self::IsoYear => {
                (at(min), at(max))
            }
            Self::Quarter => (1, 4),
            Self::Month => (1, 12),
            Self::Week => (1, 53),
            Self::Day => (1, 31),
            // A time of day can be 24:00.
            Self::Hour => (0, 24),
            Self::Minute | Self::Second => (0, 59),
            Self::DayOfWeek => (0, 6),
            Self::IsoDayOfWeek => (1, 7),
            Self::DayOfYear => (1, 366),
            Self::Era => (0, 1),
            _ => return None,
        })
    }

    pub fn applies_to(self, data_type: DataType) -> bool {
        match data_type {
            DataType::Time => self.is_of_clock(),
            DataType::Interval => self.of_interval(Interval::default()).is_some(),
            number_types!()
            | byte_types!()
            | DataType::Null
            | DataType::Boolean
            | DataType::Date
            | DataType::Timestamp
            | DataType::TimestampTz
            | DataType::TimestampNs
            | DataType::Enum(_)
            | DataType::Uuid => true,
        }
    }
}

/// The days since the week began, where 1970-01-01 was `first` days into its own.
#[inline(always)]
fn weekday(days: i64, first: i64) -> i64 {
    ((without_most_periods(days, 7).1 + first + 7 * 256) as u32 % 7).into()
}

/// The ISO 8601 year and week, which are those of the week's Thursday.
#[inline(always)]
fn iso_week(days: i64) -> (i64, i64) {
    let thursday = days - weekday(days, 3) + 3;
    let year = civil_from_days(thursday).0;
    (year.into(), i64::from((thursday - days_from_civil(year, 1, 1)) as u32 / 7 + 1))
}

/// The first week of an ISO 8601 year is the one that holds 4 January.
pub(super) fn first_iso_monday(year: i32) -> i64 {
    let fourth = days_from_civil(year, 1, 4);
    fourth + 1 - Part::IsoDayOfWeek.of(fourth, 0)
}
