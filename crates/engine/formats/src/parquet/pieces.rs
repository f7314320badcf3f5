//! The pieces of nested columns: which of a file's leaves each needs, and what their levels mean.
//! A query reads only the leaves of the pieces that it names.

use std::ops::Range;

use arrow_array::ArrayRef;
use arrow_schema::{DataType as Arrow, FieldRef};
use fuselane_types::Result;
use fuselane_types::nested::piece_count;
use parquet::arrow::arrow_reader::ArrowReaderMetadata;

use crate::arrow::nested::{Fields, pack_piece};
use crate::arrow::normalise::sql_type;

pub struct Piece {
    root: usize,
    /// Its number among the pieces of the root.
    number: usize,
    pub leaves: Range<usize>,
    /// The leaf, the map, or the struct whose mark this is.
    pub field: FieldRef,
    pub is_mark: bool,
    pub levels: Levels,
}

/// The definition levels on the way to a field.
#[derive(Clone, Copy, Default)]
pub struct Levels {
    /// From this level on the field is not NULL.
    pub value: u32,
    /// So many lists are around it.
    pub lists: u32,
    /// At this level the innermost list is empty, and below it NULL.
    pub empty: u32,
    /// The first leaf of the innermost list.
    pub list: usize,
}

fn leaf_count(field: &FieldRef) -> usize {
    match field.data_type() {
        Arrow::List(inner) | Arrow::Map(inner, _) => leaf_count(inner),
        Arrow::Struct(fields) => fields.iter().map(leaf_count).sum(),
        _ => 1,
    }
}

/// The pieces of each of a file's columns. `None` where its leaves do not fit its type.
pub fn of_columns(metadata: &ArrowReaderMetadata) -> impl Iterator<Item = Option<Vec<Piece>>> {
    let (schema, mut end) = (metadata.parquet_schema(), 0);
    metadata.schema().fields().iter().enumerate().map(move |(root, field)| {
        let start = end;
        while end < schema.num_columns() && schema.get_column_root_idx(end) == root {
            end += 1;
        }
        let data_type = sql_type(field);
        (data_type.is_nested() && leaf_count(field) == end - start).then_some(())?;
        let mut walk = Walk { metadata, root, pieces: Vec::new() };
        walk.add(field, start, Levels::default());
        let fits = walk.pieces.len() == piece_count(data_type)
            && walk.pieces.iter().all(|piece| !piece.leaves.is_empty());
        fits.then_some(walk.pieces)
    })
}

struct Walk<'a> {
    metadata: &'a ArrowReaderMetadata,
    root: usize,
    pieces: Vec<Piece>,
}

impl Walk<'_> {
    fn add(&mut self, field: &FieldRef, first: usize, mut levels: Levels) {
        levels.value += u32::from(field.is_nullable());
        let leaves = first..first + leaf_count(field);
        let (root, number) = (self.root, self.pieces.len());
        let piece =
            |leaves, is_mark| Piece { root, number, leaves, field: field.clone(), is_mark, levels };
        match field.data_type() {
            Arrow::List(item) => {
                let Levels { value, lists, .. } = levels;
                let inner =
                    Levels { value: value + 1, lists: lists + 1, empty: value, list: first };
                self.add(item, first, inner);
            }
            Arrow::Struct(fields) => {
                self.pieces.push(piece(self.cheapest(field, first), true));
                fields.iter().fold(first, |first, own| {
                    self.add(own, first, levels);
                    first + leaf_count(own)
                });
            }
            _ => self.pieces.push(piece(leaves, false)),
        }
    }

    /// The leaves to read for a struct's mark. The levels of any tell where it is NULL.
    fn cheapest(&self, field: &FieldRef, first: usize) -> Range<usize> {
        let cost = |leaves: &Range<usize>| {
            let group = self.metadata.metadata().row_groups().first();
            let depth = |leaf| self.metadata.parquet_schema().column(leaf).max_rep_level();
            let size = |leaf| group.map(|group| group.column(leaf).compressed_size());
            leaves.clone().map(|leaf| (depth(leaf), size(leaf))).max()
        };
        match field.data_type() {
            Arrow::List(item) => self.cheapest(item, first),
            Arrow::Struct(fields) => {
                let starts = fields.iter().scan(first, |next, own| {
                    Some((own, std::mem::replace(next, *next + leaf_count(own))))
                });
                let choices = starts.map(|(own, first)| self.cheapest(own, first));
                choices.min_by_key(cost).unwrap_or(first..first)
            }
            _ => first..first + leaf_count(field),
        }
    }
}

impl Piece {
    /// Its values, from what the library has made of its leaves.
    pub fn pack(&self, array: &ArrayRef, metadata: &ArrowReaderMetadata) -> Result<ArrayRef> {
        pack_piece(array, metadata.schema().field(self.root), self.number, Fields::OnlyNeeded)
    }

    /// The keys and the values of a map, as lists of their own.
    pub fn halves(&self) -> Option<[Self; 2]> {
        let Arrow::Map(entries, _) = self.field.data_type() else { return None };
        let Arrow::Struct(fields) = entries.data_type() else { return None };
        let is_plain = !self.is_mark && !entries.is_nullable() && self.leaves.len() == 2;
        let ([_, _], true) = (&fields[..], is_plain) else { return None };
        Some([0, 1].map(|half| {
            let (field, leaf) = (fields[half].clone(), self.leaves.start + half);
            let Levels { value: empty, lists, .. } = self.levels;
            let value = empty + 1 + u32::from(field.is_nullable());
            let levels = Levels { value, lists: lists + 1, empty, list: self.leaves.start };
            Self { leaves: leaf..leaf + 1, field, levels, ..*self }
        }))
    }

    /// Its only leaf, if that has just the levels that its type implies, and at most one list.
    pub fn plain_leaf(&self, metadata: &ArrowReaderMetadata) -> Option<usize> {
        let leaf = metadata.parquet_schema().column(self.leaves.start);
        let (deepest, value) = (leaf.max_def_level() as u32, self.levels.value);
        let is_plain = self.leaves.len() == 1
            && self.levels.lists <= 1
            && leaf.max_rep_level() as u32 == self.levels.lists
            && if self.is_mark { value <= deepest } else { value == deepest };
        is_plain.then_some(self.leaves.start)
    }
}
