//! The ways in which a function can do without its column kernel.
//!
//! A function's definition names its form. The planner writes the first two kinds out as HiRes
//! operators, where the operands' ranges allow it, and lowering puts the others into the loop.

use crate::Interval;
use crate::nested::Packing;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum InlineForm {
    Number(NumberForm),
    Time(TimeForm),
    Instruction(InstructionForm),
    Text(TextForm),
    List(ListForm),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rounding {
    Down,
    Up,
    HalfAway,
    ToZero,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum NumberForm {
    /// An exact number, to as many digits as a second operand says, or none.
    Round(Rounding),
    /// Of an exact number.
    Abs,
    Greatest,
    Least,
}

/// What a function makes of the microseconds of its last operand.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum TimeForm {
    /// The whole units since the clock last began the next larger one, or for a float all of them.
    Clock { unit: i128 },
    /// The same since 1970.
    Count { unit: i128 },
    /// The start of its bucket.
    Bucket { width: i128, origin: i128 },
    /// The operand counts units of so many microseconds.
    Multiple(i128),
    /// How many boundaries of a unit lie after the operand before it.
    Boundaries { unit: i128 },
    /// How many whole units have passed since the operand before it.
    Elapsed { unit: i128 },
    /// The boundaries of months or years, which need the calendar.
    MonthBoundaries,
    /// It moves the operand before it.
    Shift { forward: bool },
    /// An interval without months, times the operand at `factor`.
    Scaled { unit: Interval, factor: usize },
    /// The interval from the second operand to the first.
    Difference,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum IntervalPart {
    Months,
    Days,
    Micros,
}

/// A few instructions. Where they do not cover a value, the kernel is called for it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum InstructionForm {
    BitAnd,
    BitOr,
    BitXor,
    ShiftRight,
    /// The bytes of a string, times a factor.
    ByteCount(u8),
    /// Of an unsigned word, such as a hash, by a positive divisor of 32 bits.
    WordRemainder,
    /// One part of an interval, less the multiples of a period, in whole units.
    IntervalField {
        part: IntervalPart,
        period: Option<i64>,
        unit: i64,
    },
    AbsFloat,
    Floor,
    Ceiling,
    Truncate,
    /// A half goes to even.
    Nearest,
    RoundFloat {
        digits: u32,
    },
    FloatToInteger,
    ExactToFloat,
    IsNan,
    IsInfinite,
    IsFinite,
    SquareRoot,
    Square,
}

/// A routine on the first operand's word that is too quick to end a loop for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum TextForm {
    /// The second operand is a constant pattern with the usual escape.
    Like {
        ignores_case: bool,
    },
    /// The second operand is a constant text.
    Search {
        at_start: bool,
        at_end: bool,
    },
    CharCount,
    Substring {
        start: i64,
        length: i64,
    },
}

/// A few loads from the bytes of the first operand, which is a list or a map.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ListForm {
    Length,
    /// At the position that the second operand gives.
    Element(Packing),
}
