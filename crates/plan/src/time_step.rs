//! Most expressions of a timestamp see only its day, hour or minute, and so have few inputs.

use fuselane_types::calendar::{MICROS_PER_DAY, MICROS_PER_HOUR, MICROS_PER_MINUTE};
use fuselane_types::{DataType, Value};

use crate::{Expr, ExprKind};

/// The microseconds of the steps from 1970 on, within which an expression of one column is constant.
pub fn time_step(expr: &Expr) -> i64 {
    let is_timestamp = |operand: &Expr| {
        operand.as_column().is_some()
            && matches!(operand.data_type, DataType::Timestamp | DataType::TimestampTz)
    };
    match &expr.kind {
        ExprKind::Column(_) => 1,
        ExprKind::Cast(operand) if is_timestamp(operand) && expr.data_type == DataType::Date => {
            MICROS_PER_DAY
        }
        ExprKind::Call(function, operands) if operands.last().is_some_and(is_timestamp) => {
            match (function.name(), &operands[..]) {
                ("date_trunc" | "date_part", [unit, _]) => match unit.as_literal() {
                    Some(Value::Bytes(unit)) => {
                        step_of(&String::from_utf8_lossy(unit).to_lowercase())
                    }
                    _ => 1,
                },
                (name, [_]) => step_of(name),
                _ => 1,
            }
        }
        // Each step divides the longer ones.
        _ => expr.operands().into_iter().map(time_step).min().unwrap_or(MICROS_PER_DAY),
    }
}

fn step_of(unit: &str) -> i64 {
    match unit {
        "minute" => MICROS_PER_MINUTE,
        "hour" => MICROS_PER_HOUR,
        "day" | "week" | "month" | "quarter" | "year" | "decade" | "dow" | "isodow" | "doy"
        | "dayofweek" | "dayofyear" | "dayname" | "monthname" | "isoyear" => MICROS_PER_DAY,
        _ => 1,
    }
}
