//! Files through SQL: folders, workbooks, guesses, and what SQL may reach.

use std::fs;
use std::os::unix::fs::symlink;

use fuselane::{Connection, Database};
use tempfile::TempDir;

use crate::support::texts;

/// `@` in a statement stands for its folder.
struct Desk(TempDir, Connection);

impl Desk {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap(), Database::in_memory().connect())
    }

    fn sql(&self, sql: &str) -> String {
        sql.replace('@', &format!("{}/", self.0.path().display()))
    }

    fn file(&self, name: &str, text: impl AsRef<[u8]>) {
        let path = self.0.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    }

    #[track_caller]
    fn run(&self, sql: &str) {
        self.1.execute(&self.sql(sql), &[]).unwrap();
    }

    #[track_caller]
    fn rows(&self, sql: &str) -> String {
        let rows = texts(&self.1, &self.sql(sql)).into_iter().map(|row| row.join("|"));
        rows.collect::<Vec<_>>().join("; ").replace(&self.sql("@"), "")
    }

    #[track_caller]
    fn fails(&self, sql: &str, words: &str) {
        let error = self.1.execute(&self.sql(sql), &[]).expect_err(sql).to_string();
        assert!(error.contains(words), "{sql}: {error}");
    }
}

#[test]
fn partitions_keep_every_key_and_the_order_of_their_rows() {
    let desk = Desk::new();
    desk.run("CREATE TABLE t AS SELECT i, (['a/b', '..', 'NULL', NULL, '', 'é %41=', 'x'])[1 + i % 7] AS k, i % 2 = 0 AS even FROM range(20000) r(i)");
    for format in ["parquet, ROW_GROUP_SIZE 500", "csv", "json", "arrow"] {
        desk.run(&format!("COPY t TO '@out' (FORMAT {format}, PARTITION_BY (k, even), OVERWRITE)"));
        assert_eq!(desk.rows("SELECT count(*) FROM glob('@out/*/*/data_0.*')"), "14");
        assert_eq!(desk.rows("SELECT count(*) FROM (FROM t EXCEPT FROM '@out')"), "0", "{format}");
        assert_eq!(
            desk.rows("SELECT i FROM '@out' WHERE k = 'x' AND even"),
            desk.rows("SELECT i FROM t WHERE k = 'x' AND even")
        );
    }
    assert_eq!(fs::read_dir(desk.0.path()).unwrap().count(), 1);
}

#[test]
fn a_folder_is_added_to_or_replaced_only_when_asked_and_only_whole() {
    let desk = Desk::new();
    let copy = |rows: u32, mode: &str| {
        format!(
            "COPY (SELECT i, i % 2 AS k, 10 // (40000 - i) AS q FROM range({rows}) r(i)) TO '@out' (PARTITION_BY k{mode})"
        )
    };
    desk.run(&copy(10, ""));
    desk.fails(&copy(4, ""), "not empty");
    for mode in [", APPEND", ", OVERWRITE", ", OVERWRITE_OR_IGNORE"] {
        desk.fails(&copy(50_000, mode), "zero");
        assert_eq!(desk.rows("SELECT count(*) FROM '@out'"), "10");
        assert_eq!(fs::read_dir(desk.0.path().join("out")).unwrap().count(), 2);
    }
    for (rows, mode, total) in
        [(4, ", APPEND", "14"), (1, ", OVERWRITE_OR_IGNORE", "10"), (3, ", OVERWRITE", "3")]
    {
        desk.run(&copy(rows, mode));
        assert_eq!(desk.rows("SELECT count(*) FROM '@out'"), total);
    }
    drop(Database::open(desk.0.path().join("out/kept.db")).unwrap());
    desk.fails(&copy(1, ", OVERWRITE"), "kept.db");
    desk.fails("COPY (SELECT 1) TO '@one.csv' (APPEND)", "partition_by");
    desk.fails("COPY (SELECT 1 AS a) TO '@two' (PARTITION_BY b)", "\"b\"");
}

#[test]
fn a_file_size_cuts_the_rows_into_files() {
    let desk = Desk::new();
    desk.run("COPY (FROM range(30000) r(i)) TO '@out' (FORMAT parquet, ROW_GROUP_SIZE 5000, FILE_SIZE_BYTES '30kB', FILENAME_PATTERN 'part_{i}')");
    assert_eq!(desk.rows("SELECT min(file_name), max(num_rows), sum(num_rows) FROM parquet_file_metadata('@out/*')"), "out/part_0.parquet|10000|30000");
    assert_eq!(
        desk.rows("SELECT stats_min, stats_max FROM parquet_metadata('@out/part_1.parquet')"),
        "10000|14999; 15000|19999"
    );
    assert_eq!(
        desk.rows("SELECT type FROM parquet_schema('@out/part_1.parquet') WHERE name = 'i'"),
        "INT64"
    );
}

