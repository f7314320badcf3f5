//! The tests that the reader makes on one column, to spare it work on the others.

use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use fuselane_simd::{Level, and_bitmap, mask_of, positions};
use fuselane_types::{Arena, ColumnBound, DataType, KeySet, Result, RowFilter, Value, ValueTest};
use memchr::memmem::Finder;

use super::ParquetScan;
use super::flat::{FlatColumn, Rows};
use super::page::{NULL, Page};
use super::pool::Pool;

/// The share of the rows that a test is taken to keep, where statistics do not tell.
const FLOAT_SHARE: f64 = 0.45;
const CONDITION_SHARE: f64 = 0.5;
/// A search through long texts is the dearest test, so it comes last.
const SEARCH_SHARE: f64 = 0.55;
/// A test that keeps more of the rows costs more than it saves.
const MOST_KEPT: f64 = 0.6;
/// The entries of a dictionary are tested if each stands for so many rows.
const ROWS_PER_TESTED_ENTRY: usize = 8;

pub struct Filter<'a> {
    /// The column's number in the file's schema.
    pub column: usize,
    test: Test<'a>,
    /// The share of the rows that it keeps: a guess, and then what it did in the last window.
    share: f64,
    verdicts: Verdicts,
}

/// A pool, and a bit for each entry that passes.
#[derive(Default)]
struct Verdicts(Option<(Rc<Pool>, Vec<u32>)>);

/// Bounds are inclusive.
enum Test<'a> {
    Integers(i128, i128),
    /// NaN lies above all numbers, and is kept where they have no upper bound.
    Floats(f64, f64),
    Keys(&'a KeySet<'a>),
    /// Compiled code tests a row faster, so this is worth it only for a short dictionary, or if it
    /// spares other columns.
    Condition {
        test: Arc<dyn ValueTest>,
        spares_others: bool,
        most_entries: usize,
    },
}

/// The filters that are likely to pay in a row group, the sharpest first.
pub fn choose<'a>(
    scan: &ParquetScan,
    group: usize,
    wanted: &[usize],
    filter: &RowFilter<'a>,
) -> Vec<Filter<'a>> {
    let mut tests: Vec<_> =
        filter.keys.iter().map(|(column, set)| (*column, Test::Keys(set))).collect();
    for ColumnBound { column, min, max } in &filter.bounds {
        let data_type = scan.footer.columns()[*column].data_type;
        if data_type.is_float() {
            let end = |end: &Option<Value>, open| {
                if let Some(Value::Float(end)) = end { *end } else { open }
            };
            let (min, max) = (end(min, f64::NEG_INFINITY), end(max, f64::INFINITY));
            match tests.iter_mut().rfind(|(own, _)| own == column) {
                Some((_, Test::Floats(low, high))) => {
                    (*low, *high) = (min.max(*low), max.min(*high))
                }
                _ => tests.push((*column, Test::Floats(min, max))),
            }
        }
        let Some((least, greatest)) = data_type.int_range() else { continue };
        let end =
            |end: &Option<Value>, open| if let Some(Value::Int(end)) = end { *end } else { open };
        let (min, max) = (end(min, least), end(max, greatest));
        match tests.iter_mut().rfind(|(own, _)| own == column) {
            Some((_, Test::Integers(low, high))) => (*low, *high) = (min.max(*low), max.min(*high)),
            _ => tests.push((*column, Test::Integers(min, max))),
        }
    }
    let conditions = filter.tests.iter().filter(|(_, test)| !test.is_bound() && !test.keeps_null());
    let spares_others = wanted.len() > 2;
    let rows = scan.footer.metadata.metadata().row_group(group).num_rows();
    let most_entries = rows as usize / ROWS_PER_TESTED_ENTRY;
    tests.extend(conditions.map(|(column, test)| {
        (*column, Test::Condition { test: test.clone(), spares_others, most_entries })
    }));
    let guessed = |(column, test)| {
        let share = match &test {
            Test::Integers(min, max) => scan.share_within(group, column, *min, *max),
            Test::Floats(..) => FLOAT_SHARE,
            Test::Keys(set) => {
                set.density() * scan.share_within(group, column, set.least, set.greatest())
            }
            Test::Condition { test, .. } if test.needle().is_some() => SEARCH_SHARE,
            Test::Condition { .. } => CONDITION_SHARE,
        };
        Filter { column, test, share, verdicts: Verdicts::default() }
    };
    let mut filters: Vec<_> = tests.into_iter().map(guessed).filter(Filter::pays).collect();
    filters.sort_by(|a, b| a.share.total_cmp(&b.share));
    filters
}

