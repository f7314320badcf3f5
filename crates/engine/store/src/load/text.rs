//! Text and blobs: a sorted dictionary where values repeat, and plain strings elsewhere.

use fuselane_resources::touched;
use fuselane_simd::prefetch;
use fuselane_types::Result;

use super::Encoding;
use super::column::{Merging, Piece, total_rows, with_places};
use super::dictionary::{self, Entries, Interner};
use crate::codes::{CodeArray, Codes, Width, shift_into, translate, with_width};
use crate::hash::{Sketch, StringKey};
use crate::memory::{Allotment, Arena};
use crate::parallel;
use crate::parallel::checkpoint;
use crate::strings::{STRINGS_AHEAD, StringArray, Strings, offset_width, write_strings};

const ROWS_PER_ENTRY: usize = 4;
/// A batch gives up its own dictionary when it has this many entries, and they are half its rows.
const TRIAL_ENTRIES: usize = 256;
/// A thread that is through with other columns can join in only between two shares.
const LEAST_SHARES: usize = 8;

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

    /// From a batch's own dictionary, without the entries that no row has.
    pub fn of_codes(
        codes: &[u32],
        offsets: &[u32],
        bytes: &[u8],
        nulls: Option<&[u8]>,
        sketch: &mut Sketch,
        arena: &Arena,
    ) -> Result<Self> {
        let mut table = vec![0u32; offsets.len() - 1];
        for (row, code) in codes.iter().enumerate() {
            table[*code as usize] += u32::from(!is_null(nulls, row));
        }
        let (mut entries, mut row_bytes) = (Vec::new(), 0);
        for (slot, span) in table.iter_mut().zip(offsets.windows(2)).filter(|(rows, _)| **rows > 0)
        {
            let entry = StringKey::new(bytes, span[0] as usize..span[1] as usize);
            row_bytes += std::mem::replace(slot, entries.len() as u32) as usize * entry.bytes.len();
            sketch.add(entry.hash());
            entries.push(entry.bytes);
        }
        if entries.is_empty() {
            return Self::of_strings(codes.iter().map(|_| &[][..]), arena);
        }
        let width = Width::for_entries(entries.len());
        let mut own = arena.allot(codes.len() * width.bytes())?;
        with_width!(width, |Code| translate(Codes::U32(codes), &table, own.values_mut::<Code>()));
        let piece = Self::of_strings(entries.into_iter(), arena)?;
        Ok(Self { codes: Some((width, own)), row_bytes, ..piece })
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
        Strings { offsets, ends: None, bytes: self.bytes.values(), max_length: self.max_length }
    }

    fn codes(&self) -> Option<Codes<'_>> {
        self.codes.as_ref().map(|(width, codes)| width.view(codes.values()))
    }
}

