//! The functions that describe or compare JSON values.

use fuselane_types::json::{Kind, Scanner, Token};
use fuselane_types::nested::List;
use fuselane_types::{Arena, Datum, Result, decimal};

use super::members::Members;
use super::structure::Structure;
use super::{MAX_DEPTH, shallow};
use crate::datums::bytes_of;
use crate::definition::{Definition, scalar};
use crate::kernel::Out;
use crate::overload::{partial, total};
use crate::utf8::as_text;

#[rustfmt::skip]
pub(crate) static FUNCTIONS: &[Definition] = &[
    scalar("json_valid", "Whether the text is JSON, and of a kind: `object`, `array` or `scalar`. It is what `IS JSON` tests.", ("json_valid('[4, ')", "false"),
        &[total!("JSON|VARCHAR, kind VARCHAR? -> BOOLEAN", |_, text: &[u8], kind: Option<&str>| {
            Token::parse_strictly(text).is_ok_and(|json| kind.is_none_or(|kind| kind == if json.is_nested() { kind_name(json.kind) } else { "scalar" }))
        })]),
    scalar("json_typeof jsonb_typeof", "`object`, `array`, `string`, `number`, `boolean` or `null`.", ("json_typeof('1.5')", "number"),
        &[partial!("JSON|VARCHAR -> VARCHAR", |_, json: &[u8]| kind_name(Token::parse(json)?.kind))]),
    scalar("json_structure", "The types within a value, as `from_json` takes them. Parts of mixed kinds are `JSON`.", (r#"json_structure('{"a": [1, 2.5]}')"#, r#"{"a":["DOUBLE"]}"#), &[
        partial!("JSON -> JSON", |_, json: &[u8]| {
            let mut structure = Structure::Null;
            structure.add(shallow(json)?);
            structure.to_json()
        }),
    ]),
    scalar("json_pretty jsonb_pretty", "The text with a line for each part, indented.", ("length(json_pretty('[1]'))", "9"), &[
        partial!("JSON -> VARCHAR", |c, out: &mut Out, json: &[u8]| write_pretty(out, shallow(json)?, c.arena)),
    ]),
    scalar("jsonb_contains", "Whether the first value has all the members or items of the second, at the same depth; the operators `@>` and `<@`.", (r#"jsonb_contains('{"a": [1, 2]}', '{"a": [2]}')"#, "true"), &[
        partial!("JSON, JSON -> BOOLEAN", |c, whole: &[u8], part: &[u8]| {
            let (whole, part) = (Token::of_checked(whole)?, shallow(part)?);
            contains(whole, part, c.arena)? || !part.is_nested() && whole.items().any(|item| are_equal(item, part))
        }),
    ]),
    scalar("json_contains", "Whether the first value, or any value within it, contains the second.", (r#"json_contains('{"a": {"b": [1, 2]}}', '2')"#, "true"),
        &[partial!("JSON, JSON -> BOOLEAN", |c, whole: &[u8], part: &[u8]| contains_anywhere(shallow(whole)?, shallow(part)?, c.arena))]),
    scalar("jsonb_exists", "Whether the text is a key of an object, or a string of an array; the operator `?`.", (r#"jsonb_exists('["a"]', 'a')"#, "true"),
        &[partial!("json JSON, key VARCHAR -> BOOLEAN", |_, json: &[u8], key: &[u8]| has_key(Token::of_checked(json)?, key))]),
    scalar("jsonb_exists_any", "Whether any of the texts is such a key; the operator `?|`.", (r#"jsonb_exists_any('{"a": 1}', '{a,b}')"#, "true"),
        &[partial!("json JSON, keys VARCHAR[] -> BOOLEAN", |_, json: &[u8], keys: List<'_>| presence(Token::of_checked(json)?, keys).any(|found| found))]),
    scalar("jsonb_exists_all", "Whether all of them are; the operator `?&`.", (r#"jsonb_exists_all('{"a": 1}', '{a,b}')"#, "false"),
        &[partial!("json JSON, keys VARCHAR[] -> BOOLEAN", |_, json: &[u8], keys: List<'_>| presence(Token::of_checked(json)?, keys).all(|found| found))]),
];

fn kind_name(kind: Kind) -> &'static str {
    match kind {
        Kind::Null => "null",
        Kind::Boolean => "boolean",
        Kind::Number => "number",
        Kind::String | Kind::EscapedString => "string",
        Kind::Array => "array",
        Kind::Object => "object",
    }
}

fn write_pretty(out: &mut Out, json: Token<'_>, arena: &Arena) -> Result<()> {
    const INDENT: usize = 4;
    static LINE: [u8; 1 + INDENT * MAX_DEPTH] = {
        let mut line = [b' '; _];
        line[0] = b'\n';
        line
    };
    let (mut scanner, mut depth) = (Scanner::new(json.raw), 0usize);
    let line = |depth: usize| &LINE[..1 + INDENT * depth.min(MAX_DEPTH)];
    while let Some(byte) = scanner.peek() {
        if !matches!(byte, b'{' | b'[' | b'}' | b']' | b',' | b':') {
            out.push(scanner.value().map_err(|malformed| malformed.in_text(json.raw))?.raw);
            continue;
        }
        scanner.position += 1;
        match byte {
            b':' => _ = out.push(b": "),
            // A closing bracket follows its partner by two in ASCII.
            b'{' | b'[' if scanner.take(byte + 2) => _ = out.push(&[byte, byte + 2]),
            b'}' | b']' => {
                depth = depth.saturating_sub(1);
                out.push_within(line(depth), arena)?;
                out.push(&[byte]);
            }
            _ => {
                depth += usize::from(byte != b',');
                out.push(&[byte]);
                out.push_within(line(depth), arena)?;
            }
        }
    }
    Ok(())
}

/// Whether two values mean the same, however they are spelled. One must be [`shallow`].
pub(super) fn are_equal(a: Token<'_>, b: Token<'_>) -> bool {
    match (a.kind, b.kind) {
        _ if a.raw == b.raw => true,
        // Whole numbers have only one such spelling.
        (Kind::Number, Kind::Number) if is_plain_integer(a.raw) && is_plain_integer(b.raw) => false,
        (Kind::Number, Kind::Number) => {
            // Long integers can differ where their doubles do not.
            let value = |own: Token<'_>| {
                (as_text(own.raw).parse::<f64>().ok(), decimal::parse(as_text(own.raw), 0).ok())
            };
            value(a) == value(b)
        }
        (Kind::Array, Kind::Array) => {
            a.items().count() == b.items().count()
                && a.items().zip(b.items()).all(|(a, b)| are_equal(a, b))
        }
        (Kind::Object, Kind::Object) => {
            let (a, b) = (Members::of(a), Members::of(b));
            a.distinct().count() == b.distinct().count()
                && a.distinct().all(|(key, own)| b.get(key).is_some_and(|b| are_equal(own, b)))
        }
        _ => a.is_string() && b.is_string() && a.text() == b.text(),
    }
}

fn is_plain_integer(number: &[u8]) -> bool {
    number.iter().all(u8::is_ascii_digit) && !matches!(number, [b'0', _, ..])
}

fn any<T>(mut all: impl Iterator<Item = T>, test: impl Fn(T) -> Result<bool>) -> Result<bool> {
    all.find_map(|one| test(one).map(|holds| holds.then_some(true)).transpose())
        .unwrap_or(Ok(false))
}

fn contains(whole: Token<'_>, part: Token<'_>, arena: &Arena) -> Result<bool> {
    arena.check_cancelled()?;
    let is_lacking = match (whole.kind, part.kind) {
        (Kind::Array, Kind::Array) => {
            any(part.items(), |wanted| Ok(!any(whole.items(), |own| contains(own, wanted, arena))?))
        }
        (Kind::Object, Kind::Object) => any(part.members(), |(key, wanted)| {
            let own = whole.members().filter(|(own, _)| own.text() == key.text()).last();
            Ok(!any(own.into_iter(), |(_, own)| contains(own, wanted, arena))?)
        }),
        _ => Ok(!are_equal(whole, part)),
    };
    Ok(!is_lacking?)
}

fn contains_anywhere(whole: Token<'_>, part: Token<'_>, arena: &Arena) -> Result<bool> {
    let is_alike = whole.kind == part.kind || whole.is_string() && part.is_string();
    if is_alike && contains(whole, part, arena)? {
        return Ok(true);
    }
    let may_hold = |own: &Token| own.is_nested() || !part.is_nested();
    let within = |own| contains_anywhere(own, part, arena);
    match whole.kind {
        Kind::Object => any(whole.members().map(|(_, value)| value).filter(may_hold), within),
        Kind::Array => any(whole.items().filter(may_hold), within),
        _ => Ok(false),
    }
}

fn has_key(json: Token<'_>, key: &[u8]) -> bool {
    let mut names = json.members().map(|(key, _)| key).chain(json.items()).chain([json]);
    names.any(|name| name.is_string() && *name.text() == *key)
}

fn presence(json: Token<'_>, keys: List<'_>) -> impl Iterator<Item = bool> {
    keys.iter().filter(|key| !Datum::is_null(*key)).map(move |key| has_key(json, bytes_of(key)))
}
