//! What a lookup costs on this machine.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{LazyLock, OnceLock};
use std::{fmt, fs, io};

use fuselane_simd::Level;

use crate::batch::Batch;
use crate::key::Keys;
use crate::timing::time_lookups;
use crate::words::Words;
use crate::{CuckooShape, Error, Result, Shape, bloom, machine};

const HEADING: &str = "fuselane-filters calibration 1";
/// Lookups are timed at 16 KiB, 64 KiB and so on, up to 256 MiB.
const SIZES: usize = 8;
const SMALLEST_BYTES: usize = 16 << 10;

/// The shapes that are timed, and that the advisor chooses from.
pub(crate) static CANDIDATES: LazyLock<Vec<Shape>> = LazyLock::new(|| {
    let cuckoos = [(8, 2), (8, 4), (16, 1), (16, 2), (16, 4), (32, 1), (32, 2)]
        .map(|(signature, slots)| Shape::Cuckoo(CuckooShape { signature, slots }));
    bloom::SPECIALIZED.iter().copied().map(Shape::Bloom).chain(cuckoos).collect()
});

/// The time of a batch lookup for each shape and size, from which it [advises](Self::advise).
#[derive(Clone, Debug, PartialEq)]
pub struct Calibration {
    machine: String,
    measured: bool,
    /// Nanoseconds a key, for each of [`CANDIDATES`].
    costs: Vec<[f64; SIZES]>,
}

impl Calibration {
    /// The calibration [saved](Self::save) for this machine, or else the built-in one.
    ///
    /// The file is read once in a process. It is only a cache, so one that is damaged is passed
    /// over; [`load`](Self::load) says what is wrong with it.
    pub fn current() -> &'static Calibration {
        static CURRENT: OnceLock<Calibration> = OnceLock::new();
        CURRENT.get_or_init(|| {
            let built_in = Calibration::built_in();
            machine::calibration_path(&built_in.machine)
                .and_then(|path| Calibration::load(path).ok())
                .filter(|saved| saved.machine == built_in.machine)
                .unwrap_or(built_in)
        })
    }

    /// Estimates for a typical server core with the instruction set in use.
    pub fn built_in() -> Calibration {
        // A bad FUSELANE_SIMD is reported when a filter is made.
        let level = Level::current().unwrap_or(Level::detected());
        let costs = CANDIDATES.iter().map(|shape| estimate(*shape, level)).collect();
        Calibration { machine: machine::describe(level), measured: false, costs }
    }

    /// Times lookups on this thread. It takes a few seconds and 256 MiB, and wants an idle machine.
    pub fn measure() -> Result<Calibration> {
        Calibration::measure_with(8, 12)
    }

    pub(crate) fn measure_with(rounds: usize, batches: usize) -> Result<Calibration> {
        let level = Level::current()?;
        // Lookups do the same work whatever the words hold, so one table serves every shape.
        let mut table = Words::zeroed(8 * size_in_bytes(SIZES - 1) as u64, 512)?;
        table.fill(0x5555_5555);
        let mut costs = vec![[f64::INFINITY; SIZES]; CANDIDATES.len()];
        let mut key = 0u32;
        let mut next_key = || {
            key = key.wrapping_add(1);
            key
        };
        for size in 0..SIZES {
            let words = &table.padded()[..=size_in_bytes(size) / 4];
            std::hint::black_box(words.iter().fold(0, |warm, word| warm ^ word));
            // The shapes take turns, so that warming caches and busy moments favour none.
            for _ in 0..rounds {
                for (shape, costs) in CANDIDATES.iter().zip(&mut costs) {
                    let time = time_lookups(1, batches, &mut next_key, |keys, selection| {
                        Batch::new(level, words, Keys::Unsigned(keys), selection)
                            .map_or(0, |batch| shape.select(batch))
                    });
                    costs[size] = costs[size].min(time);
                }
            }
        }
        // Noise only adds time, and a smaller filter is never really slower.
        for costs in &mut costs {
            for size in (1..SIZES).rev() {
                costs[size - 1] = costs[size - 1].min(costs[size]);
            }
        }
        Ok(Calibration { machine: machine::describe(level), measured: true, costs })
    }

    /// Whether the times were measured, and are not the built-in estimates.
    pub fn is_measured(&self) -> bool {
        self.measured
    }

    /// Keeps the calibration where [`current`](Self::current) looks in later processes, and
    /// returns the path.
    ///
    /// That is in `FUSELANE_CACHE_DIR`, or else in `fuselane` under `XDG_CACHE_HOME`,
    /// `LOCALAPPDATA` or `~/.cache`.
    pub fn save(&self) -> Result<PathBuf> {
        let path = machine::calibration_path(&self.machine).ok_or_else(|| {
            Error::InvalidParameter("there is no cache directory: set FUSELANE_CACHE_DIR".into())
        })?;
        self.save_as(&path)?;
        Ok(path)
    }

    /// Writes the calibration as text. A reader sees the old file or the new, never a part.
    pub fn save_as(&self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        replace_file(path, &self.to_string()).map_err(|error| Error::Io(path.into(), error))
    }

    /// Reads a saved calibration, from whichever machine.
    pub fn load(path: impl AsRef<Path>) -> Result<Calibration> {
        let path = path.as_ref();
        let text = fs::read_to_string(path).map_err(|error| Error::Io(path.into(), error))?;
        parse(&text).map_err(|cause| {
            Error::Damaged(format!("cannot read the calibration {}: {cause}", path.display()))
        })
    }

    /// Nanoseconds a key for `CANDIDATES[candidate]`, interpolated in the logarithm of the size.
    pub(crate) fn lookup_time(&self, candidate: usize, bits: u64) -> f64 {
        let steps = (bits as f64 / 8.0 / SMALLEST_BYTES as f64).log2() / 2.0;
        let steps = steps.clamp(0.0, (SIZES - 1) as f64);
        let below = (steps as usize).min(SIZES - 2);
        let costs = &self.costs[candidate];
        costs[below] + (costs[below + 1] - costs[below]) * (steps - below as f64)
    }
}

