use std::fs::File;
use std::path::{Path, PathBuf};
use std::time::Duration;

use fuselane_store::{ColumnData, Database, FORMAT_VERSION, StoredTable};
use fuselane_types::{CatalogName, DataType, ErrorKind, Object, ObjectKind, Table, Value};
use tempfile::TempDir;

use crate::support::*;

pub fn new_path() -> (TempDir, PathBuf) {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("test.db");
    (directory, path)
}

pub fn create(path: &Path, columns: &[Model]) {
    let database = Database::open(path).unwrap();
    commit(&database, |catalog| catalog.create_table(build("t", columns))).unwrap();
}

fn size(path: &Path) -> u64 {
    path.metadata().unwrap().len()
}

/// A column that is packed, and one that is compressed.
pub fn long_rows(ids: std::ops::Range<i128>) -> [Model; 2] {
    [ints(ids.clone().map(|id| id << 33)), texts(ids.map(|id| format!("{id:032}")))]
}

#[test]
fn small_inserts_write_little_and_read_back() {
    let (_directory, path) = new_path();
    create(&path, &long_rows(0..40_000));
    let loaded = std::fs::read(&path).unwrap();
    assert!(loaded.len() < 800_000, "1.3 MB of text is compressed");
    for start in [40_000, 40_050] {
        let database = Database::open(&path).unwrap();
        for id in start..start + 50 {
            commit(&database, |catalog| append(catalog, "t", &long_rows(id..id + 1))).unwrap();
        }
    }
    let grown = std::fs::read(&path).unwrap();
    let changed = loaded.iter().zip(&grown).filter(|(a, b)| a != b).count();
    assert!(changed < 20_000 && grown.len() < loaded.len() + 50_000, "{changed} {}", grown.len());
    check(
        Database::open(&path).unwrap().snapshot().table(&"t".into()).unwrap(),
        &long_rows(0..40_100),
    );
}

#[test]
fn freed_space_is_reused_but_not_under_a_reader() {
    let (_directory, path) = new_path();
    let version = |number: i128| [ints((0..270_000).map(|id| (id * id + number) % 251))];
    create(&path, &version(0));
    let first_size = size(&path);
    let database = Database::open(&path).unwrap();
    let mapped = database.snapshot().table(&"t".into()).unwrap().column(0).unwrap();
    for number in 1..5 {
        commit(&database, |catalog| {
            catalog.replace_table(&"t".into(), build("t", &version(number)))
        })
        .unwrap();
        assert!(size(&path) < 4 * first_size);
    }
    assert!(values_of(&mapped) == version(0)[0].1);
    drop(mapped);
    commit(&database, |catalog| catalog.drop_table(&"t".into())).unwrap();
    assert!(size(&path) < first_size / 4);
}

#[test]
fn a_small_change_writes_little_and_keeps_the_mapping_and_the_proofs() {
    let (_directory, path) = new_path();
    let mut model = [ints(0..540_000), ints((0..540_000).map(|id| id * id % 251))];
    create(&path, &model);
    let (database, loaded) = (Database::open(&path).unwrap(), std::fs::read(&path).unwrap());
    let table = || database.snapshot().table(&"t".into()).unwrap().clone();
    let address = |table: StoredTable| match table
        .sole()
        .unwrap()
        .column(1)
        .unwrap()
        .read()
        .unwrap()
        .data()
    {
        ColumnData::Int { codes, .. } => codes.as_ptr().addr(),
        _ => unreachable!(),
    };
    let (before, oldest) = (address(table()), table());
    for row in [7, 300_000, 539_999] {
        let new = table().update(&[row], &[1], &build("new", &[ints([255])]), &options()).unwrap();
        commit(&database, |c| c.replace_table(&"t".into(), new.delete(&[row - 1], &options())?))
            .unwrap();
        assert_eq!(address(table()), before);
    }
    let changed = std::fs::read(&path).unwrap();
    assert!(loaded.iter().zip(&changed).filter(|(a, b)| a != b).count() < 10_000);
    assert!(
        changed.len() < loaded.len() + 50_000
            && is_sequence(&table(), 0)
            && table().statistics(0).sorted
    );
    assert!(values_of(&oldest.column(1).unwrap()) == model[1].1);
    for row in [539_999, 300_000, 7] {
        model[1].1[row] = Value::Int(255);
        model[1].1.remove(row - 1);
    }
    assert!(values_of(&table().column(1).unwrap()) == model[1].1);
}

#[test]
fn a_table_can_share_columns_or_come_from_another_file() {
    let ((_first, source), (_second, target)) = (new_path(), new_path());
    create(&source, &[ints(0..1000)]);
    let table =
        Database::open_read_only(&source).unwrap().snapshot().table(&"t".into()).unwrap().clone();
    let database = Database::open(&target).unwrap();
    commit(&database, |catalog| catalog.create_table(table)).unwrap();
    let table = database.snapshot().table(&"t".into()).unwrap().clone();
    let mut definition = table.definition().clone();
    definition.name = "twin".into();
    commit(&database, |c| c.create_table(table.with_definition(definition, &options())?)).unwrap();
    drop((database, table));

    let database = Database::open(&target).unwrap();
    commit(&database, |catalog| catalog.drop_table(&"t".into())).unwrap();
    commit(&database, |catalog| catalog.create_table(build("u", &[ints(7..1007)]))).unwrap();
    check(database.snapshot().table(&"twin".into()).unwrap(), &[ints(0..1000)]);
}

