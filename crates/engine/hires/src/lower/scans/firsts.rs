//! Tells a top-k how early the rows of each block of its scan can come, by the block's bounds.

use fuselane_lores::BlockFirsts;
use fuselane_tuning::FastPath;
use fuselane_tuning::sizes::{BOUNDED_BLOCK_ROWS, TOP_K_ROWS};
use fuselane_types::Result;

use crate::lower::aggregation::packing::Packed;
use crate::lower::scans::columns::Encoding;
use crate::lower::stage::Loop;
use crate::{Expr, ExprKind, HashJoin, JoinKind, NodeId, Op, SortKey};

impl Loop<'_, '_> {
    /// `None` unless the first key of the sort `node` is a column of the pipeline's scan.
    pub fn block_firsts(
        &mut self,
        node: NodeId,
        (key, packed): (&SortKey, &Packed),
        limit: usize,
    ) -> Result<Option<BlockFirsts>> {
        let (plan, of) = (self.plan(), key.expr.scalar_type());
        let chain = plan.chain(node);
        let (Some(scan), Some((least, greatest))) = (plan.op(chain[0]).input(), of.range()) else {
            return Ok(None);
        };
        let field = match key.expr.kind() {
            ExprKind::Field(field) => *field,
            ExprKind::Gather { vector, field, index }
                if *vector == scan
                    && index.as_field().is_some_and(|row| Some((scan, row)) == self.position) =>
            {
                *field
            }
            _ => return Ok(None),
        };
        // Bounds say nothing of NULLs, and a row that is skipped must have had no effect.
        let has_effect = |node: &NodeId| match plan.op(*node) {
            Op::HashJoin(HashJoin { kind: JoinKind::Left { single: true, .. }, .. }) => true,
            op => op.expressions().into_iter().any(Expr::can_fail),
        };
        let shift = packed.shift_in_first_word();
        let applies = limit <= TOP_K_ROWS.get()
            && !(of.nullable && key.nulls_first)
            && !chain.iter().any(has_effect);
        let (true, Some(shift), Some(column)) =
            (applies, shift, self.lowering.stored_column(scan, field)?)
        else {
            return Ok(None);
        };
        let Encoding::Codes { base, .. } = self.lowering.array(scan, field)?.encoding else {
            return Ok(None);
        };
        let value = |code: i64| (base + i128::from(code)).clamp(least, greatest);
        let word = |(min, max): &(i64, i64)| {
            let distance =
                if key.descending { greatest - value(*max) } else { value(*min) - least };
            (distance as u64).unbounded_shl(shift)
        };
        let words: Vec<u64> = column.block_bounds()?.iter().map(word).collect();
        let pays = words.iter().any(|word| *word != words[0]) && FastPath::BestBlocksFirst.take();
        Ok(pays.then(|| BlockFirsts { block_rows: BOUNDED_BLOCK_ROWS.get(), words }))
    }
}
