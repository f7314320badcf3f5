//! The open, locked file, and checksummed stretches of it.

use std::fmt::Display;
use std::fs::{File, OpenOptions, TryLockError};
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use fuselane_resources::lock;
use fuselane_types::process::Process;
use fuselane_types::{Error, ErrorKind, Result};

use super::header::{Header, Slot};
use super::lock::{ExclusiveLock, lock_shared};
use super::space::{DATA_START, LEAST_MAPPED, MAPPED_ALIGNMENT, PAGE, Space};
use crate::parallel::{self, checkpoint};

/// A cancellation is seen between writes of this size.
const WRITE_BYTES: usize = 8 << 20;
const CHECKSUM_TASK_BYTES: usize = 4 << 20;

/// Everything that changes the file, so that tests can make each step fail.
pub(crate) trait Device: Send + Sync {
    fn write(&self, file: &File, bytes: &[u8], offset: u64) -> io::Result<()> {
        file.write_all_at(bytes, offset)
    }

    fn sync(&self, file: &File) -> io::Result<()> {
        file.sync_data()
    }

    fn truncate(&self, file: &File, length: u64) -> io::Result<()> {
        file.set_len(length)
    }

    /// Whether anything is ever committed to it.
    fn is_durable(&self) -> bool {
        true
    }
}

struct RealDevice;

impl Device for RealDevice {}

/// The device and inode, which are the same by whatever path a file is reached.
pub(crate) type FileId = (u64, u64);

pub(crate) struct DatabaseFile {
    pub(super) file: File,
    pub device: Arc<dyn Device>,
    pub path: PathBuf,
    pub id: FileId,
    pub writable: bool,
    exclusive: Option<ExclusiveLock>,
    process: Process,
    space: Mutex<Space>,
    sole_good_header: Mutex<Option<(Header, Slot)>>,
}

fn io_error(path: &Path, action: &str, cause: impl Display) -> Error {
    Error::new(ErrorKind::Io, format!("cannot {action} database \"{}\": {cause}", path.display()))
}

fn open_file(path: &Path, writable: bool) -> io::Result<File> {
    let mut options = OpenOptions::new();
    // Without the flag, opening a named pipe would wait for ever.
    options.read(true).write(writable).create(writable).custom_flags(libc::O_NONBLOCK).open(path)
}

impl DatabaseFile {
    /// Opens the file without locking it. A writer creates a missing one.
    pub fn open(path: &Path, writable: bool) -> Result<Self> {
        let file = open_file(path, writable).map_err(|cause| io_error(path, "open", cause))?;
        Self::of(file, path, writable, Arc::new(RealDevice))
    }

    pub fn of(file: File, path: &Path, writable: bool, device: Arc<dyn Device>) -> Result<Self> {
        let metadata = file.metadata().map_err(|cause| io_error(path, "open", cause))?;
        if !metadata.is_file() {
            return Err(io_error(path, "open", "it is not a regular file"));
        }
        Ok(Self {
            file,
            device,
            path: path.into(),
            id: (metadata.dev(), metadata.ino()),
            writable,
            exclusive: None,
            process: Process::current(),
            space: Mutex::default(),
            sole_good_header: Mutex::default(),
        })
    }

    /// A writer shuts out every other process, and a reader shuts out writers.
    pub fn lock(&mut self) -> Result<()> {
        let open_again = || {
            let file = open_file(&self.path, true)?;
            let metadata = file.metadata()?;
            let is_same = (metadata.dev(), metadata.ino()) == self.id;
            is_same.then_some(file).ok_or_else(|| io::Error::other("it was replaced meanwhile"))
        };
        let outcome = match self.writable {
            true => ExclusiveLock::take(open_again).map(|taken| self.exclusive = Some(taken)),
            false => lock_shared(&self.file),
        };
        let reason = match outcome {
            Ok(()) => return Ok(()),
            Err(TryLockError::Error(cause)) => return Err(self.error("lock", cause)),
            Err(TryLockError::WouldBlock) if self.writable => {
                "it is locked, because another process has it open. A writer needs the file to \
                 itself; any number of processes can share it if all open it read-only"
            }
            Err(TryLockError::WouldBlock) => {
                "it is locked, because another process has it open for writing"
            }
        };
        Err(Error::new(ErrorKind::Transaction, self.error("open", reason).message()))
    }

