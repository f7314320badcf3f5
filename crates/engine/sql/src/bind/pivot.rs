//! `PIVOT` and `UNPIVOT`.

use fuselane_plan::{Arithmetic, Comparison, Expr, Operator, Plan};
use fuselane_types::text::value_to_string;
use fuselane_types::{DataType, Error, Result, Value};
use rustc_hash::FxHashSet;

use super::expr::choose;
use super::grouping::Groups;
use super::lists::list;
use super::names::{Frame, Stage};
use super::query::Slice;
use super::renumber::each_column;
use super::typed::{Typed, call, require_constant, unify};
use super::{Binder, Output, Rows, build};
use crate::limits;
use crate::syntax::place::{At, Located};
use crate::syntax::tree::{self, Label, Labelled, Name, PivotValues};

/// `UNPIVOT` picks among more columns than this from a list, and not by a comparison with each.
const MAX_COMPARED_COLUMNS: usize = 24;

/// The name of a value's column, and the value's fields.
type PivotValue = (String, Vec<Typed>);

fn label(fields: &[Typed]) -> Result<String> {
    let text = |field: &Typed| {
        Ok(match require_constant(&field.expr, "a value of PIVOT")? {
            Value::Null => "NULL".into(),
            value => value_to_string(value.as_datum(), field.data_type()),
        })
    };
    Ok(fields.iter().map(text).collect::<Result<Vec<_>>>()?.join("_"))
}

fn check_value_count(count: usize) -> Result<()> {
    if count > limits::PIVOT_VALUES {
        return Err(limits::exceeded("PIVOT finds too many values", limits::PIVOT_VALUES));
    }
    Ok(())
}

/// Every one of `starts` followed by every one of `values`.
fn combined(starts: &[PivotValue], values: &[PivotValue]) -> Result<Vec<PivotValue>> {
    check_value_count(starts.len() * values.len())?;
    let extend = |(start, row): &PivotValue, (label, next): &PivotValue| {
        let label = if row.is_empty() { label.clone() } else { format!("{start}_{label}") };
        (label, [&row[..], next].concat())
    };
    Ok(starts.iter().flat_map(|start| values.iter().map(move |next| extend(start, next))).collect())
}

