//! Searches of a column of plain strings. A pattern that varies by row takes no shortcut, and is
//! the oracle.

use crate::support::{Setup, connect, numbers, plan};

/// Distinct strings from a few pieces, so that patterns often nearly match; some are long or empty.
/// A smaller table would have a dictionary.
const TABLE: &str = "CREATE TABLE t AS SELECT i, CASE WHEN i % 97 = 0 THEN NULL WHEN i % 89 = 0 THEN ''
    ELSE repeat('filler ', CASE WHEN i % 61 = 0 THEN 40 ELSE 0 END)
        || replace(replace(replace(replace(replace(replace(CAST(abs(i) * 7919 % 1000003 AS VARCHAR),
            '1', 'special '), '2', 'requests'), '3', 'SPECIAL'), '4', '_%'), '55', '\u{212a}ö'), '6', 'k') END AS s,
    CASE WHEN i > -28690 THEN '' ELSE CAST(i AS VARCHAR) END AS nothing FROM range(-28700, 4200) r(i)";

#[test]
fn every_way_to_match_finds_the_same_rows() {
    let (database, connection) = connect(TABLE);
    let patterns = [
        "%special%requests%",
        "%requests%SPECIAL%",
        "%e%",
        "special%",
        "special special %",
        "%requests",
        "%requestsrequests",
        "7%k",
        "%k_%0%",
        "%\u{212a}ö%",
        "%k%",
        r"%\_\%%",
        "_",
        "",
        "%",
        "requests%special %9",
        "%filler%7%",
    ];
    let tests =
        patterns.iter().flat_map(|pattern| ["like", "ilike"].map(|function| (function, *pattern)));
    let others = [
        ("contains", "special "),
        ("contains", "_%"),
        ("starts_with", "requests"),
        ("ends_with", "k0"),
    ];
    for (function, pattern) in tests.chain(others) {
        let query = |pattern: &str| {
            let test = match function {
                "like" | "ilike" => format!("s {function} {pattern}"),
                _ => format!("{function}(s, {pattern})"),
            };
            format!(
                "SELECT count({test}), count(*) FILTER ({test}), coalesce(sum(i) FILTER ({test}), 0) FROM t WHERE i > -28690"
            )
        };
        let expected = numbers(&connection, &query(&format!("('{pattern}' || nothing)")));
        let sql = query(&format!("'{pattern}'"));
        if pattern.len() > 2 && pattern.is_ascii() {
            assert!(plan(&connection, "LORES", &sql).contains("outcomes of"), "{sql}");
        }
        for setup in [Setup::of("cranelift"), Setup::of("llvm")].concat() {
            assert_eq!(numbers(&setup.connect(&database), &sql), expected, "{sql} {setup:?}");
        }
    }
}

#[test]
fn a_match_in_lower_case_ignores_case_only_where_that_is_the_same() {
    let (_database, connection) = connect(&format!("{TABLE}; INSERT INTO t VALUES (0, 'ς', '')"));
    for (pattern, is_same) in
        [("%special%", true), ("%k_%", true), ("_", true), ("%SPECIAL%", false), ("σ", false)]
    {
        let query = |end: &str| {
            format!("SELECT count(*) FROM t WHERE lower(s) LIKE '{pattern}'{end} AND i > -28690")
        };
        let expected = numbers(&connection, &query(" || nothing"));
        assert_eq!(numbers(&connection, &query("")), expected, "{pattern}");
        assert_eq!(!plan(&connection, "HIRES", &query("")).contains("lower"), is_same, "{pattern}");
    }
}

#[test]
fn short_parts_of_strings_are_cut_and_found_exactly() {
    let (_database, connection) = connect(TABLE);
    for (start, length) in [(1, 0), (1, 2), (1, 3), (2, 5), (1, 7), (1, 8), (8, 1), (8, 2), (0, 3)]
    {
        let query = |zero: &str, end: &str| {
            let part = format!("substring(s, {start} + {zero}, {length})");
            let sought = [
                "",
                "sp",
                "spe",
                "\u{212a}ö",
                "\u{212a}ö7",
                "pecia",
                "special",
                "7",
                "77",
                "777",
                " ",
                "s",
            ];
            let list = sought.map(|text| format!("'{text}'{end}")).join(", ");
            format!(
                "SELECT sum(length({part}) * i), count(*) FILTER ({part} IN ({list})) FROM t WHERE i >= 0"
            )
        };
        let expected = numbers(&connection, &query("length(nothing)", " || nothing"));
        assert_eq!(numbers(&connection, &query("0", "")), expected, "{start} {length}");
    }
}

#[test]
fn a_string_equals_a_constant_only_in_all_its_bytes() {
    let long = "x".repeat(70_000);
    let (other_long, longer) = (format!("y{}", &long[1..]), format!("{long}x"));
    let values = [
        "",
        "a",
        "b",
        "abc",
        "axc",
        "abcdefg",
        "abcxefg",
        "abcdefgh",
        "xbcdefgh",
        "x_abcdefgh",
        "y_abcdefgh",
        &long,
        &other_long,
        &longer,
    ];
    let rows: Vec<_> = (0..).zip(values).map(|(n, value)| format!("({n}, '{value}')")).collect();
    let (database, _) = connect(&format!(
        "CREATE TABLE t AS FROM (VALUES (-1, NULL), {}) v(n, s)",
        rows.join(", ")
    ));
    for connection in Setup::all().into_iter().map(|setup| setup.connect(&database)) {
        for (n, value) in (0..).zip(values) {
            // With a second column in it, the operand is no string of a dictionary.
            let test = format!("s || left('z', n // 100) = '{value}'");
            let query = format!(
                "SELECT count({test}), count(*) FILTER (WHERE {test}), sum(n) FILTER (WHERE {test}) FROM t"
            );
            assert_eq!(numbers(&connection, &query), [[values.len() as i64, 1, n]]);
        }
    }
}
