//! The end of a task: its rows become one piece for each bucket, in their order.
//!
//! A piece is its stamp, the lengths of its chunks, and the chunks.

use std::collections::BTreeMap;
use std::sync::Mutex;

use arrow_array::{RecordBatch, UInt32Array};
use arrow_buffer::Buffer;
use fuselane_resources::lock;
use fuselane_types::{Arena, BatchOrder, BatchSink, DataType, Declared, Error, Result, Value};

use super::chunk::{self, Source};
use super::keys::{Scheme, hashes};
use super::received::Piece;
use crate::wire::{Out, Wire, record};

/// Rows are packed in *runs*, which give each bucket a chunk of about so many.
const CHUNK_ROWS: usize = 2048;
const MAX_RUN_BYTES: usize = 32 << 20;
const SAMPLES_PER_RUN: usize = 32;

pub struct Packer<'a> {
    types: Vec<DataType>,
    scheme: &'a Scheme,
    keys: &'a [usize],
    /// How many rows of keys are wanted as a sample.
    samples: usize,
    waiting: Mutex<Waiting>,
    runs: Mutex<BTreeMap<usize, Run>>,
}

#[derive(Default)]
struct Waiting {
    early: BTreeMap<BatchOrder, Vec<RecordBatch>>,
    in_turn: Vec<RecordBatch>,
    rows: usize,
    bytes: usize,
    runs: usize,
}

struct Run {
    chunks: Vec<(Piece, Vec<u8>)>,
    declared: Vec<Declared>,
    sample: Vec<Vec<Value>>,
}

/// What a task reports of its pieces.
#[derive(Clone, Default)]
pub struct Packed {
    pub pieces: Vec<Piece>,
    /// For each column, unless there are no rows.
    pub declared: Option<Vec<Declared>>,
    pub sample: Vec<Vec<Value>>,
}

record! { Packed { pieces, declared, sample } }

impl Packed {
    pub fn declare(all: &mut Option<Vec<Declared>>, more: &[Declared]) {
        let all = all.get_or_insert_with(|| more.to_vec());
        all.iter_mut().zip(more).for_each(|(all, more)| *all = all.union(*more));
    }
}

impl Waiting {
    fn take_run(&mut self) -> (usize, Vec<RecordBatch>) {
        (self.rows, self.bytes, self.runs) = (0, 0, self.runs + 1);
        (self.runs, std::mem::take(&mut self.in_turn))
    }
}

impl<'a> Packer<'a> {
    pub fn new(
        types: Vec<DataType>,
        scheme: &'a Scheme,
        keys: &'a [usize],
        samples: usize,
    ) -> Self {
        Self { types, scheme, keys, samples, waiting: Mutex::default(), runs: Mutex::default() }
    }

    /// The next full run of the batches before `order`.
    fn next_run(&self, order: BatchOrder) -> Option<(usize, Vec<RecordBatch>)> {
        let waiting = &mut *lock(&self.waiting);
        while waiting.rows < CHUNK_ROWS * self.scheme.buckets().max(2)
            && waiting.bytes < MAX_RUN_BYTES
        {
            let mut first = waiting.early.first_entry().filter(|first| *first.key() < order)?;
            let batch = first.get_mut().remove(0);
            if first.get().is_empty() {
                first.remove();
            }
            waiting.rows += batch.num_rows();
            waiting.bytes += batch.get_array_memory_size();
            waiting.in_turn.push(batch);
        }
        Some(waiting.take_run())
    }

