//! Evaluates an expression a column at a time, which is how a lambda's body runs over the elements
//! of many lists. It gives what [`crate::evaluate`] gives for each row. The quick loops only answer
//! where nothing is unusual, and otherwise the rows go one by one.

use fuselane_plan::{Arithmetic, Comparison, Expr, ExprKind};
use fuselane_types::column::{Column, Results, Values, ValuesMut, of_row};
use fuselane_types::decimal::POWERS_OF_TEN;
use fuselane_types::{Arena, DataType, Datum, Result, Value};

use crate::evaluate::{can_fail, evaluate};
use crate::scalar::casts::cast_function;

/// Some rows, whose `inputs` a column's id numbers.
#[derive(Clone, Copy)]
pub(crate) struct Rows<'c, 'a> {
    pub inputs: &'c [Column<'c, 'a>],
    pub count: usize,
    /// For the columns in between.
    pub scratch: &'c Arena,
    pub arena: &'a Arena,
}

fn finished<'c, 'a>(results: Results<'c, 'a>) -> Column<'c, 'a> {
    let values = match results.values {
        ValuesMut::Bool(values) => Values::Bool(values),
        ValuesMut::Int(values) => Values::Int(values),
        ValuesMut::Wide(values) => Values::Wide(values),
        ValuesMut::Float(values) => Values::Float(values),
        ValuesMut::Bytes(values) => Values::Bytes(values),
    };
    let nulls: &[bool] = results.nulls;
    Column { values, nulls: nulls.contains(&true).then_some(nulls) }
}

/// The values at these rows.
pub(super) fn taken<'c, 'a>(
    column: Column<'c, 'a>,
    rows: &[u32],
    scratch: &'c Arena,
) -> Column<'c, 'a> {
    fn take<'c, T: Copy>(values: &'c [T], rows: &[u32], scratch: &'c Arena) -> &'c [T] {
        match values {
            [] | [_] => values,
            _ => scratch.alloc_slice_fill_iter(rows.iter().map(|row| values[*row as usize])),
        }
    }
    let values = match column.values {
        Values::Bool(values) => Values::Bool(take(values, rows, scratch)),
        Values::Int(values) => Values::Int(take(values, rows, scratch)),
        Values::Wide(values) => Values::Wide(take(values, rows, scratch)),
        Values::Float(values) => Values::Float(take(values, rows, scratch)),
        Values::Bytes(values) => Values::Bytes(take(values, rows, scratch)),
    };
    Column { values, nulls: column.nulls.map(|nulls| take(nulls, rows, scratch)) }
}

/// Most texts that differ do so at an end, which spares the comparison of the rest.
#[inline(always)]
fn is_same(a: &[u8], b: &[u8]) -> bool {
    (a.len() == b.len()) & (a.first() == b.first()) & (a.last() == b.last())
        && fuselane_simd::same_bytes(a, b)
}

#[inline(always)]
pub(crate) fn is_true(column: &Column, row: usize) -> bool {
    matches!(column.values, Values::Bool(truths) if of_row(truths, row)) && !column.is_null(row)
}

