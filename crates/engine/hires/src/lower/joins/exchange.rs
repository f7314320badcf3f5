//! Probes of a table that has turned out not to fit in memory.
//!
//! The loop before such a join ends in an *exchange*. It writes what the table's own rows start with,
//! a hash or a direct key, and the fields that are still needed. The runtime divides those rows as it
//! did the table's, and runs the remaining loops for one share of the keys at a time.

use fuselane_lores::{Exchange, Object};
use fuselane_runtime::Storage;
use fuselane_types::Result;

use super::Table;
use crate::lower::Lowering;
use crate::lower::expressions::buffer_calls::Step;
use crate::lower::stage::{Frame, Loop};
use crate::{ArrayOp, ExprKind, HashJoin, JoinKind, NodeId, Op, Plan, TableLayout, fusion};

/// Whether every use of a table can do with a share of it at a time.
pub fn can_divide(plan: &Plan, table: NodeId) -> bool {
    let Op::HashTable(built) = plan.op(table) else { return false };
    if built.keys.len() <= built.layout.bounds() || matches!(built.layout, TableLayout::Polygons(_))
    {
        return false;
    }
    // A direct table keeps its whole bitmap.
    let tests = |node: &NodeId| {
        let is_test = |part: &crate::Expr| matches!(part.kind(), ExprKind::Contains { table: own, .. } if *own == table);
        !built.layout.is_direct() && plan.op(*node).expressions().iter().any(|it| it.any(&is_test))
    };
    let probes =
        |node: &NodeId| matches!(plan.op(*node), Op::HashJoin(join) if join.table == table);
    let needs_places = |node: &NodeId| {
        matches!(plan.op(*node), Op::Position { .. } | Op::Array(ArrayOp::Locate { .. }))
    };
    let repeated = in_rounds(plan);
    fusion::fuse(plan).into_iter().map(|loops| loops.concat()).all(|nodes| {
        let Some(first) = nodes.iter().position(probes) else { return !nodes.iter().any(tests) };
        matches!(plan.op(nodes[0]), Op::SplitPar { .. })
            && !nodes.iter().any(tests)
            && !nodes[first..].iter().any(needs_places)
            && !nodes.iter().any(|node| repeated[node.0 as usize])
            && !is_sorted(plan, nodes[0])
    })
}

/// For each node, whether it runs in each round of a recursion.
fn in_rounds(plan: &Plan) -> Vec<bool> {
    let mut repeated: Vec<bool> = Vec::new();
    for node in plan.nodes() {
        let inputs = match &node.op {
            Op::Recurse { round, .. } => plan.op(*round).dependencies(),
            op => op.dependencies(),
        };
        let is_round = matches!(node.op, Op::Round { .. });
        repeated.push(is_round || inputs.iter().any(|input| repeated[input.0 as usize]));
    }
    repeated
}

/// The operators that a node's records have come through, the last one first.
fn lineage(plan: &Plan, node: NodeId) -> impl Iterator<Item = NodeId> {
    std::iter::successors(Some(node), |node| plan.op(*node).input())
}

/// Whether the records are in an order that a query has asked for.
fn is_sorted(plan: &Plan, node: NodeId) -> bool {
    let ops = lineage(plan, node).map(|node| plan.op(node));
    let mut kept = ops.take_while(|op| !matches!(op, Op::Reduce(_) | Op::Window(_)));
    kept.any(|op| matches!(op, Op::Sort { .. }))
}

impl Lowering<'_> {
    /// Whether an exchange has taken the records out of the order that the plan counts on.
    pub fn is_reordered(&self, node: NodeId) -> bool {
        let table =
            |node| if let Op::HashJoin(join) = self.plan.op(node) { join.table } else { node };
        !self.divided.is_empty()
            && lineage(self.plan, node).any(|it| self.divided.contains(&table(it)))
    }
}

impl Loop<'_, '_> {
    pub(super) fn probed_table(&mut self, node: NodeId) -> Result<Table> {
        let table = self.table(node)?;
        let object =
            if self.lowering.divided.contains(&node) { Object::SHARE } else { table.object };
        Ok(Table { object, ..table })
    }

    /// Ends the loop before a join, which is the first of `steps`. Returns the join to go on with,
    /// whose keys are fields, so that they stay what the rows were divided by.
    pub fn exchange(&mut self, join: &HashJoin, steps: &[Step]) -> Result<Op> {
        let (table, mut join) = (self.table(join.table)?, join.clone());
        for key in join.keys.iter_mut().filter(|key| key.as_field().is_none()) {
            let value = self.expr(key, self.mask)?.of_kind(key.scalar_type().kind);
            let field;
            (field, *key) = self.new_field(key);
            self.fields.insert(field, value);
        }
        let (mut probe, _) = self.probe(&join.keys, self.mask)?;
        self.split_bounds(&mut probe, table.layout.bounds());
        let (mut frame, mut may_match) = (Frame::default(), probe.guard);
        if table.layout.is_direct() {
            let (offset, is_inside) = self.direct_offset(&probe, table.key_types[0]);
            let offset = self.b.select_or(is_inside, offset, 0);
            frame.push(Some(offset), Storage::Bytes4);
            may_match = self.ranked_candidates(&table, &probe).any;
        } else {
            frame.push(Some(self.hash_word(&probe, &table.key_types)), Storage::Bytes8);
        }
        if matches!(join.kind, JoinKind::Inner) {
            self.mask = may_match;
        }
        let op = Op::HashJoin(join);
        let needed = self.needed_fields(&op, steps);
        let carry = |field| (field, self.write(&mut frame, self.fields[&field], true));
        let carried: Vec<_> = needed.into_iter().map(carry).collect();
        self.emit(frame);
        self.read_fields(&carried, true);
        self.exchanges.push(Exchange { stages: self.stages.len(), table: table.object });
        Ok(op)
    }
}
