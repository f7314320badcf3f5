//! Appending to a column and updating it, in its own encoding wherever that is cheaper.

use std::cmp::Ordering;
use std::ops::Range;
use std::sync::Arc;

use fuselane_tuning::sizes::{BOUNDED_BLOCK_ROWS, SEGMENT_ROWS};
use fuselane_types::{Datum, Error, Result};

use super::rewrite;
use crate::array::{Array, Form, Plain};
use crate::buffer::BufferMut;
use crate::column::Dictionary;
use crate::file::Origin;
use crate::load::Fit;
use crate::statistics::{self, Summary};
use crate::strings::StringArray;
use crate::{Column, ColumnData, StoredColumn, memory};

/// An update of more than one row in this many is worth a fresh encoding, and a new sample.
const ROWS_PER_TARGET: usize = 8;
/// When a dictionary outgrows its codes, a column of up to so many segments is encoded afresh.
const RECODED_SEGMENTS: usize = 16;

/// New values in the encoding of the column that they join.
struct Incoming {
    values: Arc<Plain>,
    /// That of the column's values together with these.
    form: Form,
    nulls: Option<Arc<Plain>>,
    dictionary: Option<Arc<Dictionary>>,
    /// At least so many of the values are new to the dictionary, and differ from each other.
    added_entries: usize,
}

fn plain(array: &Array) -> Result<Arc<Plain>> {
    array.plain().cloned().ok_or_else(|| Error::internal("new values are not in memory"))
}

impl Incoming {
    /// `new` is a slice, and `read` has its values.
    fn new(old: &Column, new: &Column, read: &StoredColumn) -> Result<Self> {
        let (rows, mut dictionary, mut added_entries) = (new.row_count(), None, 0);
        let datums = (0..rows).map(|row| read.datum(row));
        let (values, form) = match (old.values.form, &old.dictionary, read.data()) {
            (_, Some(known), data) => {
                let (codes, grown) = match data {
                    ColumnData::Dictionary { codes, entries, .. }
                        if entries.len() < rows && new.summary.null_count < rows =>
                    {
                        let all = (0..entries.len()).map(|code| Datum::Bytes(entries.get(code)));
                        let (table, grown) = known.coding(all)?;
                        let mut own = vec![0u32; rows];
                        crate::codes::translate(codes, &table, &mut own);
                        (own, grown)
                    }
                    _ => known.coding(datums).inspect(|(_, grown)| {
                        added_entries = grown.entries.rows - known.entries.rows
                    })?,
                };
                let form = Form::ints(0, dictionary.insert(grown).entries.rows as i128 - 1);
                let frame = old
                    .values
                    .form
                    .widened(form, 0)
                    .frame()
                    .ok_or_else(|| Error::internal("codes have a frame"))?;
                (Plain::of_ints(frame, codes.into_iter().map(i128::from))?.into(), form)
            }
            // What lies under NULLs alone is no value, and must not widen the range.
            (Form::Ints { frame, min, .. }, ..) if new.summary.null_count == rows => {
                (Plain::of_ints(frame, std::iter::repeat_n(min, rows))?.into(), old.values.form)
            }
            (Form::Strings { is_text, .. }, _, ColumnData::Dictionary { .. }) => {
                let bytes = |datum| if let Datum::Bytes(bytes) = datum { bytes } else { &[][..] };
                let strings =
                    StringArray::new(&Vec::from_iter(datums.map(bytes)), BufferMut::zeroed)?;
                let form = Form::strings(&strings, is_text);
                (Plain::Strings(strings).into(), form)
            }
            _ => (plain(&new.values)?, new.values.form),
        };
        let floor = old.data_type.int_range().map_or(0, |range| range.0);
        let nulls = match (&old.nulls, &new.nulls) {
            (_, Some(nulls)) => Some(plain(nulls)?),
            (Some(_), None) => Some(Plain::of_flags(false, rows)?.into()),
            (None, None) => None,
        };
        Ok(Self {
            values,
            form: old.values.form.widened(form, floor),
            nulls,
            dictionary,
            added_entries,
        })
    }

