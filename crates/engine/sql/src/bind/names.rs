//! The stack of queries around an expression, and finding a column's name in it.

use fuselane_plan::{Aggregate, Column, ColumnId, Expr, Plan};
use fuselane_types::{Error, Result, Span};
use rustc_hash::{FxHashMap, FxHashSet};

use super::columns::Expansion;
use super::lookup::is_system_schema;
use super::renumber::find_column;
use super::scope::Scope;
use super::typed::Typed;
use super::window::PendingWindow;
use super::{Binder, fold, same_name, unknown};
use crate::Address;
use crate::syntax::place::{At, Located};
use crate::syntax::tree::{self, Name, QualifiedName};

/// One query's columns, and what its expressions have asked it to compute so far.
#[derive(Default)]
pub struct Frame {
    pub scope: Scope,
    /// Earlier tables of a `FROM` seen without `LATERAL`, which yield to every outer query.
    pub is_fallback: bool,
    /// How often a name has been found here, which tells whose aggregate a call is.
    pub uses: usize,
    pub aliases: FxHashMap<String, Typed>,
    /// After `GROUP BY` is bound, the columns that it mentions.
    pub grouped: Option<FxHashSet<ColumnId>>,
    pub inside_aggregate: bool,
    /// Where each column was first named outside an aggregate.
    pub mentions: FxHashMap<ColumnId, (String, Span)>,
    /// Where present, gathers the place of every column's name.
    pub every_mention: Option<Vec<(ColumnId, Span)>>,
    pub aggregates: Vec<(Column, Aggregate)>,
    pub aggregate_columns: FxHashMap<Aggregate, Column>,
    /// A further `FILTER` on every aggregate, for `PIVOT`.
    pub aggregate_filter: Option<Expr>,
    /// The calls of `GROUPING`.
    pub groupings: Vec<(Column, Vec<Expr>, Span)>,
    /// Whether a call such as `generate_series` may come now, and the rows of the one that has.
    pub takes_series: bool,
    /// The innermost call takes a list, which `generate_series` then gives.
    pub wants_list: bool,
    pub series: Option<Plan>,
    /// Present where `unnest` may come, with the calls that have.
    pub unnests: Option<Vec<super::unnest::Unnest>>,
    /// Present where `COLUMNS` may come.
    pub expansion: Option<Expansion>,
    pub windows: Vec<PendingWindow>,
    pub named_windows: FxHashMap<String, tree::Window>,
    /// The columns that stand for aggregates and window functions, and where each was written.
    pub computed: FxHashMap<ColumnId, (Stage, Span)>,
    /// Calls such as `random()`, each given a column so that copies of it agree. Absent where there
    /// is no place to compute one.
    pub volatile: Option<Vec<(Column, Expr)>>,
}

/// The steps of a query, in order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stage {
    Rows,
    Aggregates,
    Windows,
}

impl Frame {
    pub fn new(scope: Scope) -> Self {
        Self { scope, ..Self::default() }
    }

    /// The first thing in `expr` that is computed after `stage`.
    pub fn computed_after(&self, stage: Stage, expr: &Expr) -> Option<(Stage, Span)> {
        if self.computed.is_empty() {
            return None;
        }
        let later = |id| self.computed.get(&id).is_some_and(|computed| computed.0 > stage);
        find_column(expr, later).map(|id| self.computed[&id])
    }

    /// Checks that `expr` needs nothing that is computed after `stage`.
    pub fn check_stage(&self, stage: Stage, expr: &Expr, context: &str) -> Result<()> {
        self.computed_after(stage, expr).map_or(Ok(()), |found| Err(misplaced(found, context)))
    }

    pub fn check_nothing_computed(&self, context: &str) -> Result<()> {
        let first = self.computed.iter().min_by_key(|entry| entry.0);
        first.map_or(Ok(()), |(_, &found)| Err(misplaced(found, context)))
    }

    /// Whether the column could not be used bare, since the query groups by others.
    fn is_ungrouped(&self, column: Column) -> bool {
        !self.inside_aggregate && self.grouped.as_ref().is_some_and(|ids| !ids.contains(&column.id))
    }
}

fn misplaced((stage, span): (Stage, Span), context: &str) -> Error {
    let what = if stage == Stage::Windows { "window functions" } else { "aggregate functions" };
    Error::binding(format!("{what} are not allowed in {context}")).at(span)
}

