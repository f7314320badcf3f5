//! Aggregates that collect their rows in a list or in JSON.

use std::ops::Range;

use fuselane_types::aggregate::{Column, Lane, Lists, Partial, Pick, Results, States};
use fuselane_types::json::write_json;
use fuselane_types::nested::{Packing, append_list, check_size};
use fuselane_types::{Datum, Result};

use super::Shape;
use crate::datums::bytes_of;
use crate::definition::{Definition, aggregate, over};
use crate::json::build::write_member;
use crate::json::shallow;
use crate::json::structure::Structure;
use crate::kernel::Dynamic;

#[rustfmt::skip]
pub(crate) static FUNCTIONS: &[Definition] = &[
    aggregate("list array_agg", "The values as a list, with their NULLs; NULL without rows.", ("list(x ORDER BY x DESC) FROM (VALUES (1), (2)) t(x)", "[2, 1]"),
        &[over("any -> same[]", |shape| collected(shape, append_value, finish_list))]),
    aggregate("json_group_array json_agg jsonb_agg", "The values as a JSON array.", ("json_group_array(x) FROM (VALUES (1), (NULL)) t(x)", "[1,null]"),
        &[over("any -> JSON", |shape| collected(shape, append_item, |kept, _, out| enclose(kept, *b"[]", out)))]),
    aggregate("json_group_object json_object_agg jsonb_object_agg", "The keys and values as a JSON object.", ("json_group_object(k, 1) FROM (VALUES ('a')) t(k)", r#"{"a":1}"#),
        &[over("key any, value any -> JSON", |shape| collected(shape, append_member, |kept, _, out| enclose(kept, *b"{}", out)))]),
    aggregate("json_group_structure", "The `json_structure` that fits all the values.", ("json_group_structure(x) FROM (VALUES ('1'), ('2.5')) t(x)", r#""DOUBLE""#),
        &[over("JSON -> JSON", |shape| collected(shape, append_value, finish_structure))]),
];

/// Gives the bytes of one group's result.
type Finish = fn(&[u8], Shape, &mut Vec<u8>) -> Result<()>;

/// The bytes that each group's rows have appended, so that merging is appending too.
struct Collected<Append> {
    shape: Shape,
    append: Append,
    finish: Finish,
    kept: Lists<u8>,
}

fn collected<Append>(shape: Shape, append: Append, finish: Finish) -> Box<dyn States>
where
    Append: Fn(&mut Vec<u8>, [Dynamic<'_>; 2], Packing) -> Result<()> + Send + Sync + 'static,
{
    Box::new(Collected { shape, append, finish, kept: Lists::default() })
}

impl<Append> Collected<Append> {
    #[inline(always)]
    fn keep(&mut self, group: usize, bytes: &[u8]) -> Result<()> {
        self.kept.extend(group, bytes);
        // A value takes at most twice its bytes in a list.
        check_size(self.kept.get(group).len() / 2)
    }
}

impl<Append> States for Collected<Append>
where
    Append: Fn(&mut Vec<u8>, [Dynamic<'_>; 2], Packing) -> Result<()> + Send + Sync,
{
    fn grow(&mut self, groups: usize) {
        self.kept.grow(groups);
    }

    fn clear(&mut self) {
        self.kept.clear();
    }

    fn update(&mut self, picks: &[Pick], arguments: &[Column]) -> Result<()> {
        let (types, mut bytes) = (self.shape.types, Vec::new());
        let packing = Packing::of(types[0]);
        self.kept.warm(picks.iter().map(|pick| pick.get().1));
        picks.iter().map(|pick| pick.get()).try_for_each(|(row, group)| {
            let given = [0, 1].map(|at| Dynamic {
                value: arguments.get(at).map_or(Datum::Null, |column| column.datum(row, types[at])),
                data_type: types[at],
            });
            bytes.clear();
            (self.append)(&mut bytes, given, packing)?;
            self.keep(group, &bytes)
        })
    }

    fn partial(&self) -> Partial {
        Partial::new(&[Lane::Bytes], &[])
    }

    fn export(&self, groups: &[u32], partial: &mut Partial) {
        for &group in groups {
            partial.fields[0].push(Datum::Bytes(self.kept.get(group as usize)));
        }
    }

    fn merge(&mut self, picks: &[Pick], partial: &Partial) -> Result<()> {
        let mut picks = picks.iter().map(|pick| pick.get());
        picks.try_for_each(|(row, group)| self.keep(group, partial.fields[0].bytes(row)))
    }

    fn finish(&mut self, mut groups: Range<usize>, results: &mut Results) -> Result<()> {
        let mut out = Vec::new();
        groups.try_for_each(|group| match self.kept.get(group) {
            [] => results(Datum::Null),
            kept => {
                out.clear();
                (self.finish)(kept, self.shape, &mut out)?;
                results(Datum::Bytes(&out))
            }
        })
    }

    fn bytes(&self) -> usize {
        self.kept.bytes()
    }
}

/// Appends whether a value is there, and then its slot, which for a string has its length.
#[inline(always)]
pub(super) fn pack(out: &mut Vec<u8>, value: Datum<'_>, packing: Packing) {
    let mut head = [0; 17];
    head[0] = u8::from(!value.is_null());
    let slot =
        if let Datum::Bytes(bytes) = value { Datum::Int(bytes.len() as i128) } else { value };
    packing.write(slot, &mut head, 1);
    let start = out.len();
    out.extend_from_slice(&head);
    out.truncate(start + 1 + packing.width());
    if let Datum::Bytes(bytes) = value {
        out.extend_from_slice(bytes);
    }
}

/// The values that [`pack`] has appended.
#[inline(always)]
pub(super) fn unpack(mut kept: &[u8], packing: Packing) -> impl Iterator<Item = Datum<'_>> + Clone {
    std::iter::from_fn(move || {
        let (head, slot) = (kept.split_off(..1 + packing.width())?, 1);
        Some(match packing.read(head, slot) {
            _ if head[0] == 0 => Datum::Null,
            Datum::Int(length) if packing == Packing::Bytes => {
                Datum::Bytes(kept.split_off(..length as usize)?)
            }
            value => value,
        })
    })
}

#[inline(always)]
fn append_value(out: &mut Vec<u8>, [given, _]: [Dynamic<'_>; 2], packing: Packing) -> Result<()> {
    pack(out, given.value, packing);
    Ok(())
}

fn finish_list(kept: &[u8], shape: Shape, out: &mut Vec<u8>) -> Result<()> {
    append_list(shape.types[0], unpack(kept, Packing::of(shape.types[0])), out)
}

fn finish_structure(kept: &[u8], _: Shape, out: &mut Vec<u8>) -> Result<()> {
    let mut structure = Structure::Null;
    for json in unpack(kept, Packing::Bytes).filter(|json| !json.is_null()) {
        structure.add(shallow(bytes_of(json))?);
    }
    *out = structure.to_json();
    Ok(())
}

fn append_item(out: &mut Vec<u8>, [given, _]: [Dynamic<'_>; 2], _: Packing) -> Result<()> {
    out.push(b',');
    write_json(out, given.value, given.data_type);
    Ok(())
}

fn append_member(out: &mut Vec<u8>, [key, value]: [Dynamic<'_>; 2], _: Packing) -> Result<()> {
    out.push(b',');
    write_member(out, key, value)
}

/// Puts brackets around parts that each start with a comma.
fn enclose(parts: &[u8], [open, close]: [u8; 2], out: &mut Vec<u8>) -> Result<()> {
    check_size(parts.len())?;
    out.extend_from_slice(parts);
    out[0] = open;
    out.push(close);
    Ok(())
}
