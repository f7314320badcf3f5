use crate::support::{printed, run};

const ROWS: &str = "SELECT * FROM (VALUES (1.50, 'a,\"b\"|', true), (-20, '', NULL), \
                    (NULL, '漢\n', false)) t (n, text, flag)";

fn output(flags: &[&str], sql: &str) -> String {
    printed(run(&[flags, &["-c", sql]].concat()))
}

#[test]
fn csv_tells_null_from_text() {
    let expected = "n,text,flag\n1.50,\"a,\"\"b\"\"|\",true\n-20.00,\"\",\n,\"漢\n\",false\n";
    assert_eq!(output(&["--format", "csv"], ROWS), expected);
    let flags = ["--format", "csv", "--no-header", "--null", "-"];
    assert_eq!(output(&flags, "SELECT NULL, '-'"), "-,\"-\"\n");
}

#[test]
fn json_is_valid_and_keeps_every_digit() {
    let lines = [
        r#"{"n":1.50,"text":"a,\"b\"|","flag":true}"#,
        r#"{"n":-20.00,"text":"","flag":null}"#,
        r#"{"n":null,"text":"漢\n","flag":false}"#,
    ];
    assert_eq!(output(&["--format", "jsonl"], ROWS), lines.join("\n") + "\n");
    assert_eq!(output(&["--format", "json"], ROWS), format!("[{}]\n", lines.join(",\n ")));
    let sql = "SELECT 'inf'::DOUBLE AS a, 2 AS a, DATE '2020-01-02' AS a_1";
    let expected = "{\"a\":\"Infinity\",\"a_2\":2,\"a_1\":\"2020-01-02\"}\n";
    assert_eq!(output(&["--format", "jsonl"], sql), expected);
}

#[test]
fn markdown_escapes_markup() {
    let expected = "\
|      n | text    | flag  |
| -----: | ------- | ----- |
|   1.50 | a,\"b\"\\| | true  |
| -20.00 |         | NULL  |
|   NULL | 漢<br>  | false |
";
    assert_eq!(output(&["--format", "markdown"], ROWS), expected);
}

#[test]
fn the_table_is_aligned_and_whole_in_a_pipe() {
    let expected = "\
┌─────────┬─────────┐
│       n │ text    │
│ INTEGER │ VARCHAR │
├─────────┼─────────┤
│       1 │ 漢\\n    │
│    NULL │ b       │
└─────────┴─────────┘
";
    assert_eq!(output(&[], "FROM (VALUES (1, '漢\n'), (NULL, 'b')) t (n, text)"), expected);
    assert_eq!(output(&["--no-header"], "FROM range(500)").lines().count(), 502);
}

#[test]
fn only_results_are_printed() {
    let changes = "CREATE TABLE t (x INTEGER); INSERT INTO t VALUES (1); DELETE FROM t;";
    for format in ["table", "csv", "json", "jsonl", "markdown"] {
        assert_eq!(output(&["--format", format], changes), "");
    }
    let nothing = "SELECT 1 AS x WHERE false";
    assert_eq!(output(&["--format", "csv"], nothing), "x\n");
    assert_eq!(output(&["--format", "json"], nothing), "[]\n");
    assert_eq!(output(&["--no-header"], nothing), "");
}

#[test]
fn a_plan_has_no_frame() {
    assert!(!output(&[], "EXPLAIN (HIRES) SELECT sum(range) FROM range(9)").contains('┌'));
}

#[test]
fn a_long_table_is_printed_as_its_rows_arrive() {
    let sql = "SELECT repeat('x', 900) || 1 // (12000 - i) FROM range(12001) r(i)";
    let output = run(&["--threads", "1", "-c", sql]);
    assert!(String::from_utf8_lossy(&output.stderr).contains("division by zero"));
    assert!(output.stdout.len() > 8_000_000);
}
