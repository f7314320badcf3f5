//! Recognises the masks that are simple enough for a source to apply, or to skip rows by.

use fuselane_types::{ColumnBound, Value};

use crate::{Comparison, Expr, ExprKind, FieldId, NodeId, Op, Plan};

/// A condition on one field, which NULL never meets.
#[derive(Clone, Copy)]
pub enum Test<'a> {
    Range(i128, i128),
    /// Integers in ascending order, with gaps between them.
    Among(&'a [Value]),
    /// The range of the field minus another.
    Difference(FieldId, i128, i128),
    Contains(NodeId),
}

pub fn integer(constant: &Value) -> i128 {
    if let Value::Int(int) = constant { *int } else { 0 }
}

impl Test<'_> {
    /// The least and the greatest value that can pass, as far as the test's constants say.
    pub fn hull(self) -> (i128, i128) {
        match self {
            Self::Range(low, high) => (low, high),
            Self::Among([first, .., last]) => (integer(first), integer(last)),
            _ => (i128::MIN, i128::MAX),
        }
    }
}

fn as_test(predicate: &Expr) -> Option<(FieldId, Test<'_>)> {
    let (operand, test) = match predicate.kind() {
        ExprKind::Compare(op, a, b) if *op != Comparison::Same => {
            let gap = i128::from(*op == Comparison::Less);
            match (a.as_int(), b.as_int(), op) {
                (_, Some(only), Comparison::Equal) => (a, Test::Range(only, only)),
                (Some(only), _, Comparison::Equal) => (b, Test::Range(only, only)),
                (_, Some(high), _) => (a, Test::Range(i128::MIN, high.checked_sub(gap)?)),
                (Some(low), ..) => (b, Test::Range(low.checked_add(gap)?, i128::MAX)),
                (.., Comparison::Equal) => (a, Test::Difference(b.as_field()?, 0, 0)),
                _ => (a, Test::Difference(b.as_field()?, i128::MIN, -gap)),
            }
        }
        ExprKind::In(operand, constants) => match (constants.first()?, constants.last()?) {
            (Value::Int(low), Value::Int(high))
                if high.abs_diff(*low) == constants.len() as u128 - 1 =>
            {
                (operand, Test::Range(*low, *high))
            }
            (Value::Int(_), Value::Int(_)) => (operand, Test::Among(constants)),
            _ => return None,
        },
        ExprKind::Contains { table, keys } if keys.len() == 1 => (&keys[0], Test::Contains(*table)),
        _ => return None,
    };
    Some((operand.as_field()?, test))
}

/// The tests that make up each of the masks among `nodes`, for those that consist of tests.
pub fn masks<'a>(
    plan: &'a Plan,
    nodes: &'a [NodeId],
) -> impl Iterator<Item = (NodeId, Vec<(FieldId, Test<'a>)>)> {
    nodes.iter().filter_map(|node| {
        let Op::Mask { predicate, .. } = plan.op(*node) else { return None };
        let tests = match predicate.kind() {
            ExprKind::And(operands) => operands.iter().map(as_test).collect::<Option<_>>()?,
            _ => vec![as_test(predicate)?],
        };
        Some((*node, tests))
    })
}

/// What the masks tell a source outside the store about the rows that it may skip.
pub fn bounds(plan: &Plan, columns: &[(FieldId, usize)], following: &[NodeId]) -> Vec<ColumnBound> {
    let bound = |(field, test): (FieldId, Test)| {
        let (Test::Range(..) | Test::Among(_)) = test else { return None };
        let ((low, high), (_, column)) =
            (test.hull(), columns.iter().find(|(own, _)| *own == field)?);
        let (min, max) = plan.field_type(field).range()?;
        Some(ColumnBound {
            column: *column,
            min: (low > min && low <= max).then_some(Value::Int(low)),
            max: (high < max && high >= min).then_some(Value::Int(high)),
        })
    };
    let text_bound = |node: &NodeId| {
        let Op::Mask { predicate, .. } = plan.op(*node) else { return None };
        let (operand, min, max) = match predicate.kind() {
            ExprKind::Compare(Comparison::Equal, a, b) => (a, b.as_constant()?, b.as_constant()?),
            ExprKind::In(operand, constants) => (operand, constants.first()?, constants.last()?),
            _ => return None,
        };
        let (_, column) = columns.iter().find(|(own, _)| Some(*own) == operand.as_field())?;
        matches!(min, Value::Bytes(_)).then(|| ColumnBound {
            column: *column,
            min: Some(min.clone()),
            max: Some(max.clone()),
        })
    };
    let float_bound = |node: &NodeId| {
        let Op::Mask { predicate, .. } = plan.op(*node) else { return None };
        let ExprKind::Compare(op, a, b) = predicate.kind() else { return None };
        let number = |operand: &Expr| {
            operand
                .as_constant()
                .filter(|it| matches!(it, Value::Float(it) if !it.is_nan()))
                .cloned()
        };
        let (operand, min, max) = match (op, number(a), number(b)) {
            (Comparison::Same, ..) | (_, None, None) => return None,
            (Comparison::Equal, _, only @ Some(_)) => (a, only.clone(), only),
            (_, _, max @ Some(_)) => (a, None, max),
            (_, min, _) => (b, min, None),
        };
        let (_, column) = columns.iter().find(|(own, _)| Some(*own) == operand.as_field())?;
        Some(ColumnBound { column: *column, min, max })
    };
    let ranges = masks(plan, following).flat_map(|(_, tests)| tests).filter_map(bound);
    let others = following.iter().filter_map(|node| text_bound(node).or_else(|| float_bound(node)));
    ranges.chain(others).collect()
}
