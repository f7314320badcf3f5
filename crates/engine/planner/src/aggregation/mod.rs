//! Plans a grouping: what its keys and aggregates become, and the layout of its groups.
//!
//! # Rules
//! - A key is grouped in its narrowest form, and decoded afterwards. A dictionary's string is its
//!   code, and a multiple such as a truncated time is its factor.
//! - Aggregates that only compare strings work on codes where the dictionary is sorted. `any` keeps a
//!   row number, so its column is fetched only for the finished groups.
//! - `variance` and `best_row` turn some aggregates into sums or a minimum, where ranges allow it.
//! - Groups are *direct*, in an array, if the keys' range is tiny, or is small and cheaper than a table.
//!   Otherwise they are *clustered* if there are many and equal keys are adjacent, and else *hashed*.
//!
//! # Example
//! ```text
//! SELECT city, sum(amount) FROM sales GROUP BY city
//! =>  reduce([code = city], [total = sum(amount)], direct), and then %dictionary.text[code]
//! ```

mod best_row;
mod on_codes;
mod variance;

use fuselane_hires::{
    self as hires, Arithmetic, Expr, ExprKind, FieldId, GroupLayout, Op, Reduce, Reduction,
    Strategy, direct_domain,
};
use fuselane_plan::{self as sql, Aggregate, AggregateKind, Column, Plan};
use fuselane_predict::Grouping;
use fuselane_tuning::FastPath;
use fuselane_tuning::sizes::{CLUSTERED_GROUPS, FREE_DIRECT_GROUPS, ROWS_WORTH_COSTING};
use fuselane_types::{AggregateId, Error, Result};

use crate::Planner;
use crate::aggregation::best_row::BestRow;
use crate::aggregation::on_codes::OnCodes;
use crate::aggregation::variance::Variance;
use crate::builder::Builder;
use crate::expressions::dictionaries::decoded;
use crate::expressions::lookup::numbered;
use crate::expressions::{is_expensive, translate};
use crate::joins::key_filters::KeyFilter;
use crate::streams::Stream;
use crate::streams::bindings::{Bindings, by_position, core, gathers, with_core};
use crate::streams::carry::{Fetch, collect_by};
use crate::streams::refill::{is_masked, is_sparse, refill_before_cheap_work, refill_for};
use crate::streams::sharing::cut_before;

/// A count and a sum.
const BYTES_PER_GROUP: f64 = 16.0;
/// The usual width of a stored column, to judge whether gathers from it leave the cache.
const BYTES_PER_CODE: f64 = 2.0;
/// About what an aggregate that the runtime calls takes for a group, even for one without rows.
const CALLED_STATE_WORDS: u64 = 4;
/// Each thread has its own array of groups, so a larger one would take too much memory.
const MAX_DIRECT_BYTES: u64 = 64 << 20;
/// An array cannot be spilled, so only one of this size is used however little memory there is.
const FREE_DIRECT_BYTES: u64 = 64 << 10;

/// The reduction that is being put together.
struct Draft {
    keys: Vec<(FieldId, Expr)>,
    aggregates: Vec<(FieldId, hires::Aggregate)>,
    max_rows: u64,
}

/// A key such as a truncated time is a multiple, plus a constant. The factor alone has the same
/// groups in a far smaller range.
struct Scale {
    factor: i128,
    offset: i128,
}

impl Scale {
    fn take_off(key: Expr) -> (Expr, Self) {
        let split = |expr: &Expr, wanted| match expr.kind() {
            ExprKind::Arithmetic(op, rest, constant) if *op == wanted => {
                Some((rest.clone(), constant.as_int()?))
            }
            _ => None,
        };
        let (product, offset) = split(&key, Arithmetic::Add).unwrap_or((key.clone(), 0));
        match split(&product, Arithmetic::Multiply) {
            Some((rest, factor @ 2..)) => (rest, Self { factor, offset }),
            _ => (key, Self { factor: 1, offset: 0 }),
        }
    }

    fn put_on(&self, key: Expr) -> Result<Expr> {
        if self.factor == 1 {
            return Ok(key);
        }
        let product = Expr::checked_arithmetic(Arithmetic::Multiply, key, Expr::int(self.factor))?;
        Expr::checked_arithmetic(Arithmetic::Add, product, Expr::int(self.offset))
    }
}

