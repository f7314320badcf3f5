//! A kernel as the body of a function of one row.

use fuselane_lores::{
    Address, Binary, Binding, Compare, Element, Emit, Kernel, Op, Slot, Stage, Statement, Type,
    Unary, Update, Value,
};
use fuselane_types::{Error, Result};

use super::{Record, literal, refused};

pub struct Body<'a> {
    pub stage: &'a Stage,
    pub kernel: &'a Kernel,
    /// The expression for each slot.
    pub slots: Vec<String>,
    /// What `in` points at.
    pub input: &'a Record,
    /// The statement that passes `out` on.
    pub next: &'a str,
    pub depth: usize,
    pub text: String,
}

fn type_name(of: Type) -> &'static str {
    match of {
        Type::Bool => "bool",
        Type::I32 => "i32",
        Type::I64 => "i64",
        Type::I128 => "i128",
        Type::F64 => "double",
    }
}

fn element_name(element: Element) -> &'static str {
    match element {
        Element::U8 => "u8",
        Element::U16 => "u16",
        other => type_name(other.register()),
    }
}

fn constant(value: i128, of: Type) -> String {
    match of {
        Type::Bool => (value != 0).to_string(),
        Type::I32 => format!("i32({value})"),
        Type::F64 => format!("recast<double>({:#x}ull)", value as u64),
        _ if value.unsigned_abs() < 1 << 63 => format!("{}({value})", type_name(of)),
        _ => format!("{}(wide({:#x}, {:#x}))", type_name(of), (value >> 64) as u64, value as u64),
    }
}

