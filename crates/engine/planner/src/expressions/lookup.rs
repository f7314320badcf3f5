//! Evaluates an expression of one column once for each value that the column can have. That turns
//! string predicates into tests on dictionary codes, and date functions into small tables.
//!
//! # Rules
//! - The expression reads one column and is not volatile. The column is a dictionary's, or is an
//!   integer on which the expression needs a call or works by whole days.
//! - A comparison with constants, or a test of a prefix, is a search of a sorted dictionary.
//! - A condition on a large dictionary is tested by a pipeline of its own, if it cannot fail.
//! - Otherwise the planner computes a table, if it has few entries, or far fewer than there are rows.
//! - If any entry fails, there is no table, because no row may have that value.
//!
//! # Example
//! With the dictionary `Ayr, Bude, Cork`:
//!
//! ```text
//! city LIKE '%r%'  =>  in(city, [0, 2])
//! ```

use fuselane_functions::{evaluate_constant, evaluate_to_keep, is_volatile, required_prefix};
use fuselane_hires::{
    Arithmetic, Comparison, Expr, ExprKind, FieldId, Kind, NodeId, Op, ScalarType,
};
use fuselane_plan::{self as sql, ColumnId, time_step};
use fuselane_tuning::FastPath;
use fuselane_tuning::sizes::{FREE_LOOKUP_ENTRIES, PLANNED_TEST_ENTRIES};
use fuselane_types::calendar::MICROS_PER_DAY;
use fuselane_types::{DataType, Datum, Result, Value};

use crate::builder::Builder;
use crate::expressions::dictionaries::Dictionary;
use crate::expressions::infinity::may_be_infinite;
use crate::expressions::tables::{Table, gather_constant, vector_of};
use crate::expressions::times::is_plain;
use crate::expressions::translate;
use crate::joins::by_code::entries_where;
use crate::streams::bindings::Bindings;

/// Entries times the size of the expression: the planning time that a table may cost.
const MAX_WORK: u64 = 1 << 19;
/// An entry takes the planner about as long as so many calls take the threads.
const ROWS_PER_NUMBER: f64 = 16.0;
/// The same for calls in vector code.
const ROWS_PER_QUICK_NUMBER: f64 = 48.0;
/// A dictionary's entry costs about what a row's string does, so a few rows for each are enough.
const ROWS_PER_STRING: f64 = 2.0;
/// Keeping and sorting a text costs as much as so many calls that make one.
const ROWS_PER_SORTED_TEXT: f64 = 16.0;
/// Values that lie further apart than this would leave most of an array of groups empty.
const SPARSE_RANGE_PER_ENTRY: i128 = 2;

/// An expression, and the dictionary of its column and the type of that column's values or codes.
pub type TableKey = (sql::Expr, Option<NodeId>, ScalarType);

/// The one column of an expression, the expression's size, and whether it needs a call.
fn survey(expr: &sql::Expr) -> Option<(ColumnId, u64, bool)> {
    let (mut column, mut several, mut size, mut calls) = (None, false, 0, false);
    expr.visit(&mut |part| {
        size += 1;
        match &part.kind {
            sql::ExprKind::Column(id) => {
                several |= column.replace(*id).is_some_and(|other| other != *id)
            }
            sql::ExprKind::InList(_, values) => size += values.len() as u64 / 4,
            sql::ExprKind::Call(..) => calls |= !is_plain(part),
            sql::ExprKind::Cast(operand) => {
                calls |= part.data_type == DataType::Text || operand.data_type.is_enum()
            }
            _ => {}
        }
    });
    Some((column.filter(|_| !several && size > 1 && !is_volatile(expr))?, size, calls))
}

