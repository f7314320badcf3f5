//! Aggregates give one result however their rows are split, ordered and asked for.

use fastrand::Rng;
use std::sync::Arc;

use fuselane_functions::{
    Argument, distinct_aggregate, entries, extreme_string, float_sum, is_aggregate,
    ordered_aggregate, resolve_aggregate,
};
use fuselane_types::aggregate::{Pick, States};
use fuselane_types::{AggregateFunction, DataType, Datum, Result, Value};

use crate::extremes::{extreme, is_valid, types_for};

fn results(states: &mut dyn States, groups: usize) -> Result<Vec<Value>> {
    let mut all = Vec::new();
    states.finish(0..groups, &mut |value| {
        all.push(value.to_value());
        Ok(())
    })?;
    Ok(all)
}

/// Splits the rows into `parts` states and merges them. With several, it asks after every row too.
fn compute(function: &dyn AggregateFunction, rows: &[Vec<Value>], parts: usize) -> Result<Value> {
    let (mut total, mut states) = (function.start(), function.start());
    total.grow(1);
    for part in rows.chunks(rows.len().div_ceil(parts).max(1)) {
        let (columns, mut partial) = (function.columns(part), states.partial());
        states.clear();
        states.grow(2);
        for row in 0..part.len() {
            states.update(&[Pick::new(row, 0)], &columns)?;
            if parts > 1 && rows.len() < 100 {
                let _ = results(&mut *states, 1);
            }
        }
        states.export(&[0, 1], &mut partial);
        total.merge(&[Pick::new(0, 0), Pick::new(1, 0)], &partial)?;
        let _ = results(&mut *total, 1);
    }
    Ok(results(&mut *total, 1)?.remove(0))
}

const KEEP_ORDER: [&str; 7] = [
    "first",
    "last",
    "string_agg",
    "list",
    "json_group_array",
    "json_group_object",
    "json_group_structure",
];

fn each_aggregate(
    seed: u64,
    times: usize,
    mut test: impl FnMut(&mut Rng, &str, Arc<dyn AggregateFunction>),
) {
    let mut rng = Rng::with_seed(seed);
    for entry in entries().filter(|entry| !entry.is_bound && is_aggregate(entry.names[0])) {
        for signature in entry.signatures.iter().flat_map(|signature| vec![signature; times]) {
            let types: Vec<Argument> =
                types_for(&mut rng, signature).into_iter().map(Into::into).collect();
            let mut function = resolve_aggregate(entry.names[0], &types).expect(signature);
            if KEEP_ORDER.contains(&function.name()) {
                function =
                    ordered_aggregate(function, &[(DataType::Boolean, rng.bool(), rng.bool())]);
            }
            let types: Vec<Argument> =
                function.argument_types().iter().map(|t| (*t).into()).collect();
            assert!(
                *resolve_aggregate(function.name(), &types).unwrap() == *function,
                "{function:?}"
            );
            test(&mut rng, signature, function);
        }
    }
}

fn rows(
    rng: &mut Rng,
    signature: &str,
    types: &[DataType],
    (most, value): (usize, fn(&mut Rng, DataType) -> Value),
) -> Vec<Vec<Value>> {
    let fraction = Value::Float(rng.choice([0.0, 0.3, 0.5, 1.0, -0.0, -0.3, -1.0]).unwrap());
    let mut rows: Vec<Vec<_>> =
        (0..rng.usize(..most)).map(|_| types.iter().map(|t| value(rng, *t)).collect()).collect();
    if signature.contains("fraction") && types.get(1) == Some(&DataType::Double) {
        rows.iter_mut().for_each(|row| row[1] = fraction.clone());
    }
    // These are the same in every row too, and a key of JSON is never NULL.
    for (at, parameter) in signature.split(" ->").next().unwrap().split(", ").enumerate() {
        let constant = match parameter.split(' ').next() {
            Some("n" | "k") => Value::Int(rng.i128(1..4)),
            Some("bins") => extreme(rng, types[at]),
            Some("fractions") => fuselane_types::text::parse_value("[0.3, 1]", types[at]).unwrap(),
            Some("key") if signature.ends_with("JSON") => {
                rows.retain(|row| !row[at].is_null());
                continue;
            }
            _ => continue,
        };
        rows.iter_mut().for_each(|row| row[at] = constant.clone());
    }
    rows
}

fn with_tame_floats(rng: &mut Rng, data_type: DataType) -> Value {
    match data_type {
        DataType::Real | DataType::Double => Value::Float(f64::from(rng.u8(1..20)) / 4.0),
        _ => extreme(rng, data_type),
    }
}

