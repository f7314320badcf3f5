//! What SQL may reach outside the database, and how it reaches object stores.
//!
//! Every path that a statement names passes [`Access::check`].

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use fuselane_resources::lock;
use fuselane_types::{Error, ErrorKind, Result};

use crate::options::{flag, string_list};
use crate::paths::{MAX_LINKS, folder_of, with_home};
use crate::remote::{self, StoreSetting};

const EXTERNAL: &str = "enable_external_access";
const DIRECTORIES: &str = "allowed_directories";
const PATHS: &str = "allowed_paths";

/// A connection's settings for files. Clones share the confinement, which belongs to the database.
#[derive(Clone, Default)]
pub struct Access {
    confinement: Arc<Mutex<Confinement>>,
    stores: BTreeMap<&'static str, String>,
}

/// Local places are absolute and free of links. Directories end with a slash.
#[derive(Default)]
struct Confinement {
    is_on: bool,
    directories: Vec<String>,
    paths: Vec<String>,
}

impl Access {
    /// Fails unless SQL may read and write `path`, which is a file, a folder or a URL.
    pub fn check(&self, path: &str) -> Result<()> {
        if self.allows(path) { Ok(()) } else { Err(refusal(path)) }
    }

    /// As `check`, for a path that goes to the system as it is, so that `~` and `s3:` are names.
    pub fn check_plain(&self, path: &str) -> Result<()> {
        let is_allowed = self.allows(&Path::new(".").join(path).to_string_lossy());
        if is_allowed { Ok(()) } else { Err(refusal(path)) }
    }

    pub(crate) fn allows(&self, path: &str) -> bool {
        let confinement = lock(&self.confinement);
        let is_allowed = |place: String| {
            let folder = as_folder(&place);
            confinement.paths.contains(&place)
                || confinement.directories.iter().any(|allowed| folder.starts_with(allowed))
        };
        !confinement.is_on || true_place(path).is_some_and(is_allowed)
    }

    pub(crate) fn is_confined(&self) -> bool {
        lock(&self.confinement).is_on
    }

    pub(crate) fn store_setting(&self, name: &str) -> Option<&str> {
        self.stores.get(name).map(String::as_str)
    }

    /// The settings of object stores that have been made, credentials too.
    pub fn store_settings(&self) -> impl Iterator<Item = (String, String)> {
        self.stores.iter().map(|(name, value)| ((*name).into(), value.clone()))
    }

    /// Each setting's name and description.
    pub fn settings() -> impl Iterator<Item = (&'static str, &'static str)> {
        let own = [
            (DIRECTORIES, "the folders that SQL may use without external access"),
            (PATHS, "the files that SQL may use without external access"),
            (EXTERNAL, "whether SQL may read and write files and URLs"),
        ];
        own.into_iter().chain(remote::SETTINGS.iter().map(|it| (it.name, it.description)))
    }

    /// `None` if it is no setting of files. A credential is never given back.
    pub fn get(&self, name: &str) -> Option<String> {
        let confinement = lock(&self.confinement);
        Some(match name {
            EXTERNAL => (!confinement.is_on).to_string(),
            DIRECTORIES => format!("[{}]", confinement.directories.join(", ")),
            PATHS => format!("[{}]", confinement.paths.join(", ")),
            _ => match (StoreSetting::find(name)?, self.store_setting(name)) {
                (setting, None) => setting.default.into(),
                (setting, Some(_)) if setting.is_secret => "(hidden)".into(),
                (_, Some(value)) => remote::shown(value),
            },
        })
    }

    /// Without a value, the setting gets its default back.
    pub fn set(&mut self, name: &str, value: Option<&str>) -> Result<()> {
        let mut confinement = lock(&self.confinement);
        // Another endpoint would lead an allowed URL, and the credentials, anywhere.
        if confinement.is_on && (name, value.and_then(flag)) != (EXTERNAL, Some(false)) {
            return Err(Error::binding(format!("{name} cannot change once {EXTERNAL} is false")));
        }
        let places = || -> Result<Vec<String>> {
            let listed = value.map(|text| string_list(text).unwrap_or_else(|| vec![text.into()]));
            let unclear = |path| Error::binding(format!("{name} cannot hold '{path}'"));
            let place =
                |path: &String| true_place(path).ok_or_else(|| unclear(remote::shown(path)));
            listed.iter().flatten().filter(|path| !path.is_empty()).map(place).collect()
        };
        match name {
            EXTERNAL => {
                let wrong = || Error::binding(format!("{name} must be true or false"));
                confinement.is_on = !value.map_or(Some(true), flag).ok_or_else(wrong)?;
            }
            DIRECTORIES => {
                confinement.directories = places()?.iter().map(|it| as_folder(it)).collect()
            }
            PATHS => confinement.paths = places()?,
            _ => {
                let unknown = || Error::binding(format!("unknown setting \"{name}\""));
                let setting = StoreSetting::find(name).ok_or_else(unknown)?;
                match value.filter(|value| !value.is_empty()) {
                    Some(value) => self.stores.insert(setting.name, setting.checked(value)?),
                    None => self.stores.remove(name),
                };
            }
        }
        Ok(())
    }

    /// What `RESET ALL` leaves.
    pub fn reset(&self) -> Self {
        let stores = if self.is_confined() { self.stores.clone() } else { BTreeMap::new() };
        Self { confinement: self.confinement.clone(), stores }
    }
}

/// Whether `sql` may set a credential or have one in a URL, and so must not be kept or shown.
pub fn may_hold_secret(sql: &str) -> bool {
    let sql = sql.to_ascii_lowercase();
    remote::SETTINGS.iter().any(|setting| setting.is_secret && sql.contains(setting.name))
        || sql.contains("create secret")
        || sql.split(['\'', '"']).any(|text| remote::shown(text) != text)
}

pub(crate) fn refusal(path: &str) -> Error {
    let path = remote::shown(path);
    let why = format!("{EXTERNAL} is false, and it lies outside {DIRECTORIES}");
    Error::new(ErrorKind::Io, format!("permission denied for '{path}': {why}"))
}

fn as_folder(place: &str) -> String {
    format!("{}/", place.trim_end_matches('/'))
}

/// Where `path` leads, unless that cannot be told.
fn true_place(path: &str) -> Option<String> {
    if !remote::is_url(path) {
        let absolute = std::path::absolute(with_home(path)).ok()?;
        return without_links(&absolute, MAX_LINKS)?.into_os_string().into_string().ok();
    }
    // Clients and servers decode these, and drop white space, before they resolve `..`.
    let plain = path.to_ascii_lowercase().replace("%2e", ".").replace("%2f", "/");
    let plain = plain.replace("%5c", "/").replace(char::is_whitespace, "");
    let climbs = plain.split(['/', '\\', '?', '#', ';']).any(|step| step == "..");
    (!climbs && !path.contains(char::is_control)).then(|| path.to_owned())
}

/// As `fs::canonicalize`, but the end of the path need not exist.
fn without_links(path: &Path, links_left: usize) -> Option<PathBuf> {
    let mut missing = Vec::new();
    // Without a slash at its end, a link is not followed by `read_link`.
    let path: PathBuf = path.components().collect();
    for known in path.ancestors() {
        let found = match (fs::canonicalize(known), fs::read_link(known)) {
            (Ok(found), _) => found,
            (_, Ok(next)) => {
                without_links(&folder_of(known).join(next), links_left.checked_sub(1)?)?
            }
            _ => {
                missing.push(known.file_name()?);
                continue;
            }
        };
        return Some(missing.iter().rev().fold(found, |found, name| found.join(name)));
    }
    None
}
