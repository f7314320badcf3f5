//! Many lists that grow side by side, without an allocation for each.

use bytemuck::{Pod, cast_slice, cast_slice_mut};
use fuselane_simd::copy_short;

/// A list of more bytes has an allocation of its own, which can grow without leaving a hole.
const MOST_POOLED_BYTES: usize = 2048;
/// The room that a list starts with when it grows an item at a time.
const LEAST_PUSHED_ROOM: usize = 4;

/// A list that grows at all is likely to grow this far, and each move is a cache miss.
const LEAST_GROWN_BYTES: usize = 48;
/// A smaller pool stays in a core's own cache.
const CACHED_BYTES: usize = 512 << 10;

/// A list's place in the pool, or its number among the large ones.
#[derive(Clone, Copy, Debug, Default)]
struct Span {
    start: usize,
    len: u32,
    room: u32,
}

impl Span {
    const LARGE: u32 = u32::MAX;
}

/// Each list is contiguous. One that is full moves to the end of the pool and doubles its room, so
/// the holes that it leaves are together smaller than that.
#[derive(Clone, Debug, Default)]
pub struct Lists<T> {
    spans: Vec<Span>,
    pool: Vec<T>,
    large: Vec<Vec<T>>,
    /// The capacity of all large lists.
    large_room: usize,
}

impl<T: Pod> Lists<T> {
    #[inline]
    pub fn len(&self) -> usize {
        self.spans.len()
    }

    pub fn is_empty(&self) -> bool {
        self.spans.is_empty()
    }

    /// Adds empty lists, until there are so many.
    #[inline]
    pub fn grow(&mut self, lists: usize) {
        self.spans.resize(lists.max(self.len()), Span::default());
    }

    pub fn clear(&mut self) {
        self.spans.clear();
        self.pool.clear();
        self.large.clear();
        self.large_room = 0;
    }

    #[inline]
    pub fn get(&self, list: usize) -> &[T] {
        match self.spans[list] {
            Span { start, room: Span::LARGE, .. } => &self.large[start],
            Span { start, len, .. } => &self.pool[start..][..len as usize],
        }
    }

    #[inline]
    pub fn get_mut(&mut self, list: usize) -> &mut [T] {
        match self.spans[list] {
            Span { start, room: Span::LARGE, .. } => &mut self.large[start],
            Span { start, len, .. } => &mut self.pool[start..][..len as usize],
        }
    }

    /// Adds a list, with no room to spare.
    #[inline]
    pub fn add(&mut self, items: &[T]) {
        if size_of_val(items) > MOST_POOLED_BYTES {
            self.spans.push(Span::default());
            return self.extend(self.len() - 1, items);
        }
        let len = items.len() as u32;
        self.spans.push(Span { start: self.pool.len(), len, room: len });
        self.pool.extend_from_slice(items);
    }

    #[inline(always)]
    pub fn push(&mut self, list: usize, item: T) {
        let span = &mut self.spans[list];
        if span.len < span.room {
            self.pool[span.start + span.len as usize] = item;
            span.len += 1;
        } else if span.room == Span::LARGE
            && let large = &mut self.large[span.start]
            && large.len() < large.capacity()
        {
            large.push(item);
        } else {
            self.make_room(list, LEAST_PUSHED_ROOM);
            self.extend(list, &[item]);
        }
    }

    #[inline]
    pub fn extend(&mut self, list: usize, items: &[T]) {
        self.extend_by_all(list, [items]);
    }

    #[inline(always)]
    pub fn extend_by_all<const COUNT: usize>(&mut self, list: usize, parts: [&[T]; COUNT]) {
        let (Span { len, room, .. }, more) =
            (self.spans[list], parts.iter().map(|part| part.len()).sum());
        if ((room - len) as usize) < more {
            self.make_room(list, more);
        }
        let span = &mut self.spans[list];
        for items in parts {
            if span.room == Span::LARGE {
                self.large[span.start].extend_from_slice(items);
            } else {
                let room = &mut self.pool[span.start + span.len as usize..];
                copy_short(cast_slice_mut(room), cast_slice(items));
                span.len += items.len() as u32;
            }
        }
    }

    /// Reads the ends of lists that are about to grow, so that the cache misses overlap.
    #[inline]
    pub fn warm(&self, lists: impl Iterator<Item = usize>) {
        if size_of_val(&self.pool[..]) > CACHED_BYTES {
            let end = |list: usize| self.spans[list].start + self.spans[list].len as usize;
            lists.for_each(|list| _ = std::hint::black_box(self.pool.get(end(list)).copied()));
        }
    }

    /// Keeps a list's first items, and its room.
    #[inline]
    pub fn truncate(&mut self, list: usize, len: usize) {
        match &mut self.spans[list] {
            Span { start, room: Span::LARGE, .. } => self.large[*start].truncate(len),
            span => span.len = len.min(span.len as usize) as u32,
        }
    }

    /// Replaces a list's items, in the room that it has if they fit.
    #[inline]
    pub fn set(&mut self, list: usize, items: &[T]) {
        self.truncate(list, 0);
        self.extend(list, items);
    }

    fn make_room(&mut self, list: usize, more: usize) {
        let span = &mut self.spans[list];
        if span.room != Span::LARGE {
            let old = span.start..span.start + span.len as usize;
            let least = if old.is_empty() { 0 } else { LEAST_GROWN_BYTES / size_of::<T>() };
            let room = (old.len() + more).max(2 * span.room as usize).max(least);
            if room * size_of::<T>() <= MOST_POOLED_BYTES {
                if span.start + span.room as usize != self.pool.len() {
                    span.start = self.pool.len();
                    self.pool.extend_from_within(old);
                }
                span.room = room as u32;
                return self.pool.resize(span.start + room, T::zeroed());
            }
            *span = Span { start: self.large.len(), len: Span::LARGE, room: Span::LARGE };
            self.large_room += self.large.push_mut(self.pool[old].to_vec()).capacity();
        }
        let large = &mut self.large[span.start];
        self.large_room -= large.capacity();
        large.reserve(more);
        self.large_room += large.capacity();
    }

    pub fn bytes(&self) -> usize {
        (self.pool.capacity() + self.large_room) * size_of::<T>()
            + self.spans.capacity() * size_of::<Span>()
            + self.large.capacity() * size_of::<Vec<T>>()
    }
}