impl<'c, 'a> Rows<'c, 'a> {
    pub fn evaluate(self, expr: &'a Expr) -> Result<Column<'c, 'a>> {
        let quick = match &expr.kind {
            ExprKind::Column(id) => Some(self.inputs[id.0 as usize]),
            ExprKind::Literal(value) => {
                Some(Column::constant(value.as_datum(), expr.data_type, self.scratch))
            }
            ExprKind::Arithmetic(operator, a, b) => {
                let operands = [self.evaluate(a)?, self.evaluate(b)?];
                let types = [a.data_type, b.data_type, expr.data_type];
                Some(match self.arithmetic(*operator, operands, types) {
                    Some(values) => Column { values, nulls: self.any_null(&operands) },
                    None => self.each_row(expr.data_type, |row| {
                        let [a, b] = [0, 1].map(|side| (operands[side].get(row), types[side]));
                        crate::arithmetic(*operator, a, b, expr.data_type)
                    })?,
                })
            }
            ExprKind::Compare(comparison, a, b) => {
                Some(self.compare(*comparison, [self.evaluate(a)?, self.evaluate(b)?]))
            }
            ExprKind::And(operands) => Some(self.connect(operands, false)?),
            ExprKind::Or(operands) => Some(self.connect(operands, true)?),
            ExprKind::Not(operand) => {
                let operand = self.evaluate(operand)?;
                Some(Column { nulls: operand.nulls, ..self.truths(|row| !is_true(&operand, row)) })
            }
            ExprKind::IsNull(operand) => {
                let operand = self.evaluate(operand)?;
                Some(self.truths(|row| operand.is_null(row)))
            }
            ExprKind::Case(branches, otherwise) => Some(self.case(branches, otherwise)?),
            ExprKind::Cast(operand) => {
                let (from, to) = (operand.data_type, expr.data_type);
                let operand = self.evaluate(operand)?;
                let is_unchanged =
                    from.is_integer() && to.is_integer() && !crate::cast_can_fail(from, to);
                Some(match is_unchanged {
                    true => operand,
                    false => self.call(&*cast_function(from, to, false)?, &[operand])?,
                })
            }
            ExprKind::Call(function, operands) => {
                let operands = operands.iter().map(|operand| self.evaluate(operand));
                Some(self.call(&**function, &operands.collect::<Result<Vec<_>>>()?)?)
            }
            ExprKind::InList(operand, list) => {
                let operand = self.evaluate(operand)?;
                let is_listed = |row| match operand.get(row) {
                    Datum::Bytes(text) => {
                        list.iter().any(|it| matches!(it, Value::Bytes(own) if is_same(own, text)))
                    }
                    sought => list.iter().any(|it| sought.compare(it.as_datum()).is_eq()),
                };
                Some(Column { nulls: operand.nulls, ..self.truths(is_listed) })
            }
            ExprKind::Coalesce(_) | ExprKind::Subquery(_) => None,
        };
        let of_row = |row| evaluate(expr, &|id| self.inputs[id.0 as usize].get(row), self.arena);
        quick.map_or_else(|| self.each_row(expr.data_type, of_row), Ok)
    }

    fn each_row(
        self,
        data_type: DataType,
        value: impl Fn(usize) -> Result<Datum<'a>>,
    ) -> Result<Column<'c, 'a>> {
        let values = (0..self.count).map(value).collect::<Result<Vec<_>>>()?;
        Ok(Column::of(&values, data_type, self.scratch))
    }

    #[inline(always)]
    fn truths(self, truth: impl FnMut(usize) -> bool) -> Column<'c, 'a> {
        let values = Values::Bool(self.scratch.alloc_slice_fill_with(self.count, truth));
        Column { values, nulls: None }
    }

