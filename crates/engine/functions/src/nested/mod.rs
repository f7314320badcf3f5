//! What the language itself does with lists, structs and maps: making them, taking them apart,
//! converting them, and applying lambdas. The library of functions on them is in `scalar`.

pub(crate) mod cast;
pub(crate) mod columns;
pub(crate) mod core;
mod lambda;
mod shapes;

pub use cast::is_packed_alike;
pub use lambda::{Lambda, LambdaKind};
pub use shapes::{assemble, field_of, pack_struct, resolve_shape};
