//! Answers one client's messages.

use std::collections::{BTreeMap, HashMap};
use std::rc::Rc;

use fuselane::serving::{Engine, Rows};
use fuselane::{Canceller, Connection};
use fuselane_sql::{ParsedStatement, Verb};
use fuselane_types::{DataType, Error, ErrorKind, Value};
use pgwire::messages::response::{CommandComplete, EmptyQueryResponse, ReadyForQuery};
use pgwire::messages::startup::{Authentication, BackendKeyData, ParameterStatus, SecretKey};
use pgwire::messages::{PgWireBackendMessage as Out, PgWireFrontendMessage as In};

use crate::clients::{Client, Interruption};
use crate::errors::{Failure, PROTOCOL_VIOLATION, Result};
use crate::extended::{Portal, Prepared};
use crate::socket::{Phase, Socket};
use crate::transaction::State;
use crate::values::{Formats, RowWriter, row_description};

/// The settings that a client is told of at first, and whenever they change.
const REPORTED: [&str; 11] = [
    "application_name",
    "client_encoding",
    "DateStyle",
    "integer_datetimes",
    "IntervalStyle",
    "is_superuser",
    "server_encoding",
    "server_version",
    "session_authorization",
    "standard_conforming_strings",
    "TimeZone",
];

pub struct Session<'a> {
    pub socket: Socket,
    pub engine: Engine,
    pub client: &'a Client,
    pub transaction: State,
    pub statements: HashMap<String, Rc<Prepared>>,
    pub portals: HashMap<String, Portal>,
    /// The text that an error's place refers to.
    pub sql: Rc<str>,
    reported: [Option<String>; REPORTED.len()],
    may_have_new_settings: bool,
}

/// A statement that has started.
pub enum Started {
    /// With the tag that ends them, unless that is `SELECT` and their count.
    Rows(Rows, Option<String>),
    Done(String),
}

impl<'a> Session<'a> {
    pub fn serve(
        mut socket: Socket,
        connection: fuselane::Result<Connection>,
        settings: BTreeMap<String, String>,
        client: &'a Client,
    ) {
        let engine = match connection {
            Ok(connection) => Engine::new(connection),
            Err(error) => {
                return drop(socket.send_error(&Failure::fatal("58000", error.message()), ""));
            }
        };
        let mut session = Self {
            socket,
            engine,
            client,
            transaction: State::Outside,
            statements: HashMap::new(),
            portals: HashMap::new(),
            sql: "".into(),
            reported: Default::default(),
            may_have_new_settings: true,
        };
        if let Err(mut failure) = session.greet(settings).and_then(|()| session.answer_all()) {
            if client.is_told_to_stop() {
                failure = Failure::new("57P01", "the server is stopping");
            }
            let _ = session.socket.send_error(&Failure { is_fatal: true, ..failure }, "");
        }
    }

    fn greet(&mut self, mut settings: BTreeMap<String, String>) -> Result<()> {
        self.socket.send(Out::Authentication(Authentication::Ok))?;
        settings.retain(|name, _| {
            !matches!(&name[..], "user" | "database") && !name.starts_with("_pq_.")
        });
        // As in `options='-c search_path=shop --statement_timeout=5s'`.
        let options = settings.remove("options").unwrap_or_default().replace("\\ ", "\0");
        for option in options.split_whitespace().filter(|word| *word != "-c") {
            let option = option.strip_prefix("--").or(option.strip_prefix("-c")).unwrap_or(option);
            let (name, value) = option.split_once('=').unwrap_or((option, ""));
            settings.insert(name.replace('-', "_"), value.replace('\0', " "));
        }
        for (name, value) in settings {
            self.engine
                .connection()
                .set(&name, &value)
                .map_err(|error| Failure::fatal("22023", error.message()))?;
        }
        let key = BackendKeyData::new(self.client.id, SecretKey::I32(self.client.secret));
        self.report_settings()?;
        self.socket.send(Out::BackendKeyData(key))?;
        self.ready()
    }

    fn report_settings(&mut self) -> Result<()> {
        if !std::mem::take(&mut self.may_have_new_settings) {
            return Ok(());
        }
        for (name, reported) in REPORTED.into_iter().zip(&mut self.reported) {
            let value = self.engine.connection().setting(name).unwrap_or_default();
            if reported.replace(value.clone()).as_ref() != Some(&value) {
                self.socket.send(Out::ParameterStatus(ParameterStatus::new(name.into(), value)))?;
            }
        }
        Ok(())
    }

    fn ready(&mut self) -> Result<()> {
        let committed = self.end_implicit_transaction();
        self.report_failure(committed)?;
        self.report_settings()?;
        self.socket.send(Out::ReadyForQuery(ReadyForQuery::new(self.transaction.status())))?;
        self.socket.flush()
    }

    /// Says whether there was one. Only a fatal one is passed on.
    fn report_failure(&mut self, outcome: Result<()>) -> Result<bool> {
        match outcome {
            Ok(()) => Ok(false),
            Err(failure) if failure.is_fatal => Err(failure),
            Err(failure) => {
                self.after_failure()?;
                self.socket.send_error(&failure, &self.sql).map(|()| true)
            }
        }
    }

