//! Parquet files. Each row group is a part, and a very large one several.
//!
//! The library reads the metadata and page headers, and decodes lists of lists and unusual
//! columns. The usual ones are decoded here, so that a filter on one column spares work on the others.

mod elements;
mod filter;
mod flat;
mod footer;
pub(crate) mod geo;
mod group;
pub(crate) mod hybrid;
mod indexes;
mod library;
pub(crate) mod listings;
mod lists;
mod mended_pages;
mod nested;
mod outline;
mod page;
mod pieces;
mod pool;
mod repair;
mod snappy;
mod width;
mod writers;
mod zones;

use std::collections::BTreeSet;
use std::io::BufReader;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use arrow_array::RecordBatch;
use bytes::Bytes;
use fuselane_types::{
    BatchReader, BatchSource, ColumnBound, ColumnStatistics, Declared, Decoding, Field, Forms,
    KeySet, Result, RowFilter, Summary, Value,
};
use parquet::basic::Compression;
use parquet::errors::ParquetError;
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::reader::{ChunkReader, Length};

use crate::guard::{batches, guarded};
use crate::options::Options;
use crate::source::{Source, SourceReader};
use crate::table::{Pieces, Scan, joined};
use crate::{Scans, in_parallel};
use elements::Elements;
use footer::Footer;
use group::GroupReader;
use page::Storage;
use writers::Writer;
use zones::Zone;

pub fn open(sources: &[Source], mut options: Options) -> Result<Scans> {
    let binary_as_string = options.flag(&["binary_as_string"])?.unwrap_or(false);
    options.finish("reading Parquet")?;
    in_parallel(sources, |source| {
        let footer = Footer::of(source, binary_as_string)?;
        Ok(Box::new(ParquetScan {
            source: source.clone(),
            footer,
            is_distrusted: Arc::default(),
            elements: None,
        }) as Box<dyn Scan>)
    })
}

impl Length for Source {
    fn len(&self) -> u64 {
        Source::len(self)
    }
}

impl ChunkReader for Source {
    type T = BufReader<SourceReader>;

    fn get_read(&self, start: u64) -> Result<Self::T, ParquetError> {
        // Only page headers are read this way. Reading far past one could leave what has been fetched.
        Ok(BufReader::with_capacity(
            if self.object().is_some() { 16 } else { 1024 },
            self.reader(start),
        ))
    }

    fn get_bytes(&self, start: u64, len: usize) -> Result<Bytes, ParquetError> {
        self.read(start, len).map(Bytes::from).map_err(|error| ParquetError::External(error.into()))
    }
}

#[derive(Clone)]
struct ParquetScan {
    source: Source,
    footer: Arc<Footer>,
    /// Some file of this statement has contradicted its statistics.
    is_distrusted: Arc<AtomicBool>,
    /// If it gives a row for each of these.
    elements: Option<Elements>,
}

impl ParquetScan {
    fn zones(&self, column: usize) -> Option<&[Zone]> {
        self.footer.zones(column).filter(|_| !self.is_distrusted.load(Relaxed))
    }

    fn zone(&self, group: usize, column: usize) -> Option<&Zone> {
        self.zones(column).map(|zones| &zones[group])
    }

    /// The likely share of a row group's rows whose integer in `column` lies from `min` to `max`.
    fn share_within(&self, group: usize, column: usize, min: i128, max: i128) -> f64 {
        let zone = self.zone(group, column);
        let Some((zone, (low, high))) = zone.zip(zone.and_then(Zone::range)) else { return 0.5 };
        let span = |low: i128, high: i128| (high as f64 - low as f64 + 1.0).max(0.0);
        zone.filled_share() * span(min.max(low), max.min(high)) / span(low, high).max(1.0)
    }

    /// A column's chunk and how its values lie there, unless it is left to the library.
    fn flat_chunk(&self, group: usize, column: usize) -> Option<(&ColumnChunkMetaData, Storage)> {
        let footer = &*self.footer;
        let chunk = footer.metadata.metadata().row_group(group).column(footer.flat_leaves[column]?);
        let (read_as, data_type) =
            (footer.arrow_field(column).data_type(), footer.columns()[column].data_type);
        Some((chunk, Storage::of(chunk, read_as, data_type)?))
    }

