//! Aggregates rows whose equal keys are adjacent, a column at a time and without a table.

use std::hint::select_unpredictable;

use bytemuck::Pod;
use fuselane_simd::{Level, positions, vectorized};
use fuselane_types::{BatchOrder, Result};

use super::{Combine, GroupLayout, OPERATOR};
use crate::spill::{Rows, Spool, Spooled};
use crate::{Block, MAX_LANES, Storage, Workers};

/// What each row adds to a state.
#[derive(Clone, Copy, Debug)]
pub enum Addend {
    /// A column of signed integers, or of a float's bits.
    Column(usize),
    /// The state counts rows.
    One,
}

/// A run at the edge of a morsel, which another morsel may go on with.
type Edge = (BatchOrder, Vec<u64>);

/// The key is one plain word, in the first column, and generated code could keep every state.
pub struct RunGroups<'a> {
    layout: &'a GroupLayout,
    addends: &'a [Addend],
    output: Spool<'a>,
    edges: Vec<Edge>,
    /// The row of the last run so far, and whether that is the first of its morsel.
    open: Vec<u64>,
    is_first: bool,
    changes: Vec<u64>,
    /// The last row of each run.
    ends: Vec<u32>,
    /// What each row's state is, from the start of its run.
    running: Vec<u64>,
}

/// What one thread aggregated.
pub struct PartialRuns {
    complete: Spooled,
    edges: Vec<Edge>,
}

impl<'a> RunGroups<'a> {
    pub fn new(layout: &'a GroupLayout, addends: &'a [Addend], workers: &'a Workers<'a>) -> Self {
        Self {
            layout,
            addends,
            output: Spool::new(&layout.columns(), None, workers, OPERATOR),
            edges: Vec::new(),
            open: Vec::new(),
            is_first: true,
            changes: Vec::new(),
            ends: Vec::new(),
            running: Vec::new(),
        }
    }

    pub fn add(&mut self, frame: &Block, morsel: u64) -> Result<()> {
        let keys = frame.column::<u64>(0);
        let Some(first_key) = keys.first() else { return Ok(()) };
        if self.open.first() != Some(first_key) {
            self.close(morsel)?;
            self.open = self.layout.initial_row();
            self.open[0] = *first_key;
        }
        let runs = self.find_ends(keys);
        let (ends, inner) = (&self.ends[..runs], runs.saturating_sub(2));
        // The first run joins the open one, whose place is filled in once it is complete.
        let closes = usize::from(runs > 1 && !self.is_first);
        let block = self.output.extend((morsel, 1), closes + inner)?;
        let start = block.len() - inner;
        let inner_keys = block.column_mut::<u64>(0)[start..].iter_mut();
        inner_keys.zip(&ends[1..]).for_each(|(key, end)| *key = keys[*end as usize]);
        let (mut first, mut last) = (vec![*first_key], vec![keys[keys.len() - 1]]);
        self.running.resize(2 * keys.len(), 0);
        for (state, (combine, addend)) in self.layout.states.iter().zip(self.addends).enumerate() {
            let inner = &mut block.column_mut::<u64>(state + 1)[start * combine.words()..];
            let column = Column { keys, ends, inner, running: &mut self.running };
            column.fold(*combine, *addend, frame, [&mut first, &mut last]);
        }
        merge_row(self.layout, &mut self.open, &first);
        if runs > 1 {
            let complete = std::mem::replace(&mut self.open, last);
            match std::mem::take(&mut self.is_first) {
                true => self.edges.push(((morsel, 0), complete)),
                false => put_row(&complete, block, start - 1),
            }
        }
        Ok(())
    }

    fn find_ends(&mut self, keys: &[u64]) -> usize {
        let (before, after) = (&keys[..keys.len() - 1], &keys[1..]);
        let differences = |a: &[u64], b: &[u64]| {
            a.iter()
                .zip(b)
                .enumerate()
                .fold(0, |word, (row, (a, b))| word | u64::from(a != b) << row)
        };
        let ((before, rest_before), (after, rest_after)) =
            (before.as_chunks::<64>(), after.as_chunks::<64>());
        self.changes.resize(before.len(), 0);
        vectorized(
            #[inline(always)]
            || {
                for (word, (a, b)) in self.changes.iter_mut().zip(before.iter().zip(after)) {
                    *word = differences(a, b);
                }
            },
        );
        self.changes.push(differences(rest_before, rest_after) | 1 << rest_before.len());
        self.ends.resize(keys.len() + MAX_LANES, 0);
        positions(Level::usual(), &self.changes, 0, &mut self.ends)
    }

    fn close(&mut self, morsel: u64) -> Result<()> {
        let row = std::mem::take(&mut self.open);
        if row.is_empty() {
            return Ok(());
        }
        if !std::mem::take(&mut self.is_first) {
            return write_row(&row, (morsel, 1), &mut self.output);
        }
        self.edges.push(((morsel, 0), row));
        Ok(())
    }

    pub fn end_morsel(&mut self, morsel: u64) {
        let row = std::mem::take(&mut self.open);
        self.edges.extend((!row.is_empty()).then_some(((morsel, 2), row)));
        self.is_first = true;
    }

    pub fn finish(self) -> PartialRuns {
        PartialRuns { complete: self.output.finish(), edges: self.edges }
    }
}

