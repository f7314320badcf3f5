//! What a call or a name means before it is a function or a column: a macro or its parameter, a call
//! that is chained with a dot, and arguments that are given by name.

use std::sync::Arc;

use fuselane_functions::{
    Form, can_cast_implicitly, form_of, is_aggregate, parameter_names, suggest,
};
use fuselane_plan::Expr;
use fuselane_types::{DataType, ErrorKind, Result};

use super::typed::Typed;
use super::{Binder, counted, fold, same_name};
use crate::ProgramFunction;
use crate::syntax::place::{At, Located};
use crate::syntax::tree::{self, ExprKind, Literal, QualifiedName};

/// The qualifiers that mean a built-in function.
const SYSTEM_PLACES: [&[&str]; 7] = [
    &["pg_catalog"],
    &["information_schema"],
    &["main"],
    &["public"],
    &["system"],
    &["system", "main"],
    &["system", "pg_catalog"],
];

impl Binder<'_> {
    pub(super) fn call(&mut self, syntax: &tree::Call) -> Result<Typed> {
        let (own, place) = syntax.name.parts.split_last().expect("a name has a part");
        let is_chained = place.first().is_some_and(|first| self.is_column(&first.value));
        if let Some(value) =
            (!is_chained).then(|| self.created_macro(syntax)).transpose()?.flatten()
        {
            return Ok(value);
        }
        if place.is_empty() {
            return match self.catalog.function(&fold(&own.value)) {
                Some(function) if !self.macros.is_in_built_in() => {
                    self.program_call(function, syntax)
                }
                _ => self.built_in_call(syntax),
            };
        }
        let mut call = tree::Call { name: own.clone().into(), ..syntax.clone() };
        let is_system =
            |names: &&[&str]| place.iter().map(|part| fold(&part.value)).eq(names.iter().copied());
        if is_system(&SYSTEM_PLACES[0]) && fold(&own.value) == "version" {
            call.name.parts[0].value = "pg_version".into();
        }
        if SYSTEM_PLACES.iter().any(is_system) && !is_chained {
            return self.built_in_call(&call);
        }
        let subject = ExprKind::Column(QualifiedName { parts: place.to_vec() });
        call.arguments.insert(0, tree::Expr { kind: subject, place: place[0].place });
        self.call(&call)
    }

    fn program_call(
        &mut self,
        function: Arc<dyn ProgramFunction>,
        syntax: &tree::Call,
    ) -> Result<Typed> {
        let (name, parameters) = (&syntax.name, function.parameters());
        if syntax.has_aggregate_clauses() || !syntax.named.is_empty() {
            return name.error(format!("{name} takes plain arguments, without names or clauses"));
        }
        if syntax.arguments.len() != parameters.len() {
            let (wanted, given) = (counted(parameters.len(), "argument"), syntax.arguments.len());
            return name.error(format!("{name} takes {wanted}, not {given}"));
        }
        let mut arguments = Vec::new();
        for (argument, parameter) in syntax.arguments.iter().zip(parameters) {
            let value = self.expr(argument)?;
            let own = value.data_type();
            let target =
                parameter.unwrap_or(if own == DataType::Null { DataType::Text } else { own });
            arguments.push(
                match can_cast_implicitly(own, target)
                    || own.is_exact() && target.is_numeric() && !target.is_integer()
                {
                    true => value.cast(target),
                    false => value.expect(target, &format!("an argument of {name}")),
                }
                .at(argument)?,
            );
        }
        let function = function.resolve(arguments.iter().map(|it| it.data_type).collect());
        let data_type = function.return_type();
        Ok(Expr::new(fuselane_plan::ExprKind::Call(function, arguments), data_type).into())
    }

    pub(super) fn is_column(&self, name: &str) -> bool {
        self.frames.iter().any(|frame| !matches!(frame.scope.find(None, name), Ok(None)))
    }

    fn built_in_call(&mut self, syntax: &tree::Call) -> Result<Typed> {
        let name = fold(&syntax.name.own().value);
        if form_of(&name) == Some(Form::Fill) && syntax.arguments.len() == 1 {
            return self.fill(syntax);
        }
        if let Some(with_rows) =
            with_whole_rows(syntax).filter(|_| !is_aggregate(&name) || form_of(&name).is_none())
        {
            return self.built_in_call(&with_rows);
        }
        if let Some(value) = self.built_in_macro(syntax)? {
            return Ok(value);
        }
        let placed = with_named_in_place(syntax)?;
        let syntax = placed.as_ref().unwrap_or(syntax);
        match self.with_macro_clauses(syntax) {
            Some(completed) => self.function(&completed),
            None => self.function(syntax),
        }
    }

    pub(super) fn named_value(&mut self, name: &QualifiedName) -> Result<Typed> {
        match (self.column_or_field(name), &name.parts[..]) {
            // `alias.x` is DuckDB's way to prefer an alias to a column.
            (Err(error), [qualifier, own]) if same_name(&qualifier.value, "alias") => {
                let alias = self.frame().aliases.get(&fold(&own.value)).cloned();
                self.copy(&alias.ok_or(error)?)
            }
            // DuckDB numbers the columns of VALUES from `col0`.
            (Err(error), [table @ .., own])
                if let Some(Ok(position)) =
                    own.value.strip_prefix("col").map(str::parse::<u16>) =>
            {
                let own = tree::Name {
                    value: format!("column{}", usize::from(position) + 1),
                    ..own.clone()
                };
                self.column(&QualifiedName { parts: [table, &[own]].concat() }).map_err(|_| error)
            }
            (Err(error), _) if self.reads_words && error.kind() == ErrorKind::Binding => {
                Ok(Typed::string(&name.to_string()))
            }
            (value, _) => value,
        }
    }
}

