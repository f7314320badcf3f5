//! A database, which connections share.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use fuselane_exec::Engine;
use fuselane_formats::Access;

use crate::attached::{Attached, name_for};
use crate::guard::guarded;
use crate::{Connection, Result};

/// Tables and views, with the threads, the memory and the compiled code that their queries share.
///
/// Clones share the database. It is closed when they and all connections are dropped.
#[derive(Clone)]
pub struct Database {
    pub(crate) store: fuselane_store::Database,
    pub(crate) engine: Arc<Engine>,
    pub(crate) name: Arc<str>,
    pub(crate) attached: Attached,
    /// Its confinement holds for every connection.
    pub(crate) access: Access,
}

impl Database {
    /// An empty database that is never written to a file.
    pub fn in_memory() -> Self {
        Self::over(fuselane_store::Database::in_memory())
    }

    /// Opens a database file for reading and writing, and creates it if it is missing.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        guarded(|| fuselane_store::Database::open(path)).map(Self::over)
    }

    /// Opens a database file that other processes may read at the same time.
    pub fn open_read_only(path: impl AsRef<Path>) -> Result<Self> {
        guarded(|| fuselane_store::Database::open_read_only(path)).map(Self::over)
    }

    /// What SQL calls it: the stem of its file's name, or `fuselane` in memory.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// A new connection, with its own settings and transaction.
    pub fn connect(&self) -> Connection {
        Connection::new(self.clone())
    }

    fn over(store: fuselane_store::Database) -> Self {
        let name = store.path().map_or(fuselane_sql::OWN_NAME.into(), name_for).into();
        Self {
            store,
            engine: Arc::new(Engine::new()),
            name,
            attached: Attached::default(),
            access: Access::default(),
        }
    }
}

impl fmt::Debug for Database {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Database").field("path", &self.store.path()).finish_non_exhaustive()
    }
}
