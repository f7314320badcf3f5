//! Indexes. Like columns they are immutable, so a snapshot has its own and a rollback costs nothing.

mod bitmaps;
mod key;
mod search;
mod tree;

use std::ops::Range;

use fuselane_tuning::sizes::INDEX_TAIL_ROWS;
use fuselane_types::{CatalogName, Datum, IndexDefinition, IndexMethod, Result, TableDefinition};

use self::bitmaps::Bitmaps;
pub(crate) use self::bitmaps::PAGE_ROWS as BITMAP_PAGE_ROWS;
pub use self::key::ValueRange;
pub use self::search::{Found, Search};
pub(crate) use self::tree::PAGE_ENTRIES as TREE_PAGE_ENTRIES;
use self::tree::Tree;
use crate::file::{Decoder, Encoder, Origin, Pending};
use crate::partition::{ColumnSlot, Partition};
use crate::{StoredColumn, parallel};

/// A sorted first column serves for a key's tree if it has at most so many rows for each value.
const ROWS_PER_SEARCHED_VALUE: usize = 64;

#[derive(Clone)]
pub struct Index {
    definition: IndexDefinition,
    body: Body,
}

#[derive(Clone)]
enum Body {
    Tree(Tree),
    Bitmaps(Bitmaps),
}

/// A partition as a change has left it, but for its indexes.
#[derive(Clone, Copy)]
pub(crate) struct Changed<'a> {
    pub definition: &'a TableDefinition,
    pub partition: &'a Partition,
    pub threads: usize,
}

/// What one index is built from.
struct Source<'a> {
    slots: Vec<&'a ColumnSlot>,
    rows: usize,
    threads: usize,
    /// Where pages can go that do not fit in memory.
    file: Option<Origin>,
}

impl<'a> Source<'a> {
    fn new(
        Changed { definition, partition, threads }: Changed<'a>,
        index: &IndexDefinition,
    ) -> Self {
        let slots = index.columns.iter().map(|&column| &partition.columns[column]).collect();
        let origin = |file| Origin::new(file, "index", &index.name, &definition.name);
        Self { slots, rows: partition.rows, threads, file: partition.writable_file().map(origin) }
    }

    /// With these rows fetched.
    fn columns(&self, rows: Range<usize>) -> Result<Vec<StoredColumn>> {
        let fetch = |column: StoredColumn| column.fetch(rows.clone()).map(|()| column);
        self.slots.iter().map(|slot| fetch(slot.get()?.open()?)).collect()
    }

    fn threads_for(&self, rows: usize) -> usize {
        parallel::threads_for(rows, self.threads)
    }
}

/// Those of ascending `targets` that are among `rows`.
pub(crate) fn within<'a>(targets: &'a [u32], rows: &Range<usize>) -> &'a [u32] {
    let before = |row: usize| targets.partition_point(|target| (*target as usize) < row);
    &targets[before(rows.start)..before(rows.end)]
}

impl Index {
    /// An index for each key and then for each index of a table, with all rows in the tail.
    pub(crate) fn unbuilt(table: &TableDefinition) -> Vec<Self> {
        let keys = table.keys.iter().map(|key| IndexDefinition {
            name: table.key_name(key),
            columns: key.columns.clone(),
            method: IndexMethod::BTree,
        });
        let unbuilt = |definition: IndexDefinition| {
            let body = match definition.method {
                IndexMethod::BTree => Body::Tree(Tree::default()),
                IndexMethod::Bitmap { encoding, bins } => {
                    Body::Bitmaps(Bitmaps::new(encoding, bins))
                }
            };
            Self { definition, body }
        };
        keys.chain(table.indexes.iter().cloned()).map(unbuilt).collect()
    }

    pub fn definition(&self) -> &IndexDefinition {
        &self.definition
    }

    /// The rows before the tail.
    pub fn covered_rows(&self) -> usize {
        match &self.body {
            Body::Tree(tree) => tree.covered(),
            Body::Bitmaps(bitmaps) => bitmaps.covered,
        }
    }

    pub(crate) fn is_tree(&self) -> bool {
        matches!(self.body, Body::Tree(_))
    }

    pub(crate) fn tree_mut(&mut self) -> Option<&mut Tree> {
        if let Body::Tree(tree) = &mut self.body { Some(tree) } else { None }
    }

    pub(crate) fn bitmaps_mut(&mut self) -> Option<&mut Bitmaps> {
        if let Body::Bitmaps(bitmaps) = &mut self.body { Some(bitmaps) } else { None }
    }

    /// The B-tree, with the first column if it searches that.
    fn tree(&self, partition: &Partition) -> Result<Option<(&Tree, Option<StoredColumn>)>> {
        let Body::Tree(tree) = &self.body else { return Ok(None) };
        let first = || partition.column(self.definition.columns[0])?.open();
        Ok(Some((tree, tree.is_searched().then(first).transpose()?)))
    }

    /// For a B-tree, about how many of the covered rows a lookup of these prefixes returns.
    pub fn count(
        &self,
        partition: &Partition,
        prefixes: &[Vec<ValueRange>],
    ) -> Result<Option<usize>> {
        let Some((tree, first)) = self.tree(partition)? else { return Ok(None) };
        let found = prefixes
            .iter()
            .map(|prefix| tree.count(first.as_ref(), prefix))
            .sum::<Result<usize>>()?;
        Ok(Some(found + tree.loose_rows(0)?.len()))
    }

