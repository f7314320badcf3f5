//! `EXPLAIN (COST)` and `EXPLAIN (ANALYZE)`.

use fuselane::{Connection, Database};
use serde_json::Value as Json;
use tempfile::TempDir;

use crate::support::texts;

/// `id` takes 4 bytes, `shop` 2, `kind` 1 and `price` 8.
const SALES: &str =
    "CREATE TABLE sales AS SELECT range::INTEGER AS id, range * 7919 % 1000 AS shop,
    range % 10 AS kind, (range % 977)::DOUBLE AS price FROM range(100000)";

fn connect() -> Connection {
    let connection = Database::in_memory().connect();
    connection.execute(SALES, &[]).unwrap();
    connection
}

fn explain(connection: &Connection, options: &str, sql: &str) -> String {
    texts(connection, &format!("EXPLAIN ({options}) {sql}")).concat().concat()
}

fn json(connection: &Connection, option: &str, sql: &str) -> Json {
    explain(connection, &format!("{option}, FORMAT JSON"), sql).parse().unwrap()
}

fn number(report: &Json, key: &str) -> f64 {
    report[key].as_f64().unwrap_or_else(|| panic!("no {key} in {report}"))
}

fn imagine(connection: &Connection, cache: &str, memory: &str) {
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("Imagined.txt");
    let profile = format!(
        "fuselane machine profile 1\nname = <b>imagined</b>\ncores = 1\n[cache L1]\nsize = {cache}\n\
         sequential read = 1 TB/s, 1 TB/s\nrandom read = 1 TB/s, 1 TB/s\n[memory]\n\
         sequential read = {memory}, {memory}\nrandom read = {memory}, {memory}\nend"
    );
    std::fs::write(&path, profile).unwrap();
    connection.execute(&format!("SET machine_profile = '{}'", path.display()), &[]).unwrap();
}

#[test]
fn a_scan_moves_the_columns_that_it_names_and_the_blocks_that_it_keeps() {
    let connection = connect();
    for (sql, bytes) in [
        ("SELECT sum(price) FROM sales", 800_000.0),
        ("SELECT sum(price * shop) FROM sales", 1_000_000.0),
        ("SELECT sum(price) FROM sales WHERE id < 8192", 12.0 * 8192.0),
    ] {
        let modelled = number(&json(&connection, "COST", sql), "predicted_bytes");
        assert!((modelled / bytes - 1.0).abs() < 0.02, "{sql}: {modelled}");
    }
}

#[test]
fn analyze_counts_the_rows_of_each_kernel() {
    let sql = "SELECT kind, sum(price) FROM sales WHERE shop < 100 GROUP BY kind";
    let report = json(&connect(), "ANALYZE", sql);
    for key in ["plan_ms", "compile_ms", "execute_ms", "predicted_ms", "predicted_bytes"] {
        assert!(number(&report, key) > 0.0, "{key}");
    }
    assert!((f64::MIN_POSITIVE..=1.0).contains(&number(&report, "roofline_fraction")));
    let pipeline = &report["pipelines"][0];
    assert_eq!([&pipeline["rows_in"], &pipeline["rows_out"]], [100_000, 10]);
    let kernels = pipeline["kernels"].as_array().unwrap();
    assert_eq!(
        [&kernels[0]["rows_in"], &kernels[kernels.len() - 1]["rows_out"]],
        [100_000, 10_000]
    );
    assert!(kernels.windows(2).all(|pair| pair[0]["rows_out"] == pair[1]["rows_in"]));
    assert!((5_000.0..20_000.0).contains(&number(&kernels[0], "estimated_rows_out")));
    assert!(pipeline["choices"].to_string().contains("direct groups"));
}

#[test]
fn cost_runs_nothing() {
    let connection = connect();
    for options in ["COST", "COST, FORMAT JSON", "FORMAT HTML"] {
        assert!(
            explain(&connection, options, "DELETE FROM sales WHERE 1 / kind > 0")
                .contains("predicted")
        );
    }
    assert_eq!(texts(&connection, "SELECT count(*) FROM sales"), [["100000"]]);
    assert!(json(&connection, "COST", "FROM sales").get("execute_ms").is_none());
}

