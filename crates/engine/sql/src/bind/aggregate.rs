//! Calls of aggregate functions.

use fuselane_functions::AggregateForm::{
    self, AnyValue, ApproxCountDistinct, Average, ByKey, Count, CountIf, CountRows, Max, Min, Mode,
    Percentile, Quantile, Sum,
};
use fuselane_functions::{Form, distinct_aggregate, form_of, ordered_aggregate, resolve_aggregate};
use fuselane_plan::{Aggregate, AggregateKind, Arithmetic, Column, Expr, SortKey};
use fuselane_types::{
    DataType, Error, MAX_DECIMAL_PRECISION, Result, Value, byte_types, integer_types, time_types,
};

use super::collections::{from_greatest, leading_aggregate};
use super::data_type::integer_digits;
use super::function::{Call, exactly};
use super::names::Stage;
use super::typed::{self, Collation, Typed, cast, cast_each, describe};
use super::{Binder, build};
use crate::syntax::place::Located;
use crate::syntax::tree;

/// The fractional digits that an exact average keeps at least, and those that it aims for.
pub const LEAST_AVERAGE_SCALE: u8 = 10;
const USUAL_AVERAGE_SCALE: u8 = 12;

/// The aggregates that a call needs, each with its type.
pub enum Lowered {
    Single(Aggregate, DataType, Option<Collation>),
    Average { sum: (Aggregate, DataType), count: Aggregate, result: DataType },
}

impl Lowered {
    pub fn parts_mut(&mut self) -> Vec<&mut Aggregate> {
        match self {
            Self::Single(aggregate, ..) => vec![aggregate],
            Self::Average { sum, count, .. } => vec![&mut sum.0, count],
        }
    }

    /// The call's value, given a way to compute each aggregate.
    pub fn value(self, mut compute: impl FnMut(Aggregate, DataType) -> Column) -> Result<Typed> {
        Ok(match self {
            Self::Single(aggregate, data_type, collation) => {
                Typed::collated(Expr::column(compute(aggregate, data_type)), collation)
            }
            // The sum is NULL when the count is zero, so this never divides by zero.
            Self::Average { sum, count, result } => {
                let sum = Expr::column(compute(sum.0, sum.1));
                let count = Expr::column(compute(count, DataType::BigInt));
                let count = if result.is_float() { cast(count, result)? } else { count };
                let average = build::calculate(Arithmetic::Divide, sum, count, result);
                Typed { rounded: true, ..average.into() }
            }
        })
    }
}

/// The argument of a sum, and the sum's type.
fn summand(value: Typed) -> Result<(Expr, DataType)> {
    use DataType::*;
    let wide = |scale| Decimal { precision: MAX_DECIMAL_PRECISION, scale };
    Ok(match value.data_type() {
        Real | Double => (value.cast(Double)?, Double),
        Null | Boolean => (value.cast(Integer)?, BigInt),
        BigInt | UBigInt | HugeInt => (value.expr, wide(0)),
        Decimal { scale, .. } => (value.expr, wide(scale)),
        integer_types!() => (value.expr, BigInt),
        own @ (time_types!() | byte_types!() | Interval | Uuid | Enum(_)) => {
            return Err(Error::binding(format!("a sum needs a number, not {own}")));
        }
    })
}

