//! Shortcuts that only large or clustered tables reach. Plain Rust, or a query that cannot take the
//! shortcut, is the oracle.

use crate::support::{Setup, connect, numbers, plan, texts};

const ROWS: i64 = 120_000;

#[test]
fn a_scan_skips_the_blocks_in_which_a_join_has_no_key() {
    let (_database, connection) = connect(&format!(
        "CREATE TABLE facts AS SELECT i AS id, CASE WHEN i % 9 > 0 THEN i // 512 - 100 END AS day FROM range({ROWS}) r(i);
         CREATE TABLE days AS SELECT i - 150 AS day, i % 97 AS mark FROM range(400) r(i)"
    ));
    // With 65 and 66, a key is the last of one block or the first of the next.
    for mark in [1, 2, 50, 65, 66] {
        let is_wanted = |id: &i64| id % 9 > 0 && (id / 512 + 50) % 97 == mark;
        let (count, sum) =
            ((0..ROWS).filter(is_wanted).count() as i64, (0..ROWS).filter(is_wanted).sum());
        let days = format!("(SELECT day FROM days WHERE mark = {mark})");
        let join = format!("SELECT count(*), sum(id) FROM facts JOIN {days} d USING (day)");
        assert_eq!(numbers(&connection, &join), [[count, sum]]);
        let outer = format!(
            "SELECT count(*), count(d.day) FROM facts f LEFT JOIN {days} d ON f.day = d.day"
        );
        assert_eq!(numbers(&connection, &outer), [[ROWS, count]]);

        let report = plan(&connection, "ANALYZE, FORMAT JSON", &join);
        let report: serde_json::Value = serde_json::from_str(&report).unwrap();
        let read = report["pipelines"]
            .as_array()
            .unwrap()
            .iter()
            .map(|pipeline| pipeline["rows_in"].as_f64().unwrap());
        assert!(read.sum::<f64>() < ROWS as f64 / 4.0, "{report}");
    }
}

#[test]
fn rows_that_wait_for_their_buckets_all_go_on_and_in_order() {
    let (database, _) = connect(
        "CREATE TABLE built AS SELECT i // 2 * 3000000007000 AS id, i AS weight FROM range(1400) r(i);
         CREATE TABLE facts AS SELECT i AS n, CASE WHEN i % 7 > 0 THEN i * 31 % 1000 * 3000000007000 END AS id FROM range(9001) r(i)",
    );
    let key = |n: &i64| Some(n * 31 % 1000).filter(|key| n % 7 > 0 && *key < 700);
    let rows = || (0..9001).filter(|n| n % 5 > 0);
    let matched = rows().filter_map(|n| key(&n)).count() as i64;
    let weights: i64 = rows().filter_map(|n| key(&n)).map(|key| 4 * key + 1).sum();
    for setup in Setup::of("llvm") {
        let connection = setup.connect(&database);
        connection.execute("SET refill = 'materialized'; SET join_filter = 'none'", &[]).unwrap();
        let totals = |kind| {
            format!(
                "SELECT count(*), sum(weight) FROM facts {kind} JOIN built USING (id) WHERE n % 5 > 0"
            )
        };
        assert_eq!(numbers(&connection, &totals("")), [[2 * matched, weights]]);
        assert_eq!(
            numbers(&connection, &totals("LEFT")),
            [[rows().count() as i64 + matched, weights]]
        );
        let unmatched =
            "SELECT n FROM facts f WHERE n % 5 > 0 AND NOT EXISTS (FROM built b WHERE b.id = f.id)";
        let expected: Vec<_> = rows().filter(|n| key(n).is_none()).collect();
        assert_eq!(numbers(&connection, unmatched).concat(), expected, "{setup:?}");
    }
}

#[test]
fn the_variance_of_exact_numbers_has_the_bits_of_its_states() {
    let (_database, connection) = connect(
        "CREATE TABLE t AS SELECT CASE WHEN i < 4 THEN i ELSE 4 + i % 5 END AS g, i,
            CAST(CASE WHEN i % 3 > 0 THEN i * 7919 % 1009 - 400 END AS INTEGER) AS small,
            1000000000000 + i * i AS far, CAST(i * 13 % 777 / 8.0 AS DECIMAL(15, 3)) AS amount,
            i * 9000000000000000 AS huge FROM range(1000) r(i)",
    );
    for function in ["var_samp", "var_pop", "stddev", "stddev_pop"] {
        for call in [
            "(small)",
            "(far)",
            "(amount)",
            "(huge)",
            "(DISTINCT small // 50)",
            "(small) FILTER (i > 6)",
        ] {
            let grouped = format!("SELECT g, {function}{call} FROM t GROUP BY g ORDER BY g");
            let windowed = format!(
                "SELECT DISTINCT g, {function}{call} OVER (PARTITION BY g) FROM t ORDER BY g"
            );
            assert_eq!(texts(&connection, &grouped), texts(&connection, &windowed), "{grouped}");
            let calls = plan(&connection, "LORES", &grouped).contains("calling");
            assert_eq!(calls, call == "(huge)", "{grouped}");
        }
        assert_eq!(
            texts(&connection, &format!("SELECT {function}(small) FROM t WHERE i + small < -999")),
            [["NULL"]]
        );
    }
}