    /// The chunks of a column, of which a nested one has several.
    fn chunks(&self, group: usize, column: usize) -> &[ColumnChunkMetaData] {
        let (schema, all) = (
            self.footer.metadata.parquet_schema(),
            self.footer.metadata.metadata().row_group(group).columns(),
        );
        let first = |root: usize| {
            let (mut low, mut high) = (root.min(all.len()), all.len());
            while low < high {
                let middle = low.midpoint(high);
                if schema.get_column_root_idx(middle) < root {
                    low = middle + 1
                } else {
                    high = middle
                }
            }
            low
        };
        &all[self
            .footer
            .piece(column)
            .map_or_else(|| first(column)..first(column + 1), |it| it.leaves.clone())]
    }

    fn zones_exclude(&self, group: usize, filter: &RowFilter<'_>) -> bool {
        let is_excluded = |bound: &ColumnBound| {
            self.zone(group, bound.column).is_some_and(|zone| zone.excludes(bound))
        };
        let has_none = |(column, set): &(usize, &KeySet)| {
            let range = self.zone(group, *column).and_then(Zone::range);
            range.is_some_and(|(min, max)| !set.may_overlap(min, max))
        };
        filter.bounds.iter().any(is_excluded) || filter.keys.iter().any(has_none)
    }

    /// The stretches of a part that the indexes of its row group do not rule out.
    fn candidates(&self, part: usize, filter: &RowFilter<'_>) -> Vec<Range<u32>> {
        let (group, rows) = self.footer.parts[part].clone();
        if self.zones_exclude(group, filter)
            || filter.bounds.iter().any(|it| self.bloom_excludes(group, it))
        {
            return Vec::new();
        }
        let mut gaps: Vec<_> =
            filter.bounds.iter().flat_map(|it| self.excluded_rows(group, it)).collect();
        gaps.sort_unstable_by_key(|gap| gap.start);
        let mut start = rows.start;
        let kept = gaps.into_iter().chain(Some(rows.end..rows.end)).map(|gap| {
            let next = start.max(gap.end);
            std::mem::replace(&mut start, next)..gap.start.min(rows.end)
        });
        kept.filter(|rows| !rows.is_empty()).collect()
    }

    fn check_zones(&self, group: usize, columns: &[usize], batch: &RecordBatch) {
        for (&column, values) in columns.iter().zip(batch.columns()) {
            let data_type = self.footer.columns()[column].data_type;
            if self.zone(group, column).is_some_and(|zone| zone.is_refuted_by(values, data_type)) {
                self.footer.is_distrusted.store(true, Relaxed);
            }
        }
    }
}

impl Scan for ParquetScan {
    fn fields(&self) -> &[Field] {
        &self.footer.fields
    }

    fn pieces(&self) -> Option<&Pieces> {
        self.footer.with_pieces.as_ref()
    }

    fn columns(&self) -> &[Field] {
        self.elements.as_ref().map_or(self.footer.columns(), |elements| &elements.columns)
    }

    fn rows(&self) -> u64 {
        let stated = self.footer.metadata.metadata().file_metadata().num_rows() as u64;
        self.elements.as_ref().map_or(stated, |elements| elements.rows)
    }

    fn is_believed(&self) -> bool {
        !self.is_distrusted.load(Relaxed) && !self.footer.is_distrusted.load(Relaxed)
    }

    fn with_elements(&self, lists: &[usize]) -> Option<Arc<dyn Scan>> {
        let elements = guarded("", || Ok(Elements::of(self, lists))).ok()??;
        self.elements
            .is_none()
            .then(|| Arc::new(Self { elements: Some(elements), ..self.clone() }) as _)
    }

    fn statistics(&self, column: usize) -> ColumnStatistics {
        let zones = self.zones(column).unwrap_or_default();
        let ends =
            zones.iter().flat_map(|zone| [&zone.min, &zone.max]).filter(|end| !end.is_null());
        let order = |a: &&Value, b: &&Value| a.as_datum().compare(b.as_datum());
        let nulls: f64 = zones.iter().map(|zone| zone.nulls.unwrap_or(0) as f64).sum();
        ColumnStatistics {
            null_fraction: (nulls / self.rows().max(1) as f64).min(1.0),
            min: ends.clone().min_by(order).cloned(),
            max: ends.max_by(order).cloned(),
            ..Default::default()
        }
    }

