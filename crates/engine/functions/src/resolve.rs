//! From a name and arguments to a function.
//!
//! What the argument types leave open follows `__` in a resolved function's name, as in
//! `round__decimal_9_2`, so that the name and the types always resolve to the same function.

use std::sync::{Arc, LazyLock};

use fuselane_types::{
    AggregateFunction, AggregateId, DataType, Error, Result, ScalarFunction, ScalarId,
};
use rustc_hash::FxHashMap;

use crate::aggregate::{ResolvedAggregate, resolve_distinct, resolve_ordered};
use crate::collections::summaries::over_list;
use crate::definition::{Definition, Overloads};
use crate::overload::Scalar;
use crate::resolved::{ResolvedScalar, pinned_name};
use crate::scalar::casts::{cast_function, lossless_cast_function};
use crate::signature::{Argument, Fit, fit, form};
use crate::table;
use crate::table::forms::{FORMS, Form};
use crate::type_rules::is_whole;

pub(crate) static BY_NAME: LazyLock<FxHashMap<&str, &Definition>> = LazyLock::new(|| {
    let names = |definition: &'static Definition| definition.names().map(move |n| (n, definition));
    table::definitions().flat_map(names).collect()
});

fn unpin(name: &str) -> Option<(&str, DataType)> {
    let (name, result) = name.split_once("__")?;
    let result = match result.strip_prefix("decimal_") {
        Some(digits) => format!("decimal({})", digits.replace('_', ",")).parse(),
        None => result.parse(),
    };
    Some((name, result.ok()?))
}

/// Whether other constants could have given `overload` the result type `pinned`.
fn can_replace(pinned: DataType, usual: DataType, overload: &Scalar) -> bool {
    use DataType::{Decimal, Double, Timestamp, TimestampTz};
    match (pinned, usual) {
        (Decimal { .. }, Decimal { .. }) => true,
        (Double | Decimal { .. }, Double | Decimal { .. })
        | (Timestamp | TimestampTz, Timestamp | TimestampTz)
            if overload.preparation.is_some() =>
        {
            true
        }
        _ => pinned == usual,
    }
}

fn find(name: &str) -> Result<&'static Definition> {
    BY_NAME.get(name).copied().ok_or_else(|| {
        let names = table::definitions().flat_map(Definition::names);
        let hint = suggest(name, names).map(|close| format!("; did you mean \"{close}\"?"));
        Error::binding(format!("unknown function \"{name}\"{}", hint.unwrap_or_default()))
    })
}

/// The position of the signature that fits best, the first among equals.
fn choose(definition: &Definition, name: &str, arguments: &[Argument]) -> Result<(usize, Fit)> {
    let signatures = definition.signatures();
    let fits = signatures.iter().enumerate().filter_map(|(at, s)| Some((at, fit(s, arguments)?)));
    fits.min_by_key(|(_, fit)| fit.cost).ok_or_else(|| {
        let given: Vec<_> =
            arguments.iter().map(|argument| argument.data_type.to_string()).collect();
        let forms: Vec<_> =
            definition.bound.iter().chain(&signatures).map(|s| form(name, s)).collect();
        Error::binding(format!(
            "function {name} does not take ({}); it takes:\n  {}",
            given.join(", "),
            forms.join("\n  ")
        ))
    })
}

/// The scalar function that a call means. The caller casts the arguments to its `argument_types`.
///
/// A text constant may stand for any type that it reads as.
pub fn resolve_scalar(name: &str, arguments: &[Argument]) -> Result<Arc<dyn ScalarFunction>> {
    let full_name = name.to_ascii_lowercase();
    let (name, pinned) =
        unpin(&full_name).map_or((&*full_name, None), |(name, to)| (name, Some(to)));
    if let ("lossless_cast" | "try_lossless_cast", Some(to), [argument]) = (name, pinned, arguments)
    {
        return Ok(lossless_cast_function(argument.data_type, to, name != "lossless_cast"));
    }
    if let (Some(to), [argument]) = (pinned, arguments)
        && let Some(cast) = resolve_cast(name, &[argument.data_type], to)
    {
        return cast;
    }
    if let Some(aggregate) = name.strip_prefix("list_").filter(|rest| is_aggregate(rest))
        && !BY_NAME.contains_key(name)
    {
        return over_list(aggregate, arguments);
    }
    instantiate(find(name)?, name, pinned, arguments)
}

