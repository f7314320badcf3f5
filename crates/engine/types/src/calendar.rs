//! The proleptic Gregorian calendar. Year 0 is 1 BC.

pub const MICROS_PER_SECOND: i64 = 1_000_000;
pub const MICROS_PER_MINUTE: i64 = 60 * MICROS_PER_SECOND;
pub const MICROS_PER_HOUR: i64 = 60 * MICROS_PER_MINUTE;
pub const MICROS_PER_DAY: i64 = 24 * MICROS_PER_HOUR;

pub const MONTH_NAMES: [&str; 12] = [
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
];

const DAYS_PER_ERA: i64 = 146_097;
/// Counting from 0000-03-01 puts each leap day at the end of a year.
const DAYS_BEFORE_EPOCH: i64 = 719_468;

/// So many eras are added to a date. It then takes only unsigned steps of 32 bits, which vectors have
/// (Neri and Schneider's method).
const ADDED_ERAS: i64 = 3670;

/// Nearly all whole periods in a number of up to 36 bits, and what is left, which lies between
/// `-256 · period` and that much over 2²⁸. It neither divides nor branches.
#[inline(always)]
pub fn without_most_periods(number: i64, period: i64) -> (i64, i64) {
    let periods = (number >> 28) * ((1 << 28) / period);
    (periods, number - periods * period)
}

/// Days since 1970-01-01. Months and days count from 1.
#[inline(always)]
pub fn days_from_civil(year: i32, month: u32, day: u32) -> i64 {
    let eras = i64::from(year / 400);
    let year = (year % 400 + ADDED_ERAS as i32 * 400) as u32 - u32::from(month <= 2);
    let from_march = (979 * if month <= 2 { month + 12 } else { month } - 2919) / 32;
    let days = year * 365 + year / 4 - year / 100 + year / 400 + from_march + day;
    i64::from(days) - 1 - DAYS_BEFORE_EPOCH + (eras - ADDED_ERAS) * DAYS_PER_ERA
}

/// The year, month and day of any day that a DATE or a TIMESTAMP can hold.
#[inline(always)]
pub fn civil_from_days(days: i64) -> (i32, u32, u32) {
    let (eras, days) = without_most_periods(days, DAYS_PER_ERA);
    let quarters = 4 * (days + DAYS_BEFORE_EPOCH + ADDED_ERAS * DAYS_PER_ERA) as u32 + 3;
    let (century, of_century) =
        (quarters / DAYS_PER_ERA as u32, (quarters % DAYS_PER_ERA as u32) | 3);
    let (year, from_march) = (100 * century + of_century / 1461, of_century % 1461 / 4);
    let (packed, is_early) = (2141 * from_march + 197_913, from_march >= 306);
    let year = i64::from(year + u32::from(is_early)) + (eras - ADDED_ERAS) * 400;
    (year as i32, (packed >> 16) - if is_early { 12 } else { 0 }, (packed & 0xffff) / 2141 + 1)
}

#[inline(always)]
pub fn is_leap_year(year: i32) -> bool {
    year & if year % 25 == 0 { 15 } else { 3 } == 0
}

#[inline(always)]
pub fn days_in_month(year: i32, month: u32) -> u32 {
    if month == 2 { 28 + u32::from(is_leap_year(year)) } else { 30 + ((month + (month >> 3)) & 1) }
}

/// The DATE with these fields, if there is one.
#[inline(always)]
pub fn checked_date(year: i64, month: i64, day: i64) -> Option<i32> {
    let (year, month, day) =
        (i32::try_from(year).ok()?, u32::try_from(month).ok()?, u32::try_from(day).ok()?);
    if !(1..=12).contains(&month) || !(1..=days_in_month(year, month)).contains(&day) {
        return None;
    }
    days_from_civil(year, month, day).try_into().ok()
}

/// The day of a timestamp, and the microseconds since its midnight.
#[inline]
pub fn split_timestamp(micros: i64) -> (i64, i64) {
    (micros.div_euclid(MICROS_PER_DAY), micros.rem_euclid(MICROS_PER_DAY))
}

/// The inverse of [`split_timestamp`], if a timestamp can hold it.
#[inline]
pub fn join_timestamp(days: i64, micros: i64) -> Option<i64> {
    (i128::from(days) * i128::from(MICROS_PER_DAY) + i128::from(micros)).try_into().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_day_follows_the_one_before_at_every_distance() {
        for start in (-9..9).map(|step| step * (1 << 28) - 400).chain([-719_900, 10_900]) {
            let (mut year, mut month, mut day) = civil_from_days(start);
            let near = civil_from_days(start.rem_euclid(DAYS_PER_ERA));
            assert_eq!((year - 400 * start.div_euclid(DAYS_PER_ERA) as i32, month, day), near);
            for days in start..start + 800 {
                assert_eq!(civil_from_days(days), (year, month, day));
                assert_eq!(days_from_civil(year, month, day), days);
                day = day % days_in_month(year, month) + 1;
                month = if day == 1 { month % 12 + 1 } else { month };
                year += i32::from((month, day) == (1, 1));
            }
        }
    }
}
