//! Function calls: their syntax, and the scalar functions that the binder expands itself.

use fuselane_functions::{
    AggregateForm, Form, NestedForm, RowsForm, attempt, form_of, is_aggregate, takes_list,
};
use fuselane_plan::{Arithmetic, Comparison, Expr, ExprKind};
use fuselane_types::{DataType, Error, Result, Value};

use super::arithmetic::{arithmetic, whole_quotient};
use super::collections::collection_function;
use super::compare::compare;
use super::expr::choose;
use super::names::Stage;
use super::typed::{Typed, call, cast, folded, unify};
use super::{Binder, build, counted, fold};
use crate::syntax::place::{Located, Place};
use crate::syntax::tree;

/// A call, with its name resolved.
pub struct Call<'s> {
    /// In lower case.
    pub name: String,
    pub form: Option<Form>,
    pub span: fuselane_types::Span,
    /// `count(*)` has none.
    pub arguments: &'s [tree::Expr],
    pub syntax: &'s tree::Call,
}

impl<'s> Call<'s> {
    pub fn read(syntax: &'s tree::Call) -> Result<Self> {
        let written = &syntax.name;
        let name = fold(&written.own().value);
        let form = form_of(&name);
        let takes_names = matches!(
            form,
            Some(Form::Rows(RowsForm::Unnest))
                | Some(Form::Nested(NestedForm::Struct | NestedForm::Insert | NestedForm::Update))
        );
        if let Some((argument, _)) = syntax.named.first().filter(|_| !takes_names) {
            return argument.refuse(format!("a named argument of {written}"));
        }
        let counts = form == Some(Form::Aggregate(AggregateForm::Count));
        let star = syntax.arguments.iter().find_map(|argument| match &argument.kind {
            tree::ExprKind::Star(star) => Some(&**star),
            _ => None,
        });
        let arguments = match (star, syntax.arguments.len()) {
            (None, _) => &syntax.arguments[..],
            (Some(star), 1) if counts && *star == tree::Star::plain(star.place) => &[],
            _ => return written.refuse(format!("* as an argument of {written}")),
        };
        Ok(Self { name, form, span: written.span(), arguments, syntax })
    }

    /// The first clause that only an aggregate can have.
    pub fn aggregate_clause(&self) -> Option<&'static str> {
        let clauses = [
            (self.syntax.distinct, "DISTINCT"),
            (!self.syntax.order.is_empty(), "ORDER BY"),
            (!self.syntax.within_group.is_empty(), "WITHIN GROUP"),
            (self.syntax.filter.is_some(), "FILTER"),
        ];
        clauses.into_iter().find(|clause| clause.0).map(|clause| clause.1)
    }

    pub fn is_aggregate(&self) -> bool {
        is_aggregate(&self.name)
    }
}

pub fn exactly<const N: usize>(name: &str, arguments: Vec<Typed>) -> Result<[Typed; N]> {
    let given = arguments.len();
    let wrong = |_| Error::binding(format!("{name} takes {}, not {given}", counted(N, "argument")));
    arguments.try_into().map_err(wrong)
}

