//! Finds the columns that a query's joins and groups compare with each other.

use std::any::Any;
use std::sync::Arc;

use fuselane_plan::{ColumnId, Expr, ExprKind, Operator, Plan};
use fuselane_store::{Column, StoredTable};
use fuselane_types::{DataType, Table};
use rustc_hash::{FxHashMap, FxHashSet};

/// A column of a scan of a stored table.
pub struct Source {
    pub id: ColumnId,
    pub stored: Arc<Column>,
    pub name: String,
    pub distinct: f64,
    pub is_sorted: bool,
    /// The estimated rows that pass the filters on its scan.
    pub rows: f64,
}

/// Sources that are joined with each other, or one that is only grouped by.
pub struct Family {
    pub sources: Vec<Source>,
    /// Sources whose codes must be equal just when their values are. A group's key is paired with itself.
    pub pairs: Vec<[ColumnId; 2]>,
    pub is_joined: bool,
}

/// The column that a key is, perhaps in a wider type of integer.
pub fn key_column(key: &Expr) -> Option<ColumnId> {
    let range = |expr: &Expr| expr.data_type.int_range().filter(|_| expr.data_type.is_integer());
    match &key.kind {
        ExprKind::Cast(inner) => {
            let ((low, high), (min, max)) = range(key).zip(range(inner))?;
            (low <= min && max <= high).then(|| inner.as_column())?
        }
        _ => key.as_column(),
    }
}

/// Each column that copies another, with that other.
fn copies(plan: &Plan) -> Vec<(ColumnId, ColumnId)> {
    match &*plan.operator {
        Operator::Map { columns, .. } | Operator::Aggregate { keys: columns, .. } => {
            columns.iter().filter_map(|(own, expr)| Some((own.id, expr.as_column()?))).collect()
        }
        Operator::SharedScan { columns, .. } => {
            columns.iter().map(|(origin, own)| (own.id, *origin)).collect()
        }
        _ => Vec::new(),
    }
}

/// Follows copies back to the column that they all come from.
pub struct Origins(FxHashMap<ColumnId, ColumnId>);

impl Origins {
    pub fn new(plans: &[&Plan]) -> Self {
        Self(plans.iter().flat_map(|plan| copies(plan)).filter(|(own, of)| own != of).collect())
    }

    pub fn of(&self, column: ColumnId) -> ColumnId {
        std::iter::successors(Some(column), |it| self.0.get(it).copied()).last().unwrap_or(column)
    }
}

/// Those whose values are equal just when they are stored alike.
fn is_plain(data_type: DataType) -> bool {
    data_type.int_range().is_some() && data_type != DataType::Interval
        || matches!(data_type, DataType::Text | DataType::Blob)
}

/// `plans` has each operator before its inputs.
fn sources(plans: &[&Plan], is_wanted: impl Fn(ColumnId) -> bool) -> FxHashMap<ColumnId, Source> {
    let (mut sources, mut passing) = (FxHashMap::default(), FxHashMap::default());
    for plan in plans {
        let rows = passing.remove(&plan.address()).unwrap_or(plan.rows);
        if let Operator::Filter { input, .. } = &*plan.operator {
            passing.insert(input.address(), rows);
        } else if let Operator::Scan { table, columns, .. } = &*plan.operator
            && let Some(table) = (&**table as &dyn Any).downcast_ref::<StoredTable>()
            && let Some(partition) = table.addressed(columns.iter().map(|it| it.0))
        {
            for &(position, column) in columns {
                if is_wanted(column.id)
                    && is_plain(column.data_type)
                    && let Ok(stored) = partition.column(position)
                {
                    let statistics = table.statistics(position);
                    let source = Source {
                        id: column.id,
                        stored: stored.clone(),
                        name: table.fields()[position].name.clone(),
                        distinct: statistics.distinct.unwrap_or(0.0),
                        is_sorted: statistics.sorted,
                        rows,
                    };
                    sources.insert(column.id, source);
                }
            }
        }
    }
    sources
}

/// A family that is also joined with anything but a stored column is left out, since the keys of one
/// join could no longer filter the other.
pub fn families(plans: &[&Plan], origins: &Origins) -> Vec<Family> {
    let (mut pairs, mut grouped) = (Vec::new(), Vec::new());
    for plan in plans {
        match &*plan.operator {
            Operator::Join(join) => pairs.extend(
                join.keys.iter().map(|key| [key_column(&key.left), key_column(&key.right)]),
            ),
            Operator::Aggregate { keys, .. } => {
                grouped.extend(keys.iter().map(|(_, key)| [key.as_column(); 2]));
            }
            _ => {}
        }
    }
    let joined = FxHashSet::from_iter(pairs.iter().flatten().flatten().map(|it| origins.of(*it)));
    pairs.append(&mut grouped);
    pairs.iter_mut().flatten().flatten().for_each(|column| *column = origins.of(*column));
    let mut partners = FxHashMap::<ColumnId, Vec<Option<ColumnId>>>::default();
    for (own, other) in pairs.iter().flat_map(|&[a, b]| [(a, b), (b, a)]) {
        own.into_iter().for_each(|own| partners.entry(own).or_default().push(other));
    }
    let mut sources = sources(plans, |column| partners.contains_key(&column));
    let mut families = Vec::new();
    for first in pairs.into_iter().flatten().flatten() {
        let mut family =
            Family { sources: Vec::new(), pairs: Vec::new(), is_joined: joined.contains(&first) };
        let (mut pending, mut is_stored) = (vec![first], true);
        while let Some(own) = pending.pop() {
            let Some(others) = partners.remove(&own) else { continue };
            is_stored &= sources.contains_key(&own) && !others.contains(&None);
            family.sources.extend(sources.remove(&own));
            family.pairs.extend(others.iter().flatten().map(|other| [own, *other]));
            pending.extend(others.into_iter().flatten());
        }
        families.extend((is_stored && !family.sources.is_empty()).then_some(family));
    }
    families
}
