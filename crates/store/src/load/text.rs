//! Text and blobs: a sorted dictionary where values repeat, and plain strings elsewhere.

use fuselane_types::Result;
use hashbrown::HashTable;

use super::column::{Piece, total_rows, with_places};
use crate::buffer::BufferMut;
use crate::codes::{CodeArray, Codes, Integer, Width, shift_into, with_codes, with_width};
use crate::column::Encoding;
use crate::hash::{Sketch, StringKey};
use crate::memory::{Allotment, Arena};
use crate::parallel;
use crate::strings::{StringArray, Strings, offset_width, write_strings};

/// A table of up to this many rows always gets dictionaries.
pub(super) const SMALL_TABLE_ROWS: usize = 1 << 15;
const ROWS_PER_ENTRY: usize = 4;
/// A batch gives up its own dictionary when it has this many entries, and they are half its rows.
const TRIAL_ENTRIES: usize = 256;

/// Numbers distinct strings in the order of their arrival.
#[derive(Default)]
struct Interner<'a> {
    table: HashTable<u32>,
    entries: Vec<StringKey<'a>>,
}

impl<'a> Interner<'a> {
    #[inline(always)]
    fn intern(&mut self, key: StringKey<'a>) -> u32 {
        let hash = key.hash();
        match self.table.find(hash, |&id| self.entries[id as usize].equals(&key)) {
            Some(&id) => id,
            None => self.insert(hash, key),
        }
    }

    fn insert(&mut self, hash: u64, key: StringKey<'a>) -> u32 {
        let id = self.entries.len() as u32;
        self.entries.push(key);
        self.table.insert_unique(hash, id, |&id| self.entries[id as usize].hash());
        id
    }
}

pub(super) struct TextPiece {
    offsets: Allotment,
    bytes: Allotment,
    max_length: usize,
    /// Which string each row has. Without codes, there is a string for each row.
    codes: Option<(Width, Allotment)>,
    /// The lengths of all rows together.
    row_bytes: usize,
}

fn is_null(nulls: Option<&[u8]>, row: usize) -> bool {
    nulls.is_some_and(|nulls| nulls[row] != 0)
}

impl TextPiece {
    pub fn new(
        offsets: &[u32],
        bytes: &[u8],
        nulls: Option<&[u8]>,
        sketch: &mut Sketch,
        arena: &Arena,
    ) -> Result<Self> {
        let rows = offsets.len() - 1;
        let span = |row: usize| offsets[row] as usize..offsets[row + 1] as usize;
        let string = |row| if is_null(nulls, row) { &[][..] } else { &bytes[span(row)] };
        let all = offsets[0] as usize..offsets[rows] as usize;
        let row_bytes =
            if nulls.is_some() { (0..rows).map(|row| string(row).len()).sum() } else { all.len() };

        if let Some((entries, ids)) = try_dictionary(offsets, bytes, nulls) {
            entries.iter().for_each(|entry| sketch.add(entry.hash()));
            let width = Width::for_entries(entries.len());
            let mut codes = arena.allot(rows * width.bytes())?;
            with_width!(width, |Code| shift_into(&ids, 0, codes.values_mut::<Code>()));
            let piece = Self::of_strings(entries.iter().map(|entry| entry.bytes), arena)?;
            return Ok(Self { codes: Some((width, codes)), row_bytes, ..piece });
        }
        for row in (0..rows).filter(|&row| !is_null(nulls, row)) {
            sketch.add(StringKey::new(bytes, span(row)).hash());
        }
        if row_bytes != all.len() {
            // Arrow allows bytes under a NULL.
            return Self::of_strings((0..rows).map(string), arena);
        }
        let mut rebased = arena.allot(size_of_val(offsets))?;
        shift_into(offsets, -i128::from(offsets[0]), rebased.values_mut::<u32>());
        let max_length = offsets.iter().zip(&offsets[1..]).map(|(a, b)| b - a).max();
        let max_length = max_length.unwrap_or(0) as usize;
        let bytes = arena.copy(&bytes[all])?;
        Ok(Self { offsets: rebased, bytes, max_length, codes: None, row_bytes })
    }

