//! Bytes that have been given to the file: in an extent, or within the record that names them.

use std::sync::Arc;

use fuselane_types::{Error, Result};

use super::codec::{Decoder, Encoder};
use super::disk::{DatabaseFile, Extent};
use super::saved::Pending;

/// Fewer bytes than this stay in the record.
pub(super) const LEAST_EXTENT: usize = 512;

/// A file, and what to call a part of it in errors.
#[derive(Clone)]
pub(crate) struct Origin {
    pub file: Arc<DatabaseFile>,
    label: Arc<str>,
}

impl Origin {
    /// `kind` is such as "column".
    pub fn new(
        file: &Arc<DatabaseFile>,
        kind: &str,
        name: &str,
        table: impl std::fmt::Display,
    ) -> Self {
        Self {
            file: Arc::clone(file),
            label: format!("{kind} \"{name}\" of table \"{table}\"").into(),
        }
    }

    pub fn label(&self) -> &str {
        &self.label
    }

    pub fn damaged(&self, flaw: &str) -> Error {
        self.file.damaged(format!("{} {flaw}", self.label))
    }
}

#[derive(Clone)]
pub(crate) enum Place {
    Inline(Arc<[u8]>),
    Extent(Arc<Extent>),
}

impl Place {
    /// Writes parts, each with its checksum, one after the other where there is room for that.
    pub fn store_all(
        file: &Arc<DatabaseFile>,
        parts: &[(&[u8], u32)],
        are_mapped: bool,
    ) -> Result<Vec<Self>> {
        let long: Vec<_> =
            parts.iter().copied().filter(|part| part.0.len() >= LEAST_EXTENT).collect();
        let mut extents = file.store_all(&long, are_mapped)?.into_iter();
        let place = |(bytes, _): &(&[u8], u32)| {
            let extent = if bytes.len() >= LEAST_EXTENT { extents.next() } else { None };
            extent.map_or_else(|| Self::Inline((*bytes).into()), Self::Extent)
        };
        Ok(parts.iter().map(place).collect())
    }

    pub fn extent(&self) -> Option<&Extent> {
        if let Self::Extent(extent) = self { Some(extent) } else { None }
    }

    pub fn length(&self) -> usize {
        match self {
            Self::Inline(bytes) => bytes.len(),
            Self::Extent(extent) => extent.length(),
        }
    }

    /// Some of the bytes, unverified.
    pub fn read(&self, start: usize, out: &mut [u8]) -> Result<()> {
        match self {
            Self::Inline(bytes) => out.copy_from_slice(&bytes[start..start + out.len()]),
            Self::Extent(extent) => extent.file.read(out, extent.offset() + start as u64)?,
        }
        Ok(())
    }

    pub fn save(&self, out: &mut Encoder, pending: &mut Pending) -> Result<()> {
        out.flag(self.extent().is_some());
        match self {
            Self::Inline(bytes) => out.blob(bytes),
            Self::Extent(extent) => out.extent(&pending.carry(extent)?),
        }
        Ok(())
    }

    pub fn open(input: &mut Decoder<'_>) -> Result<Self> {
        if input.flag()? {
            input.extent().map(Self::Extent)
        } else {
            Ok(Self::Inline(input.blob()?.into()))
        }
    }
}
