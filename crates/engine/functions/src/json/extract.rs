//! The functions that give, or describe, what lies at a path.

use std::borrow::Cow;

use fuselane_types::json::{Kind, Token};
use fuselane_types::nested::{List, ListBuilder};
use fuselane_types::{Arena, DataType, Datum, Error, Result, ScalarId};

use super::path::{Child, Path, Position, write_open_step};
use super::seeker::Seeker;
use super::structure::Structure;
use crate::datums::bytes_of;
use crate::definition::{Definition, bound, scalar};
use crate::kernel::Call;
use crate::overload::{Preparation, partial, preparation, share, total};
use crate::utf8::as_text;

const PATH: Preparation =
    preparation(&[1], |texts| share(Seeker::new([&Path::new(texts.first().unwrap_or(&"$"))?])));
const PATHS: Preparation = preparation(&[1], |texts| share(Paths::new(texts[0])));

/// The overloads of a function that makes its result with `$make` from what one path, a position
/// or each of several paths leads to.
macro_rules! at_paths {
    ($path:literal -> $result:literal, $make:expr) => {
        &[
            partial!(
                concat!("json JSON|VARCHAR, path ", $path, " -> ", $result),
                |c, json: &[u8], path: &Seeker| {
                    $make(path.find(source(c, json), |found| found.next().flatten())?, c.arena)
                }
            )
            .prepared(PATH)
            .nullable(),
            partial!(
                concat!("json JSON, position BIGINT -> ", $result),
                |c, json: &[u8], position: i64| {
                    $make(Child::at(Position::of(position)).of(Token::of_checked(json)?), c.arena)
                }
            )
            .nullable(),
            partial!(
                concat!("json JSON|VARCHAR, paths JSON -> ", $result, "[]"),
                |c, json: &[u8], paths: &Paths| { paths.list(c, json, $make) }
            )
            .prepared(PATHS),
        ]
    };
}