/// For integers that come from a small table and lie far apart, such as truncated times: a
/// dense code, and the vector and field that it numbers.
pub fn numbered(builder: &mut Builder, value: &Expr) -> Result<Option<(Expr, NodeId, FieldId)>> {
    let ExprKind::Gather { vector, field, index } = value.kind() else { return Ok(None) };
    let Op::Values { rows, columns } = builder.plan.op(*vector) else { return Ok(None) };
    let (of, rows) = (value.scalar_type(), *rows as i128);
    let is_sparse = of
        .range()
        .is_some_and(|(min, max)| max.saturating_sub(min) > SPARSE_RANGE_PER_ENTRY * rows);
    let is_inside = index.scalar_type().range().is_some_and(|(min, max)| min >= 0 && max < rows);
    let Some((_, values)) = columns
        .iter()
        .find(|(own, _)| own == field)
        .filter(|_| is_sparse && is_inside && FastPath::NumberedKeys.take())
    else {
        return Ok(None);
    };
    let int = |value: &Value| if let Value::Int(int) = value { Some(*int) } else { None };
    let mut distinct: Vec<i128> = values.iter().filter_map(int).collect();
    distinct.sort_unstable();
    distinct.dedup();
    if distinct.len() == values.len() {
        return Ok(Some((index.clone(), *vector, *field)));
    }
    let code = |value| int(value).and_then(|int| distinct.binary_search(&int).ok());
    let codes =
        values.iter().map(|value| code(value).map_or(Value::Null, |at| Value::Int(at as i128)));
    let code =
        gather_constant(builder, codes.collect(), ScalarType::int(0, 0).kind, index.clone())?;
    let (vector, field) =
        vector_of(builder, distinct.into_iter().map(Value::Int).collect(), of.kind)?;
    Ok(Some((code, vector, field)))
}

pub fn lookup(
    builder: &mut Builder,
    expr: &sql::Expr,
    columns: &Bindings,
    rows: f64,
) -> Result<Option<Expr>> {
    let Some((column, value, size, calls)) = survey(expr)
        .and_then(|(column, size, calls)| Some((column, columns.get(&column)?, size, calls)))
    else {
        return Ok(None);
    };
    let step = i128::from(time_step(expr));
    // Such a table is small, and numbers the values for grouping.
    let is_built_on_days = step == MICROS_PER_DAY.into()
        && !matches!(expr.kind, sql::ExprKind::Call(..) | sql::ExprKind::Cast(_));
    let (dictionary, mut code) = match builder.dictionaries.coded(value) {
        Some((dictionary, code)) => (Some(dictionary.clone()), code),
        None if calls || is_built_on_days => (None, value.clone()),
        None => return Ok(None),
    };
    if let Some(found) = dictionary
        .as_ref()
        .filter(|dictionary| dictionary.is_sorted())
        .and_then(|sorted| search(expr, sorted, &code))
        && FastPath::SearchedDictionary.take()
    {
        return Ok(Some(found));
    }
    let (mut origin, input_type) = (0, code.scalar_type());
    if step > 1 {
        origin = code.scalar_type().range().map_or(0, |(least, _)| least.div_euclid(step) * step);
        let steps = code
            .offset(-origin)
            .and_then(|micros| Expr::arithmetic(Arithmetic::Divide, micros, Expr::int(step)));
        let is_finite = !may_be_infinite(value, DataType::Timestamp);
        let Some(steps) = steps.filter(|_| is_finite) else { return Ok(None) };
        code = steps;
    }
    let Some(((first, _), entries)) = code.scalar_type().range().zip(code.scalar_type().span())
    else {
        return Ok(None);
    };
    let vector = match value.kind() {
        ExprKind::Gather { vector, .. } => dictionary.as_ref().map(|_| *vector),
        _ => None,
    };
    if let Some(vector) = vector
        && entries > PLANNED_TEST_ENTRIES.get() as u64
        && entries as f64 <= rows / ROWS_PER_STRING
        && let Some(test) = tested_entries(builder, expr, column, vector, &code)?
    {
        return Ok(Some(test));
    }
    let is_slow = |part: &sql::Expr| match &part.kind {
        sql::ExprKind::Call(function, _) => function.is_worth_remembering(),
        _ => part.data_type == DataType::Text && part.as_literal().is_none(),
    };
    let mut rows_per_entry = ROWS_PER_QUICK_NUMBER;
    expr.visit(&mut |part| {
        rows_per_entry = if is_slow(part) { ROWS_PER_NUMBER } else { rows_per_entry }
    });
    rows_per_entry = if dictionary.is_some() { ROWS_PER_STRING } else { rows_per_entry };
    if entries > PLANNED_TEST_ENTRIES.get() as u64 {
        // The planner has one thread, and must also sort any texts.
        let sorting =
            if Kind::of(expr.data_type) == Kind::Text { ROWS_PER_SORTED_TEXT } else { 0.0 };
        rows_per_entry += sorting + ROWS_PER_STRING * f64::from(builder.options.threads);
    }
    if entries.saturating_mul(size) > MAX_WORK
        || (entries > FREE_LOOKUP_ENTRIES.get() as u64 && entries as f64 * rows_per_entry > rows)
        || !FastPath::LookupTable.take()
    {
        return Ok(None);
    }
    let key = (expr.clone(), vector, input_type);
    if !builder.tables.contains_key(&key) {
        let codes = first..first + i128::from(entries);
        let mut inputs: Vec<_> = match &dictionary {
            Some(dictionary) => dictionary.entries(codes.map(|code| code as usize)),
            None => codes.map(|code| Datum::Int(origin + code * step)).collect(),
        };
        inputs.extend(code.nullable().then_some(Datum::Null));
        // No row may have a value that fails or is too large, so that is left to the rows.
        let table = evaluate_to_keep(expr, inputs).ok().map(|mut results| {
            let has_null_entry = code.nullable() && results.pop_if(|last| last.is_null()).is_none();
            Table::new(builder, results, Kind::of(expr.data_type)).map(|it| (it, has_null_entry))
        });
        builder.tables.insert(key.clone(), table.transpose()?);
    }
    let index = first.checked_neg().and_then(|by| code.offset(by));
    Ok(builder.tables[&key].as_ref().zip(index).map(|((table, has_null_entry), index)| {
        match has_null_entry {
            true => table.at(builder, Expr::coalesce(vec![index, Expr::int(entries.into())])),
            false => table.at(builder, index),
        }
    }))
}