impl PartialRuns {
    /// The groups, in the order of their rows.
    pub fn merge(parts: Vec<Self>, layout: &GroupLayout, workers: &Workers) -> Result<Rows> {
        let (mut complete, edges): (Vec<_>, Vec<_>) =
            parts.into_iter().map(|part| (part.complete, part.edges)).unzip();
        let mut edges: Vec<Edge> = edges.into_iter().flatten().collect();
        edges.sort_unstable_by_key(|(order, _)| *order);
        let mut output = Spool::new(&layout.columns(), None, workers, OPERATOR);
        for pieces in edges.chunk_by(|a, b| a.1[0] == b.1[0]) {
            let (order, mut row) = pieces[0].clone();
            for (_, piece) in &pieces[1..] {
                merge_row(layout, &mut row, piece);
            }
            write_row(&row, order, &mut output)?;
        }
        complete.push(output.finish());
        Ok(Rows::merge(complete, &workers.memory))
    }
}

fn merge_row(layout: &GroupLayout, row: &mut [u64], later: &[u64]) {
    assert!(!layout.states.iter().any(|state| state.is_text()));
    // SAFETY: by the assertion, no state is a string.
    unsafe { layout.merge(row, [0].into_iter(), (later, later.len())) };
}

fn put_row(mut row: &[u64], block: &mut Block, at: usize) {
    for column in 0.. {
        if row.is_empty() {
            break;
        }
        let (words, rest) = row.split_at(block.storage(column).width() / 8);
        block.column_mut(column)[at * words.len()..][..words.len()].copy_from_slice(words);
        row = rest;
    }
}

fn write_row(row: &[u64], order: BatchOrder, output: &mut Spool) -> Result<()> {
    let block = output.extend(order, 1)?;
    put_row(row, block, block.len() - 1);
    Ok(())
}

/// One state of the runs of a buffer.
struct Column<'a> {
    keys: &'a [u64],
    ends: &'a [u32],
    /// For all runs but the first and the last.
    inner: &'a mut [u64],
    running: &'a mut [u64],
}

impl Column<'_> {
    /// Appends the states of the first and of the last run to `edges`.
    fn fold(self, combine: Combine, addend: Addend, frame: &Block, edges: [&mut Vec<u64>; 2]) {
        let Addend::Column(column) = addend else {
            return self.differences(|row| row as u64 + 1, edges);
        };
        match frame.storage(column) {
            Storage::Bytes4 => self.fold_values(combine, frame.column::<i32>(column), edges),
            Storage::Bytes16 => self.fold_values(combine, frame.column::<i128>(column), edges),
            _ => self.fold_values(combine, frame.column::<i64>(column), edges),
        }
    }

    fn fold_values<T: Pod + Into<i128>>(
        mut self,
        combine: Combine,
        values: &[T],
        edges: [&mut Vec<u64>; 2],
    ) {
        let narrow = values.iter().map(|value| (*value).into() as i64);
        match combine {
            Combine::Add => {
                let (totals, mut total) = (std::mem::take(&mut self.running), 0u64);
                for (place, value) in totals.iter_mut().zip(narrow) {
                    total = total.wrapping_add(value as u64);
                    *place = total;
                }
                self.differences(|row| totals[row], edges)
            }
            Combine::Min => self.restarting(narrow, i64::min, edges),
            Combine::Max => self.restarting(narrow, i64::max, edges),
            Combine::AddFloat => {
                // A sum starts from zero, so that it is never a negative zero.
                let floats = narrow.map(|bits| f64::from_bits(bits as u64) + 0.0);
                self.restarting(floats, |a, b| a + b, edges)
            }
            _ => {
                let wide = values.iter().map(|value| (*value).into());
                self.restarting(wide, |a, b| combine.apply(a, b), edges)
            }
        }
    }

    /// A run's sum is the total up to its end, less that up to the end of the run before.
    fn differences(self, total: impl Fn(usize) -> u64, [first, last]: [&mut Vec<u64>; 2]) {
        let mut before = total(self.ends[0] as usize);
        first.push(before);
        for (sum, end) in self.inner.iter_mut().zip(&self.ends[1..]) {
            let after = total(*end as usize);
            (*sum, before) = (after.wrapping_sub(before), after);
        }
        last.push(total(self.keys.len() - 1).wrapping_sub(before));
    }

    fn restarting<T: Pod>(
        self,
        values: impl Iterator<Item = T>,
        combine: impl Fn(T, T) -> T,
        edges: [&mut Vec<u64>; 2],
    ) {
        let (words, mut state, mut previous) = (size_of::<T>() / 8, T::zeroed(), !self.keys[0]);
        for ((place, value), key) in self.running.chunks_exact_mut(words).zip(values).zip(self.keys)
        {
            state = select_unpredictable(*key == previous, combine(state, value), value);
            place.copy_from_slice(bytemuck::cast_slice(&[state]));
            previous = *key;
        }
        let state = |end: u32| &self.running[end as usize * words..][..words];
        for (place, end) in self.inner.chunks_exact_mut(words).zip(&self.ends[1..]) {
            place.copy_from_slice(state(*end));
        }
        for (edge, end) in edges.into_iter().zip([self.ends[0], self.keys.len() as u32 - 1]) {
            edge.extend_from_slice(state(end));
        }
    }
}
