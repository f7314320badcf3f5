//! The place that a user's path names for writing: a file, an open descriptor, a pipe or a device.
//!
//! A file is replaced in one step: the new one is written beside it, synced, and renamed over it.

use std::fs::{self, File, Metadata, OpenOptions, Permissions};
use std::io::{self, Seek};
use std::os::fd::{BorrowedFd, RawFd};
use std::os::unix::fs::{FileExt, FileTypeExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use fuselane_types::Cancellation;
use rustix::fs::{OFlags, XattrFlags};
use rustix::io::Errno;
use tempfile::NamedTempFile;

use crate::paths::{MAX_LINKS, folder_of};

const READER_POLL: Duration = Duration::from_millis(10);
/// How a database of any format starts. A 32-bit version follows.
const DATABASE_MAGIC: &[u8] = b"FUSELANE";
const ACCESS_LIST: &str = "system.posix_acl_access";

pub enum Target {
    /// Dropping it removes the temporary file.
    Replace { temporary: NamedTempFile, path: PathBuf },
    /// Someone else's file, whose owner only survives if the finished draft is copied into it.
    Overwrite { draft: NamedTempFile, file: File },
    /// A descriptor, a pipe or a device, which cannot be replaced.
    Stream(File),
    /// A named pipe that has no reader yet.
    Unread(PathBuf),
}

enum Place {
    Descriptor(File),
    /// With no symbolic link at its end. It need not exist.
    Path(PathBuf),
}

/// Opens `path` for output as [`File::create`] does, but refuses to overwrite a database, and
/// continues a stream such as `/dev/stdout` where it stands, also if that leads to a file.
pub fn create_output(path: impl AsRef<Path>) -> io::Result<File> {
    match resolve(path.as_ref())? {
        Place::Descriptor(file) => Ok(file),
        Place::Path(path) => File::create(path),
    }
}

fn resolve(path: &Path) -> io::Result<Place> {
    if is_database(path) {
        return Err(io::Error::other("it is a Fuselane database, which this would destroy"));
    }
    let mut path = path.to_owned();
    for _ in 0..MAX_LINKS {
        if let Some(number) = descriptor_at(&path) {
            // SAFETY: `descriptor_at` has just found it among the open descriptors, and it is only
            // borrowed to be duplicated.
            let open = unsafe { BorrowedFd::borrow_raw(number) };
            // Opening the path anew would give a second position in the file, and what is written
            // at one would overwrite what was written at the other.
            return Ok(Place::Descriptor(open.try_clone_to_owned()?.into()));
        }
        match fs::read_link(&path) {
            Ok(next) => path = folder_of(&path).join(next),
            Err(_) => return Ok(Place::Path(path)),
        }
    }
    Err(Errno::LOOP.into())
}

/// Goes by the content, so that no link or spelling of the path, and no process, escapes it.
pub fn is_database(path: &Path) -> bool {
    let mut head = [0; DATABASE_MAGIC.len() + 4];
    path.is_file()
        && File::open(path).and_then(|file| file.read_exact_at(&mut head, 0)).is_ok()
        && head.starts_with(DATABASE_MAGIC)
        && head.ends_with(&[0, 0])
}

/// The open descriptor of this process that `path` names directly.
fn descriptor_at(path: &Path) -> Option<RawFd> {
    let number = path.file_name()?.to_str()?.parse().ok()?;
    let folder = fs::canonicalize(folder_of(path)).ok()?;
    let is_folder = |known| fs::canonicalize(known).is_ok_and(|known| known == folder);
    let is_ours = ["/dev/fd", "/proc/self/fd", "/proc/thread-self/fd"].into_iter().any(is_folder);
    (is_ours && fs::symlink_metadata(path).is_ok()).then_some(number)
}

fn draft_beside(path: &Path, mode: u32) -> io::Result<NamedTempFile> {
    let folder = folder_of(path);
    if !folder.is_dir() {
        return Err(io::Error::other(format!("there is no folder {}", folder.display())));
    }
    let mut builder = tempfile::Builder::new();
    builder.prefix(".fuselane-").suffix(".tmp").permissions(Permissions::from_mode(mode));
    builder.tempfile_in(folder)
}

/// Gives `new` the owner, the group, the access list and the mode of `old`.
pub fn copy_access(old: &File, metadata: &Metadata, new: &File) -> io::Result<()> {
    let made = new.metadata()?;
    if (made.uid(), made.gid()) != (metadata.uid(), metadata.gid()) {
        std::os::unix::fs::fchown(new, Some(metadata.uid()), Some(metadata.gid()))?;
    }
    let mut list = vec![0; 1 << 16];
    match rustix::fs::fgetxattr(old, ACCESS_LIST, &mut list[..]) {
        Ok(len) => rustix::fs::fsetxattr(new, ACCESS_LIST, &list[..len], XattrFlags::empty())?,
        // The new file may have inherited a list from the folder.
        Err(_) => _ = rustix::fs::fremovexattr(new, ACCESS_LIST),
    }
    new.set_permissions(metadata.permissions())
}

impl Target {
    pub fn create(path: &str) -> io::Result<Self> {
        let path = match resolve(Path::new(path))? {
            Place::Descriptor(file) => return Ok(Self::Stream(file)),
            Place::Path(path) => path,
        };
        let Ok(metadata) = fs::metadata(&path) else {
            return Ok(Self::Replace { temporary: draft_beside(&path, 0o666)?, path });
        };
        if metadata.file_type().is_fifo() {
            return Self::pipe(path);
        }
        if metadata.is_file() && metadata.permissions().readonly() {
            return Err(io::Error::other("it is read-only"));
        }
        // Renaming asks only the folder for leave, so this asks the file.
        let file = OpenOptions::new().write(true).open(&path)?;
        if !metadata.is_file() {
            return Ok(Self::Stream(file));
        }
        let temporary = draft_beside(&path, 0o600)?;
        Ok(match copy_access(&file, &metadata, temporary.as_file()) {
            Ok(()) => Self::Replace { temporary, path },
            Err(_) => Self::Overwrite { draft: temporary, file },
        })
    }

    /// A plain `open` would wait for a reader, and could not be cancelled.
    fn pipe(path: PathBuf) -> io::Result<Self> {
        let at_once = OFlags::NONBLOCK.bits() as i32;
        match OpenOptions::new().write(true).custom_flags(at_once).open(&path) {
            Ok(file) => {
                rustix::fs::fcntl_setfl(&file, OFlags::empty())?;
                Ok(Self::Stream(file))
            }
            Err(error) if Errno::from_io_error(&error) == Some(Errno::NXIO) => {
                Ok(Self::Unread(path))
            }
            Err(error) => Err(error),
        }
    }

    pub fn scratch_folder(&self) -> PathBuf {
        match self {
            Self::Replace { temporary: draft, .. } | Self::Overwrite { draft, .. } => {
                folder_of(draft.path()).to_owned()
            }
            Self::Stream(_) | Self::Unread(_) => crate::spool::temporary_folder(),
        }
    }

    pub fn is_stream(&self) -> bool {
        matches!(self, Self::Stream(_) | Self::Unread(_))
    }

    /// Waits until a pipe has a reader.
    pub fn file(&mut self, cancellation: &Cancellation) -> io::Result<&File> {
        while let Self::Unread(path) = self {
            cancellation.check().map_err(io::Error::other)?;
            std::thread::sleep(READER_POLL);
            *self = Self::pipe(path.clone())?;
        }
        match self {
            Self::Replace { temporary: draft, .. } | Self::Overwrite { draft, .. } => {
                Ok(draft.as_file())
            }
            Self::Stream(file) => Ok(file),
            Self::Unread(_) => Err(Errno::NXIO.into()),
        }
    }

    pub fn commit(self) -> io::Result<()> {
        match self {
            Self::Replace { temporary, path } => {
                temporary.as_file().sync_all()?;
                temporary.persist(&path)?;
                // The file is in place now, and some file systems cannot sync a folder.
                let _ = File::open(folder_of(&path)).and_then(|folder| folder.sync_all());
                Ok(())
            }
            Self::Overwrite { mut draft, mut file } => {
                draft.rewind()?;
                let len = io::copy(draft.as_file_mut(), &mut file)?;
                file.set_len(len)?;
                file.sync_all()
            }
            Self::Stream(_) | Self::Unread(_) => Ok(()),
        }
    }
}
