//! The statements that choose among databases and schemas.

use std::sync::Arc;

use fuselane_types::{Object, ObjectKind, Result};
use rustc_hash::FxHashSet;

use super::lookup::{Found, Schema};
use super::{Binder, fold, same_name};
use crate::syntax::place::{At, Located};
use crate::syntax::tree::QualifiedName;
use crate::{Catalog, DatabaseId, SchemaName, Statement};

impl Binder<'_> {
    pub(super) fn use_schema(&mut self, name: &QualifiedName) -> Result<Statement> {
        // Here a database comes before a schema of the same name, as in DuckDB.
        let schema = match name.as_plain().and_then(|it| self.catalog.database(&it.value)) {
            Some(database) => Schema::main(database),
            None => self.schema_named(&name.parts).at(name)?,
        };
        name.refuse_if(schema.database.is_temporary(), "USE of the temporary database")?;
        let database = Some(self.catalog.database_names()[schema.database.0].into());
        Ok(Statement::Use(SchemaName { database, schema: schema.name }))
    }

    pub(super) fn show_tables(&mut self, schema: Option<&QualifiedName>) -> Result<Statement> {
        let schemas = match schema {
            Some(name) => vec![self.schema_named(&name.parts).at(name)?],
            None => self.path.schemas.to_vec(),
        };
        let all = self.names_of(ObjectKind::Table).into_iter();
        let seen = all.filter(|it| schemas.iter().any(|own| own.address(&it.name.name).is(it)));
        let mut names: Vec<_> = seen.map(|address| address.name.name).collect();
        names.sort_by_cached_key(|name| fold(name));
        names.dedup_by(|one, other| same_name(one, other));
        Ok(Statement::ShowTables(names))
    }
}

/// How many things of the catalog a view uses, also through others, unless it no longer binds.
pub fn uses_of(catalog: &dyn Catalog, database: DatabaseId, object: &Arc<Object>) -> Option<usize> {
    let mut binder = Binder::new(catalog);
    if object.as_view().is_some() {
        binder.view(&Found { database, object: object.clone() }).ok()?;
    }
    Some(binder.uses.iter().collect::<FxHashSet<_>>().len())
}
