//! The C++ of a plan compiles, and prints the engine's answer.

use std::fs;
use std::process::{Command, Output};

use fuselane::{Connection, Database, HiresForm, QueryResult, Value};
use fuselane_tpch::query;

use super::examples::{example, listings};
use super::explain;
use crate::tpch::{SCALE, load};

fn has_compiler() -> bool {
    let found = Command::new("g++").arg("--version").output().is_ok();
    if !found {
        eprintln!("skipped: there is no g++");
    }
    found
}

fn run(source: &str) -> Output {
    let folder = tempfile::tempdir().unwrap();
    let (file, program) = (folder.path().join("plan.cpp"), folder.path().join("plan"));
    fs::write(&file, source).unwrap();
    let mut compiler = Command::new("g++");
    compiler
        .args(["-std=c++17", "-fopenmp", "-D_GLIBCXX_ASSERTIONS"])
        .arg(&file)
        .arg("-o")
        .arg(&program);
    let compiled = compiler.output().unwrap();
    assert!(compiled.status.success(), "{}", String::from_utf8_lossy(&compiled.stderr));
    Command::new(program).output().unwrap()
}

fn csv(result: &QueryResult) -> String {
    let quote = |text: &str| match text.is_empty() || text.contains([',', '"', '\n']) {
        true => format!("\"{}\"", text.replace('"', "\"\"")),
        false => text.to_owned(),
    };
    let field = |value: &Value| {
        if *value == Value::Null { String::new() } else { quote(&value.to_string()) }
    };
    let header = result.columns().iter().map(|column| quote(column.name())).collect::<Vec<_>>();
    let rows = result.rows().map(|row| row.iter().map(field).collect());
    [header].into_iter().chain(rows).map(|fields| fields.join(",") + "\n").collect()
}

fn check_sql(connection: &Connection, sql: &str) {
    let output = run(&explain(connection, "CPP", sql).unwrap());
    let expected = csv(&connection.query(sql, &[]).unwrap());
    assert_eq!(String::from_utf8_lossy(&output.stdout), expected, "{sql}: {output:?}");
}

fn check_plan(connection: &Connection, plan: &str) {
    let output = run(&connection.translate_hires(plan, HiresForm::Cpp).unwrap());
    let expected = csv(&connection.query_hires(plan).unwrap());
    assert_eq!(String::from_utf8_lossy(&output.stdout), expected, "{plan}: {output:?}");
}

#[test]
fn tpch_queries_give_their_answers_with_each_kind_of_table() {
    if !has_compiler() {
        return;
    }
    let connection = load().connect();
    for number in [3, 5, 6, 18, 19, 21] {
        check_sql(&connection, &query(number, SCALE));
    }
    check_plan(&connection, &example("tpch-q19.hires"));
    for (preallocation, filter) in [("counted", "bloom"), ("dynamic", "cuckoo")] {
        connection.set("preallocation", preallocation).unwrap();
        connection.set("join_filter", filter).unwrap();
        check_sql(&connection, &query(10, SCALE));
    }
}

#[test]
fn the_listings_give_their_rows() {
    if has_compiler() {
        let connection = Database::in_memory().connect();
        listings().iter().for_each(|(plan, _)| check_plan(&connection, plan));
    }
}

#[test]
fn names_and_strings_stay_text_and_overflow_is_an_error() {
    if !has_compiler() {
        return;
    }
    let connection = Database::in_memory().connect();
    let name = "\"a\"\");\n#error \\\"";
    let table = format!(
        "CREATE TABLE t AS FROM (VALUES (2147483647, 'x\"); ??/', -0.05), (NULL, '', NULL)) v({name}, s, d)"
    );
    connection.execute(&table, &[]).unwrap();
    check_sql(&connection, &format!("SELECT {name}, s, d, '*/ é' AS c, d < 0 AS b FROM t"));
    let output =
        run(&explain(&connection, "CPP", &format!("SELECT {name} + {name} FROM t")).unwrap());
    assert!(!output.status.success());
    assert!(String::from_utf8_lossy(&output.stderr).contains("overflow"), "{output:?}");
}

#[test]
fn what_needs_the_runtime_is_refused_by_name() {
    let connection = Database::in_memory().connect();
    connection.execute("CREATE TABLE t AS SELECT range / 7e0 AS x FROM range(9)", &[]).unwrap();
    for (sql, name) in [
        ("SELECT sin(x) FROM t", "the function sin"),
        ("SELECT rank() OVER (ORDER BY x) FROM t", "window functions"),
    ] {
        let error = explain(&connection, "CPP", sql).unwrap_err().to_string();
        assert!(error.contains(&format!("C++ output does not cover {name}")), "{error}");
    }
}
