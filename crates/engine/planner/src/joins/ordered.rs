//! Joins with bounds: the build side is sorted, and goes into an ordered table.

use fuselane_hires::{Expr, HashTable, KeyBound, Op, TableLayout};
use fuselane_plan::{self as sql, Comparison, JoinBound, JoinKind, SortKey};
use fuselane_types::Result;

use crate::builder::Builder;
use crate::joins::build::{Access, Built, carry_payload};
use crate::joins::{Condition, key_values};
use crate::ordering::sorted;
use crate::streams::Stream;

fn key_bound(bound: &JoinBound) -> KeyBound {
    let or_equal = matches!(bound.comparison, Comparison::LessOrEqual | Comparison::GreaterOrEqual);
    KeyBound { greater: bound.is_lower(), or_equal }
}

/// One side's keys of an ordered table, or of any other if there are no bounds.
pub fn bounds_and_keys(
    builder: &mut Builder,
    stream: &mut Stream,
    condition: &Condition,
    right: bool,
) -> Result<Vec<Expr>> {
    let as_key = |bound: &JoinBound| sql::JoinKey {
        left: bound.left.clone(),
        right: bound.right.clone(),
        nulls_match: false,
    };
    let keys: Vec<_> = condition.bounds.iter().map(as_key).chain(condition.keys.clone()).collect();
    key_values(builder, stream, &keys, if right { |key| &key.right } else { |key| &key.left })
}

pub fn build_ordered(builder: &mut Builder, condition: Condition, stream: Stream) -> Result<Built> {
    let (first, second) = (&condition.bounds[0], condition.bounds.get(1).map(key_bound));
    let order =
        SortKey { expr: first.right.clone(), descending: first.is_lower(), nulls_first: false };
    builder.columns.retain_all(&order.expr);
    let mut stream = sorted(builder, stream, &[order], usize::MAX)?;
    let mut keys = bounds_and_keys(builder, &mut stream, &condition, true)?;
    let fields = carry_payload(builder, &mut stream, &mut keys, &condition)?;
    let nearest = condition.kind == JoinKind::Nearest;
    let layout = TableLayout::Ordered { first: key_bound(first), second, nearest };
    let table =
        builder.plan.add(Op::HashTable(HashTable { input: stream.node, keys, fields, layout }))?;
    builder.observe(table, &mut stream);
    let access = Access::Table(table);
    Ok(Built { condition, access, stream, unique: nearest, filters: Vec::new(), sizes: None })
}
