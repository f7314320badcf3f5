//! `*` and its options.

use fuselane_types::{Error, Result, Value};

use super::pattern::matches_pattern;
use super::scope::Entry;
use super::select::Item;
use super::typed::{Typed, call, require_constant};
use super::{Binder, same_name, unknown};
use crate::syntax::place::Located;
use crate::syntax::tree::{self, Name, PatternKind, QualifiedName};

impl Binder<'_> {
    pub(super) fn star<'s>(&mut self, star: &'s tree::Star) -> Result<Vec<Item<'s>>> {
        if let Some(items) = self.struct_star(star)? {
            let mut new_names = vec![None; items.len()];
            for (old, new) in &star.rename {
                new_names[position_of(&items, old.own())?] = Some(&new.value);
            }
            return self.replaced_and_renamed(items, new_names, star);
        }
        let mut entries = match star.table.as_ref().map(QualifiedName::own) {
            None => self.frames.last().map(|frame| frame.scope.star()).unwrap_or_default(),
            Some(_)
                if let Some(name) = star.table.as_ref().filter(|name| name.parts.len() > 1)
                    && let Some(origin) = self.origin_named(&name.parts) =>
            {
                let own = self.frames.iter().rev().find_map(|it| it.scope.columns_from(&origin));
                own.into_iter().flatten().collect()
            }
            Some(table) => {
                match self.frames.iter().rfind(|frame| frame.scope.has_table(&table.value)) {
                    Some(frame) => frame.scope.table_star(&table.value),
                    None => return Err(self.unknown_table(table)),
                }
            }
        };
        if entries.is_empty() {
            return star.error("* needs a FROM clause");
        }
        let all = entries.clone();
        let is_named = |entry: &Entry, name: &QualifiedName| {
            entry.is_named(
                name.parts.iter().nth_back(1).map(|table| &*table.value),
                &name.own().value,
            )
        };
        for (position, excluded) in star.exclude.iter().enumerate() {
            let name = excluded.own();
            if star.exclude[..position]
                .iter()
                .any(|earlier| same_name(&earlier.to_string(), &excluded.to_string()))
            {
                return name.error(format!("column \"{}\" is excluded twice", name.value));
            }
            // A column that `USING` has merged goes when either of its sides is named.
            let is_merged = |entry: &Entry| {
                entry.table.is_none()
                    && entry.is_named(None, &name.value)
                    && self.frames.last().is_some_and(|own| {
                        own.scope.entries.iter().any(|side| is_named(side, excluded))
                    })
            };
            let has_own = all.iter().any(|entry| is_named(entry, excluded));
            let goes =
                |entry: &&Entry| if has_own { is_named(entry, excluded) } else { is_merged(entry) };
            if !all.iter().any(goes) {
                let known = entries.iter().map(|entry| &*entry.output.name);
                return Err(name.blame(unknown("column", &name.value, known)));
            }
            entries.retain(|entry| !goes(entry));
        }
        let mut new_names = vec![None; entries.len()];
        for (old, new) in &star.rename {
            let positions: Vec<_> =
                (0..entries.len()).filter(|&at| is_named(entries[at], old)).collect();
            if positions.is_empty() {
                let known = entries.iter().map(|entry| &*entry.output.name);
                return Err(old.blame(unknown("column", &old.own().value, known)));
            }
            positions.into_iter().for_each(|at| new_names[at] = Some(&new.value));
        }
        let outputs: Vec<_> = entries.into_iter().map(|entry| entry.output.clone()).collect();
        let mut items = Vec::with_capacity(outputs.len());
        for output in outputs {
            let mention = self.frame().mentions.entry(output.column.id);
            mention.or_insert_with(|| (output.name.clone(), star.span()));
            items.push(Item { value: output.value(), name: output.name, syntax: None });
        }
        self.replaced_and_renamed(items, new_names, star)
    }

    fn replaced_and_renamed<'s>(
        &mut self,
        mut items: Vec<Item<'s>>,
        new_names: Vec<Option<&String>>,
        star: &'s tree::Star,
    ) -> Result<Vec<Item<'s>>> {
        for (value, name) in &star.replace {
            let position = position_of(&items, name)?;
            (items[position].value, items[position].syntax) = (self.expr(value)?, Some(value));
        }
        let mut chosen = Vec::with_capacity(items.len());
        for (item, new_name) in items.into_iter().zip(new_names) {
            if self.matches_star(star, &item.name)? {
                chosen.push(Item { name: new_name.cloned().unwrap_or(item.name), ..item });
            }
        }
        Ok(chosen)
    }

    fn matches_star(&mut self, star: &tree::Star, name: &str) -> Result<bool> {
        let Some((kind, negated, pattern)) = &star.pattern else { return Ok(true) };
        let uses = self.parameter_uses;
        let operands = vec![Typed::string(name), self.expr(pattern)?];
        self.require_values(uses, "the matches of *")?;
        // Only DuckDB has this form, and its SIMILAR TO takes a regular expression.
        let test = match kind {
            PatternKind::SimilarTo => call("regexp_full_match", operands)?.expr,
            _ => matches_pattern(*kind, operands)?,
        };
        Ok(require_constant(&test, "the pattern after *")? == Value::Bool(!negated))
    }

    /// `#position`.
    pub(super) fn positional_column(&mut self, position: u64) -> Result<Typed> {
        let frame = self.frame();
        let star = frame.scope.star();
        let Some(entry) = (position as usize).checked_sub(1).and_then(|at| star.get(at)) else {
            return Err(Error::binding(format!(
                "position #{position} is not between 1 and {}",
                star.len()
            )));
        };
        let value = entry.output.value();
        frame.uses += 1;
        Ok(value)
    }
}

pub fn position_of(items: &[Item], name: &Name) -> Result<usize> {
    let mut matches =
        (0..items.len()).filter(|&position| same_name(&items[position].name, &name.value));
    match (matches.next(), matches.next()) {
        (Some(position), None) => Ok(position),
        (Some(_), Some(_)) => name.error(format!("column \"{}\" is ambiguous", name.value)),
        (None, _) => {
            Err(name.blame(unknown("column", &name.value, items.iter().map(|item| &*item.name))))
        }
    }
}
