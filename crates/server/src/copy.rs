//! `COPY … FROM STDIN` and `COPY … TO STDOUT`. The engine reads and writes text and CSV, and the
//! binary format is rows of the protocol's own values.

use std::io::{self, Write};

use arrow_array::RecordBatch;
use bytes::{Buf, BufMut, Bytes};
use fuselane_sql::ParsedStatement;
use fuselane_types::arrow::{arrow_schema, build_array};
use fuselane_types::postgres::as_sent;
use fuselane_types::{DataType, Error, Field, Value};
use pgwire::messages::copy::{CopyData, CopyDone, CopyInResponse, CopyOutResponse};
use pgwire::messages::{PgWireBackendMessage as Out, PgWireFrontendMessage as In};

use crate::errors::{Failure, PROTOCOL_VIOLATION, Result};
use crate::session::Session;
use crate::socket::{Phase, Socket};
use crate::values::{
    Formats, RowWriter, column_count, converted, malformed, read_parameter, take_field, with_length,
};

/// The signature, no flags, and no extension.
const HEADER: &[u8; 19] = b"PGCOPY\n\xFF\r\n\0\0\0\0\0\0\0\0\0";
const SIGNATURE_BYTES: usize = 11;
const TRAILER: &[u8] = b"\xFF\xFF";
const BATCH_ROWS: usize = 8192;

/// Makes a message of each line, which is what clients take for a row.
struct Lines<'a> {
    socket: &'a mut Socket,
    unfinished: Vec<u8>,
}

impl Lines<'_> {
    fn send(&mut self, end: &[u8]) -> Result<()> {
        self.socket.output.put_u8(b'd');
        with_length(&mut self.socket.output, 4, |out| {
            out.put_slice(&self.unfinished);
            out.put_slice(end);
            Ok(())
        })?;
        self.unfinished.clear();
        self.socket.flush_if_full()
    }
}

impl Write for Lines<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        for line in bytes.split_inclusive(|byte| *byte == b'\n') {
            match line.ends_with(b"\n") {
                true => self.send(line).map_err(|failure| io::Error::other(failure.message))?,
                false => self.unfinished.extend_from_slice(line),
            }
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        if self.unfinished.is_empty() {
            Ok(())
        } else {
            self.send(&[]).map_err(|failure| io::Error::other(failure.message))
        }
    }
}

impl Session<'_> {
    /// Runs the statement and gives its tag, if it is such a `COPY`.
    pub fn copy(&mut self, statement: &ParsedStatement) -> Result<Option<String>> {
        let Some(is_in) = statement.copies_in() else { return Ok(None) };
        let fields = self.engine.describe(statement, &|_| None, as_sent)?.1;
        let (is_binary, count) = (statement.copies_binary(), column_count(fields.len())?);
        let (format, each) = (is_binary.into(), vec![is_binary.into(); fields.len()]);
        let rows = if is_in {
            self.socket.send(Out::CopyInResponse(CopyInResponse::new(format, count, each)))?;
            let data = self.receive_rows()?;
            match is_binary {
                true => {
                    let (fields, batches) = read_binary(&data, &fields)?;
                    drop(data);
                    self.engine.copy_batches(statement, fields, batches)?
                }
                false => self.engine.copy_from(statement, data)?,
            }
        } else {
            self.socket.send(Out::CopyOutResponse(CopyOutResponse::new(format, count, each)))?;
            let rows = match is_binary {
                true => self.send_binary(statement)?,
                false => self.engine.copy_to(
                    statement,
                    Lines { socket: &mut self.socket, unfinished: Vec::new() },
                )?,
            };
            self.socket.send(Out::CopyDone(CopyDone::new()))?;
            rows
        };
        Ok(Some(format!("COPY {rows}")))
    }

    fn receive_rows(&mut self) -> Result<Vec<u8>> {
        self.socket.flush()?;
        let (mut data, most) = (Vec::new(), self.engine.most_copied_bytes());
        loop {
            match self.socket.receive(Phase::Ready { may_idle: false })? {
                In::CopyData(part) if data.len() + part.data.len() > most => {
                    let message = format!(
                        "one COPY takes at most {most} bytes, a quarter of the memory limit"
                    );
                    return Err(Failure::new("54000", message));
                }
                In::CopyData(part) => data.extend_from_slice(&part.data),
                In::CopyDone(_) => return Ok(data),
                In::CopyFail(why) => {
                    return Err(Failure::new(
                        "57014",
                        format!("COPY from stdin failed: {}", why.message),
                    ));
                }
                In::Flush(_) | In::Sync(_) => {}
                _ => {
                    return Err(Failure::fatal(
                        PROTOCOL_VIOLATION,
                        "this message cannot come during COPY",
                    ));
                }
            }
        }
    }

    fn send_binary(&mut self, statement: &ParsedStatement) -> Result<u64> {
        let rows = self.engine.copied_rows(statement)?;
        let mut writer = RowWriter::new(rows.fields(), &Formats::all_binary())?;
        // As in PostgreSQL, the header shares a message with what follows it.
        let mut header = &HEADER[..];
        let count =
            self.deliver(rows, |batch, socket| writer.messages(b'd', &mut header, batch, socket))?;
        self.socket.send(Out::CopyData(CopyData::new(Bytes::from([header, TRAILER].concat()))))?;
        Ok(count as u64)
    }
}

/// The engine converts the columns to the table's types. Decimals go as text, to keep their digits.
fn read_binary(data: &[u8], wanted: &[Field]) -> Result<(Vec<Field>, Vec<RecordBatch>)> {
    let not_binary = || Failure::new("22P04", "the data is not in COPY's binary format");
    let mut rest = data.strip_prefix(&HEADER[..SIGNATURE_BYTES]).ok_or_else(not_binary)?;
    rest.try_get_u32().ok().filter(|flags| flags >> 16 == 0).ok_or_else(not_binary)?;
    take_field(&mut rest)?;
    let read_as = |field: &Field| match as_sent(field.data_type) {
        DataType::Decimal { .. } => DataType::Text,
        DataType::List(element) if matches!(*element, DataType::Decimal { .. }) => field.data_type,
        sent => sent,
    };
    let fields: Vec<_> =
        wanted.iter().map(|field| Field { data_type: read_as(field), ..field.clone() }).collect();
    let (mut columns, mut batches) = (vec![Vec::<Value>::new(); fields.len()], Vec::new());
    loop {
        let is_over = rest.is_empty() || rest == TRAILER;
        if columns[0].len() == BATCH_ROWS || is_over && !columns[0].is_empty() {
            let arrays = fields.iter().zip(&columns).map(|(field, values)| {
                build_array(field.data_type, values.iter().map(Value::as_datum))
            });
            let arrays = arrays.collect::<Result<_, Error>>()?;
            batches.push(
                RecordBatch::try_new(arrow_schema(&fields), arrays).map_err(Error::internal)?,
            );
            columns.iter_mut().for_each(Vec::clear);
        }
        if is_over {
            return Ok((fields, batches));
        }
        if usize::from(rest.try_get_u16().map_err(|_| malformed())?) != fields.len() {
            return Err(Failure::new(
                "22P04",
                format!("a row does not have {} fields", fields.len()),
            ));
        }
        for ((column, field), wanted) in columns.iter_mut().zip(&fields).zip(wanted) {
            let (value, of) = read_parameter(take_field(&mut rest)?, true, None, wanted.data_type)?;
            column.push(if of == field.data_type {
                value
            } else {
                converted(&value, of, field.data_type)?
            });
        }
    }
}
