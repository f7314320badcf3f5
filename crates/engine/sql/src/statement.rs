//! Bound statements, ready for the caller to run.

use fuselane_plan::Query;
use fuselane_types::{DataType, TableDefinition, Value};

use crate::{
    Address, DatabaseId, Edit, IfExists, NamedOption, OptionValue, ParsedStatement, SchemaName,
    Write,
};

#[derive(Clone, Debug)]
pub enum Statement {
    Query(Query),
    Explain {
        options: ExplainOptions,
        statement: Box<Statement>,
    },
    /// Changes the catalog, in these steps.
    Define(Vec<(DatabaseId, Edit)>),
    Write(Box<Write>),
    CopyTo {
        rows: Query,
        /// Absent for `STDOUT`.
        path: Option<String>,
        options: Vec<NamedOption>,
    },
    /// Names of settings are in lower case.
    Set {
        name: String,
        value: OptionValue,
    },
    /// Without a name, every setting.
    Reset {
        name: Option<String>,
    },
    /// Without a name, every setting.
    Show {
        name: Option<String>,
    },
    ShowTables(Vec<String>),
    /// The columns of a table, view, file or query.
    Describe(TableDefinition),
    Begin {
        read_only: bool,
    },
    Commit,
    Rollback,
    /// Names of savepoints are in lower case.
    Savepoint(String),
    Release(String),
    RollbackTo(String),
    Checkpoint,
    /// Of every table of the current database, if none is named.
    Vacuum(Vec<Address>),
    /// Copies the current database into a new file.
    BackUp(String),
    Transfer(Transfer),
    /// Makes a schema the whole search path, and its database the current one.
    Use(SchemaName),
    Attach {
        path: String,
        name: Option<String>,
        read_only: bool,
        if_exists: IfExists,
    },
    Detach {
        name: String,
        if_exists: bool,
    },
    RenameDatabase {
        name: String,
        alias: String,
        if_exists: bool,
    },
    /// Names of prepared statements are in lower case.
    Prepare {
        name: String,
        statement: ParsedStatement,
    },
    Execute {
        name: String,
        parameters: Vec<(Value, DataType)>,
        /// Empty, or the name of each value's parameter.
        names: Vec<String>,
    },
    /// A variable that is NULL is not kept.
    SetVariable {
        name: String,
        value: (Value, DataType),
    },
    /// Without a name, every prepared statement.
    Deallocate {
        name: Option<String>,
    },
    /// Such as `ALTER TABLE IF EXISTS` of a missing table.
    Nothing,
}

/// Moves a whole database.
#[derive(Clone, Debug)]
pub enum Transfer {
    Export { database: DatabaseId, folder: String, options: Vec<NamedOption> },
    Import { folder: String },
    Copy { from: DatabaseId, to: String, with_rows: bool },
}

impl Statement {
    /// The query that running the statement starts with.
    pub fn query(&self) -> Option<&Query> {
        match self {
            Self::Query(rows) | Self::CopyTo { rows, .. } => Some(rows),
            Self::Explain { options, statement } => statement.query().filter(|_| options.analyze),
            Self::Define(edits) => edits.iter().find_map(|(_, edit)| edit.query()),
            Self::Write(write) => Some(&write.rows),
            _ => None,
        }
    }

    /// The databases that running the statement changes, in order.
    pub fn changed_databases(&self) -> Vec<DatabaseId> {
        let mut all = match self {
            Self::Explain { options, statement } if options.analyze => {
                statement.changed_databases()
            }
            Self::Define(edits) => edits.iter().map(|(database, _)| *database).collect(),
            Self::Write(write) => vec![write.table.database],
            _ => Vec::new(),
        };
        all.sort_unstable();
        all.dedup();
        all
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ExplainOptions {
    pub stage: ExplainStage,
    pub analyze: bool,
    pub format: ExplainFormat,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum ExplainFormat {
    #[default]
    Text,
    Json,
    Html,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum ExplainStage {
    /// The optimized relational plan.
    #[default]
    Plan,
    /// The relational plan before optimizing.
    Bound,
    HiRes,
    LoRes,
    Llvm,
    /// The machine code that LLVM makes.
    Assembly,
    Cpp,
    Cost,
}
