//! Runs `examples/hires`. A listing ends with its rows, and a TPC-H plan gives its query's.

use std::fs;
use std::path::Path;

use fuselane::{Database, HiresForm};
use fuselane_tpch::query;

use super::lines;
use crate::support::Setup;
use crate::tpch::{SCALE, load};

pub fn example(name: &str) -> String {
    fs::read_to_string(
        Path::new(env!("CARGO_MANIFEST_DIR")).join("../../examples/hires").join(name),
    )
    .unwrap()
}

/// Each listing, and its rows.
pub fn listings() -> Vec<(String, Vec<String>)> {
    let folder = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("../../examples/hires"));
    let names = folder.unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap());
    let with_rows = |plan: String| {
        let rows =
            plan.lines().filter_map(|line| line.strip_prefix("#> ")).map(Into::into).collect();
        (plan, rows)
    };
    names.filter(|name| !name.starts_with("tpch")).map(|name| with_rows(example(&name))).collect()
}

#[test]
fn the_listings_give_their_rows_as_written_and_as_expanded() {
    for (plan, rows) in listings() {
        assert!(!rows.is_empty());
        for setup in Setup::all() {
            let connection = setup.connect(&Database::in_memory());
            let expanded = connection.translate_hires(&plan, HiresForm::Hires);
            for text in
                [plan.clone(), expanded.unwrap_or_else(|error| panic!("{}", error.render(&plan)))]
            {
                let result = connection
                    .query_hires(&text)
                    .unwrap_or_else(|error| panic!("{}", error.render(&text)));
                assert_eq!(lines(&result), rows, "{setup:?}\n{text}");
            }
        }
    }
}

#[test]
fn the_tpch_plans_and_their_knobs_give_the_answers_of_sql() {
    let connection = load().connect();
    let knobs: [(usize, &[(&str, &str)]); 4] = [
        (1, &[(", direct", ", hashed")]),
        (
            6,
            &[
                (", cracked", ""),
                ("cracked", "collect"),
                ("cracked", "cracked, collect"),
                ("split_par", "split_seq"),
            ],
        ),
        (17, &[("|> block()", "|> flatten()"), ("chunked unique", "ranked")]),
        (
            19,
            &[
                (", parallel", ""),
                (", block", ""),
                ("parallel, block", "gather"),
                ("split_par(4)", "split_par()"),
                ("unchained unique", "chunked, slots 1, buckets 64"),
                ("unchained unique", "gather"),
            ],
        ),
    ];
    for (number, knobs) in knobs {
        let plan = example(&format!("tpch-q{number:02}.hires"));
        let mut sql = query(number, SCALE);
        // At this scale, no part has Q17's own brand and container.
        let brand = |text: &str| {
            if number == 17 { text.replace("Brand#23", "Brand#13") } else { text.into() }
        };
        sql = brand(&sql);
        let expected = lines(&connection.query(&sql, &[]).unwrap());
        assert_ne!(expected, ["NULL"]);
        for (from, to) in [("", "")].iter().chain(knobs) {
            assert!(plan.contains(from));
            let plan = brand(&plan.replace(from, to));
            let result = connection
                .query_hires(&plan)
                .unwrap_or_else(|error| panic!("{to}: {}", error.render(&plan)));
            assert_eq!(lines(&result), expected, "Q{number}: {from} as {to}");
        }
    }
}
