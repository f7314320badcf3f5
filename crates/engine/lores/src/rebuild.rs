//! Copies a kernel through a builder, with another value for its row and one more guard on all that
//! it does.

use crate::halves::Halves;
use crate::{
    Address, Builder, Element, Emit, Kernel, Op, Refill, StateUpdate, Statement, Type, Unary,
    Update, Value,
};

pub(crate) struct Rebuild<'a> {
    kernel: &'a Kernel,
    builder: Builder,
    values: Vec<Value>,
    /// If values of 128 bits are halved: their high words, while `values` has the low ones.
    highs: Option<Vec<Value>>,
    row: Value,
    guard: Value,
}

impl<'a> Rebuild<'a> {
    pub fn new(kernel: &'a Kernel, builder: Builder, row: Value, guard: Value) -> Self {
        Self { kernel, builder, values: vec![row; kernel.types.len()], highs: None, row, guard }
    }

    pub fn halving(self) -> Self {
        Self { highs: Some(self.values.clone()), ..self }
    }

    pub fn finish(mut self) -> Kernel {
        for (value, op) in &self.kernel.invariants {
            self.define(*value, *op);
        }
        self.copy(&self.kernel.body);
        Kernel { is_scalar: self.kernel.is_scalar, ..self.builder.finish() }
    }

    fn get(&self, value: Value) -> Value {
        self.values[value.0 as usize]
    }

    fn halves(&self, value: Value) -> Option<Halves> {
        let highs = self.highs.as_ref().filter(|_| self.kernel.type_of(value) == Type::I128)?;
        Some([self.get(value), highs[value.0 as usize]])
    }

    /// The one or two values that stand for it.
    fn words(&self, value: Value) -> Vec<Value> {
        self.halves(value).map_or_else(|| vec![self.get(value)], Vec::from)
    }

    fn set_words(&mut self, value: Value, words: &mut impl Iterator<Item = Value>) {
        let (at, is_halved) = (value.0 as usize, self.halves(value).is_some());
        let high = self.highs.as_mut().filter(|_| is_halved).map(|highs| &mut highs[at]);
        [&mut self.values[at]]
            .into_iter()
            .chain(high)
            .zip(words)
            .for_each(|(own, word)| *own = word);
    }

    /// The words of an operation that takes or gives a value that is halved.
    fn on_halves(&mut self, value: Value, op: Op) -> Option<Vec<Value>> {
        let is_halved = self.halves(value).is_some();
        let halves = match op {
            Op::Constant(bits) if is_halved => self.builder.constant_halves(bits),
            Op::Unary(op, a) if is_halved => self.builder.extended_halves(op, self.get(a)),
            Op::Unary(Unary::Resize, a) => {
                let [low, _] = self.halves(a)?;
                return Some(vec![self.builder.resize(low, self.kernel.type_of(value))]);
            }
            Op::Binary(op, a, b) => {
                self.builder.binary_of_halves(op, self.halves(a)?, self.halves(b)?)
            }
            Op::Compare(op, a, b) => {
                let holds = self.builder.compare_halves(op, self.halves(a)?, self.halves(b)?);
                return Some(vec![holds]);
            }
            Op::Select(condition, a, b) => {
                let (condition, a, b) = (self.get(condition), self.halves(a)?, self.halves(b)?);
                [0, 1].map(|half| self.builder.select(condition, a[half], b[half]))
            }
            Op::Load { address, guard, .. } if is_halved => [0, 8].map(|bytes| {
                let (index, offset) = (self.get(address.index), address.offset + bytes);
                self.builder.load(
                    Element::I64,
                    Address { index, offset, ..address },
                    self.get(guard),
                )
            }),
            _ => return None,
        };
        Some(halves.into())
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
        if let Some(words) = self.on_halves(value, op) {
            return self.set_words(value, &mut words.into_iter());
        }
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
                        carried.iter().flat_map(|carried| self.words(carried.initial)).collect();
                    initial[0] = self.guarded(carried[0].initial);
                    let refill = statement.refill().map(|refill| self.refill(refill));
                    let mut words = self.builder.begin_while(&initial).into_iter();
                    carried.iter().for_each(|carried| self.set_words(carried.value, &mut words));
                    let rest = &body[usize::from(refill.is_some())..];
                    refill.into_iter().for_each(|refill| self.builder.push(refill));
                    self.copy(rest);
                    let next: Vec<Value> =
                        carried.iter().flat_map(|carried| self.words(carried.next)).collect();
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
                        .flat_map(|&(slot, value)| {
                            self.words(value).into_iter().map(move |it| (slot, it))
                        })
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