#[test]
fn cost_answers_for_an_imagined_machine() {
    let connection = connect();
    imagine(&connection, "32 KiB", "1 MB/s");
    let slow = json(&connection, "COST", "SELECT sum(price) FROM sales");
    assert!((800.0..830.0).contains(&number(&slow, "predicted_ms")), "{slow}");
    assert_eq!(slow["pipelines"][0]["limit"], "memory bandwidth");
    assert_eq!(slow["machine"]["origin"], "hypothetical");

    let gather =
        "SELECT sum(b.price) FROM sales a JOIN sales b ON b.id = a.id::BIGINT * 7919 % 100000";
    let with_little_cache = number(&json(&connection, "COST", gather), "predicted_bytes");
    imagine(&connection, "64 MiB", "1 MB/s");
    assert!(
        number(&json(&connection, "COST", gather), "predicted_bytes") < with_little_cache / 1.5
    );
}

#[test]
fn a_damaged_profile_is_refused_and_changes_nothing() {
    let (connection, folder) = (connect(), TempDir::new().unwrap());
    let path = folder.path().join("cut.txt");
    std::fs::write(&path, "fuselane machine profile 1\ncores = many\n").unwrap();
    let error = connection.set("machine_profile", path.to_str().unwrap()).unwrap_err();
    assert!(error.to_string().contains("cannot read the machine profile"), "{error}");
    assert_eq!(connection.setting("machine_profile").unwrap(), "auto");
}

