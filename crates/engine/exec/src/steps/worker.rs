//! One thread of a pipeline, which takes morsels through the stages of their routes.

use std::mem::take;
use std::ops::Range;
use std::rc::Rc;
use std::sync::atomic::AtomicU64;
use std::time::Instant;

use fuselane_lores::Source;
use fuselane_runtime::spill::Portion;
use fuselane_runtime::{Block, Heaps, Origin, Run, Storage, Text, query_arena};
use fuselane_types::{Error, Result};

use crate::backends::tier::Tier;
use crate::kernels::callee::{Local, Stop};
use crate::kernels::stage::{self, Running};
use crate::objects::Objects;
use crate::query::Query;
use crate::scans::arrow;
use crate::scans::morsels::Morsel;
use crate::sinks::collector::{Collector, Parts};
use crate::sinks::meter::{Meter, Place};
use crate::steps::report::Reports;
use crate::steps::route::Route;

/// What the threads that lead some routes into one sink have in common.
pub struct Drive<'a> {
    pub query: &'a Query<'a>,
    pub objects: &'a Objects,
    /// What keeps the strings of `objects` alive. Without it, all strings count as transient, so
    /// that whoever keeps rows copies them.
    pub heaps: Option<Heaps>,
    pub compile_nanos: &'a AtomicU64,
}

impl Drive<'_> {
    /// The columns of a buffer that was lowered with these.
    pub fn layout(&self, lowered: &[Storage]) -> Vec<Storage> {
        let column = |storage: &Storage| match (storage, &self.heaps) {
            (Storage::Text(Origin::Shared), None) => Storage::Text(Origin::Transient),
            _ => *storage,
        };
        lowered.iter().map(column).collect()
    }
}

pub struct Worker<'a> {
    drive: &'a Drive<'a>,
    route: &'a Route<'a>,
    stages: Vec<Running<'a>>,
    sink: Collector<'a>,
    local: Rc<Local>,
    reports: Reports,
    /// When the buffers were last empty, and the rows since.
    settled: Instant,
    rows: usize,
}

impl<'a> Worker<'a> {
    pub fn new(drive: &'a Drive<'a>, route: &'a Route<'a>, sink: Collector<'a>) -> Result<Self> {
        let local = Rc::new(Local::new(drive.query.timed));
        local.scratch.borrow_mut().arena = query_arena(drive.query.workers);
        let (stages, reports, settled) = (Vec::new(), Reports::default(), Instant::now());
        let mut worker = Self { drive, route, stages, sink, local, reports, settled, rows: 0 };
        worker.enter(route).map(|()| worker)
    }

    fn enter(&mut self, route: &'a Route<'a>) -> Result<()> {
        let Drive { query, objects, heaps, compile_nanos } = self.drive;
        self.route = route;
        for (stage, compiled) in
            route.legs.iter().flat_map(|leg| leg.stages().iter().zip(&*leg.compiled))
        {
            let tier = Tier::new(compiled, query.backend, compile_nanos)?;
            let output = self.drive.layout(&stage.output);
            let mut running =
                Running::new((stage, &output), tier, objects, &self.local, query.workers)?;
            heaps.iter().for_each(|heaps| running.hold(heaps));
            self.stages.push(running);
        }
        self.sink.meter = Meter::new(self.stages.len(), query.timed);
        Ok(())
    }

    fn leave(&mut self) {
        let functions = self.local.functions.as_ref().map(|times| times.take()).unwrap_or_default();
        self.reports.add_route(&mut self.sink.meter, &self.route.legs, &self.stages, functions);
        self.stages.clear();
    }

    /// Runs the morsel with this number, after which so many of its route `remain` for this thread.
    /// Returns whether further morsels are needed.
    pub fn run(
        &mut self,
        (route, morsel): (&'a Route<'a>, &Morsel),
        number: usize,
        remain: usize,
    ) -> Result<bool> {
        if !std::ptr::eq(route, self.route) {
            self.leave();
            self.enter(route)?;
        }
        self.sink.begin_morsel(number);
        if let Err(Stop::Failed(error)) = self.morsel(morsel, remain) {
            return Err(error);
        }
        self.sink.meter.enter(Place::SINK, 0);
        let more = self.sink.end_morsel();
        self.sink.meter.enter(Place::SOURCE, 0);
        more
    }

    /// `alone` says that no other thread took part.
    pub fn finish(mut self, alone: bool) -> Result<(Parts, Reports)> {
        self.leave();
        Ok((self.sink.finish(alone)?, self.reports))
    }

