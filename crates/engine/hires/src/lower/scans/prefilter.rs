//! Moves simple masks on a source's columns into the source: they skip whole blocks by their bounds,
//! and SIMD kernels can run them ahead of a scalar loop.

use std::ops::Range;

use fuselane_lores::{
    Binding, BlockKeys, ColumnKeys, Element, Prefilter, PrefilterTest, Source, Tally,
};
use fuselane_runtime::join::Part;
use fuselane_tuning::FastPath;
use fuselane_tuning::sizes::BOUNDED_BLOCK_ROWS;
use fuselane_types::{Result, Value};

use crate::lower::scans::columns::Encoding;
use crate::lower::scans::simple_masks::{Test, integer, masks};
use crate::lower::stage::Loop;
use crate::{FieldId, NodeId};

/// Searching more bits than this for each row of a block would cost a good part of scanning it.
const MAX_KEYS_PER_ROW: f64 = 16.0;
/// A list whose values lie further apart does not fit a bitmap in registers.
const MAX_LIST_SPREAD: u128 = 255;

/// Where a field's codes are, and the range of its values.
#[derive(Clone, Copy)]
struct Codes {
    field: FieldId,
    address: u64,
    element: Element,
    base: i128,
    nulls: Option<u64>,
    range: (i128, i128),
}

/// A test that can run on a column's codes.
struct CodeTest<'a> {
    codes: Codes,
    /// The values that can pass.
    values: (i128, i128),
    rule: Rule<'a>,
}

/// What else a value must meet.
#[derive(Clone, Copy)]
enum Rule<'a> {
    None,
    Among(&'a [Value]),
    /// The range of the code minus another.
    Difference(Codes, i64, i64),
    /// A direct table, with the range of its keys.
    Table(NodeId, (i128, i128)),
}

/// The range of `a`'s code minus `b`'s where that of their values is `low..=high`, unless it is
/// empty or the differences do not fit a code.
fn code_difference(a: &Codes, b: &Codes, low: i128, high: i128) -> Option<(i64, i64)> {
    let (least, greatest) = (a.range.0.checked_sub(b.range.1)?, a.range.1.checked_sub(b.range.0)?);
    let fits = a.element == b.element && greatest.abs_diff(least) >> (8 * a.element.bytes()) == 0;
    let of_codes = |of_values: i128| {
        i64::try_from(of_values.checked_sub(a.base.checked_sub(b.base)?)?).ok().filter(|_| fits)
    };
    Some((of_codes(low.max(least))?, of_codes(high.min(greatest))?))
        .filter(|(low, high)| low <= high)
}

impl Loop<'_, '_> {
    /// The exact join filters among the masks, for a source outside the store.
    pub fn column_keys(
        &mut self,
        columns: &[(FieldId, usize)],
        following: &[NodeId],
    ) -> Result<Vec<ColumnKeys>> {
        let mut keys = Vec::new();
        for (field, test) in masks(self.plan(), following).flat_map(|(_, tests)| tests) {
            let (Test::Contains(node), Some(&(_, column))) =
                (test, columns.iter().find(|(own, _)| *own == field))
            else {
                continue;
            };
            let table = self.table(node)?;
            if let Some((min, max)) = table.direct_range()
                && FastPath::KeysInReader.take()
            {
                keys.push(ColumnKeys {
                    column,
                    table: table.object,
                    least: min,
                    bits: (max - min + 1) as u32,
                });
            }
        }
        Ok(keys)
    }

