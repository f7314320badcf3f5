//! Reading the last commit, and making the next one atomic and durable.
//!
//! A commit writes to free space, syncs, writes the first header and syncs again. It then copies
//! that header to the second slot, so that damage to one header never loses a commit silently.

use std::collections::HashMap;
use std::sync::Arc;

use fuselane_types::{CatalogName, Error, Result};

use super::array::Segment;
use super::codec::{Decoder, Encoder};
use super::column::ColumnRecord;
use super::definitions::{decode_objects, encode_objects};
use super::disk::{DatabaseFile, Extent};
use super::header::{FORMAT_VERSION, Header, Slot};
use super::records;
use super::saved::Pending;
use crate::parallel::checkpoint;
use crate::table::ColumnSlot;
use crate::{Catalog, StoredColumn, StoredTable};

#[derive(Clone)]
struct SavedTable {
    table: StoredTable,
    record: Arc<Extent>,
    _segments: Arc<[Arc<Extent>]>,
}

/// A commit. It holds every extent that its header leads to.
#[derive(Default)]
struct Commit {
    header: Header,
    tables: HashMap<CatalogName, SavedTable>,
    _catalog: Option<Arc<Extent>>,
}

/// Columns, each with the segments that were just written for its arrays.
type Written = Vec<(Arc<StoredColumn>, Vec<Arc<[Segment]>>)>;

pub(crate) struct Committer {
    file: Arc<DatabaseFile>,
    last: Commit,
    /// The only slot known to have the last header, after opening or after a failure.
    sole_good_slot: Option<Slot>,
    /// A commit that failed and could not be withdrawn. Either it or `last` is what counts.
    in_doubt: Option<Commit>,
}

impl Committer {
    /// Reads the definitions and statistics, and no rows. An empty file is a new database.
    pub fn open(file: Arc<DatabaseFile>) -> Result<(Self, Catalog)> {
        let length = file.length()?;
        let (header, slot) = match length {
            0 => (initialize(&file)?, Slot::First),
            _ => Header::read(&file, length)?,
        };
        let mut catalog = Catalog::default();
        let mut last = Commit { header, ..Commit::default() };
        if header.generation > 0 {
            let extent = file.claim(header.catalog, length)?;
            let bytes = extent.read("its catalog")?;
            let mut input = Decoder::new(&bytes, &file, length);
            for record in input.list(Decoder::extent)? {
                let saved = read_table(record, length, header.version)?;
                catalog.create_table(saved.table.clone()).map_err(|error| file.damaged(error))?;
                last.tables.insert(saved.table.definition().name.clone(), saved);
            }
            if header.version == 1 {
                for view in input.list(records::format_1_view)? {
                    catalog.create_object(view).map_err(|error| file.damaged(error))?;
                }
            } else {
                decode_objects(&mut input, &mut catalog)?;
            }
            input.finish()?;
            last._catalog = Some(extent);
        }
        Ok((Self { file, last, sole_good_slot: Some(slot), in_doubt: None }, catalog))
    }

    pub fn commit(&mut self, catalog: &Catalog) -> Result<()> {
        if self.in_doubt.is_some() {
            let reason = "an earlier write failed; close the database and open it again";
            return Err(self.file.error("write", reason));
        }
        if let Some(slot) = self.sole_good_slot {
            self.file.sync()?;
            self.last.header.write(&self.file, slot.other())?;
            self.file.sync()?;
        }
        // A sync that fails may lose the second header, whose write was still under way.
        self.sole_good_slot = Some(Slot::First);
        let mut written = Written::new();
        let mut pending = Pending::new(&self.file);
        let next = self.write_records(catalog, &mut written, &mut pending)?;
        self.file.sync()?;
        checkpoint()?;
        if let Err(error) = self.publish(next.header) {
            return Err(self.withdraw(next, error));
        }
        if next.header.write(&self.file, Slot::Second).is_ok() {
            self.sole_good_slot = None;
        }
        self.last = next;
        pending.confirm();
        for (column, arrays) in written {
            for (buffer, segments) in column.buffers().into_iter().zip(arrays) {
                buffer.set_saved(segments);
            }
        }
        Ok(())
    }

    /// Shortens the file if its end is free.
    pub fn trim(&self) {
        self.file.trim();
    }

    fn publish(&self, header: Header) -> Result<()> {
        header.write(&self.file, Slot::First)?;
        self.file.sync()
    }

    /// Puts the last header back after an error, since the new one may have reached the disk.
    fn withdraw(&mut self, failed: Commit, error: Error) -> Error {
        if self.publish(self.last.header).is_ok() {
            return error;
        }
        self.in_doubt = Some(failed);
        let advice = "open the database again to see whether this transaction was committed";
        Error::new(error.kind(), format!("{error}; {advice}"))
    }

    fn write_records(
        &self,
        catalog: &Catalog,
        written: &mut Written,
        pending: &mut Pending,
    ) -> Result<Commit> {
        let mut out = Encoder::default();
        let mut tables = HashMap::new();
        // The first commit to an older file writes every table's record again, but no rows.
        let is_current = self.last.header.version == FORMAT_VERSION;
        out.count(catalog.tables().count());
        for table in catalog.tables() {
            let name = &table.definition().name;
            let saved = match self.last.tables.get(name) {
                Some(saved) if is_current && saved.table.is_same(table) => saved.clone(),
                _ => self.write_table(table, written, pending)?,
            };
            out.extent(&saved.record);
            tables.insert(name.clone(), saved);
        }
        encode_objects(catalog, &mut out);
        let extent = self.file.store(&out.bytes)?;
        let generation = self.last.header.generation.checked_add(1);
        let generation = generation.ok_or_else(|| self.file.damaged("its header is impossible"))?;
        let header = Header { version: FORMAT_VERSION, generation, catalog: extent.pointer };
        Ok(Commit { header, tables, _catalog: Some(extent) })
    }

    fn write_table(
        &self,
        table: &StoredTable,
        written: &mut Written,
        pending: &mut Pending,
    ) -> Result<SavedTable> {
        let mut out = Encoder::default();
        records::encode_table_start(table, &mut out);
        for slot in &table.0.columns {
            match slot {
                ColumnSlot::InFile(column) if Arc::ptr_eq(&column.file, &self.file) => {
                    column.record.encode(&mut out);
                }
                _ => {
                    let column = slot.get()?;
                    let record = ColumnRecord::save(&self.file, column)?;
                    record.encode(&mut out);
                    written.push((Arc::clone(column), record.segments().collect()));
                }
            }
        }
        table.indexes().iter().try_for_each(|index| index.save(&mut out, pending))?;
        let record = self.file.store(&out.bytes)?;
        Ok(SavedTable { table: table.clone(), record, _segments: out.extents.into() })
    }
}

/// Gives an empty file its first header, or else leaves it empty.
fn initialize(file: &DatabaseFile) -> Result<Header> {
    let header = Header::default();
    if file.writable {
        let written = header.write(file, Slot::First).and_then(|()| file.sync());
        written.inspect_err(|_| drop(file.device.truncate(&file.file, 0)))?;
        file.sync_directory();
    }
    Ok(header)
}

fn read_table(record: Arc<Extent>, file_length: u64, version: u32) -> Result<SavedTable> {
    let bytes = record.read("the record of a table")?;
    let mut input = Decoder::new(&bytes, &record.file, file_length);
    let table = records::decode_table(&mut input, version)?;
    let segments = input.finish()?.into();
    Ok(SavedTable { table, record, _segments: segments })
}
