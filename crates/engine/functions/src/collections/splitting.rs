//! Text to lists, and back.

use fuselane_types::nested::{List, ListBuilder, append_struct, build_struct};
use fuselane_types::text::write_value;
use fuselane_types::{DataType, Datum, Error, Field, Result, Value};

use super::search::present;
use super::{element_of, fields_of, listed};
use crate::datums::{bytes_of, require};
use crate::definition::{Definition, scalar};
use crate::kernel::Call;
use crate::overload::{partial, total};
use crate::regex::{Groups, Regex};
use crate::scalar::paths::separators;
use crate::scalar::pattern::regex;
use crate::signature::Argument;
use crate::utf8::as_text;

#[rustfmt::skip]
pub(crate) static FUNCTIONS: &[Definition] = &[
    scalar("string_split str_split split", "The parts between a separator. An empty one gives the characters, and NULL the whole text.", ("string_split('a,,b', ',')", "[a, '', b]"), &[
        total!("text VARCHAR, separator VARCHAR -> VARCHAR[]", |c, text: Option<&str>, separator: Option<&str>| text.map(|text| split(c, text, separator, None))).taking_nulls(),
    ]),
    scalar("string_to_array", "As in PostgreSQL: a NULL separator gives the characters, an empty one the whole text, and empty text no part. Parts that equal `null` are NULL.",
        ("string_to_array('a,-', ',', '-')", "[a, NULL]"), &[SPLIT_AS_POSTGRES]),
    scalar("string_to_table", "A row for each part that `string_to_array` gives.", ("count(*) FROM string_to_table('a,b', ',')", "2"), &[SPLIT_AS_POSTGRES]),
    scalar("string_split_regex str_split_regex regexp_split_to_array", "The parts between the matches of a regular expression.", ("string_split_regex('a1b22c', '[0-9]+')", "[a, b, c]"), &[SPLIT_BY_REGEX]),
    scalar("regexp_split_to_table", "A row for each of those parts.", ("count(*) FROM regexp_split_to_table('a1b', '[0-9]')", "2"), &[SPLIT_BY_REGEX]),
    scalar("regexp_extract_all", "Every match, or a group of each. With a constant list of names, a struct of its groups for each match.", ("regexp_extract_all('a1b22', '[0-9]+')", "[1, 22]"), &[
        partial!("text VARCHAR, pattern VARCHAR, group BIGINT?, flags VARCHAR? -> VARCHAR[]", |c, text: &str, regex: &Regex, group: Option<i64>| all_matches(c, text, regex, group.unwrap_or(0))).prepared(regex(&[1, 3])),
        partial!("text VARCHAR, pattern VARCHAR, names VARCHAR[], flags VARCHAR? -> list", |c, text: &str, regex: &Regex| all_groups(c, text, regex))
            .prepared(regex(&[1, 3])).try_typed(|given| DataType::list(named_groups(given)?)),
    ]),
    scalar("regexp_extract_struct", "The groups of the first match, as a struct with a constant list of names; also `regexp_extract`.", (r"regexp_extract_struct('a1', '(\w)(\d)', ['x', 'y'])", "{'x': a, 'y': 1}"), &[
        partial!("text VARCHAR, pattern VARCHAR, names VARCHAR[], flags VARCHAR? -> struct", |c, text: &str, regex: &Regex| {
            let (of, groups) = (fields_of(c.result)?, first_groups(c, text, regex)?);
            check_groups(regex, of.fields().len())?;
            let group = |at: usize| groups.as_ref().map_or(&[][..], |groups| bytes_of(groups[at]));
            build_struct(of, (1..=of.fields().len()).map(|at| Datum::Bytes(group(at))), c.arena)
        }).prepared(regex(&[1, 3])).try_typed(named_groups),
    ]),
    scalar("regexp_match", "The groups of the first match, or the match itself if the pattern has none; NULL without a match.", (r"regexp_match('a1', '(\w)(\d)')", "[a, 1]"), &[
        total!("text VARCHAR, pattern VARCHAR, flags VARCHAR? -> VARCHAR[]", |c, text: &str, regex: &Regex| {
            first_groups(c, text, regex)?.map(|groups| listed(c, groups[usize::from(groups.len() > 1)..].iter().copied()))
        }).prepared(regex(&[1, 2])).nullable(),
    ]),
    scalar("array_to_string", "The elements as text, with a separator between them. NULLs are left out, unless there is a text for them.", ("array_to_string([1, NULL, 2], '-')", "1-2"), &[
        total!("list, separator VARCHAR, null VARCHAR? -> VARCHAR", |c, out: &mut String, list: Option<List<'_>>, separator: Option<&str>, null: Option<&str>| {
            list.zip(separator).map_or(Ok(false), |(list, separator)| join(c, out, list, separator, null).map(|()| true))
        }).taking_nulls(),
    ]),
    scalar("parse_path", "The folders and the name in a path, with a separator as for `parse_filename`.", ("parse_path('/a/b.csv')", "[/, a, b.csv]"), &[
        partial!("path VARCHAR, separator VARCHAR? -> VARCHAR[]", |c, path: &str, separator: Option<&str>| {
            let separators = separators(separator)?;
            let root = path.starts_with(separators).then(|| &path[..1]);
            listed(c, root.into_iter().chain(path.split(separators).filter(|part| !part.is_empty())).map(|part| Datum::Bytes(part.as_bytes())))
        }),
    ]),
];

