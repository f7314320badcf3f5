//! Plans the build side of a join, and chooses its layout.
//!
//! # Rules
//! A key is *direct* if it is the only one, and its range is small enough for a bit for each value.
//! The first layout that applies is taken:
//!
//! 1. In place, if the key is unique and is a stored table's row number plus a constant. Probes gather
//!    from the table. If it is filtered, a bitmap says which rows count.
//! 2. A bitmap, if the key is direct and only the existence of a match matters.
//! 3. Dense, with a place for each possible key, if the key is direct and unique, and the gaps are
//!    few or cheap.
//! 4. Ranked, for any other direct key: a bitmap whose set bits number the records.
//! 5. A hash table.
//!
//! A join that has bounds and no unique key gets an `ordered` table instead.
//!
//! Uniqueness and ranges are proofs. Estimates only choose among the layouts that those allow.
//!
//! # Example
//! ```text
//! a table whose id runs 1, 2, 3 and so on     in place
//! EXISTS, on a key from 0 to 9,999            bitmap
//! a key of two columns, or a string           hash table
//! ```

use fuselane_hires::{Expr, FieldId, HashTable, NodeId, Op, TableLayout};
use fuselane_plan::{self as sql, JoinKey, JoinKind};
use fuselane_predict::Join;
use fuselane_tuning::FastPath;
use fuselane_tuning::sizes::ROWS_WORTH_COSTING;
use fuselane_types::Result;

use crate::Planner;
use crate::builder::Builder;
use crate::joins::key_filters::{KeyFilter, KeySet, KeySource, is_direct, key_filter};
use crate::joins::ordered::build_ordered;
use crate::joins::{Condition, key_values};
use crate::options::JoinFilter;
use crate::scans::selection::sets_holding;
use crate::streams::Stream;
use crate::streams::bindings::{Bindings, by_position, core, gathers};
use crate::streams::carry::{Fetch, carry, refill_to_fetch};
use crate::streams::partition::partition_if_forced;
use crate::transform::Preallocation;

/// A large table takes at most this many places for each record, to spare memory.
const MAX_GAPS: f64 = 8.0;
/// With at most so many places for each record, a dense table is hardly larger than a ranked one.
const FREE_GAPS: f64 = 2.0;
/// A table stays in a cache of so many times its size, beside what else the loop reads.
const CACHE_ROOM: f64 = 2.0;

/// The build side, ready to be probed.
pub struct Built {
    pub condition: Condition,
    pub access: Access,
    /// Only its columns and what is known of them are of further use.
    pub stream: Stream,
    /// Whether a probe has at most one match.
    pub unique: bool,
    pub filters: Vec<KeyFilter>,
    /// None where no partitioning could help.
    pub sizes: Option<Join>,
}

pub enum Access {
    /// A key is `first` plus a row number of a stored table, whose columns are gathered in place.
    /// `present` has the keys of the rows that count, unless all do.
    InPlace {
        first: i128,
        last: i128,
        present: Option<NodeId>,
    },
    Bitmap(NodeId),
    Table(NodeId),
}