pub fn aggregate(
    planner: &mut Planner,
    input: &Plan,
    keys: &[(Column, sql::Expr)],
    aggregates: &[(Column, Aggregate)],
    groups: f64,
    filters: &[KeyFilter],
) -> Result<Stream> {
    let pairs = keys.iter().filter_map(|(column, expr)| Some((column.id, expr.as_column()?)));
    let mut stream = planner.stream(input, &KeyFilter::renamed(filters, pairs.clone()))?;
    let builder = &mut planner.builder;
    cut_before(builder, &mut stream, keys.iter().map(|(_, key)| key))?;
    let groups = (groups * stream.reduction()).min(stream.rows).max(1.0);
    let exprs: Vec<&sql::Expr> = keys
        .iter()
        .map(|(_, key)| key)
        .chain(aggregates.iter().flat_map(|(_, call)| call.expressions()))
        .collect();
    let costly = exprs
        .iter()
        .map(|expr| translate(builder, expr, &stream.columns, stream.rows))
        .collect::<Result<Vec<_>>>()?;
    let costly: Vec<Expr> =
        costly.into_iter().map(|value| builder.dictionaries.code_of(value)).collect();
    let is_clustered = matches!(keys, [(_, key)] if key.as_column().is_some_and(|column| stream.clustered.contains(&column)));
    let is_array = direct_domain(
        costly[..keys.len()].iter().map(|key| Scale::take_off(key.clone()).0.scalar_type()),
    )
    .is_some();
    let misses = !is_clustered && !builder.options.target.is_cached(groups * BYTES_PER_GROUP);
    if is_array && misses && is_masked(builder, &stream) {
        // In a loop of their own, the updates' cache misses overlap.
        refill_for(builder, &mut stream, Fetch::Needed)?;
    } else if !keys.is_empty() || costly.iter().any(is_expensive) {
        if is_sparse(builder, &stream) {
            refill_for(builder, &mut stream, Fetch::Needed)?;
        }
    } else {
        // The sums stay in registers, where an idle lane costs nothing.
        refill_before_cheap_work(builder, &mut stream)?;
    }
    if is_array && !keys.is_empty() && waits_for_memory(builder, &stream, &exprs)? {
        collect_by(builder, &mut stream, Fetch::Early)?;
    }

    let mut draft = Draft {
        keys: Vec::new(),
        aggregates: Vec::new(),
        max_rows: builder.plan.vector_type(stream.node).max_rows,
    };
    let mut bindings = Bindings::new();
    for (column, key) in keys {
        let value = translate(builder, key, &stream.columns, stream.rows)?;
        let (value, scale) = Scale::take_off(value);
        let numbered = numbered(builder, &value)?;
        let code = numbered
            .as_ref()
            .map_or_else(|| builder.dictionaries.code_of(value.clone()), |own| own.0.clone());
        let field = builder.plan.declare(builder.columns.name(column.id), code.scalar_type());
        draft.keys.push((field, code));
        let code = builder.plan.field(field);
        let decoded = match numbered {
            Some((_, vector, values)) => builder.plan.gather(vector, values, code),
            None => decoded(&builder.plan, &value, code),
        };
        bindings.insert(column.id, scale.put_on(decoded)?);
    }
    let mut results = Vec::new();
    for (column, aggregate) in aggregates {
        results.push((column, reduction(builder, &stream, *column, aggregate, &mut draft)?));
    }
    exprs.into_iter().for_each(|expr| builder.columns.release(expr));

    let layout = group_layout(builder, &draft, stream.rows, groups, is_clustered);
    let vector = builder.plan.add(Op::Reduce(Reduce {
        input: stream.node,
        keys: draft.keys,
        aggregates: draft.aggregates,
        layout,
    }))?;
    let mut output = builder.split(vector, bindings, groups)?;
    for (column, result) in results {
        let name = builder.columns.name(column.id).to_owned();
        let result = builder.bind(&mut output, &name, result)?;
        output.columns.insert(column.id, result);
    }
    for mut applied in stream.applied {
        applied.filter.column = pairs
            .clone()
            .find(|(_, source)| *source == applied.filter.column)
            .map_or(applied.filter.column, |(key, _)| key);
        output.applied.push(applied);
    }
    output.add_unique([keys.iter().map(|(column, _)| column.id).collect()]);
    Ok(output)
}

