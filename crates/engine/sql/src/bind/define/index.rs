//! Indexes, which are parts of their tables' definitions. A unique one is a key with a name.

use std::sync::Arc;

use fuselane_types::{
    DataType, Error, IndexDefinition, IndexMethod, KeyDefinition, ObjectKind, Result,
    TableDefinition,
};

use crate::bind::write::column_positions;
use crate::bind::{Binder, same_name};
use crate::syntax::place::{At, Located};
use crate::syntax::tree::{IfExists, IndexSyntax};
use crate::{Address, DatabaseId, OptionValue};

/// The names of a table's indexes.
pub fn index_names(table: &mut TableDefinition) -> impl Iterator<Item = &mut String> {
    let keys = table.keys.iter_mut().filter_map(|key| key.name.as_mut());
    keys.chain(table.indexes.iter_mut().map(|index| &mut index.name))
}

impl Binder<'_> {
    pub(super) fn create_index(&mut self, syntax: &IndexSyntax) -> Result<()> {
        let table = self.stored_table(&syntax.table)?;
        let (database, old) = (table.database, &table.definition);
        let columns = column_positions(old, &syntax.columns)?;
        let method = self.index_method(syntax)?;
        if let Some(condition) = &syntax.condition {
            // The index covers the other rows too, which changes no result.
            let row = self.sample_row(old);
            self.check(condition, old, row)?;
        }
        if !syntax.unique
            && columns.iter().any(|&at| old.columns[at].data_type == DataType::Geometry)
        {
            let reason = "a GEOMETRY column needs no index: a join builds its own polygon tree";
            return Err(Error::unsupported(reason));
        }
        let name = match &syntax.name {
            None => self.index_name(database, old, &columns),
            Some(name) => {
                let address = table.address().sibling(&name.value);
                match syntax.if_exists {
                    _ if self.table_of_index(&address).is_none() => {}
                    IfExists::Keep => return Ok(()),
                    IfExists::Replace => self.drop_index(&address, false).at(name)?,
                    IfExists::Fail => {
                        return name.error(format!("index \"{}\" already exists", address.name));
                    }
                }
                name.value.clone()
            }
        };
        let new = self.edits.table(database, old);
        match syntax.unique {
            true => new.keys.push(KeyDefinition { name: Some(name), columns, primary: false }),
            false => new.indexes.push(IndexDefinition { name, columns, method }),
        }
        Ok(())
    }

    fn index_method(&mut self, syntax: &IndexSyntax) -> Result<IndexMethod> {
        let options = self.options(syntax.options.iter().map(|(name, value)| (&**name, value)))?;
        let text = |(name, value)| match value {
            OptionValue::Text(text) | OptionValue::Number(text) => (name, text),
            other => (name, format!("{other:?}")),
        };
        let options: Vec<_> =
            options.into_iter().filter(|it| it.0 != "fillfactor").map(text).collect();
        // A B-tree serves for whatever these do in PostgreSQL and DuckDB.
        let is_own = |name: &&str| !["hash", "brin", "art"].iter().any(|it| same_name(it, name));
        let name = syntax.method.as_ref().map(|name| name.value.as_str()).filter(is_own);
        match IndexMethod::new(name, &options)? {
            IndexMethod::Bitmap { .. } if syntax.unique => {
                Err(Error::unsupported("a bitmap index cannot be UNIQUE; use a B-tree"))
            }
            method => Ok(method),
        }
    }

    /// A name as PostgreSQL would give it.
    pub(super) fn index_name(
        &self,
        database: DatabaseId,
        table: &TableDefinition,
        columns: &[usize],
    ) -> String {
        let beside = Address { database, name: table.name.clone() };
        self.free_name(ObjectKind::Index, &beside, &table.name_for(columns, "idx")).name.name
    }

    /// An index is in the schema of its table.
    pub(super) fn table_of_index(&self, index: &Address) -> Option<Arc<TableDefinition>> {
        self.catalog.tables(index.database).into_iter().find(|table| {
            let keys = table.keys.iter().filter_map(|key| key.name.as_ref());
            let mut names = keys.chain(table.indexes.iter().map(|other| &other.name));
            names.any(|name| table.name.sibling(name).is(&index.name))
        })
    }

    pub(super) fn drop_index(&mut self, index: &Address, cascade: bool) -> Result<()> {
        let Some(old) = self.table_of_index(index) else { return Ok(()) };
        let is_it = |name: &String| same_name(name, &index.name.name);
        let mut new = self.edits.table(index.database, &old).clone();
        new.keys.retain(|key| !key.name.as_ref().is_some_and(is_it));
        new.indexes.retain(|other| !is_it(&other.name));
        new.part_comments.retain(|(name, _)| !is_it(name));
        self.release_keys(index.database, &old, &mut new, cascade)?;
        *self.edits.table(index.database, &old) = new;
        Ok(())
    }
}
