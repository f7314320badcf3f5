//! Numbers as people and spreadsheets spell them.

/// What stands before the fraction. The other of the two may separate thousands.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Mark {
    #[default]
    Point,
    Comma,
}

impl Mark {
    pub fn byte(self) -> u8 {
        if self == Self::Point { b'.' } else { b',' }
    }
}

/// A number in any spelling, taken apart.
#[derive(Clone, Copy, Debug, Default)]
pub struct Number<'a> {
    pub negative: bool,
    /// Digits, and the marks between thousands.
    whole: &'a [u8],
    pub fraction: &'a [u8],
    /// With its `e`.
    pub exponent: &'a [u8],
    pub whole_digits: u32,
    /// Negative as `(5.00)` or `5.00-`.
    pub accounting: bool,
    /// A leading zero or a long number after a plus, as codes and phone numbers have, or a currency
    /// sign: reading it as a number would lose something.
    pub lossy: bool,
    /// Three or more groups parted by points or spaces, as an address or an identifier has too.
    pub like_identifier: bool,
}

const CURRENCIES: [&str; 5] = ["$", "€", "£", "¥", "₹"];
const GROUP_MARKS: [&str; 6] = [" ", "\u{a0}", "\u{202f}", "\u{2009}", "'", "’"];

fn take(bytes: &mut &[u8], prefix: &str) -> bool {
    bytes.strip_prefix(prefix.as_bytes()).map(|rest| *bytes = rest).is_some()
}

fn take_digits<'a>(bytes: &mut &'a [u8]) -> &'a [u8] {
    let (digits, rest) = bytes.split_at(bytes.iter().take_while(|b| b.is_ascii_digit()).count());
    *bytes = rest;
    digits
}

fn take_currency(bytes: &mut &[u8]) -> bool {
    let found = CURRENCIES.iter().any(|sign| take(bytes, sign));
    if found {
        *bytes = super::trim(bytes);
    }
    found
}

impl<'a> Number<'a> {
    pub fn parse(mut rest: &'a [u8], mark: Mark) -> Option<Self> {
        let mut number = Self::default();
        if let [b'(', inner @ .., b')'] | [inner @ .., b'-'] = rest {
            (rest, number.negative, number.accounting) = (inner, true, true);
        }
        number.lossy = take_currency(&mut rest);
        let mut plus = false;
        if !number.accounting {
            number.negative = take(&mut rest, "-") || take(&mut rest, "−");
            plus = !number.negative && take(&mut rest, "+");
        }
        number.lossy = number.lossy || take_currency(&mut rest);

        let (decimal_mark, thousands) = if mark == Mark::Point { (".", ",") } else { (",", ".") };
        let start = rest;
        let first = take_digits(&mut rest);
        number.whole_digits = first.len() as u32;
        number.lossy |= first.len() > 1 && first[0] == b'0';
        let mut marks = std::iter::once(thousands).chain(GROUP_MARKS);
        let group_mark = marks.find(|mark| {
            rest.strip_prefix(mark.as_bytes())
                .is_some_and(|r| r.first().is_some_and(u8::is_ascii_digit))
        });
        if let Some(group_mark) = group_mark {
            let (mut groups, mut last) = (1, 0);
            while take(&mut rest, group_mark) {
                let len = take_digits(&mut rest).len();
                // India groups all but the last three digits in twos.
                let indian = len == 2 && group_mark == "," && first.len() <= 2 && last != 3;
                if len != 3 && !indian {
                    return None;
                }
                (groups, last) = (groups + 1, len);
                number.whole_digits += len as u32;
            }
            if last != 3 || !matches!(first, [b'1'..=b'9', ..] if first.len() <= 3) {
                return None;
            }
            number.like_identifier = groups >= 3 && matches!(group_mark, "." | " ");
        }
        number.whole = &start[..start.len() - rest.len()];
        if take(&mut rest, decimal_mark) {
            number.fraction = take_digits(&mut rest);
            number.like_identifier = false;
            // "1," and ",5" are more likely pieces of a list.
            if mark == Mark::Comma && (first.is_empty() || number.fraction.is_empty()) {
                return None;
            }
        }
        if first.is_empty() && number.fraction.is_empty() {
            return None;
        }
        number.lossy |= plus && number.whole_digits >= 7 && number.fraction.is_empty();
        if let [b'e' | b'E', b'+' | b'-', digits @ ..] | [b'e' | b'E', digits @ ..] = rest {
            if digits.is_empty() || !digits.iter().all(u8::is_ascii_digit) {
                return None;
            }
            number.exponent = std::mem::take(&mut rest);
        }
        rest = super::trim(rest);
        number.lossy |= take_currency(&mut rest);
        rest.is_empty().then_some(number)
    }

    pub fn is_grouped(&self) -> bool {
        self.whole.len() > self.whole_digits as usize
    }

    /// Whether it is written like `0.5`.
    pub fn is_fraction(&self) -> bool {
        self.whole == b"0"
    }

    /// Digits from the first that is not zero.
    pub fn significant_digits(&self) -> u32 {
        let digits = self.whole.iter().chain(self.fraction).filter(|byte| byte.is_ascii_digit());
        digits.skip_while(|&&digit| digit == b'0').count() as u32
    }

    /// Replaces `out` by the spelling that SQL reads.
    pub fn write(&self, out: &mut String) {
        out.clear();
        out.push_str(if self.negative { "-0" } else { "0" });
        out.extend(self.whole.iter().filter(|b| b.is_ascii_digit()).map(|&b| char::from(b)));
        if !self.fraction.is_empty() {
            out.push('.');
        }
        out.extend(self.fraction.iter().chain(self.exponent).map(|&byte| char::from(byte)));
    }
}

/// Takes off an exponent as programs print it, such as `e-07`.
#[inline(always)]
pub fn split_exponent(bytes: &[u8]) -> (&[u8], Option<i32>) {
    let (mantissa, sign, size) = match *bytes {
        [ref mantissa @ .., b'e' | b'E', sign @ (b'+' | b'-'), ones @ b'0'..=b'9'] => {
            (mantissa, sign, ones - b'0')
        }
        [
            ref mantissa @ ..,
            b'e' | b'E',
            sign @ (b'+' | b'-'),
            tens @ b'0'..=b'9',
            ones @ b'0'..=b'9',
        ] => (mantissa, sign, 10 * (tens - b'0') + (ones - b'0')),
        _ => return (bytes, None),
    };
    (mantissa, Some(i32::from(size) * if sign == b'-' { -1 } else { 1 }))
}

/// NaN or an infinity.
pub fn is_special_float(bytes: &[u8]) -> bool {
    let ([b'-' | b'+', word @ ..] | word) = bytes;
    ["nan", "inf", "infinity"].iter().any(|name| word.eq_ignore_ascii_case(name.as_bytes()))
}
