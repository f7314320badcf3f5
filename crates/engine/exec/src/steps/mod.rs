//! Runs one step of a program.

mod load;
mod pipeline;
mod recursion;
mod report;
mod route;
mod worker;

use fuselane_lores::Step;
use fuselane_runtime::spill::Rows;
use fuselane_types::Result;

use crate::objects::Objects;
use crate::profile::Profile;
use crate::query::Query;

pub fn run(query: &Query, step: &Step, objects: &mut Objects, profile: &mut Profile) -> Result<()> {
    match step {
        Step::Pipeline(pipeline) => pipeline::run(query, pipeline, objects, profile),
        Step::Recursion(recursion) => recursion::run(query, recursion, run, objects, profile),
        Step::Load { table, columns } => load::run(query, &**table, columns),
        Step::Concat { inputs, output } => {
            let parts = inputs.iter().map(|input| objects.relation(*input).cloned());
            objects.relations.insert(*output, Rows::concat(parts.collect::<Result<_>>()?));
            Ok(())
        }
    }
}
