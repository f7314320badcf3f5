//! Steps that run again and again, each time on the rows of the round before.

use std::fmt::{self, Display, Formatter};

use fuselane_runtime::RoundColumn;

use crate::{Object, Pipeline, Sink, Step};

pub struct Recursion {
    pub columns: Vec<RoundColumn>,
    /// Whether a row that equals an earlier one is left out.
    pub distinct: bool,
    /// The first round. `body` reads each round as `round`, and leaves the one after it in `next`.
    pub seed: Object,
    pub round: Object,
    pub next: Object,
    /// Only the steps that depend on the round: the others ran before, once.
    pub body: Vec<Step>,
    pub reader: Option<Reader>,
    /// The rows of all rounds, or those that the reader made of them.
    pub output: Object,
}

/// A pipeline that is given each round, and ends the recursion when it has made enough rows.
pub struct Reader {
    pub step: Step,
    pub columns: Vec<RoundColumn>,
    pub skip: usize,
    pub take: usize,
}

impl Recursion {
    pub fn steps(&self) -> impl Iterator<Item = &Step> {
        self.reader.iter().map(|reader| &reader.step).chain(&self.body)
    }

    /// The objects that each round makes anew.
    pub fn temporaries(&self) -> Vec<Object> {
        self.steps().flat_map(Step::outputs).chain([self.round]).collect()
    }

    pub fn inputs(&self) -> Vec<Object> {
        let own = self.temporaries();
        let read = self.steps().flat_map(Step::inputs).chain([self.seed, self.next]);
        read.filter(|object| !own.contains(object)).collect()
    }
}

impl Step {
    /// The objects that the step makes.
    pub fn outputs(&self) -> Vec<Object> {
        match self {
            Self::Concat { output, .. } => vec![*output],
            Self::Load { .. } => Vec::new(),
            Self::Recursion(recursion) => vec![recursion.output],
            Self::Pipeline(pipeline) => match pipeline.sink {
                Sink::JoinTable { output, rows, .. } => rows.into_iter().chain([output]).collect(),
                Sink::Rows { output, .. }
                | Sink::Array(output, _)
                | Sink::Sort { output, .. }
                | Sink::Window { output, .. }
                | Sink::DirectGroups { output, .. }
                | Sink::HashedGroups { output, .. } => vec![output],
                Sink::Output { .. } | Sink::Onward { .. } => Vec::new(),
            },
        }
    }

    /// The pipelines in the step, at any depth.
    pub fn pipelines(&self) -> Vec<&Pipeline> {
        match self {
            Self::Pipeline(pipeline) => {
                pipeline.branches().into_iter().chain([&**pipeline]).collect()
            }
            Self::Concat { .. } | Self::Load { .. } => Vec::new(),
            Self::Recursion(recursion) => recursion.steps().flat_map(Self::pipelines).collect(),
        }
    }
}

impl Display for Recursion {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Self { seed, round, next, output, .. } = self;
        let distinct = if self.distinct { " distinct" } else { "" };
        write!(f, "{output} = for{distinct} {round} = {seed}, then {next}")?;
        if let Some(Reader { skip, take, .. }) = &self.reader {
            write!(f, ", until the first pipeline gave {take} rows after {skip}")?;
        }
        writeln!(f, " {{")?;
        for step in self.steps() {
            step.to_string().lines().try_for_each(|line| writeln!(f, "  {line}"))?;
        }
        writeln!(f, "}}")
    }
}