    fn remote(&self) -> Option<&Source> {
        self.source.object().map(|_| &self.source)
    }

    fn ranges(&self, part: usize, columns: &[usize], filter: &RowFilter<'_>) -> Vec<Range<u64>> {
        let group = self.footer.parts[part].0;
        let columns = if self.zones_exclude(group, filter) { &[] } else { columns };
        let ranges = || {
            let chunks = columns.iter().flat_map(|column| self.chunks(group, *column));
            Ok(chunks
                .map(|chunk| chunk.byte_range())
                .map(|(start, len)| start..start + len)
                .collect())
        };
        guarded("", ranges).unwrap_or_default()
    }

    fn texts(&self, column: usize) -> Option<Arc<BTreeSet<Vec<u8>>>> {
        guarded("", || Ok(self.read_entries(column))).ok()?
    }
}

impl BatchSource for ParquetScan {
    fn declared(&self, column: usize) -> Declared {
        self.zones(column).map(zones::declared).unwrap_or_default()
    }

    fn distrust_statistics(&self) {
        self.is_distrusted.store(true, Relaxed);
    }

    fn is_columnar(&self) -> bool {
        true
    }

    fn part_count(&self) -> usize {
        self.footer.parts.len()
    }

    fn read(
        &self,
        part: usize,
        columns: &[usize],
        bounds: &[ColumnBound],
    ) -> Result<BatchReader<'_>> {
        self.read_compact(
            part,
            columns,
            &RowFilter { bounds: bounds.to_vec(), ..RowFilter::default() },
        )
    }

    fn read_compact<'a>(
        &'a self,
        part: usize,
        columns: &[usize],
        filter: &RowFilter<'a>,
    ) -> Result<BatchReader<'a>> {
        let (name, group, rows) =
            (self.source.name(), self.footer.parts[part].0, self.candidates(part, filter));
        if rows.is_empty() {
            return Ok(Box::new(std::iter::empty()));
        }
        if self.remote().is_some() {
            self.source.expect(self.ranges(part, columns, filter));
        }
        let mut reader = guarded(name, || GroupReader::new(self, group, rows, columns, filter))?;
        let batches = batches(move || guarded(name, || reader.next_batch()));
        if filter.forms != Forms::Plain {
            return Ok(batches);
        }
        // The samples for planning come this way. A row group that is skipped is never seen, so
        // they are the one chance to learn beforehand that it must not be.
        let columns = columns.to_vec();
        Ok(Box::new(batches.inspect(move |batch| {
            if let Ok(batch) = batch {
                self.check_zones(group, &columns, batch);
            }
        })))
    }

    fn stated_rows(&self) -> Option<u64> {
        (self.is_believed() && self.elements.is_none()).then(|| self.rows())
    }

    fn summary(&self, part: Option<usize>, column: usize) -> Option<Summary> {
        let of = |zone: &Zone| {
            Some(Summary { min: zone.min.clone(), max: zone.max.clone(), nulls: zone.nulls })
        };
        match part {
            _ if self.elements.is_some() => None,
            Some(part) => of(self.zone(self.footer.parts[part].0, column)?),
            None => {
                let writer =
                    Writer::new(self.footer.metadata.metadata().file_metadata().created_by());
                // Writers have counted the NULLs inside structs in several ways.
                let is_exact = writer.is_exact() && self.footer.piece(column).is_none();
                joined(self.zones(column).filter(|_| is_exact)?.iter().map(of))
            }
        }
    }

    fn decoding(&self, column: usize) -> Option<Decoding> {
        let (groups, mut all) =
            (0..self.footer.metadata.metadata().num_row_groups(), Decoding::default());
        for chunk in groups.flat_map(|group| self.chunks(group, column)) {
            let size = |bytes: i64| u64::from(u32::try_from(bytes).unwrap_or(0));
            all.stored_bytes += size(chunk.compressed_size());
            all.inflated_bytes += size(chunk.uncompressed_size())
                * u64::from(chunk.compression() != Compression::UNCOMPRESSED);
        }
        Some(all)
    }
}
