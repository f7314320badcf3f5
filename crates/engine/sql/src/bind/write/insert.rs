//! `INSERT`, with and without `ON CONFLICT`.

use fuselane_plan::{Column, Comparison, Expr, JoinKind, Operator, Plan};
use fuselane_types::{DataType, Error, Generation, KeyDefinition, Result, TableDefinition};

use super::{Action, Changes, Target, assign, column_positions, is_default};
use crate::bind::compare::compare;
use crate::bind::scope::Scope;
use crate::bind::typed::Typed;
use crate::bind::{Binder, Output, Rows, build, counted, same_name, unknown};
use crate::syntax::place::{At, Located, Place};
use crate::syntax::tree::{
    ConflictTarget, Destination, Insert, Name, Overriding, QueryBody, Resolution,
};
use crate::{NamedTable, Write};

/// The columns that take values when none are named.
pub fn stored_positions(table: &TableDefinition) -> Vec<usize> {
    (0..table.columns.len())
        .filter(|&at| table.columns[at].generation != Generation::Computed)
        .collect()
}

/// The columns that rows of `width` values go to. Without a list they are the first so many, and
/// generated columns count only if there are too many values for the others.
pub fn positions_for(table: &TableDefinition, names: &[Name], width: usize) -> Result<Vec<usize>> {
    let mut positions = stored_positions(table);
    if !names.is_empty() || width > positions.len() {
        positions = column_positions(table, names)?;
    }
    if names.is_empty() {
        positions.truncate(width);
    }
    Ok(positions)
}

pub fn positions_by_name(
    table: &TableDefinition,
    outputs: &[Output],
    place: Place,
) -> Result<Vec<usize>> {
    let names: Vec<_> = outputs.iter().map(|output| Name::new(&output.name, place)).collect();
    column_positions(table, &names)
}

fn conflict_keys<'t>(
    table: &'t TableDefinition,
    target: &ConflictTarget,
) -> Result<Vec<&'t KeyDefinition>> {
    let key = match target {
        ConflictTarget::AnyKey => return Ok(table.keys.iter().collect()),
        ConflictTarget::Constraint(name) => {
            let names = table.constraint_names();
            let known = names[..table.keys.len()].iter().map(String::as_str);
            let at = known.clone().position(|known| same_name(known, &name.value));
            &table.keys[at.ok_or_else(|| name.blame(unknown("key", &name.value, known)))?]
        }
        ConflictTarget::Columns(names) => {
            let columns = column_positions(table, names)?;
            let is_it = |key: &&KeyDefinition| {
                key.columns.len() == columns.len()
                    && columns.iter().all(|it| key.columns.contains(it))
            };
            let message = format!(
                "table \"{}\" has no PRIMARY KEY or UNIQUE on just these columns",
                table.name
            );
            table.keys.iter().find(is_it).ok_or_else(|| names[0].blame(Error::binding(message)))?
        }
    };
    Ok(vec![key])
}

/// Whether `plan` plainly has no more than one row.
fn is_one_row(plan: &Plan) -> bool {
    match &*plan.operator {
        Operator::Values { rows, .. } => rows.len() <= 1,
        Operator::Map { input, .. } | Operator::Filter { input, .. } => is_one_row(input),
        _ => false,
    }
}

/// A number for each row of a source, by which the rows are put back in order after a join.
pub struct Ordinal {
    pub column: Column,
    sorts: bool,
}

impl Ordinal {
    pub fn restore(&self, input: Plan) -> Plan {
        let keys = vec![build::ascending(Expr::column(self.column))];
        if self.sorts { Operator::Sort { input, keys }.into() } else { input }
    }
}

