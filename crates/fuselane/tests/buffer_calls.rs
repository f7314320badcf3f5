//! Functions that are called on whole buffers give what they give inside a loop, and free their strings.

use fuselane::Database;

use crate::support::{Setup, connect, numbers, plan, texts};

/// Enough rows for a loop to end before a call. `few` has too few, so its calls stay in the loop.
const TABLES: &str = "
    CREATE TABLE many AS SELECT i,
        CASE WHEN i % 7 <> 0 THEN i * 2654435761 % 100003 - 50000 END AS n,
        CASE WHEN i % 5 <> 0 THEN (i * 31 % 1009 - 300) / 8.0::DOUBLE END AS x,
        CASE WHEN i % 11 = 0 THEN NULL WHEN i % 3 = 0 THEN 'wörd ' || i ELSE (i * 7)::VARCHAR END AS s,
        (i * 1234567.891)::DECIMAL(30, 3) AS d,
        DATE '1900-01-01' + i * 13 AS day
    FROM range(9000) r(i);
    CREATE TABLE few AS SELECT * FROM many WHERE i % 30 < 2";

const EXPRESSIONS: &[&str] = &[
    "upper(s || '-' || n)",
    "concat_ws(s, n, NULL, x)",
    "greatest(s, lower(s), NULL)",
    "d * 1000000000000 / (n * 2 + 1)",
    "reverse(s) = reverse(s) AND hash(s, n) % 2 = 0",
    "month(day) * 100 + week(day) + year(day + n)",
    "regexp_replace(s, (i % 3)::VARCHAR, '_', 'g')",
    // No row may reach a call that would fail for it.
    "CASE WHEN x > 0 THEN ln(x) WHEN x < 0 THEN ln(-x) END",
    "CASE WHEN strpos(s, 'w') = 0 THEN s::INTEGER WHEN ascii(s) = 119 THEN split_part(s, ' ', 2)::INTEGER WHEN s IS NOT NULL THEN ln(0 * i) END",
    "s NOT LIKE 'w%' AND s::INTEGER > 500 AND lpad(s, 6, '0') < '03'",
    "regexp_matches(s, '^w') OR s IS NULL OR s::INTEGER % 2 = 0",
    "x > 0 AND (CASE WHEN x > 50 THEN upper(s) ELSE s END = 'WÖRD 30' OR log2(x) > 3)",
    "coalesce(try_cast(s AS INTEGER), split_part(s, ' ', 2)::INTEGER, sign(x))",
];

#[test]
fn a_call_gives_the_same_on_a_buffer_as_in_a_loop() {
    let database = Database::in_memory();
    database.connect().execute(TABLES, &[]).unwrap();
    let setups = ["cranelift", "llvm"].into_iter().filter_map(|backend| Setup::of(backend).pop());
    for connection in setups.map(|setup| setup.connect(&database)) {
        for expression in EXPRESSIONS {
            let query = |table: &str| format!("SELECT i, {expression} FROM {table}");
            let is_buffered = |table| plan(&connection, "LORES", &query(table)).contains("(out.");
            assert!(is_buffered("many") && !is_buffered("few"), "{expression}");
            let mut found = texts(&connection, &query("many"));
            found.retain(|row| row[0].parse::<u32>().unwrap() % 30 < 2);
            assert_eq!(found, texts(&connection, &query("few")), "{expression}");
        }
    }
}

#[test]
fn every_operator_takes_the_results_of_calls() {
    let (_database, connection) = connect(TABLES);
    connection
        .execute(
            "CREATE TABLE stored AS SELECT i, n, upper(s) AS u, ln(abs(x) + 1) AS l FROM many",
            &[],
        )
        .unwrap();
    for query in [
        "SELECT count(*), sum(i) FROM $t WHERE i % 2 = 0 AND $l > 2 AND reverse($u) > '5'",
        "SELECT right($u, 1), count($l), max($u), sum(i) FILTER (WHERE $l > 3) FROM $t GROUP BY 1 ORDER BY 1",
        "SELECT i FROM $t ORDER BY $u DESC NULLS LAST, i LIMIT 20",
        "SELECT count(*), sum(b.i) FROM $t JOIN (SELECT i, upper(s) AS k FROM many) b ON $u = b.k",
        "SELECT count(*) FROM $t JOIN range(4) r(k) ON strpos($u || k, '11') > 0",
        "SELECT count(k) FROM $t LEFT JOIN range(4) r(k) ON strpos($u || k, '11') > 0",
    ] {
        let called =
            query.replace("$t", "many").replace("$u", "upper(s)").replace("$l", "ln(abs(x) + 1)");
        let stored = query.replace("$t", "stored").replace('$', "");
        assert_eq!(texts(&connection, &called), texts(&connection, &stored), "{query}");
    }
    let error = connection.query("SELECT sum(ln(x)) FROM many WHERE x >= 0", &[]).unwrap_err();
    assert!(error.to_string().contains("logarithm of zero"), "{error}");
}

#[test]
fn temporary_strings_are_freed_by_the_buffer() {
    let (_database, connection) =
        connect("SET memory_limit = '8MB'; SET threads = 1; SET temp_directory = ''");
    let sides = "range(200) a(i), range(200) b(i)";
    // Each statement makes 40 MB of strings in one morsel.
    let condition = "lpad(a.i || '-' || b.i, 1000) LIKE '%77-77'";
    assert_eq!(
        numbers(&connection, &format!("SELECT count(*) FROM {sides} WHERE {condition}")),
        [[2]]
    );
    let outer =
        format!("SELECT count(b.i) FROM {} ON {condition}", sides.replace(',', " LEFT JOIN"));
    assert_eq!(numbers(&connection, &outer), [[2]]);
    let plain = "SELECT count(*) FROM range(40000) r(i) WHERE lpad(i::VARCHAR, 1000) LIKE '%7777'";
    assert_eq!(numbers(&connection, plain), [[4]]);
}