    /// The column with both its arrays changed, and the old summary.
    fn applied(
        self,
        old: &Column,
        change: impl Fn(&Array, &Arc<Plain>, Form) -> Result<Array>,
    ) -> Result<Column> {
        let flags = |new: Arc<Plain>| {
            let before =
                old.nulls.clone().unwrap_or_else(|| Array::no_flags(old.row_count()).into());
            change(&before, &new, Form::ints(0, 1)).map(Arc::new)
        };
        Ok(Column {
            nulls: self.nulls.map(flags).transpose()?,
            dictionary: self.dictionary,
            summary: old.summary.clone(),
            ..Column::of_array(old.data_type, change(&old.values, &self.values, self.form)?.into())
        })
    }

    /// Whether a dictionary's codes have grown wider, so that it may have ceased to pay.
    fn outgrows(&self, old: &Column) -> bool {
        self.dictionary.is_some()
            && self.form.frame() != old.values.form.frame()
            && can_recode(old, RECODED_SEGMENTS)
    }
}

/// Whether a column is in memory anyway, or fits there and has at most so many segments.
fn can_recode(column: &Column, segments: usize) -> bool {
    let rows = column.row_count();
    column.file().is_none()
        || (rows / SEGMENT_ROWS.get() < segments
            && rows * column.row_bytes() <= memory::chunk_bytes())
}

/// Cuts rows of a column into pieces that each thread can hold one of.
pub(super) fn chunks(
    column: &Column,
    rows: Range<usize>,
) -> impl Iterator<Item = Range<usize>> + use<> {
    let most = memory::chunk_bytes() / crate::parallel::threads() / column.row_bytes().max(1);
    let size = if column.file().is_some() {
        most.max(BOUNDED_BLOCK_ROWS.get())
    } else {
        rows.len().max(1)
    };
    rows.clone().step_by(size).map(move |start| start..rows.end.min(start + size))
}

/// `old` followed by some rows of `new`. Long stretches go to the file piece by piece.
pub(super) fn append_rows(
    old: &Column,
    new: &Column,
    rows: Range<usize>,
    file: Option<&Origin>,
    threads: usize,
) -> Result<Column> {
    chunks(new, rows).try_fold(old.clone(), |all, rows| {
        append(&all, &new.slice(rows)?, threads)?.written_ahead(file)
    })
}

/// `old` followed by a slice.
pub(super) fn append(old: &Column, new: &Column, threads: usize) -> Result<Column> {
    let (old_rows, new_rows) = (old.row_count(), new.row_count());
    if old_rows == 0 || new_rows == 0 {
        return Ok(if new_rows == 0 { old } else { new }.clone());
    }
    let read = new.read()?;
    // Doubling a column pays for choosing its encoding again, and NULLs alone chose none.
    let gets_values = old.summary.null_count == old_rows && new.summary.null_count < new_rows;
    if (new_rows >= old_rows || gets_values) && can_recode(old, 1) {
        return rewrite::concatenate(&old.read()?, &read, Fit::Tight, threads);
    }
    let incoming = Incoming::new(old, new, &read)?;
    if incoming.outgrows(old) {
        return rewrite::concatenate(&old.read()?, &read, Fit::Roomy, threads);
    }
    let seam = match (&old.summary, new.summary.sorted) {
        (Summary { sorted: true, .. }, true) => {
            Some(old.open()?.get(old_rows - 1)?.compare(read.datum(0)))
        }
        _ => None,
    };
    let added_entries = incoming.added_entries;
    let mut column = incoming.applied(old, Array::appended)?;
    column.summary = match new.summary.null_count == new_rows {
        true => Summary {
            null_count: old.summary.null_count + new_rows,
            sorted: false,
            ..column.summary
        },
        false => old.summary.followed_by(&new.summary, seam),
    };
    column.sample = old.sample_with(&read)?.map_or_else(Default::default, Into::into);
    let rows = old_rows + new_rows;
    if let Some(now) = &column.dictionary {
        column.summary.unique |=
            old.summary.unique && added_entries == new_rows - new.summary.null_count;
        column.summary.distinct = now.entries.rows.min(rows - column.summary.null_count);
    } else if growth_step(rows) != growth_step(old_rows) && !column.summary.unique {
        column.summary = match column.values.plain() {
            Some(_) => statistics::summarize(&column.read()?, None)?,
            None => Summary {
                distinct: column.summary.distinct.max(sampled_distinct(&column)?),
                ..column.summary
            },
        };
    }
    Ok(column)
}

/// Changes each time that a column grows by about a quarter, which pays for counting it again.
fn growth_step(rows: usize) -> (u32, usize) {
    let shift = rows.ilog2().saturating_sub(2);
    (shift, rows >> shift)
}