#[rustfmt::skip]
const SPLIT_AS_POSTGRES: crate::overload::Scalar =
    total!("text VARCHAR, separator VARCHAR, null VARCHAR? -> VARCHAR[]", |c, text: Option<&str>, separator: Option<&str>, null: Option<&str>| {
        let separator = if text == Some("") { Some("") } else { separator.map_or(Some(""), |own| (!own.is_empty()).then_some(own)) };
        text.map(|text| split(c, text, separator, null))
    }).taking_nulls();

#[rustfmt::skip]
const SPLIT_BY_REGEX: crate::overload::Scalar =
    total!("text VARCHAR, pattern VARCHAR, flags VARCHAR? -> VARCHAR[]", |c, text: &str, regex: &Regex| split_by_regex(c, text, regex)).prepared(regex(&[1, 2]));

#[inline]
fn split<'a>(
    call: &Call<'_, 'a>,
    text: &str,
    separator: Option<&str>,
    null: Option<&str>,
) -> Result<&'a [u8]> {
    let part = |part: &'_ [u8]| null.is_some_and(|null| null.as_bytes() == part);
    let part = |own| if part(own) { Datum::Null } else { Datum::Bytes(own) };
    match separator {
        None => listed(call, [part(text.as_bytes())].into_iter()),
        Some("") => listed(call, text.split_inclusive(|_| true).map(|own| part(own.as_bytes()))),
        Some(one) if let &[one] = one.as_bytes() => {
            listed(call, text.as_bytes().split(|byte| *byte == one).map(part))
        }
        Some(separator) => listed(call, text.split(separator).map(|own| part(own.as_bytes()))),
    }
}

/// An empty match at either end of the text separates nothing.
fn split_by_regex<'a>(call: &Call<'_, 'a>, text: &str, regex: &Regex) -> Result<&'a [u8]> {
    let (mut list, mut start) = (ListBuilder::new(DataType::Text), 0);
    regex.each_match(text, 0, call.arena, |groups| {
        let found = groups.whole();
        if !found.is_empty() || (1..text.len()).contains(&found.start) {
            list.push(Datum::Bytes(&text.as_bytes()[start..found.start]));
            start = found.end;
        }
        Ok(true)
    })?;
    list.push(Datum::Bytes(&text.as_bytes()[start..]));
    list.finish(call.arena)
}

fn group_in<'t>(text: &'t str, groups: &Groups<'_>, group: usize) -> Datum<'t> {
    groups.get(group).map_or(Datum::Null, |found| Datum::Bytes(&text.as_bytes()[found]))
}

fn check_groups(regex: &Regex, wanted: usize) -> Result<()> {
    require(wanted < regex.group_count(), "the pattern does not have so many groups")
}

/// Visits every match, and, as Python and DuckDB do, the empty one that may follow the last.
fn each_match(
    call: &Call<'_, '_>,
    (text, regex): (&str, &Regex),
    last_group: usize,
    mut visit: impl FnMut(&str, &Groups<'_>) -> Result<()>,
) -> Result<()> {
    check_groups(regex, last_group)?;
    regex.each_match_even_empty(text, last_group, call.arena, |groups| {
        visit(text, &groups).map(|()| true)
    })
}

fn all_matches<'a>(call: &Call<'_, 'a>, text: &str, regex: &Regex, group: i64) -> Result<&'a [u8]> {
    let mut list = ListBuilder::new(DataType::Text);
    if let Ok(group) = usize::try_from(group) {
        each_match(call, (text, regex), group, |text, groups| {
            list.push(group_in(text, groups, group));
            Ok(())
        })?;
    }
    list.finish(call.arena)
}

fn all_groups<'a>(call: &Call<'_, 'a>, text: &str, regex: &Regex) -> Result<&'a [u8]> {
    let (of, mut row) = (fields_of(element_of(call.result))?, Vec::new());
    let mut list = ListBuilder::new(element_of(call.result));
    each_match(call, (text, regex), of.fields().len(), |text, groups| {
        row.clear();
        append_struct(of, (1..=of.fields().len()).map(|at| group_in(text, groups, at)), &mut row)?;
        list.push(Datum::Bytes(&row));
        call.arena.make_room(list.size())
    })?;
    list.finish(call.arena)
}

/// The first match, and then its groups.
fn first_groups<'t>(
    call: &Call<'_, '_>,
    text: &'t str,
    regex: &Regex,
) -> Result<Option<Vec<Datum<'t>>>> {
    let mut found = None;
    regex.each_match(text, usize::MAX, call.arena, |groups| {
        found = Some((0..regex.group_count()).map(|at| group_in(text, &groups, at)).collect());
        Ok(false)
    })?;
    Ok(found)
}

fn named_groups(arguments: &[Argument]) -> Result<DataType> {
    let names = match &arguments[2].constant {
        Some(Value::Bytes(names)) => Some(List::new(names, DataType::Text)),
        _ => None,
    };
    let names = names.filter(|names| !names.is_empty() && !names.has_nulls());
    let names = names
        .ok_or_else(|| Error::binding("the names of groups must be a constant list of texts"))?;
    let field = |name| Field { name: as_text(bytes_of(name)).into(), data_type: DataType::Text };
    DataType::structure(present(names).map(field).collect())
}

fn join(
    call: &Call,
    out: &mut String,
    list: List,
    separator: &str,
    null: Option<&str>,
) -> Result<()> {
    let mut before = "";
    for value in list.iter().filter(|value| !value.is_null() || null.is_some()) {
        out.push_str(std::mem::replace(&mut before, separator));
        match value {
            Datum::Null => out.extend(null),
            Datum::Bytes(text) if list.element.is_text() => out.push_str(as_text(text)),
            _ => write_value(out, value, list.element),
        }
        call.arena.make_room(out.len())?;
    }
    Ok(())
}
