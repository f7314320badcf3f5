//! Scalar expressions. Each constructor infers its type, and folds what the types decide.

use std::sync::Arc;

use fuselane_lores::Type;
use fuselane_types::{DataType, InlineForm, Operand, Result, ScalarFunction, Value};

use crate::check::{broken, require};
use crate::{FieldId, Kind, NodeId, ScalarType};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Expr(Arc<(ExprKind, ScalarType)>);

/// NULL follows SQL: it spreads through operators, and logic has three values.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum ExprKind {
    Field(FieldId),
    Constant(Value),
    /// Exact on integers, where division truncates. On floats, overflow is an error.
    Arithmetic(Arithmetic, Expr, Expr),
    /// NaN equals itself and is the greatest float.
    Compare(Comparison, Expr, Expr),
    And(Vec<Expr>),
    Or(Vec<Expr>),
    Not(Expr),
    IsNull(Expr),
    Case(Vec<(Expr, Expr)>, Expr),
    Coalesce(Vec<Expr>),
    /// The constants are sorted, distinct, and not NULL.
    In(Expr, Arc<[Value]>),
    /// An error unless the value fits the SQL type. It rounds a float to REAL.
    Fit(Expr, DataType),
    /// The same value under a wider type, a boolean as 0 or 1, or an integer as a float.
    Convert(Expr),
    /// The field of the record at an index of a vector. An index outside it is an error.
    Gather {
        vector: NodeId,
        field: FieldId,
        index: Expr,
    },
    /// Whether a table may have these keys: exact for the direct layouts, and never NULL.
    Contains {
        table: NodeId,
        keys: Vec<Expr>,
    },
    /// So many top bits of the hash that tables use. It is zero if a key is NULL.
    Hash(u32, Vec<Expr>),
    Call(Arc<dyn ScalarFunction>, Vec<Expr>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Comparison {
    Equal,
    Less,
    LessOrEqual,
    /// Equal, or both NULL.
    Same,
}

impl Expr {
    pub(crate) fn new(kind: ExprKind, of: ScalarType) -> Self {
        Self(Arc::new((kind, of)))
    }

    pub fn kind(&self) -> &ExprKind {
        &self.0.0
    }

    pub fn scalar_type(&self) -> ScalarType {
        self.0.1
    }

    pub fn nullable(&self) -> bool {
        self.0.1.nullable
    }

    pub fn as_field(&self) -> Option<FieldId> {
        if let ExprKind::Field(field) = self.kind() { Some(*field) } else { None }
    }

    pub fn as_constant(&self) -> Option<&Value> {
        if let ExprKind::Constant(value) = self.kind() { Some(value) } else { None }
    }

    pub fn as_int(&self) -> Option<i128> {
        if let Some(Value::Int(int)) = self.as_constant() { Some(*int) } else { None }
    }

    /// `kind` says what a NULL is a NULL of.
    pub fn constant(value: Value, kind: Kind) -> Self {
        let of = ScalarType::of_values(kind, [&value]);
        Self::new(ExprKind::Constant(value), of)
    }

    pub fn int(value: i128) -> Self {
        Self::new(ExprKind::Constant(Value::Int(value)), ScalarType::int(value, value))
    }

    pub fn boolean(value: bool) -> Self {
        Self::constant(Value::Bool(value), Kind::Bool)
    }

    fn predicate(kind: ExprKind, nullable: bool) -> Self {
        Self::new(kind, ScalarType::BOOL.or_null(nullable))
    }

    /// `None` where no register could hold the result, or no instruction compute it.
    pub fn arithmetic(op: Arithmetic, a: Expr, b: Expr) -> Option<Self> {
        let nullable = a.nullable() || b.nullable();
        let of = match (a.scalar_type().range(), b.scalar_type().range()) {
            (Some(first), Some(second)) => {
                let (min, max) = result_range(op, first, second)?;
                ScalarType::int(min, max)
            }
            _ if op == Arithmetic::Remainder => return None,
            _ => a.scalar_type(),
        };
        match (op, b.as_int()) {
            // `row + 0` is not folded: it is a plain integer, such as another table's key.
            (Arithmetic::Add | Arithmetic::Subtract, Some(0))
            | (Arithmetic::Multiply | Arithmetic::Divide, Some(1))
                if a.scalar_type().row_of.is_none() =>
            {
                Some(a)
            }
            (Arithmetic::Add | Arithmetic::Subtract | Arithmetic::Multiply, Some(_))
                if a.as_int().is_some() =>
            {
                of.range().map(|(only, _)| Self::int(only))
            }
            _ => Some(Self::new(ExprKind::Arithmetic(op, a, b), of.or_null(nullable))),
        }
    }

    /// As `arithmetic`, for operands that nothing has checked.
    pub fn checked_arithmetic(op: Arithmetic, a: Expr, b: Expr) -> Result<Self> {
        let kind = a.scalar_type().kind;
        let is_number = matches!(kind, Kind::Int { .. } | Kind::Float);
        require(
            is_number && kind.is_like(b.scalar_type().kind),
            "arithmetic takes numbers of one kind",
        )?;
        Self::arithmetic(op, a, b).ok_or_else(|| {
            broken(match op {
                Arithmetic::Remainder => "a remainder takes integers of at most 64 bits",
                Arithmetic::Divide => "a division stays within 64 bits",
                _ => "the range of a result fits 128 bits; narrow an operand with fit",
            })
        })
    }

    /// Adds a constant, merging it with one that is already added.
    pub fn offset(self, by: i128) -> Option<Self> {
        if let ExprKind::Arithmetic(Arithmetic::Add, inner, constant) = self.kind()
            && let Some(both) = constant.as_int().and_then(|constant| constant.checked_add(by))
        {
            return Self::arithmetic(Arithmetic::Add, inner.clone(), Self::int(both));
        }
        Self::arithmetic(Arithmetic::Add, self, Self::int(by))
    }

    pub fn compare(op: Comparison, a: Expr, b: Expr) -> Self {
        let nullable = a.nullable() || b.nullable();
        let decided =
            a.scalar_type().range().zip(b.scalar_type().range()).and_then(|(a, b)| match op {
                Comparison::Equal | Comparison::Same => (a.1 < b.0 || b.1 < a.0).then_some(false),
                Comparison::Less => (a.1 < b.0 || b.1 <= a.0).then_some(a.1 < b.0),
                Comparison::LessOrEqual => (a.1 <= b.0 || b.1 < a.0).then_some(a.1 <= b.0),
            });
        match decided {
            Some(truth) if !nullable && !a.can_fail() && !b.can_fail() => Self::boolean(truth),
            _ => Self::predicate(ExprKind::Compare(op, a, b), nullable && op != Comparison::Same),
        }
    }

    pub fn and(operands: Vec<Expr>) -> Self {
        Self::connect(operands, true, ExprKind::And)
    }

    pub fn or(operands: Vec<Expr>) -> Self {
        Self::connect(operands, false, ExprKind::Or)
    }

    fn connect(mut operands: Vec<Expr>, neutral: bool, kind: fn(Vec<Expr>) -> ExprKind) -> Self {
        operands.retain(|operand| operand.as_constant() != Some(&Value::Bool(neutral)));
        if operands.len() <= 1 {
            return operands.pop().unwrap_or_else(|| Self::boolean(neutral));
        }
        let nullable = operands.iter().any(Expr::nullable);
        Self::predicate(kind(operands), nullable)
    }

    pub fn negated(self) -> Self {
        match self.kind() {
            ExprKind::Constant(Value::Bool(truth)) => Self::boolean(!truth),
            ExprKind::Not(inner) => inner.clone(),
            _ => Self::predicate(ExprKind::Not(self.clone()), self.nullable()),
        }
    }

    pub fn is_null(self) -> Self {
        if self.nullable() || self.can_fail() {
            Self::predicate(ExprKind::IsNull(self), false)
        } else {
            Self::boolean(false)
        }
    }

    pub fn case(branches: Vec<(Expr, Expr)>, otherwise: Expr) -> Self {
        let of = union(branches.iter().map(|(_, result)| result).chain([&otherwise]));
        if branches.is_empty() {
            otherwise
        } else {
            Self::new(ExprKind::Case(branches, otherwise), of)
        }
    }

    /// There must be an operand.
    pub fn coalesce(mut operands: Vec<Expr>) -> Self {
        let last = operands.iter().position(|operand| !operand.nullable());
        operands.truncate(last.map_or(usize::MAX, |last| last + 1));
        let of = ScalarType { nullable: last.is_none(), ..union(operands.iter()) };
        if operands.len() == 1 {
            operands.swap_remove(0)
        } else {
            Self::new(ExprKind::Coalesce(operands), of)
        }
    }

    pub fn is_in(self, mut values: Vec<Value>) -> Self {
        if let Some((min, max)) = self.scalar_type().range() {
            values.retain(|value| matches!(value, Value::Int(int) if (min..=max).contains(int)));
        }
        values.sort_by(|a, b| a.as_datum().compare(b.as_datum()));
        values.dedup();
        let nullable = self.nullable();
        Self::predicate(ExprKind::In(self, values.into()), nullable)
    }

    pub fn fit(self, data_type: DataType) -> Self {
        let of = match self.scalar_type().range().zip(data_type.int_range()) {
            Some(((min, max), (low, high))) if low <= min && max <= high => return self,
            Some(((min, max), (low, high))) => {
                ScalarType::int(min.clamp(low, high), max.clamp(low, high))
            }
            None if data_type == DataType::Real => self.scalar_type(),
            None => return self,
        };
        Self::new(ExprKind::Fit(self.clone(), data_type), of.or_null(self.nullable()))
    }

    /// As `fit`, but only for integers.
    pub(crate) fn within(self, data_type: DataType) -> Self {
        if data_type.int_range().is_some() { self.fit(data_type) } else { self }
    }

    pub fn convert(self, to: ScalarType) -> Self {
        let to = to.or_null(self.nullable());
        if to == self.scalar_type() { self } else { Self::new(ExprKind::Convert(self), to) }
    }

    pub fn contains(table: NodeId, keys: Vec<Expr>) -> Self {
        Self::predicate(ExprKind::Contains { table, keys }, false)
    }

    pub fn hash(bits: u32, keys: Vec<Expr>) -> Result<Self> {
        require((1..64).contains(&bits), "a hash has from 1 to 63 bits")?;
        Ok(Self::new(ExprKind::Hash(bits, keys), ScalarType::int(0, (1 << bits) - 1)))
    }

    pub fn call(function: Arc<dyn ScalarFunction>, arguments: Vec<Expr>) -> Self {
        let operands = Self::describe(&arguments);
        let nullable =
            function.can_return_null_for(&operands) || arguments.iter().any(Expr::nullable);
        let kind = match function.range(&operands) {
            Some((min, max)) => Kind::Int { min, max },
            None => Kind::of(function.return_type()),
        };
        Self::new(ExprKind::Call(function, arguments), ScalarType::new(kind, nullable))
    }

    /// What a function's rules can know of its arguments.
    fn describe(arguments: &[Expr]) -> Vec<Operand<'_>> {
        arguments
            .iter()
            .map(|of| Operand { constant: of.as_constant(), range: of.scalar_type().range() })
            .collect()
    }

    /// The inline form of a call.
    pub fn inline_form(&self) -> Option<InlineForm> {
        let ExprKind::Call(function, arguments) = self.kind() else { return None };
        function.inline_form(&Self::describe(arguments))
    }

    pub fn operands(&self) -> Vec<&Expr> {
        use ExprKind::*;
        match self.kind() {
            Field(_) | Constant(_) => Vec::new(),
            Arithmetic(_, a, b) | Compare(_, a, b) => vec![a, b],
            And(operands)
            | Or(operands)
            | Coalesce(operands)
            | Call(_, operands)
            | Hash(_, operands)
            | Contains { keys: operands, .. } => operands.iter().collect(),
            Not(operand)
            | IsNull(operand)
            | In(operand, _)
            | Fit(operand, _)
            | Convert(operand) => vec![operand],
            Gather { index, .. } => vec![index],
            Case(branches, otherwise) => {
                branches.iter().flat_map(|(when, then)| [when, then]).chain([otherwise]).collect()
            }
        }
    }

    /// The expression with others of the same type in the place of some fields.
    pub(crate) fn replacing(&self, replacement: &impl Fn(FieldId) -> Option<Expr>) -> Self {
        if let Some(field) = self.as_field() {
            return replacement(field).unwrap_or_else(|| self.clone());
        }
        self.with_operands(
            self.operands().into_iter().map(|operand| operand.replacing(replacement)),
        )
    }

    /// The same operation on other operands of the same types, in the order of `operands`.
    pub(crate) fn with_operands(&self, others: impl IntoIterator<Item = Expr>) -> Self {
        use ExprKind::*;
        let mut kind = self.kind().clone();
        let operands: Vec<&mut Expr> = match &mut kind {
            Field(_) | Constant(_) => Vec::new(),
            Arithmetic(_, a, b) | Compare(_, a, b) => vec![a, b],
            And(all)
            | Or(all)
            | Coalesce(all)
            | Call(_, all)
            | Hash(_, all)
            | Contains { keys: all, .. } => all.iter_mut().collect(),
            Not(one)
            | IsNull(one)
            | In(one, _)
            | Fit(one, _)
            | Convert(one)
            | Gather { index: one, .. } => vec![one],
            Case(branches, otherwise) => branches
                .iter_mut()
                .flat_map(|(when, then)| [when, then])
                .chain([otherwise])
                .collect(),
        };
        operands.into_iter().zip(others).for_each(|(operand, other)| *operand = other);
        Self::new(kind, self.scalar_type())
    }

    pub fn visit<'a>(&'a self, visit: &mut impl FnMut(&'a Expr)) {
        visit(self);
        self.operands().into_iter().for_each(|operand| operand.visit(visit));
    }

    pub fn any(&self, test: &impl Fn(&Expr) -> bool) -> bool {
        test(self) || self.operands().into_iter().any(|operand| operand.any(test))
    }

    /// Whether some data makes this an error.
    pub fn can_fail(&self) -> bool {
        self.any(&|part| match part.kind() {
            ExprKind::Arithmetic(op, a, _) => {
                matches!(op, Arithmetic::Divide | Arithmetic::Remainder)
                    || a.scalar_type().kind == Kind::Float
            }
            ExprKind::Fit(..) => true,
            ExprKind::Call(function, _) => function.can_fail(),
            _ => false,
        })
    }
}

