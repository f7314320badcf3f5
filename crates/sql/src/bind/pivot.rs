//! `PIVOT` and `UNPIVOT`.

use fuselane_plan::{Comparison, Expr, Operator};
use fuselane_types::text::value_to_string;
use fuselane_types::{DataType, Error, Result};
use rustc_hash::FxHashSet;
use sqlparser::ast::{self, ExprWithAlias, Ident, NullInclusion, PivotValueSource, TableFactor};

use super::expr::choose;
use super::grouping::Groups;
use super::names::{Frame, Stage};
use super::predicate::row_fields;
use super::renumber::each_column;
use super::typed::{Typed, require_constant, unify};
use super::{Binder, Output, Rows, build};
use crate::limits;
use crate::syntax::span::{At, Located};

impl Binder<'_> {
    pub(super) fn pivot_or_unpivot(&mut self, factor: &TableFactor) -> Result<Rows> {
        if self.query_depth > limits::NESTING {
            return Err(limits::too_deep());
        }
        self.query_depth += 1;
        let rows = match factor {
            TableFactor::Pivot {
                table,
                aggregate_functions,
                value_column,
                value_source,
                default_on_null,
                alias: _,
            } => {
                let PivotValueSource::List(values) = value_source else {
                    return factor.refuse("PIVOT without a list of values");
                };
                self.pivot(
                    table,
                    aggregate_functions,
                    value_column,
                    values,
                    default_on_null.as_ref(),
                )
            }
            TableFactor::Unpivot { table, value, name, columns, null_inclusion, alias: _ } => self
                .unpivot(
                    table,
                    value,
                    name,
                    columns,
                    *null_inclusion == Some(NullInclusion::IncludeNulls),
                ),
            _ => Err(Error::internal("expected PIVOT or UNPIVOT")),
        };
        self.query_depth -= 1;
        rows
    }

    /// Groups by the columns that the clause does not use, with a filtered aggregate for each value.
    fn pivot(
        &mut self,
        table: &TableFactor,
        calls: &[ExprWithAlias],
        on: &[ast::Expr],
        values: &[ExprWithAlias],
        default: Option<&ast::Expr>,
    ) -> Result<Rows> {
        let (plan, scope) = self.table_factor(table)?;
        let (cells, mut frame) = self.within(Frame::new(scope), |binder| {
            let on = binder.exprs(on)?;
            let mut cells = Vec::new();
            for value in values {
                let (label, constants) = binder.pivot_value(value).at(&value.expr)?;
                let on = binder.copy_row(&on)?;
                let filter =
                    binder.compare_rows(Comparison::NotDistinct, on, constants).at(&value.expr)?;
                binder.frame().check_stage(Stage::Rows, &filter, "FOR")?;
                binder.frame().aggregate_filter = Some(filter);
                for ExprWithAlias { expr, alias } in calls {
                    let cell = binder.pivot_cell(expr, default)?;
                    let name = match alias {
                        Some(alias) => format!("{label}_{}", alias.value),
                        None if calls.len() > 1 => format!("{label}_{}", binder.default_name(expr)),
                        None => label.clone(),
                    };
                    cells.push((name, cell, expr));
                }
            }
            Ok(cells)
        })?;
        let mut used = FxHashSet::default();
        for expr in frame.aggregates.iter().flat_map(|(_, call)| call.expressions()) {
            each_column(expr, &mut |id| _ = used.insert(id));
        }
        let mut kept = frame.scope.outputs();
        kept.retain(|output| !used.contains(&output.column.id));
        let grouped =
            self.group(plan, Groups::plain(kept.iter().map(Output::value).collect()), &mut frame)?;
        let keys = kept.iter().map(|output| (output.name.clone(), output.value(), &on[0]));
        let (mut computed, mut outputs) = (Vec::new(), Vec::new());
        for (name, Typed { mut expr, collation, .. }, syntax) in keys.chain(cells) {
            if grouped.replace(&mut expr).is_some() {
                return syntax.error("PIVOT can use its columns only inside an aggregate");
            }
            outputs
                .push(Output { collation, ..Output::new(name, self.define(&mut computed, expr)) });
        }
        Ok(Rows { plan: build::map(grouped.plan, computed), outputs })
    }

    fn pivot_cell(&mut self, call: &ast::Expr, default: Option<&ast::Expr>) -> Result<Typed> {
        let cell = self.expr(call)?;
        self.frame().check_stage(Stage::Aggregates, &cell.expr, "PIVOT")?;
        if self.frame().computed_after(Stage::Rows, &cell.expr).is_none() {
            return call.error("PIVOT needs an aggregate here");
        }
        let Some(default) = default else { return Ok(cell) };
        let (mut both, collation) =
            unify(vec![cell, self.standalone(default, "DEFAULT ON NULL")?], "DEFAULT ON NULL")?;
        Ok(Typed::collated(build::coalesce(both.remove(0), both.remove(0)), collation))
    }

    /// The name of a value's column, and the value's fields. A bare word is a string.
    fn pivot_value(&mut self, value: &ExprWithAlias) -> Result<(String, Vec<Typed>)> {
        let (mut labels, mut constants) = (Vec::new(), Vec::new());
        for field in row_fields(&value.expr).unwrap_or(vec![&value.expr]) {
            let bound = match field {
                ast::Expr::Identifier(word) => Typed::string(&word.value),
                _ => self.standalone(field, "the values of PIVOT")?,
            };
            let constant = require_constant(&bound.expr, "a value of PIVOT")?;
            labels.push(if constant.is_null() {
                "NULL".into()
            } else {
                value_to_string(constant.as_datum(), bound.data_type())
            });
            constants.push(bound);
        }
        Ok((
            value.alias.as_ref().map_or_else(|| labels.join("_"), |alias| alias.value.clone()),
            constants,
        ))
    }

    /// Repeats each row once for each listed column.
    fn unpivot(
        &mut self,
        table: &TableFactor,
        value: &ast::Expr,
        name: &Ident,
        columns: &[ExprWithAlias],
        keep_nulls: bool,
    ) -> Result<Rows> {
        let (plan, scope) = self.table_factor(table)?;
        let value_names = row_fields(value).unwrap_or(vec![value]);
        let mut labels = Vec::new();
        let mut choices: Vec<Vec<Typed>> = vec![Vec::new(); value_names.len()];
        let mut used = FxHashSet::default();
        let ((), scope) = self.over_rows(scope, "UNPIVOT", |binder| {
            for ExprWithAlias { expr, alias } in columns {
                let fields = row_fields(expr).unwrap_or(vec![expr]);
                if fields.len() != choices.len() {
                    return expr.error(format!(
                        "UNPIVOT needs {} here",
                        super::counted(choices.len(), "column")
                    ));
                }
                let mut names = Vec::new();
                for (field, choice) in fields.into_iter().zip(&mut choices) {
                    let bound = binder.expr(field)?;
                    each_column(&bound.expr, &mut |id| _ = used.insert(id));
                    choice.push(bound);
                    names.push(binder.default_name(field));
                }
                labels.push(
                    build::text(
                        &alias
                            .as_ref()
                            .map_or_else(|| names.join("_"), |alias| alias.value.clone()),
                    )
                    .into(),
                );
            }
            Ok(())
        })?;
        let mut outputs = scope.outputs();
        outputs.retain(|output| !used.contains(&output.column.id));

        let index = self.new_column(DataType::BigInt);
        let plan =
            Operator::Repeat { input: plan, count: build::bigint(columns.len() as i64), index }
                .into();
        let mut computed = Vec::new();
        let mut pick = |name: &Ident, choices: Vec<Typed>| -> Result<Output> {
            let conditions =
                (1..choices.len()).map(|next| build::is_among(index, &[next - 1])).collect();
            let Typed { expr, collation, .. } = choose(conditions, choices, "UNPIVOT").at(name)?;
            Ok(Output { collation, ..Output::new(&name.value, self.define(&mut computed, expr)) })
        };
        outputs.push(pick(name, labels)?);
        let mut present = Vec::new();
        for (syntax, choices) in value_names.into_iter().zip(choices) {
            let ast::Expr::Identifier(name) = super::expr::unbracketed(syntax) else {
                return syntax.error("UNPIVOT needs a name for its values");
            };
            let output = pick(name, choices)?;
            present.push(build::not(build::is_null(Expr::column(output.column))));
            outputs.push(output);
        }
        let conditions = if keep_nulls { Vec::new() } else { vec![build::or(present)] };
        Ok(Rows { plan: build::filter(build::map(plan, computed), conditions), outputs })
    }
}
