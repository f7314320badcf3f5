//! The records of tables.

use std::sync::Arc;

use fuselane_types::nested::{is_shredded, piece_types};
use fuselane_types::{Result, TableDefinition};

use super::codec::{Decoder, Encoder};
use super::definitions::{decode_definition, encode_definition};
use super::saved::Pending;
use crate::partition::{ColumnSlot, DELETED, Partition};
use crate::{Column, Index, MAX_ROWS, StoredTable};

/// The table must have been settled in the file.
pub(crate) fn save_table(
    table: &StoredTable,
    out: &mut Encoder,
    pending: &mut Pending,
) -> Result<()> {
    encode_definition(table.definition(), out);
    out.count(table.partitions().len());
    for partition in table.partitions() {
        out.count(partition.rows);
        out.count(partition.deleted_rows);
        partition.deleted.iter().try_for_each(|deleted| deleted.save(out, pending))?;
        for slot in &partition.columns {
            if is_shredded(slot.data_type()) {
                out.flag(slot.pieces().is_some());
            }
            match slot.pieces() {
                Some(pieces) => pieces.iter().try_for_each(|piece| piece.save(out, pending))?,
                None => slot.get()?.save(out, pending)?,
            }
        }
        partition.indexes.iter().try_for_each(|index| index.save(out, pending))?;
    }
    Ok(())
}

pub(crate) fn open_table(input: &mut Decoder<'_>) -> Result<StoredTable> {
    let definition = decode_definition(input)?;
    let partitions = input.list(|input| open_partition(input, &definition))?;
    input.require(!partitions.is_empty(), "a table without partitions")?;
    Ok(StoredTable::assemble(Arc::new(definition), partitions))
}

fn open_partition(input: &mut Decoder<'_>, table: &TableDefinition) -> Result<Partition> {
    let (rows, deleted_rows) = (input.count()?, input.count()?);
    input.require([deleted_rows, rows, MAX_ROWS].is_sorted(), "a table with too many rows")?;
    let column = |input: &mut Decoder<'_>, name: &str, data_type| {
        let origin = super::Origin::new(input.file, "column", name, &table.name);
        Column::open_record(input, &origin, data_type, rows).map(Arc::new)
    };
    let deleted = (deleted_rows > 0).then(|| column(input, DELETED.0, DELETED.1)).transpose()?;
    let columns = table.columns.iter().map(|own| {
        if !is_shredded(own.data_type) || !input.flag()? {
            return column(input, &own.name, own.data_type).map(Into::into);
        }
        let pieces =
            piece_types(own.data_type)?.into_iter().map(|piece| column(input, &own.name, piece));
        Ok(ColumnSlot::of_pieces(own.data_type, pieces.collect::<Result<_>>()?))
    });
    let columns = columns.collect::<Result<_>>()?;
    let open = |index: Index| index.open(input, &table.name, rows);
    let indexes = Index::unbuilt(table).into_iter().map(open).collect::<Result<_>>()?;
    Ok(Partition { deleted, deleted_rows, indexes, ..Partition::new(table, rows, columns) })
}
