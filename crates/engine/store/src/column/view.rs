//! A column's values side by side in memory, as generated code reads them.

use std::fmt;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use fuselane_tuning::sizes::BOUNDED_BLOCK_ROWS;
use fuselane_types::{DataType, Datum, Error, Result};

use super::{Column, Dictionary};
use crate::array::{Form, Values, View, by_segments};
use crate::codes::{Codes, Integer, with_codes};
use crate::file::Origin;
use crate::statistics::{self, Summary};
use crate::strings::Strings;

#[derive(Clone, Copy, Debug)]
pub enum ColumnData<'a> {
    /// A value is `base` plus its code; `base` is 0 for `I64` and `I128`. `min` and `max` bound
    /// every row, those under a NULL too. Booleans are 0 and 1.
    Int {
        codes: Codes<'a>,
        base: i128,
        min: i128,
        max: i128,
    },
    Float(&'a [f64]),
    /// The entries are distinct, and there is at least one. `sorted` means by their bytes.
    Dictionary {
        codes: Codes<'a>,
        entries: Strings<'a>,
        sorted: bool,
    },
    Strings(Strings<'a>),
}

/// What a file says of a column's values, beyond their ranges.
pub(crate) struct Claims {
    origin: Origin,
    summary: Summary,
    is_refuted: OnceLock<()>,
}

impl Claims {
    pub(super) fn of(summary: &Summary, origin: &Origin) -> Option<Arc<Self>> {
        let (origin, is_refuted) = (origin.clone(), OnceLock::new());
        (summary.sorted || summary.unique)
            .then(|| Self { origin, summary: summary.clone(), is_refuted }.into())
    }

    fn check(&self, holds: bool) -> Result<()> {
        if !holds {
            self.is_refuted.get_or_init(|| ());
        }
        let damaged = |_| Err(self.origin.damaged("has statistics that its values contradict"));
        self.is_refuted.get().map_or(Ok(()), damaged)
    }
}

/// Only the rows that have been fetched hold their values, and only those are verified.
pub struct StoredColumn {
    pub(crate) data_type: DataType,
    pub(crate) rows: usize,
    form: Form,
    values: View,
    nulls: Option<View>,
    dictionary: Option<Arc<Dictionary>>,
    claims: Option<Arc<Claims>>,
}

impl StoredColumn {
    pub(super) fn new(column: &Column) -> Result<Self> {
        Ok(Self {
            data_type: column.data_type,
            rows: column.row_count(),
            form: column.values.form,
            values: View::new(&column.values)?,
            nulls: column.nulls.as_ref().map(View::new).transpose()?,
            dictionary: column.entries().map(|_| column.dictionary.clone())?,
            claims: column.claims.clone(),
        })
    }

    pub fn data_type(&self) -> DataType {
        self.data_type
    }

    pub fn row_count(&self) -> usize {
        self.rows
    }

    /// Whether these rows have been fetched.
    #[inline]
    pub fn has(&self, rows: &Range<usize>) -> bool {
        self.values.has(rows) && self.nulls.as_ref().is_none_or(|nulls| nulls.has(rows))
    }

    /// Reads and verifies the blocks with any of these rows, unless that has been done.
    #[inline]
    pub fn fetch(&self, rows: Range<usize>) -> Result<()> {
        if !self.has(&rows) {
            let size = BOUNDED_BLOCK_ROWS.get();
            by_segments(
                rows.start / size * size..rows.end.next_multiple_of(size).min(self.rows),
                |rows| self.fetch_blocks(rows),
            )?;
        }
        self.claims.as_ref().map_or(Ok(()), |claims| claims.check(true))
    }

    fn fetch_blocks(&self, rows: Range<usize>) -> Result<()> {
        if self.has(&rows) {
            return Ok(());
        }
        [&self.values]
            .into_iter()
            .chain(&self.nulls)
            .try_for_each(|view| view.fetch(rows.clone()))?;
        let Some(claims) = &self.claims else { return Ok(()) };
        // A check that has begun is not made again, so it must run to its end.
        claims.check(fuselane_resources::uninterrupted(|| match claims.summary {
            Summary { sorted: true, unique, .. } => {
                let before = usize::from(rows.start > 0 && self.has(&(rows.start - 1..rows.start)));
                let after =
                    usize::from(rows.end < self.rows && self.has(&(rows.end..rows.end + 1)));
                let (sorted, rises) =
                    statistics::order(self, rows.start - before..rows.end + after)?;
                Ok::<_, Error>(sorted && (rises || !unique))
            }
            _ => Ok(!self.has(&(0..self.rows)) || statistics::is_unique(self)?),
        })?)
    }

    /// Whether all the values, which have been fetched, are as sorted and unique as a summary says.
    pub(crate) fn bears_out(&self, summary: &Summary) -> Result<bool> {
        let (sorted, rises) =
            if summary.sorted { statistics::order(self, 0..self.rows)? } else { (false, false) };
        Ok(sorted == summary.sorted && (rises || !summary.unique || statistics::is_unique(self)?))
    }

    #[inline]
    pub fn data(&self) -> ColumnData<'_> {
        let dictionary = self.dictionary.as_ref().and_then(|own| Some((own.known()?, own.sorted)));
        match (self.values.values(), self.form, dictionary) {
            (Values::Strings(strings), ..) => ColumnData::Strings(strings),
            (Values::Codes(codes, _), _, Some((entries, sorted))) => {
                ColumnData::Dictionary { codes, entries, sorted }
            }
            (Values::Codes(codes, base), Form::Ints { min, max, .. }, _) => {
                ColumnData::Int { codes, base, min, max }
            }
            (Values::Codes(codes, _), ..) => ColumnData::Float(bytemuck::cast_slice(codes.bytes())),
        }
    }

    /// One byte a row, 1 for NULL, unless no row has been NULL. Under a NULL lies a code that is in
    /// range, 0.0, or an empty string.
    #[inline]
    pub fn nulls(&self) -> Option<&[u8]> {
        if let Values::Codes(flags, _) = self.nulls.as_ref()?.values() {
            Some(flags.bytes())
        } else {
            None
        }
    }

    /// Fetches a row, and gives its value.
    #[inline]
    pub fn get(&self, row: usize) -> Result<Datum<'_>> {
        self.fetch(row..row + 1).map(|()| self.datum(row))
    }

    /// The value of a row that has been fetched.
    #[inline]
    pub fn datum(&self, row: usize) -> Datum<'_> {
        if self.nulls().is_some_and(|nulls| nulls[row] != 0) {
            return Datum::Null;
        }
        match self.data() {
            ColumnData::Int { codes, base, .. } => self.int_datum(base + codes.get(row)),
            ColumnData::Float(values) => Datum::Float(values[row]),
            ColumnData::Dictionary { codes, entries, .. } => {
                Datum::Bytes(entries.get(codes.get(row) as usize))
            }
            ColumnData::Strings(strings) => Datum::Bytes(strings.get(row)),
        }
    }

    #[inline]
    pub(crate) fn int_datum(&self, value: i128) -> Datum<'static> {
        match self.data_type {
            DataType::Boolean => Datum::Bool(value != 0),
            _ => Datum::Int(value),
        }
    }

    /// Adds the values of `rows`, which have been fetched, to `out`.
    pub(crate) fn read<'a>(&'a self, rows: Range<usize>, out: &mut Vec<Datum<'a>>) {
        let start = out.len();
        match self.data() {
            ColumnData::Int { codes, base, .. } => with_codes!(codes, |codes| {
                out.extend(codes[rows.clone()].iter().map(|c| self.int_datum(base + c.widen())));
            }),
            ColumnData::Float(values) => {
                out.extend(values[rows.clone()].iter().copied().map(Datum::Float));
            }
            ColumnData::Dictionary { codes, entries, .. } => with_codes!(codes, |codes| {
                out.extend(
                    codes[rows.clone()].iter().map(|c| Datum::Bytes(entries.get(c.index()))),
                );
            }),
            ColumnData::Strings(strings) => {
                out.extend(rows.clone().map(|row| Datum::Bytes(strings.get(row))));
            }
        }
        if let Some(nulls) = self.nulls() {
            crate::codes::fill_nulls(&mut out[start..], Some(&nulls[rows]), Datum::Null);
        }
    }
}

impl fmt::Debug for StoredColumn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "StoredColumn({}, {} rows)", self.data_type, self.rows)
    }
}
