//! One thread's chain of kernels. Each runs when the buffer before it has filled.

use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Instant;

use fuselane_lores::abi::{BUFFER_ROWS, DONE, FIRST_FAILURE, MAX_CALL_ROWS, PASS_ON_ROWS, STOPPED};
use fuselane_lores::{Binding, FULL_THRESHOLD, Object, Stage};
use fuselane_runtime::join::{Hull, JoinTable, Matches, Part, PointColumns, Polygons};
use fuselane_runtime::{Block, Heaps, MAX_LANES, Storage, Workers};
use fuselane_types::{Error, Result};

use crate::backends::lookahead::Lookahead;
use crate::backends::tier::Tier;
use crate::kernels::adapt::Knobs;
use crate::kernels::callee::{Callee, Local, Stop};
use crate::kernels::calls::{Calls, Function};
use crate::kernels::prefilter;
use crate::objects::Objects;
use crate::sinks::collector::Collector;
use crate::sinks::meter::Place;

/// About how many rounds of an inner loop one call should make, so that cancelling is prompt.
const ROUNDS_PER_CALL: u64 = 1 << 22;

pub struct Running<'a> {
    stage: &'a Stage,
    pub tier: Tier<'a>,
    pub slots: Vec<u64>,
    pub knobs: Knobs,
    /// The slots that change between calls.
    changing: Vec<usize>,
    count_slot: Option<usize>,
    /// The rounds of inner loops that each row is expected to make.
    rounds: u64,
    output: Block,
    selection: Vec<u32>,
    hulls: Vec<Option<Hull>>,
    polygons: Option<(Arc<Polygons>, PointColumns)>,
    matches: Matches,
    /// The outcomes of each `Binding::Test`, with its slot.
    flags: Vec<(usize, Vec<u8>)>,
    lookahead: Lookahead,
    pub calls: Calls<'a>,
    /// Their addresses are in the slots.
    _functions: Vec<Callee<Function<'a>>>,
    local: Rc<Local>,
}

