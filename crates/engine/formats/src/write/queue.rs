//! Puts batches in order, gathers each partition's rows, and cuts them into jobs.

use std::collections::{BTreeMap, VecDeque};
use std::io;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use arrow_array::{Array, RecordBatch};
use arrow_select::interleave::interleave_record_batch;
use fuselane_resources::{Memory, Reservation, Share};
use fuselane_types::BatchOrder;

use super::arrow::{pack, unpack};
use super::partition::Split;
use super::series::Series;
use crate::BATCH_ROWS;
use crate::spool::{Block, Spool};

/// What may wait for its turn in memory, and as much again for a job: in any case, and if memory is
/// plentiful.
const HELD_BYTES: Range<usize> = 8 << 20..192 << 20;
/// Each has a file under way.
const MAX_PARTITIONS: usize = 100_000;

/// Rows of one batch.
struct Run {
    batch: Arc<RecordBatch>,
    /// Places in `order`, or the rows themselves if there is none.
    rows: Range<usize>,
    order: Option<Arc<[u32]>>,
}

pub struct Job {
    pub series: Arc<Mutex<Series>>,
    /// Its place in the series.
    pub number: u64,
    runs: Vec<Run>,
}

impl Job {
    pub fn batches(&self) -> io::Result<Vec<RecordBatch>> {
        let (mut batches, mut sources, mut picks) = (Vec::new(), Vec::new(), Vec::new());
        let mut runs = self.runs.iter().peekable();
        while let Some(Run { batch, rows, order }) = runs.next() {
            let Some(order) = order else {
                batches.push(batch.slice(rows.start, rows.len()));
                continue;
            };
            picks.extend(order[rows.clone()].iter().map(|&row| (sources.len(), row as usize)));
            sources.push(&**batch);
            if picks.len() >= BATCH_ROWS || runs.peek().is_none_or(|run| run.order.is_none()) {
                batches.push(interleave_record_batch(&sources, &picks).map_err(io::Error::other)?);
                (sources, picks) = Default::default();
            }
        }
        Ok(batches)
    }
}

struct Partition {
    series: Arc<Mutex<Series>>,
    runs: Vec<Run>,
    rows: usize,
    jobs: u64,
}

impl Partition {
    fn new(folder: &str) -> Self {
        Self { series: Arc::new(Series::new(folder).into()), runs: Vec::new(), rows: 0, jobs: 0 }
    }

    fn cut(&mut self) -> Option<Job> {
        (std::mem::take(&mut self.rows) > 0).then(|| {
            self.jobs += 1;
            Job {
                series: self.series.clone(),
                number: self.jobs - 1,
                runs: std::mem::take(&mut self.runs),
            }
        })
    }
}

enum Waiting {
    Batch(RecordBatch),
    Spooled(Block),
}

/// Counts bytes against [`HELD_BYTES`].
#[derive(Default)]
struct Budget {
    bytes: usize,
    reservation: Reservation,
}

impl Budget {
    fn has_room_for(&mut self, bytes: usize, memory: &Memory) -> bool {
        let wanted = self.bytes + bytes;
        let lacking = wanted.saturating_sub(HELD_BYTES.start + self.reservation.bytes());
        lacking == 0 || wanted <= HELD_BYTES.end && self.reservation.grow_if_spare(lacking, memory)
    }
}

pub struct Queue {
    job_rows: usize,
    waiting: BTreeMap<BatchOrder, VecDeque<(Waiting, Split)>>,
    /// All batches before this have come.
    complete: BatchOrder,
    /// By their folders.
    partitions: BTreeMap<String, Partition>,
    jobs: VecDeque<Job>,
    rows: u64,
    spool: Arc<Spool>,
    memory: Memory,
    waiting_budget: Budget,
    gathered_budget: Budget,
}

/// Slices of one array each count for their own part.
fn size_of(batch: &RecordBatch) -> usize {
    let size = |array: &dyn Array| array.to_data().get_slice_memory_size().unwrap_or(0) + 256;
    batch.columns().iter().map(|array| size(array)).sum()
}

