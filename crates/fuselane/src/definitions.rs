//! Definitions as the SQL that would make them again.

use fuselane_types::{CatalogName, DataType, Object, TableDefinition};

pub fn quoted_name(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

pub fn quoted_relation(name: &CatalogName) -> String {
    match name.is_in_default_schema() {
        true => quoted_name(&name.name),
        false => format!("{}.{}", quoted_name(&name.schema), quoted_name(&name.name)),
    }
}

fn name_list<'a>(names: impl Iterator<Item = &'a String>) -> String {
    names.map(|name| quoted_name(name)).collect::<Vec<_>>().join(", ")
}

fn constraint_name(name: &Option<String>) -> String {
    name.iter().map(|name| format!("CONSTRAINT {} ", quoted_name(name))).collect()
}

/// The statement that makes an empty table like this one.
pub fn create_table_sql(table: &TableDefinition) -> String {
    let columns = table.columns.iter().map(|column| {
        let mut text = match column.data_type {
            DataType::Decimal { .. } if column.widens => {
                format!("{} NUMERIC", quoted_name(&column.name))
            }
            own => format!("{} {own}", quoted_name(&column.name)),
        };
        text.extend(column.collation.iter().map(|name| format!(" COLLATE {}", quoted_name(name))));
        text.extend(column.not_null.then_some(" NOT NULL"));
        text.extend(column.default.iter().map(|value| format!(" DEFAULT {value}")));
        text
    });
    let keys = table.keys.iter().map(|key| {
        let names = name_list(key.columns.iter().map(|&index| &table.columns[index].name));
        let kind = if key.primary { "PRIMARY KEY" } else { "UNIQUE" };
        format!("{}{kind} ({names})", constraint_name(&key.name))
    });
    let checks = table
        .checks
        .iter()
        .map(|check| format!("{}CHECK ({})", constraint_name(&check.name), check.sql));
    let parts: Vec<String> = columns.chain(keys).chain(checks).collect();
    format!("CREATE TABLE {} ({})", quoted_relation(&table.name), parts.join(", "))
}

pub fn create_view_sql(object: &Object) -> String {
    let view = object.as_view().cloned().unwrap_or_default();
    let names = name_list(view.column_names.iter());
    let names = if names.is_empty() { names } else { format!(" ({names})") };
    format!("CREATE VIEW {}{names} AS {}", quoted_relation(&object.name), view.sql)
}
