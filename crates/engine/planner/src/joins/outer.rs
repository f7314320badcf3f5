//! Joins that need their left side twice, and so materialize it.

use fuselane_functions::{can_fail, is_volatile};
use fuselane_hires::{Expr, Kind};
use fuselane_plan::{self as sql, JoinKind, Plan};
use fuselane_types::{Result, Value};

use crate::Planner;
use crate::filters::restrict;
use crate::joins::build::build_side;
use crate::joins::key_filters::{KeyFilter, KeySet, KeySource, apply_key_filters, key_filter};
use crate::joins::probe::probe_with;
use crate::joins::{Condition, column_pairs};
use crate::scans::selection::sets_holding;
use crate::streams::Stream;
use crate::streams::carry::{Fetch, fetch_columns};
use crate::streams::sharing::{reopen, resume, share};
use crate::unions::concat;

/// For a join that keeps the rows of a small left side, and so must build on the large right one:
/// the left's keys first cut the right down to the rows that can match.
pub fn join_reducing_right(
    planner: &mut Planner,
    left: &Plan,
    right: &Plan,
    condition: Condition,
    rows: f64,
    filters: &[KeyFilter],
) -> Result<Stream> {
    let (mut left, mut compared) = (planner.stream(left, filters)?, Vec::new());
    for expr in condition.keys.iter().map(|key| &key.left).chain(&condition.rest) {
        expr.visit_columns(&mut |column| compared.push(column.id));
    }
    fetch_columns(&mut planner.builder, &mut left, &compared)?;
    let shared = share(&mut planner.builder, left, Fetch::Streamed)?;
    let mut reducers = Vec::new();
    for (from, to) in column_pairs(&condition.keys) {
        let source = KeySource::Records(shared.vector, shared.stream.columns[&from].clone());
        let (rows, domain) = (shared.stream.rows, planner.builder.columns.distinct(from));
        let (width, within) =
            (planner.builder.columns.width(from), sets_holding(&shared.stream, Some(from)));
        reducers.push(key_filter(
            &mut planner.key_sets,
            KeySet { source, rows, domain, width, within },
            to,
        ));
    }
    let mut right = planner.stream(right, &reducers)?;
    right.applied.clear();
    let built = build_side(planner, condition, right, (shared.stream.rows, rows))?;
    let mut left = resume(&mut planner.builder, &shared)?;
    apply_key_filters(planner, &mut left, &built.filters)?;
    probe_with(&mut planner.builder, left, built, rows)
}

fn is_own(condition: &sql::Expr, stream: &Stream) -> bool {
    let mut is_own = !can_fail(condition) && !is_volatile(condition);
    condition.visit_columns(&mut |column| is_own &= stream.columns.contains_key(&column.id));
    is_own
}

/// A left join, followed by the right rows that have no match.
pub fn full_join(
    planner: &mut Planner,
    left: &Plan,
    right: &Plan,
    condition: Condition,
    rows: f64,
) -> Result<Stream> {
    let sides = [left.columns(), right.columns()].concat();
    let left = planner.stream(left, &[])?;
    let left = share(&mut planner.builder, left, Fetch::Early)?;
    let right = planner.stream(right, &[])?;
    let right = share(&mut planner.builder, right, Fetch::Early)?;
    let keys = condition.keys.iter().flat_map(|key| [&key.left, &key.right]);
    let bounds = condition.bounds.iter().flat_map(|bound| [&bound.left, &bound.right]);
    keys.chain(bounds)
        .chain(&condition.rest)
        .for_each(|expr| planner.builder.columns.retain_all(expr));

    let mut parts = Vec::new();
    for (probe, build, mut condition) in [
        (&left, &right, Condition { kind: JoinKind::Left, ..condition.clone() }),
        (&right, &left, condition.flipped(JoinKind::Anti)),
    ] {
        let mut build = reopen(&mut planner.builder, build)?;
        // A row that fails a condition on its own side is no match for any.
        let own: Vec<_> = condition.rest.extract_if(.., |part| is_own(part, &build)).collect();
        restrict(&mut planner.builder, &mut build, &own, 1.0)?;
        let built = build_side(planner, condition, build, (probe.stream.rows, rows))?;
        let probe = reopen(&mut planner.builder, probe)?;
        parts.push(probe_with(&mut planner.builder, probe, built, rows / 2.0)?);
    }
    let builder = &mut planner.builder;
    let columns: Vec<_> =
        sides.into_iter().filter(|column| builder.columns.is_live(column.id)).collect();
    // An anti join may leave bindings of its other side behind, and they mean nothing.
    parts[1].columns.retain(|column, _| right.stream.columns.contains_key(column));
    let with_values = |part: Stream| {
        let value = |column: &fuselane_plan::Column| {
            part.columns
                .get(&column.id)
                .cloned()
                .unwrap_or_else(|| Expr::constant(Value::Null, Kind::of(column.data_type)))
        };
        (columns.iter().map(value).collect(), part)
    };
    concat(builder, parts.into_iter().map(with_values).collect(), &columns)
}
