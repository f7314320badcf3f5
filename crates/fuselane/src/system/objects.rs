//! The listings of databases, schemas, sequences and functions.

use fuselane_sql::Catalog;
use fuselane_types::{CatalogName, DEFAULT_SCHEMA, Object, ObjectKind};

use super::{NULL, listing_of, place, row, yes_no};
use crate::catalog::{Snapshot, StatementCatalog};
use crate::definitions::Scribe;
use crate::rows::Listing;

/// The id of PostgreSQL's schema `public`.
const MAIN_ID: usize = 2200;

fn all<'c>(catalog: &'c StatementCatalog<'_>) -> impl Iterator<Item = (&'c Snapshot, &'c Object)> {
    let objects = |(_, database): (_, &'c Snapshot)| {
        database.stored.objects().map(move |it| (database, &**it))
    };
    catalog.each_database().flat_map(objects)
}

pub fn databases(catalog: &StatementCatalog<'_>) -> Listing {
    let rows = catalog.each_database().map(|(id, database)| {
        let path = database.path.as_ref().map(|path| path.display().to_string());
        row![&*database.name, id.0, path, database.is_read_only, id.is_temporary()]
    });
    listing_of("catalog_name catalog_id## path is_read_only? is_temporary?", rows)
}

/// The temporary schema is listed once it holds something.
pub fn schemas(catalog: &StatementCatalog<'_>) -> Listing {
    let mut rows = Vec::new();
    for (id, Snapshot { name, stored, .. }) in catalog.each_database() {
        let main = stored.object(ObjectKind::Schema, &CatalogName::of_schema(DEFAULT_SCHEMA));
        let mut schemas =
            vec![(DEFAULT_SCHEMA, Some(MAIN_ID), main.and_then(|it| it.comment.as_ref()))];
        for schema in stored
            .objects()
            .filter(|it| it.kind() == ObjectKind::Schema && it.name.name != DEFAULT_SCHEMA)
        {
            schemas.push((
                &schema.name.name,
                stored.id_of(ObjectKind::Schema, &schema.name),
                schema.comment.as_ref(),
            ));
        }
        if !id.is_temporary() || stored.objects().next().is_some() || !catalog.tables(id).is_empty()
        {
            rows.extend(schemas.into_iter().map(|(own, id, comment)| {
                row![&**name, own, "fuselane", NULL, NULL, NULL, NULL, comment, id]
            }));
        }
    }
    let columns = "catalog_name schema_name schema_owner default_character_set_catalog
        default_character_set_schema default_character_set_name sql_path schema_comment schema_id##";
    listing_of(columns, rows)
}

pub fn sequences(catalog: &StatementCatalog<'_>) -> Listing {
    let rows = all(catalog).filter_map(|(database, object)| {
        let sequence = object.as_sequence()?;
        let (position, owner) = (*sequence.position(), sequence.owner.as_ref());
        let bits = sequence
            .data_type
            .int_range()
            .map(|(_, most)| (most.ilog2() as usize + 1).next_multiple_of(8));
        let rest = row![
            sequence.data_type.to_string(),
            bits,
            2usize,
            0usize,
            sequence.start.to_string(),
            sequence.least.to_string(),
            sequence.greatest.to_string(),
            sequence.increment.to_string(),
            yes_no(sequence.cycles),
            position.is_used.then_some(position.value),
            owner.map(|it| &it.table),
            owner.map(|it| &it.column)
        ];
        Some([place(database, &object.name), rest].concat())
    });
    let columns = "sequence_catalog sequence_schema sequence_name data_type numeric_precision#
        numeric_precision_radix# numeric_scale# start_value minimum_value maximum_value increment
        cycle_option last_value## owner_table owner_column";
    listing_of(columns, rows)
}

/// All that is neither a table nor a part of one.
pub fn objects(catalog: &StatementCatalog<'_>) -> Listing {
    let rows = all(catalog).map(|(database, object)| {
        let (kind, id) = (
            object.kind().word().to_uppercase(),
            database.stored.id_of(object.kind(), &object.name),
        );
        [
            place(database, &object.name),
            row![kind, id, object.comment, Scribe::of(&database.stored).object(object, false)],
        ]
        .concat()
    });
    listing_of(
        "object_catalog object_schema object_name object_type object_id## object_comment sql",
        rows,
    )
}

pub fn routines(catalog: &StatementCatalog<'_>) -> Listing {
    let built_in = fuselane_functions::entries().flat_map(|entry| {
        entry
            .names
            .into_iter()
            .map(move |name| row![name, "FUNCTION", entry.description, NULL, "pg_catalog", NULL])
    });
    let macros = all(catalog)
        .filter(|(_, it)| matches!(it.kind(), ObjectKind::Macro | ObjectKind::TableMacro));
    let macros = macros.map(|(database, it)| {
        row![
            it.name.name,
            "FUNCTION",
            it.comment,
            &*database.name,
            it.name.schema,
            Scribe::of(&database.stored).object(it, false)
        ]
    });
    let columns =
        "routine_name routine_type description routine_catalog routine_schema routine_definition";
    listing_of(columns, built_in.chain(macros))
}

/// The types by which PostgreSQL's clients know ours.
pub fn types(_: &StatementCatalog<'_>) -> Listing {
    let rows = fuselane_types::postgres::TYPES.map(|own| {
        let [id, array_id, length] = [own.oid.into(), own.array_oid.into(), i64::from(own.length)];
        row![id, own.name, own.sql_name, length, own.category.to_string(), array_id]
    });
    listing_of("type_id## type_name sql_name length# category array_id##", rows)
}
