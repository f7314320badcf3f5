//! Every quick kernel against its overload's own.

use fastrand::Rng;
use fuselane_types::DataType::{self, *};
use fuselane_types::column::{Column, Results};
use fuselane_types::{Arena, Datum, ScalarFunction, ScalarId, Value};

use crate::definition::Overloads;
use crate::overload::Scalar;
use crate::resolved::ResolvedScalar;
use crate::scalar::casts::overload_of_cast;
use crate::signature::{Argument, fit};

const fn decimal(precision: u8, scale: u8) -> DataType {
    Decimal { precision, scale }
}

const NUMBERS: [DataType; 11] = [
    TinyInt,
    Integer,
    BigInt,
    UBigInt,
    HugeInt,
    Real,
    Double,
    decimal(9, 2),
    decimal(18, 6),
    decimal(38, 16),
    decimal(38, 30),
];
const OTHERS: [DataType; 6] = [Date, Time, Timestamp, TimestampTz, Interval, Text];
const TEXTS: &str = "year quarter month week day hour second millisecond century isoyear doy \
                     epoch dow yearweek Größe @AZ[`az{";

/// Of any size up to the type's limits, and often round or a half.
fn value(random: &mut Rng, of: DataType) -> Value {
    let mut int = |(min, max): (i128, i128)| match random.u8(..12) {
        0 => random.choice([min, max, min + 1, 0, 1]).unwrap(),
        1 | 2 => (random.i128(-99..99) * 5 * 10i128.pow(random.u32(..12))).clamp(min, max),
        3..6 => random.i128(-3..32).clamp(min, max),
        _ => random.i128(min..=max) >> random.u32(..=max.ilog2()),
    };
    if of == Interval {
        let parts = [Integer, Integer, BigInt].map(|part| int(part.int_range().unwrap()));
        let [months, days, micros] = parts.map(|part| if random.bool() { part } else { 0 });
        let span = fuselane_types::Interval::checked(months, days, micros);
        return Value::Int(span.unwrap().pack());
    }
    if let Some(range) = of.int_range() {
        return Value::Int(int(range));
    }
    if of == Text {
        return Value::text(random.choice(TEXTS.split(' ').collect::<Vec<_>>()).unwrap());
    }
    let float = match random.u8(..8) {
        0 => f64::from_bits(random.u64(..)),
        1 => random.choice([0.0, -0.0, 1.0, -1.0, f64::INFINITY, f64::MAX, 5e-324]).unwrap(),
        2 | 3 => f64::from(random.i32(-9999..9999) * 5) / 10f64.powi(random.i32(0..8)),
        _ => (random.f64() - 0.3) * 10f64.powi(random.i32(-12..20) / random.i32(1..9)),
    };
    Value::Float(if of == Real { (float as f32).into() } else { float })
}

/// Whether the quick kernel took some row. `ulps` is how far floats may differ.
fn compare(overload: &'static Scalar, types: &[DataType], result: DataType, ulps: u64) -> bool {
    let (mut random, arena, mut is_reached) = (Rng::with_seed(1), Arena::new(), false);
    let described = |of: &DataType| Argument {
        data_type: *of,
        constant: (*of == Text).then(|| Value::text("day")),
    };
    let arguments: Vec<_> = types.iter().map(described).collect();
    let result = overload.result_type.map_or(result, |rule| rule(&arguments));
    let with =
        |overload| ResolvedScalar::new(ScalarId::Cast, String::new(), overload, &arguments, result);
    let only_fails = Scalar::new("", |_, _, _| Err(fuselane_types::Error::data("")));
    let [slow, quick_only] =
        [Scalar { quick: None, ..*overload }, Scalar { kernel: only_fails.kernel, ..*overload }]
            .map(|changed| with(Box::leak(Box::new(changed))));
    let (both, mut rows) = (with(overload), Vec::new());
    for round in 0..200 {
        // Several wild arguments are seldom usual all at once.
        let row = types.iter().map(|of| match *of == BigInt && round % 4 == 0 {
            true => Value::Int(random.i128(1..14)),
            false => value(&mut random, *of),
        });
        let row: Vec<_> = row.collect();
        let datums: Vec<_> = row.iter().map(Value::as_datum).collect();
        let [expected, found] =
            [&slow, &both].map(|f| f.call(&datums, &arena).map(Datum::to_value));
        is_reached |= quick_only.call(&datums, &arena).is_ok();
        let agree = match (&expected, &found) {
            (Ok(Value::Float(a)), Ok(Value::Float(b))) => a.to_bits().abs_diff(b.to_bits()) <= ulps,
            _ => expected == found,
        };
        assert!(agree, "{} on {types:?} {row:?}: {found:?}, not {expected:?}", overload.signature);
        rows.extend(found.ok().map(|found| (row, found)));
    }
    // Side by side, the rows that it takes and those that it leaves keep their places.
    let column = |(at, of): (usize, &DataType)| {
        Column::of(&Vec::from_iter(rows.iter().map(|(row, _)| row[at].as_datum())), *of, &arena)
    };
    let columns: Vec<_> = types.iter().enumerate().map(column).collect();
    let mut results = Results::new(result, rows.len(), &arena);
    both.call_columns(&columns, &mut results, &arena).unwrap();
    for (at, (row, alone)) in rows.iter().enumerate() {
        assert_eq!(
            results.as_column().get(at).to_value(),
            *alone,
            "{} {row:?}",
            overload.signature
        );
    }
    is_reached
}

