//! Pieces that belong together, and how they become a block again.

use std::ops::Range;
use std::sync::Arc;

use fuselane_resources::parallel::checkpoint;
use fuselane_tuning::sizes::RUN_ROWS;
use fuselane_types::{Error, Result};

use super::packing::{SLACK_BYTES, unpack};
use super::pieces::{EMPTY_STATE, OPERATOR, Piece, Sequenced};
use crate::{Block, Heaps, Memory, Relation, Run, Storage, Text, TextHeap};

#[derive(Clone)]
pub struct Bucket {
    /// Of the block that it is loaded into, which shares the bytes of its strings.
    pub(super) layout: Arc<[Storage]>,
    pub(super) pieces: Vec<Piece>,
}

/// The rows of a bucket, piece by piece.
pub(crate) struct Loaded {
    pub block: Block,
    /// Each with its sequence number.
    segments: Vec<(u64, Range<usize>)>,
}

impl Bucket {
    pub(super) fn new(layout: &Arc<[Storage]>) -> Self {
        Self { layout: layout.clone(), pieces: Vec::new() }
    }

    /// There must be at least one.
    pub(crate) fn joined(buckets: &[Self]) -> Self {
        let pieces = buckets.iter().flat_map(|bucket| bucket.pieces.iter().cloned()).collect();
        Self { pieces, ..Self::new(&buckets[0].layout) }
    }

    pub fn layout(&self) -> &[Storage] {
        &self.layout
    }

    pub fn row_count(&self) -> usize {
        self.pieces.iter().map(|piece| piece.shape.rows as usize).sum()
    }

    fn has_text(&self) -> bool {
        self.layout.iter().any(|storage| storage.has_own_text())
    }

    /// The memory that each piece takes once it is loaded.
    fn piece_bytes(&self) -> impl Iterator<Item = usize> {
        let (width, has_text) = (Storage::row_bytes(&self.layout), self.has_text());
        let bytes = move |Piece { shape, .. }: &Piece| {
            shape.rows as usize * width + if has_text { shape.size } else { 0 }
        };
        self.pieces.iter().map(bytes)
    }

    pub fn bytes(&self) -> usize {
        self.piece_bytes().sum()
    }

    /// The same rows in order, in buckets of about so many bytes.
    pub fn cut(&self, bytes: usize) -> Vec<Self> {
        let (mut parts, mut filled) = (Vec::<Self>::new(), usize::MAX);
        for (piece, own) in self.pieces.iter().zip(self.piece_bytes()) {
            if filled.saturating_add(own) > bytes {
                parts.push(Self::new(&self.layout));
                filled = 0;
            }
            parts.last_mut().into_iter().for_each(|part| part.pieces.push(piece.clone()));
            filled += own;
        }
        parts
    }

    /// Has the disk start to read it.
    pub fn announce(&self) {
        self.pieces.iter().for_each(|piece| piece.parcel.announce(piece.shape.place.clone()));
    }

    /// Its rows, in no particular order.
    pub fn block(&self, memory: &Memory) -> Result<Block> {
        Ok(self.load(memory)?.block)
    }

    pub(crate) fn load(&self, memory: &Memory) -> Result<Loaded> {
        checkpoint()?;
        let (has_text, sizes) = (self.has_text(), self.pieces.iter().map(|it| it.shape.size));
        // Strings stay where they are read to.
        let size = if has_text { sizes.sum() } else { sizes.max().unwrap_or(0) };
        let mut bytes = memory.allocate(size + SLACK_BYTES, OPERATOR)?;
        let block = Block::new(&self.layout, self.row_count(), memory, OPERATOR)?;
        let mut loaded = Loaded { block, segments: Vec::new() };
        let (mut headers, mut compressed, mut at) = (TextHeap::new(memory), Vec::new(), 0);
        for Piece { parcel, shape } in &self.pieces {
            let target = &mut bytes.as_mut_slice::<u8>()[at..][..shape.size];
            if shape.place.len() == shape.size {
                parcel.read(shape.place.start, target)?;
            } else {
                compressed.resize(shape.place.len(), 0);
                parcel.read(shape.place.start, &mut compressed)?;
                lz4_flex::block::decompress_into(&compressed, target).map_err(Error::internal)?;
            }
            let counts = (shape.segments as usize, shape.rows as usize);
            // SAFETY: a `Packer` made the piece for this layout. If it has strings, `at` moves on so
            // that they are not overwritten, and the block gets both heaps before it is read.
            unsafe { loaded.unpack(&bytes.as_slice()[at..], counts, &mut headers)? };
            at += if has_text { shape.size } else { 0 };
        }
        loaded.block.hold(&Heaps::bundle([Heaps::of(bytes), headers.share()]));
        Ok(loaded)
    }
}