pub fn build_side(
    planner: &mut Planner,
    mut condition: Condition,
    mut stream: Stream,
    (probes, matches): (f64, f64),
) -> Result<Built> {
    condition.narrow_to_unique_key(&stream);
    let strict = condition.keys.iter().filter(|key| !key.nulls_match);
    let unique = stream
        .is_unique_on(&strict.filter_map(|key| key.right.as_column()).collect::<Vec<_>>())
        && FastPath::UniqueKeys.take();
    let builder = &mut planner.builder;
    // The conditions imply the bounds, and a key that finds one record leaves nothing to search.
    for bound in condition.bounds.extract_if(.., |_| unique) {
        builder.columns.release(&bound.left);
        builder.columns.release(&bound.right);
    }
    if !condition.bounds.is_empty() {
        return build_ordered(builder, condition, stream);
    }
    partition_if_forced(builder, &mut stream, condition.keys.iter().map(|key| &key.right))?;
    let mut keys = key_values(builder, &mut stream, &condition.keys, |key| &key.right)?;
    stream.columns.retain(|column, _| builder.columns.is_live(*column));
    // A direct table is its own exact filter, and would leave a forced one nothing to do.
    let is_approximate =
        matches!(builder.options.join_filter, Some(JoinFilter::Bloom | JoinFilter::Cuckoo));
    let direct = builder.options.transformations.may_address()
        && (stream.whole || !is_approximate)
        && matches!(&keys[..], [key] if is_direct(key, stream.rows + probes))
        && FastPath::DirectKeys.take();
    let bitmap_of = |input, keys| {
        Op::HashTable(HashTable { input, keys, fields: Vec::new(), layout: TableLayout::Bitmap })
    };
    let only_tests = matches!(condition.kind, JoinKind::Semi | JoinKind::Anti | JoinKind::Mark(_))
        && condition.rest.is_empty();

    let ascend = |side: fn(&JoinKey) -> &sql::Expr| matches!(&condition.keys[..], [key] if builder.columns.ascends(side(key)));
    let sizes = Join {
        rows: stream.rows,
        span: keys.first().and_then(|key| key.scalar_type().span()).unwrap_or(0) as f64,
        payload_bytes: 4.0 * stream.columns.len() as f64,
        probes,
        hits: matches.min(probes),
        ascending: (ascend(|key| &key.right), ascend(|key| &key.left)),
    };
    let mut sources = Vec::new();
    let access = if let Some((first, last)) =
        in_place(builder, &mut stream, &keys, &condition, unique, direct)?
    {
        let present =
            if stream.whole { None } else { Some(builder.plan.add(bitmap_of(stream.node, keys))?) };
        sources.extend(present.map(KeySource::Table));
        Access::InPlace { first, last, present }
    } else if direct
        && (only_tests
            || (unique && stream.columns.is_empty() && condition.kind == JoinKind::Inner))
        && FastPath::BitmapJoin.take()
    {
        let bitmap = builder.plan.add(bitmap_of(stream.node, keys))?;
        sources.push(KeySource::Table(bitmap));
        Access::Bitmap(bitmap)
    } else if direct {
        let fields = carry_payload(builder, &mut stream, &mut keys, &condition)?;
        let layout = direct_layout(builder, &stream, &keys[0], &sizes, unique);
        let ranked = builder.plan.add(Op::HashTable(HashTable {
            input: stream.node,
            keys,
            fields,
            layout,
        }))?;
        sources.push(KeySource::Table(ranked));
        Access::Table(ranked)
    } else {
        // The keys are in the entries anyway. As fields, filters can be built from them.
        let mut fields = carry_payload(builder, &mut stream, &mut keys, &condition)?;
        let named: Vec<_> = keys
            .iter()
            .map(|key| (builder.plan.declare("key", key.scalar_type()), key.clone()))
            .collect();
        let keys: Vec<Expr> = named.iter().map(|(field, _)| builder.plan.field(*field)).collect();
        fields.extend(named.iter().map(|(field, _)| *field));
        builder.eval(&mut stream, named)?;
        let layout = hashed_layout(builder, &keys, unique);
        let unchained = builder.plan.add(Op::HashTable(HashTable {
            input: stream.node,
            keys: keys.clone(),
            fields,
            layout,
        }))?;
        sources.extend(keys.into_iter().map(|key| KeySource::Records(unchained, key)));
        Access::Table(unchained)
    };
    if let Access::InPlace { present: Some(table), .. }
    | Access::Bitmap(table)
    | Access::Table(table) = access
    {
        builder.observe(table, &mut stream);
    }
    let mut filters = Vec::new();
    if matches!(condition.kind, JoinKind::Inner | JoinKind::Semi)
        && condition.keys.iter().all(|key| !key.nulls_match)
    {
        for (key, source) in condition.keys.iter().zip(sources) {
            let domain = key.right.as_column().and_then(|column| builder.columns.distinct(column));
            let width = key.right.as_column().and_then(|column| builder.columns.width(column));
            let within = sets_holding(&stream, key.right.as_column());
            filters.extend(key.left.as_column().map(|column| {
                key_filter(
                    &mut planner.key_sets,
                    KeySet { source, rows: stream.rows, domain, width, within },
                    column,
                )
            }));
        }
    }
    Ok(Built { condition, access, stream, unique, filters, sizes: Some(sizes) })
}

