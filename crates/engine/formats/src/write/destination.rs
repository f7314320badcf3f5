//! Where the files go: one file or a folder of them, here or in an object store.
//!
//! A store's files are first written whole in the temporary folder, and sent at the end.

use std::fs::{File, OpenOptions};
use std::io::{self, BufWriter, Write};
use std::path::PathBuf;
use std::sync::Mutex;

use fuselane_resources::parallel::checkpoint;
use fuselane_resources::{Share, blocking, lock};
use tempfile::NamedTempFile;

use super::folder::{Folder, FolderOptions};
use super::target::Target;
use crate::Access;
use crate::remote::{self, Address};
use crate::spool::temporary_folder;

const BUFFER_BYTES: usize = 64 << 10;
/// The disk is set to work after so many bytes, so that little is left for the sync at the end.
const WRITE_BACK_BYTES: u64 = 16 << 20;

pub enum Destination {
    File(Mutex<Target>),
    Object(NamedTempFile, Address),
    Folder(Box<Folder>),
}

impl Destination {
    pub fn create(path: &str, folder: Option<FolderOptions>, access: &Access) -> io::Result<Self> {
        let address = remote::is_url(path).then(|| {
            let address = Address::new(path, access)?;
            address.check_writable().map(|()| address)
        });
        Ok(match (folder, address.transpose().map_err(io::Error::other)?) {
            (Some(options), address) => {
                Self::Folder(Folder::create(path, address, options, access)?.into())
            }
            (None, Some(_)) if path.ends_with('/') => {
                return Err(io::ErrorKind::IsADirectory.into());
            }
            (None, Some(address)) => {
                Self::Object(NamedTempFile::new_in(temporary_folder())?, address)
            }
            (None, None) => Self::File(Target::create(path)?.into()),
        })
    }

    /// Where rows wait: the disk that has room for the files probably has room for them.
    pub fn scratch_folder(&self) -> PathBuf {
        match self {
            Self::File(target) => lock(target).scratch_folder(),
            Self::Object(..) => temporary_folder(),
            Self::Folder(folder) => folder.draft().to_owned(),
        }
    }

    /// The file with this number in a partition's folder.
    pub fn output(&self, partition: &str, number: usize) -> io::Result<Output> {
        let (file, path, is_lasting) = match self {
            Self::File(target) => {
                let mut target = lock(target);
                (
                    Some(target.file(Share::current().cancellation())?.try_clone()?),
                    None,
                    !target.is_stream(),
                )
            }
            Self::Object(draft, _) => (Some(draft.reopen()?), None, false),
            Self::Folder(folder) => {
                (None, Some(folder.new_file(partition, number)?), folder.is_local())
            }
        };
        let file = file.map(|file| BufWriter::with_capacity(BUFFER_BYTES, file));
        Ok(Output { file, path, is_lasting, bytes: 0, written_back: 0 })
    }

    /// Whether a file with so many bytes and jobs takes no more.
    pub fn is_full(&self, bytes: u64, jobs: usize) -> bool {
        matches!(self, Self::Folder(folder) if folder.options.is_full(bytes, jobs))
    }

    pub fn commit(self) -> io::Result<()> {
        match self {
            Self::File(target) => target.into_inner().unwrap_or_else(|it| it.into_inner()).commit(),
            Self::Object(draft, address) => {
                Address::upload(&[(draft.path().into(), address)]).map_err(io::Error::other)
            }
            Self::Folder(folder) => folder.commit(),
        }
    }
}

/// A file under way. Writing to it fails once the statement is cancelled.
pub struct Output {
    file: Option<BufWriter<File>>,
    /// A folder's file is open only while it is written to, since it may have thousands.
    path: Option<PathBuf>,
    /// It will be synced.
    is_lasting: bool,
    bytes: u64,
    written_back: u64,
}

impl Output {
    fn file(&mut self) -> io::Result<&mut BufWriter<File>> {
        if let (None, Some(path)) = (&self.file, &self.path) {
            self.file = Some(BufWriter::with_capacity(
                BUFFER_BYTES,
                OpenOptions::new().append(true).open(path)?,
            ));
        }
        self.file.as_mut().ok_or(io::ErrorKind::NotFound.into())
    }

    /// Ends a job's writes, and gives the file's size.
    pub fn pause(&mut self) -> io::Result<u64> {
        self.flush()?;
        #[cfg(target_os = "linux")]
        if self.is_lasting && self.bytes >= self.written_back + WRITE_BACK_BYTES {
            let start = std::mem::replace(&mut self.written_back, self.bytes);
            // This starts to write the pages, and drops none of them, since all are dirty.
            let _ = rustix::fs::fadvise(
                self.file()?.get_ref(),
                start,
                None,
                rustix::fs::Advice::DontNeed,
            );
        }
        self.file.take_if(|_| self.path.is_some());
        Ok(self.bytes)
    }

    pub fn close(mut self) -> io::Result<()> {
        self.flush()?;
        if self.is_lasting && self.path.is_some() {
            self.file()?.get_ref().sync_data()
        } else {
            Ok(())
        }
    }
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        checkpoint().map_err(io::Error::other)?;
        // A pipe's reader may keep it waiting.
        let may_wait = !self.is_lasting && bytes.len() >= BUFFER_BYTES;
        let file = self.file()?;
        let len = if may_wait { blocking(|| file.write(bytes)) } else { file.write(bytes) }?;
        self.bytes += len as u64;
        Ok(len)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.as_mut().map_or(Ok(()), BufWriter::flush)
    }
}
