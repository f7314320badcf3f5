//! The functions that know the catalog: the search path and sequences. And `set_config`.

use std::fmt;
use std::sync::Arc;

use fuselane_functions::CatalogForm;
use fuselane_plan::{Expr, ExprKind};
use fuselane_types::column::{Column, Results, ValuesMut};
use fuselane_types::{
    Arena, DataType, Datum, Error, ObjectKind, Position, Result, ScalarFunction, ScalarId,
};

use super::function::exactly;
use super::lookup::Found;
use super::typed::Typed;
use super::{Binder, build};
use crate::syntax::parse_qualified_name;
use crate::syntax::place::{At, Located, Place};
use crate::syntax::tree::{self, Name, QualifiedName};
use crate::{Effects, quoted_if_needed};

type Body = dyn for<'a> Fn(&[Datum<'a>]) -> Result<Datum<'a>> + Send + Sync;

/// A call that reads or changes the state of a sequence or of the session, once for each row.
struct Effectful {
    id: u32,
    name: String,
    argument_types: Vec<DataType>,
    return_type: DataType,
    body: Box<Body>,
}

impl fmt::Debug for Effectful {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}

impl ScalarFunction for Effectful {
    fn id(&self) -> ScalarId {
        ScalarId::Effect(self.id)
    }

    fn name(&self) -> &str {
        &self.name
    }

    fn argument_types(&self) -> &[DataType] {
        &self.argument_types
    }

    fn return_type(&self) -> DataType {
        self.return_type
    }

    fn is_strict(&self) -> bool {
        true
    }

    fn can_return_null(&self) -> bool {
        false
    }

    fn can_fail(&self) -> bool {
        true
    }

    fn is_volatile(&self) -> bool {
        true
    }

    fn call_columns<'a>(
        &self,
        arguments: &[Column<'_, 'a>],
        results: &mut Results<'_, 'a>,
        _: &'a Arena,
    ) -> Result<()> {
        let mut values = Vec::new();
        for row in 0..results.rows() {
            values.clear();
            values.extend(arguments.iter().map(|argument| argument.get(row)));
            if values.iter().any(|value| value.is_null()) {
                results.nulls[row] = true;
                continue;
            }
            match ((self.body)(&values)?, &mut results.values) {
                (Datum::Int(value), ValuesMut::Int(all)) => all[row] = value as i64,
                (Datum::Bytes(value), ValuesMut::Bytes(all)) => all[row] = value,
                _ => return Err(Error::internal("a function gave a value of another type")),
            }
        }
        Ok(())
    }
}

fn draw(sequence: &Found, effects: Arc<Effects>, form: CatalogForm) -> Result<Box<Body>> {
    let (name, definition) = (sequence.object.name.clone(), sequence.object.as_sequence().cloned());
    let sequence = definition.ok_or_else(|| Error::internal("a sequence has no definition"))?;
    let last = effects.last_of(&sequence);
    Ok(Box::new(move |arguments| {
        let mut position = sequence.position();
        *position = match (form, arguments) {
            (CatalogForm::NextValue, _) => {
                let limit = if sequence.increment > 0 { sequence.greatest } else { sequence.least };
                let ended =
                    || Error::data(format!("sequence \"{name}\" has reached its limit, {limit}"));
                Position { value: sequence.after(*position).ok_or_else(ended)?, is_used: true }
            }
            (_, &[Datum::Int(value), ref flags @ ..]) if sequence.includes(value as i64) => {
                Position { value: value as i64, is_used: !matches!(flags, [Datum::Bool(false)]) }
            }
            (_, [_, ..]) => {
                let (least, greatest) = (sequence.least, sequence.greatest);
                return Err(Error::data(format!(
                    "sequence \"{name}\" takes values from {least} to {greatest}"
                )));
            }
            _ => {
                let unused = || {
                    Error::data(format!(
                        "this connection has not yet drawn from sequence \"{name}\""
                    ))
                };
                return last.get().map(|value| Datum::Int(value.into())).ok_or_else(unused);
            }
        };
        if position.is_used {
            last.set(position.value);
        }
        if form == CatalogForm::NextValue {
            effects.last.set(position.value);
        }
        Ok(Datum::Int(position.value.into()))
    }))
}

