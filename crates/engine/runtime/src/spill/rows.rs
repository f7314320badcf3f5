//! The result of a step, in memory or not.

use std::sync::Arc;

use fuselane_tuning::FastPath;
use fuselane_types::{BatchOrder, Result};

use super::pieces::{OPERATOR, Piece};
use super::{Bucket, Spooled};
use crate::{Block, Heaps, Memory, Origin, Relation, Run, Storage, Workers};

/// Rows that need no work are loaded in portions that stay in the second cache.
const PLAIN_PORTION_BYTES: usize = 512 << 10;

#[derive(Clone)]
pub enum Rows {
    Resident(Relation),
    /// The strings of a portion last only while it is read.
    Spilled(Vec<Portion>),
}

type Make = dyn Fn(&Workers) -> Result<Relation> + Send + Sync;

/// Rows that are made anew, by one thread, whenever they are read.
#[derive(Clone)]
pub struct Portion {
    /// For groups it is an upper bound.
    pub rows: usize,
    source: Option<Arc<Bucket>>,
    make: Arc<Make>,
}

impl Portion {
    /// What `make` makes of a bucket.
    pub(crate) fn of(
        bucket: Bucket,
        make: impl Fn(&Bucket, &Workers) -> Result<Relation> + Send + Sync + 'static,
    ) -> Self {
        let (rows, bucket) = (bucket.row_count(), Arc::new(bucket));
        let source = Some(bucket.clone());
        Self { rows, source, make: Arc::new(move |workers| make(&bucket, workers)) }
    }

    /// The rows of a bucket, in the order of its pieces.
    pub fn all_of(bucket: &Bucket, memory: &Memory) -> Vec<Self> {
        let load = |part: &Bucket, workers: &Workers| {
            part.block(&workers.memory).map(Relation::from_block)
        };
        let parts = bucket.cut(PLAIN_PORTION_BYTES.min(memory.staging_bytes()));
        parts.into_iter().map(|part| Self::of(part, load)).collect()
    }

    fn resident(run: Run) -> Self {
        let rows = run.rows.len();
        Self {
            rows,
            source: None,
            make: Arc::new(move |_| Ok(Relation { runs: vec![run.clone()] })),
        }
    }

    /// Has the disk start to read it.
    pub fn announce(&self) {
        self.source.iter().for_each(|bucket| bucket.announce());
    }

    pub fn make(&self, workers: &Workers) -> Result<Relation> {
        (self.make)(&workers.alone())
    }
}

impl Default for Rows {
    fn default() -> Self {
        Self::Resident(Relation::default())
    }
}

impl From<Relation> for Rows {
    fn from(relation: Relation) -> Self {
        Self::Resident(relation)
    }
}

impl Rows {
    /// Puts the rows of several spools in order. They must have had no division.
    pub fn merge(parts: Vec<Spooled>, memory: &Memory) -> Self {
        if !parts.iter().any(Spooled::has_spilled) {
            return Relation::merge(parts.into_iter().map(Spooled::into_runs)).into();
        }
        _ = FastPath::SpilledRows.take();
        let mut open = Bucket::new(&parts[0].layout);
        let mut all: Vec<(BatchOrder, Result<Piece, Run>)> = Vec::new();
        for Spooled { pieces, runs, .. } in parts {
            all.extend(pieces.into_iter().map(|(order, piece)| (order, Ok(piece))));
            all.extend(runs.into_iter().map(|(order, run)| (order, Err(run))));
        }
        all.sort_by_key(|(order, _)| *order);
        let mut portions = Vec::new();
        for (_, next) in all {
            match next {
                Ok(piece) => open.pieces.push(piece),
                Err(run) => {
                    portions.extend(Portion::all_of(&open, memory));
                    portions.push(Portion::resident(run));
                    open.pieces.clear();
                }
            }
        }
        portions.extend(Portion::all_of(&open, memory));
        Self::Spilled(portions)
    }

    pub fn concat(parts: Vec<Self>) -> Self {
        let runs = |part: &Self| part.as_resident().map(|relation| relation.runs.clone());
        match parts.iter().map(runs).collect::<Option<Vec<_>>>() {
            Some(runs) => Relation { runs: runs.concat() }.into(),
            None => Self::Spilled(parts.into_iter().flat_map(Self::into_portions).collect()),
        }
    }

