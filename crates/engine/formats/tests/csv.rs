use crate::common::*;

const CLEAN: &str = "id,name,amount,day\n1,Zoë,1234.50,2024-01-15\n2,Ann Lee,-20.25,2024-02-03\n";
const TABLE: &str = "id BIGINT, name VARCHAR, amount DECIMAL(18,2), day DATE: \
                     1|Zoë|1234.50|2024-01-15; 2|Ann Lee|-20.25|2024-02-03";

pub fn csv(text: impl AsRef<[u8]>) -> String {
    read("t.csv", text, &[])
}

/// The type and values of one column, beside a column of row numbers.
pub fn column(values: &[&str], pairs: Pairs) -> String {
    let lines = values.iter().enumerate().map(|(row, value)| format!("{row}\t{value}\n"));
    let shown = read("t.tsv", format!("n\tv\n{}", lines.collect::<String>()), pairs);
    let Some((kind, rows)) = shown.strip_prefix("n BIGINT, v ").and_then(|s| s.split_once(": "))
    else {
        return shown;
    };
    let values: Vec<_> = rows.split("; ").map(|row| row.split_once('|').unwrap().1).collect();
    format!("{kind}: {}", values.join("; "))
}

pub fn copy(text: &str, target: Pairs, pairs: Pairs) -> String {
    let folder = Folder::new();
    let paths = [folder.file("t.csv", text)];
    show(open_as(&paths, None, &options(pairs), &fields(target)))
}

#[test]
fn files_as_people_save_them_give_the_clean_table() {
    let semicolons = CLEAN.replace(',', ";");
    let quoted = CLEAN.lines().map(|line| format!("\"{}\"\n", line.replace(',', "\",\"")));
    let variants = [
        CLEAN.to_owned(),
        format!("\u{feff}{CLEAN}"),
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.replace('\n', "\r\r\n"),
        CLEAN.replacen('\n', "\r", 1),
        CLEAN.trim_end().to_owned(),
        format!("{CLEAN}\x1a"),
        CLEAN.replace(',', "\t"),
        CLEAN.replace(',', "|"),
        CLEAN.replace(',', ", "),
        CLEAN.replace('\n', ",\n"),
        CLEAN.replacen('\n', ",\n", 1),
        CLEAN.replace("15\n", "15,\n").replace("03\n", "03,\n"),
        quoted.collect(),
        format!("sep=;\r\n{semicolons}"),
        format!("\u{feff}\"sep=;\"\n{semicolons}"),
        semicolons.replace('.', ","),
        semicolons.replace("1234.50", "1.234,50").replace("20.25", "20,25"),
        semicolons.replace("1234.50", "1\u{202f}234,50").replace("20.25", "20,25"),
        semicolons.replace("1234.50", "1'234.50"),
        CLEAN.replace("1234.50", "\"1,234.50\""),
        CLEAN.replace("1234.50", "\"1234,50\"").replace("-20.25", "\"-20,25\""),
        CLEAN.replace("-20.25", "(20.25)"),
        CLEAN.replace("-20.25", "20.25-"),
        CLEAN.replace("-20.25", " −20.25 "),
        format!("\n\nSales report\n\n{CLEAN}"),
        format!("Sales, by day, in EUR, net, final, 2024\n{CLEAN}"),
        format!("Sales, 2024\n{semicolons}"),
        format!("Sales report,,,\n,,,\n{CLEAN}"),
        format!("Account,12\nFrom,2024-01-01\nTo,2024-03-01\nCurrency,EUR\n\n{CLEAN}"),
        format!("Account,12,,\nPrinted,2024-03-01,,\n{CLEAN}"),
        format!("# made by a, b, c, d\n# on Monday\n{CLEAN}"),
        format!("Who,,How much,\n{CLEAN}"),
        CLEAN.replace("\n2", "\n\n   \n,,,\n2") + ",,,\n\n",
        CLEAN.replacen("id,name,", " id ,\u{a0}name  ,", 1),
        CLEAN.replace("2024-01-15", "15/01/2024").replace("2024-02-03", "3/2/2024"),
        CLEAN.replace("2024-01-15", "1/15/24").replace("2024-02-03", "2/3/24"),
        CLEAN.replace("2024-01-15", "15.01.2024").replace("2024-02-03", "03.02.2024"),
        CLEAN.replace("2024-01-15", "2024/01/15").replace("2024-02-03", "2024/2/3"),
        CLEAN.replace("2024-01-15", "15-Jan-24").replace("2024-02-03", "3 February 2024"),
        CLEAN
            .replace("2024-01-15", "\"Jan 15, 2024\"")
            .replace("2024-02-03", "\"Sat, Feb 3rd, 2024\""),
    ];
    for variant in variants {
        assert_eq!(csv(&variant), TABLE, "{variant:?}");
    }
}