impl Queue {
    pub fn new(job_rows: usize, scratch_folder: PathBuf) -> Self {
        let (waiting, complete, partitions, jobs, rows, waiting_budget, gathered_budget) =
            Default::default();
        let (spool, memory) = (Spool::new(scratch_folder), Share::current().memory());
        Self {
            job_rows,
            waiting,
            complete,
            partitions,
            jobs,
            rows,
            spool,
            memory,
            waiting_budget,
            gathered_budget,
        }
    }

    /// Gives the key before which all batches are known to have come.
    pub fn add(
        &mut self,
        order: BatchOrder,
        batch: RecordBatch,
        split: Split,
    ) -> io::Result<BatchOrder> {
        self.rows += batch.num_rows() as u64;
        let bytes = size_of(&batch);
        let waiting = if self.waiting_budget.has_room_for(bytes, &self.memory) {
            self.waiting_budget.bytes += bytes;
            Waiting::Batch(batch)
        } else {
            Waiting::Spooled(self.spool.put(pack(&batch)?)?)
        };
        self.waiting.entry(order).or_default().push_back((waiting, split));
        Ok(self.complete)
    }

    /// Gathers batches before `order` until a job is ready. Says whether there may be more.
    pub fn release(&mut self, order: BatchOrder) -> io::Result<bool> {
        self.complete = self.complete.max(order);
        while self.jobs.is_empty() {
            let Some(mut first) = self.waiting.first_entry().filter(|it| *it.key() < self.complete)
            else {
                return Ok(false);
            };
            let (batch, split) = match first.get_mut().pop_front() {
                Some((Waiting::Batch(batch), split)) => {
                    self.waiting_budget.bytes -= size_of(&batch);
                    (batch, split)
                }
                Some((Waiting::Spooled(block), split)) => {
                    (unpack(&self.spool.take(block)?)?, split)
                }
                None => {
                    first.remove();
                    continue;
                }
            };
            self.gather(batch.into(), split)?;
        }
        Ok(true)
    }

    fn gather(
        &mut self,
        batch: Arc<RecordBatch>,
        Split { folders, order }: Split,
    ) -> io::Result<()> {
        let bytes = size_of(&batch) + folders.len() * std::mem::size_of::<Run>();
        // A batch stays in memory until every partition has written its rows of it.
        if !self.gathered_budget.has_room_for(bytes, &self.memory) {
            self.cut_all();
        }
        let is_alone = self.partitions.len() == 1;
        for (folder, mut rows) in folders {
            let partition =
                self.partitions.entry(folder).or_insert_with_key(|it| Partition::new(it));
            while !rows.is_empty() {
                let end = rows.end.min(rows.start.saturating_add(self.job_rows - partition.rows));
                partition.runs.push(Run {
                    batch: batch.clone(),
                    rows: rows.start..end,
                    order: order.clone(),
                });
                (partition.rows, rows.start) = (partition.rows + end - rows.start, end);
                if partition.rows == self.job_rows {
                    self.jobs.extend(partition.cut());
                    self.gathered_budget.bytes *= usize::from(!is_alone);
                }
            }
        }
        self.gathered_budget.bytes += bytes;
        match self.partitions.len() {
            ..=MAX_PARTITIONS => Ok(()),
            _ => Err(io::Error::other(format!(
                "it would have more than {MAX_PARTITIONS} partitions"
            ))),
        }
    }

    fn cut_all(&mut self) {
        self.jobs.extend(self.partitions.values_mut().filter_map(Partition::cut));
        self.gathered_budget.bytes = 0;
    }

    pub fn next_job(&mut self) -> Option<Job> {
        self.jobs.pop_front()
    }

    /// Makes jobs of the last rows. Gives every series, and the number of all rows. With `needs_one`,
    /// there is a series even without rows.
    pub fn close(&mut self, needs_one: bool) -> (Vec<Arc<Mutex<Series>>>, u64) {
        self.cut_all();
        if needs_one && self.partitions.is_empty() {
            self.partitions.insert(String::new(), Partition::new(""));
        }
        (self.partitions.values().map(|it| it.series.clone()).collect(), self.rows)
    }
}
