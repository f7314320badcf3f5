//! Tables in a file that have been changed, and whose pages a query is the first to read.

use std::path::Path;

use fuselane::{Connection, Database};

use crate::support::{Setup, connect, plan, texts};

/// More than one segment, so that some codes are mapped and some are decoded.
const LOAD: &str = "
    CREATE TABLE t (id INTEGER PRIMARY KEY, few INTEGER, kind VARCHAR, note VARCHAR);
    INSERT INTO t SELECT i, i * i % 251, 'kind ' || i % 7, CASE WHEN i % 4 = 0 THEN 'n' || i ELSE 'o' || i END
    FROM range(270000) r(i);
    CREATE TABLE u AS SELECT i * 7919 % 270000 AS id FROM range(300) r(i)";

const CHANGES: &str = "
    DELETE FROM t WHERE id IN (7919, 15838) OR id BETWEEN 100000 AND 100500;
    UPDATE t SET note = 'a much longer note', few = NULL WHERE id IN (0, 23757, 269999);
    BEGIN; UPDATE t SET note = 'undone', few = 1 WHERE id < 9; INSERT INTO t VALUES (-5, 1, 'x', 'y'); ROLLBACK;
    INSERT INTO t VALUES (270000, 2, 'another', 'longer too')";

/// A scan, a search of text, a lookup, a late gather of few rows, and a join in place.
const QUERIES: [&str; 5] = [
    "SELECT kind, count(*), count(few), sum(few) FROM t WHERE id > 99000 AND id < 101000 OR id > 269990 GROUP BY 1 ORDER BY 1",
    "SELECT id, length(note) FROM t WHERE id > 260000 AND note LIKE '%longer%' ORDER BY 1",
    "FROM t WHERE id IN (7919, 23757, 270000) ORDER BY id",
    "FROM t WHERE id < 30000 ORDER BY few NULLS FIRST, id LIMIT 3",
    "SELECT count(*), sum(few), max(note) FROM u JOIN t USING (id)",
];

fn open(path: &Path) -> Connection {
    Database::open(path).unwrap().connect()
}

#[test]
fn a_changed_file_gives_the_answers_of_a_compacted_table() {
    let folder = tempfile::tempdir().unwrap();
    let (path, copy) = (folder.path().join("t.db"), folder.path().join("copy.db"));
    open(&path).execute(LOAD, &[]).unwrap();
    let connection = open(&path);
    connection.execute(&format!("{CHANGES}; VACUUM INTO '{}'", copy.display()), &[]).unwrap();
    let refusal =
        connection.execute(&format!("VACUUM INTO '{}'", copy.display()), &[]).unwrap_err();
    assert!(refusal.to_string().contains("exists already"), "{refusal}");
    let hires = plan(&connection, "HIRES", QUERIES[4]);
    assert!(hires.contains("#deleted") && hires.contains("bitmap"), "{hires}");
    let answers = |connection: &Connection| QUERIES.map(|sql| texts(connection, sql));
    let warm = answers(&connection);
    drop(connection);

    let compacted = open(&copy);
    compacted.execute("VACUUM", &[]).unwrap();
    assert!(!plan(&compacted, "HIRES", QUERIES[4]).contains("#deleted"));
    let expected = answers(&compacted);
    assert_eq!(
        expected[2],
        [
            ["23757", "NULL", "kind 6", "a much longer note"],
            ["270000", "2", "another", "longer too"]
        ]
    );
    assert_eq!(warm, expected);
    for setup in ["cranelift", "llvm"].into_iter().filter_map(|backend| Setup::of(backend).pop()) {
        for (sql, expected) in QUERIES.iter().zip(&expected) {
            let connection = setup.connect(&Database::open_read_only(&path).unwrap());
            assert_eq!(&texts(&connection, sql), expected, "{setup:?}: {sql}");
        }
    }
    let cold = Database::open_read_only(&path).unwrap().connect();
    assert!(plan(&cold, "LORES", QUERIES[2]).contains("fetch_row"));
}

#[test]
fn a_load_into_a_file_may_be_larger_than_the_memory_limit() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("t.db");
    let load = "SET memory_limit = '8MB'; SET temp_directory = ''; SET threads = 2;
                CREATE TABLE t AS SELECT i, repeat('x', 200) || i AS long FROM range(80000) r(i)";
    assert!(connect("").1.execute(load, &[]).unwrap_err().to_string().contains("out of memory"));
    let connection = open(&path);
    connection.execute(load, &[]).unwrap();
    let check = "SELECT count(*), sum(i) FROM t WHERE long = repeat('x', 200) || i";
    assert_eq!(texts(&connection, check), [["80000", "3199960000"]]);

    let size = || path.metadata().unwrap().len();
    let before = size();
    connection.execute("RESET ALL; DELETE FROM t WHERE i >= 100; VACUUM t", &[]).unwrap();
    assert!(size() < before / 2, "{} of {before}", size());
    assert_eq!(texts(&connection, check), [["100", "4950"]]);
}

#[test]
fn characters_are_counted_after_any_change_brings_one_of_several_bytes() {
    let folder = tempfile::tempdir().unwrap();
    let sql = "SELECT sum(length(note)), max(substr(note, 2, 2)) FROM t WHERE id % 1000 = 7";
    for (at, change) in [
        "UPDATE t SET note = 'éüab' WHERE id = 7",
        "DELETE FROM t WHERE id = 7; INSERT INTO t VALUES (7, 'éüab')",
        "UPDATE t SET note = CASE WHEN id = 7 THEN 'éüab' ELSE note END",
        "INSERT INTO t VALUES (7, 'éüab') ON CONFLICT DO UPDATE SET note = excluded.note",
    ]
    .into_iter()
    .enumerate()
    {
        let path = folder.path().join(format!("{at}.db"));
        let load = "CREATE TABLE t (id INTEGER PRIMARY KEY, note VARCHAR);
            INSERT INTO t SELECT i, 'n' || (100000 + i) FROM range(80000) r(i)";
        open(&path).execute(load, &[]).unwrap();
        let connection = open(&path);
        assert_eq!(texts(&connection, sql), [["560", "17"]]);
        connection.execute(change, &[]).unwrap();
        assert_eq!(texts(&connection, sql), [["557", "üa"]], "{change}");
        drop(connection);
        assert_eq!(texts(&open(&path), sql), [["557", "üa"]], "{change}");
    }
}
