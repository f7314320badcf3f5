//! The stages as `EXPLAIN` shows them.

use std::fmt::Write;
use std::sync::Arc;

use fuselane_plan::{Plan, Query};
use fuselane_types::Result;
use fuselane_types::units::{bytes, count, time};

use super::inputs::{Deal, Leaf, Rows};
use super::run::Done;
use super::{Fragment, Spread, Stage, Stages};
use crate::rows::Scheme;
use crate::tasks::Output;

fn counted(number: usize, thing: &str) -> String {
    format!("{} {thing}{}", count(number as f64), if number == 1 { "" } else { "s" })
}

fn place(spread: &Spread, tasks: usize) -> String {
    match spread {
        Spread::Driver(why) => format!("on the driver, since {why}"),
        Spread::One(why) => format!("on one worker, since {why}"),
        Spread::Any(_) | Spread::By(..) => counted(tasks, "task"),
    }
}

impl Stages<'_> {
    pub(super) fn stage_name(&self, stage: usize) -> String {
        format!("stage {}", self.history.iter().position(|it| *it == stage).map_or(0, |at| at + 1))
    }

    fn tree(&self, plan: &Plan, is_divided: bool) -> Result<String> {
        let named = self.with_tables(plan.clone(), |input| {
            let (name, fields) = match &self.inputs[input].rows {
                Rows::Files { table, .. } => (table.name().into(), table.fields().to_vec()),
                Rows::Stage(stage) => (self.stage_name(*stage), self.stages[*stage].fields()),
            };
            let name = match &self.inputs[input].deal {
                Deal::Whole if is_divided => format!("a broadcast of {name}"),
                Deal::By(_, Some(column)) => {
                    format!("{name} in ranges of {}", fields[*column].name)
                }
                _ => name,
            };
            Ok(Arc::new(Leaf { input, name, fields }))
        })?;
        Ok(named.to_string().lines().map(|line| format!("    {line}\n")).collect())
    }

    fn sends(&self, stage: &Stage, done: &Done) -> String {
        let (scheme, keys) = match &stage.output {
            Output::Rows { scheme, keys, .. } => (scheme, keys),
            Output::Filter(keys) => {
                return format!("makes a Bloom filter of {} keys", count(*keys as f64));
            }
            Output::Files { .. } if self.only_plans => return "writes files".into(),
            Output::Files { .. } => {
                let files = done.written.iter().map(|written| written.files.len()).sum();
                return format!("writes {}", counted(files, "file"));
            }
        };
        let keys = Vec::from_iter(keys.iter().map(|key| &stage.outputs[*key].0[..])).join(", ");
        let how = match scheme {
            Scheme::Hash(buckets) => {
                format!(", by a hash of {keys} in {}", counted(*buckets, "bucket"))
            }
            Scheme::Range { .. } => {
                format!(", by {} of {keys}", counted(scheme.buckets(), "range"))
            }
            Scheme::Stretches(_) => String::new(),
        };
        let verb = if self.only_plans { "should send" } else { "sent" };
        format!("{verb} {} rows in {}{how}", count(stage.rows()), bytes(stage.bytes()))
    }

    fn predict(&self, stage: &Stage, tasks: usize) -> Result<f64> {
        let plan = self.with_tables(stage.plan.clone(), |input| self.table_here(input, false))?;
        let query = Query { plan, outputs: stage.outputs.clone(), next_id: self.next_id };
        let work = self.driver.engine.predict(query)?;
        let whole =
            self.inputs_of(&stage.plan).into_iter().filter(|input| !self.is_divided(*input));
        let broadcasts = whole
            .filter_map(|input| self.stage_of(input))
            .map(|it| self.shape.repeating(it.bytes(), it.rows(), tasks));
        let sent = if let Output::Rows { .. } = stage.output { stage.bytes() } else { 0.0 };
        Ok(self.shape.stage(work, tasks, stage.output.pieces().max(1), sent)
            + broadcasts.sum::<f64>())
    }

    pub(super) fn text(&self, last: &Fragment) -> Result<String> {
        let (mut text, mut sent, mut predicted, mut measured) = (String::new(), 0.0, 0.0, 0.0);
        for &number in &self.history {
            let stage = &self.stages[number];
            let Some(done) = &stage.done else { continue };
            let (tasks, seconds) = (done.tasks.len(), self.predict(stage, done.tasks.len())?);
            let _ = writeln!(text, "{}: {}", self.stage_name(number), place(&stage.spread, tasks));
            let _ = writeln!(text, "  {}", self.sends(stage, done));
            let _ = match self.only_plans {
                true => writeln!(text, "  should take {}", time(seconds)),
                false => writeln!(
                    text,
                    "  took {}, and its slowest task {} (predicted {})",
                    time(done.seconds),
                    time(done.slowest_seconds),
                    time(seconds)
                ),
            };
            if done.splits > 0 {
                let _ = writeln!(
                    text,
                    "  heavy keys were split among {} more",
                    counted(done.splits, "task")
                );
            }
            if let (tested @ 1.., passed) = done.filtered {
                let [tested, removed] = [tested, tested - passed].map(|rows| count(rows as f64));
                let _ = writeln!(text, "  Bloom filters removed {removed} of {tested} rows");
            }
            text += &self.tree(&stage.plan, stage.spread.is_divided())?;
            let is_sent = !(self.only_plans && matches!(stage.output, Output::Filter(_)));
            sent += if is_sent { stage.bytes() } else { 0.0 };
            (predicted, measured) = (predicted + seconds, measured + done.seconds);
        }
        let _ = write!(text, "last: {}\n{}", place(&last.spread, 1), self.tree(&last.plan, false)?);
        let (nodes, cores) = (self.shape.nodes, self.shape.slots * self.shape.threads);
        let cluster =
            format!("On {} with {}, the stages", counted(nodes, "node"), counted(cores, "core"));
        let (sent, [predicted, measured]) = (bytes(sent), [predicted, measured].map(time));
        let _ = match self.only_plans {
            true => writeln!(
                text,
                "{cluster} should shuffle {sent} and take {predicted} (a prediction)."
            ),
            false => writeln!(
                text,
                "{cluster} shuffled {sent} and took {measured} (predicted {predicted})."
            ),
        };
        Ok(text)
    }
}
