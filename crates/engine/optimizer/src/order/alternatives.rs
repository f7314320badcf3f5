//! Turns a join on an `OR` into one hash join for each alternative.
//!
//! # Rules
//! - The join has no key and no bound, each alternative has a key, and nothing in the `OR` can fail.
//! - A pair comes from the join of the first alternative that it meets.
//! - Whether a row has a match is the `OR` of a mark join for each alternative. That serves the semi,
//!   anti and mark joins, and finds the rows that an outer join pads.
//!
//! # Example
//! ```text
//! a JOIN b ON a.x = b.x OR a.y = b.y
//! =>  (a JOIN b ON a.x = b.x) UNION ALL (a JOIN b ON a.y = b.y AND (a.x = b.x) IS NOT TRUE)
//! ```

use fuselane_plan::*;
use fuselane_tuning::FastPath;
use fuselane_tuning::sizes::ROWS_WORTH_SEARCHING;
use fuselane_types::DataType;

use super::Arranger;
use super::keys::as_key;
use crate::context::Renaming;
use crate::exprs::*;
use crate::plans::PlanExt;

/// Each alternative repeats those before it, and reads both sides again.
const MAX_ALTERNATIVES: usize = 16;

/// A side of the join that is read several times.
struct Side {
    /// With other columns than the side had, so that those can name the result's.
    plan: Plan,
    renaming: Renaming,
    shared: Option<SharedId>,
}

/// A plan, and what the columns of the original join are called in it.
type Renamed = (Plan, Renaming);

impl Arranger<'_, '_> {
    /// The alternatives of the first suitable `OR`, and the other conditions.
    fn alternatives(&self, join: &Join) -> Option<(Vec<Expr>, Vec<Expr>)> {
        let (at, operands) = join.conditions.iter().enumerate().find_map(|(at, condition)| {
            let ExprKind::Or(operands) = &condition.kind else { return None };
            let right = join.right.column_set();
            let has_key = |operand: &Expr| {
                operand
                    .conjuncts()
                    .iter()
                    .any(|part| as_key(part, &|id| right.contains(&id)).is_some())
            };
            let fits = operands.len() <= MAX_ALTERNATIVES && !self.context.is_pinned(condition);
            (fits && operands.iter().all(has_key)).then_some((at, operands))
        })?;
        let mut others = join.conditions.clone();
        others.remove(at);
        (!others.iter().any(Expr::is_volatile)).then(|| (operands.clone(), others))
    }

    pub(super) fn join_alternatives(&mut self, plan: &mut Plan) {
        let Operator::Join(join) = &*plan.operator else { return };
        let is_nested_loop = join.keys.is_empty()
            && join.bounds.is_empty()
            && !matches!(join.kind, JoinKind::Single | JoinKind::Nearest)
            && join.left.rows.min(join.right.rows) >= ROWS_WORTH_SEARCHING.float();
        let Some((alternatives, others)) =
            is_nested_loop.then(|| self.alternatives(join)).flatten()
        else {
            return;
        };
        if !FastPath::JoinedAlternatives.take() {
            return;
        }
        let with = |alternative: &Expr| [alternative.conjuncts(), &others].concat();
        let each: Vec<_> = alternatives.iter().map(with).collect();
        let right = self.side(&join.right);
        let (mut body, left) = match join.kind {
            JoinKind::Semi | JoinKind::Anti | JoinKind::Mark(_) => {
                let (marked, found) =
                    self.marked((join.left.clone(), Renaming::default()), &right, &each);
                match join.kind {
                    JoinKind::Mark(mark) => (marked.map(vec![(mark, found)]), None),
                    JoinKind::Anti => (marked.filter(vec![not(found)]), None),
                    _ => (marked.filter(vec![found]), None),
                }
            }
            _ => {
                let left = self.side(&join.left);
                let mut parts = Vec::new();
                for (number, conditions) in each.iter().enumerate() {
                    let is_not_true = |earlier: &Expr| {
                        Expr::compare(Comparison::Distinct, earlier.clone(), Expr::boolean(true))
                    };
                    let conditions = conditions
                        .iter()
                        .cloned()
                        .chain(alternatives[..number].iter().map(is_not_true));
                    let (rows, read) = (plan.rows / each.len() as f64, self.read(&left));
                    parts.push(self.joined(
                        JoinKind::Inner,
                        read,
                        &right,
                        conditions.collect(),
                        rows,
                    ));
                }
                let padded = match join.kind {
                    JoinKind::Full => 2,
                    kind => usize::from(kind == JoinKind::Left),
                };
                for (kept, other) in [(&left, &right), (&right, &left)].into_iter().take(padded) {
                    let (read, renaming) = self.read(kept);
                    let (marked, found) = self.marked((read, renaming.clone()), other, &each);
                    parts.push((marked.filter(vec![not(found)]), renaming));
                }
                (self.union_of(parts, plan.columns()), Some(left))
            }
        };
        body.rows = plan.rows;
        for side in left.into_iter().chain([right]) {
            if let Some(id) = side.shared {
                let operator = Operator::With { id, definition: side.plan, body }.into();
                body = Plan { operator, rows: plan.rows };
            }
        }
        *plan = body;
    }

