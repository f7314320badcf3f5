//! Aggregates that keep one running value.

use fuselane_types::aggregate::{Column, Lane, Pick, States};
use fuselane_types::{AggregateId, DataType, Datum, Result};

use super::Shape;
use super::chosen::{by_key, end};
use super::fixed::{Fold, fixed, state};
use super::joined::joined;
use crate::arithmetic::{fits, overflow};
use crate::definition::{Definition, aggregate, over};

pub(crate) static FUNCTIONS: &[Definition] = &[
    aggregate(
        "first arbitrary",
        "The first value, even if it is NULL. Give it an ORDER BY to say which that is.",
        ("first(x) FROM (VALUES (3), (1)) t(x)", "3"),
        &[over("any -> same", end::<false>)],
    )
    .only_comparing()
    .identified(AggregateId::First),
    aggregate(
        "last",
        "The last value, even if it is NULL. Give it an ORDER BY to say which that is.",
        ("last(x) FROM (VALUES (3), (1)) t(x)", "1"),
        &[over("any -> same", end::<true>)],
    )
    .only_comparing()
    .identified(AggregateId::Last),
    aggregate(
        "arg_min argmin min_by",
        "The value in the row with the least key; the least value among ties.",
        ("arg_min(x, y) FROM (VALUES ('a', 2), ('b', 1)) t(x, y)", "b"),
        &[over("value any, key any -> same", by_key::<false, false>)],
    )
    .only_comparing()
    .identified(AggregateId::ArgMin),
    aggregate(
        "arg_max argmax max_by",
        "The value in the row with the greatest key; the least value among ties.",
        ("arg_max(x, y) FROM (VALUES ('a', 2), ('b', 1)) t(x, y)", "a"),
        &[over("value any, key any -> same", by_key::<true, false>)],
    )
    .only_comparing()
    .identified(AggregateId::ArgMax),
    aggregate(
        "arg_min_null",
        "`arg_min` that also takes rows whose value is NULL.",
        ("arg_min_null(x, y) FROM (VALUES ('a', 2), (NULL, 1)) t(x, y)", "NULL"),
        &[over("value any, key any -> same", by_key::<false, true>)],
    )
    .only_comparing(),
    aggregate(
        "arg_max_null",
        "`arg_max` that also takes rows whose value is NULL.",
        ("arg_max_null(x, y) FROM (VALUES (NULL, 2), ('b', 1)) t(x, y)", "NULL"),
        &[over("value any, key any -> same", by_key::<true, true>)],
    )
    .only_comparing(),
    aggregate(
        "string_agg group_concat listagg",
        "The values joined by a separator, or by commas. Give it an ORDER BY to fix their order.",
        ("string_agg(x, '-') FROM (VALUES ('a'), (NULL), ('b')) t(x)", "a-b"),
        &[
            over("value printed, separator VARCHAR? -> VARCHAR", joined),
            over("value BLOB, separator BLOB -> BLOB", joined),
        ],
    ),
    aggregate(
        "bool_and every",
        "Whether all values are true.",
        ("bool_and(x) FROM (VALUES (true), (false)) t(x)", "false"),
        &[over("BOOLEAN -> BOOLEAN", bits::<'&'>)],
    )
    .identified(AggregateId::BoolAnd),
    aggregate(
        "bool_or",
        "Whether some value is true.",
        ("bool_or(x) FROM (VALUES (true), (false)) t(x)", "true"),
        &[over("BOOLEAN -> BOOLEAN", bits::<'|'>)],
    )
    .identified(AggregateId::BoolOr),
    aggregate(
        "bit_and",
        "The bits that are set in all values.",
        ("bit_and(x) FROM (VALUES (12), (10)) t(x)", "8"),
        &[over("integer -> same", bits::<'&'>)],
    ),
    aggregate(
        "bit_or",
        "The bits that are set in some value.",
        ("bit_or(x) FROM (VALUES (12), (10)) t(x)", "14"),
        &[over("integer -> same", bits::<'|'>)],
    ),
    aggregate(
        "bit_xor",
        "The bits that are set in an odd number of values.",
        ("bit_xor(x) FROM (VALUES (12), (10)) t(x)", "6"),
        &[over("integer -> same", bits::<'^'>)],
    ),
    aggregate(
        "product",
        "The product.",
        ("product(x) FROM (VALUES (2), (3), (4)) t(x)", "24.0"),
        &[over("DOUBLE -> DOUBLE", |shape| fixed(shape, |product: &Product, _| product.value()))],
    ),
];

