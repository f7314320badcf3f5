//! Definitions as the SQL that would make them again.

use fuselane_store::Catalog;
use fuselane_types::{
    CatalogName, ColumnDefinition, DataType, Deferral, Definition, ForeignKey, Generation,
    IndexDefinition, Object, ObjectKind, OnChange, SequenceDefinition, TableDefinition, fold_name,
};

pub fn quoted_name(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

pub fn quoted_text(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}

pub fn name_list<'a>(names: impl IntoIterator<Item = &'a String>) -> String {
    names.into_iter().map(|name| quoted_name(name)).collect::<Vec<_>>().join(", ")
}

fn column_list(table: &TableDefinition, columns: &[usize]) -> String {
    name_list(columns.iter().map(|&at| &table.columns[at].name))
}

fn constraint_name(name: &Option<String>) -> String {
    name.iter().map(|name| format!("CONSTRAINT {} ", quoted_name(name))).collect()
}

/// The type from `CREATE TYPE` that a column was declared with, unless that has been dropped since.
pub fn declared_type<'c>(
    catalog: &'c Catalog,
    column: &ColumnDefinition,
) -> Option<&'c CatalogName> {
    let object = catalog.object(ObjectKind::Type, column.type_name.as_ref()?)?;
    matches!(object.definition, Definition::Type(own) if own == column.data_type)
        .then_some(&object.name)
}

/// The sequence that an identity or serial column owns.
pub fn sequence_of<'c>(
    catalog: &'c Catalog,
    table: &CatalogName,
    column: &str,
) -> Option<(&'c CatalogName, &'c SequenceDefinition)> {
    catalog.objects().find_map(|object| {
        let sequence = object.as_sequence()?;
        let owner = sequence.owner.as_ref()?;
        let is_it = object.name.sibling(&owner.table).is(table)
            && fold_name(&owner.column) == fold_name(column);
        is_it.then_some((&object.name, sequence))
    })
}

fn sequence_options(sequence: &SequenceDefinition) -> String {
    let SequenceDefinition { start, increment, least, greatest, cycles, .. } = sequence;
    let cycle = if *cycles { " CYCLE" } else { "" };
    format!("START {start} INCREMENT {increment} MINVALUE {least} MAXVALUE {greatest}{cycle}")
}

pub struct Scribe<'c> {
    pub stored: &'c Catalog,
    /// Even the schema `main` is written, so that the search path cannot matter.
    pub names_main: bool,
}

impl<'c> Scribe<'c> {
    pub fn of(stored: &'c Catalog) -> Self {
        Self { stored, names_main: false }
    }

    pub fn name(&self, name: &CatalogName) -> String {
        match name.is_in_default_schema() && !self.names_main {
            true => quoted_name(&name.name),
            false => format!("{}.{}", quoted_name(&name.schema), quoted_name(&name.name)),
        }
    }

    pub fn object_name(&self, object: &Object) -> String {
        match object.kind() {
            ObjectKind::Schema => quoted_name(&object.name.name),
            _ => self.name(&object.name),
        }
    }

    fn column(&self, table: &CatalogName, column: &ColumnDefinition) -> String {
        let data_type = match (declared_type(self.stored, column), column.data_type, column.length)
        {
            (Some(name), ..) => self.name(name),
            (_, DataType::Decimal { .. }, _) if column.widens => "NUMERIC".into(),
            (_, own, Some(length)) => format!("{own}({length})"),
            (_, own, None) => own.to_string(),
        };
        let mut text = format!("{} {data_type}", quoted_name(&column.name));
        text.extend(column.collation.iter().map(|name| format!(" COLLATE {}", quoted_name(name))));
        text.extend(column.not_null.then_some(" NOT NULL"));
        text.extend(column.default.iter().map(|value| match column.generation {
            Generation::WhenOmitted => format!(" DEFAULT {value}"),
            Generation::Computed => format!(" GENERATED ALWAYS AS ({value}) STORED"),
            Generation::Identity | Generation::IdentityAlways => {
                let when =
                    if column.generation == Generation::Identity { "BY DEFAULT" } else { "ALWAYS" };
                let options =
                    sequence_of(self.stored, table, &column.name).map(|(name, sequence)| {
                        format!(
                            " (SEQUENCE NAME {} {})",
                            self.name(name),
                            sequence_options(sequence)
                        )
                    });
                format!(" GENERATED {when} AS IDENTITY{}", options.unwrap_or_default())
            }
        }));
        text
    }

