//! Rows between stages: which bucket they belong in, how they are packed, and how they are read.

mod chunk;
mod halves;
mod integers;
mod keys;
mod packer;
mod received;
mod slice;

pub use self::halves::Half;
pub use self::integers::holds_integers;
pub use self::keys::{FilterSink, MightJoin, Order, Scheme, filter_for};
pub use self::packer::{Packed, Packer};
pub use self::received::{Fetch, Piece, Received, changed, check_stamp};
pub use self::slice::{Slice, Within};

use fuselane_types::{ColumnStatistics, Declared};

/// What the driver knows of a column in all of an input. Every task plans with the same, so that
/// one task's code serves the next.
#[derive(Clone, Debug, Default)]
pub struct Known {
    pub declared: Declared,
    pub statistics: ColumnStatistics,
}

crate::wire::record! { Known { declared, statistics } }
