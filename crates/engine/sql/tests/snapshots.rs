//! The outcome of each line of the files in `cases/`.

use std::fmt::Write;

use fuselane_sql::Statement;

use crate::support::{Schema, query_of};

fn describe(statement: &Statement) -> String {
    let head = match statement {
        Statement::Query(_) => String::new(),
        Statement::Explain { options, statement } => {
            return format!("{options:?}\n{}", describe(statement));
        }
        Statement::Insert { table, .. } => format!("Insert into {table}\n"),
        Statement::Update { table, assigned, .. } => format!("Update {assigned:?} of {table}\n"),
        Statement::Delete { table, .. } => format!("Delete from {table}\n"),
        Statement::CopyTo { path, options, .. } => format!("Copy to {path} {options:?}\n"),
        Statement::CreateTable { definition, .. }
        | Statement::AlterTable { definition, .. }
        | Statement::Describe(definition) => {
            let columns: String =
                definition.columns.iter().map(|column| format!("  {column:?}\n")).collect();
            format!("{} {:?} {:?}\n{columns}", definition.name, definition.checks, definition.keys)
        }
        other => format!("{other:?}\n"),
    };
    head + &query_of(statement).map(ToString::to_string).unwrap_or_default()
}

fn plans(cases: &str) -> String {
    let mut out = String::new();
    for sql in cases.lines() {
        let statement = Schema::shop().run(sql).unwrap_or_else(|error| panic!("{sql}\n{error}"));
        writeln!(out, "{sql}\n{}\n", describe(&statement).trim_end()).unwrap();
    }
    out
}

#[test]
fn queries() {
    insta::assert_snapshot!(plans(include_str!("cases/queries.sql")));
}

#[test]
fn statements() {
    insta::assert_snapshot!(plans(include_str!("cases/statements.sql")));
}

#[test]
fn errors() {
    let (mut out, mut accepted) = (String::new(), Vec::new());
    for sql in include_str!("cases/errors.sql").lines() {
        let Err(error) = Schema::shop().run(sql) else {
            accepted.push(sql);
            continue;
        };
        let span = error.span().unwrap();
        let marks = " ".repeat(span.column as usize - 1) + &"^".repeat(span.length as usize);
        writeln!(out, "{sql}\n{marks} {:?}: {}", error.kind(), error.message()).unwrap();
    }
    assert!(accepted.is_empty(), "these are accepted:\n{}", accepted.join("\n"));
    insta::assert_snapshot!(out);
}
