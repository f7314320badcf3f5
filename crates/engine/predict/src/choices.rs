//! The machine-level choices in a pipeline, in words.

use fuselane_hires::{ExprKind, NodeId, Op, Plan, Shape};
use fuselane_lores::{Pipeline, Sink};

pub fn describe(plan: &Plan, pipeline: &Pipeline) -> Vec<String> {
    let table = |node: NodeId| match plan.vector_type(node).shape {
        Shape::Table(layout) => format!("{layout} {node}"),
        _ => node.to_string(),
    };
    let (mut choices, mut gathered, mut refills) = (Vec::new(), Vec::new(), 0);
    for (node, _) in &pipeline.operators {
        let op = plan.op(NodeId(*node));
        for expr in op.expressions() {
            expr.visit(&mut |part| match part.kind() {
                ExprKind::Contains { table: node, .. } => {
                    choices.push(format!("filter by {}", table(*node)))
                }
                ExprKind::Gather { vector, field, .. }
                    if matches!(plan.op(*vector), Op::Scan { .. }) && !gathered.contains(field) =>
                {
                    gathered.push(*field)
                }
                _ => {}
            });
        }
        match op {
            Op::Collect { .. } => refills += 1,
            Op::Refill { strategy, .. } => {
                choices.push(format!("{strategy:?} refill").to_lowercase())
            }
            Op::HashJoin(join) if join.keys.is_empty() => {
                choices.push(format!("nested loop over all of {}", join.table))
            }
            Op::HashJoin(join) => choices.push(format!("probe {}", table(join.table))),
            Op::HashTable(_) => choices.push(format!("build {}", table(NodeId(*node)))),
            Op::Reduce(reduce) if !reduce.keys.is_empty() => {
                choices.push(format!("{:?} groups", reduce.layout).to_lowercase())
            }
            _ => {}
        }
    }
    if !gathered.is_empty() {
        let names: Vec<&str> = gathered.iter().map(|field| plan.field_name(*field)).collect();
        choices.push(format!("fetch {} late", names.join(", ")));
    }
    match refills {
        0 => {}
        1 => choices.push("refill lanes once".into()),
        _ => choices.push(format!("refill lanes {refills} times")),
    }
    if let Sink::Sort { limit: limit @ ..usize::MAX, .. } = pipeline.sink {
        choices.push(format!("keep the first {limit}"));
    }
    choices.dedup();
    choices
}
