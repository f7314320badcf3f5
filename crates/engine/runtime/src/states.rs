//! An aggregate's states under the query's memory limit, for groups and windows alike.

use std::ops::Range;

use fuselane_types::aggregate::{
    self, Lane, Overlap, PICKS_AT_ONCE, Partial, Pick, States, Values,
};
use fuselane_types::{AggregateFunction, DataType, Datum, Error, Representation, Result};

use crate::operand::Column;
use crate::{Memory, Reservation};

/// Memory is charged after states have grown, so each step adds at most about this much.
const STEP_BYTES: usize = 4 << 20;
const STEP_GROUPS: usize = 1 << 16;

/// The arguments of a call in some rows.
pub(crate) struct Arguments<'a> {
    columns: Vec<aggregate::Column<'a>>,
    /// How many rows make a step.
    step: usize,
}

impl<'a> Arguments<'a> {
    pub fn new(
        function: &dyn AggregateFunction,
        operands: impl Iterator<Item = Column<'a>>,
    ) -> Self {
        let lanes = function.argument_types().iter().map(|data_type| Lane::of(*data_type));
        let columns: Vec<_> =
            operands.zip(lanes).map(|(operand, lane)| operand.in_lane(lane)).collect();
        let longest = |column: &aggregate::Column| match &column.values {
            Values::Slices(texts) => texts.iter().map(|text| text.len()).max().unwrap_or(0),
            _ => 0,
        };
        let row_bytes = columns.iter().map(longest).sum::<usize>();
        Self { columns, step: (STEP_BYTES / row_bytes.max(1)).clamp(1, PICKS_AT_ONCE) }
    }

    pub fn bytes(&self) -> usize {
        self.columns.iter().map(aggregate::Column::heap_bytes).sum()
    }
}

/// States that have been exported, in the order in which they were.
pub(crate) struct Exported {
    partial: Partial,
    len: usize,
    reserved: Reservation,
}

impl Exported {
    pub fn partial(&self) -> &Partial {
        &self.partial
    }

    /// Replaces the states by so many that `fill` appends.
    pub fn refill(&mut self, len: usize, fill: impl FnOnce(&mut Partial)) {
        self.clear();
        fill(&mut self.partial);
        self.len = len;
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn bytes(&self) -> usize {
        self.partial.bytes()
    }

    pub fn clear(&mut self) {
        self.partial.clear();
        self.len = 0;
    }
}

pub(crate) struct ChargedStates {
    states: Box<dyn States>,
    groups: usize,
    result: DataType,
    memory: Memory,
    operator: &'static str,
    reserved: Reservation,
}

impl ChargedStates {
    pub fn new(function: &dyn AggregateFunction, memory: &Memory, operator: &'static str) -> Self {
        let (states, result, memory) = (function.start(), function.return_type(), memory.clone());
        Self { states, groups: 0, result, memory, operator, reserved: Reservation::default() }
    }

    pub fn bytes(&self) -> usize {
        self.states.bytes()
    }

    pub fn overlap(&self) -> Overlap {
        self.states.overlap()
    }

    #[inline]
    fn charge(&mut self) -> Result<()> {
        self.reserved.cover(self.states.bytes(), &self.memory, self.operator)
    }

    #[inline]
    pub fn grow(&mut self, groups: usize) -> Result<()> {
        while self.groups < groups {
            self.groups = groups.min(self.groups + STEP_GROUPS);
            self.states.grow(self.groups);
            self.charge()?;
        }
        Ok(())
    }

    #[inline]
    pub fn clear(&mut self) {
        self.states.clear();
        self.groups = 0;
    }

    #[inline]
    pub fn update(&mut self, picks: &[Pick], arguments: &Arguments) -> Result<()> {
        picks.chunks(arguments.step).try_for_each(|picks| {
            self.states.update(picks, &arguments.columns)?;
            self.charge()
        })
    }

    pub fn nothing_exported(&self) -> Exported {
        Exported { partial: self.states.partial(), len: 0, reserved: Reservation::default() }
    }

    pub fn export(&self, groups: &[u32], target: &mut Exported) -> Result<()> {
        groups.chunks(PICKS_AT_ONCE).try_for_each(|groups| {
            self.states.export(groups, &mut target.partial);
            target.len += groups.len();
            target.reserved.cover(target.partial.bytes(), &self.memory, self.operator)
        })
    }

    #[inline]
    pub fn merge(&mut self, picks: &[Pick], exported: &Exported) -> Result<()> {
        picks.chunks(PICKS_AT_ONCE).try_for_each(|picks| {
            self.states.merge(picks, &exported.partial)?;
            self.charge()
        })
    }

    #[inline]
    pub fn finish(
        &mut self,
        groups: Range<usize>,
        mut take: impl FnMut(Datum<'_>) -> Result<()>,
    ) -> Result<()> {
        let check = result_check(self.result);
        self.states.finish(groups, &mut |value| take(check(value)?))?;
        self.charge()
    }
}

/// Generated code trusts a result's type, so it is checked here.
pub(crate) fn result_check(of: DataType) -> impl Fn(Datum<'_>) -> Result<Datum<'_>> {
    let (kind, range) = (of.representation(), of.int_range());
    move |value| {
        let fits = match value {
            Datum::Null => true,
            Datum::Bool(_) => kind == Representation::Bool,
            Datum::Int(int) => range.is_some_and(|(min, max)| (min..=max).contains(&int)),
            Datum::Float(_) => kind == Representation::Float,
            Datum::Bytes(_) => kind == Representation::Bytes,
        };
        if fits {
            Ok(value)
        } else {
            Err(Error::internal(format!("an aggregate gave {value:?} for {of}")))
        }
    }
}
