//! The functions that combine JSON values, or rewrite the whole of one.

use std::borrow::Cow;

use fuselane_types::Result;
use fuselane_types::json::{Kind, Token};

use super::inspect::are_equal;
use super::members::Members;
use super::{Writer, shallow, written};
use crate::datums::bytes_of;
use crate::definition::{Definition, scalar};
use crate::kernel::Rest;
use crate::overload::partial;

#[rustfmt::skip]
pub(crate) static FUNCTIONS: &[Definition] = &[
    scalar("json_merge_patch", "The first value with the others applied as RFC 7396 says: objects are merged, and `null` removes a key.",
        (r#"json_merge_patch('{"a": 1, "b": 2}', '{"a": null, "c": 3}')"#, r#"{"b":2,"c":3}"#),
        &[partial!("json JSON, patch JSON... -> JSON", |_, all: Rest| merged(all, true)).taking_nulls().nullable()]),
    scalar("json_deep_merge", "As `json_merge_patch`, but `null` leaves a key as it is.", (r#"json_deep_merge('{"a": 1}', '{"a": null, "c": 3}')"#, r#"{"a":1,"c":3}"#),
        &[partial!("json JSON, patch JSON... -> JSON", |_, all: Rest| merged(all, false)).taking_nulls().nullable()]),
    scalar("json_merge_patch_diff", "The patch that makes the second value of the first.", (r#"json_merge_patch_diff('{"a": 1, "b": 2}', '{"a": 1}')"#, r#"{"b":null}"#), &[
        partial!("old JSON, new JSON -> JSON", |_, old: Option<&[u8]>, new: Option<&[u8]>| {
            let old = shallow(old.unwrap_or(b"null"))?;
            new.map(shallow).transpose()?.map(|new| written(|out| difference(out, old, new)))
        }).taking_nulls().nullable(),
    ]),
    scalar("jsonb_concat", "The members of two objects, of which the second's win, or else the items of both as one array; the operator `||`.", ("jsonb_concat('[1]', '2')", "[1,2]"),
        &[partial!("JSON, JSON -> JSON", |_, a: &[u8], b: &[u8]| joined(Token::of_checked(a)?, Token::of_checked(b)?))]),
    scalar("json_strip_nulls jsonb_strip_nulls", "Without the members that are `null`, at any depth.", (r#"json_strip_nulls('{"a": null, "b": [null]}')"#, r#"{"b":[null]}"#),
        &[partial!("JSON -> JSON", |_, json: &[u8]| rewritten(json, |members| members.retain(|(_, value)| value.kind != Kind::Null)))]),
    scalar("json_normalize", "With the keys of every object in order, so that equal values have equal text.", (r#"json_normalize('{"b": 1, "a": 2}')"#, r#"{"a":2,"b":1}"#),
        &[partial!("JSON -> JSON", |_, json: &[u8]| rewritten(json, |members| members.sort_by_key(|(key, _)| key.text())))]),
];

/// A NULL patch makes the result so far NULL.
fn merged(all: Rest<'_, '_>, null_removes: bool) -> Result<Option<Vec<u8>>> {
    let mut so_far: Option<(Kind, Cow<'_, [u8]>)> = None;
    for next in all.iter().map(|next| next.value) {
        let patch = (!next.is_null()).then(|| shallow(bytes_of(next))).transpose()?;
        so_far = patch.map(|patch| match so_far {
            Some((kind, raw)) if patch.kind == Kind::Null && !null_removes => (kind, raw),
            Some((kind, raw)) => (
                patch.kind,
                written(|out| apply(out, Token { kind, raw: &raw }, patch, null_removes)).into(),
            ),
            None => (patch.kind, patch.compact()),
        });
    }
    Ok(so_far.map(|(_, raw)| raw.into_owned()))
}

fn apply(out: &mut Writer, old: Token<'_>, patch: Token<'_>, null_removes: bool) {
    if patch.kind != Kind::Object {
        return out.value(if patch.kind == Kind::Null && !null_removes { old } else { patch });
    }
    let (olds, patches) = (Members::of(old), Members::of(patch));
    let is_patched = |key| patches.get(key).is_some_and(|it| null_removes || it.kind != Kind::Null);
    out.object(|out| {
        olds.all.iter().filter(|(key, _)| !is_patched(*key)).for_each(|own| out.member(*own));
        for (key, inner) in patches.distinct().filter(|(_, inner)| inner.kind != Kind::Null) {
            out.key(key);
            let before = (inner.kind == Kind::Object).then(|| olds.get(key)).flatten();
            apply(out, before.unwrap_or(Token::NULL), inner, null_removes);
        }
    })
}

fn difference(out: &mut Writer, old: Token<'_>, new: Token<'_>) {
    if (old.kind, new.kind) != (Kind::Object, Kind::Object) {
        return out.value(new);
    }
    let (olds, news) = (Members::of(old), Members::of(new));
    out.object(|out| {
        let removed = olds.all.iter().filter(|(key, _)| news.get(*key).is_none());
        removed.for_each(|(key, _)| out.member((*key, Token::NULL)));
        for &(key, value) in &news.all {
            let before = olds.get(key);
            if !before.is_some_and(|before| are_equal(before, value)) {
                out.key(key);
                difference(out, before.unwrap_or(Token::NULL), value);
            }
        }
    })
}

fn joined(a: Token<'_>, b: Token<'_>) -> Vec<u8> {
    written(|out| {
        if (a.kind, b.kind) != (Kind::Object, Kind::Object) {
            let items = [a, b].into_iter();
            let items =
                items.flat_map(|own| own.items().chain((own.kind != Kind::Array).then_some(own)));
            return out.array(|out| items.for_each(|item| out.value(item)));
        }
        let both = Members::new(a.members().chain(b.members()));
        out.object(|out| both.distinct().for_each(|member| out.member(member)))
    })
}

type Rearrange = for<'a> fn(&mut Vec<(Token<'a>, Token<'a>)>);

/// With the members of every object rearranged.
fn rewritten(json: &[u8], rearrange: Rearrange) -> Result<Vec<u8>> {
    fn write(out: &mut Writer, json: Token<'_>, rearrange: Rearrange) {
        match json.kind {
            Kind::Array => {
                out.array(|out| json.items().for_each(|item| write(out, item, rearrange)))
            }
            Kind::Object => out.object(|out| {
                let mut members = json.members().collect();
                rearrange(&mut members);
                for (key, value) in members {
                    out.key(key);
                    write(out, value, rearrange);
                }
            }),
            _ => out.value(json),
        }
    }
    shallow(json).map(|json| written(|out| write(out, json, rearrange)))
}
