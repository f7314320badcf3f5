//! The statements that read no rows: settings, transactions, prepared statements and `ATTACH`.

use std::time::Instant;

use fuselane_resources::Share;
use fuselane_sql::{SchemaName, Statement};
use fuselane_types::{Cancellation, DataType, Deferral, Error, Result, Value};

use super::write::Writing;
use super::{Runner, Session};
use crate::catalog::option_text;
use crate::guard::guarded;

/// No statement can name it, since the names of theirs are in lower case.
const OWN_SAVEPOINT: &str = "ALL OR NOTHING";

impl Session {
    pub(super) fn control(&mut self, statement: Statement, share: &Share) -> Result<()> {
        match statement {
            Statement::Set { name, value } => self.settings.set(&name, &option_text(&value))?,
            Statement::Reset { name: Some(name) } => self.settings.set(&name, "auto")?,
            Statement::Reset { name: None } => self.settings.reset(),
            Statement::SetVariable { name, value: (Value::Null, DataType::Null) } => {
                self.settings.variables.remove(&name);
            }
            Statement::SetVariable { name, value } => {
                drop(self.settings.variables.insert(name, value))
            }
            Statement::Begin { read_only } => {
                self.stores.begin(read_only)?;
                self.settings.transaction_start = Some(std::time::SystemTime::now());
            }
            Statement::Commit => self.commit()?,
            Statement::Rollback => self.stores.rollback()?,
            Statement::Savepoint(name) => self.stores.set_savepoint(&name)?,
            Statement::Release(name) => self.stores.release(&name)?,
            Statement::RollbackTo(name) => self.stores.return_to(&name)?,
            Statement::Transfer(transfer) => self.transfer(transfer, share)?,
            Statement::Use(SchemaName { database, schema }) => {
                self.settings.database = database;
                self.settings.search_path = vec![schema.as_str().into()];
            }
            Statement::Attach { path, name, read_only, if_exists } => {
                if !matches!(path.as_str(), "" | ":memory:") {
                    self.settings.access.check_plain(&path)?;
                }
                self.database.attach(&path, name.as_deref(), read_only, if_exists)?;
            }
            Statement::Detach { name, if_exists } => {
                if self.is_using(&name) {
                    let message = format!("database \"{name}\" is in use; USE another one first");
                    return Err(Error::binding(message));
                }
                self.stores.require_unwritten(&name)?;
                self.database.reattach(&name, None, if_exists)?;
            }
            Statement::RenameDatabase { name, alias, if_exists } => {
                self.database.reattach(&name, Some(&alias), if_exists)?;
                if self.is_using(&name) {
                    self.settings.database = Some(alias);
                }
            }
            Statement::Prepare { name, statement } => drop(self.prepared.insert(name, statement)),
            Statement::Deallocate { name: Some(name) } => {
                self.find_prepared(&name)?;
                self.prepared.remove(&name);
            }
            Statement::Deallocate { name: None } => self.prepared.clear(),
            // Every commit is already in its final place in the file.
            Statement::Checkpoint | Statement::Nothing => {}
            _ => return Err(Error::unsupported("a prepared statement cannot be an EXECUTE")),
        }
        Ok(())
    }

    fn is_using(&self, database: &str) -> bool {
        self.settings.database.as_ref().is_some_and(|own| own.eq_ignore_ascii_case(database))
    }

    /// It cannot be cancelled, since the transaction would be lost.
    fn commit(&mut self) -> Result<()> {
        self.as_statement(&Cancellation::default(), |session, share| {
            match session.verify_deferred(share) {
                Ok(()) => session.stores.commit(),
                failed => session.stores.rollback().and(failed),
            }
        })
    }

    fn verify_deferred(&mut self, share: &Share) -> Result<()> {
        let databases = self.stores.snapshots(&self.database)?;
        let mut written = self.stores.written();
        written.retain(|(database, _)| {
            let tables = databases[database.0].stored.tables();
            tables
                .flat_map(|it| &it.definition().foreign_keys)
                .any(|it| it.deferral == Deferral::Deferred)
        });
        let mut catalog = self.catalog(databases, share);
        for (database, before) in written {
            let engine = self.database.engine.clone();
            let mut runner = Runner::new(engine, &self.settings, share, Instant::now())?;
            Writing::new(&mut runner, &mut catalog, false).verify_deferred(database, &before)?;
        }
        Ok(())
    }

    pub fn stores(&mut self) -> &mut super::stores::Stores {
        &mut self.stores
    }

    pub fn in_transaction(&self) -> bool {
        self.stores.is_open()
    }

    /// Keeps the changes of all the statements that `work` runs, or of none.
    pub fn atomically<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let was_open = self.in_transaction();
        if !was_open {
            self.stores.begin(false)?;
        }
        self.stores.set_savepoint(OWN_SAVEPOINT)?;
        let outcome = guarded(|| work(self)).map_err(|error| error.0);
        // The savepoint is gone if the statements have ended the transaction.
        if outcome.is_err() {
            let _ = self.stores.return_to(OWN_SAVEPOINT);
        }
        let _ = self.stores.release(OWN_SAVEPOINT);
        if !was_open && self.in_transaction() {
            self.commit()?;
        }
        outcome
    }
}
