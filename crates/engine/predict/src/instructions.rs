//! The work of a kernel, counted from its LoRes statements.

use fuselane_costmodel::Operation::{Divide, Lane, Load, Mispredict, Scalar, Update};
use fuselane_costmodel::{Operation, Pattern};
use fuselane_lores::{Binary, Kernel, Op, PrefilterTest, Statement, Type, UpdateForm, Widening};
use fuselane_simd::Level;

use crate::Tier;
use crate::patterns::{amount, work};

/// The interpreter's operations for each statement.
const INTERPRETING: f64 = 50.0;
/// Spilling the registers, passing the words and checking the status.
const CALLING: f64 = 40.0;

/// The vector instructions of an emit, and those for each register, which is permuted and then
/// stored across the bounds of lines.
pub const PACKING: f64 = 4.0;
/// The part of that for each register.
pub const PACKING_EACH: f64 = 6.0;

/// A loop inside a kernel: the share of rows that enter it, and the mean of their rounds.
#[derive(Clone, Copy)]
pub struct InnerLoop {
    pub entering: f64,
    pub rounds: f64,
}

impl InnerLoop {
    /// A vector goes round until its slowest lane is done.
    fn rounds_of(self, lanes: f64) -> f64 {
        let any = 1.0 - (1.0 - self.entering).powf(lanes);
        let others = (lanes * self.entering).max(1.0);
        any * (self.rounds + 0.5 * self.rounds.sqrt() * others.ln())
    }
}

pub fn lanes(kernel: &Kernel, tier: Tier, level: Level) -> u32 {
    if tier == Tier::Llvm { Widening::expected(kernel, level).lanes } else { 1 }
}

/// `selected` of the `rows` pass the prefilters. `loops` are in the order of the kernel's.
pub fn instructions(
    kernel: &Kernel,
    (tier, level): (Tier, Level),
    (rows, selected): (f64, f64),
    loops: &[InnerLoop],
) -> Pattern {
    let widening =
        Widening::expected(kernel, if tier == Tier::Llvm { level } else { Level::Scalar });
    let mut counter =
        Counter { kernel, widening, tier, level, loops: loops.iter(), counts: Vec::new() };
    for prefilter in &kernel.prefilters {
        counter.add(if level == Level::Scalar { Scalar } else { Lane }, 4.0 * rows);
        if let PrefilterTest::Bitmap { .. } = prefilter.test {
            counter.add(Load, rows);
            counter.add(Lane, 5.0 * rows);
        }
    }
    let looped = if counter.widening.lanes > 1 { rows } else { selected };
    counter.compute(4.0, looped);
    counter.body(&kernel.body, looped);
    work(1.0, &counter.counts)
}

struct Counter<'a> {
    kernel: &'a Kernel,
    widening: Widening,
    tier: Tier,
    level: Level,
    loops: std::slice::Iter<'a, InnerLoop>,
    counts: Vec<(Operation, f64)>,
}

impl Counter<'_> {
    fn add(&mut self, kind: Operation, count: f64) {
        match self.counts.iter_mut().find(|(known, _)| *known == kind) {
            Some((_, total)) => *total += count,
            None => self.counts.push((kind, count)),
        }
    }

    fn compute(&mut self, instructions: f64, rows: f64) {
        self.add(if self.widening.lanes > 1 { Lane } else { Scalar }, instructions * rows);
    }

    /// The registers that the values of a vector, or of a row, fill.
    fn registers(&self, of: Type) -> f64 {
        f64::from(of.bits().div_ceil(if self.widening.lanes > 1 { 32 } else { 64 }))
    }

    /// `rows` counts idle lanes too.
    fn body(&mut self, body: &[Statement], rows: f64) {
        let lanes = f64::from(self.widening.lanes);
        if self.tier == Tier::Interpreter {
            self.add(Scalar, INTERPRETING * body.len() as f64 * rows);
        }
        for statement in body {
            match statement {
                Statement::Let(value, op) => self.op(op, self.kernel.type_of(*value), rows),
                Statement::While { carried, body } => {
                    let unknown = InnerLoop { entering: 1.0, rounds: 1.0 };
                    let rounds = self.loops.next().unwrap_or(&unknown).rounds_of(lanes);
                    self.add(Mispredict, rows / lanes * rounds.min(1.0) * 0.7);
                    self.compute(2.0 * carried.len() as f64 + 2.0, rows * rounds);
                    self.body(body, amount(rows * rounds));
                }
                Statement::Call { .. } => self.add(Scalar, CALLING * rows / lanes),
                Statement::Emit(emit) => {
                    let columns = emit.columns.iter().map(|(_, value)| self.kernel.type_of(*value));
                    let registers: f64 = columns.map(|of| self.registers(of)).sum();
                    self.compute(
                        PACKING + registers * if lanes > 1.0 { PACKING_EACH } else { 2.0 },
                        rows,
                    );
                }
                Statement::Update(update) => match self.widening.update.clone() {
                    UpdateForm::Registers(types) => {
                        let registers: f64 = types.iter().map(|of| self.registers(*of)).sum();
                        let groups = f64::from(update.domain.unwrap_or(1));
                        self.compute(groups * (2.0 + 2.0 * registers), rows);
                    }
                    _ => {
                        let words = update.states.iter().map(|state| state.combine.words());
                        self.add(Update, words.sum::<usize>() as f64 * rows);
                        self.add(Scalar, 4.0 * rows);
                    }
                },
                _ => self.compute(2.0, rows),
            }
        }
    }

    fn op(&mut self, op: &Op, of: Type, rows: f64) {
        let (is_vector, registers) = (self.widening.lanes > 1, self.registers(of));
        match *op {
            Op::Load { element, address, .. }
                if !self.widening.is_contiguous(element, &address) =>
            {
                self.add(Load, rows);
                self.compute(2.0 * registers, rows);
            }
            Op::Peek { .. } => self.add(Load, rows),
            Op::Binary(Binary::Divide | Binary::Remainder, _, divisor) if of.is_integer() => {
                match self.kernel.constant(divisor) {
                    Some(_) => self.compute(8.0 * registers * registers, rows),
                    None => self.add(Divide, rows),
                }
            }
            // AVX2 multiplies 64-bit lanes in three parts.
            Op::Binary(Binary::Multiply, ..) if is_vector && of == Type::I64 => self.compute(
                registers * if matches!(self.level, Level::Avx2 | Level::Neon) { 8.0 } else { 3.0 },
                rows,
            ),
            Op::Binary(Binary::Multiply, ..) => self.compute(2.0 * registers * registers, rows),
            Op::Compare(_, operand, _) => {
                self.compute(2.0 * self.registers(self.kernel.type_of(operand)), rows)
            }
            _ => self.compute(registers, rows),
        }
    }
}
