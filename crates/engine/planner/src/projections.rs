//! The operators that add columns to each row, or repeat it.

use fuselane_hires::{Op, ScalarType};
use fuselane_plan::{self as sql, Column, ColumnId, Operator, Plan};
use fuselane_types::Result;

use crate::Planner;
use crate::expressions::{translate, translate_all};
use crate::joins::key_filters::KeyFilter;
use crate::scans::series;
use crate::streams::Stream;
use crate::streams::refill::refill_if_sparse;

pub fn map(
    planner: &mut Planner,
    input: &Plan,
    columns: &[(Column, sql::Expr)],
    filters: &[KeyFilter],
) -> Result<Stream> {
    let mut below = filters.to_vec();
    below.extend(KeyFilter::renamed(
        filters,
        columns.iter().filter_map(|(column, expr)| Some((column.id, expr.as_column()?))),
    ));
    let mut stream = planner.stream(input, &below)?;
    let builder = &mut planner.builder;
    for (column, expr) in columns {
        let value = if let Some(source) = expr.as_column() {
            let copy = |key: &Vec<ColumnId>| (key[..] == [source]).then(|| vec![column.id]);
            stream.add_unique(stream.unique.iter().find_map(copy));
            builder.columns.release(expr);
            translate(builder, expr, &stream.columns, stream.rows)?
        } else {
            let value = translate_all(builder, &mut stream, &[expr])?.remove(0);
            let name = builder.columns.name(column.id).to_owned();
            builder.bind(&mut stream, &name, value)?
        };
        stream.columns.insert(column.id, value);
    }
    Ok(stream)
}

pub fn repeat(
    planner: &mut Planner,
    input: &Plan,
    count: &sql::Expr,
    index: Column,
    rows: f64,
    filters: &[KeyFilter],
) -> Result<Stream> {
    if let Operator::Values { columns, rows } = &*input.operator
        && let ([row], Some(fuselane_types::Value::Int(count @ ..=0x7FFF_FFFF))) =
            (&rows[..], count.as_literal())
    {
        return series(&mut planner.builder, columns, row, (*count).max(0) as usize, index);
    }
    let mut stream = planner.stream(input, filters)?;
    let builder = &mut planner.builder;
    refill_if_sparse(builder, &mut stream)?;
    let count = translate_all(builder, &mut stream, &[count])?
        .remove(0)
        .fit(fuselane_types::DataType::BigInt);
    let most = count.scalar_type().range().map_or(1, |(_, max)| max.max(1));
    let field = builder.plan.declare("index", ScalarType::int(0, most - 1));
    let is_list = matches!(count.inline_form(), Some(fuselane_types::InlineForm::List(_)));
    stream.node = builder.plan.add(Op::Repeat { input: stream.node, count, index: field })?;
    stream.columns.insert(index.id, builder.plan.field(field));
    stream.unique.clear();
    stream.expanded(rows * stream.reduction());
    if is_list {
        // The runtime lays a list's elements side by side.
        stream.lanes = stream.rows;
    }
    Ok(stream)
}
