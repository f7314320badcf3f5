//! Proving from value ranges that an expression cannot fail, and so may move.

use fuselane_functions::{can_fail, evaluate};
use fuselane_plan::*;
use fuselane_types::{Arena, DataType, Datum, InlineForm, TimeForm, Value};
use rustc_hash::FxHashMap;

use crate::exprs::ExprExt;
use crate::plans::{PlanExt, proven};

/// Inclusive bounds on the integer that holds a value.
type Range = (i128, i128);

/// More rows than any query can get through.
const MAX_ROWS: i128 = 1 << 48;

/// Bounds that hold wherever a column is used, whatever has been filtered.
#[derive(Default)]
pub struct Ranges {
    bounds: FxHashMap<ColumnId, Range>,
    /// For a sum and the count of the same rows, the range of the values that were summed.
    averages: FxHashMap<[ColumnId; 2], Range>,
}

impl Ranges {
    pub fn learn(&mut self, plan: &Plan) {
        for plan in plan.operators().into_iter().rev() {
            self.learn_operator(&plan.operator);
        }
    }

    fn learn_operator(&mut self, operator: &Operator) {
        match operator {
            Operator::Scan { table, columns, .. } => {
                for (position, column) in columns {
                    let statistics = proven(&**table, *position);
                    if let (Some(Value::Int(min)), Some(Value::Int(max))) =
                        (statistics.min, statistics.max)
                    {
                        self.bounds.insert(column.id, (min, max));
                    }
                }
            }
            Operator::Map { columns, .. } => {
                columns.iter().for_each(|(column, expr)| self.define(*column, expr));
            }
            Operator::Aggregate { keys, aggregates, .. } => {
                keys.iter().for_each(|(column, expr)| self.define(*column, expr));
                aggregates.iter().for_each(|(column, call)| self.define_aggregate(*column, call));
                self.learn_averages(aggregates);
            }
            Operator::Window(window) => {
                for (column, call) in &window.calls {
                    use WindowFunction::*;
                    match &call.function {
                        RowNumber | Rank | DenseRank => self.set(*column, Some((1, MAX_ROWS))),
                        Aggregate(call) => self.define_aggregate(*column, call),
                        _ => {}
                    }
                }
            }
            Operator::Repeat { index, .. } => self.set(*index, Some((0, MAX_ROWS))),
            Operator::SharedScan { columns, .. } => {
                for (source, column) in columns {
                    self.set(*column, self.bounds.get(source).copied());
                }
            }
            Operator::UnionAll { inputs, columns } => {
                for (position, column) in columns.iter().enumerate() {
                    let ranges =
                        inputs.iter().map(|input| self.bounds.get(&input.1[position]).copied());
                    self.set(*column, hull(ranges));
                }
            }
            _ => {}
        }
    }

    fn set(&mut self, column: Column, range: Option<Range>) {
        if let Some(range) = range {
            self.bounds.insert(column.id, range);
        }
    }

    pub fn define(&mut self, column: Column, expr: &Expr) {
        self.set(column, self.analyse(expr).range);
    }

    fn define_aggregate(&mut self, column: Column, call: &Aggregate) {
        use AggregateKind::*;
        match call.kind {
            CountRows | Count => self.set(column, Some((0, MAX_ROWS))),
            Min | Max | Any => self.define(column, &call.arguments[0]),
            Sum => {
                let total = self.analyse(&call.arguments[0]).range.and_then(|(min, max)| {
                    Some((min.min(min.checked_mul(MAX_ROWS)?), max.max(max.checked_mul(MAX_ROWS)?)))
                });
                self.set(column, total);
            }
            General(_) => {}
        }
    }

    fn learn_averages(&mut self, aggregates: &[(Column, Aggregate)]) {
        let counts: FxHashMap<_, ColumnId> = aggregates
            .iter()
            .filter(|(_, call)| {
                matches!(call.kind, AggregateKind::Count | AggregateKind::CountRows)
            })
            .filter(|(_, call)| !call.distinct)
            .map(|(column, call)| ((call.arguments.first(), &call.filter), column.id))
            .collect();
        for (sum, call) in aggregates.iter().filter(|(_, call)| call.kind == AggregateKind::Sum) {
            let Some((min, max)) = self.analyse(&call.arguments[0]).range else { continue };
            for counted in [call.arguments.first(), None] {
                if let Some(count) = counts.get(&(counted, &call.filter)) {
                    self.averages.insert([sum.id, *count], (min.min(0), max.max(0)));
                }
            }
        }
    }

    /// A sum is NULL where its count is zero, so an average divides as its values would by one.
    fn average(&self, sum: &Expr, mut count: &Expr) -> Option<(Range, Range)> {
        if let ExprKind::Coalesce(operands) = &count.kind {
            count = operands.first()?;
        }
        self.averages.get(&[sum.as_column()?, count.as_column()?]).map(|range| (*range, (1, 1)))
    }

    pub fn may_fail(&self, expr: &Expr) -> bool {
        can_fail(expr) && self.analyse(expr).may_fail
    }

