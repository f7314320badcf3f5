//! Windows that are answered by grouping. The plan as it was written is the oracle.

use fuselane::{Connection, Database};

use crate::support::{connect, plan, texts};

fn tables() -> (Database, Connection) {
    connect(
        "CREATE TABLE t AS SELECT i, nullif(i * 7919 % 53, 7) AS g, 'kind ' || nullif(i % 7, 3) AS kind,
            CASE WHEN i % 11 > 0 AND i * 7919 % 53 <> 9 THEN i * 31 % 1009 END AS v,
            CASE i % 997 WHEN 0 THEN CAST('NaN' AS DOUBLE) WHEN 1 THEN -0e0 ELSE i % 16 / 4e0 END AS f
         FROM range(120000) r(i);
         CREATE TABLE names AS SELECT i AS g, CASE i % 3 WHEN 0 THEN 'a' WHEN 1 THEN 'A' ELSE 'b' END AS name FROM range(53) r(i)",
    )
}

/// Checks the answer, and gives the optimized plan.
fn checked_plan((database, connection): &(Database, Connection), sql: &str) -> String {
    let as_written = database.connect();
    as_written.set("optimizer", "off").unwrap();
    let expected = texts(&as_written, sql);
    assert!(!expected.is_empty() && texts(connection, sql) == expected, "{sql}");
    texts(connection, &format!("EXPLAIN {sql}")).concat().concat()
}

#[test]
fn aggregates_of_whole_partitions_are_grouped() {
    let tables = tables();
    let whole = "ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING";
    for (call, source, is_grouped) in [
        ("sum(v) OVER (PARTITION BY g)", "t", true),
        ("count(*) OVER ()", "t", true),
        ("avg(v) FILTER (i % 2 = 0) OVER (PARTITION BY kind, g % 5)", "t", true),
        ("count(v) OVER (PARTITION BY f)", "t", true),
        (&format!("max(f) OVER (PARTITION BY g ORDER BY i {whole})"), "t", true),
        ("min(v) OVER (PARTITION BY g) + count(v) OVER (PARTITION BY kind)", "t", true),
        ("count(*) OVER (PARTITION BY name COLLATE NOCASE)", "t JOIN names USING (g)", true),
        ("sum(v) OVER (PARTITION BY g ORDER BY i)", "t", false),
        ("sum(v) OVER (PARTITION BY i)", "t", false),
        ("sum(v) OVER (PARTITION BY g ROWS CURRENT ROW)", "t", false),
        (&format!("sum(v) OVER (PARTITION BY g {whole} EXCLUDE CURRENT ROW)"), "t", false),
        ("median(v) OVER (PARTITION BY g)", "t", true),
        (&format!("first(v) OVER (PARTITION BY g ORDER BY i {whole})"), "t", false),
        ("count(DISTINCT v) OVER (PARTITION BY g)", "t", false),
    ] {
        let sql =
            format!("FROM (SELECT i, {call} AS result FROM {source}) WHERE i % 101 = 0 ORDER BY i");
        assert_eq!(!checked_plan(&tables, &sql).contains("Window"), is_grouped, "{call}");
    }
}

#[test]
fn only_the_best_rows_are_ranked() {
    let tables = tables();
    for (calls, condition, is_filtered) in [
        ("row_number() OVER (PARTITION BY g ORDER BY v, i) n", "n = 1", true),
        ("row_number() OVER (PARTITION BY g ORDER BY v DESC NULLS FIRST, i) n", "n <= 1", true),
        ("rank() OVER (PARTITION BY kind, g ORDER BY v DESC NULLS LAST) n", "n < 2", true),
        ("rank() OVER (PARTITION BY g % 3 ORDER BY f DESC) n", "n = 1", true),
        ("dense_rank() OVER (PARTITION BY kind ORDER BY f) n", "n = 1 AND i % 2 = 1", true),
        ("rank() OVER (ORDER BY v % 500) n", "n = 1", true),
        ("rank() OVER (PARTITION BY g ORDER BY v, i) n", "n <= 2", true),
        ("rank() OVER (PARTITION BY kind ORDER BY f DESC NULLS FIRST) n", "n < 6", true),
        ("dense_rank() OVER (PARTITION BY g ORDER BY v) n", "n <= 2", false),
        (
            "rank() OVER (PARTITION BY g ORDER BY v) n, cume_dist() OVER (PARTITION BY g ORDER BY v)",
            "n = 1",
            false,
        ),
    ] {
        for source in ["t", "t LEFT JOIN names USING (g) WHERE name IS DISTINCT FROM kind OR v > 0"]
        {
            let sql =
                format!("FROM (SELECT i, {calls} FROM {source}) WHERE {condition} ORDER BY i");
            assert_eq!(checked_plan(&tables, &sql).contains("Aggregate"), is_filtered, "{sql}");
        }
    }
    let latest = "SELECT DISTINCT ON (g) g, i FROM t ORDER BY g, v DESC, i";
    assert!(checked_plan(&tables, latest).contains("Aggregate"));
}

#[test]
fn a_random_input_is_read_once() {
    let (_database, connection) = tables();
    let sql = "SELECT count(*) = min(total), min(total) = max(total)
        FROM (SELECT count(*) OVER () AS total FROM (SELECT random() AS r FROM t, range(5)) WHERE r < 0.5)";
    assert!(!plan(&connection, "HIRES", sql).contains("window"));
    assert_eq!(texts(&connection, sql), [["true", "true"]]);
}
