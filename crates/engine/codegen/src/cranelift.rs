//! The Cranelift back end: a branch-free scalar loop, compiled in a fraction of a millisecond.

use std::sync::{Mutex, OnceLock, PoisonError};

use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::{
    self, AbiParam, BlockArg, InstBuilder, MemFlagsData, StackSlotData, StackSlotKind, types,
};
use cranelift_codegen::isa::OwnedTargetIsa;
use cranelift_codegen::settings::{self, Configurable};
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext, Variable};
use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::{Module, default_libcall_names};
use fuselane_lores::abi::{DONE, FIRST_FAILURE, FLUSH_ROWS, KernelFn};
use fuselane_lores::{
    Address, Binary, Carried, Combine, Compare, Element, Emit, Kernel, Op, Slot, Statement, Type,
    Unary, Update, Value,
};
use fuselane_runtime::LaneWords;
use fuselane_types::{Error, Result};

use crate::Code;

/// The kernel must be verified and free of prefilters.
pub fn compile(kernel: &Kernel) -> Result<Code> {
    let mut module = JITModule::new(JITBuilder::with_isa(native_isa()?, default_libcall_names()));
    let entry = define(&mut module, kernel);
    let memory = Box::new(Loaded(Mutex::new(Some(module))));
    Ok(Code { entry: entry?, _memory: memory })
}

fn define(module: &mut JITModule, kernel: &Kernel) -> Result<KernelFn> {
    let mut context = module.make_context();
    context.func.signature.params = [types::I64, types::I32, types::I32].map(AbiParam::new).into();
    context.func.signature.returns = vec![AbiParam::new(types::I32)];
    let mut callee = context.func.signature.clone();
    callee.params[1] = AbiParam::new(types::I64);

    let mut scratch = FunctionBuilderContext::new();
    let mut builder = FunctionBuilder::new(&mut context.func, &mut scratch);
    let callee = builder.import_signature(callee);
    Translator::translate(&mut builder, kernel, callee);
    builder.seal_all_blocks();
    builder.finalize(module.target_config());

    let id = module.declare_anonymous_function(&context.func.signature).map_err(Error::internal)?;
    module
        .define_function(id, &mut context)
        .map_err(|error| Error::internal(format!("Cranelift: {error:?}")))?;
    module.finalize_definitions().map_err(Error::internal)?;
    // SAFETY: the function was given a kernel's signature, in the platform's C convention.
    Ok(unsafe { std::mem::transmute::<*const u8, KernelFn>(module.get_finalized_function(id)) })
}

fn native_isa() -> Result<OwnedTargetIsa> {
    static ISA: OnceLock<Result<OwnedTargetIsa>> = OnceLock::new();
    let detect = || {
        let mut flags = settings::builder();
        let verify = if cfg!(debug_assertions) { "true" } else { "false" };
        for (name, value) in [
            ("opt_level", "speed"),
            ("enable_verifier", verify),
            ("is_pic", "false"),
            ("unwind_info", "false"),
        ] {
            flags.set(name, value).map_err(Error::internal)?;
        }
        cranelift_native::builder()
            .map_err(Error::unsupported)?
            .finish(settings::Flags::new(flags))
            .map_err(Error::internal)
    };
    ISA.get_or_init(detect).clone()
}

struct Loaded(Mutex<Option<JITModule>>);

impl Drop for Loaded {
    fn drop(&mut self) {
        if let Some(module) = self.0.get_mut().unwrap_or_else(PoisonError::into_inner).take() {
            // SAFETY: the `Code` that owned this is gone, so nothing runs the function any more.
            unsafe { module.free_memory() }
        }
    }
}

fn register(of: Type) -> ir::Type {
    match of {
        Type::Bool => types::I8,
        Type::I32 => types::I32,
        Type::I64 => types::I64,
        Type::I128 => types::I128,
        Type::F64 => types::F64,
    }
}

fn unaligned() -> MemFlagsData {
    MemFlagsData::new().with_notrap()
}

