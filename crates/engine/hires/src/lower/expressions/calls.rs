//! Lowers calls into Rust: values become words, and words values.

use std::sync::Arc;

use fuselane_lores::{Binary, Binding, Compare, Element, Type, Unary, Value};
use fuselane_routines::words as routines;
use fuselane_routines::{ColumnLike, Equals, Like, Substring};
use fuselane_runtime::calls::{Argument, CallSite, Passing};
use fuselane_runtime::{LaneFunction, Origin, Text};
use fuselane_types::{
    Error, InlineForm, Result, ScalarFunction, ScalarId, TextForm, Value as Constant,
};

use crate::lower::aggregation::window::representation;
use crate::lower::expressions::inline::Inlined;
use crate::lower::stage::{Loop, Scalar};
use crate::{Expr, ExprKind, FieldId, Kind, NodeId, Op, ScalarType};

/// How a value is passed: one word or two, and a further one for NULL if it can be.
#[derive(Clone, Copy)]
pub struct Form(pub ScalarType);

impl Form {
    pub fn words(self) -> usize {
        1 + usize::from(self.0.register() == Type::I128) + usize::from(self.0.nullable)
    }
}

/// How a call with the result `of` gets its arguments. Constants are not passed.
pub fn site(function: &Arc<dyn ScalarFunction>, arguments: &[Expr], of: ScalarType) -> CallSite {
    let passing =
        |of: ScalarType| Passing { is_wide: of.register() == Type::I128, nullable: of.nullable };
    let argument = |argument: &Expr| match argument.as_constant() {
        Some(constant) => Argument::Constant(constant.clone()),
        None => Argument::Passed(passing(argument.scalar_type())),
    };
    CallSite {
        function: function.clone(),
        arguments: arguments.iter().map(argument).collect(),
        result: passing(of),
        range: of.range(),
    }
}

impl Loop<'_, '_> {
    /// A value as one word, or two if it has 128 bits.
    pub fn words(&mut self, value: Value) -> Vec<Value> {
        match self.b.type_of(value) {
            Type::F64 => vec![self.b.unary(Unary::Reinterpret, value, Type::I64)],
            Type::I128 => {
                let high = self.b.with_constant(Binary::ShiftRight, value, 64);
                vec![self.b.resize(value, Type::I64), self.b.resize(high, Type::I64)]
            }
            _ => vec![self.convert(value, Type::I64)],
        }
    }

    pub fn join_words(&mut self, low: Value, high: Value) -> Value {
        let [low, high] = [low, high].map(|word| self.b.zero_extend(word, Type::I128));
        let high = self.b.with_constant(Binary::ShiftLeft, high, 64);
        self.b.or(low, high)
    }

    /// The words of an argument in the given form.
    pub fn argument(&mut self, scalar: Scalar, form: Form) -> Vec<Value> {
        let mut words = self.words(scalar.value);
        if form.0.nullable {
            words.extend(self.words(scalar.null));
        }
        words
    }

    /// The value of a result's words, which end with its NULL flag if its form has one.
    pub fn result(&mut self, words: &[Value], Form(of): Form) -> Scalar {
        let value = match of.register() {
            Type::Bool => self.b.compare_constant(Compare::NotEqual, words[0], 0),
            Type::F64 => self.b.unary(Unary::Reinterpret, words[0], Type::F64),
            Type::I128 => self.join_words(words[0], words[1]),
            register => self.b.resize(words[0], register),
        };
        let null = match of.nullable {
            true => self.b.compare_constant(Compare::NotEqual, words[words.len() - 1], 0),
            false => self.b.boolean(false),
        };
        Scalar { value, null, text: (of.kind == Kind::Text).then_some(Origin::Transient) }
    }

    /// A call inside the loop: by its inline form as far as that goes, and else for a vector of rows.
    pub fn call_function(&mut self, call: &Expr, guard: Value) -> Result<Scalar> {
        let ExprKind::Call(function, arguments) = call.kind() else {
            return Err(Error::internal("this is no call"));
        };
        let (form, of) = (call.inline_form(), call.scalar_type());
        if let Some(InlineForm::Text(form)) = form
            && let Some(result) = self.text_routine(form, arguments, of, guard)?
        {
            return Ok(result);
        }
        let scalars = arguments
            .iter()
            .map(|argument| self.expr(argument, guard))
            .collect::<Result<Vec<_>>>()?;
        if let Some(InlineForm::List(form)) = form {
            let (read, covers) = self.list_part(form, (arguments, &scalars), of, guard);
            let (site, guard) = (site(function, arguments, of), self.b.and_not(guard, covers));
            let called = self.call_kernel(site, (arguments, &scalars), of, guard);
            return Ok(self.choose(covers, read, called, of));
        }
        let inlined = match form {
            Some(InlineForm::Instruction(form)) => self.inline((&**function, form), &scalars, of),
            _ if function.id() == ScalarId::IntervalKey => {
                Some(self.interval_key(scalars[0].value, of))
            }
            _ => None,
        };
        let Some(Inlined { value, covers }) = inlined else {
            return Ok(self.call_kernel(
                site(function, arguments, of),
                (arguments, &scalars),
                of,
                guard,
            ));
        };
        let null =
            scalars.iter().fold(self.b.boolean(false), |any, scalar| self.b.or(any, scalar.null));
        if self.b.as_constant(covers).is_some_and(|always| always != 0) {
            return Ok(Scalar { value, null, text: None });
        }
        let answered = self.b.or(covers, null);
        let guard = self.b.and_not(guard, answered);
        let called =
            self.call_kernel(site(function, arguments, of), (arguments, &scalars), of, guard);
        Ok(Scalar { value: self.b.select(covers, value, called.value), null, text: None })
    }