#[test]
fn encodings() {
    let marked = format!("\u{feff}{CLEAN}");
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| Vec::from_iter(text.encode_utf16().flat_map(bytes));
    for (bytes, name) in
        [(u16::to_le_bytes as fn(_) -> _, "utf-16le"), (u16::to_be_bytes, "utf-16be")]
    {
        assert_eq!(csv(utf16(&marked, bytes)), TABLE);
        assert_eq!(read("t.csv", utf16(CLEAN, bytes), &[("encoding", name)]), TABLE);
        assert_error(csv(utf16("a,b\n1,2\n", bytes)), &["line 1", "encoding ="]);
    }
    // The mark knows better than the option.
    assert_eq!(read("t.csv", &marked, &[("encoding", "windows-1252")]), TABLE);

    let czech = b"a,b\n1,Dvo\xf8\xe1k\n";
    assert_error(csv(czech), &["t.csv", "line 2, column 6", "UTF-8", "encoding = 'windows-1252'"]);
    assert_eq!(read("t.csv", czech, &[("encoding", "cp1250")]), "a BIGINT, b VARCHAR: 1|Dvořák");
    assert_error(csv(b"a,b\n1,Zo\xc3\xab\n2,Zo\xeb\n"), &["line 3, column 5", "UTF-8"]);
    assert_error(csv(b"\xff\xfea\0,\0b\0\n\0\x00\xd8x\0"), &["t.csv", "line 2", "UTF-16"]);
    let japanese = read("t.csv", b"a\n\x82\xa0\n\x82\n", &[("encoding", "shift_jis")]);
    assert_error(japanese, &["line 3", "Shift_JIS"]);
    let feature = b"{\"type\":\"Feature\",\"geometry\":null,\n\"properties\":{\"a\":\"Zo\xeb\"}}";
    for name in ["t.json", "t.geojson"] {
        assert_error(read(name, feature, &[]), &["line 2", "encoding = 'windows-1252'"]);
        assert!(read(name, feature, &[("encoding", "windows-1252")]).contains("Zoë"));
    }
    assert_error(csv(b"PK\x03\x04 and so on"), &["Excel"]);
}

#[test]
fn headers() {
    assert_eq!(csv("a,,A,a\n1,2,3,4"), "a BIGINT, column1 BIGINT, A_1 BIGINT, a_2 BIGINT: 1|2|3|4");
    assert_eq!(csv("1,x\n2,y"), "column0 BIGINT, column1 VARCHAR: 1|x; 2|y");
    assert_eq!(csv("1,n/a\n2,3"), "column0 BIGINT, column1 VARCHAR: 1|n/a; 2|3");
    assert_eq!(csv(",a\n0,x\n1,y"), "column0 BIGINT, a VARCHAR: 0|x; 1|y");
    assert_eq!(csv("land,2023,2024\nx,1,2"), "land VARCHAR, 2023 BIGINT, 2024 BIGINT: x|1|2");
    assert_eq!(csv("#id,b\n1,x"), "#id BIGINT, b VARCHAR: 1|x");
    assert_eq!(csv("a,b\n"), "a VARCHAR, b VARCHAR: ");
    for title in ["People\n", "People\n\n", "People,\n,\n", "People, all\n\n"] {
        assert_eq!(csv(format!("{title}a,b\n1,y\n2,z\n")), "a BIGINT, b VARCHAR: 1|y; 2|z");
    }
    for title in ["People\n", "People,,\n", "Made,today\n\n"] {
        assert_eq!(csv(format!("{title}a,b,c\nx,y,z\n")), "a VARCHAR, b VARCHAR, c VARCHAR: x|y|z");
    }
    assert_eq!(csv("a,b\n1,x\nc,d\n2,y"), "a VARCHAR, b VARCHAR: 1|x; c|d; 2|y");
}

