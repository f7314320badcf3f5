//! Walks some whole partitions row by row, and finds each row's frame.

use std::cmp::Ordering;
use std::ops::Range;

use bytemuck::Pod;
use fuselane_types::{Error, Result};

use super::{Bound, Exclusion, Frame, OPERATOR, Unit};
use crate::operand::Column;
use crate::{Buffer, Workers};

/// How a row differs from the one before it.
pub const PEER: u8 = 0;
pub const NEW_GROUP: u8 = 1;
pub const NEW_PARTITION: u8 = 2;

/// Often enough to cancel promptly, and seldom enough to cost nothing.
const ROWS_BETWEEN_CHECKS: usize = 4096;
/// A bound usually moves only a few rows on, so these are tried before a binary search.
const LINEAR_STEPS: usize = 4;

/// Whole partitions, whose rows are numbered from zero.
pub struct Segment<'a> {
    pub marks: &'a [u8],
    pub key: Option<Key<'a>>,
    pub workers: &'a Workers<'a>,
}

/// The order key that `RANGE` searches.
pub struct Key<'a> {
    pub column: Column<'a>,
    pub descending: bool,
    pub nulls_first: bool,
}

pub struct Position {
    pub row: usize,
    pub partition: Range<usize>,
    pub peers: Range<usize>,
    /// The number of the row's peer group in the segment, and that of its partition's first.
    pub group: usize,
    pub first_group: usize,
}

/// A frame that is followed by the rows that enter and leave it.
#[derive(Default)]
pub struct HeldRows([Range<usize>; 3]);

impl HeldRows {
    /// Tells of each row that enters a piece with 1, and of each that leaves one with -1.
    #[inline(always)]
    pub fn move_to(&mut self, pieces: &[Range<usize>], mut change: impl FnMut(usize, i32)) {
        let mut without = |rows: &Range<usize>, other: &Range<usize>, by| {
            (rows.start..rows.end.min(other.start)).for_each(|row| change(row, by));
            (rows.start.max(other.end)..rows.end).for_each(|row| change(row, by));
        };
        for (piece, held) in pieces.iter().zip(&mut self.0) {
            without(piece, held, 1);
            without(held, piece, -1);
            *held = piece.clone();
        }
    }
}

fn invalid_distance() -> Error {
    Error::data("a frame's distance must not be negative or NULL")
}

