//! The rows of a recursive query, which grow round by round.

use std::ops::Range;
use std::sync::Arc;

use fuselane_tuning::sizes::RUN_ROWS;
use fuselane_types::{Error, ErrorKind, Representation, Result};

use crate::{Block, Buffer, Origin, Relation, Run, Storage, Workers, hash};

const OPERATOR: &str = "a recursive query, which may be endless";
const MAX_ROWS: usize = i32::MAX as usize;

/// A column of a recursive query's rows. With `nullable`, the next column holds its NULL flags.
#[derive(Clone, Copy, Debug)]
pub struct RoundColumn {
    pub kind: Representation,
    pub storage: Storage,
    pub nullable: bool,
}

/// It owns copies of its strings, so everything else that a round made can be freed.
pub struct Rounds<'a> {
    workers: &'a Workers<'a>,
    columns: &'a [RoundColumn],
    rows: Arc<Block>,
    selected: Vec<u32>,
    seen: Option<Seen>,
}

/// Open addressing. A slot has the upper half of a row's hash and its number plus one, or is zero.
struct Seen(Buffer);

impl Seen {
    /// Makes room for so many rows.
    fn reserve(&mut self, rows: usize, workers: &Workers) -> Result<()> {
        if self.0.as_slice::<u64>().len() < 2 * rows {
            let larger = workers.memory.zeroed(8 * (2 * rows).next_power_of_two(), OPERATOR)?;
            let old = std::mem::replace(&mut self.0, larger);
            for entry in old.as_slice::<u64>().iter().filter(|entry| **entry != 0) {
                self.insert(*entry, |_| false);
            }
        }
        Ok(())
    }

    /// Returns false, and adds nothing, if it has a row that `is_equal`.
    fn insert(&mut self, entry: u64, is_equal: impl Fn(usize) -> bool) -> bool {
        let slots = self.0.as_mut_slice::<u64>();
        let mut at = (((entry >> 32) * slots.len() as u64) >> 32) as usize;
        while slots[at] != 0 {
            if slots[at] >> 32 == entry >> 32 && is_equal(slots[at] as u32 as usize - 1) {
                return false;
            }
            at = (at + 1) & (slots.len() - 1);
        }
        slots[at] = entry;
        true
    }
}

/// A value in a form in which equal values are identical.
#[derive(PartialEq)]
enum Canonical<'a> {
    Null,
    Word(u128),
    Bytes(&'a [u8]),
}

fn word(block: &Block, column: usize, row: usize) -> u128 {
    match block.storage(column) {
        Storage::Bytes4 => block.column::<u32>(column)[row].into(),
        Storage::Bytes16 => block.column(column)[row],
        _ => block.column::<u64>(column)[row].into(),
    }
}

fn canonical<'a>(
    block: &'a Block,
    columns: &'a [RoundColumn],
    row: usize,
) -> impl Iterator<Item = Canonical<'a>> {
    let mut next = 0;
    columns.iter().map(move |RoundColumn { kind, nullable, .. }| {
        let column = next;
        next += 1 + usize::from(*nullable);
        let word = word(block, column, row);
        match kind {
            _ if *nullable && block.column::<u32>(column + 1)[row] != 0 => Canonical::Null,
            Representation::Bytes => Canonical::Bytes(block.texts(column).get(row)),
            Representation::Float => {
                let float = f64::from_bits(word as u64) + 0.0;
                Canonical::Word(if float.is_nan() { f64::NAN } else { float }.to_bits().into())
            }
            _ => Canonical::Word(word),
        }
    })
}

impl<'a> Rounds<'a> {
    /// With `distinct`, a row that equals an earlier one is left out.
    pub fn new(
        columns: &'a [RoundColumn],
        distinct: bool,
        workers: &'a Workers<'a>,
    ) -> Result<Self> {
        let mut layout = Vec::new();
        for column in columns {
            let is_text = column.kind == Representation::Bytes;
            layout.push(if is_text { Storage::Text(Origin::Owned) } else { column.storage });
            layout.extend(column.nullable.then_some(Storage::Bytes4));
        }
        let rows = Arc::new(Block::new(&layout, 0, &workers.memory, OPERATOR)?);
        let seen = distinct.then(|| workers.memory.zeroed(16, OPERATOR).map(Seen)).transpose()?;
        Ok(Self { workers, columns, rows, selected: Vec::new(), seen })
    }

    pub fn row_count(&self) -> usize {
        self.rows.len()
    }

    /// The next `add` copies all rows if the result is still alive by then.
    pub fn relation(&self, rows: Range<usize>) -> Relation {
        let run = |start| Run {
            block: self.rows.clone(),
            rows: start..rows.end.min(start + RUN_ROWS.get()),
        };
        Relation { runs: rows.clone().step_by(RUN_ROWS.get()).map(run).collect() }
    }

    pub fn add(&mut self, round: &Relation) -> Result<()> {
        for run in &round.runs {
            self.workers.cancellation.check()?;
            self.reserve(run.rows.len())?;
            self.append(run)?;
        }
        Ok(())
    }

    fn reserve(&mut self, more: usize) -> Result<()> {
        let needed = self.rows.len() + more;
        if needed > MAX_ROWS {
            let message =
                format!("a recursive query gave more than {MAX_ROWS} rows, and may be endless");
            return Err(Error::new(ErrorKind::Limit, message));
        }
        if self.rows.room() < more || Arc::get_mut(&mut self.rows).is_none() {
            self.rows = Arc::new(self.rows.grown(2 * needed, &self.workers.memory, OPERATOR)?);
        }
        self.seen.as_mut().map_or(Ok(()), |seen| seen.reserve(needed, self.workers))
    }

    fn append(&mut self, run: &Run) -> Result<()> {
        let block =
            Arc::get_mut(&mut self.rows).ok_or_else(|| Error::internal("rows are in use"))?;
        let Some(seen) = &mut self.seen else { return block.append(&run.block, run.rows.clone()) };
        let (columns, selected) = (self.columns, &mut self.selected);
        selected.clear();
        for row in run.rows.clone() {
            let values = || canonical(&run.block, columns, row);
            let hash = values().fold(0, |hash, value| match value {
                Canonical::Null => hash::mix(hash, 1),
                Canonical::Word(word) => {
                    hash::mix(hash::mix(hash, word as u64), (word >> 64) as u64)
                }
                Canonical::Bytes(bytes) => hash::mix(hash, hash::of_bytes(bytes)),
            });
            let is_equal = |old: usize| match old.checked_sub(block.len()) {
                None => canonical(block, columns, old).eq(values()),
                Some(new) => canonical(&run.block, columns, selected[new] as usize).eq(values()),
            };
            if seen.insert(hash << 32 | (block.len() + selected.len() + 1) as u64, is_equal) {
                selected.push(row as u32);
            }
        }
        block.append_selected(&run.block, selected)
    }
}