struct Translator<'a, 'f> {
    builder: &'a mut FunctionBuilder<'f>,
    kernel: &'a Kernel,
    callee: ir::SigRef,
    slots: ir::Value,
    row: ir::Value,
    count: Variable,
    words: ir::StackSlot,
    values: Vec<ir::Value>,
}

impl<'a, 'f> Translator<'a, 'f> {
    fn translate(builder: &'a mut FunctionBuilder<'f>, kernel: &'a Kernel, callee: ir::SigRef) {
        let [entry, head, body, exit] = [(); 4].map(|()| builder.create_block());
        builder.append_block_params_for_function_params(entry);
        builder.switch_to_block(entry);
        let [slots, begin, end] = [0, 1, 2].map(|index| builder.block_params(entry)[index]);
        let row = builder.append_block_param(head, types::I32);
        let count = builder.declare_var(types::I64);
        let words = stack(builder, kernel.call_words() * size_of::<LaneWords>());
        let mut this = Self {
            builder,
            kernel,
            callee,
            slots,
            row,
            count,
            words,
            values: vec![row; kernel.types.len()],
        };

        for (value, op) in &kernel.invariants {
            this.values[value.0 as usize] = this.evaluate(op, kernel.type_of(*value));
        }
        if let Some(slot) = kernel.emit_count() {
            let rows = this.builder.ins().load(types::I64, unaligned(), slots, slot.0 as i32 * 8);
            this.builder.def_var(count, rows);
        }
        this.builder.ins().jump(head, &[begin.into()]);
        this.builder.switch_to_block(head);
        let more = this.builder.ins().icmp(IntCC::UnsignedLessThan, row, end);
        this.builder.ins().brif(more, body, &[], exit, &[]);
        this.builder.switch_to_block(body);
        let advance = this.builder.create_block();
        for statement in &kernel.body {
            // A scalar loop has no idle lanes: it skips the rest of a row.
            if let Some(refill) =
                statement.refill().filter(|refill| kernel.constant(refill.guard) != Some(1))
            {
                let (guard, rest) = (this.get(refill.guard), this.builder.create_block());
                this.builder.ins().brif(guard, rest, &[], advance, &[]);
                this.builder.switch_to_block(rest);
            }
            this.block(std::slice::from_ref(statement));
        }
        this.builder.ins().jump(advance, &[]);
        this.builder.switch_to_block(advance);
        let one = this.constant(1, Type::I32);
        let next = this.builder.ins().iadd(row, one);
        this.builder.ins().jump(head, &[next.into()]);
        this.builder.switch_to_block(exit);
        if let Some(slot) = kernel.emit_count() {
            this.publish_count(slot);
        }
        let done = this.constant(DONE.into(), Type::I32);
        this.builder.ins().return_(&[done]);
    }

    fn get(&self, value: Value) -> ir::Value {
        self.values[value.0 as usize]
    }

    /// Only counts change while a kernel runs, so other slots may be read anywhere.
    fn slot(&mut self, slot: Slot, of: ir::Type) -> ir::Value {
        let flags = MemFlagsData::trusted().with_readonly().with_can_move();
        self.builder.ins().load(of, flags, self.slots, slot.0 as i32 * 8)
    }

    fn constant(&mut self, bits: i128, of: Type) -> ir::Value {
        match of {
            Type::F64 => self.builder.ins().f64const(f64::from_bits(bits as u64)),
            Type::I128 => {
                let [low, high] = [bits, bits >> 64].map(|half| self.constant(half, Type::I64));
                self.builder.ins().iconcat(low, high)
            }
            Type::I32 => self.builder.ins().iconst(types::I32, i64::from(bits as u32)),
            _ => self.builder.ins().iconst(register(of), bits as i64),
        }
    }