    /// Takes the tail in if it has more rows than `tolerated`. This is the table's index `number`.
    fn cover(&mut self, changed: Changed<'_>, number: usize, tolerated: usize) -> Result<()> {
        let (covered, rows) = (self.covered_rows(), changed.partition.rows);
        // A key that nobody asked to index does with as little as it can.
        let key =
            changed.definition.keys.get(number).filter(|key| key.primary || key.name.is_none());
        let is_idle = key.is_some_and(|key| {
            rows <= INDEX_TAIL_ROWS.get() || !changed.definition.compares_plainly(key)
        });
        let first = changed.partition.columns[self.definition.columns[0]].summary();
        let is_ordered =
            key.is_some() && first.sorted && rows / ROWS_PER_SEARCHED_VALUE <= first.distinct;
        match &mut self.body {
            _ if is_idle && covered == 0 => {}
            Body::Tree(tree) if is_ordered && !tree.has_entries() => *tree = Tree::ordered(rows),
            _ if rows - covered <= tolerated => {}
            Body::Tree(tree) => tree.cover(&Source::new(changed, &self.definition))?,
            Body::Bitmaps(bitmaps) => bitmaps.cover(&Source::new(changed, &self.definition))?,
        }
        Ok(())
    }

    pub(crate) fn follow_append(&mut self, changed: Changed<'_>, number: usize) -> Result<()> {
        let tail = INDEX_TAIL_ROWS.get();
        // Bitmaps pay for a whole page at each step, and return more rows anyway.
        let tolerated = if self.is_tree() {
            tail
        } else {
            (changed.partition.rows / 1024).clamp(tail, 16 * tail)
        };
        self.cover(changed, number, tolerated)
    }

    /// `rows` ascend.
    pub(crate) fn follow_update(
        &mut self,
        changed: Changed<'_>,
        number: usize,
        rows: &[u32],
    ) -> Result<()> {
        let source = Source::new(changed, &self.definition);
        match &mut self.body {
            Body::Tree(tree)
                if tree.is_searched()
                    && !tree.has_entries()
                    && source.slots[0].summary().sorted =>
            {
                *tree = Tree::ordered(source.rows);
            }
            Body::Tree(tree) => tree.amend(&source, rows)?,
            Body::Bitmaps(bitmaps) => bitmaps.update(&source, rows)?,
        }
        self.follow_append(changed, number)
    }

    /// Fills an unbuilt index, from `same` if that is one on the same values.
    pub(crate) fn fill(
        &mut self,
        changed: Changed<'_>,
        number: usize,
        same: Option<&Self>,
    ) -> Result<()> {
        match same.filter(|same| same.covered_rows() > 0) {
            Some(same) => self.body = same.body.clone(),
            None => self.cover(changed, number, 0)?,
        }
        Ok(())
    }

    /// Ascending rows among which are all whose first columns have any of these values, unless
    /// reading the whole partition is cheaper.
    pub(crate) fn candidates<'a>(
        &self,
        partition: &Partition,
        sought: impl ExactSizeIterator<Item = Vec<Datum<'a>>>,
    ) -> Result<Option<Vec<u32>>> {
        let pays = self.covered_rows() > 0 && sought.len() <= partition.rows / 8;
        let Some((tree, first)) = self.tree(partition)?.filter(|_| pays) else { return Ok(None) };
        let mut rows = tree.loose_rows(partition.rows)?;
        for values in sought.filter(|values| !values.iter().any(|value| value.is_null())) {
            parallel::checkpoint()?;
            let prefix: Vec<_> =
                values.iter().map(|value| ValueRange::only(value.to_value())).collect();
            tree.find(first.as_ref(), &prefix, &mut rows)?;
            if rows.len() > partition.rows {
                return Ok(None);
            }
        }
        rows.sort_unstable();
        rows.dedup();
        Ok(Some(rows))
    }

    /// Rows among which are all that share their values with another, if that is quick to tell.
    pub(crate) fn rows_with_shared_keys(&self, rows: usize) -> Result<Option<Vec<u32>>> {
        let Body::Tree(tree) = &self.body else { return Ok(None) };
        let mut shared = tree.rows_with_shared_keys(rows)?;
        shared.iter_mut().for_each(|rows| rows.sort_unstable());
        Ok(shared)
    }

    pub(crate) fn save(&self, out: &mut Encoder, pending: &mut Pending) -> Result<()> {
        match &self.body {
            Body::Tree(tree) => tree.save(out, pending),
            Body::Bitmaps(bitmaps) => bitmaps.save(out, pending),
        }
    }

    /// Gives an unbuilt index the contents that a table's record points to, without reading them.
    pub(crate) fn open(
        mut self,
        input: &mut Decoder<'_>,
        table: &CatalogName,
        rows: usize,
    ) -> Result<Self> {
        let origin = Origin::new(input.file, "index", &self.definition.name, table);
        self.body = match self.body {
            Body::Tree(_) => Body::Tree(Tree::open(input, &origin)?),
            Body::Bitmaps(empty) => Body::Bitmaps(empty.open(input, &origin)?),
        };
        input.require(self.covered_rows() <= rows, "an index of a wrong size")?;
        Ok(self)
    }
}
