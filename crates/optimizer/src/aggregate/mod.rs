//! Rewrites of the aggregate operator.

mod distinct;
mod eager;
mod keys;

pub use eager::aggregate_before_join;
use fuselane_plan::*;
use fuselane_types::Value;
pub use keys::reduce_all_keys;
use rustc_hash::FxHashMap;

use crate::context::Context;
use crate::exprs::{ExprExt, coalesce};
use crate::plans::{self, PlanExt, bottom_up};

/// Computes equal aggregates once, and turns `DISTINCT` ones into two levels of grouping.
pub fn share_and_split(context: &mut Context, plan: &mut Plan) {
    bottom_up(plan, &mut |plan| {
        let Operator::Aggregate { aggregates, .. } = &mut *plan.operator else { return };
        let mut first: FxHashMap<_, Column> = FxHashMap::default();
        let mut aliases = Vec::new();
        aggregates.retain_mut(|(column, call)| {
            call.distinct &= !ignores_repeats(call);
            if call.expressions().into_iter().any(Expr::is_volatile) {
                return true;
            }
            let original = *first.entry((call.clone(), column.data_type)).or_insert(*column);
            aliases.extend((original != *column).then(|| (*column, Expr::column(original))));
            original == *column
        });
        *plan = distinct::split(context, plan.take()).map(aliases);
    });
}

pub fn ignores_repeats(call: &Aggregate) -> bool {
    matches!(call.kind, AggregateKind::Min | AggregateKind::Max | AggregateKind::Any)
}

fn is_decomposable(call: &Aggregate) -> bool {
    !call.distinct && !matches!(call.kind, AggregateKind::General(_))
}

/// Aggregates that are computed over fine groups first, and then over the results of those.
#[derive(Default)]
struct TwoLevels {
    lower: Vec<(Column, Aggregate)>,
    upper: Vec<(Column, Aggregate)>,
    /// Computed from `upper`.
    finals: Vec<(Column, Expr)>,
}

impl TwoLevels {
    /// Adds a decomposable aggregate, and gives the argument of its upper half.
    fn add(&mut self, context: &mut Context, mut column: Column, call: Aggregate) -> &mut Expr {
        let partial = context.column_like(column);
        let mut kind = call.kind.clone();
        if matches!(kind, AggregateKind::CountRows | AggregateKind::Count) {
            let total = context.column_like(column);
            let zero = Expr::literal(Value::Int(0), column.data_type);
            self.finals.push((column, coalesce(Expr::column(total), zero)));
            (column, kind) = (total, AggregateKind::Sum);
        }
        self.lower.push((partial, call));
        let upper = self.upper.push_mut((column, plans::call(kind, vec![Expr::column(partial)])));
        &mut upper.1.arguments[0]
    }
}
