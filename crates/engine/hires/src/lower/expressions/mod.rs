//! Lowers expressions. A guard says for which records errors count and memory may be read.

mod ascii;
pub mod buffer_calls;
pub mod calls;
mod checked;
pub mod inline;
mod lists;

use std::sync::{Arc, Mutex};

use fuselane_lores::{Binary, Binding, Compare, Type, Unary, Value};
use fuselane_routines::words as routines;
use fuselane_runtime::{Origin, Text};
use fuselane_types::{Arena, DataType, Error, Result, Value as Constant, overflow};

use crate::lower::expressions::inline::MAX_AS_FLOAT;
use crate::lower::stage::{Loop, Scalar};
use crate::{Arithmetic, Comparison, Expr, ExprKind, Kind, ScalarType};

/// Up to this many comparisons are cheaper than a lookup.
const MAX_COMPARISONS: usize = 8;
const MAX_CONSTANT_BITMAP: u128 = 1 << 22;

/// A constant divisor becomes a multiplication, which is quicker still.
fn divides_as_floats(a: &Expr, b: &Expr) -> bool {
    let is_short = |operand: &Expr| {
        operand
            .scalar_type()
            .range()
            .is_some_and(|(min, max)| -MAX_AS_FLOAT <= min && max <= MAX_AS_FLOAT)
    };
    is_short(a) && is_short(b) && b.as_int().is_none()
}

impl Loop<'_, '_> {
    /// The guard, where the predicate is true.
    pub fn holds(&mut self, predicate: &Expr, guard: Value) -> Result<Value> {
        if let ExprKind::And(operands) = predicate.kind() {
            return operands.iter().try_fold(guard, |guard, operand| self.holds(operand, guard));
        }
        let truth = self.expr(predicate, guard)?;
        let present = self.present(truth, guard);
        Ok(self.b.and(present, truth.value))
    }

    pub fn expr(&mut self, expr: &Expr, guard: Value) -> Result<Scalar> {
        self.evaluate(expr, guard).map(|scalar| scalar.of_kind(expr.scalar_type().kind))
    }

    fn evaluate(&mut self, expr: &Expr, guard: Value) -> Result<Scalar> {
        let of = expr.scalar_type();
        if let Some(checked) = self.checked_in_a_word(expr, guard)? {
            return Ok(checked);
        }
        match expr.kind() {
            ExprKind::Field(field) => self
                .fields
                .get(field)
                .copied()
                .ok_or_else(|| Error::internal("a field has no value")),
            ExprKind::Constant(constant) => Ok(self.constant(constant, of)),
            ExprKind::Arithmetic(op, a, b) => {
                let as_floats = divides_as_floats(a, b);
                let (a, b) = (self.expr(a, guard)?, self.expr(b, guard)?);
                let null = self.b.or(a.null, b.null);
                let guard = self.b.and_not(guard, null);
                let (operands, to) = ([a.value, b.value], of.register());
                let value = self.arithmetic(*op, operands, to, as_floats, guard);
                Ok(Scalar { value, null, text: None })
            }
            ExprKind::Compare(Comparison::Equal, text, constant)
                if let Some(Constant::Bytes(sought)) = constant.as_constant() =>
            {
                self.equals_constant(text, sought, guard)
            }
            ExprKind::Compare(op, a, key)
                if self.is_lookup
                    && let Some(Constant::Int(key)) = key.as_constant()
                    && let Ok(key) = i64::try_from(*key) =>
            {
                let key = self.word(Binding::Word(key as u64, "key".into()), Type::I64);
                let (kind, a, key) =
                    (a.scalar_type().kind, self.expr(a, guard)?, self.never_null(key));
                Ok(self.comparison(*op, a, key, kind, guard))
            }
            ExprKind::Compare(op, a, b) => {
                let (kind, a, b) =
                    (a.scalar_type().kind, self.expr(a, guard)?, self.expr(b, guard)?);
                Ok(self.comparison(*op, a, b, kind, guard))
            }
            ExprKind::And(operands) => self.connect(operands, false, guard),
            ExprKind::Or(operands) => self.connect(operands, true, guard),
            ExprKind::Case(branches, otherwise) => self.case(branches, otherwise, of, guard),
            ExprKind::Coalesce(operands) => {
                let (mut result, mut open) = (self.constant(&Constant::Null, of), guard);
                for operand in operands {
                    let next = self.expr(operand, open)?;
                    result = self.choose(result.null, next, result, of);
                    open = self.b.and(open, next.null);
                }
                Ok(result)
            }
            ExprKind::Contains { table, keys } => {
                self.contains(*table, keys, guard).map(|found| self.never_null(found))
            }
            ExprKind::Hash(bits, keys) => {
                let hash = self.hash_bits(*bits, keys, guard)?;
                let hash = self.b.resize(hash, of.register());
                Ok(self.never_null(hash))
            }
            ExprKind::Call(..) => self.call_function(expr, guard),
            ExprKind::Gather { vector, field, index } => {
                // Every branch of a CASE can then share one gather.
                let is_own_row =
                    index.as_field().is_some_and(|row| Some((*vector, row)) == self.position);
                let guard = if is_own_row && !self.b.in_while() { self.mask } else { guard };
                let position = self.expr(index, guard)?;
                self.gather((*vector, *field), (position, index.scalar_type()), is_own_row, guard)
            }
            ExprKind::IsNull(operand) => {
                self.expr(operand, guard).map(|scalar| self.never_null(scalar.null))
            }
            ExprKind::Not(operand)
            | ExprKind::In(operand, _)
            | ExprKind::Fit(operand, _)
            | ExprKind::Convert(operand) => {
                let (scalar, from) = (self.expr(operand, guard)?, operand.scalar_type());
                let guard = self.present(scalar, guard);
                let value = match expr.kind() {
                    ExprKind::In(_, constants) => {
                        self.membership(scalar.value, from, constants, guard)
                    }
                    ExprKind::Fit(_, data_type) => {
                        self.fit(scalar.value, from, *data_type, of.register(), guard)
                    }
                    ExprKind::Convert(_) => self.convert(scalar.value, of.register()),
                    _ => self.b.not(scalar.value),
                };
                Ok(Scalar { value, null: scalar.null, text: scalar.text })
            }
        }
    }

