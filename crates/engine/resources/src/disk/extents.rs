//! Ranges of a temporary file. One that is dropped is used again, so a file grows only to the most
//! that it holds at once.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::{Arc, Mutex};

use fuselane_types::Result;

use super::Claim;
use crate::lock;

/// A write that starts within a page of the system would have to read that page first.
const PAGE_BYTES: u64 = 4096;

pub(super) struct TempFile {
    file: File,
    space: Mutex<Space>,
}

#[derive(Default)]
struct Space {
    /// The start and the end of each hole. No two touch.
    holes: BTreeMap<u64, u64>,
    end: u64,
    claims: Vec<Claim>,
}

pub(crate) struct Extent {
    file: Arc<TempFile>,
    place: Range<u64>,
}

impl TempFile {
    pub fn new(file: File) -> Self {
        Self { file, space: Mutex::default() }
    }

    /// `claim` is asked for the bytes by which the file grows.
    pub fn allocate(
        self: &Arc<Self>,
        bytes: usize,
        claim: impl FnOnce(u64) -> Result<Claim>,
    ) -> Result<Extent> {
        let size = (bytes.max(1) as u64).next_multiple_of(PAGE_BYTES);
        let Space { holes, end, claims } = &mut *lock(&self.space);
        let fits = |(start, stop): &(u64, u64)| stop - start >= size || stop == end;
        let hole = holes.iter().map(|(start, stop)| (*start, *stop)).find(fits);
        let (start, stop) = hole.unwrap_or((*end, *end));
        if start + size > *end {
            claims.push(claim(start + size - *end)?);
            *end = start + size;
        }
        holes.remove(&start);
        holes.extend((start + size < stop).then_some((start + size, stop)));
        Ok(Extent { file: Arc::clone(self), place: start..start + size })
    }
}

impl Extent {
    pub(super) fn write(&self, bytes: &[u8]) -> io::Result<()> {
        self.file.file.write_all_at(bytes, self.place.start)
    }

    pub fn read(&self, offset: usize, target: &mut [u8]) -> io::Result<()> {
        self.file.file.read_exact_at(target, self.place.start + offset as u64)
    }

    /// Has the system start reading these bytes, and does not wait for them.
    pub fn announce(&self, _bytes: Range<usize>) {
        #[cfg(target_os = "linux")]
        // SAFETY: the call takes no pointers, and changes no byte.
        unsafe {
            let file = std::os::fd::AsRawFd::as_raw_fd(&self.file.file);
            let start = self.place.start + _bytes.start as u64;
            libc::posix_fadvise(file, start as _, _bytes.len() as _, libc::POSIX_FADV_WILLNEED);
        }
    }
}

impl Drop for Extent {
    fn drop(&mut self) {
        let holes = &mut lock(&self.file.space).holes;
        let end = holes.remove(&self.place.end).unwrap_or(self.place.end);
        let before = holes.range(..self.place.start).next_back();
        let touching = before.filter(|(_, end)| **end == self.place.start);
        holes.insert(touching.map_or(self.place.start, |(start, _)| *start), end);
    }
}
