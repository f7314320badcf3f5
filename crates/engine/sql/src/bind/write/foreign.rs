//! The queries that enforce foreign keys, and the writes that are their actions.
//!
//! Both start from a table of key values that an earlier write has gathered, so they join as few
//! rows as that write changed.

use std::sync::Arc;

use fuselane_plan::{Comparison, Expr, JoinKind, Operator, Query};
use fuselane_types::{Error, ForeignKey, Generation, OnChange, Result, Table, TableDefinition};

use super::{Action, Changes, Target, assign};
use crate::bind::compare::compare;
use crate::bind::typed::Typed;
use crate::bind::{Binder, Output, Rows, build, same_name};
use crate::{Address, Catalog, Event, NamedTable, Reference, Write};

pub fn parent_positions(parent: &TableDefinition, key: &ForeignKey) -> Result<Vec<usize>> {
    let position = |name: &String| {
        let found = parent.columns.iter().position(|column| same_name(&column.name, name));
        found.ok_or_else(|| {
            Error::internal(format!("foreign key \"{}\" has lost a column", key.name))
        })
    };
    key.parent_columns.iter().map(position).collect()
}

/// The conditions under which a child's values refer to a parent's, whose collation counts.
pub fn references_match(child: Vec<Typed>, parent: Vec<Typed>) -> Result<Vec<Expr>> {
    matching(Comparison::Equal, child, parent)
}

fn matching(comparison: Comparison, child: Vec<Typed>, parent: Vec<Typed>) -> Result<Vec<Expr>> {
    let pair = |(child, parent): (Typed, Typed)| compare(comparison, child.expr.into(), parent);
    child.into_iter().zip(parent).map(pair).collect()
}

fn values_at(row: &[Output], positions: &[usize]) -> Vec<Typed> {
    positions.iter().map(|&at| row[at].value()).collect()
}

/// The first values of `keys`, under the collations of `parent`.
fn collated(keys: &[Output], parent: &[Typed]) -> Vec<Typed> {
    let value = |(key, parent): (&Output, &Typed)| {
        Typed::collated(key.value().expr, parent.collation.clone())
    };
    keys.iter().zip(parent).map(value).collect()
}

/// The write that the key's action asks for, after its parent's rows with `keys` met `event`.
pub fn follow_reference(
    catalog: &dyn Catalog,
    reference: &Reference,
    event: Event,
    keys: Arc<dyn Table>,
) -> Result<Write> {
    let (mut binder, key) = (Binder::new(catalog), &reference.key);
    let (child, _, referred) = binder.sides(reference)?;
    let table = &*child.definition;
    binder.enter_table(child.database, table);
    let (plan, old, _) = binder.old_rows(&Target::of(&child));
    let keys = binder.scan(keys, None, None);
    let conditions =
        references_match(values_at(&old.row, &key.columns), collated(&keys.outputs, &referred))?;
    let on_change = if event == Event::Deleted { key.on_delete } else { key.on_update };
    if (event, on_change) == (Event::Deleted, OnChange::Cascade) {
        let plan = build::join(JoinKind::Semi, plan, keys.plan, conditions);
        return binder.write(&child, Changes::of_all(plan, Some(old), Action::Delete));
    }
    let mut values = Vec::new();
    for (number, &at) in key.columns.iter().enumerate() {
        let column = &table.columns[at];
        let value = match on_change {
            _ if column.generation == Generation::Computed => {
                let (key, column) = (&key.name, &column.name);
                return Err(Error::binding(format!(
                    "foreign key \"{key}\" cannot set the generated column \"{column}\""
                )));
            }
            OnChange::Cascade => assign(keys.outputs[key.columns.len() + number].value(), column)?,
            OnChange::SetDefault => binder.default_value(column)?,
            _ => build::null(column.data_type),
        };
        values.push((at, value));
    }
    let plan = build::join(JoinKind::Inner, plan, keys.plan, conditions);
    binder.write(&child, Changes::of_all(plan, Some(old), Action::Update(values)))
}

/// Gives one of `keys`, or without them of the child's values, that breaks the foreign key: one that
/// the child has, if `in_child`, and that the parent lacks, if `not_in_parent`.
pub fn broken_references(
    catalog: &dyn Catalog,
    reference: &Reference,
    keys: Option<Arc<dyn Table>>,
    [in_child, not_in_parent]: [bool; 2],
) -> Result<Query> {
    let (mut binder, key) = (Binder::new(catalog), &reference.key);
    let (child, parent_plan, referred) = binder.sides(reference)?;
    let Rows { plan: child_plan, outputs: row } =
        binder.scan(child.rows, Some(&child.definition), None);
    let (mut plan, outputs, child_plan) = match keys {
        Some(keys) => {
            let Rows { plan, mut outputs } = binder.scan(keys, None, None);
            outputs.truncate(key.columns.len());
            (plan, outputs, in_child.then_some(child_plan))
        }
        None => (child_plan, key.columns.iter().map(|&at| row[at].clone()).collect(), None),
    };
    let present =
        outputs.iter().map(|it| build::not(build::is_null(Expr::column(it.column)))).collect();
    plan = build::filter(plan, if key.matches_fully { vec![build::or(present)] } else { present });
    let values = collated(&outputs, &referred);
    if not_in_parent {
        plan = build::join(
            JoinKind::Anti,
            plan,
            parent_plan,
            references_match(values.clone(), referred)?,
        );
    }
    if let Some(child_plan) = child_plan {
        let comparison =
            if key.matches_fully { Comparison::NotDistinct } else { Comparison::Equal };
        let conditions = matching(comparison, values_at(&row, &key.columns), values)?;
        plan = build::join(JoinKind::Semi, plan, child_plan, conditions);
    }
    let plan = Operator::Limit { input: plan, limit: Some(1), offset: 0 }.into();
    Ok(binder.finish(Rows { plan, outputs }))
}

impl Binder<'_> {
    /// The child, a scan of the parent, and the values in it that are referred to.
    fn sides(
        &mut self,
        reference: &Reference,
    ) -> Result<(NamedTable, fuselane_plan::Plan, Vec<Typed>)> {
        let Reference { child, key } = reference;
        let table = |address: &Address| {
            let lost = || Error::internal(format!("foreign key \"{}\" has lost a table", key.name));
            self.catalog.table(address).ok_or_else(lost)
        };
        let (parent, child) = (table(&Address::new(child.database, &key.parent))?, table(child)?);
        let Rows { plan, outputs } = self.scan(parent.rows, Some(&parent.definition), None);
        Ok((child, plan, values_at(&outputs, &parent_positions(&parent.definition, key)?)))
    }

    pub(in crate::bind) fn references_to(&self, parent: &Address) -> Vec<Reference> {
        let mut all = Vec::new();
        for table in self.catalog.tables(parent.database) {
            for key in table.foreign_keys.iter().filter(|key| key.parent.is(&parent.name)) {
                all.push(Reference {
                    child: Address::new(parent.database, &table.name),
                    key: key.clone(),
                });
            }
        }
        all
    }
}
