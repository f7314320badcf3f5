use std::time::Duration;

use fuselane_store::{Catalog, Database};
use fuselane_types::{ErrorKind, Object, ObjectKind};

use crate::support::*;

#[test]
fn tables_and_views_share_names_that_ignore_case() {
    let mut catalog = Catalog::default();
    catalog.create_table(build("Äpfel", &[ints([1])])).unwrap();
    let view = |name: &str| Object::view(name.into(), Vec::new(), String::new());
    catalog.create_object(view("v")).unwrap();
    let message = |result: fuselane_types::Result<()>| result.unwrap_err().to_string();
    assert_eq!(message(catalog.create_object(view("äPFEL"))), "table \"Äpfel\" already exists");
    assert_eq!(message(catalog.drop_table(&"V".into())), "\"V\" is a view, not a table");
    assert_eq!(
        message(catalog.drop_object(ObjectKind::View, &"w".into())),
        "view \"w\" does not exist"
    );
    assert!(catalog.replace_table(&"äpfel".into(), build("V", &[ints([2])])).is_err());
    check(catalog.table(&"ÄPFEL".into()).unwrap(), &[ints([1])]);
    catalog.replace_table(&"äpfel".into(), build("pears", &[ints([2])])).unwrap();
    assert!(catalog.table(&"äpfel".into()).is_none() && catalog.table(&"Pears".into()).is_some());
}

#[test]
fn readers_keep_their_snapshot_and_writers_take_turns() {
    let database = Database::in_memory();
    commit(&database, |catalog| catalog.create_table(build("t", &[ints(0..9)]))).unwrap();
    let before = database.snapshot();
    let mut transaction = database.begin_from(&before, Duration::ZERO).unwrap();
    append(transaction.catalog_mut(), "t", &[ints([99])]).unwrap();
    assert_eq!(database.begin(Duration::ZERO).err().unwrap().kind(), ErrorKind::Transaction);
    assert!(database.snapshot().is_same(&before));
    transaction.rollback();

    commit(&database, |catalog| append(catalog, "t", &[ints([9])])).unwrap();
    check(before.table(&"t".into()).unwrap(), &[ints(0..9)]);
    check(database.snapshot().table(&"t".into()).unwrap(), &[ints(0..10)]);
    assert!(database.begin_from(&before, Duration::ZERO).is_err());
    assert!(database.begin(Duration::ZERO).is_ok());
}

#[test]
fn patient_writers_lose_nothing_while_readers_scan() {
    let database = Database::in_memory();
    commit(&database, |catalog| catalog.create_table(build("t", &[ints([0])]))).unwrap();
    let work = || {
        for _ in 0..100 {
            let mut transaction = database.begin(Duration::from_secs(600)).unwrap();
            let next = transaction.catalog().table(&"t".into()).unwrap().row_count() as i128;
            append(transaction.catalog_mut(), "t", &[ints([next])]).unwrap();
            transaction.commit().unwrap();
            let table = database.snapshot().table(&"t".into()).unwrap().clone();
            assert_eq!(read(&table).unwrap(), [ints(0..table.row_count() as i128)]);
        }
    };
    std::thread::scope(|scope| (0..3).for_each(|_| drop(scope.spawn(work))));
    assert_eq!(database.snapshot().table(&"t".into()).unwrap().row_count(), 301);
}