impl Binder<'_> {
    /// The number is never NULL. Unless the rows `keep_order`, it is the same for all.
    pub(super) fn with_ordinal(&mut self, plan: Plan, keep_order: bool) -> (Plan, Ordinal) {
        if keep_order && !is_one_row(&plan) {
            let (plan, column) = self.numbered(plan, Vec::new());
            return (plan, Ordinal { column, sorts: true });
        }
        let column = self.new_column(DataType::BigInt);
        (build::map(plan, vec![(column, build::bigint(1))]), Ordinal { column, sorts: false })
    }

    /// The columns that `COPY` fills.
    pub(in crate::bind) fn copied_positions(
        table: &TableDefinition,
        names: &[Name],
    ) -> Result<Vec<usize>> {
        if names.is_empty() { Ok(stored_positions(table)) } else { column_positions(table, names) }
    }

    /// Loads `rows` into the columns at `positions`. As in PostgreSQL, identity columns take them too.
    pub(in crate::bind) fn load(
        &mut self,
        table: &NamedTable,
        rows: Rows,
        positions: &[usize],
    ) -> Result<Write> {
        self.enter_table(table.database, &table.definition);
        let given = rows.outputs.iter().map(|output| Some(output.value())).collect();
        let row = self.new_row(&table.definition, positions, given, Some(Overriding::System))?;
        self.write(table, Changes::of_all(rows.plan, None, Action::Insert(row)))
    }

    pub(super) fn insert(&mut self, target: &Target, insert: &Insert) -> Result<Changes> {
        let table = &*target.table.definition;
        let Destination { columns, by_name, overriding } = &insert.destination;
        let (plan, positions, row) = match &insert.source {
            None => (build::one_row(), Vec::new(), self.new_row(table, &[], Vec::new(), None)?),
            Some(source)
                if let (Some(QueryBody::Values(rows)), false) = (source.bare_body(), by_name) =>
            {
                let positions = positions_for(table, columns, rows[0].values.len())?;
                let targets: Vec<_> = positions.iter().map(|&at| &table.columns[at]).collect();
                let Rows { plan, outputs } = self.values(rows, Some(&targets))?;
                let is_given = |at: usize| rows.iter().any(|row| !is_default(&row.values[at]));
                let given =
                    outputs.iter().enumerate().map(|(at, it)| is_given(at).then(|| it.value()));
                let row =
                    self.new_row(table, &positions, given.collect(), *overriding).at(&**source)?;
                (plan, positions, row)
            }
            Some(source) => {
                let Rows { plan, outputs } = self.query(source)?;
                let positions = match by_name {
                    true => positions_by_name(table, &outputs, Place(source.span()))?,
                    false => positions_for(table, columns, outputs.len())?,
                };
                let given = outputs.iter().map(|output| Some(output.value())).collect();
                let row = self.new_row(table, &positions, given, *overriding).at(&**source)?;
                (plan, positions, row)
            }
        };
        match &insert.on_conflict {
            Some((keys, resolution)) => {
                let keys = conflict_keys(table, keys)?;
                self.upsert(target, (plan, row), &positions, &keys, resolution)
            }
            None => Ok(Changes::of_all(plan, None, Action::Insert(row))),
        }
    }

    /// A whole row, from the values `given` for the columns at `positions`, and from defaults.
    pub(super) fn new_row(
        &mut self,
        table: &TableDefinition,
        positions: &[usize],
        given: Vec<Option<Typed>>,
        overriding: Option<Overriding>,
    ) -> Result<Vec<Expr>> {
        if given.len() != positions.len() {
            let (given, wanted) =
                (counted(given.len(), "value"), counted(positions.len(), "column"));
            return Err(Error::binding(format!("each row has {given} for {wanted}")));
        }
        let mut values = vec![None; table.columns.len()];
        positions.iter().zip(given).for_each(|(&position, value)| values[position] = value);
        let row = table.columns.iter().zip(values).map(|(column, value)| {
            let is_ignored =
                column.generation.is_identity() && overriding == Some(Overriding::User);
            let Some(value) = value.filter(|_| !is_ignored) else {
                return self.default_value(column);
            };
            let advice = match (column.generation, overriding) {
                (Generation::Computed, _) => "",
                (Generation::IdentityAlways, None) => ", or use OVERRIDING SYSTEM VALUE",
                _ => return assign(value, column),
            };
            let name = &column.name;
            Err(Error::binding(format!("column \"{name}\" is generated; leave it out{advice}")))
        });
        row.collect()
    }

    fn upsert(
        &mut self,
        target: &Target,
        (plan, values): (Plan, Vec<Expr>),
        given: &[usize],
        keys: &[&KeyDefinition],
        resolution: &Resolution,
    ) -> Result<Changes> {
        let table = &*target.table.definition;
        let mut computed = Vec::new();
        let mut row = self.as_columns(&mut computed, values);
        self.compute_columns(table, &mut row, &mut computed, |_, _| true)?;
        let proposed = self.usable_row(table, &row, &mut computed);
        let mut distinct_keys = Vec::new();
        for key in keys.iter().filter(|_| matches!(resolution, Resolution::Nothing)) {
            let parts = key.columns.iter().map(|&at| proposed[at].value().key());
            distinct_keys.push(self.as_columns(&mut computed, parts.collect::<Result<_>>()?));
        }
        // As in PostgreSQL, a row must pass the checks even if it is not inserted.
        let checked = build::filter(build::map(plan, computed), self.guards(table, &row, None)?);
        let (mut plan, ordinal) = self.with_ordinal(checked, !keys.is_empty());
        let insert = Action::Insert(row.into_iter().map(Expr::column).collect());
        let mut join = |binder: &mut Self, kind, key: &KeyDefinition| {
            let (scan, old, scope) = binder.old_rows(target);
            let equal =
                |&at: &usize| compare(Comparison::Equal, proposed[at].value(), old.row[at].value());
            let conditions = key.columns.iter().map(equal).collect::<Result<_>>()?;
            plan =
                build::join(kind, std::mem::replace(&mut plan, build::one_row()), scan, conditions);
            Ok::<_, Error>((old, scope))
        };
        if let Resolution::Nothing = resolution {
            keys.iter().try_for_each(|key| join(self, JoinKind::Anti, key).map(drop))?;
            let changes = Changes::of_all(plan, None, insert);
            return Ok(Changes { order: Some(ordinal), distinct_keys, ..changes });
        }
        let &[key] = keys else {
            return Err(Error::binding(match keys.len() {
                0 => format!(
                    "table \"{}\" has no PRIMARY KEY or UNIQUE to conflict with",
                    table.name
                ),
                _ => format!(
                    "table \"{}\" has several keys; choose one with ON CONFLICT (columns)",
                    table.name
                ),
            }));
        };
        let (old, scope) = join(self, JoinKind::Left, key)?;
        let (mut values, condition) = match resolution {
            Resolution::Update(..) if same_name(target.name, "excluded") => {
                return Err(Error::binding(
                    "\"excluded\" names the proposed row; give the table an alias",
                ));
            }
            Resolution::Update(list, condition) => {
                let bind = |binder: &mut Self| {
                    let condition =
                        condition.as_ref().map(|it| binder.condition(it, "the condition of WHERE"));
                    Ok((binder.assignments(table, list)?, condition.transpose()?))
                };
                let inner = |binder: &mut Self| binder.over_rows(scope, "ON CONFLICT", bind);
                self.over_rows(
                    Scope::new(Some("excluded"), proposed.clone()),
                    "ON CONFLICT",
                    inner,
                )?
                .0
                .0
            }
            _ => {
                let given = given
                    .iter()
                    .filter(|&&at| table.columns[at].generation != Generation::Computed);
                (given.map(|&at| (at, Expr::column(proposed[at].column))).collect(), None)
            }
        };
        let pairs = key.columns.iter().map(|&at| (old.row[at].value(), proposed[at].value()));
        leave_out_unchanged(
            &mut values,
            &old.row,
            &pairs.map(|(a, b)| (a.expr, b.expr)).collect::<Vec<_>>(),
        );
        let is_new = build::is_null(Expr::column(old.row_id));
        let branches = vec![
            (is_new, insert),
            (condition.unwrap_or(Expr::boolean(true)), Action::Update(values)),
        ];
        Ok(Changes {
            order: Some(ordinal),
            may_repeat_rows: true,
            upsert_key: key.columns.clone(),
            ..Changes::new(plan, Some(old), branches)
        })
    }
}

/// Drops the assignments of values that a join has found `equal` to the old ones, so that setting a
/// key to itself costs nothing.
pub fn leave_out_unchanged(
    values: &mut Vec<(usize, Expr)>,
    old: &[Output],
    equal: &[(Expr, Expr)],
) {
    values.retain(|(at, value)| {
        let own = old[*at].value();
        let is_plain =
            !own.needs_key() && !own.data_type().is_float() && own.data_type() == value.data_type;
        // The join may have compared in a wider type than the column's.
        let bare = |expr: &Expr| match &expr.kind {
            fuselane_plan::ExprKind::Cast(inner)
                if inner.data_type.is_integer() && expr.data_type.is_integer() =>
            {
                inner.as_column()
            }
            _ => expr.as_column(),
        };
        let pair = [bare(&own.expr), bare(value)];
        let is_equal =
            |(a, b): &(Expr, Expr)| [[bare(a), bare(b)], [bare(b), bare(a)]].contains(&pair);
        !(is_plain && pair[1].is_some() && equal.iter().any(is_equal))
    });
}
