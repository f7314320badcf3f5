//! Every function and cast on extreme values: nothing panics, and what each declares of itself holds.

use std::panic::{AssertUnwindSafe, catch_unwind};

use fastrand::Rng;
use fuselane_functions::*;
use fuselane_types::DataType::{self, *};
use fuselane_types::column::{Column, Results};
use fuselane_types::nested::{self, append_list, append_struct, check_keys};
use fuselane_types::{Arena, Datum, ErrorKind, Operand, Representation, ScalarFunction, Value};

pub const TYPES: [DataType; 26] = [
    Null,
    Boolean,
    TinyInt,
    SmallInt,
    Integer,
    BigInt,
    HugeInt,
    UTinyInt,
    USmallInt,
    UInteger,
    UBigInt,
    Real,
    Double,
    Text,
    Blob,
    Date,
    Time,
    Timestamp,
    TimestampTz,
    Interval,
    Uuid,
    Decimal { precision: 1, scale: 1 },
    Decimal { precision: 9, scale: 2 },
    Decimal { precision: 38, scale: 0 },
    Decimal { precision: 38, scale: 18 },
    Decimal { precision: 38, scale: 38 },
];

const WORDS: [&str; 40] = [
    "$.a[-1]",
    "$..a",
    "/a/-",
    r#"{"a": [1, "x"]}"#,
    "",
    "a",
    "abc",
    "ß😀İ",
    "year",
    "week",
    "second",
    "century",
    "isoyear",
    "epoch",
    "microsecond",
    "Europe/Berlin",
    "-23:59",
    "hex",
    "base64",
    "escape",
    "g",
    "i",
    "de_DE_ci",
    "nocase",
    "(a)|(b*)",
    "%Y-%m-%d %H:%M:%S.%n %z",
    "%G%V%u%j%U%b%a%I%p",
    "YYYYMMDD HH12 FMDDth Mon Dy J IW WW US SSSS",
    "FM9,990.009S",
    "S.9PR",
    "%10.3s %s",
    "%+010,.40f",
    "%.0g%e",
    "%x%c",
    "{:*^9.2f}",
    "{0}{0}",
    "9999999-12-31 24:00:00",
    "-99999999999999999999999999 years",
    "1e999999999999",
    "P1Y2MT3.5S",
];
const JSON_TEXTS: [&str; 8] = [
    "null",
    "-1e999",
    r#""\ud800é""#,
    " [ ] ",
    r#"["a", "$.a[*]", "/0"]"#,
    "[[1, 2.5], null]",
    r#"{"a": {"a": null}, "": [true], "a": 1}"#,
    r#"{"abc": 1}"#,
];
const PIECES: [&str; 26] = [
    "%",
    "_",
    "\\",
    "[",
    "]",
    "(",
    ")",
    "{",
    "}",
    "*",
    ".",
    "-",
    ":",
    " ",
    "\"",
    "0",
    "9",
    "1",
    "e",
    "s",
    "Y",
    "P",
    "é",
    "😀",
    "\0",
    "2024-02-29",
];

pub fn extreme(rng: &mut Rng, data_type: DataType) -> Value {
    let long = |rng: &mut Rng| rng.choice([i64::MIN, i64::MAX, 0, 0, 1, -1, 59]).unwrap();
    let short = |rng: &mut Rng| rng.choice([i32::MIN, i32::MAX, 0, 0, 1, -1, 31]).unwrap();
    match data_type {
        _ if data_type == Null || rng.u8(..20) == 0 => Value::Null,
        Boolean => Value::Bool(rng.bool()),
        _ if data_type.is_nested() => Value::Bytes(nested(rng, data_type).into()),
        Real => Value::Float(
            rng.choice([0.0, -0.0, 0.5, -2.5, 1e-45, f32::MAX, f32::MIN, f32::INFINITY, f32::NAN])
                .unwrap()
                .into(),
        ),
        Double => Value::Float(
            rng.choice([
                0.0,
                -0.0,
                0.5,
                1.0,
                -1.0,
                59.9999999,
                5e-324,
                9.3e18,
                1e38,
                f64::MAX,
                f64::MIN,
                f64::INFINITY,
                f64::NEG_INFINITY,
                f64::NAN,
            ])
            .unwrap(),
        ),
        Blob => Value::Bytes((0..rng.choice([0, 1, 3, 16]).unwrap()).map(|_| rng.u8(..)).collect()),
        Json => Value::text(rng.choice(JSON_TEXTS).unwrap()),
        Geometry => Value::Bytes(point_or_triangle(rng).into()),
        Text if rng.bool() => Value::text(rng.choice(WORDS).unwrap()),
        Text => Value::text(
            &(0..rng.usize(..7)).map(|_| rng.choice(PIECES).unwrap()).collect::<String>(),
        ),
        Interval => Value::Int(
            fuselane_types::Interval { months: short(rng), days: short(rng), micros: long(rng) }
                .pack(),
        ),
        _ => {
            let (min, max) = data_type.int_range().unwrap();
            let value = rng
                .choice([min, min + 1, max - 1, max, 0, 1, 1, 2, 12, 39, -1, -39, 2024])
                .unwrap();
            Value::Int(value.clamp(min, max))
        }
    }
}

