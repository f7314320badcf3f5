//! DuckDB's `WITH RECURSIVE … USING KEY`, whose result has one row for each key, and in which
//! `recurring.name` reads that result as it stands.
//!
//! It is written as a plain recursion that logs every row with the number of its round. The result is
//! the log, grouped by the key. If the step reads the result so far, each round also hands the earlier
//! rows on, marked as old.

use fuselane_types::Result;

use super::from::rename_outputs;
use super::{Binder, Rows, same_name, unknown};
use crate::syntax::parse_query;
use crate::syntax::place::{Located, Place};
use crate::syntax::tree::{
    Alias, Direction, Expr, ExprKind, Keyed, Label, Labelled, Name, QualifiedName, Query,
    QueryBody, SetOperator, SortKey, With,
};

fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

fn state_name(table: &str) -> String {
    format!("#recurring.{table}")
}

/// How the log's rows of one key make a column.
#[derive(Clone)]
enum Role {
    Key,
    Last,
    Aggregate(Expr),
}

fn roles(columns: &[String], keys: &[Labelled], place: Place) -> Result<Vec<Role>> {
    let mut roles = vec![Role::Last; columns.len()];
    for Labelled { value, label } in keys {
        let (name, role) = match (&value.kind, label) {
            (_, Label::Text(_)) if let Some(name) = value.as_name() => (&name.value, Role::Key),
            (ExprKind::Call(call), _) if call.over.is_none() => {
                let name = match (label, call.arguments.first().and_then(Expr::as_name)) {
                    (Label::Alias(alias), _) => alias,
                    (_, Some(first)) => &first.value,
                    _ => {
                        return value
                            .error("this aggregate needs AS and the column that it is for");
                    }
                };
                let mut call = call.clone();
                if call.order.is_empty() && !call.distinct {
                    let round =
                        Expr { kind: ExprKind::Column(Name::new("#round", place).into()), place };
                    call.order.push(SortKey {
                        value: round,
                        direction: Direction { descending: false, nulls_first: None },
                    });
                }
                (name, Role::Aggregate(Expr { kind: ExprKind::Call(call), place: value.place }))
            }
            _ => {
                return value.error("USING KEY takes columns, and aggregates of the other columns");
            }
        };
        let Some(at) = columns.iter().position(|column| same_name(column, name)) else {
            return Err(value.blame(unknown("column", name, columns.iter().map(String::as_str))));
        };
        if !matches!((&roles[at], &role), (Role::Last, _) | (Role::Key, Role::Key)) {
            return value.error(format!("USING KEY names column \"{name}\" twice"));
        }
        roles[at] = role;
    }
    match keys.first() {
        Some(first) if !roles.iter().any(|role| matches!(role, Role::Key)) => {
            first.value.error("USING KEY needs a column for the key")
        }
        _ => Ok(roles),
    }
}

