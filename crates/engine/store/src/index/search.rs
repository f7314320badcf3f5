//! Lookups in several indexes at once, and the row numbers that they find.

use std::fmt;
use std::sync::{Arc, OnceLock};

use arrow_array::{Int32Array, RecordBatch};
use arrow_schema::SchemaRef;
use fuselane_teb::{Runs, Selection, Teb};
use fuselane_types::arrow::arrow_schema;
use fuselane_types::{
    BatchReader, BatchSource, ColumnBound, ColumnStatistics, DataType, Error, Field, Result, Table,
};

use super::bitmaps::{Bitmaps, PAGE_ROWS, page_rows};
use super::{Body, Index, IndexMethod, ValueRange, within};
use crate::partition::Partition;
use crate::{BLOCK_ROWS, StoredTable};

fn indexes(table: &StoredTable) -> &[Index] {
    table.sole().map_or(&[], Partition::indexes)
}

/// Finds every row that meets it, and perhaps others.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Search {
    /// The rows with any of the prefixes, each a range for each of an index's first columns.
    /// `index` counts in [`Partition::indexes`].
    Index {
        index: usize,
        prefixes: Vec<Vec<ValueRange>>,
    },
    /// Of one search or more.
    All(Vec<Search>),
    Any(Vec<Search>),
}

impl Search {
    /// Whether it can be run on the table.
    pub fn suits(&self, table: &StoredTable) -> bool {
        match self {
            Self::Index { index, prefixes } => indexes(table).get(*index).is_some_and(|index| {
                prefixes.iter().all(|prefix| prefix.len() <= index.definition.columns.len())
            }),
            Self::All(parts) | Self::Any(parts) => {
                !parts.is_empty() && parts.iter().all(|part| part.suits(table))
            }
        }
    }

    /// The indexes that it reads, as `EXPLAIN` names them.
    pub fn describe(&self, table: &StoredTable) -> String {
        let (parts, word) = match self {
            Self::All(parts) => (parts, " AND "),
            Self::Any(parts) => (parts, " OR "),
            Self::Index { index, .. } => {
                let index = &indexes(table)[*index].definition;
                let kind = if index.method == IndexMethod::BTree { "" } else { "BITMAP " };
                return format!("{kind}INDEX {}", index.name);
            }
        };
        let operand = |part: &Self| match part {
            Self::Index { .. } => part.describe(table),
            _ => format!("({})", part.describe(table)),
        };
        parts.iter().map(operand).collect::<Vec<_>>().join(word)
    }
}

/// A search whose B-trees have been read. Bitmaps are read page by page.
enum Step {
    /// Ascending.
    Rows(Vec<u32>),
    Bitmaps(Bitmaps, Vec<Vec<ValueRange>>),
    Combined {
        all: bool,
        steps: Vec<Step>,
    },
}

/// What the runs of one page borrow from. Positions count from the page's first row.
enum Operand<'a> {
    Rows(Teb<'static>),
    Bitmaps { selections: Vec<Selection<'a>>, tail: std::ops::Range<u64> },
    Combined { all: bool, operands: Vec<Operand<'a>> },
}

fn ascending(mut rows: Vec<u32>) -> Step {
    rows.sort_unstable();
    rows.dedup();
    Step::Rows(rows)
}

impl Step {
    fn new(search: &Search, partition: &Partition) -> Result<Self> {
        let (all, parts) = match search {
            Search::All(parts) => (true, parts),
            Search::Any(parts) => (false, parts),
            Search::Index { index, prefixes } => {
                let index = &partition.indexes[*index];
                if let Body::Bitmaps(bitmaps) = &index.body {
                    return Ok(Self::Bitmaps(bitmaps.clone(), prefixes.clone()));
                }
                let (tree, first) = index
                    .tree(partition)?
                    .ok_or_else(|| Error::internal("an index has no body"))?;
                let mut rows = tree.loose_rows(partition.rows)?;
                prefixes
                    .iter()
                    .try_for_each(|prefix| tree.find(first.as_ref(), prefix, &mut rows))?;
                return Ok(ascending(rows));
            }
        };
        let (mut lists, mut steps) = (Vec::new(), Vec::new());
        for part in parts {
            match Self::new(part, partition)? {
                Self::Rows(rows) => lists.push(rows),
                other => steps.push(other),
            }
        }
        let merge = |mut rows: Vec<u32>, other: Vec<u32>| {
            match all {
                true => rows.retain(|row| other.binary_search(row).is_ok()),
                false => rows.extend(other),
            }
            rows
        };
        steps.extend(lists.into_iter().reduce(merge).map(ascending));
        Ok(if steps.len() == 1 { steps.remove(0) } else { Self::Combined { all, steps } })
    }

    fn operand(&self, page: usize, table_rows: usize) -> Result<Operand<'_>> {
        let own = page_rows(page, table_rows);
        Ok(match self {
            Self::Rows(rows) => {
                let positions = within(rows, &own).iter().map(|row| row - own.start as u32);
                Operand::Rows(Teb::from_sorted(positions).map_err(Error::internal)?)
            }
            Self::Bitmaps(bitmaps, prefixes) => Operand::Bitmaps {
                selections: bitmaps.select(page, prefixes)?,
                tail: page_rows(page, bitmaps.covered).len() as u64..own.len() as u64,
            },
            Self::Combined { all, steps } => {
                let operands = steps.iter().map(|step| step.operand(page, table_rows));
                Operand::Combined { all: *all, operands: operands.collect::<Result<_>>()? }
            }
        })
    }
}

impl Operand<'_> {
    fn runs(&self) -> Runs<'_> {
        let combined = match self {
            Self::Rows(rows) => Some(rows.runs()),
            Self::Bitmaps { selections, tail } => {
                let tail = (!tail.is_empty()).then(|| Runs::range(tail.clone()));
                selections.iter().map(Selection::rows).chain(tail).reduce(Runs::or)
            }
            Self::Combined { all, operands } => {
                operands.iter().map(Self::runs).reduce(if *all { Runs::and } else { Runs::or })
            }
        };
        combined.unwrap_or_else(|| Runs::range(0..0))
    }
}

