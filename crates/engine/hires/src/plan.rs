//! The operators, and the plan that holds them.

use std::sync::Arc;

pub use fuselane_lores::Strategy;
use fuselane_store::StoredTable;
use fuselane_types::{
    AggregateFunction, DataType, Error, ErrorKind, ReadHints, Result, Table, Value,
};

use crate::window::Window;
use crate::{ArrayOp, Delivery, Expr, ExprKind, ScalarType, check};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct NodeId(pub u32);

/// A field keeps its identity, and its type, through every operator that passes it on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct FieldId(pub u32);

#[derive(Clone, Debug)]
pub enum Op {
    /// Columns of a stored table. A dictionary column gives its codes.
    Scan {
        table: StoredTable,
        columns: Vec<(FieldId, usize)>,
    },
    /// The strings that a stored column's codes number.
    Dictionary {
        table: StoredTable,
        column: usize,
        field: FieldId,
    },
    /// Columns of a table outside the store, which can only be streamed. A value that is not of
    /// its field's type is an error.
    Read {
        table: Arc<dyn Table>,
        columns: Vec<(FieldId, usize)>,
    },
    /// `rows` records, which may have no fields.
    Values {
        rows: usize,
        columns: Vec<(FieldId, Vec<Value>)>,
    },
    /// The vectors one after the other. Their fields agree in type with `fields`, one by one.
    Concat {
        inputs: Vec<NodeId>,
        fields: Vec<FieldId>,
    },
    /// The records of the round before, in the `Recurse` that names this. At first they are `seed`'s.
    Round {
        seed: NodeId,
        fields: Vec<FieldId>,
    },
    /// The records of all rounds. `step` makes each from the one before, until one is empty. With
    /// `distinct`, a record that equals an earlier one is left out.
    Recurse {
        round: NodeId,
        step: NodeId,
        distinct: bool,
        fields: Vec<FieldId>,
    },

    /// Cuts a vector, or the records of a table, into morsels that threads work on side by side.
    SplitPar {
        input: NodeId,
    },
    /// Adds each record's index in the vector that was split.
    Position {
        input: NodeId,
        field: FieldId,
    },
    /// Adds fields. Each may use those before it.
    Eval {
        input: NodeId,
        fields: Vec<(FieldId, Expr)>,
    },
    /// Marks the records where the predicate is not true as invalid, and moves nothing.
    Mask {
        input: NodeId,
        predicate: Expr,
    },
    /// Packs these fields of the valid records, which refills the lanes of the loop after it.
    Collect {
        input: NodeId,
        fields: Vec<FieldId>,
    },
    /// Refills the lanes of invalid records without ending the loop.
    Refill {
        input: NodeId,
        strategy: Strategy,
    },
    /// Gives each record `count` times, numbered from zero.
    Repeat {
        input: NodeId,
        count: Expr,
        index: FieldId,
    },
    HashJoin(HashJoin),

    /// Joins the morsels into one vector, of `take` records after `skip`.
    Flatten {
        input: NodeId,
        fields: Vec<FieldId>,
        skip: usize,
        take: usize,
    },
    HashTable(HashTable),
    Reduce(Reduce),
    /// A stable sort, of which the first `limit` records are kept.
    Sort {
        input: NodeId,
        keys: Vec<SortKey>,
        fields: Vec<FieldId>,
        limit: usize,
    },
    Window(Window),
    Array(ArrayOp),
    /// The plan's result.
    Output {
        input: NodeId,
        columns: Vec<(String, DataType, Expr)>,
        delivery: Delivery,
    },
}

/// Records with a NULL key are left out.
#[derive(Clone, Debug)]
pub struct HashTable {
    pub input: NodeId,
    pub keys: Vec<Expr>,
    pub fields: Vec<FieldId>,
    pub layout: TableLayout,
}

/// `unique` promises that no key comes twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TableLayout {
    /// A bit for each integer in the range of the one key. It has no fields.
    Bitmap,
    /// A bitmap whose set bits number the records.
    Ranked { unique: bool },
    /// A bitmap, and a place for the record of each possible key, which must be unique. `full`
    /// promises that every key is there.
    Dense { full: bool },
    /// A register-blocked Bloom filter, in which a key sets `k` bits. It has no fields. A test may
    /// hold for a key that is not there, and holds for all while the filter is switched off.
    Bloom { k: u8, bits_per_key: u8 },
    /// As `Bloom`, but a cuckoo filter.
    Cuckoo,
    /// Records sorted by hash, behind a tagged directory.
    Unchained { unique: bool },
    /// Buckets of `slots` records and an inline counter, which overflow into further chunks.
    /// `slots` is one less than a power of two. Without `buckets`, the records decide their number.
    Chunked { unique: bool, slots: u32, buckets: Option<u32> },
    /// As `Unchained`, but the first one or two keys are compared by these bounds. The records must
    /// come sorted by the first key, ascending if it is to be less than the probe's. A probe visits
    /// its matches from the last to the first, and with `nearest` only that last one matches.
    Ordered { first: KeyBound, second: Option<KeyBound>, nearest: bool },
    /// Records whose one key is a geometry. A probe gives a geometry or two coordinates, and
    /// matches the records that contain it.
    Polygons(crate::PolygonOptions),
}

