//! Every kind of operator and change, on a table with three tiny partitions.

use fuselane::Database;

const ROWS: &str =
    "SELECT i AS id, i % 7 AS few, CASE WHEN i % 11 > 0 THEN 'n' || i % 90 END AS name
                    FROM range(9000) r(i)";

/// Each is run on `t`, and on a view that computes the rows that `t` should have.
const QUERIES: [&str; 8] = [
    "SELECT few, count(*), count(name), max(name), sum(id) FROM $t GROUP BY 1 ORDER BY 1",
    "FROM $t WHERE id IN (5, 4095, 4096, 8200, 8999, 9000) ORDER BY id",
    "FROM $t WHERE id = 8300",
    "FROM $t ORDER BY name DESC NULLS LAST, id DESC LIMIT 4",
    "SELECT count(*), sum(a.few * b.few) FROM $t a JOIN $t b ON a.id = b.id + 4000",
    "SELECT count(*) FROM range(8000, 9100) r(i) WHERE i NOT IN (SELECT id FROM $t)",
    "SELECT id, lag(id) OVER (ORDER BY id) AS before FROM $t QUALIFY id > before + 1 ORDER BY 1",
    "SELECT DISTINCT few FROM $t WHERE name LIKE 'n8%' ORDER BY 1",
];

#[test]
fn a_table_with_several_partitions_behaves_as_one() {
    let _turn = crate::scaled_down_turn();
    let folder = tempfile::tempdir().unwrap();
    let connection = Database::open(folder.path().join("t.db")).unwrap().connect();
    let rows = |sql: &str| connection.query(sql, &[]).unwrap().rows().collect::<Vec<_>>();
    let script = format!(
        "CREATE TABLE t (id BIGINT PRIMARY KEY, few BIGINT, name VARCHAR); INSERT INTO t {ROWS};
         DELETE FROM t WHERE id % 1000 = 96;
         UPDATE t SET few = 70000, name = 'new' WHERE id % 4000 = 200;
         INSERT INTO t VALUES (5, 0, 'again'), (9000, 5, 'n0') ON CONFLICT DO NOTHING;
         CREATE VIEW expected AS
         SELECT id, if(id % 4000 = 200, 70000, few) AS few, if(id % 4000 = 200, 'new', name) AS name
         FROM ({ROWS} UNION ALL VALUES (9000, 5, 'n0')) WHERE id % 1000 <> 96"
    );
    connection.execute(&script, &[]).unwrap();
    assert!(format!("{:?}", rows("EXPLAIN (HIRES) SELECT sum(few) FROM t")).contains("read("));
    for change in ["INSERT INTO t VALUES (7, 0, '')", "UPDATE t SET id = 8500 WHERE id = 1"] {
        let error = connection.execute(change, &[]).unwrap_err();
        assert!(error.to_string().contains("duplicate key"), "{error}");
    }
    for sql in QUERIES {
        assert_eq!(rows(&sql.replace("$t", "t")), rows(&sql.replace("$t", "expected")), "{sql}");
    }
}
