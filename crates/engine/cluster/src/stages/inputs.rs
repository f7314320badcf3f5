//! The leaves of fragments: files and the results of stages.

use std::any::Any;
use std::sync::Arc;

use fuselane_formats::{Recipe, rows_of_parts};
use fuselane_plan::{Column, ColumnId, Comparison, Expr, ExprKind, Operator, Plan};
use fuselane_types::{BatchSource, ColumnStatistics, Field, Summary, Table, Value};

use super::{Fragment, Spread, Stage, Stages, bytes_of, over};
use crate::rows::{Known, Scheme};

/// What a part costs that the reader will skip, as a share of reading it.
const SKIPPED_SHARE: f64 = 0.001;

pub enum Rows {
    /// With the bytes to read in each part, and the columns.
    Files {
        table: Arc<dyn Table>,
        weights: Vec<f64>,
        columns: Vec<(usize, Column)>,
    },
    Stage(usize),
}

/// How the tasks of a stage share an input.
#[derive(Clone)]
pub enum Deal {
    /// Each reads all of it.
    Whole,
    Freely,
    /// Each has some buckets. Files are divided by the values of a column.
    By(Arc<Scheme>, Option<usize>),
}

pub struct Input {
    pub rows: Rows,
    pub deal: Deal,
}

/// Stands for an input in a plan.
#[derive(Debug)]
pub struct Leaf {
    pub input: usize,
    pub name: String,
    pub fields: Vec<Field>,
}

impl Leaf {
    pub fn of(table: &dyn Table) -> Option<usize> {
        (table as &dyn Any).downcast_ref::<Self>().map(|leaf| leaf.input)
    }

    pub fn at(plan: &Plan) -> Option<usize> {
        if let Operator::Scan { table, .. } = &*plan.operator { Self::of(&**table) } else { None }
    }
}

impl Table for Leaf {
    fn name(&self) -> &str {
        &self.name
    }

    fn fields(&self) -> &[Field] {
        &self.fields
    }

    fn estimated_rows(&self) -> f64 {
        0.0
    }

    fn statistics(&self, _: usize) -> ColumnStatistics {
        ColumnStatistics::default()
    }
}

pub fn source(table: &dyn Table) -> &dyn BatchSource {
    table.as_batch_source().expect("files are read in batches")
}

/// Whether workers can read what the operator scans.
pub fn is_shared_file(plan: &Plan) -> bool {
    matches!(&*plan.operator, Operator::Scan { table, .. } if Recipe::exists_for(&**table))
}

/// A column, and whether values from a least to a greatest can meet the condition.
type RangeTest<'e> = (ColumnId, Box<dyn Fn(&Value, &Value) -> bool + 'e>);

fn range_test(condition: &Expr) -> Option<RangeTest<'_>> {
    let at_most = |a: &Value, b: &Value| a.as_datum().compare(b.as_datum()).is_le();
    let (comparison, left, right) = match &condition.kind {
        ExprKind::InList(operand, values) => {
            let test = move |min: &_, max: &_| {
                values.iter().any(|it| at_most(min, it) && at_most(it, max))
            };
            return Some((operand.as_column()?, Box::new(test)));
        }
        ExprKind::Compare(comparison, left, right) if left.as_column().is_some() => {
            (*comparison, left, right)
        }
        ExprKind::Compare(comparison, left, right) => (comparison.mirrored(), right, left),
        _ => return None,
    };
    let constant = right.as_literal()?;
    let test = move |min: &_, max: &_| match comparison {
        Comparison::Equal => at_most(min, constant) && at_most(constant, max),
        Comparison::Less | Comparison::LessOrEqual => at_most(min, constant),
        Comparison::Greater | Comparison::GreaterOrEqual => at_most(constant, max),
        _ => true,
    };
    Some((left.as_column()?, Box::new(test)))
}

