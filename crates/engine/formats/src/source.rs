//! The bytes of a file or an object, which many threads read at any offset.
//!
//! Files are read, never mapped: another program that shortens one must not crash this one. What
//! cannot be read at an offset, a pipe or compressed data, is first copied to a [`Spool`].

use std::cell::Cell;
use std::fs::{File, Metadata};
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::sync::Arc;

use bytes::Bytes;
use fuselane_types::{Error, ErrorKind, Result};
use rustix::buffer::spare_capacity;

use crate::Context;
use crate::paths::Location;
use crate::remembered::Remembered;
use crate::remote::{Object, Opened};
use crate::spool::{Block, Spool};

const BLOCK_BYTES: usize = 1 << 20;
/// Compressed data may inflate to this size, and beyond it by this factor.
const FREE_INFLATED_BYTES: u64 = 1 << 30;
const MAX_INFLATION: u64 = 500;

#[derive(Clone)]
pub struct Source {
    inner: Arc<Inner>,
    held: Option<Arc<File>>,
}

struct Inner {
    name: String,
    len: u64,
    storage: Storage,
    remembered: Arc<Remembered>,
}

enum Storage {
    /// Opened only while it is read, since a glob can match more files than may be open at once.
    File(Metadata),
    Object(Object),
    Spooled(Arc<Spool>, Vec<Block>),
    Memory(Bytes),
}

pub fn unreadable(name: &str, error: io::Error) -> Error {
    let why = match error.downcast::<Error>() {
        Ok(ours) if ours.kind() == ErrorKind::Cancelled => return ours,
        Ok(ours) if ours.message().starts_with("cannot read '") => return ours,
        Ok(ours) => return Error::new(ours.kind(), format!("cannot read '{name}': {ours}")),
        Err(error) if error.kind() == io::ErrorKind::NotFound => "there is no such file".into(),
        Err(error) => error.to_string(),
    };
    Error::new(ErrorKind::Io, format!("cannot read '{name}': {why}"))
}

pub fn check_inflation(packed: u64, inflated: u64) -> Result<()> {
    if inflated <= FREE_INFLATED_BYTES.max(packed.saturating_mul(MAX_INFLATION)) {
        return Ok(());
    }
    let message = format!(
        "it inflates to over {} GB and over {MAX_INFLATION} times its size, which is the limit",
        FREE_INFLATED_BYTES >> 30
    );
    Err(Error::new(ErrorKind::Limit, message))
}

/// Tells a closure how many bytes it has read so far, which may refuse them.
struct Counted<R, F>(R, u64, F);

impl<R: Read, F: FnMut(u64) -> Result<()>> Read for Counted<R, F> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let len = self.0.read(out)?;
        self.1 += len as u64;
        (self.2)(self.1).map(|()| len).map_err(io::Error::other)
    }
}

impl Source {
    /// Opens a file, a pipe or an object, and undoes gzip or zstd.
    pub fn open(location: Location, context: &Context<'_>) -> Result<Self> {
        let source = Self::open_plain(location, context)?;
        // Looking at the head of an object whose end is Parquet's would cost a request.
        if matches!(&source.inner.storage, Storage::Object(object) if object.ends_with(b"PAR1")) {
            return Ok(source);
        }
        let (name, packed) = (source.name(), Cell::new(0));
        let count = |len| {
            packed.set(len);
            Ok(())
        };
        let whole = || Ok::<_, Error>(Counted(source.held()?.reader(0), 0, count));
        let inflated: Box<dyn Read> = match source.read_up_to(0, 4)?[..] {
            [0x1f, 0x8b, ..] => Box::new(flate2::read::MultiGzDecoder::new(whole()?)),
            [0x28, 0xb5, 0x2f, 0xfd] | [0x50..=0x5f, 0x2a, 0x4d, 0x18] => {
                Box::new(zstd::Decoder::new(whole()?).map_err(|error| unreadable(name, error))?)
            }
            _ => return Ok(source.clone()),
        };
        source.derived(Counted(inflated, 0, |len| check_inflation(packed.get(), len)), context)
    }