    fn side(&mut self, plan: &Plan) -> Side {
        let shared = (!plan.is_cheap_to_repeat()).then(|| self.context.shared_id());
        let (copy, mut renaming) = self.context.duplicate(plan);
        let visible = plan.column_set();
        renaming.retain(|id, _| visible.contains(id));
        Side { plan: copy, renaming, shared }
    }

    fn read(&mut self, side: &Side) -> Renamed {
        let (plan, own) = self.context.reader(&side.plan, side.shared);
        let renaming: Renaming =
            side.renaming.iter().map(|(id, copy)| (*id, own[&copy.id])).collect();
        renaming
            .iter()
            .for_each(|(id, column)| self.estimator.copy(*id, column.id, side.plan.rows));
        (Plan { rows: side.plan.rows, ..plan }, renaming)
    }

    fn joined(
        &mut self,
        kind: JoinKind,
        (left, mut renaming): Renamed,
        right: &Side,
        mut conditions: Vec<Expr>,
        rows: f64,
    ) -> Renamed {
        let (right, own) = self.read(right);
        renaming.extend(own);
        let (substitution, on_right) = (as_substitution(&renaming), right.column_set());
        conditions.iter_mut().for_each(|condition| condition.substitute(&substitution));
        let mut join = Join::new(kind, left, right, conditions);
        self.finish_join(&mut join, rows, &|id| on_right.contains(&id));
        (Plan { operator: Operator::Join(join).into(), rows }, renaming)
    }

    /// The rows, and whether each has a match in `other`.
    fn marked(
        &mut self,
        (mut plan, renaming): Renamed,
        other: &Side,
        each: &[Vec<Expr>],
    ) -> (Plan, Expr) {
        let mut marks = Vec::new();
        for conditions in each {
            let (mark, rows) = (self.context.column(DataType::Boolean), plan.rows);
            let left = (plan, renaming.clone());
            plan = self.joined(JoinKind::Mark(mark), left, other, conditions.clone(), rows).0;
            marks.push(Expr::column(mark));
        }
        (plan, or(marks))
    }

    /// A column that a part lacks is NULL.
    fn union_of(&mut self, parts: Vec<Renamed>, columns: Vec<Column>) -> Plan {
        let input = |(plan, renaming): Renamed| {
            let mut padding = Vec::new();
            let source = |column: &Column| match renaming.get(&column.id) {
                Some(own) => own.id,
                None => padding.push_mut(self.context.define(null(column.data_type))).0.id,
            };
            let sources = columns.iter().map(source).collect();
            (plan.map(padding), sources)
        };
        let inputs = parts.into_iter().map(input).collect();
        Operator::UnionAll { inputs, columns }.into()
    }
}