impl Binder<'_> {
    pub(super) fn aggregate_function(&mut self, call: &Call) -> Result<Typed> {
        let uses_before: Vec<_> = self.frames.iter().map(|frame| frame.uses).collect();
        let first_id = self.next_id;
        let was_inside = std::mem::replace(&mut self.frame().inside_aggregate, true);
        let mut lowered = self.lower_aggregate(call)?;
        self.frame().inside_aggregate = was_inside;

        // An aggregate belongs to the innermost query whose columns it uses.
        let used =
            self.frames.iter().zip(uses_before).rposition(|(frame, before)| frame.uses > before);
        let level = used.unwrap_or(self.frames.len() - 1);
        if level + 1 < self.frames.len()
            && let Some(pending) = &mut self.frame().volatile
        {
            let own: Vec<_> =
                pending.extract_if(.., |(column, _)| column.id.0 >= first_id).collect();
            self.frames[level].volatile.get_or_insert_default().extend(own);
        }
        for part in lowered.parts_mut() {
            for expr in part.expressions() {
                for frame in &self.frames[level..] {
                    frame.check_stage(Stage::Rows, expr, "the arguments of an aggregate")?;
                }
            }
            if let Some(extra) = self.frames[level].aggregate_filter.clone() {
                self.count_parts(super::renumber::measure(&extra).0)?;
                part.filter =
                    Some(build::and([extra].into_iter().chain(part.filter.take()).collect()));
            }
        }
        lowered.value(|aggregate, data_type| {
            let fresh = self.new_column(data_type);
            let frame = &mut self.frames[level];
            let column = *frame.aggregate_columns.entry(aggregate.clone()).or_insert(fresh);
            if column == fresh {
                frame.aggregates.push((column, aggregate));
            }
            frame.computed.insert(column.id, (Stage::Aggregates, call.span));
            column
        })
    }

    pub(super) fn lower_aggregate(&mut self, call: &Call) -> Result<Lowered> {
        let (name, form) = (call.name.as_str(), aggregate_form(call.form));
        let mut arguments = match call.arguments {
            [only]
                if form == Some(Count)
                    && let Some(fields) = only.as_row() =>
            {
                vec![row_key(self.exprs(fields)?)?]
            }
            _ => self.exprs(call.arguments)?,
        };
        let tree::Call { distinct, order, within_group, filter, ignore_nulls, .. } = call.syntax;
        let (distinct, mut order) = (*distinct, &order[..]);
        if !within_group.is_empty() && !order.is_empty() {
            return Err(Error::binding("a call cannot have both ORDER BY and WITHIN GROUP"));
        }
        match (form, &within_group[..]) {
            (Some(Percentile | Mode), [ranked]) => {
                arguments = self.ordered_set(call, arguments, ranked)?;
            }
            (Some(Percentile), _) => {
                return Err(Error::binding(format!(
                    "{name} needs WITHIN GROUP (ORDER BY …) with one key"
                )));
            }
            // In DuckDB the direction of a quantile's ORDER BY is the direction of its ranks.
            (Some(Quantile), [])
                if let ([key], [_, fraction]) = (order, &mut arguments[..])
                    && key.direction.descending =>
            {
                *fraction = from_greatest(fraction.clone())?;
            }
            (_, []) => {}
            (_, keys) => order = keys,
        }
        let keys = self.sort_keys(order, Self::expr)?;
        let mut filters = Vec::new();
        filters.extend(filter.as_ref().map(|filter| self.condition(filter, "FILTER")).transpose()?);
        if *ignore_nulls && let Some(first) = arguments.first() {
            filters.push(build::not(build::is_null(self.copy(first)?.expr)));
        }
        if distinct && arguments.is_empty() {
            return Err(Error::binding("DISTINCT needs an argument other than *"));
        }
        let distinct_key = match distinct && arguments.iter().any(Typed::needs_equality_key) {
            true if !matches!(form, Some(Count | Min | Max)) => {
                Some(row_key(self.copy_row(&arguments)?)?.expr)
            }
            _ => None,
        };
        let mut lowered = self.choose_aggregates((name, form), arguments, keys, distinct)?;
        for part in lowered.parts_mut() {
            let conditions: Vec<_> = filters.iter().cloned().chain(part.filter.take()).collect();
            part.filter = (!conditions.is_empty()).then(|| build::and(conditions));
            match (&mut part.kind, &distinct_key) {
                (AggregateKind::General(function), Some(key)) => {
                    *function = distinct_aggregate(function.clone());
                    part.arguments.push(key.clone());
                }
                _ => part.distinct = distinct && !matches!(form, Some(Min | Max)),
            }
        }
        Ok(lowered)
    }

    /// The arguments of the plain call that one with `WITHIN GROUP` stands for.
    fn ordered_set(
        &mut self,
        call: &Call,
        mut arguments: Vec<Typed>,
        ranked: &tree::SortKey,
    ) -> Result<Vec<Typed>> {
        let (name, descending) = (&call.name, ranked.direction.descending);
        if descending && call.form == Some(Form::Aggregate(Mode)) {
            return ranked.value.refuse("mode with DESC");
        }
        if let [fraction] = &arguments[..]
            && let Ok(fraction) = fraction.clone().cast(DataType::Double)
            && matches!(fraction.as_literal(), Some(Value::Float(value)) if *value < 0.0)
        {
            return Err(Error::data("a percentile's fraction must be between 0 and 1"));
        }
        if descending {
            // A negative fraction counts from the greatest value.
            let [fraction] = exactly(name, arguments)?;
            arguments = vec![from_greatest(fraction)?];
        }
        arguments.insert(0, self.expr(&ranked.value)?);
        Ok(arguments)
    }

    fn choose_aggregates(
        &mut self,
        (name, form): (&str, Option<AggregateForm>),
        arguments: Vec<Typed>,
        keys: Vec<SortKey>,
        distinct: bool,
    ) -> Result<Lowered> {
        if let Some(leading) = leading_aggregate(name, form, arguments.len()) {
            let key = self.copy(&arguments[arguments.len() - 2])?.key()?;
            let [value, n] = [0, arguments.len() - 1].map(|at| arguments[at].clone());
            return general(leading, vec![value, key.into(), n], Vec::new());
        }
        let count = |kind, arguments| {
            Lowered::Single(build::aggregate(kind, arguments), DataType::BigInt, None)
        };
        let summable = |value: &Typed| {
            value.data_type().is_numeric()
                || matches!(value.data_type(), DataType::Null | DataType::Boolean)
        };
        Ok(match form {
            Some(Count | CountRows) if arguments.is_empty() => {
                count(AggregateKind::CountRows, Vec::new())
            }
            Some(Count) => {
                let [value] = exactly(name, arguments)?;
                count(
                    AggregateKind::Count,
                    vec![if distinct { value.equality_key()? } else { value.expr }],
                )
            }
            Some(CountIf) => {
                let [condition] = exactly(name, arguments)?;
                let condition = condition.expect(DataType::Boolean, "the argument of count_if")?;
                count(AggregateKind::Count, vec![build::only_if(condition, Expr::boolean(true))])
            }
            Some(Sum) if arguments.iter().all(summable) => {
                let [value] = exactly(name, arguments)?;
                let (value, data_type) = summand(value)?;
                Lowered::Single(build::aggregate(AggregateKind::Sum, vec![value]), data_type, None)
            }
            Some(Average) if arguments.iter().all(summable) => {
                let [value] = exactly(name, arguments)?;
                let (value, sum_type) = summand(value)?;
                let result = if sum_type.is_float() { sum_type } else { self.average_type(&value) };
                let count = build::aggregate(
                    AggregateKind::Count,
                    vec![self.copy(&value.clone().into())?.expr],
                );
                Lowered::Average {
                    sum: (build::aggregate(AggregateKind::Sum, vec![value]), sum_type),
                    count,
                    result,
                }
            }
            Some(Sum | Average)
                if arguments.iter().any(|value| value.data_type() == DataType::Text) =>
            {
                return Err(Error::binding(format!(
                    "{name} needs a number or an interval, not VARCHAR; add a cast"
                )));
            }
            Some(AnyValue) if keys.is_empty() => {
                let [Typed { expr, collation, .. }] = exactly(name, arguments)?;
                let data_type = expr.data_type;
                Lowered::Single(
                    build::aggregate(AggregateKind::Min, vec![expr]),
                    data_type,
                    collation,
                )
            }
            Some(AnyValue) => {
                let [value] = exactly(name, arguments)?;
                let is_known = build::not(build::is_null(self.copy(&value)?.expr));
                let mut first = general("first", vec![value], keys)?;
                first.parts_mut()[0].filter = Some(is_known);
                first
            }
            Some(Min | Max) => {
                let [value] = exactly(name, arguments)?;
                if value.needs_key() {
                    return general(
                        &format!("arg_{name}"),
                        vec![self.copy(&value)?, value],
                        Vec::new(),
                    );
                }
                let kind = if form == Some(Min) { AggregateKind::Min } else { AggregateKind::Max };
                let data_type = value.data_type();
                Lowered::Single(
                    build::aggregate(kind, vec![value.expr]),
                    data_type,
                    value.collation,
                )
            }
            _ => general(name, arguments, keys)?,
        })
    }

    /// An average is no larger than its largest argument, so the other digits go to the fraction.
    /// Few values of a 38-digit type need them all, so the fraction shrinks below ten digits only
    /// for those that are known to.
    fn average_type(&self, value: &Expr) -> DataType {
        let (own_digits, own_scale) = (integer_digits(value.data_type), value.data_type.scale());
        let mut known_digits = 0;
        value.visit(&mut |part| {
            let digits = match (part.as_column(), part.as_literal()) {
                (Some(id), _) => self.magnitudes.get(&id).copied(),
                (_, Some(literal)) => super::from::magnitude(literal, part.data_type),
                _ => None,
            };
            known_digits = known_digits.max(digits.unwrap_or(0));
        });
        let scale = (MAX_DECIMAL_PRECISION - own_digits)
            .clamp(LEAST_AVERAGE_SCALE, USUAL_AVERAGE_SCALE)
            .min(MAX_DECIMAL_PRECISION - known_digits)
            .max(own_scale);
        DataType::Decimal { precision: (own_digits + scale).min(MAX_DECIMAL_PRECISION), scale }
    }
}

