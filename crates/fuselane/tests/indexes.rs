//! Queries give the same rows with and without indexes, and use them where they pay.

use fastrand::Rng;
use fuselane::{Connection, Database};

use crate::support::texts;

/// Each column, and its value for a number `#`.
const COLUMNS: [(&str, &str); 9] = [
    ("a", "CAST(# % 500 - 100 AS INTEGER)"),
    ("b", "CAST(NULLIF(# % 7, 3) AS SMALLINT)"),
    ("c", "CAST(# % 90 AS DECIMAL(9, 0)) * 0.25"),
    ("d", "CASE # % 41 WHEN 0 THEN CAST('nan' AS DOUBLE) ELSE (# % 41 - 9) * 0.5e0 END"),
    ("e", "NULLIF('city ' || # % 23, 'city 4')"),
    ("f", "md5(CAST(# AS TEXT))"),
    ("g", "DATE '2020-01-01' + CAST(# % 300 AS INTEGER)"),
    ("h", "# % 19 = 0"),
    ("k", "(# - 1000) * 4000000000000001"),
];

const METHODS: [&str; 7] = [
    "",
    "USING BTREE",
    "USING BITMAP",
    "USING BITMAP WITH (bins = 5)",
    "USING BITMAP WITH (encoding = 'range', bins = 12)",
    "USING BITMAP WITH (encoding = interval, bins = 9)",
    "USING BITMAP WITH (encoding = 'bit-sliced')",
];

fn value(random: &mut Rng, column: usize) -> String {
    format!("({})", COLUMNS[column].1.replace('#', &random.u32(..2000).to_string()))
}

fn rows(random: &mut Rng, count: u32) -> String {
    let number = format!("((range * {} + {}) % 2000)", random.u32(1..999), random.u32(..2000));
    let columns = COLUMNS.map(|(name, value)| format!("{} AS {name}", value.replace('#', &number)));
    format!("SELECT {} FROM range({count})", columns.join(", "))
}

fn condition(random: &mut Rng, depth: u32) -> String {
    if depth > 0 && random.bool() {
        let [a, b] = [(); 2].map(|()| condition(random, depth - 1));
        return format!("({a} {} {b})", ["AND", "AND", "OR"][random.usize(..3)]);
    }
    let column = random.usize(..COLUMNS.len());
    let (name, [x, y]) = (COLUMNS[column].0, [(); 2].map(|()| value(random, column)));
    match random.u8(..10) {
        0 => format!("{name} IN ({x}, {y})"),
        1 => format!("{name} BETWEEN {x} AND {y}"),
        2 => format!("{name} IS {}NULL", ["", "NOT "][random.usize(..2)]),
        3 => format!("{x} {} {name}", ["<", "<=", ">", ">=", "<>"][random.usize(..5)]),
        4 => format!("{name} IS NOT DISTINCT FROM {x}"),
        5 => {
            ["h", "NOT h", "e LIKE 'city 1%'", "f LIKE 'a_1%'", "a > 3.5"][random.usize(..5)].into()
        }
        _ => format!("{name} = {x}"),
    }
}

fn change(random: &mut Rng) -> String {
    let (column, count) = (random.usize(..COLUMNS.len()), [1, 20, 400][random.usize(..3)]);
    let few = format!("a = {}", value(random, 0));
    match random.u8(..5) {
        0 => format!("DELETE FROM t WHERE {few}"),
        1 => format!("UPDATE t SET {} = {} WHERE {few}", COLUMNS[column].0, value(random, column)),
        2 => format!(
            "BEGIN; DELETE FROM t WHERE {}; {}; ROLLBACK",
            condition(random, 1),
            format_args!("INSERT INTO t {}", rows(random, count))
        ),
        _ => format!("INSERT INTO t {}", rows(random, count)),
    }
}

fn run(connection: &Connection, sql: &str) {
    connection.execute(sql, &[]).unwrap_or_else(|error| panic!("{}", error.render(sql)));
}

fn plan(connection: &Connection, sql: &str) -> String {
    texts(connection, &format!("EXPLAIN {sql}")).concat().concat()
}

