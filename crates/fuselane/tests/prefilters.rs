//! Conditions that a scan tests on codes. The oracle is the same condition as a value, which it cannot.

use crate::support::{Setup, connect, numbers, plan, texts};

/// Each pair of columns has one width, but its own bases and NULLs.
const TABLE: &str = "CREATE TABLE t AS SELECT i,
    CASE WHEN i % 11 > 0 THEN i * 7 % 100 - 20 END AS a1, i * 13 % 120 - 50 AS b1,
    i * 31 % 250 AS full1, i * 17 % 250 + 3 AS other1,
    i * 37 % 3000 + 8000 AS a2, CASE WHEN i % 5 > 0 THEN i * 41 % 2900 + 8050 END AS b2,
    i * 7919 % 100000 - 500 AS a4, i * 104729 % 90000 AS b4,
    i * 3000000019 % 50000000000 - 70000 AS a8, i * 7000000001 % 60000000000 AS b8
    FROM range(1003) r(i)";

#[test]
fn lists_and_comparisons_of_columns_keep_the_rows_that_meet_them() {
    let (database, oracle) = connect(TABLE);
    for (condition, test) in [
        ("a1 IN (-20, -13, 11)", "in bits"),
        ("b1 IN (-50, -48, -30, -19)", "in bits"),
        ("a1 IN (-19, 12, 79)", "in bitmap"),
        ("full1 IN (0, 31, 249)", "in bitmap"),
        ("b2 IN (8091, 8092, 8120)", "in bits"),
        ("a4 IN (7419, 7425, 7670)", "in bitmap"),
        ("a8 IN (2999930019, 2999930030)", "in bits"),
        ("a1 < b1", "[row] - $"),
        ("a1 >= b1 AND a1 IN (1, 8, 15, 22)", "[row] - $"),
        ("b1 = a1", "[row] - $"),
        ("a2 > b2", "[row] - $"),
        ("a4 <= b4 AND a2 <= b2", "[row] - $"),
        ("a8 < b8", "[row] - $"),
        // These differences do not fit a byte, and these widths differ.
        ("full1 < other1", "for row {"),
        ("b1 < a4", "for row {"),
    ] {
        let totals =
            format!("count(*) FILTER (WHERE {condition}), sum(i) FILTER (WHERE {condition})");
        let expected = numbers(&oracle, &format!("SELECT {totals} FROM t"));
        let query = format!("SELECT count(*), sum(i) FROM t WHERE {condition}");
        assert!(plan(&oracle, "LORES", &query).contains(test), "{condition}");
        for setup in Setup::all() {
            assert_eq!(
                numbers(&setup.connect(&database), &query),
                expected,
                "{condition} {setup:?}"
            );
        }
    }
}

#[test]
fn a_list_skips_the_blocks_between_its_values() {
    let (_database, connection) =
        connect("CREATE TABLE t AS SELECT 2 * i - 9 AS id FROM range(100000) r(i)");
    // These are the first and the last of blocks, and a value that no row has.
    let query = "SELECT count(*), sum(id) FROM t WHERE id IN (-9, 16373, 16376, 163831, 199989)";
    assert_eq!(numbers(&connection, query), [[4, -9 + 16373 + 163831 + 199989]]);
    let report = plan(&connection, "ANALYZE, FORMAT JSON", query);
    let report: serde_json::Value = serde_json::from_str(&report).unwrap();
    assert_eq!(report["pipelines"][0]["rows_in"].as_f64(), Some(3.0 * 8192.0 + 1696.0));
}

#[test]
fn a_file_gives_what_its_table_does_under_bounds_on_floats_and_functions_of_its_dictionaries() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("t.parquet").display().to_string();
    let (_database, connection) = connect(&format!(
        "CREATE TABLE t AS SELECT i, d, d::REAL AS r, chr(65 + i // 9000 + i % 3) || 'é' AS s FROM (SELECT i,
             CASE i % 40 WHEN 1 THEN NULL WHEN 2 THEN DOUBLE 'NaN' WHEN 3 THEN DOUBLE '-0' WHEN 4 THEN DOUBLE 'inf'
             ELSE (i % 997 - 100)::DOUBLE / 10 END AS d FROM range(27000) r(i));
         COPY t TO '{path}' (FORMAT parquet, ROW_GROUP_SIZE 9000)"
    ));
    for condition in [
        "d > 80",
        "d >= 0 AND d < 1.5",
        "d = 0",
        "d <= DOUBLE 'inf' AND d > 89",
        "d >= DOUBLE 'NaN'",
        "d < DOUBLE 'NaN' AND d > 70",
        "r < -9.9",
        "r = 0.1::REAL",
        "r > 1000",
        "lower(s) = 'cé' AND s || s LIKE '%éC%'",
    ] {
        let query = |from: &str| format!("SELECT count(*), sum(i) FROM {from} WHERE {condition}");
        let expected = numbers(&connection, &query("t"));
        assert_eq!(numbers(&connection, &query(&format!("'{path}'"))), expected, "{condition}");
    }
}

#[test]
fn the_first_rows_of_a_wide_file_are_found_by_their_key_alone() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("t.parquet").display().to_string();
    let (_database, connection) = connect(&format!(
        "CREATE TABLE t AS SELECT i, i * 7919 % 10007 - 5000 AS tied, (i * 31 % 29999 / 100.0)::DECIMAL(12, 2) AS exact,
             CASE WHEN i % 9000 > 0 THEN TIMESTAMP '1969-12-31' + to_seconds(i * 7) END AS seen,
             CASE WHEN i = 17 THEN 5 END AS rare, CASE WHEN i % 2 = 0 THEN DOUBLE '-0' ELSE i % 5 END AS zeros,
             CASE WHEN i % 9000 = 5 THEN DOUBLE 'NaN' ELSE sin(i) END AS wave FROM range(30000) r(i);
         COPY t TO '{path}' (FORMAT parquet, ROW_GROUP_SIZE 9000)"
    ));
    for (key, is_bounded) in [
        ("tied", true),
        ("tied DESC", true),
        ("exact DESC", true),
        ("seen", true),
        ("seen DESC NULLS LAST", true),
        ("seen DESC", false),
        ("rare", false),
        ("wave", true),
        ("wave DESC", true),
        ("zeros", false),
    ] {
        for limit in ["2", "3 OFFSET 4"] {
            let query = |from: &str| format!("FROM {from} ORDER BY {key}, i DESC LIMIT {limit}");
            let on_file = query(&format!("'{path}'"));
            assert_eq!(texts(&connection, &on_file), texts(&connection, &query("t")), "{key}");
            let report = plan(&connection, "ANALYZE, FORMAT JSON", &on_file);
            let report: serde_json::Value = serde_json::from_str(&report).unwrap();
            let read = report["pipelines"][0]["rows_in"].as_f64().unwrap();
            assert!(!is_bounded || limit == "2" || read < 100.0, "{key}: {read}");
        }
    }
}
