//! Functions of bits and of floats that take a few instructions, and so need no call.

use fuselane_lores::{Binary, Compare, Type, Unary, Value};
use fuselane_runtime::Text;
use fuselane_types::calendar::MICROS_PER_DAY;
use fuselane_types::{DataType, InstructionForm, IntervalPart, ScalarFunction};

use crate::ScalarType;
use crate::lower::stage::{Loop, Scalar};

/// From here on every float is whole, so adding this rounds a fraction away, with a half to even.
const WHOLE_FROM: f64 = (1u64 << 52) as f64;
/// Beside this, the last bits of a small whole number of either sign are its two's complement.
const COMPLEMENT_BASE: f64 = 1.5 * WHOLE_FROM;
/// Integers up to this magnitude are divided as floats, and floats are cast to them without a call.
pub const MAX_AS_FLOAT: i128 = 1 << 50;

/// A function's result, which holds only where `covers` does. Elsewhere it must be called.
#[derive(Clone, Copy)]
pub struct Inlined {
    pub value: Value,
    pub covers: Value,
}

impl Loop<'_, '_> {
    /// The result has the type `of`.
    pub fn inline(
        &mut self,
        (function, form): (&dyn ScalarFunction, InstructionForm),
        arguments: &[Scalar],
        of: ScalarType,
    ) -> Option<Inlined> {
        use InstructionForm::*;
        let (first, last, register) =
            (arguments.first()?.value, arguments.last()?.value, of.register());
        let stays_within = self
            .b
            .as_constant(last)
            .is_some_and(|bits| (0..register.bits().into()).contains(&bits));
        let mut bitwise = |op| {
            let [a, b] = [first, last].map(|operand| self.b.resize(operand, register));
            (register != Type::I128).then(|| self.b.binary(op, a, b))
        };
        let value = match form {
            BitAnd => bitwise(Binary::And)?,
            BitOr => bitwise(Binary::Or)?,
            BitXor => bitwise(Binary::Xor)?,
            ShiftRight if stays_within => bitwise(Binary::ShiftRightSigned)?,
            ShiftRight => return None,
            ByteCount(factor) => {
                let length =
                    self.b.with_constant(Binary::ShiftRight, first, Text::LENGTH_SHIFT.into());
                let covers = self.b.compare_constant(Compare::NotEqual, length, Text::LONG as i128);
                let product = self.b.with_constant(Binary::Multiply, length, factor.into());
                return Some(Inlined { value: self.b.resize(product, register), covers });
            }
            IntervalField { part, period, unit } => {
                let [months, days, micros] = self.interval_parts(last);
                let mut field = match part {
                    IntervalPart::Months => months,
                    IntervalPart::Days => days,
                    IntervalPart::Micros => micros,
                };
                if let Some(period) = period {
                    field = self.b.with_constant(Binary::Remainder, field, period.into());
                }
                let field = self.b.with_constant(Binary::Divide, field, unit.into());
                self.b.resize(field, register)
            }
            WordRemainder => {
                let rest = self.word_remainder(first, last);
                self.b.resize(rest, register)
            }
            AbsFloat => self.magnitude(first),
            Floor | Ceiling | Truncate | Nearest => self.whole(form, first),
            IsNan => self.b.compare(Compare::NotEqual, first, first),
            IsInfinite => self.beside_infinity(Compare::Equal, first),
            IsFinite => self.beside_infinity(Compare::Less, first),
            FloatToInteger => return self.nearest_integer(first, function.return_type(), register),
            ExactToFloat => return self.decimal_as_float(first, function.argument_types()[0]),
            RoundFloat { digits } => return Some(self.rounded_to_digits(first, digits)),
            SquareRoot => {
                let root = self.b.unary(Unary::SquareRoot, first, Type::F64);
                return Some(self.if_finite(root));
            }
            Square => {
                let square = self.b.binary(Binary::Multiply, first, first);
                return Some(self.if_finite(square));
            }
        };
        Some(Inlined { value, covers: self.b.boolean(true) })
    }

