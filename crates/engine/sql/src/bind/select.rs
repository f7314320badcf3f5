//! One `SELECT`: binding its clauses, then stacking its operators.

use fuselane_plan::{
    Column, ColumnId, Comparison, Expr, FrameUnit, JoinKind, Plan, SortKey, WindowFunction,
};
use fuselane_types::{DataType, Error, Result};
use rustc_hash::{FxHashMap, FxHashSet};

use super::grouping::Groups;
use super::names::{Frame, Stage};
use super::query::{Slice, ordinal};
use super::renumber::{each_column, find_column, uses};
use super::typed::{Collation, Typed};
use super::unnest::take_needed;
use super::window::PendingWindow;
use super::{Binder, Output, Rows, build, fold, same_name};
use crate::syntax::place::{At, Located};
use crate::syntax::tree::{self, ExprKind, Label, Labelled, OrderBy};

/// A column of the select list.
pub struct Item<'s> {
    pub name: String,
    pub value: Typed,
    /// Absent for a column of `*`.
    pub syntax: Option<&'s tree::Expr>,
}

/// The clauses, bound over the columns of `FROM` and those that stand for aggregates and windows.
struct Clauses<'s> {
    items: Vec<Item<'s>>,
    conditions: Vec<Expr>,
    groups: Option<Groups>,
    having: Vec<Expr>,
    qualify: Vec<Expr>,
    distinct_on: Vec<Expr>,
    order: Vec<SortKey>,
}

impl Clauses<'_> {
    /// The expressions computed after the windows.
    fn final_expressions(&mut self) -> impl Iterator<Item = &mut Expr> {
        (self.items.iter_mut().map(|item| &mut item.value.expr))
            .chain(&mut self.qualify)
            .chain(&mut self.distinct_on)
            .chain(self.order.iter_mut().map(|key| &mut key.expr))
    }
}

impl Frame {
    /// Computes the volatile calls that `users` need and that no earlier step has.
    pub fn compute_volatile<'a>(
        &mut self,
        plan: Plan,
        users: impl IntoIterator<Item = &'a Expr>,
    ) -> Plan {
        let Some(pending) = self.volatile.as_mut().filter(|pending| !pending.is_empty()) else {
            return plan;
        };
        let mut used = FxHashSet::default();
        users.into_iter().for_each(|user| each_column(user, &mut |id| _ = used.insert(id)));
        build::map(plan, pending.extract_if(.., |(column, _)| used.contains(&column.id)).collect())
    }

    /// Conditions without a volatile call go first, where they can become joins.
    fn filter(&mut self, plan: Plan, conditions: Vec<Expr>) -> Plan {
        let pending = self.volatile.as_deref().unwrap_or_default();
        let is_pending = |id| pending.iter().any(|(column, _)| column.id == id);
        let (stable, volatile): (Vec<_>, Vec<_>) = conditions
            .into_iter()
            .partition(|expr| pending.is_empty() || find_column(expr, is_pending).is_none());
        build::filter(self.compute_volatile(build::filter(plan, stable), &volatile), volatile)
    }
}