impl Binder<'_> {
    /// The innermost query. Expressions are only ever bound inside a frame.
    pub(super) fn frame(&mut self) -> &mut Frame {
        let last = self.frames.len() - 1;
        &mut self.frames[last]
    }

    /// Runs `bind` inside `frame`, and gives the frame back.
    pub(super) fn within<T>(
        &mut self,
        frame: Frame,
        bind: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<(T, Frame)> {
        let level = self.frames.len();
        self.frames.push(frame);
        let result = bind(self);
        let frame = self.frames.remove(level);
        Ok((result?, frame))
    }

    /// Binds expressions over `scope` in a place, named by `context`, that sees single rows.
    pub(super) fn over_rows<T>(
        &mut self,
        scope: Scope,
        context: &str,
        bind: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<(T, Scope)> {
        let (result, frame) = self.within(Frame::new(scope), bind)?;
        frame.check_nothing_computed(context)?;
        Ok((result, frame.scope))
    }

    /// Binds an expression that has no `FROM` of its own.
    pub(super) fn standalone(&mut self, syntax: &tree::Expr, context: &str) -> Result<Typed> {
        Ok(self.over_rows(Scope::default(), context, |binder| binder.expr(syntax))?.0)
    }

    pub(super) fn column(&mut self, parts: &QualifiedName) -> Result<Typed> {
        let (table, name, origin) = match &parts.parts[..] {
            [name] => (None, name, None),
            [table, name] => (Some(table), name, None),
            [.., schema, table, name] if is_system_schema(&schema.value) => {
                (Some(table), name, None)
            }
            [table @ .., name] if let Some(origin) = self.origin_named(table) => {
                (table.last(), name, Some(origin))
            }
            _ => return parts.error(format!("no table in the FROM clause has a column {parts}")),
        };
        let table_name = table.map(|table| table.value.as_str());
        // The hidden `rowid` gives way to a column or an alias of that name, at any level.
        let has_own =
            |it: &Frame| it.scope.has_column("rowid", false) || it.aliases.contains_key("rowid");
        let skips_hidden =
            table.is_none() && same_name(&name.value, "rowid") && self.frames.iter().any(has_own);
        for fallback in [false, true] {
            for level in (0..self.frames.len()).rev() {
                let frame = &mut self.frames[level];
                if frame.is_fallback != fallback
                    || skips_hidden && !frame.scope.has_column("rowid", false)
                {
                    continue;
                }
                let found = match &origin {
                    None => frame.scope.find(table_name, &name.value).at(parts)?,
                    Some(origin) => {
                        let Some(own) = frame.scope.columns_from(origin) else { continue };
                        own.iter().map(|it| &it.output).find(|it| same_name(&it.name, &name.value))
                    }
                };
                let Some(output) = found else {
                    if table_name.is_some_and(|table| frame.scope.has_table(table)) {
                        return Err(self.unknown_column(table, name));
                    }
                    continue;
                };
                let (column, value) = (output.column, output.value());
                if table.is_none()
                    && frame.is_ungrouped(column)
                    && let Some(alias) = frame.aliases.get(&fold(&name.value)).cloned()
                {
                    return self.copy(&alias);
                }
                frame.uses += 1;
                if let Some(places) = &mut frame.every_mention {
                    places.push((column.id, name.span()));
                }
                if !frame.inside_aggregate {
                    frame
                        .mentions
                        .entry(column.id)
                        .or_insert_with(|| (name.value.clone(), parts.span()));
                }
                return Ok(value);
            }
        }
        let folded = fold(&name.value);
        let mut frames = self.frames.iter().rev().filter(|_| table.is_none());
        match frames.find_map(|frame| frame.aliases.get(&folded)).cloned() {
            Some(alias) => self.copy(&alias).at(name),
            None => Err(self.unknown_column(table, name)),
        }
    }

    /// The table or view in `FROM` that a name with a schema or a database means.
    pub(super) fn origin_named(&self, parts: &[Name]) -> Option<Address> {
        self.search(&QualifiedName { parts: parts.to_vec() }, |address| {
            let is_here = self.frames.iter().any(|it| it.scope.columns_from(address).is_some());
            is_here.then(|| address.clone())
        })
    }

    pub(super) fn unknown_table(&self, table: &Name) -> Error {
        let entries = self.frames.iter().flat_map(|frame| &frame.scope.entries);
        let mut tables: Vec<&str> = entries.filter_map(|entry| entry.table.as_deref()).collect();
        tables.dedup();
        let hint = match fuselane_functions::suggest(&table.value, tables) {
            Some(close) => format!("; did you mean \"{close}\"?"),
            None => String::new(),
        };
        table.blame(Error::binding(format!(
            "table \"{}\" is not in the FROM clause{hint}",
            table.value
        )))
    }

    fn unknown_column(&self, table: Option<&Name>, name: &Name) -> Error {
        let frames = self.frames.iter().rev();
        let known: Vec<&str> = match table {
            Some(table) => match frames
                .map(|frame| frame.scope.table_star(&table.value))
                .find(|all| !all.is_empty())
            {
                Some(entries) => entries.iter().map(|entry| entry.output.name.as_str()).collect(),
                None => return self.unknown_table(table),
            },
            None => frames
                .flat_map(|frame| {
                    let columns =
                        frame.scope.entries.iter().map(|entry| entry.output.name.as_str());
                    columns.chain(frame.aliases.keys().map(String::as_str))
                })
                .collect(),
        };
        name.blame(unknown("column", &name.value, known))
    }
}
