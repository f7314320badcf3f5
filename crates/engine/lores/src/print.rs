//! The text form of LoRes.

use std::fmt::{self, Display, Formatter};

use fuselane_runtime::groups::GroupLayout;

use crate::{
    Binary, Binding, Compare, Element, Kernel, Object, Op, Pipeline, PrefilterTest, Program, Sink,
    Slot, Source, Statement, Step, Tally, Type, Unary, Value, semantics,
};

macro_rules! numbered {
    ($($name:ident => $prefix:literal),*) => {$(
        impl Display for $name {
            fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
                write!(f, "{}{}", $prefix, self.0)
            }
        }
    )*};
}
numbered!(Value => "v", Slot => "$", Object => "@");

macro_rules! named_in_lower_case {
    ($($name:ident),*) => {$(
        impl Display for $name {
            fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
                f.write_str(&format!("{self:?}").to_lowercase())
            }
        }
    )*};
}
named_in_lower_case!(Type, Element, Unary, Tally);

fn binary_symbol(op: Binary) -> &'static str {
    match op {
        Binary::Add => "+",
        Binary::Subtract => "-",
        Binary::Multiply => "*",
        Binary::Divide => "/",
        Binary::Remainder => "%",
        Binary::And => "&",
        Binary::Or => "|",
        Binary::Xor => "^",
        Binary::ShiftLeft => "<<",
        Binary::ShiftRight => ">>>",
        Binary::ShiftRightSigned => ">>",
    }
}

fn compare_symbol(op: Compare) -> &'static str {
    match op {
        Compare::Equal => "==",
        Compare::NotEqual => "!=",
        Compare::Less => "<",
        Compare::LessOrEqual => "<=",
        Compare::Within => "<=u",
    }
}

fn list<T>(items: impl IntoIterator<Item = T>, show: impl FnMut(T) -> String) -> String {
    items.into_iter().map(show).collect::<Vec<_>>().join(", ")
}

impl Kernel {
    /// Constants are written where they are used.
    fn operand(&self, value: Value) -> String {
        match (self.constant(value), self.type_of(value)) {
            (None, _) => value.to_string(),
            (Some(constant), Type::Bool) => (constant != 0).to_string(),
            (Some(constant), Type::F64) => format!("{:?}", semantics::float(constant)),
            (Some(constant), _) => constant.to_string(),
        }
    }

    fn guard(&self, guard: Value) -> String {
        if self.constant(guard) == Some(1) {
            String::new()
        } else {
            format!(" if {}", self.operand(guard))
        }
    }

    fn assignment(&self, value: Value, op: &Op) -> String {
        let show = |value| self.operand(value);
        let text = match *op {
            Op::Constant(_) => show(value),
            Op::Slot(slot) => slot.to_string(),
            Op::Row => "row".into(),
            Op::Unary(op, a) => format!("{op} {}", show(a)),
            Op::Binary(op, a, b) => format!("{} {} {}", show(a), binary_symbol(op), show(b)),
            Op::Compare(op, a, b) => format!("{} {} {}", show(a), compare_symbol(op), show(b)),
            Op::Select(condition, a, b) => {
                format!("{} ? {} : {}", show(condition), show(a), show(b))
            }
            Op::Peek { address, guard } => format!("peek {} if {}", show(address), show(guard)),
            Op::Load { element, address, guard } => {
                let plain = (address.stride, address.offset) == (element.bytes(), 0);
                let place = if plain {
                    String::new()
                } else {
                    format!(" * {} + {}", address.stride, address.offset)
                };
                format!(
                    "load {element} {}[{}{place}]{}",
                    address.base,
                    show(address.index),
                    self.guard(guard)
                )
            }
        };
        format!("{value}: {} = {text}", self.type_of(value))
    }

