use fuselane_resources::{Limits, Resources};
use fuselane_store::{Database, TableBuilder};
use fuselane_types::{BatchSink, ErrorKind, IndexDefinition, IndexMethod, Result};

use crate::file::new_path;
use crate::support::*;

fn cancelled<T>(work: impl FnOnce() -> T) -> T {
    let share = Resources::new().share(Limits::default(), Default::default());
    share.cancellation().cancel();
    share.enter(work)
}

fn assert_gives_up<T>(work: impl Fn() -> Result<T>) {
    let kind = cancelled(&work).err().map(|error| error.kind());
    assert_eq!(kind, Some(ErrorKind::Cancelled));
    work().unwrap();
}

#[test]
fn every_long_change_gives_up_and_can_be_done_again() {
    let columns = [ints((0..70_000).map(|n| n * 7919 % 70_001)), texts(vec!["a"; 70_000])];
    let table = build("t", &columns);
    assert_gives_up(|| {
        let builder = TableBuilder::new("t", &fields(&columns));
        builder.push((0, 0), batch(&columns))?;
        builder.finish(2)
    });
    let (all, values): (Vec<u64>, _) = ((0..70_000).collect(), build("v", &columns[..1]));
    assert_gives_up(|| table.append(&table, &options()));
    assert_gives_up(|| table.delete(&all[1..], &options())?.dense());
    assert_gives_up(|| {
        table.update(&all.iter().rev().copied().collect::<Vec<_>>(), &[0], &values, &options())
    });

    let mut indexed = table.definition().clone();
    let method = IndexMethod::BTree;
    indexed.indexes.push(IndexDefinition { name: "i".into(), columns: vec![0], method });
    assert_gives_up(|| table.with_definition(indexed.clone(), &options()));

    // The second commit would find the table there, had the first one left it.
    let (_directory, path) = new_path();
    assert_gives_up(|| {
        commit(&Database::open(&path)?, |catalog| catalog.create_table(table.clone()))
    });
    let stored = Database::open(&path).unwrap().snapshot().table(&"t".into()).unwrap().clone();
    assert_eq!(cancelled(|| stored.column(1).map(|column| column.row_count())).ok(), Some(70_000));
}