impl Filter<'_> {
    /// For the leaf of a list.
    pub fn of_elements(test: Arc<dyn ValueTest>) -> Self {
        let test = Test::Condition { test, spares_others: true, most_entries: usize::MAX };
        Self { column: 0, test, share: CONDITION_SHARE, verdicts: Verdicts::default() }
    }

    pub fn pays(&self) -> bool {
        self.share <= MOST_KEPT
    }

    /// Those of `rows` that pass.
    pub fn select(&mut self, column: &mut FlatColumn, rows: &Rows<'_>) -> Result<Vec<u32>> {
        let (mut kept, mut count, width) = (vec![0; rows.len()], 0, column.width());
        let data_type = column.data_type();
        for page in column.pages_of(rows)? {
            let (rows, out) = (rows.within(&page.rows), &mut kept[count..]);
            let sieve = Sieve { page, rows, out, verdicts: &mut self.verdicts };
            count += match &self.test {
                _ if sieve.rows.len() == 0 => 0,
                &Test::Integers(min, max) if width == 16 => {
                    sieve.numbers(|bytes| (min..=max).contains(&i128::from_le_bytes(bytes)))
                }
                &Test::Integers(min, max) => {
                    // Clamping can only keep a row too many, which the query then drops itself.
                    let [low, high] =
                        [min, max].map(|end| end.clamp(i64::MIN.into(), i64::MAX.into()) as i64);
                    sieve.integers(width, move |value| (low <= value) & (value <= high))
                }
                &Test::Floats(min, max) => {
                    let is_open = max == f64::INFINITY;
                    let test = move |value: f64| {
                        (min <= value) & (value <= max) | is_open & value.is_nan()
                    };
                    match width {
                        4 => sieve.numbers(move |bytes| test(f32::from_le_bytes(bytes).into())),
                        _ => sieve.numbers(move |bytes| test(f64::from_le_bytes(bytes))),
                    }
                }
                &Test::Keys(set) => sieve.keys(width, set),
                Test::Condition { test, spares_others, most_entries } => {
                    let is_short = page.has_dictionary && page.pool.len <= *most_entries;
                    sieve.condition(&**test, data_type, *spares_others || is_short)
                }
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

fn halves(mask: Vec<u64>) -> Vec<u32> {
    mask.into_iter().flat_map(|word| [word as u32, (word >> 32) as u32]).collect()
}

/// A bit for each of the pool's texts that has `needle` in it, from one search through them all.
fn holding(pool: &Pool, needle: &[u8]) -> Vec<u32> {
    let (finder, mut bits, mut place) = (Finder::new(needle), vec![0; pool.len.div_ceil(32)], 0);
    while let Some(&(start, _)) = pool.spans.get(place)
        && let Some(found) = finder.find(&pool.bytes[start as usize..])
    {
        // A match that runs on past its text only keeps a row too many.
        let is_passed = |span: &&(u32, u32)| span.0 as usize <= start as usize + found;
        place += pool.spans[place..].iter().take_while(is_passed).count();
        bits[(place - 1) / 32] |= 1 << ((place - 1) % 32);
    }
    bits
}

impl Sieve<'_> {
    fn integers(self, width: usize, test: impl Fn(i64) -> bool) -> usize {
        match width {
            4 => self.numbers(move |bytes| test(i32::from_le_bytes(bytes).into())),
            8 => self.numbers(move |bytes| test(i64::from_le_bytes(bytes))),
            _ => self.numbers(|bytes| i128::from_le_bytes(bytes).try_into().is_ok_and(&test)),
        }
    }

    fn keys(self, width: usize, set: &KeySet<'_>) -> usize {
        self.integers(width, move |key| set.contains(key))
    }

    fn numbers<const WIDTH: usize>(mut self, test: impl Fn([u8; WIDTH]) -> bool) -> usize {
        let (page, level) = (self.page, Level::usual());
        let entries = page.pool.numbers::<WIDTH>();
        let local = |row: u32| (row - page.rows.start) as usize;
        match (self.rows.clone(), &page.codes) {
            (Rows::All(rows), None) => {
                let mask = mask_of(level, &entries[local(rows.start)..local(rows.end)], test);
                positions(level, &mask, rows.start, self.out)
            }
            (Rows::Picked(rows), None) => compact(rows, self.out, |row| test(entries[local(row)])),
            (Rows::Picked(rows), Some(codes)) if self.are_rows_fewer() => {
                let entry = |row: u32| entries.get(codes[local(row)] as usize);
                compact(rows, self.out, |row| entry(row).is_some_and(|entry| test(*entry)))
            }
            _ => self.by_verdicts(|| halves(mask_of(level, entries, test))),
        }
    }

    /// Whether to test the rows' own values. Otherwise reading the pool in order, and then a bit for
    /// each row, beats reading it at random.
    fn are_rows_fewer(&mut self) -> bool {
        self.verdicts.0.take_if(|(known, _)| !Rc::ptr_eq(known, &self.page.pool));
        self.verdicts.0.is_none() && self.rows.len() <= self.page.pool.len
    }

    fn condition(mut self, test: &dyn ValueTest, data_type: DataType, is_worth_it: bool) -> usize {
        let (page, pool, scratch) = (self.page, &*self.page.pool, Arena::new());
        // What cannot be tested is left to the query, which also reports what is wrong with it.
        let passing = |places: &[u32]| {
            let values = pool.column(places, data_type, &scratch);
            let passes = values.and_then(|values| test.passes(values, places.len(), &scratch).ok());
            passes.unwrap_or_else(|| vec![true; places.len()])
        };
        let is_sparse = matches!(self.rows, Rows::Picked(_))
            && self.are_rows_fewer()
            && self.rows.len() * 8 < pool.len;
        match test.needle() {
            Some(needle) if !is_sparse => return self.by_verdicts(|| holding(pool, needle)),
            _ if page.has_dictionary && is_worth_it && !is_sparse => {
                let all = || passing(&Vec::from_iter(0..pool.len as u32));
                return self
                    .by_verdicts(|| halves(mask_of(Level::usual(), &all(), |passes| passes)));
            }
            _ => {}
        }
        let mut rows = match self.rows {
            Rows::All(rows) => rows.collect(),
            Rows::Picked(rows) => rows.to_vec(),
        };
        if is_worth_it {
            rows.retain(|row| page.place(*row) != NULL);
            let mut passes =
                passing(&Vec::from_iter(rows.iter().map(|row| page.place(*row)))).into_iter();
            rows.retain(|_| passes.next() == Some(true));
        }
        self.out[..rows.len()].copy_from_slice(&rows);
        rows.len()
    }

    /// `verdicts` gives a bit for each entry of the page's pool, if they are not known.
    fn by_verdicts(self, verdicts: impl FnOnce() -> Vec<u32>) -> usize {
        let (Self { page, rows, out, verdicts: Verdicts(known) }, level) = (self, Level::usual());
        known.take_if(|(pool, _)| !Rc::ptr_eq(pool, &page.pool));
        let (_, passes) = known.get_or_insert_with(|| (page.pool.clone(), verdicts()));
        let local = |row: u32| (row - page.rows.start) as usize;
        // The code of a NULL lies beyond the bits.
        let has_bit = |row: u32| {
            let place = page.place(row);
            passes.get(place as usize / 32).is_some_and(|word| word >> (place % 32) & 1 == 1)
        };
        match (rows, &page.codes) {
            (Rows::All(rows), Some(codes)) => {
                let mut mask = vec![u64::MAX; rows.len().div_ceil(64)];
                let codes = &codes[local(rows.start)..local(rows.end)];
                and_bitmap(level, codes, 0, passes, page.pool.len as u64, &mut mask);
                positions(level, &mask, rows.start, out)
            }
            (Rows::All(rows), None) => compact(&Vec::from_iter(rows), out, has_bit),
            (Rows::Picked(rows), _) => compact(rows, out, has_bit),
        }
    }
}

/// Has no branch on the test.
#[inline(always)]
fn compact(rows: &[u32], out: &mut [u32], test: impl Fn(u32) -> bool) -> usize {
    rows.iter().fold(0, |count, row| {
        out[count] = *row;
        count + usize::from(test(*row))
    })
}
