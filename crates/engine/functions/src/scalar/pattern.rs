//! LIKE, SIMILAR TO, globs and regular expressions.

use std::ops::Range;

use fuselane_types::InlineForm::{self, Text};
use fuselane_types::{Arena, Error, Result, ScalarId, TextForm};

use crate::collation::fold;
use crate::datums::require;
use crate::definition::{Definition, scalar};
use crate::kernel::Out;
use crate::like::LikePattern;
use crate::overload::{Preparation, Prepared, Site, partial, preparation, share, total};
use crate::regex::Regex;
use crate::utf8::{char_count, char_offset, find};

/// A longer pattern is left to the kernel, which compiles it under the memory limit.
pub(super) const MAX_INLINE_BYTES: usize = 4096;

const LIKE: Preparation =
    preparation(&[1, 2], |texts| share(LikePattern::new(texts[0], escape(texts)?)));
const ILIKE: Preparation =
    preparation(&[1, 2], |texts| share(folded_like(texts[0], escape(texts)?)));
const SIMILAR: Preparation =
    compiled(&[1, 2], |texts| share(Regex::similar(texts[0], escape(texts)?)));
const GLOB: Preparation = compiled(&[1], |texts| share(Regex::glob(texts[0])));
const WHOLE_REGEX: Preparation =
    compiled(&[1, 2], |texts| share(Regex::whole(texts[0], texts.get(1).unwrap_or(&""))));

/// A regular expression is slower on all threads but its first, so each compiles its own.
const fn compiled(
    positions: &'static [usize],
    prepare: fn(&[&str]) -> Result<Prepared>,
) -> Preparation {
    Preparation { for_each_thread: true, ..preparation(positions, prepare) }
}

/// Compiles the pattern and the flags at these positions.
pub(crate) const fn regex(positions: &'static [usize]) -> Preparation {
    compiled(positions, |texts| share(Regex::new(texts[0], texts.get(1).unwrap_or(&""))))
}

