//! The functions that change JSON at a path.

use fuselane_types::Result;
use fuselane_types::json::{Kind, Token};
use fuselane_types::nested::List;

use super::path::{Child, Path, Position};
use super::{Writer, written};
use crate::datums::{bytes_of, require};
use crate::definition::{Definition, scalar};
use crate::overload::{Preparation, partial, preparation, share};
use crate::utf8::as_text;

type Steps = Vec<Child>;

const STEPS: Preparation = preparation(&[1], |texts| share(Path::new(texts[0])?.children()));

#[rustfmt::skip]
pub(crate) static FUNCTIONS: &[Definition] = &[
    scalar("json_set", "With a value put at a path. Missing objects and arrays on the way are made, and `[#]` appends.", (r#"json_set('{"a": 1}', '$.b.c', '2')"#, r#"{"a":1,"b":{"c":2}}"#), &[
        partial!("json JSON, path VARCHAR, value JSON -> JSON", |_, json: &[u8], path: &Steps, value: &[u8]| put(json, path, value, Edit::SET)).prepared(STEPS),
    ]),
    scalar("json_insert", "As `json_set`, but a value that is there stays.", ("json_insert('[1]', '$[#]', '2')", "[1,2]"), &[
        partial!("json JSON, path VARCHAR, value JSON -> JSON", |_, json: &[u8], path: &Steps, value: &[u8]| put(json, path, value, Edit { present: Present::Stays, ..Edit::SET })).prepared(STEPS),
    ]),
    scalar("json_replace", "As `json_set`, but only where there is a value.", ("json_replace('[1]', '$[0]', '2')", "[2]"), &[
        partial!("json JSON, path VARCHAR, value JSON -> JSON", |_, json: &[u8], path: &Steps, value: &[u8]| put(json, path, value, Edit { most_made: 0, ..Edit::SET })).prepared(STEPS),
    ]),
    scalar("json_remove", "Without the value at a path.", ("json_remove('[1, 2]', '$[0]')", "[2]"), &[
        partial!("json JSON, path VARCHAR -> JSON", |_, json: &[u8], path: &Steps| (!path.is_empty()).then(|| remove(json, path))).prepared(STEPS).nullable(),
    ]),
    scalar("jsonb_set", "With a value put at the end of these steps. Only the last may be missing, and only if `create` is not false.", (r#"jsonb_set('{"a": [1]}', '{a,0}', '2')"#, r#"{"a":[2]}"#), &[
        partial!("json JSON, steps VARCHAR[], value JSON, create BOOLEAN? -> JSON", |_, json: &[u8], steps: List<'_>, value: &[u8], create: Option<bool>| {
            put(json, &open_steps(steps)?, value, Edit { most_made: create.unwrap_or(true).into(), ..Edit::POSTGRES })
        }),
    ]),
    scalar("jsonb_insert", "With a new key, or a new item before or `after` a position.", ("jsonb_insert('[1, 3]', '{1}', '2')", "[1,2,3]"), &[
        partial!("json JSON, steps VARCHAR[], value JSON, after BOOLEAN? -> JSON", |_, json: &[u8], steps: List<'_>, value: &[u8], after: Option<bool>| {
            put(json, &open_steps(steps)?, value, Edit { present: Present::Joined { after: after == Some(true) }, ..Edit::POSTGRES })
        }),
    ]),
    scalar("jsonb_delete_path", "Without the value at the end of these steps; the operator `#-`.", (r#"jsonb_delete_path('{"a": [1]}', '{a,0}')"#, r#"{"a":[]}"#), &[
        partial!("json JSON, steps VARCHAR[] -> JSON", |_, json: &[u8], steps: List<'_>| remove(json, &open_steps(steps)?)),
    ]),
    scalar("jsonb_delete", "Without some keys of an object, some strings of an array, or a position; the operator `-`.", (r#"jsonb_delete('{"a": 1, "b": 2}', 'a')"#, r#"{"b":2}"#), &[
        partial!("json JSON, key VARCHAR -> JSON", |_, json: &[u8], key: &[u8]| without(json, |own| own == key)),
        partial!("json JSON, keys VARCHAR[] -> JSON", |_, json: &[u8], keys: List<'_>| without(json, |own| keys.iter().any(|key| !key.is_null() && bytes_of(key) == own))),
        partial!("json JSON, position BIGINT -> JSON", |_, json: &[u8], position: i64| remove(json, &[Child::at(Position::of(position))])),
    ]),
];

/// What becomes of a value that is at the path.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Present {
    Replaced,
    Stays,
    Removed,
    /// The new item goes beside it.
    Joined {
        after: bool,
    },
}

