//! Files that a careless reader gets wrong without a word.

use fuselane_types::MAX_COLUMNS;

use crate::common::*;
use crate::csv::{column, copy, csv};

fn lines(count: usize, line: impl Fn(usize) -> String) -> String {
    (1..=count).map(|number| line(number) + "\n").collect()
}

#[test]
fn rows_above_a_second_header_are_not_titles() {
    let below = "day,qty,price\n2024-02-01,1,1.50\n2024-02-02,2,1.50\n2024-02-03,3,1.50\n";
    for count in [1, 2, 3, 20, 25] {
        let dated = lines(count, |day| format!("2024-01-{day:02},5"));
        let named = lines(count + 3, |n| format!("item {n},{n}"));
        let tables = [
            format!("day,qty\n{dated}"),
            format!("day,qty\n{dated}\n"),
            format!("Report\n\nday,qty\n{dated}"),
            format!("day,qty\n{dated}").replace('\n', ",\n"),
            format!("when,many\n{dated}"),
            format!("{dated}2023-12-31,1\n"),
            format!("what,many\n{named}\n"),
            format!("id\n0\n{}", lines(count, |n| n.to_string())),
            format!("day,qty\n{}", lines(count, |n| format!("day {n},some"))),
        ];
        for above in tables {
            let shown = csv(format!("{above}{below}"));
            let has_all_rows = shown.matches("; ").count() >= count + 2;
            assert!(has_all_rows || shown.contains("line"), "{above}: {shown}");
        }
    }
    let appended = format!("day,qty\n2024-01-01,5\n\n{below}");
    assert_error(csv(&appended), &["line 4", "second table", "skip = 3"]);
    assert_eq!(read("t.csv", &appended, &[("skip", "3")]), csv(below));
    let target = [("day", "DATE"), ("qty", "INTEGER"), ("price", "DOUBLE")];
    assert_error(copy(&appended, &target, &[]), &["line"]);
    for details in ["Account,Main\nFrom,2024-01-01\nTo,2024-03-01\n", "Gain:,1\nRate:,2\nRuns:,3\n"]
    {
        assert_eq!(csv(format!("{details}{below}")), csv(below));
    }
}

#[test]
fn joined_files_repeat_their_header() {
    let (part, expected) =
        ("day,qty\n2024-01-01,5\n", "day DATE, qty BIGINT: 2024-01-01|5; 2024-01-01|5");
    for between in ["", "\n", "\u{feff}"] {
        assert_eq!(csv(format!("{part}{between}{part}")), expected);
    }
    assert!(csv("a,b\nx,y\na,b\n").ends_with(": x|y; a|b"));
}

#[test]
fn lists_are_not_decimals() {
    let survey = "who,choices,paid\na,\"3,17\",10.50\nb,4,20.25\nc,\"12,5\",7.75\n";
    assert!(csv(survey).ends_with("a|3,17|10.50; b|4|20.25; c|12,5|7.75"));
    assert!(csv("a,b,c\n\"0,1\",1.5,\"1,234\"\n").ends_with(": 0,1|1.5|1234"));
    for alone in ["a,b\nx,\"3,17\"\ny,4\n", "a,b\nx,\"2019,2020\"\n", "a;b\n1.5;3,1\n"] {
        assert_error(csv(alone), &["\"b\"", "list", "decimal_separator"]);
        assert!(read("t.csv", alone, &[("decimal_separator", ".")]).contains("b VARCHAR"));
        assert!(read("t.csv", alone, &[("decimal_separator", ",")]).contains("b DECIMAL"));
    }
    for (amounts, values) in [
        ("\"3,17\"\ny,\"12,50\"", "3.17; y|12.50"),
        ("\"3,5\"\ny,\"0,5\"", "3.5; y|0.5"),
        ("\"-3,5\"\ny,4", "-3.5; y|4.0"),
    ] {
        assert!(csv(format!("a,b\nx,{amounts}\n")).ends_with(values), "{amounts}");
    }
    assert!(csv("a;b\n1.5;3,05\n").ends_with(": 1.5|3.05"));
}

