//! Writes calls, the packing of lanes into buffers, and aggregation.

use fuselane_lores::abi::FLUSH_ROWS;
use fuselane_lores::{
    Combine, Emit, Slot, StateUpdate, Statement, Type, Update, UpdateForm, Value,
};
use fuselane_runtime::MAX_LANES;

use super::lanes::packing_table;
use super::writer::{Writer, instruction, scalar, sequence, value};

const SPARE_ROWS: u32 = 8;
/// The rows of a larger table are prefetched.
const CACHED_BYTES: u32 = 512 << 10;

impl<'a> Writer<'a> {
    /// The update whose states live in registers, with the type of each.
    fn accumulators(&self) -> Option<(&'a Update, Vec<Type>)> {
        let UpdateForm::Registers(types) = &self.widening.update else { return None };
        self.kernel.body.iter().find_map(|statement| match statement {
            Statement::Update(update) => Some((update, types.clone())),
            _ => None,
        })
    }

    fn accumulator(&mut self, row: u32, state: usize, of: Type) -> String {
        self.stack(&format!("partial{row}.{state}"), &self.wide(of))
    }

    pub fn begin_effects(&mut self) {
        if let Some(slot) = self.kernel.emit_count() {
            let (count, variable) = (self.slot(slot, "i64"), self.stack("count", "i64"));
            instruction!(self, "store i64 {count}, ptr {variable}");
        }
        let Some((update, types)) = self.accumulators() else { return };
        for row in 0..update.domain.unwrap_or(0) {
            for (index, (state, of)) in update.states.iter().zip(&types).enumerate() {
                let variable = self.accumulator(row, index, *of);
                instruction!(
                    self,
                    "store {} {}, ptr {variable}",
                    self.wide(*of),
                    self.constant(state.combine.identity(), *of)
                );
            }
        }
    }

    pub fn end_effects(&mut self) {
        if let Some(slot) = self.kernel.emit_count() {
            self.publish_count(slot);
        }
        for total in self.kernel.counters() {
            let (variable, address) = (self.counter(total), self.slot_address(total));
            let [added, old] =
                [&variable, &address].map(|place| value!(self, "load i64, ptr {place}"));
            let new = value!(self, "add i64 {old}, {added}");
            instruction!(self, "store i64 {new}, ptr {address}");
        }
        let Some((update, types)) = self.accumulators() else { return };
        for row in 0..update.domain.unwrap_or(0) {
            let address = self.element_address(&update.row, &format!("i32 {row}"));
            for (index, (state, of)) in update.states.iter().zip(&types).enumerate() {
                let variable = self.accumulator(row, index, *of);
                let partial = value!(self, "load {}, ptr {variable}", self.wide(*of));
                let (total, of) = self.reduce_lanes(state.combine, &partial, *of);
                self.combine_into(&address, state, &total, of);
            }
        }
    }

    fn reduce_lanes(&mut self, combine: Combine, partial: &str, of: Type) -> (String, Type) {
        if self.lanes == 1 {
            return (partial.into(), of);
        }
        if of == Type::F64 {
            let name = format!("vector.reduce.fadd.{}", self.suffix(of));
            return (
                self.intrinsic("double", &name, &[("double", "0.0"), (&self.wide(of), partial)]),
                of,
            );
        }
        let operation = match combine {
            Combine::Min => "smin",
            Combine::Max => "smax",
            _ => "add",
        };
        let words = self.extend(partial, &self.wide(of), &self.wide(Type::I64));
        let name = format!("vector.reduce.{operation}.{}", self.suffix(Type::I64));
        (self.intrinsic("i64", &name, &[(&self.wide(Type::I64), &words)]), Type::I64)
    }

    fn extend(&mut self, name: &str, from: &str, to: &str) -> String {
        if from == to { name.into() } else { value!(self, "sext {from} {name} to {to}") }
    }

