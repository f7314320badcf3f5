//! The formats' public test files, read from `FUSELANE_TEST_DATA`.

use std::path::{Path, PathBuf};

use serde_json::Value as Json;

use crate::common::*;

fn folder(name: &str) -> Option<PathBuf> {
    let root = std::env::var_os("FUSELANE_TEST_DATA");
    if root.is_none() {
        println!("skipped: FUSELANE_TEST_DATA is not set");
    }
    Some(Path::new(&root?).join(name))
}

fn table(path: &Path, pairs: Pairs) -> Vec<Vec<String>> {
    rows(&*open(path.to_str().unwrap(), pairs).unwrap()).unwrap()
}

#[test]
fn csv_files_have_their_expected_values() {
    let Some(root) = folder("csv") else { return };
    let mut checked = 0;
    for (suite, files) in [("csv-spectrum", "csvs"), ("csv-test-data", "csv")] {
        for entry in std::fs::read_dir(root.join(suite).join("json")).unwrap() {
            let json = entry.unwrap().path();
            let path =
                root.join(suite).join(files).join(json.file_name().unwrap()).with_extension("csv");
            // This one file does not match its own JSON.
            if path.ends_with("location_coordinates.csv") {
                continue;
            }
            let records: Vec<Json> =
                serde_json::from_slice(&std::fs::read(&json).unwrap()).unwrap();
            let pairs: Pairs = if records.first().is_some_and(Json::is_array) {
                &[("header", "false")]
            } else {
                &[]
            };
            let table = open(path.to_str().unwrap(), pairs).unwrap();
            let rows = rows(&*table).unwrap();
            assert_eq!(rows.len(), records.len(), "{path:?}");
            for (row, record) in rows.iter().zip(&records) {
                for (index, (cell, field)) in row.iter().zip(table.fields()).enumerate() {
                    let expected =
                        record.get(index).or(record.get(&field.name)).and_then(Json::as_str);
                    // Git may have changed the line ends of the CSV files.
                    let plain = |text: &str| text.replace(['∅', '\r'], "");
                    assert_eq!(Some(plain(cell)), expected.map(plain), "{path:?}");
                }
            }
            checked += 1;
        }
    }
    assert_eq!(checked, 29);
}

#[test]
fn csv_dialects_are_found() {
    let Some(root) = folder("csv/duckdb") else { return };
    let cases = [
        ("auto/backslash_escape.csv", 3, 1, "345|TEST7|text\"2\""),
        ("auto/single_quote_backslash.csv", 3, 1, "345|TEST8|text'2'text"),
        ("auto/tab_single_quote.csv", 3, 1, "345|TEST13|te\txt2"),
        ("auto/multiple_skip_row.csv", 1, 0, "345.0|TEST4|2000-12-13"),
        ("auto/multi_column_string_mix_r_n.csv", 9, 7, "10000000|12845|370|p8"),
        (
            "auto/time_date_timestamp_mm-dd-yy.csv",
            3,
            2,
            "346|TEST2|15:16:17|2004-12-13|2004-12-13 15:16:00",
        ),
        ("auto/product_codes_HS17_V202301.csv.gz", 5384, 0, "10121|Horses: live"),
        ("auto/titlebasicsdebug.tsv", 3002, 0, "tt0030540|movie"),
        ("auto/issue_811.csv", 4494, 1, "2|∅|2012-02-01|sdfsd,sfd"),
        ("real/imdb_movie_info_escaped.csv", 201, 0, "29779|494075|13|CONT"),
        ("real/nfc_normalization.csv", 18818, 0, "Ḍ"),
        ("real/ontime_sample.csv", 9, 0, "1988|1|1|1|5|1988-01-01|AA|19805|AA|∅|1|"),
    ];
    for (name, count, row, start) in cases {
        let rows = table(&root.join(name), &[]);
        assert_eq!(rows.len(), count, "{name}");
        assert!(rows[row].join("|").starts_with(start), "{name}: {:?}", rows[row]);
    }
}

#[test]
fn parquet_files_have_their_expected_values() {
    let Some(root) = folder("parquet") else { return };
    let mut compared = 0;
    for entry in std::fs::read_dir(&root).unwrap() {
        let path = entry.unwrap().path();
        let Some(stem) = path.to_str().unwrap().strip_suffix(".parquet") else { continue };
        let (rows, expected) = (table(&path, &[]), PathBuf::from(format!("{stem}_expect.csv")));
        assert!(!rows.is_empty(), "{path:?}");
        if expected.exists() {
            assert!(rows == table(&expected, &[("all_varchar", "true")]), "{path:?}");
            compared += 1;
        }
    }
    assert_eq!(compared, 4);
    let first =
        |name: &str, row: usize| table(&root.join(name), &[]).swap_remove(row).swap_remove(0);
    assert_eq!(first("int96_from_spark.parquet", 2), "9999-12-31 03:00:00");
    assert_eq!(first("nested_maps.snappy.parquet", 0), "{a={1=true, 2=false}}");
    assert_eq!(first("byte_array_decimal.parquet", 23), "24.00");
    assert_eq!(first("byte_stream_split_extended.gzip.parquet", 0), "10.3046875");
}

#[test]
fn the_files_of_old_and_odd_writers_are_read() {
    let Some(root) = folder("parquet-refused") else { return };
    for (name, count, first) in [
        ("dict-page-offset-zero", 39, "1552"),
        ("nation.dict-malformed", 25, "0"),
        ("repeated_no_annotation", 6, "1"),
    ] {
        let rows = table(&root.join(format!("{name}.parquet")), &[]);
        assert_eq!((rows.len(), &*rows[0][0]), (count, first), "{name}");
    }
}
