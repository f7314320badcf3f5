//! Macros, which are expanded while a statement is bound.
//!
//! An argument stays syntax, and is bound wherever the body names its parameter. So it can be an
//! aggregate's argument, a lambda or a file name. It is first bound among the columns that the call
//! sees, so that the body's own tables cannot capture its names. Only if that fails does it see them,
//! which lets a caller name a column of the body's table.

use std::rc::Rc;

use fuselane_functions::{Form, can_cast_implicitly, form_of, is_aggregate};
use fuselane_types::{DataType, Definition, Error, ErrorKind, ObjectKind, Result};

use super::lookup::{Found, SearchPath};
use super::postgres_catalog::built_in_text;
use super::scope::Scope;
use super::typed::Typed;
use super::{Binder, Rows, counted, fold, same_name};
use crate::syntax::parse_macro;
use crate::syntax::place::{At, Located};
use crate::syntax::tree::{self, ExprKind, Macro, MacroBody, QualifiedName};

/// The calls of macros whose bodies are being bound, outermost first.
#[derive(Default)]
pub struct Expansions(Vec<Expansion>);

impl Expansions {
    pub fn depth(&self) -> usize {
        self.0.len()
    }

    /// What users have defined cannot change the meaning of a built-in function.
    pub fn is_in_built_in(&self) -> bool {
        self.0.last().is_some_and(|open| open.is_built_in)
    }
}

struct Expansion {
    /// The name and the text of the macro, and which of its forms this is.
    identity: (String, Rc<str>, usize),
    /// By the folded names of their parameters.
    arguments: Vec<(String, Rc<tree::Expr>)>,
    /// How many queries lay around the call.
    frame_count: usize,
    /// The call, if it has clauses such as `FILTER` and `OVER` for the body's aggregates.
    clauses: Option<tree::Call>,
    has_aggregate: bool,
    is_built_in: bool,
    /// Where the names in the arguments are looked for.
    path: SearchPath,
}

impl tree::Call {
    pub(super) fn has_aggregate_clauses(&self) -> bool {
        self.distinct || self.filter.is_some() || self.over.is_some() || !self.order.is_empty()
    }
}

fn text_of(found: &Found) -> &str {
    match &found.object.definition {
        Definition::Macro(text) | Definition::TableMacro(text) => text,
        _ => "",
    }
}

/// The argument for each parameter, or why the call does not fit.
fn arguments_for(form: &Macro, call: &tree::Call) -> Result<Vec<tree::Expr>> {
    let (name, parameters) = (&call.name, &form.parameters);
    if call.arguments.len() > parameters.len() {
        let (most, given) = (counted(parameters.len(), "argument"), call.arguments.len());
        return Err(Error::binding(format!("macro {name} takes {most}, not {given}")));
    }
    let mut values: Vec<_> = (0..parameters.len()).map(|at| call.arguments.get(at)).collect();
    for (given, value) in &call.named {
        let Some(at) = parameters.iter().position(|own| same_name(&own.name.value, &given.value))
        else {
            return given.error(format!("macro {name} has no parameter \"{}\"", given.value));
        };
        if values[at].replace(value).is_some() {
            return given.error(format!("argument \"{}\" is given twice", given.value));
        }
    }
    let argument = |(value, parameter): (Option<&tree::Expr>, &tree::MacroParameter)| {
        value.or(parameter.default.as_ref()).cloned().ok_or_else(|| {
            Error::binding(format!("macro {name} needs a value for \"{}\"", parameter.name.value))
        })
    };
    values.into_iter().zip(parameters).map(argument).collect()
}

