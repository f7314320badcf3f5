//! Writes integers of 128 bits as pairs of words, for which vectors have lanes.
//!
//! # Rules
//! - A load reads the two words apart, and an emit names its column twice: low word first.
//! - A state of 128 bits is one value, so a kernel that updates one with such a value is left whole.
//!   So is one that shifts by a varying count, counts bits or takes such a slot.
//!
//! # Example
//! ```text
//! c = a + b   =>   c0 = a0 + b0;  c1 = a1 + b1 + (c0 < a0, unsigned)
//! ```

use crate::{Binary, Builder, Compare, Kernel, Op, Statement, Type, Unary, Value};

/// The low word and the high one.
pub(crate) type Halves = [Value; 2];

impl Kernel {
    /// Whether it has values of 128 bits, and all can be written as halves.
    pub fn can_be_halved(&self) -> bool {
        let is_wide = |value: Value| self.type_of(value) == Type::I128;
        let is_taken = |value: Value, op: Op| match op {
            Op::Binary(
                Binary::ShiftLeft | Binary::ShiftRight | Binary::ShiftRightSigned,
                _,
                by,
            ) => !is_wide(value) || self.constant(by).is_some(),
            Op::Unary(Unary::CountOnes, _) | Op::Slot(_) => !is_wide(value),
            _ => true,
        };
        let (mut has_some, mut takes_all) =
            (false, self.invariants.iter().all(|(value, op)| is_taken(*value, *op)));
        self.walk(&mut |statement, _| {
            statement.for_each_operand(|operand| has_some |= is_wide(operand));
            takes_all &= match statement {
                Statement::Let(value, op) => is_taken(*value, *op),
                Statement::Update(update) => !update.states.iter().any(|it| is_wide(it.value)),
                _ => true,
            };
        });
        has_some && takes_all && !self.is_scalar
    }
}

impl Builder {
    pub(crate) fn constant_halves(&mut self, bits: i128) -> Halves {
        [bits, bits >> 64].map(|word| self.constant(word, Type::I64))
    }

    /// `extension` is `Resize` or `ZeroExtend`.
    pub(crate) fn extended_halves(&mut self, extension: Unary, narrow: Value) -> Halves {
        let low = self.unary(extension, narrow, Type::I64);
        match extension {
            Unary::Resize => [low, self.with_constant(Binary::ShiftRightSigned, low, 63)],
            _ => [low, self.constant(0, Type::I64)],
        }
    }

    /// 1 where `a` is below `b` as an unsigned number, and else 0.
    fn carry(&mut self, a: Value, b: Value) -> Value {
        let is_not_below = self.compare(Compare::Within, b, a);
        let is_below = self.not(is_not_below);
        self.zero_extend(is_below, Type::I64)
    }

    pub(crate) fn binary_of_halves(&mut self, op: Binary, a: Halves, b: Halves) -> Halves {
        match op {
            Binary::Add | Binary::Subtract => {
                let [low, high] = [0, 1].map(|half| self.binary(op, a[half], b[half]));
                let carry =
                    if op == Binary::Add { self.carry(low, a[0]) } else { self.carry(a[0], b[0]) };
                [low, self.binary(op, high, carry)]
            }
            Binary::Multiply => {
                let [low, first, second] = [(0, 0), (0, 1), (1, 0)]
                    .map(|(left, right)| self.binary(op, a[left], b[right]));
                let (crossed, overflow) = (self.add(first, second), self.high_product(a[0], b[0]));
                [low, self.add(crossed, overflow)]
            }
            Binary::ShiftLeft | Binary::ShiftRight | Binary::ShiftRightSigned => {
                let count = self.as_constant(b[0]).unwrap_or_default() & 127;
                self.shifted_halves(op, a, count)
            }
            Binary::And | Binary::Or | Binary::Xor => {
                [0, 1].map(|half| self.binary(op, a[half], b[half]))
            }
            Binary::Divide | Binary::Remainder => unreachable!("the verifier refuses these"),
        }
    }

