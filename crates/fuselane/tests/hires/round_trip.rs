//! What `EXPLAIN (HIRES)` prints parses, prints the same, and gives the query's answer.

use std::collections::HashMap;

use fuselane::{Database, HiresForm};
use fuselane_tpch::{QUERY_COUNT, query};

use super::{explain, lines};
use crate::slt::Dialect;
use crate::support::assert_none;
use crate::tpch::{SCALE, load};

/// The plan with its labels numbered in turn.
fn relabelled(plan: &str) -> String {
    let mut numbers = HashMap::new();
    let mut relabel = |piece: &str| {
        let rest = piece.trim_start_matches(|digit: char| digit.is_ascii_digit());
        let (label, next) = (piece[..piece.len() - rest.len()].to_owned(), numbers.len());
        format!("{}{rest}", numbers.entry(label).or_insert(next))
    };
    plan.trim().split('%').map(&mut relabel).collect::<Vec<_>>().join("%")
}

#[test]
fn each_tpch_plan_runs_from_its_text() {
    let connection = load().connect();
    for number in 1..=QUERY_COUNT {
        let sql = query(number, SCALE);
        let plan = explain(&connection, "HIRES", &sql).unwrap();
        let result =
            connection.query_hires(&plan).unwrap_or_else(|e| panic!("{}", e.render(&plan)));
        let expected = connection.query(&sql, &[]).unwrap();
        assert_eq!(result.columns(), expected.columns(), "Q{number}");
        assert_eq!(lines(&result), lines(&expected), "Q{number}");
        let printed = connection.translate_hires(&plan, HiresForm::Hires).unwrap();
        assert_eq!(relabelled(&printed), relabelled(&plan), "Q{number}");
        let loops = [
            explain(&connection, "LORES", &sql),
            connection.translate_hires(&plan, HiresForm::Lores),
        ];
        let [planned, parsed] = loops.map(|text| text.unwrap().matches("clustered").count());
        assert_eq!(parsed, planned, "Q{number} has an order that was not proved");
    }
}

#[test]
fn each_query_of_the_sql_files_runs_from_its_text() {
    let (mut failures, mut count) = (Vec::new(), 0);
    for (name, text) in crate::sql_files::files() {
        let scratch = tempfile::tempdir().unwrap();
        let connection = Database::in_memory().connect();
        for record in crate::slt::parse(&text.replace("${TEMP}", scratch.path().to_str().unwrap()))
        {
            let is_plain = record.is_query() && super::only_reads(&record.sql);
            let outcome = match is_plain.then(|| explain(&connection, "HIRES", &record.sql)) {
                // The text holds neither a listing's rows nor a lambda's body.
                Some(Ok(plan))
                    if !plan.contains("read(\"listing\"")
                        && !connection
                            .translate_hires(&plan, HiresForm::Hires)
                            .is_err_and(|it| it.message().contains("has a lambda")) =>
                {
                    count += 1;
                    record.judge(connection.query_hires(&plan), Dialect::Own)
                }
                _ => record.run(&connection, Dialect::Own),
            };
            failures.extend(outcome.err().map(|failure| format!("{name}, {}", failure.message)));
        }
    }
    assert_none(&failures);
    assert!(count > 100 || std::env::var_os("FUSELANE_TEST_FILE").is_some());
}
