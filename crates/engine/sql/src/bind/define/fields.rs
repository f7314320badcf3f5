//! Adding, dropping and renaming a field of a struct, at any depth of a column.
//!
//! The change is written as an expression that builds the new value from the old one. It serves for
//! the column's rows and for its default alike.

use fuselane_types::{ColumnDefinition, DataType, Error, Result};

use crate::bind::scope::Scope;
use crate::bind::typed::Typed;
use crate::bind::{Binder, Output, same_name, unknown};
use crate::syntax::parse_expression;
use crate::syntax::place::Located;
use crate::syntax::tree::{FieldChange, Name};

fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

/// `value` with the field at `path` changed, or `None` if there is nothing to do. `added` is a new
/// field's value.
fn changed(
    value: &str,
    own: DataType,
    path: &[Name],
    change: &FieldChange,
    added: &str,
) -> Result<Option<String>> {
    let Some((step, deeper)) = path.split_first() else { return Ok(None) };
    let is = |word| same_name(&step.value, word) && !deeper.is_empty();
    let each = |list: &str, element| {
        let item = format!("item{}", path.len());
        let body = changed(&item, element, deeper, change, added)?;
        Ok::<_, Error>(body.map(|body| format!("list_transform({list}, lambda {item}: {body})")))
    };
    let (keys, values) = (format!("map_keys({value})"), format!("map_values({value})"));
    let of = match (own.struct_type(), own.map_types(), own.element()) {
        (Some(of), ..) if !of.is_unnamed() => of,
        (_, Some((key, _)), _) if is("key") => {
            return Ok(each(&keys, key)?.map(|keys| format!("map({keys}, {values})")));
        }
        (_, Some((_, item)), _) if is("value") => {
            return Ok(each(&values, item)?.map(|values| format!("map({keys}, {values})")));
        }
        (_, None, Some(element)) if is("element") => return each(value, element),
        _ => {
            return step
                .error(format!("a value of type {own} has no field \"{}\" to change", step.value));
        }
    };
    let extracted = |name: &str| format!("struct_extract({value}, '{}')", name.replace('\'', "''"));
    let mut fields: Vec<_> =
        of.fields().iter().map(|it| (it.name.clone(), extracted(&it.name))).collect();
    match (of.position(&step.value), change) {
        (Some(at), _) if !deeper.is_empty() => {
            let inner = changed(&fields[at].1, of.fields()[at].data_type, deeper, change, added)?;
            let Some(inner) = inner else { return Ok(None) };
            fields[at].1 = inner;
        }
        (Some(_), FieldChange::Add { if_not_exists: true, .. }) => return Ok(None),
        (Some(_), FieldChange::Add { .. }) => {
            return step.error(format!("field \"{}\" already exists", step.value));
        }
        (Some(_), FieldChange::Drop { .. }) if fields.len() == 1 => {
            return step.error("a struct needs at least one field");
        }
        (Some(at), FieldChange::Drop { .. }) => drop(fields.remove(at)),
        (Some(at), FieldChange::Rename(new)) => fields[at].0 = new.value.clone(),
        (None, FieldChange::Add { .. }) if deeper.is_empty() => {
            fields.push((step.value.clone(), added.into()))
        }
        (None, FieldChange::Drop { if_exists: true }) => return Ok(None),
        (None, _) => {
            return Err(step.blame(unknown(
                "field",
                &step.value,
                fields.iter().map(|it| it.0.as_str()),
            )));
        }
    }
    let fields: Vec<_> =
        fields.iter().map(|(name, value)| format!("{}: {value}", quoted(name))).collect();
    Ok(Some(format!("CASE WHEN {value} IS DISTINCT FROM NULL THEN {{{}}} END", fields.join(", "))))
}

impl Binder<'_> {
    /// Changes `column`, and gives its new value in place of `old`, unless nothing changes.
    pub(super) fn alter_field(
        &mut self,
        column: &mut ColumnDefinition,
        old: Output,
        path: &[Name],
        change: &FieldChange,
    ) -> Result<Option<Typed>> {
        let added = match change {
            FieldChange::Add { data_type, default, .. } => {
                let value = default.as_ref().map_or("NULL", |default| &default.text);
                format!("CAST({value} AS {})", self.data_type(data_type)?)
            }
            _ => String::new(),
        };
        let own = column.data_type;
        let Some(sql) = changed("whole", own, path, change, &added)? else { return Ok(None) };
        let scope = Scope::new(None, vec![Output { name: "whole".into(), ..old }]);
        let value = self.stored(&format!("column \"{}\"", column.name), |binder| {
            let syntax = parse_expression(&sql, &binder.allowance)?;
            Ok(binder.over_rows(scope, "a field's default", |binder| binder.expr(&syntax))?.0)
        })?;
        if let Some(default) = &mut column.default {
            *default =
                format!("list_transform([CAST({default} AS {own})], lambda whole: {sql})[1]");
        }
        column.data_type = value.data_type();
        Ok(Some(value))
    }
}
