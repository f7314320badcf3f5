//! Translates SQL expressions to HiRes.

pub mod arithmetic;
pub mod dictionaries;
mod infinity;
pub mod intrinsics;
pub mod lookup;
pub mod tables;
pub mod times;

use fuselane_functions::{attempted, cast_can_fail, cast_function, wide_arithmetic};
use fuselane_hires::{Arithmetic, Comparison, Expr, ExprKind, Kind, ScalarType};
use fuselane_plan as sql;
use fuselane_tuning::sizes::ROWS_WORTH_COSTING;
use fuselane_types::calendar::MICROS_PER_DAY;
use fuselane_types::{DataType, Error, Result, Rounding, Value};

use crate::builder::Builder;
use crate::expressions::arithmetic::{arithmetic, quotient_as_double, scaled};
use crate::expressions::dictionaries::decoded;
use crate::expressions::infinity::{may_be_infinite, unless_infinite};
use crate::expressions::intrinsics::{is_repeatable, rounded, written_out};
use crate::expressions::lookup::lookup;
use crate::expressions::times::{date_difference, floor_divide, floor_remainder};
use crate::streams::Stream;
use crate::streams::bindings::Bindings;
use crate::streams::carry::collect;
use crate::streams::refill::refill_if_sparse;

/// Scalar joins are so much slower that keeping them vectorized pays at a fraction of the usual rows.
const SCALAR_SLOWDOWN: f64 = 10.0;
/// A double holds no greater power of ten exactly.
const MAX_EXACT_POWER_OF_TEN: u8 = 22;

/// Whether evaluating this reads memory at random or leaves generated code.
pub fn is_expensive(expr: &Expr) -> bool {
    expr.any(&|part| match part.kind() {
        _ if matches!(part.inline_form(), Some(fuselane_types::InlineForm::List(_))) => false,
        ExprKind::Gather { .. } | ExprKind::Contains { .. } | ExprKind::Call(..) => true,
        ExprKind::Compare(_, operand, _) | ExprKind::In(operand, _) => {
            operand.scalar_type().kind == fuselane_hires::Kind::Text
        }
        ExprKind::Arithmetic(op, ..) => {
            matches!(op, fuselane_hires::Arithmetic::Divide | fuselane_hires::Arithmetic::Remainder)
        }
        _ => false,
    })
}

/// Whether a call in this gives 128 bits, for which no vector has lanes.
fn computes_wide(expr: &Expr) -> bool {
    expr.any(&|part| {
        matches!(part.kind(), ExprKind::Call(..)) && part.scalar_type().register().bits() > 64
    })
}

/// Translates expressions, and refills the lanes first if they are expensive.
pub fn translate_all(
    builder: &mut Builder,
    stream: &mut Stream,
    exprs: &[&sql::Expr],
) -> Result<Vec<Expr>> {
    let translate = |builder: &mut Builder, stream: &Stream| -> Result<Vec<Expr>> {
        exprs.iter().map(|expr| translate(builder, expr, &stream.columns, stream.rows)).collect()
    };
    let (before, mut translated) = (stream.node, translate(builder, stream)?);
    if stream.joins > 0
        && stream.rows >= ROWS_WORTH_COSTING.float() / SCALAR_SLOWDOWN
        && translated.iter().any(computes_wide)
    {
        // It would make the joins before it scalar too.
        collect(builder, stream)?;
    } else if translated.iter().any(is_expensive) {
        refill_if_sparse(builder, stream)?;
    }
    if stream.node != before {
        translated = translate(builder, stream)?;
    }
    exprs.iter().for_each(|expr| builder.columns.release(expr));
    Ok(translated)
}

