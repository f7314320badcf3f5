//! A whole query: pipelines of kernels, and the steps between them.

use std::any::Any;
use std::ops::Range;
use std::sync::Arc;

use arrow_array::ArrayRef;
use fuselane_runtime::array::ArrayPart;
use fuselane_runtime::calls::{BufferCall, CallSite};
use fuselane_runtime::groups::{Addend, GroupLayout};
use fuselane_runtime::join::{Layout, Part, PointColumns};
use fuselane_runtime::sort::SortWord;
use fuselane_runtime::unnest::Unnest;
use fuselane_runtime::window::Window;
use fuselane_runtime::{LaneFunction, Storage};
use fuselane_types::{Arena, ColumnBound, DataType, Error, ReadHints, Result, Table};

use crate::{ArraySink, Constants, Cut, Kernel, Recursion, Value};

/// A relation or a join table that one step makes and later ones read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Object(pub u32);

impl Object {
    /// After an exchange, the table of the share of its keys that the thread is working on.
    pub const SHARE: Self = Self(u32::MAX);
}

#[derive(Default)]
pub struct Program {
    pub steps: Vec<Step>,
    /// What the addresses in `Binding::Word`s point into.
    pub owners: Vec<Arc<dyn Any + Send + Sync>>,
    pub constants: Constants,
}

pub enum Step {
    Pipeline(Box<Pipeline>),
    Recursion(Box<Recursion>),
    /// The rows of each input in turn.
    Concat {
        inputs: Vec<Object>,
        output: Object,
    },
    /// Hands the batches of these columns of a file to the caller, as they are read.
    Load {
        table: Arc<dyn Table>,
        columns: Vec<usize>,
    },
}

/// Loops that run one after the other on each morsel, through buffers that stay in the cache.
pub struct Pipeline {
    pub description: String,
    pub source: Source,
    /// The joins whose keys may rule out whole blocks of `Source::Rows`.
    pub block_keys: Vec<BlockKeys>,
    /// Ahead of a top-k: for each block of `Source::Rows`, the least first word that its rows can give.
    pub block_firsts: Option<BlockFirsts>,
    /// Without one, the morsels are sized to suit the threads.
    pub cut: Option<Cut>,
    pub stages: Vec<Stage>,
    pub exchanges: Vec<Exchange>,
    pub sink: Sink,
    /// The numbers of the operators that it was made from, each with the stage that it starts in.
    pub operators: Vec<(u32, usize)>,
}

/// After so many stages, the rows are divided by their first column, as those of a table were that
/// did not fit in memory. The later stages then run for one share of the table at a time.
#[derive(Clone, Copy)]
pub struct Exchange {
    pub stages: usize,
    pub table: Object,
}

impl Pipeline {
    /// The pipelines that stream into it, at any depth, each before the one that reads it.
    pub fn branches(&self) -> Vec<&Self> {
        let Source::Union { branches, .. } = &self.source else { return Vec::new() };
        branches.iter().flat_map(|it| it.branches().into_iter().chain([it])).collect()
    }

    /// About how many rows it reads from tables and files, if it reads any.
    pub fn scanned_rows(&self) -> Option<f64> {
        match &self.source {
            Source::Rows(ranges) => Some(ranges.iter().map(|rows| rows.len() as f64).sum()),
            Source::Batches { table, .. } => Some(table.estimated_rows()),
            Source::Union { branches, .. } => {
                branches.iter().filter_map(Self::scanned_rows).reduce(|a, b| a + b)
            }
            Source::Relation(_) | Source::Array(_) => None,
        }
    }

    /// The columns of the buffer that its sink takes.
    pub fn output(&self) -> &[Storage] {
        self.stages.last().map_or(&[], |stage| &stage.output)
    }

    /// The number of its last operator, which no other pipeline has.
    pub fn id(&self) -> u32 {
        self.operators.last().map_or(0, |(operator, _)| *operator)
    }

    /// The objects that it reads.
    pub fn inputs(&self) -> Vec<Object> {
        let bindings = self.stages.iter().flat_map(|stage| &stage.bindings);
        let tables = bindings.filter_map(|binding| match binding {
            Binding::Table(Object::SHARE, _) => None,
            Binding::Table(table, _) | Binding::Array(table, _) => Some(*table),
            _ => None,
        });
        let tables = tables.chain(self.exchanges.iter().map(|exchange| exchange.table));
        let tables = tables.chain(match self.sink {
            Sink::Array(_, ArraySink::Partition { histogram, .. }) => Some(histogram),
            _ => None,
        });
        match self.source {
            Source::Relation(relation) | Source::Array(relation) => {
                tables.chain([relation]).collect()
            }
            Source::Union { ref branches, .. } => {
                tables.chain(branches.iter().flat_map(Self::inputs)).collect()
            }
            _ => tables.collect(),
        }
    }
}

pub enum Source {
    /// Row numbers, which the first stage reads arrays with.
    Rows(Vec<Range<u32>>),
    Relation(Object),
    /// The row numbers of an array.
    Array(Object),
    /// The rows of each branch in turn, straight from its last buffer. `rows` only names them.
    Union {
        branches: Vec<Pipeline>,
        rows: Object,
    },
    /// Batches from outside the store.
    Batches {
        table: Arc<dyn Table>,
        columns: Vec<ReadColumn>,
        bounds: Vec<ColumnBound>,
        keys: Vec<ColumnKeys>,
        hints: ReadHints,
        layout: Vec<Storage>,
    },
}

/// The pipeline drops every row whose value in `column` has no bit in a direct join table.
#[derive(Clone, Copy, Debug)]
pub struct ColumnKeys {
    pub column: usize,
    pub table: Object,
    /// The key of the first bit.
    pub least: i128,
    pub bits: u32,
}

