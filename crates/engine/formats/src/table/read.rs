//! Reads a table's parts from its files.

use std::sync::Arc;

use arrow_array::{ArrayRef, Int32Array};
use fuselane_types::arrow::build_array;
use fuselane_types::column::Column;
use fuselane_types::{
    Arena, BatchReader, BatchSource, ColumnBound, DataType, Declared, Decoding, Forms, Glimpse,
    Result, RowFilter, Summary, Table, Value,
};

use super::{FileTable, Member, Origin, compact_batch, excludes, new_batch, projected_schema};
use crate::codes::{Coder, text_bound};
use crate::unify::widen;

/// A scan of objects starts with so many bytes under way, and never asks for more parts ahead.
const FIRST_LEAD_BYTES: u64 = 6 << 20;
const MAX_PARTS_AHEAD: usize = 128;
/// Columns up to this size are fetched before their scan starts, whatever it then skips.
const EXPECTED_BYTES: u64 = 10 << 20;

impl FileTable {
    /// The file's own number for a column, if it has it in the table's type.
    pub(super) fn own(&self, member: &Member, column: usize) -> Option<usize> {
        let data_type = if self.codes.contains_key(&column) {
            DataType::Text
        } else {
            self.fields[column].data_type
        };
        match member.origins[column] {
            Origin::Column(own) if member.scan.columns()[own].data_type == data_type => Some(own),
            _ => None,
        }
    }

