//! The formats that can be written, behind one face.

use std::io;

use arrow_array::RecordBatch;
use fuselane_types::{Error, Field, Result};

use super::arrow::ArrowFile;
use super::csv::CsvEncoder;
use super::destination::Output;
use super::excel::{ExcelFile, sheet_options};
use super::json::JsonEncoder;
use super::parquet::{Chunk, ParquetEncoder, ParquetFile};
use super::text::{Compression, TextFile};
use super::{excel, extension};
use crate::options::Options;
use crate::{BATCH_ROWS, Format};

pub struct Encoder {
    fields: Vec<Field>,
    kind: Kind,
    /// For the files of a folder.
    pub extension: String,
}

enum Kind {
    Csv(CsvEncoder, Compression),
    Json(JsonEncoder, Compression),
    Parquet(Box<ParquetEncoder>),
    Arrow { as_stream: bool },
    Excel(excel::Sheet),
}

/// The rows of one job.
pub enum Encoded {
    Text(Vec<u8>),
    RowGroup(Vec<Chunk>),
    Batches(Vec<RecordBatch>),
}

pub enum OpenFile {
    Text(TextFile),
    Parquet(Box<ParquetFile>),
    Arrow(Box<ArrowFile>),
    Excel(Box<ExcelFile>),
}

impl Encoder {
    pub fn new(path: &str, fields: Vec<Field>, options: &mut Options) -> Result<Self> {
        let style = options
            .peek("format")
            .map_or_else(|| crate::format::extension(path), str::to_lowercase);
        let (named, is_dump) = Format::from_options(options)?;
        extension::check(path, named.is_some(), options)?;
        let (format, by_name) =
            (named.or(Format::from_path(path)).unwrap_or(Format::Csv), Compression::of_path(path));
        let kind = match format {
            Format::Csv => {
                Kind::Csv(CsvEncoder::new(&style, is_dump, options)?, by_name.or_option(options)?)
            }
            Format::Json => {
                Kind::Json(JsonEncoder::new(&style, options)?, by_name.or_option(options)?)
            }
            Format::Parquet => {
                Kind::Parquet(ParquetEncoder::new(&fields, by_name, options)?.into())
            }
            Format::GeoJson => {
                return Err(Error::unsupported(
                    "GeoJSON cannot be written; write st_asgeojson to JSON, or use Parquet",
                ));
            }
            _ if by_name != Compression::None => {
                return Err(Error::unsupported(format!(
                    "cannot write '{path}': {format:?} is written without compression"
                )));
            }
            Format::Arrow => Kind::Arrow { as_stream: style == "arrows" },
            Format::Excel => Kind::Excel(sheet_options(options)?),
        };
        let extension = match Format::from_name(&style) {
            Some(_) if format != Format::Excel => style,
            _ => format.name().to_owned(),
        };
        let packed = if let Kind::Csv(_, packed) | Kind::Json(_, packed) = kind {
            packed.extension()
        } else {
            ""
        };
        Ok(Self { fields, kind, extension: extension + packed })
    }

    /// Completes "unknown option for …".
    pub fn purpose(&self) -> &'static str {
        match self.kind {
            Kind::Csv(..) => "writing CSV",
            Kind::Json(..) => "writing JSON",
            Kind::Parquet(_) => "writing Parquet",
            Kind::Arrow { .. } => "writing Arrow",
            Kind::Excel(_) => "writing a workbook",
        }
    }

    pub fn job_rows(&self) -> usize {
        if let Kind::Parquet(parquet) = &self.kind { parquet.group_rows } else { BATCH_ROWS }
    }

    pub fn encode(&self, batches: &[RecordBatch]) -> io::Result<Encoded> {
        Ok(match &self.kind {
            Kind::Csv(csv, compression) => {
                Encoded::Text(compression.apply(csv.encode(batches, &self.fields))?)
            }
            Kind::Json(json, compression) => {
                let texts: Vec<_> =
                    batches.iter().map(|it| json.encode(it, &self.fields)).collect();
                Encoded::Text(compression.apply(texts.join(if json.as_array {
                    ",\n"
                } else {
                    ""
                }))?)
            }
            Kind::Parquet(parquet) => Encoded::RowGroup(parquet.encode(batches, &self.fields)?),
            Kind::Arrow { .. } | Kind::Excel(_) => Encoded::Batches(batches.to_vec()),
        })
    }

    pub fn open(&self, out: Output) -> io::Result<OpenFile> {
        let text = |out, packed, frame| TextFile::new(out, packed, frame).map(OpenFile::Text);
        match &self.kind {
            Kind::Csv(csv, packed) => text(out, *packed, [&csv.header(&self.fields), "", ""]),
            Kind::Json(json, packed) if json.as_array => {
                text(out, *packed, ["[\n", ",\n", "\n]\n"])
            }
            Kind::Json(_, packed) => text(out, *packed, [""; 3]),
            Kind::Parquet(parquet) => Ok(OpenFile::Parquet(parquet.open(out)?.into())),
            Kind::Arrow { as_stream } => {
                Ok(OpenFile::Arrow(ArrowFile::new(out, &self.fields, *as_stream)?.into()))
            }
            Kind::Excel(sheet) => {
                Ok(OpenFile::Excel(ExcelFile::new(out, &self.fields, sheet)?.into()))
            }
        }
    }
}

impl OpenFile {
    /// Gives the bytes that the file has so far.
    pub fn append(&mut self, encoded: Encoded) -> io::Result<u64> {
        let out = match (self, encoded) {
            (Self::Text(file), Encoded::Text(bytes)) => file.append(&bytes)?,
            (Self::Parquet(file), Encoded::RowGroup(chunks)) => file.append(chunks)?,
            (Self::Arrow(file), Encoded::Batches(batches)) => file.append(&batches)?,
            (Self::Excel(file), Encoded::Batches(batches)) => file.append(&batches)?,
            _ => {
                return Err(io::Error::other(Error::internal("a file got rows of another format")));
            }
        };
        out.pause()
    }

    pub fn close(self) -> io::Result<()> {
        match self {
            Self::Text(file) => file.close(),
            Self::Parquet(file) => file.close(),
            Self::Arrow(file) => file.close(),
            Self::Excel(file) => file.close(),
        }?
        .close()
    }
}
