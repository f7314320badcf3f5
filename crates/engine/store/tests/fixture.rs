//! A database of each format version must open, whole, in every later one.
//!
//! The files in `fixtures/` and the contents described here never change once released. When a
//! version is released, `cargo test -p fuselane-store -- --ignored write_fixture` adds its file.

use std::path::{Path, PathBuf};

use fuselane_store::{Database, FORMAT_VERSION};
use fuselane_types::{
    BitmapEncoding, CheckDefinition, DataType, IndexDefinition, IndexMethod, Interval,
    KeyDefinition, Object, Representation, TableDefinition, Value,
};

use crate::file::new_path;
use crate::support::*;

fn fixture_path(version: u32) -> PathBuf {
    PathBuf::from(env!("CARGO_MANIFEST_DIR")).join(format!("tests/fixtures/version-{version}.db"))
}

/// Each type with its least value, a NULL and its greatest.
fn extremes() -> Vec<Model> {
    let column = |data_type: DataType| {
        let (min, max) = data_type.int_range().unwrap_or_default();
        let interval = |n| Value::Int(Interval { months: n, days: 2 * n, micros: 3 }.pack());
        let (low, high) = match data_type.representation() {
            _ if data_type == DataType::Null => (Value::Null, Value::Null),
            _ if data_type == DataType::Interval => (interval(-1), interval(1)),
            Representation::Bool => (Value::Bool(false), Value::Bool(true)),
            Representation::Int => (Value::Int(min), Value::Int(max)),
            Representation::Float => (Value::Float(-0.25), Value::Float(f64::INFINITY)),
            Representation::Bytes => (Value::text(""), Value::text("žluťoučký")),
        };
        (data_type, vec![low, Value::Null, high])
    };
    TYPES.map(column).into()
}

/// Rows enough for several blocks, plain strings and a compressed segment.
fn people(ids: std::ops::Range<i128>) -> [Model; 3] {
    let names = texts(ids.clone().map(|id| format!("person number {id:020}")));
    let towns = texts(
        ids.clone().map(|id| if id < 33_000 { ["Oslo", "Rome"][id as usize % 2] } else { "Bern" }),
    );
    [ints(ids), names, towns]
}

fn people_definition(version: u32) -> TableDefinition {
    let mut definition = TableDefinition::from_fields("People", &fields(&people(0..0)));
    definition.columns[0].widens = version >= 2;
    definition.columns[1].not_null = true;
    definition.columns[2].collation = Some("de_DE_ci".into());
    definition.columns[2].default = Some("'Oslo'".into());
    definition.keys = vec![
        KeyDefinition { name: None, columns: vec![0], primary: true },
        KeyDefinition { name: Some("one_name_a_town".into()), columns: vec![2, 1], primary: false },
    ];
    definition.checks =
        vec![CheckDefinition { name: Some("positive".into()), sql: "c0 >= 0".into() }];
    let index = |name: &str, column, method| IndexDefinition {
        name: name.into(),
        columns: vec![column],
        method,
    };
    let bitmap = IndexMethod::Bitmap { encoding: BitmapEncoding::Interval, bins: 7 };
    definition.indexes = vec![index("by_town", 2, bitmap), index("by_id", 0, IndexMethod::BTree)];
    definition
}

fn view() -> Object {
    let (column_names, sql) = (vec!["town".into()], "SELECT DISTINCT c2 FROM People".into());
    Object::view("towns".into(), column_names, sql)
}

#[test]
#[ignore = "writes the fixture of a new format version"]
fn write_fixture() {
    let path = fixture_path(FORMAT_VERSION);
    assert!(!path.exists(), "a fixture is never replaced");
    write_contents(&path);
}

fn write_contents(path: &Path) {
    let database = Database::open(path).unwrap();
    let table = build("People", &people(0..33_000))
        .with_definition(people_definition(FORMAT_VERSION), &options());
    commit(&database, |catalog| {
        catalog.create_table(table?)?;
        catalog.create_table(build("extremes", &extremes()))?;
        catalog.create_object(view())
    })
    .unwrap();
    for ids in [33_000..33_600, 33_600..33_601] {
        commit(&database, |catalog| append(catalog, "people", &people(ids))).unwrap();
    }
}

#[test]
fn every_version_opens_whole_and_takes_new_rows() {
    for version in 1..=FORMAT_VERSION {
        let (_directory, path) = new_path();
        if version == FORMAT_VERSION && !fixture_path(version).exists() {
            write_contents(&path);
        } else {
            std::fs::copy(fixture_path(version), &path).unwrap();
        }
        let before = std::fs::read(&path).unwrap();
        for open in [Database::open_read_only, Database::open] {
            check(
                open(&path).unwrap().snapshot().table(&"people".into()).unwrap(),
                &people(0..33_601),
            );
        }
        assert!(std::fs::read(&path).unwrap() == before, "reading changed the file");

        let database = Database::open(&path).unwrap();
        assert!(commit(&database, |catalog| append(catalog, "people", &people(5..6))).is_err());
        commit(&database, |catalog| append(catalog, "people", &people(33_601..33_602))).unwrap();
        drop(database);
        assert_eq!(std::fs::read(&path).unwrap()[8..12], FORMAT_VERSION.to_le_bytes());

        let catalog = Database::open_read_only(&path).unwrap().snapshot();
        assert_eq!(catalog.tables().count(), 2);
        let views: Vec<_> = catalog.objects().map(|own| (&own.name, own.as_view())).collect();
        assert_eq!(views, [(&view().name, view().as_view())]);
        assert_eq!(
            *catalog.table(&"people".into()).unwrap().definition(),
            people_definition(version)
        );
        check(catalog.table(&"people".into()).unwrap(), &people(0..33_602));
        check(catalog.table(&"extremes".into()).unwrap(), &extremes());
        for index in 1..4 {
            crate::indexes::check_lookups(
                catalog.table(&"people".into()).unwrap(),
                index,
                &[5, 33_300, 33_601],
            );
        }
    }
}
