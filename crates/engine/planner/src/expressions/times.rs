//! Functions of times that are integer arithmetic on microseconds. Those that need the calendar are
//! left to tables of days.

use fuselane_hires::{Arithmetic, Expr};
use fuselane_plan as sql;
use fuselane_types::calendar::{MICROS_PER_DAY, MICROS_PER_HOUR, MICROS_PER_MINUTE};
use fuselane_types::{
    DataType, InlineForm, Interval, Result, ScalarFunction, TimeForm, Value, byte_types,
    number_types,
};

use crate::builder::Builder;
use crate::expressions::cast;
use crate::expressions::infinity::unless_infinite;
use crate::expressions::intrinsics::is_repeatable;
use crate::expressions::lookup::lookup;
use crate::streams::bindings::Bindings;

const DAY: i128 = MICROS_PER_DAY as i128;

fn with(op: Arithmetic, value: Expr, constant: i128) -> Option<Expr> {
    Expr::arithmetic(op, value, Expr::int(constant))
}

/// The value less the greatest multiple of `unit` that leaves it positive, if that fits a word, and
/// the multiple. Small positive numbers are the quickest to divide.
fn from_first_multiple(value: &Expr, unit: i128) -> Option<(Expr, i128)> {
    let (min, max) = value.scalar_type().range()?;
    let first = min.div_euclid(unit);
    i64::try_from(max.checked_sub(first.checked_mul(unit)?)?).ok()?;
    Some((value.clone().offset(-first * unit)?, first))
}

/// The quotient, rounded down.
pub fn floor_divide(value: Expr, unit: i128) -> Option<Expr> {
    if let Some((positive, first)) = from_first_multiple(&value, unit) {
        return with(Arithmetic::Divide, positive, unit)?.offset(first);
    }
    let rest =
        with(Arithmetic::Remainder, value.clone(), unit).filter(|_| is_repeatable(&value))?;
    let borrow = with(Arithmetic::Divide, rest.offset(unit)?, unit)?.offset(-1)?;
    Expr::arithmetic(Arithmetic::Add, with(Arithmetic::Divide, value, unit)?, borrow)
}

/// What `floor_divide` leaves.
pub fn floor_remainder(value: Expr, unit: i128) -> Option<Expr> {
    let positive = match from_first_multiple(&value, unit) {
        Some((positive, _)) => positive,
        None => with(Arithmetic::Remainder, value, unit)?.offset(unit)?,
    };
    with(Arithmetic::Remainder, positive, unit)
}

fn micros(instant: &Expr, of: DataType) -> Option<Expr> {
    match of {
        DataType::Date => with(Arithmetic::Multiply, instant.clone(), DAY),
        DataType::Interval => span_micros(instant),
        DataType::Time | DataType::Timestamp | DataType::TimestampTz => Some(instant.clone()),
        DataType::TimestampNs => floor_divide(instant.clone(), 1000),
        number_types!()
        | byte_types!()
        | DataType::Null
        | DataType::Boolean
        | DataType::Uuid
        | DataType::Enum(_) => None,
    }
}

/// The length of an interval without months: of a constant, a difference of timestamps, or a multiple
/// that cannot overflow.
fn span_micros(span: &Expr) -> Option<Expr> {
    let (unit, factor) = match (span.inline_form(), &span.operands()[..]) {
        (Some(InlineForm::Time(TimeForm::Scaled { unit, factor })), operands) => {
            (unit, operands[factor].clone())
        }
        (Some(InlineForm::Time(TimeForm::Difference)), &[end, start]) => {
            return Expr::arithmetic(Arithmetic::Subtract, end.clone(), start.clone());
        }
        _ => (Interval::unpack(span.as_int()?), Expr::int(1)),
    };
    let (min, max) = factor.scalar_type().range()?;
    let fits = |by: i128| {
        Interval::checked(0, by * i128::from(unit.days), by * i128::from(unit.micros)).is_some()
    };
    (unit.months == 0 && fits(min) && fits(max))
        .then(|| with(Arithmetic::Multiply, factor, unit.total_micros()))?
}

