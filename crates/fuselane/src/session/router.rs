//! Sends the rows of a write's query where its routes say.

use std::sync::Mutex;

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_array::{BooleanArray, RecordBatch};
use arrow_select::filter::filter_record_batch;
use fuselane_plan::Query;
use fuselane_resources::lock;
use fuselane_sql::{Route, Routes};
use fuselane_store::{RowId, StoredTable, TableBuilder};
use fuselane_types::arrow::datum_at;
use fuselane_types::arrow::nested::export_batch;
use fuselane_types::nested::write_key;
use fuselane_types::{BatchOrder, BatchSink, CatalogName, Datum, Error, Field, Result};
use rustc_hash::FxHashSet;

use super::run::{Runner, output_fields};
use crate::QueryResult;
use crate::sink::InOrder;

/// What came down each route.
#[derive(Default)]
pub struct Routed {
    pub inserted: Option<StoredTable>,
    /// The values are absent if no column is set.
    pub updated: (Vec<RowId>, Option<StoredTable>),
    pub deleted: Vec<RowId>,
    pub watched: Vec<StoredTable>,
    pub returned: QueryResult,
}

/// Things that come from several threads, each with its place.
struct Parts<T>(Mutex<Vec<(BatchOrder, T)>>);

impl<T> Parts<T> {
    fn new() -> Self {
        Self(Mutex::default())
    }

    fn in_order(self) -> impl Iterator<Item = T> {
        let mut parts = std::mem::take(&mut *lock(&self.0));
        parts.sort_by_key(|(order, _)| *order);
        parts.into_iter().map(|(_, part)| part)
    }
}

/// The end of a route: row ids if it starts with them, and a table of its other values.
struct Outlet<'r> {
    route: &'r Route,
    row_ids: Option<Parts<Vec<RowId>>>,
    values: Option<TableBuilder>,
}

fn taken(route: &Route, batch: &RecordBatch) -> Result<RecordBatch> {
    let own = batch.project(&route.outputs).map_err(Error::internal)?;
    let Some(when) = route.when else { return Ok(own) };
    filter_record_batch(&own, batch.column(when).as_boolean()).map_err(Error::internal)
}

impl<'r> Outlet<'r> {
    fn new(
        route: &'r Route,
        has_row_ids: bool,
        table: &str,
        fields: &[Field],
        runner: &Runner,
    ) -> Self {
        let outputs = &route.outputs[usize::from(has_row_ids)..];
        let fields: Vec<_> = outputs.iter().map(|&at| fields[at].clone()).collect();
        let values = (!fields.is_empty())
            .then(|| TableBuilder::new(table, &fields).overflowing_to(runner.overflow.clone()));
        Self { route, row_ids: has_row_ids.then(Parts::new), values }
    }

    fn push(&self, order: BatchOrder, batch: &RecordBatch) -> Result<()> {
        let mut batch = taken(self.route, batch)?;
        if let Some(parts) = &self.row_ids {
            let ids = batch.remove_column(0);
            let ids =
                ids.as_primitive::<Int64Type>().values().iter().map(|&id| id as RowId).collect();
            lock(&parts.0).push((order, ids));
        }
        self.values.as_ref().map_or(Ok(()), |values| values.push(order, batch))
    }

    fn finish(self, threads: usize) -> Result<(Vec<RowId>, Option<StoredTable>)> {
        let row_ids = self.row_ids.into_iter().flat_map(Parts::in_order).flatten().collect();
        Ok((row_ids, self.values.map(|values| values.finish(threads)).transpose()?))
    }
}

struct Router<'r> {
    /// Those of inserted, updated and deleted rows, and then the watched ones.
    outlets: Vec<Option<Outlet<'r>>>,
    returned: Option<(&'r Route, Parts<RecordBatch>)>,
}

impl BatchSink for Router<'_> {
    fn push(&self, order: BatchOrder, batch: RecordBatch) -> Result<()> {
        if let Some((route, parts)) = self.returned.as_ref().filter(|_| batch.num_rows() > 0) {
            let rows = export_batch(&taken(route, &batch)?)?;
            lock(&parts.0).push((order, rows));
        }
        self.outlets.iter().flatten().try_for_each(|outlet| outlet.push(order, &batch))
    }

    fn complete_before(&self, order: BatchOrder) -> Result<()> {
        let mut builders = self.outlets.iter().flatten().flat_map(|outlet| &outlet.values);
        builders.try_for_each(|values| values.complete_before(order))
    }
}

