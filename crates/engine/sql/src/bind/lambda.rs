//! Lambdas, and `ANY` and `ALL` over a list, which is one.

use fuselane_functions::{Lambda, LambdaKind, NestedForm, common_type};
use fuselane_plan::{Column, Comparison, Expr};
use fuselane_types::{DataType, Error, Result};

use super::compare::compare;
use super::expr::apply_operator;
use super::function::Call;
use super::lists::as_list;
use super::predicate::opposite;
use super::renumber::find_column;
use super::typed::{Typed, call, folded};
use super::window::PendingWindow;
use super::{Binder, build, counted, same_name};
use crate::syntax::place::{At, Located};
use crate::syntax::tree::{self, BinaryOperator, Name};

pub struct Parameter {
    name: String,
    column: Column,
    /// The macros around the lambda. The body of another does not see its parameters.
    pub macros: usize,
    /// The queries around the lambda, and whether it is inside an aggregate. Only there has it a value.
    place: (usize, bool),
}

fn element_of(list: &Expr) -> DataType {
    list.data_type.element().unwrap_or(DataType::Null)
}

impl Binder<'_> {
    fn place(&mut self) -> (usize, bool) {
        (self.frames.len(), self.frame().inside_aggregate)
    }

    pub(super) fn lambda_parameter(&mut self, name: &Name) -> Result<Option<Typed>> {
        let found = self
            .lambda_parameters
            .iter()
            .filter(|it| it.macros == self.macros.depth())
            .rfind(|it| same_name(&it.name, &name.value));
        let Some(&Parameter { column, place, .. }) = found else { return Ok(None) };
        let mut inner = self.frames.iter().skip(place.0);
        if self.frames.len() < place.0
            || inner.any(|frame| !matches!(frame.scope.find(None, &name.value), Ok(None)))
        {
            return Ok(None);
        }
        name.refuse_if(
            place != self.place(),
            "a lambda's parameter in a subquery or an aggregate",
        )?;
        Ok(Some(Expr::column(column).into()))
    }

    /// Binds a body in which the lambda's parameters are the first of `columns`.
    fn lambda_body(&mut self, lambda: &tree::Lambda, columns: &[Column]) -> Result<Typed> {
        let (outer, place) = (self.lambda_parameters.len(), self.place());
        for (name, &column) in lambda.parameters.iter().zip(columns) {
            self.lambda_parameters.push(Parameter {
                name: name.value.clone(),
                column,
                macros: self.macros.depth(),
                place,
            });
        }
        // A volatile call is made for each element, and nothing there can make rows.
        let frame = self.frame();
        let kept = (frame.volatile.take(), frame.unnests.take(), frame.takes_series);
        frame.takes_series = false;
        let body = self.expr(&lambda.body);
        self.lambda_parameters.truncate(outer);
        let frame = self.frame();
        (frame.volatile, frame.unnests, frame.takes_series) = kept;
        let is_own = |id| columns.iter().any(|column| column.id == id);
        let mut in_windows = frame.windows.iter_mut().flat_map(PendingWindow::expressions_mut);
        let is_in_window = in_windows.any(|expr| find_column(expr, is_own).is_some());
        lambda.body.refuse_if(is_in_window, "a lambda's parameter in a window function")?;
        body
    }

    pub(super) fn lambda_function(&mut self, form: NestedForm, syntax: &Call) -> Result<Typed> {
        let (name, folds) = (&syntax.name, form == NestedForm::Reduce);
        let (list, lambda, initial) = match syntax.arguments {
            [list, tree::Expr { kind: tree::ExprKind::Lambda(lambda), .. }, rest @ ..]
                if rest.len() <= usize::from(folds) =>
            {
                (list, lambda, rest.first())
            }
            _ => return Err(Error::binding(format!("{name} takes a list and a lambda"))),
        };
        let least = 1 + usize::from(folds);
        if !(least..=least + 1).contains(&lambda.parameters.len()) {
            let wanted = counted(least + 1, "parameter");
            return lambda.parameters[0]
                .error(format!("{name}'s lambda takes {least} or {wanted}"));
        }
        let list = as_list(self.expr(list)?, name).at(list)?;
        let columns = [element_of(&list), DataType::BigInt].map(|own| self.new_column(own));
        if folds {
            return self.fold_list(list, lambda, columns, initial);
        }
        let body = self.lambda_body(lambda, &columns)?;
        let (kind, body) = match form {
            NestedForm::Filter => {
                (LambdaKind::Filter, body.cast(DataType::Boolean).at(&lambda.body)?)
            }
            _ => (LambdaKind::Transform, body.expr),
        };
        Ok(Lambda::call(kind, vec![(columns[0].id, list)], columns[1].id, body)?.into())
    }

    fn fold_list(
        &mut self,
        list: Expr,
        lambda: &tree::Lambda,
        [element, position]: [Column; 2],
        initial: Option<&tree::Expr>,
    ) -> Result<Typed> {
        let start = match initial {
            Some(initial) => self.expr(initial)?,
            None => {
                let list = self.copy(&list.clone().into())?;
                call("list_extract", vec![list, build::bigint(1).into()])?
            }
        };
        // The result so far must hold what the body gives, which may be wider than its start.
        let mut so_far = self.new_column(start.data_type());
        let mut body = self.lambda_body(lambda, &[so_far, element, position])?;
        if body.data_type() != so_far.data_type {
            so_far.data_type = match common_type(so_far.data_type, body.data_type()) {
                Some(DataType::Decimal { scale, .. }) => DataType::Decimal { precision: 38, scale },
                common => common.unwrap_or(body.data_type()),
            };
            body = self.lambda_body(lambda, &[so_far, element, position])?;
        }
        let bound = vec![(element.id, list), (so_far.id, start.cast(so_far.data_type)?)];
        let kind = LambdaKind::Reduce { skips_first: initial.is_none() };
        Ok(Lambda::call(kind, bound, position.id, body.cast(so_far.data_type)?)?.into())
    }

    /// `value = ANY (list)` and its kin. Text, such as PostgreSQL's `'{1,2}'`, is read as a list.
    pub(super) fn quantified_over_list(&mut self, syntax: &tree::Quantified) -> Result<Expr> {
        let &tree::Quantified { ref value, operator, all, ref candidates } = syntax;
        let (value, mut list) = (self.expr(value)?, self.expr(candidates)?);
        if list.is_open() {
            let own = Some(value.data_type()).filter(|own| *own != DataType::Null);
            list = list.cast(DataType::list(own.unwrap_or(DataType::Text))?).at(candidates)?.into();
        }
        let list = as_list(list, "ANY or ALL").at(candidates)?;
        let comparison = match operator {
            BinaryOperator::Compare(own) => Some(if all { opposite(own) } else { own }),
            _ => None,
        };
        let [element, position] =
            [element_of(&list), DataType::BigInt].map(|it| self.new_column(it));
        let test = match comparison {
            Some(Comparison::Equal) if value.collation.is_none() => {
                let any = match list.as_literal().and_then(|bytes| constants(bytes, element)) {
                    Some(items) => self.in_list(value, items)?,
                    None => call("list_equals_any", vec![list.into(), value])?.expr,
                };
                return Ok(build::negated_if(all, any));
            }
            Some(comparison) => compare(comparison, value, Expr::column(element).into())?,
            None => {
                let matches = apply_operator(operator, value, Expr::column(element).into())?;
                build::negated_if(all, matches.expr)
            }
        };
        let any = Lambda::call(LambdaKind::Any, vec![(element.id, list)], position.id, test)?;
        Ok(build::negated_if(all, folded(any)))
    }
}

/// The elements of a constant list, which then are searched as those of `IN (…)` are.
fn constants(list: &fuselane_types::Value, element: Column) -> Option<Vec<Typed>> {
    let fuselane_types::Value::Bytes(bytes) = list else { return None };
    let values = fuselane_types::nested::List::new(bytes, element.data_type).iter();
    Some(values.map(|value| Expr::literal(value.to_value(), element.data_type).into()).collect())
}
