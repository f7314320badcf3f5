//! A connection's state, and what each statement does.

mod describe;
mod explain;
mod hires;
mod indexes;
mod labels;
mod replan;
mod run;
mod transaction;
mod widen;
mod write;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Instant;

use fuselane_formats::Writer;
use fuselane_functions::Planning;
use fuselane_resources::{Limits, Share};
use fuselane_sql::{Catalog, ParsedStatement, Statement, bind, parse};
use fuselane_types::{Cancellation, DataType, Error, Result, Table, TableDefinition, Value};

use self::run::output_fields;
pub use self::run::{Planned, Runner};
use self::transaction::Transactions;
use crate::catalog::{Registered, StatementCatalog, file_options, option_text, overlay};
use crate::definitions::quoted_name;
use crate::guard::guarded;
use crate::rows::Listing;
use crate::settings::Settings;
use crate::{Database, QueryResult, system};

pub type Parameter = (Value, DataType);

pub enum Outcome {
    /// A query that has yet to run, and no longer needs the session.
    Rows(Box<Planned>),
    Done(QueryResult),
}

impl Outcome {
    pub fn collect(self) -> Result<QueryResult> {
        match self {
            Self::Rows(planned) => planned.collect(),
            Self::Done(result) => Ok(result),
        }
    }

    fn listing(listing: Listing) -> Result<Self> {
        let batches = listing.batches()?;
        Ok(Self::Done(QueryResult::new(listing.fields, batches)))
    }
}

pub struct Session {
    pub settings: Settings,
    pub registered: Registered,
    database: Database,
    shared: Transactions,
    /// Temporary tables and views are a database of the session's own.
    temporary: Transactions,
    prepared: HashMap<String, ParsedStatement>,
}

impl Session {
    pub fn new(database: Database) -> Self {
        Self {
            settings: Settings::default(),
            registered: Registered::new(),
            shared: Transactions::new(database.store.clone()),
            temporary: Transactions::new(fuselane_store::Database::in_memory()),
            database,
            prepared: HashMap::new(),
        }
    }

    /// Runs any statement but a query, which it plans.
    pub fn start(
        &mut self,
        parsed: &ParsedStatement,
        parameters: &[Parameter],
        cancellation: &Cancellation,
    ) -> Result<Outcome> {
        self.as_statement(cancellation, |session, share| session.run(parsed, parameters, share))
    }

    /// Runs `work` with a share of the database's threads and memory.
    fn as_statement<T>(
        &mut self,
        cancellation: &Cancellation,
        work: impl FnOnce(&mut Self, &Share) -> T,
    ) -> T {
        let share = self.share(self.settings.limits().threads, cancellation);
        share.enter(|| work(self, &share))
    }

    fn share(&self, threads: usize, cancellation: &Cancellation) -> Share {
        let limits = Limits { threads, ..self.settings.limits() };
        let resources = self.database.store.resources();
        let share =
            resources.share_with_disk(limits, self.settings.temp_folder(), cancellation.clone());
        share.with_zone(self.settings.zone)
    }

    fn run(
        &mut self,
        parsed: &ParsedStatement,
        parameters: &[Parameter],
        share: &Share,
    ) -> Result<Outcome> {
        let cancellation = share.cancellation();
        cancellation.check()?;
        let _limits = Planning::begin(cancellation, self.settings.spare_bytes());
        let started = Instant::now();
        let (shared, visible) = self.snapshot()?;
        let engine = self.database.engine.clone();
        let mut catalog =
            StatementCatalog::new(visible, &self.registered, &self.settings, share, engine.clone());
        let mut statement = self.bind(parsed, &catalog, parameters)?;

        // The numbers that a seed gives repeat only if one thread takes them.
        let alone = self.settings.seed.take_drawn().then(|| self.share(1, cancellation));
        let mut runner =
            Runner::new(engine, &self.settings, alone.as_ref().unwrap_or(share), started)?;

        if write::is_write(&statement) {
            let temporary = self.temporary.snapshot();
            let is_temporary = write::is_temporary(&statement, &temporary, &self.registered)?;
            let mut change = match is_temporary {
                true => self.temporary.change(cancellation)?,
                false => self.shared.change(cancellation)?,
            };
            // Another writer may have committed while this one waited.
            if !is_temporary && !change.catalog.is_same(&shared) {
                catalog.stored = overlay(change.catalog.clone(), &temporary)?;
                statement = self.bind(parsed, &catalog, parameters)?;
            }
            let result = run_writing(statement, &mut change.catalog, &mut runner, &catalog)?;
            cancellation.check()?;
            if is_temporary { &mut self.temporary } else { &mut self.shared }.keep(change)?;
            self.shared.hold(shared);
            return Ok(Outcome::Done(result));
        }

        match statement {
            Statement::Query(query) => {
                self.shared.hold(shared);
                return Ok(Outcome::Rows(Box::new(runner.plan(query)?)));
            }
            _ if let Some(listing) = system::listing(&catalog, &statement)? => {
                return Outcome::listing(listing);
            }
            Statement::Explain { .. } | Statement::CopyTo { .. } => {
                let result =
                    run_writing(statement, &mut catalog.stored.clone(), &mut runner, &catalog)?;
                self.shared.hold(shared);
                return Ok(Outcome::Done(result));
            }
            control => self.control(control)?,
        }
        Ok(Outcome::Done(QueryResult::default()))
    }

