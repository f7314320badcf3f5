//! Reads an object by ranges, which are fetched side by side and ahead of the reader.
//!
//! The first request gives the size, the version and one end of the object. Every later one must
//! find that version. A columnar reader says which ranges it will need. Any other is taken to go
//! through the object in order.

use std::collections::{BTreeMap, VecDeque};
use std::io::{self, Read};
use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use bytes::{Buf, Bytes};
use fuselane_resources::{Reservation, Share, lock};
use fuselane_types::Result;
use futures::StreamExt;
use futures::stream::BoxStream;
use object_store::{GetOptions, GetRange, ObjectMeta};

use super::Address;
use super::faults::{changed, fault, is_wrong_range, lacks_range, of_action};
use super::stores::Service;
use super::task::Task;

/// The first request takes so much, which most footers fit in, or less for each of many objects.
const EDGE_BYTES: Range<u64> = 16 << 10..128 << 10;
const ALL_EDGES_BYTES: u64 = 16 << 20;
/// Longer ranges are cut, since one connection is slower than several.
const PIECE_BYTES: u64 = 4 << 20;
/// Ranges are joined over gaps that add up to at most this share of their bytes.
const GAP_SHARE: f64 = 0.15;
/// What one table may hold of its objects, if memory is plentiful, and in any case.
const HELD_BYTES: Range<u64> = 16 << 20..256 << 20;

/// An object that has not been opened.
pub struct Remote {
    address: Address,
    name: String,
    /// From a listing.
    listed: Option<ObjectMeta>,
    /// `None` as the outcome means that the server gave no range.
    first: Option<Task<Option<Reply>>>,
}

struct Reply {
    meta: ObjectMeta,
    range: Range<u64>,
    bytes: Bytes,
}

pub enum Opened {
    Ranges(Object),
    Whole(Body),
}

/// Gets a range. The library repeats a request that fails, and this repeats one that is answered
/// with too few or other bytes.
async fn get(address: Address, options: GetOptions) -> Result<Option<Reply>> {
    let (store, path, mut why) = (&address.store, address.path()?, changed());
    for _ in 0..=store.recipe.retries {
        let reply = match store.client.get_opts(&path, options.clone()).await {
            Ok(reply) => reply,
            Err(error) if lacks_range(&error) => return Ok(None),
            Err(error) if is_wrong_range(&error) => {
                why = store.fault(&error);
                continue;
            }
            Err(error) => return Err(store.fault(&error)),
        };
        let (meta, range) = (reply.meta.clone(), reply.range.clone());
        let (wanted, mut body) = ((range.end - range.start) as usize, reply.into_stream());
        let mut bytes = Vec::with_capacity(wanted);
        why = fault("the server sent a range of the wrong length");
        while let Some(piece) = body.next().await.filter(|_| bytes.len() <= wanted) {
            match piece {
                Ok(piece) => bytes.extend_from_slice(&piece),
                // With a version to hold on to, the library has already tried again.
                Err(error) if meta.e_tag.is_some() => return Err(store.fault(&error)),
                Err(error) => why = store.fault(&error),
            }
        }
        if bytes.len() == wanted {
            return Ok(Some(Reply { meta, range, bytes: bytes.into() }));
        }
    }
    Err(why)
}

