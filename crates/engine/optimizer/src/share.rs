//! Computes once the joins and aggregates that a plan has more than once.
//!
//! # Rules
//! - A candidate is made of scans, filters, maps, joins and groupings, with nothing volatile. It
//!   must give far fewer rows than it scans, since they are written out.
//! - A hash finds the likely copies, and `Merger` proves that they give the same rows. They may
//!   differ in their columns and aggregates, and the shared plan then computes all of them.
//! - Only the outermost copies are shared.
//! - At least one copy must be needed in full. A shared plan cannot use the keys that a join above
//!   would pass down to it.
//!
//! # Example
//! ```text
//! (SELECT k, min(x) FROM t GROUP BY k) UNION ALL (SELECT k, max(x) FROM t GROUP BY k)
//! =>  WITH s AS (SELECT k, min(x) AS a, max(x) AS b FROM t GROUP BY k)
//!     (SELECT k, a FROM s) UNION ALL (SELECT k, b FROM s)
//! ```

use std::hash::{BuildHasher, Hash, Hasher};
use std::mem::discriminant;

use fuselane_plan::*;
use fuselane_tuning::FastPath;
use fuselane_tuning::sizes::SHARED_JOIN_ROWS;
use rustc_hash::{FxBuildHasher, FxHashMap, FxHasher};

use crate::context::{Context, Renaming};
use crate::exprs::ExprExt;
use crate::plans::{PlanExt, deeper};

/// Rows are written out only if they are at most this share of those that were read for them.
const MOST_GROUPED: f64 = 0.5;
/// The same for a join, which is cheaper than a grouping to compute again.
const MOST_JOINED: f64 = 0.125;

/// Says whether anything was shared. `plan` has been estimated.
pub fn share_repeated_plans(context: &mut Context, plan: &mut Plan) -> bool {
    let mut finder = Finder::default();
    finder.survey(plan);
    if finder.copies.values().all(|copies| *copies < 2) || !FastPath::SharedPlan.take() {
        return false;
    }
    finder.choose(plan, false);
    let mut sharer = Sharer { context, finder, definitions: Vec::new() };
    sharer.rewrite(plan);
    let shared = !sharer.definitions.is_empty();
    for (_, id, definition) in sharer.definitions {
        let rows = plan.rows;
        *plan =
            Plan { operator: Operator::With { id, definition, body: plan.take() }.into(), rows };
    }
    shared
}

/// Equal for plans that may be the same but for their ids and for which columns they give.
type Shape = u64;

#[derive(Default)]
struct Finder {
    /// The operators worth sharing, by address.
    shapes: FxHashMap<*const Operator, Shape>,
    copies: FxHashMap<Shape, usize>,
    /// A hash of how each column is computed.
    origins: FxHashMap<ColumnId, u32>,
    /// For the outermost repeated shapes: how many there are, and whether any is needed in full.
    chosen: FxHashMap<Shape, (usize, bool)>,
}

