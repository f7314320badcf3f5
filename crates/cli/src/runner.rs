//! Runs scripts of statements and dot commands.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::commands;
use crate::console::Console;
use crate::failure::{Failure, Outcome};
use crate::script::{Item, Script};

const MAX_FILE_DEPTH: usize = 32;

pub struct Runner {
    pub console: Console,
    /// Set by Ctrl-C, which may come between two statements of a script.
    pub interrupted: Arc<AtomicBool>,
    file_depth: usize,
}

impl Runner {
    pub fn new(console: Console) -> Self {
        Self { console, interrupted: Arc::default(), file_depth: 0 }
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
                Item::Command(line) => {
                    if let Some(file) = commands::run(&mut self.console, &line)? {
                        self.run_file(file)?
                    }
                }
                Item::Load { sql, lines_before, rows } => {
                    self.console.load(&sql, lines_before, rows)?
                }
                Item::Statement { sql, lines_before } => {
                    self.console.run_statement(&sql, lines_before)?
                }
            }
        }
        Ok(())
    }
}