fn aggregate_form(form: Option<Form>) -> Option<AggregateForm> {
    if let Some(Form::Aggregate(own)) = form { Some(own) } else { None }
}

/// An aggregate of the function library.
pub fn general(name: &str, mut arguments: Vec<Typed>, keys: Vec<SortKey>) -> Result<Lowered> {
    let compared = match aggregate_form(form_of(name)) {
        Some(ByKey) => arguments.get_mut(1),
        Some(ApproxCountDistinct) => arguments.first_mut(),
        _ => None,
    };
    if let Some(value) = compared {
        *value = value.clone().key()?.into();
    }
    let mut function = resolve_aggregate(name, &describe(&arguments))?;
    let collation = arguments.first().and_then(|first| first.collation.clone());
    let mut operands = cast_each(arguments, function.argument_types())?;
    if !keys.is_empty() {
        let order: Vec<_> =
            keys.iter().map(|key| (key.expr.data_type, key.descending, key.nulls_first)).collect();
        function = ordered_aggregate(function, &order);
        operands.extend(keys.into_iter().map(|key| key.expr));
    }
    let data_type = function.return_type();
    Ok(Lowered::Single(
        build::aggregate(AggregateKind::General(function), operands),
        data_type,
        collation,
    ))
}

/// One value that is equal for rows that are not distinct.
fn row_key(fields: Vec<Typed>) -> Result<Typed> {
    let keys = fields.into_iter().map(|field| field.equality_key().map(Typed::from));
    typed::call("row_key", keys.collect::<Result<_>>()?)
}