/// Whether a call is likely to become plain operators, which a table of its values would not beat.
/// A multiple of an interval counts, since it is mostly added to a time.
pub fn is_plain(call: &sql::Expr) -> bool {
    use TimeForm::{Difference, MonthBoundaries, Shift};
    matches!(call.inline_form(), Some((InlineForm::Time(form), _)) if !matches!(form, Shift { .. } | MonthBoundaries | Difference))
}

pub fn written_out(
    form: TimeForm,
    function: &dyn ScalarFunction,
    operands: &[Expr],
) -> Option<Expr> {
    let result = function.return_type();
    let (types, last) = (function.argument_types(), operands.len() - 1);
    let instant = |index: usize| micros(&operands[index], types[index]);
    let in_units = |micros: Expr, unit: i128| match result {
        DataType::Double => {
            let exact = DataType::Decimal { precision: 38, scale: unit.ilog10() as u8 };
            cast(micros, exact, result).ok()
        }
        _ => floor_divide(micros, unit),
    };
    let value = match form {
        TimeForm::Multiple(factor) => with(Arithmetic::Multiply, operands[last].clone(), factor)?,
        TimeForm::Count { unit } => in_units(instant(last)?, unit)?,
        TimeForm::Clock { unit } => {
            let period = match unit as i64 {
                MICROS_PER_HOUR => MICROS_PER_DAY,
                MICROS_PER_MINUTE => MICROS_PER_HOUR,
                _ => MICROS_PER_MINUTE,
            };
            if result.is_float() && period != MICROS_PER_MINUTE {
                return None;
            }
            // The hour of the time 24:00 is 24.
            match (types[last], period) {
                (DataType::Time, MICROS_PER_DAY) => in_units(instant(last)?, unit)?,
                _ => in_units(floor_remainder(instant(last)?, period.into())?, unit)?,
            }
        }
        TimeForm::Bucket { width, origin } => {
            let origin = origin % width;
            let number = floor_divide(instant(last)?.offset(-origin)?, width)?;
            with(Arithmetic::Multiply, number, width)?.offset(origin)?
        }
        TimeForm::Boundaries { unit } => {
            // Weeks are whole sevens of days.
            let number = |index: usize| match types[index] {
                DataType::Date if unit >= DAY => Some(operands[index].clone()),
                _ => floor_divide(instant(index)?, unit.min(DAY)),
            };
            let crossed = Expr::arithmetic(Arithmetic::Subtract, number(2)?, number(1)?)?;
            with(Arithmetic::Divide, crossed, (unit / DAY).max(1))?
        }
        TimeForm::Elapsed { unit } => {
            let elapsed = Expr::arithmetic(Arithmetic::Subtract, instant(2)?, instant(1)?)?;
            with(Arithmetic::Divide, elapsed, unit)?
        }
        TimeForm::Shift { forward } => {
            let op = if forward { Arithmetic::Add } else { Arithmetic::Subtract };
            Expr::arithmetic(op, instant(0)?, instant(1)?)?
        }
        // An interval stays a call, which a form that takes it looks into.
        TimeForm::Scaled { .. } | TimeForm::Difference | TimeForm::MonthBoundaries => return None,
    };
    unless_infinite(operands, types, result, value.fit(result))
}

/// `date_diff` in months or years, from a table of each operand's distance from a fixed day.
pub fn date_difference(
    builder: &mut Builder,
    expr: &sql::Expr,
    columns: &Bindings,
    rows: f64,
) -> Result<Option<Expr>> {
    let (sql::ExprKind::Call(function, _), Some((form, operands))) =
        (&expr.kind, expr.inline_form())
    else {
        return Ok(None);
    };
    let (InlineForm::Time(TimeForm::MonthBoundaries), [unit, start, end]) = (form, operands) else {
        return Ok(None);
    };
    if start.data_type != end.data_type {
        return Ok(None);
    }
    let mut distance = |date: &sql::Expr| {
        let origin = sql::Expr::literal(Value::Int(0), date.data_type);
        let kind = sql::ExprKind::Call(function.clone(), vec![unit.clone(), origin, date.clone()]);
        lookup(builder, &sql::Expr { kind, data_type: expr.data_type }, columns, rows)
    };
    let both = distance(end)?.zip(distance(start)?);
    Ok(both.and_then(|(end, start)| Expr::arithmetic(Arithmetic::Subtract, end, start)))
}
