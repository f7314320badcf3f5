//! Scalar expressions.

use fuselane_functions::rounds;
use fuselane_plan::{Arithmetic, Comparison, Expr};
use fuselane_types::{DataType, Error, Result};

use super::arithmetic::{arithmetic, negative, positive, whole_quotient};
use super::collections::{at_path, is_json, is_json_pair};
use super::compare::compare;
use super::data_type::{built_in_type, collation_name, explicit_cast, is_bare_numeric};
use super::pattern::matches_pattern;
use super::typed::{Collation, Origin, Typed, call, folded, unify};
use super::{Binder, build, fold, lists, literal, structs};
use crate::limits;
use crate::syntax::place::{At, Located};
use crate::syntax::tree::{self, BinaryOperator, ExprKind, QualifiedName, UnaryOperator};

fn drops_digits(syntax: &tree::Expr) -> bool {
    match &syntax.kind {
        ExprKind::Call(call) => rounds(&fold(&call.name.own().value)),
        ExprKind::Cast(cast) => {
            !is_bare_numeric(&cast.target)
                && built_in_type(&cast.target).is_ok_and(DataType::is_exact)
        }
        _ => false,
    }
}

impl Binder<'_> {
    pub(super) fn expr(&mut self, syntax: &tree::Expr) -> Result<Typed> {
        if self.expression_depth >= limits::EXPRESSION_DEPTH {
            return Err(syntax.blame(limits::expression_too_deep()));
        }
        self.count_parts(1).at(syntax)?;
        self.expression_depth += 1;
        let beside_rounded = std::mem::take(&mut self.has_rounded);
        let beside_guessed = std::mem::take(&mut self.has_guessed);
        let was_rounded_later = self.is_rounded_later;
        self.is_rounded_later |= drops_digits(syntax);
        let bound = self.dispatch(syntax);
        self.is_rounded_later = was_rounded_later;
        self.expression_depth -= 1;
        let value = bound.at(syntax)?;
        // A cast says how many digits are wanted.
        let rounded = (value.rounded || self.has_rounded)
            && matches!(value.data_type(), DataType::Decimal { .. })
            && !matches!(syntax.kind, ExprKind::Cast(_));
        self.has_rounded = beside_rounded || rounded;
        // As in PostgreSQL, a computed decimal has no declared digits.
        let guessed = value.guessed
            || match (&syntax.kind, value.data_type()) {
                (ExprKind::Column(_) | ExprKind::Cast(_), _) => false,
                (_, DataType::Decimal { .. }) => true,
                (_, own) => own.is_integer() && self.has_guessed,
            };
        self.has_guessed = beside_guessed || guessed;
        Ok(Typed { expr: folded(value.expr), rounded, guessed, ..value })
    }

    pub(super) fn exprs<'s>(
        &mut self,
        items: impl IntoIterator<Item = &'s tree::Expr>,
    ) -> Result<Vec<Typed>> {
        let mut values = Vec::new();
        for item in items {
            match &item.kind {
                ExprKind::Unpacked(inner) => {
                    values.extend(self.expanded(inner)?.into_iter().map(|(_, value)| value));
                }
                _ => values.push(self.expr(item)?),
            }
        }
        Ok(values)
    }

    pub(super) fn condition(&mut self, syntax: &tree::Expr, context: &str) -> Result<Expr> {
        self.expr(syntax)?.expect(DataType::Boolean, context).at(syntax)
    }

    fn dispatch(&mut self, syntax: &tree::Expr) -> Result<Typed> {
        use ExprKind::*;
        match &syntax.kind {
            Column(name) => self.named_value(name),
            Positional(position) => self.positional_column(*position),
            Unpacked(_) => {
                syntax.error("*COLUMNS and UNPACK go among the arguments of a call, or in a list")
            }
            Literal(value) => literal::literal(value),
            Parameter(position) => self.parameter(*position),
            Columns(pattern) => self.matched_column(pattern),
            And(operands) => self.connective(operands, true).map(Typed::from),
            Or(operands) => self.connective(operands, false).map(Typed::from),
            Unary(operator, operand) => self.unary(*operator, operand),
            Binary(operator, operands) => self.binary(*operator, operands),
            Is(operand, test) => self.test(operand, *test).map(Typed::from),
            Between { operands, symmetric } => self.between(operands, *symmetric).map(Typed::from),
            Match(kind, operands) => matches_pattern(*kind, self.exprs(operands)?).map(Typed::from),
            Quantified(quantified) => self.quantified(quantified).map(Typed::from),
            Exists(query) => self.exists(query).map(Typed::from),
            Subquery(query) => self.scalar_subquery(query),
            Case(case) => self.case(case),
            Cast(cast) if let Some(value) = self.catalog_cast(cast)? => Ok(value),
            Cast(cast) => {
                let value = self.value_to_convert(&cast.value)?;
                let target = self.data_type(&cast.target)?;
                // Under `try`, even a misspelt literal is no error yet.
                let value = Typed { untyped: value.untyped && !self.is_attempted, ..value };
                explicit_cast(value, &cast.target, target, cast.or_null, self.is_rounded_later)
            }
            Collate(collated) => collate(self.expr(&collated.0)?, &collated.1),
            Interval(interval) => self.interval(interval),
            Call(call) => self.call(call),
            Star(_) => syntax.refuse("* in an expression"),
            Row(fields) => structs::row(self.exprs(fields)?),
            List(items) => lists::list(self.exprs(items)?),
            Struct(fields) => structs::structure(self.named_values(fields)?),
            Subscript(operands) => {
                structs::subscript(self.list_operand(&operands[0])?, self.expr(&operands[1])?)
            }
            Slice(slice) => self.list_slice(&slice.0, &slice.1),
            ListQuery(query) => self.list_query(query),
            Lambda(_) => syntax.error("a lambda can only be passed to a function that takes one"),
        }
    }

    /// `AND` or `OR`. Brackets around more of the same make no difference.
    fn connective(&mut self, operands: &[tree::Expr], is_and: bool) -> Result<Expr> {
        let context = if is_and { "an operand of AND" } else { "an operand of OR" };
        let (mut pending, mut bound): (Vec<_>, _) = (operands.iter().rev().collect(), Vec::new());
        while let Some(next) = pending.pop() {
            match (&next.kind, is_and) {
                (ExprKind::And(inner), true) | (ExprKind::Or(inner), false) => {
                    pending.extend(inner.iter().rev());
                }
                _ => bound.push(self.condition(next, context)?),
            }
        }
        Ok(if is_and { build::and(bound) } else { build::or(bound) })
    }

    fn binary(&mut self, operator: BinaryOperator, operands: &[tree::Expr; 2]) -> Result<Typed> {
        let [left, right] = operands;
        match operator {
            BinaryOperator::Compare(comparison) => {
                self.comparison(comparison, left, right).map(Typed::from)
            }
            BinaryOperator::Overlaps => self.overlaps(left, right).map(Typed::from),
            BinaryOperator::Alike if left.as_row().or(right.as_row()).is_some() => {
                self.comparison(Comparison::NotDistinct, left, right).map(Typed::from)
            }
            BinaryOperator::Concat => {
                let (left, right) = self.operands(left, right)?;
                match is_json_pair(&left, &right) {
                    true => call("jsonb_concat", vec![left, right]),
                    false => self.concatenation(left, right),
                }
            }
            _ => {
                let (mut left, right) = self.operands(left, right)?;
                let is_integral = |value: &Typed| value.data_type().is_integer() || value.is_open();
                if self.settings.divides_as_floats
                    && operator == BinaryOperator::Arithmetic(Arithmetic::Divide)
                    && is_integral(&left)
                    && is_integral(&right)
                {
                    left = left.cast(DataType::Double)?.into();
                }
                apply_operator(operator, left, right)
            }
        }
    }

    fn unary(&mut self, operator: UnaryOperator, operand: &tree::Expr) -> Result<Typed> {
        use UnaryOperator::*;
        if operator == Minus
            && let Some(number) = literal::negated(operand)
        {
            return Ok(number?.into());
        }
        let value = self.expr(operand)?;
        match operator {
            Not => Ok(build::not(value.expect(DataType::Boolean, "the operand of NOT")?).into()),
            Plus => positive(value),
            Minus => negative(value),
            BitNot => call("bit_not", vec![value]),
            Factorial => call("factorial", vec![value]),
        }
    }

    fn case(&mut self, case: &tree::Case) -> Result<Typed> {
        let tree::Case { operand, branches, otherwise } = case;
        let operand = operand.as_ref().map(|operand| self.row(operand)).transpose()?;
        let (mut conditions, mut results) = (Vec::new(), Vec::new());
        for (condition, result) in branches {
            conditions.push(match &operand {
                Some(operand) => {
                    let (operand, candidate) = (self.copy_row(operand)?, self.row(condition)?);
                    self.compare_rows(Comparison::Equal, operand, candidate).at(condition)?
                }
                None => self.condition(condition, "the condition of WHEN")?,
            });
            results.push(self.expr(result)?);
        }
        results.push(match otherwise {
            Some(otherwise) => self.expr(otherwise)?,
            None => build::null(DataType::Null).into(),
        });
        choose(conditions, results, "CASE")
    }
}

