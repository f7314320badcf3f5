//! Chooses where idle lanes are refilled, and by which strategy. docs/filters-and-refill.md has the
//! measurements behind the limits.

use fuselane_hires::{Op, Shape, Strategy};
use fuselane_types::Result;

use crate::Planner;
use crate::carry::Fetch;
use crate::stream::Stream;

/// A gather or a call costs the same for an idle lane as for a busy one, so lanes are refilled
/// ahead of such work when fewer than this share are busy.
const REFILL_BELOW: f64 = 0.55;
/// A table with more records than this is not in a core's own cache.
const CACHED_RECORDS: f64 = 30_000.0;

impl Planner {
    /// Whether a refill is due ahead of work that idle lanes make dear.
    pub fn is_sparse(&self, stream: &Stream) -> bool {
        let is_masked =
            matches!(self.plan.vector_type(stream.node).shape, Shape::Morsels { masked: true, .. });
        match self.options.refill {
            Some(_) => is_masked,
            None => stream.rows < stream.lanes * REFILL_BELOW,
        }
    }

    pub fn refill_if_sparse(&mut self, stream: &mut Stream) -> Result<()> {
        if self.is_sparse(stream) { self.refill(stream) } else { Ok(()) }
    }

    /// Ahead of work in registers, where an idle lane costs nothing.
    pub fn refill_before_cheap_work(&mut self, stream: &mut Stream) -> Result<()> {
        if self.options.refill.is_some() { self.refill_if_sparse(stream) } else { Ok(()) }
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
            if records > CACHED_RECORDS { Strategy::Materialized } else { Strategy::Divergent };
        self.options.refill.unwrap_or(by_size)
    }
}