/// Estimates the distinct values from how many the sample has once and twice, as Chao did.
fn sampled_distinct(column: &Column) -> Result<usize> {
    let mut values: Vec<_> =
        column.sample()?.iter().map(|value| value.as_datum()).filter(|v| !v.is_null()).collect();
    values.sort_unstable_by(|a, b| a.compare(*b));
    let counts: Vec<_> = values.chunk_by(|a, b| a.compare(*b).is_eq()).map(<[_]>::len).collect();
    let [once, twice] = [1, 2].map(|times| counts.iter().filter(|count| **count == times).count());
    let unseen = once * once.saturating_sub(1) / (2 * twice + 2);
    Ok((counts.len() + unseen).min(column.row_count() - column.summary.null_count))
}

/// `old` with the values of `new` in ascending `rows`. Long stretches go to the file piece by piece.
pub(super) fn update_rows(
    old: &Column,
    rows: &Arc<[u32]>,
    new: &Column,
    file: Option<&Origin>,
    threads: usize,
) -> Result<Column> {
    if rows.len() == old.row_count() {
        return Ok(new.clone());
    }
    let is_large = rows.len() * ROWS_PER_TARGET > old.row_count();
    if is_large && can_recode(old, usize::MAX) && can_recode(new, usize::MAX) {
        return rewrite::update(&old.read()?, rows, &new.read()?, threads);
    }
    let mut column = chunks(new, 0..rows.len()).try_fold(old.clone(), |all, part| {
        let targets =
            if part.len() == rows.len() { Arc::clone(rows) } else { rows[part.clone()].into() };
        update(&all, &targets, &new.slice(part)?, threads)?.written_ahead(file)
    })?;
    if is_large {
        column.sample.take();
    }
    Ok(column)
}

fn update(old: &Column, rows: &Arc<[u32]>, new: &Column, threads: usize) -> Result<Column> {
    let (read, total) = (new.read()?, old.row_count());
    let has_values = new.summary.null_count < rows.len();
    let incoming = Incoming::new(old, new, &read)?;
    if incoming.outgrows(old)
        || (has_values && old.summary.null_count == total && can_recode(old, 1))
    {
        return rewrite::update(&old.read()?, rows, &read, threads);
    }
    let mut column =
        incoming.applied(old, |array, values, form| array.patched(rows, values, form))?;
    let (before, added) = (&old.summary, &new.summary);
    let both = if has_values { before.followed_by(added, None) } else { before.clone() };
    let mut order = (before.sorted && !new.may_be_null()).then_some(before.unique);
    if order.is_some() {
        let values = column.open()?;
        let pairs = rows.iter().flat_map(|row| [*row as usize, *row as usize + 1]);
        for row in pairs.filter(|row| (1..total).contains(row)) {
            match values.get(row - 1)?.compare(values.get(row)?) {
                Ordering::Less => {}
                Ordering::Equal => order = Some(false),
                Ordering::Greater => order = None,
            }
            if order.is_none() {
                break;
            }
        }
    }
    let nulls = before.null_count - before.null_count * rows.len() / total + added.null_count;
    let null_count = nulls.min(total - usize::from(has_values)).max(column.may_be_null().into());
    let entries = column.dictionary.as_ref().map(|dictionary| dictionary.entries.rows);
    column.summary = Summary {
        null_count,
        distinct: entries.unwrap_or(both.distinct).min(total - null_count),
        unique: both.unique || order == Some(true),
        sorted: order.is_some(),
        extremes: both.extremes,
    };
    column.sample = if old.keeps_sample() { old.sample.clone() } else { Default::default() };
    Ok(column)
}

/// Marks ascending rows among so many.
pub(super) fn mark(marks: Option<&Arc<Column>>, total: usize, rows: &Arc<[u32]>) -> Result<Column> {
    let before =
        marks.map_or_else(|| Array::no_flags(total).into(), |marks| Arc::clone(&marks.values));
    let after = before.patched(rows, &Plain::of_flags(true, rows.len())?.into(), before.form)?;
    Ok(Column::of_array(crate::partition::DELETED.1, after.into()))
}

/// The marks, followed by so many rows without one.
pub(super) fn with_unmarked(marks: &Column, rows: usize) -> Result<Column> {
    let longer = marks.values.appended(&Plain::of_flags(false, rows)?.into(), marks.values.form)?;
    Ok(Column::of_array(marks.data_type, longer.into()))
}