pub fn apply_operator(operator: BinaryOperator, left: Typed, right: Typed) -> Result<Typed> {
    use BinaryOperator::*;
    let name = match operator {
        Arithmetic(self::Arithmetic::Subtract) if is_json(&left) => "jsonb_delete",
        Arithmetic(operation) => return arithmetic(operation, left, right),
        Compare(comparison) => return compare(comparison, left, right).map(Typed::from),
        WholeQuotient => return whole_quotient(left, right),
        Match { kind, negated } => {
            return Ok(build::negated_if(negated, matches_pattern(kind, vec![left, right])?).into());
        }
        Overlaps => return Err(Error::binding("OVERLAPS compares pairs of a start and an end")),
        Power => "power",
        Concat => "concat_op",
        StartsWith => "starts_with",
        Contains if is_json(&left) || is_json(&right) => "jsonb_contains",
        Contains => "list_has_all",
        ContainedIn => return apply_operator(Contains, right, left),
        Intersects => "list_has_any",
        Distance => "list_distance",
        Alike if left.data_type().is_list() || right.data_type().is_list() => {
            "list_cosine_distance"
        }
        Alike => return apply_operator(Compare(Comparison::NotDistinct), left, right),
        JsonValue => return at_path("json_extract", vec![left, right]),
        JsonText => return at_path("json_extract_string", vec![left, right]),
        BitAnd => "bit_and_op",
        BitOr => "bit_or_op",
        BitXor => "bit_xor_op",
        ShiftLeft => "shift_left",
        ShiftRight => "shift_right",
    };
    call(name, vec![left, right])
}

/// A `CASE` with one more result than conditions.
pub fn choose(conditions: Vec<Expr>, results: Vec<Typed>, context: &str) -> Result<Typed> {
    let (mut results, collation) = unify(results, context)?;
    let otherwise = results.remove(conditions.len());
    Ok(Typed::collated(
        build::case(conditions.into_iter().zip(results).collect(), otherwise),
        collation,
    ))
}

pub fn collate(value: Typed, collation: &QualifiedName) -> Result<Typed> {
    let expr = value.expect(DataType::Text, "the operand of COLLATE")?;
    let name = collation_name(collation)?.into();
    Ok(Typed::collated(expr, Some(Collation { name, origin: Origin::Explicit })))
}
