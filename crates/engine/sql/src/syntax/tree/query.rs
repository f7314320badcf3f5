//! The syntax of queries.

use std::sync::Arc;

use fuselane_plan::JoinKind;
use fuselane_types::Span;

use super::{Call, Command, Direction, Expr, Name, QualifiedName, SortKey, TypeName, Window};
use crate::syntax::place::{Located, Place};

#[derive(Clone, PartialEq)]
pub struct Query {
    pub with: Option<With>,
    pub body: QueryBody,
    pub order: Option<OrderBy>,
    pub slice: Option<Box<Slice>>,
}

impl Query {
    /// The body, if the query has nothing else.
    pub fn bare_body(&self) -> Option<&QueryBody> {
        (self.with.is_none() && self.order.is_none() && self.slice.is_none()).then_some(&self.body)
    }
}

impl From<QueryBody> for Query {
    fn from(body: QueryBody) -> Self {
        Self { with: None, body, order: None, slice: None }
    }
}

#[derive(Clone, PartialEq)]
pub struct With {
    pub recursive: bool,
    pub tables: Vec<(Alias, Query)>,
}

#[derive(Clone, PartialEq)]
pub enum QueryBody {
    /// Also `TABLE t`, `FROM t`, and the short forms of `PIVOT` and `UNPIVOT`.
    Select(Box<Select>),
    /// Never empty.
    Values(Vec<Row>),
    Bracketed(Box<Query>),
    /// The operations apply in turn, each to all that comes before it.
    Chain(Box<QueryBody>, Vec<SetOperation>),
    /// All of a common table expression that has `USING KEY`, or that reads `recurring.name`.
    Keyed(Box<Keyed>),
}

#[derive(Clone, PartialEq)]
pub struct Keyed {
    /// The key's columns, and any aggregates for the others.
    pub keys: Vec<Labelled>,
    pub reads_state: bool,
    pub query: Query,
}

#[derive(Clone, PartialEq)]
pub struct Row {
    pub values: Box<[Expr]>,
    pub place: Place,
}

#[derive(Clone, PartialEq)]
pub struct SetOperation {
    pub operator: SetOperator,
    pub all: bool,
    pub by_name: bool,
    pub right: QueryBody,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum SetOperator {
    Union,
    Intersect,
    Except,
}

impl SetOperator {
    pub fn keyword(self) -> &'static str {
        match self {
            Self::Union => "UNION",
            Self::Intersect => "INTERSECT",
            Self::Except => "EXCEPT",
        }
    }
}

#[derive(Clone, PartialEq)]
pub enum OrderBy {
    All(Direction),
    Keys(Vec<SortKey>),
}

/// `LIMIT`, `OFFSET` and `FETCH`.
#[derive(Clone, Default, PartialEq)]
pub struct Slice {
    pub limit: Option<Expr>,
    pub offset: Option<Expr>,
    pub with_ties: bool,
    /// The limit is a percentage of the rows.
    pub is_percent: bool,
}

