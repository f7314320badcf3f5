//! A block of rows, column by column.
//!
//! A block knows which of its columns are strings, and keeps one rule: in each of its rows, such a
//! column has zero or a [`Text`] whose bytes are alive. So strings can be read from a block safely.
//! The methods that could break the rule are `unsafe`, and the others check the column's storage.

use std::ops::Range;

use bytemuck::Pod;
use fuselane_types::{Datum, Result};

use crate::{Buffer, Heaps, MAX_LANES, Memory, Text, TextHeap};

/// Where the bytes of a column's strings are, from the longest life to the shortest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Origin {
    /// In a stored table or among the plan's constants, which outlive the query's blocks.
    Stored,
    /// Also in the heaps of other blocks, which this block keeps alive.
    Shared,
    /// In the block's own heap, into which strings are copied as they are appended.
    Owned,
    /// Also in a file's batch or a function's arena, which last only until the block is cleared.
    Transient,
}

/// How a column of a block is held.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Storage {
    Bytes4,
    Bytes8,
    Bytes16,
    /// A [`Text`], which is zero for NULL.
    Text(Origin),
}

impl Storage {
    pub fn width(self) -> usize {
        match self {
            Self::Bytes4 => 4,
            Self::Bytes8 | Self::Text(_) => 8,
            Self::Bytes16 => 16,
        }
    }

    pub fn is_text(self) -> bool {
        matches!(self, Self::Text(_))
    }

    /// Whether it has strings that would not outlive the query's blocks.
    pub fn has_own_text(self) -> bool {
        self.is_text() && self != Self::Text(Origin::Stored)
    }

    pub fn row_bytes(layout: &[Self]) -> usize {
        layout.iter().map(|storage| storage.width()).sum()
    }

    /// For a block that keeps the rows of one with this column, and copies only what would not last.
    pub fn kept(self) -> Self {
        if self == Self::Text(Origin::Transient) { Self::Text(Origin::Owned) } else { self }
    }

    /// For a block that rearranges kept rows, and copies no string.
    pub fn shared(self) -> Self {
        if let Self::Text(origin) = self { Self::Text(origin.min(Origin::Shared)) } else { self }
    }
}

/// Runs `$body` with `$T` as the unsigned integer of a column's width.
macro_rules! with_width {
    ($storage:expr, $T:ident => $body:expr) => {
        match $storage.width() {
            4 => {
                type $T = u32;
                $body
            }
            8 => {
                type $T = u64;
                $body
            }
            _ => {
                type $T = u128;
                $body
            }
        }
    };
}
pub(crate) use with_width;

/// The strings of a column. NULL reads as the empty string.
#[derive(Clone, Copy)]
pub struct Texts<'a>(&'a [u64]);

impl<'a> Texts<'a> {
    /// Equal words are equal strings.
    #[inline]
    pub fn words(self) -> &'a [u64] {
        self.0
    }

    #[inline]
    pub fn rows(self, rows: Range<usize>) -> Self {
        Self(&self.0[rows])
    }

    #[inline(always)]
    pub fn get(self, row: usize) -> &'a [u8] {
        // SAFETY: `Block::texts` checks that the column is one of strings, and borrows the block.
        unsafe { Text(self.0[row]).bytes() }
    }

    #[inline]
    pub fn iter(self) -> impl Iterator<Item = &'a [u8]> {
        (0..self.0.len()).map(move |row| self.get(row))
    }
}

pub struct Block {
    buffer: Buffer,
    columns: Vec<(Storage, usize)>,
    capacity: usize,
    len: usize,
    own: TextHeap,
    shared: Heaps,
}

impl Block {
    /// Each column has room for a vector of rows beyond `capacity`.
    pub fn new(
        layout: &[Storage],
        capacity: usize,
        memory: &Memory,
        operator: &str,
    ) -> Result<Self> {
        let mut bytes = 0;
        let mut place = |storage: Storage| {
            let offset = bytes;
            bytes += ((capacity + MAX_LANES) * storage.width()).next_multiple_of(64);
            (storage, offset)
        };
        let columns = layout.iter().map(|storage| place(*storage)).collect();
        let (buffer, own) = (memory.allocate(bytes, operator)?, TextHeap::new(memory));
        Ok(Self { buffer, columns, capacity, len: 0, own, shared: Heaps::default() })
    }

