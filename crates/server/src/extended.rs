//! The extended query protocol: prepared statements, and the portals that run them.

use std::cell::OnceCell;
use std::rc::Rc;

use arrow_array::RecordBatch;
use fuselane::BatchStream;
use fuselane_sql::{ParsedStatement, Verb};
use fuselane_types::postgres::{self, wire_type};
use fuselane_types::{DataType, ErrorKind, Field, Value};
use pgwire::messages::PgWireBackendMessage as Out;
use pgwire::messages::data::{NoData, ParameterDescription};
use pgwire::messages::extendedquery::*;
use pgwire::messages::response::EmptyQueryResponse;

use crate::errors::{Failure, PROTOCOL_VIOLATION, Result};
use crate::session::{Session, Started};
use crate::values::{Formats, RowWriter, read_parameter, row_description};

/// Each takes memory until it is closed.
const MAX_STATEMENTS: usize = 100_000;
/// Each that has started has a thread.
const MAX_PORTALS: usize = 256;

pub struct Prepared {
    sql: Rc<str>,
    /// `None` for text without a statement.
    statement: Option<ParsedStatement>,
    /// The types that the client gave the parameters, or zero.
    declared: Vec<u32>,
    /// Found when first needed, and then kept, since the client relies on it.
    shape: OnceCell<Shape>,
    /// The columns that the client has been told of.
    told: OnceCell<Vec<u32>>,
}

struct Shape {
    parameters: Vec<DataType>,
    columns: Vec<Field>,
}

pub struct Portal {
    prepared: Rc<Prepared>,
    formats: Formats,
    state: Progress,
}

enum Progress {
    Bound(Vec<(Value, DataType)>),
    Started(Started),
    Suspended(Box<Suspended>),
    Finished,
}

struct Suspended {
    stream: BatchStream,
    fields: Vec<Field>,
    /// The rows of the last batch that have not been sent.
    unsent: Option<RecordBatch>,
    tag: Option<String>,
}

impl Portal {
    pub fn is_running(&self) -> bool {
        matches!(self.state, Progress::Suspended(_) | Progress::Started(Started::Rows(..)))
    }
}

fn oids(fields: &[Field]) -> Vec<u32> {
    fields.iter().map(|field| wire_type(field.data_type).oid).collect()
}

impl Prepared {
    fn parameter_count(&self) -> usize {
        self.statement.as_ref().map_or(0, ParsedStatement::parameter_count).max(self.declared.len())
    }

    /// A type that we do not know, such as `unknown` itself, says nothing.
    fn declared(&self, position: usize) -> Option<u32> {
        self.declared.get(position).copied().filter(|oid| postgres::data_type(*oid).is_some())
    }
}

