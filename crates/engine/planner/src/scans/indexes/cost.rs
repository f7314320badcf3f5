//! What scans and lookups cost, in nanoseconds. Only their ratios matter.

use fuselane_store::{Index, Shape, StoredTable, ValueRange};
use fuselane_tuning::sizes::BOUNDED_BLOCK_ROWS;
use fuselane_types::{BitmapEncoding, Datum, IndexMethod, Result, Table};

/// A scan pays for each byte of a tested column, which it reads at the speed of memory.
const SCAN_BYTE: f64 = 0.1;
/// The scan's loop itself, in vector code.
const SCAN_ROW: f64 = 0.05;
/// A string without a dictionary is compared on its own.
const SCAN_STRING: f64 = 4.0;
/// Listing, fetching and testing a row that a lookup has found.
pub const FOUND_ROW: f64 = 30.0;
/// Rows in an index's tail are neighbours, which makes them cheaper.
const TAIL_ROW: f64 = 1.0;
/// Finding a key's first entry in a B-tree.
const TREE_DESCENT: f64 = 30.0;
/// Reading an entry of a B-tree, and sorting it into row order.
const TREE_ENTRY: f64 = 20.0;
/// Decoding a bitmap costs so much for each set bit, but no more than so much for each row.
const BITMAP_ONE: f64 = 8.0;
/// The most for each row, which a dense bitmap reaches because it is decoded by words.
const BITMAP_ROW: f64 = 0.12;
/// In a union, each bitmap is also visited where the others have a bit.
const UNION_ONE: f64 = 4.0;
/// Each sampled value is tested against every range, which takes too long with more of them.
const MAX_SAMPLED_RANGES: usize = 256;
/// A count of hits is seldom more standard deviations than this from the truth, even near zero.
const CHANCE_DEVIATIONS: usize = 2;

/// The share of the rows that a lookup finds, and what it costs to name them.
#[derive(Clone, Copy)]
pub struct Estimate {
    pub share: f64,
    pub cost: f64,
}

fn is_allowed(ranges: &[ValueRange], value: Datum<'_>) -> bool {
    ranges.iter().any(|range| range.contains(value))
}

/// What no scan can beat, since it reads a block at least.
pub fn least_scan(table: &StoredTable) -> f64 {
    table.row_count().min(BOUNDED_BLOCK_ROWS.get()) as f64 * (SCAN_ROW + SCAN_BYTE)
}

/// A scan that tests these columns, and skips blocks by any ranges that are given for them.
pub fn scan(table: &StoredTable, tested: &[(usize, Option<&[ValueRange]>)]) -> Result<f64> {
    let (mut rows, mut each) = (table.row_count() as f64, SCAN_ROW);
    for (position, ranges) in tested {
        let column = table.sole()?.column(*position)?;
        each += match column.shape() {
            Shape::Int { width, .. } | Shape::Dictionary { width, .. } => SCAN_BYTE * width as f64,
            Shape::Float => SCAN_BYTE * size_of::<f64>() as f64,
            Shape::Strings { .. } => SCAN_STRING,
        };
        if let (Shape::Int { base, .. }, Some([ValueRange::Between(low, high)])) =
            (column.shape(), ranges)
            && !column.block_bounds()?.is_empty()
        {
            let or = |bound, open| if let Datum::Int(int) = bound { int } else { open };
            let (low, high) = (or(low.as_datum(), i128::MIN), or(high.as_datum(), i128::MAX));
            let is_read = |(min, max): &&(i64, i64)| {
                base + i128::from(*min) <= high && low <= base + i128::from(*max)
            };
            rows = rows.min(
                (column.block_bounds()?.iter().filter(is_read).count() * BOUNDED_BLOCK_ROWS.get())
                    as f64,
            );
        }
    }
    Ok(rows * each)
}

/// The share of a column's rows in the ranges: by the sample, unless that has too few to tell.
fn share_in(table: &StoredTable, column: usize, ranges: &[ValueRange], distinct: f64) -> f64 {
    let even = (ranges.len() as f64 / distinct).min(1.0);
    let Some(sample) = table.sample(column).filter(|_| ranges.len() <= MAX_SAMPLED_RANGES) else {
        return even;
    };
    let hits = sample.iter().filter(|value| is_allowed(ranges, value.as_datum())).count();
    let share = |hits: usize| hits as f64 / sample.len().max(1) as f64;
    let is_even = (share(hits) - even).abs() <= share(CHANCE_DEVIATIONS * (1 + hits.isqrt()));
    if is_even && ranges.iter().all(ValueRange::is_point) { even } else { share(hits.max(1)) }
}

/// `ranges` are for the index's first columns, and `prefixes` are their combinations.
pub fn lookup(
    table: &StoredTable,
    index: &Index,
    ranges: &[&[ValueRange]],
    prefixes: &[Vec<ValueRange>],
) -> Result<Estimate> {
    let (rows, definition) = (table.row_count() as f64, index.definition());
    let tail = (table.sole()?.row_count() - index.covered_rows()) as f64 * TAIL_ROW;
    let IndexMethod::Bitmap { encoding, bins } = definition.method else {
        let found = index.count(table.sole()?, prefixes)?.unwrap_or_default() as f64;
        let cost = tail + prefixes.len() as f64 * TREE_DESCENT + found * TREE_ENTRY;
        return Ok(Estimate { share: (found / rows).min(1.0), cost });
    };
    let distinct = |column: &usize| table.statistics(*column).distinct.unwrap_or(rows).max(1.0);
    let share_of = |(column, ranges): (&usize, &&[ValueRange])| {
        share_in(table, *column, ranges, distinct(column))
    };
    let (values, lookups) =
        (definition.columns.iter().map(distinct).product(), prefixes.len() as f64);
    let (bins, is_binned) = (f64::min(values, bins as f64), values > bins as f64);
    let share: f64 = definition.columns.iter().zip(ranges).map(share_of).product();
    let share = (share + if is_binned { lookups / bins } else { 0.0 }).min(1.0);
    let each_row = match encoding {
        BitmapEncoding::Equality => {
            let bitmaps = (share * bins).max(1.0);
            let own = share / bitmaps;
            bitmaps * (own * BITMAP_ONE + (share - own) * UNION_ONE).min(BITMAP_ROW)
        }
        BitmapEncoding::BitSliced => lookups * bins.log2().ceil() * BITMAP_ROW / 2.0,
        _ => lookups * BITMAP_ROW,
    };
    Ok(Estimate { share, cost: tail + rows * each_row })
}
