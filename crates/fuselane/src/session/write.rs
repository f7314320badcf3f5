//! The statements that change the database. Each works on its own copy of the catalog, so one that
//! fails halfway has changed nothing.

use std::collections::hash_map::{Entry, HashMap};
use std::sync::{Arc, Mutex};

use arrow_array::RecordBatch;
use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use fuselane_functions::{Argument, scalar_function};
use fuselane_plan::Query;
use fuselane_resources::lock;
use fuselane_sql::{IfExists, ObjectKind, Statement, TypeSource};
use fuselane_store::{Catalog, ChangeOptions, CollationKey, StoredTable, TableBuilder};
use fuselane_types::{
    Arena, BatchOrder, BatchSink, CatalogName, DataType, Datum, Definition, Error, IndexDefinition,
    Object, ObjectKind as Kind, Result, ScalarId, Table, Value,
};

use super::indexes::{self, without_index};
use super::labels::enum_of;
use super::run::{Runner, output_fields};
use super::widen::may_widen;
use crate::catalog::Registered;

pub fn is_write(statement: &Statement) -> bool {
    use Statement::*;
    match statement {
        Explain { options, statement } => options.analyze && is_write(statement),
        CreateTable { .. } | CreateView { .. } | CreateIndex { .. } | AlterTable { .. } => true,
        Insert { .. } | Update { .. } | Delete { .. } | Truncate { .. } | Drop { .. } => true,
        Temporary(_) | RenameView { .. } | CreateType { .. } => true,
        _ => false,
    }
}

/// Whether the statement changes what is temporary. It may not change a registered table, nor the
/// stored one that such a table hides.
pub fn is_temporary(
    statement: &Statement,
    temporary: &Catalog,
    registered: &Registered,
) -> Result<bool> {
    use Statement::*;
    let (kind, targets) = match statement {
        Temporary(_) => return Ok(true),
        Explain { statement, .. } => return is_temporary(statement, temporary, registered),
        Insert { table, .. }
        | Update { table, .. }
        | Delete { table, .. }
        | AlterTable { table, .. }
        | CreateIndex { table, .. } => (ObjectKind::Table, std::slice::from_ref(table)),
        RenameView { view, .. } => (ObjectKind::View, std::slice::from_ref(view)),
        Truncate { tables } => (ObjectKind::Table, &tables[..]),
        Drop { kind, names, .. } if *kind != ObjectKind::Type => (*kind, &names[..]),
        _ => return Ok(false),
    };
    if let Some(name) = targets.iter().find(|name| registered.contains_key(&name.folded())) {
        return Err(Error::binding(format!("\"{name}\" is registered data, which is read-only")));
    }
    match targets.iter().filter(|name| is_taken(temporary, kind, name)).count() {
        0 => Ok(false),
        count if count == targets.len() => Ok(true),
        _ => Err(Error::unsupported("temporary and other names need a statement each")),
    }
}

pub fn existing(catalog: &Catalog, name: &CatalogName) -> Result<StoredTable> {
    let problem =
        if catalog.object(Kind::View, name).is_some() { "is a view" } else { "does not exist" };
    catalog
        .table(name)
        .cloned()
        .ok_or_else(|| Error::binding(format!("table \"{name}\" {problem}")))
}

/// What the changes of one statement are made with.
pub(super) struct Writing<'a> {
    pub runner: &'a mut Runner,
    pub names: &'a dyn fuselane_sql::Catalog,
    pub options: ChangeOptions,
}

