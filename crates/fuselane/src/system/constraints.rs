//! The listings of constraints and indexes.

use fuselane_types::{
    CatalogName, Deferral, ForeignKey, KeyDefinition, TableDefinition, Value, fold_name,
};

use super::{NULL, comment_on, listing_of, place, row, yes_no};
use crate::catalog::{Snapshot, StatementCatalog};
use crate::definitions::{Scribe, quoted_name};
use crate::rows::Listing;

const OF_CONSTRAINT: &str = "constraint_catalog constraint_schema constraint_name";
const OF_TABLE: &str = "table_catalog table_schema table_name";

#[derive(Clone, Copy)]
enum Kind<'t> {
    Key(&'t KeyDefinition),
    Check(&'t str),
    Foreign(&'t ForeignKey),
}

struct Constraint<'t> {
    database: &'t Snapshot,
    table: &'t TableDefinition,
    name: String,
    kind: Kind<'t>,
}

impl Constraint<'_> {
    fn place(&self) -> Vec<Value> {
        place(self.database, &self.table.name.sibling(&self.name))
    }

    fn table_place(&self) -> Vec<Value> {
        place(self.database, &self.table.name)
    }

    /// The table and the columns that a key or a foreign key is about.
    fn used(&self) -> (&CatalogName, Vec<&String>) {
        match self.kind {
            Kind::Key(key) => (
                &self.table.name,
                key.columns.iter().map(|&at| &self.table.columns[at].name).collect(),
            ),
            Kind::Foreign(key) => (&key.parent, key.parent_columns.iter().collect()),
            Kind::Check(_) => (&self.table.name, Vec::new()),
        }
    }

    /// The name of the key that a foreign key refers to, and the place in it of each column.
    fn referred(&self, foreign: &ForeignKey) -> Option<(String, Vec<usize>)> {
        let parent = self.database.stored.table(&foreign.parent)?.definition();
        parent.keys.iter().filter(|key| key.columns.len() == foreign.columns.len()).find_map(
            |key| {
                let position = |name: &String| {
                    key.columns
                        .iter()
                        .position(|&at| fold_name(&parent.columns[at].name) == fold_name(name))
                };
                Some((
                    parent.key_name(key),
                    foreign.parent_columns.iter().map(position).collect::<Option<_>>()?,
                ))
            },
        )
    }
}

fn all<'c>(catalog: &'c StatementCatalog<'_>) -> Vec<Constraint<'c>> {
    let mut all = Vec::new();
    for (_, database) in catalog.each_database() {
        for table in database.stored.tables().map(|table| table.definition()) {
            let kinds = table
                .keys
                .iter()
                .map(Kind::Key)
                .chain(table.checks.iter().map(|it| Kind::Check(&it.sql)));
            let kinds = kinds.chain(table.foreign_keys.iter().map(Kind::Foreign));
            all.extend(kinds.zip(table.constraint_names()).map(|(kind, name)| Constraint {
                database,
                table,
                name,
                kind,
            }));
        }
    }
    all
}

pub fn constraints(catalog: &StatementCatalog<'_>) -> Listing {
    let rows = all(catalog).into_iter().map(|own| {
        let (kind, deferral) = match own.kind {
            Kind::Key(key) => {
                (if key.primary { "PRIMARY KEY" } else { "UNIQUE" }, Deferral::NotDeferrable)
            }
            Kind::Check(_) => ("CHECK", Deferral::NotDeferrable),
            Kind::Foreign(key) => ("FOREIGN KEY", key.deferral),
        };
        let rest = row![
            kind,
            yes_no(deferral != Deferral::NotDeferrable),
            yes_no(deferral == Deferral::Deferred),
            "YES",
            (kind == "UNIQUE").then_some("YES"),
            comment_on(&own.table.part_comments, &own.name)
        ];
        [own.place(), own.table_place(), rest].concat()
    });
    let rest = "constraint_type is_deferrable initially_deferred enforced nulls_distinct constraint_comment";
    listing_of(&format!("{OF_CONSTRAINT} {OF_TABLE} {rest}"), rows)
}

