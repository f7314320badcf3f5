//! Lowering groups and grouping sets to `Aggregate`.

use fuselane_plan::*;
use fuselane_types::{DataType, Error, Result, Value};
use rustc_hash::{FxHashMap, FxHashSet};

use super::names::Frame;
use super::renumber::{each_part_mut, find_column};
use super::typed::Typed;
use super::widening::with_rounding_casts;
use super::{Binder, build};

pub struct Groups {
    pub keys: Vec<Typed>,
    /// The positions of each grouping set's keys.
    pub sets: Vec<Vec<usize>>,
}

impl Groups {
    pub fn plain(keys: Vec<Typed>) -> Self {
        Self { sets: vec![(0..keys.len()).collect()], keys }
    }

    /// The grouping sets that have, or lack, a key equal to `expr`.
    fn sets_where(&self, expr: &Expr, has: bool) -> Vec<usize> {
        let contains = |set: &[usize]| set.iter().any(|&key| self.keys[key].expr == *expr);
        (0..self.sets.len()).filter(|&set| contains(&self.sets[set]) == has).collect()
    }
}

/// The groups, and how to respell an expression over rows as one over groups.
pub struct Grouped {
    pub plan: Plan,
    inputs: FxHashSet<ColumnId>,
    columns: FxHashMap<ColumnId, Column>,
    expressions: Vec<(Expr, Column)>,
}

impl Grouped {
    fn add(&mut self, expr: Expr, column: Column) {
        match expr.as_column() {
            Some(id) => _ = self.columns.entry(id).or_insert(column),
            None => {
                // Inside a call that rounds, the same text is bound with other casts.
                self.expressions.extend(with_rounding_casts(&expr).map(|twin| (twin, column)));
                self.expressions.push((expr, column));
            }
        }
    }

    fn lookup(&self, expr: &Expr) -> Option<Column> {
        match expr.as_column() {
            Some(id) => self.columns.get(&id).copied(),
            None => self.expressions.iter().find(|known| known.0 == *expr).map(|known| known.1),
        }
    }

    /// A constant key is NULL in the sets that lack it, but equal constants elsewhere are not, so
    /// only a whole item is replaced.
    pub fn replace_constant(&self, expr: &mut Expr) {
        if expr.as_literal().is_some()
            && let Some(column) = self.lookup(expr)
        {
            *expr = Expr::column(column);
        }
    }

    /// Gives a column that is left over because it is not grouped.
    pub fn replace(&self, expr: &mut Expr) -> Option<ColumnId> {
        self.replace_keys(expr);
        find_column(expr, |id| self.inputs.contains(&id))
    }

    fn replace_keys(&self, expr: &mut Expr) {
        match self.lookup(expr).filter(|_| expr.as_literal().is_none()) {
            Some(column) => *expr = Expr::column(column),
            None => each_part_mut(expr, &mut |part| self.replace_keys(part)),
        }
    }
}

/// A key of `Aggregate`, and the grouping sets that have it.
struct Key {
    column: Column,
    expr: Expr,
    sets: Vec<usize>,
}