#[test]
fn codes_are_not_exponents() {
    let codes: &[&[&str]] =
        &[&["12E3", "45E10", "7E2"], &["451223", "4512E23"], &["1E5"], &["30e12"]];
    for values in codes {
        assert_eq!(column(values, &[]), format!("VARCHAR: {}", values.join("; ")));
    }
    for values in [["1e6", "2"], ["1E+6", "2"], ["1E6", "2.5"], ["1.0E6", "2"], ["10E5", "-2.0"]] {
        assert!(column(&values, &[]).starts_with("DOUBLE: 1000000"), "{values:?}");
    }
    assert!(column(&["12E3"], &[("types", r#"{"v": "DOUBLE"}"#)]).starts_with("DOUBLE: 12000"));
    assert!(read("t.json", r#"{"a": 12E3}"#, &[]).starts_with("a DOUBLE: 12000"));
}

#[test]
fn long_numbers_keep_their_digits_beside_floats() {
    let id = "9007199254740993";
    for values in [[id, "2.5e-1"], ["2.5e-1", id]] {
        let shown = column(&values, &[]);
        assert!(shown.starts_with("DECIMAL(18,2)") && shown.contains(id), "{shown}");
    }
    assert_eq!(column(&[id, "1e3"], &[]), format!("DECIMAL(18,0): {id}; 1000"));
    assert!(column(&[id, "0.30000000000000004"], &[]).starts_with("DECIMAL(38,17)"));
    assert_eq!(column(&[id, "NaN"], &[]), format!("VARCHAR: {id}; NaN"));
    for printed in ["123456789012345680000", "0.10000000000000000555", "1.000000000000000056e-01"] {
        assert!(column(&[printed, "1e+300"], &[]).starts_with("DOUBLE"), "{printed}");
    }
}

#[test]
fn a_short_year_may_come_first() {
    for mark in ["/", ".", "-"] {
        let march: Vec<_> = (1..=31).map(|day| format!("24{mark}03{mark}{day:02}")).collect();
        let march: Vec<_> = march.iter().map(String::as_str).collect();
        let pattern = format!("%y{mark}%m{mark}%d");
        assert_error(column(&march, &[]), &[&format!("dateformat = '{pattern}'")]);
        assert!(column(&march, &[("dateformat", &pattern)]).ends_with("2024-03-30; 2024-03-31"));
    }
    assert_eq!(
        column(&["24/03/01 10:00"], &[("dateformat", "%y/%m/%d")]),
        "TIMESTAMP: 2024-03-01 10:00:00"
    );
    assert_eq!(column(&["15/01/24", "03/02/24"], &[]), "DATE: 2024-01-15; 2024-02-03");
    assert_eq!(
        column(&["15.01.19", "28.07.21", "03.02.24"], &[]),
        "DATE: 2019-01-15; 2021-07-28; 2024-02-03"
    );
    assert_eq!(column(&["15/01/85", "15/01/99"], &[]), "DATE: 1985-01-15; 1999-01-15");
    let monthly = lines(36, |n| format!("15/{:02}/{}", (n - 1) % 12 + 1, 22 + (n - 1) / 12));
    assert!(column(&Vec::from_iter(monthly.lines()), &[]).ends_with("2024-12-15"));
    // A mistyped day does not turn a column round.
    assert!(column(&["15/01/24", "32/01/24"], &[]).starts_with("VARCHAR"));
}

#[test]
fn files_and_casts_read_dates_alike() {
    let stamp = "2024-01-02 03:04:05.1234567";
    for pairs in [&[][..], &[("timestampformat", "%Y-%m-%d %H:%M:%S.%f")]] {
        assert_eq!(column(&[stamp], pairs), "TIMESTAMP: 2024-01-02 03:04:05.123457");
    }
    let noon = ["Mon, 01 Jul 2024 12:00:00 GMT", "20240701T120000Z"];
    assert_eq!(column(&noon, &[]), "TIMESTAMPTZ: 2024-07-01 12:00:00+00; 2024-07-01 12:00:00+00");
    for text in ["epoch", "123-4-5", "2024-01-01-01", "2024 1 1", "May 10, 12"] {
        assert_eq!(column(&[text], &[]), format!("VARCHAR: {text}"));
    }
}

#[test]
fn stray_quotes_do_not_merge_rows() {
    let with = |text: &str, pairs: Pairs| read("t.tsv", text, pairs);
    let stray = "id\ttext\tlabel\n1\t\"so it\tpos\n2\tplain\tneg\n3\tends\"\tpos\n";
    let late = stray.replacen('\n', &format!("\n{}", "0\tx\ty\n".repeat(600)), 1);
    assert_error(with(stray, &[]), &["line 2, column 3", "quote = ''"]);
    assert_error(with(&late, &[]), &["line 602", "quote = ''"]);
    assert_error(with(&stray.replace('\t', "|"), &[]), &["line 2", "quote = ''"]);
    assert!(with(stray, &[("quote", "")]).ends_with("1|\"so it|pos; 2|plain|neg; 3|ends\"|pos"));
    assert_eq!(with(stray, &[("quote", "\"")]).matches("; ").count(), 0);
    // Here the quoted reading does not fit the header.
    let apart = stray.replace("ends\"\tpos", "ends\tpos\"");
    for pairs in [&[][..], &[("null_padding", "true")], &[("ignore_errors", "true")]] {
        assert!(with(&apart, pairs).ends_with("2|plain|neg; 3|ends|pos\""), "{pairs:?}");
    }
    assert!(with("a\tb\tc\n1\t\"x\ty\"\n", &[]).ends_with(": 1|\"x|y\""));
    assert!(with("a\tb\tc\n1\t\"two\nlines\"\t2\n", &[]).ends_with(": 1|two\nlines|2"));
}

#[test]
fn headers_of_pandas_and_r() {
    assert_eq!(csv(",0,1\n0,5,6\n1,7,8\n"), "column0 BIGINT, 0 BIGINT, 1 BIGINT: 0|5|6; 1|7|8");
    assert_eq!(csv("0,1,2\n0.5,7,8\n"), "0 DECIMAL(18,1), 1 BIGINT, 2 BIGINT: 0.5|7|8");
    assert_eq!(csv("0,1\nx,7\n"), "0 VARCHAR, 1 BIGINT: x|7");
    assert!(csv("0,1\n1,2.7\n").ends_with(": 0|1.0; 1|2.7"));
    assert_error(csv("0,1\n0.5,1.6\n"), &["line 1", "header = true"]);
    let target = [("a", "INTEGER"), ("b", "INTEGER"), ("c", "INTEGER")];
    assert!(copy(",0,1\n0,5,6\n", &target, &[]).ends_with(": 0|5|6"));
    assert!(csv("0,1\n1,2\n").ends_with(": 0|1; 1|2"));
    assert!(csv("0,1,2,3\n4,5,6,7\n").ends_with(": 0|1|2|3; 4|5|6|7"));
    assert_error(csv("0,1,2,3\n9,5,8,7\n"), &["line 1", "header = true"]);

    let genes = "column0 VARCHAR, ctl BIGINT, trt BIGINT: a|10|12; b|0|3";
    assert_eq!(csv("ctl\ttrt\na\t10\t12\nb\t0\t3\n"), genes);
    assert_eq!(csv("\"ctl\",\"trt\"\n\"a\",10,12\n\"b\",0,3\n"), genes);
    assert_error(csv("name,amount\na,10,12\nb,0,3\n"), &["line 2"]);
}

#[test]
fn letters_are_booleans_where_both_occur() {
    assert_eq!(column(&["t", "", "f"], &[]), "BOOLEAN: true; ∅; false");
    assert_eq!(column(&["F", "F"], &[]), "VARCHAR: F; F");
    assert_eq!(column(&["t", "f", "m"], &[]), "VARCHAR: t; f; m");
}

#[test]
fn delimiters_of_several_characters() {
    for delimiter in ["::", "§", "~|~", " | ", "\t\t"] {
        let row = format!("{}:x¶¦\"y¦z\"¦¦1\n", "w".repeat(29));
        let text = format!("a¦b¦c¦d\n{}", row.repeat(30)).replace('¦', delimiter);
        let row = format!("{}:x¶|y{delimiter}z|∅|1", "w".repeat(29));
        let expected =
            format!("a VARCHAR, b VARCHAR, c VARCHAR, d BIGINT: {}", [&*row; 30].join("; "));
        assert_eq!(read("t.dat", text, &[("delim", delimiter)]), expected);
    }
    assert_error(read("t.dat", "a::b\n1::2::3", &[("delim", "::")]), &["line 2", "'::'"]);
    assert_error(read("t.dat", "a::b\n\"1\":2::3", &[("delim", "::")]), &["closing quote"]);
}

#[test]
fn dumps_with_backslashes() {
    let target = [("a", "VARCHAR"), ("b", "VARCHAR")];
    let dump = "a\tb\none\\ntwo\t\\N\nC:\\\\\t\\\\N\n\"x\\\ty\\\nz\t\n\\101\\x42\t\\xg\n\\.\n";
    assert_eq!(
        copy(dump, &target, &[("format", "text")]),
        "a VARCHAR, b VARCHAR: a|b; one\ntwo|∅; C:\\|\\N; \"x\ty\nz|; AB|xg"
    );
    let escaped = "\"id\",\"who\"\n\"1\",\"Doe\\, Jo\"\n\"2\",\"x (\\\"y\\\")\"\n";
    assert!(csv(escaped).ends_with(": 1|Doe, Jo; 2|x (\"y\")"));
}

#[test]
fn a_file_with_too_many_columns_is_refused() {
    let (limit, row) = (MAX_COLUMNS.to_string(), ",".repeat(MAX_COLUMNS));
    for text in [format!("a{row}"), format!("Title\na{row}\n1{row}\n")] {
        assert_error(csv(text), &["t.csv", "columns", &limit]);
    }
    let keys: String = (0..MAX_COLUMNS).map(|key| format!("\"{key}\":1,")).collect();
    let record = format!("{{{keys}\"a\":1}}");
    assert_error(read("t.json", record, &[]), &["t.json", "columns", &limit]);
    // A footer that announces two million fields.
    let parquet = b"PAR1\x15\x02\x19\xfc\x80\x89\x7a\x07\0\0\0PAR1";
    assert_error(read("t.parquet", parquet, &[]), &["t.parquet", "columns", &limit]);
}

#[test]
fn estimates_of_a_wide_file_do_not_read_it_for_every_column() {
    let folder = Folder::new();
    let table = open(&folder.file("t.csv", ["7"; 1000].join(",")), &[]).unwrap();
    let looked = (0..1000).filter(|&column| table.statistics(column).distinct.is_some()).count();
    assert!((1..200).contains(&looked), "{looked}");
}