    /// Fails in a forked child of a writer, which may change any byte that the child would read.
    pub fn check_process(&self) -> Result<()> {
        if self.process.is_current() || !self.writable {
            return Ok(());
        }
        let reason = "the parent of this process opened it for writing; \
                      open it again once the parent has closed it";
        Err(Error::new(ErrorKind::Transaction, self.error("use", reason).message()))
    }

    pub fn error(&self, action: &str, cause: impl Display) -> Error {
        if self.device.is_durable() {
            return io_error(&self.path, action, cause);
        }
        let folder = self.path.display();
        Error::new(
            ErrorKind::Io,
            format!("cannot {action} a table in the temp_directory {folder}: {cause}"),
        )
    }

    pub fn damaged(&self, what: impl Display) -> Error {
        let message = format!("database \"{}\" is damaged: {what}", self.path.display());
        Error::new(ErrorKind::Io, message)
    }

    pub(super) fn length(&self) -> Result<u64> {
        Ok(self.file.metadata().map_err(|cause| self.error("read", cause))?.len())
    }

    pub(super) fn read(&self, bytes: &mut [u8], offset: u64) -> Result<()> {
        self.file.read_exact_at(bytes, offset).map_err(|cause| match cause.kind() {
            io::ErrorKind::UnexpectedEof => self.damaged(TRUNCATED),
            _ => self.error("read", cause),
        })
    }

    pub(super) fn write(&self, bytes: &[u8], offset: u64) -> Result<()> {
        self.device.write(&self.file, bytes, offset).map_err(|cause| self.error("write", cause))
    }

    pub(super) fn sync(&self) -> Result<()> {
        self.device.sync(&self.file).map_err(|cause| self.error("write", cause))
    }

    /// Makes a new file's name durable, where the file system allows that.
    pub fn sync_directory(&self) {
        let directory = self.path.parent().filter(|parent| !parent.as_os_str().is_empty());
        let _ = File::open(directory.unwrap_or(Path::new("."))).and_then(|open| open.sync_all());
    }

    /// Gives free space at the end back to the file system. Failing to is harmless.
    pub fn trim(&self) {
        // The end of a busy file comes and goes by a few pages with every commit.
        const TOLERATED: u64 = 16 * PAGE;
        let space = lock(&self.space);
        if self.length().is_ok_and(|length| length > space.end() + TOLERATED) {
            let _ = self.device.truncate(&self.file, space.end());
        }
    }

    pub(super) fn checksum(&self, bytes: &[u8]) -> u32 {
        let parts =
            parallel::map(parallel::threads(), bytes.chunks(CHECKSUM_TASK_BYTES), |chunk| {
                let mut hasher = crc32fast::Hasher::new();
                hasher.update(chunk);
                hasher
            });
        let whole = parts.into_iter().reduce(|mut whole, part| {
            whole.combine(&part);
            whole
        });
        whole.unwrap_or_default().finalize()
    }

    /// Says that only `slot` is known to have the last header, as after opening or a failure.
    pub(super) fn distrust_headers(&self, header: Header, slot: Slot) {
        *lock(&self.sole_good_header) = Some((header, slot));
    }

    /// Makes both headers durable, so that none names space that is about to be written.
    pub(super) fn repair_headers(&self) -> Result<()> {
        let mut sole = lock(&self.sole_good_header);
        if let Some((header, slot)) = *sole {
            self.sync()?;
            header.write(self, slot.other())?;
            self.sync()?;
            *sole = None;
        }
        Ok(())
    }

    /// Where the file would end without its gaps, and where it does.
    pub fn space_bounds(&self) -> (u64, u64) {
        let space = lock(&self.space);
        (space.packed_end(), space.end())
    }

    /// Writes `bytes` to free space.
    pub(super) fn store(self: &Arc<Self>, bytes: &[u8]) -> Result<Arc<Extent>> {
        Ok(self.store_all(&[(bytes, self.checksum(bytes))], false)?.remove(0))
    }

