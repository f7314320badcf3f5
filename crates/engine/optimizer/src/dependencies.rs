//! Functional dependencies: which columns of a plan determine which, and which identify a row.
//!
//! "Determine" is meant as in grouping, where NULL equals NULL.

use fuselane_plan::*;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::exprs::{ColumnSet, ExprExt};
use crate::plans::{PlanExt, deeper, key_condition, proven};

/// Proofs look no further than this many operators into a plan, which keeps huge joins linear.
const MAX_OPERATORS: usize = 256;

/// A column, or the identity of a row of some input.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Fact {
    Column(ColumnId),
    Row(usize),
}

#[derive(Default)]
pub struct Dependencies {
    rules: Vec<(Vec<Fact>, Vec<Fact>)>,
    /// For each fact, the rules that need it.
    needed_by: FxHashMap<Fact, Vec<usize>>,
    /// Together these identify a row that comes out.
    row: Vec<Fact>,
    identities: usize,
    operators: usize,
}

fn facts(columns: impl IntoIterator<Item = Column>) -> Vec<Fact> {
    columns.into_iter().map(|column| Fact::Column(column.id)).collect()
}

fn inputs_of(expr: &Expr) -> Vec<Fact> {
    expr.column_ids().into_iter().map(Fact::Column).collect()
}

/// Equal floats can differ in the sign of zero, which an expression can tell apart.
fn is_function_of_columns(expr: &Expr) -> bool {
    expr.as_column().is_some()
        || !(expr.is_volatile()
            || expr.any(&|part| part.as_column().is_some() && part.data_type.is_float()))
}

impl Dependencies {
    pub fn of(plan: &Plan) -> Self {
        Self::within(plan, 0)
    }

    fn within(plan: &Plan, operators: usize) -> Self {
        let mut dependencies = Self { operators, ..Self::default() };
        dependencies.row = dependencies.walk(plan);
        dependencies
    }

    /// Adds columns that are computed from each row.
    pub fn with(mut self, definitions: &[(Column, Expr)]) -> Self {
        definitions.iter().for_each(|(column, expr)| self.define(*column, expr));
        self
    }

    /// Whether no two rows agree on all of `columns`.
    pub fn is_key(&self, columns: impl IntoIterator<Item = ColumnId>) -> bool {
        let known = self.closure(columns);
        self.row.iter().all(|fact| known.contains(fact))
    }

    /// The columns that `columns` determine, themselves included.
    pub fn determined_by(&self, columns: impl IntoIterator<Item = ColumnId>) -> ColumnSet {
        let column = |fact| if let Fact::Column(id) = fact { Some(id) } else { None };
        self.closure(columns).into_iter().filter_map(column).collect()
    }

    fn closure(&self, columns: impl IntoIterator<Item = ColumnId>) -> FxHashSet<Fact> {
        let mut pending: Vec<Fact> = columns.into_iter().map(Fact::Column).collect();
        pending.extend(self.rules.iter().filter(|rule| rule.0.is_empty()).flat_map(|rule| &rule.1));
        let mut missing: Vec<usize> = self.rules.iter().map(|rule| rule.0.len()).collect();
        let mut known = FxHashSet::default();
        while let Some(fact) = pending.pop() {
            if known.insert(fact) {
                for &rule in self.needed_by.get(&fact).into_iter().flatten() {
                    missing[rule] -= 1;
                    if missing[rule] == 0 {
                        pending.extend(&self.rules[rule].1);
                    }
                }
            }
        }
        known
    }

    fn rule(&mut self, from: Vec<Fact>, to: Vec<Fact>) {
        for fact in &from {
            self.needed_by.entry(*fact).or_default().push(self.rules.len());
        }
        self.rules.push((from, to));
    }

    /// A new row identity, which determines `columns`.
    fn identity(&mut self, columns: Vec<Column>) -> Vec<Fact> {
        self.identities += 1;
        let row = vec![Fact::Row(self.identities)];
        self.rule(row.clone(), facts(columns));
        row
    }

    fn define(&mut self, column: Column, expr: &Expr) {
        if is_function_of_columns(expr) {
            self.rule(inputs_of(expr), facts([column]));
        }
        if let Some(source) = preserved_column(expr) {
            self.rule(facts([column]), facts([source]));
        }
    }

    fn assume(&mut self, condition: &Expr) {
        for (side, other) in
            condition.as_equality().iter().flat_map(|equality| equality.both_ways())
        {
            if let Some(column) = preserved_column(side)
                && is_function_of_columns(other)
            {
                self.rule(inputs_of(other), facts([column]));
            }
        }
    }

    /// Adds the rules of `plan`, and gives what identifies its rows.
    fn walk(&mut self, plan: &Plan) -> Vec<Fact> {
        self.operators += 1;
        if self.operators > MAX_OPERATORS {
            return self.identity(Vec::new());
        }
        deeper(|| self.walk_operator(plan))
    }

