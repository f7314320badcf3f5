//! Lets joins and groups on sparse keys of stored tables use the dense codes that the store keeps.
//!
//! # Rules
//! - The columns that joins compare with each other are a *family*, and get codes together or not at
//!   all. Its *domain* is the one with the most distinct values.
//! - Codes are made once earlier queries have hashed twice as many rows as they are for. So a
//!   table that is queried once, or changes between its queries, never pays for them.
//! - Values that the domain lacks share a code. Such a column is coded only if it is not grouped by,
//!   and is joined only with columns that lack none.
//! - A group's key is fetched from the domain afterwards, if anything still needs it.
//!
//! # Example
//! ```text
//! Join customer = id over Scan orders, Scan customers  =>  Join customer#code = id#code over the same
//! ```

mod families;
mod rewrite;

use std::sync::Arc;

use fuselane_plan::{ColumnId, Query};
use fuselane_store::{Column, KeyCodes, Shape, StoredTable};
use fuselane_tuning::FastPath;
use fuselane_tuning::sizes::{FEW_ENTRIES, ROWS_WORTH_CODES, SPARSE_SPAN, UNCODED_SPAN};
use fuselane_types::Result;
use rustc_hash::FxHashMap;

use self::families::{Family, Origins, Source, families};

/// Codes are made after about so many uses of each row. They pay for themselves over several more.
const USES_PER_MAKING: f64 = 2.0;
/// A query that hashes a smaller share of the rows is too quick to be held up by that.
const LEAST_OWN_SHARE: f64 = 0.25;

/// The codes of a scan's column.
struct Coded {
    codes: Arc<KeyCodes>,
    dictionary: StoredTable,
}

/// `is_forced` makes codes without waiting for them to pay.
pub fn use_key_codes(query: &mut Query, is_forced: bool) -> Result<()> {
    let plans = query.plan.walk();
    let origins = Origins::new(&plans);
    let mut coded = FxHashMap::default();
    for family in families(&plans, &origins) {
        coded.extend(family.coded(is_forced)?.unwrap_or_default());
    }
    if coded.is_empty() { Ok(()) } else { rewrite::rewrite(query, &origins, &coded) }
}

impl Source {
    fn row_count(&self) -> f64 {
        self.stored.row_count() as f64
    }

    /// Whether arrays can be addressed by it as it is stored.
    fn is_dense(&self) -> bool {
        match self.stored.shape() {
            Shape::Int { min, max, .. } => {
                max.abs_diff(min) as f64
                    <= UNCODED_SPAN.float().max(SPARSE_SPAN.float() * self.distinct)
            }
            Shape::Dictionary { .. } => true,
            Shape::Float | Shape::Strings { .. } => false,
        }
    }
}

impl Family {
    /// The domain, if codes in it would be of use.
    fn domain(&self) -> Option<&Source> {
        // The counts are estimates, and a table's own key is the best domain.
        let is_key = |source: &Source| source.distinct >= 0.9 * source.row_count();
        let values = |source: &Source| source.distinct * if is_key(source) { 2.0 } else { 1.0 };
        let domain = self.sources.iter().max_by(|a, b| values(a).total_cmp(&values(b)))?;
        let largest = self.sources.iter().max_by_key(|source| source.stored.row_count())?;
        let is_alone = self.sources.iter().all(|it| Arc::ptr_eq(&it.stored, &domain.stored));
        let gains = match largest.stored.shape() {
            _ if is_alone && !self.is_joined => {
                !domain.is_dense() && !domain.is_sorted && !is_key(domain)
            }
            _ if is_alone => !domain.is_dense(),
            // A join looks a few entries up each time at little cost.
            Shape::Dictionary { entries, .. } => entries > FEW_ENTRIES.get(),
            Shape::Strings { .. } => true,
            Shape::Int { .. } | Shape::Float => !domain.is_dense(),
        };
        let keeps_order = domain.is_sorted || !largest.is_sorted;
        (gains && keeps_order && largest.row_count() >= ROWS_WORTH_CODES.float()).then_some(domain)
    }

    /// Notes this use, and says whether it is the one to make the codes that are missing.
    fn has_paid(&self, domain: &Arc<Column>) -> bool {
        let mut missing = FxHashMap::default();
        for source in &self.sources {
            if let Some(hashed) = source.stored.want_codes(domain, source.rows) {
                let rows = [source.row_count(), hashed, source.rows];
                missing.entry(Arc::as_ptr(&source.stored)).or_insert(rows);
            }
        }
        let [rows, earlier, now] =
            [0, 1, 2].map(|at| missing.values().map(|it| it[at]).sum::<f64>());
        earlier >= USES_PER_MAKING * rows && now >= LEAST_OWN_SHARE * rows
    }

    fn coded(&self, is_forced: bool) -> Result<Option<FxHashMap<ColumnId, Coded>>> {
        let Some(Source { stored: domain, name, .. }) = self.domain() else { return Ok(None) };
        if !((is_forced || self.has_paid(domain)) && FastPath::KeyCodes.take()) {
            return Ok(None);
        }
        let Some(own) = domain.codes_in(domain)? else { return Ok(None) };
        let (mut all, dictionary) = (FxHashMap::default(), own.dictionary(domain, name));
        for source in &self.sources {
            let Some(codes) = source.stored.codes_in(domain)? else { return Ok(None) };
            all.insert(source.id, Coded { codes, dictionary: dictionary.clone() });
        }
        let is_exact = |pair: &[ColumnId; 2]| pair.iter().any(|id| all[id].codes.is_total);
        Ok(self.pairs.iter().all(is_exact).then_some(all))
    }
}
