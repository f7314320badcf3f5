//! Scans through indexes. The filters stay above such a scan, and test the rows that it finds.

mod cost;
mod ranges;

use std::any::Any;
use std::collections::BTreeMap;
use std::sync::Arc;

use fuselane_hires::{Op, ScalarType};
use fuselane_plan::{Column, ColumnId, Expr, ExprKind, Operator, Plan};
use fuselane_store::{Found, Search, StoredTable, ValueRange};
use fuselane_tuning::FastPath;
use fuselane_types::{ColumnStatistics, Field, Result, Table};

use self::cost::{Estimate, FOUND_ROW};
use self::ranges::{allowed, intersection};
use crate::builder::Builder;
use crate::scans::scan_stored;
use crate::streams::Stream;
use crate::streams::bindings::{Bindings, by_position, with_core};

/// Lists of values for several columns are multiplied out up to this many combinations.
const MAX_PREFIXES: usize = 4096;

/// The rows of a stored table that a search finds.
#[derive(Debug)]
struct Searched {
    table: StoredTable,
    search: Search,
    rows: f64,
}

impl Table for Searched {
    fn name(&self) -> &str {
        self.table.name()
    }

    fn fields(&self) -> &[Field] {
        self.table.fields()
    }

    fn estimated_rows(&self) -> f64 {
        self.rows
    }

    fn statistics(&self, column: usize) -> ColumnStatistics {
        self.table.statistics(column)
    }

    fn indexes_used(&self) -> Option<String> {
        Some(self.search.describe(&self.table))
    }
}

struct Lookup {
    search: Search,
    /// The positions of the columns that it tests.
    columns: Vec<usize>,
    estimate: Estimate,
}

/// For some columns, by their positions, ranges that hold all values that the conditions allow.
type Allowed = BTreeMap<usize, Vec<ValueRange>>;

struct Chooser<'a> {
    table: &'a StoredTable,
    columns: &'a [(usize, Column)],
    is_forced: bool,
}

fn conjuncts<'a>(condition: &'a Expr, out: &mut Vec<&'a Expr>) {
    match &condition.kind {
        ExprKind::And(operands) => operands.iter().for_each(|operand| conjuncts(operand, out)),
        _ => out.push(condition),
    }
}

impl Lookup {
    fn combined(mut parts: Vec<Self>, all: bool) -> Option<Self> {
        if parts.len() < 2 {
            return parts.pop();
        }
        let shares = parts.iter().map(|part| part.estimate.share);
        let estimate = Estimate {
            share: if all { shares.product() } else { shares.sum::<f64>().min(1.0) },
            cost: parts.iter().map(|part| part.estimate.cost).sum(),
        };
        let columns = parts.iter().flat_map(|part| &part.columns).copied().collect();
        let searches = parts.into_iter().map(|part| part.search).collect();
        let search = if all { Search::All(searches) } else { Search::Any(searches) };
        Some(Self { search, columns, estimate })
    }
}