/// A batch's distinct strings and each row's number among them, if that makes it smaller.
fn try_dictionary(
    offsets: &[u32],
    bytes: &[u8],
    nulls: Option<&[u8]>,
) -> Option<(Entries, Vec<u32>)> {
    let mut interner = Interner::with_capacity(0);
    let mut ids = vec![0; offsets.len() - 1];
    let mut present = 0;
    for (row, (id, span)) in ids.iter_mut().zip(offsets.windows(2)).enumerate() {
        if is_null(nulls, row) {
            continue;
        }
        present += 1;
        let key = StringKey::new(bytes, span[0] as usize..span[1] as usize);
        *id = interner.intern(key, key.hash() as u32);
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
    how: Merging,
) -> Result<Encoding> {
    if distinct.is_none_or(|distinct| distinct * ROWS_PER_ENTRY <= total_rows(&pieces)) {
        merge_into_dictionary(pieces, distinct.unwrap_or(0), how)
    } else {
        merge_into_strings(pieces, how)
    }
}

fn merge_into_strings(
    pieces: Vec<Piece<TextPiece>>,
    Merging { threads, zeroed }: Merging,
) -> Result<Encoding> {
    let lengths: Vec<usize> = pieces.iter().map(|piece| piece.values.row_bytes).collect();
    let starts = lengths.iter().scan(0, |end, length| Some(std::mem::replace(end, *end + length)));
    let max_length = pieces.iter().map(|piece| piece.values.max_length).max().unwrap_or(0);
    let total = lengths.iter().sum();
    let width = offset_width(total);
    let mut offsets = zeroed((total_rows(&pieces) + 1) * width.bytes())?;
    let mut bytes = zeroed(total)?;
    let byte_places = parallel::split(bytes.values_mut(), lengths.iter().copied());
    with_width!(width, |Offset| {
        let places = with_places(pieces, &mut offsets.values_mut::<Offset>()[1..]);
        let tasks = places.into_iter().zip(byte_places).zip(starts).collect();
        parallel::for_runs(threads, tasks, |(((piece, ends), bytes), start)| {
            let (strings, ends, bytes) = (piece.values.strings(), touched(ends), touched(bytes));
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
        })?;
    });
    let offsets = CodeArray { width, buffer: offsets.freeze() };
    Ok(Encoding::Strings(StringArray { offsets, bytes: bytes.freeze(), max_length }))
}

/// The hash of each string of a piece. `NO_HASH` stands for a NULL.
fn hash_strings(piece: &Piece<TextPiece>) -> Vec<u32> {
    let strings = piece.values.strings();
    let nulls = piece.nulls().filter(|_| piece.values.codes.is_none());
    let hash = |index| match is_null(nulls, index) {
        true => NO_HASH,
        false => (StringKey::new(strings.bytes, strings.span(index)).hash() as u32).max(1),
    };
    (0..strings.len()).map(hash).collect()
}

const NO_HASH: u32 = 0;

/// Each task takes the strings whose hashes lie in one of `shares` equal ranges.
#[inline]
fn share_of(hash: u32, shares: usize) -> usize {
    ((u64::from(hash) * shares as u64) >> 32) as usize
}

/// A share's distinct strings, and for each piece the ids of its strings in this share.
fn intern_share(
    pieces: &[Piece<TextPiece>],
    hashes: &[Vec<u32>],
    is_mine: impl Fn(u32) -> bool,
    expected: usize,
) -> Result<(Entries, Vec<Vec<u32>>)> {
    let mut interner = Interner::with_capacity(expected);
    let (mut mine, mut keys) = (Vec::new(), Vec::new());
    let mut ids = Vec::new();
    for (piece, hashes) in pieces.iter().zip(hashes) {
        checkpoint()?;
        // Whose string is next cannot be predicted, so this selects without a branch.
        mine.resize(hashes.len(), 0);
        let mut count = 0;
        for (index, &hash) in hashes.iter().enumerate() {
            mine[count] = index;
            count += usize::from(is_mine(hash) & (hash != NO_HASH));
        }
        let strings = piece.values.strings();
        let key = |at: usize| {
            let later = strings.span(mine[(at + STRINGS_AHEAD).min(count - 1)]);
            [later.start, later.end].into_iter().for_each(|at| prefetch(strings.bytes, at));
            (StringKey::new(strings.bytes, strings.span(mine[at])), hashes[mine[at]])
        };
        keys.clear();
        keys.extend((0..count).map(key));
        ids.push(interner.intern_all(&keys));
    }
    Ok((interner.entries, ids))
}

fn merge_into_dictionary(
    pieces: Vec<Piece<TextPiece>>,
    distinct: usize,
    Merging { threads, zeroed }: Merging,
) -> Result<Encoding> {
    let strings = pieces.iter().map(|piece| piece.values.strings().len()).sum();
    let threads = parallel::threads_for(total_rows(&pieces), threads);
    let shares = parallel::threads_for(strings, threads.max(LEAST_SHARES));
    let hashes = parallel::try_map(threads, &pieces, |piece| Ok(hash_strings(piece)))?;
    let expected = (distinct + distinct / 16) / shares;
    let interned = parallel::try_map(threads, 0..shares, |share| {
        intern_share(&pieces, &hashes, |hash| share_of(hash, shares) == share, expected)
    })?;
    let (copies, ids): (Vec<_>, Vec<_>) = interned.into_iter().unzip();
    let first_ids =
        copies.iter().scan(0, |end, own| Some(std::mem::replace(end, *end + own.len() as u32)));
    let share_ids: Vec<_> = first_ids.zip(ids).collect();
    let all = dictionary::sort(&copies, threads)?;
    let mut code_of_id = vec![0u32; all.len()];
    all.iter().zip(0..).for_each(|(entry, code)| code_of_id[entry.id as usize] = code);
    let mut distinct: Vec<_> = all.into_iter().map(|entry| entry.bytes).collect();
    if distinct.is_empty() {
        distinct.push(&[]);
    }
    checkpoint()?;
    let entries = StringArray::new(&distinct, zeroed)?;
    let width = Width::for_entries(distinct.len());
    drop(distinct);
    drop(copies);

    let codes_of_strings = |piece: usize| {
        let mut taken = vec![0; shares];
        let code = |&hash: &u32| {
            if hash == NO_HASH {
                return 0;
            }
            let share = share_of(hash, shares);
            let (first_id, ids) = &share_ids[share];
            taken[share] += 1;
            code_of_id[(first_id + ids[piece][taken[share] - 1]) as usize]
        };
        hashes[piece].iter().map(code).collect::<Vec<u32>>()
    };
    let mut codes = zeroed(total_rows(&pieces) * width.bytes())?;
    with_width!(width, |Code| {
        let tasks = with_places(pieces, codes.values_mut::<Code>()).into_iter().enumerate();
        parallel::for_runs(threads, tasks.collect(), |(index, (piece, place))| {
            let (table, place) = (codes_of_strings(index), touched(place));
            match piece.values.codes() {
                None => shift_into(&table, 0, place),
                Some(own) => translate(own, &table, place),
            }
        })?;
    });
    let codes = CodeArray { width, buffer: codes.freeze() };
    Ok(Encoding::Dictionary { codes, entries, sorted: true })
}
