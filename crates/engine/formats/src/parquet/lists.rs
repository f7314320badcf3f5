//! A leaf with at most one list around it, read straight from its pages into packed lists, for only
//! those rows that are wanted. A leaf's levels also give the marks of the structs above it.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::{ArrayRef, BooleanArray};
use arrow_buffer::BooleanBuffer;
use fuselane_simd::{Level, mask_of, positions};
use fuselane_types::nested::{List, ListBuilder, Packing};
use fuselane_types::{DataType, Result};
use parquet::file::metadata::ColumnChunkMetaData;

use super::flat::Rows;
use super::packing::{Elements, LEAST_ABSENT, Lists, Stretch, gatherer};
use super::page::{Page, Pages, Storage};
use super::pieces::{Levels, Piece};
use crate::arrow::normalise::offset;
use crate::guard::damaged;
use crate::source::Source;

pub struct ListColumn {
    pages: Pages,
    levels: Levels,
    element: DataType,
    page: Option<Page>,
    /// The entries of the page at which rows start, and then its end.
    starts: Vec<u32>,
    /// The first row that starts in the page.
    first_row: u32,
    elements: Elements,
}

impl ListColumn {
    /// `None` for what is left to the library.
    pub fn new(
        source: &Source,
        chunk: &ColumnChunkMetaData,
        piece: &Piece,
        data_type: DataType,
    ) -> Result<Option<Self>> {
        let element = data_type.element().unwrap_or(data_type);
        let storage = match piece.is_mark {
            true => Storage::marks(chunk, piece.levels.value),
            false => Storage::of(chunk, piece.field.data_type(), element).filter(|storage| {
                let widths = (storage.width(), Packing::of(element).width());
                piece.levels.lists == 1 && (*storage == Storage::Text || gatherer(widths).is_some())
            }),
        };
        let entries = u32::try_from(chunk.num_values()).ok().filter(|count| *count < LEAST_ABSENT);
        let Some((storage, entries)) = storage.zip(entries) else { return Ok(None) };
        Ok(Some(Self {
            pages: Pages::new(source, chunk, entries, storage, element)?.with_levels(),
            levels: piece.levels,
            element,
            page: None,
            starts: vec![0],
            first_row: 0,
            elements: Elements::default(),
        }))
    }

    /// One past the last row that starts in the page.
    fn end_row(&self) -> u32 {
        self.first_row + self.starts.len() as u32 - 1
    }

    fn next_page(&mut self) -> Result<()> {
        self.first_row = self.end_row();
        let last = self.page.take();
        let next = last.as_ref().map_or(0, |page| page.rows.end);
        self.pages.spare_codes = last.and_then(|page| page.codes).unwrap_or_default();
        let page = self.page.insert(self.pages.next(next)?);
        let entries = page.rows.len();
        self.starts.resize(entries + 1, 0);
        let mut rows = entries;
        if self.levels.lists == 0 {
            self.starts.iter_mut().zip(0..).for_each(|(start, entry)| *start = entry);
        } else {
            let firsts = mask_of(Level::usual(), &self.pages.repetitions, |level| level == 0);
            rows = positions(Level::usual(), &firsts, 0, &mut self.starts);
        }
        self.starts.truncate(rows);
        self.starts.push(entries as u32);
        if next == 0 && self.starts[0] != 0 {
            return Err(damaged("a column starts in the middle of a list"));
        }
        page.unpack(&Rows::All(page.rows.clone()))?;
        if page.pool.is_utf8() { Ok(()) } else { Err(damaged("a text is not UTF-8")) }
    }

    pub fn lists(&mut self, rows: &Rows<'_>) -> Result<Lists> {
        let mut out = Lists::new(rows.len());
        match rows {
            Rows::All(rows) => self.add_rows(rows.clone(), &mut out)?,
            Rows::Picked(rows) => rows
                .chunk_by(|a, b| a + 1 == *b)
                .try_for_each(|run| self.add_rows(run[0]..run[0] + run.len() as u32, &mut out))?,
        }
        Ok(out)
    }

    pub fn array(&mut self, rows: &Rows<'_>) -> Result<ArrayRef> {
        let lists = self.lists(rows)?;
        Ok(match self.levels.lists {
            0 => Arc::new(BooleanArray::new(BooleanBuffer::new_set(rows.len()), lists.nulls())),
            _ => lists.into_array(),
        })
    }

    fn add_rows(&mut self, mut rows: Range<u32>, out: &mut Lists) -> Result<()> {
        while !rows.is_empty() {
            while self.end_row() <= rows.start {
                self.next_page()?;
            }
            // The page's last row may go on in the next.
            let is_open = self.levels.lists > 0 && self.pages.has_more()?;
            let end = rows.end.min(self.end_row() - u32::from(is_open));
            if end == rows.start {
                self.add_last_row(out)?;
                rows.start += 1;
                continue;
            }
            let own = (rows.start - self.first_row) as usize..=(end - self.first_row) as usize;
            if let Some(page) = &self.page {
                let (levels, packing) = (self.levels, Packing::of(self.element));
                let stretch = Stretch { page, starts: &self.starts[own], levels, packing };
                stretch.pack(self.pages.storage, &mut self.elements, out)?;
            }
            rows.start = end;
        }
        Ok(())
    }

    /// Packs the row's part in each page as a list, and joins those.
    fn add_last_row(&mut self, out: &mut Lists) -> Result<()> {
        let mut builder = ListBuilder::new(self.element);
        let (mut is_continued, mut is_valid) = (false, true);
        let mut entries = [2, 1].map(|back| self.starts[self.starts.len() - back]);
        while let Some(page) = &self.page {
            if entries[0] < entries[1] {
                let (levels, packing) = (self.levels, Packing::of(self.element));
                let mut part = Lists::new(1);
                let stretch = Stretch { page, starts: &entries, levels, packing };
                stretch.pack(self.pages.storage, &mut self.elements, &mut part)?;
                is_valid &= !part.bytes.is_empty();
                List::new(&part.bytes, self.element).iter().for_each(|it| builder.push(it));
            }
            if is_continued && self.starts.len() > 1 || !self.pages.has_more()? {
                break;
            }
            self.next_page()?;
            (is_continued, entries) = (true, [0, self.starts[0]]);
        }
        if is_valid {
            builder.finish_into(&mut out.bytes)?;
        }
        out.ends.push(offset(out.bytes.len())?);
        Ok(())
    }
}