    fn evaluate(&mut self, op: &Op, to: Type) -> ir::Value {
        match *op {
            Op::Constant(bits) => self.constant(bits, to),
            Op::Slot(slot) => self.slot(slot, register(to)),
            Op::Row => self.row,
            Op::Unary(op, a) => self.unary(op, a, to),
            Op::Binary(op, a, b) => self.binary(op, a, b, to),
            Op::Compare(op, a, b) => {
                let (int, float) = match op {
                    Compare::Equal => (IntCC::Equal, FloatCC::Equal),
                    Compare::NotEqual => (IntCC::NotEqual, FloatCC::NotEqual),
                    Compare::Less => (IntCC::SignedLessThan, FloatCC::LessThan),
                    Compare::LessOrEqual => {
                        (IntCC::SignedLessThanOrEqual, FloatCC::LessThanOrEqual)
                    }
                    Compare::Within => (IntCC::UnsignedLessThanOrEqual, FloatCC::LessThanOrEqual),
                };
                let (is_float, a, b) =
                    (self.kernel.type_of(a) == Type::F64, self.get(a), self.get(b));
                if is_float {
                    self.builder.ins().fcmp(float, a, b)
                } else {
                    self.builder.ins().icmp(int, a, b)
                }
            }
            Op::Select(condition, a, b) => {
                let [condition, a, b] = [condition, a, b].map(|value| self.get(value));
                self.select(condition, a, b)
            }
            Op::Peek { address, guard } => {
                // The slots are always there to be read instead.
                let (guard, address) = (self.get(guard), self.get(address));
                let place = self.builder.ins().select(guard, address, self.slots);
                self.builder.ins().load(register(to), unaligned(), place, 0)
            }
            Op::Load { element, address, guard } => {
                let (guard, index, zero) =
                    (self.get(guard), self.get(address.index), self.constant(0, Type::I32));
                let index = self.builder.ins().select(guard, index, zero);
                let (row, offset) = (self.row_address(&address, index), address.offset as i32);
                match element {
                    Element::U8 => self.builder.ins().uload8(types::I32, unaligned(), row, offset),
                    Element::U16 => {
                        self.builder.ins().uload16(types::I32, unaligned(), row, offset)
                    }
                    _ => self.builder.ins().load(register(to), unaligned(), row, offset),
                }
            }
        }
    }

    /// Cranelift would turn a select of 128 bits into a minimum or maximum that it cannot compile.
    fn select(&mut self, condition: ir::Value, a: ir::Value, b: ir::Value) -> ir::Value {
        if self.builder.func.dfg.value_type(a) != types::I128 {
            return self.builder.ins().select(condition, a, b);
        }
        let [a, b] = [a, b].map(|value| self.builder.ins().isplit(value));
        let (low, high) = (self.select(condition, a.0, b.0), self.select(condition, a.1, b.1));
        self.builder.ins().iconcat(low, high)
    }

    fn unary(&mut self, op: Unary, a: Value, to: Type) -> ir::Value {
        let (widens, a) = (self.kernel.type_of(a) < to, self.get(a));
        let a =
            if op == Unary::RoundToSingle { self.builder.ins().fdemote(types::F32, a) } else { a };
        let (to, instruction) = (register(to), self.builder.ins());
        match op {
            Unary::Resize if widens => instruction.sextend(to, a),
            Unary::Resize => instruction.ireduce(to, a),
            Unary::ZeroExtend => instruction.uextend(to, a),
            Unary::CountOnes => instruction.popcnt(a),
            Unary::IntToFloat => instruction.fcvt_from_sint(to, a),
            Unary::Reinterpret => instruction.bitcast(to, MemFlagsData::new(), a),
            Unary::SquareRoot => instruction.sqrt(a),
            Unary::RoundToSingle => instruction.fpromote(to, a),
        }
    }

