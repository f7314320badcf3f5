//! What SQL's operators, casts and functions mean.
//!
//! [`evaluate`] is the reference that generated code is tested against. Every named function is
//! one entry of one table, which [`resolve_scalar`] and [`resolve_aggregate`] search and from
//! which [`reference_page`] writes `docs/functions.md`.
//!
//! A scalar function's entry has its names, its documentation and its overloads. Each overload has a
//! signature, a typed closure for one row, from which `kernel` makes the column kernel, and any rules
//! that help planning: the result's range, an inline form, a time step. So a new function is one
//! entry in the file of `scalar/` for its subject.
//!
//! Internal to Fuselane: nothing here is a stable interface.

mod again;
mod aggregate;
mod arithmetic;
mod attempt;
mod cast;
mod collation;
mod collections;
mod constant_table;
mod datums;
mod definition;
mod evaluate;
mod infinity;
mod json;
mod kernel;
mod lanes;
mod like;
mod nested;
mod overload;
mod planning;
mod reference;
mod regex;
mod resolve;
mod resolved;
mod scalar;
mod signature;
mod table;
mod type_rules;
mod utf8;
mod value_test;
mod zone;

pub use again::{aggregate_again, scalar_again};
pub use aggregate::{cutoff, distinct_aggregate, extreme_string, float_sum, ordered_aggregate};
pub use arithmetic::arithmetic;
pub use attempt::{attempt, attempt_of, attempted};
pub use cast::{cast, cast_can_fail};
pub use collation::{check_collation, searches_text};
pub use constant_table::{ConstantRow, is_among, look_up, resolve_constant_table};
pub use evaluate::{can_fail, evaluate, is_volatile};
pub use json::{has_json_wildcard, plain_json_path};
pub use like::{LikePattern, required_prefix};
pub use nested::{
    Lambda, LambdaKind, assemble, field_of, is_packed_alike, pack_struct, resolve_shape,
};
pub use planning::{Planning, evaluate_constant, evaluate_to_keep};
pub use reference::{Entry, entries, reference_page};
pub use resolve::{
    aggregate_function, aggregate_on_ranks, form_of, is_aggregate, prepare_again,
    resolve_aggregate, resolve_cast, resolve_scalar, rounds, scalar_function, suggest, takes_list,
};
pub use scalar::casts::{cast_function, lossless_cast_function};
pub use scalar::wide::{resolve_wide, wide_arithmetic};
pub use scalar::zoned::{ZoneUse, zone_use};
pub use signature::Argument;
pub use table::defined::{expansion_of, parameter_names};
pub use table::forms::{
    AggregateForm, CatalogForm, CollectionForm, Form, NestedForm, RowsForm, SessionForm, WindowForm,
};
pub use type_rules::{
    arithmetic_type, can_cast_implicitly, common_type, is_whole, rounded_arithmetic_type,
};
pub use utf8::{char_count, substring};
pub use value_test::value_test;
pub use zone::{session_zone_named, zone_argument};