    /// The upper word of the product of two unsigned ones. Vectors multiply 32 bits by 32.
    fn high_product(&mut self, a: Value, b: Value) -> Value {
        let split = |own: &mut Self, word| {
            let low = own.with_constant(Binary::And, word, u32::MAX.into());
            [low, own.with_constant(Binary::ShiftRight, word, 32)]
        };
        let (a, b) = (split(self, a), split(self, b));
        let [least, first, second, most] = [(0, 0), (0, 1), (1, 0), (1, 1)]
            .map(|(left, right)| self.binary(Binary::Multiply, a[left], b[right]));
        let [_, carried] = split(self, least);
        let first = self.add(first, carried);
        let [first, first_carried] = split(self, first);
        let second = self.add(second, first);
        let [_, second_carried] = split(self, second);
        let carried = self.add(first_carried, second_carried);
        self.add(most, carried)
    }

    fn shifted_halves(&mut self, op: Binary, [low, high]: Halves, count: i128) -> Halves {
        let zero = self.constant(0, Type::I64);
        let across = |own: &mut Self, right: i128| {
            let from_low = own.with_constant(Binary::ShiftRight, low, right);
            let from_high = own.with_constant(Binary::ShiftLeft, high, 64 - right);
            own.or(from_low, from_high)
        };
        match (op, count) {
            (_, 0) => [low, high],
            (Binary::ShiftLeft, 64..) => [zero, self.with_constant(op, low, count - 64)],
            (Binary::ShiftLeft, _) => {
                [self.with_constant(op, low, count), across(self, 64 - count)]
            }
            (Binary::ShiftRight, 64..) => [self.with_constant(op, high, count - 64), zero],
            (_, 64..) => [count - 64, 63].map(|count| self.with_constant(op, high, count)),
            _ => [across(self, count), self.with_constant(op, high, count)],
        }
    }

    pub(crate) fn compare_halves(&mut self, op: Compare, a: Halves, b: Halves) -> Value {
        let are_level = self.compare(Compare::Equal, a[1], b[1]);
        let (by_low, by_high) = match op {
            Compare::Equal | Compare::NotEqual => {
                (self.compare(op, a[0], b[0]), self.boolean(op == Compare::NotEqual))
            }
            Compare::Less => {
                let is_not_below = self.compare(Compare::Within, b[0], a[0]);
                (self.not(is_not_below), self.compare(op, a[1], b[1]))
            }
            Compare::LessOrEqual | Compare::Within => {
                (self.compare(Compare::Within, a[0], b[0]), self.compare(op, a[1], b[1]))
            }
        };
        self.select(are_level, by_low, by_high)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::semantics;

    /// The builder folds constants, so it also computes the halves.
    #[test]
    fn halves_compute_what_whole_values_do() {
        use {Binary::*, Compare::*};
        let mut random = fastrand::Rng::with_seed(1);
        let mut value = || (random.i128(..) >> random.u8(..128)) << (random.u8(..3) * 32);
        for round in 0..2000 {
            let (a, b) = (value(), value());
            let b = [b, a, a ^ i128::from(b as u64)][round % 3];
            let mut builder = Builder::default();
            let [x, y] = [a, b].map(|bits| builder.constant_halves(bits));
            for op in
                [Add, Subtract, Multiply, And, Or, Xor, ShiftLeft, ShiftRight, ShiftRightSigned]
            {
                let whole = builder.constant_halves(semantics::binary(op, a, b, Type::I128));
                assert_eq!(builder.binary_of_halves(op, x, y), whole, "{a} {op:?} {b}");
            }
            for op in [Equal, NotEqual, Less, LessOrEqual, Within] {
                let whole = builder.boolean(semantics::compare(op, a, b, Type::I128));
                assert_eq!(builder.compare_halves(op, x, y), whole, "{a} {op:?} {b}");
            }
        }
    }
}
