//! Moves simple masks on a source's columns into the source: they skip whole blocks by their bounds,
//! and SIMD kernels can run them ahead of a scalar loop.

use std::ops::Range;

use fuselane_lores::{
    Binding, BlockKeys, ColumnKeys, Element, Prefilter, PrefilterTest, Source, Tally,
};
use fuselane_runtime::join::Part;
use fuselane_store::BLOCK_ROWS;
use fuselane_types::{ColumnBound, Result, Value};

use super::arrays::Encoding;
use super::stage::Loop;
use crate::{Comparison, Expr, ExprKind, FieldId, NodeId, Op, Plan};

/// Searching more bits than this for a block would cost a good part of scanning it.
const MAX_KEYS_PER_BLOCK: f64 = 16.0 * BLOCK_ROWS as f64;

/// A condition on one field, which NULL never meets.
#[derive(Clone, Copy)]
enum Test {
    Range(i128, i128),
    Contains(NodeId),
}

fn as_test(predicate: &Expr) -> Option<(FieldId, Test)> {
    let (operand, test) = match predicate.kind() {
        ExprKind::Compare(op, a, b) if *op != Comparison::Same => {
            let gap = i128::from(*op == Comparison::Less);
            match (a.as_int(), b.as_int(), op) {
                (_, Some(only), Comparison::Equal) => (a, Test::Range(only, only)),
                (Some(only), _, Comparison::Equal) => (b, Test::Range(only, only)),
                (_, Some(high), _) => (a, Test::Range(i128::MIN, high.checked_sub(gap)?)),
                (low, ..) => (b, Test::Range(low?.checked_add(gap)?, i128::MAX)),
            }
        }
        ExprKind::In(operand, constants) => match (constants.first()?, constants.last()?) {
            (Value::Int(low), Value::Int(high))
                if high.abs_diff(*low) == constants.len() as u128 - 1 =>
            {
                (operand, Test::Range(*low, *high))
            }
            _ => return None,
        },
        ExprKind::Contains { table, keys } if keys.len() == 1 => (&keys[0], Test::Contains(*table)),
        _ => return None,
    };
    Some((operand.as_field()?, test))
}

/// The tests that make up each of the masks among `nodes`, for those that consist of tests.
fn masks<'a>(
    plan: &'a Plan,
    nodes: &'a [NodeId],
) -> impl Iterator<Item = (NodeId, Vec<(FieldId, Test)>)> {
    nodes.iter().filter_map(|node| {
        let Op::Mask { predicate, .. } = plan.op(*node) else { return None };
        let tests = match predicate.kind() {
            ExprKind::And(operands) => operands.iter().map(as_test).collect::<Option<_>>()?,
            _ => vec![as_test(predicate)?],
        };
        Some((*node, tests))
    })
}

/// What the masks tell a source outside the store about the rows that it may skip.
pub fn bounds(plan: &Plan, columns: &[(FieldId, usize)], following: &[NodeId]) -> Vec<ColumnBound> {
    let bound = |(field, test)| {
        let (Test::Range(low, high), (_, column)) =
            (test, columns.iter().find(|(own, _)| *own == field)?)
        else {
            return None;
        };
        let (min, max) = plan.field_type(field).range()?;
        Some(ColumnBound {
            column: *column,
            min: (low > min && low <= max).then_some(Value::Int(low)),
            max: (high < max && high >= min).then_some(Value::Int(high)),
        })
    };
    let text_bound = |node: &NodeId| {
        let Op::Mask { predicate, .. } = plan.op(*node) else { return None };
        let (operand, min, max) = match predicate.kind() {
            ExprKind::Compare(Comparison::Equal, a, b) => (a, b.as_constant()?, b.as_constant()?),
            ExprKind::In(operand, constants) => (operand, constants.first()?, constants.last()?),
            _ => return None,
        };
        let (_, column) = columns.iter().find(|(own, _)| Some(*own) == operand.as_field())?;
        matches!(min, Value::Bytes(_)).then(|| ColumnBound {
            column: *column,
            min: Some(min.clone()),
            max: Some(max.clone()),
        })
    };
    let ranges = masks(plan, following).flat_map(|(_, tests)| tests).filter_map(bound);
    ranges.chain(following.iter().filter_map(text_bound)).collect()
}

