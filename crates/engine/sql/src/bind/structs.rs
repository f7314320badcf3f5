//! Structs and rows: making them, and reaching into them and other nested values.

use fuselane_functions::{NestedForm, field_of, pack_struct};
use fuselane_plan::{Expr, ExprKind};
use fuselane_types::{DataType, Error, Field, Result, Value};

use super::function::Call;
use super::select::Item;
use super::star::position_of;
use super::typed::{Typed, call, folded};
use super::{Binder, build, counted, same_name, unknown};
use crate::syntax::place::{At, Located};
use crate::syntax::tree::{self, Name, NestedType, QualifiedName};

/// A database, a schema, a table and a column.
const MOST_PARTS_OF_COLUMN: usize = 4;

pub fn structure(fields: Vec<(String, Typed)>) -> Result<Typed> {
    let field =
        |(name, value): (String, Typed)| (Field { name, data_type: value.data_type() }, value.expr);
    let (fields, values) = fields.into_iter().map(field).unzip();
    let data_type = DataType::structure(fields)?;
    Ok(folded(Expr::new(ExprKind::Call(pack_struct(data_type), values), data_type)).into())
}

pub fn row(values: Vec<Typed>) -> Result<Typed> {
    structure(values.into_iter().map(|value| (String::new(), value)).collect())
}

fn field_at(whole: Expr, position: usize) -> Option<Typed> {
    let (function, position) = field_of(whole.data_type, position)?;
    let (data_type, position) = (function.return_type(), Expr::literal(position, DataType::BigInt));
    Some(folded(Expr::new(ExprKind::Call(function, vec![whole, position]), data_type)).into())
}

/// `value[key]` and `value.key`.
pub fn subscript(value: Typed, key: Typed) -> Result<Typed> {
    let own = value.data_type();
    let Some(of) = own.struct_type() else {
        return match own {
            DataType::Null => Ok(build::null(own).into()),
            DataType::Json => call("json_extract", vec![value, key]),
            _ if own.map_types().is_some() => call("map_extract_value", vec![value, key]),
            _ if own.is_list() || own == DataType::Text && key.as_text().is_none() => {
                call("list_extract", vec![value, key])
            }
            _ => Err(Error::binding(format!("a value of type {own} has no fields or elements"))),
        };
    };
    let position = match (key.as_text(), key.expr.as_literal()) {
        (Some(name), _) if !of.is_unnamed() => {
            let known = of.fields().iter().map(|field| field.name.as_str());
            Some(of.position(name).ok_or_else(|| unknown("field", name, known))?)
        }
        (_, Some(Value::Int(number))) if key.data_type().is_integer() => {
            usize::try_from(number - 1).ok()
        }
        _ if of.is_unnamed() => {
            return Err(Error::binding("a field of a row is chosen by a constant position"));
        }
        _ => return Err(Error::binding("a field of a struct is chosen by a constant name")),
    };
    position.and_then(|position| field_at(value.expr, position)).ok_or_else(|| {
        let fields = counted(of.fields().len(), "field");
        Error::binding(format!("the position is out of range for a struct of {fields}"))
    })
}

fn has_fields(value: &Typed) -> bool {
    let own = value.data_type();
    own.is_nested() && !own.is_list() || own == DataType::Json
}