#[test]
fn one_column() {
    assert_eq!(csv("Report\n\na\n1\n2\n"), "a BIGINT: 1; 2");
    assert_eq!(csv("a\n\nn/a\n2\n"), "a VARCHAR: ∅; n/a; 2");
    assert_eq!(csv("a\n1\n\n3\n"), "a BIGINT: 1; ∅; 3");
    assert_eq!(read("t.csv", "a\n1\n\n3\n", &[("skip_empty_rows", "true")]), "a BIGINT: 1; 3");
    assert_eq!(csv("a\n1,5\n2,25\n"), "a DECIMAL(18,2): 1.50; 2.25");
    assert_eq!(csv("a\nLee, Ann\nRoe, Bo\n"), "a VARCHAR: Lee, Ann; Roe, Bo");
    assert_eq!(csv("a\nx\ny|z\nw\n"), "a VARCHAR: x; y|z; w");
}

#[test]
fn quotes() {
    assert_eq!(csv("a,b\n1,\"x\r\n\"\"y\"\",\""), "a BIGINT, b VARCHAR: 1|x\r\n\"y\",");
    assert_eq!(csv("a,b\n1,\"x \\\"y\\\", z\"\n"), "a BIGINT, b VARCHAR: 1|x \"y\", z");
    assert_eq!(csv("a,b\n1,\"C:\\\"\n2,5\" disk"), "a BIGINT, b VARCHAR: 1|C:\\; 2|5\" disk");
    assert_eq!(csv("a,b\n1,'x'\n2,'tis"), "a BIGINT, b VARCHAR: 1|'x'; 2|'tis");
    assert_eq!(csv("a,b\n1,'x,y'\n2,z"), "a BIGINT, b VARCHAR: 1|x,y; 2|z");
    assert_eq!(csv("a, b\n1, \"x, y\" \n"), "a BIGINT, b VARCHAR: 1|x, y");
    assert_eq!(csv("a\tb\n1\t\"x\" y\n"), "a BIGINT, b VARCHAR: 1|\"x\" y");
    assert_eq!(csv("a,b\n1,\"\"\n2,\n3, x "), "a BIGINT, b VARCHAR: 1|; 2|∅; 3| x ");
    assert_eq!(csv("\"a\",\"b\"\n\"1\",\"\"\n\"2\",\"x\""), "a BIGINT, b VARCHAR: 1|∅; 2|x");
}

#[test]
fn types_fit_every_value() {
    let cases: &[(&[&str], &str)] = &[
        (&["1", "-2", "+3", ""], "BIGINT: 1; -2; 3; ∅"),
        (&["1", "9223372036854775807"], "BIGINT: 1; 9223372036854775807"),
        (&["1", "9223372036854775808"], "HUGEINT: 1; 9223372036854775808"),
        (&["1", "0.25", ".5"], "DECIMAL(18,2): 1.00; 0.25; 0.50"),
        (&["12345678901234567890.12"], "DECIMAL(38,2): 12345678901234567890.12"),
        (&["1.000000000000000001"], "DECIMAL(38,18): 1.000000000000000001"),
        (&["0.5", "0.30000000000000004"], "DOUBLE: 0.5; 0.30000000000000004"),
        (&["0.5", "2.5e-1"], "DOUBLE: 0.5; 0.25"),
        (&["1,234", "1,234,567"], "BIGINT: 1234; 1234567"),
        (&["1,234", "0,5"], "DECIMAL(18,3): 1.234; 0.500"),
        (&["12,34,567.50"], "DECIMAL(18,2): 1234567.50"),
        (&["1.234"], "DECIMAL(18,3): 1.234"),
        (&["TRUE", "false"], "BOOLEAN: true; false"),
        (&["10:30", "1:02:03 PM"], "TIME: 10:30:00; 13:02:03"),
        (
            &["2024-01-31", "2024-01-31T10:00"],
            "TIMESTAMP: 2024-01-31 00:00:00; 2024-01-31 10:00:00",
        ),
        (&["1/31/2024 12:05 AM"], "TIMESTAMP: 2024-01-31 00:05:00"),
        (&["2024-01-31T10:00:00.5+05:30"], "TIMESTAMPTZ: 2024-01-31 04:30:00.5+00"),
        (&["01/01/2024", "02/02/2024"], "DATE: 2024-01-01; 2024-02-02"),
        (&["01.02.2024"], "DATE: 2024-02-01"),
    ];
    for (values, expected) in cases {
        assert_eq!(column(values, &[]), *expected);
    }
    let long = "1".repeat(39);
    let texts: &[&[&str]] = &[
        &["12", "007"],
        &["+15551234567"],
        &["555 123 456", "555 654 321"],
        &["192.168.100.200"],
        &["1.5", "1,5"],
        &["1,23,4"],
        &["12E999"],
        &[&long],
        &["1", "n/a"],
        &["1", "true"],
        &["Nan"],
        &["(1)", "(2)"],
        &["$5.00"],
        &["1.2.10"],
        &["3:10"],
        &["2024-02-30"],
        &["13/01/2024", "01/13/2024"],
        &["2024-01-31 10:00Z", "2024-01-31 10:00"],
    ];
    for values in texts {
        assert_eq!(column(values, &[]), format!("VARCHAR: {}", values.join("; ")));
    }
}

