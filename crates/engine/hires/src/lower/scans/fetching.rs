//! Sees to it that a stored column's rows have been read and verified before generated code has them.
//!
//! | the code reads | the rows are fetched |
//! |---|---|
//! | the rows that its pipeline scans | by each thread, as it begins a morsel |
//! | any rows, and few are expected | by a call ahead of each gather |
//! | any rows | all at once, while the plan is lowered |
//!
//! A column that has been fetched whole, as most have after a few queries, needs none of these.

use std::sync::Arc;

use fuselane_lores::{Binding, Op as Instruction, PrefilterTest, Stage, Statement, Type, Value};
use fuselane_routines::words as routines;
use fuselane_store::StoredColumn;
use fuselane_tuning::sizes::BOUNDED_BLOCK_ROWS;
use fuselane_types::Result;
use rustc_hash::FxHashSet;

use crate::lower::Lowering;
use crate::lower::stage::Loop;
use crate::{FieldId, NodeId, Op, Plan};

/// With fewer blocks for each expected row, most blocks would be fetched anyway.
const BLOCKS_PER_ROW: f64 = 2.0;
/// An estimate from further up a pipeline says too little.
const MOST_STEPS: usize = 16;

/// Fetches every column that a plan scans. While they are held, it is lowered without any fetching.
pub fn fetch_columns(plan: &Plan) -> Result<Vec<StoredColumn>> {
    let mut fetched = Vec::new();
    for node in plan.nodes() {
        let Op::Scan { table, columns } = &node.op else { continue };
        for (_, column) in columns {
            fetched.push(table.sole()?.column(*column)?.read()?);
        }
    }
    Ok(fetched)
}

/// The estimated rows that reach an operator.
pub fn rows_before(plan: &Plan, node: NodeId) -> Option<f64> {
    let earlier = std::iter::successors(plan.op(node).input(), |node| plan.op(*node).input());
    earlier.take(MOST_STEPS).find_map(|node| plan.nodes()[node.0 as usize].estimate)
}

/// The addresses of the arrays that a loop reads.
fn addresses_read(Stage { kernel, bindings, .. }: &Stage) -> FxHashSet<u64> {
    let mut slots = Vec::new();
    for prefilter in &kernel.prefilters {
        slots.push(prefilter.column);
        if let PrefilterTest::Difference { other, .. } = prefilter.test {
            slots.push(other);
        }
    }
    kernel.walk(&mut |statement, _| match statement {
        Statement::Let(_, Instruction::Load { address, .. }) => slots.push(address.base),
        Statement::Let(_, Instruction::Slot(slot)) => slots.push(*slot),
        _ => {}
    });
    let address = |slot: fuselane_lores::Slot| match bindings[slot.0 as usize] {
        Binding::Word(address, _) => Some(address),
        _ => None,
    };
    slots.into_iter().filter_map(address).collect()
}

impl Lowering<'_> {
    /// The column, if a field is one of a stored table's and some of its rows have not been fetched.
    fn unfetched(&mut self, vector: NodeId, field: FieldId) -> Result<Option<Arc<StoredColumn>>> {
        let Some(column) = self.opened_column(vector, field)? else { return Ok(None) };
        let all = 0..column.row_count();
        if column.has(&all) { column.fetch(all).map(|()| None) } else { Ok(Some(column)) }
    }

    /// Tells the first of a pipeline's loops which columns to fetch for the rows that it scans.
    pub fn fetch_scanned(&mut self, origin: NodeId, stages: &mut [Stage]) -> Result<()> {
        let Op::Scan { columns, .. } = self.plan.op(origin) else { return Ok(()) };
        let (mut read, gathered) = (None, std::mem::take(&mut self.gathered_by_own_row));
        for (field, _) in columns {
            let Some(column) = self.unfetched(origin, *field)? else { continue };
            // The first loop names every column, but reads only those that it needs.
            let read = read.get_or_insert_with(|| addresses_read(&stages[0]));
            if gathered.contains(field)
                || self.array(origin, *field)?.addresses().any(|at| read.contains(&at))
            {
                stages[0].fetches.push(Arc::new(move |rows| column.fetch(rows)));
            }
        }
        Ok(())
    }
}

impl Loop<'_, '_> {
    /// The position, once the field's value there has been fetched. With `is_own_row`, it is one
    /// that the pipeline scans.
    pub fn fetched(
        &mut self,
        (vector, field): (NodeId, FieldId),
        position: Value,
        is_own_row: bool,
        guard: Value,
    ) -> Result<Value> {
        let Some(column) = self.lowering.unfetched(vector, field)? else { return Ok(position) };
        let blocks = column.row_count() as f64 / BOUNDED_BLOCK_ROWS.float();
        if self.expected_rows.is_none_or(|rows| rows * BLOCKS_PER_ROW > blocks) {
            match is_own_row {
                true => _ = self.lowering.gathered_by_own_row.insert(field),
                false => column.fetch(0..column.row_count())?,
            }
            return Ok(position);
        }
        // The gather takes its position from the call, so that no compiler moves it ahead.
        let word = self.b.resize(position, Type::I64);
        let word = self.call(routines::fetch_row(column), vec![word], 1, guard)[0];
        Ok(self.b.resize(word, Type::I32))
    }
}