#[test]
fn the_pages_of_a_row_group_are_skipped_by_their_index() {
    let desk = Desk::new();
    desk.run("COPY (SELECT i, i % 2 = 0 AS even, 'x' || i AS s FROM range(70000) r(i)) TO '@t.parquet' (COMPRESSION uncompressed)");
    // The second page of the first column can now be skipped, and cannot be read.
    let mut bytes = fs::read(desk.0.path().join("t.parquet")).unwrap();
    let firsts = [20_480i64, 20_481].map(i64::to_le_bytes).concat();
    let value = bytes.windows(16).position(|it| it == firsts).unwrap();
    bytes[value - 8..value - 4].fill(0xff);
    desk.file("t.parquet", bytes);
    desk.fails("SELECT sum(i) FROM '@t.parquet'", "damaged");
    assert_eq!(
        desk.rows("FROM '@t.parquet' WHERE i BETWEEN 61439 AND 61440"),
        "61439|false|x61439; 61440|true|x61440"
    );
}

#[test]
fn a_workbook_keeps_values_and_follows_the_rules_of_csv() {
    let desk = Desk::new();
    let values = "'=1+1' AS f, 19.99 AS price, 0.1e0 / 3 AS x, DATE '2024-02-29' AS day, TIMESTAMP '2024-02-29 13:14:15.5' AS seen,
        TIME '01:02:03' AS t, true AS ok, 9007199254740993 AS id, '007' AS code, 'a,\"b\"\nc' AS s";
    desk.run(&format!("COPY (SELECT {values}) TO '@book.xlsx' (SHEET 'Data')"));
    assert_eq!(desk.rows("FROM '@book.xlsx'"), desk.rows(&format!("SELECT {values}")));
    assert_eq!(desk.rows("SELECT typeof(price), typeof(day) FROM read_xlsx('@book.xlsx', sheet = 'data', range = 'B:D')"), "DECIMAL(18,2)|DATE");
    desk.fails("FROM read_xlsx('@book.xlsx', sheet = 'Other')", "its sheets are Data");

    desk.run("COPY (VALUES ('Sales of March', NULL), (NULL, NULL), ('Unit Price (€)', 'Order'), ('1', '2'), ('3', '4')) TO '@titled.xlsx' (HEADER false)");
    assert_eq!(desk.rows("SELECT sum(unit_price), sum(_order) FROM read_xlsx('@titled.xlsx', normalize_names = true)"), "4|6");
    desk.file("cut.xlsx", &fs::read(desk.0.path().join("book.xlsx")).unwrap()[..900]);
    desk.fails("FROM '@cut.xlsx'", "damaged");
}

#[test]
fn rows_that_are_left_out_can_be_listed() {
    let desk = Desk::new();
    desk.file("t.csv", "a,b\n1,x\n2\n\nthree,y\n4,\"z\"z\n5,w\n");
    let options = "'@t.csv', types = {'a': 'INTEGER'}";
    assert_eq!(
        desk.rows(&format!("SELECT a FROM read_csv({options}, ignore_errors = true)")),
        "1; 5"
    );
    assert_eq!(
        desk.rows(&format!("SELECT line, content, left(error, 12) FROM rejected_rows({options})")),
        "3|2|expected 2 c; 5|three,y|'three' in c; 6|4,\"z\"z|text follows"
    );
}

#[test]
fn a_dump_in_text_reads_back() {
    let desk = Desk::new();
    desk.run("CREATE TABLE t AS FROM (VALUES ('a\tb\\N\n', 1), ('\\N', NULL), ('', 3), (NULL, 4)); COPY t TO '@t.txt' (FORMAT text)");
    assert_eq!(
        desk.rows("SELECT content FROM read_text('@t.txt')"),
        "a\\tb\\\\N\\n\t1\n\\\\N\t\\N\n\t3\n\\N\t4\n"
    );
    desk.run("CREATE TABLE u AS FROM t LIMIT 0; COPY u FROM '@t.txt' (FORMAT text)");
    assert_eq!(desk.rows("FROM u"), desk.rows("FROM t"));
}