/// Whether the current loop, with these expressions, probes or gathers from beyond the cache.
/// Updates in that loop would hold up the reads that follow them, until their addresses are known.
fn waits_for_memory(builder: &mut Builder, stream: &Stream, exprs: &[&sql::Expr]) -> Result<bool> {
    if stream.rows < ROWS_WORTH_COSTING.float() || builder.options.refill.is_some() {
        return Ok(false);
    }
    let chain = builder.plan.chain(stream.node);
    let ops = chain.iter().rev().map(|node| builder.plan.op(*node));
    let mut waits = ops
        .take_while(|op| !matches!(op, Op::Collect { .. }))
        .any(|op| matches!(op, Op::HashJoin(join) if join.refill == Strategy::Materialized));
    for expr in exprs {
        let value = translate(builder, expr, &stream.columns, stream.rows)?;
        waits |= builder.dictionaries.code_of(value).any(&|part| match part.kind() {
            ExprKind::Gather { vector, .. } => {
                let bytes = builder.plan.vector_type(*vector).max_rows as f64 * BYTES_PER_CODE;
                matches!(builder.plan.op(*vector), Op::Scan { .. })
                    && !builder.options.target.is_cached(bytes)
            }
            _ => false,
        });
    }
    Ok(waits)
}

/// Adds an aggregate to the draft, and returns its value in terms of the reduction's fields.
fn reduction(
    builder: &mut Builder,
    stream: &Stream,
    column: Column,
    aggregate: &Aggregate,
    draft: &mut Draft,
) -> Result<Expr> {
    if aggregate.distinct {
        return Err(Error::internal("a DISTINCT aggregate was not rewritten"));
    }
    let mut translate = |expr| translate(builder, expr, &stream.columns, stream.rows);
    let mut arguments =
        aggregate.arguments.iter().map(&mut translate).collect::<Result<Vec<_>>>()?;
    let filter = aggregate.filter.as_ref().map_or(Ok(Expr::boolean(true)), translate)?;
    let value = arguments.first().cloned().unwrap_or_else(|| Expr::boolean(true));
    let variance = Variance::of(aggregate, &value, draft.max_rows)
        .filter(|_| FastPath::VarianceFromSums.take());
    let best_row = match &arguments[..] {
        [value, key] => {
            let [value, key] =
                [value, key].map(|argument| builder.dictionaries.ordered_code_of(argument.clone()));
            BestRow::of(aggregate, &value, &key).filter(|_| FastPath::PackedBestRow.take())
        }
        _ => None,
    };
    let mut add = |builder: &mut Builder, function, arguments| {
        let call = hires::Aggregate { function, arguments, filter: filter.clone() };
        let known =
            draft.aggregates.iter().find(|(_, known)| *known == call).map(|(field, _)| *field);
        let field = known.unwrap_or_else(|| {
            let field = builder.plan.declare(
                builder.columns.name(column.id),
                call.result_type(draft.max_rows, !draft.keys.is_empty()),
            );
            draft.aggregates.push_mut((field, call)).0
        });
        builder.plan.field(field)
    };
    if let Some(variance) = variance {
        let square = Expr::checked_arithmetic(Arithmetic::Multiply, value.clone(), value.clone())?;
        let counted = value.nullable().then(|| value.clone());
        let count = add(builder, Reduction::Count, counted.into_iter().collect());
        let [sum, squares] = [value, square].map(|term| add(builder, Reduction::Sum, vec![term]));
        return variance.finish(count, sum, squares);
    }
    if let Some(best_row) = best_row {
        let best = best_row.value(add(builder, Reduction::Min, vec![best_row.packed.clone()]));
        let code = best.ok_or_else(|| Error::internal("a packed row cannot be taken apart"))?;
        return Ok(decoded(&builder.plan, &value, code));
    }
    Ok(match &aggregate.kind {
        AggregateKind::CountRows | AggregateKind::Count => {
            arguments.retain(|argument| argument.nullable() || argument.can_fail());
            let codes = arguments
                .into_iter()
                .map(|argument| builder.dictionaries.code_of(argument))
                .collect();
            add(builder, Reduction::Count, codes)
        }
        AggregateKind::Sum => add(builder, Reduction::Sum, arguments).fit(column.data_type),
        AggregateKind::General(function) => match function.id() {
            AggregateId::BoolAnd => add(builder, Reduction::Min, arguments),
            AggregateId::BoolOr => add(builder, Reduction::Max, arguments),
            _ => match OnCodes::of(&**function, &arguments, &builder.dictionaries) {
                Some(on_codes) => {
                    let (function, codes) = (on_codes.function.clone(), on_codes.arguments.clone());
                    let result = add(builder, Reduction::General(function), codes);
                    on_codes.finish(&builder.plan, &value, result)?
                }
                None => add(builder, Reduction::General(function.clone()), arguments),
            },
        },
        AggregateKind::Min | AggregateKind::Max => {
            let function =
                if aggregate.kind == AggregateKind::Min { Reduction::Min } else { Reduction::Max };
            let code =
                add(builder, function, vec![builder.dictionaries.ordered_code_of(value.clone())]);
            decoded(&builder.plan, &value, code)
        }
        // A row number stands for all the columns of its table, which are fetched at the very end.
        AggregateKind::Any => {
            let lazy = by_position(&builder.plan, &value, stream.scan)?;
            let mut root = None;
            for (field, key) in draft.keys.iter().filter(|_| aggregate.filter.is_none()) {
                let key = by_position(&builder.plan, key, stream.scan)?;
                if let Some(((least, _), (offset_least, _))) =
                    core(&key).scalar_type().range().zip(key.scalar_type().range())
                    && core(&key) == core(&lazy)
                    && gathers(&key) == 0
                {
                    root = builder.plan.field(*field).offset(least - offset_least);
                }
            }
            let root =
                root.unwrap_or_else(|| add(builder, Reduction::Any, vec![core(&lazy).clone()]));
            with_core(&builder.plan, &lazy, root)?
        }
    })
}