/// The pipeline drops every row of a block unless a direct join table has a bit in the block's bounds.
pub struct BlockKeys {
    pub table: Object,
    pub bits: u32,
    pub block_rows: u32,
    /// The first and the last bit that each block's rows can test.
    pub bounds: Vec<(i64, i64)>,
}

pub struct BlockFirsts {
    pub block_rows: usize,
    pub words: Vec<u64>,
}

/// Where a buffer has the values of a SQL column, and its NULL flags if any.
#[derive(Clone, Copy, Debug)]
pub struct ValueColumns {
    pub data_type: DataType,
    pub values: usize,
    pub nulls: Option<usize>,
}

/// A column of a table outside the store. It must have no NULL unless there is a place for its flags.
pub struct ReadColumn {
    pub column: usize,
    pub place: ValueColumns,
    /// What the integers must lie within.
    pub range: (i128, i128),
}

pub struct Stage {
    pub kernel: Kernel,
    /// What goes in each slot.
    pub bindings: Vec<Binding>,
    /// The error for each code of a `Fail`.
    pub failures: Vec<Error>,
    /// The columns of the buffer that it emits to.
    pub output: Vec<Storage>,
    /// They fill in further columns of that buffer, in this order, before it is passed on.
    pub calls: Vec<BufferCall>,
    /// With this, the next stage reads the elements of the buffer's lists.
    pub unnest: Option<Unnest>,
    /// The values from this one on are needed only for the rows that pass a filter.
    pub first_masked: Option<Value>,
    /// For a loop that scans stored rows: each reads and verifies those of one column beforehand.
    pub fetches: Vec<Fetch>,
}

pub type Fetch = Arc<dyn Fn(Range<usize>) -> Result<()> + Send + Sync>;

/// A condition on stored rows that is faster for many rows at once than for a vector of them.
pub trait RowTest: Send + Sync {
    fn name(&self) -> &str;

    /// Writes a one for each row that passes, and a zero for each other.
    fn test(&self, rows: Range<usize>, flags: &mut [u8], arena: &Arena) -> Result<()>;
}

#[derive(Clone)]
pub enum Binding {
    /// A constant or a fixed address, and what it is.
    Word(u64, String),
    /// A column of the stage's input buffer.
    Input(usize),
    Output(usize),
    OutputCount,
    Flush,
    Table(Object, Part),
    Array(Object, ArrayPart),
    /// The number of the current morsel.
    Morsel,
    /// Before each call, the points of the input buffer are looked up in a table of polygons. This
    /// is where each row's matches start in `MatchEntries`, which has their entries' numbers.
    MatchStarts(Object, PointColumns),
    MatchEntries,
    /// This thread's aggregation table.
    Groups,
    Function(Arc<dyn LaneFunction>),
    /// A SQL function that is called inside the loop. A brief one's strings are dead by its next call.
    Call {
        site: Arc<CallSite>,
        is_brief: bool,
    },
    /// A byte for each row, of which only those of the current call may be read.
    Test(Arc<dyn RowTest>),
    /// The busy lanes at which refills let rows go on.
    Threshold,
    /// Zero while an approximate filter is left out.
    Switch(Object),
    Tally(Object, Tally),
}

/// The rows that a filter has seen.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Tally {
    Tested,
    Passed,
}

/// What takes the last stage's rows.
pub enum Sink {
    /// Keeps `take` rows after `skip`, and stops the pipeline when it has them.
    Rows {
        output: Object,
        skip: usize,
        take: usize,
    },
    /// The pipeline is a branch of a union. `output` only names its rows.
    Onward {
        output: Object,
    },
    Sort {
        output: Object,
        keys: Vec<SortWord>,
        limit: usize,
    },
    Window {
        output: Object,
        window: Arc<Window>,
    },
    /// With `rows`, the table's input is kept as that relation too.
    JoinTable {
        output: Object,
        layout: Layout,
        rows: Option<Object>,
    },
    /// The last stage updates the groups. If the runtime keeps some of their states, the input of
    /// that stage starts with the keys.
    DirectGroups {
        output: Object,
        layout: GroupLayout,
        domain: usize,
        keep_empty: bool,
        /// The last stage only counts the keys in its input, which the runtime then does itself.
        only_counts: bool,
    },
    /// The last stage updates the groups. Its input has their keys and then their numbers, which
    /// are filled in just before it runs.
    HashedGroups {
        output: Object,
        layout: GroupLayout,
        clustered: bool,
        /// With these, the runtime does the last stage's work itself, a run of equal keys at a time.
        addends: Option<Vec<Addend>>,
    },
    Array(Object, ArraySink),
    /// The result of the query.
    Output {
        names: Vec<String>,
        columns: Vec<ValueColumns>,
        /// For each column that holds codes, the strings that they number.
        dictionaries: Vec<Option<ArrayRef>>,
    },
}

impl Sink {
    /// Whether the runtime takes the last stage's input, and that stage never runs.
    pub fn does_last_stage(&self) -> bool {
        matches!(
            self,
            Self::DirectGroups { only_counts: true, .. }
                | Self::HashedGroups { addends: Some(_), .. }
        )
    }
}

impl Step {
    /// The objects that the step reads.
    pub fn inputs(&self) -> Vec<Object> {
        match self {
            Self::Concat { inputs, .. } => inputs.clone(),
            Self::Load { .. } => Vec::new(),
            Self::Recursion(recursion) => recursion.inputs(),
            Self::Pipeline(pipeline) => pipeline.inputs(),
        }
    }
}