    fn binary(&mut self, op: Binary, a: Value, b: Value, of: Type) -> ir::Value {
        let (a, b) = (self.get(a), self.get(b));
        let instruction = self.builder.ins();
        match (op, of) {
            (Binary::Add, Type::F64) => instruction.fadd(a, b),
            (Binary::Subtract, Type::F64) => instruction.fsub(a, b),
            (Binary::Multiply, Type::F64) => instruction.fmul(a, b),
            (_, Type::F64) => instruction.fdiv(a, b),
            (Binary::Add, _) => instruction.iadd(a, b),
            (Binary::Subtract, _) => instruction.isub(a, b),
            (Binary::Multiply, _) => instruction.imul(a, b),
            (Binary::Divide, _) => instruction.sdiv(a, b),
            (Binary::Remainder, _) => instruction.srem(a, b),
            (Binary::And, _) => instruction.band(a, b),
            (Binary::Or, _) => instruction.bor(a, b),
            (Binary::Xor, _) => instruction.bxor(a, b),
            (Binary::ShiftLeft, _) => instruction.ishl(a, b),
            (Binary::ShiftRight, _) => instruction.ushr(a, b),
            (Binary::ShiftRightSigned, _) => instruction.sshr(a, b),
        }
    }

    fn element_address(&mut self, base: Slot, index: ir::Value, stride: u32) -> ir::Value {
        let (base, stride) = (self.slot(base, types::I64), self.constant(stride.into(), Type::I64));
        let distance = self.builder.ins().imul(index, stride);
        self.builder.ins().iadd(base, distance)
    }

    fn row_address(&mut self, address: &Address, index: ir::Value) -> ir::Value {
        let index = self.builder.ins().uextend(types::I64, index);
        self.element_address(address.base, index, address.stride)
    }

    fn when(&mut self, condition: ir::Value, then: impl FnOnce(&mut Self)) {
        let [inside, after] = [(); 2].map(|()| self.builder.create_block());
        self.builder.ins().brif(condition, inside, &[], after, &[]);
        self.builder.switch_to_block(inside);
        then(self);
        self.builder.ins().jump(after, &[]);
        self.builder.switch_to_block(after);
    }

    fn return_if(&mut self, condition: ir::Value, status: ir::Value) {
        let [leave, stay] = [(); 2].map(|()| self.builder.create_block());
        self.builder.set_cold_block(leave);
        self.builder.ins().brif(condition, leave, &[], stay, &[]);
        self.builder.switch_to_block(leave);
        self.builder.ins().return_(&[status]);
        self.builder.switch_to_block(stay);
    }

    fn block(&mut self, body: &[Statement]) {
        for statement in body {
            match statement {
                Statement::Let(value, op) => {
                    self.values[value.0 as usize] = self.evaluate(op, self.kernel.type_of(*value))
                }
                Statement::While { carried, body } => self.repeat(carried, body),
                Statement::Fail { condition, code } => {
                    let status = self.constant((FIRST_FAILURE + code).into(), Type::I32);
                    self.return_if(self.get(*condition), status);
                }
                Statement::Call { callee, arguments, results, guard } => {
                    self.call(*callee, arguments, results, *guard)
                }
                Statement::Refill(_) => {}
                Statement::Count { total, guard } => {
                    let (slots, offset, guard) = (self.slots, total.0 as i32 * 8, self.get(*guard));
                    let old = self.builder.ins().load(types::I64, unaligned(), slots, offset);
                    let added = self.builder.ins().uextend(types::I64, guard);
                    let new = self.builder.ins().iadd(old, added);
                    self.builder.ins().store(unaligned(), new, slots, offset);
                }
                Statement::Emit(emit) => self.emit(emit),
                Statement::Update(update) => self.update(update),
            }
        }
    }

    fn repeat(&mut self, carried: &[Carried], body: &[Statement]) {
        let [head, inside, after] = [(); 3].map(|()| self.builder.create_block());
        let initial: Vec<BlockArg> =
            carried.iter().map(|carried| self.get(carried.initial).into()).collect();
        self.builder.ins().jump(head, &initial);
        for Carried { value, .. } in carried {
            self.values[value.0 as usize] =
                self.builder.append_block_param(head, register(self.kernel.type_of(*value)));
        }
        self.builder.switch_to_block(head);
        let condition = self.get(carried[0].value);
        self.builder.ins().brif(condition, inside, &[], after, &[]);
        self.builder.switch_to_block(inside);
        self.block(body);
        let next: Vec<BlockArg> =
            carried.iter().map(|carried| self.get(carried.next).into()).collect();
        self.builder.ins().jump(head, &next);
        self.builder.switch_to_block(after);
    }

