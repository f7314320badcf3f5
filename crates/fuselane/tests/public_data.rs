//! The SQL cases and SQLite's sqllogictest files, read from `FUSELANE_TEST_DATA`.

use std::fs;

use fuselane::{Connection, Database, ErrorKind, Value};
use serde_json::Value as Json;

use crate::slt::{Dialect, parse};
use crate::support::{Setup, assert_none, public_data};

#[test]
fn sql_cases() {
    let Some(path) = public_data("sql-cases.json") else { return };
    let cases: Vec<Json> = serde_json::from_str(&fs::read_to_string(path).unwrap()).unwrap();
    let (setups, mut failures) = (Setup::all(), Vec::new());
    for case in &cases {
        failures.extend(setups.iter().find_map(|setup| {
            let failure = run_case(case, &setup.connect(&Database::in_memory())).err()?;
            Some(format!("{} on {setup:?}: {}\n{failure}", case["id"], case["sql"]))
        }));
    }
    assert_none(&failures);
}

fn run_case(case: &Json, connection: &Connection) -> Result<(), String> {
    for statement in case["setup"].as_array().unwrap() {
        let sql = statement.as_str().unwrap();
        connection.execute(sql, &[]).map_err(|error| format!("{sql} failed: {error}"))?;
    }
    let result = connection.query(case["sql"].as_str().unwrap(), &[]);
    if let Some(word) = case["expect"]["error"].as_str() {
        return match result {
            Err(error) if error.message().to_lowercase().contains(word) => Ok(()),
            other => Err(format!("expected an error with \"{word}\", got {other:?}")),
        };
    }
    let rows: Vec<Vec<Value>> = result.map_err(|error| error.to_string())?.rows().collect();
    let expected: Vec<Vec<Option<String>>> =
        serde_json::from_value(case["expect"].clone()).unwrap();
    let same_row = |(row, expected): (&Vec<Value>, &Vec<Option<String>>)| {
        row.len() == expected.len() && row.iter().zip(expected).all(|(v, e)| is(v, e.as_deref()))
    };
    match rows.len() == expected.len() && rows.iter().zip(&expected).all(same_row) {
        true => Ok(()),
        false => Err(format!("expected {expected:?}, got {rows:?}")),
    }
}

/// Numbers compare by value.
fn is(value: &Value, expected: Option<&str>) -> bool {
    let plain = |number: &str| match number.contains('.') {
        true => number.trim_end_matches('0').trim_end_matches('.').to_owned(),
        false => number.to_owned(),
    };
    match (value, expected) {
        (Value::Null, _) | (_, None) => *value == Value::Null && expected.is_none(),
        (Value::Integer(_) | Value::Decimal { .. } | Value::Double(_), Some(expected)) => {
            plain(&value.to_string()) == plain(expected)
        }
        (_, Some(expected)) => value.to_string() == expected,
    }
}

/// `FUSELANE_TEST_BACKEND` forces a back end, which takes too long for every run.
fn run_sqlite_file(name: &str, allowed_errors: &[&str]) {
    let Some(path) = public_data(&format!("sqllogictest/{name}.test")) else { return };
    let connection = Database::in_memory().connect();
    connection.set("default_null_order", "nulls_first").unwrap();
    if let Ok(backend) = std::env::var("FUSELANE_TEST_BACKEND") {
        connection.set("backend", &backend).unwrap();
    }
    let records = parse(&fs::read_to_string(path).unwrap());
    let is_allowed = |error: &fuselane::Error| {
        error.kind() != ErrorKind::Internal
            && allowed_errors.iter().any(|text| error.message().contains(text))
    };
    let (refused, failures): (Vec<_>, Vec<_>) = (records.iter())
        .filter_map(|record| record.run(&connection, Dialect::Sqlite).err())
        .partition(|failure| failure.error.as_ref().is_some_and(is_allowed));
    assert_none(&failures.into_iter().map(|failure| failure.message).collect::<Vec<_>>());
    let queries = records.iter().filter(|record| record.is_query()).count();
    assert!(refused.len() * 20 < queries, "{} of {queries} were refused", refused.len());
}

/// SQLite gives NULL or a float where PostgreSQL's rules give these errors.
const STRICTER_THAN_SQLITE: &[&str] = &["division by zero", "overflow"];

macro_rules! sqlite_files {
    ($($name:ident: $allowed_errors:expr,)*) => {
        $(#[test]
        fn $name() {
            run_sqlite_file(stringify!($name), $allowed_errors);
        })*
    };
}

sqlite_files! {
    select1: &[],
    select2: &[],
    select3: &[],
    select4: &[],
    select5: &[],
    random_aggregates: STRICTER_THAN_SQLITE,
    random_expr: STRICTER_THAN_SQLITE,
    random_groupby: STRICTER_THAN_SQLITE,
    random_select: STRICTER_THAN_SQLITE,
}
