//! The functions that make JSON of SQL values, and SQL values of JSON.

use fuselane_types::json::{Token, write_json, write_key};
use fuselane_types::{DataType, Datum, Error, Result};

use super::convert::{Misfit, from_json, to_json};
use super::shallow;
use super::structure::type_of;
use crate::datums::require;
use crate::definition::{Definition, scalar};
use crate::kernel::{Call, Dynamic, Rest};
use crate::overload::{partial, total};
use crate::signature::Argument;

#[rustfmt::skip]
pub(crate) static FUNCTIONS: &[Definition] = &[
    scalar("json", "The JSON that a text holds, without its white space.", (r#"json(' [1, "a"] ')"#, r#"[1,"a"]"#), &[
        partial!("JSON|VARCHAR -> JSON", |_, json: &[u8]| Token::parse_strictly(json).map_err(|fault| fault.in_text(json))?.compact().into_owned()),
        total!("printed -> JSON", |c, text: &[u8]| to_json(Datum::Bytes(text), DataType::Text, c.arena)),
    ]),
    scalar("to_json to_jsonb json_quote row_to_json array_to_json", "Any value as JSON. Text becomes a string, a list an array, and a struct or a map an object.",
        ("to_json('a')", r#""a""#), &[total!("any -> JSON", |_, out: &mut Vec<u8>, x: Dynamic| write_json(out, x.value, x.data_type))]),
    scalar("json_array json_build_array jsonb_build_array", "An array of the arguments.", ("json_array(1, 'a', NULL)", r#"[1,"a",null]"#), &[
        total!("-> JSON", |_| "[]"),
        total!("any... -> JSON", |_, out: &mut Vec<u8>, items: Rest| array(out, items)).taking_nulls(),
    ]),
    scalar("json_object json_build_object jsonb_build_object", "An object of keys and values, which alternate.", ("json_object('a', 1, 'b', NULL)", r#"{"a":1,"b":null}"#), &[
        total!("-> JSON", |_| "{}"),
        partial!("key any, value any... -> JSON", |_, out: &mut Vec<u8>, pairs: Rest| object(out, pairs)).taking_nulls(),
    ]),
    scalar("from_json json_transform", "The JSON as the type that a constant [structure](json.md#json-and-other-types) describes. A part that is missing or does not fit is NULL.",
        (r#"from_json('{"a": ["1", "x"]}', '{"a": ["INTEGER"]}')"#, "{'a': [1, NULL]}"), &[
        partial!("json JSON|VARCHAR, structure VARCHAR -> any", |c, json: &[u8]| from_json(whole(c, json)?, c.result, Misfit::IsNull, c.arena)).try_typed(described).nullable(),
    ]),
    scalar("from_json_strict json_transform_strict", "As `from_json`, but such a part is an error.", (r#"from_json_strict('[1]', '["DOUBLE"]')"#, "[1.0]"), &[
        partial!("json JSON|VARCHAR, structure VARCHAR -> any", |c, json: &[u8]| from_json(whole(c, json)?, c.result, Misfit::FailsIfMissing, c.arena)).try_typed(described).nullable(),
    ]),
];

fn whole<'a>(call: &Call<'_, '_>, json: &'a [u8]) -> Result<Token<'a>> {
    if call.types[0] == DataType::Json { Token::of_checked(json) } else { Token::parse(json) }
}

fn described(arguments: &[Argument]) -> Result<DataType> {
    let structure = arguments[1].text();
    let structure =
        structure.ok_or_else(|| Error::binding("a JSON structure must be a constant"))?;
    type_of(Token::parse(structure.as_bytes()).and_then(|checked| shallow(checked.raw))?)
}

/// Appends a key, a colon and a value.
pub(crate) fn write_member(out: &mut Vec<u8>, key: Dynamic<'_>, value: Dynamic<'_>) -> Result<()> {
    require(!key.value.is_null(), "a JSON key cannot be NULL")?;
    write_key(out, key.value, key.data_type);
    write_json(out, value.value, value.data_type);
    Ok(())
}

#[inline(always)]
fn array(out: &mut Vec<u8>, items: Rest<'_, '_>) {
    let mut before = b'[';
    for item in items.iter() {
        out.push(std::mem::replace(&mut before, b','));
        write_json(out, item.value, item.data_type);
    }
    out.push(b']');
}

#[inline(always)]
fn object(out: &mut Vec<u8>, arguments: Rest<'_, '_>) -> Result<()> {
    let (mut arguments, mut before) = (arguments.iter(), b'{');
    while let Some(key) = arguments.next() {
        let lacking = || Error::data("a JSON object needs a value for each key");
        out.push(std::mem::replace(&mut before, b','));
        write_member(out, key, arguments.next().ok_or_else(lacking)?)?;
    }
    out.push(b'}');
    Ok(())
}
