//! From a bound plan to the one that runs: unnesting, rewrites, estimates and join order.
//!
//! # What comes out
//! - No subquery, no lateral reference and no `DISTINCT` in an aggregate operator is left.
//! - Equalities between the sides of a join are its keys. An inner join builds on its right.
//! - Every column that is read or computed is used, and every operator has an estimate of its rows.
//! - Each filter holds one condition, or both bounds of one range. Cheap and selective ones run first.
//!
//! # Errors of excluded rows
//! An expression is *pinned* if it is volatile, or if the ranges of its columns do not prove that it
//! cannot fail. Other expressions move freely. A pinned one never sees a row that a filter, join or
//! `CASE` before it excludes, with one exception: where a pinned equality is the only key that a join
//! has, each side is computed for all rows that the conditions on that side alone let through.
//!
//! Internal to Fuselane: nothing here is a stable interface.

#![forbid(unsafe_code)]

mod aggregate;
mod context;
mod dependencies;
mod element_tests;
mod estimate;
mod exprs;
mod inline;
mod json;
mod normalize;
mod nulls;
mod order;
mod plans;
mod prune;
mod pushdown;
mod ranges;
mod sets;
mod share;
mod shred;
mod simplify;
mod unnest;
mod windows;

pub use fuselane_joinorder::Algorithm;
use fuselane_plan::{Comparison, Operator, Plan, Query};
use fuselane_tuning::FastPath;
use fuselane_types::{Cancellation, Result};

use crate::context::Context;
use crate::exprs::ExprExt;
use crate::plans::PlanExt;
use crate::prune::{Also, prune};

/// Roughly what an operator takes once it is lowered to loops. A plan that would not fit in memory
/// then is refused here, before that work starts.
const LOWERED_OPERATOR_BYTES: usize = 8 << 10;

#[derive(Clone, Debug)]
pub struct Options {
    pub cancellation: Cancellation,
    pub memory_limit: Option<usize>,
    pub join_order: Algorithm,
    /// When false, only what execution needs is done: filters and joins stay as they were written.
    pub rewrite: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            cancellation: Cancellation::default(),
            memory_limit: None,
            join_order: Algorithm::default(),
            rewrite: true,
        }
    }
}

/// Whether it only compares one column of a scan with a constant. No rewrite could then change it, and
/// trying them would take as long as running it.
fn is_lookup(plan: &Plan) -> bool {
    matches!(&*plan.operator, Operator::Filter { input, conditions }
        if matches!(*input.operator, Operator::Scan { .. })
            && matches!(&conditions[..], [only] if matches!(only.as_bound(), Some((_, Comparison::Equal, _)))))
}

pub fn optimize(mut query: Query, options: &Options) -> Result<Query> {
    let context = &mut Context::new(options, &query)?;
    inline::inline_shared_plans(context, &mut query.plan);
    context.ranges.learn(&query.plan);
    if options.rewrite {
        element_tests::test_in_place(&mut query.plan);
    }
    unnest::unnest(context, &mut query.plan)?;
    shred::shred(context, &mut query, options.rewrite)?;
    prune(&mut query, if options.rewrite { Also::IdleJoins } else { Also::Nothing });
    normalize::normalize(&mut query, options.rewrite);
    if is_lookup(&query.plan) && FastPath::PlainLookup.take() {
        order::arrange(context, &mut query.plan)?;
        return Ok(Query { next_id: context.next_id, ..query });
    }
    aggregate::share_and_split(context, &mut query.plan);
    context.ranges.learn(&query.plan);
    if options.rewrite {
        context.allowance.check()?;
        query.plan = pushdown::push_down(context, query.plan);
        prune(&mut query, Also::IdleJoins);
        windows::summarize_partitions(context, &mut query.plan)?;
        aggregate::reduce_all_keys(&mut query.plan);
    }
    normalize::normalize(&mut query, options.rewrite);
    order::arrange(context, &mut query.plan)?;
    normalize::resolve_aliases(&mut query);
    prune(&mut query, if options.rewrite { Also::Repeats } else { Also::Nothing });
    if options.rewrite && share::share_repeated_plans(context, &mut query.plan) {
        prune(&mut query, Also::Nothing);
    }
    if options.rewrite {
        json::parse_once(context, &mut query.plan)?;
    }
    context.allowance.check_room(query.plan.operators().len() * LOWERED_OPERATOR_BYTES)?;
    query.next_id = context.next_id;
    Ok(query)
}
