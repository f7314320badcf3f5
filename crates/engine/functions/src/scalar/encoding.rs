//! Blobs, encodings, hashes and UUIDs.

use std::ops::Range;

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use fuselane_types::column::{Results, ValuesMut};
use fuselane_types::text::quoted;
use fuselane_types::{Arena, DataType, Datum, Error, Interval, Result};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use sha2::Digest;
use uuid::Uuid;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::bits::unsigned;
use crate::cast::cast;
use crate::datums::{bytes_of, require};
use crate::definition::{Definition, scalar};
use crate::kernel::{Call, Out, Outcome};
use crate::overload::{Scalar, partial, total};
use crate::utf8::{as_text, find, is_ascii};

const IN_BASE: &str = "value BIGINT, base BIGINT, length BIGINT? -> VARCHAR";
const OF_BYTES: &str = "VARCHAR|BLOB -> VARCHAR";

pub(crate) static FUNCTIONS: &[Definition] = &[
    scalar(
        "encode",
        "A text's UTF-8 bytes, or a blob as text in the format `hex`, `base64` or `escape`.",
        ("encode(BLOB 'abc', 'hex')", "616263"),
        &[
            total!("VARCHAR -> BLOB", |_, text: &[u8]| text),
            partial!(
                "BLOB, format VARCHAR -> VARCHAR",
                |c, out: &mut Out, blob: &[u8], format: &str| {
                    encode(out, blob, format, c.arena)
                }
            ),
        ],
    ),
    scalar(
        "decode",
        "The text that UTF-8 bytes spell, or the blob that a text gives in a format of `encode`.",
        ("decode('616263', 'hex')", "abc"),
        &[
            partial!("BLOB -> VARCHAR", |_, blob: &[u8]| utf8(blob)),
            partial!(
                "VARCHAR, format VARCHAR -> BLOB",
                |c, out: &mut Out, text: &[u8], format: &str| {
                    decode(out, text, format, c.arena)
                }
            ),
        ],
    ),
    scalar(
        "hex",
        "In upper-case hexadecimal digits.",
        ("hex(255)", "FF"),
        &[
            total!(OF_BYTES, |c, out: &mut Out, bytes: &[u8]| hex(out, bytes, b'A', c.arena)),
            total!("BIGINT|UBIGINT|HUGEINT -> VARCHAR", |c, out: &mut Out, value: i128| {
                in_bits(out, unsigned(value, c.types[0]), 4, b'A')
            }),
        ],
    ),
    scalar(
        "to_hex",
        "In lower-case hexadecimal digits.",
        ("to_hex(255)", "ff"),
        &[
            total!(OF_BYTES, |c, out: &mut Out, bytes: &[u8]| hex(out, bytes, b'a', c.arena)),
            total!("integer -> VARCHAR", |c, out: &mut Out, value: i128| {
                in_bits(out, unsigned(value, c.types[0]), 4, b'a')
            }),
        ],
    ),
    scalar(
        "unhex from_hex",
        "The bytes that hexadecimal digits give.",
        ("unhex('6162')", "ab"),
        &[partial!("VARCHAR -> BLOB", |_, out: &mut Out, digits: &[u8]| unhex(out, digits))],
    ),
    scalar(
        "bin to_bin to_binary",
        "In binary digits.",
        ("bin(10)", "1010"),
        &[total!("BIGINT|UBIGINT|HUGEINT -> VARCHAR", |c, out: &mut Out, value: i128| {
            in_bits(out, unsigned(value, c.types[0]), 1, b'a')
        })],
    ),
    scalar(
        "to_base",
        "In the digits of a base from 2 to 36, with zeros before them up to a length.",
        ("to_base(35, 36, 3)", "00Z"),
        &[partial!(IN_BASE, |_, out: &mut Out, value: i64, base: i64, length: Option<i64>| {
            to_base(out, value, base, length.unwrap_or(0))
        })],
    ),
    scalar(
        "base64 to_base64",
        "In Base64.",
        ("base64(BLOB 'abc')", "YWJj"),
        &[total!(OF_BYTES, |c, out: &mut Out, bytes: &[u8]| base64(out, bytes, c.arena))],
    ),
    scalar(
        "from_base64",
        "The bytes that Base64 gives.",
        ("from_base64('YWJj')", "abc"),
        &[partial!("VARCHAR -> BLOB", |_, out: &mut Out, digits: &[u8]| from_base64(out, digits))],
    ),
    scalar(
        "url_encode",
        "With all but letters, digits and `-._~` as `%XX`.",
        ("url_encode('a b/ü')", "a%20b%2F%C3%BC"),
        &[total!("VARCHAR -> VARCHAR", |c, out: &mut Out, text: &[u8]| url_encode(
            out, text, c.arena
        ))],
    ),
    scalar(
        "url_decode",
        "The inverse of `url_encode`.",
        ("url_decode('a%20b%2F%C3%BC')", "a b/ü"),
        &[partial!("VARCHAR -> VARCHAR", |_, out: &mut Out, text: &[u8]| url_decode(out, text))],
    ),
    scalar(
        "get_byte",
        "The byte at an offset from 0.",
        ("get_byte(BLOB 'abc', 1)", "98"),
        &[partial!("BLOB, offset BIGINT -> INTEGER", |_, blob: &[u8], offset: i64| {
            let byte = usize::try_from(offset).ok().and_then(|offset| blob.get(offset));
            *byte.ok_or_else(|| Error::data(format!("offset {offset} is outside the blob")))?
        })
        .ranged(|_| Some((0, 255)))],
    ),
    scalar(
        "md5",
        "The MD5 digest, in hexadecimal.",
        ("md5('abc')", "900150983cd24fb0d6963f7d28e17f72"),
        &[total!(OF_BYTES, |c, out: &mut Out, bytes: &[u8]| hex(
            out,
            &md5::Md5::digest(bytes),
            b'a',
            c.arena
        ))],
    ),
    scalar(
        "sha1",
        "The SHA-1 digest, in hexadecimal.",
        ("sha1('abc')", "a9993e364706816aba3e25717850c26c9cd0d89d"),
        &[total!(OF_BYTES, |c, out: &mut Out, bytes: &[u8]| hex(
            out,
            &sha1::Sha1::digest(bytes),
            b'a',
            c.arena
        ))],
    ),
    scalar(
        "sha256",
        "The SHA-256 digest, in hexadecimal.",
        ("left(sha256('abc'), 16)", "ba7816bf8f01cfea"),
        &[total!(OF_BYTES, |c, out: &mut Out, bytes: &[u8]| hex(
            out,
            &sha2::Sha256::digest(bytes),
            b'a',
            c.arena
        ))],
    ),
    scalar(
        "sha512",
        "The SHA-512 digest, in hexadecimal.",
        ("left(sha512('abc'), 16)", "ddaf35a193617aba"),
        &[total!(OF_BYTES, |c, out: &mut Out, bytes: &[u8]| hex(
            out,
            &sha2::Sha512::digest(bytes),
            b'a',
            c.arena
        ))],
    ),
    scalar(
        "hash",
        "A fast hash, NULLs included, that is equal for equal values of one type. It is not for secrets, and is not DuckDB's.",
        ("hash('a', 1) = hash('a', 1)", "true"),
        &[Scalar::new("any... -> UBIGINT", hash_columns).taking_nulls()],
    ),
    scalar(
        "uuid gen_random_uuid uuidv4 uuid_generate_v4",
        "A random UUID.",
        ("uuid_extract_version(uuid())", "4"),
        &[Scalar::new("-> UUID", random_uuids).volatile()],
    ),
    scalar(
        "uuidv7",
        "A random UUID that starts with the time.",
        ("uuid_extract_version(uuidv7())", "7"),
        &[Scalar::new("-> UUID", timed_uuids).volatile()],
    ),
    scalar(
        "uuid_extract_version",
        "A UUID's version.",
        ("uuid_extract_version(UUID '019482e4-1441-7aad-8127-eec99573b0a0')", "7"),
        &[total!("UUID -> INTEGER", |_, uuid: i128| uuid >> 76 & 15).ranged(|_| Some((0, 15)))],
    ),
    scalar(
        "uuid_extract_timestamp",
        "When a UUID of version 7 was made; NULL for other versions.",
        (
            "uuid_extract_timestamp(UUID '019482e4-1441-7aad-8127-eec99573b0a0')",
            "2025-01-20 08:46:13.057+00",
        ),
        &[total!("UUID -> TIMESTAMPTZ", |_, uuid: i128| {
            (uuid >> 76 & 15 == 7).then_some(((uuid ^ i128::MIN) as u128 >> 80) as i128 * 1000)
        })
        .nullable()],
    ),
];

