//! From values to rows, and from rows to values.

use fuselane_types::{Datum, Field, Result, Table, TableDefinition};

use super::keys::Key;
use super::{ChangeOptions, rewrite};
use crate::array::blocks;
use crate::codes::{Integer, with_codes};
use crate::hash::RowIndex;
use crate::load::Fit;
use crate::parallel::{self, checkpoint};
use crate::partition::Partition;
use crate::table::{place_of, row_id};
use crate::{ColumnData, RowId, Shape, StoredColumn, StoredTable};

/// Values that are sought, each once.
pub(super) struct Sought<'a> {
    key: &'a Key<'a>,
    /// Those of the key's rows that have no NULL and are the first with their values.
    rows: Vec<u32>,
    index: RowIndex,
}

impl<'a> Sought<'a> {
    /// `note` is told of each row without a NULL, and of the first that has its values.
    pub fn new(
        key: &'a Key<'a>,
        rows: impl Iterator<Item = usize>,
        mut note: impl FnMut(usize, usize),
    ) -> Result<Self> {
        let (mut own, mut values) =
            (Self { key, rows: Vec::new(), index: RowIndex::default() }, Vec::new());
        for row in rows {
            let Some(hash) = key.read(row, &mut values)? else { continue };
            let first = own.index.find_or_insert(hash, row, |other| key.has(other, &values));
            own.rows.extend(first.is_none().then_some(row as u32));
            note(row, first.unwrap_or(row));
        }
        Ok(own)
    }

    /// Tells `found` of each live row of a partition that has sought values, and of which.
    pub fn find_in(
        &self,
        table: &TableDefinition,
        partition: &Partition,
        columns: &[usize],
        options: &ChangeOptions,
        mut found: impl FnMut(usize, usize) -> Result<()>,
    ) -> Result<()> {
        let key =
            Key::new(table, columns, columns.iter().map(|at| partition.column(*at)), options)?;
        let (live, mut values) = (partition.liveness()?, Vec::new());
        let mut compare = |row: usize| {
            let Some(hash) = key.read(row, &mut values)? else { return Ok(()) };
            match self.index.find(hash, |sought| self.key.has(sought, &values)) {
                Some(sought) if live.has(row)? => found(row, sought),
                _ => Ok(()),
            }
        };
        if let Some(rows) = self.looked_up(table, partition, columns)? {
            return rows.into_iter().try_for_each(|row| compare(row as usize));
        }
        // Integers outside the range of the sought ones are passed over quickly, by blocks if possible.
        let first = partition.column(columns[0])?;
        let int = |row: &u32| {
            if let Datum::Int(int) = self.key.datum(0, *row as usize) {
                Some((int, int))
            } else {
                None
            }
        };
        let range = crate::codes::union(self.rows.iter().filter_map(int))
            .filter(|_| key.compares_as_stored(0));
        let (Some((min, max)), Shape::Int { base, .. }) = (range, first.shape()) else {
            return (0..partition.rows).try_for_each(compare);
        };
        let (wanted, bounds) =
            (min.saturating_sub(base)..=max.saturating_sub(base), first.block_bounds()?);
        let first = first.open()?;
        for (block, rows) in blocks(0..partition.rows).enumerate() {
            checkpoint()?;
            if bounds.get(block).is_some_and(|&(low, high)| {
                i128::from(high) < *wanted.start() || *wanted.end() < low.into()
            }) {
                continue;
            }
            first.fetch(rows.clone())?;
            let ColumnData::Int { codes, .. } = first.data() else { continue };
            with_codes!(codes, |codes| rows
                .filter(|row| wanted.contains(&codes[*row].widen()))
                .try_for_each(&mut compare))?;
        }
        Ok(())
    }