/// How a record's key must compare with a probe's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct KeyBound {
    pub greater: bool,
    pub or_equal: bool,
}

impl KeyBound {
    pub const ALL: [(&str, Self); 4] = [
        ("<", Self { greater: false, or_equal: false }),
        ("<=", Self { greater: false, or_equal: true }),
        (">", Self { greater: true, or_equal: false }),
        (">=", Self { greater: true, or_equal: true }),
    ];

    pub fn sign(self) -> &'static str {
        Self::ALL[2 * usize::from(self.greater) + usize::from(self.or_equal)].0
    }
}

impl TableLayout {
    /// How many of the keys are not compared for equality.
    pub fn bounds(self) -> usize {
        if let Self::Ordered { second, .. } = self { 1 + usize::from(second.is_some()) } else { 0 }
    }

    pub fn is_direct(self) -> bool {
        matches!(self, Self::Bitmap | Self::Ranked { .. } | Self::Dense { .. })
    }

    pub fn is_approximate(self) -> bool {
        matches!(self, Self::Bloom { .. } | Self::Cuckoo)
    }

    pub fn has_records(self) -> bool {
        self != Self::Bitmap && !self.is_approximate()
    }

    pub fn is_unique(self) -> bool {
        matches!(
            self,
            Self::Dense { .. }
                | Self::Ranked { unique: true }
                | Self::Unchained { unique: true }
                | Self::Chunked { unique: true, .. }
                | Self::Ordered { nearest: true, .. }
        )
    }
}

/// A record matches the table's records that have its keys and meet the condition.
#[derive(Clone, Debug)]
pub struct HashJoin {
    pub input: NodeId,
    pub table: NodeId,
    pub keys: Vec<Expr>,
    pub condition: Expr,
    pub kind: JoinKind,
    /// For the loop over a record's candidates.
    pub refill: Strategy,
}

#[derive(Clone, Debug)]
pub enum JoinKind {
    /// A record for each match, with the table's fields.
    Inner,
    /// Also a record for no match. `fields` are the table's, one by one, and NULL then. With
    /// `single`, a second match is an error.
    Left { fields: Vec<FieldId>, single: bool },
    /// Adds whether there is a match.
    Mark(FieldId),
}

