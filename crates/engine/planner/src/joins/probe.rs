//! The probe side of a join.

use fuselane_hires::{self as hires, Comparison, Expr, ExprKind, HashJoin, NodeId, Op, ScalarType};
use fuselane_plan::{ColumnId, JoinKind};
use fuselane_tuning::FastPath;
use fuselane_types::{Error, Result, Value};

use crate::builder::Builder;
use crate::expressions::translate;
use crate::filters::restrict;
use crate::joins::build::{Access, Built};
use crate::joins::by_code::{few_entries, table_by_code};
use crate::joins::key_filters::{Applied, KeyFilter};
use crate::joins::ordered::bounds_and_keys;
use crate::joins::{Condition, column_pairs};
use crate::streams::Stream;
use crate::streams::bindings::{Bindings, core, gathers, with_core};
use crate::streams::carry::collect;
use crate::streams::partition::partition_if_it_pays;
use crate::streams::refill::{probe_refill, refill_if_sparse};
use crate::streams::sharing::cut_before;

/// Keeps kernels short, since compile time grows faster than their length.
const MAX_JOINS_PER_LOOP: usize = 6;
/// A key under so many gathers gets a field, so that a chain of joins in place does not nest ever
/// deeper.
const MAX_GATHER_DEPTH: usize = 3;

pub fn probe_with(
    builder: &mut Builder,
    mut stream: Stream,
    built: Built,
    rows: f64,
) -> Result<Stream> {
    let Built { condition, access, stream: right, unique, filters, sizes } = built;
    if let Some(sizes) = sizes {
        partition_if_it_pays(builder, &mut stream, &condition, &access, sizes)?;
    }
    cut_before(builder, &mut stream, condition.keys.iter().map(|key| &key.left))?;
    let is_tested = filters
        .first()
        .is_some_and(|filter| stream.applied.iter().any(|applied| applied.filter == *filter))
        && FastPath::TestedProbe.take();
    let is_free = match access {
        Access::InPlace { present, .. } => present.is_none() || is_tested,
        Access::Bitmap(_) => is_tested,
        Access::Table(_) => false,
    };
    stream.joins += 1;
    if stream.joins > MAX_JOINS_PER_LOOP {
        collect(builder, &mut stream)?;
    } else if !is_free {
        refill_if_sparse(builder, &mut stream)?;
    }
    let left_columns: Vec<ColumnId> = condition
        .keys
        .iter()
        .filter(|key| !key.nulls_match)
        .filter_map(|key| key.left.as_column())
        .collect();
    let keeps_right_unique =
        condition.kind == JoinKind::Inner && stream.is_unique_on(&left_columns);
    let keys = bounds_and_keys(builder, &mut stream, &condition, false)?;

    stream.applied.retain(|applied| filters.iter().all(|own| own.set != applied.filter.set));
    if matches!(condition.kind, JoinKind::Inner | JoinKind::Semi) {
        let is_new =
            |new: &&Applied| stream.applied.iter().all(|known| known.filter.set != new.filter.set);
        stream.applied.extend(right.applied.iter().filter(is_new).collect::<Vec<_>>());
    }
    for filter in &filters {
        // A column may be compared with several, each of which has its own set.
        let mut partners = column_pairs(&condition.keys).filter(|(left, _)| *left == filter.column);
        let only = partners
            .next()
            .filter(|_| left_columns.iter().filter(|left| **left == filter.column).count() == 1);
        stream.within.push(*filter);
        stream.within.extend(only.map(|(_, column)| KeyFilter { column, ..*filter }));
    }
    let (rows, before) = (rows * stream.reduction(), stream.rows.max(1e-9));
    let rows = if unique || condition.kind == JoinKind::Semi { rows.min(before) } else { rows };
    let mut rest = &condition.rest[..];
    let found = match access {
        Access::Bitmap(_) if is_tested => Expr::boolean(true),
        Access::Bitmap(bitmap) => Expr::contains(bitmap, keys),
        Access::InPlace { first, last, present } => {
            let key = bind_key(builder, &mut stream, keys[0].clone())?;
            let found = match present {
                _ if is_tested => Expr::boolean(true),
                Some(bitmap) => Expr::contains(bitmap, vec![key.clone()]),
                None if builder.plan.vector_type(right.node).max_rows == 0 => Expr::boolean(false),
                None => Expr::and(vec![
                    key.clone().is_null().negated(),
                    Expr::compare(Comparison::LessOrEqual, Expr::int(first), key.clone()),
                    Expr::compare(Comparison::LessOrEqual, key.clone(), Expr::int(last)),
                ]),
            };
            bind_in_place(
                builder,
                &mut stream,
                right.columns,
                (key, first, last),
                &found,
                condition.pads(),
            )?;
            found
        }
        Access::Table(mut table) => {
            let mut keys = keys;
            if let ([key], []) = (&mut keys[..], &condition.bounds[..])
                && let Some(entries) = few_entries(builder, key, before)
                && FastPath::JoinByCode.take()
            {
                table = table_by_code(builder, &entries, (table, &right.columns), unique)?;
                *key = entries.code;
            }
            let found = hash_join(
                builder,
                &mut stream,
                table,
                keys,
                &condition,
                right.columns,
                right.rows,
            )?;
            if condition.kind != JoinKind::Inner {
                rest = &[];
            }
            if !unique && matches!(condition.kind, JoinKind::Inner | JoinKind::Left) {
                stream.unique.clear();
                stream.expanded(before);
            }
            stream.whole = false;
            found
        }
    };
    // Without an estimate of their own, further conditions take half of what the join drops.
    let selectivity = if rest.is_empty() { rows / before } else { (rows / before).sqrt() };
    let is_loop = condition.kind == JoinKind::Inner
        && condition.keys.is_empty()
        && condition.bounds.is_empty();
    let (paired, pairs) = (stream.node, before * right.rows);
    match condition.kind {
        JoinKind::Inner | JoinKind::Semi => builder.mask(
            &mut stream,
            found,
            if is_free && !rest.is_empty() { 1.0 } else { selectivity },
        )?,
        JoinKind::Anti => builder.mask(&mut stream, found.negated(), selectivity)?,
        JoinKind::Mark(mark) => {
            let found = builder.bind(&mut stream, "found", found)?;
            stream.columns.insert(mark.id, found);
        }
        _ => {}
    }
    if is_loop {
        builder.plan.set_estimate(paired, pairs);
    }
    let left_over = rows / stream.rows.max(1e-9);
    restrict(builder, &mut stream, rest, left_over)?;
    stream.add_unique(right.unique.into_iter().filter(|_| keeps_right_unique));
    (stream.rows, stream.lanes) = (rows, stream.lanes.max(rows));
    Ok(stream)
}

