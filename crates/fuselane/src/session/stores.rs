//! The databases that a connection reaches, and its one transaction over all of them.
//!
//! Only a commit to a file can fail. So a transaction may change one file and any databases in
//! memory, and is still atomic.

use std::sync::Arc;

use fuselane_sql::{Address, DatabaseId};
use fuselane_types::{Cancellation, Error, ErrorKind, Result};

use super::transaction::{Change, Transactions};
use crate::Database;
use crate::catalog::Snapshot;

/// The connection's own database and its temporary one.
const PERMANENT: usize = 2;

struct Store {
    name: Arc<str>,
    /// Tells an attached database from any other of its name.
    number: u64,
    transactions: Transactions,
}

pub struct Stores {
    /// By their ids. Attached ones are held only during a statement or a transaction, so that
    /// `DETACH` closes their files.
    all: Vec<Store>,
    /// Whether the open transaction is read-only.
    open: Option<bool>,
    savepoints: Vec<String>,
}

fn refusal(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::Transaction, message)
}

impl Stores {
    pub fn new(database: &Database) -> Self {
        let store = |name, store| Store { name, number: 0, transactions: Transactions::new(store) };
        let temporary = store("temp".into(), fuselane_store::Database::in_memory());
        let all = vec![store(database.name.clone(), database.store.clone()), temporary];
        Self { all, open: None, savepoints: Vec::new() }
    }

    /// What the next statement sees.
    pub fn snapshots(&mut self, database: &Database) -> Result<Vec<Snapshot>> {
        let attached = database.attached.list();
        // What the transaction has written stays in it, even if it has been detached.
        self.all.retain(|own| {
            own.number == 0
                || own.transactions.has_written()
                || attached.iter().any(|it| it.number == own.number)
        });
        for other in attached {
            if let Some(known) = self.all.iter_mut().find(|own| own.number == other.number) {
                known.name = other.name;
                continue;
            }
            let mut transactions = Transactions::new(other.store);
            if let Some(read_only) = self.open {
                transactions.begin(read_only);
                self.savepoints.iter().for_each(|_| transactions.set_savepoint());
            }
            self.all.push(Store { name: other.name, number: other.number, transactions });
        }
        let snapshot = |Store { name, transactions, .. }: &Store| {
            let (store, stored) = (transactions.store(), transactions.snapshot());
            store.check_process()?;
            let (path, is_read_only) = (store.path().map(Into::into), store.is_read_only());
            Ok(Snapshot { name: name.clone(), stored, path, is_read_only })
        };
        self.all.iter().map(snapshot).collect()
    }

    /// Makes the rest of an open transaction see what a statement has just read.
    pub fn hold(&mut self, read: Vec<Snapshot>) {
        self.all.iter_mut().zip(read).for_each(|(own, read)| own.transactions.hold(read.stored));
    }

    /// The right to change a database, for a statement that already has it for `others`.
    pub fn change(
        &self,
        database: DatabaseId,
        others: &[(DatabaseId, Change)],
        cancellation: &Cancellation,
    ) -> Result<Change> {
        let own = &self.all[database.0];
        let is_changed = |&(at, store): &(usize, &Store)| {
            at != database.0
                && (store.transactions.has_written() || others.iter().any(|it| it.0.0 == at))
        };
        let mut changed = self.all.iter().enumerate().filter(is_changed).map(|it| it.1);
        if let Some(other) =
            changed.find(|it| it.transactions.is_file() && own.transactions.is_file())
        {
            return Err(refusal(format!(
                "a transaction can change only one database file, and this one changes \"{}\" and \"{}\"",
                other.name, own.name
            )));
        }
        own.transactions.change(cancellation)
    }

    pub fn keep(&mut self, mut changes: Vec<(DatabaseId, Change)>) -> Result<()> {
        changes.sort_by_key(|(database, _)| !self.all[database.0].transactions.is_file());
        changes.into_iter().try_for_each(|(at, change)| self.all[at.0].transactions.keep(change))
    }

    pub fn overflow(&self, database: DatabaseId) -> Option<fuselane_store::Overflow> {
        self.all[database.0].transactions.store().overflow()
    }

    /// The attached database of this name, or else the connection's own.
    fn current(&self, name: Option<&str>) -> DatabaseId {
        let is_it = |own: &Store| name.is_some_and(|name| own.name.eq_ignore_ascii_case(name));
        DatabaseId(self.all.iter().position(is_it).unwrap_or(0))
    }

    /// Compacts these tables, or else all of the current database. It commits, so it does nothing
    /// within a transaction or where nothing may be written.
    pub fn vacuum(
        &self,
        current: Option<&str>,
        tables: &[Address],
        cancellation: &Cancellation,
    ) -> Result<()> {
        for (at, Store { transactions, .. }) in self.all.iter().enumerate() {
            let named = tables.iter().filter(|table| table.database == DatabaseId(at));
            let mut names: Vec<_> = named.map(|table| table.name.clone()).collect();
            let is_whole = tables.is_empty() && DatabaseId(at) == self.current(current);
            if (is_whole || !names.is_empty())
                && !self.is_open()
                && !transactions.store().is_read_only()
            {
                let transaction = transactions.wait_to_write(cancellation)?;
                let all = transaction.catalog().tables().filter(|_| is_whole);
                names.extend(all.map(|table| table.definition().name.clone()));
                transaction.vacuum(&names)?;
            }
        }
        Ok(())
    }

