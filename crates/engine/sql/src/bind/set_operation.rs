//! `UNION`, `INTERSECT` and `EXCEPT`.

use fuselane_plan::*;
use fuselane_types::{DataType, Error, Result, Value};
use rustc_hash::{FxHashMap, FxHashSet};

use super::grouping::Groups;
use super::names::Frame;
use super::typed::{cast, merge_collations, shared_type};
use super::{Binder, Output, Rows, build, columns_of, fold};
use crate::syntax::place::At;
use crate::syntax::tree::{QueryBody, SetOperation, SetOperator};

/// A union of this many queries is usually a table written out, with a `SELECT` for each row. Its
/// constant rows are gathered into `Values`, since each input would become a pipeline of its own.
const LONG_UNION: usize = 16;

/// The constants of a query that gives one row of nothing else.
fn constants(rows: &Rows) -> Option<impl Iterator<Item = &Expr>> {
    let Operator::Map { input, columns } = &*rows.plan.operator else { return None };
    let is_one_row = matches!(&*input.operator, Operator::Values { rows, .. } if rows.len() == 1);
    let are_outputs = columns.iter().map(|own| own.0).eq(rows.outputs.iter().map(|own| own.column));
    let exprs = columns.iter().map(|(_, expr)| expr);
    (is_one_row && are_outputs && exprs.clone().all(|expr| expr.as_literal().is_some()))
        .then_some(exprs)
}

fn constant_row(rows: &Rows, types: &[DataType]) -> Option<Vec<Value>> {
    let value =
        |(expr, &target): (&Expr, _)| cast(expr.clone(), target).ok()?.as_literal().cloned();
    constants(rows)?.zip(types).map(value).collect()
}

pub fn check_width(left: &Rows, right: &Rows, operation: &str) -> Result<()> {
    let (left, right) = (left.outputs.len(), right.outputs.len());
    if left == right {
        return Ok(());
    }
    Err(Error::binding(format!(
        "the sides of {operation} need the same number of columns, but have {left} and {right}"
    )))
}