    fn morsel(&mut self, morsel: &Morsel, remaining: usize) -> Result<(), Stop> {
        match morsel {
            Morsel::Rows(rows) => self.read_rows(rows.clone(), remaining),
            Morsel::Runs(runs) => self.read_runs(runs, remaining),
            Morsel::Several(steps) => {
                let left = (remaining * steps.len()..(remaining + 1) * steps.len()).rev();
                steps.iter().zip(left).try_for_each(|(step, left)| self.morsel(step, left))
            }
            Morsel::Part(part) => self.read_part(*part, remaining),
            Morsel::Portion(portion) => self.read_portion(portion, remaining),
            Morsel::Join(task) => {
                let table = task.build(self.drive.query.workers)?;
                self.stages.iter_mut().for_each(|stage| stage.bind_share(&table));
                let remaining = remaining * task.probes.len();
                task.probes.iter().try_for_each(|it| self.read_portion(it, remaining))
            }
        }
    }

    fn read_rows(&mut self, rows: Range<usize>, remaining: usize) -> Result<(), Stop> {
        let Some(contest) = &self.route.contest else {
            self.feed(None, rows)?;
            return self.settle(remaining);
        };
        contest.open_blocks(rows).try_for_each(|rows| self.feed(None, rows))?;
        // The rest of the morsels are likely to be skipped, so they justify no compiling.
        self.settle(0)?;
        contest.lower_to(self.sink.greatest_sort_word()?);
        Ok(())
    }

    fn read_portion(&mut self, portion: &Portion, remaining: usize) -> Result<(), Stop> {
        self.read_runs(&portion.make(self.drive.query.workers)?.runs, remaining)
    }

    fn read_runs(&mut self, runs: &[Run], remaining: usize) -> Result<(), Stop> {
        /// The strings of so many rows stay in the cache until they are read.
        const AT_ONCE: usize = 512;
        for Run { block, rows, .. } in runs {
            // Strings in other blocks' heaps lie anywhere, so each would be waited for.
            let is_scattered =
                |column: &usize| block.storage(*column) == Storage::Text(Origin::Shared);
            let scattered: Vec<usize> = (0..block.layout().count()).filter(is_scattered).collect();
            let each = if scattered.is_empty() { rows.len().max(1) } else { AT_ONCE };
            for own in rows.clone().step_by(each).map(|first| first..rows.end.min(first + each)) {
                let words =
                    scattered.iter().flat_map(|column| &block.column::<u64>(*column)[own.clone()]);
                words.for_each(|word| Text(*word).prefetch());
                self.feed(Some(block), own)?;
            }
        }
        self.settle(remaining)
    }

    fn feed(&mut self, input: Option<&Block>, rows: Range<usize>) -> Result<(), Stop> {
        self.rows += rows.len();
        stage::feed(&mut self.stages, &mut self.sink, input, rows)
    }

    /// Empties the buffers, after which nothing refers to transient strings any more.
    fn settle(&mut self, remaining: usize) -> Result<(), Stop> {
        stage::drain(&mut self.stages, &mut self.sink)?;
        self.local.free(&mut self.local.scratch.borrow_mut().arena);
        let (time, rows) = (self.settled.elapsed(), take(&mut self.rows));
        for stage in &mut self.stages {
            stage.calls.free_all_strings();
            stage.knobs.after_morsel(&mut stage.slots, rows, time);
            stage.tier.after_morsel(rows, time, remaining);
        }
        self.settled = Instant::now();
        Ok(())
    }

    fn read_part(&mut self, part: usize, remaining: usize) -> Result<(), Stop> {
        let Source::Batches { table, columns, layout, .. } = &self.route.legs[0].pipeline.source
        else {
            return Ok(());
        };
        let source =
            table.as_batch_source().ok_or_else(|| Error::internal("a table cannot be read"))?;
        let wanted: Vec<usize> = columns.iter().map(|read| read.column).collect();
        let keys: Vec<_> = self.route.key_sets.iter().map(|(it, set)| (it.column, set)).collect();
        for batch in source.read_compact(
            part,
            &wanted,
            &fuselane_types::RowFilter { keys, ..self.route.filter.clone() },
        )? {
            let batch = batch?;
            let mut block = Block::new(
                layout,
                batch.num_rows(),
                &self.drive.query.workers.memory,
                "a file scan",
            )?;
            block.resize(batch.num_rows());
            for (array, read) in batch.columns().iter().zip(columns) {
                arrow::fill_from(&mut block, read, array, &**table)?;
                if layout[read.place.values].is_text() {
                    let arena = &self.local.scratch.borrow().arena;
                    // SAFETY: the block is last read by `feed`, before `settle` resets the arena, and
                    // before the batch is dropped.
                    unsafe { arrow::point_into(&mut block, read.place.values, array, arena) };
                }
            }
            self.feed(Some(&block), 0..block.len())?;
            self.settle(remaining)?;
        }
        Ok(())
    }
}
