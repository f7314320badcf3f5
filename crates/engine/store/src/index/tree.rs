//! A B-tree index: parts for consecutive stretches of rows, which never change once built.
//!
//! Appends add small parts, which merge as they pile up. A few updated rows are only noted beside a
//! part. A part is a directory over pages, so a lookup reads little of the file. Where the first
//! column is sorted, a key's first part has no entries, and is searched in the column itself.

use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use fuselane_search::BTree;
use fuselane_types::{Datum, Result};

use super::key::{KeyLayout, ValueRange};
use super::{Source, within};
use crate::file::{Decoder, Encoder, Origin, Pending, Record, Saved};
use crate::parallel::{self, checkpoint};
use crate::sort::sort_by_key;
use crate::{StoredColumn, memory};

pub(crate) const PAGE_ENTRIES: usize = 1 << 17;
/// What an entry takes while its part is built.
const BUILT_ENTRY_BYTES: usize = 16;

#[derive(Clone, Default)]
pub(crate) struct Tree(Vec<Part>);

#[derive(Clone)]
struct Part {
    rows: usize,
    /// None if the rows that have not changed are in the order of the first column.
    entries: Option<Entries>,
    changed: Option<Arc<Saved<Changed>>>,
}

/// Their rows count from the part's first.
#[derive(Clone)]
struct Entries {
    directory: Arc<Saved<Directory>>,
    pages: Arc<[Saved<Page>]>,
}

pub(crate) struct Directory {
    layout: KeyLayout,
    /// The least and the greatest key of each page.
    bounds: Vec<[u64; 2]>,
}

pub(crate) struct Page(BTree<u64, u32>);

/// Ascending rows of a part that may have any key now.
struct Changed(Vec<u32>);

/// The keys that rows with some prefix have, and the pages that hold such keys.
type Located<'a> = (RangeInclusive<u64>, &'a [Saved<Page>]);

impl Entries {
    fn locate(&self, prefix: &[ValueRange]) -> Result<Option<Located<'_>>> {
        let Directory { layout, bounds } = self.directory.get()?;
        self.directory.require(bounds.len() == self.pages.len())?;
        Ok(layout.key_range(prefix).map(|keys| {
            let first = bounds.partition_point(|[_, greatest]| greatest < keys.start());
            let end = bounds.partition_point(|[least, _]| least <= keys.end());
            (keys, &self.pages[first..end.max(first)])
        }))
    }
}

impl Part {
    /// With a file, the pages go there at once.
    fn build(source: &Source<'_>, rows: Range<usize>, file: Option<&Origin>) -> Result<Self> {
        let (columns, threads) = (source.columns(rows.clone())?, source.threads_for(rows.len()));
        let layout = KeyLayout::new(&columns, &rows);
        // The key above the row: one comparison orders both.
        let mut entries = vec![0u128; rows.len()];
        let stretches = entries.chunks_mut(PAGE_ENTRIES).zip((0..).step_by(PAGE_ENTRIES));
        parallel::try_map(threads, stretches, |(entries, first): (_, usize)| {
            let start = rows.start + first;
            let keys = layout.keys(&columns, start..start + entries.len());
            for ((entry, key), row) in entries.iter_mut().zip(keys).zip(first..) {
                *entry = u128::from(key) << 32 | row as u128;
            }
            Ok(())
        })?;
        sort_by_key(&mut entries, threads, |entry| *entry)?;
        let pair = |entry: &u128| ((entry >> 32) as u64, *entry as u32);
        let pages = parallel::try_map(threads, entries.chunks(PAGE_ENTRIES), |page| {
            let page = Page(BTree::from_sorted(page.iter().map(pair)).expect("rows are distinct"));
            if let Some(file) = file { Saved::written(page, file) } else { Ok(Saved::new(page)) }
        })?;
        let ends = |page: &[u128]| [page[0], page[page.len() - 1]].map(|entry| pair(&entry).0);
        let bounds = entries.chunks(PAGE_ENTRIES).map(ends).collect();
        let directory = Saved::new(Directory { layout, bounds }).into();
        Ok(Self {
            rows: rows.len(),
            entries: Some(Entries { directory, pages: pages.into() }),
            changed: None,
        })
    }

