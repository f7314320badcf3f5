//! From the branches of a statement to the rows that it stores, returns and has to follow up.

use fuselane_plan::{Column, Comparison, Expr, Plan};
use fuselane_types::{Result, TableDefinition};

use super::foreign::parent_positions;
use super::row::{Computed, may_widen};
use super::{Action, Changes, Old, Target};
use crate::bind::compare::compare;
use crate::bind::scope::Scope;
use crate::bind::typed::{Typed, call};
use crate::bind::widening::as_one_type;
use crate::bind::{Binder, Output, Rows, build};
use crate::syntax::tree::Select;
use crate::{Event, Route, Routes};

const NO_BRANCH: i64 = -1;

/// The branches that change something, and which of them each row takes.
struct Choice {
    actions: Vec<Action>,
    /// A position in `actions`. Absent if all rows take the one branch.
    taken: Option<Column>,
}

/// Some of the rows of a write.
#[derive(Clone)]
enum Which {
    None,
    Where(Expr),
    All,
}

impl Choice {
    fn which(&self, is_wanted: impl Fn(&Action) -> bool) -> Which {
        let wanted: Vec<_> =
            (0..self.actions.len()).filter(|&at| is_wanted(&self.actions[at])).collect();
        match self.taken {
            _ if wanted.is_empty() => Which::None,
            Some(taken) if wanted.len() < self.actions.len() => {
                Which::Where(build::is_among(taken, &wanted))
            }
            _ => Which::All,
        }
    }
}

impl Which {
    fn condition(&self) -> Expr {
        match self {
            Self::Where(condition) => condition.clone(),
            _ => Expr::boolean(matches!(self, Self::All)),
        }
    }
}

impl Action {
    fn value_for(&self, position: usize) -> Option<&Expr> {
        match self {
            Self::Insert(row) => row.get(position),
            Self::Update(values) => values.iter().find(|it| it.0 == position).map(|it| &it.1),
            _ => None,
        }
    }
}

/// The outputs of the write's query, as they are gathered.
#[derive(Default)]
struct Gathered {
    computed: Computed,
    outputs: Vec<Output>,
}

/// The rows after the change.
struct NewRows {
    /// Right for inserted rows. It spares them the old values of columns that no update sets.
    inserted: Vec<Column>,
    /// Right for every row. A deleted one has its old values.
    row: Vec<Column>,
    assigned: Vec<usize>,
}

