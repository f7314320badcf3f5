//! Window functions and their frames.

use fuselane_functions::{AggregateForm, Form, WindowForm, form_of};
use fuselane_plan::*;
use fuselane_types::{DataType, Datum, Error, Interval, Result, Value};

use super::arithmetic::{arithmetic, widened};
use super::function::{Call, exactly};
use super::names::Stage;
use super::typed::{Collation, Typed, unify};
use super::{Binder, build, fold, unknown};
use crate::syntax::place::{At, Located};
use crate::syntax::tree::{self, Name};

/// The calls over one partitioning and order.
pub struct PendingWindow {
    pub partition: Vec<Expr>,
    pub order: Vec<SortKey>,
    pub calls: Vec<(Column, WindowCall)>,
}

impl PendingWindow {
    pub fn expressions_mut(&mut self) -> impl Iterator<Item = &mut Expr> {
        let keys = self.order.iter_mut().map(|key| &mut key.expr);
        let arguments = self.calls.iter_mut().flat_map(|(_, call)| call.expressions_mut());
        self.partition.iter_mut().chain(keys).chain(arguments)
    }

    pub fn over(self, input: Plan) -> Plan {
        let Self { partition, order, calls } = self;
        Operator::Window(Window { input, partition, order, calls }).into()
    }
}