impl Remote {
    pub(super) fn new(address: Address, listed: Option<ObjectMeta>) -> Self {
        Self { name: address.name(), address, listed, first: None }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// Sends the first request, for one of `count` objects. A columnar file is read from its end.
    pub fn begin(&mut self, from_end: bool, count: usize) {
        let len = (ALL_EDGES_BYTES / count as u64).clamp(EDGE_BYTES.start, EDGE_BYTES.end);
        let (address, mut size) = (self.address.clone(), self.listed.as_ref().map(|it| it.size));
        self.first = Some(Task::start(async move {
            let store = &address.store;
            // Azure and some web servers cannot count from the end.
            if from_end && size.is_none() && store.recipe.service == Service::Azure {
                let head = GetOptions { head: true, ..GetOptions::default() };
                let reply = store.client.get_opts(&address.path()?, head).await;
                size = Some(reply.map_err(|error| store.fault(&error))?.meta.size);
            }
            let get = |range| {
                get(address.clone(), GetOptions { range: Some(range), ..GetOptions::default() })
            };
            match size {
                Some(0) => Ok(None),
                _ if !from_end => get(GetRange::Bounded(0..len)).await,
                Some(size) => get(GetRange::Bounded(size.saturating_sub(len)..size)).await,
                None => match get(GetRange::Suffix(len)).await? {
                    None => get(GetRange::Bounded(0..len)).await,
                    reply => Ok(reply),
                },
            }
        }));
    }

    pub fn open(mut self, fetched: &Arc<Fetched>) -> Result<Opened> {
        if self.first.is_none() {
            self.begin(false, 1);
        }
        let failed = |error| of_action("read", &self.name, error);
        let first = self.first.as_ref().map(Task::wait).transpose().map_err(failed)?;
        let Some(Some(Reply { meta, range, bytes })) = first else {
            return Body::open(self.address).map(Opened::Whole).map_err(failed);
        };
        Ok(Opened::Ranges(Object {
            number: fetched.objects.fetch_add(1, Relaxed),
            address: self.address,
            meta: meta.clone(),
            edge: (
                range.start,
                Arc::new(Piece { end: range.end, bytes: Task::done(bytes.clone()) }),
            ),
            fetched: fetched.clone(),
            is_guided: AtomicBool::new(false),
            bytes_read: AtomicU64::new(0),
        }))
    }
}

/// The whole of an object, from a server that gives no ranges.
pub struct Body {
    address: Address,
    stream: Arc<tokio::sync::Mutex<BoxStream<'static, object_store::Result<Bytes>>>>,
    rest: Bytes,
}

impl Body {
    fn open(address: Address) -> Result<Self> {
        let (store, path) = (address.store.clone(), address.path()?);
        let request = Task::start(async move {
            let reply = store.client.get_opts(&path, GetOptions::default()).await;
            Ok(Arc::new(reply.map_err(|error| store.fault(&error))?.into_stream().into()))
        });
        Ok(Self { address, stream: Arc::clone(request.wait()?), rest: Bytes::new() })
    }
}

impl Read for Body {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while self.rest.is_empty() {
            let (stream, store) = (self.stream.clone(), self.address.store.clone());
            let next = Task::start(async move {
                stream.lock().await.next().await.transpose().map_err(|error| store.fault(&error))
            });
            let Some(bytes) = next.wait().map_err(io::Error::other)? else { return Ok(0) };
            self.rest = bytes.clone();
        }
        (&mut self.rest).reader().read(out)
    }
}

struct Piece {
    end: u64,
    bytes: Task<Bytes>,
}

/// The ranges that one statement holds of one table's objects. The oldest make room for new ones.
#[derive(Default)]
pub struct Fetched {
    objects: AtomicU64,
    held: Mutex<Held>,
}

#[derive(Default)]
struct Held {
    /// By object and start. Those of one object do not overlap.
    pieces: BTreeMap<(u64, u64), Arc<Piece>>,
    order: VecDeque<(u64, u64)>,
    bytes: u64,
    reservation: Reservation,
    /// Memory has been short, so the reservation is all that there is.
    is_full: bool,
}

impl Held {
    fn covering(&self, object: u64, offset: u64) -> Option<(u64, Arc<Piece>)> {
        let (&(_, start), piece) = self.pieces.range((object, 0)..=(object, offset)).next_back()?;
        (offset < piece.end).then(|| (start, piece.clone()))
    }

    fn room(&self) -> u64 {
        if self.is_full {
            HELD_BYTES.start.max(self.reservation.bytes() as u64)
        } else {
            HELD_BYTES.end
        }
    }

    fn add(&mut self, key: (u64, u64), piece: Arc<Piece>) {
        self.bytes += piece.end - key.1;
        let lacking = self.bytes.min(self.room()).saturating_sub(self.reservation.bytes() as u64);
        self.is_full = self.is_full
            || !self.reservation.grow_if_spare(lacking as usize, &Share::current().memory());
        while self.bytes > self.room()
            && let Some(oldest) = self.order.pop_front()
        {
            self.bytes -= self.pieces.remove(&oldest).map_or(0, |piece| piece.end - oldest.1);
        }
        self.pieces.insert(key, piece);
        self.order.push_back(key);
    }
}

pub struct Object {
    address: Address,
    meta: ObjectMeta,
    /// What the first request brought, and where it starts.
    edge: (u64, Arc<Piece>),
    number: u64,
    fetched: Arc<Fetched>,
    is_guided: AtomicBool,
    bytes_read: AtomicU64,
}

impl Object {
    pub fn len(&self) -> u64 {
        self.meta.size
    }

    pub fn modified(&self) -> Option<i64> {
        Some(self.meta.last_modified.timestamp()).filter(|seconds| *seconds > 0)
    }

    pub fn ends_with(&self, marker: &[u8]) -> bool {
        let edge = &self.edge.1;
        edge.end == self.len() && edge.bytes.wait().is_ok_and(|bytes| bytes.ends_with(marker))
    }

    /// A weak tag allows the bytes to differ.
    fn strong_tag(&self) -> Option<&String> {
        self.meta.e_tag.as_ref().filter(|tag| !tag.starts_with("W/"))
    }

    pub fn identity(&self) -> Option<String> {
        let (place, ObjectMeta { size, last_modified, .. }) =
            (self.address.store.recipe.place(), &self.meta);
        Some(format!(
            "{place} {} {size} {last_modified:?} {}",
            self.address.key,
            self.strong_tag()?
        ))
    }

    /// How far to fetch ahead of a reader that has got through `bytes`. One that stops soon, under a
    /// LIMIT, has then wasted little.
    pub fn lead(&self, bytes: u64) -> u64 {
        bytes.saturating_mul(4).min(lock(&self.fetched.held).room() / 4)
    }

