//! Checks that a kernel is well formed, so that back ends need not. It does not check that addresses
//! are in bounds, which rests on the HiRes checker and on lowering.
//!
//! # Rules
//! Values and slots:
//! - A value is defined once, before its uses. One from a loop's body is not used after the loop.
//! - An invariant is neither the row nor a load.
//! - Every slot is bound.
//!
//! Types:
//! - A guard or a condition is `bool`. The row and an index are `i32`. A slot is read as `i32` or `i64`.
//! - A binary operation and a select have the type of their two operands. There is no arithmetic on
//!   booleans, no bit operation or remainder on floats, and no division of `i128`.
//! - A comparison takes two integers of one type, or two floats unless it is `Within`.
//! - A resize changes an integer's width, and a zero extension widens. The other unary operations
//!   each have fixed types, and a load gives the register type of its element.
//! - A call takes and returns `i64`.
//! - A peek takes an `i64`, and gives an `i32` or an `i64`.
//!
//! Statements:
//! - A prefilter tests integer codes, and its range is not empty.
//! - A loop first carries its condition, and each carried value keeps its type.
//! - A refill is in the kernel's body, or first in a loop there.
//! - A kernel has at most one emit or update.
//! - An emit writes no booleans, and one inside a loop can flush its buffer.
//! - An update's value fits its state, which is not a string's and lies inside its row.
//!
//! # Example
//! The last line is refused, because its operands differ in type:
//!
//! ```text
//! v0: i32 = row
//! v1: i64 = load i64 $0[v0]
//! v2: i64 = v1 + v0
//! ```

use fuselane_types::{Error, Result};

use crate::{
    Binary, Combine, Compare, Kernel, Op, PrefilterTest, Refill, Slot, Statement, Type, Unary,
    Value,
};

/// Checks types, that values are defined once and before use, and that slots are below `slots`.
pub fn verify(kernel: &Kernel, slots: usize) -> Result<()> {
    let mut verifier =
        Verifier { kernel, slots, states: vec![State::Undefined; kernel.types.len()], sinks: 0 };
    verifier.kernel().map_err(|rule| Error::internal(format!("invalid LoRes: {rule}")))
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Undefined,
    Visible,
    OutOfScope,
}

type Checked<T = ()> = std::result::Result<T, String>;

struct Verifier<'a> {
    kernel: &'a Kernel,
    slots: usize,
    states: Vec<State>,
    sinks: usize,
}

fn require(holds: bool, rule: &str) -> Checked {
    if holds { Ok(()) } else { Err(rule.into()) }
}

