//! `COPY … TO`.
//!
//! Batches come in any order and their keys have gaps, so none can be placed before all have come.
//! Each is encoded on the thread that brings it and kept in a spool; `finish` puts them in order.

mod columnar;
mod csv;
mod extension;
pub mod json;
mod stored;
mod target;

use std::io::{self, Write};
use std::sync::{Arc, Mutex, PoisonError};

use arrow_array::RecordBatch;
use fuselane_resources::lock;
use fuselane_types::arrow::nested::export_batch;
use fuselane_types::{BatchOrder, BatchSink, Cancellation, Error, ErrorKind, Field, Result};

use crate::options::Options;
use crate::source::{Block, Spool};
use crate::table::distinct_names;
use crate::{Format, NamedOption, paths};
use columnar::ParquetEncoder;
use csv::CsvEncoder;
use json::JsonEncoder;
use target::Target;
pub use target::create_output;

/// Writes batches to a file, in the order of their keys.
///
/// The target is replaced in one step by [`Writer::finish`]. Until then, and if anything fails or
/// the writer is dropped, it is untouched.
pub struct Writer {
    path: String,
    fields: Vec<Field>,
    encoder: Encoder,
    compression: Compression,
    target: Target,
    spool: Arc<Spool>,
    pieces: Mutex<Vec<Piece>>,
}

/// Fails once the statement is cancelled, which stops every encoder.
struct Cancellable<'a, W>(W, &'a Cancellation);

impl<W: Write> Write for Cancellable<'_, W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.1.check().map_err(io::Error::other)?;
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

enum Encoder {
    Csv(CsvEncoder),
    Json(JsonEncoder),
    Parquet(ParquetEncoder),
    Arrow { as_stream: bool },
}

/// One encoded batch.
struct Piece {
    order: BatchOrder,
    rows: usize,
    block: Block,
}

/// Of a text file. Each piece is compressed alone, which both formats allow.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Compression {
    None,
    Gzip,
    Zstd,
}

impl Compression {
    fn by_name(name: &str) -> Option<Self> {
        match name.to_ascii_lowercase().as_str() {
            "none" | "uncompressed" => Some(Self::None),
            "gz" | "gzip" => Some(Self::Gzip),
            "zst" | "zstd" => Some(Self::Zstd),
            _ => None,
        }
    }

    fn of_path(path: &str) -> Self {
        path.rsplit_once('.').and_then(|(_, end)| Self::by_name(end)).unwrap_or(Self::None)
    }

    fn apply(self, text: String) -> io::Result<Vec<u8>> {
        match self {
            Self::None => Ok(text.into_bytes()),
            Self::Gzip => {
                let mut encoder = flate2::write::GzEncoder::new(Vec::new(), Default::default());
                encoder.write_all(text.as_bytes())?;
                encoder.finish()
            }
            Self::Zstd => {
                let mut encoder = zstd::Encoder::new(Vec::new(), 0)?;
                encoder.include_checksum(true)?;
                encoder.write_all(text.as_bytes())?;
                encoder.finish()
            }
        }
    }
}

fn unwritable(path: &str, error: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Io, format!("cannot write '{path}': {error}"))
}