impl Body<'_> {
    pub fn write(mut self) -> Result<String> {
        for (value, op) in &self.kernel.invariants {
            if !matches!(op, Op::Constant(_)) {
                self.define(*value, op);
            }
        }
        self.statements(&self.kernel.body)?;
        Ok(self.text)
    }

    fn line(&mut self, line: impl AsRef<str>) {
        self.text += &format!("{}{}\n", "    ".repeat(self.depth), line.as_ref());
    }

    fn value(&self, value: Value) -> String {
        match self.kernel.constant(value) {
            Some(known) => constant(known, self.kernel.type_of(value)),
            None => format!("v{}", value.0),
        }
    }

    fn binding(&self, slot: Slot) -> &Binding {
        &self.stage.bindings[slot.0 as usize]
    }

    fn address(&self, &Address { base, index, stride, offset }: &Address) -> String {
        match self.binding(base) {
            Binding::Input(field) => {
                format!("address(in + {}) + {offset}", self.input.offset(*field))
            }
            _ => format!(
                "{} + u64({}) * {stride} + {offset}",
                self.slots[base.0 as usize],
                self.value(index)
            ),
        }
    }

    fn define(&mut self, value: Value, op: &Op) {
        let of = self.kernel.type_of(value);
        let expression = match *op {
            Op::Constant(known) => constant(known, of),
            Op::Slot(slot) if of == Type::Bool => format!("{} & 1", self.slots[slot.0 as usize]),
            Op::Slot(slot) => format!("u64({})", self.slots[slot.0 as usize]),
            Op::Row => "row".into(),
            Op::Unary(op, a) => self.unary(op, a, of),
            Op::Binary(op, a, b) => self.binary(op, a, b),
            Op::Compare(op, a, b) => {
                let (a, b) = (self.value(a), self.value(b));
                match op {
                    Compare::Equal => format!("{a} == {b}"),
                    Compare::NotEqual => format!("{a} != {b}"),
                    Compare::Less => format!("{a} < {b}"),
                    Compare::LessOrEqual => format!("{a} <= {b}"),
                    Compare::Within => format!("bits({a}) <= bits({b})"),
                }
            }
            Op::Select(condition, a, b) => {
                format!("{} ? {} : {}", self.value(condition), self.value(a), self.value(b))
            }
            Op::Peek { address, guard } => {
                let (guard, address) = (self.value(guard), self.value(address));
                format!(
                    "{guard} ? get<{}>(reinterpret_cast<const char*>({address})) : 0",
                    type_name(of)
                )
            }
            Op::Load { element, address, guard } => {
                let load = format!("get<{}>({})", element_name(element), self.address(&address));
                match self.kernel.constant(guard) {
                    Some(1) => load,
                    _ => format!("{} ? {load} : 0", self.value(guard)),
                }
            }
        };
        self.line(format!("{} v{} = {expression};", type_name(of), value.0));
    }

    fn unary(&self, op: Unary, operand: Value, to: Type) -> String {
        let a = self.value(operand);
        match op {
            Unary::Resize | Unary::IntToFloat => a,
            Unary::ZeroExtend => format!("bits({a})"),
            Unary::CountOnes => format!("ones(bits({a}))"),
            Unary::Reinterpret => format!("recast<{}>({a})", type_name(to)),
            Unary::SquareRoot => format!("__builtin_sqrt({a})"),
            Unary::RoundToSingle => format!("float({a})"),
        }
    }

    fn binary(&self, op: Binary, left: Value, right: Value) -> String {
        let (a, b) = (self.value(left), self.value(right));
        let (sign, wraps) = match op {
            Binary::Add => ("+", true),
            Binary::Subtract => ("-", true),
            Binary::Multiply => ("*", true),
            Binary::Divide => ("/", false),
            Binary::Remainder => ("%", false),
            Binary::And => ("&", false),
            Binary::Or => ("|", false),
            Binary::Xor => ("^", false),
            Binary::ShiftLeft => return format!("bits({a}) << by({b})"),
            Binary::ShiftRight => return format!("bits({a}) >> by({b})"),
            Binary::ShiftRightSigned => return format!("{a} >> by({b})"),
        };
        match wraps && self.kernel.type_of(left).is_integer() {
            true => format!("bits({a}) {sign} bits({b})"),
            false => format!("{a} {sign} {b}"),
        }
    }

    fn block(&mut self, head: String, body: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        self.line(head + " {");
        self.depth += 1;
        body(self)?;
        self.depth -= 1;
        self.line("}");
        Ok(())
    }

    fn statements(&mut self, statements: &[Statement]) -> Result<()> {
        statements.iter().try_for_each(|statement| self.statement(statement))
    }

    fn statement(&mut self, statement: &Statement) -> Result<()> {
        match statement {
            Statement::Let(value, op) => self.define(*value, op),
            Statement::While { carried, body } => {
                for carried in carried {
                    let of = type_name(self.kernel.type_of(carried.value));
                    let initial = self.value(carried.initial);
                    self.line(format!("{of} v{} = {initial};", carried.value.0));
                }
                self.block(format!("while (v{})", carried[0].value.0), |this| {
                    this.statements(body)?;
                    for carried in carried {
                        let next = this.value(carried.next);
                        this.line(format!("auto next{} = {next};", carried.value.0));
                    }
                    for number in carried.iter().map(|carried| carried.value.0) {
                        this.line(format!("v{number} = next{number};"));
                    }
                    Ok(())
                })?;
            }
            Statement::Fail { condition, code } => {
                let message = literal(&self.stage.failures[*code as usize].to_string());
                self.line(format!("if ({}) fail({message});", self.value(*condition)));
            }
            Statement::Call { callee, .. } => {
                return Err(match self.binding(*callee) {
                    Binding::Call { site, .. } => {
                        refused(format!("the function {}", site.function.name()))
                    }
                    Binding::Function(function) => {
                        refused(format!("the function {}", function.name()))
                    }
                    _ => Error::internal("a call has no function"),
                });
            }
            Statement::Emit(emit) => self.emit(emit)?,
            Statement::Update(update) => self.update(update)?,
            // Neither changes a result, and a row at a time has no lanes to refill.
            Statement::Refill(_) | Statement::Count { .. } => {}
        }
        Ok(())
    }

    fn emit(&mut self, emit: &Emit) -> Result<()> {
        let output = Record::of(&self.stage.output);
        self.block(format!("if ({})", self.value(emit.guard)), |this| {
            this.line(format!("u32 out[{}] = {{}};", output.words().max(1)));
            for (slot, value) in &emit.columns {
                let Binding::Output(field) = this.binding(*slot) else {
                    return Err(Error::internal(
                        "a kernel emits to something else than its buffer",
                    ));
                };
                let of = element_name(Element::of(this.kernel.type_of(*value)));
                let (offset, value) = (output.offset(*field), this.value(*value));
                this.line(format!("put<{of}>(out + {offset}, {value});"));
            }
            this.line(this.next);
            Ok(())
        })
    }

    fn update(&mut self, update: &Update) -> Result<()> {
        self.block(format!("if ({})", self.value(update.guard)), |this| {
            this.line(format!("u8* group = {};", this.address(&update.row)));
            for state in &update.states {
                let value = match this.kernel.type_of(state.value) {
                    Type::F64 => format!("recast<i64>({})", this.value(state.value)),
                    _ => this.value(state.value),
                };
                this.line(format!(
                    "combine({:?}, group + {}, {value});",
                    state.combine, state.offset
                ));
            }
            Ok(())
        })
    }
}
