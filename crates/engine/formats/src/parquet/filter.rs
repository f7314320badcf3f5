//! The tests that the reader makes on one column, to spare it work on the others.

use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;

use fuselane_simd::{Level, and_bitmap, mask_of, positions};
use fuselane_types::{ColumnBound, KeySet, Result, Value};

use super::flat::{FlatColumn, Rows};
use super::footer::Footer;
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

/// A dictionary, and a bit for each entry that passes.
#[derive(Default)]
struct Verdicts(Option<(Rc<Pool>, Vec<u32>)>);

/// Bounds are inclusive.
enum Test<'a> {
    Integers(i128, i128),
    /// NaN lies above all numbers, and is kept where they have no upper bound.
    Floats(f64, f64),
    Texts(Vec<u8>, Vec<u8>),
    Keys(&'a KeySet<'a>),
}

/// The filters that are likely to pay in a row group, the sharpest first.
pub fn choose<'a>(
    scan: &Footer,
    group: usize,
    bounds: &[ColumnBound],
    keys: &[(usize, &'a KeySet<'a>)],
) -> Vec<Filter<'a>> {
    let mut tests: Vec<_> = keys.iter().map(|(column, set)| (*column, Test::Keys(set))).collect();
    for ColumnBound { column, min, max } in bounds {
        if let (Some(Value::Bytes(min)), Some(Value::Bytes(max))) = (min, max) {
            tests.push((*column, Test::Texts(min.to_vec(), max.to_vec())));
        }
        if scan.fields[*column].data_type.is_float() {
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
            Test::Texts(..) | Test::Floats(..) => 1.5 * TEXT_SHARE,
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
                &Test::Keys(set) => sieve.integers(width, move |key| set.contains(key)),
                Test::Texts(min, max) => sieve.run(&page.pool.spans, |(start, len)| {
                    (&min[..]..=&max[..])
                        .contains(&&page.pool.bytes[start as usize..][..len as usize])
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
            4 => self.numbers(move |bytes| test(i32::from_le_bytes(bytes).into())),
            8 => self.numbers(move |bytes| test(i64::from_le_bytes(bytes))),
            _ => self.numbers(|bytes| i128::from_le_bytes(bytes).try_into().is_ok_and(&test)),
        }
    }

    fn numbers<const WIDTH: usize>(self, test: impl Fn([u8; WIDTH]) -> bool) -> usize {
        let pool = self.page.pool.numbers::<WIDTH>();
        self.run(pool, test)
    }

    /// `entries` are those of the page's pool.
    fn run<T: Copy>(self, entries: &[T], test: impl Fn(T) -> bool) -> usize {
        let (Self { page, rows, out, verdicts }, level) = (self, Level::usual());
        let local = |row: u32| (row - page.rows.start) as usize;
        let Some(codes) = &page.codes else {
            return match rows {
                Rows::All(rows) => {
                    let mask = mask_of(level, &entries[local(rows.start)..local(rows.end)], test);
                    positions(level, &mask, rows.start, out)
                }
                Rows::Picked(rows) => compact(rows, out, |row| test(entries[local(row)])),
            };
        };
        verdicts.0.take_if(|(known, _)| !Rc::ptr_eq(known, &page.pool));
        // Reading the pool in order, and then a bit for each row, beats reading it at random.
        if let (Rows::Picked(rows), None) = (&rows, &verdicts.0)
            && rows.len() <= entries.len()
        {
            let entry = |row: u32| entries.get(codes[local(row)] as usize);
            return compact(rows, out, |row| entry(row).is_some_and(|entry| test(*entry)));
        }
        let (_, passes) = verdicts.0.get_or_insert_with(|| {
            let halves = |word: u64| [word as u32, (word >> 32) as u32];
            (
                page.pool.clone(),
                mask_of(level, entries, test).into_iter().flat_map(halves).collect(),
            )
        });
        // The code of a NULL lies beyond the bits.
        match rows {
            Rows::All(rows) => {
                let mut mask = vec![u64::MAX; rows.len().div_ceil(64)];
                let codes = &codes[local(rows.start)..local(rows.end)];
                and_bitmap(level, codes, 0, passes, entries.len() as u64, &mut mask);
                positions(level, &mask, rows.start, out)
            }
            Rows::Picked(rows) => compact(rows, out, |row| {
                let code = codes[local(row)];
                passes.get(code as usize / 32).is_some_and(|word| word >> (code % 32) & 1 == 1)
            }),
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
