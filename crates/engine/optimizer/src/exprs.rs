//! Building and inspecting expressions.

use fuselane_plan::{Column, ColumnId, Comparison, Expr, ExprKind};
use fuselane_types::{DataType, Value};
use rustc_hash::{FxHashMap, FxHashSet};

pub type ColumnSet = FxHashSet<ColumnId>;
pub type Substitution = FxHashMap<ColumnId, Expr>;

/// Inlining definitions can double an expression at every level, so it stops at this many parts.
pub const MAX_INLINED_SIZE: usize = 256;
/// A stack of maps adds to an expression again and again, so its whole size is bounded too.
const MAX_GROWN_SIZE: usize = 4 * MAX_INLINED_SIZE;

/// Roughly the memory that the expressions take.
pub fn expression_bytes<'a>(exprs: impl IntoIterator<Item = &'a Expr>) -> usize {
    exprs.into_iter().map(Expr::size).sum::<usize>() * size_of::<Expr>()
}

pub fn as_substitution(renaming: &FxHashMap<ColumnId, Column>) -> Substitution {
    renaming.iter().map(|(id, column)| (*id, Expr::column(*column))).collect()
}

pub fn null(data_type: DataType) -> Expr {
    Expr::literal(Value::Null, data_type)
}

pub fn bigint(value: i128) -> Expr {
    Expr::literal(Value::Int(value), DataType::BigInt)
}

pub fn not(operand: Expr) -> Expr {
    Expr::new(ExprKind::Not(operand.into()), DataType::Boolean)
}

pub fn is_null(operand: Expr) -> Expr {
    Expr::new(ExprKind::IsNull(operand.into()), DataType::Boolean)
}

pub fn and(mut operands: Vec<Expr>) -> Expr {
    match operands.len() {
        0 => Expr::boolean(true),
        1 => operands.remove(0),
        _ => Expr::new(ExprKind::And(operands), DataType::Boolean),
    }
}

pub fn or(mut operands: Vec<Expr>) -> Expr {
    match operands.len() {
        0 => Expr::boolean(false),
        1 => operands.remove(0),
        _ => Expr::new(ExprKind::Or(operands), DataType::Boolean),
    }
}

pub fn case(branches: Vec<(Expr, Expr)>, otherwise: Expr) -> Expr {
    let data_type = otherwise.data_type;
    Expr::new(ExprKind::Case(branches, otherwise.into()), data_type)
}

/// `value` where `condition` is true, and NULL elsewhere.
pub fn only_if(condition: Expr, value: Expr) -> Expr {
    let otherwise = null(value.data_type);
    case(vec![(condition, value)], otherwise)
}

pub fn coalesce(first: Expr, second: Expr) -> Expr {
    let data_type = first.data_type;
    Expr::new(ExprKind::Coalesce(vec![first, second]), data_type)
}

pub fn cast(operand: Expr, data_type: DataType) -> Expr {
    if operand.data_type == data_type {
        return operand;
    }
    Expr::new(ExprKind::Cast(operand.into()), data_type)
}

pub fn same(left: Column, right: Column) -> Expr {
    Expr::compare(Comparison::NotDistinct, Expr::column(left), Expr::column(right))
}

pub fn negated(comparison: Comparison) -> Comparison {
    use Comparison::*;
    match comparison {
        Equal => NotEqual,
        NotEqual => Equal,
        Less => GreaterOrEqual,
        LessOrEqual => Greater,
        Greater => LessOrEqual,
        GreaterOrEqual => Less,
        Distinct => NotDistinct,
        NotDistinct => Distinct,
    }
}

/// Whether the comparison is true of two values, neither NULL, that are in this order.
pub fn holds(comparison: Comparison, order: std::cmp::Ordering) -> bool {
    use Comparison::*;
    match comparison {
        Equal | NotDistinct => order.is_eq(),
        NotEqual | Distinct => order.is_ne(),
        Less => order.is_lt(),
        LessOrEqual => order.is_le(),
        Greater => order.is_gt(),
        GreaterOrEqual => order.is_ge(),
    }
}

/// The two sides of `=` or `IS NOT DISTINCT FROM`.
pub struct Equality<'a> {
    pub left: &'a Expr,
    pub right: &'a Expr,
    pub nulls_match: bool,
}

impl<'a> Equality<'a> {
    pub fn both_ways(&self) -> [(&'a Expr, &'a Expr); 2] {
        [(self.left, self.right), (self.right, self.left)]
    }
}

pub trait ExprExt {
    fn take(&mut self) -> Expr;
    fn any(&self, test: &impl Fn(&Expr) -> bool) -> bool;
    fn uses(&self, columns: &ColumnSet) -> bool;
    fn uses_only(&self, columns: &ColumnSet) -> bool;
    fn is_constant(&self) -> bool;
    fn is_volatile(&self) -> bool;
    fn has_subquery(&self) -> bool;
    fn size(&self) -> usize;
    fn column_ids(&self) -> Vec<ColumnId>;
    fn as_typed_column(&self) -> Option<Column>;
    fn as_bool(&self) -> Option<bool>;
    fn is_null_literal(&self) -> bool;
    fn as_equality(&self) -> Option<Equality<'_>>;
    /// The two columns of `a = b`.
    fn as_equal_columns(&self) -> Option<(Column, Column)>;
    /// The parts of `column <comparison> constant`, where the constant is not NULL.
    fn as_bound(&self) -> Option<(Column, Comparison, &Value)>;
    fn conjuncts(&self) -> &[Expr];
    fn into_conjuncts(self) -> Vec<Expr>;
    fn rename_columns(&mut self, rename: &impl Fn(&mut ColumnId));
    fn substitute(&mut self, substitution: &Substitution);
    fn replace_column(&mut self, id: ColumnId, replacement: &Expr);
}

