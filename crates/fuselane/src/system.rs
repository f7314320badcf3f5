//! What the database says about itself: `information_schema`, `DESCRIBE` and `SHOW`.

use fuselane_sql::{Catalog, Relation, Statement};
use fuselane_types::DataType::{self, Integer, Text};
use fuselane_types::{CatalogName, DEFAULT_SCHEMA, ObjectKind, Result, TableDefinition, Value};

use crate::catalog::StatementCatalog;
use crate::definitions::{create_table_sql, create_view_sql, quoted_name, quoted_relation};
use crate::rows::Listing;
use crate::settings::Settings;

const CATALOG: &str = "fuselane";

/// A table of `information_schema`.
pub fn table(catalog: &StatementCatalog<'_>, name: &str) -> Result<Option<Listing>> {
    Ok(Some(match name {
        "columns" => columns(catalog),
        "indexes" => indexes(catalog),
        "key_column_usage" => key_column_usage(catalog),
        "routines" => routines(),
        "schemata" => Listing::new(
            &[("catalog_name", Text), ("schema_name", Text)],
            [texts([CATALOG, DEFAULT_SCHEMA])],
        ),
        "table_constraints" => table_constraints(catalog),
        "tables" => tables(catalog),
        "views" => {
            let views =
                catalog.stored.objects().filter_map(|v| Some(about(&v.name, [&v.as_view()?.sql])));
            about_tables(&[("view_definition", Text)], views)
        }
        _ => return Ok(None),
    }))
}

/// The rows of a `DESCRIBE` or a `SHOW`, if the statement is one.
pub fn listing(catalog: &StatementCatalog<'_>, statement: &Statement) -> Result<Option<Listing>> {
    Ok(Some(match statement {
        Statement::ShowTables => show_tables(catalog),
        Statement::Describe(table) => describe(table),
        Statement::Show { name } => show(catalog.settings, name.as_deref())?,
        _ => return Ok(None),
    }))
}

fn describe(table: &TableDefinition) -> Listing {
    let rows = table.columns.iter().enumerate().map(|(index, column)| {
        let primary = table.keys.iter().any(|key| key.primary && key.columns.contains(&index));
        let unique = table.keys.iter().any(|key| key.columns == [index]);
        let key = if primary { Some("PRI") } else { unique.then_some("UNI") };
        let mut row =
            texts([&column.name, &column.data_type.to_string(), yes_no(!column.not_null)]);
        row.extend([optional(key), optional(column.default.as_deref()), Value::Null]);
        row
    });
    Listing::new(
        &["column_name", "column_type", "null", "key", "default", "extra"].map(|n| (n, Text)),
        rows,
    )
}

fn show_tables(catalog: &dyn Catalog) -> Listing {
    Listing::new(&[("name", Text)], catalog.relation_names().iter().map(|own| texts([&own.name])))
}

fn show(settings: &Settings, name: Option<&str>) -> Result<Listing> {
    if let Some(name) = name {
        return Ok(Listing::new(&[(name, Text)], [texts([&settings.get(name)?])]));
    }
    let rows = settings.list()?.into_iter().map(|row| texts(row.each_ref().map(String::as_str)));
    Ok(Listing::new(&["name", "value", "description"].map(|name| (name, Text)), rows))
}

fn texts<const N: usize>(texts: [&str; N]) -> Vec<Value> {
    texts.map(Value::text).into()
}

fn optional(text: Option<&str>) -> Value {
    text.map_or(Value::Null, Value::text)
}

fn number(value: impl TryInto<i128>) -> Value {
    value.try_into().map_or(Value::Null, Value::Int)
}

fn yes_no(value: bool) -> &'static str {
    if value { "YES" } else { "NO" }
}

/// The start of a row about a table or view.
fn about<const N: usize>(table: &CatalogName, more: [&str; N]) -> Vec<Value> {
    [texts([CATALOG, &table.schema, &table.name]), texts(more)].concat()
}

/// Each row comes from `about`.
fn about_tables(columns: &[(&str, DataType)], rows: impl Iterator<Item = Vec<Value>>) -> Listing {
    let place = [("table_catalog", Text), ("table_schema", Text), ("table_name", Text)];
    Listing::new(&[&place, columns].concat(), rows)
}

fn tables(catalog: &StatementCatalog<'_>) -> Listing {
    let row = |name: CatalogName| match (
        catalog.stored.table(&name),
        catalog.stored.object(ObjectKind::View, &name),
    ) {
        _ if catalog.registered.contains_key(&name.folded()) => {
            [about(&name, ["FOREIGN"]), vec![Value::Null]].concat()
        }
        (Some(table), _) => about(&name, ["BASE TABLE", &create_table_sql(table.definition())]),
        (None, view) => {
            about(&name, ["VIEW", &view.map(|view| create_view_sql(view)).unwrap_or_default()])
        }
    };
    about_tables(
        &[("table_type", Text), ("sql", Text)],
        catalog.relation_names().into_iter().map(row),
    )
}