    /// The same rows with another capacity. No string is copied.
    pub(crate) fn grown(&self, capacity: usize, memory: &Memory, operator: &str) -> Result<Self> {
        let mut block = Self::new(&self.layout().collect::<Vec<_>>(), capacity, memory, operator)?;
        assert!(self.len <= capacity && !self.has(Origin::Transient));
        (block.len, block.own, block.shared) = (self.len, self.own.fork(), self.shared.clone());
        for column in 0..self.columns.len() {
            block.words_mut::<u8>(column).copy_from_slice(self.column(column));
        }
        Ok(block)
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn room(&self) -> usize {
        self.capacity - self.len
    }

    /// What some rows take, with the bytes of strings that are not stored.
    pub(crate) fn bytes_of(&self, rows: Range<usize>) -> usize {
        let column = |(column, storage): (usize, Storage)| {
            let texts = storage.has_own_text().then(|| self.texts(column).rows(rows.clone()));
            let texts = texts.map_or(0, |texts| texts.iter().map(<[u8]>::len).sum());
            rows.len() * storage.width() + texts
        };
        self.layout().enumerate().map(column).sum()
    }

    /// Removes the rows and the block's own strings. It goes on holding the heaps of others.
    pub fn clear(&mut self) {
        self.len = 0;
        self.own.clear();
    }

    /// New rows have empty strings, and any numbers.
    pub fn resize(&mut self, len: usize) {
        assert!(len <= self.capacity);
        let old = std::mem::replace(&mut self.len, len).min(len);
        for column in 0..self.columns.len() {
            if self.storage(column).is_text() {
                self.words_mut::<u64>(column)[old..].fill(0);
            }
        }
    }

    /// Takes in rows that were written at the columns' addresses.
    ///
    /// # Safety
    /// Each string of a new row must be zero, or lie where its column's [`Origin`] says.
    pub unsafe fn set_len(&mut self, len: usize) {
        assert!(len <= self.capacity);
        self.len = len;
    }

    pub fn storage(&self, column: usize) -> Storage {
        self.columns[column].0
    }

    pub fn layout(&self) -> impl Iterator<Item = Storage> {
        self.columns.iter().map(|(storage, _)| *storage)
    }

    fn has(&self, origin: Origin) -> bool {
        self.layout().any(|storage| storage == Storage::Text(origin))
    }

    /// Keeps heaps alive for the columns of [`Origin::Shared`], if there are any.
    pub fn hold(&mut self, heaps: &Heaps) {
        if self.has(Origin::Shared) {
            self.shared.add(heaps);
        }
    }

    /// What keeps the strings of [`Origin::Shared`] alive.
    pub fn shared_heaps(&self) -> &Heaps {
        &self.shared
    }

    /// What keeps all its strings alive. Nothing can do that for transient ones, so those panic.
    pub fn heaps(&self) -> Heaps {
        assert!(!self.has(Origin::Transient), "transient strings must be copied to be kept");
        let mut heaps = self.own.share();
        heaps.add(&self.shared);
        heaps
    }

    pub fn address(&self, column: usize) -> u64 {
        self.buffer.address() + self.columns[column].1 as u64
    }

    #[inline]
    pub fn column<T: Pod>(&self, column: usize) -> &[T] {
        let (storage, offset) = self.columns[column];
        bytemuck::cast_slice(&self.buffer.as_slice::<u8>()[offset..][..self.len * storage.width()])
    }

    #[inline]
    pub fn texts(&self, column: usize) -> Texts<'_> {
        assert!(self.storage(column).is_text());
        Texts(self.column(column))
    }

    /// A column that is not one of strings.
    #[inline]
    pub fn column_mut<T: Pod>(&mut self, column: usize) -> &mut [T] {
        assert!(!self.storage(column).is_text());
        self.words_mut(column)
    }

    /// Any column.
    ///
    /// # Safety
    /// Each string that is written must be zero, or lie where the column's [`Origin`] says.
    #[inline]
    pub unsafe fn any_column_mut<T: Pod>(&mut self, column: usize) -> &mut [T] {
        self.words_mut(column)
    }

