//! Checks 64-bit arithmetic for overflow without 128-bit values, which would make a loop scalar.

use fuselane_lores::{Binary, Compare, Type, Unary, Value};
use fuselane_types::{Result, overflow};

use crate::lower::stage::{Loop, Scalar};
use crate::{Arithmetic, Expr, ExprKind, ScalarType};

/// A product that wraps is off by at least 2⁶⁴, and one that does not by a rounding error.
const WRAPPED_BY: f64 = (1u64 << 62) as f64;

impl Loop<'_, '_> {
    /// Lowers a `fit` of one operation, if only its exact result needs more than 64 bits.
    pub fn checked_in_a_word(&mut self, expr: &Expr, guard: Value) -> Result<Option<Scalar>> {
        let ExprKind::Fit(exact, data_type) = expr.kind() else { return Ok(None) };
        let ExprKind::Arithmetic(op, a, b) = exact.kind() else { return Ok(None) };
        let register = |part: &Expr| part.scalar_type().register();
        let instruction = match op {
            Arithmetic::Add => Binary::Add,
            Arithmetic::Subtract => Binary::Subtract,
            Arithmetic::Multiply => Binary::Multiply,
            _ => return Ok(None),
        };
        if register(exact) != Type::I128 || [expr, a, b].map(register).contains(&Type::I128) {
            return Ok(None);
        }
        let (a, b) = (self.expr(a, guard)?, self.expr(b, guard)?);
        let null = self.b.or(a.null, b.null);
        let guard = self.b.and_not(guard, null);
        let [a, b] = [a, b].map(|operand| self.b.resize(operand.value, Type::I64));
        let result = self.b.binary(instruction, a, b);
        let wraps = match instruction {
            Binary::Add => self.sum_wraps(a, b, result),
            Binary::Subtract => self.sum_wraps(result, b, a),
            _ => self.product_wraps(a, b, result),
        };
        self.fail_if(wraps, guard, overflow(*data_type));
        let word = ScalarType::int(i64::MIN.into(), i64::MAX.into());
        let value = self.fit(result, word, *data_type, register(expr), guard);
        Ok(Some(Scalar { value, null, text: None }))
    }

    /// Whether the sum's sign is that of neither term.
    fn sum_wraps(&mut self, a: Value, b: Value, sum: Value) -> Value {
        let [from_a, from_b] = [a, b].map(|term| self.b.binary(Binary::Xor, term, sum));
        let from_both = self.b.and(from_a, from_b);
        self.b.compare_constant(Compare::Less, from_both, 0)
    }

    fn product_wraps(&mut self, a: Value, b: Value, product: Value) -> Value {
        let [a, b, product] =
            [a, b, product].map(|int| self.b.unary(Unary::IntToFloat, int, Type::F64));
        let rounded = self.b.binary(Binary::Multiply, a, b);
        let error = self.b.binary(Binary::Subtract, rounded, product);
        let [low, high] = [-WRAPPED_BY, WRAPPED_BY].map(|bound| self.b.float(bound));
        let (below, above) =
            (self.b.compare(Compare::Less, error, low), self.b.compare(Compare::Less, high, error));
        self.b.or(below, above)
    }
}
