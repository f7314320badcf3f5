//! The rows and the time of each relational operator, from those of the loops that it went into.
//!
//! Rows are counted only between loops. So where a loop has several operators that drop rows, only
//! the last has a count. Operators that share a loop share its time evenly.

use std::collections::HashMap;

use fuselane_hires::{self as hires, NodeId, Op};
use fuselane_plan::{AggregateKind, Line, Operator, Query};
use fuselane_types::units::{count, time};

use super::Pipeline;

#[derive(Clone, PartialEq)]
pub enum Kind {
    /// With whether it is a text file or a columnar one, unless it is no file.
    Scan {
        name: String,
        is_text: Option<bool>,
    },
    Filter,
    /// Without equalities or bounds, it is a nested loop.
    Join {
        is_loop: bool,
    },
    /// With the first aggregate that is called, and not computed in a loop.
    Groups {
        called: Option<String>,
    },
    Window {
        is_partitioned: bool,
    },
    Sort,
    Recursion,
    Other,
    /// It gives the result.
    Output,
}

/// One line of the plan, with what it did.
#[derive(Clone)]
pub struct Step {
    address: usize,
    pub depth: usize,
    pub text: String,
    pub kind: Kind,
    pub inputs: Vec<usize>,
    pub estimate: f64,
    pub rows: Option<f64>,
    /// The rows that its join gave before any further condition, if they were counted.
    pub pairs: Option<f64>,
    pub seconds: f64,
    /// The parts of that in its sources and its sinks.
    pub reading_seconds: f64,
    pub keeping_seconds: f64,
    pub shares_a_loop: bool,
    /// The positions of the pipelines that it is in.
    pub pipelines: Vec<usize>,
}

fn kind(operator: &Operator) -> Kind {
    match operator {
        Operator::Scan { table, .. } => {
            let file = table
                .file_arguments()
                .filter(|it| !it.paths.is_empty())
                .and(table.as_batch_source());
            Kind::Scan { name: table.name().into(), is_text: file.map(|it| !it.is_columnar()) }
        }
        Operator::Filter { .. } => Kind::Filter,
        Operator::Join(join) => {
            Kind::Join { is_loop: join.keys.is_empty() && join.bounds.is_empty() }
        }
        Operator::Aggregate { aggregates, .. } => Kind::Groups {
            called: aggregates.iter().find_map(|(_, call)| match &call.kind {
                AggregateKind::General(function) => Some(function.name().into()),
                _ => None,
            }),
        },
        Operator::Window(window) => Kind::Window { is_partitioned: !window.partition.is_empty() },
        Operator::Sort { .. } => Kind::Sort,
        Operator::Recursive { .. } => Kind::Recursion,
        _ => Kind::Other,
    }
}

/// The steps of a query that has yet to run. The first is its output.
pub fn steps(query: &Query) -> Vec<Step> {
    let lines = query.lines();
    let places: HashMap<_, _> = lines.iter().map(|line| line.plan.address()).zip(1..).collect();
    let output = Step {
        address: 0,
        depth: 0,
        text: query.to_string().lines().next().unwrap_or_default().into(),
        kind: Kind::Output,
        inputs: vec![1],
        estimate: query.plan.rows,
        rows: None,
        pairs: None,
        seconds: 0.0,
        reading_seconds: 0.0,
        keeping_seconds: 0.0,
        shares_a_loop: false,
        pipelines: Vec::new(),
    };
    let step = |Line { plan, depth, text }: Line| Step {
        address: plan.address(),
        depth: depth + 1,
        text,
        kind: kind(&plan.operator),
        inputs: plan.inputs().into_iter().map(|input| places[&input.address()]).collect(),
        estimate: plan.rows,
        ..output.clone()
    };
    [output.clone()].into_iter().chain(lines.into_iter().map(step)).collect()
}

fn changes_rows(op: &Op) -> bool {
    matches!(op, Op::Mask { .. } | Op::HashJoin(_) | Op::Repeat { .. })
}

/// The rows that have left each node, where those were counted.
fn counted_rows(plan: &hires::Plan, pipelines: &[Pipeline]) -> HashMap<NodeId, f64> {
    let mut rows = HashMap::new();
    for (ran, cost) in pipelines.iter().filter_map(|pipeline| pipeline.real.as_ref()) {
        for (kernel, modelled) in ran.kernels.iter().zip(&cost.kernels) {
            let nodes: Vec<_> = modelled.operators.iter().map(|operator| operator.0).collect();
            let changes = |node: &NodeId| {
                plan.nodes().get(node.0 as usize).is_some_and(|it| changes_rows(&it.op))
            };
            let first = nodes.iter().position(changes).unwrap_or(nodes.len());
            rows.extend(nodes[..first].iter().map(|node| (*node, kernel.rows_in as f64)));
            let after = &nodes[nodes.iter().rposition(changes).unwrap_or(nodes.len())..];
            rows.extend(after.iter().filter_map(|node| Some((*node, kernel.rows_out? as f64))));
        }
        rows.insert(NodeId(ran.id), ran.rows_out as f64);
    }
    rows
}

