//! Comparisons of values and of rows.

use fuselane_functions::common_type;
use fuselane_plan::{Comparison, Expr, ExprKind};
use fuselane_types::decimal::{POWERS_OF_TEN, rescale};
use fuselane_types::{DataType, Error, MAX_DECIMAL_PRECISION, Result, Value};

use super::collections::beside_json;
use super::data_type::integer_digits;
use super::postgres_catalog::beside_procedure;
use super::typed::{Typed, cast, fits, folded, merge_collations, unify};
use super::{Binder, build, counted};

pub const MICROS_PER_DAY: i128 = 86_400_000_000;

/// A constant in the type of the value that it is compared with, if that loses nothing. The value
/// then needs no cast.
fn narrowed(constant: &Expr, target: DataType) -> Option<Value> {
    let &Value::Int(value) = constant.as_literal()? else { return None };
    let source = constant.data_type;
    let converted = if source.is_exact() && target.is_exact() {
        let converted = rescale(value, source.scale(), target.scale())?;
        (rescale(converted, target.scale(), source.scale())? == value).then_some(converted)?
    } else if source.is_infinite(value) {
        target.infinity()? * value.signum()
    } else if (source, target) == (DataType::Timestamp, DataType::Date)
        && value % MICROS_PER_DAY == 0
    {
        value / MICROS_PER_DAY
    } else {
        return None;
    };
    fits(converted, target).then_some(Value::Int(converted))
}

/// A TIMESTAMP_NS can be compared with a date that lies outside its years, such as 9999-12-31.
fn beside_nanoseconds(value: Typed, other: DataType) -> Result<Typed> {
    if other != DataType::TimestampNs {
        return Ok(value);
    }
    let is_outside = value.untyped && value.clone().cast(other).is_err();
    let value = if is_outside { value.cast(DataType::Timestamp)?.into() } else { value };
    match matches!(value.data_type(), DataType::Date | DataType::Timestamp) {
        true => super::typed::call("nanosecond_key", vec![value]),
        false => Ok(value),
    }
}

/// Two values as operands of a comparison.
fn comparable(comparison: Comparison, left: Typed, right: Typed) -> Result<(Expr, Expr)> {
    let right = beside_procedure(right, left.data_type());
    let left = beside_nanoseconds(left, right.data_type())?.beside(right.data_type())?;
    let right = beside_nanoseconds(right, left.data_type())?.beside(left.data_type())?;
    let (a, b) = (left.data_type(), right.data_type());
    let (left, right) = (beside_json(left, b)?, beside_json(right, a)?);
    let collation = merge_collations([&left.collation, &right.collation])?;
    // As in DuckDB, a BOOLEAN is 0 or 1 beside an integer.
    let counted = |own: Expr, other: DataType| match own.data_type == DataType::Boolean
        && other.is_integer()
    {
        true => cast(own, other),
        false => Ok(own),
    };
    let left = counted(left.expr, right.data_type())?;
    let right = counted(right.expr, left.data_type)?;
    let (a, b) = (left.data_type, right.data_type);
    if let Some(value) = narrowed(&right, a) {
        return Ok((left, Expr::literal(value, a)));
    }
    if let Some(value) = narrowed(&left, b) {
        return Ok((Expr::literal(value, b), right));
    }
    if a.is_exact() && b.is_exact() {
        let scale = a.scale().max(b.scale());
        let rescaled = |expr: Expr| {
            let precision = (integer_digits(expr.data_type) + scale).min(MAX_DECIMAL_PRECISION);
            if expr.data_type.scale() == scale {
                Ok(expr)
            } else {
                cast(expr, DataType::Decimal { precision, scale })
            }
        };
        return Ok((rescaled(left)?, rescaled(right)?));
    }
    let shared = match common_type(a, b) {
        Some(DataType::Null) => DataType::Boolean,
        Some(shared) => shared,
        None => return Err(Error::binding(format!("cannot compare {a} with {b}; add a cast"))),
    };
    let key = if comparison.mirrored() == comparison { Typed::equality_key } else { Typed::key };
    let key = |expr| key(Typed::collated(cast(expr, shared)?, collation.clone()));
    Ok((key(left)?, key(right)?))
}

/// Compares a value with a constant fraction that it has no room to be rescaled to.
fn compare_with_fraction(comparison: Comparison, value: &Expr, constant: &Expr) -> Option<Expr> {
    use Comparison::*;
    let &Value::Int(number) = constant.as_literal()? else { return None };
    let (own, scale) = (value.data_type, constant.data_type.scale());
    if !own.is_exact() || integer_digits(own) + scale <= MAX_DECIMAL_PRECISION {
        return None;
    }
    let unit = POWERS_OF_TEN[usize::from(scale.checked_sub(own.scale())?)];
    let wide = DataType::Decimal { precision: MAX_DECIMAL_PRECISION, scale: own.scale() };
    let (comparison, bound) = match comparison {
        _ if number % unit == 0 => return None,
        Less | LessOrEqual => (LessOrEqual, number.div_euclid(unit)),
        Greater | GreaterOrEqual => (Greater, number.div_euclid(unit)),
        Equal => (Greater, wide.int_range()?.1),
        NotEqual => (LessOrEqual, wide.int_range()?.1),
        Distinct | NotDistinct => return Some(Expr::boolean(comparison == Distinct)),
    };
    Some(Expr::compare(comparison, value.clone(), Expr::literal(Value::Int(bound), wide)))
}

