//! Ordering one tree of joins with the join order library.

use std::cell::RefCell;

use fuselane_joinorder as library;
use fuselane_plan::*;
use fuselane_types::{Error, ErrorKind, Result};
use library::{CardinalityModel, HashJoinCost, Problem, Step, Test, Tree};
use rustc_hash::FxHashMap;

use super::Arranger;
use crate::estimate::{CompositeKey, MAX_ROWS, join_domains};
use crate::exprs::*;
use crate::plans::{self, PlanExt, deeper};
use crate::sets::{DisjointSets, Owners, equal_classes};

/// A probe is cheap, because a filter on the build keys drops most rows that would miss.
const COSTS: HashJoinCost = HashJoinCost::new(3.0, 0.5, 1.0);
/// Corrections for composite keys look at every relation of a set, which a huge join cannot afford.
const MAX_CORRECTED_RELATIONS: usize = 64;

/// Inner joins, and other joins through their left sides. The right side of those is one relation.
#[derive(Default)]
struct Region {
    problem: Problem,
    relations: Vec<Plan>,
    owners: Owners,
    /// Whether each relation is the right side of a join other than an inner one.
    attached: Vec<bool>,
    filters: Vec<Expr>,
    /// By the problem's predicate numbers.
    predicates: Vec<(JoinKind, Vec<Expr>)>,
    classes: Vec<Vec<Column>>,
}

impl Region {
    fn conditions(&mut self, tests: &[Test]) -> Vec<Expr> {
        let mut conditions = Vec::new();
        for test in tests {
            match *test {
                Test::Predicate(number) => conditions.append(&mut self.predicates[number].1),
                Test::Equal { class, left, right } => {
                    let [left, right] =
                        [left, right].map(|member| Expr::column(self.classes[class][member]));
                    conditions.push(Expr::compare(Comparison::Equal, left, right));
                }
            }
        }
        conditions
    }
}

/// For each relation, the earlier ones that it shares several keys with, and by what factor treating
/// those keys as independent underestimates their join.
struct Corrections(Vec<Vec<(usize, f64)>>);

impl CardinalityModel for Corrections {
    fn rows(&self, relations: &[usize], estimate: f64) -> f64 {
        let set = relations.iter().fold(0u64, |set, relation| set | 1 << relation);
        let factor = |relation: &usize| {
            let partners = self.0[*relation].iter().filter(|(other, _)| set >> other & 1 == 1);
            partners.map(|partner| partner.1).fold(1.0, f64::max)
        };
        estimate * relations.iter().map(factor).product::<f64>()
    }
}

impl Arranger<'_, '_> {
    pub(super) fn is_reorderable(&self, plan: &Plan) -> bool {
        let movable = |exprs: &[Expr]| !exprs.iter().any(|expr| self.context.is_pinned(expr));
        self.context.options.rewrite
            && match &*plan.operator {
                Operator::Join(join) => {
                    !matches!(join.kind, JoinKind::Full | JoinKind::Nearest)
                        && movable(&join.conditions)
                }
                Operator::Filter { input, conditions } => {
                    self.is_reorderable(input) && movable(conditions)
                }
                _ => false,
            }
    }

    pub(super) fn order_region(&mut self, plan: Plan) -> Result<Plan> {
        let mut region = Region::default();
        self.collect(plan, &mut region)?;
        let composite = self.add_filters(&mut region);
        let cancellation = &self.context.options.cancellation;
        let cancelled = || cancellation.is_cancelled();
        let mut optimizer = library::Optimizer::new()
            .algorithm(self.context.options.join_order)
            .cost_model(&COSTS)
            .cancel_when(&cancelled);
        if let Some(composite) = &composite {
            optimizer = optimizer.cardinality_model(composite);
        }
        let order = optimizer.solve(&region.problem).map_err(translate_error)?;
        region.classes.iter().for_each(|class| self.estimator.equate(class));
        Ok(self.build(region, &order))
    }

    fn collect(&mut self, mut plan: Plan, region: &mut Region) -> Result<Tree> {
        if !self.is_reorderable(&plan) {
            return Ok(self.add_relation(plan, region, false)?.into());
        }
        let join = match &mut *plan.operator {
            Operator::Join(join) => join,
            Operator::Filter { input, conditions } => {
                region.filters.append(conditions);
                return deeper(|| self.collect(input.take(), region));
            }
            _ => return Err(Error::internal("only joins and filters are reordered")),
        };
        let left = deeper(|| self.collect(join.left.take(), region))?;
        let kind = match join.kind {
            JoinKind::Inner => {
                let right = deeper(|| self.collect(join.right.take(), region))?;
                region.filters.append(&mut join.conditions);
                return Ok(region.problem.add_product(&[left, right]));
            }
            JoinKind::Left => library::JoinKind::Left,
            JoinKind::Full => library::JoinKind::Full,
            JoinKind::Semi => library::JoinKind::Semi,
            JoinKind::Anti => library::JoinKind::Anti,
            JoinKind::Mark(_) => library::JoinKind::Mark,
            JoinKind::Single | JoinKind::Nearest => library::JoinKind::Single,
        };
        let right = self.add_relation(join.right.take(), region, true)?;
        let side = &region.relations[right];
        let matching =
            self.estimator.matching(join.kind, &join.conditions, &side.column_set(), side.rows);
        match join.kind {
            JoinKind::Mark(mark) => region.owners.add(right, [mark]),
            _ => self.estimator.pad(&side.columns(), 1.0 - matching.matched),
        }
        let condition = library::Condition::new(
            &region.owners.inputs(&and(join.conditions.clone())),
            matching.selectivity,
        )
        .matched_fraction(matching.matched);
        region.predicates.push((join.kind, std::mem::take(&mut join.conditions)));
        Ok(region.problem.add_join(kind, left, right, condition))
    }

