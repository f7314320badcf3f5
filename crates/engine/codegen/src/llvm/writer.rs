//! Writes a kernel's function: its loops and their lane masks.

use std::collections::BTreeSet;
use std::fmt::Write;

use fuselane_lores::abi::{DONE, FIRST_FAILURE};
use fuselane_lores::{Carried, Kernel, Slot, Statement, Type, Value, Widening};
use fuselane_simd::Level;

use super::gather::Gathered;

/// Appends an instruction that has a result, and gives the result's name.
macro_rules! value {
    ($writer:expr, $($text:tt)*) => {{
        let text = format!($($text)*);
        $writer.named(&text)
    }};
}

/// Appends an instruction.
macro_rules! instruction {
    ($writer:expr, $($text:tt)*) => {{
        let text = format!($($text)*);
        $writer.line(&text)
    }};
}
pub(super) use {instruction, value};

pub struct Writer<'a> {
    pub kernel: &'a Kernel,
    pub widening: Widening,
    pub level: Level,
    pub lanes: u32,
    /// The lanes that have a row, and have not left the innermost loop.
    pub active: String,
    /// Whether the active lanes are the first ones.
    pub is_packed: bool,
    /// True where no more rows will come in this call, so that refills must let all go.
    pub flush: String,
    /// Whether no refill has moved the rows since the source read them.
    pub rows_in_place: bool,
    /// Where the source leaves protected lanes out: each lane's distance from the round's first row.
    pub source_order: Option<String>,
    pub gathered: Vec<Gathered>,
    /// Declarations and tables.
    pub globals: BTreeSet<String>,
    /// Instructions for the entry block: stack variables and slots.
    pub entry: BTreeSet<String>,
    names: Vec<String>,
    text: String,
    block: String,
    next_name: u32,
}

pub fn scalar(of: Type) -> &'static str {
    match of {
        Type::Bool => "i1",
        Type::I32 => "i32",
        Type::I64 => "i64",
        Type::I128 => "i128",
        Type::F64 => "double",
    }
}

impl<'a> Writer<'a> {
    pub fn new(kernel: &'a Kernel, level: Level) -> Self {
        let widening = Widening::new(kernel, level);
        Self {
            kernel,
            level,
            lanes: widening.lanes,
            widening,
            active: "true".into(),
            is_packed: true,
            flush: "false".into(),
            rows_in_place: true,
            source_order: None,
            gathered: Vec::new(),
            globals: BTreeSet::new(),
            entry: BTreeSet::new(),
            names: vec![String::new(); kernel.types.len()],
            text: String::new(),
            block: "start".into(),
            next_name: 0,
        }
    }

    pub fn module(mut self, name: &str) -> String {
        let (kernel, lanes) = (self.kernel, self.lanes);
        for (value, op) in &kernel.invariants {
            self.assign(*value, op);
        }
        self.begin_effects();
        if lanes > 1 {
            self.count_rows_left();
        }
        instruction!(self, "br label %loop");
        self.label("loop");
        instruction!(self, "%row = phi i32 [%begin, %start], [%row.next, %advance]");
        let more = value!(self, "icmp ult i32 %row, %end");
        instruction!(self, "br i1 {more}, label %body, label %exit");
        self.label("body");
        if let Some(list) = kernel.ahead {
            self.prefetch_gathers(list);
        }
        let taken = if lanes > 1 { self.begin_round() } else { "1".into() };
        self.body_from(0);
        instruction!(self, "br label %advance");
        self.label("advance");
        instruction!(self, "%row.next = add i32 %row, {taken}");
        instruction!(self, "br label %loop");
        self.label("exit");
        self.end_effects();
        instruction!(self, "ret i32 {DONE}");

        let lines = |lines: &BTreeSet<String>| {
            lines.iter().fold(String::new(), |text, line| text + line + "\n")
        };
        format!(
            "define i32 @{name}(ptr %slots, i32 %begin, i32 %end) nounwind \"min-legal-vector-width\"=\"512\" {{\nstart:\n{}{}}}\n{}",
            lines(&self.entry),
            self.text,
            lines(&self.globals)
        )
    }

    /// Counting down in each lane finds the last round's idle ones with two instructions a round.
    fn count_rows_left(&mut self) {
        let (words, rows) = (self.wide(Type::I32), value!(self, "sub i32 %end, %begin"));
        let (variable, rows) = (self.stack("left", &words), self.splat("i32", &rows));
        let left = value!(self, "sub {words} {rows}, {}", self.lane_numbers());
        instruction!(self, "store {words} {left}, ptr {variable}");
    }

    pub fn line(&mut self, text: &str) {
        let _ = writeln!(self.text, "  {text}");
    }

