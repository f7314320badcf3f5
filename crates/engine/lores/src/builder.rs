//! Builds a kernel. It folds constants, shares common subexpressions and hoists invariants as it goes.

use rustc_hash::FxHashMap;

use crate::{
    Address, Binary, Carried, Compare, Element, Kernel, Op, Slot, Statement, Type, Unary, Value,
    semantics,
};

/// Keeps building linear, however many conditions a guard has.
const MAX_GUARD_STEPS: usize = 6;

#[derive(Default)]
struct Scope {
    statements: Vec<Statement>,
    known: FxHashMap<(Op, Type), Value>,
    /// The carried values of the loop whose body this is, with their initial values.
    carried: Vec<(Value, Value)>,
}

pub struct Builder {
    types: Vec<Type>,
    /// For each value: the operation that makes it, and whether it is the same for every row.
    definitions: Vec<(Option<Op>, bool)>,
    invariants: Vec<(Value, Op)>,
    scopes: Vec<Scope>,
}

impl Default for Builder {
    fn default() -> Self {
        // Growing to this size would take a good part of a small query's time.
        const USUAL: usize = 56;
        let known = FxHashMap::with_capacity_and_hasher(USUAL, Default::default());
        Self {
            types: Vec::with_capacity(USUAL),
            definitions: Vec::with_capacity(USUAL),
            invariants: Vec::with_capacity(USUAL / 2),
            scopes: vec![Scope {
                statements: Vec::with_capacity(USUAL / 2),
                known,
                carried: Vec::new(),
            }],
        }
    }
}

macro_rules! binary_shorthands {
    ($($name:ident => $op:ident),*) => {$(
        pub fn $name(&mut self, a: Value, b: Value) -> Value {
            self.binary(Binary::$op, a, b)
        }
    )*};
}

impl Builder {
    pub fn type_of(&self, value: Value) -> Type {
        self.types[value.0 as usize]
    }

    pub fn definition(&self, value: Value) -> Option<Op> {
        self.definitions[value.0 as usize].0
    }

    pub fn as_constant(&self, value: Value) -> Option<i128> {
        match self.definition(value) {
            Some(Op::Constant(constant)) => Some(constant),
            _ => None,
        }
    }

    /// Values are numbered in the order in which they are made.
    pub fn next_value(&self) -> Value {
        Value(self.types.len() as u32)
    }

    fn fresh(&mut self, of: Type) -> Value {
        self.types.push(of);
        self.definitions.push((None, false));
        Value(self.types.len() as u32 - 1)
    }

    pub fn push(&mut self, statement: Statement) {
        let innermost = self.scopes.len() - 1;
        self.scopes[innermost].statements.push(statement);
    }

    /// The value of an operation, after simplifying it.
    pub fn op(&mut self, op: Op, of: Type) -> Value {
        if let Some(simpler) = self.simplify(op, of) {
            return simpler;
        }
        if let Some(known) = self.scopes.iter().rev().find_map(|scope| scope.known.get(&(op, of))) {
            return *known;
        }
        let mut invariant = !matches!(op, Op::Row | Op::Load { .. } | Op::Peek { .. });
        op.for_each_operand(|operand| invariant &= self.definitions[operand.0 as usize].1);
        let value = self.fresh(of);
        self.definitions[value.0 as usize] = (Some(op), invariant);
        let scope = if invariant { 0 } else { self.scopes.len() - 1 };
        self.scopes[scope].known.insert((op, of), value);
        if invariant {
            self.invariants.push((value, op));
        } else {
            self.push(Statement::Let(value, op));
        }
        value
    }

    fn simplify(&mut self, op: Op, of: Type) -> Option<Value> {
        match op {
            Op::Unary(unary, a) => self.simplify_unary(unary, a, of),
            Op::Binary(binary, a, b) => self.simplify_binary(binary, a, b, of),
            Op::Compare(compare, a, b) => {
                let holds = semantics::compare(
                    compare,
                    self.as_constant(a)?,
                    self.as_constant(b)?,
                    self.type_of(a),
                );
                Some(self.boolean(holds))
            }
            Op::Select(_, a, b) if a == b => Some(a),
            Op::Select(condition, a, b) => match self.as_constant(condition) {
                Some(constant) => Some(if constant != 0 { a } else { b }),
                None if of == Type::Bool => {
                    let (first, second) = (self.and(condition, a), self.and_not(b, condition));
                    Some(self.or(first, second))
                }
                None => None,
            },
            // A load that no row makes.
            Op::Load { guard, .. } | Op::Peek { guard, .. }
                if self.as_constant(guard) == Some(0) =>
            {
                Some(self.constant(0, of))
            }
            _ => None,
        }
    }