    fn constant(&mut self, constant: &Constant, of: ScalarType) -> Scalar {
        let value = match constant {
            Constant::Null => self.b.constant(0, of.register()),
            Constant::Bool(truth) => self.b.boolean(*truth),
            Constant::Int(int) => self.b.constant(*int, of.register()),
            Constant::Float(float) => self.b.float(*float),
            Constant::Bytes(bytes) => {
                // The arena has the header of a long string.
                let arena = Arena::new();
                let word = Text::new(bytes, &arena).0;
                self.lowering.program.owners.push(Arc::new((bytes.clone(), Mutex::new(arena))));
                // SAFETY: the program has just become an owner of the bytes.
                unsafe { self.lowering.program.constants.add(bytes) };
                let start: String = String::from_utf8_lossy(bytes).chars().take(40).collect();
                self.word(Binding::Word(word, format!("{start:?}")), Type::I64)
            }
        };
        Scalar {
            value,
            null: self.b.boolean(constant.is_null()),
            text: (of.kind == Kind::Text).then_some(Origin::Stored),
        }
    }

    pub fn convert(&mut self, value: Value, to: Type) -> Value {
        match (self.b.type_of(value), to) {
            (from, to) if from == to => value,
            (Type::Bool, _) => self.b.zero_extend(value, to),
            (_, Type::F64) => self.b.unary(Unary::IntToFloat, value, to),
            _ => self.b.resize(value, to),
        }
    }

    /// Whether an integer of type `of` lies within inclusive bounds.
    pub fn within(&mut self, value: Value, of: ScalarType, low: i128, high: i128) -> Value {
        let (min, max) = of.range().unwrap_or((low, high));
        let (low, high) = (low.max(min), high.min(max));
        if low > high || (low, high) == (min, max) {
            self.b.boolean(low <= high)
        } else {
            self.b.in_range(value, low, high)
        }
    }

    fn arithmetic(
        &mut self,
        op: Arithmetic,
        [a, b]: [Value; 2],
        to: Type,
        as_floats: bool,
        guard: Value,
    ) -> Value {
        let divides = matches!(op, Arithmetic::Divide | Arithmetic::Remainder);
        if divides {
            let by_zero = self.b.compare_constant(Compare::Equal, b, 0);
            self.fail_if(by_zero, guard, Error::data("division by zero"));
        }
        let instruction =
            [Binary::Add, Binary::Subtract, Binary::Multiply, Binary::Divide, Binary::Remainder]
                [op as usize];
        if to == Type::F64 {
            let result = self.b.binary(instruction, a, b);
            self.check_finite(result, &[a, b], DataType::Double, guard);
            return result;
        }
        // The result fits its register, so sums and products are right in it even if operands wrap.
        let working = if divides { to.max(self.b.type_of(a)).max(self.b.type_of(b)) } else { to };
        let (a, b) = (self.b.resize(a, working), self.b.resize(b, working));
        if !divides {
            return self.b.binary(instruction, a, b);
        }
        if as_floats {
            let (one, by_zero) =
                (self.b.constant(1, working), self.b.compare_constant(Compare::Equal, b, 0));
            let b = self.b.select(by_zero, one, b);
            let quotient = self.quotient_by_floats(a, b);
            let mut result = self.b.resize(quotient, working);
            if op == Arithmetic::Remainder {
                let whole = self.b.binary(Binary::Multiply, result, b);
                result = self.b.subtract(a, whole);
            }
            return self.b.resize(result, to);
        }
        // Zero and minus one can trap, even in lanes without a record.
        let (traps, negates) =
            (self.b.in_range(b, -1, 0), self.b.compare_constant(Compare::Equal, b, -1));
        let (one, zero) = (self.b.constant(1, working), self.b.constant(0, working));
        let (divisor, negated) = (self.b.select(traps, one, b), self.b.subtract(zero, a));
        let dividend = self.b.select(negates, negated, a);
        let result = self.b.binary(instruction, dividend, divisor);
        self.b.resize(result, to)
    }