#[test]
fn truncated_times_are_grouped_by_their_numbers() {
    let (_database, connection) = connect(
        "CREATE TABLE t AS SELECT CASE WHEN i % 50 > 0 THEN TIMESTAMP '1969-12-01' + INTERVAL 1 MINUTE * (i * 7919 % 130000) END AS seen
         FROM range(12000) r(i)",
    );
    for key in [
        "date_trunc('hour', seen)",
        "date_trunc('week', seen)",
        "nullif(date_trunc('month', seen), TIMESTAMP '1970-01-01')",
        "coalesce(date_trunc('day', seen), TIMESTAMP '1970-01-05')",
    ] {
        let grouped = format!("SELECT {key}, count(*) FROM t GROUP BY 1 ORDER BY 1");
        let windowed =
            format!("SELECT DISTINCT {key}, count(*) OVER (PARTITION BY {key}) FROM t ORDER BY 1");
        assert_eq!(texts(&connection, &grouped), texts(&connection, &windowed), "{key}");
        assert!(plan(&connection, "LORES", &grouped).contains("direct groups"), "{key}");
    }
}

#[test]
fn arithmetic_in_64_bits_fails_exactly_where_it_overflows() {
    let edges =
        [0, 1, 2, 3, 1 << 31, 1 << 32, 3037000499, 3037000500, 1 << 62, i64::MAX / 3, i64::MAX];
    let values: Vec<i64> = edges.iter().flat_map(|edge| [*edge, -edge]).chain([i64::MIN]).collect();
    let pairs: Vec<_> = values.iter().flat_map(|a| values.iter().map(|b| (*a, *b))).collect();
    type Operation = fn(i64, i64) -> Option<i64>;
    let operations: [(&str, Operation); 3] =
        [("+", i64::checked_add), ("-", i64::checked_sub), ("*", i64::checked_mul)];
    for (symbol, exact) in operations {
        let row = |(n, (a, b)): (usize, &(i64, i64))| {
            format!("({n}, '{a}', '{b}', {})", exact(*a, *b).is_some())
        };
        let rows: Vec<_> = pairs.iter().enumerate().map(row).collect();
        let (database, _) = connect(&format!(
            "CREATE TABLE t (n INTEGER, a BIGINT, b BIGINT, fits BOOLEAN); INSERT INTO t VALUES {}",
            rows.join(", ")
        ));
        let results: Vec<_> = pairs.iter().map(|(a, b)| exact(*a, *b)).collect();
        for (turn, setup) in Setup::all().into_iter().enumerate() {
            let connection = setup.connect(&database);
            let found =
                numbers(&connection, &format!("SELECT a {symbol} b FROM t WHERE fits")).concat();
            assert!(found.iter().eq(results.iter().flatten()), "{symbol} {setup:?}");
            let failing = (0..pairs.len()).filter(|n| results[*n].is_none());
            // The first way is the interpreter, which compiles nothing and so can try all.
            for n in failing.skip(turn).step_by(if turn == 0 { 1 } else { 40 }) {
                let error =
                    connection.query(&format!("SELECT a {symbol} b FROM t WHERE n = {n}"), &[]);
                assert!(
                    error.is_err_and(|error| error.message().contains("overflow")),
                    "{:?} {setup:?}",
                    pairs[n]
                );
            }
        }
    }
}

#[test]
fn a_second_scan_starts_from_the_rows_that_the_first_has_left() {
    let (_database, connection) = connect(&format!(
        "CREATE TABLE facts AS SELECT i AS id, CASE WHEN i % 11 > 0 THEN i * 7919 % 5000 END AS item,
            i * 31 % 5000 AS other, i * i % 97 AS amount FROM range({ROWS}) r(i);
         CREATE TABLE items AS SELECT i AS item, i % 250 AS kind FROM range(5000) r(i)"
    ));
    let query = |outer: &str, inner: &str| {
        format!(
            "SELECT count(*), sum(id) FROM facts f JOIN items i ON i.item = f.{outer} WHERE kind = 7
             AND amount < (SELECT avg(amount) FROM facts g WHERE g.{inner} = i.item)"
        )
    };
    for (outer, inner, scans) in [("item", "item", 1), ("other", "item", 2), ("item", "other", 2)] {
        let sql = query(outer, inner);
        connection.set("join_filter", "none").unwrap();
        let expected = numbers(&connection, &sql);
        connection.execute("RESET join_filter", &[]).unwrap();
        assert_eq!(numbers(&connection, &sql), expected, "{sql}");
        let pipelines = plan(&connection, "LORES", &sql);
        assert_eq!(pipelines.matches(&format!("over {ROWS} rows")).count(), scans, "{pipelines}");
    }
}

