//! The arithmetic operators.

use fuselane_functions::{arithmetic_type, is_whole, rounded_arithmetic_type};
use fuselane_plan::{Arithmetic, Expr};
use fuselane_types::{
    DataType, Error, ErrorKind, Result, Value, byte_types, integer_types, time_types,
};

use super::build;
use super::typed::{Typed, call, cast, folded};

/// The type that a string literal or NULL takes beside a value of type `other`.
fn partner_type(operation: Arithmetic, open: &Typed, other: DataType, on_right: bool) -> DataType {
    use DataType::*;
    let converts = |target| open.untyped && open.clone().cast(target).is_ok();
    match (operation, other) {
        (_, Null | Text) => Integer,
        (Arithmetic::Multiply | Arithmetic::Divide, Interval) => Double,
        (Arithmetic::Subtract, time_types!()) if !on_right || converts(other) => other,
        (_, Date) if !open.untyped || converts(Integer) => Integer,
        (_, time_types!()) => Interval,
        (_, Interval) if open.inferred.is_parameter() && !on_right => Timestamp,
        (_, Interval) if !converts(Interval) && converts(Timestamp) => Timestamp,
        _ => other,
    }
}

fn settle(value: Typed, target: DataType) -> Result<Typed> {
    match value.data_type() {
        DataType::Null => Ok(value.cast(target)?.into()),
        _ => value.beside(target),
    }
}

pub fn arithmetic(operation: Arithmetic, mut left: Typed, mut right: Typed) -> Result<Typed> {
    use Arithmetic::*;
    use DataType::{Date, Integer};
    if left.is_open() {
        let target = partner_type(operation, &left, right.data_type(), false);
        left = settle(left, target)?;
    }
    if right.is_open() {
        let target = partner_type(operation, &right, left.data_type(), true);
        right = settle(right, target)?;
    }
    let (a, b) = (left.data_type(), right.data_type());
    let result = match (operation, a, b) {
        _ if a.is_exact() && b.is_exact() && (left.rounded || right.rounded) => {
            rounded_arithmetic_type(operation, (a, left.rounded), (b, right.rounded))?
        }
        _ if a.is_numeric() && b.is_numeric() => arithmetic_type(operation, a, b)?,
        (Add | Subtract, Date, days) | (Add, days, Date) if is_whole(days) => Date,
        (Subtract, Date, Date) => Integer,
        _ => return temporal(operation, left, right),
    };
    let operand =
        |value: Typed| if result.is_float() { value.cast(result) } else { Ok(value.expr) };
    let value = folded(build::calculate(operation, operand(left)?, operand(right)?, result));
    Ok(Typed { rounded: operation == Divide && result.scale() > 0, ..value.into() })
}

fn temporal(operation: Arithmetic, left: Typed, right: Typed) -> Result<Typed> {
    let (name, symbol) = match operation {
        Arithmetic::Add => ("add", "+"),
        Arithmetic::Subtract => ("subtract", "-"),
        Arithmetic::Multiply => ("multiply", "*"),
        Arithmetic::Divide => ("divide", "/"),
        Arithmetic::Remainder => ("mod", "%"),
    };
    let (a, b) = (left.data_type(), right.data_type());
    call(name, vec![left, right]).map_err(|error| match error.kind() {
        ErrorKind::Binding => {
            Error::binding(format!("there is no operator {a} {symbol} {b}; add a cast"))
        }
        _ => error,
    })
}

/// Unary plus, which only checks the type.
pub fn positive(value: Typed) -> Result<Typed> {
    let value = settle(value, DataType::Integer)?;
    match value.data_type() {
        own if own.is_numeric() || own == DataType::Interval => Ok(value),
        own => Err(Error::binding(format!("a sign needs a number or an interval, not {own}"))),
    }
}

pub fn negative(value: Typed) -> Result<Typed> {
    use DataType::*;
    let value = positive(value)?;
    let result = match value.data_type() {
        Interval => return call("negate", vec![value]),
        own @ (Real | Double) => {
            // Subtracting from zero would lose the sign of a zero.
            let minus_one = Expr::literal(Value::Float(-1.0), own);
            return Ok(
                folded(build::calculate(Arithmetic::Multiply, value.expr, minus_one, own)).into()
            );
        }
        UTinyInt | USmallInt => Integer,
        UInteger => BigInt,
        UBigInt => HugeInt,
        own @ (integer_types!() | Decimal { .. }) => own,
        // `positive` has refused these.
        own @ (Null | Boolean | time_types!() | byte_types!() | Uuid | Enum(_)) => own,
    };
    let zero = Expr::literal(Value::Int(0), result);
    Ok(folded(build::calculate(Arithmetic::Subtract, zero, value.expr, result)).into())
}

/// `//`: the quotient without its fraction.
pub fn whole_quotient(left: Typed, right: Typed) -> Result<Typed> {
    let (a, b) = (left.data_type(), right.data_type());
    if a.is_exact() && b.is_exact() && !(a.is_integer() && b.is_integer()) {
        let quotient =
            build::calculate(Arithmetic::Divide, left.expr, right.expr, DataType::HugeInt);
        return Ok(folded(quotient).into());
    }
    let quotient = arithmetic(Arithmetic::Divide, left, right)?;
    if quotient.data_type().is_integer() { Ok(quotient) } else { call("trunc", vec![quotient]) }
}

/// An integer in a type that has room to add another of its own.
pub fn widened(value: Typed) -> Result<Typed> {
    use DataType::{BigInt, HugeInt, UBigInt};
    let own = value.data_type();
    let wider = if matches!(own, BigInt | UBigInt | HugeInt) { HugeInt } else { BigInt };
    if own.is_integer() { Ok(cast(value.expr, wider)?.into()) } else { Ok(value) }
}