fn size_in_bytes(size: usize) -> usize {
    SMALLEST_BYTES << (2 * size)
}

/// A linear model of the times that were measured on a Zen 4 core.
fn estimate(shape: Shape, level: Level) -> [f64; SIZES] {
    /// What each cache line adds, at each size.
    const PER_LINE: [f64; SIZES] = [0.0, 0.05, 0.1, 0.42, 0.6, 1.4, 6.0, 7.7];
    let [base, per_load, per_test] = match level {
        Level::Avx512 => [0.12, 0.26, 0.025],
        Level::Avx2 => [0.15, 0.27, 0.04],
        // Nobody has measured it, and without gathers it is taken to be like plain code.
        Level::Neon | Level::Scalar => [1.3, 0.8, 0.4],
    };
    // The rest of the work is counted in tests of one bit of a 32-bit word.
    let (lines, loads, tests) = match shape {
        Shape::Bloom(shape) => {
            let per_bit = if shape.sector == 64 && level != Level::Scalar { 1.7 } else { 1.0 };
            let choosing_words = if shape.block > 32 { 1.0 } else { 0.0 };
            (shape.lines(), shape.cells(), f64::from(shape.k) * per_bit + choosing_words)
        }
        Shape::Cuckoo(shape) => (2, 2, if shape.bucket_bits() == 32 { 5.0 } else { 10.0 }),
    };
    let compute = base + per_load * f64::from(loads) + per_test * tests;
    PER_LINE.map(|per_line| compute + f64::from(lines) * per_line)
}

fn replace_file(path: &Path, text: &str) -> io::Result<()> {
    static DRAFTS: AtomicU32 = AtomicU32::new(0);
    if let Some(directory) = path.parent() {
        fs::create_dir_all(directory)?;
    }
    let mut draft = path.as_os_str().to_owned();
    draft.push(format!(".{}-{}", std::process::id(), DRAFTS.fetch_add(1, Ordering::Relaxed)));
    fs::write(&draft, text)
        .and_then(|()| fs::rename(&draft, path))
        .inspect_err(|_| _ = fs::remove_file(&draft))
}

/// The text that is saved: a line of times for each shape.
impl fmt::Display for Calibration {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{HEADING}\nmachine: {}\nmeasured: {}", self.machine, self.measured)?;
        writeln!(f, "# Nanoseconds a key, for filters of 16 KiB, 64 KiB and so on up to 256 MiB.")?;
        for (shape, costs) in CANDIDATES.iter().zip(&self.costs) {
            write!(f, "{:<42}", format!("{shape}:"))?;
            costs.iter().try_for_each(|cost| write!(f, " {cost:7.3}"))?;
            writeln!(f)?;
        }
        writeln!(f, "end")
    }
}

fn parse(text: &str) -> Result<Calibration, String> {
    let lines: Vec<&str> = text
        .trim_start_matches('\u{feff}')
        .split(['\n', '\r'])
        .map(str::trim)
        .filter(|line| !line.is_empty())
        .collect();
    if lines.first() != Some(&HEADING) {
        return Err(format!("it does not start with {HEADING:?}"));
    }
    if lines.last() != Some(&"end") {
        return Err("its last line is not \"end\"".into());
    }
    let value = |name: &str| {
        let found = lines.iter().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'));
        found.map(str::trim).ok_or_else(|| format!("it has no line for {name}"))
    };
    let times = |shape: &Shape| {
        let time =
            |text: &str| text.parse().ok().filter(|time: &f64| time.is_finite() && *time > 0.0);
        let times: Option<Vec<f64>> =
            value(&shape.to_string())?.split_whitespace().map(time).collect();
        times
            .and_then(|times| times.try_into().ok())
            .ok_or_else(|| format!("{shape} needs {SIZES} positive times"))
    };
    Ok(Calibration {
        machine: value("machine")?.to_owned(),
        measured: value("measured")?.parse().map_err(|_| "\"measured\" must be true or false")?,
        costs: CANDIDATES.iter().map(times).collect::<Result<_, String>>()?,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn measuring_times_every_shape_at_every_size() {
        let calibration = Calibration::measure_with(1, 1).unwrap();
        assert!(calibration.is_measured());
        assert!(calibration.costs.iter().all(|costs| costs[0] > 0.0 && costs.is_sorted()));
        assert_eq!(parse(&calibration.to_string()).unwrap().to_string(), calibration.to_string());
    }

    #[test]
    fn times_are_interpolated_between_sizes_and_held_beyond_them() {
        let mut calibration = Calibration::built_in();
        calibration.costs[0] = [1.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0, 9.0];
        for (bytes, time) in [(4, 1.0), (32 << 10, 2.0), (64 << 10, 3.0), (1 << 32, 9.0)] {
            assert_eq!(calibration.lookup_time(0, 8 * bytes), time);
        }
    }
}