impl Binder<'_> {
    pub(super) fn outcome(
        &mut self,
        target: &Target,
        changes: Changes,
        returning: Option<&Select>,
    ) -> Result<(Rows, Routes)> {
        let Changes {
            plan,
            old,
            branches,
            order,
            others,
            may_repeat_rows,
            distinct_keys,
            upsert_key,
        } = changes;
        let table = &*target.table.definition;
        let (mut plan, choice) = self.choose_branch(plan, branches)?;
        if let Some(order) = order {
            plan = order.restore(plan);
        }
        let mut computed = Vec::new();
        let new = self.new_rows(table, &choice, old.as_ref(), &mut computed)?;
        let inserts = choice.which(|action| matches!(action, Action::Insert(_)));
        let updates = choice.which(|action| matches!(action, Action::Update(_)));
        let deletes = choice.which(|action| matches!(action, Action::Delete));
        let stores = choice.which(|action| !matches!(action, Action::Delete));
        let guards = match &stores {
            Which::None => Vec::new(),
            Which::Where(when) => self.guards(table, &new.row, Some(when.clone()))?,
            Which::All => self.guards(table, &new.row, None)?,
        };
        let plan = build::filter(build::map(plan, computed), guards);

        let (mut all, is_unchecked) =
            (Gathered::default(), !table.checks.is_empty() && may_widen(table, &new.row));
        let mut routes = Routes { is_unchecked, may_repeat_rows, upsert_key, ..Routes::default() };
        routes.inserted = self.route(&mut all, &inserts, new.inserted.iter().copied());
        if let Some(Old { row_id, .. }) = old {
            let loaded = if is_unchecked {
                new.row.clone()
            } else {
                new.assigned.iter().map(|&at| new.row[at]).collect()
            };
            routes.updated = self.route(&mut all, &updates, [row_id].into_iter().chain(loaded));
            routes.deleted = self.route(&mut all, &deletes, [row_id]);
        }
        for key in distinct_keys {
            routes
                .distinct_keys
                .extend(self.route(&mut all, &Which::All, key).map(|it| it.outputs));
        }
        let row = self.usable_row(table, &new.row, &mut all.computed);
        for key in &table.foreign_keys {
            let is_set = key.columns.iter().any(|at| new.assigned.contains(at));
            let (which, values) = match is_set {
                true => (&stores, row.clone()),
                false => (&inserts, self.usable_row(table, &new.inserted, &mut all.computed)),
            };
            let route =
                self.route(&mut all, which, key.columns.iter().map(|&at| values[at].column));
            routes
                .watched
                .extend(route.map(|it| (Event::Referred, table.name.clone(), key.clone(), it)));
        }
        if let Some(old) = old.as_ref().filter(|_| !table.keys.is_empty()) {
            for reference in self.references_to(&target.table.address()) {
                let positions = parent_positions(table, &reference.key)?;
                let key_of =
                    |row: &[Output]| positions.iter().map(|&at| row[at].column).collect::<Vec<_>>();
                let assigned = positions.iter().filter(|at| new.assigned.contains(at));
                let differs = assigned
                    .map(|&at| compare(Comparison::Distinct, old.row[at].value(), row[at].value()));
                let changes = match differs.collect::<Result<Vec<_>>>()? {
                    differs if differs.is_empty() => Which::None,
                    differs => {
                        Which::Where(build::and(vec![updates.condition(), build::or(differs)]))
                    }
                };
                let deleted = self.route(&mut all, &deletes, key_of(&old.row));
                let updated =
                    self.route(&mut all, &changes, [key_of(&old.row), key_of(&row)].concat());
                for (event, route) in [(Event::Deleted, deleted), (Event::Updated, updated)] {
                    routes.watched.extend(route.map(|it| {
                        (event, reference.child.name.clone(), reference.key.clone(), it)
                    }));
                }
            }
        }
        if let Some(select) = returning {
            let kinds = [(inserts, "INSERT"), (updates, "UPDATE")];
            let branches = kinds.iter().map(|(which, word)| (which.condition(), build::text(word)));
            let action = self
                .define(&mut all.computed, build::case(branches.collect(), build::text("DELETE")));
            let mut own = Scope::new(Some(target.name), row.clone());
            own.add_hidden(Output::new("merge_action", action));
            old.iter().for_each(|old| own.add_hidden(Output::new("rowid", old.row_id)));
            let versions = self.versions(row, old, &stores, &mut all.computed)?;
            routes.returned = Some(self.returning(select, &mut all, [versions, others, own])?);
        }
        if all.outputs.is_empty() {
            // Every clause of a MERGE does nothing.
            let filler = self.define(&mut all.computed, Expr::boolean(true));
            all.outputs.push(Output::new("none", filler));
        }
        routes.assigned = new.assigned;
        Ok((Rows { plan: build::map(plan, all.computed), outputs: all.outputs }, routes))
    }

    /// Leaves out the rows that change nothing.
    fn choose_branch(
        &mut self,
        plan: Plan,
        mut branches: Vec<(Expr, Action)>,
    ) -> Result<(Plan, Choice)> {
        if let [(condition, _)] = &branches[..]
            && *condition == Expr::boolean(true)
        {
            return Ok((plan, Choice { actions: vec![branches.remove(0).1], taken: None }));
        }
        let (mut actions, mut cases) = (Vec::new(), Vec::new());
        for (condition, action) in branches {
            let number = match action {
                Action::Nothing => build::bigint(NO_BRANCH),
                Action::Fail(message) => {
                    let failure = call("constraint_violation", vec![message.into()])?.expr;
                    build::case(vec![(failure, build::bigint(0))], build::bigint(NO_BRANCH))
                }
                _ => {
                    actions.push(action);
                    build::bigint(actions.len() as i64 - 1)
                }
            };
            cases.push((condition, number));
        }
        let mut computed = Vec::new();
        let taken = self.define(&mut computed, build::case(cases, build::bigint(NO_BRANCH)));
        let changes = build::compare_count(taken, Comparison::NotEqual, NO_BRANCH);
        Ok((
            build::filter(build::map(plan, computed), vec![changes]),
            Choice { actions, taken: Some(taken) },
        ))
    }

    fn new_rows(
        &mut self,
        table: &TableDefinition,
        choice: &Choice,
        old: Option<&Old>,
        computed: &mut Computed,
    ) -> Result<NewRows> {
        let (mut inserted, mut row) = (Vec::new(), Vec::new());
        let mut is_assigned = vec![false; table.columns.len()];
        for (position, is_assigned) in is_assigned.iter_mut().enumerate() {
            let givers = choice.actions.iter().enumerate();
            let givers: Vec<_> =
                givers.filter_map(|(at, action)| Some((at, action.value_for(position)?))).collect();
            *is_assigned =
                givers.iter().any(|&(at, _)| matches!(choice.actions[at], Action::Update(_)));
            let keeps = givers.is_empty() || givers.len() < choice.actions.len();
            let kept = old.filter(|_| keeps).map(|old| Expr::column(old.row[position].column));
            let values =
                givers.iter().map(|giver| giver.1.clone()).chain(kept.clone()).map(Typed::from);
            let mut values: Vec<_> =
                as_one_type(values.collect())?.into_iter().map(|it| it.expr).collect();
            let kept = kept.and_then(|_| values.pop());
            let given = match (choice.taken, &values[..]) {
                (_, []) => None,
                (Some(taken), [first, ..]) => {
                    let otherwise = build::null(first.data_type);
                    let cases = givers
                        .iter()
                        .zip(values)
                        .map(|(giver, value)| (build::is_among(taken, &[giver.0]), value));
                    Some(self.define(computed, build::case(cases.collect(), otherwise)))
                }
                (None, _) => Some(self.as_column(computed, values.remove(0))),
            };
            let value = match (given, kept) {
                (Some(given), Some(kept)) => {
                    let is_given = choice.which(|action| action.value_for(position).is_some());
                    build::case(vec![(is_given.condition(), Expr::column(given))], kept)
                }
                (given, kept) => kept
                    .or(given.map(Expr::column))
                    .unwrap_or(build::null(table.columns[position].data_type)),
            };
            row.push(self.as_column(computed, value));
            inserted.push(given.unwrap_or(row[position]));
        }
        let inserts = choice.actions.iter().any(|action| matches!(action, Action::Insert(_)));
        let mut due = Vec::new();
        self.compute_columns(table, &mut row, computed, |at, inputs| {
            is_assigned[at] = inputs.iter().any(|&input| is_assigned[input]);
            due.push(at);
            inserts || is_assigned[at]
        })?;
        due.into_iter().for_each(|at| inserted[at] = row[at]);
        Ok(NewRows {
            inserted,
            row,
            assigned: (0..is_assigned.len()).filter(|&at| is_assigned[at]).collect(),
        })
    }

    fn route(
        &mut self,
        all: &mut Gathered,
        which: &Which,
        columns: impl IntoIterator<Item = Column>,
    ) -> Option<Route> {
        let mut add = |column| {
            all.outputs.push(Output::new(format!("column{}", all.outputs.len() + 1), column));
            all.outputs.len() - 1
        };
        let when = match which {
            Which::None => return None,
            Which::Where(condition) => {
                let certain = build::coalesce(condition.clone(), Expr::boolean(false));
                Some(add(self.define(&mut all.computed, certain)))
            }
            Which::All => None,
        };
        Some(Route { when, outputs: columns.into_iter().map(add).collect() })
    }

    /// The tables `old` and `new` of `RETURNING`.
    fn versions(
        &mut self,
        mut new: Vec<Output>,
        old: Option<Old>,
        stores: &Which,
        computed: &mut Computed,
    ) -> Result<Scope> {
        let mut before = old.map(|old| old.row).unwrap_or_default();
        for output in new.iter().skip(before.len()) {
            let column = self.define(computed, build::null(output.column.data_type));
            before.push(Output { column, ..output.clone() });
        }
        for (output, column) in
            new.clone().iter().zip(&mut new).filter(|_| !matches!(stores, Which::All))
        {
            column.column = self
                .define(computed, build::only_if(stores.condition(), Expr::column(output.column)));
        }
        let mut scope = Scope::new(Some("old"), before);
        scope.append(Scope::new(Some("new"), new)).map(|()| scope)
    }

    /// A name is looked for in the last of `scopes` first, and `*` stands for that one.
    fn returning(
        &mut self,
        select: &Select,
        all: &mut Gathered,
        [far, near, own]: [Scope; 3],
    ) -> Result<Route> {
        let list =
            |binder: &mut Self| binder.over_rows(own, "RETURNING", |it| it.select_list(select));
        let inner = |binder: &mut Self| binder.over_rows(near, "RETURNING", list);
        let (((items, _), _), _) = self.over_rows(far, "RETURNING", inner)?;
        let first = all.outputs.len();
        for item in items {
            let column = self.as_column(&mut all.computed, item.value.expr);
            all.outputs.push(Output::new(item.name, column));
        }
        Ok(Route { when: None, outputs: (first..all.outputs.len()).collect() })
    }
}
