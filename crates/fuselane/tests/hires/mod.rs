//! Machine-level plans: printed, written by hand, and forced.

mod cpp;
mod examples;
mod forced;
mod round_trip;
mod written;

use fuselane::{Connection, QueryResult};

fn explain(connection: &Connection, stage: &str, sql: &str) -> fuselane::Result<String> {
    let result = connection.query(&format!("EXPLAIN ({stage}) {sql}"), &[])?;
    Ok(result.rows().next().unwrap()[0].to_string())
}

fn lines(result: &QueryResult) -> Vec<String> {
    let line = |row: Vec<_>| row.iter().map(ToString::to_string).collect::<Vec<_>>().join(" ");
    result.rows().map(line).collect()
}

fn only_reads(sql: &str) -> bool {
    let sql = sql.trim().to_lowercase();
    ["select", "with", "from", "values", "("].iter().any(|word| sql.starts_with(word))
        && !sql.trim_end_matches(';').contains(';')
        && !["nextval(", "currval(", "setval("].iter().any(|call| sql.contains(call))
}
