//! Finding what a name means among databases and schemas.
//!
//! A plain name is looked for among temporary things, then along the search path, and last in the
//! current database's `main`. In `a.b`, `a` is a schema if there is one, and otherwise a database.

use std::rc::Rc;
use std::sync::Arc;

use fuselane_types::{
    CatalogName, DEFAULT_SCHEMA, Error, Object, ObjectKind, Result, Span, TableDefinition,
};

use super::{Binder, same_name, unknown};
use crate::syntax::place::{Located, Place};
use crate::syntax::tree::{Name, QualifiedName};
use crate::syntax::{parse_qualified_name, parse_search_path};
use crate::{Address, Catalog, DatabaseId, NamedTable, SchemaName};

/// A schema that exists, as it is spelled.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Schema {
    pub database: DatabaseId,
    pub name: String,
}

impl Schema {
    pub fn main(database: DatabaseId) -> Self {
        Self { database, name: DEFAULT_SCHEMA.into() }
    }

    pub fn address(&self, name: &str) -> Address {
        let name = CatalogName { schema: self.name.clone(), name: name.into() };
        Address { database: self.database, name }
    }
}

#[derive(Clone)]
pub struct SearchPath {
    pub database: DatabaseId,
    /// In the order of the search.
    pub schemas: Rc<[Schema]>,
}

#[derive(Clone)]
pub struct Found {
    pub database: DatabaseId,
    pub object: Arc<Object>,
}

impl Found {
    pub fn address(&self) -> Address {
        Address { database: self.database, name: self.object.name.clone() }
    }
}

pub enum Relation {
    Table(NamedTable),
    View(Found),
}

pub fn is_default_schema(name: &str) -> bool {
    same_name(name, DEFAULT_SCHEMA) || same_name(name, "public")
}

pub fn is_system_schema(name: &str) -> bool {
    same_name(name, "information_schema") || same_name(name, "pg_catalog")
}

fn schema_in(catalog: &dyn Catalog, database: DatabaseId, name: &str) -> Option<Schema> {
    if is_default_schema(name) {
        return Some(Schema::main(database));
    }
    let address = Address { database, name: CatalogName::of_schema(name) };
    let found = catalog.object(ObjectKind::Schema, &address)?;
    Some(Schema { database, name: found.name.name.clone() })
}

/// Those of `names` that exist.
fn schemas_of(catalog: &dyn Catalog, home: DatabaseId, names: &[SchemaName]) -> Vec<Schema> {
    let schema = |name: &SchemaName| {
        let database = name.database.as_ref().map_or(Some(home), |it| catalog.database(it))?;
        schema_in(catalog, database, &name.schema)
    };
    names.iter().filter_map(schema).collect()
}

impl SearchPath {
    pub fn of_session(catalog: &dyn Catalog) -> Self {
        let (database, names) = catalog.search_path();
        let mut schemas = vec![Schema::main(DatabaseId::TEMPORARY)];
        schemas.extend(schemas_of(catalog, database, names));
        schemas.push(Schema::main(database));
        schemas.dedup();
        Self { database, schemas: schemas.into() }
    }

    /// Without the temporary schema.
    pub fn lasting(&self) -> impl Iterator<Item = &Schema> {
        self.schemas.iter().filter(|schema| schema.database != DatabaseId::TEMPORARY)
    }

    /// Where a new name goes.
    pub fn current_schema(&self) -> Schema {
        self.lasting().next().cloned().unwrap_or(Schema::main(self.database))
    }
}