    pub fn foreign_key(&self, table: &TableDefinition, key: &ForeignKey) -> String {
        let [name, own, parent, theirs] = [
            quoted_name(&key.name),
            column_list(table, &key.columns),
            self.name(&key.parent),
            name_list(&key.parent_columns),
        ];
        let mut text =
            format!("CONSTRAINT {name} FOREIGN KEY ({own}) REFERENCES {parent} ({theirs})");
        text.extend(key.matches_fully.then_some(" MATCH FULL"));
        for (event, action) in [("UPDATE", key.on_update), ("DELETE", key.on_delete)] {
            text.extend(
                (action != OnChange::NoAction).then(|| format!(" ON {event} {}", action.sql())),
            );
        }
        text.extend((key.deferral != Deferral::NotDeferrable).then_some(" DEFERRABLE"));
        text.extend((key.deferral == Deferral::Deferred).then_some(" INITIALLY DEFERRED"));
        text
    }

    /// The statement that makes an empty table like this one.
    pub fn table(&self, table: &TableDefinition) -> String {
        let columns = table.columns.iter().map(|column| self.column(&table.name, column));
        let keys = table.keys.iter().map(|key| {
            let kind = if key.primary { "PRIMARY KEY" } else { "UNIQUE" };
            format!("{}{kind} ({})", constraint_name(&key.name), column_list(table, &key.columns))
        });
        let checks = table
            .checks
            .iter()
            .map(|it| format!("{}CHECK ({})", constraint_name(&it.name), it.sql));
        let foreign = table.foreign_keys.iter().map(|key| self.foreign_key(table, key));
        let parts: Vec<String> = columns.chain(keys).chain(checks).chain(foreign).collect();
        format!("CREATE TABLE {} ({})", self.name(&table.name), parts.join(", "))
    }

    pub fn index(
        &self,
        table: &TableDefinition,
        index: &IndexDefinition,
        is_unique: bool,
    ) -> String {
        let (name, on) = (quoted_name(&index.name), self.name(&table.name));
        let (unique, columns) =
            (if is_unique { "UNIQUE " } else { "" }, column_list(table, &index.columns));
        format!("CREATE {unique}INDEX {name} ON {on} ({columns}) {}", index.method)
    }

    /// A view that `is_deferred` is made even if its tables are not there.
    pub fn object(&self, object: &Object, is_deferred: bool) -> String {
        let name = self.object_name(object);
        match &object.definition {
            Definition::Schema => format!("CREATE SCHEMA IF NOT EXISTS {name}"),
            Definition::Type(data_type) => format!("CREATE TYPE {name} AS {data_type}"),
            Definition::Domain(sql) => format!("CREATE DOMAIN {name} AS {sql}"),
            Definition::Macro(text) | Definition::TableMacro(text) => {
                format!("CREATE MACRO {name}{text}")
            }
            Definition::Sequence(sequence) => {
                format!(
                    "CREATE SEQUENCE {name} AS {} {}",
                    sequence.data_type,
                    sequence_options(sequence)
                )
            }
            Definition::View(view) => {
                let names = name_list(&view.column_names);
                let names = if names.is_empty() { names } else { format!(" ({names})") };
                let option = if is_deferred { " WITH (DEFER_BINDING)" } else { "" };
                format!("CREATE VIEW {name}{names}{option} AS {}", view.sql)
            }
        }
    }
}
