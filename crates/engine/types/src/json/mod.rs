//! JSON text. The type JSON, its functions and the file reader all scan and write it here.
//!
//! Nothing builds a tree. A [`Token`] is a piece of the text, so numbers keep their digits until a
//! type is known for them, and a value that nobody asks for is only checked.

mod scanner;
mod token;
mod write;

pub use scanner::{Malformed, Scanner};
pub use token::{Kind, Token};
pub use write::{write_compact, write_json, write_json_cell, write_key, write_string};
