//! The one operator that changes rows. It works on the statement's own copy of the catalog, so a
//! statement that fails halfway has changed nothing.

use std::collections::hash_map::{Entry, HashMap};
use std::sync::{Arc, Mutex};

use fuselane_functions::{Argument, scalar_function};
use fuselane_plan::Query;
use fuselane_resources::lock;
use fuselane_sql::{Address, DatabaseId, Reference, Route, Routes, Write};
use fuselane_store::{ChangeOptions, CollationKey, RowId, StoredTable};
use fuselane_types::{
    Arena, CatalogName, DataType, Datum, Error, ErrorKind, Result, ScalarId, Table, Value,
};

use super::references::Notice;
use super::router::{Routed, route_rows};
use super::run::Runner;
use crate::QueryResult;
use crate::catalog::StatementCatalog;

/// What the changes of one statement are made with.
pub(super) struct Writing<'w, 'c> {
    pub runner: &'w mut Runner,
    pub catalog: &'w mut StatementCatalog<'c>,
    pub options: ChangeOptions,
    /// A transaction is open, whose commit checks the deferred foreign keys.
    pub defers: bool,
}

/// Whether the query's rows are just the table's new ones, which can be loaded as they are read.
pub fn only_loads(routes: &Routes) -> bool {
    let Routes { inserted, updated, deleted, returned, distinct_keys, watched, .. } = routes;
    matches!(
        (inserted, updated, deleted, returned),
        (Some(Route { when: None, .. }), None, None, None)
    ) && distinct_keys.is_empty()
        && watched.is_empty()
}

fn has_repeats(mut rows: Vec<RowId>) -> bool {
    rows.sort_unstable();
    rows.windows(2).any(|pair| pair[0] == pair[1])
}

fn changed_twice(table: &CatalogName) -> Error {
    let message = format!(
        "this statement would change a row of table \"{table}\" twice: more than one of its source \
         rows is for that row, so remove the duplicates"
    );
    Error::new(ErrorKind::Constraint, message)
}

impl<'w, 'c> Writing<'w, 'c> {
    pub fn new(
        runner: &'w mut Runner,
        catalog: &'w mut StatementCatalog<'c>,
        defers: bool,
    ) -> Self {
        let threads = runner.options.share.threads();
        let options = ChangeOptions { threads, collation_key: Some(collation_keys()) };
        Self { runner, catalog, options, defers }
    }

    pub(super) fn table(&self, database: DatabaseId, name: &CatalogName) -> Result<StoredTable> {
        let table = self.catalog.stored(database).table(name).cloned();
        table.ok_or_else(|| Error::binding(format!("table \"{name}\" does not exist")))
    }

    /// Runs further queries, and leaves the statement the figures of its own.
    pub(super) fn aside<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let own = (self.runner.ran.take(), self.runner.analyst.take(), self.runner.plan_time);
        let result = work(self);
        (self.runner.ran, self.runner.analyst, self.runner.plan_time) = own;
        result
    }

    pub(super) fn load(&mut self, table: &str, rows: Query) -> Result<StoredTable> {
        self.runner.load(table, rows)?.finish(self.options.threads)
    }

    /// `table` with the rows of a query added.
    pub(super) fn fill(
        &mut self,
        database: DatabaseId,
        table: StoredTable,
        rows: Query,
    ) -> Result<StoredTable> {
        let rows = self.load(table.name(), rows)?;
        self.append(database, table, rows, false)
    }

    fn append(
        &mut self,
        database: DatabaseId,
        table: StoredTable,
        rows: StoredTable,
        is_unchecked: bool,
    ) -> Result<StoredTable> {
        let columns: Vec<_> = (0..table.fields().len()).collect();
        let (table, rows) = self.widen(database, table, rows, &columns, is_unchecked)?;
        table.append(&rows, &self.options)
    }

    /// Whether two of `rows` are equal in `columns`, if there are any.
    fn repeats(&self, rows: &StoredTable, columns: &[usize]) -> Result<bool> {
        if columns.is_empty() {
            return Ok(false);
        }
        let found = rows.find_rows(columns, &rows.select_columns(columns), &self.options)?;
        Ok(has_repeats(found.into_iter().flatten().collect()))
    }

    /// Makes a write, and then all that foreign keys ask for.
    pub(super) fn write(&mut self, write: Write) -> Result<QueryResult> {
        let (result, notices) = self.write_alone(write)?;
        self.aside(|writing| writing.follow_up(notices))?;
        Ok(result)
    }

    pub(super) fn write_alone(&mut self, write: Write) -> Result<(QueryResult, Vec<Notice>)> {
        let Write { table: Address { database, name }, rows, routes } = write;
        let mut table = self.table(database, &name)?;
        let Routed { inserted, updated, deleted, watched, returned } = match only_loads(&routes) {
            true => Routed { inserted: Some(self.load(&name.name, rows)?), ..Routed::default() },
            false => route_rows(&name, rows, &routes, self.runner)?,
        };
        let (updated, values) = updated;
        if routes.may_repeat_rows && has_repeats([&updated[..], &deleted].concat()) {
            return Err(changed_twice(&name));
        }
        let mut changed = updated.len() + deleted.len();
        table = table.delete(&deleted, &self.options)?;
        if let Some(mut values) = values.filter(|_| !updated.is_empty()) {
            let all: Vec<_> = (0..table.fields().len()).collect();
            let loaded = if routes.is_unchecked { &all } else { &routes.assigned };
            (table, values) = self.widen(database, table, values, loaded, routes.is_unchecked)?;
            if routes.is_unchecked {
                values = values.select_columns(&routes.assigned);
            }
            table = table.update(&updated, &routes.assigned, &values, &self.options)?;
        }
        if let Some(rows) = inserted.filter(|rows| rows.row_count() > 0) {
            changed += rows.row_count();
            table = match self.append(database, table, rows.clone(), routes.is_unchecked) {
                Err(error)
                    if error.kind() == ErrorKind::Constraint
                        && self.repeats(&rows, &routes.upsert_key)? =>
                {
                    return Err(changed_twice(&name));
                }
                outcome => outcome?,
            };
        }
        self.catalog.stored_mut(database).replace_table(&name, table)?;
        let notice = |((event, child, key, _), keys)| Notice {
            event,
            reference: Reference { child: Address { database, name: child }, key },
            keys,
        };
        let notices = routes.watched.into_iter().zip(watched).map(notice);
        let notices = notices.filter(|notice| notice.keys.row_count() > 0).collect();
        Ok((QueryResult { rows_changed: changed as u64, ..returned }, notices))
    }
}

/// Prepares each collation once.
fn collation_keys() -> CollationKey {
    let prepared = Mutex::new(HashMap::new());
    Arc::new(move |collation, text| {
        let function = match lock(&prepared).entry(collation.to_owned()) {
            Entry::Occupied(known) => Arc::clone(known.get()),
            Entry::Vacant(slot) => {
                let argument = |constant| Argument { data_type: DataType::Text, constant };
                let arguments = [argument(None), argument(Some(Value::text(collation)))];
                slot.insert(scalar_function(ScalarId::CollationKey, &arguments)?).clone()
            }
        };
        let arena = Arena::new();
        match function.call(&[Datum::Bytes(text), Datum::Bytes(collation.as_bytes())], &arena)? {
            Datum::Bytes(key) => Ok(key.to_vec()),
            _ => Err(Error::internal("a collation key is not bytes")),
        }
    })
}
