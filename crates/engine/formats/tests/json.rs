use crate::common::*;

fn json(text: &str) -> String {
    read("t.json", text, &[])
}

#[test]
fn layouts_give_the_same_table() {
    let (first, second) = (r#"{"a": 1, "b": "x"}"#, r#"{"b": null, "c": true, "a": 2.50}"#);
    let layouts = [
        format!("[{first},{second}]"),
        format!("\u{feff} [\r\n  {first} ,\r\n  {second}\r\n]\r\n"),
        format!("{first}\n\n{second}\n"),
        format!("{first}{second}"),
    ];
    for text in layouts {
        let expected = "a DECIMAL(18,2), b VARCHAR, c BOOLEAN: 1.00|x|∅; 2.50|∅|true";
        assert_eq!(json(&text), expected);
        assert_eq!(read("no_extension", &text, &[]), expected);
    }
    assert_eq!(json(" [ ]\n"), "json VARCHAR: ");
    assert_eq!(json("[1, null, 3]"), "json BIGINT: 1; ∅; 3");
    assert_eq!(json("[1, 2]\n[3]"), "json BIGINT[]: [1, 2]; [3]");
}

#[test]
fn values() {
    assert_eq!(json(r#"{"a": "\"\u00e9\ud83d\ude00\ud800\n\/"}"#), "a VARCHAR: \"é😀\u{fffd}\n/");
    assert_eq!(
        json(r#"{"a": {"b c": [1, {"d": " \\"}, []] }, "A": 1}"#),
        r#"a STRUCT("b c" JSON[]), A_1 BIGINT: {'b c': [1, {"d":" \\"}, []]}|1"#
    );
    assert_eq!(
        json(r#"[{"a": 1.50}, {"a": "x"}, {"a": [1]}, {"a": ""}]"#),
        r#"a JSON: 1.50; "x"; [1]; """#
    );
    assert_eq!(
        json(r#"{"a": "12", "b": "01/02/2024", "c": "2024-02-01"}"#),
        "a VARCHAR, b VARCHAR, c DATE: 12|01/02/2024|2024-02-01"
    );
    assert_eq!(
        json(r#"{"a": 18446744073709551616, "b": 25e-2}"#),
        "a HUGEINT, b DOUBLE: 18446744073709551616|0.25"
    );
    assert!(json(r#"[{"a": 1}, {"a": NaN}]"#).starts_with("a DOUBLE"));
    assert_eq!(
        read("t.json", r#"{"a": "01/02/2024"}"#, &[("dateformat", "%d/%m/%Y")]),
        "a DATE: 2024-02-01"
    );
    let deep = "[".repeat(100_000) + &"]".repeat(100_000);
    assert_eq!(json(&format!("{{\"a\": {deep}}}")), format!("a JSON{}: {deep}", "[]".repeat(40)));
}

#[test]
fn faults_name_their_place() {
    assert_error(json("{\"a\": 1}\n{\"a\" 2}\n"), &["t.json", "line 2, column 6", "':'"]);
    assert_error(json("{\"a\": 1}\n{\"a\": \"x"), &["line 2", "closing quote"]);
    assert_error(json("{\"a\": 1}\n2"), &["line 2, column 1", "an object"]);
    assert_error(json("{\"a\": [1, 2}}"), &["column 12"]);
    assert_error(json("{\"a\": 1.}"), &["column 9", "a digit"]);
    assert_error(json("[{\"a\": 1}, {\"a\": 2}"), &["cut short"]);
    assert_error(json("[{\"a\": 1}, {\"a\": [2]"), &["end of the file"]);
    assert_error(json("[{\"a\": 1} {\"a\": 2}]"), &["column 11"]);
    let torn = "{\"a\": 1}\n{\"a\": \n{\"a\": 3}\n";
    assert_eq!(read("t.jsonl", torn, &[("ignore_errors", "true")]), "a BIGINT: 1; 3");
}

#[test]
fn loading_matches_keys_by_name() {
    let folder = Folder::new();
    let copy = |text: &str| {
        let target = fields(&[("a", "SMALLINT"), ("b", "DATE")]);
        show(open_as(&[folder.file("t.json", text)], None, &[], &target))
    };
    assert_eq!(
        copy(r#"{"B": "2024-01-31", "x": 0, "a": "1"} {}"#),
        "a SMALLINT, b DATE: 1|2024-01-31; ∅|∅"
    );
    assert_eq!(copy("[]"), "a SMALLINT, b DATE: ");
    assert_error(copy(r#"{"a": 99999}"#), &["line 1, column 7", "SMALLINT"]);
    assert_error(copy(r#"{"x": 1}"#), &["its keys are x"]);
}
