//! Sends finished files to a store, and deletes objects.

use std::collections::VecDeque;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use fuselane_resources::uninterrupted;
use fuselane_types::{Error, Result};
use futures::{StreamExt, TryStreamExt};
use object_store::{ObjectMeta, ObjectStoreExt};

use super::Address;
use super::faults::fault;
use super::stores::Service;
use super::task::Task;

/// A larger file goes in parts, of which a store takes 10,000.
const PART_BYTES: u64 = 8 << 20;
const MAX_PARTS: u64 = 10_000;
/// What may be on its way at once.
const SENT_BYTES: u64 = 64 << 20;
const SENT_REQUESTS: usize = 32;

/// Requests under way, each with its size.
#[derive(Default)]
struct Sending(VecDeque<(u64, Task<()>)>);

impl Sending {
    fn add(&mut self, bytes: u64, request: Task<()>) -> Result<()> {
        self.0.push_back((bytes, request));
        while self.0.len() > SENT_REQUESTS || self.0.iter().map(|it| it.0).sum::<u64>() > SENT_BYTES
        {
            self.0.pop_front().map_or(Ok(()), |(_, oldest)| oldest.wait().copied())?;
        }
        Ok(())
    }

    /// Waits for all, so that none arrives after a failure has been cleaned up.
    fn finish(self) -> Result<()> {
        let outcomes: Vec<_> = self.0.iter().map(|(_, request)| request.wait().copied()).collect();
        outcomes.into_iter().collect()
    }
}

fn unread(error: std::io::Error) -> Error {
    fault(error.to_string())
}

impl Address {
    pub fn check_writable(&self) -> Result<()> {
        match self.store.recipe.service {
            Service::Web => Err(Error::unsupported("a web address can only be read")),
            _ => self.path().map(drop),
        }
    }

    /// The paths of the objects inside this folder.
    pub fn contents(&self) -> Result<Vec<String>> {
        let folder = self.key.trim_end_matches('/').len();
        let inside = |meta: &ObjectMeta| {
            Some(meta.location.as_ref().get(folder..)?.trim_start_matches('/').to_owned())
        };
        Ok(self.list()?.iter().filter_map(inside).filter(|path| !path.is_empty()).collect())
    }

    /// Each object appears whole or not at all.
    pub fn upload(files: &[(PathBuf, Self)]) -> Result<()> {
        let mut sending = Sending::default();
        let started = files.iter().try_for_each(|(file, address)| {
            let len = file.metadata().map_err(unread)?.len();
            if len > PART_BYTES {
                return address.upload_parts(file, len);
            }
            let (store, path) = (address.store.clone(), address.path()?);
            let bytes = std::fs::read(file).map_err(unread)?;
            let put = async move {
                store
                    .client
                    .put(&path, bytes.into())
                    .await
                    .map(drop)
                    .map_err(|error| store.fault(&error))
            };
            sending.add(len, Task::start(put))
        });
        started.and(uninterrupted(|| sending.finish()))
    }

    /// The store itself copies each first object to the second.
    pub fn copy(objects: &[(Self, Self)]) -> Result<()> {
        let mut sending = Sending::default();
        let started = objects.iter().try_for_each(|(from, to)| {
            let (store, from, to) = (to.store.clone(), from.path()?, to.path()?);
            let copy = async move {
                store.client.copy(&from, &to).await.map_err(|error| store.fault(&error))
            };
            sending.add(0, Task::start(copy))
        });
        started.and(uninterrupted(|| sending.finish()))
    }

    fn upload_parts(&self, file: &Path, len: u64) -> Result<()> {
        let (store, path) = (self.store.clone(), self.path()?);
        let begun = Task::start(async move {
            let upload = store.client.put_multipart(&path).await;
            Ok(Arc::new(tokio::sync::Mutex::new(upload.map_err(|error| store.fault(&error))?)))
        });
        let (upload, each) = (begun.wait()?, PART_BYTES.max(len.div_ceil(MAX_PARTS)));
        let send_all = || {
            let (file, mut sending) = (File::open(file).map_err(unread)?, Sending::default());
            for _ in 0..len.div_ceil(each) {
                let (mut bytes, store) = (Vec::with_capacity(each as usize), self.store.clone());
                (&file).take(each).read_to_end(&mut bytes).map_err(unread)?;
                let part = upload.try_lock().map_err(Error::internal)?.put_part(bytes.into());
                sending.add(
                    each,
                    Task::start(async move { part.await.map_err(|error| store.fault(&error)) }),
                )?;
            }
            sending.finish()
        };
        let end = |keeps: bool| {
            let (upload, store) = (upload.clone(), self.store.clone());
            let request = Task::start(async move {
                let mut upload = upload.lock().await;
                let ended =
                    if keeps { upload.complete().await.map(drop) } else { upload.abort().await };
                ended.map_err(|error| store.fault(&error))
            });
            uninterrupted(|| request.wait().copied())
        };
        // A store charges for the parts of an upload that is left open.
        send_all().and_then(|()| end(true)).inspect_err(|_| drop(end(false)))
    }

    /// Deletes these paths inside the folder, also if the statement is cancelled.
    pub fn delete(&self, inside: &[String]) -> Result<()> {
        let paths = inside.iter().map(|path| self.join(path).path()).collect::<Result<Vec<_>>>()?;
        let store = self.store.clone();
        let request = Task::start(async move {
            let deleted = store.client.delete_stream(futures::stream::iter(paths).map(Ok).boxed());
            let is_gone = |it: &_| matches!(it, Err(object_store::Error::NotFound { .. }));
            let deleted = deleted.filter(|it| std::future::ready(!is_gone(it)));
            deleted.try_collect::<Vec<_>>().await.map(drop).map_err(|error| store.fault(&error))
        });
        uninterrupted(|| request.wait().copied())
    }
}