impl Writer {
    /// Without `format`, the `format` option or else the extension tells it, and CSV is the default.
    pub fn create(
        path: &str,
        format: Option<Format>,
        options: &[NamedOption],
        fields: &[Field],
    ) -> Result<Self> {
        let (path, mut options) = (paths::with_home(path), Options::new(options)?);
        let style = options
            .peek("format")
            .map_or_else(|| crate::format::extension(&path), str::to_lowercase);
        let format = format.or(Format::from_options(&mut options)?);
        extension::check(&path, format.is_some(), &options)?;
        let (format, by_name) = (format.or(Format::from_path(&path)), Compression::of_path(&path));
        let names = distinct_names(fields.iter().map(|field| field.name.clone()));
        let fields = names.into_iter().zip(fields).map(|(name, field)| Field { name, ..*field });
        let fields: Vec<Field> = fields.collect();
        let (encoder, purpose) = match format.unwrap_or(Format::Csv) {
            Format::Csv => (Encoder::Csv(CsvEncoder::new(&style, &mut options)?), "writing CSV"),
            Format::Json => {
                (Encoder::Json(JsonEncoder::new(&style, &mut options)?), "writing JSON")
            }
            Format::Parquet => {
                (Encoder::Parquet(ParquetEncoder::new(by_name, &mut options)?), "writing Parquet")
            }
            Format::GeoJson => {
                return Err(Error::unsupported(
                    "GeoJSON cannot be written; write st_asgeojson to JSON, or use Parquet",
                ));
            }
            Format::Arrow if by_name != Compression::None => {
                return Err(Error::unsupported(format!(
                    "cannot write '{path}': Arrow is written without compression"
                )));
            }
            Format::Arrow => (Encoder::Arrow { as_stream: style == "arrows" }, "writing Arrow"),
        };
        let compression = match encoder {
            Encoder::Csv(_) | Encoder::Json(_) => options
                .parsed(&["compression"], "none, gzip or zstd", Compression::by_name)?
                .unwrap_or(by_name),
            _ => Compression::None,
        };
        options.finish(purpose)?;
        let target = Target::create(&path).map_err(|error| unwritable(&path, error))?;
        let spool = Spool::new(target.scratch_folder());
        Ok(Self { path, fields, encoder, compression, target, spool, pieces: Mutex::default() })
    }

    /// Replaces the target, and gives the number of rows.
    pub fn finish(self, cancellation: &Cancellation) -> Result<u64> {
        let Self { path, fields, encoder, compression, mut target, spool, pieces } = self;
        let mut pieces = pieces.into_inner().unwrap_or_else(PoisonError::into_inner);
        pieces.sort_by_key(|piece| piece.order);
        let rows = pieces.iter().map(|piece| piece.rows as u64).sum();
        let file = target.file(cancellation).map_err(|error| unwritable(&path, error));
        cancellation.check()?;
        let mut out = io::BufWriter::new(Cancellable(file?, cancellation));
        let mut write_text = |head: String, between: &str, tail: &str, pieces: Vec<Piece>| {
            out.write_all(&compression.apply(head)?)?;
            for (index, piece) in pieces.into_iter().enumerate() {
                if index > 0 && !between.is_empty() {
                    out.write_all(&compression.apply(between.to_owned())?)?;
                }
                out.write_all(&spool.take(piece.block)?)?;
            }
            if tail.is_empty() {
                Ok(())
            } else {
                out.write_all(&compression.apply(tail.to_owned())?)
            }
        };
        let written = match &encoder {
            Encoder::Csv(csv) => write_text(csv.header(&fields), "", "", pieces),
            Encoder::Json(json) if json.as_array => {
                write_text("[\n".into(), ",\n", "\n]\n", pieces)
            }
            Encoder::Json(_) => write_text(String::new(), "", "", pieces),
            Encoder::Parquet(parquet) => parquet.write(&mut out, &fields, pieces, &spool),
            Encoder::Arrow { as_stream } => {
                columnar::write_arrow(&mut out, &fields, pieces, &spool, *as_stream)
            }
        };
        let flushed = written.and_then(|()| out.flush());
        drop(out);
        cancellation.check()?;
        flushed.and_then(|()| target.commit()).map_err(|error| unwritable(&path, error))?;
        Ok(rows)
    }
}

impl BatchSink for Writer {
    fn push(&self, order: BatchOrder, batch: RecordBatch) -> Result<()> {
        if batch.num_rows() == 0 {
            return Ok(());
        }
        let bytes = match &self.encoder {
            Encoder::Csv(csv) => self.compression.apply(csv.encode(&batch, &self.fields)),
            Encoder::Json(json) => self.compression.apply(json.encode(&batch, &self.fields)),
            Encoder::Parquet(_) | Encoder::Arrow { .. } => columnar::pack(&export_batch(&batch)?),
        };
        let block = bytes.and_then(|bytes| self.spool.put(bytes));
        let block = block.map_err(|error| unwritable(&self.path, error))?;
        let piece = Piece { order, rows: batch.num_rows(), block };
        lock(&self.pieces).push(piece);
        Ok(())
    }
}
