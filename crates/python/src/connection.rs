//! Databases and connections.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};

use fuselane::{PreparedStatement, QueryResult, Signature, Value};
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

use crate::errors::{InterfaceError, exception};
use crate::interrupt::interruptibly;
use crate::rows::Rows;
use crate::stream::Stream;
use crate::{arrow, callbacks, cluster, parameters};

const MAX_KEPT_STATEMENTS: usize = 256;
const MAX_KEPT_BYTES: usize = 16 << 10;

#[pyclass(frozen, weakref, module = "fuselane._native")]
pub struct Database(fuselane::Database);

#[pymethods]
impl Database {
    #[new]
    fn new(py: Python<'_>, path: Option<PathBuf>, read_only: bool) -> PyResult<Self> {
        let opened = py.detach(|| match path {
            None => Ok(fuselane::Database::in_memory()),
            Some(path) if read_only => fuselane::Database::open_read_only(path),
            Some(path) => fuselane::Database::open(path),
        });
        opened.map(Self).map_err(|error| exception(py, &error, ""))
    }
}

/// Empty once it is closed. Python finds an open file through a weak reference to the database.
#[pyclass(frozen, module = "fuselane._native")]
pub struct Connection(Mutex<Option<(Arc<Session>, Py<Database>)>>);

struct Session {
    connection: fuselane::Connection,
    /// Statements with parameters, by their text.
    prepared: Mutex<HashMap<String, Arc<PreparedStatement>>>,
}

impl Session {
    fn query(&self, sql: &str, values: &[Value]) -> fuselane::Result<QueryResult> {
        // A long text is parsed as a part of its statement, which can be cancelled.
        match (!values.is_empty() && sql.len() <= MAX_KEPT_BYTES).then(|| self.prepare(sql)) {
            Some(Ok(statement)) => statement.query(values),
            _ => self.connection.query(sql, values),
        }
    }

    fn prepare(&self, sql: &str) -> fuselane::Result<Arc<PreparedStatement>> {
        let mut prepared = self.prepared.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(known) = prepared.get(sql) {
            return Ok(known.clone());
        }
        if prepared.len() == MAX_KEPT_STATEMENTS {
            prepared.clear();
        }
        let statement = Arc::new(self.connection.prepare(sql)?);
        if sql.len() <= MAX_KEPT_BYTES {
            prepared.insert(sql.to_owned(), statement.clone());
        }
        Ok(statement)
    }
}

impl Connection {
    fn with<T>(&self, read: impl FnOnce(&Arc<Session>, &Py<Database>) -> T) -> PyResult<T> {
        match &*self.0.lock().unwrap_or_else(PoisonError::into_inner) {
            Some((session, database)) => Ok(read(session, database)),
            None => Err(InterfaceError::new_err("the connection is closed")),
        }
    }

    fn engine(&self) -> PyResult<fuselane::Connection> {
        self.with(|session, _| session.connection.clone())
    }

    fn run<T: Send + 'static>(
        &self,
        py: Python<'_>,
        sql: &str,
        work: impl FnOnce(&Session, &str) -> fuselane::Result<T> + Send + 'static,
    ) -> PyResult<T> {
        let (session, text) = (self.with(|session, _| session.clone())?, sql.to_owned());
        interruptibly(py, &session.connection.canceller(), move || work(&session, &text))?
            .map_err(|error| exception(py, &error, sql))
    }
}

#[pymethods]
impl Connection {
    #[new]
    fn new(database: Py<Database>) -> Self {
        let connection = database.get().0.connect();
        let session = Arc::new(Session { connection, prepared: Mutex::default() });
        Self(Mutex::new(Some((session, database))))
    }

    #[getter]
    fn database(&self, py: Python<'_>) -> PyResult<Py<Database>> {
        self.with(|_, database| database.clone_ref(py))
    }

    #[getter]
    fn in_transaction(&self, py: Python<'_>) -> PyResult<bool> {
        py.detach(|| Ok(self.engine()?.in_transaction()))
    }

    fn query(&self, py: Python<'_>, sql: &str, values: Vec<Bound<'_, PyAny>>) -> PyResult<Rows> {
        let values = parameters::convert(&values)?;
        self.run(py, sql, move |session, sql| session.query(sql, &values)).map(Rows::from)
    }

    fn stream(&self, py: Python<'_>, sql: &str, values: Vec<Bound<'_, PyAny>>) -> PyResult<Stream> {
        let values = parameters::convert(&values)?;
        let batches =
            self.run(py, sql, move |session, sql| session.connection.stream(sql, &values))?;
        Ok(Stream::new(batches, sql))
    }

