//! Passes over a kernel. None changes what the kernel does.
//!
//! # Rules
//! - `remove_dead_code` drops the values that nothing uses, and a call that has results of which none
//!   is used. Every other statement stays.
//! - A *prefilter* is a simple test of a scanned column, which is kept apart from the body.
//!   `with_prefilters_inlined` makes the tests part of the loop, for vector code. Each effect, and
//!   each load at another index than the row, gets them as one more guard.
//! - `over_selection` is for scalar code, where precompiled kernels run the prefilters first. The loop
//!   then reads its row from the list of those that passed.
//!
//! # Example
//! ```text
//! the kernel:      prefilter a in 70..99;  update(b[row])
//! inlined:         ok = 70 <= a[row] <= 99;  update(b[row]) if ok
//! over selection:  r = selection[row];  update(b[r])
//! ```

use crate::{
    Address, Binary, Builder, Compare, Element, Emit, Kernel, Op, Prefilter, PrefilterTest, Refill,
    Slot, StateUpdate, Statement, Type, Update, Value,
};

impl Kernel {
    /// Drops values and calls whose results nothing uses.
    pub(crate) fn remove_dead_code(&mut self) {
        let mut used = vec![false; self.types.len()];
        sweep(&mut self.body, &mut used);
        for (value, op) in self.invariants.iter().rev() {
            if used[value.0 as usize] {
                op.for_each_operand(|operand| used[operand.0 as usize] = true);
            }
        }
        self.invariants.retain(|(value, _)| used[value.0 as usize]);
    }

    /// The kernel with its prefilters merged into its guards: one fused loop, for vector code.
    pub fn with_prefilters_inlined(&self) -> Kernel {
        let mut builder = Builder::default();
        let row = builder.row();
        let mut passes = builder.boolean(true);
        for prefilter in &self.prefilters {
            passes = inline_prefilter(&mut builder, prefilter, row, passes);
        }
        let mut kernel = Rebuild::new(self, builder, row, passes).finish();
        kernel.sink_behind_skips();
        kernel
    }

    /// The kernel as a loop over the row numbers in `selection`, which passed its prefilters.
    pub fn over_selection(&self, selection: Slot) -> Kernel {
        let mut builder = Builder::default();
        let (position, always) = (builder.row(), builder.boolean(true));
        let row = builder.load_at(Element::I32, selection, position, always);
        Rebuild::new(self, builder, row, always).finish()
    }
}

fn sweep(body: &mut Vec<Statement>, used: &mut [bool]) {
    let mut kept = Vec::with_capacity(body.len());
    while let Some(mut statement) = body.pop() {
        let is_used = |value: &Value| used[value.0 as usize];
        match &mut statement {
            Statement::Let(value, _) if !is_used(value) => continue,
            Statement::Call { results, .. }
                if !results.is_empty() && !results.iter().any(is_used) =>
            {
                continue;
            }
            Statement::While { carried, body } => {
                carried.iter().for_each(|carried| used[carried.next.0 as usize] = true);
                sweep(body, used);
            }
            _ => {}
        }
        statement.for_each_operand(|operand| used[operand.0 as usize] = true);
        kept.push(statement);
    }
    body.extend(kept.into_iter().rev());
}

fn inline_prefilter(
    builder: &mut Builder,
    prefilter: &Prefilter,
    row: Value,
    guard: Value,
) -> Value {
    let code = builder.load_at(prefilter.element, prefilter.column, row, guard);
    match prefilter.test {
        PrefilterTest::Range { low, high } => {
            let inside = builder.in_range(code, low.into(), high.into());
            builder.and(guard, inside)
        }
        PrefilterTest::Among { offset, set }
            if set.count_ones() <= 3 && prefilter.element.bytes() < 4 =>
        {
            let mut found = builder.boolean(false);
            for bit in (0..32).filter(|bit| set >> bit & 1 == 1) {
                let is_it =
                    builder.compare_constant(Compare::Equal, code, bit - i128::from(offset));
                found = builder.or(found, is_it);
            }
            builder.and(guard, found)
        }
        PrefilterTest::Among { offset, set } => {
            let (bit, guard) = bit_of_code(builder, code, (offset, 32), guard);
            let set = builder.constant(set.into(), Type::I32);
            let shifted = builder.binary(Binary::ShiftRight, set, bit);
            let lowest = builder.with_constant(Binary::And, shifted, 1);
            let is_set = builder.compare_constant(Compare::NotEqual, lowest, 0);
            builder.and(guard, is_set)
        }
        PrefilterTest::Difference { other, low, high } => {
            let other = builder.load_at(prefilter.element, other, row, guard);
            let difference = builder.subtract(code, other);
            // Narrow codes are widened, so their difference does not wrap.
            let inside = match prefilter.element.bytes() < 4 && low < high {
                true => builder.compare_constant(Compare::LessOrEqual, difference, high.into()),
                false => builder.in_range(difference, low.into(), high.into()),
            };
            builder.and(guard, inside)
        }
        PrefilterTest::Bitmap { words, offset, bits, tallies } => {
            if let Some([tested, _]) = tallies {
                builder.push(Statement::Count { total: tested, guard });
            }
            let (bit, guard) = bit_of_code(builder, code, (offset, bits), guard);
            let guard = builder.test_bit(words, bit, guard).1;
            if let Some([_, passed]) = tallies {
                builder.push(Statement::Count { total: passed, guard });
            }
            guard
        }
    }
}

