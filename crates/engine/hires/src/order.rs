//! Proves that equal values are adjacent, for plans whose word is not taken for it.

use fuselane_store::Shape;
use fuselane_types::Table;

use crate::{Arithmetic, ArrayOp, Expr, ExprKind, FieldId, NodeId, Op, Plan};

/// Chains of definitions longer than this are left unproved.
const MAX_STEPS: usize = 4096;

impl Plan {
    /// Whether the records of `node` that agree on `key` are adjacent.
    pub(crate) fn is_clustered(&self, mut node: NodeId, key: &Expr) -> bool {
        // Only the key itself may be a code that does not ascend: nothing else indexes a column.
        let (mut expr, mut must_ascend) = (key.clone(), false);
        for _ in 0..MAX_STEPS {
            match (expr.kind(), self.op(node)) {
                (ExprKind::Arithmetic(Arithmetic::Add, inner, by), _) if by.as_int().is_some() => {
                    expr = inner.clone();
                }
                (ExprKind::Gather { vector, field, index }, _) => {
                    if !self.is_sorted(*vector, *field, must_ascend) {
                        return false;
                    }
                    (expr, must_ascend) = (index.clone(), true);
                }
                (ExprKind::Field(own), Op::Scan { .. }) => {
                    return self.is_sorted(node, *own, must_ascend);
                }
                (
                    ExprKind::Field(own),
                    Op::Position { field, .. } | Op::Array(ArrayOp::Locate { field, .. }),
                ) if own == field => return true,
                (ExprKind::Field(own), Op::Eval { input, fields }) => {
                    match fields.iter().find(|(field, _)| field == own) {
                        Some((_, definition)) => expr = definition.clone(),
                        None => node = *input,
                    }
                }
                (
                    ExprKind::Field(own),
                    Op::SplitPar { input }
                    | Op::Array(ArrayOp::Split { input, .. } | ArrayOp::Locate { input, .. })
                    | Op::Position { input, .. }
                    | Op::Mask { input, .. }
                    | Op::Collect { input, .. }
                    | Op::Refill { input, .. }
                    | Op::Flatten { input, .. }
                    | Op::HashJoin(crate::HashJoin { input, .. }),
                ) if self.vector_type(*input).fields.contains(own) => node = *input,
                _ => return false,
            }
        }
        false
    }

    fn is_sorted(&self, vector: NodeId, field: FieldId, must_ascend: bool) -> bool {
        let Op::Scan { table, columns } = self.op(vector) else { return false };
        columns.iter().filter(|(own, _)| *own == field).any(|(_, column)| {
            let stored = table.sole().and_then(|sole| sole.column(*column));
            table.statistics(*column).sorted
                && (!must_ascend
                    || stored.is_ok_and(|column| matches!(column.shape(), Shape::Int { .. })))
        })
    }
}
