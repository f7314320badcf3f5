//! The usual spellings of dates and timestamps, whose fields have fixed places. They are read
//! quickly here, and as the grammar of `datetime` would read them.

use super::DateTime;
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

/// The numbers in `12:34:56`, whatever their range.
#[inline(always)]
fn clock_fields(bytes: [u8; 8]) -> Option<[i64; 3]> {
    const LIMITS: u64 = u64::from_le_bytes([0x76, 0x76, 0x7f, 0x76, 0x76, 0x7f, 0x76, 0x76]);
    let digits = u64::from_le_bytes(bytes) ^ u64::from_le_bytes(*b"00:00:00");
    let fits = (digits | digits.wrapping_add(LIMITS)) & 0x8080_8080_8080_8080 == 0;
    let pairs = digits.wrapping_mul(10).wrapping_add(digits >> 8);
    fits.then(|| [0, 24, 48].map(|bits| i64::from((pairs >> bits) as u8)))
}

/// Reads such a date, alone or with a time like `12:34:56.789` and an offset like `Z`, `+01` or `-05:30`.
#[inline(always)]
pub fn iso_timestamp(bytes: &[u8]) -> Option<DateTime> {
    const SECONDS_END: usize = 19;
    let (date, time) = bytes.split_at_checked(10)?;
    let days = iso_date(date)?;
    let [b' ' | b'T', time @ ..] = time else {
        return time.is_empty().then_some(DateTime { days, micros: None, offset_seconds: None });
    };
    let [hour, minute, second] = clock_fields(*time.first_chunk()?)?;
    let (mut end, mut fraction) = (SECONDS_END, 0);
    if bytes.get(end) == Some(&b'.') {
        let digits;
        (end, digits) = read_digits(bytes, end + 1, 0);
        let count = Some(end - SECONDS_END - 1).filter(|count| (1..=9).contains(count))?;
        fraction = (digits * POWERS_OF_TEN[9 - count] as u64 + 500) / 1000;
    }
    let offset = |sign: u8, [a, b, c, d]: [u8; 4]| {
        let [hours, minutes, _] = clock_fields([a, b, b':', c, d, b':', b'0', b'0'])?;
        let seconds = (hours * 60 + minutes) * 60;
        (hours < 16 && minutes < 60).then_some(if sign == b'-' { -seconds } else { seconds })
    };
    let offset_seconds = match bytes[end..] {
        [] => None,
        [b'Z'] => Some(0),
        [sign @ (b'+' | b'-'), a, b] => Some(offset(sign, [a, b, b'0', b'0'])?),
        [sign @ (b'+' | b'-'), a, b, b':', c, d] => Some(offset(sign, [a, b, c, d])?),
        _ => return None,
    };
    let micros = Some(((hour * 60 + minute) * 60 + second) * MICROS_PER_SECOND + fraction as i64);
    ((hour < 24) & (minute < 60) & (second < 60)).then_some(DateTime {
        days,
        micros,
        offset_seconds,
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::text::{DateOrder, SpelledDate};

    #[test]
    fn what_is_read_here_is_what_the_grammar_reads() {
        let (mut random, mut read) = (fastrand::Rng::with_seed(1), 0);
        for _ in 0..20_000 {
            let fraction = &".999999999999"[..random.usize(..12)];
            let offset = random.choice(["", "Z", "+01", "-05:30", "+15:59"]).unwrap();
            let mut text = format!("2024-02-29 23:59:50{fraction}{offset}").into_bytes();
            for _ in 0..random.u8(..3) {
                let at = random.usize(..text.len());
                text[at] = *random.choice(b"012456789T:;.-/ \xff").unwrap();
            }
            text.truncate(random.usize(10..80));
            if let Some(quick) = iso_timestamp(&text) {
                let spelled = SpelledDate::recognise(&text);
                assert_eq!(spelled.and_then(|it| it.in_order(DateOrder::Year)), Some(quick));
                read += 1;
            }
        }
        assert!(read > 5000, "{read}");
    }
}
