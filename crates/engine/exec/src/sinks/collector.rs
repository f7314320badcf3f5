//! The end of a pipeline: what each thread collects.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use fuselane_lores::abi::BUFFER_ROWS;
use fuselane_lores::{ArraySink, Sink};
use fuselane_runtime::array::{Counter, Partitioner};
use fuselane_runtime::groups::{
    ByteCounts, DirectGroups, HashedGroups, PartialGroups, PartialRuns, RunGroups,
};
use fuselane_runtime::join::{BitmapWriter, Layout};
use fuselane_runtime::sort::TopK;
use fuselane_runtime::spill::{Division, Spool, Spooled};
use fuselane_runtime::{Block, Heaps, RelationWriter, Run, Storage, Workers};
use fuselane_tuning::FastPath;
use fuselane_tuning::sizes::TOP_K_ROWS;
use fuselane_types::{BatchOrder, Cancellation, Error, Result};

use crate::arrays::Arrays;
use crate::kernels::callee::Stop;
use crate::query::Query;
use crate::sinks::batch::BatchWriter;
use crate::sinks::meter::{Meter, Place};

/// Where the rows of the last stage go.
pub struct Target<'a> {
    /// None for an exchange.
    pub sink: Option<&'a Sink>,
    pub layout: &'a [Storage],
    pub division: Option<&'a Division>,
}

