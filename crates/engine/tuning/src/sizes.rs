//! Every size at which the engine takes another path, with the small value that tests use.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

static IS_SCALED_DOWN: AtomicBool = AtomicBool::new(false);

/// Gives every threshold its small value, so that tables of a few hundred rows take every path. It
/// must come before the first table is made, since tables keep the blocks that they were cut into.
pub fn scale_down() {
    IS_SCALED_DOWN.store(true, Relaxed);
}

#[derive(Clone, Copy)]
pub struct Threshold {
    usual: usize,
    small: usize,
}

impl Threshold {
    #[inline]
    pub fn get(self) -> usize {
        if IS_SCALED_DOWN.load(Relaxed) { self.small } else { self.usual }
    }

    /// For comparing with an estimate.
    pub fn float(self) -> f64 {
        self.get() as f64
    }
}

const fn at(usual: usize, small: usize) -> Threshold {
    Threshold { usual, small }
}

// The optimizer

/// A join of fewer rows costs less than the pipeline that sharing it would add.
pub const SHARED_JOIN_ROWS: Threshold = at(50_000, 32);
/// Fewer rows are sorted for a window sooner than a grouping and a join are compiled.
pub const SUMMARIZED_WINDOW_ROWS: Threshold = at(100_000, 64);
/// With fewer rows for each key on either side, testing their pairs is quicker than sorting.
pub const ROWS_WORTH_SEARCHING: Threshold = at(24, 2);
/// Fewer comparisons with constants are quicker in vectors than one search of a table.
pub const COMPARISONS_WORTH_A_TABLE: Threshold = at(24, 2);

// The planner

/// Below this many rows, asking the cost model takes longer than a wrong choice loses.
pub const ROWS_WORTH_COSTING: Threshold = at(100_000, 64);
/// With fewer rows to spare work for, an extra pipeline that builds a filter does not pay.
pub const ROWS_WORTH_A_PIPELINE: Threshold = at(4096, 16);
/// A bitmap of so many possible keys is cheap however few records a join has.
pub const FREE_DIRECT_KEYS: Threshold = at(65_536, 16);
/// A join table of more keys leaves the cache, so a filter ahead of it saves more.
pub const CACHED_FILTER_KEYS: Threshold = at(100_000, 64);
/// Probes of a smaller table gain too little from a refill to pay for compiling it.
pub const REFILLED_TABLE_RECORDS: Threshold = at(256, 8);
/// The keys of fewer rows are hashed sooner than their codes are looked for.
pub const ROWS_WORTH_CODES: Threshold = at(50_000, 64);
/// A bitmap of so many possible keys stays in the cache, so codes would gain little.
pub const UNCODED_SPAN: Threshold = at(1 << 20, 16);
/// Integers are sparse if their range has over so many places for each value.
pub const SPARSE_SPAN: Threshold = at(8, 1);
/// A join looks up so many entries of a dictionary in next to no time.
pub const FEW_ENTRIES: Threshold = at(4096, 4);
/// An array of so many groups is used however few the rows.
pub const FREE_DIRECT_GROUPS: Threshold = at(256, 8);
/// Fewer groups than this stay in the cache, wherever their rows are.
pub const CLUSTERED_GROUPS: Threshold = at(10_000, 8);
/// A table of an expression's values with so many entries is made however few the rows.
pub const FREE_LOOKUP_ENTRIES: Threshold = at(64, 8);
/// A condition on a dictionary with more entries is tested by a pipeline of its own.
pub const PLANNED_TEST_ENTRIES: Threshold = at(2048, 16);
/// Fewer rows are called for inside their loop sooner than a second loop is compiled.
pub const BUFFERED_CALL_ROWS: Threshold = at(8192, 4);

// Running a pipeline

/// Fewer rows than this are done sooner than a second thread starts.
pub const ROWS_PER_THREAD: Threshold = at(8192, 48);
/// A shorter morsel of a light pipeline costs too much to hand out.
pub const LEAST_MORSEL_ROWS: Threshold = at(2048, 32);
/// A longer morsel delays cancelling, and a kernel's move to faster code.
pub const MOST_MORSEL_ROWS: Threshold = at(131_072, 128);
/// The rows of an intermediate result are handed out in runs of at most this length.
pub const RUN_ROWS: Threshold = at(16_384, 32);
/// The time of a shorter morsel says too little about which code is faster.
pub const TIMED_MORSEL_ROWS: Threshold = at(8192, 32);
/// Fewer tests say too little about whether a join filter pays.
pub const JUDGED_FILTER_TESTS: Threshold = at(4096, 32);
/// Fewer rows than this are read in about ten times the time of planning again.
pub const REPLANNED_ROWS: Threshold = at(8_000_000, 256);
/// A smaller file is scanned in less time than its dictionaries take to plan with.
pub const CODED_FILE_ROWS: Threshold = at(16_384, 16);
/// With fewer rows of a file for each that a top-k keeps, most pages have one of those.
pub const SCOUTED_ROWS_PER_KEPT: Threshold = at(4096, 16);
/// For a greater limit, sorting all rows is as quick as keeping the best.
pub const TOP_K_ROWS: Threshold = at(65_536, 32);