    fn execute_many(
        &self,
        py: Python<'_>,
        sql: &str,
        rows: Vec<Vec<Bound<'_, PyAny>>>,
    ) -> PyResult<u64> {
        let rows = rows.iter().map(|row| parameters::convert(row)).collect::<PyResult<Vec<_>>>()?;
        self.run(py, sql, move |session, sql| session.connection.prepare(sql)?.execute_many(&rows))
    }

    /// Those of `$name`, in the order of their values.
    fn parameter_names(&self, py: Python<'_>, sql: &str) -> PyResult<Vec<String>> {
        let session = self.with(|session, _| session.clone())?;
        let names = || Ok(session.prepare(sql)?.parameter_names().to_vec());
        py.detach(names).map_err(|error: fuselane::Error| exception(py, &error, sql))
    }

    fn is_one_statement(&self, py: Python<'_>, sql: &str) -> PyResult<bool> {
        py.detach(|| Ok(self.engine()?.prepare(sql).is_ok()))
    }

    fn register(&self, py: Python<'_>, name: &str, stream: &Bound<'_, PyCapsule>) -> PyResult<()> {
        let (schema, batches) = arrow::import(stream)?;
        let engine = self.engine()?;
        py.detach(|| engine.register_batches(name, schema, batches))
            .map_err(|error| exception(py, &error, ""))
    }

    /// `empty` is a stream without rows, which gives the schema.
    fn register_scan(
        &self,
        name: &str,
        empty: &Bound<'_, PyCapsule>,
        size: (usize, Option<u64>),
        scan: Py<PyAny>,
    ) -> PyResult<()> {
        let (py, schema, (parts, rows)) = (empty.py(), arrow::import(empty)?.0, size);
        let (engine, source) = (self.engine()?, callbacks::Source { schema, parts, rows, scan });
        py.detach(|| engine.register_scanner(name, source))
            .map_err(|error| exception(py, &error, ""))
    }

    fn create_function(
        &self,
        name: &str,
        types: (Vec<String>, String),
        takes_nulls: bool,
        is_volatile: bool,
        function: Bound<'_, PyAny>,
    ) -> PyResult<()> {
        let (py, engine, function) = (function.py(), self.engine()?, function.unbind());
        let parameters: Vec<_> = types.0.iter().map(String::as_str).collect();
        let signature =
            Signature::new(&parameters, &types.1).taking_nulls(takes_nulls).volatile(is_volatile);
        let compute = move |arguments| callbacks::compute(&function, arguments);
        py.detach(|| engine.create_function(name, signature, compute))
            .map_err(|error| exception(py, &error, ""))
    }

    fn remove_function(&self, py: Python<'_>, name: &str) -> PyResult<bool> {
        py.detach(|| Ok(self.engine()?.remove_function(name)))
    }

    fn unregister(&self, py: Python<'_>, name: &str) -> PyResult<bool> {
        py.detach(|| Ok(self.engine()?.unregister(name)))
    }

    fn set(&self, py: Python<'_>, name: &str, value: &str) -> PyResult<()> {
        let engine = self.engine()?;
        py.detach(|| engine.set(name, value)).map_err(|error| exception(py, &error, ""))
    }

    fn use_cluster(&self, py: Python<'_>, scheduler: Py<PyAny>) -> PyResult<()> {
        let engine = self.engine()?;
        py.detach(|| engine.use_cluster(Some(Arc::new(cluster::Scheduler(scheduler)))));
        Ok(())
    }

    fn run_task<'py>(
        &self,
        task: &[u8],
        inputs: &Bound<'py, PyCapsule>,
        outputs: usize,
    ) -> PyResult<Bound<'py, PyCapsule>> {
        let (py, task, inputs) = (inputs.py(), task.to_vec(), cluster::import(inputs)?);
        let run = move |session: &Session, _: &str| {
            Ok(session.connection.run_task(&task, &inputs, outputs))
        };
        cluster::export(py, self.run(py, "", run)?)
    }

    fn cancel(&self) -> PyResult<()> {
        self.with(|session, _| session.connection.canceller().cancel())
    }

    fn close(&self) {
        // Freeing a frame runs Python code, so it comes after the lock is released.
        let open = self.0.lock().unwrap_or_else(PoisonError::into_inner).take();
        drop(open);
    }
}
