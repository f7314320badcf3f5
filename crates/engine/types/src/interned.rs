//! The parts of compound types, each kept once, so that a [`crate::DataType`] is `Copy` and compares
//! by an address.
//!
//! What is interned is never freed, so all of it together has a limit. An interner is a fixed number
//! of chains that only grow. It has no lock for a fork to leave held, and a child keeps its parent's types.

use std::fmt;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::Deref;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::{Error, ErrorKind, Result};

/// What all the distinct compound types of a process may take.
pub(crate) const MAX_INTERNED_BYTES: usize = 256 << 20;
/// Enough that a chain has some hundreds of the smallest types at the limit.
const CHAINS: usize = 2048;

static INTERNED_BYTES: AtomicUsize = AtomicUsize::new(0);

/// A value that lives as long as the process. Equal values have one address.
pub struct Interned<T: 'static>(&'static Node<T>);

struct Node<T> {
    hash: u64,
    value: T,
    next: OnceLock<Box<Node<T>>>,
}

pub(crate) struct Interner<T>([OnceLock<Box<Node<T>>>; CHAINS]);

impl<T: Hash + PartialEq> Interner<T> {
    pub const fn new() -> Self {
        Self([const { OnceLock::new() }; CHAINS])
    }

    /// `heap_bytes` is what the value points to. A value that is known already is never refused.
    pub fn intern(&'static self, value: T, heap_bytes: usize) -> Result<Interned<T>> {
        let mut hasher = DefaultHasher::new();
        value.hash(&mut hasher);
        let (hash, bytes) = (hasher.finish(), size_of::<Node<T>>() + heap_bytes);
        let mut new = Box::new(Node { hash, value, next: OnceLock::new() });
        let mut place = &self.0[hash as usize % CHAINS];
        loop {
            match place.get() {
                Some(node) if node.hash == hash && node.value == new.value => {
                    return Ok(Interned(node));
                }
                Some(node) => place = &node.next,
                None if INTERNED_BYTES.load(Relaxed) + bytes > MAX_INTERNED_BYTES => {
                    return Err(too_many_bytes());
                }
                // If another thread takes the place first, its value is compared like any other.
                None => {
                    let mut unplaced = Some(new);
                    let node = place.get_or_init(|| unplaced.take().expect("it is called once"));
                    let Some(back) = unplaced else {
                        INTERNED_BYTES.fetch_add(bytes, Relaxed);
                        return Ok(Interned(node));
                    };
                    new = back;
                }
            }
        }
    }
}

pub(crate) fn too_many_bytes() -> Error {
    let limit = MAX_INTERNED_BYTES >> 20;
    let message = format!(
        "the ENUM and nested types of this process are too large: the limit is {limit} MiB"
    );
    Error::new(ErrorKind::Limit, message)
}

impl<T> Interned<T> {
    pub fn get(self) -> &'static T {
        &self.0.value
    }
}

impl<T> Deref for Interned<T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.get()
    }
}

impl<T> Clone for Interned<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Interned<T> {}

impl<T> PartialEq for Interned<T> {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self.0, other.0)
    }
}

impl<T> Eq for Interned<T> {}

/// Not of the address, so that plans are the same in every run.
impl<T> Hash for Interned<T> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u64(self.0.hash);
    }
}

impl<T: fmt::Debug> fmt::Debug for Interned<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.get().fmt(f)
    }
}
