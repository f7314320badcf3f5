//! The command line's grammar.

use std::path::{Path, PathBuf};

use clap::{Args, Parser, Subcommand};
use fuselane::{Connection, Database};
use fuselane_tpch::Generator;

use crate::output::Style;

const MAX_SCALE: f64 = 100_000.0;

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

#[derive(Args)]
pub struct EngineArguments {
    /// Threads for each query [default: every core]
    #[arg(long, value_name = "N")]
    threads: Option<String>,
    /// The most memory that a query may use, such as 4GB [default: 80% of the machine's]
    #[arg(long, value_name = "SIZE")]
    memory_limit: Option<String>,
    /// What runs the loops [default: auto]
    #[arg(long, value_parser = ["auto", "llvm", "cranelift", "interpreter"])]
    backend: Option<String>,
}

#[derive(Subcommand)]
pub enum Command {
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
    Hires(crate::hires::HiresCommand),
    /// Benchmarks, and the parts of one that bench/run calls
    #[command(subcommand)]
    Bench(BenchCommand),
    /// Print the script that completes this command in a shell
    Completions { shell: clap_complete::Shell },
}

#[derive(Subcommand)]
pub enum BenchCommand {
    /// Write TPC-H's tables as Parquet files, and its queries
    Generate {
        /// The scale factor: 1 is six million line items
        #[arg(long, default_value_t = 1.0, value_parser = scale)]
        scale: f64,
        folder: PathBuf,
    },
    /// Time Bloom and cuckoo filters, and find the best for each workload
    Filters {
        /// Draw the skyline of best filters
        #[arg(long, value_name = "FILE")]
        svg: Option<PathBuf>,
        /// Measure briefly, and so less exactly
        #[arg(long)]
        quick: bool,
    },
    /// Time the strategies that refill idle SIMD lanes, in scans and joins
    Refill {
        /// The rows that each query scans
        #[arg(long, default_value_t = 8_000_000, value_parser = clap::value_parser!(u32).range(1024..=1 << 30))]
        rows: u32,
        /// Draw the results
        #[arg(long, value_name = "FILE")]
        svg: Option<PathBuf>,
        #[command(flatten)]
        engine: EngineArguments,
    },
    /// Run and time the statements that arrive as JSON lines
    Serve {
        /// The database file, created if it is missing. Without one, tables live in memory
        database: Option<PathBuf>,
        #[command(flatten)]
        engine: EngineArguments,
    },
    /// Compare the join-ordering algorithms by planning time and plan cost
    Joinorder(crate::bench_joinorder::Arguments),
    /// Check and time the machine-level plans of a query
    Spectrum(crate::bench_spectrum::Arguments),
}

pub fn scale(text: &str) -> Result<f64, String> {
    let scale = text.parse().ok().filter(|n| (Generator::MIN_SCALE..=MAX_SCALE).contains(n));
    scale.ok_or_else(|| format!("give a number from {} to {MAX_SCALE}", Generator::MIN_SCALE))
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

impl EngineArguments {
    pub fn connect(&self, database: &Database) -> fuselane::Result<Connection> {
        let connection = database.connect();
        let settings = [
            ("threads", &self.threads),
            ("memory_limit", &self.memory_limit),
            ("backend", &self.backend),
        ];
        for (name, value) in settings {
            if let Some(value) = value {
                connection.set(name, value)?;
            }
        }
        Ok(connection)
    }
}
