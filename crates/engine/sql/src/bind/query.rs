//! A whole query: its `WITH`, its body, and the order and slice of its rows.

use fuselane_plan::{Comparison, Expr, FrameUnit, Operator, SortKey, WindowFunction};
use fuselane_types::{DataType, Error, Result, Value};

use super::renumber::is_correlated;
use super::scope::Scope;
use super::select::Item;
use super::typed::{Typed, constant, is_constant};
use super::window::PendingWindow;
use super::{Binder, Output, Rows, build};
use crate::syntax::place::{At, Located};
use crate::syntax::tree::{self, ExprKind, Literal, OrderBy, QueryBody};
use crate::{NullOrder, limits};

/// `LIMIT`, `OFFSET` and `FETCH`.
#[derive(Clone, Copy, Default)]
pub struct Slice {
    limit: Option<u64>,
    offset: u64,
    with_ties: bool,
}

/// The position that a bare number names in a select list of `count` columns.
pub fn ordinal(syntax: &tree::Expr, count: usize, clause: &str) -> Result<Option<usize>> {
    let digits = match &syntax.kind {
        ExprKind::Literal(Literal::Integer(number)) if (1..=count as i64).contains(number) => {
            return Ok(Some(*number as usize - 1));
        }
        ExprKind::Positional(number) if (1..=count as u64).contains(number) => {
            return Ok(Some(*number as usize - 1));
        }
        ExprKind::Literal(Literal::Integer(number)) => number.to_string(),
        ExprKind::Literal(Literal::Number(digits)) => digits.to_string(),
        _ => return Ok(None),
    };
    syntax.error(format!("{clause} position {digits} is not between 1 and {count}"))
}