    fn combine(&mut self, combine: Combine, of: &str, a: &str, b: &str) -> String {
        let better = match combine {
            Combine::Add | Combine::AddWide => return value!(self, "add {of} {a}, {b}"),
            Combine::AddFloat => return value!(self, "fadd {of} {a}, {b}"),
            Combine::Min | Combine::MinWide => "slt",
            _ => "sgt",
        };
        let wins = value!(self, "icmp {better} {of} {b}, {a}");
        let flags = if of.starts_with('<') { self.wide(Type::Bool) } else { "i1".into() };
        value!(self, "select {flags} {wins}, {of} {b}, {of} {a}")
    }

    /// Combines one scalar into a state in memory.
    fn combine_into(&mut self, row: &str, state: &StateUpdate, name: &str, of: Type) {
        let stored = scalar(state.state_type());
        let name = self.extend(name, scalar(of), stored);
        let address = value!(self, "getelementptr i8, ptr {row}, i32 {}", state.offset);
        let old = value!(self, "load {stored}, ptr {address}, align 8");
        let new = self.combine(state.combine, stored, &old, &name);
        instruction!(self, "store {stored} {new}, ptr {address}, align 8");
    }

    pub fn update(&mut self, update: &Update) {
        let mask = self.mask(update.guard);
        match self.widening.update.clone() {
            UpdateForm::Registers(types) => self.update_registers(update, &types, &mask),
            UpdateForm::Memory => self.update_memory(update, &mask),
        }
    }

    fn update_registers(&mut self, update: &Update, types: &[Type], mask: &str) {
        let masks = self.wide(Type::Bool);
        let widen = |(state, of): (&StateUpdate, &Type)| {
            self.extend(
                &self.name(state.value),
                &self.wide(self.kernel.type_of(state.value)),
                &self.wide(*of),
            )
        };
        let values: Vec<String> = update.states.iter().zip(types).map(widen).collect();
        for row in 0..update.domain.unwrap_or(0) {
            let here = value!(
                self,
                "icmp eq {}, {}",
                self.operand(update.row.index),
                self.constant(row.into(), Type::I32)
            );
            let here = value!(self, "and {masks} {here}, {mask}");
            for (index, (state, of)) in update.states.iter().zip(types).enumerate() {
                let (variable, wide) = (self.accumulator(row, index, *of), self.wide(*of));
                let old = value!(self, "load {wide}, ptr {variable}");
                let kept = if self.lanes == 8 && state.combine == Combine::Add {
                    // AVX2 blends slowly, and its masks are as wide as the lanes before widening.
                    let (own, name) = match update.domain {
                        Some(1) => {
                            (self.wide(self.kernel.type_of(state.value)), self.name(state.value))
                        }
                        _ => (wide.clone(), values[index].clone()),
                    };
                    let added =
                        value!(self, "select {masks} {here}, {own} {name}, {own} zeroinitializer");
                    let added = self.extend(&added, &own, &wide);
                    value!(self, "add {wide} {old}, {added}")
                } else {
                    let new = self.combine(state.combine, &wide, &old, &values[index]);
                    value!(self, "select {masks} {here}, {wide} {new}, {wide} {old}")
                };
                instruction!(self, "store {wide} {kept}, ptr {variable}");
            }
        }
    }