    /// As few parts as memory allows.
    fn build_all(source: &Source<'_>, rows: Range<usize>) -> Result<Vec<Self>> {
        let most = most_rows();
        let file = source.file.as_ref().filter(|_| rows.len() > most);
        let part = |start: usize| Self::build(source, start..rows.end.min(start + most), file);
        rows.clone().step_by(most).map(part).collect()
    }

    fn changed(&self) -> Result<&[u32]> {
        let Some(saved) = &self.changed else { return Ok(&[]) };
        let rows = &saved.get()?.0;
        saved.require(rows.last().is_none_or(|row| (*row as usize) < self.rows)).map(|()| &rows[..])
    }

    /// For a first part without entries, a stretch with all unchanged rows whose value is in `range`.
    fn search(&self, column: &StoredColumn, range: Option<&ValueRange>) -> Result<Range<usize>> {
        let (min, max) = match range {
            Some(ValueRange::Between(min, max)) => (min.as_datum(), max.as_datum()),
            Some(ValueRange::Null) => return Ok(0..0),
            None => return Ok(0..self.rows),
        };
        let changed = self.changed()?;
        let first_not = |mut low: usize, mut high: usize, is_before: &dyn Fn(Datum<'_>) -> bool| {
            while low < high {
                let middle = low.midpoint(high);
                match (middle..high).find(|row| changed.binary_search(&(*row as u32)).is_err()) {
                    Some(row) if is_before(column.get(row)?) => low = row + 1,
                    _ => high = middle,
                }
            }
            Ok(low)
        };
        let start: Result<usize> =
            first_not(0, self.rows, &|value| !min.is_null() && value.compare(min).is_lt());
        // NULL compares as the greatest value, which suits an open upper end.
        let (start, is_within) = (start?, |value: Datum<'_>| value.compare(max).is_le());
        let near = self.rows.min(start + 8);
        let end = first_not(start, near, &is_within)?;
        let is_past = (end..near).any(|row| changed.binary_search(&(row as u32)).is_err());
        Ok(start..if is_past { end } else { first_not(end, self.rows, &is_within)? })
    }
}

fn most_rows() -> usize {
    (memory::chunk_bytes() / BUILT_ENTRY_BYTES).max(PAGE_ENTRIES)
}

impl Tree {
    /// For rows that are all in the order of the first column.
    pub fn ordered(rows: usize) -> Self {
        Self(vec![Part { rows, entries: None, changed: None }])
    }

    pub fn has_entries(&self) -> bool {
        self.0.iter().any(|part| part.entries.is_some())
    }

    /// Whether lookups need the first column.
    pub fn is_searched(&self) -> bool {
        self.0.first().is_some_and(|part| part.entries.is_none())
    }

    /// Adds a part that a file has.
    pub fn adopt(&mut self, rows: usize, directory: Saved<Directory>, pages: Vec<Saved<Page>>) {
        let entries = Some(Entries { directory: directory.into(), pages: pages.into() });
        self.0.push(Part { rows, entries, changed: None });
    }

    /// The rows before the tail, which no part has yet.
    pub fn covered(&self) -> usize {
        self.0.iter().map(|part| part.rows).sum()
    }

    /// Each part, and the table's rows that it has.
    fn parts(&self) -> impl Iterator<Item = (&Part, Range<usize>)> {
        self.0.iter().scan(0, |end, part| {
            *end += part.rows;
            Some((part, *end - part.rows..*end))
        })
    }

    /// Takes the tail in. As in a binary counter, a row is sorted a logarithmic number of times.
    pub(super) fn cover(&mut self, source: &Source<'_>) -> Result<()> {
        let mut start = self.covered();
        let merges =
            |last: &Part, new: usize| last.rows <= 2 * new && last.rows + new <= most_rows();
        while let Some(last) = self.0.pop_if(|last| merges(last, source.rows - start)) {
            start -= last.rows;
        }
        self.0.extend(Part::build_all(source, start..source.rows)?);
        Ok(())
    }