state! {
    /// For `&`, the bits that some value lacks, so that every operator starts from zero.
    struct Bits<const OPERATOR: char> {
        count: i64,
        bits: i128,
    }
}

fn bits<const OPERATOR: char>(shape: Shape) -> Box<dyn States> {
    fixed(shape, |state: &Bits<OPERATOR>, shape| match Bits::<OPERATOR>::flipped(state.bits) {
        _ if state.count == 0 => Ok(Datum::Null),
        bits if shape.result == DataType::Boolean => Ok(Datum::Bool(bits != 0)),
        bits if fits(bits, shape.result) => Ok(Datum::Int(bits)),
        _ => Err(overflow(shape.result)),
    })
}

impl<const OPERATOR: char> Bits<OPERATOR> {
    fn flipped(bits: i128) -> i128 {
        if OPERATOR == '&' { !bits } else { bits }
    }
}

impl<const OPERATOR: char> Fold for Bits<OPERATOR> {
    fn update(
        states: &mut [Self],
        picks: &[Pick],
        arguments: &[Column],
        shape: Shape,
    ) -> Result<()> {
        let mut add =
            |bits, group: usize| states[group].merge(&Self { count: 1, bits: Self::flipped(bits) });
        match Lane::of(shape.types[0]) {
            Lane::Wide => arguments[0].numbers(picks).for_each(|(bits, group)| add(bits, group)),
            _ => {
                arguments[0].numbers::<i64>(picks).for_each(|(bits, group)| add(bits.into(), group))
            }
        }
        Ok(())
    }

    fn merge(&mut self, later: &Self) {
        self.count += later.count;
        self.bits = if OPERATOR == '^' { self.bits ^ later.bits } else { self.bits | later.bits };
    }
}

state! {
    /// A fraction and a power of two, so that no order of rows overflows on the way.
    struct Product {
        count: i64,
        fraction: f64,
        exponent: i64,
    }
}

impl Product {
    fn value(&self) -> Result<Datum<'static>> {
        match libm::ldexp(self.fraction, self.exponent.clamp(-5000, 5000) as i32) {
            _ if self.count == 0 => Ok(Datum::Null),
            value if value.is_infinite() && self.fraction.is_finite() => {
                Err(overflow(DataType::Double))
            }
            value => Ok(Datum::Float(value)),
        }
    }
}

impl Fold for Product {
    fn update(states: &mut [Self], picks: &[Pick], arguments: &[Column], _: Shape) -> Result<()> {
        for (value, group) in arguments[0].numbers::<f64>(picks) {
            // Most products stay in a range where they need no scaling.
            let state = &mut states[group];
            let product: f64 = state.fraction * value;
            if state.count > 0 && (1e-100..1e100).contains(&product.abs()) {
                (state.count, state.fraction) = (state.count + 1, product);
                continue;
            }
            let (fraction, exponent) = libm::frexp(value);
            state.merge(&Self { count: 1, fraction, exponent: exponent.into() });
        }
        Ok(())
    }

    fn merge(&mut self, later: &Self) {
        if self.count == 0 {
            *self = *later;
        } else if later.count > 0 {
            let (fraction, carry) = libm::frexp(self.fraction * later.fraction);
            let exponent = self.exponent + later.exponent + i64::from(carry);
            *self = Self { count: self.count + later.count, fraction, exponent };
        }
    }
}
