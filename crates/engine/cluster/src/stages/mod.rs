//! Cuts a plan into stages, and runs each when it is needed.
//!
//! [`Stages::divide`] turns a plan into a [`Fragment`], whose leaves are *inputs*: files, or the
//! results of earlier stages. An operator that finds its rows where it needs them is put on top.
//! Otherwise the fragment ends in an exchange and becomes a stage. `joins`, `groups` and `order`
//! decide that for their operators, `alignment` knows which rows are together, `sieves` sends join
//! filters into stages that wait, `deal` shares the inputs among tasks, and `run` runs those.

mod alignment;
mod deal;
mod groups;
mod inputs;
mod joins;
mod operators;
mod order;
mod run;
mod sieves;
mod text;

use std::sync::Arc;

use fuselane_formats::Written;
use fuselane_plan::{Column, ColumnId, Expr, Operator, Plan, Query, SharedId};
use fuselane_types::{Result, Table};
use rustc_hash::{FxHashMap, FxHashSet};

pub use self::inputs::Leaf;
use self::inputs::{Deal, Input};
use self::run::Done;
use crate::network::width;
use crate::rows::{Scheme, changed};
use crate::tasks::Output;
use crate::{Driver, Shape};

/// How often a query starts, if tasks that ran again gave other rows or statistics were false.
const MAX_STARTS: usize = 5;

type Columns = FxHashSet<ColumnId>;

/// Where the rows of a fragment are.
#[derive(Clone)]
enum Spread {
    /// Each with the reason.
    Driver(String),
    One(String),
    /// Among tasks. If one input of files decides which rows a task has, it is named.
    Any(Option<usize>),
    /// Rows with equal keys are in one task.
    By(Arc<Scheme>, Vec<ColumnId>),
}

struct Fragment {
    plan: Plan,
    spread: Spread,
    /// The inputs of which one bucket may be shared among tasks, if each gets all of the others'.
    loose: Vec<usize>,
}

struct Stage {
    plan: Plan,
    spread: Spread,
    loose: Vec<usize>,
    outputs: Vec<(String, Column)>,
    output: Output,
    /// Several operators read it, so none may filter it.
    is_shared: bool,
    /// No more tasks are needed once the first ones have given so many rows.
    enough: Option<u64>,
    done: Option<Done>,
}

struct Stages<'a> {
    driver: &'a Driver<'a>,
    shape: Shape,
    /// Estimates stand for the results of stages, which do not run.
    only_plans: bool,
    next_id: u32,
    inputs: Vec<Input>,
    stages: Vec<Stage>,
    /// The stages in the order in which they ran.
    history: Vec<usize>,
    shared: FxHashMap<SharedId, usize>,
    /// The table's column that a column is a copy of.
    origins: FxHashMap<ColumnId, (Arc<dyn Table>, usize)>,
    /// Leads from a column to one that is equal to it in every row from here up.
    twins: FxHashMap<ColumnId, ColumnId>,
}

/// What is left of a query when its stages have run.
pub struct Divided {
    /// For the driver. It has no rows if the workers have `written` them.
    pub query: Query,
    pub written: Vec<Written>,
    /// The stages with their figures, if they were to be analyzed.
    pub text: String,
}

/// Runs the stages of an optimized query.
pub fn divide(query: &Query, driver: &Driver) -> Result<Divided> {
    for _ in 1..MAX_STARTS {
        match Stages::new(query, driver, false)?.finish(query.clone()) {
            Err(error) if error == changed() => {}
            Err(error) if error.is_refutation() => query.distrust_statistics(),
            outcome => return outcome,
        }
    }
    Stages::new(query, driver, false)?.finish(query.clone())
}

/// The stages that an optimized query would have if its estimates were right.
pub fn explain(query: Query, driver: &Driver) -> Result<String> {
    Stages::new(&query, driver, true)?.finish(query).map(|divided| divided.text)
}

fn over(operator: Operator, rows: f64) -> Plan {
    Plan { operator: operator.into(), rows }
}

fn take(plan: &mut Plan) -> Plan {
    std::mem::replace(plan, over(Operator::Values { columns: Vec::new(), rows: Vec::new() }, 0.0))
}

/// `needed`, and what the operator itself reads.
fn with_uses(needed: &Columns, plan: &Plan) -> Columns {
    let mut all = needed.clone();
    for expr in plan.expressions() {
        expr.visit_columns(&mut |column| all.extend([column.id]));
    }
    all
}

fn bytes_of(rows: f64, columns: impl Iterator<Item = Column>) -> f64 {
    rows * columns.map(|column| width(column.data_type)).sum::<f64>().max(1.0)
}

