//! Making the edits of a statement that changes the catalog.

use fuselane_sql::{DatabaseId, Edit};
use fuselane_store::StoredTable;
use fuselane_types::{Definition, Object, Result};

use super::labels::enum_of;
use super::write::Writing;
use crate::sink::Discard;

impl Writing<'_, '_> {
    /// Returns how many rows were stored or removed.
    pub(super) fn edit(&mut self, database: DatabaseId, edit: Edit) -> Result<usize> {
        let mut changed = 0;
        match edit {
            Edit::CreateTable { definition, rows } => {
                let mut table = StoredTable::empty(definition)?;
                if let Some(rows) = rows {
                    table = self.fill(database, table, rows)?;
                }
                changed = table.row_count();
                self.catalog.stored_mut(database).create_table(table)?;
            }
            Edit::AlterTable { table, definition, rows } => {
                let new = match rows {
                    Some(rows) => self.fill(database, StoredTable::empty(definition)?, rows)?,
                    None => {
                        self.table(database, &table)?.with_definition(definition, &self.options)?
                    }
                };
                self.catalog.stored_mut(database).replace_table(&table, new)?;
            }
            Edit::Truncate(table) => {
                let old = self.table(database, &table)?;
                changed = old.row_count();
                let empty = StoredTable::empty(old.definition().clone())?;
                self.catalog.stored_mut(database).replace_table(&table, empty)?;
            }
            Edit::Create(object) => self.catalog.stored_mut(database).create_object(object)?,
            Edit::Replace(name, object) => {
                self.catalog.stored_mut(database).replace_object(&name, object)?
            }
            Edit::CreateEnum { name, labels } => {
                let object = Object::new(name, Definition::Type(enum_of(labels, self.runner)?));
                self.catalog.stored_mut(database).create_object(object)?;
            }
            Edit::Drop(kind, name) => self.catalog.stored_mut(database).drop_object(kind, &name)?,
            Edit::Verify(query) => self.runner.run(query, &Discard)?,
            Edit::VerifyReference(reference) => self.verify_whole(&reference)?,
        }
        Ok(changed)
    }
}
