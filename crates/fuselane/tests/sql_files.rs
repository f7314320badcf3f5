//! Runs every file in `sql/` on each back end, under each instruction set.

use std::fs;
use std::path::Path;

use fuselane::Database;

use crate::slt::{Dialect, parse};
use crate::support::{Setup, assert_none};

/// Each file's name and text.
pub fn files() -> Vec<(String, String)> {
    let wanted = std::env::var("FUSELANE_TEST_FILE").unwrap_or_default();
    let folder = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/sql")).unwrap();
    let mut paths: Vec<_> = folder.map(|entry| entry.unwrap().path()).collect();
    paths.retain(|path| path.extension().is_some_and(|extension| extension == "slt"));
    paths.retain(|path| path.file_name().unwrap().to_string_lossy().contains(&wanted));
    paths.sort();
    assert!(!paths.is_empty(), "no file is called like \"{wanted}\"");
    let read = |path: &std::path::PathBuf| {
        (path.file_name().unwrap().display().to_string(), fs::read_to_string(path).unwrap())
    };
    paths.iter().map(read).collect()
}

fn run_files(backend: &'static str) {
    let (setups, mut failures) = (Setup::of(backend), Vec::new());
    for (name, text) in files() {
        for setup in &setups {
            let scratch = tempfile::tempdir().unwrap();
            let records = parse(&text.replace("${TEMP}", scratch.path().to_str().unwrap()));
            let connection = setup.connect(&Database::in_memory());
            let before = failures.len();
            let failed = records.iter().filter_map(|r| r.run(&connection, Dialect::Own).err());
            failures
                .extend(failed.map(|failure| format!("{name}, {setup:?}, {}", failure.message)));
            if failures.len() > before {
                break;
            }
        }
    }
    assert_none(&failures);
}

#[test]
fn interpreter() {
    run_files("interpreter");
}

#[test]
fn cranelift() {
    run_files("cranelift");
}

#[test]
fn llvm() {
    run_files("llvm");
}