    /// Idle lanes update a spare row, which is cheaper than a branch that may be mispredicted.
    fn update_memory(&mut self, update: &Update, mask: &str) {
        let pointers = self.lanes_of("ptr");
        let spare = self.stack("spare", &format!("[{} x i8]", update.row.stride * SPARE_ROWS));
        let (mut index, mut spare) = (self.operand(update.row.index), spare);
        if self.lanes > 1 {
            // Each lane has its own copy and spare row, so that it waits for no other's store.
            let (words, lanes, rows) =
                (self.wide(Type::I32), self.lanes, update.domain.unwrap_or(0));
            let copies = sequence((0..lanes).map(|lane| lane % update.copies * rows));
            let spares = sequence((0..lanes).map(|lane| lane % SPARE_ROWS * update.row.stride));
            index = format!("{words} {}", value!(self, "add {index}, {copies}"));
            spare = value!(self, "getelementptr i8, ptr {spare}, {words} {spares}");
        }
        let rows = self.element_address(&update.row, &index);
        let rows = value!(
            self,
            "select {} {mask}, {pointers} {rows}, {pointers} {spare}",
            self.wide(Type::Bool)
        );
        if self.lanes == 1 {
            for state in &update.states {
                self.combine_into(
                    &rows,
                    state,
                    &self.name(state.value),
                    self.kernel.type_of(state.value),
                );
            }
            return;
        }
        let spilled_rows = self.stack("rows", &pointers);
        instruction!(self, "store {pointers} {rows}, ptr {spilled_rows}");
        if update.domain.is_some_and(|rows| rows.saturating_mul(update.row.stride) > CACHED_BYTES) {
            // Updates that may meet wait for each other, and so would their cache misses.
            for lane in 0..self.lanes {
                let place = value!(self, "getelementptr ptr, ptr {spilled_rows}, i32 {lane}");
                let row = value!(self, "load volatile ptr, ptr {place}");
                self.prefetch_line(&row);
            }
        }
        let runs = runs_of_sums(&update.states);
        for (index, run) in runs.iter().enumerate() {
            if let [state] = run {
                let spilled = self
                    .stack(&format!("values{index}"), &self.wide(self.kernel.type_of(state.value)));
                instruction!(self, "store {}, ptr {spilled}", self.operand(state.value));
            } else {
                self.spill_by_row(&format!("values{index}"), run);
            }
        }
        let (before, head) = (self.current_block(), self.fresh("lanes"));
        instruction!(self, "br label %{head}");
        self.label(&head);
        let lane = value!(self, "phi i64 [0, %{before}], [%{head}.next, %{head}]");
        let place = value!(self, "getelementptr ptr, ptr {spilled_rows}, i64 {lane}");
        let row = value!(self, "load ptr, ptr {place}");
        for (index, run) in runs.into_iter().enumerate() {
            let (state, sums) = (&run[0], format!("<{} x i64>", run.len()));
            if run.len() > 1 {
                let source = value!(self, "getelementptr {sums}, ptr %values{index}, i64 {lane}");
                let target = value!(self, "getelementptr i8, ptr {row}, i32 {}", state.offset);
                let [a, b] = [&source, &target]
                    .map(|place| value!(self, "load {sums}, ptr {place}, align 8"));
                let total = value!(self, "add {sums} {a}, {b}");
                instruction!(self, "store {sums} {total}, ptr {target}, align 8");
                continue;
            }
            let of = self.kernel.type_of(state.value);
            let name = match self.kernel.constant(state.value) {
                Some(constant) if of != Type::F64 => constant.to_string(),
                _ => {
                    let place = value!(
                        self,
                        "getelementptr {}, ptr %values{index}, i64 {lane}",
                        scalar(of)
                    );
                    value!(self, "load {}, ptr {place}", scalar(of))
                }
            };
            self.combine_into(&row, state, &name, of);
        }
        instruction!(self, "%{head}.next = add i64 {lane}, 1");
        let more = value!(self, "icmp ne i64 %{head}.next, {}", self.lanes);
        instruction!(self, "br i1 {more}, label %{head}, label %{head}.done");
        self.label(&format!("{head}.done"));
    }

    /// Transposes two or four values, so that each row's can be added to its states at once.
    fn spill_by_row(&mut self, name: &str, run: &[StateUpdate]) {
        let (wide, size) = (self.wide(Type::I64), run.len() as u32);
        let spilled = self.stack(name, &format!("[{} x i64]", size * self.lanes));
        let widen = |state: &StateUpdate| {
            self.extend(
                &self.name(state.value),
                &self.wide(self.kernel.type_of(state.value)),
                &wide,
            )
        };
        let columns: Vec<String> = run.iter().map(widen).collect();
        for (first, odd) in (0..self.lanes).step_by(4).flat_map(|first| [(first, 0), (first, 1)]) {
            // Rows `first + odd` and two further on, of two columns each.
            let order = sequence(
                [0, self.lanes, 2, self.lanes + 2].map(|lane| lane + first + odd).into_iter(),
            );
            let pair = |pair: &[String]| {
                value!(
                    self,
                    "shufflevector {wide} {}, {wide} {}, <4 x i32> {order}",
                    pair[0],
                    pair[1]
                )
            };
            let pairs: Vec<String> = columns.chunks(2).map(pair).collect();
            for half in [0, 2] {
                let order =
                    sequence([0, 1, 4, 5].map(|lane| lane + half).into_iter().take(run.len()));
                let (low, high) = (&pairs[0], &pairs[pairs.len() - 1]);
                let row = value!(
                    self,
                    "shufflevector <4 x i64> {low}, <4 x i64> {high}, <{size} x i32> {order}"
                );
                let place = value!(
                    self,
                    "getelementptr i64, ptr {spilled}, i32 {}",
                    (first + odd + half) * size
                );
                instruction!(self, "store <{size} x i64> {row}, ptr {place}, align 16");
            }
        }
    }

