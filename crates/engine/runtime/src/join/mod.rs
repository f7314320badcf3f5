//! The tables that joins probe. They are built here and read by generated code.
//!
//! A table is built from a relation whose first column is the key: its offset from the least key
//! (four bytes) for the direct layouts, and its hash (eight bytes) for the others.

mod ascending;
mod bitmap;
mod buckets;
mod chunked;
mod clusters;
mod divided;
mod filter;
mod ordered;
mod polygons;

use std::fmt;
use std::sync::{Arc, OnceLock};

use fuselane_tuning::FastPath;
use fuselane_types::{Error, KeySet, Result};

pub use bitmap::{BitmapWriter, Hull};
pub(crate) use buckets::copy_words;
pub use divided::{DividedTable, JoinTask, TableRows};
pub use ordered::{Order, OrderedKey};
pub use polygons::{Matches, PointColumns, PolygonOptions, Polygons, Refill as PolygonRefill};

use crate::scatter::Scatter;
use crate::{Buffer, Heaps, Relation, Run, Storage, Workers, hash};

pub(crate) const OPERATOR: &str = "a hash join";
/// A guess between a probe that finds one entry of an ordered bucket and one that visits them all.
const BUCKET_PER_ROUND: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Layout {
    /// One bit for each possible key, and no entries.
    Bitmap {
        bits: u32,
    },
    /// A bitmap, and for each of its words the number of keys before it. A key's rank numbers its
    /// entry if keys are unique, and otherwise its range of entries in the directory.
    Ranked {
        bits: u32,
        unique: bool,
    },
    /// A bitmap, and an entry for each possible key. With `full`, every key must be there.
    Dense {
        bits: u32,
        full: bool,
    },
    /// Approximate filters, which have no entries.
    Bloom {
        k: u8,
        bits_per_key: u8,
    },
    Cuckoo,
    /// Entries ordered by the top bits of their hash. The directory has each bucket's first entry
    /// and the union of its tags, which stops most misses there.
    Unchained,
    /// Buckets of `chunk` entries, which overflow into further chunks. Without `bucket_bits`, there
    /// are enough for about half of the first chunks' entries to be used.
    Chunked {
        chunk: u32,
        bucket_bits: Option<u32>,
    },
    /// As `Unchained`, with each bucket's entries in order.
    Ordered(Order),
    /// Entries that start with a geometry, and a tree over those.
    Polygons(PolygonOptions),
}

/// Something of a built table that generated code needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Part {
    /// The bitmap, or the filter's words.
    Bits,
    /// The number of a filter's words.
    Words,
    Ranks,
    Directory,
    Entries,
    /// How far to shift the top half of a hash right for its bucket.
    Shift,
    /// In a share of a direct table, the offset of the key that its first bit stands for.
    First,
    /// The number of entries.
    Count,
    /// About how many entries a probe of an ordered table visits.
    Rounds,
}

impl fmt::Display for Layout {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Bitmap { bits } => write!(f, "bitmap({bits})"),
            Self::Ranked { bits, unique: true } => write!(f, "ranked({bits}, unique)"),
            Self::Ranked { bits, unique: false } => write!(f, "ranked({bits})"),
            Self::Bloom { k, bits_per_key } => write!(f, "bloom(k={k}, {bits_per_key} bits a key)"),
            Self::Dense { bits, .. } => write!(f, "dense({bits})"),
            Self::Cuckoo => f.write_str("cuckoo(l=16, b=2)"),
            Self::Polygons(options) => write!(f, "polygons({options})"),
            Self::Unchained => f.write_str("unchained"),
            Self::Ordered(_) => f.write_str("ordered"),
            Self::Chunked { chunk, .. } => write!(f, "chunked({})", chunk - 1),
        }
    }
}

#[derive(Default)]
pub struct JoinTable {
    /// What a profile calls it.
    pub kind: String,
    bits: Option<Buffer>,
    hull: OnceLock<Option<Hull>>,
    ranks: Option<Buffer>,
    directory: Option<Buffer>,
    entries: Option<Buffer>,
    words: usize,
    pub polygons: Option<Arc<Polygons>>,
    shift: u32,
    first: u32,
    count: usize,
    largest_bucket: usize,
    heaps: Heaps,
}