impl Binder<'_> {
    pub(super) fn function(&mut self, function: &tree::Call) -> Result<Typed> {
        let call = Call::read(function)?;
        if let Some(over) = &function.over {
            return self.window_function(&call, over);
        }
        if call.is_aggregate() {
            return self.aggregate_function(&call);
        }
        let name = call.name.as_str();
        let wants_list = takes_list(name)
            || matches!(call.form, Some(Form::Nested(_) | Form::Rows(RowsForm::Unnest)));
        let wanted_list = std::mem::replace(&mut self.frame().wants_list, wants_list);
        let result = match call.form {
            Some(Form::Collection(form)) => {
                collection_function(form, name, self.exprs(call.arguments)?)?
            }
            Some(Form::Rows(RowsForm::Listed(_))) => {
                let list = super::typed::call(name, self.exprs(call.arguments)?)?;
                self.element(RowsForm::Unnest, list, &call)?
            }
            Some(Form::Rows(RowsForm::Series { includes_end }))
                if !includes_end || wanted_list || self.frame().unnests.is_none() =>
            {
                super::typed::call(
                    if includes_end { "list_series" } else { "list_range" },
                    self.exprs(call.arguments)?,
                )?
            }
            Some(Form::Window(_)) => {
                return Err(Error::binding(format!("the window function {name} needs OVER")));
            }
            Some(Form::Catalog(form)) => {
                self.catalog_function(name, form, call.arguments, Place(call.span))?
            }
            Some(Form::Nested(form)) => self.nested_function(form, &call)?,
            Some(Form::Rows(form @ (RowsForm::Unnest | RowsForm::Subscripts))) => {
                self.unnest_in_select(form, &call)?
            }
            Some(Form::Rows(form)) => self.series_in_select((name, form), call.arguments)?,
            form => {
                let outer = self.is_attempted;
                self.is_attempted |= form == Some(Form::Try);
                let arguments = self.exprs(call.arguments);
                self.is_attempted = outer;
                let arguments = arguments?;
                match form {
                    Some(Form::Grouping) => self.grouping_function(arguments, call.span),
                    _ => self.scalar(name, form, arguments),
                }?
            }
        };
        self.frame().wants_list = wanted_list;
        match call.aggregate_clause().or(function.ignore_nulls.then_some("IGNORE NULLS")) {
            Some(clause) => {
                Err(Error::binding(format!("{name} is not an aggregate, so it takes no {clause}")))
            }
            None => Ok(result),
        }
    }

    fn scalar(
        &mut self,
        name: &str,
        form: Option<Form>,
        mut arguments: Vec<Typed>,
    ) -> Result<Typed> {
        let now = Expr::literal(Value::Int(self.settings.now.into()), DataType::TimestampTz);
        let clock = |arguments, target| {
            let [] = exactly(name, arguments)?;
            Ok(cast(now.clone(), target)?.into())
        };
        match form {
            Some(Form::Clock(target)) => clock(arguments, target),
            Some(Form::Age) if arguments.len() == 1 => {
                arguments.insert(0, clock(Vec::new(), DataType::Date)?);
                call(name, arguments)
            }
            Some(Form::Coalesce) if !arguments.is_empty() => {
                let (operands, collation) = unify(arguments, name)?;
                let data_type = operands[0].data_type;
                Ok(Typed::collated(Expr::new(ExprKind::Coalesce(operands), data_type), collation))
            }
            Some(Form::Coalesce) => Err(Error::binding("coalesce takes at least one argument")),
            Some(Form::IfNull) => {
                self.scalar(name, Some(Form::Coalesce), exactly::<2>(name, arguments)?.into())
            }
            Some(Form::NullIf) => {
                let [value, other] = exactly(name, arguments)?;
                let value = value.beside(other.data_type())?;
                let equal = compare(Comparison::Equal, self.copy(&value)?, other)?;
                choose(vec![equal], vec![build::null(DataType::Null).into(), value], name)
            }
            Some(Form::If) => {
                let [condition, then, otherwise] = exactly(name, arguments)?;
                choose(
                    vec![condition.expect(DataType::Boolean, "the condition of if")?],
                    vec![then, otherwise],
                    name,
                )
            }
            Some(Form::Remainder) => {
                let [dividend, divisor] = exactly(name, arguments)?;
                arithmetic(Arithmetic::Remainder, dividend, divisor)
            }
            Some(Form::Quotient) => {
                let [dividend, divisor] = exactly(name, arguments)?;
                whole_quotient(dividend, divisor)
            }
            Some(Form::Session(form)) => self.session_function(name, form, arguments),
            Some(Form::Try) => {
                let [Typed { expr, collation, .. }] = exactly(name, arguments)?;
                Ok(Typed::collated(attempt(expr), collation))
            }
            Some(Form::CastLike) => {
                let [value, model] = exactly(name, arguments)?;
                Ok(value.cast(model.data_type())?.into())
            }
            Some(Form::Extreme) if !arguments.is_empty() => self.extreme(name, arguments),
            _ => Ok(self.once_per_row(call(name, arguments)?)),
        }
    }

    /// `greatest` and `least`, which compare through keys where a value has one.
    fn extreme(&mut self, name: &str, arguments: Vec<Typed>) -> Result<Typed> {
        let (operands, collation) = unify(arguments, name)?;
        let values: Vec<_> =
            operands.into_iter().map(|expr| Typed::collated(expr, collation.clone())).collect();
        if !values[0].needs_key() {
            return call(name, values);
        }
        let keys = self.copy_row(&values)?.into_iter().map(|value| value.key().map(Typed::from));
        let keys: Vec<_> = keys.collect::<Result<_>>()?;
        let copies = self.copy_row(&keys)?;
        let winner = call(name, copies)?;
        let mut conditions = Vec::new();
        for key in &keys[..keys.len() - 1] {
            conditions.push(folded(Expr::compare(
                Comparison::Equal,
                key.expr.clone(),
                self.copy(&winner)?.expr,
            )));
        }
        choose(conditions, values, name)
    }

    pub(super) fn once_per_row(&mut self, value: Typed) -> Typed {
        let is_volatile = matches!(&value.expr.kind,
            ExprKind::Call(function, arguments) if function.is_volatile() && arguments.iter().all(|it| it.as_literal().is_some()));
        if !is_volatile || self.frame().volatile.is_none() {
            return value;
        }
        let column = self.new_column(value.data_type());
        self.frame().volatile.get_or_insert_default().push((column, value.expr));
        Expr::column(column).into()
    }

    fn grouping_function(
        &mut self,
        arguments: Vec<Typed>,
        span: fuselane_types::Span,
    ) -> Result<Typed> {
        if !(1..=63).contains(&arguments.len()) {
            return Err(Error::binding("GROUPING takes 1 to 63 arguments"));
        }
        let arguments: Vec<_> = arguments.into_iter().map(|argument| argument.expr).collect();
        let fresh = self.new_column(DataType::BigInt);
        let frame = self.frame();
        if let Some(known) = frame.groupings.iter().find(|known| known.1 == arguments) {
            return Ok(Expr::column(known.0).into());
        }
        frame.groupings.push((fresh, arguments, span));
        frame.computed.insert(fresh.id, (Stage::Aggregates, span));
        Ok(Expr::column(fresh).into())
    }
}