    fn any_null(self, columns: &[Column<'c, 'a>]) -> Option<&'c [bool]> {
        let is_null = |row| columns.iter().any(|column| column.is_null(row));
        let has_flags = columns.iter().any(|column| column.nulls.is_some());
        has_flags.then(|| &*self.scratch.alloc_slice_fill_with(self.count, is_null))
    }

    /// Applies `combine` to each row of two columns, either of which may be a single value.
    #[inline(always)]
    fn zipped<T: Copy, U>(self, a: &[T], b: &[T], mut combine: impl FnMut(T, T) -> U) -> &'c [U] {
        match (a, b) {
            ([a], [b]) => self.scratch.alloc_slice_fill_with(self.count, |_| combine(*a, *b)),
            (_, [b]) => self.scratch.alloc_slice_fill_iter(a.iter().map(|a| combine(*a, *b))),
            ([a], _) => self.scratch.alloc_slice_fill_iter(b.iter().map(|b| combine(*a, *b))),
            _ => self.scratch.alloc_slice_fill_iter(a.iter().zip(b).map(|(a, b)| combine(*a, *b))),
        }
    }

    fn arithmetic(
        self,
        operator: Arithmetic,
        [a, b]: [Column<'c, 'a>; 2],
        [first, second, result]: [DataType; 3],
    ) -> Option<Values<'c, 'a>> {
        use Arithmetic::*;
        if let (Values::Float(a), Values::Float(b)) = (a.values, b.values) {
            let round = |x: f64| if result == DataType::Real { f64::from(x as f32) } else { x };
            let values = match operator {
                Add => self.zipped(a, b, |a, b| round(a + b)),
                Subtract => self.zipped(a, b, |a, b| round(a - b)),
                Multiply => self.zipped(a, b, |a, b| round(a * b)),
                Divide => self.zipped(a, b, |a, b| round(a / b)),
                Remainder => return None,
            };
            let all_finite = values.iter().fold(true, |all, value| all & value.is_finite());
            return all_finite.then_some(Values::Float(values));
        }
        let (Values::Int(a), Values::Int(b)) = (a.values, b.values) else { return None };
        let is_exact = [first, second, result].iter().all(|own| own.is_exact());
        let (min, max) = result.int_range().filter(|_| is_exact)?;
        let range = min.max(i64::MIN.into()) as i64..=max.min(i64::MAX.into()) as i64;
        let factor = |own: DataType| {
            i64::try_from(POWERS_OF_TEN[usize::from(result.scale().checked_sub(own.scale())?)]).ok()
        };
        let (x, y, mut all_fit) = (factor(first)?, factor(second)?, true);
        let mut checked = |value: Option<i64>| {
            all_fit &= value.is_some_and(|value| range.contains(&value));
            value.unwrap_or(0)
        };
        let values = match operator {
            Add | Subtract => {
                let y = if operator == Add { y } else { -y };
                let sum = |a: i64, b: i64| a.checked_mul(x)?.checked_add(b.checked_mul(y)?);
                self.zipped(a, b, |a, b| checked(sum(a, b)))
            }
            Multiply if first.scale() + second.scale() == result.scale() => {
                self.zipped(a, b, |a, b| checked(a.checked_mul(b)))
            }
            Divide if result.is_integer() => self.zipped(a, b, |a, b| checked(a.checked_div(b))),
            Remainder if x == 1 && y == 1 => self.zipped(a, b, |a, b| checked(a.checked_rem(b))),
            Multiply | Divide | Remainder => return None,
        };
        all_fit.then_some(Values::Int(values))
    }

    fn compare(self, comparison: Comparison, operands: [Column<'c, 'a>; 2]) -> Column<'c, 'a> {
        use Comparison::*;
        // A bit for each of less, equal and greater.
        let accepted: u8 = match comparison {
            Less => 0b001,
            Equal | NotDistinct => 0b010,
            LessOrEqual => 0b011,
            Greater => 0b100,
            NotEqual | Distinct => 0b101,
            GreaterOrEqual => 0b110,
        };
        let holds = |order: std::cmp::Ordering| accepted >> (order as i8 + 1) & 1 == 1;
        let [a, b] = operands;
        let by_row = || self.truths(|row| holds(a.get(row).compare(b.get(row))));
        let truths = match (a.values, b.values) {
            _ if matches!(comparison, Distinct | NotDistinct) => return by_row(),
            (Values::Int(a), Values::Int(b)) => self.zipped(a, b, |a, b| holds(a.cmp(&b))),
            (Values::Float(a), Values::Float(b)) => {
                self.zipped(a, b, |a, b| holds(Datum::Float(a).compare(Datum::Float(b))))
            }
            (Values::Bytes(a), Values::Bytes(b)) if matches!(comparison, Equal | NotEqual) => {
                self.zipped(a, b, |a, b| is_same(a, b) == (comparison == Equal))
            }
            _ => return Column { nulls: self.any_null(&operands), ..by_row() },
        };
        Column { values: Values::Bool(truths), nulls: self.any_null(&operands) }
    }

    /// The values of an expression at some of the rows, so that it cannot fail on the others.
    fn evaluate_at(self, expr: &'a Expr, rows: &[u32]) -> Result<Column<'c, 'a>> {
        if rows.is_empty() {
            return Ok(Column::constant(Datum::Null, expr.data_type, self.scratch));
        }
        let inputs = self.inputs.iter().map(|column| taken(*column, rows, self.scratch));
        let inputs = self.scratch.alloc_slice_fill_iter(inputs);
        Self { inputs, count: rows.len(), ..self }.evaluate(expr)
    }

    fn connect(self, operands: &'a [Expr], decisive: bool) -> Result<Column<'c, 'a>> {
        let truths = self.scratch.alloc_slice_fill_copy(self.count, !decisive);
        let nulls = self.scratch.alloc_slice_fill_copy(self.count, false);
        for (position, operand) in operands.iter().enumerate() {
            let is_guarded = position > 0 && can_fail(operand);
            let all = (!is_guarded).then(|| self.evaluate(operand)).transpose()?;
            if let Some(Column { values: Values::Bool(own), nulls: None }) = all
                && own.len() == self.count
            {
                for ((truth, is_null), own) in truths.iter_mut().zip(&mut *nulls).zip(own) {
                    let decided = (*truth == decisive) | (*own == decisive);
                    (*truth, *is_null) = (decided == decisive, *is_null & !decided);
                }
                continue;
            }
            let is_open = |row: &u32| !is_guarded || truths[*row as usize] != decisive;
            let open: Vec<u32> = (0..self.count as u32).filter(is_open).collect();
            let values = all.map_or_else(|| self.evaluate_at(operand, &open), Ok)?;
            for (at, row) in open.iter().map(|row| *row as usize).enumerate() {
                let is_null = values.is_null(at);
                let decided =
                    (truths[row] == decisive) | !is_null & (is_true(&values, at) == decisive);
                (truths[row], nulls[row]) =
                    (decided == decisive, !decided & (nulls[row] | is_null));
            }
        }
        Ok(finished(Results { values: ValuesMut::Bool(truths), nulls }))
    }

    fn case(self, branches: &'a [(Expr, Expr)], otherwise: &'a Expr) -> Result<Column<'c, 'a>> {
        let mut results = vec![Datum::Null; self.count];
        let mut put = |expr, rows: &[u32]| {
            let values = self.evaluate_at(expr, rows)?;
            rows.iter().enumerate().for_each(|(at, row)| results[*row as usize] = values.get(at));
            Ok::<(), fuselane_types::Error>(())
        };
        let mut open: Vec<u32> = (0..self.count as u32).collect();
        for (condition, result) in branches {
            let (truths, mut at) = (self.evaluate_at(condition, &open)?, 0..);
            let here = open.extract_if(.., |_| at.next().is_some_and(|at| is_true(&truths, at)));
            put(result, &here.collect::<Vec<_>>())?;
        }
        put(otherwise, &open)?;
        Ok(Column::of(&results, otherwise.data_type, self.scratch))
    }

    fn call(
        self,
        function: &dyn fuselane_types::ScalarFunction,
        arguments: &[Column<'c, 'a>],
    ) -> Result<Column<'c, 'a>> {
        let call = |arguments: &[Column<'c, 'a>], count| {
            let mut results = Results::new(function.return_type(), count, self.scratch);
            if count > 0 {
                function.call_columns(arguments, &mut results, self.arena)?;
            }
            Ok(finished(results))
        };
        let Some(nulls) = self.any_null(arguments).filter(|_| function.is_strict()) else {
            return call(arguments, self.count);
        };
        let present: Vec<u32> =
            (0..self.count as u32).filter(|row| !nulls[*row as usize]).collect();
        let kept =
            |all: &Column<'c, 'a>| Column { nulls: None, ..taken(*all, &present, self.scratch) };
        let found = call(&arguments.iter().map(kept).collect::<Vec<_>>(), present.len())?;
        let mut results = vec![Datum::Null; self.count];
        present.iter().enumerate().for_each(|(at, row)| results[*row as usize] = found.get(at));
        Ok(Column::of(&results, function.return_type(), self.scratch))
    }
}