impl Spread {
    fn is_divided(&self) -> bool {
        matches!(self, Self::Any(_) | Self::By(..))
    }
}

impl Fragment {
    fn new(plan: Plan, spread: Spread) -> Self {
        Self { plan, spread, loose: Vec::new() }
    }

    /// Puts `operator`, which has one input, on top. Its estimate follows that of its input, which was `expected`.
    fn under(self, mut operator: Plan, expected: f64) -> Self {
        let rows = self.plan.rows;
        operator.rows = match &*operator.operator {
            Operator::Aggregate { .. } | Operator::Limit { .. } => operator.rows.min(rows.max(1.0)),
            _ => operator.rows * rows / expected.max(1e-9),
        };
        *operator.inputs_mut()[0] = self.plan;
        Self { plan: operator, ..self }
    }

    fn bytes(&self, needed: &Columns) -> f64 {
        let columns = self.plan.columns().into_iter();
        bytes_of(self.plan.rows, columns.filter(|column| needed.contains(&column.id)))
    }
}

impl Stage {
    fn is_waiting(&self) -> bool {
        self.done.is_none()
    }

    fn rows(&self) -> f64 {
        self.done.as_ref().map_or(self.plan.rows, |done| done.total(|piece| piece.rows))
    }

    fn bytes(&self) -> f64 {
        let estimate = || bytes_of(self.plan.rows, self.outputs.iter().map(|output| output.1));
        self.done.as_ref().map_or_else(estimate, |done| done.total(|piece| piece.bytes))
    }
}

impl<'a> Stages<'a> {
    fn new(query: &Query, driver: &'a Driver<'a>, only_plans: bool) -> Result<Self> {
        Ok(Self {
            driver,
            shape: driver.cluster.shape()?,
            only_plans,
            next_id: query.next_id,
            inputs: Vec::new(),
            stages: Vec::new(),
            history: Vec::new(),
            shared: FxHashMap::default(),
            origins: FxHashMap::default(),
            twins: FxHashMap::default(),
        })
    }

    fn column_like(&mut self, data_type: fuselane_types::DataType) -> Column {
        self.next_id += 1;
        Column { id: ColumnId(self.next_id - 1), data_type }
    }