/// The values that one key has had.
#[derive(Clone, Default)]
struct Seen {
    /// Numbers that were greater than all before them, as most new keys are. They need no hashing.
    ascending: Vec<i128>,
    numbers: FxHashSet<i128>,
    others: FxHashSet<Box<[u8]>>,
    /// The value of the row at hand: a number if it is one, and else bytes, which a NULL lacks.
    number: Option<i128>,
    bytes: Vec<u8>,
}

impl Seen {
    /// Looks at a row, and says whether its value has been seen.
    fn has(&mut self, key: &[usize], fields: &[Field], batch: &RecordBatch, row: usize) -> bool {
        self.bytes.clear();
        self.number = None;
        for &at in key {
            match datum_at(batch.column(at), fields[at].data_type, row) {
                Datum::Null => {
                    self.bytes.clear();
                    return false;
                }
                Datum::Int(number) if key.len() == 1 => {
                    self.number = Some(number);
                    return !self.is_greatest(number)
                        && (self.ascending.binary_search(&number).is_ok()
                            || self.numbers.contains(&number));
                }
                value => write_key(&mut self.bytes, value, fields[at].data_type),
            }
        }
        self.others.contains(&self.bytes[..])
    }

    fn is_greatest(&self, number: i128) -> bool {
        self.ascending.last().is_none_or(|&last| last < number)
    }

    /// Remembers the value that `has` last looked at.
    fn keep(&mut self) {
        match self.number {
            Some(number) if self.is_greatest(number) => self.ascending.push(number),
            Some(number) => _ = self.numbers.insert(number),
            None if self.bytes.is_empty() => {}
            None => _ = self.others.insert(self.bytes[..].into()),
        }
    }
}

/// Leaves out the rows that repeat a key of an earlier row which was kept. That cannot be a step of
/// the query, because with several keys each row's fate depends on those before it.
fn without_repeats(
    batch: &RecordBatch,
    keys: &[Vec<usize>],
    fields: &[Field],
    seen: &mut [Seen],
) -> Result<RecordBatch> {
    let is_new = |row| {
        let is_new =
            !keys.iter().zip(&mut *seen).any(|(key, seen)| seen.has(key, fields, batch, row));
        seen.iter_mut().filter(|_| is_new).for_each(Seen::keep);
        is_new
    };
    let are_new = BooleanArray::from((0..batch.num_rows()).map(is_new).collect::<Vec<_>>());
    filter_record_batch(batch, &are_new).map_err(Error::internal)
}

pub fn route_rows(
    table: &CatalogName,
    rows: Query,
    routes: &Routes,
    runner: &mut Runner,
) -> Result<Routed> {
    let fields = output_fields(&rows);
    let own = [
        (routes.inserted.as_ref(), false),
        (routes.updated.as_ref(), true),
        (routes.deleted.as_ref(), true),
    ];
    let all = own.into_iter().chain(routes.watched.iter().map(|(.., route)| (Some(route), false)));
    let outlet = |(route, has_ids): (Option<_>, _)| {
        route.map(|it| Outlet::new(it, has_ids, &table.name, &fields, runner))
    };
    let returned = routes.returned.as_ref().map(|route| (route, Parts::new()));
    let router = Router { outlets: all.map(outlet).collect(), returned };
    if routes.distinct_keys.is_empty() {
        runner.run(rows, &router)?;
    } else {
        let keys = &routes.distinct_keys;
        let mut seen = vec![Seen::default(); keys.len()];
        let sink = InOrder::new(|order, batch| {
            router.push(order, without_repeats(&batch, keys, &fields, &mut seen)?)
        });
        runner.run(rows, &sink)?;
        sink.finish()?;
    }
    let returned = router.returned.map(|(route, parts)| {
        QueryResult::new(
            route.outputs.iter().map(|&at| fields[at].clone()).collect(),
            parts.in_order().collect(),
        )
    });
    let threads = runner.options.share.threads();
    let mut ends = router
        .outlets
        .into_iter()
        .map(|it| it.map_or(Ok(Default::default()), |it| it.finish(threads)));
    let mut next = || ends.next().unwrap_or(Ok(Default::default()));
    let (inserted, updated, deleted) = (next()?.1, next()?, next()?.0);
    let watched = ends.filter_map(|end| end.map(|it| it.1).transpose()).collect::<Result<_>>()?;
    Ok(Routed { inserted, updated, deleted, watched, returned: returned.unwrap_or_default() })
}