    pub fn call(&mut self, callee: Slot, arguments: &[Value], results: &[Value], guard: Value) {
        let mask = self.mask(guard);
        self.if_any(&mask, |writer, bits| {
            for (index, argument) in arguments.iter().enumerate() {
                let word = writer.word(index);
                instruction!(writer, "store {}, ptr {word}", writer.operand(*argument));
            }
            writer.invoke(callee, bits);
        });
        for (index, result) in results.iter().enumerate() {
            let word = self.word(arguments.len() + index);
            // Volatile, since lanes that the callee skipped must hold some value rather than none.
            let name = value!(self, "load volatile {}, ptr {word}", self.wide(Type::I64));
            self.bind(*result, name);
        }
    }

    fn word(&mut self, index: usize) -> String {
        let words =
            self.stack("words", &format!("[{} x i64]", self.kernel.call_words() * MAX_LANES));
        value!(self, "getelementptr i64, ptr {words}, i32 {}", index * MAX_LANES)
    }

    fn invoke(&mut self, callee: Slot, mask_bits: &str) {
        let (callee, words) = (self.slot(callee, "ptr"), self.word(0));
        let function = value!(self, "load ptr, ptr {callee}");
        let status =
            value!(self, "call i32 {function}(ptr {callee}, ptr {words}, i32 {mask_bits})");
        self.return_unless_zero(&status, &status);
    }

    fn publish_count(&mut self, slot: Slot) {
        let (count, address) = (value!(self, "load i64, ptr %count"), self.slot_address(slot));
        instruction!(self, "store i64 {count}, ptr {address}");
    }

    fn count_ones(&mut self, bits: &str) -> String {
        let ones = if self.lanes == 1 {
            bits.into()
        } else {
            self.intrinsic("i32", "ctpop.i32", &[("i32", bits)])
        };
        value!(self, "zext i32 {ones} to i64")
    }

    fn counter(&mut self, total: Slot) -> String {
        self.zeroed(&format!("counter{}", total.0), "i64")
    }

    pub fn count(&mut self, total: Slot, guard: Value) {
        let (variable, mask) = (self.counter(total), self.mask(guard));
        let bits = self.mask_bits(&mask);
        let (added, old) = (self.count_ones(&bits), value!(self, "load i64, ptr {variable}"));
        let new = value!(self, "add i64 {old}, {added}");
        instruction!(self, "store i64 {new}, ptr {variable}");
    }

    pub fn emit(&mut self, emit: &Emit) {
        let mask = self.mask(emit.guard);
        let bits = self.mask_bits(&mask);
        let count = value!(self, "load i64, ptr %count");
        // Lanes past the last row need no packing: they are already at the end.
        let packs =
            self.lanes > 1 && (mask != self.active || !self.is_packed || emit.flush.is_some());
        for words in emit.columns.chunk_by(|a, b| a.0 == b.0) {
            let (column, value) = &words[0];
            let (base, of) = (self.slot(*column, "ptr"), self.kernel.type_of(*value));
            if let [_, (_, high)] = words {
                let target = value!(self, "getelementptr i128, ptr {base}, i64 {count}");
                self.store_pairs([*value, *high], packs.then_some(&bits), &target);
                continue;
            }
            let target = value!(self, "getelementptr {}, ptr {base}, i64 {count}", scalar(of));
            if !packs {
                instruction!(self, "store {}, ptr {target}, align 4", self.operand(*value));
            } else if of == Type::I32 {
                self.store_packed(&self.name(*value), of, &bits, &target);
            } else {
                self.store_halves(*value, &bits, &target);
            }
        }
        let added = self.count_ones(&bits);
        let count = value!(self, "add i64 {count}, {added}");
        instruction!(self, "store i64 {count}, ptr %count");
        if let Some(flush) = emit.flush {
            let full = value!(self, "icmp uge i64 {count}, {FLUSH_ROWS}");
            self.when(&full, |writer| {
                writer.publish_count(emit.count);
                writer.invoke(flush, "1");
                instruction!(writer, "store i64 0, ptr %count");
            });
        }
    }

