//! Queries on more rows than their memory limit holds.

use std::alloc::System;
use std::process::Command;

use fuselane::{Connection, Database, Spillable};

use crate::support::{plan, texts};

#[global_allocator]
static ALLOCATOR: Spillable<System> = Spillable(System);

/// About 6 MB, with strings that are made as they are read.
const ROWS: &str = "CREATE VIEW t AS SELECT i, hash(i) % 30011 AS k, i % 7 AS few, (i * 7919) % 60013 AS mixed,
    CASE WHEN i % 101 > 0 THEN 'https://example.com/' || repeat('x', i % 50) || (hash(i) % 40009) END AS url
    FROM range(60000) r(i)";
const LIMIT: &str = "SET memory_limit = '3MB'";

fn connect(settings: &str) -> Connection {
    let connection = Database::in_memory().connect();
    connection.execute(&format!("SET backend = 'cranelift'; {ROWS}; {settings}"), &[]).unwrap();
    connection
}

fn assert_spills_and_agrees(queries: &[&str]) {
    let (roomy, tight) = (connect("SET threads = 2"), connect(LIMIT));
    for sql in queries {
        assert!(texts(&tight, sql) == texts(&roomy, sql), "{sql}");
        assert!(tight.spilled_bytes() > 0, "{sql}");
    }
}

#[test]
fn groups_of_every_layout() {
    assert_spills_and_agrees(&[
        "SELECT count(*), sum(hash(url, n, s) % 1000) FROM (SELECT url, count(*) n, sum(i) s FROM t GROUP BY url)",
        "SELECT sum(hash(k, m, s, u) % 1000) FROM (SELECT k, median(i) m, length(string_agg(url)) s, max(url) u FROM t GROUP BY k)",
        "SELECT i % 50 AS g, median(mixed), length(string_agg(url)), min(url) FROM t GROUP BY g ORDER BY g",
        "SELECT count(*) FROM (SELECT url, k FROM t EXCEPT SELECT url, k FROM t WHERE few = 0)",
    ]);
}

#[test]
fn one_group_whose_state_is_larger_than_memory() {
    assert_spills_and_agrees(&[
        "SELECT median(mixed), hash(string_agg(repeat(url, 3) ORDER BY i)), mode(url || i % 9973) FROM t",
        "SELECT url IS NULL AS g, length(string_agg(repeat(url, 4))) FROM t GROUP BY g, repeat('g', few // 7) ORDER BY g",
    ]);
}

#[test]
fn sorts_keep_ties_in_order_whatever_order_the_rows_come_in() {
    assert_spills_and_agrees(&[
        "SELECT url, i FROM t ORDER BY url DESC",
        "SELECT url, i FROM t ORDER BY i",
        "SELECT url, i FROM t ORDER BY few",
        "SELECT url, i FROM t ORDER BY url, i OFFSET 59000",
    ]);
}

#[test]
fn windows_with_many_partitions_or_one() {
    assert_spills_and_agrees(&[
        "SELECT sum(hash(i, r, l) % 1000) FROM (SELECT i, rank() OVER w r, lag(url) OVER w l FROM t WINDOW w AS (PARTITION BY k ORDER BY i))",
        "SELECT sum(hash(i, l) % 1000) FROM (SELECT i, lead(url, 3) OVER (PARTITION BY few = 0 ORDER BY mixed) l FROM t)",
        "SELECT sum(hash(url, s) % 1000) FROM (SELECT url, sum(i) OVER (ORDER BY mixed) s FROM t)",
    ]);
}

#[test]
fn joins_of_every_kind_also_on_one_key() {
    assert_spills_and_agrees(&[
        "SELECT count(*), sum(a.i * b.few) FROM t a JOIN t b USING (url)",
        "SELECT count(*), sum(hash(a.url, b.url) % 1000) FROM t a LEFT JOIN t b ON a.i = b.mixed + 7",
        "SELECT count(*), count(a.url), count(b.url) FROM t a FULL JOIN t b ON a.url = b.url AND a.few < b.few",
        "SELECT count(*) FROM t a WHERE NOT EXISTS (FROM t b WHERE a.url = b.url AND a.i < b.i)",
        "SELECT sum(length(b.url) + a.i) FROM range(3) a(i) LEFT JOIN t b ON a.i = least(b.mixed, 1) AND length(b.url) > a.i",
        "SELECT count(*), max(b.url) FROM t a ASOF JOIN t b ON a.url = b.url AND a.i > b.i",
    ]);
}