/// Rows of several groups come in batches. At random, all states are exported, and the rest of the
/// rows go to new ones that have merged the export under other group numbers.
fn check_exports(rng: &mut Rng, signature: &str, function: &dyn AggregateFunction) {
    let rows = rows(rng, signature, function.argument_types(), (120, with_tame_floats));
    let mut numbers: Vec<u32> = (0..rng.u32(1..9)).collect();
    let groups: Vec<usize> = rows.iter().map(|_| rng.usize(..numbers.len())).collect();
    let (columns, mut states) = (function.columns(&rows), function.start());
    states.grow(numbers.len());
    for batch in (0..rows.len()).collect::<Vec<_>>().chunks(rng.usize(1..40)) {
        let pick = |row: &usize| Pick::new(*row, numbers[groups[*row]] as usize);
        states.update(&batch.iter().map(pick).collect::<Vec<_>>(), &columns).unwrap();
        if rng.bool() {
            let mut partial = states.partial();
            numbers.chunks(3).for_each(|some| states.export(some, &mut partial));
            assert!(partial.fields.iter().all(|column| column.len() == numbers.len()));
            assert!(partial.items.iter().all(|column| Some(&column.len()) == partial.ends.last()));
            rng.shuffle(&mut numbers);
            let picks: Vec<_> =
                (0..).zip(&numbers).map(|(row, &group)| Pick { row, group }).collect();
            states = function.start();
            states.grow(numbers.len());
            states.merge(&picks, &partial).unwrap();
        }
    }
    let alone = |group: usize| {
        let own = rows.iter().zip(&groups).filter(|(_, of)| **of == group);
        function.of_rows(&own.map(|(row, _)| row.clone()).collect::<Vec<_>>())
    };
    let expected: Result<Vec<_>> = (0..numbers.len()).map(alone).collect();
    let found = results(&mut *states, numbers.len());
    let found =
        found.map(|all| numbers.iter().map(|number| all[*number as usize].clone()).collect());
    assert_eq!(found, expected, "{function:?} of {rows:?}");
}

#[test]
fn every_aggregate_goes_on_from_its_exported_states_to_the_same_bits() {
    each_aggregate(5, 10, |rng, signature, function| {
        let types: Vec<Argument> = function.argument_types().iter().map(|t| (*t).into()).collect();
        let is_ordered = KEEP_ORDER.map(|name| function.name().starts_with(name));
        if is_ordered.contains(&true) {
            let name = function.name().split("__").next().unwrap();
            check_exports(
                rng,
                signature,
                &*resolve_aggregate(name, &types[..types.len() - 1]).unwrap(),
            );
        } else {
            let key = (DataType::Interval, rng.bool(), rng.bool());
            check_exports(rng, signature, &*ordered_aggregate(function.clone(), &[key]));
        }
        check_exports(rng, signature, &*function);
        check_exports(rng, signature, &*distinct_aggregate(function));
    });
    let mut rng = Rng::with_seed(6);
    for function in [extreme_string(true), extreme_string(false), float_sum()] {
        (0..10).for_each(|_| check_exports(&mut rng, "", &*function));
    }
}

#[test]
fn extreme_values_give_valid_results_or_errors() {
    each_aggregate(3, 100, |rng, signature, function| {
        let rows = rows(rng, signature, function.argument_types(), (12, extreme));
        if let Ok(value) = compute(&*function, &rows, 3) {
            assert!(is_valid(value.as_datum(), function.return_type()), "{function:?} of {rows:?}");
        }
    });
}

#[test]
fn results_do_not_depend_on_order_or_splitting() {
    each_aggregate(4, 100, |rng, signature, function| {
        let mut rows = rows(rng, signature, function.argument_types(), (12, with_tame_floats));
        let whole = compute(&*function, &rows, 1);
        rng.shuffle(&mut rows);
        match (whole, compute(&*function, &rows, rng.usize(2..5))) {
            (Ok(Value::Float(a)), Ok(Value::Float(b))) => {
                assert!(
                    (a - b).abs() <= 1e-9 * a.abs().max(1.0),
                    "{function:?} of {rows:?}: {a}, {b}"
                );
            }
            (whole, split) => assert_eq!(whole, split, "{function:?} of {rows:?}"),
        }
    });
}

#[test]
fn order_by_sorts_each_key_its_own_way() {
    let row = |name: &str, key: Option<i128>| {
        vec![Value::text(name), key.map_or(Value::Null, Value::Int)]
    };
    let rows = [row("b", Some(2)), row("n", None), row("c", Some(3)), row("a", Some(1))];
    for (descending, nulls_first, expected) in [
        (false, false, "a,b,c,n"),
        (false, true, "n,a,b,c"),
        (true, false, "c,b,a,n"),
        (true, true, "n,c,b,a"),
    ] {
        for (name, expected) in
            [("string_agg", expected), ("first", &expected[..1]), ("last", &expected[6..])]
        {
            let function = resolve_aggregate(name, &[DataType::Text.into()]).unwrap();
            let function =
                ordered_aggregate(function, &[(DataType::Integer, descending, nulls_first)]);
            assert_eq!(compute(&*function, &rows, 2), Ok(Value::text(expected)));
        }
    }
}

#[test]
fn distinct_counts_are_close_at_every_size() {
    let function = resolve_aggregate("approx_count_distinct", &[DataType::BigInt.into()]).unwrap();
    for distinct in [0, 1024, 1025, 5000, 40_000, 150_000] {
        let rows: Vec<_> =
            (0..distinct).chain(0..distinct / 3).map(|n| vec![Value::Int(n)]).collect();
        let estimate = compute(&*function, &rows, 1).unwrap();
        assert_eq!(compute(&*function, &rows, 7).unwrap(), estimate);
        let allowed = if distinct <= 1024 { 0 } else { distinct / 40 };
        assert!(
            matches!(estimate.as_datum(), Datum::Int(n) if (n - distinct).abs() <= allowed),
            "{estimate:?}"
        );
    }
}
