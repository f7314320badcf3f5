//! Finds where the first rows of an order lie in a columnar file, before its scan starts.
//!
//! The scout reads only the first key and the columns that are tested. It starts with the parts whose
//! statistics promise most, and hands the reader the last key that it has kept so far as a bound. The
//! scan then gets the final bound, and only the parts that have a row within it.

use std::cmp::Ordering;
use std::sync::Mutex;

use arrow_array::{Array, RecordBatch};
use fuselane_resources::lock;
use fuselane_runtime::Workers;
use fuselane_types::arrow::column_of;
use fuselane_types::{
    Arena, ColumnBound, ColumnTest, Datum, Firsts, Result, RowFilter, Table, Value,
};

pub struct Scouted {
    pub bound: Option<ColumnBound>,
    /// For each part.
    pub is_wanted: Vec<bool>,
}

struct Scout<'a> {
    firsts: &'a Firsts,
    tests: &'a [ColumnTest],
    /// The key, and then the column of each test.
    columns: Vec<usize>,
    /// The first keys so far, in order.
    kept: Mutex<Vec<Value>>,
}

/// `bounds` are on `scanned`, which may have codes for some of the file's columns.
pub fn scout(
    firsts: &Firsts,
    tests: &[ColumnTest],
    (scanned, bounds): (&dyn Table, &[ColumnBound]),
    workers: &Workers,
) -> Result<Option<Scouted>> {
    let Some(source) = firsts.table.as_batch_source() else { return Ok(None) };
    let is_plain = |bound: &&ColumnBound| {
        scanned.fields()[bound.column] == firsts.table.fields()[bound.column]
    };
    let columns =
        std::iter::once(firsts.column).chain(tests.iter().map(|(column, _)| *column)).collect();
    let scout = Scout { firsts, tests, columns, kept: Mutex::default() };
    let summaries = || {
        Vec::from_iter(
            (0..source.part_count()).map(|part| source.summary(Some(part), firsts.column)),
        )
    };
    let stated = summaries();
    let promise = |part: usize| {
        stated[part].as_ref().map(|it| if firsts.descending { &it.max } else { &it.min })
    };
    let mut parts: Vec<usize> = (0..stated.len()).collect();
    parts.sort_by(|&a, &b| {
        let [a, b] = [a, b].map(|part| promise(part).map_or(Datum::Null, Value::as_datum));
        scout.compare(a, b)
    });

    let bests = Mutex::new(vec![None; parts.len()]);
    workers.for_each(usize::MAX, parts.len(), |turn| {
        let (part, mut best) = (parts[turn], None);
        // A bound drops NULLs.
        let may_bound =
            !firsts.nulls_first || stated[part].as_ref().is_some_and(|it| it.nulls == Some(0));
        let bounds =
            bounds.iter().filter(is_plain).cloned().chain(scout.bound().filter(|_| may_bound));
        let filter =
            RowFilter { bounds: bounds.collect(), tests: tests.to_vec(), ..RowFilter::default() };
        for batch in source.read_compact(part, &scout.columns, &filter)? {
            workers.cancellation.check()?;
            scout.take(&batch?, &mut best)?;
        }
        lock(&bests)[part] = best;
        Ok(())
    })?;
    // The rows may have shown the statistics to be false, on whose word others were skipped.
    if summaries() != stated {
        return Ok(None);
    }
    let last = scout.last();
    let is_within = |best: &Value| {
        last.as_ref().is_none_or(|last| scout.compare(best.as_datum(), last.as_datum()).is_le())
    };
    let is_wanted = lock(&bests)
        .iter()
        .map(|best: &Option<Value>| best.as_ref().is_some_and(is_within))
        .collect();
    let has_null = lock(&scout.kept).first().is_some_and(Value::is_null);
    Ok(Some(Scouted { bound: scout.bound().filter(|_| !has_null), is_wanted }))
}

impl Scout<'_> {
    #[inline(always)]
    fn compare(&self, a: Datum<'_>, b: Datum<'_>) -> Ordering {
        let (order, is_reversed) = match (a, b) {
            (Datum::Int(a), Datum::Int(b)) => (a.cmp(&b), self.firsts.descending),
            _ if a.is_null() || b.is_null() => {
                (a.is_null().cmp(&b.is_null()), self.firsts.nulls_first)
            }
            _ => (a.compare(b), self.firsts.descending),
        };
        if is_reversed { order.reverse() } else { order }
    }

    /// The last key that is wanted, as far as is known.
    fn last(&self) -> Option<Value> {
        lock(&self.kept).get(self.firsts.limit - 1).cloned()
    }

    fn bound(&self) -> Option<ColumnBound> {
        let last = self
            .last()
            .filter(|it| !it.is_null() && !matches!(it, Value::Float(it) if it.is_nan()))?;
        let (min, max) =
            if self.firsts.descending { (Some(last), None) } else { (None, Some(last)) };
        Some(ColumnBound { column: self.firsts.column, min, max })
    }

    /// Keeps the keys of the rows that pass and may be among the first. `best` is their part's first.
    fn take(&self, batch: &RecordBatch, best: &mut Option<Value>) -> Result<()> {
        let (scratch, rows, limit) = (Arena::new(), batch.num_rows(), self.firsts.limit);
        let column = |at: usize| {
            let array: &dyn Array = batch.column(at);
            column_of(array, self.firsts.table.fields()[self.columns[at]].data_type, &scratch)
        };
        let mut passes = vec![true; rows];
        for (at, (_, test)) in self.tests.iter().enumerate() {
            let own = test.passes(column(at + 1), rows, &scratch)?;
            passes.iter_mut().zip(own).for_each(|(all, own)| *all &= own);
        }
        let (keys, last) = (column(0), self.last());
        let last = last.as_ref().map(Value::as_datum);
        let is_within = |key: &Datum| last.is_none_or(|last| self.compare(*key, last).is_le());
        let mut found: Vec<_> = (0..rows)
            .filter(|row| passes[*row])
            .map(|row| keys.get(row))
            .filter(is_within)
            .collect();
        if found.len() > limit {
            found.select_nth_unstable_by(limit, |a, b| self.compare(*a, *b));
            found.truncate(limit);
        }
        let order = |a: &Value, b: &Value| self.compare(a.as_datum(), b.as_datum());
        let found: Vec<_> = found.into_iter().map(|key| key.to_value()).collect();
        *best = found.iter().cloned().chain(best.take()).min_by(order);
        if !found.is_empty() {
            let kept = &mut *lock(&self.kept);
            kept.extend(found);
            kept.sort_by(order);
            kept.truncate(limit);
        }
        Ok(())
    }
}
