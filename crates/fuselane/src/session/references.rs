//! Enforcing foreign keys.
//!
//! A write gathers the key values that it has added to a child, or taken from a parent. Actions such
//! as `CASCADE` are further writes, which gather their own. When none is left, joins check those
//! values against the tables as they then are.

use std::collections::VecDeque;
use std::sync::Arc;

use fuselane_sql::{Address, DatabaseId, Event, Reference, broken_references, follow_reference};
use fuselane_store::{Catalog, StoredTable};
use fuselane_types::text::value_to_string;
use fuselane_types::{CatalogName, Deferral, Error, ErrorKind, OnChange, Result, Table};

use super::run::output_fields;
use super::write::Writing;

/// How many times one change of a key can lead to another. Deletions end by themselves.
const MAX_UPDATE_DEPTH: usize = 1000;

/// The values with which a write has concerned a foreign key.
pub struct Notice {
    pub event: Event,
    pub reference: Reference,
    pub keys: StoredTable,
}

impl Writing<'_, '_> {
    pub(super) fn follow_up(&mut self, notices: Vec<Notice>) -> Result<()> {
        let mut pending: VecDeque<_> = notices.into_iter().map(|notice| (notice, 0)).collect();
        let mut checks = Vec::new();
        while let Some((notice, depth)) = pending.pop_front() {
            let key = &notice.reference.key;
            let (action, depth) = match notice.event {
                Event::Referred => (OnChange::NoAction, depth),
                Event::Deleted => (key.on_delete, depth),
                Event::Updated => (key.on_update, depth + 1),
            };
            match action {
                OnChange::NoAction if self.defers && key.deferral == Deferral::Deferred => {}
                OnChange::NoAction => checks.push(notice),
                OnChange::Restrict => self.verify(&notice, [true, false])?,
                _ if depth > MAX_UPDATE_DEPTH => {
                    let message =
                        format!("foreign key \"{}\" updates its keys without end", key.name);
                    return Err(Error::new(ErrorKind::Limit, message));
                }
                _ => {
                    let Notice { event, reference, keys } = notice;
                    let write = follow_reference(self.catalog, &reference, event, Arc::new(keys))?;
                    pending.extend(self.write_alone(write)?.1.into_iter().map(|it| (it, depth)));
                }
            }
        }
        for notice in checks {
            // A child's new values are looked for in it only if they fail: an action may have replaced them.
            if notice.event != Event::Referred || self.verify(&notice, [false, true]).is_err() {
                self.verify(&notice, [true, true])?;
            }
        }
        Ok(())
    }

    fn verify(&mut self, notice: &Notice, conditions: [bool; 2]) -> Result<()> {
        let Notice { event, reference, keys } = notice;
        self.require_none(reference, Some(Arc::new(keys.clone())), conditions, *event)
    }

    /// Checks every row of the child.
    pub(super) fn verify_whole(&mut self, reference: &Reference) -> Result<()> {
        self.aside(|writing| writing.require_none(reference, None, [true, true], Event::Referred))
    }

    /// Checks the deferred foreign keys between tables that differ from those in `before`.
    pub(super) fn verify_deferred(&mut self, database: DatabaseId, before: &Catalog) -> Result<()> {
        let now = self.catalog.stored(database).clone();
        let is_same = |name: &CatalogName| {
            before.table(name).zip(now.table(name)).is_some_and(|(a, b)| a.is_same(b))
        };
        for child in now.tables().map(StoredTable::definition) {
            for key in child.foreign_keys.iter().filter(|key| key.deferral == Deferral::Deferred) {
                if !is_same(&child.name) || !is_same(&key.parent) {
                    self.verify_whole(&Reference {
                        child: Address::new(database, &child.name),
                        key: key.clone(),
                    })?;
                }
            }
        }
        Ok(())
    }

    fn require_none(
        &mut self,
        reference: &Reference,
        keys: Option<Arc<dyn Table>>,
        conditions: [bool; 2],
        event: Event,
    ) -> Result<()> {
        let query = broken_references(self.catalog, reference, keys, conditions)?;
        let fields = output_fields(&query);
        let Some(values) = self.runner.values(query)?.pop() else { return Ok(()) };
        let values =
            values.iter().zip(fields).map(|(it, of)| value_to_string(it.as_datum(), of.data_type));
        let Reference { child: Address { name: child, .. }, key } = reference;
        let (name, parent) = (&key.name, &key.parent);
        let row = format!(
            "({}) = ({})",
            key.parent_columns.join(", "),
            values.collect::<Vec<_>>().join(", ")
        );
        let problem = match event {
            Event::Referred => {
                format!("table \"{child}\" refers to {row}, which is not in table \"{parent}\"")
            }
            _ => format!("table \"{child}\" still refers to {row} of table \"{parent}\""),
        };
        Err(Error::new(
            ErrorKind::Constraint,
            format!("foreign key constraint \"{name}\" failed: {problem}"),
        ))
    }
}