impl<'a> Running<'a> {
    /// The buffer has the stage's columns, whose strings may count as briefer.
    pub fn new(
        (stage, output): (&'a Stage, &[Storage]),
        tier: Tier<'a>,
        objects: &Objects,
        local: &Rc<Local>,
        workers: &Workers,
    ) -> Result<Self> {
        let output = Block::new(output, BUFFER_ROWS, &workers.memory, "a pipeline")?;
        let mut selection =
            vec![0; if stage.kernel.prefilters.is_empty() { 0 } else { MAX_CALL_ROWS + MAX_LANES }];
        let is_called =
            |binding: &&Binding| matches!(binding, Binding::Function(_) | Binding::Call { .. });
        let (calls, callees) =
            (Calls::new(stage, local, workers)?, stage.bindings.iter().filter(is_called).count());
        let (mut slots, mut changing, mut functions, mut rounds) =
            (Vec::new(), Vec::new(), Vec::with_capacity(callees), 1);
        let (mut polygons, mut flags) = (None, Vec::new());
        for (slot, binding) in stage.bindings.iter().enumerate() {
            slots.push(match binding {
                Binding::Word(word, _) => *word,
                Binding::Threshold => FULL_THRESHOLD.into(),
                Binding::Switch(_) => 1,
                Binding::Tally(..) | Binding::Table(Object::SHARE, _) => 0,
                Binding::Output(column) => output.address(*column),
                Binding::Table(table, part) => {
                    let word = objects.table(*table)?.part(*part);
                    // Only a join without keys asks for the count: it visits every entry.
                    if matches!(part, Part::Count | Part::Rounds) {
                        rounds = word.max(rounds);
                    }
                    word
                }
                Binding::Array(array, part) => objects.arrays.get(*array)?.part(*part),
                Binding::Function(function) => {
                    let body = calls.of_routine(slot, &**function);
                    // The list has its full capacity, so earlier callees do not move.
                    functions.push_mut(Callee::new(local.clone(), body)).address()
                }
                Binding::Call { site, is_brief } => {
                    let body = calls.of_site(slot, site, *is_brief, workers);
                    functions.push_mut(Callee::new(local.clone(), body)).address()
                }
                Binding::MatchStarts(table, columns) => {
                    polygons = objects.table(*table)?.polygons.clone().zip(Some(*columns));
                    changing.push(slot);
                    0
                }
                Binding::Test(_) => {
                    flags.push((slot, vec![0; MAX_CALL_ROWS + MAX_LANES]));
                    0
                }
                Binding::MatchEntries
                | Binding::Input(_)
                | Binding::Morsel
                | Binding::Groups
                | Binding::Flush
                | Binding::OutputCount => {
                    changing.push(slot);
                    0
                }
            });
        }
        slots.push(selection.as_mut_ptr().expose_provenance() as u64);
        let lookahead = Lookahead::new(stage);
        slots.push(lookahead.list_address());
        let count_slot = stage.kernel.emit_count().map(|slot| slot.0 as usize);
        Ok(Self {
            stage,
            tier,
            slots,
            knobs: Knobs::new(stage),
            changing,
            count_slot,
            rounds,
            output,
            selection,
            hulls: prefilter::hulls(stage, objects)?,
            polygons,
            matches: Matches::default(),
            flags,
            lookahead,
            calls,
            _functions: functions,
            local: local.clone(),
        })
    }

    /// `heaps` must be those of all that the pipeline reads, before the kernel runs.
    pub fn hold(&mut self, heaps: &Heaps) {
        self.output.hold(heaps);
    }

    /// For a stage after an exchange. The table must last until the buffers have been emptied.
    pub fn bind_share(&mut self, table: &JoinTable) {
        for (slot, binding) in self.slots.iter_mut().zip(&self.stage.bindings) {
            if let Binding::Table(Object::SHARE, part) = binding {
                *slot = table.part(*part);
                self.rounds =
                    if *part == Part::Rounds { self.rounds.max(*slot) } else { self.rounds };
            }
        }
    }

    /// Runs the kernel once. It calls `rest` itself if its buffer fills meanwhile.
    fn call(
        &mut self,
        rest: &mut [Running],
        sink: &mut Collector,
        input: Option<&Block>,
        rows: Range<usize>,
    ) -> Result<(), Stop> {
        let Self { stage, tier, slots, output, calls, local, .. } = self;
        let (count_slot, held, groups) = (self.count_slot, output.len(), sink.groups_address());
        let morsel = sink.morsel();
        tier.before_call(rows.len() as u64 * self.rounds)?;
        let start = tier.rising.then(Instant::now);
        if let Some(((polygons, columns), input)) = self.polygons.as_ref().zip(input) {
            polygons.locate(input, *columns, rows.clone(), &mut self.matches)?;
        }
        for (slot, flags) in &mut self.flags {
            if let Binding::Test(test) = &stage.bindings[*slot] {
                local.timing(
                    || test.name(),
                    || test.test(rows.clone(), flags, &local.scratch.borrow().arena),
                )?;
                slots[*slot] = flags.as_ptr().expose_provenance().wrapping_sub(rows.start) as u64;
            }
        }
        let mut rows = rows;
        if !stage.kernel.prefilters.is_empty() && !tier.is_vector() {
            // SAFETY: the slots were filled from the stage's bindings, and the rows are the source's.
            rows = 0..unsafe {
                prefilter::select(
                    (&stage.kernel.prefilters, &self.hulls),
                    slots,
                    rows,
                    tier.compiled.level,
                    &mut self.selection,
                )
            };
        }

        let slots = slots.as_mut_ptr();
        // SAFETY: the slot exists, and the kernel is not running, or is waiting for the flush.
        let count = || count_slot.map_or(0, |slot| unsafe { slots.add(slot).read() } as usize);
        // SAFETY: the kernel has written so many rows. `Loop::write` gives each string's column its
        // origin and zero for NULL, `hold` has the shared heaps, and no arena is freed before `drain`.
        let take_rows = |output: &mut Block| unsafe { output.set_len(count()) };
        let mut flush = Callee::new(local.clone(), |_, _| {
            take_rows(output);
            pass_on(output, calls, rest, sink)
        });
        for slot in &self.changing {
            let word = match stage.bindings[*slot] {
                Binding::Input(column) => input.map_or(0, |block| block.address(column)),
                Binding::Groups => groups,
                Binding::Morsel => morsel,
                Binding::MatchStarts(..) => self.matches.starts.as_ptr().expose_provenance() as u64,
                Binding::MatchEntries => self.matches.entries.as_ptr().expose_provenance() as u64,
                Binding::Flush => flush.address(),
                _ => held as u64,
            };
            // SAFETY: there is a slot for each binding.
            unsafe { slots.add(*slot).write(word) };
        }
        let (begin, end) = (rows.start as u32, rows.end as u32);
        // SAFETY: the kernel was verified, its slots hold what its bindings ask for, the rows exist,
        // and the buffer has room for a call's rows. `tier.compiled` keeps the code.
        let status = unsafe {
            match tier.entry {
                Some(entry) => entry(slots, begin, end),
                None => fuselane_lores::interpret(&tier.compiled.scalar, slots, begin, end),
            }
        };
        drop(flush);
        if let Some(start) = start {
            tier.record(start.elapsed());
        }
        match status {
            DONE => {
                take_rows(output);
                Ok(())
            }
            STOPPED => Err(local
                .stop
                .take()
                .unwrap_or_else(|| Error::internal("a kernel stopped without a reason").into())),
            failure => Err(stage.failures[(failure - FIRST_FAILURE) as usize].clone().into()),
        }
    }
}

/// Sends rows of `input`, or plain row numbers, into the first of `stages`.
pub fn feed(
    stages: &mut [Running],
    sink: &mut Collector,
    input: Option<&Block>,
    rows: Range<usize>,
) -> Result<(), Stop> {
    let Some((first, rest)) = stages.split_first_mut() else { return Ok(()) };
    first.stage.fetches.iter().try_for_each(|fetch| fetch(rows.clone()))?;
    let step =
        (ROUNDS_PER_CALL / first.rounds).clamp(MAX_LANES as u64, MAX_CALL_ROWS as u64) as usize;
    for start in rows.clone().step_by(step) {
        sink.cancellation().check()?;
        let rows = start..rows.end.min(start + step);
        let outer = sink.meter.enter(Place::kernel(rest.len()), rows.len());
        let held = first.output.len();
        if let Some(input) = input {
            let (groups, keeps_pace) = (sink.groups_address(), first.tier.prefetches());
            first.lookahead.fetch_now((input, groups), rows.clone(), keeps_pace);
        }
        first.call(rest, sink, input, rows)?;
        if let (None, None, Some(next)) = (input, &first.stage.unnest, rest.first()) {
            // A loop that flushed its buffer has fewer rows in it than before.
            let found = held.min(first.output.len())..first.output.len();
            next.lookahead.fetch_early(&first.output, found, first.stage);
        }
        sink.meter.enter(outer, 0);
        let frees = first.calls.has_many_loop_strings();
        if first.output.len() >= if frees { 1 } else { PASS_ON_ROWS } {
            pass_on(&mut first.output, &mut first.calls, rest, sink)?;
        }
        if frees {
            drain(rest, sink)?;
            first.calls.free_all_strings();
        }
    }
    Ok(())
}

/// Empties a buffer into the stages after it, or into the sink.
fn pass_on(
    buffer: &mut Block,
    calls: &mut Calls,
    rest: &mut [Running],
    sink: &mut Collector,
) -> Result<(), Stop> {
    if rest.is_empty() {
        let outer = sink.meter.enter(Place::SINK, buffer.len());
        sink.take(buffer)?;
        sink.meter.enter(outer, 0);
    } else {
        let outer = sink.meter.enter(Place::kernel(rest.len() - 1), 0);
        calls.run(buffer, |rows| feed_all(rows, rest, sink))?;
        sink.meter.enter(outer, 0);
    }
    buffer.clear();
    if calls.has_many_buffer_strings() {
        drain(rest, sink)?;
        calls.free_buffer_strings();
    }
    Ok(())
}

fn feed_all(rows: &mut Block, stages: &mut [Running], sink: &mut Collector) -> Result<(), Stop> {
    if stages.len() == 1 {
        let outer = sink.meter.enter(Place::SINK, 0);
        let goes_on = sink.prepare(rows)?;
        sink.meter.enter(outer, 0);
        if !goes_on {
            return Ok(());
        }
    }
    feed(stages, sink, Some(rows), 0..rows.len())
}

/// Passes on the rows that are left in the buffers.
pub fn drain(mut stages: &mut [Running], sink: &mut Collector) -> Result<(), Stop> {
    while let Some((first, rest)) = stages.split_first_mut() {
        if !first.output.is_empty() {
            pass_on(&mut first.output, &mut first.calls, rest, sink)?;
        }
        stages = rest;
    }
    Ok(())
}
