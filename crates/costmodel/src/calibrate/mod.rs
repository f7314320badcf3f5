//! Measures this machine.

mod kernels;
mod sizes;

use std::io;
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use memmap2::MmapMut;

use crate::host::{self, CacheShape};
use crate::machine::OPERATIONS;
use crate::{Bandwidth, Error, Machine, Origin, Rate, Result};
use kernels::Task;

struct Effort {
    /// How long one timing lasts.
    window: Duration,
    /// How often everything is timed. Other programs only ever slow it, so the best counts.
    rounds: usize,
    /// The memory to measure in.
    bytes: usize,
}

impl Machine {
    /// Measures cache sizes, bandwidths and operation rates, on one core and on all.
    ///
    /// It takes about ten seconds and from 512 MiB to 2 GiB, and wants an idle machine.
    pub fn measure() -> Result<Machine> {
        let reported = host::caches();
        let all_copies = |it: &CacheShape| it.size * host::cores().div_ceil(it.shared_by) as u64;
        let cached = reported.iter().flatten().map(all_copies).max().unwrap_or(0);
        let bytes = (8 * cached).clamp(512 << 20, 2 << 30) as usize;
        let effort = Effort { window: Duration::from_millis(25), rounds: 4, bytes };
        measure(&effort, reported).map_err(Error::Measurement)?.checked()
    }
}

/// Memory on huge pages, where the system gives them.
fn map(bytes: usize) -> io::Result<MmapMut> {
    let memory = MmapMut::map_anon(bytes)?;
    #[cfg(target_os = "linux")]
    let _ = memory.advise(memmap2::Advice::HugePage);
    Ok(memory)
}

fn measure(effort: &Effort, reported: Option<Vec<CacheShape>>) -> io::Result<Machine> {
    let cores = host::cores();
    let mut memory = map(effort.bytes)?;
    let words: &mut [u64] = bytemuck::cast_slice_mut(&mut memory[..]);
    words.fill(1);
    let shapes = sizes::reconcile(&sizes::steps(&sizes::latencies(words, effort)), reported);

    // For each task, the words that each thread works on when one runs and when all do.
    let mut trials: Vec<(Task, [usize; 2])> = Vec::new();
    for level in 0..=shapes.len() {
        let lengths = [1, cores].map(|threads| words_within(&shapes, level, threads, words.len()));
        trials.extend(Task::TRANSFERS.map(|task| (task, lengths)));
    }
    trials.extend(OPERATIONS.map(|info| (Task::Compute(info.operation), [kernels::SCRATCH; 2])));
    let mut best = vec![[0.0f64; 2]; trials.len()];
    let start = Instant::now();
    for _ in 0..effort.rounds {
        for ((task, lengths), best) in trials.iter().zip(&mut best) {
            for ((threads, length), best) in [1, cores].into_iter().zip(lengths).zip(best) {
                *best = best.max(throughput(*task, words, threads, *length, effort.window)?);
            }
        }
        if start.elapsed() > Duration::from_secs(10) {
            break;
        }
    }

    let (transfers, operations) = best.split_at(best.len() - OPERATIONS.len());
    let line = shapes[0].line as f64;
    let bandwidths: Vec<Bandwidth> = transfers.chunks(4).map(|it| bandwidth(it, line)).collect();
    let caches = shapes.iter().enumerate().map(|(level, it)| it.cache(level, bandwidths[level]));
    Ok(Machine {
        name: host::describe(),
        origin: Origin::Measured,
        cores,
        caches: caches.collect(),
        memory: bandwidths[shapes.len()],
        rates: std::array::from_fn(|index| rounded(operations[index])),
    })
}

/// The words for each thread that fit well in a level, and badly in the one before it.
fn words_within(shapes: &[CacheShape], level: usize, threads: usize, words: usize) -> usize {
    let share = |shape: &CacheShape| shape.size as usize / 8 / shape.shared_by.min(threads);
    let length = match (shapes.get(level), level.checked_sub(1)) {
        (None, _) => words,
        (Some(shape), None) => share(shape) / 2,
        (Some(shape), Some(inner)) => (share(shape) / 2).min(8 * share(&shapes[inner])),
    };
    length.min(words / threads).max(kernels::STRIDE) / kernels::STRIDE * kernels::STRIDE
}

/// From bytes a second for the sequential tasks, and accesses a second for the random ones.
fn bandwidth(rates: &[[f64; 2]], line: f64) -> Bandwidth {
    let [reads, updates] = [rates[2], rates[3]].map(|rate| rate.map(|accesses| accesses * line));
    // A write-back that hides behind the reads costs too little to tell from noise.
    let write_back = |it: usize| 1.0 / (1.0 / updates[it] - 1.0 / reads[it]).max(0.125 / reads[it]);
    Bandwidth::from_rates([rates[0], rates[1], reads, [0, 1].map(write_back)].map(rounded))
}

/// To three digits, which is more than can be repeated.
fn rounded([one_core, all_cores]: [f64; 2]) -> Rate {
    let round = |rate: f64| format!("{rate:.2e}").parse().unwrap_or(rate);
    Rate::new(round(one_core), round(all_cores.max(one_core)))
}

/// What the threads do in a second together, each on `length` words of its own.
fn throughput(
    task: Task,
    words: &mut [u64],
    threads: usize,
    length: usize,
    window: Duration,
) -> io::Result<f64> {
    let start = OnceLock::<Instant>::new();
    let work = |words: &mut [u64]| -> io::Result<(f64, Duration)> {
        let mut runner = task.runner(words);
        // The first part of the time warms the caches, and lets every thread get a core.
        let counted_from = *start.wait() + window / 4;
        while Instant::now() < counted_from {
            runner.step()?;
        }
        let mut done = 0.0;
        loop {
            done += runner.step()?;
            if counted_from.elapsed() >= window {
                return Ok((done, counted_from.elapsed()));
            }
        }
    };
    std::thread::scope(|scope| {
        let parts = words.chunks_exact_mut(length).take(threads);
        let spawn = |part| std::thread::Builder::new().spawn_scoped(scope, move || work(part));
        let workers: Vec<_> = parts.map(spawn).collect();
        start.get_or_init(Instant::now);
        let mut rate = 0.0;
        for worker in workers {
            let result = worker?.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
            let (done, time) = result?;
            rate += done / time.as_secs_f64();
        }
        Ok(rate)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_short_measurement_gives_a_valid_profile() {
        let effort = Effort { window: Duration::from_micros(200), rounds: 1, bytes: 8 << 20 };
        let machine = measure(&effort, host::caches()).unwrap().checked().unwrap();
        assert_eq!(machine.origin(), Origin::Measured);
        let text = machine.to_string();
        assert_eq!(text.parse::<Machine>().unwrap().to_string(), text);
    }

    #[test]
    fn a_random_write_costs_what_an_update_adds_to_a_read() {
        let measured = bandwidth(&[[9e9, 9e9], [8e9, 8e9], [1e8, 2e8], [0.5e8, 2.1e8]], 64.0);
        assert_eq!(measured.random_read, Rate::new(6.4e9, 12.8e9));
        assert_eq!(measured.random_write, Rate::new(6.4e9, 102e9));
    }
}
