//! Sorts and top-k over many blocks. Rust's sort is the oracle.

use std::cmp::Reverse;

use crate::support::{connect, numbers, plan, texts};

const ROWS: i64 = 150_000;

type Filter = fn(&i64) -> bool;

#[test]
fn a_top_k_reads_few_blocks_and_misses_no_row() {
    let (_database, connection) = connect(&format!(
        "CREATE TABLE t AS SELECT i AS id, CASE WHEN i % 11 > 0 THEN abs(i - 70000) // 3 + i % 7 END AS at
         FROM range({ROWS}) r(i);
         CREATE TABLE kinds AS SELECT i * 5 AS kind FROM range(8) r(i);
         DELETE FROM t WHERE id BETWEEN 69000 AND 71000 OR id > 149990;
         UPDATE t SET at = 1 WHERE id = 17; UPDATE t SET at = 26800 WHERE id = 68999"
    ));
    let at = |id: i64| match id {
        17 => Some(1),
        68_999 => Some(26_800),
        _ => (id % 11 > 0).then(|| (id - 70_000).abs() / 3 + id % 7),
    };
    let sources: [(&str, Filter); 4] = [
        ("t", |_| true),
        ("t WHERE id % 9973 = 5", |id| id % 9973 == 5),
        ("t WHERE at IS NULL OR id = 40", |id| id % 11 == 0 || *id == 40),
        ("t JOIN kinds ON id % 1000 = kind", |id| id % 1000 < 40 && id % 5 == 0),
    ];
    for (source, is_wanted) in sources {
        let kept = (0..=149_990).filter(|id| !(69_000..=71_000).contains(id));
        let mut ids: Vec<i64> = kept.filter(is_wanted).collect();
        for (order, sign, null) in [
            ("", 1, i64::MAX),
            ("DESC NULLS LAST", -1, i64::MAX),
            ("NULLS FIRST", 1, i64::MIN),
            ("DESC", -1, i64::MIN),
        ] {
            ids.sort_by_key(|id| (at(*id).map_or(null, |at| sign * at), Reverse(*id)));
            for (limit, offset) in [(1, 0), (10, 3), (700, 0)] {
                let sql = format!(
                    "SELECT id FROM {source} ORDER BY at {order}, id DESC LIMIT {limit} OFFSET {offset}"
                );
                let expected: Vec<_> = ids.iter().copied().skip(offset).take(limit).collect();
                assert_eq!(numbers(&connection, &sql).concat(), expected, "{sql}");
            }
        }
    }
    connection.execute("SET threads = 1", &[]).unwrap();
    let report = plan(&connection, "ANALYZE, FORMAT JSON", "FROM t ORDER BY at LIMIT 5");
    let report: serde_json::Value = serde_json::from_str(&report).unwrap();
    assert!(report["pipelines"][0]["rows_in"].as_f64().unwrap() < ROWS as f64 / 4.0, "{report}");
}

#[test]
fn texts_that_differ_only_late_are_sorted() {
    let (_database, connection) = connect(
        "CREATE TABLE t AS SELECT i, i % 3 AS g, CASE WHEN i % 101 > 0 THEN CASE i % 23 WHEN 1 THEN 'a' WHEN 2 THEN 'https://f' ELSE 'https://example.org/' END || repeat('ab', i % 19)
            || repeat(chr(0), i % 2) || ['', 'é', 'z'][i % 7 % 3 + 1] || repeat((i * 7919 % 997)::VARCHAR, i % 4) END AS url
         FROM range(40000) r(i)",
    );
    let url = |i: usize| {
        let (middle, number) = (["", "é", "z"][i % 7 % 3], (i * 7919 % 997).to_string());
        let parts = ["ab".repeat(i % 19), "\0".repeat(i % 2), middle.into(), number.repeat(i % 4)];
        let start = ["https://example.org/", "a", "https://f"][if i % 23 < 3 { i % 23 } else { 0 }];
        (!i.is_multiple_of(101)).then(|| start.to_owned() + &parts.concat())
    };
    let sorted = |order| texts(&connection, &format!("SELECT i FROM t ORDER BY {order}")).concat();
    let mut rows: Vec<usize> = (0..40_000).collect();
    rows.sort_by_cached_key(|i| (url(*i), Reverse(*i)));
    assert!(rows.iter().map(usize::to_string).eq(sorted("url NULLS FIRST, i DESC")));
    rows.sort_by_cached_key(|i| (i % 3, Reverse(url(*i)), *i));
    assert!(rows.iter().map(usize::to_string).eq(sorted("g, url DESC NULLS LAST, i")));
}

#[test]
fn intervals_are_ordered_by_their_length() {
    let (_database, connection) = connect(
        "CREATE TABLE t AS SELECT i, to_months((i % 5 - 2)::INT) + to_days((i * 7 % 91 - 45)::INT)
            + to_hours(i * 13 % 201 - 100) AS span FROM range(9000) r(i)",
    );
    let hours = |i: &i64| ((i % 5 - 2) * 30 + i * 7 % 91 - 45) * 24 + i * 13 % 201 - 100;
    let mut rows: Vec<i64> = (0..9000).collect();
    rows.sort_by_key(hours);
    assert_eq!(numbers(&connection, "SELECT i FROM t ORDER BY span, i").concat(), rows);
    let longer = rows.iter().filter(|i| hours(i) > 36).count() as i64;
    let sql = "SELECT count(*) FROM t WHERE span > INTERVAL 36 HOURS";
    assert_eq!(numbers(&connection, sql), [[longer]]);
}