impl ExprExt for Expr {
    fn take(&mut self) -> Expr {
        std::mem::replace(self, null(DataType::Null))
    }

    fn any(&self, test: &impl Fn(&Expr) -> bool) -> bool {
        let mut found = test(self);
        self.for_each_operand(|operand| found = found || operand.any(test));
        found
    }

    fn uses(&self, columns: &ColumnSet) -> bool {
        self.any(&|part| part.as_column().is_some_and(|id| columns.contains(&id)))
    }

    fn uses_only(&self, columns: &ColumnSet) -> bool {
        !self.any(&|part| part.as_column().is_some_and(|id| !columns.contains(&id)))
    }

    fn is_constant(&self) -> bool {
        !self.any(&|part| part.as_column().is_some())
    }

    fn is_volatile(&self) -> bool {
        self.any(&|part| matches!(&part.kind, ExprKind::Call(call, _) if call.is_volatile()))
    }

    fn has_subquery(&self) -> bool {
        self.any(&|part| matches!(part.kind, ExprKind::Subquery(_)))
    }

    fn size(&self) -> usize {
        let mut size = 0;
        self.visit(&mut |_| size += 1);
        size
    }

    fn column_ids(&self) -> Vec<ColumnId> {
        let mut ids = Vec::new();
        self.visit_columns(&mut |column| ids.push(column.id));
        ids.sort_unstable();
        ids.dedup();
        ids
    }

    fn as_typed_column(&self) -> Option<Column> {
        self.as_column().map(|id| Column { id, data_type: self.data_type })
    }

    fn as_bool(&self) -> Option<bool> {
        match self.as_literal() {
            Some(Value::Bool(value)) => Some(*value),
            _ => None,
        }
    }

    fn is_null_literal(&self) -> bool {
        self.as_literal().is_some_and(Value::is_null)
    }

    fn as_equality(&self) -> Option<Equality<'_>> {
        let ExprKind::Compare(comparison, left, right) = &self.kind else { return None };
        let nulls_match = *comparison == Comparison::NotDistinct;
        (nulls_match || *comparison == Comparison::Equal).then_some(Equality {
            left,
            right,
            nulls_match,
        })
    }

    fn as_equal_columns(&self) -> Option<(Column, Column)> {
        let equality = self.as_equality().filter(|equality| !equality.nulls_match)?;
        equality.left.as_typed_column().zip(equality.right.as_typed_column())
    }

    fn as_bound(&self) -> Option<(Column, Comparison, &Value)> {
        let ExprKind::Compare(comparison, left, right) = &self.kind else { return None };
        let value = right.as_literal().filter(|value| !value.is_null())?;
        let strict = !matches!(comparison, Comparison::Distinct | Comparison::NotDistinct);
        strict.then_some((left.as_typed_column()?, *comparison, value))
    }

    fn conjuncts(&self) -> &[Expr] {
        match &self.kind {
            ExprKind::And(operands) => operands,
            _ => std::slice::from_ref(self),
        }
    }

    fn into_conjuncts(self) -> Vec<Expr> {
        match self.kind {
            ExprKind::And(operands) => {
                operands.into_iter().flat_map(Self::into_conjuncts).collect()
            }
            ExprKind::Literal(Value::Bool(true)) => Vec::new(),
            _ => vec![self],
        }
    }

    fn rename_columns(&mut self, rename: &impl Fn(&mut ColumnId)) {
        self.visit_mut(&mut |part| {
            if let ExprKind::Column(id) = &mut part.kind {
                rename(id);
            }
        });
    }

    fn substitute(&mut self, substitution: &Substitution) {
        self.visit_mut(&mut |part| {
            if let Some(replacement) = part.as_column().and_then(|id| substitution.get(&id)) {
                *part = replacement.clone();
            }
        });
    }

    fn replace_column(&mut self, id: ColumnId, replacement: &Expr) {
        self.visit_mut(&mut |part| {
            if part.as_column() == Some(id) {
                *part = replacement.clone();
            }
        });
    }
}

/// `expr` in terms of the input of a `Map`, unless that repeats a volatile call or grows too large.
pub fn inline_definitions(expr: &Expr, definitions: &[(Column, Expr)]) -> Option<Expr> {
    let mut inlined = expr.clone();
    let mut used: ColumnSet = expr.column_ids().into_iter().collect();
    let limit = expr.size() + MAX_INLINED_SIZE;
    for (column, definition) in definitions.iter().rev() {
        if !used.contains(&column.id) {
            continue;
        }
        inlined.replace_column(column.id, definition);
        used.extend(definition.column_ids());
        let size = inlined.size();
        if definition.is_volatile() || size > limit.min(MAX_GROWN_SIZE).max(expr.size()) {
            return None;
        }
    }
    Some(inlined)
}
