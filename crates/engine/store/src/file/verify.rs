//! Proving, of a column that was read from a file, everything that generated code relies on.
//!
//! Checksums catch accidents. These checks keep queries in bounds whatever wrote the file.

use fuselane_types::{DataType, Datum, Value};

use crate::codes::{Codes, Integer, bounds, union, with_codes};
use crate::column::{ColumnData, StoredColumn};
use crate::hash::{RowIndex, hash_datum};
use crate::strings::Strings;
use crate::{parallel, statistics};

/// What is wrong.
type Verdict<T = ()> = Result<T, &'static str>;

const STRINGS_PER_TASK: usize = 1 << 16;

fn require(holds: bool, otherwise: &'static str) -> Verdict {
    if holds { Ok(()) } else { Err(otherwise) }
}

/// Checks at least one offset into `bytes`, and gives the length of the longest string.
pub(super) fn strings(offsets: Codes<'_>, bytes: &[u8], data_type: DataType) -> Verdict<usize> {
    let count = offsets.len() - 1;
    require(offsets.get(0) == 0 && offsets.get(count) == bytes.len() as i128, BAD_OFFSETS)?;
    let lengths =
        parallel::map(parallel::threads(), (0..count).step_by(STRINGS_PER_TASK), |start| {
            let part = start..=count.min(start + STRINGS_PER_TASK);
            with_codes!(offsets, |offsets| some_strings(&offsets[part], bytes, data_type))
        });
    lengths.into_iter().try_fold(0, |longest, length| Ok(length?.max(longest)))
}

const BAD_OFFSETS: &str = "string offsets that are out of order or out of range";

fn some_strings<T: Integer>(offsets: &[T], bytes: &[u8], data_type: DataType) -> Verdict<usize> {
    require(offsets[0].widen() >= 0 && offsets.is_sorted(), BAD_OFFSETS)?;
    let start = offsets[0].index();
    let bytes = bytes.get(start..offsets[offsets.len() - 1].index()).ok_or(BAD_OFFSETS)?;
    if data_type.is_text() && !bytes.is_ascii() {
        let is_cut_well =
            |text: &str| offsets.iter().all(|o| text.is_char_boundary(o.index() - start));
        require(std::str::from_utf8(bytes).is_ok_and(is_cut_well), "invalid UTF-8")?;
    }
    Ok(offsets.iter().zip(&offsets[1..]).map(|(a, b)| b.index() - a.index()).max().unwrap_or(0))
}

/// Checks a column whose strings are sound and whose block bounds were computed from its codes.
pub(super) fn column(column: &StoredColumn, is_key: bool) -> Verdict {
    let nulls = column.nulls().unwrap_or_default();
    require(nulls.iter().fold(0, |all, null| all | null) <= 1, "an invalid NULL marker")?;
    let mut null_rows = (0..nulls.len()).filter(|&row| nulls[row] != 0);
    match column.data() {
        ColumnData::Int { codes, base, min, max } => {
            codes_within(column, codes, min - base, max - base)?;
        }
        ColumnData::Float(values) => {
            require(null_rows.all(|row| values[row] == 0.0), "a value under a NULL")?;
            let is_real = |&value: &f64| f64::from(value as f32) == value || value.is_nan();
            let fits = column.data_type != DataType::Real || values.iter().all(is_real);
            require(fits, "a value outside its type")?;
        }
        ColumnData::Dictionary { codes, entries, sorted } => {
            codes_within(column, codes, 0, entries.len() as i128 - 1)?;
            require(are_distinct(entries, sorted), "a dictionary with repeats or out of order")?;
            // Appends prove uniqueness by counting entries.
            let used = statistics::count_in_range(column).ok().flatten().unwrap_or(0);
            let is_full = used == entries.len() || (used == 0 && entries.len() == 1);
            require(is_full, "a dictionary with unused entries")?;
        }
        ColumnData::Strings(strings) => {
            require(null_rows.all(|row| strings.span(row).is_empty()), "a value under a NULL")?;
        }
    }
    require(is_summary_true(column, is_key), "statistics that its values contradict")
}

fn codes_within(column: &StoredColumn, codes: Codes<'_>, least: i128, greatest: i128) -> Verdict {
    let range = if column.nulls.is_none() && !column.block_bounds.is_empty() {
        union(column.block_bounds.iter().map(|&(min, max)| (min.into(), max.into())))
    } else {
        with_codes!(codes, |codes| bounds(codes, None))
    };
    require(range.is_none_or(|(min, max)| least <= min && max <= greatest), "a code out of range")
}

fn are_distinct(entries: Strings<'_>, sorted: bool) -> bool {
    if sorted {
        return (1..entries.len()).all(|code| entries.get(code - 1) < entries.get(code));
    }
    let mut index = RowIndex::with_capacity(entries.len());
    (0..entries.len()).all(|code| {
        let entry = entries.get(code);
        let is_equal = |other| entries.get(other) == entry;
        index.find_or_insert(hash_datum(Datum::Bytes(entry)), code, is_equal).is_none()
    })
}

fn is_summary_true(column: &StoredColumn, is_key: bool) -> bool {
    let (claimed, Ok(found)) = (&column.summary, statistics::survey(column)) else { return false };
    let is_equal = |a: &Value, b: &Value| a.as_datum().compare(b.as_datum()).is_eq();
    let are_extremes_true = match (&claimed.extremes, &found.extremes) {
        (Some(claimed), Some(found)) => {
            is_equal(&claimed.0, &found.0) && is_equal(&claimed.1, &found.1)
        }
        (claimed, _) => claimed.is_none(),
    };
    claimed.null_count == found.null_count
        && are_extremes_true
        && (found.sorted || !claimed.sorted)
        && (found.unique
            || !(claimed.unique || is_key)
            || statistics::is_unique(column).unwrap_or(false))
}
