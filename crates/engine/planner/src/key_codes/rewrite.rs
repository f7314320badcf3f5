//! Gives each coded column a twin with its codes, and makes joins and groups use the twins.

use std::any::Any;
use std::sync::Arc;

use fuselane_plan::{
    Aggregate, AggregateKind, Column, ColumnId, Expr, ExprKind, Join, JoinKey, JoinKind, Operator,
    Plan, Query,
};
use fuselane_store::{StoredTable, TableId};
use fuselane_types::{DataType, Result, Table};
use rustc_hash::{FxHashMap, FxHashSet};

use super::Coded;
use super::families::{Origins, key_column};

struct Twins<'a> {
    origins: &'a Origins,
    coded: &'a FxHashMap<ColumnId, Coded>,
    twins: FxHashMap<ColumnId, Column>,
    next_id: u32,
    /// For the twins that are keys of groups, the keys that they replace.
    replaced: FxHashMap<ColumnId, Column>,
}

/// A table with the codes that all its scans need, and the position of those of each column.
type Extended = (Arc<dyn Table>, FxHashMap<ColumnId, usize>);

fn stored(table: &Arc<dyn Table>) -> Option<&StoredTable> {
    (&**table as &dyn Any).downcast_ref()
}

/// The scans of one table keep sharing it, so that one can reuse what another has found.
fn extended_tables(
    root: &Plan,
    coded: &FxHashMap<ColumnId, Coded>,
) -> Result<FxHashMap<TableId, Extended>> {
    let mut all = FxHashMap::default();
    for plan in root.walk() {
        let Operator::Scan { table, columns, .. } = &*plan.operator else { continue };
        for (position, column) in columns {
            let Some((table, own)) = stored(table).zip(coded.get(&column.id)) else { continue };
            let (_, more, places) =
                all.entry(table.id()).or_insert_with(|| (table, Vec::new(), FxHashMap::default()));
            let known = more.iter().position(|(_, it)| Arc::ptr_eq(it, &own.codes.codes));
            places.insert(column.id, table.fields().len() + known.unwrap_or(more.len()));
            let name = format!("{}#code", table.fields()[*position].name);
            more.extend(known.is_none().then(|| (name, own.codes.codes.clone())));
        }
    }
    let mut extended = FxHashMap::default();
    for (id, (table, more, places)) in all {
        extended.insert(id, (Arc::new(table.with_columns(&more)?) as _, places));
    }
    Ok(extended)
}

pub(super) fn rewrite(
    query: &mut Query,
    origins: &Origins,
    coded: &FxHashMap<ColumnId, Coded>,
) -> Result<()> {
    let tables = extended_tables(&query.plan, coded)?;
    let (twins, replaced) = Default::default();
    let mut twins = Twins { origins, coded, twins, next_id: query.next_id, replaced };
    let mut pending = vec![&mut query.plan];
    while let Some(plan) = pending.pop() {
        twins.add_to(plan, &tables);
        pending.extend(plan.inputs_mut());
    }
    let mut used = FxHashSet::from_iter(query.columns_passed_on());
    for plan in query.plan.walk() {
        for expr in plan.expressions() {
            expr.visit_columns(&mut |column| _ = used.insert(column.id));
        }
    }
    twins.replaced.retain(|_, key| used.contains(&key.id));
    let mut pending = vec![&mut query.plan];
    while let Some(plan) = pending.pop() {
        twins.fetch_a_key(plan);
        pending.extend(plan.inputs_mut());
    }
    query.next_id = twins.next_id;
    Ok(())
}

