//! How operators use their statement's threads.

use fuselane_resources::{Memory, Share, Tasks};
use fuselane_tuning::sizes::ROWS_PER_THREAD;
use fuselane_types::{Cancellation, Result};

pub struct Workers<'a> {
    share: &'a Share,
    threads: usize,
    pub memory: Memory,
    pub cancellation: Cancellation,
}

impl<'a> Workers<'a> {
    pub fn new(share: &'a Share) -> Self {
        let (memory, cancellation) = (share.memory(), share.cancellation().clone());
        Self { share, threads: share.threads(), memory, cancellation }
    }

    /// For one task of many.
    pub fn alone(&self) -> Self {
        Self { threads: 1, ..Self::new(self.share) }
    }

    /// With [`Memory::frugal`].
    pub fn frugal(&self) -> Self {
        Self { threads: self.threads, memory: self.memory.frugal(), ..Self::new(self.share) }
    }

    /// How many threads are worth starting for so many rows.
    pub fn count_for(&self, rows: usize) -> usize {
        (rows / ROWS_PER_THREAD.get()).clamp(1, self.threads)
    }

    /// How many threads should read the parts of a file.
    pub fn readers(&self) -> usize {
        self.threads.min(self.memory.most_readers())
    }

    /// Hands out the tasks `0..tasks` in order. Each thread makes a state with `start`, and turns
    /// it into its result with `finish`. A task returns whether further tasks are wanted. Fewer than
    /// `threads` take part when other statements need the cores.
    pub fn share<S, T: Send>(
        &self,
        threads: usize,
        tasks: usize,
        start: impl Fn() -> Result<S> + Sync,
        work: impl Fn(&mut S, usize) -> Result<bool> + Sync,
        finish: impl Fn(S) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let serve = |tasks: &mut Tasks<'_, '_>| {
            let mut state = start()?;
            while let Some(task) = tasks.next() {
                self.cancellation.check()?;
                if !work(&mut state, task)? {
                    tasks.stop();
                }
            }
            finish(state)
        };
        let stop_on_error = |tasks: &mut Tasks<'_, '_>| serve(tasks).inspect_err(|_| tasks.stop());
        self.share.spread(threads.min(self.threads), tasks, &stop_on_error).into_iter().collect()
    }

    /// Runs tasks that together cover about `rows` rows.
    pub fn for_each(
        &self,
        rows: usize,
        tasks: usize,
        work: impl Fn(usize) -> Result<()> + Sync,
    ) -> Result<()> {
        let work = |_: &mut (), task| work(task).map(|()| true);
        self.share(self.count_for(rows), tasks, || Ok(()), work, Ok).map(drop)
    }

    /// As `for_each`, with each task's result in task order.
    pub fn map<T: Send>(
        &self,
        rows: usize,
        tasks: usize,
        work: impl Fn(usize) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let work = |done: &mut Vec<_>, task| {
            done.push((task, work(task)?));
            Ok(true)
        };
        let done = self.share(self.count_for(rows), tasks, || Ok(Vec::new()), work, Ok)?;
        let mut done: Vec<_> = done.into_iter().flatten().collect();
        done.sort_unstable_by_key(|(task, _)| *task);
        Ok(done.into_iter().map(|(_, result)| result).collect())
    }
}