    fn of_strings<'a>(
        strings: impl ExactSizeIterator<Item = &'a [u8]> + Clone,
        arena: &Arena,
    ) -> Result<Self> {
        let row_bytes = strings.clone().map(<[u8]>::len).sum();
        let max_length = strings.clone().map(<[u8]>::len).max().unwrap_or(0);
        let mut offsets = arena.allot((strings.len() + 1) * size_of::<u32>())?;
        let mut bytes = arena.allot(row_bytes)?;
        write_strings(strings, 0, &mut offsets.values_mut::<u32>()[1..], bytes.values_mut());
        Ok(Self { offsets, bytes, max_length, codes: None, row_bytes })
    }

    fn strings(&self) -> Strings<'_> {
        let offsets = Codes::U32(self.offsets.values());
        Strings { offsets, bytes: self.bytes.values(), max_length: self.max_length }
    }

    fn codes(&self) -> Option<Codes<'_>> {
        self.codes.as_ref().map(|(width, codes)| width.view(codes.values()))
    }
}

/// A batch's distinct strings and each row's number among them, if that makes it smaller.
fn try_dictionary<'a>(
    offsets: &[u32],
    bytes: &'a [u8],
    nulls: Option<&[u8]>,
) -> Option<(Vec<StringKey<'a>>, Vec<u32>)> {
    let mut interner = Interner::default();
    let mut ids = vec![0; offsets.len() - 1];
    let mut present = 0;
    for (row, (id, span)) in ids.iter_mut().zip(offsets.windows(2)).enumerate() {
        if is_null(nulls, row) {
            continue;
        }
        present += 1;
        *id = interner.intern(StringKey::new(bytes, span[0] as usize..span[1] as usize));
        if *id as usize >= TRIAL_ENTRIES && interner.entries.len() * 2 > present {
            return None;
        }
    }
    (present > 0).then_some((interner.entries, ids))
}

/// `distinct` is an estimate, and None for a small table.
pub(super) fn merge(
    pieces: Vec<Piece<TextPiece>>,
    distinct: Option<usize>,
    threads: usize,
) -> Result<Encoding> {
    if distinct.is_none_or(|distinct| distinct * ROWS_PER_ENTRY <= total_rows(&pieces)) {
        merge_into_dictionary(pieces, threads)
    } else {
        merge_into_strings(pieces, threads)
    }
}

fn merge_into_strings(pieces: Vec<Piece<TextPiece>>, threads: usize) -> Result<Encoding> {
    let lengths: Vec<usize> = pieces.iter().map(|piece| piece.values.row_bytes).collect();
    let starts = lengths.iter().scan(0, |end, length| Some(std::mem::replace(end, *end + length)));
    let max_length = pieces.iter().map(|piece| piece.values.max_length).max().unwrap_or(0);
    let total = lengths.iter().sum();
    let width = offset_width(total);
    let mut offsets = BufferMut::zeroed((total_rows(&pieces) + 1) * width.bytes())?;
    let mut bytes = BufferMut::zeroed(total)?;
    let byte_places = parallel::split(bytes.values_mut(), lengths.iter().copied());
    with_width!(width, |Offset| {
        let places = with_places(pieces, &mut offsets.values_mut::<Offset>()[1..]);
        let tasks = places.into_iter().zip(byte_places).zip(starts).collect();
        parallel::for_runs(threads, tasks, |(((piece, ends), bytes), start)| {
            let strings = piece.values.strings();
            let Some(codes) = piece.values.codes() else {
                bytes.copy_from_slice(strings.bytes);
                return shift_into(&piece.values.offsets.values::<u32>()[1..], start as i128, ends);
            };
            let nulls = piece.nulls();
            let string = |row| match is_null(nulls, row) {
                true => &[][..],
                false => strings.get(codes.get(row) as usize),
            };
            write_strings((0..piece.rows).map(string), start, ends, bytes);
        });
    });
    let offsets = CodeArray { width, buffer: offsets.freeze() };
    Ok(Encoding::Strings(StringArray { offsets, bytes: bytes.freeze(), max_length }))
}

