//! The `FROM` clause and its joins.

use fuselane_plan::{Comparison, Expr, JoinKind, Plan};
use fuselane_types::{Error, Result};

use super::compare::compare;
use super::names::Frame;
use super::scope::Scope;
use super::typed::unify;
use super::{Binder, Output, build, same_name, unknown};
use crate::syntax::place::{At, Located};
use crate::syntax::tree::{self, JoinConstraint, Joined};

/// A plan and the names of its columns.
pub type Tables = (Plan, Scope);

/// A pair of columns that `USING` or `NATURAL` equates.
type Shared = (Output, Output);

fn shared_columns(constraint: &JoinConstraint, left: &Scope, right: &Scope) -> Result<Vec<Shared>> {
    let find = |scope: &Scope, name: &str| {
        let known = scope.entries.iter().map(|entry| entry.output.name.as_str());
        scope.find(None, name)?.cloned().ok_or_else(|| unknown("USING column", name, known))
    };
    let pair = |name: &str| Ok((find(left, name)?, find(right, name)?));
    match constraint {
        JoinConstraint::Using(names) => {
            let mut pairs: Vec<Shared> = Vec::new();
            for own in names {
                if pairs.iter().any(|known| same_name(&known.0.name, &own.value)) {
                    return own.error(format!("USING names \"{}\" twice", own.value));
                }
                pairs.push(pair(&own.value).at(own)?);
            }
            Ok(pairs)
        }
        JoinConstraint::Natural => {
            let names = left.star().into_iter().map(|entry| entry.output.name.as_str());
            names.filter(|name| !matches!(right.find(None, name), Ok(None))).map(pair).collect()
        }
        JoinConstraint::On(_) | JoinConstraint::Cross | JoinConstraint::Positional => {
            Ok(Vec::new())
        }
    }
}

impl Binder<'_> {
    pub(super) fn tables(&mut self, from: &[Joined]) -> Result<Tables> {
        let Some((first, rest)) = from.split_first() else {
            return Ok((build::one_row(), Scope::default()));
        };
        let first = self.joined_tables(first)?;
        self.cross_join(first, rest)
    }

    pub(super) fn cross_join(
        &mut self,
        (mut plan, mut scope): Tables,
        others: &[Joined],
    ) -> Result<Tables> {
        for next in others {
            self.count_relation().at(&next.first)?;
            let lateral = next.first.lateral || next.joins.iter().any(|join| join.table.lateral);
            let frame = Frame { is_fallback: !lateral, ..Frame::new(scope) };
            let (right, frame) = self.beside(frame, |binder| binder.joined_tables(next))?;
            scope = frame.scope;
            scope.append(right.1).at(&next.first)?;
            plan = build::join(JoinKind::Inner, plan, right.0, Vec::new());
        }
        Ok((plan, scope))
    }

    /// Binds a table that can see the earlier tables in `frame`.
    fn beside(
        &mut self,
        frame: Frame,
        bind: impl FnOnce(&mut Self) -> Result<Tables>,
    ) -> Result<(Tables, Frame)> {
        let (tables, frame) = self.within(frame, bind)?;
        frame.check_nothing_computed("FROM")?;
        Ok((tables, frame))
    }

    pub(super) fn joined_tables(&mut self, syntax: &Joined) -> Result<Tables> {
        let Joined { first, joins } = syntax;
        let mut tables = self.table(first)?;
        for join in joins {
            tables = self.count_relation().and_then(|()| self.join(tables, join)).at(&join.table)?;
        }
        Ok(tables)
    }

    fn join(&mut self, (left_plan, left): Tables, join: &tree::Join) -> Result<Tables> {
        let &tree::Join { kind, swapped, asof: is_asof, ref table, ref constraint } = join;
        let frame = Frame { is_fallback: !table.lateral, ..Frame::new(left) };
        let ((right_plan, right), frame) = self.beside(frame, |binder| binder.table(table))?;
        if frame.uses > 0 && (swapped || kind == JoinKind::Full || is_asof) {
            return Err(Error::binding(
                "the right side of a RIGHT, FULL or ASOF join cannot use columns of the left",
            ));
        }
        let mut scope = frame.scope;
        let mut shared = shared_columns(constraint, &scope, &right)?;
        let kept_side = matches!(kind, JoinKind::Semi | JoinKind::Anti)
            .then(|| if swapped { &right } else { &scope }.clone());
        scope.append(right)?;

        let mut conditions = Vec::new();
        if let JoinConstraint::On(syntax) = constraint {
            let condition;
            (condition, scope) = self.over_rows(scope, "a join's condition", |binder| {
                binder.condition(syntax, "the condition of ON")
            })?;
            conditions = build::conjuncts(condition);
        }
        for (position, (left, right)) in shared.iter().enumerate() {
            let orders = is_asof && position + 1 == shared.len();
            let comparison = if orders { Comparison::GreaterOrEqual } else { Comparison::Equal };
            conditions.push(compare(comparison, left.value(), right.value())?);
        }

        let plan = if is_asof {
            let (plan, renamed) =
                self.asof_join((kind, swapped), [left_plan, right_plan], conditions)?;
            let outputs = scope.entries.iter_mut().map(|entry| &mut entry.output);
            for output in outputs.chain(shared.iter_mut().map(|(_, right)| right)) {
                output.column = *renamed.get(&output.column.id).unwrap_or(&output.column);
            }
            scope.keyed_tables.clear();
            plan
        } else if *constraint == JoinConstraint::Positional {
            self.positional_join(left_plan, right_plan)
        } else if swapped {
            build::join(kind, right_plan, left_plan, conditions)
        } else {
            build::join(kind, left_plan, right_plan, conditions)
        };
        match kept_side {
            Some(kept) => Ok((plan, kept)),
            None => self.merge_shared((plan, scope), shared, kind == JoinKind::Full, swapped),
        }
    }

    /// Each pair becomes one column, which has the value of the side that always has a row.
    fn merge_shared(
        &mut self,
        (plan, mut scope): Tables,
        shared: Vec<Shared>,
        is_full: bool,
        swapped: bool,
    ) -> Result<Tables> {
        let (mut computed, mut merged) = (Vec::new(), Vec::new());
        for (left, right) in shared {
            let (mut sides, collation) = unify(vec![left.value(), right.value()], "USING")?;
            let kept = sides.remove(usize::from(swapped));
            let value: Expr = if is_full { build::coalesce(kept, sides.remove(0)) } else { kept };
            let column = match value.as_column() {
                Some(id) => fuselane_plan::Column { id, data_type: value.data_type },
                None => self.define(&mut computed, value),
            };
            let guessed = left.guessed || right.guessed;
            merged.push(Output { collation, guessed, ..Output::new(left.name, column) });
        }
        scope.add_merged(merged);
        Ok((build::map(plan, computed), scope))
    }
}
