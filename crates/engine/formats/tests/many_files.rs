//! Files that make one table, although their types or spellings differ.

use crate::common::*;

/// The table of one file for each text.
fn glob(extension: &str, texts: &[&str]) -> String {
    let folder = Folder::new();
    for (index, text) in texts.iter().enumerate() {
        folder.file(&format!("{index}.{extension}"), text);
    }
    show(open(&folder.path("*"), &[]))
}

/// The table of one file for each type and value, which is the same in Parquet and Arrow.
fn typed(parts: Pairs) -> String {
    let [parquet, arrow] = ["parquet", "arrow"].map(|extension| {
        let folder = Folder::new();
        for (index, (kind, value)) in parts.iter().enumerate() {
            let path = folder.path(&format!("{index}.{extension}"));
            write(&path, &[], &fields(&[("x", kind)]), &[vec![value.to_string()]]).unwrap();
        }
        show(open(&folder.path("*"), &[])).replace(&folder.path(""), "").replace(extension, "")
    });
    assert_eq!(parquet, arrow);
    parquet
}

#[test]
fn a_file_keeps_its_own_decimal_mark() {
    let german = "item;kg\nc;0,750\n";
    let expected = "item VARCHAR, kg DECIMAL(18,3): c|0.750; a|1.250";
    for other in
        ["item,kg\na,1.250\n", "item\tkg\na\t1.25\n", "item;kg\na;1.25\n", "item;kg\na;1,250\n"]
    {
        assert_eq!(glob("csv", &[german, other]), expected, "{other}");
    }
    assert!(glob("csv", &[german, "item,kg\na,\"1,250\"\n"]).ends_with("a|1250.000"));
    for delimiter in [";", "\t"] {
        let files = [german, "item;kg\na;1.250\n"].map(|text| text.replace(';', delimiter));
        assert_error(glob("csv", &[&files[0], &files[1]]), &["1.csv", "decimal_separator"]);
    }
    assert!(glob("csv", &["a;b\nx;1.250\n", "a;b\ny;none\n"]).ends_with("x|1.250; y|none"));
}

#[test]
fn a_file_keeps_its_own_order_of_dates() {
    let (us, uk, open) = ("n,d\n1,01/13/2024\n", "n,d\n2,14/01/2024\n", "n,d\n3,01/02/2024\n");
    assert!(glob("csv", &[us, uk]).ends_with("1|2024-01-13; 2|2024-01-14"));
    assert!(glob("csv", &[us, open]).ends_with("3|2024-01-02"));
    assert_error(glob("csv", &[us, uk, open]), &["2.csv", "dateformat"]);
    assert_error(glob("csv", &[&uk.replace(',', ";"), open]), &["1.csv", "dateformat"]);
    assert_error(glob("csv", &["d\n24/03/14\n", "d\n24/03/15\n"]), &["%y/%m/%d"]);
    assert!(glob("csv", &["d\n14/03/24\n", "d\n15/03/24\n"]).ends_with("2024-03-14; 2024-03-15"));
}

#[test]
fn text_files_share_a_type_that_keeps_every_value() {
    let both = |values: &[&str]| {
        let [csv, json] =
            [("csv", "n,x\n1,", "\n"), ("json", "{\"n\":1,\"x\":", "}")].map(|(kind, a, b)| {
                let value = |value: &str| {
                    if kind == "csv" { value.replace("null", "") } else { value.into() }
                };
                let texts: Vec<_> =
                    values.iter().map(|text| format!("{a}{}{b}", value(text))).collect();
                glob(kind, &Vec::from_iter(texts.iter().map(String::as_str)))
            });
        assert_eq!(csv, json);
        csv.replace("n BIGINT, ", "").replace("1|", "")
    };
    assert_eq!(
        both(&["\"2024-01-01 05:00\"", "null", "\"2024-01-01 05:00+02\"", "\"2024-01-02\""]),
        "x TIMESTAMPTZ: 2024-01-01 05:00:00+00; ∅; 2024-01-01 03:00:00+00; 2024-01-02 00:00:00+00"
    );
    assert_eq!(
        both(&["null", "9007199254740993", "5e-1"]),
        "x DECIMAL(18,1): ∅; 9007199254740993.0; 0.5"
    );
    assert_error(both(&["9007199254740993", "1e300"]), &["\"x\"", "digits"]);
}

