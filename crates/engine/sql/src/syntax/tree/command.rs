//! The syntax of statements.

use std::sync::Arc;

use super::{Change, Define, Expr, IfExists, Name, QualifiedName, Query, Table, With};
use crate::{ExplainOptions, Statement};

pub enum Command {
    /// Needs no binding.
    Ready(Statement),
    Query(Box<Query>),
    Explain(ExplainOptions, Box<Command>),
    Change(Option<With>, Box<Change>),
    Temporary(Box<Command>),
    Define(Box<Define>),
    Use(QualifiedName),
    Attach {
        path: Box<Expr>,
        name: Option<Name>,
        read_only: bool,
        if_exists: IfExists,
    },
    /// Of a schema or a database, or else of the search path.
    ShowTables(Option<QualifiedName>),
    /// `ANALYZE` or `VACUUM`, of all tables if none is named.
    Maintain {
        tables: Vec<QualifiedName>,
        compacts: bool,
    },
    /// `VACUUM INTO` a file.
    BackUp(Box<Expr>),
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
    /// Of the current database, unless one is named.
    Export(Option<Name>, Box<CopyFile>),
    Import(Box<Expr>),
    CopyDatabase {
        from: Name,
        to: Name,
        with_rows: bool,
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

impl From<Define> for Command {
    fn from(define: Define) -> Self {
        Self::Define(define.into())
    }
}

/// A tree, and the text that it came from.
pub struct Written<T> {
    pub tree: T,
    pub text: String,
}

pub enum RowSource {
    Query(Box<Query>),
    Table(Box<Table>),
}

pub struct CopyFile {
    /// Absent for `STDIN` and `STDOUT`.
    pub path: Option<Expr>,
    /// Those that follow `FROM STDIN` in the text.
    pub rows: Option<Arc<[u8]>>,
    pub options: Vec<(String, Expr)>,
}