/// `USING SAMPLE` or `TABLESAMPLE`.
#[derive(Clone, PartialEq)]
pub struct Sample {
    pub size: Expr,
    pub unit: SampleUnit,
    pub seed: Option<Expr>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum SampleUnit {
    Rows,
    /// Exactly this share of the rows.
    Percent,
    /// Each row has this chance, in percent.
    Chance,
}

/// One form of a macro.
pub struct Macro {
    pub parameters: Vec<MacroParameter>,
    pub body: MacroBody,
}

pub struct MacroParameter {
    pub name: Name,
    pub data_type: Option<TypeName>,
    pub default: Option<Expr>,
}

pub enum MacroBody {
    Value(Expr),
    Rows(Query),
}

/// A `DESCRIBE` or a `SHOW` inside a query. It equals only itself.
#[derive(Clone)]
pub struct Listing(pub Arc<Command>);

impl PartialEq for Listing {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

#[derive(Clone, PartialEq)]
pub struct Select {
    pub distinct: bool,
    pub distinct_on: Vec<Expr>,
    pub items: Vec<Labelled>,
    pub from: Vec<Joined>,
    pub sample: Option<Box<Sample>>,
    pub condition: Option<Box<Expr>>,
    pub group_by: Option<Box<GroupBy>>,
    pub having: Option<Box<Expr>>,
    pub windows: Vec<(Name, Window)>,
    pub qualify: Option<Box<Expr>>,
    pub place: Place,
}

/// An expression that becomes a column, and so needs a name.
#[derive(Clone, PartialEq)]
pub struct Labelled {
    pub value: Expr,
    pub label: Label,
}

#[derive(Clone, PartialEq)]
pub enum Label {
    Alias(String),
    /// The expression's text, spelt in the usual way.
    Text(String),
}

#[derive(Clone, PartialEq)]
pub struct GroupBy {
    /// Absent for `ALL`.
    pub elements: Option<Vec<Grouping>>,
    /// `WITH ROLLUP` or `WITH CUBE`.
    pub modifier: Option<Subtotals>,
}

#[derive(Clone, PartialEq)]
pub enum Grouping {
    /// One key, or a row of them.
    Keys(Expr),
    Subtotals(Subtotals, Vec<Expr>),
    /// `GROUPING SETS`, each of which has the elements of a whole `GROUP BY`.
    Sets(Vec<Vec<Grouping>>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Subtotals {
    Rollup,
    Cube,
}

/// A table and the joins after it.
#[derive(Clone, PartialEq)]
pub struct Joined {
    pub first: Table,
    pub joins: Vec<Join>,
}

#[derive(Clone, PartialEq)]
pub struct Join {
    pub kind: JoinKind,
    /// The sides change places, as in a `RIGHT` join.
    pub swapped: bool,
    pub asof: bool,
    pub table: Table,
    pub constraint: JoinConstraint,
}

#[derive(Clone, PartialEq)]
pub enum JoinConstraint {
    Cross,
    Natural,
    /// Rows pair up in their order.
    Positional,
    Using(Vec<Name>),
    On(Expr),
}

#[derive(Clone, PartialEq)]
pub struct Table {
    pub kind: TableKind,
    pub alias: Option<Box<Alias>>,
    /// It asks to see the tables before it.
    pub lateral: bool,
    pub place: Place,
}

impl Table {
    pub fn new(kind: TableKind, place: Place) -> Self {
        Self { kind, alias: None, lateral: false, place }
    }
}

#[derive(Clone, PartialEq)]
pub enum TableKind {
    Named(QualifiedName),
    Function { call: Box<Call>, with_ordinality: bool },
    Query(Box<Query>),
    Joined(Box<Joined>),
    Pivot(Box<Pivot>),
    Unpivot(Box<Unpivot>),
    Sampled(Box<(Table, Sample)>),
    Summary(Box<Table>),
    Listing(Listing),
}

#[derive(Clone, PartialEq)]
pub struct Alias {
    pub name: Name,
    pub columns: Vec<Name>,
}

#[derive(Clone, PartialEq)]
pub struct Pivot {
    pub table: Table,
    pub aggregates: Vec<Labelled>,
    /// There is a column for every way of taking one value of each.
    pub on: Vec<(Vec<Expr>, PivotValues)>,
    /// Without these, the groups are of all the columns that the pivot does not use.
    pub groups: Option<Vec<Labelled>>,
    /// `DEFAULT ON NULL`.
    pub default: Option<Expr>,
}

#[derive(Clone, PartialEq)]
pub enum PivotValues {
    /// Those that occur.
    Any,
    Listed(Vec<Labelled>),
    Query(Query),
    /// The labels of an enum.
    Labels(TypeName),
}

#[derive(Clone, PartialEq)]
pub struct Unpivot {
    pub table: Table,
    /// The new column that says where a row's values came from, and those that hold them.
    pub name: Name,
    pub values: Vec<Name>,
    /// The old columns for each new row, and any label for them.
    pub columns: Vec<(Vec<Labelled>, Option<String>)>,
    pub keeps_nulls: bool,
}

impl Located for Query {
    fn span(&self) -> Span {
        self.body.span()
    }
}

impl Located for QueryBody {
    fn span(&self) -> Span {
        match self {
            Self::Select(select) => select.span(),
            Self::Values(rows) => rows[0].span(),
            Self::Bracketed(query) => query.span(),
            Self::Chain(first, _) => first.span(),
            Self::Keyed(keyed) => keyed.query.span(),
        }
    }
}