    /// A long division in two steps, each of at most 48 bits. What lies under a NULL cannot trap.
    fn word_remainder(&mut self, word: Value, divisor: Value) -> Value {
        let [word, divisor] = [word, divisor].map(|operand| self.b.resize(operand, Type::I64));
        let remainder = |own: &mut Self, dividend| {
            let quotient = own.quotient_by_floats(dividend, divisor);
            let multiple = own.b.binary(Binary::Multiply, quotient, divisor);
            own.b.subtract(dividend, multiple)
        };
        let upper = self.b.with_constant(Binary::ShiftRight, word, 16);
        let rest = remainder(self, upper);
        let rest = self.b.with_constant(Binary::ShiftLeft, rest, 16);
        let lower = self.b.with_constant(Binary::And, word, 0xFFFF);
        let dividend = self.b.or(rest, lower);
        remainder(self, dividend)
    }

    /// As `Interval::unpack`.
    fn interval_parts(&mut self, interval: Value) -> [Value; 3] {
        let interval = self.b.resize(interval, Type::I128);
        [(96, Type::I32), (64, Type::I32), (0, Type::I64)].map(|(bits, of)| {
            let part = self.b.with_constant(Binary::ShiftRight, interval, bits);
            self.b.resize(part, of)
        })
    }

    /// As `Interval::total_micros`.
    pub fn interval_key(&mut self, interval: Value, of: ScalarType) -> Inlined {
        let [months, days, micros] = self.interval_parts(interval);
        let [months, days] = [months, days].map(|part| self.b.resize(part, Type::I64));
        let of_months = self.b.with_constant(Binary::Multiply, months, 30);
        let days = self.b.add(of_months, days);
        let [days, micros] = [days, micros].map(|word| self.b.resize(word, Type::I128));
        let of_days = self.b.with_constant(Binary::Multiply, days, MICROS_PER_DAY.into());
        let total = self.b.add(of_days, micros);
        Inlined { value: self.b.resize(total, of.register()), covers: self.b.boolean(true) }
    }

    fn beside_infinity(&mut self, compare: Compare, float: Value) -> Value {
        let (magnitude, infinity) = (self.magnitude(float), self.b.float(f64::INFINITY));
        self.b.compare(compare, magnitude, infinity)
    }

    fn if_finite(&mut self, value: Value) -> Inlined {
        Inlined { value, covers: self.beside_infinity(Compare::Less, value) }
    }

    /// A product that ends in a half may owe that to its own rounding, and is left to the function.
    fn rounded_to_digits(&mut self, float: Value, digits: u32) -> Inlined {
        let unit = self.b.float(10u64.pow(digits) as f64);
        let product = self.b.binary(Binary::Multiply, float, unit);
        let nearest = self.whole(InstructionForm::Nearest, product);
        let error = self.b.subtract(product, nearest);
        let [is_small, is_clear] = [(product, WHOLE_FROM), (error, 0.5)].map(|(value, limit)| {
            let (magnitude, limit) = (self.magnitude(value), self.b.float(limit));
            self.b.compare(Compare::Less, magnitude, limit)
        });
        let value = self.b.binary(Binary::Divide, nearest, unit);
        Inlined { value, covers: self.b.and(is_small, is_clear) }
    }

    /// The division rounds correctly where both of its operands are exact doubles.
    fn decimal_as_float(&mut self, value: Value, of: DataType) -> Option<Inlined> {
        if !of.is_exact() || of.scale() > 22 || self.b.type_of(value) == Type::I32 {
            return None;
        }
        let covers = self.b.in_range(value, -(1 << 53), 1 << 53);
        let (word, unit) =
            (self.b.resize(value, Type::I64), self.b.float(10i128.pow(of.scale().into()) as f64));
        let float = self.b.unary(Unary::IntToFloat, word, Type::F64);
        Some(Inlined { value: self.b.binary(Binary::Divide, float, unit), covers })
    }

