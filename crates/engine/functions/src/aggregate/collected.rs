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
        &[over("any -> same[]", |shape| collected(shape, append_values, finish_list))]),
    aggregate("json_group_array json_agg jsonb_agg", "The values as a JSON array.", ("json_group_array(x) FROM (VALUES (1), (NULL)) t(x)", "[1,null]"),
        &[over("any -> JSON", |shape| collected(shape, append_items, |kept, _, out| enclose(kept, *b"[]", out)))]),
    aggregate("json_group_object json_object_agg jsonb_object_agg", "The keys and values as a JSON object.", ("json_group_object(k, 1) FROM (VALUES ('a')) t(k)", r#"{"a":1}"#),
        &[over("key any, value any -> JSON", |shape| collected(shape, append_members, |kept, _, out| enclose(kept, *b"{}", out)))]),
    aggregate("json_group_structure", "The `json_structure` that fits all the values.", ("json_group_structure(x) FROM (VALUES ('1'), ('2.5')) t(x)", r#""DOUBLE""#),
        &[over("JSON -> JSON", |shape| collected(shape, append_values, finish_structure))]),
];

const WRITTEN_AT_ONCE: usize = 8;

/// Gives the bytes of one group's result.
type Finish = fn(&[u8], Shape, &mut Vec<u8>) -> Result<()>;

/// Gives each pick's group the bytes of its row.
type Append = fn(&mut Collected, &[Pick], &[Column]) -> Result<()>;

/// The bytes that each group's rows have appended, so that merging is appending too.
struct Collected {
    shape: Shape,
    append: Append,
    finish: Finish,
    kept: Lists<u8>,
}

fn collected(shape: Shape, append: Append, finish: Finish) -> Box<dyn States> {
    Box::new(Collected { shape, append, finish, kept: Lists::default() })
}

impl Collected {
    #[inline(always)]
    fn keep<const PARTS: usize>(&mut self, group: usize, parts: [&[u8]; PARTS]) -> Result<()> {
        self.kept.extend_by_all(group, parts);
        // A value takes at most twice its bytes in a list.
        check_size(self.kept.get(group).len() / 2)
    }

    /// With the width a constant, a slot goes from its register to its place.
    fn keep_packed<const WIDTH: usize>(&mut self, picks: &[Pick], values: &Column) -> Result<()> {
        let (of, packing) = (self.shape.types[0], Packing::of(self.shape.types[0]));
        for (row, group) in picks.iter().map(|pick| pick.get()) {
            let value = values.datum(row, of);
            let (mark, slot) = head(value, packing);
            match value {
                Datum::Bytes(bytes) => self.keep(group, [&mark, &slot[..WIDTH], bytes])?,
                _ => self.keep(group, [&mark, &slot[..WIDTH]])?,
            }
        }
        Ok(())
    }

    fn keep_written(
        &mut self,
        picks: &[Pick],
        arguments: &[Column],
        write: impl Fn(&mut Vec<u8>, [Dynamic<'_>; 2]) -> Result<()>,
    ) -> Result<()> {
        let (types, mut bytes, mut ends) = (self.shape.types, Vec::new(), vec![0]);
        // Bytes that were written a moment ago are slow to copy, so several rows are written first.
        for picks in picks.chunks(WRITTEN_AT_ONCE) {
            bytes.clear();
            ends.truncate(1);
            for row in picks.iter().map(|pick| pick.get().0) {
                let given = [0, 1].map(|at| Dynamic {
                    value: arguments.get(at).map_or(Datum::Null, |it| it.datum(row, types[at])),
                    data_type: types[at],
                });
                bytes.push(b',');
                write(&mut bytes, given)?;
                ends.push(bytes.len());
            }
            for (pick, ends) in picks.iter().zip(ends.windows(2)) {
                self.keep(pick.get().1, [&bytes[ends[0]..ends[1]]])?;
            }
        }
        Ok(())
    }
}

impl States for Collected {
    fn grow(&mut self, groups: usize) {
        self.kept.grow(groups);
    }

    fn clear(&mut self) {
        self.kept.clear();
    }

    fn update(&mut self, picks: &[Pick], arguments: &[Column]) -> Result<()> {
        self.kept.warm(picks.iter().map(|pick| pick.get().1));
        (self.append)(self, picks, arguments)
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
        picks.try_for_each(|(row, group)| self.keep(group, [partial.fields[0].bytes(row)]))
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

/// Whether a value is there, and its slot, which for a string has its length.
#[inline(always)]
fn head(value: Datum<'_>, packing: Packing) -> ([u8; 1], [u8; 16]) {
    let length = if let Datum::Bytes(bytes) = value { bytes.len() as i128 } else { 0 };
    ([u8::from(!value.is_null())], packing.bits(value).unwrap_or(length).to_le_bytes())
}

/// Appends a value's [`head`] and any bytes.
#[inline(always)]
pub(super) fn pack(out: &mut Vec<u8>, value: Datum<'_>, packing: Packing) {
    let ((mark, slot), start) = (head(value, packing), out.len());
    out.extend(mark);
    out.extend(slot);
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

fn append_values(states: &mut Collected, picks: &[Pick], arguments: &[Column]) -> Result<()> {
    let keep = match Packing::of(states.shape.types[0]).width() {
        1 => Collected::keep_packed::<1>,
        2 => Collected::keep_packed::<2>,
        4 => Collected::keep_packed::<4>,
        8 => Collected::keep_packed::<8>,
        _ => Collected::keep_packed::<16>,
    };
    keep(states, picks, &arguments[0])
}

fn finish_list(kept: &[u8], shape: Shape, out: &mut Vec<u8>) -> Result<()> {
    let (of, packing) = (shape.types[0], Packing::of(shape.types[0]));
    if packing == Packing::Bytes {
        return append_list(of, unpack(kept, packing), out);
    }
    // A known number of slots is gone through only once.
    let value = |head: &[u8]| if head[0] == 0 { Datum::Null } else { packing.read(head, 1) };
    append_list(of, kept.chunks_exact(1 + packing.width()).map(value), out)
}

fn finish_structure(kept: &[u8], _: Shape, out: &mut Vec<u8>) -> Result<()> {
    let mut structure = Structure::Null;
    for json in unpack(kept, Packing::Bytes).filter(|json| !json.is_null()) {
        structure.add(shallow(bytes_of(json))?);
    }
    *out = structure.to_json();
    Ok(())
}

fn append_items(states: &mut Collected, picks: &[Pick], arguments: &[Column]) -> Result<()> {
    states.keep_written(picks, arguments, |out, [given, _]| {
        write_json(out, given.value, given.data_type);
        Ok(())
    })
}

fn append_members(states: &mut Collected, picks: &[Pick], arguments: &[Column]) -> Result<()> {
    states.keep_written(picks, arguments, |out, [key, value]| write_member(out, key, value))
}

/// Puts brackets around parts that each start with a comma.
fn enclose(parts: &[u8], [open, close]: [u8; 2], out: &mut Vec<u8>) -> Result<()> {
    check_size(parts.len())?;
    out.extend_from_slice(parts);
    out[0] = open;
    out.push(close);
    Ok(())
}
