//! Nested values with no list inside a list, read from their leaves for only those rows that are
//! wanted. A leaf's levels also give the marks of the structs above it.

use std::sync::Arc;

use arrow_array::{ArrayRef, ListArray, make_array, new_empty_array, new_null_array};
use arrow_buffer::OffsetBuffer;
use arrow_schema::Field;
use fuselane_types::arrow::arrow_type;
use fuselane_types::arrow::packing::{pack_lists, pack_structs};
use fuselane_types::nested::{StructType, piece_count};
use fuselane_types::{DataType, Error, Forms, Glimpse, Result};
use parquet::arrow::arrow_reader::ArrowReaderMetadata;

use super::filter::Filter;
use super::flat::{FlatColumn, Rows};
use super::lists::Lists;
use super::outline::Outline;
use super::page::{Pages, Storage};
use super::pieces::Piece;
use crate::arrow::normalise::offset;
use crate::guard::damaged;
use crate::source::Source;

pub enum NestedColumn {
    Leaf(Box<FlatColumn>),
    /// The elements of a list whose length alone is wanted.
    Blank(Box<FlatColumn>),
    /// The entries of a map have no mark.
    Struct {
        of: &'static StructType,
        mark: Option<Box<Self>>,
        fields: Vec<Self>,
    },
    /// Only the elements or keys that pass the filter are wanted.
    List {
        element: DataType,
        inner: Box<Self>,
        filter: Option<Filter<'static>>,
    },
}

/// A row group. Its methods give `None` for what is left to the library.
pub struct Chunks<'a> {
    pub source: &'a Source,
    pub file: &'a ArrowReaderMetadata,
    pub group: usize,
}

impl Chunks<'_> {
    /// Takes the pieces of a value of this type.
    pub fn column<'p>(
        &self,
        data_type: DataType,
        pieces: &mut impl Iterator<Item = &'p Piece>,
        (is_in_list, glimpse): (bool, Option<&Glimpse>),
    ) -> Option<NestedColumn> {
        if let Some(of) = data_type.struct_type().filter(|_| piece_count(data_type) > 1) {
            let mut part = |own| self.column(own, pieces, (is_in_list, None));
            let mark = Some(part(DataType::Boolean)?.into());
            return Some(NestedColumn::Struct {
                of,
                mark,
                fields: of.types().map(part).collect::<Option<_>>()?,
            });
        }
        let Some(element) = data_type.element() else {
            let piece =
                pieces.next().filter(|piece| piece.levels.lists == u32::from(is_in_list))?;
            let is_blank = matches!(glimpse, Some(Glimpse::Length));
            let leaf = self.leaf(piece, data_type, is_blank)?.into();
            return Some(if is_blank {
                NestedColumn::Blank(leaf)
            } else {
                NestedColumn::Leaf(leaf)
            });
        };
        // Empty texts are packed as the zeros of their ends, which takes fewer steps.
        let is_blank_text = matches!((glimpse, element), (Some(Glimpse::Length), DataType::Text));
        let element = if is_blank_text { DataType::Integer } else { element };
        let inner = match element.struct_type().filter(|_| !data_type.is_list()) {
            _ if is_in_list => return None,
            None => self.column(element, pieces, (true, glimpse))?,
            Some(of) => {
                let halves = pieces.next()?.halves()?;
                let half = |(own, piece)| self.column(own, &mut [piece].into_iter(), (true, None));
                let fields = of.types().zip(&halves).map(half).collect::<Option<_>>()?;
                NestedColumn::Struct { of, mark: None, fields }
            }
        };
        let filter = match glimpse {
            Some(Glimpse::Passing(test)) => Some(Filter::of_elements(test.clone())),
            Some(Glimpse::Length) | None => None,
        };
        Some(NestedColumn::List { element, inner: inner.into(), filter })
    }

    fn leaf(&self, piece: &Piece, data_type: DataType, is_blank: bool) -> Option<FlatColumn> {
        let chunk = self.file.metadata().row_group(self.group).column(piece.plain_leaf(self.file)?);
        let storage = match piece.is_mark || is_blank {
            true => Storage::marks(chunk, piece.levels.value)?,
            false => Storage::of(chunk, piece.field.data_type(), data_type)?,
        };
        let entries = u32::try_from(chunk.num_values()).ok().filter(|it| *it < u32::MAX)?;
        let mut pages = Pages::new(self.source, chunk, entries, storage, data_type).ok()?;
        pages.outline = (piece.levels.lists == 1).then(|| Outline::new(piece.levels.empty));
        Some(FlatColumn::new(pages))
    }
}