    fn magnitude(&mut self, float: Value) -> Value {
        let bits = self.b.unary(Unary::Reinterpret, float, Type::I64);
        let bits = self.b.with_constant(Binary::And, bits, i64::MAX.into());
        self.b.unary(Unary::Reinterpret, bits, Type::F64)
    }

    fn whole(&mut self, rounding: InstructionForm, float: Value) -> Value {
        let (magnitude, limit, one) =
            (self.magnitude(float), self.b.float(WHOLE_FROM), self.b.float(1.0));
        let shifted = self.b.add(magnitude, limit);
        let nearest = self.b.subtract(shifted, limit);
        let bits = self.b.unary(Unary::Reinterpret, float, Type::I64);
        let is_negative = self.b.compare_constant(Compare::Less, bits, 0);
        let (less, more) = (self.b.subtract(nearest, one), self.b.add(nearest, one));
        let is_above = self.b.compare(Compare::Less, magnitude, nearest);
        let is_below = self.b.compare(Compare::Less, nearest, magnitude);
        let (inward, outward) =
            (self.b.select(is_above, less, nearest), self.b.select(is_below, more, nearest));
        let whole = match rounding {
            InstructionForm::Floor => self.b.select(is_negative, outward, inward),
            InstructionForm::Ceiling => self.b.select(is_negative, inward, outward),
            InstructionForm::Truncate => inward,
            _ => nearest,
        };
        let whole = self.b.unary(Unary::Reinterpret, whole, Type::I64);
        let sign = self.b.with_constant(Binary::And, bits, i64::MIN.into());
        let signed = self.b.or(whole, sign);
        let signed = self.b.unary(Unary::Reinterpret, signed, Type::F64);
        let has_fraction = self.b.compare(Compare::Less, magnitude, limit);
        self.b.select(has_fraction, signed, float)
    }

    fn nearest_integer(&mut self, float: Value, to: DataType, register: Type) -> Option<Inlined> {
        let (magnitude, limit) = (self.magnitude(float), to.int_range()?.1.min(MAX_AS_FLOAT));
        let (limit, integer) = (self.b.float(limit as f64), self.nearest(float));
        let covers = self.b.compare(Compare::Less, magnitude, limit);
        Some(Inlined { value: self.b.resize(integer, register), covers })
    }

    /// Right only within `MAX_AS_FLOAT`.
    fn nearest(&mut self, float: Value) -> Value {
        let base = self.b.float(COMPLEMENT_BASE);
        let shifted = self.b.add(float, base);
        let bits = self.b.unary(Unary::Reinterpret, shifted, Type::I64);
        self.b.with_constant(Binary::Subtract, bits, COMPLEMENT_BASE.to_bits().into())
    }

    /// The truncated quotient of integers within `MAX_AS_FLOAT`, unless `b` is zero. Vectors can
    /// divide only floats. Moving `a` towards zero by just under half of `b` makes the nearest whole
    /// number the right one, by a margin that is wider than the division's error.
    pub fn quotient_by_floats(&mut self, a: Value, b: Value) -> Value {
        let is_negative = self.b.compare_constant(Compare::Less, a, 0);
        let [a, b] = [a, b].map(|integer| self.b.unary(Unary::IntToFloat, integer, Type::F64));
        let (one, half) = (self.b.float(1.0), self.b.float(0.5));
        let size = self.magnitude(b);
        let below = self.b.subtract(size, one);
        let shift = self.b.binary(Binary::Multiply, below, half);
        let (raised, lowered) = (self.b.add(a, shift), self.b.subtract(a, shift));
        let dividend = self.b.select(is_negative, raised, lowered);
        let quotient = self.b.binary(Binary::Divide, dividend, b);
        self.nearest(quotient)
    }
}
