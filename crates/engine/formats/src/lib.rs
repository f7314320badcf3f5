//! CSV, Parquet, JSON, Arrow and workbooks in and out, and GeoJSON in, here or in object stores.
//!
//! Internal to Fuselane: nothing here is a stable interface.
//!
//! A statement opens its [`Files`]. Each format turns one file's `Source` into a `Scan`, and the
//! `table` module joins the scans of many files, with their Hive partitions, into one table.

mod access;
mod arrow;
mod codes;
mod csv;
mod estimate;
mod excel;
mod files;
mod format;
mod geojson;
mod guard;
mod hive;
mod json;
mod listings;
mod names;
mod options;
mod parquet;
mod paths;
mod remembered;
mod remote;
mod source;
mod spool;
mod table;
mod text;
mod unify;
mod write;

use std::sync::Arc;

use fuselane_resources::{Share, parallel};
use fuselane_types::{Cancellation, DataType, Field, Result, Value};

pub use access::{Access, may_hold_secret};
pub use arrow::memory::memory_table;
pub use arrow::normalise::{normalise_batch, sql_fields};
pub use files::{Extent, Files};
pub use format::Format;
pub use options::parse_size;
pub use table::Origin;
pub use table::portions::{FilePortion, Recipe, is_from_path, portions, rows_of_parts};
pub use write::{Writer, Written, create_output};

use remote::Fetched;
use spool::Spool;
use table::Scan;

/// The most rows in a batch.
const BATCH_ROWS: usize = 8192;

/// An option of a reader or writer. A list or a map is given as JSON text, such as `["a", "b"]` or
/// `{"id": "INTEGER"}`. A number or a boolean may be given as text too.
pub type NamedOption = (String, Value, DataType);

fn as_text_options(options: &[(String, String)]) -> Vec<NamedOption> {
    options.iter().map(|(name, text)| (name.clone(), Value::text(text), DataType::Text)).collect()
}

/// What the readers of all formats share while files are opened.
#[derive(Clone)]
struct Context<'a> {
    target: Option<&'a [Field]>,
    /// The file's own names for its columns do not decide where they go.
    by_position: bool,
    /// Text may be typed by a part of its rows.
    may_guess: bool,
    /// The options and the target, on which all that is learnt of a text depends.
    request: String,
    cancellation: Cancellation,
    spool: Arc<Spool>,
    fetched: Arc<Fetched>,
}

impl Context<'_> {
    fn new() -> Self {
        Self {
            target: None,
            by_position: false,
            may_guess: false,
            request: String::new(),
            cancellation: Share::current().cancellation().clone(),
            spool: Spool::new(spool::temporary_folder()),
            fetched: Arc::default(),
        }
    }
}

/// Maps every item, and reports the error of the earliest that fails.
fn in_parallel<T: Send, U: Send>(
    items: impl IntoIterator<Item = T>,
    map: impl Fn(T) -> Result<U> + Sync,
) -> Result<Vec<U>> {
    parallel::try_map(parallel::threads(), items, map)
}

type Scans = Vec<Box<dyn Scan>>;
