//! `IN`, `ANY` and `ALL`: a three-valued result from two-valued marks and from counts.

use fuselane_plan::*;
use fuselane_types::{DataType, Result};

use super::subquery::{Host, keep_only_existence};
use crate::exprs::*;
use crate::nulls::Nullability;
use crate::plans::{self, PlanExt};
use crate::simplify::{Need, simplify};

/// `outer <comparison> inner`, where only `inner` comes from the subquery.
struct Test {
    comparison: Comparison,
    outer: Expr,
    inner: Expr,
}

impl Test {
    fn of(condition: &Expr, own: &ColumnSet) -> Option<Self> {
        let ExprKind::Compare(comparison, left, right) = &condition.kind else { return None };
        [(*comparison, left, right), (comparison.mirrored(), right, left)]
            .into_iter()
            .filter(|way| !matches!(way.0, Comparison::Distinct | Comparison::NotDistinct))
            .find(|(_, outer, inner)| !outer.uses(own) && inner.uses_only(own))
            .map(|(comparison, outer, inner)| Self {
                comparison,
                outer: (**outer).clone(),
                inner: (**inner).clone(),
            })
    }
}

impl Host<'_, '_> {
    /// The three-valued OR of `condition` over the rows of `subquery`.
    pub fn any(&mut self, mut subquery: Plan, mut condition: Expr, need: Need) -> Result<Expr> {
        let own = subquery.column_set();
        self.compute_operands(&mut condition, &mut subquery, &own)?;
        simplify(&mut condition, Need::Value, &Nullability::default());
        let own = subquery.column_set();
        let test = Test::of(&condition, &own);
        if let Some(test) = &test
            && test.comparison != Comparison::Equal
            && !matches!(test.inner.data_type, DataType::Null | DataType::Interval)
        {
            return self.compare_with_extremes(subquery, test);
        }
        if need == Need::IsTrue {
            return self.exists(subquery, vec![condition]);
        }
        let (outer_nulls, inner_nulls) = (Nullability::of(&self.plan), Nullability::of(&subquery));
        let never_null = |expr: &Expr| outer_nulls.never_null(expr) || inner_nulls.never_null(expr);
        let tests: Option<Vec<Test>> =
            condition.conjuncts().iter().map(|part| Test::of(part, &own)).collect();
        let nullable = |side: fn(&Test) -> &Expr| -> Vec<Expr> {
            let sides = tests.iter().flatten().map(side);
            sides.filter(|side| !never_null(side)).cloned().map(is_null).collect()
        };
        let (outer_null, inner_null) = (nullable(|test| &test.outer), nullable(|test| &test.inner));
        if tests.is_some() && outer_null.is_empty() && inner_null.is_empty() {
            return self.exists(subquery, vec![condition]);
        }
        let free = subquery.free_columns();
        if tests.is_none() || !free.is_disjoint(&self.plan.column_set()) {
            return self.test_every_pair(subquery, condition, need);
        }

        // Only a NULL on one side can make the answer unknown, so the full join stays a hash join.
        let rows = Rows::new(self, subquery);
        let found =
            self.over(&rows, |host, plan, renamed| host.exists(plan, vec![renamed(&condition)]))?;
        let mut unknown = Vec::new();
        if !inner_null.is_empty() {
            let conditions =
                if test.is_some() { Vec::new() } else { vec![is_null(condition.clone())] };
            unknown.push(self.over(&rows, |host, plan, renamed| {
                let plan = plan.filter(vec![renamed(&or(inner_null))]);
                host.exists(plan, conditions.iter().map(renamed).collect())
            })?);
        }
        if !outer_null.is_empty() {
            let outer_null = or(outer_null);
            unknown.push(self.over(&rows, |host, plan, renamed| match test {
                Some(_) => {
                    Ok(and(vec![outer_null, host.exists(keep_only_existence(plan), Vec::new())?]))
                }
                None => host.exists_for_few(plan, renamed(&is_null(condition.clone())), outer_null),
            })?);
        }
        if let Some(id) = rows.shared {
            self.plan = Operator::With { id, definition: rows.plan, body: self.plan.take() }.into();
        }
        Ok(three_valued(found, or(unknown), need))
    }

