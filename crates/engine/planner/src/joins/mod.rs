//! Joins: which side is planned when, and which filters each side gets.
//!
//! The right side is planned first, and `build` makes a table of it. Its keys become `key_filters`,
//! with which the left side is planned. Then `probe` adds the join to the left side's pipeline.

pub mod build;
pub mod by_code;
pub mod containment;
pub mod key_filters;
pub mod ordered;
pub mod outer;
pub mod polygons;
pub mod probe;

use std::any::Any;

use fuselane_hires::{Expr, Kind};
use fuselane_plan::{self as sql, ColumnId, Join, JoinBound, JoinKey, JoinKind, Operator, Plan};
use fuselane_store::StoredTable;
use fuselane_tuning::FastPath;
use fuselane_tuning::sizes::ROWS_WORTH_A_PIPELINE;
use fuselane_types::{Result, Value};

use crate::Planner;
use crate::builder::Builder;
use crate::expressions::translate_all;
use crate::joins::build::build_side;
use crate::joins::key_filters::KeyFilter;
use crate::joins::outer::{full_join, join_reducing_right};
use crate::joins::polygons::polygon_join;
use crate::joins::probe::probe_with;
use crate::recursion::only_one_reads_round;
use crate::streams::Stream;

/// An extra pass over one side of a join pays only if the other has so many times its rows.
const FAR_LARGER: f64 = 2.0;

/// A join, apart from its inputs.
#[derive(Clone)]
pub struct Condition {
    pub kind: JoinKind,
    pub keys: Vec<JoinKey>,
    pub rest: Vec<sql::Expr>,
    pub bounds: Vec<JoinBound>,
}

pub fn column_pairs(keys: &[JoinKey]) -> impl Iterator<Item = (ColumnId, ColumnId)> + Clone {
    keys.iter()
        .filter(|key| !key.nulls_match)
        .filter_map(|key| key.left.as_column().zip(key.right.as_column()))
}

/// Whether a plan is a whole stored table in which one of the keys is the row number plus a constant.
fn is_addressable<'a>(plan: &Plan, mut keys: impl Iterator<Item = &'a sql::Expr>) -> bool {
    let Operator::Scan { table, columns, .. } = &*plan.operator else { return false };
    let Some(table) = (&**table as &dyn Any).downcast_ref::<StoredTable>() else { return false };
    let Some(stored) = table.addressed(columns.iter().map(|(position, _)| *position)) else {
        return false;
    };
    let is_sequence = |position| stored.column(position).is_ok_and(|column| column.is_sequence());
    keys.any(|key| {
        columns
            .iter()
            .any(|(position, column)| key.as_column() == Some(column.id) && is_sequence(*position))
    })
}

impl Condition {
    pub fn flipped(&self, kind: JoinKind) -> Self {
        let flip = |key: &JoinKey| JoinKey {
            left: key.right.clone(),
            right: key.left.clone(),
            nulls_match: key.nulls_match,
        };
        let bounds = self.bounds.iter().cloned().map(JoinBound::mirrored).collect();
        Self { kind, keys: self.keys.iter().map(flip).collect(), rest: self.rest.clone(), bounds }
    }

    /// Whether a left row without a match comes out with NULLs.
    pub fn pads(&self) -> bool {
        matches!(self.kind, JoinKind::Left | JoinKind::Single | JoinKind::Nearest)
    }

    /// Where one key finds at most one record, the others are only compared afterwards.
    pub fn narrow_to_unique_key(&mut self, right: &Stream) {
        let is_unique = |key: &JoinKey| {
            !key.nulls_match
                && key.right.as_column().is_some_and(|column| right.is_unique_on(&[column]))
        };
        let Some(kept) = self.keys.iter().position(is_unique) else { return };
        self.keys.swap(0, kept);
        let compare = |key: JoinKey| {
            sql::Expr::compare(
                if key.nulls_match { sql::Comparison::NotDistinct } else { sql::Comparison::Equal },
                key.left,
                key.right,
            )
        };
        self.rest.splice(..0, self.keys.drain(1..).map(compare));
    }
}

pub fn join(
    planner: &mut Planner,
    join: &Join,
    rows: f64,
    filters: &[KeyFilter],
) -> Result<Stream> {
    if let Some(stream) = polygon_join(planner, join, rows, filters)? {
        return Ok(stream);
    }
    let (keys, rest, bounds) = (join.keys.clone(), join.conditions.clone(), join.bounds.clone());
    let mut condition = Condition { kind: join.kind, keys, rest, bounds };
    let (mut left, mut right) = (&join.left, &join.right);
    let mut right_in_place = is_addressable(right, join.keys.iter().map(|key| &key.right));
    match join.kind {
        JoinKind::Full => return full_join(planner, left, right, condition, rows),
        JoinKind::Inner if only_one_reads_round(&planner.builder, right, left) => {
            right_in_place = is_addressable(left, join.keys.iter().map(|key| &key.left));
            (left, right, condition) = (right, left, condition.flipped(JoinKind::Inner));
        }
        _ if only_one_reads_round(&planner.builder, left, right) => {}
        JoinKind::Inner
            if !right_in_place
                && rows < left.rows
                && is_addressable(left, join.keys.iter().map(|key| &key.left)) =>
        {
            (left, right, condition, right_in_place) =
                (right, left, condition.flipped(JoinKind::Inner), true);
        }
        JoinKind::Inner => {}
        _ if !right_in_place
            && left.rows * FAR_LARGER < right.rows
            && right.rows > ROWS_WORTH_A_PIPELINE.float()
            && column_pairs(&join.keys).next().is_some()
            && FastPath::ReducedRightSide.take() =>
        {
            return join_reducing_right(planner, left, right, condition, rows, filters);
        }
        _ => {}
    }
    let pairs = column_pairs(&condition.keys).collect::<Vec<_>>().into_iter();
    let (mut for_left, mut for_right) = (filters.to_vec(), Vec::new());
    if matches!(join.kind, JoinKind::Inner | JoinKind::Semi) {
        for_left
            .extend(KeyFilter::renamed(filters, pairs.clone().map(|(left, right)| (right, left))));
        // Filtering a table that is read in place would cost a scan that is otherwise spared.
        if !right_in_place || right.rows < left.rows / FAR_LARGER {
            for_right = [filters, &KeyFilter::renamed(filters, pairs)].concat();
        }
    }
    let right = planner.stream(right, &KeyFilter::nearest(for_right))?;
    let built = build_side(planner, condition, right, (left.rows, rows))?;
    for_left.extend(&built.filters);
    let stream = planner.stream(left, &KeyFilter::nearest(for_left))?;
    probe_with(&mut planner.builder, stream, built, rows)
}

/// The keys of one side. A key under which NULLs match becomes two that are never NULL.
pub fn key_values(
    builder: &mut Builder,
    stream: &mut Stream,
    keys: &[JoinKey],
    side: fn(&JoinKey) -> &sql::Expr,
) -> Result<Vec<Expr>> {
    let values = translate_all(builder, stream, &keys.iter().map(side).collect::<Vec<_>>())?;
    let expand = |(value, key): (Expr, &JoinKey)| {
        if !key.nulls_match {
            return vec![value];
        }
        let kind = value.scalar_type().kind;
        let filler = match kind {
            Kind::Bool => Value::Bool(false),
            Kind::Int { .. } => Value::Int(0),
            Kind::Float => Value::Float(0.0),
            Kind::Text => Value::text(""),
        };
        vec![value.clone().is_null(), Expr::coalesce(vec![value, Expr::constant(filler, kind)])]
    };
    Ok(values.into_iter().zip(keys).flat_map(expand).collect())
}
