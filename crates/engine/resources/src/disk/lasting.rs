//! A temporary file that outlives the statement which made it.

use std::fs::File;
use std::path::Path;
use std::sync::Mutex;

use fuselane_types::Result;

use super::{Claim, Disk};
use crate::{Share, lock};

/// The account of such a file. It keeps the settings that the file was made under.
pub struct LastingFile {
    disk: Disk,
    space: Mutex<Claim>,
}

impl LastingFile {
    pub(crate) fn new(like: &Disk) -> Result<(File, Self)> {
        let disk = Disk::new(like.folder.clone(), &like.usage);
        Ok((disk.create()?, Self { space: disk.claim(0)?.into(), disk }))
    }

    pub fn folder(&self) -> &Path {
        &self.disk.folder.path
    }

    /// Must come before each write.
    pub fn account_for(&self, offset: u64, length: usize) -> Result<()> {
        let mut space = lock(&self.space);
        let mut more = self.disk.claim((offset + length as u64).saturating_sub(space.bytes))?;
        space.bytes += std::mem::take(&mut more.bytes);
        Share::current().cancellation().progress().add_spilled(length);
        Ok(())
    }
}
