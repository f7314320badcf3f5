//! Chooses where indexes and polygon trees take the place of scans and loops. The choices are
//! written into the relational plan, so that `EXPLAIN` shows them.
//!
//! # Rules
//! - Filters straight over a stored table use its indexes if the lookups are estimated to cost less
//!   than the scan, or if `index_scan` is on.
//! - An index may find too many rows, but never too few. The filters stay, and test what it finds.
//! - A join on `st_contains` or `st_within` gets a polygon tree, unless it also has keys and few
//!   points for each polygon, or is a full join with further conditions.
//! - A filter with a constant polygon over many rows becomes such a join.
//!
//! # Example
//! ```text
//! Filter id = 42 over Scan visit  =>  Filter id = 42 over the rows that the index on id finds
//! ```

use fuselane_plan::Query;
use fuselane_types::Result;

use crate::Options;
use crate::joins::containment;
use crate::key_codes::use_key_codes;
use crate::scans::indexes;
use crate::scans::unnested::unnest_in_readers;

/// The query must have been optimized.
pub fn choose_access(query: &mut Query, options: &Options) -> Result<()> {
    unnest_in_readers(query);
    let mut pending = vec![&mut query.plan];
    while let Some(plan) = pending.pop() {
        containment::rewrite(plan, options, &mut query.next_id);
        if options.index_scan != Some(false) {
            indexes::choose(plan, options.index_scan.is_some())?;
        }
        pending.extend(plan.inputs_mut());
    }
    match options.key_codes {
        Some(false) => Ok(()),
        forced => use_key_codes(query, forced.is_some()),
    }
}
