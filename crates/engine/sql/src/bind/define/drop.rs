//! `DROP` and `TRUNCATE`, and finding what depends on what they take away.

use std::sync::Arc;

use fuselane_types::{Error, Generation, ObjectKind, Result, TableDefinition};
use rustc_hash::FxHashSet;

use super::table::has_key_on;
use crate::bind::lookup::Found;
use crate::bind::{Binder, same_name};
use crate::syntax::place::At;
use crate::syntax::tree::{QualifiedName, SequenceOption};
use crate::{Address, DatabaseId, Edit};

pub type Named = (ObjectKind, Address);

/// A part of a table that is kept as SQL.
#[derive(Clone, Copy)]
pub enum Part {
    Default(usize),
    Check(usize),
}

/// Things that are to go.
pub struct Doomed(FxHashSet<Named>);

impl Doomed {
    pub fn of(all: &[Named]) -> Self {
        Self(all.iter().map(|(kind, address)| (*kind, address.folded())).collect())
    }

    fn has(&self, kind: ObjectKind, address: &Address) -> bool {
        self.0.contains(&(kind, address.folded()))
    }
}

fn still_referred(key: &str, child: &TableDefinition, what: &str) -> Error {
    Error::binding(format!(
        "foreign key \"{key}\" of table \"{}\" refers to {what}; drop it first, or use CASCADE",
        child.name
    ))
}

