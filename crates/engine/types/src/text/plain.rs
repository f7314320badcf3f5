//! The usual spelling of numbers, which is read a word at a time.

use super::digits::{number_of_digits, read_digits};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Plain {
    /// Without the point. None if it has more than 19 digits, or is no BIGINT.
    pub value: Option<i64>,
    pub whole_digits: u32,
    pub scale: u32,
    pub leading_zero: bool,
}

/// Reads digits, with perhaps a minus before them and the decimal `mark` among them.
#[inline(always)]
pub fn plain_number(bytes: &[u8], mark: u8) -> Option<Plain> {
    let is_negative = *bytes.first()? == b'-';
    let bytes = &bytes[usize::from(is_negative)..];
    let plain =
        if bytes.len() <= 8 { plain_in_word(bytes, mark) } else { plain_in_words(bytes, mark) }?;
    Some(Plain { value: plain.value.map(|size| if is_negative { -size } else { size }), ..plain })
}

/// Up to eight bytes with no sign, without a branch on each: their lengths vary unpredictably.
#[inline(always)]
fn plain_in_word(bytes: &[u8], mark: u8) -> Option<Plain> {
    const ONES: u64 = 0x0101_0101_0101_0101;
    let len = bytes.len() as u32;
    let word = match (bytes.first_chunk(), bytes.last_chunk()) {
        (Some(&head), Some(&tail)) if len <= 8 => {
            u64::from(u32::from_le_bytes(head))
                | (u64::from(u32::from_le_bytes(tail)) << (8 * (len - 4)))
        }
        _ if (1..4).contains(&len) => {
            let placed = |at: u32| u64::from(bytes[at as usize]) << (8 * at);
            placed(0) | placed(len / 2) | placed(len - 1)
        }
        _ => return None,
    };
    // One digit a byte, the last in the top byte, and zeros before the first.
    let mut digits = (word ^ (ONES * u64::from(b'0'))) << (64 - 8 * len);
    let others = (digits | digits.wrapping_add(ONES * 0x76)) & (ONES * 0x80);
    let (mut whole_digits, mut scale) = (len, 0);
    if others != 0 {
        let place = others.trailing_zeros() / 8;
        scale = 7 - place;
        whole_digits = len - scale - 1;
        let is_point = (digits >> (8 * place)) as u8 == mark ^ b'0';
        if !is_point || !others.is_power_of_two() || scale == 0 || whole_digits == 0 {
            return None;
        }
        let before = (1 << (8 * place)) - 1;
        digits = ((digits & before) << 8) | (digits & (!before << 8));
    }
    let leading_zero = (word as u8 == b'0') & (whole_digits > 1);
    Some(Plain { value: Some(number_of_digits(digits) as i64), whole_digits, scale, leading_zero })
}

/// More than eight bytes with no sign.
#[inline(always)]
fn plain_in_words(bytes: &[u8], mark: u8) -> Option<Plain> {
    let (whole, mut size) = read_digits(bytes, 0, 0);
    let (mut end, mut scale) = (whole, 0);
    if whole + 1 < bytes.len() && bytes[whole] == mark {
        (end, size) = read_digits(bytes, whole + 1, size);
        scale = end - whole - 1;
    }
    (whole > 0 && end == bytes.len()).then(|| Plain {
        value: i64::try_from(size).ok().filter(|_| whole + scale <= 19),
        whole_digits: whole as u32,
        scale: scale as u32,
        leading_zero: (bytes[0] == b'0') & (whole > 1),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn words_read_as_their_bytes_do() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..50_000 {
            let mut text = String::from_iter((0..random.u8(1..24)).map(|_| random.digit(10)));
            for _ in 0..random.u8(..3) {
                text.insert(
                    random.usize(..=text.len()),
                    char::from(*random.choice(b"...--:/,").unwrap()),
                );
            }
            let unsigned = text.strip_prefix('-').unwrap_or(&text);
            let parts = Vec::from_iter(unsigned.splitn(2, '.'));
            let are_digits =
                |part: &&str| !part.is_empty() && part.bytes().all(|it| it.is_ascii_digit());
            let expected = parts.iter().all(are_digits).then(|| Plain {
                value: text.replace('.', "").parse().ok().filter(|_| parts.concat().len() <= 19),
                whole_digits: parts[0].len() as u32,
                scale: parts.get(1).map_or(0, |it| it.len() as u32),
                leading_zero: parts[0].len() > 1 && parts[0].starts_with('0'),
            });
            assert_eq!(plain_number(text.as_bytes(), b'.'), expected, "{text}");
        }
    }
}
