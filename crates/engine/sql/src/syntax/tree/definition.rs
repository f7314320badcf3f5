//! The syntax of the statements that change the catalog.

use fuselane_types::{Deferral, Generation, ObjectKind, OnChange};

use super::{Expr, Name, QualifiedName, Query, TypeName, Written};

/// What `CREATE` does when the name is taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IfExists {
    Fail,
    Replace,
    Keep,
}

pub enum Define {
    Create {
        name: QualifiedName,
        if_exists: IfExists,
        what: Creation,
    },
    CreateIndex(IndexSyntax),
    AlterTable {
        table: QualifiedName,
        if_exists: bool,
        actions: Vec<Alteration>,
    },
    AlterObject {
        kind: ObjectKind,
        name: QualifiedName,
        if_exists: bool,
        action: Amendment,
    },
    /// A name is of the first of `kinds` that has it.
    Drop {
        kinds: &'static [ObjectKind],
        names: Vec<QualifiedName>,
        if_exists: bool,
        cascade: bool,
    },
    Truncate {
        tables: Vec<QualifiedName>,
        restarts: bool,
        cascade: bool,
    },
    Comment {
        subject: Subject,
        name: QualifiedName,
        text: Expr,
    },
}

pub enum Creation {
    Schema,
    Table(Vec<TableElement>),
    TableAs {
        columns: Vec<Name>,
        query: Box<Query>,
        with_data: bool,
    },
    /// A view that `is_deferred` need not bind yet.
    View {
        columns: Vec<Name>,
        query: Written<Box<Query>>,
        is_deferred: bool,
    },
    Type(TypeName),
    /// A column's definition without the name, in which `VALUE` stands for the column.
    Domain(String),
    Enum(Vec<String>),
    EnumOf(Box<Query>),
    Sequence(Vec<SequenceOption>),
    Macro(Written<Vec<super::Macro>>),
}

pub struct IndexSyntax {
    pub name: Option<Name>,
    pub table: QualifiedName,
    pub keys: Vec<Expr>,
    pub unique: bool,
    pub method: Option<Name>,
    pub options: Vec<(String, Expr)>,
    pub condition: Option<Expr>,
    /// All that follows the table's name.
    pub text: String,
    pub if_exists: IfExists,
}

/// What a comment is on.
pub enum Subject {
    Object(&'static [ObjectKind]),
    Column,
    /// The name is that of its table.
    Constraint(Name),
}

/// A constraint written on a column becomes an element of its own.
pub enum TableElement {
    Column(Box<ColumnSyntax>),
    Check {
        name: Option<Name>,
        condition: Box<Written<Expr>>,
    },
    Key {
        name: Option<Name>,
        columns: Vec<Name>,
        primary: bool,
    },
    ForeignKey {
        name: Option<Name>,
        key: Box<ForeignKeySyntax>,
    },
    /// `including` has what is copied besides the columns, in capitals.
    Like {
        table: QualifiedName,
        including: Vec<&'static str>,
    },
}

pub struct ForeignKeySyntax {
    pub columns: Vec<Name>,
    pub parent: QualifiedName,
    /// Empty for the primary key.
    pub parent_columns: Vec<Name>,
    pub on_delete: OnChange,
    pub on_update: OnChange,
    pub matches_fully: bool,
    pub deferral: Deferral,
}

pub struct ColumnSyntax {
    pub name: Name,
    /// A generated column needs none.
    pub data_type: Option<TypeName>,
    pub collation: Option<QualifiedName>,
    pub not_null: bool,
    pub value: Option<ColumnValue>,
}

pub enum ColumnValue {
    Default(Written<Expr>),
    Computed(Written<Expr>),
    Identity(Generation, Vec<SequenceOption>),
}

pub enum SequenceOption {
    Type(TypeName),
    Increment(i64),
    Least(Option<i64>),
    Greatest(Option<i64>),
    Start(i64),
    Restart(Option<i64>),
    Cycles(bool),
    OwnedBy(Option<QualifiedName>),
    /// That of an identity column's sequence.
    Name(QualifiedName),
    /// `CACHE`, which changes no number.
    Ignored,
}

/// What `ALTER` does to an object as a whole.
pub enum Amendment {
    Rename(Name),
    SetSchema(Name),
    /// Such as `OWNER TO`, which concerns a PostgreSQL server. It only needs the object to exist.
    Needless,
    Sequence(Vec<SequenceOption>),
    /// The label goes last, or else before or after another.
    AddLabel {
        label: String,
        if_not_exists: bool,
        beside: Option<(String, bool)>,
    },
    RenameLabel(String, String),
}

pub enum Alteration {
    Whole(Amendment),
    RenameColumn(Name, Name),
    Add {
        elements: Vec<TableElement>,
        if_not_exists: bool,
    },
    DropColumn {
        name: Name,
        if_exists: bool,
        cascade: bool,
    },
    DropConstraint {
        name: Name,
        if_exists: bool,
        cascade: bool,
    },
    RenameConstraint(Name, Name),
    /// Every constraint is valid from the start.
    ValidateConstraint(Name),
    Column(Name, Box<ColumnAlteration>),
    /// The name is that of a column, and then the way to a field in it.
    Field(QualifiedName, Box<FieldChange>),
}

pub enum FieldChange {
    Add { data_type: TypeName, default: Option<Written<Expr>>, if_not_exists: bool },
    Drop { if_exists: bool },
    Rename(Name),
}

pub enum ColumnAlteration {
    SetDefault(Option<Written<Expr>>),
    SetNotNull(bool),
    SetType {
        data_type: Option<TypeName>,
        collation: Option<QualifiedName>,
        using: Option<Expr>,
    },
    AddIdentity(Generation, Vec<SequenceOption>),
    SetIdentity(Option<Generation>, Vec<SequenceOption>),
    DropIdentity {
        if_exists: bool,
    },
    DropExpression,
    /// `SET STATISTICS` and `SET STORAGE`, which tune what Fuselane does not have.
    Ignored,
}