fn columns(catalog: &StatementCatalog<'_>) -> Listing {
    let mut rows = Vec::new();
    for name in catalog.relation_names() {
        let Some(table) = definition_of(catalog, &name) else { continue };
        for (index, column) in table.columns.iter().enumerate() {
            let (precision, scale) = match column.data_type {
                DataType::Decimal { precision, scale } => (number(precision), number(scale)),
                _ => (Value::Null, Value::Null),
            };
            let mut row = about(&name, [&column.name]);
            row.extend([number(index + 1), optional(column.default.as_deref())]);
            row.extend(texts([yes_no(!column.not_null), &column.data_type.to_string()]));
            row.extend([precision, scale, optional(column.collation.as_deref())]);
            rows.push(row);
        }
    }
    let columns = [
        ("column_name", Text),
        ("ordinal_position", Integer),
        ("column_default", Text),
        ("is_nullable", Text),
        ("data_type", Text),
        ("numeric_precision", Integer),
        ("numeric_scale", Integer),
        ("collation_name", Text),
    ];
    about_tables(&columns, rows.into_iter())
}

/// A view whose tables or files are gone has no columns to list.
fn definition_of(catalog: &StatementCatalog<'_>, name: &CatalogName) -> Option<TableDefinition> {
    if let Relation::Table { definition, .. } = catalog.relation(name).ok()?? {
        return Some((*definition).clone());
    }
    let describe = fuselane_sql::parse(&format!("DESCRIBE {}", quoted_relation(name))).ok()?;
    if catalog.is_listing_views.replace(true) {
        return None;
    }
    let bound = fuselane_sql::bind(&describe[0], catalog, &[]);
    catalog.is_listing_views.set(false);
    if let Statement::Describe(definition) = bound.ok()? { Some(definition) } else { None }
}

fn indexes(catalog: &StatementCatalog<'_>) -> Listing {
    let mut rows = Vec::new();
    for stored in catalog.stored.tables() {
        let table = stored.definition();
        for (number, index) in stored.indexes().iter().map(|index| index.definition()).enumerate() {
            let (key, method) = (table.keys.get(number), index.method);
            let columns: Vec<_> =
                index.columns.iter().map(|&at| quoted_name(&table.columns[at].name)).collect();
            let [name, on, columns] =
                [quoted_name(&index.name), quoted_relation(&table.name), columns.join(", ")];
            let unique = if key.is_some() { "UNIQUE " } else { "" };
            let sql = format!("CREATE {unique}INDEX {name} ON {on} ({columns}) {method}");
            let mut row = about(&table.name, [&index.name, yes_no(key.is_some())]);
            row.push(optional(key.is_none_or(|key| key.name.is_some()).then_some(&sql)));
            rows.push(row);
        }
    }
    about_tables(&["index_name", "is_unique", "sql"].map(|name| (name, Text)), rows.into_iter())
}

fn table_constraints(catalog: &StatementCatalog<'_>) -> Listing {
    let rows = catalog.stored.tables().map(|table| table.definition()).flat_map(|table| {
        let keys = table.keys.iter().map(|key| if key.primary { "PRIMARY KEY" } else { "UNIQUE" });
        let kinds = keys.chain(std::iter::repeat("CHECK"));
        let names = table.constraint_names().into_iter();
        names.zip(kinds).map(|(name, kind)| about(&table.name, [&name, kind]))
    });
    about_tables(&[("constraint_name", Text), ("constraint_type", Text)], rows)
}

fn key_column_usage(catalog: &StatementCatalog<'_>) -> Listing {
    let mut rows = Vec::new();
    for table in catalog.stored.tables().map(|table| table.definition()) {
        for (key, name) in table.keys.iter().zip(table.constraint_names()) {
            for (position, &index) in key.columns.iter().enumerate() {
                let names = about(&table.name, [&name, &table.columns[index].name]);
                rows.push([names, vec![number(position + 1)]].concat());
            }
        }
    }
    let columns = [("constraint_name", Text), ("column_name", Text), ("ordinal_position", Integer)];
    about_tables(&columns, rows.into_iter())
}

fn routines() -> Listing {
    let rows = fuselane_functions::entries().flat_map(|entry| {
        entry.names.into_iter().map(move |name| texts([name, "FUNCTION", entry.description]))
    });
    Listing::new(&["routine_name", "routine_type", "description"].map(|name| (name, Text)), rows)
}
