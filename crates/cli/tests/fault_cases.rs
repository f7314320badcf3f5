//! Small inputs that once gave wrong answers or lost data, read from `FUSELANE_TEST_DATA`.

use std::fs;
use std::path::Path;

use serde_json::{Value as Json, json};

use crate::support::{fuselane, printed, with_input};

/// Runs the case's SQL in a folder of its files. The reply has `rows` or an `error`.
fn reply(case: &Json) -> Json {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in case["files"].as_object().into_iter().flatten() {
        let path = folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text.as_str().unwrap()).unwrap();
    }
    let request = json!({ "sql": case["sql"], "rows": true }).to_string();
    let mut command = fuselane(&["bench", "serve"]);
    let output = printed(with_input(command.current_dir(&folder), request.as_bytes()));
    serde_json::from_str(output.lines().last().unwrap()).unwrap()
}

/// Numbers compare by value, so the zeros at the end of a fraction go.
fn plain(value: &Json) -> Json {
    match value {
        Json::Array(values) => values.iter().map(plain).collect(),
        Json::String(text) if text.contains('.') && text.parse::<f64>().is_ok() => {
            text.trim_end_matches('0').trim_end_matches('.').into()
        }
        other => other.clone(),
    }
}

#[test]
fn each_gives_its_rows_or_names_its_cause() {
    let Some(data) = std::env::var_os("FUSELANE_TEST_DATA") else {
        return eprintln!("skipped: FUSELANE_TEST_DATA is not set");
    };
    let text = fs::read_to_string(Path::new(&data).join("fault-cases.json")).unwrap();
    let cases: Vec<Json> = serde_json::from_str(&text).unwrap();
    let mut failures = Vec::new();
    for case in &cases {
        let reply = reply(case);
        let is_right = match reply["error"].as_str().and_then(|error| error.lines().next()) {
            Some(error) => case["error"]
                .as_str()
                .or(case["or_error"].as_str())
                .is_some_and(|word| error.contains(word)),
            None => plain(&reply["rows"]) == plain(&case["rows"]),
        };
        failures.extend((!is_right).then(|| format!("{}: {reply}", case["name"])));
    }
    assert!(failures.is_empty(), "{failures:#?}");
}

#[test]
fn each_everyday_statement_runs() {
    let Some(data) = std::env::var_os("FUSELANE_TEST_DATA") else {
        return eprintln!("skipped: FUSELANE_TEST_DATA is not set");
    };
    let (source, mut failures) = (Path::new(&data).join("everyday"), Vec::new());
    for line in fs::read_to_string(source.join("statements.sql")).unwrap().lines() {
        let folder = tempfile::tempdir().unwrap();
        for file in fs::read_dir(&source).unwrap().map(Result::unwrap) {
            fs::copy(file.path(), folder.path().join(file.file_name())).unwrap();
        }
        let output = fuselane(&["-c", line]).current_dir(&folder).output().unwrap();
        let complaint = || String::from_utf8_lossy(&output.stderr).into_owned();
        failures.extend((!output.status.success()).then(complaint));
    }
    assert!(failures.is_empty(), "{failures:#?}");
}