/// Aggregates each thread's morsels, then merges the threads. Without keys it gives one record.
#[derive(Clone, Debug)]
pub struct Reduce {
    pub input: NodeId,
    pub keys: Vec<(FieldId, Expr)>,
    pub aggregates: Vec<(FieldId, Aggregate)>,
    pub layout: GroupLayout,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum GroupLayout {
    /// An array with a record for every possible key.
    Direct,
    Hashed,
    /// Promises that records with equal keys are adjacent.
    Clustered,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Aggregate {
    pub function: Reduction,
    pub arguments: Vec<Expr>,
    pub filter: Expr,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Reduction {
    /// The records whose arguments, if any, are not NULL.
    Count,
    Sum,
    Min,
    Max,
    Any,
    General(Arc<dyn AggregateFunction>),
}

impl Reduction {
    /// Those that generated code computes itself.
    pub const OWN: [Self; 5] = [Self::Count, Self::Sum, Self::Min, Self::Max, Self::Any];

    pub fn name(&self) -> &str {
        match self {
            Self::Count => "count",
            Self::Sum => "sum",
            Self::Min => "min",
            Self::Max => "max",
            Self::Any => "any",
            Self::General(function) => function.name(),
        }
    }
}

#[derive(Clone, Debug)]
pub struct SortKey {
    pub expr: Expr,
    pub descending: bool,
    pub nulls_first: bool,
}

/// What an operator gives.
#[derive(Clone, Debug)]
pub struct VectorType {
    pub shape: Shape,
    pub fields: Vec<FieldId>,
    /// A proved bound on the number of records; exact for an indexed vector.
    pub max_rows: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    /// Records at depth 0. An indexed vector is contiguous, so it can be gathered from.
    Vector {
        indexed: bool,
    },
    /// An array of vectors, at depth 1. `of` is the indexed vector in which each record still has
    /// its place.
    Morsels {
        masked: bool,
        of: Option<NodeId>,
    },
    Table(TableLayout),
    Histogram,
    Result,
}

#[derive(Clone, Debug)]
pub struct Node {
    pub op: Op,
    pub vector_type: VectorType,
    /// The valid records that whoever made the plan expects. No result depends on it.
    pub estimate: Option<f64>,
    /// For a read.
    pub hints: ReadHints,
    /// The value that [`Plan::origin`] had when it was added.
    pub origin: usize,
}

/// Operators in an order in which each comes after its inputs. The last is the output.
#[derive(Clone, Debug, Default)]
pub struct Plan {
    nodes: Vec<Node>,
    fields: Vec<(String, ScalarType)>,
    untrusted: bool,
    /// For reports: the address of the relational operator that is being planned, and for each that
    /// has been, the node that gives its rows.
    pub origin: usize,
    pub results: Vec<(usize, NodeId)>,
}

impl Plan {
    /// A plan from outside. What it promises of uniqueness and order is proved, or checked as it runs.
    pub(crate) fn untrusted() -> Self {
        Self { untrusted: true, ..Self::default() }
    }

    pub fn is_trusted(&self) -> bool {
        !self.untrusted
    }

    pub(crate) fn blame(&self, error: Error) -> Error {
        let is_ours = self.is_trusted() && error.kind() == ErrorKind::Binding;
        if is_ours { Error::internal(error.message()) } else { error }
    }

    /// The operators of a pipeline, from its split to `last`.
    pub fn chain(&self, last: NodeId) -> Vec<NodeId> {
        let is_morsels =
            |node: &NodeId| matches!(self.vector_type(*node).shape, Shape::Morsels { .. });
        let before = |node: &NodeId| self.op(*node).input().filter(is_morsels);
        let mut chain: Vec<_> = std::iter::successors(Some(last), before).collect();
        chain.reverse();
        chain
    }

    /// Adds the operators of a chain again, on other morsels of the same records.
    pub fn replay(&mut self, chain: &[NodeId], morsels: NodeId) -> Result<NodeId> {
        chain.iter().try_fold(morsels, |input, node| {
            let Node { mut op, estimate, .. } = self.nodes[node.0 as usize].clone();
            op.input_mut().into_iter().for_each(|own| *own = input);
            let copy = self.add(op)?;
            self.nodes[copy.0 as usize].estimate = estimate;
            Ok(copy)
        })
    }

    pub fn nodes(&self) -> &[Node] {
        &self.nodes
    }

    pub fn op(&self, node: NodeId) -> &Op {
        &self.nodes[node.0 as usize].op
    }

    /// The stored table that a node scans, if it does.
    pub fn stored_table(&self, node: NodeId) -> Option<&StoredTable> {
        if let Op::Scan { table, .. } = self.op(node) { Some(table) } else { None }
    }

    /// The latest estimate on the way to a stream.
    pub fn estimated_rows(&self, stream: NodeId) -> Option<f64> {
        self.chain(stream).iter().rev().find_map(|node| self.nodes[node.0 as usize].estimate)
    }

    pub fn vector_type(&self, node: NodeId) -> &VectorType {
        &self.nodes[node.0 as usize].vector_type
    }

    pub fn field_name(&self, field: FieldId) -> &str {
        &self.fields[field.0 as usize].0
    }

    pub fn field_type(&self, field: FieldId) -> ScalarType {
        self.fields[field.0 as usize].1
    }

    pub fn declare(&mut self, name: &str, of: ScalarType) -> FieldId {
        self.fields.push((name.into(), of));
        FieldId(self.fields.len() as u32 - 1)
    }

    /// A new field with the name of another.
    pub fn declare_like(&mut self, like: FieldId, of: ScalarType) -> FieldId {
        let name = self.field_name(like).to_owned();
        self.declare(&name, of)
    }

    /// Type-checks an operator and appends it.
    pub fn add(&mut self, op: Op) -> Result<NodeId> {
        let vector_type = check::infer(self, &op).map_err(|error| self.blame(error))?;
        self.nodes.push(Node {
            op,
            vector_type,
            estimate: None,
            hints: ReadHints::default(),
            origin: self.origin,
        });
        Ok(NodeId(self.nodes.len() as u32 - 1))
    }

    pub fn hints(&self, node: NodeId) -> &ReadHints {
        &self.nodes[node.0 as usize].hints
    }

    pub fn set_hints(&mut self, node: NodeId, hints: ReadHints) {
        self.nodes[node.0 as usize].hints = hints;
    }

    pub fn set_estimate(&mut self, node: NodeId, rows: f64) {
        self.nodes[node.0 as usize].estimate = Some(rows);
    }

    pub fn field(&self, field: FieldId) -> Expr {
        Expr::new(ExprKind::Field(field), self.field_type(field))
    }

    pub fn gather(&self, vector: NodeId, field: FieldId, index: Expr) -> Expr {
        let of = self.field_type(field).or_null(index.nullable());
        Expr::new(ExprKind::Gather { vector, field, index }, of)
    }

    /// For each node, whether the output depends on it.
    pub fn reachable(&self) -> Vec<bool> {
        let mut reachable = vec![false; self.nodes.len()];
        for (index, node) in self.nodes.iter().enumerate().rev() {
            reachable[index] |= index + 1 == self.nodes.len();
            if reachable[index] {
                node.op
                    .dependencies()
                    .into_iter()
                    .for_each(|input| reachable[input.0 as usize] = true);
            }
        }
        reachable
    }
}

/// The input of an operator, by reference or by mutable reference.
macro_rules! input_of {
    ($op:expr) => {{
        use Op::*;
        match $op {
            Scan { .. } | Dictionary { .. } | Read { .. } | Values { .. } | Concat { .. } => None,
            Round { .. } | Recurse { .. } => None,
            Array(ArrayOp::Bounds { .. } | ArrayOp::Offsets { .. }) => None,
            Array(
                ArrayOp::Split { input, .. }
                | ArrayOp::Locate { input, .. }
                | ArrayOp::Compact { input, .. }
                | ArrayOp::Histogram { input, .. }
                | ArrayOp::Partition { input, .. },
            )
            | SplitPar { input }
            | Position { input, .. }
            | Eval { input, .. }
            | Mask { input, .. }
            | Collect { input, .. }
            | Refill { input, .. }
            | Repeat { input, .. }
            | HashJoin(crate::HashJoin { input, .. })
            | Flatten { input, .. }
            | HashTable(crate::HashTable { input, .. })
            | Reduce(crate::Reduce { input, .. })
            | Sort { input, .. }
            | Window(self::Window { input, .. })
            | Output { input, .. } => Some(input),
        }
    }};
}

impl Op {
    /// The input whose records flow through the operator.
    pub fn input(&self) -> Option<NodeId> {
        input_of!(self).copied()
    }

    fn input_mut(&mut self) -> Option<&mut NodeId> {
        input_of!(self)
    }

    pub fn expressions(&self) -> Vec<&Expr> {
        match self {
            Self::Eval { fields, .. } => fields.iter().map(|(_, expr)| expr).collect(),
            Self::Mask { predicate: expr, .. } | Self::Repeat { count: expr, .. } => vec![expr],
            Self::HashJoin(join) => join.keys.iter().chain([&join.condition]).collect(),
            Self::HashTable(table) => table.keys.iter().collect(),
            Self::Reduce(Reduce { keys, aggregates, .. }) => {
                let arguments = aggregates
                    .iter()
                    .flat_map(|(_, call)| call.arguments.iter().chain([&call.filter]));
                keys.iter().map(|(_, key)| key).chain(arguments).collect()
            }
            Self::Sort { keys, .. } => keys.iter().map(|key| &key.expr).collect(),
            Self::Window(window) => window.expressions(),
            Self::Array(op) => op.key().into_iter().collect(),
            Self::Output { columns, .. } => columns.iter().map(|(_, _, expr)| expr).collect(),
            _ => Vec::new(),
        }
    }

    /// Every node that the operator reads.
    pub fn dependencies(&self) -> Vec<NodeId> {
        let mut nodes: Vec<NodeId> = self.input().into_iter().collect();
        match self {
            Self::Concat { inputs, .. } => nodes.extend(inputs),
            Self::Round { seed, .. } => nodes.push(*seed),
            Self::Recurse { round, step, .. } => nodes.extend([round, step]),
            Self::HashJoin(join) => nodes.push(join.table),
            Self::Array(op) => nodes.extend(op.side_input()),
            _ => {}
        }
        for expr in self.expressions() {
            expr.visit(&mut |part| {
                if let ExprKind::Gather { vector: node, .. }
                | ExprKind::Contains { table: node, .. } = part.kind()
                {
                    nodes.push(*node);
                }
            });
        }
        nodes
    }
}