impl Loaded {
    /// # Safety
    /// `bytes` must start with a piece of the block's layout. The block must not be read before it
    /// holds them and `headers`.
    unsafe fn unpack(
        &mut self,
        mut bytes: &[u8],
        (segments, rows): (usize, usize),
        headers: &mut TextHeap,
    ) -> Result<()> {
        let (first, known) = (self.block.len(), self.segments.len());
        self.segments.resize(known + segments, (0, 0..0));
        let (segments, mut end) = (&mut self.segments[known..], first);
        bytes = &bytes[unpack(bytes, segments, |it, sequence| it.0 = sequence as u64)..];
        let place = |it: &mut (u64, Range<usize>), len: i64| {
            it.1 = end..end + len as usize;
            end = it.1.end;
        };
        bytes = &bytes[unpack(bytes, segments, place)..];
        // SAFETY: the loop below fills every column of these rows.
        unsafe { self.block.set_len(first + rows) };
        for column in 0..self.block.layout().count() {
            let storage = self.block.storage(column);
            // SAFETY: a stored string gets its word back, and any other one points into `bytes`.
            let all = unsafe { self.block.any_column_mut::<u8>(column) };
            let target = &mut all[first * storage.width()..];
            if storage.width() == 4 {
                let words = bytemuck::cast_slice_mut(target);
                bytes = &bytes[unpack(bytes, words, |word: &mut i32, it| *word = it as i32)..];
            } else if storage.width() == 16 {
                let words = bytemuck::cast_slice_mut::<u8, i128>(target);
                bytes = &bytes[unpack(bytes, words, |word, low| *word = (low as u64).into())..];
                let add_high = |word: &mut i128, high: i64| *word |= i128::from(high) << 64;
                bytes = &bytes[unpack(bytes, words, add_high)..];
            } else {
                let words = bytemuck::cast_slice_mut::<u8, u64>(target);
                bytes = &bytes[unpack(bytes, words, |word, it| *word = it as u64)..];
                let texts = if storage.has_own_text() { words } else { &mut [] };
                for word in texts.iter_mut().filter(|code| **code > EMPTY_STATE) {
                    let (text, rest) = bytes.split_at((*word - EMPTY_STATE) as usize);
                    let Text(pointer) = headers.refer_to(text)?;
                    (*word, bytes) = (pointer, rest);
                }
            }
        }
        Ok(())
    }

    pub fn runs(self) -> Vec<Sequenced> {
        let block = Arc::new(self.block);
        let run = |(sequence, rows)| (sequence, Run { block: block.clone(), rows });
        self.segments.into_iter().map(run).collect()
    }

    /// The rows, of which those of one bucket are in the order in which the operator was given them.
    pub fn in_order(mut self) -> Relation {
        self.segments.sort_by_key(|(sequence, _)| *sequence);
        self.segments.dedup_by(|(_, next), (_, last)| {
            let goes_on = last.end == next.start && last.len() < RUN_ROWS.get();
            last.end = if goes_on { next.end } else { last.end };
            goes_on
        });
        Relation { runs: self.runs().into_iter().map(|(_, run)| run).collect() }
    }
}