impl Binder<'_> {
    /// Groups by the columns that the clause does not use, with a filtered aggregate for each value.
    pub(super) fn pivot(&mut self, pivot: &tree::Pivot) -> Result<Rows> {
        let tree::Pivot { table, aggregates: calls, on: sources, groups, default } = pivot;
        let (plan, scope) = self.table(table)?;
        let ((on, groups), scope) = self.over_rows(scope, "PIVOT's columns", |binder| {
            let named =
                |group: &Labelled| Ok((binder.column_name(group), binder.expr(&group.value)?));
            let groups =
                groups.as_ref().map(|groups| groups.iter().map(named).collect::<Result<Vec<_>>>());
            let on = sources.iter().map(|(keys, _)| binder.exprs(keys));
            Ok((on.collect::<Result<Vec<_>>>()?, groups.transpose()?))
        })?;
        let mut values = vec![(String::new(), Vec::new())];
        for (keys, (_, source)) in on.iter().zip(sources) {
            values = combined(&values, &self.pivot_values(source, &plan, keys)?)?;
        }
        let on = on.concat();
        self.check_width(values.len() * calls.len())?;
        let (cells, mut frame) = self.within(Frame::new(scope), |binder| {
            let mut cells = Vec::new();
            for (label, constants) in values {
                let (keys, is_plain) = (binder.copy_row(&on)?, on.is_empty());
                // A value that is written as text has the type of its column.
                let open =
                    |value: Typed| Typed { untyped: value.data_type() == DataType::Text, ..value };
                let constants = constants.into_iter().map(open).collect();
                binder.frame().aggregate_filter =
                    Some(binder.compare_rows(Comparison::NotDistinct, keys, constants)?);
                for call in calls {
                    let name = match (&call.label, calls.len()) {
                        _ if is_plain => binder.column_name(call),
                        (Label::Text(_), 1) => label.clone(),
                        _ => format!("{label}_{}", binder.column_name(call)),
                    };
                    binder.count_columns([name.as_str()].into_iter())?;
                    cells.push((name, binder.pivot_cell(&call.value, default.as_ref())?));
                }
            }
            Ok(cells)
        })?;
        let keys = groups.unwrap_or_else(|| {
            let mut used = FxHashSet::default();
            let arguments = frame.aggregates.iter().flat_map(|(_, call)| call.expressions());
            for expr in arguments.chain(on.iter().map(|value| &value.expr)) {
                each_column(expr, &mut |id| _ = used.insert(id));
            }
            let unused = frame
                .scope
                .outputs()
                .into_iter()
                .filter(|output| !used.contains(&output.column.id));
            unused.map(|output| (output.name.clone(), output.value())).collect()
        });
        let grouped = self.group(
            plan,
            Groups::plain(keys.iter().map(|key| key.1.clone()).collect()),
            &mut frame,
        )?;
        let (mut computed, mut outputs) = (Vec::new(), Vec::new());
        for (name, Typed { mut expr, collation, rounded, guessed, .. }) in
            keys.into_iter().chain(cells)
        {
            if grouped.replace(&mut expr).is_some() {
                return Err(Error::binding("PIVOT can use its columns only inside an aggregate"));
            }
            let column = self.define(&mut computed, expr);
            outputs.push(Output { collation, rounded, guessed, ..Output::new(name, column) });
        }
        if outputs.is_empty() {
            return Err(Error::data("PIVOT found no values, so its result has no columns"));
        }
        Ok(Rows { plan: build::map(grouped.plan, computed), outputs })
    }

    fn pivot_values(
        &mut self,
        source: &PivotValues,
        input: &Plan,
        on: &[Typed],
    ) -> Result<Vec<PivotValue>> {
        match source {
            PivotValues::Listed(values) => {
                return values
                    .iter()
                    .map(|value| self.pivot_value(value).at(&value.value))
                    .collect();
            }
            PivotValues::Query(query) => {
                let rows = self.query(query)?;
                let (mut values, mut seen) =
                    (self.evaluate_values(rows).at(query)?, FxHashSet::default());
                values.retain(|(label, _)| seen.insert(label.clone()));
                return Ok(values);
            }
            PivotValues::Labels(name) => {
                let DataType::Enum(labels) = self.data_type(name)? else {
                    return name.error(format!(
                        "PIVOT can take its values from an ENUM, but not from {name}"
                    ));
                };
                return Ok(labels
                    .iter()
                    .map(|label| (label.into(), vec![Typed::string(label)]))
                    .collect());
            }
            PivotValues::Any => {}
        }
        // As in DuckDB, there is a column for every combination, whether it occurs or not.
        let mut combinations: Vec<PivotValue> = vec![(String::new(), Vec::new())];
        for Typed { expr, collation, .. } in on {
            let mut computed = Vec::new();
            let output = Output {
                collation: collation.clone(),
                ..Output::new("", self.define(&mut computed, expr.clone()))
            };
            let is_known = build::not(build::is_null(Expr::column(output.column)));
            let plan = build::filter(build::map(input.clone(), computed), vec![is_known]);
            let distinct = self.group_outputs(Rows { plan, outputs: vec![output] }, Vec::new())?;
            let order = vec![build::ascending(distinct.outputs[0].value().key()?)];
            let sorted = self.sort_and_slice(distinct, order, Slice::default());
            combinations = combined(&combinations, &self.evaluate_values(sorted)?)?;
        }
        Ok(combinations)
    }

    fn evaluate_values(&mut self, Rows { plan, outputs }: Rows) -> Result<Vec<PivotValue>> {
        self.require_values(0, "the columns of a PIVOT")?;
        let limit = Some(limits::PIVOT_VALUES as u64 + 1);
        let plan = Operator::Limit { input: plan, limit, offset: 0 }.into();
        let types: Vec<_> = outputs.iter().map(|output| output.column.data_type).collect();
        let Some(rows) = self.evaluate_now(Rows { plan, outputs })? else {
            return Err(Error::binding(
                "a PIVOT that depends on an outer or recursive query needs a list of values",
            ));
        };
        check_value_count(rows.len())?;
        let value = |row: Vec<Value>| {
            let fields: Vec<Typed> = row
                .into_iter()
                .zip(&types)
                .map(|(value, &own)| Expr::literal(value, own).into())
                .collect();
            Ok((label(&fields)?, fields))
        };
        rows.into_iter().map(value).collect()
    }

    fn pivot_cell(&mut self, call: &tree::Expr, default: Option<&tree::Expr>) -> Result<Typed> {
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

    /// A bare word is a string.
    fn pivot_value(&mut self, value: &Labelled) -> Result<PivotValue> {
        let uses = self.parameter_uses;
        let field = |field: &tree::Expr| match field.as_name() {
            Some(word) => Ok(Typed::string(&word.value)),
            None => self.standalone(field, "the values of PIVOT"),
        };
        let fields = value.value.fields().iter().map(field).collect::<Result<Vec<_>>>()?;
        self.require_values(uses, "the columns of a PIVOT")?;
        match (&value.label, label(&fields)?) {
            (Label::Alias(alias), _) => Ok((alias.clone(), fields)),
            (Label::Text(_), label) => Ok((label, fields)),
        }
    }

    /// Repeats each row once for each listed column.
    pub(super) fn unpivot(&mut self, unpivot: &tree::Unpivot) -> Result<Rows> {
        let tree::Unpivot { table, name, values: value_names, columns, keeps_nulls } = unpivot;
        let (plan, scope) = self.table(table)?;
        let mut labels = Vec::new();
        let mut choices: Vec<Vec<Typed>> = vec![Vec::new(); value_names.len()];
        let ((), scope) = self.over_rows(scope, "UNPIVOT", |binder| {
            for (fields, alias) in columns {
                if let ([field], [choice]) = (&fields[..], &mut choices[..]) {
                    for (column, bound) in binder.expanded(&field.value)? {
                        choice.push(bound);
                        let label = alias.clone().or(column);
                        labels.push(label.unwrap_or_else(|| binder.column_name(field)));
                    }
                    continue;
                }
                if fields.len() != choices.len() {
                    let wanted = super::counted(choices.len(), "column");
                    return fields[0].value.error(format!("UNPIVOT needs {wanted} here"));
                }
                let mut names = Vec::new();
                for (field, choice) in fields.iter().zip(&mut choices) {
                    choice.push(binder.expr(&field.value)?);
                    names.push(binder.column_name(field));
                }
                labels.push(alias.clone().unwrap_or_else(|| names.join("_")));
            }
            Ok(())
        })?;
        let mut used = FxHashSet::default();
        for choice in choices.iter().flatten() {
            each_column(&choice.expr, &mut |id| _ = used.insert(id));
        }
        let mut outputs = scope.outputs();
        outputs.retain(|output| !used.contains(&output.column.id));

        let index = self.new_column(DataType::BigInt);
        let (mut lists, mut computed) = (Vec::new(), Vec::new());
        let mut pick = |name: &Name, choices: Vec<Typed>| -> Result<Output> {
            let guessed = choices.iter().any(|choice| choice.guessed);
            let (expr, collation) = if choices.len() <= MAX_COMPARED_COLUMNS {
                let conditions = (1..choices.len()).map(|next| build::is_among(index, &[next - 1]));
                let Typed { expr, collation, .. } =
                    choose(conditions.collect(), choices, "UNPIVOT").at(name)?;
                (expr, collation)
            } else {
                let (items, collation) = unify(choices, "UNPIVOT").at(name)?;
                let mut all = list(items.into_iter().map(Typed::from).collect())?;
                if all.expr.as_literal().is_none() {
                    all = Expr::column(self.define(&mut lists, all.expr)).into();
                }
                let position = build::calculate(
                    Arithmetic::Add,
                    Expr::column(index),
                    build::bigint(1),
                    DataType::BigInt,
                );
                (call("list_extract", vec![all, position.into()])?.expr, collation)
            };
            Ok(Output {
                collation,
                guessed,
                ..Output::new(&name.value, self.define(&mut computed, expr))
            })
        };
        outputs.push(pick(name, labels.iter().map(|label| build::text(label).into()).collect())?);
        let mut present = Vec::new();
        for (name, choices) in value_names.iter().zip(choices) {
            let output = pick(name, choices)?;
            present.push(build::not(build::is_null(Expr::column(output.column))));
            outputs.push(output);
        }
        let (input, count) = (build::map(plan, lists), build::bigint(labels.len() as i64));
        let plan = Operator::Repeat { input, count, index }.into();
        let conditions = if *keeps_nulls { Vec::new() } else { vec![build::or(present)] };
        Ok(Rows { plan: build::filter(build::map(plan, computed), conditions), outputs })
    }
}
