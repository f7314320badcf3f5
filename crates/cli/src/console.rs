//! A connection, and where and how its results are printed.

use std::io::{IsTerminal, Read, Write, stderr, stdout};
use std::time::Instant;

use fuselane::{Connection, CopyStream, PreparedStatement};

use crate::failure::{Failure, Outcome, note};
use crate::output::{Destination, PrintError, Style, print};
use crate::progress::Spinner;
use crate::script::skip_comments;

pub struct Console {
    pub connection: Connection,
    pub style: Style,
    pub destination: Destination,
    pub timer: bool,
}

impl Console {
    pub fn new(connection: Connection, style: Style) -> Self {
        Self { connection, style, destination: Destination::stdout(), timer: false }
    }

    /// Runs a `COPY … FROM stdin`. Without `rows` from the script, it reads the standard input.
    pub fn load(&mut self, sql: &str, lines_before: usize, rows: Option<Vec<u8>>) -> Outcome {
        let failed =
            |error: fuselane::Error| Failure::Error(error.render_from_line(sql, lines_before + 1));
        let statement = self.connection.prepare(sql).map_err(failed)?;
        let rows = match rows {
            Some(rows) => rows,
            None => {
                let mut rows = Vec::new();
                std::io::stdin().read_to_end(&mut rows).map(|_| rows)?
            }
        };
        let _spinner = Spinner::start(&self.connection);
        statement.copy_from(rows).map(drop).map_err(failed)
    }

    /// The statement, if it is a `COPY … TO STDOUT`.
    fn copy_out(&self, sql: &str) -> Option<PreparedStatement> {
        let may_be = sql.as_bytes().windows(6).any(|word| word.eq_ignore_ascii_case(b"stdout"));
        let statement = may_be.then(|| self.connection.prepare(sql))?.ok()?;
        (statement.copy_stream() == Some(CopyStream::Output)).then_some(statement)
    }

    pub fn run_statement(&mut self, sql: &str, lines_before: usize) -> Outcome {
        let start = Instant::now();
        let printed = match self.copy_out(sql) {
            // Flushing again tells a reader that has left from any other failure.
            Some(copy) => copy.copy_to(&mut self.destination).map(drop).map_err(|error| {
                self.destination
                    .flush()
                    .map_or_else(PrintError::Write, |()| PrintError::Query(error))
            }),
            None => {
                let spinner = Spinner::start(&self.connection);
                self.connection.stream(sql, &[]).map_err(PrintError::Query).and_then(|rows| {
                    let changed = rows.columns().is_empty().then(|| rows.rows_changed());
                    print(rows, &self.style, &mut self.destination, spinner)?;
                    changed.into_iter().for_each(|count| note_changes(count, sql));
                    Ok(())
                })
            }
        };
        match printed {
            Err(PrintError::Write(error)) => return Err(error.into()),
            Err(PrintError::Query(error)) => {
                return Err(Failure::Error(error.render_from_line(sql, lines_before + 1)));
            }
            Ok(()) if self.timer => {
                note(&format!("Time: {:.3} ms", start.elapsed().as_secs_f64() * 1e3));
            }
            Ok(()) => {}
        }
        Ok(())
    }
}

/// Tells a person at a terminal. That no row has changed is news only if the statement changes rows.
fn note_changes(count: u64, sql: &str) {
    const VERBS: [&str; 6] = ["COPY", "DELETE", "INSERT", "MERGE", "UPDATE", "WITH"];
    let first = skip_comments(sql).split(|c: char| !c.is_alphabetic()).next().unwrap_or_default();
    let is_news = count > 0 || VERBS.iter().any(|verb| verb.eq_ignore_ascii_case(first));
    if is_news && stdout().is_terminal() && stderr().is_terminal() {
        note(&format!("{count} row{} changed", if count == 1 { "" } else { "s" }));
    }
}