/// Fills in what the steps did.
pub fn measure(steps: &mut [Step], plan: &hires::Plan, pipelines: &[Pipeline]) {
    let places: HashMap<_, _> = steps.iter().map(|step| step.address).zip(0usize..).collect();
    let node = |id: &NodeId| plan.nodes().get(id.0 as usize);
    let owner =
        |id: &NodeId| node(id).and_then(|node| places.get(&node.origin).copied()).unwrap_or(0);
    let rows = counted_rows(plan, pipelines);
    for (address, result) in &plan.results {
        let made =
            || rows.get(&plan.op(*result).input().filter(|_| !changes_rows(plan.op(*result)))?);
        let is_read = matches!(plan.op(*result), Op::SplitPar { .. });
        if let Some(place) = places.get(address) {
            steps[*place].rows = made().filter(|_| is_read).or(rows.get(result)).copied();
        }
    }
    steps[0].rows = pipelines.last().and_then(Pipeline::ran).map(|ran| ran.rows_out as f64);
    for (position, pipeline) in pipelines.iter().enumerate() {
        let Some((ran, cost)) = &pipeline.real else { continue };
        let each = |time: std::time::Duration| time.as_secs_f64() / ran.threads.max(1) as f64;
        // Kernels are compiled when they are called, and that is shown apart.
        let in_loops: f64 = ran.kernels.iter().map(|kernel| each(kernel.time)).sum();
        let running = (1.0 - each(ran.compile) / in_loops.max(1e-9)).max(0.0);
        let (last, mut owners) = (NodeId(ran.id), vec![(owner(&NodeId(ran.id)), 1.0)]);
        let first = cost
            .kernels
            .first()
            .and_then(|kernel| kernel.operators.first())
            .map_or(last, |it| it.0);
        // A loop without operators prepares what the next one needs.
        for (kernel, modelled) in ran.kernels.iter().zip(&cost.kernels).rev() {
            let nodes = modelled.operators.iter().map(|operator| operator.0);
            let works = |id: &NodeId| {
                *id == last
                    || node(id)
                        .is_some_and(|it| changes_rows(&it.op) || matches!(it.op, Op::Eval { .. }))
            };
            // Each gets a share of the loop's time by the rows that it takes or makes.
            let (mut own, mut entering) = (Vec::new(), kernel.rows_in as f64);
            for (id, before, after) in &modelled.operators {
                let leaving = rows.get(id).copied().unwrap_or(entering * after / before.max(1.0));
                own.extend(works(id).then(|| (owner(id), entering.max(leaving).max(1.0))));
                entering = leaving;
            }
            owners = if own.is_empty() { owners } else { own };
            let all: f64 = owners.iter().map(|(_, weight)| weight).sum();
            for (place, weight) in &owners {
                steps[*place].seconds += each(kernel.time) * running * weight / all;
                steps[*place].shares_a_loop |= owners.iter().any(|(other, _)| other != place);
                steps[*place].pipelines.push(position);
            }
            for join in
                nodes.filter(|id| node(id).is_some_and(|it| matches!(it.op, Op::HashJoin(_))))
            {
                steps[owner(&join)].pairs = rows.get(&join).copied();
            }
        }
        let (reader, reading) = (&mut steps[owner(&first)], each(ran.source));
        (reader.seconds, reader.reading_seconds) =
            (reader.seconds + reading, reader.reading_seconds + reading);
        reader.pipelines.push(position);
        let (keeper, keeping) =
            (&mut steps[owner(&last)], each(ran.sink) + ran.finish.as_secs_f64());
        (keeper.seconds, keeper.keeping_seconds) =
            (keeper.seconds + keeping, keeper.keeping_seconds + keeping);
    }
}

/// The plan, with those figures.
pub fn tree(steps: &[Step]) -> String {
    let line = |step: &Step| {
        let mut figures = vec![match step.rows {
            Some(rows) => format!("{} rows, estimated {}", count(rows), count(step.estimate)),
            None => format!("rows not counted, estimated {}", count(step.estimate)),
        }];
        if let Kind::Join { is_loop: true } = step.kind {
            figures.push(step.pairs.map_or("a nested loop".into(), |it| {
                format!("a nested loop of {} pairs", count(it))
            }));
        }
        let about = if step.shares_a_loop { "about " } else { "" };
        figures.extend((step.seconds > 0.0).then(|| format!("{about}{}", time(step.seconds))));
        format!("{}{}  [{}]\n", "  ".repeat(step.depth), step.text, figures.join("; "))
    };
    steps.iter().map(line).collect()
}