#[test]
fn a_value_counts_after_many_that_change_nothing() {
    for (usual, last, expected) in [
        ("4407213790631456834", "-9223372036854775808", "BIGINT"),
        ("4407213790631456834", "9223372036854775808", "HUGEINT"),
        ("16.391698956741237", "16.3916989567412371234", "DECIMAL(38,19)"),
        ("1.25e-07", "1.25e-7", "DOUBLE"),
        ("1.25e-07", "1.25e-", "VARCHAR"),
        ("10,05", "7,125", "DECIMAL(18,3)"),
        ("10,05", "7.12", "VARCHAR"),
        ("01/02/2024", "01/13/2024", "DATE"),
        ("13/02/2024", "02/13/2024", "VARCHAR"),
        ("2024-01-31", "2024-01-31 9:30 PM", "TIMESTAMP"),
        ("2024-01-31 12:00:00", "2024-01-31 12:60:00", "VARCHAR"),
        ("12:00:00", "25:00:00", "VARCHAR"),
        ("True", "Truee", "VARCHAR"),
    ] {
        let shown = column(&[&[usual; 200][..], &[last]].concat(), &[]);
        assert!(shown.starts_with(&format!("{expected}: ")), "{last} after {usual}: {shown}");
    }
}

#[test]
fn ambiguity_is_an_error_that_names_the_option() {
    let dates = ["01/02/2024", "03/04/2024"];
    assert_error(
        column(&dates, &[]),
        &["t.tsv", "\"v\"", "ambiguous", "01/02/2024", "dateformat = '%d/%m/%Y'"],
    );
    assert_eq!(column(&dates, &[("dateformat", "%d/%m/%Y")]), "DATE: 2024-02-01; 2024-04-03");
    assert_eq!(column(&dates, &[("dateformat", "%m/%d/%Y")]), "DATE: 2024-01-02; 2024-03-04");
    assert_eq!(
        column(&["01/02/24 10:00"], &[("dateformat", "%m/%d/%Y")]),
        "TIMESTAMP: 2024-01-02 10:00:00"
    );
    assert_error(column(&["24-01-15"], &[]), &["%y-%m-%d"]);
    assert_eq!(column(&["24-01-15"], &[("dateformat", "%y-%m-%d")]), "DATE: 2024-01-15");
    assert_eq!(csv("a,b\n01/02/2024,01/13/2024"), "a DATE, b DATE: 2024-01-02|2024-01-13");

    assert_error(column(&["1,234"], &[]), &["ambiguous", "decimal_separator"]);
    assert_eq!(column(&["1,234"], &[("decimal_separator", ",")]), "DECIMAL(18,3): 1.234");
    assert_eq!(column(&["1,234"], &[("thousands", ",")]), "BIGINT: 1234");
    assert_error(csv("a;b\nx;1.234"), &["ambiguous", "decimal_separator"]);
    assert_eq!(csv("a;b\n0,5;1.234"), "a DECIMAL(18,1), b BIGINT: 0.5|1234");
    assert_eq!(csv("a,b\nx,\"1,234\""), "a VARCHAR, b BIGINT: x|1234");

    let totals = "a,b\nx,1\ny,2\nTotal,3\n";
    assert_error(csv(totals), &["line 4", "skip_footer"]);
    assert_eq!(read("t.csv", totals, &[("skip_footer", "1")]), "a VARCHAR, b BIGINT: x|1; y|2");
    assert!(read("t.csv", totals, &[("skip_footer", "0")]).ends_with("Total|3"));
}

