//! The syntax of a loop.

pub use fuselane_runtime::groups::Combine;

use crate::Refill;

/// The type of a register. Integers are signed and wrap.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Type {
    Bool,
    I32,
    I64,
    I128,
    F64,
}

impl Type {
    pub fn bits(self) -> u32 {
        match self {
            Self::Bool => 1,
            Self::I32 => 32,
            Self::I64 | Self::F64 => 64,
            Self::I128 => 128,
        }
    }

    pub fn is_integer(self) -> bool {
        matches!(self, Self::I32 | Self::I64 | Self::I128)
    }

    /// The narrowest integer type that holds a range.
    pub fn holding(min: i128, max: i128) -> Self {
        if i32::try_from(min).is_ok() && i32::try_from(max).is_ok() {
            Self::I32
        } else if i64::try_from(min).is_ok() && i64::try_from(max).is_ok() {
            Self::I64
        } else {
            Self::I128
        }
    }
}

/// A type in memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Element {
    U8,
    U16,
    I32,
    I64,
    I128,
    F64,
}

impl Element {
    pub fn bytes(self) -> u32 {
        match self {
            Self::U8 => 1,
            Self::U16 => 2,
            Self::I32 => 4,
            Self::I64 | Self::F64 => 8,
            Self::I128 => 16,
        }
    }

    pub fn register(self) -> Type {
        match self {
            Self::U8 | Self::U16 | Self::I32 => Type::I32,
            Self::I64 => Type::I64,
            Self::I128 => Type::I128,
            Self::F64 => Type::F64,
        }
    }

