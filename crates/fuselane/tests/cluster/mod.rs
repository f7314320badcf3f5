//! A query in stages gives the answer of one machine. The tests of the Python package do so on Ray.

#[path = "../fast_paths/generator/mod.rs"]
mod generator;
mod pretended;
mod stages;

use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;

use fuselane::cluster::Shape;
use fuselane::{Connection, Database};

use self::generator::{Step, script};
use self::pretended::{Pretended, tiny_shape};
use crate::slt::{Dialect, parse};
use crate::support::{assert_none, digest, texts};

/// A connection to another database, with a view of a Parquet file for each table of this one.
fn on_files(tables: &Connection, folder: &Path, group_rows: usize) -> Database {
    let database = Database::in_memory();
    for name in texts(tables, "SHOW TABLES").concat() {
        let file = folder.join(format!("copy of {name}.parquet"));
        let file = file.display();
        tables
            .execute(&format!("COPY {name} TO '{file}' (ROW_GROUP_SIZE {group_rows})"), &[])
            .unwrap();
        database.connect().execute(&format!("CREATE VIEW {name} AS FROM '{file}'"), &[]).unwrap();
    }
    database
}

fn sorted_rows(connection: &Connection, sql: &str) -> Result<Vec<String>, String> {
    let result = connection.query(sql, &[]).map_err(|error| error.to_string())?;
    let line = |row: Vec<fuselane::Value>| row.iter().map(|value| format!("{value}|")).collect();
    let mut rows: Vec<String> = result.rows().map(line).collect();
    rows.sort();
    Ok(rows)
}

/// `FUSELANE_SEEDS=start..end` runs other seeds, each with 25 queries.
#[test]
fn random_queries_on_tables_and_on_files() {
    let chosen = std::env::var("FUSELANE_SEEDS").unwrap_or("0..12".into());
    let (start, end) = chosen.split_once("..").expect("FUSELANE_SEEDS is start..end");
    let mut failures = Vec::new();
    for seed in start.parse().unwrap()..end.parse().unwrap() {
        let (tables, scratch) = (Database::in_memory(), tempfile::tempdir().unwrap());
        let mut database = None;
        for (number, step) in (seed * 1000..).zip(script(seed, 300, 25)) {
            let sql = match step {
                Step::Query(sql) => sql,
                Step::Change(sql) | Step::Arrange(sql) => {
                    let sql = sql.replace("${TEMP}", scratch.path().to_str().unwrap());
                    tables.connect().execute(&sql, &[]).unwrap();
                    database = None;
                    continue;
                }
            };
            let database = database.get_or_insert_with(|| match seed % 2 {
                0 => tables.clone(),
                _ => on_files(&tables.connect(), scratch.path(), 20),
            });
            let (shape, divided) = (tiny_shape(number), database.connect());
            divided.set("join_filter", ["auto", "auto", "bloom"][number as usize % 3]).unwrap();
            Pretended::serve(&divided, shape).losses.store(number as usize % 4, Relaxed);
            let [found, expected] = [divided, database.connect()].map(|it| sorted_rows(&it, &sql));
            if found != expected {
                let [found, expected] = [found, expected].map(|rows| format!("{rows:?}"));
                failures.push(format!(
                    "seed {seed}, {shape:?}: {sql}\ngives {found:.300}\nand not {expected:.300}"
                ));
            }
        }
    }
    failures.sort_by_key(String::len);
    assert_none(&failures);
}

#[test]
fn the_sql_files() {
    let mut failures = Vec::new();
    // These look at plans, or count on the memory of one process.
    let is_local = |name: &str| ["indexes.slt", "memory_limit.slt"].contains(&name);
    for (seed, (name, text)) in (0..).zip(crate::sql_files::files()).filter(|it| !is_local(&it.1.0))
    {
        let (scratch, connection) = (tempfile::tempdir().unwrap(), Database::in_memory().connect());
        let records = parse(&text.replace("${TEMP}", scratch.path().to_str().unwrap()));
        Pretended::serve(&connection, Shape { task_bytes: 1e6, ..tiny_shape(seed) });
        let failed =
            records.iter().filter_map(|record| record.run(&connection, Dialect::Own).err());
        failures.extend(failed.map(|failure| format!("{name}, {}", failure.message)));
    }
    assert_none(&failures);
}

#[test]
fn tpch_on_files() {
    let scratch = tempfile::tempdir().unwrap();
    let database = on_files(&crate::tpch::load().connect(), scratch.path(), 2000);
    for (number, (rows, hash)) in (1..).zip(crate::tpch::DUCKDB_DIGESTS) {
        let connection = database.connect();
        let shape = Shape { task_bytes: 1e6, least_task_bytes: 1e3, ..tiny_shape(number as u64) };
        Pretended::serve(&connection, shape).losses.store(2, Relaxed);
        let result = connection.query(&fuselane_tpch::query(number, crate::tpch::SCALE), &[]);
        assert_eq!(digest(&result.unwrap()), (rows, hash.into()), "query {number}");
    }
}