    fn write_block(&self, f: &mut Formatter<'_>, body: &[Statement], indent: usize) -> fmt::Result {
        let show = |value: &Value| self.operand(*value);
        for statement in body {
            let line = match statement {
                Statement::Let(value, op) => self.assignment(*value, op),
                Statement::While { carried, body } => {
                    let initial = list(carried, |carried| {
                        format!("{} = {}", carried.value, show(&carried.initial))
                    });
                    writeln!(f, "{:indent$}while {initial} {{", "")?;
                    self.write_block(f, body, indent + 2)?;
                    format!("}} next {}", list(carried, |carried| show(&carried.next)))
                }
                Statement::Fail { condition, code } => {
                    format!("fail #{code}{}", self.guard(*condition))
                }
                Statement::Call { callee, arguments, results, guard } => {
                    format!(
                        "({}) = call {callee}({}){}",
                        list(results, show),
                        list(arguments, show),
                        self.guard(*guard)
                    )
                }
                Statement::Refill(refill) => {
                    format!(
                        "refill {} at {}{}",
                        refill.strategy,
                        refill.threshold,
                        self.guard(refill.guard)
                    )
                }
                Statement::Count { total, guard } => format!("count {total}{}", self.guard(*guard)),
                Statement::Emit(emit) => {
                    let columns =
                        list(&emit.columns, |(slot, value)| format!("{slot} = {}", show(value)));
                    let flush = emit.flush.map(|slot| format!(" flush {slot}")).unwrap_or_default();
                    format!("emit ({columns}) at {}{flush}{}", emit.count, self.guard(emit.guard))
                }
                Statement::Update(update) => {
                    let states = list(&update.states, |state| {
                        format!("+{} {} {}", state.offset, state.combine, show(&state.value))
                    });
                    let row = &update.row;
                    format!(
                        "update {}[{} * {}] ({states}){}",
                        row.base,
                        show(&row.index),
                        row.stride,
                        self.guard(update.guard)
                    )
                }
            };
            writeln!(f, "{:indent$}{line}", "")?;
        }
        Ok(())
    }

    fn write(&self, f: &mut Formatter<'_>, indent: usize) -> fmt::Result {
        for (value, op) in self.invariants.iter().filter(|(_, op)| !matches!(op, Op::Constant(_))) {
            writeln!(f, "{:indent$}{}", "", self.assignment(*value, op))?;
        }
        write!(f, "{:indent$}for row", "")?;
        for prefilter in &self.prefilters {
            write!(f, "\n{:indent$}    where {} {}[row]", "", prefilter.element, prefilter.column)?;
            match prefilter.test {
                PrefilterTest::Range { low, high } => write!(f, " in {low}..={high}")?,
                PrefilterTest::Among { offset, set } => write!(f, " + {offset} in bits {set:#b}")?,
                PrefilterTest::Difference { other, low, high } => {
                    write!(f, " - {other}[row] in {low}..={high}")?
                }
                PrefilterTest::Bitmap { words, offset, bits, .. } => {
                    write!(f, " + {offset} in bitmap {words} of {bits}")?
                }
            }
        }
        writeln!(f, " {{")?;
        self.write_block(f, &self.body, indent + 2)?;
        writeln!(f, "{:indent$}}}", "")
    }
}

impl Display for Kernel {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.write(f, 0)
    }
}

impl Display for Binding {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Word(_, meaning) => f.write_str(meaning),
            Self::Input(column) => write!(f, "in.{column}"),
            Self::Output(column) => write!(f, "out.{column}"),
            Self::OutputCount => f.write_str("out.count"),
            Self::Flush => f.write_str("out.flush"),
            Self::Table(table, part) => write!(f, "{table}.{}", format!("{part:?}").to_lowercase()),
            Self::Array(array, part) => write!(f, "{array}.{}", format!("{part:?}").to_lowercase()),
            Self::Morsel => f.write_str("morsel"),
            Self::MatchStarts(table, _) => write!(f, "starts of the matches in {table}"),
            Self::MatchEntries => f.write_str("matches"),
            Self::Groups => f.write_str("groups"),
            Self::Threshold => f.write_str("threshold"),
            Self::Switch(filter) => write!(f, "{filter}.switch"),
            Self::Tally(filter, tally) => write!(f, "{filter}.{tally}"),
            Self::Test(test) => write!(f, "outcomes of {}()", test.name()),
            Self::Call { site, .. } => write!(f, "{}()", site.function.name()),
            Self::Function(function) => write!(f, "{}()", function.name()),
        }
    }
}

/// The aggregates that no loop shows, since the runtime takes their rows in.
fn beside_the_loop(layout: &GroupLayout) -> String {
    let texts = layout.states.iter().filter(|state| state.is_text()).map(ToString::to_string);
    let names = texts.chain(layout.calls.iter().map(|call| call.function.name().into()));
    if layout.is_generated() {
        String::new()
    } else {
        format!(", calling {}", list(names, |name| name))
    }
}

