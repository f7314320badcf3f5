//! The statements that change rows, which all become one [`Write`].
//!
//! Each statement first makes [`Changes`]: a plan, and branches that say what to do with each of its
//! rows. `INSERT`, `UPDATE` and `DELETE` have one branch. An upsert and a `MERGE` join their source
//! to the table, and have several. `outcome` then works out the new rows, and where they go.

mod foreign;
mod insert;
mod merge;
mod outcome;
mod row;

use fuselane_plan::{Column, Expr, Plan};
use fuselane_types::{DataType, Generation, Result, TableDefinition};

pub use self::foreign::{broken_references, follow_reference, references_match};
pub use self::row::{assign, column_position, column_positions, is_default};
use super::scope::Scope;
use super::typed::Typed;
use super::{Binder, Output, Rows, build, counted};
use crate::syntax::place::{At, Located};
use crate::syntax::tree::{self, Change, ChangeKind, Choice};
use crate::{NamedTable, Routes, Write};

enum Action {
    /// A value for each column. Those of generated columns are placeholders.
    Insert(Vec<Expr>),
    Update(Vec<(usize, Expr)>),
    Delete,
    Nothing,
    /// Raises an error with this message.
    Fail(Expr),
}

/// The table's rows as they are, in a plan.
#[derive(Clone)]
struct Old {
    row_id: Column,
    row: Vec<Output>,
}

struct Changes {
    plan: Plan,
    /// Absent where the plan does not read the table. NULL in rows that are new.
    old: Option<Old>,
    /// The first whose condition holds decides. Without one, nothing happens to the row.
    branches: Vec<(Expr, Action)>,
    /// The order that the changes are made in, if a join has lost it.
    order: Option<insert::Ordinal>,
    /// The other tables that `RETURNING` can use.
    others: Scope,
    /// A row of the table can be in the plan twice.
    may_repeat_rows: bool,
    distinct_keys: Vec<Vec<Column>>,
    upsert_key: Vec<usize>,
}

impl Changes {
    fn of_all(plan: Plan, old: Option<Old>, action: Action) -> Self {
        Self::new(plan, old, vec![(Expr::boolean(true), action)])
    }

    fn new(plan: Plan, old: Option<Old>, branches: Vec<(Expr, Action)>) -> Self {
        let (order, others, may_repeat_rows, distinct_keys, upsert_key) = Default::default();
        Self { plan, old, branches, order, others, may_repeat_rows, distinct_keys, upsert_key }
    }
}

/// The table that a statement changes, and what the statement calls it.
struct Target<'t> {
    table: &'t NamedTable,
    name: &'t str,
}

impl<'t> Target<'t> {
    fn of(table: &'t NamedTable) -> Self {
        Self { table, name: &table.definition.name.name }
    }
}

