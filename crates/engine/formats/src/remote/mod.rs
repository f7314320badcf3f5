//! Object stores and web servers, through `object_store`.
//!
//! `stores` makes a client from the settings and the environment. Requests run as tasks on a small
//! runtime (`task`), so that a statement's threads wait only for bytes that they need at once.
//! `object` fetches ranges ahead of the reader, and `upload` sends finished files.

mod credentials;
mod faults;
mod object;
mod settings;
mod stores;
mod task;
mod upload;

use std::sync::Arc;

use fuselane_types::{Error, Result};
use futures::TryStreamExt;
use object_store::ObjectMeta;
use object_store::path::Path;

use crate::Access;
use crate::paths::{MATCHING, WILDCARDS, is_data, is_marker, unlistable, with_files};
pub use object::{Fetched, Object, Opened, Remote};
pub use settings::{SETTINGS, StoreSetting};
use stores::Store;
use task::Task;

pub fn is_url(path: &str) -> bool {
    let is_scheme =
        |text: &str| !text.is_empty() && text.bytes().all(|it| it.is_ascii_alphanumeric());
    path.split_once("://").is_some_and(|(scheme, _)| is_scheme(scheme) && scheme != "file")
}

fn is_web(url: &str) -> bool {
    url.get(..4).is_some_and(|scheme| scheme.eq_ignore_ascii_case("http"))
}

/// A path as messages and plans give it. A URL loses its password and its query, which may sign it.
pub fn shown(path: &str) -> String {
    let Some((scheme, rest)) = path.split_once("://").filter(|_| is_url(path)) else {
        return path.to_owned();
    };
    // In a bucket, a question mark is a wildcard.
    let is_query =
        |query: &str| is_web(path) || query.split('/').next().is_some_and(|it| it.contains('='));
    let rest = rest.split_once('?').filter(|(_, query)| is_query(query)).map_or(rest, |it| it.0);
    let authority = rest.split('/').next().unwrap_or_default();
    let user = authority.rsplit_once('@').filter(|(user, _)| is_web(path) || user.contains(':'));
    format!("{scheme}://{}", &rest[user.map_or(0, |(user, _)| user.len() + 1)..])
}

/// A place in a store.
#[derive(Clone)]
pub struct Address {
    store: Arc<Store>,
    /// The URL up to the key, or all of a web address, as it is shown.
    root: String,
    key: String,
}

impl Address {
    pub fn new(url: &str, access: &Access) -> Result<Self> {
        let name = shown(url);
        if is_web(url) {
            return Ok(Self {
                store: Store::for_url(url, access)?,
                root: name,
                key: String::new(),
            });
        }
        if name != url {
            return Err(Error::binding(format!(
                "'{name}' has credentials or options in it; give them as settings"
            )));
        }
        let host = url.find("://").unwrap_or_default() + 3;
        let (root, key) = url.split_at(url[host..].find('/').map_or(url.len(), |at| host + at));
        let (store, key) = (Store::for_url(root, access)?, key.trim_start_matches('/').into());
        Ok(Self { store, root: format!("{root}/"), key })
    }

    pub fn name(&self) -> String {
        format!("{}{}", self.root, self.key)
    }

    fn at(&self, key: &str) -> Self {
        Self { store: self.store.clone(), root: self.root.clone(), key: key.to_owned() }
    }

    /// The place of a path inside this folder.
    pub fn join(&self, inside: &str) -> Self {
        self.at(format!("{}/{inside}", self.key.trim_end_matches('/')).trim_start_matches('/'))
    }

    fn path(&self) -> Result<Path> {
        Path::parse(&self.key).map_err(|_| Error::binding("a key cannot have '//', '.' or '..'"))
    }

    /// The objects below this folder, in the order of their names.
    fn list(&self) -> Result<Vec<ObjectMeta>> {
        let (store, path) = (self.store.clone(), self.path()?);
        let listing = Task::start(async move {
            let objects = store.client.list(Some(&path)).try_collect::<Vec<_>>();
            objects.await.map_err(|error| store.fault(&error))
        });
        let mut objects = listing.wait()?.clone();
        objects.sort_by(|a, b| a.location.cmp(&b.location));
        Ok(objects)
    }
}

pub fn named(url: &str, access: &Access) -> Result<Remote> {
    Address::new(url, access).map(|address| Remote::new(address, None))
}

/// As `paths::matches`. A web server has no listing, so its URL always names one file.
pub fn matches(pattern: &str, access: &Access) -> Result<Vec<Remote>> {
    let address = Address::new(pattern, access)?;
    let (key, wild) = (&address.key, address.key.find(WILDCARDS));
    let is_folder = key.is_empty() || key.ends_with('/');
    if is_web(pattern) || wild.is_none() && crate::Format::from_path(key).is_some() && !is_folder {
        return Ok(vec![Remote::new(address, None)]);
    }
    let folder = wild.map_or(&key[..], |at| &key[..key[..at].rfind('/').unwrap_or(0)]);
    access.check(&address.at(folder).name())?;
    let glob = wild.map(|_| glob::Pattern::new(&with_files(key))).transpose();
    let glob = glob.map_err(|error| unlistable(pattern, error))?;
    let mut objects = match address.at(folder).list() {
        // A name without an extension may be an object's, which needs no right to list.
        Err(_) if wild.is_none() && !is_folder => Vec::new(),
        listed => listed.map_err(|error| faults::of_action("list", &address.name(), error))?,
    };
    if objects.is_empty() && wild.is_none() && !is_folder {
        return Ok(vec![Remote::new(address, None)]);
    }
    objects.retain(|ObjectMeta { location, size, .. }| match (&glob, location.as_ref()) {
        // Some tools mark a folder with an empty object.
        (Some(glob), key) => *size > 0 && glob.matches_with(key, MATCHING) && !is_marker(key),
        (None, key) => is_data(key.get(folder.len()..).unwrap_or(key)),
    });
    let remote = |meta: ObjectMeta| Remote::new(address.at(meta.location.as_ref()), Some(meta));
    Ok(objects.into_iter().map(remote).collect())
}