impl Display for Sink {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Window { output, window } => {
                let names = list(&window.calls, |computed| computed.call.function.name().into());
                write!(f, "{output} = window({names})")
            }
            Self::Onward { output } => write!(f, "{output} = stream"),
            Self::Rows { output, skip: 0, take: usize::MAX } => write!(f, "{output} = rows"),
            Self::Rows { output, skip, take } => {
                write!(f, "{output} = rows(skip {skip}, take {take})")
            }
            Self::Sort { output, keys, limit: usize::MAX } => {
                write!(f, "{output} = sort({} words)", keys.len())
            }
            Self::Sort { output, keys, limit } => {
                write!(f, "{output} = top({limit}, {} words)", keys.len())
            }
            Self::JoinTable { output, layout, rows: None } => write!(f, "{output} = {layout}"),
            Self::JoinTable { output, layout, rows: Some(rows) } => {
                write!(f, "{output} = {layout} of {rows}")
            }
            Self::DirectGroups { output, domain, only_counts: true, .. } => {
                write!(f, "{output} = direct counts({domain})")
            }
            Self::DirectGroups { output, domain, layout, .. } => {
                write!(f, "{output} = direct groups({domain}){}", beside_the_loop(layout))
            }
            Self::HashedGroups { output, clustered, layout, .. } => {
                let kind = if *clustered { "clustered" } else { "hashed" };
                write!(f, "{output} = {kind} groups{}", beside_the_loop(layout))
            }
            Self::Array(output, sink) => write!(f, "{output} = {sink}"),
            Self::Output { names, .. } => {
                write!(f, "output({})", list(names, |name| format!("{name:?}")))
            }
        }
    }
}

impl Display for Pipeline {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match &self.source {
            Source::Rows(ranges) => writeln!(
                f,
                "pipeline over {} rows {{",
                ranges.iter().map(|rows| rows.len()).sum::<usize>()
            )?,
            Source::Relation(relation) | Source::Array(relation) => {
                writeln!(f, "pipeline over {relation} {{")?
            }
            Source::Union { branches, .. } => {
                branches.iter().try_for_each(|branch| branch.fmt(f))?;
                let name = |branch: &Pipeline| match branch.sink {
                    Sink::Onward { output } => output.to_string(),
                    _ => String::new(),
                };
                writeln!(f, "pipeline over streams({}) {{", list(branches, name))?
            }
            Source::Batches { table, .. } => writeln!(f, "pipeline over {:?} {{", table.name())?,
        }
        self.cut.iter().try_for_each(|cut| writeln!(f, "  {cut}"))?;
        for stage in &self.stages {
            writeln!(
                f,
                "  stage({})",
                list(stage.bindings.iter().enumerate(), |(slot, binding)| format!(
                    "${slot} = {binding}"
                ))
            )?;
            stage.kernel.write(f, 2)?;
            for call in &stage.calls {
                let column = |column: &usize| format!("out.{column}");
                let (name, arguments) = (call.site.function.name(), list(&call.arguments, column));
                let guard = call.guard.map(|guard| format!(" if out.{guard}")).unwrap_or_default();
                writeln!(f, "  out.{} = {name}({arguments}){guard}", call.first_result)?;
            }
            if let Some(unnest) = &stage.unnest {
                let lists = list(&unnest.lists, |(column, _)| format!("out.{column}"));
                writeln!(f, "  unnest({lists}) out.{} times", unnest.counts)?;
            }
        }
        writeln!(f, "}} into {}", self.sink)
    }
}

impl Display for Program {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.steps.iter().try_for_each(|step| step.fmt(f))
    }
}

impl Display for Step {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Step::Recursion(recursion) => recursion.fmt(f),
            Step::Pipeline(pipeline) => pipeline.fmt(f),
            Step::Load { table, columns } => {
                let names = list(columns, |column| format!("{:?}", table.fields()[*column].name));
                writeln!(f, "load({names}) from {:?} as read", table.name())
            }
            Step::Concat { inputs, output } => {
                writeln!(f, "{output} = concat({})", list(inputs, Object::to_string))
            }
        }
    }
}
