//! Writes plans from Rust. The parser writes through it too.
//!
//! It declares fields with their inferred types, splits a vector that is used as it is, and
//! computes again whatever has a second consumer. Nothing that it is told is taken on trust.

mod broadcast;
mod meta;
mod nesting;
mod operators;
mod partition;
mod term;

use fuselane_functions::suggest;
use fuselane_types::Result;
use rustc_hash::FxHashSet;

pub use meta::{FilterKnobs, JoinKnobs, PartitionKnobs};
pub use operators::Matches;
pub use term::{Counts, Level, Records, Term};

use crate::check::{broken, require};
use crate::{ArrayOp, Expr, FieldId, NodeId, Op, Plan, ScalarType, Shape, verify};

/// The loops and the joins of a pipeline each take stack.
const MAX_PIPELINE: usize = 1024;
const MAX_OPERATORS: usize = 2_000_000;

/// ```
/// use fuselane_hires::{Builder, Comparison, Expr};
///
/// let mut plan = Builder::default();
/// let numbers = plan.integers("n", &[5, 40, 7])?;
/// let n = plan.field(&numbers, "n")?;
/// let small = plan.mask(&numbers, Expr::compare(Comparison::Less, n.clone(), Expr::int(10)))?;
/// let result = plan.output(&small, vec![("n".into(), n.scalar_type().sql_type(), n)])?;
/// assert!(plan.finish(&result)?.to_string().contains("n < 10"));
/// # Ok::<(), fuselane_types::Error>(())
/// ```
pub struct Builder {
    plan: Plan,
    /// The morsels that have their one consumer.
    consumed: FxHashSet<NodeId>,
}

impl Default for Builder {
    fn default() -> Self {
        Self { plan: Plan::untrusted(), consumed: FxHashSet::default() }
    }
}

impl Builder {
    pub fn plan(&self) -> &Plan {
        &self.plan
    }

    /// The plan whose result is `output`.
    pub fn finish(self, output: &Term) -> Result<Plan> {
        let is_last = |node: &NodeId| node.0 as usize + 1 == self.plan.nodes().len();
        require(
            matches!(output, Term::Output(node) if is_last(node)),
            "a plan ends with its output",
        )?;
        verify(&self.plan).map(|()| self.plan)
    }

    pub fn declare(&mut self, name: &str, of: ScalarType) -> FieldId {
        self.plan.declare(name, of)
    }

    /// The last of `fields` that has this name.
    pub fn find(&self, fields: &[FieldId], name: &str) -> Result<FieldId> {
        let found = fields.iter().rev().find(|field| self.plan.field_name(**field) == name);
        found.copied().ok_or_else(|| {
            let names = || fields.iter().map(|field| self.plan.field_name(*field));
            let hint = match suggest(name, names()) {
                Some(near) => format!("did you mean {near}?"),
                None => format!("there are [{}]", names().take(20).collect::<Vec<_>>().join(", ")),
            };
            broken(&format!("a field is in scope, and {name} is not; {hint}"))
        })
    }

    pub fn field(&self, records: &Records, name: &str) -> Result<Expr> {
        self.find(&records.fields, name).map(|field| self.plan.field(field))
    }

    pub fn gather(&self, vector: &Records, field: FieldId, index: Expr) -> Result<Expr> {
        require(
            self.is_indexed(vector.node),
            "only an indexed vector can be gathered from; compact it first",
        )?;
        Ok(self.plan.gather(vector.node, field, index))
    }

    pub fn contains(&self, table: &Term, keys: Vec<Expr>) -> Result<Expr> {
        let Term::Table(table) = table else { return Err(broken("only a table can be probed")) };
        require(table.sub_arrays() == 1, "contains takes one table, and not an array of them")?;
        Ok(Expr::contains(table.node, keys))
    }

    /// The code of a string in a dictionary, or -1, which no record has.
    pub fn code(&self, dictionary: &Records, text: &str) -> Result<Expr> {
        let Op::Dictionary { table, column, .. } = self.plan.op(dictionary.node) else {
            return Err(broken("code takes a dictionary"));
        };
        let entries = table.sole()?.column(*column)?.entries()?;
        let code =
            entries.and_then(|all| (0..all.len()).find(|code| all.get(*code) == text.as_bytes()));
        Ok(Expr::int(code.map_or(-1, |code| code as i128)))
    }

    /// An operator without an input.
    pub fn source(&mut self, op: Op) -> Result<Records> {
        let node = self.add(op)?;
        Ok(Records::new(node, self.plan.vector_type(node).fields.clone()))
    }

    fn is_indexed(&self, node: NodeId) -> bool {
        self.plan.vector_type(node).shape == Shape::Vector { indexed: true }
    }

    fn is_stream(&self, node: NodeId) -> bool {
        matches!(self.plan.vector_type(node).shape, Shape::Morsels { .. })
    }

    fn add(&mut self, op: Op) -> Result<NodeId> {
        require(self.plan.nodes().len() < MAX_OPERATORS, "a plan has at most 2,000,000 operators")?;
        self.consumed.extend(op.input().filter(|input| self.is_stream(*input)));
        self.plan.add(op)
    }

    /// Morsels of these records that nothing consumes yet.
    fn stream(&mut self, records: &Records) -> Result<NodeId> {
        if !self.is_stream(records.node) {
            // A vector that nothing has split is one thread's work.
            let (input, each) = (records.node, records.sub_arrays() > 1);
            let parallel = records.levels.iter().any(|level| level.parallel);
            return self.add(Op::Array(ArrayOp::Split { input, parts: 1, each, parallel }));
        }
        let chain = self.plan.chain(records.node);
        require(chain.len() < MAX_PIPELINE, "a pipeline has at most 1,024 operators")?;
        if !self.consumed.contains(&records.node) {
            return Ok(records.node);
        }
        let split = self.add(self.plan.op(chain[0]).clone())?;
        self.plan.replay(&chain[1..], split)
    }

    /// Adds an operator on the morsels of `input`. A new field hides an older one of its name.
    fn apply(&mut self, input: &Records, op: impl FnOnce(NodeId) -> Op) -> Result<Records> {
        let stream = self.stream(input)?;
        let node = self.add(op(stream))?;
        let own: FxHashSet<_> = input.fields.iter().collect();
        let hidden: FxHashSet<_> =
            self.plan.vector_type(stream).fields.iter().filter(|f| !own.contains(f)).collect();
        let mut names = FxHashSet::default();
        let all = self.plan.vector_type(node).fields.iter().rev();
        let visible =
            all.filter(|f| !hidden.contains(f) && names.insert(self.plan.field_name(**f)));
        let mut fields: Vec<FieldId> = visible.copied().collect();
        fields.reverse();
        Ok(Records { node, fields, ..input.clone() })
    }
}