// Joins, groups, sorts and windows

/// A join table is built in partitions of so many rows, which stay in the cache.
pub const TABLE_PARTITION_ROWS: Threshold = at(16_384, 32);
/// The words of the threads' bitmaps that one task unites.
pub const BITMAP_TASK_WORDS: Threshold = at(65_536, 4);
/// With so many possible keys, a word for each count would leave a core's own cache.
pub const BYTE_COUNTS_KEYS: Threshold = at(65_536, 32);
/// The keys of the threads' byte counts that one task adds up.
pub const BYTE_COUNTS_TASK_KEYS: Threshold = at(16_384, 64);
/// The groups of the threads' arrays that one task merges.
pub const DIRECT_TASK_GROUPS: Threshold = at(4096, 16);
/// The bytes of called aggregates' states that one task merges, while they stay in the cache.
pub const STATE_TASK_BYTES: Threshold = at(262_144, 1024);
/// An aggregate finds so many of its distinct rows in an index, and lets later ones repeat for a while.
pub const INDEXED_UNIQUE_ROWS: Threshold = at(32_768, 4);
/// A table of groups grows to this size freely, and beyond it only while keys come again.
pub const CACHED_GROUPS: Threshold = at(16_384, 32);
/// The rows that one task distributes to a sort's buckets.
pub const SORT_TASK_ROWS: Threshold = at(8192, 64);
/// A sort's bucket of so many rows stays in the first cache.
pub const SORT_BUCKET_ROWS: Threshold = at(2048, 32);
/// One task computes windows for whole partitions of at least so many rows in all.
pub const WINDOW_SEGMENT_ROWS: Threshold = at(16_384, 32);

// The store

/// The rows that one pair of bounds of a column covers, and that a scan can skip together.
pub const BOUNDED_BLOCK_ROWS: Threshold = at(8192, 64);
/// A column is written, mapped and written again in stretches of so many rows.
pub const SEGMENT_ROWS: Threshold = at(262_144, 256);
/// A table gets another partition at so many rows, whose numbers still fit 31 bits.
pub const PARTITION_ROWS: Threshold = at((1 << 31) - 262_144, 4096);
/// Fewer bytes of strings are written sooner than a way to compress them is found.
pub const COMPRESSED_TEXT_BYTES: Threshold = at(262_144, 4096);
/// A load or a large change takes the memory limit over this at a time.
pub const LIMIT_PER_CHUNK: Threshold = at(6, 4096);
/// However low the limit, it takes so many bytes.
pub const LEAST_CHUNK_BYTES: Threshold = at(1 << 20, 4096);
/// However low the memory limit, so many bytes of a file's columns may be decoded at once.
pub const LEAST_DECODED_BYTES: Threshold = at(128 << 20, 4096);
/// A table of up to this many rows gets a dictionary for every text column.
pub const ALWAYS_DICTIONARY_ROWS: Threshold = at(32_768, 32);
/// Up to this many rows, a column's distinct values are always counted exactly.
pub const EXACTLY_COUNTED_ROWS: Threshold = at(16_384, 128);
/// So many appended rows stay outside any index. Every lookup returns them.
pub const INDEX_TAIL_ROWS: Threshold = at(256, 8);

// Sizes that several crates share, and that tests leave alone

/// With more partitions, the streams of writes that build a join table outrun the cache.
pub const MOST_TABLE_PARTITIONS: usize = 512;
/// Full tables of groups are set aside in so many partitions, which are merged one by one.
pub const GROUP_PARTITIONS: usize = 128;
/// Beyond this size a lookup of a group waits for memory.
pub const NEAR_GROUP_TABLE_BYTES: usize = 8 << 20;
/// With so many slots for each group, a search seldom makes a second step, which would be mispredicted.
pub const SLOTS_PER_GROUP: usize = 4;
/// A byte numbers the buckets of a sort.
pub const MOST_SORT_BUCKETS: usize = 256;
/// A key whose range is so many times the other side's is taken for a calendar's. Two columns of the
/// same keys differ by less.
pub const CALENDAR_WIDTH: f64 = 2.0;
