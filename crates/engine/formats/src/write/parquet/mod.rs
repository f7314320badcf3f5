//! Rows as Parquet. The library writes the file's frame, and the columns that `flat` leaves to it.

mod flat;
mod leaves;
mod plain;
mod stored;

use std::io;
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use bytes::Bytes;
use fuselane_types::arrow::nested::export_array;
use fuselane_types::{Error, Field, Result};
use parquet::arrow::arrow_writer::{ArrowColumnChunk, ArrowRowGroupWriterFactory, compute_leaves};
use parquet::basic::{Compression, ZstdLevel};
use parquet::column::writer::ColumnCloseResult;
use parquet::file::properties::{WriterProperties, WriterPropertiesPtr};
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::types::SchemaDescriptor;

use super::destination::Output;
use super::text;
use crate::options::Options;
use stored::{leaf_types, parquet_schema, storable, stored_schema};

const DEFAULT_GROUP_ROWS: usize = 122_880;

/// One column of one row group.
pub enum Chunk {
    Flat(Bytes, ColumnCloseResult),
    Library(ArrowColumnChunk),
}

pub struct ParquetEncoder {
    pub group_rows: usize,
    compression: Compression,
    schema: SchemaRef,
    stored: SchemaDescriptor,
    properties: WriterPropertiesPtr,
    library: ArrowRowGroupWriterFactory,
}

impl ParquetEncoder {
    /// A name such as `a.parquet.gzip` is by custom a plain file whose pages have that compression.
    pub fn new(
        fields: &[Field],
        by_name: text::Compression,
        options: &mut Options,
    ) -> Result<Self> {
        let level = |text: &str| ZstdLevel::try_new(text.parse().ok()?).ok();
        let level = options.parsed(&["compression_level"], "a level of zstd, up to 22", level)?;
        let zstd = Compression::ZSTD(level.unwrap_or_default());
        let expected = "snappy, zstd, gzip, lz4, brotli or uncompressed";
        let compression = options.parsed(&["compression", "codec"], expected, |name| {
            Some(match name.to_ascii_lowercase().as_str() {
                "snappy" => Compression::SNAPPY,
                "zstd" => zstd,
                "gzip" => Compression::GZIP(Default::default()),
                "lz4" | "lz4_raw" => Compression::LZ4_RAW,
                "brotli" => Compression::BROTLI(Default::default()),
                "uncompressed" | "none" => Compression::UNCOMPRESSED,
                _ => return None,
            })
        })?;
        let compression = compression.unwrap_or(match by_name {
            text::Compression::None => Compression::SNAPPY,
            text::Compression::Gzip => Compression::GZIP(Default::default()),
            text::Compression::Zstd => zstd,
        });
        if level.is_some() && compression != zstd {
            return Err(Error::binding("compression_level needs compression zstd"));
        }
        let positive = |text: &str| text.parse().ok().filter(|&rows| rows > 0);
        let group_rows =
            options.parsed(&["row_group_size"], "a whole number from 1 up", positive)?;
        let group_rows = group_rows.unwrap_or(DEFAULT_GROUP_ROWS);
        Self::of(fields, compression, group_rows)
            .map_err(|error| Error::unsupported(error.to_string()))
    }

    fn of(fields: &[Field], compression: Compression, group_rows: usize) -> io::Result<Self> {
        let schema = Arc::new(stored_schema(fields));
        let properties = WriterProperties::builder()
            .set_compression(compression)
            .set_key_value_metadata(crate::parquet::geo::describe(fields));
        let (root, properties) = (parquet_schema(&schema, fields)?, Arc::new(properties.build()));
        let model = SerializedFileWriter::new(io::sink(), root.clone(), properties.clone())?;
        let library = ArrowRowGroupWriterFactory::try_new(&model, schema.clone())?;
        Ok(Self {
            group_rows,
            compression,
            schema,
            stored: SchemaDescriptor::new(root),
            properties,
            library,
        })
    }

    pub fn encode(&self, batches: &[RecordBatch], fields: &[Field]) -> io::Result<Vec<Chunk>> {
        let (mut chunks, mut writers) =
            (Vec::new(), self.library.create_column_writers(0)?.into_iter());
        for (index, field) in fields.iter().enumerate() {
            let arrays = batches.iter().map(|batch| {
                let array =
                    export_array(batch.column(index), field.data_type).map_err(io::Error::other)?;
                storable(&array, self.schema.field(index))
            });
            let arrays = arrays.collect::<io::Result<Vec<_>>>()?;
            let (stored, mut for_library) = (self.schema.field(index), Vec::new());
            let leaves = leaves::leaves_of(&arrays, stored, leaf_types(field.data_type).len());
            for (at, (leaf, mut writer)) in leaves.iter().zip(&mut writers).enumerate() {
                let column = self.stored.column(chunks.len());
                if let Some(chunk) = flat::encode(leaf, column, self.compression)? {
                    chunks.push(chunk);
                    continue;
                } else if for_library.is_empty() {
                    let all = arrays.iter().map(|array| compute_leaves(stored, array));
                    for_library = all.collect::<Result<_, _>>()?;
                }
                for_library.iter().try_for_each(|leaves| writer.write(&leaves[at]))?;
                chunks.push(Chunk::Library(writer.close()?));
            }
        }
        Ok(chunks)
    }

    pub fn open(&self, out: Output) -> io::Result<ParquetFile> {
        Ok(ParquetFile(SerializedFileWriter::new(
            out,
            self.stored.root_schema_ptr(),
            self.properties.clone(),
        )?))
    }
}

pub struct ParquetFile(SerializedFileWriter<Output>);

impl ParquetFile {
    pub fn append(&mut self, chunks: Vec<Chunk>) -> io::Result<&mut Output> {
        let mut group = self.0.next_row_group()?;
        for chunk in chunks {
            match chunk {
                Chunk::Flat(bytes, close) => group.append_column(&bytes, close),
                Chunk::Library(chunk) => chunk.append_to_row_group(&mut group),
            }?;
        }
        group.close()?;
        self.0.flush().map(|()| self.0.inner_mut())
    }

    pub fn close(self) -> io::Result<Output> {
        Ok(self.0.into_inner()?)
    }
}
