//! The little-endian fields that records are made of.

use std::sync::Arc;

use fuselane_types::{Error, Result};

use super::disk::{DatabaseFile, Extent, Pointer};
use crate::codes::Width;

#[derive(Default)]
pub(crate) struct Encoder {
    pub bytes: Vec<u8>,
    /// Everything that the record points to.
    pub extents: Vec<Arc<Extent>>,
}

impl Encoder {
    pub fn byte(&mut self, value: u8) {
        self.bytes.push(value);
    }

    pub fn flag(&mut self, value: bool) {
        self.byte(value.into());
    }

    pub fn count(&mut self, value: usize) {
        self.bytes.extend((value as u64).to_le_bytes());
    }

    pub fn integer(&mut self, value: i128) {
        self.bytes.extend(value.to_le_bytes());
    }

    pub fn blob(&mut self, value: &[u8]) {
        self.count(value.len());
        self.bytes.extend(value);
    }

    pub fn text(&mut self, value: &str) {
        self.blob(value.as_bytes());
    }

    pub fn optional_text(&mut self, value: &Option<String>) {
        self.flag(value.is_some());
        value.iter().for_each(|text| self.text(text));
    }

    pub fn list<T>(&mut self, items: &[T], mut item: impl FnMut(&mut Self, &T)) {
        self.count(items.len());
        items.iter().for_each(|value| item(self, value));
    }

    pub fn extent(&mut self, extent: &Arc<Extent>) {
        self.bytes.extend(extent.pointer.to_bytes());
        self.extents.push(Arc::clone(extent));
    }
}

pub(super) const POINTER_BYTES: usize = 20;

impl Pointer {
    pub fn to_bytes(self) -> [u8; POINTER_BYTES] {
        let mut bytes = [0; POINTER_BYTES];
        bytes[..8].copy_from_slice(&self.offset.to_le_bytes());
        bytes[8..16].copy_from_slice(&self.length.to_le_bytes());
        bytes[16..].copy_from_slice(&self.checksum.to_le_bytes());
        bytes
    }

    pub fn from_bytes(bytes: [u8; POINTER_BYTES]) -> Self {
        Self {
            offset: u64::from_le_bytes(field(&bytes, 0)),
            length: u64::from_le_bytes(field(&bytes, 8)),
            checksum: u32::from_le_bytes(field(&bytes, 16)),
        }
    }
}

/// The bytes at a fixed place in a structure of fixed size.
pub(super) fn field<const N: usize>(bytes: &[u8], start: usize) -> [u8; N] {
    std::array::from_fn(|index| bytes[start + index])
}

/// Reads a record without trusting it.
pub(crate) struct Decoder<'a> {
    rest: &'a [u8],
    pub file: &'a Arc<DatabaseFile>,
    file_length: u64,
    /// Everything that the record has pointed to so far.
    extents: Vec<Arc<Extent>>,
}

impl<'a> Decoder<'a> {
    pub fn new(record: &'a [u8], file: &'a Arc<DatabaseFile>, file_length: u64) -> Self {
        Self { rest: record, file, file_length, extents: Vec::new() }
    }

    pub fn malformed(&self, what: &str) -> Error {
        self.file.damaged(format!("its catalog has {what}"))
    }

    pub fn require(&self, holds: bool, otherwise: &str) -> Result<()> {
        if holds { Ok(()) } else { Err(self.malformed(otherwise)) }
    }

    fn take(&mut self, length: usize) -> Result<&'a [u8]> {
        self.rest.split_off(..length).ok_or_else(|| self.malformed("a record that ends too soon"))
    }

    pub fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        Ok(field(self.take(N)?, 0))
    }

    pub fn byte(&mut self) -> Result<u8> {
        Ok(self.take(1)?[0])
    }

    pub fn flag(&mut self) -> Result<bool> {
        let byte = self.byte()?;
        self.require(byte <= 1, "an invalid flag")?;
        Ok(byte == 1)
    }

    pub fn width(&mut self, allowed: &[Width]) -> Result<Width> {
        let bytes = self.byte()?;
        let width = allowed.iter().find(|&&width| width as u8 == bytes);
        width.copied().ok_or_else(|| self.malformed("an invalid width"))
    }

    pub fn count(&mut self) -> Result<usize> {
        let count = u64::from_le_bytes(self.array()?);
        usize::try_from(count).map_err(|_| self.malformed("a count that is too large"))
    }

    pub fn integer(&mut self) -> Result<i128> {
        Ok(i128::from_le_bytes(self.array()?))
    }

    pub fn blob(&mut self) -> Result<&'a [u8]> {
        let length = self.count()?;
        self.take(length)
    }

    pub fn text(&mut self) -> Result<String> {
        String::from_utf8(self.blob()?.into()).map_err(|_| self.malformed("invalid UTF-8"))
    }

    pub fn optional_text(&mut self) -> Result<Option<String>> {
        self.flag()?.then(|| self.text()).transpose()
    }

    pub fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        // Every item takes a byte or more, so a false count soon runs out of record.
        (0..self.count()?).map(|_| item(self)).collect()
    }

    pub fn extent(&mut self) -> Result<Arc<Extent>> {
        let pointer = Pointer::from_bytes(self.array()?);
        let extent = self.file.claim(pointer, self.file_length)?;
        self.extents.push(Arc::clone(&extent));
        Ok(extent)
    }

    /// Reads the record that a pointer leads to, and also gives its extent.
    pub fn nested<T>(
        &mut self,
        read: impl FnOnce(&mut Decoder<'_>) -> Result<T>,
    ) -> Result<(T, Arc<Extent>)> {
        let extent = self.extent()?;
        let bytes = extent.read("the record of a table")?;
        let mut input = Decoder::new(&bytes, self.file, self.file_length);
        let value = read(&mut input)?;
        input.finish().map(|_| (value, extent))
    }

    /// Checks that the record is used up, and gives what it points to.
    pub fn finish(self) -> Result<Vec<Arc<Extent>>> {
        self.require(self.rest.is_empty(), "a record that is too long")?;
        Ok(self.extents)
    }
}