/// Each column's hash is the seed of the next one's.
fn hash_columns<'a>(
    call: &Call<'_, 'a>,
    rows: Range<usize>,
    results: &mut Results<'_, 'a>,
) -> Result<()> {
    let ValuesMut::Wide(hashes) = &mut results.values else {
        return Err(Error::internal("a hash has 64 bits"));
    };
    for (column, &of) in call.arguments.iter().zip(call.types) {
        call.arena.check_cancelled()?;
        for (row, place) in rows.clone().zip(&mut hashes[rows.clone()]) {
            *place = hash(column.get(row), of, *place as u64).into();
        }
    }
    Ok(())
}

/// Equal for values that SQL holds equal.
#[inline(always)]
pub(crate) fn hash(value: Datum<'_>, data_type: DataType, seed: u64) -> u64 {
    let bits = match value {
        Datum::Bytes(bytes) => return xxh3_64_with_seed(bytes, seed),
        Datum::Null => return xxh3_64_with_seed(&[], !seed),
        Datum::Bool(truth) => truth.into(),
        Datum::Int(bits) if matches!(data_type, DataType::Interval) => {
            Interval::unpack(bits).total_micros()
        }
        Datum::Int(int) => int,
        Datum::Float(float) => canonical(float).to_bits().into(),
    };
    xxh3_64_with_seed(&bits.to_le_bytes(), seed)
}

