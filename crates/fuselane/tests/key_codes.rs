//! Joins and groups on sparse keys give the same rows with the keys' codes as without them.

use fuselane::{Connection, Database};

use crate::support::{connect, plan, texts};

/// Every key is sparse. `stray` has values that `shops` lacks.
fn tables() -> (Database, Connection) {
    connect(
        "CREATE MACRO sparse(n) AS n * 7919 % 100003 * 20011;
        CREATE TABLE shops AS SELECT sparse(i) AS id, md5(CAST(i AS VARCHAR)) AS name,
            CAST(md5(CAST(i AS VARCHAR)) AS UUID) AS token, i % 7 AS region FROM range(30000) r(i);
        CREATE TABLE sales AS SELECT i % 100 AS amount,
            CAST(CASE WHEN i % 13 > 0 THEN sparse(i * 31 % 20000) END AS INTEGER) AS shop,
            CASE WHEN i % 11 > 0 THEN sparse(i * 17 % 40000) END AS stray,
            md5(CAST(i * 7 % 25000 AS VARCHAR)) AS name,
            CAST(md5(CAST(i % 9000 AS VARCHAR)) AS UUID) AS token
        FROM range(90000) r(i)",
    )
}

fn uses_codes(connection: &Connection, sql: &str) -> bool {
    plan(connection, "ANALYZE", sql).contains("#code")
}

/// Each with whether it can use codes.
const QUERIES: [(&str, bool); 13] = [
    ("SELECT region, sum(amount) FROM sales JOIN shops ON shop = id GROUP BY ALL", true),
    ("SELECT count(*), count(region), max(id) FROM sales LEFT JOIN shops ON stray = id", true),
    ("SELECT count(*), count(stray), count(id) FROM sales FULL JOIN shops ON stray = id", true),
    (
        "SELECT stray IN (SELECT id FROM shops WHERE region = 2) AS found, count(*) FROM sales GROUP BY ALL",
        true,
    ),
    ("SELECT count(*) FROM shops WHERE id NOT IN (SELECT stray FROM sales WHERE amount < 9)", true),
    ("SELECT count(*) FROM sales JOIN shops ON stray IS NOT DISTINCT FROM id", true),
    ("SELECT region, count(*) FROM sales JOIN shops USING (name) GROUP BY ALL", true),
    ("SELECT token, region, sum(amount) FROM sales JOIN shops USING (token) GROUP BY ALL", true),
    ("SELECT shop, count(*) FROM sales GROUP BY ALL", true),
    ("SELECT count(DISTINCT token) FROM sales", true),
    ("SELECT shop, max(region) FROM sales LEFT JOIN shops ON shop = id GROUP BY ALL", true),
    ("SELECT stray, max(region) FROM sales LEFT JOIN shops ON stray = id GROUP BY ALL", false),
    ("SELECT count(*) FROM sales JOIN shops ON shop = id JOIN range(50000) r(n) ON n = id", false),
];

#[test]
fn codes_give_the_same_rows_before_and_after_changes() {
    let (_database, connection) = tables();
    let changes = [
        "SELECT 1",
        "DELETE FROM shops WHERE region = 1 AND id % 5 = 0; INSERT INTO shops FROM shops LIMIT 3",
        "UPDATE shops SET id = id + 1 WHERE id % 97 = 0; UPDATE sales SET shop = 5 WHERE amount = 0",
    ];
    for (round, change) in changes.into_iter().enumerate() {
        connection.execute(change, &[]).unwrap();
        for (sql, can_use_codes) in QUERIES {
            let [without, with] = ["off", "on"].map(|choice| {
                connection.execute(&format!("SET key_codes = {choice}"), &[]).unwrap();
                let mut rows = texts(&connection, sql);
                rows.sort();
                rows
            });
            assert!(with == without, "{sql} after {change}");
            assert!(round > 0 || uses_codes(&connection, sql) == can_use_codes, "{sql}");
        }
    }
}

#[test]
fn codes_are_made_for_a_column_that_stays_and_is_used_again() {
    let ((_database, connection), sql) = (tables(), QUERIES[0].0);
    let uses = || [(); 4].map(|()| uses_codes(&connection, sql));
    (0..5).for_each(|_| assert!(!plan(&connection, "HIRES", sql).contains("code")));
    assert_eq!(uses(), [false, false, true, true]);
    connection.execute("UPDATE sales SET amount = 1 WHERE amount = 2", &[]).unwrap();
    assert_eq!(uses(), [true; 4]);
    connection.execute("INSERT INTO sales FROM sales LIMIT 1", &[]).unwrap();
    assert!(matches!(uses(), [false, false, _, true]));
}

#[test]
fn codes_that_would_crowd_the_memory_are_not_made() {
    let (_database, connection) = tables();
    connection.execute("SET key_codes = on; SET memory_limit = '5MB'", &[]).unwrap();
    assert!(!uses_codes(&connection, QUERIES[8].0));
    connection.execute("SET memory_limit = '1GB'", &[]).unwrap();
    assert!(uses_codes(&connection, QUERIES[8].0));
}
