//! Aggregates with small states over moving frames, a batch of frames at a time.
//!
//! The rows are cut into blocks. A frame is the end of one block, some whole blocks, and the start of
//! another. The ends and starts are running states, computed for many blocks side by side. The whole
//! blocks come from a tree, once for all the neighbouring frames that have the same ones.

use std::ops::Range;

use fuselane_types::aggregate::{PICKS_AT_ONCE, Pick};
use fuselane_types::{AggregateFunction, Result};

use super::general::{FANOUT, pieces};
use super::results::{Results, as_word};
use super::segment::Segment;
use super::{Call, Exclusion, OPERATOR};
use crate::operand::Column;
use crate::states::{Arguments, ChargedStates, Exported};
use crate::{Heaps, Reservation, TextHeap};

/// So few rows are added sooner than the parts of their blocks are merged.
const FEW_ROWS: usize = 4;

/// The states that are made on the way.
struct Parts<'a> {
    rows: usize,
    filter: Option<Column<'a>>,
    arguments: Arguments<'a>,
    states: ChargedStates,
    /// The nodes of each level in turn, from the blocks up.
    tree: Exported,
    level_starts: Vec<usize>,
    exported: Exported,
}

/// Numbers the runs of equal values, and leaves one value of each.
fn numbered<T: PartialEq>(distinct: &mut Vec<T>, value: T) -> usize {
    if distinct.last() != Some(&value) {
        distinct.push(value);
    }
    distinct.len() - 1
}

fn restart(states: &mut ChargedStates, groups: usize) -> Result<Vec<u32>> {
    states.clear();
    states.grow(groups)?;
    Ok((0..groups as u32).collect())
}

impl Parts<'_> {
    fn taken(&self, picks: impl Iterator<Item = Pick>) -> Vec<Pick> {
        let mut picks: Vec<_> = picks.filter(|pick| (pick.row as usize) < self.rows).collect();
        if let Some(filter) = &self.filter {
            picks.retain(|pick| filter.get(pick.row as usize).is_some());
        }
        picks
    }

    fn build_tree(&mut self) -> Result<()> {
        let mut below = 0..self.rows;
        while below.len() >= FANOUT {
            let (start, nodes) = (self.tree.len(), below.len() / FANOUT);
            for first in (0..nodes).step_by(PICKS_AT_ONCE) {
                let count = PICKS_AT_ONCE.min(nodes - first);
                let groups = restart(&mut self.states, count)?;
                // Each group's turn comes only now and then, so that it need not wait for itself.
                for step in 0..FANOUT {
                    let picks = (0..count)
                        .map(|node| Pick::new(below.start + (first + node) * FANOUT + step, node));
                    match self.level_starts.is_empty() {
                        true => self.states.update(&self.taken(picks), &self.arguments)?,
                        false => self.states.merge(&picks.collect::<Vec<_>>(), &self.tree)?,
                    }
                }
                self.states.export(&groups, &mut self.tree)?;
            }
            self.level_starts.push(start);
            below = start..start + nodes;
        }
        Ok(())
    }

    /// Exports the states of the first 1, 2 and so on rows of each block, or of the last.
    fn scan(&mut self, blocks: &[usize], backward: bool) -> Result<()> {
        let groups = restart(&mut self.states, blocks.len())?;
        self.exported.clear();
        for step in 0..if blocks.is_empty() { 0 } else { FANOUT - 1 } {
            let offset = if backward { FANOUT - 1 - step } else { step };
            let rows = blocks
                .iter()
                .enumerate()
                .map(|(group, block)| Pick::new(block * FANOUT + offset, group));
            // A row comes before those that the state has, so the state starts again from it.
            if backward {
                restart(&mut self.states, blocks.len())?;
            }
            self.states.update(&self.taken(rows), &self.arguments)?;
            if backward && step > 0 {
                let later = (0..blocks.len())
                    .map(|group| Pick::new((step - 1) * blocks.len() + group, group));
                self.states.merge(&later.collect::<Vec<_>>(), &self.exported)?;
            }
            self.states.export(&groups, &mut self.exported)?;
        }
        Ok(())
    }

    /// Exports the state of each range of whole blocks.
    fn merge_blocks(&mut self, ranges: &[Range<usize>]) -> Result<()> {
        if self.level_starts.is_empty() && !ranges.is_empty() {
            self.build_tree()?;
        }
        let (groups, mut nodes) = (restart(&mut self.states, ranges.len())?, Vec::new());
        for (group, rows) in ranges.iter().enumerate() {
            nodes.extend(pieces(rows.clone(), usize::MAX).map(|(node, _)| {
                let level = (node.len().ilog2() / FANOUT.ilog2()) as usize - 1;
                Pick::new(self.level_starts[level] + (node.start >> node.len().ilog2()), group)
            }));
        }
        self.states.merge(&nodes, &self.tree)?;
        self.exported.clear();
        self.states.export(&groups, &mut self.exported)
    }

    /// Adds a range of rows to each group.
    fn add<'r>(
        &mut self,
        frames: &mut ChargedStates,
        ranges: impl Iterator<Item = &'r Range<usize>>,
    ) -> Result<()> {
        let (mut direct, mut middles, mut middle_picks) = (Vec::new(), Vec::new(), Vec::new());
        // For the frames' first blocks and their last: the blocks, and the picks with their lengths.
        let mut edges = [(); 2].map(|()| (Vec::new(), Vec::new()));
        for (group, rows) in ranges.enumerate() {
            let (first, end) = (rows.start.next_multiple_of(FANOUT), rows.end / FANOUT * FANOUT);
            if first > end || rows.len() <= FEW_ROWS {
                direct.extend(rows.clone().map(|row| Pick::new(row, group)));
                continue;
            }
            for ((blocks, picks), part) in edges.iter_mut().zip([rows.start..first, end..rows.end])
            {
                if !part.is_empty() {
                    picks.push((
                        Pick::new(numbered(blocks, part.start / FANOUT), group),
                        part.len(),
                    ));
                }
            }
            if first < end {
                middle_picks.push(Pick::new(numbered(&mut middles, first..end), group));
            }
        }
        frames.update(&self.taken(direct.into_iter()), &self.arguments)?;
        for (backward, (blocks, picks)) in [true, false].into_iter().zip(edges) {
            self.scan(&blocks, backward)?;
            let state = |(pick, rows): (Pick, usize)| Pick {
                row: pick.row + ((rows - 1) * blocks.len()) as u32,
                ..pick
            };
            frames.merge(&picks.into_iter().map(state).collect::<Vec<_>>(), &self.exported)?;
            if backward {
                self.merge_blocks(&middles)?;
                frames.merge(&middle_picks, &self.exported)?;
            }
        }
        Ok(())
    }
}