impl Binder<'_> {
    pub(super) fn query(&mut self, query: &tree::Query) -> Result<Rows> {
        let body = |binder: &mut Self| {
            let order = query.order.as_ref();
            let percent = query.slice.as_ref().filter(|slice| slice.is_percent);
            let slice = if percent.is_some() { Slice::default() } else { binder.slice(query)? };
            let rows = match &query.body {
                QueryBody::Select(select) => binder.select(select, order, slice)?,
                body => {
                    let rows = binder.query_body(body)?;
                    binder.order_outputs(rows, order, slice)?
                }
            };
            let Some(tree::Slice { limit: Some(percent), offset, .. }) = percent.map(Box::as_ref)
            else {
                return Ok(rows);
            };
            let limit = Some(binder.share_of_rows(&rows.plan, percent)?);
            let offset = binder.row_count(offset.as_ref(), "OFFSET")?.unwrap_or(0);
            Ok(binder.sort_and_slice(rows, Vec::new(), Slice { limit, offset, with_ties: false }))
        };
        self.inner_query(|binder| binder.with_ctes(query.with.as_ref(), body)).at(query)
    }

    /// Counts nesting again, since views add to what the parser saw.
    pub(super) fn inner_query(
        &mut self,
        bind: impl FnOnce(&mut Self) -> Result<Rows>,
    ) -> Result<Rows> {
        if self.query_depth > limits::NESTING {
            return Err(limits::too_deep());
        }
        self.query_depth += 1;
        let rows = bind(self);
        self.query_depth -= 1;
        rows
    }

    pub(super) fn query_body(&mut self, body: &QueryBody) -> Result<Rows> {
        match body {
            QueryBody::Select(select) => self.select(select, None, Slice::default()),
            QueryBody::Bracketed(query) => self.query(query),
            QueryBody::Chain(first, operations) => self.set_operations(first, operations),
            QueryBody::Keyed(keyed) if keyed.keys.is_empty() => self.query(&keyed.query),
            QueryBody::Keyed(_) => body.error("USING KEY needs WITH RECURSIVE, and a UNION"),
            QueryBody::Values(rows) => self.values(rows, None),
        }
    }

    /// Orders a set operation or `VALUES` by expressions over its columns.
    pub(super) fn order_outputs(
        &mut self,
        rows: Rows,
        order: Option<&OrderBy>,
        slice: Slice,
    ) -> Result<Rows> {
        let mut keys = Vec::new();
        if order.is_some() {
            let item = |output: &Output| Item {
                name: output.name.clone(),
                value: output.value(),
                syntax: None,
            };
            let items: Vec<_> = rows.outputs.iter().map(item).collect();
            let scope = Scope::new(None, rows.outputs.clone());
            keys =
                self.over_rows(scope, "this ORDER BY", |binder| binder.order_by(order, &items))?.0;
        }
        Ok(self.sort_and_slice(rows, keys, slice))
    }

    pub(super) fn slice(&mut self, query: &tree::Query) -> Result<Slice> {
        let Some(slice) = &query.slice else { return Ok(Slice::default()) };
        let offset = self.row_count(slice.offset.as_ref(), "OFFSET")?.unwrap_or(0);
        let limit = self.row_count(slice.limit.as_ref(), "LIMIT")?;
        Ok(Slice { limit, offset, with_ties: slice.with_ties })
    }

    pub(super) fn row_count(
        &mut self,
        syntax: Option<&tree::Expr>,
        clause: &str,
    ) -> Result<Option<u64>> {
        let Some(syntax) = syntax else { return Ok(None) };
        let value = self.standalone(syntax, clause)?;
        let count = match value.data_type().is_numeric() {
            true => value.cast(DataType::BigInt),
            false => value.expect(DataType::BigInt, clause),
        };
        match count.and_then(|count| self.value_now(count, clause)).at(syntax)? {
            Value::Int(count) if count < 0 => {
                syntax.error(format!("{clause} must not be negative"))
            }
            Value::Int(count) => Ok(Some(count as u64)),
            _ => Ok(None),
        }
    }

    /// The value of an expression that may have subqueries, but depends on no row.
    pub(super) fn value_now(&mut self, expr: Expr, clause: &str) -> Result<Value> {
        if is_constant(&expr) {
            return constant(&expr);
        }
        let mut computed = Vec::new();
        let outputs = vec![Output::new(clause, self.define(&mut computed, expr))];
        let rows = Rows { plan: build::map(build::one_row(), computed), outputs };
        let value = self.evaluate_now(rows)?.and_then(|rows| rows.into_iter().flatten().next());
        value.ok_or_else(|| Error::binding(format!("{clause} cannot depend on a row")))
    }

    /// Runs a query whose few rows binding needs, unless it depends on a query around it.
    pub(super) fn evaluate_now(&mut self, rows: Rows) -> Result<Option<Vec<Vec<Value>>>> {
        let plan = self.with_definitions(rows.plan).filter(|plan| !is_correlated(plan));
        let query = plan.map(|plan| self.finish(Rows { plan, outputs: rows.outputs }));
        query.map(|query| self.catalog.evaluate(query)).transpose()
    }

    pub(super) fn sort_and_slice(
        &mut self,
        mut rows: Rows,
        mut keys: Vec<SortKey>,
        slice: Slice,
    ) -> Rows {
        let Slice { mut limit, offset, with_ties } = slice;
        keys.retain(|key| key.expr.as_literal().is_none());
        if with_ties && let Some(count @ 1..) = limit {
            let rank = self.new_column(DataType::BigInt);
            let calls = vec![(rank, build::window_call(WindowFunction::Rank, FrameUnit::Range))];
            let ranked =
                PendingWindow { partition: Vec::new(), order: keys.clone(), calls }.over(rows.plan);
            let last = i64::try_from(count + offset).unwrap_or(i64::MAX);
            rows.plan = build::filter(
                ranked,
                vec![build::compare_count(rank, Comparison::LessOrEqual, last)],
            );
            limit = None;
        }
        if !keys.is_empty() {
            rows.plan = Operator::Sort { input: rows.plan, keys }.into();
        }
        if limit.is_some() || offset > 0 {
            rows.plan = Operator::Limit { input: rows.plan, limit, offset }.into();
        }
        rows
    }

    pub(super) fn sort_keys(
        &mut self,
        keys: &[tree::SortKey],
        mut bind: impl FnMut(&mut Self, &tree::Expr) -> Result<Typed>,
    ) -> Result<Vec<SortKey>> {
        let mut bound = Vec::new();
        for key in keys {
            let (descending, nulls_first) = self.direction(key.direction);
            // Rows are ordered field by field, and a constant field is no position.
            for field in key.value.fields() {
                let is_field = key.value.as_row().is_some();
                let value = if is_field { self.expr(field) } else { bind(self, field) };
                bound.push(SortKey { expr: value?.key().at(field)?, descending, nulls_first });
            }
        }
        Ok(bound)
    }

    /// Whether the order is descending, and whether NULL comes first.
    pub(super) fn direction(&self, direction: tree::Direction) -> (bool, bool) {
        let tree::Direction { descending, nulls_first } = direction;
        let by_default = match self.settings.null_order {
            NullOrder::Largest => descending,
            NullOrder::Smallest => !descending,
            NullOrder::First => true,
            NullOrder::Last => false,
        };
        (descending, nulls_first.unwrap_or(by_default))
    }
}