fn nested(rng: &mut Rng, data_type: DataType) -> Vec<u8> {
    let mut bytes = Vec::new();
    if let Some(of) = data_type.struct_type() {
        let values = Vec::from_iter(of.types().map(|own| extreme(rng, own)));
        append_struct(of, values.iter().map(Value::as_datum), &mut bytes).unwrap();
        return bytes;
    }
    let element = data_type.element().unwrap();
    let values = Vec::from_iter((0..rng.usize(..4)).map(|_| extreme(rng, element)));
    append_list(element, values.iter().map(Value::as_datum), &mut bytes).unwrap();
    let is_sound = data_type.is_list() || check_keys(nested::List::new(&bytes, element)).is_ok();
    if is_sound { bytes } else { nested(rng, data_type) }
}

/// As well-known binary, which is how geometries are held.
fn point_or_triangle(rng: &mut Rng) -> Vec<u8> {
    let mut corner = || {
        let mut coordinate = || rng.choice([0.0, 1.0, -90.0, 180.0, 5e-324, 1e100_f64]).unwrap();
        [coordinate().to_le_bytes(), coordinate().to_le_bytes()].concat()
    };
    let [a, b, c] = [corner(), corner(), corner()];
    let words = |words: &[u32]| words.iter().flat_map(|word| word.to_le_bytes()).collect();
    match rng.bool() {
        true => [vec![1], words(&[1]), a].concat(),
        false => [vec![1], words(&[3, 1, 4]), a.clone(), b, c, a].concat(),
    }
}

pub fn is_valid(value: Datum<'_>, data_type: DataType) -> bool {
    match (value, data_type.representation()) {
        (Datum::Null, _) | (Datum::Bool(_), Representation::Bool) => true,
        (Datum::Int(value), _) => {
            data_type.int_range().is_some_and(|(min, max)| (min..=max).contains(&value))
        }
        (Datum::Float(value), Representation::Float) => {
            data_type == Double || value.is_nan() || f64::from(value as f32) == value
        }
        (Datum::Bytes(bytes), _) if let Some(of) = data_type.struct_type() => {
            nested::Struct::new(bytes, of).iter().zip(of.types()).all(|it| is_valid(it.0, it.1))
        }
        (Datum::Bytes(bytes), _) if let Some(element) = data_type.element() => {
            nested::List::new(bytes, element).iter().all(|value| is_valid(value, element))
        }
        (Datum::Bytes(bytes), Representation::Bytes) => {
            matches!(data_type, Blob | Geometry) || str::from_utf8(bytes).is_ok()
        }
        _ => false,
    }
}

/// Types for some call of a signature.
pub fn types_for(rng: &mut Rng, signature: &str) -> Vec<DataType> {
    let parameters = signature.split_once("->").unwrap().0.split(',');
    let shared = rng.choice(TYPES).unwrap();
    let mut types = Vec::new();
    for kind in parameters.filter_map(|parameter| parameter.split_whitespace().last()) {
        if kind.ends_with('?') && rng.u8(..3) == 0 {
            break;
        }
        for _ in 0..if kind.ends_with("...") { rng.usize(1..4) } else { 1 } {
            let names: Vec<_> = kind.trim_end_matches(['?', '.']).split('|').collect();
            let among = |wanted: fn(DataType) -> bool| {
                TYPES.into_iter().filter(|t| wanted(*t)).collect::<Vec<_>>()
            };
            let choices = match rng.choice(names).unwrap() {
                "same" => vec![shared],
                "same[]" => vec![DataType::list(shared).unwrap()],
                "key" => vec![shared],
                "list" => TYPES.map(|element| DataType::list(element).unwrap()).to_vec(),
                "map" => TYPES.map(|value| DataType::map(shared, value).unwrap()).to_vec(),
                "struct" => TYPES.map(|last| DataType::row([shared, last]).unwrap()).to_vec(),
                "any" => [
                    &TYPES[..],
                    &[
                        Json,
                        TimestampNs,
                        DataType::row([shared, Text]).unwrap(),
                        DataType::list(shared).unwrap(),
                    ],
                ]
                .concat(),
                "printed" => TYPES.to_vec(),
                "number" => among(DataType::is_numeric),
                "exact" => among(DataType::is_exact),
                "integer" => among(DataType::is_integer),
                name => vec![name.parse().expect(signature)],
            };
            types.push(rng.choice(choices).unwrap());
        }
    }
    types
}

/// Refuses the results that would take long to make.
fn small_arena() -> Arena {
    let refusal = || fuselane_types::Error::data("too large for this test");
    Arena::limited(
        move |bytes| if bytes < 4 << 20 { Ok(()) } else { Err(refusal()) },
        Default::default(),
    )
}

