//! DISTINCT inside an aggregate's call, for values that can be equal and yet differ in their bits.

use std::ops::Range;
use std::sync::Arc;

use fuselane_types::aggregate::{Column, Partial, Pick, Results, States};
use fuselane_types::{AggregateFunction, AggregateId, DataType, Result};

use super::rows::UniqueRows;
use super::{lanes_of, replay};
use crate::signature::Argument;

const SUFFIX: &str = "__distinct";

#[derive(Debug)]
struct Distinct {
    name: String,
    inner: Arc<dyn AggregateFunction>,
    types: Vec<DataType>,
}

/// `function` over one row for each value of a further argument, a BLOB. The least row stands for
/// those with its key, so that the result does not depend on how they arrive.
pub fn distinct_aggregate(function: Arc<dyn AggregateFunction>) -> Arc<dyn AggregateFunction> {
    let types = [function.argument_types(), &[DataType::Blob]].concat();
    Arc::new(Distinct { name: format!("{}{SUFFIX}", function.name()), inner: function, types })
}

/// The inverse of such a function's name, if `name` is one.
pub(crate) fn resolve_distinct(
    name: &str,
    arguments: &[Argument],
    resolve_inner: impl Fn(&str, &[Argument]) -> Result<Arc<dyn AggregateFunction>>,
) -> Option<Result<Arc<dyn AggregateFunction>>> {
    let (name, (_, arguments)) = name.strip_suffix(SUFFIX).zip(arguments.split_last())?;
    Some(resolve_inner(name, arguments).map(distinct_aggregate))
}

impl AggregateFunction for Distinct {
    fn id(&self) -> AggregateId {
        AggregateId::Wrapped
    }

    fn name(&self) -> &str {
        &self.name
    }

    fn argument_types(&self) -> &[DataType] {
        &self.types
    }

    fn return_type(&self) -> DataType {
        self.inner.return_type()
    }

    fn start(&self) -> Box<dyn States> {
        let (rows, types) = (UniqueRows::new(&self.types), self.types.clone());
        Box::new(RowsByKey { inner: self.inner.start(), rows, types })
    }
}

struct RowsByKey {
    inner: Box<dyn States>,
    rows: UniqueRows,
    types: Vec<DataType>,
}

impl States for RowsByKey {
    fn grow(&mut self, groups: usize) {
        self.rows.rows.members.grow(groups);
    }

    fn clear(&mut self) {
        self.rows.clear();
    }

    fn update(&mut self, picks: &[Pick], arguments: &[Column]) -> Result<()> {
        self.rows.add(picks, arguments, |_| 1)
    }

    fn partial(&self) -> Partial {
        Partial::new(&[], &lanes_of(&self.types))
    }

    fn export(&self, groups: &[u32], partial: &mut Partial) {
        self.rows.rows.export(groups, partial);
    }

    fn merge(&mut self, picks: &[Pick], partial: &Partial) -> Result<()> {
        replay(picks, partial, |picks| self.update(picks, &partial.items))
    }

    fn finish(&mut self, groups: Range<usize>, results: &mut Results) -> Result<()> {
        self.rows.merge_repeats(groups.clone());
        let UniqueRows { rows, key, .. } = &self.rows;
        rows.finish_in_order(groups, &[*key], (&mut *self.inner, key.column), results)
    }

    fn bytes(&self) -> usize {
        self.rows.bytes() + self.inner.bytes()
    }
}
