//! What the binder needs to know about the database.

use std::sync::Arc;

use fuselane_plan::Query;
use fuselane_types::{
    Allowance, DataType, Error, Field, Object, ObjectKind, Result, Table, TableDefinition, Value,
    fold_name,
};

use crate::{Address, DatabaseId, Effects, SchemaName, Statement};

/// What a database in memory is called. The name means the connection's own database in any case.
pub const OWN_NAME: &str = "fuselane";

/// The names that a statement can use. Names arrive as written, and are matched ignoring case.
pub trait Catalog {
    /// In the order of their ids.
    fn database_names(&self) -> Vec<&str> {
        vec![OWN_NAME, "temp"]
    }

    fn database(&self, name: &str) -> Option<DatabaseId> {
        let name = fold_name(name);
        let position = self.database_names().iter().rposition(|own| fold_name(own) == name);
        position.map(DatabaseId).or(match name.as_str() {
            OWN_NAME | "memory" => Some(DatabaseId::OWN),
            "pg_temp" => Some(DatabaseId::TEMPORARY),
            _ => None,
        })
    }

    /// The current database, and the schemas to look for names in.
    fn search_path(&self) -> (DatabaseId, &[SchemaName]) {
        (DatabaseId::OWN, &[])
    }

    fn table(&self, address: &Address) -> Option<NamedTable>;

    fn tables(&self, database: DatabaseId) -> Vec<Arc<TableDefinition>>;

    fn object(&self, _kind: ObjectKind, _address: &Address) -> Option<Arc<Object>> {
        None
    }

    fn objects(&self, _database: DatabaseId) -> Vec<Arc<Object>> {
        Vec::new()
    }

    fn effects(&self) -> Arc<Effects> {
        Arc::default()
    }

    /// A table of `information_schema`. The name is in lower case.
    fn system_table(&self, name: &str) -> Result<Option<Arc<dyn Table>>>;

    /// The rows of `FROM 'path'`.
    fn file(&self, path: &str) -> Result<Arc<dyn Table>>;

    /// The rows of a call such as `read_csv(…)`, or `None` if there is no such function. The name
    /// is in lower case. `range` and `generate_series` never get here.
    fn table_function(
        &self,
        name: &str,
        arguments: &[OptionValue],
        options: &[NamedOption],
    ) -> Result<Option<Arc<dyn Table>>>;

    /// The rows that `COPY … FROM` loads into `fields`. The binder matches the result's columns to
    /// `fields` by position, and casts those whose types differ.
    fn copy_source(
        &self,
        path: &str,
        options: &[NamedOption],
        fields: &[Field],
    ) -> Result<Arc<dyn Table>>;

    /// As `copy_source`, for `STDIN`. `rows` are those that follow the statement in its text.
    fn copy_input(
        &self,
        _rows: Option<Arc<[u8]>>,
        _options: &[NamedOption],
        _fields: &[Field],
    ) -> Result<Arc<dyn Table>> {
        Err(Error::unsupported("COPY from STDIN is not supported here"))
    }

    fn settings(&self) -> Settings;

    /// The value of a setting, whose name is in lower case.
    fn setting(&self, name: &str) -> Result<String> {
        Err(Error::binding(format!("unknown setting \"{name}\"")))
    }

    /// What `SET VARIABLE` has given a name, which is in lower case.
    fn variable(&self, _name: &str) -> Option<(Value, DataType)> {
        None
    }

    /// A function of the program. The name is in lower case.
    fn function(&self, _name: &str) -> Option<Arc<dyn ProgramFunction>> {
        None
    }

    /// The rows of a `DESCRIBE` or a `SHOW`.
    fn listing(&self, _statement: &Statement) -> Result<Arc<dyn Table>> {
        Err(Error::unsupported("DESCRIBE or SHOW inside a query is not supported here"))
    }

    /// Starts the sequence of [`Self::next_seed`].
    fn set_seed(&self, _seed: f64) {}

    /// After `setseed`, the seed for one more use of random numbers.
    fn next_seed(&self) -> Option<i64> {
        None
    }

    /// The memory limit and the cancellation that binding obeys.
    fn allowance(&self) -> Allowance {
        Allowance::default()
    }

    /// Runs a query whose few rows binding needs: a `PIVOT`'s columns, or a `LIMIT`.
    fn evaluate(&self, _query: Query) -> Result<Vec<Vec<Value>>> {
        Err(Error::unsupported(
            "a PIVOT without a list, or a LIMIT from a query, is not supported here",
        ))
    }
}

#[derive(Clone, Debug)]
pub struct NamedTable {
    pub database: DatabaseId,
    pub definition: Arc<TableDefinition>,
    /// Its fields are the definition's columns, in order.
    pub rows: Arc<dyn Table>,
    /// Data of the program's, which no statement can change.
    pub is_registered: bool,
}

impl NamedTable {
    pub fn address(&self) -> Address {
        Address::new(self.database, &self.definition.name)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Settings {
    pub null_order: NullOrder,
    /// `/` gives a DOUBLE for two integers, as in DuckDB.
    pub divides_as_floats: bool,
    /// The value of `now()`, in microseconds since 1970 UTC.
    pub now: i64,
}

/// Where NULL sorts when `ORDER BY` does not say.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum NullOrder {
    /// Last ascending, first descending.
    #[default]
    Largest,
    /// First ascending, last descending.
    Smallest,
    First,
    Last,
}

/// A constant in the options of `COPY`, a table function or `SET`.
#[derive(Clone, Debug, PartialEq)]
pub enum OptionValue {
    Null,
    /// Also an option given without a value, such as `HEADER`.
    Boolean(bool),
    /// The digits as written.
    Number(String),
    /// A string or a bare word.
    Text(String),
    List(Vec<OptionValue>),
    Struct(Vec<(String, OptionValue)>),
}

/// A name in lower case, and its value.
pub type NamedOption = (String, OptionValue);

/// A function that the program around the engine computes.
pub trait ProgramFunction: Send + Sync {
    /// `None` stands for any type.
    fn parameters(&self) -> &[Option<DataType>];

    fn resolve(
        self: Arc<Self>,
        arguments: Vec<DataType>,
    ) -> Arc<dyn fuselane_types::ScalarFunction>;
}
