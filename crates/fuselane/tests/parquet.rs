//! A Parquet file's reader leaves out rows and keeps dictionaries. A table of the same rows is the oracle.

mod false_statistics;

use fuselane::{Connection, Database};
use tempfile::TempDir;

use crate::support::{self, plan, texts};

/// Makes the table `facts`, the view `filed` of a copy in several row groups, and tables of keys.
fn connect() -> (TempDir, Connection) {
    let (folder, connection) = (tempfile::tempdir().unwrap(), Database::in_memory().connect());
    let path = folder.path().join("facts.parquet").display().to_string();
    let script = format!(
        "CREATE TABLE facts AS SELECT i AS id,
            CAST(CASE WHEN i % 11 > 0 THEN i * 7919 % 5003 - 2000 END AS INTEGER) AS shop,
            DATE '2020-01-01' + CAST(i * 31 % 900 AS INTEGER) AS day,
            CAST(CASE WHEN i % 13 > 0 THEN (i * 17 % 700 - 300) / 4.0 END AS DECIMAL(12, 2)) AS price,
            CAST(i % 300 AS DECIMAL(30, 1)) AS wide,
            CASE WHEN i BETWEEN 8000 AND 17000 THEN NULL WHEN i % 7 = 0 THEN NULL WHEN i % 7 = 1 THEN ''
                ELSE 'kind é ' || (i % 5 + i / 9000) END AS kind,
            CASE WHEN i % 2 = 0 THEN 'even' ELSE 'odd' END AS side,
            'note ' || i % 6000 AS note
        FROM range(45000) r(i);
        COPY facts TO '{path}' (row_group_size 20000);
        CREATE VIEW filed AS FROM '{path}';
        CREATE TABLE shops AS SELECT CAST(i * 3 - 2100 AS INTEGER) AS shop, i % 20 AS region FROM range(1500) r(i);
        CREATE TABLE ids AS SELECT i * 2 + 19990 AS id FROM range(30) r(i);
        CREATE TABLE days AS SELECT DATE '2020-03-01' + CAST(i * 9 AS INTEGER) AS day FROM range(20) r(i);
        CREATE TABLE prices AS SELECT CAST(i - 5 AS DECIMAL(12, 2)) AS price, CAST(i * 2 AS DECIMAL(30, 1)) AS wide FROM range(9) r(i)"
    );
    connection.execute(&script, &[]).unwrap();
    (folder, connection)
}

const BY_REGION: &str = "SELECT kind, count(*), sum(price) FROM @ JOIN shops USING (shop) WHERE region = 3 GROUP BY ALL";

#[test]
fn a_file_answers_as_its_table_does() {
    let (_folder, connection) = connect();
    for query in [
        BY_REGION,
        "SELECT kind, side, count(*), min(note), sum(wide) FROM @ GROUP BY ALL",
        "SELECT note, side, count(*) FROM @ WHERE id % 3 = 0 GROUP BY ALL",
        "SELECT * FROM @ WHERE id IN (FROM ids)",
        "SELECT count(*), max(kind) FROM @ JOIN days USING (day) WHERE side = 'odd' AND kind IN ('', 'kind é 2')",
        "SELECT count(*), sum(id) FROM @ WHERE price IN (SELECT price FROM prices)",
        "SELECT count(*), sum(id) FROM @ WHERE wide IN (SELECT wide FROM prices)",
        "SELECT count(*), count(id) FROM shops LEFT JOIN @ USING (shop) WHERE region = 3",
        "SELECT count(*), count(region) FROM @ LEFT JOIN (FROM shops WHERE region = 3) s USING (shop)",
        "SELECT count(*) FROM @ WHERE shop NOT IN (SELECT shop FROM shops WHERE region = 3)",
    ] {
        let on = |table| {
            let mut rows = texts(&connection, &query.replace('@', table));
            rows.sort();
            rows
        };
        assert!(!on("facts").is_empty() && on("filed") == on("facts"), "{query}");
    }
}

#[test]
fn a_file_loads_whole() {
    let (_folder, connection) = connect();
    connection.execute("CREATE TABLE loaded AS FROM filed", &[]).unwrap();
    assert!(texts(&connection, "FROM loaded") == texts(&connection, "FROM facts"));
    let kinds = |table| {
        texts(
            &connection,
            &format!("SELECT min(kind), max(kind), count(DISTINCT kind) FROM {table}"),
        )
    };
    assert_eq!(kinds("loaded"), kinds("facts"));
}