/// `rows` is about how often the expression will be evaluated.
pub fn translate(
    builder: &mut Builder,
    expr: &sql::Expr,
    columns: &Bindings,
    rows: f64,
) -> Result<Expr> {
    if let Some(looked_up) = lookup(builder, expr, columns, rows)? {
        return Ok(looked_up);
    }
    if let Some(difference) = date_difference(builder, expr, columns, rows)? {
        return Ok(difference);
    }
    if let Some([a, b]) = quotient_as_double(expr) {
        let divide =
            wide_arithmetic(sql::Arithmetic::Divide, [a.data_type, b.data_type], expr.data_type);
        let operands =
            vec![translate(builder, a, columns, rows)?, translate(builder, b, columns, rows)?];
        return Ok(Expr::call(divide, operands));
    }
    let mut operands = expr
        .operands()
        .into_iter()
        .map(|operand| translate(builder, operand, columns, rows))
        .collect::<Result<Vec<_>>>()?;
    let mut last = || operands.pop().ok_or_else(|| Error::internal("an operand is missing"));
    Ok(match &expr.kind {
        sql::ExprKind::Column(column) => columns.get(column).cloned().ok_or_else(|| {
            Error::internal(format!("column #{} is used where it is not defined", column.0))
        })?,
        sql::ExprKind::Literal(value) => Expr::constant(value.clone(), Kind::of(expr.data_type)),
        sql::ExprKind::Arithmetic(op, left, right) => {
            let (b, a) = (last()?, last()?);
            arithmetic(*op, (a, left.data_type), (b, right.data_type), expr.data_type)
        }
        sql::ExprKind::Compare(op, ..) => {
            let (b, a) = (last()?, last()?);
            compare(*op, a, b)
        }
        sql::ExprKind::And(_) => Expr::and(operands),
        sql::ExprKind::Or(_) => Expr::or(operands),
        sql::ExprKind::Not(_) => last()?.negated(),
        sql::ExprKind::IsNull(_) => builder.dictionaries.code_of(last()?).is_null(),
        sql::ExprKind::Case(..) => {
            let otherwise = last()?;
            let pairs = operands.as_chunks().0.iter().cloned();
            choose(builder, pairs.map(|[when, then]| (when, then)).collect(), otherwise)
        }
        sql::ExprKind::Coalesce(_) => Expr::coalesce(operands),
        sql::ExprKind::InList(_, values) => last()?.is_in(values.to_vec()),
        sql::ExprKind::Cast(operand) => cast(last()?, operand.data_type, expr.data_type)?,
        sql::ExprKind::Call(function, _) => {
            if let Some(body) = attempted(&**function) {
                let arguments = (0..).map(sql::ColumnId).zip(operands.clone()).collect();
                if let Some(inline) =
                    null_where_it_fails(translate(builder, body, &arguments, rows)?)
                {
                    return Ok(inline);
                }
            }
            let call = Expr::call(function.clone(), operands);
            written_out(&call).unwrap_or(call)
        }
        sql::ExprKind::Subquery(_) => return Err(Error::internal("a subquery was not unnested")),
    })
}

/// `try`, where the ranges leave no error or only the last check of an integer's type.
fn null_where_it_fails(expr: Expr) -> Option<Expr> {
    let ExprKind::Fit(value, data_type) = expr.kind() else {
        return (!expr.can_fail()).then_some(expr);
    };
    let (low, high) =
        data_type.int_range().filter(|_| !value.can_fail() && is_repeatable(value))?;
    let at_most = |a, b| Expr::compare(Comparison::LessOrEqual, a, b);
    let fits = Expr::and(vec![
        at_most(Expr::int(low), value.clone()),
        at_most(value.clone(), Expr::int(high)),
    ]);
    let none = Expr::constant(Value::Null, expr.scalar_type().kind);
    Some(Expr::case(vec![(fits, expr)], none))
}

/// A choice among strings of one dictionary is a choice among their codes.
fn choose(builder: &Builder, branches: Vec<(Expr, Expr)>, otherwise: Expr) -> Expr {
    let results: Vec<&Expr> = branches.iter().map(|(_, then)| then).chain([&otherwise]).collect();
    let Some((codes, model)) = builder.dictionaries.shared_codes(&results) else {
        return Expr::case(branches, otherwise);
    };
    let otherwise = codes[branches.len()].clone();
    let branches = branches.into_iter().map(|(when, _)| when).zip(codes).collect();
    decoded(&builder.plan, &model, Expr::case(branches, otherwise))
}

