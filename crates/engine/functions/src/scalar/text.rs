//! Measuring, cutting and joining text.

use fuselane_simd::{copy_changed, places_of};
use fuselane_types::InlineForm::{self, Instruction, Text};
use fuselane_types::InstructionForm::ByteCount;
use fuselane_types::TextForm::{CharCount, Search, Substring};
use fuselane_types::{Arena, Error, Result, ScalarId};
use icu_normalizer::ComposingNormalizer;
use rustc_hash::FxHashSet;

use super::letters::{self, Translation, upper_char};
use super::pattern;
use crate::collation::{Collation, lower_char, strip_accents};
use crate::datums::require;
use crate::definition::{Definition, scalar};
use crate::kernel::{Out, Rest};
use crate::overload::{Site, partial, preparation, share, total};
use crate::regex::Regex;
use crate::signature::Argument;
use crate::utf8::{self, as_text, char_count, char_offset, find, from_chars, substring, window};

/// A longer list of characters is put in a table, so that time stays linear.
const MAX_SEARCHED_BYTES: usize = fuselane_simd::SHORT_BYTES;

const PART: &str = "text VARCHAR, start BIGINT, length BIGINT? -> VARCHAR";
const PADDING: &str = "text VARCHAR, length BIGINT, fill VARCHAR? -> VARCHAR";