#[test]
fn rows_that_the_reader_leaves_out_count_as_removed() {
    let (_folder, connection) = connect();
    let report =
        texts(&connection, &format!("EXPLAIN (ANALYZE) {}", BY_REGION.replace('@', "filed")));
    let report = report.concat().concat();
    let kept =
        texts(&connection, "SELECT count(*) FROM facts JOIN shops USING (shop) WHERE region = 3");
    let removed = 45_000 - kept[0][0].parse::<u32>().unwrap();
    let expected = format!("removed {},{:03} of 45,000 rows", removed / 1000, removed % 1000);
    assert!(report.contains(&expected), "{expected}\n{report}");
}

/// A file with a dictionary, NULLs and NaN, and a connection on which `f` is its view.
fn wide_file(folder: &TempDir) -> Connection {
    let path = folder.path().join("wide.parquet");
    let script = format!(
        "COPY (SELECT i * 7919 % 20011 AS k, 'w' || i % 5 AS s, nullif(i % 9001, 17) AS n,
                      CASE i WHEN 3 THEN 'NaN'::DOUBLE ELSE i / 4.0 END::DOUBLE AS x FROM range(20000) r(i))
         TO '{0}' (ROW_GROUP_SIZE 3000); CREATE VIEW f AS FROM '{0}'",
        path.display()
    );
    support::connect(&script).1
}

#[test]
fn a_scout_spares_the_scan_all_but_the_first_rows() {
    let folder = tempfile::tempdir().unwrap();
    let connection = wide_file(&folder);
    connection.execute("CREATE TABLE t AS FROM f", &[]).unwrap();
    for order in ["k", "k DESC", "n", "n DESC", "n DESC NULLS LAST", "x", "x DESC"] {
        let firsts = |from: &str| format!("FROM {from} ORDER BY {order}, k LIMIT 4");
        assert_eq!(texts(&connection, &firsts("f")), texts(&connection, &firsts("t")), "{order}");
        for tests in
            ["s LIKE '%3' AND k <> 7", "n IS NULL", "x > 4000 AND upper(s) < 'W2'", "s = 'none'"]
        {
            let [file, table] = ["f", "t"].map(|from| firsts(&format!("{from} WHERE {tests}")));
            assert_eq!(texts(&connection, &file), texts(&connection, &table), "{order}, {tests}");
        }
    }
    let report =
        plan(&connection, "ANALYZE, FORMAT JSON", "FROM f WHERE s <> 'w1' ORDER BY k LIMIT 4");
    let report: serde_json::Value = serde_json::from_str(&report).unwrap();
    assert!(report["pipelines"][0]["rows_in"].as_f64().unwrap() < 10.0, "{report}");
}

#[test]
fn the_reader_tests_every_condition() {
    let folder = tempfile::tempdir().unwrap();
    let (connection, sql) =
        (wide_file(&folder), "SELECT sum(x) FROM f WHERE s || 'x' = 'w3x' AND k % 7 = 2");
    let report: serde_json::Value =
        serde_json::from_str(&plan(&connection, "ANALYZE, FORMAT JSON", sql)).unwrap();
    let kept = texts(&connection, &sql.replace("sum(x)", "count(*)")).concat().concat();
    assert_eq!(report["pipelines"][0]["rows_in"].to_string(), kept, "{report}");
}

#[test]
fn short_dictionaries_become_codes_and_large_files_answer_from_statistics() {
    let folder = tempfile::tempdir().unwrap();
    let connection = wide_file(&folder);
    connection.execute("CREATE TABLE t AS FROM f", &[]).unwrap();
    let grouped = |from| {
        format!(
            "SELECT upper(s), min(s), count(n) FROM {from} WHERE s > 'w0' GROUP BY 1 ORDER BY 1"
        )
    };
    assert!(plan(&connection, "HIRES", &grouped("f")).contains("dictionary_codes"));
    assert_eq!(texts(&connection, &grouped("f")), texts(&connection, &grouped("t")));

    let path = folder.path().join("large.parquet").display().to_string();
    connection
        .execute(
            &format!("COPY (SELECT nullif(i, 0) AS i FROM range(260000) r(i)) TO '{path}'"),
            &[],
        )
        .unwrap();
    let ends = format!("SELECT count(*), count(i), min(i), max(i) FROM '{path}'");
    assert!(!plan(&connection, "HIRES", &ends).contains("read("));
    assert_eq!(texts(&connection, &ends), [["260000", "259999", "1", "259999"]]);
}

