//! Python code that the engine's threads call: functions, and scans of data sets.

use arrow_array::ArrayRef;
use fuselane::arrow_schema::SchemaRef;
use fuselane::{Batches, Computed, Error, ErrorKind, QueryResult, Scanner, Value};
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

use crate::errors::DataError;
use crate::rows::Rows;
use crate::{arrow, parameters, values};

fn in_python<T>(work: impl FnOnce(Python<'_>) -> PyResult<T>) -> fuselane::Result<T> {
    let described = |py: Python<'_>| {
        work(py).map_err(|error| match error.is_instance_of::<DataError>(py) {
            true => error.value(py).to_string(),
            false => error.to_string(),
        })
    };
    let outcome = Python::try_attach(described).unwrap_or(Err("Python is shutting down".into()));
    outcome.map_err(|message| Error::new(ErrorKind::Data, message))
}

/// `function` takes `Rows`, and gives a list or a stream of one column.
pub fn compute(function: &Py<PyAny>, arguments: QueryResult) -> fuselane::Result<Computed> {
    in_python(|py| {
        let results = function.bind(py).call1((Rows::from(arguments),))?;
        if let Ok(stream) = results.cast::<PyCapsule>() {
            return only_column(stream).map(Computed::Array);
        }
        let values = results.try_iter()?.map(|result| parameters::returned(&result?));
        values.collect::<PyResult<_>>().map(Computed::Values)
    })
}

fn only_column(stream: &Bound<'_, PyCapsule>) -> PyResult<ArrayRef> {
    let (schema, batches) = arrow::import(stream)?;
    let all = arrow_select::concat::concat_batches(&schema, &batches);
    Ok(all.map_err(|error| DataError::new_err(error.to_string()))?.column(0).clone())
}

pub struct Source {
    pub schema: SchemaRef,
    pub parts: usize,
    pub rows: Option<u64>,
    /// Takes a part, columns and bounds, and gives a stream.
    pub scan: Py<PyAny>,
}

impl Scanner for Source {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn parts(&self) -> usize {
        self.parts
    }

    fn rows(&self) -> Option<u64> {
        self.rows
    }

    fn scan(
        &self,
        part: usize,
        columns: &[usize],
        bounds: &[fuselane::Bound],
    ) -> fuselane::Result<Batches<'_>> {
        let reader = in_python(|py| {
            // What Python cannot hold limits nothing.
            let limit = |limit: &Option<Value>| values::object(py, limit.as_ref()?).ok();
            let bounds = bounds.iter().map(|it| (it.column, limit(&it.min), limit(&it.max)));
            let stream = self.scan.bind(py).call1((part, columns, Vec::from_iter(bounds)))?;
            arrow::Reader::open(stream.cast()?)
        })?;
        Ok(Box::new(
            reader.map(|batch| batch.map_err(|message| Error::new(ErrorKind::Data, message))),
        ))
    }
}
