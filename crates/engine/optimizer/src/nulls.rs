//! Reasoning about NULLs.

use fuselane_plan::*;
use fuselane_types::ScalarId;
use rustc_hash::FxHashMap;

use crate::plans::{deeper, key_condition, proven};

/// Which columns hold no NULL at the operator that a bottom-up walk has reached.
#[derive(Default)]
pub struct Nullability {
    never_null: FxHashMap<ColumnId, bool>,
}

impl Nullability {
    /// What holds of the rows that come out of `plan`.
    pub fn of(plan: &Plan) -> Self {
        fn walk(nullability: &mut Nullability, plan: &Plan) {
            deeper(|| plan.inputs().into_iter().for_each(|input| walk(nullability, input)));
            nullability.pass(plan);
        }
        let mut nullability = Self::default();
        walk(&mut nullability, plan);
        nullability
    }

    fn column(&self, id: ColumnId) -> bool {
        self.never_null.get(&id) == Some(&true)
    }

    pub fn never_null(&self, expr: &Expr) -> bool {
        let all = |operands: &[Expr]| operands.iter().all(|operand| self.never_null(operand));
        match &expr.kind {
            ExprKind::Column(id) => self.column(*id),
            ExprKind::Literal(value) => !value.is_null(),
            ExprKind::IsNull(_)
            | ExprKind::Compare(Comparison::Distinct | Comparison::NotDistinct, ..) => true,
            ExprKind::Arithmetic(_, left, right) | ExprKind::Compare(_, left, right) => {
                self.never_null(left) && self.never_null(right)
            }
            ExprKind::And(operands) | ExprKind::Or(operands) => all(operands),
            ExprKind::Not(operand) | ExprKind::InList(operand, _) | ExprKind::Cast(operand) => {
                self.never_null(operand)
            }
            ExprKind::Case(branches, otherwise) => {
                self.never_null(otherwise)
                    && branches.iter().all(|branch| self.never_null(&branch.1))
            }
            ExprKind::Coalesce(operands) => operands.iter().any(|operand| self.never_null(operand)),
            ExprKind::Call(function, arguments) => {
                matches!(function.id(), ScalarId::PackList | ScalarId::PackStruct)
                    || !function.can_return_null() && all(arguments)
            }
            ExprKind::Subquery(subquery) => matches!(subquery.kind, SubqueryKind::Exists),
        }
    }

    fn set(&mut self, column: Column, never_null: bool) {
        self.never_null.insert(column.id, never_null);
    }

    fn assume(&mut self, condition: &Expr) {
        // A column of an outer query is not in the map, and must stay out of it.
        for id in rejected_columns(condition) {
            self.never_null.entry(id).and_modify(|never_null| *never_null = true);
        }
    }

    /// Moves from the inputs of `plan` to its output.
    pub fn pass(&mut self, plan: &Plan) {
        match &*plan.operator {
            Operator::Scan { table, columns, row_id } => {
                for (position, column) in columns {
                    self.set(*column, proven(&**table, *position).never_null);
                }
                row_id.iter().for_each(|column| self.set(*column, true));
            }
            Operator::Values { columns, rows } => {
                for (position, column) in columns.iter().enumerate() {
                    self.set(*column, rows.iter().all(|row| !row[position].is_null()));
                }
            }
            Operator::Filter { conditions, .. } => {
                conditions.iter().for_each(|condition| self.assume(condition));
            }
            Operator::Map { columns, .. } => {
                columns.iter().for_each(|(column, expr)| self.set(*column, self.never_null(expr)));
            }
            Operator::Repeat { index, .. } => self.set(*index, true),
            Operator::Join(join) => self.pass_join(join),
            Operator::Aggregate { keys, aggregates, .. } => {
                keys.iter().for_each(|(column, expr)| self.set(*column, self.never_null(expr)));
                for (column, call) in aggregates {
                    let never_null = match call.kind {
                        AggregateKind::CountRows | AggregateKind::Count => true,
                        AggregateKind::General(_) => false,
                        _ if keys.is_empty() || call.filter.is_some() => false,
                        _ => self.never_null(&call.arguments[0]),
                    };
                    self.set(*column, never_null);
                }
            }
            Operator::Window(window) => {
                for (column, call) in &window.calls {
                    use WindowFunction::*;
                    self.set(*column, matches!(call.function, RowNumber | Rank | DenseRank));
                }
            }
            Operator::UnionAll { inputs, columns } => {
                for (position, column) in columns.iter().enumerate() {
                    self.set(*column, inputs.iter().all(|input| self.column(input.1[position])));
                }
            }
            Operator::SharedScan { columns, .. } => {
                columns.iter().for_each(|(source, column)| self.set(*column, self.column(*source)));
            }
            Operator::Recursive { columns, .. } => {
                columns.iter().for_each(|column| self.set(*column, false));
            }
            Operator::Sort { .. } | Operator::Limit { .. } | Operator::With { .. } => {}
        }
    }

