//! `COPY … FROM STDIN` and `COPY … TO STDOUT`, whose bytes the program gives and takes.

use std::io::{self, Write};
use std::os::fd::AsRawFd;
use std::sync::Arc;

use fuselane_sql::ParsedStatement;
use fuselane_types::{Cancellation, Error, ErrorKind, Table};

use crate::session::{Outcome, Session};
use crate::{PreparedStatement, Result};

/// The stream that a `COPY` statement uses in place of a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CopyStream {
    /// `FROM STDIN`, which [`PreparedStatement::copy_from`] runs.
    Input,
    /// `TO STDOUT`, which [`PreparedStatement::copy_to`] runs.
    Output,
}

/// Where a statement's `COPY` finds what its text does not name.
#[derive(Clone, Default)]
pub struct Streams {
    pub input: Option<Arc<[u8]>>,
    /// The path of a pipe.
    pub output: Option<String>,
    /// In place of `input`.
    pub rows_in: Option<Arc<dyn Table>>,
    /// In place of `output`, the statement gives its rows as a query does.
    pub gives_rows: bool,
    /// That of the export being imported, in which its files now are.
    pub folder: Option<String>,
}

impl PreparedStatement {
    /// The stream that the statement needs, if it is a `COPY` without a file or rows of its own.
    pub fn copy_stream(&self) -> Option<CopyStream> {
        self.one[0]
            .copies_in()
            .map(|is_in| if is_in { CopyStream::Input } else { CopyStream::Output })
    }

    /// Runs a `COPY … FROM STDIN` on `data`, and returns how many rows it loaded.
    ///
    /// ```
    /// let connection = fuselane::Database::in_memory().connect();
    /// connection.execute("CREATE TABLE t (n INTEGER, word VARCHAR)", &[])?;
    /// connection.prepare("COPY t FROM STDIN")?.copy_from(b"1\tone\n2\t\\N\n".to_vec())?;
    /// let mut csv = Vec::new();
    /// connection.prepare("COPY t TO STDOUT (FORMAT csv)")?.copy_to(&mut csv)?;
    /// assert_eq!(csv, b"1,one\n2,\n");
    /// # Ok::<(), fuselane::Error>(())
    /// ```
    pub fn copy_from(&self, data: Vec<u8>) -> Result<u64> {
        self.run_copy(CopyStream::Input, Streams { input: Some(data.into()), ..Streams::default() })
    }

    /// Runs a `COPY … TO STDOUT`, and returns how many rows it wrote to `out`, as they were made.
    pub fn copy_to(&self, mut out: impl Write + Send) -> Result<u64> {
        let failed = |error| {
            crate::Error(Error::new(ErrorKind::Io, format!("cannot write the rows: {error}")))
        };
        // Every format can write to a pipe, in order and with bounded memory.
        let (mut reader, writer) = io::pipe().map_err(failed)?;
        std::thread::scope(|scope| {
            let pass_on = move || io::copy(&mut reader, &mut out).and_then(|_| out.flush());
            let passing =
                std::thread::Builder::new().spawn_scoped(scope, pass_on).map_err(failed)?;
            let output = Some(format!("/dev/fd/{}", writer.as_raw_fd()));
            let rows = self.run_copy(CopyStream::Output, Streams { output, ..Streams::default() });
            drop(writer);
            let passed = passing.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
            passed.map_err(failed).and(rows)
        })
    }

    fn run_copy(&self, wanted: CopyStream, streams: Streams) -> Result<u64> {
        self.connection.with_session(|session, cancellation| {
            if self.copy_stream() != Some(wanted) {
                let form = if wanted == CopyStream::Input { "FROM STDIN" } else { "TO STDOUT" };
                return Err(Error::binding(format!("this statement is no COPY … {form}")));
            }
            Ok(session.start_with(&self.one[0], streams, cancellation)?.collect()?.rows_changed())
        })
    }
}

impl Session {
    pub fn start_with(
        &mut self,
        statement: &ParsedStatement,
        streams: Streams,
        cancellation: &Cancellation,
    ) -> fuselane_types::Result<Outcome> {
        self.streams = streams;
        let outcome = crate::guard::guarded(|| self.start(statement, &[], cancellation));
        self.streams = Streams::default();
        outcome.map_err(|error| error.0)
    }
}