    /// Writes the current database, as this connection sees it, to a new file.
    pub fn back_up(&self, current: Option<&str>, path: &str) -> Result<()> {
        let transactions = &self.all[self.current(current).0].transactions;
        transactions.store().back_up(&transactions.snapshot(), path.as_ref())
    }

    /// Says that a statement is about to move a sequence.
    pub fn draw_from(&mut self, sequence: &Address) -> Result<()> {
        let transactions = &mut self.all[sequence.database.0].transactions;
        if self.open == Some(true) || transactions.store().is_read_only() {
            return Err(refusal(format!(
                "sequence \"{}\" cannot move while it is read-only",
                sequence.name
            )));
        }
        transactions.note_draw();
        Ok(())
    }

    /// Ends a statement. Outside a transaction, the numbers that it has given out become durable.
    pub fn settle(&mut self, has_succeeded: bool, cancellation: &Cancellation) -> Result<()> {
        if self.is_open() {
            return Ok(());
        }
        let save = |own: &mut Store| own.transactions.settle(has_succeeded, cancellation);
        let saved = self.all.iter_mut().try_for_each(save);
        self.all.truncate(PERMANENT);
        saved
    }

    pub fn forget_snapshots(&mut self) {
        self.each(Transactions::forget_snapshot);
    }

    /// Whether others may be waiting for this connection's transaction.
    pub fn holds_shared_right_to_write(&self) -> bool {
        let mut shared =
            self.all.iter().enumerate().filter(|(at, _)| !DatabaseId(*at).is_temporary());
        shared.any(|(_, own)| own.transactions.has_written())
    }

    pub fn is_open(&self) -> bool {
        self.open.is_some()
    }

    /// Each database that the open transaction has changed, as it was before.
    pub fn written(&self) -> Vec<(DatabaseId, fuselane_store::Catalog)> {
        let all = self.all.iter().map(|own| &own.transactions).enumerate();
        let written = all.filter(|(_, own)| own.has_written());
        written.map(|(at, own)| (DatabaseId(at), own.store().snapshot())).collect()
    }

    pub fn require_unwritten(&self, name: &str) -> Result<()> {
        match self
            .all
            .iter()
            .any(|own| own.name.eq_ignore_ascii_case(name) && own.transactions.has_written())
        {
            true => Err(refusal(format!("this transaction has changed \"{name}\"; end it first"))),
            false => Ok(()),
        }
    }

    fn each(&mut self, work: impl Fn(&mut Transactions)) {
        self.all.iter_mut().for_each(|own| work(&mut own.transactions));
    }

    fn require_open(&self, what: &str) -> Result<()> {
        self.open.map(drop).ok_or_else(|| refusal(format!("cannot {what}: no transaction is open")))
    }

    pub fn begin(&mut self, read_only: bool) -> Result<()> {
        if self.is_open() {
            return Err(refusal("cannot BEGIN: a transaction is already open"));
        }
        self.open = Some(read_only);
        self.each(|own| own.begin(read_only));
        Ok(())
    }

    pub fn commit(&mut self) -> Result<()> {
        self.require_open("COMMIT")?;
        let mut all: Vec<_> = self.all.iter_mut().map(|own| &mut own.transactions).collect();
        all.sort_by_key(|own| !own.is_file());
        let outcome = all.into_iter().try_for_each(Transactions::commit);
        self.rollback().and(outcome)
    }

    pub fn rollback(&mut self) -> Result<()> {
        self.require_open("ROLLBACK")?;
        (self.open, self.savepoints) = (None, Vec::new());
        self.each(Transactions::rollback);
        Ok(())
    }

    pub fn set_savepoint(&mut self, name: &str) -> Result<()> {
        self.require_open("set a savepoint")?;
        self.savepoints.push(name.into());
        self.each(Transactions::set_savepoint);
        Ok(())
    }

    fn savepoint_depth(&self, name: &str) -> Result<usize> {
        self.require_open("use a savepoint")?;
        let missing = || refusal(format!("savepoint \"{name}\" does not exist"));
        self.savepoints.iter().rposition(|own| own == name).ok_or_else(missing)
    }

    /// Forgets a savepoint and the later ones.
    pub fn release(&mut self, name: &str) -> Result<()> {
        let depth = self.savepoint_depth(name)?;
        self.savepoints.truncate(depth);
        self.each(|own| own.release(depth));
        Ok(())
    }

    /// Undoes what followed a savepoint, which stays.
    pub fn return_to(&mut self, name: &str) -> Result<()> {
        let depth = self.savepoint_depth(name)?;
        self.savepoints.truncate(depth + 1);
        self.each(|own| own.return_to(depth));
        Ok(())
    }
}