impl Session<'_> {
    pub fn parse(&mut self, parse: Parse) -> Result<()> {
        let name = parse.name.unwrap_or_default();
        self.sql = parse.query.into();
        let mut statements =
            self.watched(None, |session| Ok(session.engine.parse(&session.sql)?))?;
        let statement = statements.pop();
        statement.iter().try_for_each(|statement| self.check_usable(statement))?;
        if !statements.is_empty() {
            return Err(Failure::new(
                "42601",
                "cannot insert multiple commands into a prepared statement",
            ));
        }
        if !name.is_empty() && self.statements.contains_key(&name) {
            return Err(Failure::new(
                "42P05",
                format!("prepared statement \"{name}\" already exists"),
            ));
        }
        if self.statements.len() >= MAX_STATEMENTS {
            return Err(Failure::new(
                "54000",
                format!("a connection may have {MAX_STATEMENTS} prepared statements"),
            ));
        }
        let (sql, declared) = (self.sql.clone(), parse.type_oids);
        let prepared =
            Prepared { sql, statement, declared, shape: OnceCell::new(), told: OnceCell::new() };
        self.statements.insert(name, prepared.into());
        self.socket.send(Out::ParseComplete(ParseComplete::new()))
    }

    fn prepared(&mut self, name: Option<String>) -> Result<Rc<Prepared>> {
        let name = name.unwrap_or_default();
        let missing =
            || Failure::new("26000", format!("prepared statement \"{name}\" does not exist"));
        let prepared = self.statements.get(&name).ok_or_else(missing)?.clone();
        self.sql = prepared.sql.clone();
        prepared.statement.iter().try_for_each(|statement| self.check_usable(statement))?;
        Ok(prepared)
    }

    fn take_portal(&mut self, name: &str) -> Result<Portal> {
        let missing = || Failure::new("34000", format!("portal \"{name}\" does not exist"));
        let portal = self.portals.remove(name).ok_or_else(missing)?;
        self.sql = portal.prepared.sql.clone();
        portal.prepared.statement.iter().try_for_each(|statement| self.check_usable(statement))?;
        Ok(portal)
    }

    fn shape<'p>(&mut self, prepared: &'p Prepared) -> fuselane_types::Result<&'p Shape> {
        if let Some(shape) = prepared.shape.get() {
            return Ok(shape);
        }
        let (mut parameters, mut columns) = (Vec::new(), Vec::new());
        if let Some(statement) = &prepared.statement {
            let declared = |position| prepared.declared(position).and_then(postgres::data_type);
            self.engine.see_latest_commits();
            (parameters, columns) =
                self.engine.describe(statement, &declared, postgres::as_sent)?;
        }
        Ok(prepared.shape.get_or_init(|| Shape { parameters, columns }))
    }

    pub fn bind(&mut self, bind: Bind) -> Result<()> {
        let (name, prepared) =
            (bind.portal_name.unwrap_or_default(), self.prepared(bind.statement_name)?);
        let (given, wanted) = (bind.parameters.len(), prepared.parameter_count());
        if given != wanted {
            let message = format!("the statement takes {wanted} parameters, but got {given}");
            return Err(Failure::new(PROTOCOL_VIOLATION, message));
        }
        if !name.is_empty() && self.portals.contains_key(&name) {
            return Err(Failure::new("42P03", format!("portal \"{name}\" already exists")));
        }
        if self.portals.len() >= MAX_PORTALS {
            return Err(Failure::new(
                "54000",
                format!("a connection may have {MAX_PORTALS} open portals"),
            ));
        }
        let used = prepared.statement.as_ref().map_or(0, ParsedStatement::parameter_count);
        let inferred = match (0..used).all(|position| prepared.declared(position).is_some()) {
            true => &[][..],
            false => match self.shape(&prepared) {
                Ok(shape) => &shape.parameters,
                // Text then takes the type that its place needs, as a literal does.
                Err(error) if error.kind() == ErrorKind::Unsupported => &[][..],
                Err(error) => return Err(error.into()),
            },
        };
        let formats = Formats::new(bind.parameter_format_codes)?;
        formats.check_count(given)?;
        let read = |(position, bytes): (usize, &Option<bytes::Bytes>)| {
            let inferred = inferred.get(position).copied().unwrap_or(DataType::Text);
            read_parameter(
                bytes.as_deref(),
                formats.is_binary(position),
                prepared.declared(position),
                inferred,
            )
            .map_err(|failure| {
                Failure::new(
                    failure.code,
                    format!("parameter ${}: {}", position + 1, failure.message),
                )
            })
        };
        let values = bind.parameters[..used].iter().enumerate().map(read).collect::<Result<_>>()?;
        let formats = Formats::new(bind.result_column_format_codes)?;
        self.portals.insert(
            name,
            Portal { prepared: prepared.clone(), formats, state: Progress::Bound(values) },
        );
        self.socket.send(Out::BindComplete(BindComplete::new()))
    }

    fn send_columns(&mut self, fields: &[Field], formats: &Formats) -> Result<()> {
        self.socket.send(if fields.is_empty() {
            Out::NoData(NoData::new())
        } else {
            row_description(fields, formats)?
        })
    }

    pub fn describe(&mut self, describe: Describe) -> Result<()> {
        if describe.target_type == TARGET_TYPE_BYTE_STATEMENT {
            let prepared = self.prepared(describe.name)?;
            let shape = self.watched(None, |session| Ok(session.shape(&prepared)?))?;
            let inferred = |position: usize| {
                wire_type(shape.parameters.get(position).copied().unwrap_or(DataType::Text)).oid
            };
            let types = (0..prepared.parameter_count())
                .map(|position| prepared.declared(position).unwrap_or_else(|| inferred(position)));
            self.socket
                .send(Out::ParameterDescription(ParameterDescription::new(types.collect())))?;
            prepared.told.get_or_init(|| oids(&shape.columns));
            return self.send_columns(&shape.columns, &Formats::default());
        }
        let name = describe.name.unwrap_or_default();
        let mut portal = self.take_portal(&name)?;
        // A query is planned now, which tells its columns, and has no effect until it is executed.
        if portal
            .prepared
            .statement
            .as_ref()
            .is_some_and(|statement| statement.verb() == Verb::Query)
        {
            self.watched(None, |session| session.start_portal(&mut portal))?;
        }
        let fields = match &portal.state {
            Progress::Started(Started::Rows(rows, _)) => rows.fields(),
            Progress::Suspended(suspended) => &suspended.fields,
            _ if !portal
                .prepared
                .statement
                .as_ref()
                .is_some_and(ParsedStatement::may_give_rows) =>
            {
                &[]
            }
            _ => &self.watched(None, |session| Ok(session.shape(&portal.prepared)?))?.columns[..],
        };
        self.send_columns(fields, &portal.formats)?;
        self.portals.insert(name, portal);
        Ok(())
    }

    fn start_portal(&mut self, portal: &mut Portal) -> Result<()> {
        let (Progress::Bound(values), Some(statement)) =
            (&portal.state, &portal.prepared.statement)
        else {
            return Ok(());
        };
        let started = self.start(statement, values)?;
        if let (Started::Rows(rows, _), Some(told)) = (&started, portal.prepared.told.get())
            && *told != oids(rows.fields())
        {
            return Err(Failure::new("0A000", "cached plan must not change result type"));
        }
        portal.state = Progress::Started(started);
        Ok(())
    }

    pub fn execute(&mut self, execute: Execute) -> Result<()> {
        let name = execute.name.unwrap_or_default();
        let mut portal = self.take_portal(&name)?;
        let most = usize::try_from(execute.max_rows).ok().filter(|most| *most > 0);
        let own = match &portal.state {
            Progress::Suspended(suspended) => Some(suspended.stream.canceller()),
            Progress::Started(Started::Rows(rows, _)) => Some(rows.canceller()),
            _ => None,
        };
        let answer = self.watched(own, |session| {
            session.start_portal(&mut portal)?;
            let mut suspended = match std::mem::replace(&mut portal.state, Progress::Finished) {
                Progress::Bound(_) => {
                    return Ok(Out::EmptyQueryResponse(EmptyQueryResponse::new()));
                }
                Progress::Finished => return Ok(completion("SELECT 0".into())),
                Progress::Started(Started::Done(tag)) => return Ok(completion(tag)),
                Progress::Started(Started::Rows(rows, tag)) if most.is_none() => {
                    return session.send_rows(rows, &portal.formats, tag).map(completion);
                }
                Progress::Started(Started::Rows(rows, tag)) => {
                    let fields = rows.fields().to_vec();
                    Box::new(Suspended { stream: rows.stream()?, fields, unsent: None, tag })
                }
                Progress::Suspended(suspended) => suspended,
            };
            let most = most.unwrap_or(usize::MAX);
            let sent = session.send_some(&mut suspended, &portal.formats, most)?;
            if sent < most {
                return Ok(completion(suspended.tag.unwrap_or_else(|| format!("SELECT {sent}"))));
            }
            portal.state = Progress::Suspended(suspended);
            Ok(Out::PortalSuspended(PortalSuspended::new()))
        })?;
        self.portals.insert(name, portal);
        self.socket.send(answer)
    }

    fn send_some(
        &mut self,
        portal: &mut Suspended,
        formats: &Formats,
        most: usize,
    ) -> Result<usize> {
        let (mut writer, mut sent) = (RowWriter::new(&portal.fields, formats)?, 0);
        while sent < most {
            let next = portal
                .unsent
                .take()
                .map(Ok)
                .or_else(|| fuselane::serving::next_batch(&mut portal.stream));
            let Some(batch) = next.transpose()? else { break };
            let count = batch.num_rows().min(most - sent);
            writer.data_rows(&batch.slice(0, count), &mut self.socket)?;
            portal.unsent =
                (count < batch.num_rows()).then(|| batch.slice(count, batch.num_rows() - count));
            sent += count;
        }
        Ok(sent)
    }

    pub fn close(&mut self, close: Close) -> Result<()> {
        let name = close.name.unwrap_or_default();
        match close.target_type {
            TARGET_TYPE_BYTE_STATEMENT => _ = self.statements.remove(&name),
            _ => _ = self.portals.remove(&name),
        }
        self.socket.send(Out::CloseComplete(CloseComplete::new()))
    }
}

fn completion(tag: String) -> Out {
    Out::CommandComplete(pgwire::messages::response::CommandComplete::new(tag))
}