/// Addressing records by their keys spares a probe two dependent loads, but leaves gaps.
fn direct_layout(
    builder: &Builder,
    stream: &Stream,
    key: &Expr,
    sizes: &Join,
    unique: bool,
) -> TableLayout {
    let most_rows = builder.plan.vector_type(stream.node).max_rows;
    let full = stream.whole && !key.nullable() && Some(most_rows) == key.scalar_type().span();
    let (dense, ranked) = (TableLayout::Dense { full }, TableLayout::Ranked { unique });
    let target = &builder.options.target;
    let is_dense = unique
        && (target.is_cached(CACHE_ROOM * sizes.span * sizes.payload_bytes)
            || sizes.span <= FREE_GAPS * sizes.rows
            || (sizes.span <= MAX_GAPS * sizes.rows
                && sizes.probes >= ROWS_WORTH_COSTING.float()
                && target.join_seconds(sizes, dense) < target.join_seconds(sizes, ranked)));
    match is_dense && FastPath::DenseTable.take() {
        true => TableLayout::Dense { full: full && FastPath::FullTable.take() },
        false => ranked,
    }
}

pub fn carry_payload(
    builder: &mut Builder,
    stream: &mut Stream,
    keys: &mut [Expr],
    condition: &Condition,
) -> Result<Vec<FieldId>> {
    refill_to_fetch(builder, stream, keys)?;
    carry(builder, stream, if condition.pads() { Fetch::Nullable } else { Fetch::Early })
}

/// The range of the key, if it is a row number plus a constant and all that is needed of the
/// records can be gathered with that row number. The columns are then rebound to it.
fn in_place(
    builder: &mut Builder,
    stream: &mut Stream,
    keys: &[Expr],
    condition: &Condition,
    unique: bool,
    direct: bool,
) -> Result<Option<(i128, i128)>> {
    if !builder.options.transformations.may_join_in_place() {
        return Ok(None);
    }
    let can_test_later =
        matches!(condition.kind, JoinKind::Inner | JoinKind::Semi) || condition.rest.is_empty();
    let ([key], true) = (keys, unique && can_test_later && (direct || stream.whole)) else {
        return Ok(None);
    };
    let key = by_position(&builder.plan, key, stream.scan)?;
    let root = core(&key);
    let is_position = stream.scan.is_some_and(|scan| root.as_field() == Some(scan.position));
    if gathers(&key) > 0
        || root.as_field().is_none()
        || root.nullable()
        || (stream.whole && !is_position)
    {
        return Ok(None);
    }
    let columns = stream
        .columns
        .iter()
        .map(|(column, binding)| Ok((*column, by_position(&builder.plan, binding, stream.scan)?)));
    let columns = columns.collect::<Result<Bindings>>()?;
    let (Some((low, _)), Some(range)) = (root.scalar_type().range(), key.scalar_type().range())
    else {
        return Ok(None);
    };
    if low != 0
        || columns.values().any(|binding| core(binding) != root)
        || !FastPath::JoinInPlace.take()
    {
        return Ok(None);
    }
    stream.columns = columns;
    Ok(Some(range))
}

pub fn hashed_layout(builder: &Builder, keys: &[Expr], unique: bool) -> TableLayout {
    match builder.options.transformations.preallocation {
        Some(Preallocation::Dynamic) if !keys.is_empty() => {
            TableLayout::Chunked { unique, slots: 3, buckets: None }
        }
        _ => TableLayout::Unchained { unique },
    }
}
