//! What is known of the query's columns, and which are still needed.

use fuselane_hires::NodeId;
use fuselane_plan::{Column, ColumnId, Expr, Operator, Query};
use fuselane_types::Value;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::scans::claims::Claims;
use crate::scans::hints::Hints;
use crate::scans::selection::{StoredPlace, place_of};

#[derive(Default)]
pub struct Columns {
    pub claims: Claims,
    pub hints: Hints,
    /// The uses that have yet to be planned. Counting them down spares passing sets of columns around.
    uses: FxHashMap<ColumnId, u32>,
    /// The number of distinct values in the table that a column comes from.
    distinct: FxHashMap<ColumnId, f64>,
    /// The distance from the least to the greatest of those values, for integers.
    widths: FxHashMap<ColumnId, f64>,
    /// Those that ascend in their table.
    sorted: FxHashSet<ColumnId>,
    /// The column that a column is a copy of.
    origins: FxHashMap<ColumnId, ColumnId>,
    names: FxHashMap<ColumnId, String>,
    /// Where a scan's columns are stored, and how many scans of each place have yet to be planned.
    places: FxHashMap<ColumnId, StoredPlace>,
    scans: FxHashMap<StoredPlace, u32>,
    /// The scan that a stored column comes from, once that has been planned.
    scanned_by: FxHashMap<ColumnId, NodeId>,
    temporaries: u32,
}

impl Columns {
    pub fn new(query: &Query) -> Self {
        let mut columns =
            Self { claims: Claims::new(query), hints: Hints::new(query), ..Self::default() };
        for (name, column) in &query.outputs {
            columns.retain(column.id);
            columns.names.insert(column.id, name.clone());
        }
        let mut pending = vec![&query.plan];
        while let Some(plan) = pending.pop() {
            pending.extend(plan.inputs());
            for expr in plan.expressions() {
                columns.retain_all(expr);
            }
            plan.source_columns().into_iter().for_each(|source| columns.retain(source));
            columns.note(&plan.operator);
        }
        columns
    }

    fn note(&mut self, operator: &Operator) {
        match operator {
            Operator::Scan { table, columns, .. } => {
                for (position, column) in columns {
                    self.names.insert(column.id, table.fields()[*position].name.clone());
                    if let Some(place) = place_of(&**table, *position) {
                        self.places.insert(column.id, place);
                        *self.scans.entry(place).or_default() += 1;
                    }
                    let statistics = table.statistics(*position);
                    self.distinct.extend(statistics.distinct.map(|distinct| (column.id, distinct)));
                    if let (Some(Value::Int(min)), Some(Value::Int(max))) =
                        (statistics.min, statistics.max)
                    {
                        self.widths.insert(column.id, max.abs_diff(min) as f64);
                    }
                    self.sorted.extend(statistics.sorted.then_some(column.id));
                }
            }
            Operator::Map { columns, .. } | Operator::Aggregate { keys: columns, .. } => {
                self.origins.extend(
                    columns
                        .iter()
                        .filter_map(|(column, expr)| Some((column.id, expr.as_column()?))),
                );
            }
            Operator::SharedScan { columns, .. } => {
                self.origins.extend(columns.iter().map(|(source, column)| (column.id, *source)));
            }
            _ => {}
        }
    }

    pub fn retain(&mut self, column: ColumnId) {
        *self.uses.entry(column).or_default() += 1;
    }

    /// A live column that the query does not have.
    pub fn temporary(&mut self) -> ColumnId {
        self.temporaries += 1;
        let column = ColumnId(u32::MAX - self.temporaries);
        self.retain(column);
        column
    }

    pub fn retain_all(&mut self, expr: &Expr) {
        expr.visit_columns(&mut |column| self.retain(column.id));
    }

    /// Says that an expression has been planned.
    pub fn release(&mut self, expr: &Expr) {
        expr.visit_columns(&mut |column| {
            self.uses.entry(column.id).and_modify(|uses| *uses = uses.saturating_sub(1));
        });
    }

    pub fn is_live(&self, column: ColumnId) -> bool {
        self.uses.get(&column).is_some_and(|uses| *uses > 0)
    }

    pub fn ascends(&self, expr: &Expr) -> bool {
        expr.as_column().is_some_and(|column| self.sorted.contains(&column))
    }

    /// Where a column is stored, if it is one of this scan's own. A join in place gives a scan's
    /// stream the columns of other scans too.
    pub fn place_in(&self, scan: NodeId, column: ColumnId) -> Option<StoredPlace> {
        self.places.get(&column).copied().filter(|_| self.scanned_by.get(&column) == Some(&scan))
    }

    pub fn set_scan(&mut self, columns: &[(usize, Column)], scan: NodeId) {
        self.scanned_by.extend(columns.iter().map(|(_, column)| (column.id, scan)));
    }

    pub fn begin_scan(&mut self, columns: &[(usize, Column)]) {
        for place in columns.iter().filter_map(|(_, column)| self.places.get(&column.id)) {
            self.scans.entry(*place).and_modify(|scans| *scans = scans.saturating_sub(1));
        }
    }

    pub fn is_scanned_again(&self, place: StoredPlace) -> bool {
        self.scans[&place] > 0
    }

    fn lineage(&self, column: ColumnId) -> impl Iterator<Item = ColumnId> {
        std::iter::successors(Some(column), |column| {
            self.origins.get(column).copied().filter(|origin| origin != column)
        })
    }

    pub fn distinct(&self, column: ColumnId) -> Option<f64> {
        self.lineage(column).find_map(|column| self.distinct.get(&column).copied())
    }

    pub fn width(&self, column: ColumnId) -> Option<f64> {
        self.lineage(column).find_map(|column| self.widths.get(&column).copied())
    }

    /// For the reader of a plan.
    pub fn name(&self, column: ColumnId) -> &str {
        self.lineage(column)
            .find_map(|column| self.names.get(&column))
            .map_or("value", String::as_str)
    }
}
