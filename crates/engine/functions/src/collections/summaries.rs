//! Aggregates over the elements of one list. Any aggregate `f` gives the function `list_f`; those
//! that generated code computes for groups are written out here.

use std::sync::Arc;

use fuselane_types::aggregate::{self, Lane, Pick};
use fuselane_types::column::{Column, Results};
use fuselane_types::nested::{List, Packing, compare};
use fuselane_types::{
    AggregateFunction, Arena, DataType, Datum, Error, Representation, Result, ScalarFunction,
    ScalarId, decimal,
};

use super::element_of;
use super::search::present;
use crate::datums::{bytes_of, float_of, int_of};
use crate::definition::{Definition, bound, scalar};
use crate::kernel::Call;
use crate::overload::{partial, total};
use crate::resolve::resolve_aggregate;
use crate::signature::Argument;

#[rustfmt::skip]
pub(crate) static FUNCTIONS: &[Definition] = &[
    bound("list_aggregate list_aggr array_aggregate array_aggr aggregate", "The aggregate of this name over the elements, with any further arguments. `list_median(x)` is short for `list_aggregate(x, 'median')`, and so on for every aggregate.",
        ("list_aggregate([1, 2], 'string_agg', '-')", "1-2"), &["list, name VARCHAR, argument any... -> any"]),
    scalar("list_sum", "The sum of the elements, or NULL if there is none but NULL.", ("list_sum([1, NULL, 2])", "3"),
        &[partial!("list -> number", |c, list: List<'_>| sum(c, list)?.0).try_typed(sum_type).nullable()]),
    scalar("list_avg list_mean", "Their average.", ("list_avg([1, 2])", "1.5"), &[
        partial!("list -> DOUBLE", |c, list: List<'_>| match sum(c, list)? {
            (Datum::Null, _) => None,
            (Datum::Int(digits), count) => Some(decimal::to_f64(digits, list.element.scale()) / count as f64),
            (total, count) => Some(float_of(total) / count as f64),
        }).try_typed(|given| sum_type(given).map(|_| DataType::Double)).nullable(),
    ]),
    bound("list_sem", "The standard error of their mean.", ("list_sem([1, 1, 3, 3])", "0.5"), &["list -> DOUBLE"]).expanding_to("(list) AS list_stddev_pop(list) / sqrt(nullif(list_count(list), 0))"),
    scalar("list_count", "How many elements are not NULL.", ("list_count([1, NULL])", "1"),
        &[total!("list -> BIGINT", |_, list: List<'_>| if list.has_nulls() { present(list).count() } else { list.len() })]),
    scalar("list_min", "The least element.", ("list_min([2, NULL, 1])", "1"),
        &[total!("list -> element", |_, list: List<'_>| extreme::<false>(list)).nullable()]),
    scalar("list_max", "The greatest element.", ("list_max([2, NULL, 1])", "2"),
        &[total!("list -> element", |_, list: List<'_>| extreme::<true>(list)).nullable()]),
    scalar("list_any_value", "The first element that is not NULL.", ("list_any_value([NULL, 2])", "2"), &[total!("list -> element", |_, list: List<'_>| present(list).next()).nullable()]),
];

fn sum_type(arguments: &[Argument]) -> Result<DataType> {
    match element_of(arguments[0].data_type) {
        own if own.is_float() => Ok(DataType::Double),
        own if own.is_integer()
            && own.int_range().is_some_and(|range| range.1 <= u32::MAX.into()) =>
        {
            Ok(DataType::BigInt)
        }
        own if own.is_exact() => DataType::decimal(38, own.scale()),
        own if own == DataType::Null || own == DataType::Boolean => Ok(DataType::BigInt),
        own => Err(Error::binding(format!("a sum needs numbers, not {own}"))),
    }
}

#[inline(always)]
fn extreme<const GREATEST: bool>(list: List<'_>) -> Datum<'_> {
    if list.packing != Packing::I128 && list.element.representation() == Representation::Int {
        let pick = |best: i64, own| if GREATEST { best.max(own) } else { best.min(own) };
        let worst = if GREATEST { i64::MIN } else { i64::MAX };
        let step = |(best, _), value| (pick(best, int_of(value) as i64), true);
        let (best, has_any) = list.fold_present((worst, false), step);
        return if has_any { Datum::Int(best.into()) } else { Datum::Null };
    }
    list.fold_present(Datum::Null, |best, own| {
        let is_less = compare(own, best, list.element).is_lt();
        if best.is_null() || is_less != GREATEST { own } else { best }
    })
}

/// With the number of values.
#[inline(always)]
fn sum<'a>(call: &Call<'_, 'a>, list: List<'a>) -> Result<(Datum<'a>, usize)> {
    let count = if list.has_nulls() { present(list).count() } else { list.len() };
    let total = if count == 0 {
        Datum::Null
    } else if list.element.is_float() {
        let total = list.fold_present(-0.0, |total, value| total + float_of(value));
        let is_sound = total.is_finite() || list.iter().any(|value| !float_of(value).is_finite());
        Datum::Float(call.checked(is_sound.then_some(total))?)
    } else {
        let (total, overflowed) = list.fold_present((0i128, false), |(total, before), value| {
            let number = if let Datum::Bool(truth) = value { truth.into() } else { int_of(value) };
            let (total, overflows) = total.overflowing_add(number);
            (total, before | overflows)
        });
        Datum::Int(call.checked((!overflowed).then_some(total))?)
    };
    Ok((total, count))
}

/// An aggregate, with each row's list as a group.
#[derive(Debug)]
struct OverList {
    name: String,
    inner: Arc<dyn AggregateFunction>,
    types: Vec<DataType>,
}

/// The function `list_` and `name`, where that is an aggregate's.
pub(crate) fn over_list(name: &str, arguments: &[Argument]) -> Result<Arc<dyn ScalarFunction>> {
    let list = arguments
        .first()
        .map(|list| list.data_type)
        .filter(|own| *own == DataType::Null || own.is_list());
    let list = list.ok_or_else(|| Error::binding(format!("list_{name} needs a list")))?;
    let inner = resolve_aggregate(name, &[&[element_of(list).into()], &arguments[1..]].concat())?;
    let mut types = inner.argument_types().to_vec();
    types[0] = DataType::list(types[0])?;
    Ok(Arc::new(OverList { name: format!("list_{}", inner.name()), inner, types }))
}

impl ScalarFunction for OverList {
    fn id(&self) -> ScalarId {
        ScalarId::OverList(self.inner.id())
    }

    fn name(&self) -> &str {
        &self.name
    }

    fn argument_types(&self) -> &[DataType] {
        &self.types
    }

    fn return_type(&self) -> DataType {
        self.inner.return_type()
    }

    fn is_strict(&self) -> bool {
        true
    }

    fn can_return_null(&self) -> bool {
        true
    }

    fn can_fail(&self) -> bool {
        true
    }

    fn is_volatile(&self) -> bool {
        false
    }

    fn call_columns<'a>(
        &self,
        arguments: &[Column<'_, 'a>],
        results: &mut Results<'_, 'a>,
        arena: &'a Arena,
    ) -> Result<()> {
        let (types, mut states) = (self.inner.argument_types(), self.inner.start());
        let mut columns: Vec<_> =
            types.iter().map(|own| aggregate::Column::new(Lane::of(*own))).collect();
        let mut picks = Vec::new();
        let flush = |states: &mut dyn aggregate::States, picks: &mut Vec<_>, columns: &mut [_]| {
            states.update(picks, columns)?;
            picks.clear();
            columns.iter_mut().for_each(aggregate::Column::clear);
            arena.check_cancelled().and(arena.make_room(states.bytes()))
        };
        states.grow(results.rows());
        for row in 0..results.rows() {
            for element in List::new(bytes_of(arguments[0].get(row)), types[0]).iter() {
                columns[0].push(element);
                columns[1..]
                    .iter_mut()
                    .zip(&arguments[1..])
                    .for_each(|(own, given)| own.push(given.get(row)));
                picks.push(Pick::new(picks.len(), row));
                if picks.len() == aggregate::PICKS_AT_ONCE {
                    flush(&mut *states, &mut picks, &mut columns)?;
                }
            }
        }
        flush(&mut *states, &mut picks, &mut columns)?;
        let mut rows = 0..;
        states.finish(0..results.rows(), &mut |value| {
            results.set(rows.next().unwrap_or_default(), arena.keep(value)?);
            Ok(())
        })
    }
}
