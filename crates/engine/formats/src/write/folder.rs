//! A result of many files. They are written in a hidden folder, and put in place together.
//!
//! A new folder, and one that is overwritten, changes in one step. Files that join others are moved
//! or sent one by one, and taken back if one fails.

use std::collections::{HashMap, HashSet};
use std::fs::{self, File};
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::UNIX_EPOCH;

use fuselane_resources::{lock, uninterrupted};
use fuselane_types::{Error, Result};
use rustix::fs::{CWD, RenameFlags};
use tempfile::TempDir;

use super::target::{copy_access, is_database};
use crate::options::Options;
use crate::paths::{self, folder_of};
use crate::remote::Address;
use crate::spool::temporary_folder;
use crate::{Access, access};

/// What becomes of the files that the folder has.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Mode {
    Refuse,
    Overwrite,
    /// Those with the names of new ones are replaced.
    OverwriteOrIgnore,
    Append,
}

pub struct FolderOptions {
    mode: Mode,
    /// With `{i}` for a file's number, and `{uuid}` for what is unique to this statement.
    pattern: String,
    extension: String,
    file_bytes: u64,
    file_jobs: usize,
}

impl FolderOptions {
    /// `None` if the result is one file.
    pub fn new(
        options: &mut Options,
        has_partitions: bool,
        extension: &str,
    ) -> Result<Option<Self>> {
        let mut modes = Vec::new();
        for (names, mode) in [
            (&["overwrite"], Mode::Overwrite),
            (&["overwrite_or_ignore"], Mode::OverwriteOrIgnore),
            (&["append"], Mode::Append),
        ] {
            modes.extend(options.flag(names)?.filter(|it| *it).map(|_| mode));
        }
        let mode = match modes[..] {
            [] => Mode::Refuse,
            [mode] => mode,
            _ => {
                return Err(Error::binding(
                    "give only one of overwrite, overwrite_or_ignore and append",
                ));
            }
        };
        let is_name = |text: &str| (!text.contains(['/', '\0'])).then(|| text.to_owned());
        let pattern = options.parsed(&["filename_pattern"], "a name without a slash", is_name)?;
        let ending = options.parsed(&["file_extension"], "a name without a slash", is_name)?;
        let file_bytes = options.size(&["file_size_bytes"])?;
        let file_jobs = options.count(&["row_groups_per_file"])?;
        let by_thread = options.flag(&["per_thread_output"])?.unwrap_or(false);
        // Every file is written beside its target first.
        options.flag(&["use_tmp_file"])?;
        if !(has_partitions || by_thread || file_bytes.is_some() || file_jobs.is_some()) {
            return match mode {
                Mode::Append => Err(Error::binding(
                    "append adds files to a folder, so it needs partition_by or file_size_bytes",
                )),
                _ => Ok(None),
            };
        }
        let mut pattern =
            pattern.unwrap_or(if mode == Mode::Append { "data_{uuid}" } else { "data_{i}" }.into());
        if mode == Mode::Append && !pattern.contains("{uuid") {
            return Err(Error::binding(
                "append needs {uuid} in filename_pattern, so that no file is replaced",
            ));
        }
        pattern = pattern.replace("{uuidv4}", "{uuid}").replace("{uuidv7}", "{uuid}");
        if !pattern.contains("{i}") && !pattern.contains("{uuid}") {
            pattern += "{i}";
        }
        Ok(Some(Self {
            mode,
            pattern,
            extension: ending.unwrap_or(extension.into()),
            file_bytes: file_bytes.unwrap_or(u64::MAX),
            file_jobs: file_jobs.unwrap_or(usize::MAX),
        }))
    }

    pub fn is_full(&self, bytes: u64, jobs: usize) -> bool {
        bytes >= self.file_bytes || jobs >= self.file_jobs
    }
}

enum Place {
    Local(PathBuf),
    /// With the paths of the objects that it had.
    Remote(Address, Vec<String>),
}

pub struct Folder {
    pub options: FolderOptions,
    place: Place,
    access: Access,
    draft: TempDir,
    /// The draft lies beside the place and takes its name, and not inside it.
    is_replacement: bool,
    /// The paths inside the draft.
    files: Mutex<Vec<String>>,
    /// The first digits of a UUID of version 7, so that later files have later names.
    stamp: String,
    attempts: Mutex<Option<Attempts>>,
    /// For a file of the draft that is empty, the object that it stands for.
    adopted: Mutex<HashMap<String, Address>>,
}

/// Where other processes write. It goes with all that is left in it.
enum Attempts {
    Local(TempDir),
    Remote(Address),
}

impl Drop for Attempts {
    fn drop(&mut self) {
        if let Self::Remote(folder) = self {
            // Readers skip a hidden folder, so one that stays does no harm.
            let _ = uninterrupted(|| folder.delete(&folder.contents()?));
        }
    }
}

fn hidden_folder(inside: &Path, mode: u32) -> io::Result<TempDir> {
    let mut builder = tempfile::Builder::new();
    builder.prefix(".fuselane-").suffix(".tmp").permissions(PermissionsExt::from_mode(mode));
    builder.tempdir_in(inside)
}

