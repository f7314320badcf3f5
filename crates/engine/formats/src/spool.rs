//! Bytes that wait: a pipe's, a compressed file's, or rows that came before their turn.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, OnceLock};

use fuselane_resources::{Memory, Reservation, Share, lock};

const SPOOL_MEMORY_BYTES: usize = 64 << 20;

/// Holds blocks of bytes: the first in memory, if the statement has some to spare, and the rest in a
/// temporary file without a name.
pub struct Spool {
    folder: PathBuf,
    file: OnceLock<io::Result<File>>,
    memory: Memory,
    /// The bytes of the blocks in memory, and the most that those have been.
    in_memory: Mutex<(usize, Reservation)>,
    file_bytes: AtomicU64,
}

pub enum Block {
    Memory(Vec<u8>),
    Disk { offset: u64, len: usize },
}

impl Spool {
    pub fn new(folder: PathBuf) -> Arc<Self> {
        let (file, in_memory, file_bytes) = Default::default();
        Arc::new(Self { folder, file, memory: Share::current().memory(), in_memory, file_bytes })
    }

    fn file(&self) -> io::Result<&File> {
        let file = self.file.get_or_init(|| tempfile::tempfile_in(&self.folder));
        file.as_ref().map_err(|error| io::Error::new(error.kind(), error.to_string()))
    }

    fn has_room_for(&self, bytes: usize) -> bool {
        let (used, held) = &mut *lock(&self.in_memory);
        let has_room = *used + bytes <= held.bytes()
            || held.bytes() < SPOOL_MEMORY_BYTES && held.grow_if_spare(bytes, &self.memory);
        *used += if has_room { bytes } else { 0 };
        has_room
    }

    pub fn put(&self, mut bytes: Vec<u8>) -> io::Result<Block> {
        let len = bytes.len();
        if self.has_room_for(len) {
            bytes.shrink_to_fit();
            return Ok(Block::Memory(bytes));
        }
        let offset = self.file_bytes.fetch_add(len as u64, Ordering::Relaxed);
        self.file().and_then(|file| file.write_all_at(&bytes, offset)).map_err(|error| {
            io::Error::other(format!("a temporary file in {}: {error}", self.folder.display()))
        })?;
        Ok(Block::Disk { offset, len })
    }

    pub fn take(&self, block: Block) -> io::Result<Vec<u8>> {
        match block {
            Block::Memory(bytes) => {
                lock(&self.in_memory).0 -= bytes.len();
                Ok(bytes)
            }
            Block::Disk { len, .. } => {
                let mut bytes = vec![0; len];
                self.copy_from(&block, 0, &mut bytes).map(|()| bytes)
            }
        }
    }

    pub fn copy_from(&self, block: &Block, at: usize, out: &mut [u8]) -> io::Result<()> {
        match block {
            Block::Memory(bytes) => out.copy_from_slice(&bytes[at..at + out.len()]),
            Block::Disk { offset, .. } => self.file()?.read_exact_at(out, offset + at as u64)?,
        }
        Ok(())
    }
}

/// An empty or relative `TMPDIR` would mean the current folder.
pub fn temporary_folder() -> PathBuf {
    Some(std::env::temp_dir()).filter(|folder| folder.is_absolute()).unwrap_or("/tmp".into())
}