    fn add_relation(
        &mut self,
        mut plan: Plan,
        region: &mut Region,
        attached: bool,
    ) -> Result<usize> {
        self.arrange(&mut plan)?;
        let number = region.problem.add_relation(plan.rows);
        if number > 0 {
            let columns = plan.columns();
            self.estimator.cap(&columns, plan.rows);
            region.owners.add(number, columns);
        }
        region.relations.push(plan);
        region.attached.push(attached);
        Ok(number)
    }

    fn add_filters(&mut self, region: &mut Region) -> Option<Corrections> {
        let mut equalities = Vec::new();
        for filter in std::mem::take(&mut region.filters) {
            let relations = region.owners.inputs(&filter);
            let free = relations.iter().all(|relation| !region.attached[*relation]);
            match filter.as_equal_columns() {
                Some(pair) if free && relations.len() == 2 => equalities.push(pair),
                _ => {
                    region.problem.add_predicate(&relations, self.estimator.selectivity(&filter));
                    region.predicates.push((JoinKind::Inner, vec![filter]));
                }
            }
        }
        region.classes = equal_classes(equalities.into_iter());
        let count = region.relations.len();
        let mut shared_keys: FxHashMap<[usize; 2], CompositeKey> = FxHashMap::default();
        for class in &region.classes {
            for column in class {
                self.estimator.cap(&[*column], region.relations[region.owners.of(column.id)].rows);
            }
            let estimates: Vec<_> =
                class.iter().map(|column| self.estimator.column(column.id)).collect();
            let relations = class.iter().map(|column| region.owners.of(column.id));
            let members: Vec<(usize, f64)> = relations.zip(join_domains(&estimates)).collect();
            region.problem.add_equivalence(&members);
            let members =
                || members.iter().zip(&estimates).filter(|_| count <= MAX_CORRECTED_RELATIONS);
            for (a, first) in members() {
                for (b, second) in members().filter(|(b, _)| a.0 < b.0) {
                    let key = shared_keys.entry([a.0, b.0]).or_default();
                    key.add([a.1, b.1], [first.table_rows, second.table_rows]);
                }
            }
        }
        shared_keys.retain(|_, key| key.is_composite());
        let mut partners = vec![Vec::new(); count];
        for ([a, b], key) in &shared_keys {
            partners[*b].push((*a, key.independent_combinations() / key.combinations()));
        }
        (!shared_keys.is_empty()).then_some(Corrections(partners))
    }

    fn build(&mut self, mut region: Region, order: &library::Plan) -> Plan {
        let joined = RefCell::new(DisjointSets::new(region.relations.len()));
        // Each node's plan, and one of its relations.
        let mut built: Vec<(Plan, usize)> = Vec::with_capacity(order.nodes().len());
        for node in order.nodes() {
            let filters = region.conditions(&node.filters);
            let (mut plan, relation) = match &node.step {
                Step::Relation(relation) => (region.relations[*relation].take(), *relation),
                Step::Join(step) => {
                    let kind = match step.conditions[..] {
                        [Test::Predicate(number)] => region.predicates[number].0,
                        _ => JoinKind::Inner,
                    };
                    let (left, right) = (built[step.left].0.take(), built[step.right].0.take());
                    let conditions = region.conditions(&step.conditions);
                    let mut join = Join::new(kind, left, right, conditions);
                    let right = joined.borrow_mut().find(built[step.right].1);
                    self.finish_join(&mut join, node.rows, &|id| {
                        joined.borrow_mut().find(region.owners.of(id)) == right
                    });
                    let kept: f64 =
                        filters.iter().map(|filter| self.estimator.selectivity(filter)).product();
                    let most = join.left.rows * join.right.rows.max(1.0);
                    let rows = (node.rows / kept).min(most.max(1.0)).min(MAX_ROWS);
                    let relation = joined.borrow_mut().unite(built[step.left].1, right);
                    (Plan { operator: Operator::Join(join).into(), rows }, relation)
                }
            };
            plan = self.filter(plan, filters);
            built.push((plan, relation));
        }
        built.pop().map_or_else(plans::one_row, |root| root.0)
    }
}

fn translate_error(error: library::Error) -> Error {
    match error {
        library::Error::Cancelled => {
            Error::new(ErrorKind::Cancelled, "the statement was cancelled")
        }
        library::Error::BudgetExceeded { .. } => Error::new(ErrorKind::Limit, error.to_string()),
        library::Error::Unavailable(_) => Error::unsupported(error.to_string()),
        _ => Error::internal(error),
    }
}