pub(crate) static FUNCTIONS: &[Definition] = &[
    scalar(
        "length len char_length character_length",
        "The number of characters, or of a blob's bytes.",
        ("length('größe')", "5"),
        &[
            total!("VARCHAR -> BIGINT", |_, text: &[u8]| char_count(text)).inline(Text(CharCount)),
            total!("BLOB -> BIGINT", |_, blob: &[u8]| blob.len()).inline(Instruction(ByteCount(1))),
        ],
    ),
    scalar(
        "octet_length strlen",
        "The number of bytes.",
        ("octet_length('größe')", "7"),
        &[total!("VARCHAR|BLOB -> BIGINT", |_, bytes: &[u8]| bytes.len())
            .inline(Instruction(ByteCount(1)))],
    ),
    scalar(
        "bit_length",
        "The number of bits.",
        ("bit_length('ab')", "16"),
        &[total!("VARCHAR|BLOB -> BIGINT", |_, bytes: &[u8]| bytes.len() * 8)
            .inline(Instruction(ByteCount(8)))],
    ),
    scalar(
        "lower lcase",
        "In lower case.",
        ("lower('ÄB')", "äb"),
        &[total!("VARCHAR -> VARCHAR", |c, out: &mut Out, text: &[u8]| {
            letters::change_case(out, text, (u8::to_ascii_lowercase, lower_char), c.arena)
        })],
    )
    .known_as(ScalarId::Lower),
    scalar(
        "upper ucase",
        "In upper case.",
        ("upper('äb')", "ÄB"),
        &[total!("VARCHAR -> VARCHAR", |c, out: &mut Out, text: &[u8]| {
            letters::change_case(out, text, (u8::to_ascii_uppercase, upper_char), c.arena)
        })],
    ),
    scalar(
        "initcap",
        "Each word with a capital first, and the rest in lower case.",
        ("initcap('hi THERE')", "Hi There"),
        &[total!("VARCHAR -> VARCHAR", |c, out: &mut Out, text: &[u8]| letters::initcap(
            out, text, c.arena
        ))],
    ),
    scalar(
        "concat_op",
        "The operator `||`.",
        ("concat_op('row ', 7)", "row 7"),
        &[
            total!("printed, printed -> VARCHAR", |c, out: &mut Out, a: &[u8], b: &[u8]| join(
                out,
                [a, b],
                b"",
                c.arena
            )),
            total!("BLOB, BLOB -> BLOB", |c, out: &mut Out, a: &[u8], b: &[u8]| join(
                out,
                [a, b],
                b"",
                c.arena
            )),
        ],
    ),
    scalar(
        "concat",
        "The arguments joined, skipping NULLs.",
        ("concat('a', NULL, 1)", "a1"),
        &[total!("printed... -> VARCHAR", |c, out: &mut Out, parts: Rest| join(
            out,
            parts.strings(),
            b"",
            c.arena
        ))
        .taking_nulls()],
    ),
    scalar(
        "concat_ws",
        "The values joined by a separator, skipping NULLs.",
        ("concat_ws('-', 'a', NULL, 'b')", "a-b"),
        &[total!(
            "separator VARCHAR, printed... -> VARCHAR",
            |c, out: &mut Out, separator: Option<&[u8]>, parts: Rest| {
                separator
                    .map(|between| join(out, parts.strings(), between, c.arena))
                    .transpose()?
                    .is_some()
            }
        )
        .taking_nulls()],
    ),
    scalar(
        "substring substr",
        "The part at positions `start` to `start + length - 1`, or that matches a regular expression or its first group.",
        ("substring('fuselane', 5, 2)", "la"),
        &[
            total!(PART, |_, text: &[u8], start: i64, length: Option<i64>| {
                substring(text, start, length)
            })
            .failing_if(length_may_be_negative)
            .inline_if(|site| substring_form(site.int(1)?, site.int(2)?)),
            total!(
                "blob BLOB, start BIGINT, length BIGINT? -> BLOB",
                |_, blob: &[u8], start: i64, length: Option<i64>| sub_blob(blob, start, length)
            )
            .failing_if(length_may_be_negative),
            total!("text VARCHAR, pattern VARCHAR -> VARCHAR", |c, text: &str, regex: &Regex| {
                let group = usize::from(regex.group_count() > 1);
                regex.nth(text, 0, group, c.arena)?.map(|found| &text[found])
            })
            .prepared(pattern::regex(&[1]))
            .nullable(),
        ],
    ),
    scalar(
        "left",
        "The first `n` characters, or all but the last `-n`.",
        ("left('fuselane', 4)", "fuse"),
        &[total!("text VARCHAR, n BIGINT -> VARCHAR", |_, text: &[u8], n: i64| {
            split_at(text, n.unsigned_abs(), n < 0).0
        })
        .inline_if(|site| substring_form(1, site.int(1)?))],
    ),
    scalar(
        "right",
        "The last `n` characters, or all but the first `-n`.",
        ("right('fuselane', 4)", "lane"),
        &[total!("text VARCHAR, n BIGINT -> VARCHAR", |_, text: &[u8], n: i64| {
            split_at(text, n.unsigned_abs(), n >= 0).1
        })],
    ),
    scalar(
        "trim btrim",
        "Without the given characters, or spaces, at both ends.",
        ("trim('xxaxbx', 'x')", "axb"),
        &[total!(
            "text VARCHAR, characters VARCHAR? -> VARCHAR",
            |_, text: &[u8], characters: Option<&[u8]>| trim::<true, true>(text, characters)
        )],
    ),
    scalar(
        "ltrim",
        "Without the given characters, or spaces, at the start.",
        ("ltrim('0070', '0')", "70"),
        &[total!(
            "text VARCHAR, characters VARCHAR? -> VARCHAR",
            |_, text: &[u8], characters: Option<&[u8]>| trim::<true, false>(text, characters)
        )],
    ),
    scalar(
        "rtrim",
        "Without the given characters, or spaces, at the end.",
        ("rtrim('0070', '0')", "007"),
        &[total!(
            "text VARCHAR, characters VARCHAR? -> VARCHAR",
            |_, text: &[u8], characters: Option<&[u8]>| trim::<false, true>(text, characters)
        )],
    ),
    scalar(
        "lpad",
        "Filled on the left, or cut, to a length.",
        ("lpad('7', 3, '0')", "007"),
        &[partial!(PADDING, |c, out: &mut Out, text: &[u8], length: i64, fill: Option<&[u8]>| {
            pad(out, text, length, fill, true, c.arena)
        })],
    ),
    scalar(
        "rpad",
        "Filled on the right, or cut, to a length.",
        ("rpad('7', 4, 'xy')", "7xyx"),
        &[partial!(PADDING, |c, out: &mut Out, text: &[u8], length: i64, fill: Option<&[u8]>| {
            pad(out, text, length, fill, false, c.arena)
        })],
    ),
    scalar(
        "repeat",
        "Repeated so many times.",
        ("repeat('ab', 3)", "ababab"),
        &[partial!(
            "text VARCHAR|BLOB, times BIGINT -> same",
            |c, out: &mut Out, text: &[u8], times: i64| repeat(
                out,
                text,
                times.max(0) as usize,
                c.arena
            )
        )],
    ),
    scalar(
        "reverse",
        "The characters in reverse order.",
        ("reverse('añb')", "bña"),
        &[total!("VARCHAR -> VARCHAR", |c, out: &mut Out, text: &[u8]| letters::reverse(
            out, text, c.arena
        ))],
    ),
    scalar(
        "replace",
        "With every occurrence of `from` replaced.",
        ("replace('a-b-c', '-', '+')", "a+b+c"),
        &[total!(
            "text VARCHAR, from VARCHAR, to VARCHAR -> VARCHAR",
            |c, out: &mut Out, text: &[u8], from: &[u8], to: &[u8]| replace(
                out, text, from, to, c.arena
            )
        )],
    ),
    scalar(
        "translate",
        "With each character of `from` replaced by its counterpart in `to`, or removed.",
        ("translate('12345', '143', 'ax')", "a2x5"),
        &[total!(
            "text VARCHAR, from VARCHAR, to VARCHAR -> VARCHAR",
            |c, out: &mut Out, text: &[u8], changes: &Translation| changes
                .apply(out, text, c.arena)
        )
        .prepared(preparation(&[1, 2], |texts| share(Ok(Translation::new(texts[0], texts[1])))))],
    ),
    scalar(
        "overlay",
        "With `length` characters from `start` replaced; as many as are put in, unless given.",
        ("overlay('fuselane', 'ag', 6, 2)", "fuselage"),
        &[partial!(
            "text VARCHAR, placing VARCHAR, start BIGINT, length BIGINT? -> VARCHAR",
            |c, text: &[u8], placing: &[u8], start: i64, length: Option<i64>| {
                overlay(text, placing, start, length, c.arena)
            }
        )],
    ),
    scalar(
        "strpos instr position",
        "Where `sought` first occurs, or 0.",
        ("strpos('größe', 'e')", "5"),
        &[
            total!("text VARCHAR, sought VARCHAR -> BIGINT", |_, text: &[u8], sought: &[u8]| {
                find(text, sought).map_or(0, |at| char_count(&text[..at]) + 1)
            }),
            total!("blob BLOB, sought BLOB -> BIGINT", |_, blob: &[u8], sought: &[u8]| {
                find(blob, sought).map_or(0, |at| at + 1)
            }),
        ],
    ),
    scalar(
        "contains",
        "Whether `sought` occurs.",
        ("contains('fuselane', 'sel')", "true"),
        &[total!("text VARCHAR, sought VARCHAR -> BOOLEAN", |_, text: &[u8], sought: &[u8]| {
            find(text, sought).is_some()
        })
        .inline_if(|site| search_form(site, false, false))],
    ),
    scalar(
        "starts_with prefix",
        "Whether the text starts so.",
        ("starts_with('fuselane', 'fuse')", "true"),
        &[total!("text VARCHAR, start VARCHAR -> BOOLEAN", |_, text: &[u8], start: &[u8]| {
            utf8::starts_with(text, start)
        })
        .inline_if(|site| search_form(site, true, false))],
    ),
    scalar(
        "ends_with suffix",
        "Whether the text ends so.",
        ("ends_with('fuselane', 'fuse')", "false"),
        &[total!("text VARCHAR, end VARCHAR -> BOOLEAN", |_, text: &[u8], end: &[u8]| {
            utf8::strip_end(text, end).is_some()
        })
        .inline_if(|site| search_form(site, false, true))],
    ),
    scalar(
        "split_part",
        "The `n`th field, from the end if `n` is negative, or empty text.",
        ("split_part('a,b,c', ',', 2)", "b"),
        &[total!(
            "text VARCHAR, separator VARCHAR, n BIGINT -> VARCHAR",
            |_, text: &[u8], separator: &[u8], n: i64| split_part(text, separator, n)
        )
        .failing_if(|arguments| arguments[2].integer().is_none_or(|n| n == 0))],
    ),
    scalar(
        "ascii",
        "The code point of the first character, or 0.",
        ("ascii('A')", "65"),
        &[total!("VARCHAR -> INTEGER", |_, text: &[u8]| first_char(text).map_or(0, u32::from))],
    ),
    scalar(
        "unicode ord",
        "The code point of the first character, or -1.",
        ("unicode('é')", "233"),
        &[total!("VARCHAR -> INTEGER", |_, text: &[u8]| {
            first_char(text).map_or(-1, |first| first as i32)
        })],
    ),
    scalar(
        "chr",
        "The character with a code point.",
        ("chr(233)", "é"),
        &[partial!("BIGINT -> VARCHAR", |_, out: &mut Out, code: i64| out.push_char(chr(code)?))],
    ),
    scalar(
        "strip_accents unaccent",
        "Without combining accents.",
        ("strip_accents('Müller')", "Muller"),
        &[total!("VARCHAR -> VARCHAR", |c, text: &[u8]| {
            unless_ascii(text, c.arena, |text| from_chars(text, c.arena, strip_accents))
        })],
    ),
    scalar(
        "nfc_normalize normalize",
        "In Unicode's normal form C.",
        ("nfc_normalize('é')", "é"),
        &[total!("VARCHAR -> VARCHAR", |c, text: &[u8]| {
            unless_ascii(text, c.arena, |text| {
                Ok(ComposingNormalizer::new_nfc().normalize(text).into())
            })
        })],
    ),
    scalar(
        "quote_literal",
        "As a SQL literal.",
        ("quote_literal('it''s')", "'it''s'"),
        &[total!("printed -> VARCHAR", |c, out: &mut Out, text: &[u8]| {
            out.push_char('\'');
            replace(out, text, b"'", b"''", c.arena).map(|()| out.push_char('\''))
        })],
    ),
    scalar(
        "quote_ident",
        "As a SQL name, in double quotes unless it is all lower-case letters, digits and `_`.",
        ("quote_ident('Unit price')", "\"Unit price\""),
        &[total!("VARCHAR -> VARCHAR", |_, name: &str| identifier(name))],
    ),
    scalar(
        "collation_key",
        "Bytes that compare as the text does under a collation.",
        ("collation_key('Oak', 'NOCASE')", "oak"),
        &[total!(
            "text VARCHAR, collation VARCHAR -> BLOB",
            |_, text: &str, collation: &Collation| collation.key(text)
        )
        .prepared(preparation(&[1], |texts| share(Collation::new(texts[0]))))],
    )
    .known_as(ScalarId::CollationKey),
];