fn check(function: &dyn ScalarFunction, values: &[Value]) {
    let arguments: Vec<_> = values.iter().map(Value::as_datum).collect();
    let has_null = values.iter().any(Value::is_null);
    if has_null && function.is_strict() {
        return;
    }
    let arena = small_arena();
    let result = catch_unwind(AssertUnwindSafe(|| function.call(&arguments, &arena)));
    let operand = |value| Operand {
        constant: Some(value),
        range: if let Value::Int(int) = *value { Some((int, int)) } else { None },
    };
    let range = function.range(&values.iter().map(operand).collect::<Vec<_>>());
    let is_in_range = |value| {
        range
            .is_none_or(|(min, max)| matches!(value, Datum::Int(int) if (min..=max).contains(&int)))
    };
    let holds = match &result {
        Ok(Ok(Datum::Null)) => has_null || function.can_return_null(),
        Ok(Ok(value)) => is_valid(*value, function.return_type()) && is_in_range(*value),
        Ok(Err(error)) => function.can_fail() && error.kind() != ErrorKind::Internal,
        Err(_) => false,
    };
    assert!(
        holds,
        "{}{:?} of {values:?} gave {result:?}",
        function.name(),
        function.argument_types()
    );
}

/// `None` if the types fit the signature, and the function's own rule for its result refuses them.
fn resolve(
    name: &str,
    signature: &str,
    types: &[Argument],
) -> Option<std::sync::Arc<dyn ScalarFunction>> {
    let refusal = |error: fuselane_types::Error| {
        assert!(!error.message().contains("does not take"), "{signature}: {error}")
    };
    resolve_scalar(name, types).map_err(refusal).ok()
}

#[test]
fn scalar_functions_keep_their_promises() {
    let mut rng = Rng::with_seed(1);
    for entry in entries().filter(|entry| !entry.is_bound && !is_aggregate(entry.names[0])) {
        for signature in entry.signatures.iter().flat_map(|signature| [signature; 300]) {
            let types: Vec<Argument> =
                types_for(&mut rng, signature).into_iter().map(Into::into).collect();
            let Some(function) = resolve(entry.names[0], signature, &types) else { continue };
            let types = function.argument_types().to_vec();
            let values: Vec<_> =
                types.iter().map(|data_type| extreme(&mut rng, *data_type)).collect();
            let mut with_some_constants = || {
                let described = types.iter().zip(&values);
                described
                    .map(|(&data_type, value)| Argument {
                        data_type,
                        constant: rng.bool().then(|| value.clone()),
                    })
                    .collect::<Vec<_>>()
            };
            let function = resolve_scalar(entry.names[0], &with_some_constants()).unwrap();
            assert_eq!(function.argument_types(), types, "{function:?}");
            check(&*function, &values);

            let again = resolve_scalar(function.name(), &with_some_constants()).unwrap();
            assert!(*again == *function, "{function:?}{types:?} resolves to {again:?}");
            check(&*again, &values);
        }
    }
}

#[test]
fn a_column_kernel_gives_what_each_row_gives_alone() {
    let (mut rng, arena) = (Rng::with_seed(3), Arena::new());
    for entry in entries().filter(|entry| !entry.is_bound && !is_aggregate(entry.names[0])) {
        for signature in entry.signatures.iter().flat_map(|signature| [signature; 4]) {
            let types: Vec<Argument> =
                types_for(&mut rng, signature).into_iter().map(Into::into).collect();
            let Some(function) = resolve(entry.names[0], signature, &types) else { continue };
            let types = function.argument_types();
            let alone = |row: Vec<Value>| {
                let has_null = row.iter().any(Value::is_null);
                let datums: Vec<_> = row.iter().map(Value::as_datum).collect();
                let is_called = !(function.is_volatile() || function.is_strict() && has_null);
                let own = small_arena();
                let result = is_called.then(|| function.call(&datums, &own))?.ok()?.to_value();
                Some((row, result))
            };
            let rows = (0..12).map(|_| types.iter().map(|of| extreme(&mut rng, *of)).collect());
            let (rows, expected): (Vec<_>, Vec<_>) = rows.filter_map(alone).unzip();
            if rows.is_empty() {
                continue;
            }
            let column = |(at, of): (usize, &DataType)| {
                Column::of(&Vec::from_iter(rows.iter().map(|row| row[at].as_datum())), *of, &arena)
            };
            let columns: Vec<_> = types.iter().enumerate().map(column).collect();
            let mut results = Results::new(function.return_type(), rows.len(), &arena);
            assert_eq!(
                function.call_columns(&columns, &mut results, &arena),
                Ok(()),
                "{function:?}"
            );
            let found = (0..rows.len()).map(|row| results.as_column().get(row).to_value());
            assert_eq!(Vec::from_iter(found), expected, "{function:?} of {rows:?}");
        }
    }
}

#[test]
fn casts_keep_their_promises() {
    let mut rng = Rng::with_seed(2);
    for (from, to) in TYPES.into_iter().flat_map(|from| TYPES.map(|to| (from, to))) {
        for function in
            [false, true].into_iter().filter_map(|or_null| cast_function(from, to, or_null).ok())
        {
            assert!(*resolve_scalar(function.name(), &[from.into()]).unwrap() == *function);
            for _ in 0..if from == Text { 1000 } else { 40 } {
                check(&*function, &[extreme(&mut rng, from)]);
            }
        }
    }
}