impl Binder<'_> {
    pub(super) fn recurring_rows(&mut self, name: &QualifiedName) -> Option<Rows> {
        let [schema, own] = &name.parts[..] else { return None };
        same_name(&schema.value, "recurring").then(|| self.scan_cte(&state_name(&own.value)))?
    }

    /// The rows, unless the query is no union.
    pub(super) fn keyed_recursion(&mut self, alias: &Alias, keyed: &Keyed) -> Result<Option<Rows>> {
        let Keyed { keys, reads_state, query } = keyed;
        let QueryBody::Chain(first, operations) = &query.body else { return Ok(None) };
        let Some((last, earlier)) =
            operations.split_last().filter(|(last, _)| last.operator == SetOperator::Union)
        else {
            return Ok(None);
        };
        alias.name.refuse_if(
            query.order.is_some() || query.slice.is_some(),
            "ORDER BY or LIMIT on a recursive query",
        )?;
        let (place, allowance) = (alias.name.place, self.allowance.clone());
        let seed = Query::from(QueryBody::Chain(first.clone(), earlier.to_vec()));
        let mut outputs =
            self.with_ctes(query.with.as_ref(), |binder| binder.query(&seed))?.outputs;
        rename_outputs(&mut outputs, alias)?;
        let columns: Vec<_> = outputs.into_iter().map(|output| output.name).collect();
        let roles = roles(&columns, keys, place)?;

        let names: Vec<_> = columns.iter().map(|column| quoted(column)).collect();
        let (all, own) = (names.join(", "), quoted(&alias.name.value));
        let state = |condition: &str| -> Result<Query> {
            let item = |(name, role): (&String, &Role)| match role {
                Role::Last if !keys.is_empty() => {
                    format!(r##"last({name} ORDER BY "#round") AS {name}"##)
                }
                _ => format!("{name} AS {name}"),
            };
            let items = names.iter().zip(&roles).map(item).collect::<Vec<_>>().join(", ");
            let groups = if keys.is_empty() && last.all { "" } else { "GROUP BY ALL" };
            let mut state = parse_query(
                &format!(r##"SELECT {items} FROM "#log" WHERE {condition} {groups}"##),
                &allowance,
            )?;
            if let QueryBody::Select(select) = &mut state.body {
                for (item, role) in select.items.iter_mut().zip(&roles) {
                    if let Role::Aggregate(call) = role {
                        item.value = call.clone();
                    }
                }
            }
            Ok(state)
        };
        let named = |name: &str, query| {
            (Alias { name: Name::new(name, place), columns: Vec::new() }, query)
        };
        let with = |recursive, tables, sql: &str| {
            Ok::<_, fuselane_types::Error>(Query {
                with: Some(With { recursive, tables }),
                ..parse_query(sql, &allowance)?
            })
        };

        // Under UNION, a round goes on from the rows of the result that the round before has changed.
        let working = match last.all {
            true => format!(r##"SELECT {all} FROM "#log" WHERE "#new""##),
            false => format!(
                r##"FROM {} EXCEPT FROM "#before""##,
                quoted(&state_name(&alias.name.value))
            ),
        };
        let mut round = format!(
            r##"SELECT *, (SELECT max("#round") + 1 FROM "#log"), true FROM "#step" WHERE EXISTS (FROM {own})"##
        );
        if *reads_state || !last.all {
            let has_aggregates = roles.iter().any(|role| matches!(role, Role::Aggregate(_)));
            let earlier = match has_aggregates {
                true => format!(r##"SELECT {all}, "#round", false FROM "#log""##),
                false => {
                    format!("SELECT *, 0, false FROM {}", quoted(&state_name(&alias.name.value)))
                }
            };
            round += &format!(
                r##" UNION ALL {earlier} WHERE EXISTS (FROM "#step") AND EXISTS (FROM {own})"##
            );
        }
        let tables = vec![
            named(&state_name(&alias.name.value), state("true")?),
            named("#before", state(r##"NOT "#new""##)?),
            named(&alias.name.value, parse_query(&working, &allowance)?),
            named("#step", last.right.clone().into()),
        ];
        let mut log = parse_query(
            r##"SELECT *, 0::BIGINT, true FROM "#seed" UNION ALL SELECT 1"##,
            &allowance,
        )?;
        if let QueryBody::Chain(_, operations) = &mut log.body {
            operations[0].right = QueryBody::Bracketed(with(false, tables, &round)?.into());
        }
        let log_columns = columns.iter().map(String::as_str).chain(["#round", "#new"]);
        let log_alias = Alias {
            name: Name::new("#log", place),
            columns: log_columns.map(|name| Name::new(name, place)).collect(),
        };
        let tables = vec![named("#seed", seed), (log_alias, log)];
        let result =
            Query { with: Some(With { recursive: true, tables }), ..state(r##""#new""##)? };
        self.with_ctes(query.with.as_ref(), |binder| binder.query(&result)).map(Some)
    }
}