#[test]
fn typed_files_share_a_type_that_keeps_every_value() {
    let (naive, zoned) =
        (("TIMESTAMP", "2024-01-01 05:00"), ("TIMESTAMPTZ", "2024-01-01 05:00+02"));
    assert_eq!(
        typed(&[("DATE", "2024-01-02"), naive, zoned]),
        "x TIMESTAMPTZ: 2024-01-02 00:00:00+00; 2024-01-01 05:00:00+00; 2024-01-01 03:00:00+00"
    );
    for empty in ["INTEGER", "DOUBLE", "VARCHAR", "BLOB"] {
        assert_eq!(typed(&[(empty, "∅"), ("DATE", "2024-01-02")]), "x DATE: ∅; 2024-01-02");
        assert_eq!(typed(&[("BIGINT", "7"), (empty, "∅")]), "x BIGINT: 7; ∅");
    }
    assert_eq!(typed(&[("DATE", "∅"), ("BOOLEAN", "∅")]), "x DATE: ∅; ∅");

    let id = ("BIGINT", "9007199254740993");
    assert!(typed(&[("BIGINT", "7"), ("DOUBLE", "0.1")]).starts_with("x DOUBLE: 7"));
    assert_eq!(
        typed(&[id, ("DOUBLE", "0.1"), ("REAL", "0.25")]),
        "x DECIMAL(38,2): 9007199254740993.00; 0.10; 0.25"
    );
    assert_error(typed(&[id, ("DOUBLE", "NaN")]), &["BIGINT in '0.'", "DOUBLE in '1.'", "digits"]);
    assert_eq!(
        typed(&[("DECIMAL(38,0)", "5"), ("DECIMAL(38,2)", "0.25")]),
        "x DECIMAL(38,2): 5.00; 0.25"
    );
    let huge = "9".repeat(38);
    assert_error(typed(&[("DECIMAL(38,0)", &huge), ("DECIMAL(38,2)", "0.25")]), &["\"x\"", &huge]);

    assert_error(
        typed(&[("DATE", "2024-01-02"), id]),
        &["\"x\"", "DATE in '0.'", "BIGINT in '1.'"],
    );
    assert_eq!(typed(&[("INTEGER", "7"), ("VARCHAR", "A7")]), "x VARCHAR: 7; A7");
}

#[test]
fn partition_keys_do_not_change_or_merge() {
    let keys = |values: &[&str]| {
        let folder = Folder::new();
        let paths: Vec<_> =
            values.iter().map(|key| folder.file(&format!("k={key}/a.csv"), "v\nx\n")).collect();
        show(open_all(&paths, None, &[])).replace("v VARCHAR, k ", "").replace("x|", "")
    };
    let texts: &[&[&str]] = &[
        &["01", "1"],
        &["0", "-0"],
        &["007"],
        &["1,000"],
        &["1 000"],
        &["+5"],
        &["1.10"],
        &["1e3"],
        &["5-"],
        &["true", "True"],
        &["2024-01-31", "2024-01-31 00:00:00"],
        &["1", ""],
    ];
    for values in texts {
        assert_eq!(keys(values), format!("VARCHAR: {}", values.join("; ")));
    }
    assert_eq!(keys(&["00", "09", "23", "-1"]), "BIGINT: 0; 9; 23; -1");
    assert_eq!(keys(&["2024-01-31", "NULL"]), "DATE: 2024-01-31; ∅");
    assert_eq!(keys(&["2024-01-31 10%3A00%3A00"]), "TIMESTAMP: 2024-01-31 10:00:00");

    let folder = Folder::new();
    let (paths, target) =
        ([folder.file("k=01/a.parquet", "")], fields(&[("v", "INTEGER"), ("k", "VARCHAR")]));
    write(&paths[0], &[], &target[..1], &[vec!["5".into()]]).unwrap();
    assert_eq!(show(open_as(&paths, None, &[], &target)), "v INTEGER, k VARCHAR: 5|01");
}
