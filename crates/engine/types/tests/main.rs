//! Values survive every conversion, and the calendar and decimals agree with simple oracles.

mod json;

use fastrand::Rng;
use fuselane_types::DataType::{self, *};
use fuselane_types::arrow::{arrow_schema, arrow_type, build_array, datum_at, fields_of};
use fuselane_types::calendar::{checked_date, civil_from_days, days_from_civil, days_in_month};
use fuselane_types::text::{SpelledDate, iso_date, parse_value, value_to_string};
use fuselane_types::{Datum, Field, Value, decimal};

const TYPES: [DataType; 23] = [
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
    Decimal { precision: 9, scale: 2 },
    Decimal { precision: 38, scale: 0 },
    Decimal { precision: 38, scale: 38 },
];

fn random(rng: &mut Rng, data_type: DataType) -> Value {
    let not_nan = |value: f64| Value::Float(if value.is_nan() { f64::INFINITY } else { value });
    match data_type {
        Boolean => Value::Bool(rng.bool()),
        Real => not_nan(f32::from_bits(rng.u32(..)).into()),
        Double => not_nan(f64::from_bits(rng.u64(..))),
        Text => Value::text(&(0..rng.u8(..5)).map(|_| rng.char(..)).collect::<String>()),
        Blob => {
            Value::Bytes((0..rng.u8(..5)).map(|_| rng.choice(*b"\xFF\0\\xaB1 ").unwrap()).collect())
        }
        Interval => {
            let [months, days] = [(); 2].map(|()| (i64::from(rng.i32(..)) >> rng.u8(..40)) as i32);
            Value::Int(
                fuselane_types::Interval { months, days, micros: rng.i64(..) >> rng.u8(10..64) }
                    .pack(),
            )
        }
        _ => {
            let (min, max) = data_type.int_range().unwrap();
            let min = data_type.infinity().map_or(min, |infinity| -infinity);
            let inside = rng.i128(min..=max) >> rng.u8(..20);
            Value::Int(rng.choice([min, max, 0, inside, inside, inside]).unwrap())
        }
    }
}

#[test]
fn text_reads_back() {
    let mut rng = Rng::with_seed(1);
    for data_type in TYPES {
        assert_eq!(data_type.to_string().parse(), Ok(data_type));
        for _ in 0..2000 {
            let value = random(&mut rng, data_type);
            let text = value_to_string(value.as_datum(), data_type);
            assert_eq!(parse_value(&text, data_type), Ok(value), "{data_type} {text}");
        }
    }
}

#[test]
fn arrow_reads_back() {
    let mut rng = Rng::with_seed(2);
    let fields = TYPES.map(|data_type| Field { name: data_type.to_string(), data_type });
    assert_eq!(fields_of(&arrow_schema(&fields)).unwrap(), fields);
    for data_type in TYPES {
        let values: Vec<_> =
            (0..50).map(|_| random(&mut rng, data_type)).chain([Value::Null]).collect();
        let array = build_array(data_type, values.iter().map(Value::as_datum)).unwrap();
        assert_eq!(*array.data_type(), arrow_type(data_type));
        let read: Vec<_> =
            (0..array.len()).map(|row| datum_at(&*array, data_type, row).to_value()).collect();
        assert_eq!(read, values);
    }
    assert!(build_array(TinyInt, [Datum::Int(128)].into_iter()).is_err());
}

#[test]
fn calendar_agrees_with_counting_days() {
    let mut days = days_from_civil(-401, 1, 1);
    for (year, month) in (-401..2101).flat_map(|year| (1..=12).map(move |month| (year, month))) {
        for day in 1..=days_in_month(year, month) {
            assert_eq!(
                (civil_from_days(days), days_from_civil(year, month, day)),
                ((year, month, day), days)
            );
            days += 1;
        }
    }
    assert_eq!(civil_from_days(0), (1970, 1, 1));
}

#[test]
fn the_quick_date_agrees_with_the_calendar() {
    for year in [0, 1, 1900, 1969, 1970, 2000, 2023, 2024, 9999] {
        for (month, day) in (0..14).flat_map(|month| (0..33).map(move |day| (month, day))) {
            let text = format!("{year:04}-{month:02}-{day:02}");
            assert_eq!(iso_date(text.as_bytes()), checked_date(year, month, day));
        }
    }
    assert_eq!(iso_date(b"2024-01-0:"), None);
}

#[test]
fn an_instant_has_many_spellings() {
    let noon = Ok(Value::Int(1_719_835_200_000_000));
    let telling = [
        "2024-07-01T12:00Z",
        "2024-07-01 11:59:59.9999996",
        "2024-07-01 12:00:00,000",
        "2024/7/1 2:00\u{202f}PM +02",
        "20240701T120000Z",
        "20240701T1730+0530",
        "Mon, 01 Jul 2024 12:00:00 GMT",
        "Monday, 01-Jul-24 12:00:00 GMT",
        "Mon Jul  1 12:00:00 2024",
        "Mon Jul 01 12:00:00 +0000 2024",
        "Mon Jul 1 14:00:00 2024 +0200",
        "Mon Jul 01 2024 14:00:00 GMT+0200",
        "July 1st, 2024, 12:00 PM",
        "01/Jul/2024:05:00:00 -0700",
    ];
    let doubtful = ["20240701 12:00", "2024 07 01 12:00", "2024-07-01 12:0", "2024-07-01-12"];
    for text in telling.iter().chain(&doubtful) {
        assert_eq!(parse_value(text, TimestampTz), noon, "{text}");
        let is_recognised = SpelledDate::recognise(text.as_bytes()).is_some();
        assert_eq!(is_recognised, telling.contains(text), "{text}");
    }
    for text in
        ["01/07/2024", "24/07/01", "2024-07-0112:00", "2024-07-01T", "Jul 1 12:00", "Ju 1 2024"]
    {
        assert!(parse_value(text, Timestamp).is_err(), "{text}");
    }
}

