//! What CSV and JSON files share: compression, and the text around their pieces.

use std::io::{self, Write};

use fuselane_types::Result;

use super::destination::Output;
use crate::options::Options;

/// Each piece is compressed alone, which both codecs allow.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Compression {
    None,
    Gzip,
    Zstd,
}

impl Compression {
    fn by_name(name: &str) -> Option<Self> {
        match name.to_ascii_lowercase().as_str() {
            "none" | "uncompressed" => Some(Self::None),
            "gz" | "gzip" => Some(Self::Gzip),
            "zst" | "zstd" => Some(Self::Zstd),
            _ => None,
        }
    }

    pub fn of_path(path: &str) -> Self {
        path.rsplit_once('.').and_then(|(_, end)| Self::by_name(end)).unwrap_or(Self::None)
    }

    pub fn or_option(self, options: &mut Options) -> Result<Self> {
        Ok(options.parsed(&["compression"], "none, gzip or zstd", Self::by_name)?.unwrap_or(self))
    }

    pub fn extension(self) -> &'static str {
        match self {
            Self::None => "",
            Self::Gzip => ".gz",
            Self::Zstd => ".zst",
        }
    }

    pub fn apply(self, text: String) -> io::Result<Vec<u8>> {
        match self {
            Self::None => Ok(text.into_bytes()),
            Self::Gzip => {
                let mut encoder = flate2::write::GzEncoder::new(Vec::new(), Default::default());
                encoder.write_all(text.as_bytes())?;
                encoder.finish()
            }
            Self::Zstd => {
                let mut encoder = zstd::Encoder::new(Vec::new(), 0)?;
                encoder.include_checksum(true)?;
                encoder.write_all(text.as_bytes())?;
                encoder.finish()
            }
        }
    }
}

pub struct TextFile {
    out: Output,
    has_rows: bool,
    between: Vec<u8>,
    tail: Vec<u8>,
}

impl TextFile {
    /// The texts stand before, between and after the pieces.
    pub fn new(
        mut out: Output,
        compression: Compression,
        [head, between, tail]: [&str; 3],
    ) -> io::Result<Self> {
        let packed = |text: &str| {
            if text.is_empty() { Ok(Vec::new()) } else { compression.apply(text.into()) }
        };
        out.write_all(&compression.apply(head.into())?)?;
        Ok(Self { out, has_rows: false, between: packed(between)?, tail: packed(tail)? })
    }

    pub fn append(&mut self, bytes: &[u8]) -> io::Result<&mut Output> {
        if std::mem::replace(&mut self.has_rows, true) {
            self.out.write_all(&self.between)?;
        }
        self.out.write_all(bytes).map(|()| &mut self.out)
    }

    pub fn close(mut self) -> io::Result<Output> {
        self.out.write_all(&self.tail).map(|()| self.out)
    }
}
