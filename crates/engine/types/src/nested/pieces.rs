//! How a type that holds structs is shredded into *pieces* that hold none.
//!
//! A struct's first piece is a BOOLEAN that is NULL where the struct is, and otherwise true. The
//! pieces of its fields follow. A list of something with several pieces is a list of each piece, and
//! those lists are equally long. Every other type is its own only piece, also a map, whose entries are
//! read together, and a struct without fields.
//!
//! ```text
//! STRUCT(id INT, items STRUCT(sku TEXT, n INT)[])  =>  BOOLEAN, INT, BOOLEAN[], TEXT[], INT[]
//! ```

use std::ops::Range;
use std::sync::Arc;

use super::{List, Struct, StructType, build_list, build_struct};
use crate::{Arena, DataType, Datum, Field, Result};

/// A column with more pieces is kept and read whole.
const MOST_PIECES: usize = 1024;

/// For each column of a table: where it is whole, if it is, and where its pieces are, if it has several.
pub type PiecePlaces = Arc<[(Option<usize>, Range<usize>)]>;

/// Whether tables and files give a column of this type in pieces.
pub fn is_shredded(data_type: DataType) -> bool {
    (2..=MOST_PIECES).contains(&piece_count(data_type))
}

/// The fields, followed by the pieces of those that are `wanted` so. `None` if there are no pieces.
pub fn with_pieces(
    fields: &[Field],
    wanted: impl Fn(usize) -> bool,
) -> Option<(Vec<Field>, PiecePlaces)> {
    let is_wanted = |column: usize| is_shredded(fields[column].data_type) && wanted(column);
    (0..fields.len()).find(|column| is_wanted(*column))?;
    let mut all = fields.to_vec();
    let place = |column: usize| {
        if !is_wanted(column) {
            return Some((Some(column), 0..0));
        }
        let start = all.len();
        all.extend(piece_fields(&fields[column]).ok()?);
        Some((None, start..all.len()))
    };
    let places = (0..fields.len()).map(place).collect::<Option<_>>()?;
    Some((all, places))
}

pub fn piece_count(data_type: DataType) -> usize {
    match data_type.struct_type() {
        Some(of) => of.piece_count(),
        None => data_type.element().filter(|_| data_type.is_list()).map_or(1, piece_count),
    }
}

pub fn piece_types(data_type: DataType) -> Result<Vec<DataType>> {
    if piece_count(data_type) == 1 {
        return Ok(vec![data_type]);
    }
    if let Some(of) = data_type.struct_type() {
        let mut pieces = vec![DataType::Boolean];
        for field in of.fields() {
            pieces.extend(piece_types(field.data_type)?);
        }
        return Ok(pieces);
    }
    piece_types(data_type.element().unwrap_or(data_type))?.into_iter().map(DataType::list).collect()
}

/// A column for each piece of a column, named by the fields that lead to it.
fn piece_fields(whole: &Field) -> Result<Vec<Field>> {
    fn add_names(name: String, data_type: DataType, names: &mut Vec<String>) {
        match (data_type.struct_type(), data_type.element()) {
            _ if piece_count(data_type) == 1 => names.push(name),
            (Some(of), _) => {
                names.push(format!("{name}?"));
                for (position, own) in of.types().enumerate() {
                    add_names(format!("{name}.{}", of.name_of(position)), own, names);
                }
            }
            (_, element) => add_names(name, element.unwrap_or(DataType::Null), names),
        }
    }
    let mut names = Vec::new();
    add_names(whole.name.clone(), whole.data_type, &mut names);
    let pieces = names.into_iter().zip(piece_types(whole.data_type)?);
    Ok(pieces.map(|(name, data_type)| Field { name, data_type }).collect())
}

/// Which of a struct's pieces each of its fields has.
pub fn field_pieces(of: &StructType) -> impl Iterator<Item = Range<usize>> + Clone + '_ {
    of.fields().iter().scan(1, |end, field| {
        let start = std::mem::replace(end, *end + piece_count(field.data_type));
        Some(start..*end)
    })
}

/// The field that has a piece of a struct, and which of its own that is. `None` for the first piece.
pub fn field_with_piece(of: &StructType, piece: usize) -> Option<(usize, usize)> {
    let (field, own) = field_pieces(of).enumerate().find(|(_, own)| own.contains(&piece))?;
    Some((field, piece - own.start))
}

