//! The names that one statement can use: snapshots of the databases, registered tables, and files.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;
use std::time::{Instant, SystemTime, UNIX_EPOCH};

use fuselane_exec::Engine;
use fuselane_formats::{Files, Format};
use fuselane_plan::Query;
use fuselane_resources::Share;
use fuselane_sql::{
    Address, Catalog, DatabaseId, Effects, NamedOption, NamedTable, OptionValue, SchemaName,
    Statement,
};
use fuselane_types::{
    Allowance, CatalogName, DataType, Error, Field, Object, ObjectKind, Result, Table,
    TableDefinition, Value,
};
use serde_json::Value as Json;

use crate::copy::Streams;
use crate::rows::BatchTable;
use crate::session::Runner;
use crate::settings::Settings;
use crate::system;

/// Tables that only one connection sees, by their folded names.
pub type Registered = BTreeMap<CatalogName, Arc<dyn Table>>;

/// One of the databases that a statement sees.
#[derive(Clone)]
pub struct Snapshot {
    pub name: Arc<str>,
    pub stored: fuselane_store::Catalog,
    pub path: Option<Arc<Path>>,
    pub is_read_only: bool,
}

pub struct StatementCatalog<'a> {
    /// By their ids. The statement's changes go into them.
    pub databases: Vec<Snapshot>,
    effects: Arc<Effects>,
    pub registered: &'a Registered,
    pub settings: &'a Settings,
    /// Set while views are bound to list their columns, which may need that very list.
    pub is_listing_views: Cell<bool>,
    share: &'a Share,
    engine: Arc<Engine>,
    pub files: Arc<Files>,
    pub streams: Streams,
    /// The columns that a `COPY … FROM STDIN` has asked for.
    pub copied: Cell<Vec<Field>>,
}

impl<'a> StatementCatalog<'a> {
    pub fn new(
        databases: Vec<Snapshot>,
        effects: Arc<Effects>,
        registered: &'a Registered,
        settings: &'a Settings,
        share: &'a Share,
        engine: Arc<Engine>,
    ) -> Self {
        let (is_listing_views, files) = (Cell::default(), Files::new(&settings.access).into());
        Self {
            databases,
            effects,
            registered,
            settings,
            is_listing_views,
            share,
            engine,
            files,
            streams: Streams::default(),
            copied: Cell::default(),
        }
    }

    pub fn stored(&self, database: DatabaseId) -> &fuselane_store::Catalog {
        &self.databases[database.0].stored
    }

    pub fn stored_mut(&mut self, database: DatabaseId) -> &mut fuselane_store::Catalog {
        &mut self.databases[database.0].stored
    }

    pub fn each_database(&self) -> impl Iterator<Item = (DatabaseId, &Snapshot)> {
        self.databases.iter().enumerate().map(|(at, database)| (DatabaseId(at), database))
    }

    pub fn open(
        &self,
        paths: Vec<String>,
        format: Option<Format>,
        options: &[NamedOption],
        target: Option<&[Field]>,
    ) -> Result<Arc<dyn Table>> {
        self.files.open(&paths, format, &file_options(options), target)
    }
}

