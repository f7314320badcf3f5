//! Each transformation can be forced on any query, and changes its plan but not its answer.

use fuselane::{Connection, Database};
use fuselane_tpch::{QUERY_COUNT, query};

use super::{explain, lines};
use crate::support::assert_none;
use crate::tpch::{SCALE, load};

/// Between them they have every value of every setting.
const COMBINATIONS: [&str; 6] = [
    "partitioning=single partition_mode=local cracking=mask fusion_cut=recompute",
    "partitioning=all record_layout=flat preallocation=dynamic radix_bits=3 split=static",
    "partitioning=all partition_mode=serial record_layout=split materialization=late fusion_cut=materialize",
    "partitioning=single partition_mode=parallel materialization=early cracking=none preallocation=counted",
    "partitioning=none cracking=collect fusion_cut=materialize split=serial materialization=early",
    "cracking=mask materialization=late preallocation=dynamic fusion_cut=recompute split=morsels",
];

fn forcing(database: &Database, combination: &str) -> Connection {
    let connection = database.connect();
    for (name, value) in combination.split_whitespace().filter_map(|pair| pair.split_once('=')) {
        connection.execute(&format!("SET {name} = '{value}'"), &[]).unwrap();
    }
    connection
}

#[test]
fn tpch_has_its_answers_under_each_transformation() {
    let (database, mut failures) = (load(), Vec::new());
    for number in 1..=QUERY_COUNT {
        let sql = query(number, SCALE);
        let expected = Ok(lines(&database.connect().query(&sql, &[]).unwrap()));
        // Each query takes half of the combinations, and runs from the text of its plan.
        for combination in COMBINATIONS.iter().skip(number % 2).step_by(2) {
            let connection = forcing(&database, combination);
            let result =
                explain(&connection, "HIRES", &sql).and_then(|plan| connection.query_hires(&plan));
            if result.as_ref().map(lines) != expected {
                failures.push(format!("Q{number} with {combination}: {:?}", result.err()));
            }
        }
    }
    assert_none(&failures);
}

#[test]
fn the_sql_files_have_their_rows_under_each_transformation() {
    let mut failures = Vec::new();
    for (name, text) in crate::sql_files::files() {
        let (scratch, database) = (tempfile::tempdir().unwrap(), Database::in_memory());
        let connection = database.connect();
        let records = crate::slt::parse(&text.replace("${TEMP}", scratch.path().to_str().unwrap()));
        for (record, combination) in records.iter().zip(COMBINATIONS.iter().cycle()) {
            let settings = || combination.split(' ').filter_map(|pair| pair.split_once('='));
            let sorted = || {
                connection.query(&record.sql, &[]).map(|result| {
                    let mut lines = lines(&result);
                    lines.sort();
                    lines
                })
            };
            let (usual, sql) = (sorted(), record.sql.to_lowercase());
            if !record.is_query() || !super::only_reads(&sql) || sql.contains("settings") {
                continue;
            }
            settings().for_each(|(name, value)| connection.set(name, value).unwrap());
            let forced = sorted();
            settings().for_each(|(name, _)| connection.set(name, "auto").unwrap());
            if forced != usual {
                failures.push(format!(
                    "{name}:{} with {combination}: {forced:?}, not {usual:?}",
                    record.line
                ));
            }
        }
    }
    assert_none(&failures);
}

#[test]
fn each_setting_shows_in_the_plan() {
    let (database, q19) = (load(), query(19, SCALE));
    let plan =
        |combination: &str| explain(&forcing(&database, combination), "HIRES", &q19).unwrap();
    let cases = [
        ("threads=3", "split=static", "morsels 3)"),
        ("", "split=serial", "split_seq("),
        ("", "partitioning=single", "partition("),
        ("partitioning=all", "record_layout=flat", ", [(l_partkey"),
        ("partitioning=all", "partition_mode=local", "merged 1)"),
        ("partitioning=all", "partition_mode=serial", "split_seq("),
        ("partitioning=all", "radix_bits=9", ", 512)"),
        ("partitioning=all fusion_cut=recompute", "fusion_cut=materialize", "compact("),
        ("", "materialization=early", "hash_join("),
        ("", "cracking=mask", ", masked)"),
        ("", "preallocation=counted", "unchained"),
        ("", "preallocation=dynamic", "chunked"),
        ("", "fusion_cut=materialize", "flatten("),
    ];
    for (base, setting, mark) in cases {
        assert!(!plan(base).contains(mark), "{mark} without {setting}");
        assert!(plan(&format!("{base} {setting}")).contains(mark), "no {mark} with {setting}");
    }
    let collects = |cracking: &str| plan(cracking).matches("collect(").count();
    assert!(collects("cracking=collect") > collects("cracking=none"));
    assert_eq!(plan("cracking=mask cracking=auto"), plan(""));
}