fn bind_key(builder: &mut Builder, stream: &mut Stream, key: Expr) -> Result<Expr> {
    if gathers(&key) >= MAX_GATHER_DEPTH {
        builder.eval_one(stream, "key", key)
    } else {
        builder.bind(stream, "key", key)
    }
}

fn bind_in_place(
    builder: &mut Builder,
    stream: &mut Stream,
    columns: Bindings,
    (key, first, last): (Expr, i128, i128),
    found: &Expr,
    is_outer: bool,
) -> Result<()> {
    if columns.is_empty() {
        return Ok(());
    }
    let is_wide = key.scalar_type().register().bits() > 64;
    let mut row = key.clone().offset(-first).filter(|_| !is_wide);
    if row.is_none() || is_outer {
        // Only the keys that are found must be of use as row numbers.
        let narrow = if is_wide {
            key.fit(fuselane_types::DataType::Decimal { precision: 38, scale: 0 })
        } else {
            key
        };
        let number =
            narrow.offset(-first).ok_or_else(|| Error::internal("a row number overflows"))?;
        let none = Expr::constant(Value::Null, ScalarType::int(0, last - first).kind);
        row = Some(builder.eval_one(
            stream,
            "row",
            Expr::case(vec![(found.clone(), number.fit(fuselane_types::DataType::Integer))], none),
        )?);
    }
    for (column, binding) in columns {
        stream.columns.extend(
            row.clone()
                .map(|row| with_core(&builder.plan, &binding, row))
                .transpose()?
                .map(|binding| (column, binding)),
        );
    }
    Ok(())
}

/// Returns whether a record has a match, where the kind of join leaves that to be acted on.
fn hash_join(
    builder: &mut Builder,
    stream: &mut Stream,
    table: NodeId,
    keys: Vec<Expr>,
    join: &Condition,
    mut right: Bindings,
    records: f64,
) -> Result<Expr> {
    let mut condition = Expr::boolean(true);
    if join.kind != JoinKind::Inner && !join.rest.is_empty() {
        let both: Bindings = stream
            .columns
            .iter()
            .chain(&right)
            .map(|(column, binding)| (*column, binding.clone()))
            .collect();
        condition = Expr::and(
            join.rest
                .iter()
                .map(|expr| translate(builder, expr, &both, stream.rows))
                .collect::<Result<_>>()?,
        );
        join.rest.iter().for_each(|expr| builder.columns.release(expr));
    }
    let (kind, found) = match join.kind {
        JoinKind::Inner => (hires::JoinKind::Inner, Expr::boolean(true)),
        JoinKind::Left | JoinKind::Single | JoinKind::Nearest => {
            let stored = builder.plan.vector_type(table).fields.clone();
            let nullable = |field: &hires::FieldId| {
                builder.plan.declare_like(*field, builder.plan.field_type(*field).or_null(true))
            };
            let fields: Vec<_> = stored.iter().map(nullable).collect();
            for binding in right.values_mut() {
                let at = stored
                    .iter()
                    .position(|field| *core(binding).kind() == ExprKind::Field(*field));
                let at = at.ok_or_else(|| {
                    Error::internal("a column of an outer join is not in its table")
                })?;
                *binding = with_core(&builder.plan, binding, builder.plan.field(fields[at]))?;
            }
            (
                hires::JoinKind::Left { fields, single: join.kind == JoinKind::Single },
                Expr::boolean(true),
            )
        }
        _ => {
            right.clear();
            let mark = builder.plan.declare("found", ScalarType::BOOL);
            (hires::JoinKind::Mark(mark), builder.plan.field(mark))
        }
    };
    stream.node = builder.plan.add(Op::HashJoin(HashJoin {
        input: stream.node,
        table,
        keys,
        condition,
        kind,
        refill: probe_refill(builder, records),
    }))?;
    stream.columns.append(&mut right);
    Ok(found)
}
