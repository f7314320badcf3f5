//! The images that the versions of one array hand on to each other.
//!
//! Versions that differ only in appended rows share an image. Any other takes over one that no view
//! has, and writes the rows in which it differs. Failing that, it gets a new one.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::{Arc, Mutex, Weak};

use fuselane_resources::lock;
use fuselane_tuning::sizes::SEGMENT_ROWS;
use fuselane_types::Result;
use fuselane_types::process::PerProcess;

use super::image::{DECODED_BYTES, Image};
use super::layer::Layer;
use super::segment::blocks;
use super::{Array, Plain, Values};
use crate::{memory, parallel};

/// An image from further back is not worth recognizing.
const MOST_ANCESTORS: usize = 8;

/// Numbers branches, and orders the uses of pools.
static CLOCK: AtomicU64 = AtomicU64::new(0);
static POOLS: PerProcess<Mutex<Vec<Weak<Pool>>>> = PerProcess::new();

/// Versions that were made by appending to the longest. An append after a rollback starts another.
pub(super) struct Branch {
    id: u64,
    longest: AtomicUsize,
    /// Earlier branches, the latest first, each with the rows that this one has of it.
    ancestors: Vec<(u64, usize)>,
}

impl Branch {
    pub fn new(rows: usize) -> Arc<Self> {
        Arc::new(Self {
            id: CLOCK.fetch_add(1, Relaxed),
            longest: rows.into(),
            ancestors: Vec::new(),
        })
    }

    /// That of a version which has grown from `old` rows to `new`.
    pub fn grown(self: &Arc<Self>, old: usize, new: usize) -> Arc<Self> {
        if self.longest.compare_exchange(old, new, Relaxed, Relaxed).is_ok() {
            return Arc::clone(self);
        }
        let ancestors = self.history(old).take(MOST_ANCESTORS).collect();
        Arc::new(Self { id: CLOCK.fetch_add(1, Relaxed), longest: new.into(), ancestors })
    }

    fn history(&self, rows: usize) -> impl Iterator<Item = (u64, usize)> {
        let earlier = self.ancestors.iter().map(move |&(id, shared)| (id, shared.min(rows)));
        [(self.id, rows)].into_iter().chain(earlier)
    }
}

#[derive(Default)]
pub(super) struct Pool {
    entries: Mutex<Vec<Entry>>,
    /// Zero until it is first used.
    last_use: AtomicU64,
}

/// An image, and the longest version whose rows it may have.
struct Entry {
    image: Arc<Image>,
    branch: Arc<Branch>,
    rows: usize,
    layers: Vec<Arc<Layer>>,
    /// The bytes of strings that it needs beyond those of an array's segments.
    extra_bytes: usize,
}

fn text_bytes(layers: &[Arc<Layer>]) -> Result<usize> {
    layers.iter().map(|layer| Ok(layer.changes()?.values.values().text().len())).sum()
}

impl Entry {
    /// Makes the image the array's too, if that can be done.
    fn adopt(&mut self, array: &Array) -> Result<bool> {
        let shared = |(id, own): (u64, usize)| {
            array
                .branch
                .history(array.rows)
                .find(|other| other.0 == id)
                .map(|other| own.min(other.1))
        };
        let common_rows = self.branch.history(self.rows).filter_map(shared).max().unwrap_or(0);
        let common =
            self.layers.iter().zip(&array.layers).take_while(|(a, b)| Arc::ptr_eq(a, b)).count();
        let (removed, added) = (&self.layers[common..], &array.layers[common..]);
        if common_rows < self.image.mapped_rows.max(1) {
            return Ok(false);
        }
        if removed.is_empty() && added.is_empty() && common_rows == self.rows.min(array.rows) {
            let suits = self.image.suits(array, array.text_bytes() + self.extra_bytes);
            if suits && array.rows > self.rows {
                (self.branch, self.rows) = (Arc::clone(&array.branch), array.rows);
            }
            return Ok(suits);
        }
        let Some(image) = Arc::get_mut(&mut self.image) else { return Ok(false) };
        let added: Vec<_> = added.iter().map(|layer| layer.changes()).collect::<Result<_>>()?;
        let mut stale: Vec<usize> = blocks(common_rows..self.rows).map(|rows| rows.start).collect();
        for layer in removed {
            // All rows ascend, so one pass over the added ones will do.
            let mut rests = Vec::from_iter(added.iter().map(|own| own.rows.iter().peekable()));
            let is_lost = |row: &&u32| {
                rests.iter_mut().all(|rest| {
                    while rest.next_if(|own| own < row).is_some() {}
                    rest.peek() != Some(row)
                })
            };
            stale.extend(layer.changes()?.rows.iter().filter(is_lost).map(|row| *row as usize));
        }
        let extra_bytes = image.used_bytes() + text_bytes(&array.layers)?;
        if !image.suits(array, array.text_bytes() + extra_bytes) {
            return Ok(false);
        }
        stale.into_iter().for_each(|row| image.forget_block(row));
        added.into_iter().for_each(|changes| image.apply(changes));
        (self.branch, self.rows) = (Arc::clone(&array.branch), array.rows);
        (self.layers, self.extra_bytes) = (array.layers.clone(), extra_bytes);
        Ok(true)
    }

