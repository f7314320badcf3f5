//! Bound statements, ready for the caller to run.

use fuselane_plan::Query;
use fuselane_types::{CatalogName, DataType, Object, TableDefinition, Value};

use crate::{NamedOption, OptionValue, ParsedStatement};

/// A `table` is named as its definition spells it.
///
/// A query of rows to store has the table's columns in order, of exactly their types, and fails
/// with `ErrorKind::Constraint` where a CHECK does not hold. NOT NULL and keys are left to the
/// caller, as is finding out whether a name to create is taken or a name to drop exists.
///
/// Values that a column may have to widen for keep their own type, and then no CHECK is made. The
/// caller chooses the column's type from the values, and finishes with [`crate::convert_rows`].
#[derive(Clone, Debug)]
pub enum Statement {
    Query(Query),
    Explain {
        options: ExplainOptions,
        statement: Box<Statement>,
    },
    CreateTable {
        definition: TableDefinition,
        rows: Option<Query>,
        if_exists: IfExists,
    },
    CreateView {
        definition: Object,
        if_exists: IfExists,
    },
    CreateType {
        name: CatalogName,
        source: TypeSource,
        if_exists: IfExists,
    },
    /// A `CreateTable` or `CreateView` of something that only this connection sees.
    Temporary(Box<Statement>),
    /// A unique index is a further key of the table.
    CreateIndex {
        name: Option<String>,
        table: CatalogName,
        columns: Vec<usize>,
        unique: bool,
        /// What follows `USING` and `WITH`.
        method: Option<String>,
        options: Vec<NamedOption>,
        if_exists: IfExists,
    },
    /// Also `COPY … FROM`.
    Insert {
        table: CatalogName,
        rows: Query,
    },
    /// `rows` gives a row id, then that whole row's new values; no row id comes twice. `assigned`
    /// lists the columns that may have changed.
    Update {
        table: CatalogName,
        rows: Query,
        assigned: Vec<usize>,
    },
    /// `row_ids` gives each row id once.
    Delete {
        table: CatalogName,
        row_ids: Query,
    },
    Truncate {
        tables: Vec<CatalogName>,
    },
    Drop {
        kind: ObjectKind,
        names: Vec<CatalogName>,
        if_exists: bool,
        /// The views that `CASCADE` takes too.
        dependents: Vec<CatalogName>,
    },
    RenameView {
        view: CatalogName,
        new_name: String,
    },
    /// The table gets `definition`, whose name may be new. If there are `rows` they replace the
    /// table's; otherwise the columns' types and order and the keys' columns are as before.
    AlterTable {
        table: CatalogName,
        definition: TableDefinition,
        rows: Option<Query>,
    },
    CopyTo {
        rows: Query,
        path: String,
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
    ShowTables,
    /// The columns of a table, view, file or query.
    Describe(TableDefinition),
    Begin {
        read_only: bool,
    },
    Commit,
    Rollback,
    Checkpoint,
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

#[derive(Clone, Debug)]
pub enum TypeSource {
    Given(DataType),
    /// An ENUM of the texts of the one column's values, without NULL, in the order of their first rows.
    Labels(Query),
}

/// What `CREATE` does when the name is taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IfExists {
    Fail,
    Replace,
    Keep,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ObjectKind {
    Table,
    View,
    Index,
    Type,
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
