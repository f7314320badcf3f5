//! `MERGE`.

use fuselane_plan::{Comparison, Expr, ExprKind, JoinKind};
use fuselane_types::{DataType, Error, Generation, Result, TableDefinition};

use super::insert::{leave_out_unchanged, positions_by_name, positions_for, stored_positions};
use super::{Action, Changes, Target, assign};
use crate::bind::compare::compare;
use crate::bind::scope::Scope;
use crate::bind::{Binder, Output, build, counted, unknown};
use crate::syntax::place::{At, Located, Place};
use crate::syntax::tree::{JoinConstraint, Merge, MergeAction, MergeCase};

impl Binder<'_> {
    pub(super) fn merge(&mut self, target: &Target, merge: &Merge) -> Result<Changes> {
        let (table, place) = (&*target.table.definition, Place(merge.source.first.span()));
        let has = |case| merge.clauses.iter().any(|clause| clause.case == case);
        let (source_plan, source) = self.joined_tables(&merge.source)?;
        // New rows are stored in the source's order, so that ascending keys stay so.
        let (source_plan, ordinal) = self.with_ordinal(source_plan, has(MergeCase::OnlyInSource));
        let (target_plan, old, own) = self.old_rows(target);
        let (conditions, both) =
            self.merge_condition(&merge.constraint, &own, &source).at(&place)?;
        let equal: Vec<_> = (conditions.iter())
            .filter_map(|condition| match &condition.kind {
                ExprKind::Compare(Comparison::Equal, a, b) => Some(((**a).clone(), (**b).clone())),
                _ => None,
            })
            .collect();
        let plan = match (has(MergeCase::OnlyInSource), has(MergeCase::OnlyInTarget)) {
            (true, true) => build::join(JoinKind::Full, source_plan, target_plan, conditions),
            (true, false) => build::join(JoinKind::Left, source_plan, target_plan, conditions),
            (false, true) => build::join(JoinKind::Left, target_plan, source_plan, conditions),
            (false, false) => build::join(JoinKind::Inner, target_plan, source_plan, conditions),
        };
        let lacks = |column| build::is_null(Expr::column(column));
        let mut branches = Vec::new();
        for clause in &merge.clauses {
            let (case, scope) = match clause.case {
                MergeCase::OnlyInSource => (lacks(old.row_id), &source),
                MergeCase::OnlyInTarget => (lacks(ordinal.column), &own),
                MergeCase::Matched => {
                    (build::not(build::or(vec![lacks(old.row_id), lacks(ordinal.column)])), &both)
                }
            };
            let given =
                if clause.case == MergeCase::OnlyInTarget { Vec::new() } else { source.outputs() };
            let ((condition, mut action), _) =
                self.over_rows(scope.clone(), "MERGE", |binder| {
                    let condition = clause
                        .condition
                        .as_ref()
                        .map(|it| binder.condition(it, "the condition of WHEN"));
                    Ok((
                        condition.transpose()?,
                        binder.merge_action(table, &clause.action, &given, place)?,
                    ))
                })?;
            if let (Action::Update(values), MergeCase::Matched) = (&mut action, clause.case) {
                leave_out_unchanged(values, &old.row, &equal);
            }
            branches.push((build::and([case].into_iter().chain(condition).collect()), action));
        }
        let changes = Changes::new(plan, Some(old), branches);
        Ok(Changes { order: Some(ordinal), others: source, may_repeat_rows: true, ..changes })
    }

    /// The conditions of the join, and the names of both its sides.
    fn merge_condition(
        &mut self,
        constraint: &JoinConstraint,
        own: &Scope,
        source: &Scope,
    ) -> Result<(Vec<Expr>, Scope)> {
        let mut both = own.clone();
        both.append(source.clone())?;
        let JoinConstraint::Using(names) = constraint else {
            let JoinConstraint::On(syntax) = constraint else { return Ok((Vec::new(), both)) };
            let bind = |binder: &mut Self| binder.condition(syntax, "the condition of ON");
            let (condition, both) = self.over_rows(both, "a join's condition", bind)?;
            return Ok((build::conjuncts(condition), both));
        };
        let (mut conditions, mut shared) = (Vec::new(), Vec::new());
        for name in names {
            let find = |scope: &Scope| {
                let known = scope.entries.iter().map(|entry| entry.output.name.as_str());
                let missing = || name.blame(unknown("USING column", &name.value, known));
                scope.find(None, &name.value)?.cloned().ok_or_else(missing)
            };
            let (left, right) = (find(own)?, find(source)?);
            conditions.push(compare(Comparison::Equal, left.value(), right.value()).at(name)?);
            shared.push(left);
        }
        both.add_merged(shared);
        Ok((conditions, both))
    }

    fn merge_action(
        &mut self,
        table: &TableDefinition,
        action: &MergeAction,
        source: &[Output],
        place: Place,
    ) -> Result<Action> {
        Ok(match action {
            MergeAction::Insert(destination, row) => {
                let positions = positions_for(table, &destination.columns, row.values.len())?;
                let given = self.values_or_defaults(&row.values)?;
                Action::Insert(
                    self.new_row(table, &positions, given, destination.overriding).at(row)?,
                )
            }
            MergeAction::InsertDefaults => {
                Action::Insert(self.new_row(table, &[], Vec::new(), None)?)
            }
            MergeAction::InsertSource(destination) => {
                let positions = match destination.by_name {
                    true => positions_by_name(table, source, place)?,
                    false => Self::copied_positions(table, &destination.columns)?,
                };
                let given = source.iter().map(|output| Some(output.value())).collect();
                Action::Insert(
                    self.new_row(table, &positions, given, destination.overriding).at(&place)?,
                )
            }
            MergeAction::Update(list) => Action::Update(self.assignments(table, list)?),
            MergeAction::UpdateFromSource { by_name } => {
                Action::Update(values_from(table, source, *by_name, place).at(&place)?)
            }
            MergeAction::Delete => Action::Delete,
            MergeAction::Nothing => Action::Nothing,
            MergeAction::Error(None) => {
                Action::Fail(build::text("a row reached THEN ERROR in MERGE"))
            }
            MergeAction::Error(Some(message)) => {
                let message = self.expr(message)?.cast(DataType::Text).at(message)?;
                Action::Fail(build::coalesce(message, build::text("NULL")))
            }
        })
    }
}

fn values_from(
    table: &TableDefinition,
    source: &[Output],
    by_name: bool,
    place: Place,
) -> Result<Vec<(usize, Expr)>> {
    let positions = match by_name && !source.is_empty() {
        true => positions_by_name(table, source, place)?,
        false => stored_positions(table),
    };
    if positions.len() != source.len() {
        let (given, wanted) = (counted(source.len(), "value"), counted(positions.len(), "column"));
        return Err(Error::binding(format!("UPDATE without SET has {given} for {wanted}")));
    }
    let value = |(at, output): (usize, &Output)| match &table.columns[at] {
        column if column.generation == Generation::Computed => {
            Err(Error::binding(format!("column \"{}\" is generated; leave it out", column.name)))
        }
        column => Ok((at, assign(output.value(), column)?)),
    };
    positions.into_iter().zip(source).map(value).collect()
}