impl Segment<'_> {
    pub fn len(&self) -> usize {
        self.marks.len()
    }

    /// Room for so many elements, from the query's budget.
    pub fn array<T: Pod>(&self, count: usize) -> Result<Buffer> {
        self.workers.memory.allocate(count * size_of::<T>(), OPERATOR)
    }

    /// Whether each row's frame is its partition.
    pub fn has_whole_frames(&self, frame: &Frame<Column>) -> bool {
        let reaches_the_edge = |bound: &Bound<Column>| match bound {
            Bound::Unbounded => true,
            Bound::CurrentRow => frame.unit != Unit::Rows && !self.marks.contains(&NEW_GROUP),
            Bound::Preceding(_) | Bound::Following(_) => false,
        };
        frame.exclusion == Exclusion::NoOthers
            && reaches_the_edge(&frame.start)
            && reaches_the_edge(&frame.end)
    }

    /// The first row after `row` with at least this mark, or the end.
    #[inline]
    fn next(&self, row: usize, mark: u8) -> usize {
        let rest = &self.marks[row + 1..];
        row + 1 + rest.iter().position(|found| *found >= mark).unwrap_or(rest.len())
    }

    #[inline]
    pub fn for_each_row(&self, mut visit: impl FnMut(&Position) -> Result<()>) -> Result<()> {
        let mut at = Position { row: 0, partition: 0..0, peers: 0..0, group: 0, first_group: 0 };
        for row in 0..self.len() {
            if row % ROWS_BETWEEN_CHECKS == 0 {
                self.workers.cancellation.check()?;
            }
            if row == at.peers.end {
                at.group += usize::from(row > 0);
                at.peers = row..self.next(row, NEW_GROUP);
                if row == at.partition.end {
                    (at.partition, at.first_group) = (row..self.next(row, NEW_PARTITION), at.group);
                }
            }
            at.row = row;
            visit(&at)?;
        }
        Ok(())
    }

    /// Gives each row its frame: one piece, or three around what is excluded. The pieces are in
    /// order, and may be empty. Under constant distances, no end of a piece ever moves back.
    #[inline]
    pub fn for_each_frame(
        &self,
        frame: &Frame<Column>,
        mut visit: impl FnMut(usize, &[Range<usize>]) -> Result<()>,
    ) -> Result<()> {
        let (buffer, count) = self.group_starts(frame.unit == Unit::Groups)?;
        let groups = &buffer.as_slice::<u32>()[..count];
        let (mut start, mut last_end) = (0, 0);
        self.for_each_row(|at| {
            start = self.bound::<false>(frame.unit, &frame.start, at, groups, start)?;
            last_end = self.bound::<true>(frame.unit, &frame.end, at, groups, last_end)?;
            let (end, own) = (last_end.max(start), at.row..at.row + 1);
            let inside = |row: usize| row.clamp(start, end);
            let mut pieces = [start..end, 0..0, 0..0];
            if frame.exclusion != Exclusion::NoOthers {
                let gap = if frame.exclusion == Exclusion::CurrentRow { &own } else { &at.peers };
                let kept = if frame.exclusion == Exclusion::Ties { own.end } else { own.start };
                pieces = [
                    start..inside(gap.start),
                    inside(own.start)..inside(kept),
                    inside(gap.end)..end,
                ];
            }
            visit(at.row, &pieces[..if frame.exclusion == Exclusion::NoOthers { 1 } else { 3 }])
        })
    }

    /// The first row of each peer group and then the end, if they are `wanted`.
    fn group_starts(&self, wanted: bool) -> Result<(Buffer, usize)> {
        let marks = if wanted { self.marks } else { &[] };
        let (mut buffer, mut count) = (self.array::<u32>(marks.len() + 1)?, 0);
        let starts = buffer.as_mut_slice::<u32>();
        for (row, mark) in marks.iter().chain([&NEW_GROUP]).enumerate() {
            starts[count] = row as u32;
            count += usize::from(*mark != PEER);
        }
        Ok((buffer, count))
    }

    /// The first row of the frame, or with `END` the row after its last.
    #[inline(always)]
    fn bound<const END: bool>(
        &self,
        unit: Unit,
        bound: &Bound<Column>,
        at: &Position,
        groups: &[u32],
        previous: usize,
    ) -> Result<usize> {
        let side = |rows: &Range<usize>| if END { rows.end } else { rows.start };
        let (operand, precedes) = match bound {
            Bound::Unbounded => return Ok(side(&at.partition)),
            Bound::CurrentRow if unit == Unit::Rows => return Ok(at.row + usize::from(END)),
            Bound::CurrentRow => return Ok(side(&at.peers)),
            Bound::Preceding(operand) => (operand, true),
            Bound::Following(operand) => (operand, false),
        };
        if unit == Unit::Range {
            let key = self.key.as_ref().ok_or_else(|| Error::internal("RANGE has no key"))?;
            if key.column.get(at.row).is_none() {
                return Ok(side(&at.peers));
            }
            return key.search::<END>(operand, precedes, at, previous);
        }
        let distance = operand.get(at.row).filter(|distance| *distance >= 0);
        let distance = distance.ok_or_else(invalid_distance)?.min(i32::MAX.into()) as usize;
        let moved = |from: usize| {
            let from = from + usize::from(END);
            if precedes { from.saturating_sub(distance) } else { from + distance }
        };
        let row = match unit {
            Unit::Rows => moved(at.row),
            _ => groups[moved(at.group).min(groups.len() - 1)] as usize,
        };
        Ok(row.clamp(at.partition.start, at.partition.end))
    }
}

impl Key<'_> {
    /// Where `row` sorts against the bound of row `of`, which is not NULL.
    #[inline(always)]
    fn order(&self, row: usize, bounds: &Column, of: usize) -> Ordering {
        if self.column.get(row).is_none() {
            return if self.nulls_first { Ordering::Less } else { Ordering::Greater };
        }
        let order = self.column.compare(row, bounds, of);
        if self.descending { order.reverse() } else { order }
    }

    fn search<const END: bool>(
        &self,
        bounds: &Column,
        precedes: bool,
        at: &Position,
        previous: usize,
    ) -> Result<usize> {
        let wrong_side = if precedes { Ordering::Less } else { Ordering::Greater };
        if bounds.get(at.row).is_none() || self.order(at.row, bounds, at.row) == wrong_side {
            return Err(invalid_distance());
        }
        let is_before = |row| {
            let order = self.order(row, bounds, at.row);
            if END { order.is_le() } else { order.is_lt() }
        };
        let (mut low, mut high) = (at.partition.start, at.partition.end);
        if previous > low && is_before(previous - 1) {
            low = previous;
        }
        for _ in 0..LINEAR_STEPS {
            if low == high || !is_before(low) {
                return Ok(low);
            }
            low += 1;
        }
        while low < high {
            let middle = low.midpoint(high);
            if is_before(middle) { low = middle + 1 } else { high = middle }
        }
        Ok(low)
    }
}
