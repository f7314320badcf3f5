//! Groups addressed by their packed key.

use fuselane_types::Result;

use super::{GroupLayout, KeyWord, OPERATOR};
use crate::join::copy_words;
use crate::{Buffer, Relation, RelationWriter, Workers};

const GROUPS_PER_TASK: usize = 8192;

/// A row for every possible key. The layout has no key words, and its first state counts rows.
pub struct DirectGroups(Buffer);

impl DirectGroups {
    pub fn new(layout: &GroupLayout, domain: usize, workers: &Workers) -> Result<Self> {
        let initial = layout.initial_row();
        let bytes = domain * initial.len() * 8;
        if initial.iter().all(|word| *word == 0) {
            return workers.memory.zeroed(bytes, OPERATOR).map(Self);
        }
        let mut rows = workers.memory.allocate(bytes, OPERATOR)?;
        rows.as_mut_slice()
            .chunks_exact_mut(initial.len())
            .for_each(|row| copy_words(row, &initial));
        Ok(Self(rows))
    }

    pub fn address(&self) -> u64 {
        self.0.address()
    }

    /// The result has the key as its first column. `keep_empty` keeps groups that saw no row.
    ///
    /// # Safety
    /// The accumulators in the tables must be live.
    pub unsafe fn merge(
        tables: &[Self],
        layout: &GroupLayout,
        domain: usize,
        keep_empty: bool,
        workers: &Workers,
    ) -> Result<Relation> {
        let keyed = GroupLayout { keys: vec![KeyWord::Plain], states: layout.states.clone() };
        let stride = layout.row_words();
        let start = || Ok((RelationWriter::new(&keyed.columns(), workers, OPERATOR), Vec::new()));
        let work = |(output, rows): &mut (RelationWriter, Vec<u64>), task: usize| {
            let groups = task * GROUPS_PER_TASK..domain.min((task + 1) * GROUPS_PER_TASK);
            rows.resize(groups.len() * (stride + 1), 0);
            let tables: Vec<&[u64]> = tables.iter().map(|table| table.0.as_slice()).collect();
            let mut end = 0;
            for group in groups {
                let row = &mut rows[end..][..stride + 1];
                row[0] = group as u64;
                copy_words(&mut row[1..], &tables[0][group * stride..][..stride]);
                for table in &tables[1..] {
                    // SAFETY: live by the caller's promise, and each task has its own groups.
                    unsafe { layout.merge(&mut row[1..], &table[group * stride..][..stride])? };
                }
                end += usize::from(keep_empty || row[1] != 0) * (stride + 1);
            }
            keyed.write_rows(&rows[..end], (task as u64, 0), output).map(|()| true)
        };
        let tasks = domain.div_ceil(GROUPS_PER_TASK);
        let parts =
            workers.share(workers.count_for(domain), tasks, start, work, |(output, _)| {
                Ok(output.finish())
            })?;
        Ok(Relation::merge(parts))
    }
}
