//! Indexes find every row that they should, through any changes, and keys hold through them.

use fuselane_store::{Database, Found, Search, StoredTable, ValueRange};
use fuselane_types::arrow::datum_at;
use fuselane_types::{
    BatchSource, BitmapEncoding, DataType, Datum, ErrorKind, IndexDefinition, IndexMethod,
    KeyDefinition, Result, Value,
};

use crate::file::new_path;
use crate::support::*;

/// The places of the rows that are found, in the table's order.
fn find(table: &StoredTable, search: Search) -> Result<Vec<usize>> {
    let (found, mut rows) = (Found::new(table.clone(), search, 1.0), Vec::new());
    for part in 0..found.part_count() {
        for batch in found.read(part, &[0], &[])? {
            let array = batch?.remove_column(0);
            rows.extend((0..array.len()).map(|at| match datum_at(&array, DataType::Integer, at) {
                Datum::Int(row) => row as usize,
                other => panic!("{other:?} is no row"),
            }));
        }
    }
    assert!(rows.is_sorted_by(|a, b| a < b));
    let ids = table.row_ids()?;
    Ok(rows.into_iter().map(|row| ids.binary_search(&(row as u64)).expect("a live row")).collect())
}

fn values_at(table: &StoredTable, index: usize, row: usize) -> Vec<ValueRange> {
    let columns = table.sole().unwrap().indexes()[index].definition().columns.iter();
    columns.map(|at| ValueRange::only(table.column(*at).unwrap().datum(row).to_value())).collect()
}

/// Asserts that each row is found by its own values, and that not all rows are.
pub fn check_lookups(table: &StoredTable, index: usize, rows: &[usize]) {
    for row in rows {
        let prefixes = vec![values_at(table, index, *row)];
        let found = find(table, Search::Index { index, prefixes }).unwrap();
        assert!(found.contains(row) && found.len() < table.row_count(), "index {index}, row {row}");
    }
}

fn indexed(columns: &[Model], indexes: &[(Vec<usize>, IndexMethod)]) -> StoredTable {
    let table = build("t", columns);
    let mut definition = table.definition().clone();
    for (number, (columns, method)) in indexes.iter().cloned().enumerate() {
        definition.indexes.push(IndexDefinition { name: format!("i{number}"), columns, method });
    }
    table.with_definition(definition, &options()).unwrap()
}

fn bitmap(encoding: BitmapEncoding, bins: usize) -> IndexMethod {
    IndexMethod::Bitmap { encoding, bins }
}

/// A search, and for each row whether it must be found.
fn random_search(random: &mut Random, table: &StoredTable, depth: usize) -> (Search, Vec<bool>) {
    if depth > 0 && random.below(2) == 0 {
        let [(a, in_a), (b, in_b)] = [(); 2].map(|()| random_search(random, table, depth - 1));
        let all = random.below(2) == 0;
        let wanted = in_a.iter().zip(in_b).map(|(a, b)| if all { a & b } else { a | b });
        return ([Search::Any, Search::All][usize::from(all)](vec![a, b]), wanted.collect());
    }
    let index = random.below(table.sole().unwrap().indexes().len());
    let positions = &table.sole().unwrap().indexes()[index].definition().columns;
    let columns: Vec<_> = positions.iter().map(|at| table.column(*at).unwrap()).collect();
    let mut prefix = values_at(table, index, random.below(table.row_count()));
    prefix.truncate(1 + random.below(prefix.len()));
    if random.below(2) == 0 {
        let last = prefix.len() - 1;
        let [min, max] = [(); 2].map(|()| match random.below(4) {
            0 => Value::Null,
            _ => columns[last].datum(random.below(table.row_count())).to_value(),
        });
        prefix[last] = ValueRange::Between(min, max);
    }
    let meets = |row| prefix.iter().zip(&columns).all(|(range, c)| range.contains(c.datum(row)));
    let wanted = (0..table.row_count()).map(meets).collect();
    (Search::Index { index, prefixes: vec![prefix] }, wanted)
}

fn random_change(random: &mut Random, table: &StoredTable, types: [DataType; 3]) -> StoredTable {
    let count = random.pick(&[1, 3, 12, 300]);
    let rows: Vec<_> = (0..count).map(|_| random.below(table.row_count())).collect();
    let rows = ids_at(table, &rows);
    let values = types.map(|of| (of, random.values(of, count)));
    let changed = match random.below(3) {
        0 => table.append(&build("new", &values), &options()),
        1 if count < table.row_count() => table.delete(&rows, &options()),
        _ => {
            let column = random.below(3);
            table.update(&rows, &[column], &build("new", &values[column..=column]), &options())
        }
    };
    changed.unwrap()
}

