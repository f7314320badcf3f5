//! `unnest`, in `FROM` and in the select list. A row is repeated as often as its list is long, and
//! each copy takes the element at its number. Lists that are unnested together go side by side, and
//! the shorter ones end in NULLs.

use fuselane_functions::{Form, RowsForm};
use fuselane_plan::{Arithmetic, Column, Expr, Operator, Plan};
use fuselane_types::{DataType, Error, Result, Value};

use super::function::Call;
use super::lists::as_list;
use super::names::Stage;
use super::renumber::{each_column, find_column};
use super::scope::Scope;
use super::select::Item;
use super::typed::{Typed, call, require_constant};
use super::{Binder, Output, Rows, build, fold};
use crate::syntax::place::{At, Located};
use crate::syntax::tree::{self, Label, Labelled};

pub struct Unnest {
    pub list: Expr,
    pub element: Column,
    /// Whether `element` is the position from 1, as for `generate_subscripts`.
    is_position: bool,
    /// One more than that of the unnest which its list comes from.
    level: usize,
}

/// Takes the calls that `users` need, and those that these need in turn.
pub fn take_needed<'e>(
    all: &mut Vec<Unnest>,
    users: impl Iterator<Item = &'e Expr>,
) -> Vec<Unnest> {
    let mut needed = rustc_hash::FxHashSet::default();
    users
        .take_while(|_| !all.is_empty())
        .for_each(|it| each_column(it, &mut |id| _ = needed.insert(id)));
    for unnest in all.iter().rev() {
        if needed.contains(&unnest.element.id) {
            each_column(&unnest.list, &mut |id| _ = needed.insert(id));
        }
    }
    all.extract_if(.., |unnest| needed.contains(&unnest.element.id)).collect()
}