impl Chooser<'_> {
    fn total_cost(&self, estimate: Estimate) -> f64 {
        estimate.cost + estimate.share * self.table.row_count() as f64 * FOUND_ROW
    }

    fn allowed(&self, conditions: &[&Expr]) -> Allowed {
        let position = |id: ColumnId| self.columns.iter().find(|(_, column)| column.id == id);
        let mut all = Allowed::new();
        for (id, ranges) in conditions.iter().filter_map(|condition| allowed(condition)) {
            let Some((position, _)) = position(id) else { continue };
            let both = all.get(position).map(|known| intersection(known, &ranges));
            all.insert(*position, both.unwrap_or(ranges));
        }
        all
    }

    /// Uses an index's columns up to the first that has more than single values.
    fn in_index(&self, number: usize, allowed: &Allowed) -> Result<Option<Lookup>> {
        let index = &self.table.sole()?.indexes()[number];
        let (mut prefixes, mut used) = (vec![Vec::new()], Vec::new());
        for ranges in index.definition().columns.iter().map_while(|column| allowed.get(column)) {
            if !used.is_empty() && prefixes.len() * ranges.len() > MAX_PREFIXES {
                break;
            }
            let longer = |prefix: Vec<ValueRange>| {
                ranges.iter().map(move |range| [&prefix[..], std::slice::from_ref(range)].concat())
            };
            prefixes = prefixes.into_iter().flat_map(longer).collect();
            used.push(&ranges[..]);
            if !ranges.iter().all(ValueRange::is_point) {
                break;
            }
        }
        if used.is_empty() || index.covered_rows() == 0 {
            return Ok(None);
        }
        Ok(Some(Lookup {
            estimate: cost::lookup(self.table, index, &used, &prefixes)?,
            columns: index.definition().columns[..used.len()].to_vec(),
            search: Search::Index { index: number, prefixes },
        }))
    }

    /// A lookup for each alternative, if each has one.
    fn for_any(&self, alternatives: &[Expr]) -> Result<Option<Lookup>> {
        let lookups = alternatives.iter().map(|alternative| {
            let mut conditions = Vec::new();
            conjuncts(alternative, &mut conditions);
            self.for_all(&conditions)
        });
        let lookups: Option<Vec<_>> = lookups.collect::<Result<_>>()?;
        Ok(lookups.and_then(|lookups| Lookup::combined(lookups, false)))
    }

    /// The cheapest lookup, cut down by others on further columns for as long as that pays.
    fn for_all(&self, conditions: &[&Expr]) -> Result<Option<Lookup>> {
        let (allowed, mut lookups) = (self.allowed(conditions), Vec::new());
        for number in 0..self.table.sole()?.indexes().len() {
            lookups.extend(self.in_index(number, &allowed)?);
        }
        for condition in conditions {
            if let ExprKind::Or(alternatives) = &condition.kind {
                lookups.extend(self.for_any(alternatives)?);
            }
        }
        // Among equals the later index wins, and so one that was asked for over a key's.
        lookups.reverse();
        lookups.sort_by(|a, b| self.total_cost(a.estimate).total_cmp(&self.total_cost(b.estimate)));
        let (mut chosen, mut so_far) = (Vec::<Lookup>::new(), Estimate { share: 1.0, cost: 0.0 });
        for lookup in lookups {
            let Estimate { share, cost } = lookup.estimate;
            let with = Estimate { share: so_far.share * share, cost: so_far.cost + cost };
            let is_new = |column| chosen.iter().all(|other| !other.columns.contains(column));
            let pays = self.is_forced || self.total_cost(with) < self.total_cost(so_far);
            if chosen.is_empty() || (pays && lookup.columns.iter().all(is_new)) {
                so_far = with;
                chosen.push(lookup);
            }
        }
        Ok(Lookup::combined(chosen, true))
    }

    fn beats_scan(&self, lookup: &Lookup, conditions: &[&Expr]) -> Result<bool> {
        if self.total_cost(lookup.estimate) < cost::least_scan(self.table) {
            return Ok(true);
        }
        let allowed = self.allowed(conditions);
        let mut tested: Vec<_> = allowed.keys().chain(&lookup.columns).copied().collect();
        tested.sort_unstable();
        tested.dedup();
        let with_ranges = |column| (column, allowed.get(&column).map(Vec::as_slice));
        let tested: Vec<_> = tested.into_iter().map(with_ranges).collect();
        Ok(self.total_cost(lookup.estimate) < cost::scan(self.table, &tested)?)
    }
}

/// If `plan` is filters over a stored table, lets the scan use the indexes that pay.
pub fn choose(plan: &mut Plan, is_forced: bool) -> Result<()> {
    let ((below, stacked), mut conditions) = (plan.under_filters(), Vec::new());
    stacked.into_iter().for_each(|condition| conjuncts(condition, &mut conditions));
    let Operator::Scan { table, columns, .. } = &*below.operator else { return Ok(()) };
    let stored = (&**table as &dyn Any).downcast_ref::<StoredTable>();
    let Some(table) =
        stored.filter(|table| table.sole().is_ok_and(|sole| !sole.indexes().is_empty()))
    else {
        return Ok(());
    };
    let chooser = Chooser { table, columns, is_forced };
    let Some(lookup) = chooser.for_all(&conditions)? else { return Ok(()) };
    let pays = is_forced || chooser.beats_scan(&lookup, &conditions)?;
    if !(pays && FastPath::IndexScan.take()) {
        return Ok(());
    }
    let rows = (lookup.estimate.share * table.row_count() as f64).max(1.0);
    let searched = Arc::new(Searched { table: table.clone(), search: lookup.search, rows });
    let mut next = plan;
    loop {
        next.rows = next.rows.min(rows);
        match &mut *next.operator {
            Operator::Filter { input, .. } => next = input,
            Operator::Scan { table, .. } => {
                *table = searched;
                return Ok(());
            }
            _ => return Ok(()),
        }
    }
}

/// A pipeline over the row numbers that a search finds, from which the columns are gathered.
pub fn scan_searched(
    builder: &mut Builder,
    table: &dyn Table,
    columns: &[(usize, Column)],
    row_id: Option<Column>,
) -> Result<Option<Stream>> {
    let Some(Searched { table, search, rows }) = (table as &dyn Any).downcast_ref() else {
        return Ok(None);
    };
    let whole = scan_stored(builder, table, columns, row_id)?;
    let row = builder.plan.declare("row", ScalarType::row(table));
    let mut bindings = Bindings::new();
    for (column, binding) in &whole.columns {
        let by_position = by_position(&builder.plan, binding, whole.scan)?;
        bindings.insert(*column, with_core(&builder.plan, &by_position, builder.plan.field(row))?);
    }
    let table = Arc::new(Found::new(table.clone(), search.clone(), *rows));
    let found = builder.plan.add(Op::Read { table, columns: vec![(row, 0)] })?;
    Ok(Some(Stream { unique: whole.unique, ..builder.split(found, bindings, *rows)? }))
}