impl Finder {
    /// The shape of a plan that can be shared, and the rows that it scans.
    fn survey(&mut self, plan: &Plan) -> Option<(Shape, f64)> {
        let inputs: Vec<_> =
            deeper(|| plan.inputs().into_iter().map(|input| self.survey(input)).collect());
        let mut hasher = FxHasher::default();
        discriminant(&*plan.operator).hash(&mut hasher);
        let mut scanned = 0.0;
        for input in inputs {
            let (shape, rows) = input?;
            shape.hash(&mut hasher);
            scanned += rows;
        }
        if plan.expressions().into_iter().any(Expr::is_volatile) {
            return None;
        }
        let worthwhile = match &*plan.operator {
            Operator::Scan { table, columns, .. } => {
                self.origins
                    .extend(columns.iter().map(|(position, column)| (column.id, *position as u32)));
                table.identity().hash(&mut hasher);
                scanned = plan.rows;
                false
            }
            Operator::Filter { .. } | Operator::Map { .. } => false,
            Operator::Join(_) => {
                scanned >= SHARED_JOIN_ROWS.float() && plan.rows <= MOST_JOINED * scanned
            }
            Operator::Aggregate { .. } => plan.rows <= MOST_GROUPED * scanned,
            _ => return None,
        };
        deciding_expressions(plan).into_iter().for_each(|expr| self.origin(expr).hash(&mut hasher));
        if let Operator::Map { columns, .. } | Operator::Aggregate { keys: columns, .. } =
            &*plan.operator
        {
            columns
                .iter()
                .for_each(|(column, expr)| _ = self.origins.insert(column.id, self.origin(expr)));
        }
        if let Operator::Aggregate { aggregates, .. } = &*plan.operator {
            for (column, call) in aggregates {
                let parts: Vec<u32> =
                    call.expressions().into_iter().map(|expr| self.origin(expr)).collect();
                self.origins.insert(column.id, FxBuildHasher.hash_one((&call.kind, parts)) as u32);
            }
        }
        let shape = hasher.finish();
        if worthwhile {
            self.shapes.insert(&*plan.operator, shape);
            *self.copies.entry(shape).or_default() += 1;
        }
        Some((shape, scanned))
    }

    fn origin(&self, expr: &Expr) -> u32 {
        let mut anonymous = expr.clone();
        anonymous.rename_columns(&|id| id.0 = self.origins.get(id).copied().unwrap_or(0));
        FxBuildHasher.hash_one(anonymous) as u32
    }

    fn repeated_shape(&self, plan: &Plan) -> Option<Shape> {
        let shape = *self.shapes.get(&(&raw const *plan.operator))?;
        (self.copies[&shape] > 1).then_some(shape)
    }

    /// `filtered` says that a join above may pass its keys down, which a shared plan could not use.
    fn choose(&mut self, plan: &Plan, filtered: bool) {
        let has_keys =
            !matches!(&*plan.operator, Operator::Aggregate { keys, .. } if keys.is_empty());
        let filtered = filtered && has_keys;
        if let Some(shape) = self.repeated_shape(plan) {
            let (count, in_full) = self.chosen.entry(shape).or_default();
            (*count, *in_full) = (*count + 1, *in_full || !filtered);
            return;
        }
        deeper(|| match &*plan.operator {
            Operator::Join(join) if !join.keys.is_empty() => {
                let whole_table = matches!(*join.right.operator, Operator::Scan { .. });
                self.choose(&join.left, filtered || !whole_table);
                self.choose(
                    &join.right,
                    join.kind != JoinKind::Inner && join.left.rows < join.right.rows,
                );
            }
            _ => plan.inputs().into_iter().for_each(|input| self.choose(input, filtered)),
        });
    }
}

/// The expressions that decide which rows an operator gives.
fn deciding_expressions(plan: &Plan) -> Vec<&Expr> {
    match &*plan.operator {
        Operator::Map { .. } => Vec::new(),
        Operator::Aggregate { keys, .. } => keys.iter().map(|key| &key.1).collect(),
        _ => plan.expressions(),
    }
}

struct Sharer<'a, 'b> {
    context: &'a mut Context<'b>,
    finder: Finder,
    definitions: Vec<(Shape, SharedId, Plan)>,
}

impl Sharer<'_, '_> {
    fn rewrite(&mut self, plan: &mut Plan) {
        let Some(shape) = self.finder.repeated_shape(plan) else {
            return deeper(|| plan.inputs_mut().into_iter().for_each(|input| self.rewrite(input)));
        };
        if !matches!(self.finder.chosen.get(&shape), Some((2.., true))) {
            return;
        }
        if self.definitions.iter().all(|known| known.0 != shape) {
            self.definitions.push((
                shape,
                self.context.shared_id(),
                self.context.duplicate(plan).0,
            ));
        }
        for (_, id, definition) in self.definitions.iter_mut().filter(|known| known.0 == shape) {
            let mut merger = Merger { context: self.context, twins: Renaming::default() };
            if merger.merge(definition, plan) {
                let columns =
                    plan.columns().into_iter().map(|column| (merger.twins[&column.id].id, column));
                *plan.operator = Operator::SharedScan { id: *id, columns: columns.collect() };
            }
        }
    }
}