    fn word(&mut self, index: usize) -> ir::Value {
        self.builder.ins().stack_addr(
            types::I64,
            self.words,
            (index * size_of::<LaneWords>()) as i32,
        )
    }

    fn call(&mut self, callee: Slot, arguments: &[Value], results: &[Value], guard: Value) {
        self.when(self.get(guard), |this| {
            for (index, argument) in arguments.iter().enumerate() {
                let (word, argument) = (this.word(index), this.get(*argument));
                this.builder.ins().store(unaligned(), argument, word, 0);
            }
            this.invoke(callee);
        });
        for (index, result) in results.iter().enumerate() {
            let word = self.word(arguments.len() + index);
            self.values[result.0 as usize] =
                self.builder.ins().load(types::I64, unaligned(), word, 0);
        }
    }

    fn invoke(&mut self, callee: Slot) {
        let arguments = [self.slot(callee, types::I64), self.word(0), self.constant(1, Type::I32)];
        let function = self.builder.ins().load(types::I64, unaligned(), arguments[0], 0);
        let call = self.builder.ins().call_indirect(self.callee, function, &arguments);
        let status = self.builder.inst_results(call)[0];
        self.return_if(status, status);
    }

    fn publish_count(&mut self, slot: Slot) {
        let count = self.builder.use_var(self.count);
        self.builder.ins().store(unaligned(), count, self.slots, slot.0 as i32 * 8);
    }

    /// Every row is written, and only those that pass are counted.
    fn emit(&mut self, emit: &Emit) {
        let count = self.builder.use_var(self.count);
        for (column, value) in &emit.columns {
            let target =
                self.element_address(*column, count, self.kernel.type_of(*value).bits() / 8);
            let value = self.get(*value);
            self.builder.ins().store(unaligned(), value, target, 0);
        }
        let guard = self.get(emit.guard);
        let added = self.builder.ins().uextend(types::I64, guard);
        let count = self.builder.ins().iadd(count, added);
        self.builder.def_var(self.count, count);
        if let Some(flush) = emit.flush {
            let limit = self.constant(FLUSH_ROWS as i128, Type::I64);
            let full = self.builder.ins().icmp(IntCC::UnsignedGreaterThanOrEqual, count, limit);
            self.when(full, |this| {
                this.publish_count(emit.count);
                this.invoke(flush);
                let zero = this.constant(0, Type::I64);
                this.builder.def_var(this.count, zero);
            });
        }
    }

    /// A row that does not pass updates a spare row, which is cheaper than a mispredicted branch.
    fn update(&mut self, update: &Update) {
        let spare = stack(self.builder, update.row.stride as usize);
        let spare = self.builder.ins().stack_addr(types::I64, spare, 0);
        let (row, guard) =
            (self.row_address(&update.row, self.get(update.row.index)), self.get(update.guard));
        let row = self.builder.ins().select(guard, row, spare);
        for state in &update.states {
            let (stored, offset) = (state.state_type(), state.offset as i32);
            let value = match self.kernel.type_of(state.value) == stored {
                true => self.get(state.value),
                false => self.unary(Unary::Resize, state.value, stored),
            };
            let old = self.builder.ins().load(register(stored), unaligned(), row, offset);
            let new = match state.combine {
                Combine::Add | Combine::AddWide => self.builder.ins().iadd(old, value),
                Combine::AddFloat => self.builder.ins().fadd(old, value),
                combine => {
                    let is_min = matches!(combine, Combine::Min | Combine::MinWide);
                    let better =
                        if is_min { IntCC::SignedLessThan } else { IntCC::SignedGreaterThan };
                    let wins = self.builder.ins().icmp(better, value, old);
                    self.select(wins, value, old)
                }
            };
            self.builder.ins().store(unaligned(), new, row, offset);
        }
    }
}

fn stack(builder: &mut FunctionBuilder, bytes: usize) -> ir::StackSlot {
    builder.create_sized_stack_slot(StackSlotData::new(
        StackSlotKind::ExplicitSlot,
        bytes as u32,
        4,
    ))
}
