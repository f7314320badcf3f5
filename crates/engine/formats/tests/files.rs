use std::io::Write;
use std::os::fd::AsRawFd;

use fuselane_resources::{Limits, Resources};
use fuselane_types::{ColumnBound, ErrorKind, Value};

use crate::common::*;

#[test]
fn a_glob_shares_its_types_and_matches_columns_by_name() {
    let folder = Folder::new();
    folder.file("1.csv", "a,b\n1,01/02/2024\n");
    folder.file("2.csv", "B,A\n13/02/2024,2.5\n");
    folder.file("3.csv", "");
    let expected = "a DECIMAL(18,1), b DATE: 1.0|2024-02-01; 2.5|2024-02-13";
    assert_eq!(show(open(&folder.path("*.csv"), &[])), expected);
    assert_eq!(show(open(&folder.path(""), &[])), expected);

    folder.file("4.csv", "a,c\n3,x\n");
    assert_error(show(open(&folder.path("*.csv"), &[])), &["4.csv", "\"c\"", "union_by_name"]);
    let union = show(open(
        &folder.path("[14].csv"),
        &[("union_by_name", "true"), ("dateformat", "%d/%m/%Y")],
    ));
    assert_eq!(union, "a BIGINT, b DATE, c VARCHAR: 1|2024-02-01|∅; 3|∅|x");
    assert_eq!(show(open(&folder.file("x[1].csv", "a\n1"), &[])), "a BIGINT: 1");
    assert_error(show(open(&folder.path("*.json"), &[])), &["*.json", "no data file"]);
    assert_error(show(open(&folder.path("x.json"), &[])), &["x.json", "no such file"]);
}

#[test]
fn parquet_files_of_different_types_widen() {
    let folder = Folder::new();
    let one = |name, columns: Pairs, row: [&str; 3]| {
        write(&folder.path(name), &[], &fields(columns), &[row.map(String::from).to_vec()]).unwrap()
    };
    one(
        "1.parquet",
        &[("a", "INTEGER"), ("b", "DECIMAL(4,2)"), ("c", "DATE")],
        ["-1", "1.25", "2024-01-31"],
    );
    one(
        "2.parquet",
        &[("a", "UINTEGER"), ("b", "SMALLINT"), ("c", "TIMESTAMP")],
        ["4000000000", "30000", "∅"],
    );
    assert_eq!(
        show(open(&folder.path("*"), &[])),
        "a BIGINT, b DECIMAL(7,2), c TIMESTAMP: -1|1.25|2024-01-31 00:00:00; 4000000000|30000.00|∅"
    );
}

#[test]
fn hive_partitions_are_columns_that_skip_files() {
    let folder = Folder::new();
    folder.file("month=01/city=S%C3%A3o%20Paulo/part.csv", "a\n1\n");
    let second = folder.file("month=12/city=__HIVE_DEFAULT_PARTITION__/part.csv", "a\n2\n");
    folder.file("_SUCCESS", "");
    let table = open(&folder.path("**"), &[]).unwrap();
    assert_eq!(
        show(Ok(table.clone())),
        "a BIGINT, month BIGINT, city VARCHAR: 1|1|São Paulo; 2|12|∅"
    );
    let late = ColumnBound { column: 1, min: Some(Value::Int(2)), max: None };
    assert_eq!(scan(&*table, &[1, 0, 1], &[late]).unwrap(), [["12", "2", "12"]]);
    let plain = open(&second, &[("hive_partitioning", "false"), ("filename", "true")]);
    assert_eq!(show(plain), format!("a BIGINT, filename VARCHAR: 2|{second}"));
}

#[test]
fn pipes_of_every_format() {
    let folder = Folder::new();
    for name in ["t.csv", "t.csv.gz", "t.json.zst", "t.parquet", "t.arrow"] {
        write(&folder.path(name), &[], &fields(&[("a", "BIGINT")]), &[vec!["7".into()]]).unwrap();
        let (reader, mut writer) = std::io::pipe().unwrap();
        writer.write_all(&std::fs::read(folder.path(name)).unwrap()).unwrap();
        drop(writer);
        let table = open(&format!("/dev/fd/{}", reader.as_raw_fd()), &[]);
        assert_eq!(show(table.clone()), "a BIGINT: 7", "{name}");
        assert_eq!(show(table), "a BIGINT: 7", "{name}");
    }
}

#[test]
fn a_file_that_changes_after_it_was_opened_is_an_error() {
    let folder = Folder::new();
    let table = open(&folder.file("t.csv", "a\n1\n2\n"), &[]);
    folder.file("t.csv", "a\n1\n");
    assert_error(show(table), &["t.csv", "changed"]);
}

#[test]
fn opening_can_be_cancelled() {
    let (folder, share) =
        (Folder::new(), Resources::new().share(Limits::default(), Default::default()));
    share.cancellation().cancel();
    let paths = [folder.file("t.csv", "a\n1\n")];
    let error = share.enter(|| open_all(&paths, None, &[])).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Cancelled);
}