/// The ascending numbers of the live rows that a search finds, as a table. The search runs when it is read.
pub struct Found {
    pub table: StoredTable,
    pub search: Search,
    estimated_rows: f64,
    fields: [Field; 1],
    schema: SchemaRef,
    step: OnceLock<Result<Step>>,
}

impl Found {
    /// The search must suit the table.
    pub fn new(table: StoredTable, search: Search, estimated_rows: f64) -> Self {
        let fields = [Field { name: "row".into(), data_type: DataType::Integer }];
        Self {
            table,
            search,
            estimated_rows,
            schema: arrow_schema(&fields),
            fields,
            step: OnceLock::new(),
        }
    }

    fn step(&self) -> Result<&Step> {
        self.step
            .get_or_init(|| Step::new(&self.search, self.table.sole()?))
            .as_ref()
            .map_err(Error::clone)
    }

    fn rows(&self, part: usize) -> Result<Vec<i32>> {
        let (step, partition, mut rows) = (self.step()?, self.table.sole()?, Vec::new());
        if let Step::Rows(all) = step {
            rows.extend(all.chunks(BLOCK_ROWS).nth(part).unwrap_or_default());
        } else {
            let (own, operand) =
                (page_rows(part, partition.rows), step.operand(part, partition.rows)?);
            let positions = operand.runs().and(Runs::range(0..own.len() as u64)).positions();
            positions.for_each(|position| rows.push(own.start as u32 + position));
        }
        partition.liveness()?.retain(&mut rows)?;
        Ok(rows.into_iter().map(u32::cast_signed).collect())
    }
}

impl BatchSource for Found {
    fn part_count(&self) -> usize {
        match self.step() {
            Ok(Step::Rows(rows)) => rows.len().div_ceil(BLOCK_ROWS),
            Ok(_) => self.table.partitions()[0].rows.div_ceil(PAGE_ROWS),
            // Reading it reports the error.
            Err(_) => 1,
        }
    }

    fn read(&self, part: usize, _: &[usize], _: &[ColumnBound]) -> Result<BatchReader<'_>> {
        let rows = Int32Array::from(self.rows(part)?);
        Ok(Box::new((0..rows.len()).step_by(BLOCK_ROWS).map(move |start| {
            let some = rows.slice(start, BLOCK_ROWS.min(rows.len() - start));
            RecordBatch::try_new(self.schema.clone(), vec![Arc::new(some)]).map_err(Error::internal)
        })))
    }
}

impl Table for Found {
    fn name(&self) -> &str {
        self.table.name()
    }

    fn fields(&self) -> &[Field] {
        &self.fields
    }

    fn estimated_rows(&self) -> f64 {
        self.estimated_rows
    }

    fn statistics(&self, _: usize) -> ColumnStatistics {
        ColumnStatistics::default()
    }

    fn as_batch_source(&self) -> Option<&dyn BatchSource> {
        Some(self)
    }
}

impl fmt::Debug for Found {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Found({})", self.search.describe(&self.table))
    }
}