impl Binder<'_> {
    pub(super) fn drop_named(
        &mut self,
        kinds: &[ObjectKind],
        names: &[QualifiedName],
        if_exists: bool,
        cascade: bool,
    ) -> Result<()> {
        let mut doomed = Vec::new();
        for name in names {
            match self.require(kinds, name, if_exists)? {
                Some((ObjectKind::Index, index)) => self.drop_index(&index, cascade).at(name)?,
                found => doomed.extend(found),
            }
        }
        self.drop_all(doomed, cascade).at(&names[0])
    }

    pub(super) fn drop_all(&mut self, mut all: Vec<Named>, cascade: bool) -> Result<()> {
        for (kind, address) in all.clone() {
            if kind == ObjectKind::Table {
                let owned = self.owned_sequences(&address, None);
                all.extend(owned.into_iter().map(|owned| (ObjectKind::Sequence, owned)));
            } else if kind == ObjectKind::Schema {
                let contents = self.contents_of(&address);
                if let Some((kind, first)) = contents.first().filter(|_| !cascade) {
                    return Err(Error::binding(format!(
                        "schema \"{}\" still has the {kind} \"{}\"; drop that first, or use CASCADE",
                        address.name, first.name.name
                    )));
                }
                all.extend(contents);
            }
        }
        let doomed = Doomed::of(&all);
        if cascade {
            all.extend(self.views_that_use(&doomed)?);
        }
        for (database, table) in self.tables_but(&doomed) {
            let is_lost = |name: &_| doomed.has(ObjectKind::Table, &Address::new(database, name));
            if let Some(key) = table.foreign_keys.iter().find(|key| is_lost(&key.parent)) {
                if !cascade {
                    return Err(still_referred(
                        &key.name,
                        &table,
                        &format!("table \"{}\"", key.parent),
                    ));
                }
                self.edits.table(database, &table).foreign_keys.retain(|key| !is_lost(&key.parent));
            }
            if all.iter().any(|(kind, _)| kind.namespace() != ObjectKind::Table) {
                self.release_parts(database, &table, &doomed, cascade)?;
            }
        }
        let mut seen = FxHashSet::default();
        for (kind, address) in all.into_iter().filter(|it| seen.insert((it.0, it.1.folded()))) {
            self.edits.push(address.database, Edit::Drop(kind, address.name));
        }
        Ok(())
    }

    pub(super) fn contents_of(&self, schema: &Address) -> Vec<Named> {
        let database = schema.database;
        let (tables, objects) = (self.catalog.tables(database), self.catalog.objects(database));
        let tables = tables.iter().map(|table| (ObjectKind::Table, &table.name));
        let all = tables.chain(objects.iter().map(|object| (object.kind(), &object.name)));
        let inside = all.filter(|(_, name)| same_name(&name.schema, &schema.name.name));
        inside.map(|(kind, name)| (kind, Address::new(database, name))).collect()
    }

    pub(super) fn tables_but(&self, doomed: &Doomed) -> Vec<(DatabaseId, Arc<TableDefinition>)> {
        let tables_of =
            |database| self.catalog.tables(database).into_iter().map(move |it| (database, it));
        let stays = |(database, table): &(_, Arc<TableDefinition>)| {
            !doomed.has(ObjectKind::Table, &Address::new(*database, &table.name))
        };
        self.databases().flat_map(tables_of).filter(stays).collect()
    }

    /// Takes away the defaults and checks that use what is doomed.
    pub(super) fn release_parts(
        &mut self,
        database: DatabaseId,
        table: &TableDefinition,
        doomed: &Doomed,
        cascade: bool,
    ) -> Result<()> {
        for (part, (kind, used)) in self.parts_that_use(database, table, doomed)?.into_iter().rev()
        {
            let is_generated = |at: usize| table.columns[at].generation != Generation::WhenOmitted;
            match part {
                Part::Default(at) if cascade && !is_generated(at) => {
                    self.edits.table(database, table).columns[at].default = None;
                }
                Part::Check(at) if cascade => {
                    _ = self.edits.table(database, table).checks.remove(at)
                }
                _ => {
                    return Err(Error::binding(format!(
                        "{kind} \"{}\" is used by a default or a check of table \"{}\"",
                        used.name, table.name
                    )));
                }
            }
        }
        Ok(())
    }

    /// Each with the first of the doomed that it uses.
    pub(super) fn parts_that_use(
        &mut self,
        database: DatabaseId,
        table: &TableDefinition,
        doomed: &Doomed,
    ) -> Result<Vec<(Part, Named)>> {
        let columns = table.columns.iter().enumerate();
        let defaults =
            columns.filter_map(|(at, it)| Some((Part::Default(at), it.default.as_ref()?)));
        let checks = table.checks.iter().enumerate().map(|(at, it)| (Part::Check(at), &it.sql));
        let (outer, mut found) = (self.table_path.clone(), Vec::new());
        self.enter_table(database, table);
        for (part, sql) in defaults.chain(checks) {
            let used = self.first_use(doomed, |binder| drop(binder.inputs_of(table, sql)))?;
            found.extend(used.map(|used| (part, used)));
        }
        self.table_path = outer;
        Ok(found)
    }

    fn views_that_use(&mut self, doomed: &Doomed) -> Result<Vec<Named>> {
        let mut users = Vec::new();
        for database in self.databases() {
            for object in
                self.catalog.objects(database).into_iter().filter(|it| it.as_view().is_some())
            {
                let view = Found { database, object };
                // A view that no longer binds has still named some of its tables.
                if self.first_use(doomed, |binder| drop(binder.view(&view)))?.is_some() {
                    users.push((ObjectKind::View, view.address()));
                }
            }
        }
        Ok(users)
    }

    /// The first of the doomed that `bind` names. Each stored definition has the limits to itself.
    fn first_use(
        &mut self,
        doomed: &Doomed,
        bind: impl FnOnce(&mut Self),
    ) -> Result<Option<Named>> {
        (self.uses, self.growth) = Default::default();
        self.allowance = self.catalog.allowance();
        self.allowance.check()?;
        bind(self);
        Ok(self.uses.drain(..).find(|(kind, address)| doomed.has(*kind, address)))
    }

    /// Takes away the foreign keys that refer to a key which `old` has and `new` lacks.
    pub(super) fn release_keys(
        &mut self,
        database: DatabaseId,
        old: &TableDefinition,
        new: &mut TableDefinition,
        cascade: bool,
    ) -> Result<()> {
        let parent = new.clone();
        let is_lost = |key: &fuselane_types::ForeignKey| {
            key.parent.is(&old.name) && !has_key_on(&parent, &key.parent_columns)
        };
        for child in self.catalog.tables(database) {
            let child = match child.name.is(&old.name) {
                true => &mut *new,
                false if child.foreign_keys.iter().any(|key| key.parent.is(&old.name)) => {
                    self.edits.table(database, &child)
                }
                false => continue,
            };
            if let Some(key) = child.foreign_keys.iter().find(|key| !cascade && is_lost(key)) {
                let what = format!("({}) of table \"{}\"", key.parent_columns.join(", "), old.name);
                return Err(still_referred(&key.name, child, &what));
            }
            child.foreign_keys.retain(|key| !is_lost(key));
        }
        Ok(())
    }

    pub(super) fn truncate(
        &mut self,
        names: &[QualifiedName],
        restarts: bool,
        cascade: bool,
    ) -> Result<()> {
        let tables = names.iter().map(|name| Ok(self.stored_table(name)?.address()));
        let mut tables = tables.collect::<Result<Vec<_>>>()?;
        let (mut done, mut references) = (0, Vec::new());
        while let Some(table) = tables.get(done).cloned() {
            done += 1;
            for reference in self.references_to(&table) {
                match tables.iter().any(|known| known.is(&reference.child)) {
                    true => {}
                    false if cascade => tables.push(reference.child),
                    false => references.push(reference),
                }
            }
            for sequence in self.owned_sequences(&table, None).iter().filter(|_| restarts) {
                self.alter_sequence(sequence, &[SequenceOption::Restart(None)])?;
            }
            self.edits.push(table.database, Edit::Truncate(table.name));
        }
        for reference in references {
            self.edits.push(reference.child.database, Edit::VerifyReference(reference));
        }
        Ok(())
    }
}