#[test]
fn a_plain_load_is_in_the_plan_and_stores_what_the_interpreter_does() {
    let folder = tempfile::tempdir().unwrap();
    let connection = wide_file(&folder);
    let load = |name: &str| format!("CREATE TABLE {name} AS SELECT x, s, k, n FROM f");
    assert!(plan(&connection, "HIRES", &load("a")).contains("as_read"));
    assert!(plan(&connection, "LORES, ANALYZE", &load("a")).contains("as read"));
    connection.set("backend", "interpreter").unwrap();
    assert!(!plan(&connection, "HIRES", &load("b")).contains("as_read"));
    connection.execute(&load("b"), &[]).unwrap();
    assert_eq!(texts(&connection, "FROM a"), texts(&connection, "FROM b"));
}

#[test]
fn nested_values_are_read_whole_in_part_and_for_few_rows() {
    let (folder, connection) = connect();
    let path = folder.path().join("nested.parquet").display().to_string();
    let script = format!(
        "CREATE TABLE nested AS SELECT id, shop,
            CASE WHEN id % 9 > 0 THEN [kind, note, side][1 : id % 4] END AS tags,
            CASE WHEN id % 8 > 0 THEN [shop, 7][1 : id % 3] END AS shops,
            CASE WHEN id % 7 > 0 THEN [{{price: price, note: note}}, NULL, {{price: 1, note: kind}}][1 : id % 4] END AS items,
            CASE WHEN id % 5 > 1 THEN MAP {{side: kind, note: 'x'}} WHEN id % 5 = 1 THEN MAP {{}} END AS named,
            CASE WHEN id % 6 > 0 THEN {{day: day, part: CASE WHEN id % 4 > 0 THEN {{kinds: [kind]}} END}} END AS whole
        FROM facts;
        COPY nested TO '{path}' (row_group_size 30000)"
    );
    connection.execute(&script, &[]).unwrap();
    for columns in [
        "*",
        "len(tags), len(items), len(shops), len(whole.part.kinds)",
        "list_contains(tags, 'odd'), 'note 77' IN tags, list_contains(shops, 7)",
        "list_contains(tags, 'odd'), len(tags), list_contains(shops, NULL)",
        "named['even'], map_contains(named, 'odd'), named['none']",
        "named['even'], named",
        "(SELECT count(*) FROM (SELECT tags UNION ALL SELECT tags) WHERE len(tags) > 1), len(tags)",
    ] {
        for filter in ["true", "shop < 0", "shop = 5", "id > 29990"] {
            let on = |from: &str| {
                texts(
                    &connection,
                    &format!("SELECT {columns} FROM {from} WHERE {filter} ORDER BY id"),
                )
            };
            assert!(on(&format!("'{path}'")) == on("nested"), "{columns} where {filter}");
        }
    }
    for (query, is_in_reader) in [
        (
            "SELECT tag, count(*) FROM (SELECT unnest(tags) AS tag FROM @) GROUP BY ALL ORDER BY ALL",
            true,
        ),
        ("SELECT count(*) FROM @, unnest(tags)", true),
        (
            "SELECT id, named, item FROM @, unnest(items) u(item) WHERE shop < -1900 ORDER BY ALL",
            true,
        ),
        (
            "SELECT item.note, sum(item.price) FROM @, unnest(items) u(item) WHERE item.price > 0 GROUP BY ALL ORDER BY ALL",
            true,
        ),
        ("SELECT n, id FROM @, unnest(shops) u(n) ORDER BY n, id LIMIT 9", true),
        (
            "SELECT count(*), sum(id) FROM @, unnest(shops) u(n) JOIN shops s ON s.shop = n WHERE region = 3",
            true,
        ),
        (
            "SELECT tag, sum(shops[i]) FROM @, unnest(tags) WITH ORDINALITY u(tag, i) GROUP BY ALL ORDER BY ALL",
            false,
        ),
        ("SELECT tag, sum(len(tags)) FROM @, unnest(tags) u(tag) GROUP BY ALL ORDER BY ALL", false),
    ] {
        let [filed, stored] = [&format!("'{path}'"), "nested"].map(|from| query.replace('@', from));
        assert!(texts(&connection, &filed) == texts(&connection, &stored), "{query}");
        assert_eq!(
            plan(&connection, "HIRES", &filed).contains("elements_of"),
            is_in_reader,
            "{query}"
        );
    }
}
