//! The listings of tables, views and their columns.

use std::sync::Arc;

use fuselane_sql::{Catalog, DatabaseId, Statement};
use fuselane_types::postgres::{type_modifier, wire_type};
use fuselane_types::{CatalogName, DataType, Generation, Object, ObjectKind, TableDefinition};

use super::{NULL, comment_on, listing_of, place, row, yes_no};
use crate::catalog::{Snapshot, StatementCatalog};
use crate::definitions::{Scribe, declared_type, quoted_name, sequence_of};
use crate::rows::Listing;

enum Relation {
    Table(Arc<TableDefinition>),
    View(Arc<Object>),
}

impl Relation {
    fn name(&self) -> &CatalogName {
        match self {
            Self::Table(table) => &table.name,
            Self::View(view) => &view.name,
        }
    }
}

/// Each database's tables and views, in the order of their names.
fn relations<'c>(catalog: &'c StatementCatalog<'_>) -> Vec<(DatabaseId, &'c Snapshot, Relation)> {
    let mut all = Vec::new();
    for (id, database) in catalog.each_database() {
        let views = catalog.objects(id).into_iter().filter(|it| it.as_view().is_some());
        let own =
            catalog.tables(id).into_iter().map(Relation::Table).chain(views.map(Relation::View));
        all.extend(own.map(|relation| (id, database, relation)));
    }
    all.sort_by_cached_key(|(id, _, relation)| (*id, relation.name().folded()));
    all
}

pub fn tables(catalog: &StatementCatalog<'_>) -> Listing {
    let rows = relations(catalog).into_iter().map(|(id, database, relation)| {
        let (stored, name) = (&database.stored, relation.name());
        let (kind, sql, comment) = match &relation {
            Relation::Table(_) if stored.table(name).is_none() => ("FOREIGN", None, &None),
            Relation::Table(table) => {
                let kind = if id.is_temporary() { "LOCAL TEMPORARY" } else { "BASE TABLE" };
                (kind, Some(Scribe::of(stored).table(table)), &table.comment)
            }
            Relation::View(view) => {
                ("VIEW", Some(Scribe::of(stored).object(view, false)), &view.comment)
            }
        };
        let (table, own_id) = (stored.table(name), stored.id_of(ObjectKind::Table, name));
        let action = (id.is_temporary() && table.is_some()).then_some("PRESERVE");
        let own_id = own_id.or(stored.id_of(ObjectKind::View, name));
        let rest = row![
            kind,
            NULL,
            NULL,
            NULL,
            NULL,
            NULL,
            yes_no(table.is_some()),
            "NO",
            action,
            *comment,
            sql,
            own_id,
            table.map(|table| table.row_count()),
            table.map(|table| table.definition().columns.len()),
            table.map(|table| table.definition().keys.iter().any(|key| key.primary))
        ];
        [place(database, name), rest].concat()
    });
    let columns = "table_catalog table_schema table_name table_type self_referencing_column_name
        reference_generation user_defined_type_catalog user_defined_type_schema
        user_defined_type_name is_insertable_into is_typed commit_action
        table_comment sql table_id## row_count## column_count## has_primary_key?";
    listing_of(columns, rows)
}

pub fn views(catalog: &StatementCatalog<'_>) -> Listing {
    let rows = relations(catalog).into_iter().filter_map(|(_, database, relation)| {
        let Relation::View(view) = &relation else { return None };
        let rest = row![view.as_view()?.sql, "NONE", "NO", "NO", "NO", "NO", "NO"];
        Some([place(database, &view.name), rest].concat())
    });
    let columns = "table_catalog table_schema table_name view_definition check_option is_updatable
        is_insertable_into is_trigger_updatable is_trigger_deletable is_trigger_insertable_into";
    listing_of(columns, rows)
}

/// The precision, its radix and the scale of a number.
fn digits(data_type: DataType) -> [Option<usize>; 3] {
    match (data_type, data_type.int_range()) {
        (DataType::Decimal { precision, scale }, _) => {
            [precision, 10, scale].map(|it| Some(it.into()))
        }
        (DataType::Real, _) => [Some(24), Some(2), None],
        (DataType::Double, _) => [Some(53), Some(2), None],
        (_, Some((_, greatest))) if data_type.is_integer() => {
            [Some((greatest.ilog2() as usize + 1).next_multiple_of(8)), Some(2), Some(0)]
        }
        _ => [None; 3],
    }
}