pub fn compare(op: sql::Comparison, a: Expr, b: Expr) -> Expr {
    use sql::Comparison::*;
    match op {
        Equal => Expr::compare(Comparison::Equal, a, b),
        NotEqual => Expr::compare(Comparison::Equal, a, b).negated(),
        Less => Expr::compare(Comparison::Less, a, b),
        LessOrEqual => Expr::compare(Comparison::LessOrEqual, a, b),
        Greater => Expr::compare(Comparison::Less, b, a),
        GreaterOrEqual => Expr::compare(Comparison::LessOrEqual, b, a),
        NotDistinct => Expr::compare(Comparison::Same, a, b),
        Distinct => Expr::compare(Comparison::Same, a, b).negated(),
    }
}

pub fn cast(value: Expr, from: DataType, to: DataType) -> Result<Expr> {
    let converted = native_cast(value.clone(), from, to).and_then(|finite| match finite == value {
        true => Some(finite),
        // An infinity has no time of day, which is the function's error.
        false if to == DataType::Time && may_be_infinite(&value, from) => None,
        false => unless_infinite(std::slice::from_ref(&value), &[from], to, finite),
    });
    match converted {
        Some(converted) => Ok(converted),
        None => Ok(Expr::call(cast_function(from, to, false)?, vec![value])),
    }
}

fn native_cast(value: Expr, from: DataType, to: DataType) -> Option<Expr> {
    use DataType::*;
    match (from, to) {
        _ if fuselane_functions::is_packed_alike(from, to) => Some(value),
        (Null, _) => Some(Expr::constant(Value::Null, Kind::of(to))),
        (Real, Double) | (Json, Text) | (Timestamp | TimestampTz, Timestamp | TimestampTz) => {
            Some(value)
        }
        (Double, Real) => Some(value.fit(Real)),
        (Boolean, _) if to.is_numeric() && !cast_can_fail(from, to) => {
            native_cast(value.convert(ScalarType::int(0, 1)), Integer, to)
        }
        (Boolean, Text) if is_repeatable(&value) => {
            let word = |word| Expr::constant(Value::text(word), Kind::Text);
            let otherwise = if value.nullable() {
                Expr::constant(Value::Null, Kind::Text)
            } else {
                word("false")
            };
            let if_false = value.nullable().then(|| (value.clone().negated(), word("false")));
            Some(Expr::case(
                [(value, word("true"))].into_iter().chain(if_false).collect(),
                otherwise,
            ))
        }
        (_, Boolean) if from.is_numeric() => {
            let zero = if from.is_float() { Value::Float(0.0) } else { Value::Int(0) };
            Some(compare(sql::Comparison::NotEqual, value, Expr::constant(zero, Kind::of(from))))
        }
        (Date, Timestamp | TimestampTz) => Some(
            Expr::arithmetic(Arithmetic::Multiply, value, Expr::int(MICROS_PER_DAY.into()))?
                .fit(to),
        ),
        (TimestampNs, Timestamp | TimestampTz | Date | Time) => {
            native_cast(floor_divide(value, 1000)?, Timestamp, to)
        }
        (Timestamp | TimestampTz, Date) => floor_divide(value, MICROS_PER_DAY.into()),
        (Timestamp | TimestampTz, Time) => floor_remainder(value, MICROS_PER_DAY.into()),
        _ if from.is_exact() && to.is_exact() => {
            let rescaled = match to.scale().checked_sub(from.scale()) {
                Some(digits) => scaled(value, digits),
                // The cast's own error would name the value.
                None => rounded(value, from.scale() - to.scale(), Rounding::HalfAway)
                    .filter(|rounded| rounded.clone().fit(to) == *rounded),
            };
            Some(rescaled?.fit(to))
        }
        (_, Real | Double) if from.is_exact() => {
            // The division rounds correctly as long as both of its operands are exact doubles.
            let (min, max) = value.scalar_type().range()?;
            let exact_up_to = if from.scale() == 0 { i64::MAX.into() } else { 1 << 53 };
            if min < -exact_up_to - i128::from(from.scale() == 0)
                || max > exact_up_to
                || from.scale() > MAX_EXACT_POWER_OF_TEN
            {
                return None;
            }
            let float = value.convert(ScalarType::new(Kind::Float, false));
            let power =
                Expr::constant(Value::Float(10i128.pow(from.scale().into()) as f64), Kind::Float);
            Some(
                if from.scale() == 0 {
                    float
                } else {
                    Expr::arithmetic(Arithmetic::Divide, float, power)?
                }
                .fit(to),
            )
        }
        _ => None,
    }
}
