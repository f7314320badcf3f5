//! Runs the manual's examples.

use std::path::Path;
use std::process::Command;
use std::{env, fs};

use crate::support::{fuselane, printed};

/// The tables and files that the reference pages' examples name.
const FIXTURES: &str = "
    CREATE TABLE trade AS SELECT 'A' AS stock, TIMESTAMP '2024-01-31 09:02' AS at;
    CREATE TABLE price AS SELECT 'A' AS stock, TIMESTAMP '2024-01-31 09:01' AS at, 9.5 AS price;
    CREATE TABLE wide AS SELECT 1 AS jan, 2 AS feb, 3 AS mar;
    CREATE TABLE sale AS SELECT 'Ayr' AS town, 2024 AS year, 1.5 AS amount;
    CREATE TABLE sales AS SELECT 'Ayr' AS city, 2024 AS year, DATE '2024-01-31' AS day, 1.5 AS amount;
    COPY sales TO 'sales.csv';
    COPY sales TO 'january.csv.gz';
    COPY sales TO 'sales/part.parquet';
    COPY (SELECT '31/01/2024' AS day, 1 AS n) TO 'export.txt' (FORMAT csv, DELIMITER ';');";

fn all_blocks(page: &str, language: &str) -> Vec<String> {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../docs").join(page);
    let text = fs::read_to_string(path).unwrap();
    let fenced = text.split("```").skip(1).step_by(2);
    let blocks = fenced.filter_map(|block| block.strip_prefix(language)?.strip_prefix('\n'));
    blocks.map(Into::into).collect()
}

fn blocks(page: &str, language: &str) -> Vec<String> {
    let blocks = all_blocks(page, language);
    assert!(!blocks.is_empty(), "{page} has no {language} block");
    blocks
}

#[test]
fn console_sessions_print_what_the_manual_shows() {
    let programs = Path::new(env!("CARGO_BIN_EXE_fuselane")).parent().unwrap();
    let path = format!("{}:{}", programs.display(), env::var("PATH").unwrap());
    for page in ["getting-started.md", "pipeline.md", "command-line.md", "plans.md", "hires.md"] {
        let folder = tempfile::tempdir().unwrap();
        // A block of SQL that starts with a file's name in a comment is that file.
        for script in all_blocks(page, "sql") {
            let name = script.lines().next().and_then(|line| line.strip_prefix("-- "));
            name.into_iter().for_each(|name| fs::write(folder.path().join(name), &script).unwrap());
        }
        let session = format!("\n{}", blocks(page, "console").concat());
        for step in session.split("\n$ ").skip(1) {
            let (line, shown) = step.split_once('\n').unwrap_or((step, ""));
            let mut shell = Command::new("sh");
            shell.args(["-c", &format!("exec 2>&1; {line}")]).env("PATH", &path);
            // Plans follow the machine's profile, and the manual shows those of the defaults.
            shell.env("FUSELANE_CACHE_DIR", folder.path()).env_remove("FUSELANE_MACHINE");
            let output = shell.current_dir(&folder).output().unwrap().stdout;
            assert_eq!(String::from_utf8_lossy(&output).trim_end(), shown.trim_end(), "{line}");
        }
    }
}

#[test]
fn the_reference_pages_statements_run() {
    for page in [
        "sql.md",
        "coming-from-duckdb.md",
        "tables.md",
        "changes.md",
        "json.md",
        "nested.md",
        "files.md",
        "indexes.md",
    ] {
        let folder = tempfile::tempdir().unwrap();
        fs::create_dir(folder.path().join("sales")).unwrap();
        let script = blocks(page, "sql").concat();
        printed(fuselane(&["-c", FIXTURES, "-c", &script]).current_dir(&folder).output().unwrap());
    }
}

#[test]
fn links_between_pages_lead_somewhere() {
    let manual = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../docs");
    for page in fs::read_dir(&manual).unwrap().map(|entry| entry.unwrap().path()) {
        let text = fs::read_to_string(&page).unwrap_or_default();
        let targets = text.split("](").skip(1).filter_map(|rest| rest.split([')', '#']).next());
        for target in targets.filter(|target| target.ends_with(".md") && !target.contains("://")) {
            assert!(manual.join(target).exists(), "{} links to {target}", page.display());
        }
    }
}