    /// The columns and the filter in one file's terms. `None` if its constants rule all its rows out.
    fn for_member<'a>(
        &self,
        member: &Member,
        columns: &[usize],
        filter: &RowFilter<'a>,
    ) -> Option<(Vec<usize>, RowFilter<'a>)> {
        let constant = |column: usize| {
            if let Origin::Constant(value) = &member.origins[column] { Some(value) } else { None }
        };
        let mut own = RowFilter::default();
        for &(column, set) in
            filter.keys.iter().filter(|(column, _)| !self.codes.contains_key(column))
        {
            (!matches!(constant(column), Some(&Value::Int(only)) if !set.may_overlap(only, only)))
                .then_some(())?;
            own.keys.extend(self.own(member, column).map(|column| (column, set)));
        }
        for bound in &filter.bounds {
            let bound =
                self.codes.get(&bound.column).map_or(bound.clone(), |it| text_bound(bound, it));
            let is_outside = |value: &Value| {
                value.is_null() || excludes(&bound, value.as_datum(), value.as_datum())
            };
            (!constant(bound.column).is_some_and(is_outside)).then_some(())?;
            own.bounds.extend(
                self.own(member, bound.column).map(|column| ColumnBound { column, ..bound }),
            );
        }
        for (column, test) in &filter.tests {
            if let Some(value) = constant(*column) {
                let data_type = if self.codes.contains_key(column) {
                    DataType::Text
                } else {
                    self.fields[*column].data_type
                };
                let scratch = Arena::new();
                (test.passes(Column::constant(value.as_datum(), data_type, &scratch), 1, &scratch)
                    != Ok(vec![false]))
                .then_some(())?;
            }
            own.tests.extend(self.own(member, *column).map(|column| (column, test.clone())));
        }
        let in_member = |(column, glimpse): &(usize, Glimpse)| {
            Some((self.own(member, *column)?, glimpse.clone()))
        };
        own.glimpses = filter.glimpses.iter().filter_map(in_member).collect();
        let is_as_read =
            |column: &usize| constant(*column).is_some() || self.own(member, *column).is_some();
        own.forms = if columns.iter().all(is_as_read) { filter.forms } else { Forms::Plain };
        // A scan is asked for each column once, in the file's order.
        let numbered = |column: &usize| {
            if let Origin::Column(own) = member.origins[*column] { Some(own) } else { None }
        };
        let mut columns: Vec<usize> = columns.iter().filter_map(numbered).collect();
        columns.sort_unstable();
        columns.dedup();
        Some((columns, own))
    }

    /// Starts the requests for `first` and the parts after it. The lead grows as the scan goes on.
    fn fetch_ahead(&self, first: usize, columns: &[usize], filter: &RowFilter<'_>, is_begun: bool) {
        let (mut bytes, mut lead) = (0, None);
        for &(member, part) in
            self.parts[first..].iter().take(if is_begun { MAX_PARTS_AHEAD } else { usize::MAX })
        {
            let member = &self.members[member];
            let Some(object) = member.scan.remote().and_then(|source| source.object()) else {
                return;
            };
            let Some((columns, filter)) = self.for_member(member, columns, filter) else {
                continue;
            };
            let ranges = member.scan.ranges(part, &columns, &filter);
            bytes += ranges.iter().map(|range| range.end - range.start).sum::<u64>();
            object.fetch(ranges);
            // A part that is skipped needs nothing ahead of it.
            let lead =
                *lead.get_or_insert_with(|| object.lead(FIRST_LEAD_BYTES + bytes * first as u64));
            if is_begun && (bytes == 0 || bytes >= lead) {
                return;
            }
        }
    }

    fn read_part<'a>(
        &'a self,
        part: usize,
        columns: &[usize],
        filter: &RowFilter<'a>,
        is_scan: bool,
    ) -> Result<BatchReader<'a>> {
        let (member, own_part) = self.parts[part];
        let member @ Member { scan, origins, .. } = &self.members[member];
        let Some((own_columns, own)) = self.for_member(member, columns, filter) else {
            return Ok(Box::new(std::iter::empty()));
        };
        let batches = if is_scan {
            self.fetch_ahead(part, columns, filter, true);
            scan.read_compact(own_part, &own_columns, &own)?
        } else {
            scan.read(own_part, &own_columns, &own.bounds)?
        };
        let new_batch = if own.forms == Forms::Plain { new_batch } else { compact_batch };
        let schema = projected_schema(&self.fields, columns);
        let coder = |&column: &usize| (column, self.codes.get(&column).cloned().map(Coder::new));
        let mut columns: Vec<_> = columns.iter().map(coder).collect();
        Ok(Box::new(batches.map(move |batch| {
            let batch = batch?;
            let (rows, read) = (batch.num_rows(), |own: &usize| {
                batch.column(own_columns.partition_point(|it| it < own))
            });
            let arrays =
                columns.iter_mut().map(|(column, coder)| match (&origins[*column], coder) {
                    (Origin::Column(own), Some(coder)) => coder.codes(read(own)),
                    (Origin::Column(own), None) => {
                        widen(read(own), scan.columns()[*own].data_type, &self.fields[*column])
                    }
                    (Origin::Constant(Value::Bytes(text)), Some(coder)) => {
                        Ok(Arc::new(Int32Array::from_value(coder.code(text)?, rows)) as ArrayRef)
                    }
                    (Origin::Constant(value), _) => build_array(
                        self.fields[*column].data_type,
                        std::iter::repeat_n(value.as_datum(), rows),
                    ),
                });
            new_batch(&schema, arrays.collect::<Result<_>>()?, rows)
        })))
    }

    fn member_summary(
        &self,
        member: &Member,
        part: Option<usize>,
        column: usize,
    ) -> Option<Summary> {
        match &member.origins[column] {
            _ if self.codes.contains_key(&column) => None,
            Origin::Constant(value) if !value.is_null() => {
                Some(Summary { min: value.clone(), max: value.clone(), nulls: Some(0) })
            }
            _ => member.scan.summary(part, self.own(member, column)?),
        }
    }
}

