use std::sync::Arc;

use arrow_array::{ArrayRef, Int32Array, RecordBatch, UInt32Array};
use fuselane_types::text::parse_value;
use fuselane_types::{ColumnBound, Value};
use parquet::arrow::ArrowWriter;
use parquet::file::properties::{WriterProperties, WriterVersion};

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

/// Flat columns in every encoding that is decoded here, beside columns that the library decodes.
#[test]
fn bounds_keep_every_matching_row_whole() {
    let kinds = [
        "INTEGER",
        "BIGINT",
        "DECIMAL(9,1)",
        "DECIMAL(18,1)",
        "DECIMAL(30,1)",
        "DOUBLE",
        "REAL",
        "VARCHAR",
        "SMALLINT",
    ];
    let fields = fields(&kinds.map(|kind| (kind, kind)));
    let mut random = Random(3);
    let mut row = |index: usize| {
        let cells = kinds.map(|kind| {
            let number = random.below(if index % 3000 < 1000 { 3 } else { 900 }) as i64 - 400;
            match kind {
                _ if index > 2000 && (random.below(9) == 0 || (5000..5700).contains(&index)) => {
                    "∅".to_owned()
                }
                "VARCHAR" => {
                    format!("{number}{}", ["", "é", " and some more than sixteen bytes"][index % 3])
                }
                "INTEGER" => (index as i64 - 400).to_string(),
                "BIGINT" | "SMALLINT" => number.to_string(),
                _ => format!("{number}.5"),
            }
        });
        cells.to_vec()
    };
    let rows: Vec<_> = (0..9000).map(&mut row).collect();
    let (folder, batch) = (Folder::new(), batch(&fields, &rows));
    for (version, dictionary_bytes, copies) in [
        (WriterVersion::PARQUET_1_0, 1 << 20, 4),
        (WriterVersion::PARQUET_1_0, 600, 1),
        (WriterVersion::PARQUET_2_0, 1 << 20, 1),
    ] {
        let properties = WriterProperties::builder()
            .set_writer_version(version)
            .set_dictionary_page_size_limit(dictionary_bytes)
            .set_data_page_row_count_limit(300)
            .set_write_batch_size(100);
        let mut writer =
            ArrowWriter::try_new(Vec::new(), batch.schema(), Some(properties.build())).unwrap();
        (0..copies).for_each(|_| writer.write(&batch).unwrap());
        let table = open(&folder.file("t.parquet", writer.into_inner().unwrap()), &[]).unwrap();
        let all = || rows.iter().cycle().take(rows.len() * copies);
        assert!(crate::common::rows(&*table).unwrap().iter().eq(all()));
        for ranges in
            [&[(0, 7000, 7100)][..], &[(1, -5, 80), (4, -1000, 55), (4, -500, 900)], &[(2, 1, 2)]]
        {
            let bound = |&(column, min, max)| ColumnBound {
                column,
                min: Some(Value::Int(min)),
                max: Some(Value::Int(max)),
            };
            let bounds: Vec<_> = ranges.iter().map(bound).collect();
            let matches = |row: &&Vec<String>| {
                ranges.iter().all(|&(column, min, max)| {
                    row[column]
                        .replace('.', "")
                        .parse()
                        .is_ok_and(|value: i128| (min..=max).contains(&value))
                })
            };
            let found = scan(&*table, &(0..kinds.len()).collect::<Vec<_>>(), &bounds).unwrap();
            assert!(found.iter().eq(all().filter(matches)), "{ranges:?}");
        }
        for (min, max) in [("-399é", "-399é"), ("12", "35é")] {
            let ends = [min, max].map(|end| Some(Value::text(end)));
            let bound = ColumnBound { column: 7, min: ends[0].clone(), max: ends[1].clone() };
            let found = scan(&*table, &(0..kinds.len()).collect::<Vec<_>>(), &[bound]).unwrap();
            let matches = |row: &&Vec<String>| (min..=max).contains(&row[7].as_str());
            // Bounds on text skip pages, and leave the rows of the others to the query.
            assert!(
                !found.is_empty() && found.iter().filter(matches).eq(all().filter(matches)),
                "{min}"
            );
        }
    }
}

#[test]
fn a_very_large_row_group_is_read_in_parts() {
    let rows = (1 << 20) + 3;
    let flat = Arc::new(Int32Array::from_iter_values(0..rows));
    let other = Arc::new(UInt32Array::from_iter_values(0..rows as u32));
    let batch = RecordBatch::try_from_iter([("a", flat as ArrayRef), ("b", other)]).unwrap();
    let properties =
        WriterProperties::builder().set_max_row_group_row_count(None).set_dictionary_enabled(false);
    let mut writer =
        ArrowWriter::try_new(Vec::new(), batch.schema(), Some(properties.build())).unwrap();
    writer.write(&batch).unwrap();
    let folder = Folder::new();
    let table = open(&folder.file("t.parquet", writer.into_inner().unwrap()), &[]).unwrap();
    assert_eq!(table.as_batch_source().unwrap().part_count(), 2);
    let last = ColumnBound { column: 0, min: Some(Value::Int(i128::from(rows) - 5)), max: None };
    let expected: Vec<_> = (rows - 5..rows).map(|row| vec![row.to_string(); 2]).collect();
    assert_eq!(scan(&*table, &[0, 1], &[last]).unwrap(), expected);
}
