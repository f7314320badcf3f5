//! Joins beyond memory. The table's rows are divided among buckets, and so are the rows that probe
//! it. One thread then builds a table of a share of the keys, and runs that share's probes.

use std::ops::Range;

use fuselane_tuning::FastPath;
use fuselane_types::Result;

use super::{BitmapWriter, JoinTable, Layout};
use crate::spill::{Bucket, Collected, Division, Portion, Rows, Share, Spooled};
use crate::{Relation, Storage, Workers};

/// A hashed table's directory, and a row's place while it is built.
const HASHED_ROW_BYTES: usize = 32;
/// The same for a ranked one.
const RANKED_ROW_BYTES: usize = 8;
/// With so many tasks for each thread, none waits long for the last.
const TASKS_PER_THREAD: usize = 4;

/// The rows of a table that did not fit.
pub struct DividedTable {
    layout: Layout,
    division: Division,
    buckets: Vec<Bucket>,
}

/// What became of the rows that a pipeline collected for a table.
pub enum TableRows {
    Resident(Relation),
    Divided(DividedTable),
}

/// Some probes, and the rows of the table that they can match.
pub struct JoinTask {
    layout: Layout,
    keys: Range<u32>,
    table: Bucket,
    pub probes: Vec<Portion>,
}

impl Layout {
    /// The number of possible keys, for a table that they address.
    fn direct_keys(self) -> Option<u32> {
        match self {
            Self::Bitmap { bits } | Self::Ranked { bits, .. } | Self::Dense { bits, .. } => {
                Some(bits)
            }
            _ => None,
        }
    }

    /// For the spools of a table's rows.
    pub fn division(self) -> Division {
        self.direct_keys().map_or_else(|| Division::by_hash([(0, u64::MAX)]), Division::by_offset)
    }

    /// What building takes beside the rows, which have these columns and so many possible keys.
    fn working_bytes(self, rows: usize, columns: &[Storage], keys: usize) -> usize {
        let entry = Storage::row_bytes(&columns[1..]);
        match self {
            Self::Dense { .. } => keys * entry + keys / 4,
            Self::Ranked { unique: true, .. } => rows * entry + keys / 2,
            Self::Ranked { .. } => rows * (2 * entry + RANKED_ROW_BYTES) + keys / 2,
            _ => rows * (2 * entry + HASHED_ROW_BYTES),
        }
    }
}

impl TableRows {
    /// The spools must have had `division`, which is the layout's.
    pub fn collect(
        (parts, division): (Vec<Spooled>, Division),
        layout: Layout,
        columns: &[Storage],
        workers: &Workers,
    ) -> Result<Self> {
        let needs =
            |rows| layout.working_bytes(rows, columns, layout.direct_keys().unwrap_or(0) as usize);
        Ok(match division.collect(parts, needs, workers)? {
            Collected::Resident(rows) => Self::Resident(rows),
            Collected::Divided(buckets) => {
                Self::Divided(DividedTable { layout, division, buckets })
            }
        })
    }
}

impl DividedTable {
    /// For the spools of its probes, whose first column is made as that of its rows.
    pub fn division(&self) -> &Division {
        &self.division
    }

    /// In no particular order.
    pub fn rows(&self, workers: &Workers) -> Rows {
        Rows::Spilled(Portion::all_of(&Bucket::joined(&self.buckets), &workers.memory))
    }

    /// A table without entries, which filters by the keys of a direct layout.
    pub fn keys(&self, workers: &Workers) -> Result<JoinTable> {
        let mut table = JoinTable::default();
        if let Some(bits) = self.layout.direct_keys() {
            let mut bitmap = BitmapWriter::new(bits, workers)?;
            self.rows(workers).visit(workers, |rows| {
                rows.runs.iter().for_each(|it| bitmap.insert(&it.block.column(0)[it.rows.clone()]));
                Ok(())
            })?;
            table = JoinTable::from_bitmaps(vec![bitmap], workers)?;
        }
        Ok(JoinTable { kind: self.layout.to_string(), ..table })
    }

    /// For probes that cannot be divided. What does not fit is in mapped files.
    pub fn whole(&self, workers: &Workers) -> Result<JoinTable> {
        let (all, workers) = (Bucket::joined(&self.buckets), &workers.frugal());
        let rows = all.load(&workers.memory)?.in_order();
        JoinTable::build(self.layout, &rows, &all.layout()[1..], workers)
    }

    pub fn tasks(&self, probes: Vec<Spooled>, workers: &Workers) -> Result<Vec<JoinTask>> {
        _ = FastPath::SpilledJoin.take();
        let (layout, sides) =
            (self.layout, [self.buckets.clone(), self.division.buckets(probes, workers)?]);
        let cost = |Share { sides: [table, _], keys }: &Share<2>| {
            table.bytes() + layout.working_bytes(table.row_count(), table.layout(), keys.len())
        };
        let all_bytes: usize = sides[1].iter().map(Bucket::bytes).sum();
        let even_bytes = all_bytes / (TASKS_PER_THREAD * workers.count_for(usize::MAX));
        let mut tasks = Vec::new();
        for Share { sides: [table, probes], keys } in self.division.shares(sides, &cost, workers)? {
            // Each task builds its own table, which its probes should outweigh.
            for part in probes.cut(even_bytes.max(TASKS_PER_THREAD * table.bytes())) {
                let probes = Portion::all_of(&part, &workers.memory);
                tasks.push(JoinTask { layout, keys: keys.clone(), table: table.clone(), probes });
            }
        }
        Ok(tasks)
    }
}

impl JoinTask {
    /// Has the disk start to read it.
    pub fn announce(&self) {
        self.table.announce();
        self.probes.iter().for_each(Portion::announce);
    }

    /// The keys of a direct one count from its [`Part::First`](super::Part::First).
    pub fn build(&self, workers: &Workers) -> Result<JoinTable> {
        let (mut rows, first, bits) =
            (self.table.load(&workers.memory)?, self.keys.start, self.keys.len() as u32);
        let layout = match self.layout {
            Layout::Ranked { unique, .. } => Layout::Ranked { bits, unique },
            Layout::Dense { full, .. } => Layout::Dense { bits, full },
            other => other,
        };
        if layout.direct_keys().is_some() {
            rows.block.column_mut::<u32>(0).iter_mut().for_each(|key| *key -= first);
        }
        let payload = &self.table.layout()[1..];
        Ok(JoinTable {
            first,
            ..JoinTable::build(layout, &rows.in_order(), payload, &workers.alone())?
        })
    }
}
