//! Values as text, in both directions. What [`write_value`] writes, [`parse_value`] reads back.

mod datetime;
mod digits;
mod geometry;
mod interval;
mod nested;
mod parse;
mod plain;
mod usual_times;
mod write;

pub use datetime::{
    DateOrder, DateTime, SpelledDate, parse_datetime, parse_offset, recognise_time,
};
pub use digits::{append_exact, two_digits, write_exact};
pub use interval::interval_unit;
pub use nested::parse_nested;
pub use parse::{parse_number, parse_value};
pub use plain::{Plain, plain_number};
pub use usual_times::iso_date;
pub(crate) use write::append_float;
pub use write::{quoted, value_to_string, write_value};

use crate::decimal::ParseError;