    /// Puts the low and the high word of each lane side by side: of those in `bits`, or of all.
    fn store_pairs(&mut self, words: [Value; 2], bits: Option<&String>, target: &str) {
        let (lanes, wide) = (self.lanes, self.wide(Type::I64));
        let [low, high] = words.map(|word| {
            let Some(bits) = bits else { return self.name(word) };
            let packed = self.stack("packed", &wide);
            self.store_halves(word, bits, &packed);
            value!(self, "load {wide}, ptr {packed}")
        });
        let (count, order) = (2 * lanes, sequence((0..lanes).flat_map(|at| [at, lanes + at])));
        let pairs =
            value!(self, "shufflevector {wide} {low}, {wide} {high}, <{count} x i32> {order}");
        instruction!(self, "store <{count} x i64> {pairs}, ptr {target}, align 4");
    }

    /// Lanes of 64 bits fill two registers.
    fn store_halves(&mut self, value: Value, bits: &str, target: &str) {
        let (half, wide) = (self.lanes / 2, self.wide(Type::I64));
        let words = value!(self, "bitcast {} to {wide}", self.operand(value));
        let low_bits = value!(self, "and i32 {bits}, {}", (1 << half) - 1);
        let high_bits = value!(self, "lshr i32 {bits}, {half}");
        let low_count = self.count_ones(&low_bits);
        let high_target = value!(self, "getelementptr i64, ptr {target}, i64 {low_count}");
        for (first, bits, target) in [(0, low_bits, target), (half, high_bits, &high_target)] {
            let lanes = sequence(first..first + half);
            let part =
                value!(self, "shufflevector {wide} {words}, {wide} poison, <{half} x i32> {lanes}");
            self.store_packed(&part, Type::I64, &bits, target);
        }
    }

    /// Stores one register with its selected lanes moved to the front. Compressing into a register
    /// and storing it whole is many times faster than the compressing store on AMD's cores.
    fn store_packed(&mut self, register: &str, of: Type, bits: &str, target: &str) {
        let lanes = self.lanes * 32 / of.bits();
        let vector = format!("<{lanes} x {}>", scalar(of));
        if self.lanes == 16 {
            let narrow = value!(self, "trunc i32 {bits} to i{lanes}");
            let mask = value!(self, "bitcast i{lanes} {narrow} to <{lanes} x i1>");
            let name = format!("x86.avx512.mask.compress.v{lanes}{}", scalar(of));
            let packed = self.intrinsic(
                &vector,
                &name,
                &[(&vector, register), (&vector, register), (&format!("<{lanes} x i1>"), &mask)],
            );
            return instruction!(self, "store {vector} {packed}, ptr {target}, align 4");
        }
        self.globals.insert(packing_table(lanes));
        let order = self.table_entry(&format!("pack{lanes}"), bits);
        let words = value!(self, "bitcast {vector} {register} to <8 x i32>");
        let packed = self.permute(&words, &order);
        instruction!(self, "store <8 x i32> {packed}, ptr {target}, align 4");
    }
}

/// Cuts the states into single ones, and runs of two or four neighbouring sums.
fn runs_of_sums(states: &[StateUpdate]) -> Vec<&[StateUpdate]> {
    let adjoin = |a: &StateUpdate, b: &StateUpdate| {
        (a.combine, b.combine, a.offset + 8) == (Combine::Add, Combine::Add, b.offset)
    };
    let runs = states.chunk_by(adjoin).flat_map(|run| run.chunks(4));
    runs.flat_map(|run| run.chunks(if run.len() == 3 { 2 } else { 4 })).collect()
}