#[test]
fn a_page_is_read_only_when_it_is_used() {
    let (_directory, path) = new_path();
    let floats = (0..20_000).map(|row| Value::Float(f64::from(row).sin())).collect();
    create(&path, &[ints(0..20_000), (DataType::Double, floats)]);
    let mut bytes = std::fs::read(&path).unwrap();
    let place = bytes.windows(8).position(|w| w == 9000f64.sin().to_le_bytes()).unwrap();
    bytes[place] ^= 1;
    std::fs::write(&path, bytes).unwrap();
    let table = Database::open(&path).unwrap().snapshot().table(&"t".into()).unwrap().clone();
    assert!(matches!(table.statistics(1).max, Some(Value::Float(0.99..))));
    let damaged = table.sole().unwrap().column(1).unwrap().open().unwrap();
    assert_eq!(damaged.get(1).unwrap().to_value(), Value::Float(1f64.sin()));
    assert!(damaged.get(8192).unwrap_err().message().contains("in rows 8193 to 16384"));
    assert!(is_sequence(&table, 0));
    let message = table.column(1).unwrap_err().to_string();
    assert!(message.contains("test.db\" is damaged: column \"c1\" of table \"t\""), "{message}");
}

#[test]
fn locks_admit_one_writer_or_many_readers() {
    let (_directory, path) = new_path();
    create(&path, &[ints([1])]);
    // A lock through another descriptor acts as another process's does.
    let other = File::open(&path).unwrap();
    other.try_lock_shared().unwrap();
    assert!(Database::open_read_only(&path).is_ok());
    let error = Database::open(&path).err().unwrap();
    assert_eq!(error.kind(), ErrorKind::Transaction);
    assert!(error.message().contains("another process has it open"), "{error}");
    other.unlock().unwrap();

    let (writer, reader) =
        (Database::open(&path).unwrap(), Database::open_read_only(&path).unwrap());
    assert!(other.try_lock_shared().is_err());
    commit(&writer, |catalog| append(catalog, "t", &[ints([2])])).unwrap();
    check(reader.snapshot().table(&"t".into()).unwrap(), &[ints([1, 2])]);
    drop((writer, reader));
    other.try_lock().unwrap();
}

#[test]
fn threads_open_write_and_close_one_file_side_by_side() {
    let (_directory, path) = new_path();
    create(&path, &[ints([7])]);
    let work = || {
        for _ in 0..30 {
            let database = Database::open(&path).unwrap();
            let mut transaction = database.begin(Duration::from_secs(600)).unwrap();
            append(transaction.catalog_mut(), "t", &[ints([7; 40])]).unwrap();
            transaction.commit().unwrap();
        }
    };
    std::thread::scope(|scope| (0..3).for_each(|_| drop(scope.spawn(work))));
    let rows = ints(std::iter::repeat_n(7, 3601));
    check(Database::open(&path).unwrap().snapshot().table(&"t".into()).unwrap(), &[rows]);
}

#[test]
fn a_read_only_file_refuses_changes() {
    let (_directory, path) = new_path();
    create(&path, &[ints([1])]);
    let before = std::fs::read(&path).unwrap();
    let error = commit(&Database::open_read_only(&path).unwrap(), |c| c.drop_table(&"t".into()))
        .unwrap_err();
    assert!(error.message().ends_with("it was opened read-only"), "{error}");
    assert!(std::fs::read(&path).unwrap() == before);
}

#[test]
fn one_name_can_stand_in_two_schemas() {
    let (_directory, path) = new_path();
    create(&path, &[ints([1])]);
    let name = CatalogName { schema: "Raw".into(), name: "t".into() };
    let view = Object::view(name.clone(), Vec::new(), "FROM t".into());
    commit(&Database::open(&path).unwrap(), |catalog| catalog.create_object(view.clone())).unwrap();
    let catalog = Database::open_read_only(&path).unwrap().snapshot();
    let read = catalog.object(ObjectKind::View, &name.folded()).unwrap();
    assert_eq!((&read.name, read.as_view()), (&name, view.as_view()));
    check(catalog.table(&"t".into()).unwrap(), &[ints([1])]);
}

#[test]
fn other_files_are_refused_and_left_alone() {
    let (directory, path) = new_path();
    let message = |path: &Path| Database::open(path).err().unwrap().to_string();
    assert!(Database::open_read_only(&path).is_err() && !path.exists());
    assert!(message(directory.path()).contains("directory"));

    std::fs::write(&path, "a,b\n1,2\n").unwrap();
    assert!(message(&path).contains("not a Fuselane database"));
    assert_eq!(size(&path), 8);

    std::fs::write(&path, "").unwrap();
    create(&path, &[ints([1])]);
    let mut bytes = std::fs::read(&path).unwrap();
    bytes[8..12].copy_from_slice(&(FORMAT_VERSION + 1).to_le_bytes());
    std::fs::write(&path, bytes).unwrap();
    assert!(
        message(&path).contains(&format!("format version {}, which is newer", FORMAT_VERSION + 1))
    );
}
