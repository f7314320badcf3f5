//! Results that are read while the query runs.

use std::fmt;
use std::sync::mpsc::{Receiver, sync_channel};
use std::thread::{Builder, JoinHandle};

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use fuselane_resources::blocking;
use fuselane_sql::STACK_BYTES;
use fuselane_types::process::Process;
use fuselane_types::{Cancellation, Error, ErrorKind};

use crate::guard::guarded;
use crate::session::Outcome;
use crate::{Canceller, Column, QueryResult, Result};

/// How far the query runs ahead of its reader.
const BATCHES_AHEAD: usize = 8;

/// The rows of a statement in order, in batches of which none is empty.
///
/// An error ends the stream. Dropping the stream stops the query.
pub struct BatchStream {
    /// Everything but the rows.
    head: QueryResult,
    source: Source,
    process: Process,
}

enum Source {
    Ready(std::vec::IntoIter<RecordBatch>),
    Running { batches: Receiver<RecordBatch>, query: JoinHandle<Result<()>>, stop: Cancellation },
}

impl BatchStream {
    pub(crate) fn new(outcome: Outcome) -> fuselane_types::Result<Self> {
        let planned = match outcome {
            Outcome::Rows(planned) => planned,
            Outcome::Done(mut head) => {
                let source = Source::Ready(std::mem::take(&mut head.batches).into_iter());
                return Ok(Self { head, source, process: Process::current() });
            }
        };
        let (head, stop) = (planned.head(), planned.cancellation());
        let (sender, batches) = sync_channel(BATCHES_AHEAD);
        let unread = |_| Error::new(ErrorKind::Cancelled, "the stream was dropped");
        let send = move |batch| blocking(|| sender.send(batch)).map_err(unread);
        let run = move || planned.deliver(send).map(drop);
        let query =
            Builder::new().stack_size(STACK_BYTES).spawn(|| guarded(run)).map_err(|error| {
                Error::new(
                    ErrorKind::Limit,
                    format!("cannot start a thread for the query: {error}"),
                )
            })?;
        Ok(Self {
            head,
            source: Source::Running { batches, query, stop },
            process: Process::current(),
        })
    }

    /// As [`QueryResult::columns`].
    pub fn columns(&self) -> &[Column] {
        self.head.columns()
    }

    /// The schema of every batch.
    pub fn schema(&self) -> SchemaRef {
        self.head.schema()
    }

    /// As [`QueryResult::rows_changed`].
    pub fn rows_changed(&self) -> u64 {
        self.head.rows_changed()
    }

    /// As [`QueryResult::is_plan`].
    pub fn is_plan(&self) -> bool {
        self.head.is_plan()
    }

    /// A handle that stops this query, whatever its connection has started since.
    pub fn canceller(&self) -> Canceller {
        Canceller::of(match &self.source {
            Source::Running { stop, .. } => stop.clone(),
            Source::Ready(_) => Cancellation::default(),
        })
    }

    /// Waits for the query's thread, and gives its error.
    fn close(&mut self) -> Option<crate::Error> {
        match std::mem::replace(&mut self.source, Source::Ready(Default::default())) {
            // A forked child has the channel, but not the thread.
            inherited @ Source::Running { .. } if !self.process.is_current() => {
                std::mem::forget(inherited);
                let message = "this stream belongs to the parent process";
                Some(crate::Error(Error::new(ErrorKind::Transaction, message)))
            }
            Source::Running { batches, query, .. } => {
                drop(batches);
                query.join().ok()?.err()
            }
            Source::Ready(_) => None,
        }
    }
}

impl Iterator for BatchStream {
    type Item = Result<RecordBatch>;

    fn next(&mut self) -> Option<Self::Item> {
        match &mut self.source {
            Source::Ready(batches) => batches.next().map(Ok),
            Source::Running { .. } if !self.process.is_current() => self.close().map(Err),
            Source::Running { batches, stop, .. } => match (batches.recv(), stop.check()) {
                (Ok(batch), Ok(())) => Some(Ok(batch)),
                (Ok(_), Err(cancelled)) => {
                    self.close();
                    Some(Err(crate::Error(cancelled)))
                }
                (Err(_), _) => self.close().map(Err),
            },
        }
    }
}

impl Drop for BatchStream {
    fn drop(&mut self) {
        if let Source::Running { stop, .. } = &self.source {
            stop.cancel();
            self.close();
        }
    }
}

impl fmt::Debug for BatchStream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BatchStream").field("columns", &self.columns()).finish_non_exhaustive()
    }
}