    fn answer_all(&mut self) -> Result<()> {
        let mut skips_to_sync = false;
        loop {
            let holds_something =
                self.engine.holds_right_to_write() || self.portals.values().any(Portal::is_running);
            let outcome = match self.socket.receive(Phase::Ready { may_idle: !holds_something }) {
                Ok(In::Terminate(_)) => return Ok(()),
                Ok(In::Sync(_)) => {
                    skips_to_sync = false;
                    self.ready()
                }
                Ok(_) if skips_to_sync => Ok(()),
                Ok(In::Parse(parse)) => self.parse(parse),
                Ok(In::Bind(bind)) => self.bind(bind),
                Ok(In::Describe(describe)) => self.describe(describe),
                Ok(In::Execute(execute)) => self.execute(execute),
                Ok(In::Close(close)) => self.close(close),
                Ok(In::Flush(_)) => self.socket.flush(),
                // The rest of a COPY that has failed.
                Ok(In::CopyData(_) | In::CopyDone(_) | In::CopyFail(_)) => Ok(()),
                query @ (Ok(In::Query(_)) | Err(_)) => {
                    let outcome = query.and_then(|query| self.simple_query(query));
                    self.report_failure(outcome).and_then(|_| self.ready())
                }
                Ok(_) => Err(Failure::fatal(PROTOCOL_VIOLATION, "this message cannot come now")),
            };
            skips_to_sync |= self.report_failure(outcome)?;
        }
    }

    fn simple_query(&mut self, message: In) -> Result<()> {
        let In::Query(query) = message else { return Ok(()) };
        self.sql = query.query.into();
        self.statements.remove("");
        self.portals.remove("");
        let statements = self.watched(None, |session| Ok(session.engine.parse(&session.sql)?))?;
        if statements.is_empty() {
            return self.socket.send(Out::EmptyQueryResponse(EmptyQueryResponse::new()));
        }
        for (number, statement) in statements.iter().enumerate() {
            let tag = self.watched(None, |session| match session.start(statement, &[])? {
                Started::Done(tag) => Ok(tag),
                Started::Rows(rows, tag) => {
                    let formats = Formats::default();
                    session.socket.send(row_description(rows.fields(), &formats)?)?;
                    session.send_rows(rows, &formats, tag)
                }
            })?;
            // A client takes the last tag as the sign that its changes are safe.
            if number + 1 == statements.len() {
                self.end_implicit_transaction()?;
            }
            self.complete(tag)?;
        }
        Ok(())
    }

    pub fn complete(&mut self, tag: String) -> Result<()> {
        self.socket.send(Out::CommandComplete(CommandComplete::new(tag)))
    }

    /// Lets `work` be cancelled: by default, whatever the connection has started last.
    pub fn watched<T>(
        &mut self,
        canceller: Option<Canceller>,
        work: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let canceller = canceller.unwrap_or_else(|| self.engine.connection().canceller());
        let (outcome, interruption) =
            self.client.watched(canceller, self.engine.time_limit(), || work(self));
        outcome.map_err(|failure| match interruption.filter(|_| failure.code == "57014") {
            Some(Interruption::TimeLimit) => {
                Failure::new(failure.code, "canceling statement due to statement timeout")
            }
            Some(Interruption::Asked) => {
                Failure::new(failure.code, "canceling statement due to user request")
            }
            Some(Interruption::Gone | Interruption::Stopping) => {
                Failure { is_fatal: true, ..failure }
            }
            None => failure,
        })
    }

    pub fn start(
        &mut self,
        statement: &ParsedStatement,
        parameters: &[(Value, DataType)],
    ) -> Result<Started> {
        if let Some(tag) = self.before_statement(statement)? {
            return Ok(Started::Done(tag.into()));
        }
        if let Some(tag) = self.copy(statement)? {
            return Ok(Started::Done(tag));
        }
        if statement.verb() == Verb::DeallocateAll {
            self.statements.clear();
        }
        if let Some(name) =
            statement.deallocated().filter(|name| self.statements.contains_key(*name))
        {
            self.statements.remove(name);
            return Ok(Started::Done("DEALLOCATE".into()));
        }
        let started = self.engine.start(statement, parameters);
        self.after_statement(statement);
        self.may_have_new_settings |=
            !matches!(statement.verb(), Verb::Change | Verb::Definition | Verb::Query);
        let (rows, changed) = started?;
        let tag = match (statement.verb(), statement.tag()) {
            (Verb::Query, _) => None,
            (Verb::Change, "INSERT") => Some(format!("INSERT 0 {changed}")),
            (Verb::Change, tag) => Some(format!("{tag} {changed}")),
            (_, tag) => Some(tag.into()),
        };
        Ok(match rows {
            Some(rows) => Started::Rows(rows, tag),
            None => Started::Done(tag.unwrap_or_else(|| "SELECT 0".into())),
        })
    }

    /// Runs a query to its end, and gives its tag.
    pub fn send_rows(
        &mut self,
        rows: Rows,
        formats: &Formats,
        tag: Option<String>,
    ) -> Result<String> {
        let mut writer = RowWriter::new(rows.fields(), formats)?;
        let count = self.deliver(rows, |batch, socket| writer.data_rows(batch, socket))?;
        Ok(tag.unwrap_or_else(|| format!("SELECT {count}")))
    }

    /// Writes each batch as it is made, and counts the rows.
    pub fn deliver(
        &mut self,
        rows: Rows,
        mut write: impl FnMut(&arrow_array::RecordBatch, &mut Socket) -> Result<()> + Send,
    ) -> Result<usize> {
        let (socket, mut count, mut stopped_by) = (&mut self.socket, 0, None);
        let delivered = rows.deliver(|batch| {
            count += batch.num_rows();
            stopped_by = write(&batch, socket).err();
            stopped_by.as_ref().map_or(Ok(()), |_| {
                Err(Error::new(ErrorKind::Cancelled, "the client is not reading"))
            })
        });
        stopped_by.map_or(Ok(()), Err)?;
        Ok(delivered.map(|()| count)?)
    }
}
