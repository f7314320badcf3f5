//! Which statements may go by a guess of a text file's types, and so read it only once.
//!
//! A wrong guess makes the statement start again, with other types. So nothing may have left it by
//! then: its result must be small enough to hold back, or go into a table or a file.

use std::sync::Arc;

use fuselane_formats::{Access, Extent, Files};
use fuselane_plan::{Operator, Plan};
use fuselane_sql::Statement;
use fuselane_types::{ErrorKind, Result};

use super::{Outcome, Planned};
use crate::QueryResult;

pub type Guesses = (Arc<Files>, Extent);

/// Runs a statement, and once more if it may have failed for a wrong guess.
pub fn with_files(
    access: &Access,
    mut run: impl FnMut(&Arc<Files>) -> Result<Outcome>,
) -> Result<Outcome> {
    let files = Arc::new(Files::guessing(access));
    match run(&files) {
        Err(error) if error.kind() != ErrorKind::Cancelled && files.settle()? => run(&files),
        outcome => outcome,
    }
}

/// The guesses that the statement's run is to confirm. If it cannot, they are confirmed here.
pub fn kept_for(
    statement: &Statement,
    is_repeatable: bool,
    files: &Arc<Files>,
) -> Result<Option<Guesses>> {
    match files.has_guesses().then(|| extent(statement).filter(|_| is_repeatable)) {
        Some(None) => files.confirm(Extent::All).map(|()| None),
        extent => Ok(extent.flatten().map(|extent| (files.clone(), extent))),
    }
}

fn extent(statement: &Statement) -> Option<Extent> {
    match statement {
        Statement::Query(query) => of_few_rows(&query.plan),
        Statement::Write(_) | Statement::Define(_) | Statement::CopyTo { .. } => {
            statement.query().map(|_| Extent::All)
        }
        _ => None,
    }
}

/// `None` if the plan may give about as many rows as it reads.
fn of_few_rows(mut plan: &Plan) -> Option<Extent> {
    loop {
        plan = match &*plan.operator {
            Operator::Limit { input, limit: Some(_), .. } => {
                return Some(if only_scans(input) { Extent::Read } else { Extent::All });
            }
            Operator::Aggregate { .. } => return Some(Extent::All),
            Operator::With { body, .. } => body,
            _ => {
                let [input] = plan.inputs()[..] else {
                    let inputs = plan.inputs();
                    let are_few = !inputs.is_empty()
                        && inputs.into_iter().all(|it| of_few_rows(it).is_some());
                    return are_few.then_some(Extent::All);
                };
                input
            }
        };
    }
}

/// Whether the plan gives a table's rows as it reads them, so that a limit stops it early.
fn only_scans(mut plan: &Plan) -> bool {
    while let Operator::Map { input, .. } | Operator::Filter { input, .. } = &*plan.operator {
        plan = input;
    }
    matches!(&*plan.operator, Operator::Scan { table, .. } if table.file_arguments().is_some())
}

/// A query that rests on guesses runs now, and its rows are held back, up to `room` bytes.
pub fn outcome(planned: Planned, room: usize) -> Result<Outcome> {
    let Some((files, _)) = planned.runner.guesses.clone() else {
        return Ok(Outcome::Rows(planned.into()));
    };
    let (mut batches, mut bytes) = (Vec::new(), 0);
    let result = planned.deliver(|batch| {
        bytes += batch.get_array_memory_size();
        batches.push(batch);
        if bytes <= room { Ok(()) } else { Err(files.give_up()) }
    })?;
    Ok(Outcome::Done(QueryResult { batches, ..result }))
}