#[rustfmt::skip]
pub(crate) static FUNCTIONS: &[Definition] = &[
    scalar("json_extract", "The JSON at a [path](json.md#paths), or NULL if there is none. A list of paths, or a path with a wildcard, gives a list. The operator `->`.",
        (r#"json_extract('{"a": [1, "x"]}', '$.a[1]')"#, r#""x""#), at_paths!("VARCHAR" -> "JSON", json)).known_as(ScalarId::JsonExtract),
    scalar("json_extract_string", "As `json_extract`, but a string loses its quotes and `null` is NULL. The operator `->>`.",
        (r#"json_extract_string('{"a": [1, "x"]}', '$.a[1]')"#, "x"), at_paths!("VARCHAR" -> "VARCHAR", text)).known_as(ScalarId::JsonText),
    bound("json_extract_path jsonb_extract_path", "The JSON at the end of several steps, as `#>` gives it, or at one path.", (r#"json_extract_path('{"a": [7]}', 'a', '0')"#, "7"), &["json JSON, step VARCHAR... -> JSON"]),
    bound("json_extract_path_text jsonb_extract_path_text", "The same as text.", (r#"json_extract_path_text('{"a": "x"}', 'a')"#, "x"), &["json JSON, step VARCHAR... -> VARCHAR"]),
    scalar("json_value", "The JSON text at a path if it is a string, a number or a boolean, and otherwise NULL.",
        (r#"json_value('{"a": [1]}', '$.a[0]')"#, "1"), at_paths!("VARCHAR" -> "VARCHAR", atom)),
    scalar("json_exists", "Whether a path leads to a value, which may be `null`.",
        (r#"json_exists('{"a": null}', '$.a')"#, "true"), at_paths!("VARCHAR" -> "BOOLEAN", exists)),
    scalar("json_array_length jsonb_array_length", "The number of items in an array, and 0 for anything else.",
        ("json_array_length('[4, 5]')", "2"), at_paths!("VARCHAR?" -> "BIGINT", length)),
    scalar("json_keys", "The keys of an object, and an empty list for anything else.",
        (r#"json_keys('{"a": 1, "b": 2}')"#, "[a, b]"), at_paths!("VARCHAR?" -> "VARCHAR[]", keys)),
    scalar("json_type", "`OBJECT`, `ARRAY`, `VARCHAR`, `BOOLEAN`, `NULL`, or for a number `UBIGINT`, `BIGINT` or `DOUBLE`.",
        ("json_type('[-1]', '$[0]')", "BIGINT"), at_paths!("VARCHAR?" -> "VARCHAR", type_name)),
    scalar("json_path", "The path of these steps, each a key in an object and a position in an array. It is what `#>` and `json_extract_path` follow.",
        ("json_path('[a, 0]')", r#"$["a"]["0"]"#), &[total!("steps VARCHAR[] -> VARCHAR", |_, steps: List<'_>| path_of(steps)).nullable()]),
    scalar("json_parts", "As `json_extract` with several paths, but text that is not JSON is given back for each path. The optimizer uses it to parse a value once.",
        (r#"json_parts('{"a": 1}', '["a", "b"]')"#, "[1, NULL]"), &[
        total!("json JSON|VARCHAR, paths VARCHAR -> same[]", |c, json: &[u8], paths: &Paths| paths.parts(c, json)).prepared(PATHS),
    ]),
];

#[inline]
fn source<'a>(call: &Call<'_, 'a>, json: &'a [u8]) -> (&'a [u8], bool) {
    (json, call.types[0] == DataType::Text)
}

type Make = for<'a> fn(Option<Token<'a>>, &'a Arena) -> Result<Datum<'a>>;

/// Several paths, or those with wildcards.
struct Paths {
    /// Follows each path as far as its first wildcard.
    seeker: Seeker,
    /// What is left of each.
    wildcards: Vec<Option<Path>>,
}

impl Paths {
    fn new(json: &str) -> Result<Self> {
        let list = Token::parse(json.as_bytes())?;
        if list.kind != Kind::Array || !list.items().all(Token::is_string) {
            return Err(Error::data("JSON paths must be text, or a list of texts without NULL"));
        }
        let paths = list.items().map(|path| Path::new(as_text(&path.text())));
        let mut paths = paths.collect::<Result<Vec<_>>>()?;
        let wildcards = paths.iter_mut().map(Path::split_off_wildcard).collect();
        Ok(Self { seeker: Seeker::new(&paths)?, wildcards })
    }

    fn list<'a>(&self, call: &Call<'_, 'a>, json: &'a [u8], make: Make) -> Result<&'a [u8]> {
        let mut list = ListBuilder::new(call.result.element().unwrap_or(DataType::Text));
        let mut add = |found| make(found, call.arena).map(|value| list.push(value));
        self.seeker.find(source(call, json), |found| {
            found.zip(&self.wildcards).try_for_each(|pair| match pair {
                (found, None) => add(found),
                (None, Some(_)) => Ok(()),
                (Some(found), Some(rest)) => {
                    let found = rest.matches(found, call.arena)?;
                    call.arena.make_room(found.iter().map(|token| token.raw.len()).sum())?;
                    found.into_iter().try_for_each(|token| add(Some(token)))
                }
            })
        })??;
        list.finish(call.arena)
    }

    fn parts<'a>(&self, call: &Call<'_, 'a>, json: &'a [u8]) -> Result<&'a [u8]> {
        let mut list = ListBuilder::new(DataType::Text);
        let raw = |part: Option<Token<'a>>| part.map_or(Datum::Null, |part| Datum::Bytes(part.raw));
        let add = |found: &mut dyn ExactSizeIterator<Item = _>| {
            found.for_each(|part| list.push(raw(part)))
        };
        if self.wildcards.iter().any(Option::is_some)
            || self.seeker.find(source(call, json), add).is_err()
        {
            self.wildcards.iter().for_each(|_| list.push(Datum::Bytes(json)));
        }
        list.finish(call.arena)
    }
}

fn path_of(steps: List<'_>) -> Option<String> {
    let mut path = String::from("$");
    steps.iter().for_each(|step| write_open_step(&mut path, as_text(bytes_of(step))));
    (!steps.has_nulls()).then_some(path)
}

#[inline(always)]
pub(super) fn kept<'a>(bytes: Option<Cow<'a, [u8]>>, arena: &'a Arena) -> Result<Datum<'a>> {
    Ok(match bytes {
        None => Datum::Null,
        Some(Cow::Borrowed(bytes)) => Datum::Bytes(bytes),
        Some(Cow::Owned(bytes)) => Datum::Bytes(arena.copy(&bytes)?),
    })
}

pub(super) fn json<'a>(found: Option<Token<'a>>, arena: &'a Arena) -> Result<Datum<'a>> {
    kept(found.map(Token::compact), arena)
}

#[inline]
pub(super) fn text<'a>(found: Option<Token<'a>>, arena: &'a Arena) -> Result<Datum<'a>> {
    kept(found.filter(|found| found.kind != Kind::Null).map(Token::text), arena)
}

pub(super) fn atom<'a>(found: Option<Token<'a>>, arena: &'a Arena) -> Result<Datum<'a>> {
    json(found.filter(|found| found.kind != Kind::Null && !found.is_nested()), arena)
}

fn exists<'a>(found: Option<Token<'a>>, _: &'a Arena) -> Result<Datum<'a>> {
    Ok(Datum::Bool(found.is_some()))
}

fn length<'a>(found: Option<Token<'a>>, _: &'a Arena) -> Result<Datum<'a>> {
    Ok(found.map_or(Datum::Null, |array| Datum::Int(array.items().count() as i128)))
}

pub(super) fn keys<'a>(found: Option<Token<'a>>, arena: &'a Arena) -> Result<Datum<'a>> {
    let Some(object) = found else { return Ok(Datum::Null) };
    let mut list = ListBuilder::new(DataType::Text);
    object.members().for_each(|(key, _)| list.push(Datum::Bytes(&key.text())));
    list.finish(arena).map(Datum::Bytes)
}

pub(super) fn type_name<'a>(found: Option<Token<'a>>, _: &'a Arena) -> Result<Datum<'a>> {
    Ok(found.map_or(Datum::Null, |found| Datum::Bytes(Structure::name_of(found).as_bytes())))
}
