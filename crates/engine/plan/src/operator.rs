//! Relational operators.

use std::sync::Arc;

use fuselane_types::{AggregateFunction, Table, Value};

use crate::{Column, ColumnId, Comparison, Expr, Window};

/// A plan, and which of its columns are the result.
#[derive(Clone, Debug)]
pub struct Query {
    pub plan: Plan,
    pub outputs: Vec<(String, Column)>,
    /// Above every column id, subquery id and shared id in the plan.
    pub next_id: u32,
}

#[derive(Clone, Debug)]
pub struct Plan {
    pub operator: Box<Operator>,
    /// The optimizer's estimate of the rows that come out.
    pub rows: f64,
}

impl Plan {
    /// No rows and no columns. It holds the place of a plan that is being moved.
    pub fn nothing() -> Self {
        Operator::Values { columns: Vec::new(), rows: Vec::new() }.into()
    }
}

impl From<Operator> for Plan {
    fn from(operator: Operator) -> Self {
        Self { operator: Box::new(operator), rows: 1.0 }
    }
}

/// Names the rows of a [`Operator::With`] or a [`Operator::Recursive`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct SharedId(pub u32);

/// `Filter`, `Map`, `Limit` and `With` keep the order of their input, and `Scan` and `Values` give
/// rows in theirs.
#[derive(Clone, Debug)]
pub enum Operator {
    /// `columns` pairs a position in the table with the column that it becomes. `row_id` is the
    /// BIGINT position of the row in a stored table.
    Scan {
        table: Arc<dyn Table>,
        columns: Vec<(usize, Column)>,
        row_id: Option<Column>,
    },
    Values {
        columns: Vec<Column>,
        rows: Vec<Vec<Value>>,
    },
    /// Keeps the rows where every condition is true. A condition raises no error on a row that an
    /// earlier one dropped.
    Filter {
        input: Plan,
        conditions: Vec<Expr>,
    },
    /// Adds columns. An expression may use the columns defined before it.
    Map {
        input: Plan,
        columns: Vec<(Column, Expr)>,
    },
    /// Gives each row `count` times, numbered from zero in the BIGINT `index`. NULL counts as zero.
    Repeat {
        input: Plan,
        count: Expr,
        index: Column,
    },
    Join(Join),
    /// Gives only the keys and the aggregates. Without keys there is always one row.
    Aggregate {
        input: Plan,
        keys: Vec<(Column, Expr)>,
        aggregates: Vec<(Column, Aggregate)>,
    },
    Window(Window),
    Sort {
        input: Plan,
        keys: Vec<SortKey>,
    },
    Limit {
        input: Plan,
        limit: Option<u64>,
        offset: u64,
    },
    /// Gives only `columns`. Each input lists its own columns for them, of the same types.
    UnionAll {
        inputs: Vec<(Plan, Vec<ColumnId>)>,
        columns: Vec<Column>,
    },
    /// Computes `definition` once for the `SharedScan`s in `body`, and gives the rows of `body`.
    With {
        id: SharedId,
        definition: Plan,
        body: Plan,
    },
    /// `columns` pairs a column of the shared rows with the column that it becomes.
    SharedScan {
        id: SharedId,
        columns: Vec<(ColumnId, Column)>,
    },
    /// Gives only `columns`: the rows of `seed`, then of `step` until it gives none. In `step`, a
    /// `SharedScan` of `id` reads `columns` of the round before. `distinct` drops rows seen before.
    Recursive {
        id: SharedId,
        seed: (Plan, Vec<ColumnId>),
        step: (Plan, Vec<ColumnId>),
        columns: Vec<Column>,
        distinct: bool,
    },
}

/// Two rows match when all keys are equal and all conditions are true.
///
/// The binder leaves `keys` empty, and its `right` may use columns of `left` (LATERAL). After
/// optimizing, the sides are independent. Either side may become the hash table.
#[derive(Clone, Debug)]
pub struct Join {
    pub kind: JoinKind,
    pub left: Plan,
    pub right: Plan,
    pub keys: Vec<JoinKey>,
    pub conditions: Vec<Expr>,
    /// Up to two inequalities by which the right side is searched. They only repeat what the
    /// conditions, or a filter above, say.
    pub bounds: Vec<JoinBound>,
}

impl Join {
    pub fn new(kind: JoinKind, left: Plan, right: Plan, conditions: Vec<Expr>) -> Self {
        Self { kind, left, right, keys: Vec::new(), conditions, bounds: Vec::new() }
    }

    pub fn swap_sides(&mut self) {
        std::mem::swap(&mut self.left, &mut self.right);
        self.keys.iter_mut().for_each(|key| std::mem::swap(&mut key.left, &mut key.right));
        self.bounds = self.bounds.drain(..).map(JoinBound::mirrored).collect();
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum JoinKind {
    Inner,
    Left,
    Full,
    /// The left rows that have a match.
    Semi,
    /// The left rows that have none.
    Anti,
    /// Every left row, and a column that says whether it has a match and is never NULL.
    Mark(Column),
    /// A left join in which a second match is an error.
    Single,
    /// A left join that keeps only the match which is nearest by its first bound, as in `ASOF`.
    Nearest,
}

/// `left comparison right`, where neither operand can fail. Integers of one scale may differ in type.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct JoinBound {
    pub left: Expr,
    pub comparison: Comparison,
    pub right: Expr,
}

impl JoinBound {
    /// The same bound for the join with its sides swapped.
    pub fn mirrored(self) -> Self {
        Self { left: self.right, comparison: self.comparison.mirrored(), right: self.left }
    }

    /// Whether the right operand must be the greater.
    pub fn is_lower(&self) -> bool {
        matches!(self.comparison, Comparison::Less | Comparison::LessOrEqual)
    }
}

/// The two sides are typed as the operands of a comparison.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct JoinKey {
    pub left: Expr,
    pub right: Expr,
    pub nulls_match: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct SortKey {
    pub expr: Expr,
    pub descending: bool,
    pub nulls_first: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Aggregate {
    pub kind: AggregateKind,
    pub arguments: Vec<Expr>,
    /// Arguments raise no error on a row that the filter drops.
    pub filter: Option<Expr>,
    /// Gone from `Operator::Aggregate` after optimizing.
    pub distinct: bool,
}

/// All but `General` skip NULLs, and all but the counts give NULL for no rows.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum AggregateKind {
    CountRows,
    Count,
    /// Of exact numbers, at their scale, which must fit the result's type; or of doubles.
    Sum,
    Min,
    Max,
    /// Any value of the group, for a column that the keys determine.
    Any,
    /// An `ORDER BY` inside the call is part of the function, and its keys are further arguments.
    General(Arc<dyn AggregateFunction>),
}
