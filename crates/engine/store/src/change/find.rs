//! From values to rows, and from rows to values.

use fuselane_types::{Field, Result, Table, TableDefinition};

use super::ChangeOptions;
use crate::load::{ColumnBuilder, Fit};
use crate::{RowId, StoredTable};

impl StoredTable {
    /// For each row of `probes`, which has just `columns`, a row of this table with equal values.
    pub fn find_rows(
        &self,
        columns: &[usize],
        probes: &StoredTable,
        options: &ChangeOptions,
    ) -> Result<Vec<Option<RowId>>> {
        self.check_types(columns.iter().copied(), probes)?;
        super::keys::find(self, columns, probes, options)
    }

    /// These rows in this order, as a table without constraints.
    pub fn take(&self, rows: &[RowId], columns: &[usize]) -> Result<Self> {
        let fields: Vec<Field> = columns.iter().map(|&at| self.fields()[at].clone()).collect();
        let take = |&index: &usize| {
            let column = self.column(index)?;
            let builder = ColumnBuilder::new(column.data_type());
            for (rows, order) in rows.chunks(crate::BLOCK_ROWS).zip(0..) {
                let datums: Vec<_> = rows.iter().map(|row| column.datum(*row as usize)).collect();
                builder.push_datums((order, 0), &datums)?;
            }
            builder.merge(Fit::Tight, 1)?.analyze()
        };
        let columns = columns.iter().map(take).collect::<Result<_>>()?;
        Ok(Self::from_columns(
            TableDefinition::from_fields(self.name(), &fields),
            rows.len(),
            columns,
        ))
    }

    /// The ids of all rows, in order.
    pub fn row_ids(&self) -> Result<Vec<RowId>> {
        Ok((0..self.row_count() as RowId).collect())
    }
}
