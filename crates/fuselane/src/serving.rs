//! What the server needs of a connection, in the engine's own types. It is no stable interface.
#![allow(missing_docs)]

use std::io::Write;
use std::sync::Arc;
use std::time::Duration;

use arrow_array::RecordBatch;
use fuselane_sql::{ParsedStatement, Verb, parse_within};
use fuselane_types::{Allowance, Cancellation, DataType, Error, Field, Result, Value};

use crate::copy::Streams;
use crate::guard::guarded;
use crate::rows::BatchTable;
use crate::session::{Outcome, Session};
use crate::{BatchStream, Canceller, Connection, PreparedStatement};

pub struct Engine {
    connection: Connection,
    /// Whether the open transaction has asked for one snapshot.
    keeps_snapshot: bool,
}

/// The result of a statement. A query has not run yet.
pub struct Rows {
    fields: Vec<Field>,
    outcome: Outcome,
}

impl Rows {
    fn of(outcome: Outcome) -> Self {
        let fields = match &outcome {
            Outcome::Rows(planned) => planned.fields.clone(),
            Outcome::Done(result) => result.columns.iter().map(|column| column.0.clone()).collect(),
        };
        Self { fields, outcome }
    }

    pub fn fields(&self) -> &[Field] {
        &self.fields
    }

    pub fn canceller(&self) -> Canceller {
        Canceller::of(match &self.outcome {
            Outcome::Rows(planned) => planned.cancellation(),
            Outcome::Done(_) => Cancellation::default(),
        })
    }

    /// Runs on this thread.
    pub fn deliver(self, deliver: impl FnMut(RecordBatch) -> Result<()> + Send) -> Result<()> {
        inner(guarded(|| match self.outcome {
            Outcome::Rows(planned) => planned.deliver(deliver).map(drop),
            Outcome::Done(result) => result.batches.into_iter().try_for_each(deliver),
        }))
    }

    pub fn stream(self) -> Result<BatchStream> {
        BatchStream::new(self.outcome)
    }
}

pub fn next_batch(stream: &mut BatchStream) -> Option<Result<RecordBatch>> {
    stream.next().map(inner)
}

fn inner<T>(outcome: crate::Result<T>) -> Result<T> {
    outcome.map_err(|error| error.0)
}

impl Engine {
    /// The connection's limits become the most that its statements can set.
    pub fn new(connection: Connection) -> Self {
        connection.session().settings.serve();
        Self { connection, keeps_snapshot: false }
    }

    pub fn connection(&self) -> &Connection {
        &self.connection
    }

    fn with_session<T>(
        &self,
        work: impl FnOnce(&mut Session, &Cancellation) -> Result<T>,
    ) -> Result<T> {
        inner(self.connection.with_session(work))
    }

    pub fn run(&mut self, sql: &str) -> Result<()> {
        self.keeps_snapshot = false;
        inner(self.connection.execute(sql, &[]).map(drop))
    }

    pub fn parse(&self, sql: &str) -> Result<Vec<ParsedStatement>> {
        self.with_session(|session, cancellation| {
            parse_within(sql, &Allowance::new(session.settings.memory_limit, cancellation.clone()))
        })
    }

    /// The types of the parameters, and the result's columns. A parameter has the type that is
    /// `declared` for its position, or else what `settle` makes of the one that its place needs.
    pub fn describe(
        &self,
        statement: &ParsedStatement,
        declared: &dyn Fn(usize) -> Option<DataType>,
        settle: fn(DataType) -> DataType,
    ) -> Result<(Vec<DataType>, Vec<Field>)> {
        let found = self.with_session(|session, cancellation| {
            session.describe(statement, (declared, settle), cancellation)
        })?;
        let types = found.parameters.iter().map(|parameter| parameter.0.data_type).collect();
        Ok((types, found.columns.into_iter().map(|column| column.0).collect()))
    }

    /// The rows, if the statement has any columns, and how many rows it has changed.
    pub fn start(
        &mut self,
        statement: &ParsedStatement,
        parameters: &[(Value, DataType)],
    ) -> Result<(Option<Rows>, u64)> {
        if statement.verb() == Verb::Begin {
            self.keeps_snapshot = statement.asks_for_one_snapshot();
        }
        let outcome = self.with_session(|session, cancellation| {
            session.start(statement, parameters, cancellation)
        })?;
        let changed = if let Outcome::Done(result) = &outcome { result.rows_changed } else { 0 };
        Ok((Some(Rows::of(outcome)).filter(|rows| !rows.fields.is_empty()), changed))
    }

    /// Makes the next statement of a transaction see what has been committed until then.
    pub fn see_latest_commits(&self) {
        if !self.keeps_snapshot {
            self.connection.session().stores().forget_snapshots();
        }
    }

    pub fn holds_right_to_write(&self) -> bool {
        self.connection.session().stores().holds_shared_right_to_write()
    }

    pub fn time_limit(&self) -> Option<Duration> {
        self.connection.session().settings.served.as_ref()?.time_limit
    }

    pub fn most_copied_bytes(&self) -> usize {
        self.connection.session().settings.memory_limit.map_or(usize::MAX, |limit| limit / 4)
    }

    fn prepared(&self, statement: &ParsedStatement) -> PreparedStatement {
        PreparedStatement { connection: self.connection.clone(), one: vec![statement.clone()] }
    }

    pub fn copy_from(&self, statement: &ParsedStatement, data: Vec<u8>) -> Result<u64> {
        inner(self.prepared(statement).copy_from(data))
    }

    pub fn copy_to(&self, statement: &ParsedStatement, out: impl Write + Send) -> Result<u64> {
        inner(self.prepared(statement).copy_to(out))
    }

    /// Runs a `COPY … FROM STDIN` on rows that have been read already.
    pub fn copy_batches(
        &self,
        statement: &ParsedStatement,
        fields: Vec<Field>,
        batches: Vec<RecordBatch>,
    ) -> Result<u64> {
        let rows = Arc::new(BatchTable::of_batches("stdin", fields, batches));
        let streams = Streams { rows_in: Some(rows), ..Streams::default() };
        Ok(self.start_copy(statement, streams)?.collect()?.rows_changed)
    }

    /// The rows that a `COPY … TO STDOUT` would write.
    pub fn copied_rows(&self, statement: &ParsedStatement) -> Result<Rows> {
        match self.start_copy(statement, Streams { gives_rows: true, ..Streams::default() })? {
            outcome @ Outcome::Rows(_) => Ok(Rows::of(outcome)),
            Outcome::Done(_) => Err(Error::internal("a COPY gave no rows")),
        }
    }

    fn start_copy(&self, statement: &ParsedStatement, streams: Streams) -> Result<Outcome> {
        self.with_session(|session, cancellation| {
            session.start_with(statement, streams, cancellation)
        })
    }
}