#[test]
fn stored_results_and_recursion() {
    assert_spills_and_agrees(&[
        "WITH c AS MATERIALIZED (FROM t) SELECT max(url), sum(i) FROM c UNION ALL SELECT min(url), sum(k) FROM c",
        "WITH RECURSIVE r AS (SELECT url, 0 AS n FROM t WHERE few = 0 UNION SELECT url, n + 1 FROM r WHERE n < 6) SELECT count(*), max(url) FROM r",
    ]);
}

#[test]
fn tables_in_memory_and_temporary_ones_move_to_the_disk_and_can_be_changed_there() {
    let (roomy, tight) = (connect("SET threads = 2"), connect(LIMIT));
    let statements = [
        ("CREATE TABLE big AS FROM t", true),
        ("CREATE TEMP TABLE grown AS FROM t LIMIT 5000", false),
        ("INSERT INTO grown FROM t WHERE few = 1", false),
        ("INSERT INTO grown FROM t WHERE few > 1", true),
        ("UPDATE big SET url = url || few, k = -k WHERE few > 1", true),
        ("DELETE FROM big WHERE few < 3", true),
        ("INSERT INTO big FROM grown", true),
    ];
    for (sql, spills) in statements {
        assert_eq!(tight.execute(sql, &[]).unwrap(), roomy.execute(sql, &[]).unwrap());
        assert!(!spills || tight.spilled_bytes() > 0, "{sql}");
    }
    let sql = "SELECT count(*), sum(hash(i, k, url) % 1000) FROM (FROM big UNION ALL FROM grown)";
    assert_eq!(texts(&tight, sql), texts(&roomy, sql));
}

#[test]
fn a_union_streams_and_stops_at_its_limit() {
    let connection = connect(&format!("{LIMIT}; SET temp_directory = ''"));
    let both = "SELECT url FROM t UNION ALL (SELECT upper(url) FROM t UNION ALL SELECT 'a')";
    assert_eq!(
        texts(&connection, &format!("SELECT count(url), left(min(url), 5) FROM ({both})")),
        [["118811", "HTTPS"]]
    );
    let endless =
        "SELECT i FROM range(2) r(i) UNION ALL SELECT i + 2 FROM range(2000000000) r(i) LIMIT 3";
    assert_eq!(texts(&connection, endless), [["0"], ["1"], ["2"]]);
}

#[test]
fn a_full_or_missing_folder_is_an_error_and_nothing_is_left_behind() {
    let (folder, sort) = (tempfile::tempdir().unwrap(), "SELECT url FROM t ORDER BY mixed");
    let connection = connect(LIMIT);
    let fails = |expected: &str| {
        let error = connection.query(sort, &[]).unwrap_err().to_string();
        assert!(error.contains(expected), "{error}");
    };
    connection.set("temp_directory", folder.path().join("no/such").to_str().unwrap()).unwrap();
    fails("cannot use the temp_directory");
    connection.set("temp_directory", folder.path().to_str().unwrap()).unwrap();
    connection.set("max_temp_directory_size", "100kB").unwrap();
    fails("max_temp_directory_size");
    connection.set("max_temp_directory_size", "auto").unwrap();
    let report = plan(&connection, "ANALYZE", sort);
    assert!(report.contains(" to temporary files"), "{report}");
    let numbers = "SELECT * FROM range(9000000) r(i) ORDER BY hash(i)";
    assert!(plan(&connection, "COST", numbers).contains("  spilled  "));
    assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 0);
    connection.set("memory_limit", "20kB").unwrap();
    fails("out of memory");
}

/// Forcing holds for a whole process, so the tests run again in another.
#[test]
fn other_tests_pass_with_spilling_forced_at_random_points() {
    let suites = ["sql_files::interpreter", "random::", "tpch::planning_again", "tpcds::"];
    for (seed, suite) in suites.into_iter().enumerate() {
        let mut tests = Command::new(std::env::current_exe().unwrap());
        tests.env("FUSELANE_FORCE_SPILLING", seed.to_string()).env("FUSELANE_SIMD", "scalar");
        let output = tests.arg(suite).output().unwrap();
        let printed = String::from_utf8_lossy(&output.stdout);
        assert!(output.status.success() && !printed.contains(" 0 passed"), "{printed}");
    }
}