/// A test of a code against a bitmap of the dictionary's entries that meet a condition.
fn tested_entries(
    builder: &mut Builder,
    condition: &sql::Expr,
    column: ColumnId,
    dictionary: NodeId,
    code: &Expr,
) -> Result<Option<Expr>> {
    let (Op::Dictionary { field, .. }, DataType::Boolean) =
        (builder.plan.op(dictionary), condition.data_type)
    else {
        return Ok(None);
    };
    let predicate =
        translate(builder, condition, &[(column, builder.plan.field(*field))].into(), 0.0)?;
    let Ok(for_null) = evaluate_constant(condition) else {
        return Ok(None);
    };
    if predicate.can_fail() || predicate.nullable() || !FastPath::TestedEntries.take() {
        return Ok(None);
    }
    let table = entries_where(builder, dictionary, predicate)?;
    let missing =
        code.nullable().then(|| (code.clone().is_null(), Expr::constant(for_null, Kind::Bool)));
    Ok(Some(Expr::case(missing.into_iter().collect(), Expr::contains(table, vec![code.clone()]))))
}

/// A comparison with constants needs only a search of a sorted dictionary, whatever its size.
fn search(expr: &sql::Expr, dictionary: &Dictionary, code: &Expr) -> Option<Expr> {
    let among = |texts: &[Value]| {
        let codes = texts
            .iter()
            .map(|text| dictionary.equal_range(text))
            .filter(|(first, end)| first < end);
        code.clone().is_in(codes.map(|(code, _)| Value::Int(code)).collect())
    };
    match &expr.kind {
        sql::ExprKind::InList(operand, texts) => operand.as_column().map(|_| among(texts)),
        sql::ExprKind::Call(..) => {
            let (text, prefix, asks_no_more) = required_prefix(expr)?;
            // No text has the byte 0xFF.
            let bound =
                |end: &[u8]| dictionary.equal_range(&Value::Bytes([prefix, end].concat().into())).0;
            (asks_no_more && text.as_column().is_some()).then(|| {
                Expr::and(vec![
                    Expr::compare(Comparison::LessOrEqual, Expr::int(bound(&[])), code.clone()),
                    Expr::compare(Comparison::Less, code.clone(), Expr::int(bound(&[0xFF]))),
                ])
            })
        }
        sql::ExprKind::Compare(op, left, right) => {
            let text = left.as_column().and(right.as_literal()).filter(|text| !text.is_null())?;
            let (first, end) = dictionary.equal_range(text);
            let below = |bound| Expr::compare(Comparison::Less, code.clone(), Expr::int(bound));
            let from =
                |bound| Expr::compare(Comparison::LessOrEqual, Expr::int(bound), code.clone());
            Some(match op {
                sql::Comparison::Equal => among(std::slice::from_ref(text)),
                sql::Comparison::NotEqual => among(std::slice::from_ref(text)).negated(),
                sql::Comparison::Less => below(first),
                sql::Comparison::LessOrEqual => below(end),
                sql::Comparison::Greater => from(end),
                sql::Comparison::GreaterOrEqual => from(first),
                _ => return None,
            })
        }
        _ => None,
    }
}
