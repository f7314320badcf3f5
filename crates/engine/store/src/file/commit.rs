//! Reading the last commit, and making the next one atomic and durable.
//!
//! A commit writes to free space, syncs, writes the first header and syncs again. It then copies
//! that header to the second slot, so that damage to one header never loses a commit silently.

use std::collections::HashMap;
use std::sync::Arc;

use fuselane_types::{CatalogName, Error, Result};

use super::codec::{Decoder, Encoder};
use super::definitions::{decode_objects, encode_objects};
use super::disk::{DatabaseFile, Extent};
use super::header::{FORMAT_VERSION, Header, Slot};
use super::saved::Pending;
use super::{format1, records};
use crate::{Catalog, StoredTable};

#[derive(Clone)]
struct SavedTable {
    table: StoredTable,
    record: Arc<Extent>,
    _parts: Arc<[Arc<Extent>]>,
}

/// A commit. It holds every extent that its header leads to.
#[derive(Default)]
struct Commit {
    header: Header,
    tables: HashMap<CatalogName, SavedTable>,
    _catalog: Option<Arc<Extent>>,
}

impl Commit {
    /// Reads the definitions and statistics, and no rows.
    fn read(file: &Arc<DatabaseFile>, header: Header) -> Result<(Self, Catalog)> {
        let (mut commit, mut catalog) = (Self { header, ..Self::default() }, Catalog::default());
        if header.generation == 0 {
            return Ok((commit, catalog));
        }
        let (length, is_old) = (file.length()?, header.version == 1);
        let bytes =
            commit._catalog.insert(file.claim(header.catalog, length)?).read("its catalog")?;
        let mut input = Decoder::new(&bytes, file, length);
        for record in input.list(Decoder::extent)? {
            let bytes = record.read("the record of a table")?;
            let mut input = Decoder::new(&bytes, file, length);
            let table = if is_old {
                format1::open_table(&mut input)
            } else {
                records::open_table(&mut input)
            }?;
            catalog.create_table(table.clone()).map_err(|error| file.damaged(error))?;
            let name = table.definition().name.clone();
            commit
                .tables
                .insert(name, SavedTable { table, record, _parts: input.finish()?.into() });
        }
        if is_old {
            format1::decode_views(&mut input, &mut catalog)
        } else {
            decode_objects(&mut input, &mut catalog)
        }?;
        input.finish().map(|_| (commit, catalog))
    }
}

pub(crate) struct Committer {
    file: Arc<DatabaseFile>,
    last: Commit,
    /// A commit that failed and could not be withdrawn. Either it or `last` is what counts.
    in_doubt: Option<Commit>,
}

impl Committer {
    /// An empty file is a new database.
    pub fn open(file: Arc<DatabaseFile>) -> Result<(Self, Catalog)> {
        let (header, slot) = match file.length()? {
            0 => (initialize(&file)?, Slot::First),
            length => Header::read(&file, length)?,
        };
        file.distrust_headers(header, slot);
        let (last, catalog) = Commit::read(&file, header)?;
        Ok((Self { file, last, in_doubt: None }, catalog))
    }

    /// The catalog's tables must have been settled in the file.
    pub fn commit(&mut self, catalog: &Catalog) -> Result<()> {
        self.write(catalog, None).map(Pending::confirm)
    }

    /// As `commit`, but the tables do not come to depend on this file.
    pub fn copy(&mut self, catalog: &Catalog) -> Result<()> {
        self.write(catalog, None).map(drop)
    }

    /// Commits the catalog again, with what lies near the file's end moved into gaps before it.
    /// Gives the catalog that is made of the moved parts.
    pub fn pack(&mut self, catalog: &Catalog) -> Result<Catalog> {
        self.write(catalog, Some(self.file.space_bounds().0))?;
        let (last, catalog) = Commit::read(&self.file, self.last.header)?;
        self.last = last;
        Ok(catalog)
    }

    fn write(&mut self, catalog: &Catalog, moved_from: Option<u64>) -> Result<Pending> {
        if self.in_doubt.is_some() {
            let reason = "an earlier write failed; close the database and open it again";
            return Err(self.file.error("write", reason));
        }
        self.file.repair_headers()?;
        let mut pending = Pending::new(&self.file, moved_from);
        let next = self.write_records(catalog, &mut pending, moved_from.is_none())?;
        let outcome = self.file.sync().and_then(|()| match self.publish(next.header) {
            Ok(()) => Ok(next),
            Err(error) => Err(self.withdraw(next, error)),
        });
        // A sync that fails may lose the second header, whose write was still under way.
        let outcome = outcome.map(|next| self.last = next);
        if self.in_doubt.is_none()
            && (outcome.is_err() || self.last.header.write(&self.file, Slot::Second).is_err())
        {
            self.file.distrust_headers(self.last.header, Slot::First);
        }
        outcome.map(|()| pending)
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
        pending: &mut Pending,
        keeps_records: bool,
    ) -> Result<Commit> {
        let (mut out, mut tables) = (Encoder::default(), HashMap::new());
        let keeps_records = keeps_records && self.last.header.version == FORMAT_VERSION;
        out.count(catalog.tables().count());
        for table in catalog.tables() {
            let name = &table.definition().name;
            let saved = match self.last.tables.get(name) {
                Some(saved) if keeps_records && saved.table.is_same(table) => saved.clone(),
                _ => {
                    let mut out = Encoder::default();
                    records::save_table(table, &mut out, pending)?;
                    let record = self.file.store(&out.bytes)?;
                    SavedTable { table: table.clone(), record, _parts: out.extents.into() }
                }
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
