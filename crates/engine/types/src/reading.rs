//! What a query tells a file's reader about the rows that it will drop anyway.

use std::fmt::Debug;
use std::sync::Arc;

use crate::column::Column;
use crate::{Arena, ColumnBound, KeySet, Result, Table};

/// A condition on one column, which cannot fail for any value.
pub trait ValueTest: Debug + Send + Sync {
    /// For each of `count` values, whether the condition is true.
    fn passes(&self, values: Column<'_, '_>, count: usize, scratch: &Arena) -> Result<Vec<bool>>;

    fn keeps_null(&self) -> bool;

    /// Bytes that occur in every text that passes.
    fn needle(&self) -> Option<&[u8]>;

    /// Whether it only compares a number with a constant, which the plan's bounds say too.
    fn is_bound(&self) -> bool;
}

pub type ColumnTest = (usize, Arc<dyn ValueTest>);

/// All that a query takes from a list or a map. A reader may leave the rest out.
#[derive(Clone, Debug)]
pub enum Glimpse {
    /// The elements may be any values.
    Length,
    /// The elements that pass a test, or the entries whose keys do.
    Passing(Arc<dyn ValueTest>),
}

/// The forms in which a source may give values, besides each type's own.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Forms {
    #[default]
    Plain,
    /// `Decimal64` for a decimal, and for text a dictionary with `UInt32` codes, which are in
    /// range under a NULL too.
    Compact,
    /// Also text where it lies, as a `ListView` of bytes. A dictionary is then a short one.
    Spans,
}

/// A source may use any of these to skip rows, and need not.
#[derive(Clone, Default)]
pub struct RowFilter<'a> {
    pub bounds: Vec<ColumnBound>,
    /// The query drops the rows whose value in a column is not among the keys.
    pub keys: Vec<(usize, &'a KeySet<'a>)>,
    pub tests: Vec<ColumnTest>,
    pub glimpses: Vec<(usize, Glimpse)>,
    pub forms: Forms,
}

/// What the planner knows of a scan beyond its masks. No result depends on it.
#[derive(Clone, Debug, Default)]
pub struct ReadHints {
    pub tests: Vec<ColumnTest>,
    pub glimpses: Vec<(usize, Glimpse)>,
    pub firsts: Option<Firsts>,
}

/// Of the rows that pass the tests, only the first in an order by `column` and further keys are wanted.
#[derive(Clone, Debug)]
pub struct Firsts {
    /// With all its columns in their SQL types.
    pub table: Arc<dyn Table>,
    pub column: usize,
    pub descending: bool,
    pub nulls_first: bool,
    pub limit: usize,
}

/// The work of reading a column of a file.
#[derive(Clone, Copy, Debug, Default)]
pub struct Decoding {
    pub stored_bytes: u64,
    /// The bytes that a codec makes of them.
    pub inflated_bytes: u64,
}