/// One thread's dictionary of some neighbouring pieces.
struct Group<'a> {
    /// In order, each with its id.
    entries: Vec<(StringKey<'a>, u32)>,
    /// For each piece, the id of each of its strings. `NO_ID` stands for a NULL.
    ids: Vec<Vec<u32>>,
}

const NO_ID: u32 = u32::MAX;

impl<'a> Group<'a> {
    fn new(pieces: &'a [Piece<TextPiece>]) -> Self {
        let mut interner = Interner::default();
        let ids_of = |piece: &'a Piece<TextPiece>| {
            let strings = piece.values.strings();
            let nulls = piece.nulls().filter(|_| piece.values.codes.is_none());
            let id = |index| match is_null(nulls, index) {
                true => NO_ID,
                false => interner.intern(StringKey::new(strings.bytes, strings.span(index))),
            };
            (0..strings.len()).map(id).collect()
        };
        let ids = pieces.iter().map(ids_of).collect();
        let mut entries: Vec<_> = interner.entries.into_iter().zip(0..).collect();
        entries.sort_unstable_by(|a, b| a.0.compare(&b.0));
        Self { entries, ids }
    }
}

fn merge_into_dictionary(pieces: Vec<Piece<TextPiece>>, threads: usize) -> Result<Encoding> {
    let groups = pieces.chunks(pieces.len().div_ceil(threads).max(1));
    let mut all = Vec::new();
    let mut piece_ids = Vec::new();
    for group in parallel::map(threads, groups, Group::new) {
        let first_id = all.len();
        all.extend(group.entries.into_iter().map(|(key, id)| (key, first_id + id as usize)));
        piece_ids.extend(group.ids.into_iter().map(|ids| (first_id, ids)));
    }
    // The stable sort merges the groups' sorted runs.
    all.sort_by(|a, b| a.0.compare(&b.0));
    let mut code_of_id = vec![0u32; all.len()];
    let mut distinct = Vec::new();
    for equal in all.chunk_by(|a, b| a.0.equals(&b.0)) {
        equal.iter().for_each(|&(_, id)| code_of_id[id] = distinct.len() as u32);
        distinct.push(equal[0].0.bytes);
    }
    if distinct.is_empty() {
        distinct.push(&[]);
    }
    let entries = StringArray::new(&distinct)?;
    let width = Width::for_entries(distinct.len());
    drop((all, distinct));

    let mut codes = BufferMut::zeroed(total_rows(&pieces) * width.bytes())?;
    with_width!(width, |Code| {
        let tasks = with_places(pieces, codes.values_mut::<Code>()).into_iter().zip(piece_ids);
        parallel::for_runs(threads, tasks.collect(), |((piece, place), (first_id, ids))| {
            let code = |id| if id == NO_ID { 0 } else { code_of_id[first_id + id as usize] };
            let translated = ids.into_iter().map(|id| Code::truncate(code(id).into()));
            match piece.values.codes() {
                None => place.iter_mut().zip(translated).for_each(|(out, code)| *out = code),
                Some(own) => translate(own, &translated.collect::<Vec<_>>(), place),
            }
        });
    });
    let codes = CodeArray { width, buffer: codes.freeze() };
    Ok(Encoding::Dictionary { codes, entries, sorted: true })
}

fn translate<Code: Integer>(codes: Codes<'_>, table: &[Code], out: &mut [Code]) {
    with_codes!(codes, |codes| {
        out.iter_mut().zip(codes).for_each(|(out, code)| *out = table[code.index()]);
    });
}