    pub fn fresh(&mut self, prefix: &str) -> String {
        self.next_name += 1;
        format!("{prefix}{}", self.next_name)
    }

    pub fn named(&mut self, instruction: &str) -> String {
        let name = self.fresh("%t");
        let _ = writeln!(self.text, "  {name} = {instruction}");
        name
    }

    pub fn label(&mut self, name: &str) {
        let _ = writeln!(self.text, "{name}:");
        self.block = name.into();
        self.gathered.clear();
    }

    pub fn current_block(&self) -> String {
        self.block.clone()
    }

    pub fn name(&self, value: Value) -> String {
        self.names[value.0 as usize].clone()
    }

    pub fn bind(&mut self, value: Value, name: String) {
        self.names[value.0 as usize] = name;
    }

    /// The type with a lane for each row.
    pub fn lanes_of(&self, element: &str) -> String {
        if self.lanes == 1 { element.into() } else { format!("<{} x {element}>", self.lanes) }
    }

    pub fn wide(&self, of: Type) -> String {
        self.lanes_of(scalar(of))
    }

    /// The type and the name of a value, as an operand is written.
    pub fn operand(&self, value: Value) -> String {
        format!("{} {}", self.wide(self.kernel.type_of(value)), self.name(value))
    }

    pub fn constant(&self, bits: i128, of: Type) -> String {
        let text = match of {
            Type::Bool => (bits != 0).to_string(),
            Type::F64 => format!("0x{:016X}", bits as u64),
            _ => bits.to_string(),
        };
        if self.lanes == 1 { text } else { format!("splat ({} {text})", scalar(of)) }
    }

    pub fn splat(&mut self, element: &str, name: &str) -> String {
        if self.lanes == 1 {
            return name.into();
        }
        let wide = self.lanes_of(element);
        let first = value!(self, "insertelement {wide} poison, {element} {name}, i32 0");
        value!(
            self,
            "shufflevector {wide} {first}, {wide} poison, {} zeroinitializer",
            self.lanes_of("i32")
        )
    }

    pub fn rows(&mut self) -> String {
        let first = self.splat("i32", "%row");
        if self.lanes == 1 {
            first
        } else {
            let distances = self.source_order.clone().unwrap_or_else(|| self.lane_numbers());
            value!(self, "add {} {first}, {distances}", self.wide(Type::I32))
        }
    }

    /// Calls an intrinsic with operands that start with their types.
    pub fn intrinsic(&mut self, result: &str, name: &str, operands: &[(&str, &str)]) -> String {
        let types: Vec<&str> = operands.iter().map(|(of, _)| *of).collect();
        self.globals.insert(format!("declare {result} @llvm.{name}({})", types.join(", ")));
        let operands: Vec<String> =
            operands.iter().map(|(of, name)| format!("{of} {name}")).collect();
        value!(self, "call {result} @llvm.{name}({})", operands.join(", "))
    }

    /// The suffix that picks an overloaded intrinsic's version for a vector of `of`.
    pub fn suffix(&self, of: Type) -> String {
        let element = if of == Type::F64 { "f64" } else { scalar(of) };
        if self.lanes == 1 { element.into() } else { format!("v{}{element}", self.lanes) }
    }

    pub fn slot_address(&mut self, slot: Slot) -> String {
        self.entry.insert(format!("  %slot{0} = getelementptr i64, ptr %slots, i32 {0}", slot.0));
        format!("%slot{}", slot.0)
    }

    /// A slot's contents, read once on entry. Its name sorts after that of its address.
    pub fn slot(&mut self, slot: Slot, of: &str) -> String {
        let address = self.slot_address(slot);
        self.entry.insert(format!("  {address}.{of} = load {of}, ptr {address}"));
        format!("{address}.{of}")
    }

    pub fn stack(&mut self, name: &str, of: &str) -> String {
        self.entry.insert(format!("  %{name} = alloca {of}, align 64"));
        format!("%{name}")
    }

    /// A stack variable that starts as zero. Stores sort after the names that they use.
    pub fn zeroed(&mut self, name: &str, of: &str) -> String {
        self.entry.insert(format!("  store {of} zeroinitializer, ptr %{name}"));
        self.stack(name, of)
    }

    /// The active lanes in which a guard holds.
    pub fn mask(&mut self, guard: Value) -> String {
        if self.lanes == 1 {
            self.name(guard)
        } else if self.name(guard) == self.constant(1, Type::Bool) {
            self.active.clone()
        } else {
            value!(self, "and {}, {}", self.operand(guard), self.active)
        }
    }

    /// A mask as the low bits of an `i32`.
    pub fn mask_bits(&mut self, mask: &str) -> String {
        let bits = value!(self, "bitcast {} {mask} to i{}", self.wide(Type::Bool), self.lanes);
        value!(self, "zext i{} {bits} to i32", self.lanes)
    }