impl Binder<'_> {
    pub(super) fn define_windows(&mut self, definitions: &[(Name, tree::Window)]) -> Result<()> {
        for (name, window) in definitions {
            let definition = self.window_definition(window).at(name)?;
            if self.frame().named_windows.insert(fold(&name.value), definition).is_some() {
                return name.error(format!("window \"{}\" is defined twice", name.value));
            }
        }
        Ok(())
    }

    /// A window's syntax, with what it inherits filled in.
    fn window_definition(&mut self, own: &tree::Window) -> Result<tree::Window> {
        let Some(name) = &own.base else { return Ok(own.clone()) };
        let known = &self.frame().named_windows;
        let Some(mut window) = known.get(&fold(&name.value)).cloned() else {
            return Err(name.blame(unknown(
                "window",
                &name.value,
                known.keys().map(String::as_str),
            )));
        };
        let overridden = [
            (!own.partition.is_empty(), "PARTITION BY"),
            (!own.order.is_empty() && !window.order.is_empty(), "ORDER BY"),
            (own.frame.is_some() && window.frame.is_some(), "frame"),
        ];
        if let Some((_, clause)) = overridden.iter().find(|clause| clause.0) {
            return name
                .error(format!("cannot override the {clause} of window \"{}\"", name.value));
        }
        if !own.order.is_empty() {
            window.order = own.order.clone();
        }
        window.frame = window.frame.or_else(|| own.frame.clone());
        Ok(window)
    }

    pub(super) fn window_function(&mut self, call: &Call, over: &tree::Window) -> Result<Typed> {
        let mut definition = self.window_definition(over)?;
        if matches!(call.form, Some(Form::Window(_)))
            && !call.syntax.order.is_empty()
            && spans_partition(&definition)
        {
            // The function's own order is then all that counts.
            definition.order = call.syntax.order.clone().into();
            let (start, end) =
                (tree::FrameBound::Preceding(None), tree::FrameBound::Following(None));
            definition.frame = Some(
                tree::Frame {
                    unit: FrameUnit::Rows,
                    start,
                    end,
                    exclusion: FrameExclusion::NoOthers,
                }
                .into(),
            );
            let syntax = tree::Call { order: Vec::new(), ..call.syntax.clone() };
            return self.window_function(
                &Call { name: call.name.clone(), syntax: &syntax, ..*call },
                &tree::Window { base: None, ..definition },
            );
        }
        let partition = self
            .exprs(&*definition.partition)?
            .into_iter()
            .map(Typed::key)
            .collect::<Result<_>>()?;
        let order = self.sort_keys(&definition.order, Self::expr)?;
        let mut window = PendingWindow { partition, order, calls: Vec::new() };
        let frame = self.window_frame(&definition, &mut window.order)?;

        let is_plain = call.aggregate_clause().is_none();
        let form = match call.form {
            Some(Form::Aggregate(AggregateForm::First)) if is_plain => Some(WindowForm::FirstValue),
            Some(Form::Aggregate(AggregateForm::Last)) if is_plain => Some(WindowForm::LastValue),
            // With an order of their own, these are the aggregates `first` and `last` of the frame.
            Some(Form::Window(form @ (WindowForm::FirstValue | WindowForm::LastValue)))
                if !is_plain =>
            {
                let name = if form == WindowForm::FirstValue { "first" } else { "last" };
                let aggregate = Call { name: name.into(), form: form_of(name), ..*call };
                return self.window_function(&aggregate, over);
            }
            Some(Form::Window(form)) => Some(form),
            _ => None,
        };
        let value = if let Some(form) = form {
            let (function, data_type, collation) = self.navigation(form, call)?;
            let call = WindowCall { function, frame, ignore_nulls: call.syntax.ignore_nulls };
            Typed::collated(Expr::column(self.add_call(&mut window, call, data_type)), collation)
        } else if call.is_aggregate() {
            self.lower_aggregate(call)?.value(|aggregate, data_type| {
                let function = WindowFunction::Aggregate(aggregate);
                let call = WindowCall { function, frame: frame.clone(), ignore_nulls: false };
                self.add_call(&mut window, call, data_type)
            })?
        } else {
            return Err(unknown("window function", &call.name, Form::windowed_names()));
        };

        let frame = self.frame();
        for expr in window.expressions_mut() {
            frame.check_stage(Stage::Aggregates, expr, "a window function")?;
        }
        frame.computed.extend(
            window.calls.iter().map(|(column, _)| (column.id, (Stage::Windows, call.span))),
        );
        match frame
            .windows
            .iter_mut()
            .find(|known| known.partition == window.partition && known.order == window.order)
        {
            Some(known) => known.calls.append(&mut window.calls),
            None => {
                frame.windows.push(window);
                self.count_relation()?;
            }
        }
        Ok(value)
    }

    /// `fill(value) OVER …`, whose positions are the values of the one key of its order.
    pub(super) fn fill(&mut self, syntax: &tree::Call) -> Result<Typed> {
        let Some(over) = &syntax.over else {
            return syntax.name.error("the window function fill needs OVER");
        };
        let mut window = tree::Window { base: None, ..self.window_definition(over)? };
        if !syntax.order.is_empty() {
            window.order = syntax.order.clone().into();
        }
        let [key] = &window.order[..] else {
            return syntax.name.error("fill needs exactly one ORDER BY key");
        };
        let arguments = vec![syntax.arguments[0].clone(), key.value.clone()];
        self.call(&tree::Call {
            over: Some(window.into()),
            ..tree::Call::plain(syntax.name.clone(), arguments)
        })
    }

    /// The column of an equal call that the query already has, or else a new one.
    fn add_call(
        &mut self,
        window: &mut PendingWindow,
        call: WindowCall,
        data_type: DataType,
    ) -> Column {
        let alike = |known: &&PendingWindow| {
            known.partition == window.partition && known.order == window.order
        };
        let mut known_calls =
            self.frame().windows.iter().filter(alike).flat_map(|known| &known.calls);
        let known = known_calls.find(|known| known.1 == call).map(|known| known.0);
        known.unwrap_or_else(|| {
            let column = self.new_column(data_type);
            window.calls.push((column, call));
            column
        })
    }

    /// A window function that is no aggregate, with its type and collation.
    fn navigation(
        &mut self,
        form: WindowForm,
        call: &Call,
    ) -> Result<(WindowFunction, DataType, Option<Collation>)> {
        use WindowForm as As;
        use WindowFunction::*;
        let name = &call.name;
        let has_value =
            matches!(form, As::Lag | As::Lead | As::FirstValue | As::LastValue | As::NthValue);
        if let Some(clause) = call
            .aggregate_clause()
            .or((call.syntax.ignore_nulls && !has_value).then_some("IGNORE NULLS"))
        {
            return Err(Error::binding(format!("{name} takes no {clause}")));
        }
        let mut arguments = self.exprs(call.arguments)?;
        let count = |value: Typed| value.expect(DataType::BigInt, &format!("the count of {name}"));
        Ok(match form {
            As::Lag | As::Lead => {
                if !(1..=3).contains(&arguments.len()) {
                    return Err(Error::binding(format!("{name} takes 1 to 3 arguments")));
                }
                let defaults = [build::bigint(1), build::null(DataType::Null)];
                arguments.extend(defaults.into_iter().skip(arguments.len() - 1).map(Typed::from));
                let offset = count(arguments.remove(1))?;
                let (mut values, collation) = unify(arguments, name)?;
                let (default, value) = (values.remove(1), values.remove(0));
                let data_type = value.data_type;
                let function = if form == As::Lag {
                    Lag { value, offset, default }
                } else {
                    Lead { value, offset, default }
                };
                (function, data_type, collation)
            }
            As::FirstValue | As::LastValue => {
                let [Typed { expr, collation, .. }] = exactly(name, arguments)?;
                let data_type = expr.data_type;
                (
                    if form == As::FirstValue { FirstValue(expr) } else { LastValue(expr) },
                    data_type,
                    collation,
                )
            }
            As::NthValue => {
                let [Typed { expr: value, collation, .. }, position] = exactly(name, arguments)?;
                let data_type = value.data_type;
                (NthValue { value, position: count(position)? }, data_type, collation)
            }
            As::Ntile => {
                let [buckets] = exactly(name, arguments)?;
                (Ntile(count(buckets)?), DataType::BigInt, None)
            }
            _ => {
                let [] = exactly(name, arguments)?;
                match form {
                    As::RowNumber => (RowNumber, DataType::BigInt, None),
                    As::Rank => (Rank, DataType::BigInt, None),
                    As::DenseRank => (DenseRank, DataType::BigInt, None),
                    As::PercentRank => (PercentRank, DataType::Double, None),
                    _ => (CumeDist, DataType::Double, None),
                }
            }
        })
    }

    /// A `RANGE` with a distance may widen the key in `order`.
    fn window_frame(&mut self, definition: &tree::Window, order: &mut [SortKey]) -> Result<Frame> {
        use tree::FrameBound::{CurrentRow, Following, Preceding};
        let Some(syntax) = &definition.frame else { return Ok(build::running(FrameUnit::Range)) };
        let &tree::Frame { unit, ref start, ref end, exclusion } = &**syntax;
        if unit == FrameUnit::Groups && order.is_empty() {
            return Err(Error::binding("GROUPS needs an ORDER BY"));
        }
        let mut distances = Vec::new();
        for bound in [start, end] {
            if let Preceding(Some(distance)) | Following(Some(distance)) = bound {
                let uses = self.parameter_uses;
                let value = self.expr(distance)?;
                if !self.has_used_missing_value(uses) {
                    check_distance(&value.expr).at(distance)?;
                }
                distances.push((value, matches!(bound, Preceding(_))));
            }
        }
        let mut bounds: Vec<Expr> = match (unit, &*definition.order) {
            (FrameUnit::Range, _) if distances.is_empty() => Vec::new(),
            (FrameUnit::Range, [key]) => self.range_bounds(&key.value, &mut order[0], distances)?,
            (FrameUnit::Range, _) => {
                return Err(Error::binding("RANGE with a distance needs exactly one ORDER BY key"));
            }
            _ => {
                let rows = |(distance, _): (Typed, _)| {
                    distance.expect(DataType::BigInt, "a frame's distance")
                };
                distances.into_iter().map(rows).collect::<Result<_>>()?
            }
        };
        let [start, end] = [start, end].map(|bound| match bound {
            CurrentRow => FrameBound::CurrentRow,
            Preceding(None) | Following(None) => FrameBound::Unbounded,
            Preceding(Some(_)) => FrameBound::Preceding(bounds.remove(0)),
            Following(Some(_)) => FrameBound::Following(bounds.remove(0)),
        });
        Ok(Frame { unit, start, end, exclusion })
    }

    /// Applies each distance, paired with whether it precedes, to the key.
    fn range_bounds(
        &mut self,
        syntax: &tree::Expr,
        sort: &mut SortKey,
        distances: Vec<(Typed, bool)>,
    ) -> Result<Vec<Expr>> {
        let mut key = widened(self.expr(syntax)?)?;
        if key.data_type() == DataType::Time {
            // A time would wrap around at midnight.
            key = arithmetic(Arithmetic::Add, build::first_day().into(), key)?;
        }
        let mut values = Vec::new();
        for (distance, precedes) in distances {
            let operation =
                if precedes != sort.descending { Arithmetic::Subtract } else { Arithmetic::Add };
            values.push(arithmetic(operation, self.copy(&key)?, distance).at(syntax)?);
        }
        values.insert(0, key);
        let values = unify(values, "RANGE")?.0.into_iter().map(|value| Typed::from(value).key());
        let mut values = values.collect::<Result<Vec<_>>>()?;
        sort.expr = values.remove(0);
        Ok(values)
    }
}

/// Whether every row's frame is its whole partition.
fn spans_partition(window: &tree::Window) -> bool {
    use tree::FrameBound::{Following, Preceding};
    window.frame.as_deref().map_or(window.order.is_empty(), |frame| {
        matches!(
            (&frame.start, &frame.end, frame.exclusion),
            (Preceding(None), Following(None), FrameExclusion::NoOthers)
        )
    })
}

fn check_distance(distance: &Expr) -> Result<()> {
    let valid = match distance.as_literal().map(Value::as_datum) {
        Some(Datum::Null) => false,
        Some(Datum::Int(bits)) if distance.data_type == DataType::Interval => {
            Interval::unpack(bits).total_micros() >= 0
        }
        Some(Datum::Int(value)) => value >= 0,
        Some(Datum::Float(value)) => value >= 0.0,
        _ => true,
    };
    if valid { Ok(()) } else { Err(Error::data("a frame's distance must not be negative or NULL")) }
}
