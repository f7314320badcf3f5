//! What generated code runs on: blocks of rows, hash tables and sorting.
//!
//! Everything here works on machine words and knows nothing of plans. A [`Block`] knows which of its
//! words are strings, and keeps those alive, so the operators on blocks are safe.
//!
//! Internal to Fuselane: nothing here is a stable interface.

pub mod array;
mod block;
pub mod calls;
pub mod groups;
pub mod hash;
mod heap;
pub mod join;
mod lanes;
mod operand;
mod relation;
mod rounds;
mod scatter;
pub mod sort;
pub mod spill;
mod states;
mod text;
pub mod unnest;
pub mod window;
mod workers;

pub use block::{Block, Origin, Storage, Texts};
pub use heap::{Heaps, TextHeap};
pub use lanes::{LaneFunction, LaneWords, MAX_LANES, Scratch, active_lanes, query_arena};
pub use operand::{Operand, Place};
pub use relation::{Relation, RelationWriter, Run};
pub use rounds::{RoundColumn, Rounds};
pub use text::Text;
pub use workers::Workers;

pub use fuselane_resources::{Buffer, Memory, Reservation};
