//! A statement as the driver of a cluster, and a session as one of its workers.

use std::sync::Arc;
use std::time::Instant;

use fuselane_cluster::{Buffer, Cluster, Divided, Driver, Engine, Filters, Task};
use fuselane_formats::Writer;
use fuselane_functions::Planning;
use fuselane_plan::Query;
use fuselane_planner::JoinFilter;
use fuselane_resources::Share;
use fuselane_types::{BatchSink, Cancellation, Result};

use super::{Runner, Session};
use crate::analysis::Analyst;
use crate::settings::Settings;

/// What a worker takes over besides the settings of object stores. The others are of its machine,
/// or have done their work when the plan was made.
const WORKERS_SETTINGS: [&str; 5] =
    ["backend", "geo_precision_meters", "join_filter", "replan", "timezone"];

/// Runs fragments in this process, as parts of one statement.
pub struct Here {
    engine: Arc<fuselane_exec::Engine>,
    settings: Settings,
    share: Share,
}

impl Engine for Here {
    fn run(&self, query: Query, sink: &dyn BatchSink) -> Result<()> {
        self.runner()?.run_optimized(query, sink)
    }

    fn predict(&self, query: Query) -> Result<f64> {
        let mut runner = self.runner()?;
        let (plan, mut analyst) =
            (runner.machine_plan(query)?, Analyst::new(runner.machine.clone()));
        analyst.predict(&plan, &runner.engine, &runner.options)?;
        Ok(analyst.warm_thread_seconds(&runner.options))
    }
}

impl Here {
    pub fn new(engine: Arc<fuselane_exec::Engine>, settings: &Settings, share: &Share) -> Self {
        let mut settings = settings.clone();
        settings.cluster = None;
        Self { engine, settings, share: share.clone() }
    }

    fn runner(&self) -> Result<Runner> {
        Runner::new(self.engine.clone(), &self.settings, &self.share, Instant::now())
    }
}

/// What a statement needs to drive a cluster.
pub struct Driving {
    pub cluster: Arc<dyn Cluster>,
    pub here: Here,
}

impl Driving {
    fn driver<'a>(&'a self, writer: Option<&'a Writer>, is_analyzed: bool) -> Result<Driver<'a>> {
        let Here { settings, share, .. } = &self.here;
        let own = WORKERS_SETTINGS.iter().map(|name| Ok(((*name).into(), settings.get(name)?)));
        Ok(Driver {
            cluster: self.cluster.clone(),
            engine: &self.here,
            cancellation: share.cancellation().clone(),
            settings: own.chain(settings.access.store_settings().map(Ok)).collect::<Result<_>>()?,
            filters: match settings.planner.join_filter {
                None => Filters::Auto,
                Some(JoinFilter::None) => Filters::None,
                Some(_) => Filters::Bloom,
            },
            spare_bytes: settings.spare_bytes(),
            writer,
            is_analyzed,
        })
    }

    pub fn divide(
        &self,
        optimized: &Query,
        writer: Option<&Writer>,
        is_analyzed: bool,
    ) -> Result<Divided> {
        fuselane_cluster::divide(optimized, &self.driver(writer, is_analyzed)?)
    }

    pub fn explain(&self, optimized: Query) -> Result<String> {
        fuselane_cluster::explain(optimized, &self.driver(None, false)?)
    }
}

impl Session {
    pub fn run_task(
        &mut self,
        task: Task,
        inputs: &[Buffer],
        cancellation: &Cancellation,
    ) -> Result<Vec<Buffer>> {
        let own = self.settings.clone();
        let set = task.settings.iter().try_for_each(|(name, value)| self.settings.set(name, value));
        let outputs = set.and_then(|()| {
            self.as_statement(cancellation, |session, share| {
                let _limits = Planning::begin(cancellation, session.settings.spare_bytes());
                let here = Here::new(session.database.engine.clone(), &session.settings, share);
                task.run(inputs, &here, &session.settings.access)
            })
        });
        // The next task may be another user's, who must not get these credentials.
        self.settings = own;
        outputs
    }
}
