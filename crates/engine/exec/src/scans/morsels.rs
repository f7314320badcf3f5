//! Cuts a pipeline's source into morsels, and decides how many threads they are worth.

use std::ops::Range;

use fuselane_lores::{Binding, Cut, Object, Pipeline, Source};
use fuselane_runtime::Run;
use fuselane_runtime::join::{JoinTask, Part};
use fuselane_runtime::spill::{Portion, Rows};
use fuselane_tuning::sizes::{LEAST_MORSEL_ROWS, MOST_MORSEL_ROWS};
use fuselane_types::{Error, Result};

use crate::arrays::Arrays;
use crate::objects::Objects;
use crate::query::Query;
use crate::scans::{firsts, skip};

/// Enough morsels for each thread that none is left waiting long for the last.
const MORSELS_PER_THREAD: usize = 16;

/// The length of a light pipeline. A longer one is worth threads, and shorter morsels, from fewer
/// rows.
const USUAL_STATEMENTS: usize = 16;
/// Length counts only up to this factor, because filters keep most rows from the later statements.
const MAX_LENGTH_WEIGHT: usize = 4;
/// However heavy its rows are, a morsel should fill one vector's lanes.
const LEAST_HEAVY_MORSEL_ROWS: usize = 16;
const ALL_ROWS: &[Range<u32>] = std::slice::from_ref(&(0..u32::MAX));

pub enum Morsel<'a> {
    Rows(Range<usize>),
    Runs(&'a [Run]),
    Part(usize),
    Portion(&'a Portion),
    Join(Box<JoinTask>),
    /// One that a plan has cut, in steps of the usual size.
    Several(Vec<Self>),
}

impl Morsel<'_> {
    /// Zero where that is not known.
    pub fn rows(&self) -> usize {
        match self {
            Self::Rows(rows) => rows.len(),
            Self::Runs(runs) => runs.iter().map(|run| run.rows.len()).sum(),
            Self::Portion(portion) => portion.rows,
            Self::Several(steps) => steps.iter().map(Self::rows).sum(),
            Self::Part(_) | Self::Join(_) => 0,
        }
    }

    /// Whether its rows have been spilled, and are in memory only while it runs.
    pub fn is_loaded(&self) -> bool {
        match self {
            Self::Portion(_) | Self::Join(_) => true,
            Self::Several(steps) => steps.iter().any(Self::is_loaded),
            Self::Rows(_) | Self::Runs(_) | Self::Part(_) => false,
        }
    }

    /// Has the disk start to read it.
    pub fn announce(&self) {
        match self {
            Self::Portion(portion) => portion.announce(),
            Self::Join(task) => task.announce(),
            _ => {}
        }
    }
}

