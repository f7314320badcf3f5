//! Turns the threads' counts into their pipelines' profiles.

use std::collections::BTreeMap;

use fuselane_lores::{Object, Pipeline, Sink, Source, Stage};
use fuselane_runtime::spill::Rows;
use fuselane_types::Result;

use crate::kernels::stage::Running;
use crate::objects::Objects;
use crate::profile::{FunctionTimes, KernelProfile, PipelineProfile, Profile};
use crate::sinks::meter::{Meter, Place};
use crate::steps::route::{Leg, Route};

#[derive(Default)]
pub struct Reports {
    /// By the id of the leg's pipeline, and its first stage.
    legs: BTreeMap<(u32, usize), PipelineProfile>,
    /// The rows that a table's keys have removed from a pipeline before any kernel saw them.
    removed: Vec<(u32, Object, u64)>,
}

impl Reports {
    /// What one thread has done on one route. A leg's time is that of its kernels and its source.
    pub fn add_route(
        &mut self,
        meter: &mut Meter,
        legs: &[Leg],
        mut stages: &[Running],
        mut functions: FunctionTimes,
    ) {
        meter.enter(Place::SOURCE, 0);
        let mut source = meter.time(Place::SOURCE);
        for leg in legs {
            let own;
            (own, stages) = stages.split_at(leg.stages.len());
            let kernel = |((stage, running), following): ((&Stage, &Running), usize)| {
                let (place, next) = (
                    Place::kernel(following),
                    following.checked_sub(1).map_or(Place::SINK, Place::kernel),
                );
                KernelProfile {
                    rows_in: meter.rows(place),
                    rows_out: stage.kernel.emit_count().map(|_| meter.rows(next)),
                    time: meter.time(place),
                    backend: running.tier.usual_backend(),
                }
            };
            let following = (stages.len()..stages.len() + own.len()).rev();
            let kernels: Vec<_> = leg.stages().iter().zip(own).zip(following).map(kernel).collect();
            let report = PipelineProfile {
                source,
                functions: std::mem::take(&mut functions),
                time: kernels.iter().fold(std::mem::take(&mut source), |sum, it| sum + it.time),
                sink: if stages.is_empty() { meter.time(Place::SINK) } else { Default::default() },
                kernels,
                filters: own.iter().flat_map(|stage| stage.knobs.report(&stage.slots)).collect(),
                ..PipelineProfile::default()
            };
            self.add_leg((leg.pipeline.id(), leg.stages.start), report);
        }
    }

    fn add_leg(&mut self, leg: (u32, usize), report: PipelineProfile) {
        self.legs.entry(leg).and_modify(|known| known.add(&report)).or_insert(report);
    }

    pub fn add(&mut self, other: Self) {
        other.legs.into_iter().for_each(|(leg, report)| self.add_leg(leg, report));
    }

    pub fn add_removed(&mut self, route: Route) {
        let id = route.legs[0].pipeline.id();
        self.removed.extend(route.removed_early().map(|(table, rows)| (id, table, rows)));
    }

    /// The legs of one pipeline, joined.
    pub fn take(&mut self, pipeline: &Pipeline, objects: &Objects) -> Result<PipelineProfile> {
        let (id, description) = (pipeline.id(), pipeline.description.clone());
        let mut whole = PipelineProfile { id, description, ..PipelineProfile::default() };
        for first in [0].into_iter().chain(pipeline.exchanges.iter().map(|it| it.stages)) {
            let mut leg = self.legs.remove(&(id, first)).unwrap_or_default();
            whole.kernels.append(&mut leg.kernels);
            whole.filters.append(&mut leg.filters);
            (whole.time, whole.sink) = (whole.time + leg.time, whole.sink + leg.sink);
            whole.source += leg.source;
            leg.functions.0.iter().for_each(|(name, time)| whole.functions.add(name, *time));
        }
        if let [.., before, last] = &mut whole.kernels[..]
            && pipeline.sink.does_last_stage()
        {
            // Nothing was interpreted, and precompiled code is about as fast as the loop before it.
            last.backend = before.backend;
        }
        whole.rows_in = whole.kernels.first().map_or(0, |kernel| kernel.rows_in);
        whole.backend = whole.kernels.iter().map(|kernel| kernel.backend).max().unwrap_or_default();
        // The loop before an exchange counts as one with the loop after it, which the plan has.
        for exchange in pipeline.exchanges.iter().rev() {
            if exchange.stages < whole.kernels.len() {
                let after = whole.kernels.remove(exchange.stages);
                let before = &mut whole.kernels[exchange.stages - 1];
                (before.rows_out, before.time) = (after.rows_out, before.time + after.time);
            }
        }
        for filter in &mut whole.filters {
            filter.kind = objects.table(filter.table)?.kind.clone();
            for (.., rows) in self.removed.iter().filter(|it| (it.0, it.1) == (id, filter.table)) {
                filter.tested += rows;
                filter.removed += rows;
            }
        }
        Ok(whole)
    }
}

/// Fills in the rows that the last kernel aggregated, which no buffer has seen.
pub fn count_aggregated(report: &mut PipelineProfile, pipeline: &Pipeline, objects: &Objects) {
    let Some(last) = report.kernels.last_mut() else { return };
    match pipeline.sink {
        Sink::HashedGroups { .. } => last.rows_out = Some(last.rows_in),
        // The first state of direct groups counts their rows.
        Sink::DirectGroups { output, .. } => {
            last.rows_out =
                objects.relations.get(&output).and_then(Rows::as_resident).map(|groups| {
                    let runs = groups.runs.iter();
                    runs.flat_map(|run| &run.block.column::<u64>(1)[run.rows.clone()]).sum()
                });
        }
        _ => {}
    }
}

/// Spilled groups are merged by the pipeline that reads them, so its rows correct those of their own.
pub fn count_spilled_groups(
    report: &PipelineProfile,
    pipeline: &Pipeline,
    objects: &mut Objects,
    profile: &mut Profile,
) {
    if let Source::Relation(source) = pipeline.source
        && let Some(id) = objects.uncounted.remove(&source)
        && let Some(maker) = profile.pipelines.iter_mut().find(|it| it.id == id)
    {
        maker.rows_out = report.rows_in;
    }
    if let Sink::DirectGroups { output, .. } | Sink::HashedGroups { output, .. } = pipeline.sink
        && let Some(Rows::Spilled(_)) = objects.relations.get(&output)
    {
        objects.uncounted.insert(output, pipeline.id());
    }
}
