//! Predicates, row values and subqueries in expressions.

use fuselane_plan::{Arithmetic, Comparison, Expr, ExprKind, Plan, Subquery, SubqueryKind};
use fuselane_types::{DataType, Error, Result, Value};

use super::arithmetic::arithmetic;
use super::compare::compare;
use super::expr::choose;
use super::typed::{Typed, call, cast};
use super::{Binder, Output, Rows, build, literal};
use crate::syntax::place::Located;
use crate::syntax::tree::{self, BinaryOperator, Test};

/// What follows `ANY` or `ALL`.
pub enum Candidates<'s> {
    Query(&'s tree::Query),
    List(&'s [tree::Expr]),
}

pub fn opposite(comparison: Comparison) -> Comparison {
    use Comparison::*;
    match comparison {
        Equal => NotEqual,
        NotEqual => Equal,
        Less => GreaterOrEqual,
        LessOrEqual => Greater,
        Greater => LessOrEqual,
        GreaterOrEqual => Less,
        Distinct => NotDistinct,
        NotDistinct => Distinct,
    }
}

impl Binder<'_> {
    /// A row value, or one value as a row.
    pub(super) fn row(&mut self, syntax: &tree::Expr) -> Result<Vec<Typed>> {
        self.exprs(syntax.fields())
    }

    /// What follows `IS`.
    pub(super) fn test(&mut self, operand: &tree::Expr, test: Test) -> Result<Expr> {
        match test {
            Test::Null | Test::NotNull => self.null_test(operand, test == Test::NotNull),
            Test::Truth(truth) => self.truth_test(operand, truth),
            Test::Normalized => self.is_normalized(operand),
        }
    }

    fn is_normalized(&mut self, operand: &tree::Expr) -> Result<Expr> {
        let text =
            self.expr(operand)?.expect(DataType::Text, "the operand of IS NORMALIZED")?.into();
        let normal = call("nfc_normalize", vec![self.copy(&text)?])?;
        Ok(Expr::compare(Comparison::Equal, text.expr, normal.expr))
    }

    fn null_test(&mut self, operand: &tree::Expr, negated: bool) -> Result<Expr> {
        let test = |field: Typed| build::negated_if(negated, build::is_null(field.expr));
        Ok(build::and(self.row(operand)?.into_iter().map(test).collect()))
    }

    fn truth_test(&mut self, operand: &tree::Expr, truth: Option<bool>) -> Result<Expr> {
        let operand = self.condition(operand, "the operand of IS")?;
        Ok(match truth {
            Some(truth) => Expr::compare(Comparison::NotDistinct, operand, Expr::boolean(truth)),
            None => build::is_null(operand),
        })
    }

    pub(super) fn comparison(
        &mut self,
        comparison: Comparison,
        left: &tree::Expr,
        right: &tree::Expr,
    ) -> Result<Expr> {
        use tree::ExprKind::{Row, Subquery};
        match (&left.kind, &right.kind) {
            (Row(_), Subquery(query)) => self.compare_with_query(comparison, left, query),
            (Subquery(query), Row(_)) => {
                self.compare_with_query(comparison.mirrored(), right, query)
            }
            (Row(_), _) | (_, Row(_)) => {
                let (left, right) = (self.row(left)?, self.row(right)?);
                self.compare_rows(comparison, left, right)
            }
            _ => {
                let (left, right) = self.operands(left, right)?;
                compare(comparison, left, right)
            }
        }
    }

    fn compare_with_query(
        &mut self,
        comparison: Comparison,
        row: &tree::Expr,
        query: &tree::Query,
    ) -> Result<Expr> {
        let row = self.row(row)?;
        let fields = self.subquery_row(query)?;
        self.compare_rows(comparison, row, fields)
    }

    pub(super) fn between(&mut self, operands: &[tree::Expr; 3], symmetric: bool) -> Result<Expr> {
        let [operand, low, high] = operands;
        let (operand, low, high) = (self.row(operand)?, self.row(low)?, self.row(high)?);
        if !symmetric {
            return self.within_ends(operand, low, high);
        }
        let copies = (self.copy_row(&operand)?, self.copy_row(&high)?, self.copy_row(&low)?);
        let reversed = self.within_ends(copies.0, copies.1, copies.2)?;
        Ok(build::or(vec![self.within_ends(operand, low, high)?, reversed]))
    }

    /// Each period includes its start and not its end, unless they are equal.
    pub(super) fn overlaps(&mut self, left: &tree::Expr, right: &tree::Expr) -> Result<Expr> {
        let ([a, a_end], [b, b_end]) = (self.period(left)?, self.period(right)?);
        let mut test =
            |comparison, x: &Typed, y: &Typed| compare(comparison, self.copy(x)?, self.copy(y)?);
        let mut starts_inside = |own, start, end| -> Result<Expr> {
            let later = test(Comparison::Greater, own, start)?;
            Ok(build::and(vec![later, test(Comparison::Less, own, end)?]))
        };
        let inside = [starts_inside(&a, &b, &b_end)?, starts_inside(&b, &a, &a_end)?];
        let has_ends = [&a_end, &b_end].map(|end| test(Comparison::Equal, end, end));
        let mut together = has_ends.into_iter().collect::<Result<Vec<_>>>()?;
        together.push(test(Comparison::Equal, &a, &b)?);
        Ok(build::or(inside.into_iter().chain([build::and(together)]).collect()))
    }

    /// The earlier and the later end. One that is NULL counts as the later.
    fn period(&mut self, syntax: &tree::Expr) -> Result<[Typed; 2]> {
        let Ok([start, mut end]) = <[Typed; 2]>::try_from(self.row(syntax)?) else {
            return syntax.error("OVERLAPS compares pairs of a start and an end");
        };
        if end.data_type() == DataType::Interval {
            end = arithmetic(Arithmetic::Add, self.copy(&start)?, end)?;
        }
        let ends = [start, end];
        let is_reversed = compare(Comparison::Greater, self.copy(&ends[0])?, self.copy(&ends[1])?)?;
        let is_open = build::is_null(self.copy(&ends[0])?.expr);
        let later = choose(vec![build::or(vec![is_reversed, is_open])], ends.to_vec(), "OVERLAPS")?;
        Ok([call("least", ends.into())?, later])
    }

    fn within_ends(&mut self, row: Vec<Typed>, low: Vec<Typed>, high: Vec<Typed>) -> Result<Expr> {
        let again = self.copy_row(&row)?;
        Ok(build::and(vec![
            self.compare_rows(Comparison::GreaterOrEqual, row, low)?,
            self.compare_rows(Comparison::LessOrEqual, again, high)?,
        ]))
    }

    /// `ANY`, and `ALL` as the negation of an `ANY`.
    pub(super) fn quantified(&mut self, syntax: &tree::Quantified) -> Result<Expr> {
        let &tree::Quantified { ref value, operator, all, ref candidates } = syntax;
        let candidates = match &candidates.kind {
            tree::ExprKind::Subquery(query) => Candidates::Query(query),
            tree::ExprKind::List(items) => Candidates::List(items),
            _ => return self.quantified_over_list(syntax),
        };
        let BinaryOperator::Compare(comparison) = operator else {
            return Ok(build::negated_if(all, self.any_pattern(value, operator, candidates, all)?));
        };
        let comparison = if all { opposite(comparison) } else { comparison };
        let any = match candidates {
            Candidates::Query(query) => self.any_row(comparison, value, query),
            Candidates::List(items) => self.any_item(comparison, value, items),
        };
        Ok(build::negated_if(all, any?))
    }

    fn any_item(
        &mut self,
        comparison: Comparison,
        left: &tree::Expr,
        items: &[tree::Expr],
    ) -> Result<Expr> {
        let mut left = self.row(left)?;
        if comparison == Comparison::Equal && left.len() == 1 {
            let own = left[0].data_type();
            let items =
                items.iter().map(|item| self.list_item(item, own)).collect::<Result<_>>()?;
            return self.in_list(left.remove(0), items);
        }
        let mut alternatives = Vec::new();
        for item in items {
            let (left, right) = (self.copy_row(&left)?, self.row(item)?);
            alternatives.push(
                self.compare_rows(comparison, left, right).map_err(|error| item.blame(error))?,
            );
        }
        Ok(build::or(alternatives))
    }

    /// As in PostgreSQL, a number with an exponent is a REAL in a list that is searched for one.
    fn list_item(&mut self, syntax: &tree::Expr, searched: DataType) -> Result<Typed> {
        let item = self.expr(syntax)?;
        if searched != DataType::Real || literal::number_text(syntax).is_none() {
            return Ok(item);
        }
        let rounded = cast(item.expr.clone(), searched)?;
        let is_in_range = matches!(rounded.as_literal(), Some(Value::Float(it)) if it.is_normal());
        Ok(if is_in_range { rounded.into() } else { item })
    }

    fn any_row(
        &mut self,
        comparison: Comparison,
        left: &tree::Expr,
        query: &tree::Query,
    ) -> Result<Expr> {
        let left = self.row(left)?;
        let Rows { plan, outputs } = self.query(query)?;
        let condition =
            self.compare_rows(comparison, left, outputs.iter().map(Output::value).collect())?;
        Ok(self.subquery(plan, SubqueryKind::Any(condition)))
    }

    pub(super) fn exists(&mut self, query: &tree::Query) -> Result<Expr> {
        let plan = self.query(query)?.plan;
        Ok(self.subquery(plan, SubqueryKind::Exists))
    }

    pub(super) fn scalar_subquery(&mut self, query: &tree::Query) -> Result<Typed> {
        let mut fields = self.subquery_row(query)?;
        match fields.len() {
            1 => Ok(fields.remove(0)),
            count => Err(Error::binding(format!(
                "a subquery used as a value must have one column, not {count}"
            ))),
        }
    }

    /// The values of a subquery's only row.
    pub(super) fn subquery_row(&mut self, query: &tree::Query) -> Result<Vec<Typed>> {
        let Rows { plan, outputs } = self.query(query)?;
        let first = self.subquery(plan, SubqueryKind::Scalar(outputs[0].column));
        let mut fields = vec![Typed { expr: first, ..outputs[0].value() }];
        for output in &outputs[1..] {
            let mut expr = self.copy(&fields[0])?.expr;
            if let ExprKind::Subquery(subquery) = &mut expr.kind {
                subquery.kind = SubqueryKind::Scalar(output.column);
            }
            expr.data_type = output.column.data_type;
            super::renumber::refresh(&mut expr, &mut self.next_id);
            fields.push(Typed::collated(expr, output.collation.clone()));
        }
        Ok(fields)
    }

    pub(super) fn subquery(&mut self, plan: Plan, kind: SubqueryKind) -> Expr {
        let data_type = match &kind {
            SubqueryKind::Scalar(column) => column.data_type,
            _ => DataType::Boolean,
        };
        Expr::new(
            ExprKind::Subquery(Box::new(Subquery { id: self.new_id(), plan, kind })),
            data_type,
        )
    }
}
