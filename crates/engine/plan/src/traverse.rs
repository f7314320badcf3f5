//! Walking plans and expressions.

use crate::*;

/// Writes one accessor for both shared and mutable borrows.
macro_rules! accessors {
    ($inputs:ident, $expressions:ident, $operands:ident, $visit:ident $(, $mutable:tt)?) => {
        impl Plan {
            /// The direct inputs. The plans of subqueries are not among them.
            pub fn $inputs(&$($mutable)? self) -> Vec<&$($mutable)? Plan> {
                use Operator::*;
                match &$($mutable)? *self.operator {
                    Scan { .. } | Values { .. } | SharedScan { .. } => Vec::new(),
                    Filter { input, .. }
                    | Map { input, .. }
                    | Repeat { input, .. }
                    | Aggregate { input, .. }
                    | Window(crate::Window { input, .. })
                    | Sort { input, .. }
                    | Limit { input, .. } => vec![input],
                    Join(crate::Join { left, right, .. })
                    | With { definition: left, body: right, .. }
                    | Recursive { seed: (left, _), step: (right, _), .. } => vec![left, right],
                    UnionAll { inputs, .. } => inputs.into_iter().map(|(plan, _)| plan).collect(),
                }
            }

            /// The expressions of this operator alone.
            pub fn $expressions(&$($mutable)? self) -> Vec<&$($mutable)? Expr> {
                let mut found = Vec::new();
                match &$($mutable)? *self.operator {
                    Operator::Filter { conditions, .. } => found.extend(conditions),
                    Operator::Map { columns, .. } => {
                        found.extend(columns.into_iter().map(|(_, expr)| expr));
                    }
                    Operator::Repeat { count, .. } => found.push(count),
                    Operator::Join(Join { keys, conditions, bounds, .. }) => {
                        for JoinKey { left, right, .. } in keys {
                            found.extend([left, right]);
                        }
                        found.extend(conditions);
                        for JoinBound { left, right, .. } in bounds {
                            found.extend([left, right]);
                        }
                    }
                    Operator::Aggregate { keys, aggregates, .. } => {
                        found.extend(keys.into_iter().map(|(_, expr)| expr));
                        found.extend(aggregates.into_iter().flat_map(|(_, call)| call.$expressions()));
                    }
                    Operator::Window(Window { partition, order, calls, .. }) => {
                        found.extend(partition);
                        found.extend(order.into_iter().map(|SortKey { expr, .. }| expr));
                        found.extend(calls.into_iter().flat_map(|(_, call)| call.$expressions()));
                    }
                    Operator::Sort { keys, .. } => {
                        found.extend(keys.into_iter().map(|SortKey { expr, .. }| expr));
                    }
                    Operator::Scan { .. }
                    | Operator::Values { .. }
                    | Operator::Limit { .. }
                    | Operator::UnionAll { .. }
                    | Operator::With { .. }
                    | Operator::SharedScan { .. }
                    | Operator::Recursive { .. } => {}
                }
                found
            }
        }

        impl Aggregate {
            /// The arguments, then the filter.
            pub fn $expressions(&$($mutable)? self) -> Vec<&$($mutable)? Expr> {
                let Self { arguments, filter, .. } = self;
                arguments.into_iter().chain(filter).collect()
            }
        }

        impl WindowCall {
            /// The function's arguments, then the frame's bounds.
            pub fn $expressions(&$($mutable)? self) -> Vec<&$($mutable)? Expr> {
                use WindowFunction::*;
                let Self { function, frame: Frame { start, end, .. }, .. } = self;
                let mut found = match function {
                    RowNumber | Rank | DenseRank | PercentRank | CumeDist => Vec::new(),
                    Ntile(value) | FirstValue(value) | LastValue(value) => vec![value],
                    Lag { value, offset, default } | Lead { value, offset, default } => {
                        vec![value, offset, default]
                    }
                    NthValue { value, position } => vec![value, position],
                    Aggregate(aggregate) => aggregate.$expressions(),
                };
                for bound in [start, end] {
                    if let FrameBound::Preceding(expr) | FrameBound::Following(expr) = bound {
                        found.push(expr);
                    }
                }
                found
            }
        }

        impl Expr {
            /// Calls `visit` on each direct operand, without allocating. A subquery has none.
            pub fn $operands<'a>(&'a $($mutable)? self, mut visit: impl FnMut(&'a $($mutable)? Expr)) {
                use ExprKind::*;
                match &$($mutable)? self.kind {
                    Column(_) | Literal(_) | Subquery(_) => {}
                    Arithmetic(_, left, right) | Compare(_, left, right) => {
                        visit(left);
                        visit(right);
                    }
                    And(operands) | Or(operands) | Coalesce(operands) | Call(_, operands) => {
                        operands.into_iter().for_each(visit);
                    }
                    Not(operand) | IsNull(operand) | InList(operand, _) | Cast(operand) => visit(operand),
                    Case(branches, otherwise) => {
                        for (condition, result) in branches {
                            visit(condition);
                            visit(result);
                        }
                        visit(otherwise);
                    }
                }
            }

            /// Calls `visit` on every part, operands first. It does not enter subqueries.
            pub fn $visit(&$($mutable)? self, visit: &mut impl FnMut(&$($mutable)? Expr)) {
                self.$operands(|operand| operand.$visit(visit));
                visit(self);
            }
        }
    };
}

