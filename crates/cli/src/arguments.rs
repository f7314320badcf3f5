//! The command line's grammar.

use std::path::{Path, PathBuf};

use clap::{Parser, Subcommand};
use fuselane::Database;

use crate::bench::BenchCommand;
use crate::demo::scale;
use crate::engine_arguments::EngineArguments;
use crate::hires::HiresCommand;
use crate::output::Style;
use crate::serve::Serve;

/// An analytical SQL engine that compiles each query into fused SIMD loops.
///
/// Without -c or -f it reads statements from standard input, and on a terminal it starts a shell.
#[derive(Parser)]
#[command(name = "fuselane", version, args_conflicts_with_subcommands = true)]
#[command(after_help = "Example:\n  fuselane -c \"SELECT count(*) FROM 'trips.parquet'\"")]
pub struct Arguments {
    /// The database file, created if it is missing. Without one, tables live in memory
    database: Option<PathBuf>,
    /// Run these statements
    #[arg(short = 'c', value_name = "SQL", conflicts_with = "file", allow_hyphen_values = true)]
    pub sql: Vec<String>,
    /// Run the statements in this file
    #[arg(short = 'f', value_name = "FILE")]
    pub file: Option<PathBuf>,
    /// Refuse every change to DATABASE
    #[arg(long, requires = "database")]
    read_only: bool,
    #[command(flatten)]
    pub output: Style,
    #[command(flatten)]
    pub engine: EngineArguments,
    #[command(subcommand)]
    pub command: Option<Command>,
}

#[derive(Subcommand)]
pub enum Command {
    /// Serve a database to PostgreSQL's clients
    Serve(Serve),
    /// Generate TPC-H in memory, and time its 22 queries
    Demo {
        /// The scale factor: 1 is six million line items
        #[arg(long, default_value_t = 1.0, value_parser = scale)]
        scale: f64,
        #[command(flatten)]
        engine: EngineArguments,
    },
    /// Measure this machine for the cost model, and save its profile
    Calibrate {
        /// Write the profile to this file, and leave the saved one as it is
        #[arg(long, short, value_name = "FILE")]
        output: Option<PathBuf>,
    },
    /// Say which instruction set and which LLVM were found
    Doctor,
    /// Run, check or translate a machine-level plan
    #[command(subcommand)]
    Hires(HiresCommand),
    /// Benchmarks, and the parts of one that bench/run calls
    #[command(subcommand)]
    Bench(BenchCommand),
    /// Print the script that completes this command in a shell
    Completions { shell: clap_complete::Shell },
}

impl Arguments {
    pub fn open_database(&self) -> fuselane::Result<Database> {
        match self.database.as_deref().filter(|path| *path != Path::new(":memory:")) {
            None => Ok(Database::in_memory()),
            Some(path) if self.read_only => Database::open_read_only(path),
            Some(path) => Database::open(path),
        }
    }
}
