//! The outcome of each line of the files in `cases/`.

use std::fmt::Write;

use fuselane_sql::{Edit, Routes, Statement};
use fuselane_types::{ColumnDefinition, TableDefinition};

use crate::support::Schema;

fn describe_table(table: &TableDefinition) -> String {
    let column = |ColumnDefinition { name, data_type, collation, not_null, default, .. }: &_| {
        format!("  {name} {data_type} {collation:?} {not_null} {default:?}\n")
    };
    let columns: String = table.columns.iter().map(column).collect();
    format!("{} {:?} {:?} {:?}\n{columns}", table.name, table.checks, table.keys, table.indexes)
}

fn describe(statement: &Statement) -> String {
    let head = match statement {
        Statement::Query(_) => String::new(),
        Statement::Explain { options, statement } => {
            return format!("{options:?}\n{}", describe(statement));
        }
        Statement::Write(write) => {
            let Routes { inserted, updated, assigned, deleted, returned, .. } = &write.routes;
            let routes = [
                ("insert", inserted),
                ("update", updated),
                ("delete", deleted),
                ("return", returned),
            ];
            let routes = routes
                .into_iter()
                .filter_map(|(verb, route)| Some(format!("  {verb} {:?}\n", route.as_ref()?)));
            format!(
                "Write {}, setting {assigned:?}\n{}",
                write.table.name,
                routes.collect::<String>()
            )
        }
        Statement::CopyTo { path, options, .. } => format!("Copy to {path:?} {options:?}\n"),
        Statement::Describe(definition) => describe_table(definition),
        Statement::Define(edits) => {
            let edit = |(_, edit): &(_, Edit)| match edit {
                Edit::CreateTable { definition, .. } | Edit::AlterTable { definition, .. } => {
                    describe_table(definition)
                }
                Edit::Verify(_) => "Verify\n".into(),
                other => format!("{other:?}\n"),
            };
            edits.iter().map(edit).collect()
        }
        other => format!("{other:?}\n"),
    };
    head + &statement.query().map(ToString::to_string).unwrap_or_default()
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
