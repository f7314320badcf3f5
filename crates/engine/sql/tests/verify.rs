//! Checks what the plan crate promises: unique ids, columns in scope, and operands of the right types.

use std::collections::{HashMap, HashSet};

use fuselane_plan::*;
use fuselane_types::DataType;

type Visible = HashMap<ColumnId, DataType>;

struct Verifier<'a> {
    sql: &'a str,
    next_id: u32,
    defined: HashSet<u32>,
    /// The columns that outer queries and the left sides of joins offer.
    outer: Vec<Visible>,
}

pub fn verify(query: &Query, sql: &str) {
    let sql = &sql[..sql.floor_char_boundary(2000)];
    let mut verifier =
        Verifier { sql, next_id: query.next_id, defined: HashSet::new(), outer: Vec::new() };
    let visible = verifier.plan(&query.plan);
    for (name, column) in &query.outputs {
        assert_eq!(visible.get(&column.id), Some(&column.data_type), "output {name} of {sql}");
    }
}

fn visible(columns: Vec<Column>) -> Visible {
    columns.into_iter().map(|column| (column.id, column.data_type)).collect()
}

impl Verifier<'_> {
    fn define(&mut self, id: u32) {
        assert!(id < self.next_id && self.defined.insert(id), "id {id} is reused in {}", self.sql);
    }

    fn plan(&mut self, plan: &Plan) -> Visible {
        let is_join = matches!(*plan.operator, Operator::Join(_));
        let level = self.outer.len();
        let mut inputs = Vec::new();
        for input in plan.inputs() {
            let columns = self.plan(input);
            if is_join { self.outer.push(columns) } else { inputs.push(columns) }
        }
        let listed: Vec<_> = match &*plan.operator {
            Operator::UnionAll { inputs, .. } => inputs.iter().map(|input| &input.1).collect(),
            Operator::Recursive { seed, step, .. } => vec![&seed.1, &step.1],
            _ => Vec::new(),
        };
        let own = plan.defined_columns();
        for (ids, input) in listed.into_iter().zip(&inputs) {
            let types: Vec<_> = ids.iter().map(|id| input.get(id)).collect();
            let wanted: Vec<_> = own.iter().map(|column| Some(&column.data_type)).collect();
            assert_eq!(types, wanted, "{}", self.sql);
        }
        if let Operator::Map { columns: pairs, .. } | Operator::Aggregate { keys: pairs, .. } =
            &*plan.operator
        {
            pairs.iter().for_each(|(column, expr)| {
                assert_eq!(column.data_type, expr.data_type, "{}", self.sql)
            });
        }
        self.outer.extend(inputs);
        if let Operator::Map { columns, .. } = &*plan.operator {
            // An expression may use the columns before it.
            for (column, expr) in columns {
                self.expr(expr);
                self.outer[level].insert(column.id, column.data_type);
            }
        } else {
            plan.expressions().into_iter().for_each(|expr| self.expr(expr));
        }
        own.iter().for_each(|column| self.define(column.id.0));

        let mut inputs = self.outer.split_off(level);
        match &*plan.operator {
            Operator::With { .. } => drop(inputs.remove(0)),
            _ => inputs.truncate(plan.visible_inputs().len()),
        }
        inputs.push(visible(own));
        inputs
            .into_iter()
            .reduce(|mut all, next| {
                all.extend(next);
                all
            })
            .unwrap()
    }

    fn expr(&mut self, expr: &Expr) {
        let (sql, own) = (self.sql, expr.data_type);
        let all_have = |operands: Vec<&Expr>, wanted| {
            operands.iter().for_each(|operand| assert_eq!(operand.data_type, wanted, "{sql}"));
        };
        match &expr.kind {
            ExprKind::Column(id) => {
                let found = self.outer.iter().rev().find_map(|columns| columns.get(id));
                assert_eq!(found, Some(&own), "{id:?} in {sql}");
            }
            ExprKind::Compare(_, left, right) => {
                let (a, b) = (left.data_type, right.data_type);
                assert!(
                    a == b || a.is_exact() && b.is_exact() && a.scale() == b.scale(),
                    "{a} and {b} in {sql}"
                );
            }
            ExprKind::Arithmetic(..) if own.is_float() => all_have(expr.operands(), own),
            ExprKind::Coalesce(_) | ExprKind::And(_) | ExprKind::Or(_) | ExprKind::Not(_) => {
                all_have(expr.operands(), own)
            }
            ExprKind::Case(branches, otherwise) => {
                all_have(branches.iter().map(|branch| &branch.0).collect(), DataType::Boolean);
                all_have(
                    branches.iter().map(|branch| &branch.1).chain([&**otherwise]).collect(),
                    own,
                );
            }
            ExprKind::Call(function, arguments) => {
                let types: Vec<_> = arguments.iter().map(|argument| argument.data_type).collect();
                assert_eq!(types, function.argument_types(), "{sql}");
            }
            ExprKind::Subquery(subquery) => {
                self.define(subquery.id);
                let columns = self.plan(&subquery.plan);
                if let SubqueryKind::Scalar(column) = &subquery.kind {
                    assert_eq!(columns.get(&column.id), Some(&own), "{sql}");
                }
                self.outer.push(columns);
                if let SubqueryKind::Any(condition) = &subquery.kind {
                    self.expr(condition);
                }
                self.outer.pop();
            }
            _ => {}
        }
        expr.for_each_operand(|operand| self.expr(operand));
    }
}
