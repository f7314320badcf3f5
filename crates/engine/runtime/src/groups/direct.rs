//! Groups addressed by their packed key.

use std::ops::Range;

use fuselane_resources::parallel;
use fuselane_tuning::sizes::{DIRECT_TASK_GROUPS, STATE_TASK_BYTES};
use fuselane_types::Result;

use super::called::{CalledStates, Exports};
use super::output::GroupWriter;
use super::spilled::{self, SpillWriter};
use super::{GroupLayout, OPERATOR};
use crate::join::copy_words;
use crate::spill::{Division, Rows, Spooled};
use crate::{Block, Buffer, Heaps, Storage, TextHeap, Workers};

/// The most bytes and copies of a table that is repeated.
const COPIED_BYTES: usize = 24 << 10;
/// So many copies are enough for the updates of neighbouring rows not to wait for each other.
const MAX_COPIES: usize = 8;

/// A row for every possible key. The layout has no key words, and its first state counts rows.
pub struct DirectGroups {
    layout: GroupLayout,
    domain: usize,
    rows: Buffer,
    called: CalledStates,
    /// What the called states take before any row.
    empty_bytes: usize,
    /// What keeps the states that are strings alive.
    heap: TextHeap,
    shared: Heaps,
    spilled: Vec<Spooled>,
}

impl DirectGroups {
    /// How often a thread's table is repeated. Neighbouring rows of one group can then update
    /// different copies, and need not wait for each other.
    pub fn copies(layout: &GroupLayout, domain: usize) -> usize {
        let fitting = COPIED_BYTES / (domain * layout.row_words() * 8).max(1);
        1 << fitting.clamp(1, MAX_COPIES).ilog2()
    }

    pub fn new(layout: &GroupLayout, domain: usize, workers: &Workers) -> Result<Self> {
        let initial = layout.initial_row();
        let bytes = Self::copies(layout, domain) * domain * initial.len() * 8;
        let rows = if initial.iter().all(|word| *word == 0) {
            workers.memory.zeroed(bytes, OPERATOR)?
        } else {
            let mut rows = workers.memory.allocate(bytes, OPERATOR)?;
            let each = rows.as_mut_slice().chunks_exact_mut(initial.len());
            each.for_each(|row| copy_words(row, &initial));
            rows
        };
        let mut called = CalledStates::new(&layout.calls, &workers.memory);
        called.grow(domain)?;
        Ok(Self {
            layout: layout.clone(),
            domain,
            rows,
            empty_bytes: called.bytes(),
            called,
            heap: TextHeap::new(&workers.memory),
            shared: Heaps::default(),
            spilled: Vec::new(),
        })
    }

    pub fn address(&self) -> u64 {
        self.rows.address()
    }

    /// Updates the states that generated code does not. If there are any, the frame starts with keys.
    /// The division must be the layout's.
    pub fn update(&mut self, frame: &Block, division: &Division, workers: &Workers) -> Result<()> {
        if self.layout.is_generated() {
            return Ok(());
        }
        let (memory, grown) =
            (&workers.memory, self.called.bytes().saturating_sub(self.empty_bytes));
        if memory.is_too_much_heap(grown) || memory.is_short(|| grown + self.heap.bytes()) {
            self.spill(false, division, workers)?;
        }
        let groups = frame.column(0);
        self.shared.add(frame.shared_heaps());
        // SAFETY: only this call puts strings into states, and `shared` or `heap` has their bytes.
        unsafe {
            self.layout.offer_texts(self.rows.as_mut_slice(), (frame, groups), &mut self.heap)?
        };
        self.called.update(&self.layout.calls, frame, groups)
    }

    fn heaps(&self) -> Heaps {
        Heaps::bundle([self.heap.share(), self.shared.clone()])
    }

    fn keyed_layout(&self) -> GroupLayout {
        GroupLayout { keys: vec![Storage::Bytes8], ..self.layout.clone() }
    }

    /// Starts every group afresh, at the same address.
    fn spill(&mut self, keep_empty: bool, division: &Division, workers: &Workers) -> Result<()> {
        let (keyed, heaps, memory) = (self.keyed_layout(), self.heaps(), &workers.memory);
        let (mut target, mut found) =
            (SpillWriter::new(&keyed, division, workers), Found::default());
        for start in (0..self.domain).step_by(DIRECT_TASK_GROUPS.get()) {
            let groups = start..self.domain.min(start + DIRECT_TASK_GROUPS.get());
            found.find(groups, std::slice::from_ref(self), keep_empty);
            // SAFETY: `update` has put the heaps of the table's strings among these.
            unsafe { target.write((&found.rows, &heaps), (&self.called, &found.keys))? };
        }
        self.spilled.push_mut(target.finish()).spill(Some(division), memory)?;
        let initial = self.layout.initial_row();
        let rows = self.rows.as_mut_slice().chunks_exact_mut(initial.len());
        rows.for_each(|row| copy_words(row, &initial));
        (self.heap, self.shared) = (TextHeap::new(memory), Heaps::default());
        self.called = CalledStates::new(&self.layout.calls, memory);
        self.called.grow(self.domain)
    }