    pub fn into_portions(self) -> Vec<Portion> {
        match self {
            Self::Resident(relation) => relation.runs.into_iter().map(Portion::resident).collect(),
            Self::Spilled(portions) => portions,
        }
    }

    pub fn as_resident(&self) -> Option<&Relation> {
        if let Self::Resident(relation) = self { Some(relation) } else { None }
    }

    pub fn row_count(&self) -> usize {
        match self {
            Self::Resident(relation) => relation.row_count(),
            Self::Spilled(portions) => portions.iter().map(|portion| portion.rows).sum(),
        }
    }

    /// What keeps the strings of resident rows alive.
    pub fn heaps(&self) -> Heaps {
        self.as_resident().map(Relation::heaps).unwrap_or_default()
    }

    /// The portions must know their rows exactly.
    pub fn slice(self, mut skip: usize, mut take: usize) -> Self {
        let portions = match self {
            Self::Resident(relation) => return relation.slice(skip, take).into(),
            Self::Spilled(portions) => portions,
        };
        let cut = |Portion { rows, source, make }: Portion| {
            let skipped = skip.min(rows);
            let rows = take.min(rows - skipped);
            (skip, take) = (skip - skipped, take - rows);
            let make = move |workers: &Workers| Ok(make(workers)?.slice(skipped, rows));
            (rows > 0).then(|| Portion { rows, source, make: Arc::new(make) })
        };
        Self::Spilled(portions.into_iter().filter_map(cut).collect())
    }

    /// Gives its memory back, if that is short.
    pub fn relieve(&mut self, memory: &Memory) -> Result<()> {
        let Self::Resident(Relation { runs }) = self else { return Ok(()) };
        if runs.is_empty() || !memory.is_short(|| runs.iter().map(Run::bytes).sum()) {
            return Ok(());
        }
        // The inputs of a union may keep their strings in different places.
        let mut layout: Vec<Storage> = runs[0].block.layout().collect();
        for run in &*runs {
            let pairs = layout.iter_mut().zip(run.block.layout());
            pairs.filter(|(_, own)| own.has_own_text()).for_each(|(wanted, own)| *wanted = own);
        }
        let mut spooled = Spooled::new(&layout, runs.drain(..).map(|run| ((0, 0), run)).collect());
        spooled.spill(None, memory)?;
        *self = Self::merge(vec![spooled], memory);
        Ok(())
    }

    /// Hands over all rows in order, a part at a time.
    pub fn visit(
        &self,
        workers: &Workers,
        mut take: impl FnMut(&Relation) -> Result<()>,
    ) -> Result<()> {
        let portions = match self {
            Self::Resident(relation) => return take(relation),
            Self::Spilled(portions) => portions,
        };
        for wave in portions.chunks(workers.count_for(usize::MAX)) {
            let made = workers.map(usize::MAX, wave.len(), |task| wave[task].make(workers))?;
            made.iter().try_for_each(&mut take)?;
        }
        Ok(())
    }

    /// For an operator that needs all rows at once. Those that do not fit are in a mapped file.
    pub fn resident(self, layout: &[Storage], workers: &Workers) -> Result<Relation> {
        match self {
            Self::Resident(relation) => Ok(relation),
            spilled => spilled.gather(layout, workers).map(Relation::from_block),
        }
    }

    /// As `resident`, in one block with copies of the strings.
    pub(crate) fn gather(self, layout: &[Storage], workers: &Workers) -> Result<Block> {
        let owned =
            |it: &Storage| if it.has_own_text() { Storage::Text(Origin::Owned) } else { *it };
        let layout: Vec<_> = layout.iter().map(owned).collect();
        let mut block = Block::new(&layout, self.row_count(), &workers.memory.frugal(), OPERATOR)?;
        self.visit(workers, |rows| {
            rows.runs.iter().try_for_each(|run| block.append(&run.block, run.rows.clone()))
        })?;
        Ok(block)
    }
}