struct Merger<'a, 'b> {
    context: &'a mut Context<'b>,
    /// For each column of the copy, the one in the definition that has the same values.
    twins: Renaming,
}

impl Merger<'_, '_> {
    fn translate(&self, expr: &mut Expr) {
        expr.rename_columns(&|id| *id = self.twins[id].id);
    }

    fn translated(&self, expr: &Expr) -> Expr {
        let mut expr = expr.clone();
        self.translate(&mut expr);
        expr
    }

    /// Finds or adds the entry for `column` of the copy.
    fn adopt<T: PartialEq>(&mut self, entries: &mut Vec<(Column, T)>, column: Column, value: T) {
        let twin = match entries
            .iter()
            .find(|own| own.1 == value && own.0.data_type == column.data_type)
        {
            Some(own) => own.0,
            None => entries.push_mut((self.context.column_like(column), value)).0,
        };
        self.twins.insert(column.id, twin);
    }

    /// Whether both give the same rows. If so, `definition` now has all the columns of `copy`.
    fn merge(&mut self, definition: &mut Plan, copy: &Plan) -> bool {
        let mut inputs = definition.inputs_mut().into_iter().zip(copy.inputs());
        if !deeper(|| inputs.all(|(own, other)| self.merge(own, other)))
            || discriminant(&*definition.operator) != discriminant(&*copy.operator)
        {
            return false;
        }
        let others: Vec<Expr> =
            deciding_expressions(copy).into_iter().map(|expr| self.translated(expr)).collect();
        if !deciding_expressions(definition).into_iter().eq(&others) {
            return false;
        }
        match (&mut *definition.operator, &*copy.operator) {
            (
                Operator::Scan { table, columns, .. },
                Operator::Scan { table: other, columns: wanted, row_id: None },
            ) => {
                let mut entries =
                    columns.drain(..).map(|(position, column)| (column, position)).collect();
                wanted
                    .iter()
                    .for_each(|(position, column)| self.adopt(&mut entries, *column, *position));
                columns.extend(entries.into_iter().map(|(column, position)| (position, column)));
                return table.identity() == other.identity();
            }
            (Operator::Map { columns, .. }, Operator::Map { columns: wanted, .. }) => {
                wanted
                    .iter()
                    .for_each(|(column, expr)| self.adopt(columns, *column, self.translated(expr)));
            }
            (
                Operator::Aggregate { keys, aggregates, .. },
                Operator::Aggregate { keys: other, aggregates: wanted, .. },
            ) => {
                self.twins.extend(other.iter().zip(keys).map(|(other, own)| (other.0.id, own.0)));
                for (column, mut call) in wanted.iter().cloned() {
                    call.expressions_mut().into_iter().for_each(|expr| self.translate(expr));
                    self.adopt(aggregates, column, call);
                }
            }
            (Operator::Join(own), Operator::Join(other)) => {
                if let (JoinKind::Mark(own), JoinKind::Mark(other)) = (own.kind, other.kind) {
                    self.twins.insert(other.id, own);
                }
                let nulls_match =
                    |join: &Join| join.keys.iter().map(|key| key.nulls_match).collect::<Vec<_>>();
                return discriminant(&own.kind) == discriminant(&other.kind)
                    && nulls_match(own) == nulls_match(other)
                    && own
                        .bounds
                        .iter()
                        .zip(&other.bounds)
                        .all(|(a, b)| a.comparison == b.comparison);
            }
            (own, _) => return matches!(own, Operator::Filter { .. }),
        }
        true
    }
}
