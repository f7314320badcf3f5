//! What a call or a name means before it is a function or a column: a macro or its parameter, a call
//! that is chained with a dot, and arguments that are given by name.

use fuselane_functions::{parameter_names, suggest};
use fuselane_types::{ErrorKind, Result};

use super::typed::Typed;
use super::{Binder, fold, same_name};
use crate::syntax::place::Located;
use crate::syntax::tree::{self, ExprKind, Literal, QualifiedName};

/// The qualifiers that mean a built-in function.
const SYSTEM_PLACES: [&[&str]; 6] = [
    &["pg_catalog"],
    &["main"],
    &["public"],
    &["system"],
    &["system", "main"],
    &["system", "pg_catalog"],
];

impl Binder<'_> {
    pub(super) fn call(&mut self, syntax: &tree::Call) -> Result<Typed> {
        let (own, place) = syntax.name.parts.split_last().expect("a name has a part");
        if place.is_empty() {
            return self.built_in_call(syntax);
        }
        let mut call = tree::Call { name: own.clone().into(), ..syntax.clone() };
        let is_system =
            |names: &&[&str]| place.iter().map(|part| fold(&part.value)).eq(names.iter().copied());
        if SYSTEM_PLACES.iter().any(is_system) && !self.is_column(&place[0].value) {
            return self.built_in_call(&call);
        }
        let subject = ExprKind::Column(QualifiedName { parts: place.to_vec() });
        call.arguments.insert(0, tree::Expr { kind: subject, place: place[0].place });
        self.call(&call)
    }

    pub(super) fn is_column(&self, name: &str) -> bool {
        self.frames.iter().any(|frame| !matches!(frame.scope.find(None, name), Ok(None)))
    }

    fn built_in_call(&mut self, syntax: &tree::Call) -> Result<Typed> {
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
            (Err(error), _) if self.reads_words && error.kind() == ErrorKind::Binding => {
                Ok(Typed::string(&name.to_string()))
            }
            (value, _) => value,
        }
    }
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