#[test]
fn searches_miss_no_row_through_changes_and_reopening() {
    use BitmapEncoding::*;
    for seed in 0..40 {
        let (mut random, (_directory, path)) = (Random(seed), new_path());
        let types = [(); 3].map(|()| random.pick(&TYPES));
        let method =
            bitmap(random.pick(&[Equality, Range, Interval, BitSliced]), random.pick(&[1, 5, 40]));
        let trees = [vec![0], vec![1, 2, 0]].map(|columns| (columns, IndexMethod::BTree));
        let indexes = [&trees[..], &[(vec![1], method), (vec![2, 0], method)]].concat();
        let mut table = indexed(&types.map(|of| (of, random.values(of, 700))), &indexes);
        let mut database = Database::open(&path).unwrap();
        commit(&database, |catalog| catalog.create_table(table.clone())).unwrap();
        for step in 0..12 {
            table = random_change(&mut random, &table, types);
            if step % 4 == 3 {
                commit(&database, |catalog| catalog.replace_table(&"t".into(), table)).unwrap();
                drop(database);
                database = Database::open(&path).unwrap();
                table = database.snapshot().table(&"t".into()).unwrap().clone();
            }
            for _ in 0..4 {
                let (search, mut wanted) = random_search(&mut random, &table, 2);
                find(&table, search.clone())
                    .unwrap()
                    .into_iter()
                    .for_each(|row| wanted[row] = false);
                assert!(
                    !wanted.contains(&true),
                    "seed {seed}, step {step}: {search:?} misses a row"
                );
            }
        }
    }
}

#[test]
fn indexes_of_several_pages_are_exact_on_integers() {
    let count = (1 << 20) + 5000;
    let column = ints((0..count).map(|row| row / 1000 % 7));
    let table = indexed(
        &[column],
        &[(vec![0], IndexMethod::BTree), (vec![0], bitmap(BitmapEncoding::Equality, 9))],
    );
    let table = table.delete(&[(1 << 20) + 1], &options()).unwrap();
    let values = values_of(&table.column(0).unwrap());
    let expected: Vec<_> = (0..values.len()).filter(|row| values[*row] == Value::Int(5)).collect();
    let [tree, bitmaps] = [0, 1].map(|index| Search::Index {
        index,
        prefixes: vec![vec![ValueRange::only(Value::Int(5))]],
    });
    for search in [tree.clone(), bitmaps.clone(), Search::All(vec![tree, bitmaps])] {
        assert!(find(&table, search).unwrap() == expected);
    }
}

#[test]
fn a_key_with_a_tree_refuses_just_the_duplicates() {
    let (mut random, mut ids) =
        (Random(1), (0..3000).map(|n| n * 7 % 3001 * 2).collect::<Vec<_>>());
    let rows = |ids: &[i128]| build("t", &[texts(ids.iter().map(|id| format!("key {id}")))]);
    let mut definition = rows(&ids).definition().clone();
    definition.keys.push(KeyDefinition { name: None, columns: vec![0], primary: true });
    assert!(
        rows(&[&ids[..], &ids[..1]].concat())
            .with_definition(definition.clone(), &options())
            .is_err()
    );
    let mut table = rows(&ids).with_definition(definition, &options()).unwrap();
    for _ in 0..400 {
        let (id, row, mut next) =
            (random.below(7000) as i128, random.below(ids.len()), ids.clone());
        let changed = match random.below(4) {
            0 => {
                table.delete(&ids_at(&table, &[row]), &options()).inspect(|_| _ = next.remove(row))
            }
            1 => {
                next[row] = id;
                table.update(&ids_at(&table, &[row]), &[0], &rows(&[id]), &options())
            }
            _ => {
                next.push(id);
                table.append(&rows(&[id]), &options())
            }
        };
        let is_duplicate = next.iter().filter(|other| **other == id).count() > 1;
        assert_eq!(
            changed.as_ref().err().map(|e| e.kind()),
            is_duplicate.then_some(ErrorKind::Constraint)
        );
        if let Ok(changed) = changed {
            (table, ids) = (changed, next);
        }
    }
    assert!(table.sole().unwrap().indexes()[0].covered_rows() > 2000);
}

#[test]
fn damage_to_an_index_is_an_error_that_names_it() {
    let (_directory, path) = new_path();
    let methods = [IndexMethod::BTree, bitmap(BitmapEncoding::Range, 8)];
    let table = indexed(&[ints((0..900).map(|n| n * 31 % 97))], &methods.map(|m| (vec![0], m)));
    let search =
        |index| Search::Index { index, prefixes: vec![vec![ValueRange::only(Value::Int(3))]] };
    let both = |table: &StoredTable| Ok([find(table, search(0))?, find(table, search(1))?]);
    let expected: Result<_> = both(&table);
    commit(&Database::open(&path).unwrap(), |catalog| catalog.create_table(table)).unwrap();
    let (original, mut named) = (std::fs::read(&path).unwrap(), 0);
    for place in (2 * 4096..original.len()).step_by(1024) {
        let mut bytes = original.clone();
        bytes[place] ^= 4;
        std::fs::write(&path, bytes).unwrap();
        match Database::open_read_only(&path)
            .and_then(|d| both(d.snapshot().table(&"t".into()).unwrap()))
        {
            Ok(found) => assert_eq!(&found, expected.as_ref().unwrap()),
            Err(error) => named += usize::from(error.message().contains("index \"i")),
        }
    }
    assert!(named >= 3);
}
