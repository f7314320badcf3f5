//! The 22 TPC-H queries give DuckDB's answers however they are run.

use fuselane::Database;
use fuselane_simd::Level;
use fuselane_tpch::{Generator, QUERY_COUNT, Table, query};

use crate::support::{Setup, assert_none, digest, texts};

pub const SCALE: f64 = 0.01;

/// The `digest` of each answer that DuckDB 2.0.1 gives on the same data.
pub const DUCKDB_DIGESTS: [(usize, &str); QUERY_COUNT] = [
    (4, "53d7071f"),
    (4, "f5b1f028"),
    (10, "2ed1052e"),
    (5, "8558c062"),
    (5, "f22890cb"),
    (1, "836f7c70"),
    (4, "7dbae5df"),
    (2, "3c073446"),
    (173, "71bb3ded"),
    (20, "0e9358ff"),
    (1, "7f1148b4"),
    (2, "1bdf7607"),
    (32, "18ffcc3b"),
    (1, "abafad88"),
    (1, "87c77369"),
    (296, "815f5d26"),
    (1, "6c3e226b"),
    (2, "a761ce7e"),
    (1, "784c72e9"),
    (1, "afa950d3"),
    (1, "265cc522"),
    (7, "6de9ff0e"),
];

pub fn load() -> Database {
    let database = Database::in_memory();
    let connection = database.connect();
    let generator = Generator::with_small_text_pool(SCALE);
    for table in Table::ALL {
        connection.execute(&generator.create_table(table), &[]).unwrap();
        let mut appender = connection.appender(table.name()).unwrap();
        for part in 0..generator.part_count(table) {
            appender.append_batch(&generator.part(table, part)).unwrap();
        }
        appender.finish().unwrap();
    }
    database
}

#[test]
fn every_back_end_and_instruction_set_gives_duckdbs_answers() {
    let database = load();
    let (setups, mut failures) = (Setup::all(), Vec::new());
    for (number, (rows, hash)) in (1..).zip(DUCKDB_DIGESTS) {
        let sql = query(number, SCALE);
        let mut first_rows = None;
        for setup in &setups {
            let problem = match setup.connect(&database).query(&sql, &[]) {
                Err(error) => error.to_string(),
                Ok(result) if digest(&result) != (rows, hash.into()) => {
                    format!("{:?}, not DuckDB's {rows} rows with hash {hash}", digest(&result))
                }
                Ok(result) => {
                    let actual: Vec<_> = result.rows().collect();
                    if *first_rows.get_or_insert_with(|| actual.clone()) == actual {
                        continue;
                    }
                    format!("other digits or another order than on {:?}", setups[0])
                }
            };
            failures.push(format!("Q{number} on {setup:?}: {problem}"));
        }
    }
    assert_none(&failures);
}

#[test]
fn every_refill_and_join_filter_gives_duckdbs_answers_by_code_of_its_own() {
    let (database, mut failures) = (load(), Vec::new());
    let refills = ("refill", &["divergent", "buffered", "partial", "materialized"][..]);
    for (setting, values) in [refills, ("join_filter", &["none", "bloom", "cuckoo"])] {
        let mut programs = Vec::new();
        for value in values {
            for setup in
                [Setup::of("cranelift").pop(), Setup::of("llvm").pop()].into_iter().flatten()
            {
                let connection = setup.connect(&database);
                connection.set(setting, value).unwrap();
                for (number, (rows, hash)) in (1..).zip(DUCKDB_DIGESTS) {
                    let found =
                        connection.query(&query(number, SCALE), &[]).map(|result| digest(&result));
                    if found.as_ref().ok() != Some(&(rows, hash.into())) {
                        failures.push(format!(
                            "Q{number} with {setting} = {value} on {setup:?}: {found:?}"
                        ));
                    }
                }
            }
            let connection = database.connect();
            connection.set(setting, value).unwrap();
            let program = texts(&connection, &format!("EXPLAIN (LORES) {}", query(9, SCALE)));
            assert!(!programs.contains(&program), "{setting} = {value} changes nothing");
            programs.push(program);
        }
    }
    assert_none(&failures);
}

#[test]
fn scans_and_probes_use_the_widest_vectors() {
    let database = load();
    for setup in Setup::of("llvm") {
        let (register, instructions) = match setup.simd {
            Level::Avx512 => ("%zmm", ["vpmul", "vpcmp", "vpsrlv"]),
            Level::Avx2 => ("%ymm", ["vpmul", "vpcmp", "vpsrlv"]),
            Level::Neon => (".4s", ["mul", "cm", "ushl"]),
            Level::Scalar => continue,
        };
        for (number, instruction) in [1, 6, 3].into_iter().zip(instructions) {
            let sql = format!("EXPLAIN (ASSEMBLY) {}", query(number, SCALE));
            let text = texts(&setup.connect(&database), &sql).concat().join("\n");
            let is_wide = |line: &str| line.contains(instruction) && line.contains(register);
            assert!(
                text.lines().any(is_wide),
                "Q{number} has no {instruction} on {register}:\n{text}"
            );
        }
    }
}

#[test]
fn planning_again_after_every_pipeline_gives_duckdbs_answers() {
    let (connection, mut replans) = (load().connect(), 0);
    connection.set("replan", "always").unwrap();
    connection.set("backend", "cranelift").unwrap();
    for (number, (rows, hash)) in (1..).zip(DUCKDB_DIGESTS) {
        let sql = query(number, SCALE);
        assert_eq!(digest(&connection.query(&sql, &[]).unwrap()), (rows, hash.into()), "Q{number}");
        let report = texts(&connection, &format!("EXPLAIN ANALYZE {sql}")).concat().concat();
        replans += report.matches("planned again").count();
    }
    assert!(replans > 2 * QUERY_COUNT, "{replans}");
}