/// The call with the table's row for each `table.*`, as in `to_json(t.*)`, if it has any.
fn with_whole_rows(syntax: &tree::Call) -> Option<tree::Call> {
    let table_of = |argument: &tree::Expr| match &argument.kind {
        ExprKind::Star(star)
            if (tree::Star { table: None, ..(**star).clone() })
                == tree::Star::plain(star.place) =>
        {
            star.table.clone()
        }
        _ => None,
    };
    let mut call = syntax
        .arguments
        .iter()
        .any(|argument| table_of(argument).is_some())
        .then(|| syntax.clone())?;
    for argument in &mut call.arguments {
        if let Some(table) = table_of(argument) {
            argument.kind = ExprKind::Column(table);
        }
    }
    Some(call)
}

/// The call with each `name := value` at the position of that parameter, if its function names any.
fn with_named_in_place(syntax: &tree::Call) -> Result<Option<tree::Call>> {
    if syntax.named.is_empty() {
        return Ok(None);
    }
    let function = fold(&syntax.name.own().value);
    let lists: Vec<_> = parameter_names(&function).collect();
    let position = |list: &[(&str, Option<i64>)], name: &str| {
        list.iter().position(|own| same_name(own.0, name))
    };
    let has_all =
        |list: &&Vec<_>| syntax.named.iter().all(|(name, _)| position(list, &name.value).is_some());
    let Some(list) = lists.iter().find(has_all) else {
        let is_known = |name: &str| lists.iter().any(|list| position(list, name).is_some());
        let known = || lists.iter().flatten().map(|own| own.0);
        let misspelt = (syntax.named.iter().filter(|(name, _)| !is_known(&name.value)))
            .find_map(|(name, _)| Some((name, suggest(&name.value, known())?)));
        return misspelt.map_or(Ok(None), |(name, close)| {
            name.error(format!(
                "{function} has no parameter \"{}\"; did you mean \"{close}\"?",
                name.value
            ))
        });
    };
    let mut values: Vec<_> = syntax.arguments.iter().cloned().map(Some).collect();
    for (name, value) in &syntax.named {
        let at = position(list, &name.value).unwrap_or_default();
        values.resize(values.len().max(at + 1), None);
        if values[at].replace(value.clone()).is_some() {
            return name.error(format!("argument \"{}\" is given twice", name.value));
        }
    }
    let filled = values.into_iter().enumerate().map(|(at, value)| match (value, list.get(at)) {
        (Some(value), _) => Ok(value),
        (None, Some(&(_, Some(default)))) => Ok(tree::Expr {
            kind: ExprKind::Literal(Literal::Integer(default)),
            place: syntax.name.own().place,
        }),
        (None, _) => syntax.name.error(format!("argument {} of {function} has no value", at + 1)),
    });
    let arguments = filled.collect::<Result<_>>()?;
    Ok(Some(tree::Call { arguments, named: Vec::new(), ..syntax.clone() }))
}
