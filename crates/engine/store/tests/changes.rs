use fuselane_store::{ColumnData, Database, StoredTable};
use fuselane_types::{
    ColumnDefinition, DataType, ErrorKind, Interval, KeyDefinition, Table, Value,
};

use crate::support::*;

/// Makes one random change to both the table and its model.
fn change(random: &mut Random, table: &StoredTable, model: &mut [Model]) -> StoredTable {
    let count = random.pick(&[1, 1, 3, 40, 300]);
    let rows = table.row_count();
    let mut ids: Vec<usize> = (0..count.min(rows)).map(|_| random.below(rows)).collect();
    match random.below(8) {
        0 => {
            let changed = table.delete(&ids_at(table, &ids), &options()).unwrap();
            ids.sort();
            ids.dedup();
            for (_, values) in model {
                ids.iter().rev().for_each(|&id| drop(values.remove(id)));
            }
            changed
        }
        1 => {
            let index = random.below(model.len());
            let new = (model[index].0, random.values(model[index].0, ids.len()));
            for (&id, value) in ids.iter().zip(&new.1).rev() {
                model[index].1[id] = value.clone();
            }
            table.update(&ids_at(table, &ids), &[index], &build("new", &[new]), &options()).unwrap()
        }
        _ => {
            let new: Vec<_> = model.iter().map(|&(t, _)| (t, random.values(t, count))).collect();
            model.iter_mut().zip(&new).for_each(|(old, new)| old.1.extend(new.1.iter().cloned()));
            table.append(&build("new", &new), &options()).unwrap()
        }
    }
}

fn start(random: &mut Random, rows: usize) -> (StoredTable, Vec<Model>) {
    let types = [DataType::Text, random.pick(&TYPES), random.pick(&TYPES), random.pick(&TYPES)];
    let model = types.map(|t| (t, random.values(t, rows))).to_vec();
    (build("t", &model), model)
}

#[test]
fn changes_to_any_snapshot_leave_all_others_alone() {
    for seed in 0..150 {
        let mut random = Random(seed);
        let rows = if seed < 2 { 8100 } else { random.pick(&[0, 5, 200]) };
        let mut history = vec![start(&mut random, rows)];
        for _ in 0..12 {
            let back = random.pick(&[0, 0, 0, 1, 3]).min(history.len() - 1);
            let (table, mut model) = history[history.len() - 1 - back].clone();
            if back > 0 && random.below(2) == 0 {
                history.truncate(history.len() - back);
            }
            history.push((change(&mut random, &table, &mut model), model));
        }
        history.iter().for_each(|(table, model)| check(table, model));
    }
}

#[test]
fn changes_survive_commits_rollbacks_and_reopening() {
    let directory = tempfile::tempdir().unwrap();
    for seed in 0..20 {
        let mut random = Random(seed);
        let path = directory.path().join(format!("{seed}.db"));
        let mut database = Database::open(&path).unwrap();
        let (table, mut model) = start(&mut random, 400);
        commit(&database, |catalog| catalog.create_table(table)).unwrap();
        let mut held = Vec::new();
        for _ in 0..12 {
            let table = database.snapshot().table(&"t".into()).unwrap().clone();
            let mut next = model.clone();
            let changed = change(&mut random, &table, &mut next);
            if random.below(4) == 0 {
                held.push((table, model.clone()));
            }
            if random.below(4) > 0 {
                commit(&database, |catalog| catalog.replace_table(&"t".into(), changed)).unwrap();
                model = next;
            }
            if random.below(3) == 0 {
                drop(database);
                database = Database::open(&path).unwrap();
            }
        }
        held.drain(..).for_each(|(table, model)| check(&table, &model));
        drop(database);
        check(Database::open(&path).unwrap().snapshot().table(&"t".into()).unwrap(), &model);
    }
}

fn address(table: &StoredTable, index: usize) -> usize {
    match table.column(index).unwrap().data() {
        ColumnData::Int { codes, .. } | ColumnData::Dictionary { codes, .. } => {
            codes.as_ptr().addr()
        }
        ColumnData::Float(values) => values.as_ptr().addr(),
        ColumnData::Strings(strings) => strings.bytes.as_ptr().addr(),
    }
}

#[test]
fn single_rows_rarely_move_a_column_even_after_rollbacks() {
    let rows = |ids: std::ops::Range<i128>| {
        [
            ints(ids.clone()),
            ints(ids.clone().map(|id| -id * 3)),
            texts(ids.map(|id| id.to_string())),
        ]
    };
    let mut table = build("t", &rows(0..100));
    let mut moves = [0; 3];
    for id in 100..1500 {
        drop(table.append(&build("undone", &rows(id + 1..id + 2)), &options()).unwrap());
        let next = table.append(&build("new", &rows(id..id + 1)), &options()).unwrap();
        (0..3).for_each(|c| moves[c] += usize::from(address(&table, c) != address(&next, c)));
        table = next;
    }
    assert!(moves.iter().all(|&count| count < 12), "{moves:?}");
    check(&table, &rows(0..1500));
    assert!(is_sequence(&table, 0));
}

