//! A cluster whose scheduling is done by a Python object. Bytes cross as Arrow batches of one column.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::UInt8Type;
use arrow_array::{ArrayRef, RecordBatch, UInt8Array};
use fuselane::ErrorKind;
use fuselane::arrow_schema::{DataType, Field, Schema};
use fuselane::cluster::{Buffer, Cluster, ClusterError, ClusterResult, Held, Shape};
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

use crate::arrow;
use crate::errors::InternalError;

pub fn export(py: Python<'_>, buffers: Vec<Buffer>) -> PyResult<Bound<'_, PyCapsule>> {
    let schema = Arc::new(Schema::new(vec![Field::new("bytes", DataType::UInt8, true)]));
    let batch = |buffer: Buffer| {
        let bytes: ArrayRef = Arc::new(UInt8Array::new(buffer.into(), None));
        RecordBatch::try_new(schema.clone(), vec![bytes])
            .map_err(|it| InternalError::new_err(it.to_string()))
    };
    let batches = buffers.into_iter().map(batch).collect::<PyResult<_>>()?;
    arrow::export(py, schema, batches)
}

pub fn import(stream: &Bound<'_, PyCapsule>) -> PyResult<Vec<Buffer>> {
    let bytes = |batch: &RecordBatch| {
        let bytes = batch.columns().first().and_then(|it| it.as_primitive_opt::<UInt8Type>());
        bytes
            .map(|it| it.values().inner().clone())
            .ok_or_else(|| InternalError::new_err("these are no bytes"))
    };
    arrow::import(stream)?.1.iter().map(bytes).collect()
}

/// Has the methods of `fuselane._scheduler.Scheduler`.
pub struct Scheduler(pub Py<PyAny>);

fn objects<'py>(py: Python<'py>, held: &[Held]) -> Vec<Bound<'py, PyAny>> {
    held.iter()
        .filter_map(|it| it.downcast_ref::<Py<PyAny>>())
        .map(|it| it.bind(py).clone())
        .collect()
}

impl Scheduler {
    fn call<T>(
        &self,
        work: impl FnOnce(Python<'_>, &Bound<'_, PyAny>) -> PyResult<T>,
    ) -> ClusterResult<T> {
        let described =
            |py: Python<'_>| work(py, self.0.bind(py)).map_err(|it| it.value(py).to_string());
        let outcome =
            Python::try_attach(described).unwrap_or(Err("Python is shutting down".into()));
        outcome.map_err(|message| ClusterError::new(ErrorKind::Io, message))
    }
}

impl Cluster for Scheduler {
    fn shape(&self) -> ClusterResult<Shape> {
        let (nodes, slots, threads, bytes_per_second, task_bytes, least_task_bytes) =
            self.call(|_, own| own.call_method0("shape")?.extract())?;
        Ok(Shape {
            nodes,
            slots,
            threads,
            bytes_per_second,
            task_bytes,
            least_task_bytes,
            scatters: false,
        })
    }

    fn put(&self, bytes: Buffer) -> ClusterResult<Held> {
        self.call(|py, own| {
            Ok(Arc::new(own.call_method1("put", (export(py, vec![bytes])?,))?.unbind()) as _)
        })
    }

    fn submit(&self, task: Buffer, inputs: &[Held], outputs: usize) -> ClusterResult<Vec<Held>> {
        self.call(|py, own| {
            let references =
                own.call_method1("submit", (&task[..], objects(py, inputs), outputs))?;
            references.try_iter()?.map(|it| Ok(Arc::new(it?.unbind()) as _)).collect()
        })
    }

    fn fetch(&self, held: &[Held]) -> ClusterResult<Vec<Option<Buffer>>> {
        self.call(|py, own| {
            let (are_there, stream): (Vec<bool>, Bound<'_, PyCapsule>) =
                own.call_method1("fetch", (objects(py, held),))?.extract()?;
            let mut buffers = import(&stream)?.into_iter();
            Ok(are_there.into_iter().map(|is_there| is_there.then(|| buffers.next())?).collect())
        })
    }

    fn cancel(&self, held: &[Held]) {
        // The statement is already failing, for a better reason.
        let _ = self.call(|py, own| own.call_method1("cancel", (objects(py, held),)).map(drop));
    }

    fn show(&self, stage: usize, done: usize, tasks: usize) {
        let _ = self.call(|_, own| own.call_method1("show", (stage, done, tasks)).map(drop));
    }
}
