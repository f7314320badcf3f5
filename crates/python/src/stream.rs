//! A result that is read while its query runs.

use std::sync::{Arc, Mutex, PoisonError};

use fuselane::arrow_schema::SchemaRef;
use fuselane::{BatchStream, Canceller, Column};
use pyo3::prelude::*;

use crate::errors::exception;
use crate::interrupt::interruptibly;
use crate::rows::Rows;

#[pyclass(frozen, module = "fuselane._native")]
pub struct Stream {
    batches: Arc<Mutex<Option<BatchStream>>>,
    canceller: Canceller,
    columns: Vec<Column>,
    schema: SchemaRef,
    sql: String,
}

impl Stream {
    pub fn new(batches: BatchStream, sql: &str) -> Self {
        Self {
            canceller: batches.canceller(),
            columns: batches.columns().to_vec(),
            schema: batches.schema(),
            sql: sql.to_owned(),
            batches: Arc::new(Mutex::new(Some(batches))),
        }
    }
}

#[pymethods]
impl Stream {
    fn next(&self, py: Python<'_>) -> PyResult<Option<Rows>> {
        let batches = self.batches.clone();
        let next = move || batches.lock().unwrap_or_else(PoisonError::into_inner).as_mut()?.next();
        let batch = interruptibly(py, &self.canceller, next)?.transpose();
        let batch = batch.map_err(|error| exception(py, &error, &self.sql))?;
        Ok(batch.map(|batch| Rows::new(self.columns.clone(), self.schema.clone(), vec![batch])))
    }
}

impl Drop for Stream {
    /// This waits for the query, which needs the GIL if it is the last to hold a frame's memory.
    fn drop(&mut self) {
        let batches = self.batches.lock().unwrap_or_else(PoisonError::into_inner).take();
        Python::try_attach(|py| py.detach(|| drop(batches)));
    }
}
