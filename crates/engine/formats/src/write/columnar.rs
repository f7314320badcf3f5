//! Rows as Parquet or Arrow IPC. They wait in the spool as IPC streams.

use std::io::{self, Write};
use std::sync::Arc;

use arrow_array::{RecordBatch, RecordBatchWriter};
use arrow_ipc::reader::StreamReader;
use arrow_ipc::writer::{FileWriter, StreamWriter};
use arrow_schema::ArrowError;
use fuselane_resources::parallel;
use fuselane_types::arrow::nested::export_schema;
use fuselane_types::{Field, Result};
use parquet::arrow::arrow_writer::{ArrowColumnChunk, ArrowRowGroupWriterFactory, compute_leaves};
use parquet::basic::Compression;
use parquet::file::properties::WriterProperties;
use parquet::file::writer::SerializedFileWriter;

use super::Piece;
use super::stored::{leaf_types, parquet_schema, storable, stored_schema};
use crate::options::Options;
use crate::source::Spool;

const DEFAULT_GROUP_ROWS: usize = 122_880;

pub fn pack(batch: &RecordBatch) -> io::Result<Vec<u8>> {
    let packed = StreamWriter::try_new(Vec::new(), batch.schema_ref()).and_then(|mut writer| {
        writer.write(batch)?;
        writer.into_inner()
    });
    packed.map_err(io::Error::other)
}

fn unpack(piece: Piece, spool: &Spool) -> io::Result<RecordBatch> {
    let bytes = spool.take(piece.block)?;
    let mut reader = StreamReader::try_new(&bytes[..], None).map_err(io::Error::other)?;
    reader.next().ok_or(io::ErrorKind::UnexpectedEof)?.map_err(io::Error::other)
}

pub fn write_arrow(
    out: impl Write,
    fields: &[Field],
    pieces: Vec<Piece>,
    spool: &Spool,
    as_stream: bool,
) -> io::Result<()> {
    fn write_all(
        writer: Result<impl RecordBatchWriter, ArrowError>,
        batches: impl Iterator<Item = io::Result<RecordBatch>>,
    ) -> io::Result<()> {
        let mut writer = writer.map_err(io::Error::other)?;
        for batch in batches {
            writer.write(&batch?).map_err(io::Error::other)?;
        }
        writer.close().map_err(io::Error::other)
    }
    let (schema, batches) = (export_schema(fields), pieces.into_iter().map(|it| unpack(it, spool)));
    match as_stream {
        true => write_all(StreamWriter::try_new(out, &schema), batches),
        false => write_all(FileWriter::try_new(out, &schema), batches),
    }
}

pub struct ParquetEncoder {
    compression: Compression,
    group_rows: usize,
}

impl ParquetEncoder {
    /// A name such as `a.parquet.gzip` is by custom a plain file whose pages have that compression.
    pub(super) fn new(by_name: super::Compression, options: &mut Options) -> Result<Self> {
        let expected = "snappy, zstd, gzip, lz4, brotli or uncompressed";
        let compression = options.parsed(&["compression", "codec"], expected, |name| {
            Some(match name.to_ascii_lowercase().as_str() {
                "snappy" => Compression::SNAPPY,
                "zstd" => Compression::ZSTD(Default::default()),
                "gzip" => Compression::GZIP(Default::default()),
                "lz4" | "lz4_raw" => Compression::LZ4_RAW,
                "brotli" => Compression::BROTLI(Default::default()),
                "uncompressed" | "none" => Compression::UNCOMPRESSED,
                _ => return None,
            })
        })?;
        let positive = |text: &str| text.parse().ok().filter(|&rows| rows > 0);
        let group_rows =
            options.parsed(&["row_group_size"], "a whole number from 1 up", positive)?;
        Ok(Self {
            compression: compression.unwrap_or(match by_name {
                super::Compression::None => Compression::SNAPPY,
                super::Compression::Gzip => Compression::GZIP(Default::default()),
                super::Compression::Zstd => Compression::ZSTD(Default::default()),
            }),
            group_rows: group_rows.unwrap_or(DEFAULT_GROUP_ROWS),
        })
    }

    pub fn write(
        &self,
        out: impl Write + Send,
        fields: &[Field],
        pieces: Vec<Piece>,
        spool: &Spool,
    ) -> io::Result<()> {
        let schema = Arc::new(stored_schema(fields));
        let properties = WriterProperties::builder()
            .set_compression(self.compression)
            .set_key_value_metadata(crate::parquet::geo::describe(fields))
            .build();
        let mut writer =
            SerializedFileWriter::new(out, parquet_schema(&schema, fields)?, properties.into())?;
        let factory = ArrowRowGroupWriterFactory::try_new(&writer, schema.clone())?;
        let mut write_group = |batches: Vec<RecordBatch>| {
            let columns = factory.create_column_writers(writer.flushed_row_groups().len())?;
            let mut writers = columns.into_iter();
            let columns = fields.iter().enumerate().map(|(index, field)| {
                (index, Vec::from_iter(writers.by_ref().take(leaf_types(field.data_type).len())))
            });
            let columns = Vec::from_iter(columns).into_iter();
            let chunks = parallel::map(parallel::threads(), columns, |(index, mut writers)| {
                for batch in &batches {
                    let array = storable(batch.column(index), schema.field(index))?;
                    let leaves = compute_leaves(schema.field(index), &array)?;
                    for (writer, leaf) in writers.iter_mut().zip(&leaves) {
                        writer.write(leaf)?;
                    }
                }
                writers.into_iter().map(|writer| Ok(writer.close()?)).collect()
            });
            let chunks: Vec<Vec<ArrowColumnChunk>> =
                chunks.into_iter().collect::<io::Result<_>>()?;
            let mut group = writer.next_row_group()?;
            for chunk in chunks.into_iter().flatten() {
                chunk.append_to_row_group(&mut group)?;
            }
            group.close().map(drop).map_err(io::Error::from)
        };
        let (mut batches, mut rows) = (Vec::new(), 0);
        for piece in pieces {
            let mut rest = unpack(piece, spool)?;
            while rest.num_rows() > 0 {
                let taken = rest.num_rows().min(self.group_rows - rows);
                batches.push(rest.slice(0, taken));
                (rest, rows) = (rest.slice(taken, rest.num_rows() - taken), rows + taken);
                if rows == self.group_rows {
                    write_group(std::mem::take(&mut batches))?;
                    rows = 0;
                }
            }
        }
        if rows > 0 {
            write_group(batches)?;
        }
        Ok(writer.close().map(drop)?)
    }
}
