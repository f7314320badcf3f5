//! A bitmap index: a set of tree-encoded bitmaps for each page of rows.
//!
//! The pages of all indexes of a table have the same rows, so their bitmaps combine directly. A
//! change builds the pages that it touches again.

use std::ops::Range;
use std::sync::Arc;

use fuselane_teb::{BitmapIndex, Encoding, Selection};
use fuselane_types::{Error, Result};

use super::key::{KeyLayout, ValueRange};
use super::{Source, within};
use crate::file::{Decoder, Encoder, Origin, Pending, Record, Saved};
use crate::parallel;

pub(crate) const PAGE_ROWS: usize = 1 << 20;

#[derive(Clone)]
pub(crate) struct Bitmaps {
    encoding: Encoding,
    bins: usize,
    pages: Vec<Arc<Saved<Page>>>,
    /// The rows before the tail, which no page has yet.
    pub covered: usize,
}

pub(crate) struct Page {
    layout: KeyLayout,
    index: BitmapIndex<u64>,
}

/// The rows of a page among the first `rows` of a table.
pub(super) fn page_rows(page: usize, rows: usize) -> Range<usize> {
    rows.min(page * PAGE_ROWS)..rows.min((page + 1) * PAGE_ROWS)
}

impl Bitmaps {
    pub fn new(encoding: Encoding, bins: usize) -> Self {
        Self { encoding, bins, pages: Vec::new(), covered: 0 }
    }

    /// Takes pages that a file has.
    pub fn adopt(&mut self, covered: usize, pages: Vec<Saved<Page>>) {
        (self.covered, self.pages) = (covered, pages.into_iter().map(Arc::new).collect());
    }

    fn build(&self, source: &Source<'_>, pages: &[usize]) -> Result<Vec<Arc<Saved<Page>>>> {
        parallel::try_map(source.threads, pages, |page| {
            let rows = page_rows(*page, self.covered);
            let columns = source.columns(rows.clone())?;
            let layout = KeyLayout::new(&columns, &rows);
            let keys = layout.keys(&columns, rows).into_iter().map(Some);
            let index = BitmapIndex::binned(keys, self.encoding, self.bins);
            Ok(Saved::new(Page { layout, index: index.map_err(Error::internal)? }).into())
        })
    }

    /// Takes the tail in.
    pub(super) fn cover(&mut self, source: &Source<'_>) -> Result<()> {
        self.pages.truncate(self.covered / PAGE_ROWS);
        self.covered = source.rows;
        let missing: Vec<_> = (self.pages.len()..source.rows.div_ceil(PAGE_ROWS)).collect();
        let built = self.build(source, &missing)?;
        self.pages.extend(built);
        Ok(())
    }

    pub(super) fn update(&mut self, source: &Source<'_>, targets: &[u32]) -> Result<()> {
        let is_touched =
            |page: &usize| !within(targets, &page_rows(*page, self.covered)).is_empty();
        let touched: Vec<_> = (0..self.pages.len()).filter(is_touched).collect();
        for (page, built) in touched.iter().zip(self.build(source, &touched)?) {
            self.pages[*page] = built;
        }
        Ok(())
    }

    /// Together they hold the covered rows of a page that can have any of these prefixes.
    pub fn select(&self, page: usize, prefixes: &[Vec<ValueRange>]) -> Result<Vec<Selection<'_>>> {
        let Some(page) = self.pages.get(page) else { return Ok(Vec::new()) };
        let Page { layout, index } = page.get()?;
        let ranges = prefixes.iter().filter_map(|prefix| layout.key_range(prefix));
        let (points, ranges): (Vec<_>, Vec<_>) =
            ranges.partition(|keys| keys.start() == keys.end());
        let points = (!points.is_empty()).then(|| index.any_of(points.iter().map(|k| k.start())));
        Ok(ranges.into_iter().map(|keys| index.range(keys)).chain(points).collect())
    }

    pub fn save(&self, out: &mut Encoder, pending: &mut Pending) -> Result<()> {
        out.count(self.covered);
        self.pages.iter().try_for_each(|page| page.save(out, pending))
    }

    pub fn open(self, input: &mut Decoder<'_>, origin: &Origin) -> Result<Self> {
        let covered = input.count()?;
        let pages =
            (0..covered.div_ceil(PAGE_ROWS)).map(|_| Ok(Saved::open(input, origin)?.into()));
        Ok(Self { pages: pages.collect::<Result<_>>()?, covered, ..self })
    }
}

impl Record for Page {
    fn encode(&self, out: &mut Encoder) {
        self.layout.encode(out);
        out.blob(&self.index.to_bytes());
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        let layout = KeyLayout::decode(input)?;
        let index = BitmapIndex::from_bytes(input.blob()?);
        Ok(Self { layout, index: index.map_err(|error| input.file.damaged(error))? })
    }
}
