//! Scalar functions, by subject.

pub(crate) mod bits;
pub(crate) mod casts;
pub(crate) mod catalog;
pub(crate) mod chance;
pub(crate) mod date_math;
pub(crate) mod date_part;
pub(crate) mod encoding;
pub(crate) mod formatting;
pub(crate) mod general;
pub(crate) mod geometry;
mod letters;
pub(crate) mod math;
pub(crate) mod nanoseconds;
mod number_casts;
pub(crate) mod operator;
mod part;
pub(crate) mod paths;
pub(crate) mod pattern;
mod quick_times;
pub(crate) mod rounding;
pub(crate) mod similarity;
pub(crate) mod sizes;
pub(crate) mod text;
pub(crate) mod whole_numbers;
pub(crate) mod wide;
pub(crate) mod zoned;