/// The morsels, and how many threads they are worth.
pub fn morsels<'a>(
    query: &Query,
    pipeline: &Pipeline,
    objects: &'a Objects,
    skipped: &mut Vec<(Object, u64)>,
) -> Result<(Vec<Morsel<'a>>, usize)> {
    // Each row of a long pipeline counts for more, and a join without keys multiplies its work by
    // the size of the table.
    let statements: usize =
        pipeline.stages.iter().map(|stage| stage.kernel.statement_count()).sum();
    let mut weight = (statements / USUAL_STATEMENTS).clamp(1, MAX_LENGTH_WEIGHT);
    for binding in pipeline.stages.iter().flat_map(|stage| &stage.bindings) {
        if let Binding::Table(table, part @ (Part::Count | Part::Rounds)) = binding
            && *table != Object::SHARE
        {
            weight = weight.saturating_mul(objects.table(*table)?.part(*part).max(1) as usize);
        }
    }
    let plan = |rows: usize| {
        let threads = query.workers.count_for(rows.saturating_mul(weight));
        let least = if threads == 1 {
            MOST_MORSEL_ROWS.get()
        } else {
            (LEAST_MORSEL_ROWS.get() / weight).max(LEAST_HEAVY_MORSEL_ROWS)
        };
        (
            threads,
            (rows / (threads * MORSELS_PER_THREAD))
                .next_power_of_two()
                .clamp(least, MOST_MORSEL_ROWS.get()),
        )
    };
    let (morsels, threads) = match &pipeline.source {
        Source::Array(array) => {
            let rows = objects.arrays.get(*array)?.row_count();
            let (threads, size) = plan(rows);
            let morsel = |start: usize| Morsel::Rows(start..rows.min(start + size));
            ((0..rows).step_by(size).map(morsel).collect(), threads)
        }
        Source::Rows(ranges) => {
            // A plan's own morsels are the same in each of its passes.
            let joins = if pipeline.cut.is_none() { &pipeline.block_keys[..] } else { &[] };
            let ranges = skip::remaining(ranges, joins, objects, query.workers, skipped)?;
            let (threads, size) = plan(ranges.iter().map(|rows| rows.len()).sum());
            let cut = |rows: &Range<u32>| {
                let end = rows.end as usize;
                (rows.start as usize..end)
                    .step_by(size)
                    .map(move |start| start..end.min(start + size))
            };
            let mut morsels: Vec<_> = ranges.iter().flat_map(cut).collect();
            if let (Some(blocks), None) = (&pipeline.block_firsts, pipeline.cut) {
                morsels = firsts::best_first(blocks, morsels);
            }
            (morsels.into_iter().map(Morsel::Rows).collect(), threads)
        }
        Source::Union { .. } => return Err(Error::internal("a union has its branches' morsels")),
        Source::Relation(relation) => 'cut: {
            let (threads, size) = plan(objects.relation(*relation)?.row_count());
            let relation = match objects.relation(*relation)? {
                Rows::Resident(relation) => relation,
                Rows::Spilled(portions) => {
                    break 'cut (portions.iter().map(Morsel::Portion).collect(), threads);
                }
            };
            let mut rows = 0;
            let is_full = move |run: &Run| {
                rows = if rows >= size { run.rows.len() } else { rows + run.rows.len() };
                rows >= size
            };
            (relation.runs.split_inclusive(is_full).map(Morsel::Runs).collect(), threads)
        }
        Source::Batches { table, .. } => {
            let parts = table.as_batch_source().map_or(0, |source| source.part_count());
            ((0..parts).map(Morsel::Part).collect(), query.workers.readers())
        }
    };
    let Some(cut) = pipeline.cut else { return Ok((morsels, threads)) };
    Ok((
        as_planned(&objects.arrays, &pipeline.source, cut, morsels)?,
        if cut.parallel { threads } else { 1 },
    ))
}

/// The morsels that a cut makes of a source, whose usual ones are `whole`. They are the same
/// for every pipeline of that source, whatever rows it skips.
fn as_planned<'a>(
    arrays: &Arrays,
    source: &Source,
    cut: Cut,
    whole: Vec<Morsel<'a>>,
) -> Result<Vec<Morsel<'a>>> {
    let (bounds, wanted): (Vec<u32>, &[Range<u32>]) = match source {
        Source::Rows(ranges) => (vec![0, cut.rows], ranges),
        Source::Array(array) => match arrays.get(*array)? {
            array if cut.each => (array.bounds().to_vec(), ALL_ROWS),
            array => (vec![0, array.row_count() as u32], ALL_ROWS),
        },
        _ => return Ok(vec![Morsel::Several(whole)]),
    };
    let piece = |start: usize, end: usize| {
        let first = wanted.partition_point(|rows| rows.end as usize <= start);
        let overlapping = wanted[first..].iter().take_while(|rows| (rows.start as usize) < end);
        let steps = overlapping.flat_map(|rows| {
            let (start, end) = (start.max(rows.start as usize), end.min(rows.end as usize));
            let step = move |at: usize| Morsel::Rows(at..end.min(at + MOST_MORSEL_ROWS.get()));
            (start..end).step_by(MOST_MORSEL_ROWS.get()).map(step)
        });
        Morsel::Several(steps.collect())
    };
    let parts = cut.parts as usize;
    let pieces = bounds.windows(2).flat_map(|bounds| {
        let at = |part| bounds[0] as usize + (bounds[1] - bounds[0]) as usize * part / parts;
        (0..parts).map(move |part| piece(at(part), at(part + 1)))
    });
    Ok(pieces.collect())
}