/// Returns how many rows were changed.
pub fn apply(
    statement: Statement,
    catalog: &mut Catalog,
    runner: &mut Runner,
    names: &dyn fuselane_sql::Catalog,
) -> Result<u64> {
    let options = &ChangeOptions {
        threads: runner.options.share.threads(),
        collation_key: Some(collation_keys()),
    };
    let mut writing = Writing { runner, names, options: options.clone() };
    let mut changed = 0;
    match statement {
        Statement::CreateTable { definition, rows, if_exists } => {
            if !make_room(catalog, ObjectKind::Table, &definition.name, if_exists)? {
                return Ok(0);
            }
            let mut table = StoredTable::empty(definition)?;
            if let Some(rows) = rows {
                table = writing.insert(table, rows)?;
            }
            changed = table.row_count();
            catalog.create_table(table)?;
        }
        Statement::CreateView { definition, if_exists } => {
            if make_room(catalog, ObjectKind::View, &definition.name, if_exists)? {
                catalog.create_object(definition)?;
            }
        }
        Statement::CreateType { name, source, if_exists } => {
            if make_room(catalog, ObjectKind::Type, &name, if_exists)? {
                let data_type = match source {
                    TypeSource::Given(data_type) => data_type,
                    TypeSource::Labels(rows) => enum_of(rows, writing.runner)?,
                };
                catalog.create_object(Object::new(name, Definition::Type(data_type)))?;
            }
        }
        Statement::CreateIndex {
            name,
            table,
            columns,
            unique,
            method,
            options: with,
            if_exists,
        } => {
            let method = indexes::method(method.as_deref(), &with, unique)?;
            let is_wanted = match &name {
                Some(name) => {
                    make_room(catalog, ObjectKind::Index, &table.sibling(name), if_exists)?
                }
                None => true,
            };
            if is_wanted {
                let old = existing(catalog, &table)?;
                let name =
                    name.unwrap_or_else(|| indexes::free_name(catalog, old.definition(), &columns));
                let definition = indexes::with_index(
                    old.definition(),
                    IndexDefinition { name, columns, method },
                    unique,
                )?;
                catalog.replace_table(&table, old.with_definition(definition, options)?)?;
            }
        }
        Statement::Insert { table, rows } => {
            let old = existing(catalog, &table)?;
            let new = writing.insert(old.clone(), rows)?;
            changed = new.row_count() - old.row_count();
            catalog.replace_table(&table, new)?;
        }
        Statement::Update { table, rows, assigned } => {
            let new;
            (new, changed) = writing.update(existing(catalog, &table)?, rows, &assigned)?;
            catalog.replace_table(&table, new)?;
        }
        Statement::Delete { table, row_ids } => {
            let (old, row_ids) =
                (existing(catalog, &table)?, Targets::gather(row_ids, None, writing.runner)?);
            changed = row_ids.len();
            catalog.replace_table(&table, old.delete(&row_ids, options)?)?;
        }
        Statement::Truncate { tables } => {
            for table in tables {
                let old = existing(catalog, &table)?;
                changed += old.row_count();
                catalog.replace_table(&table, StoredTable::empty(old.definition().clone())?)?;
            }
        }
        Statement::RenameView { view, new_name } => {
            let (old, new_name) =
                (catalog.object(Kind::View, &view).cloned(), view.sibling(&new_name));
            catalog.drop_object(Kind::View, &view)?;
            make_room(catalog, ObjectKind::View, &new_name, IfExists::Fail)?;
            old.map(|old| catalog.create_object(Object { name: new_name, ..(*old).clone() }))
                .transpose()?;
        }
        Statement::Drop { kind, names, if_exists, dependents } => {
            // A temporary view over a stored table is in another catalog, and stays.
            for view in dependents {
                if catalog.object(Kind::View, &view).is_some() {
                    catalog.drop_object(Kind::View, &view)?;
                }
            }
            for name in names {
                if !if_exists || is_taken(catalog, kind, &name) {
                    drop_object(catalog, kind, &name)?;
                }
            }
        }
        Statement::AlterTable { table, definition, rows } => {
            let old = existing(catalog, &table)?;
            let new = match rows {
                Some(rows) => writing.insert(StoredTable::empty(definition)?, rows)?,
                None => old.with_definition(definition, options)?,
            };
            catalog.replace_table(&table, new)?;
        }
        _ => return Err(Error::internal("this statement changes no table")),
    }
    Ok(changed as u64)
}