impl NestedColumn {
    fn leaves(&mut self) -> Vec<&mut FlatColumn> {
        match self {
            Self::Leaf(leaf) | Self::Blank(leaf) => vec![leaf],
            Self::Struct { mark, fields, .. } => {
                mark.as_deref_mut().into_iter().chain(fields).flat_map(Self::leaves).collect()
            }
            Self::List { inner, .. } => inner.leaves(),
        }
    }

    pub fn array(&mut self, rows: &Rows<'_>) -> Result<ArrayRef> {
        match self {
            Self::Leaf(leaf) => leaf.array(rows, Forms::Plain),
            Self::Blank(leaf) => {
                let nulls = new_null_array(&arrow_type(leaf.data_type()), rows.len()).to_data();
                nulls.into_builder().nulls(None).build().map(make_array).map_err(Error::internal)
            }
            Self::Struct { of, mark, fields } => {
                let mark = mark.as_mut().map(|mark| mark.array(rows)).transpose()?;
                let fields = fields.iter_mut().map(|field| field.part(rows));
                let valid = mark.as_ref().and_then(|mark| mark.nulls());
                pack_structs(&fields.collect::<Result<Vec<_>>>()?, of, rows.len(), valid)
            }
            Self::List { element, inner, filter } => {
                let lists = inner.lists(rows, filter.as_mut())?;
                let none = || Ok(new_empty_array(&arrow_type(*element)));
                let items = lists.elements.rows().map_or_else(none, |all| inner.part(&all))?;
                let range = |(ends, is_null): (&[u32], &bool)| {
                    let own = Some(ends[0] as usize..ends[1] as usize);
                    std::hint::select_unpredictable(*is_null, None, own)
                };
                pack_lists(&items, *element, lists.starts.windows(2).zip(&lists.is_null).map(range))
            }
        }
    }

    /// A list as Arrow's own, with its elements in any of `forms`.
    pub fn unpacked(&mut self, rows: &Rows<'_>, forms: Forms) -> Result<ArrayRef> {
        let Self::List { element, inner, .. } = self else { return self.array(rows) };
        let lists = inner.lists(rows, None)?;
        let items = match (lists.elements.rows(), &mut **inner) {
            (None, _) => new_empty_array(&arrow_type(*element)),
            (Some(all), Self::Leaf(leaf)) => leaf.array(&all, forms)?,
            (Some(all), inner) => inner.array(&all)?,
        };
        offset(items.len())?;
        let starts = OffsetBuffer::new(lists.starts.iter().map(|start| *start as i32).collect());
        let field = Field::new_list_field(items.data_type().clone(), true);
        Ok(Arc::new(ListArray::try_new(field.into(), starts, items, None).map_err(damaged)?))
    }

    /// As `array`, in any form that can be packed.
    fn part(&mut self, rows: &Rows<'_>) -> Result<ArrayRef> {
        match self {
            Self::Leaf(leaf) if leaf.data_type().is_exact() => leaf.array(rows, Forms::Compact),
            _ => self.array(rows),
        }
    }

    /// The lists that these are the elements of.
    fn lists(&mut self, rows: &Rows<'_>, filter: Option<&mut Filter<'_>>) -> Result<Lists> {
        let mut leaves = self.leaves();
        let mut lists = Lists::of(leaves[0].outline(rows)?, rows);
        for leaf in &mut leaves[1..] {
            if Lists::of(leaf.outline(rows)?, rows) != lists {
                return Err(damaged("the fields in a list or a map differ in their lengths"));
            }
        }
        if let Some((filter, all)) = filter.zip(lists.elements.rows()) {
            lists.keep(filter.select(leaves[0], &all)?);
        }
        Ok(lists)
    }
}
