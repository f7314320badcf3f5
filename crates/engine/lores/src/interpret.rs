//! Runs a kernel row by row: the meaning that compiled code is tested against, and the quickest
//! way through a few rows.

use std::ptr::with_exposed_provenance_mut as pointer;

use fuselane_runtime::{LaneWords, MAX_LANES};

use crate::abi::{CalleeFn, DONE, FIRST_FAILURE, FLUSH_ROWS};
use crate::{Address, Element, Emit, Kernel, Op, Slot, Statement, Update, Value, semantics};

/// Takes the arguments of an [`crate::abi::KernelFn`] and gives its result. Prefilters are ignored.
///
/// # Safety
/// The kernel must have been verified, and each slot must hold what the kernel uses it for.
pub unsafe fn interpret(kernel: &Kernel, slots: *mut u64, begin: u32, end: u32) -> u32 {
    let mut machine = Machine {
        kernel,
        slots,
        registers: vec![0; kernel.types.len()],
        words: Vec::new(),
        row: 0,
    };
    for (value, op) in &kernel.invariants {
        machine.registers[value.0 as usize] = machine.evaluate(*value, op);
    }
    for row in begin..end {
        machine.row = row;
        if let Err(status) = machine.run(&kernel.body) {
            return status;
        }
    }
    DONE
}

/// Made only by `interpret`, whose caller's promise every `unsafe` block below relies on.
struct Machine<'a> {
    kernel: &'a Kernel,
    slots: *mut u64,
    registers: Vec<i128>,
    words: Vec<LaneWords>,
    row: u32,
}

impl Machine<'_> {
    #[inline]
    fn get(&self, value: Value) -> i128 {
        self.registers[value.0 as usize]
    }

    #[inline]
    fn slot(&self, slot: Slot) -> usize {
        // SAFETY: the kernel's slots exist.
        unsafe { *self.slots.add(slot.0 as usize) as usize }
    }

    fn set_slot(&mut self, slot: Slot, value: usize) {
        // SAFETY: the kernel's slots exist.
        unsafe { *self.slots.add(slot.0 as usize) = value as u64 }
    }

    fn address(&self, address: &Address) -> usize {
        self.slot(address.base)
            + self.get(address.index) as usize * address.stride as usize
            + address.offset as usize
    }

    #[inline]
    fn read(&self, element: Element, address: usize) -> i128 {
        // SAFETY: the kernel's guards keep its accesses inside what its slots point at.
        unsafe {
            match element {
                Element::U8 => pointer::<u8>(address).read().into(),
                Element::U16 => pointer::<u16>(address).read_unaligned().into(),
                Element::I32 => pointer::<i32>(address).read_unaligned().into(),
                Element::I64 | Element::F64 => pointer::<i64>(address).read_unaligned().into(),
                Element::I128 => pointer::<i128>(address).read_unaligned(),
            }
        }
    }

    #[inline]
    fn write(&mut self, element: Element, address: usize, value: i128) {
        // SAFETY: the kernel's guards keep its accesses inside what its slots point at, and what it
        // writes belongs to its thread.
        unsafe {
            match element.bytes() {
                4 => pointer::<i32>(address).write_unaligned(value as i32),
                8 => pointer::<i64>(address).write_unaligned(value as i64),
                _ => pointer::<i128>(address).write_unaligned(value),
            }
        }
    }

    #[inline]
    fn evaluate(&self, value: Value, op: &Op) -> i128 {
        let type_of = |value| self.kernel.type_of(value);
        match *op {
            Op::Constant(constant) => constant,
            Op::Slot(slot) => semantics::wrap(self.slot(slot) as i128, type_of(value)),
            Op::Row => self.row.into(),
            Op::Unary(op, a) => semantics::unary(op, self.get(a), type_of(a), type_of(value)),
            Op::Binary(op, a, b) => semantics::binary(op, self.get(a), self.get(b), type_of(a)),
            Op::Compare(op, a, b) => {
                semantics::compare(op, self.get(a), self.get(b), type_of(a)).into()
            }
            Op::Select(condition, a, b) => self.get(if self.get(condition) != 0 { a } else { b }),
            Op::Load { guard, .. } | Op::Peek { guard, .. } if self.get(guard) == 0 => 0,
            Op::Peek { address, .. } => {
                self.read(Element::of(type_of(value)), self.get(address) as usize)
            }
            Op::Load { element, address, .. } => self.read(element, self.address(&address)),
        }
    }

    fn run(&mut self, body: &[Statement]) -> Result<(), u32> {
        for statement in body {
            match statement {
                Statement::Let(value, op) => {
                    self.registers[value.0 as usize] = self.evaluate(*value, op)
                }
                Statement::While { carried, body } => {
                    let mut values: Vec<i128> =
                        carried.iter().map(|carried| self.get(carried.initial)).collect();
                    loop {
                        for (carried, value) in carried.iter().zip(&values) {
                            self.registers[carried.value.0 as usize] = *value;
                        }
                        if values[0] == 0 {
                            break;
                        }
                        self.run(body)?;
                        values
                            .iter_mut()
                            .zip(carried)
                            .for_each(|(value, carried)| *value = self.get(carried.next));
                    }
                }
                Statement::Fail { condition, code } if self.get(*condition) != 0 => {
                    return Err(FIRST_FAILURE + code);
                }
                Statement::Call { callee, arguments, results, guard } if self.get(*guard) != 0 => {
                    self.words.resize(arguments.len() + results.len(), [0; MAX_LANES]);
                    for (word, argument) in self.words.iter_mut().zip(arguments) {
                        word[0] = self.registers[argument.0 as usize] as u64;
                    }
                    self.call(*callee)?;
                    for (word, result) in self.words[arguments.len()..].iter().zip(results) {
                        self.registers[result.0 as usize] = (word[0] as i64).into();
                    }
                }
                Statement::Emit(emit) if self.get(emit.guard) != 0 => self.emit(emit)?,
                Statement::Update(update) if self.get(update.guard) != 0 => self.update(update),
                Statement::Count { total, guard } => {
                    self.set_slot(*total, self.slot(*total) + usize::from(self.get(*guard) != 0))
                }
                _ => {}
            }
        }
        Ok(())
    }

    fn call(&mut self, callee: Slot) -> Result<(), u32> {
        let callee = pointer::<u8>(self.slot(callee));
        // SAFETY: a callee's slot points at a value that starts with its function.
        match unsafe { callee.cast::<CalleeFn>().read()(callee, self.words.as_mut_ptr(), 1) } {
            DONE => Ok(()),
            status => Err(status),
        }
    }

    fn emit(&mut self, emit: &Emit) -> Result<(), u32> {
        let count = self.slot(emit.count);
        for (column, value) in &emit.columns {
            let element = Element::of(self.kernel.type_of(*value));
            self.write(
                element,
                self.slot(*column) + count * element.bytes() as usize,
                self.get(*value),
            );
        }
        self.set_slot(emit.count, count + 1);
        if let Some(flush) = emit.flush.filter(|_| count + 1 >= FLUSH_ROWS) {
            self.call(flush)?;
            self.set_slot(emit.count, 0);
        }
        Ok(())
    }

    fn update(&mut self, update: &Update) {
        let row = self.address(&update.row);
        for state in &update.states {
            let element = if state.combine.words() == 2 { Element::I128 } else { Element::I64 };
            let address = row + state.offset as usize;
            self.write(
                element,
                address,
                state.combine.apply(self.read(element, address), self.get(state.value)),
            );
        }
    }
}
