//! Where functions put the strings that they make.

use std::cell::Cell;
use std::ops::Deref;

use bumpalo::Bump;

use crate::{Cancellation, Datum, Error, ErrorKind, Result};

/// The most bytes that a function puts in one value.
const MAX_STRING_BYTES: usize = 1 << 30;

/// Grants a total of so many bytes, or refuses them.
type Grant = Box<dyn Fn(usize) -> Result<()> + Send>;

/// Memory that is freed all at once, and the limits of the statement that it serves. The bump
/// allocator behind it is for small values: what can be large goes through [`Self::allocate`].
#[derive(Default)]
pub struct Arena {
    bump: Bump,
    /// The bytes that `allocate` has given out since the last reset.
    used: Cell<usize>,
    granted: Cell<usize>,
    limits: Option<(Grant, Cancellation)>,
}

impl Arena {
    /// An arena without limits.
    pub fn new() -> Self {
        Self::default()
    }

    /// `grant` is asked before the arena's total grows to so many bytes.
    pub fn limited(
        grant: impl Fn(usize) -> Result<()> + Send + 'static,
        cancellation: Cancellation,
    ) -> Self {
        Self { limits: Some((Box::new(grant), cancellation)), ..Self::default() }
    }

    /// Work that can take long asks this as it goes.
    #[inline]
    pub fn check_cancelled(&self) -> Result<()> {
        self.limits.as_ref().map_or(Ok(()), |(_, cancellation)| cancellation.check())
    }

    /// Fails unless a value may have this length.
    #[inline]
    pub fn check_length(length: usize) -> Result<()> {
        if length > MAX_STRING_BYTES {
            return Err(Error::new(ErrorKind::Limit, "the string would exceed the limit of 1 GiB"));
        }
        Ok(())
    }

    /// Fails unless the statement may hold a further string of this length.
    #[inline]
    pub fn make_room(&self, length: usize) -> Result<()> {
        Self::check_length(length)?;
        self.cover(self.used.get() + length)
    }

    /// Charges the statement for what was taken from the bump allocator directly.
    #[inline]
    pub fn account(&self) -> Result<()> {
        self.cover(self.bump.allocated_bytes())
    }

    #[inline]
    fn cover(&self, total: usize) -> Result<()> {
        if total > self.granted.get() { self.ask_for(total) } else { Ok(()) }
    }

    #[cold]
    fn ask_for(&self, total: usize) -> Result<()> {
        const STEP: usize = 16 << 10;
        let total = total.next_multiple_of(STEP);
        self.check_cancelled()?;
        self.limits.as_ref().map_or(Ok(()), |(grant, _)| grant(total))?;
        self.granted.set(total);
        Ok(())
    }

    /// So many zeros. They are refused before any memory is taken.
    #[inline]
    pub fn allocate(&self, length: usize) -> Result<&mut [u8]> {
        self.allocate_with_spare(length, 0)
    }

    /// As `allocate`, with further bytes that do not count towards the limit on a value.
    #[inline]
    pub fn allocate_with_spare(&self, length: usize, spare: usize) -> Result<&mut [u8]> {
        self.used.update(|used| used + spare);
        self.take(length)?;
        self.bump.try_alloc_slice_fill_copy(length + spare, 0).map_err(out_of_memory)
    }

    #[inline]
    fn take(&self, length: usize) -> Result<()> {
        self.make_room(length).map(|()| self.used.update(|used| used + length))
    }

    #[inline]
    pub fn copy(&self, bytes: &[u8]) -> Result<&[u8]> {
        self.take(bytes.len())?;
        self.bump.try_alloc_slice_copy(bytes).map(|copy| &*copy).map_err(out_of_memory)
    }

    /// The same value, with any bytes in the arena.
    #[inline]
    pub fn keep(&self, value: Datum<'_>) -> Result<Datum<'_>> {
        Ok(match value {
            Datum::Null => Datum::Null,
            Datum::Bool(truth) => Datum::Bool(truth),
            Datum::Int(int) => Datum::Int(int),
            Datum::Float(float) => Datum::Float(float),
            Datum::Bytes(bytes) => Datum::Bytes(self.copy(bytes)?),
        })
    }

    /// The parts, one after the other.
    #[inline]
    pub fn join<'p>(&self, parts: impl Iterator<Item = &'p [u8]> + Clone) -> Result<&[u8]> {
        let joined = self.allocate(parts.clone().map(<[u8]>::len).sum())?;
        let mut end = 0;
        for part in parts {
            joined[end..][..part.len()].copy_from_slice(part);
            end += part.len();
        }
        Ok(joined)
    }

    pub fn used_bytes(&self) -> usize {
        self.used.get()
    }

    pub fn reset(&mut self) {
        match fuselane_tuning::is_checking_memory() {
            true => self.bump = Bump::new(),
            false => self.bump.reset(),
        }
        self.used.set(0);
    }
}

#[cold]
fn out_of_memory(_: bumpalo::AllocErr) -> Error {
    Error::new(ErrorKind::Limit, "out of memory for a string")
}

impl Deref for Arena {
    type Target = Bump;

    #[inline]
    fn deref(&self) -> &Bump {
        &self.bump
    }
}
