//! The functions that make rows. `generate_series` and `range` repeat one row.

use fuselane_functions::RowsForm;
use fuselane_plan::{Arithmetic, Column, Comparison, Expr, Operator};
use fuselane_types::zone::session_zone;
use fuselane_types::{DataType, Error, Interval, Result, Value};

use super::arithmetic::arithmetic;
use super::compare::MICROS_PER_DAY;
use super::scope::Scope;
use super::typed::{Typed, cast, constant, fits, folded, is_constant, require_constant, unify};
use super::{Binder, Output, Rows, build};
use crate::syntax::tree;

const SHORTEST_MONTH_DAYS: i128 = 28;

fn calculate(operation: Arithmetic, left: Expr, right: Expr, data_type: DataType) -> Expr {
    folded(build::calculate(operation, left, right, data_type))
}

/// How many of `start`, `start + step`, … do not pass `stop`. All three are held as integers.
fn length(start: &Expr, stop: &Expr, step: &Expr, inclusive: bool) -> Result<Expr> {
    use Arithmetic::*;
    if step.as_literal() == Some(&Value::Int(0)) {
        return Err(Error::data("the step of a series must not be zero"));
    }
    let wide = DataType::Decimal { precision: 38, scale: step.data_type.scale() };
    let span = calculate(Subtract, stop.clone(), start.clone(), wide);
    let reach = calculate(Add, span.clone(), step.clone(), wide);
    let mut count = calculate(Divide, reach, step.clone(), DataType::HugeInt);
    if !inclusive {
        let rest = calculate(Remainder, span, step.clone(), wide);
        let lands =
            folded(Expr::compare(Comparison::Equal, rest, Expr::literal(Value::Int(0), wide)));
        let last = folded(build::case(vec![(lands, build::bigint(1))], build::bigint(0)));
        count = calculate(Subtract, count, last, DataType::HugeInt);
    }
    let is_positive = folded(Expr::compare(Comparison::Greater, count.clone(), build::bigint(0)));
    let count = build::case(vec![(is_positive, cast(count, DataType::BigInt)?)], build::bigint(0));
    Ok(if is_constant(&count) { Expr::literal(constant(&count)?, DataType::BigInt) } else { count })
}

/// `start + index * step`, for a series of `count` values.
fn element(start: Expr, step: Expr, index: Column, count: &Expr) -> Expr {
    let data_type = start.data_type;
    let is_short = match (count.as_literal(), step.as_literal()) {
        (Some(Value::Int(count)), Some(Value::Int(step))) => {
            count.checked_mul(*step).is_some_and(|all| fits(all, DataType::BigInt))
        }
        _ => false,
    };
    let offset = match (step.as_literal(), step.data_type.scale()) {
        (Some(Value::Int(1)), 0) => Expr::column(index),
        (_, 0) if is_short => {
            calculate(Arithmetic::Multiply, Expr::column(index), step, DataType::BigInt)
        }
        (_, scale) => calculate(
            Arithmetic::Multiply,
            Expr::column(index),
            step,
            DataType::Decimal { precision: 38, scale },
        ),
    };
    if start.as_literal() == Some(&Value::Int(0)) && offset.data_type == data_type {
        return offset;
    }
    calculate(Arithmetic::Add, start, offset, data_type)
}

/// The number of rows, the value in each, and a condition that drops any rows past the end.
type Series = (Expr, Expr, Option<Expr>);

fn numbers(
    name: &str,
    inclusive: bool,
    mut arguments: Vec<Typed>,
    index: Column,
) -> Result<Series> {
    if arguments.len() == 1 {
        arguments.insert(0, build::bigint(0).into());
    }
    arguments.resize(3, build::bigint(1).into());
    // The BIGINT makes every series of integers a BIGINT.
    arguments.push(build::bigint(0).into());
    let values = unify(arguments, name)?.0;
    let (start, stop, step) = (&values[0], &values[1], &values[2]);
    if !start.data_type.is_exact() {
        return Err(Error::binding(format!(
            "{name} takes exact numbers, or timestamps and an interval, not {}",
            start.data_type
        )));
    }
    let count = length(start, stop, step, inclusive)?;
    let value = element(start.clone(), step.clone(), index, &count);
    Ok((count, value, None))
}