impl Binder<'_> {
    /// The rows of `plan` for each element.
    pub(super) fn unnested(&mut self, mut plan: Plan, mut all: Vec<Unnest>) -> Result<Plan> {
        all.sort_by_key(|unnest| unnest.level);
        for together in all.chunk_by(|a, b| a.level == b.level) {
            plan = self.side_by_side(plan, together)?.0;
        }
        Ok(plan)
    }

    /// Also gives the column of the positions.
    fn side_by_side(&mut self, input: Plan, unnests: &[Unnest]) -> Result<(Plan, Column)> {
        self.count_relation()?;
        let mut before = Vec::new();
        let mut list = |Unnest { list, .. }: &Unnest| match list.as_literal() {
            Some(_) => Typed::from(list.clone()),
            None => Expr::column(self.define(&mut before, list.clone())).into(),
        };
        let lists: Vec<_> = unnests.iter().map(&mut list).collect();
        let lengths = lists.iter().map(|list| call("array_length", vec![list.clone()]));
        let mut lengths = lengths.collect::<Result<Vec<_>>>()?;
        let count = if lengths.len() == 1 { lengths.remove(0) } else { call("greatest", lengths)? };
        let (index, mut after) = (self.new_column(DataType::BigInt), Vec::new());
        let one = build::bigint(1);
        let next = build::calculate(Arithmetic::Add, Expr::column(index), one, DataType::BigInt);
        let position = self.define(&mut after, next);
        for (unnest, list) in unnests.iter().zip(lists) {
            let position = Expr::column(position);
            after.push((
                unnest.element,
                match unnest.is_position {
                    true => position,
                    false => call("list_extract", vec![list, position.into()])?.expr,
                },
            ));
        }
        let input = build::map(input, before);
        Ok((
            build::map(Operator::Repeat { input, count: count.expr, index }.into(), after),
            position,
        ))
    }

    fn new_unnest(&mut self, form: RowsForm, list: Typed, level: usize) -> Result<Unnest> {
        let (list, is_position) = (as_list(list, "unnest")?, form == RowsForm::Subscripts);
        let own = list.data_type.element().filter(|_| !is_position).unwrap_or(DataType::BigInt);
        Ok(Unnest { list, element: self.new_column(own), is_position, level })
    }

    /// The list whose positions `generate_subscripts` gives.
    fn dimension(&mut self, mut arguments: Vec<Typed>) -> Result<Typed> {
        let dimension = match arguments.get(1) {
            Some(given) => require_constant(&given.expr, "the dimension of generate_subscripts")?,
            None => Value::Int(1),
        };
        if !(1..=2).contains(&arguments.len()) || dimension != Value::Int(1) {
            return Err(Error::binding("generate_subscripts takes a list and the dimension 1"));
        }
        Ok(arguments.remove(0))
    }

    pub(super) fn unnest_in_from(
        &mut self,
        form: RowsForm,
        syntax: &[tree::Expr],
        with_ordinality: bool,
    ) -> Result<Rows> {
        let mut lists = self.over_rows(Scope::default(), "FROM", |binder| binder.exprs(syntax))?.0;
        if form == RowsForm::Subscripts {
            lists = vec![self.dimension(lists)?];
        }
        if lists.is_empty() {
            return Err(Error::binding("unnest needs a list"));
        }
        self.unnest_rows(form, lists, with_ordinality)
    }

    /// A table with a column for each list, which may use the columns of earlier tables.
    pub(super) fn unnest_rows(
        &mut self,
        form: RowsForm,
        lists: Vec<Typed>,
        with_ordinality: bool,
    ) -> Result<Rows> {
        let unnests = lists.into_iter().map(|list| self.new_unnest(form, list, 0));
        let unnests = unnests.collect::<Result<Vec<_>>>()?;
        let (plan, position) = self.side_by_side(build::one_row(), &unnests)?;
        let name = if form == RowsForm::Subscripts { "generate_subscripts" } else { "unnest" };
        let mut outputs: Vec<_> = unnests.iter().map(|it| Output::new(name, it.element)).collect();
        outputs.extend(with_ordinality.then(|| Output::new("ordinality", position)));
        Ok(Rows { plan, outputs })
    }

    /// The element of a list in the select list. Equal calls share their column.
    pub(super) fn element(&mut self, form: RowsForm, list: Typed, syntax: &Call) -> Result<Typed> {
        let mut new = self.new_unnest(form, list, 0)?;
        let frame = self.frame();
        let stage = frame.computed_after(Stage::Rows, &new.list);
        let Some(known) = frame.unnests.as_mut().filter(|_| !frame.inside_aggregate) else {
            let hint = "it goes in FROM or in the select list, outside aggregates and lambdas";
            return Err(Error::binding(format!("{} cannot be used here: {hint}", syntax.name)));
        };
        let is_same = |it: &&Unnest| it.list == new.list && it.is_position == new.is_position;
        if let Some(same) = known.iter().find(is_same) {
            return Ok(Expr::column(same.element).into());
        }
        let sources =
            known.iter().filter(|it| find_column(&new.list, |id| id == it.element.id).is_some());
        new.level = sources.map(|source| source.level + 1).max().unwrap_or(0);
        frame.computed.extend(stage.map(|stage| (new.element.id, stage)));
        Ok(Expr::column(known.push_mut(new).element).into())
    }

    /// Unnests lists as deep as the call says. Also gives the levels that are left for structs.
    fn elements(&mut self, syntax: &Call) -> Result<(Typed, i128)> {
        let [argument] = syntax.arguments else {
            return Err(Error::binding("unnest in a select list takes one list or struct"));
        };
        let mut depth = None;
        for (name, value) in &syntax.syntax.named {
            let option = fold(&name.value);
            match (&*option, require_constant(&self.expr(value)?.expr, &option).at(value)?) {
                ("recursive", Value::Bool(true)) => depth = depth.or(Some(i128::MAX)),
                ("recursive", Value::Bool(false)) => {}
                ("max_depth", Value::Int(levels @ 1..)) => depth = Some(levels),
                _ => return name.error("unnest takes recursive := true, and a max_depth from 1"),
            }
        }
        let (mut value, mut depth) = (self.list_operand(argument)?, depth.unwrap_or(1));
        let mut is_list = value.data_type().struct_type().is_none();
        while is_list && depth > 0 {
            (value, depth) = (self.element(RowsForm::Unnest, value, syntax)?, depth - 1);
            is_list = value.data_type().is_list();
        }
        Ok((value, depth))
    }

    pub(super) fn unnest_in_select(&mut self, form: RowsForm, syntax: &Call) -> Result<Typed> {
        if form == RowsForm::Subscripts {
            let arguments = self.exprs(syntax.arguments)?;
            let list = self.dimension(arguments)?;
            return self.element(form, list, syntax);
        }
        match self.elements(syntax)? {
            (value, 1..) if value.data_type().struct_type().is_some() => Err(Error::binding(
                "unnest of a struct gives several columns, so it must stand alone in a select list",
            )),
            (value, _) => Ok(value),
        }
    }

    /// The columns of an item of the select list, if it is a call of `unnest`.
    pub(super) fn unnested_items<'s>(
        &mut self,
        item: &'s Labelled,
    ) -> Result<Option<Vec<Item<'s>>>> {
        let tree::ExprKind::Call(syntax) = &item.value.kind else { return Ok(None) };
        let is_plain = |call: &Call| {
            call.form == Some(Form::Rows(RowsForm::Unnest))
                && call.aggregate_clause().is_none()
                && syntax.over.is_none()
                && !matches!(call.arguments, [tree::Expr { kind: tree::ExprKind::Columns(_), .. }])
        };
        let Some(call) = Call::read(syntax).ok().filter(is_plain) else { return Ok(None) };
        let (value, depth) = self.elements(&call).at(&item.value)?;
        let (name, mut items) = (self.column_name(item), Vec::new());
        if let Label::Alias(_) = item.label {
            self.frame().aliases.insert(fold(&name), value.clone());
        }
        self.spread(Item { name, value, syntax: Some(&item.value) }, depth, &mut items)?;
        Ok(Some(items))
    }

    fn spread<'s>(&mut self, item: Item<'s>, depth: i128, items: &mut Vec<Item<'s>>) -> Result<()> {
        if depth == 0 || item.value.data_type().struct_type().is_none() {
            items.push(item);
            return Ok(());
        }
        let mut fields = self.fields(&item.value)?.into_iter();
        fields.try_for_each(|(name, value)| {
            self.spread(Item { name, value, syntax: None }, depth - 1, items)
        })
    }
}