/// The cast to `to`, if the name and the number of arguments are a cast's.
pub fn resolve_cast(
    name: &str,
    arguments: &[DataType],
    to: DataType,
) -> Option<Result<Arc<dyn ScalarFunction>>> {
    let ("cast" | "try_cast", &[from]) = (name, arguments) else { return None };
    Some(cast_function(from, to, name == "try_cast"))
}

/// The function with an identity that the function table gives.
pub fn scalar_function(id: ScalarId, arguments: &[Argument]) -> Result<Arc<dyn ScalarFunction>> {
    let definition = definition_of(id)?;
    instantiate(definition, definition.name(), None, arguments)
}

/// The same function, prepared for the constants among its arguments.
pub fn prepare_again(
    function: &Arc<dyn ScalarFunction>,
    arguments: &[Argument],
) -> Option<Arc<dyn ScalarFunction>> {
    let definition = definition_of(function.id()).ok()?;
    let pinned = unpin(function.name()).map(|(_, pinned)| pinned);
    instantiate(definition, definition.name(), pinned, arguments)
        .ok()
        .filter(|again| **again == **function)
}

fn definition_of(id: ScalarId) -> Result<&'static Definition> {
    let found = match id {
        ScalarId::Entry(position) => table::definitions().nth(position.into()),
        _ => table::definitions().find(|definition| definition.scalar_id == Some(id)),
    };
    found.ok_or_else(|| Error::internal(format_args!("no function is {id:?}")))
}

fn position_of(definition: &Definition) -> u16 {
    table::definitions().position(|other| std::ptr::eq(other, definition)).unwrap_or_default()
        as u16
}

/// `name` is what the call was written with, and `pinned` the result type that it asked for.
fn instantiate(
    definition: &'static Definition,
    name: &str,
    pinned: Option<DataType>,
    arguments: &[Argument],
) -> Result<Arc<dyn ScalarFunction>> {
    let Overloads::Scalar(overloads) = definition.overloads else {
        return Err(Error::binding(format!("function {name} cannot be used in this way here")));
    };
    let (position, mut fit) = choose(definition, name, arguments)?;
    let overload = &overloads[position];
    let converted = arguments.iter().zip(&fit.types).map(|(argument, &data_type)| {
        let unchanged =
            argument.data_type == data_type || is_whole(argument.data_type) && is_whole(data_type);
        Argument { data_type, constant: argument.constant.clone().filter(|_| unchanged) }
    });
    let arguments: Vec<_> = converted.collect();
    if let Some(rule) = overload.nested_result {
        fit.result = rule(&arguments)?;
    }
    let mut name = definition.name().to_owned();
    match (overload.result_type.map(|rule| rule(&arguments)), pinned) {
        (None, None) => {}
        (Some(usual), _) if pinned.is_none_or(|pinned| can_replace(pinned, usual, overload)) => {
            fit.result = pinned.unwrap_or(usual);
            name = pinned_name(&name, fit.result);
        }
        _ => {
            return Err(Error::binding(format!(
                "unknown function \"{}\"",
                pinned_name(&name, pinned.unwrap_or(fit.result))
            )));
        }
    }
    let id = definition.scalar_id.unwrap_or_else(|| ScalarId::Entry(position_of(definition)));
    Ok(Arc::new(ResolvedScalar::new(id, name, overload, &arguments, fit.result)))
}

/// The aggregate with an identity that the function table gives.
pub fn aggregate_function(
    id: AggregateId,
    arguments: &[Argument],
) -> Result<Arc<dyn AggregateFunction>> {
    let found = table::definitions().find(|definition| definition.aggregate_id == Some(id));
    let found = found.ok_or_else(|| Error::internal(format_args!("no aggregate is {id:?}")))?;
    resolve_aggregate(found.name(), arguments)
}