pub fn checks(catalog: &StatementCatalog<'_>) -> Listing {
    let rows = all(catalog).into_iter().filter_map(|own| match own.kind {
        Kind::Check(sql) => Some([own.place(), row![format!("({sql})")]].concat()),
        _ => None,
    });
    listing_of(&format!("{OF_CONSTRAINT} check_clause"), rows)
}

pub fn key_columns(catalog: &StatementCatalog<'_>) -> Listing {
    let mut rows = Vec::new();
    for own in all(catalog) {
        let (columns, referred) = match own.kind {
            Kind::Key(key) => (&key.columns, None),
            Kind::Foreign(key) => (&key.columns, own.referred(key)),
            Kind::Check(_) => continue,
        };
        for (number, &at) in columns.iter().enumerate() {
            let rest = row![
                own.table.columns[at].name,
                number + 1,
                referred.as_ref().map(|it| it.1[number] + 1)
            ];
            rows.push([own.place(), own.table_place(), rest].concat());
        }
    }
    let rest = "column_name ordinal_position# position_in_unique_constraint#";
    listing_of(&format!("{OF_CONSTRAINT} {OF_TABLE} {rest}"), rows)
}

pub fn references(catalog: &StatementCatalog<'_>) -> Listing {
    let rows = all(catalog).into_iter().filter_map(|own| {
        let Kind::Foreign(key) = own.kind else { return None };
        let referred = place(own.database, &key.parent.sibling(&own.referred(key)?.0));
        let rest = row![
            if key.matches_fully { "FULL" } else { "NONE" },
            key.on_update.sql(),
            key.on_delete.sql()
        ];
        Some([own.place(), referred, rest].concat())
    });
    let rest = "unique_constraint_catalog unique_constraint_schema unique_constraint_name
        match_option update_rule delete_rule";
    listing_of(&format!("{OF_CONSTRAINT} {rest}"), rows)
}

pub fn column_usage(catalog: &StatementCatalog<'_>) -> Listing {
    let mut rows = Vec::new();
    for own in all(catalog) {
        let (table, columns) = own.used();
        rows.extend(
            columns
                .into_iter()
                .map(|it| [place(own.database, table), row![it], own.place()].concat()),
        );
    }
    listing_of(&format!("{OF_TABLE} column_name {OF_CONSTRAINT}"), rows)
}

pub fn table_usage(catalog: &StatementCatalog<'_>) -> Listing {
    let keys = all(catalog).into_iter().filter(|own| !matches!(own.kind, Kind::Check(_)));
    let rows = keys.map(|own| [place(own.database, own.used().0), own.place()].concat());
    listing_of(&format!("{OF_TABLE} {OF_CONSTRAINT}"), rows)
}

pub fn indexes(catalog: &StatementCatalog<'_>) -> Listing {
    let mut rows = Vec::new();
    for (_, database) in catalog.each_database() {
        for stored in database.stored.tables() {
            let (table, scribe) = (stored.definition(), Scribe::of(&database.stored));
            for (name, sql) in &table.idle_indexes {
                let sql = format!(
                    "CREATE INDEX {} ON {} {sql}",
                    quoted_name(name),
                    scribe.name(&table.name)
                );
                let rest =
                    row![name, "NO", sql, "NO", comment_on(&table.part_comments, name), NULL];
                rows.push([place(database, &table.name), rest].concat());
            }
            for (number, index) in
                stored.partitions()[0].indexes().iter().map(|index| index.definition()).enumerate()
            {
                let key = table.keys.get(number);
                let sql = key
                    .is_none_or(|key| key.name.is_some())
                    .then(|| scribe.index(table, index, key.is_some()));
                let is_primary = yes_no(key.is_some_and(|key| key.primary));
                let rest = row![
                    index.name,
                    yes_no(key.is_some()),
                    sql,
                    is_primary,
                    comment_on(&table.part_comments, &index.name),
                    index
                        .columns
                        .iter()
                        .map(|at| (at + 1).to_string())
                        .collect::<Vec<_>>()
                        .join(" ")
                ];
                rows.push([place(database, &table.name), rest].concat());
            }
        }
    }
    listing_of(
        &format!("{OF_TABLE} index_name is_unique sql is_primary index_comment column_positions"),
        rows,
    )
}
