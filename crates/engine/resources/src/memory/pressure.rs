//! How a statement with a disk divides its limit.
//!
//! Memory is *pinned* unless it holds parcels. As the pinned memory grows:
//!
//! | share of the limit | what happens |
//! |---|---|
//! | 1/2 | operators that collect rows are asked to set them aside |
//! | 3/4 | a table or a sort that would pass this is made in parts |
//! | 7/8 | a large buffer is a mapped file, so that the rest is left for small ones |
//!
//! The first two count other statements' memory too. Parcels fill what is left up to 5/8.

use std::time::Instant;

use fuselane_tuning::{FastPath, spilling};

use super::Memory;

/// What all threads together gather between two writes is the limit over this.
const STAGING_PARTS: usize = 16;
/// The least and the most that one thread gathers. More would leave the last cache.
const STAGING_BYTES: (usize, usize) = (16 << 10, 8 << 20);
/// States on the heap double as they grow, and are copied to be exported and to be merged.
const HEAP_PARTS: usize = 6;
/// Smaller buffers are not worth a file each.
const LEAST_FILE_BYTES: usize = 64 << 10;
/// A file's reader holds a few tens of megabytes that nothing counts. Two are always allowed, and one
/// more for each so many bytes of the limit.
const LIMIT_PER_READER: usize = 128 << 20;

impl Memory {
    #[inline]
    pub fn can_spill(&self) -> bool {
        self.statement.disk.is_some()
    }

    /// `usize::MAX` if there is none.
    pub fn limit(&self) -> usize {
        self.statement.limit
    }

    fn eighths(&self, count: usize) -> usize {
        self.statement.limit / 8 * count
    }

    fn for_each_thread(&self, bytes: usize) -> usize {
        bytes / self.statement.threads
    }

    /// What one thread should gather before it parks it.
    pub fn staging_bytes(&self) -> usize {
        let share = self.for_each_thread(self.statement.limit / STAGING_PARTS);
        share.clamp(STAGING_BYTES.0, STAGING_BYTES.1)
    }

    /// What one thread may take to work on one part of an operator's rows.
    pub fn task_bytes(&self) -> usize {
        let room = self.eighths(6).saturating_sub(self.statement.account.taken());
        self.for_each_thread(room.clamp(self.eighths(1), self.eighths(4)))
    }

    /// Whether an operator that holds so many bytes is asked to give them back.
    #[inline]
    pub fn is_short(&self, held: impl FnOnce() -> usize) -> bool {
        let is_tight = || self.statement.account.taken() > self.eighths(4);
        self.can_spill() && (spilling::strikes() || is_tight() && held() >= self.staging_bytes())
    }

    /// Whether one thread's aggregate states, which cannot be mapped, have grown too large.
    pub fn is_too_much_heap(&self, bytes: usize) -> bool {
        self.can_spill() && bytes > self.for_each_thread(self.statement.limit / HEAP_PARTS)
    }

    /// Whether a step that takes so much more should run in memory, all at once.
    pub fn has_room_for(&self, bytes: usize) -> bool {
        let fits = || self.statement.account.taken().saturating_add(bytes) <= self.eighths(6);
        !self.can_spill() || !spilling::strikes() && (bytes <= self.staging_bytes() || fits())
    }

    /// What a step can take without being divided, if there is a disk to divide it on.
    pub fn room_in_memory(&self) -> Option<usize> {
        self.can_spill().then(|| self.eighths(6))
    }

    pub(super) fn has_room_to_park(&self, bytes: usize) -> bool {
        let account = &self.statement.account;
        let fits = || account.taken() + account.parcels.bytes() + bytes <= self.eighths(5);
        !self.can_spill() || !spilling::strikes() && fits()
    }

    /// The same memory, for large things that live long: they leave half of the limit to others.
    pub fn frugal(&self) -> Self {
        Self { is_frugal: true, ..self.clone() }
    }

    #[inline]
    pub(super) fn belongs_in_file(&self, bytes: usize) -> bool {
        let most = self.eighths(if self.is_frugal { 4 } else { 7 });
        let is_over = || self.statement.account.pinned().saturating_add(bytes) > most;
        // Files are slow to make, so they are forced more rarely than other spilling.
        let is_forced = || (0..3).all(|_| spilling::strikes());
        bytes >= LEAST_FILE_BYTES.min(self.eighths(1) / 4)
            && self.can_spill()
            && (is_over() || is_forced())
            && FastPath::MappedBuffer.take()
    }

    /// How many threads may read files at once.
    pub fn most_readers(&self) -> usize {
        2 + self.statement.limit / LIMIT_PER_READER
    }

    /// Whether the disk has proved slower than compressing, or its space is running out.
    pub fn should_compress(&self) -> bool {
        self.statement.disk.as_ref().is_some_and(|disk| {
            disk.is_slower_than_compressing() || disk.is_filling_up() || spilling::strikes()
        })
    }

    pub fn note_compression(&self, saved_bytes: usize, since: Instant) {
        self.statement.disk.iter().for_each(|disk| disk.saved.add(saved_bytes, since));
    }
}
