//! Machine-level plans: printed, written by hand, and forced.

mod round_trip;

use fuselane::{Connection, QueryResult};

fn explain(connection: &Connection, stage: &str, sql: &str) -> fuselane::Result<String> {
    let result = connection.query(&format!("EXPLAIN ({stage}) {sql}"), &[])?;
    Ok(result.rows().next().unwrap()[0].to_string())
}

fn lines(result: &QueryResult) -> Vec<String> {
    let line = |row: Vec<_>| row.iter().map(ToString::to_string).collect::<Vec<_>>().join(" ");
    result.rows().map(line).collect()
}