#[test]
fn names_and_literals_stay_text_in_the_page() {
    let connection = connect();
    imagine(&connection, "1 MiB", "10 GB/s");
    let table = r#""<b>t</b>""#;
    let create = format!(r#"CREATE TABLE {table} AS SELECT range::TEXT AS "'><b>" FROM range(9)"#);
    connection.execute(&create, &[]).unwrap();
    let sql = format!(r#"SELECT "'><b>" || '</pre><b>&amp;' AS "</svg><b>" FROM {table}"#);
    for options in ["ANALYZE, FORMAT HTML", "COST, FORMAT HTML"] {
        let page = explain(&connection, options, &sql);
        assert!(page.contains("&lt;/pre&gt;&lt;b&gt;&amp;amp;") && !page.contains("<b>"), "{page}");
        assert_eq!(page.matches("<svg").count(), 2);
    }
}

#[test]
fn every_kind_of_plan_has_finite_costs() {
    let connection = connect();
    connection.execute("CREATE TABLE nothing (x INTEGER, s TEXT)", &[]).unwrap();
    connection.execute("CREATE TABLE few AS FROM sales LIMIT 300", &[]).unwrap();
    let product = (0..70).map(|n| format!("sales t{n}")).collect::<Vec<_>>().join(", ");
    let huge = json(&connection, "COST", &format!("SELECT count(*) FROM {product}"));
    assert!(number(&huge, "predicted_ms") > 1e9);
    for sql in [
        "SELECT 1",
        "SELECT s, count(*) FROM nothing a JOIN nothing b USING (s) WHERE a.x > 0 GROUP BY s ORDER BY 2",
        "FROM sales WHERE id < 0",
        "FROM sales LIMIT 0",
        "FROM few a FULL JOIN few b ON a.price = b.shop ORDER BY 1 LIMIT 5",
        "SELECT rank() OVER (PARTITION BY kind ORDER BY price) FROM few UNION SELECT 3",
        "SELECT median(price), max(id::TEXT) FROM few GROUP BY price > 5",
        "WITH RECURSIVE r(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM r WHERE n < 9) FROM r",
        "WITH RECURSIVE r(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM r) FROM r LIMIT 3",
        "WITH RECURSIVE r(n) AS (SELECT x FROM nothing UNION SELECT n + 1 FROM r) FROM r",
        "INSERT INTO few FROM few WHERE id NOT IN (SELECT x FROM nothing)",
    ] {
        for option in ["COST", "ANALYZE"] {
            let report = json(&connection, option, sql);
            assert!(number(&report, "predicted_ms") > 0.0, "{sql}");
            assert!(!report["pipelines"].to_string().contains(":null"), "{sql}: {report}");
            let page = explain(&connection, &format!("{option}, FORMAT HTML"), sql);
            assert!(!page.contains("NaN") && !page.contains("\"inf"), "{sql}: {page}");
        }
    }
}

#[test]
fn a_join_filter_shows_what_it_removed() {
    let sql = "SELECT count(*) FROM sales WHERE shop IN (SELECT shop FROM sales WHERE id < 100)";
    let filter = &json(&connect(), "ANALYZE", sql)["pipelines"][1]["filters"][0];
    assert!(filter["kind"].as_str().unwrap().starts_with("bitmap"), "{filter}");
    assert_eq!([&filter["tested"], &filter["removed"]], [100_000, 90_000]);
}

#[test]
fn a_wrong_estimate_has_the_rest_planned_again() {
    let connection = connect();
    // Nothing tells the optimizer that a series has only a few such values.
    let sql = "SELECT count(*), sum(a.range) FROM range(9000000) a
        JOIN (SELECT range * 9 AS x FROM range(500000) WHERE range % 100000 < 2) b ON a.range = b.x";
    for (replan, notes) in [("auto", 1), ("never", 0)] {
        connection.set("replan", replan).unwrap();
        let report = explain(&connection, "ANALYZE", sql);
        assert_eq!(report.matches("made 10 rows where").count(), notes, "{report}");
        assert_eq!(texts(&connection, sql), [["10", "18000045"]]);
    }
}

#[test]
fn a_plan_written_by_hand_is_costed_from_the_ranges_in_its_types() {
    let plan = r#"scan("sales", [shop, price]) |> mask(shop < 250) |> reduce([], [t = sum(price)]) |> output()"#;
    let cost = connect().translate_hires(plan, fuselane::HiresForm::Cost).unwrap();
    assert!(cost.contains("100,000 → 25,000 rows") && cost.contains("move 1.00 MB"), "{cost}");
}

fn diagnosis(connection: &Connection, sql: &str) -> String {
    connection.set("backend", "cranelift").unwrap();
    // The first run compiles.
    explain(connection, "ANALYZE", sql);
    explain(connection, "ANALYZE", sql).split("\n\n").next().unwrap().into()
}

#[test]
fn the_diagnosis_names_the_step_and_its_cause() {
    let connection = connect();
    let few = "(FROM sales WHERE id < 6000)";
    for (sql, step, cause) in [
        (
            format!("SELECT count(*) FROM {few} a, {few} b WHERE a.id * b.shop % 7 = a.kind"),
            "join",
            "compared 36,000,000 pairs of rows in a nested loop",
        ),
        (
            format!(
                "SELECT count(*) FROM sales a JOIN {few} b USING (kind) WHERE (a.id * b.id) % 977 = a.shop"
            ),
            "60,000,000 pairs",
            "Its keys repeat on both sides",
        ),
        (
            "SELECT max(sha256(repeat(id::TEXT, 20))) FROM sales".into(),
            "`Aggregate",
            "calls of the function sha256",
        ),
    ] {
        // The first run has to compile.
        let [_, found] = [(); 2].map(|()| diagnosis(&connection, &sql));
        assert!(found.contains(step) && found.contains(cause), "{found}");
    }
}

#[test]
fn the_diagnosis_tells_finding_types_from_planning() {
    let (connection, folder) = (connect(), TempDir::new().unwrap());
    let file = folder.path().join("sales.json").display().to_string();
    connection.execute(&format!("COPY sales TO '{file}'"), &[]).unwrap();
    let report = json(&connection, "ANALYZE", &format!("FROM '{file}' LIMIT 1"));
    assert!(
        report["diagnosis"].to_string().contains("to find the types of its columns"),
        "{report}"
    );
    assert!(number(&report, "open_files_ms") <= number(&report, "plan_ms"));
}

#[test]
fn the_diagnosis_names_a_wrong_estimate() {
    let sql =
        "SELECT count(*) FROM (SELECT unnest(range(id * 200000)) AS n FROM sales WHERE id = 1)
               JOIN sales ON n = shop * price";
    let found = diagnosis(&connect(), sql);
    assert!(
        found.contains("An estimate was wrong: `Repeat") && found.contains("gave 200,000 rows"),
        "{found}"
    );
}

#[test]
fn each_operator_has_its_real_rows() {
    let sql =
        "SELECT kind, sum(price) FROM sales WHERE shop < 100 GROUP BY kind ORDER BY 2 LIMIT 3";
    let report = json(&connect(), "ANALYZE", sql);
    let operators = report["operators"].as_array().unwrap();
    let rows: Vec<_> = operators.iter().map(|operator| operator["rows"].as_u64()).collect();
    assert_eq!(rows, [3, 3, 3, 10, 10_000, 100_000].map(Some), "{}", report["plan"]);
    assert!(report["plan"].to_string().contains("Filter shop < 100  [10,000 rows, estimated "));
    assert!(number(&report, "alone_ms") <= number(&report, "work_ms"));
}
