//! LoRes, the loop language.
//!
//! A [`Kernel`] is the body of one loop, written for one row in SSA form. It has no branches: every
//! load and effect carries a guard, which becomes a lane mask in vector code. A [`Program`] chains
//! kernels into pipelines through small buffers, and pipelines into a query.
//!
//! Internal to Fuselane: nothing here is a stable interface.

pub mod abi;
mod arrays;
mod builder;
mod constants;
mod halves;
mod interpret;
mod kernel;
mod passes;
mod print;
mod program;
mod rebuild;
mod recursion;
mod refill;
mod semantics;
mod vectorize;
mod verify;

pub use arrays::{ArraySink, Cut};
pub use builder::Builder;
pub use constants::Constants;
pub use interpret::interpret;
pub use kernel::*;
pub use program::*;
pub use recursion::{Reader, Recursion};
pub use refill::{FULL_THRESHOLD, Refill, RefillPoint, Strategy};
pub use vectorize::{UpdateForm, Widening};
pub use verify::verify;
