//! Scalar expressions. Every conversion is explicit, and no expression has a collation: the binder
//! compares collated text and intervals through calls that make keys.

use std::sync::Arc;

use fuselane_types::{DataType, InlineForm, Operand, ScalarFunction, Value};

use crate::Plan;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ColumnId(pub u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Column {
    pub id: ColumnId,
    pub data_type: DataType,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Expr {
    pub kind: ExprKind,
    pub data_type: DataType,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum ExprKind {
    Column(ColumnId),
    Literal(Value),
    /// Either both operands are floats of the result's type, or both are held as integers.
    ///
    /// Integers, decimals, dates, times and timestamps mix freely, each at its own scale. The exact
    /// result is brought to the result's scale and must fit the result's type. Division truncates
    /// when the result is an integer, and rounds half away from zero when it is a decimal.
    Arithmetic(Arithmetic, Box<Expr>, Box<Expr>),
    /// Both operands have one type, except that exact numbers of one scale may differ in width.
    Compare(Comparison, Box<Expr>, Box<Expr>),
    /// An operand raises no error on a row where an earlier one is false.
    And(Vec<Expr>),
    /// An operand raises no error on a row where an earlier one is true.
    Or(Vec<Expr>),
    Not(Box<Expr>),
    IsNull(Box<Expr>),
    /// Pairs of condition and result, then the result when none holds. Results have the case's type.
    Case(Vec<(Expr, Expr)>, Box<Expr>),
    /// Operands have the result's type, and are evaluated only as far as needed.
    Coalesce(Vec<Expr>),
    /// Membership in constants of the operand's type, none of them NULL.
    InList(Box<Expr>, Arc<[Value]>),
    /// Conversion to this expression's type, which fails if the value does not fit.
    Cast(Box<Expr>),
    Call(Arc<dyn ScalarFunction>, Vec<Expr>),
    /// Gone after optimizing.
    Subquery(Box<Subquery>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    Divide,
    /// Takes the sign of the dividend.
    Remainder,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Comparison {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    Distinct,
    NotDistinct,
}

impl Comparison {
    /// The comparison that holds with the operands swapped.
    pub fn mirrored(self) -> Self {
        match self {
            Self::Less => Self::Greater,
            Self::LessOrEqual => Self::GreaterOrEqual,
            Self::Greater => Self::Less,
            Self::GreaterOrEqual => Self::LessOrEqual,
            symmetric => symmetric,
        }
    }

    /// Whether it asks which operand is the greater.
    pub fn is_inequality(self) -> bool {
        self.mirrored() != self
    }
}

/// A query inside an expression. It may use the columns of any query around it.
#[derive(Clone, Debug)]
pub struct Subquery {
    /// Unique in the statement, and the subquery's identity in comparisons.
    pub id: u32,
    pub plan: Plan,
    pub kind: SubqueryKind,
}

#[derive(Clone, Debug)]
pub enum SubqueryKind {
    /// The column's value in the only row, NULL without a row, and an error with several.
    Scalar(Column),
    Exists,
    /// The three-valued OR of a condition over the subquery's rows: `IN`, `ANY` and, negated, `ALL`.
    Any(Expr),
}

impl PartialEq for Subquery {
    fn eq(&self, other: &Self) -> bool {
        self.id == other.id
    }
}

impl Eq for Subquery {}

impl std::hash::Hash for Subquery {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.id.hash(state);
    }
}

impl Expr {
    pub fn new(kind: ExprKind, data_type: DataType) -> Self {
        Self { kind, data_type }
    }

    pub fn column(column: Column) -> Self {
        Self::new(ExprKind::Column(column.id), column.data_type)
    }

    pub fn literal(value: Value, data_type: DataType) -> Self {
        Self::new(ExprKind::Literal(value), data_type)
    }

    pub fn boolean(value: bool) -> Self {
        Self::literal(Value::Bool(value), DataType::Boolean)
    }

    pub fn compare(comparison: Comparison, left: Expr, right: Expr) -> Self {
        Self::new(ExprKind::Compare(comparison, left.into(), right.into()), DataType::Boolean)
    }

    pub fn as_column(&self) -> Option<ColumnId> {
        match self.kind {
            ExprKind::Column(id) => Some(id),
            _ => None,
        }
    }

    /// What a function's rules can know of its operands.
    pub(crate) fn describe(operands: &[Self]) -> Vec<Operand<'_>> {
        operands
            .iter()
            .map(|operand| Operand { constant: operand.as_literal(), range: None })
            .collect()
    }

    /// The inline form of a call, and its operands.
    pub fn inline_form(&self) -> Option<(InlineForm, &[Self])> {
        let ExprKind::Call(function, operands) = &self.kind else { return None };
        Some((function.inline_form(&Self::describe(operands))?, operands))
    }

    pub fn as_literal(&self) -> Option<&Value> {
        match &self.kind {
            ExprKind::Literal(value) => Some(value),
            _ => None,
        }
    }
}

macro_rules! operands {
    ($(#[$doc:meta])* $name:ident $(, $mutable:tt)?) => {
        $(#[$doc])*
        pub fn $name(&$($mutable)? self) -> Vec<&$($mutable)? Expr> {
            use ExprKind::*;
            match &$($mutable)? self.kind {
                Column(_) | Literal(_) | Subquery(_) => Vec::new(),
                Arithmetic(_, left, right) | Compare(_, left, right) => vec![left, right],
                And(operands) | Or(operands) | Coalesce(operands) | Call(_, operands) => {
                    operands.into_iter().collect()
                }
                Not(operand) | IsNull(operand) | InList(operand, _) | Cast(operand) => vec![operand],
                Case(branches, otherwise) => branches
                    .into_iter()
                    .flat_map(|(condition, result)| [condition, result])
                    .chain([&$($mutable)? **otherwise])
                    .collect(),
            }
        }
    };
}

impl Expr {
    operands!(
        /// The direct operands. A subquery has none.
        operands
    );
    operands!(operands_mut, mut);
}