impl BatchSource for FileTable {
    fn declared(&self, column: usize) -> Declared {
        let files = self.members.iter().map(|member| {
            match (&member.origins[column], self.own(member, column)) {
                (_, Some(own)) => member.scan.declared(own),
                (&Origin::Constant(Value::Int(only)), _) => {
                    Declared { range: Some((only, only)), never_null: true }
                }
                _ => Declared::default(),
            }
        });
        let declared = files.reduce(Declared::union).unwrap_or_default();
        let codes = self.codes.get(&column).map(|entries| (0, entries.len() as i128 - 1));
        Declared { range: codes.or(declared.range), ..declared }
    }

    fn distrust_statistics(&self) {
        self.members.iter().for_each(|member| member.scan.distrust_statistics());
    }

    fn is_columnar(&self) -> bool {
        self.members.iter().all(|member| member.scan.is_columnar())
    }

    fn part_count(&self) -> usize {
        self.parts.len()
    }

    fn read(
        &self,
        part: usize,
        columns: &[usize],
        bounds: &[ColumnBound],
    ) -> Result<BatchReader<'_>> {
        self.read_part(
            part,
            columns,
            &RowFilter { bounds: bounds.to_vec(), ..RowFilter::default() },
            false,
        )
    }

    fn read_compact<'a>(
        &'a self,
        part: usize,
        columns: &[usize],
        filter: &RowFilter<'a>,
    ) -> Result<BatchReader<'a>> {
        self.read_part(part, columns, filter, true)
    }

    fn expect(&self, columns: &[usize]) {
        let bytes = || {
            columns
                .iter()
                .filter_map(|it| self.decoding(*it))
                .map(|it| it.stored_bytes)
                .sum::<u64>()
        };
        if self.members.iter().all(|member| member.scan.remote().is_some())
            && bytes() <= EXPECTED_BYTES
        {
            self.fetch_ahead(0, columns, &RowFilter::default(), false);
        }
    }

    fn stated_rows(&self) -> Option<u64> {
        self.members.iter().map(|member| member.scan.stated_rows()).sum()
    }

    fn summary(&self, part: Option<usize>, column: usize) -> Option<Summary> {
        if let Some((member, part)) = part.map(|part| self.parts[part]) {
            return self.member_summary(&self.members[member], Some(part), column);
        }
        let files = self.members.iter().filter(|member| member.scan.rows() > 0);
        joined(files.map(|member| self.member_summary(member, None, column)))
    }

    fn entries(&self, column: usize) -> Option<Arc<[Value]>> {
        self.all_texts(column)
    }

    fn with_codes(&self, columns: &[usize]) -> Option<Arc<dyn Table>> {
        Some(Arc::new(self.coded(columns)?))
    }

    fn unnested(&self, lists: &[usize]) -> Option<Arc<dyn Table>> {
        Some(Arc::new(self.with_elements(lists)?))
    }

    fn decoding(&self, column: usize) -> Option<Decoding> {
        self.members.iter().try_fold(Decoding::default(), |all, member| {
            let Origin::Column(own) = member.origins[column] else { return Some(all) };
            let Decoding { stored_bytes, inflated_bytes } = member.scan.decoding(own)?;
            Some(Decoding {
                stored_bytes: all.stored_bytes + stored_bytes,
                inflated_bytes: all.inflated_bytes + inflated_bytes,
            })
        })
    }
}

/// The summary of all, whose ends are known only if they are integers in each.
pub fn joined(summaries: impl Iterator<Item = Option<Summary>>) -> Option<Summary> {
    let end = |a: Value, b: Value, choose: fn(i128, i128) -> i128| match (a, b) {
        (Value::Int(a), Value::Int(b)) => Value::Int(choose(a, b)),
        _ => Value::Null,
    };
    summaries.reduce(|a, b| {
        let (a, b) = (a?, b?);
        let nulls = a.nulls.zip(b.nulls).and_then(|(a, b)| a.checked_add(b));
        Some(Summary {
            min: end(a.min, b.min, i128::min),
            max: end(a.max, b.max, i128::max),
            nulls,
        })
    })?
}
