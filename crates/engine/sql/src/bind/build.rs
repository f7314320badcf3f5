//! Shorthands for plan nodes whose operands already have the right types.

use fuselane_plan::*;
use fuselane_types::{DataType, Value};

pub fn null(data_type: DataType) -> Expr {
    Expr::literal(Value::Null, data_type)
}

pub fn bigint(value: i64) -> Expr {
    Expr::literal(Value::Int(value.into()), DataType::BigInt)
}

pub fn first_day() -> Expr {
    Expr::literal(Value::Int(0), DataType::Date)
}

pub fn text(value: &str) -> Expr {
    Expr::literal(Value::text(value), DataType::Text)
}

pub fn not(operand: Expr) -> Expr {
    Expr::new(ExprKind::Not(operand.into()), DataType::Boolean)
}

pub fn negated_if(negated: bool, operand: Expr) -> Expr {
    if negated { not(operand) } else { operand }
}

pub fn is_null(operand: Expr) -> Expr {
    Expr::new(ExprKind::IsNull(operand.into()), DataType::Boolean)
}

pub fn and(operands: Vec<Expr>) -> Expr {
    connect(operands, ExprKind::And, true)
}

pub fn or(operands: Vec<Expr>) -> Expr {
    connect(operands, ExprKind::Or, false)
}

fn connect(mut operands: Vec<Expr>, kind: fn(Vec<Expr>) -> ExprKind, empty: bool) -> Expr {
    match operands.len() {
        0 | 1 => operands.pop().unwrap_or(Expr::boolean(empty)),
        _ => Expr::new(kind(operands), DataType::Boolean),
    }
}

pub fn conjuncts(condition: Expr) -> Vec<Expr> {
    match condition.kind {
        ExprKind::And(operands) => operands.into_iter().flat_map(conjuncts).collect(),
        _ => vec![condition],
    }
}

pub fn case(branches: Vec<(Expr, Expr)>, otherwise: Expr) -> Expr {
    if branches.is_empty() {
        return otherwise;
    }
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

pub fn calculate(operation: Arithmetic, left: Expr, right: Expr, data_type: DataType) -> Expr {
    Expr::new(ExprKind::Arithmetic(operation, left.into(), right.into()), data_type)
}

/// Compares a BIGINT column with a number.
pub fn compare_count(column: Column, comparison: Comparison, number: i64) -> Expr {
    Expr::compare(comparison, Expr::column(column), bigint(number))
}

/// Whether a BIGINT column holds one of `positions`.
pub fn is_among(column: Column, positions: &[usize]) -> Expr {
    match positions {
        [] => Expr::boolean(false),
        [only] => compare_count(column, Comparison::Equal, *only as i64),
        _ => {
            let values = positions.iter().map(|&position| Value::Int(position as i128)).collect();
            Expr::new(ExprKind::InList(Expr::column(column).into(), values), DataType::Boolean)
        }
    }
}

pub fn aggregate(kind: AggregateKind, arguments: Vec<Expr>) -> Aggregate {
    Aggregate { kind, arguments, filter: None, distinct: false }
}

pub fn ascending(expr: Expr) -> SortKey {
    SortKey { expr, descending: false, nulls_first: true }
}

/// The frame from the partition's first row to the current one.
pub fn running(unit: FrameUnit) -> Frame {
    let (start, end) = (FrameBound::Unbounded, FrameBound::CurrentRow);
    Frame { unit, start, end, exclusion: FrameExclusion::NoOthers }
}

pub fn window_call(function: WindowFunction, unit: FrameUnit) -> WindowCall {
    WindowCall { function, frame: running(unit), ignore_nulls: false }
}

pub fn one_row() -> Plan {
    Operator::Values { columns: Vec::new(), rows: vec![Vec::new()] }.into()
}

pub fn filter(input: Plan, conditions: Vec<Expr>) -> Plan {
    if conditions.is_empty() { input } else { Operator::Filter { input, conditions }.into() }
}

pub fn map(input: Plan, columns: Vec<(Column, Expr)>) -> Plan {
    if columns.is_empty() { input } else { Operator::Map { input, columns }.into() }
}

pub fn join(kind: JoinKind, left: Plan, right: Plan, conditions: Vec<Expr>) -> Plan {
    Operator::Join(Join::new(kind, left, right, conditions)).into()
}

pub fn ids(columns: &[Column]) -> Vec<ColumnId> {
    columns.iter().map(|column| column.id).collect()
}