    /// Follows the update of ascending `targets`, which gave `source`.
    pub(super) fn amend(&mut self, source: &Source<'_>, targets: &[u32]) -> Result<()> {
        let mut parts = Vec::new();
        for (part, rows) in self.parts() {
            let own = within(targets, &rows);
            if own.is_empty() {
                parts.push(part.clone());
                continue;
            }
            let mut changed = part.changed()?.to_vec();
            changed.extend(own.iter().map(|row| row - rows.start as u32));
            changed.sort();
            changed.dedup();
            // Every lookup returns all changed rows, so few of them are borne.
            match changed.len() > 16 + part.rows / 4096 {
                true => parts.extend(Part::build_all(source, rows)?),
                false => parts.push(Part {
                    changed: Some(Saved::new(Changed(changed)).into()),
                    ..part.clone()
                }),
            }
        }
        self.0 = parts;
        Ok(())
    }

    /// The rows that can have any key: those that were changed, and the tail of `rows` rows.
    pub fn loose_rows(&self, rows: usize) -> Result<Vec<u32>> {
        let mut loose = Vec::new();
        for (part, own) in self.parts() {
            loose.extend(part.changed()?.iter().map(|row| own.start as u32 + row));
        }
        loose.extend(self.covered() as u32..rows as u32);
        Ok(loose)
    }

    /// Adds, in no order, the rows that can have this prefix and are not loose. `first` is the first
    /// column, if the tree is searched.
    pub fn find(
        &self,
        first: Option<&StoredColumn>,
        prefix: &[ValueRange],
        out: &mut Vec<u32>,
    ) -> Result<()> {
        for (part, own) in self.parts() {
            if let (None, Some(column)) = (&part.entries, first) {
                out.extend(part.search(column, prefix.first())?.map(|row| row as u32));
            }
            let Some((keys, pages)) =
                part.entries.as_ref().map_or(Ok(None), |all| all.locate(prefix))?
            else {
                continue;
            };
            for page in pages {
                let mut entries = page.get()?.0.range(keys.clone());
                while let Some((_, rows)) = entries.next_slices() {
                    page.require(rows.iter().all(|row| (*row as usize) < part.rows))?;
                    out.extend(rows.iter().map(|row| own.start as u32 + row));
                }
            }
        }
        Ok(())
    }

    /// About how many rows `find` adds. Of a long range it reads no page.
    pub fn count(&self, first: Option<&StoredColumn>, prefix: &[ValueRange]) -> Result<usize> {
        let mut count = 0;
        for part in &self.0 {
            if let (None, Some(column)) = (&part.entries, first) {
                count += part.search(column, prefix.first())?.len();
            }
            match part.entries.as_ref().map_or(Ok(None), |all| all.locate(prefix))? {
                Some((_, pages)) if pages.len() > 4 => count += (pages.len() - 1) * PAGE_ENTRIES,
                Some((keys, pages)) => {
                    for page in pages {
                        count += page.get()?.0.range(keys.clone()).count();
                    }
                }
                None => {}
            }
        }
        Ok(count)
    }

    /// The rows that share their key with another, if one part has all `rows` as it was built.
    pub fn rows_with_shared_keys(&self, rows: usize) -> Result<Option<Vec<u32>>> {
        let [Part { rows: built, entries: Some(entries), changed: None }] = &self.0[..] else {
            return Ok(None);
        };
        if *built != rows {
            return Ok(None);
        }
        let (mut shared, mut before) = (Vec::new(), None);
        for page in entries.pages.iter() {
            checkpoint()?;
            page.get()?.0.iter().for_each(|(key, row)| {
                if let Some((_, other)) = before.replace((key, row)).filter(|(k, _)| *k == key) {
                    shared.extend([*other, *row]);
                }
            });
            page.require(shared.iter().all(|row| (*row as usize) < rows))?;
        }
        Ok(Some(shared))
    }

