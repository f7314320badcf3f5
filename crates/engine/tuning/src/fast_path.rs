//! The optimizations that rest on a fact about the data, or start at some size.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

macro_rules! fast_paths {
    ($($(#[$doc:meta])* $name:ident,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum FastPath {
            $($(#[$doc])* $name,)*
        }

        impl FastPath {
            pub const ALL: &[Self] = &[$(Self::$name),*];
        }
    };
}

fast_paths! {
    /// One input of a join is grouped before the join.
    EagerAggregation,
    /// A scan with one equality skips the rewrites.
    PlainLookup,
    /// A key that the other keys determine is not grouped by.
    DroppedGroupKey,
    /// Keys that are unique need no grouping.
    GroupsOfOneRow,
    /// A repeated join or grouping is computed once.
    SharedPlan,
    /// An aggregate over whole partitions is a grouping and a join.
    WindowAsGroups,
    /// Only the rows that can have the first rank reach a window.
    BestOfPartition,
    /// The same for the first few ranks.
    TopOfPartition,
    /// A join searches its sorted build side by inequalities.
    BoundedJoin,
    /// A join on an `OR` is one join for each alternative.
    JoinedAlternatives,
    /// A long `CASE` or list of rows is a search of its constants.
    ConstantTable,
    /// A scan reads the rows that indexes find.
    IndexScan,
    /// A scan starts from the rows that keys left of an earlier one.
    ReusedScan,
    /// A comparison with a sorted dictionary's strings is one of codes.
    SearchedDictionary,
    /// An expression is evaluated once for each value of its column.
    LookupTable,
    /// A pipeline tests a condition on each entry of a dictionary.
    TestedEntries,
    /// A union or a `CASE` over one dictionary passes codes on.
    SharedCodes,
    /// A probe stops at its first match.
    UniqueKeys,
    /// Joins and groups use the dense codes that the store keeps for sparse keys.
    KeyCodes,
    /// A join addresses its build side by the key.
    DirectKeys,
    /// A join gathers from the stored table, and builds nothing.
    JoinInPlace,
    /// A join tests a bit.
    BitmapJoin,
    /// A join table has a place for each possible key.
    DenseTable,
    /// A dense table has every key, so a probe tests no bit.
    FullTable,
    /// A join looks each entry of a dictionary up once.
    JoinByCode,
    /// An outer, semi or anti join filters its right side by its left's keys.
    ReducedRightSide,
    /// A join's keys filter an input below it.
    KeyFilter,
    /// A bitmap is built only to filter by.
    NewBitmapFilter,
    /// A Bloom or cuckoo filter is built.
    NewApproximateFilter,
    /// A key filter tests each entry of a dictionary once.
    FilterByCode,
    /// A probe relies on its own filter's having run.
    TestedProbe,
    /// The cost model has a probe side partitioned.
    PartitionedProbe,
    /// Groups are an array.
    DirectGroups,
    /// Groups whose rows are adjacent need no table.
    ClusteredGroups,
    /// Sparse keys from a small table are grouped by their numbers.
    NumberedKeys,
    /// A variance of exact numbers is a count and two sums.
    VarianceFromSums,
    /// A row that is picked by a key is the minimum of one integer.
    PackedBestRow,
    /// An aggregate that only compares strings takes their codes.
    AggregatedCodes,
    /// A count for each of many keys is a byte.
    ByteCounts,
    /// A loop ends, so that functions are called on its whole buffer.
    BufferedCalls,
    /// A loop ends, so that the lists of its whole buffer are unnested.
    UnnestedBuffers,
    /// A length or a substring of an ASCII column reads no text.
    AsciiColumn,
    /// A mask runs on a column's narrow codes.
    Prefilter,
    /// A filter's bounds exclude a block of a scan.
    SkippedBlock,
    /// A join's keys exclude a block of a scan.
    BlockSkippedByKeys,
    /// A top-k reads the most promising blocks first, and skips those that cannot beat its rows.
    BestBlocksFirst,
    /// A join's bitmap is tested only between its first and its last key.
    KeysInRange,
    /// A file's reader applies a join's keys.
    KeysInReader,
    /// A top-k reads its key from a file first.
    ScoutedFirsts,
    /// A file's reader leaves out the elements of a list or a map that no expression looks at.
    GlimpsedList,
    /// A file's reader gives the elements of lists as rows.
    UnnestedInReader,
    /// A file's batches go into a table as they are read.
    PlainLoad,
    /// Strings of a dictionary go into a table as their codes.
    CodedLoad,
    /// A sort keeps only the best rows.
    TopK,
    /// The rest of a running query is planned again.
    Replanned,
    /// A join filter that removes too little is left out.
    FilterSwitchedOff,
    /// A ranked table is built in one pass.
    AscendingTable,
    /// A ranked table is built without partitioning.
    NearlyAscendingTable,
    /// A test has an operator act as if memory had run out.
    ForcedSpill,
    /// A buffer is a mapped temporary file.
    MappedBuffer,
    /// An intermediate result is read from pieces.
    SpilledRows,
    /// Groups are merged a bucket at a time.
    SpilledGroups,
    /// Rows are sorted a range at a time.
    SpilledSort,
    /// A window is computed a bucket at a time.
    SpilledWindow,
    /// A window's partition is sorted into a mapped file.
    MappedWindow,
    /// A join runs a bucket at a time.
    SpilledJoin,
    /// A bucket is too large, and is divided.
    DividedAgain,
    /// The inputs of a union run as parts of the pipeline that reads it.
    StreamedUnion,
    /// A full table of groups is set aside in partitions.
    PartitionedGroups,
    /// Keys that seldom come again are not looked up.
    BlindGroups,
    /// Rows that are in order are not sorted.
    SortedAlready,
    /// A large partition is cut, because its frames reach only so far.
    CutPartition,
    /// Strings are sorted by their ranks.
    RankedSortKeys,
}

const COUNT: usize = FastPath::ALL.len();

static IS_WATCHED: AtomicBool = AtomicBool::new(false);
static IS_OFF: [AtomicBool; COUNT] = [const { AtomicBool::new(false) }; COUNT];
static TAKEN: [AtomicU64; COUNT] = [const { AtomicU64::new(0) }; COUNT];

impl FastPath {
    /// Whether to take the path. Ask last, when everything else allows it, because a yes is counted.
    #[must_use]
    pub fn take(self) -> bool {
        if !IS_WATCHED.load(Relaxed) {
            return true;
        }
        let is_on = !IS_OFF[self as usize].load(Relaxed);
        TAKEN[self as usize].fetch_add(is_on.into(), Relaxed);
        is_on
    }

    /// For tests: starts counting, and from now on allows all paths but these.
    pub fn allow_all_but(off: &[Self]) {
        IS_WATCHED.store(true, Relaxed);
        Self::ALL.iter().for_each(|path| IS_OFF[*path as usize].store(off.contains(path), Relaxed));
    }

    pub fn times_taken(self) -> u64 {
        TAKEN[self as usize].load(Relaxed)
    }
}