fn instants(
    name: &str,
    inclusive: bool,
    mut arguments: Vec<Typed>,
    index: Column,
) -> Result<Series> {
    let step =
        arguments.remove(2).expect(DataType::Interval, "the step of a series of timestamps")?;
    let Value::Int(bits) = require_constant(&step, "the step of a series of timestamps")? else {
        return Ok((build::bigint(0), build::null(DataType::Timestamp), None));
    };
    arguments.push(build::null(DataType::Timestamp).into());
    let values = unify(arguments, name)?.0;
    let (start, stop) = (&values[0], &values[1]);
    let Interval { months, days, micros } = Interval::unpack(bits);
    let rest = i128::from(days) * MICROS_PER_DAY + i128::from(micros);
    if i128::from(months).signum() * rest.signum() < 0 {
        return Err(Error::data("the step of a series must not mix positive and negative parts"));
    }
    // Where clocks change, a day can be shorter.
    let is_zoned = start.data_type == DataType::TimestampTz && session_zone().is_some();
    let shortest_day = if is_zoned { MICROS_PER_DAY / 24 * 21 } else { MICROS_PER_DAY };
    let whole_days = i128::from(months) * SHORTEST_MONTH_DAYS + i128::from(days);
    let shortest = whole_days * shortest_day + i128::from(micros);
    let shortest_step = Expr::literal(Value::Int(shortest), DataType::HugeInt);
    let count = length(start, stop, &shortest_step, inclusive)?;
    if months == 0 && (days == 0 || !is_zoned) {
        let value = element(start.clone(), shortest_step, index, &count);
        return Ok((count, value, None));
    }
    let offset = arithmetic(Arithmetic::Multiply, step.into(), Expr::column(index).into())?;
    let value = arithmetic(Arithmetic::Add, start.clone().into(), offset)?.expr;
    let before = if inclusive { Comparison::LessOrEqual } else { Comparison::Less };
    let comparison = if shortest > 0 { before } else { before.mirrored() };
    Ok((count, value.clone(), Some(Expr::compare(comparison, value, stop.clone()))))
}

impl Binder<'_> {
    /// A call in the select list, which gives each row once for each of its values.
    pub(super) fn series_in_select(
        &mut self,
        (name, form): (&str, RowsForm),
        syntax: &[tree::Expr],
    ) -> Result<Typed> {
        let frame = self.frame();
        if !frame.takes_series || frame.inside_aggregate {
            return Err(Error::unsupported(format!(
                "{name} is not supported here: it goes in FROM, or once in a select list"
            )));
        }
        frame.takes_series = false;
        let Rows { plan, outputs } = self.series((name, form), syntax, false)?;
        self.frame().series = Some(plan);
        Ok(outputs[0].value())
    }

    pub(super) fn series(
        &mut self,
        (name, form): (&str, RowsForm),
        syntax: &[tree::Expr],
        with_ordinality: bool,
    ) -> Result<Rows> {
        if let RowsForm::Listed(column) = form {
            return self.listed_rows(name, column, syntax, with_ordinality);
        }
        let RowsForm::Series { includes_end } = form else {
            return self.unnest_in_from(form, syntax, with_ordinality);
        };
        if !(1..=3).contains(&syntax.len()) {
            return Err(Error::binding(format!("{name} takes 1 to 3 arguments")));
        }
        let mut arguments =
            self.over_rows(Scope::default(), "FROM", |binder| binder.exprs(syntax))?.0;
        let mut computed = Vec::new();
        for argument in arguments.iter_mut().filter(|argument| !is_constant(&argument.expr)) {
            argument.expr = Expr::column(self.define(&mut computed, argument.expr.clone()));
        }
        let is_temporal = |argument: &Typed| {
            use DataType::*;
            matches!(argument.data_type(), Date | Timestamp | TimestampTz | TimestampNs | Interval)
        };
        let index = self.new_column(DataType::BigInt);
        let (count, value, condition) = match arguments.iter().any(is_temporal) {
            true if arguments.len() < 3 => {
                return Err(Error::binding("a series of timestamps needs an interval as its step"));
            }
            true => instants(name, includes_end, arguments, index)?,
            false => numbers(name, includes_end, arguments, index)?,
        };
        let plan =
            Operator::Repeat { input: build::map(build::one_row(), computed), count, index }.into();
        let mut computed = Vec::new();
        let column = if value.as_column() == Some(index.id) {
            index
        } else {
            self.define(&mut computed, value)
        };
        let mut outputs = vec![Output::new(name, column)];
        if with_ordinality {
            let number =
                calculate(Arithmetic::Add, Expr::column(index), build::bigint(1), DataType::BigInt);
            outputs.push(Output::new("ordinality", self.define(&mut computed, number)));
        }
        Ok(Rows {
            plan: build::map(build::filter(plan, condition.into_iter().collect()), computed),
            outputs,
        })
    }
}