#[test]
fn a_guess_that_one_row_in_the_middle_refutes_changes_no_answer() {
    let desk = Desk::new();
    let half = format!("1,{}\n", "x".repeat(2000)).repeat(1100);
    for (odd, sql, expected) in [
        ("2,y", "SELECT sum(n), typeof(max(n)) FROM '@t.csv'", "2202|BIGINT"),
        ("1.5,y", "SELECT sum(n), typeof(max(n)) FROM '@t.csv'", "2201.5|DECIMAL(18,1)"),
        ("007,y", "SELECT min(n) FROM '@t.csv'", "007"),
        ("no,y", "SELECT count(*) FROM '@t.csv' WHERE upper(n) = 'NO'", "1"),
        ("1.5,y", "SELECT count(*) FROM '@t.csv' WHERE n = 1.5", "1"),
        ("1.5,y", "SELECT n FROM '@t.csv' ORDER BY n DESC LIMIT 1", "1.5"),
        ("1.5,y", "SELECT n FROM '@t.csv' WHERE s = 'y'", "1.5"),
        ("1.5,y", "CREATE TABLE t AS FROM '@t.csv'; SELECT sum(n) FROM t", "2201.5"),
        (
            "1.5,y",
            "COPY (SELECT n FROM '@t.csv') TO '@t.parquet'; SELECT sum(n) FROM '@t.parquet'",
            "2201.5",
        ),
        (
            &format!("2,\"{}\"", "3,z\n".repeat(300_000)),
            "SELECT count(*), sum(n) FROM '@t.csv'",
            "2201|2202",
        ),
    ] {
        desk.file("t.csv", format!("n,s\n{half}{odd}\n{half}"));
        assert_eq!(desk.rows(sql), expected, "{sql}");
    }
    desk.file("t.csv", format!("n,s\n{half}1,2,3\n{half}"));
    desk.fails("SELECT count(*) FROM '@t.csv'", "line 1102");
    desk.file("t.csv", format!("n,s\n{half}1,2,3\n{half}2.25,last\n"));
    desk.1.set("threads", "1").unwrap();
    assert_eq!(desk.rows("SELECT n FROM '@t.csv' LIMIT 1"), "1.00");
}

#[test]
fn without_external_access_only_the_allowed_folders_are_reached() {
    let database = Database::in_memory();
    let desk = Desk(tempfile::tempdir().unwrap(), database.connect());
    for name in ["open/t.csv", "opened/t.csv", "secret.csv", "one.csv"] {
        desk.file(name, "a\n1\n");
    }
    for (link, target) in
        [("out", ".."), ("link.csv", "../secret.csv"), ("dangling.csv", "../new.csv")]
    {
        symlink(target, desk.0.path().join("open").join(link)).unwrap();
    }
    desk.run("CREATE VIEW v AS FROM '@secret.csv'; SET allowed_directories = ['@open']; SET allowed_paths = ['@one.csv']");
    desk.run("SET enable_external_access = false; RESET ALL");
    let desk = Desk(desk.0, database.connect());
    desk.run("COPY (FROM '@open/t.csv' UNION ALL FROM '@one.csv') TO '@open/u.csv'; ATTACH '@open/d.db'; ATTACH ':memory:' AS m");
    assert_eq!(desk.rows("SELECT count(*) FROM '@open/?.csv'"), "3");
    for path in [
        "secret.csv",
        "opened/t.csv",
        "missing.csv",
        "open/../secret.csv",
        "open/none/../../secret.csv",
        "open/out/secret.csv",
        "open/link.csv",
        "open/dangling.csv",
    ] {
        for sql in [
            "FROM '$'",
            "FROM read_text('$')",
            "FROM glob('$')",
            "FROM parquet_schema('$')",
            "COPY (SELECT 1) TO '$'",
            "ATTACH '$' AS x",
            "SET temp_directory = '$'",
            "SET machine_profile = '$'",
        ] {
            desk.fails(&sql.replace('$', &format!("@{path}")), "permission denied");
        }
    }
    for sql in [
        "FROM v",
        "FROM glob('@*')",
        "FROM glob('@open/*/*.csv')",
        "FROM '@open/*/../../s*'",
        "FROM '/dev/stdin'",
        "COPY (SELECT 1) TO '/dev/stdout'",
    ] {
        desk.fails(sql, "permission denied");
    }
    for sql in [
        "SET enable_external_access = true",
        "RESET enable_external_access",
        "SET allowed_directories = ['/']",
    ] {
        desk.fails(sql, "cannot change");
    }
}
