//! Parquet files. Each row group is a part, and a very large one several.
//!
//! The library reads the metadata and page headers, and decodes nested and unusual columns. The usual
//! flat ones are decoded here, so that a filter on one column spares work on the others.

mod filter;
mod flat;
mod footer;
pub(crate) mod geo;
mod group;
pub(crate) mod hybrid;
pub(crate) mod listings;
mod page;
mod snappy;
mod width;
mod writers;
mod zones;

use std::io::BufReader;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use arrow_array::RecordBatch;
use bytes::Bytes;
use fuselane_types::{
    BatchReader, BatchSource, ColumnBound, ColumnStatistics, Declared, Field, KeySet, Result, Value,
};
use parquet::errors::ParquetError;
use parquet::file::reader::{ChunkReader, Length};

use crate::guard::{batches, guarded};
use crate::options::Options;
use crate::source::{Source, SourceReader};
use crate::table::Scan;
use crate::{Scans, in_parallel};
use footer::Footer;
use group::GroupReader;
use zones::Zone;

pub fn open(sources: &[Source], mut options: Options) -> Result<Scans> {
    let binary_as_string = options.flag(&["binary_as_string"])?.unwrap_or(false);
    options.finish("reading Parquet")?;
    in_parallel(sources, |source| {
        let footer = Footer::of(source, binary_as_string)?;
        Ok(Box::new(ParquetScan { source: source.clone(), footer }) as Box<dyn Scan>)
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
        // Only page headers are read this way.
        Ok(BufReader::with_capacity(1024, self.reader(start)))
    }

    fn get_bytes(&self, start: u64, len: usize) -> Result<Bytes, ParquetError> {
        self.read(start, len).map(Bytes::from).map_err(|error| ParquetError::External(error.into()))
    }
}

struct ParquetScan {
    source: Source,
    footer: Arc<Footer>,
}

impl ParquetScan {
    /// With `keys`, the batches may be compact.
    fn read_part<'a>(
        &'a self,
        part: usize,
        columns: &[usize],
        bounds: &[ColumnBound],
        keys: Option<&[(usize, &'a KeySet<'a>)]>,
    ) -> Result<BatchReader<'a>> {
        let (group, rows) = self.footer.parts[part].clone();
        let (is_compact, keys) = (keys.is_some(), keys.unwrap_or_default());
        let is_excluded = |bound: &ColumnBound| {
            self.footer.zone(group, bound.column).is_some_and(|zone| zone.excludes(bound))
        };
        let has_none = |(column, set): &(usize, &KeySet)| {
            let range = self.footer.zone(group, *column).and_then(Zone::range);
            range.is_some_and(|(min, max)| !set.may_overlap(min, max))
        };
        if bounds.iter().any(is_excluded) || keys.iter().any(has_none) {
            return Ok(Box::new(std::iter::empty()));
        }
        let (name, filters) =
            (self.source.name(), filter::choose(&self.footer, group, bounds, keys));
        let mut reader =
            guarded(name, || GroupReader::new(self, group, rows, columns, filters, is_compact))?;
        Ok(batches(move || guarded(name, || reader.next_batch())))
    }

    fn check_zones(&self, group: usize, columns: &[usize], batch: &RecordBatch) {
        for (&column, values) in columns.iter().zip(batch.columns()) {
            let data_type = self.footer.fields[column].data_type;
            if self
                .footer
                .zone(group, column)
                .is_some_and(|zone| zone.is_refuted_by(values, data_type))
            {
                self.distrust_statistics();
            }
        }
    }
}

impl Scan for ParquetScan {
    fn fields(&self) -> &[Field] {
        &self.footer.fields
    }

    fn rows(&self) -> u64 {
        self.footer.parts.iter().map(|(_, rows)| rows.len() as u64).sum()
    }

    fn statistics(&self, column: usize) -> ColumnStatistics {
        let zones = self.footer.zones(column).unwrap_or_default();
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
}

impl BatchSource for ParquetScan {
    fn declared(&self, column: usize) -> Declared {
        self.footer.zones(column).map(zones::declared).unwrap_or_default()
    }

    fn distrust_statistics(&self) {
        self.footer.is_distrusted.store(true, Relaxed);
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
        // The samples for planning come this way. A row group that is skipped is never seen, so
        // they are the one chance to learn beforehand that it must not be.
        let batches = self.read_part(part, columns, bounds, None)?;
        let (group, columns) = (self.footer.parts[part].0, columns.to_vec());
        Ok(Box::new(batches.inspect(move |batch| {
            if let Ok(batch) = batch {
                self.check_zones(group, &columns, batch);
            }
        })))
    }

    fn read_compact<'a>(
        &'a self,
        part: usize,
        columns: &[usize],
        bounds: &[ColumnBound],
        keys: &[(usize, &'a KeySet<'a>)],
    ) -> Result<BatchReader<'a>> {
        self.read_part(part, columns, bounds, Some(keys))
    }
}