    fn pass_join(&mut self, join: &Join) {
        let mut padded = Vec::new();
        match join.kind {
            JoinKind::Inner | JoinKind::Semi => {
                join.keys.iter().for_each(|key| self.assume(&key_condition(key.clone())));
                join.conditions.iter().for_each(|condition| self.assume(condition));
            }
            JoinKind::Left | JoinKind::Single | JoinKind::Nearest => padded = join.right.columns(),
            JoinKind::Full => {
                let is_padded = |side: &&Plan| {
                    matches!(*side.operator, Operator::Join(Join { kind: JoinKind::Full, .. }))
                };
                padded.extend(
                    [&join.left, &join.right]
                        .into_iter()
                        .filter(|side| !is_padded(side))
                        .flat_map(Plan::columns),
                );
            }
            JoinKind::Mark(mark) => self.set(mark, true),
            JoinKind::Anti => {}
        }
        padded.into_iter().for_each(|column| self.set(column, false));
    }
}

/// The columns of which any one, being NULL, keeps `condition` from being true.
pub fn rejected_columns(condition: &Expr) -> Vec<ColumnId> {
    match &condition.kind {
        ExprKind::And(operands) => operands.iter().flat_map(rejected_columns).collect(),
        ExprKind::Or(operands) => common(operands.iter().map(rejected_columns)),
        ExprKind::Not(operand) => match &operand.kind {
            ExprKind::IsNull(tested) => strict_columns(tested),
            _ => strict_columns(operand),
        },
        _ => strict_columns(condition),
    }
}

/// The columns of which any one, being NULL, makes `expr` NULL.
pub fn strict_columns(expr: &Expr) -> Vec<ColumnId> {
    match &expr.kind {
        ExprKind::Column(id) => vec![*id],
        ExprKind::Compare(Comparison::Distinct | Comparison::NotDistinct, ..) => Vec::new(),
        ExprKind::Arithmetic(_, left, right) | ExprKind::Compare(_, left, right) => {
            let mut columns = strict_columns(left);
            columns.extend(strict_columns(right));
            columns
        }
        ExprKind::Not(operand) | ExprKind::InList(operand, _) | ExprKind::Cast(operand) => {
            strict_columns(operand)
        }
        ExprKind::Call(function, arguments) if function.is_strict() => {
            arguments.iter().flat_map(strict_columns).collect()
        }
        ExprKind::And(operands) | ExprKind::Or(operands) | ExprKind::Coalesce(operands) => {
            common(operands.iter().map(strict_columns))
        }
        ExprKind::Case(branches, otherwise) => {
            let results = branches.iter().map(|(condition, result)| (Some(condition), result));
            let results = results.chain([(None, &**otherwise)]);
            let valued =
                results.filter(|(_, result)| !result.as_literal().is_some_and(|v| v.is_null()));
            common(valued.map(|(condition, result)| {
                let mut columns = strict_columns(result);
                columns.extend(condition.into_iter().flat_map(rejected_columns));
                columns
            }))
        }
        _ => Vec::new(),
    }
}

fn common(mut lists: impl Iterator<Item = Vec<ColumnId>>) -> Vec<ColumnId> {
    let mut common = lists.next().unwrap_or_default();
    while !common.is_empty()
        && let Some(list) = lists.next()
    {
        common.retain(|id| list.contains(id));
    }
    common
}