/// The code's place in a bitmap, and the guard for where it has one.
fn bit_of_code(
    builder: &mut Builder,
    code: Value,
    (offset, bits): (i64, u32),
    guard: Value,
) -> (Value, Value) {
    // Sums of 32 bits may wrap, but never into the bitmap while the offset is small.
    let small = offset.unsigned_abs() + u64::from(bits) < 1 << 31;
    let code = if small { code } else { builder.resize(code, Type::I64) };
    let bit = builder.with_constant(Binary::Add, code, offset.into());
    let inside = builder.compare_constant(Compare::Within, bit, i128::from(bits) - 1);
    (builder.resize(bit, Type::I32), builder.and(guard, inside))
}

/// Copies a kernel, with another value for its row and one more guard on all that it does.
struct Rebuild<'a> {
    kernel: &'a Kernel,
    builder: Builder,
    values: Vec<Value>,
    row: Value,
    guard: Value,
}

impl<'a> Rebuild<'a> {
    fn new(kernel: &'a Kernel, builder: Builder, row: Value, guard: Value) -> Self {
        Self { kernel, builder, values: vec![row; kernel.types.len()], row, guard }
    }

    fn finish(mut self) -> Kernel {
        for (value, op) in &self.kernel.invariants {
            self.define(*value, *op);
        }
        self.copy(&self.kernel.body);
        Kernel { is_scalar: self.kernel.is_scalar, ..self.builder.finish() }
    }

    fn get(&self, value: Value) -> Value {
        self.values[value.0 as usize]
    }

    /// The body of a loop only runs for rows that passed the guard of its condition.
    fn guarded(&mut self, condition: Value) -> Value {
        let condition = self.get(condition);
        if self.builder.in_while() { condition } else { self.builder.and(self.guard, condition) }
    }

    fn refill(&mut self, refill: Refill) -> Statement {
        Statement::Refill(Refill { guard: self.guarded(refill.guard), ..refill })
    }

    fn define(&mut self, value: Value, op: Op) {
        let of = self.kernel.type_of(value);
        self.values[value.0 as usize] = match op {
            Op::Row => self.row,
            Op::Load { element, address, guard } if self.get(address.index) != self.row => {
                let guard = self.guarded(guard);
                self.builder.load(
                    element,
                    Address { index: self.get(address.index), ..address },
                    guard,
                )
            }
            Op::Peek { address, guard } => {
                let guard = self.guarded(guard);
                self.builder.peek(of, self.get(address), guard)
            }
            _ => self.builder.op(op.map_operands(|operand| self.values[operand.0 as usize]), of),
        };
    }

    fn copy(&mut self, body: &[Statement]) {
        for statement in body {
            match statement {
                Statement::Let(value, op) => self.define(*value, *op),
                Statement::While { carried, body } => {
                    let mut initial: Vec<Value> =
                        carried.iter().map(|carried| self.get(carried.initial)).collect();
                    initial[0] = self.guarded(carried[0].initial);
                    let refill = statement.refill().map(|refill| self.refill(refill));
                    for (carried, value) in carried.iter().zip(self.builder.begin_while(&initial)) {
                        self.values[carried.value.0 as usize] = value;
                    }
                    let rest = &body[usize::from(refill.is_some())..];
                    refill.into_iter().for_each(|refill| self.builder.push(refill));
                    self.copy(rest);
                    let next: Vec<Value> =
                        carried.iter().map(|carried| self.get(carried.next)).collect();
                    self.builder.end_while(&next);
                }
                Statement::Refill(refill) => {
                    let refill = self.refill(*refill);
                    self.builder.push(refill);
                }
                Statement::Count { total, guard } => {
                    let guard = self.guarded(*guard);
                    self.builder.push(Statement::Count { total: *total, guard });
                }
                Statement::Fail { condition, code } => {
                    let condition = self.guarded(*condition);
                    self.builder.fail_if(condition, *code);
                }
                Statement::Call { callee, arguments, results, guard } => {
                    let guard = self.guarded(*guard);
                    let arguments = arguments.iter().map(|argument| self.get(*argument)).collect();
                    for (old, new) in results.iter().zip(self.builder.call(
                        *callee,
                        arguments,
                        results.len(),
                        guard,
                    )) {
                        self.values[old.0 as usize] = new;
                    }
                }
                Statement::Emit(emit) => {
                    let columns = emit
                        .columns
                        .iter()
                        .map(|(slot, value)| (*slot, self.get(*value)))
                        .collect();
                    let guard = self.guarded(emit.guard);
                    self.builder.push(Statement::Emit(Emit { columns, guard, ..*emit }));
                }
                Statement::Update(update) => {
                    let state = |state: &StateUpdate| StateUpdate {
                        value: self.get(state.value),
                        ..*state
                    };
                    let states = update.states.iter().map(state).collect();
                    let row = Address { index: self.get(update.row.index), ..update.row };
                    let guard = self.guarded(update.guard);
                    self.builder.push(Statement::Update(Update { row, states, guard, ..*update }));
                }
            }
        }
    }
}