impl Binder<'_> {
    /// A run of unions becomes one operator.
    pub(super) fn set_operations(
        &mut self,
        first: &QueryBody,
        operations: &[SetOperation],
    ) -> Result<Rows> {
        let (mut run, mut run_is_distinct) = (vec![self.query_body(first)?], false);
        let mut last = first;
        for &SetOperation { operator, all, by_name, right: ref syntax } in operations {
            let is_union = operator == SetOperator::Union;
            if !is_union || by_name || run_is_distinct && all {
                self.count_relation().at(syntax)?;
                run = vec![self.union(run, run_is_distinct).at(last)?];
            }
            let mut right = self.query_body(syntax)?;
            if constants(&right).is_none() {
                self.count_union_input().at(syntax)?;
            }
            if by_name {
                let left;
                (left, right) = self.align_by_name(run.remove(0), right).at(syntax)?;
                run.push(left);
            }
            check_width(&run[0], &right, operator.keyword()).at(syntax)?;
            if is_union {
                run.push(right);
            } else {
                let intersect = operator == SetOperator::Intersect;
                run = vec![self.compare_sets(run.remove(0), right, intersect, all).at(syntax)?];
            }
            (run_is_distinct, last) = (is_union && !all, syntax);
        }
        self.union(run, run_is_distinct).at(last)
    }

    /// Gives both sides the columns of either, NULL where they lack one.
    pub(super) fn align_by_name(&mut self, left: Rows, right: Rows) -> Result<(Rows, Rows)> {
        let mut seen = FxHashSet::default();
        let names = left.outputs.iter().chain(&right.outputs).map(|output| &output.name);
        let names: Vec<_> = names.filter(|name| seen.insert(fold(name))).cloned().collect();
        self.count_columns(names.iter().map(String::as_str))?;
        let mut align = |rows: Rows| {
            let mut own = FxHashMap::default();
            for output in rows.outputs {
                if let Some(Output { name, .. }) = own.insert(fold(&output.name), output) {
                    let message = format!("UNION BY NAME finds column \"{name}\" twice");
                    return Err(Error::binding(message));
                }
            }
            let (mut nulls, mut outputs) = (Vec::new(), Vec::new());
            for name in &names {
                outputs.push(own.remove(&fold(name)).unwrap_or_else(|| {
                    Output::new(name, self.define(&mut nulls, build::null(DataType::Null)))
                }));
            }
            Ok(Rows { plan: build::map(rows.plan, nulls), outputs })
        };
        Ok((align(left)?, align(right)?))
    }

    /// The plan with its outputs cast to `types`.
    pub(super) fn convert(
        &mut self,
        rows: Rows,
        types: &[DataType],
    ) -> Result<(Plan, Vec<Column>)> {
        let (mut casts, mut columns) = (Vec::new(), Vec::new());
        for (output, &target) in rows.outputs.iter().zip(types) {
            columns.push(match output.column.data_type == target {
                true => output.column,
                false => self.define(&mut casts, cast(Expr::column(output.column), target)?),
            });
        }
        Ok((build::map(rows.plan, casts), columns))
    }

    pub(super) fn union(&mut self, mut inputs: Vec<Rows>, distinct: bool) -> Result<Rows> {
        if inputs.len() == 1 {
            return Ok(inputs.remove(0));
        }
        let mut outputs = Vec::new();
        for (position, first) in inputs[0].outputs.iter().enumerate() {
            let sides = || inputs.iter().map(|rows| &rows.outputs[position]);
            let types = sides().map(|side| (!side.untyped).then_some(side.column.data_type));
            let column = self.new_column(shared_type(
                types,
                &format!("column {} of a set operation", position + 1),
            )?);
            sides().for_each(|side| side.inferred.note(column.data_type));
            let collation = merge_collations(sides().map(|side| &side.collation))?;
            let magnitude =
                sides().filter_map(|side| self.magnitudes.get(&side.column.id).copied()).max();
            self.magnitudes.extend(magnitude.map(|digits| (column.id, digits)));
            let rounded = sides().any(|side| side.rounded);
            let guessed = sides().any(|side| side.guessed);
            outputs.push(Output {
                collation,
                rounded,
                guessed,
                ..Output::new(&first.name, column)
            });
        }
        let columns = columns_of(&outputs);
        let types: Vec<_> = columns.iter().map(|column| column.data_type).collect();
        let gathers = inputs.len() >= LONG_UNION;
        let mut converted: Vec<(Plan, Vec<ColumnId>)> = Vec::new();
        for rows in inputs {
            self.count_parts(types.len())?;
            let Some(row) = gathers.then(|| constant_row(&rows, &types)).flatten() else {
                let (plan, own) = self.convert(rows, &types)?;
                converted.push((plan, build::ids(&own)));
                continue;
            };
            match converted.last_mut().map(|(plan, own)| (&mut *plan.operator, own)) {
                Some((Operator::Values { columns, rows }, own)) if build::ids(columns) == *own => {
                    rows.push(row);
                }
                _ => {
                    let columns = self.new_columns_like(&columns);
                    let own = build::ids(&columns);
                    converted.push((Operator::Values { columns, rows: vec![row] }.into(), own));
                }
            }
        }
        let plan = Operator::UnionAll { inputs: converted, columns }.into();
        let rows = Rows { plan, outputs };
        if distinct { self.group_outputs(rows, Vec::new()) } else { Ok(rows) }
    }

    /// Groups by every output.
    pub(super) fn group_outputs(
        &mut self,
        rows: Rows,
        aggregates: Vec<(Column, Aggregate)>,
    ) -> Result<Rows> {
        let Rows { plan, mut outputs } = rows;
        let groups = Groups::plain(outputs.iter().map(Output::value).collect());
        let grouped = self.group(plan, groups, &mut Frame { aggregates, ..Frame::default() })?;
        for output in &mut outputs {
            let mut value = Expr::column(output.column);
            grouped.replace(&mut value);
            output.column.id = value.as_column().unwrap_or(output.column.id);
        }
        Ok(Rows { plan: grouped.plan, outputs })
    }

    /// `INTERSECT` and `EXCEPT`: counts each row's copies on either side.
    fn compare_sets(
        &mut self,
        left: Rows,
        right: Rows,
        intersect: bool,
        all: bool,
    ) -> Result<Rows> {
        let mut tag = |mut rows: Rows, is_left: bool| {
            let mut flag = Vec::new();
            rows.outputs.push(Output::new("", self.define(&mut flag, Expr::boolean(is_left))));
            Rows { plan: build::map(rows.plan, flag), outputs: rows.outputs }
        };
        let sides = vec![tag(left, true), tag(right, false)];
        let mut rows = self.union(sides, false)?;
        let is_left = Expr::column(rows.outputs.remove(rows.outputs.len() - 1).column);
        let (in_left, in_right) =
            (self.new_column(DataType::BigInt), self.new_column(DataType::BigInt));
        let count = |filter| Aggregate {
            filter: Some(filter),
            ..build::aggregate(AggregateKind::CountRows, Vec::new())
        };
        let counts =
            vec![(in_left, count(is_left.clone())), (in_right, count(build::not(is_left)))];
        let Rows { plan, outputs } = self.group_outputs(rows, counts)?;

        let (left, right) = (Expr::column(in_left), Expr::column(in_right));
        let more_left = Expr::compare(Comparison::Greater, left.clone(), right.clone());
        let occurs = |count| build::compare_count(count, Comparison::Greater, 0);
        let conditions = match (intersect, all) {
            (true, _) => vec![occurs(in_left), occurs(in_right)],
            (false, false) => vec![build::compare_count(in_right, Comparison::Equal, 0)],
            (false, true) => vec![more_left.clone()],
        };
        let input = build::filter(plan, conditions);
        let count = match (intersect, all) {
            (_, false) => return Ok(Rows { plan: input, outputs }),
            (true, true) => build::case(vec![(more_left, right)], left),
            (false, true) => build::calculate(Arithmetic::Subtract, left, right, DataType::BigInt),
        };
        Ok(Rows {
            plan: Operator::Repeat { input, count, index: self.new_column(DataType::BigInt) }
                .into(),
            outputs,
        })
    }
}