impl Binder<'_> {
    /// Computes the aggregates and `GROUPING` calls that `frame` has gathered.
    pub(super) fn group(
        &mut self,
        input: Plan,
        groups: Groups,
        frame: &mut Frame,
    ) -> Result<Grouped> {
        let mut aggregates = std::mem::take(&mut frame.aggregates);
        let users = aggregates.iter().flat_map(|(_, call)| call.expressions());
        let input =
            frame.compute_volatile(input, users.chain(groups.keys.iter().map(|key| &key.expr)));
        let inputs = input.columns().into_iter().map(|column| column.id).collect();
        let mut grouped = Grouped {
            plan: build::one_row(),
            inputs,
            columns: FxHashMap::default(),
            expressions: Vec::new(),
        };
        let set_count = groups.sets.len();
        let set_id = self.new_column(DataType::BigInt);
        let (mut keys, mut afterwards) = (Vec::new(), Vec::new());

        // A key that is its own value is the best one to show, so those are added first.
        let mut positions: Vec<_> = (0..groups.keys.len()).collect();
        positions.sort_by_key(|&position| groups.keys[position].needs_equality_key());
        let mut sets_of_key = vec![Vec::new(); groups.keys.len()];
        for (set, members) in groups.sets.iter().enumerate() {
            members.iter().for_each(|&position| sets_of_key[position].push(set));
        }
        for position in positions {
            self.count_parts(1)?;
            let value = &groups.keys[position];
            let expr = value.clone().equality_key()?;
            if set_count == 1 && grouped.lookup(&expr).is_some() {
                continue;
            }
            let mut sets = std::mem::take(&mut sets_of_key[position]);
            sets.dedup();
            let column = self.new_column(expr.data_type);
            grouped.add(expr.clone(), column);
            if value.needs_equality_key() {
                // Of the values that are equal under the key, the least in bits stands for all.
                let mut shown = self.new_column(value.data_type());
                aggregates
                    .push((shown, build::aggregate(AggregateKind::Min, vec![value.expr.clone()])));
                if set_count > 1 {
                    let is_grouped = build::is_among(set_id, &groups.sets_where(&value.expr, true));
                    shown = self
                        .define(&mut afterwards, build::only_if(is_grouped, Expr::column(shown)));
                }
                grouped.add(value.expr.clone(), shown);
            }
            keys.push(Key { column, expr, sets });
        }
        if set_count == 1 {
            self.add_determined_columns(&groups, frame, &mut grouped, &mut aggregates);
        }
        for (column, arguments, span) in std::mem::take(&mut frame.groupings) {
            afterwards.push((
                column,
                grouping_bits(&groups, &arguments, set_id).map_err(|error| error.at(span))?,
            ));
        }
        let plan = if set_count == 1 {
            let keys = keys.into_iter().map(|key| (key.column, key.expr)).collect();
            Operator::Aggregate { input, keys, aggregates }.into()
        } else {
            self.grouping_sets(input, keys, aggregates, &groups, set_id)?
        };
        Ok(Grouped { plan: build::map(plan, afterwards), ..grouped })
    }

    /// Grouping by a table's primary key groups by all its columns.
    fn add_determined_columns(
        &mut self,
        groups: &Groups,
        frame: &Frame,
        grouped: &mut Grouped,
        aggregates: &mut Vec<(Column, Aggregate)>,
    ) {
        let is_key = |column: &Column| {
            groups
                .keys
                .iter()
                .any(|key| key.expr.as_column() == Some(column.id) && !key.needs_equality_key())
        };
        for table in frame.scope.keyed_tables.iter().filter(|table| table.key.iter().all(is_key)) {
            for &column in &table.columns {
                if frame.mentions.contains_key(&column.id)
                    && !grouped.columns.contains_key(&column.id)
                {
                    let any = self.new_column(column.data_type);
                    aggregates.push((
                        any,
                        build::aggregate(AggregateKind::Any, vec![Expr::column(column)]),
                    ));
                    grouped.add(Expr::column(column), any);
                }
            }
        }
    }

    /// Repeats each row once for each set, with NULL for the keys that the set lacks.
    ///
    /// Where every aggregate can combine partial results, only the finest groups are repeated.
    fn grouping_sets(
        &mut self,
        input: Plan,
        keys: Vec<Key>,
        mut aggregates: Vec<(Column, Aggregate)>,
        groups: &Groups,
        set_id: Column,
    ) -> Result<Plan> {
        let combines =
            |call: &Aggregate| !call.distinct && !matches!(call.kind, AggregateKind::General(_));
        let mut finest = Vec::new();
        let key_values: Vec<_> =
            keys.iter().map(|key| self.define(&mut finest, key.expr.clone())).collect();
        // Each column that the last aggregation reads, and its value in a row that adds nothing.
        let mut carried: Vec<(Column, Value)> =
            key_values.iter().map(|&column| (column, Value::Null)).collect();
        let input = if aggregates.iter().all(|(_, call)| combines(call)) {
            let mut partial = Vec::new();
            for (column, call) in &mut aggregates {
                let counts = matches!(call.kind, AggregateKind::Count | AggregateKind::CountRows);
                let kind = if counts { AggregateKind::Sum } else { call.kind.clone() };
                let part = self.new_column(column.data_type);
                partial.push((
                    part,
                    std::mem::replace(call, build::aggregate(kind, vec![Expr::column(part)])),
                ));
                carried.push((part, if counts { Value::Int(0) } else { Value::Null }));
            }
            Operator::Aggregate { input, keys: finest, aggregates: partial }.into()
        } else {
            for (_, call) in &mut aggregates {
                let filter = call.filter.take();
                let is_filtered = filter.is_some();
                let keep = self.define(&mut finest, filter.unwrap_or(Expr::boolean(true)));
                carried.push((keep, Value::Bool(false)));
                call.filter = Some(Expr::column(keep));
                for argument in
                    call.arguments.iter_mut().filter(|argument| argument.as_literal().is_none())
                {
                    let value = if is_filtered {
                        build::only_if(Expr::column(keep), argument.clone())
                    } else {
                        argument.clone()
                    };
                    let column = self.define(&mut finest, value);
                    carried.push((column, Value::Null));
                    *argument = Expr::column(column);
                }
            }
            build::map(input, finest)
        };
        let index = self.new_column(DataType::BigInt);
        let input =
            Operator::Repeat { input, count: build::bigint(groups.sets.len() as i64), index }
                .into();
        let empty_sets = groups.sets.iter().filter(|set| set.is_empty()).count();
        self.count_parts(empty_sets * carried.len())?;
        let (input, renamed) = self.pad_empty_sets(input, index, &carried, groups);

        let current = |column: Column| renamed.get(&column.id).copied().unwrap_or(column);
        for expr in aggregates.iter_mut().flat_map(|(_, call)| call.expressions_mut()) {
            if let Some(id) = expr.as_column() {
                *expr = Expr::column(current(Column { id, data_type: expr.data_type }));
            }
        }
        let mut masked = vec![(set_id, Expr::column(current(index)))];
        for (key, value) in keys.into_iter().zip(key_values) {
            let value = Expr::column(current(value));
            masked.push(match key.sets.len() == groups.sets.len() {
                true => (key.column, value),
                false => {
                    (key.column, build::only_if(build::is_among(current(index), &key.sets), value))
                }
            });
        }
        Ok(Operator::Aggregate { input, keys: masked, aggregates }.into())
    }

    /// A set without keys has a group even when there are no rows, so it gets a row that adds
    /// nothing. Gives the columns that replace `index` and `carried`.
    fn pad_empty_sets(
        &mut self,
        input: Plan,
        index: Column,
        carried: &[(Column, Value)],
        groups: &Groups,
    ) -> (Plan, FxHashMap<ColumnId, Column>) {
        let empty_sets = (0..groups.sets.len()).filter(|&set| groups.sets[set].is_empty());
        let rows: Vec<_> = empty_sets.map(|set| vec![Value::Int(set as i128)]).collect();
        if rows.is_empty() {
            return (input, FxHashMap::default());
        }
        let old: Vec<_> = [index].into_iter().chain(carried.iter().map(|pair| pair.0)).collect();
        let (padding, columns) = (self.new_columns_like(&old), self.new_columns_like(&old));
        let renamed = build::ids(&old).into_iter().zip(columns.iter().copied()).collect();
        // As constants, its NULLs let the union pass a dictionary's codes on.
        let constant = |(column, (_, value)): (&Column, &(_, Value))| {
            (*column, Expr::literal(value.clone(), column.data_type))
        };
        let sets = Operator::Values { columns: vec![padding[0]], rows }.into();
        let padded = build::map(sets, padding[1..].iter().zip(carried).map(constant).collect());
        let inputs = vec![(input, build::ids(&old)), (padded, build::ids(&padding))];
        (Operator::UnionAll { inputs, columns }.into(), renamed)
    }
}

/// `GROUPING(a, b)`: a bit for each argument, set where the row's grouping set lacks it.
fn grouping_bits(groups: &Groups, arguments: &[Expr], set_id: Column) -> Result<Expr> {
    let mut bits = vec![0; groups.sets.len()];
    for argument in arguments {
        if !groups.keys.iter().any(|key| key.expr == *argument) {
            return Err(Error::binding("the arguments of GROUPING must be in GROUP BY"));
        }
        bits.iter_mut().for_each(|value| *value <<= 1);
        groups.sets_where(argument, false).into_iter().for_each(|set| bits[set] |= 1);
    }
    let mut sets_by_bits = std::collections::BTreeMap::<i64, Vec<usize>>::new();
    for (set, value) in bits.into_iter().enumerate().filter(|pair| pair.1 != 0) {
        sets_by_bits.entry(value).or_default().push(set);
    }
    let branch =
        |(value, sets): (i64, Vec<usize>)| (build::is_among(set_id, &sets), build::bigint(value));
    Ok(build::case(sets_by_bits.into_iter().map(branch).collect(), build::bigint(0)))
}