pub(crate) static FUNCTIONS: &[Definition] = &[
    scalar("like like_escape", "`text LIKE pattern`: `%` is any characters and `_` is one. The escape is a backslash unless given.", ("like_escape('50%', '_0!%', '!')", "true"), &[
        total!("text VARCHAR, pattern VARCHAR, escape VARCHAR? -> BOOLEAN", |c, text: &[u8], pattern: &LikePattern| pattern.matches(text, c.arena))
            .prepared(LIKE).inline_if(|site| like_form(site, false)),
    ]).known_as(ScalarId::Like),
    scalar("ilike ilike_escape", "`text ILIKE pattern`: LIKE that ignores case.", ("ilike_escape('Ärger', 'ä%', '!')", "true"), &[
        total!("text VARCHAR, pattern VARCHAR, escape VARCHAR? -> BOOLEAN", |c, text: &[u8], pattern: &LikePattern| pattern.matches_folded(text, c.arena))
            .prepared(ILIKE).inline_if(|site| like_form(site, true)),
    ]).known_as(ScalarId::LikeIgnoringCase),
    scalar("similar_to", "`text SIMILAR TO pattern`: LIKE with `|`, `*`, `+`, `?`, `{}`, `()` and `[]`.", ("similar_to('abc', '%(b|d)_')", "true"), &[
        total!("text VARCHAR, pattern VARCHAR, escape VARCHAR? -> BOOLEAN", |c, text: &str, regex: &Regex| regex.is_match(text, c.arena))
            .prepared(SIMILAR),
    ]),
    scalar("glob", "Whether the text matches a pattern of `*`, `?` and `[]`.", ("glob('a.csv', '*.[ct]sv')", "true"), &[
        total!("text VARCHAR, pattern VARCHAR -> BOOLEAN", |c, text: &str, regex: &Regex| regex.is_match(text, c.arena))
            .prepared(GLOB),
    ]),
    scalar("regexp_matches regexp_like", "Whether some part of the text matches; the operator `~`.", ("regexp_matches('Lane 7', '^lane', 'i')", "true"), &[
        total!("text VARCHAR, pattern VARCHAR, flags VARCHAR? -> BOOLEAN", |c, text: &str, regex: &Regex| regex.is_match(text, c.arena))
            .prepared(regex(&[1, 2])),
    ]),
    scalar("regexp_full_match", "Whether the whole text matches.", ("regexp_full_match('ab', 'a|ab')", "true"), &[
        total!("text VARCHAR, pattern VARCHAR, flags VARCHAR? -> BOOLEAN", |c, text: &str, regex: &Regex| regex.is_match(text, c.arena))
            .prepared(WHOLE_REGEX),
    ]),
    scalar("regexp_extract", "The first match, or one of its groups; empty text without a match.", ("regexp_extract('a12b', '([a-z])([0-9]+)', 2)", "12"), &[
        total!("text VARCHAR, pattern VARCHAR, group BIGINT?, flags VARCHAR? -> VARCHAR", |c, text: &str, regex: &Regex, group: Option<i64>| {
            &text[regex.nth(text, 0, group_number(group)?, c.arena)?.unwrap_or_default()]
        })
        .failing_if(|arguments| arguments.get(2).is_some_and(|group| group.integer().is_none_or(|group| group < 0)))
        .prepared(regex(&[1, 3])),
    ]),
    scalar("regexp_substr", "The `n`th match from `start`, or one of its groups; NULL without a match.", ("regexp_substr('a12b345', '[0-9]+', 1, 2)", "345"), &[
        partial!("text VARCHAR, pattern VARCHAR, start BIGINT?, n BIGINT?, flags VARCHAR?, group BIGINT? -> VARCHAR", |c, text: &str, regex: &Regex, start: Option<i64>, n: Option<i64>, _flags: Option<&[u8]>, group: Option<i64>| {
            nth_match(text, regex, [start, n, group], c.arena)?.map(|found| &text[found])
        }).prepared(regex(&[1, 4])).nullable(),
    ]),
    scalar("regexp_instr", "Where the `n`th match from `start` begins, or 0.", ("regexp_instr('a12b345', '[0-9]+', 1, 2)", "5"), &[
        partial!("text VARCHAR, pattern VARCHAR, start BIGINT?, n BIGINT? -> BIGINT", |c, text: &str, regex: &Regex, start: Option<i64>, n: Option<i64>| {
            nth_match(text, regex, [start, n, None], c.arena)?.map_or(0, |found| char_count(&text.as_bytes()[..found.start]) + 1)
        }).prepared(regex(&[1])),
    ]),
    scalar("regexp_count", "The number of matches from `start`.", ("regexp_count('a12b345', '[0-9]+')", "2"), &[
        partial!("text VARCHAR, pattern VARCHAR, start BIGINT?, flags VARCHAR? -> BIGINT", |c, text: &str, regex: &Regex, start: Option<i64>| {
            count_matches(from_start(text, start)?, regex, c.arena)
        }).prepared(regex(&[1, 3])),
    ]),
    scalar("regexp_replace", "With the first match replaced, or all under the flag `g`. `\\1` to `\\9` are groups, and `\\0` or `\\&` the match.", ("regexp_replace('a1b2', '([0-9])', '<\\1>', 'g')", "a<1>b<2>"), &[
        total!("text VARCHAR, pattern VARCHAR, replacement VARCHAR, flags VARCHAR? -> VARCHAR", |c, out: &mut Out, text: &str, regex: &Regex, replacement: &[u8], flags: Option<&[u8]>| {
            replace(out, text, regex, replacement, flags.is_some_and(|flags| find(flags, b"g").is_some()), c.arena)
        }).prepared(regex(&[1, 3])),
    ]),
    scalar("regexp_escape", "A pattern that matches just this text.", ("regexp_escape('a.b')", "a\\.b"), &[total!("VARCHAR -> VARCHAR", |_, out: &mut String, text: &str| regex_syntax::escape_into(text, out))]),
];

