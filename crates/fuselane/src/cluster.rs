//! Not a stable interface: what `fuselane.ray` needs to spread a connection's queries over machines.

use std::sync::Arc;

use fuselane_cluster::Task;
pub use fuselane_cluster::{Buffer, Cluster, Held, Shape};
pub use fuselane_types::{Error as ClusterError, Result as ClusterResult};

use crate::Connection;

impl Connection {
    /// From now on, `cluster` runs the parts of queries that read files.
    #[doc(hidden)]
    pub fn use_cluster(&self, cluster: Option<Arc<dyn Cluster>>) {
        self.session().settings.cluster = cluster;
    }

    /// Does a worker's part, with this connection's threads and memory. It gives so many `outputs`,
    /// the first of which reports any error to the driver.
    #[doc(hidden)]
    pub fn run_task(&self, task: &[u8], inputs: &[Buffer], outputs: usize) -> Vec<Buffer> {
        let run = self
            .with_session(|session, stop| session.run_task(Task::from_bytes(task)?, inputs, stop));
        run.unwrap_or_else(|error| Task::failure(error.0, outputs))
    }
}
