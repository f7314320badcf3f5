//! Join ordering for 2 to 5,000 relations.
//!
//! Describe a query as a [`Problem`], give it to an [`Optimizer`], and read the [`Plan`].
//!
//! ```
//! use fuselane_joinorder::{Condition, JoinKind, Optimizer, Problem};
//!
//! let mut problem = Problem::new();
//! let orders = problem.add_relation(1_500_000.0);
//! let customer = problem.add_relation(150_000.0);
//! let nation = problem.add_relation(1.0);
//! let refunds = problem.add_relation(20_000.0);
//! problem.add_equivalence(&[(orders, 100_000.0), (customer, 150_000.0)]);
//! problem.add_predicate(&[customer, nation], 1.0 / 25.0);
//! let refunded = Condition::new(&[orders, refunds], 1.0 / 1_500_000.0);
//! problem.add_join(JoinKind::Left, orders, refunds, refunded);
//!
//! let plan = Optimizer::new().solve(&problem)?;
//! assert_eq!(plan.to_string(), "((r0 join (r1 join r2)) left r3)");
//! # Ok::<(), fuselane_joinorder::Error>(())
//! ```
#![forbid(unsafe_code)]
#![warn(missing_docs)]

mod algorithm;
#[cfg(feature = "bench")]
pub mod bench;
mod blocks;
mod connect;
mod context;
mod error;
mod forest;
mod graph;
mod model;
mod optimizer;
mod plan;
mod problem;
mod search;
mod set;
mod tally;
#[cfg(any(test, feature = "bench"))]
mod workloads;

pub use algorithm::Algorithm;
pub use error::Error;
pub use model::{CardinalityModel, CostModel, HashJoinCost, JoinEstimate, OutputRows};
pub use optimizer::Optimizer;
pub use plan::{Join, Node, Plan, Side, Step, Test};
pub use problem::{Condition, JoinKind, Problem, Tree};
