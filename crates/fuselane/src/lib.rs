//! Fuselane is an embedded analytical SQL engine. It compiles each query into fused SIMD loops,
//! runs them on every core, and gives exact answers as Arrow batches.
//!
//! ```
//! use fuselane::{Database, Value};
//!
//! let connection = Database::in_memory().connect();
//! connection.execute("CREATE TABLE sales (city VARCHAR, amount DECIMAL(9,2))", &[])?;
//! connection.execute("INSERT INTO sales VALUES ('Ayr', 0.10), ('Ayr', 0.20), ('Bude', 7)", &[])?;
//!
//! let result = connection.query("SELECT sum(amount) FROM sales WHERE city = ?", &["Ayr".into()])?;
//! let rows: Vec<Vec<Value>> = result.rows().collect();
//! assert_eq!(rows[0][0].to_string(), "0.30");
//! assert_eq!(result.batches()[0].num_rows(), 1);
//! # Ok::<(), fuselane::Error>(())
//! ```
//!
//! | to | use |
//! |---|---|
//! | keep tables in a file | [`Database::open`] |
//! | query Parquet, CSV or JSON | `FROM 'path'` in the SQL |
//! | read a result larger than memory | [`Connection::stream`] |
//! | run a statement many times | [`Connection::prepare`] |
//! | add rows from Rust | [`Connection::appender`] |
//! | query Arrow data in place | [`Connection::register_batches`] |
//! | call Rust from SQL | [`Connection::create_function`] |
//! | run an edited plan | [`Connection::query_hires`] |
//! | stop a statement | [`Connection::canceller`] |
//! | work side by side | one [`Database::connect`] for each thread |
//!
//! # The path of a query
//!
//! The text is bound to a typed relational plan, which is unnested, rewritten and given a join
//! order. The planner makes the machine-level choices and writes them in HiRes, whose operators are
//! fused into LoRes loops. Those run on an interpreter, or as machine code from Cranelift or LLVM.
//! `EXPLAIN`, `EXPLAIN (HIRES)`, `EXPLAIN (LORES)` and `EXPLAIN (LLVM)` show each stage.
//!
//! This crate is the stable interface to all of them. The crates behind it are internal.
#![deny(missing_docs)]

mod analysis;
mod appender;
mod attached;
mod catalog;
mod client_settings;
#[doc(hidden)]
pub mod cluster;
mod connection;
mod copy;
mod database;
mod definitions;
mod error;
mod function;
mod guard;
mod hires;
mod machine;
mod machine_profile;
mod nested_value;
mod result;
mod rows;
mod scanner;
mod seed;
mod served;
#[doc(hidden)]
pub mod serving;
mod session;
mod settings;
mod sink;
mod stream;
mod system;
mod transformations;
mod value;

pub use appender::Appender;
pub use connection::{Canceller, Connection, PreparedStatement};
pub use copy::CopyStream;
pub use database::Database;
pub use error::{Error, ErrorKind, Result};
pub use function::{Computed, Signature};
pub use fuselane_formats::{create_output, may_hold_secret};
pub use fuselane_resources::Spillable;
pub use hires::HiresForm;
pub use machine::Llvm;
pub use result::{Column, Description, Profile, QueryResult};
pub use scanner::{Batches, Bound, Scanner};
pub use stream::BatchStream;
pub use value::Value;
pub use {arrow_array, arrow_schema};

/// The length in bytes of the first complete statement in `text`, with its `;`, for programs that
/// read SQL as it arrives. A `;` in a string, a quoted name or a comment ends nothing.
pub fn statement_end(text: &str) -> Option<usize> {
    fuselane_sql::statement_end(text)
}

/// Whether the first statement of `text` is a `COPY … FROM STDIN`. In a script its rows follow it,
/// up to a line for which [`ends_copy_rows`] holds.
pub fn reads_stdin(text: &str) -> bool {
    fuselane_sql::reads_stdin(text)
}

/// Whether a line of a script is the `\.` that ends the rows of a `COPY`.
pub fn ends_copy_rows(line: &str) -> bool {
    fuselane_sql::ends_rows(line)
}

#[cfg(doctest)]
#[doc = include_str!("../../../docs/rust.md")]
struct Manual;
