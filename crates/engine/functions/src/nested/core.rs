//! The functions that the syntax of lists and maps stands for.

use fuselane_simd::{same_bytes, short_words};
use fuselane_types::nested::{
    List, Packing, Struct, WORD, build_list, build_map, compare, join_lists, write_key,
};
use fuselane_types::{Arena, DataType, Datum, Error, InlineForm, ListForm, Result, ScalarId};

use crate::datums::require;
use crate::definition::{Definition, bound, scalar};
use crate::kernel::Dynamic;
use crate::overload::{Scalar, partial, total};
use crate::signature::Argument;
use crate::utf8::{char_count, substring};

const MAX_LENGTH: i128 = fuselane_types::nested::MAX_BYTES as i128;

pub(crate) static FUNCTIONS: &[Definition] = &[
    scalar(
        "list_value list_pack",
        "A list of the arguments, as `[a, b]` and `ARRAY[a, b]` are.",
        ("list_value(1, NULL, 3)", "[1, NULL, 3]"),
        &[Scalar::new("same... -> same[]", super::shapes::pack_arguments).taking_nulls()],
    )
    .known_as(ScalarId::PackList),
    bound(
        "array_value",
        "An array of the arguments, whose length is a part of its type.",
        ("typeof(array_value(1, 2))", "INTEGER[2]"),
        &["same... -> array"],
    ),
    bound(
        "struct_pack",
        "A struct with these fields, as `{a: 1}` is. A column gives a field its own name.",
        ("struct_pack(a := 1, b := 'x')", "{'a': 1, 'b': x}"),
        &["name := any... -> struct"],
    ),
    bound(
        "row",
        "A struct whose fields have no names, as `(a, b)` is.",
        ("row(1, 'x')", "(1, x)"),
        &["any... -> struct"],
    ),
    bound(
        "struct_insert",
        "The struct with further fields.",
        ("struct_insert({a: 1}, b := 2)", "{'a': 1, 'b': 2}"),
        &["struct, name := any... -> struct"],
    ),
    bound(
        "struct_update",
        "The struct with these fields replaced or added.",
        ("struct_update({a: 1, b: 2}, a := 'x')", "{'a': x, 'b': 2}"),
        &["struct, name := any... -> struct"],
    ),
    bound(
        "struct_extract struct_extract_at",
        "The field with a constant name, or at a constant position from 1, as `s.a` and `s['a']` are.",
        ("struct_extract({a: 1, b: 2}, 'b')", "2"),
        &["struct, VARCHAR|BIGINT -> any"],
    ),
    scalar(
        "list_extract list_element array_extract",
        "The element at a position, as `list[position]` is. The first is 1 and the last is -1. Outside the list is NULL.",
        ("list_extract([10, 20, 30], -1)", "30"),
        &[
            total!("list, position BIGINT -> element", |_, list: List, position: i64| {
                list.get(offset_of(position, list.len()))
            })
            .nullable()
            .inline_if(|site| Some(InlineForm::List(ListForm::Element(Packing::of(site.result))))),
            total!("text VARCHAR, position BIGINT -> VARCHAR", |_, text: &[u8], position: i64| {
                let count = char_count(text);
                substring(text, offset_of(position, count).min(count) as i64 + 1, Some(1))
            }),
        ],
    )
    .known_as(ScalarId::ListElement),
    scalar(
        "list_slice array_slice",
        "The elements from one position to another, both included, as `list[first:last:step]` is.",
        ("list_slice([1, 2, 3, 4], 2, -2)", "[2, 3]"),
        &[
            total!(
                "list, first BIGINT, last BIGINT, step BIGINT? -> same",
                |c, list: List, first: i64, last: i64, step: Option<i64>| {
                    slice(list, [first, last, step.unwrap_or(1)], c.arena)
                }
            )
            .failing_if(|all| all.get(3).is_some_and(|it| it.integer().unwrap_or(0) == 0)),
            total!(
                "text VARCHAR, first BIGINT, last BIGINT -> VARCHAR",
                |_, text: &[u8], first: i64, last: i64| {
                    let (start, end) = bounds(first, last, char_count(text));
                    substring(text, start as i64 + 1, Some((end - start) as i64))
                }
            ),
            total!(
                "blob BLOB, first BIGINT, last BIGINT -> BLOB",
                |_, blob: &[u8], first: i64, last: i64| {
                    let (start, end) = bounds(first, last, blob.len());
                    &blob[start..end]
                }
            ),
        ],
    )
    .known_as(ScalarId::ListSlice),
    scalar(
        "array_length cardinality",
        "The number of elements or entries, which `len` gives too. A dimension above 1 is that of the first element.",
        ("array_length([[1, 2, 3], [4, 5, 6]], 2)", "3"),
        &[
            total!("list -> BIGINT", |_, list: List| list.len()).ranged(|_| Some((0, MAX_LENGTH))).inline(InlineForm::List(ListForm::Length)),
            total!("map -> BIGINT", |_, map: List| map.len()).ranged(|_| Some((0, MAX_LENGTH))).inline(InlineForm::List(ListForm::Length)),
            total!("list, dimension BIGINT -> BIGINT", |_, list: List, dimension: i64| {
                length_along(list, dimension)
            })
            .nullable(),
        ],
    )
    .known_as(ScalarId::ListLength),
    scalar(
        "list_contains list_has array_contains array_has",
        "Whether some element equals the value, as `value IN list` and `contains` say too.",
        ("list_contains(['java', 'rust'], 'jav')", "false"),
        &[total!("same[], value same -> BOOLEAN", |_, list: List, sought: Dynamic| {
            position_in(list, sought.value).is_some()
        })],
    )
    .known_as(ScalarId::ListContains),
    scalar(
        "list_equals_any",
        "`value = ANY (list)`, which is NULL where a NULL might have been equal.",
        ("list_equals_any([1, NULL], 2)", "NULL"),
        &[total!("same[], value same -> BOOLEAN", |_, list: Option<List>, sought: Dynamic| {
            list.and_then(|list| match position_in(list, sought.value) {
                Some(_) => Some(true),
                None => (list.is_empty() || !list.has_nulls() && !sought.value.is_null())
                    .then_some(false),
            })
        })
        .taking_nulls()
        .nullable()],
    ),
    scalar(
        "map",
        "A map from each key to the value at its position, as `MAP {k: v}` is. Keys are unique and not NULL.",
        ("map(['a', 'b'], [1, 2])", "{a=1, b=2}"),
        &[partial!("keys list, values list -> map", |c, keys: List, values: List| {
            require(keys.len() == values.len(), "a map needs as many keys as values")?;
            build_map(c.result, keys.iter().zip(values.iter()), c.arena)
        })
        .try_typed(|lists| DataType::map(element_of(&lists[0])?, element_of(&lists[1])?))],
    ),
    scalar(
        "map_extract_value",
        "The value of a key, or NULL, as `map[key]` is.",
        ("map_extract_value(MAP {'a': 1}, 'a')", "1"),
        &[total!("map, key -> any", |_, map: List, key: Dynamic| value_of(map, key))
            .nullable()
            .try_typed(|all| Ok(all[0].data_type.map_types().map_or(DataType::Null, |it| it.1)))],
    )
    .known_as(ScalarId::MapValue),
    bound(
        "unnest unlist",
        "A row for each element of a list, or a column for each field of a struct.",
        ("sum(x) FROM unnest([1, 2, 3]) t(x)", "6"),
        &["list|struct, recursive := BOOLEAN?, max_depth := BIGINT? -> element"],
    ),
    bound(
        "generate_subscripts",
        "A row for each position in a list, from 1.",
        ("max(i) FROM generate_subscripts([5, 6], 1) t(i)", "2"),
        &["list, dimension BIGINT? -> BIGINT"],
    ),
    bound(
        "list_transform array_transform list_apply array_apply apply",
        "The list of a lambda's results. It takes an element, and perhaps its position from 1.",
        ("list_transform([1, 2], lambda x, i: x * 10 + i)", "[11, 22]"),
        &["list, lambda -> list"],
    ),
    bound(
        "list_filter array_filter filter",
        "The elements for which a lambda is true.",
        ("list_filter([1, 2, 3], x -> x > 1)", "[2, 3]"),
        &["list, lambda -> same"],
    ),
    bound(
        "list_reduce array_reduce reduce",
        "Folds a list from the left. The lambda takes the result so far, an element, and perhaps its position.",
        ("list_reduce([1, 2, 3], lambda sum, x: sum + x, 10)", "16"),
        &["list, lambda, initial any? -> any"],
    ),
    scalar(
        "nested_key",
        "Bytes that are ordered as the value is. Nested values are compared and sorted through them.",
        ("nested_key([2]) < nested_key([10])", "true"),
        &[total!("any -> BLOB", |_, out: &mut Vec<u8>, x: Dynamic| write_key(out, x.value, x.data_type))],
    ),
];

