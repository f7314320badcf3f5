//! Runs statements and prints their results.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Instant;

use fuselane::Connection;

use crate::commands;
use crate::failure::{Failure, Outcome, note};
use crate::output::{Destination, PrintError, Style, print};
use crate::progress::Spinner;
use crate::script::{Item, Script};

const MAX_FILE_DEPTH: usize = 32;

pub struct Runner {
    pub connection: Connection,
    pub style: Style,
    pub destination: Destination,
    pub timer: bool,
    /// Set by Ctrl-C, which may come between two statements of a script.
    pub interrupted: Arc<AtomicBool>,
    file_depth: usize,
}

impl Runner {
    pub fn new(connection: Connection, style: Style) -> Self {
        let (destination, interrupted) = (Destination::stdout(), Arc::default());
        Self { connection, style, destination, timer: false, interrupted, file_depth: 0 }
    }

    pub fn run_file(&mut self, path: &Path) -> Outcome {
        if self.file_depth == MAX_FILE_DEPTH {
            let reason = format!(".read is nested more than {MAX_FILE_DEPTH} deep");
            return Err(Failure::file("read", path, reason));
        }
        let file = File::open(path).map_err(|error| Failure::file("read", path, error))?;
        self.file_depth += 1;
        let outcome = self.run_named(file, path);
        self.file_depth -= 1;
        outcome
    }

    pub fn run_input(&mut self, input: impl Read) -> Outcome {
        self.run_named(input, Path::new("the input"))
    }

    /// Runs each statement as soon as it is complete, and stops at the first error.
    fn run_named(&mut self, mut input: impl Read, name: &Path) -> Outcome {
        let mut script = Script::default();
        let mut buffer = vec![0; 1 << 18];
        loop {
            let count = match input.read(&mut buffer) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                result => result.map_err(|error| Failure::file("read", name, error))?,
            };
            script.push(&buffer[..count]);
            self.run_complete(&mut script, count == 0)?;
            if count == 0 {
                return Ok(());
            }
        }
    }

    pub fn run_complete(&mut self, script: &mut Script, ended: bool) -> Outcome {
        while let Some(item) = script.next(ended)? {
            if self.interrupted.load(Relaxed) {
                return Err(Failure::error("the script was cancelled"));
            }
            match item {
                Item::Command(line) => commands::run(self, &line)?,
                Item::Statement { sql, lines_before } => self.run_statement(&sql, lines_before)?,
            }
        }
        Ok(())
    }

    fn run_statement(&mut self, sql: &str, lines_before: usize) -> Outcome {
        let start = Instant::now();
        let spinner = Spinner::start(&self.connection);
        let printed = (self.connection.stream(sql, &[]).map_err(PrintError::Query))
            .and_then(|rows| print(rows, &self.style, &mut self.destination, spinner));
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
