//! The functions of JSON values.

pub(crate) mod convert;
