//! The syntax of the statements that change rows.

use super::{Expr, JoinConstraint, Joined, Name, QualifiedName, Query, Row, Select};

pub struct Change {
    pub table: QualifiedName,
    pub alias: Option<Name>,
    pub kind: ChangeKind,
    /// Has only a select list.
    pub returning: Option<Select>,
}

pub enum ChangeKind {
    Insert(Insert),
    Update(Vec<Assignment>, Choice),
    Delete(Choice),
    Merge(Merge),
}

/// `column = value`, or with `is_row`, `(columns) = value`.
pub struct Assignment {
    pub columns: Vec<Name>,
    pub is_row: bool,
    pub value: Expr,
}

/// The rows that an `UPDATE` or `DELETE` changes.
pub struct Choice {
    pub from: Vec<Joined>,
    pub condition: Option<Expr>,
}

/// Which columns the values of an insert are for.
#[derive(Default)]
pub struct Destination {
    pub columns: Vec<Name>,
    pub by_name: bool,
    pub overriding: Option<Overriding>,
}

/// Whose value gives way in an identity column.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Overriding {
    System,
    User,
}

pub struct Insert {
    pub destination: Destination,
    /// Absent for `DEFAULT VALUES`.
    pub source: Option<Box<Query>>,
    pub on_conflict: Option<(ConflictTarget, Resolution)>,
}

pub enum ConflictTarget {
    AnyKey,
    Columns(Vec<Name>),
    Constraint(Name),
}

pub enum Resolution {
    Nothing,
    Update(Vec<Assignment>, Option<Box<Expr>>),
    /// `OR REPLACE`, which sets the columns that the statement gives.
    Replace,
}

pub struct Merge {
    pub source: Joined,
    /// `ON` or `USING`.
    pub constraint: JoinConstraint,
    pub clauses: Vec<MergeClause>,
}

pub struct MergeClause {
    pub case: MergeCase,
    pub condition: Option<Expr>,
    pub action: MergeAction,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum MergeCase {
    Matched,
    OnlyInSource,
    OnlyInTarget,
}

pub enum MergeAction {
    Insert(Destination, Row),
    InsertDefaults,
    /// With the source's columns.
    InsertSource(Destination),
    Update(Vec<Assignment>),
    UpdateFromSource {
        by_name: bool,
    },
    Delete,
    Nothing,
    Error(Option<Expr>),
}