    /// The rows that a B-tree names for the sought values, if there is one that pays.
    fn looked_up(
        &self,
        table: &TableDefinition,
        partition: &Partition,
        columns: &[usize],
    ) -> Result<Option<Vec<u32>>> {
        let place = |column: &usize| {
            columns
                .iter()
                .position(|own| own == column)
                .filter(|place| self.key.compares_as_stored(*place))
        };
        let usable = |index: &crate::Index| {
            index.definition().columns.iter().map_while(place).collect::<Vec<_>>()
        };
        let trees = partition
            .indexes
            .iter()
            .enumerate()
            .filter(|(_, index)| index.is_tree() && index.covered_rows() > 0);
        // A key's tree finds the fewest rows, if all of its columns are given.
        let rank = |(number, index): &(usize, &crate::Index)| {
            (
                *number < table.keys.len()
                    && usable(index).len() == index.definition().columns.len(),
                usable(index).len(),
            )
        };
        let Some((_, index)) =
            trees.max_by_key(rank).filter(|(_, index)| !usable(index).is_empty())
        else {
            return Ok(None);
        };
        let places = usable(index);
        let prefix =
            |row: &u32| places.iter().map(|place| self.key.datum(*place, *row as usize)).collect();
        index.candidates(partition, self.rows.iter().map(prefix))
    }
}

impl StoredTable {
    /// For each row of `probes`, which has just `columns`, a row of this table with equal values.
    pub fn find_rows(
        &self,
        columns: &[usize],
        probes: &StoredTable,
        options: &ChangeOptions,
    ) -> Result<Vec<Option<RowId>>> {
        self.check_types(columns.iter().copied(), probes)?;
        let (probes, table) = (probes.dense()?, self.definition());
        let key = Key::new(
            table,
            columns,
            (0..columns.len()).map(|at| probes.sole()?.column(at)),
            options,
        )?;
        let (mut firsts, mut found) =
            (vec![None; probes.row_count()], vec![None; probes.row_count()]);
        let sought =
            Sought::new(&key, 0..probes.row_count(), |row, first| firsts[row] = Some(first))?;
        for (number, partition) in
            self.partitions().iter().enumerate().filter(|_| !sought.rows.is_empty())
        {
            sought.find_in(table, partition, columns, options, |row, probe| {
                found[probe].get_or_insert(row_id(number, row));
                Ok(())
            })?;
        }
        Ok(firsts.into_iter().map(|first| found[first?]).collect())
    }

    /// These rows in this order, as a table without constraints.
    pub fn take(&self, rows: &[RowId], columns: &[usize]) -> Result<Self> {
        rows.iter().try_for_each(|id| self.check_id(*id))?;
        let fields: Vec<Field> = columns.iter().map(|&at| self.fields()[at].clone()).collect();
        let take_from = |opened: Vec<StoredColumn>| {
            rewrite::rebuild(
                opened[0].data_type(),
                rows.len(),
                Fit::Tight,
                parallel::threads(),
                &|part, out| {
                    for (partition, row) in rows[part].iter().map(|id| place_of(*id)) {
                        out.push(opened[partition].get(row)?);
                    }
                    Ok(())
                },
            )
        };
        let take = |&index: &usize| {
            let partitions = self.partitions().iter();
            let apart: Option<Vec<_>> =
                partitions.clone().map(|own| own.columns[index].pieces()).collect();
            let Some(apart) = apart else {
                return take_from(
                    partitions.map(|own| own.column(index)?.open()).collect::<Result<_>>()?,
                );
            };
            let piece = |at: usize| {
                take_from(apart.iter().map(|own| own[at].open()).collect::<Result<_>>()?)
                    .map(std::sync::Arc::new)
            };
            let pieces = (0..apart[0].len()).map(piece).collect::<Result<Vec<_>>>()?;
            super::shreds::assemble(self.fields()[index].data_type, &pieces)
        };
        let columns = columns.iter().map(take).collect::<Result<Vec<_>>>()?;
        Ok(Self::from_columns(self.name(), &fields, rows.len(), columns))
    }

    /// As `take`, for all columns, and for rows that are counted from 0 in the table's order.
    pub(super) fn rows_at(&self, places: &[usize]) -> Result<Self> {
        let ids = self.row_ids()?;
        let columns: Vec<_> = (0..self.fields().len()).collect();
        self.take(&places.iter().map(|place| ids[*place]).collect::<Vec<_>>(), &columns)
    }

    /// The ids of all rows, in order.
    pub fn row_ids(&self) -> Result<Vec<RowId>> {
        let mut ids = Vec::with_capacity(self.row_count());
        for (number, partition) in self.partitions().iter().enumerate() {
            let marks = partition.marks(0..partition.rows)?;
            let live =
                (0..partition.rows).filter(|row| marks.as_ref().is_none_or(|marks| !marks[*row]));
            ids.extend(live.map(|row| row_id(number, row)));
        }
        Ok(ids)
    }
}