    #[inline]
    fn words_mut<T: Pod>(&mut self, column: usize) -> &mut [T] {
        let (storage, offset) = self.columns[column];
        let bytes = &mut self.buffer.as_mut_slice::<u8>()[offset..][..self.len * storage.width()];
        bytemuck::cast_slice_mut(bytes)
    }

    /// Every column's bytes at once, so that threads can fill them side by side. It then has `len` rows.
    ///
    /// # Safety
    /// Before the block is read, each string must be zero, or lie where its column's [`Origin`] says.
    pub(crate) unsafe fn split_columns(&mut self, len: usize) -> Vec<&mut [u8]> {
        assert!(len <= self.capacity);
        self.len = len;
        let mut rest = self.buffer.as_mut_slice::<u8>();
        let mut columns = Vec::new();
        for (storage, offset) in self.columns.iter().rev() {
            let (before, column) = rest.split_at_mut(*offset);
            columns.push(&mut column[..self.len * storage.width()]);
            rest = before;
        }
        columns.reverse();
        columns
    }

    /// Writes zero for NULL. A string is copied, so its column must be of [`Origin::Owned`].
    #[inline]
    pub fn set(&mut self, column: usize, row: usize, value: Datum<'_>) -> Result<()> {
        let storage = self.storage(column);
        assert!(!storage.is_text() || storage == Storage::Text(Origin::Owned));
        let bits = match value {
            Datum::Bytes(bytes) => self.own.copy(bytes)?.0.into(),
            _ if storage.is_text() => 0,
            Datum::Null => 0,
            Datum::Bool(truth) => truth.into(),
            Datum::Int(int) => int,
            Datum::Float(float) => float.to_bits().into(),
        };
        with_width!(storage, T => self.words_mut::<T>(column)[row] = bits as T);
        Ok(())
    }

    pub fn append(&mut self, from: &Block, rows: Range<usize>) -> Result<()> {
        self.append_with(from, (rows.len(), |at| rows.start + at), |target, source, width| {
            target.copy_from_slice(&source[rows.start * width..rows.end * width])
        })
    }

    pub fn append_selected(&mut self, from: &Block, rows: &[u32]) -> Result<()> {
        fn gather<T: Pod>(target: &mut [u8], source: &[u8], rows: &[u32]) {
            let (target, source) = (bytemuck::cast_slice_mut(target), bytemuck::cast_slice(source));
            target
                .iter_mut()
                .zip(rows)
                .for_each(|(value, row): (&mut T, _)| *value = source[*row as usize]);
        }
        self.append_with(from, (rows.len(), |at| rows[at] as usize), |target, source, width| {
            match width {
                4 => gather::<u32>(target, source, rows),
                8 => gather::<u64>(target, source, rows),
                _ => gather::<u128>(target, source, rows),
            }
        })
    }

    /// Adds `count` rows, each from its `source_row`. `move_words` does that for a column's bytes.
    fn append_with(
        &mut self,
        from: &Block,
        (count, source_row): (usize, impl Fn(usize) -> usize),
        move_words: impl Fn(&mut [u8], &[u8], usize),
    ) -> Result<()> {
        use Origin::*;
        assert!(count <= self.room());
        for column in 0..self.columns.len() {
            let ((storage, offset), source) = (self.columns[column], from.storage(column));
            let room = &mut self.buffer.as_mut_slice::<u8>()[offset + self.len * storage.width()..];
            let target = &mut room[..count * storage.width()];
            match (storage, source) {
                (Storage::Text(Owned | Transient), Storage::Text(Shared | Owned | Transient)) => {
                    let texts = from.texts(column);
                    for (at, word) in bytemuck::cast_slice_mut(target).iter_mut().enumerate() {
                        *word = self.own.copy(texts.get(source_row(at)))?.0;
                    }
                    continue;
                }
                (Storage::Text(Shared), Storage::Text(Shared)) => self.shared.add(&from.shared),
                (Storage::Text(Shared), Storage::Text(Owned)) => self.shared.add(&from.own.share()),
                (Storage::Text(_), Storage::Text(Stored)) => {}
                _ => assert_eq!(storage, source),
            }
            move_words(target, from.column(column), storage.width());
        }
        self.len += count;
        Ok(())
    }
}