/// Refuses to delete a folder that holds a database, or the folder that the process works in.
fn check_deletable(path: &Path) -> io::Result<()> {
    if std::env::current_dir().is_ok_and(|current| current.starts_with(path)) {
        return Err(io::Error::other("overwrite would delete the current folder"));
    }
    let mut pending = vec![path.to_owned()];
    while let Some(folder) = pending.pop() {
        for entry in fs::read_dir(folder)? {
            let entry = entry?;
            if entry.file_type()?.is_dir() {
                pending.push(entry.path());
            } else if is_database(&entry.path()) {
                let path = entry.path().display().to_string();
                return Err(io::Error::other(format!(
                    "overwrite would delete the Fuselane database {path}"
                )));
            }
        }
    }
    Ok(())
}

/// Some file systems cannot sync a folder.
fn sync_folders<'a>(folders: impl Iterator<Item = &'a Path>) {
    folders
        .collect::<HashSet<_>>()
        .into_iter()
        .for_each(|it| drop(File::open(it).and_then(|it| it.sync_all())));
}

impl Folder {
    pub fn create(
        path: &str,
        address: Option<Address>,
        mut options: FolderOptions,
        access: &Access,
    ) -> io::Result<Self> {
        let (place, has_files) = match address {
            Some(address) => {
                let old = address.contents().map_err(io::Error::other)?;
                let has_files = !old.is_empty();
                // The old objects stay whole until all the new ones are there.
                if has_files
                    && options.mode == Mode::Overwrite
                    && !options.pattern.contains("{uuid}")
                {
                    options.pattern += "_{uuid}";
                }
                (Place::Remote(address, old), has_files)
            }
            None => match fs::canonicalize(path) {
                Ok(found) if !found.is_dir() => {
                    return Err(io::Error::other("it is a file, and a folder is needed"));
                }
                Ok(found) => {
                    let has_files = fs::read_dir(&found)?.next().is_some();
                    (Place::Local(found), has_files)
                }
                Err(_) => (Place::Local(Path::new(path).components().collect()), false),
            },
        };
        if has_files && options.mode == Mode::Refuse {
            return Err(io::Error::other(
                "the folder is not empty; overwrite replaces all that it holds, and append adds files to it",
            ));
        }
        let (draft, is_replacement) = match &place {
            Place::Remote(..) => (hidden_folder(&temporary_folder(), 0o700)?, false),
            Place::Local(path)
                if path.is_dir() && !(has_files && options.mode == Mode::Overwrite) =>
            {
                (hidden_folder(path, 0o777)?, false)
            }
            Place::Local(path) => {
                if !folder_of(path).is_dir() {
                    return Err(io::Error::other(format!(
                        "there is no folder {}",
                        folder_of(path).display()
                    )));
                }
                let draft = hidden_folder(folder_of(path), 0o777)?;
                if has_files {
                    check_deletable(path)?;
                    let (old, new) = (File::open(path)?, File::open(draft.path())?);
                    copy_access(&old, &old.metadata()?, &new)
                        .or_else(|_| new.set_permissions(old.metadata()?.permissions()))?;
                }
                (draft, true)
            }
        };
        let millis = UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as u64;
        let random = RandomState::new().hash_one(millis);
        let (first, second, third) =
            (random & 0xfff, random >> 12 & 0x3fff | 0x8000, random >> 26 & 0xff_ffff);
        let stamp = format!(
            "{:08x}-{:04x}-7{first:03x}-{second:04x}-{third:06x}",
            millis >> 16,
            millis & 0xffff
        );
        Ok(Self {
            options,
            place,
            access: access.clone(),
            draft,
            is_replacement,
            files: Mutex::default(),
            stamp,
            attempts: Mutex::default(),
            adopted: Mutex::default(),
        })
    }

    pub fn draft(&self) -> &Path {
        self.draft.path()
    }

    pub fn is_local(&self) -> bool {
        matches!(self.place, Place::Local(_))
    }

    /// Makes an empty file in the draft.
    pub fn new_file(&self, partition: &str, number: usize) -> io::Result<PathBuf> {
        let FolderOptions { pattern, extension, .. } = &self.options;
        let name = pattern
            .replace("{i}", &number.to_string())
            .replace("{uuid}", &format!("{}{number:06x}", self.stamp));
        let inside = format!("{partition}{name}.{extension}");
        let path = self.draft.path().join(&inside);
        fs::create_dir_all(folder_of(&path))?;
        // Where case does not count in names, two partitions can meet here.
        File::create_new(&path)?;
        lock(&self.files).push(inside);
        Ok(path)
    }

    pub fn files(&self) -> Vec<String> {
        lock(&self.files).clone()
    }

