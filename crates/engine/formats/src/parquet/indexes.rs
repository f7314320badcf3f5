//! What a column chunk offers besides its zone: a Bloom filter, the statistics of its pages, and a
//! dictionary. One that is damaged counts as missing.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use fuselane_types::{ColumnBound, DataType, Datum, Value};
use parquet::basic::{Encoding, Type as Physical};
use parquet::bloom_filter::Sbbf;
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::page_index::column_index::ColumnIndexMetaData;
use parquet::file::page_index::index_reader::{decode_column_index, decode_offset_index};

use super::ParquetScan;
use super::page::{Pages, Storage};
use crate::guard::guarded;
use crate::table::{MAX_ENTRIES, Scan, excludes};

/// A longer dictionary page, or more row groups, would take too long to read while planning.
const MAX_DICTIONARY_BYTES: i64 = 64 << 10;
const MAX_DICTIONARY_GROUPS: usize = 4096;

/// Whether all data pages hold codes.
fn is_all_coded(chunk: &ColumnChunkMetaData) -> bool {
    match chunk.page_encoding_stats_mask() {
        Some(pages) => {
            pages.is_only(Encoding::RLE_DICTIONARY) || pages.is_only(Encoding::PLAIN_DICTIONARY)
        }
        None => {
            chunk.encodings().next().is_some() && !chunk.encodings().any(|it| it == Encoding::PLAIN)
        }
    }
}

/// Polars does not say how its pages are encoded. A plain text takes four bytes or more, and a code
/// less than two. A wrong guess is a claim that the scan refutes.
fn is_too_small_for_texts(chunk: &ColumnChunkMetaData, dictionary_bytes: i64) -> bool {
    let page_bytes = chunk.uncompressed_size().saturating_sub(dictionary_bytes);
    chunk.page_encoding_stats_mask().is_none() && page_bytes / 2 <= chunk.num_values()
}

impl ParquetScan {
    /// The chunk, if its stored values are those of the column. In an object, each look at an index
    /// would take a request of its own.
    fn indexed_chunk(&self, group: usize, column: usize) -> Option<&ColumnChunkMetaData> {
        let (chunk, storage) =
            self.flat_chunk(group, column).filter(|_| self.source.object().is_none())?;
        let is_as_stored = matches!(storage, Storage::Fixed(_) | Storage::Text);
        (is_as_stored && self.zone(group, column).is_some_and(|it| !it.min.is_null()))
            .then_some(chunk)
    }

    /// Whether the one value that `bound` allows is missing from the chunk's Bloom filter.
    pub(super) fn bloom_excludes(&self, group: usize, bound: &ColumnBound) -> bool {
        let lacks = || {
            let only = bound.min.as_ref().filter(|_| bound.min == bound.max)?;
            let chunk = self
                .indexed_chunk(group, bound.column)
                .filter(|it| it.bloom_filter_offset().is_some())?;
            let filter = Sbbf::read_from_column_chunk(chunk, &self.source).ok()??;
            Some(match (only, chunk.column_type()) {
                (Value::Int(int), Physical::INT32) => !filter.check(&i32::try_from(*int).ok()?),
                (Value::Int(int), Physical::INT64) => !filter.check(&i64::try_from(*int).ok()?),
                (Value::Bytes(bytes), Physical::BYTE_ARRAY) => !filter.check(&bytes[..]),
                _ => false,
            })
        };
        guarded("", || Ok(lacks())) == Ok(Some(true))
    }

    /// The rows of the pages that `bound` excludes, in order.
    pub(super) fn excluded_rows(&self, group: usize, bound: &ColumnBound) -> Vec<Range<u32>> {
        guarded("", || Ok(self.excluded_pages(group, bound))).ok().flatten().unwrap_or_default()
    }