/// A test that can run on a column's codes.
struct CodeTest {
    field: FieldId,
    address: u64,
    element: Element,
    base: i128,
    nulls: Option<u64>,
    /// The values that can pass.
    values: (i128, i128),
    /// A direct table, with the range of its keys.
    table: Option<(NodeId, (i128, i128))>,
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
            if let Some((min, max)) = table.direct_range() {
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
        let (mut absorbed, mut tests) = (Vec::new(), Vec::<CodeTest>::new());
        for (node, mask) in masks(self.plan(), following) {
            let on_codes =
                mask.into_iter().map(|(field, test)| self.code_test(vector, field, test));
            let Some(on_codes) = on_codes.collect::<Result<Option<Vec<_>>>>()? else { continue };
            absorbed.push(node);
            for test in on_codes {
                let same = |known: &&mut CodeTest| {
                    known.field == test.field && known.table.or(test.table).is_none()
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
        let rows = self.plan().vector_type(vector).max_rows as usize;
        let mut wanted = vec![true; rows.div_ceil(BLOCK_ROWS)];
        for test in tests {
            if test.values.0 > test.values.1 {
                return Ok((Source::Rows(Vec::new()), absorbed));
            }
            let (low, high) =
                ((test.values.0 - test.base) as i64, (test.values.1 - test.base) as i64);
            if let Some(column) = self.lowering.stored_column(vector, test.field)? {
                wanted
                    .iter_mut()
                    .zip(column.block_bounds())
                    .for_each(|(wanted, (min, max))| *wanted &= *min <= high && low <= *max);
                self.add_block_keys(&test, column.block_bounds())?;
            }
            self.add_prefilter(&test, low, high)?;
        }
        let mut ranges: Vec<Range<u32>> = Vec::new();
        for (block, _) in wanted.into_iter().enumerate().filter(|(_, wanted)| *wanted) {
            let block = (block * BLOCK_ROWS) as u32..rows.min((block + 1) * BLOCK_ROWS) as u32;
            match ranges.last_mut() {
                Some(last) if last.end == block.start => last.end = block.end,
                _ => ranges.push(block),
            }
        }
        Ok((Source::Rows(ranges), absorbed))
    }

    fn code_test(
        &mut self,
        vector: NodeId,
        field: FieldId,
        test: Test,
    ) -> Result<Option<CodeTest>> {
        let own = self
            .plan()
            .field_type(field)
            .range()
            .filter(|_| self.plan().vector_type(vector).fields.contains(&field));
        let Some((min, max)) = own else { return Ok(None) };
        let array = self.lowering.array(vector, field)?;
        let Encoding::Codes { address, element, base, unsigned: false } = array.encoding else {
            return Ok(None);
        };
        let ((low, high), table) = match test {
            Test::Range(low, high) => ((low, high), None),
            Test::Contains(node) => {
                let Some(keys) = self.table(node)?.direct_range() else {
                    return Ok(None);
                };
                (keys, Some((node, keys)))
            }
        };
        let offset_fits = table.is_none_or(|(_, keys)| base.abs_diff(keys.0) < 1 << 62);
        let test = CodeTest {
            field,
            address,
            element,
            base,
            nulls: array.nulls,
            values: (low.max(min), high.min(max)),
            table,
        };
        Ok((element != Element::I128 && offset_fits).then_some(test))
    }

    /// Lets a join's keys skip blocks at run time, if the column is clustered enough for that.
    fn add_block_keys(&mut self, test: &CodeTest, bounds: &[(i64, i64)]) -> Result<()> {
        let Some((table, (least, greatest))) = test.table else { return Ok(()) };
        let (offset, bits) = ((test.base - least) as i64, (greatest - least + 1) as u32);
        let span = |(min, max): &(i64, i64)| *max as f64 - *min as f64 + 1.0;
        let hull = bounds.iter().copied().reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
        let mean = bounds.iter().map(span).sum::<f64>() / bounds.len() as f64;
        if hull.is_some_and(|hull| mean <= (span(&hull) / 2.0).min(MAX_KEYS_PER_BLOCK)) {
            let bit = |code: i64| code.saturating_add(offset);
            let bounds = bounds.iter().map(|(min, max)| (bit(*min), bit(*max))).collect();
            let (table, block_rows) = (self.table(table)?.object, BLOCK_ROWS as u32);
            self.block_keys.push(BlockKeys { table, bits, block_rows, bounds });
        }
        Ok(())
    }

    fn add_prefilter(&mut self, test: &CodeTest, low: i64, high: i64) -> Result<()> {
        if let Some(nulls) = test.nulls {
            let column = self.array_slot(nulls, test.field, ".nulls");
            self.prefilters.push(Prefilter {
                column,
                element: Element::U8,
                test: PrefilterTest::Range { low: 0, high: 0 },
            });
        }
        let check = match test.table {
            None => PrefilterTest::Range { low, high },
            Some((table, (min, max))) => {
                let table = self.table(table)?.object;
                let words = self.bind(Binding::Table(table, Part::Bits));
                PrefilterTest::Bitmap {
                    words,
                    tallies: [Tally::Tested, Tally::Passed]
                        .map(|tally| self.bind(Binding::Tally(table, tally))),
                    offset: (test.base - min) as i64,
                    bits: (max - min + 1) as u32,
                }
            }
        };
        let column = self.array_slot(test.address, test.field, "");
        self.prefilters.push(Prefilter { column, element: test.element, test: check });
        Ok(())
    }
}