    /// A hidden folder beside the draft, as any process can name it.
    pub fn attempts(&self) -> io::Result<String> {
        let attempts = &mut *lock(&self.attempts);
        let made = match (attempts.take(), &self.place) {
            (Some(made), _) => made,
            (_, Place::Local(_)) => Attempts::Local(hidden_folder(folder_of(self.draft()), 0o777)?),
            (_, Place::Remote(folder, _)) => {
                Attempts::Remote(folder.join(&format!(".fuselane-{}.tmp", self.stamp)))
            }
        };
        match attempts.insert(made) {
            Attempts::Local(folder) => paths::absolute(folder.path()).map_err(io::Error::other),
            Attempts::Remote(folder) => Ok(folder.name()),
        }
    }

    /// Takes a file from among the attempts, as the one with this number in a partition.
    pub fn adopt(&self, file: &str, partition: &str, number: usize) -> io::Result<()> {
        let draft = self.new_file(partition, number)?;
        match &*lock(&self.attempts) {
            Some(Attempts::Local(folder)) => fs::rename(folder.path().join(file), draft),
            Some(Attempts::Remote(folder)) => {
                lock(&self.adopted)
                    .extend(lock(&self.files).last().map(|own| (own.clone(), folder.join(file))));
                Ok(())
            }
            None => Err(io::ErrorKind::NotFound.into()),
        }
    }

    pub fn commit(self) -> io::Result<()> {
        let files = std::mem::take(&mut *lock(&self.files));
        let drafts: Vec<_> = files.iter().map(|file| self.draft.path().join(file)).collect();
        match &self.place {
            Place::Remote(address, old) => {
                self.send(&files, drafts, address, old).map_err(io::Error::other)
            }
            Place::Local(path) if self.is_replacement => {
                let inside = |it: &&Path| it.starts_with(self.draft.path());
                sync_folders(
                    drafts.iter().flat_map(|file| file.ancestors().skip(1).take_while(inside)),
                );
                self.replace(path)?;
                sync_folders([folder_of(path)].into_iter());
                Ok(())
            }
            Place::Local(path) => self.move_into(path, &files),
        }
    }

    /// The old folder ends up under a hidden name, and is deleted there.
    fn replace(&self, path: &Path) -> io::Result<()> {
        let draft = self.draft.path();
        if !path.exists() || self.options.mode == Mode::Refuse {
            return fs::rename(draft, path);
        }
        if self.options.mode != Mode::Overwrite {
            return Err(io::Error::other("another program made the folder meanwhile"));
        }
        // Not every file system can exchange two names.
        rustix::fs::renameat_with(CWD, draft, CWD, path, RenameFlags::EXCHANGE).or_else(|_| {
            let aside = hidden_folder(folder_of(path), 0o700)?;
            fs::rename(path, aside.path())?;
            fs::rename(draft, path).inspect_err(|_| drop(fs::rename(aside.keep(), path)))
        })
    }

    fn move_into(&self, folder: &Path, files: &[String]) -> io::Result<()> {
        let targets: Vec<_> = files.iter().map(|file| folder.join(file)).collect();
        for target in &targets {
            // A partition's folder may be a link.
            let name = target.to_string_lossy();
            if !self.access.allows(&name) {
                return Err(io::Error::other(access::refusal(&name)));
            }
            if is_database(target) || target.is_dir() {
                return Err(io::Error::other(format!("{name} is in the way")));
            }
        }
        let (aside, mut moves) = (hidden_folder(folder, 0o700)?, Vec::new());
        let mut shift =
            |from: PathBuf, to: PathBuf| fs::rename(&from, &to).map(|()| moves.push((from, to)));
        let moved =
            files.iter().zip(&targets).enumerate().try_for_each(|(index, (file, target))| {
                fs::create_dir_all(folder_of(target))?;
                if target.symlink_metadata().is_ok() {
                    shift(target.clone(), aside.path().join(index.to_string()))?;
                }
                shift(self.draft.path().join(file), target.clone())
            });
        if moved.is_err() {
            moves.iter().rev().for_each(|(from, to)| drop(fs::rename(to, from)));
        }
        sync_folders(
            targets
                .iter()
                .flat_map(|it| it.ancestors().skip(1).take_while(|it| it.starts_with(folder))),
        );
        moved
    }

    fn send(
        &self,
        files: &[String],
        drafts: Vec<PathBuf>,
        folder: &Address,
        old: &[String],
    ) -> Result<()> {
        let (mut uploads, mut copies) = (Vec::new(), Vec::new());
        for (draft, file) in drafts.into_iter().zip(files) {
            match lock(&self.adopted).remove(file) {
                Some(object) => copies.push((object, folder.join(file))),
                None => uploads.push((draft, folder.join(file))),
            }
        }
        if let Err(error) = Address::upload(&uploads).and_then(|()| Address::copy(&copies)) {
            let old: HashSet<_> = old.iter().collect();
            let added: Vec<_> = files.iter().filter(|file| !old.contains(file)).cloned().collect();
            // The first error says more than any that follows from it.
            let _ = folder.delete(&added);
            return Err(error);
        }
        if self.options.mode != Mode::Overwrite {
            return Ok(());
        }
        folder.delete(old).map_err(|error| {
            Error::new(
                error.kind(),
                format!("the new files are there, but so are some old ones: {error}"),
            )
        })
    }
}