#[test]
fn functions_give_what_their_own_kernels_give() {
    let all_types = || NUMBERS.into_iter().chain(OTHERS);
    for definition in crate::table::definitions() {
        let Overloads::Scalar(overloads) = definition.overloads else { continue };
        // The system's library is off by up to two units in the last place.
        let is_maths = crate::scalar::math::FUNCTIONS.iter().any(|f| f.names == definition.names);
        for overload in overloads.iter().filter(|overload| overload.quick.is_some()) {
            let (mut random, mut tried) = (Rng::with_seed(2), Vec::new());
            let parameters: Vec<_> =
                overload.signature.split(" ->").next().unwrap().split(',').collect();
            for _ in 0..200 {
                let count = parameters.len() - usize::from(random.bool());
                let choose = |parameter: &&str| {
                    let named = all_types().filter(|of| parameter.contains(&of.to_string()));
                    let pick = random.choice(named.collect::<Vec<_>>());
                    Argument::from(pick.unwrap_or(random.choice(NUMBERS).unwrap()))
                };
                let given: Vec<_> = parameters[..count].iter().map(choose).collect();
                tried.extend(fit(overload.signature, &given).map(|fit| (fit.types, fit.result)));
            }
            tried.sort_by_key(|(types, _)| format!("{types:?}"));
            tried.dedup();
            let ulps = if is_maths { 4 } else { 0 };
            let reached =
                tried.iter().filter(|(types, result)| compare(overload, types, *result, ulps));
            assert!(reached.count() > 0, "{} {}", definition.name(), overload.signature);
        }
    }
}

#[test]
fn casts_give_what_their_own_kernels_give() {
    let pairs = NUMBERS.into_iter().flat_map(|from| NUMBERS.map(|to| (from, to)));
    let reached = pairs.filter(|&(from, to)| {
        from != to && compare(overload_of_cast(from, to, false), &[from], to, 0)
    });
    assert!(reached.count() > 80);
}

#[test]
fn a_decimal_quotient_becomes_the_same_double() {
    let exact = || NUMBERS.into_iter().filter(|of| of.is_exact());
    let pairs = exact().flat_map(|a| exact().filter(|b| b.scale() > 0).map(move |b| [a, b]));
    let overload = &crate::scalar::wide::QUOTIENT_AS_DOUBLE;
    assert!(pairs.filter(|types| compare(overload, types, Double, 0)).count() > 15);
}

#[test]
fn results_that_a_double_can_hold_are_exact() {
    use super::elementary::*;
    for (n, ten) in (0..=22).map(|n| (f64::from(n), 10i128.pow(n as u32) as f64)) {
        assert_eq!([log10(ten), pow(10.0, n)], [Some(n), Some(ten)]);
        assert_eq!([log2(n.exp2()), pow(-2.0, -n)], [Some(n), Some((-0.5f64).powi(n as i32))]);
        assert_eq!([cbrt((n + 1.0).powi(3)), pow((n + 1.0).powi(2), 0.5)], [Some(n + 1.0); 2]);
    }
    assert_eq!([exp(0.0), ln(1.0), exp(1.0)], [1.0, 0.0, std::f64::consts::E].map(Some));
}