fn element_of(list: &Argument) -> Result<DataType> {
    list.data_type.element().ok_or_else(|| Error::internal("this is no list"))
}

/// The distance from the start of a position, or one past any end.
#[inline(always)]
fn offset_of(position: i64, length: usize) -> usize {
    let offset = if position < 0 { position + length as i64 } else { position - 1 };
    usize::try_from(offset).unwrap_or(usize::MAX)
}

/// The offsets of the first position and of the one after the last.
fn bounds(first: i64, last: i64, length: usize) -> (usize, usize) {
    let length = length as i64;
    let start = if first < 0 { first + length } else { first - 1 }.clamp(0, length);
    let end = if last < 0 { last + length + 1 } else { last }.clamp(start, length);
    (start as usize, end as usize)
}

fn slice<'a>(list: List, [first, last, step]: [i64; 3], arena: &'a Arena) -> Result<&'a [u8]> {
    require(step != 0, "the step of a slice must not be zero")?;
    let (low, high) = if step < 0 { (last, first) } else { (first, last) };
    let (start, end) = bounds(low, high, list.len());
    if step == 1 {
        return join_lists(list.element, std::iter::once((list, start..end)), arena);
    }
    let distances = (0..end - start).step_by(step.unsigned_abs() as usize);
    let element = |distance| list.get(if step < 0 { end - 1 - distance } else { start + distance });
    build_list(list.element, distances.map(element), arena)
}