    fn simplify_unary(&mut self, op: Unary, a: Value, to: Type) -> Option<Value> {
        let from = self.type_of(a);
        if from == to && matches!(op, Unary::Resize | Unary::ZeroExtend | Unary::Reinterpret) {
            return Some(a);
        }
        match (op, self.definition(a)?) {
            (_, Op::Constant(constant)) => {
                Some(self.constant(semantics::unary(op, constant, from, to), to))
            }
            (Unary::Resize, Op::Unary(Unary::Resize, inner)) if self.type_of(inner) < from => {
                Some(self.resize(inner, to))
            }
            (Unary::Resize, Op::Unary(Unary::ZeroExtend, inner)) if self.type_of(inner) <= to => {
                Some(self.zero_extend(inner, to))
            }
            (Unary::Reinterpret, Op::Unary(Unary::Reinterpret, inner)) => Some(inner),
            _ => None,
        }
    }

    fn simplify_binary(&mut self, op: Binary, a: Value, b: Value, of: Type) -> Option<Value> {
        use Binary::*;
        let commutes = matches!(op, Add | Multiply | And | Or | Xor);
        let constant = match (self.as_constant(a), self.as_constant(b)) {
            (Some(a), Some(b)) => return Some(self.constant(semantics::binary(op, a, b, of), of)),
            _ if of == Type::F64 => return None,
            (Some(_), None) if commutes => return Some(self.binary(op, b, a)),
            (_, None) => return (a == b && matches!(op, And | Or)).then_some(a),
            (None, Some(constant)) => constant,
        };
        let ones = semantics::wrap(-1, of);
        match (op, constant, self.definition(a)) {
            (Add | Or | Xor | ShiftLeft | ShiftRight | ShiftRightSigned, 0, _)
            | (Multiply | Divide, 1, _) => Some(a),
            (Multiply | And, 0, _) => Some(b),
            (And, _, _) if constant == ones => Some(a),
            (Or, _, _) if constant == ones => Some(b),
            (ShiftRight, 32..64, Some(Op::Unary(Unary::ZeroExtend, inner)))
                if self.type_of(inner) <= Type::I32 =>
            {
                Some(self.constant(0, of))
            }
            (Subtract, ..) => Some(self.with_constant(Add, a, constant.wrapping_neg())),
            (Add | Xor, _, Some(Op::Binary(inner, first, second))) if inner == op => {
                let both = semantics::binary(op, self.as_constant(second)?, constant, of);
                Some(self.with_constant(op, first, both))
            }
            _ => None,
        }
    }

    pub fn constant(&mut self, value: i128, of: Type) -> Value {
        self.op(Op::Constant(semantics::wrap(value, of)), of)
    }

    pub fn boolean(&mut self, value: bool) -> Value {
        self.constant(value.into(), Type::Bool)
    }

    pub fn float(&mut self, value: f64) -> Value {
        self.constant(semantics::bits(value), Type::F64)
    }

    pub fn row(&mut self) -> Value {
        self.op(Op::Row, Type::I32)
    }

    pub fn unary(&mut self, op: Unary, a: Value, to: Type) -> Value {
        self.op(Op::Unary(op, a), to)
    }

    pub fn resize(&mut self, a: Value, to: Type) -> Value {
        self.unary(Unary::Resize, a, to)
    }

    pub fn zero_extend(&mut self, a: Value, to: Type) -> Value {
        self.unary(Unary::ZeroExtend, a, to)
    }

    pub fn binary(&mut self, op: Binary, a: Value, b: Value) -> Value {
        self.op(Op::Binary(op, a, b), self.type_of(a))
    }

    pub fn with_constant(&mut self, op: Binary, a: Value, constant: i128) -> Value {
        let b = self.constant(constant, self.type_of(a));
        self.binary(op, a, b)
    }

    binary_shorthands!(add => Add, subtract => Subtract, and => And, or => Or, xor => Xor);

    pub fn not(&mut self, a: Value) -> Value {
        self.with_constant(Binary::Xor, a, -1)
    }

    pub fn and_not(&mut self, a: Value, b: Value) -> Value {
        let not_b = self.not(b);
        self.and(a, not_b)
    }

    pub fn compare(&mut self, op: Compare, a: Value, b: Value) -> Value {
        self.op(Op::Compare(op, a, b), Type::Bool)
    }

