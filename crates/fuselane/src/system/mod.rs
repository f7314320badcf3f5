//! What the database says about itself: `information_schema`, `DESCRIBE` and `SHOW`.
//!
//! The tables here are made from the catalog when a statement names them. The catalogs of
//! PostgreSQL and DuckDB are views over them, in `views`.

mod constraints;
mod objects;
mod relations;

use fuselane_sql::Statement;
use fuselane_types::DataType::{self, BigInt, Boolean, Integer, Text};
use fuselane_types::{CatalogName, Result, TableDefinition, Value};

use crate::catalog::{Snapshot, StatementCatalog};
use crate::rows::Listing;
use crate::settings::Settings;

type Maker = fn(&StatementCatalog<'_>) -> Listing;

const TABLES: &[(&str, Maker)] = &[
    ("check_constraints", constraints::checks),
    ("columns", relations::columns),
    ("constraint_column_usage", constraints::column_usage),
    ("constraint_table_usage", constraints::table_usage),
    ("databases", objects::databases),
    ("indexes", constraints::indexes),
    ("key_column_usage", constraints::key_columns),
    ("objects", objects::objects),
    ("referential_constraints", constraints::references),
    ("routines", objects::routines),
    ("schemata", objects::schemas),
    ("sequences", objects::sequences),
    ("table_constraints", constraints::constraints),
    ("tables", relations::tables),
    ("types", objects::types),
    ("views", relations::views),
];

/// A table of `information_schema`.
pub fn table(catalog: &StatementCatalog<'_>, name: &str) -> Option<Listing> {
    TABLES.iter().find(|(known, _)| *known == name).map(|(_, make)| make(catalog))
}

/// The rows of a `DESCRIBE` or a `SHOW`, if the statement is one.
pub fn listing(catalog: &StatementCatalog<'_>, statement: &Statement) -> Result<Option<Listing>> {
    Ok(Some(match statement {
        Statement::ShowTables(names) => {
            Listing::new(&[("name", Text)], names.iter().map(|it| vec![it.cell()]))
        }
        Statement::Describe(table) => describe(table),
        Statement::Show { name } => show(catalog.settings, name.as_deref())?,
        _ => return Ok(None),
    }))
}

fn describe(table: &TableDefinition) -> Listing {
    let rows = table.columns.iter().enumerate().map(|(index, column)| {
        let primary = table.keys.iter().any(|key| key.primary && key.columns.contains(&index));
        let key = if primary { Some("PRI") } else { table.is_key(index).then_some("UNI") };
        row![
            column.name,
            column.data_type.to_string(),
            yes_no(!column.not_null),
            key,
            column.default,
            NULL
        ]
    });
    listing_of("column_name column_type null key default extra", rows)
}

fn show(settings: &Settings, name: Option<&str>) -> Result<Listing> {
    if let Some(name) = name {
        return Ok(Listing::new(&[(name, Text)], [row![settings.get(name)?]]));
    }
    let rows = settings.list()?.into_iter().map(|row| row.iter().map(Cell::cell).collect());
    Ok(listing_of("name value description", rows))
}

/// `columns` has their names, each with `#` after it for an INTEGER, `##` for a BIGINT or `?` for a BOOLEAN.
fn listing_of(columns: &str, rows: impl IntoIterator<Item = Vec<Value>>) -> Listing {
    const MARKS: [(&str, DataType); 4] =
        [("##", BigInt), ("#", Integer), ("?", Boolean), ("", Text)];
    let columns = columns.split_whitespace();
    let typed = columns.filter_map(|word| {
        MARKS.iter().find_map(|(mark, own)| Some((word.strip_suffix(mark)?, *own)))
    });
    Listing::new(&typed.collect::<Vec<_>>(), rows)
}

const NULL: Option<&str> = None;

/// What can stand in a row of a listing.
trait Cell {
    fn cell(&self) -> Value;
}

macro_rules! cells {
    ($($own:ty => $make:expr),*) => {
        $(impl Cell for $own {
            fn cell(&self) -> Value {
                ($make)(self)
            }
        })*
    };
}

cells!(
    &str => |text: &&str| Value::text(text),
    String => |text: &String| Value::text(text),
    &String => |text: &&String| Value::text(text),
    bool => |&value| Value::Bool(value),
    usize => |&number| Value::Int(number as i128),
    i64 => |&number: &i64| Value::Int(number.into())
);

impl<T: Cell> Cell for Option<T> {
    fn cell(&self) -> Value {
        self.as_ref().map_or(Value::Null, Cell::cell)
    }
}

macro_rules! row {
    ($($cell:expr),*) => { vec![$($crate::system::Cell::cell(&$cell)),*] };
}
use row;

fn yes_no(value: bool) -> &'static str {
    if value { "YES" } else { "NO" }
}

/// The database, the schema and the name.
fn place(database: &Snapshot, name: &CatalogName) -> Vec<Value> {
    row![&*database.name, name.schema, name.name]
}

fn comment_on<'c>(comments: &'c [(String, String)], name: &str) -> Option<&'c String> {
    comments.iter().find(|(part, _)| part.eq_ignore_ascii_case(name)).map(|(_, text)| text)
}
