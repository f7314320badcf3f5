//! What only files and several connections can show of schemas, sequences and attached databases.

use std::path::Path;

use fuselane::{Connection, CopyStream, Database};

use crate::support::texts;

const EVERYTHING: &str = "
    CREATE SCHEMA raw; CREATE TYPE raw.size AS ENUM ('s', 'l'); CREATE SEQUENCE ticket START 7;
    CREATE DOMAIN count AS INTEGER DEFAULT 1 CHECK (VALUE > 0);
    CREATE TABLE raw.item (id SERIAL PRIMARY KEY, size raw.size, name VARCHAR(20), data BLOB, tags VARCHAR[], price NUMERIC);
    CREATE TABLE sale (id BIGINT GENERATED ALWAYS AS IDENTITY (START 10), item INTEGER REFERENCES raw.item ON DELETE CASCADE,
        n count, twice AS (n * 2), ticket BIGINT DEFAULT nextval('ticket'));
    CREATE INDEX by_n ON sale (n); CREATE INDEX by_sum ON sale ((n + item));
    SET search_path = raw; CREATE VIEW main.items AS FROM item; RESET search_path; CREATE VIEW all_items AS FROM items;
    CREATE VIEW broken WITH (DEFER_BINDING) AS FROM nothing;
    COMMENT ON SCHEMA raw IS 'it''s raw'; COMMENT ON COLUMN items.name IS 'a name'; COMMENT ON INDEX by_n IS 'fast';
    INSERT INTO raw.item (size, name, data, tags, price)
    VALUES ('l', 'a,\"b\"\nc', '\\x00\\xFF', ['x, y', NULL, ''], 1.125), (NULL, '', NULL, [], 2), ('s', NULL, 'a', NULL, NULL);
    INSERT INTO sale (item) VALUES (1), (2)";

fn open(path: &Path) -> Connection {
    Database::open(path).unwrap().connect()
}

/// The definitions and rows, and then what further changes do.
fn behaviour(connection: &Connection) -> Vec<Vec<Vec<String>>> {
    let queries = [
        "SELECT table_schema, table_name, sql FROM information_schema.tables WHERE table_catalog = current_database()",
        "SELECT object_name, object_comment, sql FROM information_schema.objects WHERE object_catalog = current_database()",
        "SELECT index_name, index_comment FROM information_schema.indexes WHERE table_catalog = current_database()",
        "SELECT column_name, column_comment FROM information_schema.columns WHERE table_catalog = current_database()",
        "SELECT * REPLACE (price::DOUBLE AS price), name IS NULL FROM all_items",
        "INSERT INTO raw.item DEFAULT VALUES RETURNING id",
        "INSERT INTO sale (item) VALUES (4); DELETE FROM raw.item WHERE id = 1; FROM sale",
    ];
    queries.iter().map(|sql| texts(connection, sql)).collect()
}

#[test]
fn a_database_is_the_same_after_reopening_exporting_and_copying() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name);
    let model = Database::in_memory().connect();
    model.execute(EVERYTHING, &[]).unwrap();
    let expected = behaviour(&model);
    assert_eq!(expected[6], [["11", "2", "1", "2", "8"], ["12", "4", "1", "2", "9"]]);

    open(&path("shop.db")).execute(EVERYTHING, &[]).unwrap();
    let shop = open(&path("shop.db"));
    for format in ["csv", "parquet"] {
        let (first, moved) = (path("export"), path(format));
        shop.execute(&format!("EXPORT DATABASE '{}' (FORMAT {format})", first.display()), &[])
            .unwrap();
        std::fs::rename(first, &moved).unwrap();
        let (imported, import) =
            (Database::in_memory().connect(), format!("IMPORT DATABASE '{}'", moved.display()));
        imported.execute("CREATE TABLE sale (n INTEGER)", &[]).unwrap();
        assert!(imported.execute(&import, &[]).unwrap_err().to_string().contains("already exists"));
        assert_eq!(texts(&imported, "SELECT count(*) FROM information_schema.objects"), [["0"]]);
        imported.execute(&format!("DROP TABLE sale; {import}"), &[]).unwrap();
        assert_eq!(behaviour(&imported), expected, "{format}");
    }
    shop.execute("ATTACH ':memory:' AS twin; COPY FROM DATABASE shop TO twin; USE twin", &[])
        .unwrap();
    assert_eq!(behaviour(&shop), expected);
    shop.execute("USE shop", &[]).unwrap();
    assert_eq!(behaviour(&shop), expected);
}