impl Binder<'_> {
    /// The value of a built-in function that is defined in SQL, if the call is of one.
    pub(super) fn built_in_macro(&mut self, call: &tree::Call) -> Result<Option<Typed>> {
        let text = built_in_text(&fold(&call.name.own().value), false);
        text.map(|text| self.expand(call, text, None, Self::macro_value)).transpose()
    }

    /// The rows of a table macro or of a table function that is defined in SQL, if the call is of one.
    pub(super) fn table_macro(&mut self, call: &tree::Call) -> Result<Option<Rows>> {
        let found = self.user_macro(ObjectKind::TableMacro, call);
        let built_in = || built_in_text(&fold(&call.name.own().value), true);
        let Some(text) = found.as_ref().map(text_of).or_else(built_in) else { return Ok(None) };
        let expand =
            |binder: &mut Self| binder.expand(call, text, found.as_ref(), Self::macro_rows);
        Ok(Some(self.over_rows(Scope::default(), "FROM", expand)?.0))
    }

    /// The value of a macro that a user has created, if the call is of one.
    pub(super) fn created_macro(&mut self, call: &tree::Call) -> Result<Option<Typed>> {
        let found = self.user_macro(ObjectKind::Macro, call);
        found.map(|it| self.expand(call, text_of(&it), Some(&it), Self::macro_value)).transpose()
    }

    fn user_macro(&mut self, kind: ObjectKind, call: &tree::Call) -> Option<Found> {
        (!self.macros.is_in_built_in()).then(|| self.find_object(kind, &call.name))?
    }

    /// Tries each form with NULLs, and reports the errors that no arguments could mend.
    pub(super) fn check_macro(
        &mut self,
        found: &Found,
        name: &QualifiedName,
        forms: &[Macro],
    ) -> Result<()> {
        self.lacks_values = true;
        for form in forms {
            let mut arguments = Vec::new();
            for tree::MacroParameter { name, data_type, .. } in &form.parameters {
                let mut kind = ExprKind::Literal(tree::Literal::Null);
                if let Some(target) = data_type.clone() {
                    self.data_type(&target)?;
                    let value = tree::Expr { kind, place: name.place };
                    kind = ExprKind::Cast(tree::Cast { value, target, or_null: false }.into());
                }
                arguments.push(tree::Expr { kind, place: name.place });
            }
            let (call, text) = (tree::Call::plain(name.clone(), arguments), text_of(found));
            let expand = |binder: &mut Self| match form.body {
                MacroBody::Value(_) => {
                    binder.expand(&call, text, Some(found), Self::macro_value).map(drop)
                }
                MacroBody::Rows(_) => {
                    binder.expand(&call, text, Some(found), Self::macro_rows).map(drop)
                }
            };
            let Err(error) = self.over_rows(Scope::default(), "a macro", expand) else { continue };
            let own = error.message().split_once(": ").map_or("", |(_, own)| own);
            // An argument can give a query its columns.
            let is_closed = !text.to_ascii_lowercase().contains("from");
            let lacks_column = own.starts_with("column") && own.contains("does not exist");
            if own.contains("calls itself")
                || own.starts_with("unknown function")
                || is_closed && lacks_column
            {
                return Err(error);
            }
        }
        Ok(())
    }

    fn macro_value(&mut self, body: &MacroBody) -> Result<Typed> {
        match body {
            MacroBody::Value(value) => self.expr(value),
            MacroBody::Rows(_) => Err(Error::binding("a table macro goes in FROM")),
        }
    }

    fn macro_rows(&mut self, body: &MacroBody) -> Result<Rows> {
        match body {
            MacroBody::Rows(query) => self.count_relation().and_then(|()| self.query(query)),
            MacroBody::Value(_) => Err(Error::binding("only a macro AS TABLE goes in FROM")),
        }
    }

    fn expand<T>(
        &mut self,
        call: &tree::Call,
        text: &str,
        source: Option<&Found>,
        bind: impl FnOnce(&mut Self, &MacroBody) -> Result<T>,
    ) -> Result<T> {
        let name = fold(&call.name.own().value);
        let forms = parse_macro(text, &self.allowance)?;
        let (position, arguments) = self.choose_form(&forms, call)?;
        let (form, identity) = (&forms[position], (name.clone(), Rc::from(text), position));
        if self.macros.0.iter().any(|open| open.identity == identity) {
            return Err(Error::binding(format!("macro {name} calls itself without end")));
        }
        let named = |(parameter, value): (&tree::MacroParameter, tree::Expr)| {
            let (place, target) = (value.place, parameter.data_type.clone());
            let value = match target {
                Some(target) => {
                    let cast = tree::Cast { value, target, or_null: false };
                    tree::Expr { kind: ExprKind::Cast(cast.into()), place }
                }
                None => value,
            };
            (fold(&parameter.name.value), Rc::new(value))
        };
        let has_clauses = call.has_aggregate_clauses();
        let inherited = || {
            self.macros
                .0
                .last()
                .filter(|open| open.frame_count == self.frames.len())?
                .clauses
                .clone()
        };
        self.macros.0.push(Expansion {
            identity,
            arguments: form.parameters.iter().zip(arguments).map(named).collect(),
            frame_count: self.frames.len(),
            clauses: has_clauses.then(|| call.clone()).or_else(inherited),
            has_aggregate: false,
            is_built_in: source.is_none(),
            path: self.path.clone(),
        });
        let result = match source {
            Some(found) => self.in_scope_of(found, |binder| bind(binder, &form.body)),
            None => bind(self, &form.body),
        };
        let has_aggregate = self.macros.0.pop().is_some_and(|own| own.has_aggregate);
        self.macros.0.last_mut().into_iter().for_each(|open| open.has_aggregate |= has_aggregate);
        // The place of an error would be in the macro's text.
        let result =
            result.map_err(|error| match source.is_none() || error.message().starts_with("in ") {
                true => Error::new(error.kind(), error.message()),
                false => Error::new(error.kind(), format!("in macro {name}: {}", error.message())),
            });
        if result.is_ok() && has_clauses && !has_aggregate {
            return call.name.error(format!(
                "{name} is not an aggregate, so it takes no DISTINCT, ORDER BY, FILTER or OVER"
            ));
        }
        result.at(&call.name)
    }

    /// The form whose parameters fit best: by their types if they have some, and then by their number.
    fn choose_form(
        &mut self,
        forms: &[Macro],
        call: &tree::Call,
    ) -> Result<(usize, Vec<tree::Expr>)> {
        let (mut fitting, mut refusal) = (Vec::new(), None);
        for (position, form) in forms.iter().enumerate() {
            match arguments_for(form, call)
                .and_then(|own| Ok((self.cost_of_form(form, &own)?, own)))
            {
                Ok((cost, arguments)) => {
                    fitting.push(((cost, arguments.len()), position, arguments))
                }
                Err(error) => refusal = Some(error),
            }
        }
        match (fitting.into_iter().min_by_key(|fit| fit.0), refusal) {
            (Some((_, position, arguments)), _) => Ok((position, arguments)),
            (None, Some(error)) if forms.len() == 1 || error.kind() != ErrorKind::Binding => {
                Err(error)
            }
            _ => {
                Err(Error::binding(format!("no form of macro {} takes these arguments", call.name)))
            }
        }
    }

    fn cost_of_form(&mut self, form: &Macro, arguments: &[tree::Expr]) -> Result<usize> {
        const WIDENED: usize = 2;
        const OF_ANY_TYPE: usize = 3;
        let mut cost = 0;
        for (parameter, argument) in form.parameters.iter().zip(arguments) {
            let Some(declared) = &parameter.data_type else {
                cost += OF_ANY_TYPE;
                continue;
            };
            let (target, value) = (self.data_type(declared)?, self.expr(argument)?);
            let own = value.data_type();
            let is_constant =
                value.expr.as_literal().is_some() && own.is_exact() && target.is_exact();
            cost += match own {
                _ if own == target => 0,
                DataType::Null => 1,
                _ if can_cast_implicitly(own, target) => WIDENED,
                _ if value.untyped || is_constant && own.scale() <= target.scale() => {
                    OF_ANY_TYPE + 1
                }
                _ => {
                    let name = &parameter.name.value;
                    return argument
                        .error(format!("parameter \"{name}\" takes {target}, not {own}"));
                }
            };
        }
        Ok(cost)
    }

    /// The argument for a parameter of the macro whose body is being bound.
    pub(super) fn macro_argument(&self, name: &tree::Name) -> Option<Rc<tree::Expr>> {
        let arguments = &self.macros.0.last()?.arguments;
        arguments.iter().find(|own| same_name(&own.0, &name.value)).map(|own| own.1.clone())
    }

    pub(super) fn macro_parameter(&mut self, name: &QualifiedName) -> Option<Result<Typed>> {
        let argument = self.macro_argument(name.as_plain()?)?;
        Some(self.at_macro_call(|binder| binder.expr(&argument)))
    }

    /// Binds an argument of the innermost macro.
    pub(super) fn at_macro_call<T>(&mut self, bind: impl Fn(&mut Self) -> Result<T>) -> Result<T> {
        let Some(expansion) = self.macros.0.pop() else { return bind(self) };
        let inner = self.frames.split_off(expansion.frame_count.min(self.frames.len()));
        let (has_inner, ctes) = (!inner.is_empty(), self.ctes.len());
        let depth = self.macros.depth();
        let hidden: Vec<_> =
            self.lambda_parameters.extract_if(.., |it| it.macros > depth).collect();
        let bind = |binder: &mut Self| binder.along(expansion.path.clone(), &bind);
        let mut result = bind(self);
        self.frames.extend(inner);
        if has_inner && result.as_ref().is_err_and(|error| error.kind() == ErrorKind::Binding) {
            self.ctes.truncate(ctes);
            result = bind(self);
        }
        self.lambda_parameters.extend(hidden);
        self.macros.0.push(expansion);
        result
    }

    /// An aggregate in a macro's body, with the clauses that the macro was called with.
    pub(super) fn with_macro_clauses(&mut self, call: &tree::Call) -> Option<tree::Call> {
        let (name, frame_count) = (fold(&call.name.own().value), self.frames.len());
        let open = self.macros.0.last_mut().filter(|open| open.frame_count == frame_count)?;
        let outer = open
            .clauses
            .as_ref()
            .filter(|_| is_aggregate(&name) || matches!(form_of(&name), Some(Form::Window(_))))?;
        open.has_aggregate = true;
        let mut call = call.clone();
        call.distinct |= outer.distinct;
        call.order.extend(outer.order.iter().cloned());
        call.over = call.over.or_else(|| outer.over.clone());
        call.filter = match (call.filter, outer.filter.clone()) {
            (Some(own), Some(outer)) => {
                let place = own.place;
                Some(tree::Expr { kind: ExprKind::And(vec![*own, *outer]), place }.into())
            }
            (own, outer) => own.or(outer),
        };
        Some(call)
    }
}
