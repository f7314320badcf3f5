//! A cluster in this process. Tasks pass through bytes as on a real one, and pieces can be lost.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use fastrand::Rng;
use fuselane::cluster::{Buffer, Cluster, ClusterResult, Held, Shape};
use fuselane::{Connection, Database};

pub struct Pretended {
    shape: Shape,
    worker: Mutex<Connection>,
    /// How many more pieces may be lost, each when it is read.
    pub losses: AtomicUsize,
    rng: Mutex<Rng>,
}

struct Submitted {
    task: Buffer,
    inputs: Vec<Held>,
    outputs: usize,
}

struct Object {
    bytes: Mutex<Buffer>,
    /// The task that makes it, and which output of that it is.
    origin: Option<(Arc<Submitted>, usize)>,
}

/// So small that tables of a few rows are divided.
pub fn tiny_shape(seed: u64) -> Shape {
    let mut rng = Rng::with_seed(seed);
    Shape {
        nodes: 3,
        slots: rng.usize(2..6),
        threads: 1,
        // A slow network makes shuffles and filters pay where a real one would broadcast.
        bytes_per_second: rng.choice([1e2, 1e4, 1e9]).unwrap(),
        task_bytes: rng.choice([2e3, 1e5, 1e9]).unwrap(),
        least_task_bytes: rng.choice([1.0, 1.0, 300.0]).unwrap(),
        scatters: true,
    }
}

impl Pretended {
    pub fn serve(connection: &Connection, shape: Shape) -> Arc<Self> {
        let (worker, rng) = (Database::in_memory().connect().into(), Rng::with_seed(7).into());
        let cluster = Arc::new(Self { shape, worker, losses: 0.into(), rng });
        connection.use_cluster(Some(cluster.clone()));
        cluster
    }

    fn run(&self, Submitted { task, inputs, outputs }: &Submitted) -> Vec<Buffer> {
        let inputs: Vec<_> = inputs.iter().map(|input| self.read(input)).collect();
        let run = || self.worker.lock().unwrap().run_task(task, &inputs, *outputs);
        std::thread::scope(|scope| scope.spawn(run).join().unwrap())
    }

    fn read(&self, held: &Held) -> Buffer {
        let Object { bytes, origin } = held.downcast_ref().unwrap();
        if let Some((submitted, output @ 1..)) = origin
            && self.rng.lock().unwrap().u32(..3) == 0
            && self.losses.try_update(Relaxed, Relaxed, |left| left.checked_sub(1)).is_ok()
        {
            *bytes.lock().unwrap() = self.run(submitted).swap_remove(*output);
        }
        bytes.lock().unwrap().clone()
    }
}

impl Cluster for Pretended {
    fn shape(&self) -> ClusterResult<Shape> {
        Ok(self.shape)
    }

    fn put(&self, bytes: Buffer) -> ClusterResult<Held> {
        Ok(Arc::new(Object { bytes: bytes.into(), origin: None }))
    }

    fn submit(&self, task: Buffer, inputs: &[Held], outputs: usize) -> ClusterResult<Vec<Held>> {
        let submitted = Arc::new(Submitted { task, inputs: inputs.to_vec(), outputs });
        let held = |(output, bytes): (usize, Buffer)| {
            Arc::new(Object { bytes: bytes.into(), origin: Some((submitted.clone(), output)) }) as _
        };
        Ok(self.run(&submitted).into_iter().enumerate().map(held).collect())
    }

    fn fetch(&self, held: &[Held]) -> ClusterResult<Vec<Option<Buffer>>> {
        Ok(held.iter().map(|held| Some(self.read(held))).collect())
    }

    fn cancel(&self, _: &[Held]) {}
}