impl Binder<'_> {
    pub(super) fn change(&mut self, with: Option<&tree::With>, change: &Change) -> Result<Write> {
        let table = self.stored_table(&change.table)?;
        let name = change.alias.as_ref().unwrap_or(change.table.own());
        let target = Target { table: &table, name: &name.value };
        self.enter_table(table.database, &table.definition);
        let mut routes = Routes::default();
        let rows = self.with_ctes(with, |binder| {
            let changes = match &change.kind {
                ChangeKind::Insert(insert) => binder.insert(&target, insert),
                ChangeKind::Update(list, choice) => binder.chosen(&target, choice, Some(list)),
                ChangeKind::Delete(choice) => binder.chosen(&target, choice, None),
                ChangeKind::Merge(merge) => binder.merge(&target, merge),
            }?;
            let rows;
            (rows, routes) = binder.outcome(&target, changes, change.returning.as_ref())?;
            Ok(rows)
        });
        Ok(Write { table: table.address(), rows: self.finish(rows.at(&change.table)?), routes })
    }

    fn write(&mut self, table: &NamedTable, changes: Changes) -> Result<Write> {
        let (rows, routes) = self.outcome(&Target::of(table), changes, None)?;
        Ok(Write { table: table.address(), rows: self.finish(rows), routes })
    }

    /// The table's rows, and their names.
    fn old_rows(&mut self, target: &Target) -> (Plan, Old, Scope) {
        let NamedTable { definition, rows, .. } = target.table;
        let row_id = self.new_column(DataType::BigInt);
        let Rows { plan, outputs } = self.scan(rows.clone(), Some(definition), Some(row_id));
        let mut scope = Scope::new(Some(target.name), outputs.clone());
        if super::same_name(target.name, &definition.name.name) {
            scope.set_origin(target.table.address());
        }
        scope.add_hidden(Output::new("rowid", row_id));
        (plan, Old { row_id, row: outputs }, scope)
    }

    /// An `UPDATE`, or without assignments a `DELETE`.
    fn chosen(
        &mut self,
        target: &Target,
        Choice { from, condition }: &Choice,
        assignments: Option<&[tree::Assignment]>,
    ) -> Result<Changes> {
        let (plan, old, scope) = self.old_rows(target);
        let (mut plan, mut scope) = self.cross_join((plan, scope), from)?;
        if let Some(syntax) = condition {
            let condition;
            (condition, scope) = self.over_rows(scope, "WHERE", |binder| {
                binder.condition(syntax, "the condition of WHERE")
            })?;
            plan = build::filter(plan, build::conjuncts(condition));
        }
        if !from.is_empty() {
            // A row that joins several others still changes once.
            plan = self.first_of_each(plan, vec![Expr::column(old.row_id)], &[]);
        }
        let (action, others) = self.over_rows(scope, "UPDATE", |binder| match assignments {
            Some(list) => binder.assignments(&target.table.definition, list).map(Action::Update),
            None => Ok(Action::Delete),
        })?;
        Ok(Changes { others, ..Changes::of_all(plan, Some(old), action) })
    }

    fn assignments(
        &mut self,
        table: &TableDefinition,
        list: &[tree::Assignment],
    ) -> Result<Vec<(usize, Expr)>> {
        let (mut values, mut is_set) = (Vec::new(), vec![false; table.columns.len()]);
        for tree::Assignment { columns: names, is_row, value } in list {
            let fields = self.assigned_values(value, *is_row)?;
            if fields.len() != names.len() {
                let (given, wanted) =
                    (counted(fields.len(), "value"), counted(names.len(), "column"));
                return value.error(format!("SET has {given} for {wanted}"));
            }
            for (name, field) in names.iter().zip(fields) {
                let position = column_position(table, name)?;
                if std::mem::replace(&mut is_set[position], true) {
                    return name.error(format!("column \"{}\" is set twice", name.value));
                }
                let column = &table.columns[position];
                match (field, column.generation) {
                    (Some(_), Generation::Computed | Generation::IdentityAlways) => {
                        let name = &column.name;
                        return value.error(format!(
                            "column \"{name}\" is generated, so it can only be set to DEFAULT"
                        ));
                    }
                    (Some(field), _) => values.push((position, assign(field, column).at(value)?)),
                    (None, Generation::Computed) => {}
                    (None, _) => values.push((position, self.default_value(column)?)),
                }
            }
        }
        Ok(values)
    }

    /// `None` stands for `DEFAULT`.
    fn assigned_values(&mut self, syntax: &tree::Expr, is_row: bool) -> Result<Vec<Option<Typed>>> {
        if is_row && let tree::ExprKind::Subquery(query) = &syntax.kind {
            return Ok(self.subquery_row(query)?.into_iter().map(Some).collect());
        }
        self.values_or_defaults(if is_row { syntax.fields() } else { std::slice::from_ref(syntax) })
    }

    fn values_or_defaults(&mut self, fields: &[tree::Expr]) -> Result<Vec<Option<Typed>>> {
        let value = |field| (!is_default(field)).then(|| self.value_to_convert(field)).transpose();
        fields.iter().map(value).collect()
    }
}