    /// Starts the requests for `ranges`. From now on, nothing is fetched unasked.
    pub fn fetch(&self, ranges: Vec<Range<u64>>) {
        self.is_guided.store(true, Relaxed);
        coalesced(ranges).into_iter().for_each(|range| self.request(range));
    }

    fn covering(&self, held: &Held, offset: u64) -> Option<(u64, Arc<Piece>)> {
        let is_in_edge = (self.edge.0..self.edge.1.end).contains(&offset);
        is_in_edge.then(|| self.edge.clone()).or_else(|| held.covering(self.number, offset))
    }

    /// Asks for the parts of `range` that are not held, as far as there is room for them.
    fn request(&self, range: Range<u64>) {
        let held = &mut *lock(&self.fetched.held);
        let (mut start, end) =
            (range.start, range.end.min(self.len()).min(range.start + held.room() / 2));
        while start < end {
            start = self
                .covering(held, start)
                .unwrap_or_else(|| self.add_piece(held, start..end))
                .1
                .end;
        }
    }

    /// Asks for the first piece of `range`, whose start is not held.
    fn add_piece(&self, held: &mut Held, Range { start, end }: Range<u64>) -> (u64, Arc<Piece>) {
        let next = held.pieces.range((self.number, start)..(self.number, end)).next();
        let end = next.map_or(end, |((_, next), _)| *next).min(start + PIECE_BYTES);
        let end = if start < self.edge.0 { end.min(self.edge.0) } else { end };
        let (range, if_match) = (Some((start..end).into()), self.strong_tag().cloned());
        let reply =
            get(self.address.clone(), GetOptions { range, if_match, ..GetOptions::default() });
        let opened = self.meta.clone();
        let bytes = Task::start(async move {
            // Not every server heeds the condition.
            let version = |it: &ObjectMeta| (it.size, it.e_tag.clone().ok_or(it.last_modified));
            match reply.await? {
                Some(reply) if version(&reply.meta) == version(&opened) => Ok(reply.bytes),
                Some(_) => Err(changed()),
                None => Err(fault(
                    "it changed while it was being read, or the server sent a wrong range",
                )),
            }
        });
        let piece = Arc::new(Piece { end, bytes });
        held.add((self.number, start), piece.clone());
        (start, piece)
    }

    /// `out` lies within the object.
    pub fn read(&self, mut offset: u64, mut out: &mut [u8]) -> Result<()> {
        let end = offset + out.len() as u64;
        self.request(offset..end);
        if !self.is_guided.load(Relaxed) {
            let lead = self.lead(self.bytes_read.fetch_add(out.len() as u64, Relaxed));
            // Steps keep the requests large.
            let step = lead.next_power_of_two().min(PIECE_BYTES);
            self.request(end..(end + lead).next_multiple_of(step));
        }
        while !out.is_empty() {
            let (start, piece) = {
                let held = &mut *lock(&self.fetched.held);
                self.covering(held, offset).unwrap_or_else(|| self.add_piece(held, offset..end))
            };
            let bytes = &piece.bytes.wait()?[(offset - start) as usize..];
            let (filled, rest) = out.split_at_mut(out.len().min(bytes.len()));
            filled.copy_from_slice(&bytes[..filled.len()]);
            (offset, out) = (offset + filled.len() as u64, rest);
        }
        Ok(())
    }
}

/// Fewer ranges that cover `ranges`: the smallest gaps are closed first.
fn coalesced(mut ranges: Vec<Range<u64>>) -> Vec<Range<u64>> {
    ranges.retain(|range| range.start < range.end);
    ranges.sort_unstable_by_key(|range| range.start);
    let bytes: f64 = ranges.iter().map(|range| (range.end - range.start) as f64).sum();
    let mut gaps: Vec<u64> =
        ranges.windows(2).map(|it| it[1].start.saturating_sub(it[0].end)).collect();
    gaps.sort_unstable();
    let mut spare = (bytes * GAP_SHARE) as u64;
    let mut left = spare;
    let affordable =
        gaps.into_iter().take_while(|&gap| left.checked_sub(gap).map(|rest| left = rest).is_some());
    let widest = affordable.last().unwrap_or(0);
    ranges.dedup_by(|next, joined| {
        let gap = next.start.saturating_sub(joined.end);
        let joins = gap <= widest.min(spare);
        if joins {
            (joined.end, spare) = (joined.end.max(next.end), spare - gap);
        }
        joins
    });
    ranges
}

#[cfg(test)]
mod tests {
    #[test]
    fn small_gaps_are_closed_and_large_ones_stay() {
        let ranges = vec![1000..1100, 0..100, 100..200, 210..300, 340..400, 50..60, 7..7];
        assert_eq!(super::coalesced(ranges), [0..400, 1000..1100]);
        assert_eq!(super::coalesced(vec![0..100, 140..200]), [0..100, 140..200]);
    }
}