pub fn compare(comparison: Comparison, left: Typed, right: Typed) -> Result<Expr> {
    let exact = compare_with_fraction(comparison, &left.expr, &right.expr)
        .or_else(|| compare_with_fraction(comparison.mirrored(), &right.expr, &left.expr));
    Ok(folded(match exact {
        Some(exact) => exact,
        None => {
            let (left, right) = comparable(comparison, left, right)?;
            Expr::compare(comparison, left, right)
        }
    }))
}

impl Binder<'_> {
    pub(super) fn copy_row(&mut self, row: &[Typed]) -> Result<Vec<Typed>> {
        row.iter().map(|value| self.copy(value)).collect()
    }

    pub(super) fn compare_rows(
        &mut self,
        comparison: Comparison,
        left: Vec<Typed>,
        right: Vec<Typed>,
    ) -> Result<Expr> {
        use Comparison::*;
        let is_struct = |row: &[Typed]| matches!(row, [only] if only.is_open() || only.data_type().struct_type().is_some());
        if left.len() != right.len() && (is_struct(&left) || is_struct(&right)) {
            let value = |mut row: Vec<Typed>| match row.len() {
                1 => Ok(row.remove(0)),
                _ => super::structs::row(row),
            };
            return compare(comparison, value(left)?, value(right)?);
        }
        if left.len() != right.len() {
            let (left, right) = (counted(left.len(), "value"), right.len());
            return Err(Error::binding(format!("cannot compare {left} with {right}")));
        }
        let pairs = left.into_iter().zip(right);
        let strict = match comparison {
            Less | LessOrEqual => Less,
            Greater | GreaterOrEqual => Greater,
            Equal | NotDistinct | NotEqual | Distinct => {
                let parts = pairs.map(|(a, b)| compare(comparison, a, b)).collect::<Result<_>>()?;
                let all = matches!(comparison, Equal | NotDistinct);
                return Ok(if all { build::and(parts) } else { build::or(parts) });
            }
        };
        if pairs.len() > crate::limits::NESTING {
            return Err(crate::limits::exceeded(
                "too many values in an ordered row",
                crate::limits::NESTING,
            ));
        }
        let mut rest = None;
        for (a, b) in pairs.rev() {
            rest = Some(match rest {
                None => compare(comparison, a, b)?,
                Some(rest) => {
                    let tied = compare(Equal, self.copy(&a)?, self.copy(&b)?)?;
                    build::or(vec![compare(strict, a, b)?, build::and(vec![tied, rest])])
                }
            });
        }
        Ok(rest.unwrap_or(Expr::boolean(false)))
    }

    /// `value IN (items)`: one set for the constants, and a comparison with each other item.
    pub(super) fn in_list(&mut self, value: Typed, items: Vec<Typed>) -> Result<Expr> {
        let (mut constants, mut others, mut has_null) = (Vec::new(), Vec::new(), false);
        for item in items {
            item.inferred.note(value.data_type());
            match item.expr.as_literal() {
                Some(Value::Null) => has_null = true,
                Some(_) => constants.push(item),
                None => others.push(item),
            }
        }
        if constants.len() == 1 {
            others.splice(0..0, constants.drain(..));
        }
        let mut alternatives = Vec::new();
        for item in others {
            alternatives.push(compare(Comparison::Equal, self.copy(&value)?, item)?);
        }
        if !constants.is_empty() {
            alternatives.insert(0, in_constants(value, constants)?);
        }
        alternatives.extend(has_null.then(|| build::null(DataType::Boolean)));
        Ok(build::or(alternatives))
    }
}

fn in_constants(value: Typed, constants: Vec<Typed>) -> Result<Expr> {
    let own = value.data_type();
    let mut constants =
        constants.into_iter().map(|item| item.beside(own)).collect::<Result<Vec<_>>>()?;
    let (operand, values): (Expr, Vec<Value>);
    if own.is_exact() && constants.iter().all(|item| item.data_type().is_exact()) {
        // A number that the type cannot hold equals none of its values.
        values = constants.iter().filter_map(|item| narrowed(&item.expr, own)).collect();
        operand = value.expr;
    } else {
        constants.push(value);
        let (exprs, collation) = unify(constants, "IN")?;
        let keys =
            exprs.into_iter().map(|expr| Typed::collated(expr, collation.clone()).equality_key());
        let mut keys = keys.collect::<Result<Vec<_>>>()?;
        operand = keys.remove(keys.len() - 1);
        values = keys.iter().map(super::typed::constant).collect::<Result<_>>()?;
    }
    Ok(match values.is_empty() {
        true => build::and(vec![build::is_null(operand), build::null(DataType::Boolean)]),
        false => {
            folded(Expr::new(ExprKind::InList(operand.into(), values.into()), DataType::Boolean))
        }
    })
}
