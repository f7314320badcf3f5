//! Sorts and limits.

use fuselane_hires::{self as hires, Expr, Op};
use fuselane_plan::{Operator, Plan, SortKey};
use fuselane_types::Result;

use crate::Planner;
use crate::builder::Builder;
use crate::expressions::translate_all;
use crate::streams::Stream;
use crate::streams::carry::{Fetch, carry, refill_to_fetch};
use crate::streams::sharing::{flatten, resume};

/// If a limit keeps less than this share of the rows, only those rows' columns are fetched.
const FETCHED_LATE_BELOW: f64 = 0.25;

pub fn sort(planner: &mut Planner, input: &Plan, keys: &[SortKey], limit: usize) -> Result<Stream> {
    let stream = planner.stream(input, &[])?;
    sorted(&mut planner.builder, stream, keys, limit)
}

pub fn sorted(
    builder: &mut Builder,
    mut stream: Stream,
    keys: &[SortKey],
    limit: usize,
) -> Result<Stream> {
    let fetch =
        if (limit as f64) < stream.rows * FETCHED_LATE_BELOW { Fetch::Late } else { Fetch::Early };
    if fetch == Fetch::Early {
        refill_to_fetch(builder, &mut stream, &mut [])?;
    }
    let keys = sort_keys(builder, &mut stream, keys)?;
    let fields = carry(builder, &mut stream, fetch)?;
    let vector = builder.plan.add(Op::Sort { input: stream.node, keys, fields, limit })?;
    Ok(Stream {
        unique: stream.unique,
        ..builder.split(vector, stream.columns, stream.rows.min(limit as f64))?
    })
}

pub fn sort_keys(
    builder: &mut Builder,
    stream: &mut Stream,
    keys: &[SortKey],
) -> Result<Vec<hires::SortKey>> {
    let values =
        translate_all(builder, stream, &keys.iter().map(|key| &key.expr).collect::<Vec<_>>())?;
    let key = |(value, key): (Expr, &SortKey)| hires::SortKey {
        expr: builder.dictionaries.ordered_code_of(value),
        descending: key.descending,
        nulls_first: key.nulls_first,
    };
    Ok(values.into_iter().zip(keys).map(key).collect())
}

pub fn limit(
    planner: &mut Planner,
    input: &Plan,
    limit: Option<u64>,
    offset: u64,
) -> Result<Stream> {
    let (skip, take) = (offset as usize, limit.map_or(usize::MAX, |limit| limit as usize));
    let mut stream = match &*input.operator {
        Operator::Sort { input: below, keys } => planner
            .as_operator(input, |planner| sort(planner, below, keys, skip.saturating_add(take)))?,
        _ => planner.stream(input, &[])?,
    };
    let builder = &mut planner.builder;
    if skip > 0 || !matches!(*input.operator, Operator::Sort { .. }) {
        let shared = flatten(builder, stream, Fetch::Late, skip, take)?;
        stream = resume(builder, &shared)?;
    }
    stream.add_unique((take <= 1).then(Vec::new));
    Ok(stream)
}
