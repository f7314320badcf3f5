//! Random changes, rollbacks and reopenings, against a list of rows.

use std::time::Duration;

use fuselane_types::arrow::datum_at;
use fuselane_types::{
    BatchSource, ColumnBound, DataType, ErrorKind, IndexDefinition, IndexMethod, KeyDefinition,
    Result, Value,
};

use super::{Row, commit, rows_of, table_in, table_of, with_little_memory};
use crate::hash::mix;
use crate::{ChangeOptions, ColumnData, Database, StoredColumn, StoredTable, Streamed};

const TYPES: [DataType; 6] = {
    use DataType::*;
    [BigInt, Integer, Text, Text, Double, HugeInt]
};

struct Random {
    state: u64,
    next_key: i128,
}

impl Random {
    fn below(&mut self, limit: usize) -> usize {
        self.state += 1;
        mix(0, self.state.into()) as usize % limit.max(1)
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())]
    }

    /// A rising key, and then a small number, a kind, a note, a price and a wide number. One row in
    /// `odd` has a value that does not fit the others.
    fn rows(&mut self, count: usize, odd: usize) -> Vec<Row> {
        let mut row = || {
            self.next_key += 1;
            let n = self.below(1 << 30);
            let mut row = vec![
                Value::Int(self.next_key),
                Value::Int(n as i128 % 200),
                Value::text(["air", "rail", "sea"][n % 3]),
                Value::text(&format!("nøte {n} {}", "-".repeat(n % 7))),
                Value::Float((n % 5000) as f64 / 100.0),
                Value::Int(n as i128 % 9),
            ];
            if self.below(odd) == 0 {
                let column = self.below(TYPES.len());
                row[column] = match column {
                    0 => Value::Int(self.below(2 * self.next_key as usize) as i128 - self.next_key),
                    _ if n.is_multiple_of(2) => Value::Null,
                    1 => Value::Int(-(n as i128)),
                    4 => Value::Float(1.0 / n as f64),
                    5 => Value::Int((n as i128) << 80),
                    _ => Value::text(&n.to_string().repeat(n % 9)),
                };
            }
            row
        };
        (0..count).map(|_| row()).collect()
    }
}

/// Makes one change to both the table and its model, unless it breaks the key.
fn change(
    random: &mut Random,
    database: &Database,
    table: &StoredTable,
    model: &mut Vec<Row>,
) -> StoredTable {
    let (count, odd) =
        (random.pick(&[1, 1, 1, 1, 2, 5, 30, 300, 900]), random.pick(&[2, 40, 1 << 30]));
    let (all, start, is_run) =
        (table.row_ids().unwrap(), random.below(model.len()), random.below(2) == 0);
    let mut places: Vec<_> = (0..count.min(model.len()))
        .map(|step| if is_run { (start + step) % model.len() } else { random.below(model.len()) })
        .collect();
    let ids: Vec<_> = places.iter().map(|place| all[*place]).collect();
    let (mut next, options) = (model.clone(), ChangeOptions { threads: 2, collation_key: None });
    let changed = match random.below(4) {
        0 => {
            places.sort_unstable();
            places.dedup();
            places.iter().rev().for_each(|place| drop(next.remove(*place)));
            table.delete(&ids, &options)
        }
        1 => {
            let rows = random.rows(count, odd);
            next.extend(rows.iter().cloned());
            table.append(&table_in(database.overflow(), "new", &TYPES, &rows).unwrap(), &options)
        }
        _ => {
            let columns: Vec<_> = (0..TYPES.len())
                .filter(|at| random.below(if *at == 0 { 12 } else { 2 }) == 0 || *at == 3)
                .collect();
            let pick = |row: Row| columns.iter().map(|at| row[*at].clone()).collect();
            let rows: Vec<Row> = random.rows(ids.len(), odd).into_iter().map(pick).collect();
            for (place, row) in places.iter().zip(&rows).rev() {
                columns.iter().zip(row).for_each(|(at, value)| next[*place][*at] = value.clone());
            }
            let types: Vec<_> = columns.iter().map(|at| TYPES[*at]).collect();
            table.update(
                &ids,
                &columns,
                &table_in(database.overflow(), "new", &types, &rows).unwrap(),
                &options,
            )
        }
    };
    let keys: std::collections::HashSet<_> = next.iter().map(|row| &row[0]).collect();
    let refusal = (keys.len() < next.len()).then_some(ErrorKind::Constraint);
    assert_eq!(changed.as_ref().err().map(|error| error.kind()), refusal, "{changed:?}");
    changed.inspect(|_| *model = next).unwrap_or_else(|_| table.clone())
}

fn streamed(table: &StoredTable, bounds: &[ColumnBound]) -> Result<Vec<Row>> {
    let (source, columns, mut rows) = (Streamed::new(table), [0, 1, 2, 3, 4, 5], Vec::new());
    for part in 0..source.part_count() {
        for batch in source.read(part, &columns, bounds)? {
            let batch = batch?;
            let row = |row| {
                columns.map(|at| datum_at(batch.column(at), TYPES[at], row).to_value()).to_vec()
            };
            rows.extend((0..batch.num_rows()).map(row));
        }
    }
    Ok(rows)
}

