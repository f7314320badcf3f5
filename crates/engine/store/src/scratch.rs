//! Where the tables of a database in memory go when they outgrow the memory limit.
//!
//! Such a table gets a temporary file of its own, with pages like those of a database's file. Nothing
//! is ever committed there, and the file ends with the last snapshot that has the table.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use fuselane_resources::{LastingFile, Share};
use fuselane_types::Result;

use crate::file::{DatabaseFile, Device};
use crate::partition::{ColumnSlot, Partition};
use crate::{Catalog, StoredTable};

/// The tables of a database in memory may take the limit over this.
const LIMIT_PER_RESIDENT: usize = 3;
/// A table is worth a file from that share over this.
const RESIDENT_PER_TABLE: usize = 16;
/// Whatever the limit, a smaller one is not.
pub(crate) const LEAST_TABLE_BYTES: usize = 1 << 20;

struct Scratch(LastingFile);

impl Device for Scratch {
    fn write(&self, file: &File, bytes: &[u8], offset: u64) -> io::Result<()> {
        let accounted = self.0.account_for(offset, bytes.len());
        accounted.map_err(|error| io::Error::other(error.message().to_owned()))?;
        file.write_all_at(bytes, offset)
    }

    fn is_durable(&self) -> bool {
        false
    }
}

pub(crate) fn create() -> Result<Arc<DatabaseFile>> {
    let (file, account) = Share::current().memory().lasting_file()?;
    let folder = account.folder().to_owned();
    DatabaseFile::of(file, &folder, true, Arc::new(Scratch(account))).map(Arc::new)
}

/// What tables may take before they go to a file. None if this statement has no disk.
pub(crate) fn resident_bytes() -> Option<usize> {
    let memory = Share::current().memory();
    memory.can_spill().then(|| (memory.limit() / LIMIT_PER_RESIDENT).max(LEAST_TABLE_BYTES))
}

fn bytes_in_memory(table: &StoredTable) -> usize {
    let of_partition = |partition: &Partition| {
        let of_column = |slot: &ColumnSlot| match slot {
            ColumnSlot::Ready(column) if column.file().is_none() => column.byte_size(),
            _ => 0,
        };
        partition.columns.iter().map(of_column).sum::<usize>()
    };
    table.partitions().iter().map(of_partition).sum()
}

/// The file that a changed table of this catalog belongs in, if it belongs in one.
pub(crate) fn file_for(
    table: &StoredTable,
    catalog: &Catalog,
) -> Result<Option<Arc<DatabaseFile>>> {
    let mut files = table.partitions().iter().filter_map(Partition::writable_file);
    if let Some(file) = files.find(|file| !file.device.is_durable()) {
        return Ok(Some(Arc::clone(file)));
    }
    let is_over = |most: usize| {
        bytes_in_memory(table) >= (most / RESIDENT_PER_TABLE).max(LEAST_TABLE_BYTES)
            && catalog.tables().map(bytes_in_memory).sum::<usize>() > most
    };
    resident_bytes().is_some_and(is_over).then(create).transpose()
}