/// One NaN, with its sign bit clear, and one zero.
pub(crate) fn canonical(value: f64) -> f64 {
    if value.is_nan() { f64::NAN.abs() } else { value + 0.0 }
}

/// Asking the system for each UUID would take too long. A generator that outlived the call would
/// repeat itself in a forked child.
fn generator() -> StdRng {
    StdRng::from_seed(bytemuck::cast([Uuid::new_v4(), Uuid::new_v4()].map(Uuid::into_bytes)))
}

fn put_uuid<'a>(
    bits: u128,
    call: &Call<'_, 'a>,
    results: &mut Results<'_, 'a>,
    row: usize,
) -> Result<()> {
    (bits as i128 ^ i128::MIN).put(call, results, row)
}

fn random_uuids<'a>(
    call: &Call<'_, 'a>,
    rows: Range<usize>,
    results: &mut Results<'_, 'a>,
) -> Result<()> {
    let mut random = vec![[0; 16]; rows.len()];
    generator().fill_bytes(random.as_flattened_mut());
    rows.zip(random).try_for_each(|(row, bytes)| {
        put_uuid(uuid::Builder::from_random_bytes(bytes).as_uuid().as_u128(), call, results, row)
    })
}

/// The library's UUIDs ascend in all but their last 32 bits, which are random. So neighbouring rows
/// share one of those, with their own ascending random numbers there.
fn timed_uuids<'a>(
    call: &Call<'_, 'a>,
    rows: Range<usize>,
    results: &mut Results<'_, 'a>,
) -> Result<()> {
    const SHARING_ROWS: usize = 256;
    let mut generator = generator();
    let mut random = std::iter::repeat_with(|| generator.next_u32());
    for first in rows.clone().step_by(SHARING_ROWS) {
        let start = Uuid::now_v7().as_u128() >> 32 << 32;
        for ((place, row), bits) in (0..SHARING_ROWS as u32).zip(first..rows.end).zip(&mut random) {
            put_uuid(start | u128::from(place << 24 | bits >> 8), call, results, row)?;
        }
    }
    Ok(())
}

