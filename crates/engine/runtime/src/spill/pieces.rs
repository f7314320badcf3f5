//! Packs rows into pieces, many of which share one parcel.
//!
//! A piece starts with its segments' sequence numbers and lengths, and goes on column by column. A
//! column of strings is their lengths and then their bytes. Stored strings outlive the query, so
//! their words are packed as numbers.

use std::ops::Range;
use std::time::Instant;

use fuselane_resources::Parcel;
use fuselane_resources::parallel::checkpoint;
use fuselane_simd::prefetch_at;
use fuselane_types::Result;

use super::packing::{HEAD_BYTES, SLACK_BYTES, pack};
use crate::{Block, Buffer, Memory, Run, Storage};

pub(super) const OPERATOR: &str = "spilling";
/// Where a string is a state, this word is an empty one, and zero is none. So the words 0 and 1 are
/// packed as they are, and any other string as its length plus this.
pub(super) const EMPTY_STATE: u64 = 1;

/// Rows with their place in the order of an operator's input.
pub(crate) type Sequenced = (u64, Run);

#[derive(Clone)]
pub(super) struct Piece {
    pub parcel: Parcel,
    pub shape: Shape,
}

#[derive(Clone)]
pub(super) struct Shape {
    /// It is compressed if this is shorter than `size`.
    pub place: Range<usize>,
    pub size: usize,
    pub rows: u32,
    pub segments: u32,
}

/// Some rows of one run.
pub(super) struct Segment<'a> {
    pub sequence: u64,
    pub block: &'a Block,
    pub rows: &'a [u32],
}

/// Takes runs in order, and gives lists of them that have about `most_bytes` each.
pub(super) fn batches<T: Copy>(
    runs: Vec<(T, Run)>,
    most_bytes: usize,
) -> impl Iterator<Item = Vec<(T, Run)>> {
    let mut pending = runs;
    pending.reverse();
    std::iter::from_fn(move || {
        let (mut batch, mut bytes) = (Vec::new(), 0);
        while let Some((tag, run)) = pending.pop_if(|_| bytes < most_bytes) {
            let (own, Range { start, end }) = (run.bytes(), run.rows);
            if own > most_bytes && end - start > 1 {
                let (block, middle) = (run.block, start.midpoint(end));
                let half = |rows| (tag, Run { block: block.clone(), rows });
                pending.extend([middle..end, start..middle].map(half));
                continue;
            }
            bytes += own;
            batch.push((tag, Run { rows: start..end, ..run }));
        }
        (!batch.is_empty()).then_some(batch)
    })
}

/// Fills one parcel.
pub(super) struct Packer<'a> {
    layout: &'a [Storage],
    memory: &'a Memory,
    out: Buffer,
    len: usize,
    shapes: Vec<Shape>,
    numbers: Vec<i64>,
    compressed: Option<Vec<u8>>,
}

impl<'a> Packer<'a> {
    /// Makes room for the rows of these runs, each of which may go into so many pieces.
    pub fn new<T>(
        layout: &'a [Storage],
        (runs, pieces_each): (&[(T, Run)], usize),
        memory: &'a Memory,
    ) -> Result<Self> {
        checkpoint()?;
        let segments = |run: &Run| run.rows.len().min(pieces_each);
        let bytes = |(_, run): &(T, Run)| run.bytes() + 16 * segments(run);
        let heads = runs.len().max(pieces_each) * 2 * (layout.len() + 1) * HEAD_BYTES;
        let bytes = runs.iter().map(bytes).sum::<usize>() + heads + SLACK_BYTES;
        // Packed numbers gain little more.
        let compresses = layout.iter().any(|it| it.has_own_text()) && memory.should_compress();
        Ok(Self {
            layout,
            memory,
            out: memory.allocate(bytes, OPERATOR)?,
            len: 0,
            shapes: Vec::new(),
            numbers: Vec::new(),
            compressed: compresses.then(Vec::new),
        })
    }

    pub fn add_piece(&mut self, segments: &[Segment]) {
        let start = self.len;
        self.put(segments, |segment, numbers| numbers.push(segment.sequence as i64));
        self.put(segments, |segment, numbers| numbers.push(segment.rows.len() as i64));
        for (column, storage) in self.layout.iter().enumerate() {
            match storage.width() {
                _ if storage.has_own_text() => self.put_texts(segments, column),
                4 => self.put_column(segments, column, |word: i32| word.into()),
                8 => self.put_column(segments, column, |word: i64| word),
                _ => {
                    self.put_column(segments, column, |word: i128| word as i64);
                    self.put_column(segments, column, |word: i128| (word >> 64) as i64);
                }
            }
        }
        let size = self.len - start;
        self.compress_from(start);
        let rows = segments.iter().map(|segment| segment.rows.len() as u32).sum();
        let segments = segments.len() as u32;
        self.shapes.push(Shape { place: start..self.len, size, rows, segments });
    }

    fn put(&mut self, segments: &[Segment], gather: impl Fn(&Segment, &mut Vec<i64>)) {
        self.numbers.clear();
        segments.iter().for_each(|segment| gather(segment, &mut self.numbers));
        self.len += pack(&self.numbers, &mut self.out.as_mut_slice()[self.len..]);
    }

    fn put_column<T: bytemuck::Pod>(
        &mut self,
        segments: &[Segment],
        column: usize,
        number: impl Fn(T) -> i64,
    ) {
        self.put(segments, |Segment { block, rows, .. }, numbers| {
            let words = block.column::<T>(column);
            numbers.extend(rows.iter().map(|row| number(words[*row as usize])));
        });
    }

    fn put_texts(&mut self, segments: &[Segment], column: usize) {
        self.put(segments, |Segment { block, rows, .. }, numbers| {
            let texts = block.texts(column);
            numbers.extend(rows.iter().map(|row| {
                let (word, text) = (texts.words()[*row as usize], texts.get(*row as usize));
                prefetch_at(text.as_ptr().addr());
                text.len() as i64 + i64::from(word == EMPTY_STATE || !text.is_empty())
            }));
        });
        let (out, mut at) = (self.out.as_mut_slice::<u8>(), self.len);
        for Segment { block, rows, .. } in segments {
            let texts = block.texts(column);
            for text in rows.iter().map(|row| texts.get(*row as usize)) {
                out[at..at + text.len()].copy_from_slice(text);
                at += text.len();
            }
        }
        self.len = at;
    }

    fn compress_from(&mut self, start: usize) {
        let piece = &mut self.out.as_mut_slice::<u8>()[start..self.len];
        // The room to compress into is not counted, so one huge value stays as it is.
        let is_small = piece.len() <= self.memory.staging_bytes();
        let Some(room) = self.compressed.as_mut().filter(|_| is_small) else { return };
        room.resize(room.len().max(lz4_flex::block::get_maximum_output_size(piece.len())), 0);
        let began = Instant::now();
        if let Ok(len) = lz4_flex::block::compress_into(piece, room)
            && len < piece.len()
        {
            piece[..len].copy_from_slice(&room[..len]);
            self.len = start + len;
        }
        self.memory.note_compression(start + piece.len() - self.len, began);
    }

    pub fn finish(self) -> Result<Vec<Piece>> {
        let parcel = self.memory.park(&self.out.as_slice()[..self.len])?;
        Ok(self.shapes.into_iter().map(|shape| Piece { parcel: parcel.clone(), shape }).collect())
    }
}
