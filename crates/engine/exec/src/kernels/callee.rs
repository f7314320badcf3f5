//! The Rust side of calls out of generated code. Nothing may unwind through generated frames.

use std::cell::{Cell, RefCell};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;
use std::time::Instant;

use fuselane_lores::abi::{CalleeFn, DONE, STOPPED};
use fuselane_runtime::calls::Workspace;
use fuselane_runtime::{LaneWords, Scratch};
use fuselane_types::{Arena, Error};

use crate::profile::FunctionTimes;

/// Why a morsel ended early.
pub enum Stop {
    Failed(Error),
    /// The sink has all the rows that it needs.
    Enough,
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

/// What one thread's callees share.
#[derive(Default)]
pub struct Local {
    pub scratch: RefCell<Scratch>,
    pub workspace: RefCell<Workspace>,
    /// How often some transient strings have died.
    freeings: Cell<u64>,
    /// Left by a callee that returned `STOPPED`.
    pub stop: Cell<Option<Stop>>,
    /// `None` unless the query is timed.
    pub functions: Option<RefCell<FunctionTimes>>,
}

impl Local {
    pub fn new(is_timed: bool) -> Self {
        Self { functions: is_timed.then(RefCell::default), ..Self::default() }
    }

    /// Makes a call of the function with this name.
    #[inline]
    pub fn timing<'n, T>(&self, name: impl FnOnce() -> &'n str, call: impl FnOnce() -> T) -> T {
        let start = self.functions.as_ref().map(|functions| (functions, Instant::now()));
        let result = call();
        start.inspect(|(functions, start)| functions.borrow_mut().add(name(), start.elapsed()));
        result
    }

    /// Frees strings to which nothing refers any more, and so makes every memo forget them.
    pub fn free(&self, strings: &mut Arena) {
        strings.reset();
        self.freeings.update(|count| count + 1);
    }

    pub fn epoch(&self) -> u64 {
        self.freeings.get() + 1
    }
}

/// A closure that generated code can call through its address.
#[repr(C)]
pub struct Callee<F> {
    entry: CalleeFn,
    local: Rc<Local>,
    body: F,
}

impl<F: FnMut(*mut LaneWords, u32) -> Result<(), Stop>> Callee<F> {
    pub fn new(local: Rc<Local>, body: F) -> Self {
        Self { entry: Self::enter, local, body }
    }

    /// Valid while the callee is neither moved nor used in another way.
    pub fn address(&mut self) -> u64 {
        std::ptr::from_mut(self).expose_provenance() as u64
    }

    unsafe extern "C" fn enter(callee: *mut u8, words: *mut LaneWords, mask: u32) -> u32 {
        // SAFETY: a kernel passes back the address that it was given, which `address` made.
        let this = unsafe { &mut *callee.cast::<Self>() };
        let outcome = catch_unwind(AssertUnwindSafe(|| (this.body)(words, mask)));
        match outcome.unwrap_or_else(|_| Err(Error::internal("a function panicked").into())) {
            Ok(()) => DONE,
            Err(stop) => {
                this.local.stop.set(Some(stop));
                STOPPED
            }
        }
    }
}