fn length_along(list: List, dimension: i64) -> Option<usize> {
    match (dimension, list.get(0)) {
        (1, _) => Some(list.len()),
        (2.., Datum::Bytes(first)) => {
            length_along(List::new(first, list.element.element()?), dimension - 1)
        }
        _ => None,
    }
}

/// Where the first element is that equals a value. Nothing equals NULL.
#[inline(always)]
pub(crate) fn position_in(list: List, sought: Datum) -> Option<usize> {
    let mut positions = 0..list.len();
    match sought {
        Datum::Null => None,
        Datum::Bytes(bytes)
            if !list.element.is_nested()
                && let Some(words) = short_words(bytes) =>
        {
            position_of_short(list, words, bytes.len())
        }
        Datum::Bytes(bytes) if !list.element.is_nested() => {
            positions.find(|&at| same_bytes(list.bytes_at(at), bytes) && !list.is_null(at))
        }
        Datum::Int(int) if list.packing == Packing::I32 && !list.has_nulls() => list
            .fixed_values()
            .as_chunks()
            .0
            .iter()
            .position(|it| *it == (int as i32).to_le_bytes()),
        Datum::Int(int) if list.packing == Packing::I64 && !list.has_nulls() => list
            .fixed_values()
            .as_chunks()
            .0
            .iter()
            .position(|it| *it == (int as i64).to_le_bytes()),
        _ => positions.find(|&at| compare(list.get(at), sought, list.element).is_eq()),
    }
}

/// Looks at so many bytes of each text, whatever its length, since a branch on that would be mispredicted.
#[inline(always)]
fn position_of_short(list: List, sought: [u64; 2], length: usize) -> Option<usize> {
    let ends = list.fixed_values();
    let texts = list.bytes.get(WORD + ends.len()..)?;
    let (last, mut start) = (texts.len().checked_sub(length)?, 0);
    for (position, end) in ends.as_chunks().0.iter().enumerate() {
        let (end, own) =
            (u32::from_le_bytes(*end) as usize, short_words(&texts[last.min(start)..][..length])?);
        if (own[0] ^ sought[0]) | (own[1] ^ sought[1]) | (end ^ (start + length)) as u64 == 0 {
            return Some(position);
        }
        start = end;
    }
    None
}

/// `None` if the map lacks the key.
#[inline(always)]
pub(crate) fn value_of<'a>(map: List<'a>, key: Dynamic) -> Option<Datum<'a>> {
    let of = map.element.struct_type()?;
    for at in 0..map.len() {
        let entry = Struct::new(map.bytes_at(at), of);
        let is_found = match key.value {
            Datum::Bytes(sought) if matches!(key.data_type, DataType::Text) => {
                same_bytes(entry.first_string(), sought)
            }
            sought => compare(entry.get(0), sought, key.data_type).is_eq(),
        };
        if is_found {
            return Some(entry.get(1));
        }
    }
    None
}