fn time_digits(data_type: DataType) -> Option<usize> {
    use DataType::*;
    let known =
        [(Date, 0), (Time, 6), (Timestamp, 6), (TimestampTz, 6), (Interval, 6), (TimestampNs, 9)];
    known.into_iter().find(|(own, _)| *own == data_type).map(|(_, digits)| digits)
}

pub fn columns(catalog: &StatementCatalog<'_>) -> Listing {
    let mut rows = Vec::new();
    for (_, database, relation) in relations(catalog) {
        let (table, view_comments) = match &relation {
            Relation::Table(table) => (Some(table.clone()), None),
            Relation::View(view) => {
                let columns = columns_of_view(catalog, database, &view.name).map(Arc::new);
                (columns, view.as_view().map(|view| &view.column_comments))
            }
        };
        for (column, position) in table.iter().flat_map(|table| &table.columns).zip(1usize..) {
            let (name, generation) = (relation.name(), column.generation);
            let [precision, radix, scale] = digits(column.data_type);
            let sql_if = |wanted| column.default.as_ref().filter(|_| generation == wanted);
            let (length, named) =
                (column.length.map(|it| it as usize), declared_type(&database.stored, column));
            let identity =
                generation.is_identity().then(|| sequence_of(&database.stored, name, &column.name));
            let (identity, is_computed) =
                (identity.flatten().map(|it| it.1), generation == Generation::Computed);
            let number = |of: fn(&fuselane_types::SequenceDefinition) -> i64| {
                identity.map(|it| of(it).to_string())
            };
            let comment =
                view_comments.map_or(column.comment.as_ref(), |all| comment_on(all, &column.name));
            let rest = row![
                column.name,
                position,
                sql_if(Generation::WhenOmitted),
                yes_no(!column.not_null),
                column.data_type.to_string(),
                length,
                length.map(|it| it * 4),
                precision,
                radix,
                scale,
                time_digits(column.data_type),
                NULL,
                NULL,
                NULL,
                NULL,
                NULL,
                NULL,
                NULL,
                column.collation,
                NULL,
                NULL,
                NULL,
                named.map(|_| &*database.name),
                named.map(|it| &it.schema),
                named.map(|it| &it.name),
                NULL,
                NULL,
                NULL,
                NULL,
                position.to_string(),
                "NO",
                yes_no(generation.is_identity()),
                identity.map(|_| if generation == Generation::Identity {
                    "BY DEFAULT"
                } else {
                    "ALWAYS"
                }),
                number(|it| it.start),
                number(|it| it.increment),
                number(|it| it.greatest),
                number(|it| it.least),
                yes_no(identity.is_some_and(|it| it.cycles)),
                if is_computed { "ALWAYS" } else { "NEVER" },
                sql_if(Generation::Computed),
                yes_no(database.stored.table(name).is_some()),
                comment,
                i64::from(wire_type(column.data_type).oid),
                i64::from(type_modifier(column.data_type))
            ];
            rows.push([place(database, name), rest].concat());
        }
    }
    let columns = "table_catalog table_schema table_name column_name ordinal_position# column_default
        is_nullable data_type character_maximum_length# character_octet_length# numeric_precision#
        numeric_precision_radix# numeric_scale# datetime_precision# interval_type interval_precision#
        character_set_catalog character_set_schema character_set_name collation_catalog
        collation_schema collation_name domain_catalog domain_schema domain_name udt_catalog
        udt_schema udt_name scope_catalog scope_schema scope_name maximum_cardinality# dtd_identifier
        is_self_referencing is_identity identity_generation identity_start identity_increment
        identity_maximum identity_minimum identity_cycle is_generated generation_expression
        is_updatable column_comment type_id## type_modifier#";
    listing_of(columns, rows)
}

/// A view whose tables or files are gone has no columns to list.
pub fn columns_of_view(
    catalog: &StatementCatalog<'_>,
    database: &Snapshot,
    name: &CatalogName,
) -> Option<TableDefinition> {
    let name = [&*database.name, &name.schema, &name.name].map(quoted_name).join(".");
    let describe = fuselane_sql::parse(&format!("DESCRIBE {name}")).ok()?;
    if catalog.is_listing_views.replace(true) {
        return None;
    }
    let bound = fuselane_sql::bind(&describe[0], catalog, &[]);
    catalog.is_listing_views.set(false);
    if let Statement::Describe(definition) = bound.ok()? { Some(definition) } else { None }
}