impl Verifier<'_> {
    fn kernel(&mut self) -> Checked {
        for prefilter in &self.kernel.prefilters {
            self.slot(prefilter.column)?;
            require(
                matches!(prefilter.element.register(), Type::I32 | Type::I64),
                "a prefilter tests integer codes",
            )?;
            match prefilter.test {
                PrefilterTest::Range { low, high } => {
                    require(low <= high, "a prefilter's range is not empty")?
                }
                PrefilterTest::Bitmap { words, tallies, .. } => {
                    self.slot(words)?;
                    tallies.into_iter().flatten().try_for_each(|slot| self.slot(slot))?
                }
                PrefilterTest::Among { .. } => {}
                PrefilterTest::Difference { other, low, high } => {
                    self.slot(other)?;
                    require(low <= high, "a prefilter's range is not empty")?
                }
            }
        }
        for (value, op) in &self.kernel.invariants {
            require(
                !matches!(op, Op::Row | Op::Load { .. } | Op::Peek { .. }),
                "an invariant does not depend on the row",
            )?;
            self.assignment(*value, op)?;
        }
        let mut refills = 0;
        self.kernel.walk(&mut |statement, _| {
            refills += usize::from(matches!(statement, Statement::Refill(_)))
        });
        require(
            refills == self.kernel.body.iter().filter_map(Statement::refill).count(),
            "a refill is in the body, or first in a loop there",
        )?;
        self.block(&self.kernel.body, false)?;
        require(self.sinks <= 1, "a kernel has at most one emit or update")
    }

    fn slot(&self, slot: Slot) -> Checked {
        require((slot.0 as usize) < self.slots, "a slot is bound")
    }

    fn read(&self, value: Value) -> Checked<Type> {
        match self.states.get(value.0 as usize) {
            Some(State::Visible) => Ok(self.kernel.type_of(value)),
            _ => Err(format!("{value} is used where it is not defined")),
        }
    }

    fn expect(&self, value: Value, expected: Type) -> Checked {
        let found = self.read(value)?;
        if found == expected { Ok(()) } else { Err(format!("{value} is {found}, not {expected}")) }
    }

    fn define(&mut self, value: Value) -> Checked<Type> {
        match self.states.get_mut(value.0 as usize) {
            Some(state @ State::Undefined) => *state = State::Visible,
            _ => return Err(format!("{value} is defined twice, or has no type")),
        }
        Ok(self.kernel.type_of(value))
    }

    fn assignment(&mut self, value: Value, op: &Op) -> Checked {
        let mut visible = Ok(Type::Bool);
        op.for_each_operand(|operand| visible = visible.clone().and(self.read(operand)));
        visible?;
        let to = self.define(value)?;
        let fits = self.fits(op, to)?;
        if fits {
            Ok(())
        } else {
            Err(format!("the operands of {value} do not fit {op:?} giving {to}"))
        }
    }

    fn fits(&self, op: &Op, to: Type) -> Checked<bool> {
        use Type::*;
        Ok(match *op {
            Op::Constant(_) => true,
            Op::Slot(slot) => self.slot(slot).map(|()| matches!(to, I32 | I64))?,
            Op::Row => to == I32,
            Op::Unary(op, a) => match (op, self.read(a)?) {
                (Unary::Resize, from) => from.is_integer() && to.is_integer() && from != to,
                (Unary::ZeroExtend, from) => to.is_integer() && from < to,
                (Unary::CountOnes, from) => from == to && matches!(to, I32 | I64),
                (Unary::IntToFloat, from) => matches!(from, I32 | I64) && to == F64,
                (Unary::Reinterpret, from) => matches!((from, to), (I64, F64) | (F64, I64)),
                (Unary::RoundToSingle | Unary::SquareRoot, from) => from == F64 && to == F64,
            },
            Op::Binary(op, a, b) => {
                let defined = match op {
                    Binary::Add | Binary::Subtract | Binary::Multiply => to != Bool,
                    Binary::Divide => matches!(to, I32 | I64 | F64),
                    Binary::Remainder => matches!(to, I32 | I64),
                    Binary::And | Binary::Or | Binary::Xor => to != F64,
                    _ => to.is_integer(),
                };
                defined && self.read(a)? == to && self.read(b)? == to
            }
            Op::Compare(op, a, b) => {
                let of = self.read(a)?;
                to == Bool
                    && of == self.read(b)?
                    && (of.is_integer() || (of == F64 && op != Compare::Within))
            }
            Op::Select(condition, a, b) => {
                self.read(condition)? == Bool && self.read(a)? == to && self.read(b)? == to
            }
            Op::Peek { address, guard } => {
                self.read(address)? == I64 && self.read(guard)? == Bool && matches!(to, I32 | I64)
            }
            Op::Load { element, address, guard } => {
                self.slot(address.base)?;
                self.read(address.index)? == I32
                    && self.read(guard)? == Bool
                    && to == element.register()
            }
        })
    }

    fn block(&mut self, body: &[Statement], nested: bool) -> Checked {
        body.iter().try_for_each(|statement| self.statement(statement, nested))
    }

    fn statement(&mut self, statement: &Statement, nested: bool) -> Checked {
        match statement {
            Statement::Let(value, op) => self.assignment(*value, op),
            Statement::While { carried, body } => {
                let types = carried
                    .iter()
                    .map(|carried| self.read(carried.initial))
                    .collect::<Checked<Vec<_>>>()?;
                require(types.first() == Some(&Type::Bool), "a loop first carries its condition")?;
                for (carried, of) in carried.iter().zip(&types) {
                    require(self.define(carried.value)? == *of, "a carried value keeps its type")?;
                }
                let outside = self.states.clone();
                self.block(body, true)?;
                carried
                    .iter()
                    .zip(types)
                    .try_for_each(|(carried, of)| self.expect(carried.next, of))?;
                for (state, _) in
                    self.states.iter_mut().zip(outside).filter(|(state, before)| **state != *before)
                {
                    *state = State::OutOfScope;
                }
                Ok(())
            }
            Statement::Fail { condition, .. } => self.expect(*condition, Type::Bool),
            Statement::Refill(Refill { threshold: slot, guard, .. })
            | Statement::Count { total: slot, guard } => {
                self.slot(*slot).and(self.expect(*guard, Type::Bool))
            }
            Statement::Call { callee, arguments, results, guard } => {
                self.slot(*callee)?;
                self.expect(*guard, Type::Bool)?;
                arguments.iter().try_for_each(|argument| self.expect(*argument, Type::I64))?;
                results.iter().try_for_each(|result| {
                    require(self.define(*result)? == Type::I64, "a call returns words")
                })
            }
            Statement::Emit(emit) => {
                self.sinks += 1;
                require(!nested || emit.flush.is_some(), "an emit inside a loop can flush")?;
                emit.flush.iter().chain([&emit.count]).try_for_each(|slot| self.slot(*slot))?;
                for (slot, value) in &emit.columns {
                    self.slot(*slot)?;
                    require(self.read(*value)? != Type::Bool, "a buffer holds no booleans")?;
                }
                self.expect(emit.guard, Type::Bool)
            }
            Statement::Update(update) => {
                self.sinks += 1;
                self.slot(update.row.base)?;
                for state in &update.states {
                    let of = self.read(state.value)?;
                    let fits = match state.combine {
                        Combine::AddFloat => of == Type::F64,
                        Combine::MinText | Combine::MaxText | Combine::AnyText => false,
                        combine => of.is_integer() && of.bits() as usize <= 64 * combine.words(),
                    };
                    require(fits, "a value fits its state")?;
                    require(
                        state.offset + 8 * state.combine.words() as u32 <= update.row.stride,
                        "a state is in its row",
                    )?;
                }
                self.expect(update.row.index, Type::I32).and(self.expect(update.guard, Type::Bool))
            }
        }
    }
}
