//! DuckDB's `COLUMNS(…)`, which repeats the expression around it for each column that it matches.

use std::sync::Arc;

use fuselane_types::{Error, Result, Value};

use super::constants::{as_option, as_texts};
use super::select::Item;
use super::typed::{Typed, call, require_constant};
use super::{Binder, build, same_name, unknown};
use crate::syntax::place::Located;
use crate::syntax::tree::{self, ExprKind};

/// The columns that the expression being bound is repeated for, and the one whose turn it is.
#[derive(Default)]
pub struct Expansion {
    pattern: Option<Arc<tree::Expr>>,
    columns: Vec<(String, Typed)>,
    current: usize,
    /// The regular expression that chose the columns, if one did.
    regex: Option<Typed>,
}

fn filled_in(alias: &str, name: &str, regex: Option<&Typed>) -> Result<String> {
    let mut pieces = alias.split('\\');
    let mut filled = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        match (piece.chars().next().and_then(|first| first.to_digit(10)), regex) {
            (Some(0), _) => filled += name,
            (Some(group), Some(regex)) => {
                let arguments =
                    vec![Typed::string(name), regex.clone(), build::bigint(group.into()).into()];
                filled += call("regexp_extract", arguments)?.as_text().unwrap_or_default();
            }
            _ => {
                filled = format!("{filled}\\{piece}");
                continue;
            }
        }
        filled += &piece[1..];
    }
    Ok(if filled.is_empty() { name.to_owned() } else { filled })
}

impl Binder<'_> {
    /// The value of `syntax`, or if it has a `COLUMNS`, one for each column, with its name.
    pub(super) fn expanded(&mut self, syntax: &tree::Expr) -> Result<Vec<(Option<String>, Typed)>> {
        self.for_each_column(None, |binder| binder.expr(syntax))
    }

    /// Binds something once, or if it has a `COLUMNS`, once for each column. Each of those gets its
    /// column's name, or `alias` with `\0` as that name and `\1` and so on as the pattern's groups.
    pub(super) fn for_each_column<T>(
        &mut self,
        alias: Option<&str>,
        bind: impl Fn(&mut Self) -> Result<T>,
    ) -> Result<Vec<(Option<String>, T)>> {
        let outer = self.frame().expansion.replace(Expansion::default());
        let mut values = Vec::new();
        loop {
            let value = bind(self)?;
            let expansion = self.frame().expansion.get_or_insert_default();
            let name = expansion.columns.get(expansion.current).map(|(name, _)| match alias {
                Some(alias) => filled_in(alias, name, expansion.regex.as_ref()),
                None => Ok(name.clone()),
            });
            values.push((name.transpose()?, value));
            expansion.current += 1;
            if expansion.current >= expansion.columns.len() {
                self.frame().expansion = outer;
                return Ok(values);
            }
        }
    }

    pub(super) fn matched_column(&mut self, pattern: &Arc<tree::Expr>) -> Result<Typed> {
        let Some(mut expansion) = self.frame().expansion.take() else {
            return Err(Error::unsupported(
                "COLUMNS is supported only in the select list, conditions, ORDER BY, DISTINCT ON and UNPIVOT",
            ));
        };
        match &expansion.pattern {
            None => expansion.columns = self.matching_columns(pattern, &mut expansion.regex)?,
            Some(first) if Arc::ptr_eq(first, pattern) || first == pattern => {}
            Some(_) => {
                return Err(Error::binding("one expression cannot have two kinds of COLUMNS"));
            }
        }
        expansion.pattern = Some(pattern.clone());
        let value = expansion.columns.get(expansion.current).map(|(_, value)| value.clone());
        self.frame().expansion = Some(expansion);
        self.frame().uses += 1;
        self.copy(&value.ok_or_else(|| Error::binding("COLUMNS matches no column"))?)
    }

    fn matching_columns(
        &mut self,
        syntax: &tree::Expr,
        regex: &mut Option<Typed>,
    ) -> Result<Vec<(String, Typed)>> {
        let named = |items: Vec<Item>| -> Vec<_> {
            items.into_iter().map(|Item { name, value, .. }| (name, value)).collect()
        };
        if let ExprKind::Star(star) = &syntax.kind {
            return self.star(star).map(named);
        }
        if let ExprKind::Columns(inner) = &syntax.kind {
            return self.matching_columns(inner, regex);
        }
        let all = named(self.star(&tree::Star::plain(syntax.place))?);
        let uses = self.parameter_uses;
        let chooser = match &syntax.kind {
            ExprKind::Lambda(_) => {
                let name = |(name, _): &(String, Typed)| tree::Expr {
                    kind: ExprKind::Literal(tree::Literal::String(name.as_str().into())),
                    place: syntax.place,
                };
                let names = tree::Expr {
                    kind: ExprKind::List(all.iter().map(name).collect()),
                    place: syntax.place,
                };
                self.function(&tree::Call::plain(
                    tree::Name::new("list_filter", syntax.place).into(),
                    vec![names, syntax.clone()],
                ))?
            }
            _ => self.expr(syntax)?,
        };
        self.require_values(uses, "the matches of COLUMNS")?;
        if chooser.data_type().is_list() {
            let value = require_constant(&chooser.expr, "the list of COLUMNS")?;
            let Some(wanted) = as_texts(as_option(value.as_datum(), chooser.data_type())) else {
                return syntax.error("a list in COLUMNS takes names in single quotes");
            };
            if let Some(name) =
                wanted.iter().find(|name| !all.iter().any(|column| same_name(&column.0, name)))
            {
                return Err(syntax.blame(unknown(
                    "column",
                    name,
                    all.iter().map(|column| &*column.0),
                )));
            }
            let is_wanted = |name: &str| wanted.iter().any(|wanted| same_name(wanted, name));
            return Ok(all.into_iter().filter(|column| is_wanted(&column.0)).collect());
        }
        let mut chosen = Vec::new();
        for (name, value) in all {
            let test = call("regexp_matches", vec![Typed::string(&name), chooser.clone()])?;
            if require_constant(&test.expr, "the pattern of COLUMNS")? == Value::Bool(true) {
                chosen.push((name, value));
            }
        }
        *regex = Some(chooser);
        Ok(chosen)
    }
}
