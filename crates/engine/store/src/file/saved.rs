//! Immutable values that are written once and read on first use, and the commit that writes them.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use fuselane_types::{Error, Result};

use super::codec::{Decoder, Encoder};
use super::disk::{DatabaseFile, Extent};
use super::place::{LEAST_EXTENT, Origin, Place};

/// A value that points to nothing else in the file.
pub(crate) trait Record: Sized {
    fn encode(&self, out: &mut Encoder);
    fn decode(input: &mut Decoder<'_>) -> Result<Self>;
}

/// The extent of a record, which is set once that is durable.
pub(crate) type Kept = Arc<OnceLock<Arc<Extent>>>;

/// It has its value, its extent or both.
pub(crate) struct Saved<T> {
    value: OnceLock<T>,
    kept: Kept,
    /// If it came from a file.
    origin: Option<Origin>,
}

/// What a commit that is under way has written.
pub(crate) struct Pending {
    file: Arc<DatabaseFile>,
    /// Extents from here on are written again nearer the start, if there is room.
    moved_from: Option<u64>,
    /// By the address of what they stand for, which each entry keeps alive.
    written: HashMap<usize, (Kept, Arc<Extent>)>,
    copies: HashMap<(usize, u64), Arc<Extent>>,
    copies_named: usize,
}

impl Pending {
    pub fn new(file: &Arc<DatabaseFile>, moved_from: Option<u64>) -> Self {
        let (written, copies) = Default::default();
        Self { file: Arc::clone(file), moved_from, written, copies, copies_named: 0 }
    }

    /// Says that the commit has succeeded, so that later ones write none of this again.
    pub(super) fn confirm(self) {
        for (kept, extent) in self.written.into_values() {
            kept.get_or_init(|| extent);
        }
    }

    /// The extent, or a copy if it is another file's or is to be moved.
    pub(super) fn carry(&mut self, extent: &Arc<Extent>) -> Result<Arc<Extent>> {
        let key = (Arc::as_ptr(&extent.file).addr(), extent.offset());
        if !self.copies.contains_key(&key) {
            let is_late = self.moved_from.is_some_and(|from| extent.offset() >= from);
            if Arc::ptr_eq(&extent.file, &self.file) && !(is_late && extent.has_room_before()) {
                return Ok(Arc::clone(extent));
            }
            let bytes = extent.read("a part of a table")?;
            let copy =
                self.file.store_all(&[(&bytes, extent.pointer.checksum)], extent.is_aligned())?;
            self.copies.extend(copy.into_iter().map(|copy| (key, copy)));
        }
        self.copies_named += 1;
        Ok(Arc::clone(&self.copies[&key]))
    }

    /// Points to a record that points to other extents, and writes it unless the file has it.
    pub fn save_nested(
        &mut self,
        kept: &Kept,
        out: &mut Encoder,
        encode: impl FnOnce(&mut Encoder, &mut Self) -> Result<()>,
    ) -> Result<()> {
        let is_ours = |extent: &&Arc<Extent>| Arc::ptr_eq(&extent.file, &self.file);
        if let Some(extent) = kept.get().filter(is_ours).filter(|_| self.moved_from.is_none()) {
            out.extent(extent);
            return Ok(());
        }
        let (mut record, copies_named) = (Encoder::default(), self.copies_named);
        encode(&mut record, self)?;
        let extent = self.file.store(&record.bytes)?;
        out.extent(&extent);
        // The record can serve again only if its owner holds all that it points to.
        if self.copies_named == copies_named {
            self.written.insert(Arc::as_ptr(kept).addr(), (Arc::clone(kept), extent));
        }
        out.extents.append(&mut record.extents);
        Ok(())
    }
}

impl<T: Record> Saved<T> {
    pub fn new(value: T) -> Self {
        Self { value: value.into(), kept: Kept::default(), origin: None }
    }

    pub fn in_extent(extent: Arc<Extent>, origin: &Origin) -> Self {
        Self { value: OnceLock::new(), kept: Arc::new(extent.into()), origin: Some(origin.clone()) }
    }

    /// Writes the value at once, and does not keep it in memory.
    pub fn written(value: T, origin: &Origin) -> Result<Self> {
        let mut record = Encoder::default();
        value.encode(&mut record);
        Ok(Self::in_extent(origin.file.store(&record.bytes)?, origin))
    }

    /// Reads what `save` wrote.
    pub fn open(input: &mut Decoder<'_>, origin: &Origin) -> Result<Self> {
        Ok(match Place::open(input)? {
            Place::Extent(extent) => Self::in_extent(extent, origin),
            Place::Inline(bytes) => {
                Self { origin: Some(origin.clone()), ..Self::new(decode(&bytes, origin)?) }
            }
        })
    }

    pub fn get(&self) -> Result<&T> {
        if let Some(value) = self.value.get() {
            return Ok(value);
        }
        let (extent, origin) = self.kept.get().zip(self.origin.as_ref()).ok_or_else(broken)?;
        let value = decode(&extent.read(origin.label())?, origin)?;
        Ok(self.value.get_or_init(|| value))
    }

    /// For what only the value's owner can check.
    pub fn require(&self, holds: bool) -> Result<()> {
        let mismatch = |origin: &Origin| origin.damaged("does not match its table");
        if holds { Ok(()) } else { Err(self.origin.as_ref().map_or_else(broken, mismatch)) }
    }

    /// Writes the value unless the file has it, and puts its place in `out`.
    pub fn save(&self, out: &mut Encoder, pending: &mut Pending) -> Result<()> {
        let key = Arc::as_ptr(&self.kept).addr();
        if let Some(extent) = self.kept.get() {
            return Place::Extent(Arc::clone(extent)).save(out, pending);
        } else if !pending.written.contains_key(&key) {
            let mut record = Encoder::default();
            self.get()?.encode(&mut record);
            if record.bytes.len() < LEAST_EXTENT {
                return Place::Inline(record.bytes.into()).save(out, pending);
            }
            let extent = pending.file.store(&record.bytes)?;
            pending.written.insert(key, (Arc::clone(&self.kept), extent));
        }
        out.flag(true);
        out.extent(&pending.written[&key].1);
        Ok(())
    }
}

fn broken() -> Error {
    Error::internal("a part of a table in memory is broken")
}

fn decode<T: Record>(bytes: &[u8], origin: &Origin) -> Result<T> {
    let mut input = Decoder::new(bytes, &origin.file, 0);
    let value = T::decode(&mut input).and_then(|value| input.finish().map(|_| value));
    value.map_err(|error| match error.kind() {
        fuselane_types::ErrorKind::Io => origin.damaged("is malformed"),
        _ => error,
    })
}
