//! The table's examples, the reference page, and the files in `cases/`.

use std::collections::HashSet;
use std::path::Path;
use std::{env, fs};

use fuselane_functions::{entries, reference_page};

use crate::query::run;

/// An expected result that starts with `error: ` goes on with part of the message.
fn check<'c>(cases: impl Iterator<Item = (&'c str, &'c str)>) {
    let mismatches = cases.filter_map(|(query, expected)| {
        let found = run(query);
        let holds = match (&found, expected.strip_prefix("error: ")) {
            (Ok(value), None) => value == expected,
            (Err(error), Some(part)) => error.message().contains(part),
            _ => false,
        };
        (!holds).then(|| format!("{query}\n  expected {expected:?}, found {found:?}"))
    });
    let mismatches: Vec<_> = mismatches.collect();
    assert!(mismatches.is_empty(), "\n{}", mismatches.join("\n"));
}

/// Each line is a comment, or `query => result`. A result in brackets keeps its spaces.
#[test]
fn case_files_hold() {
    let files = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/cases")).unwrap();
    let text: String =
        files.map(|file| fs::read_to_string(file.unwrap().path()).unwrap()).collect();
    let lines = text.lines().filter(|line| !line.is_empty() && !line.starts_with('#'));
    check(lines.map(|line| {
        let (query, result) = line.split_once(" => ").expect(line);
        (query, result.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(result))
    }));
}

#[test]
fn no_name_is_defined_twice() {
    let mut seen = HashSet::new();
    for name in entries().flat_map(|entry| entry.names) {
        assert!(seen.insert(name), "{name}");
    }
}

#[test]
fn reference_page_is_current() {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../docs/functions.md");
    if env::var_os("UPDATE_DOCS").is_some() {
        fs::write(&path, reference_page()).unwrap();
    }
    let is_current = fs::read_to_string(path).unwrap() == reference_page();
    assert!(is_current, "run: UPDATE_DOCS=1 cargo test -p fuselane-functions");
}
