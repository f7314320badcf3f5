//! Divides a plan, operator by operator.

use fuselane_plan::{AggregateKind, Operator, Plan, SharedId};
use fuselane_types::Result;

use super::inputs::{Deal, is_shared_file, source};
use super::{Columns, Fragment, Spread, Stages, take, with_uses};
use crate::rows::Scheme;
use crate::wire::{deeper, stranger};

/// Whether the operator only counts the rows of files that state them.
fn is_stated(plan: &Plan) -> bool {
    let Operator::Aggregate { input, keys, aggregates } = &*plan.operator else { return false };
    let Operator::Scan { table, .. } = &*input.operator else { return false };
    keys.is_empty()
        && is_shared_file(input)
        && source(&**table).stated_rows().is_some()
        && aggregates
            .iter()
            .all(|(_, it)| it.kind == AggregateKind::CountRows && it.filter.is_none())
}

fn all_columns(plan: &Plan) -> Columns {
    plan.columns().into_iter().map(|column| column.id).collect()
}

impl Stages<'_> {
    /// Whether workers can read any of the plan's rows.
    fn is_for_workers(&self, plan: &Plan) -> bool {
        deeper(|| match &*plan.operator {
            Operator::Scan { .. } => self.shape.scatters || is_shared_file(plan),
            Operator::SharedScan { id, .. } => self.shared.contains_key(id),
            _ => plan.inputs().into_iter().any(|input| self.is_for_workers(input)),
        })
    }

    /// The fragment that gives the rows of `plan`. Only the `needed` columns are read above it.
    pub(super) fn divide(&mut self, plan: Plan, needed: &Columns) -> Result<Fragment> {
        self.driver.cancellation.check()?;
        if is_stated(&plan) {
            return Ok(Fragment::new(plan, Spread::Driver("the files state their rows".into())));
        }
        if self.is_for_workers(&plan) {
            return deeper(|| self.divide_operator(plan, needed));
        }
        plan.walk().into_iter().for_each(|plan| self.note_origins(plan));
        Ok(Fragment::new(plan, Spread::Driver("its rows are there".into())))
    }

    fn note_origins(&mut self, plan: &Plan) {
        if let Operator::Scan { table, columns, .. } = &*plan.operator {
            self.origins
                .extend(columns.iter().map(|(at, column)| (column.id, (table.clone(), *at))));
        }
    }

    fn divide_operator(&mut self, mut plan: Plan, needed: &Columns) -> Result<Fragment> {
        let below = &with_uses(needed, &plan);
        if let Some(function) = stranger(&plan) {
            let why = format!("only the driver can call {function}");
            for input in plan.inputs_mut() {
                let fragment = self.divide(take(input), below)?;
                *input = self.ending_at_driver(fragment, below, &why)?.plan;
            }
            return Ok(Fragment::new(plan, Spread::Driver(why)));
        }
        self.note_origins(&plan);
        let is_file = is_shared_file(&plan);
        match &mut *plan.operator {
            Operator::Scan { table, columns, .. } if is_file => {
                Ok(self.scan_files(table.clone(), std::mem::take(columns), plan.rows))
            }
            Operator::Scan { .. } | Operator::Values { .. } => {
                let here = Fragment::new(plan, Spread::Driver("its rows are there".into()));
                Ok(self.scatter(here, needed))
            }
            Operator::Filter { input, .. }
            | Operator::Map { input, .. }
            | Operator::Repeat { input, .. } => {
                let (expected, input) = (input.rows, self.divide(take(input), below)?);
                if let Operator::Filter { conditions, .. } = &*plan.operator {
                    self.weigh(&input.plan, conditions);
                }
                Ok(input.under(plan, expected))
            }
            Operator::Join(_) => self.join(plan, needed),
            Operator::Aggregate { .. } => self.aggregate(plan),
            Operator::Window(_) => self.window(plan, needed),
            Operator::Sort { .. } => self.sort(plan, needed),
            Operator::Limit { .. } => self.limit(plan, needed),
            Operator::UnionAll { .. } => self.union(plan),
            Operator::With { id, definition, body } => {
                let all = &all_columns(definition);
                let rows = self.divide(take(definition), all)?;
                let stage = self.exchange(rows, all, &Scheme::WHOLE, &[]);
                self.stages[stage].is_shared = true;
                self.run(stage)?;
                self.shared.insert(*id, stage);
                self.divide(take(body), needed)
            }
            Operator::SharedScan { id, columns } => Ok(Fragment::new(
                self.read_as(self.shared[id], Deal::Freely, columns),
                Spread::Any(None),
            )),
            Operator::Recursive { .. } => {
                let mut spread = Spread::One("a recursive query needs all of each round".into());
                self.gather_constants(&mut plan, &mut Vec::new(), &mut spread)?;
                Ok(Fragment::new(plan, spread))
            }
        }
    }

    /// Spreads the rows of one place among tasks.
    fn scatter(&mut self, fragment: Fragment, needed: &Columns) -> Fragment {
        let scheme = Scheme::Stretches(if self.shape.scatters { self.shape.slots } else { 1 });
        let stage = self.exchange(fragment, needed, &scheme, &[]);
        Fragment::new(self.read(stage, Deal::Freely), Spread::Any(None))
    }

    /// Brings fragments that are each in one place to the same place, and says which.
    pub(super) fn meet(&mut self, fragments: &mut [Fragment], needed: &Columns) -> Spread {
        let on_worker =
            fragments.iter().map(|it| &it.spread).find(|it| matches!(it, Spread::One(_)));
        let Some(spread) = on_worker.cloned() else { return fragments[0].spread.clone() };
        for Fragment { plan, spread, .. } in fragments {
            if let Spread::Driver(_) = spread {
                *plan = self.send_whole(Fragment::new(take(plan), spread.clone()), needed);
            }
        }
        spread
    }

    fn union(&mut self, mut plan: Plan) -> Result<Fragment> {
        let Operator::UnionAll { inputs, .. } = &mut *plan.operator else { unreachable!() };
        let needed: Columns = inputs.iter().flat_map(|input| &input.1).copied().collect();
        let branches = inputs.iter_mut().map(|(input, _)| self.divide(take(input), &needed));
        let mut branches = branches.collect::<Result<Vec<_>>>()?;
        let spread = if branches.iter().any(|branch| branch.spread.is_divided()) {
            let divided =
                |it: Fragment| if it.spread.is_divided() { it } else { self.scatter(it, &needed) };
            branches = branches.into_iter().map(divided).collect();
            Spread::Any(None)
        } else {
            self.meet(&mut branches, &needed)
        };
        plan.rows = branches.iter().map(|branch| branch.plan.rows).sum();
        inputs.iter_mut().zip(branches).for_each(|(input, branch)| input.0 = branch.plan);
        Ok(Fragment::new(plan, spread))
    }

    /// Replaces each part of a recursion that is the same in all its rounds by its rows. `rounds`
    /// are the ids that are defined between the recursion and `plan`.
    fn gather_constants(
        &mut self,
        plan: &mut Plan,
        rounds: &mut Vec<SharedId>,
        spread: &mut Spread,
    ) -> Result<()> {
        if let Operator::Recursive { id, .. } | Operator::With { id, .. } = &*plan.operator {
            rounds.push(*id);
        }
        if let Some(function) = stranger(plan) {
            *spread = Spread::Driver(format!("only the driver can call {function}"));
        }
        for input in plan.inputs_mut() {
            let varies = |it: &&Plan| matches!(&*it.operator, Operator::SharedScan { id, .. } if rounds.contains(id));
            if input.walk().iter().any(varies) {
                deeper(|| self.gather_constants(input, rounds, spread))?;
            } else {
                let all = &all_columns(input);
                let rows = self.divide(take(input), all)?;
                *input = self.send_whole(rows, all);
            }
        }
        Ok(())
    }
}