impl Binder<'_> {
    pub(super) fn nested_type(&mut self, syntax: &NestedType) -> Result<DataType> {
        match syntax {
            NestedType::List(element, lengths) => {
                lengths.iter().try_fold(self.data_type(element)?, |element, length| match length {
                    Some(length) => DataType::array(element, *length),
                    None => DataType::list(element),
                })
            }
            NestedType::Struct(fields) => {
                let field = |(name, own): &(String, _)| {
                    Ok(Field { name: name.clone(), data_type: self.data_type(own)? })
                };
                DataType::structure(fields.iter().map(field).collect::<Result<_>>()?)
            }
            NestedType::Map([key, value]) => {
                DataType::map(self.data_type(key)?, self.data_type(value)?)
            }
        }
    }

    pub(super) fn named_values(
        &mut self,
        fields: &[(Name, tree::Expr)],
    ) -> Result<Vec<(String, Typed)>> {
        fields.iter().map(|(name, value)| Ok((name.value.clone(), self.expr(value)?))).collect()
    }

    /// Each field of a struct, with its name.
    pub(super) fn fields(&mut self, whole: &Typed) -> Result<Vec<(String, Typed)>> {
        let Some(of) = whole.data_type().struct_type() else {
            return Err(Error::binding(format!("{} is not a struct", whole.data_type())));
        };
        let mut fields = Vec::new();
        for position in 0..of.fields().len() {
            let value = field_at(self.copy(whole)?.expr, position);
            fields.extend(value.map(|value| (of.name_of(position), value)));
        }
        Ok(fields)
    }

    /// A lambda's parameter, a column or a table's whole row, and then any fields of it. The longest
    /// start that names a column wins.
    pub(super) fn column_or_field(&mut self, name: &QualifiedName) -> Result<Typed> {
        let (value, taken) = match self.lambda_parameter(&name.parts[0])? {
            Some(parameter) => (parameter, 1),
            None if let Some(argument) = self.macro_parameter(name) => return argument,
            None => match self.column(name) {
                Ok(column) => return Ok(column),
                Err(error) => self.start_with_fields(&name.parts).ok_or(error)?,
            },
        };
        name.parts[taken..]
            .iter()
            .try_fold(value, |value, field| subscript(value, Typed::string(&field.value)).at(field))
    }

    fn start_with_fields(&mut self, parts: &[Name]) -> Option<(Typed, usize)> {
        if let [table] = parts {
            let is_row = self.has_table(table) && !self.is_column(&table.value);
            return Some((is_row.then(|| self.table_row(table))?.ok()?, 1));
        }
        (1..parts.len().min(MOST_PARTS_OF_COLUMN + 1)).rev().find_map(|taken| {
            let start = QualifiedName { parts: parts[..taken].to_vec() };
            let column = self.macro_parameter(&start).unwrap_or_else(|| self.column(&start));
            Some((column.ok().filter(has_fields)?, taken))
        })
    }

    fn has_table(&self, name: &Name) -> bool {
        self.frames.iter().any(|frame| frame.scope.has_table(&name.value))
    }

    fn table_row(&mut self, table: &Name) -> Result<Typed> {
        let star =
            tree::Star { table: Some(table.clone().into()), ..tree::Star::plain(table.place) };
        let items = self.star(&star)?;
        let owner = self.frames.iter_mut().rfind(|frame| frame.scope.has_table(&table.value));
        owner.into_iter().for_each(|frame| frame.uses += 1);
        structure(items.into_iter().map(|item| (item.name, item.value)).collect())
    }

    /// The fields that `value.*` stands for, unless a table has that name.
    pub(super) fn struct_star<'s>(&mut self, star: &tree::Star) -> Result<Option<Vec<Item<'s>>>> {
        let Some(name) = star.table.as_ref().filter(|name| !self.has_table(name.own())) else {
            return Ok(None);
        };
        let Ok(whole) = self.column_or_field(name) else { return Ok(None) };
        let item = |(name, value)| Item { name, value, syntax: None };
        let mut items: Vec<_> = self.fields(&whole).at(name)?.into_iter().map(item).collect();
        for excluded in &star.exclude {
            items.remove(position_of(&items, excluded.own())?);
        }
        Ok(Some(items))
    }

    /// `struct_pack`, `struct_insert` and `struct_update`.
    pub(super) fn struct_function(&mut self, form: NestedForm, call: &Call) -> Result<Typed> {
        let (name, mut given) = (&call.name, Vec::new());
        let (start, bare) = call
            .arguments
            .split_at(usize::from(form != NestedForm::Struct).min(call.arguments.len()));
        for argument in bare {
            if let tree::ExprKind::Unpacked(columns) = &argument.kind {
                given.extend(
                    self.expanded(columns)?
                        .into_iter()
                        .map(|(name, value)| (name.unwrap_or_default(), value)),
                );
                continue;
            }
            let tree::ExprKind::Column(own) = &argument.kind else {
                return argument.error(format!("{name} needs a name for each value, as in a := 1"));
            };
            given.push((own.own().value.clone(), self.expr(argument)?));
        }
        given.extend(self.named_values(&call.syntax.named)?);
        if given.is_empty() {
            return Err(Error::binding(format!("{name} needs at least one named value")));
        }
        let [start] = start else { return structure(given) };
        let start = self.expr(start)?;
        let mut fields = self.fields(&start)?;
        if form == NestedForm::Update {
            for field in &mut fields {
                let replacement = given.iter().position(|(own, _)| same_name(own, &field.0));
                replacement.into_iter().for_each(|position| *field = given.remove(position));
            }
        }
        fields.extend(given);
        structure(fields)
    }
}