impl Twins<'_> {
    fn fresh(&mut self, data_type: DataType) -> Column {
        self.next_id += 1;
        Column { id: ColumnId(self.next_id - 1), data_type }
    }

    fn twin(&mut self, column: ColumnId) -> Option<Column> {
        self.coded.get(&self.origins.of(column))?;
        let twin =
            self.twins.get(&column).copied().unwrap_or_else(|| self.fresh(DataType::Integer));
        self.twins.insert(column, twin);
        Some(twin)
    }

    /// The twin of a copy, as a copy of its origin's twin.
    fn copy(&mut self, (own, value): &(Column, Expr)) -> Option<(Column, Expr)> {
        let origin = self.twin(value.as_column()?)?;
        Some((self.twin(own.id)?, Expr::column(origin)))
    }

    fn add_to(&mut self, plan: &mut Plan, tables: &FxHashMap<TableId, Extended>) {
        match &mut *plan.operator {
            Operator::Scan { table, columns, .. } => {
                if let Some((extended, places)) = stored(table).and_then(|it| tables.get(&it.id()))
                {
                    let twin =
                        |(_, own): &(_, Column)| Some((*places.get(&own.id)?, self.twin(own.id)?));
                    columns.extend(Vec::from_iter(columns.iter().filter_map(twin)));
                    *table = extended.clone();
                }
            }
            Operator::Map { columns, .. } => {
                columns.extend(Vec::from_iter(columns.iter().filter_map(|it| self.copy(it))));
            }
            Operator::SharedScan { columns, .. } => {
                let twin = |(origin, own): &(_, Column)| {
                    Some((self.twin(*origin)?.id, self.twin(own.id)?))
                };
                columns.extend(Vec::from_iter(columns.iter().filter_map(twin)));
            }
            Operator::Join(join) => {
                for key in &mut join.keys {
                    let [left, right] =
                        [&key.left, &key.right].map(|it| self.twin(key_column(it)?));
                    if let Some((left, right)) = left.zip(right) {
                        (key.left, key.right) = (Expr::column(left), Expr::column(right));
                    }
                }
            }
            Operator::Aggregate { keys, aggregates, .. } => {
                for key in keys {
                    if let Some(twin) = self.copy(key) {
                        self.replaced.insert(twin.0.id, std::mem::replace(key, twin).0);
                    }
                }
                for (_, Aggregate { kind, arguments, .. }) in aggregates {
                    if let (AggregateKind::Count, [counted]) = (kind, &mut arguments[..])
                        && let Some(twin) = counted.as_column().and_then(|it| self.twin(it))
                    {
                        *counted = Expr::column(twin);
                    }
                }
            }
            _ => {}
        }
    }

    /// Joins groups with the dictionary of one of their keys, if a key is still to be fetched. The
    /// planner does that in place, and only for the rows whose values are needed.
    fn fetch_a_key(&mut self, plan: &mut Plan) -> Option<()> {
        let Operator::Aggregate { keys, .. } = &*plan.operator else { return None };
        let (twin, key) =
            keys.iter().find_map(|it| Some((it.0, self.replaced.remove(&it.0.id)?)))?;
        let table = Arc::new(self.coded[&self.origins.of(key.id)].dictionary.clone());
        let (code, value) =
            (self.fresh(DataType::Integer), self.fresh(table.fields()[1].data_type));
        let (rows, entries) = (plan.rows, table.estimated_rows());
        let columns = vec![(0, code), (1, value)];
        let right =
            Plan { rows: entries, ..Operator::Scan { table, columns, row_id: None }.into() };
        let left = std::mem::replace(plan, Plan::nothing());
        let keys = vec![JoinKey {
            left: Expr::column(twin),
            right: Expr::column(code),
            nulls_match: false,
        }];
        let join = Join { keys, ..Join::new(JoinKind::Left, left, right, Vec::new()) };
        let value = match value.data_type == key.data_type {
            true => Expr::column(value),
            false => Expr::new(ExprKind::Cast(Expr::column(value).into()), key.data_type),
        };
        let input = Plan { rows, ..Operator::Join(join).into() };
        *plan = Plan { rows, ..Operator::Map { input, columns: vec![(key, value)] }.into() };
        Some(())
    }
}
