//! The usual spellings of dates and times. They are read quickly here, and as the grammar of
//! `datetime` would read them.

use super::datetime::{Date, SpelledDate};
use super::digits::read_digits;
use crate::calendar::{MICROS_PER_SECOND, checked_date};
use crate::decimal::POWERS_OF_TEN;

/// Reads `2024-01-31`.
#[inline(always)]
pub fn iso_date(bytes: &[u8]) -> Option<i32> {
    let &[a, b, c, d, b'-', e, f, b'-', g, h] = bytes else { return None };
    let digits = u64::from_le_bytes([a, b, c, d, e, f, g, h]) ^ 0x3030_3030_3030_3030;
    if (digits | digits.wrapping_add(0x0606_0606_0606_0606)) & 0xf0f0_f0f0_f0f0_f0f0 != 0 {
        return None;
    }
    let pairs = digits.wrapping_mul(10).wrapping_add(digits >> 8);
    let pair = |index: u32| u32::from((pairs >> (16 * index)) as u8);
    let (year, month, day) = (pair(0) * 100 + pair(1), pair(2), pair(3));
    const LENGTHS: [u32; 13] = [0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
    const SINCE_MARCH: [u32; 13] = [0, 306, 337, 0, 31, 61, 92, 122, 153, 184, 214, 245, 275];
    if year == 0 || day.wrapping_sub(1) >= *LENGTHS.get(month as usize)? {
        return checked_date(year.into(), month.into(), day.into());
    }
    // Years that start in March end with their leap day.
    let years = year - u32::from(month < 3);
    let days =
        years * 365 + years / 4 - years / 100 + years / 400 + SINCE_MARCH[month as usize] + day;
    Some(days as i32 - 719_469)
}

#[inline(always)]
fn two_digits(bytes: &[u8], at: usize) -> Option<i64> {
    let [tens, ones] = bytes.get(at..)?.first_chunk()?.map(|byte| byte.wrapping_sub(b'0'));
    (tens.max(ones) < 10).then_some(i64::from(tens) * 10 + i64::from(ones))
}

/// One or two digits that something follows, and where they end. No branch depends on how many.
#[inline(always)]
fn short_number(bytes: &[u8], at: usize) -> Option<(i64, usize)> {
    let [first, second] =
        bytes.get(at..)?.first_chunk()?.map(|byte| i64::from(byte.wrapping_sub(b'0')));
    let number = std::hint::select_unpredictable(second < 10, 10 * first + second, first);
    (first < 10).then_some((number, at + 1 + usize::from(second < 10)))
}

/// Reads `2024-01-31`, `1/31/2024` or `31.01.24`, and gives where that ends.
#[inline(always)]
fn date(bytes: &[u8]) -> Option<(Date, usize)> {
    let (first, end) = short_number(bytes, 0)?;
    let separator @ (b'-' | b'/' | b'.') = *bytes.get(end)? else {
        return Some((Date::Certain(iso_date(bytes.get(..10)?)?), 10));
    };
    let (second, end) =
        short_number(bytes, end + 1).filter(|it| bytes.get(it.1) == Some(&separator))?;
    let (start, rest) = (two_digits(bytes, end + 1)?, two_digits(bytes, end + 3));
    let (parts, short_year) =
        ([first, second, rest.map_or(start, |it| 100 * start + it)], rest.is_none());
    let is_sure = if short_year { separator == b'/' || end == 5 } else { start >= 10 };
    is_sure.then_some((
        Date::Numbers { parts, short_year, separator },
        end + if short_year { 3 } else { 5 },
    ))
}

/// Reads `9:30`, `12:34:56.789` or `09:30 PM` from `at` on, and gives where that ends.
#[inline(always)]
pub(super) fn time(bytes: &[u8], at: usize) -> Option<(i64, usize)> {
    let sixtieths =
        |at: usize| two_digits(bytes, at + 1).filter(|it| *it < 60 && bytes[at] == b':');
    let (mut hour, mut end) = short_number(bytes, at)?;
    let mut micros = sixtieths(end)? * 60 * MICROS_PER_SECOND;
    end += 3;
    if let Some(second) = sixtieths(end) {
        (micros, end) = (micros + second * MICROS_PER_SECOND, end + 3);
        if bytes.get(end) == Some(&b'.') {
            let (after, digits) = read_digits(bytes, end + 1, 0);
            let count = Some(after - end - 1).filter(|count| (1..=9).contains(count))?;
            (micros, end) =
                (micros + (digits as i64 * POWERS_OF_TEN[9 - count] as i64 + 500) / 1000, after);
        }
    }
    if let [b' ', half, b'M'] = bytes[end..] {
        let is_sure = ((half == b'A') | (half == b'P')) & (1..=12).contains(&hour);
        (hour, end) = (is_sure.then_some(hour % 12 + 12 * i64::from(half == b'P'))?, end + 3);
    }
    (hour < 24).then_some((hour * 3600 * MICROS_PER_SECOND + micros, end))
}

/// Reads a date, perhaps with a time and an offset like `Z`, `+01` or `-05:30`.
#[inline(always)]
pub(super) fn date_and_time(bytes: &[u8]) -> Option<SpelledDate> {
    let (date, end) = date(bytes)?;
    let mut spelled = SpelledDate { date, micros: None, offset_seconds: None, is_doubtful: false };
    let Some(between) = bytes.get(end) else { return Some(spelled) };
    let (micros, end) = time(bytes, end + 1).filter(|_| matches!(between, b' ' | b'T'))?;
    let offset = |sign: u8, minutes: i64| {
        let hours = two_digits(bytes, end + 1).filter(|hours| *hours < 16 && minutes < 60)?;
        Some((hours * 60 + minutes) * if sign == b'-' { -60 } else { 60 })
    };
    spelled.micros = Some(micros);
    spelled.offset_seconds = match bytes[end..] {
        [] => None,
        [b'Z'] => Some(0),
        [sign @ (b'+' | b'-'), _, _] => Some(offset(sign, 0)?),
        [sign @ (b'+' | b'-'), _, _, b':', _, _] => {
            Some(offset(sign, two_digits(bytes, end + 4)?)?)
        }
        _ => return None,
    };
    Some(spelled)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_read_here_is_what_the_grammar_reads() {
        let (mut random, mut read) = (fastrand::Rng::with_seed(1), 0);
        for _ in 0..50_000 {
            let date = random
                .choice(["2024-02-29", "1/2/2024", "31.01.24", "1-12-1999", "1/9/24"])
                .unwrap();
            let time = random.choice([" 23:59:59", "T12:00", " 9:30:00", ""]).unwrap();
            let fraction = &".999999999999"[..random.usize(..24).saturating_sub(12)];
            let end =
                random.choice(["", "", "Z", "+01", "-05:30", "+15:59", " AM", " PM"]).unwrap();
            let mut text = [date, time, fraction, end].concat().into_bytes();
            for _ in 0..random.u8(..3) {
                let at = random.usize(..text.len());
                text[at] = *random.choice(b"012456789T:;.-/ \xff").unwrap();
            }
            if let Some(quick) = date_and_time(&text) {
                assert_eq!(SpelledDate::by_grammar(&text), Some(quick), "{}", text.escape_ascii());
                read += 1;
            }
        }
        assert!(read > 5000, "{read}");
    }
}
