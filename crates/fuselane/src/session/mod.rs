//! A connection's state, and what each statement does.

mod cluster;
mod control;
mod define;
mod describe;
mod explain;
mod guesses;
mod hires;
mod labels;
mod references;
mod replan;
mod router;
mod run;
mod stores;
mod transaction;
mod transfer;
mod widen;
mod write;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Instant;

use fuselane_formats::{Access, Extent, Files, Writer};
use fuselane_functions::Planning;
use fuselane_resources::{Limits, Share};
use fuselane_sql::{Catalog, Effects, ParsedStatement, Statement, bind, find_table, parse};
use fuselane_types::{
    Cancellation, DataType, Error, Generation, Result, Table, TableDefinition, Value,
};

use self::run::output_fields;
pub use self::run::{Planned, Runner};
use self::stores::Stores;
use self::write::Writing;
use crate::catalog::{Registered, Snapshot, StatementCatalog, file_options};
use crate::copy::Streams;
use crate::definitions::quoted_name;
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
    pub streams: Streams,
    database: Database,
    stores: Stores,
    effects: Arc<Effects>,
    prepared: HashMap<String, ParsedStatement>,
}

impl Session {
    pub fn new(database: Database) -> Self {
        let mut settings = Settings::default();
        settings.access = database.access.clone();
        Self {
            settings,
            registered: Registered::new(),
            streams: Streams::default(),
            stores: Stores::new(&database),
            effects: Arc::default(),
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
        self.as_statement(cancellation, |session, share| {
            let access = session.settings.access.clone();
            // Workers read a file as the driver does, so its types have to be certain.
            if session.settings.cluster.is_some() {
                return session.run(parsed, parameters, share, &Arc::new(Files::new(&access)));
            }
            guesses::with_files(&access, |files| session.run(parsed, parameters, share, files))
        })
    }

    /// Runs `work` with a share of the database's threads and memory.
    fn as_statement<T>(
        &mut self,
        cancellation: &Cancellation,
        work: impl FnOnce(&mut Self, &Share) -> Result<T>,
    ) -> Result<T> {
        let share = self.share(self.settings.limits().threads, cancellation);
        if !self.in_transaction() {
            self.settings.transaction_start = None;
        }
        share.enter(|| {
            let outcome = work(self, &share);
            self.stores.settle(outcome.is_ok(), cancellation).and(outcome)
        })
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
        files: &Arc<Files>,
    ) -> Result<Outcome> {
        let cancellation = share.cancellation();
        cancellation.check()?;
        let _limits = Planning::begin(cancellation, self.settings.spare_bytes());
        let started = Instant::now();
        let mut databases = self.stores.snapshots(&self.database)?;
        let read = databases.clone();
        // Going on in another database without a word could change the wrong tables.
        let is_gone = |name: &mut String| !read.iter().any(|it| it.name.eq_ignore_ascii_case(name));
        if let Some(name) = self.settings.database.take_if(is_gone) {
            let message = format!("database \"{name}\" was in use, and has been detached");
            return Err(Error::binding(message));
        }
        let (effects, engine) = (self.effects.clone(), self.database.engine.clone());
        let (registered, settings) = (&self.registered, &self.settings);
        let mut catalog =
            StatementCatalog::new(databases, effects, registered, settings, share, engine.clone());
        (catalog.files, catalog.streams) = (files.clone(), self.streams.clone());
        // A statement that failed may have left some.
        drop((self.effects.take_expected(), self.effects.take_settings()));
        let mut statement = self.bind(parsed, &catalog, parameters)?;
        let mut changes = Vec::new();
        while let Some(database) = (statement.changed_databases().into_iter())
            .find(|database| changes.iter().all(|(known, _)| known != database))
        {
            let change = self.stores.change(database, &changes, cancellation)?;
            // Another writer may have committed while this one waited.
            if !change.catalog.is_same(catalog.stored(database)) {
                *catalog.stored_mut(database) = change.catalog.clone();
                statement = self.bind(parsed, &catalog, parameters)?;
            }
            changes.push((database, change));
        }
        let computes =
            statement.query().is_some() || matches!(statement, Statement::SetVariable { .. });
        let drawn = self.effects.take_expected().filter(|_| computes);
        let guesses = guesses::kept_for(&statement, drawn.is_none(), files)?;
        drawn.iter().flatten().try_for_each(|sequence| self.stores.draw_from(sequence))?;

        // A seed's and a sequence's numbers come in the order of the rows only if one thread takes them.
        let is_alone = self.settings.seed.take_drawn() || drawn.is_some();
        let alone = is_alone.then(|| self.share(1, cancellation));
        let mut runner = Runner::new(engine, settings, alone.as_ref().unwrap_or(share), started)?;
        runner.guesses = guesses;
        runner.driving.take_if(|_| is_alone);
        if let [(database, _)] = changes[..] {
            runner.overflow = self.stores.overflow(database);
        }
        let outcome = match statement {
            Statement::Query(query) if drawn.is_none() => {
                guesses::outcome(runner.plan(query)?, settings.spare_bytes())?
            }
            Statement::Query(query) => Outcome::Done(runner.plan(query)?.collect()?),
            Statement::CopyTo { rows, path: None, .. } if self.streams.gives_rows => {
                guesses::outcome(runner.plan(rows)?, settings.spare_bytes())?
            }
            _ if let Some(listing) = system::listing(&catalog, &statement)? => {
                return Outcome::listing(listing);
            }
            Statement::Explain { .. }
            | Statement::CopyTo { .. }
            | Statement::Define(_)
            | Statement::Write(_) => {
                let mut writing = Writing::new(&mut runner, &mut catalog, self.stores.is_open());
                Outcome::Done(run_to_end(statement, &mut writing)?)
            }
            Statement::Vacuum(tables) => {
                // The space of what is replaced is free only once no snapshot has it.
                drop((catalog, read));
                self.stores.vacuum(self.settings.database.as_deref(), &tables, cancellation)?;
                return Ok(Outcome::Done(QueryResult::default()));
            }
            Statement::BackUp(path) => {
                self.settings.access.check_plain(&path)?;
                self.stores.back_up(self.settings.database.as_deref(), &path)?;
                Outcome::Done(QueryResult::default())
            }
            control => {
                self.control(control, share)?;
                return Ok(Outcome::Done(QueryResult::default()));
            }
        };
        if !changes.is_empty() {
            files.confirm(Extent::All)?;
            cancellation.check()?;
            databases = catalog.databases;
            changes.iter_mut().for_each(|(at, it)| it.catalog = databases[at.0].stored.clone());
            self.stores.keep(changes)?;
        }
        self.stores.hold(read);
        for [name, value] in self.effects.take_settings() {
            self.settings.set(&name.to_lowercase(), &value)?;
        }
        Ok(outcome)
    }

    fn catalog<'s>(&'s self, databases: Vec<Snapshot>, share: &'s Share) -> StatementCatalog<'s> {
        let (effects, engine) = (self.effects.clone(), self.database.engine.clone());
        StatementCatalog::new(databases, effects, &self.registered, &self.settings, share, engine)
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

    /// The table that a program names, in SQL, and the columns of it that take values.
    pub fn table_to_fill(
        &mut self,
        name: &str,
        cancellation: &Cancellation,
    ) -> Result<(String, TableDefinition)> {
        self.as_statement(cancellation, |session, share| {
            let databases = session.stores.snapshots(&session.database)?;
            let no_registered = Registered::new();
            let mut catalog = session.catalog(databases, share);
            catalog.registered = &no_registered;
            let table = find_table(name, &catalog)?;
            let mut definition = (*table.definition).clone();
            definition.columns.retain(|column| column.generation != Generation::Computed);
            let parts = [
                &*catalog.databases[table.database.0].name,
                &definition.name.schema,
                &definition.name.name,
            ];
            Ok((parts.map(quoted_name).join("."), definition))
        })
    }

    /// Goes through `INSERT`, so that every constraint is checked in the one way.
    pub fn insert_from(
        &mut self,
        table_sql: &str,
        rows: Arc<dyn Table>,
        cancellation: &Cancellation,
    ) -> Result<u64> {
        let source = format!("rows for {}", rows.name()).to_lowercase();
        let from = quoted_name(&source);
        let insert =
            parse(&format!("INSERT INTO {table_sql} OVERRIDING SYSTEM VALUE FROM {from}"))?;
        let only_source = Registered::from([(source.as_str().into(), rows)]);
        let registered = std::mem::replace(&mut self.registered, only_source);
        let outcome = self.start(&insert[0], &[], cancellation);
        self.registered = registered;
        let unplaced = |error: Error| Error::new(error.kind(), error.message());
        Ok(outcome.map_err(unplaced)?.collect()?.rows_changed)
    }
}

/// Runs a statement that writes to a database or a file.
fn run_to_end(statement: Statement, writing: &mut Writing) -> Result<QueryResult> {
    let counted = |rows_changed| QueryResult { rows_changed, ..QueryResult::default() };
    let result = match statement {
        Statement::Explain { options, statement } => {
            return explain::explain(options, *statement, writing);
        }
        Statement::CopyTo { rows, path, options } => {
            let runner = &mut *writing.runner;
            let (access, path) = match (path, &writing.catalog.streams.output) {
                (Some(path), _) => (runner.access.clone(), path),
                (None, Some(pipe)) => (Access::default(), pipe.clone()),
                (None, None) => {
                    let advice = "name a file, or run it in the shell or by copy_to";
                    return Err(Error::binding(format!("there is no STDOUT here: {advice}")));
                }
            };
            let writer =
                Writer::create(&access, &path, &file_options(&options), &output_fields(&rows))?;
            if let Some((files, _)) = runner.guesses.take_if(|_| writer.is_stream()) {
                files.confirm(Extent::All)?;
            }
            counted(runner.write(rows, writer)?)
        }
        Statement::Define(edits) => {
            let changed = edits.into_iter().map(|(database, edit)| writing.edit(database, edit));
            counted(changed.sum::<Result<usize>>()? as u64)
        }
        Statement::Write(write) => writing.write(*write)?,
        _ => return Err(Error::internal("this statement writes nothing")),
    };
    Ok(QueryResult { profile: writing.runner.profile(), ..result })
}