    /// The shared database, and the same with the temporary tables and views over it.
    fn snapshot(&self) -> Result<(fuselane_store::Catalog, fuselane_store::Catalog)> {
        self.database.store.check_process()?;
        let shared = self.shared.snapshot();
        Ok((shared.clone(), overlay(shared, &self.temporary.snapshot())?))
    }

    /// Binds a statement, or the prepared one that it executes.
    fn bind(
        &self,
        parsed: &ParsedStatement,
        catalog: &dyn Catalog,
        parameters: &[Parameter],
    ) -> Result<Statement> {
        let resolve = |statement| match statement {
            Statement::Execute { name, mut parameters, names } => {
                let prepared = self.find_prepared(&name)?;
                if !names.is_empty() {
                    parameters = prepared.in_order(names.into_iter().zip(parameters).collect())?;
                }
                // A place in the prepared text would mislead, since that text is not at hand.
                let unplaced = |error: Error| Error::new(error.kind(), error.message());
                bind(prepared, catalog, &parameters).map_err(unplaced)
            }
            other => Ok(other),
        };
        match bind(parsed, catalog, parameters)? {
            Statement::Explain { options, statement } => {
                Ok(Statement::Explain { options, statement: Box::new(resolve(*statement)?) })
            }
            other => resolve(other),
        }
    }

    fn find_prepared(&self, name: &str) -> Result<&ParsedStatement> {
        let missing = || Error::binding(format!("prepared statement \"{name}\" does not exist"));
        self.prepared.get(name).ok_or_else(missing)
    }

    /// The statements that change the session alone.
    fn control(&mut self, statement: Statement) -> Result<()> {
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
                self.shared.begin(read_only)?;
                self.temporary.begin(read_only)?;
            }
            Statement::Commit => {
                // It cannot be cancelled, since the transaction would be lost.
                match self.as_statement(&Cancellation::default(), |own, _| own.shared.commit()) {
                    Ok(()) => self.temporary.commit()?,
                    failed => failed.and(self.temporary.rollback())?,
                }
            }
            Statement::Rollback => self.shared.rollback().and(self.temporary.rollback())?,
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

    pub fn in_transaction(&self) -> bool {
        self.shared.is_open()
    }

    /// Keeps the changes of all the statements that `work` runs, or of none.
    pub fn atomically<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let was_open = self.in_transaction();
        if !was_open {
            self.control(Statement::Begin { read_only: false })?;
        }
        let savepoints = (self.shared.savepoint(), self.temporary.savepoint());
        let outcome = guarded(|| work(self)).map_err(|error| error.0);
        if outcome.is_err() {
            self.shared.return_to(savepoints.0);
            self.temporary.return_to(savepoints.1);
        }
        if !was_open && self.in_transaction() {
            self.control(Statement::Commit)?;
        }
        outcome
    }

    pub fn table_definition(&self, name: &str) -> Result<TableDefinition> {
        Ok(write::existing(&self.snapshot()?.1, &name.into())?.definition().clone())
    }

    /// Goes through `INSERT`, so that every constraint is checked in the one way.
    pub fn insert_from(
        &mut self,
        table: &str,
        rows: Arc<dyn Table>,
        cancellation: &Cancellation,
    ) -> Result<u64> {
        let source = format!("rows for {table}").to_lowercase();
        let sql =
            format!("INSERT INTO {} SELECT * FROM {}", quoted_name(table), quoted_name(&source));
        let insert = parse(&sql)?;
        let only_source = Registered::from([(source.as_str().into(), rows)]);
        let registered = std::mem::replace(&mut self.registered, only_source);
        let outcome = self.start(&insert[0], &[], cancellation);
        self.registered = registered;
        let unplaced = |error: Error| Error::new(error.kind(), error.message());
        Ok(outcome.map_err(unplaced)?.collect()?.rows_changed)
    }
}

/// Runs a statement to its end. Its changes go into `catalog`.
fn run_writing(
    statement: Statement,
    catalog: &mut fuselane_store::Catalog,
    runner: &mut Runner,
    names: &dyn Catalog,
) -> Result<QueryResult> {
    let rows_changed = match statement {
        Statement::Explain { options, statement } => {
            return explain::explain(options, *statement, catalog, runner, names);
        }
        Statement::Temporary(create) => write::apply(*create, catalog, runner, names)?,
        Statement::CopyTo { rows, path, options } => {
            let writer =
                Writer::create(&path, None, &file_options(&options), &output_fields(&rows))?;
            runner.run(rows, &writer)?;
            writer.finish(runner.options.share.cancellation())?
        }
        other => write::apply(other, catalog, runner, names)?,
    };
    Ok(QueryResult { rows_changed, profile: runner.profile(), ..QueryResult::default() })
}
