//! What CSV and JSON share: finding records in parallel, and from spelled values to typed columns.

pub mod chunks;
pub mod column;
pub mod encoding;
pub mod number;
pub mod pattern;
pub mod profile;
pub mod room;
pub mod shape;
pub mod survey;

/// `bytes` without spaces, tabs and no-break spaces at its ends.
#[inline(always)]
pub fn trim(bytes: &[u8]) -> &[u8] {
    let is_plain = |byte: Option<&u8>| byte.is_some_and(|&byte| byte as i8 > b' ' as i8);
    if is_plain(bytes.first()) && is_plain(bytes.last()) { bytes } else { trim_spaces(bytes) }
}

#[inline(never)]
fn trim_spaces(mut bytes: &[u8]) -> &[u8] {
    while let [b' ' | b'\t', rest @ ..] | [0xc2, 0xa0, rest @ ..] = bytes {
        bytes = rest;
    }
    while let [rest @ .., b' ' | b'\t'] | [rest @ .., 0xc2, 0xa0] = bytes {
        bytes = rest;
    }
    bytes
}

/// A user's value for an error message.
pub fn shown(bytes: &[u8]) -> String {
    fuselane_types::text::quoted(&String::from_utf8_lossy(bytes))
}
