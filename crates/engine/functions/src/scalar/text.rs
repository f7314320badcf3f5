//! Measuring, cutting and joining text.

use fuselane_types::InlineForm::{self, Instruction, Text};
use fuselane_types::InstructionForm::ByteCount;
use fuselane_types::TextForm::{CharCount, Search, Substring};
use fuselane_types::{Arena, Error, Result, ScalarId};
use icu_normalizer::ComposingNormalizer;
use rustc_hash::{FxHashMap, FxHashSet};

use super::pattern;
use crate::collation::{Collation, lower_char, strip_accents};
use crate::datums::require;
use crate::definition::{Definition, scalar};
use crate::kernel::Rest;
use crate::overload::{Site, partial, preparation, share, total};
use crate::regex::Regex;
use crate::signature::Argument;
use crate::utf8::{
    self, Watched, as_text, char_count, char_offset, find, from_chars, substring, window,
};

/// A longer list of characters is put in a table, so that time stays linear.
const MAX_SEARCHED_BYTES: usize = 64;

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
        &[total!("VARCHAR -> VARCHAR", |c, text: &[u8]| {
            change_case(text, u8::to_ascii_lowercase, lower_char, c.arena)
        })],
    )
    .known_as(ScalarId::Lower),
    scalar(
        "upper ucase",
        "In upper case.",
        ("upper('äb')", "ÄB"),
        &[total!("VARCHAR -> VARCHAR", |c, text: &[u8]| {
            change_case(text, u8::to_ascii_uppercase, upper_char, c.arena)
        })],
    ),
    scalar(
        "initcap",
        "Each word with a capital first, and the rest in lower case.",
        ("initcap('hi THERE')", "Hi There"),
        &[total!("VARCHAR -> VARCHAR", |c, text: &str| from_chars(text, c.arena, initcap))],
    ),
    scalar(
        "concat_op",
        "The operator `||`.",
        ("concat_op('row ', 7)", "row 7"),
        &[
            total!("printed, printed -> VARCHAR", |c, a: &[u8], b: &[u8]| {
                c.arena.join([a, b].into_iter())
            }),
            total!("BLOB, BLOB -> BLOB", |c, a: &[u8], b: &[u8]| c.arena.join([a, b].into_iter())),
        ],
    ),
    scalar(
        "concat",
        "The arguments joined, skipping NULLs.",
        ("concat('a', NULL, 1)", "a1"),
        &[total!("printed... -> VARCHAR", |c, parts: Rest| c.arena.join(parts.strings()))
            .taking_nulls()],
    ),
    scalar(
        "concat_ws",
        "The values joined by a separator, skipping NULLs.",
        ("concat_ws('-', 'a', NULL, 'b')", "a-b"),
        &[total!(
            "separator VARCHAR, printed... -> VARCHAR",
            |c, separator: Option<&[u8]>, parts: Rest| {
                separator.map(|between| {
                    c.arena.join(parts.strings().flat_map(|part| [between, part]).skip(1))
                })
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
            |_, text: &str, characters: Option<&str>| text.trim_matches(trimmed(characters))
        )],
    ),
    scalar(
        "ltrim",
        "Without the given characters, or spaces, at the start.",
        ("ltrim('0070', '0')", "70"),
        &[total!(
            "text VARCHAR, characters VARCHAR? -> VARCHAR",
            |_, text: &str, characters: Option<&str>| text.trim_start_matches(trimmed(characters))
        )],
    ),
    scalar(
        "rtrim",
        "Without the given characters, or spaces, at the end.",
        ("rtrim('0070', '0')", "007"),
        &[total!(
            "text VARCHAR, characters VARCHAR? -> VARCHAR",
            |_, text: &str, characters: Option<&str>| text.trim_end_matches(trimmed(characters))
        )],
    ),
    scalar(
        "lpad",
        "Filled on the left, or cut, to a length.",
        ("lpad('7', 3, '0')", "007"),
        &[partial!(PADDING, |c, text: &[u8], length: i64, fill: Option<&[u8]>| {
            pad(text, length, fill, true, c.arena)
        })],
    ),
    scalar(
        "rpad",
        "Filled on the right, or cut, to a length.",
        ("rpad('7', 4, 'xy')", "7xyx"),
        &[partial!(PADDING, |c, text: &[u8], length: i64, fill: Option<&[u8]>| {
            pad(text, length, fill, false, c.arena)
        })],
    ),
    scalar(
        "repeat",
        "Repeated so many times.",
        ("repeat('ab', 3)", "ababab"),
        &[partial!(
            "text VARCHAR|BLOB, times BIGINT -> same",
            |c, text: &[u8], times: i64| repeat(text, times, c.arena)
        )],
    ),
    scalar(
        "reverse",
        "The characters in reverse order.",
        ("reverse('añb')", "bña"),
        &[total!("VARCHAR -> VARCHAR", |c, text: &str| {
            from_chars(text, c.arena, |chars| chars.rev().collect::<String>())
        })],
    ),
    scalar(
        "replace",
        "With every occurrence of `from` replaced.",
        ("replace('a-b-c', '-', '+')", "a+b+c"),
        &[total!(
            "text VARCHAR, from VARCHAR, to VARCHAR -> VARCHAR",
            |c, text: &[u8], from: &[u8], to: &[u8]| replace(text, from, to, c.arena)
        )],
    ),
    scalar(
        "translate",
        "With each character of `from` replaced by its counterpart in `to`, or removed.",
        ("translate('12345', '143', 'ax')", "a2x5"),
        &[total!(
            "text VARCHAR, from VARCHAR, to VARCHAR -> VARCHAR",
            |c, text: &str, from: &str, to: &str| {
                from_chars(text, c.arena, |chars| translate(chars, from, to))
            }
        )],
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
            text.starts_with(start)
        })
        .inline_if(|site| search_form(site, true, false))],
    ),
    scalar(
        "ends_with suffix",
        "Whether the text ends so.",
        ("ends_with('fuselane', 'fuse')", "false"),
        &[total!("text VARCHAR, end VARCHAR -> BOOLEAN", |_, text: &[u8], end: &[u8]| {
            text.ends_with(end)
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
        &[total!("VARCHAR -> INTEGER", |_, text: &str| text.chars().next().map_or(0, u32::from))],
    ),
    scalar(
        "unicode ord",
        "The code point of the first character, or -1.",
        ("unicode('é')", "233"),
        &[total!("VARCHAR -> INTEGER", |_, text: &str| {
            text.chars().next().map_or(-1, |first| first as i32)
        })],
    ),
    scalar(
        "chr",
        "The character with a code point.",
        ("chr(233)", "é"),
        &[partial!("BIGINT -> VARCHAR", |c, code: i64| {
            c.arena.copy(chr(code)?.encode_utf8(&mut [0; 4]).as_bytes())
        })],
    ),
    scalar(
        "strip_accents unaccent",
        "Without combining accents.",
        ("strip_accents('Müller')", "Muller"),
        &[total!("VARCHAR -> VARCHAR", |c, text: &str| {
            from_chars(text, c.arena, |chars| strip_accents(chars))
        })],
    ),
    scalar(
        "nfc_normalize normalize",
        "In Unicode's normal form C.",
        ("nfc_normalize('é')", "é"),
        &[total!("VARCHAR -> VARCHAR", |c, text: &str| {
            c.arena.copy(ComposingNormalizer::new_nfc().normalize(text).as_bytes())
        })],
    ),
    scalar(
        "quote_literal",
        "As a SQL literal.",
        ("quote_literal('it''s')", "'it''s'"),
        &[total!("printed -> VARCHAR", |_, text: &str| format!("'{}'", text.replace('\'', "''")))],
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

/// Upper case, one character for one: `ß` stays.
fn upper_char(character: char) -> char {
    let mut upper = character.to_uppercase();
    if upper.len() == 1 { upper.next().unwrap_or(character) } else { character }
}

#[inline]
fn change_case<'a>(
    text: &[u8],
    ascii: impl Fn(&u8) -> u8,
    other: fn(char) -> char,
    arena: &'a Arena,
) -> Result<&'a [u8]> {
    if !utf8::is_ascii(text) {
        let changed: String = from_chars(as_text(text), arena, |chars| chars.map(other).collect())?;
        return arena.copy(changed.as_bytes());
    }
    let changed = arena.allocate(text.len())?;
    changed.iter_mut().zip(text).for_each(|(new, old)| *new = ascii(old));
    Ok(changed)
}

fn initcap(text: Watched) -> String {
    let mut in_word = false;
    let changed = text.map(|character| {
        let inside = std::mem::replace(&mut in_word, character.is_alphanumeric());
        if inside { lower_char(character) } else { upper_char(character) }
    });
    changed.collect()
}

fn sub_blob(blob: &[u8], start: i64, length: Option<i64>) -> Result<&[u8]> {
    let (skipped, taken) = window(start, length)?;
    let rest = blob.get(skipped..).unwrap_or_default();
    Ok(&rest[..taken.min(rest.len())])
}

fn split_at(text: &[u8], chars: u64, from_end: bool) -> (&[u8], &[u8]) {
    let chars = chars as usize;
    text.split_at(char_offset(
        text,
        if from_end { char_count(text).saturating_sub(chars) } else { chars },
    ))
}

fn trimmed(characters: Option<&str>) -> impl Fn(char) -> bool {
    let characters = characters.unwrap_or(" ");
    let set =
        (characters.len() > MAX_SEARCHED_BYTES).then(|| FxHashSet::from_iter(characters.chars()));
    move |character| match &set {
        Some(set) => set.contains(&character),
        None => characters.chars().any(|listed| listed == character),
    }
}

fn pad<'a>(
    text: &'a [u8],
    length: i64,
    fill: Option<&[u8]>,
    on_left: bool,
    arena: &'a Arena,
) -> Result<&'a [u8]> {
    let (length, fill) = (length.max(0) as usize, fill.unwrap_or(b" "));
    let missing = length.saturating_sub(char_count(text));
    if missing == 0 || fill.is_empty() {
        return Ok(&text[..char_offset(text, length)]);
    }
    arena.make_room(missing)?;
    let (times, rest) = (missing / char_count(fill), missing % char_count(fill));
    let padded = arena.allocate(times * fill.len() + char_offset(fill, rest) + text.len())?;
    let (padding, kept) = if on_left {
        padded.split_at_mut(padded.len() - text.len())
    } else {
        let (kept, padding) = padded.split_at_mut(text.len());
        (padding, kept)
    };
    kept.copy_from_slice(text);
    fill_with(padding, fill);
    Ok(padded)
}