impl Catalog for StatementCatalog<'_> {
    fn database_names(&self) -> Vec<&str> {
        self.databases.iter().map(|database| &*database.name).collect()
    }

    fn search_path(&self) -> (DatabaseId, &[SchemaName]) {
        let chosen = self.settings.database.as_ref().and_then(|name| self.database(name));
        (chosen.unwrap_or(DatabaseId::OWN), &self.settings.search_path)
    }

    /// Registered tables count as temporary, and hide those.
    fn table(&self, &Address { database, ref name }: &Address) -> Option<NamedTable> {
        if database.is_temporary()
            && let Some(rows) = self.registered.get(&name.folded()).cloned()
        {
            let definition = TableDefinition::from_fields(&name.name, rows.fields()).into();
            return Some(NamedTable { database, definition, rows, is_registered: true });
        }
        let table = self.stored(database).table(name)?;
        let (definition, rows) = (table.shared_definition(), Arc::new(table.clone()));
        Some(NamedTable { database, definition, rows, is_registered: false })
    }

    fn tables(&self, database: DatabaseId) -> Vec<Arc<TableDefinition>> {
        let registered = self.registered.values().filter(|_| database.is_temporary());
        let registered =
            registered.map(|it| TableDefinition::from_fields(it.name(), it.fields()).into());
        self.stored(database).tables().map(|it| it.shared_definition()).chain(registered).collect()
    }

    fn object(&self, kind: ObjectKind, address: &Address) -> Option<Arc<Object>> {
        self.stored(address.database).object(kind, &address.name).cloned()
    }

    fn objects(&self, database: DatabaseId) -> Vec<Arc<Object>> {
        self.stored(database).objects().cloned().collect()
    }

    fn effects(&self) -> Arc<Effects> {
        self.effects.clone()
    }

    fn system_table(&self, name: &str) -> Result<Option<Arc<dyn Table>>> {
        let Some(listing) = system::table(self, name) else { return Ok(None) };
        let batches = listing.batches()?;
        Ok(Some(Arc::new(BatchTable::of_batches(name, listing.fields, batches))))
    }

    fn file(&self, path: &str) -> Result<Arc<dyn Table>> {
        self.open(vec![path.into()], None, &[], None)
    }

    fn table_function(
        &self,
        name: &str,
        arguments: &[OptionValue],
        options: &[NamedOption],
    ) -> Result<Option<Arc<dyn Table>>> {
        if !Files::functions().any(|known| known == name) {
            return Ok(None);
        }
        let path = |value: &OptionValue| match value {
            OptionValue::Text(path) => Some(path.clone()),
            _ => None,
        };
        let paths = match arguments {
            [OptionValue::List(paths)] if !paths.is_empty() => paths.iter().map(path).collect(),
            [one] => path(one).map(|path| vec![path]),
            _ => None,
        };
        let usage = || {
            Error::binding(format!("{name} takes a path or a list of paths, then named options"))
        };
        self.files.call(name, &paths.ok_or_else(usage)?, &file_options(options)).map(Some)
    }

    fn copy_source(
        &self,
        path: &str,
        options: &[NamedOption],
        fields: &[Field],
    ) -> Result<Arc<dyn Table>> {
        let moved = self.streams.folder.as_ref().zip(Path::new(path).file_name());
        let moved = moved
            .map(|(folder, file)| Path::new(".").join(folder).join(file).display().to_string());
        // DuckDB's exports say in these what holds anyway: that `""` is no NULL.
        let is_needless = |name: &str| matches!(name, "allow_quoted_nulls" | "force_not_null");
        let mut options = options.to_vec();
        options.retain(|(name, _)| moved.is_none() || !is_needless(name));
        self.open(vec![moved.unwrap_or(path.into())], None, &options, Some(fields))
    }

    fn copy_input(
        &self,
        rows: Option<Arc<[u8]>>,
        options: &[NamedOption],
        fields: &[Field],
    ) -> Result<Arc<dyn Table>> {
        if let Some(rows) = &self.streams.rows_in {
            return Ok(rows.clone());
        }
        let advice = "they go in the next lines, and end with a line \\.";
        let missing = || Error::binding(format!("this COPY has no rows to read: {advice}"));
        let rows = rows.or(self.streams.input.clone()).ok_or_else(missing)?;
        self.copied.set(fields.to_vec());
        match rows.is_empty() {
            true => {
                let own = |field: &Field| Field { data_type: DataType::Null, ..field.clone() };
                Ok(Arc::new(BatchTable::of_batches(
                    "stdin",
                    fields.iter().map(own).collect(),
                    Vec::new(),
                )))
            }
            false => Files::open_bytes("stdin", rows, &file_options(options), fields),
        }
    }

    fn evaluate(&self, query: Query) -> Result<Vec<Vec<Value>>> {
        Runner::new(self.engine.clone(), self.settings, self.share, Instant::now())?.values(query)
    }

    fn setting(&self, name: &str) -> Result<String> {
        self.settings.get(name)
    }

    fn variable(&self, name: &str) -> Option<(Value, DataType)> {
        self.settings.variables.get(name).cloned()
    }

    fn function(&self, name: &str) -> Option<Arc<dyn fuselane_sql::ProgramFunction>> {
        self.settings.functions.get(name).cloned()
    }

    fn listing(&self, statement: &Statement) -> Result<Arc<dyn Table>> {
        let listing = system::listing(self, statement)?;
        let listing = listing.ok_or_else(|| Error::internal("this statement lists nothing"))?;
        let batches = listing.batches()?;
        Ok(Arc::new(BatchTable::of_batches("listing", listing.fields, batches)))
    }

    fn set_seed(&self, seed: f64) {
        self.settings.seed.set(seed);
    }

    fn next_seed(&self) -> Option<i64> {
        self.settings.seed.draw()
    }

    fn allowance(&self) -> Allowance {
        Allowance::new(self.settings.memory_limit, self.share.cancellation().clone())
    }

    fn settings(&self) -> fuselane_sql::Settings {
        let now = self.settings.transaction_start.unwrap_or_else(SystemTime::now);
        let now = now.duration_since(UNIX_EPOCH).unwrap_or_default();
        fuselane_sql::Settings {
            null_order: self.settings.null_order,
            divides_as_floats: !self.settings.integer_division,
            now: now.as_micros() as i64,
        }
    }
}

pub fn file_options(options: &[NamedOption]) -> Vec<fuselane_formats::NamedOption> {
    let convert = |(name, value): &NamedOption| match value {
        OptionValue::Null => (name.clone(), Value::Null, DataType::Null),
        _ => (name.clone(), Value::text(&option_text(value)), DataType::Text),
    };
    options.iter().map(convert).collect()
}

/// Lists and structs become JSON, in their own order.
pub fn option_text(value: &OptionValue) -> String {
    let quoted = |text: &str| Json::from(text).to_string();
    let nested = |value: &OptionValue| match value {
        OptionValue::List(_) | OptionValue::Struct(_) => option_text(value),
        _ => quoted(&option_text(value)),
    };
    match value {
        OptionValue::Null => "NULL".into(),
        OptionValue::Boolean(value) => value.to_string(),
        OptionValue::Number(text) | OptionValue::Text(text) => text.clone(),
        OptionValue::List(items) => {
            format!("[{}]", items.iter().map(nested).collect::<Vec<_>>().join(","))
        }
        OptionValue::Struct(entries) => {
            let entries = entries.iter().map(|(key, value)| quoted(key) + ":" + &nested(value));
            format!("{{{}}}", entries.collect::<Vec<_>>().join(","))
        }
    }
}