/// The aggregate that does what `function` does, where integers of these types stand for its strings
/// in their order.
pub fn aggregate_on_ranks(
    function: &dyn AggregateFunction,
    types: &[DataType],
) -> Option<Arc<dyn AggregateFunction>> {
    let name = BY_NAME.get(function.name())?.on_ranks?.split(' ').next()?;
    let arguments: Vec<Argument> = types.iter().map(|data_type| (*data_type).into()).collect();
    resolve_aggregate(name, &arguments).ok()
}

/// The aggregate that a call means, unless it is one that the binder rewrites, such as `sum`.
pub fn resolve_aggregate(name: &str, arguments: &[Argument]) -> Result<Arc<dyn AggregateFunction>> {
    let name = name.to_ascii_lowercase();
    if let Some(wrapped) = resolve_distinct(&name, arguments, resolve_aggregate)
        .or_else(|| resolve_ordered(&name, arguments, resolve_aggregate))
    {
        return wrapped;
    }
    let definition = find(&name)?;
    let Overloads::Aggregate(overloads) = definition.overloads else {
        return Err(Error::binding(format!("function {name} cannot be used as an aggregate here")));
    };
    let (position, Fit { types, result, .. }) = choose(definition, &name, arguments)?;
    let overload = &overloads[position];
    let result = overload.result_type.map_or(result, |rule| rule(types[0]));
    let result = overload.nested_result.map_or(Ok(result), |rule| rule(&types))?;
    Ok(Arc::new(ResolvedAggregate {
        id: definition.aggregate_id.unwrap_or_else(|| AggregateId::Entry(position_of(definition))),
        name: definition.name(),
        types,
        result,
        start: overload.start,
    }))
}

/// Whether a call of this name asks for the last digits of its argument to be dropped.
pub fn rounds(name: &str) -> bool {
    BY_NAME.get(name).is_some_and(|definition| definition.drops_digits)
}

/// Whether some parameter of the function with this name, in lower case, is a list.
pub fn takes_list(name: &str) -> bool {
    let has_list = |signature: &&str| {
        signature
            .split("->")
            .next()
            .is_some_and(|parameters| parameters.contains("list") || parameters.contains("[]"))
    };
    let found = BY_NAME.get(name);
    found.map_or(name.starts_with("list_"), |found| {
        found.signatures().iter().chain(found.bound).any(has_list)
    })
}

/// Whether `name` is an aggregate, counting those that the binder rewrites.
pub fn is_aggregate(name: &str) -> bool {
    let name = name.to_ascii_lowercase();
    matches!(form_of(&name), Some(Form::Aggregate(_)))
        || BY_NAME
            .get(&*name)
            .is_some_and(|found| matches!(found.overloads, Overloads::Aggregate(_)))
}

/// What the binder does with calls of `name`, which is in lower case, if it does more than resolve them.
pub fn form_of(name: &str) -> Option<Form> {
    let listed = |name| FORMS.iter().find(|(own, _)| *own == name).map(|(_, form)| *form);
    listed(name).or_else(|| listed(BY_NAME.get(name)?.name()))
}

/// The candidate that `name` most likely misspells, ignoring case.
pub fn suggest<'c>(name: &str, candidates: impl IntoIterator<Item = &'c str>) -> Option<&'c str> {
    const LONGEST_NAME: usize = 200;
    if name.len() > LONGEST_NAME {
        return None;
    }
    let name = name.to_lowercase();
    let allowed = name.chars().count().div_ceil(3).min(4);
    let rated =
        candidates.into_iter().filter(|c| c.len() <= LONGEST_NAME).filter_map(|candidate| {
            let lower = candidate.to_lowercase();
            let distance = strsim::osa_distance(&name, &lower);
            let shared = name.chars().zip(lower.chars()).take_while(|(a, b)| a == b).count();
            let close = distance <= allowed && distance < name.chars().count();
            (close || name.len() >= 4 && lower.contains(&name))
                .then_some(((distance, std::cmp::Reverse(shared)), candidate))
        });
    rated.min().map(|(_, candidate)| candidate)
}
