//! `infinity` and `-infinity` of dates and timestamps: the greatest integer of the type, and that
//! negated. So they compare and sort as any value does, and files hold them as DuckDB's do.

use crate::{DataType, Datum};

impl DataType {
    #[inline]
    pub fn infinity(self) -> Option<i128> {
        let is_timestamp = matches!(self, Self::Timestamp | Self::TimestampTz | Self::TimestampNs);
        is_timestamp.then_some(i64::MAX.into()).or((self == Self::Date).then_some(i32::MAX.into()))
    }

    #[inline]
    pub fn is_infinite(self, value: i128) -> bool {
        self.infinity().is_some_and(|infinity| value.unsigned_abs() >= infinity as u128)
    }

    /// Whether inclusive bounds, or the lack of any, leave room for an infinity.
    pub fn may_be_infinite(self, range: Option<(i128, i128)>) -> bool {
        let (min, max) = range.unwrap_or((i128::MIN, i128::MAX));
        self.is_infinite(min) || self.is_infinite(max)
    }

    /// What a function of an infinite value gives as this type: that infinity, its text, or NULL.
    pub fn of_infinite(self, value: i128) -> Datum<'static> {
        match self.infinity() {
            Some(infinity) => Datum::Int(infinity * value.signum()),
            None if self == Self::Text => Datum::Bytes(infinity_text(value).as_bytes()),
            None => Datum::Null,
        }
    }

    /// Reads an infinity of this type.
    pub fn parse_infinity(self, text: &[u8]) -> Option<i128> {
        let (sign, word) = match text {
            [b'-', word @ ..] => (-1, word),
            [b'+', word @ ..] | word => (1, word),
        };
        let is_infinity =
            word.eq_ignore_ascii_case(b"infinity") || word.eq_ignore_ascii_case(b"inf");
        self.infinity().filter(|_| is_infinity).map(|infinity| sign * infinity)
    }
}

pub(crate) fn infinity_text(value: i128) -> &'static str {
    if value < 0 { "-infinity" } else { "infinity" }
}