#[test]
fn plain_strings_grow_in_place_and_change() {
    let rows = |ids: std::ops::Range<i32>| [texts(ids.map(|id| format!("{id:06}")))];
    let table = build("t", &rows(0..33_000));
    let mut more = rows(33_000..33_010);
    let next = table.append(&build("new", &more), &options()).unwrap();
    assert!(matches!(next.column(0).unwrap().data(), ColumnData::Strings(_)));
    assert_eq!(address(&table, 0), address(&next, 0));
    assert!(next.statistics(0).unique && next.statistics(0).sorted);
    more[0].1 = vec![Value::Null, Value::text("a longer one"), Value::text("000001")];
    let last = next.append(&build("new", &more), &options()).unwrap();
    let mut model = [(DataType::Text, [&rows(0..33_010)[0].1[..], &more[0].1].concat())];
    check(&last, &model);

    let changed = last.update(&[33_011, 0], &[0], &build("new", &[texts(["", "é"])]), &options());
    let changed = changed.unwrap().delete(&[33_010, 5, 6], &options()).unwrap();
    (model[0].1[33_011], model[0].1[0]) = (Value::text(""), Value::text("é"));
    [33_010, 6, 5].into_iter().for_each(|row| drop(model[0].1.remove(row)));
    check(&changed, &model);
}

fn keyed(columns: &[Model], key: &[usize], primary: bool) -> fuselane_types::Result<StoredTable> {
    let table = build("t", columns);
    let mut definition = table.definition().clone();
    definition.keys.push(KeyDefinition { name: None, columns: key.into(), primary });
    table.with_definition(definition, &options())
}

#[test]
fn keys_agree_with_a_set_through_failures_and_rollbacks() {
    let mut random = Random(3);
    let model = |keys: &[(i128, usize)]| {
        [ints(keys.iter().map(|key| key.0)), texts(keys.iter().map(|key| key.1.to_string()))]
    };
    let mut table = keyed(&model(&[]), &[0, 1], true).unwrap();
    let mut present = Vec::new();
    for _ in 0..1500 {
        let count = random.pick(&[1, 1, 2, 6]);
        let new: Vec<_> =
            (0..count).map(|_| (random.below(40) as i128, random.below(30))).collect();
        let clashes = (0..count).any(|i| present.contains(&new[i]) || new[..i].contains(&new[i]));
        let result = table.append(&build("new", &model(&new)), &options());
        assert_eq!(
            result.as_ref().err().map(|e| e.kind()),
            clashes.then_some(ErrorKind::Constraint)
        );
        if let (Ok(next), true) = (result, random.below(3) > 0) {
            table = next;
            present.extend(new);
        }
        if random.below(100) == 0 && !present.is_empty() {
            table = table.delete(&ids_at(&table, &[0]), &options()).unwrap();
            present.remove(0);
        }
    }
    check(&table, &model(&present));
}

#[test]
fn keys_use_the_equality_of_sql() {
    let is_refused =
        |data_type, values: [Value; 2]| keyed(&[(data_type, values.into())], &[0], false).is_err();
    assert!(!is_refused(DataType::Integer, [Value::Null, Value::Null]));
    assert!(is_refused(DataType::Double, [0.0, -0.0].map(Value::Float)));
    assert!(is_refused(DataType::Double, [f64::NAN, -f64::NAN].map(Value::Float)));
    let interval = |(months, days)| Value::Int(Interval { months, days, micros: 0 }.pack());
    assert!(is_refused(DataType::Interval, [(1, 0), (0, 30)].map(interval)));

    let table = keyed(&[texts(["abc", "ABC"])], &[0], false).unwrap();
    let mut definition = table.definition().clone();
    definition.columns[0].collation = Some("NOCASE".into());
    let error = table.with_definition(definition, &options()).unwrap_err();
    assert_eq!(
        error.message(),
        "duplicate key (c0) = (ABC) violates the UNIQUE constraint of table \"t\""
    );
}

#[test]
fn updates_are_checked_as_a_whole() {
    let table = keyed(&[ints([1, 2, 3])], &[0], true).unwrap();
    let update =
        |ids: &[u64], new: Model| table.update(ids, &[0], &build("new", &[new]), &options());
    check(&update(&[0, 1, 2], ints([2, 3, 4])).unwrap(), &[ints([2, 3, 4])]);
    assert!(update(&[0], ints([3])).unwrap_err().message().contains("(c0) = (3)"));
    let error = update(&[0], (DataType::BigInt, vec![Value::Null])).unwrap_err();
    assert!(error.message().contains("\"c0\" of table \"t\" cannot be NULL"), "{error}");
    assert!(update(&[3], ints([9])).is_err());
    assert!(update(&[0], texts(["9"])).is_err());
}

#[test]
fn columns_are_added_retyped_renamed_and_dropped() {
    let table = keyed(&[texts(["x", "x"]), ints([1, 2])], &[1], true).unwrap();
    let nulls = (DataType::Date, vec![Value::Null; 2]);
    let add =
        |column| table.add_column(column, &build("new", std::slice::from_ref(&nulls)), &options());
    let column = ColumnDefinition::new("added", DataType::Date);
    assert!(add(ColumnDefinition { not_null: true, ..column.clone() }).is_err());
    assert!(add(ColumnDefinition::new("C0", DataType::Date)).is_err());
    let table = add(column).unwrap().drop_column(0).unwrap();
    assert_eq!(table.definition().keys[0].columns, [0]);

    let retype = |values: [&str; 2]| {
        let mut definition = table.definition().clone();
        definition.columns[0] = ColumnDefinition::new("id", DataType::Text);
        table.replace_columns(definition, &[0], &build("new", &[texts(values)]), &options())
    };
    assert_eq!(retype(["1", "1"]).unwrap_err().kind(), ErrorKind::Constraint);
    let table = retype(["1", "2"]).unwrap();
    check(&table, &[texts(["1", "2"]), nulls.clone()]);
    assert_eq!(table.fields()[0].name, "id");

    let table = table.drop_column(0).unwrap();
    assert!(table.definition().keys.is_empty());
    assert!(table.drop_column(0).unwrap_err().message().contains("at least one column"));
}
