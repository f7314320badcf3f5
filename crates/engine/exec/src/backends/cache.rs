//! Compiled kernels, kept by their LoRes. A kernel has no addresses in it, so queries share code.

use std::hash::BuildHasher;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Mutex, OnceLock};

use fuselane_codegen::Code;
use fuselane_lores::{Kernel, Slot, Stage, Widening};
use fuselane_resources::lock;
use fuselane_simd::Level;
use fuselane_types::Result;
use rustc_hash::{FxBuildHasher, FxHashMap};

use crate::backends::lookahead::Lookahead;
use crate::backends::race::Race;

/// Bounds the memory for code. At this size, the half that was used longest ago is dropped.
const MAX_KERNELS: usize = 4096;

/// A kernel in the forms that back ends take, and the code that they have made of it so far.
pub struct Compiled {
    pub level: Level,
    /// For a scalar loop: over the rows that passed the prefilters, if it has any.
    pub scalar: Kernel,
    /// For a vector loop, if the kernel can be one: with its prefilters inlined.
    pub vector: Option<Kernel>,
    pub statements: u64,
    pub cranelift: OnceLock<Result<Code>>,
    pub llvm: OnceLock<Result<Code>>,
    /// Whether some thread has taken it on to compile with LLVM.
    pub llvm_claimed: AtomicBool,
    /// How long it has run on lower tiers, in all queries.
    pub spent_nanos: AtomicU64,
    /// Only for a kernel with prefilters.
    pub race: Option<Race>,
}

impl Compiled {
    /// The two slots after the stage's own hold the selection and what to prefetch.
    pub fn new(stage: &Stage, level: Level) -> Self {
        let kernel = &stage.kernel;
        let (scalar, mut vector) = match kernel.prefilters.is_empty() {
            true if kernel.body.iter().any(|statement| statement.refill().is_some()) => {
                (kernel.clone(), kernel.with_prefilters_inlined())
            }
            true => (kernel.clone(), kernel.clone()),
            false => (
                kernel.over_selection(Slot(stage.bindings.len() as u32)),
                kernel.with_prefilters_inlined(),
            ),
        };
        let is_halved = level != Level::Scalar && vector.can_be_halved();
        if is_halved {
            vector = vector.halved();
        }
        vector.ahead =
            (!Lookahead::new(stage).is_empty()).then_some(Slot(stage.bindings.len() as u32 + 1));
        Self {
            level,
            statements: vector.statement_count() as u64,
            scalar,
            vector: (Widening::new(&vector, level).lanes > 1).then_some(vector),
            cranelift: OnceLock::new(),
            llvm: OnceLock::new(),
            llvm_claimed: false.into(),
            spent_nanos: 0.into(),
            race: (is_halved || !kernel.prefilters.is_empty()).then(Race::default),
        }
    }

    pub fn llvm_kernel(&self) -> &Kernel {
        self.vector.as_ref().unwrap_or(&self.scalar)
    }
}

#[derive(Default)]
pub struct Cache(Mutex<Entries>);

#[derive(Default)]
struct Entries {
    /// By the hash of their keys, so that finding one needs no copy of its kernel.
    kernels: FxHashMap<u64, Entry>,
    clock: u64,
}

struct Entry {
    /// A kernel, its number of slots and the instruction set.
    key: (Kernel, usize, Level),
    compiled: Arc<Compiled>,
    last_used: u64,
}

impl Cache {
    pub fn get(&self, stage: &Stage, level: Level) -> Arc<Compiled> {
        let key = (&stage.kernel, stage.bindings.len(), level);
        let hash = FxBuildHasher.hash_one(key);
        let mut entries = lock(&self.0);
        entries.clock += 1;
        let now = entries.clock;
        if entries.kernels.len() >= MAX_KERNELS {
            let mut uses: Vec<u64> =
                entries.kernels.values().map(|entry| entry.last_used).collect();
            let median = *uses.select_nth_unstable(MAX_KERNELS / 2).1;
            // A running query holds its own reference, so its code is freed only after it.
            entries.kernels.retain(|_, entry| entry.last_used > median);
        }
        if let Some(Entry { key: known, compiled, last_used }) = entries.kernels.get_mut(&hash)
            && (&known.0, known.1, known.2) == key
        {
            *last_used = now;
            return compiled.clone();
        }
        let (compiled, key) =
            (Arc::new(Compiled::new(stage, level)), (key.0.clone(), key.1, level));
        entries.kernels.insert(hash, Entry { key, compiled: compiled.clone(), last_used: now });
        compiled
    }
}