#[test]
fn a_row_of_units_is_not_read_silently() {
    let units = "name,mass,speed\n,kg,m/s\nx,1,2.5\ny,2,3.5\n";
    assert_error(csv(units), &["line 2", "kg", "skip_units"]);
    assert_eq!(
        read("t.csv", units, &[("skip_units", "true")]),
        "name VARCHAR, mass BIGINT, speed DECIMAL(18,1): x|1|2.5; y|2|3.5"
    );
    assert!(read("t.csv", units, &[("skip_units", "false")]).contains("mass VARCHAR"));
    assert_error(csv("name,mass\ntext,[kg]\nx,1\ny,2\n"), &["skip_units"]);
    // Missing numbers, and one odd value, are data.
    assert!(csv("name,a,b\nw,NA,NA\nx,1,2\ny,2,3\n").contains("w|NA|NA"));
    assert!(csv("name,a,b\nw,many,1\nx,1,2\ny,2,3\n").contains("w|many|1"));
}

#[test]
fn the_last_row_of_a_long_file_counts() {
    let body = format!(
        "a,b,c,d,e\n{}",
        format!("1,2,01/02/2024,\"{}\n\",x\n", "y".repeat(200)).repeat(11_000)
    );
    let folder = Folder::new();
    let path =
        folder.file("t.csv", [body.as_bytes(), b"0.5,z,13/02/2024,\"a\\\"b\",\xc3\xa9\n"].concat());
    let table = open(&path, &[]).unwrap();
    assert!(table.as_batch_source().unwrap().part_count() > 1);
    let rows = rows(&*table).unwrap();
    assert_eq!(rows[0][..3], ["1.0", "2", "2024-02-01"]);
    assert_eq!(rows[11_000..], [["0.5", "z", "2024-02-13", "a\"b", "é"]]);
    assert_eq!(scan(&*table, &[], &[]).unwrap().len(), 11_001);
    assert_error(
        csv([body.as_bytes(), b"1,2,,,\xe9"].concat()),
        &["line 22002, column 7", "UTF-8"],
    );
    assert_error(csv(body + "1,2\n"), &["t.csv", "line 22002, column 1"]);
}

#[test]
fn bad_rows_are_errors_and_never_titles() {
    assert_error(csv("a,b\r\né,2\r\nü,4,5\r\n"), &["t.csv", "line 3, column 5", "has 3"]);
    assert_error(csv("a,b,c\n1,2,3\n\n4,5\n6,7\n8,9\n"), &["line 4", "null_padding"]);
    assert_error(csv("a,b,c\n1,2,3\n4,5,6\n\nSource,x\nRows,2\n"), &["line 5", "skip_footer"]);
    assert_error(csv("a,b\nx,y,z\nu,v,w\n"), &["line 2"]);
    assert_error(csv("1,2\n3,4,5\n6,7,8\n"), &["line 2"]);
    assert_error(csv("a,b\n1,\"x\n2,y\n"), &["line 2, column 3", "never closed"]);
    assert_error(csv("\"a\"x,b\n1,2\n"), &["line 1, column 3", "closing quote"]);
    assert_error(csv(""), &["t.csv", "empty"]);
}