fn substring_form(start: i128, length: i128) -> Option<InlineForm> {
    let (start, length) = (start.try_into().ok()?, length.try_into().ok()?);
    (length >= 0).then_some(Text(Substring { start, length }))
}

fn search_form(site: &Site, at_start: bool, at_end: bool) -> Option<InlineForm> {
    (site.text(1)?.len() <= pattern::MAX_INLINE_BYTES).then_some(Text(Search { at_start, at_end }))
}

fn length_may_be_negative(arguments: &[Argument]) -> bool {
    arguments.get(2).is_some_and(|length| length.integer().is_none_or(|length| length < 0))
}

#[inline(always)]
fn join<'p>(
    out: &mut Out,
    parts: impl IntoIterator<Item = &'p [u8]>,
    separator: &[u8],
    arena: &Arena,
) -> Result<()> {
    let mut before = &[][..];
    for part in parts {
        if !before.is_empty() {
            out.push(before);
        }
        before = separator;
        out.push_within(part, arena)?;
    }
    Ok(())
}

#[inline(always)]
fn first_char(text: &[u8]) -> Option<char> {
    match *text.first()? {
        byte @ ..128 => Some(byte.into()),
        _ => as_text(&text[..char_offset(text, 1)]).chars().next(),
    }
}

/// For a change that leaves ASCII as it is.
#[inline(always)]
fn unless_ascii<'a>(
    text: &'a [u8],
    arena: &'a Arena,
    change: impl FnOnce(&'a str) -> Result<String>,
) -> Result<&'a [u8]> {
    if utf8::is_ascii(text) { Ok(text) } else { arena.copy(change(as_text(text))?.as_bytes()) }
}

