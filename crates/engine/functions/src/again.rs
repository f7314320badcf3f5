//! Finds a resolved function again, in another process, from its name and its types.

use std::sync::Arc;

use fuselane_types::{AggregateFunction, DataType, ScalarFunction};

use crate::{
    Argument, cutoff, resolve_aggregate, resolve_cast, resolve_constant_table, resolve_scalar,
    resolve_shape, resolve_wide,
};

pub fn scalar_again(
    name: &str,
    arguments: &[Argument],
    result: DataType,
) -> Option<Arc<dyn ScalarFunction>> {
    let types: Vec<_> = arguments.iter().map(|argument| argument.data_type).collect();
    let plain: Vec<_> = types.iter().copied().map(Argument::from).collect();
    let ways: [&dyn Fn() -> Option<Arc<dyn ScalarFunction>>; 6] = [
        &|| resolve_shape(name, arguments, result),
        &|| resolve_constant_table(name, arguments, result),
        &|| resolve_cast(name, &types, result)?.ok(),
        &|| resolve_scalar(name, arguments).ok(),
        &|| resolve_scalar(name, &plain).ok(),
        &|| resolve_wide(name, &types, result),
    ];
    let mut found = ways.into_iter().filter_map(|way| way());
    found.find(|it| (it.name(), it.argument_types(), it.return_type()) == (name, &types, result))
}

pub fn aggregate_again(
    name: &str,
    types: &[DataType],
    result: DataType,
) -> Option<Arc<dyn AggregateFunction>> {
    let as_cutoff = || {
        let (end, rank) = name.split_once('_')?;
        cutoff(result, rank.parse().ok()?, end == "greatest")
    };
    let arguments: Vec<_> = types.iter().copied().map(Argument::from).collect();
    let found = resolve_aggregate(name, &arguments).ok().or_else(as_cutoff);
    found.filter(|it| (it.name(), it.argument_types(), it.return_type()) == (name, types, result))
}
