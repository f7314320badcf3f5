//! `EXPLAIN` in all its forms.

use std::fmt::Write;
use std::time::{Duration, Instant};

use arrow_array::RecordBatch;
use fuselane_exec::Profile;
use fuselane_plan::Query;
use fuselane_sql::{ExplainOptions, ExplainStage, Statement};
use fuselane_types::{BatchOrder, BatchSink, DataType, Error, Result, Value};
use serde_json::json;

use super::run::Runner;
use crate::QueryResult;
use crate::rows::Listing;
use crate::settings::backend_name;

/// Only `ANALYZE` runs the statement, and then its changes go into `catalog`.
pub fn explain(
    options: ExplainOptions,
    statement: Statement,
    catalog: &mut fuselane_store::Catalog,
    runner: &mut Runner,
) -> Result<QueryResult> {
    let no_query = || Error::unsupported("EXPLAIN needs a statement that runs a query");
    let query = query_of(&statement).ok_or_else(no_query)?.clone();
    let text = if options.analyze {
        // A stage that is refused must be refused before anything runs.
        let printing = Instant::now();
        let plan = stage_text(options.stage, query.clone(), runner)?;
        runner.started += printing.elapsed();
        runner.options.timed = true;
        match statement {
            Statement::Query(_) => runner.run(query, &Discard)?,
            other => drop(super::run_writing(other, catalog, runner)?),
        }
        let profile = runner.ran.as_ref().ok_or_else(no_query)?;
        match options.json {
            true => analysis_json(&plan, runner.plan_time, profile),
            false => analysis_text(&plan, runner.plan_time, profile),
        }
    } else {
        let plan = stage_text(options.stage, query, runner)?;
        if options.json { json!({ "plan": plan }).to_string() } else { plan }
    };
    let listing = Listing::new(&[("plan", DataType::Text)], [vec![Value::text(&text)]]);
    let batches = listing.batches()?;
    Ok(QueryResult {
        is_plan: true,
        profile: runner.profile(),
        ..QueryResult::new(listing.fields, batches)
    })
}

fn query_of(statement: &Statement) -> Option<&Query> {
    use Statement::*;
    match statement {
        Query(rows) | Insert { rows, .. } | Update { rows, .. } | CopyTo { rows, .. } => Some(rows),
        Temporary(create) => query_of(create),
        Delete { row_ids, .. } => Some(row_ids),
        CreateTable { rows, .. } | AlterTable { rows, .. } => rows.as_ref(),
        _ => None,
    }
}

fn stage_text(stage: ExplainStage, query: Query, runner: &mut Runner) -> Result<String> {
    let engine = runner.engine.clone();
    match stage {
        ExplainStage::Bound => Ok(query.to_string()),
        ExplainStage::Plan => Ok(runner.optimize(query)?.to_string()),
        ExplainStage::HiRes => Ok(runner.hires(query)?.to_string()),
        ExplainStage::LoRes => engine.explain_lores(&runner.hires(query)?, &runner.options),
        ExplainStage::Llvm => engine.explain_llvm(&runner.hires(query)?, &runner.options),
        ExplainStage::Assembly => engine.explain_assembly(&runner.hires(query)?, &runner.options),
        ExplainStage::Cpp => Err(Error::unsupported("EXPLAIN (CPP) is not supported")),
        ExplainStage::Cost => Err(Error::unsupported("EXPLAIN (COST) is not supported")),
    }
}

fn milliseconds(time: Duration) -> f64 {
    time.as_nanos() as f64 / 1e6
}

fn analysis_json(plan: &str, plan_time: Duration, profile: &Profile) -> String {
    let pipelines = profile.pipelines.iter().map(|pipeline| {
        json!({
            "description": pipeline.description,
            "backend": backend_name(pipeline.backend),
            "rows_in": pipeline.rows_in,
            "rows_out": pipeline.rows_out,
            "execute_ms": milliseconds(pipeline.time),
        })
    });
    let analysis = json!({
        "plan": plan,
        "plan_ms": milliseconds(plan_time),
        "compile_ms": milliseconds(profile.compile),
        "execute_ms": milliseconds(profile.execute),
        "pipelines": pipelines.collect::<Vec<_>>(),
    });
    analysis.to_string()
}

fn analysis_text(plan: &str, plan_time: Duration, profile: &Profile) -> String {
    let mut text = format!("{}\n\n", plan.trim_end());
    text += "        ms       rows in      rows out  back end     pipeline\n";
    for pipeline in &profile.pipelines {
        let (time, backend) = (milliseconds(pipeline.time), backend_name(pipeline.backend));
        let (rows_in, rows_out, what) =
            (pipeline.rows_in, pipeline.rows_out, &pipeline.description);
        let _ = writeln!(text, "{time:10.3} {rows_in:13} {rows_out:13}  {backend:12} {what}");
        for (number, kernel) in (1..).zip(&pipeline.kernels) {
            let time = milliseconds(kernel.time) / pipeline.threads as f64;
            let (rows_in, rows_out) = (kernel.rows_in, kernel.rows_out.unwrap_or(0));
            let backend = backend_name(kernel.backend);
            let _ = writeln!(
                text,
                "{time:10.3} {rows_in:13} {rows_out:13}  {backend:12}   loop {number}"
            );
        }
    }
    let [plan, compile, execute] = [plan_time, profile.compile, profile.execute].map(milliseconds);
    text + &format!("\nplan {plan:.3} ms, compile {compile:.3} ms, execute {execute:.3} ms")
}

struct Discard;

impl BatchSink for Discard {
    fn push(&self, _: BatchOrder, _: RecordBatch) -> Result<()> {
        Ok(())
    }
}