accessors!(inputs, expressions, for_each_operand, visit);
accessors!(inputs_mut, expressions_mut, for_each_operand_mut, visit_mut, mut);

impl Expr {
    /// Calls `visit` on each use of a column. It does not enter subqueries.
    pub fn visit_columns(&self, visit: &mut impl FnMut(Column)) {
        self.visit(&mut |part| {
            if let ExprKind::Column(id) = part.kind {
                visit(Column { id, data_type: part.data_type });
            }
        });
    }
}

impl Query {
    /// The columns that its result or an operator takes as they are, and not through an expression.
    pub fn columns_passed_on(&self) -> Vec<ColumnId> {
        let taken = self.plan.walk().into_iter().flat_map(Plan::source_columns);
        self.outputs.iter().map(|(_, column)| column.id).chain(taken).collect()
    }

    /// Makes every file that the query scans do without its statistics.
    pub fn distrust_statistics(&self) {
        for plan in self.plan.walk() {
            if let Operator::Scan { table, .. } = &*plan.operator {
                table.as_batch_source().inspect(|source| source.distrust_statistics());
            }
        }
    }
}

impl Plan {
    /// Tells this operator from all others, for as long as its query lives.
    pub fn address(&self) -> usize {
        std::ptr::from_ref(&*self.operator).addr()
    }

    /// This operator and all below it, each before its inputs. It does not enter subqueries.
    pub fn walk(&self) -> Vec<&Plan> {
        let (mut found, mut pending) = (Vec::new(), vec![self]);
        while let Some(plan) = pending.pop() {
            pending.extend(plan.inputs());
            found.push(plan);
        }
        found
    }

    /// What lies under a stack of filters, and their conditions in the order in which they are tested.
    pub fn under_filters(&self) -> (&Plan, Vec<&Expr>) {
        let (mut below, mut all) = (self, Vec::new());
        while let Operator::Filter { input, conditions } = &*below.operator {
            all.extend(conditions.iter().rev());
            below = input;
        }
        all.reverse();
        (below, all)
    }

    /// The columns that come out: those passed on from the inputs, then the operator's own.
    pub fn columns(&self) -> Vec<Column> {
        let mut columns = Vec::new();
        let mut pending = vec![self];
        while let Some(plan) = pending.pop() {
            columns.extend(plan.defined_columns().into_iter().rev());
            pending.extend(plan.visible_inputs());
        }
        columns.reverse();
        columns
    }

    /// The inputs whose columns this operator passes on.
    pub fn visible_inputs(&self) -> Vec<&Plan> {
        use JoinKind::{Anti, Mark, Semi};
        match &*self.operator {
            Operator::Join(Join { kind: Semi | Anti | Mark(_), left, .. }) => vec![left],
            Operator::With { body, .. } => vec![body],
            Operator::Aggregate { .. } | Operator::UnionAll { .. } | Operator::Recursive { .. } => {
                Vec::new()
            }
            _ => self.inputs(),
        }
    }

    /// The columns that it takes as they are, and not through an expression.
    pub fn source_columns(&self) -> Vec<ColumnId> {
        match &*self.operator {
            Operator::UnionAll { inputs, .. } => {
                inputs.iter().flat_map(|it| it.1.clone()).collect()
            }
            Operator::SharedScan { columns, .. } => columns.iter().map(|pair| pair.0).collect(),
            Operator::Recursive { seed, step, .. } => [&seed.1[..], &step.1].concat(),
            _ => Vec::new(),
        }
    }

    /// The columns that this operator itself makes.
    pub fn defined_columns(&self) -> Vec<Column> {
        fn firsts<T>(pairs: &[(Column, T)]) -> impl Iterator<Item = Column> {
            pairs.iter().map(|pair| pair.0)
        }
        match &*self.operator {
            Operator::Scan { columns, row_id, .. } => {
                columns.iter().map(|pair| pair.1).chain(*row_id).collect()
            }
            Operator::SharedScan { columns, .. } => columns.iter().map(|pair| pair.1).collect(),
            Operator::Values { columns, .. }
            | Operator::UnionAll { columns, .. }
            | Operator::Recursive { columns, .. } => columns.clone(),
            Operator::Map { columns, .. } => firsts(columns).collect(),
            Operator::Repeat { index: column, .. }
            | Operator::Join(Join { kind: JoinKind::Mark(column), .. }) => vec![*column],
            Operator::Aggregate { keys, aggregates, .. } => {
                firsts(keys).chain(firsts(aggregates)).collect()
            }
            Operator::Window(window) => firsts(&window.calls).collect(),
            Operator::Filter { .. }
            | Operator::Join(_)
            | Operator::Sort { .. }
            | Operator::Limit { .. }
            | Operator::With { .. } => Vec::new(),
        }
    }
}
