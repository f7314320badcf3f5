//! Chooses where idle lanes are refilled, and by which strategy. docs/filters-and-refill.md has the
//! measurements behind the choices.

use fuselane_hires::{Op, Shape, Strategy};
use fuselane_types::Result;

use crate::Planner;
use crate::carry::Fetch;
use crate::stream::Stream;

/// Probes of so small a table gain too little from a refill to pay for compiling it.
const FEW_RECORDS: f64 = 256.0;

impl Planner {
    pub fn live_columns(&self, stream: &Stream) -> usize {
        stream.columns.keys().filter(|column| self.columns.is_live(**column)).count()
    }

    pub fn is_masked(&self, stream: &Stream) -> bool {
        matches!(self.plan.vector_type(stream.node).shape, Shape::Morsels { masked: true, .. })
    }

    /// Whether a refill is due ahead of a gather or a call, which costs the same for an idle lane as
    /// for a busy one.
    pub fn is_sparse(&self, stream: &Stream) -> bool {
        match self.options.refill {
            Some(_) => self.is_masked(stream),
            None => {
                let share = self.options.target.collects_below(self.live_columns(stream));
                stream.rows < stream.lanes * share
            }
        }
    }

    pub fn refill_if_sparse(&mut self, stream: &mut Stream) -> Result<()> {
        if self.is_sparse(stream) { self.refill(stream) } else { Ok(()) }
    }

    /// Ahead of work in registers, where an idle lane costs nothing. Only a probe that waits for
    /// memory gains, as its loop gets shorter and more of its reads overlap.
    pub fn refill_before_cheap_work(&mut self, stream: &mut Stream) -> Result<()> {
        match self.plan.op(stream.node) {
            _ if self.options.refill.is_some() => self.refill_if_sparse(stream),
            Op::HashJoin(join) if join.refill == Strategy::Materialized => self.collect(stream),
            _ => Ok(()),
        }
    }

    pub fn refill(&mut self, stream: &mut Stream) -> Result<()> {
        self.refill_by(stream, self.options.refill.unwrap_or(Strategy::Materialized))
    }

    fn refill_by(&mut self, stream: &mut Stream, strategy: Strategy) -> Result<()> {
        // Rows that an inner loop multiplies can only wait in memory.
        if strategy == Strategy::Materialized || stream.lanes.is_infinite() {
            return self.collect(stream);
        }
        if strategy != Strategy::Divergent {
            self.carry(stream, Fetch::Streamed)?;
        }
        stream.node = self.plan.add(Op::Refill { input: stream.node, strategy })?;
        stream.lanes = stream.rows;
        Ok(())
    }

    /// The strategy for the loop over a bucket, in a table of about so many records.
    pub fn probe_refill(&self, records: f64) -> Strategy {
        let by_size =
            if records < FEW_RECORDS { Strategy::Divergent } else { Strategy::Materialized };
        self.options.refill.unwrap_or(by_size)
    }
}
