//! The `fuselane` command. It reaches the engine through the public API alone.
//!
//! It is a library so that the Python package can hold it too. That is no stable interface.

#![forbid(unsafe_code)]

mod arguments;
mod bench;
mod calibrate;
mod commands;
mod console;
mod demo;
mod doctor;
mod engine_arguments;
mod failure;
mod hires;
mod output;
mod progress;
mod runner;
mod script;
mod serve;
mod shell;

use std::ffi::OsString;
use std::io::{self, IsTerminal, Write};

use clap::{CommandFactory, Parser};

use crate::arguments::{Arguments, Command};
use crate::console::Console;
use crate::failure::{Failure, Outcome};
use crate::runner::Runner;

/// Runs a command line, whose first word is the program, and returns the exit status.
pub fn main(words: impl IntoIterator<Item = OsString>) -> u8 {
    match run(Arguments::parse_from(words)) {
        Ok(()) | Err(Failure::Stop) => 0,
        Err(Failure::Error(message)) => {
            failure::report(&message);
            1
        }
    }
}

fn run(arguments: Arguments) -> Outcome {
    match arguments.command {
        Some(Command::Demo { scale, engine }) => demo::run(scale, &engine),
        Some(Command::Calibrate { output }) => calibrate::run(output),
        Some(Command::Serve(serve)) => serve.run(),
        Some(Command::Doctor) => doctor::run(),
        Some(Command::Hires(command)) => hires::run(command),
        Some(Command::Bench(command)) => bench::run(command),
        Some(Command::Completions { shell }) => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "fuselane", &mut script);
            Ok(io::stdout().write_all(&script)?)
        }
        None => run_sql(arguments),
    }
}

fn run_sql(arguments: Arguments) -> Outcome {
    calibrate::warn_of_ignored_profiles();
    let connection = arguments.engine.connect(&arguments.open_database()?)?;
    let mut runner = Runner::new(Console::new(connection, arguments.output));
    if let Some(path) = &arguments.file {
        runner.run_file(path)
    } else if !arguments.sql.is_empty() {
        arguments.sql.iter().try_for_each(|sql| runner.run_input(sql.as_bytes()))
    } else if io::stdin().is_terminal() {
        shell::run(runner)
    } else {
        runner.run_input(io::stdin())
    }
}