/// Lowering folds only ASCII.
fn like_form(site: &Site, ignores_case: bool) -> Option<InlineForm> {
    let pattern = site.text(1).filter(|pattern| !ignores_case || pattern.is_ascii())?;
    (site.types.len() == 2 && pattern.len() <= MAX_INLINE_BYTES)
        .then_some(Text(TextForm::Like { ignores_case }))
}

fn escape(texts: &[&str]) -> Result<Option<char>> {
    let Some(escape) = texts.get(1) else { return Ok(LikePattern::DEFAULT_ESCAPE) };
    require(escape.chars().count() <= 1, "ESCAPE needs one character, or none")?;
    Ok(escape.chars().next())
}

/// The escape character keeps its case, so it is replaced before the rest is folded.
fn folded_like(pattern: &str, escape: Option<char>) -> Result<LikePattern> {
    LikePattern::new(pattern, escape)?;
    let mut rewritten = String::new();
    let mut characters = pattern.chars();
    while let Some(character) = characters.next() {
        match character {
            _ if Some(character) == escape => {
                rewritten.extend(Some('\\').into_iter().chain(characters.next()))
            }
            '\\' => rewritten.push_str("\\\\"),
            _ => rewritten.push(character),
        }
    }
    LikePattern::new(&fold(rewritten.chars()), Some('\\'))
}

fn group_number(group: Option<i64>) -> Result<usize> {
    usize::try_from(group.unwrap_or(0))
        .map_err(|_| Error::data("a group's number cannot be negative"))
}

/// A number that counts from 1, counted from 0.
fn ordinal(number: Option<i64>) -> Result<usize> {
    require(number.unwrap_or(1) >= 1, "a start or a match's number must be at least 1")?;
    Ok(number.unwrap_or(1) as usize - 1)
}

fn from_start(text: &str, start: Option<i64>) -> Result<&str> {
    Ok(text.get(char_offset(text.as_bytes(), ordinal(start)?)..).unwrap_or_default())
}

fn nth_match(
    text: &str,
    regex: &Regex,
    [start, n, group]: [Option<i64>; 3],
    arena: &Arena,
) -> Result<Option<Range<usize>>> {
    let rest = from_start(text, start)?;
    let (found, skipped) =
        (regex.nth(rest, ordinal(n)?, group_number(group)?, arena)?, text.len() - rest.len());
    Ok(found.map(|found| skipped + found.start..skipped + found.end))
}

fn count_matches(text: &str, regex: &Regex, arena: &Arena) -> Result<usize> {
    let mut matches = 0;
    regex.each_match(text, 0, arena, |_| {
        matches += 1;
        Ok(true)
    })?;
    Ok(matches)
}

fn replace(
    out: &mut Out,
    text: &str,
    regex: &Regex,
    replacement: &[u8],
    goes_on: bool,
    arena: &Arena,
) -> Result<()> {
    let last_group = if find(replacement, b"\\").is_some() { 9 } else { 0 };
    let (bytes, mut end) = (text.as_bytes(), 0);
    regex.each_match(text, last_group, arena, |groups| {
        out.push(&bytes[end..groups.whole().start]);
        end = groups.whole().end;
        let mut rest = replacement;
        while let Some(at) = find(rest, b"\\") {
            let (inserted, used) = match rest.get(at + 1) {
                Some(b'&') => (&bytes[groups.whole()], 1),
                Some(digit @ b'0'..=b'9') => {
                    (&bytes[groups.get(usize::from(digit - b'0')).unwrap_or_default()], 1)
                }
                next => (&b"\\"[..], usize::from(next == Some(&b'\\'))),
            };
            out.push(&rest[..at]);
            out.push_within(inserted, arena)?;
            rest = &rest[at + 1 + used..];
        }
        out.push_within(rest, arena).map(|()| goes_on)
    })?;
    out.push_within(&bytes[end..], arena)
}