impl Binder<'_> {
    pub(super) fn select(
        &mut self,
        select: &tree::Select,
        order: Option<&OrderBy>,
        slice: Slice,
    ) -> Result<Rows> {
        self.count_select()?;
        let first_own_id = self.next_id;
        let (mut plan, scope) = self.tables(&select.from)?;
        if let Some(sample) = &select.sample {
            plan = self.sample(plan, sample)?;
        }
        let frame =
            Frame { volatile: Some(Vec::new()), unnests: Some(Vec::new()), ..Frame::new(scope) };
        let (mut clauses, frame) = self.within(frame, |binder| binder.clauses(select, order))?;
        let plan = self.stack_operators(plan, &mut clauses, frame)?;
        let Clauses { items, distinct_on, mut order, .. } = clauses;
        let rows = match select.distinct {
            true => self.select_distinct(plan, items, &mut order, first_own_id),
            false => {
                let plan = self.first_of_each(plan, distinct_on, &order);
                Ok(self.project(plan, items, &mut order, first_own_id))
            }
        };
        Ok(self.sort_and_slice(rows.at(select)?, order, slice))
    }

    fn clauses<'s>(
        &mut self,
        select: &'s tree::Select,
        order: Option<&OrderBy>,
    ) -> Result<Clauses<'s>> {
        self.define_windows(&select.windows)?;
        self.frame().takes_series = true;
        let items = self.select_list(select)?;
        self.frame().takes_series = false;
        // Only the columns named after grouping can be at fault for not being grouped.
        let mentions = std::mem::take(&mut self.frame().mentions);
        let conditions = self.clause(select.condition.as_deref(), Stage::Rows, "WHERE")?;
        let mut groups = self.group_by(select.group_by.as_deref(), &items)?;
        self.frame().mentions = mentions;
        let mut grouped = FxHashSet::default();
        for key in groups.iter().flat_map(|groups| &groups.keys) {
            each_column(&key.expr, &mut |id| _ = grouped.insert(id));
        }
        if groups.is_some() || !self.frame().aggregates.is_empty() {
            self.frame().grouped = Some(grouped);
        }
        let having = self.clause(select.having.as_deref(), Stage::Aggregates, "HAVING")?;
        let qualify = self.clause(select.qualify.as_deref(), Stage::Windows, "QUALIFY")?;
        if select.qualify.is_some() && self.frame().windows.is_empty() {
            return select.error("QUALIFY needs a window function");
        }
        let mut distinct_on = Vec::new();
        for key in &select.distinct_on {
            let bind =
                |binder: &mut Self| binder.item_or_expr(key, &items, "DISTINCT ON")?.key().at(key);
            distinct_on.extend(self.for_each_column(None, bind)?.into_iter().map(|(_, key)| key));
        }
        let order = self.order_by(order, &items)?;
        let frame = self.frame();
        if select.having.is_some() || !frame.aggregates.is_empty() || !frame.groupings.is_empty() {
            groups.get_or_insert_with(|| Groups::plain(Vec::new()));
        }
        if let Some(series) = &frame.series {
            let own = build::ids(&series.columns());
            let is_filtered = conditions
                .iter()
                .any(|condition| find_column(condition, |id| own.contains(&id)).is_some());
            let is_needed_early = is_filtered || groups.is_some() || !frame.windows.is_empty();
            let what = "a series in the select list, with groups, windows or a WHERE on it,";
            select.refuse_if(is_needed_early, what)?;
        }
        Ok(Clauses { items, conditions, groups, having, qualify, distinct_on, order })
    }

    fn clause(
        &mut self,
        syntax: Option<&tree::Expr>,
        stage: Stage,
        name: &str,
    ) -> Result<Vec<Expr>> {
        let Some(syntax) = syntax else { return Ok(Vec::new()) };
        let context = format!("the condition of {name}");
        let (operands, context) = match &syntax.kind {
            ExprKind::And(operands) => (&operands[..], "an operand of AND"),
            _ => (std::slice::from_ref(syntax), context.as_str()),
        };
        let (mut parts, unnests) = (Vec::new(), self.frame().unnests.take());
        for operand in operands {
            let bind = |binder: &mut Self| binder.condition(operand, context);
            parts.extend(self.for_each_column(None, bind)?.into_iter().map(|(_, part)| part));
        }
        self.frame().unnests = unnests;
        let condition = super::typed::folded(build::and(parts));
        self.frame().check_stage(stage, &condition, name)?;
        Ok(build::conjuncts(condition))
    }

    pub(super) fn select_list<'s>(&mut self, select: &'s tree::Select) -> Result<Vec<Item<'s>>> {
        let mut items = Vec::new();
        for item in &select.items {
            let known = items.len();
            match (&item.value.kind, &item.label) {
                (ExprKind::Star(star), Label::Alias(_)) => return star.refuse("an alias for *"),
                (ExprKind::Star(star), _) => items.extend(self.star(star)?),
                _ if let Some(fields) = self.unnested_items(item)? => items.extend(fields),
                _ => {
                    let alias =
                        if let Label::Alias(alias) = &item.label { Some(&**alias) } else { None };
                    for (column, value) in
                        self.for_each_column(alias, |binder| binder.expr(&item.value))?
                    {
                        let syntax = column.is_none().then_some(&item.value);
                        let name = column.unwrap_or_else(|| self.column_name(item));
                        if let Label::Alias(_) = item.label {
                            self.frame().aliases.insert(fold(&name), value.clone());
                        }
                        items.push(Item { name, value, syntax });
                    }
                }
            }
            self.count_columns(items[known..].iter().map(|item| &*item.name)).at(select)?;
            self.check_width(items.len()).at(select)?;
        }
        if items.is_empty() {
            return select.error("the select list has no columns");
        }
        Ok(items)
    }

    /// Without an alias, a column keeps the name that its table gave it, and anything else is named
    /// by its text.
    pub(super) fn column_name(&mut self, item: &Labelled) -> String {
        match (&item.label, &item.value.kind) {
            (Label::Text(text), ExprKind::Column(name)) => {
                let table = name.parts.iter().nth_back(1).map(|table| &*table.value);
                let found = self.frame().scope.find(table, text).ok().flatten();
                found.map_or(text, |output| &output.name).clone()
            }
            (Label::Text(text), &ExprKind::Positional(position)) => {
                let star = self.frame().scope.star();
                let found = (position as usize).checked_sub(1).and_then(|at| star.get(at));
                found.map_or(text, |entry| &entry.output.name).clone()
            }
            (Label::Text(name) | Label::Alias(name), _) => name.clone(),
        }
    }

    pub(super) fn order_by(
        &mut self,
        order: Option<&OrderBy>,
        items: &[Item],
    ) -> Result<Vec<SortKey>> {
        match order {
            None => Ok(Vec::new()),
            Some(OrderBy::Keys(keys)) => {
                let mut bound = Vec::new();
                for key in keys {
                    if matches!(&key.value.kind, ExprKind::Star(star) if **star == tree::Star::plain(star.place))
                    {
                        bound.extend(self.order_by(Some(&OrderBy::All(key.direction)), items)?);
                        continue;
                    }
                    let value =
                        |binder: &mut Self, key: &_| binder.item_or_expr(key, items, "ORDER BY");
                    let bind =
                        |binder: &mut Self| binder.sort_keys(std::slice::from_ref(key), value);
                    bound.extend(
                        self.for_each_column(None, bind)?.into_iter().flat_map(|(_, keys)| keys),
                    );
                }
                Ok(bound)
            }
            Some(OrderBy::All(direction)) => {
                let (descending, nulls_first) = self.direction(*direction);
                let key = |item: &Item| {
                    Ok(SortKey { expr: self.copy(&item.value)?.key()?, descending, nulls_first })
                };
                items.iter().map(key).collect()
            }
        }
    }

    /// A key in which a bare number or name means a column of the select list.
    fn item_or_expr(&mut self, syntax: &tree::Expr, items: &[Item], clause: &str) -> Result<Typed> {
        if let Some(position) = ordinal(syntax, items.len(), clause)? {
            return self.copy(&items[position].value);
        }
        match &syntax.kind {
            ExprKind::Column(name) if let Some(name) = name.as_plain() => {
                let mut named = items.iter().filter(|item| same_name(&item.name, &name.value));
                if let Some(first) = named.next() {
                    if named.any(|other| other.value.expr != first.value.expr) {
                        return name.error(format!("{clause} \"{}\" is ambiguous", name.value));
                    }
                    return self.copy(&first.value);
                }
            }
            ExprKind::Collate(collated) => {
                let (expr, collation) = &**collated;
                return super::expr::collate(self.item_or_expr(expr, items, clause)?, collation)
                    .at(syntax);
            }
            _ => {}
        }
        self.repeated_item_or_expr(syntax, items)
    }

    /// Binding a subquery twice would give two that are not known to be equal.
    pub(super) fn repeated_item_or_expr(
        &mut self,
        syntax: &tree::Expr,
        items: &[Item],
    ) -> Result<Typed> {
        match items.iter().find(|item| item.syntax == Some(syntax)) {
            Some(item) => self.copy(&item.value),
            None => self.expr(syntax),
        }
    }

    /// Everything from `WHERE` to `QUALIFY`.
    fn stack_operators(
        &mut self,
        plan: Plan,
        clauses: &mut Clauses,
        mut frame: Frame,
    ) -> Result<Plan> {
        let mut late = frame.unnests.take().unwrap_or_default();
        let is_unnested = |id| late.iter().any(|unnest| unnest.element.id == id);
        let (on_elements, on_rows): (Vec<_>, Vec<_>) =
            clauses.conditions.drain(..).partition(|it| find_column(it, is_unnested).is_some());
        let mut plan = frame.filter(plan, on_rows);
        let keys = clauses.groups.iter().flat_map(|groups| &groups.keys).map(|key| &key.expr);
        let arguments = frame.aggregates.iter().flat_map(|(_, call)| call.expressions());
        let in_windows = frame.windows.iter_mut().flat_map(PendingWindow::expressions_mut);
        let users = keys.chain(arguments).chain(in_windows.map(|expr| &*expr));
        let users = users.chain(&on_elements).chain(&clauses.having).chain(&clauses.qualify);
        let early = take_needed(&mut late, users);
        for unnest in &early {
            frame.check_stage(Stage::Rows, &unnest.list, "an unnest that is needed this early")?;
        }
        plan = frame.compute_volatile(plan, early.iter().map(|unnest| &unnest.list));
        plan = frame.filter(self.unnested(plan, early)?, on_elements);
        if let Some(series) = frame.series.take() {
            let volatile = frame.volatile.replace(Vec::new()).unwrap_or_default();
            let (early, late) =
                volatile.into_iter().partition(|(column, _)| uses(&series, column.id));
            frame.volatile = Some(late);
            plan = build::join(JoinKind::Inner, build::map(plan, early), series, Vec::new());
        }
        let mut having = std::mem::take(&mut clauses.having);
        let mut windows = std::mem::take(&mut frame.windows);
        if let Some(groups) = clauses.groups.take() {
            let grouped = self.group(plan, groups, &mut frame)?;
            clauses
                .items
                .iter_mut()
                .for_each(|item| grouped.replace_constant(&mut item.value.expr));
            clauses.order.iter_mut().for_each(|key| grouped.replace_constant(&mut key.expr));
            let in_windows = windows.iter_mut().flat_map(PendingWindow::expressions_mut);
            let in_lists = late.iter_mut().map(|unnest| &mut unnest.list);
            for expr in
                clauses.final_expressions().chain(&mut having).chain(in_windows).chain(in_lists)
            {
                if let Some(column) = grouped.replace(expr) {
                    let message = "must be in GROUP BY or inside an aggregate";
                    return Err(match frame.mentions.get(&column) {
                        Some((name, span)) => {
                            Error::binding(format!("column \"{name}\" {message}")).at(*span)
                        }
                        None => Error::binding(format!("every column {message}")),
                    });
                }
            }
            plan = frame.filter(grouped.plan, having);
        }
        for mut window in windows {
            plan = frame.compute_volatile(plan, window.expressions_mut().map(|expr| &*expr));
            plan = window.over(plan);
        }
        plan = frame.filter(plan, std::mem::take(&mut clauses.qualify));
        plan = frame.compute_volatile(plan, late.iter().map(|unnest| &unnest.list));
        Ok(build::map(self.unnested(plan, late)?, frame.volatile.unwrap_or_default()))
    }

    /// Keeps the first row in `order` of each group of equal `keys`.
    pub(super) fn first_of_each(&mut self, plan: Plan, keys: Vec<Expr>, order: &[SortKey]) -> Plan {
        if keys.is_empty() {
            return plan;
        }
        let order = order.iter().filter(|key| !keys.contains(&key.expr)).cloned().collect();
        let number = self.new_column(DataType::BigInt);
        let calls = vec![(number, build::window_call(WindowFunction::RowNumber, FrameUnit::Range))];
        let numbered = PendingWindow { partition: keys, order, calls }.over(plan);
        build::filter(numbered, vec![build::compare_count(number, Comparison::Equal, 1)])
    }

    /// Gives each item a column of its own, which `order` then uses too. Columns with ids from
    /// `first_own_id` are the query's own, and not an outer query's.
    fn project(
        &mut self,
        plan: Plan,
        items: Vec<Item>,
        order: &mut [SortKey],
        first_own_id: u32,
    ) -> Rows {
        let (mut computed, mut taken) = (Vec::new(), FxHashSet::default());
        let mut outputs = Vec::with_capacity(items.len());
        for Item { name, value, syntax: _ } in items {
            let Typed { expr, collation, untyped, rounded, guessed, inferred } = value;
            // An outer query's aggregate can get its id while this query is being bound.
            let is_outer = |id: ColumnId| {
                id.0 < first_own_id
                    || self.frames.iter().any(|frame| frame.computed.contains_key(&id))
            };
            let column = match expr.as_column() {
                Some(id) if !is_outer(id) && taken.insert(id) => {
                    Column { id, data_type: expr.data_type }
                }
                _ => self.define(&mut computed, expr),
            };
            outputs.push(Output {
                name,
                column,
                collation: collation.map(Collation::stored),
                untyped,
                rounded,
                guessed,
                inferred,
            });
        }
        if !order.is_empty() {
            let columns: FxHashMap<_, _> =
                computed.iter().map(|(column, expr)| (expr, *column)).collect();
            for key in order {
                if let Some(&column) = columns.get(&key.expr) {
                    key.expr = Expr::column(column);
                }
            }
        }
        // A long union holds very many of these.
        computed.shrink_to_fit();
        Rows { plan: build::map(plan, computed), outputs }
    }

    fn select_distinct(
        &mut self,
        plan: Plan,
        mut items: Vec<Item>,
        order: &mut [SortKey],
        first_own_id: u32,
    ) -> Result<Rows> {
        let groups = Groups::plain(items.iter().map(|item| item.value.clone()).collect());
        let grouped = self.group(plan, groups, &mut Frame::default())?;
        for expr in items
            .iter_mut()
            .map(|item| &mut item.value.expr)
            .chain(order.iter_mut().map(|key| &mut key.expr))
        {
            grouped.replace_constant(expr);
            if grouped.replace(expr).is_some() {
                return Err(Error::binding(
                    "with SELECT DISTINCT, ORDER BY can use only what the select list has",
                ));
            }
        }
        Ok(self.project(grouped.plan, items, order, first_own_id))
    }
}
