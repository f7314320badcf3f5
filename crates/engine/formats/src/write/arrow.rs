//! Rows as Arrow IPC.

use std::io;

use arrow_array::RecordBatch;
use arrow_ipc::reader::StreamReader;
use arrow_ipc::writer::{FileWriter, StreamWriter};
use fuselane_types::Field;
use fuselane_types::arrow::nested::{export_batch, export_schema};

use super::destination::Output;

/// A batch as bytes that can wait on disk.
pub fn pack(batch: &RecordBatch) -> io::Result<Vec<u8>> {
    let packed = StreamWriter::try_new(Vec::new(), batch.schema_ref()).and_then(|mut writer| {
        writer.write(batch)?;
        writer.into_inner()
    });
    packed.map_err(io::Error::other)
}

pub fn unpack(bytes: &[u8]) -> io::Result<RecordBatch> {
    let mut reader = StreamReader::try_new(bytes, None).map_err(io::Error::other)?;
    reader.next().ok_or(io::ErrorKind::UnexpectedEof)?.map_err(io::Error::other)
}

pub enum ArrowFile {
    Stream(StreamWriter<Output>),
    File(FileWriter<Output>),
}

impl ArrowFile {
    pub fn new(out: Output, fields: &[Field], as_stream: bool) -> io::Result<Self> {
        let schema = export_schema(fields);
        match as_stream {
            true => StreamWriter::try_new(out, &schema).map(Self::Stream),
            false => FileWriter::try_new(out, &schema).map(Self::File),
        }
        .map_err(io::Error::other)
    }

    pub fn append(&mut self, batches: &[RecordBatch]) -> io::Result<&mut Output> {
        let batches = batches
            .iter()
            .map(export_batch)
            .collect::<Result<Vec<_>, _>>()
            .map_err(io::Error::other)?;
        let mut batches = batches.iter();
        match self {
            Self::Stream(out) => batches.try_for_each(|it| out.write(it)).map(|()| out.get_mut()),
            Self::File(out) => batches.try_for_each(|it| out.write(it)).map(|()| out.get_mut()),
        }
        .map_err(io::Error::other)
    }

    pub fn close(self) -> io::Result<Output> {
        match self {
            Self::Stream(writer) => writer.into_inner(),
            Self::File(writer) => writer.into_inner(),
        }
        .map_err(io::Error::other)
    }
}
