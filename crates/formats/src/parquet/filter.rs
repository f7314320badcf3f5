//! The tests that the reader makes on one column, to spare it work on the others.

use std::ops::Range;
use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;

use fuselane_types::{ColumnBound, KeySet, Result, Value};

use super::ParquetScan;
use super::flat::{FlatColumn, Rows};
use super::page::{Page, Pool};

/// The share of the rows that bounds on text are taken to keep. They come from `=` and `IN`.
const TEXT_SHARE: f64 = 0.3;
/// A test that keeps more of the rows costs more than it saves.
const MOST_KEPT: f64 = 0.6;

pub struct Filter<'a> {
    /// The column's number in the file's schema.
    pub column: usize,
    test: Test<'a>,
    /// The share of the rows that it keeps: a guess, and then what it did in the last window.
    share: f64,
    verdicts: Verdicts,
}

/// A dictionary, and whether each entry passes. One more verdict, a no, is that of NULL.
#[derive(Default)]
struct Verdicts(Option<(Rc<Pool>, Vec<bool>)>);

/// Bounds are inclusive.
enum Test<'a> {
    Integers(i128, i128),
    Texts(Vec<u8>, Vec<u8>),
    Keys(&'a KeySet<'a>),
}

/// The filters that are likely to pay in a row group, the sharpest first.
pub fn choose<'a>(
    scan: &ParquetScan,
    group: usize,
    bounds: &[ColumnBound],
    keys: &[(usize, &'a KeySet<'a>)],
) -> Vec<Filter<'a>> {
    let mut tests: Vec<_> = keys.iter().map(|(column, set)| (*column, Test::Keys(set))).collect();
    for ColumnBound { column, min, max } in bounds {
        if let (Some(Value::Bytes(min)), Some(Value::Bytes(max))) = (min, max) {
            tests.push((*column, Test::Texts(min.to_vec(), max.to_vec())));
        }
        let Some((least, greatest)) = scan.fields[*column].data_type.int_range() else { continue };
        let end =
            |end: &Option<Value>, open| if let Some(Value::Int(end)) = end { *end } else { open };
        let (min, max) = (end(min, least), end(max, greatest));
        match tests.iter_mut().rfind(|(own, _)| own == column) {
            Some((_, Test::Integers(low, high))) => (*low, *high) = (min.max(*low), max.min(*high)),
            _ => tests.push((*column, Test::Integers(min, max))),
        }
    }
    let guessed = |(column, test)| {
        let share = match &test {
            Test::Integers(min, max) => scan.share_within(group, column, *min, *max),
            Test::Texts(min, max) if min == max => TEXT_SHARE,
            Test::Texts(..) => 1.5 * TEXT_SHARE,
            Test::Keys(set) => {
                set.density() * scan.share_within(group, column, set.least, set.greatest())
            }
        };
        Filter { column, test, share, verdicts: Verdicts::default() }
    };
    let mut filters: Vec<_> = tests.into_iter().map(guessed).filter(Filter::pays).collect();
    filters.sort_by(|a, b| a.share.total_cmp(&b.share));
    filters
}

impl Filter<'_> {
    pub fn pays(&self) -> bool {
        self.share <= MOST_KEPT
    }

    /// Those of `rows` that pass.
    pub fn select(&mut self, column: &mut FlatColumn, rows: &Rows<'_>) -> Result<Vec<u32>> {
        let (mut kept, mut count, width) = (vec![0; rows.len()], 0, column.width());
        for page in column.pages_of(rows)? {
            let (rows, out) = (rows.within(&page.rows), &mut kept[count..]);
            let sieve = Sieve { page, rows, out, verdicts: &mut self.verdicts };
            count += match &self.test {
                &Test::Integers(min, max) if width == 16 => {
                    sieve.numbers(|bytes| (min..=max).contains(&i128::from_le_bytes(bytes)))
                }
                &Test::Integers(min, max) => {
                    // Clamping can only keep a row too many, which the query then drops itself.
                    let [low, high] =
                        [min, max].map(|end| end.clamp(i64::MIN.into(), i64::MAX.into()) as i64);
                    sieve.integers(width, |value| (low <= value) & (value <= high))
                }
                Test::Keys(set) => sieve.integers(width, |key| set.contains(key)),
                Test::Texts(min, max) => sieve.run(|place| {
                    page.pool.text(place).is_some_and(|text| (&min[..]..=&max[..]).contains(&text))
                }),
            };
        }
        if let Test::Keys(set) = self.test {
            set.removed.fetch_add((rows.len() - count) as u64, Relaxed);
        }
        self.share = count as f64 / rows.len() as f64;
        kept.truncate(count);
        Ok(kept)
    }
}

/// Writes those rows of one page that pass a test to the front of `out`, and counts them.
struct Sieve<'a> {
    page: &'a Page,
    rows: Rows<'a>,
    out: &'a mut [u32],
    verdicts: &'a mut Verdicts,
}

impl Sieve<'_> {
    fn integers(self, width: usize, test: impl Fn(i64) -> bool) -> usize {
        match width {
            4 => self.numbers(|bytes| test(i32::from_le_bytes(bytes).into())),
            8 => self.numbers(|bytes| test(i64::from_le_bytes(bytes))),
            _ => self.numbers(|bytes| i128::from_le_bytes(bytes).try_into().is_ok_and(&test)),
        }
    }

    fn numbers<const WIDTH: usize>(self, test: impl Fn([u8; WIDTH]) -> bool) -> usize {
        let pool = self.page.pool.numbers::<WIDTH>();
        self.run(move |place| pool.get(place).is_some_and(|&bytes| test(bytes)))
    }

    /// `test` is given a place in the page's pool.
    fn run(self, test: impl Fn(usize) -> bool) -> usize {
        let Self {
            page: Page { rows: Range { start: first, .. }, pool, codes, .. },
            rows,
            out,
            verdicts,
        } = self;
        let Some(codes) = codes else { return compact(&rows, *first, out, test) };
        let is_known = verdicts.0.as_ref().is_some_and(|(known, _)| Rc::ptr_eq(known, pool));
        // Reading the pool in order, and then a byte for each row, beats reading it at random.
        if !is_known && (matches!(rows, Rows::All(_)) || pool.len < rows.len()) {
            verdicts.0 = Some((pool.clone(), (0..=pool.len).map(&test).collect()));
        }
        match &verdicts.0 {
            Some((known, passes)) if Rc::ptr_eq(known, pool) => {
                let (codes, passes, null) = (&codes[..], &passes[..], passes.len() - 1);
                compact(&rows, *first, out, move |local| passes[null.min(codes[local] as usize)])
            }
            _ => compact(&rows, *first, out, |local| test(codes[local] as usize)),
        }
    }
}

/// Has no branch on the data. The test is given a row's distance from `first`.
#[inline(always)]
fn compact(rows: &Rows<'_>, first: u32, out: &mut [u32], test: impl Fn(usize) -> bool) -> usize {
    let mut step = |count: usize, row: u32| {
        out[count] = row;
        count + usize::from(test((row - first) as usize))
    };
    match rows {
        Rows::All(rows) => rows.clone().fold(0, step),
        Rows::Picked(rows) => rows.iter().fold(0, |count, row| step(count, *row)),
    }
}