/// `ten` is the digit after 9.
#[inline(always)]
fn digit(value: u8, ten: u8) -> u8 {
    value + if value < 10 { b'0' } else { ten - 10 }
}

#[inline(always)]
fn hex(out: &mut Out, bytes: &[u8], ten: u8, arena: &Arena) -> Result<()> {
    arena.make_room(2 * bytes.len())?;
    for (pair, byte) in out.reserve(2 * bytes.len()).as_chunks_mut().0.iter_mut().zip(bytes) {
        *pair = [digit(byte >> 4, ten), digit(byte & 15, ten)];
    }
    Ok(())
}

/// With four bits to a digit, or one. Each step spreads the bits of eight digits over a word's bytes.
#[inline(always)]
fn in_bits(out: &mut Out, mut value: u128, bits: u32, ten: u8) {
    const EACH: u64 = u64::from_le_bytes([1; 8]);
    let count = (value.max(1).ilog2() / bits + 1) as usize;
    let room = out.reserve(count + 7);
    // The first digits come to the top, so that what is written past the end can be taken back.
    value <<= 128 - bits * count as u32;
    for digits in room.as_chunks_mut::<8>().0 {
        let mut word = (value >> (128 - 8 * bits)) as u64;
        for (kept, lanes) in [(4, 1 | 1 << 32), (2, 0x0001_0001_0001_0001), (1, EACH)] {
            word = (word | word << (kept * (8 - bits))) & (lanes * ((1 << (kept * bits)) - 1));
        }
        let letters = ((word + 6 * EACH) >> 4 & EACH) * u64::from(ten - b'9' - 1);
        *digits = (word + letters + EACH * u64::from(b'0')).to_be_bytes();
        value <<= 8 * bits;
    }
    out.take_back(7);
}

/// Of one or two digits.
#[inline(always)]
fn hex_value(digits: &[u8]) -> Option<u8> {
    let is_hex =
        |byte: &u8| (byte.wrapping_sub(b'0') < 10) | ((byte | 0x20).wrapping_sub(b'a') < 6);
    let value = digits.iter().fold(0, |value, byte| value << 4 | ((byte & 15) + 9 * (byte >> 6)));
    digits.iter().fold(true, |all, byte| all & is_hex(byte)).then_some(value)
}

#[cold]
fn not_in(text: &[u8], encoding: &str) -> Error {
    Error::data(format!("{} is not valid {encoding}", quoted(as_text(text))))
}

fn unhex(out: &mut Out, digits: &[u8]) -> Result<()> {
    let ((odd, pairs), invalid) = (digits.as_rchunks::<2>(), || not_in(digits, "hexadecimal"));
    if !odd.is_empty() {
        out.push(&[hex_value(odd).ok_or_else(invalid)?]);
    }
    for (byte, pair) in out.reserve(pairs.len()).iter_mut().zip(pairs) {
        *byte = hex_value(pair).ok_or_else(invalid)?;
    }
    Ok(())
}

fn base64(out: &mut Out, bytes: &[u8], arena: &Arena) -> Result<()> {
    let length = bytes.len().div_ceil(3) * 4;
    arena.make_room(length)?;
    BASE64.encode_slice(bytes, out.reserve(length)).map(drop).map_err(Error::internal)
}

fn from_base64(out: &mut Out, text: &[u8]) -> Result<()> {
    let room = out.reserve(text.len());
    let length = BASE64.decode_slice(text, room).or_else(|_| {
        let digits = text.iter().copied().filter(|byte| !byte.is_ascii_whitespace());
        BASE64.decode_slice(digits.collect::<Vec<_>>(), room)
    });
    out.take_back(text.len() - length.map_err(|_| not_in(text, "Base64"))?);
    Ok(())
}

#[inline]
fn utf8(bytes: &[u8]) -> Result<&[u8]> {
    let fault = (!is_ascii(bytes)).then(|| str::from_utf8(bytes).err()).flatten();
    fault.map_or(Ok(bytes), |error| {
        Err(Error::data(format!("the bytes are not UTF-8, from offset {}", error.valid_up_to())))
    })
}

