use fuselane_types::text::parse_value;
use fuselane_types::{ColumnBound, Value};

use crate::common::*;

#[test]
fn bounds_skip_row_groups_and_never_a_matching_row() {
    let folder = Folder::new();
    let cases: [(&str, [&str; 6], &str, &str); 6] = [
        ("INTEGER", ["-5", "-1", "1", "2", "∅", "∅"], "1", "2"),
        (
            "UBIGINT",
            ["1", "2", "18446744073709551614", "18446744073709551615", "3", "4"],
            "5",
            "18446744073709551615",
        ),
        ("DECIMAL(30,1)", ["-9.0", "-1.0", "-0.5", "0.5", "1.0", "∅"], "-0.5", "0.5"),
        ("VARCHAR", ["a", "b", "z", "é", "ü", "üü"], "z", "é"),
        (
            "DATE",
            ["1960-01-01", "1960-01-02", "2024-01-01", "2024-01-02", "∅", "2025-01-01"],
            "2024-01-01",
            "2024-12-31",
        ),
        ("DOUBLE", ["7.5", "8.5", "0.5", "1.5", "∅", "∅"], "0.5", "1.5"),
    ];
    for (kind, values, min, max) in cases {
        let (path, fields) = (folder.path("t.parquet"), fields(&[("a", kind)]));
        let rows = values.map(|value| vec![value.to_owned()]);
        write(&path, &[("row_group_size", "2")], &fields, &rows).unwrap();
        let end = |text| parse_value(text, fields[0].data_type).ok();
        let bound = ColumnBound { column: 0, min: end(min), max: end(max) };
        assert_eq!(
            scan(&*open(&path, &[]).unwrap(), &[0], &[bound]).unwrap(),
            rows[2..4],
            "{kind}"
        );
    }
}

#[test]
fn nan_is_above_every_bound() {
    let (folder, fields) = (Folder::new(), fields(&[("a", "DOUBLE")]));
    write(&folder.path("t.parquet"), &[], &fields, &[vec!["1".into()], vec!["NaN".into()]])
        .unwrap();
    let bound = ColumnBound { column: 0, min: Some(Value::Float(5.0)), max: None };
    let rows = scan(&*open(&folder.path("t.parquet"), &[]).unwrap(), &[0], &[bound]).unwrap();
    assert!(rows.last().unwrap()[0].eq_ignore_ascii_case("nan"));
}

#[test]
fn metadata_gives_estimates() {
    let (folder, fields) = (Folder::new(), fields(&[("a", "INTEGER")]));
    let rows = ["3", "∅", "-2", "3"].map(|value| vec![value.to_owned()]);
    write(&folder.path("t.parquet"), &[("row_group_size", "2")], &fields, &rows).unwrap();
    let table = open(&folder.path("t.parquet"), &[]).unwrap();
    let statistics = table.statistics(0);
    assert_eq!((table.estimated_rows(), statistics.null_fraction), (4.0, 0.25));
    assert_eq!((statistics.min, statistics.max), (Some(Value::Int(-2)), Some(Value::Int(3))));
    assert_eq!(scan(&*table, &[], &[]).unwrap().len(), 4);
    assert_error(read("t.parquet", "a,b\n1,2\n", &[]), &["t.parquet", "not a Parquet file"]);
}
