//! A statement's temporary files.
//!
//! They have no names, so the system frees them when they are closed, also after a kill. Only their
//! owner may read them.

mod extents;
mod lasting;

use std::fs::{self, File, Permissions};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Instant;

use fuselane_types::{Error, ErrorKind, Result};

pub(crate) use self::extents::Extent;
use self::extents::TempFile;
pub use self::lasting::LastingFile;
use crate::{Pages, lock};

/// Without a setting, temporary files may take so much of the folder's free space.
const DEFAULT_PERCENT: u64 = 90;
/// Fewer bytes say too little about the speed of the disk.
const TIMED_BYTES: u64 = 64 << 20;
/// Until it has been tried, compressing is taken to save so many bytes in a second.
const HOPED_SAVING_RATE: f64 = 300e6;

/// A connection's settings `temp_directory` and `max_temp_directory_size`.
#[derive(Clone, Debug)]
pub struct TempFolder {
    pub path: Arc<Path>,
    pub most_bytes: Option<u64>,
}

impl Default for TempFolder {
    /// `/tmp` comes last, because it is often held in memory.
    fn default() -> Self {
        static PATH: OnceLock<Arc<Path>> = OnceLock::new();
        let choose = || {
            // SAFETY: the path is a literal that ends in a zero.
            let is_writable = unsafe { libc::access(c"/var/tmp".as_ptr(), libc::W_OK) } == 0;
            match is_writable && std::env::var_os("TMPDIR").is_none() {
                true => PathBuf::from("/var/tmp").into(),
                false => std::env::temp_dir().into(),
            }
        };
        Self { path: PATH.get_or_init(choose).clone(), most_bytes: None }
    }
}

/// Bytes that count among those of a database's temporary files, until it is dropped.
pub(crate) struct Claim {
    usage: Arc<AtomicU64>,
    bytes: u64,
}

impl Drop for Claim {
    fn drop(&mut self) {
        self.usage.fetch_sub(self.bytes, Relaxed);
    }
}

pub(crate) struct Disk {
    folder: TempFolder,
    usage: Arc<AtomicU64>,
    default_most: OnceLock<u64>,
    /// The system lets one thread write to a file at a time, so each takes one that is not in use.
    idle_files: Mutex<Vec<Arc<TempFile>>>,
    written: Rate,
    pub saved: Rate,
}

/// Bytes, and the time that they took.
#[derive(Default)]
pub(crate) struct Rate {
    bytes: AtomicU64,
    nanos: AtomicU64,
}

impl Rate {
    pub fn add(&self, bytes: usize, since: Instant) {
        self.bytes.fetch_add(bytes as u64, Relaxed);
        self.nanos.fetch_add(since.elapsed().as_nanos() as u64, Relaxed);
    }

    fn per_second(&self) -> Option<f64> {
        let nanos = self.nanos.load(Relaxed);
        (nanos > 0).then(|| self.bytes.load(Relaxed) as f64 * 1e9 / nanos as f64)
    }
}

impl Disk {
    pub fn new(folder: TempFolder, usage: &Arc<AtomicU64>) -> Self {
        let (default_most, idle_files, written, saved) = Default::default();
        let usage = Arc::clone(usage);
        Self { folder, usage, default_most, idle_files, written, saved }
    }

    pub fn failure(&self, error: io::Error) -> Error {
        let folder = self.folder.path.display();
        let message = format!(
            "the query needs more than the memory limit, and cannot use the temp_directory {folder}: {error}"
        );
        Error::new(ErrorKind::Io, message)
    }

    /// The folder is made if the one above it exists.
    fn create(&self) -> Result<File> {
        let path = &self.folder.path;
        let open = || {
            if !path.exists() {
                fs::create_dir(path)
                    .or_else(|error| if path.exists() { Ok(()) } else { Err(error) })?;
            }
            let file = tempfile::tempfile_in(path)?;
            file.set_permissions(Permissions::from_mode(0o600))?;
            Ok(file)
        };
        let file = open().map_err(|error| self.failure(error))?;
        self.default_most.get_or_init(|| {
            free_bytes(&file).saturating_add(self.usage.load(Relaxed)) / 100 * DEFAULT_PERCENT
        });
        Ok(file)
    }

    fn most_bytes(&self) -> u64 {
        self.folder.most_bytes.or(self.default_most.get().copied()).unwrap_or(u64::MAX)
    }

    fn claim(&self, bytes: u64) -> Result<Claim> {
        let used = self.usage.fetch_add(bytes, Relaxed) + bytes;
        let claim = Claim { usage: Arc::clone(&self.usage), bytes };
        if used > self.most_bytes() {
            let message = format!(
                "out of temporary space: the query needs more than the memory limit, and more than the max_temp_directory_size of {:.1} MiB in {}",
                self.most_bytes() as f64 / f64::from(1 << 20),
                self.folder.path.display()
            );
            return Err(Error::new(ErrorKind::Limit, message));
        }
        Ok(claim)
    }

    pub fn write(&self, bytes: &[u8]) -> Result<Extent> {
        let idle = lock(&self.idle_files).pop();
        let file = match idle {
            Some(file) => file,
            None => Arc::new(TempFile::new(self.create()?)),
        };
        let start = Instant::now();
        let written = file.allocate(bytes.len(), |more| self.claim(more)).and_then(|extent| {
            extent.write(bytes).map_err(|error| self.failure(error)).map(|()| extent)
        });
        self.written.add(bytes.len(), start);
        lock(&self.idle_files).push(file);
        written
    }

    /// Zeros in a file of their own.
    pub fn pages(&self, size: usize) -> Result<Pages> {
        let file = self.create()?;
        Pages::in_file(&file, size, self.claim(size as u64)?).map_err(|error| self.failure(error))
    }

    /// Whether compressing spares bytes faster than the disk takes them.
    pub fn is_slower_than_compressing(&self) -> bool {
        let saving = self.saved.per_second().unwrap_or(HOPED_SAVING_RATE);
        self.written.bytes.load(Relaxed) >= TIMED_BYTES
            && self.written.per_second().is_some_and(|writing| writing < saving)
    }

    pub fn is_filling_up(&self) -> bool {
        self.usage.load(Relaxed) > self.most_bytes() / 4
    }
}

fn free_bytes(file: &File) -> u64 {
    let mut figures = std::mem::MaybeUninit::<libc::statvfs>::uninit();
    // SAFETY: the call fills the structure, which is read only if it says that it has.
    let figures = unsafe {
        (libc::fstatvfs(file.as_raw_fd(), figures.as_mut_ptr()) == 0).then(|| figures.assume_init())
    };
    // A file system that does not know its size reports none.
    let known = figures.filter(|figures| figures.f_blocks > 0);
    known.map_or(u64::MAX, |known| (known.f_bavail as u128 * known.f_frsize as u128) as u64)
}