    /// The result has the key as its first column. `keep_empty` keeps groups that saw no row.
    pub fn merge(
        mut tables: Vec<Self>,
        keep_empty: bool,
        division: &Division,
        workers: &Workers,
    ) -> Result<Rows> {
        let (layout, domain) = (tables[0].layout.clone(), tables[0].domain);
        assert!(
            layout.keys.is_empty()
                && tables.iter().all(|table| table.layout.states == layout.states)
        );
        let keyed = tables[0].keyed_layout();
        if tables.iter().any(|table| !table.spilled.is_empty()) {
            let spill = |mut table: Self| {
                table.spill(keep_empty, division, workers).map(|()| table.spilled)
            };
            let parts = parallel::try_map(workers.count_for(usize::MAX), tables, spill)?;
            return spilled::merge(
                (parts.into_iter().flatten().collect(), division),
                &keyed,
                workers,
            );
        }
        let heaps = Heaps::bundle(tables.iter().map(Self::heaps));
        let new_states = || CalledStates::new(&layout.calls, &workers.memory);
        let start = || {
            let called = new_states();
            Ok(Merger {
                keep_empty,
                heaps: &heaps,
                output: GroupWriter::new(&keyed, workers),
                exports: called.nothing_exported(),
                called,
                found: Found::default(),
            })
        };
        if domain == 1 {
            // The only group's states can be huge, so those of the first thread are not copied.
            let mut merger = start()?;
            std::mem::swap(&mut merger.called, &mut tables[0].called);
            merger.merge(0..1, &tables, &tables[1..])?;
            return Ok(Rows::merge(vec![merger.output.finish()], &workers.memory));
        }
        let bytes: usize = tables.iter().map(|table| table.called.bytes()).sum();
        let size =
            (domain * STATE_TASK_BYTES.get() / bytes.max(1)).clamp(1, DIRECT_TASK_GROUPS.get());
        let work = |merger: &mut Merger, task: usize| {
            merger
                .merge(task * size..domain.min((task + 1) * size), &tables, &tables)
                .map(|()| true)
        };
        let (threads, tasks) =
            (workers.count_for(domain.max(bytes / size_of::<u64>())), domain.div_ceil(size));
        let finish = |merger: Merger| Ok(merger.output.finish());
        Ok(Rows::merge(workers.share(threads, tasks, start, work, finish)?, &workers.memory))
    }
}

/// The groups of a range of keys that have rows.
#[derive(Default)]
struct Found {
    /// Each starts with its key.
    rows: Vec<u64>,
    /// Only if the runtime keeps some of the states.
    keys: Vec<u32>,
    merged: Vec<u64>,
}

impl Found {
    /// Merges the rows of all tables and their copies. They must have the same states.
    fn find(&mut self, groups: Range<usize>, tables: &[DirectGroups], keep_empty: bool) {
        let (layout, stride) = (&tables[0].layout, tables[0].layout.row_words());
        let mut copies = tables.iter().flat_map(|table| {
            let all = table.rows.as_slice::<u64>().chunks(table.domain * stride);
            let copies = all.take(DirectGroups::copies(layout, table.domain));
            copies.map(|copy| &copy[groups.start * stride..groups.end * stride])
        });
        self.merged.clear();
        self.merged.extend_from_slice(copies.next().unwrap_or_default());
        for copy in copies {
            // SAFETY: `DirectGroups::merge` asserts that the tables have these states, and each
            // table holds the heaps of its strings.
            unsafe { layout.merge(&mut self.merged, 0..groups.len(), (copy, stride)) };
        }
        self.rows.resize(groups.len() * (stride + 1), 0);
        let mut end = 0;
        for (group, states) in groups.zip(self.merged.chunks_exact(stride)) {
            let row = &mut self.rows[end..][..stride + 1];
            row[0] = group as u64;
            copy_words(&mut row[1..], states);
            end += usize::from(keep_empty || states[0] != 0) * (stride + 1);
        }
        self.rows.truncate(end);
        self.keys.clear();
        if !layout.is_generated() {
            self.keys.extend(self.rows.iter().step_by(stride + 1).map(|key| *key as u32));
        }
    }
}

/// One thread's output, and what it uses for one range of keys after another.
struct Merger<'a> {
    keep_empty: bool,
    heaps: &'a Heaps,
    output: GroupWriter<'a>,
    /// The states of the groups that were `found`.
    called: CalledStates,
    exports: Exports,
    found: Found,
}

impl Merger<'_> {
    /// `called_from` has the tables whose called states have not been taken over.
    fn merge(
        &mut self,
        groups: Range<usize>,
        tables: &[DirectGroups],
        called_from: &[DirectGroups],
    ) -> Result<()> {
        let order = (groups.start as u64, 0);
        self.found.find(groups, tables, self.keep_empty);
        let Found { rows, keys, .. } = &self.found;
        if self.called.has_calls() {
            self.called.grow(keys.len())?;
            for table in called_from {
                self.exports.clear();
                table.called.export(keys, &mut self.exports)?;
                self.called.merge((0..keys.len() as u32).map(|at| (at, at)), &self.exports)?;
            }
        }
        // SAFETY: the rows' strings come from the tables, whose heaps are all in the bundle.
        unsafe { self.output.write((rows, self.heaps), (&mut self.called, 0), order)? };
        self.called.clear();
        Ok(())
    }
}