enum State<'a> {
    Rows(Box<Spool<'a>>),
    Records(RelationWriter<'a>),
    TopK(Box<TopK<'a>>),
    Bitmap(BitmapWriter),
    Direct(Box<DirectGroups>, &'a Division),
    Bytes(ByteCounts),
    Hashed(Box<HashedGroups<'a>>),
    Runs(Box<RunGroups<'a>>),
    Counts(Counter<'a>),
    Partition(Box<Partitioner<'a>>),
    Output(BatchWriter<'a>),
}

/// One thread's end of a pipeline.
pub struct Collector<'a> {
    query: &'a Query<'a>,
    state: State<'a>,
    order: BatchOrder,
    /// The rows after which a pipeline may stop, and those of the current morsel and of all.
    wanted: usize,
    in_morsel: usize,
    total: &'a AtomicUsize,
    pub meter: Meter,
}

/// What the threads collected. Each pipeline fills one of these lists.
#[derive(Default)]
pub struct Parts {
    pub spooled: Vec<Spooled>,
    pub records: Vec<Vec<(BatchOrder, Run)>>,
    pub bitmaps: Vec<BitmapWriter>,
    pub direct: Vec<DirectGroups>,
    pub bytes: Vec<ByteCounts>,
    pub hashed: Vec<PartialGroups>,
    pub clustered: Vec<PartialRuns>,
    pub partitioned: Vec<Heaps>,
}

impl Parts {
    pub fn join(threads: Vec<Self>) -> Self {
        let mut all = Self::default();
        for parts in threads {
            all.spooled.extend(parts.spooled);
            all.records.extend(parts.records);
            all.bitmaps.extend(parts.bitmaps);
            all.direct.extend(parts.direct);
            all.bytes.extend(parts.bytes);
            all.hashed.extend(parts.hashed);
            all.clustered.extend(parts.clustered);
            all.partitioned.extend(parts.partitioned);
        }
        all
    }
}

impl<'a> State<'a> {
    fn new(workers: &'a Workers<'a>, target: &'a Target<'a>, arrays: &'a Arrays) -> Result<Self> {
        let Target { sink, layout: columns, division } = *target;
        let rows = |operator| State::Rows(Spool::new(columns, division, workers, operator).into());
        let divided = || division.ok_or_else(|| Error::internal("groups have no division"));
        let Some(sink) = sink else { return Ok(rows("a hash join")) };
        Ok(match sink {
            Sink::Rows { .. } | Sink::Onward { .. } => rows("an intermediate result"),
            Sink::Sort { keys, limit, .. }
                if *limit <= TOP_K_ROWS.get() && FastPath::TopK.take() =>
            {
                State::TopK(TopK::new(columns, keys, *limit, BUFFER_ROWS, workers)?.into())
            }
            Sink::Sort { .. } => rows("a sort"),
            Sink::Window { .. } => rows("a window function"),
            Sink::JoinTable { layout: Layout::Bitmap { bits }, .. } => {
                State::Bitmap(BitmapWriter::new(*bits, workers)?)
            }
            Sink::JoinTable { .. } => rows("a hash join"),
            Sink::DirectGroups { domain, only_counts: true, .. } => {
                State::Bytes(ByteCounts::new(*domain, workers)?)
            }
            Sink::DirectGroups { layout, domain, .. } => {
                State::Direct(DirectGroups::new(layout, *domain, workers)?.into(), divided()?)
            }
            Sink::HashedGroups { layout, addends: Some(addends), .. } => {
                State::Runs(Box::new(RunGroups::new(layout, addends, workers)))
            }
            Sink::HashedGroups { layout, clustered, .. } => State::Hashed(Box::new(
                HashedGroups::new((layout, divided()?), *clustered, workers)?,
            )),
            Sink::Array(_, ArraySink::Compact { .. }) => {
                State::Records(RelationWriter::new(columns, workers, "an array"))
            }
            Sink::Array(output, ArraySink::Histogram { .. }) => {
                State::Counts(arrays.counter(*output)?)
            }
            Sink::Array(output, ArraySink::Partition { .. }) => {
                State::Partition(Box::new(arrays.partitioner(*output, columns, workers)?))
            }
            Sink::Output { names, columns, dictionaries } => {
                State::Output(BatchWriter::new(names, columns, dictionaries))
            }
        })
    }
}

impl<'a> Collector<'a> {
    pub fn new(
        query: &'a Query<'a>,
        target: &'a Target<'a>,
        arrays: &'a Arrays,
        total: &'a AtomicUsize,
    ) -> Result<Self> {
        let wanted = match target.sink {
            Some(Sink::Rows { skip, take, .. }) => skip.saturating_add(*take),
            _ => usize::MAX,
        };
        let (state, meter) = (State::new(query.workers, target, arrays)?, Meter::default());
        Ok(Self { query, state, order: (0, 0), wanted, in_morsel: 0, total, meter })
    }

    pub fn cancellation(&self) -> &Cancellation {
        &self.query.workers.cancellation
    }

    pub fn groups_address(&self) -> u64 {
        match &self.state {
            State::Direct(groups, _) => groups.address(),
            State::Hashed(groups) => groups.address(),
            _ => 0,
        }
    }

    /// A row whose first sort word is greater is of no use any more.
    pub fn greatest_sort_word(&mut self) -> Result<u64> {
        match &mut self.state {
            State::TopK(best) => best.greatest_word(),
            _ => Ok(u64::MAX),
        }
    }

    pub fn begin_morsel(&mut self, index: usize) {
        (self.order, self.in_morsel) = ((index as u64, 0), 0);
        if let State::Partition(partitioner) = &mut self.state {
            partitioner.begin_morsel(index);
        }
    }

    pub fn morsel(&self) -> u64 {
        self.order.0
    }

    /// Returns whether further morsels are needed. Those that have begun come before them, so once
    /// all threads together have enough rows, the first rows are among them.
    pub fn end_morsel(&mut self) -> Result<bool> {
        match &mut self.state {
            State::Hashed(groups) => groups.end_morsel(self.order)?,
            State::Runs(groups) => groups.end_morsel(self.order.0),
            State::Counts(counter) => counter.end_morsel(self.order.0 as usize),
            State::Partition(partitioner) => partitioner.end_morsel()?,
            State::Output(rows) => {
                self.query.output.send(rows, &mut self.order)?;
                self.query.output.end_morsel(self.order.0)?;
            }
            _ => {}
        }
        Ok(self.total.fetch_add(self.in_morsel, Relaxed) + self.in_morsel < self.wanted)
    }

    /// Sees the input of the last stage, and returns whether that stage must still run.
    pub fn prepare(&mut self, buffer: &mut Block) -> Result<bool> {
        match &mut self.state {
            State::Hashed(groups) => groups.assign(buffer, self.order)?,
            State::Direct(groups, division) => {
                groups.update(buffer, division, self.query.workers)?
            }
            State::Runs(groups) => {
                self.meter.enter(Place::kernel(0), buffer.len());
                return groups.add(buffer, self.order.0).map(|()| false);
            }
            State::Bytes(counts) => {
                self.meter.enter(Place::kernel(0), buffer.len());
                counts.add(buffer.column(0));
                return Ok(false);
            }
            _ => {}
        }
        Ok(true)
    }

    /// Takes the output of the last stage.
    pub fn take(&mut self, buffer: &Block) -> Result<(), Stop> {
        match &mut self.state {
            State::Rows(spool) => spool.append(self.order, buffer)?,
            State::Records(writer) => writer.append(self.order, buffer)?,
            State::TopK(best) => best.add(buffer)?,
            State::Bitmap(bitmap) => bitmap.insert(buffer.column(0)),
            State::Counts(counter) => counter.add(buffer)?,
            State::Partition(partitioner) => partitioner.add(buffer)?,
            State::Output(rows) => {
                if rows.append(buffer)? {
                    self.query.output.send(rows, &mut self.order)?;
                }
            }
            State::Direct(..) | State::Bytes(_) | State::Hashed(_) | State::Runs(_) => {}
        }
        self.in_morsel += buffer.len();
        if self.in_morsel >= self.wanted { Err(Stop::Enough) } else { Ok(()) }
    }

    /// `alone` says that no other thread ran the pipeline.
    pub fn finish(self, alone: bool) -> Result<Parts> {
        let mut parts = Parts::default();
        match self.state {
            State::Rows(spool) => parts.spooled.push(spool.finish()),
            State::Records(writer) => parts.records.push(writer.finish()),
            State::TopK(best) => parts.spooled.push(best.into_spooled()),
            State::Bitmap(bitmap) => parts.bitmaps.push(bitmap),
            State::Bytes(counts) => parts.bytes.push(counts.finish()),
            State::Direct(groups, _) => parts.direct.push(*groups),
            State::Hashed(groups) => parts.hashed.push(groups.finish(alone)?),
            State::Runs(groups) => parts.clustered.push(groups.finish()),
            State::Partition(partitioner) => parts.partitioned.push(partitioner.finish()),
            State::Counts(_) | State::Output(..) => {}
        }
        Ok(parts)
    }
}