/// Returns what keeps the strings among the results alive.
pub fn merge_frames(
    segment: &Segment,
    call: &Call<Column>,
    function: &dyn AggregateFunction,
    results: &mut Results,
) -> Result<Heaps> {
    let memory = &segment.workers.memory;
    let [states, mut frames] = [(); 2].map(|()| ChargedStates::new(function, memory, OPERATOR));
    let mut parts = Parts {
        rows: segment.len(),
        filter: call.filter,
        arguments: Arguments::new(function, call.arguments.iter().copied()),
        tree: states.nothing_exported(),
        level_starts: Vec::new(),
        exported: states.nothing_exported(),
        states,
    };
    let (mut heap, mut for_arguments) = (TextHeap::new(memory), Reservation::default());
    for_arguments.cover(parts.arguments.bytes(), memory, OPERATOR)?;
    let count = if call.frame.exclusion == Exclusion::NoOthers { 1 } else { 3 };
    // The pieces of each frame that differs from the one before, and the first row that has it.
    let (mut ranges, mut first_rows) = (Vec::<Range<usize>>::new(), Vec::new());
    let mut finish =
        |ranges: &mut Vec<Range<usize>>, first_rows: &mut Vec<usize>, end: usize| -> Result<()> {
            frames.clear();
            frames.grow(first_rows.len())?;
            (0..count).try_for_each(|piece| {
                parts.add(&mut frames, ranges.iter().skip(piece).step_by(count))
            })?;
            first_rows.push(end);
            let mut rows = first_rows.array_windows().map(|[first, next]| *first..*next);
            frames.finish(0..first_rows.len() - 1, |value| {
                let word = as_word(value, &mut heap)?;
                rows.next().into_iter().flatten().for_each(|row| results.set(row, word));
                Ok(())
            })?;
            ranges.clear();
            first_rows.clear();
            Ok(())
        };
    segment.for_each_frame(&call.frame, |row, frame| {
        if !ranges.ends_with(frame) {
            if first_rows.len() == PICKS_AT_ONCE {
                finish(&mut ranges, &mut first_rows, row)?;
            }
            ranges.extend(frame.iter().cloned());
            first_rows.push(row);
        }
        Ok(())
    })?;
    finish(&mut ranges, &mut first_rows, segment.len())?;
    Ok(heap.share())
}