/// The type of any one of these. A constant NULL does not widen a range.
fn union<'a>(alternatives: impl Iterator<Item = &'a Expr> + Clone) -> ScalarType {
    let nullable = alternatives.clone().any(Expr::nullable);
    let values = alternatives.clone().filter(|expr| expr.as_constant() != Some(&Value::Null));
    let of = values.map(Expr::scalar_type).reduce(ScalarType::union);
    of.or_else(|| alternatives.map(Expr::scalar_type).next())
        .unwrap_or(ScalarType::BOOL)
        .or_null(nullable)
}

fn result_range(op: Arithmetic, a: (i128, i128), b: (i128, i128)) -> Option<(i128, i128)> {
    let bounds = |values: &[i128]| Some((*values.iter().min()?, *values.iter().max()?));
    let corners = |apply: fn(i128, i128) -> Option<i128>| {
        bounds(&[apply(a.0, b.0)?, apply(a.0, b.1)?, apply(a.1, b.0)?, apply(a.1, b.1)?])
    };
    let divided = match op {
        Arithmetic::Add => return corners(i128::checked_add),
        Arithmetic::Subtract => return corners(i128::checked_sub),
        Arithmetic::Multiply => return corners(i128::checked_mul),
        _ if [a, b].iter().any(|(min, max)| Type::holding(*min, *max) == Type::I128) => {
            return None;
        }
        Arithmetic::Divide if b.0 > 0 || b.1 < 0 => corners(i128::checked_div)?,
        Arithmetic::Divide if b.0 == 0 => bounds(&[0, a.0, a.1])?,
        Arithmetic::Divide => bounds(&[a.0, a.1, -a.0, -a.1])?,
        Arithmetic::Remainder => {
            let largest = (b.0.abs().max(b.1.abs()) - 1).max(0);
            (a.0.clamp(-largest, 0), a.1.clamp(0, largest))
        }
    };
    (Type::holding(divided.0, divided.1) != Type::I128).then_some(divided)
}
