//! The calls and operators of JSON and of the list library that depend on their arguments' types.

use fuselane_functions::{AggregateForm, CollectionForm, RowsForm, has_json_wildcard};
use fuselane_plan::Expr;
use fuselane_types::json::Token;
use fuselane_types::nested::List;
use fuselane_types::{DataType, Datum, Error, Result, Value};

use super::arithmetic::negative;
use super::lists::list;
use super::scope::Scope;
use super::structs::subscript;
use super::typed::{Typed, call, require_constant};
use super::{Binder, Output, Rows, build, fold};
use crate::syntax::tree;

pub fn is_json(value: &Typed) -> bool {
    value.data_type() == DataType::Json
}

/// Whether `||` joins two JSON values, and not their texts.
pub fn is_json_pair(left: &Typed, right: &Typed) -> bool {
    let is_container = |value: &Typed| {
        value.untyped
            && value
                .as_text()
                .is_some_and(|text| Token::parse(text.as_bytes()).is_ok_and(Token::is_nested))
    };
    is_json(left) && (is_json(right) || is_container(right)) || is_container(left) && is_json(right)
}

/// A function of JSON and a path. One with a wildcard is a list of paths, as it gives a list.
pub fn at_path(name: &str, mut arguments: Vec<Typed>) -> Result<Typed> {
    if let Some(path) = arguments.pop_if(|path| path.as_text().is_some_and(has_json_wildcard)) {
        arguments.push(list(vec![path])?);
    }
    // Only the one field of a struct is then read, and written as JSON.
    if let [row, key] = &arguments[..]
        && name == "json_extract_string"
        && let Some(of) = row.data_type().struct_type().filter(|of| !of.is_unnamed())
        && let Some(key_name) = key.as_text().filter(|key| key.starts_with(char::is_alphanumeric))
        && of.fields().iter().any(|field| field.name == key_name)
    {
        let field = subscript(row.clone(), key.clone())?;
        if field.data_type() == DataType::Text {
            return Ok(field);
        }
        arguments = vec![call("to_json", vec![field])?, Typed::string("$")];
    }
    call(name, arguments)
}

/// JSON that is compared with a number or a boolean, as a value of that kind.
pub fn beside_json(value: Typed, other: DataType) -> Result<Typed> {
    match other {
        _ if !is_json(&value) => Ok(value),
        DataType::Boolean => Ok(value.cast(other)?.into()),
        _ if other.is_float() => Ok(value.cast(DataType::Double)?.into()),
        _ if other.is_exact() => {
            Ok(value.cast(DataType::decimal(38, other.scale().max(18))?)?.into())
        }
        _ => Ok(value),
    }
}

pub fn collection_function(
    form: CollectionForm,
    name: &str,
    mut arguments: Vec<Typed>,
) -> Result<Typed> {
    match form {
        CollectionForm::AtPath => at_path(name, arguments),
        CollectionForm::AtSteps(function) => {
            if arguments.len() > 2 {
                let steps = arguments.drain(1..).map(|step| Ok(step.cast(DataType::Text)?.into()));
                let steps = list(steps.collect::<Result<_>>()?)?;
                arguments.push(call("json_path", vec![steps])?);
            }
            at_path(function, arguments)
        }
        CollectionForm::Aggregate => {
            let aggregate = arguments.get(1).and_then(Typed::as_text).map(fold);
            let aggregate = aggregate.filter(|name| fuselane_functions::is_aggregate(name));
            let aggregate = aggregate.ok_or_else(|| {
                Error::binding(format!(
                    "{name} takes a list, and then the name of an aggregate as a constant"
                ))
            })?;
            arguments.remove(1);
            call(&format!("list_{aggregate}"), arguments)
        }
        CollectionForm::ForLists(twin) if arguments.iter().any(|own| own.data_type().is_list()) => {
            call(twin, arguments.clone()).or_else(|error| call(name, arguments).or(Err(error)))
        }
        CollectionForm::ForLists(_) => call(name, arguments),
    }
}

/// The fraction of a quantile, or a constant list of them, counted from the greatest value.
pub fn from_greatest(fractions: Typed) -> Result<Typed> {
    if !fractions.data_type().is_list() {
        return negative(fractions.cast(DataType::Double)?.into());
    }
    let all = fractions.cast(DataType::list(DataType::Double)?)?;
    let Value::Bytes(all) = require_constant(&all, "a list of fractions")? else {
        return Ok(all.into());
    };
    let each =
        |own: Datum<'_>| from_greatest(Expr::literal(own.to_value(), DataType::Double).into());
    list(List::new(&all, DataType::Double).iter().map(each).collect::<Result<_>>()?)
}

/// The aggregate that gives a list, if a call of `min`, `arg_min` or their kin asks for one.
pub fn leading_aggregate(
    name: &str,
    form: Option<AggregateForm>,
    count: usize,
) -> Option<&'static str> {
    let is_leading = matches!(
        (form, count),
        (Some(AggregateForm::Min | AggregateForm::Max), 2) | (Some(AggregateForm::ByKey), 3)
    );
    is_leading.then_some(if name.contains("max") { "max_n" } else { "min_n" })
}

impl Binder<'_> {
    /// An operand that is to be a list.
    pub(super) fn list_operand(&mut self, syntax: &tree::Expr) -> Result<Typed> {
        let before = std::mem::replace(&mut self.frame().wants_list, true);
        let bound = self.expr(syntax);
        self.frame().wants_list = before;
        bound
    }

    /// In `FROM`, a function that gives a list: a row for each element, and a column for each field.
    pub(super) fn listed_rows(
        &mut self,
        name: &str,
        column: Option<&str>,
        syntax: &[tree::Expr],
        with_ordinality: bool,
    ) -> Result<Rows> {
        let arguments = self.over_rows(Scope::default(), "FROM", |binder| binder.exprs(syntax))?.0;
        let Rows { plan, mut outputs } =
            self.unnest_rows(RowsForm::Unnest, vec![call(name, arguments)?], with_ordinality)?;
        outputs[0].name = column.unwrap_or(name).into();
        let (element, mut computed) = (outputs[0].value(), Vec::new());
        if element.data_type().struct_type().is_some() {
            let fields = self.fields(&element)?.into_iter();
            let fields = fields
                .map(|(name, field)| Output::new(&name, self.define(&mut computed, field.expr)));
            outputs.splice(..1, fields.collect::<Vec<_>>());
        }
        Ok(Rows { plan: build::map(plan, computed), outputs })
    }
}