    /// The bytes as they are.
    pub fn open_plain(location: Location, context: &Context<'_>) -> Result<Self> {
        let name = &location.name().to_owned();
        let failed = |error| unreadable(name, error);
        match location {
            Location::Bytes(_, bytes) => {
                Ok(Self::new(name, bytes.len() as u64, Storage::Memory(bytes), Arc::default()))
            }
            Location::Remote(remote) => match remote.open(&context.fetched)? {
                Opened::Whole(body) => Self::spool(name, body, Arc::default(), context),
                Opened::Ranges(object) => {
                    let remembered = Remembered::of(object.identity());
                    Ok(Self::new(name, object.len(), Storage::Object(object), remembered))
                }
            },
            Location::Local(_) => {
                let file = File::open(name).map_err(failed)?;
                let metadata = file.metadata().map_err(failed)?;
                if !metadata.is_file() || metadata.len() == 0 {
                    return Self::spool(name, file, Arc::default(), context);
                }
                let remembered = Remembered::of_file(&metadata);
                Ok(Self::new(name, metadata.len(), Storage::File(metadata), remembered))
            }
        }
    }

    fn new(name: &str, len: u64, storage: Storage, remembered: Arc<Remembered>) -> Self {
        let inner = Inner { name: name.to_owned(), len, storage, remembered };
        Self { inner: Arc::new(inner), held: None }
    }

    /// The same source with its file kept open, for many small reads.
    pub fn held(&self) -> Result<Self> {
        let held = matches!(self.inner.storage, Storage::File(_)).then(|| self.file());
        let held = held.transpose().map_err(|error| unreadable(self.name(), error))?;
        Ok(Self { inner: self.inner.clone(), held })
    }

    fn file(&self) -> io::Result<Arc<File>> {
        self.held.clone().map_or_else(|| File::open(self.name()).map(Arc::new), Ok)
    }

    fn unchanged_file(&self, opened: &Metadata) -> io::Result<Arc<File>> {
        let (file, version) =
            (self.file()?, |it: &Metadata| (it.ino(), it.len(), it.modified().ok()));
        if version(&file.metadata()?) != version(opened) {
            return Err(io::Error::other("it changed while it was being read"));
        }
        Ok(file)
    }

    /// A source with all the bytes of `reader`, which makes them from this one's.
    pub fn derived(&self, reader: impl Read, context: &Context<'_>) -> Result<Self> {
        Self::spool(self.name(), reader, self.inner.remembered.clone(), context)
    }

    fn spool(
        name: &str,
        mut reader: impl Read,
        remembered: Arc<Remembered>,
        context: &Context<'_>,
    ) -> Result<Self> {
        let failed = |error| unreadable(name, error);
        let (mut blocks, mut len) = (Vec::new(), 0);
        loop {
            context.cancellation.check()?;
            let mut bytes = Vec::with_capacity(BLOCK_BYTES);
            let read = (&mut reader).take(BLOCK_BYTES as u64).read_to_end(&mut bytes);
            let read = read.map_err(failed)?;
            len += read as u64;
            blocks.push(context.spool.put(bytes).map_err(failed)?);
            if read < BLOCK_BYTES {
                let storage = Storage::Spooled(context.spool.clone(), blocks);
                return Ok(Self::new(name, len, storage, remembered));
            }
        }
    }

    pub fn name(&self) -> &str {
        &self.inner.name
    }

    pub fn len(&self) -> u64 {
        self.inner.len
    }

    /// Whether all its bytes had to be copied before any could be read.
    pub fn is_copy(&self) -> bool {
        matches!(self.inner.storage, Storage::Spooled(..))
    }

    /// In seconds since 1970.
    pub fn modified(&self) -> Option<i64> {
        match &self.inner.storage {
            Storage::File(opened) => Some(opened.mtime()),
            Storage::Object(object) => object.modified(),
            Storage::Spooled(..) | Storage::Memory(_) => None,
        }
    }

    /// What earlier statements have learnt of these very bytes.
    pub fn remembered(&self) -> &Remembered {
        &self.inner.remembered
    }

    /// The object, if each read of it takes a request.
    pub fn object(&self) -> Option<&Object> {
        if let Storage::Object(object) = &self.inner.storage { Some(object) } else { None }
    }

    /// Starts to fetch `ranges`, which are about to be read.
    pub fn expect(&self, ranges: impl IntoIterator<Item = Range<u64>>) {
        if let Some(object) = self.object() {
            object.fetch(ranges.into_iter().collect());
        }
    }

