//! Aggregates that have only their states. `blocks` and `ranks` take those that they can. For the
//! others a window uses one group: a frame that grows adds to it, and one that slides is merged from
//! a tree of exported states.

use std::ops::Range;

use fuselane_types::aggregate::{Overlap, PICKS_AT_ONCE, Pick};
use fuselane_types::{AggregateFunction, Result};
use rustc_hash::FxHashMap;

use super::distinct::value_numbers;
use super::results::{Results, as_word};
use super::segment::Segment;
use super::{Call, OPERATOR, blocks, ranks};
use crate::operand::Column;
use crate::states::{Arguments, ChargedStates, Exported};
use crate::{Buffer, Heaps, Reservation, TextHeap};

/// Each node of the tree has so many below it.
pub const FANOUT: usize = 16;

struct Rows<'a> {
    filter: Option<Column<'a>>,
    arguments: Arguments<'a>,
    /// Under `DISTINCT`: each row's value number, and for each value the last `epoch` that had it.
    seen: Option<(Buffer, Buffer)>,
    epoch: u32,
    picks: Vec<Pick>,
    /// Nodes are built when first needed, and found by the rows that they cover.
    nodes: Exported,
    numbers: FxHashMap<Range<usize>, u32>,
}

/// Cuts rows into the largest nodes of fewer than `limit` rows, and the stretches between those.
/// Says of each piece whether it is a node.
pub fn pieces(mut rows: Range<usize>, limit: usize) -> impl Iterator<Item = (Range<usize>, bool)> {
    std::iter::from_fn(move || {
        let (first, mut size) = (rows.clone().next()?, 1);
        while first.is_multiple_of(size * FANOUT)
            && first + size * FANOUT <= rows.end
            && size * FANOUT < limit
        {
            size *= FANOUT;
        }
        rows.start = match size {
            1 if limit <= FANOUT => rows.end,
            1 => rows.end.min((first + 1).next_multiple_of(FANOUT)),
            _ => first + size,
        };
        Some((first..rows.start, size > 1))
    })
}

impl Rows<'_> {
    fn add(&mut self, state: &mut ChargedStates, rows: Range<usize>) -> Result<()> {
        for start in rows.clone().step_by(PICKS_AT_ONCE) {
            self.picks.clear();
            self.picks
                .extend((start..rows.end.min(start + PICKS_AT_ONCE)).map(|row| Pick::new(row, 0)));
            if let Some(filter) = &self.filter {
                self.picks.retain(|pick| filter.get(pick.row as usize).is_some());
            }
            if let Some((numbers, epochs)) = &mut self.seen {
                let (numbers, epochs) = (numbers.as_slice::<u32>(), epochs.as_mut_slice::<u32>());
                self.picks.retain(|pick| {
                    let last = &mut epochs[numbers[pick.row as usize] as usize];
                    std::mem::replace(last, self.epoch) != self.epoch
                });
            }
            state.update(&self.picks, &self.arguments)?;
        }
        Ok(())
    }

    /// Makes `state` that of the rows of a frame, through the nodes of fewer than `limit` rows.
    fn restart(
        &mut self,
        state: &mut ChargedStates,
        frame: &[Range<usize>],
        limit: usize,
    ) -> Result<()> {
        let mut steps = Vec::new();
        for (rows, is_node) in frame.iter().flat_map(|rows| pieces(rows.clone(), limit)) {
            let node = is_node.then(|| self.node(state, &rows)).transpose()?;
            steps.push((rows, node.map(|row| Pick { row, group: 0 })));
        }
        state.clear();
        state.grow(1)?;
        for alike in steps.chunk_by(|a, b| a.1.is_some() && b.1.is_some()) {
            if let [(rows, None)] = alike {
                self.add(state, rows.clone())?;
            } else {
                self.picks.clear();
                self.picks.extend(alike.iter().filter_map(|(_, node)| *node));
                state.merge(&self.picks, &self.nodes)?;
            }
        }
        Ok(())
    }

    /// The number of a node. Building it uses `state`.
    fn node(&mut self, state: &mut ChargedStates, rows: &Range<usize>) -> Result<u32> {
        if let Some(number) = self.numbers.get(rows) {
            return Ok(*number);
        }
        self.restart(state, std::slice::from_ref(rows), rows.len())?;
        let number = self.nodes.len() as u32;
        state.export(&[0], &mut self.nodes)?;
        self.numbers.insert(rows.clone(), number);
        Ok(number)
    }
}

/// Returns what keeps the strings among the results alive.
pub fn accumulate(
    segment: &Segment,
    call: &Call<Column>,
    function: &dyn AggregateFunction,
    results: &mut Results,
) -> Result<Heaps> {
    let (mut seen, memory) = (None, &segment.workers.memory);
    let (mut state, mut heap) =
        (ChargedStates::new(function, memory, OPERATOR), TextHeap::new(memory));
    match state.overlap() {
        _ if call.distinct || segment.has_whole_frames(&call.frame) => {}
        Overlap::SmallStates => return blocks::merge_frames(segment, call, function, results),
        Overlap::Ranks(finish) if let Some(fraction) = ranks::one_fraction(segment, call) => {
            return ranks::pick_in_frames(segment, call, function, (&finish, fraction), results);
        }
        Overlap::Ranks(_) | Overlap::None => {}
    }
    if call.distinct {
        let mut epochs = segment.array::<u32>(segment.len())?;
        epochs.as_mut_slice::<u32>().fill(0);
        seen = Some((value_numbers(segment, &call.arguments)?, epochs));
    }
    let mut rows = Rows {
        filter: call.filter,
        arguments: Arguments::new(function, call.arguments.iter().copied()),
        seen,
        epoch: 0,
        picks: Vec::new(),
        nodes: state.nothing_exported(),
        numbers: FxHashMap::default(),
    };
    let mut for_arguments = Reservation::default();
    for_arguments.cover(rows.arguments.bytes(), memory, OPERATOR)?;
    let (mut held, mut result) = (Vec::<Range<usize>>::new(), None);
    segment.for_each_frame(&call.frame, |row, frame| {
        if held != frame {
            segment.workers.cancellation.check()?;
            match (&held[..], frame) {
                ([old], [new]) if old.start == new.start && old.end <= new.end => {
                    rows.add(&mut state, old.end..new.end)?;
                }
                _ => {
                    // A tree would not pay for frames that share no rows, such as whole partitions.
                    let slides = held.last().is_some_and(|old| frame[0].start < old.end);
                    rows.epoch += 1;
                    rows.restart(
                        &mut state,
                        frame,
                        if slides && !call.distinct { usize::MAX } else { 0 },
                    )?;
                }
            }
            frame.clone_into(&mut held);
            state.finish(0..1, |value| {
                result = as_word(value, &mut heap)?;
                Ok(())
            })?;
        }
        results.set(row, result);
        Ok(())
    })?;
    Ok(heap.share())
}