impl Binder<'_> {
    /// The schemas that a qualifier can mean, in order.
    pub(super) fn schemas_named(&self, qualifier: &[Name]) -> Vec<Schema> {
        let (catalog, path) = (self.catalog, &self.path);
        match qualifier {
            [] => path.schemas.to_vec(),
            [one] => {
                let databases = std::iter::once(path.database);
                let databases = databases.chain(path.lasting().map(|schema| schema.database));
                let mut found: Vec<_> =
                    databases.filter_map(|it| schema_in(catalog, it, &one.value)).collect();
                if let Some(database) = catalog.database(&one.value) {
                    found.extend(path.lasting().filter(|it| it.database == database).cloned());
                    found.push(Schema::main(database));
                }
                found
            }
            [database, schema] => (catalog.database(&database.value).into_iter())
                .filter_map(|database| schema_in(catalog, database, &schema.value))
                .collect(),
            _ => Vec::new(),
        }
    }

    /// The first thing that `get` finds among the addresses that `name` can mean.
    pub(super) fn search<T>(
        &self,
        name: &QualifiedName,
        get: impl Fn(&Address) -> Option<T>,
    ) -> Option<T> {
        let (own, qualifier) = name.parts.split_last()?;
        let mut schemas = self.schemas_named(qualifier);
        // The temporary schema is called `main` too.
        if matches!(qualifier, [schema] if is_default_schema(&schema.value)) {
            let temporary = self.path.schemas.first().filter(|it| it.database.is_temporary());
            schemas.splice(..0, temporary.cloned());
        }
        schemas.iter().find_map(|schema| get(&schema.address(&own.value)))
    }

    pub(super) fn object_at(&self, kind: ObjectKind, address: &Address) -> Option<Found> {
        let edited = self.edits.latest(kind, address);
        let object = edited.unwrap_or_else(|| self.catalog.object(kind, address))?;
        Some(Found { database: address.database, object })
    }

    pub(super) fn relation_at(&self, address: &Address) -> Option<Relation> {
        let table = self.catalog.table(address).map(Relation::Table);
        table.or_else(|| self.object_at(ObjectKind::View, address).map(Relation::View))
    }

    pub(super) fn find_object(&mut self, kind: ObjectKind, name: &QualifiedName) -> Option<Found> {
        let found = self.search(name, |address| self.object_at(kind, address))?;
        self.uses.push((kind, found.address()));
        Some(found)
    }

    pub(super) fn find_relation(&mut self, name: &QualifiedName) -> Option<Relation> {
        let found = self.search(name, |address| self.relation_at(address))?;
        self.uses.push(match &found {
            Relation::Table(table) => (ObjectKind::Table, table.address()),
            Relation::View(view) => (ObjectKind::View, view.address()),
        });
        Some(found)
    }

    /// A table that statements can change.
    pub(super) fn stored_table(&mut self, name: &QualifiedName) -> Result<NamedTable> {
        match self.find_relation(name) {
            Some(Relation::Table(table)) if table.is_registered => {
                name.error(format!("\"{name}\" is registered data, which is read-only"))
            }
            Some(Relation::Table(table)) => Ok(table),
            Some(Relation::View(_)) => {
                name.own().error(format!("\"{name}\" is a view, not a table"))
            }
            None => Err(self.missing(ObjectKind::Table, name)),
        }
    }

    /// The schema that a qualifier names, or the error that says why there is none.
    pub(super) fn schema_named(&self, qualifier: &[Name]) -> Result<Schema> {
        if let Some(found) = self.schemas_named(qualifier).into_iter().next() {
            return Ok(found);
        }
        let (database, schema) = match qualifier {
            [.., schema] if is_system_schema(&schema.value) => {
                return schema.error(format!("the tables of {} cannot be changed", schema.value));
            }
            [schema] => (self.path.database, schema),
            [database, schema] => (self.database_named(database)?, schema),
            _ => {
                return Err(Error::binding("a name has at most a database and a schema before it"));
            }
        };
        let objects = self.catalog.objects(database);
        let schemas = objects.iter().filter(|object| object.kind() == ObjectKind::Schema);
        let known = schemas.map(|object| object.name.name.as_str());
        let known = known.chain([DEFAULT_SCHEMA, "information_schema"]);
        Err(schema.blame(unknown("schema", &schema.value, known)))
    }

    pub(super) fn database_named(&self, name: &Name) -> Result<DatabaseId> {
        let missing =
            || name.blame(unknown("database", &name.value, self.catalog.database_names()));
        self.catalog.database(&name.value).ok_or_else(missing)
    }

    /// The error for a name that means nothing of this kind.
    pub(super) fn missing(&self, kind: ObjectKind, name: &QualifiedName) -> Error {
        let (own, qualifier) = (name.own(), &name.parts[..name.parts.len() - 1]);
        if let Err(error) = self.schema_named(qualifier) {
            return name.blame(error);
        }
        let (searched, all) = (self.schemas_named(qualifier), self.names_of(kind));
        if let Some(elsewhere) = all.iter().find(|it| same_name(&it.name.name, &own.value)) {
            let there = self.spelled(elsewhere);
            let message = format!("{kind} \"{name}\" does not exist; did you mean \"{there}\"?");
            return own.blame(Error::binding(message));
        }
        let is_seen = |it: &&Address| searched.iter().any(|own| own.address(&it.name.name).is(it));
        let known = all.iter().filter(is_seen).map(|known| known.name.name.as_str());
        own.blame(unknown(kind.word(), &own.value, known.chain(self.cte_names())))
    }

    fn spelled(&self, Address { database, name }: &Address) -> String {
        match *database == self.path.database {
            true => format!("{}.{}", name.schema, name.name),
            false => format!("{}.{name}", self.catalog.database_names()[database.0]),
        }
    }

    pub(super) fn databases(&self) -> impl Iterator<Item = DatabaseId> + use<> {
        (0..self.catalog.database_names().len()).map(DatabaseId)
    }

    pub(super) fn names_of(&self, kind: ObjectKind) -> Vec<Address> {
        let mut all = Vec::new();
        for database in self.databases() {
            let (tables, objects) = (self.catalog.tables(database), self.catalog.objects(database));
            let tables = tables.iter().filter(|_| kind.namespace() == ObjectKind::Table);
            let objects = objects.iter().filter(|it| it.kind().namespace() == kind.namespace());
            let names = tables.map(|table| &table.name).chain(objects.map(|object| &object.name));
            all.extend(names.map(|name| Address { database, name: name.clone() }));
        }
        all
    }

    /// The search path as an object of `database` keeps it.
    pub(super) fn path_to_keep(&self, database: DatabaseId) -> Vec<String> {
        let names = self.catalog.database_names();
        let entry = |schema: &Schema| {
            let database = (schema.database != database).then(|| names[schema.database.0].into());
            SchemaName { database, schema: schema.name.clone() }.to_string()
        };
        self.path.lasting().map(entry).collect()
    }

    fn kept_schemas(&self, database: DatabaseId, kept: &[String]) -> Vec<Schema> {
        let names = kept.iter().flat_map(|entry| parse_search_path(entry).unwrap_or_default());
        schemas_of(self.catalog, database, &names.collect::<Vec<_>>())
    }

    /// Runs `bind` with the names that the creator of a view or a macro saw.
    pub(super) fn in_scope_of<T>(&mut self, found: &Found, bind: impl FnOnce(&mut Self) -> T) -> T {
        let Found { database, object } = found;
        let mut schemas = vec![Schema::main(DatabaseId::TEMPORARY)];
        schemas.extend(self.kept_schemas(*database, &object.search_path));
        schemas.push(Schema { database: *database, name: object.name.schema.clone() });
        self.along(self.path_from(*database, schemas), bind)
    }

    /// Says whose defaults and checks are bound from here on. They look in their table's own schema
    /// first, because that has its sequences.
    pub(super) fn enter_table(&mut self, database: DatabaseId, table: &TableDefinition) {
        let mut schemas = vec![Schema { database, name: table.name.schema.clone() }];
        schemas.extend(self.kept_schemas(database, &table.search_path));
        self.table_path = self.path_from(database, schemas);
    }

    /// Runs `bind` with the names that the defaults and checks of the table see.
    pub(super) fn in_table<T>(&mut self, bind: impl FnOnce(&mut Self) -> T) -> T {
        self.along(self.table_path.clone(), bind)
    }

    /// The session's own path comes last.
    fn path_from(&self, mut database: DatabaseId, mut schemas: Vec<Schema>) -> SearchPath {
        schemas.push(Schema::main(database));
        schemas.extend(self.path.schemas.iter().cloned());
        if let Some(lasting) = schemas.iter().find(|schema| !schema.database.is_temporary()) {
            database = if database.is_temporary() { lasting.database } else { database };
        }
        let mut seen = rustc_hash::FxHashSet::default();
        schemas.retain(|schema| seen.insert(schema.clone()));
        SearchPath { database, schemas: schemas.into() }
    }

    pub(super) fn along<T>(&mut self, path: SearchPath, bind: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.path, path);
        let result = bind(self);
        self.path = outer;
        result
    }
}

/// The table that a program names: by its own name, or else as SQL would, with its schema.
pub fn find_table(name: &str, catalog: &dyn Catalog) -> Result<NamedTable> {
    let (mut binder, place) = (Binder::new(catalog), Place(Span { line: 1, column: 1, length: 1 }));
    let plain = QualifiedName::from(Name::new(name, place));
    let spelled =
        parse_qualified_name(name).ok().filter(|_| binder.find_relation(&plain).is_none());
    let name = spelled.unwrap_or(plain);
    match binder.find_relation(&name) {
        Some(Relation::Table(table)) => Ok(table),
        _ => binder.stored_table(&name).map_err(|error| Error::new(error.kind(), error.message())),
    }
}
