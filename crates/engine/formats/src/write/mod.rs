//! `COPY … TO`.
//!
//! Batches come in any order, and wait for their turn (`queue`). They are then sorted into their
//! partitions and cut into jobs, such as a row group. Whichever thread brings a batch also encodes
//! the jobs that are ready, which keeps the rows in memory few, and the results are appended in
//! their order (`series`). All this goes to drafts, which `destination` puts in place at the end.

mod arrow;
mod csv;
mod destination;
mod encoder;
mod excel;
mod extension;
mod folder;
pub mod json;
mod parquet;
mod partition;
mod queue;
mod series;
mod shares;
mod target;
mod text;

use std::fmt::Display;
use std::io;
use std::sync::Mutex;

use arrow_array::RecordBatch;
use fuselane_resources::lock;
use fuselane_resources::parallel::{self, checkpoint};
use fuselane_types::{BatchOrder, BatchSink, Cancellation, Error, ErrorKind, Field, Result};

use crate::options::Options;
use crate::table::distinct_names;
use crate::{Access, NamedOption, paths, remote};
use destination::Destination;
use encoder::Encoder;
use folder::FolderOptions;
use partition::Partitioning;
use queue::Queue;
pub use shares::Written;
pub use target::create_output;

/// Writes batches to a file or a folder of files, in the order of their keys.
///
/// The target changes only in [`Writer::finish`]. Until then, and if anything fails or the writer is
/// dropped, it is untouched. Only a stream, such as a pipe, gets its rows as they come.
pub struct Writer {
    name: String,
    options: Vec<(String, String)>,
    encoder: Encoder,
    partitioning: Partitioning,
    queue: Mutex<Queue>,
    destination: Destination,
}

fn unwritable(name: &str, error: io::Error) -> Error {
    let named = |kind, why: &dyn Display| Error::new(kind, format!("cannot write '{name}': {why}"));
    match (checkpoint(), error.downcast::<Error>()) {
        (Err(cancelled), _) => cancelled,
        (_, Ok(ours)) => named(ours.kind(), &ours),
        (_, Err(error)) => named(ErrorKind::Io, &error),
    }
}

impl Writer {
    /// The `format` option or else the extension gives the format, and CSV is the default.
    pub fn create(
        access: &Access,
        path: &str,
        options: &[NamedOption],
        fields: &[Field],
    ) -> Result<Self> {
        access.check(path)?;
        let (path, mut options) = (paths::with_home(path), Options::new(options)?);
        let (name, given) = (remote::shown(&path), options.listed(None));
        let names = distinct_names(fields.iter().map(|field| field.name.clone()));
        let fields = names.into_iter().zip(fields).map(|(name, field)| Field { name, ..*field });
        let partitioning = Partitioning::new(fields.collect(), &mut options)?;
        let encoder = Encoder::new(&name, partitioning.written_fields(), &mut options)?;
        let folder = FolderOptions::new(&mut options, partitioning.has_keys(), &encoder.extension)?;
        options.finish(encoder.purpose())?;
        let destination =
            Destination::create(&path, folder, access).map_err(|error| unwritable(&name, error))?;
        let queue = Queue::new(encoder.job_rows(), destination.scratch_folder()).into();
        Ok(Self { name, options: given, encoder, partitioning, queue, destination })
    }

    /// Whether rows leave as they come, and cannot be called back.
    pub fn is_stream(&self) -> bool {
        matches!(&self.destination, Destination::File(target) if lock(target).is_stream())
    }

    /// Encodes and appends the jobs that are ready.
    fn work(&self) -> io::Result<()> {
        while let Some(job) = { lock(&self.queue).next_job() } {
            checkpoint().map_err(io::Error::other)?;
            let encoded = self.encoder.encode(&job.batches()?)?;
            lock(&job.series).append(job.number, encoded, &self.encoder, &self.destination)?;
        }
        Ok(())
    }

    /// Puts the result in place, and gives the number of rows.
    pub fn finish(self, cancellation: &Cancellation) -> Result<u64> {
        let rows = self.close(cancellation)?;
        self.destination.commit().map_err(|error| unwritable(&self.name, error)).map(|()| rows)
    }

    /// Completes the drafts.
    fn close(&self, cancellation: &Cancellation) -> Result<u64> {
        let failed = |error| unwritable(&self.name, error);
        cancellation.check()?;
        while self.release((u64::MAX, u64::MAX))? {}
        let (series, rows) = lock(&self.queue).close(!self.partitioning.has_keys());
        let threads = parallel::threads();
        parallel::try_map(threads, 0..threads, |_| self.work().map_err(failed))?;
        let close = |series: &Mutex<series::Series>| {
            lock(series).close(&self.encoder, &self.destination).map_err(failed)
        };
        parallel::try_map(threads, series.iter().map(|series| &**series), close)?;
        cancellation.check().map(|()| rows)
    }

    /// Lets batches before `order` go on until a job is ready, and does it. Says whether any are left.
    fn release(&self, order: BatchOrder) -> Result<bool> {
        let has_more = lock(&self.queue).release(order);
        has_more
            .and_then(|more| self.work().map(|()| more))
            .map_err(|error| unwritable(&self.name, error))
    }
}

impl BatchSink for Writer {
    fn push(&self, order: BatchOrder, batch: RecordBatch) -> Result<()> {
        if batch.num_rows() == 0 {
            return Ok(());
        }
        let (batch, split) = self.partitioning.split(&batch)?;
        let complete = lock(&self.queue).add(order, batch, split);
        // A thread that is ahead helps with the rows whose turn has come.
        self.complete_before(complete.map_err(|error| unwritable(&self.name, error))?)
    }

    fn complete_before(&self, order: BatchOrder) -> Result<()> {
        while self.release(order)? {}
        Ok(())
    }
}