    /// Fails where finite operands gave an infinite result.
    fn check_finite(
        &mut self,
        result: Value,
        operands: &[Value],
        data_type: DataType,
        guard: Value,
    ) {
        let mut magnitude_is = |compare, float: Value| {
            let bits = self.b.unary(Unary::Reinterpret, float, Type::I64);
            let magnitude = self.b.with_constant(Binary::And, bits, i64::MAX.into());
            self.b.compare_constant(compare, magnitude, f64::INFINITY.to_bits().into())
        };
        let infinite = magnitude_is(Compare::Equal, result);
        let finite: Vec<Value> =
            operands.iter().map(|operand| magnitude_is(Compare::Less, *operand)).collect();
        let overflows = finite.into_iter().fold(infinite, |all, finite| self.b.and(all, finite));
        self.fail_if(overflows, guard, overflow(data_type));
    }

    pub fn fit(
        &mut self,
        value: Value,
        from: ScalarType,
        data_type: DataType,
        to: Type,
        guard: Value,
    ) -> Value {
        let Some((low, high)) = data_type.int_range() else {
            let single = self.b.unary(Unary::RoundToSingle, value, Type::F64);
            self.check_finite(single, &[value], data_type, guard);
            return single;
        };
        let inside = self.within(value, from, low, high);
        let outside = self.b.not(inside);
        self.fail_if(outside, guard, overflow(data_type));
        self.b.resize(value, to)
    }

    fn comparison(
        &mut self,
        op: Comparison,
        a: Scalar,
        b: Scalar,
        kind: Kind,
        guard: Value,
    ) -> Scalar {
        let null = self.b.or(a.null, b.null);
        let guard = self.b.and_not(guard, null);
        let value = self.compare(op, a.value, b.value, kind, guard);
        if op != Comparison::Same {
            return Scalar { value, null, text: None };
        }
        let (equal, both_null) = (self.b.and_not(value, null), self.b.and(a.null, b.null));
        let same = self.b.or(equal, both_null);
        self.never_null(same)
    }

    pub fn compare(
        &mut self,
        op: Comparison,
        a: Value,
        b: Value,
        kind: Kind,
        guard: Value,
    ) -> Value {
        let instruction = match op {
            Comparison::Equal | Comparison::Same => Compare::Equal,
            Comparison::Less => Compare::Less,
            Comparison::LessOrEqual => Compare::LessOrEqual,
        };
        match (kind, instruction) {
            (Kind::Text, Compare::Equal) => {
                let lengths = [a, b].map(|text| {
                    self.b.with_constant(Binary::ShiftRight, text, Text::LENGTH_SHIFT.into())
                });
                let alike = self.b.compare(Compare::Equal, lengths[0], lengths[1]);
                // Strings from one dictionary or column have the very same words.
                let is_same = self.b.compare(Compare::Equal, a, b);
                let is_open = self.b.and_not(alike, is_same);
                let guard = self.b.and(guard, is_open);
                let order = self.call(routines::compare_texts(), vec![a, b], 1, guard)[0];
                let equal = self.b.compare_constant(Compare::Equal, order, 0);
                let equal = self.b.and(is_open, equal);
                self.b.or(is_same, equal)
            }
            (Kind::Text, _) => {
                let order = self.call(routines::compare_texts(), vec![a, b], 1, guard)[0];
                self.b.compare_constant(instruction, order, 0)
            }
            (Kind::Float, Compare::Less) => {
                let at_least = self.compare(Comparison::LessOrEqual, b, a, kind, guard);
                self.b.not(at_least)
            }
            (Kind::Float, _) => {
                let [a_is_nan, b_is_nan] =
                    [a, b].map(|float| self.b.compare(Compare::NotEqual, float, float));
                let by_nan = if instruction == Compare::Equal {
                    self.b.and(a_is_nan, b_is_nan)
                } else {
                    b_is_nan
                };
                let ordered = self.b.compare(instruction, a, b);
                self.b.or(ordered, by_nan)
            }
            _ => {
                let common = self.b.type_of(a).max(self.b.type_of(b)).max(Type::I32);
                let (a, b) = (self.convert(a, common), self.convert(b, common));
                self.b.compare(instruction, a, b)
            }
        }
    }