    pub fn compare_constant(&mut self, op: Compare, a: Value, constant: i128) -> Value {
        let b = self.constant(constant, self.type_of(a));
        self.compare(op, a, b)
    }

    /// Whether `low <= a <= high`, in one comparison. Both bounds must fit the type.
    pub fn in_range(&mut self, a: Value, low: i128, high: i128) -> Value {
        if low == high {
            return self.compare_constant(Compare::Equal, a, low);
        }
        let offset = self.with_constant(Binary::Subtract, a, low);
        self.compare_constant(Compare::Within, offset, high.wrapping_sub(low))
    }

    pub fn select(&mut self, condition: Value, a: Value, b: Value) -> Value {
        self.op(Op::Select(condition, a, b), self.type_of(a))
    }

    /// `a` where the condition holds, else a constant.
    pub fn select_or(&mut self, condition: Value, a: Value, otherwise: i128) -> Value {
        let b = self.constant(otherwise, self.type_of(a));
        self.select(condition, a, b)
    }

    /// A load that was made under a weaker guard is not made again.
    pub fn load(&mut self, element: Element, address: Address, guard: Value) -> Value {
        let mut weaker = guard;
        for _ in 0..MAX_GUARD_STEPS {
            let Some(Op::Binary(Binary::And, outer, _)) = self.definition(weaker) else { break };
            let earlier = (Op::Load { element, address, guard: outer }, element.register());
            if let Some(known) = self.scopes.iter().find_map(|scope| scope.known.get(&earlier)) {
                return *known;
            }
            weaker = outer;
        }
        self.op(Op::Load { element, address, guard }, element.register())
    }

    pub fn peek(&mut self, of: Type, address: Value, guard: Value) -> Value {
        self.op(Op::Peek { address, guard }, of)
    }

    /// Loads from a plain array. The loop's own row needs no guard.
    pub fn load_at(&mut self, element: Element, base: Slot, index: Value, guard: Value) -> Value {
        let guard =
            if self.definition(index) == Some(Op::Row) { self.boolean(true) } else { guard };
        self.load(element, Address { base, index, stride: element.bytes(), offset: 0 }, guard)
    }

    /// The 32-bit word of a bitmap that holds `bit`, and whether the guard holds and the bit is set.
    pub fn test_bit(&mut self, words: Slot, bit: Value, guard: Value) -> (Value, Value) {
        let index = self.with_constant(Binary::ShiftRight, bit, 5);
        let word = self.load_at(Element::I32, words, index, guard);
        let shifted = self.binary(Binary::ShiftRight, word, bit);
        let lowest = self.with_constant(Binary::And, shifted, 1);
        let set = self.compare_constant(Compare::NotEqual, lowest, 0);
        (word, self.and(guard, set))
    }

    pub fn fail_if(&mut self, condition: Value, code: u32) {
        if self.as_constant(condition) != Some(0) {
            self.push(Statement::Fail { condition, code });
        }
    }

    pub fn call(
        &mut self,
        callee: Slot,
        arguments: Vec<Value>,
        results: usize,
        guard: Value,
    ) -> Vec<Value> {
        let results: Vec<Value> = (0..results).map(|_| self.fresh(Type::I64)).collect();
        self.push(Statement::Call { callee, arguments, results: results.clone(), guard });
        results
    }

    /// Opens a loop and returns its carried values, of which the first is its condition.
    pub fn begin_while(&mut self, initial: &[Value]) -> Vec<Value> {
        let values: Vec<Value> =
            initial.iter().map(|value| self.fresh(self.type_of(*value))).collect();
        let carried = values.iter().copied().zip(initial.iter().copied()).collect();
        self.scopes.push(Scope { carried, ..Scope::default() });
        values
    }

    pub fn end_while(&mut self, next: &[Value]) {
        assert!(self.in_while(), "no loop is open");
        let Scope { statements, carried, .. } = self.scopes.pop().unwrap_or_default();
        let carried = carried.iter().zip(next).map(|(&(value, initial), &next)| Carried {
            value,
            initial,
            next,
        });
        self.push(Statement::While { carried: carried.collect(), body: statements });
    }

    pub fn in_while(&self) -> bool {
        self.scopes.len() > 1
    }

    pub fn finish(mut self) -> Kernel {
        let body = self.scopes.swap_remove(0).statements;
        let mut kernel = Kernel {
            types: self.types,
            prefilters: Vec::new(),
            ahead: None,
            is_scalar: false,
            invariants: self.invariants,
            body,
        };
        kernel.remove_dead_code();
        kernel
    }
}