fn sub_blob(blob: &[u8], start: i64, length: Option<i64>) -> Result<&[u8]> {
    let (skipped, taken) = window(start, length)?;
    let rest = blob.get(skipped..).unwrap_or_default();
    Ok(&rest[..taken.min(rest.len())])
}

#[inline]
fn split_at(text: &[u8], chars: u64, from_end: bool) -> (&[u8], &[u8]) {
    let chars = chars as usize;
    text.split_at(char_offset(
        text,
        if from_end { char_count(text).saturating_sub(chars) } else { chars },
    ))
}

#[inline(always)]
fn trim<'a, const START: bool, const END: bool>(text: &'a [u8], listed: Option<&[u8]>) -> &'a [u8] {
    let listed = listed.unwrap_or(b" ");
    if listed.len() <= MAX_SEARCHED_BYTES && utf8::is_ascii(listed) {
        let is_listed = |byte: &&u8| places_of(listed, **byte) != 0;
        let rest = &text[if START { text.iter().take_while(is_listed).count() } else { 0 }..];
        return &rest
            [..rest.len() - if END { rest.iter().rev().take_while(is_listed).count() } else { 0 }];
    }
    let (mut text, listed) = (as_text(text), as_text(listed));
    let set = (listed.len() > MAX_SEARCHED_BYTES).then(|| FxHashSet::from_iter(listed.chars()));
    let is_listed =
        |own| set.as_ref().map_or_else(|| listed.contains(own), |set| set.contains(&own));
    text = if START { text.trim_start_matches(is_listed) } else { text };
    if END { text.trim_end_matches(is_listed) } else { text }.as_bytes()
}