    /// The rows of an indexed vector that are worth reading, and the masks that are taken care of.
    pub fn prefilter(
        &mut self,
        vector: NodeId,
        following: &[NodeId],
    ) -> Result<(Source, Vec<NodeId>)> {
        let rows = self.plan().vector_type(vector).max_rows as usize;
        let block_rows = BOUNDED_BLOCK_ROWS.get();
        let mut wanted = vec![true; rows.div_ceil(block_rows)];
        let (mut absorbed, mut tests) = (Vec::new(), Vec::<CodeTest>::new());
        for (node, mask) in masks(self.plan(), following) {
            for (field, test) in &mask {
                if let Test::Among(list) = test {
                    self.skip_unlisted(vector, *field, list, &mut wanted)?;
                }
            }
            let on_codes =
                mask.into_iter().map(|(field, test)| self.code_test(vector, field, test));
            let Some(on_codes) = on_codes.collect::<Result<Option<Vec<_>>>>()? else { continue };
            // After a join filter, a vector loop can often skip reading two columns.
            let is_joined = tests.iter().any(|test| matches!(test.rule, Rule::Table(..)));
            if is_joined && on_codes.iter().any(|test| matches!(test.rule, Rule::Difference(..))) {
                continue;
            }
            if !FastPath::Prefilter.take() {
                continue;
            }
            absorbed.push(node);
            for test in on_codes {
                let same = |known: &&mut CodeTest| {
                    known.codes.field == test.codes.field
                        && matches!((known.rule, test.rule), (Rule::None, Rule::None))
                };
                match tests.iter_mut().find(same) {
                    Some(known) => {
                        known.values =
                            (known.values.0.max(test.values.0), known.values.1.min(test.values.1))
                    }
                    None => tests.push(test),
                }
            }
        }
        for test in tests {
            if test.values.0 > test.values.1 {
                return Ok((Source::Rows(Vec::new()), absorbed));
            }
            let base = test.codes.base;
            let (low, high) = ((test.values.0 - base) as i64, (test.values.1 - base) as i64);
            if let Some(column) = self.lowering.stored_column(vector, test.codes.field)? {
                wanted
                    .iter_mut()
                    .zip(column.block_bounds()?)
                    .for_each(|(wanted, (min, max))| *wanted &= *min <= high && low <= *max);
                self.add_block_keys(&test, column.block_bounds()?)?;
            }
            self.add_prefilter(&test, low, high)?;
        }
        if wanted.contains(&false) && !FastPath::SkippedBlock.take() {
            wanted.fill(true);
        }
        let mut ranges: Vec<Range<u32>> = Vec::new();
        for (block, _) in wanted.into_iter().enumerate().filter(|(_, wanted)| *wanted) {
            let block = (block * block_rows) as u32..rows.min((block + 1) * block_rows) as u32;
            match ranges.last_mut() {
                Some(last) if last.end == block.start => last.end = block.end,
                _ => ranges.push(block),
            }
        }
        Ok((Source::Rows(ranges), absorbed))
    }

    /// Gives up the blocks whose bounds have no value of a list between them.
    fn skip_unlisted(
        &mut self,
        vector: NodeId,
        field: FieldId,
        list: &[Value],
        wanted: &mut [bool],
    ) -> Result<()> {
        let Some(Codes { base, .. }) = self.codes(vector, field)? else { return Ok(()) };
        let Some(column) = self.lowering.stored_column(vector, field)? else { return Ok(()) };
        for (wanted, bounds) in wanted.iter_mut().zip(column.block_bounds()?) {
            let [min, max] = [bounds.0, bounds.1].map(|code| base.saturating_add(code.into()));
            let next = list.get(list.partition_point(|value| integer(value) < min));
            *wanted &= next.is_some_and(|value| integer(value) <= max);
        }
        Ok(())
    }

    fn codes(&mut self, vector: NodeId, field: FieldId) -> Result<Option<Codes>> {
        let own = self
            .plan()
            .field_type(field)
            .range()
            .filter(|_| self.plan().vector_type(vector).fields.contains(&field));
        let Some(range) = own else { return Ok(None) };
        let array = self.lowering.array(vector, field)?;
        let Encoding::Codes { address, element, base, unsigned: false } = array.encoding else {
            return Ok(None);
        };
        let codes = Codes { field, address, element, base, nulls: array.nulls, range };
        Ok((element != Element::I128).then_some(codes))
    }

