//! A finished result.

use std::ops::Range;

use arrow_array::{Array, RecordBatch};
use fuselane::arrow_schema::SchemaRef;
use fuselane::{Column, QueryResult};
use pyo3::prelude::*;
use pyo3::types::{PyCapsule, PyList, PyTuple};

use crate::{arrow, values};

#[pyclass(frozen, module = "fuselane._native")]
pub struct Rows {
    columns: Vec<Column>,
    schema: SchemaRef,
    batches: Vec<RecordBatch>,
    /// The number of each batch's first row.
    starts: Vec<usize>,
    #[pyo3(get)]
    count: usize,
    #[pyo3(get)]
    changed: u64,
    #[pyo3(get)]
    is_plan: bool,
}

impl From<QueryResult> for Rows {
    fn from(result: QueryResult) -> Self {
        let (changed, is_plan) = (result.rows_changed(), result.is_plan());
        let rows = Self::new(result.columns().to_vec(), result.schema(), result.into_batches());
        Self { changed, is_plan, ..rows }
    }
}

impl Rows {
    pub fn new(columns: Vec<Column>, schema: SchemaRef, batches: Vec<RecordBatch>) -> Self {
        let (mut starts, mut count) = (Vec::new(), 0);
        for batch in &batches {
            starts.push(count);
            count += batch.num_rows();
        }
        Self { columns, schema, batches, starts, count, changed: 0, is_plan: false }
    }

    /// A tuple for each row of `range` that exists.
    fn tuples<'py>(
        &self,
        py: Python<'py>,
        range: Range<usize>,
        cell: impl Fn(&Column, &dyn Array, usize) -> PyResult<Bound<'py, PyAny>>,
    ) -> PyResult<Bound<'py, PyList>> {
        let (list, mut cells) = (PyList::empty(py), Vec::new());
        let first = self.starts.partition_point(|&start| start <= range.start).saturating_sub(1);
        let batches = self.batches.iter().zip(&self.starts).skip(first);
        for (batch, &start) in batches.take_while(|(_, start)| **start < range.end) {
            py.check_signals()?;
            for row in range.start.saturating_sub(start)..batch.num_rows().min(range.end - start) {
                for (column, array) in self.columns.iter().zip(batch.columns()) {
                    cells.push(cell(column, array, row)?);
                }
                list.append(PyTuple::new(py, cells.drain(..))?)?;
            }
        }
        Ok(list)
    }
}

#[pymethods]
impl Rows {
    /// Each column's name and SQL type, and whether it is a number.
    fn columns(&self) -> Vec<(&str, String, bool)> {
        self.columns.iter().map(|c| (c.name(), c.sql_type(), c.is_numeric())).collect()
    }

    fn values<'py>(
        &self,
        py: Python<'py>,
        start: usize,
        end: usize,
    ) -> PyResult<Bound<'py, PyList>> {
        self.tuples(py, start..end, |column, array, row| values::cell(py, column, array, row))
    }

    /// The values as a cast to text gives them.
    fn texts<'py>(
        &self,
        py: Python<'py>,
        start: usize,
        end: usize,
    ) -> PyResult<Bound<'py, PyList>> {
        self.tuples(py, start..end, |column, array, row| {
            let mut text = String::new();
            Ok(column.write_text(array, row, &mut text).then_some(text).into_pyobject(py)?)
        })
    }

    fn arrow_schema<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyCapsule>> {
        arrow::export_schema(py, &self.schema)
    }

    fn arrow_stream<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyCapsule>> {
        arrow::export(py, self.schema.clone(), self.batches.clone())
    }

    /// The same rows under other names, in types that data frames can hold.
    fn for_frames(&self, py: Python<'_>, names: Vec<String>, exact: bool) -> PyResult<Self> {
        let convert =
            || arrow::for_frames(&self.columns, &names, &self.schema, &self.batches, exact);
        let (schema, batches) = py.detach(convert)?;
        Ok(Self::new(Vec::new(), schema, batches))
    }
}