impl JoinTable {
    /// An entry is the relation's other columns, which `payload` describes, side by side.
    pub fn build(
        layout: Layout,
        rows: &Relation,
        payload: &[Storage],
        workers: &Workers,
    ) -> Result<Self> {
        let count = rows.indexable_rows(OPERATOR)?;
        let mut table =
            Self { kind: layout.to_string(), count, heaps: rows.heaps(), ..Self::default() };
        match layout {
            Layout::Bitmap { bits } => table.bits = Some(bitmap::of_keys(bits, rows, workers)?),
            Layout::Ranked { bits, unique } => {
                table.build_ranked(bits, unique, rows, payload, workers)?
            }
            Layout::Bloom { k, bits_per_key } => {
                table.set_filter(filter::bloom(k, bits_per_key, rows, workers)?)
            }
            Layout::Dense { bits, full } => {
                table.build_dense(bits, full, rows, payload, workers)?
            }
            Layout::Cuckoo => table.set_filter(filter::cuckoo(rows, workers)?),
            Layout::Chunked { chunk, bucket_bits } => {
                let enough = (count / (chunk as usize / 2)).next_power_of_two().max(2);
                let bits = bucket_bits.unwrap_or(enough.ilog2());
                table.entries = Some(chunked::build(bits, chunk as usize, rows, payload, workers)?);
                table.shift = 32 - bits;
            }
            Layout::Polygons(options) => {
                assert!(
                    payload[0].is_text()
                        && rows.runs.iter().all(|run| run.block.storage(1).is_text())
                );
                table = Self::build(Layout::Unchained, rows, payload, workers)?;
                let words = table.entries.as_ref().map_or(&[][..], Buffer::as_slice::<u32>);
                let geometries =
                    words.chunks_exact(entry_words(payload)).take(count).map(|entry| {
                        // SAFETY: each entry starts with a word of column 1 of the rows, which
                        // the assertion has found to be strings.
                        unsafe {
                            crate::Text(u64::from(entry[0]) | u64::from(entry[1]) << 32).bytes()
                        }
                    });
                table.polygons = Some(Polygons::new(geometries, options)?.into());
            }
            Layout::Unchained => {
                _ = table.build_hashed(count + count / 2, rows, payload, workers)?
            }
            Layout::Ordered(order) => {
                // Such a table has several entries for each key.
                let wanted = if order.is_hashed { count / 2 } else { 0 };
                let (directory, entries) = table.build_hashed(wanted, rows, payload, workers)?;
                table.largest_bucket =
                    ordered::index(order, directory, (entries, payload), workers)?;
            }
        }
        Ok(table)
    }

    /// Returns the directory and the entries.
    fn build_hashed(
        &mut self,
        least_buckets: usize,
        rows: &Relation,
        payload: &[Storage],
        workers: &Workers,
    ) -> Result<(&[[u32; 2]], &mut [u32])> {
        let buckets = least_buckets.next_power_of_two().clamp(2, 1 << 30);
        let shift = 64 - buckets.ilog2();
        let place = |run: &Run, places: &mut Vec<[u32; 2]>| {
            let hashes = &run.block.column::<u64>(0)[run.rows.clone()];
            places.extend(hashes.iter().map(|&hash| [(hash >> shift) as u32, hash::tag(hash)]));
        };
        let (directory, entries) = buckets::build::<2>(buckets, rows, payload, &place, workers)?;
        self.shift = shift - 32;
        let slots = self.directory.insert(directory).as_slice::<u32>().as_chunks().0;
        Ok((&slots[..=buckets], self.entries.insert(entries).as_mut_slice()))
    }

    /// What keeps the strings in the entries alive.
    pub fn heaps(&self) -> &Heaps {
        &self.heaps
    }

    fn set_filter(&mut self, (bits, words): (Buffer, usize)) {
        (self.bits, self.words) = (Some(bits), words);
    }

    pub fn from_bitmaps(writers: Vec<BitmapWriter>, workers: &Workers) -> Result<Self> {
        Ok(Self {
            kind: "bitmap".into(),
            bits: Some(bitmap::union(writers, workers)?),
            ..Self::default()
        })
    }