    pub fn save(&self, out: &mut Encoder, pending: &mut Pending) -> Result<()> {
        out.count(self.0.len());
        for part in &self.0 {
            out.count(part.rows);
            out.flag(part.entries.is_some());
            if let Some(Entries { directory, pages }) = &part.entries {
                directory.save(out, pending)?;
                pages.iter().try_for_each(|page| page.save(out, pending))?;
            }
            out.flag(part.changed.is_some());
            part.changed.iter().try_for_each(|changed| changed.save(out, pending))?;
        }
        Ok(())
    }

    pub fn open(input: &mut Decoder<'_>, origin: &Origin) -> Result<Self> {
        let mut is_first = true;
        let part = |input: &mut Decoder<'_>| {
            let (rows, has_entries) = (input.count()?, input.flag()?);
            let is_sound =
                rows <= crate::MAX_ROWS && (std::mem::take(&mut is_first) || has_entries);
            input.require(is_sound, "an index of a wrong size")?;
            let mut entries = None;
            if has_entries {
                let directory = Saved::open(input, origin)?.into();
                let pages = (0..rows.div_ceil(PAGE_ENTRIES)).map(|_| Saved::open(input, origin));
                entries = Some(Entries { directory, pages: pages.collect::<Result<_>>()? });
            }
            let changed =
                input.flag()?.then(|| Saved::open(input, origin).map(Arc::new)).transpose()?;
            Ok(Part { rows, entries, changed })
        };
        input.list(part).map(Self)
    }
}

impl Record for Directory {
    fn encode(&self, out: &mut Encoder) {
        self.layout.encode(out);
        out.list(&self.bounds, |out, ends| out.bytes.extend(ends.map(u64::to_le_bytes).concat()));
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        let layout = KeyLayout::decode(input)?;
        let bounds =
            input.list(|input| Ok([input.array()?, input.array()?].map(u64::from_le_bytes)))?;
        input.require(bounds.as_flattened().is_sorted(), "an index that is out of order")?;
        Ok(Self { layout, bounds })
    }
}

impl Record for Page {
    fn encode(&self, out: &mut Encoder) {
        let first = self.0.iter().next().map_or(0, |(key, _)| *key);
        let widen = |(widest, before): (u64, u64), key: u64| (widest.max(key - before), key);
        let (widest, _) = self.0.iter().map(|(key, _)| *key).fold((0, first), widen);
        let width = (u64::BITS - widest.leading_zeros()).div_ceil(8) as usize;
        out.bytes.extend(first.to_le_bytes());
        out.byte(width as u8);
        out.count(self.0.len() * (4 + width));
        self.0.iter().fold(first, |before, (key, row)| {
            let entry = u128::from(key - before) << 32 | u128::from(*row);
            out.bytes.extend_from_slice(&entry.to_le_bytes()[..4 + width]);
            *key
        });
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        let (mut key, width) = (u64::from_le_bytes(input.array()?), usize::from(input.byte()?));
        let entries = input.blob()?;
        input
            .require(width <= 8 && entries.len() % (4 + width) == 0, "a broken page of an index")?;
        let pairs = entries.chunks_exact(4 + width).map(|bytes| {
            let entry = bytes.iter().rfold(0, |entry, byte| entry << 8 | u128::from(*byte));
            key = key.wrapping_add((entry >> 32) as u64);
            (key, entry as u32)
        });
        let tree = BTree::from_sorted(pairs);
        tree.map(Self).map_err(|_| input.malformed("an index that is out of order"))
    }
}

impl Record for Changed {
    fn encode(&self, out: &mut Encoder) {
        out.list(&self.0, |out, row| out.bytes.extend(row.to_le_bytes()));
    }

    fn decode(input: &mut Decoder<'_>) -> Result<Self> {
        let rows = input.list(|input| input.array().map(u32::from_le_bytes))?;
        input.require(rows.is_sorted_by(|a, b| a < b), "an index that is out of order")?;
        Ok(Self(rows))
    }
}
