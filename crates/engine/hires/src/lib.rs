//! HiRes, the language of machine-level plans, after Eric Love's *Compiling Communication-Minimizing
//! Query Plans*.
//!
//! A [`Plan`] is a DAG of operators over vectors of records. It says how data is laid out and where
//! it is masked, packed and materialized, but has no loops: [`fusion`] finds those, and [`lower`]
//! writes them in LoRes. Integers carry their range in their type, which picks the narrowest
//! registers and removes the checks that cannot fail.
//!
//! The planner adds operators to a plan directly. Others use the [`Builder`], or [`parse`] a text.
//!
//! Internal to Fuselane: nothing here is a stable interface.

mod arrays;
mod builder;
mod check;
mod delivery;
mod expr;
pub mod fusion;
mod lower;
mod order;
mod plan;
mod scalar_type;
mod text;
pub mod window;

pub use arrays::{ArrayOp, Groups, MAX_SUB_ARRAYS, Place};
pub use builder::*;
pub use check::{MAX_BLOOM_BITS, MAX_DIRECT_SPAN, direct_domain, verify};
pub use delivery::Delivery;
pub use expr::{Arithmetic, Comparison, Expr, ExprKind};
pub use fuselane_runtime::join::{PolygonOptions, PolygonRefill};
pub use lower::{MAX_AS_FLOAT, can_divide, fetch_columns, lower, lower_divided};
pub use plan::*;
pub use scalar_type::{Kind, ScalarType};
pub use text::{Tables, parse};
