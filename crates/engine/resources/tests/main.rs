//! No test measures time. One that would wait for ever if its rule were broken fails at a deadline.

mod disk;
mod memory;
mod threads;

use std::time::{Duration, Instant};

use fuselane_resources::{Limits, Resources, Share};

fn share(resources: &Resources, threads: usize, memory: Option<usize>) -> Share {
    resources.share(Limits { threads, memory }, Default::default())
}

fn wait_until(condition: impl Fn() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(60);
    while !condition() {
        assert!(Instant::now() < deadline, "waited in vain");
        std::thread::sleep(Duration::from_millis(1));
    }
}