    fn excluded_pages(&self, group: usize, bound: &ColumnBound) -> Option<Vec<Range<u32>>> {
        let (chunk, zone) =
            (self.indexed_chunk(group, bound.column)?, self.zone(group, bound.column)?);
        let (least, greatest) = (zone.min.as_datum(), zone.max.as_datum());
        let is_below =
            |a: Datum<'_>, b: Datum<'_>| !a.is_null() && !b.is_null() && a.compare(b).is_lt();
        let cuts = bound.min.as_ref().is_some_and(|it| is_below(least, it.as_datum()))
            || bound.max.as_ref().is_some_and(|it| is_below(it.as_datum(), greatest));
        let read = |range: Range<u64>| {
            self.source.read(range.start, (range.end - range.start) as usize).ok()
        };
        let index = decode_column_index(
            &read(chunk.column_index_range().filter(|_| cuts)?)?,
            chunk.column_type(),
        )
        .ok()?;
        let mut excluded = Vec::new();
        for page in 0..index.num_pages() as usize {
            let ends = match &index {
                ColumnIndexMetaData::INT32(it) => [it.min_value(page), it.max_value(page)]
                    .map(|it| Some(Datum::Int((*it?).into()))),
                ColumnIndexMetaData::INT64(it) => [it.min_value(page), it.max_value(page)]
                    .map(|it| Some(Datum::Int((*it?).into()))),
                ColumnIndexMetaData::BYTE_ARRAY(it) => {
                    [it.min_value(page), it.max_value(page)].map(|it| it.map(Datum::Bytes))
                }
                _ => return None,
            };
            // Some writers call every page that they have no statistics for a page of NULLs.
            let [Some(min), Some(max)] = ends else { continue };
            let is_text = matches!(min, Datum::Bytes(_));
            if is_below(max, min) || !is_text && (is_below(min, least) || is_below(greatest, max)) {
                return None;
            }
            // A maximum may have been cut short.
            let is_start = matches!((max, &bound.min), (Datum::Bytes(max), Some(Value::Bytes(text))) if text.starts_with(max));
            excluded.extend((excludes(bound, min, max) && !is_start).then_some(page));
        }
        let offsets = decode_offset_index(&read(
            chunk.offset_index_range().filter(|_| !excluded.is_empty())?,
        )?)
        .ok()?;
        let starts =
            offsets.page_locations().iter().map(|page| u32::try_from(page.first_row_index).ok());
        let starts: Vec<u32> =
            starts.chain([Some(self.footer.group_rows(group) as u32)]).collect::<Option<_>>()?;
        let is_sound =
            starts.len() as u64 == index.num_pages() + 1 && starts[0] == 0 && starts.is_sorted();
        is_sound.then(|| excluded.into_iter().map(|page| starts[page]..starts[page + 1]).collect())
    }

    /// Every text of a column whose pages all seem to hold codes, if they are few.
    pub(super) fn read_entries(&self, column: usize) -> Option<Arc<BTreeSet<Vec<u8>>>> {
        let groups = self.footer.metadata.metadata().num_row_groups();
        if self.source.object().is_some()
            || groups > MAX_DICTIONARY_GROUPS
            || self.columns()[column].data_type != DataType::Text
        {
            return None;
        }
        let (source, mut entries) = (self.source.held().ok()?, BTreeSet::new());
        for group in (0..groups).filter(|group| self.footer.group_rows(*group) > 0) {
            let is_list = self.elements.as_ref().is_some_and(|it| it.lists.contains(&column));
            let (chunk, storage) = match is_list {
                true => (self.chunks(group, column).first()?, Storage::Text),
                false => self.flat_chunk(group, column)?,
            };
            let size = chunk.data_page_offset() - chunk.dictionary_page_offset()?;
            let seems_coded = is_all_coded(chunk) || is_too_small_for_texts(chunk, size);
            (seems_coded && (1..=MAX_DICTIONARY_BYTES).contains(&size)).then_some(())?;
            let mut pages = Pages::new(
                &source,
                chunk,
                self.footer.group_rows(group) as u32,
                storage,
                DataType::Text,
            )
            .ok()?;
            let pool =
                pages.read_dictionary().filter(|pool| pool.len <= MAX_ENTRIES && pool.is_utf8())?;
            for &(start, len) in &pool.spans {
                let text = &pool.bytes[start as usize..][..len as usize];
                if !entries.contains(text) {
                    entries.insert(text.to_vec());
                }
            }
            (entries.len() <= MAX_ENTRIES).then_some(())?;
        }
        Some(entries.into())
    }
}
