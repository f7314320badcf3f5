//! Runs one pipeline: hands its morsels to the threads, and makes one object of what they collect.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use fuselane_lores::{Exchange, Pipeline, Source};
use fuselane_runtime::spill::Division;
use fuselane_types::Result;

use crate::objects::Objects;
use crate::profile::{PipelineProfile, Profile};
use crate::query::Query;
use crate::scans::morsels::Morsel;
use crate::sinks::collector::{Collector, Parts, Target};
use crate::sinks::combine::{combine, division};
use crate::steps::report::{self, Reports};
use crate::steps::route::{Leg, Route};
use crate::steps::worker::{Drive, Worker};

/// One run of a pipeline, with the branches that stream into it.
struct Run<'a> {
    query: &'a Query<'a>,
    pipeline: &'a Pipeline,
    objects: &'a Objects,
    compile_nanos: AtomicU64,
    reports: Reports,
    threads: usize,
}

impl<'a> Run<'a> {
    /// The routes that end with the pipeline's last stage. What comes before its exchanges runs now.
    fn routes(&mut self, pipeline: &'a Pipeline) -> Result<Vec<Route<'a>>> {
        let (query, mut routes, mut start) = (self.query, Vec::new(), 0);
        match &pipeline.source {
            Source::Union { branches, .. } => {
                for branch in branches {
                    routes.append(&mut self.routes(branch)?);
                }
            }
            _ => routes.push(Route::from_source(query, pipeline, self.objects)?),
        }
        let mut lead_up_to = |routes: &mut [Route<'a>], end: usize| {
            let leg = Leg::new(query, pipeline, std::mem::replace(&mut start, end)..end);
            routes.iter_mut().for_each(|route| route.legs.push(leg.clone()));
        };
        for Exchange { stages, table } in &pipeline.exchanges {
            lead_up_to(&mut routes, *stages);
            let table = self.objects.divided(*table)?;
            let (parts, _) = self.drive(routes, None, Some(table.division()))?;
            routes = vec![Route::from_join(query, table.tasks(parts.spooled, query.workers)?)];
        }
        lead_up_to(&mut routes, pipeline.stages.len());
        Ok(routes)
    }

    /// Leads the routes into the sink of a pipeline, or else into an exchange. Also returns how many
    /// rows that took.
    fn drive(
        &mut self,
        routes: Vec<Route<'a>>,
        ended: Option<&Pipeline>,
        division: Option<&Division>,
    ) -> Result<(Parts, usize)> {
        let Self { query, objects, ref compile_nanos, .. } = *self;
        let is_brief = routes.iter().any(Route::has_brief_strings);
        let heaps = (!is_brief).then(|| objects.heaps_for(self.pipeline));
        let drive = Drive { query, objects, heaps, compile_nanos };
        let layout = drive.layout(routes[0].legs.last().map_or(&[], Leg::output));
        let target = Target { sink: ended.map(|it| &it.sink), layout: &layout, division };

        let places =
            routes.iter().flat_map(|route| (0..route.morsels.len()).map(move |at| (route, at)));
        let places: Vec<(&Route, usize)> = places.collect();
        let morsel = |number: usize| places.get(number).map(|(route, at)| &route.morsels[*at]);
        let together = query.workers.count_for((0..).map_while(morsel).map(Morsel::rows).sum());
        let least = if routes.len() > 1 { together } else { 1 };
        let threads = routes.iter().map(|route| route.threads).fold(least, usize::max);
        let (threads, rows_out) = (threads.min(places.len()).max(1), AtomicUsize::new(0));

        let begin = || {
            Worker::new(
                &drive,
                &routes[0],
                Collector::new(query, &target, &objects.arrays, &rows_out)?,
            )
        };
        let (parts, reports): (Vec<_>, Vec<_>) = query
            .workers
            .share(
                threads,
                places.len(),
                begin,
                |worker, number| {
                    let (route, at) = places[number];
                    query.workers.cancellation.progress().reach(number, places.len());
                    morsel(number + threads).into_iter().for_each(Morsel::announce);
                    worker.run(
                        (route, &route.morsels[at]),
                        number,
                        (route.morsels.len() - 1 - at) / threads,
                    )
                },
                |worker| worker.finish(threads == 1),
            )?
            .into_iter()
            .unzip();

        self.threads = self.threads.max(threads);
        reports.into_iter().for_each(|reports| self.reports.add(reports));
        routes.into_iter().for_each(|route| self.reports.add_removed(route));
        Ok((Parts::join(parts), rows_out.into_inner()))
    }
}

pub fn run(
    query: &Query,
    pipeline: &Pipeline,
    objects: &mut Objects,
    profile: &mut Profile,
) -> Result<()> {
    let (start, progress) = (Instant::now(), query.workers.cancellation.progress());
    let (spilled_before, division) = (progress.spilled_bytes(), division(&pipeline.sink));
    objects.arrays.prepare(pipeline, query.workers)?;
    let (compile_nanos, reports) = Default::default();
    let mut run = Run { query, pipeline, objects, compile_nanos, reports, threads: 1 };
    let routes = run.routes(pipeline)?;
    let (parts, rows_out) = run.drive(routes, Some(pipeline), division.as_ref())?;
    let Run { compile_nanos, mut reports, threads, .. } = run;

    let ran = start.elapsed();
    let rows_out =
        combine(pipeline, (parts, division), objects, query.workers)?.unwrap_or(rows_out);
    let (time, mut next_start) = (start.elapsed(), start);
    for branch in pipeline.branches() {
        let mut report = reports.take(branch, objects)?;
        report.rows_out = report.kernels.last().and_then(|last| last.rows_out).unwrap_or(0);
        (report.start, report.time) = (next_start - query.start, report.time / threads as u32);
        next_start += report.time;
        profile.pipelines.push(PipelineProfile { threads, ..report });
    }
    let mut report = PipelineProfile {
        rows_out: rows_out as u64,
        start: next_start - query.start,
        time: time.saturating_sub(next_start - start),
        finish: time - ran,
        compile: Duration::from_nanos(compile_nanos.load(Relaxed)),
        threads,
        spilled_bytes: progress.spilled_bytes() - spilled_before,
        ..reports.take(pipeline, objects)?
    };
    if query.timed {
        report::count_aggregated(&mut report, pipeline, objects);
        report::count_spilled_groups(&report, pipeline, objects, profile);
    }
    profile.compile += report.compile;
    profile.pipelines.push(report);
    Ok(())
}