    /// Computes the operands that may not be repeated or moved, each on its own side.
    fn compute_operands(
        &mut self,
        expr: &mut Expr,
        subquery: &mut Plan,
        own: &ColumnSet,
    ) -> Result<()> {
        if !expr.has_subquery() && !self.context.is_pinned(expr) {
            return Ok(());
        }
        if !expr.uses(own) {
            self.lift(expr, Need::Value)?;
            let mut value = expr.take();
            if !self.guards.is_empty() {
                value = only_if(and(self.guards.clone()), value);
            }
            *expr = Expr::column(self.compute(value));
        } else if expr.uses_only(own) && !expr.has_subquery() {
            let entry = self.context.define(expr.take());
            *expr = Expr::column(entry.0);
            *subquery = subquery.take().map(vec![entry]);
        } else {
            for operand in expr.operands_mut() {
                self.compute_operands(operand, subquery, own)?;
            }
        }
        Ok(())
    }

    /// `x < ANY (...)` needs only the greatest value, and `x <> ANY (...)` both extremes.
    fn compare_with_extremes(&mut self, subquery: Plan, test: &Test) -> Result<Expr> {
        let mut aggregates = Vec::new();
        let mut add = |kind, arguments: &[Expr], data_type| {
            let column = self.context.column(data_type);
            aggregates.push((column, plans::call(kind, arguments.to_vec())));
            Expr::column(column)
        };
        let inner = std::slice::from_ref(&test.inner);
        let rows = add(AggregateKind::CountRows, &[], DataType::BigInt);
        let values = add(AggregateKind::Count, inner, DataType::BigInt);
        let extremes = match test.comparison {
            Comparison::Less | Comparison::LessOrEqual => vec![AggregateKind::Max],
            Comparison::Greater | Comparison::GreaterOrEqual => vec![AggregateKind::Min],
            _ => vec![AggregateKind::Min, AggregateKind::Max],
        };
        let compare = |kind| {
            Expr::compare(
                test.comparison,
                test.outer.clone(),
                add(kind, inner, test.inner.data_type),
            )
        };
        let mut outcomes: Vec<Expr> = extremes.into_iter().map(compare).collect();
        let has_null = Expr::compare(Comparison::Less, values, rows.clone());
        outcomes.push(and(vec![has_null, null(DataType::Boolean)]));
        let value = and(vec![Expr::compare(Comparison::Greater, rows, bigint(0)), or(outcomes)]);
        self.aggregate(subquery.aggregate(Vec::new(), aggregates), value)
    }

    fn test_every_pair(&mut self, subquery: Plan, condition: Expr, need: Need) -> Result<Expr> {
        let possible = Expr::compare(Comparison::Distinct, condition.clone(), Expr::boolean(false));
        if need == Need::IsFalse {
            return self.exists(subquery, vec![possible]);
        }
        let mut count = |filter: Option<Expr>| {
            let call = Aggregate { filter, ..plans::call(AggregateKind::CountRows, Vec::new()) };
            (self.context.column(DataType::BigInt), call)
        };
        let counts = vec![count(Some(condition)), count(None)];
        let some = |position: usize| {
            Expr::compare(Comparison::Greater, Expr::column(counts[position].0), bigint(0))
        };
        let value = three_valued(some(0), some(1), need);
        self.aggregate(subquery.filter(vec![possible]).aggregate(Vec::new(), counts), value)
    }

    /// A test without equalities that compares only the outer rows where `wanted` holds.
    fn exists_for_few(&mut self, subquery: Plan, condition: Expr, wanted: Expr) -> Result<Expr> {
        let guard = self.compute(wanted);
        // Grouping forces a join with the domain, which the guard keeps small.
        let key = self.context.define(Expr::boolean(true));
        let conditions = vec![Expr::column(guard), condition];
        let grouped = subquery.filter(conditions).aggregate(vec![key], Vec::new());
        self.exists(grouped, Vec::new())
    }

    /// Calls `join` with a new reader of `rows`, and a way to move expressions to its columns.
    fn over(
        &mut self,
        rows: &Rows,
        join: impl FnOnce(&mut Self, Plan, &dyn Fn(&Expr) -> Expr) -> Result<Expr>,
    ) -> Result<Expr> {
        let (plan, renaming) = self.context.reader(&rows.plan, rows.shared);
        let substitution = as_substitution(&renaming);
        join(self, plan, &|expr| {
            let mut renamed = expr.clone();
            renamed.substitute(&substitution);
            renamed
        })
    }
}

/// An independent subquery that is read more than once.
struct Rows {
    plan: Plan,
    shared: Option<SharedId>,
}

impl Rows {
    fn new(host: &mut Host, plan: Plan) -> Self {
        Self { shared: plan.simple_source().is_none().then(|| host.context.shared_id()), plan }
    }
}

fn three_valued(found: Expr, unknown: Expr, need: Need) -> Expr {
    match need {
        Need::IsFalse => or(vec![found, unknown]),
        _ => or(vec![found, and(vec![unknown, null(DataType::Boolean)])]),
    }
}