#[test]
fn a_table_of_ascending_keys_finds_what_a_hashed_one_does() {
    // Runs of one key, and words of the bitmap, reach across morsels.
    let (database, _) = connect(
        "CREATE TABLE built AS SELECT CASE WHEN i BETWEEN 9000 AND 15000 THEN 39000 ELSE i // 3 * 13 END AS id, i AS weight,
            i * 37 AS own FROM range(40000) r(i);
         CREATE TABLE facts AS SELECT i * 3 AS near, i * 7919 % 180001 AS far FROM range(60000) r(i)",
    );
    for (key, probe) in [("id", "near"), ("id", "far"), ("own", "near"), ("own", "far")] {
        let sql = format!(
            "SELECT count(*), count(weight), sum(weight * ({probe} % 5)) FROM facts LEFT JOIN
             (FROM built WHERE weight % 7 > 0) ON {key} = {probe}"
        );
        let hashed = database.connect();
        hashed.set("preallocation", "counted").unwrap();
        assert!(plan(&database.connect(), "LORES", &sql).contains("ranked"), "{sql}");
        let expected = numbers(&hashed, &sql);
        for setup in [Setup::of("cranelift"), Setup::of("llvm")].concat() {
            assert_eq!(numbers(&setup.connect(&database), &sql), expected, "{sql} {setup:?}");
        }
    }
}

#[test]
fn strings_stay_codes_through_case_and_union() {
    let (_database, connection) = connect(
        "CREATE TABLE t AS SELECT i, CASE i % 4 WHEN 0 THEN 'b' WHEN 1 THEN 'a' WHEN 2 THEN 'c' END AS s,
            CASE i % 2 WHEN 0 THEN 'c' ELSE 'd' END AS other FROM range(4000) r(i)",
    );
    let counts =
        |rows: &str| format!("SELECT k, count(*) FROM ({rows}) u(k) GROUP BY k ORDER BY k");
    for (rows, expected, is_direct) in [
        ("SELECT CASE WHEN i < 400 THEN s END FROM t", "a100b100c100NULL3700", true),
        (
            "SELECT s FROM t WHERE i < 4 UNION ALL SELECT NULL UNION ALL SELECT s FROM t",
            "a1001b1001c1001NULL1002",
            true,
        ),
        ("SELECT s FROM t UNION ALL SELECT other FROM t", "a1000b1000c3000d2000NULL1000", false),
        (
            "SELECT CASE WHEN i < 400 THEN s ELSE other END FROM t",
            "a100b100c1900d1800NULL100",
            false,
        ),
    ] {
        assert_eq!(texts(&connection, &counts(rows)).concat().concat(), expected);
        assert_eq!(
            !plan(&connection, "LORES", &counts(rows)).contains("hashed groups"),
            is_direct,
            "{rows}"
        );
    }
}

#[test]
fn a_join_on_strings_of_a_dictionary_looks_each_entry_up_once() {
    let (database, connection) = connect(
        "CREATE TABLE facts AS SELECT i, CASE WHEN i % 13 > 0 THEN 'k' || i % 50 END AS k FROM range(20000) r(i);
         CREATE TABLE once AS SELECT 'k' || i * 3 AS k, i AS v FROM range(30) r(i);
         CREATE TABLE twice AS SELECT CASE WHEN i > 0 THEN 'k' || i // 2 * 7 END AS k, i AS v FROM range(12) r(i)",
    );
    let hashed = database.connect();
    hashed.set("preallocation", "counted").unwrap();
    for other in ["once", "twice"] {
        for rows in [
            "SELECT i, v FROM facts JOIN $ USING (k)",
            "SELECT i, v FROM facts f LEFT JOIN $ o ON f.k = o.k AND v > i % 5",
            "SELECT i, 1 FROM facts WHERE k IN (SELECT k FROM $)",
            "SELECT i, 1 FROM facts f WHERE NOT EXISTS (FROM $ o WHERE o.k = f.k AND v < i % 9)",
            "SELECT i, length(o.k) FROM facts f FULL JOIN $ o ON f.k = o.k",
        ] {
            let sql =
                format!("SELECT count(*), sum(i * v) FROM ({}) r(i, v)", rows.replace('$', other));
            assert_eq!(numbers(&connection, &sql), numbers(&hashed, &sql), "{sql}");
            assert!(plan(&connection, "HIRES", &sql).contains("[code"), "{sql}");
        }
    }
}