    /// Whether a boolean is `wanted`, and so not NULL.
    pub fn is_exactly(&mut self, truth: Scalar, wanted: bool) -> Value {
        let value = if wanted { truth.value } else { self.b.not(truth.value) };
        self.present(truth, value)
    }

    /// AND or OR: one operand that equals `decisive` decides, and guards those after it.
    fn connect(&mut self, operands: &[Expr], decisive: bool, guard: Value) -> Result<Scalar> {
        let (mut decided, mut any_null) = (self.b.boolean(false), self.b.boolean(false));
        for operand in operands {
            // A plain gather is the same under any guard, and one guard lets its uses share it.
            let is_harmless = !operand.any(&|part| matches!(part.kind(), ExprKind::Call(..)))
                && !operand.can_fail();
            let guard = if is_harmless { guard } else { self.b.and_not(guard, decided) };
            let truth = self.expr(operand, guard)?;
            let decides = self.is_exactly(truth, decisive);
            (decided, any_null) = (self.b.or(decided, decides), self.b.or(any_null, truth.null));
        }
        let value = if decisive { decided } else { self.b.not(decided) };
        Ok(Scalar { value, null: self.b.and_not(any_null, decided), text: None })
    }

    fn case(
        &mut self,
        branches: &[(Expr, Expr)],
        otherwise: &Expr,
        of: ScalarType,
        mut open: Value,
    ) -> Result<Scalar> {
        let mut taken = Vec::new();
        for (condition, result) in branches {
            let here = self.holds(condition, open)?;
            taken.push((here, self.expr(result, here)?));
            open = self.b.and_not(open, here);
        }
        let last = self.expr(otherwise, open)?;
        Ok(taken.into_iter().fold(last, |rest, (here, result)| self.choose(here, result, rest, of)))
    }

    fn choose(&mut self, condition: Value, a: Scalar, b: Scalar, of: ScalarType) -> Scalar {
        let (first, second) =
            (self.convert(a.value, of.register()), self.convert(b.value, of.register()));
        let null = self.b.select(condition, a.null, b.null);
        Scalar { value: self.b.select(condition, first, second), null, text: a.text.max(b.text) }
    }

    fn membership(
        &mut self,
        value: Value,
        of: ScalarType,
        constants: &Arc<[Constant]>,
        guard: Value,
    ) -> Value {
        let mut ranges: Vec<(i128, i128)> = Vec::new();
        for constant in constants.iter() {
            match (constant, ranges.last_mut()) {
                (Constant::Int(int), Some((_, high))) if *int == *high + 1 => *high = *int,
                (Constant::Int(int), _) => ranges.push((*int, *int)),
                _ => return self.call_membership(value, of, constants, guard),
            }
        }
        let (low, high) =
            ranges.first().zip(ranges.last()).map_or((0, 0), |(first, last)| (first.0, last.1));
        let spread = high.abs_diff(low);
        if ranges.len() <= if spread < 32 { 2 } else { MAX_COMPARISONS } {
            let none = self.b.boolean(false);
            return ranges.into_iter().fold(none, |found, (low, high)| {
                let inside = self.within(value, of, low, high);
                self.b.or(found, inside)
            });
        }
        if spread >= MAX_CONSTANT_BITMAP {
            return self.call_membership(value, of, constants, guard);
        }
        let mut words = vec![0u32; spread as usize / 32 + 1];
        for bit in ranges.into_iter().flat_map(|(first, last)| first - low..=last - low) {
            words[bit as usize / 32] |= 1 << (bit % 32);
        }
        let (inside, bit) =
            (self.within(value, of, low, high), self.b.with_constant(Binary::Subtract, value, low));
        let bit = self.b.resize(bit, Type::I32);
        if let [word] = words[..] {
            let word = self.b.constant(word.into(), Type::I32);
            let shifted = self.b.binary(Binary::ShiftRight, word, bit);
            let lowest = self.b.with_constant(Binary::And, shifted, 1);
            let set = self.b.compare_constant(Compare::NotEqual, lowest, 0);
            return self.b.and(inside, set);
        }
        let address = self.lowering.keep_bytes(words.into_iter().flat_map(u32::to_le_bytes));
        let (words, guard) =
            (self.bind(Binding::Word(address, "set".into())), self.b.and(guard, inside));
        self.b.test_bit(words, bit, guard).1
    }
}
