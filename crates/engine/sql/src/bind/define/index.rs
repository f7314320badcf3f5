//! Indexes, which are parts of their tables' definitions. A unique one is a key with a name.

use std::sync::Arc;

use fuselane_types::{
    DataType, Error, IndexDefinition, IndexMethod, KeyDefinition, ObjectKind, Result,
    TableDefinition,
};

use crate::bind::write::column_positions;
use crate::bind::{Binder, same_name};
use crate::syntax::place::{At, Located};
use crate::syntax::tree::{IfExists, IndexSyntax, Name};
use crate::{Address, DatabaseId, OptionValue};

/// The names of a table's indexes.
pub fn index_names(table: &mut TableDefinition) -> impl Iterator<Item = &mut String> {
    let keys = table.keys.iter_mut().filter_map(|key| key.name.as_mut());
    let idle = table.idle_indexes.iter_mut().map(|(name, _)| name);
    keys.chain(table.indexes.iter_mut().map(|index| &mut index.name)).chain(idle)
}

impl Binder<'_> {
    pub(super) fn create_index(&mut self, syntax: &IndexSyntax) -> Result<()> {
        let table = self.stored_table(&syntax.table)?;
        let (database, old) = (table.database, &table.definition);
        // An index with a condition covers the other rows too, which changes no result.
        let (row, mut columns) = (self.sample_row(old), Vec::new());
        syntax.condition.iter().try_for_each(|it| self.check(it, old, row.clone()).map(drop))?;
        for key in &syntax.keys {
            columns.extend(self.over_table(old, &row, key)?.1.into_iter().map(|(at, _)| at));
        }
        let names: Option<Vec<_>> = syntax.keys.iter().map(|key| key.as_name().cloned()).collect();
        let is_foreign =
            |name: &Name| ["gin", "gist", "spgist"].iter().any(|it| same_name(it, &name.value));
        let method = match names.filter(|_| !syntax.method.as_ref().is_some_and(is_foreign)) {
            Some(names) => {
                columns = column_positions(old, &names)?;
                Some(self.index_method(syntax)?)
            }
            None if syntax.unique => {
                return syntax.keys[0].refuse("a UNIQUE index on an expression");
            }
            None => None,
        };
        let is_geometry = |&at: &usize| old.columns[at].data_type == DataType::Geometry;
        if method.is_some() && !syntax.unique && columns.iter().any(is_geometry) {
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
        match method {
            _ if syntax.unique => {
                new.keys.push(KeyDefinition { name: Some(name), columns, primary: false })
            }
            Some(method) => new.indexes.push(IndexDefinition { name, columns, method }),
            None => new.idle_indexes.push((name, syntax.text.clone())),
        }
        Ok(())
    }

    fn index_method(&mut self, syntax: &IndexSyntax) -> Result<IndexMethod> {
        let options = self.options(syntax.options.iter().map(|(name, value)| (&**name, value)))?;
        let text = |(name, value)| match value {
            OptionValue::Text(text) | OptionValue::Number(text) => (name, text),
            OptionValue::Null
            | OptionValue::Boolean(_)
            | OptionValue::List(_)
            | OptionValue::Struct(_) => (name, format!("{value:?}")),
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
            let idle = table.idle_indexes.iter().map(|(name, _)| name);
            let mut names = keys.chain(table.indexes.iter().map(|other| &other.name)).chain(idle);
            names.any(|name| table.name.sibling(name).is(&index.name))
        })
    }

    pub(super) fn drop_index(&mut self, index: &Address, cascade: bool) -> Result<()> {
        let Some(old) = self.table_of_index(index) else { return Ok(()) };
        let is_it = |name: &String| same_name(name, &index.name.name);
        let mut new = self.edits.table(index.database, &old).clone();
        new.keys.retain(|key| !key.name.as_ref().is_some_and(is_it));
        new.indexes.retain(|other| !is_it(&other.name));
        new.idle_indexes.retain(|(name, _)| !is_it(name));
        new.part_comments.retain(|(name, _)| !is_it(name));
        self.release_keys(index.database, &old, &mut new, cascade)?;
        *self.edits.table(index.database, &old) = new;
        Ok(())
    }
}
