//! `fuselane bench`: Fuselane's side of the benchmark in `bench/`.

mod joinorder;
mod plot;
mod refill;
mod spectrum;
mod turns;

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::Instant;

use clap::Subcommand;
use fuselane::{Column, Connection, Database};
use fuselane_tpch::{QUERY_COUNT, Table, query, write_parquet};
use serde_json::{Value as Json, json};

use crate::engine_arguments::EngineArguments;
use crate::failure::{Failure, Outcome};
use crate::{demo, progress};

#[derive(Subcommand)]
pub enum BenchCommand {
    /// Write TPC-H's tables as Parquet files, and its queries
    Generate {
        /// The scale factor: 1 is six million line items
        #[arg(long, default_value_t = 1.0, value_parser = demo::scale)]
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
    Joinorder(joinorder::Arguments),
    /// Check and time the machine-level plans of a query
    Spectrum(spectrum::Arguments),
}

pub fn run(command: BenchCommand) -> Outcome {
    match command {
        BenchCommand::Generate { scale, folder } => generate(scale, &folder),
        BenchCommand::Joinorder(arguments) => joinorder::run(arguments),
        BenchCommand::Spectrum(arguments) => spectrum::run(arguments),
        BenchCommand::Filters { svg, quick } => {
            if let Some(path) = &svg {
                // The library would write over a database too.
                crate::output::save(path, "")?;
            }
            let mut options = fuselane_filters::bench::Options::default();
            (options.svg, options.quick) = (svg, quick);
            fuselane_filters::bench::run(&options, &mut io::stdout()).map_err(Failure::error)
        }
        BenchCommand::Refill { rows, svg, engine } => {
            refill::run(&engine.connect(&Database::in_memory())?, rows as usize, svg.as_deref())
        }
        BenchCommand::Serve { database, engine } => {
            let database = database.map_or_else(|| Ok(Database::in_memory()), Database::open)?;
            serve(&engine.connect(&database)?)
        }
    }
}

fn generate(scale: f64, folder: &Path) -> Outcome {
    let queries = folder.join("queries");
    fs::create_dir_all(&queries).map_err(|error| Failure::file("create", &queries, error))?;
    for number in 1..=QUERY_COUNT {
        let path = queries.join(format!("q{number:02}.sql"));
        fs::write(&path, query(number, scale) + ";\n")
            .map_err(|error| Failure::file("write", &path, error))?;
    }
    let generator = demo::generator(scale);
    let bar = progress::bar(Table::ALL.iter().map(|table| generator.part_count(*table)).sum());
    for table in Table::ALL {
        bar.set_message(format!("writing {}", table.name()));
        let path = folder.join(table.name()).with_extension("parquet");
        write_parquet(&generator, table, &path, || bar.inc(1))
            .map_err(|error| Failure::file("write", &path, error))?;
    }
    bar.finish_and_clear();
    Ok(())
}

/// Speaks the protocol that `bench/fuselane_bench/engines.py` describes.
fn serve(connection: &Connection) -> Outcome {
    let mut out = io::stdout();
    writeln!(out, "{}", json!({ "version": env!("CARGO_PKG_VERSION") }))?;
    for line in io::stdin().lines() {
        let request: Json =
            serde_json::from_str(&line.map_err(Failure::error)?).unwrap_or_default();
        let reply = match request["sql"].as_str() {
            Some(sql) => respond(connection, sql, request["rows"] == true)
                .unwrap_or_else(|error| json!({ "error": error.to_string() })),
            None => json!({ "error": "a request is a JSON object with a string called sql" }),
        };
        out.write_all(format!("{reply}\n").as_bytes())?;
    }
    Ok(())
}

fn respond(connection: &Connection, sql: &str, wants_rows: bool) -> fuselane::Result<Json> {
    let start = Instant::now();
    let result = connection.query(sql, &[])?;
    let seconds = start.elapsed().as_secs_f64();
    let mut reply = json!({ "seconds": seconds, "backends": result.profile().backends() });
    reply["changed"] = result.rows_changed().into();
    if wants_rows {
        let kind = |column: &Column| match column.sql_type().as_str() {
            "REAL" | "DOUBLE" => "float",
            _ if column.is_numeric() => "exact",
            _ => "text",
        };
        reply["kinds"] = result.columns().iter().map(kind).collect();
        let rows = result
            .batches()
            .iter()
            .flat_map(|batch| (0..batch.num_rows()).map(move |row| (batch, row)));
        let texts = rows.map(|(batch, row)| {
            let cells = result.columns().iter().zip(batch.columns()).map(|(column, array)| {
                let mut text = String::new();
                column.write_text(array, row, &mut text).then_some(text)
            });
            cells.collect::<Json>()
        });
        reply["rows"] = texts.collect();
    }
    Ok(reply)
}