/// Asserts the table's rows, its proofs, and that lookups find what they should.
fn check(random: &mut Random, table: &StoredTable, model: &[Row]) {
    assert!(rows_of(table).unwrap() == model && table.row_count() == model.len());
    for (partition, index) in
        table.partitions().iter().flat_map(|own| (0..TYPES.len()).map(move |at| (own, at)))
    {
        let column = partition.column(index).unwrap();
        let values = column.read().unwrap();
        assert!(values.bears_out(&column.summary).unwrap(), "column {index}");
        assert!(column.sample().is_ok() && column.may_be_null() == (column.summary.null_count > 0));
        if let (
            ColumnData::Int { codes, .. } | ColumnData::Dictionary { codes, .. },
            bounds @ [_, ..],
        ) = (values.data(), column.block_bounds().unwrap())
        {
            let is_bounded = |row: usize| {
                (bounds[row / 64].0.into()..=bounds[row / 64].1.into()).contains(&codes.get(row))
            };
            assert!((0..partition.rows).all(is_bounded), "column {index}");
        }
    }
    let (Some(row), column) = (model.get(random.below(model.len())), random.pick(&[0, 0, 1, 3]))
    else {
        return;
    };
    let probes = table_of(
        "probes",
        &TYPES[column..=column],
        &[vec![row[column].clone()], vec![Value::Null]],
    );
    let found = table.find_rows(&[column], &probes, &ChangeOptions::default()).unwrap();
    let value = |id| rows_of(&table.take(&[id], &[column]).unwrap()).unwrap().remove(0).remove(0);
    assert_eq!((found[0].map_or(Value::Null, value), found[1]), (row[column].clone(), None));
    let bound = ColumnBound { column: 0, min: Some(row[0].clone()), max: Some(row[0].clone()) };
    assert!(streamed(table, &[bound]).unwrap().contains(row));
}

fn run(seed: u64, path: Option<&std::path::Path>) {
    let mut random = Random { state: seed << 32, next_key: 0 };
    let open = || path.map_or_else(Database::in_memory, |path| Database::open(path).unwrap());
    let count = random.pick(&[0, 300, 1200, 1200, 3900]);
    let (mut model, mut database) = (random.rows(count, 1 << 30), open());
    let loaded = table_in(database.overflow(), "t", &TYPES, &model).unwrap();
    let mut definition = loaded.definition().clone();
    definition.keys.push(KeyDefinition { name: None, columns: vec![0], primary: true });
    definition.indexes.push(IndexDefinition {
        name: "i".into(),
        columns: vec![1],
        method: IndexMethod::BTree,
    });
    commit(&database, |catalog| {
        catalog.create_table(loaded.with_definition(definition, &ChangeOptions::default())?)
    })
    .unwrap();
    drop(loaded);
    let current = |database: &Database| database.snapshot().table(&"t".into()).unwrap().clone();
    let mut held: Vec<(StoredTable, Vec<Row>, Option<StoredColumn>)> = Vec::new();
    for _ in 0..25 {
        let (mut table, mut next) = (current(&database), model.clone());
        if random.below(6) == 0 {
            let view =
                table.partitions()[0].column(random.below(TYPES.len())).unwrap().read().unwrap();
            held.push((table.clone(), model.clone(), Some(view).filter(|_| random.below(2) == 0)));
        }
        for _ in 0..random.pick(&[1, 1, 3]) {
            table = change(&mut random, &database, &table, &mut next);
            if random.below(3) == 0 {
                check(&mut random, &table, &next);
            }
        }
        if random.below(5) > 0 {
            commit(&database, |catalog| catalog.replace_table(&"t".into(), table)).unwrap();
            model = next;
        }
        match random.below(12) {
            0 => database.begin(Duration::ZERO).unwrap().vacuum(&["t".into()]).unwrap(),
            1 | 2 if path.is_some() => {
                drop(database);
                database = open();
            }
            3 => held.drain(..).for_each(|(table, model, _)| check(&mut random, &table, &model)),
            4..=8 => check(&mut random, &current(&database), &model),
            _ => {}
        }
    }
    held.drain(..).for_each(|(table, model, _)| check(&mut random, &table, &model));
    let directory = tempfile::tempdir().unwrap();
    let copy = directory.path().join("copy.db");
    database.back_up(&database.snapshot(), &copy).unwrap();
    drop(database);
    for path in path.into_iter().chain([&*copy]) {
        let table = current(&Database::open_read_only(path).unwrap());
        assert!(
            streamed(&table, &[]).unwrap() == model
                && rows_of(&table.dense().unwrap()).unwrap() == model
        );
    }
}

#[test]
fn a_file_agrees_with_a_list_of_rows() {
    for seed in 0..6 {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("test.db");
        if seed % 2 == 0 {
            run(seed, Some(&path))
        } else {
            with_little_memory(|| run(seed, Some(&path)))
        }
    }
}

#[test]
fn a_database_in_memory_agrees_with_a_list_of_rows() {
    (100..103).for_each(|seed| run(seed, None));
}
