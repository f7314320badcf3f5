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

use crate::rebuild::Rebuild;
use crate::{
    Binary, Builder, Compare, Element, Kernel, Prefilter, PrefilterTest, Slot, Statement, Type,
    Value,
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

    /// The same with each value of 128 bits as two words. It must be one that `can_be_halved`, and
    /// have no prefilters.
    pub fn halved(&self) -> Kernel {
        let mut builder = Builder::default();
        let (row, always) = (builder.row(), builder.boolean(true));
        let mut kernel = Rebuild::new(self, builder, row, always).halving().finish();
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