    fn analyse(&self, expr: &Expr) -> Outcome {
        let mut operands = Vec::new();
        expr.for_each_operand(|operand| operands.push(self.analyse(operand)));
        let range_of = |position: usize| operands[position].range;
        let (range, checked) = match &expr.kind {
            ExprKind::Column(id) => (self.bounds.get(id).copied(), false),
            ExprKind::Literal(Value::Int(value)) => (Some((*value, *value)), false),
            // An infinite date stays as it is.
            ExprKind::Arithmetic(..)
                if (0..2).any(|at| expr.data_type.may_be_infinite(range_of(at))) =>
            {
                (None, true)
            }
            ExprKind::Arithmetic(operation, left, right) => {
                let scales = [left.data_type, right.data_type, expr.data_type].map(DataType::scale);
                let average =
                    self.average(left, right).filter(|_| *operation == Arithmetic::Divide);
                let ranges = average.or(range_of(0).zip(range_of(1)));
                (ranges.and_then(|(a, b)| arithmetic(*operation, a, b, scales)), true)
            }
            ExprKind::Cast(operand) if is_monotonic_cast(operand.data_type, expr.data_type) => {
                (range_of(0).and_then(|range| at_extremes(expr, range)), true)
            }
            ExprKind::Call(_, arguments)
                if matches!(
                    expr.inline_form(),
                    Some((InlineForm::Time(TimeForm::Shift { .. }), _))
                ) && matches!(arguments.as_slice(), [_, step] if step.as_literal().is_some())
                    && matches!(arguments[0].data_type, DataType::Date | DataType::Timestamp) =>
            {
                // A step of months can swap two times on the last days of a month.
                let slack =
                    |(min, max): Range| (min - DAY_IN_MICROSECONDS, max + DAY_IN_MICROSECONDS);
                (range_of(0).and_then(|range| at_extremes(expr, range)).map(slack), true)
            }
            ExprKind::Cast(_) | ExprKind::Call(..) | ExprKind::Subquery(_) => (None, true),
            ExprKind::Coalesce(_) => (hull(operands.iter().map(|operand| operand.range)), false),
            ExprKind::Case(branches, _) => {
                let results = (0..branches.len()).map(|branch| 2 * branch + 1);
                (hull(results.chain([2 * branches.len()]).map(range_of)), false)
            }
            _ => (None, false),
        };
        let limits = expr.data_type.int_range();
        let fitting = range
            .filter(|(min, max)| limits.is_some_and(|(least, most)| least <= *min && *max <= most));
        let may_fail = operands.iter().any(|operand| operand.may_fail)
            || (checked && fitting.is_none() && fails_itself(expr));
        Outcome { range: fitting.or(limits), may_fail }
    }
}

pub const DAY_IN_MICROSECONDS: i128 = 86_400_000_000;

struct Outcome {
    range: Option<Range>,
    may_fail: bool,
}

fn hull(ranges: impl Iterator<Item = Option<Range>>) -> Option<Range> {
    ranges.reduce(|a, b| a.zip(b).map(|(a, b)| (a.0.min(b.0), a.1.max(b.1))))?
}

fn is_monotonic_cast(from: DataType, to: DataType) -> bool {
    (from.is_exact() && to.is_exact()) || (from, to) == (DataType::Date, DataType::Timestamp)
}

/// The top operation of `expr` alone: each operand but a literal becomes a column.
fn top_operation(expr: &Expr) -> Expr {
    let stub = |operand: &Expr| match operand.kind {
        ExprKind::Literal(_) => operand.clone(),
        _ => Expr::new(ExprKind::Column(ColumnId(0)), operand.data_type),
    };
    let kind = match &expr.kind {
        ExprKind::Arithmetic(operation, left, right) => {
            ExprKind::Arithmetic(*operation, stub(left).into(), stub(right).into())
        }
        ExprKind::Cast(operand) => ExprKind::Cast(stub(operand).into()),
        ExprKind::Call(function, arguments) => {
            ExprKind::Call(function.clone(), arguments.iter().map(stub).collect())
        }
        other => other.clone(),
    };
    Expr::new(kind, expr.data_type)
}

fn fails_itself(expr: &Expr) -> bool {
    expr.has_subquery() || can_fail(&top_operation(expr))
}

/// The range of a rising function of one operand.
fn at_extremes(expr: &Expr, (min, max): Range) -> Option<Range> {
    let (function, arena) = (top_operation(expr), Arena::new());
    let at = |value: i128| match evaluate(&function, &|_| Datum::Int(value), &arena) {
        Ok(Datum::Int(result)) => Some(result),
        _ => None,
    };
    at(min).zip(at(max))
}

/// `None` where a step may overflow or divide by zero.
fn arithmetic(operation: Arithmetic, a: Range, b: Range, scales: [u8; 3]) -> Option<Range> {
    let [a_scale, b_scale, scale] = scales.map(i32::from);
    let shift = |(min, max): Range, digits: i32| {
        let factor = 10i128.checked_pow(digits.unsigned_abs())?;
        if digits < 0 {
            return Some((min / factor - 1, max / factor + 1));
        }
        min.checked_mul(factor).zip(max.checked_mul(factor))
    };
    let magnitude = |(min, max): Range| Some(min.checked_abs()?.max(max.checked_abs()?));
    let common = a_scale.max(b_scale);
    match operation {
        Arithmetic::Add | Arithmetic::Subtract => {
            let (a, b) = (shift(a, common - a_scale)?, shift(b, common - b_scale)?);
            let exact = match operation {
                Arithmetic::Add => (a.0.checked_add(b.0)?, a.1.checked_add(b.1)?),
                _ => (a.0.checked_sub(b.1)?, a.1.checked_sub(b.0)?),
            };
            shift(exact, scale - common)
        }
        Arithmetic::Multiply => {
            let corners = [(a.0, b.0), (a.0, b.1), (a.1, b.0), (a.1, b.1)];
            let products = corners.map(|(a, b)| a.checked_mul(b).map(|product| (product, product)));
            shift(hull(products.into_iter())?, scale - a_scale - b_scale)
        }
        _ if b.0 <= 0 && 0 <= b.1 => None,
        Arithmetic::Divide => {
            let most = magnitude(shift(a, scale - a_scale + b_scale)?)?;
            Some((-most, most))
        }
        Arithmetic::Remainder => {
            let most = magnitude(shift(b, scale - b_scale)?)?;
            Some((-most, most))
        }
    }
}
