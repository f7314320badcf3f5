//! Integers as bits.

use fuselane_types::InlineForm::Instruction;
use fuselane_types::InstructionForm::{BitAnd, BitOr, BitXor, ShiftRight};
use fuselane_types::{DataType, Result};

use crate::datums::require;
use crate::definition::{Definition, scalar};
use crate::lanes::{lanes, quick};
use crate::overload::{partial, total};
use crate::signature::Argument;

pub(crate) static FUNCTIONS: &[Definition] = &[
    scalar(
        "bit_and_op",
        "The operator `&`.",
        ("bit_and_op(12, 10)", "8"),
        &[total!("integer, integer -> same", |_, a: i128, b: i128| a & b)
            .failing_if(is_huge)
            .inline(Instruction(BitAnd))],
    ),
    scalar(
        "bit_or_op",
        "The operator `|`.",
        ("bit_or_op(12, 10)", "14"),
        &[total!("integer, integer -> same", |_, a: i128, b: i128| a | b)
            .failing_if(is_huge)
            .inline(Instruction(BitOr))],
    ),
    scalar(
        "bit_xor_op xor",
        "The bits that are set in just one of the two.",
        ("xor(12, 10)", "6"),
        &[total!("integer, integer -> same", |_, a: i128, b: i128| a ^ b)
            .failing_if(is_huge)
            .inline(Instruction(BitXor))],
    ),
    scalar(
        "bit_not",
        "The operator `~`.",
        ("bit_not(5)", "-6"),
        &[total!("integer -> same", |c, value: i128| {
            match c.result.int_range() {
                Some((0, max)) => max - value,
                _ => !value,
            }
        })
        .quick(|c, results| {
            c.result.int_range().filter(|(min, _)| *min < 0)?;
            lanes!(c, results, |value: i64| Some(!value))
        })
        .failing_if(is_huge)],
    ),
    scalar(
        "shift_left",
        "The operator `<<`. Losing a bit is an overflow.",
        ("shift_left(3, 4)", "48"),
        &[partial!("value integer, bits BIGINT -> same", |c, value: i128, bits: i64| {
            let bits = distance(bits)?;
            c.checked(Some(value << bits).filter(|shifted| shifted >> bits == value))
        })
        .quick(quick!(|value: i64, bits: i64| {
            let bits = (0..64).contains(&bits).then_some(bits)?;
            Some(value << bits).filter(|shifted| shifted >> bits == value)
        }))],
    ),
    scalar(
        "shift_right",
        "The operator `>>`, which keeps the sign.",
        ("shift_right(-48, 4)", "-3"),
        &[partial!("value integer, bits BIGINT -> same", |_, value: i128, bits: i64| {
            value >> distance(bits)?
        })
        .quick(quick!(|value: i64, bits: i64| (bits >= 0).then_some(value >> bits.clamp(0, 63))))
        .inline_if(|site| site.int(1).map(|_| Instruction(ShiftRight)))],
    ),
    scalar(
        "bit_count",
        "How many bits are set.",
        ("bit_count(-1)", "32"),
        &[
            total!("integer -> BIGINT", |c, value: i128| unsigned(value, c.types[0]).count_ones())
                .quick(|c, results| {
                    let mask = u64::try_from(unsigned(-1, c.types[0])).ok()?;
                    lanes!(c, results, |value: i64| Some(i64::from(
                        (value as u64 & mask).count_ones()
                    )))
                })
                .ranged(|_| Some((0, 128))),
            total!("BLOB -> BIGINT", |_, blob: &[u8]| {
                blob.iter().map(|byte| u64::from(byte.count_ones())).sum::<u64>()
            }),
        ],
    ),
];

/// HUGEINT's range is not a power of two, so bits from two values can leave it.
fn is_huge(arguments: &[Argument]) -> bool {
    arguments[0].data_type == DataType::HugeInt
}

/// The two's complement, in the width of a type.
pub(super) fn unsigned(value: i128, data_type: DataType) -> u128 {
    let (min, max) = data_type.int_range().unwrap_or_default();
    value as u128 & u128::MAX >> max.abs_diff(min).leading_zeros().min(127)
}

fn distance(bits: i64) -> Result<u32> {
    require(bits >= 0, "cannot shift by a negative number of bits")?;
    Ok(bits.min(127) as u32)
}