#[derive(Clone, Copy)]
struct Edit {
    present: Present,
    /// How many of the path's last steps may be missing.
    most_made: usize,
    /// Whether a position beyond an array means its nearer end.
    clamps: bool,
}

impl Edit {
    const SET: Self = Self { present: Present::Replaced, most_made: usize::MAX, clamps: false };
    const POSTGRES: Self = Self { most_made: 1, clamps: true, ..Self::SET };

    /// Writes `json` with the edit made at the end of `steps`.
    fn write(
        self,
        out: &mut Writer,
        json: Token<'_>,
        steps: &[Child],
        new: Token<'_>,
    ) -> Result<()> {
        let Some((step, rest)) = steps.split_first() else {
            let is_replaced = self.present == Present::Replaced && !self.clamps;
            out.value(if is_replaced { new } else { json });
            return Ok(());
        };
        let is_object = json.kind == Kind::Object;
        let children: Vec<_> = json.children().collect();
        let is_before = self.clamps && json.kind == Kind::Array && step.position.is_some();
        let (place, old) =
            match step.find(json.kind, children.iter().copied()).or(is_before.then_some((0, None)))
            {
                Some((place, Some(old))) => (place, Some(old)),
                Some((place, None))
                    if (self.clamps || place == children.len())
                        && steps.len() <= self.most_made
                        && rest.iter().all(can_be_made) =>
                {
                    (place.min(children.len()), None)
                }
                _ => return self.write(out, json, &[], json),
            };
        let copy = |out: &mut Writer, some: &[(Option<Token<'_>>, Token<'_>)]| {
            for &(key, value) in some {
                key.into_iter().for_each(|key| out.key(key));
                out.value(value);
            }
        };
        let edited = |out: &mut Writer| {
            copy(out, &children[..place]);
            let is_removed = rest.is_empty() && self.present == Present::Removed;
            if let Some(key) = step.key.as_ref().filter(|_| is_object && !is_removed) {
                out.new_key(key);
            }
            match (old, self.present) {
                (None, _) => make(out, rest, new),
                (Some(old), _) if !rest.is_empty() => self.write(out, old, rest, new)?,
                (Some(_), Present::Removed) => {}
                (Some(_), Present::Replaced) => out.value(new),
                (Some(old), Present::Stays) => out.value(old),
                (Some(old), Present::Joined { after }) => {
                    require(!is_object, "jsonb_insert cannot replace a key; use jsonb_set")?;
                    let both = if after { [old, new] } else { [new, old] };
                    both.into_iter().for_each(|item| out.value(item));
                }
            }
            copy(out, &children[place + usize::from(old.is_some())..]);
            Ok(())
        };
        if is_object { out.object(edited) } else { out.array(edited) }
    }
}

fn can_be_made(step: &Child) -> bool {
    step.key.is_some() || step.position.and_then(|position| position.index(|| 0)) == Some(0)
}

fn make(out: &mut Writer, steps: &[Child], value: Token<'_>) {
    match steps {
        [] => out.value(value),
        [Child { key: Some(key), .. }, rest @ ..] => out.object(|out| {
            out.new_key(key);
            make(out, rest, value)
        }),
        [_, rest @ ..] => out.array(|out| make(out, rest, value)),
    }
}

fn put(json: &[u8], steps: &[Child], value: &[u8], edit: Edit) -> Result<Vec<u8>> {
    let mut out = Writer::default();
    edit.write(&mut out, Token::of_checked(json)?, steps, Token::of_checked(value)?)?;
    Ok(out.0)
}

fn remove(json: &[u8], steps: &[Child]) -> Result<Vec<u8>> {
    put(json, steps, b"null", Edit { present: Present::Removed, most_made: 0, clamps: false })
}

/// PostgreSQL's path, each of whose steps is a key or a position.
fn open_steps(steps: List<'_>) -> Result<Steps> {
    require(!steps.has_nulls(), "a step of a JSON path cannot be NULL")?;
    if steps.len() > super::MAX_DEPTH {
        return Err(super::too_deep());
    }
    Ok(steps.iter().map(|step| Child::open(as_text(bytes_of(step)))).collect())
}

fn without(json: &[u8], is_unwanted: impl Fn(&[u8]) -> bool) -> Result<Vec<u8>> {
    let json = Token::of_checked(json)?;
    require(json.is_nested(), "only a JSON object or array has parts to delete")?;
    let stays = |name: &Token<'_>| !(name.is_string() && is_unwanted(&name.text()));
    Ok(written(|out| match json.kind {
        Kind::Array => out.array(|out| json.items().filter(stays).for_each(|item| out.value(item))),
        _ => out.object(|out| {
            json.members().filter(|own| stays(&own.0)).for_each(|own| out.member(own))
        }),
    }))
}
