//! `VALUES` lists.

use fuselane_plan::{Column, Expr, ExprKind, Operator};
use fuselane_types::{ColumnDefinition, DataType, Error, Result, Value};
use rustc_hash::FxHashMap;

use super::scope::Scope;
use super::typed::{Collation, Typed, unify};
use super::write::{assign, is_default};
use super::{Binder, Output, Rows, build, counted};
use crate::syntax::place::{At, Located};
use crate::syntax::tree;

impl Binder<'_> {
    /// With `targets`, each value is assigned to its column, and may be `DEFAULT`.
    pub(super) fn values(
        &mut self,
        rows: &[tree::Row],
        targets: Option<&[&ColumnDefinition]>,
    ) -> Result<Rows> {
        let width = rows.first().map_or(0, |row| row.values.len());
        self.check_width(width)?;
        let mut columns: Vec<Vec<Typed>> = vec![Vec::new(); width];
        let mut defaults: Vec<Option<Expr>> = vec![None; width];
        self.over_rows(Scope::default(), "VALUES", |binder| {
            for row in rows {
                let wanted = targets.map_or(width, <[_]>::len);
                if row.values.len() != wanted {
                    let (given, wanted) =
                        (counted(row.values.len(), "value"), counted(wanted, "column"));
                    return row.error(format!("this row has {given} for {wanted}"));
                }
                for (position, item) in row.values.iter().enumerate() {
                    columns[position].push(match targets.map(|targets| targets[position]) {
                        None => binder.expr(item)?,
                        Some(target) if is_default(item) => match &defaults[position] {
                            Some(known) => known.clone().into(),
                            None => defaults[position]
                                .insert(binder.default_value(target)?)
                                .clone()
                                .into(),
                        },
                        Some(target) => {
                            assign(binder.value_to_convert(item)?, target).at(item)?.into()
                        }
                    });
                }
            }
            Ok(())
        })?;
        if width == 0 {
            return Err(Error::binding("a row of VALUES needs at least one value"));
        }
        let guessed: Vec<_> =
            columns.iter().map(|values| values.iter().any(|value| value.guessed)).collect();
        let unified = columns.into_iter().enumerate().map(|(position, mut values)| {
            if targets.is_some() {
                values = super::widening::as_one_type(values)?;
            }
            let untyped =
                values.iter().all(Typed::is_open) && values.iter().any(|value| value.untyped);
            let (values, collation) = unify(values, &format!("column {} of VALUES", position + 1))?;
            Ok((values, collation.map(Collation::stored), untyped))
        });
        let mut table = self.table_of(unified.collect::<Result<_>>()?, rows.len());
        table.outputs.iter_mut().zip(guessed).for_each(|(output, is)| output.guessed = is);
        Ok(table)
    }

    /// The constants go into one `Values`. Anything else is chosen by the row's number, which keeps
    /// the rows in order.
    pub(super) fn table_of(
        &mut self,
        lists: Vec<(Vec<Expr>, Option<Collation>, bool)>,
        height: usize,
    ) -> Rows {
        let mut rows: Vec<Vec<Value>> =
            (0..height).map(|_| Vec::with_capacity(lists.len())).collect();
        let (mut columns, mut computed, mut outputs) = (Vec::new(), Vec::new(), Vec::new());
        let mut row_number: Option<Column> = None;
        for (position, (mut values, collation, untyped)) in lists.into_iter().enumerate() {
            let name = format!("column{}", position + 1);
            if height == 1 && values[0].as_literal().is_none() {
                let column = self.define(&mut computed, values.remove(0));
                outputs.push(Output { collation, untyped, ..Output::new(name, column) });
                continue;
            }
            let mut column = self.new_column(values[0].data_type);
            columns.push(column);
            let mut rows_by_expr: FxHashMap<Expr, Vec<usize>> = FxHashMap::default();
            for (number, (row, expr)) in rows.iter_mut().zip(values).enumerate() {
                row.push(match expr.kind {
                    ExprKind::Literal(value) => value,
                    _ => {
                        rows_by_expr.entry(expr).or_default().push(number);
                        Value::Null
                    }
                });
                self.note_magnitude(column, row.last());
            }
            if !rows_by_expr.is_empty() {
                let number = *row_number.get_or_insert_with(|| self.new_column(DataType::BigInt));
                let mut cases: Vec<_> = rows_by_expr.into_iter().collect();
                cases.sort_by_key(|(_, rows)| rows[0]);
                let branches =
                    cases.into_iter().map(|(expr, rows)| (build::is_among(number, &rows), expr));
                column = self
                    .define(&mut computed, build::case(branches.collect(), Expr::column(column)));
            }
            outputs.push(Output { collation, untyped, ..Output::new(name, column) });
        }
        if let Some(number) = row_number {
            columns.push(number);
            rows.iter_mut().zip(0..).for_each(|(row, number)| row.push(Value::Int(number)));
        }
        Rows { plan: build::map(Operator::Values { columns, rows }.into(), computed), outputs }
    }
}