fn unknown_format(format: &str) -> Error {
    Error::data(format!("unknown format {}: expected 'hex', 'base64' or 'escape'", quoted(format)))
}

fn push_cast(out: &mut Out, bytes: &[u8], [from, to]: [DataType; 2], arena: &Arena) -> Result<()> {
    out.push_within(bytes_of(cast(Datum::Bytes(bytes), from, to, arena)?), arena)
}

fn encode(out: &mut Out, blob: &[u8], format: &str, arena: &Arena) -> Result<()> {
    match |name| format.eq_ignore_ascii_case(name) {
        is if is("hex") => hex(out, blob, b'a', arena),
        is if is("base64") => base64(out, blob, arena),
        is if is("escape") => push_cast(out, blob, [DataType::Blob, DataType::Text], arena),
        _ => Err(unknown_format(format)),
    }
}

fn decode(out: &mut Out, text: &[u8], format: &str, arena: &Arena) -> Result<()> {
    match |name| format.eq_ignore_ascii_case(name) {
        is if is("hex") => unhex(out, text),
        is if is("base64") => from_base64(out, text),
        is if is("escape") => push_cast(out, text, [DataType::Text, DataType::Blob], arena),
        _ => Err(unknown_format(format)),
    }
}

fn to_base(out: &mut Out, mut value: i64, base: i64, length: i64) -> Result<()> {
    require(value >= 0, "to_base needs a value that is not negative")?;
    require((2..=36).contains(&base), "to_base needs a base from 2 to 36")?;
    require((0..=64).contains(&length), "to_base needs a length from 0 to 64")?;
    let (mut digits, mut start) = ([b'0'; 64], 64);
    while value > 0 {
        start -= 1;
        digits[start] =
            b"0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ"[(value as u64 % base as u64) as usize];
        value = (value as u64 / base as u64) as i64;
    }
    out.push(&digits[start.min(64 - length.max(1) as usize)..]);
    Ok(())
}

fn url_encode(out: &mut Out, text: &[u8], arena: &Arena) -> Result<()> {
    /// What each byte becomes, and how long that is.
    static ENCODED: [([u8; 3], u8); 256] = {
        let (mut all, mut at) = ([([0; 3], 0); 256], 0);
        while at < 256 {
            let (byte, digits) = (at as u8, b"0123456789ABCDEF");
            let is_kept = byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'.' | b'_' | b'~');
            all[at] = if is_kept {
                ([byte; 3], 1)
            } else {
                ([b'%', digits[at >> 4], digits[at & 15]], 3)
            };
            at += 1;
        }
        all
    };
    for piece in text.chunks(4096) {
        arena.make_room(out.as_ref().len())?;
        let (room, mut end) = (out.reserve(3 * piece.len()), 0);
        for (bytes, length) in piece.iter().map(|byte| ENCODED[usize::from(*byte)]) {
            room[end..][..3].copy_from_slice(&bytes);
            end += usize::from(length);
        }
        out.take_back(3 * piece.len() - end);
    }
    Ok(())
}

fn url_decode(out: &mut Out, mut text: &[u8]) -> Result<()> {
    let (start, mut has_high_byte) = (out.as_ref().len(), false);
    while let Some(at) = find(text, b"%") {
        let escaped = text.get(at + 1..at + 3).and_then(hex_value);
        out.push(&text[..=at])[at] = escaped.unwrap_or(b'%');
        has_high_byte |= escaped >= Some(128);
        text = &text[at + if escaped.is_some() { 3 } else { 1 }..];
    }
    out.push(text);
    if has_high_byte { utf8(&out.as_ref()[start..]).map(drop) } else { Ok(()) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn digits_of_bits_are_those_of_the_standard_library() {
        let mut random = fastrand::Rng::with_seed(1);
        for value in (0..512).map(|round| random.u128(..) >> (round % 128)).chain([0, u128::MAX]) {
            let mut out = Out::default();
            for (bits, ten) in [(4, b'a'), (4, b'A'), (1, b'a')] {
                in_bits(&mut out, value, bits, ten);
            }
            assert_eq!(as_text(out.as_ref()), format!("{value:x}{value:X}{value:b}"));
        }
    }
}