#[test]
fn a_number_that_was_seen_is_never_given_again() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("numbers.db");
    open(&path).execute("CREATE SEQUENCE s", &[]).unwrap();
    let draws = [
        "SELECT nextval('s')",
        "BEGIN; SELECT nextval('s'); ROLLBACK",
        "BEGIN; SELECT nextval('s'); COMMIT",
        "CREATE TEMP TABLE t AS SELECT nextval('s')",
    ];
    draws.iter().for_each(|sql| _ = open(&path).execute(sql, &[]).unwrap());
    assert!(Database::open_read_only(&path).unwrap().connect().execute(draws[0], &[]).is_err());
    let (one, other) = (open(&path), open(&path));
    assert_eq!([&one, &other].map(|own| texts(own, draws[0])), [[["5"]], [["6"]]]);
    assert_eq!(texts(&one, "SELECT currval('s')"), [["5"]]);
}

#[test]
fn connections_share_attached_files_and_a_transaction_changes_one() {
    let folder = tempfile::tempdir().unwrap();
    let (path, database) =
        (folder.path().join("old.db"), Database::open(folder.path().join("new.db")).unwrap());
    let (one, other) = (database.connect(), database.connect());
    let failure = |sql: &str| one.execute(sql, &[]).unwrap_err().to_string();
    let attach = format!("ATTACH '{}'", path.display());
    one.execute(
        &format!("{attach}; CREATE TABLE old.t AS SELECT 1 AS n; CREATE VIEW old.v AS FROM old.t"),
        &[],
    )
    .unwrap();
    assert_eq!(texts(&other, "SELECT n, current_database() FROM old.v"), [["1", "new"]]);
    assert!(failure(&format!("{attach} AS again")).contains("already open"));
    assert!(
        failure("BEGIN; DELETE FROM old.t; CREATE TABLE t (n INTEGER)")
            .contains("only one database file")
    );
    assert!(failure("DETACH old").contains("end it first"));
    one.execute(&format!("ROLLBACK; DETACH old; {attach} (READ_ONLY)"), &[]).unwrap();
    assert!(failure("DELETE FROM old.t").contains("read-only"));
    assert_eq!(texts(&other, "FROM old.t"), [["1"]]);
    one.execute("USE old", &[]).unwrap();
    other.execute("DETACH old", &[]).unwrap();
    assert!(failure("CREATE TABLE t (n INTEGER)").contains("has been detached"));
}

#[test]
fn a_program_gives_and_takes_the_rows_of_copy() {
    let connection = Database::in_memory().connect();
    let script =
        "CREATE SCHEMA s; CREATE TABLE s.t (id SERIAL, word VARCHAR, loud AS (upper(word)));
        COPY s.t (word) FROM stdin;\nit's; a\\tb\n\\N\n\\.\nDELETE FROM s.t WHERE false";
    connection.execute(script, &[]).unwrap();
    let load = connection.prepare("COPY s.t FROM STDIN (FORMAT csv)").unwrap();
    assert_eq!(load.copy_stream(), Some(CopyStream::Input));
    assert_eq!(load.describe().unwrap().columns().len(), 2);
    assert!(load.execute(&[]).is_err() && load.copy_from(b"8,ok\nx,bad\n".to_vec()).is_err());
    assert_eq!(load.copy_from(b"7,word\n".to_vec()).unwrap(), 1);
    let mut appender = connection.appender("s.t").unwrap();
    appender.append_row(&[9.into(), "z".into()]).unwrap();
    appender.finish().unwrap();
    let mut out = Vec::new();
    assert_eq!(
        connection.prepare("COPY s.t (id, loud) TO STDOUT").unwrap().copy_to(&mut out).unwrap(),
        4
    );
    assert_eq!(String::from_utf8(out).unwrap(), "1\tIT'S; A\\tB\n2\t\\N\n7\tWORD\n9\tZ\n");
    assert!(
        connection
            .execute("COPY s.t FROM stdin;\n1\tcut of", &[])
            .unwrap_err()
            .to_string()
            .contains("\\.")
    );
}