#[test]
fn keys_that_fill_or_nearly_fill_a_range_find_only_their_rows() {
    let (_database, connection) = connect(&format!(
        "CREATE TABLE facts AS SELECT CASE WHEN i % 9 > 0 THEN i * 7919 % 3000 - 500 END AS day FROM range({ROWS}) r(i);
         CREATE TABLE days AS SELECT i - 600 AS day, i AS number FROM range(4000) r(i)"
    ));
    for (first, last, gap) in [(0, 163, 0), (640, 703, 0), (641, 900, 777), (3090, 3999, 3095)] {
        let is_wanted = |number: &i64| (first..=last).contains(number) && *number != gap;
        let found = (0..ROWS).filter(|i| i % 9 > 0).map(|i| i * 7919 % 3000 + 100);
        let sql = format!(
            "SELECT count(*) FROM facts JOIN days USING (day) WHERE number BETWEEN {first} AND {last} AND number <> {gap}"
        );
        assert_eq!(numbers(&connection, &sql), [[found.filter(is_wanted).count() as i64]]);
    }
}

#[test]
fn values_of_128_bits_take_pairs_of_lanes() {
    let (database, connection) = connect(
        "CREATE TABLE t AS SELECT i, CAST(md5(CAST(i % 700 AS VARCHAR)) AS UUID) AS token,
            CASE WHEN i % 11 > 0 THEN (i - 900) * 1234567890123456789012345 END::HUGEINT AS huge,
            hash(i) AS unsigned, to_months(i % 5) + to_microseconds(i * 7 - 5000) AS span
        FROM range(2003) r(i)",
    );
    connection.set("backend", "interpreter").unwrap();
    for sql in [
        "SELECT huge + unsigned, huge - i, -huge, huge * (i % 100), abs(huge), token, span FROM t",
        "SELECT huge, token FROM t WHERE unsigned > 9999999999999999999 OR huge <= i ORDER BY i",
        "SELECT count(*) FROM t WHERE span > INTERVAL 45 DAY AND token < '80000000-0000-0000-0000-000000000000'",
        "SELECT a.i, b.huge FROM t a JOIN t b USING (token) WHERE a.i % 3 = 0 ORDER BY ALL",
        "SELECT token, count(huge) FROM t GROUP BY ALL ORDER BY ALL",
    ] {
        let expected = texts(&connection, sql);
        for setup in Setup::of("llvm") {
            let compiled = setup.connect(&database);
            assert!(texts(&compiled, sql) == expected, "{sql} {setup:?}");
            let code = plan(&compiled, "LLVM", sql);
            let has_vectors = ["<16 x i64>", "<32 x i64>"].iter().any(|pairs| code.contains(pairs));
            assert_eq!(has_vectors, setup.simd != fuselane_simd::Level::Scalar, "{sql} {setup:?}");
        }
    }
}

#[test]
fn a_table_takes_the_strings_of_a_dictionary_as_codes() {
    let (_database, connection) = connect(&format!(
        "CREATE TABLE t AS SELECT i, CASE WHEN i % 7 > 0 THEN 'kind ' || i * 31 % 3000 END AS kind
         FROM range({ROWS}) r(i)"
    ));
    for rows in [
        "SELECT i, kind FROM t",
        "SELECT i, kind FROM t WHERE i % 3000 BETWEEN 100 AND 1999",
        "SELECT i, kind FROM t WHERE i < 3500",
        "SELECT i, kind FROM t WHERE i % 7 + 0 = 0 OR i < 0",
        "SELECT a.i, b.kind FROM t a LEFT JOIN t b ON b.i = 2 * a.i",
    ] {
        let load = format!("CREATE OR REPLACE TABLE kept AS {rows}");
        assert!(plan(&connection, "HIRES", &load).contains(", coded)"), "{rows}");
        connection.execute(&load, &[]).unwrap();
        for query in
            ["FROM $ ORDER BY i", "SELECT min(kind), max(kind), count(DISTINCT kind) FROM $"]
        {
            let [kept, direct] = ["kept", &format!("({rows})")]
                .map(|it| texts(&connection, &query.replace('$', it)));
            assert!(kept == direct, "{query} of {rows}");
        }
    }
}