    fn code_test<'a>(
        &mut self,
        vector: NodeId,
        field: FieldId,
        test: Test<'a>,
    ) -> Result<Option<CodeTest<'a>>> {
        let Some(codes) = self.codes(vector, field)? else { return Ok(None) };
        let rule = match test {
            Test::Range(..) => Some(Rule::None),
            Test::Among(list) => Some(Rule::Among(list)),
            Test::Difference(other, low, high) => self.codes(vector, other)?.and_then(|other| {
                let (low, high) = code_difference(&codes, &other, low, high)?;
                Some(Rule::Difference(other, low, high))
            }),
            Test::Contains(node) => {
                self.table(node)?.direct_range().map(|keys| Rule::Table(node, keys))
            }
        };
        let (low, high) = if let Some(Rule::Table(_, keys)) = rule { keys } else { test.hull() };
        let offset_fits = codes.base.abs_diff(low) < 1 << 62;
        let fits = |rule: &Rule| match rule {
            Rule::Among(_) => offset_fits && high.abs_diff(low) <= MAX_LIST_SPREAD,
            Rule::Table(..) => offset_fits,
            Rule::None | Rule::Difference(..) => true,
        };
        let values = (low.max(codes.range.0), high.min(codes.range.1));
        Ok(rule.filter(fits).map(|rule| CodeTest { codes, values, rule }))
    }

    /// Lets a join's keys skip blocks at run time, if the column is clustered enough for that.
    fn add_block_keys(&mut self, test: &CodeTest, bounds: &[(i64, i64)]) -> Result<()> {
        let Rule::Table(table, (least, greatest)) = test.rule else { return Ok(()) };
        let (offset, bits) = ((test.codes.base - least) as i64, (greatest - least + 1) as u32);
        let span = |(min, max): &(i64, i64)| *max as f64 - *min as f64 + 1.0;
        let hull = bounds.iter().copied().reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
        let mean = bounds.iter().map(span).sum::<f64>() / bounds.len() as f64;
        if hull.is_some_and(|hull| {
            mean <= (span(&hull) / 2.0).min(MAX_KEYS_PER_ROW * BOUNDED_BLOCK_ROWS.float())
        }) {
            let bit = |code: i64| code.saturating_add(offset);
            let bounds = bounds.iter().map(|(min, max)| (bit(*min), bit(*max))).collect();
            let (table, block_rows) = (self.table(table)?.object, BOUNDED_BLOCK_ROWS.get() as u32);
            self.block_keys.push(BlockKeys { table, bits, block_rows, bounds });
        }
        Ok(())
    }

    fn add_prefilter(&mut self, test: &CodeTest, low: i64, high: i64) -> Result<()> {
        let Codes { field, address, element, base, .. } = test.codes;
        self.drop_nulls(&test.codes);
        let test = match test.rule {
            Rule::None => PrefilterTest::Range { low, high },
            Rule::Among(list) => self.list_test(list, base),
            Rule::Difference(other, low, high) => {
                self.drop_nulls(&other);
                let other = self.array_slot(other.address, other.field, "");
                PrefilterTest::Difference { other, low, high }
            }
            Rule::Table(table, (min, max)) => {
                let table = self.table(table)?.object;
                let words = self.bind(Binding::Table(table, Part::Bits));
                let tallies = [Tally::Tested, Tally::Passed]
                    .map(|tally| self.bind(Binding::Tally(table, tally)));
                PrefilterTest::Bitmap {
                    words,
                    tallies: Some(tallies),
                    offset: (base - min) as i64,
                    bits: (max - min + 1) as u32,
                }
            }
        };
        let column = self.array_slot(address, field, "");
        self.prefilters.push(Prefilter { column, element, test });
        Ok(())
    }

    fn drop_nulls(&mut self, codes: &Codes) {
        let Some(nulls) = codes.nulls else { return };
        let prefilter = Prefilter {
            column: self.array_slot(nulls, codes.field, ".nulls"),
            element: Element::U8,
            test: PrefilterTest::Range { low: 0, high: 0 },
        };
        if !self.prefilters.contains(&prefilter) {
            self.prefilters.push(prefilter);
        }
    }

    fn list_test(&mut self, list: &[Value], base: i128) -> PrefilterTest {
        let (low, high) = Test::Among(list).hull();
        let (offset, bits) = ((base - low) as i64, (high - low + 1) as u32);
        let mut words = vec![0u32; bits.div_ceil(32) as usize];
        for bit in list.iter().map(|value| (integer(value) - low) as usize) {
            words[bit / 32] |= 1 << (bit % 32);
        }
        if let [set] = words[..] {
            return PrefilterTest::Among { offset, set };
        }
        let address = self.lowering.keep_bytes(words.into_iter().flat_map(u32::to_le_bytes));
        let words = self.bind(Binding::Word(address, "set".into()));
        PrefilterTest::Bitmap { words, offset, bits, tallies: None }
    }
}