    /// Writes parts, each with its checksum, one after the other where there is room for that.
    pub(super) fn store_all(
        self: &Arc<Self>,
        parts: &[(&[u8], u32)],
        are_mapped: bool,
    ) -> Result<Vec<Arc<Extent>>> {
        if parts.is_empty() {
            return Ok(Vec::new());
        }
        self.check_process()?;
        self.repair_headers()?;
        let mut space = lock(&self.space);
        let place = |&(bytes, checksum): &(&[u8], u32)| {
            let length = bytes.len() as u64;
            let pointer = Pointer { offset: space.allocate(length, are_mapped), length, checksum };
            Arc::new(Extent { file: Arc::clone(self), pointer })
        };
        let extents: Vec<_> = parts.iter().map(place).collect();
        drop(space);
        for ((bytes, _), extent) in parts.iter().zip(&extents) {
            for (chunk, offset) in
                bytes.chunks(WRITE_BYTES).zip((extent.offset()..).step_by(WRITE_BYTES))
            {
                checkpoint()?;
                self.write(chunk, offset)?;
                self.start_syncing(offset, chunk.len());
            }
        }
        Ok(extents)
    }

    /// Lets the disk work on a long write while the next is prepared. It promises nothing.
    fn start_syncing(&self, offset: u64, length: usize) {
        #[cfg(target_os = "linux")]
        if length as u64 >= LEAST_MAPPED && self.device.is_durable() {
            let file = std::os::fd::AsRawFd::as_raw_fd(&self.file);
            // SAFETY: the call takes no pointers.
            unsafe {
                libc::sync_file_range(file, offset as _, length as _, libc::SYNC_FILE_RANGE_WRITE)
            };
        }
        let _ = (offset, length);
    }

    /// Holds the place that a pointer read from the file names.
    pub(super) fn claim(
        self: &Arc<Self>,
        pointer: Pointer,
        file_length: u64,
    ) -> Result<Arc<Extent>> {
        let Pointer { offset, length, .. } = pointer;
        if offset.checked_add(length).is_none_or(|end| end > file_length) {
            return Err(self.damaged(TRUNCATED));
        }
        let is_sound = offset >= DATA_START && offset.is_multiple_of(PAGE) && length > 0;
        if !is_sound || !lock(&self.space).claim(offset, length) {
            return Err(self.damaged(format!("its parts overlap at byte {offset}")));
        }
        Ok(Arc::new(Extent { file: Arc::clone(self), pointer }))
    }
}

const TRUNCATED: &str = "the file is truncated";

/// Where some bytes are, and their CRC-32.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Pointer {
    pub offset: u64,
    pub length: u64,
    pub checksum: u32,
}

/// Bytes of the file that are not reused while this lives.
pub(crate) struct Extent {
    pub(super) file: Arc<DatabaseFile>,
    pub(super) pointer: Pointer,
}

impl Extent {
    pub fn length(&self) -> usize {
        self.pointer.length as usize
    }

    pub fn offset(&self) -> u64 {
        self.pointer.offset
    }

    pub fn is_followed_by(&self, next: &Self) -> bool {
        Arc::ptr_eq(&self.file, &next.file) && self.offset() + self.pointer.length == next.offset()
    }

    /// Whether it may be one that is mapped.
    pub(super) fn is_aligned(&self) -> bool {
        self.pointer.length.is_multiple_of(MAPPED_ALIGNMENT)
    }

    /// Whether a gap nearer the file's start could take it.
    pub(super) fn has_room_before(&self) -> bool {
        lock(&self.file.space).first_fit(self.pointer.length, self.is_aligned()) < self.offset()
    }

    /// The file and the offset, for mapping. Touching a page beyond the end of the file would kill
    /// the process, so this fails unless the file has all the bytes and may be read here.
    pub fn place_in_file(&self) -> Result<(&File, u64)> {
        self.file.check_process()?;
        if self.file.length()? < self.pointer.offset + self.pointer.length {
            return Err(self.file.damaged(TRUNCATED));
        }
        Ok((&self.file.file, self.pointer.offset))
    }

    /// Its verified bytes. `what` names them in an error.
    pub(super) fn read(&self, what: &str) -> Result<Vec<u8>> {
        let mut bytes = vec![0; self.length()];
        self.file.read(&mut bytes, self.pointer.offset)?;
        self.verify(&bytes, what)?;
        Ok(bytes)
    }

    pub(super) fn verify(&self, bytes: &[u8], what: &str) -> Result<()> {
        if self.file.checksum(bytes) != self.pointer.checksum {
            let offset = self.pointer.offset;
            return Err(self.file.damaged(format!("{what} fails its checksum (at byte {offset})")));
        }
        Ok(())
    }
}

impl Drop for Extent {
    fn drop(&mut self) {
        // A forked child never writes, and may have inherited the mutex locked.
        if self.file.process.is_current() {
            lock(&self.file.space).release(self.pointer.offset);
        }
    }
}
