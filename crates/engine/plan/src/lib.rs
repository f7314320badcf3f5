//! The typed relational plan that the binder makes, the optimizer rewrites and the planner reads.
//!
//! Columns are named by ids that are unique in a query, so an operator has no column order and
//! passes on every column of its input unless it says otherwise.
//!
//! Internal to Fuselane: nothing here is a stable interface.

#![forbid(unsafe_code)]

mod display;
mod expr;
mod operator;
mod time_step;
mod traverse;
mod window;

pub use display::Line;
pub use expr::*;
pub use operator::*;
pub use time_step::time_step;
pub use window::*;