    fn is_idle(&self) -> bool {
        Arc::strong_count(&self.image) == 1
    }
}

/// Drops images that no view has, the least recently used first, until `bytes` more fit.
fn make_room(bytes: usize) {
    let is_full = || DECODED_BYTES.load(Relaxed) + bytes > memory::decoded_budget();
    if !is_full() {
        return;
    }
    let mut pools: Vec<_> =
        lock(POOLS.get_or_init(Mutex::default)).iter().filter_map(Weak::upgrade).collect();
    pools.sort_by_cached_key(|pool| pool.last_use.load(Relaxed));
    for pool in pools.into_iter().take_while(|_| is_full()) {
        lock(&pool.entries).retain(|entry| !entry.is_idle());
    }
}

impl Pool {
    fn image_for(self: &Arc<Self>, array: &Array) -> Result<Arc<Image>> {
        if self.last_use.swap(CLOCK.fetch_add(1, Relaxed) + 1, Relaxed) == 0 {
            let mut pools = lock(POOLS.get_or_init(Mutex::default));
            if pools.len() == pools.capacity() {
                pools.retain(|pool| pool.strong_count() > 0);
                let live = pools.len();
                pools.reserve(live);
            }
            pools.push(Arc::downgrade(self));
        }
        for entry in lock(&self.entries).iter_mut().rev() {
            if entry.adopt(array)? {
                return Ok(Arc::clone(&entry.image));
            }
        }
        make_room(array.decoded_size());
        let extra_bytes = text_bytes(&array.layers)?;
        let image = Arc::new(Image::new(array, array.text_bytes() + extra_bytes)?);
        let (branch, layers) = (Arc::clone(&array.branch), array.layers.clone());
        let mut entries = lock(&self.entries);
        entries.retain(|entry| !entry.is_idle());
        entries.push(Entry {
            image: Arc::clone(&image),
            branch,
            rows: array.rows,
            layers,
            extra_bytes,
        });
        Ok(image)
    }
}

/// One version of an array, side by side in memory. Rows must be fetched before they are read.
#[derive(Clone)]
pub(crate) struct View(Source);

#[derive(Clone)]
enum Source {
    Plain(Arc<Plain>),
    Image(Arc<Image>, Arc<Array>),
}

impl View {
    pub fn new(array: &Arc<Array>) -> Result<Self> {
        Ok(Self(match array.plain() {
            Some(plain) => Source::Plain(Arc::clone(plain)),
            None => Source::Image(array.images.image_for(array)?, Arc::clone(array)),
        }))
    }

    #[inline]
    pub fn values(&self) -> Values<'_> {
        match &self.0 {
            Source::Plain(plain) => plain.values(),
            Source::Image(image, array) => image.values(array),
        }
    }

    pub fn has(&self, rows: &Range<usize>) -> bool {
        match &self.0 {
            Source::Plain(_) => true,
            Source::Image(image, array) => image.has(array, rows),
        }
    }

    /// Reads and verifies what is missing of `rows`.
    pub fn fetch(&self, rows: Range<usize>) -> Result<()> {
        match &self.0 {
            Source::Plain(_) => Ok(()),
            Source::Image(image, array) => image.fetch(array, rows),
        }
    }
}

/// Does `work` on all of `rows`. Threads share a long stretch, segment by segment.
pub(crate) fn by_segments(
    rows: Range<usize>,
    work: impl Fn(Range<usize>) -> Result<()> + Sync,
) -> Result<()> {
    let size = SEGMENT_ROWS.get();
    if rows.len() <= size {
        return work(rows);
    }
    let part = |index: usize| rows.start.max(index * size)..rows.end.min((index + 1) * size);
    let parts = (rows.start / size..rows.end.div_ceil(size)).map(part);
    parallel::try_map(parallel::threads(), parts, work).map(drop)
}