    /// Runs `then` if any lane of the mask is set, and goes on after it.
    pub fn if_any(&mut self, mask: &str, then: impl FnOnce(&mut Self, &str)) {
        let bits = self.mask_bits(mask);
        let any = value!(self, "icmp ne i32 {bits}, 0");
        self.when(&any, |writer| then(writer, &bits));
    }

    pub fn when(&mut self, condition: &str, then: impl FnOnce(&mut Self)) {
        let (inside, after) = (self.fresh("then"), self.fresh("after"));
        instruction!(self, "br i1 {condition}, label %{inside}, label %{after}");
        self.label(&inside);
        then(self);
        instruction!(self, "br label %{after}");
        self.label(&after);
    }

    pub fn return_unless_zero(&mut self, test: &str, status: &str) {
        let (leave, stay) = (self.fresh("leave"), self.fresh("stay"));
        let fine = value!(self, "icmp eq i32 {test}, 0");
        instruction!(self, "br i1 {fine}, label %{stay}, label %{leave}, !prof !0");
        self.globals.insert("!0 = !{!\"branch_weights\", i32 2000, i32 1}".into());
        self.label(&leave);
        instruction!(self, "ret i32 {status}");
        self.label(&stay);
    }

    /// The kernel's body from a statement on.
    pub fn body_from(&mut self, first: usize) {
        let point = self.widening.refills.iter().find(|point| point.at >= first).cloned();
        let body = &self.kernel.body;
        self.block_of(&body[first..point.as_ref().map_or(body.len(), |point| point.at)]);
        if let Some(point) = point {
            self.refill(&point);
        }
    }

    fn block_of(&mut self, body: &[Statement]) {
        for statement in body {
            match statement {
                Statement::Let(value, op) => self.assign(*value, op),
                Statement::While { carried, body } => self.repeat(carried, body),
                Statement::Fail { condition, code } => {
                    let mask = self.mask(*condition);
                    let bits = self.mask_bits(&mask);
                    self.return_unless_zero(&bits, &(FIRST_FAILURE + code).to_string());
                }
                Statement::Call { callee, arguments, results, guard } => {
                    self.call(*callee, arguments, results, *guard)
                }
                Statement::Refill(_) => {}
                Statement::Count { total, guard } => self.count(*total, *guard),
                Statement::Emit(emit) => self.emit(emit),
                Statement::Update(update) => self.update(update),
            }
        }
    }

    /// Lanes leave the loop one by one, and keep their values from then on.
    fn repeat(&mut self, carried: &[Carried], body: &[Statement]) {
        let (before, head) = (self.current_block(), self.fresh("while"));
        instruction!(self, "br label %{head}");
        self.label(&head);
        for (index, carried) in carried.iter().enumerate() {
            let (of, initial) =
                (self.wide(self.kernel.type_of(carried.value)), self.name(carried.initial));
            let name =
                value!(self, "phi {of} [{initial}, %{before}], [%{head}.{index}, %{head}.again]");
            self.bind(carried.value, name);
        }
        let running = self.mask(carried[0].value);
        let bits = self.mask_bits(&running);
        let any = value!(self, "icmp ne i32 {bits}, 0");
        instruction!(self, "br i1 {any}, label %{head}.body, label %{head}.done");
        self.label(&format!("{head}.body"));
        for (index, next) in self.round(carried, body, running).into_iter().enumerate() {
            let of = self.wide(self.kernel.type_of(carried[index].value));
            instruction!(self, "%{head}.{index} = bitcast {of} {next} to {of}");
        }
        instruction!(self, "br label %{head}.again");
        self.label(&format!("{head}.again"));
        instruction!(self, "br label %{head}");
        self.label(&format!("{head}.done"));
    }

    /// One round of a loop for the `running` lanes. Returns the carried values after it.
    pub fn round(
        &mut self,
        carried: &[Carried],
        body: &[Statement],
        running: String,
    ) -> Vec<String> {
        let inner = if self.lanes == 1 { "true".into() } else { running };
        let outer = std::mem::replace(&mut self.active, inner);
        self.block_of(body);
        let inner = std::mem::replace(&mut self.active, outer);
        let advance = |carried: &Carried| {
            let (next, old) = (self.operand(carried.next), self.operand(carried.value));
            value!(self, "select {} {inner}, {next}, {old}", self.wide(Type::Bool))
        };
        carried.iter().map(advance).collect()
    }
}

/// A constant vector of `i32`s.
pub fn sequence(numbers: impl Iterator<Item = u32>) -> String {
    format!("<{}>", numbers.map(|number| format!("i32 {number}")).collect::<Vec<_>>().join(", "))
}