/// `is_clustered` says that equal keys are adjacent.
fn group_layout(
    builder: &Builder,
    draft: &Draft,
    rows: f64,
    groups: f64,
    is_clustered: bool,
) -> GroupLayout {
    let words = |(_, aggregate): &(_, hires::Aggregate)| match aggregate.function {
        Reduction::General(_) => CALLED_STATE_WORDS,
        _ => 1,
    };
    let state_words = 1 + draft.aggregates.iter().map(words).sum::<u64>();
    let spare = builder.options.spare_bytes / f64::from(builder.options.threads.max(1));
    let most_bytes = (spare as u64).clamp(FREE_DIRECT_BYTES, MAX_DIRECT_BYTES);
    let domain = direct_domain(draft.keys.iter().map(|(_, key)| key.scalar_type()))
        .filter(|domain| domain * 8 * state_words <= most_bytes);
    let otherwise = match is_clustered && groups > CLUSTERED_GROUPS.float() {
        true => GroupLayout::Clustered,
        false => GroupLayout::Hashed,
    };
    let target = &builder.options.target;
    let seconds = |layout, domain: u64| {
        target.group_seconds(&Grouping {
            layout,
            rows,
            groups,
            domain: domain as f64,
            key_words: 1.0,
            state_words: state_words as f64,
            ascending: is_clustered,
            threads: target.threads_for(rows) as f64,
        })
    };
    // Each thread clears and merges its whole array, which the rows must outweigh.
    let is_direct = domain.is_some_and(|domain| match domain {
        _ if domain as usize <= FREE_DIRECT_GROUPS.get() => true,
        _ if rows < ROWS_WORTH_COSTING.float() => domain as f64 <= rows,
        _ => seconds(GroupLayout::Direct, domain) < seconds(otherwise, domain),
    });
    match otherwise {
        _ if draft.keys.is_empty() || (is_direct && FastPath::DirectGroups.take()) => {
            GroupLayout::Direct
        }
        GroupLayout::Clustered if FastPath::ClusteredGroups.take() => GroupLayout::Clustered,
        _ => GroupLayout::Hashed,
    }
}
