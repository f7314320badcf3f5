//! From patterns to files.

use std::path::{Path, PathBuf};

use bytes::Bytes;
use fuselane_types::{Error, ErrorKind, Result};

use crate::Format;
use crate::access::{Access, refusal};
use crate::remote::{self, Remote};

/// As many as Linux follows.
pub const MAX_LINKS: usize = 40;
pub const WILDCARDS: [char; 3] = ['*', '?', '['];
pub const MATCHING: glob::MatchOptions = glob::MatchOptions {
    case_sensitive: true,
    require_literal_separator: true,
    require_literal_leading_dot: true,
};

pub enum Location {
    Local(String),
    Remote(Box<Remote>),
    /// Bytes that a program has handed over, and their name.
    Bytes(String, Bytes),
}

impl Location {
    pub fn name(&self) -> &str {
        match self {
            Self::Local(name) | Self::Bytes(name, _) => name,
            Self::Remote(remote) => remote.name(),
        }
    }
}

/// The files that `patterns` name: at least one, and each pattern's in the order of their names.
pub fn expand(patterns: &[String], access: &Access) -> Result<Vec<Location>> {
    let mut files = Vec::new();
    for pattern in patterns {
        let found = matches(pattern, access)?;
        if found.is_empty() {
            let message = format!("no data file matches '{}'", remote::shown(pattern));
            return Err(Error::new(ErrorKind::Io, message));
        }
        files.extend(found);
    }
    if files.is_empty() {
        return Err(Error::binding("the list of files is empty"));
    }
    Ok(files)
}

/// A path without wildcards matches itself, even if it is missing.
pub fn matches(pattern: &str, access: &Access) -> Result<Vec<Location>> {
    if remote::is_url(pattern) {
        access.check(pattern)?;
        let found = remote::matches(pattern, access)?.into_iter();
        return Ok(found.map(|remote| Location::Remote(remote.into())).collect());
    }
    let pattern = with_home(pattern);
    let path = Path::new(&pattern);
    let wild = pattern.find(WILDCARDS).filter(|_| !(access.allows(&pattern) && path.exists()));
    // Nothing outside may even be listed.
    let fixed = wild.map_or(path, |at| folder_of(Path::new(&pattern[..=at])));
    let climbs = wild.is_some_and(|at| pattern[at..].split('/').any(|step| step == ".."));
    if !access.allows(&fixed.to_string_lossy()) || climbs && access.is_confined() {
        return Err(refusal(&pattern));
    }
    let found = if wild.is_some() {
        local_matches(&with_files(&pattern))?
    } else if path.is_dir() {
        let folder = glob::Pattern::escape(pattern.trim_end_matches('/'));
        let mut found = local_matches(&format!("{folder}/**/*"))?;
        let depth = path.components().count();
        let inside = |file: &str| Path::new(file).components().skip(depth).collect::<PathBuf>();
        found.retain(|file| is_data(&inside(file).to_string_lossy()));
        found
    } else {
        vec![pattern.clone()]
    };
    // A link can lead out of an allowed folder.
    if !found.iter().all(|file| access.allows(file)) {
        return Err(refusal(&pattern));
    }
    Ok(found.into_iter().map(Location::Local).collect())
}

/// Whether a file that has been read can be read again.
pub fn is_lasting(name: &str) -> bool {
    remote::is_url(name) || Path::new(name).is_file()
}

/// `**` at the end of a pattern means every file below.
pub fn with_files(pattern: &str) -> String {
    if pattern.ends_with("**") { format!("{pattern}/*") } else { pattern.to_owned() }
}

/// Whether a path inside a folder is read with it.
pub fn is_data(inside: &str) -> bool {
    Format::from_path(inside).is_some() && !inside.split('/').any(|it| it.starts_with(['_', '.']))
}

/// Spark and Hive leave this beside the data.
pub fn is_marker(path: &str) -> bool {
    Path::new(path).ends_with("_SUCCESS")
}

pub fn with_home(path: &str) -> String {
    let path = path.strip_prefix("file://").unwrap_or(path);
    match (path.strip_prefix("~/"), std::env::home_dir()) {
        (Some(rest), Some(home)) => home.join(rest).to_string_lossy().into_owned(),
        _ => path.to_owned(),
    }
}

/// The path as a process in another folder has to name it.
pub fn absolute(path: &Path) -> Result<String> {
    let absolute = std::path::absolute(path).map(|it| it.to_string_lossy().into_owned());
    absolute.map_err(|error| crate::source::unreadable(&path.to_string_lossy(), error))
}

pub fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

pub fn unlistable(pattern: &str, why: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Io, format!("cannot list '{}': {why}", remote::shown(pattern)))
}

fn local_matches(pattern: &str) -> Result<Vec<String>> {
    let mut files = Vec::new();
    for entry in glob::glob_with(pattern, MATCHING).map_err(|error| unlistable(pattern, error))? {
        fuselane_resources::parallel::checkpoint()?;
        let path = entry.map_err(|error| unlistable(pattern, error.error()))?;
        let name = path.to_string_lossy();
        if !path.is_dir() && !is_marker(&name) {
            files.push(name.into_owned());
        }
    }
    files.sort();
    Ok(files)
}