impl Writing<'_> {
    pub(super) fn load(&mut self, table: &str, rows: Query) -> Result<StoredTable> {
        self.runner.load(table, rows)?.finish(self.options.threads)
    }

    fn insert(&mut self, table: StoredTable, rows: Query) -> Result<StoredTable> {
        let rows = self.load(table.name(), rows)?;
        let columns: Vec<_> = (0..table.fields().len()).collect();
        let (table, rows) = self.widen(table, rows, &columns)?;
        table.append(&rows, &self.options)
    }

    /// Also gives how many rows were changed.
    fn update(
        &mut self,
        table: StoredTable,
        mut rows: Query,
        assigned: &[usize],
    ) -> Result<(StoredTable, usize)> {
        let all: Vec<_> = (0..table.fields().len()).collect();
        let is_checked_later = !table.definition().checks.is_empty()
            && may_widen(&table, &all, &output_fields(&rows)[1..]);
        let loaded = if is_checked_later { &all } else { assigned };
        let outputs = [0].into_iter().chain(loaded.iter().map(|column| column + 1));
        rows.outputs = outputs.map(|at| rows.outputs[at].clone()).collect();
        let values = TableBuilder::new(table.name(), &output_fields(&rows)[1..]);
        let row_ids = Targets::gather(rows, Some(&values), self.runner)?;
        let (table, mut values) =
            self.widen(table, values.finish(self.options.threads)?, loaded)?;
        if is_checked_later {
            values = values.select_columns(assigned);
        }
        Ok((table.update(&row_ids, assigned, &values, &self.options)?, row_ids.len()))
    }
}

/// Whether to go on and create `name`.
fn make_room(
    catalog: &mut Catalog,
    kind: ObjectKind,
    name: &CatalogName,
    rule: IfExists,
) -> Result<bool> {
    match rule {
        _ if !is_taken(catalog, kind, name) => Ok(true),
        IfExists::Keep => Ok(false),
        IfExists::Replace => drop_object(catalog, kind, name).map(|()| true),
        IfExists::Fail => {
            let owner = match kind {
                ObjectKind::Index => "index",
                ObjectKind::Type => "type",
                _ if catalog.object(Kind::View, name).is_some() => "view",
                _ => "table",
            };
            Err(Error::binding(format!("{owner} \"{name}\" already exists")))
        }
    }
}

fn is_taken(catalog: &Catalog, kind: ObjectKind, name: &CatalogName) -> bool {
    match kind {
        ObjectKind::Index => without_index(catalog, name).is_some(),
        ObjectKind::Type => catalog.object(Kind::Type, name).is_some(),
        _ => catalog.table(name).is_some() || catalog.object(Kind::View, name).is_some(),
    }
}

fn drop_object(catalog: &mut Catalog, kind: ObjectKind, name: &CatalogName) -> Result<()> {
    match kind {
        ObjectKind::Table => catalog.drop_table(name),
        ObjectKind::View => catalog.drop_object(Kind::View, name),
        ObjectKind::Type => catalog.drop_object(Kind::Type, name),
        ObjectKind::Index => {
            let missing = || Error::binding(format!("index \"{name}\" does not exist"));
            let definition = without_index(catalog, name).ok_or_else(missing)?;
            let old = existing(catalog, &definition.name)?;
            catalog.replace_table(
                &old.definition().name,
                old.with_definition(definition, &Default::default())?,
            )
        }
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

/// Takes the row ids in a query's first column, and passes the other columns on.
struct Targets<'a> {
    row_ids: Mutex<Vec<(BatchOrder, Vec<u64>)>>,
    values: Option<&'a TableBuilder>,
}

impl Targets<'_> {
    fn gather(rows: Query, values: Option<&TableBuilder>, runner: &mut Runner) -> Result<Vec<u64>> {
        let targets = Targets { row_ids: Mutex::default(), values };
        runner.run(rows, &targets)?;
        let mut parts = std::mem::take(&mut *lock(&targets.row_ids));
        parts.sort_by_key(|(order, _)| *order);
        Ok(parts.into_iter().flat_map(|(_, ids)| ids).collect())
    }
}

impl BatchSink for Targets<'_> {
    fn push(&self, order: BatchOrder, mut batch: RecordBatch) -> Result<()> {
        let ids = batch.remove_column(0);
        let ids = ids.as_primitive::<Int64Type>().values().iter().map(|&id| id as u64).collect();
        lock(&self.row_ids).push((order, ids));
        self.values.map_or(Ok(()), |values| values.push(order, batch))
    }
}