impl Stages<'_> {
    fn leaf(
        &mut self,
        input: Input,
        fields: Vec<Field>,
        columns: Vec<(usize, Column)>,
        rows: f64,
    ) -> Plan {
        let table = Arc::new(Leaf { input: self.inputs.len(), name: String::new(), fields });
        self.inputs.push(input);
        over(Operator::Scan { table, columns, row_id: None }, rows)
    }

    pub(super) fn scan_files(
        &mut self,
        table: Arc<dyn Table>,
        columns: Vec<(usize, Column)>,
        rows: f64,
    ) -> Fragment {
        let stored = |(position, _): &(usize, _)| source(&*table).decoding(*position);
        let stored =
            columns.iter().map(|it| Some(stored(it)?.stored_bytes as f64)).sum::<Option<f64>>();
        // All of a text has to be parsed.
        let parsed =
            || table.fields().iter().map(|it| 2.0 * crate::network::width(it.data_type)).sum();
        let row_bytes = stored.map_or_else(parsed, |bytes| bytes / table.estimated_rows().max(1.0));
        let row_bytes = row_bytes.max(bytes_of(0.25, columns.iter().map(|it| it.1)));
        let weights = rows_of_parts(&*table).into_iter().map(|rows| rows * row_bytes).collect();
        let fields = table.fields().to_vec();
        let input = Input {
            rows: Rows::Files { table, weights, columns: columns.clone() },
            deal: Deal::Freely,
        };
        Fragment::new(
            self.leaf(input, fields, columns, rows),
            Spread::Any(Some(self.inputs.len() - 1)),
        )
    }

    /// Takes the weight from the parts that a filter on a scan will skip, so that tasks get even work.
    pub(super) fn weigh(&mut self, below: &Plan, conditions: &[Expr]) {
        let (below, _) = below.under_filters();
        let Some(Rows::Files { table, weights, columns }) =
            Leaf::at(below).map(|it| &mut self.inputs[it].rows)
        else {
            return;
        };
        for (column, may_pass) in conditions.iter().filter_map(range_test) {
            let Some((position, _)) = columns.iter().find(|it| it.1.id == column) else { continue };
            for (part, weight) in weights.iter_mut().enumerate() {
                let is_skipped = |Summary { min, max, .. }| {
                    !min.is_null() && !max.is_null() && !may_pass(&min, &max)
                };
                if source(&**table).summary(Some(part), *position).is_some_and(is_skipped) {
                    *weight *= SKIPPED_SHARE;
                }
            }
        }
    }

    /// A scan of a stage's result, in the same columns.
    pub(super) fn read(&mut self, stage: usize, deal: Deal) -> Plan {
        let columns = self.stages[stage].outputs.iter().map(|(_, column)| (column.id, *column));
        self.read_as(stage, deal, &Vec::from_iter(columns))
    }

    /// As `read`, with pairs of a column of the stage and the column that it becomes.
    pub(super) fn read_as(
        &mut self,
        stage: usize,
        deal: Deal,
        columns: &[(ColumnId, Column)],
    ) -> Plan {
        let (outputs, rows) = (&self.stages[stage].outputs, self.stages[stage].rows());
        let places: rustc_hash::FxHashMap<_, _> =
            outputs.iter().map(|it| it.1.id).zip(0..).collect();
        let (fields, scanned) = (
            self.stages[stage].fields(),
            columns.iter().map(|(own, new)| (places[own], *new)).collect(),
        );
        columns.iter().for_each(|(own, new)| self.copy_origin(*own, new.id));
        self.leaf(Input { rows: Rows::Stage(stage), deal }, fields, scanned, rows)
    }

    pub(super) fn copy_origin(&mut self, from: ColumnId, to: ColumnId) {
        if let Some(origin) = self.origins.get(&from).cloned() {
            self.origins.insert(to, origin);
        }
    }

    pub(super) fn name_of(&self, column: ColumnId) -> String {
        let named = self.origins.get(&column).map(|(table, at)| table.fields()[*at].name.clone());
        named.unwrap_or_else(|| format!("#{}", column.0))
    }

    /// Estimates for a column of so many rows. What its table proves may no longer hold.
    pub(super) fn statistics(&self, column: ColumnId, rows: f64) -> ColumnStatistics {
        let all =
            self.origins.get(&column).map(|(table, at)| table.statistics(*at)).unwrap_or_default();
        let distinct = all.distinct.map(|distinct| distinct.min(rows).max(1.0));
        ColumnStatistics { never_null: false, unique: false, sorted: false, distinct, ..all }
    }

    /// Of each column of a stage's result.
    pub(super) fn known(&self, stage: &Stage) -> Vec<Known> {
        let (declared, rows) =
            (stage.done.as_ref().and_then(|done| done.declared.as_ref()), stage.rows());
        let known = |(at, (_, column)): (usize, &(_, Column))| Known {
            declared: declared.map(|all| all[at]).unwrap_or_default(),
            statistics: self.statistics(column.id, rows),
        };
        stage.outputs.iter().enumerate().map(known).collect()
    }

    /// From left to right.
    pub(super) fn inputs_of(&self, plan: &Plan) -> Vec<usize> {
        plan.walk().into_iter().rev().filter_map(Leaf::at).collect()
    }

    pub(super) fn stage_number(&self, input: usize) -> Option<usize> {
        if let Rows::Stage(stage) = self.inputs[input].rows { Some(stage) } else { None }
    }

    pub(super) fn stage_of(&self, input: usize) -> Option<&Stage> {
        self.stage_number(input).map(|stage| &self.stages[stage])
    }

    pub(super) fn reads_files(&self, plan: &Plan) -> bool {
        self.inputs_of(plan).into_iter().any(|input| self.stage_number(input).is_none())
    }

    pub(super) fn is_divided(&self, input: usize) -> bool {
        !matches!(self.inputs[input].deal, Deal::Whole)
    }

    pub(super) fn input_bytes(&self, input: usize) -> f64 {
        match &self.inputs[input].rows {
            Rows::Files { weights, .. } => weights.iter().sum(),
            Rows::Stage(stage) => self.stages[*stage].bytes(),
        }
    }

    /// How many tasks a plan's inputs are worth.
    pub(super) fn tasks_for(&self, plan: &Plan) -> usize {
        let divided = self.inputs_of(plan).into_iter().filter(|input| self.is_divided(*input));
        let most_rows = plan.walk().iter().fold(0.0, |most, plan| plan.rows.max(most));
        let for_rows = self.shape.tasks(most_rows).min(self.shape.slots);
        self.shape.tasks(divided.map(|input| self.input_bytes(input)).sum()).max(for_rows)
    }
}

impl Stage {
    pub(super) fn fields(&self) -> Vec<Field> {
        let field = |(name, column): &(String, Column)| Field {
            name: name.clone(),
            data_type: column.data_type,
        };
        self.outputs.iter().map(field).collect()
    }
}