    fn build_ranked(
        &mut self,
        bits: u32,
        unique: bool,
        rows: &Relation,
        payload: &[Storage],
        workers: &Workers,
    ) -> Result<()> {
        if let Some(starts) = ascending::starts(rows, workers)?
            && FastPath::AscendingTable.take()
        {
            return self.build_ascending((bits, unique), (rows, &starts), payload, workers);
        }
        let bitmap = bitmap::of_keys(bits, rows, workers)?;
        let words = bitmap.as_slice::<u32>();
        let mut ranks = workers.memory.allocate(size_of_val(words), OPERATOR)?;
        let keys = bitmap::fill_ranks(words, ranks.as_mut_slice());
        let before = ranks.as_slice::<u32>();
        let place = |run: &Run, places: &mut Vec<[u32; 2]>| {
            bitmap::rank_keys(words, before, &run.block.column(0)[run.rows.clone()], places);
        };
        if !unique {
            let (directory, entries) = match clusters::find(rows, workers)? {
                Some(found) if keys > 0 && FastPath::NearlyAscendingTable.take() => {
                    clusters::build((keys, &found), rows, payload, &place, workers)?
                }
                _ => buckets::build::<1>(keys.max(1), rows, payload, &place, workers)?,
            };
            (self.directory, self.entries) = (Some(directory), Some(entries));
        } else {
            self.place_unique(keys, keys, rows, payload, &place, workers)?;
        }
        (self.bits, self.ranks) = (Some(bitmap), Some(ranks));
        Ok(())
    }

    fn build_dense(
        &mut self,
        bits: u32,
        full: bool,
        rows: &Relation,
        payload: &[Storage],
        workers: &Workers,
    ) -> Result<()> {
        let bitmap = bitmap::of_keys(bits, rows, workers)?;
        let keys = bitmap::count(&bitmap.as_slice()[..bits as usize / 32 + 1]);
        if full && keys != bits as usize {
            return Err(Error::data("a table that was declared full lacks a key"));
        }
        let place = |run: &Run, places: &mut Vec<[u32; 2]>| {
            places.extend(run.block.column::<u32>(0)[run.rows.clone()].iter().map(|key| [*key, 0]));
        };
        self.bits = Some(bitmap);
        self.place_unique(keys, bits as usize, rows, payload, &place, workers)
    }

    fn check_unique(&self, keys: usize) -> Result<()> {
        match keys == self.count {
            true => Ok(()),
            false => Err(Error::data("a table that was declared unique has the same key twice")),
        }
    }

    /// Writes each row to the place of its key, given the number of different keys.
    fn place_unique(
        &mut self,
        keys: usize,
        places: usize,
        rows: &Relation,
        payload: &[Storage],
        place: &buckets::Place,
        workers: &Workers,
    ) -> Result<()> {
        self.check_unique(keys)?;
        let stride = entry_words(payload);
        let mut entries = workers.memory.allocate((places + 1) * stride * 4, OPERATOR)?;
        let target = Scatter::new(entries.as_mut_slice());
        workers.for_each(keys, if stride == 0 { 0 } else { rows.runs.len() }, |task| {
            let mut places = Vec::new();
            place(&rows.runs[task], &mut places);
            // SAFETY: `check_unique` has found as many keys as rows, so no two rows have one place.
            unsafe {
                buckets::scatter_payload(&rows.runs[task], payload, &places, &target, stride, 0)
            };
            Ok(())
        })?;
        self.entries = Some(entries);
        Ok(())
    }

    /// The keys of a direct layout of so many bits, the first of which stands for `least`.
    pub fn key_set(&self, least: i128, bits: u32) -> Option<KeySet<'_>> {
        KeySet::new(least, self.bits.as_ref()?.as_slice(), bits)
    }

    /// Where the keys of a direct layout of so many bits lie, unless it has none.
    pub fn hull(&self, bits: u32) -> Option<Hull> {
        let words = self.bits.as_ref()?.as_slice().get(..bits.div_ceil(32) as usize)?;
        *self.hull.get_or_init(|| Hull::of(words))
    }

    /// An address or a number; zero for a part that the layout lacks.
    pub fn part(&self, part: Part) -> u64 {
        let buffer = match part {
            Part::Bits => &self.bits,
            Part::Ranks => &self.ranks,
            Part::Directory => &self.directory,
            Part::Entries => &self.entries,
            Part::Words => return self.words as u64,
            Part::Shift => return self.shift.into(),
            Part::First => return self.first.into(),
            Part::Count => return self.count as u64,
            Part::Rounds => return (self.largest_bucket / BUCKET_PER_ROUND) as u64,
        };
        buffer.as_ref().map_or(0, Buffer::address)
    }
}

fn entry_words(payload: &[Storage]) -> usize {
    payload.iter().map(|storage| storage.width() / 4).sum()
}
