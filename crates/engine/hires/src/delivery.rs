//! The forms in which a result can be handed over, and the outputs that allow each.

use std::sync::Arc;

use fuselane_store::Strings;
use fuselane_types::{DataType, Table};
use rustc_hash::FxHashMap;

use crate::{Expr, ExprKind, NodeId, Op, Plan};

/// The form of a result's batches. Only a table takes other than plain ones.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Delivery {
    Plain,
    /// Strings of a dictionary stay its codes.
    Coded,
    /// They are columns of a file, which are passed on in the reader's compact forms. No loop runs.
    AsRead,
}

impl Plan {
    /// The table outside the store and its columns, if an output only has each of some columns once.
    pub fn columns_as_read(
        &self,
        input: NodeId,
        outputs: &[(String, DataType, Expr)],
    ) -> Option<(&Arc<dyn Table>, Vec<usize>)> {
        let Op::SplitPar { input } = self.op(input) else { return None };
        let Op::Read { table, columns } = self.op(*input) else { return None };
        let mut unused: FxHashMap<_, _> = columns.iter().copied().collect();
        let column = |(_, data_type, expr): &(String, DataType, Expr)| {
            unused
                .remove(&expr.as_field()?)
                .filter(|at| table.fields()[*at].data_type == *data_type)
        };
        Some((table, outputs.iter().map(column).collect::<Option<_>>()?))
    }

    /// The entries of a dictionary and the code, if a text of an output has such a one, and the rows
    /// are expected to outnumber the entries.
    pub fn coded_output<'e>(
        &self,
        input: NodeId,
        (_, data_type, text): &'e (String, DataType, Expr),
    ) -> Option<(Strings<'_>, &'e Expr)> {
        const MOST_BYTES: usize = 64 << 20;
        let ExprKind::Gather { vector, index, .. } = text.kind() else { return None };
        let Op::Dictionary { table, column, .. } = self.op(*vector) else { return None };
        let entries = table.sole().ok()?.column(*column).ok()?.entries().ok()??;
        let rows = self.estimated_rows(input)?;
        let pays = rows >= entries.len() as f64 && entries.bytes.len() <= MOST_BYTES;
        (data_type.is_text() && pays).then_some((entries, index))
    }
}