/// The way from a value to one of its pieces.
pub struct Route(Vec<Step>);

#[derive(Clone, Copy)]
enum Step {
    Field(&'static StructType, usize),
    Mark,
    /// To each element of a list like this empty one. Their pieces have this type.
    Elements(List<'static>, DataType),
}

impl Route {
    pub fn new(mut whole: DataType, mut piece: usize) -> Result<Self> {
        let (mut steps, mut own) = (Vec::new(), piece_types(whole)?[piece]);
        while piece_count(whole) > 1 {
            let Some(of) = whole.struct_type() else {
                [whole, own] = [whole, own].map(|list| list.element().unwrap_or(DataType::Null));
                steps.push(Step::Elements(List::new(&[], whole), own));
                continue;
            };
            let Some((field, inner)) = field_with_piece(of, piece) else {
                steps.push(Step::Mark);
                break;
            };
            steps.push(Step::Field(of, field));
            (whole, piece) = (of.fields()[field].data_type, inner);
        }
        Ok(Self(steps))
    }

    /// Replaces each value by its piece.
    pub fn follow<'a>(&self, values: &mut [Datum<'a>], arena: &'a Arena) -> Result<()> {
        follow(&self.0, values, arena)
    }
}

fn follow<'a>(steps: &[Step], values: &mut [Datum<'a>], arena: &'a Arena) -> Result<()> {
    let mut items = Vec::new();
    for (at, step) in steps.iter().enumerate() {
        for value in &mut *values {
            let Datum::Bytes(bytes) = *value else { continue };
            *value = match *step {
                Step::Field(of, field) => Struct::new(bytes, of).get(field),
                Step::Mark => Datum::Bool(true),
                Step::Elements(empty, element) => {
                    items.clear();
                    items.extend(empty.with_bytes(bytes).iter());
                    follow(&steps[at + 1..], &mut items, arena)?;
                    Datum::Bytes(build_list(element, items.iter().copied(), arena)?)
                }
            };
        }
        if let Step::Elements(..) = step {
            break;
        }
    }
    Ok(())
}

/// The value that has these pieces.
pub fn assembled<'a>(
    data_type: DataType,
    pieces: &[Datum<'a>],
    arena: &'a Arena,
) -> Result<Datum<'a>> {
    if pieces[0].is_null() || piece_count(data_type) == 1 {
        return Ok(pieces[0]);
    }
    if let Some(of) = data_type.struct_type() {
        if pieces.len() == 1 + of.fields().len() {
            return build_struct(of, pieces[1..].iter().copied(), arena).map(Datum::Bytes);
        }
        let fields = of.types().zip(field_pieces(of));
        let values = fields.map(|(own, range)| assembled(own, &pieces[range], arena));
        let values = values.collect::<Result<Vec<_>>>()?;
        return build_struct(of, values.iter().copied(), arena).map(Datum::Bytes);
    }
    let element = data_type.element().unwrap_or(data_type);
    let mut lists = Vec::with_capacity(pieces.len());
    each_piece_element(element, &mut |own| {
        let bytes = if let Datum::Bytes(bytes) = pieces[lists.len()] { bytes } else { &[] };
        lists.push(List::new(bytes, own))
    });
    let (mut values, mut parts) = (Vec::with_capacity(lists[0].len()), Vec::new());
    for position in 0..lists[0].len() {
        parts.clear();
        parts.extend(lists.iter().map(|list| list.get(position)));
        values.push(assembled(element, &parts, arena)?);
    }
    build_list(element, values.iter().copied(), arena).map(Datum::Bytes)
}

/// A type that is packed as each piece is. Finding the pieces' own types would take a lookup each.
fn each_piece_element(data_type: DataType, visit: &mut impl FnMut(DataType)) {
    match data_type.struct_type().filter(|of| !of.fields().is_empty()) {
        Some(of) => {
            visit(DataType::Boolean);
            of.types().for_each(|own| each_piece_element(own, visit));
        }
        None => (0..piece_count(data_type)).for_each(|_| visit(data_type)),
    }
}
