//! `EXPLAIN` in all its forms.

use std::time::Instant;

use fuselane_plan::Query;
use fuselane_sql::{Edit, ExplainFormat, ExplainOptions, ExplainStage, Statement};
use fuselane_types::{DataType, Error, Result, Value};
use serde_json::json;

use super::run::Runner;
use super::write::{Writing, only_loads};
use crate::QueryResult;
use crate::analysis::{self, Analyst, Report, Times};
use crate::rows::Listing;
use crate::sink::Discard;

fn no_query() -> Error {
    Error::unsupported("EXPLAIN needs a statement that runs a query")
}

/// Only `ANALYZE` runs the statement, and makes its changes.
pub fn explain(
    options: ExplainOptions,
    statement: Statement,
    writing: &mut Writing,
) -> Result<QueryResult> {
    let (query, runner) = (statement.query().ok_or_else(no_query)?.clone(), &mut *writing.runner);
    match &statement {
        // That program prints its rows.
        _ if options.stage == ExplainStage::Cpp => {}
        Statement::Write(write) if only_loads(&write.routes) => runner.plan_for_table(),
        Statement::Define(edits) if matches!(edits.last(), Some((_, Edit::CreateTable { .. }))) => {
            runner.plan_for_table();
        }
        _ => {}
    }
    // A stage that is refused must be refused before anything runs.
    let printing = Instant::now();
    let (driving, key_codes) = (runner.driving.take(), runner.set_key_codes(Some(false)));
    let plan = match (&driving, options.stage) {
        (Some(driving), ExplainStage::Plan) if !options.analyze => {
            driving.explain(runner.optimize(query.clone())?)?
        }
        _ => stage_text(options.stage, query.clone(), runner)?,
    };
    // No stage may run for a plan that is only shown.
    runner.driving = driving.filter(|_| options.analyze);
    runner.set_key_codes(if options.analyze { key_codes } else { Some(false) });
    runner.started += printing.elapsed();
    let render = match options.format {
        ExplainFormat::Text => analysis::text::render,
        ExplainFormat::Json => analysis::json::render,
        ExplainFormat::Html => analysis::html::render,
    };
    let text = match options.format {
        _ if options.analyze => render(&analyze(plan, options.stage, statement, writing)?),
        ExplainFormat::Text if options.stage != ExplainStage::Cost => plan,
        ExplainFormat::Json if options.stage != ExplainStage::Cost => {
            json!({ "plan": plan }).to_string()
        }
        _ => render(&cost(plan, query, runner)?),
    };
    let listing = Listing::new(&[("plan", DataType::Text)], [vec![Value::text(&text)]]);
    let batches = listing.batches()?;
    Ok(QueryResult {
        is_plan: true,
        profile: writing.runner.profile(),
        ..QueryResult::new(listing.fields, batches)
    })
}

fn cost(plan: String, query: Query, runner: &mut Runner) -> Result<Report> {
    let mut analyst = Analyst::new(runner.machine.clone());
    analyst.predict(&runner.hires(query)?, &runner.engine, &runner.options)?;
    analyst.report(plan, None, &runner.engine, &runner.options)
}

fn analyze(
    plan: String,
    stage: ExplainStage,
    statement: Statement,
    writing: &mut Writing,
) -> Result<Report> {
    let runner = &mut *writing.runner;
    (runner.options.timed, runner.analyst) = (true, Some(Analyst::new(runner.machine.clone())));
    match statement {
        Statement::Query(query) => runner.run(query, &Discard)?,
        other => drop(super::run_to_end(other, writing)?),
    }
    let runner = &mut *writing.runner;
    let (analyst, ran) = runner.analyst.take().zip(runner.ran.as_ref()).ok_or_else(no_query)?;
    let times = Times {
        plan: runner.plan_time,
        machine_plan: runner.machine_plan_time,
        compile: ran.compile,
        execute: ran.execute,
        opening: writing.catalog.files.opening_times(),
        stages: runner.stage_time,
        spreading: runner.spreading,
    };
    let mut report = analyst.report(plan, Some((ran, times)), &runner.engine, &runner.options)?;
    let measured =
        report.measured_plan().filter(|_| matches!(stage, ExplainStage::Plan | ExplainStage::Cost));
    report.plan = runner.stages.take().or(measured).unwrap_or(report.plan);
    Ok(report)
}

fn stage_text(stage: ExplainStage, query: Query, runner: &mut Runner) -> Result<String> {
    let engine = runner.engine.clone();
    match stage {
        ExplainStage::Bound => Ok(query.to_string()),
        ExplainStage::Plan | ExplainStage::Cost => {
            Ok(runner.with_access(runner.optimize(query)?)?.to_string())
        }
        ExplainStage::HiRes => Ok(runner.hires(query)?.to_string()),
        ExplainStage::LoRes => engine.explain_lores(&runner.hires(query)?, &runner.options),
        ExplainStage::Llvm => engine.explain_llvm(&runner.hires(query)?, &runner.options),
        ExplainStage::Assembly => engine.explain_assembly(&runner.hires(query)?, &runner.options),
        ExplainStage::Cpp => engine.explain_cpp(&runner.hires(query)?),
    }
}
