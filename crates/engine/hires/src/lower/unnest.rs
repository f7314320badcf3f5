//! Hands a `repeat` by a list's length to the runtime, with the subscripts at its index.
//!
//! ```text
//! repeat(array_length(tags), index), eval([tag = list_extract(tags, index + 1)])
//!
//! loop 1     writes the lengths and the lists
//! runtime    makes a row for each element
//! loop 2     reads tag from its input
//! ```

use fuselane_lores::{Compare, Element, Type};
use fuselane_runtime::unnest::Unnest;
use fuselane_runtime::{Origin, Storage};
use fuselane_tuning::FastPath;
use fuselane_types::{DataType, Error, InlineForm, ListForm, Result};

use crate::lower::expressions::buffer_calls::{Step, needs_places, unconditional};
use crate::lower::stage::{Frame, Loop, Scalar};
use crate::{Arithmetic, Expr, ExprKind, FieldId, Kind, Op};

/// A list, and the field that stands for its element at the index.
struct Subscript {
    list: Expr,
    element: DataType,
    field: Expr,
}

/// The list and its element's type, if this is the element at `index`, which counts from zero.
fn subscripted(expr: &Expr, index: FieldId) -> Option<(&Expr, DataType)> {
    let ExprKind::Call(function, arguments) = expr.kind() else { return None };
    let (Some(InlineForm::List(ListForm::Element(_))), [list, position]) =
        (expr.inline_form(), &arguments[..])
    else {
        return None;
    };
    let ExprKind::Arithmetic(Arithmetic::Add, from, step) = position.kind() else { return None };
    let is_own = from.as_field() == Some(index) && step.as_int() == Some(1);
    (is_own && function.return_type() != DataType::Null).then(|| (list, function.return_type()))
}

impl Loop<'_, '_> {
    pub fn unnests(&self, op: &Op, steps: &[Step]) -> bool {
        let length = Some(InlineForm::List(ListForm::Length));
        matches!(op, Op::Repeat { count, .. } if count.inline_form() == length)
            && !needs_places(steps)
            && FastPath::UnnestedBuffers.take()
    }

    /// Puts fields in the place of the subscripts, as far as the loop goes.
    fn take_subscripts(&mut self, index: FieldId, steps: &mut [Step]) -> Vec<Subscript> {
        let mut found = Vec::new();
        for (_, op) in steps.iter_mut().take_while(|(_, op)| !matches!(**op, Op::Collect { .. })) {
            for expr in unconditional(op.to_mut()) {
                *expr = self.without_subscripts(expr, index, &mut found);
            }
        }
        found
    }

    fn without_subscripts(
        &mut self,
        expr: &Expr,
        index: FieldId,
        found: &mut Vec<Subscript>,
    ) -> Expr {
        let is_at_hand =
            |part: &Expr| part.as_field().is_some_and(|it| self.fields.contains_key(&it));
        let can_read = |(list, _): &(&Expr, DataType)| match list.kind() {
            ExprKind::Gather { index, .. } => is_at_hand(index),
            _ => is_at_hand(list),
        };
        if let Some((list, element)) = subscripted(expr, index).filter(can_read) {
            if let Some(known) =
                found.iter().find(|known| (&known.list, known.element) == (list, element))
            {
                return known.field.clone();
            }
            let (list, (_, field)) = (list.clone(), self.new_field(expr));
            return found.push_mut(Subscript { list, element, field }).field.clone();
        }
        if !expr.any(&|part| subscripted(part, index).is_some()) {
            return expr.clone();
        }
        let operands = expr.operands().into_iter();
        let operands: Vec<_> =
            operands.map(|it| self.without_subscripts(it, index, found)).collect();
        expr.with_operands(operands)
    }

    /// Ends the loop at `repeat`, and starts that of the elements, in which the `later` steps run.
    pub fn unnest(&mut self, repeat: &Op, later: &mut [Step]) -> Result<()> {
        let Op::Repeat { count, index, .. } = repeat else {
            return Err(Error::internal("only a repeat has elements"));
        };
        let subscripts = &self.take_subscripts(*index, later);
        let (mut frame, needed) = (Frame::default(), self.needed_fields(&later[0].1, later));
        let write = |field: &FieldId| (*field, self.write(&mut frame, self.fields[field], true));
        let (fields, carried): (Vec<_>, _) =
            (needed.iter().map(write).collect(), frame.layout.len());
        let count = self.expr(count, self.mask)?;
        let (present, count) = (self.b.not(count.null), self.b.resize(count.value, Type::I32));
        let counts = frame.push(Some(self.b.select_or(present, count, 0)), Storage::Bytes4);
        let mut lists = Vec::new();
        for Subscript { list, element, .. } in subscripts {
            let list = self.expr(list, self.mask)?.of_kind(Kind::Text);
            let present = self.b.not(list.null);
            let storage = Storage::Text(list.text.unwrap_or(Origin::Transient));
            lists.push((frame.share(self.b.select_or(present, list.value, 0), storage), *element));
        }
        self.emit(frame);
        if let Some(ended) = self.stages.last_mut() {
            ended.unnest = Some(Unnest { carried, counts, lists });
        }

        self.read_fields(&fields, true);
        let position = self.input(carried, Element::I32);
        let position = self.b.resize(position, self.plan().field_type(*index).register());
        let position = self.never_null(position);
        self.fields.insert(*index, position);
        for (subscript, column) in subscripts.iter().zip((carried + 1..).step_by(2)) {
            let element = self.read_element(subscript, column);
            self.fields.extend(subscript.field.as_field().map(|field| (field, element)));
        }
        Ok(())
    }

    fn read_element(&mut self, subscript: &Subscript, column: usize) -> Scalar {
        let (of, null) = (subscript.field.scalar_type(), self.input(column + 1, Element::I32));
        let null = self.b.compare_constant(Compare::NotEqual, null, 0);
        let stored = match Unnest::storage_of(subscript.element) {
            Storage::Bytes16 => Element::I128,
            _ if of.kind == Kind::Float => Element::F64,
            _ => Element::I64,
        };
        let mut value = self.input(column, stored);
        match of.kind {
            Kind::Bool => value = self.b.compare_constant(Compare::NotEqual, value, 0),
            // Later code trusts the range, and nothing has checked a list's bytes.
            Kind::Int { .. } => {
                let fits;
                (value, fits) = self.integer_of(value, of);
                let (is_outside, guard) = (self.b.not(fits), self.b.and_not(self.mask, null));
                self.fail_if(
                    is_outside,
                    guard,
                    Error::data("a list's element lies outside its type"),
                );
            }
            Kind::Float | Kind::Text => {}
        }
        Scalar { value, null, text: (of.kind == Kind::Text).then_some(Origin::Transient) }
    }
}
