//! Ends a pipeline in a window: generated code writes the sort keys and the operands.

use fuselane_functions::float_sum;
use fuselane_lores::{Sink, Type, Value};
use fuselane_runtime::window::{self as runtime, Computed, RangeKey};
use fuselane_runtime::{Operand, Origin, Place, Storage};
use fuselane_types::{Representation, Result};

use crate::lower::Material;
use crate::lower::stage::{Columns, Frame, Loop, Scalar, storage};
use crate::window::{Call, Function, Window};
use crate::{Expr, Kind, NodeId, SortKey};

pub fn representation(kind: Kind) -> Representation {
    match kind {
        Kind::Bool => Representation::Bool,
        Kind::Int { .. } => Representation::Int,
        Kind::Float => Representation::Float,
        Kind::Text => Representation::Bytes,
    }
}

impl Loop<'_, '_> {
    pub fn window(&mut self, node: NodeId, window: &Window) -> Result<Sink> {
        let mut frame = Frame::default();
        let ascending =
            |expr: &Expr| SortKey { expr: expr.clone(), descending: false, nulls_first: false };
        let keys: Vec<_> =
            window.partition.iter().map(ascending).chain(window.order.clone()).collect();
        let scalars = keys.iter().map(|key| self.expr(&key.expr, self.mask));
        let scalars = scalars.collect::<Result<Vec<_>>>()?;
        let packed = self.pack(&keys, &scalars);
        let keys = packed.words.iter().enumerate().map(|(index, word)| {
            (self.write_key_word(&mut frame, word), packed.bits_of(window.partition.len(), index))
        });
        let keys = keys.collect();
        let searches = window.calls.iter().any(|(_, call)| call.frame.searches());
        let range_key =
            window.order.last().zip(scalars.last()).filter(|_| searches).map(|(key, scalar)| {
                let operand = self.write_operand(&mut frame, &key.expr, *scalar);
                RangeKey { operand, descending: key.descending, nulls_first: key.nulls_first }
            });

        let (mut fields, mut carried) =
            (self.write_fields(&mut frame, &window.fields, true), Vec::new());
        for (_, Columns { values, nulls, .. }) in &mut fields {
            for column in [values].into_iter().chain(nulls) {
                let known = carried.iter().position(|known| known == column);
                carried.extend(known.is_none().then_some(*column));
                *column = known.unwrap_or(carried.len() - 1);
            }
        }
        let mut layout: Vec<Storage> =
            carried.iter().map(|column| frame.layout[*column].shared()).collect();
        let mut calls = Vec::new();
        for (field, call) in &window.calls {
            let (of, values) = (self.plan().field_type(*field), layout.len());
            let nulls = of.nullable.then_some(values + 1);
            let text = (of.kind == Kind::Text).then_some(Origin::Shared);
            layout.push(text.map_or(storage(of.register()), Storage::Text));
            layout.extend(nulls.map(|_| Storage::Bytes4));
            fields.push((*field, Columns { values, nulls, register: of.register(), text }));
            calls.push(Computed { call: self.write_call(&mut frame, call)?, values, nulls });
        }
        self.emit(frame);
        let output = self.lowering.object();
        self.lowering.materials.insert(node, Material::Rows(output, fields));
        let window = runtime::Window { keys, range_key, output: layout, carried, calls };
        Ok(Sink::Window { output, window: window.into() })
    }

    fn write_call(&mut self, frame: &mut Frame, call: &Call<Expr>) -> Result<Call<Operand>> {
        let (mut guard, mut dropped) = (self.mask, self.b.boolean(false));
        if let Some(filter) = &call.filter {
            guard = self.holds(filter, guard)?;
            dropped = self.b.not(guard);
        }
        let only_counts = call.function == Function::Count && !call.distinct;
        let (mut arguments, mut uncounted) = (Vec::new(), dropped);
        for argument in &call.arguments {
            let scalar = self.expr(argument, guard)?;
            let scalar = Scalar { null: self.b.or(scalar.null, dropped), ..scalar };
            if only_counts {
                uncounted = self.b.or(uncounted, scalar.null);
            } else {
                arguments.push(self.write_operand(frame, argument, scalar));
            }
        }
        if only_counts {
            arguments.push(self.write_flag(frame, uncounted));
        }
        // The other aggregates skip a row whose argument is NULL.
        let needs_filter = call.filter.is_some() && matches!(call.function, Function::General(_));
        // A float cannot be taken out of a sum again exactly.
        let is_float = || arguments[0].kind == Representation::Float;
        let needs_states = call.function == Function::Sum && call.distinct && is_float();
        Ok(Call {
            function: if needs_states {
                Function::General(float_sum())
            } else {
                call.function.clone()
            },
            arguments,
            filter: needs_filter.then(|| self.write_flag(frame, dropped)),
            distinct: call.distinct,
            ignore_nulls: call.ignore_nulls,
            frame: call.frame.try_map(|bound| {
                self.expr(bound, self.mask).map(|scalar| self.write_operand(frame, bound, scalar))
            })?,
        })
    }

    /// An operand that has nothing to tell but where it is NULL.
    pub fn write_flag(&mut self, frame: &mut Frame, null: Value) -> Operand {
        let nulls = match self.b.as_constant(null) {
            Some(constant) => Place::Constant(constant),
            None => {
                Place::Column(frame.share(self.b.zero_extend(null, Type::I32), Storage::Bytes4))
            }
        };
        Operand { kind: Representation::Int, values: Place::Constant(0), nulls }
    }

    pub fn write_operand(&mut self, frame: &mut Frame, expr: &Expr, scalar: Scalar) -> Operand {
        let is_null = self.b.as_constant(scalar.null).is_some_and(|null| null != 0);
        let values = match expr.as_int().or(is_null.then_some(0)) {
            Some(constant) => Place::Constant(constant),
            None => Place::Column(self.write(frame, scalar, true).values),
        };
        let kind = representation(expr.scalar_type().kind);
        Operand { kind, values, ..self.write_flag(frame, scalar.null) }
    }
}
