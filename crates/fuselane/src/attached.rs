//! The other databases that `ATTACH` has opened. All connections of a database share them.

use std::path::Path;
use std::sync::{Arc, Mutex};

use fuselane_resources::lock;
use fuselane_sql::IfExists;
use fuselane_types::{Error, Result, fold_name};

use crate::Database;

const IN_MEMORY: &str = ":memory:";
const MAX_ATTACHED: usize = 1000;
const RESERVED: [&str; 7] =
    ["main", "public", "temp", "pg_temp", "system", "information_schema", "pg_catalog"];

#[derive(Clone)]
pub struct Attachment {
    pub name: Arc<str>,
    /// Never 0, and never used again.
    pub number: u64,
    pub store: fuselane_store::Database,
}

#[derive(Clone, Default)]
pub struct Attached(Arc<Mutex<(Vec<Attachment>, u64)>>);

/// What the database in a file is called: `shop` for `data/shop.db`.
pub fn name_for(path: &Path) -> String {
    let file = path.file_name().unwrap_or_default().to_string_lossy();
    match file.split('.').find(|part| !part.is_empty()).unwrap_or("database") {
        IN_MEMORY => "memory".into(),
        stem if RESERVED.contains(&&*fold_name(stem)) => format!("{stem}_db"),
        stem => stem.into(),
    }
}

fn position(all: &[Attachment], name: &str) -> Option<usize> {
    all.iter().position(|own| fold_name(&own.name) == fold_name(name))
}

fn missing(name: &str) -> Error {
    Error::binding(format!("no database is attached as \"{name}\""))
}

impl Attached {
    pub fn list(&self) -> Vec<Attachment> {
        lock(&self.0).0.clone()
    }
}

impl Database {
    fn require_free(&self, all: &[Attachment], name: &str) -> Result<()> {
        let folded = fold_name(name);
        if RESERVED.contains(&&*folded) || name.is_empty() {
            return Err(Error::binding(format!("\"{name}\" cannot be the name of a database")));
        }
        match folded == fold_name(&self.name) || position(all, name).is_some() {
            true => Err(Error::binding(format!(
                "database \"{name}\" already exists; choose another name with AS"
            ))),
            false => Ok(()),
        }
    }

    pub(crate) fn attach(
        &self,
        path: &str,
        name: Option<&str>,
        read_only: bool,
        if_exists: IfExists,
    ) -> Result<()> {
        let name = name.map_or_else(|| name_for(path.as_ref()), str::to_owned);
        let (known, last_number) = &mut *lock(&self.attached.0);
        let mut all = known.clone();
        match (position(&all, &name), if_exists) {
            (Some(_), IfExists::Keep) => return Ok(()),
            (Some(at), IfExists::Replace) => drop(all.remove(at)),
            _ => {}
        }
        self.require_free(&all, &name)?;
        if all.len() == MAX_ATTACHED {
            let message = format!("at most {MAX_ATTACHED} databases can be attached");
            return Err(Error::new(fuselane_types::ErrorKind::Limit, message));
        }
        let real = |path: &Path| path.canonicalize().ok();
        let open = all.iter().map(|own| (&own.name, &own.store)).chain([(&self.name, &self.store)]);
        if !matches!(path, IN_MEMORY | "") {
            self.access.check_plain(path)?;
        }
        let is_it = |store: &fuselane_store::Database| {
            store.path().and_then(real).is_some_and(|own| Some(own) == real(path.as_ref()))
        };
        if let Some((other, _)) = { open }.find(|(_, store)| is_it(store)) {
            return Err(Error::binding(format!(
                "'{path}' is already open as database \"{other}\""
            )));
        }
        let store = match (path, read_only) {
            (IN_MEMORY | "", true) => {
                return Err(Error::binding("a database in memory cannot be read-only"));
            }
            (IN_MEMORY | "", false) => fuselane_store::Database::in_memory(),
            // Whoever may only read one database is not to write to others.
            _ if read_only || self.store.is_read_only() => {
                fuselane_store::Database::open_read_only(path)?
            }
            _ => fuselane_store::Database::open(path)?,
        };
        *last_number += 1;
        all.push(Attachment { name: name.into(), number: *last_number, store });
        *known = all;
        Ok(())
    }

    /// Gives an attached database another name, or without one detaches it.
    pub(crate) fn reattach(&self, name: &str, alias: Option<&str>, if_exists: bool) -> Result<()> {
        let (all, _) = &mut *lock(&self.attached.0);
        match (position(all, name), alias) {
            (None, _) if if_exists => {}
            (None, _) => return Err(missing(name)),
            (Some(at), None) => drop(all.remove(at)),
            (Some(at), Some(alias)) => {
                self.require_free(all, alias)?;
                all[at].name = alias.into();
            }
        }
        Ok(())
    }
}