    /// Makes each expression a column of the fragment, so that it is computed once.
    fn as_columns<'e>(
        &mut self,
        fragment: &mut Fragment,
        exprs: impl IntoIterator<Item = &'e mut Expr>,
    ) -> Vec<ColumnId> {
        let mut columns = Vec::new();
        let name = |expr: &mut Expr| {
            expr.as_column().unwrap_or_else(|| {
                let column = self.column_like(expr.data_type);
                columns.push((column, std::mem::replace(expr, Expr::column(column))));
                column.id
            })
        };
        let ids = exprs.into_iter().map(name).collect();
        if !columns.is_empty() {
            let (rows, input) = (fragment.plan.rows, take(&mut fragment.plan));
            fragment.plan = over(Operator::Map { input, columns }, rows);
        }
        ids
    }

    fn add_stage(
        &mut self,
        fragment: Fragment,
        outputs: Vec<(String, Column)>,
        output: Output,
    ) -> usize {
        let Fragment { plan, spread, loose } = fragment;
        let (is_shared, enough, done) = Default::default();
        self.stages.push(Stage { plan, spread, loose, outputs, output, is_shared, enough, done });
        self.stages.len() - 1
    }

    /// Ends a fragment. Its `keys` and the `needed` columns go into the buckets of `scheme`.
    fn exchange(
        &mut self,
        mut fragment: Fragment,
        needed: &Columns,
        scheme: &Scheme,
        keys: &[ColumnId],
    ) -> usize {
        let mut columns = fragment.plan.columns();
        columns.retain(|column| needed.contains(&column.id) || keys.contains(&column.id));
        if columns.is_empty() {
            let mut mark = Expr::boolean(true);
            let id = self.as_columns(&mut fragment, [&mut mark])[0];
            columns.push(Column { id, data_type: mark.data_type });
        }
        let position = |key: &ColumnId| columns.iter().position(|column| column.id == *key);
        let keys = keys.iter().filter_map(position).collect();
        let outputs = columns.into_iter().map(|column| (self.name_of(column.id), column)).collect();
        self.add_stage(fragment, outputs, Output::Rows { scheme: scheme.clone(), keys, samples: 0 })
    }

    /// The same rows, with equal `keys` in one task.
    fn shuffle(
        &mut self,
        fragment: Fragment,
        needed: &Columns,
        scheme: &Arc<Scheme>,
        keys: &[ColumnId],
    ) -> Fragment {
        let stage = self.exchange(fragment, needed, scheme, keys);
        self.read_buckets(stage, scheme, keys)
    }

    fn read_buckets(&mut self, stage: usize, scheme: &Arc<Scheme>, keys: &[ColumnId]) -> Fragment {
        let plan = self.read(stage, Deal::By(scheme.clone(), None));
        let spread = Spread::By(scheme.clone(), keys.to_vec());
        Fragment { plan, spread, loose: vec![self.inputs.len() - 1] }
    }

    /// All the rows of a fragment, for any task of another.
    fn send_whole(&mut self, fragment: Fragment, needed: &Columns) -> Plan {
        let stage = self.exchange(fragment, needed, &Scheme::WHOLE, &[]);
        self.read(stage, Deal::Whole)
    }

    /// The same rows in one place, in the order of their tasks.
    fn gather(&mut self, mut fragment: Fragment, needed: &Columns, why: &str) -> Result<Fragment> {
        if fragment.spread.is_divided() && !self.reads_files(&fragment.plan) {
            self.run_inputs(&fragment.plan)?;
        }
        self.shrink(&mut fragment);
        if !fragment.spread.is_divided() {
            return Ok(fragment);
        }
        Ok(Fragment::new(self.send_whole(fragment, needed), Spread::One(why.into())))
    }

    fn is_small(&self, fragment: &Fragment) -> bool {
        let inputs = self.inputs_of(&fragment.plan);
        let is_known =
            |input: &usize| self.stage_of(*input).is_none_or(|stage| !stage.is_waiting());
        let bytes: f64 = inputs.iter().map(|input| self.input_bytes(*input)).sum();
        let most_rows = fragment.plan.walk().iter().fold(0.0, |most, plan| plan.rows.max(most));
        inputs.iter().all(is_known) && bytes.max(most_rows) <= self.shape.least_task_bytes
    }

    /// Gives all the inputs of a small fragment to one task, which needs no exchange after it.
    fn shrink(&mut self, fragment: &mut Fragment) {
        if fragment.spread.is_divided() && self.is_small(fragment) {
            for input in self.inputs_of(&fragment.plan) {
                self.inputs[input].deal = Deal::Whole;
            }
            (fragment.spread, fragment.loose) =
                (Spread::One("its input is small".into()), Vec::new());
        }
    }

    fn finish(mut self, Query { plan, outputs, .. }: Query) -> Result<Divided> {
        let needed = outputs.iter().map(|(_, column)| column.id).collect();
        let fragment = self.divide(plan, &needed)?;
        let is_here = matches!(fragment.spread, Spread::Driver(_));
        let shared_out = self.driver.writer.filter(|_| !is_here).map(|writer| writer.share_out());
        let mut written = Vec::new();
        let fragment = match shared_out.transpose()?.flatten() {
            Some((folder, options)) => {
                let stage =
                    self.add_stage(fragment, outputs.clone(), Output::Files { folder, options });
                written = self.run(stage)?.written.clone();
                let mut columns: Vec<_> = outputs.iter().map(|output| output.1).collect();
                columns.sort_by_key(|column| column.id);
                columns.dedup();
                let nothing = over(Operator::Values { columns, rows: Vec::new() }, 0.0);
                Fragment::new(nothing, Spread::Driver("it puts the files in place".into()))
            }
            None => self.ending_at_driver(fragment, &needed, "it gives the result")?,
        };
        self.run_inputs(&fragment.plan)?;
        let is_described = self.only_plans || self.driver.is_analyzed;
        let text = if is_described { self.text(&fragment)? } else { String::new() };
        let query = Query { plan: self.for_driver(fragment.plan)?, outputs, next_id: self.next_id };
        Ok(Divided { query, written, text })
    }

    /// Light work on the results of stages is done there, and any other by a worker.
    fn ending_at_driver(
        &mut self,
        mut fragment: Fragment,
        needed: &Columns,
        why: &str,
    ) -> Result<Fragment> {
        if matches!(fragment.spread, Spread::Driver(_)) {
            return Ok(fragment);
        }
        if !self.reads_files(&fragment.plan) {
            self.run_inputs(&fragment.plan)?;
            self.shrink(&mut fragment);
            let only_reads = |plan: &&Plan| {
                matches!(*plan.operator, Operator::Scan { .. } | Operator::Limit { .. })
            };
            let is_light = self.is_small(&fragment) || fragment.plan.walk().iter().all(only_reads);
            if is_light && !fragment.spread.is_divided() {
                return Ok(Fragment::new(fragment.plan, Spread::Driver(why.into())));
            }
        }
        Ok(Fragment::new(self.send_whole(fragment, needed), Spread::Driver(why.into())))
    }
}