    /// Exactly `len` bytes.
    pub fn read(&self, offset: u64, len: usize) -> Result<Vec<u8>> {
        if offset.checked_add(len as u64).is_none_or(|end| end > self.len()) {
            let error = io::Error::other("it is cut short or damaged: data lies past its end");
            return Err(unreadable(self.name(), error));
        }
        let mut bytes = Vec::with_capacity(len);
        if let (Storage::File(opened), 1..) = (&self.inner.storage, len) {
            // This spares clearing the bytes first. What it leaves, or fails on, is tried below.
            let file =
                self.unchanged_file(opened).map_err(|error| unreadable(self.name(), error))?;
            rustix::io::pread(&*file, spare_capacity(&mut bytes), offset).ok();
        }
        let read = bytes.len();
        bytes.resize(len, 0);
        if read < len {
            self.fill(offset + read as u64, &mut bytes[read..])?;
        }
        Ok(bytes)
    }

    /// `len` bytes, or fewer at the end.
    pub fn read_up_to(&self, offset: u64, len: usize) -> Result<Vec<u8>> {
        self.read(offset, self.len().saturating_sub(offset).min(len as u64) as usize)
    }

    fn fill(&self, offset: u64, out: &mut [u8]) -> Result<()> {
        self.copy_to(offset, out).map_err(|error| unreadable(self.name(), error))
    }

    fn copy_to(&self, mut offset: u64, mut out: &mut [u8]) -> io::Result<()> {
        match &self.inner.storage {
            _ if out.is_empty() => {}
            Storage::File(opened) => self.unchanged_file(opened)?.read_exact_at(out, offset)?,
            Storage::Object(object) => object.read(offset, out).map_err(io::Error::other)?,
            Storage::Memory(bytes) => out.copy_from_slice(&bytes[offset as usize..][..out.len()]),
            Storage::Spooled(spool, blocks) => {
                while !out.is_empty() {
                    let (index, at) =
                        (offset as usize / BLOCK_BYTES, offset as usize % BLOCK_BYTES);
                    let (piece, rest) = out.split_at_mut(out.len().min(BLOCK_BYTES - at));
                    spool.copy_from(&blocks[index], at, piece)?;
                    offset += piece.len() as u64;
                    out = rest;
                }
            }
        }
        Ok(())
    }

    pub fn reader(&self, offset: u64) -> SourceReader {
        SourceReader { source: self.clone(), offset }
    }

    /// An error about the text at `offset`, which it gives as a line and a column.
    pub fn error_at(&self, offset: u64, message: impl std::fmt::Display) -> Error {
        let mut place = Place::default();
        place.advance(self, offset).err().unwrap_or_else(|| {
            let (name, line, column) = (self.name(), place.line(), place.characters + 1);
            Error::data(format!("'{name}', line {line}, column {column}: {message}"))
        })
    }
}

/// A place in a text, which only moves on.
#[derive(Default)]
pub struct Place {
    offset: u64,
    line_ends: u64,
    /// Those since the last line end.
    characters: u64,
    previous: u8,
}

impl Place {
    pub fn line(&self) -> u64 {
        self.line_ends + 1
    }

    pub fn advance(&mut self, source: &Source, to: u64) -> Result<()> {
        while self.offset < to.min(source.len()) {
            let bytes =
                source.read_up_to(self.offset, BLOCK_BYTES.min((to - self.offset) as usize))?;
            let before = |at: usize| at.checked_sub(1).map_or(self.previous, |at| bytes[at]);
            let mut line_start = 0;
            for at in memchr::memchr2_iter(b'\n', b'\r', &bytes) {
                self.line_ends += u64::from(bytes[at] == b'\r' || before(at) != b'\r');
                (line_start, self.characters) = (at + 1, 0);
            }
            self.characters +=
                bytes[line_start..].iter().filter(|&&it| it as i8 >= -0x40).count() as u64;
            (self.previous, self.offset) = (before(bytes.len()), self.offset + bytes.len() as u64);
        }
        Ok(())
    }
}

#[derive(Clone)]
pub struct SourceReader {
    source: Source,
    offset: u64,
}

impl Read for SourceReader {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let len = self.source.len().saturating_sub(self.offset).min(out.len() as u64) as usize;
        self.source.fill(self.offset, &mut out[..len]).map_err(io::Error::other)?;
        self.offset += len as u64;
        Ok(len)
    }
}

impl Seek for SourceReader {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let offset = match to {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::End(by) => self.source.len().checked_add_signed(by),
            SeekFrom::Current(by) => self.offset.checked_add_signed(by),
        };
        self.offset = offset.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.offset)
    }
}
