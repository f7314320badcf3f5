//! Building, walking and renaming plans.

use fuselane_plan::*;
use fuselane_types::{ColumnStatistics, Table, Value};

use crate::exprs::{ColumnSet, ExprExt, expression_bytes};

/// Runs one level of a recursion, on a new stack segment when this one is nearly used up.
pub fn deeper<T>(level: impl FnOnce() -> T) -> T {
    fuselane_types::stack::grow_if_short(512 << 10, 8 << 20, level)
}

/// The statistics that results may rest on. Those of a file cost a read, and come from a sample.
pub fn proven(table: &dyn Table, position: usize) -> ColumnStatistics {
    if table.as_batch_source().is_some() {
        ColumnStatistics::default()
    } else {
        table.statistics(position)
    }
}

pub fn empty(columns: Vec<Column>) -> Plan {
    Plan { operator: Operator::Values { columns, rows: Vec::new() }.into(), rows: 0.0 }
}

/// Adds `row_number() OVER (PARTITION BY … ORDER BY …)`.
pub fn number_rows(input: Plan, partition: Vec<Expr>, order: Vec<SortKey>, number: Column) -> Plan {
    let frame = Frame {
        unit: FrameUnit::Range,
        start: FrameBound::Unbounded,
        end: FrameBound::CurrentRow,
        exclusion: FrameExclusion::NoOthers,
    };
    let call = WindowCall { function: WindowFunction::RowNumber, frame, ignore_nulls: false };
    Operator::Window(Window { input, partition, order, calls: vec![(number, call)] }).into()
}

pub fn one_row() -> Plan {
    Operator::Values { columns: Vec::new(), rows: vec![Vec::new()] }.into()
}

pub fn join(kind: JoinKind, left: Plan, right: Plan, conditions: Vec<Expr>) -> Plan {
    Operator::Join(Join::new(kind, left, right, conditions)).into()
}

pub fn call(kind: AggregateKind, arguments: Vec<Expr>) -> Aggregate {
    Aggregate { kind, arguments, filter: None, distinct: false }
}

pub fn key_condition(key: JoinKey) -> Expr {
    let comparison = if key.nulls_match { Comparison::NotDistinct } else { Comparison::Equal };
    Expr::compare(comparison, key.left, key.right)
}

pub trait PlanExt {
    fn take(&mut self) -> Plan;
    fn filter(self, conditions: Vec<Expr>) -> Plan;
    fn map(self, columns: Vec<(Column, Expr)>) -> Plan;
    fn aggregate(self, keys: Vec<(Column, Expr)>, aggregates: Vec<(Column, Aggregate)>) -> Plan;
    fn is_empty(&self) -> bool;
    fn column_set(&self) -> ColumnSet;
    fn has_any_of(&self, columns: &ColumnSet) -> bool;
    /// Every operator, those of subqueries too, each before its inputs.
    fn operators(&self) -> Vec<&Plan>;
    /// The columns that the plan uses and does not define.
    fn free_columns(&self) -> ColumnSet;
    fn is_volatile(&self) -> bool;
    /// Roughly the memory that the plan takes.
    fn heap_bytes(&self) -> usize;
    /// The scan, values or shared scan under nothing but filters and maps that can be repeated.
    fn simple_source(&self) -> Option<&Operator>;
    /// Scanning stored columns again costs less than writing their rows out, and keeps their statistics.
    fn is_cheap_to_repeat(&self) -> bool;
    /// Renames the columns that this operator reads.
    fn rename_uses(&mut self, rename: &impl Fn(&mut ColumnId));
    fn rename_definitions(&mut self, rename: &mut impl FnMut(&mut Column));
}

impl PlanExt for Plan {
    fn take(&mut self) -> Plan {
        std::mem::replace(self, empty(Vec::new()))
    }

    fn filter(self, conditions: Vec<Expr>) -> Plan {
        if conditions.is_empty() {
            return self;
        }
        Plan { rows: self.rows, operator: Operator::Filter { input: self, conditions }.into() }
    }

    fn map(self, columns: Vec<(Column, Expr)>) -> Plan {
        if columns.is_empty() {
            return self;
        }
        Plan { rows: self.rows, operator: Operator::Map { input: self, columns }.into() }
    }

    fn aggregate(self, keys: Vec<(Column, Expr)>, aggregates: Vec<(Column, Aggregate)>) -> Plan {
        Operator::Aggregate { input: self, keys, aggregates }.into()
    }

    fn is_empty(&self) -> bool {
        matches!(&*self.operator, Operator::Values { rows, .. } if rows.is_empty())
    }

    fn column_set(&self) -> ColumnSet {
        self.columns().into_iter().map(|column| column.id).collect()
    }

    fn has_any_of(&self, columns: &ColumnSet) -> bool {
        let mut pending = vec![self];
        while let Some(plan) = pending.pop() {
            if plan.defined_columns().iter().any(|column| columns.contains(&column.id)) {
                return true;
            }
            pending.extend(plan.visible_inputs());
        }
        false
    }

    fn operators(&self) -> Vec<&Plan> {
        let mut found = Vec::new();
        let mut pending = vec![self];
        while let Some(plan) = pending.pop() {
            found.push(plan);
            for expr in plan.expressions() {
                for_each_subquery(expr, &mut |subquery| pending.push(&subquery.plan));
            }
            pending.extend(plan.inputs());
        }
        found
    }