    /// How a register is kept in a buffer.
    pub fn of(register: Type) -> Self {
        match register {
            Type::Bool | Type::I32 => Self::I32,
            Type::I64 => Self::I64,
            Type::I128 => Self::I128,
            Type::F64 => Self::F64,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Value(pub u32);

/// A word that the caller passes in: an address or a number. Code never contains an address, so
/// that it can be cached.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Slot(pub u32);

/// `base + index * stride + offset`, where the index is an `I32` that is not negative.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Address {
    pub base: Slot,
    pub index: Value,
    pub stride: u32,
    pub offset: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Op {
    /// An integer, or the bits of a float.
    Constant(i128),
    Slot(Slot),
    /// The number of the loop's row.
    Row,
    Unary(Unary, Value),
    Binary(Binary, Value, Value),
    Compare(Compare, Value, Value),
    Select(Value, Value, Value),
    /// Gives any value where the guard is false. Element 0 of an array is always readable, and so
    /// are the 64 bytes after its end.
    Load {
        element: Element,
        address: Address,
        guard: Value,
    },
    /// Reads an `I32` or an `I64` at an address that is a value, such as one inside a string. Where
    /// the guard is false it reads nothing, and gives any value.
    Peek {
        address: Value,
        guard: Value,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Unary {
    /// To another integer type, by sign extension or truncation.
    Resize,
    /// From a boolean or an integer to a wider integer.
    ZeroExtend,
    CountOnes,
    /// From `I32` or `I64`.
    IntToFloat,
    /// Between `I64` and `F64`.
    Reinterpret,
    RoundToSingle,
    SquareRoot,
}

/// Shifts take their count modulo the width. Integer division is not for `I128`, and its operands
/// must not make it trap in any lane, even one that no guard will select.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Binary {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    And,
    Or,
    Xor,
    ShiftLeft,
    ShiftRight,
    ShiftRightSigned,
}

/// On floats, only `NotEqual` holds for a NaN.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Compare {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    /// Less or equal, as unsigned numbers.
    Within,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Statement {
    Let(Value, Op),
    /// Repeats while the first carried value is true. Afterwards each has its last value.
    While {
        carried: Vec<Carried>,
        body: Vec<Statement>,
    },
    /// Ends the kernel with an error if the condition holds.
    Fail {
        condition: Value,
        code: u32,
    },
    /// Arguments and results are `I64`.
    Call {
        callee: Slot,
        arguments: Vec<Value>,
        results: Vec<Value>,
        guard: Value,
    },
    Emit(Emit),
    Update(Update),
    Refill(Refill),
    /// Adds one to a slot where the guard holds. No result depends on it.
    Count {
        total: Slot,
        guard: Value,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Carried {
    pub value: Value,
    pub initial: Value,
    pub next: Value,
}

/// Appends a row to the columns of a buffer, which packs the lanes that are left.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Emit {
    /// Holds the number of rows in the buffer, before and after.
    pub count: Slot,
    /// In a halved kernel, a column of 128 bits comes twice.
    pub columns: Vec<(Slot, Value)>,
    pub guard: Value,
    /// Empties the buffer. Needed inside `While`, where a row can emit any number of times.
    pub flush: Option<Slot>,
}

/// Combines values into one row of a table that belongs to this thread.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Update {
    pub row: Address,
    /// The table's number of rows, where it is fixed.
    pub domain: Option<u32>,
    /// How often such a table is repeated. Any copy of a row may be updated.
    pub copies: u32,
    pub states: Vec<StateUpdate>,
    pub guard: Value,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct StateUpdate {
    pub offset: u32,
    pub combine: Combine,
    /// Sign-extended to the state's width.
    pub value: Value,
    /// The value's magnitude is below two to this power.
    pub magnitude_bits: u32,
}

impl StateUpdate {
    pub fn state_type(&self) -> Type {
        match self.combine {
            Combine::AddFloat => Type::F64,
            combine if combine.words() == 2 => Type::I128,
            _ => Type::I64,
        }
    }
}

/// A test on a stored column that drops rows ahead of the body.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Prefilter {
    pub column: Slot,
    /// `U8`, `U16`, `I32` or `I64`.
    pub element: Element,
    pub test: PrefilterTest,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum PrefilterTest {
    /// Inclusive, and within the element's range.
    Range { low: i64, high: i64 },
    /// The code plus `offset` is below `bits`, and that bit is set. A join filter's `tallies` count
    /// the rows that are tested, and those that pass.
    Bitmap { words: Slot, offset: i64, bits: u32, tallies: Option<[Slot; 2]> },
    /// As `Bitmap`, for a constant one of 32 bits.
    Among { offset: i64, set: u32 },
    /// The code minus that of a column with the same element lies in `low..=high`. No two of the
    /// differences that can occur are equal in the element's bits, and none is below `low` unless
    /// that is `high`.
    Difference { other: Slot, low: i64, high: i64 },
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Kernel {
    /// The type of each value.
    pub types: Vec<Type>,
    /// Back ends see none of these: they are inlined, or run ahead by precompiled SIMD code.
    pub prefilters: Vec<Prefilter>,
    /// The slot with the address of a list of [`crate::abi::Ahead`], which a vector loop prefetches.
    pub ahead: Option<Slot>,
    /// Whether it must take one row at a time. Lanes that go round a loop together mix up their rows.
    pub is_scalar: bool,
    /// What is the same for every row.
    pub invariants: Vec<(Value, Op)>,
    pub body: Vec<Statement>,
}

impl Kernel {
    pub fn type_of(&self, value: Value) -> Type {
        self.types[value.0 as usize]
    }

    pub fn constant(&self, value: Value) -> Option<i128> {
        match self
            .invariants
            .binary_search_by_key(&value, |(value, _)| *value)
            .map(|at| self.invariants[at].1)
        {
            Ok(Op::Constant(constant)) => Some(constant),
            _ => None,
        }
    }

    /// Calls `visit` on every statement, with whether it is inside a `While`.
    pub fn walk<'a>(&'a self, visit: &mut impl FnMut(&'a Statement, bool)) {
        fn walk<'a>(
            body: &'a [Statement],
            nested: bool,
            visit: &mut impl FnMut(&'a Statement, bool),
        ) {
            for statement in body {
                visit(statement, nested);
                if let Statement::While { body, .. } = statement {
                    walk(body, true, visit);
                }
            }
        }
        walk(&self.body, false, visit);
    }

    pub fn statement_count(&self) -> usize {
        let mut count = 0;
        self.walk(&mut |_, _| count += 1);
        count
    }

    /// The slot that counts the rows that the kernel emits.
    pub fn emit_count(&self) -> Option<Slot> {
        let mut slot = None;
        self.walk(&mut |statement, _| {
            if let Statement::Emit(emit) = statement {
                slot = Some(emit.count);
            }
        });
        slot
    }

    /// The slots that it counts in.
    pub fn counters(&self) -> Vec<Slot> {
        let mut slots = Vec::new();
        self.walk(&mut |statement, _| match statement {
            Statement::Count { total, .. } if !slots.contains(total) => slots.push(*total),
            _ => {}
        });
        slots
    }

    /// The most words that one call passes and returns.
    pub fn call_words(&self) -> usize {
        let mut words = 1;
        self.walk(&mut |statement, _| {
            if let Statement::Call { arguments, results, .. } = statement {
                words = words.max(arguments.len() + results.len());
            }
        });
        words
    }
}

impl Op {
    pub fn map_operands(self, mut map: impl FnMut(Value) -> Value) -> Self {
        match self {
            Self::Constant(_) | Self::Slot(_) | Self::Row => self,
            Self::Unary(op, a) => Self::Unary(op, map(a)),
            Self::Binary(op, a, b) => Self::Binary(op, map(a), map(b)),
            Self::Compare(op, a, b) => Self::Compare(op, map(a), map(b)),
            Self::Select(condition, a, b) => Self::Select(map(condition), map(a), map(b)),
            Self::Peek { address, guard } => {
                Self::Peek { address: map(address), guard: map(guard) }
            }
            Self::Load { element, address, guard } => Self::Load {
                element,
                address: Address { index: map(address.index), ..address },
                guard: map(guard),
            },
        }
    }

    pub fn for_each_operand(self, mut visit: impl FnMut(Value)) {
        self.map_operands(|value| {
            visit(value);
            value
        });
    }
}

impl Statement {
    /// The values that the statement reads itself; for a loop, those that it reads on entry.
    pub fn for_each_operand(&self, mut visit: impl FnMut(Value)) {
        match self {
            Self::Let(_, op) => op.for_each_operand(visit),
            Self::While { carried, .. } => {
                carried.iter().for_each(|carried| visit(carried.initial))
            }
            Self::Fail { condition: guard, .. }
            | Self::Refill(Refill { guard, .. })
            | Self::Count { guard, .. } => visit(*guard),
            Self::Call { arguments, guard, .. } => {
                arguments.iter().chain([guard]).copied().for_each(visit)
            }
            Self::Emit(emit) => {
                emit.columns.iter().map(|(_, value)| *value).chain([emit.guard]).for_each(visit)
            }
            Self::Update(update) => {
                update
                    .states
                    .iter()
                    .map(|state| state.value)
                    .chain([update.row.index, update.guard])
                    .for_each(visit);
            }
        }
    }
}