    fn walk_operator(&mut self, plan: &Plan) -> Vec<Fact> {
        match &*plan.operator {
            Operator::Scan { table, columns, row_id } => {
                let row = self.identity(plan.defined_columns());
                let keys = columns.iter().filter(|(position, _)| {
                    let statistics = proven(&**table, *position);
                    statistics.unique && statistics.never_null
                });
                for key in keys.map(|key| key.1).chain(*row_id) {
                    self.rule(facts([key]), row.clone());
                }
                row
            }
            Operator::Values { columns, rows } if rows.len() <= 1 => {
                self.rule(Vec::new(), facts(columns.iter().copied()));
                Vec::new()
            }
            Operator::Filter { input, conditions } => {
                conditions.iter().flat_map(Expr::conjuncts).for_each(|part| self.assume(part));
                self.walk(input)
            }
            Operator::Map { input, columns } => {
                columns.iter().for_each(|(column, expr)| self.define(*column, expr));
                self.walk(input)
            }
            Operator::Repeat { input, index, .. } => [self.walk(input), facts([*index])].concat(),
            Operator::Join(join) => self.walk_join(join),
            Operator::Aggregate { input, keys, .. } => {
                // The rules of the input go on holding, of one row picked from each group.
                if !keys.is_empty() {
                    self.walk(input);
                }
                keys.iter().for_each(|(column, expr)| self.define(*column, expr));
                let row = facts(keys.iter().map(|key| key.0));
                self.rule(row.clone(), facts(plan.defined_columns()));
                row
            }
            Operator::Window(Window { input, .. }) => {
                let row = self.walk(input);
                self.rule(row.clone(), facts(plan.defined_columns()));
                row
            }
            Operator::Limit { input, limit: Some(0 | 1), .. } => {
                self.rule(Vec::new(), facts(input.columns()));
                Vec::new()
            }
            Operator::Sort { input, .. }
            | Operator::Limit { input, .. }
            | Operator::With { body: input, .. } => self.walk(input),
            _ => self.identity(plan.defined_columns()),
        }
    }

    fn walk_join(&mut self, join: &Join) -> Vec<Fact> {
        if join.kind == JoinKind::Full {
            return self.identity(Vec::new());
        }
        let keys: Vec<Expr> = join.keys.iter().cloned().map(key_condition).collect();
        let conditions = || keys.iter().chain(&join.conditions).flat_map(Expr::conjuncts);
        let mut row = self.walk(&join.left);
        match join.kind {
            JoinKind::Inner => {
                conditions().for_each(|condition| self.assume(condition));
                row.extend(self.walk(&join.right));
            }
            // Padding with NULLs breaks the rules of the right side, so only its rows are known.
            JoinKind::Left | JoinKind::Single | JoinKind::Nearest => {
                let right = Self::within(&join.right, self.operators);
                self.operators = right.operators;
                let visible = join.right.column_set();
                let match_ = self.identity(join.right.columns());
                if right.is_key(equated_columns(conditions(), &visible)) {
                    if conditions().all(is_function_of_columns) {
                        let used = conditions().flat_map(Expr::column_ids);
                        let left = used.filter(|id| !visible.contains(id)).map(Fact::Column);
                        self.rule(left.collect(), match_);
                    }
                } else if join.kind == JoinKind::Left {
                    row.extend(match_);
                }
            }
            JoinKind::Mark(mark) => self.rule(row.clone(), facts([mark])),
            JoinKind::Semi | JoinKind::Anti | JoinKind::Full => {}
        }
        row
    }
}

/// The column that `expr` is, perhaps under a cast that keeps different values different.
fn preserved_column(expr: &Expr) -> Option<Column> {
    match &expr.kind {
        ExprKind::Cast(operand)
            if operand.data_type.is_exact()
                && expr.data_type.is_exact()
                && operand.data_type.scale() <= expr.data_type.scale() =>
        {
            preserved_column(operand)
        }
        _ => expr.as_typed_column(),
    }
}

/// The columns of `side` that the conditions fix to one value, for each row of the other side.
fn equated_columns<'a>(
    conditions: impl Iterator<Item = &'a Expr>,
    side: &ColumnSet,
) -> Vec<ColumnId> {
    conditions
        .filter_map(Expr::as_equality)
        .flat_map(|equality| equality.both_ways())
        .filter(|(_, other)| !other.uses(side) && !other.is_volatile())
        .filter_map(|(own, _)| preserved_column(own))
        .map(|column| column.id)
        .filter(|id| side.contains(id))
        .collect()
}

/// Whether a row of the other side can match at most one row of `side`.
pub fn matches_at_most_once(side: &Plan, conditions: &[Expr]) -> bool {
    let conjuncts = conditions.iter().flat_map(Expr::conjuncts);
    Dependencies::of(side).is_key(equated_columns(conjuncts, &side.column_set()))
}