    fn free_columns(&self) -> ColumnSet {
        let operators = self.operators();
        let mut free = ColumnSet::default();
        let mut add = |column: Column| _ = free.insert(column.id);
        for plan in &operators {
            for expr in plan.expressions() {
                expr.visit_columns(&mut add);
                for_each_subquery(expr, &mut |subquery| match &subquery.kind {
                    SubqueryKind::Any(condition) => condition.visit_columns(&mut add),
                    SubqueryKind::Scalar(column) => add(*column),
                    SubqueryKind::Exists => {}
                });
            }
        }
        if !free.is_empty() {
            for column in operators.iter().flat_map(|plan| plan.defined_columns()) {
                free.remove(&column.id);
            }
        }
        free
    }

    fn is_volatile(&self) -> bool {
        self.operators().into_iter().flat_map(Plan::expressions).any(Expr::is_volatile)
    }

    fn heap_bytes(&self) -> usize {
        let own = |plan: &Plan| {
            let values = match &*plan.operator {
                Operator::Values { columns, rows } => columns.len() * rows.len(),
                _ => 0,
            };
            size_of::<Operator>()
                + values * size_of::<Value>()
                + plan.defined_columns().len() * size_of::<(usize, Column)>()
                + expression_bytes(plan.expressions())
        };
        self.operators().into_iter().map(own).sum()
    }

    fn simple_source(&self) -> Option<&Operator> {
        let mut plan = self;
        loop {
            match &*plan.operator {
                Operator::Filter { input, .. } | Operator::Map { input, .. } => {
                    let repeatable = |expr: &Expr| !expr.is_volatile() && !expr.has_subquery();
                    if !plan.expressions().into_iter().all(repeatable) {
                        return None;
                    }
                    plan = input;
                }
                source => return plan.inputs().is_empty().then_some(source),
            }
        }
    }

    fn is_cheap_to_repeat(&self) -> bool {
        match self.simple_source() {
            Some(Operator::Scan { table, .. }) => table.as_batch_source().is_none(),
            Some(Operator::Values { rows, .. }) => rows.len() <= 1,
            _ => false,
        }
    }

    fn rename_uses(&mut self, rename: &impl Fn(&mut ColumnId)) {
        self.expressions_mut().into_iter().for_each(|expr| expr.rename_columns(rename));
        match &mut *self.operator {
            Operator::UnionAll { inputs, .. } => {
                inputs.iter_mut().flat_map(|input| &mut input.1).for_each(rename);
            }
            Operator::Recursive { seed, step, .. } => {
                seed.1.iter_mut().chain(&mut step.1).for_each(rename);
            }
            Operator::SharedScan { columns, .. } => {
                columns.iter_mut().for_each(|(source, _)| rename(source));
            }
            _ => {}
        }
    }

    fn rename_definitions(&mut self, rename: &mut impl FnMut(&mut Column)) {
        fn firsts<T>(pairs: &mut [(Column, T)]) -> impl Iterator<Item = &mut Column> {
            pairs.iter_mut().map(|pair| &mut pair.0)
        }
        match &mut *self.operator {
            Operator::Scan { columns, row_id, .. } => {
                columns.iter_mut().map(|pair| &mut pair.1).chain(row_id).for_each(rename);
            }
            Operator::SharedScan { columns, .. } => {
                columns.iter_mut().map(|pair| &mut pair.1).for_each(rename);
            }
            Operator::Values { columns, .. }
            | Operator::UnionAll { columns, .. }
            | Operator::Recursive { columns, .. } => columns.iter_mut().for_each(rename),
            Operator::Map { columns, .. } => firsts(columns).for_each(rename),
            Operator::Repeat { index: column, .. }
            | Operator::Join(Join { kind: JoinKind::Mark(column), .. }) => rename(column),
            Operator::Aggregate { keys, aggregates, .. } => {
                firsts(keys).chain(firsts(aggregates)).for_each(rename);
            }
            Operator::Window(window) => firsts(&mut window.calls).for_each(rename),
            _ => {}
        }
    }
}

/// Visits the subqueries of an expression, but not those inside their plans.
pub fn for_each_subquery<'a>(expr: &'a Expr, visit: &mut impl FnMut(&'a Subquery)) {
    if let ExprKind::Subquery(subquery) = &expr.kind {
        visit(subquery);
        if let SubqueryKind::Any(condition) = &subquery.kind {
            for_each_subquery(condition, visit);
        }
    }
    expr.for_each_operand(|operand| for_each_subquery(operand, visit));
}

pub fn for_each_subquery_plan(expr: &mut Expr, visit: &mut impl FnMut(&mut Plan)) {
    if let ExprKind::Subquery(subquery) = &mut expr.kind {
        visit(&mut subquery.plan);
        if let SubqueryKind::Any(condition) = &mut subquery.kind {
            for_each_subquery_plan(condition, visit);
        }
    }
    expr.for_each_operand_mut(|operand| for_each_subquery_plan(operand, visit));
}

/// Visits each operator after its inputs, and those from first to last. Subqueries are left out.
pub fn bottom_up(plan: &mut Plan, visit: &mut impl FnMut(&mut Plan)) {
    deeper(|| plan.inputs_mut().into_iter().for_each(|input| bottom_up(input, visit)));
    visit(plan);
}