fn fill_with(target: &mut [u8], fill: &[u8]) {
    let mut filled = fill.len().min(target.len());
    target[..filled].copy_from_slice(&fill[..filled]);
    while 0 < filled && filled < target.len() {
        let step = filled.min(target.len() - filled);
        target.copy_within(..step, filled);
        filled += step;
    }
}

fn repeat<'a>(text: &[u8], times: i64, arena: &'a Arena) -> Result<&'a [u8]> {
    let repeated = arena.allocate(text.len().saturating_mul(times.max(0) as usize))?;
    fill_with(repeated, text);
    Ok(repeated)
}

fn replace<'a>(text: &'a [u8], from: &[u8], to: &[u8], arena: &'a Arena) -> Result<&'a [u8]> {
    let Some(first) = find(text, from).filter(|_| !from.is_empty()) else { return Ok(text) };
    let mut replaced = Vec::with_capacity(text.len() + to.len());
    replaced.extend_from_slice(&text[..first]);
    for kept in utf8::split(&text[first + from.len()..], from) {
        arena.make_room(replaced.len() + to.len() + kept.len())?;
        arena.check_cancelled()?;
        replaced.extend_from_slice(to);
        replaced.extend_from_slice(kept);
    }
    arena.copy(&replaced)
}

fn translate(text: Watched, from: &str, to: &str) -> String {
    let pairs = || from.chars().zip(to.chars().map(Some).chain(std::iter::repeat(None)));
    let mut table = FxHashMap::default();
    if from.len() > MAX_SEARCHED_BYTES {
        pairs().for_each(|(old, new)| _ = table.entry(old).or_insert(new));
    }
    let translated = text.filter_map(|character| {
        let found = match table.is_empty() {
            true => pairs().find(|(old, _)| *old == character).map(|(_, new)| new),
            false => table.get(&character).copied(),
        };
        found.unwrap_or(Some(character))
    });
    translated.collect()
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
