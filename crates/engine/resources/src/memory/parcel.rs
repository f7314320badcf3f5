//! Bytes that an operator has set aside. They stay in memory until some statement needs the room.

use std::ops::Range;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, PoisonError, RwLock, Weak};

use fuselane_types::{Error, Result};

use super::{Buffer, Memory};
use crate::disk::Extent;
use crate::lock;

#[derive(Clone)]
pub struct Parcel(Arc<Contents>);

struct Contents {
    memory: Memory,
    len: usize,
    place: RwLock<Place>,
}

enum Place {
    Memory(Parked),
    Disk(Extent),
}

/// A buffer that counts as memory which can be had back at any time.
struct Parked(Buffer);

impl Parked {
    fn new(buffer: Buffer) -> Self {
        buffer.memory.statement.account.parcels.bytes.fetch_add(buffer.pages.size(), Relaxed);
        Self(buffer)
    }
}

impl Drop for Parked {
    fn drop(&mut self) {
        self.0.memory.statement.account.parcels.bytes.fetch_sub(self.0.pages.size(), Relaxed);
    }
}

/// A statement's parcels that are in memory.
#[derive(Default)]
pub(crate) struct Parcels {
    bytes: AtomicUsize,
    /// The latest is last.
    list: Mutex<Vec<Weak<Contents>>>,
}

impl Parcels {
    #[inline]
    pub fn bytes(&self) -> usize {
        self.bytes.load(Relaxed)
    }

    /// Moves the latest to the disk, since parcels tend to be read in the order of their making.
    /// Returns whether there may now be more room than at the call.
    pub fn evict_one(&self) -> Result<bool> {
        let before = self.bytes();
        let mut list = lock(&self.list);
        let Some(contents) = std::iter::from_fn(|| list.pop()).find_map(|weak| weak.upgrade())
        else {
            return Ok(self.bytes() < before);
        };
        let mut place = contents.place.write().unwrap_or_else(PoisonError::into_inner);
        if let Place::Memory(Parked(buffer)) = &*place {
            *place = Place::Disk(contents.memory.write(&buffer.as_slice()[..contents.len])?);
        }
        Ok(true)
    }
}

impl Memory {
    /// Sets a copy of the bytes aside. Each call may be one write, so it should take megabytes.
    pub fn park(&self, bytes: &[u8]) -> Result<Parcel> {
        let place = if self.has_room_to_park(bytes.len()) {
            let mut buffer = self.reuse_or_map(bytes.len(), "rows that are set aside")?.0;
            buffer.as_mut_slice()[..bytes.len()].copy_from_slice(bytes);
            Place::Memory(Parked::new(buffer))
        } else {
            Place::Disk(self.write(bytes)?)
        };
        let is_in_memory = matches!(place, Place::Memory(_));
        let contents = Contents { memory: self.clone(), len: bytes.len(), place: place.into() };
        let contents = Arc::new(contents);
        if is_in_memory && self.can_spill() {
            lock(&self.statement.account.parcels.list).push(Arc::downgrade(&contents));
        }
        Ok(Parcel(contents))
    }

    fn write(&self, bytes: &[u8]) -> Result<Extent> {
        let extent = self.disk()?.write(bytes)?;
        self.statement.cancellation.progress().add_spilled(bytes.len());
        Ok(extent)
    }
}

impl Parcel {
    #[expect(clippy::len_without_is_empty, reason = "nobody parks nothing")]
    pub fn len(&self) -> usize {
        self.0.len
    }

    pub fn read(&self, offset: usize, target: &mut [u8]) -> Result<()> {
        if offset + target.len() > self.0.len {
            return Err(Error::internal("a read goes past the end of a parcel"));
        }
        match &*self.0.place.read().unwrap_or_else(PoisonError::into_inner) {
            Place::Memory(Parked(buffer)) => {
                target.copy_from_slice(&buffer.as_slice()[offset..][..target.len()]);
                Ok(())
            }
            Place::Disk(extent) => {
                let disk = self.0.memory.disk()?;
                extent.read(offset, target).map_err(|error| disk.failure(error))
            }
        }
    }

    /// Says that these bytes will be read soon, so that the disk can fetch them meanwhile.
    pub fn announce(&self, bytes: Range<usize>) {
        if let Place::Disk(extent) = &*self.0.place.read().unwrap_or_else(PoisonError::into_inner) {
            extent.announce(bytes);
        }
    }
}
