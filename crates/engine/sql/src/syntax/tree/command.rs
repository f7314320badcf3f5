//! The syntax of statements.

use super::{Expr, Joined, Name, QualifiedName, Query, Table, TypeName, With};
use crate::{ExplainOptions, IfExists, ObjectKind, Statement};

pub enum Command {
    /// Needs no binding.
    Ready(Statement),
    Query(Box<Query>),
    Explain(ExplainOptions, Box<Command>),
    Change(Option<With>, Box<Change>),
    Temporary(Box<Command>),
    CreateTable {
        name: QualifiedName,
        elements: Vec<TableElement>,
        if_exists: IfExists,
    },
    CreateTableAs {
        name: QualifiedName,
        columns: Vec<Name>,
        query: Box<Query>,
        with_data: bool,
        if_exists: IfExists,
    },
    CreateView {
        name: QualifiedName,
        columns: Vec<Name>,
        query: Written<Box<Query>>,
        if_exists: IfExists,
    },
    CreateType {
        name: QualifiedName,
        labels: EnumLabels,
        if_exists: IfExists,
    },
    CreateIndex {
        name: Option<Name>,
        table: QualifiedName,
        columns: Vec<Name>,
        unique: bool,
        method: Option<Name>,
        options: Vec<(String, Expr)>,
        if_exists: IfExists,
    },
    AlterTable {
        table: QualifiedName,
        if_exists: bool,
        actions: Vec<Alteration>,
    },
    Drop {
        kind: ObjectKind,
        names: Vec<QualifiedName>,
        if_exists: bool,
        cascade: bool,
    },
    RenameView {
        view: QualifiedName,
        if_exists: bool,
        new_name: Name,
    },
    /// `ANALYZE` or `VACUUM`, of all tables if none is named.
    Maintain(Vec<QualifiedName>),
    Truncate(Vec<QualifiedName>),
    CopyFrom {
        table: QualifiedName,
        columns: Vec<Name>,
        file: Box<CopyFile>,
    },
    CopyTo {
        rows: RowSource,
        columns: Vec<Name>,
        file: Box<CopyFile>,
    },
    Describe(RowSource),
    /// `SHOW` of a setting, or else of a table's columns.
    Show(QualifiedName),
    SetVariable {
        name: String,
        value: Box<Expr>,
    },
    Set {
        name: String,
        value: Box<Expr>,
    },
    Execute {
        name: String,
        arguments: Vec<Expr>,
        named: Vec<(Name, Expr)>,
    },
}

pub enum EnumLabels {
    Listed(Vec<String>),
    Query(Box<Query>),
}

/// A tree, and the text that it came from.
pub struct Written<T> {
    pub tree: T,
    pub text: String,
}

pub enum Change {
    Insert(Insert),
    Update(Target, Vec<Assignment>),
    Delete(Target),
}

/// `column = value`, or with `is_row`, `(columns) = value`.
pub struct Assignment {
    pub columns: Vec<Name>,
    pub is_row: bool,
    pub value: Expr,
}

pub struct Insert {
    pub table: QualifiedName,
    pub columns: Vec<Name>,
    pub by_name: bool,
    /// Absent for `DEFAULT VALUES`.
    pub source: Option<Box<Query>>,
}

/// The rows that an `UPDATE` or `DELETE` changes.
pub struct Target {
    pub table: QualifiedName,
    pub alias: Option<Name>,
    pub from: Vec<Joined>,
    pub condition: Option<Box<Expr>>,
}

pub enum RowSource {
    Query(Box<Query>),
    Table(Box<Table>),
}

pub struct CopyFile {
    pub path: Expr,
    pub options: Vec<(String, Expr)>,
}

/// A constraint written on a column becomes an element of its own.
pub enum TableElement {
    Column(Box<ColumnSyntax>),
    Check { name: Option<Name>, condition: Box<Written<Expr>> },
    Key { name: Option<Name>, columns: Vec<Name>, primary: bool },
}

pub struct ColumnSyntax {
    pub name: Name,
    pub data_type: TypeName,
    pub collation: Option<QualifiedName>,
    pub not_null: bool,
    pub default: Option<Written<Expr>>,
}

pub enum Alteration {
    RenameTable(Name),
    RenameColumn(Name, Name),
    Add {
        elements: Vec<TableElement>,
        if_not_exists: bool,
    },
    DropColumn {
        name: Name,
        if_exists: bool,
    },
    SetDefault(Name, Option<Box<Written<Expr>>>),
    SetNotNull(Name, bool),
    DropConstraint {
        name: Name,
        if_exists: bool,
    },
    SetType {
        name: Name,
        data_type: TypeName,
        collation: Option<QualifiedName>,
        using: Option<Box<Expr>>,
    },
}