#[test]
fn decimals_become_the_nearest_double() {
    let mut rng = Rng::with_seed(3);
    for _ in 0..20_000 {
        let (value, scale) = (rng.i128(..) >> rng.u8(1..128), rng.u8(..=38));
        assert_eq!(Ok(decimal::to_f64(value, scale)), format!("{value}e-{scale}").parse());
    }
}

fn printed(value: f64, of: DataType) -> String {
    fuselane_types::text::value_to_string(fuselane_types::Datum::Float(value), of)
}

/// Where two shortest digits are equally near, the standard library takes the greater, and we the even.
#[test]
fn floats_are_laid_out_as_the_standard_library_does() {
    let mut rng = Rng::with_seed(6);
    for _ in 0..20_000 {
        let text = format!("{}e{}", rng.i32(-999_999..999_999) >> rng.u8(..20), rng.i32(-30..30));
        let (double, single): (f64, f32) = (text.parse().unwrap(), text.parse().unwrap());
        for (found, expected) in [
            (printed(double, DataType::Double), format!("{double:?}")),
            (printed(single.into(), DataType::Real), format!("{single:?}")),
        ] {
            let with_sign = |(digits, power): (&str, &str)| {
                format!("{digits}e{:+03}", power.parse::<i32>().unwrap())
            };
            assert_eq!(found, expected.split_once('e').map_or(expected.clone(), with_sign));
        }
    }
}

#[test]
fn doubles_become_the_decimals_of_their_shortest_digits() {
    let mut rng = Rng::with_seed(5);
    for _ in 0..50_000 {
        let (scale, digits) = (rng.u8(0..20), (rng.i64(..) >> rng.u8(4..64)) * 5);
        let near: f64 = format!("{digits}e-{}", scale + rng.u8(0..3)).parse().unwrap();
        for value in [near, near.next_up(), near.next_down(), near / 3.0] {
            let expected = decimal::parse(&printed(value, DataType::Double), scale).ok();
            assert_eq!(decimal::from_f64(value, scale), expected, "{value:e} {scale}");
        }
    }
    assert_eq!([f64::NAN, f64::INFINITY].map(|value| decimal::from_f64(value, 2)), [None; 2]);
}

#[test]
fn short_quotients_are_the_negatives_of_the_general_ones() {
    let mut rng = Rng::with_seed(4);
    for _ in 0..20_000 {
        let [a, b] = [0; 2].map(|_| i128::from(rng.u64(..) >> rng.u8(0..64)));
        let shift = rng.u32(0..22);
        let general = decimal::divide_rounded(-a - 1, b, shift).map(|quotient| -quotient);
        assert_eq!(decimal::divide_rounded(a + 1, b, shift), general, "{a} {b} {shift}");
    }
}

#[test]
fn wide_intermediates_round_half_away_from_zero() {
    let big = decimal::POWERS_OF_TEN[37];
    assert_eq!(decimal::divide_rounded(2 * big, -3 * big, 5), Some(-66_667));
    assert_eq!(decimal::divide_rounded(big, 8 * big, 2), Some(13));
    assert_eq!(decimal::divide_rounded(big, 1, 2), None);
    assert_eq!(decimal::divide_rounded(1, 0, 0), None);
    assert_eq!(decimal::multiply_rounded(-5 * big, 5 * big, 75), Some(-3));
    assert_eq!(decimal::rescale(-25, 1, 0), Some(-3));
}

#[test]
fn lists_that_share_a_pool_behave_like_vectors() {
    let mut rng = Rng::with_seed(8);
    let mut lists = fuselane_types::aggregate::Lists::<u64>::default();
    for _ in 0..20 {
        let mut expected = vec![Vec::new(); rng.usize(1..6)];
        lists.clear();
        lists.grow(expected.len());
        for _ in 0..600 {
            let (list, most) =
                (rng.usize(..expected.len()), rng.choice([2, 2, 2, 9, 300]).unwrap());
            let items: Vec<u64> = (0..rng.usize(..most)).map(|_| rng.u64(..)).collect();
            match rng.u8(..20) {
                0 => lists.add(expected.push_mut(items)),
                1 => {
                    lists.set(list, &items);
                    expected[list] = items;
                }
                2..10 => {
                    lists.extend(list, &items);
                    expected[list].extend(items);
                }
                _ => {
                    items.iter().for_each(|item| lists.push(list, *item));
                    expected[list].extend(items);
                }
            }
        }
        assert!((0..lists.len()).map(|list| lists.get(list)).eq(&expected));
        assert!(lists.bytes() >= 8 * expected.iter().map(Vec::len).sum::<usize>());
    }
}
