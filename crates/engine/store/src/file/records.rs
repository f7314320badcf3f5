//! The records of tables.

use std::sync::Arc;

use fuselane_types::{ColumnDefinition, Object, Result, TableDefinition};

use super::codec::{Decoder, Encoder};
use super::column::FileColumn;
use super::definitions::{
    decode_check, decode_data_type, decode_definition, decode_index, decode_key, encode_definition,
};
use crate::table::ColumnSlot;
use crate::{Index, MAX_ROWS, StoredTable};

/// Writes the start of a table's record. The columns' records follow it, and then the indexes'.
pub(super) fn encode_table_start(table: &StoredTable, out: &mut Encoder) {
    encode_definition(table.definition(), out);
    out.count(table.row_count());
}

pub(super) fn decode_table(input: &mut Decoder<'_>, version: u32) -> Result<StoredTable> {
    let definition =
        if version == 1 { format_1_definition(input) } else { decode_definition(input) }?;
    let rows = input.count()?;
    input.require(rows <= MAX_ROWS, "a table with too many rows")?;
    let column = |index| {
        Ok(ColumnSlot::InFile(Arc::new(FileColumn::decode(input, &definition, index, rows)?)))
    };
    let columns = (0..definition.columns.len()).map(column).collect::<Result<_>>()?;
    let open = |index: Index| index.open(input, &definition.name, rows);
    let indexes = Index::unbuilt(&definition).into_iter().map(open).collect::<Result<_>>()?;
    Ok(StoredTable::assemble(Arc::new(definition), rows, columns, Vec::new(), indexes))
}

fn format_1_definition(input: &mut Decoder<'_>) -> Result<TableDefinition> {
    let definition = TableDefinition {
        name: input.text()?.as_str().into(),
        columns: input.list(|input| {
            let column = ColumnDefinition::new(input.text()?, decode_data_type(input)?);
            let (collation, not_null) = (input.optional_text()?, input.flag()?);
            Ok(ColumnDefinition { collation, not_null, default: input.optional_text()?, ..column })
        })?,
        keys: input.list(decode_key)?,
        checks: input.list(decode_check)?,
        indexes: input.list(decode_index)?,
        ..TableDefinition::default()
    };
    definition.validate().map_err(|error| input.file.damaged(error))?;
    Ok(definition)
}

pub(super) fn format_1_view(input: &mut Decoder<'_>) -> Result<Object> {
    Ok(Object::view(input.text()?.as_str().into(), input.list(Decoder::text)?, input.text()?))
}