impl Binder<'_> {
    pub(super) fn catalog_function(
        &mut self,
        name: &str,
        form: CatalogForm,
        syntax: &[tree::Expr],
        place: Place,
    ) -> Result<Typed> {
        use CatalogForm::*;
        let text = |text: &str| Ok(build::text(text).into());
        let effects = || self.catalog.effects();
        match (form, syntax) {
            (Database, []) => text(self.catalog.database_names()[self.path.database.0]),
            (Schema, []) => text(&self.path.current_schema().name),
            (MergeAction, []) => self.column(&Name::new("merge_action", place).into()),
            (LastValue, []) => {
                let (effects, unused) = (effects(), || {
                    Error::data("this connection has not yet drawn from a sequence")
                });
                let body: Box<Body> = Box::new(move |_| {
                    effects.last.get().map(|it| Datum::Int(it.into())).ok_or_else(unused)
                });
                Ok(self.effectful(name, Vec::new(), DataType::BigInt, body))
            }
            (NextValue | CurrentValue, [sequence])
            | (SetValue, [sequence, _] | [sequence, _, _]) => {
                let Some(own) = self.name_in_text(sequence)? else {
                    return Ok(build::null(DataType::BigInt).into());
                };
                let found = self.find_object(ObjectKind::Sequence, &own);
                let found = found.ok_or_else(|| self.missing(ObjectKind::Sequence, &own))?;
                let mut operands = Vec::new();
                for (value, data_type) in
                    syntax[1..].iter().zip([DataType::BigInt, DataType::Boolean])
                {
                    operands.push(self.expr(value)?.expect(data_type, "this argument").at(value)?);
                }
                let effects = self.catalog.effects();
                if form != CurrentValue {
                    effects.expect_draw(found.address());
                }
                Ok(self.effectful(name, operands, DataType::BigInt, draw(&found, effects, form)?))
            }
            (SerialSequence, [table, column]) => {
                let (Some(table), Some(column)) =
                    (self.name_in_text(table)?, self.name_in_text(column)?)
                else {
                    return Ok(build::null(DataType::Text).into());
                };
                let table = self.stored_table(&table)?;
                super::write::column_position(&table.definition, column.own())?;
                match self.owned_sequences(&table.address(), Some(&column.own().value)).first() {
                    Some(it) => text(
                        &[&it.name.schema, &it.name.name].map(|it| quoted_if_needed(it)).join("."),
                    ),
                    None => Ok(build::null(DataType::Text).into()),
                }
            }
            (SetConfig, _) => {
                let [setting, value, is_local] = exactly(name, self.exprs(syntax)?)?;
                let is_lasting =
                    is_local.expect(DataType::Boolean, "this argument")? == Expr::boolean(false);
                place.refuse_if(!is_lasting, "set_config for one transaction")?;
                let effects = self.catalog.effects();
                let body: Box<Body> = Box::new(move |arguments| {
                    if let [Datum::Bytes(setting), Datum::Bytes(value)] = arguments {
                        effects.ask_for_setting(
                            [setting, value].map(|it| String::from_utf8_lossy(it).into()),
                        );
                    }
                    Ok(arguments[1])
                });
                let operands = vec![setting.cast(DataType::Text)?, value.cast(DataType::Text)?];
                Ok(self.effectful(name, operands, DataType::Text, body))
            }
            _ => Err(Error::binding(format!(
                "{name} does not take {}",
                super::counted(syntax.len(), "argument")
            ))),
        }
    }

    fn effectful(
        &mut self,
        name: &str,
        operands: Vec<Expr>,
        return_type: DataType,
        body: Box<Body>,
    ) -> Typed {
        self.catalog.effects().expect_call();
        let argument_types = operands.iter().map(|operand| operand.data_type).collect();
        let function =
            Effectful { id: self.new_id(), name: name.into(), argument_types, return_type, body };
        self.once_per_row(
            Expr::new(ExprKind::Call(Arc::new(function), operands), return_type).into(),
        )
    }

    /// The name that a constant text spells, as in `'sales.ids'::regclass`, unless it is NULL.
    fn name_in_text(&mut self, mut syntax: &tree::Expr) -> Result<Option<QualifiedName>> {
        while let tree::ExprKind::Cast(cast) = &syntax.kind
            && cast.target.name == "REGCLASS"
        {
            syntax = &cast.value;
        }
        let value: Typed = self.expr(syntax)?.expect(DataType::Text, "a name").at(syntax)?.into();
        let Some(text) = value.as_text() else {
            return match value.expr.as_literal() {
                Some(_) => Ok(None),
                None => syntax.refuse("a name that is not a constant"),
            };
        };
        let place = Place(syntax.span());
        let mut name = parse_qualified_name(text).unwrap_or_else(|_| Name::new(text, place).into());
        name.parts.iter_mut().for_each(|part| part.place = place);
        Ok(Some(name))
    }
}