#[test]
fn options_override_guesses() {
    let with = |text: &str, pairs: Pairs| read("t.csv", text, pairs);
    assert_eq!(with("a b\n1 2", &[("sep", " ")]), "a BIGINT, b BIGINT: 1|2");
    assert_eq!(
        with("a,b\nx,y", &[("header", "false"), ("names", r#"["p"]"#)]),
        "p VARCHAR, column1 VARCHAR: a|b; x|y"
    );
    assert_eq!(with("1,2\n3,4", &[("header", "true")]), "1 BIGINT, 2 BIGINT: 3|4");
    assert_eq!(
        with("x\"\n\"y\na,b\n#c\n1,2", &[("skip", "2"), ("comment", "#")]),
        "a BIGINT, b BIGINT: 1|2"
    );
    assert_eq!(
        with("a,b\nNA,\"NA\"\n1,-", &[("nullstr", r#"["NA","-"]"#)]),
        "a BIGINT, b VARCHAR: ∅|NA; 1|∅"
    );
    assert_eq!(
        with("a,b\n1, x ", &[("all_varchar", "true"), ("trim", "true")]),
        "a VARCHAR, b VARCHAR: 1|x"
    );
    assert_eq!(with("a,b\n1\n2,3", &[("null_padding", "true")]), "a BIGINT, b BIGINT: 1|∅; 2|3");
    assert_eq!(with("a,b\n\"1,2", &[("quote", "")]), "a VARCHAR, b BIGINT: \"1|2");
    assert_eq!(
        with("a,b\n20240131,1", &[("dateformat", "%Y%m%d")]),
        "a DATE, b BIGINT: 2024-01-31|1"
    );
    let types = ("types", r#"{"A": "INTEGER", "b": "DECIMAL(6,2)"}"#);
    assert_eq!(with("a,b\n007,\"$1,234.5\"", &[types]), "a INTEGER, b DECIMAL(6,2): 7|1234.50");
    assert_error(
        with("a,b\n1,2\n1.5,2", &[types]),
        &["line 3, column 1", "1.5", "\"a\"", "INTEGER"],
    );
    assert_error(with("a,b\n1,10000", &[types]), &["line 2, column 3", "DECIMAL(6,2)"]);
    assert_error(with("a,c\n1,2", &[types]), &["\"b\"", "a, c"]);
    assert_error(with("a,b", &[("delimeter", ";")]), &["did you mean delimiter"]);
    assert_error(with("a,b", &[("header", "maybe")]), &["header", "true or false"]);

    let folder = Folder::new();
    let path = folder.file("t.csv", "a,b\n1,2\nx,3\n4\n\"5\"z,6\n7,8");
    let table = open(&path, &[types, ("ignore_errors", "true")]).unwrap();
    assert_eq!(scan(&*table, &[1], &[]).unwrap(), [["2.00"], ["8.00"]]);
    assert_eq!(scan(&*table, &[], &[]).unwrap().len(), 2);
}

#[test]
fn loading_into_a_table() {
    let target = [("id", "INTEGER"), ("code", "VARCHAR")];
    let expected = "id INTEGER, code VARCHAR: 1|10; 2|20";
    for text in [
        "1,10\n2,20",
        "id,code\n1,10\n2,20",
        "CODE;ID\n10;1\n20;2",
        "no,name\n1,10\n2,20",
        "1|10|\n2|20|\n",
        "Title\n\nid,code\n1,10\n2,20",
    ] {
        assert_eq!(copy(text, &target, &[]), expected, "{text:?}");
    }
    assert_eq!(copy("", &target, &[]), "id INTEGER, code VARCHAR: ");
    assert_error(copy("1,a\nx,b", &target, &[]), &["line 2, column 1", "INTEGER"]);
    assert_error(copy("x,b", &target, &[]), &["line 1, column 1", "INTEGER"]);
    assert_error(copy("1,a,b", &target, &[]), &["line 1", "expected 2"]);
    assert_error(copy("1\n2,a", &target, &[]), &["line 1", "expected 2"]);
    let texts = [("a", "VARCHAR"), ("b", "VARCHAR")];
    assert_eq!(copy("x,\np,q\n1,2", &texts, &[]), "a VARCHAR, b VARCHAR: x|∅; p|q; 1|2");
    let typed = [("a", "DATE"), ("b", "DOUBLE")];
    assert_eq!(copy("13/2/2024;1.234,5", &typed, &[]), "a DATE, b DOUBLE: 2024-02-13|1234.5");
    assert_error(copy("1/2/2024;1", &typed, &[]), &["dateformat"]);
}

#[test]
fn a_header_may_name_only_its_first_column() {
    let names = "name VARCHAR, column1 VARCHAR, column2 VARCHAR";
    assert_eq!(csv("name,,\nann,1,2"), "name VARCHAR, column1 BIGINT, column2 BIGINT: ann|1|2");
    assert_eq!(csv("name,,\nann,x,y\nbob,z,w"), format!("{names}: ann|x|y; bob|z|w"));
    assert_eq!(csv("ann,\nann,1"), "column0 VARCHAR, column1 BIGINT: ann|∅; ann|1");
    let titled = "a VARCHAR, b VARCHAR, c VARCHAR: Ann|Rome|IT";
    assert_eq!(csv("Staff,,\na,b,c\nAnn,Rome,IT"), titled);
    assert_eq!(csv("Staff,,\nName,B,C\nAnn,x,y"), "Name VARCHAR, B VARCHAR, C VARCHAR: Ann|x|y");
    assert_error(csv("Staff,,\nAnn,Rome,IT\nBob,Lyon,FR"), &["line 1", "skip = 1", "skip = 0"]);
}

#[test]
fn addresses_are_not_amounts() {
    let addresses = ["192.168.100.200", "10.100.200.100"];
    assert_eq!(column(&addresses, &[]), "VARCHAR: 192.168.100.200; 10.100.200.100");
    assert_eq!(column(&["1.100.200.100", "1.999.000"], &[]), "BIGINT: 1100200100; 1999000");
}