#[test]
fn random_queries_give_the_same_rows_with_and_without_indexes() {
    let mut through_indexes = 0;
    for seed in 0..5 {
        let (mut random, folder) = (Rng::with_seed(seed), tempfile::tempdir().unwrap());
        let open = || Database::open(folder.path().join("t.db")).unwrap().connect();
        let (mut indexed, plain) = (open(), Database::in_memory().connect());
        let create = format!("CREATE TABLE t AS {}", rows(&mut random, 1500));
        [&indexed, &plain].into_iter().for_each(|connection| run(connection, &create));
        for (first, _) in COLUMNS {
            let more = if random.bool() {
                format!(", {}", COLUMNS[random.usize(..9)].0)
            } else {
                String::new()
            };
            let more = if more.ends_with(first) { "" } else { &more };
            run(
                &indexed,
                &format!("CREATE INDEX ON t ({first}{more}) {}", METHODS[random.usize(..7)]),
            );
        }
        for round in 0..8 {
            if round % 3 == 2 {
                drop(indexed);
                indexed = open();
            }
            indexed.set("index_scan", "on").unwrap();
            let change = change(&mut random);
            [&indexed, &plain].into_iter().for_each(|connection| run(connection, &change));
            for _ in 0..6 {
                let sql = format!("SELECT a, d, e, f FROM t WHERE {}", condition(&mut random, 2));
                let expected = texts(&plain, &sql);
                assert!(texts(&indexed, &sql) == expected, "seed {seed}: {sql}");
                let hires = texts(&indexed, &format!("EXPLAIN (HIRES) {sql}")).concat().concat();
                assert_eq!(
                    indexed.query_hires(&hires).unwrap().rows().count(),
                    expected.len(),
                    "{hires}"
                );
                through_indexes += usize::from(hires.contains("lookup("));
            }
        }
    }
    assert!(through_indexes > 150, "{through_indexes}");
}

#[test]
fn explain_shows_the_indexes_that_beat_a_scan() {
    let connection = Database::in_memory().connect();
    run(
        &connection,
        "CREATE TABLE t (id INTEGER PRIMARY KEY, a INTEGER, b INTEGER, c INTEGER, name TEXT);
         INSERT INTO t SELECT n * 7919 % 20011, n * 31 % 5003, n % 101, n % 103, 'n' || n FROM range(20000) r(n);
         CREATE INDEX by_a ON t (a); CREATE UNIQUE INDEX by_name ON t (name);
         CREATE INDEX by_b ON t USING BITMAP (b); CREATE BITMAP INDEX by_c ON t (c)",
    );
    let using = |condition: &str| {
        let plan = plan(&connection, &format!("SELECT * FROM t WHERE {condition}"));
        plan.split_once(" USING ").map(|(_, rest)| rest.split("  [").next().unwrap().to_owned())
    };
    for (condition, expected) in [
        ("a = 7", Some("INDEX by_a")),
        ("a BETWEEN 7 AND 12 AND b > 3", Some("INDEX by_a")),
        ("id IN (5, 900)", Some("INDEX t_pkey")),
        ("name LIKE 'n1234%'", Some("INDEX by_name")),
        ("a = 7 OR name = 'n5'", Some("INDEX by_a OR INDEX by_name")),
        ("a > 7", None),
        ("b < 50", None),
        ("a = 7 OR a + b = 9", None),
    ] {
        assert_eq!(using(condition).as_deref(), expected, "{condition}");
    }
    let both = using("b = 5 AND c = 6").unwrap();
    assert!(both.contains("BITMAP INDEX by_b") && both.contains(" AND BITMAP INDEX"), "{both}");
    assert!(plan(&connection, "DELETE FROM t WHERE a = 7").contains("by_a"));
    run(&connection, "BEGIN; DROP INDEX by_a");
    assert_eq!(using("a = 7"), None);
    run(&connection, "ROLLBACK; ALTER TABLE t DROP COLUMN id; ALTER TABLE t RENAME COLUMN a TO z");
    assert_eq!(using("z = 7").as_deref(), Some("INDEX by_a"));
    run(&connection, "SET index_scan = off");
    assert_eq!(using("z = 7"), None);
}

#[test]
fn lookups_by_key_share_one_kernel() {
    let connection = Database::in_memory().connect();
    run(
        &connection,
        "CREATE TABLE t (id BIGINT PRIMARY KEY, n INT); INSERT INTO t SELECT i * 7919 % 50021, i FROM range(50021) r(i)",
    );
    let [first, second] = [7919, 15838].map(|key| format!("SELECT n FROM t WHERE id = {key}"));
    assert_eq!([&first, &second].map(|sql| texts(&connection, sql).concat().concat()), ["1", "2"]);
    let kernel = |sql| {
        let text = crate::support::plan(&connection, "LORES", sql);
        text.split_once("for row").unwrap().1.to_owned()
    };
    assert_eq!(kernel(&first), kernel(&second));
}
