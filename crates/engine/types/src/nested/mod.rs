//! Lists, structs and maps.
//!
//! A nested value is one string of bytes that holds no address, so blocks, joins, sorts and files
//! carry it as they carry any string. Its type says how to read it, and any part is found in constant
//! time. Numbers are little-endian and not aligned.
//!
//! ```text
//! list of fixed-width values   header | values            | NULL bits, if the header says so
//! list of strings or nested    header | ends | the bytes  | NULL bits, if the header says so
//! struct                       NULL bits | a slot for each field | the bytes of the other fields
//! ```
//!
//! A header has 32 bits: the count, and [`HAS_NULLS`]. An end has 32 bits, and counts from the first
//! of the bytes. A struct's slot is the field's value if its width is fixed, and otherwise its end.
//! An array is a list, and a map is a list of structs of a key and a value.
//!
//! A NULL takes zeros or no bytes, so equal values have equal bytes, unless they hold floats or
//! intervals. The bytes are not in SQL's order: see [`compare`] and [`write_key`].

mod build;
mod columns;
mod flat;
mod order;
mod packing;
mod pieces;
mod shape;
mod spelling;
mod types;
mod view;

pub use build::{
    ListBuilder, append_list, append_struct, build_list, build_map, build_struct, check_keys,
    check_size, join_lists,
};
pub use columns::pack_columns;
pub use flat::{FLAT_ELEMENTS, Flat, Run};
pub use order::{compare, write_key};
pub use packing::Packing;
pub use pieces::{
    PiecePlaces, Route, assembled, field_pieces, field_with_piece, is_shredded, piece_count,
    piece_types, with_pieces,
};
pub use shape::{common_shape, field_sources};
pub(crate) use spelling::{parse_type, write_type};
pub use types::{MAX_ARRAY_LENGTH, MAX_DEPTH, Slot, StructType, too_deep};
pub use view::{List, Struct};

/// The bytes of a list's header, and of an end.
pub const WORD: usize = 4;
/// The bit of a list's header that says that some element is NULL.
pub const HAS_NULLS: u32 = 1 << 31;
/// The most bytes of one nested value, and so a bound on a list's length.
pub const MAX_BYTES: usize = 1 << 30;
