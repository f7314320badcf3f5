//! What statements have learnt of a file's layout, kept for as long as the file is unchanged: a
//! Parquet footer, the types and the parts of a text, and the planner's estimates. No result is kept.

use std::any::Any;
use std::collections::HashMap;
use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::{Duration, UNIX_EPOCH};

use fuselane_resources::lock;
use fuselane_types::Result;
use fuselane_types::process::PerProcess;

/// For the whole process. Past it, the half that was used longest ago is forgotten.
const MAX_BYTES: usize = 256 << 20;
const ENTRY_BYTES: usize = 1024;
/// A file can be written twice within one tick of its clock, and then look unchanged. So nothing is
/// kept of one that is younger than this. Some file systems count only even seconds.
const FINE_TICK: Duration = Duration::from_millis(50);
const COARSE_TICK: Duration = Duration::from_secs(3);

static ALL: PerProcess<Mutex<All>> = PerProcess::new();
/// The bytes that have been added since the entries were last weighed, and what they weighed then.
static BYTES: AtomicUsize = AtomicUsize::new(0);

#[derive(Default)]
struct All {
    /// Each with the time of its last use.
    files: HashMap<String, (u64, Arc<Remembered>)>,
    clock: u64,
}

pub struct Remembered {
    /// No other has had it.
    pub serial: usize,
    facts: Mutex<HashMap<String, Arc<dyn Any + Send + Sync>>>,
    bytes: AtomicUsize,
}

impl Default for Remembered {
    fn default() -> Self {
        static MADE: AtomicUsize = AtomicUsize::new(0);
        Self {
            serial: MADE.fetch_add(1, Relaxed),
            facts: Mutex::default(),
            bytes: AtomicUsize::new(0),
        }
    }
}

impl Remembered {
    pub fn of_file(file: &Metadata) -> Arc<Self> {
        let (seconds, nanos) = (file.ctime().max(0) as u64, file.ctime_nsec() as u32);
        let age =
            UNIX_EPOCH.elapsed().unwrap_or_default().checked_sub(Duration::new(seconds, nanos));
        let is_settled = age > Some(if nanos == 0 { COARSE_TICK } else { FINE_TICK });
        let place = (file.dev(), file.ino(), file.len(), file.mtime(), file.mtime_nsec());
        Self::of(is_settled.then(|| format!("{place:?} {seconds} {nanos}")))
    }

    /// `identity` changes whenever the bytes do. Without one, nothing outlives the statement.
    pub fn of(identity: Option<String>) -> Arc<Self> {
        let Some(identity) = identity else { return Arc::default() };
        let All { files, clock } = &mut *lock(ALL.get_or_init(Mutex::default));
        if BYTES.load(Relaxed) > MAX_BYTES {
            let mut newest: Vec<_> = files.drain().collect();
            newest.sort_unstable_by_key(|(_, (used, _))| std::cmp::Reverse(*used));
            BYTES.store(0, Relaxed);
            for entry @ (_, (_, file)) in &newest {
                let bytes = file.bytes.load(Relaxed) + ENTRY_BYTES;
                if BYTES.load(Relaxed) + bytes <= MAX_BYTES / 2 {
                    BYTES.fetch_add(bytes, Relaxed);
                    files.extend([entry.clone()]);
                }
            }
        }
        *clock += 1;
        let (used, file) = files.entry(identity).or_insert_with(|| {
            BYTES.fetch_add(ENTRY_BYTES, Relaxed);
            Default::default()
        });
        *used = *clock;
        file.clone()
    }

    /// The fact called `key`, which must name all that it depends on besides the bytes. `learn` gives
    /// it, with about its size, if it is not known.
    pub fn fact<T: Any + Send + Sync>(
        &self,
        key: &str,
        learn: impl FnOnce() -> Result<(T, usize)>,
    ) -> Result<Arc<T>> {
        if let Some(Ok(known)) = lock(&self.facts).get(key).cloned().map(Arc::downcast) {
            return Ok(known);
        }
        let (fact, bytes) = learn()?;
        let fact = Arc::new(fact);
        self.bytes.fetch_add(bytes + key.len(), Relaxed);
        BYTES.fetch_add(bytes + key.len(), Relaxed);
        lock(&self.facts).insert(key.to_owned(), fact.clone());
        Ok(fact)
    }
}