#[inline]
fn pad(
    out: &mut Out,
    text: &[u8],
    length: i64,
    fill: Option<&[u8]>,
    on_left: bool,
    arena: &Arena,
) -> Result<()> {
    let (length, fill) = (length.max(0) as usize, fill.unwrap_or(b" "));
    let missing = length.saturating_sub(char_count(text));
    if missing == 0 || fill.is_empty() {
        return out.push_within(&text[..char_offset(text, length)], arena);
    }
    out.push(if on_left { &[] } else { text });
    if let [_] = fill {
        repeat(out, fill, missing, arena)?;
    } else {
        repeat(out, fill, missing / char_count(fill), arena)?;
        out.push(&fill[..char_offset(fill, missing % char_count(fill))]);
    }
    out.push_within(if on_left { text } else { &[] }, arena)
}

#[inline]
fn repeat(out: &mut Out, text: &[u8], times: usize, arena: &Arena) -> Result<()> {
    let length = text.len().saturating_mul(times);
    arena.make_room(length)?;
    let repeated = out.reserve(length);
    match text {
        [] => {}
        [byte] => repeated.fill(*byte),
        _ => repeated.chunks_mut(text.len()).for_each(|copy| copy_changed(copy, text, |byte| byte)),
    }
    Ok(())
}

#[inline]
fn replace(out: &mut Out, text: &[u8], from: &[u8], to: &[u8], arena: &Arena) -> Result<()> {
    if from.is_empty() {
        out.push_within(text, arena)
    } else {
        join(out, utf8::split(text, from), to, arena)
    }
}

fn overlay<'a>(
    text: &[u8],
    placing: &[u8],
    start: i64,
    length: Option<i64>,
    arena: &'a Arena,
) -> Result<&'a [u8]> {
    require(start >= 1, "overlay needs a start of at least 1")?;
    let end = start.saturating_add(length.unwrap_or(char_count(placing) as i64));
    arena.join(
        [substring(text, 1, Some(start - 1))?, placing, substring(text, end, None)?].into_iter(),
    )
}

#[inline]
fn split_part<'a>(text: &'a [u8], separator: &[u8], position: i64) -> Result<&'a [u8]> {
    require(position != 0, "split_part counts fields from 1 or from -1, so 0 names none")?;
    if separator.is_empty() {
        return Ok(if position.unsigned_abs() == 1 { text } else { &[] });
    }
    let index = match position {
        1.. => Some(position as usize - 1),
        _ => utf8::split(text, separator).count().checked_sub(position.unsigned_abs() as usize),
    };
    Ok(index.and_then(|index| utf8::split(text, separator).nth(index)).unwrap_or_default())
}

pub(super) fn identifier(name: &str) -> String {
    let plain = name.starts_with(|first: char| !first.is_ascii_digit())
        && name.chars().all(|character| matches!(character, 'a'..='z' | '0'..='9' | '_'));
    if plain { name.to_owned() } else { format!("\"{}\"", name.replace('"', "\"\"")) }
}

fn chr(code: i64) -> Result<char> {
    let character = u32::try_from(code).ok().and_then(char::from_u32);
    character.ok_or_else(|| Error::data(format!("{code} is not the code point of a character")))
}