    fn pack(&self, (number, batches): (usize, Vec<RecordBatch>)) -> Result<()> {
        let batch = match &batches[..] {
            [] => return Ok(()),
            [only] => only.clone(),
            [first, ..] => arrow_select::concat::concat_batches(first.schema_ref(), &batches)
                .map_err(Error::internal)?,
        };
        let (rows, scratch) = (batch.num_rows(), Arena::new());
        let sources: Vec<_> = batch.columns().iter().map(|array| Source::new(array)).collect();
        let columns = sources.iter().zip(&self.types).map(|(it, of)| it.column(*of, &scratch));
        let columns: Vec<_> = columns.collect();
        let keys: Vec<_> = self.keys.iter().map(|key| columns[*key]).collect();

        let buckets = self.scheme.buckets();
        let mut members = vec![(Vec::with_capacity(rows / buckets + 64), 0u64); buckets];
        let places = self.scheme.bucket_of_each(&keys, rows);
        for ((row, bucket), hash) in (0u32..).zip(places).zip(hashes(&columns, rows)) {
            let (rows, stamp) = &mut members[bucket as usize];
            rows.push(row);
            *stamp = stamp.wrapping_add(hash);
        }
        let chunk = |(rows, stamp): (Vec<u32>, u64)| {
            let rows = UInt32Array::from(rows);
            let bytes = if rows.is_empty() { Vec::new() } else { chunk::write(&sources, &rows)? };
            Ok((Piece { rows: rows.len() as u64, bytes: bytes.len() as u64, stamp }, bytes))
        };
        let declared = |source: &Source| Declared {
            range: source.longs.as_ref().map(|(_, (min, max))| ((*min).into(), (*max).into())),
            never_null: source.array.logical_null_count() == 0,
        };
        let sampled = (0..rows).step_by(rows.div_ceil(SAMPLES_PER_RUN)).take(self.samples);
        let run = Run {
            chunks: members.into_iter().map(chunk).collect::<Result<_>>()?,
            declared: sources.iter().map(declared).collect(),
            sample: Vec::from_iter(
                sampled.map(|row| keys.iter().map(|key| key.get(row).to_value()).collect()),
            ),
        };
        lock(&self.runs).insert(number, run);
        Ok(())
    }

    pub fn finish(self) -> Result<(Packed, Vec<Buffer>)> {
        self.complete_before((u64::MAX, u64::MAX))?;
        let rest = lock(&self.waiting).take_run();
        self.pack(rest)?;
        let (mut packed, mut runs) = (Packed::default(), std::mem::take(&mut *lock(&self.runs)));
        let mut buffers = Vec::new();
        for bucket in 0..self.scheme.buckets() {
            let chunks = runs.values_mut().map(|run| std::mem::take(&mut run.chunks[bucket]));
            let chunks: Vec<_> = chunks.filter(|(piece, _)| piece.rows > 0).collect();
            let all = chunks.iter().fold(Piece::default(), |all, (own, _)| Piece {
                rows: all.rows + own.rows,
                bytes: all.bytes + own.bytes,
                stamp: all.stamp.wrapping_add(own.stamp),
            });
            let mut out = Out::default();
            (all.stamp, Vec::from_iter(chunks.iter().map(|(_, bytes)| bytes.len()))).put(&mut out);
            chunk::align(&mut out);
            out.bytes.reserve_exact(all.bytes as usize);
            chunks.into_iter().for_each(|(_, bytes)| out.bytes.extend(bytes));
            packed.pieces.push(all);
            buffers.push(Buffer::from_vec(out.bytes));
        }
        runs.values().for_each(|run| Packed::declare(&mut packed.declared, &run.declared));
        let sample: Vec<_> = runs.into_values().flat_map(|run| run.sample).collect();
        let step = sample.len().div_ceil(self.samples.max(1)).max(1);
        packed.sample = sample.into_iter().step_by(step).collect();
        Ok((packed, buffers))
    }
}

impl BatchSink for Packer<'_> {
    fn push(&self, order: BatchOrder, batch: RecordBatch) -> Result<()> {
        if batch.num_rows() > 0 {
            lock(&self.waiting).early.entry(order).or_default().push(batch);
        }
        Ok(())
    }

    fn complete_before(&self, order: BatchOrder) -> Result<()> {
        std::iter::from_fn(|| self.next_run(order)).try_for_each(|run| self.pack(run))
    }
}