    fn call_kernel(
        &mut self,
        site: CallSite,
        (arguments, scalars): (&[Expr], &[Scalar]),
        of: ScalarType,
        guard: Value,
    ) -> Scalar {
        let passed =
            arguments.iter().zip(scalars).filter(|(argument, _)| argument.as_constant().is_none());
        let words = passed
            .flat_map(|(argument, scalar)| self.argument(*scalar, Form(argument.scalar_type())))
            .collect();
        let callee =
            self.bind(Binding::Call { site: Arc::new(site), is_brief: self.in_join_condition });
        let results = self.b.call(callee, words, Form(of).words(), guard);
        self.result(&results, Form(of))
    }

    fn text_routine(
        &mut self,
        form: TextForm,
        arguments: &[Expr],
        of: ScalarType,
        guard: Value,
    ) -> Result<Option<Scalar>> {
        if let Some(result) = self.on_ascii(form, &arguments[0], of, guard)? {
            return Ok(Some(result));
        }
        let routine: Arc<dyn LaneFunction> =
            match (form, arguments.get(1).and_then(Expr::as_constant)) {
                (TextForm::CharCount, _) => routines::count_chars(),
                (TextForm::Substring { start, length }, _) => Arc::new(Substring { start, length }),
                (_, Some(Constant::Bytes(pattern))) => {
                    if let Some(matches) = self.like_on_column(form, &arguments[0], pattern)? {
                        return Ok(Some(matches));
                    }
                    match Like::new(form, pattern) {
                        Some(like) if form != (TextForm::Like { ignores_case: true }) => {
                            Arc::new(like)
                        }
                        _ => return Ok(None),
                    }
                }
                _ => return Ok(None),
            };
        let text = self.expr(&arguments[0], guard)?;
        let guard = self.present(text, guard);
        let words = self.call(routine, vec![text.value], 1, guard);
        Ok(Some(Scalar {
            null: text.null,
            ..self.result(&words, Form(ScalarType { nullable: false, ..of }))
        }))
    }

    /// The stored column that a value is, if the loop goes through it row by row.
    pub fn scanned_column(&self, value: &Expr) -> Option<(NodeId, FieldId)> {
        let is_stored = |vector: &NodeId| matches!(self.plan().op(*vector), Op::Scan { .. });
        self.scanned.filter(|vector| is_stored(vector) && !self.b.in_while()).zip(value.as_field())
    }

    /// LIKE on a column that the loop scans is worked out ahead of it, for all rows of a call.
    fn like_on_column(
        &mut self,
        form: TextForm,
        text: &Expr,
        pattern: &[u8],
    ) -> Result<Option<Scalar>> {
        let Some((vector, field)) = self.scanned_column(text) else { return Ok(None) };
        let column = self.lowering.opened_column(vector, field)?;
        let Some(test) = column.and_then(|column| ColumnLike::new(form, pattern, column)) else {
            return Ok(None);
        };
        let (flags, row) = (self.bind(Binding::Test(Arc::new(test))), self.b.row());
        let flag = self.b.load_at(Element::U8, flags, row, self.mask);
        let value = self.b.compare_constant(Compare::NotEqual, flag, 0);
        Ok(Some(Scalar { value, null: self.fields[&field].null, text: None }))
    }

    /// Only a string of the right length is read.
    pub fn equals_constant(
        &mut self,
        text: &Expr,
        sought: &Arc<[u8]>,
        guard: Value,
    ) -> Result<Scalar> {
        let text = self.expr(text, guard)?;
        let length =
            self.b.with_constant(Binary::ShiftRight, text.value, Text::LENGTH_SHIFT.into());
        let mut value =
            self.b.compare_constant(Compare::Equal, length, sought.len().min(Text::LONG) as i128);
        if !sought.is_empty() {
            let present = self.present(text, guard);
            let guard = self.b.and(present, value);
            let found = self.call(Arc::new(Equals(sought.clone())), vec![text.value], 1, guard)[0];
            let found = self.b.compare_constant(Compare::NotEqual, found, 0);
            value = self.b.and(value, found);
        }
        Ok(Scalar { value, null: text.null, text: None })
    }

    pub fn call_membership(
        &mut self,
        value: Value,
        of: ScalarType,
        constants: &Arc<[Constant]>,
        guard: Value,
    ) -> Value {
        let words = self.words(value);
        let routine =
            routines::membership(representation(of.kind), words.len() == 2, constants.clone());
        let found = self.call(routine, words, 1, guard)[0];
        self.b.compare_constant(Compare::NotEqual, found, 0)
    }
}
